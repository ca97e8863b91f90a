"""See how the estimators behave at a given sample size and censoring."""

from ._study import simulate

__all__ = ["simulate"]
