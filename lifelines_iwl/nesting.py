"""The likelihood-ratio test of one fit within another."""

from __future__ import annotations

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np
import pandas as pd
from lifelines.fitters import BaseFitter, ParametricUnivariateFitter
from lifelines.statistics import StatisticalResult
from scipy.special import chdtrc

from .core.data.sample import Sample, merge_ties
from .core.estimation.edge import has_no_cure
from .core.estimation.fit import Fit
from .core.families.embedding import embedded
from .core.families.own import OwnFamily
from .core.numerics.arrays import Array
from .fitters.base import fitted_data
from .fitters.reports.printing import chi_squared_result
from .fitters.third_party import has_exact_form, is_fitted, model_of
from .inputs.arguments import check_flag
from .inputs.warn import warn

_REMEDY = "Give the smaller model first; to compare models that are not nested, use their AIC."
_OUR_TOLERANCE = 1e-6  # by which a smaller model's likelihood may seem the higher, since a search stops short
_LIFELINES_TOLERANCE = 1e-3
_ROUNDING = 1e-11
_SAME = 1e-6  # in natural steps
_N_LAWS = 3  # of the smaller model's, which the larger must reach


class _Model(NamedTuple):
    """What a test needs of a fitter. ``fit`` is None for one that is not ours."""

    name: str
    sample: Sample
    log_likelihood: float
    size: int
    fit: Fit | None = None
    columns: dict[Hashable, Array] = {}  # of the covariates, by name


def likelihood_ratio_test(smaller: BaseFitter, larger: BaseFitter, *, assume_nested: bool = False) -> StatisticalResult:
    """Test a model against a larger one that holds it as a special case.

    Parameters
    ----------
    smaller, larger : univariate or regression fitters
        Fitted to the same data. The smaller holds a parameter ``fixed``, lacks some terms, or is a
        special case, such as the Weibull in a spline or a cure model. Corrected copies count as their MLE.
        Other parametric univariate lifelines fitters are taken too, but whether those are nested is for you to know.
    assume_nested : bool
        Vouch that the larger model holds the smaller inside its bounds. That cannot be checked for two different
        families if one is your own.

    Returns
    -------
    lifelines.statistics.StatisticalResult
        With ``test_statistic``, ``degrees_freedom`` and the chi-squared ``p_value``. For a cured share of 0,
        which is on the boundary, that is the mean of two with a degree between them: half the usual for one degree.

    Raises
    ------
    ValueError
        If the data differ, the models are not nested, or either is penalised or robust.

    Examples
    --------
    >>> from lifelines.datasets import load_waltons
    >>> from lifelines_iwl import ExactExponentialFitter, ExactWeibullFitter, likelihood_ratio_test
    >>> flies = load_waltons()
    >>> smaller = ExactExponentialFitter().fit(flies["T"], flies["E"])
    >>> larger = ExactWeibullFitter().fit(flies["T"], flies["E"])
    >>> print(f"{likelihood_ratio_test(smaller, larger).test_statistic:.1f}")
    199.7
    """
    small = _read(smaller)
    large = _read(larger)
    if not small.sample.has_rows_of(large.sample):
        raise ValueError(
            "The two models were fitted to different data, so their likelihoods do not compare. "
            "Fit both to the same rows, with the same censoring, entry, weights and background hazard."
        )
    if small.size >= large.size:
        sizes = f"{small.size} against {large.size}"
        raise ValueError(f"The smaller model must have fewer free parameters, but has {sizes}. {_REMEDY}")
    statistic = 2 * (large.log_likelihood - small.log_likelihood)
    reason = None
    if not check_flag("assume_nested", assume_nested) and small.fit and large.fit:
        reason = _why_not_nested(small.fit, large.fit, _groups(small, large))
    tolerance = _OUR_TOLERANCE if large.fit else _LIFELINES_TOLERANCE
    if reason or statistic < -tolerance - _ROUNDING * abs(large.log_likelihood):
        raise ValueError(f"This {small.name} is not nested in {large.name}: {reason or 'it fits better'}. {_REMEDY}")
    statistic = max(statistic, 0.0)
    degrees = large.size - small.size
    if small.fit and large.fit and large.fit.edge and has_no_cure(small.fit.family, small.fit.design):
        return _boundary_test(large.fit, statistic, degrees)
    return chi_squared_result(statistic, degrees)


