"""Limits for every family: r*, one-sided bounds, and fixed parameters."""

import json
import warnings
from functools import partial

import numpy as np
import pandas as pd
import pytest
from helpers import DATA, TEXTBOOK, core_fit, example_rows, fit_rows
from laws import LAWS, log_likelihood
from lifelines.exceptions import StatisticalWarning
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, optimize, stats

import lifelines_iwl as package
from lifelines_iwl import ExactExponentialFitter, ExactLogNormalFitter, ExactWeibullFitter, LogisticFitter
from lifelines_iwl import InverseWeightedLindleyFitter as Fitter
from lifelines_iwl.core.inference.limits import intervals
from lifelines_iwl.core.inference.quantities.base import prediction
from lifelines_iwl.core.inference.quantities.cohort import Subjects
from lifelines_iwl.core.inference.quantities.measures import measure_named
from lifelines_iwl.results.limits.methods import METHODS

REFERENCE = json.loads((DATA / "inference.json").read_text())
TEN = REFERENCE["data"]["ten"]
ASKED = {
    "quantile": 0.2,
    "restricted_mean": 5,
    "survival_function": 2,
    "cumulative_hazard": 2,
    "hazard": 2,
    "density": 2,
    "mean": None,
}
pytestmark = pytest.mark.filterwarnings("ignore:Every survivor", "ignore:The correction")


@pytest.mark.parametrize("fit_code", dict.fromkeys(case["fit"] + " # " + case["data"] for case in REFERENCE["cases"]))
def test_the_reference_values(fit_code, aircraft):
    code, data = fit_code.split(" # ")
    names = vars(package) | {
        "partial": partial,
        "TEXTBOOK": TEXTBOOK,
        "d": pd.DataFrame(REFERENCE["data"].get(data, aircraft)),
    }
    names["m"] = eval(code, names)
    for case in REFERENCE["cases"]:
        if (case["fit"], case["data"]) == (code, data):
            call = case["call"].replace("m.estimate(", "partial(m.estimate, **TEXTBOOK)(")
            assert_allclose(np.ravel(eval(call, names)), case["want"], rtol=2e-4, atol=1e-6, err_msg=case["call"])


def definition(law, name, at, age):
    alive = law.sf(age) if age else 1

    def area(span):
        return integrate.quad(lambda t: law.sf(age + t) / alive, 0, span, epsrel=1e-10)[0]

    return {
        "quantile": lambda: law.isf(alive * (1 - at)) - age,
        "restricted_mean": lambda: area(at),
        "survival_function": lambda: law.sf(age + at) / alive,
        "cumulative_hazard": lambda: -np.log(law.sf(age + at) / alive),
        "hazard": lambda: law.pdf(age + at) / law.sf(age + at),
        "density": lambda: law.pdf(age + at) / alive,
        "mean": lambda: area(np.inf) if age else law.mean(),
    }[name]()


@pytest.mark.parametrize("age", [0, 1.5])
@pytest.mark.parametrize("fitter", [each for each in LAWS if "Lindley" not in each.__name__])
def test_every_familys_estimates_and_delta_errors(fitter, age):
    lower, upper, entry, weights = example_rows("late")
    fit = fit_rows((lower, upper, entry, 1e6 * weights), fitter)
    point = fit.params_.to_numpy()
    for name, at in ASKED.items():
        with np.errstate(all="ignore"):
            value, *sides = (
                definition(LAWS[fitter](*(point + h)), name, at, age)
                for h in 1e-4 * np.vstack([0 * point, np.eye(point.size), -np.eye(point.size)])
            )
        slope = np.subtract(*np.reshape(sides, (2, -1))) / 2e-4
        estimate, low, high = fit.estimate(name, at, conditional_after=age).iloc[0]
        assert_allclose(estimate, value, rtol=1e-7, err_msg=name)
        assert_allclose(
            high - low,
            2 * stats.norm.ppf(0.975) * np.sqrt(slope @ fit.variance_matrix_ @ slope),
            rtol=1e-3,
            err_msg=name,
        )


@pytest.mark.parametrize("scheme", ["late", "interval"])
@pytest.mark.parametrize("fitter", [each for each in LAWS if not each._special_case])
def test_walking_the_profile_meets_the_regions_outline(fitter, scheme):
    model = fit_rows(example_rows(scheme), fitter)
    fit, z, only = core_fit(model), stats.norm.ppf([0.025, 0.975]), np.zeros(1, int)
    for name, at in ASKED.items():
        quantity = prediction(
            measure_named(name), Subjects(fit.family, fit.design, np.ones(1)), np.array([at or 0.0]), model._theta, None
        )
        links, doubt, _ = intervals.Track(intervals.likelihood_profile(fit, quantity, only), ()).links_at(z[:, None])
        want = model.estimate(name, at, conditional_after=1, method="profile", drift=False).iloc[0, 1:]
        assert_allclose([quantity.back(each, only)[0] for each in links], want, rtol=2e-5, err_msg=name)
        assert not doubt.any()


