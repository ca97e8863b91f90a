import numpy as np
import pandas as pd
import pytest
from helpers import example_rows, fit_rows
from laws import LAWS
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal
from scipy import stats

from lifelines_iwl import (
    ExactExponentialFitter,
    ExactLogNormalFitter,
    ExactMixtureCureFitter,
    ExactRegressionFitter,
    ExactWeibullFitter,
    average_models,
    compare_models,
)
from lifelines_iwl import InverseWeightedLindleyFitter as Fitter
from lifelines_iwl.core.inference import forecast


@pytest.mark.parametrize("fitter", LAWS)
def test_the_limits_are_the_direct_bootstraps(fitter):
    fit, ages, counts = fit_rows(example_rows("late"), fitter), np.array([0.5, 4]), [40, 25]

    def chances(parameters):
        law = LAWS[fitter](*parameters)
        return 1 - law.sf(ages + 2) / law.sf(ages)

    masses = [
        np.convolve(*(stats.binom.pmf(np.arange(n + 1), n, p) for n, p in zip(counts, chances(each), strict=True)))
        for each in fit.bootstrap(60, rng=3).correction_.replicates
    ]
    want = [chances(fit.params_) @ counts, *np.searchsorted(np.mean(masses, axis=0).cumsum(), [0.05, 0.95])]
    assert_allclose(
        fit.forecast(2, ages=ages, weights=counts, alpha=0.1, method="bootstrap", n_resamples=60, rng=3),
        [want],
        rtol=1e-9,
    )


@pytest.mark.parametrize("fleet", [7, 300, 10**5])
@pytest.mark.parametrize("failures", [3, 12])
def test_limits_are_those_of_the_exact_confidence_distribution(failures, fleet):
    """With complete exponential data the rate's confidence is a gamma law, which r* matches closely."""
    t = np.arange(1.0, failures + 1)
    chances = -np.expm1(-0.3 * stats.gamma.ppf((np.arange(200_000) + 0.5) / 200_000, failures) / t.sum())
    _, *limits = ExactExponentialFitter().fit(t).forecast(0.3, ages=0, weights=fleet).iloc[0]
    for limit, share in zip(limits, (0.025, 0.975), strict=True):
        before, reached = (stats.binom.cdf(count, fleet, chances).mean() for count in (limit - 1, limit))
        assert before - 0.001 < share < reached + 0.001


@pytest.mark.parametrize("method", ["rstar", "profile", "delta"])
def test_a_vast_fleet_has_the_limits_of_its_mean(fit, method):
    got = fit.forecast(5, ages=2, weights=10**12, method=method)
    assert_allclose(got, 1e12 * fit.estimate("cumulative_density", 5, conditional_after=2, method=method), rtol=1e-5)


@pytest.mark.parametrize("fitter", LAWS)
def test_cover_ends_and_units_wait(fitter):
    fit, counts = fit_rows(example_rows("right"), fitter), np.array([30, 40, 50, 60, 70])
    law, ages, delays = LAWS[fitter](*fit.params_), np.array([1, 3, 9, 1, 1]), np.array([0, 0, 0, 1.5, 8])
    table = fit.forecast([0, 2, 4], ages=ages, weights=counts, until_age=4, delays=delays)
    ends = np.array([ages, [3, 4, 9, 1.5, 1], [4, 4, 9, 3.5, 1]])
    assert_allclose(table["estimate"], (1 - law.sf(ends) / law.sf(ages)) @ counts, atol=1e-12)
    covered = [0, 1, 3]
    alone = fit.forecast([0, 2, 4], ages=ages[covered], weights=counts[covered], until_age=4, delays=delays[covered])
    assert_frame_equal(table, alone)
    assert_array_equal(table.iloc[0], 0)


def test_limits_nest_and_ignore_the_order_of_the_units(fit):
    ages = np.random.default_rng(0).exponential(20, 2000)
    tables = [fit.forecast(10, ages=ages, alpha=alpha).iloc[0] for alpha in (1e-4, 0.05, 0.5)]
    assert (np.diff([each["lower"] for each in tables] + [each["upper"] for each in tables[::-1]]) > 0).all()
    assert_allclose(fit.forecast([3, 10], ages=ages[::-1]).iloc[1], tables[1])


def test_a_known_law_gives_binomial_limits():
    fit, chance = ExactExponentialFitter(fixed={"lambda_": 4}).fit([1, 2, 5]), -np.expm1(-0.5)
    want = [[80 * chance, *stats.binom.ppf([0.025, 0.975], 80, chance)]]
    assert_allclose(fit.forecast(2, ages=0, weights=80), want)


def test_the_default_fleet_is_the_censored_rows_with_their_weights():
    lower, upper, _, weights = rows = example_rows("right")
    fit, at_risk, options = fit_rows(rows), upper == np.inf, {"n_resamples": 100, "rng": 0}
    table = fit.forecast([0, 3, np.inf], **options)
    assert_frame_equal(
        table, fit.forecast([0, 3, np.inf], ages=lower[at_risk].repeat(weights[at_risk].astype(int)), **options)
    )
    assert_allclose(table.iloc[[0, 2]], np.outer([0, weights[at_risk].sum()], [1, 1, 1]), atol=1e-12)
    assert table.index.name == "horizon"


