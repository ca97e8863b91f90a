"""A smooth estimate of the hazard that assumes no model.

Time is cut into cells, whose failures are Poisson counts. Their log rate is a penalised spline in log time. Unlike a
kernel's, that estimate does not sag at the ends of the data, and it can follow a steep early rise.

See Eilers and Marx (1996), "Flexible smoothing with B-splines and penalties".
"""

import numpy as np
from scipy.interpolate import BSpline

from ..numerics.arrays import Array, dot, invert, quiet
from ..numerics.newton import Options, Surface, maximize
from .nonparametric import Steps
from .sample import Sample

_CELLS = 100
_PIECES = 20  # of the spline
_CUBIC = 3
_PENALTIES = np.geomspace(0.03, 3e4, 13)  # on its bends, among which the data choose
_SLOPE_PENALTY = 0.01  # which keeps it finite where all the failures lie at one end
_COST = 3.0  # in deviance, of a degree of freedom; Akaike's 2 would follow some noise
_POINTS = 200
_NONE_LEFT = 1e-9  # a survival below which the estimate has reached 0, and has no log


@quiet
def smooth_hazard(sample: Sample, steps: Steps, start: float, end: float) -> tuple[Array, Array]:
    """Return times, and the hazard there. ``steps`` is the sample's estimate of survival from ``start`` to ``end``."""
    middles, failures, exposure = _cells(sample, steps, start, end)
    if middles.size < 2:
        return middles.repeat(2), (failures / exposure).repeat(2)
    first, last = np.log(middles[[0, -1]])
    knots = first + (last - first) * np.arange(-_CUBIC, _PIECES + _CUBIC + 1) / _PIECES
    basis = BSpline(knots, np.eye(_PIECES + _CUBIC), _CUBIC)
    mean_rate = failures.sum() / exposure.sum()
    coefficients = _best_fit(basis(np.log(middles)), failures, mean_rate * exposure)
    log_times = np.linspace(first, last, _POINTS)
    return np.exp(log_times), mean_rate * np.exp(basis(log_times) @ coefficients)


def _cells(sample: Sample, steps: Steps, start: float, end: float) -> tuple[Array, Array, Array]:
    """Return each cell's middle, failures and time at risk. They end at steps, so that rounded times leave no gaps."""
    times = steps.times[(steps.survival > _NONE_LEFT) & (steps.times > start)]
    if not times.size:
        return np.zeros(0), np.zeros(0), np.zeros(0)
    goals = np.geomspace(times[0], end, _CELLS)
    at_steps = times[np.searchsorted(times, goals, side="right") - 1]
    is_on_plateau = (goals > times[-1]) & (steps.survival[-1] > _NONE_LEFT)
    edges = np.unique(np.maximum(np.concatenate([[start], at_steps, goals[is_on_plateau]]), start))
    exits = sample.exits
    exposure = np.diff([sample.weigh(np.minimum(exits, edge) - np.minimum(sample.entry, edge))[0] for edge in edges])
    rates = -np.diff(np.log(steps.at(edges))) / np.diff(edges)
    is_watched = exposure > 0
    middles = (edges[:-1] + edges[1:]) / 2
    return middles[is_watched], (rates * exposure)[is_watched], exposure[is_watched]


def _best_fit(columns: Array, failures: Array, expected: Array) -> Array:
    """Fit a Poisson regression under each penalty, and return the coefficients that have the best criterion."""
    size = columns.shape[1]
    slopes, bends = (np.diff(np.eye(size), order, axis=0) for order in (1, 2))
    penalties = _PENALTIES[:, None, None] * (bends.T @ bends) + _SLOPE_PENALTY * slopes.T @ slopes

    def objective(coefficients: Array, which: Array) -> Surface:
        log_ratios = coefficients @ columns.T
        means = expected * np.exp(log_ratios)
        pull = np.einsum("nij,nj->ni", penalties[which], coefficients)
        value = log_ratios @ failures - means.sum(axis=1) - dot(coefficients, pull) / 2
        information = (columns.T * means[:, None]) @ columns
        return value, (failures - means) @ columns - pull, -information - penalties[which]

    ends = maximize(objective, np.zeros((_PENALTIES.size, size)), np.arange(_PENALTIES.size), Options(tol=1e-3))
    log_likelihoods = ends.value + np.einsum("ni,nij,nj->n", ends.point, penalties, ends.point) / 2
    degrees = size - np.einsum("nij,nji->n", invert(-ends.hessian), penalties)
    return ends.point[np.nanargmin(_COST * degrees - 2 * log_likelihoods)]
