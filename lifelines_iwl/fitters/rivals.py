"""Fitters for the IWL's rivals that lifelines lacks."""

import numpy as np

from ..core.families import location_scale
from .base import ExactFitter


class GammaFitter(ExactFitter):
    """The gamma model: T / scale is Gamma(shape).

    Parameters
    ----------
    alpha : float
        One minus the confidence level.
    label : str, optional
        The name of the curves.

    Attributes
    ----------
    shape_, scale_ : float
        The estimates. Shape 1 is the exponential model.
    """

    _family = location_scale.GAMMA
    _fitted_parameter_names = ["shape_", "scale_"]
    _compare_to_values = np.array([1.0, 1.0])


class InverseGammaFitter(ExactFitter):
    """The inverse gamma model: scale / T is Gamma(shape). The IWL tends to it as times grow large.

    Parameters
    ----------
    alpha : float
        One minus the confidence level.
    label : str, optional
        The name of the curves.

    Attributes
    ----------
    shape_, scale_ : float
        The estimates.
    """

    _family = location_scale.INVERSE_GAMMA
    _fitted_parameter_names = ["shape_", "scale_"]
    _compare_to_values = np.array([1.0, 1.0])


class InverseWeibullFitter(ExactFitter):
    """The inverse Weibull, or Frechet, model: F(t) = exp(-(scale / t) ** shape).

    Parameters
    ----------
    alpha : float
        One minus the confidence level.
    label : str, optional
        The name of the curves.

    Attributes
    ----------
    shape_, scale_ : float
        The estimates.
    """

    _family = location_scale.INVERSE_WEIBULL
    _fitted_parameter_names = ["shape_", "scale_"]
    _compare_to_values = np.array([1.0, 1.0])


class InverseLindleyFitter(ExactFitter):
    """The inverse Lindley model: the IWL with phi = 1.

    Parameters
    ----------
    alpha : float
        One minus the confidence level.
    label : str, optional
        The name of the curves.

    Attributes
    ----------
    lambda_ : float
        The estimate.
    """

    _family = location_scale.INVERSE_LINDLEY
    _fitted_parameter_names = ["lambda_"]
    _compare_to_values = np.array([1.0])


class LogisticFitter(ExactFitter):
    """The logistic model on the whole real line: S(t) = 1 / (1 + exp((t - loc) / scale)).

    It gives negative times some probability, so S(0) is below 1. A lower bound of 0 is an open
    end, and an entry time of 0 is no truncation.

    Parameters
    ----------
    alpha : float
        One minus the confidence level.
    label : str, optional
        The name of the curves.

    Attributes
    ----------
    loc_, scale_ : float
        The estimates.
    """

    _family = location_scale.LOGISTIC
    _fitted_parameter_names = ["loc_", "scale_"]
    _compare_to_values = np.array([0.0, 1.0])
