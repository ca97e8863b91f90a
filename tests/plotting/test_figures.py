"""What the figures for reports draw, and where."""

import pickle

import numpy as np
import pandas as pd
import pytest
from helpers import SCHEMES, assert_interpolates, example_rows, fit_rows
from laws import LAWS
from lifelines import WeibullFitter
from lifelines.datasets import load_gbsg2
from lifelines.exceptions import StatisticalWarning
from matplotlib import pyplot as plt
from matplotlib.colors import to_rgb
from numpy.testing import assert_allclose
from scipy import stats

from lifelines_iwl import (
    ExactExponentialFitter,
    ExactLogNormalFitter,
    ExactRegressionFitter,
    ExactWeibullFitter,
    LogisticFitter,
    compare_models,
    diagnostics,
    plotting,
)
from lifelines_iwl import InverseWeightedLindleyFitter as Fitter
from lifelines_iwl import InverseWeightedLindleyRegressionFitter as Regression
from lifelines_iwl.plotting import _views

TRIAL = load_gbsg2()
ARMS = dict(list(TRIAL.groupby("horTh")))
CURVES = {"survival_plot": "survival_function", "cdf_plot": "cumulative_density", "hazard_plot": "hazard"}


@pytest.fixture
def arms():
    return [Fitter().fit(rows["time"], rows["cens"], label=name) for name, rows in ARMS.items()]


@pytest.fixture
def model():
    return Regression().fit(TRIAL, "time", "cens", formula="horTh + pnodes")


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def band(ax, number=0):
    """Return a band's x, and its lower and upper edge."""
    edges = pd.DataFrame(ax.collections[number].get_paths()[0].vertices).groupby(0)[1].agg(["min", "max"])
    return edges.index.to_numpy(), edges.to_numpy()


@pytest.mark.parametrize("method", ["delta", "profile"])
@pytest.mark.parametrize("name", CURVES)
def test_a_band_is_the_fits_limits_up_to_the_horizon(fit, name, method):
    ax = getattr(plotting, name)(fit, method=method, logx=False, horizon=900)
    t, limits = band(ax)
    assert_allclose(limits, fit.estimate(CURVES[name], t, method=method)[["lower", "upper"]], rtol=1e-5, atol=1e-12)
    assert (ax.get_xscale(), ax.get_xlim()[1], t[-1], ax.lines[-1].get_xdata()[-1]) == ("linear", 900, 900, 900)
    (past,) = (patch for patch in ax.patches if patch.get_gid() == "past the data")
    assert_allclose(past.get_extents().transformed(ax.transData.inverted()).intervalx, [fit.durations.max(), 900])
    if name != "hazard_plot":
        assert ax.lines[0].get_xdata()[-1] == fit.durations.max()


def test_rivals_get_bands_only_on_request_and_lifelines_fitters_get_them_too(aircraft):
    fits = [each().fit(aircraft["T"], aircraft["E"]) for each in (WeibullFitter, ExactWeibullFitter)]
    assert not plotting.survival_plot(fits).collections
    ax = plotting.survival_plot(fits, ci_show=True, ax=plt.figure().gca())
    assert_allclose(band(ax, 0)[1], band(ax, 1)[1], atol=1e-4)
    assert legend(ax) == ["Kaplan-Meier", "Weibull", "Weibull (2)"]


@pytest.mark.parametrize("together", [True, False])
@pytest.mark.parametrize("name", [*CURVES, "probability_plot"])
def test_each_arm_has_its_own_data_colour_and_one_legend_entry(arms, name, together):
    for each in [arms] if together else arms:
        ax = getattr(plotting, name)(each)
    colours = [to_rgb(each.get_color()) for each in ax.lines[::2]]
    assert colours == [to_rgb(line.get_color()) for line in ax.lines if line.get_label() in ARMS]
    assert (legend(ax), len(set(colours))) == (["no", "yes"], 2)


@pytest.mark.parametrize("logx", [True, False])
def test_the_counts_at_risk_stand_under_their_times(arms, logx):
    for each in arms:
        ax = plotting.cdf_plot(each, logx=logx, at_risk_counts=True)
    ax.figure.canvas.draw()
    counts = [text for text in ax.texts if text.get_text().isdigit()]
    assert len(counts) == 2 * len(ax.get_xticks()) >= 8
    for text, (rows, t) in zip(counts, [(rows, t) for rows in ARMS.values() for t in ax.get_xticks()], strict=True):
        box = text.get_window_extent()
        assert int(text.get_text()) == (rows["time"] >= t).sum()
        assert_allclose(box.intervalx.mean(), ax.transData.transform((t, 0))[0], atol=1)
        assert 0 < box.y0 < box.y1 < ax.xaxis.label.get_window_extent().y0


