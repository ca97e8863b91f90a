"""Every answer of a family with more than the usual two coordinates, against SciPy."""

import pickle

import numpy as np
import pandas as pd
import pytest
from cox_snell import numeric_cox_snell
from helpers import numeric_hessian
from laws import RICHER, log_likelihood, row_terms
from numpy.testing import assert_allclose
from scipy import optimize, stats

from lifelines_iwl import ExactRegressionFitter, diagnostics, likelihood_ratio_test, plotting

pytestmark = [
    pytest.mark.parametrize("fitter", RICHER, ids=lambda fitter: fitter()._name),
    pytest.mark.filterwarnings("ignore:.*resamples had no maximum", "ignore:The correction"),
]


def values_at(fitter, theta):
    return [parameter.value_at(theta[parameter.axis]) for parameter in fitter()._family.parameters]


def draw_rows(fitter, scheme, n=300, slope=0.0):
    """Return a frame of bounds, entry times, weights and a covariate x."""
    rng, (law, theta), x = np.random.default_rng(1), RICHER[fitter], np.cos(np.arange(n))
    with np.errstate(all="ignore"):
        t = law(*values_at(fitter, [theta[0], theta[1] + slope * x, *theta[2:]])).isf(rng.random(n))
    look = np.median(t[t < np.inf]) * rng.uniform(0.5, 12, n)
    lower, upper, entry = np.minimum(t, look), np.where(t < look, t, np.inf), np.zeros(n)
    if scheme == "interval":
        lower, upper = np.where(t < look, np.floor(4 * t) / 4, look), np.ceil(4 * upper) / 4
    if scheme == "late":
        entry = lower * rng.uniform(0, 0.2, n) * (rng.random(n) < 0.3)
    return pd.DataFrame({"L": lower, "U": upper, "entry": entry, "w": 1.0 + (np.arange(n) % 9 == 0), "x": x})


def fit(fitter, rows):
    return fitter.fit_interval_censoring(rows["L"], rows["U"], entry=rows["entry"], weights=rows["w"])


def height_of(fitter, rows):
    return lambda values: log_likelihood(RICHER[fitter][0](*values), rows.to_numpy().T[:4])


@pytest.mark.parametrize("scheme", ["right", "interval", "late"])
def test_the_fit_and_its_covariance(fitter, scheme):
    rows = draw_rows(fitter, scheme)
    model, height = pickle.loads(pickle.dumps(fit(fitter(), rows))), height_of(fitter, rows)
    point, axes = model.params_.to_numpy(), np.linalg.cholesky(model.variance_matrix_)
    assert_allclose(model.log_likelihood_, height(point), rtol=1e-11)
    assert_allclose([height(point + 1e-3 * axis) - height(point - 1e-3 * axis) for axis in axes.T], 0, atol=1e-8)
    curvature = numeric_hessian(lambda z: height(point + axes @ z), 0 * point, np.full(point.size, 1e-3))
    assert_allclose(curvature, -np.eye(point.size), atol=1e-4)
    assert pytest.approx(2 * point.size - 2 * model.log_likelihood_) == model.AIC_


@pytest.mark.parametrize(
    ("name", "at", "answer"),
    [
        ("survival_function", 2, lambda law: law.sf(2.5) / law.sf(0.5)),
        ("hazard", 1, lambda law: law.pdf(1.5) / law.sf(1.5)),
        ("quantile", 0.2, lambda law: law.isf(0.8 * law.sf(0.5)) - 0.5),
    ],
)
def test_every_kind_of_limit(fitter, name, at, answer):
    rows = draw_rows(fitter, "right")
    model, height = fit(fitter(), rows), height_of(fitter, rows)
    point, axes = model.params_.to_numpy(), np.linalg.cholesky(model.variance_matrix_)
    estimate, *limits = model.estimate(name, at, conditional_after=0.5, method="profile").iloc[0]
    assert_allclose(estimate, answer(RICHER[fitter][0](*point)), rtol=1e-8)
    for limit in limits:
        same = {"type": "eq", "fun": lambda z, limit=limit: answer(RICHER[fitter][0](*(point + axes @ z))) / limit - 1}
        best = optimize.minimize(lambda z: -height(point + axes @ z), 0 * point, constraints=same, tol=1e-9)
        assert_allclose(2 * (model.log_likelihood_ + best.fun), stats.chi2.ppf(0.95, 1), rtol=2e-4)
    for method, share in {"delta": 0.1, "rstar": 0.05, "bootstrap": 0.25}.items():
        others = model.estimate(name, at, conditional_after=0.5, method=method, n_resamples=300, rng=0).iloc[0, 1:]
        assert_allclose(others, limits, atol=share * np.ptp(limits), err_msg=method)


