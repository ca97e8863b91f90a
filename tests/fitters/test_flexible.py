"""What is particular to cure models, splines, the generalised gamma and the Gompertz."""

import json
import pickle

import lifelines
import numpy as np
import pandas as pd
import pytest
from helpers import DATA
from laws import LAWS, Cured, log_likelihood
from lifelines.datasets import load_gbsg2
from lifelines.exceptions import StatisticalWarning
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, special, stats

import lifelines_iwl as package
from lifelines_iwl import (
    CorrectionError,
    ExactExponentialFitter,
    ExactGeneralizedGammaFitter,
    ExactLogNormalFitter,
    ExactRegressionFitter,
    ExactWeibullFitter,
    GammaFitter,
    GompertzFitter,
    NoMaximumError,
    compare_models,
    compare_regressions,
    diagnostics,
    likelihood_ratio_test,
    plotting,
)
from lifelines_iwl import ExactMixtureCureFitter as Cure
from lifelines_iwl import ExactSplineFitter as Spline
from lifelines_iwl.core.estimation.maximum import search

REFERENCE = json.loads((DATA / "flexible.json").read_text())
TRIAL = load_gbsg2().assign(years=lambda rows: rows["time"] / 365.25)
WEAR = pd.DataFrame(REFERENCE["data"]["wear"])
DROP = stats.chi2.ppf(0.95, 1) / 2


def trial(fitter):
    return fitter.fit(TRIAL["years"], TRIAL["cens"])


def simulated(share, n=100, end=4.0, seed=0):
    rng = np.random.default_rng(seed)
    t = np.where(rng.random(n) < share, np.inf, rng.weibull(2, n))
    return pd.DataFrame({"T": np.minimum(t, end), "E": t < end, "arm": np.array(["new", "old"])[np.arange(n) % 2]})


def cure_height(rows, share, scale, shape):
    columns = rows["T"].to_numpy(), np.where(rows["E"], rows["T"], np.inf), np.zeros(len(rows)), np.ones(len(rows))
    return log_likelihood(Cured(share, LAWS[ExactWeibullFitter](scale, shape)), columns)


def best_of(height, *starts):
    return -min(
        optimize.minimize(lambda x: -np.nan_to_num(height(*x), nan=-1e9), start, method="Nelder-Mead", tol=1e-7).fun
        for start in starts
    )


@pytest.mark.parametrize("case", REFERENCE["cases"], ids=lambda case: case["call"][:30])
def test_the_reference_values(case):
    names = vars(package) | {"d": pd.DataFrame(REFERENCE["data"][case["data"]])}
    names["m"] = eval(case["fit"], names)
    assert_allclose(np.ravel(eval(case["call"], names)), case["want"], rtol=2e-4, atol=1e-6)


@pytest.mark.filterwarnings("ignore:Do not trust", "ignore:Every survivor")
@pytest.mark.parametrize("base", LAWS)
def test_without_a_plateau_the_share_is_exactly_zero(base, capsys):
    t = simulated(0, 30)["T"]
    cure, plain = pickle.loads(pickle.dumps(Cure(base).fit(t))), base().fit(t)
    assert cure.cured_fraction_ == 0
    assert_allclose([*cure.params_[1:], cure.AIC_], [*plain.params_, plain.AIC_ + 2])
    for name, at in (("quantile", 0.9), ("hazard", 1e3), ("mean", None)):
        assert_allclose(*(fit.estimate(name, at, conditional_after=1)["estimate"] for fit in (cure, plain)), rtol=1e-8)
    for method in ("delta", "profile", "rstar", "bootstrap"):  # with no survivors, the likelihood has (1 - c) ** n
        got = cure.estimate("cured_fraction", method=method, n_resamples=10, rng=0)
        assert_allclose(got, [[0, 0, -np.expm1(-DROP / 30)]], rtol=1e-4)
    cure.print_summary(style="ascii")
    assert "cured share = 0, on its boundary" in capsys.readouterr().out
    assert np.isnan(cure.summary.loc["cured_fraction_", "se(coef)"])


