"""The generalised gamma through the lognormal and far in both tails, against mpmath."""

import mpmath as mp
import numpy as np
import pytest
from numpy.testing import assert_allclose

from lifelines_iwl.core.families.laws.generalised_gamma import GENERALISED_GAMMA
from lifelines_iwl.core.families.location_scale import LOG_NORMAL


def log_density(z, skew):
    k = 1 / skew**2
    return mp.log(abs(skew)) + k * mp.log(k) - mp.loggamma(k) + k * (skew * z - mp.exp(skew * z))


def log_tail(z, skew):
    """Return the log of the tail beyond z, as seen from 0."""
    if abs(skew) > 0.05:
        k, x = 1 / skew**2, mp.exp(skew * z) / skew**2
        return mp.log(mp.gammainc(k, *((x, mp.inf) if skew * z > 0 else (0, x)), regularized=True))
    top, unit = log_density(z, skew), mp.sign(z) / (1 + abs(z))
    area = mp.quad(
        lambda v: mp.exp(log_density(z + v * unit, skew) - top),
        [0, 3, 10, 30, 90],
        method="gauss-legendre",
        maxdegree=4,
    )
    return top + mp.log(area * abs(unit))


def jet_in_mu_and_skew(function, z, skew):
    with mp.workdps(60):
        h = mp.mpf(1e-9)
        f = {
            (i, j): function(mp.mpf(z) - i * h, mp.mpf(skew) + j * h)
            for i, j in [(0, 0), (1, 0), (-1, 0), (0, 1), (0, -1), (1, 1), (-1, -1)]
        }
        across, along = (f[1, 0] - 2 * f[0, 0] + f[-1, 0]) / h**2, (f[0, 1] - 2 * f[0, 0] + f[0, -1]) / h**2
        cross = ((f[1, 1] - 2 * f[0, 0] + f[-1, -1]) / h**2 - across - along) / 2
        return np.array(
            [f[0, 0], (f[1, 0] - f[-1, 0]) / (2 * h), (f[0, 1] - f[0, -1]) / (2 * h), across, cross, along], float
        )


@pytest.mark.parametrize("skew", [-8, -0.7, -0.1001, -0.0999, -1e-6, 0.003, 0.0999, 0.1001, 0.27, 2])
@pytest.mark.parametrize("z", [-40, -0.3, 2, 25])
def test_the_density_and_the_smaller_tail(z, skew):
    for curve, function in (
        ("log_density", lambda *at: log_density(*at) - z),
        ("log_sf" if z > 0 else "log_cdf", log_tail),
    ):
        got, want = (
            GENERALISED_GAMMA.jet(curve, (0, 0, skew), np.exp(z))[[0, 2, 3, 7, 8, 9]],
            jet_in_mu_and_skew(function, z, skew),
        )
        assert_allclose(got[0], want[0], rtol=1e-12)
        if curve == "log_density" or want[0] > -1e4:  # further out, a tail's second derivatives cancel
            assert_allclose(got[1:], want[1:], rtol=1e-6, atol=1e-8, err_msg=curve)


@pytest.mark.parametrize("curve", ["log_density", "log_sf", "log_cdf", "log_hazard"])
def test_at_zero_it_is_the_lognormal(curve):
    t = np.exp([-9, -1, 0.2, 1, 3])
    got = GENERALISED_GAMMA.jet(curve, (0.3, 0.2, 0), t)[[0, 1, 2, 4, 5, 7]]
    assert_allclose(got, LOG_NORMAL.jet(curve, (0.3, 0.2), t), rtol=1e-10, atol=1e-12)


def test_quantiles_invert_both_tails_for_every_lambda_at_once():
    theta, log_sf = (
        (0.5, 1, np.array([[-3], [-0.2], [-0.05], [0], [1e-9], [0.09], [1]])),
        np.array([-1e-40, -0.01, -0.7, -100]),
    )
    got = GENERALISED_GAMMA.jet("log_sf", theta, GENERALISED_GAMMA.time_at(theta, log_sf))[0]
    assert_allclose(got, np.broadcast_to(log_sf, got.shape), rtol=1e-9)
