"""A regression's limits, contrasts, corrections and residuals, against SciPy."""

import numpy as np
import oracle
import pandas as pd
import pytest
from helpers import SCHEMES, TEXTBOOK, core_fit, example_rows, fit_rows
from laws import LAWS, law_at, log_likelihood
from lifelines import KaplanMeierFitter, LogNormalAFTFitter, LogNormalFitter
from lifelines.exceptions import StatisticalWarning
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal
from random_data import random_regression
from scipy import integrate, optimize, stats

from lifelines_iwl import (
    ExactExponentialFitter,
    ExactLogNormalFitter,
    ExactRegressionFitter,
    ExactWeibullFitter,
    GammaFitter,
    likelihood_ratio_test,
)
from lifelines_iwl import InverseWeightedLindleyFitter as IWL
from lifelines_iwl import InverseWeightedLindleyRegressionFitter as Fitter
from lifelines_iwl.core.inference.resampling import samples
from lifelines_iwl.results.limits.methods import METHODS

COLUMNS = {"entry_col": "entry", "weights_col": "w"}
NEW = pd.DataFrame({"x": [-0.5, 0.2, 1], "arm": [0, 1, 1]}, index=list("pqr"))
OTHER = NEW.assign(arm=1 - NEW["arm"])


def make_frame(scheme="late"):
    x = np.cos(np.arange(40.0))
    lower, upper, entry, weights = example_rows(scheme, n=40, scale=np.exp(x / 2))
    return pd.DataFrame({"L": lower, "U": upper, "entry": entry, "w": weights, "x": x, "arm": np.arange(40) % 2})


def fit(base, frame, **options):
    options = {"formula": "x + arm", "ancillary": None if base._special_case else "arm"} | options
    return ExactRegressionFitter(base).fit_interval_censoring(frame, "L", "U", **COLUMNS, **options)


def law_of(model, values, rows):
    coefficients, columns = pd.Series(values, model.params_.index), rows.assign(Intercept=1.0)
    links = {
        name: columns[coefficients[name].index].to_numpy() @ coefficients[name].to_numpy()
        for name in model._fitted_parameter_names
    }
    return law_at(type(model._base), links)


def height(model, values, frame):
    return log_likelihood(law_of(model, values, frame), frame[["L", "U", "entry", "w"]].to_numpy().T)


def of_average(law, name, at, age=0.0):
    """Each quantity of the rows' average curve."""
    alive = law.sf(age) if np.any(age) else 1

    def survival(t):
        return np.mean(law.sf(age + t) / alive)

    nodes, weights = np.polynomial.legendre.leggauss(60)
    return {
        "survival_function": lambda: survival(at),
        "hazard": lambda: np.mean(law.pdf(age + at) / alive) / survival(at),
        "quantile": lambda: optimize.brentq(lambda t: survival(t) - 1 + at, 1e-6, 100, xtol=1e-14),
        "restricted_mean": lambda: at * weights @ [u * survival(at * u**2) for u in (nodes + 1) / 2],
        "mean": lambda: np.mean(law.mean()),
    }[name]()


def gradient(function, point):
    return np.array([function(point + h) - function(point - h) for h in 1e-5 * np.eye(point.size)]) / 2e-5


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("base", LAWS)
def test_every_family_reaches_its_maximum_and_predicts_from_it(base, scheme):
    frame = make_frame(scheme)
    model = fit(base, frame)
    point = model.params_.to_numpy()
    assert_allclose(model.log_likelihood_, height(model, point, frame), rtol=1e-11)
    assert_allclose(gradient(lambda at: height(model, at, frame), point), 0, atol=1e-5)
    law = law_of(model, point, NEW)
    assert_allclose(model.predict_survival_function(NEW, [2], conditional_after=1), [law.sf(3) / law.sf(1)])
    assert_allclose(model.predict_percentile(NEW, p=0.7), law.isf(0.7))
    assert_allclose(model.predict_expectation(NEW), np.nan_to_num(law.mean(), nan=np.inf, posinf=np.inf))


def test_the_lognormal_is_lifelines_own():
    frame = make_frame("right").assign(E=lambda rows: rows["U"] < np.inf)[["L", "E", "x", "arm"]]
    ours, theirs = (
        each.fit(frame, "L", "E", ancillary=True)
        for each in (ExactRegressionFitter(LogNormalFitter(alpha=0.1)), LogNormalAFTFitter(0.1))
    )
    assert_frame_equal(ours.summary.iloc[:, :3], theirs.summary.iloc[:, :3], atol=1e-3)
    assert_allclose(ours.estimate_coefficients(method="delta").iloc[:, 1:3], theirs.summary.iloc[:, 3:5], atol=1e-3)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("base", [IWL, ExactLogNormalFitter, ExactExponentialFitter])
