"""Strict JSON text with a format number and a checksum. Reading it makes only numbers, text and containers of them."""

import hashlib
import json
import re
from functools import partial
from typing import Any

import numpy as np

FORMAT = 1  # `opened` and the loader must keep reading every earlier one
MAX_LENGTH = 100_000_000
MAX_DEPTH = 100
_NOT_A_BRACKET = re.compile(r'"[^"\\]*(?:\\.[^"\\]*)*"?|[^][{}"]+', re.DOTALL)
# What JSON has no form of.
_TAGS: dict[str, Any] = {
    "$array": partial(np.array, dtype=float),
    "$tuple": tuple,
    "$pairs": dict,
    "$float": float,
}


def sealed(content: dict[str, Any]) -> str:
    text = json.dumps({"format": FORMAT} | _plain(content), allow_nan=False)
    return json.dumps(json.loads(text) | {"checksum": _checksum(text)}, separators=(",", ":"))


def opened(text: str) -> dict[str, Any]:
    """Return what was sealed. Damage of any kind is a ValueError."""
    if len(text) > MAX_LENGTH:
        raise ValueError(f"it is longer than the limit of {MAX_LENGTH:,} characters")
    brackets = np.frombuffer(_NOT_A_BRACKET.sub("", text).encode(), "S1")
    if np.cumsum(np.where(np.isin(brackets, (b"[", b"{")), 1, -1)).max(initial=0) > MAX_DEPTH:
        raise ValueError(f"it is nested deeper than the limit of {MAX_DEPTH} levels")
    content = json.loads(text)
    if content["format"] > FORMAT:
        raise ValueError(f"it has format {content['format']}, of a later release. Upgrade lifelines-iwl to open it")
    if content.pop("checksum") != _checksum(text := json.dumps(content, allow_nan=False)):
        raise ValueError("it has been edited, for it does not match its checksum")
    return json.loads(text, object_hook=_untagged)


def _checksum(text: str) -> str:
    """A database may reorder the keys, and write 1.0 as 1 or -0.0 as 0. That is no edit."""
    content = json.loads(text, parse_int=float, parse_float=lambda number: float(number) + 0.0)
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()


def _plain(thing: Any) -> Any:
    """Anything else, such as a level that is a date or an interval, is kept as its text, which matches it."""
    if isinstance(thing, np.ndarray | np.generic):
        return {"$array": _plain(thing.tolist())} if thing.ndim else _plain(thing.item())
    if isinstance(thing, dict):
        is_plain = all(isinstance(key, str) and key not in _TAGS for key in thing)
        return {key: _plain(thing[key]) for key in thing} if is_plain else {"$pairs": _plain(list(thing.items()))}
    if isinstance(thing, list | tuple):
        return list(map(_plain, thing)) if isinstance(thing, list) else {"$tuple": list(map(_plain, thing))}
    if isinstance(thing, float) and not np.isfinite(thing):
        return {"$float": str(thing)}
    return thing if isinstance(thing, str | int | float | None) else str(thing)


def _untagged(members: dict[str, Any]) -> Any:
    return next((build(members[tag]) for tag, build in _TAGS.items() if tag in members), members)
