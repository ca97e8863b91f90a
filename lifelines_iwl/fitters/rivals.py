"""Fitters for the IWL's rivals. Each is a family and a name."""

import lifelines

from ..core.families import location_scale
from ..core.families.laws import gamma
from ..core.families.laws.lindley import LINDLEY
from ..core.families.parameters import SHAPE
from .base import ExactFitter


class GammaFitter(ExactFitter):
    """The gamma model: T / scale is Gamma(shape).

    Shape 1 is the exponential model.

    Parameters
    ----------
    alpha, label, bias_correction, fixed
        As in `InverseWeightedLindleyFitter`, without the corrections "acmle" and "firth".

    Attributes
    ----------
    shape_, scale_ : float
        The estimates.
    """

    _family = gamma.GAMMA


class InverseGammaFitter(ExactFitter):
    """The inverse gamma model: scale / T is Gamma(shape). The IWL tends to it as times grow large.

    Parameters
    ----------
    alpha, label, bias_correction, fixed
        As in `InverseWeightedLindleyFitter`, without the corrections "acmle" and "firth".

    Attributes
    ----------
    shape_, scale_ : float
        The estimates.
    """

    _family = gamma.INVERSE_GAMMA


class InverseWeibullFitter(ExactFitter):
    """The inverse Weibull, or Frechet, model: F(t) = exp(-(scale / t) ** shape).

    Parameters
    ----------
    alpha, label, bias_correction, fixed
        As in `InverseWeightedLindleyFitter`, without the corrections "acmle" and "firth".

    Attributes
    ----------
    shape_, scale_ : float
        The estimates.
    """

    _family = location_scale.INVERSE_WEIBULL


class InverseLindleyFitter(ExactFitter):
    """The inverse Lindley model: the IWL with phi = 1.

    Parameters
    ----------
    alpha, label, bias_correction, fixed
        As in `InverseWeightedLindleyFitter`, without the corrections "acmle" and "firth".

    Attributes
    ----------
    lambda_ : float
        The estimates.
    """

    _family = LINDLEY
    _special_case = {SHAPE: 0.0}


class LogisticFitter(ExactFitter):
    """The logistic model on the whole real line: S(t) = 1 / (1 + exp((t - loc) / scale)).

    It gives negative times some probability, so S(0) is below 1. A lower bound of 0 is an open
    end, and an entry time of 0 is no truncation. Early quantiles and the mean can be negative. The
    restricted mean is the area under S from 0, so it counts a negative life as 0.

    Parameters
    ----------
    alpha, label, bias_correction, fixed
        As in `InverseWeightedLindleyFitter`, without the corrections "acmle" and "firth".

    Attributes
    ----------
    loc_, scale_ : float
        The estimates.
    """

    _family = location_scale.LOGISTIC


class ExactWeibullFitter(ExactFitter, lifelines.WeibullFitter):
    """``lifelines.WeibullFitter`` on this package's solver: S(t) = exp(-(t / lambda) ** rho).

    Parameters
    ----------
    alpha, label, bias_correction, fixed
        As in `InverseWeightedLindleyFitter`, without the corrections "acmle" and "firth".

    Attributes
    ----------
    lambda_, rho_ : float
        The estimates.
    """

    _family = location_scale.WEIBULL


class ExactLogNormalFitter(ExactFitter, lifelines.LogNormalFitter):
    """``lifelines.LogNormalFitter`` on this package's solver: log T is normal, with mean mu and deviation sigma.

    Parameters
    ----------
    alpha, label, bias_correction, fixed
        As in `InverseWeightedLindleyFitter`, without the corrections "acmle" and "firth".

    Attributes
    ----------
    mu_, sigma_ : float
        The estimates.
    """

    _family = location_scale.LOG_NORMAL


class ExactLogLogisticFitter(ExactFitter, lifelines.LogLogisticFitter):
    """``lifelines.LogLogisticFitter`` on this package's solver: S(t) = 1 / (1 + (t / alpha) ** beta).

    The mean is infinite for beta <= 1.

    Parameters
    ----------
    alpha, label, bias_correction, fixed
        As in `InverseWeightedLindleyFitter`, without the corrections "acmle" and "firth".

    Attributes
    ----------
    alpha_, beta_ : float
        The estimates.
    """

    _family = location_scale.LOG_LOGISTIC


class ExactExponentialFitter(ExactFitter, lifelines.ExponentialFitter):
    """``lifelines.ExponentialFitter`` on this package's solver: S(t) = exp(-t / lambda).

    Parameters
    ----------
    alpha, label, bias_correction, fixed
        As in `InverseWeightedLindleyFitter`, without the corrections "acmle" and "firth".

    Attributes
    ----------
    lambda_ : float
        The estimates.
    """

    _family = location_scale.WEIBULL
    _special_case = {SHAPE: 0.0}


# lifelines' optimiser can stop short on very small or large times, and its likelihood is clipped.
PLAIN_FOUR = {
    ours.__bases__[1]: ours
    for ours in (ExactWeibullFitter, ExactLogNormalFitter, ExactLogLogisticFitter, ExactExponentialFitter)
}
