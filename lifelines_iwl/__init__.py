"""The inverse weighted Lindley lifetime model for lifelines."""

from . import datasets, diagnostics, plotting, simulation
from .distribution import iwl
from .exceptions import CorrectionError, NoMaximumError
from .fitters.regression import InverseWeightedLindleyRegressionFitter
from .fitters.rivals import GammaFitter, InverseGammaFitter, InverseLindleyFitter, InverseWeibullFitter, LogisticFitter
from .fitters.univariate import InverseWeightedLindleyFitter
from .selection import compare_models

__version__ = "0.1.0"

__all__ = [
    "CorrectionError",
    "GammaFitter",
    "InverseGammaFitter",
    "InverseLindleyFitter",
    "InverseWeibullFitter",
    "InverseWeightedLindleyFitter",
    "InverseWeightedLindleyRegressionFitter",
    "LogisticFitter",
    "NoMaximumError",
    "compare_models",
    "datasets",
    "diagnostics",
    "iwl",
    "plotting",
    "simulation",
]
