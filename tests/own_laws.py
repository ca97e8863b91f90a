"""Models as users write them. They stand in a module of their own so that they can be pickled."""

import autograd.numpy as np
import lifelines
from autograd.scipy.stats import norm
from autograd_gamma import gammainccln

from lifelines_iwl import ExactUnivariateFitter


class OwnWeibull(ExactUnivariateFitter):
    _fitted_parameter_names = ["lambda_", "rho_"]

    def _cumulative_hazard(self, params, times):
        scale, shape = params
        return (times / scale) ** shape


class OwnLogNormal(ExactUnivariateFitter):
    _fitted_parameter_names = ["mu_", "sigma_"]
    _bounds = [(None, None), (0, None)]

    def _cumulative_hazard(self, params, times):
        return -norm.logcdf((params[0] - np.log(times)) / params[1])


class OwnGamma(ExactUnivariateFitter):
    _fitted_parameter_names = ["shape_", "scale_"]
    _primary_parameter_name = "scale_"

    def _cumulative_hazard(self, params, times):
        return -gammainccln(params[0], times / params[1])


class OwnGompertz(ExactUnivariateFitter):
    _fitted_parameter_names = ["shape_", "rate_"]
    _bounds = [(None, None), (0, None)]

    def _cumulative_hazard(self, params, times):
        return params[1] * np.expm1(params[0] * times) / params[0]


class OwnLogLogistic(ExactUnivariateFitter):
    """Its formula loses its digits in both tails."""

    _fitted_parameter_names = ["alpha_", "beta_"]

    def _cumulative_hazard(self, params, times):
        return -np.log(1 - 1 / (1 + (times / params[0]) ** -params[1]))


class OwnCure(ExactUnivariateFitter):
    _fitted_parameter_names = ["cured_fraction_", "lambda_", "rho_"]
    _bounds = [(0, 1), (0, None), (0.2, None)]

    def _cumulative_hazard(self, params, times):
        return -np.log1p((1 - params[0]) * np.expm1(-((times / params[1]) ** params[2])))


class OwnPiecewise(ExactUnivariateFitter):
    """lifelines' own formula, which takes only one set of parameters at a time."""

    _cumulative_hazard = lifelines.PiecewiseExponentialFitter._cumulative_hazard

    def __init__(self, breakpoints, **options):
        self._fitted_parameter_names = [f"lambda_{number}_" for number in range(len(breakpoints) + 1)]
        super().__init__(**options)
        self.breakpoints = breakpoints
