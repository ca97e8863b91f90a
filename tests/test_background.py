"""Fits net of a background hazard, against SciPy's laws and optimisers."""

import pickle

import lifelines
import numpy as np
import pandas as pd
import pytest
from helpers import TEXTBOOK
from numpy.testing import assert_allclose
from own_laws import OwnLogNormal
from scipy import stats
from scipy.optimize import brentq, minimize, minimize_scalar

import lifelines_iwl as package
from lifelines_iwl import ExactRegressionFitter, ExactWeibullFitter, NoMaximumError, diagnostics, plotting


def cohort(n=300, scale=12.0, seed=0, cured=0.0):
    """Patients of several ages, whose other deaths follow Gompertz's law."""
    rng = np.random.default_rng(seed)
    x = rng.normal(size=n)
    first_rate = 0.02 * np.exp(0.8 * rng.normal(size=n))
    other = np.log1p(0.09 * rng.exponential(size=n) / first_rate) / 0.09
    disease = np.where(rng.random(n) < cured, np.inf, scale * np.exp(0.4 * x) * rng.weibull(1.2, n))
    watched = rng.uniform(2, 15, n)
    t = np.min([other, disease, watched], axis=0)
    columns = {"T": t, "E": t < watched, "b": first_rate * np.exp(0.09 * t), "x": x, "w": 1 + np.arange(n) % 3}
    return pd.DataFrame(columns | {"entry": t / 3 * (np.arange(n) % 4 == 0)})


def net(df, fitter=ExactWeibullFitter, **options):
    return fitter().fit(df["T"], df["E"], background_hazard=df["b"], **options)


def regression(df):
    return ExactRegressionFitter(ExactWeibullFitter).fit(df, "T", "E", formula="x", background_hazard_col="b")


@np.errstate(all="ignore")
def rows_likelihood(df, law, cured=0.0):
    survival = cured + (1 - cured) * law.sf(df["T"])
    hazard = (1 - cured) * law.pdf(df["T"]) / survival
    return df["E"] * np.log(hazard + df["b"]) + np.log(survival)


def maximise(function, start):
    found = minimize(lambda p: -function(p), start, method="Nelder-Mead", tol=1e-10, options={"maxfev": 5000})
    return found.x, -found.fun


LAWS = {
    package.InverseWeightedLindleyFitter: package.iwl,
    ExactWeibullFitter: lambda scale, shape: stats.weibull_min(shape, scale=scale),
    package.ExactLogLogisticFitter: lambda scale, shape: stats.fisk(shape, scale=scale),
    package.ExactExponentialFitter: lambda scale: stats.expon(scale=scale),
}


@pytest.mark.parametrize("fitter", LAWS)
def test_the_maximum_with_weights_and_late_entry_is_scipys(fitter):
    df = cohort(150)
    df.loc[::5, "b"] = 0.0
    fit = net(df, fitter, weights=df["w"], entry=df["entry"])

    def log_likelihood(logs):
        law = LAWS[fitter](*np.exp(logs))
        return df["w"] @ (rows_likelihood(df, law) - law.logsf(df["entry"]))

    logs, height = maximise(log_likelihood, np.log(fit.params_) + 0.3)
    assert_allclose(fit.params_, np.exp(logs), rtol=1e-5)
    assert_allclose(fit.log_likelihood_, height, rtol=1e-10)


def test_a_cure_model_takes_it():
    df = cohort(600, scale=2, cured=0.5)
    fit = net(df, lambda: package.ExactMixtureCureFitter(ExactWeibullFitter))
    law = LAWS[ExactWeibullFitter]
    found, _ = maximise(lambda p: rows_likelihood(df, law(*p[1:]), p[0]).sum(), [0.4, 2, 1])
    assert_allclose(fit.params_, found, rtol=1e-5)
    assert fit.cured_fraction_ == pytest.approx(0.5, abs=0.08)


def test_a_regression_and_its_score_are_scipys():
    df = cohort()
    model = regression(df)

    def of_rows(rows, p):
        return rows_likelihood(rows, stats.weibull_min(np.exp(p[2]), scale=np.exp(p[0] + p[1] * rows["x"])))

    found, _ = maximise(lambda p: of_rows(df, p).sum(), [2, 0, 0])
    assert_allclose(model.params_, found, atol=1e-5)
    new = cohort(40, seed=1)
    assert_allclose(model.score(new), of_rows(new, found).mean(), rtol=1e-5)
    without_formula = ExactRegressionFitter(ExactWeibullFitter).fit(
        df[["T", "E", "b", "x"]], "T", "E", background_hazard_col="b"
    )
    assert_allclose(without_formula.AIC_, model.AIC_)


