"""The inverse weighted Lindley fitter."""

from collections.abc import Sequence
from copy import copy
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import ndtri

from ..core.data.sample import Sample
from ..core.families.lindley import LINDLEY
from ..core.numerics.arrays import Array
from ..core.numerics.newton import Options
from ..validation.arguments import check_choice, check_resamples, check_rng
from . import correction, estimates
from .base import ExactFitter
from .correction import Correction

_Self = TypeVar("_Self", bound="InverseWeightedLindleyFitter")
Seed = int | Sequence[int] | np.random.Generator | None


class InverseWeightedLindleyFitter(ExactFitter):
    r"""The inverse weighted Lindley (IWL) lifetime model, whose hazard rises and then falls.

    .. math:: f(t) = \frac{\lambda^{\phi+1}}{(\phi+\lambda)\Gamma(\phi)} t^{-\phi-1} (1 + 1/t) e^{-\lambda/t}

    It has everything that ``lifelines.WeibullFitter`` has, and adds bias corrections and `estimate`.

    Parameters
    ----------
    alpha : float
        One minus the confidence level.
    label : str, optional
        The name of the curves.
    bias_correction : {None, "cmle", "cmle_log_scale", "acmle", "firth"}
        A correction to apply in every fit, for loops that only call ``fit``.

    Attributes
    ----------
    phi_, lambda_ : float
        The estimates. The mean is infinite for ``phi_ <= 1``.
    correction_ : Correction or None
        How the estimates were corrected; None for the MLE.

    Notes
    -----
    The fit depends on the time unit, because lambda is not a scale parameter.

    A corrected fit uses the corrected parameters for its curves, quantiles and summary. It keeps
    the MLE's ``log_likelihood_``, ``AIC_``, ``BIC_`` and ``variance_matrix_``, and its summary
    limits are corrected * exp(+-z * SE / MLE).

    Examples
    --------
    >>> from lifelines_iwl import InverseWeightedLindleyFitter
    >>> from lifelines_iwl.datasets import load_aircraft
    >>> data = load_aircraft()
    >>> fit = InverseWeightedLindleyFitter().fit(data["T"], data["E"])
    >>> print(f"{fit.phi_:.4f} {fit.cmle().phi_:.4f}")
    0.6431 0.6355
    """

    _family = LINDLEY
    _fitted_parameter_names = ["phi_", "lambda_"]
    _compare_to_values = np.array([1.0, 1.0])

    phi_: float
    lambda_: float
    correction_: Correction | None

    def __init__(self, alpha: float = 0.05, label: str | None = None, *, bias_correction: str | None = None) -> None:
        super().__init__(alpha=alpha, label=label)
        check_choice("bias_correction", bias_correction, (None, "cmle", "cmle_log_scale", "acmle", "firth"))
        self.bias_correction = bias_correction

    def _estimate(self, sample: Sample, start: Array | None, options: Options) -> dict[str, Any]:
        results = super()._estimate(sample, start, options)
        results["correction_"] = None
        if self.bias_correction is not None:
            estimate, record = correction.analytic(
                self.bias_correction, sample, results["_mle"], results["_theta_covariance"]
            )
            results |= self._named(estimate) | {"correction_": record}
        return results

    @property
    def distribution_(self) -> Any:
        """The fitted distribution: ``iwl(phi_, lambda_)``."""
        from ..distribution import iwl  # which imports this fitter for iwl.fit

        return iwl(self.phi_, self.lambda_)

    def cmle(self: _Self, *, log_scale: bool = False) -> _Self:
        """Remove the first-order bias by Cox and Snell's formula, under any censoring or late entry.

        Parameters
        ----------
        log_scale : bool
            Remove the bias of log phi and log lambda instead. The result is then always positive.

        Returns
        -------
        InverseWeightedLindleyFitter
            A corrected copy. Like every correction, it starts from the MLE.

        Raises
        ------
        CorrectionError
            If the result is not positive, which happens in very small samples.

        Warns
        -----
        lifelines.exceptions.StatisticalWarning
            If this or any other correction changes an estimate more than threefold.
        """
        return self._analytic("cmle_log_scale" if log_scale else "cmle")

    def acmle(self: _Self) -> _Self:
        """Apply the paper's approximation for right censoring: the complete-data correction.

        It leaves some of the bias under censoring; `cmle` does not.

        Returns
        -------
        InverseWeightedLindleyFitter
            A corrected copy.

        Raises
        ------
        ValueError
            If there is left or interval censoring, or late entry.
        CorrectionError
            If the result is not positive.
        """
        return self._analytic("acmle")

    def firth(self: _Self) -> _Self:
        """Maximise the log-likelihood plus half the log-determinant of the information.

        Returns
        -------
        InverseWeightedLindleyFitter
            A corrected copy, at the maximum reached by climbing from the MLE.

        Raises
        ------
        ValueError
            If the data are not complete.
        """
        return self._analytic("firth")

    def bootstrap(
        self: _Self,
        n_resamples: int = 1000,
        *,
        kind: str = "cases",
        rng: Seed = None,
        n_jobs: int | None = None,
        show_progress: bool = False,
    ) -> _Self:
        """Correct the bias by resampling: twice the MLE, minus the mean of the replicates.

        Parameters
        ----------
        n_resamples : int
            From 2 to 1,000,000.
        kind : {"cases", "parametric"}
            Resample the units, for any data; or draw from the fitted model, with censoring like
            the observed, for complete and right-censored data. Weights must be whole numbers.
        rng : int or numpy.random.Generator, optional
            The source of randomness. The result does not depend on ``n_jobs``.
        n_jobs : int, optional
            The number of joblib workers.
        show_progress : bool
            Show a progress bar.

        Returns
        -------
        InverseWeightedLindleyFitter
            A corrected copy, with the replicates in ``correction_``.

        Raises
        ------
        CorrectionError
            If the result is not positive.

        Warns
        -----
        lifelines.exceptions.StatisticalWarning
            If more than 1% of the resamples have no maximum.
        """
        self._require_fit()
        n_resamples = check_resamples(n_resamples)
        check_choice("kind", kind, correction.BOOTSTRAP_METHODS)
        sample = correction.resamplable(
            kind, self._sample, "the parametric bootstrap" if kind == "parametric" else "the bootstrap"
        )
        replicates = correction.replicate(
            kind, sample, np.log(self._mle), n_resamples, check_rng(rng), n_jobs, show_progress
        )
        return self._corrected(*correction.bootstrap(kind, self._mle, replicates, n_resamples))

    def estimate(
        self,
        quantity: str,
        at: ArrayLike | None = None,
        *,
        conditional_after: float = 0,
        method: str = "delta",
        alpha: float | None = None,
        n_resamples: int = 2000,
        rng: Seed = None,
        n_jobs: int | None = None,
        show_progress: bool = False,
    ) -> pd.DataFrame:
        """Estimate any quantity, with confidence limits.

        Parameters
        ----------
        quantity : str
            "phi", "lambda", "survival_function", "cumulative_density", "density", "hazard",
            "cumulative_hazard", "quantile", "restricted_mean" or "mean".
        at : float or array_like, optional
            Times for a curve (default: the timeline), horizons for "restricted_mean", or failed
            shares for "quantile": at 0.1 it is the time by which 10% have failed.
        conditional_after : float
            The age that the unit has reached. Times, given and returned, count from that age.
        method : {"delta", "profile", "bootstrap"}
            The delta method, as in the confidence bands; likelihood-ratio limits, the most
            reliable; or BCa limits from resampled cases. On a corrected fit the delta limits move
            with the estimate, and the other two are those of the MLE.
        alpha : float, optional
            One minus the confidence level. Default: the fitter's.
        n_resamples, rng, n_jobs, show_progress
            As in `bootstrap`, for that method.

        Returns
        -------
        pandas.DataFrame
            Columns ``estimate``, ``lower`` and ``upper``, indexed by ``at``. A limit that the
            data do not bound is 0, 1 or inf.

        Examples
        --------
        >>> from lifelines_iwl.datasets import load_aircraft
        >>> data = load_aircraft()
        >>> fit = InverseWeightedLindleyFitter().fit(data["T"], data["E"])
        >>> fit.estimate("quantile", 0.1, method="profile").round(4).values
        array([[1.343 , 1.1241, 1.5838]])
        """
        self._require_fit()
        return estimates.estimate(
            self, quantity, at, conditional_after, method, alpha, n_resamples, rng, n_jobs, show_progress
        )

    def _analytic(self: _Self, method: str) -> _Self:
        self._require_fit()
        return self._corrected(*correction.analytic(method, self._sample, self._mle, self._theta_covariance))

    def _corrected(self: _Self, estimate: Array, record: Correction) -> _Self:
        twin = copy(self)  # which leaves the cached frames behind
        twin.__dict__.update(self._named(estimate), correction_=record, timeline=self.timeline.copy())
        return twin

    def _compute_confidence_bounds_of_parameters(self) -> pd.DataFrame:
        if self.correction_ is None:
            return pd.DataFrame(super()._compute_confidence_bounds_of_parameters())
        reach = np.outer(np.sqrt(self._theta_covariance.diagonal()), [1, -1]) * ndtri(self.alpha / 2)
        limits = np.exp(self._theta[:, None] + reach)
        return pd.DataFrame(limits, index=self._fitted_parameter_names, columns=["lower-bound", "upper-bound"])

    def _compute_z_values(self) -> Any:
        if self.correction_ is None:
            return super()._compute_z_values()
        # On the log scale, so that the p-values agree with the limits.
        return (self._theta - np.log(self._compare_to_values)) / np.sqrt(self._theta_covariance.diagonal())

    def _headers(self, decimals: int) -> list[tuple[str, str]]:
        named = [] if self.correction_ is None else [("bias correction", self.correction_._title())]
        return super()._headers(decimals) + named


def fitted_mle(fitter: Any) -> tuple[Sample, Array, Array]:
    """Return the sample, the MLE's theta and its covariance from a fitted IWL, corrected or not."""
    if not isinstance(fitter, InverseWeightedLindleyFitter):
        raise TypeError(f"This needs a fitted InverseWeightedLindleyFitter, but was given {type(fitter).__name__}.")
    fitter._require_fit()
    return fitter._sample, np.log(fitter._mle), fitter._theta_covariance
