"""cmle() for complete and right-censored rows, against published closed forms and brute force."""

import numpy as np
import pandas as pd
import pytest
from autograd import numpy as anp
from cox_snell import expected_cox_snell
from helpers import example_rows, fit_rows
from laws import LAWS, law_at
from numpy.testing import assert_allclose
from scipy import special

import lifelines_iwl as package
from lifelines_iwl import ExactRegressionFitter, ExactWeibullFitter, GammaFitter
from lifelines_iwl.core.numerics.quadrature import gauss_rule_for

pytestmark = pytest.mark.filterwarnings("ignore:The correction")
N = 15
TIMES = 10 * np.random.default_rng(3).weibull(1.5, N)


def bias(fit):
    return fit.cmle().correction_.bias


def censored(n=24, shape=1.5, follow_up=20, seed=0):
    rng = np.random.default_rng(seed)
    life, end = 10 * rng.weibull(shape, n), follow_up * rng.random(n)
    return np.minimum(life, end), life < end


def test_the_exponentials_mean_is_unbiased_already():
    fit = package.ExactExponentialFitter().fit(TIMES)
    assert_allclose(fit.cmle().lambda_, fit.lambda_, rtol=1e-6)


def test_the_lognormals_spread_is_low_by_three_quarters_over_n():
    fit = package.ExactLogNormalFitter().fit(TIMES)
    assert_allclose(bias(fit), [0, -0.75 * fit.sigma_ / N], atol=1e-6)


def test_the_weibulls_bias_has_the_published_constants():
    fit = ExactWeibullFitter().fit(TIMES)
    scale, shape = fit.params_
    assert_allclose(N * bias(fit), [scale * (0.5543 - 0.3698 * shape) / shape**2, 1.3795 * shape], rtol=2e-4, atol=1e-3)


@pytest.mark.parametrize("fitter", [GammaFitter, package.InverseGammaFitter])
def test_a_gammas_shape_has_bowman_and_shentons_bias(fitter):
    fit = fitter().fit(TIMES)
    a = fit.shape_
    trigamma, tetragamma = special.polygamma([1, 2], a)
    assert_allclose(bias(fit)[0], (a * (trigamma - a * tetragamma) - 2) / (2 * N * (a * trigamma - 1) ** 2), rtol=1e-4)


def test_a_complete_lognormal_regression_is_corrected_like_least_squares():
    frame = pd.DataFrame({"T": TIMES, "x": np.cos(np.arange(N)), "g": np.arange(N) % 2})
    model = ExactRegressionFitter(package.ExactLogNormalFitter).fit(frame, "T")
    assert_allclose(bias(model), [0, 0, 0, -(3 + 1) / (2 * N)], atol=1e-5)


def assert_near_in_errors(got, want, covariance, share):
    """Two biases agree to a share of the wanted one's length, which is measured in standard errors."""
    precision = np.linalg.inv(covariance)
    assert (got - want) @ precision @ (got - want) < share**2 * (want @ precision @ want) + 1e-9


@pytest.mark.parametrize(("follow_up", "share"), [(np.inf, 2e-3), (25, 0.02)])
@pytest.mark.parametrize("fitter", LAWS)
def test_every_family_matches_expectations_on_a_fine_grid(fitter, follow_up, share):
    times, failed = censored(follow_up=follow_up)
    fit = fitter().fit(times, failed)
    mle = fit.params_.to_numpy()
    want, covariance = expected_cox_snell(lambda at: LAWS[fitter](*at), mle, times, failed, 1e-3 * np.abs(mle))
    assert_near_in_errors(bias(fit), want, covariance, share)


@pytest.mark.parametrize("design", [{"shape": 6, "follow_up": 15, "n": 40}, {"shape": 3, "follow_up": 8, "n": 200}])
def test_censoring_that_is_far_wider_than_the_lives_is_followed_closely(design):
    times, failed = censored(**design)
    fit = ExactWeibullFitter().fit(times, failed)
    mle = fit.params_.to_numpy()
    want, covariance = expected_cox_snell(lambda at: LAWS[type(fit)](*at), mle, times, failed, 1e-3 * mle)
    assert_near_in_errors(bias(fit), want, covariance, 0.02)


def test_a_censored_regression_matches_expectations_on_a_fine_grid():
    times, failed = censored(30, follow_up=30)
    x, z = np.cos(np.arange(30))[:, None], np.arange(30)[:, None] % 2
    frame = pd.DataFrame({"T": times, "E": failed, "x": x[:, 0], "z": z[:, 0]})
    model = ExactRegressionFitter(ExactWeibullFitter).fit(frame, "T", "E", formula="x", ancillary="z")

    def law_of(at):
        return law_at(ExactWeibullFitter, {"lambda_": at[0] + at[1] * x, "rho_": at[2] + at[3] * z})

    want, covariance = expected_cox_snell(law_of, model.params_.to_numpy(), times, failed, np.full(4, 1e-3))
    assert_near_in_errors(bias(model), want, covariance, 0.01)


class WeibullByRate(package.ExactUnivariateFitter):
    _fitted_parameter_names = ["rate_", "rho_"]

    def _cumulative_hazard(self, params, times):
        return params[0] * anp.power(times, params[1])


@pytest.mark.parametrize("unit", [1e-3, 1, 500])
@pytest.mark.parametrize("scheme", ["complete", "right", "left", "interval", "late"])
def test_a_shapes_correction_depends_on_neither_the_unit_nor_how_the_law_is_written(scheme, unit):
    want = fit_rows(example_rows(scheme), ExactWeibullFitter).cmle(ratio=True).rho_
    for fitter in (ExactWeibullFitter, WeibullByRate):
        assert_allclose(fit_rows(example_rows(scheme, scale=unit), fitter).cmle(ratio=True).rho_, want, rtol=1e-6)


def test_order_counts_and_rows_censored_at_zero_change_nothing():
    times, failed = censored()
    counts = 1 + np.arange(times.size) % 3
    want = bias(GammaFitter().fit(times, failed, weights=counts))
    times, failed = np.append(times.repeat(counts), [0, 0]), np.append(failed.repeat(counts), [False, False])
    assert_allclose(bias(GammaFitter().fit(times[::-1], failed[::-1])), want, rtol=1e-6)
    model = ExactRegressionFitter(GammaFitter).fit({"T": times, "E": failed}, "T", "E", formula="1")
    assert_allclose(np.exp(model.cmle().params_[::-1]), GammaFitter().fit(times, failed).cmle(log_scale=True).params_)


@pytest.mark.parametrize("n_points", [1, 3, 40])
def test_gausss_rule_for_a_discrete_law_keeps_its_moments(n_points):
    rng = np.random.default_rng(n_points)
    points, masses = rng.random((2, 6, n_points))
    nodes, weights = gauss_rule_for(points, masses, 4)
    for power in range(8):
        assert_allclose((weights * nodes**power).sum(axis=1), (masses * points**power).sum(axis=1), rtol=1e-9)
