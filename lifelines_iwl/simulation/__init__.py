"""See how the estimators behave at a given sample size and censoring."""

from ._study import simulate, simulate_model

__all__ = ["simulate", "simulate_model"]
