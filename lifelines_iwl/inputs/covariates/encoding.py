"""A regression's covariates: how columns become terms, at the fit and ever after."""

import pickle
from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from formulaic import ModelSpec, SimpleFormula

from ...core.numerics.arrays import Array
from ..columns import Column, NotFiniteError, Table, column_of, read_frame
from . import formulas, syntax
from .factors import Evaluator
from .forms import check_forms
from .variables import MAX_TERMS, Variable, too_many_terms

INTERCEPT = "Intercept"
Values = dict[Hashable, Array]
Encoded = dict[tuple[bytes, bool], Array]  # by an encoder's signature, and whether it read the ancillary rows
_USE_A_FORMULA = "If it is a category, name the covariates in a formula, which encodes those."


@dataclass(eq=False)
class Encoder:
    """One parameter's terms: those of a ``formula``, or else its variables as they are, then any intercept.

    If the formula has offsets, its matrices hold their sum in one more column, the last. ``spec`` is formulaic's
    record. It is not stored, but made again from the fitted rows.
    ``transform_state`` is the `Evaluator`'s.
    """

    variables: list[Variable]
    terms: list[Hashable]
    formula: str | None = None
    transform_state: dict[str, Any] = field(default_factory=dict)
    spec: ModelSpec | None = None
    rules: ClassVar[int] = 4  # the storage format in which its formula first had today's meaning
    evaluator: ClassVar[type[Evaluator]] = Evaluator

    @cached_property
    def _parsed(self) -> SimpleFormula:
        return syntax.parse(self.formula or "0")

    @cached_property
    def offsets(self) -> list[str]:
        return syntax.offsets_in(self._parsed) if "offset(" in (self.formula or "") else []

    @cached_property
    def signature(self) -> bytes:
        """Encoders with equal signatures give equal matrices."""
        return pickle.dumps((self.variables, self.terms, self.formula, self.transform_state, self.rules))

    @property
    def _evaluate(self) -> Evaluator:
        return self.evaluator(self.transform_state)

    @classmethod
    def learn(
        cls, wanted: str | list[Hashable], frame: pd.DataFrame, *, intercept: bool, used: int
    ) -> tuple["Encoder", Values, Array]:
        """Return the encoder of a formula or a list of columns, and these rows' values and matrix.

        ``used`` counts the terms of the parameters before this one.
        """
        if isinstance(wanted, str) and wanted.strip() == "1":
            wanted = []
            intercept = True
        if isinstance(wanted, list):
            if intercept and INTERCEPT in wanted:
                raise ValueError(f"df has a column named {INTERCEPT!r}. Drop or rename it, or set fit_intercept=False.")
            encoder = cls([Variable(name) for name in wanted], [*wanted, *[INTERCEPT] * intercept])
            _check_count(used + len(encoder.terms))
            matrix = encoder.encode(frame, _USE_A_FORMULA)
            return encoder, dict(zip(wanted, matrix.T, strict=False)), matrix
        encoder = cls([], [], wanted if intercept else f"{wanted} - 1")
        check_forms(encoder._parsed)
        needs = formulas.columns_in(encoder._parsed, frame.columns)
        computed = syntax.names_of_computed(encoder._parsed)
        encoder.variables = [
            Variable.learn(column_of(frame, name), is_coded=is_coded, is_computed=name in computed)
            for name, is_coded in needs.items()
        ]
        values = {variable.name: variable.read(frame[variable.name]) for variable in encoder.variables}
        return encoder, values, encoder.relearn(values, frame.index, used)

    def _shown(self, values: Values, index: pd.Index) -> pd.DataFrame:
        columns = {variable.name: variable.shown(values[variable.name]) for variable in self.variables}
        return pd.DataFrame(columns, index, copy=False)

    def relearn(self, values: Values, index: pd.Index, used: int = 0) -> Array:
        """Return the fitted rows' matrix, and keep the specification that made it."""
        if self.formula is None:
            return self.encode(self._shown(values, index))
        self.spec, matrix = formulas.learn(self._parsed, self._evaluate, self._shown(values, index), used)
        self.terms = self.terms or [name for name in self.spec.column_names if name not in self.offsets]
        return self._checked(np.asfortranarray(matrix), self.spec, index)

    def encode(self, frame: pd.DataFrame, hint: str = "") -> Array:
        if self.spec is not None:
            values = {variable.name: variable.read(column_of(frame, variable.name)) for variable in self.variables}
            spec, matrix = formulas.apply(self._parsed, self._evaluate, self.spec, self._shown(values, frame.index))
            return self._checked(matrix, spec, frame.index)
        matrix = np.ones((len(frame), len(self.terms)), order="F")
        for place, variable in enumerate(self.variables):
            matrix[:, place] = variable.read(column_of(frame, variable.name), hint)
        return matrix

    def bound_to_rows(self, values: Values, size: int) -> Iterator[tuple[str, Variable]]:
        """Yield each factor that reads other rows than its own, with each of its variables."""
        computed = filter(syntax.is_computed, syntax.factors_of(self._parsed))
        for factor in computed:
            if self._evaluate.reads_other_rows(factor, self._shown(values, pd.RangeIndex(size))):
                names = syntax.names_in(syntax.code_of(factor))
                yield from ((factor.expr, variable) for variable in self.variables if variable.name in names)

    def names_with_levels(self) -> set[str]:
        """Return the columns that a formula takes as levels."""
        levels = {} if self.spec is None else formulas.levels_of(self.spec)
        factors = (factor for factor in syntax.factors_of(self._parsed) if factor.expr in levels)
        return {name for factor in factors for name in syntax.names_in(syntax.code_of(factor))}

    def _checked(self, matrix: Array, spec: ModelSpec, index: pd.Index) -> Array:
        if self.terms != [name for name in spec.column_names if name not in self.offsets]:
            raise ValueError(f"This version of formulaic gives {self.formula!r} other terms than it had. Refit it.")
        for name, values in zip(spec.column_names, matrix.T, strict=True):
            column = Column(f"Covariate {name}", values, index, "Check that the formula can take this row's values.")
            column.refuse(~np.isfinite(values), "is missing or infinite", error=NotFiniteError)
        if not self.offsets:
            return matrix
        is_offset = np.isin(spec.column_names, self.offsets)
        arranged = matrix.T[np.argsort(is_offset, kind="stable")[: len(self.terms) + 1]].T
        arranged[:, -1] = matrix[:, is_offset].sum(axis=1)
        return arranged

    def split(self, matrix: Array) -> tuple[Array, Array | None]:
        """Return the columns that have coefficients, and any offset."""
        return (matrix[:, :-1], matrix[:, -1]) if self.offsets else (matrix, None)


