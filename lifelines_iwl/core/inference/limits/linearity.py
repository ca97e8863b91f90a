"""Check that the delta method's linear approximation holds as far as its limit.

The delta method takes the link to be linear in the coefficients, and the log-likelihood to be quadratic. If both hold,
the signed root of the profile likelihood at a delta limit is the limit's own normal deviate. So that root is the check.

Walking the profile is slow, so it is screened first. The delta method reaches its limit at one set of coefficients, and
if the link and the log-likelihood there are what it assumes, nothing more is done.
"""

from dataclasses import astuple, dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtr

from ...estimation.constraint import Target, constrained_maximum, point_at
from ...estimation.estimate import Estimate, covariance_root
from ...estimation.fit import Fit
from ...numerics.arrays import Array, quiet, take
from ...numerics.newton import Surface
from ...numerics.taylor import Taylor
from ..quantities.base import Quantity
from . import walk
from .profile import Profile, likelihood_profile, quadratic

# The range of a root over its deviate. A limit that promises a tail area of 2.5% then has one from 8% down to 0.03%.
_TOO_NARROW, _TOO_WIDE = 1 / 1.4, 1.75
_SCREEN = 1.2  # the same ratio for the screen, which is rough and so must be stricter
_SMALL_ERROR = 0.25  # in natural steps; with smaller standard errors and ample failures, a log-likelihood is quadratic
_NEAR, _FAR = 0.3, 4.5  # deviates outside which no error would change a tail area that matters
_WOBBLE = 0.01  # of an interval's width: a limit may turn back so little, as on a plateau, and mislead nobody
MOST_CHECKED = 12  # questions in one block whose limits are checked
_ROUNDS = 10  # of a walk; where the approximation nearly holds, it needs two


def tail_area_in_doubt(deviates: Array, roots: Array) -> Array:
    """Return 0 where a root agrees with the delta method's deviate, and elsewhere the larger of their tail areas."""
    ratio = roots / deviates
    fails = (ratio < _TOO_NARROW) | (ratio > _TOO_WIDE)
    return np.where(fails, ndtr(-np.minimum(np.abs(deviates), np.abs(roots))), 0)


@quiet
def turns_back(limits: Array, times: Array, direction: int) -> Array:
    """Flag the limits that move against the ``direction`` in which their answer must go as time passes.

    That proves the approximation wrong, even where each limit by itself is close. ``limits`` is (curves, times, 2).
    """
    order = np.argsort(times, kind="stable")
    rising = direction * limits[:, order]
    fall = np.maximum.accumulate(rising, axis=1) - rising
    width = np.nan_to_num(np.abs(np.diff(rising, axis=2)), posinf=0)
    flags = np.empty(limits.shape, bool)
    flags[:, order] = fall > _WOBBLE * width + 1e-9 * np.abs(np.nan_to_num(rising))
    return flags


def _has_large_errors(fit: Estimate) -> Array:
    return (np.sqrt(np.einsum("nii->ni", fit.covariance)) > _SMALL_ERROR * fit.natural_steps).any(axis=1)


def _passes_screen(link: Array, root: Array) -> Array:
    """The arguments are the link's change and the likelihood's signed root, each over what the delta method assumes."""
    return np.abs(np.log([root / link, np.sqrt(link), np.sqrt(root)])).max(axis=0) < np.log(_SCREEN)


