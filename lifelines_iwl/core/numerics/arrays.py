"""Small numerical tools that the rest of the core shares."""

from collections.abc import Callable, Iterable, Iterator
from functools import cache, wraps
from itertools import accumulate, pairwise
from typing import Any, ParamSpec, TypeVar

import numpy as np
from numpy.typing import NDArray
from scipy import special

Array = NDArray[Any]
_P = ParamSpec("_P")
_R = TypeVar("_R")
_Fields = TypeVar("_Fields", bound=tuple[Any, ...])
BLOCK = 8192  # times evaluated at once; keeps the temporaries in cache
LOG_ROOT_TWO_PI = np.log(2 * np.pi) / 2  # of the normal density, and of Stirling's formula
ONLY = np.zeros(1, int)  # the number of a single problem, or of a single question
ONLY.flags.writeable = False


def quiet(function: Callable[_P, _R]) -> Callable[_P, _R]:
    """Silence floating-point warnings where underflow and overflow give the right limit."""

    @wraps(function)
    def wrapper(*args: _P.args, **kwargs: _P.kwargs) -> _R:
        with np.errstate(all="ignore"):
            return function(*args, **kwargs)

    return wrapper


def elementwise(function: Callable[..., Array]) -> Callable[..., Array]:
    """Let a function of flat float arrays broadcast its arguments, quietly."""

    @quiet
    @wraps(function)
    def wrapper(*args: Any) -> Array:
        arrays = np.broadcast_arrays(*(np.asarray(arg, dtype=float) for arg in args))
        result = function(*(array.ravel() for array in arrays))
        return result.reshape(result.shape[:-1] + arrays[0].shape)

    return wrapper


def blocks(size: int, step: int = BLOCK) -> Iterator[slice]:
    """Cut ``range(size)`` into slices of ``step``, or of 1 if that is less."""
    step = max(step, 1)
    return (slice(first, min(first + step, size)) for first in range(0, size, step))


def consecutive(sizes: Iterable[int]) -> list[slice]:
    """Return the places of parts of these sizes, laid end to end."""
    return [slice(*ends) for ends in pairwise(accumulate(sizes, initial=0))]


class Fields(tuple[Any, ...]):
    """Like a named tuple, for any number of fields."""

    def __new__(cls, *values: Any) -> "Fields":
        return super().__new__(cls, values)


def pick(values: Array, which: Array | slice) -> Array:
    """Select from flat values, unless all elements share one scalar."""
    return values[which] if values.ndim else values


def take(fields: _Fields, which: Any) -> _Fields:
    """Select from each field of a named tuple, leaving the shared scalars."""
    return type(fields)(*[field[which] if field.ndim else field for field in fields])


def put(fields: _Fields, which: Any, new: _Fields) -> None:
    """Overwrite some elements of each field of a named tuple."""
    for field, values in zip(fields, new, strict=True):
        field[which] = values


def stretch(values: Array, shape: tuple[int, ...]) -> Array:
    """Do what ``broadcast_to`` does, without its cost where there is nothing to do."""
    return values if values.shape == shape else np.broadcast_to(values, shape)


def in_line(values: Any, shape: tuple[int, ...]) -> Array:
    """Broadcast values to ``shape`` and flatten them."""
    return stretch(np.asarray(values), shape).ravel()


def flatten(fields: _Fields, shape: tuple[int, ...]) -> _Fields:
    """Broadcast each field to ``shape`` and flatten it, but keep a single value as a scalar, which is far cheaper."""
    return type(fields)(*[field.flat[0] if field.size == 1 else stretch(field, shape).ravel() for field in fields])


def evenly_spaced(sizes: Array, count: int) -> tuple[Array, Array]:
    """Lay items of these sizes end to end, and mark ``count`` even places. Returns the items marked, and how often."""
    marks = (np.arange(count) + 0.5) / count * sizes.sum()
    return np.unique(np.searchsorted(sizes.cumsum(), marks), return_counts=True)


def of_problems(values: Array, problems: Array) -> Array:
    """Return the line of each listed problem; or if there is only one, that line, which they all share."""
    return values[0] if len(values) == 1 else values[problems]


def times(vectors: Array, matrices: Array) -> Array:
    """Multiply each line of vectors by its own matrix, or all by the same."""
    if matrices.ndim == 2:
        return vectors @ matrices
    return np.einsum("ni,nij->nj", vectors, matrices)


def dot(first: Array, second: Array) -> Array:
    """Return the dot product of each pair of vectors, which lie along the last axis."""
    return np.einsum("...i,...i->...", first, second)


def outer(first: Array, second: Array) -> Array:
    """Return their outer product."""
    return first[..., :, None] * second[..., None, :]


def from_the_end(values: Array) -> Array:
    """Return the sum of each value and all that follow it along the last axis."""
    return np.cumsum(values[..., ::-1], axis=-1)[..., ::-1]


def ranges(starts: Array, sizes: Array) -> Array:
    """Return the numbers in several ranges, one range after another."""
    ends = sizes.cumsum()
    return np.arange(sizes.sum()) + (starts - ends + sizes).repeat(sizes)


def equal_groups(weights: Array, count: int) -> Array:
    """Number items, in their order, into ``count`` groups of about equal weight."""
    middles = weights.cumsum() - weights / 2
    return (count * middles / weights.sum()).astype(int)


def lengths(vectors: Array) -> Array:
    """Return the length of each vector along the last axis, without the overflow of its square."""
    return np.hypot.reduce(vectors, axis=-1, initial=0)


def invert(matrices: Array) -> Array:
    """Invert a stack of symmetric matrices. One that is singular gives inf or NaN, not an error."""
    if matrices.shape[-1] == 2:  # several times quicker than LAPACK
        (a, b), (c, d) = matrices.transpose(1, 2, 0)
        determinant = a * d - b * c
        adjugate = matrices[:, ::-1, ::-1] * [[1, -1], [-1, 1]]
        return adjugate / determinant[:, None, None]
    inverse = np.full(matrices.shape, np.nan)
    regular = np.isfinite(np.linalg.slogdet(matrices)[1])
    inverse[regular] = np.linalg.inv(matrices[regular])
    return (inverse + inverse.swapaxes(1, 2)) / 2


def scaled_trace(matrices: Array, scales: Array) -> Array:
    """Return the trace of each matrix, once its rows and columns are multiplied by its line of scales."""
    return np.einsum("nii,ni->n", matrices, scales**2)


def log1mexp(x: Array) -> Array:
    """Return log(1 - exp(x)) for x <= 0, accurately at both ends."""
    when_small = np.log1p(-np.exp(x))
    when_near_one = np.log(-np.expm1(x))
    return np.where(x < -0.7, when_small, when_near_one)


@cache
def gauss_legendre(n: int) -> tuple[Array, Array]:
    """Return the nodes and weights of the n-point rule on [0, 1]."""
    nodes, weights = special.roots_legendre(n)
    return (nodes + 1) / 2, weights / 2
