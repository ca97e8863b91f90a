import copy
import pickle

import autograd
import numpy as np
import oracle
import pandas as pd
import pytest
from helpers import SCHEMES, example_rows, fit_rows, numeric_hessian
from lifelines import WeibullAFTFitter, datasets
from lifelines.exceptions import ConvergenceError
from lifelines.fitters.mixins import ProportionalHazardMixin
from lifelines.utils import concordance_index, k_fold_cross_validation
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal

from lifelines_iwl import InverseWeightedLindleyFitter, NoMaximumError, iwl
from lifelines_iwl import InverseWeightedLindleyRegressionFitter as Fitter

TRUTH = {
    ("lambda_", "dose"): 0.5,
    ("lambda_", "group"): -0.8,
    ("lambda_", "Intercept"): 2.0,
    ("phi_", "Intercept"): 0.7,
}


def make_frame(n=150, seed=0, phi_slope=0.0):
    rng = np.random.default_rng(seed)
    dose, group = rng.normal(size=n), rng.integers(2, size=n)
    t = iwl.rvs(np.exp(0.7 + phi_slope * group), np.exp(2 + 0.5 * dose - 0.8 * group), random_state=rng)
    limit = rng.uniform(0, 20, n)
    return pd.DataFrame({"dose": dose, "group": group, "T": np.minimum(t, limit), "E": t <= limit})


@pytest.fixture
def frame():
    return make_frame()


@pytest.fixture
def model(frame):
    return Fitter().fit(frame, "T", "E", ancillary="group")


def shapes(params, frame):
    """Return each row's phi and lambda."""
    x = frame.assign(Intercept=1)
    return (np.exp(x[params[name].index].to_numpy(float) @ params[name].to_numpy()) for name in ("phi_", "lambda_"))


def row_terms(values, model, frame):
    phi, lam = shapes(pd.Series(values, model.params_.index), frame)
    return np.where(frame["E"], iwl.logpdf(frame["T"], phi, lam), iwl.logsf(frame["T"], phi, lam))


def row_scores(model, frame):
    point = model.params_.to_numpy()
    moves = 1e-5 * np.eye(point.size)
    return np.array([row_terms(point + h, model, frame) - row_terms(point - h, model, frame) for h in moves]) / 2e-5


@pytest.mark.parametrize("scale", [1e-9, 1, 1e12])
@pytest.mark.parametrize("scheme", SCHEMES)
def test_no_covariates_is_the_univariate_fit(scheme, scale):
    lower, upper, entry, weights = rows = example_rows(scheme, scale=scale)
    frame, cols = pd.DataFrame({"entry": entry, "w": weights}), {"entry_col": "entry", "weights_col": "w"}
    if scheme == "interval":
        model = Fitter().fit_interval_censoring(frame.assign(L=lower, U=upper), "L", "U", **cols)
    elif scheme == "left":
        model = Fitter().fit_left_censoring(frame.assign(T=upper, E=lower > 0), "T", "E", **cols)
    else:
        model = Fitter().fit(frame.assign(T=lower, E=upper < np.inf), "T", "E", **cols)
    want = fit_rows(rows).summary[::-1]
    assert_allclose(np.exp(model.params_), want["coef"], rtol=1e-8)
    assert_allclose(model.standard_errors_, want["se(coef)"] / want["coef"], rtol=1e-6)
    assert_allclose(model.log_likelihood_, fit_rows(rows).log_likelihood_, rtol=1e-12)


def test_simulated_coefficients_are_recovered():
    summary = Fitter().fit(make_frame(6000, phi_slope=0.4), "T", "E", ancillary="group").summary
    truth = pd.Series(TRUTH | {("phi_", "group"): 0.4})[summary.index]
    assert (np.abs(summary["coef"] - truth) < 3 * summary["se(coef)"]).all()
    assert summary["se(coef)"].max() < 0.05


def test_the_fit_is_a_maximum_with_the_right_errors(model, frame):
    phi, lam = shapes(model.params_, frame)
    upper = np.where(frame["E"], frame["T"], np.inf)
    want = sum(oracle.row_log_likelihood(t, u, 0, *at) for t, u, *at in zip(frame["T"], upper, phi, lam, strict=True))
    assert_allclose([model.log_likelihood_, 150 * model.score(frame)], float(want), rtol=1e-12)
    scores = row_scores(model, frame)
    assert_allclose(scores.sum(axis=1), 0, atol=1e-6)
    hessian = numeric_hessian(lambda at: row_terms(at, model, frame).sum(), model.params_.to_numpy(), np.full(5, 3e-4))
    variance = np.linalg.inv(-hessian)
    assert_allclose(model.variance_matrix_, variance, atol=1e-6)
    robust = Fitter().fit(frame, "T", "E", ancillary="group", robust=True)
    assert_allclose(robust.standard_errors_, np.linalg.norm(variance @ scores, axis=1), rtol=1e-5)