def test_without_covariates_estimate_is_the_univariate_one(base, method):
    frame = make_frame("complete" if "type2" in method else "late")
    model, plain = fit(base, frame, formula="1", ancillary=None), fit_rows(frame.to_numpy().T[:4], base)
    for name, at in {"quantile": [0.1, 0.5], "hazard": 2, "restricted_mean": 4, "mean": None}.items():
        options = {"method": method, "conditional_after": 0.5, "n_resamples": 300, "rng": 0, "alpha": 0.2}
        for average in (False, True):
            got = model.estimate(frame[: 4 if average else 1], name, at, average=average, **options)
            assert_allclose(got, plain.estimate(name, at, **options), rtol=1e-5, err_msg=name)


@pytest.mark.parametrize("contrast", ["difference", "ratio"])
@pytest.mark.parametrize(
    ("name", "at"), [("survival_function", 2), ("hazard", 2), ("quantile", 0.3), ("restricted_mean", 4), ("mean", None)]
)
def test_contrasts_of_averages_have_the_delta_methods_limits(name, at, contrast):
    model, ages = fit(GammaFitter, make_frame()), np.array([0.3, 1, 0.5]) * (name != "mean")

    def link(values):
        one, other = (of_average(law_of(model, values, rows), name, at, ages) for rows in (NEW, OTHER))
        return one - other if contrast == "difference" else np.log(one / other)

    point = model.params_.to_numpy()
    slope = gradient(link, point)
    want = link(point) + stats.norm.ppf([0.5, 0.025, 0.975]) * np.sqrt(slope @ model.variance_matrix_ @ slope)
    got = model.estimate(
        NEW, name, at, conditional_after=ages, versus=OTHER, contrast=contrast, average=True, **TEXTBOOK
    )
    assert got.index[0][0] == "average"
    assert_allclose(got.iloc[0], want if contrast == "difference" else np.exp(want), rtol=1e-6)


@pytest.mark.parametrize(
    ("name", "at", "rows", "versus"),
    [
        ("quantile", 0.1, NEW[:1], None),
        ("quantile", 0.5, NEW, OTHER),
        ("hazard", 2, NEW, None),
        ("restricted_mean", 4, NEW, OTHER),
    ],
)
def test_profile_limits_are_where_the_constrained_maximum_drops_enough(name, at, rows, versus):
    frame = make_frame()
    model = fit(ExactWeibullFitter, frame)
    point, axes = model.params_.to_numpy(), np.linalg.cholesky(model.variance_matrix_)

    def value(z):
        one, other = (
            0 if each is None else of_average(law_of(model, point + axes @ z, each), name, at)
            for each in (rows, versus)
        )
        return one - other

    for limit in model.estimate(rows, name, at, versus=versus, average=True, method="profile").iloc[0, 1:]:
        constraint = {"type": "eq", "fun": lambda z, limit=limit: value(z) - limit}
        best = optimize.minimize(
            lambda z: -height(model, point + axes @ z, frame), 0 * point, constraints=constraint, tol=1e-8
        )
        assert_allclose(2 * (model.log_likelihood_ + best.fun), stats.chi2.ppf(0.95, 1), rtol=1e-4)


def test_r_star_for_a_lognormal_slope_is_nearly_students():
    frame = make_frame("complete").iloc[:14].assign(w=1)
    model, line = (
        fit(ExactLogNormalFitter, frame, formula="x", ancillary=None),
        stats.linregress(frame["x"], np.log(frame["L"])),
    )
    want = [line.slope, *(line.slope + stats.t.ppf([0.025, 0.975], 12) * line.stderr), line.pvalue]
    assert_allclose(model.estimate_coefficients(method="rstar_type2").loc[("mu_", "x")], want, rtol=0.03, atol=0.005)


def test_r_star_does_not_depend_on_how_a_hypothesis_is_put():
    model = fit(IWL, make_frame())
    _, lower, upper = model.estimate(NEW[:1], "quantile", 0.2, conditional_after=1, method="rstar").iloc[0]
    table = model.estimate(NEW[:1], "cumulative_density", [lower, upper], conditional_after=1, method="rstar")
    assert_allclose([table["upper"].iloc[0], table["lower"].iloc[1]], 0.2, rtol=1e-5)
    _, lower, upper = model.estimate(NEW, "quantile", 0.2, average=True, method="rstar").iloc[0]
    table = model.estimate(NEW, "cumulative_density", [lower, upper], average=True, method="rstar")
    assert_allclose([table["upper"].iloc[0], table["lower"].iloc[1]], 0.2, rtol=1e-5)


