"""The limits that a call with no options gets: which method, how accurate, and the same however they are asked for."""

import numpy as np
import pandas as pd
import pytest
from helpers import TEXTBOOK, assert_interpolates
from lifelines.exceptions import StatisticalWarning
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import stats

import lifelines_iwl as package
from lifelines_iwl import ExactLogNormalFitter, ExactRegressionFitter, ExactWeibullFitter
from lifelines_iwl import InverseWeightedLindleyFitter as Fitter

pytestmark = pytest.mark.filterwarnings("error", "ignore:Column .site. has only 6 clusters")
LIMITS = ["lower", "upper"]
SUMMARY_LIMITS = ["coef lower 95%", "coef upper 95%"]


def rows(n, seed=0, follow_up=40.0):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=n)
    life, watched = 10 * np.exp(0.3 * x) * rng.weibull(1.5, n), follow_up * rng.uniform(0.2, 1, n)
    df = pd.DataFrame({"T": np.minimum(life, watched), "E": life < watched, "x": x, "site": np.arange(n) % 6})
    return df.assign(w=rng.uniform(0.5, 2, n))


def plain(n, fitter=ExactWeibullFitter, **options):
    df = rows(n)
    return fitter().fit(df["T"], df["E"], **options)


def regression(n, penalizer=0.0, **options):
    return ExactRegressionFitter(ExactWeibullFitter, penalizer=penalizer).fit(rows(n), "T", "E", formula="x", **options)


def stopped_at_a_failure(n=20, k=8):
    t = np.sort(rows(n, follow_up=1e9)["T"])
    return ExactWeibullFitter().fit(np.minimum(t, t[k - 1]), np.arange(n) < k)


def causes(n):
    df = rows(n)
    return package.combine_causes({k: Fitter().fit(df["T"], df["E"] & (df["site"] % 2 == k)) for k in (0, 1)})


def ask(model, *arguments, **options):
    new = [{"x": 0.5}] if "Regression" in type(model).__name__ else []
    return model.estimate(*new, *arguments, **options)


def gap_in_widths(table, other):
    limits, others = np.log(table[LIMITS].to_numpy()), np.log(other[LIMITS].to_numpy())
    return (np.abs(limits - others) / np.ptp(others, axis=1, keepdims=True)).max()


CHOICES = {
    "rstar": [lambda: plain(15), lambda: regression(40), lambda: plain(150, package.ExactSplineFitter)],
    "rstar_type2": [stopped_at_a_failure],
    "closed_form": [lambda: plain(200), lambda: regression(200), lambda: causes(80)],
    "delta": [lambda: plain(5000), lambda: regression(60, penalizer=0.1)],
    "profile": [lambda: plain(30, weights=rows(30)["w"]), lambda: causes(16)],
    "student_t": [lambda: regression(120, cluster_col="site")],
    "chi_squared": [lambda: plain(30, package.ExactExponentialFitter)],
}


@pytest.mark.parametrize(("method", "make"), [(method, make) for method, makes in CHOICES.items() for make in makes])
def test_each_kind_of_fit_gets_its_method_and_the_table_says_which(method, make):
    model = make()
    table = ask(model, "survival_function", [3, 8])
    assert table.attrs["method"] == method
    assert str(table).splitlines()[-1].startswith("95% limits by ")
    assert (table["lower"] < table["estimate"]).all()
    assert (table["estimate"] < table["upper"]).all()
    assert_allclose(ask(model, "survival_function", 8), table.tail(1), rtol=1e-6)
    if method in ("rstar", "rstar_type2", "profile", "delta"):
        assert_allclose(table, ask(model, "survival_function", [3, 8], method=method), rtol=1e-6)


@pytest.mark.parametrize("make", [make for makes in CHOICES.values() for make in makes])
def test_limits_nest_and_a_bound_is_one_side_of_wider_limits(make):
    model = make()
    wide, narrow = (ask(model, "quantile", 0.2, alpha=alpha).iloc[0] for alpha in (0.05, 0.1))
    assert wide["lower"] < narrow["lower"] < narrow["upper"] < wide["upper"]
    for side in LIMITS:
        assert ask(model, "quantile", 0.2, bound=side)[side].item() == pytest.approx(narrow[side], rel=1e-5)


@pytest.mark.parametrize("n", [12, 100, 4000])
def test_a_lognormals_limits_are_the_exact_ones_at_any_size(n):
    """Those are Student's t for its centre, the chi-squared for its spread, and the noncentral t for a quantile."""
    y = np.random.default_rng(n).normal(size=n)
    fit, spread, tails = ExactLogNormalFitter().fit(np.exp(y)), y.std(ddof=1), [0.025, 0.975]
    exact = {
        ("median",): y.mean() + spread * stats.t.ppf(tails, n - 1) / np.sqrt(n),
        ("sigma",): np.log(spread * np.sqrt((n - 1) / stats.chi2.isf(tails, n - 1))),
        ("quantile", 0.1): y.mean()
        + spread * stats.nct.ppf(tails, n - 1, stats.norm.ppf(0.1) * np.sqrt(n)) / np.sqrt(n),
    }
    for question, limits in exact.items():
        assert_allclose(np.log(fit.estimate(*question)[LIMITS].iloc[0]), limits, atol=0.015 * np.ptp(limits))


