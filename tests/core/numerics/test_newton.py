"""Newton's method, on functions whose maxima are known."""

import numpy as np
from numpy.testing import assert_allclose

from lifelines_iwl.core.numerics.newton import Options, maximize


def search(value, slope, bend, starts, **options):
    def objective(points, _):
        x = points[:, 0]
        return value(x), slope(x)[:, None], bend(x)[:, None, None]

    return maximize(objective, np.array(starts, float)[:, None], np.arange(len(starts)), **options)


def test_a_quadratic_is_solved_in_one_step_from_nearby():
    information, peak, calls = np.array([[4.0, 1], [1, 2]]), np.array([0.5, -1]), []

    def objective(points, _):
        calls.append(1)
        gap = points - peak
        return -(gap @ information * gap).sum(axis=1) / 2, -gap @ information, -information[None]

    ends = maximize(objective, np.zeros((1, 2)), np.zeros(1, int))
    assert ends.converged.all()
    assert_allclose(ends.point, [peak], atol=1e-14)
    assert len(calls) == 2


def test_each_start_climbs_its_own_peak_even_from_a_valley():
    ends = search(lambda x: x**2 / 2 - x**4 / 4, lambda x: x - x**3, lambda x: 1 - 3 * x**2, [-30, -0.01, 0.01, 2])
    assert ends.converged.all()
    assert_allclose(ends.point[:, 0], [-1, -1, 1, 1], rtol=1e-12)


def test_an_asymptote_is_level_and_no_maximum():
    ends = search(lambda x: -np.exp(-x), lambda x: np.exp(-x), lambda x: -np.exp(-x), [0], flat=1e-9)
    assert ends.level.all()
    assert not ends.converged.any()


def test_a_flat_function_is_no_maximum():
    assert not search(np.zeros_like, np.zeros_like, np.zeros_like, [0]).converged.any()


def test_an_unbounded_function_uses_up_its_steps():
    ends = search(np.positive, np.ones_like, np.zeros_like, [0], options=Options(max_steps=20))
    assert ends.exhausted.all()
    assert not (ends.converged | ends.level).any()