@quiet
def batch_limits(fit: Fit, quantity: Quantity, z: Array) -> tuple[Array, Array]:
    """Return a batch's estimates with their delta limits, and flag the misleading limits. Questions run fastest.

    The check is that of a single fit, except that one constrained maximum stands for each walk. Where none is
    found, the answers are NaN.
    """
    problems, which = np.divmod(np.arange(len(fit.beta) * quantity.size), quantity.size)
    axes = covariance_root(fit.covariance)[problems]

    def beta_at(x: Array, cells: Array) -> Array:
        return fit.beta[problems[cells]] + np.einsum("nij,nj->ni", axes[cells], x)

    def in_errors(cells: Array, value: Array, gradient: Array, hessian: Array) -> Surface:
        return value, (gradient[:, None] @ axes[cells])[:, 0], axes[cells].swapaxes(1, 2) @ hessian @ axes[cells]

    def surface(x: Array, cells: Array) -> Surface:
        value, *derivatives = fit.likelihood(beta_at(x, cells), problems[cells])
        return in_errors(cells, value - fit.value[problems[cells]], *derivatives)

    def constraint(x: Array, cells: Array) -> Taylor:
        return Taylor(*in_errors(cells, *astuple(quantity(beta_at(x, cells), which[cells], 2))))

    link = quantity(fit.beta[problems], which, 1)
    slopes = np.einsum("ni,nij->nj", link.gradient, axes)
    error = np.hypot.reduce(slopes, axis=1, initial=0)
    is_tried = ((quantity.size - 1 - which) % np.ceil(quantity.size / MOST_CHECKED) == 0) & (error > 0)
    cells, sides = np.nonzero(is_tried[:, None] & np.isfinite(z) & (np.abs(z) > _NEAR))
    x, reach = (slopes / error[:, None])[cells] * z[sides, None], error[cells] * z[sides]
    flags = np.zeros((which.size, z.size), bool)
    if cells.size:
        change = (quantity(beta_at(x, cells), which[cells]).value - link.value[cells]) / reach
        heights = quadratic(x, cells)[0]
        if (is_weak := (_has_large_errors(fit) | fit.has_few_failures)[problems[cells]]).any():
            heights[is_weak] = surface(x[is_weak], cells[is_weak])[0]
        is_far = ~_passes_screen(change, np.sqrt(-2 * heights) / np.abs(z[sides]))
        cells, sides, x, reach = (values[is_far] for values in (cells, sides, x, reach))
    if cells.size:
        target = Target(link.value[cells] + reach, -z[sides] / error[cells], error[cells])
        end = constrained_maximum(surface, constraint, point_at(surface, constraint, x / 2, cells), cells, target)
        roots = np.sqrt(-2 * (end.height + end.multiplier * (target.psi - end.psi)))
        error[cells[~(end.interior & np.isfinite(roots))]] = np.nan
        flags[cells, sides] = tail_area_in_doubt(np.abs(z[sides]), roots) > 0
    links = link.value + np.append(0, z)[:, None] * error
    return np.transpose([quantity.back(line, which) for line in np.where(error < np.inf, links, np.nan)]), flags


@dataclass(frozen=True, eq=False)
class Linearity:
    """The check of delta limits from the ``reported`` fit, which may be corrected, robust or penalised.

    ``maximum`` is the MLE, with a likelihood that is about as sharp as the reported covariance says. Without one, only
    the link is checked.
    """

    reported: Estimate
    maximum: Fit | None

    @quiet
    def roots(self, quantity: Quantity, which: Array, links: Array, deviates: Array) -> Array:
        """Return the signed root at each question's link, where the delta method gives that link its deviate.

        A root that cannot be found soon is returned as 0, which agrees with no limit.
        """
        fit, roots = self.maximum or self.reported, deviates.copy()
        link = quantity(fit.beta, which, 1)
        slopes = link.gradient @ fit.axes
        error = np.hypot.reduce(slopes, axis=1, initial=0)
        # On a robust fit the likelihood's own error differs a little from the reported one.
        scale = np.hypot.reduce(link.gradient @ self.reported.axes, axis=1, initial=0) / error
        reach = links - (link.value if fit.beta is self.reported.beta else quantity(self.reported.beta, which).value)
        is_open = np.isfinite(scale + link.value) & (np.abs(deviates) > _NEAR)
        is_open &= (np.abs(deviates) < _FAR) | self.is_weak
        if not (cells := np.flatnonzero(is_open)).size:
            return roots

        moves = slopes[cells] / error[cells, None] * (reach / error)[cells, None]
        reached = quantity(fit.beta + moves @ fit.axes.T, which[cells]).value - link.value[cells]
        height = (self.maximum.in_standard_errors if self.maximum and self.is_weak else quadratic)(moves, cells)[0]
        is_close = _passes_screen(reached / reach[cells], np.sqrt(-2 * height) / np.abs(deviates * scale)[cells])
        if (cells := cells[~is_close | fit.is_at_edge]).size:
            roots[cells] = self._walked(quantity, which[cells], (link.value + reach)[cells]) / scale[cells]
        return roots

    @cached_property
    def is_weak(self) -> bool:
        """Whether the log-likelihood may be far from quadratic."""
        fit = self.maximum or self.reported
        is_sparse = self.maximum is not None and self.maximum.is_sparse
        return bool(_has_large_errors(fit)[0] or fit.is_at_edge or is_sparse)

    def _walked(self, quantity: Quantity, which: Array, links: Array) -> Array:
        if self.maximum is None:
            profile = Profile(self.reported, quantity, which, quadratic)
        else:
            profile = likelihood_profile(self.maximum, quantity, which)
        places = np.arange(which.size)
        ends = walk.to_psi(profile, places, links, take(profile.top, places), _ROUNDS)
        return np.where(ends.is_lost & (np.abs(ends.root) < _FAR), 0, ends.root)