@pytest.mark.parametrize("method", ["delta", "profile", "rstar", "bootstrap"])
def test_a_coefficients_p_value_is_the_alpha_at_which_its_limit_reaches_zero(method):
    model, row, options = (
        fit(IWL, make_frame("complete"), ancillary=None),
        ("lambda_", "arm"),
        {"method": method, "rng": 0, "n_resamples": 400},
    )
    table = model.estimate_coefficients(**options)
    assert table.index.equals(model.params_.index)
    limits = model.estimate_coefficients(alpha=table["p"][row], **options).loc[row, ["lower", "upper"]]
    assert limits.abs().min() < (0.02 if method == "bootstrap" else 1e-5)
    sides = [model.estimate_coefficients(bound=side, **options)["p"][row] for side in ("lower", "upper")]
    assert_allclose([min(sides), sum(sides)], [table["p"][row] / 2, 1])
    assert (sides[0] < sides[1]) == (model.params_[row] > 0)


def test_coefficient_tests_are_the_summarys_and_the_likelihood_ratios():
    frame = make_frame()
    model = fit(IWL, frame)
    assert_allclose(model.estimate_coefficients(), model.summary[["coef", "coef lower 95%", "coef upper 95%", "p"]])
    want = likelihood_ratio_test(fit(IWL, frame, formula="arm"), model).p_value
    assert_allclose(model.estimate_coefficients(method="profile")["p"]["lambda_", "x"], want, rtol=1e-4)


def test_rows_pair_by_position_and_an_accelerated_model_has_one_time_ratio():
    model = fit(ExactWeibullFitter, make_frame(), ancillary=None)
    table = model.estimate(
        NEW.assign(arm=1), "quantile", [0.1, 0.5], versus=NEW.assign(arm=0), contrast="ratio", method="rstar"
    )
    assert table.index.tolist() == [(row, at) for row in "pqr" for at in (0.1, 0.5)]
    assert_allclose(
        table, [np.exp(model.estimate_coefficients(method="rstar").loc[("lambda_", "arm")])[:3]] * 6, rtol=1e-5
    )
    against_one = model.estimate(NEW, "survival_function", 2, versus=NEW.iloc[0], bound="lower")
    assert_array_equal(against_one.iloc[0], [0, 0, 1])


def test_each_row_has_its_own_age_and_workers_change_nothing(capsys):
    model, ages = fit(IWL, make_frame()), [0, 1, 7]
    table = model.estimate(
        NEW, "restricted_mean", [1, 5], conditional_after=ages, method="profile", n_jobs=2, show_progress=True
    )
    assert "6/6" in capsys.readouterr().err
    for row, age in zip(NEW.index, ages, strict=True):
        assert_allclose(
            table.loc[row],
            model.estimate(NEW.loc[row], "restricted_mean", [1, 5], conditional_after=age, method="profile"),
            rtol=1e-7,
        )


def test_a_short_span_after_an_age_does_not_cancel():
    model = fit(IWL, make_frame())
    phi, lam = (model.estimate(NEW[:1], name)["estimate"].item() for name in ("phi", "lambda"))
    hazard = float(oracle.pdf(50, phi, lam) / oracle.sf(50, phi, lam))
    assert_allclose(
        model.predict_cumulative_hazard(NEW[:1], times=[1e-9, 1e-18], conditional_after=50),
        hazard * np.array([[1e-9], [1e-18]]),
        rtol=1e-9,
    )
    assert_allclose(
        model.predict_percentile(NEW[:1], p=1 - 2.0**-40, conditional_after=50), 2.0**-40 / hazard, rtol=1e-6
    )


@pytest.mark.parametrize(("scheme", "kind"), [("late", "cases"), ("interval", "cases"), ("right", "parametric")])
def test_batched_replicates_equal_separate_fits(scheme, kind):
    model = fit(ExactWeibullFitter, make_frame(scheme))
    rows, copy = core_fit(model).collapsed()[0], model.bootstrap(8, kind=kind, rng=1)
    (batch,) = samples.resamples(kind, rows, 8, np.random.default_rng(1))
    covariates = rows.design[1].columns[slice(None) if kind == "cases" else samples.unit_rows(rows.sample), 1:]
    tables = (np.column_stack([*(each[0] for each in batch.select([i]).columns()), covariates]) for i in range(8))
    want = np.array(
        [fit(ExactWeibullFitter, pd.DataFrame(each, columns=make_frame().columns)).params_ for each in tables]
    )
    assert_allclose(copy.correction_.replicates, want, atol=1e-7)
    assert_allclose(copy.params_, 2 * model.params_ - want.mean(axis=0), atol=1e-7)


