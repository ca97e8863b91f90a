import math
import pickle
import warnings

import mpmath as mp
import numpy as np
import oracle
import pytest
from helpers import table
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, stats

from lifelines_iwl import iwl

pytestmark = pytest.mark.filterwarnings("error")
powers = lambda low, high: st.floats(low, high).map(lambda power: 10.0**power)  # noqa: E731


def test_logs_match_the_reference_far_into_both_tails():
    want = table("functions.csv")
    args = want["t"], want["phi"], want["lambda"]
    assert_allclose(iwl.logpdf(*args), want["logpdf"], rtol=1e-10, atol=1e-10)
    assert_allclose(iwl.logcdf(*args), want["logcdf"], rtol=1e-10, atol=1e-300)
    assert_allclose(iwl.logsf(*args), want["logsf"], rtol=1e-10, atol=1e-300)
    assert_allclose(iwl.hazard(*args), np.exp(want["loghazard"]), rtol=1e-10, atol=1e-300)


def test_properties_match_the_reference():
    want = table("properties.csv")
    law = iwl(want["phi"], want["lambda"])
    got = dict(zip(["mean", "variance", "skewness", "excess_kurtosis"], law.stats("mvsk"), strict=True))
    got |= {"entropy": law.entropy(), "mode": law.mode(), "median": law.median(), "hazard_peak_time": law.hazard_peak()}
    for i in "1234":
        got |= {f"mrl{i}": law.mean_residual_life(want[f"t{i}"]), f"rmst{i}": law.restricted_mean(want[f"t{i}"])}
    for name, values in got.items():
        finite = np.isfinite(want[name])
        assert_allclose(values[finite], want[name][finite], rtol=1e-8, err_msg=name)
        assert not np.isfinite(values[~finite]).any(), name


@given(powers(-9, 6.7), powers(-9, 12), st.floats(-40, 40), powers(-30, 3), st.booleans())
def test_both_tails_match_mpmath(phi, lam, z, ratio, near_centre):
    x = (phi + 1) * (np.exp(z / np.sqrt(phi + 100)) if near_centre else ratio)
    t = lam / x
    sf, cdf = oracle.tails(t, phi, lam)
    want = [mp.log1p(-other) if other < 0.5 else mp.log(own) for own, other in ((sf, cdf), (cdf, sf))]
    assert_allclose([iwl.logsf(t, phi, lam), iwl.logcdf(t, phi, lam)], np.array(want, float), rtol=1e-9, atol=1e-300)


@pytest.mark.parametrize(("t", "phi", "lam"), [(1e305, 1e-9, 1e-30), (1e305, 3, 1e-30), (1e-250, 0.5, 2)])
def test_tails_survive_underflow_and_huge_ratios(t, phi, lam):
    sf, cdf = oracle.tails(t, phi, lam)
    assert_allclose(
        [iwl.logsf(t, phi, lam), iwl.logcdf(t, phi, lam)], [float(mp.log(sf)), float(mp.log(cdf))], rtol=1e-10
    )


@given(powers(-0.3, 6), powers(-9, 12), powers(-100, -0.01))
def test_quantiles_invert_both_tails(phi, lam, share):
    law = iwl(phi, lam)
    assert_allclose([law.cdf(law.ppf(share)), law.sf(law.isf(share))], share, rtol=1e-9)


def test_limits_at_both_ends_of_time():
    law, ends = iwl(0.6, 3), [-1, 0, 5e-324, np.inf]
    assert_array_equal(law.pdf(ends), 0)
    assert_array_equal(law.hazard(ends), 0)
    assert_array_equal(law.sf(ends), [1, 1, 1, 0])
    assert_array_equal(law.logcdf(ends), [-np.inf, -np.inf, -np.inf, 0])
    assert_array_equal(law.ppf([0, 1]), [0, np.inf])
    assert_array_equal(law.restricted_mean([0, np.inf]), [0, np.inf])
    assert iwl.isf(0.5, 1e-6, 1) == np.inf
    assert_allclose([iwl(3, 2).mean_residual_life(0), iwl(3, 2).restricted_mean(np.inf)], iwl(3, 2).mean())


def test_missing_moments_are_infinite():
    assert_array_equal(iwl.stats(1, 2, moments="mv"), [np.inf, np.inf])
    assert iwl.moment(3, 2.5, 1) == iwl.central_moment(3, 3, 1) == iwl.stats(2.5, 1, moments="s") == np.inf
    assert iwl.moment(2, 1.5, 1, loc=1) == np.inf


@pytest.mark.parametrize("order", [-1.5, 0, 0.3, 2, 5])
def test_moments_match_quadrature(order):
    law, cuts = iwl(7.5, 3), [0, 0.3, 1, 10, mp.inf]
    assert_allclose(law.moment(order), float(mp.quad(lambda t: t**order * oracle.pdf(t, 7.5, 3), cuts)), rtol=1e-12)
    if order in (0, 2, 5):
        mean = law.mean()
        want = mp.quad(lambda t: (t - mean) ** order * oracle.pdf(t, 7.5, 3), cuts)
        assert_allclose(law.central_moment(order), float(want), rtol=1e-12)


def test_phi_one_is_the_inverse_lindley():
    t, lam = np.geomspace(0.1, 100, 9), 2.5
    assert_allclose(iwl.cdf(t, 1, lam), (1 + lam / ((1 + lam) * t)) * np.exp(-lam / t), rtol=1e-12)


