"""A true regression's curve follows the estimate of its data, however its rows enter."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import lifelines_iwl as package
from lifelines_iwl import ExactRegressionFitter, GompertzFitter, plotting

AGES = [50, 60, 70, 80]


@pytest.fixture(scope="module")
def cohort():
    """People of any risk enter at any age, and are watched for 12 years. Two causes compete."""
    rng, n = np.random.default_rng(0), 20_000
    x, age = rng.normal(size=n), rng.uniform(40, 90, n)
    rates = np.array([3e-4 * np.exp(0.8 * x), 1e-4 * np.exp(-0.5 * x)])
    ends = np.log(np.exp(0.07 * age) + 0.07 * rng.exponential(size=(2, n)) / rates) / 0.07
    t = np.minimum(ends.min(axis=0), age + 12)
    return pd.DataFrame({"x": x, "age": age, "T": t, "a": ends[0] == t, "b": ends[1] == t})


def regression(df, event="a"):
    return ExactRegressionFitter(GompertzFitter).fit(df, "T", event, formula="x", entry_col="age")


def heights(line):
    return np.interp(AGES, *line.get_data())


@pytest.mark.parametrize("is_split", [False, True])
def test_survival_and_its_band(cohort, is_split):
    ax = plotting.survival_plot(regression(cohort), by=cohort["x"] > 0 if is_split else None, horizon=110)
    for steps, curve, band in zip(ax.lines[::2], ax.lines[1::2], ax.collections, strict=True):
        assert_allclose(heights(curve), heights(steps), atol=0.03)
        assert (np.diff(curve.get_ydata()) <= 0).all()
        t, survival = (values[len(values) // 2] for values in curve.get_data())
        corners = band.get_paths()[0].vertices
        lower, upper = np.sort(corners[corners[:, 0] == t, 1])
        assert survival - 0.03 < lower < survival < upper < survival + 0.03


def test_the_probability_plot_the_hazard_plot_and_an_average(cohort):
    points, curve = plotting.probability_plot(regression(cohort), ci_show=False).lines[:2]
    assert_allclose(heights(curve), heights(points), atol=3)
    ax = plotting.hazard_plot(regression(cohort), ci_show=False, ax=points.figure.subplots())
    times = cohort.loc[cohort["a"], "T"].quantile(np.arange(0.5, 12) / 12)
    assert_allclose(*(np.interp(times, *line.get_data()) for line in ax.lines), rtol=0.2)
    table = package.compare_regressions(cohort, "T", "a", formula="x", entry_col="age", models=["Gompertz", "Weibull"])
    steps, curve = plotting.survival_plot(package.average_models(table, tempered=True), ax=ax.figure.subplots()).lines
    assert_allclose(heights(curve), heights(steps), atol=0.03)


def test_each_cause_follows_its_aalen_johansen_estimate(cohort):
    ax = plotting.cdf_plot(package.combine_causes({name: regression(cohort, name) for name in "ab"}))
    assert len(ax.lines) == 4
    for steps, curve in zip(ax.lines[::2], ax.lines[1::2], strict=True):
        assert_allclose(heights(curve), heights(steps), atol=0.025)