def _check_count(n_terms: int) -> None:
    if n_terms > MAX_TERMS:
        raise too_many_terms(n_terms)


@dataclass(eq=False)
class Covariates:
    """Each parameter's encoder, and the fitted rows' values. A fit that was saved without its rows has none."""

    encoders: dict[str, Encoder]
    values: dict[tuple[str, Hashable], Array] | None  # by parameter and variable
    weights: Array
    spare: list[Hashable]  # columns of the fitted frame that no term reads

    @classmethod
    def learn(
        cls, wanted: Mapping[str, str | list[Hashable]], frame: pd.DataFrame, weights: Array, *, intercept: bool
    ) -> "Covariates":
        encoders: dict[str, Encoder] = {}
        matrices: dict[str, Array] = {}
        values: dict[tuple[str, Hashable], Array] = {}
        for parameter, terms in wanted.items():
            used = sum(len(encoder.terms) for encoder in encoders.values())
            twin = next((name for name in encoders if wanted[name] == terms), None)
            if twin is not None:
                encoders[parameter] = encoders[twin]
                matrices[parameter] = matrices[twin]
                continue
            encoder, found, matrices[parameter] = Encoder.learn(terms, frame, intercept=intercept, used=used)
            encoders[parameter] = encoder
            if not encoder.terms:
                raise ValueError(f"{parameter} needs a column. Give a covariate, or keep the intercept.")
            values |= {(parameter, name): column for name, column in found.items()}
        _check_count(sum(len(encoder.terms) for encoder in encoders.values()))
        read = {name for _, name in values}
        covariates = cls(encoders, values, weights, [name for name in frame.columns if name not in read])
        vars(covariates)["matrices"] = matrices
        return covariates

    def keys(self) -> Iterator[str]:
        return iter(self.encoders)

    def owner(self, parameter: str) -> str:
        """Return the first parameter with this encoder, under which its values are held."""
        return next(name for name, encoder in self.encoders.items() if encoder is self.encoders[parameter])

    def values_of(self, parameter: str) -> Values:
        owner = self.owner(parameter)
        return {name: (self.values or {})[owner, name] for name, *_ in self.encoders[parameter].variables}

    @cached_property
    def matrices(self) -> dict[str, Array]:
        """The fitted rows' matrices. After loading, this also makes the formulas ready for other rows."""
        if self.values is None:
            return {name: np.zeros((0, len(encoder.terms))) for name, encoder in self.encoders.items()}
        rows = pd.RangeIndex(self.weights.size)
        return {name: encoder.relearn(self.values_of(name), rows) for name, encoder in self.encoders.items()}

    @cached_property
    def index(self) -> pd.MultiIndex:
        terms: dict[Hashable, int] = {}  # from_tuples would take a tenth of a small fit's time
        codes = [
            (place, terms.setdefault(term, len(terms)))
            for place, encoder in enumerate(self.encoders.values())
            for term in encoder.terms
        ]
        levels = [pd.Index(list(labels), tupleize_cols=False) for labels in (self.encoders, terms)]
        return pd.MultiIndex(levels, np.transpose(codes), names=["param", "covariate"], verify_integrity=False)

    def encode(self, frames: Mapping[str, pd.DataFrame], known: Encoded | None = None) -> dict[str, Array]:
        """Return each parameter's matrix for the rows of its own frame. ``known`` keeps them for other models."""
        for parameter, term, variable in self.row_bound_terms:
            values = variable.read(column_of(frames[parameter], variable.name))
            if not np.array_equal(values, self.values_of(parameter)[variable.name]):
                raise ValueError(
                    f"The term {term} depends on all the rows, so it would mean something else for these. Refit with "
                    "it as a column of its own, or use center(x) or scale(x), which remember the fitted rows."
                )
        known = {} if known is None else known
        first = next(iter(frames.values()))
        keys = {name: (self.encoders[name].signature, frames[name] is not first) for name in self.matrices}
        for name, key in keys.items():
            if key not in known:
                known[key] = self.encoders[name].encode(frames[name])
        return {name: known[key] for name, key in keys.items()}

    @cached_property
    def row_bound_terms(self) -> list[tuple[str, str, Variable]]:
        """Each parameter, term and variable for which only the fitted rows' values will do."""
        return [
            (parameter, *found)
            for parameter in (self.matrices if self.values is not None else ())
            if self.encoders[parameter].formula is not None
            for found in self.encoders[parameter].bound_to_rows(self.values_of(parameter), self.weights.size)
        ]

    def columns_of(self, matrices: Mapping[str, Array]) -> list[Array]:
        return [self.encoders[name].split(matrix)[0] for name, matrix in matrices.items()]

    def transform_df(self, df: Table) -> pd.DataFrame:
        """Return the design matrix with a column for each coefficient, as lifelines' ``regressors`` does."""
        frame = read_frame(df)
        matrices = self.encode(dict.fromkeys(self.encoders, frame))
        return pd.DataFrame(np.hstack(self.columns_of(matrices)), frame.index, self.index)

    def variables(self) -> Iterator[tuple[Variable, Array]]:
        """Yield each variable once, with the fitted rows' values."""
        found = {each.name: (each, name) for name, encoder in self.encoders.items() for each in encoder.variables}
        return ((variable, self.values_of(name)[variable.name]) for variable, name in found.values())

    def centre(self) -> pd.DataFrame:
        """Return one row, "baseline", of each variable's median or commonest level."""
        encoders = (self.encoders[name] for name in self.matrices if self.encoders[name].formula is not None)
        as_levels = {name for encoder in encoders for name in encoder.names_with_levels()}
        row = {}
        for variable, values in self.variables():
            middle = np.array([variable.centre(values, self.weights, observed=variable.name in as_levels)])
            row[variable.name] = middle.astype(float) if variable.dtype == "int" else variable.shown(middle)
        return pd.DataFrame(row, ["baseline"])
