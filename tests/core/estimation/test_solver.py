import numpy as np
import oracle
import pytest
from helpers import AIRCRAFT, HARD_FITS, SCHEMES, core_fit, estimates, example_rows, fit_case, fit_rows, numeric_hessian
from hypothesis import assume, given
from hypothesis import strategies as st
from lifelines import datasets
from lifelines.exceptions import ConvergenceError
from numpy.testing import assert_allclose
from random_data import random_rows
from scipy import optimize

from lifelines_iwl import InverseWeightedLindleyFitter as Fitter
from lifelines_iwl import NoMaximumError
from lifelines_iwl.core.estimation import pooling

inf = np.inf
seeds = st.integers(0, 10**6)


def test_the_aircraft_fit(fit):
    want = AIRCRAFT["models"]["iwl"]
    assert_allclose([fit.phi_, fit.lambda_], list(want["mle"].values()), rtol=1e-9)
    assert_allclose(fit.variance_matrix_, want["covariance"], rtol=1e-6)
    assert_allclose(fit.AIC_, want["AIC"], rtol=1e-13)


@pytest.mark.parametrize("name", HARD_FITS)
def test_hard_fits_reach_the_global_maximum(name):
    fit, want = fit_case(name), HARD_FITS[name]
    assert_allclose([fit.phi_, fit.lambda_], [want["phi"], want["lambda"]], rtol=1e-8)
    assert_allclose(fit.summary["se(coef)"], [want["se_phi"], want["se_lambda"]], rtol=1e-5)
    assert_allclose(fit.log_likelihood_, want["log_likelihood"], rtol=1e-11)


def test_data_that_defeat_a_plain_subclass():
    nh4, gbsg2 = datasets.load_nh4(), datasets.load_gbsg2()
    fit = Fitter().fit_left_censoring(nh4["NH4.mg.per.L"], ~nh4["Censored"])
    assert_allclose([fit.phi_, fit.lambda_], [0.393, 0.00928], rtol=2e-3)
    fit = Fitter().fit([*gbsg2["time"], 1], [*gbsg2["cens"], 1])
    assert_allclose([fit.phi_, fit.lambda_], [0.208, 86.9], rtol=3e-3)
    fit = Fitter().fit([1, 3, 8] + [500] * 2000, [1, 1, 1] + [0] * 2000)
    assert (round(fit.log_likelihood_, 2), fit.median_survival_time_) == (-31.62, inf)
    assert round(Fitter().fit([62, 66, 71, 75, 83], [1, 1, 0, 1, 1], entry=[55, 60, 61, 70, 72]).lambda_) == 3491
    assert round(Fitter().fit([2, 5] + [9] * 6, [1, 1] + [0] * 6).median_survival_time_, 1) == 45.7


def test_left_censoring_with_entry_cannot_fail_before_entry():
    t, observed, entry = np.array([2, 3, 5, 8, 13, 4.0]), np.array([0, 1, 0, 1, 1, 1]), np.array([1, 0, 2, 0, 3, 0.0])
    fit = Fitter().fit_left_censoring(t, observed, entry=entry)
    want = oracle.exact_log_likelihood((t * observed, t, entry, np.ones(6)), fit.phi_, fit.lambda_)
    assert_allclose(fit.log_likelihood_, float(want), rtol=1e-12)


@pytest.mark.parametrize("scheme", SCHEMES)
def test_the_variance_inverts_the_observed_information(scheme):
    rows = example_rows(scheme)
    fit = fit_rows(rows)
    point = np.array([fit.phi_, fit.lambda_])
    hessian = numeric_hessian(lambda at: oracle.log_likelihood(rows, *at), point, 1e-4 * point)
    assert_allclose(fit.variance_matrix_, np.linalg.inv(-hessian), rtol=1e-5)


