"""How limits are to be found, and the finding of them for any quantity."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.special import ndtr

from ..._parallel import Work
from ...core.inference.limits.doubts import Doubt
from ...core.inference.limits.methods import Method
from ...core.inference.limits.mixture import Mixture
from ...core.inference.quantities.base import Quantity
from ...core.numerics.arrays import Array, blocks, quiet
from ...inputs.arguments import DriftOption, check_choice, read_drift, tail_quantiles
from ..models import Models
from ..tables import Answers, labelled
from .methods import METHODS, method_for

_ANSWERS_AT_ONCE = 2**16


@dataclass(eq=False)
class Request:
    """How the limits of a model, or of an average of models, are to be found. ``z`` has their two normal quantiles."""

    models: Models
    drift: DriftOption = "auto"
    method: str = "auto"
    bound: str = "two-sided"
    alpha: float | None = None
    work: Work = Work()

    def __post_init__(self) -> None:
        self._drift = read_drift(self.drift)
        check_choice("method", self.method, METHODS)
        self._alpha = self.models.leader.alpha if self.alpha is None else self.alpha
        self.z = tail_quantiles(self._alpha, self.bound)

    @cached_property
    def methods(self) -> list[Method]:
        return [method_for(model, self.method, self.work) for model in self.models.records]

    @cached_property
    def drift_size(self) -> float:
        return self.models.drift_size(self._drift)

    @property
    def drift_from(self) -> float | None:
        return float(np.min(self.models.leader.onset.time)) if self.drift_size else None

    @property
    def is_closed(self) -> Array:
        """Flags the lower and the upper limit, unless it is the open side of a bound."""
        return np.isfinite(self.z)

    def mixture(self, quantities: Sequence[Quantity], which: Array) -> Mixture:
        """Return the confidence about some questions. Each model has its own of the ``quantities``."""
        parts = [method(quantity, which) for method, quantity in zip(self.methods, quantities, strict=True)]
        return Mixture(self.models.weights, parts, is_rough=self.method == "auto")

    @quiet
    def answers(
        self, quantities: Sequence[Quantity], which: Array, estimate: Array, nulls: Array | None = None
    ) -> Answers:
        """Return the questions ``which`` with their limits. ``estimate`` and any ``nulls`` are for all questions."""
        parts = self.mixture(quantities, which).in_blocks()
        tasks = ((part, self.z, estimate[part.parts[0].which], nulls) for part in parts)
        found = self.work.run(_answers, tasks, which.size, "estimate", lambda part: part.estimate.size)
        answers = Answers.joined(list(found))
        if self.bound == "upper":
            return answers._replace(lower=end_of_range(quantities, -np.inf)[which])
        if self.bound == "lower":
            return answers._replace(upper=end_of_range(quantities, np.inf)[which])
        return answers

    def table(
        self, answers: Answers, index: pd.Index, quantity: str, contrast: str | None = None, age: float | None = None
    ) -> pd.DataFrame:
        """Return the answers as a table that says how it was made."""
        return labelled(
            (answers.estimate, answers.lower, answers.upper),
            index,
            quantity,
            methods=answers.methods,
            alpha=self._alpha,
            bound=self.bound,
            contrast=contrast,
            drift_from=self.drift_from,
            age=age,
            is_net=self.models.leader.is_net,
        )

    def p_values(self, deviates: Array) -> Array:
        """Return the alpha at which a limit would reach each null value."""
        if self.bound == "two-sided":
            return 2 * ndtr(-np.abs(deviates))
        return ndtr(deviates if self.bound == "lower" else -deviates)


def _answers(mixture: Mixture, z: Array, estimate: Array, nulls: Array | None) -> Answers:
    """Find the limits of one block of questions. An open side is left at 0."""
    is_closed = np.isfinite(z)
    z = z[is_closed]
    found, found_doubts = mixture.limits(z)
    limits = np.zeros((2, estimate.size))
    doubts = np.zeros(limits.shape, int)
    limits[is_closed] = found
    doubts[is_closed] = found_doubts | Doubt.NONLINEAR.where(mixture.is_misleading(found, z))
    lower, upper = limits
    if nulls is None:
        return Answers(estimate, lower, upper, doubts.T, mixture.names)
    (deviates,), test_doubts = mixture.deviates(nulls[None, mixture.parts[0].which])
    return Answers(estimate, lower, upper, np.vstack([doubts, test_doubts]).T, mixture.names, deviates)


def answers_at(quantity: Quantity, links: Array) -> Array:
    """Return the answer to each question that has its link."""
    every = np.arange(quantity.size)
    return np.concatenate([quantity.back(links[part], every[part]) for part in blocks(every.size, _ANSWERS_AT_ONCE)])


def end_of_range(quantities: Sequence[Quantity], end: float) -> Array:
    """Return the least answers that any of the models can give, for an ``end`` of -inf; or the greatest, for inf."""
    ends = [answers_at(quantity, np.full(quantity.size, end)) for quantity in quantities]
    outermost = np.min if end < 0 else np.max
    return outermost(ends, axis=0)


def within_range(quantities: Sequence[Quantity], lines: Array) -> Array:
    """Bring lines of values, which have a column for each question, into the range that the answers can have."""
    least = end_of_range(quantities, -np.inf)
    most = end_of_range(quantities, np.inf)
    lines = np.where(lines > most, most, lines)  # np.clip would pass on an end that is undefined
    return np.where(lines < least, least, lines)
