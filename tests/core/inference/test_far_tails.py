"""What lies ahead of a unit whose survival so far is vanishingly unlikely, against mpmath."""

import mpmath as mp
import numpy as np
import pytest
from numpy.testing import assert_allclose

from lifelines_iwl import ExactLogNormalFitter, ExactWeibullFitter
from lifelines_iwl.core.numerics.incomplete import small_upper

LOG_SF = {
    ExactWeibullFitter: lambda t, scale, shape: -((t / scale) ** shape),
    ExactLogNormalFitter: lambda t, mu, sigma: mp.log(mp.ncdf((mu - mp.log(t)) / sigma)),
}


@pytest.mark.parametrize(
    ("fitter", "ages"), [(ExactWeibullFitter, [125, 135, 200, 400]), (ExactLogNormalFitter, [1e4])]
)
@pytest.mark.parametrize("unit", [1, 1e6])
def test_the_life_left_far_in_a_light_tail(fitter, ages, unit):
    fit = fitter().fit(unit * np.array([95, 97, 100, 101, 104]))
    for age in unit * np.array(ages):
        span = 1 / fit.hazard_at_times(age).item()

        def lasts(share, age=age, span=span):
            ends = (LOG_SF[fitter](mp.mpf(age) + mp.mpf(span) * part, *map(mp.mpf, fit.params_)) for part in (share, 0))
            return mp.exp(next(ends) - next(ends))

        with mp.workdps(50):
            want = [
                span * mp.quad(lasts, [0, 5, 50], maxdegree=4),
                span * mp.quad(lasts, [0, 1], maxdegree=3),
                lasts(1),
            ]
        asked = {"mean": None, "restricted_mean": span, "survival_function": span}
        got = [fit.estimate(name, at, conditional_after=age)["estimate"].item() for name, at in asked.items()]
        assert_allclose(got, np.array(want, float), rtol=1e-8)


@pytest.mark.parametrize("method", ["delta", "profile", "rstar"])
def test_its_limits_are_the_hazards_reciprocal(method):
    fit = ExactWeibullFitter().fit([95, 97, 100, 101, 104, 99, 103, 98])
    mean, hazard = (
        fit.estimate("mean", conditional_after=400, method=method),
        fit.estimate("hazard", 400, method=method),
    )
    assert_allclose(mean[["estimate", "upper"]], 1 / hazard[["estimate", "lower"]], rtol=1e-3)


@pytest.mark.parametrize("shape", [1e-12, 4e-4, 0.15])
def test_the_upper_incomplete_gamma_of_a_tiny_shape(shape):
    x = np.array([1e-200, 1e-3, 0.5, 2])
    want = [float(mp.gammainc(shape, point, regularized=True)) for point in x]
    assert_allclose(small_upper(np.array(shape), x, np.log(x)), want, rtol=1e-13)
