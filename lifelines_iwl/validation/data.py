"""Check users' data once, for every fitter, and reduce it to a Sample."""

import datetime
import warnings
from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..core.data.sample import MAX_TIME, MIN_TIME, Sample
from ..core.numerics.arrays import Array

_TIME_TYPES = (datetime.timedelta, datetime.date, datetime.time, np.timedelta64, np.datetime64, pd.Period)
_OPEN_ENDS = "Mark an open lower end with 0 and an open upper end with inf."
_REMEDIES = {
    "durations": "Drop the row, or censor it at the last time that the unit was seen.",
    "lower_bound": _OPEN_ENDS,
    "upper_bound": _OPEN_ENDS,
    "event_observed": "Use 1 or True for an event, and 0 or False for a censored row.",
    "entry": "Use 0 for a unit that was watched from the start.",
    "weights": "A weight counts the units in a row; use 0 to leave a row out.",
}
_MAX_WEIGHT = 1e100


class _NotFiniteError(TypeError, ValueError):
    """A missing or infinite value: a bad value, for which lifelines raises TypeError."""


@dataclass(frozen=True)
class Column:
    """One argument as a private float array, with what is needed to point at a bad row."""

    name: str
    values: Array
    index: pd.Index | None
    remedy: str

    def refuse(self, bad: Array, problem: str, remedy: str | None = None, error: type[Exception] = ValueError) -> None:
        if bad.any():
            row = int(bad.argmax())
            label = (
                ""
                if self.index is None or self.index[row : row + 1].tolist() == [row]
                else f" (index {self.index[row]})"
            )
            raise error(f"{self.name} {problem}: row {row}{label} is {self.values[row]}. {remedy or self.remedy}")


def read_column(name: str, values: Any, remedy: str = "Give numbers only.", *, flags: bool = False) -> Column:
    """Copy any one-column container into floats, refusing what would be misread. Flags may stay bool."""
    if isinstance(values, pd.DataFrame) and values.shape[1] == 1:
        values = values.iloc[:, 0]
    index = values.index if isinstance(values, pd.Series) else None
    try:
        raw = np.asarray(values if index is None else values.to_numpy())
    except ValueError as error:
        raise ValueError(f"{name} has rows of different lengths. Give one number for each row.") from error
    if raw.ndim == 0 and isinstance(raw.item(), Iterable) and raw.dtype == object:
        raise TypeError(f"{name} is a {type(values).__name__}, whose rows have no positions. Give a list or an array.")
    if raw.ndim > 2 or (raw.ndim == 2 and raw.shape[1] != 1):
        raise ValueError(f"{name} must be one column, but has shape {raw.shape}. Select a single column.")
    column = Column(name, raw.ravel(), index, remedy)
    if np.ma.isMaskedArray(values):
        column.refuse(
            np.ma.getmaskarray(values).ravel(), "has a masked value, which is not data", error=_NotFiniteError
        )
    if flags and raw.dtype == bool:
        return column
    if raw.dtype.kind not in "biuf":
        _refuse_non_numbers(column)
    column = Column(name, column.values.astype(float), index, remedy)
    column.refuse(np.isnan(column.values), "has a missing value", error=_NotFiniteError)
    column.values.flags.writeable = False
    return column


def _refuse_non_numbers(column: Column) -> None:
    def is_number(value: Any) -> bool:
        try:
            return not isinstance(value, complex | np.complexfloating) and float(value) is not None
        except (TypeError, ValueError, OverflowError):
            return False

    column.refuse(
        np.array([isinstance(value, _TIME_TYPES) and value is not pd.NaT for value in column.values], bool),
        "holds dates or time spans, not numbers",
        "Divide time spans by a unit, as in `spans / pd.Timedelta(days=1)`, "
        "and choose it with care: the fit depends on it.",
        TypeError,
    )
    column.refuse(pd.isna(column.values), "has a missing value", error=_NotFiniteError)
    column.refuse(
        np.array([not is_number(value) for value in column.values], bool), "must hold real numbers", error=TypeError
    )


@dataclass(frozen=True)
class Data:
    """Checked arguments of a fit. ``times`` holds the durations, or both bounds."""

    censoring: str
    times: tuple[Array, ...]
    observed: Array
    entry: Array
    weights: Array
    index: pd.Index | None = None

    def sample(self) -> Sample:
        lower = upper = self.times[0]
        if self.censoring == "interval":
            upper = self.times[1]
        elif not self.observed.all():
            if self.censoring == "right":
                upper = np.where(self.observed, upper, np.inf)
            else:
                lower = np.where(self.observed, lower, 0.0)
        if self.censoring != "right":
            lower = np.maximum(lower, self.entry)
        return Sample(lower[None], upper[None], self.entry[None], self.weights[None])


def time_names(censoring: str) -> tuple[str, ...]:
    """Return lifelines' names for the time arguments, which are also its attributes for them."""
    return ("lower_bound", "upper_bound") if censoring == "interval" else ("durations",)


