"""A regression apart from its lifelines face: from a frame to a Fit, and from new rows to subjects."""

import re
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, NamedTuple, TypeAlias, cast

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..core.data.clusters import Clusters
from ..core.data.sample import Rounding
from ..core.estimation.design import Design, Predictor
from ..core.estimation.edge import is_zero_share
from ..core.estimation.fit import Fit
from ..core.estimation.likelihood import Likelihood
from ..core.estimation.parametrisation import Parametrisation
from ..core.estimation.penalty import Penalty
from ..core.estimation.whitening import Columns, RedundantColumnError
from ..core.families.base import Family
from ..core.families.own import OwnFamily
from ..core.families.parameters import Parameter
from ..core.inference.quantities.cohort import Subjects
from ..core.numerics.arrays import Array, quiet
from ..exceptions import NoMaximumError
from ..inputs.arguments import Start
from ..inputs.columns import Table, column_of, is_table, read_ages, read_column, read_frame
from ..inputs.covariates.culprits import blame
from ..inputs.covariates.encoding import INTERCEPT, Covariates, Encoded
from ..inputs.covariates.syntax import check_offsets, without_offsets
from ..inputs.data import Data, check_data, check_indexes, time_names
from ..inputs.dependence import Dependence
from ..inputs.failures import fit_or_explain
from ..inputs.warn import warn

Ancillary: TypeAlias = bool | str | Table | Mapping[str, bool | str] | None
Coefficients: TypeAlias = ArrayLike | Mapping[str, ArrayLike] | None


class Roles(NamedTuple):
    """The censoring type, and the columns that are not covariates."""

    censoring: str
    times: tuple[Hashable, ...]
    event: Hashable
    entry: Hashable
    weights: Hashable
    cluster: Hashable = None
    unit: Hashable = None
    rounding: Rounding | None = None

    @property
    def columns(self) -> list[Hashable]:
        names = *self.times, self.event, self.entry, self.weights, self.cluster, self.unit
        return [name for name in names if name is not None]

    def others(self, frame: pd.DataFrame) -> list[Hashable]:
        """Return the other columns in pandas' order. Text is sorted here, since pandas would slow a small fit."""
        names = set(frame.columns.tolist()).difference(self.columns)
        is_text = all(isinstance(name, str) for name in names)
        return sorted(names) if is_text else frame.columns.difference(self.columns).tolist()

    def read(self, frame: pd.DataFrame) -> Data:
        """Check a frame's times, and its event, entry and weights columns."""
        roles = *time_names(self.censoring), "event_observed", "entry", "weights"
        named = dict(zip(roles, (*self.times, self.event, self.entry, self.weights), strict=True))
        times = tuple(column_of(frame, name) for name in self.times)
        others = (None if name is None else column_of(frame, name) for name in (self.event, self.entry, self.weights))
        observed, entry, weights = others
        names = {role: f"{role} (column {name!r})" for role, name in named.items()}
        return check_data(self.censoring, times, observed, entry, weights, names, self.rounding)

    def read_new(self, frame: pd.DataFrame) -> Data:
        """Read other rows, which may lack the weights, and the event flags that bounds imply."""
        event = None if self.censoring == "interval" else self.event
        return self._replace(event=event, weights=self.weights if self.weights in frame else None).read(frame)


class Specification(NamedTuple):
    """The model that a user asks for. ``intercept`` is None for the fitter's own setting."""

    formula: str | None
    ancillary: Ancillary = None
    intercept: bool | None = None
    dependence: Dependence = Dependence()

    def ancillaries(self, shape: str, free: Sequence[str]) -> dict[str, Any]:
        """Return the covariates of each ancillary parameter that is mentioned, or False for none.

        The forms that name no parameter are for the ``shape``, and "all" stands for each of the ``free`` ones.
        """
        if not self.names_parameters(shape):
            return {} if self.ancillary is None or self.ancillary is False else {shape: self.ancillary}
        named = dict(cast(Mapping[str, Any], self.ancillary))
        return (dict.fromkeys(free, named.pop("all")) if "all" in named else {}) | named

    def names_parameters(self, shape: str) -> bool:
        """Say whether ``ancillary`` is a dict of parameters, and not one of columns."""
        return isinstance(self.ancillary, Mapping) and all(
            isinstance(terms, str | bool) or (name == shape and is_table(terms) and not isinstance(terms, pd.Series))
            for name, terms in self.ancillary.items()
        )


