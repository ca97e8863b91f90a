"""A model that a user defines gets the answers of the same model written by hand."""

import pickle
from functools import cache

import autograd.numpy as anp
import numpy as np
import pandas as pd
import pytest
from lifelines import PiecewiseExponentialFitter
from lifelines.exceptions import StatisticalWarning
from numpy.testing import assert_allclose
from own_laws import OwnCure, OwnGamma, OwnGompertz, OwnLogLogistic, OwnLogNormal, OwnPiecewise, OwnWeibull
from scipy import special

import lifelines_iwl as package
from lifelines_iwl import ExactMixtureCureFitter, ExactRegressionFitter, ExactUnivariateFitter, plotting

TWINS = {
    OwnWeibull: package.ExactWeibullFitter,
    OwnLogNormal: package.ExactLogNormalFitter,
    OwnGamma: package.GammaFitter,
    OwnGompertz: package.GompertzFitter,
    OwnLogLogistic: package.ExactLogLogisticFitter,
}


@cache
def rows(cured=0.0, n=120):
    rng = np.random.default_rng(2)
    x = rng.normal(size=n)
    life = np.where(rng.random(n) < cured, np.inf, 5 * np.exp(0.3 * x) * rng.weibull(1.4, n))
    watched = rng.uniform(2, 25 if cured else 12, n)
    return pd.DataFrame({"T": np.minimum(life, watched), "E": life < watched, "x": x})


def fitted(fitter, cured=0.0, unit=1.0):
    return fitter.fit(unit * rows(cured)["T"], rows(cured)["E"])


def model_of(hazard, names=("a_", "b_"), **more):
    body = {"_fitted_parameter_names": names, "_cumulative_hazard": lambda _, p, t: hazard(p, t)}
    return type("Mine", (ExactUnivariateFitter,), body | more)


@pytest.mark.parametrize("own", TWINS)
@pytest.mark.parametrize("unit", [1e-6, 1, 1e8])
def test_the_fit_and_its_correction_in_any_unit(own, unit):
    got, want = (fitted(fitter(), unit=unit) for fitter in (own, TWINS[own]))
    assert got.log_likelihood_ == pytest.approx(want.log_likelihood_, abs=1e-8)
    assert_allclose(got.summary[["coef", "se(coef)"]], want.summary[["coef", "se(coef)"]], rtol=1e-5)
    assert_allclose(got.cmle().params_, want.cmle().params_, rtol=1e-3 if own is OwnGamma else 1e-5)


@pytest.mark.parametrize("own", [OwnWeibull, OwnLogNormal])
def test_intervals_late_entry_and_weights(own):
    t, e = rows()["T"], rows()["E"]
    data = np.floor(t), np.where(e, np.floor(t) + 1, np.inf)
    options = {"entry": np.floor(t / 3), "weights": 1 + np.arange(t.size) % 3}
    assert_allclose(*(kind().fit_interval_censoring(*data, **options).params_ for kind in (own, TWINS[own])), rtol=1e-6)
    assert_allclose(*(kind().fit_left_censoring(t, e).params_ for kind in (own, TWINS[own])), rtol=1e-6)


@pytest.mark.parametrize("own", [OwnWeibull, OwnLogNormal, OwnGompertz, OwnLogLogistic])
def test_every_kind_of_answer(own):
    got, want = (fitted(fitter()) for fitter in (own, TWINS[own]))
    for answer in (
        lambda fit: fit.estimate("quantile", [0.1, 0.9], method="rstar"),
        lambda fit: fit.estimate("hazard", 20, method="profile", drift=True),
        lambda fit: fit.estimate("mean", method="profile", drift=False),
        lambda fit: fit.estimate("restricted_mean", 9, conditional_after=2, method="bootstrap", n_resamples=200, rng=0),
        lambda fit: pickle.loads(pickle.dumps(fit)).forecast(5, ages=1, weights=10**6),
        lambda fit: [*fit.predict([0, 3, np.inf]), *fit.percentile([0, 0.5, 1]), *fit.hazard_at_times([0, np.inf])],
    ):
        assert_allclose(answer(got), answer(want), rtol=5e-4)


