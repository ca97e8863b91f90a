"""Rounded times are the intervals that they stand for, in every call."""

import pickle

import numpy as np
import pandas as pd
import pytest
from lifelines import PiecewiseExponentialFitter
from numpy.testing import assert_allclose

import lifelines_iwl as package
from lifelines_iwl import ExactWeibullFitter, diagnostics, plotting

STEP = 2.0
WAYS = {"up": (np.ceil, 1), "nearest": (np.round, 0.5), "down": (np.floor, 0)}


def recorded(rounded, n=80):
    rng, (record, back) = np.random.default_rng(0), WAYS[rounded]
    x, watched = rng.normal(size=n), rng.uniform(2, 14, n)
    life = 5 * np.exp(0.3 * x) * rng.weibull(1.2, n)
    failed, day = life < watched, STEP * record(life / STEP)
    lower = np.where(failed, np.maximum(day - back * STEP, 0), watched)
    upper = np.where(failed, day + (1 - back) * STEP, np.inf)
    return pd.DataFrame({"T": np.where(failed, day, watched), "E": failed, "L": lower, "U": upper, "x": x})


@pytest.mark.parametrize("rounded", WAYS)
def test_a_fit_is_that_of_the_intervals_and_remembers_it(rounded):
    rows = recorded(rounded)
    entry = np.where(rows["x"] > 0, rows["T"] / 2, 0)
    got = ExactWeibullFitter().fit(rows["T"], rows["E"], entry=entry, rounding=STEP, rounded=rounded)
    want = ExactWeibullFitter().fit_interval_censoring(rows["L"], rows["U"], entry=entry)
    got = pickle.loads(pickle.dumps(got))
    assert_allclose(got.cmle().summary, want.cmle().summary)
    assert_allclose(got.forecast(3), want.forecast(3))
    assert got.score(rows["T"], rows["E"], entry=entry) == pytest.approx(want.log_likelihood_ / len(rows))
    assert want.score((rows["L"], rows["U"]), entry=entry) == pytest.approx(want.log_likelihood_ / len(rows))
    assert "Turnbull" in plotting.survival_plot(got).get_legend_handles_labels()[1]
    assert got.fit([1.5, 2.5, 4]).log_likelihood_ == ExactWeibullFitter().fit([1.5, 2.5, 4]).log_likelihood_


@pytest.mark.parametrize("rounded", WAYS)
def test_regressions_and_comparisons(rounded):
    rows, options = recorded(rounded), {"rounding": STEP, "rounded": rounded}
    got = package.compare_regressions(rows, "T", "E", formula="x", models=[ExactWeibullFitter], **options)[
        "fitter"
    ].item()
    want = package.ExactRegressionFitter(ExactWeibullFitter).fit_interval_censoring(rows, "L", "U", formula="x")
    assert_allclose(got.summary, want.summary)
    assert pickle.loads(pickle.dumps(got)).score(rows[:20]) == pytest.approx(want.score(rows[:20]))
    models = [package.GammaFitter, PiecewiseExponentialFitter([3.3])]
    table = package.compare_models(rows["T"], rows["E"], models=models, **options)
    assert_allclose(
        table["AIC"], package.compare_models((rows["L"], rows["U"]), models=models, censoring_type="interval")["AIC"]
    )


@pytest.mark.parametrize("rounded", WAYS)
def test_the_fit_test_need_not_be_told_again(rounded):
    rows, options = recorded(rounded, 1500), {"rounding": STEP, "rounded": rounded}
    true, false = (
        kind().fit(rows["T"], rows["E"], **options) for kind in (ExactWeibullFitter, package.InverseLindleyFitter)
    )
    assert diagnostics.goodness_of_fit(true, n_resamples=99, rng=0)["p"].min() > 0.05
    assert diagnostics.goodness_of_fit(false, n_resamples=99, rng=0)["p"]["Anderson-Darling"] < 0.05
    with pytest.raises(ValueError, match="another rounding"):
        diagnostics.goodness_of_fit(true, rounding=1)


@pytest.mark.parametrize(
    ("times", "options", "says"),
    [
        ([0, 1, 2], {"rounding": 1}, "rounded='down'"),
        ([0, 1, 2], {}, "rounding=1"),
        ([1, 1.5, 2], {"rounding": 1}, "multiple of rounding=1"),
        ([1, 2, 3], {"rounding": 0}, "rounding"),
        ([1, 2, 3], {"rounded": "down"}, "needs the step"),
        ([1, 2, 3], {"rounding": 1, "entry": [1, 0, 0]}, "must be before"),
    ],
)
def test_what_cannot_be_so_rounded_is_refused(times, options, says):
    with pytest.raises(ValueError, match=says):
        ExactWeibullFitter().fit(times, **options)