def test_at_zero_the_profile_still_allows_for_a_cure():
    fit = Cure(ExactWeibullFitter).fit(WEAR["T"], WEAR["E"])
    share = fit.estimate("cured_fraction", method="profile")["upper"].item()
    assert_allclose(fit.estimate("survival_function", [100, np.inf], method="rstar"), [[0, 0, share]] * 2, atol=1e-5)
    assert np.isinf(fit.estimate("quantile", [0.7, 0.9], method="profile")["upper"]).tolist() == [False, True]
    assert fit.estimate("mean", method="profile")["upper"].item() == np.inf
    for limit in fit.estimate("survival_function", 10, method="profile").iloc[0, 1:]:

        def height(root, shape, limit=limit):
            return cure_height(WEAR, root**2, 10 / (-np.log((limit - root**2) / (1 - root**2))) ** (1 / shape), shape)

        with np.errstate(all="ignore"):
            assert_allclose(fit.log_likelihood_ - best_of(height, [0, 4], [0.9 * limit**0.5, 4]), DROP, rtol=1e-4)
    with pytest.warns(StatisticalWarning, match="much too narrow"):
        fit.estimate("survival_function", 100, method="delta")
    for correct in (fit.cmle, fit.bootstrap):
        with pytest.raises(CorrectionError, match="share of 0"):
            correct()


@pytest.mark.filterwarnings("error")
def test_survival_that_has_all_but_underflowed_may_still_be_the_cured_share():
    """From S = 1e-200 upwards the profile is level for hundreds of standard errors."""
    t = np.random.default_rng(0).weibull(3, 30)
    fit = Cure(ExactWeibullFitter).fit(t)
    table = fit.estimate("survival_function", fit.lambda_ * 460 ** (1 / fit.rho_), method="profile")
    assert_allclose(table["upper"], -np.expm1(-DROP / 30), rtol=1e-6)


@pytest.mark.parametrize("method", ["delta", "profile", "rstar", "bootstrap"])
def test_a_short_follow_up_leaves_limits_that_reach_zero(method):
    rows = simulated(0.3, end=0.8, seed=2)
    fit = Cure(ExactWeibullFitter).fit(rows["T"], rows["E"])
    estimate, lower, upper = fit.estimate("cured_fraction", method=method, n_resamples=40, rng=0).iloc[0]
    assert 0 == lower < estimate < upper
    assert upper > 0.5


@pytest.mark.filterwarnings("ignore:Every survivor")
def test_a_median_that_is_not_reached_has_a_lower_limit():
    rows = simulated(0.5, seed=2)
    fit = Cure(ExactWeibullFitter).fit(rows["T"], rows["E"])
    for method in ("delta", "profile", "rstar"):
        (estimate, lower, upper), never = fit.estimate("quantile", [0.5, 0.9], method=method).to_numpy()
        assert lower < estimate == upper == never.min() == np.inf
        assert_allclose(fit.estimate("survival_function", lower, method=method)["lower"], 0.5, rtol=1e-5)
        assert_array_equal(fit.estimate("mean", method=method), np.inf)


def test_a_gompertz_mean_is_unbounded_just_where_its_shape_may_be_negative():
    for seed, power in ((0, 2), (0, 1.05), (1, 0.9), (0, 0.5)):
        t = np.random.default_rng(seed).weibull(power, 80)
        fit = GompertzFitter().fit(np.minimum(t, 2), t < 2)
        shape, mean = (fit.estimate(name, method="profile").iloc[0] for name in ("shape", "mean"))
        assert np.isinf(mean).tolist() == (shape[["estimate", "upper", "lower"]] < 0).tolist()
    assert_allclose(fit.predict(np.inf), np.exp(fit.rate_ / fit.shape_))
    want = fit.rate_ / -fit.shape_ * np.exp(30 * fit.shape_)
    assert_allclose(fit.estimate("cumulative_hazard", np.inf, conditional_after=30)["estimate"], want, rtol=1e-9)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("seed", "power", "slack"), [(0, 1.05, 1e-3), (2, 0.9, 1e-3), (1, 0.9, 0.1)])
def test_a_gompertz_means_lower_limit_beside_a_plateau(seed, power, slack):
    """It is the least finite mean in the likelihood region, or a little less if the estimate is infinite."""
    t = np.random.default_rng(seed).weibull(power, 80)
    t, failed = np.minimum(t, 2), t < 2
    fit, shape, rate = GompertzFitter().fit(t, failed), np.linspace(0.005, 1, 200)[:, None], np.linspace(0.5, 1.5, 4000)
    exposure = np.expm1(shape * t).sum(axis=1, keepdims=True) / shape
    heights = failed.sum() * np.log(rate) + shape * t[failed].sum() - rate * exposure
    means = np.exp(rate / shape) * special.exp1(rate / shape) / shape
    least = means[heights > fit.log_likelihood_ - DROP].min()
    assert least * (1 - slack) < fit.estimate("mean", method="profile", drift=False)["lower"].item() <= least


