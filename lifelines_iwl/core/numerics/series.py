"""Exact derivatives of a user's function of parameters and time, by arithmetic on truncated Taylor series.

autograd reports each operation that the function makes, and a rule here carries the series through it. One pass gives
two derivatives in the parameters, of the function and of its slope in log time. Nested autograd is many times slower.

See Griewank and Walther (2008), "Evaluating derivatives", chapter 13.
"""

from collections import Counter
from collections.abc import Callable, Sequence
from functools import cache, cached_property, partial, reduce
from itertools import chain, combinations_with_replacement, product
from math import factorial, prod
from typing import Any

import numpy as np
from autograd import elementwise_grad
from autograd import numpy as anp
from autograd.core import primitive_jvps
from autograd.differential_operators import make_jvp_reversemode
from autograd.extend import VJPNode
from autograd.tracer import Node, notrace_primitives, register_notrace, trace

from .arrays import Array
from .jets import hessian_rows, n_rows, pairs

# Operations that are piecewise linear in each element; linear in whole arrays; and linear in each of two arrays.
_PIECEWISE = {"abs", "absolute", "fabs", "maximum", "minimum", "fmax", "fmin", "clip", "where", "nan_to_num"}
_LINEAR = {
    *("max", "min", "amax", "amin", "sum", "cumsum", "mean", "diff", "select", "concatenate_args", "array_from_args"),
    *("reshape", "ravel", "squeeze", "expand_dims", "transpose", "swapaxes", "tile", "repeat", "roll", "broadcast_to"),
    *("atleast_1d", "atleast_2d", "_array_from_scalar_or_array", "_astype", "real"),
}
_BILINEAR = {"dot", "matmul", "inner", "outer", "tensordot"}
_POWERS = {"sqrt": 0.5, "square": 2.0, "reciprocal": -1.0}
_SHORT_ROW = 800  # elements; longer rows are multiplied a pair at a time, since all the products overflow the cache


def _orderings_alike(items: Sequence[int]) -> int:
    """Return how many orderings of the items look the same: the factorial in a term of Taylor's formula."""
    return prod(map(factorial, Counter(items).values()))


class Terms:
    """The monomials that a series keeps, in the order of a jet's rows, and again times the step in log time.

    A series is an array with a row for each but the constant. Its other axes broadcast against its value.
    """

    def __init__(self, k: int, with_time: bool) -> None:
        plain: list[tuple[int, ...]] = [(), *((axis,) for axis in range(k)), *pairs(k)]
        monomials = (plain + [(*each, k) for each in plain] * with_time)[1:]
        self.size = len(monomials)
        self.degree = 2 + with_time
        self.factorials = np.array([_orderings_alike(each) for each in monomials], float)
        places = {monomial: place for place, monomial in enumerate(monomials)}
        found = ((i, j, tuple(sorted(a + b))) for (i, a), (j, b) in product(enumerate(monomials), repeat=2))
        self.left, self.right, self.result = np.transpose([(i, j, places[c]) for i, j, c in found if c in places])
        self._monomials = monomials
        self._places = places
        self._sums = np.equal.outer(np.arange(self.size), self.result).astype(float)

    @cached_property
    def factorings(self) -> list[tuple[tuple[int, ...], int]]:
        """Each way to make a kept monomial from one, two or three of them: their places, and its own."""
        found = []
        for count in range(1, self.degree + 1):
            short = [place for place, each in enumerate(self._monomials) if len(each) + count - 1 <= self.degree]
            for factors in combinations_with_replacement(short, count):
                whole = tuple(sorted(chain.from_iterable(self._monomials[each] for each in factors)))
                if whole in self._places:
                    found.append((factors, self._places[whole]))
        return found

    def times(self, a: Array, b: Array) -> Array:
        if max(a[0].size, b[0].size) > _SHORT_ROW:
            result = np.zeros(np.broadcast_shapes(a.shape, b.shape))
            for left, right, place in zip(self.left, self.right, self.result, strict=True):
                result[place] += a[left] * b[right]
            return result
        products = a[self.left] * b[self.right]
        return np.asarray(self._sums @ products.reshape(len(products), -1)).reshape(-1, *products.shape[1:])

    def polynomial(self, x: Array, coefficients: Sequence[Any]) -> Array:
        """Return the series of c1 x + c2 x^2 + c3 x^3."""
        square = self.times(x, x)
        first, second, third = coefficients
        result = first * x + second * square
        return result + third * self.times(square, x) if self.degree > 2 else result

    def log(self, x: Array, value: Array) -> Array:
        return self.polynomial(x / value, (1, -1 / 2, 1 / 3))

    def exp(self, x: Array, result: Array) -> Array:
        return np.where(result == 0, 0, result * self.polynomial(x, (1, 1 / 2, 1 / 6)))

    def power(self, x: Array, value: Array, p: Any) -> Array:
        """Steps are relative to the value, so that nothing overflows that the result does not."""
        second = p * (p - 1) / 2
        binomials = p, second, second * (p - 2) / 3
        is_zero = value == 0
        result = np.power(value, p * 1.0)
        sizes = (np.where(is_zero, p == order, result) for order in (1, 2, 3))
        coefficients = list(map(np.multiply, binomials, sizes))
        return self.polynomial(x / np.where(is_zero, 1, value), coefficients)

    def product(self, x: Array | None, a: Array, y: Array | None, b: Array | float) -> Any:
        """Return the series of a times b, either of which may have none."""
        if x is None or y is None:
            return a * y if x is None else x * b
        return x * b + a * y + self.times(x, y)


