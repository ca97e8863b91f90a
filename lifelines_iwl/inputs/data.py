"""Check users' data once, for every fitter, and reduce it to a Sample."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..core.data.rounding import CELL_ENDS, Rounding
from ..core.data.sample import MAX_TIME, MIN_TIME, Sample
from ..core.numerics.arrays import Array
from .arguments import check_choice, check_flag, check_number
from .columns import Column, NotFiniteError, read_column
from .warn import warn

_OPEN_ENDS = "Mark an open lower end with 0 and an open upper end with inf."
_REMEDIES = {
    "durations": "Censor the row at the last time that the unit was seen, or drop it if there is none.",
    "lower_bound": _OPEN_ENDS,
    "upper_bound": _OPEN_ENDS,
    "event_observed": "Use 1 or True for an event, and 0 or False for a censored row.",
    "entry": "Use 0 for a unit that was watched from the start.",
    "weights": "A weight counts the units in a row; use 0 to leave a row out.",
    "background_hazard": "Give the population's rate at each row's own end, for each unit of time.",
}
_AT_ZERO = (
    "For whole days, pass rounding=1 and rounded='down'. Or give it to fit_interval_censoring as (0, resolution]. "
    "Do not add a tiny number: one very early failure dominates the fit."
)
_TWO_CODES = f"{_REMEDIES['event_observed']} For R's 1/2 coding, pass `status == 2`."
_CAUSES = (
    "If the codes are causes of failure, fit each by itself, as with `status == 1`, and join the fits with "
    "combine_causes. One cause's own curve overstates its risk. For failure by any cause, pass `status != 0`."
)
_MAX_WEIGHT = 1e100


class Recording(NamedTuple):
    """How the times were written down, and whether the fit ``is_net`` of a background hazard."""

    censoring: str = "right"
    rounding: Rounding | None = None
    is_net: bool = False


@dataclass(frozen=True)
class Data:
    """Checked arguments of a fit. ``times`` holds the durations, or both bounds."""

    censoring: str
    times: tuple[Array, ...]
    observed: Array
    entry: Array
    weights: Array
    index: pd.Index | None = None
    rounding: Rounding | None = None
    background: Array | None = None

    @property
    def recording(self) -> Recording:
        return Recording(self.censoring, self.rounding, self.background is not None)

    @property
    def median_time(self) -> float:
        """The time by which half of the weight has failed or been censored."""
        times = self.times[0]
        order = np.argsort(times)
        mass = np.cumsum(self.weights[order])
        middle = np.searchsorted(mass, mass[-1] / 2)
        return float(times[order[middle]])

    def select(self, rows: Array) -> "Data":
        times = tuple(column[rows] for column in self.times)
        index = None if self.index is None else self.index[rows]
        background = None if self.background is None else self.background[rows]
        columns = self.observed[rows], self.entry[rows], self.weights[rows]
        return Data(self.censoring, times, *columns, index, self.rounding, background)

    @cached_property
    def sample(self) -> Sample:
        lower = upper = self.times[0]
        if self.censoring == "interval":
            upper = self.times[1]
        elif self.rounding:
            start, end = self.rounding.cells(lower)
            last_seen = self.rounding.middles(lower, self.entry) if self.rounding.censored else lower
            lower = np.where(self.observed, np.maximum(start, self.entry), last_seen)
            upper = np.where(self.observed, end, np.inf)
        elif not self.observed.all():
            if self.censoring == "right":
                upper = np.where(self.observed, upper, np.inf)
            else:
                lower = np.where(self.observed, lower, 0.0)
        if self.censoring != "right":
            lower = np.maximum(lower, self.entry)
        background = None if self.background is None else (self.background * self.observed)[None]
        return Sample(lower[None], upper[None], self.entry[None], self.weights[None], background)


def time_names(censoring: str) -> tuple[str, ...]:
    """Return lifelines' names for the time arguments, which are also its attributes for them."""
    return ("lower_bound", "upper_bound") if censoring == "interval" else ("durations",)


def time_columns(censoring: str) -> tuple[str, ...]:
    """Return the same for a regression, whose arguments name columns."""
    return ("lower_bound_col", "upper_bound_col") if censoring == "interval" else ("duration_col",)


