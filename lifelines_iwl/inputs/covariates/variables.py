"""One covariate as the fit saw it, so that later values mean the same whatever their dtype."""

import re
from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ...core.numerics.arrays import Array
from ..columns import Column, NotFiniteError, is_number, read_column, refuse_dates_and_gaps
from ..warn import warn

MAX_TERMS = 1000
EXACT_IN_FLOATS = 2**53  # from here on, neighbouring whole numbers share a float
_REMEDY = "Fill it in, or drop the row."
_EITHER_SIDE = np.array([1 - 1e-12, 1 + 1e-12])  # of a number, past its rounding


class Variable(NamedTuple):
    """A number, or a factor with ``levels``. Its values are held as floats, or as the levels' places.

    ``dtype`` is what a formula is shown: "float", "int" or "bool" for a number, "category" or "ordered" for a factor.
    Whole numbers that floats cannot tell apart, such as 18-digit lot numbers, are "long", and are held as integers.
    Text whose levels a file does not record is "text", and is passed on as it is.
    """

    name: Hashable
    dtype: str = "float"
    levels: tuple[Any, ...] | None = None
    marks: tuple[float, ...] = ()  # numbers that a formula takes as levels, which a float32 must still match

    @classmethod
    def learn(cls, column: pd.Series, *, is_coded: bool, is_computed: bool) -> "Variable":
        """Decide how a formula's column is read. It ``is_coded`` if some term may take its numbers as levels."""
        if isinstance(column.dtype, pd.PeriodDtype | pd.IntervalDtype):
            column = column.astype("category")
        if isinstance(column.dtype, pd.CategoricalDtype):
            levels = column.cat.remove_unused_categories().cat.categories.tolist()
            return cls(column.name, "ordered" if column.cat.ordered else "category", _within_limit(column.name, levels))
        kind = pd.api.types.infer_dtype(column if column.dtype.kind in "biuf" else column.to_numpy(object), skipna=True)
        if kind == "boolean":
            return cls(column.name, "bool")
        if kind == "integer" and is_computed:
            greatest_size = max(int(column.max()), -int(column.min()))
            is_long = greatest_size >= EXACT_IN_FLOATS
            return cls(column.name, "long" if is_long else "int")
        if kind == "floating" and is_coded and column.nunique() <= MAX_TERMS:
            marks = sorted(map(float, column.dropna().unique()))
            return cls(column.name, marks=tuple(marks))
        if kind != "string":
            return cls(column.name)
        levels = sorted(column.dropna().unique().tolist())
        has_decimals = any(re.fullmatch(r"-?\d*[.,]\d+", level.strip()) for level in levels)
        if not is_coded and has_decimals:
            warn(
                f"Covariate {column.name} holds text such as {levels[0]!r}, so each value is a category of its own. "
                f"Convert it if it stands for numbers, minding any decimal comma; or write C({column.name}).",
                UserWarning,
            )
        return cls(column.name, "category", _within_limit(column.name, levels))

    def read(self, column: pd.Series, hint: str = "") -> Array:
        name = f"Covariate {self.name}"
        if self.dtype == "text":
            refuse_dates_and_gaps(Column(name, column.to_numpy(object), column.index, _REMEDY))
            return column.to_numpy(object)
        if self.levels is None:
            if self.dtype == "bool" and column.dtype.kind not in "biuf":
                column = column.astype(object).map(lambda value: _key(value) if isinstance(value, str) else value)
            numbers = read_column(name, column, _REMEDY, hint=hint)
            numbers.refuse(np.isinf(numbers.values), "is infinite", error=NotFiniteError)
            return _exact_integers(name, column) if self.dtype == "long" else self._snapped(numbers.values)
        codes, seen = pd.factorize(column)
        if (codes < 0).any() or column.dtype.kind in "mM":
            refuse_dates_and_gaps(Column(name, column.to_numpy(object), column.index, _REMEDY))
        if column.dtype.kind == "f" and any(type(level) is int for level in self.levels):
            _refuse_rounded(Column(name, column.to_numpy(), column.index, _REMEDY))
        exact = {level: place for place, level in enumerate(self.levels)}
        keys = [_key(level) for level in self.levels]
        alike = {key: place for place, key in enumerate(keys)}
        if len(alike) < len(keys):  # then a form could stand for two levels
            alike = {}
        of_seen = [exact.get(value, alike.get(_key(value), -1)) for value in pd.Series(seen).tolist()]
        places = np.array(of_seen)[codes]
        if (places < 0).any():
            raise unseen_level(self.name, column.to_numpy(object), places < 0, column.index, self.levels)
        return places

    def _snapped(self, values: Array) -> Array:
        if not self.marks:
            return values
        marks = np.array(self.marks)
        midpoints = (marks[1:] + marks[:-1]) / 2
        nearest = marks[np.searchsorted(midpoints, values)]
        with np.errstate(over="ignore"):
            is_same_in_float32 = (nearest.astype("f4") == values) | (values.astype("f4") == nearest)
            return np.where(is_same_in_float32, nearest, values)

    def shown(self, values: Array) -> Any:
        """Return held values as a formula must see them."""
        if self.levels is not None:
            return pd.Categorical.from_codes(values, list(self.levels), ordered=self.dtype == "ordered")
        if self.dtype in ("float", "long", "text"):
            return values
        with np.errstate(invalid="ignore"):
            whole = values.astype(self.dtype)
        return whole if (whole == values).all() else values

    def centre(self, values: Array, weights: Array, *, observed: bool) -> Any:
        """Return the commonest level, or the median; with ``observed``, a median that some row has."""
        if self.levels is not None or self.dtype == "bool":
            return np.bincount(values.astype(int), weights).argmax()
        order = np.argsort(values)
        mass = np.cumsum(weights[order])
        halves = mass[-1] / 2 * _EITHER_SIDE
        low, high = values[order[np.searchsorted(mass, halves)]]
        return low if observed or self.dtype == "long" else (low + high) / 2


