"""The inverse weighted Lindley lifetime model for lifelines."""

from . import datasets
from .distribution import iwl
from .exceptions import CorrectionError, NoMaximumError
from .fitters.rivals import GammaFitter, InverseGammaFitter, InverseLindleyFitter, InverseWeibullFitter, LogisticFitter
from .fitters.univariate import InverseWeightedLindleyFitter

__version__ = "0.1.0"

__all__ = [
    "CorrectionError",
    "GammaFitter",
    "InverseGammaFitter",
    "InverseLindleyFitter",
    "InverseWeibullFitter",
    "InverseWeightedLindleyFitter",
    "LogisticFitter",
    "NoMaximumError",
    "datasets",
    "iwl",
]
