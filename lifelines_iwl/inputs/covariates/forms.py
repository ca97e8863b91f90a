"""Refuse the forms of a term that would not mean what they say, and tell the user what to write."""

import ast
import builtins
import re

import numpy as np
from formulaic import SimpleFormula

from .factors import FUNCTIONS
from .syntax import code_of, factors_of, function_of, is_computed, names_in
from .variables import Variable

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
# The plain forms.
_PLAIN_FUNCTIONS = {*FUNCTIONS, "abs"} - {"lag", "hashed", *_LIBRARIES}
_UFUNCS = [name for name, member in vars(np).items() if isinstance(member, np.ufunc) and not member.signature]
_PLAIN_MEMBERS = {
    "np": {*_UFUNCS, *_ROW_WISE, "pi", "e"},
    "contr": {"treatment", "sum", "poly", "helmert", "diff", "SAS"},
}
_ARITHMETIC = (ast.Add, ast.Sub, ast.Mult, ast.Div, ast.FloorDiv, ast.Mod, ast.Pow, ast.BitAnd, ast.BitOr)
_PLAIN_NODES = (ast.Name, ast.Load, ast.Constant, ast.UnaryOp, ast.unaryop, ast.operator, ast.Compare, ast.cmpop)
_PLAIN_LEVELS = {str, int, float, bool}
_SMALL_POWER = re.compile(r"[\d.]{1,20} -?\d{1,2}(\.\d*)?")


def check_forms(formula: SimpleFormula) -> None:
    for factor in filter(is_computed, factors_of(formula)):
        for node in ast.walk(code_of(factor)):
            reason = _fault_of(node)
            if reason:
                raise ValueError(f"The term {factor.expr} cannot be used. {reason}")


def _fault_of(node: ast.AST) -> str | None:
    if isinstance(node, ast.Subscript) and (isinstance(node.value, ast.Name) or function_of(node.value) == "Q"):
        return f"A term cannot pick rows by their labels. {_AS_A_COLUMN}"
    name = function_of(node)
    if name and name not in FUNCTIONS and not hasattr(builtins, name):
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


def check_plain(formula: SimpleFormula, variables: list[Variable]) -> None:
    """Refuse any term outside the short list of forms that a file may hold. None of those can run other code.

    Levels such as dates are held as their text, so a term may only take them as levels.
    """
    for factor in filter(is_computed, factors_of(formula)):
        code = code_of(factor)
        is_levels = function_of(code) == "C" and not re.search(r"[=<>]|isin", factor.expr)
        columns = [each.name for each in variables if is_levels or set(map(type, each.levels or ())) <= _PLAIN_LEVELS]
        has_plain_nodes = all(map(_is_plain, ast.walk(code)))
        if not (has_plain_nodes and set(names_in(code)) <= {*columns, *_LIBRARIES}):
            raise ValueError(f"The term {factor.expr} is not of a plain form that JSON can hold. {_AS_A_COLUMN}")


def _is_plain(node: ast.AST) -> bool:
    if isinstance(node, ast.Attribute):
        library = node.value.id if isinstance(node.value, ast.Name) else ""
        return node.attr == "isin" or node.attr in _PLAIN_MEMBERS.get(library, ())
    if isinstance(node, ast.Call):
        is_known = isinstance(node.func, ast.Attribute) or function_of(node) in _PLAIN_FUNCTIONS
        return is_known and (len(node.args) < 2 or _reads_a_column(node))
    if isinstance(node, ast.keyword):
        return not (node.arg or "_").startswith("_")
    if isinstance(node, ast.BinOp):  # Python's own arithmetic, on text or on powers of powers, can fill any memory
        sides = [ast.unparse(side) for side in (node.left, node.right) if not _reads_a_column(side)]
        is_of_constants = len(sides) == 2
        is_tower = isinstance(node.op, ast.Pow) and is_of_constants and not _SMALL_POWER.fullmatch(" ".join(sides))
        has_text_or_list = re.search(r"""['"\[,]""", "".join(sides))
        return isinstance(node.op, _ARITHMETIC) and not is_tower and not has_text_or_list
    return not _reads_a_column(node) if isinstance(node, ast.List) else isinstance(node, _PLAIN_NODES)


def _reads_a_column(node: ast.AST) -> bool:
    return bool(set(names_in(node)).difference(_LIBRARIES))
