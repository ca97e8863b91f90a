from functools import partial

import mpmath as mp
import numpy as np
import oracle
import pytest
from helpers import AIRCRAFT, SCHEMES, core_fit, example_rows, fit_case, fit_rows, rows_of
from lifelines.exceptions import StatisticalWarning
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, stats

from lifelines_iwl import ExactRegressionFitter, average_models, compare_models, iwl
from lifelines_iwl import InverseWeightedLindleyFitter as Fitter
from lifelines_iwl.core.inference.quantities.measures import CURVES

AT = {"phi": None, "lambda": None, "mean": None, "quantile": 0.2, "restricted_mean": 5} | dict.fromkeys(CURVES, 2)
METHODS = ("delta", "profile", "bootstrap")
DROP = stats.chi2.ppf(0.95, 1) / 2


def definition(name, at, age, phi, lam):
    """Each quantity from the plain distribution functions."""
    alive = iwl.sf(age, phi, lam)
    return {
        "phi": lambda: phi,
        "lambda": lambda: lam,
        "mean": lambda: iwl.mean_residual_life(age, phi, lam),
        "quantile": lambda: iwl.isf(alive * (1 - at), phi, lam) - age,
        "restricted_mean": lambda: (
            (iwl.restricted_mean(age + at, phi, lam) - iwl.restricted_mean(age, phi, lam)) / alive
        ),
        "survival_function": lambda: iwl.sf(age + at, phi, lam) / alive,
        "cumulative_density": lambda: 1 - iwl.sf(age + at, phi, lam) / alive,
        "cumulative_hazard": lambda: np.log(alive) - iwl.logsf(age + at, phi, lam),
        "density": lambda: iwl.pdf(age + at, phi, lam) / alive,
        "hazard": lambda: iwl.hazard(age + at, phi, lam),
    }[name]()


def age_for(name):
    return 0 if name in ("phi", "lambda") else 1.5


@pytest.mark.parametrize("key", AIRCRAFT["profile_95"])
def test_the_aircraft_profile_limits(fit, key):
    name, _, at = key.partition("_")
    got = fit.estimate({"survival": "survival_function"}.get(name, name), float(at) if at else None, method="profile")
    assert_allclose(got.iloc[0], AIRCRAFT["profile_95"][key], rtol=1e-7)


@pytest.mark.parametrize("scheme", SCHEMES)
def test_profile_limits_are_the_extremes_of_the_likelihood_region(scheme):
    rows = example_rows(scheme)
    fit = fit_rows(rows)
    # The outline again, by bisection along rays on the independent likelihood.
    angles = np.linspace(0, 2 * np.pi, 1500)
    rays = np.column_stack([np.cos(angles), np.sin(angles)]) @ np.linalg.cholesky(core_fit(fit).covariance[0]).T
    radius = np.full((angles.size, 1), 2.0)
    for step in 2.0 ** -np.arange(24):
        inside = oracle.log_likelihood(rows, *np.exp(fit._theta + radius * rays).T) > fit.log_likelihood_ - DROP
        radius += np.where(inside, step, -step)[:, None]
    for name, at in AT.items():
        values = definition(name, at, age_for(name), *np.exp(fit._theta + radius * rays).T)
        want = [definition(name, at, age_for(name), fit.phi_, fit.lambda_), values.min(), values.max()]
        got = fit.estimate(name, at, conditional_after=age_for(name), method="profile", drift=False).iloc[0]
        assert_allclose(got, want, rtol=2e-5, err_msg=name)


