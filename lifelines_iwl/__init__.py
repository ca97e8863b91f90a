"""The inverse weighted Lindley lifetime model for lifelines."""

from . import datasets, diagnostics, plotting, simulation
from .averaging import average_models
from .demonstration import no_failure_bound
from .distribution import iwl
from .exceptions import CorrectionError, NoMaximumError
from .fitters.causes import combine_causes
from .fitters.flexible import ExactGeneralizedGammaFitter, ExactMixtureCureFitter, ExactSplineFitter, GompertzFitter
from .fitters.known import KnownHazard
from .fitters.own import ExactUnivariateFitter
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
from .functions import estimate_function
from .groups import fit_groups
from .loading import from_json
from .nesting import likelihood_ratio_test
from .selection import compare_models, compare_regressions

__version__ = "0.5.1"

__all__ = [
    "CorrectionError",
    "ExactExponentialFitter",
    "ExactGeneralizedGammaFitter",
    "ExactLogLogisticFitter",
    "ExactLogNormalFitter",
    "ExactMixtureCureFitter",
    "ExactRegressionFitter",
    "ExactSplineFitter",
    "ExactUnivariateFitter",
    "ExactWeibullFitter",
    "GammaFitter",
    "GompertzFitter",
    "InverseGammaFitter",
    "InverseLindleyFitter",
    "InverseWeibullFitter",
    "InverseWeightedLindleyFitter",
    "InverseWeightedLindleyRegressionFitter",
    "KnownHazard",
    "LogisticFitter",
    "NoMaximumError",
    "average_models",
    "combine_causes",
    "compare_models",
    "compare_regressions",
    "datasets",
    "diagnostics",
    "estimate_function",
    "fit_groups",
    "from_json",
    "iwl",
    "likelihood_ratio_test",
    "no_failure_bound",
    "plotting",
    "simulation",
]
