"""Further starts for a wide search, in case the first leads to a lower maximum or to the boundary."""

import numpy as np

from ...data.sketch import Sketch
from ...families.base import Family
from ...numerics.arrays import Array, flatten, in_line, stretch
from ...numerics.newton import Options, Surface, in_steps, maximize
from ..likelihood import Likelihood

_MAX_TILTS = 8


def other_starts(likelihood: Likelihood, plain: Likelihood, centre: Array, problems: Array) -> Array:
    """Return (problems, starts, coefficients). ``plain`` lacks the covariates, and the theta ``centre`` suits it."""
    if problems.size < likelihood.sample.n_problems:
        sample = likelihood.sample.select(problems)
        likelihood = likelihood.on(sample)
        plain = plain.on(sample)
        centre = centre[problems]
    family = likelihood.family
    design = likelihood.design
    thetas = [family.other_starts(plain.sketch)]
    if design.held or not design.is_shared:
        theta = plain.guess() if design.is_shared else centre
        thetas += [theta[:, None], _blunted(plain, theta, 4)[:, None], family.shifted(theta, plain.sample)]
    starts = [design.nearest(np.concatenate(thetas, axis=1))]
    if not design[family.primary_axis].is_shared:
        starts.append(least_squares(likelihood, centre))
    if any(predictor.has_covariates for axis, predictor in enumerate(design.predictors) if axis != family.primary_axis):
        starts.append(_leaning(likelihood, centre))
    return np.concatenate(starts, axis=1)


def _blunted(likelihood: Likelihood, theta: Array, steps: float) -> Array:
    """Return theta with its shape lowered."""
    family = likelihood.family
    is_shape = np.arange(family.size) == family.shape_axis
    return theta - steps * family.steps(theta, likelihood.sample.last_time) * is_shape


def _y_per_scale(family: Family, theta: Array, y: Array) -> Array:
    """Return how far a unit of the scale's coordinate moves the lives near each problem's y: (problems, 1)."""
    constants = flatten(family.constants(theta.T), (len(theta),))
    t = family.time.from_y(y[:, 0])
    log_sf = family.log_sf(constants, t)
    log_density, *_ = family.log_density(constants, t)
    log_hazard = log_density - log_sf[0] + family.time.log_slope(y[:, 0])
    return np.asarray(log_sf[1 + family.primary_axis] / np.exp(log_hazard))[:, None]


def least_squares(likelihood: Likelihood, centre: Array | None = None) -> Array:
    """Regress the rows' typical y on the covariates. Strong effects can be out of reach from a start that has none.

    Any offsets are taken out first, by their effect at the theta ``centre``.
    """
    family = likelihood.family
    sample = likelihood.sample
    design = likelihood.design
    shape = (sample.n_problems, sample.n_rows)
    x = stretch(design[family.primary_axis].matrix, (sample.n_rows, design[family.primary_axis].size))
    typical = sample.typical_times()
    weights = stretch(sample.weights * (typical != 0), shape)
    y = family.time.to_y(np.where(typical != 0, typical, 1))
    shares = weights / weights.sum(axis=1, keepdims=True)
    if centre is not None and design[family.primary_axis].has_shifts:
        effect = _y_per_scale(family, centre, (shares * y).sum(axis=1, keepdims=True))
        y = y - design[family.primary_axis].shifts * effect
    seen = y
    for _ in range(4 if sample.is_open.any() else 1):  # a survivor is put beyond both its own time and the line
        mean = (shares * y).sum(axis=1, keepdims=True)
        slopes = (shares * (y - mean)) @ x  # whose columns are orthonormal
        line = mean + slopes @ x.T
        spread = (shares * np.abs(y - line)).sum(axis=1, keepdims=True)
        y = np.where(sample.is_open, np.maximum(seen, line) + spread / 2, seen)

    rest = family.time.from_y(y - slopes @ x.T).ravel()
    failed = in_line(~sample.is_open, shape)
    sketch = Sketch(sample, rest, weights.ravel(), np.arange(shape[0]).repeat(shape[1]), failed)
    theta = family.guess(sketch, design.held)
    starts = design.nearest(np.stack([theta, _blunted(likelihood, theta, 1.5)], axis=1)).copy()
    in_scale = slopes / _y_per_scale(family, theta, mean)
    starts[..., design.places[family.primary_axis]] += in_scale[:, None]
    return starts


def _leaning(likelihood: Likelihood, centre: Array) -> Array:
    """Tilt the other coordinates along their covariates, and fit the scale. One group's close fit can be a peak."""
    family = likelihood.family
    design = likelihood.design
    n = len(centre)
    steps = likelihood.natural_steps(centre)
    in_scale = design.axis_of == family.primary_axis
    is_slope = np.abs(design.ones).sum(axis=0) < 0.99
    tilted = np.flatnonzero(~in_scale & is_slope)[:_MAX_TILTS]
    tilts = np.eye(design.size)[tilted]
    tilts = 3 * np.vstack([tilts, -tilts])
    level = design.nearest(_blunted(likelihood, centre, 2))
    starts = (level[:, None] + tilts * steps[:, None]).reshape(-1, design.size)
    problems = np.arange(n).repeat(len(tilts))
    steps = steps.repeat(len(tilts), axis=0)[:, in_scale]

    def objective(scale: Array, which: Array) -> Surface:
        beta = starts[which]
        beta[:, in_scale] = scale
        value, gradient, hessian = likelihood(beta, problems[which])
        return value, gradient[:, in_scale], hessian[:, in_scale][:, :, in_scale]

    in_natural_steps = starts[:, in_scale] / steps
    ends = maximize(in_steps(objective, steps), in_natural_steps, np.arange(len(starts)), Options(1e-3, 30))
    starts[:, in_scale] = ends.point * steps
    return starts.reshape(n, -1, design.size)