@pytest.mark.parametrize("scale", [1e-97, 1e-30, 1e30, 1e140])
@pytest.mark.parametrize("scheme", SCHEMES)
def test_the_far_ends_of_the_supported_range(scheme, scale):
    rows = example_rows(scheme, scale=scale)
    fit, nearer = fit_rows(rows), fit_rows(example_rows(scheme, scale=1e12 if scale > 1 else 1e-12))
    assert_allclose(
        [fit.phi_, fit.lambda_ / scale], [nearer.phi_, nearer.lambda_ / (1e12 if scale > 1 else 1e-12)], rtol=1e-6
    )


@pytest.mark.parametrize(
    ("lower", "upper", "entry", "reason"),
    [
        ([5, 5, 5], [5, 5, 5], None, "one failure time"),
        ([5], [5], None, "one failure time"),
        ([1, 2, 9], [inf, inf, 9], None, "one failure time"),
        ([1, 2, 3], [4, 5, 6], None, "share a point"),
        ([1, 2], [2, 3], None, "only touch"),
        ([0, 0, 4], [4, 4, inf], None, "single inspection"),
        ([1, 2, 3], [inf] * 3, None, "right-censored"),
        ([0, 0, 0], [1, 2, 3], None, "left-censored"),
        ([0, 0, 1, 0, 5, 5], [1, 1, inf, 5, inf, inf], None, "does not rise"),
        ([0, 1, 0, 5], [1, inf, 5, inf], None, "does not rise"),
        ([1.01, 1.05, 1.2, 2, 9, 400], [1.01, 1.05, 1.2, 2, 9, 400], [1] * 6, "Pareto"),
    ],
)
def test_data_with_no_maximum_are_refused_with_the_reason(lower, upper, entry, reason):
    with pytest.raises(NoMaximumError, match=reason):
        Fitter().fit_interval_censoring(lower, upper, entry=entry)


def test_late_entry_with_intervals_reaches_the_higher_of_two_maxima():
    lower = np.array([0.19711, 0.19775, 0.2, 0.2129, 0.23393, 0.2549, 0.26112])
    upper = np.array([0.36511, 0.27315, 0.26025, 0.26071, 0.36596, inf, 0.35553])
    rows = lower, upper, np.array([0, 0, 0.16331, 0, 0.23393, 0, 0.22803]), np.array([47, 27, 30, 35, 35, 7, 45])
    peaks = [
        optimize.minimize(lambda logs: -oracle.log_likelihood(rows, *np.exp(logs)), start, method="Nelder-Mead")
        for start in ([4.8, 3.4], [7.5, 6.15])
    ]
    assert peaks[0].fun > peaks[1].fun + 1
    assert_allclose(fit_rows(rows).log_likelihood_, -peaks[1].fun, atol=1e-3)


def test_rounding_error_in_a_steep_bare_tail_is_not_a_maximum():
    lower, upper, entry, _ = random_rows(273)[0]
    rows = lower, upper, entry, np.array([0, 3, 2])[lower.argsort().argsort()]
    heights = [oracle.exact_log_likelihood(rows, 3179.866, lam) for lam in (1e-15, 1e-10, 1e-5, 1, 100)]
    assert heights == sorted(heights, reverse=True)
    with pytest.raises(NoMaximumError, match="Pareto"):
        fit_rows(rows)


def test_limits_of_the_method_are_named():
    with pytest.raises(ConvergenceError, match="supported limit"):
        Fitter().fit(1 + 1e-8 * np.arange(5))
    with pytest.raises(ConvergenceError, match="variance"):
        Fitter().fit([1e200, 3e200, 9e200])


def test_rows_censored_on_entry_change_nothing():
    lower, upper, entry, weights = example_rows("late", seed=3)
    lower, upper, entry = lower + 5, upper + 5, entry + 5
    padded = np.append(lower, 0.01), np.append(upper, inf), np.append(entry, 0.01), np.append(weights, 1000)
    assert_allclose(estimates(fit_rows(padded)), estimates(fit_rows((lower, upper, entry, weights))), rtol=1e-7)


