"""A formula's columns, made by formulaic and guarded against what it would misread."""

import ast
import re
from collections.abc import Hashable, Iterable
from copy import deepcopy
from typing import Any

import numpy as np
import pandas as pd
from formulaic import Formula, ModelSpec, SimpleFormula
from formulaic.errors import FormulaicError
from formulaic.parser.types import Factor
from formulaic.transforms import TRANSFORMS
from formulaic.utils.stateful_transforms import stateful_eval

from ..core.numerics.arrays import Array, quiet
from .variables import MAX_TERMS, too_many_levels, unseen_level


def parse(text: str) -> SimpleFormula:
    try:
        formula = Formula(text)
    except (FormulaicError, SyntaxError) as error:
        raise ValueError(f"The formula {text!r} cannot be read. Write it like 'age + C(site)'. {error}") from None
    if not isinstance(formula, SimpleFormula):
        raise ValueError(f"The formula {text!r} has more than one part. Give only its covariates, like 'age + arm'.")
    return formula


def factors_of(formula: Iterable[Any]) -> list[Factor]:
    return list(dict.fromkeys(factor for term in formula for factor in term.factors))


def names_in(factor: Factor) -> list[str]:
    """Return the names that a factor may read. formulaic's own list misses those inside bs, center and the like."""
    if factor.eval_method is not Factor.EvalMethod.PYTHON:
        return [factor.expr] if factor.eval_method is Factor.EvalMethod.LOOKUP else []
    nodes = list(ast.walk(ast.parse(re.sub(r"`([^`]*)`", lambda quoted: f"Q({quoted[1]!r})", factor.expr))))
    calls = [node for node in nodes if isinstance(node, ast.Call) and isinstance(node.func, ast.Name)]
    functions = [call.func for call in calls]
    names = [node.id for node in nodes if isinstance(node, ast.Name) and node not in functions]
    return names + [ast.literal_eval(call.args[0]) for call in calls if ast.unparse(call.func) == "Q"]


def columns_in(formula: SimpleFormula, available: pd.Index) -> dict[Hashable, bool]:
    """Return each column that a formula reads, and whether it needs whole numbers to stay whole."""
    found: dict[Hashable, bool] = {}
    for factor in factors_of(formula):
        for name in names_in(factor):
            if name in available:
                found[name] = found.get(name, False) or bool(re.search(r"\bC\(|[&|^~\[]|astype", factor.expr))
            elif factor.expr == name or not (name in TRANSFORMS or name in ("int", "float", "str", "bool")):
                raise ValueError(
                    f"The formula names {name!r}, which is no covariate. Choose from {available.tolist()}."
                )
    return found


@quiet
def learn(formula: SimpleFormula, frame: pd.DataFrame, transform_state: dict[str, Any]) -> tuple[ModelSpec, Array]:
    """Return a formula's specification, with the knots and means that these rows give it, and their columns."""
    spec = ModelSpec(formula, na_action="ignore", output="numpy", transform_state=deepcopy(transform_state))
    try:
        for factor in factors_of(formula):
            if (
                factor.expr.startswith("C(")
                and (count := pd.Series(_evaluate(factor, spec, frame)).nunique()) > MAX_TERMS
            ):
                raise too_many_levels(factor.expr, count)
        matrix = spec.get_model_matrix(frame.reset_index(drop=True))
    except (FormulaicError, TypeError) as error:
        raise ValueError(f"The formula cannot be applied to these columns. Check their types. {error}") from None
    _refuse_unseen(matrix.model_spec, frame)
    return matrix.model_spec, np.asarray(matrix, float)


@quiet
def apply(spec: ModelSpec, frame: pd.DataFrame) -> Array:
    _refuse_unseen(spec, frame)
    try:
        matrix = spec.get_model_matrix(frame.reset_index(drop=True), na_action="ignore", output="numpy")
    except FormulaicError as error:
        raise ValueError(f"The formula cannot be applied to these rows. {error}") from None
    return np.asarray(matrix, float)


def levels_of(spec: ModelSpec) -> dict[Factor, list[Any]]:
    """Return the levels of each categorical factor."""
    states = {factor: spec.encoder_state.get(factor.expr, (None, {}))[1] for factor in factors_of(spec.formula)}
    return {factor: list(state["categories"]) for factor, state in states.items() if "categories" in state}


@quiet
def reading_other_rows(spec: ModelSpec, frame: pd.DataFrame) -> list[Factor]:
    """Return the factors, such as ``I(x - x.mean())``, that give one of these rows another value when it is alone."""

    def reads_others(factor: Factor) -> bool:
        together = _evaluate(factor, spec, frame).reshape(len(frame), -1)
        slack = 1e-9 * np.abs(together).max() if together.dtype.kind == "f" else 0
        keys = [pd.Series(together[:, 0]), *(frame[name] for name in names_in(factor) if name in frame)]
        codes = [pd.factorize(key, sort=key.dtype.kind in "biuf")[0] for key in keys]
        for row in {int(find(each)) for each in codes for find in (np.argmin, np.argmax)}:
            try:
                alone = _evaluate(factor, spec, frame.iloc[[row]].reset_index(drop=True)).ravel()
            except (ValueError, LookupError):  # as when the row, alone, falls outside a spline's knots
                return True
            if not (np.allclose(alone, together[row], 0, slack) if slack else np.array_equal(alone, together[row])):
                return True
        return False

    computed = (each for each in factors_of(spec.formula) if each.eval_method is Factor.EvalMethod.PYTHON)
    return list(filter(reads_others, computed))


def _evaluate(factor: Factor, spec: ModelSpec, frame: pd.DataFrame) -> Array:
    if factor.eval_method is Factor.EvalMethod.LOOKUP:
        return frame[factor.expr].astype(object).to_numpy()
    columns = dict(frame.items())
    names = {**TRANSFORMS, "Q": columns.__getitem__, **columns}
    values = stateful_eval(factor.expr, names, {}, deepcopy(spec.transform_state), spec)
    values = getattr(values, "__wrapped__", values)
    return np.column_stack(list(values.values())) if isinstance(values, dict) else np.asarray(values)


def _refuse_unseen(spec: ModelSpec, frame: pd.DataFrame) -> None:
    """formulaic reads a level that it does not know as the reference level, and at most warns."""
    for factor, levels in levels_of(spec).items():
        values = _evaluate(factor, spec, frame)
        codes, seen = pd.factorize(values)
        if (bad := np.array([value not in levels for value in seen.tolist()] + [True])[codes]).any():
            raise unseen_level(factor.expr, values, bad, frame.index, levels)
