"""Limits for a user's function of fitted models."""

import numpy as np
import pandas as pd
import pytest
from lifelines.exceptions import StatisticalWarning
from numpy.testing import assert_allclose
from scipy import stats

import lifelines_iwl as package
from lifelines_iwl import estimate_function


@pytest.fixture(scope="module")
def fits():
    rng = np.random.default_rng(0)
    return [package.ExactExponentialFitter().fit(rng.exponential(scale, 200)) for scale in (1, 3)]


def test_separate_fits_are_drawn_independently_and_one_fit_once(fits):
    table = estimate_function(lambda a, b: b.lambda_ / a.percentile(np.exp(-1)), *fits, n_draws=3000, rng=0)
    ratio = fits[1].lambda_ / fits[0].lambda_
    assert_allclose(table.iloc[0], ratio * np.append(1, stats.f(400, 400).ppf([0.025, 0.975])), rtol=0.015)
    assert_allclose(estimate_function(lambda a, b: a.predict(1) - b.predict(1), fits[0], fits[0], n_draws=200), 0)


@pytest.mark.parametrize("kind", ["fit", "average", "regression"])
def test_the_draws_are_those_of_draw_estimates(kind):
    rng = np.random.default_rng(1)
    rows = pd.DataFrame({"T": rng.weibull(2, 60), "x": rng.normal(size=60)})
    options, row = {"n_draws": 200, "rng": 3, "drift": True}, [rows[:1]] * (kind == "regression")
    model = {
        "fit": lambda: package.InverseWeightedLindleyFitter().fit(rows["T"]),
        "average": lambda: package.average_models(package.compare_models(rows["T"])),
        "regression": lambda: package.ExactRegressionFitter(package.GammaFitter).fit(rows, "T"),
    }[kind]()

    def curve(law):
        return law.predict_survival_function(*row, [1, 3]).squeeze() if row else law.predict([1, 3])

    table, draws = estimate_function(curve, model, return_draws=True, **options)
    assert_allclose(draws, model.draw_estimates(*row, "survival_function", [1, 3], **options))
    assert_allclose(table["estimate"], curve(model))
    assert table.index.tolist() == [1, 3]
    assert table.attrs["drift_from"] == rows["T"].max()


def test_a_one_sided_bound_and_infinite_values(fits):
    two, one = (
        estimate_function(lambda a: a.lambda_, fits[0], rng=0, **more) for more in ({"alpha": 0.1}, {"bound": "lower"})
    )
    assert one.iloc[0].tolist() == [*two.iloc[0, :2], np.inf]
    endless = estimate_function(lambda a: np.inf if a.lambda_ > two["upper"].item() else 1, fits[0], rng=0)
    assert endless.iloc[0].tolist() == [1, 1, np.inf]


def test_missing_values_and_too_few_draws_are_counted(fits):
    calls = iter(range(1000))
    with pytest.warns(StatisticalWarning, match="NaN in 30 of the 300 draws"):
        table = estimate_function(lambda a: np.nan if next(calls) % 10 == 5 else a.lambda_, fits[0], n_draws=300)
    assert table.notna().all(axis=None)
    with pytest.warns(StatisticalWarning, match="Raise n_draws"):
        estimate_function(lambda a: a.lambda_, fits[0], n_draws=20)


def test_what_cannot_be_summarised_is_refused(fits):
    calls = iter(range(1, 1000))
    with pytest.raises(ValueError, match="1 values at the estimates, but 2 at draw 0"):
        estimate_function(lambda _: np.ones(next(calls)), fits[0])
    with pytest.raises(ValueError, match="must return a number"):
        estimate_function(lambda _: None, fits[0])
    with pytest.raises(AttributeError, match="no 'estimate'"):
        estimate_function(lambda a: a.estimate("mean"), fits[0])
    with pytest.raises(ValueError, match="not been fitted"):
        estimate_function(lambda a: 1, package.GammaFitter())


def test_a_series_is_matched_by_its_labels():
    rng = np.random.default_rng(1)
    fits = [package.ExactWeibullFitter().fit(rng.weibull(2, n)) for n in (15, 3000)]

    def medians(small, large):
        return pd.Series({"small": small.percentile(0.5), "large": large.percentile(0.5)})

    options = {"n_draws": 200, "rng": 0}
    table = estimate_function(medians, *fits, **options)
    assert_allclose(
        estimate_function(lambda *laws: medians(*laws).sort_values(), *fits, **options).loc[table.index], table
    )
    with pytest.raises(ValueError, match="same labels"):
        estimate_function(lambda *laws: medians(*laws).nlargest(1), *fits, **options)


@pytest.mark.parametrize("kind", ["fit", "causes", "regression"])
def test_answers_that_are_read_ahead_belong_to_their_own_draw_and_question(kind):
    rng = np.random.default_rng(2)
    rows = pd.DataFrame({"T": rng.exponential(size=80), "x": rng.normal(size=80)})
    exponential = package.ExactExponentialFitter
    fit = {
        "fit": lambda: exponential().fit(rows["T"]),
        "causes": lambda: package.combine_causes(
            {n: exponential().fit(rows["T"], rows.index % 2 == n) for n in (0, 1)}
        ),
        "regression": lambda: package.ExactRegressionFitter(exponential).fit(rows, "T"),
    }[kind]()

    def gaps(law):
        if kind == "causes":
            shares = [law.predict_cumulative_incidence(2, cause=cause) for cause in (0, 1)]
            return [sum(shares) + law.predict(2) - 1]
        if kind == "regression":
            level, slope = law.params_["lambda_"][["Intercept", "x"]]
            curves = [law.predict_survival_function({"x": [x]}, [2]).iloc[0, 0] for x in (0.0, 1.0, 0.0)]
            return curves - np.exp(-2 * np.exp(-level - slope * np.array([0, 1, 0])))
        edited = law.predict([1, 2])
        edited[:] = 0
        own_time = law.predict(law.lambda_) - np.exp(-1)
        return [own_time, *(law.predict([1, 2]) - np.exp(-np.array([1, 2]) / law.lambda_))]

    _, draws = estimate_function(gaps, fit, n_draws=300, drift=False, rng=0, return_draws=True)
    assert_allclose(draws, 0, atol=1e-9)
