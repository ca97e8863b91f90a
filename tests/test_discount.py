"""Discounted life, against quadrature of the survival function and against the exponential's closed form."""

from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from helpers import TEXTBOOK
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy.integrate import quad
from test_promises import KINDS, ask, data, fitted

import lifelines_iwl as package
from lifelines_iwl import plotting

pytestmark = pytest.mark.filterwarnings("ignore::lifelines.exceptions.StatisticalWarning")
RATE = 0.05
LIFE_TABLE_STEP = 5  # where a curve can have a corner, which Gauss's rule must not span


def survival(model, t, age):
    return ask(model, "estimate", "survival_function", t, conditional_after=age, **TEXTBOOK)[0]["estimate"].to_numpy()


@pytest.mark.parametrize("age", [0, 3])
@pytest.mark.parametrize("kind", KINDS)
def test_it_is_the_area_under_the_discounted_curve(kind, age):
    model = fitted(kind, "ample")
    nodes, weights = np.polynomial.legendre.leggauss(300)
    ends = [0.5, 12, np.inf]
    table, _ = ask(model, "estimate", "restricted_mean", ends, discount=RATE, conditional_after=age, **TEXTBOOK)
    for end, got in zip(np.minimum(ends, 800), table["estimate"], strict=True):
        root = (1 + nodes) / 2
        area = 0
        for start, stop in pairwise(np.unique([0, min(LIFE_TABLE_STEP - age, end), end])):
            u = start + (stop - start) * root**3
            area += weights @ (survival(model, u, age) * np.exp(-RATE * u) * 1.5 * (stop - start) * root**2)
        assert_allclose(got, area, rtol=1e-7)
    mean, _ = ask(model, "estimate", "mean", discount=RATE, conditional_after=age, **TEXTBOOK)
    assert_allclose(mean, table.iloc[-1:], rtol=1e-12)


@pytest.mark.parametrize("method", ["auto", "profile"])
@pytest.mark.parametrize("rate", [1e-9, 0.3, 1e6])
def test_an_exponentials_limits_are_those_of_its_scale(method, rate):
    fit = package.ExactExponentialFitter().fit(data("weak")["T"], data("weak")["E"])
    options = {"method": method, "drift": False}
    got = fit.estimate("mean", discount=rate, **options).to_numpy()
    want = 1 / (rate + 1 / fit.estimate("lambda", **options).to_numpy())
    assert_allclose(got, want, rtol=1e-6)
    assert_allclose(got[0, 0], want[0, 0], rtol=1e-10)


def test_a_sharp_law_far_past_the_reach_of_the_discount_loses_almost_nothing():
    fit = package.ExactWeibullFitter().fit(np.linspace(95, 105, 30))
    lost = quad(
        lambda u: np.exp(-0.2 * u) * -np.expm1(-((u / fit.lambda_) ** fit.rho_)), 0, 300, points=[100], epsabs=0
    )
    estimate, lower, upper = fit.estimate("mean", discount=0.2).iloc[0]
    assert_allclose(5 - estimate, lost[0], rtol=1e-5)
    assert lower < estimate < upper < 5


@pytest.mark.parametrize("size", ["ample", "weak"])
@pytest.mark.parametrize("kind", KINDS)
def test_default_limits_are_finite_hold_the_estimate_and_widen_with_drift(kind, size):
    model = fitted(kind, size)
    plain, drifted = (ask(model, "estimate", "mean", discount=RATE, drift=drift)[0].iloc[0] for drift in (False, True))
    assert 0 < drifted["lower"] < plain["lower"] < plain["estimate"] < plain["upper"] < drifted["upper"] <= 1 / RATE


@pytest.mark.parametrize("kind", KINDS)
def test_draws_spread_as_the_limits_do(kind):
    model = fitted(kind, "ample")
    table, _ = ask(model, "estimate", "restricted_mean", 20, discount=RATE, method="delta")
    draws, _ = ask(model, "draw_estimates", "restricted_mean", 20, discount=RATE, n_draws=1000, rng=0)
    width = table["upper"].item() - table["lower"].item()
    assert_allclose(draws.quantile([0.5, 0.025, 0.975]).T, table, atol=0.15 * width)


def test_contrasts_averages_groups_and_corrections_take_it():
    rows = data("ample")
    model = fitted("regression", "ample")
    treated, others = rows[:9].assign(x=1.0), rows[:9].assign(x=0.0)
    one, other = (model.estimate(side[:1], "mean", discount=RATE)["estimate"].item() for side in (treated, others))
    for contrast, want in {"difference": one - other, "ratio": one / other}.items():
        table = model.estimate(treated, "mean", discount=RATE, versus=others, average=True, contrast=contrast)
        assert_allclose(table["estimate"], want, rtol=1e-9)
        assert table["lower"].item() < want < table["upper"].item()

    fits = package.fit_groups(rows["T"], rows["E"], by=rows.index % 4, models=[package.InverseWeightedLindleyFitter])
    looped = pd.concat([fit.estimate("mean", discount=RATE) for fit in fits.values()])
    assert_allclose(fits.estimate("mean", discount=RATE), looped, rtol=1e-6)
    nearly_plain = fits[0].cmle().estimate("restricted_mean", [2, 9], discount=1e-12)
    assert_allclose(nearly_plain, fits[0].cmle().estimate("restricted_mean", [2, 9]), rtol=1e-6)
    assert_allclose(fits[0].cmle().estimate("mean", discount=RATE), looped.iloc[:1], rtol=0.05)


def test_the_table_and_its_plot_say_that_it_is_discounted():
    fit = fitted("plain", "ample")
    table = fit.estimate("restricted_mean", [0, 2, 5], discount=RATE)
    assert "Discounted at the rate 0.05. 95% limits" in repr(table)
    assert plotting.estimate_plot(table).get_ylabel() == "discounted restricted mean"
    assert (table.iloc[0] == 0).all()
    assert_frame_equal(fit.estimate("median", discount=0), fit.estimate("median"))


@pytest.mark.parametrize(
    ("quantity", "discount", "words"),
    [("mean", -0.1, "discount"), ("mean", np.nan, "discount"), ("mean", np.inf, "discount"), ("median", 0.1, "Leave")],
)
def test_a_bad_rate_or_a_quantity_that_is_no_area_is_refused(quantity, discount, words):
    with pytest.raises(ValueError, match=words):
        fitted("plain", "ample").estimate(quantity, discount=discount)
