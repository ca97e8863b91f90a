"""A corrected copy's estimate corrects the answer that is asked for."""

import pickle

import numpy as np
import pandas as pd
import pytest
from cox_snell import bias_of, expected_cox_snell
from helpers import DATA, TEXTBOOK, example_rows, fit_rows
from laws import LAWS
from lifelines.exceptions import StatisticalWarning
from numpy.testing import assert_allclose
from own_laws import OwnWeibull
from pandas.testing import assert_frame_equal
from scipy import integrate, stats

import lifelines_iwl as package
from lifelines_iwl import ExactMixtureCureFitter, ExactRegressionFitter, ExactWeibullFitter, from_json
from lifelines_iwl import InverseWeightedLindleyFitter as Fitter

pytestmark = pytest.mark.filterwarnings("ignore::lifelines.exceptions.StatisticalWarning")
N = 12
TIMES = 10 * np.random.default_rng(0).weibull(1.5, N)


def point(fit, *question, **options):
    return fit.estimate(*question, **TEXTBOOK, **options)["estimate"].to_numpy()


def test_an_exponentials_log_life_is_low_by_one_over_2n():
    fit = package.ExactExponentialFitter().fit(TIMES)
    for question in (["median"], ["mean"], ["quantile", [1e-9, 0.1, 0.999]]):
        assert_allclose(point(fit.cmle(), *question), point(fit, *question) * np.exp(0.5 / N), rtol=1e-5)
    hazard = 5 / fit.lambda_ * np.exp(-0.5 / N)
    curves = {"cumulative_hazard": hazard, "survival_function": np.exp(-hazard), "hazard": hazard / 5}
    for name, want in (curves | {"cumulative_density": -np.expm1(-hazard)}).items():
        assert_allclose(point(fit.cmle(), name, 5), want, rtol=1e-5)


ANSWERS = {  # on the scale of their correction, and the way there
    "quantile": (0.1, lambda law: law.isf(0.9), np.log),
    "survival_function": (4.0, lambda law: law.sf(4.0), lambda share: np.log(-np.log(share))),
    "hazard": (4.0, lambda law: law.pdf(4.0) / law.sf(4.0), np.log),
    "density": (4.0, lambda law: law.pdf(4.0), np.log),
    "restricted_mean": (6.0, lambda law: integrate.fixed_quad(law.sf, 0, 6, n=60)[0], np.log),
}


@pytest.mark.parametrize("quantity", ANSWERS)
@pytest.mark.parametrize("fitter", [Fitter, package.GammaFitter, package.ExactLogNormalFitter])
def test_each_answer_matches_brute_force_under_censoring(fitter, quantity):
    times, failed = np.minimum(TIMES, 9), TIMES < 9
    fit = fitter().fit(times, failed)
    at, answer, scale = ANSWERS[quantity]
    mle = fit.params_.to_numpy()
    bias, covariance = expected_cox_snell(lambda at: LAWS[fitter](*at), mle, times, failed, 1e-3 * mle)
    want = bias_of(lambda at: scale(answer(LAWS[fitter](*at))), mle, bias, covariance, 1e-3 * mle)
    assert_allclose(scale(point(fit, quantity, at)) - scale(point(fit.cmle(), quantity, at)), want, atol=2e-4)


def test_a_regressions_lives_and_contrasts_have_their_least_squares_bias():
    x = np.cos(np.arange(N))
    model = ExactRegressionFitter(package.ExactLogNormalFitter).fit({"T": TIMES, "x": x}, "T")
    rows, sigma = pd.DataFrame({"x": [1.0, -0.5]}), np.exp(model.params_.iloc[-1])
    low_by = sigma * (2 / 2 + 1 / 4) / N  # the mean of a chi variable on N - 2 degrees of freedom, to first order
    want = point(model, rows, "quantile", 0.1) * np.exp(stats.norm.ppf(0.1) * low_by)
    assert_allclose(point(model.cmle(), rows, "quantile", 0.1), want, rtol=1e-5)

    ratio = {"versus": rows[1:], "contrast": "ratio"}
    assert_allclose(*(point(each, rows[:1], "median", **ratio) for each in (model.cmle(), model)), rtol=1e-5)
    design = np.column_stack([np.ones(N), x])
    leverages = np.diag(np.c_[[1, 1], rows] @ np.linalg.solve(design.T @ design, np.c_[[1, 1], rows].T))
    medians = point(model, rows, "median") * (1 - sigma**2 * leverages / 2)
    assert_allclose(point(model.cmle(), rows[:1], "median", versus=rows[1:]), medians[0] - medians[1], rtol=1e-4)


@pytest.mark.parametrize("kind", ["cases", "parametric"])
def test_after_a_bootstrap_the_replicates_correct_it(kind):
    fit = ExactWeibullFitter().fit(TIMES)
    copy = fit.bootstrap(200, kind=kind, rng=0)
    scale, shape = copy.correction_.replicates.T
    mean_log = np.log(stats.weibull_min.ppf(0.1, shape, scale=scale)).mean()
    assert_allclose(np.log(point(copy, "quantile", 0.1)), 2 * np.log(point(fit, "quantile", 0.1)) - mean_log)


@pytest.mark.parametrize("scheme", ["complete", "right", "interval", "late"])
def test_no_answer_depends_on_how_the_law_is_written(scheme):
    ours, own = (fit_rows(example_rows(scheme), fitter).cmle() for fitter in (ExactWeibullFitter, OwnWeibull))
    for question in (["mean"], ["quantile", 0.05], ["survival_function", 7], ["restricted_mean", 3]):
        assert_allclose(point(own, *question), point(ours, *question), rtol=1e-5)


