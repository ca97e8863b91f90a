"""Integrals from one start to many ends, against distribution functions."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from lifelines_iwl.core.numerics.arrays import quiet
from lifelines_iwl.core.numerics.running import running_integrals


@pytest.mark.parametrize("sharpness", [0.3, 2, 400])
@pytest.mark.parametrize("law", [stats.gumbel_r, stats.gumbel_l, stats.logistic])
def test_every_end_keeps_its_relative_accuracy_however_small_its_integral(law, sharpness):
    centres = np.array([-3.0, 0, 5])
    shares = np.array([1e-200, 1e-40, 1e-9, 0.01, 0.5, 0.5, 0.999])
    owners = np.arange(3).repeat(shares.size)
    ends = centres[owners] + law.ppf(np.tile(shares, 3)) / sharpness
    edges = np.minimum(centres[:, None] + [-5000, -30, -7, 0, np.inf], ends[shares.size - 1 :: shares.size, None])

    def integrand(x, which):
        return law.logpdf(x, centres[which, None], 1 / sharpness), np.empty((0, *x.shape))

    (got,) = quiet(running_integrals)(integrand, edges, owners, ends, 1, 1e-9)
    assert_allclose(got, np.tile(shares, 3), rtol=1e-9)


def test_derivatives_are_integrated_too_and_an_empty_range_gives_nothing():
    ends = np.array([-40.0, -40, -2, 0.5, 3])
    edges = np.array([[-40.0, -40, -40], [-40, 0, 3]])

    def integrand(x, _):
        return stats.norm.logpdf(x), x[None]  # the derivative in the mean, over the density

    value, slope = running_integrals(integrand, edges, np.array([0, 1, 1, 1, 1]), ends, 2, 1e-10)
    assert_allclose(value, stats.norm.cdf(ends), rtol=1e-10)
    assert_allclose(slope, -stats.norm.pdf(ends), rtol=1e-8)