def test_an_own_law_and_very_many_rows_give_the_same_fit():
    df = cohort()
    assert_allclose(net(df, OwnLogNormal).AIC_, net(df, package.ExactLogNormalFitter).AIC_)
    many = cohort(60_000)
    fit = net(many)
    law = LAWS[ExactWeibullFitter]
    assert_allclose(fit.log_likelihood_, rows_likelihood(many, law(*fit.params_)).sum(), rtol=1e-10)
    for move in 1e-4 * np.vstack([np.eye(2), -np.eye(2)]):
        assert rows_likelihood(many, law(*fit.params_ * (1 + move))).sum() < fit.log_likelihood_


def test_a_background_of_zero_changes_no_estimate():
    df = cohort().assign(b=0.0)
    plain = ExactWeibullFitter().fit(df["T"], df["E"])
    assert_allclose(*(fit.estimate("median", method="profile") for fit in (net(df), plain)), rtol=1e-6)


@pytest.mark.parametrize("scale", [12, 40])
def test_profile_limits_are_those_of_brute_force(scale):
    at = 5.0
    df = cohort(150, scale)
    fit = net(df)

    def excess(hazard):
        def minus(shape):
            return -rows_likelihood(df, stats.weibull_min(shape, scale=at / hazard ** (1 / shape))).sum()

        return fit.log_likelihood_ + minimize_scalar(minus, bounds=(0.2, 8)).fun - stats.chi2.ppf(0.95, 1) / 2

    estimate, lower, upper = fit.estimate("cumulative_hazard", at, method="profile", drift=False).iloc[0]
    assert_allclose([lower, upper], [brentq(excess, estimate / 30, estimate), brentq(excess, estimate, 5)], rtol=1e-3)


def test_where_no_excess_is_plausible_the_limits_reach_none():
    fit = net(cohort(150, scale=60))
    assert fit.estimate("survival_function", 5)["upper"].item() == 1
    assert fit.estimate("median")["upper"].item() == np.inf


def test_an_exponential_excess_has_no_poisson_count():
    df = cohort(60)
    assert net(df, package.ExactExponentialFitter).estimate("median").attrs["method"] == "rstar"


def test_a_spike_at_the_last_death_is_not_the_estimate():
    """The likelihood grows without bound as the whole excess gathers at a last time that is a death."""
    df = cohort(40, scale=25, seed=2)
    df.loc[df["T"].idxmax(), "E"] = True
    law = LAWS[ExactWeibullFitter]
    fit = net(df)
    assert rows_likelihood(df, law(df["T"].max(), 1e8)).sum() > fit.log_likelihood_
    found, _ = maximise(lambda p: rows_likelihood(df, law(*p)).sum(), [25, 1.2])
    assert_allclose(fit.params_, found, rtol=1e-5)


def test_resamples_other_units_and_groups_keep_each_rows_own_background():
    df = cohort(120)
    fit = net(df)
    assert_allclose(diagnostics.influence(fit).loc[7, ["lambda", "rho"]], net(df.drop(7)).params_, rtol=1e-6)
    assert_allclose(diagnostics.unit_sensitivity(fit, [365])["median"], fit.median_survival_time_, rtol=1e-6)
    assert_allclose(fit.bootstrap(400, rng=0).params_, fit.cmle().params_, rtol=0.03)
    fits = package.fit_groups(df["T"], df["E"], by=df["x"] > 0, models=["Weibull"], background_hazard=df["b"])
    for groups in (fits, pickle.loads(pickle.dumps(fits))):
        assert_allclose(groups.estimate("median").loc[True], net(df[df["x"] > 0]).estimate("median"), rtol=1e-4)


def test_comparisons_take_it_and_only_like_fits_are_compared():
    df = cohort()
    others = [lifelines.PiecewiseExponentialFitter([3])]
    table = package.compare_models(df["T"], df["E"], background_hazard=df["b"], models=["all", *others])
    assert table.loc["Weibull", "AIC"] == net(df).AIC_
    assert "background" in table["note"].iloc[-1]
    regressions = package.compare_regressions(df, "T", "E", formula="x", background_hazard_col="b")
    assert regressions.loc["Weibull", "AIC"] == regression(df).AIC_
    with pytest.raises(ValueError, match="background hazard"):
        package.likelihood_ratio_test(package.ExactExponentialFitter().fit(df["T"], df["E"]), net(df))