def test_one_sided_bounds_and_a_corrected_copy(fit):
    options = {"ages": 10, "weights": 500, "n_resamples": 200, "rng": 0}
    expected, lower, upper = fit.forecast(30, alpha=0.1, **options).iloc[0]
    assert_array_equal(fit.forecast(30, bound="lower", **options), [[expected, lower, 500]])
    assert_array_equal(fit.forecast(30, bound="upper", **options), [[expected, 0, upper]])
    copy = fit.cmle()
    assert_allclose(
        copy.forecast(30, alpha=0.1, **options), [[500 * (1 - copy.predict(40) / copy.predict(10)), lower, upper]]
    )


@pytest.fixture
def trial():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"x": rng.normal(size=120), "arm": rng.choice(["a", "b"], 120), "w": rng.integers(1, 4, 120)})
    t = 10 * np.exp(0.5 * frame["x"]) * rng.weibull(1.5, 120)
    frame = frame.assign(T=np.minimum(t, 6), E=t < 6)
    return frame, ExactRegressionFitter(ExactWeibullFitter).fit(frame, "T", "E", formula="x + arm", weights_col="w")


def test_a_regression_forecasts_its_own_survivors_or_a_fleet(trial):
    frame, model = trial
    fleet, options = frame[~frame["E"]], {"n_resamples": 50, "rng": 0}
    table = model.forecast(None, [1, 5], **options)
    assert_allclose(table["estimate"], (1 - model.predict_survival_function(fleet, [1, 5], fleet["T"])) @ fleet["w"])
    assert_frame_equal(model.forecast(frame, [1, 5], **options), table)
    assert_frame_equal(
        model.forecast(fleet[["x", "arm"]], [1, 5], ages=fleet["T"], weights=fleet["w"], **options), table
    )
    with pytest.raises(ValueError, match="Give `ages`"):
        model.forecast(fleet[["x", "arm"]], 1)


@pytest.mark.parametrize(("penalizer", "robust", "method"), [(0.1, False, "delta"), (0, True, "student_t")])
def test_a_robust_or_penalised_fit_uses_the_delta_method(trial, penalizer, robust, method):
    model = ExactRegressionFitter(ExactWeibullFitter, penalizer=penalizer)
    model.fit(trial[0], "T", "E", formula="x", robust=robust)
    table = model.forecast(None, 3)
    assert table.attrs["method"] == method
    assert_frame_equal(table, model.forecast(None, 3, method="delta"), atol=int(robust))
    with pytest.raises(ValueError, match="method='delta'"):
        model.forecast(None, 3, method="profile")


def test_progress_bars_count_all_the_work(trial, capsys):
    trial[1].forecast(None, [1, 2, 3], show_progress=True)
    assert "3/3" in capsys.readouterr().err
    trial[1].cmle(show_progress=True)
    assert "100%" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("method", "drift", "share"), [("rstar", False, 0.005), ("bootstrap", False, 0.005), ("auto", "auto", 0.02)]
)
def test_a_panel_stands_for_a_large_fleet(trial, monkeypatch, method, drift, share):
    rng, model = np.random.default_rng(1), trial[1]
    fleet = pd.DataFrame({"x": rng.normal(size=3000), "arm": rng.choice(["a", "b"], 3000, p=[0.98, 0.02])})
    options = {"ages": rng.exponential(5, 3000), "weights": rng.integers(0, 30, 3000), "n_resamples": 100, "rng": 0}
    options |= {"method": method, "drift": drift, "until_age": 45, "delays": rng.exponential(0.1, 3000)}
    got = model.forecast(fleet, [0.1, 5, 40], **options)
    monkeypatch.setattr(forecast, "_PANEL", 3000)
    want = model.forecast(fleet, [0.1, 5, 40], **options)
    assert (got.sub(want).abs().max(axis=1) <= 1 + share * (want["upper"] - want["lower"])).all()


def test_a_panels_error_does_not_grow_along_an_endless_ridge(monkeypatch):
    rng = np.random.default_rng(3)
    life, age = 25 * rng.weibull(1.3, 2500), rng.uniform(0.1, 1, 2500)
    model = ExactMixtureCureFitter(ExactLogNormalFitter).fit(np.minimum(life, age), life < age)
    got = model.forecast(1)
    monkeypatch.setattr(forecast, "_PANEL", 2500)
    assert_allclose(got, model.forecast(1), atol=1)


def test_an_averages_light_models_need_only_a_small_panel(monkeypatch):
    rng = np.random.default_rng(0)
    life, age = 6 * rng.weibull(1.3, 600), rng.uniform(0.1, 1, 600)
    average = average_models(compare_models(np.minimum(life, age), life < age), tempered=True)
    got = average.forecast([0.5, 3], weights=20)
    monkeypatch.setattr(forecast, "_ROUGH_PANEL", 600)
    want = average.forecast([0.5, 3], weights=20)
    assert (got.sub(want).abs().max(axis=1) <= 0.005 * (want["upper"] - want["lower"])).all()


