"""A univariate fitter's curves, quantiles and confidence bands, from its model."""

from collections.abc import Callable
from functools import cached_property
from typing import Any, ClassVar

import autograd.numpy as anp
import numpy as np
import pandas as pd
from lifelines.fitters import ParametricUnivariateFitter
from numpy.typing import ArrayLike

from ..core.families.base import Curve, Family
from ..core.inference import intervals, quantities
from ..core.numerics.arrays import Array, quiet
from ..validation.data import read_column
from .autodiff import log_curve, theta_of


class ExactCurves(ParametricUnivariateFitter):
    """lifelines' curve hooks in closed form. The frames are built when they are first read."""

    _family: ClassVar[Family]
    _theta_covariance: Array

    def _log(self, curve: Curve, params: Any, times: Any) -> Any:
        a, b = theta_of(self._family, params)
        return log_curve(self._family, curve, a, b, times)

    def _cumulative_hazard(self, params: Any, times: Any) -> Any:
        return 0.0 - self._log("log_sf", params, times)

    def _survival_function(self, params: Any, times: Any) -> Any:
        return anp.exp(self._log("log_sf", params, times))

    def _log_1m_sf(self, params: Any, times: Any) -> Any:
        return self._log("log_cdf", params, times)

    def _cumulative_density(self, params: Any, times: Any) -> Any:
        return anp.exp(self._log("log_cdf", params, times))

    def _log_hazard(self, params: Any, times: Any) -> Any:
        return self._log("log_hazard", params, times)

    def _hazard(self, params: Any, times: Any) -> Any:
        return anp.exp(self._log("log_hazard", params, times))

    def _density(self, params: Any, times: Any) -> Any:
        return anp.exp(self._log("log_density", params, times))

    @property
    def _theta(self) -> Array:
        # By name, since MixtureCureFitter sets only these attributes on its base fitter.
        return self._family.to_theta(np.array([getattr(self, name) for name in self._fitted_parameter_names]))

    @quiet
    def _series(self, hook: Callable[[Any, Any], Any], times: ArrayLike, label: str | None) -> pd.Series:
        t = read_column("times", times).values
        return pd.Series(hook(self._fitted_parameters_, t), index=t, name=self.label if label is None else label)

    def survival_function_at_times(self, times: ArrayLike, label: str | None = None) -> pd.Series:
        """Return the survival function, indexed by ``times`` and named ``label``."""
        return self._series(self._survival_function, times, label)

    def cumulative_density_at_times(self, times: ArrayLike, label: str | None = None) -> pd.Series:
        """Return the probability of failure by each time, indexed by ``times`` and named ``label``."""
        return self._series(self._cumulative_density, times, label)

    def density_at_times(self, times: ArrayLike, label: str | None = None) -> pd.Series:
        """Return the density, indexed by ``times`` and named ``label``."""
        return self._series(self._density, times, label)

    def hazard_at_times(self, times: ArrayLike, label: str | None = None) -> pd.Series:
        """Return the hazard, indexed by ``times`` and named ``label``."""
        return self._series(self._hazard, times, label)

    def cumulative_hazard_at_times(self, times: ArrayLike, label: str | None = None) -> pd.Series:
        """Return the cumulative hazard, indexed by ``times`` and named ``label``."""
        return self._series(self._cumulative_hazard, times, label)

    def predict(self, times: ArrayLike, interpolate: bool = False) -> Any:
        """Return the survival function: a float for one time, else a Series. ``interpolate`` is not needed."""
        return self.survival_function_at_times(times).squeeze()

    @cached_property
    def survival_function_(self) -> pd.DataFrame:
        """The survival function on the timeline."""
        return self.survival_function_at_times(self.timeline).to_frame()

    @cached_property
    def cumulative_density_(self) -> pd.DataFrame:
        """The probability of failure by each time on the timeline."""
        return self.cumulative_density_at_times(self.timeline).to_frame()

    @cached_property
    def density_(self) -> pd.DataFrame:
        """The density on the timeline."""
        return self.density_at_times(self.timeline).to_frame()

    @cached_property
    def hazard_(self) -> pd.DataFrame:
        """The hazard on the timeline."""
        return self.hazard_at_times(self.timeline).to_frame()

    @cached_property
    def cumulative_hazard_(self) -> pd.DataFrame:
        """The cumulative hazard on the timeline."""
        return self.cumulative_hazard_at_times(self.timeline).to_frame()

    @quiet
    def percentile(self, p: ArrayLike) -> Any:
        """Return the time at which a share ``p`` of units still survive.

        Parameters
        ----------
        p : float or array_like
            Survival probabilities, from 0 to 1.

        Returns
        -------
        float or ndarray
            Times from the quantile function, whatever the timeline; inf past the largest float.
        """
        shares = read_column("p", np.ravel(p))
        shares.refuse((shares.values < 0) | (shares.values > 1), "must be from 0 to 1", "Give 0.5 for the median.")
        a, b = self._theta
        times = self._family.time_at(a, b, np.log(shares.values)).reshape(np.shape(p))
        return times if times.ndim else float(times)

    @property
    @quiet
    def conditional_time_to_event_(self) -> pd.DataFrame:
        """The median life left to a unit that has reached each time on the timeline."""
        (a, b), age = self._theta, self.timeline
        left = self._family.time_at(a, b, self._family.jet("log_sf", a, b, age)[0] - np.log(2)) - age
        left = np.where(age == np.inf, np.log(2) / self._hazard(self._fitted_parameters_, age), left)
        return pd.DataFrame({f"{self.label} - Conditional median duration remaining to event": left}, index=age)

    @quiet
    def _compute_confidence_bounds_of_transform(
        self, transform: Callable[..., Any], alpha: float, ci_labels: Any, timeline: Array
    ) -> pd.DataFrame:
        name = next((name for name in quantities.CURVES if transform == getattr(self, f"_{name}")), None)
        if name is None:
            return pd.DataFrame(super()._compute_confidence_bounds_of_transform(transform, alpha, ci_labels, timeline))
        theta = self._theta
        quantity = quantities.quantity(name, self._family, theta)
        limits = intervals.delta(
            quantity, timeline, theta, self._theta_covariance, alpha, self._family.step_units(theta[None])
        )
        if ci_labels is None:
            ci_labels = [f"{self.label}_{side}_{1 - alpha:g}" for side in ("lower", "upper")]
        return pd.DataFrame(np.sort(quantity.back(timeline, limits), axis=0).T, index=timeline, columns=list(ci_labels))
