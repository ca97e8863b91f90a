"""Does a model suit these data, and what does its fit depend on?"""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from lifelines.fitters import BaseFitter
from numpy.typing import ArrayLike

from ._parallel import Work
from .core.data.rounding import CELL_ENDS, Rounding
from .core.data.sample import MAX_TIME, MIN_TIME, Sample, merge_ties
from .core.estimation.design import Design
from .core.estimation.edge import is_zero_share
from .core.estimation.fit import Fit, fit_all
from .core.estimation.likelihood import Likelihood
from .core.inference.resampling import goodness, samples
from .core.numerics.arrays import Array, quiet
from .fitters.base import fitted_data
from .fitters.third_party import model_of, models_of
from .inputs.arguments import Seed, check_number, check_resamples, check_rng
from .inputs.columns import read_times
from .inputs.data import Data, read_rounding
from .inputs.failures import fit_or_explain
from .results.held_out import HeldOut
from .results.limits import resamples
from .results.record import FittedModel

__all__ = ["brier_score", "goodness_of_fit", "influence", "unit_sensitivity"]

_LEAST_DISTINCT = 0.8  # the share of failure times that differ, below which their ties would spoil a fit test
_ROUNDING = 1e-9  # in a statistic
_MAX_INFLUENCE_ROWS = 20_000
_MAX_INFLUENCE_REGRESSION_ROWS = 5_000  # whose refits cannot pool their events


def brier_score(model: Any, df: Any, times: ArrayLike, *, cause: Hashable = None) -> pd.DataFrame:
    """Score predicted survival on new rows, by its mean squared error at each time. Lower is better.

    Rows are weighted by the inverse of their chance of being uncensored, from the reverse Kaplan-Meier estimate of
    these same rows. So censoring must not depend on the covariates. A censored unit outlived its time.

    Parameters
    ----------
    model : fitter, regression, average or competing causes
    df : DataFrame or tuple
        Right-censored rows with the columns of the fit, rounded as its own were. For a model without covariates,
        ``(durations, event_observed)``, with any weights third. The events of causes can be a dict of each one's flags.
    times : array_like
        Times up to the rows' last. One that lies within a step of rounding is scored at the start of that step.
    cause : optional
        Score this cause's cumulative incidence, in place of failure by any cause.

    Returns
    -------
    pandas.DataFrame
        ``brier`` at each time, and ``null``, the score of these rows' own Kaplan-Meier or Aalen-Johansen curve.

    References
    ----------
    Graf, Schmoor, Sauerbrei and Schumacher (1999), "Assessment and comparison of prognostic classification schemes for
    survival data".
    """
    rows = HeldOut.read(models_of(model), df)
    asked = read_times("times", times, "Times count from 0.")
    known = rows.known_times(asked)
    outcomes = rows.outcomes(cause, known)
    scores = np.empty((asked.size, 2))
    for place, (time, risks) in enumerate(zip(known, rows.risks(cause, known), strict=True)):
        share_failed = outcomes.brier(time, 0.0)  # a predicted risk of 0 has an error of 1 for each failure
        scores[place] = outcomes.brier(time, risks), share_failed * (1 - share_failed)
    return pd.DataFrame(scores, pd.Index(asked, name="time"), ["brier", "null"])


