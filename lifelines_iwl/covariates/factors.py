"""The values of a formula's factors. formulaic only combines them, since its own evaluation has several traps."""

import ast
import builtins
from collections.abc import Iterator
from copy import deepcopy
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from formulaic import ModelSpec
from formulaic.parser.types import Factor
from formulaic.transforms import TRANSFORMS
from formulaic.utils.stateful_transforms import stateful_eval

from ..core.numerics.arrays import Array, quiet
from .syntax import code_of, function_of, is_computed, names_in
from .variables import MAX_TERMS, too_many_terms


def _offset(values: Any) -> pd.Series:
    if (numbers := as_array(values)).ndim != 1 or numbers.dtype.kind not in "biuf":
        raise ValueError("An offset must be one number for each row.")
    return pd.Series(numbers, dtype=float)


_FUNCTIONS = {**TRANSFORMS, "sqrt": np.sqrt, "offset": _offset}
_SIZED = ("bs", "cc", "cr", "cs", "poly", "hashed")  # whose arguments set their number of columns


@dataclass(frozen=True, eq=False)
class Evaluator:
    """``state`` holds each transform's knots or means, and learns those that it lacks.

    A fit saved in format 1 or 2 ``is_legacy``: formulaic evaluated its factors, and must go on doing so.
    """

    state: dict[str, Any]
    is_legacy: bool = False

    @quiet
    def __call__(self, factor: Factor, frame: pd.DataFrame) -> Any:
        """Return a factor as formulaic wants it, for a frame with a plain index."""
        if not is_computed(factor):
            return frame[factor.expr]
        if self.is_legacy:
            names = {**TRANSFORMS, "Q": frame.__getitem__, **dict(frame.items())}
            return stateful_eval(factor.expr, names, {}, deepcopy(self.state), ModelSpec([]))
        return _as_column(self._run(code_of(factor), frame))

    def _run(self, code: ast.expr, frame: pd.DataFrame) -> Any:
        tree = ast.fix_missing_locations(ast.Expression(_Rewriter(frame.columns).visit(deepcopy(code))))
        helpers: dict[str, Any] = {"C": _categories, "_call": self._call, "_mapped": _mapped, "_xor": _xor}
        helpers["Q"] = lambda name: frame[name].copy()  # the held values are read-only, which older pandas trips on
        return eval(compile(tree, "formula", "eval"), {**_FUNCTIONS, **helpers})

    def _call(self, name: str, key: str, /, *args: Any, **options: Any) -> Any:
        """Call a transform with the state of its own code."""
        sizes = [
            value for value in (*args[1:2], *map(options.get, ("df", "degree", "levels"))) if isinstance(value, int)
        ]
        if name in _SIZED and max(sizes, default=0) > MAX_TERMS:
            raise too_many_terms(max(sizes))
        return _FUNCTIONS[name](*args, **options, _state=self.state.setdefault(key, {}))

    @quiet
    def reads_other_rows(self, factor: Factor, frame: pd.DataFrame) -> bool:
        """Say whether a factor, such as ``I(x - x.mean())``, can give a row another value among other rows."""
        together = as_array(self(factor, frame)).reshape(len(frame), -1)
        slack = 1e-9 * np.abs(together).max() if together.dtype.kind == "f" else 0
        keys = [pd.Series(together[:, 0]), *(frame[name] for name in names_in(code_of(factor)) if name in frame)]
        orders = [np.argsort(pd.factorize(key, sort=key.dtype.kind in "biuf")[0], kind="stable") for key in keys]
        for rows in (part for order in orders for part in (order[:1], order[-1:], *np.array_split(order, 2))):
            try:
                apart = as_array(self(factor, frame.iloc[rows].reset_index(drop=True))).reshape(together[rows].shape)
            except (ValueError, LookupError):  # as when a row, alone, falls outside a spline's knots
                return True
            if not (np.allclose(apart, together[rows], 0, slack) if slack else np.array_equal(apart, together[rows])):
                return True
        return self._summarises(code_of(factor), frame)

    def _summarises(self, code: ast.expr, frame: pd.DataFrame) -> bool:
        """Say whether some call boils a column down, as a mean does. That may change none of the fitted rows."""
        trial = Evaluator(deepcopy(self.state), self.is_legacy)
        calls = (ast.unparse(call) for call in _calls_in(code) if frame.columns.isin(names_in(call)).any())
        values = (as_array(trial(Factor(call, eval_method="python"), frame)) for call in calls)
        return any(value.shape[:1] != (len(frame),) for value in values)


