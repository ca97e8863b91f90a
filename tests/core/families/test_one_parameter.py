"""A family of a single parameter needs only its mathematics too."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from lifelines_iwl import ExactMixtureCureFitter, ExactRegressionFitter, ExactWeibullFitter
from lifelines_iwl.core.families.hazard import HazardFamily
from lifelines_iwl.core.families.parameters import Parameter
from lifelines_iwl.core.numerics.arrays import Fields
from lifelines_iwl.core.numerics.jets import linear_jet
from lifelines_iwl.fitters.base import ExactFitter


class Rayleigh(HazardFamily):
    parameters, primary_axis, shape_axis = (Parameter("lambda", 0),), 0, None

    def constants(self, theta):
        return Fields(*theta)

    def log_hazard(self, theta, t):
        return linear_jet(np.log(2 * t) - 2 * theta[0], [-2])

    def log_cumulative_hazard(self, theta, t):
        return linear_jet(2 * (np.log(t) - theta[0]), [-2])

    def hazard_limits(self, theta):
        return linear_jet(-np.inf, [0]), linear_jet(np.inf, [0])

    def y_at(self, theta, log_sf):
        return theta[0] + np.log(-log_sf) / 2

    def guess(self, sketch, held):
        return sketch.mean_log[:, None]


class RayleighFitter(ExactFitter):
    _family, _compare_to_values = Rayleigh(), np.ones(1)


@pytest.mark.parametrize("wrap", [lambda fitter: fitter, ExactMixtureCureFitter])
def test_it_answers_as_a_weibull_of_that_shape_does(wrap):
    rng = np.random.default_rng(0)
    life = np.where(rng.random(80) < 0.3, np.inf, 5 * rng.weibull(2, 80))
    df = pd.DataFrame({"T": np.minimum(life, 15), "E": life < 15, "x": rng.normal(size=80)})
    bases = [wrap(base) for base in (RayleighFitter(), ExactWeibullFitter(fixed={"rho_": 2}))]
    models = [ExactRegressionFitter(base).fit(df, "T", "E", formula="x") for base in bases]
    assert_allclose(*(model.estimate(df[:1], "quantile", 0.2, method="rstar") for model in models), rtol=1e-6)
    assert_allclose(*(base.fit(df["T"], df["E"]).estimate("mean", method="profile") for base in bases), rtol=1e-6)