@pytest.mark.parametrize("method", ["delta", "profile", "rstar"])
def test_a_mean_that_may_be_infinite_has_no_upper_limit(method):
    life = (1 / np.random.default_rng(0).random(40) - 1) ** (1 / 1.15)
    got, want = (kind().fit(life).estimate("mean", method=method) for kind in (OwnLogLogistic, TWINS[OwnLogLogistic]))
    assert got["upper"].item() == np.inf
    assert_allclose(got, want, rtol=1e-3)
    level = np.random.default_rng(1).weibull(1.35, 30)
    gompertz = OwnGompertz().fit(level)
    assert gompertz.estimate("shape", method=method)["lower"].item() < 0 < gompertz.shape_
    got, want = (fit.estimate("mean", method=method) for fit in (gompertz, package.GompertzFitter().fit(level)))
    assert got["upper"].item() == np.inf
    if method == "profile":  # its lower limit depends least on how the mean is continued onto the plateau
        assert_allclose(got, want, rtol=1e-3)


def test_a_cured_share_of_ones_own_is_found_and_bounds_are_kept():
    own, ours = fitted(OwnCure(), 0.3), fitted(ExactMixtureCureFitter(package.ExactWeibullFitter), 0.3)
    wrapped = fitted(ExactMixtureCureFitter(OwnWeibull), 0.3)
    for fit in (own, wrapped):
        assert fit.predict(np.inf) == pytest.approx(ours.cured_fraction_)
        assert (fit.estimate("mean") == np.inf).all(axis=None)
        for question in (("cured_fraction",), ("rho",), ("quantile", [0.3, 0.7])):
            assert_allclose(*(each.estimate(*question, method="profile") for each in (fit, ours)), rtol=1e-4)


def test_a_formula_of_whole_arrays_gets_the_piecewise_exponentials_closed_form():
    fit = fitted(OwnPiecewise([2.0, 5.0]))
    exposure = np.diff(np.minimum(rows()["T"].to_numpy()[:, None], [0, 2, 5, np.inf])).sum(axis=0)
    failures = np.histogram(rows().query("E")["T"], [0, 2, 5, np.inf])[0]
    assert_allclose(fit.params_, exposure / failures, rtol=1e-7)
    assert_allclose(fit.summary["se(coef)"], exposure / failures**1.5, rtol=1e-6)
    assert_allclose(pickle.loads(pickle.dumps(fit)).hazard_at_times([1, 2.1, 50]), failures / exposure)
    assert pytest.approx(fitted(PiecewiseExponentialFitter([2, 5])).AIC_, abs=1e-4) == fit.AIC_


@pytest.mark.parametrize("own", [OwnWeibull, OwnGamma])
def test_a_regression(own):
    got, want = (ExactRegressionFitter(kind).fit(rows(), "T", "E", ancillary=True) for kind in (own, TWINS[own]))
    got = pickle.loads(pickle.dumps(got))
    assert_allclose(got.summary[["coef", "se(coef)"]], want.summary[["coef", "se(coef)"]], rtol=1e-4)
    assert_allclose(got.predict_expectation(rows()[:3]), want.predict_expectation(rows()[:3]), rtol=1e-5)
    assert_allclose(got.predict_median(rows()), want.predict_median(rows()), rtol=1e-5)


def test_comparisons_tests_and_plots():
    table = package.compare_models(rows()["T"], rows()["E"], models=[OwnWeibull, OwnGompertz, package.GammaFitter])
    assert package.average_models(table).estimate("median", method="rstar").notna().all(axis=None)
    got, want = table["fitter"]["OwnWeibull"], fitted(package.ExactWeibullFitter())
    assert_allclose(
        *(package.diagnostics.goodness_of_fit(fit, n_resamples=39, rng=0) for fit in (got, want)), rtol=1e-5
    )
    lines = (plotting.diagnostic_plot(fit)[0, 0].lines[-1].get_ydata() for fit in (got, want))
    assert_allclose(*lines, rtol=1e-5)
    assert got.plot_hazard().lines