def test_resamples_that_lose_a_groups_failures_are_counted():
    frame = make_frame("complete").assign(w=1)
    frame.loc[(frame["arm"] == 1) & (frame.index > 4), "U"] = np.inf
    with pytest.warns(StatisticalWarning, match="resamples had no maximum"):
        record = fit(IWL, frame, ancillary=None).bootstrap(300, rng=0).correction_
    assert abs(record.n_failed - 300 * 0.95**40) < 18


def test_a_corrected_copy_predicts_from_its_own_coefficients(capsys):
    model = fit(GammaFitter, make_frame())
    before, copy = model.summary, model.cmle()
    assert_frame_equal(model.summary, before)
    assert_allclose(copy.predict_median(NEW), law_of(copy, copy.params_, NEW).isf(0.5))
    assert (copy.AIC_, model.correction_) == (model.AIC_, None)
    copy.print_summary(style="ascii")
    assert "bias correction = CMLE" in capsys.readouterr().out


@pytest.mark.parametrize("scheme", SCHEMES)
def test_residuals_follow_their_definitions(scheme):
    frame = make_frame(scheme).set_axis(np.arange(40)[::-1] * 2)
    model = fit(ExactWeibullFitter, frame, ancillary=None)
    law, failed = law_of(model, model.params_, frame), frame["U"] < np.inf
    low, high = (law.logsf(frame["entry"]) - law.logsf(frame[bound]) for bound in "LU")
    expected = [
        integrate.quad(lambda h: h * np.exp(-h), a, b)[0] / (np.exp(-a) - np.exp(-b)) if a < b < np.inf else a
        for a, b in zip(low, high, strict=True)
    ]
    martingale = model.compute_residuals(frame, "martingale")
    assert_frame_equal(martingale, (failed - expected).to_frame("martingale"))
    assert_allclose(model.compute_residuals(frame, "cox_snell")["cox_snell"], expected)
    assert_allclose(frame["w"] @ martingale, 0, atol=1e-7)  # the Weibull's score for its intercept
    if scheme in ("left", "interval"):
        with pytest.raises(ValueError, match="Use 'martingale'"):
            model.compute_residuals(frame, "deviance")
    else:
        m = martingale["martingale"]
        assert_allclose(
            model.compute_residuals(frame, "deviance")["deviance"],
            np.sign(m) * np.sqrt(-2 * (m + failed * np.log(failed - m))),
        )


def test_robust_fits_give_robust_delta_limits_and_refuse_the_likelihoods():
    model = fit(IWL, make_frame(), robust=True)
    want = np.exp(model.summary.loc[("lambda_", "Intercept"), ["coef", "coef lower 95%", "coef upper 95%"]])
    assert_allclose(model.estimate({"x": 0, "arm": 0}, "lambda").iloc[0], want)
    for call in (model.cmle, model.bootstrap, lambda: model.estimate_coefficients(method="rstar")):
        with pytest.raises(ValueError, match=r"robust=True.*method='delta'"):
            call()


def test_penalised_fits_take_only_delta_limits():
    model = Fitter(penalizer=0.2, l1_ratio=1).fit_interval_censoring(make_frame(), "L", "U", **COLUMNS)
    assert_allclose(model.estimate_coefficients().iloc[:, :3], model.summary.iloc[:, [0, 3, 4]])
    assert model.estimate_coefficients()["p"].isna().any()
    for method in ("profile", "bootstrap"):
        with pytest.raises(ValueError, match=r"penalised.*penalizer=0"):
            model.estimate(NEW, "quantile", 0.5, method=method)


@pytest.mark.parametrize(
    ("arguments", "options", "says"),
    [
        (("hazard", 1), {"versus": OTHER[:2]}, "versus has 2 rows"),
        (("hazard", 1), {"contrast": "ratio"}, "needs rows to compare with"),
        (("hazard", 1), {"versus": OTHER, "contrast": "odds"}, "'difference', 'ratio'"),
        (("hazard", 1), {"conditional_after": [1, 2]}, "conditional_after has 2 values"),
        (("hazard", 1), {"average": "yes"}, "True or False"),
        (("phi",), {"average": True}, "average curve has no 'phi'"),
        (("mean",), {"versus": OTHER}, "infinite.*restricted_mean"),
    ],
)
def test_refusals(arguments, options, says):
    frame = make_frame("complete")
    model = fit(IWL, frame.assign(L=frame["L"] ** 4, U=frame["U"] ** 4))
    with pytest.raises((ValueError, TypeError), match=says):
        model.estimate(NEW, *arguments, **options)