def test_those_at_risk_allow_for_entry_and_weights():
    lower, _, entry, weights = rows = example_rows("late")
    ax = plotting.survival_plot(fit_rows(rows), at_risk_counts=True)
    assert [float(text.get_text()) for text in ax.texts[1:]] == [
        weights @ ((entry < t) & (t <= lower)) for t in ax.get_xticks()
    ]


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("fitter", [Fitter, ExactLogNormalFitter, LogisticFitter])
def test_a_probability_plot_shows_all_its_points_under_any_censoring(fitter, scheme):
    ax = plotting.probability_plot(fit_rows(example_rows(scheme), fitter))
    points, (low, high) = ax.lines[0].get_ydata(), ax.get_ylim()
    assert 0 < low < points.min() < points.max() < high < 100
    assert len(ax.get_yticks()) >= 4


@pytest.mark.parametrize("fitter", [each for each in LAWS if each is not LogisticFitter])
def test_the_fit_is_straight_on_its_own_paper(fitter):
    t = np.sort(example_rows("complete")[0])
    fit = fitter().fit(t)
    ax = plotting.probability_plot(fit)
    points, line = ax.lines
    assert_allclose(points.get_xydata().T, [t, 100 * (np.arange(30) + 0.5) / 30])
    assert_allclose(line.get_ydata(), 100 * LAWS[fitter](*fit.params_).cdf(line.get_xdata()))
    assert_allclose(np.corrcoef(ax.transData.transform(line.get_xydata()).T)[0, 1], 1, atol=1e-9)
    assert_interpolates(band(ax)[1], 100 * fit.estimate("cumulative_density", band(ax)[0])[["lower", "upper"]])


def test_adjusted_curves_and_a_hazard_ratio(model):
    t, treated, untreated = np.linspace(200, 2000, 20), TRIAL.assign(horTh="yes"), TRIAL.assign(horTh="no")
    tables = {
        name: model.estimate(rows, "survival_function", t, average=True)
        for name, rows in (("on $", treated), ("off", untreated))
    }
    ax = plotting.estimate_plot(pd.concat(tables))
    assert (legend(ax), ax.get_xlabel(), ax.get_ylabel()) == ([r"on \$", "off"], "time", "survival")
    assert_allclose(np.column_stack([ax.lines[1].get_ydata(), band(ax, 1)[1]]), tables["off"])

    table = model.estimate(treated, "hazard", t, versus=untreated, contrast="ratio", average=True)
    ax = plotting.estimate_plot(table, ax=plt.figure().gca())
    assert (ax.get_yscale(), ax.get_ylabel(), list(ax.lines[-1].get_ydata())) == ("log", "hazard ratio", [1, 1])
    assert ax.get_ylim()[0] < table["lower"].min() < 1 < ax.get_ylim()[1]


def test_coefficients_forecasts_and_one_sided_bounds(model, fit):
    table = model.estimate_coefficients(bound="lower")
    ax = plotting.estimate_plot(table)
    bars = np.array(ax.collections[0].get_segments())[:, :, 0]
    assert_allclose(bars, np.column_stack([table["lower"], [ax.get_xlim()[1]] * 4]))
    assert ax.get_yticklabels()[2].get_text() == "lambda_, pnodes"

    table = fit.forecast([10, 30, 90], bound="upper", n_resamples=50, rng=0)
    ax = plotting.estimate_plot(table, ax=plt.figure().gca())
    assert_allclose([line.get_ydata() for line in ax.lines], table[["estimate", "upper"]].T)
    assert (ax.get_ylabel(), legend(ax)) == ("failures to come", ["upper bound"])


def test_rows_with_one_label_keep_their_own_curves_and_an_endless_band_spares_the_view(model):
    assert len(plotting.estimate_plot(model.estimate(TRIAL.iloc[[0, 0, 1]], "hazard", [300, 900])).lines) == 3
    table = pd.DataFrame({"estimate": [1, 2], "lower": [0, 1], "upper": [3, np.inf]}, pd.Index([1.0, 2], name="at"))
    assert plotting.estimate_plot(table, ax=plt.figure().gca()).get_ylim()[1] < 4


def test_a_regressions_panel(model):
    axes = plotting.diagnostic_plot(model).ravel()
    assert legend(axes[0]) == ["shortest lives", "middle", "longest lives"]
    residuals = model.compute_residuals(TRIAL, "cox_snell")["cox_snell"][TRIAL["cens"] == 1]
    assert_allclose(axes[1].lines[0].get_xdata(), np.unique(residuals))
    failed = axes[3].lines[0].get_xydata()
    assert_allclose(
        failed.T,
        [
            each[TRIAL["cens"] == 1]
            for each in (model.predict_median(TRIAL), model.compute_residuals(TRIAL, "deviance")["deviance"])
        ],
    )
    assert axes[5].texts[0].get_text() == f"row {diagnostics.influence(model)['distance'].argmax()}"