def _boundary_test(large: Fit, statistic: float, degrees: int) -> StatisticalResult:
    """Test a cured share of 0. Half of the time its estimate is 0 too, and then it adds nothing to the statistic."""
    if large.design[-1].has_covariates:
        raise ValueError(
            "Without a cured share its covariates mean nothing, so the statistic has no chi-squared law. "
            "Test the share with no covariates on it, or compare the two by their AIC."
        )
    with_one_fewer = chdtrc(degrees - 1, statistic) if degrees > 1 else 0
    p = (chdtrc(degrees, statistic) + with_one_fewer) / 2
    law = f"an even mixture of chi squared on {degrees - 1} and {degrees} degrees"
    name = "log-likelihood ratio test"
    return StatisticalResult(p, statistic, test_name=name, degrees_freedom=degrees, null_distribution=law)


def _read(fitter: BaseFitter) -> _Model:
    name = type(fitter).__name__
    if has_exact_form(fitter) or not isinstance(fitter, ParametricUnivariateFitter):
        model = model_of(fitter)
        fit = model.maximum("A likelihood-ratio test", unpenalised=True, model_based=True)
        variables = model.regression.covariates.variables() if model.regression else ()
        columns = {variable.name: np.asarray(variable.shown(values)) for variable, values in variables}
        return _Model(name, fit.sample, float(fit.value[0]), fit.design.size, fit, columns)
    if not is_fitted(fitter):
        raise ValueError(f"This {name} has not been fitted. Call fit first.")
    return _Model(name, fitted_data(fitter).sample, fitter.log_likelihood_, len(fitter.params_))


def _why_not_nested(small: Fit, large: Fit, groups: list[Array]) -> str | None:
    """Write some of the smaller model's laws, row by row, in the larger's coordinates, and see if it can reach them."""
    moves = _in_no_special_direction(small.design.size) @ small.axes.T / 3
    if small.edge and small.is_at_edge:  # so that its share is not taken for one that is held at 0
        moves += np.outer([-2, -1, 0] - small.edge.logit(small.beta), small.edge.inwards)
        moves[:, small.edge.places] += _in_no_special_direction(small.edge.share.size)
    theta = np.array(np.broadcast_arrays(*small.design.theta(small.beta + moves)))
    wanted = embedded(small.family, large.family, theta.reshape(len(theta), -1))
    if wanted is None:
        if any(isinstance(fit.family.uncured or fit.family, OwnFamily) for fit in (small, large)):
            return "that cannot be checked for a family of your own, so pass assume_nested=True if you know it to be"
        return "they are different families"

    small_groups, large_groups = groups
    (steps,) = large.family.steps(large.design.mean_theta(large.beta), large.last_time)
    for axis, predictor in enumerate(large.design.predictors):
        coordinate = wanted[axis].reshape(_N_LAWS, -1).T
        inner = _Grouped.of((coordinate - predictor.offset) / steps[axis], small.sample, small_groups)
        if predictor.has_shifts:  # which are a column whose coefficient one more row pins at 1
            shifts = predictor.shifts[:, None] / steps[axis]
            matrix = np.hstack([np.broadcast_to(predictor.matrix, (len(shifts), predictor.size)), shifts])
            pin = np.eye(predictor.size + 1)[-1]
            outer = _Grouped.of(matrix, large.sample, large_groups).with_row(pin)
            inner = inner.with_row(np.ones(_N_LAWS))
        else:
            outer = _Grouped.of(predictor.matrix, large.sample, large_groups)
        if not _spans(inner, outer):
            name = large.family.parameter_on(axis).attribute
            return f"the larger one cannot give {name} every value that the smaller can"
    return None


