"""Starts for a family of which nothing is known but its cumulative hazard, in any unit of time.

A parameter may be a time, a rate or a pure number. Candidates try each reading, with some scatter. Those whose log H is
nearest to that of a rough Weibull fit are then moved nearer still, by Gauss and Newton's method.
"""

from collections.abc import Mapping
from functools import cache

import numpy as np

from ..data.sketch import Sketch
from ..numerics.arrays import Array, dot, quiet
from ..numerics.newton import Options, Surface, maximize
from .hazard import HazardFamily
from .location_scale import WEIBULL
from .parameters import IDENTITY

_CANDIDATES = 100  # for each parameter
_FEW, _MANY = 3, 10  # the candidates that are improved, for one start and for a wide search
_READINGS = 6  # of what a parameter may be; `_candidates` has a column for each
_SCATTER = 1.5  # the standard deviation, in natural steps, by which two thirds of the candidates are moved
_SPREADS = np.array([-2.0, -1, 0, 0.7, 1.4])  # the times at which H is matched, in standard deviations of log time
_FROM_START, _FROM_END = np.array([-0.1, 0, 0.1, 1, 3]), np.array([3, 1, 0.3, 0.1, 0.02])  # and from a sharp edge
_SHARPNESS = 40.0  # a sharp edge is rounded over one standard deviation of log time, divided by this
_PULL = 0.01  # towards each candidate, which keeps a parameter that the match does not need from running off
_ROUGHLY = Options(tol=0.1, max_steps=8)


@cache
def _patterns(k: int) -> tuple[Array, Array]:
    """Return each candidate's readings and scatter. The seed is fixed, because a fit must not be random."""
    rng = np.random.default_rng(0)
    count = _CANDIDATES * k
    all_alike = np.repeat(np.arange(_READINGS)[:, None], k, axis=1)
    readings = np.vstack([all_alike, rng.integers(_READINGS, size=(count, k))])
    is_scattered = np.arange(len(readings)) >= count // 3
    return readings, rng.normal(0, _SCATTER, readings.shape) * is_scattered[:, None]


def _candidates(family: HazardFamily, log_time: Array) -> tuple[Array, Array, Array]:
    """Return their coordinates and natural steps, (problems, candidates, k), and how far each is scattered."""
    readings, scatter = _patterns(family.size)
    is_unbounded = [parameter.link is IDENTITY for parameter in family.parameters]
    time = np.exp(log_time)
    zero = 0 * log_time
    power = -np.log1p(np.abs(log_time))  # of an exponent that tames a large time
    logs = np.column_stack([zero, log_time, -log_time, zero, power, -2 * log_time])
    plain = np.column_stack([zero + 0.5, log_time, -log_time, time, 0.5 / time, -0.5 / time])
    one = zero + 1
    units = np.column_stack([one, one, one, time, 1 / time, 1 / time])
    steps = np.where(is_unbounded, units[:, readings], 1)
    theta = np.where(is_unbounded, plain[:, readings], logs[:, readings]) + steps * scatter
    is_between = [np.isfinite(parameter.link.high - parameter.link.low) for parameter in family.parameters]
    return np.where(is_between, scatter, theta), steps, (scatter**2).sum(axis=1)


def _outline(log_hazards: Array) -> Array:
    """Append the logs of the rises in log H. Without them, a level H would be a fair match, and one hard to leave."""
    return np.concatenate([log_hazards, np.log(np.diff(log_hazards))], axis=-1)


@quiet
def starts(family: HazardFamily, sketch: Sketch, held: Mapping[int, float], *, wide: bool = False) -> Array:
    """Return (problems, starts, k), the best first."""
    failures = sketch.failures()
    y = np.log(failures.times)
    centre = failures.mean_log
    variance = failures.average((y - centre[failures.owner]) ** 2)
    spread = np.maximum(np.sqrt(variance), 0.01)[:, None]
    t = np.exp(centre[:, None] + spread * _SPREADS)
    weibull = -WEIBULL.log_survival(WEIBULL.guess(sketch, {}).T[..., None], t)
    found = [_matched(family, t, weibull, held, _MANY if wide else _FEW)]
    if wide and family.size > 2:  # such a law often has a limit with a sharp start or a sharp end
        first = -failures.greatest(-y)[:, None]
        last = sketch.greatest(np.log(sketch.times))[:, None]
        after = np.logaddexp(0, _SHARPNESS * _FROM_START) / _SHARPNESS
        near_start = np.exp(first + spread * (_FROM_START - 2 / _SHARPNESS))
        found.append(_matched(family, near_start, after, held, _FEW))
        before = -np.log(-np.expm1(-_FROM_END))
        near_end = np.exp(last + spread * (2 / _SHARPNESS - _FROM_END))
        found.append(_matched(family, near_end, before, held, _FEW))
    return np.concatenate(found, axis=1)


def _matched(family: HazardFamily, t: Array, accrued: Array, held: Mapping[int, float], count: int) -> Array:
    """Return ``count`` lines of theta for each problem, whose H at the times ``t`` is near to ``accrued``."""
    goal = _outline(np.log(np.broadcast_to(accrued, t.shape)))
    theta, steps, scatter = _candidates(family, np.log(t[:, 2]))
    theta[..., list(held)] = list(held.values())
    steps[..., list(held)] = 0
    each = np.moveaxis(theta, -1, 0)[..., None]
    candidates_accrued = -family.log_survival(each, t[:, None])
    gaps = _outline(np.log(candidates_accrued)) - goal[:, None]
    misfit = np.nan_to_num((gaps**2).sum(axis=-1), nan=np.inf)
    best = np.argsort(misfit + _PULL * scatter, axis=1)[:, :count, None]
    theta, steps = (np.take_along_axis(table, best, 1).reshape(-1, family.size) for table in (theta, steps))

    def closeness(moves: Array, which: Array) -> Surface:
        moved = theta[which] + moves * steps[which]
        at = family.constants(moved.T[..., None])
        jet = family.log_cumulative_hazard(at, t[which // count])
        gaps = _outline(jet[0]) - goal[which // count]
        slopes = jet[1 : 1 + family.size]
        slopes = np.concatenate([slopes, np.diff(slopes) / np.diff(jet[0])], axis=-1)
        slopes = np.moveaxis(slopes, 0, 1) * steps[which, :, None]
        value = -(dot(gaps, gaps) + _PULL * dot(moves, moves)) / 2
        hessian = -slopes @ slopes.swapaxes(1, 2) - _PULL * np.eye(family.size)
        is_sound = np.isfinite(value + hessian.sum(axis=(1, 2)))
        gradient = -(slopes @ gaps[..., None])[..., 0] - _PULL * moves
        return np.where(is_sound, value, -np.inf), gradient, hessian

    ends = maximize(closeness, np.zeros(theta.shape), np.arange(len(theta)), _ROUGHLY)
    improved = (theta + ends.point * steps).reshape(-1, count, family.size)
    order = np.argsort(-ends.value.reshape(-1, count, 1), axis=1, kind="stable")
    return np.take_along_axis(improved, order, 1)
