"""What a test that ended without failures shows."""

from __future__ import annotations

import numpy as np
import pandas as pd
from lifelines.fitters import BaseFitter
from numpy.typing import ArrayLike

from .core.estimation.estimate import Estimate
from .core.estimation.likelihood import Likelihood
from .core.inference.limits.demonstration import Survivable
from .fitters.base import ExactFitter
from .fitters.faces.answers import ask
from .fitters.flexible import ExactSplineFitter, as_exact
from .inputs.arguments import check_number
from .inputs.data import check_data
from .results.record import Models
from .results.tables import labelled


def no_failure_bound(
    fitter: BaseFitter | type,
    durations: ArrayLike,
    quantity: str,
    at: ArrayLike | None = None,
    *,
    conditional_after: ArrayLike = 0,
    weights: ArrayLike | None = None,
    alpha: float | None = None,
) -> pd.DataFrame:
    """Bound any quantity from a test in which no unit failed.

    The bound is exact: it is set by the law under which all the units would have survived with a chance of ``alpha``.

    Parameters
    ----------
    fitter : univariate fitter, or its class
        One with a single free parameter, such as ``ExactWeibullFitter(fixed={"rho_": 2})``. It is not changed.
    durations : array_like
        How long each unit ran without failing.
    quantity, at, conditional_after
        As in `InverseWeightedLindleyFitter.estimate`.
    weights : array_like, optional
        How many units ran for each duration. Default: 1.
    alpha : float, optional
        One minus the confidence level, all of it on one side. Default: the fitter's, which is 0.05 unless it was set.

    Returns
    -------
    pandas.DataFrame
        As from ``estimate``. One side is the end of the range, and ``estimate`` is NaN, since there is none.

    Examples
    --------
    >>> from lifelines_iwl import ExactWeibullFitter
    >>> no_failure_bound(ExactWeibullFitter(fixed={"rho_": 2}), 500, "quantile", 0.1, weights=30).round().values
    array([[ nan, 514.,  inf]])
    """
    given = as_exact(fitter)
    if not isinstance(given, ExactFitter):
        raise TypeError(f"fitter must be a univariate fitter of this package, but is {fitter!r}.")
    given = given._unfitted()
    if isinstance(given, ExactSplineFitter) and given._given_knots is None and given.n_knots > 2:
        raise ValueError("Without failures a spline has no default knots. Give knot_locations.")
    alpha = check_number("alpha", given.alpha if alpha is None else alpha, 0, 1)
    if weights is not None and np.ndim(weights) == 0:
        weights = np.full(np.size(durations), weights)
    sample = check_data("right", (durations,), np.zeros(np.size(durations), bool), None, weights).sample.collapsed()[0]
    design, parametrisation = given._layout(given.fixed)
    if design.size != 1:
        raise ValueError(
            f"A test without failures can bound one parameter, but {given._name} has {design.size} free. Hold all but "
            "the scale at values that you know, as in ExactWeibullFitter(fixed={'rho_': 2})."
        )
    likelihood = Likelihood(given._family, sample, design)
    if (left := Survivable.of(likelihood, alpha)) is None:
        raise ValueError(
            "The chance that all the units survive does not cross alpha just once as the free parameter moves, so the "
            "test gives it no one-sided bound. Hold the shape and leave the scale free, or test more units."
        )
    beta = left.betas[:1, None]
    fit = Estimate(given._family, design, sample.last_time, beta, np.zeros((1, 1, 1)))
    record = given._record_of(fit, parametrisation, parametrisation.values(beta[0]), sample.lower[0], None)
    question = ask(models := Models([record]), quantity, at, conditional_after)
    table = np.full((question.index.size, 3), np.nan)
    for rows, part in question.parts():
        table[rows, 1:] = left.limits(part.quantities(models)[0]).T
    return labelled(table, question.index, quantity, methods=["no_failures"], alpha=alpha)
