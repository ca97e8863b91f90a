"""Life tables and averages as competing causes, against quadrature of SciPy's laws."""

import pickle
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from helpers import TEXTBOOK
from numpy.testing import assert_allclose
from scipy import stats
from scipy.integrate import quad
from scipy.optimize import approx_fprime, brentq
from test_background import cohort, net, regression

import lifelines_iwl as package
from lifelines_iwl import ExactWeibullFitter, KnownHazard, combine_causes, diagnostics, plotting

STARTS = np.arange(0.0, 45, 3)
RATES = 0.02 * np.exp(0.09 * STARTS) * (STARTS != 6)
TABLE = KnownHazard(STARTS, RATES)


def rate(t):
    return RATES[np.sum(t >= STARTS) - 1]


def spared(t):
    return np.exp(-RATES @ np.clip(t - STARTS, 0, np.diff([*STARTS, np.inf])))


def integral(function, start, end):
    edges = np.unique(np.clip([start, *STARTS, end], start, end))
    return sum(quad(function, *panel, epsabs=0, epsrel=1e-11)[0] for panel in pairwise(edges))


def weibull(scale, shape):
    return stats.weibull_min(shape, scale=scale)


def beside_table(fit):
    return combine_causes({"disease": fit, "other": TABLE})


def value(model, *arguments, **options):
    return model.estimate(*arguments, **options)["estimate"].to_numpy()


@pytest.fixture(scope="module")
def fit():
    return net(cohort())


@pytest.mark.parametrize("age", [0, 6, 7.5])
def test_every_answer_is_the_integral_of_both_causes(fit, age):
    law = weibull(*fit.params_)
    both = beside_table(fit)

    def alive(t):
        return law.sf(t) * spared(t) / (law.sf(age) * spared(age))

    def ask(*arguments, **options):
        table = both.estimate(*arguments, conditional_after=age, **options)
        assert ((table["lower"] < table["estimate"]) & (table["estimate"] < table["upper"])).all()
        return table["estimate"]

    end = age + 20
    assert_allclose(ask("survival_function", 20), alive(end))
    assert_allclose(ask("hazard", 20), law.pdf(end) / law.sf(end) + rate(end))
    assert_allclose(ask("median"), brentq(lambda t: alive(t) - 0.5, age, 99) - age)
    assert_allclose(ask("restricted_mean", 20), integral(alive, age, end), rtol=1e-9)
    assert_allclose(ask("mean"), integral(alive, age, 120), rtol=1e-9)
    assert_allclose(ask("mean", discount=0.03), integral(lambda t: alive(t) * np.exp(0.03 * (age - t)), age, 120))
    by_table = integral(lambda t: rate(t) * alive(t), age, end)
    assert_allclose(ask("cumulative_incidence", 20), [1 - alive(end) - by_table, by_table], rtol=1e-8)


def test_only_the_fit_is_uncertain(fit):
    def life_years(parameters):
        return integral(lambda t: weibull(*parameters).sf(t) * spared(t), 0, 30)

    slopes = approx_fprime(fit.params_.to_numpy(), life_years, 1e-6)
    error = np.sqrt(slopes @ fit.variance_matrix_ @ slopes)
    _, lower, upper = beside_table(fit).estimate("restricted_mean", 30, **TEXTBOOK).iloc[0]
    assert_allclose(upper - lower, 2 * 1.96 * error, rtol=0.01)
    drawn = beside_table(fit).draw_estimates("restricted_mean", 30, drift=False, n_draws=3000, rng=0)
    assert_allclose(drawn.std(), error, rtol=0.06)
    alone, both = (each.estimate("survival_function", 9, method="profile") for each in (fit, beside_table(fit)))
    assert_allclose(both, alone * spared(9), rtol=1e-6)


def test_a_life_table_does_not_drift():
    """Everyone outlives a disease that kills early, so late deaths are the table's alone."""
    cure = net(cohort(600, scale=1, cured=0.5), lambda: package.ExactMixtureCureFitter(ExactWeibullFitter))
    both = beside_table(cure)
    table = both.estimate("survival_function", 10, conditional_after=25)
    assert table.attrs["drift_from"] < 25
    assert_allclose(table, np.full((1, 3), spared(35) / spared(25)), rtol=1e-6)
    assert np.isfinite(both.estimate("mean")).all(axis=None)


