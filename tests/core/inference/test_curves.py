"""Any curve gives every measure, and an estimate answers without its rows."""

from dataclasses import dataclass

import numpy as np
import pytest
from helpers import core_fit
from numpy.testing import assert_allclose
from scipy import integrate, stats

from lifelines_iwl.core.inference.limits.intervals import Delta
from lifelines_iwl.core.inference.quantities.base import prediction
from lifelines_iwl.core.inference.quantities.cohort import Subjects
from lifelines_iwl.core.inference.quantities.curves import Curve, ModelMean, RowMean
from lifelines_iwl.core.inference.quantities.measures import MEASURES, SURVIVAL
from lifelines_iwl.core.inference.resampling.samples import normal_draws


@dataclass
class Rayleigh(Curve):
    """It states only what it must, and its guess at a quantile is useless."""

    scales: np.ndarray
    size = property(lambda self: len(self.scales))
    is_signed = False

    def select(self, cases):
        return Rayleigh(self.scales[cases])

    def log_survival(self, span):
        return -((span / self.scales) ** 2) / 2

    def log_hazard(self, span):
        return np.log(span / self.scales**2)

    def rough_time_left(self, log_survival):
        return np.ones((self.size, 1))


@pytest.mark.parametrize("scale", [1e-6, 3, 1e9])
def test_every_measure_follows_from_the_survival_and_the_hazard(scale):
    law, t = stats.rayleigh(scale=scale), 1.3 * scale
    cases = {
        "survival_function": (t, law.sf(t)),
        "cumulative_density": (t / 1e9, law.cdf(t / 1e9)),
        "density": (t, law.pdf(t)),
        "hazard": (t, law.pdf(t) / law.sf(t)),
        "cumulative_hazard": (t, -law.logsf(t)),
        "quantile": (0.1, law.ppf(0.1)),
        "median": (0.5, law.median()),
        "restricted_mean": (t, integrate.quad(law.sf, 0, t)[0]),
        "mean": (0.0, law.mean()),
    }
    assert set(cases) == set(MEASURES)
    for name, (at, want) in cases.items():
        assert_allclose(
            MEASURES[name].of_curve(Rayleigh(np.array([[scale]])), np.array([[at]])), want, 1e-9, err_msg=name
        )


def test_a_mean_over_models_and_one_over_rows_are_the_same_curve():
    weights, scales, shares = np.array([0.7, 0.3]), np.array([[1.0], [50]]), np.array([[0, 1e-12, 0.5, 0.9, 1]])
    for curve in (ModelMean(weights, [Rayleigh(scales[:1]), Rayleigh(scales[1:])]), RowMean(weights, Rayleigh(scales))):
        lives = MEASURES["quantile"].of_curve(curve, shares[:, :-1])
        assert_allclose(weights @ stats.rayleigh.cdf(lives, scale=scales), shares[0, :-1], rtol=1e-10)
        assert_allclose(
            np.exp(curve.log_density(lives[:, 1:])[0]), weights @ stats.rayleigh.pdf(lives[:, 1:], 0, scales)
        )
        assert curve.time_left(np.array([[-np.inf]])) == np.inf


def test_an_estimate_without_rows_gives_the_fits_delta_limits_and_draws(fit):
    bare = core_fit(fit).without_rows()
    assert not hasattr(bare, "likelihood")
    survival = prediction(
        SURVIVAL, Subjects(bare.family, bare.design, np.zeros(1)), np.array([30.0]), bare.beta[0], None
    )
    links = Delta(bare, survival, np.zeros(1, int)).limits(stats.norm.ppf([0.025, 0.975]))[0]
    limits = fit.estimate("survival_function", 30, method="delta").iloc[0, 1:]
    assert_allclose(survival.back(links[:, 0], np.zeros(2, int)), limits)
    assert_allclose(np.cov(normal_draws(bare, 20_000, np.random.default_rng(0)).T), bare.covariance[0], rtol=0.05)
