"""What the Kaplan-Meier estimate would be if a regression were true, for rows that enter late.

That estimate adds up the hazard of whoever is at risk. With late entry those are ever new rows, and not the survivors
of one cohort, so it does not follow any mean of the rows' survival curves.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from ..core.data.sample import Sample
from ..core.estimation.design import Design
from ..core.inference.quantities.cohort import Subjects
from ..core.inference.quantities.measures import CUMULATIVE_HAZARD, HAZARD
from ..core.numerics.arrays import Array, evenly_spaced, quiet
from ..results.models import Models

_PANEL = 50  # rows that stand for all those at risk
_END_STRETCHES = 20  # of so many equal stretches of the data, the first or last stands in for the times outside them


@dataclass(frozen=True, eq=False)
class RiskSets:
    """The rows at risk in each cell between some ``edges``. The ``sample`` is in the order of its rows' risks.

    Each model has its own of the ``designs``. Outside the data, the nearest rows at risk stand in.
    """

    sample: Sample
    designs: list[Design]
    edges: Array

    @cached_property
    def _exits(self) -> Array:
        return self.sample.exits[0]

    @cached_property
    def _panels(self) -> tuple[Array, Array]:
        """Each cell's rows, and their shares of the time that was spent at risk in it."""
        rows = np.zeros((self.edges.size - 1, _PANEL), int)
        shares = np.zeros(rows.shape)
        first_entry = self.sample.entry.min()
        last_exit = self._exits.max()
        reach = (last_exit - first_entry) / _END_STRETCHES
        for cell, (start, end) in enumerate(pairwise(self.edges)):
            if start >= last_exit or end <= first_entry:
                start = np.clip(start, first_entry, last_exit - reach)
                end = start + reach
            exposure = np.minimum(self._exits, end) - np.maximum(self.sample.entry[0], start)
            exposure = self.sample.weights[0] * np.maximum(exposure, 0)
            chosen = np.flatnonzero(exposure)
            chosen, sizes = (chosen, exposure[chosen]) if chosen.size <= _PANEL else evenly_spaced(exposure, _PANEL)
            rows[cell, : chosen.size] = chosen
            shares[cell, : chosen.size] = sizes / sizes.sum()
        return rows, shares

    @quiet
    def accrued(self, models: Models) -> Array:
        """Return minus the log of the estimate at each edge but the first, for each of the models' lines."""
        rows, shares = self._panels
        ages = self.edges[:-1].repeat(_PANEL)
        spans = np.diff(self.edges).repeat(_PANEL)[:, None]
        pairs = zip(models.records, self.designs, strict=True)
        subjects = [Subjects(model.family, design.select(rows.ravel()), ages) for model, design in pairs]
        hazards = models.tabulate(CUMULATIVE_HAZARD.of_curve, subjects, spans).reshape(-1, *rows.shape)

        # Past the data nobody enters, so the frail thin out.
        is_past_the_data = self.edges[:-1] >= self._exits.max()
        past = np.where(is_past_the_data[:, None], hazards, 0)
        before = np.cumsum(past, axis=1) - past
        survivors = np.exp(before.min(axis=2, keepdims=True) - before)
        weights = np.where(shares > 0, shares * survivors, 0)
        weights = np.nan_to_num(weights / weights.sum(axis=2, keepdims=True))
        steps = np.nansum(weights * hazards, axis=2)
        if models.leader.cause is None:
            return np.cumsum(steps, axis=1)

        # One cause has its share of each step, as in Aalen and Johansen's estimate.
        plain = models.drifting(None)  # drift moves all the causes alike
        of_cause = [model.subjects_of(own.design, ages) for model, own in zip(models.records, subjects, strict=True)]
        own, whole = (
            plain.tabulate(HAZARD.of_curve, each, spans / 2).reshape(weights.shape) for each in (of_cause, subjects)
        )
        own_hazard = np.nansum(weights * own, axis=2)
        whole_hazard = np.nansum(weights * whole, axis=2)
        share = np.nan_to_num(own_hazard / whole_hazard)
        falls = -np.diff(np.exp(-np.cumsum(steps, axis=1)), prepend=1)
        return -np.log1p(-np.cumsum(share * falls, axis=1))