@pytest.mark.parametrize("place", [0, 1, -1])
def test_any_parameter_can_be_held(fitter, place):
    rows = draw_rows(fitter, "late")
    free = fit(fitter(), rows)
    name = free.params_.index[place]
    limit = free.estimate(name[:-1], method="profile")["upper"].item()
    held = fit(fitter(fixed={name: limit}), rows)
    assert held.params_[name] == limit
    assert_allclose(height_of(fitter, rows)(held.params_), held.log_likelihood_, rtol=1e-11)
    assert_allclose(likelihood_ratio_test(held, free).p_value, 0.05, rtol=1e-4)


def test_a_regression_with_covariates_on_two_parameters(fitter):
    rows, parameters = draw_rows(fitter, "late", slope=0.5), fitter()._family.parameters
    last = f"{fitter()._family.parameter_on(len(parameters) - 1 if len(parameters) > 2 else 0).name}_"
    options = {"formula": "x", "ancillary": {last: "I(x > 0)"}, "entry_col": "entry", "weights_col": "w"}
    model = pickle.loads(
        pickle.dumps(ExactRegressionFitter(fitter()).fit_interval_censoring(rows, "L", "U", **options))
    )
    x = model.regressors.transform_df(rows)

    def law(coefficients):
        links = (x * coefficients).T.groupby("param").sum().T
        return RICHER[fitter][0](*(link.invert(links[f"{name}_"].to_numpy()) for name, _, link, _ in parameters))

    point, axes = model.params_.to_numpy(), np.linalg.cholesky(model.variance_matrix_)
    moves = np.vstack([0 * point, 1e-3 * axes.T, -1e-3 * axes.T])
    top, *sides = (log_likelihood(law(point + move), rows.to_numpy().T[:4]) for move in moves)
    assert_allclose(top, model.log_likelihood_, rtol=1e-11)
    assert_allclose(top - np.array(sides), 5e-7, rtol=0.02)
    assert_allclose(model.predict_survival_function(rows, [1.5]).iloc[0], law(point).sf(1.5))
    slope = (model._primary_parameter_name, "x")
    without = ExactRegressionFitter(fitter()).fit_interval_censoring(rows, "L", "U", **options | {"formula": "1"})
    p = model.estimate_coefficients(method="profile")["p"][slope]
    assert_allclose(p, likelihood_ratio_test(without, model).p_value, rtol=1e-3)


def test_the_correction_is_cox_and_snells_formula(fitter):
    rows = draw_rows(fitter, "interval")
    model, columns = fit(fitter(), rows), rows.to_numpy().T[:4]
    point, axes = model.params_.to_numpy(), np.linalg.cholesky(model.variance_matrix_)

    def terms(z):
        return row_terms(RICHER[fitter][0](*(point + axes @ z)), columns)

    bias = numeric_cox_snell(terms, columns[3], 0 * point, np.full(point.size, 5e-3))[0]
    assert_allclose(np.linalg.solve(axes, model.cmle().correction_.bias), bias, atol=2e-3)


def test_forecasts_checks_and_plots(fitter):
    rows = draw_rows(fitter, "right")
    model = fit(fitter(), rows)
    law = RICHER[fitter][0](*model.params_)
    expected, lower, upper = model.forecast(1, ages=0.5, weights=1000, n_resamples=100, rng=0).iloc[0]
    assert_allclose(expected, 1000 * (1 - law.sf(1.5) / law.sf(0.5)))
    assert lower < expected - 1.96 * np.sqrt(expected * (1 - expected / 1000)) < expected < upper
    assert diagnostics.goodness_of_fit(model, n_resamples=19, rng=0)["p"].max() > 0.05
    without = fit(fitter(), rows[rows.index != 1]).params_
    assert_allclose(diagnostics.influence(model).iloc[1, : without.size], without, rtol=1e-5)
    plotting.diagnostic_plot(model)[0, 0].figure.canvas.draw()