@pytest.mark.parametrize("robust", [False, True])
def test_weights_equal_repeats(frame, robust):
    counts = np.arange(150) % 3
    weighted = Fitter().fit(frame.assign(w=counts), "T", "E", weights_col="w", robust=robust)
    assert_frame_equal(
        weighted.summary, Fitter().fit(frame.loc[frame.index.repeat(counts)], "T", "E", robust=robust).summary
    )


def test_formulas_frames_and_covariate_scales_agree(model, frame):
    named = frame.assign(group=np.where(frame["group"], "b", "a"), unused="text")
    by_formula = Fitter().fit(named, "T", "E", formula="dose + group", ancillary="group")
    by_frame = Fitter().fit(frame.assign(dose=1e9 * frame["dose"] + 1e11), "T", "E", ancillary=frame[["group"]])
    assert_allclose([by_formula.log_likelihood_, by_frame.log_likelihood_], model.log_likelihood_, rtol=1e-12)
    assert_allclose(by_frame.summary["z"]["lambda_", "dose"], model.summary["z"]["lambda_", "dose"], rtol=1e-6)
    assert_allclose(by_formula.predict_median(named.iloc[3]), model.predict_median(frame.iloc[[3]]), rtol=1e-7)


@pytest.mark.parametrize("l1_ratio", [0, 0.5, 1])
def test_the_penalty_is_lifelines(frame, l1_ratio):
    frame["noise"] = np.cos(np.arange(150))
    model = Fitter(penalizer=0.08, l1_ratio=l1_ratio).fit(frame, "T", "E", ancillary=True)
    spread = frame.std().reindex(model.params_.index.get_level_values(1), fill_value=0).to_numpy(float)
    beta, pull = model.params_.to_numpy() * spread, row_scores(model, frame).mean(axis=1)
    free = (beta != 0) | (spread == 0)
    assert_allclose(pull[free], (0.08 * spread * ((1 - l1_ratio) * beta + l1_ratio * np.sign(beta)))[free], atol=1e-7)
    assert (np.abs(pull) <= 0.08 * l1_ratio * spread)[~free].all()
    assert free.all() == (l1_ratio == 0)
    assert_array_equal(model.summary["p"].notna(), free)


def test_a_strong_lasso_leaves_the_fit_without_covariates(frame):
    model = Fitter(penalizer=5, l1_ratio=1).fit(frame, "T", "E", ancillary=True, robust=True)
    null = Fitter().fit(frame[["T", "E"]], "T", "E", robust=True)
    assert_frame_equal(model.summary.dropna(), null.summary)


@pytest.mark.parametrize("age", [None, [0, 3, 50]])
def test_predictions_come_from_the_distribution(model, frame, age):
    new, t = frame.iloc[[5, 2, 9]], np.array([0, 1, 1e6])
    law, start = iwl(*shapes(model.params_, new)), np.array(age or 0)
    options, later = {"conditional_after": age}, start + t[:, None]
    survival = model.predict_survival_function(new, times=t, **options)
    assert list(survival.columns) == [5, 2, 9]
    assert_allclose(survival, law.sf(later) / law.sf(start))
    assert_allclose(model.predict_cumulative_hazard(new, times=t, **options), -np.log(survival))
    assert_allclose(model.predict_hazard(new, times=t, **options), law.hazard(later))
    assert_allclose(model.predict_percentile(new, p=1e-8, **options), law.isf(1e-8 * law.sf(start)) - start)
    assert_allclose(model.predict_median(new, **options), law.isf(law.sf(start) / 2) - start)
    assert_allclose(model.predict_expectation(new, **options), law.mean_residual_life(start))


def test_an_infinite_mean_is_inf(aircraft, fit):
    model = Fitter().fit(aircraft, "T", "E")
    assert model.mean_survival_time_ == model.predict_expectation(aircraft).min() == np.inf
    assert_allclose(model.median_survival_time_, fit.median_survival_time_)


def test_tests_and_scores(model, frame):
    test = model.log_likelihood_ratio_test()
    null = InverseWeightedLindleyFitter().fit(frame["T"], frame["E"])
    assert test.degrees_freedom == 3
    assert_allclose(test.test_statistic, 2 * (model.log_likelihood_ - null.log_likelihood_))
    want = concordance_index(frame["T"], model.predict_median(frame), frame["E"])
    assert model.concordance_index_ == model.score(frame, "concordance_index") == want
    assert np.isfinite(k_fold_cross_validation(Fitter(), frame, "T", "E", k=3, seed=0)).all()


