"""What a test that ended without failures shows."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd
from lifelines.fitters import BaseFitter
from numpy.typing import ArrayLike

from .core.inference.demonstration import Survivable
from .fitters import candidates
from .fitters.base import ExactFitter
from .fitters.flexible import ExactSplineFitter, as_exact
from .inputs.arguments import check_number
from .inputs.data import check_data
from .results.models import Models
from .results.questions import Asked, read_question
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
    given = candidates.unfitted(given)
    if isinstance(given, ExactSplineFitter) and given.knot_locations is None and given.n_knots > 2:
        raise ValueError("Without failures a spline has no default knots. Give knot_locations.")
    alpha = check_number("alpha", given.alpha if alpha is None else alpha, 0, 1)
    n_rows = np.size(durations)
    if weights is not None and np.ndim(weights) == 0:
        weights = np.full(n_rows, weights)
    data = check_data("right", (durations,), np.zeros(n_rows, bool), None, weights)
    sample, _ = data.sample.collapsed()
    law = candidates.law_of(given)
    if law.design.size != 1:
        raise ValueError(
            f"A test without failures can bound one parameter, but {law.name} has {law.design.size} free. Hold all "
            "but the scale at values that you know, as in ExactWeibullFitter(fixed={'rho_': 2})."
        )
    survivable = Survivable.of(law.likelihood(sample), alpha)
    if survivable is None:
        raise ValueError(
            "The chance that all the units survive does not cross alpha just once as the free parameter moves, so the "
            "test gives it no one-sided bound. Hold the shape and leave the scale free, or test more units."
        )

    at_bound = law.record(data, law.parametrisation.values(survivable.betas[:1]), np.zeros((1, 1)), np.nan)
    models = Models([replace(at_bound, timeline=sample.lower[0])])
    question = read_question(models, Asked(quantity, at, conditional_after))
    estimate, lower, upper = np.full((3, question.index.size), np.nan)
    for rows, part in question.parts():
        lower[rows], upper[rows] = survivable.limits(*part.quantities(models))
    return labelled((estimate, lower, upper), question.index, quantity, methods=["no_failures"], alpha=alpha)
