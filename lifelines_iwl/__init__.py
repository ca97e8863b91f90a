"""The inverse weighted Lindley lifetime model for lifelines."""

from . import datasets, diagnostics, plotting, simulation
from .distribution import iwl
from .exceptions import CorrectionError, NoMaximumError
from .fitters.regression import ExactRegressionFitter, InverseWeightedLindleyRegressionFitter
from .fitters.rivals import (
    ExactExponentialFitter,
    ExactLogLogisticFitter,
    ExactLogNormalFitter,
    ExactWeibullFitter,
    GammaFitter,
    InverseGammaFitter,
    InverseLindleyFitter,
    InverseWeibullFitter,
    LogisticFitter,
)
from .fitters.univariate import InverseWeightedLindleyFitter
from .nesting import likelihood_ratio_test
from .selection import compare_models, compare_regressions

__version__ = "0.2.0"

__all__ = [
    "CorrectionError",
    "ExactExponentialFitter",
    "ExactLogLogisticFitter",
    "ExactLogNormalFitter",
    "ExactRegressionFitter",
    "ExactWeibullFitter",
    "GammaFitter",
    "InverseGammaFitter",
    "InverseLindleyFitter",
    "InverseWeibullFitter",
    "InverseWeightedLindleyFitter",
    "InverseWeightedLindleyRegressionFitter",
    "LogisticFitter",
    "NoMaximumError",
    "compare_models",
    "compare_regressions",
    "datasets",
    "diagnostics",
    "iwl",
    "likelihood_ratio_test",
    "plotting",
    "simulation",
]
