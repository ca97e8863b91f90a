"""A regression's less travelled paths, each against an independent value."""

import autograd
import numpy as np
import pandas as pd
import pytest
from helpers import numeric_hessian
from lifelines.datasets import load_stanford_heart_transplants
from numpy.testing import assert_allclose
from scipy import stats

from lifelines_iwl import (
    ExactLogNormalFitter,
    ExactRegressionFitter,
    ExactWeibullFitter,
    LogisticFitter,
    NoMaximumError,
)
from lifelines_iwl.core.estimation import likelihood
from lifelines_iwl.core.estimation.maximum import search
from lifelines_iwl.core.inference.limits import intervals
from lifelines_iwl.core.inference.limits.bca import BCa
from lifelines_iwl.core.inference.limits.rstar import Adjustment
from lifelines_iwl.core.inference.quantities.base import prediction
from lifelines_iwl.core.inference.quantities.cohort import Subjects
from lifelines_iwl.core.inference.quantities.measures import measure_named

RNG = np.random.default_rng(0)
X = np.column_stack([RNG.normal(size=80), np.ones(80)])
ROWS = pd.DataFrame({"x": X[:, 0], "T": np.exp(X @ [0.5, 2] + 0.3 * RNG.normal(size=80))})


def least_squares(x, y, weights):
    return np.linalg.solve((x.T * weights) @ x, (x.T * weights) @ y)


@pytest.mark.filterwarnings("ignore:The weight in row")
def test_sampling_weights_give_the_survey_sandwich_of_least_squares():
    weights, y = RNG.uniform(0.5, 5, 80), np.log(ROWS["T"].to_numpy())
    model = ExactRegressionFitter(ExactLogNormalFitter).fit(ROWS.assign(w=weights), "T", weights_col="w", robust=True)
    moves = np.linalg.solve((X.T * weights) @ X, X.T * weights * (y - X @ least_squares(X, y, weights)))
    assert_allclose(model.standard_errors_["mu_"], np.linalg.norm(moves, axis=1), rtol=1e-6)


@pytest.mark.parametrize("start", [[0.4, 1.5, -1.2], {"mu_": [0.4, 1.5], "sigma_": [-1.2]}])
def test_the_search_starts_at_the_initial_point(start, capsys):
    model = ExactRegressionFitter(ExactLogNormalFitter).fit(ROWS, "T", initial_point=start, show_progress=True)
    want = stats.lognorm.logpdf(ROWS["T"], np.exp(-1.2), scale=np.exp(X @ [0.4, 1.5])).sum()
    assert f"Step 0: log-likelihood = {want:.6f}"[:-1] in capsys.readouterr().out
    assert_allclose(model.params_["mu_"], least_squares(X, np.log(ROWS["T"]), 1), rtol=1e-7)
    with pytest.raises(ValueError, match="initial_point must hold"):
        model.fit(ROWS, "T", initial_point=[1, 2])


@pytest.mark.parametrize(
    ("hook", "want"),
    [
        ("_cumulative_hazard", lambda law, t: -law.logsf(t)),
        ("_survival_function", lambda law, t: law.sf(t)),
        ("_log_1m_sf", lambda law, t: law.logcdf(t)),
        ("_log_hazard", lambda law, t: law.logpdf(t) - law.logsf(t)),
        ("_hazard", lambda law, t: law.pdf(t) / law.sf(t)),
    ],
)
def test_autograd_differentiates_the_hooks_twice(hook, want):
    model, t, point = (
        ExactRegressionFitter(ExactWeibullFitter).fit(ROWS, "T"),
        ROWS["T"][:5].to_numpy(),
        np.array([0.4, 2, 0.5]),
    )

    def ours(at):
        return getattr(model, hook)({"lambda_": at[:2], "rho_": at[2:]}, t, {"lambda_": X[:5], "rho_": X[:5, 1:]}).sum()

    def theirs(at):
        return want(stats.weibull_min(np.exp(at[2]), scale=np.exp(X[:5] @ at[:2])), t).sum()

    assert_allclose(ours(point), theirs(point))
    assert_allclose(autograd.hessian(ours)(point), numeric_hessian(theirs, point, np.full(3, 1e-4)), atol=1e-5)


@pytest.mark.parametrize("method", ["delta", "profile"])
@pytest.mark.parametrize(("name", "at"), [("quantile", 0.01), ("mean", None), ("loc", None)])
def test_a_difference_of_signed_quantities_is_the_slope(name, at, method):
    model = ExactRegressionFitter(LogisticFitter).fit(ROWS, "T")
    got = model.estimate({"x": -4}, name, at, versus={"x": -5}, method=method)
    assert model.estimate({"x": -5}, name, at)["estimate"].item() < 0
    assert_allclose(got.iloc[0], model.estimate_coefficients(method=method).loc[("loc_", "x")][:3], rtol=1e-5)