def test_every_printed_result_says_net(capsys):
    df = cohort()
    fit = net(df, label="mine")
    model = regression(df)
    table = package.compare_models(df["T"], df["E"], background_hazard=df["b"], models=["Weibull", "Gamma"])
    fits = package.fit_groups(df["T"], df["E"], by=df["w"], models=["Weibull"], background_hazard=df["b"])
    copies = [pickle.loads(pickle.dumps(fit)), package.from_json(fit.to_json()), package.average_models(table)]
    results = [fit, model, table, fits, fit.summary, net(df).survival_function_, fits.estimate("median")]
    results += [*copies, *(each.estimate("median") for each in copies), model.estimate_ratios("hazard")]
    results += [fit.draw_estimates("median", n_draws=3), package.estimate_function(lambda one: one.predict(3), fit)]
    for result in results:
        assert "net" in repr(result)
    for style in ("ascii", "latex"):
        for each in (fit, model):
            each.print_summary(style=style)
            assert "net of a background hazard" in capsys.readouterr().out
    assert plotting.estimate_plot(fit.estimate("survival_function", [1, 2])).get_ylabel() == "net survival"
    assert "net" not in repr(fit.fit(df["T"], df["E"])) + repr(fit.estimate("median"))


def test_storage_keeps_it():
    df = cohort()
    for fit, rows in ((net(df), ()), (regression(df), (df[:2],))):
        assert pickle.loads(pickle.dumps(fit)).estimate(*rows, "median").equals(fit.estimate(*rows, "median"))
        loaded = package.from_json(fit.to_json())
        assert_allclose(*(each.estimate(*rows, "median", **TEXTBOOK) for each in (loaded, fit)))


def test_net_survival_is_never_set_beside_the_observed_deaths():
    df = cohort(80)
    fit = net(df)
    model = regression(df)
    loaded = package.from_json(fit.to_json())
    plots = ["survival", "cdf", "hazard", "probability", "cox_snell", "diagnostic"]
    calls = [
        lambda one=one, name=name: getattr(plotting, f"{name}_plot")(one) for name in plots for one in (fit, model)
    ]
    calls += [
        lambda: plotting.qq_plot(fit),
        lambda: plotting.ttt_plot(fit),
        lambda: plotting.calibration_plot(model, df, 5),
        lambda: fit.forecast(5),
        lambda: loaded.forecast(5, ages=0),
        lambda: model.forecast(None, 5),
        lambda: fit.score(df["T"], df["E"]),
        lambda: model.score(df.drop(columns="b")),
        lambda: model.score(df, scoring_method="concordance_index"),
        lambda: model.concordance_index_,
        lambda: model.compute_residuals(df, "martingale"),
        lambda: fit.bootstrap(kind="parametric"),
        lambda: diagnostics.goodness_of_fit(fit),
        lambda: diagnostics.brier_score(fit, (df["T"], df["E"]), [5]),
    ]
    for call in calls:
        with pytest.raises(ValueError, match="KnownHazard"):
            call()
    assert_allclose(fit.score(df["T"], df["E"], background_hazard=df["b"]), fit.log_likelihood_ / len(df))
    assert plotting.likelihood_plot(fit).patches


@pytest.mark.parametrize(
    "fitter", [*LAWS, package.GompertzFitter, lambda: package.ExactMixtureCureFitter(ExactWeibullFitter)]
)
def test_a_background_in_the_wrong_unit_explains_every_failure(fitter):
    df = cohort().assign(b=lambda rows: 365 * rows["b"])
    with pytest.raises(NoMaximumError, match=r"explains every failure.*unit of the times"):
        net(df, fitter)
    with pytest.raises(NoMaximumError, match="explains every failure"):
        ExactRegressionFitter(fitter()).fit(df, "T", "E", formula="x", background_hazard_col="b")


@pytest.mark.parametrize("bad", [-0.1, np.nan, np.inf])
def test_a_bad_rate_names_its_row_and_leaves_the_last_fit(bad):
    df = cohort(30)
    fit = net(df)
    before = fit.params_
    df.loc[4, "b"] = bad
    with pytest.raises(ValueError, match=r"background_hazard.*row 4"):
        fit.fit(df["T"], df["E"], background_hazard=df["b"])
    with pytest.raises(ValueError, match=r"column 'b'.*row 4"):
        regression(df)
    assert fit.params_.equals(before)


def test_it_needs_one_rate_for_each_exact_or_right_censored_row():
    df = cohort(30)
    with pytest.raises(ValueError, match="has 3 rows"):
        ExactWeibullFitter().fit(df["T"], df["E"], background_hazard=df["b"][:3])
    with pytest.raises(ValueError, match="own end"):
        net(df.assign(T=np.ceil(df["T"])), rounding=1)
    with pytest.raises(ValueError, match="own end"):
        package.compare_models(df["T"], df["E"], censoring_type="left", background_hazard=df["b"])