@pytest.mark.parametrize("fitter", [Fitter, ExactWeibullFitter, package.GammaFitter, package.ExactLogLogisticFitter])
@pytest.mark.parametrize(("name", "at"), [("quantile", [0.02, 0.5]), ("hazard", [2, 15]), ("restricted_mean", 20)])
def test_the_closed_form_is_near_r_star_and_nearer_than_delta(fitter, name, at):
    fit = plain(150, fitter)
    table, rstar = (fit.estimate(name, at, method=method) for method in ("auto", "rstar"))
    assert table.attrs["method"] == "closed_form"
    assert gap_in_widths(table, rstar) < min(0.01, gap_in_widths(fit.estimate(name, at, method="delta"), rstar))


@pytest.mark.parametrize("n_failures", [1, 4])
def test_a_known_shape_gets_the_poisson_counts_limits(n_failures):
    t = np.append(np.linspace(300, 600, n_failures), [700.0] * 15)
    limits = ExactWeibullFitter(fixed={"rho_": 2}).fit(t, t < 700).estimate("lambda")[LIMITS].iloc[0]
    counts = (t**2).sum() / limits.to_numpy() ** 2
    assert stats.poisson.cdf(n_failures, counts[0]) == pytest.approx(0.025)
    assert stats.poisson.sf(n_failures - 1, counts[1]) == pytest.approx(0.025)


def test_few_clusters_get_students_t():
    model = regression(120, cluster_col="site")
    t = model.params_ / model.standard_errors_
    assert_allclose(model.summary["p"], 2 * stats.t.sf(t.abs(), 5), rtol=1e-6)
    assert_allclose(model.summary["coef upper 95%"], model.params_ + stats.t.ppf(0.975, 5) * model.standard_errors_)


@pytest.mark.parametrize("n", [25, 200, 8000])
def test_a_summarys_p_is_the_level_at_which_its_limit_reaches_the_null(n):
    df = rows(n).assign(noise=np.random.default_rng(5).normal(size=n))
    model = ExactRegressionFitter(ExactWeibullFitter).fit(df, "T", "E", formula="x + noise")
    assert_allclose(model.summary[SUMMARY_LIMITS], model.estimate_coefficients()[LIMITS])
    assert_allclose(model.confidence_intervals_, model.summary[SUMMARY_LIMITS])
    z, p = model.summary.loc[("lambda_", "noise"), ["z", "p"]]
    assert p == pytest.approx(2 * stats.norm.sf(abs(z)))
    limits = model.estimate_coefficients(alpha=p).loc[("lambda_", "noise"), LIMITS]
    assert limits.abs().min() == pytest.approx(0, abs=1e-4 * np.ptp(limits))


def test_a_plain_summary_has_the_parameters_own_limits():
    fit = Fitter().fit([2, 5, 9, 30], [1, 1, 1, 0])
    assert_allclose(fit.summary[SUMMARY_LIMITS], [fit.estimate(name)[LIMITS].iloc[0] for name in ("phi", "lambda")])
    assert (fit.summary[SUMMARY_LIMITS] >= 0).all(axis=None)


@pytest.mark.parametrize("n", [12, 200])
@pytest.mark.parametrize("curve", ["survival_function", "hazard", "cumulative_hazard"])
def test_a_band_is_the_limits_of_its_times(n, curve):
    fit = plain(n, timeline=np.linspace(0.2, 45, 60))
    band = np.sort(getattr(fit, f"confidence_interval_{curve}_"))
    assert_interpolates(band, fit.estimate(curve, fit.timeline)[LIMITS])


def test_an_averages_limits_are_those_of_its_models_method():
    df = rows(25)
    average = package.average_models(package.compare_models(df["T"], df["E"], models=[Fitter, ExactWeibullFitter]))
    tables = (average.estimate("quantile", [0.1, 0.5], method=method) for method in ("auto", "rstar"))
    assert gap_in_widths(*tables) < 0.005


def test_an_export_keeps_the_closed_form():
    for model in (plain(200), regression(200)):
        loaded = package.from_json(model.to_json())
        assert_frame_equal(ask(loaded, "quantile", [0.1, 0.99]), ask(model, "quantile", [0.1, 0.99]), rtol=1e-9)
    small = plain(40)
    table = package.from_json(small.to_json()).estimate("quantile", 0.1)
    assert gap_in_widths(table, small.estimate("quantile", 0.1)) < 0.03


def test_an_export_of_very_few_failures_says_that_its_limits_are_rough():
    with pytest.warns(StatisticalWarning, match="Refit"):
        package.from_json(plain(4).to_json()).estimate("quantile", 0.01)


def test_the_line_under_a_table_follows_its_request():
    fit = plain(30, timeline=[1])
    table = fit.estimate("median", alpha=0.1, bound="lower", **TEXTBOOK)
    assert str(table).endswith("\n90% lower bound by the delta method.")
    assert table._repr_html_().endswith("<p>90% lower bound by the delta method.</p>")
    assert "bound" not in str(table[["estimate"]])