def test_the_sampler_draws_the_mixture():
    draws = iwl.rvs(0.7, 1.2, size=20_000, random_state=0)
    assert stats.kstest(draws, iwl(0.7, 1.2).cdf).pvalue > 0.05
    assert stats.kstest(draws, stats.invgamma(0.7, scale=1.2).cdf).pvalue < 1e-9


@pytest.mark.parametrize("method", ["hazard", "mean_residual_life", "restricted_mean"])
def test_extra_methods_broadcast_and_give_nan_for_invalid_shapes(method):
    function = getattr(iwl, method)
    grid = function([[1], [5]], [1.5, 3, -1], 2)
    assert_allclose(grid[:, :2], [[function(t, phi, 2) for phi in (1.5, 3)] for t in (1, 5)])
    assert np.isnan(grid[:, 2]).all()


def test_loc_and_scale_move_the_extra_methods():
    plain, moved = iwl(5, 2), iwl(5, 2, loc=3, scale=10)
    assert_allclose(moved.hazard(13), plain.hazard(1) / 10)
    assert_allclose(moved.mean_residual_life(13), 10 * plain.mean_residual_life(1))
    assert_allclose(
        [moved.restricted_mean(13), moved.mode()], [3 + 10 * plain.restricted_mean(1), 3 + 10 * plain.mode()]
    )
    assert_allclose([moved.central_moment(2), moved.moment(2) - moved.mean() ** 2], moved.var())


def test_fit_holds_loc_and_scale_and_takes_censored_data(aircraft, fit):
    data = stats.CensoredData.right_censored(aircraft["T"], aircraft["E"] == 0)
    assert_allclose(iwl.fit(data), (fit.phi_, fit.lambda_, 0, 1), rtol=1e-12)
    mixed = stats.CensoredData(uncensored=[3, 5, 9], left=[2], right=[12], interval=[[4, 7]])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        generic = stats.rv_continuous.fit(iwl, mixed, 1, 1, floc=1, fscale=2)
    assert_allclose(iwl.fit(mixed, floc=1, fscale=2), generic, rtol=1e-3)


def test_fit_can_hold_a_shape_or_free_the_scale(aircraft):
    assert iwl.fit(aircraft["T"], fphi=1)[::2] == (1, 0)
    freed = iwl.fit(aircraft["T"], fscale=None)
    assert iwl.nnlf(freed, aircraft["T"]) < iwl.nnlf(iwl.fit(aircraft["T"]), aircraft["T"])


def test_a_frozen_law_survives_pickling():
    assert pickle.loads(pickle.dumps(iwl(2, 4))).hazard(3) == iwl.hazard(3, 2, 4)


@pytest.mark.parametrize(("phi", "lam"), [(3, 1e-5), (3, 1e7), (1.02, 2), (5e4, 1e5)])
def test_expect_gives_the_mean_at_any_scale(phi, lam):
    assert_allclose(iwl(phi, lam, loc=lam).expect(), lam + iwl.mean(phi, lam), rtol=1e-8)


def test_expect_takes_functions_and_bounds():
    law = iwl(0.64, 2.8)
    assert (law.expect(), law.expect(lambda t: -(t**3)), iwl(1, 2).expect(), law.expect(math.exp)) == (
        np.inf,
        -np.inf,
        np.inf,
        np.inf,
    )
    assert_allclose(law.expect(np.sqrt), law.moment(0.5), rtol=1e-8)
    assert_allclose(law.expect(lambda t: 1, lb=2, ub=9), law.cdf(9) - law.cdf(2), rtol=1e-9)
    assert_allclose(law.expect(lambda t: min(t, 30)), law.restricted_mean(30), rtol=1e-8)
    assert_allclose(iwl(5, 2).expect(lb=1e4, conditional=True), 1e4 + iwl.mean_residual_life(1e4, 5, 2), rtol=1e-8)


@pytest.mark.parametrize("shift", [-50, 1000])
def test_fit_with_a_free_loc_reaches_a_maximum(shift):
    x = iwl(2, 4).rvs(100, random_state=0) + shift
    fitted = iwl.fit(x, floc=None)
    assert iwl.nnlf(fitted, x) < iwl.nnlf((2, 4, shift, 1), x)
    polished = optimize.minimize(lambda at: iwl.nnlf((*at, 1), x), fitted[:3], method="Nelder-Mead")
    assert iwl.nnlf(fitted, x) < polished.fun + 1e-6
    assert iwl.nnlf(iwl.fit(x, floc=None, fphi=2), x) < iwl.nnlf((2, 4, shift, 1), x)


def test_fit_says_when_loc_has_no_peak():
    with pytest.warns(RuntimeWarning, match="no peak in loc"):
        iwl.fit(-iwl(3, 4).rvs(50, random_state=0), floc=None)


@pytest.mark.parametrize("gap", [1e-3, 1e-5, 1e-6])
def test_a_quantile_at_the_end_of_a_plateau(gap):
    """With phi and lambda tiny, S stays near 1/2 for ages, so a small miss in S is a large one in time."""
    phi = lam = mp.mpf(1e-10)
    x = mp.mpf(2 * gap)
    sf = (mp.gammainc(phi, 0, x, regularized=True) + mp.gammainc(phi + 1, 0, x, regularized=True)) / 2
    assert_allclose(iwl.isf(float(sf), 1e-10, 1e-10), float(lam / x), rtol=1e-8)