def _exact_integers(name: str, column: pd.Series) -> Array:
    given = Column(name, column.to_numpy(object), column.index, "Convert the column to text, as a label.")
    _refuse_rounded(given)
    numbers = np.array([_key(value) for value in given.values], object)
    is_too_large = np.abs(numbers) >= 2**63
    given.refuse((numbers % 1 != 0) | is_too_large, "must hold whole numbers below 2**63")
    return numbers.astype(np.int64)


def _refuse_rounded(column: Column) -> None:
    sizes = np.array([abs(float(value)) if isinstance(value, float | np.floating) else 0 for value in column.values])
    remedy = "Give it as a whole number or as text. A row taken as a Series turns into floats, so use df.iloc[[0]]."
    column.refuse(sizes >= EXACT_IN_FLOATS, "is a float that has lost its last digits", remedy)


def _within_limit(name: Hashable, levels: list[Any]) -> tuple[Any, ...]:
    if len(levels) > MAX_TERMS:
        raise too_many_levels(name, len(levels))
    return tuple(levels)


def _key(value: Any) -> Any:
    """Return what the forms of one level share, such as 2, 2.0 and "2"."""
    if isinstance(value, int | np.integer) or (isinstance(value, str) and re.fullmatch(r"-?[0-9]{1,99}", value)):
        return int(value)
    if is_number(value) and not np.isnan(float(value)):
        number = float(value)
        return float(f"{number:.7g}") if number % 1 else number  # float32 holds seven digits
    return {"True": 1.0, "False": 0.0}.get(str(value), str(value))


def unseen_level(name: Hashable, values: Array, bad: Array, index: pd.Index, levels: Any) -> ValueError:
    row = int(bad.argmax())
    value = values[row]
    known = list(levels)
    shown = repr(value.item() if isinstance(value, np.generic) else value)
    return ValueError(
        f"Covariate {name} has a level that the fit never saw, {shown}, in row {row} (index {index[row]}). "
        f"Recode it as one of {known[:20]}{' and others' * (len(known) > 20)}, or refit with rows that have it."
    )


def too_many_terms(count: Any) -> ValueError:
    return ValueError(f"The model has {count:,} terms or more, past the limit of {MAX_TERMS:,}. Use fewer.")


def too_many_levels(name: Hashable, count: int) -> ValueError:
    return ValueError(
        f"Covariate {name} has {count:,} levels, past the limit of {MAX_TERMS:,}. "
        "Merge some, or convert it if it stands for numbers."
    )
