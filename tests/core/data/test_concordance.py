import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from lifelines.utils import concordance_index
from numpy.testing import assert_allclose

from lifelines_iwl.core.data.concordance import concordance


@given(st.integers(0, 10**6))
def test_weights_and_ties_count_as_lifelines_counts_repeats(seed):
    rng = np.random.default_rng(seed)
    times, scores, weights = (1.0 * rng.integers(1, high, 40) for high in (12, rng.integers(2, 40), 5))
    failed = rng.random(40) < 0.6
    want = concordance_index(*(each.repeat(weights.astype(int)) for each in (times, scores, failed)))
    assert_allclose(concordance(times, failed, weights, scores), want, rtol=1e-12)


def test_no_comparable_pair_gives_a_half():
    assert concordance(np.ones(2), np.ones(2, bool), np.ones(2), np.arange(2.0)) == 0.5


@given(st.integers(0, 10**6))
def test_only_rows_at_risk_together_are_compared(seed):
    rng = np.random.default_rng(seed)
    times, scores, weights = (1.0 * rng.integers(1, high, 40) for high in (12, 9, 5))
    failed, entry = rng.random(40) < 0.6, np.floor(rng.random(40) * (times + 1))
    first, ages = times[:, None], np.where(failed & (entry == times), entry - 0.5, entry)
    pairs = failed[:, None] & ((first < times) | ((first == times) & ~failed)) & (ages < first)
    want = np.average((np.sign(scores - scores[:, None]) + 1) / 2, weights=pairs * np.outer(weights, weights))
    assert_allclose(concordance(times, failed, weights, scores, entry), want, rtol=1e-12)
