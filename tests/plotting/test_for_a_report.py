"""Figures and tables as they go into a report: what they show, and that it can be read at a column's width."""

import pickle
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from matplotlib.colors import to_hex
from numpy.testing import assert_allclose
from scipy import stats

import lifelines_iwl as package
from lifelines_iwl import ExactRegressionFitter, ExactWeibullFitter, plotting

FORMULA = "I(11604.5 / (celsius + 273.15)) + np.log(volts)"


@pytest.fixture(scope="module")
def rows():
    celsius = np.repeat([170, 190, 210], 20)
    volts = np.tile([200, 300], 30)
    life = np.exp(-18.2 + 11604.5 / (celsius + 273.15)) * (200 / volts) ** 2 * np.random.default_rng(4).weibull(2.2, 60)
    return pd.DataFrame({"celsius": celsius, "volts": volts, "hours": np.minimum(life, 2000), "failed": life < 2000})


@pytest.fixture(scope="module")
def model(rows):
    return ExactRegressionFitter(ExactWeibullFitter).fit(rows, "hours", "failed", formula=FORMULA)


def column(width=3.4):
    return pyplot.figure(figsize=(width, 3.2), layout="constrained").gca()


def legend_texts(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def assert_ticks_are_clear(ax):
    ax.figure.canvas.draw()
    for axis in (ax.xaxis, ax.yaxis):
        low, high = axis.get_view_interval()
        ticks = [tick for tick in (*axis.get_major_ticks(), *axis.get_minor_ticks()) if low <= tick.get_loc() <= high]
        boxes = {tick.get_loc(): tick.label1.get_window_extent() for tick in ticks if tick.label1.get_text()}
        assert len(boxes) > 1
        assert not any(one.overlaps(other) for one, other in combinations(boxes.values(), 2))


def test_a_life_stress_plot_draws_each_life_and_its_limits_over_the_rows(model, rows):
    ax = plotting.life_stress_plot(model, "celsius", by="volts", shares=[0.1, 0.5], use=130, ax=column())
    assert legend_texts(ax)[:4] == ["failed", "still running", "volts = 200, 10% life", "volts = 200, 50% life"]
    celsius, lives = ax.lines[3].get_data()
    assert (celsius[0], celsius[-1]) == (130, 210)
    intercept, energy, power, _ = model.params_
    scale = np.exp(intercept + energy * 11604.5 / (celsius + 273.15) + power * np.log(300))
    assert_allclose(lives, stats.weibull_min(np.exp(model.params_.iloc[-1]), scale=scale).median())
    band = ax.collections[-1].get_paths()[0].vertices
    limits = model.estimate({"celsius": 130, "volts": 300}, "median").iloc[0, 1:]
    assert_allclose(np.unique(band[band[:, 0] == 130, 1]), limits, rtol=1e-6)
    failures = rows.query("failed and volts == 200")[["celsius", "hours"]]
    assert set(map(tuple, ax.collections[0].get_offsets().tolist())) == set(map(tuple, failures.to_numpy()))
    assert_ticks_are_clear(ax)
    assert pickle.loads(pickle.dumps(ax.figure)).axes


def test_a_life_stress_plot_says_where_the_other_covariates_stand(rows):
    table = package.compare_regressions(rows, "hours", "failed", formula=FORMULA, models=["Weibull", "Gamma"])
    average = package.average_models(table)
    ax = plotting.life_stress_plot(average, "volts", shares=0.5, ci_show=False)
    assert ax.get_ylabel() == "life, celsius = 190"
    assert_allclose(ax.lines[0].get_ydata()[0], average.predict_median({"celsius": 190, "volts": 200}))


def test_a_life_stress_plot_refuses_what_it_cannot_draw(model, rows):
    by_make = ExactRegressionFitter(ExactWeibullFitter)
    by_make.fit(rows.assign(make=["a", "b"] * 30), "hours", "failed", formula="make")
    cases = [
        ((ExactWeibullFitter().fit(rows["hours"]), "celsius"), {}, "needs a regression"),
        ((model, "kelvin"), {}, "no covariate 'kelvin'"),
        ((by_make, "make"), {}, "no number"),
        ((model, "celsius"), {"by": "celsius"}, "other than"),
        ((model, "celsius"), {"shares": 10}, "from 0 to 1"),
        ((model, "celsius"), {"shares": []}, "from 1 to 4"),
    ]
    for arguments, options, words in cases:
        with pytest.raises((TypeError, ValueError), match=words):
            plotting.life_stress_plot(*arguments, **options)


@pytest.mark.parametrize(
    ("paper", "law"),
    [
        ("Weibull", stats.gumbel_l),
        ("lognormal", stats.norm),
        ("log-logistic", stats.logistic),
        ("InverseWeibull", stats.gumbel_r),
    ],
)
def test_each_paper_makes_its_own_family_straight(rows, paper, law):
    ax = plotting.probability_plot(package.GammaFitter().fit(rows["hours"], rows["failed"]), paper=paper)
    shares = np.array([0.01, 0.3, 0.9])
    assert_allclose(ax.yaxis.get_transform().transform(100 * shares), law.ppf(shares))
    with pytest.raises(ValueError, match="Unknown paper 'graph'"):
        plotting.probability_plot(package.GammaFitter().fit(rows["hours"]), paper="graph")


def test_a_probability_plot_prints_the_parameters_and_the_ten_per_cent_life(model, rows):
    fit = ExactWeibullFitter().fit(rows["hours"], rows["failed"])
    life = stats.weibull_min(fit.rho_, scale=fit.lambda_).ppf(0.1)
    text = legend_texts(plotting.probability_plot(fit, show_estimates=True))[1]
    assert text == f"Weibull:\n$\\lambda$ = {fit.lambda_:.0f}, $\\rho$ = {fit.rho_:.3g}, 10% life = {life:.3g}"
    use = {"celsius": 190, "volts": 250}
    text = legend_texts(plotting.probability_plot(model, new_rows=use, show_estimates=True, ax=column()))[2]
    life = model.predict_percentile(use, p=0.9).item()
    assert text.endswith(f"\n$\\rho$ = {np.exp(model.params_.iloc[-1]):.3g}, 10% life = {life:.3g}")


def test_two_stresses_get_a_curve_for_each_pair_and_the_legend_hides_none(model, rows):
    for by in (["celsius", "volts"], rows[["celsius", "volts"]].sample(frac=1, random_state=0)):
        ax = plotting.probability_plot(model, by=by, new_rows={"celsius": 150, "volts": 150}, ax=column())
        assert legend_texts(ax)[:2] == ["celsius = 170, volts = 200", "celsius = 170, volts = 300"]
        points = next(line for line in ax.lines if line.get_gid() == "data")
        assert set(points.get_xdata()) == set(rows.query("celsius == 170 and volts == 200 and failed")["hours"])
        assert_ticks_are_clear(ax)
        box = ax.get_legend().get_window_extent()
        assert box.y0 >= 0
        assert box.y1 < ax.xaxis.label.get_window_extent().y0


@pytest.mark.parametrize("width", [2.5, 3.4, 7])
@pytest.mark.parametrize("span", [(110, 9000), (150, 450), (2000, 90_000), (0.002, 0.09), (980, 1300)])
def test_labels_on_a_log_axis_never_collide(rows, width, span):
    ax = plotting.survival_plot(ExactWeibullFitter().fit(rows["hours"]), ci_show=False, ax=column(width))
    ax.set_xlim(span)
    assert_ticks_are_clear(ax)


def test_groups_are_named_in_legends_and_their_regions_differ_in_colour(rows):
    fits = package.fit_groups(rows["hours"], rows["failed"], by=rows["celsius"], models=["Weibull"])
    assert legend_texts(plotting.survival_plot(fits, ax=column())) == ["170", "190", "210"]
    assert legend_texts(plotting.survival_plot([fits[170], fits[210]], ax=column())) == ["170", "210"]
    one_by_one = column()
    for fit in fits.values():
        plotting.likelihood_plot(fit, ax=one_by_one)
    for ax in (one_by_one, plotting.likelihood_plot(fits, ax=column())):
        assert len({to_hex(patch.get_edgecolor()) for patch in ax.patches}) == 3
        assert legend_texts(ax) == ["95% region", "50% region", "170", "190", "210"]


@pytest.mark.parametrize(
    "law", [stats.invweibull(1.2, scale=2), stats.weibull_min(0.6, scale=5), stats.weibull_min(3, scale=5)]
)
@pytest.mark.parametrize("kind", ["exact", "late", "rounded"])
def test_the_smooth_hazard_follows_the_true_one_to_both_ends(law, kind):
    rng = np.random.default_rng(0)
    life = law.rvs(20_000, random_state=rng)
    entry = rng.uniform(0, 3, life.size) * (rng.random(life.size) < 0.7) * (kind == "late")
    life, entry = life[life > entry], entry[life > entry]
    times = np.minimum(life, 7)
    options = {"rounding": 0.125, "rounded_censoring": False} if kind == "rounded" else {"entry": entry}
    fit = package.ExactExponentialFitter().fit(
        np.ceil(8 * times) / 8 if kind == "rounded" else times, life < 7, **options
    )
    t, hazard = plotting.hazard_plot(fit, ci_show=False).lines[0].get_data()
    is_seen = t > max(law.ppf(0.01), 0.125 * (kind == "rounded"))  # a first step shows only its mean hazard
    assert t[0] < max(law.ppf(0.01), 0.125)
    assert t[-1] > 6.5
    assert_allclose(hazard[is_seen], (law.pdf(t) / law.sf(t))[is_seen], rtol=0.15)


@pytest.mark.parametrize("plot", [plotting.survival_plot, plotting.cdf_plot, plotting.hazard_plot])
def test_with_late_entry_a_plot_starts_at_the_first_entry_on_a_linear_axis(plot):
    rng = np.random.default_rng(0)
    entry = rng.uniform(60, 80, 100)
    df = pd.DataFrame({"entry": entry, "T": entry + rng.exponential(8, 100), "x": rng.normal(size=100)})
    regression = ExactRegressionFitter(ExactWeibullFitter).fit(df, "T", entry_col="entry")
    for fit in (ExactWeibullFitter().fit(df["T"], entry=entry), regression):
        ax = plot(fit, ax=column())
        assert ax.get_xscale() == "linear"
        assert ax.get_xlim()[0] == pytest.approx(entry.min())


@pytest.mark.parametrize(("first_entry", "has_band"), [(1, True), (12, False)])
def test_probability_paper_has_no_band_unasked_if_most_units_fail_before_any_is_watched(first_entry, has_band):
    times = 10 * np.random.default_rng(0).weibull(3, 2000)
    times = times[times > first_entry]
    fit = ExactWeibullFitter().fit(times, entry=np.full(times.size, first_entry))
    ax = plotting.probability_plot(fit, ax=column())
    assert ax.get_xscale() == "log"
    assert bool(ax.collections) == has_band
    assert plotting.probability_plot(fit, ci_show=True, method="delta", ax=column()).collections


def test_a_comparison_goes_into_a_paper(rows):
    table = package.compare_models(rows["hours"], rows["failed"], models=["Weibull", "Exponential"])
    table = table.rename(index={"Weibull": "R&D <b> 5% x_1"}).round(1).head(2)
    latex = table.to_latex()
    page = table.to_html()
    assert "R\\&D <b> 5\\% x\\_1" in latex
    assert "log\\_likelihood" in latex
    assert "R&amp;D &lt;b&gt; 5% x_1" in page
    assert "fitter" not in (latex + page).lower()
    exponential = table.loc["Exponential", "fitter"]
    shown = f"lambda = {exponential.lambda_:.0f} ({exponential.lambda_ / np.sqrt(rows['failed'].sum()):.0f})"
    assert shown in table.to_latex(estimates=True, columns=["AIC"])
    assert shown in table.to_html(estimates=True)
    with pytest.raises(ValueError, match="needs the column 'fitter'"):
        table[["AIC"]].to_latex(estimates=True)


def test_a_paper_gets_coefficients_failed_fits_and_the_word_net(rows):
    options = {
        "formula": "volts",
        "background_hazard_col": "b",
        "models": ["Weibull", package.ExactSplineFitter(interior_knots=10)],
    }
    latex = package.compare_regressions(rows[::5].assign(b=1e-5), "hours", "failed", **options).to_latex(estimates=True)
    assert "lambda: volts = " in latex
    assert "model of net survival" in latex
    assert "Spline(10) & - & - " in latex