def check_data(
    censoring: str,
    times: tuple[Any, ...],
    event_observed: Any,
    entry: Any,
    weights: Any,
    names: dict[str, str] | None = None,
    rounding: Rounding | None = None,
    background: Any = None,
) -> Data:
    """Check a fit's data. ``names`` renames the arguments in messages."""
    roles = time_names(censoring)
    optional = {"event_observed": event_observed, "entry": entry, "weights": weights, "background_hazard": background}
    given = dict(zip(roles, times, strict=True))
    given |= {role: argument for role, argument in optional.items() if argument is not None}
    names = names or {}
    columns = {
        role: read_column(names.get(role, role), argument, _REMEDIES[role], flags=role == "event_observed")
        for role, argument in given.items()
    }
    first = columns[roles[0]]
    last = columns[roles[-1]]
    index = _check_alignment(list(columns.values()))
    n = first.values.size

    _check_times(first)
    if first is last:
        observed = np.ones(n, bool)
    else:
        _check_times(last, inf_allowed=True)
        is_swapped = last.values < first.values
        last.refuse(is_swapped, f"must not be below {first.name}", "Check that the two are not swapped.")
        observed = first.values == last.values

    flags = columns.get("event_observed")
    if flags:
        if getattr(event_observed, "dtype", None) == np.dtype(object):
            warn(f"{flags.name} has dtype object, and was converted to 0 and 1.", UserWarning)
        ones = np.equal(flags.values, True)
        is_other = flags.values != ones
        if is_other.any():
            flags.refuse(is_other, "must be 0 or 1", _CAUSES if np.unique(flags.values).size > 2 else _TWO_CODES)
        if first is not last:
            fault = "must be 1 exactly where lower_bound == upper_bound"
            flags.refuse(ones != observed, fault, "Leave it out: the bounds imply it.")
        observed = ones
    if rounding:
        _check_rounding(rounding, censoring, last, observed)
    elif not last.values.all():  # a unit that is censored at 0 says nothing, and does no harm
        has_failed = observed | (censoring != "right")
        last.refuse((last.values == 0) & has_failed, "must not be zero for a failure", _AT_ZERO)

    starts = columns.get("entry")
    if starts:
        starts = _from_the_start(starts)
        _check_times(starts)
        remedy = "Count entry and the row's times from the same origin, or drop the row."
        starts.refuse(starts.values > last.values, "must not be after the row's end", remedy)
        if censoring != "right" or (rounding and not rounding.offset):
            is_at_end = (starts.values == last.values) & (observed if rounding else ~observed)
            starts.refuse(is_at_end, "must be before the time by which the unit had failed", remedy)

    counts = columns.get("weights")
    if counts:
        _check_weights(counts)
    rates = columns.get("background_hazard")
    if rates:
        _check_background(rates, censoring, rounding)
        background = rates.values
    entry = starts.values if starts else np.broadcast_to(0.0, n)
    weights = counts.values if counts else np.broadcast_to(1.0, n)
    times = tuple(columns[role].values for role in roles)
    return Data(censoring, times, observed, entry, weights, index, rounding, background)


def read_censoring(censoring_type: Any, name: str, times: Any) -> tuple[str, tuple[Any, ...]]:
    censoring = getattr(censoring_type, "value", censoring_type)
    check_choice("censoring_type", censoring, ("right", "left", "interval"))
    if censoring != "interval":
        return censoring, (times,)
    if isinstance(times, pd.DataFrame | str) or len(times) != 2:
        raise ValueError(f"For interval censoring, give {name} as the pair (lower_bound, upper_bound).")
    return censoring, tuple(times)


def read_rounding(rounding: float | None, rounded: str, censored: bool | None = None) -> Rounding | None:
    check_choice("rounded", rounded, CELL_ENDS)
    if rounding is None and rounded != "up":
        raise ValueError(f"rounded={rounded!r} needs the step as `rounding`, such as 1 for whole days.")
    if censored is not None:
        censored = check_flag("rounded_censoring", censored)
    if rounding is None and censored:
        raise ValueError("rounded_censoring=True needs the step as `rounding`, such as 1 for whole months.")
    if rounding is None:
        return None
    return Rounding(check_number("rounding", rounding, MIN_TIME, MAX_TIME), rounded, censored)


