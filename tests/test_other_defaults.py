"""Defaults that would otherwise give a wrong number in silence: seeds, a model for groups, and late entry."""

import numpy as np
import pandas as pd
import pytest
from lifelines.exceptions import StatisticalWarning
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import lifelines_iwl as package
from lifelines_iwl import ExactLogNormalFitter, ExactWeibullFitter


def lives(n, seed=0):
    return 10 * np.random.default_rng(seed).weibull(1.5, n)


def test_one_seed_gives_different_fits_independent_draws():
    fits = [ExactWeibullFitter().fit(lives(50)), ExactWeibullFitter().fit(lives(50, 1))]
    fits.append(ExactLogNormalFitter().fit(lives(50)))
    medians = [fit.draw_estimates("median", n_draws=3000, rng=0).squeeze() for fit in fits]
    lifetimes = [np.ravel(fit.draw_lifetimes(3000, rng=0)) for fit in fits]
    for draws in (medians, lifetimes):
        assert_allclose(np.corrcoef(draws), np.eye(3), atol=0.07)


def test_one_fit_and_one_seed_repeat_in_any_order_of_rows_and_after_an_export():
    fit, backwards = ExactWeibullFitter().fit(lives(50)), ExactWeibullFitter().fit(lives(50)[::-1])
    draws = fit.draw_estimates("median", n_draws=20, rng=0)
    for same in (backwards, package.from_json(fit.to_json())):
        assert_frame_equal(same.draw_estimates("median", n_draws=20, rng=0), draws, rtol=1e-7)


@pytest.mark.filterwarnings("ignore:For 1 of")
def test_groups_share_the_family_with_the_least_summed_criterion_and_a_failed_group_has_no_say():
    df = pd.DataFrame({"T": lives(120), "E": True, "g": np.arange(120) % 8})
    own = package.fit_groups(df["T"], by=df["g"], shared_model=False)
    assert own.summary["model"].nunique() > 1
    assert not {"Exponential", "InverseLindley", "Logistic"} & set(own.table.index.get_level_values(-1))
    best = own.table["AIC"].groupby(level=-1).sum().idxmin()
    df.loc[len(df)] = 5.0, False, 8
    assert package.fit_groups(df["T"], df["E"], by=df["g"]).summary["model"].dropna().tolist() == [best] * 8


@pytest.mark.filterwarnings("ignore::lifelines.exceptions.StatisticalWarning")
def test_a_parameter_of_groups_with_different_families_says_whose_it_is():
    t = np.append(lives(60), 1 / lives(60))
    models = [ExactWeibullFitter, package.InverseWeightedLindleyFitter]
    fits = package.fit_groups(t, by=np.arange(120) // 60, models=models, shared_model=False)
    assert fits.estimate("lambda")["model"].tolist() == ["Weibull", "InverseWeightedLindley"]


@pytest.mark.filterwarnings("error")
def test_a_question_from_before_anyone_was_watched_names_conditional_after():
    t = lives(200)
    fit = ExactWeibullFitter().fit(50 + 3 * t, entry=50 + t)
    with pytest.warns(StatisticalWarning, match="conditional_after"):
        fit.estimate("survival_function", 70)
    assert fit.estimate("survival_function", 10, conditional_after=60).notna().all(axis=None)