def test_r_star_is_nearly_exact_for_an_exponential_test_stopped_at_a_failure():
    fit = ExactExponentialFitter().fit(TEN["T"], TEN["E"])
    exact = 2 * sum(TEN["T"]) / stats.chi2.ppf([0.975, 0.025], 2 * sum(TEN["E"]))
    assert_allclose(fit.estimate("lambda", method="rstar_type2").iloc[0, 1:], exact, rtol=1e-3)
    assert not np.allclose(fit.estimate("lambda", method="profile").iloc[0, 1:], exact, rtol=0.03)


def test_r_star_is_near_the_exact_tolerance_bound_of_a_lognormal():
    y = np.random.default_rng(0).normal(size=12)
    factor = stats.nct.ppf(0.95, 11, stats.norm.ppf(0.9) * np.sqrt(12)) / np.sqrt(12)
    got = ExactLogNormalFitter().fit(np.exp(y)).estimate("quantile", 0.1, method="rstar_type2", bound="lower")
    assert_allclose(np.log(got["lower"].item()), y.mean() - factor * y.std(ddof=1), rtol=0.01)


def test_r_star_at_a_worked_point_and_through_the_mle():
    fit = Fitter().fit(TEN["T"], TEN["E"])
    assert_allclose(
        fit.estimate("phi", method="rstar", bound="lower", alpha=stats.norm.sf(0.681854))["lower"], 1, rtol=1e-5
    )
    path = [
        fit.estimate("phi", method="rstar", bound="upper", alpha=stats.norm.sf(z))["upper"].item()
        for z in np.linspace(0.2, 0.4, 11)
    ]
    assert path[0] < fit.phi_ < path[-1]
    assert_allclose(np.diff(np.log(path)), np.diff(np.log(path)).mean(), rtol=0.04)


def test_the_stopping_rule_is_noticed(fit):
    with pytest.warns(StatisticalWarning, match="rstar_type2"):
        Fitter().fit(TEN["T"], TEN["E"]).estimate("phi", method="rstar")
    with pytest.raises(ValueError, match="stopped at the k-th failure"):
        Fitter().fit([1, 2, 4, 5], [1, 1, 1, 0]).estimate("phi", method="rstar_type2")
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        fit.estimate("phi", method="rstar")


def test_r_star_counts_whole_weights_and_refuses_others():
    *times, weights = example_rows("late")
    repeated = fit_rows((*(each.repeat(weights.astype(int)) for each in times), None))
    assert_allclose(
        *(each.estimate("quantile", 0.1, method="rstar") for each in (fit_rows((*times, weights)), repeated)), rtol=1e-7
    )
    with pytest.raises(ValueError, match=r"Fractional weights.*leave out method"):
        fit_rows((*times, weights / 2)).estimate("phi", method="rstar")


def test_r_stands_in_where_r_star_does_not_exist():
    fit = Fitter().fit([2, 5])  # two rows' scores are opposite, so they span one direction
    with pytest.warns(StatisticalWarning, match=r"\(r\*\) could not be computed for the"):
        assert_array_equal(fit.estimate("phi", method="rstar"), fit.estimate("phi", method="profile"))


@pytest.mark.filterwarnings("ignore:The small-sample adjustment")
def test_r_star_gives_the_end_of_the_range_where_no_limit_exists():
    late = Fitter().fit([62, 66, 71, 75, 83], [1, 1, 0, 1, 1], entry=[55, 60, 61, 70, 72])
    assert late.estimate("quantile", 0.1, method="rstar")["lower"].item() == 0


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("name", "at", "ends"),
    [("quantile", 0.1, (0, np.inf)), ("survival_function", 2, (0, 1)), ("restricted_mean", 3, (0, 3))],
)
def test_a_one_sided_bound_is_one_side_of_a_wider_interval(method, name, at, ends):
    fit, options = (
        ExactWeibullFitter().fit(example_rows("complete")[0]),
        {"method": method, "rng": 0, "n_resamples": 400},
    )
    estimate, lower, upper = fit.estimate(name, at, alpha=0.2, **options).iloc[0]
    assert_allclose(
        fit.estimate(name, at, alpha=0.1, bound="lower", **options), [[estimate, lower, ends[1]]], rtol=1e-6
    )
    assert_allclose(
        fit.estimate(name, at, alpha=0.1, bound="upper", **options), [[estimate, ends[0], upper]], rtol=1e-6
    )
    assert_allclose(fit.estimate(name, at, alpha=0.9, bound="lower", **options)["lower"], upper, rtol=1e-6)


def test_the_weibull_band_stays_monotone_far_past_the_data():
    t = example_rows("complete", n=400)[0]
    table = (
        ExactWeibullFitter().fit(np.minimum(t, 0.8), t < 0.8).estimate("cumulative_density", np.linspace(0.5, 4, 50))
    )
    assert (table.diff().iloc[1:] >= 0).all(axis=None)


