"""The inverse weighted Lindley fitter."""

from typing import Any, TypeVar

from ..core.families.laws.lindley import LINDLEY
from ..distribution import iwl
from .base import ExactFitter

_Self = TypeVar("_Self", bound="InverseWeightedLindleyFitter")


class InverseWeightedLindleyFitter(ExactFitter):
    """The inverse weighted Lindley (IWL) lifetime model, whose hazard rises and then falls.

    f(t) = lambda ** (phi + 1) t ** -(phi + 1) (1 + 1 / t) exp(-lambda / t) / ((phi + lambda) Gamma(phi))

    It has everything that ``lifelines.WeibullFitter`` has, and adds bias corrections, `estimate` and `forecast`.

    Parameters
    ----------
    alpha : float
        One minus the confidence level.
    label : str, optional
        The name of the curves.
    bias_correction : {None, "cmle", "cmle_ratio", "cmle_log_scale", "acmle", "firth"}
        A correction to apply in every fit, for loops that only call ``fit``.
    fixed : dict, optional
        Parameters to hold at given values, such as ``{"phi_": 1}``. They have no standard error,
        and do not count in ``AIC_`` or ``BIC_``.

    Attributes
    ----------
    phi_, lambda_ : float
        The estimates. The mean is infinite for ``phi_ <= 1``.
    correction_ : Correction or None
        How the estimates were corrected; None for the MLE.

    Notes
    -----
    The fit depends on the time unit, because lambda is not a scale parameter.

    A corrected fit uses the corrected parameters for its curves and quantiles, but `estimate` corrects
    each answer by its own bias. It keeps the MLE's ``log_likelihood_``, ``AIC_``, ``BIC_`` and
    ``variance_matrix_``, and the limits in its summary, which allow for the bias already.

    Examples
    --------
    >>> from lifelines_iwl import InverseWeightedLindleyFitter
    >>> from lifelines_iwl.datasets import load_aircraft
    >>> data = load_aircraft()
    >>> fit = InverseWeightedLindleyFitter().fit(data["T"], data["E"])
    >>> print(f"{fit.phi_:.4f} {fit.cmle().phi_:.4f}")
    0.6431 0.6356
    """

    _family = LINDLEY
    _corrections = (*ExactFitter._corrections, "acmle", "firth")

    phi_: float
    lambda_: float

    @property
    def distribution_(self) -> Any:
        """The fitted distribution: ``iwl(phi_, lambda_)``."""
        return iwl(self.phi_, self.lambda_)

    def acmle(self: _Self) -> _Self:
        """Apply the paper's approximation for right censoring: the complete-data correction.

        It leaves some of the bias under censoring; `cmle` does not.

        Returns
        -------
        InverseWeightedLindleyFitter
            A corrected copy.

        Raises
        ------
        CorrectionError
            If there is left or interval censoring or late entry, or the result is not positive.
        """
        return self._analytic("acmle")

    def firth(self: _Self) -> _Self:
        """Maximise the log-likelihood plus half the log-determinant of the information.

        Returns
        -------
        InverseWeightedLindleyFitter
            A corrected copy, at the maximum reached from the MLE.

        Raises
        ------
        CorrectionError
            If the data are not complete.
        """
        return self._analytic("firth")
