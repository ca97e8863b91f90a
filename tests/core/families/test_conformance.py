"""What every family must do, against SciPy's distributions. A new family needs only its line in laws.py."""

import numpy as np
import pytest
from helpers import SCHEMES, core_fit, example_rows, fit_rows, numeric_hessian
from laws import LAWS, RICHER
from lifelines.exceptions import ConvergenceError
from numpy.testing import assert_allclose
from scipy import integrate, stats

from lifelines_iwl.core.data.sample import Sample
from lifelines_iwl.core.estimation.fit import fit_all
from lifelines_iwl.core.estimation.likelihood import Likelihood
from lifelines_iwl.core.inference.quantities.lifetime import Units

CASES = {fitter: (law, [0.9, 0.6]) for fitter, law in LAWS.items() if not fitter._special_case} | RICHER


@pytest.fixture(params=CASES, ids=lambda fitter: fitter()._name)
def fitter(request):
    return request.param


@pytest.fixture
def point(fitter):
    return np.array(CASES[fitter][1])


def law_of(fitter, theta):
    return CASES[fitter][0](*(each.value_at(theta[each.axis]) for each in fitter()._family.parameters))


def is_cured(fitter):
    return fitter()._family.uncured is not None


def jet_of(function, point):
    slope = [(function(point + h) - function(point - h)) / 2e-6 for h in 1e-6 * np.eye(point.size)]
    return [
        function(point),
        *slope,
        *numeric_hessian(function, point, np.full(point.size, 2e-4))[np.triu_indices(point.size)],
    ]


def test_curves_have_exact_derivatives(fitter, point):
    t = law_of(fitter, point).isf(np.array([0.8, 0.5, 1e-4 + 0.35 * is_cured(fitter)]))
    curves = {
        "log_density": lambda law: law.logpdf(t),
        "log_sf": lambda law: law.logsf(t),
        "log_cdf": lambda law: law.logcdf(t),
        "log_hazard": lambda law: law.logpdf(t) - law.logsf(t),
    }
    for name, curve in curves.items():
        want = jet_of(lambda theta, curve=curve: curve(law_of(fitter, theta)), point)
        for shape in ((), (3,)):  # parameters that the times share take another route
            got = fitter()._family.jet(name, [np.full(shape, point[0]), *point[1:]], t)
            assert_allclose(got, want, rtol=2e-5, atol=2e-5, err_msg=name)
            assert_allclose(got[0], want[0], rtol=1e-11, err_msg=name)


@pytest.mark.parametrize("t", [[1e-300, 1e-9, 0.7, 30, 1e9, 1e300], [-1, 0, 1, np.inf]])
def test_the_value_alone_is_that_of_the_jet(fitter, point, t):
    family, theta = fitter()._family, point[:, None, None] + [[0], [-0.05]]
    assert_allclose(family.log_survival(theta, np.array([t])), family.jet("log_sf", theta, [t])[0], rtol=1e-12)


def test_quantiles_invert_both_tails(fitter, point):
    log_sf = np.array([-1e-30, -1e-6, -0.7, *([-1.17] if is_cured(fitter) else [-30, -300])])
    t = fitter()._family.time_at(point, log_sf)
    assert_allclose(fitter()._family.jet("log_sf", point, t)[0], log_sf, rtol=1e-9)
    assert_allclose(t[1:3], law_of(fitter, point).isf(np.exp(log_sf[1:3])), rtol=1e-8)


def test_draws_follow_the_law(fitter, point):
    draws = fitter()._family.draw(point, (5000,), np.random.default_rng(0).spawn(2))
    for theta, is_its_law in ((point, True), (point + 0.2, False)):
        ever = law_of(fitter, theta).cdf(1e30)  # the cured come after all the rest, in any order
        shares = np.where(draws < np.inf, law_of(fitter, theta).cdf(draws), ever + (1 - ever) * np.linspace(0, 1, 5000))
        p = stats.kstest(shares, "uniform").pvalue
        assert p > 0.01 if is_its_law else p < 1e-3


@pytest.mark.parametrize("age", [0, 1.5])
def test_areas_and_their_derivatives_match_quadrature(fitter, point, age):
    nodes, weights = np.polynomial.legendre.leggauss(400)

    def log_area(theta, span):
        law, u = law_of(fitter, theta), (nodes + 1) / 2
        t, dt = (span * u**2, 2 * span * u) if span < np.inf else ((u / (1 - u)) ** 2, 2 * u / (1 - u) ** 3)
        with np.errstate(all="ignore"):
            return np.log(weights @ (np.nan_to_num(law.sf(age + t)) * dt) / 2 / (law.sf(age) if age else 1))

    units = Units(fitter()._family, point[:, None], np.array([age], float))
    alive, lost = units.time_alive_and_lost(np.array([3.0]))
    assert_allclose(alive[:, 0], jet_of(lambda theta: log_area(theta, 3), point), atol=2e-6)
    assert_allclose(lost[:, 0], jet_of(lambda theta: np.log(3 - np.exp(log_area(theta, 3))), point), atol=1e-5)
    if is_cured(fitter):
        assert units.mean() == np.inf
        return
    assert_allclose(
        units.area_jet(derivatives=True)[:, 0], jet_of(lambda theta: log_area(theta, np.inf), point), atol=2e-5
    )
    assert_allclose(units.area_jet(derivatives=False)[0], log_area(point, np.inf), atol=1e-7)


@pytest.mark.parametrize("a", [-3, 9])
def test_restricted_means_of_diffuse_and_sharp_laws(fitter, point, a):
    family, theta = fitter()._family, np.array([a, *point[1:]])
    if fitter not in LAWS:  # whose laws in SciPy lose their digits there
        theta[0] = point[0] * (0.9 if a < 0 else 3)
        theta[2:] -= 4 * is_cured(fitter)
    end = float(family.time_at(theta, np.log(0.05)))
    cuts = np.log(np.maximum(family.time_at(theta, np.log([1 - 1e-9, 0.99, 0.9, 0.5, 0.1, 0.05])), 1e-20 * end))
    want = np.exp(cuts[0]) * law_of(fitter, theta).sf(np.exp(cuts[0]))
    want += integrate.quad(
        lambda y: np.exp(y) * law_of(fitter, theta).sf(np.exp(y)), *cuts[[0, -1]], points=cuts, epsabs=0
    )[0]
    assert_allclose(Units(family, theta[:, None], np.zeros(1)).restricted_mean(np.array([end])), want, rtol=1e-7)


@pytest.mark.parametrize("scheme", SCHEMES)
def test_a_batch_equals_single_fits(fitter, scheme):
    growth = 1.1 if hasattr(fitter(), "knot_locations") else 10.0  # whose knots are given
    problems = [example_rows(scheme, seed=seed, scale=growth ** (2 * seed - 4)) for seed in range(5)]
    batch = fit_all(Likelihood.plain(fitter()._family, Sample(*np.stack(problems, axis=1))))
    assert batch.found.all() if fitter in LAWS else batch.found.any()
    for rows, theta, value, covariance in zip(problems, batch.beta, batch.value, batch.covariance, strict=True):
        if np.isnan(value):
            with pytest.raises(ConvergenceError):
                fit_rows(rows, fitter)
            continue
        single = fit_rows(rows, fitter)
        assert_allclose([*theta, value], [*single._theta, single.log_likelihood_], rtol=1e-8)
        assert_allclose(
            covariance, core_fit(single).covariance[0], rtol=1e-5, atol=1e-6 * np.sqrt(np.prod(covariance.diagonal()))
        )