@pytest.mark.parametrize("method", ["delta", "profile", "rstar"])
def test_the_logistics_negative_times(aircraft, method):
    fit = LogisticFitter().fit(aircraft["T"], aircraft["E"])
    assert (fit.estimate("quantile", 0.05, method=method) < 0).all(axis=None)
    assert_allclose(fit.estimate("mean", method=method), fit.estimate("loc", method=method), rtol=1e-6)
    assert (fit.estimate("quantile", 0.01, conditional_after=1, method=method) > 0).all(axis=None)
    area = fit.scale_ * np.logaddexp(0, fit.loc_ / fit.scale_)
    assert_allclose(fit.estimate("restricted_mean", [1e4, np.inf], method=method)["estimate"], area, rtol=1e-9)
    assert_allclose(fit.estimate("survival_function", -5)["estimate"], stats.logistic.sf(-5, fit.loc_, fit.scale_))


@pytest.mark.parametrize("method", ["delta", "profile", "rstar"])
@pytest.mark.parametrize("fitter", [each for each in LAWS if each._family.has_power_tail and not each._special_case])
def test_a_mean_is_unbounded_where_its_shape_may_be_one(fitter, method):
    fit = fitter().fit(package.iwl(0.9, 5).rvs(25, random_state=2))
    shape = fit.estimate(fit._family.parameter_on(0).name, method=method).iloc[0]
    estimate, lower, upper = fit.estimate("mean", method=method).iloc[0]
    assert [estimate == np.inf, lower == np.inf, upper == np.inf] == (
        shape[["estimate", "upper", "lower"]] <= 1
    ).tolist()


@pytest.mark.parametrize("place", [0, -1])
@pytest.mark.parametrize("fitter", [each for each in LAWS if not each._special_case])
def test_a_fixed_parameter_is_held_by_the_fit_and_its_limits(fitter, place):
    rows = example_rows("late")
    free = fit_rows(rows, fitter)
    held, other = (free.params_.index[each] for each in (place, -1 - place))
    fit = fit_rows(rows, lambda: fitter(fixed={held: 1.3 * free.params_[held]}))

    def height(value):
        return log_likelihood(LAWS[fitter](*fit.params_.where(fit.params_.index == held, value)), rows)

    assert fit.params_[held] == 1.3 * free.params_[held]
    best = optimize.minimize_scalar(lambda value: -height(value), fit.params_[other] * np.array([0.99, 1.01]))
    assert_allclose([fit.params_[other], fit.log_likelihood_], [best.x, -best.fun], rtol=1e-6)
    assert_allclose([fit.AIC_, fit.BIC_], np.array([2, np.log(30)]) + 2 * best.fun)
    assert fit.summary.loc[held, ["se(coef)", "coef lower 95%", "p"]].isna().all()
    drops = [fit.log_likelihood_ - height(each) for each in fit.estimate(other[:-1], method="profile").iloc[0, 1:]]
    assert_allclose(drops, stats.chi2.ppf(0.95, 1) / 2, rtol=1e-5)
    assert_allclose(fit.estimate(held[:-1], method="rstar"), fit.params_[held], rtol=1e-14)
    assert (fit.bootstrap(20, rng=0).correction_.replicates[:, place] == fit.params_[held]).all()


def test_a_limit_stops_at_the_quantitys_own_extreme():
    fit = ExactExponentialFitter().fit([1, 2, 3, 4.5])
    assert_allclose(fit.estimate("density", 2, method="profile")["upper"], 1 / (2 * np.e), rtol=1e-6)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("method", METHODS)
def test_with_every_parameter_fixed_nothing_is_uncertain(method):
    fit = ExactExponentialFitter(fixed={"lambda_": 2}).fit([1, 2, 6])
    assert_allclose([fit.AIC_, fit.cmle().lambda_], [2 * (4.5 + 3 * np.log(2)), 2])
    assert_allclose(fit.estimate("survival_function", 2, method=method, n_resamples=20), np.exp(-1))


@pytest.mark.parametrize(
    ("fixed", "says"),
    [
        ({"rho_": 1}, "'phi_', 'lambda_'"),
        ({"phi_": 0}, r"\(0, 1e\+09\)"),
        ({"lambda_": np.nan}, "lambda_"),
        ({"phi_": "1"}, "one number"),
        (1, "dict"),
    ],
)
def test_a_bad_fixed_is_refused(fixed, says):
    with pytest.raises((ValueError, TypeError), match=says):
        Fitter(fixed=fixed)


def test_bad_bounds_and_vast_results_are_refused(fit):
    with pytest.raises(ValueError, match="'two-sided', 'lower', 'upper'"):
        fit.estimate("phi", bound="left")
    with pytest.raises(ValueError, match="one-sided"):
        fit.estimate("phi", bound="lower", alpha=1)


def test_a_hazard_that_is_finite_at_an_end_of_time_keeps_its_limits():
    table = ExactExponentialFitter().fit([1, 2, 6]).estimate("hazard", [0, 1, np.inf], method="rstar")
    assert_allclose(table, [table.iloc[1]] * 3, rtol=1e-6)
    gamma = package.GammaFitter().fit([1, 2, 6, 7])
    assert_allclose(
        gamma.estimate("hazard", np.inf, method="rstar"),
        1 / gamma.estimate("scale", method="rstar").iloc[:, [0, 2, 1]],
        rtol=1e-5,
    )