def _check_rounding(rounding: Rounding, censoring: str, times: Column, failed: Array) -> None:
    if censoring != "right":
        raise ValueError("rounding is for exact and right-censored times. Put it in the bounds of intervals instead.")
    fault = f"must be a multiple of rounding={rounding.step:g} for a failure"
    times.refuse(failed & rounding.is_off(times.values), fault, "Give the step in the data's unit.")
    if rounding.censored:
        fault = f"must be a multiple of rounding={rounding.step:g}, since rounded_censoring=True"
        times.refuse(rounding.is_off(times.values), fault, "If censored times are exact, pass rounded_censoring=False.")
    remedy = "Times that count the steps completed, such as a difference of dates, are rounded='down' or 'nearest'."
    times.refuse(failed & (times.values + rounding.offset == 0), "cannot be 0 for a failure, if rounded up", remedy)


def _check_background(rates: Column, censoring: str, rounding: Rounding | None) -> None:
    if censoring != "right" or rounding:
        raise ValueError(
            f"{rates.name} is known only at each row's own end, so it needs exact or right-censored times, without "
            "rounding. For whole days or months, give the middle of each as an exact time."
        )
    rates.refuse((rates.values < 0) | np.isinf(rates.values), "must be finite and not negative")


def _from_the_start(entry: Column) -> Column:
    """Read a negative entry as 0."""
    early = (entry.values < 0) & (entry.values > -np.inf)
    if not early.any():
        return entry
    warn(
        f"{entry.name} is negative in {np.count_nonzero(early)} of the rows, first in row {early.argmax()}. "
        "Such a unit was watched from the start, so its entry is read as 0. "
        "Check that entry counts from the same origin as the times.",
        UserWarning,
    )
    return replace(entry, values=np.where(early, 0, entry.values))


def _check_alignment(columns: list[Column]) -> pd.Index | None:
    """Check that the columns pair up, and return the first index among them."""
    first = columns[0]
    if not first.values.size:
        raise ValueError(f"{first.name} is empty. Give at least one row, and check any filter on the data.")
    for column in columns[1:]:
        if column.values.size != first.values.size:
            raise ValueError(
                f"{column.name} has {column.values.size} rows, but {first.name} has {first.values.size}. "
                "Give one value for each row."
            )
    return check_indexes([(column.name, column.index) for column in columns])


def check_indexes(named: list[tuple[str, pd.Index | None]]) -> pd.Index | None:
    """Warn of any index that differs from the first, and return that."""
    indexes = [(name, index) for name, index in named if index is not None]
    for name, index in indexes[1:]:
        if not index.equals(indexes[0][1]):
            warn(
                f"The indexes of {indexes[0][0]} and {name} differ. Rows are paired by position, not by index; "
                "align them first if that is not what you want.",
                UserWarning,
            )
    return indexes[0][1] if indexes else None


def check_pairing(df: Any = None, **columns: Any) -> None:
    """Do `check_indexes` for a frame and the arguments that give a value for each of its rows."""
    series = [(name, each.index) for name, each in columns.items() if isinstance(each, pd.Series) and each.size > 1]
    check_indexes([("df", df.index if isinstance(df, pd.DataFrame) else None), *series])


def _check_times(column: Column, *, inf_allowed: bool = False) -> None:
    t = column.values
    if t.min() >= MIN_TIME and t.max() <= MAX_TIME:
        return
    if not inf_allowed:
        column.refuse(np.isinf(t), "must be finite", error=NotFiniteError)
    column.refuse(t < 0, "must not be negative")
    is_inside = (t > 0) & (t < np.inf)
    is_extreme = (t < MIN_TIME) | (t > MAX_TIME)
    column.refuse(
        is_inside & is_extreme,
        f"is outside the supported range of times, {MIN_TIME:g} to {MAX_TIME:g}",
        f"Use another time unit. {_OPEN_ENDS if column.remedy == _OPEN_ENDS else ''}".strip(),
    )


def _check_weights(column: Column) -> None:
    weights = column.values
    column.refuse(weights < 0, "must not be negative")
    column.refuse(weights > _MAX_WEIGHT, f"must be at most {_MAX_WEIGHT:g}")
    if weights.max() < 1 / _MAX_WEIGHT:
        fault = f"must not be all zero, or all below {1 / _MAX_WEIGHT:g}"
        column.refuse(weights >= 0, fault, "Give some row a positive weight.")
