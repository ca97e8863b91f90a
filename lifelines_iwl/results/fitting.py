"""From checked rows to the record of their fit, with or without covariates."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import NamedTuple, TypeAlias

import numpy as np
from lifelines.exceptions import ConvergenceError
from numpy.typing import ArrayLike

from .._progress import progress
from ..core.data.sample import Sample
from ..core.estimation.design import Design, Predictor
from ..core.estimation.edge import as_reported
from ..core.estimation.fit import Fit
from ..core.estimation.likelihood import Likelihood
from ..core.estimation.parametrisation import Parametrisation
from ..core.estimation.penalty import Penalty
from ..core.estimation.whitening import Columns, RedundantColumnError
from ..core.families.base import Family
from ..core.families.own import OwnFamily
from ..core.families.parameters import Parameter
from ..core.numerics.arrays import Array, consecutive, quiet
from ..exceptions import NoMaximumError
from ..inputs.arguments import Start, read_start
from ..inputs.columns import read_column
from ..inputs.covariates.culprits import blame, group_without_failures
from ..inputs.covariates.encoding import INTERCEPT, Covariates
from ..inputs.data import Data
from ..inputs.failures import fit_or_explain
from ..inputs.frames import Rows
from .new_rows import RegressionForm, modelled_parameters
from .record import FittedModel

Coefficients: TypeAlias = ArrayLike | Mapping[str, ArrayLike] | None

_LEAST_VARIANCE = 1e-300
_MANY_COEFFICIENTS = 20
_SUMS_TO_A_CONSTANT = re.compile(r"\bc[crs]\(|include_intercept=True")  # a spline's terms


@dataclass(frozen=True, eq=False)
class Law:
    """A model before it is fitted. A special case of the family holds some coordinates, and a user may fix parameters.

    ``check`` may refuse a law that is no distribution: at the start, or near an estimate of theta.
    """

    name: str
    family: Family
    parameters: Sequence[Parameter]
    special_case: Mapping[int, float] = field(default_factory=dict)
    fixed: Mapping[str, float] = field(default_factory=dict)
    check: Callable[[Likelihood, Array | None], None] = lambda *_: None

    @cached_property
    def design(self) -> Design:
        """The design without covariates."""
        held = dict(self.special_case)
        for parameter in self.parameters:
            if parameter.attribute in self.fixed:
                held[parameter.axis] = float(parameter.coordinate_of(self.fixed[parameter.attribute]))
        return Design.plain(self.family.size, held)

    @cached_property
    def parametrisation(self) -> Parametrisation:
        values = [self.fixed.get(parameter.attribute, 0) for parameter in self.parameters]
        return Parametrisation.named(self.parameters, self.design, values)

    def likelihood(self, sample: Sample) -> Likelihood:
        return Likelihood(self.family, sample, self.design)

    def record(self, data: Data, values: Array, covariance: Array, log_likelihood: float) -> FittedModel:
        """Return the record of a fit without covariates. The ``covariance`` is that of beta."""
        beta = self.parametrisation.beta_of(values)
        fit = Fit(beta, covariance[None], self.likelihood(data.sample), np.array([log_likelihood]))
        return FittedModel(self.name, self.parameters, fit, self.parametrisation, values, data.recording, data)


class Shrinkage(NamedTuple):
    penalizer: Array | float = 0.0
    l1_ratio: float = 0.0


@quiet
def fit_plain(title: str, law: Law, data: Data, start: Start = Start()) -> FittedModel:
    """Fit a model without covariates. Errors begin with the ``title``."""
    point = read_start(start.point, law.parameters)
    guess = None if point is None else law.parametrisation.beta_of(point)
    likelihood = law.likelihood(data.sample)
    law.check(likelihood, None)
    fit = fit_or_explain(likelihood, title, guess, start.options, stays_local=start.stays_local)
    law.check(likelihood, law.design.mean_theta(fit.beta)[0])

    values = law.parametrisation.values(fit.beta[0])
    model = law.record(data, values, fit.covariance[0], fit.value[0])
    variances = model.variance_matrix.diagonal()[model.is_estimated]
    fits_a_float = (variances > _LEAST_VARIANCE).all()
    if not (np.isfinite(model.variance_matrix).all() and fits_a_float):
        raise ConvergenceError(
            f"{title}: the estimate, {values}, is too extreme for its variance to be held in a float. "
            "Use a time unit closer to the data, or another model."
        )
    return model


@quiet
def fit_regression(title: str, law: Law, rows: Rows, shrinkage: Shrinkage, start: Start) -> FittedModel:
    """Fit a model with covariates. Errors begin with the ``title``."""
    roles, data, covariates, clusters, unit_ids = rows
    plain = law.likelihood(data.sample)
    law.check(plain, None)

    sides = _columns(covariates)
    strengths = _strengths(shrinkage.penalizer, sides, covariates)
    predictors = _predictors(title, sides, strengths, shrinkage.l1_ratio, covariates)
    design = _design(law, predictors, covariates)
    form = RegressionForm(law.family, roles, covariates, design.select(np.zeros(0, int)))
    coefficients = form.parametrisation
    penalty = _penalty(coefficients, sides, strengths, shrinkage.l1_ratio)

    guess = None if start.point is None else coefficients.beta_of(_read_start(start.point, covariates))
    likelihood = replace(plain, design=design)
    if penalty is None:
        _refuse_idle_groups(title, likelihood, covariates)
    culprit = partial(blame, likelihood=likelihood, covariates=covariates, coefficients=coefficients)
    # The search is wider when failures are few, which large sampling weights must not hide.
    is_sampled = clusters and (clusters.copies == 1).all()
    weight_unit = float(data.weights.mean()) if is_sampled else 1.0
    is_own = isinstance(law.family, OwnFamily)
    with progress(1, "fit"):
        fit = fit_or_explain(likelihood, title, guess, start.options, penalty, culprit, weight_unit, stays_local=is_own)
    law.check(plain, design.mean_theta(fit.beta)[0])

    likelihood = replace(plain, design=form.design(covariates.matrices))  # as a stored fit will have it
    return regression_record(law, form, replace(fit, likelihood=likelihood, clusters=clusters), data, unit_ids)


def _refuse_idle_groups(title: str, likelihood: Likelihood, covariates: Covariates) -> None:
    """With many coefficients, a search takes minutes to find what a count of each group's failures shows."""
    if likelihood.design.size < _MANY_COEFFICIENTS or isinstance(likelihood.family, OwnFamily):
        return
    reason = group_without_failures(likelihood, covariates)
    if reason:
        raise NoMaximumError(f"{title}: the likelihood has no maximum, because {reason}")


