"""A formula's columns: its factors are evaluated here, and combined into terms by formulaic."""

import re
from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from itertools import chain, combinations
from math import prod
from typing import Any

import numpy as np
import pandas as pd
from formulaic import ModelSpec, SimpleFormula
from formulaic.errors import FormulaicError
from formulaic.parser.types import Factor, Term
from formulaic.transforms import TRANSFORMS

from ...core.numerics.arrays import Array, quiet
from .factors import Evaluator, width_of
from .syntax import code_of, factors_of, is_computed, names_in
from .variables import MAX_TERMS, too_many_levels, too_many_terms, unseen_level


def columns_in(formula: SimpleFormula, available: pd.Index) -> dict[Hashable, bool]:
    """Return each column that a formula reads, and whether some term may take its numbers as levels or codes."""
    found: dict[Hashable, bool] = {}
    for factor in factors_of(formula):
        for name in names_in(code_of(factor)):
            if name in available:
                is_coded = is_computed(factor) and re.search(r"\bC\(|[&|^~\[]|astype|\bstr\b", factor.expr)
                found[name] = found.get(name, False) or bool(is_coded)
            elif factor.expr == name or not (name in TRANSFORMS or name in ("int", "float", "str", "bool")):
                raise ValueError(f"The formula names {name!r}, which is no covariate. Choose from {list(available)}.")
    return found


@quiet
def learn(formula: SimpleFormula, evaluate: Evaluator, frame: pd.DataFrame, used: int) -> tuple[ModelSpec, Array]:
    """Return formulaic's record of the levels and terms that these rows give a formula, and their columns.

    The model's other parameters have ``used`` some of the terms that it may have.
    """
    values = _values(formula, evaluate, frame)
    _refuse_too_many(formula, values, used)
    matrix = _combine(spec_of(formula, {}), values, len(frame))
    _refuse_unseen(matrix.model_spec, values, frame.index)
    return matrix.model_spec, np.asarray(matrix, float)


@quiet
def apply(formula: SimpleFormula, evaluate: Evaluator, spec: ModelSpec, frame: pd.DataFrame) -> tuple[ModelSpec, Array]:
    values = _values(formula, evaluate, frame)
    _refuse_unseen(spec, values, frame.index)
    matrix = _combine(spec.update(formula=spec_of(spec.formula, {}).formula), values, len(frame))
    return matrix.model_spec, np.asarray(matrix, float)


def spec_of(formula: SimpleFormula, levels: dict[str, list[Any]]) -> ModelSpec:
    """Return a record that has yet to meet rows, but knows the ``levels`` of some factors."""
    state = {name: (Factor.Kind.CATEGORICAL, {"categories": known}) for name, known in levels.items()}
    return ModelSpec(SimpleFormula([Term(map(_as_lookup, term.factors)) for term in formula]), encoder_state=state)


def _as_lookup(factor: Factor) -> Factor:
    return Factor(factor.expr, eval_method="lookup") if is_computed(factor) else factor


def _values(formula: SimpleFormula, evaluate: Evaluator, frame: pd.DataFrame) -> dict[str, Any]:
    values = {}
    frame = frame.reset_index(drop=True)
    for factor in factors_of(formula):
        with _explained(factor.expr, Exception):  # a term can run any code
            values[factor.expr] = evaluate(factor, frame)
    return values


def _combine(spec: ModelSpec, values: dict[str, Any], size: int) -> Any:
    with _explained("The formula", FormulaicError, TypeError):
        return spec.get_model_matrix(pd.DataFrame(index=range(size)), values, na_action="ignore", output="numpy")


@contextmanager
def _explained(what: str, *errors: type[Exception]) -> Iterator[None]:
    try:
        yield
    except errors as error:
        hint = "" if type(error) is ValueError else f"Check their types. {type(error).__name__}: "
        raise ValueError(f"{what} cannot be applied to these columns. {hint}{error}") from None


def _refuse_too_many(formula: SimpleFormula, values: dict[str, Any], used: int) -> None:
    """Count the columns before they are made. A term spans each subset of its factors with levels, less one level."""
    widths = {name: width_of(value) for name, value in values.items()}
    for name, (width, has_levels) in widths.items():
        if has_levels and width > MAX_TERMS:
            raise too_many_levels(name, width)
    spans: dict[frozenset[str], int] = {}
    for term in formula:
        names = [factor.expr for factor in factors_of([term])]
        whole = prod(widths[name][0] for name in names)
        if whole > MAX_TERMS:
            raise too_many_terms(whole)
        optional = [name for name in names if widths[name][1] and widths[name][0] > 1]
        subsets = (combinations(optional, size) for size in range(len(optional) + 1))
        for left_out in chain.from_iterable(subsets):
            kept = frozenset(names).difference(left_out)
            spans[kept] = prod(widths[name][0] - (name in optional) for name in kept)
    count = used + sum(spans.values())
    if count > MAX_TERMS:
        raise too_many_terms(count)


def levels_of(spec: ModelSpec) -> dict[str, list[Any]]:
    """Return the levels of each categorical factor."""
    return {name: list(state["categories"]) for name, (_, state) in spec.encoder_state.items() if "categories" in state}


def _refuse_unseen(spec: ModelSpec, values: dict[str, Any], index: pd.Index) -> None:
    """formulaic reads a level that it does not know as the reference level, and at most warns."""
    for name, levels in levels_of(spec).items():
        column = pd.Series(getattr(values[name], "__wrapped__", values[name]))
        codes, seen = pd.factorize(column)
        is_unseen = [value not in levels for value in seen.tolist()]
        bad = np.array([*is_unseen, True])[codes]
        if bad.any():
            raise unseen_level(name, column.to_numpy(object), bad, index, levels)
