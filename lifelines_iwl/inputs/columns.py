"""Read any table as a pandas frame, and one argument or column as numbers; and point at the first bad row."""

import datetime
import re
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, cast

import numpy as np
import pandas as pd

from ..core.numerics.arrays import Array

_TIME_TYPES = (datetime.timedelta, datetime.date, datetime.time, np.timedelta64, np.datetime64, pd.Period)
Table = Any  # a pandas, polars or pyarrow table, a dict of columns, or a Series for one row


class NotFiniteError(TypeError, ValueError):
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
            is_by_position = self.index is None or self.index[row : row + 1].tolist() == [row]
            label = "" if is_by_position else f" (index {cast(pd.Index, self.index)[row]})"
            value = self.values[row]
            shown = repr(str(value)) if isinstance(value, str) else value
            raise error(f"{self.name} {problem}: row {row}{label} is {shown}. {remedy or self.remedy}")


def read_column(
    name: str, values: Any, remedy: str = "Give numbers only.", *, flags: bool = False, hint: str = ""
) -> Column:
    """Copy any one-column container into floats, refusing what would be misread. Flags may stay bool.

    ``remedy`` is for a bad number, and ``hint`` follows the advice for text.
    """
    if isinstance(values, pd.DataFrame) and values.shape[1] == 1:
        values = values.iloc[:, 0]
    index = values.index if isinstance(values, pd.Series) else None
    try:
        raw = np.asarray(values if index is None else values.to_numpy())
    except ValueError as error:
        raise ValueError(f"{name} has rows of different lengths. Give one number for each row.") from error
    if raw.ndim == 0 and isinstance(raw.item(), Iterable) and raw.dtype == object:
        raise TypeError(f"{name} is a {type(values).__name__}, whose rows have no positions. Give a list or an array.")
    if raw.shape[1:] not in ((), (1,)):
        raise ValueError(f"{name} must be one column, but has shape {raw.shape}. Select a single column.")
    column = Column(name, raw.ravel(), index, remedy)
    if np.ma.isMaskedArray(values):
        column.refuse(np.ma.getmaskarray(values).ravel(), "has a masked value, which is not data", error=NotFiniteError)
    if flags and raw.dtype == bool:
        return column
    if raw.dtype.kind not in "biuf":
        _refuse_non_numbers(column, hint)
    column = Column(name, column.values.astype(float), index, remedy)
    column.refuse(np.isnan(column.values), "has a missing value", error=NotFiniteError)
    column.values.flags.writeable = False
    return column


def is_number(value: Any) -> bool:
    try:
        return not isinstance(value, complex | np.complexfloating) and float(value) is not None
    except (TypeError, ValueError, OverflowError):
        return False


def refuse_dates_and_gaps(column: Column) -> None:
    is_time = np.array([isinstance(value, _TIME_TYPES) and not pd.isna(value) for value in column.values], bool)
    column.refuse(
        is_time,
        "holds dates or time spans, not numbers",
        "Divide time spans by a unit, as in `spans / pd.Timedelta(days=1)`, and choose it with care: the fit depends "
        "on it. From dates, subtract an origin first.",
        TypeError,
    )
    column.refuse(pd.isna(column.values), "has a missing value", error=NotFiniteError)


def _refuse_non_numbers(column: Column, hint: str) -> None:
    refuse_dates_and_gaps(column)
    bad = np.array([not is_number(value) for value in column.values], bool)
    if bad.any():
        advice = f"{_conversion(column.values[bad.argmax()])} {hint}".strip()
        column.refuse(bad, "must hold real numbers", advice, TypeError)


def _conversion(value: Any) -> str:
    """Say how to turn a value into a number without losing its row."""
    text = str(value).strip().lower()
    if re.fullmatch(r"[-+]?[\d., ']*\d,\d[\d.,]*", text):
        return (
            "Convert the text first, as only you know what its comma means: "
            "pd.read_csv takes decimal=',' for a decimal comma, and thousands=',' for one between thousands."
        )
    if re.fullmatch(r"[<>]=? ?[\d.,]+|[\d.,]+ ?[+*]", text):
        return "If that mark means a censored time, strip it from the number, and give the row an event flag of 0."
    if text in ("true", "false", "yes", "no", "t", "f", "y", "n"):
        return "Convert the words first, as in `column.map({'True': 1, 'False': 0})`."
    return "Convert it to a plain number first, without units or other marks."


def read_times(name: str, values: Any, remedy: str, size: int | None = None, *, finite: bool = False) -> Array:
    """Read spans or ages. With ``size``, there must be that many, or one for all."""
    column = read_column(name, values, remedy)
    if size is not None and column.values.size not in (1, size):
        raise ValueError(f"{name} has {column.values.size} values. Give one, or one for each of the {size} rows.")
    column.refuse(column.values < 0, "must not be negative")
    column.refuse(np.isinf(column.values) & finite, "must be finite")
    return column.values if size is None else np.broadcast_to(column.values, size)


def read_ages(name: str, values: Any, size: int | None = None) -> Array:
    """Read the ages that units have reached. None stands for new units."""
    return read_times(name, 0 if values is None else values, "Use 0 for a new unit.", size, finite=True)


def is_table(thing: Any) -> bool:
    return isinstance(thing, pd.Series | Mapping) or hasattr(thing, "columns")


def read_frame(table: Table, name: str = "df") -> pd.DataFrame:
    if not is_table(table):
        raise TypeError(f"{name} must be a DataFrame or a dict, with named columns, but is a {type(table).__name__}.")
    if isinstance(table, pd.DataFrame):
        frame = table
    elif isinstance(table, pd.Series):
        frame = table.to_frame().T.infer_objects()
    elif isinstance(table, Mapping):
        frame = _from_columns(table, name)
    elif hasattr(table, "get_columns"):  # polars, whose own conversion needs pyarrow
        frame = pd.DataFrame({column.name: _from_polars(column) for column in table.get_columns()})
    elif hasattr(table, "to_pandas"):
        frame = table.to_pandas()
    else:
        raise TypeError(f"{name} is a {type(table).__name__}, whose rows are not in memory. Collect it first.")
    if not len(frame):
        raise ValueError(f"{name} has no rows. Give at least one, and check any filter on the data.")
    return frame


def _from_columns(columns: Mapping[Hashable, Any], name: str) -> pd.DataFrame:
    sizes = {key: len(values) for key, values in columns.items() if pd.api.types.is_list_like(values)}
    if len(set(sizes.values())) > 1:
        raise ValueError(f"The columns of {name} have different lengths, {sizes}. Give one value for each row.")
    index = next((column.index for column in columns.values() if isinstance(column, pd.Series)), None)
    by_position = {key: column.array if isinstance(column, pd.Series) else column for key, column in columns.items()}
    if index is None:
        index = pd.RangeIndex(max(sizes.values(), default=1))
    return pd.DataFrame(by_position, index)


def _from_polars(column: Any) -> Any:
    values = np.asarray(column.to_numpy())
    return pd.Categorical(values, list(column.dtype.categories)) if type(column.dtype).__name__ == "Enum" else values


def column_of(frame: pd.DataFrame, name: Hashable, frame_name: str = "df") -> pd.Series:
    if name not in frame.columns:
        raise ValueError(f"{frame_name} has no column {name!r}. Add it, or choose from {frame.columns.tolist()}.")
    column = frame[name]
    if isinstance(column, pd.DataFrame):
        raise ValueError(f"{frame_name} has more than one column named {name!r}. Keep one, or rename the others.")
    return column
