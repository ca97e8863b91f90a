"""The outcomes that right-censored rows could have had under a fit. Sums over them are expectations."""

import numpy as np

from ...data.nonparametric import censoring_law
from ...data.sample import MAX_TIME, MIN_TIME, Sample
from ...estimation.fit import Fit
from ...estimation.likelihood import Likelihood
from ...numerics.arrays import Array, gauss_legendre, quiet

_CENSORING_STEPS = 4
_NODES = 24  # failure times for each row, or a third of that between each two censoring times


@quiet
def possible_outcomes(fit: Fit) -> Likelihood:
    """Replace each row of a collapsed fit by failures at quadrature nodes and by censorings, with their chances."""
    ends, shares = _censoring_times(fit.sample)
    theta = [coordinate[..., None] for coordinate in fit.design.theta(fit.beta)]
    hazards = np.broadcast_to(-fit.family.jet("log_sf", theta, ends)[0, 0], (fit.sample.n_rows, ends.size))
    reached = np.pad(hazards[:, :-1], ((0, 0), (1, 0)))[..., None]
    watched = np.cumsum(shares[::-1])[::-1, None]

    # Scores grow like the log of either tail's probability, so the nodes crowd towards both ends.
    nodes, weights = gauss_legendre(_NODES if ends.size == 1 else _NODES // 3)
    nodes, weights = nodes**2 * (3 - 2 * nodes), 6 * nodes * (1 - nodes) * weights
    fails = np.nan_to_num(-np.expm1(reached - hazards[..., None]))
    log_sf = (np.log1p(-fails * nodes) - reached).reshape(1, fit.sample.n_rows, -1)
    failure_times = fit.family.time_at(theta, log_sf)[0]
    failure_chances = (np.exp(-reached) * fails * weights * watched).reshape(failure_times.shape)

    times = np.hstack([failure_times, np.broadcast_to(ends, hazards.shape)])
    chances = np.hstack([failure_chances, np.exp(-hazards) * shares])
    rows, outcomes = np.nonzero(chances > 1e-12)
    times = np.clip(times[rows, outcomes], max(fit.family.time.origin + MIN_TIME, -MAX_TIME), MAX_TIME)
    sample = Sample.right_censored(times[None], outcomes < failure_times.shape[1])
    weighted = sample.reweighted(fit.sample.weights[:, rows] * chances[rows, outcomes])
    return Likelihood(fit.family, weighted, fit.design.select(rows))


def _censoring_times(sample: Sample) -> tuple[Array, Array]:
    """Return a few times with their shares, from the reverse Kaplan-Meier estimate. The last may be inf."""
    times, cumulative = censoring_law(sample)
    censored = cumulative[-2] if times.size > 1 else 0.0
    # The offset keeps rounding from deciding between two steps.
    marks = censored * (np.arange(_CENSORING_STEPS) + 0.5 - 1e-7) / _CENSORING_STEPS
    places, counts = np.unique(np.searchsorted(cumulative, marks), return_counts=True)
    ends, shares = np.append(times[places], np.inf), np.append(counts * censored / _CENSORING_STEPS, 1 - censored)
    return ends[shares > 0], shares[shares > 0]