@pytest.mark.parametrize(
    ("options", "says"),
    [
        ({"horizons": -1}, "horizons must not be negative"),
        ({"horizons": []}, "from 1 to 1,000"),
        ({"ages": [1, -2]}, "ages must not be negative: row 1"),
        ({"ages": []}, "No units are at risk"),
        ({"ages": [1, 2], "weights": [0, 0]}, "No units are at risk"),
        ({"ages": [1, 2], "weights": [1, 0.5]}, "whole numbers"),
        ({"ages": [1, 2, 3], "weights": [1, 2]}, "weights has 2 values"),
        ({"bound": "both"}, "bound"),
        ({"method": "exact"}, "method"),
        ({"ages": [1, 2], "delays": [0, -1]}, "delays must not be negative: row 1"),
        ({"ages": [1, 2], "until_age": np.nan}, "until_age"),
        ({"ages": [1, 2, 3], "until_age": [5, 6]}, "until_age has 2 values"),
    ],
)
def test_refusals(fit, options, says):
    with pytest.raises(ValueError, match=says):
        fit.forecast(**{"horizons": 5} | options)


def test_complete_data_leave_nobody_at_risk():
    with pytest.raises(ValueError, match=r"No units are at risk.*`ages`"):
        Fitter().fit([1, 2, 5]).forecast(3)


def test_units_of_one_age_keep_their_own_ends_of_cover(fit):
    law, ends = fit.distribution_, np.array([12, 20, 500])
    got = fit.forecast(50, ages=[10, 10, 10], weights=[3, 5, 7], until_age=ends, method="delta")
    assert_allclose(got["estimate"], [3, 5, 7] @ (1 - law.sf(np.minimum(ends, 60)) / law.sf(10)))


@pytest.mark.parametrize("fitter", LAWS)
def test_a_period_has_the_direct_bootstraps_limits(fitter):
    """The old units' cover ends within the second period, and the new ones start within the first."""
    fit, counts = fit_rows(example_rows("late"), fitter), [40, 25]

    def chances(parameters):
        law = LAWS[fitter](*parameters)
        return [law.sf(1.5) - law.sf(3.5), (law.sf(6) - law.sf(7)) / law.sf(4)]

    masses = [
        np.convolve(*(stats.binom.pmf(np.arange(n + 1), n, p) for n, p in zip(counts, chances(each), strict=True)))
        for each in fit.bootstrap(60, rng=3).correction_.replicates
    ]
    want = [np.dot(chances(fit.params_), counts), *np.searchsorted(np.mean(masses, axis=0).cumsum(), [0.05, 0.95])]
    fleet = {"ages": [0, 4], "weights": counts, "delays": [0.5, 0], "until_age": 7, "alpha": 0.1}
    got = fit.forecast([2, 4], **fleet, cumulative=False, method="bootstrap", n_resamples=60, rng=3)
    assert_allclose(got.iloc[1], want, rtol=1e-9)


@pytest.mark.parametrize("options", [{}, {"method": "delta", "drift": True}, {"method": "profile", "bound": "upper"}])
@pytest.mark.parametrize("size", [20, 3000])
def test_periods_add_up_and_the_first_is_cumulative(fit, size, options):
    asked = {"horizons": [30, 60, 900], "ages": np.linspace(0, 300, size), **options}
    whole, periods = fit.forecast(**asked), fit.forecast(**asked, cumulative=False)
    assert_allclose(periods["estimate"].cumsum(), whole["estimate"], rtol=1e-9)
    assert_array_equal(periods.iloc[0], whole.iloc[0])
    assert (periods["lower"] <= periods["estimate"]).all()
    assert (periods["upper"] > periods["estimate"]).all()


def test_a_period_is_empty_once_all_have_failed_and_periods_must_be_in_order():
    fit = ExactWeibullFitter().fit(np.linspace(9, 11, 50))
    table = fit.forecast([0, 20, 1e6, np.inf], ages=0, weights=9, cumulative=False)
    assert_allclose(table, [[0] * 3, [9] * 3, [0] * 3, [0] * 3], atol=1e-9)
    with pytest.raises(ValueError, match="must rise"):
        fit.forecast([20, 10], ages=0, cumulative=False)


def test_drift_widens_only_the_periods_past_the_data(fit):
    plain, drifted = (
        fit.forecast([100, 700, 800], ages=0, weights=10**6, cumulative=False, drift=on) for on in (0, True)
    )
    assert_array_equal(plain.iloc[0], drifted.iloc[0])
    assert drifted["lower"].iloc[2] < 0.7 * plain["lower"].iloc[2]
    assert drifted["upper"].iloc[2] > 1.05 * plain["upper"].iloc[2]  # at most 1.13 times, at a middling drift
