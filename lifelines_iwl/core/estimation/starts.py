"""Further starts for a wide search, in case the first leads to a lower maximum or to the boundary."""

import numpy as np

from ..data.sketch import Sketch
from ..families.base import SCALE
from ..numerics.arrays import Array
from ..numerics.newton import Options, Surface, in_units, maximize
from .likelihood import Likelihood

_MAX_TILTS = 8


def other_starts(likelihood: Likelihood, plain: Likelihood, centre: Array) -> Array:
    """Return (problems, starts, coefficients). ``plain`` lacks the covariates, and the theta ``centre`` suits it."""
    family, design = likelihood.family, likelihood.design
    thetas = [family.other_starts(plain.sketch)]
    if design.size != 2 or not design.is_shared:
        own = plain.guess() if design.is_shared else centre
        thetas += [own[:, None] - np.array([[0, 0], [4, 0]]), family.shifted(own)]
    starts = [design.nearest(np.concatenate(thetas, axis=1))]
    if not design.b.is_shared:
        starts.append(_least_squares(likelihood))
    if not design.a.is_shared:
        starts.append(_leaning(likelihood, centre))
    return np.concatenate(starts, axis=1)


def _least_squares(likelihood: Likelihood) -> Array:
    """Regress the rows' typical y on the covariates. Strong effects can be out of reach from a start that has none."""
    family, sample, design = likelihood.family, likelihood.sample, likelihood.design
    shape = (sample.n_problems, sample.n_rows)
    typical = np.where(
        sample.is_open, sample.lower, np.where(sample.lower > 0, (sample.lower + sample.upper) / 2, sample.upper)
    )
    weights = np.broadcast_to(sample.weights * (typical != 0), shape)
    y, shares = family.to_y(np.where(typical != 0, typical, 1)), weights / weights.sum(axis=1, keepdims=True)
    slopes = (shares * (y - (shares * y).sum(axis=1, keepdims=True))) @ design.b.matrix  # whose columns are orthonormal
    rest = y - slopes @ design.b.matrix.T

    owner = np.arange(shape[0]).repeat(shape[1])
    sketch = Sketch(sample, (np.exp(rest) if family.origin == 0 else rest).ravel(), weights.ravel(), owner, 0.0)
    a = family.start_a(sketch) + np.array([[0.0], [-1.5]]) if design.a.size else np.full((1, shape[0]), design.a.offset)
    starts = design.nearest(np.array([a, family.start_b(sketch, a)]).T).copy()
    starts[..., design.axis_of == SCALE] += family.parameter_on(SCALE).sign * slopes[:, None]
    return starts


def _leaning(likelihood: Likelihood, centre: Array) -> Array:
    """Tilt a along its covariates, and fit b. Fitting just one group closely can be a maximum of its own."""
    design, n = likelihood.design, len(centre)
    tilts = np.eye(design.size)[np.flatnonzero(np.abs(design.a.ones) < 0.99)[:_MAX_TILTS]]
    tilts, in_b = 3 * np.vstack([tilts, -tilts]), design.axis_of == SCALE
    starts = (design.nearest(centre - [2, 0])[:, None] + tilts).reshape(-1, design.size)
    problems, units = (
        np.arange(n).repeat(len(tilts)),
        likelihood.natural_steps(centre).repeat(len(tilts), axis=0)[:, in_b],
    )

    def objective(b: Array, which: Array) -> Surface:
        value, gradient, hessian = likelihood(np.hstack([starts[which][:, ~in_b], b]), problems[which])
        return value, gradient[:, in_b], hessian[:, in_b][:, :, in_b]

    ends = maximize(in_units(objective, units), starts[:, in_b] / units, np.arange(len(starts)), Options(1e-3, 30))
    starts[:, in_b] = ends.point * units
    return starts.reshape(n, -1, design.size)
