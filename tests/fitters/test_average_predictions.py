"""An average predicts under lifelines' names, from the weighted mean of its models' curves."""

import numpy as np
import pandas as pd
import pytest
from helpers import assert_interpolates, lifelines_can_count
from numpy.testing import assert_allclose
from scipy.integrate import simpson

import lifelines_iwl as package
from lifelines_iwl import average_models, compare_models, compare_regressions

MODELS = [
    package.InverseWeightedLindleyFitter,
    package.ExactWeibullFitter,
    package.LogisticFitter,
    package.GompertzFitter,
    package.ExactSplineFitter(),
    package.ExactMixtureCureFitter(package.ExactLogNormalFitter),
]
TIMES = [0.0, 2.0, 9.0, 40.0]


@pytest.fixture(scope="module")
def rows():
    rng = np.random.default_rng(4)
    x, g = rng.normal(size=80), rng.choice(["a", "b"], 80)
    t = 10 * np.exp(0.3 * x) * rng.gamma(4, 0.25, 80)
    return pd.DataFrame({"x": x, "g": g, "T": np.minimum(t, 14), "E": t < 14})


@pytest.fixture(scope="module")
def average(rows):
    return average_models(compare_models(rows["T"], rows["E"], models=MODELS), tempered=True)


@pytest.fixture(scope="module")
def regressions(rows):
    return average_models(compare_regressions(rows, "T", "E", formula="center(x) + g", models=MODELS), tempered=True)


def mean_of(average, answer):
    return sum(weight * np.asarray(answer(fit)) for weight, fit in average.models.to_numpy())


def test_curves_are_those_of_the_mixture(average):
    survival = mean_of(average, lambda fit: fit.predict(TIMES))
    density = mean_of(average, lambda fit: fit.density_at_times(TIMES))
    assert_allclose(average.predict(TIMES), survival, rtol=1e-12)
    assert_allclose(average.cumulative_density_at_times(TIMES), 1 - survival, rtol=1e-10)
    assert_allclose(average.cumulative_hazard_at_times(TIMES), -np.log(survival), rtol=1e-10)
    assert_allclose(average.density_at_times(TIMES), density, rtol=1e-12)
    assert_allclose(average.hazard_at_times(TIMES), density / survival, rtol=1e-12)


def test_the_layout_is_a_fitters(average):
    assert isinstance(average.predict(3), float)
    assert average.hazard_at_times([3], label="mine").name == "mine"
    assert average.survival_function_at_times([5, 3]).index.tolist() == [5, 3]
    assert average.predict([]).empty
    assert average.predict([-1, np.inf]).tolist() == pytest.approx(
        [1, mean_of(average, lambda fit: fit.predict(np.inf))]
    )
    assert average.hazard_at_times([-1]).iloc[0] == 0


def test_percentiles_invert_the_curve(average):
    assert_allclose(average.predict(average.percentile([0.9, 0.2])), [0.9, 0.2], rtol=1e-10)
    assert average.predict(average.median_survival_time_) == pytest.approx(0.5)
    assert (average.percentile(1), average.percentile(0)) == (0, np.inf)
    with pytest.raises(ValueError, match="from 0 to 1"):
        average.percentile(50)


@pytest.mark.parametrize("curve", ["survival_function", "cumulative_density", "density", "hazard", "cumulative_hazard"])
@pytest.mark.filterwarnings("ignore:.*Do not trust")
def test_plots_show_the_average_and_not_its_heaviest_model(average, curve):
    counts = lifelines_can_count()
    ax = getattr(average, f"plot_{curve}")(show_censors=True, ci_only_lines=True, at_risk_counts=counts)
    censored, *lines = ax.lines
    shown, table = np.transpose([line.get_ydata() for line in lines]), average.estimate(curve, lines[0].get_xdata())
    assert_allclose(shown[:, 0], table["estimate"])
    assert_interpolates(shown[:, 1:], table[["lower", "upper"]])
    assert_allclose(censored.get_ydata(), getattr(average, f"{curve}_at_times")([14]))
    assert lines[0].get_label() == average.label


def test_rows_get_the_mixture_given_their_age(regressions, rows):
    new, ages = rows[:3].set_axis(list("pqr")), [1.0, 5.0, 20.0]
    curves = regressions.predict_survival_function(new, TIMES)
    assert curves.columns.tolist() == list("pqr")
    assert_allclose(curves, mean_of(regressions, lambda fit: fit.predict_survival_function(new, TIMES)), rtol=1e-12)
    aged = mean_of(regressions, lambda fit: fit.predict_survival_function(new, [6], ages))
    assert_allclose(regressions.predict_cumulative_hazard(new, times=[6], conditional_after=ages), -np.log(aged))
    around = regressions.predict_cumulative_hazard(new, times=[5.9999, 6.0001]).to_numpy()
    assert_allclose(regressions.predict_hazard(new, times=[6]), np.diff(around, axis=0) / 2e-4, rtol=1e-7)


def test_rows_get_the_mixtures_medians_and_means(regressions, rows):
    medians = regressions.predict_median(rows[:3])
    assert_allclose(np.diag(regressions.predict_survival_function(rows[:3], medians)), 0.5, rtol=1e-10)
    assert (regressions.predict_percentile(rows[:3], p=1) == 0).all()
    light = average_models(compare_regressions(rows, "T", "E", formula="x", models=MODELS[:2]))
    assert_allclose(light.predict_expectation(rows), mean_of(light, lambda fit: fit.predict_expectation(rows)))


def test_models_with_other_terms_do_not_share_their_columns(rows):
    fits = [
        package.ExactRegressionFitter(package.ExactWeibullFitter).fit(data, "T", "E", formula=formula)
        for data, formula in ((rows, "center(x)"), (rows, "g"), (rows.assign(x=rows["x"] + 1), "center(x)"))
    ]
    average = average_models(pd.DataFrame({"delta": 0.0, "fitter": fits}))
    expected = np.mean([fit.predict_survival_function(rows, [9]) for fit in fits], axis=0)
    assert_allclose(average.predict_survival_function(rows, [9]), expected, rtol=1e-12)


@pytest.mark.parametrize("age", [0, 4])
def test_drawn_restricted_means_are_the_areas_under_the_drawn_curves(regressions, rows, age):
    options = {"conditional_after": age, "n_draws": 60, "rng": 0}
    grid = np.linspace(0, 30, 3001)
    curves = regressions.draw_estimates(rows[:1], "survival_function", grid, **options)
    areas = regressions.draw_estimates(rows[:1], "restricted_mean", 30, **options)
    assert_allclose(areas.iloc[:, 0], simpson(curves, x=grid), rtol=5e-5)
