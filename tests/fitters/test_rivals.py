"""One conformance test for every univariate fitter, against SciPy's distributions."""

import pickle

import numpy as np
import pytest
from helpers import SCHEMES, estimates, example_rows, fit_rows, numeric_hessian
from laws import LAWS, log_likelihood
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize

from lifelines_iwl import NoMaximumError

pytestmark = pytest.mark.parametrize("fitter", LAWS)


@pytest.mark.parametrize("scale", [1e-9, 1, 1e12])
@pytest.mark.parametrize("scheme", SCHEMES)
def test_the_fit_is_the_maximum_with_the_right_variance(fitter, scheme, scale):
    rows = example_rows(scheme, scale=scale)
    fit = fit_rows(rows, fitter)
    point = fit.params_.to_numpy()

    def height(relative):
        return log_likelihood(LAWS[fitter](*(point * relative)), rows)

    here, moves = np.ones(point.size), 1e-5 * np.eye(point.size)
    assert_allclose(fit.log_likelihood_, height(here), rtol=1e-11)
    assert_allclose([(height(here + h) - height(here - h)) / 2e-5 for h in moves], 0, atol=1e-5)
    variance = np.linalg.inv(-numeric_hessian(height, here, 3e-4 * here))
    assert_allclose(fit.variance_matrix_ / np.outer(point, point), variance, rtol=1e-4, atol=1e-6)


def test_a_general_optimiser_finds_nothing_higher_on_lopsided_data(fitter):
    t = np.array([0.02, 3, 4, 4, 6, 9, 30, 500, 500])
    rows = t, np.where(t < 500, t, np.inf), 0 * t, np.array([1.0] * 8 + [40])
    fit = fit_rows(rows, fitter)
    found = optimize.minimize(
        lambda logs: -log_likelihood(LAWS[fitter](*np.exp(logs)), rows),
        np.log(fit.params_.to_numpy()) + 0.7,
        method="Nelder-Mead",
    )
    assert fit.log_likelihood_ - 1e-3 < -found.fun < fit.log_likelihood_ + 1e-9


# With one parameter, the density at 2 is near its greatest possible value, where it is far from linear.
@pytest.mark.filterwarnings("error", "ignore:Do not trust .* density at 2")
def test_curves_quantiles_and_bands(fitter):
    fit = fit_rows(example_rows("right"), fitter, timeline=[0, 0.5, 2, 20, np.inf])
    law, t = LAWS[fitter](*fit.params_), fit.timeline[:-1]
    curves = {
        "survival_function": law.sf(t),
        "cumulative_density": law.cdf(t),
        "density": law.pdf(t),
        "hazard": law.pdf(t) / law.sf(t),
        "cumulative_hazard": -law.logsf(t),
    }
    for name, want in curves.items():
        value, band = getattr(fit, f"{name}_").squeeze(), getattr(fit, f"confidence_interval_{name}_")
        assert_allclose(value.iloc[:-1], want, rtol=1e-8)
        assert (band >= 0).all(axis=None)
        assert (band.iloc[1:3, 0] < value.iloc[1:3]).all()
        assert (value.iloc[1:3] < band.iloc[1:3, 1]).all()
    assert fit.survival_function_.iloc[-1, 0] == 0
    assert_allclose(fit.percentile([1e-6, 0.5, 0.9]), law.isf(np.array([1e-6, 0.5, 0.9])), rtol=1e-9)


def test_the_three_fit_methods_agree(fitter):
    lower, upper, entry, weights = rows = example_rows("late")
    right = fitter().fit(lower, upper < np.inf, entry=entry, weights=weights)
    assert_allclose(estimates(right), estimates(fit_rows(rows, fitter)), rtol=1e-9)
    lower, upper, entry, weights = rows = example_rows("left")
    left = fitter().fit_left_censoring(upper, lower > 0, weights=weights)
    assert_allclose(estimates(left), estimates(fit_rows(rows, fitter)), rtol=1e-9)


def test_refusals_leave_the_fit_whole(fitter):
    fit = fitter().fit([1, 2, 5, 9])
    before = estimates(fit)
    with pytest.raises(ValueError, match="must be 0 or 1"):
        fit.fit([1, 2, 3], [1, 2, 2])
    with pytest.raises(NoMaximumError, match="right-censored"):
        fit.fit([1, 2, 3], [0, 0, 0])
    assert_array_equal(estimates(pickle.loads(pickle.dumps(fit))), before)
