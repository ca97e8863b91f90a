"""Taylor arithmetic against nested autograd."""

import autograd.numpy as anp
import numpy as np
import pytest
from autograd import elementwise_grad, hessian, jacobian
from autograd.scipy import special
from lifelines.utils.safe_exp import safe_exp
from numpy.testing import assert_allclose

from lifelines_iwl.core.numerics.series import jets_of

FUNCTIONS = [
    lambda p, t: p[0] * t ** p[1] - anp.log1p(t / p[2]) + 2 ** (p[0] - t),
    lambda p, t: anp.sqrt(t + p[0]) / anp.square(p[1] + t) - anp.expm1(-p[2] * t) + 1 / t,
    lambda p, t: anp.where(t < 1, p[0] * t, anp.maximum(t - 2, 0) ** 3 * p[1]) + anp.clip(t * p[2], 0, 1),
    lambda p, t: special.erf(p[0] * t) + anp.logaddexp(p[1] * t, p[2]) + safe_exp(p[1] * t) * special.gammaln(p[2]),
    lambda p, t: anp.dot(anp.stack([t, t**2], axis=1), anp.cumsum(p)[1:] ** 2) + anp.sum(anp.outer(t, p) ** 2, axis=1),
]


@pytest.mark.parametrize("function", FUNCTIONS)
def test_two_derivatives_of_a_function_and_of_its_slope_in_log_time(function):
    theta, t = np.array([0.3, -0.4, 0.1]), np.array([0.5, 1.5, 3.0])
    curves = (
        lambda theta: function(anp.exp(theta), t),
        lambda theta: t * elementwise_grad(function, 1)(anp.exp(theta), t),
    )
    found = jets_of(function, np.tile(np.exp(theta), (3, 1)), t, with_time=True)
    for jet, curve in zip(found, curves, strict=True):
        want = np.vstack([curve(theta), jacobian(curve)(theta).T, hessian(curve)(theta).T[np.triu_indices(3)]])
        assert_allclose(jet, want, rtol=1e-11, atol=1e-13)
    assert_allclose(jets_of(function, np.tile(np.exp(theta), (3, 1)), t, with_time=False), found[:1], rtol=1e-12)


@pytest.mark.parametrize("function", FUNCTIONS)
def test_many_times_get_the_jets_that_a_few_do(function):
    parameters, t = np.tile(np.exp([0.3, -0.4, 0.1]), (3, 1)), np.array([0.5, 1.5, 3.0])
    few, many = (jets_of(function, parameters, np.tile(t, count), with_time=True) for count in (1, 400))
    assert_allclose(many, np.tile(few, 400), rtol=1e-12, atol=1e-14)
