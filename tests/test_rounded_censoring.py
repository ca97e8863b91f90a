"""Survivors whose times were rounded like the failures', alone and in competing causes."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from lifelines.exceptions import StatisticalWarning
from numpy.testing import assert_allclose

import lifelines_iwl as package
from lifelines_iwl import ExactRegressionFitter, ExactWeibullFitter, combine_causes, diagnostics, plotting
from lifelines_iwl.sklearn import SurvivalRegressor

RECORD = {"up": np.ceil, "down": np.floor, "nearest": np.round}
ROUNDED = {"rounding": 1, "rounded_censoring": True}


def returns(n=2000, rounded="up", step=1.0, seed=0):
    rng = np.random.default_rng(seed)
    ends = np.array([rng.uniform(0, 12, n), 8 * rng.weibull(2.5, n), 25 * rng.weibull(0.9, n)])
    exact = ends.min(axis=0)
    mode = ends.argmin(axis=0)
    columns = {"exact": exact, "T": step * RECORD[rounded](exact / step), "E": mode > 0, "x": rng.normal(size=n)}
    return pd.DataFrame(columns | {"wear": mode == 1, "surge": mode == 2})


def modes(df, column="T", **options):
    return {name: ExactWeibullFitter().fit(df[column], df[name], **options) for name in ("wear", "surge")}


@pytest.mark.parametrize(("rounded", "first"), [("up", -0.3), ("down", 0), ("nearest", -0.15)])
def test_a_survivor_stands_in_the_middle_of_the_part_of_its_step_that_was_watched(rounded, first):
    df = returns(200, rounded, step=0.3)
    entry = np.where(df.index % 3 == 0, np.maximum(df["T"] - 0.1, 0), 0)
    start = np.maximum(df["T"] + first, entry)
    end = df["T"] + first + 0.3
    bounds = start.where(df["E"], (start + end) / 2), end.where(df["E"], np.inf)
    want = ExactWeibullFitter().fit_interval_censoring(*bounds, entry=entry)
    got = ExactWeibullFitter().fit(df["T"], df["E"], entry=entry, rounding=0.3, rounded=rounded, rounded_censoring=True)
    assert_allclose([*got.params_, got.AIC_], [*want.params_, want.AIC_])


@pytest.mark.parametrize("rounded", RECORD)
def test_it_gives_nearly_the_answers_of_the_exact_times(rounded):
    df = returns(20_000, rounded)
    got = ExactWeibullFitter().fit(df["T"], df["wear"], rounded=rounded, **ROUNDED)
    want = ExactWeibullFitter().fit(df["exact"], df["wear"])
    assert_allclose(got.params_, want.params_, rtol=0.01)
    assert_allclose(*(fit.forecast(2)["estimate"] for fit in (got, want)), rtol=0.01)


def every_call(df, **options):
    """Yield a log-likelihood from each call that takes rounding."""
    yield ExactWeibullFitter().fit(df["T"], df["E"], **options).log_likelihood_
    yield ExactWeibullFitter().fit_right_censoring(df["T"], df["E"], **options).score(df["T"], df["E"]) * len(df)
    yield ExactRegressionFitter(ExactWeibullFitter).fit(df, "T", "E", formula="1", **options).score(df) * len(df)
    yield package.compare_models(df["T"], df["E"], **options).loc["Weibull", "log_likelihood"]
    yield package.compare_regressions(df, "T", "E", formula="1", **options).loc["Weibull", "log_likelihood"]
    fits = package.fit_groups(df["T"], df["E"], by=0 * df["T"], **options)
    yield pickle.loads(pickle.dumps(fits)).table.loc[(0, "Weibull"), "log_likelihood"]
    estimator = SurvivalRegressor(ExactWeibullFitter, formula="1", **options)
    yield estimator.fit(df[["x"]], df[["T", "E"]]).score(df[["x"]], df[["T", "E"]]) * len(df)


def test_every_call_follows_it_and_warns_once_if_it_matters_and_is_not_given():
    df = returns(1000)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        in_the_middle, exact = (list(every_call(df, rounding=1, rounded_censoring=flag)) for flag in (True, False))
    assert_allclose(in_the_middle, in_the_middle[0])
    assert in_the_middle[0] > exact[0] + 10
    with pytest.warns(StatisticalWarning, match="ambiguous.*rounded_censoring") as caught:
        assert list(every_call(df, rounding=1)) == exact
    assert len(caught) == len(exact)


def test_the_warning_gives_the_distance_between_the_two_fits():
    df = returns(1000)
    one, other = (
        ExactWeibullFitter().fit(df["T"], df["E"], rounding=1, rounded_censoring=flag) for flag in (False, True)
    )
    gap = one.params_ - other.params_
    distance = np.sqrt(gap @ np.linalg.solve(one.variance_matrix_, gap))
    with pytest.warns(StatisticalWarning, match=f"up to {distance:.2g} standard errors"):
        ExactWeibullFitter().fit(df["T"], df["E"], rounding=1)


@pytest.mark.filterwarnings("error")
def test_no_warning_comes_where_the_readings_agree_or_the_data_decide():
    df = returns(1000)
    cases = [(returns(1000, step=0.05), {"rounding": 0.05}), (returns(1000, "nearest"), {"rounded": "nearest"})]
    cases += [(df.assign(T=df["T"].where(df["E"], df["exact"])), {}), (df[df["E"]], {})]
    for rows, options in cases:
        assert ExactWeibullFitter().fit(rows["T"], rows["E"], **{"rounding": 1} | options).rho_ > 1


def test_storage_keeps_it():
    df = returns(300)
    fit = ExactWeibullFitter().fit(df["T"], df["E"], **ROUNDED)
    for stored in (pickle.loads(pickle.dumps(fit)), package.from_json(fit.to_json())):
        assert_allclose(stored.score(df["T"], df["E"]), fit.log_likelihood_ / len(df))


def test_plots_and_scores_use_the_actuarial_estimate():
    df = returns(500)
    fit = ExactWeibullFitter().fit(df["T"], df["E"], **ROUNDED)
    months = np.arange(1, 9)
    failed, lost = (np.array([np.sum(flags & (df["T"] == month)) for month in months]) for flags in (df["E"], ~df["E"]))
    at_risk = np.array([np.sum(df["T"] >= month) for month in months])
    actuarial = np.cumprod(1 - failed / (at_risk - lost / 2))
    assert_allclose(plotting.survival_plot(fit).lines[0].get_ydata()[:8], actuarial)
    scores = diagnostics.brier_score(fit, (df["T"], df["E"]), months)
    assert_allclose(scores["null"], actuarial * (1 - actuarial))
    assert diagnostics.goodness_of_fit(fit, n_resamples=19, rounding=1, rng=0).attrs["rounding"] == 1


def test_bad_settings_are_refused():
    df = returns(50)
    with pytest.raises(ValueError, match="needs the step"):
        ExactWeibullFitter().fit(df["T"], df["E"], rounded_censoring=True)
    with pytest.raises(TypeError, match="rounded_censoring must be True or False"):
        ExactWeibullFitter().fit(df["T"], df["E"], rounding=1, rounded_censoring="yes")
    with pytest.raises(ValueError, match=r"since rounded_censoring=True: row 1 is 2.5"):
        ExactWeibullFitter().fit([1, 2.5, 3], [1, 0, 1], **ROUNDED)
    with pytest.raises(ValueError, match="start/stop"):
        ExactRegressionFitter(ExactWeibullFitter).fit(
            df.reset_index(), "T", "E", formula="x", id_col="index", **ROUNDED
        )


# Competing causes.


@pytest.mark.parametrize("rounded", RECORD)
def test_rounded_causes_answer_nearly_as_exact_ones_do(rounded):
    df = returns(10_000, rounded)
    got = combine_causes(modes(df, rounded=rounded, **ROUNDED))
    want = combine_causes(modes(df, "exact"))
    assert_allclose(*(each.estimate("cumulative_incidence", [3, 8]) for each in (got, want)), rtol=0.04)
    assert_allclose(*(each.forecast([1, 4], cause="wear", drift=False) for each in (got, want)), rtol=0.03)
    assert_allclose(package.from_json(got.to_json()).predict(5), got.predict(5))
    flags = df[["wear", "surge"]]
    scores = [
        diagnostics.brier_score(model, (df[t], flags), [6.5 if rounded == "nearest" else 6], cause="wear")
        for model, t in ((got, "T"), (want, "exact"))
    ]
    assert_allclose(*scores, rtol=0.01)
    assert_allclose(got.score(df["T"], flags), sum(fit.log_likelihood_ for fit in got.models["fitter"]) / len(df))
    times, share = plotting.cdf_plot(got).lines[0].get_data()
    assert_allclose(share[:9], want.predict_cumulative_incidence(times[:9], cause="wear"), atol=0.012)
    assert_allclose(
        got.estimate("median", method="bootstrap", n_resamples=200, rng=0), want.estimate("median"), rtol=0.01
    )


def test_survivors_may_be_exact_if_the_other_causes_stand_in_the_middle():
    df = returns(3000)
    fits = {}
    for name in ("wear", "surge"):
        times = np.select([df[name], df["E"]], [df["T"], df["T"] - 0.5], df["exact"])
        fits[name] = ExactWeibullFitter().fit(times, df[name], rounding=1)
    assert_allclose(*(combine_causes(each).forecast(3) for each in (fits, modes(df, "exact"))), rtol=0.02)


def test_rounded_causes_that_would_be_biased_are_refused():
    df = returns(100)
    with pytest.raises(ValueError, match="rounded_censoring=True"):
        combine_causes(modes(df, rounding=1, rounded_censoring=False))
    with pytest.raises(ValueError, match="rounded_censoring"):
        combine_causes({"wear": modes(df, **ROUNDED)["wear"], "surge": modes(df)["surge"]})
    with pytest.raises(ValueError, match="both claim"):
        combine_causes(modes(df.assign(surge=df["E"]), **ROUNDED))