@pytest.mark.parametrize(
    "name",
    [
        "two_local_maxima_576",
        "two_local_maxima_1206",
        "one_event_of_1000_weighted",
        "right_phi10000_scale1000",
        "complete_phi0.5_scale1e-09",
    ],
)
def test_profile_limits_for_phi_on_hard_data(name):
    fit = fit_case(name)
    _, lower, upper = fit.estimate("phi", method="profile").iloc[0]

    def drop(phi):
        centre = np.log(fit.lambda_ * (phi + 1) / (fit.phi_ + 1))
        best = optimize.minimize_scalar(
            lambda b: -oracle.log_likelihood(rows_of(fit), phi, np.exp(b)), (centre - 1e-3, centre), tol=1e-12
        )
        return fit.log_likelihood_ + best.fun

    assert_allclose([drop(lower), drop(upper)], DROP, rtol=1e-5)
    assert min(drop(phi) for phi in [*(lower / np.geomspace(1.1, 1e3, 6)), *(upper * np.geomspace(1.1, 20, 6))]) > DROP


def test_a_limit_that_the_likelihood_never_reaches_is_the_boundary():
    late = Fitter().fit([62, 66, 71, 75, 83], [1, 1, 0, 1, 1], entry=[55, 60, 61, 70, 72])
    for name, at in (("lambda", None), ("quantile", 0.1), ("survival_function", 30)):
        assert late.estimate(name, at, method="profile")["lower"].item() == 0
    _, lower, upper = late.estimate("survival_function", 5, conditional_after=60, method="profile").iloc[0]
    assert 0.2 < lower < upper < 0.99

    inspected = Fitter().fit_interval_censoring([0, 1, 0, 5], [1, np.inf, 5, np.inf], weights=[2, 3, 3, 2])
    assert inspected.estimate("phi", method="profile")["lower"].item() == 0
    assert_array_equal(inspected.estimate("quantile", 0.5, method="profile").iloc[0, 1:], [0, np.inf])


@pytest.mark.parametrize("name", AT)
def test_delta_limits_have_the_right_standard_error(name):
    lower, upper, entry, weights = example_rows("late")
    fit = fit_rows((lower, upper, entry, 1e6 * weights))
    point, args = fit.params_.to_numpy(), (name, AT[name], age_for(name))
    slope = (
        np.array([definition(*args, *(point + h)) - definition(*args, *(point - h)) for h in 1e-5 * np.eye(2)]) / 2e-5
    )
    _, low, high = fit.estimate(name, AT[name], conditional_after=age_for(name), alpha=0.1).iloc[0]
    assert_allclose(high - low, 2 * stats.norm.ppf(0.95) * np.sqrt(slope @ fit.variance_matrix_ @ slope), rtol=1e-5)


@pytest.mark.parametrize("curve", CURVES)
def test_delta_limits_are_the_confidence_bands(fit, curve):
    for each in (fit, fit.cmle()):
        assert_array_equal(each.estimate(curve)[["lower", "upper"]], getattr(each, f"confidence_interval_{curve}_"))


def test_a_corrected_fit_moves_the_estimate_and_only_the_delta_limits(fit):
    copy = fit.cmle()
    assert_allclose(copy.estimate("phi").iloc[0], copy.summary.iloc[0, [0, 2, 3]])
    for method in ("profile", "bootstrap"):
        got, plain = (each.estimate("quantile", 0.5, method=method, rng=0).iloc[0] for each in (copy, fit))
        assert_allclose(got.iloc[1:], plain.iloc[1:])
        assert got["estimate"] == copy.estimate("median", method="delta")["estimate"].item() != plain["estimate"]


def test_bca_limits_agree_with_scipys():
    t = iwl(2, 4).rvs(60, random_state=0)
    fit = Fitter().fit(t)
    replicates = fit.bootstrap(4000, rng=0).correction_.replicates[:, 0]
    earlier = stats.bootstrap((t,), np.mean, n_resamples=2, method="basic")
    earlier.bootstrap_distribution = replicates
    want = stats.bootstrap(
        (t,), lambda x: Fitter().fit(x).phi_, n_resamples=0, bootstrap_result=earlier, vectorized=False
    )
    got = fit.estimate("phi", method="bootstrap", n_resamples=4000, rng=0).iloc[0, 1:]
    assert_allclose(got, want.confidence_interval, rtol=0.01)
    assert not np.allclose(got, np.quantile(replicates, [0.025, 0.975]), rtol=0.03)


