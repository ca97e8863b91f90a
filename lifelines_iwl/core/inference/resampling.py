"""Resamples of one sample, in batches of bounded size, ready for the batched solver.

Each random stream is read in order, so the draws do not depend on the batch size.
"""

from collections.abc import Iterator

import numpy as np

from ..data.nonparametric import censoring_law
from ..data.sample import MAX_TIME, Sample
from ..estimation.likelihood import row_jets
from ..estimation.solver import solve
from ..families import lindley_properties
from ..families.base import blocks
from ..families.lindley import LINDLEY
from ..numerics.arrays import Array, quiet
from ..numerics.jets import unpack
from .bias import invert

BOOTSTRAPS = {"bootstrap": "cases", "parametric_bootstrap": "parametric"}  # each estimator's kind of resample
BATCH_CELLS = 2**18  # resamples times rows in one batch


def batches(n_problems: int, n_rows: int) -> list[slice]:
    return blocks(n_problems, max(1, BATCH_CELLS // n_rows))


def streams(rng: np.random.Generator, n: int) -> list[np.random.Generator]:
    """Split off independent generators, advancing ``rng`` as any other draw would."""
    return [np.random.default_rng(seed) for seed in rng.integers(2**63, size=(n, 2))]


def case_resamples(sample: Sample, n_resamples: int, rng: np.random.Generator) -> Iterator[Sample]:
    """Yield resamples of a collapsed sample with whole weights, as count vectors over its rows."""
    weights = sample.weights[0].astype(np.int64)
    n, rows = int(weights.sum()), sample.n_rows
    row_of_unit = np.arange(rows).repeat(weights) if n <= 4 * rows else None
    for batch in batches(n_resamples, rows):
        size = batch.stop - batch.start
        if row_of_unit is None:
            counts = rng.multinomial(n, weights / n, size)
        else:  # with few ties, drawing units is several times quicker
            cells = row_of_unit.take(rng.integers(n, size=(size, n))) + rows * np.arange(size)[:, None]
            counts = np.bincount(cells.ravel(), minlength=size * rows).reshape(size, rows)
        yield sample.reweighted(counts.astype(float))


def model_draws(
    sample: Sample, theta: Array, n_resamples: int, rng: np.random.Generator
) -> Iterator[tuple[Array, Array]]:
    """Yield lifetimes from the IWL at theta, and censoring times like those of the collapsed sample."""
    n = int(sample.total_weight[0])
    times, cumulative = censoring_law(sample)
    pick_rng, gamma_rng, censor_rng = streams(rng, 3)
    phi, lam = np.exp(theta)
    for batch in batches(n_resamples, n):
        size = (batch.stop - batch.start, n)
        lifetimes = lindley_properties.draw(phi, lam, size, pick_rng, gamma_rng)
        yield lifetimes, times[np.searchsorted(cumulative, censor_rng.random(size), side="right")]


def censor(lifetimes: Array, limits: Array | float) -> Sample:
    """Observe lifetimes up to their limits. One too long for a float is censored, not lost."""
    limits = np.minimum(limits, MAX_TIME)
    return Sample.right_censored(np.minimum(lifetimes, limits), lifetimes <= limits)


def resamples(kind: str, sample: Sample, theta: Array, n_resamples: int, rng: np.random.Generator) -> Iterator[Sample]:
    """Yield batches of ``kind`` "cases" or "parametric" from a collapsed sample."""
    if kind == "cases":
        return case_resamples(sample, n_resamples, rng)
    return (censor(*drawn) for drawn in model_draws(sample, theta, n_resamples, rng))


def leave_one_out(sample: Sample, rows: Array, amounts: Array) -> Iterator[Sample]:
    """Yield problems that each take one of ``amounts`` off the weight of one of ``rows``."""
    for batch in batches(rows.size, sample.n_rows):
        weights = sample.weights.repeat(rows[batch].size, axis=0)
        weights[np.arange(len(weights)), rows[batch]] -= amounts[batch]
        yield sample.reweighted(weights)


@quiet
def refit(batch: Sample, theta: Array) -> Array:
    """Return each resample's theta, starting from the original fit; NaN if it has no maximum."""
    if len(batch.lower) == 1:  # the rows' jets are shared too, so the first Newton step is nearly free
        jets = row_jets(LINDLEY, theta[None, None], batch.select(slice(1)))[:, 0]
        _, gradient, hessian = unpack(np.einsum("jr,nr->jn", jets, batch.weights))
        step = -np.einsum("nij,nj->ni", invert(hessian), gradient)
        theta = theta + np.where(np.abs(step).max(axis=1, keepdims=True) < 1, step, 0)
    return solve(LINDLEY, batch, theta).theta
