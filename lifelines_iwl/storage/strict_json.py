"""Any nest of arrays, labels and numbers as strict JSON with a checksum, and back."""

import hashlib
import json
from functools import partial
from typing import Any

import numpy as np

from ..inputs.covariates.variables import EXACT_IN_FLOATS

FORMAT = 3  # `migrations` must bring every earlier one up to it
MAX_LENGTH = 100_000_000
MAX_DEPTH = 100
# What JSON has no form of.
_TAGS: dict[str, Any] = {
    "$array": partial(np.array, dtype=float),
    "$tuple": tuple,
    "$pairs": dict,
    "$float": float,
    "$int": int,
}


def sealed(content: dict[str, Any]) -> str:
    text = json.dumps({"format": FORMAT} | _plain(content), allow_nan=False)
    text = json.dumps(json.loads(text) | {"checksum": _checksum(text)}, separators=(",", ":"))
    if len(text) > MAX_LENGTH:
        raise ValueError(
            f"This model's JSON passes the limit of {MAX_LENGTH:,} characters, so it could not be loaded. Pickle it; "
            "or if it was corrected by a bootstrap, whose replicates are kept, use fewer resamples."
        )
    return text


def opened(text: str) -> dict[str, Any]:
    """Return what was sealed. Damage of any kind is a ValueError."""
    if len(text) > MAX_LENGTH:
        raise ValueError(f"it is longer than the limit of {MAX_LENGTH:,} characters")
    if _depth(text) > MAX_DEPTH:
        raise ValueError(f"it is nested deeper than the limit of {MAX_DEPTH} levels")
    content = json.loads(text)
    if content["format"] > FORMAT:
        raise ValueError(f"it has format {content['format']}, of a later release. Upgrade lifelines-iwl to open it")
    if content.pop("checksum") != _checksum(text := json.dumps(content, allow_nan=False)):
        raise ValueError("it has been edited, for it does not match its checksum")
    return json.loads(text, object_hook=_untagged)


def _depth(text: str) -> int:
    """Return how deeply brackets nest outside strings. Python's own parser would overflow its stack to find out."""
    letters = np.frombuffer(text.replace("\\\\", "").replace('\\"', "").encode(errors="replace"), np.uint8)
    letters = letters[~np.logical_xor.accumulate(letters == ord('"'))]
    moves = np.zeros(256, np.int8)
    moves[list(b"[{")] = 1
    moves[list(b"]}")] = -1
    return int(np.cumsum(moves[letters], dtype=np.int32).max(initial=0))


def _checksum(text: str) -> str:
    """A database may reorder the keys, and write 1.0 as 1 or -0.0 as 0. That is no edit."""
    content = json.loads(text, parse_int=float, parse_float=lambda number: float(number) + 0.0)
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()


def _plain(thing: Any) -> Any:
    """Anything else, such as a level that is a date or an interval, is kept as its text, which matches it."""
    if isinstance(thing, np.ndarray | np.generic):
        return {"$array": _numbers(thing.tolist())} if thing.ndim else _plain(thing.item())
    if isinstance(thing, dict):
        is_plain = all(isinstance(key, str) and key not in _TAGS for key in thing)
        if not is_plain:
            return {"$pairs": _plain(list(thing.items()))}
        return {key: _plain(member) for key, member in thing.items()}
    if isinstance(thing, list | tuple):
        members = list(map(_plain, thing))
        return members if isinstance(thing, list) else {"$tuple": members}
    # Other programs write 1.0 as 1, and round long integers. A level or a label must come back as it was.
    if isinstance(thing, float) and (thing.is_integer() or not np.isfinite(thing)):
        return {"$float": str(thing)}
    if isinstance(thing, int) and abs(thing) >= EXACT_IN_FLOATS:
        return {"$int": str(thing)}
    return thing if isinstance(thing, str | int | float | None) else str(thing)


def _numbers(values: Any) -> Any:
    """An array's members come back as floats in any case."""
    if isinstance(values, list):
        return list(map(_numbers, values))
    return values if isinstance(values, float) and np.isfinite(values) else _plain(values)


def _untagged(members: dict[str, Any]) -> Any:
    return next((build(members[tag]) for tag, build in _TAGS.items() if tag in members), members)