def warn_of_shared_parameters(model: str, shape: str, shared: Sequence[str]) -> None:
    """Warn a user who named no ancillary parameter, and so may think that all of them have covariates."""
    warn(
        f"In {model}, ancillary gives covariates to {shape} alone, and all rows still share {' and '.join(shared)}. "
        "So groups are not fitted as if apart, and their contrasts can be far from those of separate fits. Write "
        f"ancillary={{'all': True}} or {{'all': formula}} to free them all, or name {shape} in a dict to keep this fit."
    )


class Shrinkage(NamedTuple):
    penalizer: Array | float = 0.0
    l1_ratio: float = 0.0


class Rows(NamedTuple):
    """The checked rows that have weight."""

    roles: Roles
    data: Data
    covariates: Covariates
    clusters: Clusters | None
    unit_ids: Array | None

    @classmethod
    def read(
        cls, df: Table, roles: Roles, wanted: Mapping[str, Any], dependence: Dependence, *, intercept: bool
    ) -> "Rows":
        """``wanted`` has the main formula under the first parameter's name, and then each ancillary's covariates."""
        frame, ((first, formula), *ancillaries) = read_frame(df), wanted.items()
        if not isinstance(formula, str | None):
            raise TypeError(f"formula must be text, such as 'age + arm', but is {formula!r}.")
        roles = roles._replace(cluster=dependence.cluster_col, unit=dependence.id_col)
        data, terms = roles.read(frame), {first: formula or roles.others(frame)}
        for text in (text for text in wanted.values() if isinstance(text, str)):
            check_offsets(text)
        shared = without_offsets(formula) if formula else terms[first]  # an offset is in its own parameter's units
        for name, ancillary in ancillaries:
            if is_table(ancillary):
                frame, terms[name] = _joined(frame, _paired(frame, ancillary), roles)
            elif isinstance(ancillary, str | bool | np.bool_):
                terms[name] = ancillary if isinstance(ancillary, str) else shared if ancillary else "1"
            else:
                raise TypeError(f"ancillary must be True, a formula, a frame or a dict of formulas, not {ancillary!r}.")
        clusters, unit_ids = dependence.read(frame, data.sample)
        if not (kept := data.weights > 0).all():
            data, frame = data.select(kept), frame[kept]
        covariates = Covariates.learn(terms, frame, data.weights, intercept=intercept)
        for variable, _ in covariates.variables():
            if variable.name in (*roles.times, roles.event):
                raise ValueError(f"The formula uses {variable.name!r}, which is the outcome. Take it out.")
        return cls(roles, data, covariates, clusters, unit_ids)


def modelled_parameters(family: Family, held: Mapping[int, float]) -> list[Parameter]:
    """Return the parameters that have coefficients: the scale or location, then the ancillary ones."""
    axes = sorted(range(family.size), key=lambda axis: axis != family.primary_axis)
    return [family.parameter_on(axis) for axis in axes if axis not in held]


def _joined(frame: pd.DataFrame, extra: pd.DataFrame, roles: Roles) -> tuple[pd.DataFrame, list[Hashable]]:
    """Return the frame with an ancillary frame's columns, and their names."""
    names = roles.others(extra)
    for name in frame.columns.intersection(names):
        ours, theirs = (read_column(f"Covariate {name}", table[name]).values for table in (frame, extra))
        if not np.array_equal(ours, theirs):
            raise ValueError(
                f"ancillary and df both have a column {name!r}, with different values, so a prediction could not "
                "tell them apart. Give the ancillary one another name."
            )
    return pd.concat([frame, extra[extra.columns.difference(frame.columns)]], axis=1), names


def _paired(frame: pd.DataFrame, ancillary: Table) -> pd.DataFrame:
    extra = read_frame(ancillary, "ancillary")
    if len(extra) != len(frame):
        raise ValueError(f"ancillary has {len(extra)} rows, but df has {len(frame)}. Give one row for each subject.")
    if not extra.columns.isin(frame.columns).all() and isinstance(ancillary, pd.DataFrame):
        check_indexes([("df", frame.index), ("ancillary", extra.index)])
    return extra.set_axis(frame.index)


