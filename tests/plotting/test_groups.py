"""Regressions drawn over their groups, and what keeps a crowded or sparse figure readable."""

import pickle

import numpy as np
import pandas as pd
import pytest
from lifelines import KaplanMeierFitter
from lifelines.datasets import load_gbsg2
from numpy.testing import assert_allclose

import lifelines_iwl as package
from lifelines_iwl import ExactRegressionFitter, ExactWeibullFitter, average_models, compare_regressions, plotting

TRIAL = load_gbsg2()[::3]


def lines(ax):
    return {line.get_label(): line for line in ax.lines}


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


@pytest.fixture(scope="module")
def oven():
    """The coolest group has no failure."""
    celsius = np.repeat([150, 190, 210], 15)
    life = np.exp(22 - 0.08 * celsius) * np.random.default_rng(0).weibull(2, 45)
    life[:15] = np.inf
    test = pd.DataFrame({"celsius": celsius, "T": np.minimum(life, 1500), "E": life < 1500})
    return ExactRegressionFitter(ExactWeibullFitter).fit(test, "T", "E")


@pytest.mark.parametrize("averaged", [False, True])
def test_each_group_has_its_mean_curve_and_band_over_its_own_steps(averaged):
    models = [ExactWeibullFitter, package.InverseWeightedLindleyFitter]
    table = package.compare_regressions(TRIAL, "time", "cens", formula="horTh + pnodes", models=models)
    model = package.average_models(table, tempered=True) if averaged else table["fitter"].iloc[0]
    ax = plotting.survival_plot(model, by="horTh", horizon=4000, at_risk_counts=True)
    assert legend(ax) == ["horTh = no", "horTh = yes"]
    for number, (arm, rows) in enumerate(TRIAL.groupby("horTh")):
        steps, curve = ax.lines[2 * number : 2 * number + 2]
        want = model.estimate(rows, "survival_function", curve.get_xdata(), average=True)
        assert_allclose(curve.get_ydata(), want["estimate"], rtol=1e-9)
        assert ax.collections[number].get_paths()[0].vertices[:, 1].min() == pytest.approx(
            want["lower"].min(), rel=1e-4
        )
        assert_allclose(
            steps.get_ydata(), KaplanMeierFitter().fit(rows["time"], rows["cens"]).predict(steps.get_xdata())
        )
        assert steps.get_color() == curve.get_color() == lines(ax)[f"horTh = {arm}"].get_color()
    assert pickle.loads(pickle.dumps(ax.figure)).axes


def test_an_accelerated_test_is_parallel_lines_that_reach_the_use_temperature(oven):
    ax = plotting.probability_plot(oven, by="celsius", new_rows={"celsius": 120})
    assert legend(ax)[:4] == ["celsius = 150", "celsius = 190", "celsius = 210", "celsius = 120, predicted"]
    for name in legend(ax)[:4]:
        t, percent = (values[-30:-20] for values in lines(ax)[name].get_data())
        slope = np.polyfit(np.log(t), ax.yaxis.get_transform().transform(percent), 1)[0]
        assert slope == pytest.approx(1)
    t, percent = lines(ax)["celsius = 120, predicted"].get_data()
    assert_allclose([t[-1], percent[-1]], [oven.predict_median({"celsius": 120}).item(), 50])


@pytest.mark.parametrize("plot", [plotting.survival_plot, plotting.cdf_plot, plotting.hazard_plot])
def test_labels_can_come_from_outside_the_fit_in_any_order(oven, plot):
    labels = pd.Series(np.where(np.arange(45) < 15, "$cool", "hot"))[::-1]
    ax = plot(oven, by=labels, new_rows=pd.DataFrame({"celsius": 150}, ["use"]), horizon=900)
    assert legend(ax) == [r"\$cool", "hot", "use, predicted"]
    assert_allclose(lines(ax)[r"\$cool"].get_ydata(), lines(ax)["use, predicted"].get_ydata())


def test_late_entry_is_undone_in_the_mean_curve():
    """Entry removes more of the frail, but the Kaplan-Meier estimate is of the population before that."""
    rng = np.random.default_rng(1)
    x, entry = np.arange(8000) % 2, np.maximum(rng.uniform(-0.3, 2, 8000), 0)
    life = np.exp(1.2 * x) * rng.weibull(2, 8000)
    model = ExactRegressionFitter(ExactWeibullFitter).fit(
        pd.DataFrame({"x": x, "T": life, "entry": entry})[life > entry], "T", entry_col="entry"
    )
    t, survival = lines(plotting.survival_plot(model, ci_show=False))["all rows"].get_data()
    assert_allclose(survival, (np.exp(-(t**2)) + np.exp(-((t / np.exp(1.2)) ** 2))) / 2, atol=0.04)


