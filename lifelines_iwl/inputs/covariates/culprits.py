"""Find what in the covariates leaves a regression without a maximum."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import combinations

import numpy as np

from ...core.estimation.design import Design, Predictor
from ...core.estimation.likelihood import Likelihood
from ...core.estimation.maximum.boundary import Outcome
from ...core.estimation.parametrisation import Parametrisation
from ...core.numerics.arrays import Array
from .encoding import Covariates
from .variables import MAX_TERMS

_NAMED = 5  # groups in one message
_PAIRED = 12  # variables whose pairs are searched
_MOVES = 0.2  # of the most that any term moves along a direction
_NO_LOADING = 1e-6
_MOST_TRIED = 50  # groups of one variable


def blame(
    outcome: Outcome, weakest: Array, likelihood: Likelihood, covariates: Covariates, coefficients: Parametrisation
) -> str | None:
    """Return the reason for no maximum, if the covariates are to blame. The data fix the ``weakest`` move least."""
    needed_no_search = np.isnan(weakest).any()
    if likelihood.design.is_shared or needed_no_search or outcome == Outcome.NO_EXCESS:
        return None
    reason = _runaway_group(likelihood, covariates)
    if reason:
        return reason
    if outcome == Outcome.TOO_TIGHT and likelihood.family.is_regular:
        return "the covariates fit all the failure times exactly, or all in an ancillary group. Use fewer covariates."
    if outcome != Outcome.RUNAWAY:
        return None
    spreads = np.concatenate([matrix.std(axis=0) for matrix in covariates.columns_of(covariates.matrices)])
    loadings = np.abs(coefficients.matrix @ weakest) * spreads
    greatest = loadings.max()
    runs = loadings > _MOVES * greatest
    if greatest < _NO_LOADING:  # so it is an intercept that runs
        runs |= spreads == 0
    terms = ", ".join(map(str, covariates.index[runs]))
    if likelihood.edge and likelihood.edge.moved_by(coefficients)[runs].any():
        return f"it levels off as {terms} runs away: some rows show no cured share. Give the share fewer covariates."
    if likelihood.sample.is_net:
        return f"it levels off as {terms} runs away: some rows show no excess hazard. Use fewer covariates."
    return (
        f"it levels off as {terms} runs away. Covariates that separate the failures from the survivors do this, "
        "and so does an ancillary group with too few failures. Use fewer covariates, or set a penalizer."
    )


def _runaway_group(likelihood: Likelihood, covariates: Covariates) -> str | None:
    """Name any groups whose rows all point one way, and that have a coefficient of their own."""
    sample = likelihood.sample
    predictors = likelihood.design.predictors
    is_left_censored = (sample.lower == sample.entry) & ~sample.is_event
    symptoms = [("had no failures", sample.is_open, predictors)]
    symptoms += [("had only left-censored rows", is_left_censored, predictors)]
    if likelihood.edge and likelihood.edge.share.has_covariates:
        symptoms += [("had no survivors", ~sample.is_open, predictors[-1:])]
    reasons = (_reason(*symptom, likelihood, covariates) for symptom in symptoms)
    return next(filter(None, reasons), None)


def group_without_failures(likelihood: Likelihood, covariates: Covariates) -> str | None:
    """Name any groups that never fail, and have a scale of their own. That proves that there is no maximum."""
    sample = likelihood.sample
    if not sample.n_failures[0]:  # then no group is to blame
        return None
    scale = likelihood.design[likelihood.family.primary_axis]
    return _reason("had no failures", sample.is_open, (scale,), likelihood, covariates)


def _reason(
    symptom: str, rows: Array, movers: tuple[Predictor, ...], likelihood: Likelihood, covariates: Covariates
) -> str | None:
    """Name the groups in which all ``rows`` have a symptom, if one of the ``movers`` can move them by themselves."""
    groups = _groups_within(rows[0], replace(likelihood, design=Design(movers)), covariates)
    if not groups:
        return None
    named = ", and the group ".join(groups[:_NAMED])
    others = " and others" if len(groups) > _NAMED else ""
    return (
        f"the group {named}{others} {symptom}, so its coefficient runs away. "
        "Merge it with another group, or set a penalizer."
    )


def _groups_within(rows: Array, likelihood: Likelihood, covariates: Covariates) -> list[str]:
    """Name the groups that lie wholly within ``rows``, and that the design can move by themselves."""
    factors = []
    for variable, values in covariates.variables():
        distinct, codes = np.unique(values, return_inverse=True)
        if distinct.size <= MAX_TERMS:
            levels = np.asarray(variable.shown(distinct)).tolist()
            shown = (f"{level:g}" if isinstance(level, float) else repr(level) for level in levels)
            factors.append(([f"{variable.name} = {level}" for level in shown], codes))
    for cells in (factors, _pairs(factors[:_PAIRED])):
        found = []
        for labels, codes in cells:
            within = np.setdiff1d(codes[rows], codes[~rows])[:_MOST_TRIED]
            found += [labels[code] for code in within if _is_separable(codes == code, likelihood)]
        if found:
            return found
    return []


def _pairs(factors: list[tuple[list[str], Array]]) -> Iterator[tuple[list[str], Array]]:
    for (names, codes), (other_names, other_codes) in combinations(factors, 2):
        if len(names) * len(other_names) <= MAX_TERMS:
            labels = [f"{one} with {other}" for one in names for other in other_names]
            yield labels, codes * len(other_names) + other_codes


def _is_separable(group: Array, likelihood: Likelihood) -> bool:
    """Say whether a predictor's columns span the group's indicator. They are orthonormal under the weights."""
    shares = likelihood.sample.weights[0, group] / likelihood.sample.total_weight[0]
    projections = (shares @ part.select(group).matrix for part in likelihood.design.predictors if part.has_covariates)
    whole = shares.sum() * (1 - 1e-6)
    return any(projection @ projection > whole for projection in projections)
