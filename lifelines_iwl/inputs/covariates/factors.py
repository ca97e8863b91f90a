"""The values of a formula's factors. formulaic only combines them, since its own evaluation has several traps."""

import ast
import operator
from collections.abc import Iterator, Sequence
from copy import deepcopy
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from formulaic.parser.types import Factor
from formulaic.transforms import TRANSFORMS

from ...core.numerics.arrays import Array, quiet
from . import arithmetic
from .syntax import code_of, function_of, is_computed, names_in
from .variables import MAX_TERMS, too_many_terms


def _offset(values: Any) -> pd.Series:
    numbers = as_array(values)
    if numbers.ndim != 1 or numbers.dtype.kind not in "biuf":
        raise ValueError("An offset must be one number for each row.")
    return pd.Series(numbers, dtype=float)


def _xor(left: Any, right: Any) -> Any:
    if not all(np.isin(as_array(side), (0, 1)).all() and np.ndim(side) for side in (left, right)):
        raise ValueError("Inside a term, ^ is Python's exclusive-or. For a power write **, as in I(x**2).")
    return left ^ right


FUNCTIONS = {**TRANSFORMS, "sqrt": np.sqrt, "offset": _offset}
_SIZED = ("bs", "cc", "cr", "cs", "poly", "hashed")  # whose arguments set their number of columns
_REMEMBERED = ("knots", "lower_bound", "upper_bound")  # options that a spline learns once, from the fitted rows
_UNTOUCHED = ("C", "I", "Q", "hashed", "offset")  # functions that do no arithmetic
_OPERATORS = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.FloorDiv: operator.floordiv,
    ast.Mod: operator.mod,
    ast.Pow: operator.pow,
    ast.USub: operator.neg,
    ast.Invert: operator.invert,
}


@dataclass(frozen=True, eq=False)
class Evaluator:
    """``state`` holds each transform's knots or means, and learns those that it lacks."""

    state: dict[str, Any]
    call = staticmethod(arithmetic.call)
    call_method = staticmethod(arithmetic.call_method)
    as_floats = staticmethod(arithmetic.as_floats)
    refuse_lost_digits = staticmethod(arithmetic.refuse_lost_digits)

    @quiet
    def __call__(self, factor: Factor, frame: pd.DataFrame) -> Any:
        """Return a factor as formulaic wants it, for a frame with a plain index."""
        values = self.compute(factor, frame) if is_computed(factor) else frame[factor.expr]
        # formulaic multiplies the factors of an interaction, and whole numbers would overflow there too.
        return self.as_floats(values) if type(values) is pd.Series else values

    def compute(self, factor: Factor, frame: pd.DataFrame) -> Any:
        code = _Rewriter(frame.columns).visit(code_of(factor))
        tree = ast.fix_missing_locations(ast.Expression(code))
        helpers: dict[str, Any] = {
            "C": _categories,
            "Q": lambda name: frame[name].copy(),  # the held values are read-only, which older pandas trips on
            "_transform": self._transform,
            "_call": self.call,
            "_method": self._method,
            "_mapped": _mapped,
            "_xor": _xor,
            **{f"_{kind.__name__}": function for kind, function in _OPERATORS.items()},
        }
        values = eval(compile(tree, "formula", "eval"), FUNCTIONS | helpers)
        return _as_column(values)

    def _transform(self, name: str, key: str, /, *args: Any, **options: Any) -> Any:
        """Call a transform with the state of its own code."""
        sizes = [value for value in (*args[1:2], *map(options.get, ("df", "degree", "levels"))) if type(value) is int]
        sizes += [np.size(value) for value in (*args[2:3], options.get("knots", ()))]
        if name in _SIZED and max(sizes) > MAX_TERMS:
            raise too_many_terms(max(sizes))
        if name not in _UNTOUCHED and args:
            column, *others = args
            if key not in self.state:
                self.refuse_lost_digits(column)
            args = (self.as_floats(column), *others)
        return FUNCTIONS[name](*args, **options, _state=self.state.setdefault(key, {}))

    def _method(self, name: str, owner: Any, /, *args: Any, **options: Any) -> Any:
        if name == "replace" and isinstance(getattr(owner, "dtype", None), pd.CategoricalDtype):
            return _with_levels_replaced(owner, *args, **options)
        return self.call_method(name, owner, *args, **options)

    @quiet
    def reads_other_rows(self, factor: Factor, frame: pd.DataFrame) -> bool:
        """Say whether a factor, such as ``I(x - x.mean())``, can give a row another value among other rows."""
        together = as_array(self(factor, frame)).reshape(len(frame), -1)
        slack = 1e-9 * np.abs(together).max() if together.dtype.kind == "f" else 0
        columns = (frame[name] for name in names_in(code_of(factor)) if name in frame)
        keys = [pd.Series(together[:, 0]), *columns]
        orders = [np.argsort(pd.factorize(key, sort=key.dtype.kind in "biuf")[0], kind="stable") for key in keys]
        for rows in (part for order in orders for part in (order[:1], order[-1:], *np.array_split(order, 2))):
            try:
                alone = self(factor, frame.iloc[rows].reset_index(drop=True))
                apart = as_array(alone).reshape(together[rows].shape)
            except (ValueError, LookupError):  # as when a row, alone, falls outside a spline's knots
                return True
            is_same = np.allclose(apart, together[rows], 0, slack) if slack else np.array_equal(apart, together[rows])
            if not is_same:
                return True
        return self._summarises(code_of(factor), frame)

    def _summarises(self, code: ast.expr, frame: pd.DataFrame) -> bool:
        """Say whether some call boils a column down, as a mean does. That may change none of the fitted rows."""
        trial = replace(self, state=deepcopy(self.state))
        calls = (ast.unparse(call) for call in _calls_in(code) if frame.columns.isin(names_in(call)).any())
        values = (as_array(trial(Factor(call, eval_method="python"), frame)) for call in calls)
        return any(value.shape[:1] != (len(frame),) for value in values)


