"""How limits are to be found, and the finding of them for any quantity."""

from collections.abc import Iterable, Sequence
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtr

from ..._parallel import Work
from ...core.inference.limits.doubts import Doubt
from ...core.inference.limits.methods import Method
from ...core.inference.limits.mixture import Mixture
from ...core.inference.quantities.base import Quantity
from ...core.numerics.arrays import Array, blocks, quiet
from ...inputs.arguments import DriftOption, Seed, check_choice, read_drift, tail_quantiles
from ..record import Models
from ..tables import labelled
from .methods import METHODS, method_for


class Limits(NamedTuple):
    """Each question's lower and upper limit, as a row of ``values``, with their ``doubts`` and the ``methods`` used.

    Questions that were tested have the ``deviates`` of their null values, and a third column of doubts.
    """

    values: Array
    doubts: Array
    methods: frozenset[str]
    deviates: Array


@dataclass(eq=False)
class Request:
    """How the limits of a model, or of an average of models, are to be found."""

    models: Models
    _: KW_ONLY
    drift: DriftOption = "auto"
    method: str = "auto"
    bound: str = "two-sided"
    alpha: float | None = None
    n_resamples: int = 2000
    rng: Seed = None
    n_jobs: int | None = None
    show_progress: bool = False

    def __post_init__(self) -> None:
        self.work = Work(self.n_resamples, self.rng, self.n_jobs, self.show_progress)
        self._drift = read_drift(self.drift)
        check_choice("method", self.method, METHODS)
        self._alpha = self.models.records[0].alpha if self.alpha is None else self.alpha
        self.z = tail_quantiles(self._alpha, self.bound)

    @cached_property
    def methods(self) -> list[Method]:
        return [method_for(model, self.method, self.work) for model in self.models.records]

    @cached_property
    def drift_size(self) -> float:
        return self.models.drift_size(self._drift)

    @property
    def drift_from(self) -> float | None:
        return self.models.records[0].onset.time if self.drift_size else None

    def mixture(self, quantities: Sequence[Quantity], which: Array) -> Mixture:
        """Return the confidence about some questions. Each model has its own of the ``quantities``."""
        pairs = zip(self.methods, quantities, strict=True)
        parts = [method(quantity, which) for method, quantity in pairs]
        return Mixture(self.models.weights, parts, is_rough=self.method == "auto")

    @quiet
    def limits(self, quantities: Sequence[Quantity], which: Array, nulls: Array | None = None) -> Limits:
        """Return the limits of the questions ``which``. If they are all asked, each may be tested at its null value."""
        is_closed = np.isfinite(self.z)
        tasks = ((part, self.z[is_closed], nulls) for part in self.mixture(quantities, which).in_blocks())
        found = list(self.work.run(_found, tasks, which.size, "estimate", lambda part: len(part.values)))

        values = np.empty((which.size, 2))
        values[:, is_closed] = np.vstack([part.values for part in found])
        for side in np.flatnonzero(~is_closed).tolist():
            values[:, side] = end_of_range(quantities, side)[which]
        has_doubts = is_closed if nulls is None else np.append(is_closed, True)
        doubts = np.zeros((which.size, has_doubts.size), int)
        doubts[:, has_doubts] = np.vstack([part.doubts for part in found])
        methods = frozenset().union(*(part.methods for part in found))
        return Limits(values, doubts, methods, np.concatenate([part.deviates for part in found]))

    def labelled(
        self, table: Array, index: pd.Index, quantity: str, methods: Iterable[str], **more: Any
    ) -> pd.DataFrame:
        """Return a table of answers that says how it was made. ``more`` goes into its attrs too."""
        made: dict[str, Any] = {"drift_from": self.drift_from} | more
        return labelled(table, index, quantity, methods=methods, alpha=self._alpha, bound=self.bound, **made)

    def p_values(self, deviates: Array) -> Array:
        """Return the alpha at which a limit would reach each null value."""
        if self.bound == "two-sided":
            return np.asarray(2 * ndtr(-np.abs(deviates)))
        return np.asarray(ndtr(deviates if self.bound == "lower" else -deviates))


def _found(mixture: Mixture, z: Array, nulls: Array | None) -> Limits:
    """Return the limits on the closed sides, for one block of questions."""
    values, doubts = mixture.limits(z)
    doubts = doubts | Doubt.NONLINEAR.where(mixture.is_misleading(values, z))
    if nulls is None:
        return Limits(values.T, doubts.T, mixture.names, np.empty(0))
    (deviates,), test_doubts = mixture.deviates(nulls[None, mixture.parts[0].which])
    return Limits(values.T, np.vstack([doubts, test_doubts]).T, mixture.names, deviates)


def answers_at(quantity: Quantity, links: Array) -> Array:
    """Return the answer to each question that has its link."""
    parts = blocks(quantity.size, 2**16)
    return np.concatenate([quantity.back(links[block], np.arange(block.start, block.stop)) for block in parts])


def end_of_range(quantities: Sequence[Quantity], side: int) -> Array:
    """Return the least answers that any of the models can give, or for side 1 the greatest."""
    ends = [answers_at(quantity, np.full(quantity.size, (-np.inf, np.inf)[side])) for quantity in quantities]
    return np.asarray((np.min, np.max)[side](ends, axis=0))


def within_range(table: Array, quantities: Sequence[Quantity]) -> Array:
    """Bring each question's row of a table into the range that its answer can have."""
    least, most = (end_of_range(quantities, side)[:, None] for side in (0, 1))
    return np.where(table < least, least, np.where(table > most, most, table))  # an end can be undefined