def goodness_of_fit(
    fitter: BaseFitter,
    *,
    n_resamples: int = 999,
    rng: Seed = None,
    rounding: float | None = None,
    rounded: str = "up",
    n_jobs: int | None = None,
    show_progress: bool = False,
) -> pd.DataFrame:
    """Test whether the data come from the fitted family.

    Each statistic measures the gap between the Kaplan-Meier curve and the MLE's. Its p-value comes
    from samples that are drawn from the fit, censored like the data, and fitted again.

    Parameters
    ----------
    fitter : univariate fitter
        One of the package's, or one of lifelines' that has an exact form, and is refitted so. The data
        must be complete or right-censored, with whole weights and no late entry.
    n_resamples : int
        From 2 to 1,000,000. The smallest possible p-value is 1 / (n_resamples + 1).
    rng : int or numpy.random.Generator, optional
        The source of randomness.
    rounding, rounded
        How times were rounded, as in a fitter's ``fit``; by default the fit's own. Each failure is then an interval,
        in the data and in the draws, so that ties do not reject the model. If the fit was not told, they are "up" or
        "nearest", day 1 reaches back to 0, and a censored unit outlived its day. Failures that are tied on a grid are
        allowed for even without these: ``p`` is then the greatest over the three ways of rounding, while ``statistic``
        is that of the times as they were written.
    n_jobs, show_progress
        The number of joblib workers, and whether to show a progress bar from the start.

    Returns
    -------
    pandas.DataFrame
        Columns ``statistic`` and ``p``, for Kolmogorov-Smirnov, Cramer-von Mises and Anderson-Darling.
        ``attrs["rounding"]`` is the step that was allowed for, or None.
    """
    model = model_of(fitter)
    model.check_observable("A goodness-of-fit test")
    fit = model.maximum("A goodness-of-fit test")
    if not fit.design.is_shared or fit.penalty is not None:
        raise TypeError("goodness_of_fit needs a fit without covariates. For a regression, use diagnostic_plot.")
    n_resamples = check_resamples(n_resamples)
    generator = check_rng(rng)
    data = fitted_data(fitter)
    grid = _grid(data, read_rounding(rounding, rounded))
    if data.rounding:  # the draws' limits are inferred as if each failure lay in the middle of its cell
        exact = replace(data, times=(data.sample.exits[0],), rounding=None)
        fit = replace(fit, likelihood=fit.likelihood.on(exact.sample))
    fit = resamples.resamplable("parametric", fit, "the goodness-of-fit test")
    test = _FitTest(fit, Work(n_resamples, generator, n_jobs, show_progress), from_day_one=not data.rounding)
    step = grid.step if grid else _step_of_ties(fit.sample)
    ways = [grid]
    if step and not grid:  # the data do not tell which way they were rounded, so any way will do
        ways = [Rounding(step, way) for way in CELL_ENDS]
    (statistics,) = goodness.distances(test.refitted(grid))
    p = np.max([test.p_values(way) for way in ways], axis=0)
    names = ["Kolmogorov-Smirnov", "Cramer-von Mises", "Anderson-Darling"]
    table = pd.DataFrame({"statistic": statistics, "p": p}, index=names)
    table.attrs = {"rounding": step or None}
    return table


class _FitTest(NamedTuple):
    """The parametric bootstrap of a collapsed ``fit`` to complete or right-censored data.

    Unless the fit was told of its rounding, rounded times count ``from_day_one``, as in `samples.observe`.
    """

    fit: Fit
    work: Work
    from_day_one: bool

    def refitted(self, rounding: Rounding | None) -> Fit:
        """Return the fit with a row for each unit, whose time is read in this way."""
        units = self.fit.sample.select_rows(samples.unit_rows(self.fit.sample))
        middles = units.lower
        if rounding and self.from_day_one:
            middles = middles + rounding.offset - rounding.step / 2
        lifetimes = np.where(units.is_event, middles, np.inf)
        limits = np.where(units.is_event, np.inf, units.lower)
        likelihood = self.fit.likelihood.on(
            samples.observe(lifetimes, limits, rounding, from_day_one=self.from_day_one)
        )
        beta = fit_or_explain(likelihood, "With the times' rounding allowed for").beta if rounding else self.fit.beta
        return replace(self.fit, beta=beta, likelihood=likelihood)

    def p_values(self, rounding: Rounding | None) -> Array:
        """Compare the data's statistics with those of samples that are drawn from their fit, and recorded alike."""
        tested = self.refitted(rounding)
        (statistics,) = goodness.distances(tested)
        truth = replace(self.fit, beta=tested.beta)
        # Censored data end at their last time. Draws that ran on would have wilder tails, and would seldom reject.
        end = np.inf if truth.sample.is_complete else truth.sample.lower.max()
        observe = partial(samples.observe, rounding=rounding, from_day_one=self.from_day_one)
        draws = samples.model_draws(truth, self.work.n_resamples, check_rng(self.work.rng))
        tasks = ((lifetimes, np.minimum(limits, end), observe, truth) for lifetimes, limits in draws)
        results = self.work.run(goodness.refit_distances, tasks, self.work.n_resamples, "resample")
        null = resamples.without_failures(np.concatenate(list(results)), "the goodness-of-fit test")
        n_as_extreme = np.sum(null >= statistics * (1 - _ROUNDING), axis=0)
        return (1 + n_as_extreme) / (1 + len(null))


