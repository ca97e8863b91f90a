import numpy as np
import pytest
from laws import LAWS
from numpy.testing import assert_allclose
from scipy import optimize, stats

import lifelines_iwl as package
from lifelines_iwl import ExactExponentialFitter, ExactWeibullFitter, NoMaximumError, no_failure_bound

TIMES, COUNTS = np.array([300, 400, 500.0]), np.array([2, 1, 7])


def limits(*args, **options):
    return no_failure_bound(*args, **options)[["lower", "upper"]].to_numpy()


@pytest.mark.parametrize("unit", [1e-30, 1, 1e40])
def test_the_exponential_has_the_chi_squared_bound(unit):
    mean = unit * 2 * (TIMES @ COUNTS) / stats.chi2.ppf(0.9, 2)
    law, t = stats.expon(scale=mean), unit * np.array([100, 9000.0])
    wanted = {
        "mean": (None, [[mean, np.inf]]),
        "lambda": (None, [[mean, np.inf]]),
        "quantile": ([0.1, 0.9], np.c_[law.ppf([0.1, 0.9]), [np.inf] * 2]),
        "survival_function": (t, np.c_[law.sf(t), [1, 1]]),
        "cumulative_density": (t, np.c_[[0, 0], law.cdf(t)]),
        "hazard": (t, [[0, 1 / mean]] * 2),
        "restricted_mean": ([t[0], np.inf], [[mean * law.cdf(t[0]), t[0]], [mean, np.inf]]),
        "density": (t, [[0, law.pdf(t[0])], [0, np.exp(-1) / t[1]]]),  # the later one peaks at a mean of t
    }
    for name, (at, want) in wanted.items():
        got = limits(ExactExponentialFitter, unit * TIMES, name, at, weights=COUNTS, alpha=0.1)
        assert_allclose(got, want, rtol=1e-7, err_msg=name)


def test_a_success_run_gives_the_same_reliability_under_every_family():
    """Of the published rule: 59 units without failure show 95% reliability with 95% confidence."""
    held = [base(fixed={f"{base._family.parameter_on(0).name}_": 1.5}) for base in LAWS if len(base()._bounds) == 2]
    held += [
        package.GompertzFitter(fixed={"shape_": 0.01}),
        package.ExactSplineFitter([10, 100, 900], fixed={"phi_1_": 2, "phi_2_": 0}),
        package.ExactMixtureCureFitter(ExactExponentialFitter(fixed={"lambda_": 50})),
    ]
    for fitter in held:
        got = limits(fitter, 200, "survival_function", 200, weights=59)
        assert_allclose(got, [[0.05 ** (1 / 59), 1]], rtol=1e-9, err_msg=fitter._name)
        assert not hasattr(fitter, "log_likelihood_")


def test_an_iwl_life_left_agrees_with_a_direct_search():
    scale = optimize.brentq(lambda scale: package.iwl(3, scale).logsf(TIMES) @ COUNTS - np.log(0.05), 100, 1e5)
    law, fitter = package.iwl(3, scale), package.InverseWeightedLindleyFitter(fixed={"phi_": 3})
    got = limits(fitter, TIMES, "quantile", 0.1, weights=COUNTS, conditional_after=200)
    assert_allclose(got, [[law.isf(0.9 * law.sf(200)) - 200, np.inf]])
    assert_allclose(limits(fitter, TIMES.repeat(COUNTS), "mean"), [[law.mean(), np.inf]])


def test_refusals():
    with pytest.raises(NoMaximumError, match="no_failure_bound"):
        ExactWeibullFitter().fit(TIMES, [0, 0, 0])
    with pytest.raises(ValueError, match="has 2 free"):
        no_failure_bound(ExactWeibullFitter, TIMES, "mean")
    with pytest.raises(ValueError, match="no one-sided bound"):
        no_failure_bound(ExactWeibullFitter(fixed={"lambda_": 1e6}), 100, "mean")
    with pytest.raises(ValueError, match="durations must not be negative"):
        no_failure_bound(ExactExponentialFitter, [-1], "mean")
    with pytest.raises(ValueError, match="knot_locations"):
        no_failure_bound(package.ExactSplineFitter, TIMES, "mean")
    with pytest.raises(TypeError, match="univariate fitter"):
        no_failure_bound(package.InverseWeightedLindleyRegressionFitter, TIMES, "mean")