terms_of = cache(Terms)


class _Step(Node):
    """One operation of the user's function, with the ``series`` of its result."""

    def initialize_root(self, terms: Terms, series: Array) -> None:
        self.terms = terms
        self.series = series

    def __init__(self, value: Any, function: Any, args: Any, kwargs: Any, places: Any, parents: Any) -> None:
        self.terms = parents[0].terms
        name = function.__name__
        own = {place: parent.series for place, parent in zip(places, parents, strict=True)}
        if name == "container_take":  # one of several results, as of a split
            self.series = own[0][args[1]]
            return
        is_linear = name in ("__getitem__", *_LINEAR, *_BILINEAR)
        if is_linear or not (name in _PIECEWISE or _acts_on_elements(function, args, value)):
            whole = {place: _padded(series, np.shape(args[place]), fill=True) for place, series in own.items()}
            self.series = (self._rearranged if is_linear else self._of_any)(value, function, args, kwargs, whole)
            return
        own = {place: _padded(series, np.shape(value)) for place, series in own.items()}
        if name in _PIECEWISE:
            linear = primitive_jvps[function]
            ones = {place: np.ones(np.shape(args[place])) for place in own}
            slopes = {place: linear((place,), (ones[place],), value, args, kwargs) for place in own}
            terms = (np.where(slope == 0, 0, slope * own[place]) for place, slope in slopes.items())
            self.series = np.asarray(sum(terms))
            return
        series = self._elementary(name, value, args, own.get(0), own.get(1))
        self.series = self._by_autograd(function, args, kwargs, own) if series is None else series

    def _elementary(self, name: str, value: Array, args: Any, x: Any, y: Any) -> Any:
        terms = self.terms
        a = args[0]
        b = args[-1]
        match name:
            case "add" | "subtract" | "negative":
                sign = 1 if name == "add" else -1
                if name == "negative":
                    return -x
                of_first = 0 if x is None else x
                of_second = 0 if y is None else sign * y
                return of_first + of_second
            case "multiply":
                return terms.product(x, a, y, b)
            case "divide" | "true_divide":
                inverse = None if y is None else terms.polynomial(y / b, (-1, 1, -1))
                return terms.product(None if x is None else x / b, value, inverse, 1)
            case "log" | "log1p":
                return terms.log(x, a + (name == "log1p"))
            case "exp" | "expm1":
                return terms.exp(x, np.exp(a))
            case "power" if y is not None:
                of_log_base = None if x is None else terms.log(x, a)
                return terms.exp(terms.product(of_log_base, np.log(a), y, b), value)
            case "power" | "sqrt" | "square" | "reciprocal":
                return terms.power(x, a, _POWERS.get(name, b))
        return None

    def _rearranged(self, value: Array, function: Any, args: Any, kwargs: Any, own: dict[int, Array]) -> Array:
        """A linear operation acts on each coefficient alone."""
        if function.__name__ == "__getitem__":
            return own[0][(slice(None), *np.index_exp[args[1]])]
        linear = primitive_jvps[function]
        rows = zip(*own.values(), strict=True)
        terms = (linear(tuple(own), row, value, args, kwargs) for row in rows)
        series = np.array([np.broadcast_to(term, np.shape(value)) for term in terms])
        if function.__name__ in _BILINEAR and len(own) == 2:
            for i, j, result in zip(self.terms.left, self.terms.right, self.terms.result, strict=True):
                series[result] += function(own[0][i], own[1][j], *args[2:], **kwargs)
        return series

    def _of_any(self, value: Any, function: Any, args: Any, kwargs: Any, own: dict[int, Array]) -> Any:
        """Taylor's formula for any operation that autograd knows, by derivatives along the series' own rows."""
        if isinstance(value, list | tuple):
            parts = (partial(_one_result, function, place) for place in range(len(value)))
            return [self._of_any(each, part, args, kwargs, own) for each, part in zip(value, parts, strict=True)]
        moves_anything = [series.reshape(len(series), -1).any(axis=1) for series in own.values()]
        is_zero = ~np.any(moves_anything, axis=0)
        total = np.zeros((self.terms.size, *np.shape(value)))
        for factors, result in self.terms.factorings:
            if not is_zero[list(factors)].any():
                moves = [{place: series[factor] for place, series in own.items()} for factor in factors]
                repeats = _orderings_alike(factors)
                total[result] += _derivative_along(moves, partial(function, **kwargs), args) / repeats
        return total

    def _by_autograd(self, function: Any, args: Any, kwargs: Any, own: dict[int, Array]) -> Array:
        """Taylor's formula for a special function, with the partial derivatives that autograd has for it."""
        shape = np.broadcast_shapes(*map(np.shape, args))
        args = [np.broadcast_to(arg, shape) * 1.0 if place in own else arg for place, arg in enumerate(args)]
        total = 0 * reduce(np.add, own.values())
        for order in range(1, self.terms.degree + 1):
            for places in combinations_with_replacement(reversed(own), order):  # time is usually the last argument
                step = reduce(self.terms.times, (own[place] for place in places))
                if step.any():
                    derivative = reduce(_slope, places, function)(*args, **kwargs)
                    total = total + step * derivative / _orderings_alike(places)
        return np.asarray(total)