def _step_of_ties(rows: Sample) -> float:
    """Return the step of the grid on which a collapsed sample's failures are tied, or 0 if ties do not matter."""
    counts = rows.weights[rows.is_event]
    if counts.size == counts.sum():
        return 0.0
    step = goodness.grid_step(rows.lower[rows.is_event])
    are_many_tied = counts.size < _LEAST_DISTINCT * counts.sum()
    if step is None and are_many_tied:
        raise ValueError(
            "Many failure times are tied, which alone would reject any model, and they lie on no regular grid. If "
            "they were rounded, give the fit that `rounding`. If they are inspections, fit the intervals, and judge "
            "that fit by its plots."
        )
    return step or 0.0


def _grid(data: Data, asked: Rounding | None) -> Rounding | None:
    """Return the rounding that the fit or the call declares."""
    if data.rounding and asked not in (None, data.rounding._replace(censored=None)):
        raise ValueError("The fit was given another rounding. Leave out rounding and rounded, to use the fit's.")
    if data.rounding or asked is None:
        return data.rounding
    if asked.rounded == "down":
        raise ValueError("rounded='down' moves every failure later than the fit had it. Give it to fit instead.")
    (times,) = data.times
    is_off = asked.is_off(times) & (data.weights > 0)
    if is_off.any():
        raise ValueError(
            f"The time {times[is_off.argmax()]:g} is not a multiple of rounding={asked.step:g}. "
            "Give the step in the data's unit."
        )
    return asked


@quiet
def unit_sensitivity(
    fitter: BaseFitter,
    factors: Mapping[Any, float] | Sequence[float] = (0.001, 0.01, 0.1, 1, 10, 100, 1000),
) -> pd.DataFrame:
    """Refit the model with time in other units.

    Parameters
    ----------
    fitter : univariate or regression fitter
        A fitted model, without a penalty. Only the IWL and the inverse Lindley depend on the unit.
    factors : sequence of float, or dict
        What to multiply the times by; from days, ``{"hours": 24, "years": 1 / 365.25}``.

    Returns
    -------
    pandas.DataFrame
        For each unit: its ``factor``; the MLE's parameters in that unit, such as ``phi``, or for a
        regression ``lambda_: age``; and the ``median`` at the mean covariates,
        ``log_likelihood`` and ``AIC`` converted back to the data's unit, so that they
        compare. ``delta`` is the AIC minus the fitter's. A unit with no maximum gives NaN.
    """
    model = model_of(fitter)
    fit = model.maximum("unit_sensitivity", unpenalised=True)
    sample = fit.sample
    parameters = model.parametrisation
    if not isinstance(factors, Mapping):
        factors = {factor: factor for factor in np.ravel(factors).tolist()}
    named = list(factors.items())
    if not named:
        raise ValueError("factors is empty. Give at least one, such as 24 to turn days into hours.")
    times = np.concatenate([sample.lower, sample.upper, sample.entry], axis=None)
    times = times[(times > 0) & (times < np.inf)]
    rows = []
    for _, given in named:
        factor = check_number("Each factor", given, MIN_TIME / times.min(), MAX_TIME / times.max())
        family, offsets = fit.family.rescaled(fit.design.offsets, factor)
        pairs = zip(fit.design.predictors, offsets, strict=True)
        design = Design(tuple(part if part.size else replace(part, offset=at) for part, at in pairs))
        refit = fit_all(Likelihood(family, sample.rescaled(factor), design))
        theta = design.mean_theta(refit.beta)[0]
        values = parameters.values(refit.beta[0])
        if not parameters.is_free.all():  # a held scale has its own value in this unit
            values = np.array([parameter.value_at(theta[parameter.axis]) for parameter in model.parameters])
        n_exact = sample.weigh(sample.is_event)[0]
        log_likelihood = refit.value[0] + n_exact * np.log(factor)
        rows.append([factor, *values, float(family.time_at(theta, np.log(0.5))) / factor, log_likelihood])
    index = pd.Index([name for name, _ in named], name="unit")
    table = pd.DataFrame(rows, index=index, columns=["factor", *_column_names(model), "median", "log_likelihood"])
    table["AIC"] = 2 * fit.design.size - 2 * table["log_likelihood"]
    own_aic = 2 * (fit.design.size - fit.value[0])
    return table.assign(delta=table["AIC"] - own_aic)