def test_resamples_at_zero_are_kept():
    rows = simulated(0.02, end=2.2, seed=2)
    record = Cure(ExactWeibullFitter).fit(rows["T"], rows["E"]).bootstrap(60, rng=0).correction_
    assert record.n_failed == 0
    assert 0 < np.mean(record.replicates[:, 0] == 0) < 1


def test_a_regression_whose_share_is_zero():
    rows = simulated(0, end=9)
    model = ExactRegressionFitter(Cure(ExactWeibullFitter)).fit(
        rows, "T", "E", {"cured_fraction_": True}, formula="arm"
    )
    plain, model = (
        ExactRegressionFitter(ExactWeibullFitter).fit(rows, "T", "E", formula="arm"),
        pickle.loads(pickle.dumps(model)),
    )
    assert model.params_["cured_fraction_"].tolist() == [-np.inf, 0]
    assert_allclose(model.predict_expectation(rows), plain.predict_expectation(rows))
    assert_allclose(
        model.estimate_coefficients(method="profile")[:3], plain.estimate_coefficients(method="profile"), rtol=1e-4
    )
    assert model.estimate(rows[:1], "cured_fraction")["upper"].item() > 0.01


@pytest.mark.parametrize(("failed", "says"), [(True, "had no survivors"), (False, "had no failures")])
def test_a_group_in_which_all_or_none_failed_is_named(failed, says):
    rows = simulated(0.4)
    rows = rows[(rows["arm"] == "new") | (rows["E"] == failed)]
    with pytest.raises(NoMaximumError, match=f"arm = 'old' {says}"):
        ExactRegressionFitter(Cure(ExactWeibullFitter)).fit(rows, "T", "E", {"cured_fraction_": "arm"}, formula="1")


def test_infinite_medians_still_give_a_concordance_and_plots():
    model = ExactRegressionFitter(Cure(ExactLogNormalFitter))
    model.fit(
        TRIAL.assign(cens=TRIAL["cens"] * (TRIAL["years"] < 2)),
        "years",
        "cens",
        {"cured_fraction_": "pnodes"},
        formula="1",
    )
    assert np.isinf(model.median_survival_time_)
    assert_allclose(
        model.concordance_index_,
        lifelines.utils.concordance_index(TRIAL["years"], -TRIAL["pnodes"], model.event_observed),
    )
    plotting.diagnostic_plot(model)[0, 0].figure.canvas.draw()
    with pytest.raises(ValueError, match="too few ever fail"):
        model.estimate({"pnodes": 1}, "quantile", 0.5, versus={"pnodes": 2})


@pytest.mark.parametrize(
    "theirs",
    [
        lifelines.GeneralizedGammaFitter(),
        lifelines.SplineFitter([0.3, 1.5, 6]),
        lifelines.MixtureCureFitter(lifelines.WeibullFitter()),
    ],
)
def test_a_comparison_returns_lifelines_own_as_ours(theirs):
    ours = compare_models(TRIAL["years"], TRIAL["cens"], models=[theirs])["fitter"].item()
    assert isinstance(ours, type(theirs))
    assert hasattr(ours, "forecast")
    assert ours.params_.index.tolist() == theirs._fitted_parameter_names
    t = np.array([0.1, 1, 9])
    assert_allclose(
        ours.cumulative_hazard_at_times(t), theirs._cumulative_hazard(ours.params_.to_numpy(), t), rtol=1e-7
    )


def test_default_knots_count_weights_and_midpoints_and_are_not_kept_for_a_refit():
    t, counts = np.array([1.0, 2, 3, 5, 8, 13, 21]), np.array([1, 4, 2, 2, 3, 1, 2])
    fit = Spline(interior_knots=2).fit_interval_censoring(t - 0.4, t + 0.4, weights=counts)
    assert_allclose(np.log(fit.knot_locations), np.quantile(np.log(t).repeat(counts), np.linspace(0, 1, 4)))
    assert_allclose(trial(fit).params_, trial(Spline(interior_knots=2)).params_)
    assert_allclose(trial(Spline(interior_knots=0)).log_likelihood_, trial(ExactWeibullFitter()).log_likelihood_)


@pytest.mark.parametrize(
    "fitter", [Spline(interior_knots=3), GompertzFitter(), ExactGeneralizedGammaFitter(), Cure(GammaFitter)]
)
def test_the_unit_of_time_changes_nothing(fitter):
    assert_allclose(diagnostics.unit_sensitivity(trial(fitter), [1e-9, 1e12])["delta"], 0, atol=1e-6)


