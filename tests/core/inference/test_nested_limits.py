"""Single answers, not averages: limits nest, p-values agree with them, and r* is near the exact answer."""

import warnings

import numpy as np
import pandas as pd
import pytest
from helpers import DATA
from hypothesis import given, settings
from hypothesis import strategies as st
from laws import LAWS
from lifelines.exceptions import StatisticalWarning
from numpy.testing import assert_allclose
from scipy import optimize, stats

from lifelines_iwl import (
    ExactLogNormalFitter,
    ExactRegressionFitter,
    ExactWeibullFitter,
    InverseWeibullFitter,
    InverseWeightedLindleyFitter,
    iwl,
)
from lifelines_iwl.core.inference.limits.rstar import expected_rows
from lifelines_iwl.core.inference.quantities.base import Linear
from lifelines_iwl.results.limits.request import Request

ALPHAS = np.array([0.3, 0.1, 0.05, 0.004])


def regress(base, scheme, seed, n=20, columns=3):
    rng = np.random.default_rng(seed)
    x = pd.DataFrame(rng.normal(size=(n, columns))).add_prefix("x")
    t, look = np.exp(0.4 * x.to_numpy().sum(axis=1)) * rng.weibull(1.5, n), rng.uniform(0, 3, n)
    right = np.minimum(t, look), np.where(t < look, t, np.inf)
    lower, upper = {
        "complete": (t, t),
        "left": (np.where(t < look / 3, 0, t), np.maximum(t, look / 3)),
        "interval": (np.floor(4 * t) / 4, np.ceil(4 * t) / 4),
        "once": (np.where(t < look / 1.5, 0, look / 1.5), np.where(t < look / 1.5, look / 1.5, np.inf)),
    }.get(scheme, right)
    rows = x.assign(L=lower, U=upper, entry=lower * rng.uniform(0, 0.8, n) * (scheme == "late"))
    return ExactRegressionFitter(base).fit_interval_censoring(rows, "L", "U", entry_col="entry"), rows


def assert_nested(model, method, alphas=ALPHAS):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", StatisticalWarning)
        tables = [model.estimate_coefficients(method=method, alpha=alpha, n_resamples=30, rng=0) for alpha in alphas]
    _, lower, upper, p = np.array(tables).T
    for limits in (-lower, upper):
        assert ((limits[:, 1:] > limits[:, :-1] + 1e-5) | (limits[:, 1:] == np.inf)).all()
    assert (((lower > 0) | (upper < 0)) == (p < alphas)).all()


@pytest.mark.parametrize("scheme", ["complete", "right", "left", "interval", "late"])
@settings(max_examples=3)
@given(st.integers(0, 10**6), st.sampled_from(list(LAWS)), st.integers(0, 3))
def test_limits_nest_and_p_agrees_with_them(scheme, seed, base, columns):
    model = regress(base, scheme, seed, 24, 3 - columns)[0]
    for method in ("delta", "profile", "rstar", "bootstrap", *["rstar_type2"] * (scheme == "complete")):
        assert_nested(model, method)


@pytest.mark.parametrize("seed", [7, 15, 31])
def test_a_pole_in_the_adjustment_is_no_limit(seed):
    assert_nested(regress(ExactWeibullFitter, "interval", seed, n=14)[0], "rstar")


def weak_late_fit(case):
    rows = pd.read_csv(DATA / "weak_late_entry.csv").query("case == @case").drop(columns="case")
    return ExactRegressionFitter(InverseWeightedLindleyFitter).fit_interval_censoring(rows, "L", "U", entry_col="entry")


def test_where_r_star_does_not_exist_its_tail_areas_still_agree_with_its_limits():
    model, z = weak_late_fit("unadjusted"), np.array([1.96])
    shape = Linear(model._model.parametrisation.matrix[-1:])
    confidence = Request(model._models(), method="rstar", bound="upper").methods[0](shape, np.arange(1))
    assert confidence.deviates(confidence.limits(z)[0])[0][0] == pytest.approx(z, abs=1e-3)