def _column_names(model: FittedModel) -> list[str]:
    if model.regression:
        return [f"{parameter}: {term}" for parameter, term in model.names]
    return [parameter.name for parameter in model.parameters]


def influence(fitter: BaseFitter, *, n_jobs: int | None = None, show_progress: bool = False) -> pd.DataFrame:
    """Refit the model without each unit in turn.

    A row with a weight above 1 stands for several units, and loses one of them.

    Parameters
    ----------
    fitter : univariate or regression fitter
        A model fitted to at most 20,000 distinct rows, or 5,000 with covariates.
    n_jobs, show_progress
        The number of joblib workers, and whether to show a progress bar from the start.

    Returns
    -------
    pandas.DataFrame
        For each row of the data: the parameters without it, such as ``phi``, or for a regression
        ``lambda_: age``; those minus the MLE, as ``phi_change`` and so on; and ``distance``, the joint
        move in standard errors. If no maximum is left, the distance is inf and the rest NaN.
    """
    model = model_of(fitter)
    whole = model.maximum("influence")
    fit, places = whole.collapsed()
    counted = places >= 0
    weights = whole.sample.weights[0, counted]
    (which, amounts), _, task_of = merge_ties(np.array([places[counted], np.minimum(weights, 1)]), weights)
    limit = _MAX_INFLUENCE_ROWS if fit.design.is_shared else _MAX_INFLUENCE_REGRESSION_ROWS
    if which.size > limit:
        raise ValueError(
            f"influence refits once for each distinct row, up to {limit:,}, but the data have {which.size:,}. "
            "Round the times, or refit without the rows that have the most extreme times or residuals."
        )
    batches = samples.leave_one_out(fit.sample, which.astype(int), amounts)
    without = fit.beta.repeat(places.size, axis=0)
    work = Work(n_jobs=n_jobs, show_progress=show_progress)
    without[counted] = resamples.refit_each(fit, batches, which.size, "refit", work)[task_of]

    moves = without - fit.beta
    moves[is_zero_share(moves)] = -1  # a share that falls to 0, to first order
    steps = moves / fit.natural_steps @ np.linalg.pinv(fit.axes / fit.natural_steps.T, 1e-7).T
    distance = np.where(np.isnan(without).any(axis=1), np.inf, np.linalg.norm(steps, axis=1))
    values, mle = (model.parametrisation.values(beta) for beta in (without, fit.beta))
    names = _column_names(model)
    columns = [*names, *(f"{name}_change" for name in names), "distance"]
    return pd.DataFrame(np.column_stack([values, values - mle, distance]), model.row_labels, columns)
