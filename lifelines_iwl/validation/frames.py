"""Read any table of named columns as a pandas frame."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd

Table = Any  # a pandas, polars or pyarrow table, a dict of columns, or a Series for one row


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
    return pd.DataFrame(by_position, pd.RangeIndex(max(sizes.values(), default=1)) if index is None else index)


def _from_polars(column: Any) -> Any:
    values = np.asarray(column.to_numpy())
    return pd.Categorical(values, list(column.dtype.categories)) if type(column.dtype).__name__ == "Enum" else values


def column_of(frame: pd.DataFrame, name: Hashable, frame_name: str = "df") -> pd.Series:
    if name not in frame.columns:
        raise ValueError(f"{frame_name} has no column {name!r}. Add it, or choose from {frame.columns.tolist()}.")
    if isinstance(column := frame[name], pd.DataFrame):
        raise ValueError(f"{frame_name} has more than one column named {name!r}. Keep one, or rename the others.")
    return column