def test_a_ratio_of_two_zeros_is_nan_with_a_warning():
    with pytest.warns(StatisticalWarning, match="NaN"):
        table = fit(IWL, make_frame()).estimate(NEW[:1], "hazard", [0, 1e-4], versus=OTHER[:1], contrast="ratio")
    assert table["estimate"].isna().tolist() == [True, False]


@pytest.mark.parametrize(
    ("base", "says"),
    [
        (KaplanMeierFitter, "base_fitter must be"),
        (IWL(bias_correction="cmle"), "call cmle"),
        (IWL(fixed={"lambda_": 1}), "Fix only ancillary"),
    ],
)
def test_a_bad_base_fitter_is_refused(base, says):
    with pytest.raises((ValueError, TypeError), match=says):
        ExactRegressionFitter(base)


def test_a_family_without_an_ancillary_parameter_refuses_covariates_for_it():
    with pytest.raises(ValueError, match="no free ancillary"):
        fit(ExactExponentialFitter, make_frame(), ancillary="arm")


def test_a_difference_of_chances_near_one_keeps_its_digits():
    model = fit(IWL, make_frame(), ancillary=None)
    survival, failure = (
        model.estimate(NEW[:1], name, 0.06, versus=NEW[2:], method="profile")
        for name in ("survival_function", "cumulative_density")
    )
    assert 0 < abs(survival["estimate"].item()) < 1e-20
    assert_allclose(survival, -failure.iloc[:, [0, 2, 1]], rtol=1e-4)


def test_an_average_mean_is_infinite_if_any_rows_is():
    frame = make_frame("complete").assign(w=1)
    model = fit(IWL, frame.assign(L=frame["L"] ** (1 + frame["arm"] / 2), U=lambda rows: rows["L"]), formula="arm")
    each, average = (model.estimate(NEW[:2], "mean", average=flag, method="profile") for flag in (False, True))
    assert np.isinf(each["upper"]).tolist() == [False, True]
    assert each["lower"].mean() < average["lower"].item() < average["estimate"].item()
    assert_allclose(average[["estimate", "upper"]], [[each["estimate"].mean(), np.inf]])


@pytest.mark.parametrize(("seed", "base", "want"), [(51, IWL, 48.4991), (478, ExactWeibullFitter, -44.8101)])
def test_designs_on_which_the_first_start_is_not_enough(seed, base, want):
    frame, formula, ancillary, _ = random_regression(seed)  # the heights are those of benchmarks/sweep_regression.py
    assert_allclose(fit(base, frame, formula=formula, ancillary=ancillary).log_likelihood_, want, atol=1e-4)


def test_one_row_can_be_set_against_many_on_either_side():
    model = fit(GammaFitter, make_frame())
    forwards = model.estimate(NEW, "median", versus=NEW[:1])
    backwards = model.estimate(NEW[:1], "median", versus=NEW)
    assert backwards.index.equals(forwards.index)
    assert_allclose(backwards, -forwards[["estimate", "upper", "lower"]], rtol=1e-5, atol=1e-9)


@pytest.mark.parametrize("rows", [[0, 1, 1, 2, 1, 0, 1], [1, 1, 1]])
@pytest.mark.parametrize(("name", "at"), [("survival_function", 2), ("quantile", 0.3), ("hazard", 2)])
def test_an_average_counts_repeated_rows_as_often_as_they_come(name, at, rows):
    model, new = fit(GammaFitter, make_frame("complete")), NEW.iloc[rows]
    ages = np.array([0.3, 1, 1, 0.3, 0.5, 0.3, 1])[: len(rows)]  # the same covariates at another age are another row
    got = model.estimate(new, name, at, conditional_after=ages, average=True)
    assert_allclose(got["estimate"], of_average(law_of(model, model.params_.to_numpy(), new), name, at, ages))
    all_different = new.assign(x=new["x"] + 1e-10 * np.arange(len(rows)))
    assert_allclose(got, model.estimate(all_different, name, at, conditional_after=ages, average=True), rtol=1e-6)
