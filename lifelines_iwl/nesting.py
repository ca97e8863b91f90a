"""The likelihood-ratio test of one fit within another."""

from typing import Any, NamedTuple

import numpy as np
from lifelines.fitters import ParametricUnivariateFitter
from lifelines.statistics import StatisticalResult

from .core.data.sample import Sample
from .core.estimation.design import Predictor
from .core.estimation.fit import Fit
from .core.families.gamma import GAMMA
from .core.families.location_scale import WEIBULL
from .core.numerics.arrays import Array
from .fitters.base import fitted_data
from .fitters.printing import chi_squared_result
from .fitters.third_party import fitted_exactly, has_exact_form

__all__ = ["likelihood_ratio_test"]

_REMEDY = "Give the smaller model first; to compare models that are not nested, use their AIC."


class _Model(NamedTuple):
    """What a test needs of a fitter. ``fit`` is None for one that is not ours."""

    name: str
    sample: Sample
    log_likelihood: float
    size: int
    fit: Fit | None


def likelihood_ratio_test(smaller: Any, larger: Any) -> StatisticalResult:
    """Test a model against a larger one that holds it as a special case.

    Parameters
    ----------
    smaller, larger : univariate or regression fitters
        Fitted to the same data. The smaller holds a parameter ``fixed``, lacks some terms, or is a
        special case such as the exponential. Corrected copies count as their MLE. Other parametric
        univariate lifelines fitters are taken too, but whether those are nested is for you to know.

    Returns
    -------
    lifelines.statistics.StatisticalResult
        With ``test_statistic``, ``degrees_freedom`` and the chi-squared ``p_value``.

    Raises
    ------
    ValueError
        If the data differ, the models are not nested, or either is penalised or robust.

    Examples
    --------
    >>> from lifelines_iwl import InverseWeightedLindleyFitter
    >>> from lifelines_iwl.datasets import load_aircraft
    >>> data = load_aircraft()
    >>> fit = InverseWeightedLindleyFitter().fit(data["T"], data["E"])
    >>> lindley = InverseWeightedLindleyFitter(fixed={"phi_": 1}).fit(data["T"], data["E"])
    >>> print(f"{likelihood_ratio_test(lindley, fit).p_value:.1e}")
    3.3e-07
    """
    small, large = _read(smaller), _read(larger)
    if not small.sample.has_rows_of(large.sample):
        raise ValueError(
            "The two models were fitted to different data, so their likelihoods do not compare. "
            "Fit both to the same rows, with the same censoring, entry and weights."
        )
    if small.size >= large.size:
        raise ValueError(
            f"The smaller model must have fewer free parameters, but has {small.size} against {large.size}. {_REMEDY}"
        )
    statistic = 2 * (large.log_likelihood - small.log_likelihood)
    reason = _why_not_nested(small.fit, large.fit) if small.fit and large.fit else None
    if reason or statistic < -(1e-6 if large.fit else 1e-3) - 1e-11 * abs(large.log_likelihood):
        raise ValueError(
            f"This {small.name} is not nested in this {large.name}: {reason or 'it fits better'}. {_REMEDY}"
        )
    return chi_squared_result(max(statistic, 0.0), large.size - small.size)


def _read(fitter: Any) -> _Model:
    name = type(fitter).__name__
    if has_exact_form(fitter) or not isinstance(fitter, ParametricUnivariateFitter):
        fit = fitted_exactly(fitter)._maximum("A likelihood-ratio test", unpenalised=True, model_based=True)
        return _Model(name, fit.sample, float(fit.value[0]), fit.design.size, fit)
    if not hasattr(fitter, "log_likelihood_"):
        raise ValueError(f"This {name} has not been fitted. Call fit first.")
    return _Model(name, fitted_data(fitter).sample(), fitter.log_likelihood_, len(fitter.params_), None)


def _why_not_nested(small: Fit, large: Fit) -> str | None:
    is_exponential = not small.design.a.size and small.design.a.offset == 0
    if small.family is not large.family and not (is_exponential and {small.family, large.family} == {WEIBULL, GAMMA}):
        return "they are different families"
    orders = [_row_order(fit.sample) for fit in (small, large)]
    for axis, (inner, outer) in enumerate(zip(small.design.predictors, large.design.predictors, strict=True)):
        if not (inner.is_shared or outer.is_shared or _are_paired(small.sample, large.sample, *orders)):
            continue  # tied rows in another order cannot be matched up
        sign = small.family.parameter_on(axis).sign * large.family.parameter_on(axis).sign
        if not _spans(outer.select(orders[1]), inner.select(orders[0]), sign * inner.offset - outer.offset):
            return (
                f"the larger one cannot give {large.family.parameter_on(axis).name}_ every value that the smaller can"
            )
    return None


def _row_order(sample: Sample) -> Array:
    counted = np.flatnonzero(sample.is_counted)
    return counted[np.lexsort([each[0, counted] for each in sample.columns()])]


def _are_paired(one: Sample, other: Sample, order: Array, other_order: Array) -> bool:
    """Say whether the rows came in the same order, or are all distinct."""
    return np.array_equal(order, other_order) or one.collapsed()[0].n_rows == order.size == other_order.size


def _spans(outer: Predictor, inner: Predictor, offset: float) -> bool:
    """Say whether the outer predictor's columns span the inner one's, and the gap between their offsets."""
    rows = max(len(outer.matrix), len(inner.matrix))
    wanted = np.column_stack([np.broadcast_to(inner.matrix, (rows, inner.size)), np.full(rows, offset)])
    columns = np.broadcast_to(outer.matrix, (rows, outer.size))
    return bool(np.abs(wanted - columns @ np.linalg.lstsq(columns, wanted, rcond=None)[0]).max() < 1e-6)