def test_refusals(oven, fit):
    for options, says in (
        ({"by": "volts"}, "no covariate 'volts'"),
        ({"by": [1, 2]}, "each of the 45 fitted rows"),
        ({"by": np.arange(45)}, "45 groups, past the limit"),
        ({"new_rows": {"volts": 1}}, "no column 'celsius'"),
    ):
        with pytest.raises(ValueError, match=says):
            plotting.survival_plot(oven, **options)
    with pytest.raises(ValueError, match="for regressions"):
        plotting.survival_plot(fit, by="x")
    with pytest.raises(TypeError, match="univariate"):
        plotting.likelihood_plot(oven)


def test_a_plateau_shows_and_poor_models_stand_back():
    t = np.r_[np.geomspace(1, 9, 40), np.full(60, 200.0)]
    table = package.compare_models(t, t < 200, models="all").dropna(subset="fitter")
    ax = plotting.probability_plot(table)
    assert_allclose(lines(ax)["survivors"].get_data(), [[9, 200], [40, 40]])
    assert legend(ax)[-2:] == [f"{len(table) - 5} poorer models", "survivors"]
    assert len(legend(ax)) == 8
    assert lines(ax)["Kaplan-Meier"].get_zorder() > max(line.get_zorder() for line in ax.lines[1:-1])
    assert (
        legend(plotting.survival_plot(list(table["fitter"])[::-1], ax=ax.figure.add_subplot()))[1:6]
        == legend(ax)[5:0:-1]
    )


@pytest.mark.parametrize("fitter", [ExactWeibullFitter, package.InverseWeightedLindleyFitter])
def test_rare_failures_fill_an_axis_that_has_ticks(fitter):
    ax = plotting.probability_plot(fitter().fit([2, 9, 14, 30, 41, 50, 50], [1] * 6 + [0], weights=[1] * 6 + [10**6]))
    heights = ax.transLimits.transform(ax.transScale.transform(ax.lines[0].get_xydata()))[:, 1]
    assert np.ptp(heights) > 0.65
    assert len(ax.get_yticks()) >= 4


def legend_of(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def test_a_model_keeps_its_colour_in_every_group_and_a_long_legend_is_outside():
    table = compare_regressions(load_gbsg2(), "time", "cens", formula="horTh")
    ax = plotting.survival_plot(table, by="horTh")
    assert legend_of(ax) == [*table.index[:5], "5 poorer models", "horTh = no", "horTh = yes"]
    best = [line for line in ax.lines if table.index[0] in line.get_label()]
    assert [(line.get_color(), line.get_linestyle()) for line in best] == [("C0", "-"), ("C0", "--")]
    ax.figure.canvas.draw()
    assert ax.get_legend().get_window_extent().y1 < ax.xaxis.label.get_window_extent().y0


def test_an_average_of_regressions_shows_where_its_models_part_on_a_log_axis():
    trial = load_gbsg2()
    average = average_models(compare_regressions(trial, "time", "cens", formula="horTh"))
    ax = plotting.average_plot(average, n_models=2)
    assert ax.get_yscale() == "log"
    for line, model in zip(ax.lines[1:], [average, *average.models["fitter"][:2]], strict=True):
        t, survival = line.get_data()
        assert_allclose(survival[-1], model.predict_survival_function(trial, t[-1:]).mean(axis=1), rtol=1e-3)


def test_numbers_at_risk_stop_where_the_data_do():
    model = ExactRegressionFitter(ExactWeibullFitter).fit(load_gbsg2(), "time", "cens", formula="horTh")
    ax = plotting.survival_plot(model, logx=False, horizon=7500, at_risk_counts=True)
    assert [text.get_text().strip() for text in ax.texts] == [
        "drift starts",
        "at risk",
        *(str((load_gbsg2()["time"] >= t).sum()) for t in (0, 1000, 2000)),
    ]


def test_a_row_number_is_in_a_legend_only_to_tell_curves_apart():
    model = ExactRegressionFitter(ExactWeibullFitter).fit(load_gbsg2(), "time", "cens", formula="horTh")
    ratio = model.estimate({"horTh": "yes"}, "hazard", [100, 900], versus={"horTh": "no"}, contrast="ratio")
    assert plotting.estimate_plot(ratio).get_legend() is None
    assert legend_of(plotting.estimate_plot(model.estimate({"horTh": ["no", "yes"]}, "hazard", [100, 900]))) == [
        "row 0",
        "row 1",
    ]


def test_two_groups_whose_times_are_equal_keep_their_own_colours():
    heat = np.repeat([100, 120, 200, 250], 30)
    t = np.exp(16 - 0.045 * heat + 0.5 * np.random.default_rng(0).normal(size=120))
    df = pd.DataFrame({"heat": heat, "T": np.minimum(t, 1500), "E": t < 1500})
    ax = plotting.survival_plot(ExactRegressionFitter(package.ExactLogNormalFitter).fit(df, "T", "E"), by="heat")
    assert len({str(handle.get_color()) for handle in ax.get_legend().legend_handles}) == 4