def test_too_few_replicates_warn(fit):
    with pytest.warns(StatisticalWarning, match="Raise n_resamples"):
        fit.estimate("phi", method="bootstrap", n_resamples=10, rng=0)


@pytest.mark.parametrize("method", METHODS)
def test_the_means_limits_follow_those_of_phi(fit, method):
    assert_array_equal(fit.estimate("mean", method=method, rng=0), [[np.inf] * 3])
    for seed, infinite in ((0, True), (1, False)):
        near_one = Fitter().fit(iwl(1, 5).rvs(60, random_state=seed))
        phi, mean = (near_one.estimate(name, method=method, rng=0).iloc[0] for name in ("phi", "mean"))
        assert phi["lower"] < 1 < phi["upper"]
        assert (mean["estimate"] == np.inf) == infinite == (near_one.phi_ <= 1)
        assert near_one.median_survival_time_ < mean["lower"] < mean["upper"] == np.inf


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("method", METHODS)
def test_the_ends_of_each_range(method):
    fit = fit_rows(example_rows("right"))

    def table(name, at=None):
        return fit.estimate(name, at, method=method, rng=0).to_numpy()

    assert_array_equal(table("survival_function", [0, np.inf]), [[1] * 3, [0] * 3])
    assert_array_equal(table("quantile", [0, 1]), [[0] * 3, [np.inf] * 3])
    assert_array_equal(table("restricted_mean", [0, np.inf]), [[0] * 3, *table("mean")])


@pytest.mark.parametrize(("span", "age"), [(1e-7, 3), (0.2, 3), (50, 0.01), (1e4, 1e6), (1e7, 1e5), (0.1, 0)])
@pytest.mark.parametrize("name", ["one_early_outlier", "narrow_intervals"])
def test_conditional_answers_do_not_cancel(name, span, age):
    fit = fit_case(name)
    alive = oracle.sf(age, fit.phi_, fit.lambda_)

    def lasts(t):
        return oracle.sf(age + mp.mpf(t), fit.phi_, fit.lambda_) / alive

    with mp.workdps(30):
        want = [
            1 - lasts(span),
            mp.quad(lasts, [0, span / 1000, span / 30, span], method="gauss-legendre", maxdegree=5),
        ]
    got = [
        fit.estimate(each, span, conditional_after=age).iloc[0, 0] for each in ("cumulative_density", "restricted_mean")
    ]
    assert_allclose(got, np.array(want, float), rtol=1e-8, atol=1e-25)


@pytest.mark.parametrize(
    ("args", "options", "says"),
    [
        (("mode",), {}, "'restricted_mean', 'mean', 'median'"),
        (("median", 0.5), {}, "does not take `at`"),
        (("phi",), {"method": "wald"}, "'delta', 'profile', 'bootstrap'"),
        (("quantile",), {}, "needs `at`"),
        (("quantile", 10), {}, "from 0 to 1"),
        (("mean", 10), {}, "conditional_after"),
        (("hazard", -1), {}, "negative"),
        (("hazard", 1), {"conditional_after": -1}, "conditional_after"),
        (("phi",), {"conditional_after": 1}, "does not depend on age"),
        (("phi",), {"alpha": 2}, "alpha"),
    ],
)
def test_refusals(fit, args, options, says):
    with pytest.raises(ValueError, match=says):
        fit.estimate(*args, **options)


def test_the_median_is_the_quantile_at_a_half(fit, aircraft):
    model = ExactRegressionFitter(fit).fit(aircraft.assign(x=np.arange(194) % 2), "T", "E")
    average = average_models(compare_models(aircraft["T"], aircraft["E"]))
    for ask in (
        partial(fit.estimate, method="rstar", conditional_after=[0, 5]),
        partial(fit.draw_estimates, n_draws=5, rng=0),
        partial(model.estimate, {"x": 1}, versus={"x": 0}, contrast="ratio"),
        average.estimate,
    ):
        assert_allclose(ask("median"), ask("quantile", 0.5), rtol=0)
    assert fit.estimate("median").index.tolist() == ["median"]
