"""Lives and chances on data too weak to rule a plateau in or out."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import lifelines_iwl as package
from lifelines_iwl import ExactMixtureCureFitter, ExactWeibullFitter, GompertzFitter

PROFILE = {"method": "profile", "drift": False}


def fleet(seed):
    """Return about 15 failures among 900 young units."""
    rng = np.random.default_rng(seed)
    life, age = 600 * rng.weibull(1.4, 900), rng.integers(5, 60, 900)
    return np.minimum(life, age), life < age


def gompertz_log_likelihood(shape, rate, times, failed):
    return np.sum(failed * (np.log(rate) + shape * times) - rate * np.expm1(shape * times) / shape)


@pytest.mark.parametrize("seed", [0, 3])
@pytest.mark.filterwarnings("error::lifelines.exceptions.StatisticalWarning")
def test_a_rising_gompertz_hazard_still_allows_the_plateau_that_the_data_allow(seed):
    data = fleet(seed)
    fit = GompertzFitter().fit(*data)
    assert fit.shape_ > 0

    def excess(share):
        """The drop in log-likelihood where just this share ever fails, less that of a 95% limit."""
        best = optimize.minimize_scalar(
            lambda shape: -gompertz_log_likelihood(shape, shape * np.log1p(-share), *data), bounds=(-1, -1e-6)
        )
        return fit.log_likelihood_ + best.fun - stats.chi2.ppf(0.95, 1) / 2

    least_share = optimize.brentq(excess, 0.005, 0.5)
    table = fit.estimate("cumulative_density", [1e4, 1e7, np.inf], **PROFILE)
    assert_allclose(table["lower"], least_share, rtol=1e-4)
    assert_allclose(table["upper"], 1)
    assert_allclose(fit.estimate("survival_function", np.inf, **PROFILE), [[0, 0, 1 - least_share]], rtol=1e-4)
    assert fit.estimate("quantile", 1.05 * least_share, **PROFILE)["upper"].item() == np.inf
    assert fit.estimate("quantile", 0.9 * least_share, **PROFILE)["upper"].item() < 1e3


@pytest.mark.parametrize("method", ["auto", "delta", "rstar"])
@pytest.mark.filterwarnings("ignore::lifelines.exceptions.StatisticalWarning")
def test_the_limits_of_a_chance_of_failing_never_fall_as_the_hazard_overflows(method):
    table = GompertzFitter().fit(*fleet(0)).estimate("cumulative_density", [1e3, 1e5, np.inf], method=method)
    assert table["lower"].max() < 0.1
    assert_allclose(table["lower"].iloc[1], table["lower"].iloc[2], atol=1e-9)


@pytest.mark.parametrize("seed", [0, 2])
def test_the_default_life_of_an_average_is_where_its_share_failed_has_that_limit(seed):
    models = [ExactWeibullFitter, GompertzFitter, ExactMixtureCureFitter(ExactWeibullFitter)]
    average = package.average_models(package.compare_models(*fleet(seed), models=models))
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        _, lower, upper = average.estimate("quantile", 0.1, drift=False).iloc[0]
    assert upper == np.inf
    assert_allclose(average.estimate("cumulative_density", lower, drift=False)["upper"], 0.1, rtol=0.03)


@pytest.mark.filterwarnings("ignore::lifelines.exceptions.StatisticalWarning")
def test_a_forecast_past_the_overflow_allows_that_plateau_too():
    fit = GompertzFitter().fit(*fleet(0))
    table = fit.forecast([1e3, 1e7], ages=0, weights=10**6, **PROFILE)
    least_share = fit.estimate("cumulative_density", np.inf, **PROFILE)["lower"].item()
    assert_allclose(table, [[1e6, 1e6 * least_share, 1e6]] * 2, rtol=0.02)
