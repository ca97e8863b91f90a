import numpy as np
import pandas as pd
import pytest
from helpers import example_rows, fit_rows
from laws import LAWS
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal
from scipy import stats

from lifelines_iwl import ExactRegressionFitter, ExactWeibullFitter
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
    assert_allclose(fit.forecast(2, ages=ages, weights=counts, alpha=0.1, n_resamples=60, rng=3), [want], rtol=1e-9)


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


def test_a_panel_stands_for_a_large_fleet(trial, monkeypatch):
    rng, model = np.random.default_rng(1), trial[1]
    fleet = pd.DataFrame({"x": rng.normal(size=3000), "arm": rng.choice(["a", "b"], 3000, p=[0.98, 0.02])})
    options = {"ages": rng.exponential(5, 3000), "weights": rng.integers(0, 30, 3000), "n_resamples": 100, "rng": 0}
    got = model.forecast(fleet, [0.1, 5, 40], **options)
    monkeypatch.setattr(forecast, "_PANEL", 3000)
    want = model.forecast(fleet, [0.1, 5, 40], **options)
    assert (got.sub(want).abs().max(axis=1) <= 1 + 0.005 * (want["upper"] - want["lower"])).all()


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
    ],
)
def test_refusals(fit, options, says):
    with pytest.raises(ValueError, match=says):
        fit.forecast(**{"horizons": 5} | options)


def test_complete_data_leave_nobody_at_risk():
    with pytest.raises(ValueError, match=r"No units are at risk.*`ages`"):
        Fitter().fit([1, 2, 5]).forecast(3)
