"""The walk along a profile, on log-likelihoods whose profiles are known."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import brentq

from lifelines_iwl.core.estimation.design import Design
from lifelines_iwl.core.estimation.estimate import Estimate
from lifelines_iwl.core.families.laws.lindley import LINDLEY
from lifelines_iwl.core.inference.limits import walk
from lifelines_iwl.core.inference.limits.profile import Profile, quadratic
from lifelines_iwl.core.inference.limits.track import FINE, Track
from lifelines_iwl.core.inference.quantities.base import Linear
from lifelines_iwl.core.numerics.arrays import take

ESTIMATE = Estimate(LINDLEY, Design.plain(2), np.ones(1), np.zeros((1, 2)), np.eye(2)[None])


def profile_of(height, slope, bend):
    """The log-likelihood is height(x) - (y - sin(x)^2)^2 / 2, so the profile of x is its height."""

    def surface(points, _):
        x, y = points.T
        gap, turn = y - np.sin(x) ** 2, np.sin(2 * x)
        hessian = np.array([[bend(x) - turn**2 + 2 * gap * np.cos(2 * x), turn], [turn, -np.ones_like(x)]])
        return height(x) - gap**2 / 2, np.array([slope(x) + gap * turn, -gap]).T, hessian.T

    return Profile(ESTIMATE, Linear(np.array([[1.0, 0]])), np.zeros(1, int), surface)


def walked(how, profile, goals):
    places = np.zeros(len(goals), int)
    return how(profile, places, np.array(goals, float), take(profile.top, places))


def test_a_quadratic_gives_walds_limits_and_its_roots():
    profile = Profile(ESTIMATE, Linear(np.array([[3.0, 4]])), np.zeros(1, int), quadratic)
    roots = np.array([-6, -1.96, 0.01, 3])
    assert_allclose(walked(walk.to_root, profile, roots).psi, 5 * roots, rtol=1e-8)
    assert_allclose(walked(walk.to_psi, profile, 5 * roots).root, roots, rtol=1e-8)


def test_a_profile_that_levels_off_is_unbounded_below_its_level_only():
    """It falls by 1 in all, so its root never passes the square root of 2."""
    profile = profile_of(
        lambda x: np.expm1(-(x**2) / 2), lambda x: -x * np.exp(-(x**2) / 2), lambda x: (x**2 - 1) * np.exp(-(x**2) / 2)
    )
    ends = walked(walk.to_root, profile, [-1.96, 1, 1.96])
    assert_allclose(ends.psi, [-np.inf, np.sqrt(2 * np.log(2)), np.inf], rtol=1e-7)
    assert not ends.is_lost[1]


def test_a_profile_that_falls_ever_more_slowly_is_followed_far():
    profile = profile_of(
        lambda x: -np.log1p(x**2) / 2, lambda x: -x / (1 + x**2), lambda x: (x**2 - 1) / (1 + x**2) ** 2
    )
    assert_allclose(walked(walk.to_root, profile, [-2, 1.5]).psi, [-1, 1] * np.sqrt(np.expm1([4, 2.25])), rtol=1e-7)


@pytest.mark.parametrize("root", [1.0, 1.5, 3.0])
def test_of_two_peaks_the_limit_is_the_first_crossing(root):
    """The second peak, near 4, has a root of about 2, and the valley before it one of about 2.3."""

    def height(x):
        return np.logaddexp(-(x**2) / 2, -2 - (x - 4) ** 2 / 2)

    def share(x):
        return np.exp(-2 - (x - 4) ** 2 / 2 - height(x))

    profile = profile_of(height, lambda x: 4 * share(x) - x, lambda x: 16 * share(x) * (1 - share(x)) - 1)
    want = brentq(lambda x: height(x) + root**2 / 2, *((0, 2.5) if root < 2 else (4, 9)))
    assert_allclose(Track(profile, FINE).links_at(np.array([[root]])).values, want, rtol=1e-6)


def test_a_rough_reading_is_near_the_walked_one_and_asks_nothing_of_the_likelihood():
    profile = profile_of(lambda x: x - np.expm1(x), lambda x: -np.expm1(x), lambda x: -np.exp(x))
    track, roots = Track(profile, FINE), np.array([[-2.4], [-0.3], [0.05], [1.96]])
    links = track.links_at(roots).values
    track.profile = replace(profile, surface=None)
    assert_allclose(track.links_at(roots, is_rough=True).values, links, rtol=1e-4)
    assert_allclose(track.roots_at(links, is_rough=True).values, roots, rtol=1e-4)


def test_a_change_of_ridge_is_flagged_only_where_it_is():
    """Past x = 1 a flatter ridge is the higher."""
    profile = profile_of(
        lambda x: np.where(x < 1, -(x**2) / 2, -0.45 - x**2 / 20),
        lambda x: np.where(x < 1, -x, -x / 10),
        lambda x: np.where(x < 1, -1.0, -0.1),
    )
    reading = Track(profile, FINE).roots_at(np.array([[0.5], [1.0], [4.0]]))
    assert_allclose(reading.values[:, 0], [0.5, 1, np.sqrt(2.5)], atol=0.03)
    assert reading.is_bridged[:, 0].tolist() == [False, True, False]
