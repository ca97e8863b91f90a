"""Refuse the forms of a term that would not mean what they say, and tell the user what to write."""

import ast
import builtins

import numpy as np
from formulaic import SimpleFormula

from .factors import FUNCTIONS
from .syntax import code_of, factors_of, function_of, is_computed

_AS_A_COLUMN = "Work it out as a column of its own, and name that column in the formula."
_ROW_BY_ROW = "Join conditions with &, | and ~, choose with np.where, and look for levels with x.isin([...])."
_SYNTAX: dict[type, str] = {
    **dict.fromkeys((ast.BoolOp, ast.Not, ast.IfExp), f"and, or, not and if do not work row by row. {_ROW_BY_ROW}"),
    **dict.fromkeys((ast.In, ast.NotIn, ast.Is, ast.IsNot), f"in and is do not work row by row. {_ROW_BY_ROW}"),
    **dict.fromkeys(
        (ast.Lambda, ast.comprehension, ast.NamedExpr), f"A term cannot define names of its own. {_AS_A_COLUMN}"
    ),
    **dict.fromkeys(
        (ast.JoinedStr, ast.MatMult, ast.LShift, ast.RShift), f"A term takes only plain arithmetic. {_AS_A_COLUMN}"
    ),
}
# A term sees a column's values, but not the user's row labels, dtype or unused levels.
_OF_THE_VALUES = ("str", "values", "iloc", "real", "T")
_OF_THE_CONTAINER = ("idxmax", "idxmin", "reindex", "sort_index", "get", "keys")
_LIBRARIES = ("np", "contr")
_ROW_WISE = ("where", "select", "clip", "round", "isin", "digitize", "interp")  # in NumPy, beside its ufuncs


def check_forms(formula: SimpleFormula) -> None:
    for factor in filter(is_computed, factors_of(formula)):
        for node in ast.walk(code_of(factor)):
            if reason := _fault_of(node):
                raise ValueError(f"The term {factor.expr} cannot be used. {reason}")


def _fault_of(node: ast.AST) -> str | None:
    if isinstance(node, ast.Subscript) and (isinstance(node.value, ast.Name) or function_of(node.value) == "Q"):
        return f"A term cannot pick rows by their labels. {_AS_A_COLUMN}"
    if (name := function_of(node)) and name not in FUNCTIONS and not hasattr(builtins, name):
        return _unknown_function(name)
    called = node.func if isinstance(node, ast.Call) else None
    for part in ast.iter_child_nodes(node):
        if isinstance(part, ast.Attribute) and not _is_allowed(part, is_called=part is called):
            return f"A term sees only a column's values, so it cannot read .{part.attr}. {_AS_A_COLUMN}"
    return _SYNTAX.get(type(node))


def _is_allowed(node: ast.Attribute, *, is_called: bool) -> bool:
    if isinstance(node.value, ast.Name) and node.value.id in _LIBRARIES:
        return True
    return node.attr not in _OF_THE_CONTAINER if is_called else node.attr in _OF_THE_VALUES


def _unknown_function(name: str) -> str:
    is_in_numpy = name in _ROW_WISE or isinstance(vars(np).get(name), np.ufunc)
    return f"A formula here has no {name}(). " + (f"Use np.{name}()." if is_in_numpy else _AS_A_COLUMN)