def _calls_in(code: ast.AST) -> Iterator[ast.Call]:
    """Yield the calls that run afresh for new rows."""
    if isinstance(code, ast.Call):
        yield code
    for part in ast.iter_child_nodes(code):
        is_remembered = function_of(code) in _SIZED and isinstance(part, ast.keyword) and part.arg in _REMEMBERED
        if not is_remembered:
            yield from _calls_in(part)


class _Rewriter(ast.NodeTransformer):
    """Turns a factor's code into code that `Evaluator` can run, in which each step's result is checked."""

    def __init__(self, columns: pd.Index) -> None:
        self._columns = columns

    def visit_Name(self, node: ast.Name) -> ast.expr:
        return _call("Q", ast.Constant(node.id)) if node.id in self._columns else node

    def visit_BinOp(self, node: ast.BinOp) -> ast.expr:
        self.generic_visit(node)
        if isinstance(node.op, ast.BitXor):
            return _call("_xor", node.left, node.right)
        return self._checked(node, node.left, node.right)

    def visit_UnaryOp(self, node: ast.UnaryOp) -> ast.expr:
        self.generic_visit(node)
        return self._checked(node, node.operand)

    def _checked(self, node: ast.BinOp | ast.UnaryOp, *operands: ast.expr) -> ast.expr:
        if type(node.op) not in _OPERATORS:
            return node
        return _call("_call", ast.Name(f"_{type(node.op).__name__}", ast.Load()), *operands)

    def visit_Call(self, node: ast.Call) -> ast.expr:
        name = function_of(node)
        key = ast.unparse(node)
        self.generic_visit(node)
        if isinstance(node.func, ast.Attribute):
            return self._method(node, node.func)
        if name is None:
            return node
        node.func = ast.Name(name, ast.Load())  # a column does not hide a function
        if name == "C" and node.args and function_of(node.args[0]) == "_mapped":  # which keeps the levels' order
            node.args[0] = node.args[0].args[0]  # type: ignore[attr-defined]
        if name != "Q" and getattr(FUNCTIONS.get(name), "__is_stateful_transform__", False):
            return _call("_transform", ast.Constant(name), ast.Constant(key), *node.args, keywords=node.keywords)
        if name not in _UNTOUCHED:
            return _call("_call", node.func, *node.args, keywords=node.keywords)
        return node

    def _method(self, node: ast.Call, function: ast.Attribute) -> ast.expr:
        if isinstance(function.value, ast.Name):  # a library, since a column's name has become a call by now
            return _call("_call", function, *node.args, keywords=node.keywords)
        result = _call("_method", ast.Constant(function.attr), function.value, *node.args, keywords=node.keywords)
        return _call("_mapped", result) if function.attr in ("map", "apply", "replace") else result


def _call(name: str, *args: ast.expr, keywords: Sequence[ast.keyword] = ()) -> ast.Call:
    return ast.Call(ast.Name(name, ast.Load()), list(args), list(keywords))


def _with_levels_replaced(values: pd.Series, *args: Any, **options: Any) -> pd.Series:
    """Do ``replace`` for a column of levels, which pandas 3 cannot. A level that others join keeps its place."""
    old = values.cat.categories.tolist()
    replaced = pd.Series([*old, object()]).replace(*args, **options)
    new = replaced.tolist()[:-1]  # the object stops any change of dtype
    unchanged = {level for level, result in zip(old, new, strict=True) if level == result}
    places = (result for level, result in zip(old, new, strict=True) if level == result or result not in unchanged)
    levels = pd.Index(list(places)).dropna().unique()
    return pd.Series(pd.Categorical.from_codes(levels.get_indexer(new)[values.cat.codes], levels, values.cat.ordered))


def _as_column(values: Any) -> Any:
    """Wrap a bare array, which formulaic would not know to be text, and whose levels it can lose."""
    return pd.Series(values) if type(values) in (np.ndarray, pd.Categorical) and values.ndim == 1 else values


def _categories(values: Any, *args: Any, **options: Any) -> Any:
    return FUNCTIONS["C"](_as_column(values), *args, **options)


def _mapped(values: Any) -> Any:
    """Let levels that were mapped to numbers be numbers. pandas keeps them categorical."""
    levels = getattr(getattr(values, "dtype", None), "categories", None)
    return values.astype(float) if levels is not None and levels.dtype.kind in "iuf" else values


def as_array(values: Any) -> Array:
    values = getattr(values, "__wrapped__", values)
    if isinstance(values, dict):
        return np.column_stack([column for name, column in values.items() if not str(name).startswith("__")])
    return np.asarray(values)


def width_of(values: Any) -> tuple[int, bool]:
    """Return a factor's number of columns, or of levels, and whether it has levels."""
    kind = getattr(getattr(values, "__formulaic_metadata__", None), "kind", None)
    is_text = isinstance(values, pd.Series) and values.dtype.kind in "OT"
    if kind is Factor.Kind.CATEGORICAL or is_text:
        return pd.Series(getattr(values, "__wrapped__", values)).nunique(), True
    return int(np.prod(as_array(values).shape[1:])), False