def _acts_on_elements(function: Any, args: Any, value: Any) -> bool:
    """NumPy's own functions do if they are ufuncs. Another library's do if they keep their arguments' shape."""
    raw = function.fun
    if isinstance(raw, np.ufunc) or raw.__module__.startswith("numpy"):
        return isinstance(raw, np.ufunc)
    return isinstance(value, np.ndarray | float) and np.shape(value) == np.broadcast_shapes(*map(np.shape, args))


def _one_result(function: Callable[..., Any], place: int, *args: Any, **kwargs: Any) -> Any:
    return function(*args, **kwargs)[place]


def _derivative_along(moves: list[dict[int, Array]], function: Callable[..., Any], args: Sequence[Any]) -> Any:
    """Differentiate once along each move, which changes the arguments in some places."""
    if not moves:
        return function(*args)

    def moved(step: Any) -> Any:
        move, *further = moves
        there = [arg + step * move[place] if place in move else arg for place, arg in enumerate(args)]
        return _derivative_along(further, function, there) + 0 * anp.exp(step)  # as in `_slope`

    return make_jvp_reversemode(moved)(0.0)(1.0)


def _slope(function: Callable[..., Any], place: int) -> Any:
    """The added 0 keeps autograd from warning where a derivative is constant."""
    return elementwise_grad(lambda *args, **kwargs: function(*args, **kwargs) + 0 * args[place], place)


def _padded(series: Array, shape: tuple[int, ...], *, fill: bool = False) -> Array:
    """Give a series the axes of a value with this shape, and with ``fill`` their lengths too."""
    n_terms, *lengths = series.shape
    missing = [1] * (len(shape) - len(lengths))
    series = series.reshape(n_terms, *missing, *lengths)
    return np.broadcast_to(series, (n_terms, *shape)) if fill else series


for _operation in tuple(notrace_primitives[VJPNode]):  # comparisons, rounding and the like
    register_notrace(_Step, _operation)


def jets_of(function: Callable[[Any, Any], Any], parameters: Array, t: Array, *, with_time: bool) -> Array:
    """Return the jet of function(parameters, t) at flat times, and ``with_time`` that of its slope in log t as well.

    ``parameters`` is (3, k, ...): the values, and each one's two derivatives in its own coordinate.
    """
    k = parameters.shape[1]
    terms = terms_of(k, with_time)
    axes = np.arange(k)
    series = np.zeros((terms.size, *parameters.shape[1:]))
    series[axes, axes] = parameters[1]
    squares = hessian_rows(k).diagonal() - 1
    series[squares, axes] = parameters[2] / 2
    is_step_in_time = np.arange(1, terms.size + 1) == n_rows(k)
    root = _Step.new_root(terms, [series, np.outer(is_step_in_time, t)])

    def traced(both: Any) -> Any:
        return function(both[0], both[1] if with_time else t)

    value, last_step = trace(root, traced, (parameters[0], t))
    jets = np.zeros((terms.size + 1, t.size))
    jets[0] = value
    if last_step is not None:
        jets[1:] = _padded(last_step.series, t.shape) * terms.factorials[:, None]
    return jets.reshape(-1, n_rows(k), t.size)
