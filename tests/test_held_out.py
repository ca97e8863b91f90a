"""Scores read new rows as the fit read its own: every kind of model, with rounding, weights, late entry and causes."""

import numpy as np
import pandas as pd
import polars
import pytest
from lifelines import AalenJohansenFitter, KaplanMeierFitter
from matplotlib import pyplot
from numpy.testing import assert_allclose
from own_laws import OwnWeibull

import lifelines_iwl as package
from lifelines_iwl import ExactRegressionFitter, ExactWeibullFitter, combine_causes, plotting
from lifelines_iwl.diagnostics import brier_score
from lifelines_iwl.sklearn import SurvivalRegressor

pytestmark = pytest.mark.filterwarnings("ignore::lifelines.exceptions.StatisticalWarning")
TWO = [ExactWeibullFitter, package.InverseWeightedLindleyFitter]


def columns(df):
    return {"durations": df["T"], "event_observed": df["E"], "weights": df["w"], "entry": df.get("entry")}


def roles(df):
    return {"formula": "x", "weights_col": "w", "entry_col": "entry" if "entry" in df else None}


def regression(df, **options):
    return ExactRegressionFitter(ExactWeibullFitter).fit(df, "T", "E", **roles(df), **options)


KINDS = {
    "plain": lambda df, **options: TWO[1]().fit(**columns(df), **options),
    "cure": lambda df, **options: package.ExactMixtureCureFitter(TWO[0]).fit(**columns(df), **options),
    "own": lambda df, **options: OwnWeibull().fit(**columns(df), **options),
    "average": lambda df, **options: package.average_models(
        package.compare_models(**columns(df), models=TWO, **options)
    ),
    "group": lambda df, **options: package.fit_groups(**columns(df), by=0 * df["w"], models=TWO, **options)[0],
    "regression": regression,
    "loaded regression": lambda df, **options: package.from_json(regression(df, **options).to_json()),
    "average of regressions": lambda df, **options: package.average_models(
        package.compare_regressions(df, "T", "E", models=TWO, **roles(df), **options)
    ),
}


def rows(n=200, seed=0):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=n)
    lives = np.array([4 * np.exp(0.4 * x) * rng.weibull(1.5, n), 9 * rng.exponential(size=n), rng.integers(2, 9, n)])
    first = lives.argmin(axis=0)
    return pd.DataFrame({"T": lives.min(axis=0), "E": first < 2, "a": first == 0, "b": first == 1, "x": x, "w": 1})


def plotted(*arguments, **options):
    """Return the predicted risks, the observed ones, and the latter's limits."""
    ax = plotting.calibration_plot(*arguments, ax=pyplot.figure().gca(), **options)
    return np.column_stack([ax.lines[0].get_xydata(), np.array(ax.collections[0].get_segments())[:, :, 1]])


def judged(kind, df, **options):
    model = KINDS[kind](df, **options)
    has_rows = "regression" in kind
    score = model.score(df) if has_rows else model.score(**columns(df))
    answer = model.estimate(*[{"x": 0}] * has_rows, "survival_function", 3, conditional_after=1)
    if "entry" in df:
        return [score, *np.ravel(answer)]
    new = df if has_rows else (df["T"], df["E"], df["w"])
    return [score, *np.ravel(answer), *np.ravel(brier_score(model, new, [1, 4])), *np.ravel(plotted(model, new, 2))]


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("enters_late", [False, True])
def test_days_that_are_rounded_down_with_weights_equal_those_rounded_up_with_repeats(kind, enters_late):
    df = rows().assign(w=np.arange(200) % 3)
    if enters_late:
        df["entry"] = np.floor(df["T"] / 2) * (df.index % 2)
    down = df.assign(T=np.floor(df["T"]))
    up = df.assign(T=np.ceil(df["T"]), w=1).loc[df.index.repeat(df["w"])].sample(frac=1, random_state=0)
    assert (down["T"] == 0).any()
    assert_allclose(judged(kind, down, rounding=1, rounded="down"), judged(kind, up, rounding=1), rtol=2e-4)


def test_with_tied_times_the_brier_score_is_the_one_without_censoring():
    rng = np.random.default_rng(0)
    life, watched = 4 * rng.weibull(1.5, 200_000), rng.integers(1, 7, 200_000)
    law = ExactWeibullFitter(fixed={"rho_": 1.5}).fit([4.0])
    table = brier_score(law, (np.minimum(np.ceil(life), watched), life <= watched), [3, 6])
    for time, (brier, null) in table.iterrows():
        assert brier == pytest.approx(np.mean(((life > time) - law.predict(time)) ** 2), abs=0.002)
        assert null == pytest.approx(np.var(life > time), abs=0.003)


def test_a_time_within_a_step_is_scored_at_its_start():
    df = rows().round({"T": 0})
    model = regression(df, rounding=1, rounded="nearest")
    assert_allclose(*brier_score(model, df, [2.5, 3]).to_numpy())


def test_the_bars_are_greenwoods_for_counts_and_ignore_the_scale_of_sampling_weights():
    df = rows()
    curve = KaplanMeierFitter().fit(df["T"], df["E"], timeline=[0, 3], weights=5 * df["w"])
    (_, *shown) = plotted(regression(df), df.assign(w=5), 3, n_groups=1)[0]
    assert_allclose(shown, [1 - curve.predict(3), *np.sort(curve.confidence_interval_cumulative_density_.iloc[-1])])
    heavy = df.assign(w=1000.0)
    sampled = regression(heavy, sampling_weights=True)
    for model in (sampled, package.from_json(sampled.to_json())):
        assert_allclose(plotted(model, heavy, 3), plotted(regression(df), df, 3), rtol=1e-6)
    twins = pd.concat([df, df]).reset_index(names="pair")
    assert_allclose(plotted(regression(twins, cluster_col="pair"), twins, 3), plotted(regression(df), df, 3), rtol=1e-6)


