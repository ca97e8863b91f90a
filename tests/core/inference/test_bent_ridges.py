"""Under heavy censoring a third parameter trades against the scale, along a ridge that is long, level and bent.

Each limit is checked by a plain search: a grid along the ridge, and Brent's method across it.
"""

import numpy as np
import pytest
from lifelines.datasets import load_kidney_transplant, load_larynx
from lifelines.exceptions import StatisticalWarning
from numpy.testing import assert_allclose
from random_data import weak_data
from scipy import optimize, special, stats

from lifelines_iwl import (
    ExactGeneralizedGammaFitter,
    ExactLogNormalFitter,
    ExactMixtureCureFitter,
    average_models,
    compare_models,
    fit_groups,
)

pytestmark = pytest.mark.filterwarnings("error:The search for .* did not finish")
KIDNEY = load_kidney_transplant()["time"].to_numpy(float), load_kidney_transplant()["death"].to_numpy(bool)
DROP = stats.chi2.ppf(0.95, 1) / 2


@np.errstate(all="ignore")
def highest(height, along, across):
    def crest(value):
        search = optimize.minimize_scalar(
            lambda x: -np.nan_to_num(height(value, x), nan=-1e9, neginf=-1e9), bounds=across
        )
        return -search.fun

    return max(map(crest, along))


def gamma_height(data, at, survival):
    """The generalised gamma's log-likelihood with S(at) held. ``power`` is 1 / (sigma |lambda|)."""
    t, failed = data

    def height(skew, power):
        k, held = skew**-2.0, 1 - survival if skew > 0 else survival  # the chance of a lesser gamma variable x
        x = special.gammaincinv(k, held)
        log_x = np.log(x) if x > 1e-20 else (np.log(held) + special.gammaln(k + 1)) / k
        log_x = log_x + np.sign(skew) * power / k * np.log(t / at)
        less = np.where(log_x < -40, np.exp(k * log_x - special.gammaln(k + 1)), special.gammainc(k, np.exp(log_x)))
        density = k * log_x - np.exp(log_x) - special.gammaln(k + 1) + np.log(power / t)
        return np.where(failed, density, np.log1p(-less) if skew > 0 else np.log(less)).sum()

    return height


def test_a_cured_share_that_climbs_from_zero():
    fit, (t, failed) = ExactMixtureCureFitter(ExactLogNormalFitter).fit(*KIDNEY), KIDNEY
    upper = fit.estimate("survival_function", 7300, method="profile", drift=False)["upper"].item()

    def height(share, sigma):
        z = np.log(t / 7300) / sigma + special.ndtri((1 - upper) / (1 - share))
        return np.where(
            failed, np.log((1 - share) / (sigma * t)) + stats.norm.logpdf(z), np.log1p((share - 1) * special.ndtr(z))
        ).sum()

    assert fit.cured_fraction_ == 0
    assert_allclose(fit.log_likelihood_ - highest(height, np.linspace(0, 0.7, 71), (1, 5)), DROP, atol=2e-3)


def test_a_generalised_gamma_whose_lambda_runs_off():
    fit = ExactGeneralizedGammaFitter().fit(*KIDNEY)
    lower = fit.estimate("survival_function", 7300, method="profile", drift=False)["lower"].item()
    top = highest(gamma_height(KIDNEY, 7300, lower), np.geomspace(0.2, 30, 20), (0.3, 2))
    assert_allclose(fit.log_likelihood_ - top, DROP, atol=1e-3)


def test_a_ridge_that_still_climbs_where_lambdas_range_ends():
    larynx = load_larynx()
    data = np.minimum(larynx["time"].to_numpy(), 4.28), ((larynx["death"] > 0) & (larynx["time"] < 4.28)).to_numpy()
    fit = ExactGeneralizedGammaFitter().fit(*data)
    assert fit.estimate("survival_function", 8.56, method="profile", drift=False)["lower"].item() < 1e-9
    assert fit.log_likelihood_ - highest(gamma_height(data, 8.56, 1e-9), np.geomspace(5, 30, 10), (0.3, 2)) < DROP


@pytest.mark.parametrize("seed", [3, 7, 8, 22])
def test_a_limit_comes_from_the_higher_end_of_a_forked_ridge(seed):
    data = weak_data(seed)
    at, fit = 2 * data[0].max(), ExactGeneralizedGammaFitter().fit(*data)
    upper = fit.estimate("survival_function", at, method="profile", drift=False)["upper"].item()
    height = gamma_height(data, at, upper)
    skews = np.outer([-1, 1], np.geomspace(0.5, 27.5, 80)).ravel()
    top = highest(lambda skew, log_power: height(skew, np.exp(log_power)), skews, (-7, 2))
    assert_allclose(fit.log_likelihood_ - top, DROP, atol=5e-3)


@pytest.mark.parametrize("method", ["profile", "auto"])
def test_groups_with_forked_ridges_get_each_ones_own_limits(method):
    parts = [weak_data(seed) for seed in (3, 22)]
    times, failed = map(np.concatenate, zip(*parts, strict=True))
    by = np.repeat([0, 1], [len(own) for own, _ in parts])
    fits = fit_groups(times, failed, by=by, models=[ExactGeneralizedGammaFitter])
    together, *alone = (model.estimate("quantile", 0.2, method=method) for model in (fits, fits[0], fits[1]))
    assert_allclose(together, np.vstack(alone), rtol=1e-3)


def test_a_parameter_whose_profile_reaches_the_end_of_its_range_has_no_limit_there():
    with pytest.warns(StatisticalWarning, match="did not finish"):
        limits = ExactGeneralizedGammaFitter().fit(*weak_data(22)).estimate("lambda", method="profile")
    assert limits[["lower", "upper"]].iloc[0].tolist() == [-np.inf, np.inf]


def test_no_model_is_lost_in_an_averages_forecast():
    average = average_models(compare_models(*KIDNEY, models="all").head(10).tail(4), tempered=True)
    delta, profile = (average.forecast(365, method=method) for method in ("delta", "profile"))
    assert_allclose(profile, delta, atol=2)


def test_an_averages_limit_that_is_as_good_as_zero_is_left_rough_and_the_other_is_not():
    data = weak_data(12)
    average = average_models(compare_models(*data, models="all"))
    rough, exact = (
        average.estimate("survival_function", 2 * data[0].max(), method=method, drift=False).iloc[0]
        for method in ("auto", "rstar")
    )
    assert 0 < exact["lower"] < 1e-100
    assert_allclose(np.log(exact["lower"]), np.log(rough["lower"]), rtol=1e-3)
    assert 1e-6 < abs(exact["upper"] - rough["upper"]) < 1e-3