def check_data(
    censoring: str,
    times: tuple[Any, ...],
    event_observed: Any,
    entry: Any,
    weights: Any,
    names: dict[str, str] | None = None,
) -> Data:
    """Check a fit's data. ``names`` renames the arguments in messages."""
    roles = time_names(censoring)
    optional = {"event_observed": event_observed, "entry": entry, "weights": weights}
    given = dict(zip(roles, times, strict=True)) | {role: each for role, each in optional.items() if each is not None}
    columns = {
        role: read_column((names or {}).get(role, role), each, _REMEDIES[role], flags=role == "event_observed")
        for role, each in given.items()
    }
    first, last = columns[roles[0]], columns[roles[-1]]
    index = _check_alignment(list(columns.values()))
    n = first.values.size

    if first is last:
        _check_times(first, zero_allowed=False, inf_allowed=False)
        observed = np.ones(n, bool)
    else:
        _check_times(first, zero_allowed=True, inf_allowed=False)
        _check_times(last, zero_allowed=False, inf_allowed=True)
        last.refuse(
            last.values < first.values, f"must not be below {first.name}", "Check that the two are not swapped."
        )
        observed = first.values == last.values

    if flags := columns.get("event_observed"):
        if getattr(event_observed, "dtype", None) == np.dtype(object):
            warnings.warn(f"{flags.name} has dtype object, and was converted to 0 and 1.", UserWarning, stacklevel=4)
        ones = np.equal(flags.values, True)
        flags.refuse(flags.values != ones, "must be 0 or 1", f"{flags.remedy} For R's 1/2 coding, pass `status == 2`.")
        if first is not last:
            flags.refuse(
                ones != observed,
                "must be 1 exactly where lower_bound == upper_bound",
                "Leave it out: the bounds imply it.",
            )
        observed = ones

    if starts := columns.get("entry"):
        _check_times(starts, zero_allowed=True, inf_allowed=False)
        remedy = "Count entry and the row's times from the same origin, or drop the row."
        starts.refuse(starts.values > last.values, "must not be after the row's end", remedy)
        if censoring != "right":
            starts.refuse(
                (starts.values == last.values) & ~observed,
                "must be before the time by which the unit had failed",
                remedy,
            )

    if counts := columns.get("weights"):
        _check_weights(counts)
    return Data(
        censoring,
        tuple(columns[role].values for role in roles),
        observed,
        starts.values if starts else np.broadcast_to(0.0, n),
        counts.values if counts else np.broadcast_to(1.0, n),
        index,
    )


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
    indexes = [(column.name, column.index) for column in columns if column.index is not None]
    check_indexes(indexes)
    return indexes[0][1] if indexes else None


def check_indexes(indexes: list[tuple[str, pd.Index]]) -> None:
    for name, index in indexes[1:]:
        if not index.equals(indexes[0][1]):
            warnings.warn(
                f"The indexes of {indexes[0][0]} and {name} differ. Rows are paired by position, not by index; "
                "align them first if that is not what you want.",
                UserWarning,
                stacklevel=6,
            )


def _check_times(column: Column, *, zero_allowed: bool, inf_allowed: bool) -> None:
    t = column.values
    if t.min() >= MIN_TIME and t.max() <= MAX_TIME:
        return
    if not inf_allowed:
        column.refuse(np.isinf(t), "must be finite", error=_NotFiniteError)
    column.refuse(t < 0, "must not be negative")
    if not zero_allowed:
        column.refuse(
            t == 0,
            "must not be zero",
            "Give a failure at time 0 to fit_interval_censoring as the interval (0, resolution], and drop a row "
            "censored at 0. Do not add a tiny number: one very early failure dominates the fit.",
        )
    column.refuse(
        (t > 0) & (t < np.inf) & ((t < MIN_TIME) | (t > MAX_TIME)),
        f"is outside the supported range of times, {MIN_TIME:g} to {MAX_TIME:g}",
        f"Use another time unit. {_OPEN_ENDS if column.remedy == _OPEN_ENDS else ''}".strip(),
    )


def _check_weights(column: Column) -> None:
    weights = column.values
    column.refuse(weights < 0, "must not be negative")
    column.refuse(weights > _MAX_WEIGHT, f"must be at most {_MAX_WEIGHT:g}")
    if weights.max() < 1 / _MAX_WEIGHT:
        column.refuse(
            weights >= 0, f"must not be all zero, or all below {1 / _MAX_WEIGHT:g}", "Give some row a positive weight."
        )


def check_design(design: pd.DataFrame, index: pd.Index) -> None:
    """Check a design matrix made from rows 0, 1, ...; a formula silently drops those with missing values."""
    values = design.reindex(range(len(index))).to_numpy()
    for (_, name), column in zip(design.columns, values.T, strict=True):
        what = Column(
            "A covariate" if name == "Intercept" else f"Covariate {name}", column, index, "Drop the row, or fill it in."
        )
        what.refuse(~np.isfinite(column), "is missing or infinite", error=_NotFiniteError)


def check_frame(df: pd.DataFrame, censoring: str, time_cols: tuple[Hashable, ...], *optional_cols: Hashable) -> Data:
    """Check a frame's times, and its event, entry and weights columns."""
    for col in (*time_cols, *(col for col in optional_cols if col is not None)):
        if col not in df.columns:
            raise ValueError(f"df has no column {col!r}. Choose from {df.columns.tolist()}.")
    cols = zip(
        (*time_names(censoring), "event_observed", "entry", "weights"), (*time_cols, *optional_cols), strict=True
    )
    observed, entry, weights = (None if col is None else df[col] for col in optional_cols)
    names = {role: f"{role} (column {col!r})" for role, col in cols}
    return check_data(censoring, tuple(df[col] for col in time_cols), observed, entry, weights, names)