@pytest.mark.parametrize("has_covariates", [False, True])
def test_one_cause_is_judged_against_its_own_failures(has_covariates):
    df = rows()
    if has_covariates:
        fits = {name: ExactRegressionFitter(TWO[0]).fit(df, "T", name, formula="x") for name in "ab"}
    else:
        fits = {name: TWO[0]().fit(df["T"], df[name]) for name in "ab"}
    causes, new = combine_causes(fits), df if has_covariates else (df["T"], df[["a", "b"]])
    score = causes.score(df) if has_covariates else causes.score(*new)
    assert score == pytest.approx(sum(fit.log_likelihood_ for fit in fits.values()) / 200)

    risks = np.ravel(causes.predict_cumulative_incidence(*[df] * has_covariates, [2], cause="a"))
    errors = (df["a"] & (df["T"] <= 2)).to_numpy() - risks  # nobody is censored before 2
    assert brier_score(causes, new, 2, cause="a")["brier"].item() == pytest.approx(np.mean(errors**2))
    reference = AalenJohansenFitter().fit(df["T"], df["a"] + 2 * df["b"], 1)
    _, observed, *limits = plotted(causes, new, 5.5, cause="a", n_groups=1)[0]
    assert observed == pytest.approx(reference.predict(5.5))
    assert_allclose(limits, np.sort(reference.confidence_interval_.loc[:5.5].iloc[-1]), atol=0.01)
    with pytest.raises(ValueError, match="Unknown cause"):
        brier_score(causes, new, 2, cause="c")


def test_a_cause_needs_causes_and_rows_that_name_them():
    df = rows()
    fits = {name: TWO[0]().fit(df["T"], df[name]) for name in "ab"}
    for model, reason in ((fits["a"], "combine_causes"), (combine_causes(fits), "which cause")):
        with pytest.raises(ValueError, match=reason):
            brier_score(model, (df["T"], df["E"]), 2, cause="a")


def test_a_label_stays_text():
    ax = plotting.calibration_plot(regression(rows()), rows(), 3, label=r"$\nonsense{ $")
    ax.figure.canvas.draw()
    assert "nonsense" in ax.get_legend().get_texts()[0].get_text()


@pytest.mark.parametrize("container", [pd.DataFrame, polars.DataFrame])
def test_the_estimator_is_the_regression_with_its_factors_rounding_and_weights(container):
    df = rows().assign(lot=10**17 + np.arange(200) % 3, arm=["u", "v"] * 100, w=1 + np.arange(200) % 2)
    df["T"] = np.floor(df["T"])
    options = {"formula": "C(lot) + x", "ancillary": "arm", "rounding": 1, "rounded": "down"}
    x = container(df[["lot", "x", "arm"]].to_dict("list"))
    estimator = SurvivalRegressor(TWO[0], predicts="median", **options).fit(x, df[["T", "E"]], df["w"])
    model = ExactRegressionFitter(TWO[0]).fit(df, "T", "E", weights_col="w", **options)
    assert_allclose(estimator.predict(x), model.predict_median(df))
    assert estimator.score(x, df[["T", "E"]], df["w"]) == pytest.approx(model.score(df))


def test_the_estimator_refuses_a_target_that_would_be_misread():
    df = rows()
    spans = df[["T", "E"]].assign(T=pd.to_timedelta(df["T"], "D"))
    for y in (spans, spans[["E", "T"]].to_records(index=False), np.ma.masked_greater(df[["T", "w"]].to_numpy(), 5)):
        with pytest.raises((TypeError, ValueError), match="y's time"):
            SurvivalRegressor(TWO[0]).fit(df[["x"]], y)


def test_risks_are_finite_and_in_order_where_most_never_fail():
    df = rows(400)
    df.loc[df.index % 5 < 3, ["T", "E"]] = 30, False
    risks = SurvivalRegressor(package.ExactMixtureCureFitter(TWO[0])).fit(df[["x"]], df[["T", "E"]]).predict(df[["x"]])
    assert np.isfinite(risks).all()
    assert np.unique(risks).size > 300
    assert (np.diff(risks[np.argsort(df["x"])]) <= 0).all()


def test_a_search_can_tune_the_model_itself():
    df = rows()
    estimator = SurvivalRegressor(package.ExactSplineFitter(interior_knots=2, alpha=0.2))
    estimator.set_params(model__interior_knots=0).fit(df[["x"]], df[["T", "E"]])
    assert (estimator.fitter_.params_.size, estimator.get_params()["model__alpha"]) == (3, 0.2)
    cure = package.ExactMixtureCureFitter(TWO[1]).set_params(base_fitter=TWO[0], fixed={"rho_": 2})
    assert cure.fit(df["T"], df["E"]).rho_ == 2
    assert OwnWeibull().set_params(alpha=0.3).alpha == 0.3
    with pytest.raises(ValueError, match="no setting 'knots'"):
        estimator.set_params(model__knots=1)


def test_the_estimators_survival_functions_agree_in_any_order_of_asking():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(40, 2))
    estimator = SurvivalRegressor().fit(x, np.column_stack([rng.weibull(2, 40) * np.exp(x[:, 0]), np.ones(40)]))
    functions = estimator.predict_survival_function(x)
    times = [2.0, 0.5, 2.0]
    alone = np.array([estimator.predict_survival_function(row[None])[0](times) for row in x])
    for order in (np.arange(40), rng.permutation(40)):
        assert_allclose([functions[place](times) for place in order], alone[order], rtol=1e-12)
    assert_allclose([function(0.5) for function in functions], alone[:, 1], rtol=1e-12)
