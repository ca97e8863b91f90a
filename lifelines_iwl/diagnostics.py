"""Does the IWL suit these data, and what does its fit depend on?"""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from lifelines.exceptions import StatisticalWarning

from . import _parallel
from .core.data.sample import MAX_TIME, MIN_TIME, Sample, merge_ties
from .core.estimation.solver import solve
from .core.families.lindley import LINDLEY
from .core.inference import goodness, resampling
from .core.numerics.arrays import Array, quiet
from .fitters import correction
from .fitters.base import maximum
from .fitters.univariate import InverseWeightedLindleyFitter, Seed, fitted_mle
from .validation.arguments import check_choice, check_number, check_resamples, check_rng

__all__ = ["goodness_of_fit", "influence", "unit_sensitivity"]

_MAX_INFLUENCE_ROWS = 20_000


def goodness_of_fit(
    fitter: InverseWeightedLindleyFitter,
    *,
    n_resamples: int = 999,
    rng: Seed = None,
    rounding: float | None = None,
    rounded: str = "up",
    n_jobs: int | None = None,
    show_progress: bool = False,
) -> pd.DataFrame:
    """Test whether the data come from an IWL distribution.

    Each statistic measures the gap between the Kaplan-Meier curve and the MLE's. Its p-value comes
    from samples that are drawn from the fit, censored like the data, and fitted again.

    Parameters
    ----------
    fitter : InverseWeightedLindleyFitter
        Fitted to complete or right-censored data, with whole weights and no late entry.
    n_resamples : int
        From 2 to 1,000,000. The smallest possible p-value is 1 / (n_resamples + 1).
    rng : int or numpy.random.Generator, optional
        The source of randomness.
    rounding : float, optional
        The step to which times were rounded, such as 1 for whole days. Each failure is then
        read as an interval, in the data and in the draws, so that ties do not reject the model.
    rounded : {"up", "nearest"}
        With a step of 1, "up" reads day t as (t - 1, t], and "nearest" as (t - 0.5, t + 0.5].
        The first day reaches back to 0 in both.
    n_jobs : int, optional
        The number of joblib workers.
    show_progress : bool
        Show a progress bar.

    Returns
    -------
    pandas.DataFrame
        Columns ``statistic`` and ``p``, for Kolmogorov-Smirnov, Cramer-von Mises and Anderson-Darling.

    Examples
    --------
    >>> from lifelines.datasets import load_lung
    >>> lung = load_lung()
    >>> fit = InverseWeightedLindleyFitter().fit(lung["time"], lung["status"])
    >>> goodness_of_fit(fit, n_resamples=99, rng=0, rounding=1)["p"].tolist()
    [0.01, 0.01, 0.01]
    """
    sample, theta, _ = fitted_mle(fitter)
    n_resamples, generator = check_resamples(n_resamples), check_rng(rng)
    check_choice("rounded", rounded, ("up", "nearest"))
    rows = correction.resamplable("parametric", sample, "the goodness-of-fit test")
    recording = _recording(rows, rounding, rounded)

    counts = rows.weights[0].astype(int)
    units = recording.cells(rows.lower.repeat(counts, axis=1), rows.is_event.repeat(counts, axis=1))
    if recording.step:
        theta = maximum(LINDLEY, units, "With times read as rounded")[0]
    statistic = goodness.distances(units, theta[None])[0]

    # Censored data end at their last time. Draws that ran on would have wilder tails, and the test would seldom reject.
    end = np.inf if rows.is_complete else rows.lower.max()
    draws = resampling.model_draws(rows, theta, n_resamples, generator)
    tasks = ((lifetimes, np.minimum(limits, end), recording, theta) for lifetimes, limits in draws)
    results = _parallel.run(
        goodness.refit_distances, tasks, total=n_resamples, unit="resample", n_jobs=n_jobs, show_progress=show_progress
    )
    null = correction.without_failures(np.concatenate(list(results)))
    p = (1 + (null >= statistic * (1 - 1e-9)).sum(axis=0)) / (1 + len(null))
    return pd.DataFrame(
        {"statistic": statistic, "p": p}, index=["Kolmogorov-Smirnov", "Cramer-von Mises", "Anderson-Darling"]
    )


def _recording(rows: Sample, rounding: float | None, rounded: str) -> goodness.Recording:
    if rounding is None:
        failures = rows.weights[rows.is_event]
        if failures.size < 0.8 * failures.sum():
            warnings.warn(
                "Many failure times are tied, and ties alone can reject the model. "
                "If the times were rounded, give `rounding`.",
                StatisticalWarning,
                stacklevel=3,
            )
        return goodness.Recording()
    step = check_number("rounding", rounding, 0, np.inf)
    multiples = rows.lower[0] / step
    if (off := np.abs(multiples - np.round(multiples)) > np.minimum(1e-6 * multiples, 0.01)).any():
        raise ValueError(
            f"The time {rows.lower[0, off.argmax()]:g} is not a multiple of rounding={step:g}. "
            "Give the step in the data's unit."
        )
    return goodness.Recording(step, step / 2 if rounded == "nearest" else 0.0)