@pytest.mark.filterwarnings("error::lifelines.exceptions.StatisticalWarning", "ignore::RuntimeWarning")
def test_a_limit_on_a_level_ridge_has_the_likelihood_that_it_should():
    model, rows = weak_late_fit("ridges"), pd.read_csv(DATA / "weak_late_entry.csv").query("case == 'ridges'")
    table = model.estimate({"arm": 0, "x": 0, "z": 0}, "phi", method="profile", bound="lower", alpha=0.025)
    columns = rows[["arm", "x", "z"]].assign(one=1).to_numpy()

    def loss(beta):
        law = iwl(table["lower"].item(), np.exp(columns @ beta))
        chances = np.where(rows["L"] == rows["U"], law.pdf(rows["L"]), law.sf(rows["L"]) - law.sf(rows["U"]))
        return np.nan_to_num(-np.log(chances / law.sf(rows["entry"])).sum(), nan=np.inf)

    starts = np.random.default_rng(0).normal(0, 3, (4, 4))
    least = min(optimize.minimize(loss, start, method="BFGS").fun for start in starts)
    assert np.sqrt(2 * (model.log_likelihood_ + least)) == pytest.approx(1.96, abs=1e-3)


def test_a_jump_to_a_lower_ridge_is_no_limit():
    assert_nested(regress(InverseWeibullFitter, "once", 32)[0], "profile", ALPHAS[1:3])


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("seed", "n", "columns"), [(526, 30, 5), (99, 30, 5), (2, 60, 8)])
def test_r_star_is_students_t_in_a_small_lognormal_regression(seed, n, columns):
    model, rows = regress(ExactLogNormalFitter, "complete", seed, n, columns)
    x = np.column_stack([rows.iloc[:, :columns], np.ones(n)])
    slopes, squares = np.linalg.lstsq(x, np.log(rows["L"]), rcond=None)[:2]
    law = stats.t(n - columns - 1, slopes, np.sqrt(squares / (n - columns - 1) * np.linalg.inv(x.T @ x).diagonal()))
    table = model.estimate_coefficients(method="rstar").loc["mu_"]
    assert_allclose(law.cdf(table["lower"]), 0.025, rtol=0.08)
    assert_allclose(law.sf(table["upper"]), 0.025, rtol=0.08)
    assert_allclose(np.log(table["p"]), np.log(2 * np.minimum(law.cdf(0), law.sf(0))), rtol=0.04, atol=0.01)


def test_r_star_has_its_closed_form_for_a_lognormal_slope():
    model = regress(ExactLogNormalFitter, "complete", 1, n=10)[0]
    wald = (model.params_ / model.standard_errors_)["mu_"].abs()
    r, u = np.sqrt(10 * np.log1p(wald**2 / 10)), wald * (1 + wald**2 / 10) ** -(5 / 2)
    got = stats.norm.isf(model.estimate_coefficients(method="rstar").loc["mu_", "p"] / 2)
    assert_allclose(got, r + np.log(u / r) / r, atol=1e-4)


def test_r_star_is_students_t_for_a_small_group_among_many_rows():
    y, rare = np.random.default_rng(3).normal(size=300), np.arange(300) < 2
    model = ExactRegressionFitter(ExactLogNormalFitter).fit({"T": np.exp(y), "rare": rare}, "T")
    got = model.estimate_coefficients(method="rstar").loc[("mu_", "rare")]
    want = stats.ttest_ind(y[rare], y[~rare])
    assert_allclose(got.iloc[1:], [*want.confidence_interval(), want.pvalue], atol=2e-3)


@pytest.mark.parametrize("scheme", ["complete", "right"])
def test_possible_outcomes_obey_bartletts_identities(scheme):
    fit = regress(InverseWeightedLindleyFitter, scheme, 0)[0]._record().mle.collapsed()[0]
    outcomes = expected_rows(fit)
    _, gradient, hessian = outcomes(fit.beta, np.zeros(1, int))
    scores, weights = outcomes.row_scores(fit.beta)[1][0], outcomes.sample.weights[0]
    assert_allclose(weights.sum(), 20)
    assert_allclose(gradient, 0, atol=0.02)
    assert_allclose((scores.T * weights) @ scores, -hessian[0], atol=0.01 * np.abs(hessian).max())


def test_r_star_says_when_it_rests_on_few_inspected_rows():
    with pytest.warns(
        StatisticalWarning, match="is rough for the limits and p-value of the coefficient of lambda_ for x0"
    ):
        regress(ExactWeibullFitter, "interval", 0, n=30)[0].estimate_coefficients(method="rstar", alpha=0.5)
