"""Make each step of a formula's term mean what plain arithmetic on the user's values means.

NumPy adds two conditions as "or", and lets whole numbers overflow without a word. So every operator and function that
meets conditions or whole numbers is worked out in floating point too. Its own result is kept only if the two agree.
"""

import operator
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from .variables import EXACT_IN_FLOATS

_INTEGER_RANGE = 2.0**63
_LOOKUPS = ("map", "replace", "isin")  # methods that match values, and do no arithmetic unless given a function
_DIVISIONS = (operator.mod, operator.floordiv, np.mod, np.fmod, np.floor_divide)
_ROUNDING = 1e-6  # of a column's range: the most that a transform may lose by reading it as floats


def call(function: Callable[..., Any], /, *args: Any, **options: Any) -> Any:
    """Call an operator or a function, and return the result of plain arithmetic."""
    whole = [values for values in _arrays_in([args, options]) if values.dtype.kind in "biu"]
    is_negation = function in (operator.invert, np.invert)
    if is_negation and any(values.dtype != bool for values in whole):
        raise ValueError("~ negates a condition, but turns a number n into -n - 1. Write a condition, such as x == 0.")
    if function in _DIVISIONS and np.asarray(args[0]).dtype.kind == "f" and _is_long(args[0]):
        raise ValueError("A number is too large for its remainder to be known. Make the term a column of its own.")
    if not whole:
        return function(*args, **options)
    try:
        real = function(*as_floats(args), **as_floats(options))
    except (TypeError, ValueError, IndexError):  # it needs conditions or whole numbers, as & does
        return function(*args, **options)
    try:
        own = function(*args, **options)
    except (TypeError, ValueError, OverflowError):  # such as one condition less another, or a negative power
        return real
    return own if _is_sound(own, real, has_long_operand=any(map(_is_long, whole))) else real


def call_method(name: str, owner: Any, /, *args: Any, **options: Any) -> Any:
    """Do what `call` does, for a method."""
    has_function = any(map(callable, [*args, *options.values()]))
    if name in _LOOKUPS and not has_function:
        return getattr(owner, name)(*args, **options)
    result = call(lambda values, *rest, **named: getattr(values, name)(*rest, **named), owner, *args, **options)
    is_made_whole = name == "astype" and _kind(owner) in "iuf" and _kind(result) in "iu"
    if is_made_whole and (np.abs(result - owner) >= 1).any():
        raise ValueError(f"Some values do not fit in {result.dtype}. Leave out astype, or use float.")
    return result


def as_floats(thing: Any) -> Any:
    """Convert the arrays of conditions and whole numbers in an argument, at any depth."""
    if type(thing) in (list, tuple):
        return type(thing)(map(as_floats, thing))
    if type(thing) is dict:
        return {key: as_floats(value) for key, value in thing.items()}
    return thing.astype(float) if _kind(thing) in "biu" else thing


def refuse_lost_digits(values: Any) -> None:
    """Refuse to centre or scale long whole numbers that differ only in the digits which a float would lose."""
    if _kind(values) not in "iu" or not _is_long(values):
        return
    last_digit = np.spacing(float(abs(values).max()))
    if last_digit > _ROUNDING * np.ptp(values):
        raise ValueError("These numbers differ only in their last digits. Subtract an origin first, as in x - 10**17.")


def _is_sound(own: Any, real: Any, *, has_long_operand: bool) -> bool:
    """Say whether a result in NumPy's own types is that of plain arithmetic."""
    if _kind(own) not in "biuf" or _kind(real) not in "biuf":
        return True
    if _kind(own) == "f":  # which may be of half precision, for a function of conditions
        return False
    if has_long_operand:  # floats have lost digits, but they still show an overflow
        return bool(np.all(np.abs(np.asarray(real, float)) < _INTEGER_RANGE))
    return bool(np.allclose(own, real, rtol=1e-14, atol=0))


def _is_long(values: Any) -> bool:
    return bool(np.any(np.abs(np.asarray(values, float)) >= EXACT_IN_FLOATS))


def _kind(thing: Any) -> str:
    """Return the letter of an array's dtype, or "O" for anything else."""
    return thing.dtype.kind if isinstance(thing, pd.Series | np.ndarray | np.generic) else "O"


def _arrays_in(thing: Any) -> Iterator[Any]:
    if type(thing) in (list, tuple, dict):
        for part in thing.values() if type(thing) is dict else thing:
            yield from _arrays_in(part)
    elif _kind(thing) != "O":
        yield thing