def test_drifted_causes_still_add_up(fit):
    both = beside_table(fit)
    options = {"at": [5, 40], "n_draws": 5, "rng": 0}
    alive = both.draw_estimates("survival_function", **options)
    failed = both.draw_estimates("cumulative_incidence", **options)
    assert_allclose(alive + failed["disease"] + failed["other"], 1, atol=2e-4)
    assert not np.allclose(alive, both.draw_estimates("survival_function", drift=False, **options), rtol=0.05)


def test_a_table_that_ends_at_zero_leaves_the_cured_alive():
    cure = net(cohort(600, scale=1, cured=0.5), lambda: package.ExactMixtureCureFitter(ExactWeibullFitter))
    both = combine_causes({"other": KnownHazard([0, 1, 3], [0, 0.1, 0]), "disease": cure})
    assert_allclose(value(both, "survival_function", np.inf), cure.cured_fraction_ * np.exp(-0.2))
    assert value(both, "mean") == np.inf
    assert_allclose(value(both, "cumulative_incidence", [0.5, 9], cause="other"), [0, 0.18 * cure.predict(2)], rtol=0.1)


def test_it_joins_a_regression_and_its_contrasts():
    model = regression(cohort())
    both = combine_causes({"other": TABLE, "disease": model})
    intercept, slope, log_shape = model.params_
    laws = [weibull(np.exp(intercept + slope * x), np.exp(log_shape)) for x in (1, 0)]
    gained = integral(lambda t: (laws[0].sf(t) - laws[1].sf(t)) * spared(t) * np.exp(-0.03 * t), 0, 40)
    for each in (both, package.from_json(both.to_json()), pickle.loads(pickle.dumps(both))):
        estimate, lower, upper = each.estimate({"x": 1}, "restricted_mean", 40, versus={"x": 0}, discount=0.03).iloc[0]
        assert_allclose(estimate, gained)
        assert 0 < lower < estimate < upper


def test_with_its_background_added_back_a_fit_meets_its_data():
    rng = np.random.default_rng(0)
    t = np.minimum(rng.exponential(20, 4000), 10 * rng.weibull(1.5, 4000))
    df = pd.DataFrame({"T": np.minimum(t, 8), "E": t < 8, "b": 0.05, "x": rng.normal(size=t.size)})
    fails = 1 - np.exp(-0.05 * 3) * weibull(10, 1.5).sf(11) / weibull(10, 1.5).sf(8)
    for excess, rows, new in ((net(df), (), (df["T"], df["E"])), (regression(df), (None,), df)):
        both = combine_causes({"disease": excess, "other": KnownHazard([0], [0.05])})
        estimate, lower, upper = both.forecast(*rows, 3).iloc[0]
        assert lower < np.sum(t > 8) * fails < upper
        if not rows:
            assert_allclose(estimate, np.sum(t > 8) * (1 - np.exp(-0.15) * excess.predict(11) / excess.predict(8)))
        scores = diagnostics.brier_score(both, new, [4])
        assert_allclose(scores["brier"], scores["null"], rtol=1e-3)
        steps, curve = (line.get_xydata() for line in plotting.survival_plot(both, ax=None).lines[-2:])
        assert_allclose(np.interp(steps[:, 0], *curve.T), steps[:, 1], atol=0.015)
        assert "net" not in repr(both.estimate(*[df[:1] for _ in rows], "median"))
        with pytest.raises(ValueError, match="KnownHazard"):
            plotting.cdf_plot(both)
        with pytest.raises(ValueError, match="KnownHazard"):
            diagnostics.brier_score(both, new, [4], cause="disease")
        plotting.survival_plot(both).figure.clear()


def test_rows_that_need_not_show_the_known_cause_are_not_set_beside_it():
    df = cohort(80)
    both = beside_table(ExactWeibullFitter().fit(df["T"], df["E"]))
    for call in (lambda: both.forecast(3), lambda: plotting.survival_plot(both), lambda: both.score(df["T"], df["E"])):
        with pytest.raises(ValueError, match="KnownHazard"):
            call()
    assert_allclose(both.forecast(3, ages=0, weights=100)["estimate"], 100 * (1 - both.predict(3)))