def test_a_ratio_of_signed_quantities():
    model = ExactRegressionFitter(LogisticFitter).fit(ROWS, "T")
    slope, intercept, _ = model.params_
    gradient = np.array([1 / (slope + intercept), 1 / (slope + intercept) - 1 / intercept, 0])
    reach = stats.norm.ppf([0.5, 0.025, 0.975]) * np.sqrt(gradient @ model.variance_matrix_ @ gradient)
    got = model.estimate({"x": 1}, "mean", versus={"x": 0}, contrast="ratio", method="delta")
    assert_allclose(got.iloc[0], (1 + slope / intercept) * np.exp(reach))


def test_a_covariate_that_separates_the_failures_is_named():
    rows = ROWS.assign(E=ROWS["x"] < 0, dose=np.maximum(ROWS["x"], 0))
    with pytest.raises(NoMaximumError, match=r"levels off as \('lambda_', 'dose'\) runs away"):
        ExactRegressionFitter(ExactWeibullFitter).fit(rows, "T", "E", formula="dose + x")


def test_a_large_fit_whose_stand_in_misleads_falls_back_on_its_own_rows(monkeypatch):
    monkeypatch.setattr(likelihood, "_SUBSAMPLE_FROM", 40)
    monkeypatch.setattr(
        search, "anchored", lambda rough, *_: lambda beta, which: (np.full(1, -np.inf), *rough(beta, which)[1:])
    )
    model = ExactRegressionFitter(ExactLogNormalFitter).fit(ROWS, "T")
    assert_allclose(model.params_["mu_"], least_squares(X, np.log(ROWS["T"]), 1), rtol=1e-7)


@pytest.mark.parametrize(
    "name", ["survival_function", "cumulative_hazard", "hazard", "quantile", "restricted_mean", "mean", "rho"]
)
def test_every_method_gives_the_tail_area_at_any_value(name):
    model = ExactWeibullFitter().fit(ROWS["T"][:30])
    fit, z, only = model._record().mle.collapsed()[0], np.array([-2.5, -0.3, 1.96]), np.zeros(1, int)
    at = np.array([0.2 if name == "quantile" else 9.0])
    quantity = prediction(measure_named(name), Subjects(fit.family, fit.design, np.zeros(1)), at, fit.beta[0], None)
    replicates = np.log(model.bootstrap(200, rng=0).correction_.replicates[:, ::-1])
    for confidence in (
        intervals.Delta(fit, quantity, only),
        intervals.LikelihoodRatio(fit, quantity, only),
        intervals.RStar(fit, quantity, only, Adjustment(fit)),
        BCa(fit, quantity, only, replicates),
    ):
        answers = quantity.back(confidence.limits(z)[0][:, 0], only.repeat(3))
        scores = confidence.deviates(quantity.link_of(answers, only.repeat(3))[:, None])[0]
        assert_allclose(scores[:, 0], z, atol=2e-5)


def test_a_pilot_decides_whether_weak_resamples_get_a_wide_search(monkeypatch):
    model = ExactRegressionFitter(ExactWeibullFitter)
    model.fit(load_stanford_heart_transplants(), "stop", "event", entry_col="start", formula="age", ancillary=True)
    widened, sizes = search.Search._widened, []

    def replicates(gain):
        def spy(self, ends, problems):
            found = widened(self, ends, problems)
            sizes.append(problems.size)
            return found._replace(value=found.value + gain * (problems.size == search._PILOT))

        monkeypatch.setattr(search.Search, "_widened", spy)
        return model.bootstrap(120, rng=0).correction_.replicates

    quick = replicates(gain=0)
    assert sizes == [search._PILOT]
    assert_allclose(replicates(gain=1), quick, atol=1e-6)
    assert sizes[-1] > 4 * search._PILOT


def test_many_levels_without_failures_are_named_before_any_search(monkeypatch):
    rng = np.random.default_rng(0)
    level = np.arange(600) % 30
    rows = {"T": rng.weibull(2, 600), "E": level != 7, "level": level}
    model = ExactRegressionFitter(ExactWeibullFitter, penalizer=0.1).fit(rows, "T", "E", formula="C(level)")
    assert np.isfinite(model.params_).all()
    monkeypatch.setattr("lifelines_iwl.inputs.failures.solve", None)
    with pytest.raises(NoMaximumError, match="the group level = 7 had no failures"):
        ExactRegressionFitter(ExactWeibullFitter).fit(rows, "T", "E", formula="C(level)")
