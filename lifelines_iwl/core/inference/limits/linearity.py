"""Check that the delta method's linear approximation holds as far as its limit.

The delta method takes the link to be linear in the coefficients, and the log-likelihood to be quadratic. If both hold,
the signed root of the profile likelihood at a delta limit is the limit's own normal deviate. So that root is the check.

Walking the profile is slow, so it is screened first. The delta method reaches its limit at one set of coefficients, and
if the link and the log-likelihood there are what it assumes, nothing more is done.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtr

from ...estimation.estimate import Estimate
from ...estimation.fit import Fit
from ...numerics.arrays import Array, lengths, quiet, take
from ..quantities.base import Quantity
from . import walk
from .profile import Profile, likelihood_profile, quadratic

# The range of a root over its deviate. A limit that promises a tail area of 2.5% then has one from 8% down to 0.03%.
_TOO_NARROW = 1 / 1.4
_TOO_WIDE = 1.75
_SCREEN = 1.2  # the same ratio for the screen, which is rough and so must be stricter
_SMALL_ERROR = 0.25  # in natural steps; with smaller standard errors and ample failures, a log-likelihood is quadratic
_NEAR, _FAR = 0.3, 4.5  # deviates outside which no error would change a tail area that matters
_WOBBLE = 0.01  # of an interval's width: a limit may turn back so little, as on a plateau, and mislead nobody
MOST_CHECKED = 12  # questions in one block whose limits are checked
_SLACK = 0.1  # in standard errors: the rest of the way is extrapolated
_ROUNDS = 10  # of a walk; where the approximation nearly holds, it needs two


def tail_area_in_doubt(deviates: Array, roots: Array) -> Array:
    """Return 0 where a root agrees with the delta method's deviate, and elsewhere the larger of their tail areas."""
    ratio = roots / deviates
    fails = (ratio < _TOO_NARROW) | (ratio > _TOO_WIDE)
    nearer = np.minimum(np.abs(deviates), np.abs(roots))
    return np.where(fails, ndtr(-nearer), 0)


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
    rounding = 1e-9 * np.abs(np.nan_to_num(rising))
    flags[:, order] = fall > _WOBBLE * width + rounding
    return flags


def _passes_screen(link: Array, root: Array) -> Array:
    """The arguments are the link's change and the likelihood's signed root, each over what the delta method assumes."""
    ratios = [root / link, np.sqrt(link), np.sqrt(root)]
    return np.abs(np.log(ratios)).max(axis=0) < np.log(_SCREEN)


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
        fit = self.maximum or self.reported
        problems = quantity.problems(fit, which)
        link = quantity.at_estimate(fit, which, 1)
        slopes = fit.around(problems).slopes(link.gradient)
        error = lengths(slopes)
        # On a robust fit the likelihood's own error differs a little from the reported one.
        scale = lengths(self.reported.around(problems).slopes(link.gradient)) / error
        reported = link if fit.beta is self.reported.beta else quantity.at_estimate(self.reported, which)
        reach = links - reported.value
        size = np.abs(deviates)
        is_weak = self._is_weak[problems]
        matters = (size > _NEAR) & ((size < _FAR) | is_weak)
        cells = np.flatnonzero(matters & np.isfinite(scale + link.value))
        roots = deviates.copy()
        if not cells.size:
            return roots

        direction = slopes / error[:, None]
        x = (direction * (reach / error)[:, None])[cells]
        beta = fit.around(problems[cells]).beta_at(x)
        reached = quantity(beta, which[cells]).value - link.value[cells]
        height, _, _ = quadratic(x, cells)
        weak = is_weak[cells]
        if self.maximum and weak.any():
            height[weak], _, _ = self.maximum.in_standard_errors(x[weak], problems[cells[weak]])
        link_ratio = reached / reach[cells]
        root_ratio = np.sqrt(-2 * height) / (size * scale)[cells]
        is_close = _passes_screen(link_ratio, root_ratio)
        cells = cells[~is_close | fit.is_at_edge]
        if cells.size:
            goals = (link.value + reach)[cells]
            roots[cells] = self._walked(quantity, which[cells], goals) / scale[cells]
        return roots

    @cached_property
    def _is_weak(self) -> Array:
        """Flags the problems whose log-likelihood may be far from quadratic."""
        fit = self.maximum or self.reported
        is_weak = (fit.greatest_error > _SMALL_ERROR) | fit.is_at_edge
        return is_weak | self.maximum.are_sparse if self.maximum else is_weak

    def _walked(self, quantity: Quantity, which: Array, links: Array) -> Array:
        if self.maximum is None:
            profile = Profile(self.reported, quantity, which, quadratic)
        else:
            profile = likelihood_profile(self.maximum, quantity, which)
        places = np.arange(which.size)
        ends = walk.to_psi(profile, places, links, take(profile.top, places), _ROUNDS, _SLACK)
        return np.where(ends.is_lost & (np.abs(ends.root) < _FAR), 0, ends.root)