def _in_no_special_direction(size: int) -> Array:
    return np.cos(np.arange(_N_LAWS * size) ** 2).reshape(_N_LAWS, -1)


def _groups(small: _Model, large: _Model) -> list[Array]:
    """Number both models' counted rows alike: by their times, and by each covariate on which the two agree.

    Rows within a group cannot be paired up, since each model may have them in any order.
    """
    ours, theirs = (np.array(model.sample.columns())[:, model.sample.is_counted] for model in (small, large))
    lower, upper, entry, weights = np.hstack([ours, theirs])
    first = ours.shape[1]
    weights[first:] *= -1
    groups = merge_ties(np.array([_ranks(times) for times in (lower, upper, entry)]), weights)[2]
    for name in small.columns.keys() & large.columns.keys():
        codes = pd.factorize(np.append(small.columns[name], large.columns[name]))[0]
        _, excess, finer = merge_ties(np.array([groups, codes]), weights)
        whole = np.bincount(finer, np.abs(weights))
        if (np.abs(excess) < 1e-9 * whole).all():
            groups = finer
    return np.split(groups, [first])


def _ranks(times: Array) -> Array:
    """Number the distinct times, ignoring rounding."""
    distinct, places = np.unique(times, return_inverse=True)
    is_new = distinct[:-1] < distinct[1:] * (1 - _ROUNDING)
    return np.cumsum(np.append(False, is_new))[places]


class _Grouped(NamedTuple):
    """Columns as their ``means`` in each group, and each row's deviation from those."""

    means: Array
    deviations: Array
    groups: Array
    shares: Array

    @classmethod
    def of(cls, columns: Array, sample: Sample, groups: Array) -> _Grouped:
        columns = np.broadcast_to(columns, (sample.n_rows, columns.shape[1]))[sample.is_counted[0]]
        weights = sample.weights[sample.is_counted]
        shares = weights / np.bincount(groups, weights)[groups]
        means = np.zeros((groups.max() + 1, columns.shape[1]))
        np.add.at(means, groups, columns * shares[:, None])
        return cls(means, columns - means[groups], groups, shares)

    def with_row(self, row: Array) -> _Grouped:
        """Add a row that is a group of its own."""
        means = np.vstack([self.means, row])
        deviations = np.vstack([self.deviations, 0 * row])
        return _Grouped(means, deviations, np.append(self.groups, len(self.means)), np.append(self.shares, 1))

    @property
    def rows(self) -> Array:
        return self.means[self.groups] + self.deviations

    def spread(self, mixing: Array) -> Array:
        """Return the variances of some mixtures of the columns within the groups, summed over the groups."""
        return self.shares @ (self.deviations @ mixing) ** 2


def _spans(inner: _Grouped, outer: _Grouped) -> bool:
    """Say whether the outer columns span the inner ones, for some pairing of the rows within each group."""
    is_level = np.abs(inner.deviations).max(axis=0) < 1e-9  # within every group, so that the pairing does not matter
    _, reaches_the_level = _solve(outer.rows, inner.means[outer.groups][:, is_level])
    if not reaches_the_level:
        return False
    if is_level.all():
        return True
    mixing, fits = _solve(outer.means, inner.means)
    if fits and np.linalg.matrix_rank(outer.means, 1e-7) < outer.means.shape[1]:
        warn(
            "The times are too tied to match up the two models' rows, so their nesting could not be checked. "
            "The p-value holds only if they are nested. To have that checked, "
            "write the smaller model with columns that the larger one uses."
        )
        return True
    return fits and np.allclose(outer.spread(mixing), inner.spread(np.eye(_N_LAWS)), atol=_SAME)


def _solve(columns: Array, wanted: Array) -> tuple[Array, bool]:
    """Return the mixtures of the columns that come nearest to those wanted, and whether they reach them."""
    mixing = np.linalg.pinv(columns, 1e-10) @ wanted
    misses = np.abs(wanted - columns @ mixing)
    return mixing, bool(misses.max(initial=0) < _SAME)
