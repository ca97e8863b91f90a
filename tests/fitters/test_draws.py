import numpy as np
import pandas as pd
import pytest
from laws import LAWS
from lifelines.exceptions import StatisticalWarning
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import lifelines_iwl as package
from lifelines_iwl import (
    ExactExponentialFitter,
    ExactRegressionFitter,
    ExactWeibullFitter,
    average_models,
    compare_models,
)

CURE = package.ExactMixtureCureFitter(ExactWeibullFitter)


@pytest.fixture(scope="module")
def rows():
    rng = np.random.default_rng(0)
    x, site = np.arange(300) % 2, np.arange(300) // 6
    life = 10 * np.exp(0.5 * x + 0.4 * rng.normal(size=50)[site]) * rng.weibull(2, 300)
    return pd.DataFrame({"x": x, "site": site, "T": np.minimum(life, 20), "E": life < 20})


@pytest.mark.parametrize("fitter", LAWS)
def test_lifetimes_follow_the_fitted_law_from_each_age(rows, fitter):
    fit = fitter().fit(rows["T"], rows["E"])
    law, ages = LAWS[fitter](*fit.params_), np.linspace(1, 30, 3000)
    assert stats.kstest(fit.draw_lifetimes(3000, rng=1), law.cdf).pvalue > 0.001
    assert stats.kstest(law.sf(ages + fit.draw_lifetimes(3000, ages, rng=1)) / law.sf(ages), "uniform").pvalue > 0.001
    assert_array_equal(fit.draw_lifetimes(5, rng=2), fit.draw_lifetimes(5, 0, rng=np.random.default_rng(2)))


def test_the_cured_never_fail():
    t = np.r_[np.arange(1.0, 13), np.full(8, 90.0)]
    assert np.isinf(CURE._unfitted().fit(t, t < 90).draw_lifetimes(20_000, rng=0)).mean() == pytest.approx(
        0.4, abs=0.012
    )


def test_an_average_draws_its_model_first():
    known = [ExactExponentialFitter(fixed={"lambda_": mean}) for mean in (2, 9)]
    average = average_models(package.compare_models([1, 2, 5, 6], models=known))
    weight = average.models["weight"].iloc[[fit.lambda_ == 2 for fit in average.models["fitter"]]].item()
    means = average.draw_estimates("mean", n_draws=10_000, rng=0)["mean"].round(9)
    assert set(means) == {2, 9}
    assert (means == 2).mean() == pytest.approx(weight, abs=0.015)
    lives = average.draw_lifetimes(5000, rng=0)
    assert stats.kstest(lives, lambda t: 1 - weight * np.exp(-t / 2) - (1 - weight) * np.exp(-t / 9)).pvalue > 0.001


def test_a_draw_has_one_set_of_parameters_for_all_times_and_calls(rows):
    fit, options = ExactWeibullFitter().fit(rows["T"], rows["E"]), {"n_draws": 4000, "rng": 3, "drift": False}
    scale, shape = (fit.draw_estimates(name, **options).to_numpy() for name in ("lambda", "rho"))
    curves = fit.draw_estimates("survival_function", [5, 30], **options)
    assert curves.columns.equals(fit.estimate("survival_function", [5, 30]).index)
    assert_allclose(curves, np.exp(-((np.array([5, 30]) / scale) ** shape)))
    assert_allclose(np.cov(np.hstack([scale, shape]).T), fit.variance_matrix_, rtol=0.1, atol=0.002)
    means = fit.draw_estimates("restricted_mean", [np.inf, 1e4], **options)
    assert_allclose(means[np.inf], means[1e4], rtol=1e-6)