@dataclass(frozen=True, eq=False)
class RegressionForm:
    """What a regression needs to read new rows. ``layout`` is its design without rows."""

    family: Family
    roles: Roles
    covariates: Covariates
    layout: Design

    @cached_property
    def parametrisation(self) -> Parametrisation:
        return Parametrisation.coefficients(modelled_parameters(self.family, self.layout.held), self.layout)

    def _design(self, matrices: Mapping[str, Array]) -> Design:
        predictors = list(self.layout.predictors)
        for parameter in modelled_parameters(self.family, self.layout.held):
            name, axis = f"{parameter.name}_", parameter.axis
            columns, offsets = self.covariates.encoders[name].split(matrices[name])
            predictors[axis] = predictors[axis].at(columns, None if offsets is None else parameter.sign * offsets)
        return Design(tuple(predictors))

    def subjects(
        self,
        df: Table,
        ages: Any = None,
        ancillary: Table | None = None,
        *,
        average: bool = False,
        known: Encoded | None = None,
    ) -> tuple[Subjects, pd.Index]:
        """Return new rows as subjects of these ages, and their labels. An average follows any weights column."""
        frame = read_frame(df)
        frames = dict.fromkeys(self.covariates.encoders, frame)
        if is_table(ancillary) and len(frames) > 1:  # its values take precedence for the ancillary parameters
            both = pd.concat([frame, _paired(frame, ancillary)], axis=1)
            frames = {
                name: both.loc[:, ~both.columns.duplicated("last" if place else "first")]
                for place, name in enumerate(frames)
            }
        ages = read_ages("conditional_after", ages, len(frame))
        subjects = Subjects(self.family, self._design(self.covariates.encode(frames, known)), ages)
        return replace(subjects, shares=self._shares(frame)) if average else subjects, frame.index

    def _shares(self, frame: pd.DataFrame) -> Array:
        weights = np.ones(len(frame))
        if self.roles.weights in frame:
            column = read_column(f"weights (column {self.roles.weights!r})", frame[self.roles.weights], "Give counts.")
            is_bad = (column.values < 0) | np.isinf(column.values) | ~column.values.any()
            column.refuse(is_bad, "must be finite, and not negative or all zero")
            weights = column.values
        return weights / weights.sum()


@dataclass(frozen=True, eq=False)
class Regression(RegressionForm):
    """A fitted regression. ``unit_ids`` numbers each row's unit."""

    data: Data
    beta: Array
    value: float
    covariance: Array
    robust_covariance: Array | None = None
    penalty: Penalty | None = None
    clusters: Clusters | None = None
    unit_ids: Array | None = None

    @classmethod
    @quiet
    def fit(
        cls, name: str, family: Family, held: Mapping[int, float], rows: Rows, shrinkage: Shrinkage, start: Start
    ) -> "Regression":
        roles, data, covariates, clusters, unit_ids = rows
        design, strengths, sides = _whiten(name, family, held, covariates, shrinkage)
        coefficients, penalty = Parametrisation.coefficients(modelled_parameters(family, held), design), None
        if strengths.any():
            free, l1_ratio = coefficients.is_free, shrinkage.l1_ratio
            standardise = (coefficients.matrix * np.concatenate([side.spread for side in sides])[:, None])[free]
            penalty = Penalty(standardise, strengths[free] * (1 - l1_ratio), strengths[free] * l1_ratio)
        guess = None if start.point is None else coefficients.move(_read_start(start.point, covariates))[None]
        likelihood = Likelihood(family, data.sample, design)
        culprit = partial(blame, likelihood=likelihood, covariates=covariates, coefficients=coefficients)
        # The search is wider when failures are few, which large sampling weights must not hide.
        weight_unit = float(data.weights.mean()) if clusters and (clusters.copies == 1).all() else 1.0
        is_own = isinstance(family, OwnFamily)
        fit = fit_or_explain(likelihood, name, guess, start.options, penalty, culprit, weight_unit, stays_local=is_own)
        layout = design.select(np.zeros(0, int))
        model = cls(family, roles, covariates, layout, data, fit.beta, float(fit.value[0]), fit.covariance[0])
        return replace(model, penalty=penalty, clusters=clusters, unit_ids=unit_ids)

    @property
    def has_rows(self) -> bool:
        return self.covariates.values is not None

    @cached_property
    def maximum(self) -> Fit:
        design = self._design(self.covariates.matrices) if self.has_rows else self.layout
        likelihood = Likelihood(self.family, self.data.sample, design)
        return Fit(self.beta, self.covariance[None], likelihood, np.array([self.value]), self.penalty, self.clusters)

    @cached_property
    def is_estimated(self) -> Array:
        """Flags the coefficients that neither the penalty nor the family's edge holds."""
        estimated = self.parametrisation.is_free.copy()
        if self.penalty is not None:
            estimated[estimated] = (self.penalty.lasso == 0) | (self.penalty.signs(self.beta[0]) != 0)
        if self.family.uncured and (fit := self.maximum).edge and fit.is_at_edge:
            estimated &= ~self.parametrisation.matrix[:, fit.edge.places].any(axis=1)
        return estimated

    @property
    def coefficients(self) -> Array:
        """The estimates. Where the cured share is 0, its intercept is -inf and its slopes are 0."""
        values = self.parametrisation.values(self.beta[0])
        return np.where(self.is_estimated, values, np.where(is_zero_share(values), -np.inf, 0))

    def of_coefficients(self, covariance: Array) -> Array:
        """Turn a covariance of beta into one of the coefficients."""
        matrix = self.parametrisation.matrix * self.is_estimated[:, None]
        return np.asarray(matrix @ covariance @ matrix.T)