def test_the_interface_is_weibulls(frame):
    ours, theirs = (fitter().fit(frame, "T", "E") for fitter in (Fitter, WeibullAFTFitter))
    assert_frame_equal(ours.summary.rename(index={"phi_": "rho_"}) * 0, theirs.summary * 0)
    missing = {name for name in dir(theirs) if name[0] != "_" and not hasattr(ours, name)}
    assert missing < set(dir(ProportionalHazardMixin))  # the IWL's hazards are not proportional


def test_autograd_sees_the_exact_hessian(model, frame):
    design, point = model.regressors.transform_df(frame), model.params_.to_numpy()

    def total(values):
        params = {"lambda_": values[:3], "phi_": values[3:]}
        return model._cumulative_hazard(params, frame["T"].to_numpy(), design).sum()

    assert_allclose(autograd.hessian(total)(point), numeric_hessian(total, point, np.full(5, 3e-4)), rtol=1e-5)


def test_plots(model):
    ax = model.plot_partial_effects_on_outcome("group", [0, 0.5, 1])
    t, survival = ax.lines[1].get_data()
    assert_allclose(
        survival, model.predict_survival_function(model._central_values.assign(group=0.5), times=t).squeeze()
    )
    assert "accelerated" not in model.plot(ax=ax.figure.add_subplot()).get_xlabel()


@pytest.mark.parametrize(("style", "shown"), [("ascii", "<b>_50%"), ("html", "&lt;b&gt;_50%"), ("latex", r"\_50\%")])
def test_names_stay_text_in_summaries(frame, style, shown, capsys):
    Fitter().fit(frame.rename(columns={"dose": "<b>_50%", "T": "<i>"}), "<i>", "E").print_summary(style=style)
    printed = capsys.readouterr().out
    assert shown in printed
    assert style != "html" or "<i>" not in printed


def test_a_refit_equals_a_fresh_fit_and_a_failed_one_changes_nothing(model, frame):
    before = model.summary
    with pytest.raises(NoMaximumError):
        model.fit(frame.assign(E=0), "T", "E")
    assert_frame_equal(model.summary, before)
    assert model.concordance_index_ > 0.5
    rossi = datasets.load_rossi()
    fresh = Fitter().fit(rossi, "week", "arrest")
    for twin in (model.fit(rossi, "week", "arrest"), pickle.loads(pickle.dumps(fresh)), copy.deepcopy(fresh)):
        assert_frame_equal(twin.summary, fresh.summary)
        assert twin.concordance_index_ == fresh.concordance_index_
        assert_array_equal(twin.predict_median(rossi), fresh.predict_median(rossi))


@pytest.mark.parametrize("formula", ["site", "C(site)"])
def test_subjects_that_cannot_be_predicted_are_refused(frame, formula):
    model = Fitter().fit(frame.assign(site=np.where(frame["group"], "a", "b")), "T", "E", formula=formula)
    for sites, says in ((["a", "c"], "never saw.*'c'"), (["a", None], "row 1"), ([], "no rows")):
        with pytest.raises(ValueError, match=says):
            model.predict_median(pd.DataFrame({"site": sites}))


def test_a_formula_fit_pickles(frame):
    model = Fitter().fit(frame, "T", "E", formula="C(group) + bs(dose, df=3)")
    assert_array_equal(pickle.loads(pickle.dumps(model)).predict_median(frame), model.predict_median(frame))


@pytest.mark.parametrize(
    ("change", "options", "error", "says"),
    [
        (lambda d: d.assign(E=d["E"] + 1), {}, ValueError, "column 'E'.*must be 0 or 1"),
        (lambda d: d.assign(T=d["T"] * (d.index != 4)), {}, ValueError, "must not be zero for a failure: row 4"),
        (lambda d: d.assign(w=-1), {"weights_col": "w"}, ValueError, "negative"),
        (lambda d: d.assign(e=d["T"] + 1), {"entry_col": "e"}, ValueError, "after the row's end"),
        (lambda d: d.assign(dose=d["dose"].where(d.index != 7)), {}, ValueError, "dose.*row 7"),
        (lambda d: d.assign(dose=d["dose"].where(d.index != 7)), {"formula": "dose"}, ValueError, "row 7"),
        (lambda d: d.assign(site="a"), {}, TypeError, "formula"),
        (lambda d: d.drop(columns="E"), {}, ValueError, "no column 'E'"),
        (lambda d: d.assign(twice=2 * d["dose"]), {}, NoMaximumError, "twice.*combination"),
        (lambda d: d.assign(one=1), {}, NoMaximumError, "'one'.*constant"),
        (lambda d: d.assign(E=d["E"] & (d["group"] == 0)), {}, NoMaximumError, "group.*runs away"),
        (lambda d: d, {"fit_options": {"maxiter": 1}}, ConvergenceError, "maxiter"),
    ],
)
def test_refusals(frame, change, options, error, says):
    with pytest.raises(error, match=says):
        Fitter().fit(change(frame), "T", "E", **options)
