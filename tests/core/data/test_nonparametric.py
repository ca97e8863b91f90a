import numpy as np
import pytest
from helpers import example_rows, fit_rows
from lifelines import KaplanMeierFitter
from numpy.testing import assert_allclose
from random_data import random_rows
from scipy import optimize, special

from lifelines_iwl import InverseWeightedLindleyFitter as Fitter
from lifelines_iwl import iwl
from lifelines_iwl.core.data.nonparametric import survival_steps
from lifelines_iwl.core.data.sample import Sample


@pytest.mark.parametrize("scheme", ["right", "late"])
def test_the_steps_are_kaplan_meiers(scheme):
    lower, upper, entry, weights = rows = example_rows(scheme)
    want = KaplanMeierFitter().fit(lower, upper < np.inf, entry=entry, weights=weights).predict(lower)
    assert_allclose(survival_steps(fit_rows(rows)._model.data.sample).at(lower), want, atol=1e-12)


def test_the_steps_maximise_the_nonparametric_likelihood_of_intervals():
    lower, upper = np.array([0, 0, 1, 1, 2, 3, 2, 0.0]), np.array([1, 2, 3, 2, 4, np.inf, np.inf, 3])
    ends = np.array([1, 2, 3, 4, 5])
    covers = (lower[:, None] < ends) & (ends <= upper[:, None])
    best = optimize.minimize(lambda z: -np.log(covers @ special.softmax(z)).sum(), np.zeros(5), tol=1e-10)
    steps = survival_steps(Fitter().fit_interval_censoring(lower, upper)._model.data.sample)
    got = np.log(steps.at(lower) - np.where(upper < np.inf, steps.at(upper), 0)).sum()
    assert_allclose(got, -best.fun, atol=1e-3)


def steps_of(lower, upper, entry, weights):
    return survival_steps(Sample(np.maximum(lower, entry)[None], upper[None], entry[None], weights[None]))


def test_single_inspections_give_the_isotonic_regression():
    rng = np.random.default_rng(0)
    t, seen = iwl(2, 10).rvs(5000, random_state=rng), np.sort(rng.uniform(0, 30, 5000))
    steps = steps_of(np.where(t < seen, 0, seen), np.where(t < seen, seen, np.inf), 0 * t, np.ones(5000))
    assert steps.converged
    assert_allclose(steps.at(seen), 1 - optimize.isotonic_regression(1.0 * (t < seen)).x, atol=1e-7)


@pytest.mark.parametrize("kind", ["mixed", "interval", "inspection", "left"])
@pytest.mark.parametrize("seed", range(8))
def test_no_general_optimiser_beats_turnbull_with_late_entry(kind, seed):
    lower, upper, entry, weights = random_rows(seed, kind)[0]
    lower, times = np.maximum(lower, entry), np.unique(np.append(upper[upper < np.inf], entry[entry > 0]))
    outlived = (entry[:, None] < times) & (times <= lower[:, None]) & (times < upper[:, None])
    within = (times <= upper[:, None]) & ((lower[:, None] < times) | (times == upper[:, None]))

    def log_likelihood(jumps):
        return weights @ (np.where(upper < np.inf, np.log(1e-300 - np.expm1(-(within @ jumps))), 0) - outlived @ jumps)

    def slopes(jumps):
        return (
            weights @ outlived
            - weights[upper < np.inf] / np.expm1(within[upper < np.inf] @ jumps) @ within[upper < np.inf]
        )

    start, bounds = np.full(times.size, 0.1), [(1e-12, 30)] * times.size
    best = optimize.minimize(lambda h: -log_likelihood(h), start, jac=slopes, bounds=bounds)
    steps = steps_of(lower, upper, entry, weights)
    assert steps.converged
    survival = steps.at(times)
    jumps = -np.diff(np.log(np.maximum(survival, 1e-15)), prepend=0)
    # Once the curve has reached 0, it no longer tells the hazards of those who enter later.
    assert log_likelihood(np.where(survival > 0, jumps, best.x)) > -best.fun - 1e-5