@quiet
def unit_sensitivity(
    fitter: InverseWeightedLindleyFitter,
    factors: Mapping[Any, float] | Sequence[float] = (0.001, 0.01, 0.1, 1, 10, 100, 1000),
) -> pd.DataFrame:
    """Refit the model with time in other units.

    Parameters
    ----------
    fitter : InverseWeightedLindleyFitter
        A fitted model.
    factors : sequence of float, or dict
        What to multiply the times by; from days, ``{"hours": 24, "years": 1 / 365.25}``.

    Returns
    -------
    pandas.DataFrame
        For each unit: its ``factor``; the MLE's ``phi`` and ``lambda`` in that unit; and the
        ``median``, ``log_likelihood`` and ``AIC`` converted back to the data's unit, so that they
        compare. ``delta`` is the AIC minus the fitter's. A unit with no maximum gives NaN.

    Examples
    --------
    >>> from lifelines_iwl.datasets import load_aircraft
    >>> data = load_aircraft()
    >>> fit = InverseWeightedLindleyFitter().fit(data["T"], data["E"])
    >>> unit_sensitivity(fit, {"hours": 24, "years": 1 / 365.25})["phi"].round(3).to_dict()
    {'hours': 0.666, 'years': 0.108}
    """
    sample, *_ = fitted_mle(fitter)
    named = (
        list(factors.items()) if isinstance(factors, Mapping) else [(each, each) for each in np.ravel(factors).tolist()]
    )
    if not named:
        raise ValueError("factors is empty. Give at least one, such as 24 to turn days into hours.")
    times = np.concatenate([sample.lower, sample.upper, sample.entry], axis=None)
    times = times[(times > 0) & (times < np.inf)]
    rows = []
    for _, given in named:
        factor = check_number("Each factor", given, MIN_TIME / times.min(), MAX_TIME / times.max())
        fit = solve(
            LINDLEY, Sample(sample.lower * factor, sample.upper * factor, sample.entry * factor, sample.weights)
        )
        a, b = fit.theta[0]
        log_likelihood = fit.value[0] + sample.weigh(sample.is_event)[0] * np.log(factor)
        rows.append([factor, np.exp(a), np.exp(b), float(LINDLEY.time_at(a, b, np.log(0.5))) / factor, log_likelihood])
    index = pd.Index([name for name, _ in named], name="unit")
    table = pd.DataFrame(rows, index=index, columns=["factor", "phi", "lambda", "median", "log_likelihood"])
    table["AIC"] = 4 - 2 * table["log_likelihood"]
    return table.assign(delta=table["AIC"] - fitter.AIC_)


def influence(
    fitter: InverseWeightedLindleyFitter, *, n_jobs: int | None = None, show_progress: bool = False
) -> pd.DataFrame:
    """Refit the model without each unit in turn.

    A row with a weight above 1 stands for several units, and loses one of them.

    Parameters
    ----------
    fitter : InverseWeightedLindleyFitter
        A model fitted to at most 20,000 distinct rows.
    n_jobs : int, optional
        The number of joblib workers.
    show_progress : bool
        Show a progress bar.

    Returns
    -------
    pandas.DataFrame
        For each row of the data: ``phi`` and ``lambda`` without it; ``phi_change`` and
        ``lambda_change``, those minus the MLE; and ``distance``, the joint move of their logs in
        standard errors. If no maximum is left, the distance is inf and the rest NaN.

    Examples
    --------
    >>> fit = InverseWeightedLindleyFitter().fit([40, 55, 0.1, 70, 90, 120, 200])
    >>> int(influence(fit)["distance"].idxmax())
    2
    """
    sample, theta, covariance = fitted_mle(fitter)
    rows, places = sample.collapsed()
    counted = places >= 0
    weights = sample.weights[0, counted]
    (which, amounts), _, task_of = merge_ties(np.array([places[counted], np.minimum(weights, 1)]), weights)
    if which.size > _MAX_INFLUENCE_ROWS:
        raise ValueError(
            f"influence refits once for each distinct row, and its limit is {_MAX_INFLUENCE_ROWS:,}, but the data have "
            f"{which.size:,}. Round the times, or refit without the few earliest failures, which matter most."
        )
    tasks = ((batch, theta) for batch in resampling.leave_one_out(rows, which.astype(int), amounts))
    results = _parallel.run(
        resampling.refit, tasks, total=which.size, unit="refit", n_jobs=n_jobs, show_progress=show_progress
    )
    without: Array = np.tile(theta, (sample.n_rows, 1))
    without[counted] = np.concatenate(list(results))[task_of]

    distance = np.linalg.norm((without - theta) @ np.linalg.inv(np.linalg.cholesky(covariance)).T, axis=1)
    return pd.DataFrame(
        np.column_stack(
            [np.exp(without), np.exp(without) - np.exp(theta), np.where(np.isnan(distance), np.inf, distance)]
        ),
        index=fitter._row_index,
        columns=["phi", "lambda", "phi_change", "lambda_change", "distance"],
    )