@pytest.mark.parametrize(
    ("make", "says"),
    [
        (lambda: Spline([1, 2, 2, 3]), "without ties.*fewer or other knots"),
        (lambda: Spline([3, 1]), "must rise"),
        (lambda: Spline([0, 1, 2]), "positive"),
        (lambda: Spline([1, 2, 3], interior_knots=2), "disagree"),
        (lambda: Spline(interior_knots=50), "from 0 to 10"),
        (lambda: Spline(interior_knots=2).fit([1, 2, 2, 3]), "only 3 distinct.*fewer knots"),
        (lambda: Spline().fit([1, 1, 1, 1, 2, 3]), "knots tie.*fewer knots"),
        (lambda: trial(Spline([100, 200, 300])), "fewer or other knots"),
        (
            lambda: Spline(interior_knots=2).fit(np.r_[np.linspace(1, 1.2, 20), np.linspace(50, 60, 20)]),
            "falls somewhere",
        ),
        (lambda: ExactGeneralizedGammaFitter().fit(np.linspace(1, 9, 9)), "lambda_ runs off.*Weibull"),
        (lambda: Cure(ExactGeneralizedGammaFitter), "one or two parameters"),
        (lambda: Cure(GammaFitter, fixed={"cured_fraction_": 1}), r"\[0, 1\)"),
        (lambda: ExactRegressionFitter(Spline()).fit(TRIAL, "years", "cens", {"rho_": "age"}), "phi_1_"),
        (lambda: compare_models([1, 2, 3], models="every"), "'all'"),
    ],
)
def test_refusals(make, says):
    with pytest.raises((ValueError, TypeError), match=says):
        make()


@pytest.mark.parametrize(
    ("smaller", "larger", "degrees"),
    [
        (ExactWeibullFitter(), ExactGeneralizedGammaFitter(), 1),
        (ExactLogNormalFitter(), ExactGeneralizedGammaFitter(), 1),
        (GammaFitter(), ExactGeneralizedGammaFitter(), 1),
        (package.InverseGammaFitter(), ExactGeneralizedGammaFitter(), 1),
        (ExactExponentialFitter(), GompertzFitter(), 1),
        (ExactWeibullFitter(), Spline(interior_knots=2), 2),
        (Spline(interior_knots=1), Spline(interior_knots=3), 2),
        (Cure(ExactExponentialFitter), Cure(GammaFitter), 1),
        (package.ExactLogLogisticFitter(), ExactGeneralizedGammaFitter(), None),
        (Spline(interior_knots=1), Spline(interior_knots=2), None),
        (ExactLogNormalFitter(), Cure(ExactWeibullFitter), None),
        (Cure(ExactExponentialFitter), ExactGeneralizedGammaFitter(), None),
    ],
)
@pytest.mark.parametrize("formula", [None, "horTh"])
def test_nestings(smaller, larger, degrees, formula):
    small, large = (
        ExactRegressionFitter(fitter).fit(TRIAL, "years", "cens", formula=formula) if formula else trial(fitter)
        for fitter in (smaller, larger)
    )
    if degrees is None:
        with pytest.raises(ValueError, match="not nested"):
            likelihood_ratio_test(small, large)
    else:
        want = stats.chi2.sf(2 * (large.log_likelihood_ - small.log_likelihood_), degrees)
        assert_allclose(likelihood_ratio_test(small, large).p_value, want, rtol=1e-6)


def test_the_test_of_no_cure_halves_its_p_value():
    cure = trial(Cure(ExactLogNormalFitter))
    for small in (trial(ExactLogNormalFitter()), trial(Cure(ExactLogNormalFitter, fixed={"cured_fraction_": 0}))):
        want = stats.chi2.sf(2 * (cure.log_likelihood_ - small.log_likelihood_), 1) / 2
        assert_allclose(likelihood_ratio_test(small, cure).p_value, want)
    larger = ExactRegressionFitter(cure).fit(TRIAL, "years", "cens", {"cured_fraction_": "horTh"}, formula="1")
    with pytest.raises(ValueError, match="no chi-squared law"):
        likelihood_ratio_test(trial(ExactLogNormalFitter()), larger)