def test_nesting_is_proved_for_a_held_parameter_and_otherwise_vouched_for():
    larger, exponential = fitted(OwnWeibull()), fitted(package.ExactExponentialFitter())
    want = package.likelihood_ratio_test(exponential, fitted(package.ExactWeibullFitter())).p_value
    assert package.likelihood_ratio_test(fitted(OwnWeibull(fixed={"rho_": 1})), larger).p_value == pytest.approx(want)
    with pytest.raises(ValueError, match="assume_nested=True"):
        package.likelihood_ratio_test(exponential, larger)
    assert package.likelihood_ratio_test(exponential, larger, assume_nested=True).p_value == pytest.approx(want)
    other = model_of(lambda p, t: anp.log1p((t / p[0]) ** p[1]), ("lambda_", "rho_"))(fixed={"rho_": 1})
    with pytest.raises(ValueError, match="not nested"):
        package.likelihood_ratio_test(fitted(other), larger)


@pytest.mark.parametrize(
    ("hazard", "fault"),
    [
        (lambda p, t: -t / p[0] * p[1], "is negative"),
        (lambda p, t: p[0] / (1 + t) ** p[1], "falls"),
        (lambda p, t: 0.1 + (t / p[0]) ** p[1], "is not 0"),
        (lambda p, t: anp.sum((t / p[0]) ** p[1]), "gives the shape"),
        (lambda p, t: -special.log_ndtr(-np.log(t / p[0]) / p[1]) * float(p[0] > 0) + np.asarray(t, float), "differen"),
    ],
)
def test_what_is_no_cumulative_hazard_is_refused_with_its_class_time_and_parameters(hazard, fault):
    for fit in (fitted, lambda fitter: ExactRegressionFitter(fitter).fit(rows(), "T", "E")):
        with pytest.raises(ValueError, match=rf"Mine\._cumulative_hazard .*({fault})") as caught:
            fit(model_of(hazard)())
        assert "at time" in str(caught.value)
        assert "a_ = " in str(caught.value)


def test_a_class_that_is_incomplete_is_refused():
    with pytest.raises(TypeError, match="must define _cumulative_hazard"):
        ExactUnivariateFitter()
    with pytest.raises(ValueError, match=r"_bounds must hold"):
        model_of(np.multiply, _bounds=[(0, None), (2, 1)])()


def test_parameters_that_cannot_be_told_apart_are_named():
    with pytest.raises(package.NoMaximumError, match="cannot tell a_ and c_ apart"):
        fitted(model_of(lambda p, t: p[0] * p[2] * t ** p[1], ("a_", "b_", "c_"))())


def test_a_local_peak_is_not_passed_off_as_the_maximum(aircraft):
    """Thirty failures on day 1 make Pareto's law, a limit of Burr's, far likelier than its local peak."""
    burr = model_of(lambda p, t: p[2] * anp.log1p((t / p[0]) ** p[1]), ("scale_", "c_", "k_"))
    with pytest.raises(package.NoMaximumError, match=r"local peak, at .* -700\.45"):
        burr().fit(aircraft["T"], aircraft["E"])


def test_the_mean_of_a_law_with_a_last_time():
    life = 10 * np.random.default_rng(0).beta(1, 3, 200)
    fit = model_of(lambda p, t: anp.log1p(p[1] * t / p[0]) / p[1], _bounds=[(0, None), (None, None)])().fit(life)
    estimate, lower, upper = fit.estimate("mean", method="profile").iloc[0]
    assert estimate == pytest.approx(fit.a_ / (1 - fit.b_), rel=1e-6)
    assert_allclose([lower, upper], life.mean() + np.array([-1.96, 1.96]) * life.std() / 200**0.5, rtol=0.02)
    assert fit.predict(100) == 0


def test_lost_digits_get_a_warning_only_where_they_are_lost():
    fit = fitted(OwnLogLogistic())
    with pytest.warns(StatisticalWarning, match=r"loses its digits near .* at 1e\+12, so"):
        fit.estimate("cumulative_hazard", [5, 1e12])


def test_a_start_of_the_users_is_tried_and_names_need_no_underscore():
    seen = []

    def start(_, times, failed, entry, weights):
        seen.append(times[0].sum() / failed.sum())
        return np.array([seen[0], 1])

    fit = fitted(model_of(lambda p, t: (t / p[0]) ** p[1], ("scale", "shape"), _create_initial_point=start)())
    assert seen == [pytest.approx(fitted(package.ExactExponentialFitter()).lambda_)]
    assert fit.shape == fit.shape_ == pytest.approx(fitted(package.ExactWeibullFitter()).rho_)
