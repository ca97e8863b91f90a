"""The errors that say a fit or a correction has no answer."""

from lifelines.exceptions import ConvergenceError


class NoMaximumError(ConvergenceError):
    """The likelihood of these data has no maximum, so there is no estimate to report."""


class CorrectionError(ConvergenceError):
    """A bias correction leaves the parameter space, or cannot be computed for these data."""
