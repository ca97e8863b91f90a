import autograd
import mpmath as mp
import numpy as np
import oracle
import pytest
from helpers import SCHEMES, example_rows, numeric_hessian, table
from numpy.testing import assert_allclose

from lifelines_iwl.core.data.sample import Sample
from lifelines_iwl.core.estimation.likelihood import Likelihood
from lifelines_iwl.core.estimation.pooling import row_jets
from lifelines_iwl.core.families.laws.lindley import LINDLEY


def test_tail_derivatives_match_the_reference():
    want = table("functions.csv")
    phi, lam = want["phi"], want["lambda"]
    sf, cdf = (LINDLEY.jet(curve, np.log([phi, lam]), want["t"]) for curve in ("log_sf", "log_cdf"))
    got = {
        "dlogsf_dphi": sf[1] / phi,
        "dlogsf_dlambda": sf[2] / lam,
        "dlogcdf_dphi": cdf[1] / phi,
        "dlogcdf_dlambda": cdf[2] / lam,
        "d2logsf_dphi2": (sf[3] - sf[1]) / phi**2,
        "d2logsf_dphi_dlambda": sf[4] / (phi * lam),
        "d2logsf_dlambda2": (sf[5] - sf[2]) / lam**2,
    }
    for name, values in got.items():
        assert_allclose(values, want[name], rtol=1e-8, atol=1e-290, err_msg=name)


@pytest.mark.parametrize(
    ("row", "phi", "lam"),
    [
        ((3, 3, 1), 0.6, 2),
        ((3, 3 + 1e-12, 0), 0.6, 2),
        ((1, 1.002, 0), 4, 2),
        ((0.01, 0.0101, 0), 2, 4),
        ((1e40, 2e40, 0), 2, 4),
        ((1e3, 1e9, 0), 1e-7, 1e-7),
        ((0, 0.5, 0), 1e-7, 0.3),
        ((1, 2, 0.5), 50, 80),
        ((9, np.inf, 8), 30, 5),
    ],
)
def test_each_kind_of_row_has_exact_derivatives(row, phi, lam):
    theta = np.log([phi, lam])
    got = row_jets(LINDLEY, theta[:, None, None], Sample(*np.array([*row, 1.0]).reshape(4, 1, 1))).ravel()
    want = [
        mp.diff(lambda a, b: oracle.row_log_likelihood(*row, mp.exp(a), mp.exp(b)), theta, order)
        for order in [(0, 0), (1, 0), (0, 1), (2, 0), (1, 1), (0, 2)]
    ]
    assert_allclose(got, np.array(want, float), rtol=1e-8, atol=1e-11)


@pytest.mark.parametrize("scheme", SCHEMES)
def test_a_batch_gives_each_problem_its_own_likelihood(scheme):
    lower, upper, entry, _ = example_rows(scheme, n=60)
    rng = np.random.default_rng(0)
    weights, theta = rng.integers(0, 3, (5, 60)).astype(float), rng.normal(size=(7, 2))
    problems = np.array([4, 0, 0, 2, 3, 1, 4])
    values, *_ = Likelihood.plain(LINDLEY, Sample(lower[None], upper[None], entry[None], weights))(theta, problems)
    want = [
        oracle.log_likelihood((lower, upper, entry, weights[i]), *np.exp(at))
        for i, at in zip(problems, theta, strict=True)
    ]
    assert_allclose(values, want, rtol=1e-10)


@pytest.mark.parametrize("hook", ["_cumulative_hazard", "_log_hazard", "_log_1m_sf", "_density", "_survival_function"])
def test_autograd_sees_two_exact_derivatives(fit, hook):
    def total(params):
        return getattr(fit, hook)(params, np.array([0.5, 3, 40])).sum()

    point = np.array([0.7, 2.5])
    assert_allclose(autograd.hessian(total)(point), numeric_hessian(total, point, [1e-4, 1e-4]), rtol=1e-5, atol=1e-7)


def test_autograd_differentiates_in_time_and_refuses_a_third_derivative(fit):
    point, t = np.array([0.7, 2.5]), np.array([0.5, 3, 40])
    assert_allclose(autograd.elementwise_grad(fit._cumulative_hazard, 1)(point, t), fit._hazard(point, t))
    assert_allclose(autograd.elementwise_grad(fit._cumulative_density, 1)(point, t), fit._density(point, t))
    with pytest.raises(NotImplementedError):
        autograd.jacobian(autograd.hessian(lambda params: fit._cumulative_hazard(params, 3.0)))(point)
