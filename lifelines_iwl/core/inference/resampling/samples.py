"""Resamples of one sample, in batches of bounded size, ready for the batched solver.

Each random stream is read in order, so the draws do not depend on the batch size.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import starmap

import numpy as np
from numpy.random import Generator

from ...data.clusters import Clusters
from ...data.nonparametric import censoring_law
from ...data.rounding import Rounding
from ...data.sample import MAX_TIME, Sample
from ...estimation.estimate import Estimate
from ...estimation.fit import Fit
from ...numerics.arrays import Array, blocks, quiet

_MAX_REDRAWS = 2000  # enough if a hundredth of the draws are valid
_INSTANT = 1e-300  # stands in for a life that underflows to 0
BOOTSTRAPS = {"bootstrap": "cases", "parametric_bootstrap": "parametric"}  # each estimator's kind of resample
BATCH_CELLS = 2**18  # resamples times rows in one batch


def batches(n_problems: int, n_rows: int) -> Iterator[slice]:
    return blocks(n_problems, BATCH_CELLS // n_rows)


def streams(rng: Generator, n: int) -> list[Generator]:
    """Split off independent generators, advancing ``rng`` as any other draw would."""
    return [np.random.default_rng(seed) for seed in rng.integers(2**63, size=(n, 2))]


def case_resamples(sample: Sample, clusters: Clusters | None, n_resamples: int, rng: Generator) -> Iterator[Sample]:
    """Yield resamples of the clusters, or else of the units in rows with whole weights, as new weights for the rows."""
    copies = (clusters.copies if clusters else sample.weights[0]).astype(np.int64)
    n = int(copies.sum())
    kinds = copies.size
    kind_of_copy = np.arange(kinds).repeat(copies) if n <= 4 * kinds else None
    for batch in batches(n_resamples, sample.n_rows):
        size = batch.stop - batch.start
        if kind_of_copy is None:
            counts = rng.multinomial(n, copies / n, size)
        else:  # with few ties, drawing units is several times quicker
            drawn = kind_of_copy.take(rng.integers(n, size=(size, n)))
            cells = drawn + kinds * np.arange(size)[:, None]
            counts = np.bincount(cells.ravel(), minlength=size * kinds).reshape(size, kinds)
        weights = sample.weights * (counts / copies)[:, clusters.codes] if clusters else counts.astype(float)
        yield sample.reweighted(weights)


def model_draws(fit: Fit, n_resamples: int, rng: Generator) -> Iterator[tuple[Array, Array]]:
    """Yield a lifetime from a collapsed fit for each of its units, and censoring times like its own."""
    rows = unit_rows(fit.sample)
    theta = fit.design.select(rows).theta(fit.beta)
    (times,), (cumulative,) = censoring_law(fit.sample)
    *life_rngs, censor_rng = streams(rng, 3)
    for batch in batches(n_resamples, rows.size):
        size = (batch.stop - batch.start, rows.size)
        lifetimes = fit.family.draw(theta, size, life_rngs)
        yield lifetimes, times[np.searchsorted(cumulative, censor_rng.random(size), side="right")]


@quiet
def normal_draws(fit: Estimate, n_draws: int, rng: Generator) -> Array:
    """Return lines of beta from the normal law of the estimate, kept to those that give a distribution."""

    def is_valid(beta: Array) -> Array:
        if isinstance(fit, Fit):
            return np.asarray(fit.family.is_valid(fit.design.select(fit.sample.some_rows).theta(beta)).all(axis=1))
        return fit.family.is_valid(fit.design.mean_theta(beta).T)

    betas = np.empty((n_draws, fit.design.size))
    for batch in batches(n_draws, 1000):
        pending = np.arange(batch.start, batch.stop)
        for _ in range(_MAX_REDRAWS):
            betas[pending] = fit.beta + rng.standard_normal((pending.size, fit.design.size)) @ fit.axes.T
            pending = pending[~is_valid(betas[pending])]
            if not pending.size:
                break
        else:
            raise ValueError(
                "Hardly any coefficients that are drawn around this fit give a distribution, so the data hold too "
                "little for the model. Fit a simpler one, such as a spline with fewer knots."
            )
    return betas


def unit_rows(sample: Sample) -> Array:
    """Return the row of each unit, for whole weights."""
    return np.arange(sample.n_rows).repeat(sample.weights[0].astype(np.int64))


def observe(
    lifetimes: Array, limits: Array | float, rounding: Rounding | None = None, *, from_day_one: bool = False
) -> Sample:
    """Record lifetimes up to their limits. One too long for a float is censored, not lost.

    With a ``rounding``, a failure is its cell. As in a life table, a censored time moves to the nearer end of its own.
    Times that count ``from_day_one`` have no day 0, so day 1 reaches back to 0; and a censored unit outlived its day.
    """
    limits = np.minimum(limits, MAX_TIME)
    lifetimes = np.where(lifetimes == 0, _INSTANT, lifetimes)
    if rounding is None:
        return Sample.right_censored(np.minimum(lifetimes, limits), lifetimes <= limits)
    n_steps = (np.minimum(lifetimes, 2 * MAX_TIME) - rounding.offset) / rounding.step
    days = rounding.step * np.ceil(n_steps)
    if from_day_one:
        starts, ends = rounding.cells(np.maximum(days, rounding.step))
        starts = np.where(days > rounding.step, starts, 0)
        _, last_seen = rounding.cells(limits)
        has_failed = ends <= last_seen
    else:
        starts, ends = rounding.cells(days)
        _, last_seen = rounding.cells(limits - rounding.offset)
        has_failed = lifetimes <= limits
    sample = Sample.right_censored(np.where(has_failed, ends, last_seen), has_failed)
    return replace(sample, lower=np.where(has_failed, starts, last_seen))


def resamples(kind: str, fit: Fit, n_resamples: int, rng: Generator) -> Iterator[Sample]:
    """Yield batches of ``kind`` "cases" or "parametric" from a fit. The latter have a row for each unit."""
    if kind == "cases":
        return case_resamples(fit.sample, fit.clusters, n_resamples, rng)
    return starmap(observe, model_draws(fit, n_resamples, rng))


def leave_one_out(sample: Sample, rows: Array, amounts: Array) -> Iterator[Sample]:
    """Yield problems that each take one of ``amounts`` off the weight of one of ``rows``."""
    for batch in batches(rows.size, sample.n_rows):
        weights = sample.weights.repeat(rows[batch].size, axis=0)
        weights[np.arange(len(weights)), rows[batch]] -= amounts[batch]
        yield sample.reweighted(weights)


def refit(fit: Fit, batch: Sample) -> Array:
    """Return each resample's coefficients; NaN if it has no maximum."""
    if batch.n_rows != fit.sample.n_rows:
        fit = replace(fit, likelihood=fit.likelihood.select_rows(unit_rows(fit.sample)))
    return fit.refit(batch).beta
