"""A user's class that lifelines can fit is fitted here too, whichever way it is written."""

import pickle

import autograd.numpy as anp
import numpy as np
import pytest
from autograd.scipy.special import logsumexp
from autograd.scipy.stats import norm
from lifelines import LogLogisticFitter
from lifelines.exceptions import StatisticalWarning
from numpy.testing import assert_allclose
from own_laws import OwnGamma, OwnWeibull
from scipy import optimize, stats

import lifelines_iwl as package
from lifelines_iwl import ExactUnivariateFitter, ExactWeibullFitter

LIVES = 10 * np.random.default_rng(0).weibull(1.4, 80)


def model_of(names=("a_", "b_"), **hooks):
    return type("Mine", (ExactUnivariateFitter,), {"_fitted_parameter_names": list(names)} | hooks)


def weibull(p, t):
    return (t / p[0]) ** p[1]


FORMS = {
    "logsumexp": lambda p, t: np.log(2) - logsumexp(anp.array([-weibull(p, t)] * 2), axis=0),
    "prod": lambda p, t: anp.prod(anp.array([t ** p[1], p[0] ** -p[1] + 0 * t]), axis=0),
    "einsum": lambda p, t: anp.einsum("i,i,i->i", t ** (p[1] / 2), t ** (p[1] / 2), p[0] ** -p[1] + 0 * t),
    "full": lambda p, t: (t / anp.full(t.shape, p[0])) ** p[1],
    "split": lambda p, t: weibull(anp.split(p, 2), t),
    "sort": lambda p, t: anp.sort(anp.array([p[0] + 100, p[0]]))[0] ** -p[1] * t ** p[1],
}


@pytest.mark.parametrize("form", FORMS)
def test_any_function_of_whole_arrays_gives_the_exact_fit(form):
    got, want = (
        model_of(_cumulative_hazard=lambda _, p, t: FORMS[form](p, t))().fit(LIVES),
        ExactWeibullFitter().fit(LIVES),
    )
    assert_allclose(got.params_, want.params_, rtol=1e-6)
    assert_allclose(got.variance_matrix_, want.variance_matrix_, rtol=1e-6)


def test_a_survival_function_is_enough():
    fit = model_of(_survival_function=lambda _, p, t: anp.exp(-weibull(p, t)))().fit(LIVES)
    assert_allclose(fit.estimate("median"), ExactWeibullFitter().fit(LIVES).estimate("median"), rtol=1e-5)


def test_bounds_are_those_in_force_at_each_fit_and_a_fit_keeps_its_own():
    fit = OwnWeibull().fit(LIVES)
    before = fit.estimate("median")
    fit._bounds = [(0, None), (2, None)]
    with pytest.raises(package.NoMaximumError):
        fit.fit(LIVES)
    assert_allclose(pickle.loads(pickle.dumps(fit)).estimate("median"), before)
    fit._bounds[1] = (1.3, None)
    assert fit.fit(LIVES).estimate("rho", method="delta")["lower"].item() > 1.3


def test_bounds_may_come_from_the_data():
    def start(self, times, *_):
        self._bounds = [(times[0].max(), None), (0, None)]
        return np.array([2 * times[0].max(), 1])

    with pytest.raises(package.NoMaximumError):
        model_of(_cumulative_hazard=lambda _, p, t: weibull(p, t), _create_initial_point=start)().fit(LIVES)


@pytest.mark.parametrize("censoring", ["right", "left", "interval"])
def test_lifelines_own_start_works(censoring):
    hooks = {name: getattr(LogLogisticFitter, name) for name in ("_create_initial_point", "_cumulative_hazard")}
    data = (LIVES, LIVES + 1) if censoring == "interval" else (LIVES, np.arange(80) % 4 > 0)
    fits = (getattr(kind(), f"fit_{censoring}_censoring")(*data) for kind in (model_of(**hooks), LogLogisticFitter))
    assert_allclose(*(fit.params_ for fit in fits), rtol=1e-3)


@pytest.mark.parametrize(
    "pieces",
    [
        lambda t: (anp.minimum(t, 2), anp.clip(t - 2, 0, 4), anp.maximum(t - 6, 0)),
        lambda t: anp.diff(anp.array([0 * t, *((t + knot - anp.abs(t - knot)) / 2 for knot in (2, 6)), t]), axis=0),
    ],
)
def test_a_failure_on_a_knot_belongs_to_the_piece_before_it(pieces):
    t = np.ceil(LIVES / 2)
    model = model_of(["a_", "b_", "c_"], _cumulative_hazard=lambda _, p, t: sum(p[k] * pieces(t)[k] for k in range(3)))
    failures = np.histogram(t, [0, 2.5, 6.5, 99])[0]
    assert_allclose(model().fit(t).params_, failures / np.sum(pieces(t), axis=1), rtol=1e-6)


def test_a_failure_at_a_laws_first_time_has_a_hazard():
    t = np.append(2, 2 + LIVES)
    fit = model_of(["rate_"], _cumulative_hazard=lambda _, p, t: p[0] * anp.maximum(t - 2, 0))().fit(t)
    assert fit.rate_ == pytest.approx(81 / LIVES.sum())


@pytest.mark.parametrize("question", [("median",), ("quantile", 0.1), ("survival_function", 5)])
def test_an_answer_from_an_age_at_which_the_function_is_clipped_warns(question):
    with pytest.warns(StatisticalWarning, match="loses its digits"):
        OwnGamma().fit(LIVES).estimate(*question, conditional_after=2000, method="delta")


def test_a_mean_from_such_an_age_is_refused():
    with pytest.raises(ValueError, match="lost its digits"):
        OwnGamma().fit(LIVES).estimate("mean", conditional_after=2000)


def test_a_mixture_has_the_peak_that_its_initial_point_leads_to():
    def survival(_, p, t):
        return p[0] * norm.cdf((p[1] - anp.log(t)) / p[2]) + (1 - p[0]) * norm.cdf((p[3] - anp.log(t)) / p[4])

    bounds = [(0, 1), (None, None), (0, None), (None, None), (0, None)]
    model = model_of(["share_", "mu_", "sigma_", "nu_", "tau_"], _survival_function=survival, _bounds=bounds)
    y = np.random.default_rng(0).normal([0] * 25 + [2.5] * 35, 0.6).round(1)
    start = [0.4, 0, 0.6, 2.5, 0.6]

    def depth(p):
        return -np.log(p[0] * stats.norm.pdf(y, *p[1:3]) + (1 - p[0]) * stats.norm.pdf(y, *p[3:])).sum()

    with pytest.warns(StatisticalWarning, match="local peak"):
        fit = model().fit(np.exp(y), initial_point=start)
    assert_allclose(fit.params_, optimize.minimize(depth, start, method="Nelder-Mead", tol=1e-8).x, atol=1e-4)
    estimate, lower, upper = fit.estimate("median").iloc[0]
    assert lower < estimate < upper