def test_solver_options_have_their_effect(aircraft, fit, capsys):
    def steps(**options):
        Fitter().fit(aircraft["T"], aircraft["E"], show_progress=True, **options)
        return capsys.readouterr().out.splitlines()

    assert len(steps(fit_options={"tol": 1e-13})) > len(steps())
    assert "-694.3313" in steps(initial_point=[fit.phi_, fit.lambda_])[0]
    assert "-694.3313" not in steps()[0]
    with pytest.raises(ConvergenceError, match="maxiter"):
        steps(fit_options={"maxiter": 1})
    with pytest.warns(UserWarning, match="ftol"):
        steps(fit_options={"ftol": 1e-9})


@pytest.mark.parametrize("scale", [1, 1e-5])
@pytest.mark.parametrize("scheme", ["late", "intervals"])
def test_binning_a_large_sample_changes_only_the_start(scheme, scale, monkeypatch):
    rows = example_rows("late", n=4000, scale=scale)
    if scheme == "intervals":
        rows = rows[0], rows[1] * np.linspace(1.001, 2, 4000), rows[2], rows[3]
    direct = fit_rows(rows)
    monkeypatch.setattr(pooling, "_BIN_FROM", 100)
    assert_allclose(estimates(fit_rows(rows)), estimates(direct), rtol=1e-6)


def fit_or_skip(rows):
    try:
        return fit_rows(rows)
    except ConvergenceError:
        assume(False)


def assert_same_fit(one, other):
    assert_allclose(one._fitted_parameters_, other._fitted_parameters_, rtol=1e-6)
    assert_allclose(one.log_likelihood_, other.log_likelihood_, rtol=1e-9, atol=1e-8)


@given(seeds)
def test_weights_equal_repeats(seed):
    *times, weights = random_rows(seed)[0]
    counts = np.random.default_rng(seed).integers(0, 4, weights.size)
    assume(counts.any())
    weighted = fit_or_skip((*times, counts))
    assert_same_fit(fit_rows((*(each.repeat(counts) for each in times), None)), weighted)


@given(seeds)
def test_order_is_irrelevant(seed):
    rows = random_rows(seed)[0]
    order = np.random.default_rng(seed).permutation(rows[0].size)
    assert_same_fit(fit_or_skip(rows), fit_rows([each[order] for each in rows]))


@given(seeds)
def test_right_censored_rows_equal_their_interval_form(seed):
    lower, upper, entry, weights = rows = random_rows(seed, "right")[0]
    assert_same_fit(fit_or_skip(rows), Fitter().fit(lower, upper < inf, entry=entry, weights=weights))


@given(seeds)
def test_the_score_is_zero_at_the_fit(seed):
    rows = random_rows(seed)[0]
    assume(rows[0].size <= 15)
    fit = fit_or_skip(rows)
    assume(fit.phi_ < 1000)  # beyond that mpmath is slow; the sweep covers it
    phi, lam, h = oracle.mp.mpf(fit.phi_), oracle.mp.mpf(fit.lambda_), oracle.mp.mpf("1e-12")
    here = oracle.exact_log_likelihood(rows, phi, lam)
    score = np.array(
        [(oracle.exact_log_likelihood(rows, *at) - here) / h for at in ((phi * (1 + h), lam), (phi, lam * (1 + h)))],
        float,
    )
    assert score @ core_fit(fit).covariance[0] @ score < 1e-12


@given(seeds, st.floats(-25, 12), st.floats(-8, 8))
def test_no_start_finds_a_higher_likelihood(seed, log_phi, shift):
    rows = random_rows(seed)[0]
    fit = fit_or_skip(rows)
    start = np.exp(log_phi), fit.lambda_ * (np.exp(log_phi) + 1) / (fit.phi_ + 1) * np.exp(shift)
    assert_same_fit(fit_rows(rows, initial_point=start), fit)
