"""Users' labels as plain data. pandas' own objects would tie a saved file to its version, and to pyarrow or pytz."""

import datetime
import re
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

_TAG = "_label_kind"
_RENAMED = {"A": "Y", "H": "h", "T": "min", "S": "s", "L": "ms", "U": "us", "N": "ns"}  # frequencies, in pandas 2.2


def to_plain(thing: Any) -> Any:
    """Replace each pandas index or scalar, at any depth, by a tagged dict of arrays and text."""
    kind, parts = _index_parts(thing) if isinstance(thing, pd.Index) else _scalar_parts(thing)
    return _inside(thing, to_plain) if kind is None else {_TAG: kind, "parts": to_plain(parts)}


def from_plain(thing: Any, other_builders: Mapping[str, Callable[..., Any]] = {}) -> Any:
    undo = partial(from_plain, other_builders=other_builders)
    if type(thing) is dict and _TAG in thing:
        build = {**_BUILDERS, **other_builders}[thing[_TAG]]
        return build(*undo(thing["parts"]))
    return _inside(thing, undo)


def _inside(thing: Any, convert: Callable[[Any], Any]) -> Any:
    if type(thing) in (list, tuple):
        is_plain = set(map(type, thing)) <= {str, int, float}
        return thing if is_plain else type(thing)(map(convert, thing))
    return {key: convert(value) for key, value in thing.items()} if type(thing) is dict else thing


def _scalar_parts(label: Any) -> tuple[str | None, Any]:
    if label is pd.NA or label is pd.NaT:
        return "missing", ("NA" if label is pd.NA else "NaT",)
    has_zone = isinstance(label, datetime.datetime) and label.tzinfo
    if isinstance(label, pd.Timestamp | pd.Timedelta | pd.Period | pd.Interval) or (has_zone):
        return "scalar", (pd.Index([label]),)
    if type(label) is dict and any(to_plain(key) != key for key in label):
        return "mapping", (list(label.items()),)
    return None, ()


def _index_parts(index: pd.Index) -> tuple[str, Any]:
    if isinstance(index, pd.RangeIndex):
        return "range", (index.start, index.stop, index.step, index.name)
    if isinstance(index, pd.MultiIndex):
        return "levels", (list(index.levels), [np.array(codes) for codes in index.codes], list(index.names))
    if isinstance(index, pd.CategoricalIndex):
        return "categories", (np.array(index.codes), index.categories, index.ordered, index.name)
    if isinstance(index, pd.IntervalIndex):
        return "intervals", (index.left, index.right, index.closed, index.name)
    if isinstance(index, pd.PeriodIndex):
        return "ordinals", (index.asi8, index.freqstr, index.name)
    if isinstance(index, pd.DatetimeIndex | pd.TimedeltaIndex):
        return "times", (index.values, _zone(getattr(index, "tz", None)), index.freqstr, index.name)
    is_numeric = isinstance(index.dtype, np.dtype) and index.dtype != object
    return "values", (index.to_numpy() if is_numeric else index.tolist(), str(index.dtype), index.name)


def _zone(zone: Any) -> str | datetime.timezone | None:
    """Return a time zone's name, or else its fixed offset. One that has neither is kept as UTC."""
    name = getattr(zone, "key", None) or getattr(zone, "zone", None)
    return zone and (name or datetime.timezone(zone.utcoffset(None) or datetime.timedelta()))


def _times(values: Any, zone: Any, frequency: str | None, name: Any) -> pd.Index:
    index = pd.Index(values, name=name)
    index = index if zone is None else index.tz_localize("UTC").tz_convert(zone)
    with suppress(ValueError):  # pandas has renamed some frequencies
        index.freq = frequency
    return index


def period_type(frequency: str) -> pd.PeriodDtype:
    """Read a frequency that any supported pandas wrote. Years are "A" up to pandas 2.1, and "Y" from then on."""
    renamed = re.sub(r"^(\d*)([AHTSLUN])(?=$|-)", lambda match: match[1] + _RENAMED[match[2]], frequency)
    with suppress(ValueError):
        return pd.PeriodDtype(renamed)
    return pd.PeriodDtype(renamed.replace("Y-", "A-"))


def _values(values: Any, dtype: str, name: Any) -> pd.Index:
    if dtype != "str":  # which is pandas 3's default for text, and would turn an older one's NaN into a word
        with suppress(ImportError, TypeError, NameError):  # the dtype needs pyarrow
            return pd.Index(values, dtype, name=name, tupleize_cols=False)
    return pd.Index(values, name=name, tupleize_cols=False)


_BUILDERS: dict[str, Callable[..., Any]] = {
    "missing": lambda name: getattr(pd, name),
    "scalar": lambda index: index[0],
    "mapping": dict,
    "range": lambda start, stop, step, name: pd.RangeIndex(start, stop, step, name=name),
    "levels": lambda levels, codes, names: pd.MultiIndex(levels, codes, names=names),
    "categories": lambda codes, levels, ordered, name: pd.Index(
        pd.Categorical.from_codes(codes, levels, ordered), name=name
    ),
    "intervals": lambda left, right, closed, name: pd.IntervalIndex.from_arrays(left, right, closed, name),
    "ordinals": lambda values, unit, name: pd.Index(pd.arrays.PeriodArray(values, period_type(unit)), name=name),
    "times": _times,
    "values": _values,
}