def regression_record(law: Law, form: RegressionForm, fit: Fit, data: Data, unit_ids: Array | None) -> FittedModel:
    """Where the cured share is 0, its intercept is minus infinity and its slopes are 0."""
    values = form.parametrisation.values(fit.beta[0])
    model = FittedModel(
        law.name,
        law.parameters,
        fit,
        form.parametrisation,
        values,
        data.recording,
        data,
        regression=form,
        unit_ids=unit_ids,
        is_penalised=fit.penalty is not None,
    )
    if model.is_estimated.all():
        return model
    held = as_reported(values)
    return replace(model, values=np.select([model.is_estimated, np.isinf(held)], [values, held]))


def _columns(covariates: Covariates) -> list[Columns]:
    """Return the fitted rows' columns, for each parameter."""
    sides = []
    for encoder, matrix in zip(covariates.encoders.values(), covariates.columns_of(covariates.matrices), strict=True):
        intercept = encoder.terms.index(INTERCEPT) if INTERCEPT in encoder.terms else None
        sides.append(Columns(matrix, covariates.weights, intercept))
    return sides


def _strengths(penalizer: Array | float, sides: Sequence[Columns], covariates: Covariates) -> Array:
    """Return each coefficient's penalizer, which is 0 for an intercept."""
    is_penalised = ~np.concatenate([side.is_intercept for side in sides])
    if np.ndim(penalizer):
        # lifelines' arrays also have a place for an intercept that stands alone.
        has_place = np.concatenate([~side.is_intercept | (side.is_intercept.size == 1) for side in sides])
        penalizer = np.asarray(penalizer)
        if penalizer.size == has_place.sum():
            penalizer = penalizer[is_penalised[has_place]]
        if np.size(penalizer) != is_penalised.sum():
            terms = covariates.index[is_penalised].tolist()
            raise ValueError(
                f"penalizer has {np.size(penalizer)} values. Give one number, or one for each of {terms}. "
                "No intercept is penalised."
            )
    strengths = np.zeros(is_penalised.size)
    strengths[is_penalised] = penalizer
    return strengths


def _predictors(
    title: str, sides: Sequence[Columns], strengths: Array, l1_ratio: float, covariates: Covariates
) -> list[Predictor]:
    """Whiten each parameter's columns, or refuse one whose coefficient the data and the penalty do not decide."""
    predictors = []
    for side, place in zip(sides, consecutive(side.is_intercept.size for side in sides), strict=True):
        try:
            predictors.append(side.predictor(strengths[place], 1 - l1_ratio))
        except RedundantColumnError as redundant:
            terms = covariates.index[place]
            remedy = "Drop it, or set a penalizer with l1_ratio below 1."
            if any(_SUMS_TO_A_CONSTANT.search(str(term)) for _, term in terms):
                example = "cr(x, df=3, constraints='center')"
                remedy = f"A spline's columns sum to a constant, so centre it, as in {example}. {remedy}"
            raise NoMaximumError(
                f"{title}: {terms[redundant.column]} is constant, or a combination of other columns, so its "
                f"coefficient cannot be estimated. {remedy}"
            ) from None
    return predictors


def _design(law: Law, predictors: Sequence[Predictor], covariates: Covariates) -> Design:
    """Put each parameter's predictor on its own axis, with any offsets."""
    by_axis = list(law.design.predictors)
    for parameter, predictor in zip(modelled_parameters(law.family, law.design.held), predictors, strict=True):
        encoder = covariates.encoders[parameter.attribute]
        _, offsets = encoder.split(covariates.matrices[parameter.attribute])
        if offsets is not None:
            offsets = parameter.sign * offsets
            mean = np.average(offsets, weights=covariates.weights)
            predictor = replace(predictor, offset=float(mean), shifts=offsets - mean)
        by_axis[parameter.axis] = predictor
    return Design(tuple(by_axis))


def _penalty(
    coefficients: Parametrisation, sides: Sequence[Columns], strengths: Array, l1_ratio: float
) -> Penalty | None:
    if not strengths.any():
        return None
    spreads = np.concatenate([side.spread for side in sides])
    standardise = coefficients.matrix * spreads[:, None]
    strengths = strengths[coefficients.is_free]
    return Penalty(standardise[coefficients.is_free], strengths * (1 - l1_ratio), strengths * l1_ratio)


def _read_start(start: Coefficients, covariates: Covariates) -> Array:
    if isinstance(start, Mapping):
        start = np.hstack([start.get(name, []) for name in covariates.encoders])
    values = read_column("initial_point", start).values
    if values.size != covariates.index.size or np.isinf(values).any():
        raise ValueError(f"initial_point must hold a finite value for each of {covariates.index.tolist()}.")
    return values
