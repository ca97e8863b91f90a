"""With one failure, r* must not narrow the likelihood-ratio limits."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import lifelines_iwl as package
from lifelines_iwl.core.inference.limits.intervals import LikelihoodRatio
from lifelines_iwl.core.inference.quantities.base import prediction
from lifelines_iwl.core.inference.quantities.measures import QUANTILE
from lifelines_iwl.core.numerics.arrays import ONLY
from lifelines_iwl.fitters.rivals import LogisticFitter
from lifelines_iwl.fitters.third_party import models_of

pytestmark = pytest.mark.filterwarnings("ignore::lifelines.exceptions.StatisticalWarning")
TIMES = np.array([10.0, *range(20, 720, 37)])
FAILED = TIMES == 10


def test_the_lower_limit_of_a_survival_is_no_higher_than_a_profile_by_brute_force():
    def height(rho, hazard):
        return np.log(hazard * rho / 10) + rho * np.log(10 / 365) - hazard * ((TIMES / 365) ** rho).sum()

    def profile(hazard):
        return -optimize.minimize_scalar(lambda rho: -height(rho, hazard), bounds=(0.01, 5)).fun

    fit = package.ExactWeibullFitter().fit(TIMES, FAILED)
    most = optimize.brentq(lambda hazard: profile(hazard) - fit.log_likelihood_ + stats.chi2.ppf(0.95, 1) / 2, 0.06, 2)
    assert fit.estimate("survival_function", 365, method="rstar")["lower"].item() <= np.exp(-most) + 1e-5


@pytest.mark.parametrize(
    "fitter", [package.InverseWeightedLindleyFitter, package.ExactLogNormalFitter, package.ExactExponentialFitter]
)
def test_limits_forecasts_and_averages_are_at_least_as_wide_as_the_profiles(fitter):
    table = package.compare_models(TIMES, FAILED, models=[fitter, package.ExactWeibullFitter])
    for ask in (
        lambda **method: fitter().fit(TIMES, FAILED).estimate("survival_function", [100, 900], **method),
        lambda **method: fitter().fit(TIMES, FAILED).forecast(365, ages=0, weights=1000, **method),
        lambda **method: package.average_models(table).estimate("survival_function", 365, **method),
    ):
        plain, adjusted = ask(method="profile"), ask(method="rstar")
        assert (adjusted["lower"] <= plain["lower"] + 1e-6).all()
        assert (adjusted["upper"] >= plain["upper"] - 1e-6).all()


def test_p_agrees_with_the_wider_limits():
    model = package.ExactRegressionFitter(package.ExactWeibullFitter).fit({"T": TIMES, "E": FAILED}, "T", "E")
    p = model.estimate_coefficients(method="rstar")["p"].iloc[1]
    assert_allclose(model.estimate_coefficients(method="rstar", alpha=p)["upper"].iloc[1], 0, atol=1e-3)


def test_a_walk_whose_tail_area_is_already_negligible_is_not_lost():
    times = np.append([0.5, 0.6, 0.8, 0.9, 0.95], np.ones(250))
    model = models_of(LogisticFitter().fit(times, times < 1)).leader
    life = prediction(
        QUANTILE, model.subjects_of(model.mle.design, np.zeros(1)), np.array([0.1]), model.typical_theta, None
    )
    root, doubts = LikelihoodRatio(model.mle, life, ONLY).deviates(np.array([[1e89]]))
    assert root > 8
    assert doubts == 0