@pytest.mark.parametrize("scheme", SCHEMES)
def test_a_true_regressions_residuals_follow_the_diagonal(scheme):
    x = np.arange(1500) % 3 / 2
    lower, upper, entry, _ = example_rows(scheme, n=1500, scale=1e3 * np.exp(x))
    frame = pd.DataFrame({"L": lower, "U": upper, "entry": entry, "x": x})
    axes = plotting.diagnostic_plot(
        ExactRegressionFitter(Fitter).fit_interval_censoring(frame, "L", "U", entry_col="entry")
    ).ravel()
    assert np.median(np.abs(np.log(np.divide(*axes[1].lines[0].get_data())))) < 0.1


def test_the_effect_plot_is_smooth_and_labelled():
    frame = TRIAL.rename(columns={"pnodes": r"$\bad{$"})[["time", "cens", r"$\bad{$"]].iloc[::40]
    model = Regression().fit(frame, "time", "cens")
    ax = model.plot_partial_effects_on_outcome(r"$\bad{$", [1, 5], y="hazard")
    assert (ax.get_xlabel(), ax.get_ylabel(), len(ax.lines[0].get_xdata())) == ("time", "hazard", 400)
    model.plot(ax=ax.figure.add_subplot()).figure.canvas.draw()


def test_every_familys_likelihood_plot():
    t = example_rows("complete")[0]
    fit = ExactLogNormalFitter().fit(t)
    mu, sigma = plotting.likelihood_plot(fit, alpha=0.1).patches[0].get_xy().T[..., None]
    assert_allclose(
        2 * (fit.log_likelihood_ - stats.lognorm.logpdf(t, sigma, scale=np.exp(mu)).sum(axis=1)),
        stats.chi2.ppf(0.9, 2),
        rtol=1e-5,
    )
    fit = ExactExponentialFitter().fit(t)
    scale, drop = plotting.likelihood_plot(fit, ax=plt.figure().gca()).lines[0].get_data()
    assert_allclose(
        np.ravel(drop),
        stats.expon.logpdf(t, scale=np.reshape(scale, (-1, 1))).sum(axis=1) - fit.log_likelihood_,
        atol=1e-9,
    )


def test_the_panel_makes_its_estimate_once(fit, monkeypatch):
    calls, steps = [], _views.survival_steps
    monkeypatch.setattr(_views, "survival_steps", lambda sample: calls.append(1) or steps(sample))
    plotting.diagnostic_plot(fit)
    assert len(calls) == 1


def test_figures_can_be_pickled(fit, model):
    figure = plotting.diagnostic_plot(fit)[0, 0].figure
    plotting.survival_plot(fit, ax=figure.add_subplot(), at_risk_counts=True)
    paper = plotting.probability_plot(fit, ax=figure.add_subplot())
    twin = pickle.loads(pickle.dumps(figure)).axes[-1]
    assert_allclose(twin.transScale.transform([(3, 10)]), paper.transScale.transform([(3, 10)]))


def test_refusals(fit, model):
    with pytest.raises(ValueError, match="horizon"):
        plotting.survival_plot(fit, horizon=-1)
    with pytest.raises(TypeError, match="survival_plot"):
        plotting.qq_plot(model)
    with pytest.raises(ValueError, match="columns estimate"):
        plotting.estimate_plot(fit.summary)
    with pytest.raises(ValueError, match="686 curves"):
        plotting.estimate_plot(model.estimate(TRIAL, "hazard", [1, 2]))


def test_the_legend_names_models_as_their_table_does(aircraft):
    table = compare_models(
        aircraft["T"], aircraft["E"], models=[ExactWeibullFitter(fixed={"rho_": 4}), ExactWeibullFitter]
    )
    ends = {line.get_label(): line.get_ydata()[-1] for line in plotting.survival_plot(table, horizon=90).lines}
    assert table.index[0] == "Weibull (2)"
    assert_allclose([ends[name] for name in table.index], [model.predict(90) for model in table["fitter"]])


def test_a_probability_plot_draws_its_points_on_used_axes(fit):
    ax = plotting.survival_plot(fit)
    ax.plot([], [])
    plotting.probability_plot(fit, ax=plotting.probability_plot(fit, ax=ax))
    assert [line.get_gid() for line in ax.lines].count("data") == 1


def test_a_curve_that_late_entry_ends_early_is_pointed_out(aircraft):
    model = ExactExponentialFitter().fit([3, *(aircraft["T"] + 5)], entry=[1, *(aircraft["T"] / 2 + 5)])
    with pytest.warns(StatisticalWarning, match="falls to 0 at time 3.*194 rows"):
        plotting.survival_plot(model)