@pytest.mark.parametrize(
    ("starts", "rates", "words"),
    [
        ([60, 61], [1, 1], "begin at 0: row 0"),
        ([0, 2, 2], [1, 1, 1], "must rise: row 2"),
        ([0, np.inf], [1, 1], "finite: row 1"),
        ([0, 1], [1, -1], "not negative: row 1"),
        ([0, 1], [1, np.inf], "not negative: row 1"),
        ([0, 1], [np.nan, 1], "missing value: row 0"),
        ([0, 1], [1], "one rate for each start"),
        ([], [], "one rate for each start"),
        (range(2000), range(2000), "1,500"),
    ],
)
def test_a_bad_table_is_refused(starts, rates, words):
    with pytest.raises(ValueError, match=words):
        KnownHazard(starts, rates)


def test_some_cause_must_be_fitted():
    with pytest.raises(ValueError, match="at least one fit"):
        combine_causes({"other": TABLE})


# Averages as causes.


def two_averages(df, compare=None, models=("Weibull", "LogNormal", "Gamma")):
    compare = compare or (lambda rows: package.compare_models(rows["T"], rows["E"], models=models))
    flags = {"one": df["E"] & (df.index % 2 == 0), "two": df["E"] & (df.index % 2 == 1)}
    return {name: package.average_models(compare(df.assign(E=own)), tempered=True) for name, own in flags.items()}


def test_averages_compete_as_their_mean_curves_do():
    df = cohort(120)
    averages = two_averages(df)
    one, two = averages.values()
    both = combine_causes(averages | {"other": TABLE})
    by_one = integral(lambda t: one.density_at_times(t).item() * two.predict(t) * spared(t), 0, 8)
    for each in (both, package.from_json(both.to_json()), pickle.loads(pickle.dumps(both))):
        assert_allclose(each.predict(8), one.predict(8) * two.predict(8) * spared(8))
        estimate, lower, upper = each.estimate("cumulative_incidence", 8, cause="one").iloc[0]
        assert_allclose(estimate, by_one)
        assert lower < estimate < upper
    options = {"at": 40, "n_draws": 12, "rng": 0}
    failed = both.draw_estimates("cumulative_incidence", **options).sum(axis=1)
    assert_allclose(failed + both.draw_estimates("survival_function", **options)[40], 1, atol=2e-4)
    flags = {"one": df["E"] & (df.index % 2 == 0), "two": df["E"] & (df.index % 2 == 1)}
    scores = [average.score(df["T"], flags[name]) for name, average in averages.items()]
    assert_allclose(combine_causes(averages).score(df["T"], flags), sum(scores))


def test_an_average_beside_no_hazard_keeps_its_own_limits():
    average = two_averages(cohort(120))["one"]
    both = combine_causes({"one": average, "none": KnownHazard([0], [0])})
    asked = {"at": 6, "method": "profile"}
    assert_allclose(both.estimate("survival_function", **asked), average.estimate("survival_function", **asked))
    want = average.estimate("cumulative_density", **asked)
    assert_allclose(both.estimate("cumulative_incidence", cause="one", **asked), want, rtol=1e-5)


def test_clustered_averages_get_each_combinations_own_sandwich():
    df = cohort(120).assign(site=lambda rows: rows.index // 4)

    def compare(rows):
        return package.compare_regressions(rows, "T", "E", formula="x", cluster_col="site", models=["Weibull", "Gamma"])

    averages = two_averages(df, compare)
    _, lower, upper = combine_causes(averages).estimate({"x": 0}, "survival_function", 5, **TEXTBOOK).iloc[0]
    one, two = (average.models for average in averages.values())
    below = np.zeros(2)
    for first in one.itertuples():
        for second in two.itertuples():
            pair = combine_causes({"one": first.fitter, "two": second.fitter})

            def limit(alpha, pair=pair):
                return pair.estimate({"x": 0}, "survival_function", 5, bound="lower", alpha=alpha, **TEXTBOOK)[
                    "lower"
                ].item()

            tails = [brentq(lambda alpha, at=at: limit(alpha) - at, 1e-4, 1 - 1e-4, xtol=1e-6) for at in (lower, upper)]
            below += first.weight * second.weight * np.array(tails)
    assert_allclose(below, [0.025, 0.975], atol=1e-4)


def test_too_many_combinations_are_refused_at_once():
    rng = np.random.default_rng(0)
    tables = [package.compare_models(rng.weibull(2, 12)) for _ in range(4)]
    with pytest.raises(ValueError, match="over 400 combinations"):
        combine_causes({name: package.average_models(table, tempered=True) for name, table in enumerate(tables)})