def _whiten(
    name: str, family: Family, held: Mapping[int, float], covariates: Covariates, shrinkage: Shrinkage
) -> tuple[Design, Array, list[Columns]]:
    """Return the design, each coefficient's penalizer, and each parameter's columns."""
    names = [encoder.terms for encoder in covariates.encoders.values()]
    intercepts = [own.index(INTERCEPT) if INTERCEPT in own else None for own in names]
    pairs = zip(covariates.columns_of(covariates.matrices), intercepts, strict=True)
    sides = [Columns(matrix, covariates.weights, intercept) for matrix, intercept in pairs]
    penalizer, l1_ratio = shrinkage
    penalised = np.concatenate([~side.is_intercept for side in sides])
    # lifelines' arrays also have a place for an intercept that stands alone.
    has_place = np.concatenate([~side.is_intercept | (side.is_intercept.size == 1) for side in sides])
    if np.ndim(penalizer) and np.size(penalizer) == has_place.sum():
        penalizer = np.asarray(penalizer)[penalised[has_place]]
    if np.ndim(penalizer) and np.size(penalizer) != penalised.sum():
        terms = covariates.index[penalised].tolist()
        raise ValueError(
            f"penalizer has {np.size(penalizer)} values. Give one number, or one for each of {terms}. "
            "No intercept is penalised."
        )
    strengths, predictors, first = np.zeros(penalised.size), [], 0
    strengths[penalised] = penalizer
    for side in sides:
        place = slice(first, first := first + side.is_intercept.size)
        try:
            predictors.append(side.predictor(strengths[place], 1 - l1_ratio))
        except RedundantColumnError as redundant:
            terms = covariates.index[place]
            is_spline = any(re.search(r"\bc[crs]\(|include_intercept=True", str(term)) for _, term in terms)
            centring = "A spline's columns sum to a constant, so centre it, as in cr(x, df=3, constraints='center'). "
            raise NoMaximumError(
                f"{name}: {terms[redundant.column]} is constant, or a combination of other columns, so its coefficient "
                f"cannot be estimated. {centring * is_spline}Drop it, or set a penalizer with l1_ratio below 1."
            ) from None
    by_axis = {}
    for (own_name, axis, _, sign), predictor in zip(modelled_parameters(family, held), predictors, strict=True):
        by_axis[axis] = predictor
        if (offsets := covariates.encoders[f"{own_name}_"].split(covariates.matrices[f"{own_name}_"])[1]) is not None:
            mean = sign * np.average(offsets, weights=covariates.weights)
            by_axis[axis] = replace(predictor, offset=float(mean), shifts=sign * offsets - mean)
    design = Design(tuple(by_axis.get(axis) or Predictor.held(held[axis]) for axis in range(family.size)))
    return design, strengths, sides


def _read_start(start: Coefficients, covariates: Covariates) -> Array:
    if isinstance(start, Mapping):
        start = np.hstack([start.get(name, []) for name in covariates.encoders])
    values = read_column("initial_point", start).values
    if values.size != covariates.index.size or np.isinf(values).any():
        raise ValueError(f"initial_point must hold a finite value for each of {covariates.index.tolist()}.")
    return values
