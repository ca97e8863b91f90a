"""The one reader of rows on which a model is judged. It reads them as the fit read its own."""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ..core.data.outcomes import Outcomes
from ..core.data.rounding import SAME_TIME, as_life_table
from ..core.data.sample import Sample
from ..core.families.definition import Theta
from ..core.inference.quantities.cohort import Subjects
from ..core.inference.quantities.measures import FAILURE
from ..core.numerics.arrays import Array, blocks
from ..inputs.columns import Table, read_frame
from ..inputs.data import Data, check_data, read_censoring
from .joint import first_failures
from .models import Models
from .record import FittedModel

_CELLS_AT_ONCE = 2**21


@dataclass(frozen=True, eq=False)
class HeldOut:
    """``data`` count failure by any cause. If the rows tell which, ``causes`` has them as each cause reads them.

    Rows with the same one of the ``units`` vary together. Without those, a weight is a count of independent units.
    """

    models: Models
    data: Data
    subjects: Sequence[Subjects]
    causes: Mapping[Hashable, "HeldOut"]
    units: Array | None = None

    @classmethod
    def read(cls, models: Models, rows: Any) -> "HeldOut":
        """Read a regression's frame, or a plain fit's tuple."""
        if models.leader.regression:
            return cls.of_frame(models, rows)
        if not (isinstance(rows, tuple) and len(rows) in (2, 3)):
            raise TypeError(
                "For a model without covariates, give df as (durations, event_observed), with weights third."
            )
        durations, events, weights, *_ = (*rows, None)
        return cls.of_columns(models, durations, events, None, weights)

    @classmethod
    def of_frame(cls, models: Models, df: Table) -> "HeldOut":
        model = models.leader
        frame = read_frame(df)
        causes = {name: cls.of_frame(models.own_fits(name), frame) for name in _told_apart(model)}
        roles = model.as_regression.roles
        units = np.arange(len(frame)) if model.has_sampling_weights else None
        if roles.cluster in frame:
            units = pd.factorize(frame[roles.cluster], use_na_sentinel=False)[0]
        return cls(models, model.outcomes_in(frame), models.subjects(frame), causes, units)

    @classmethod
    def of_columns(
        cls, models: Models, durations: Any, events: Any, entry: Any, weights: Any, background: Any = None
    ) -> "HeldOut":
        """For competing causes, ``events`` may say which cause it was."""
        model = models.leader
        subjects = models.units_of(np.zeros(1))
        flags = _told_apart(model) and _flags_by_cause(list(model.causes), events)
        if flags:
            causes = {
                name: cls.of_columns(models.own_fits(name), durations, flags[name], entry, weights)
                for name in model.causes
            }
            return cls(models, first_failures(own.data for own in causes.values()), subjects, causes)
        if background is not None and not model.is_net:
            raise ValueError("This model's survival is not net of a background hazard. Leave out background_hazard.")
        censoring, times = read_censoring(model.recording.censoring, "durations", durations)
        data = check_data(censoring, times, events, entry, weights, None, model.recording.rounding, background)
        return cls(models, data, subjects, {})

    @property
    def thetas(self) -> list[Theta]:
        """The rows' coordinates under each model."""
        pairs = zip(self.subjects, self.models.records, strict=True)
        return [subjects.units(model.reported.beta).theta for subjects, model in pairs]

    @cached_property
    def _counted(self) -> tuple[Sample, Array]:
        """The rows that have weight, as a Kaplan-Meier estimate must see them, and the number of each."""
        sample, rows = as_life_table(self.data.sample, self.data.rounding)
        return sample.select_rows(sample.is_counted[0]), rows[sample.is_counted[0]]

    def outcomes(self, cause: Hashable, times: Array) -> Outcomes:
        """Return the rows that have weight, for a score at these times. A rounded failure is at the end of its step."""
        self.models.leader.check_observable("A Brier score or a calibration plot")
        sample, rows = self._counted
        if sample.has_late_entry or (sample.has_intervals and not self.data.rounding):
            raise ValueError(
                "This needs exact or right-censored rows, without late entry. Use the model's score instead."
            )
        has_failed = ~sample.is_open[0]
        (ends,) = np.where(has_failed, sample.upper, sample.lower)
        counts = has_failed if cause is None else self._cause(cause).data.sample.upper[0, rows] == ends
        units = None if self.units is None else self.units[rows]
        outcomes = Outcomes(ends, has_failed, counts, sample.weights[0], units)
        last = outcomes.times.max()
        if not times.size or times.max() > last:
            raise ValueError(f"Give times up to {last:g}, after which none of these rows is at risk.")
        return outcomes

    def known_times(self, times: Array) -> Array:
        """Move each time back to the end of a step of rounding. Within a step, nobody knows who has failed."""
        rounding = self.data.rounding
        if not rounding:
            return times
        steps = np.floor((times - rounding.offset) / rounding.step + SAME_TIME)
        _, ends = rounding.cells(steps * rounding.step)
        return np.maximum(ends, 0)

    def risks(self, cause: Hashable, times: Array) -> Iterator[Array]:
        """Yield, for each time, the predicted risk of each row that has weight."""
        models = self.models.of_cause(cause)
        pairs = zip(models.records, self.subjects, strict=True)
        subjects = [model.subjects_of(own.design, own.ages) for model, own in pairs]
        _, rows = self._counted
        for block in blocks(times.size, _CELLS_AT_ONCE // subjects[0].n_groups):
            for column in models.tabulate(FAILURE.of_curve, subjects, times[None, block]).T:
                yield np.broadcast_to(column, self.data.weights.shape)[rows]

    def _cause(self, cause: Hashable) -> "HeldOut":
        if not self.models.leader.causes:
            raise ValueError("cause is for competing causes, from combine_causes. Leave it out.")
        self.models.of_cause(cause)  # which refuses an unknown one
        if self.models.leader.has_known_cause:
            raise ValueError("No rows tell which failures were by a KnownHazard. Leave out cause, to score them all.")
        if not self.causes:
            raise ValueError(
                "These rows do not say which cause it was. Give the events as a dict of each cause's flags."
            )
        return self.causes[cause]


def _told_apart(model: FittedModel) -> list[Hashable]:
    """Return the causes that rows could tell apart."""
    return [] if model.has_known_cause else list(model.causes)


def _flags_by_cause(names: list[Hashable], events: Any) -> Mapping[Hashable, Any]:
    """Return each cause's flags, from a dict or a frame of them. Plain flags tell no cause."""
    if not isinstance(events, Mapping | pd.DataFrame):
        return {}
    given = list(events)
    if set(given) != set(names):
        raise ValueError(f"event_observed must have flags for each of the causes {names}, but has {given}.")
    return {name: events[name] for name in names}