def test_all_adds_eight_rows_and_the_default_ten_say_when_it_is_needed():
    rows = simulated(0.5, 300)
    ten, every = (compare_models(rows["T"], rows["E"], models=models) for models in (None, ["all", GammaFitter]))
    cures = [f"Cure({name})" for name in ("InverseWeightedLindley", "Weibull", "LogNormal", "LogLogistic")]
    assert set(every.index) - set(ten.index) == {
        *cures,
        "GeneralizedGamma",
        "Gompertz",
        "Spline(1)",
        "Spline(2)",
        "Gamma (2)",
    }
    assert every.index[0] == "Cure(Weibull)"
    assert ten["note"].str.contains('models="all"').tolist() == [True] + [False] * 9
    assert not compare_models(WEAR["T"], WEAR["E"])["note"].str.contains("all").any()
    table = compare_regressions(rows, "T", "E", formula="arm", models="all")
    assert table.loc["Cure(Weibull)", "n_parameters"] == 5
    assert 'models="all"' in compare_regressions(rows, "T", "E", formula="arm")["note"].iloc[0]


def test_a_region_of_two_among_three_parameters_is_their_profile():
    rows = simulated(0.4)
    fit = Cure(ExactWeibullFitter).fit(rows["T"], rows["E"])
    outline = plotting.likelihood_plot(fit, alpha=0.1, parameters=("cured_fraction_", "rho_")).patches[0].get_xy()
    for share, shape in outline[::30]:
        height = best_of(lambda scale, share=share, shape=shape: cure_height(rows, share, scale, shape), [1])
        assert_allclose(fit.log_likelihood_ - height, -np.log(0.1), rtol=3e-3)


def test_a_plain_share_of_zero_needs_no_wide_search(monkeypatch):
    monkeypatch.setattr(search, "other_starts", None)
    assert trial(Cure(package.InverseWeightedLindleyFitter)).cured_fraction_ == 0


@pytest.fixture(scope="module")
def tilted():
    """A spline whose slope falls with x, and would reach 0 at about 12."""
    rng = np.random.default_rng(0)
    x = rng.uniform(0, 10, 300)
    rows = pd.DataFrame({"T": 5 * rng.weibull(3 - 0.25 * x), "x": x})
    return compare_regressions(rows, "T", formula="x", ancillary={"phi_1_": "x"}, models=[Spline])


@pytest.mark.parametrize(
    "call",
    [
        lambda model, new: model.predict_median(new),
        lambda model, new: model.cmle().predict_survival_function(new),
        lambda model, new: model.predict_hazard(new[:1].iloc[[0, 0]].set_axis(new.index), ancillary=new),
        lambda model, new: model.score(new),
        lambda model, new: model.compute_residuals(new, "martingale"),
        lambda model, new: model.estimate(new, "hazard", 5, average=True),
        lambda model, new: model.estimate(new[:1].iloc[[0, 0]], "median", versus=new),
        lambda model, new: model.forecast(new, 5, ages=1),
        lambda model, new: model.draw_lifetimes(new, 3),
        lambda model, new: model.draw_estimates(new, "median"),
        lambda model, new: plotting.survival_plot(model, new_rows=new),
    ],
)
def test_a_new_row_for_which_a_spline_is_no_distribution_is_refused(tilted, call):
    new = pd.DataFrame({"x": [5, 14], "T": 3.0}, index=["usual", "extreme"])
    with pytest.raises(ValueError, match=r"no distribution for row . \(index extreme\)"):
        call(tilted["fitter"].iloc[0], new)


def test_draws_that_are_no_distribution_for_a_new_row_are_counted(tilted, recwarn):
    average = package.average_models(tilted)
    average.draw_estimates({"x": 5}, "survival_function", 3, rng=0)
    assert not recwarn.list
    with pytest.warns(StatisticalWarning, match=r"In \d+ of the 1000 draws"):
        average.draw_estimates({"x": 11}, "survival_function", 3, rng=0)


def test_a_generalised_gamma_without_a_maximum_names_its_local_peak():
    t = np.random.default_rng(9).weibull(1.5, 12)
    shape, power, _, scale = stats.gengamma.fit(t, 1, 1.5, floc=0, scale=1)
    height = stats.gengamma.logpdf(t, shape, power, scale=scale).sum()
    with pytest.raises(NoMaximumError, match=f"local peak.*lambda_ = {shape**-0.5:.2f}.*of {height:.2f}"):
        ExactGeneralizedGammaFitter().fit(t)
    with pytest.raises(NoMaximumError, match=r"with `fixed`\.$"):  # whose profile rises all the way
        ExactGeneralizedGammaFitter().fit(np.random.default_rng(13).weibull(1.5, 12))