CORRECTIONS = {
    "cmle": lambda fit: fit.cmle(),
    "ratio": lambda fit: fit.cmle(ratio=True),
    "acmle": lambda fit: fit.acmle(),
    "firth": lambda fit: fit.firth(),
    "bootstrap": lambda fit: fit.bootstrap(50, rng=0),
}


@pytest.mark.parametrize("method", CORRECTIONS)
def test_parameters_stay_as_reported_and_a_stored_copy_answers_alike(method):
    fit = Fitter().fit(package.iwl(2, 4).rvs(25, random_state=0))
    copy = CORRECTIONS[method](fit)
    assert_allclose([*point(copy, "phi"), *point(copy, "lambda")], copy.params_)
    assert_allclose(copy.median_survival_time_, package.iwl(*copy.params_).median())
    want = copy.estimate("quantile", [0.1, 0.5], **TEXTBOOK)
    assert not np.isclose(want["estimate"].iloc[1], copy.median_survival_time_, rtol=1e-4)
    for stored in (from_json(copy.to_json()), pickle.loads(pickle.dumps(copy))):
        assert_frame_equal(stored.estimate("quantile", [0.1, 0.5], **TEXTBOOK), want, rtol=1e-9)


def test_delta_limits_move_with_the_answer_and_likelihood_limits_do_not():
    fit = Fitter().fit(TIMES)
    plain, moved = (each.estimate("median", **TEXTBOOK).to_numpy() for each in (fit, fit.cmle()))
    assert_allclose(moved / moved[0, 0], plain / plain[0, 0])
    plain, moved = (each.estimate("median", method="rstar").to_numpy() for each in (fit, fit.cmle()))
    assert_allclose(moved[:, 1:], plain[:, 1:])
    assert fit.cmle().estimate("survival_function", 5, bound="lower", **TEXTBOOK)["upper"].item() == 1


def test_an_export_of_format_1_still_uses_its_corrected_parameters():
    loaded = from_json((DATA / "json_1" / "corrected.model.json").read_text())
    for each in (loaded, from_json(loaded.to_json())):
        assert_allclose(point(each, "median"), package.iwl(*loaded.params_).median())


def weak_fit(fitter, seed):
    rng = np.random.default_rng(seed)
    life = np.where(rng.random(40) < 0.3, np.inf, 5 * rng.weibull(1.3, 40))
    end = rng.uniform(2, 25, 40)
    return fitter.fit(np.minimum(life, end), life < end)


@pytest.mark.parametrize("seed", [1, 2])
@pytest.mark.parametrize(
    "fitter",
    [
        Fitter(),
        package.GompertzFitter(),
        package.ExactGeneralizedGammaFitter(),
        package.ExactSplineFitter(),
        package.LogisticFitter(),
        ExactMixtureCureFitter(ExactWeibullFitter),
    ],
    ids=lambda fitter: type(fitter).__name__,
)
def test_no_corrected_curve_turns_back_or_depends_on_what_else_is_asked(fitter, seed):
    copy = weak_fit(fitter, seed).cmle(ratio=True)
    times = np.concatenate([[0], np.geomspace(1e-6, 1e9, 400), [np.inf]])
    shares = np.concatenate([[0], stats.logistic.cdf(np.linspace(-25, 25, 300)), [1]])
    for quantity, at in {"cumulative_hazard": times, "quantile": shares, "restricted_mean": times[:-1:10]}.items():
        curve = point(copy, quantity, at)
        noise = 1e-7 if quantity == "restricted_mean" else 1e-12  # the first is an integral
        assert (curve[1:] >= curve[:-1] - noise * np.abs(np.nan_to_num(curve[:-1]))).all()
        assert_allclose(point(copy, quantity, at[len(at) // 2]), curve[len(at) // 2])
    assert_allclose(
        point(copy, "survival_function", times), np.exp(-point(copy, "cumulative_hazard", times)), atol=1e-12
    )
    assert_allclose(point(copy, "median"), point(copy, "quantile", 0.5))


def test_a_mean_that_is_nearly_infinite_is_left_as_it_is_with_a_warning():
    times = stats.invgamma.ppf((np.arange(15) + 0.5) / 15, 1.0)
    fit = package.InverseGammaFitter().fit(times)
    assert 1 < fit.shape_ < 1.1
    with pytest.warns(StatisticalWarning, match="The bias of the mean is too large"):
        assert_allclose(point(fit.cmle(), "mean"), point(fit, "mean"))


def test_corrected_causes_correct_an_answer_about_them_all():
    rng = np.random.default_rng(0)
    lives = rng.exponential([[3], [6]], (2, 30))
    fits = {k: package.ExactExponentialFitter().fit(lives.min(axis=0), lives.argmin(axis=0) == k) for k in (0, 1)}
    biases = [fit.cmle().correction_.bias[0] for fit in fits.values()]
    means = np.array([fit.lambda_ for fit in fits.values()])
    variances = [2 * mean**2 * np.log(fit.cmle(log_scale=True).lambda_ / mean) + 2 * bias * mean
                 for fit, mean, bias in zip(fits.values(), means, biases, strict=True)]  # fmt: skip
    want = bias_of(lambda at: -np.log((1 / at).sum()), means, biases, np.diag(variances), 1e-3 * means)
    plain, corrected = package.combine_causes(fits), package.combine_causes({k: fit.cmle() for k, fit in fits.items()})
    for each in (corrected, from_json(corrected.to_json())):
        assert_allclose(np.log(point(plain, "mean") / point(each, "mean")), want, atol=1e-5)
        assert (np.diff(point(each, "cumulative_incidence", np.geomspace(0.01, 99, 30), cause=1)) > -1e-12).all()