def test_a_regression_draws_from_its_robust_covariance(rows):
    model = ExactRegressionFitter(ExactWeibullFitter).fit(rows, "T", "E", formula="x", cluster_col="site")
    new, options = pd.DataFrame({"x": [0, 1]}, index=["a", "b"]), {"n_draws": 4000, "rng": 0}
    medians = model.draw_estimates(new, "quantile", 0.5, **options)
    assert_allclose(
        medians.quantile([0.025, 0.975]).T, model.estimate(new, "quantile", 0.5)[["lower", "upper"]], rtol=0.02
    )
    ratios = model.draw_estimates(new[1:], "quantile", 0.5, versus=new[:1], contrast="ratio", **options)
    assert_allclose(ratios["b", 0.5], medians["b", 0.5] / medians["a", 0.5])
    lives = model.draw_lifetimes(new, 4000, [0, 8], rng=0)
    assert_allclose(lives.median(), model.predict_median(new, conditional_after=[0, 8]), rtol=0.06)
    assert abs(lives.corr().loc["a", "b"]) < 0.06


def test_an_average_of_regressions_gives_all_rows_the_same_model(rows):
    table = package.compare_regressions(
        rows[:12], "T", "E", formula="x", models=[ExactWeibullFitter, ExactExponentialFitter]
    )
    average = average_models(table, tempered=True)
    hazards = average.draw_estimates(rows[:2], "hazard", [1, 5], n_draws=2000, rng=0).to_numpy()
    is_flat = np.isclose(hazards[:, ::2], hazards[:, 1::2], rtol=1e-9)
    assert_array_equal(is_flat[:, 0], is_flat[:, 1])
    assert is_flat.mean() == pytest.approx(average.models.loc["Exponential", "weight"], abs=0.04)
    assert average.draw_lifetimes(rows[:3], 1, rng=0).shape == (1, 3)


def test_a_weak_cured_share_gives_draws_that_the_data_allow(rows):
    fit = package.ExactMixtureCureFitter(package.GammaFitter).fit(rows["T"], rows["E"])
    assert fit.estimate("cured_fraction")["lower"].item() == 0
    draws = fit.draw_estimates("survival_function", [15, np.inf], n_draws=100, rng=0)
    assert np.abs(draws[15] - (rows["T"] > 15).mean()).max() < 0.1
    assert 0 == draws[np.inf].min() < draws[np.inf].max() < 0.3


def test_a_splines_draws_are_distributions():
    fit = package.ExactSplineFitter(interior_knots=2).fit([1, 1.2, 1.5, 2, 9, 10, 14, 30, 31, 90])
    curves = fit.draw_estimates("cumulative_hazard", np.geomspace(0.1, 500, 60), n_draws=300, rng=0).to_numpy()
    assert (np.diff(curves) >= 0).all()


def test_refusals_and_warnings(fit, rows):
    with pytest.raises(ValueError, match="n must be"):
        fit.draw_lifetimes(0)
    with pytest.raises(ValueError, match="conditional_after has 2 values"):
        fit.draw_lifetimes(3, [1, 2])
    with pytest.raises(ValueError, match="pass the limit"):
        fit.draw_estimates("hazard", np.arange(1, 1000), n_draws=10**6)
    model = ExactRegressionFitter(ExactWeibullFitter).fit(rows, "T", "E", formula="x")
    with pytest.warns(StatisticalWarning, match="NaN"):
        model.draw_estimates(rows[:1], "hazard", 0, versus=rows[1:2], contrast="ratio", n_draws=2)


def test_an_average_can_draw_fewer_lives_than_it_has_models(aircraft):
    average = average_models(compare_models(aircraft["T"], aircraft["E"]), tempered=True)
    assert average.draw_lifetimes(1, rng=0) > 0


def test_a_seed_gives_the_same_draws_whatever_the_rounding():
    """The order of the rows changes the covariance's last digit, on which the signs of its eigenvectors can hang."""
    life = 50 * np.random.default_rng(0).weibull(6, 40)
    orders = (np.random.default_rng(seed).permutation(life) for seed in range(12))
    first, *others = (
        package.ExactWeibullFitter().fit(rows).draw_estimates("median", n_draws=5, rng=0) for rows in orders
    )
    for other in others:
        assert_allclose(other, first, rtol=1e-6)
