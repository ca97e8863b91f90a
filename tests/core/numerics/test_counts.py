import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from lifelines_iwl.core.numerics.counts import BinomialSums


def sums_of(trials, chances):
    chances = np.atleast_2d(chances)
    return BinomialSums.of(np.array(trials, float), chances, chances @ trials)


@pytest.mark.parametrize(("n", "p"), [(1, 0.5), (7, 0), (7, 1), (25, 0.5), (40, 0.999), (10**6, 3e-6), (10**9, 0.3)])
def test_one_binomial(n, p):
    counts = np.append(stats.binom.ppf([1e-4, 0.025, 0.5, 0.975], n, p), [-1, n])
    assert_allclose([sums_of([n], [p]).cdf(k)[0] for k in counts], stats.binom.cdf(counts, n, p), atol=3e-6)


def test_unequal_chances_match_the_convolution():
    chances, trials, mass = np.random.default_rng(0).beta(0.5, 0.5, 60), 1 + np.arange(60) % 3, [1.0]
    for n, p in zip(trials, chances, strict=True):
        mass = np.convolve(mass, stats.binom.pmf(np.arange(n + 1), n, p))
    assert_allclose([sums_of(trials, chances).cdf(k)[0] for k in range(mass.size)], mass.cumsum(), atol=1e-4)


def test_a_mixtures_quantiles():
    chances, shares = np.array([[0.01], [0.2], [0.9]]), np.array([0, 0.025, 0.5, 0.975, 1])
    weights = np.array([0.02, 0.58, 0.4])
    cdf = weights @ stats.binom.cdf(np.arange(501), 500, chances)
    assert sums_of([500], chances).mixture_quantiles(weights, shares, 500) == [
        0,
        *np.searchsorted(cdf, shares[1:-1]),
        500,
    ]