def _calls_in(code: ast.AST) -> Iterator[ast.Call]:
    """Yield the calls that run afresh for new rows. A transform remembers its options, such as knots and levels."""
    parts = list(ast.iter_child_nodes(code))
    if isinstance(code, ast.Call):
        yield code
        parts = [*code.args[:1]] if function_of(code) in ("C", *_SIZED) else parts
    for part in parts:
        yield from _calls_in(part)


class _Rewriter(ast.NodeTransformer):
    """Turns a factor's code into code that `Evaluator` can run."""

    def __init__(self, columns: pd.Index) -> None:
        self._columns = columns

    def visit_Name(self, node: ast.Name) -> ast.expr:
        return _call("Q", ast.Constant(node.id)) if node.id in self._columns else node

    def visit_BinOp(self, node: ast.BinOp) -> ast.AST:
        self.generic_visit(node)
        return _call("_xor", node.left, node.right) if isinstance(node.op, ast.BitXor) else node

    def visit_Call(self, node: ast.Call) -> ast.expr:
        name, key, function = function_of(node), ast.unparse(node), node.func
        self.generic_visit(node)
        if name is None:
            is_mapping = isinstance(function, ast.Attribute) and function.attr in ("map", "apply", "replace")
            return _call("_mapped", node) if is_mapping else node
        node.func = function  # a column does not hide a function
        if name not in _FUNCTIONS and not hasattr(builtins, name):
            raise ValueError(f"A formula here has no {name}(). Use np.{name}() or one of {sorted(_FUNCTIONS)}.")
        if name == "C" and node.args and function_of(node.args[0]) == "_mapped":  # which keeps the levels' order
            node.args[0] = node.args[0].args[0]  # type: ignore[attr-defined]
        if name != "Q" and getattr(_FUNCTIONS.get(name), "__is_stateful_transform__", False):
            node.func, node.args = ast.Name("_call", ast.Load()), [ast.Constant(name), ast.Constant(key), *node.args]
        return node


def _call(name: str, *args: ast.expr) -> ast.Call:
    return ast.Call(ast.Name(name, ast.Load()), list(args), [])


def _as_column(values: Any) -> Any:
    """Wrap a bare array, which formulaic would not know to be text, and whose levels it can lose."""
    return pd.Series(values) if type(values) in (np.ndarray, pd.Categorical) and values.ndim == 1 else values


def _categories(values: Any, *args: Any, **options: Any) -> Any:
    return _FUNCTIONS["C"](_as_column(values), *args, **options)


def _mapped(values: Any) -> Any:
    """Let levels that were mapped to numbers be numbers. pandas keeps them categorical."""
    levels = getattr(getattr(values, "dtype", None), "categories", None)
    return values.astype(float) if levels is not None and levels.dtype.kind in "iuf" else values


def _xor(left: Any, right: Any) -> Any:
    if not all(np.isin(as_array(side), (0, 1)).all() and np.ndim(side) for side in (left, right)):
        raise ValueError("Inside a term, ^ is Python's exclusive-or. For a power write **, as in I(x**2).")
    return left ^ right


def as_array(values: Any) -> Array:
    values = getattr(values, "__wrapped__", values)
    if isinstance(values, dict):
        return np.column_stack([column for name, column in values.items() if not str(name).startswith("__")])
    return np.asarray(values)


def width_of(values: Any) -> tuple[int, bool]:
    """Return a factor's number of columns, or of levels, and whether it has levels."""
    kind = getattr(getattr(values, "__formulaic_metadata__", None), "kind", None)
    if kind is Factor.Kind.CATEGORICAL or (isinstance(values, pd.Series) and values.dtype.kind in "OT"):
        return pd.Series(getattr(values, "__wrapped__", values)).nunique(), True
    return int(np.prod(as_array(values).shape[1:])), False
