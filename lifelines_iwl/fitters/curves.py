"""A univariate fitter's curves, quantiles and confidence bands, from its family."""

from __future__ import annotations

from collections.abc import Callable
from copy import copy
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from lifelines.fitters import ParametricUnivariateFitter
from numpy.typing import ArrayLike

from ..answers.estimates import Request, predict
from ..answers.questions import Question
from ..core.families.base import Family
from ..core.families.parameters import Parameter
from ..core.inference.quantities.cohort import Subjects
from ..core.inference.quantities.lifetime import Units
from ..core.inference.quantities.measures import CURVES, MEASURES
from ..core.numerics.arrays import Array, quiet
from ..model.record import FittedModel, Models
from ..validation.arguments import Work
from ..validation.columns import read_column
from .autodiff import LINKS, Hooks
from .printing import as_text


class ExactCurves(Hooks, ParametricUnivariateFitter):
    """lifelines' curve hooks in closed form. The frames are built when they are first read.

    A subclass names its ``_family``, and for a special case the coordinates that it holds.
    """

    _family: Family
    _special_case: dict[int, float] = {}
    _record: Callable[[], FittedModel]

    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        if isinstance(family := getattr(cls, "_family", None), Family):
            cls._fitted_parameter_names = [
                f"{name}_" for name, axis, *_ in family.parameters if axis not in cls._special_case
            ]

    @property
    def _parameters(self) -> list[Parameter]:
        return [parameter for parameter in self._family.parameters if parameter.axis not in self._special_case]

    def _theta_of(self, params: Any) -> list[Any]:
        """Return the family's coordinates, differentiably."""
        theta: dict[int, Any] = dict(self._special_case)
        for place, parameter in enumerate(self._parameters):
            theta[parameter.axis] = parameter.sign * LINKS[parameter.link](params[place])
        return [theta[axis] for axis in range(len(theta))]

    def _current_parameters(self) -> Array:
        # By name, since MixtureCureFitter sets only these attributes on its base fitter.
        return np.array([getattr(self, name) for name in self._fitted_parameter_names])

    @property
    @quiet
    def _theta(self) -> Array:
        return np.array(self._theta_of(self._current_parameters()))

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
        times = self._family.time_at(self._theta, np.log(shares.values)).reshape(np.shape(p))
        return times if times.ndim else float(times)

    @property
    @quiet
    def conditional_time_to_event_(self) -> pd.DataFrame:
        """The median life left to a unit that has reached each time on the timeline."""
        theta, age = self._theta[:, None], self.timeline
        left = Units(self._family, theta, np.maximum(age, 0)).time_left(np.full(age.size, np.log(0.5)))
        if (early := age <= 0).any():  # even these are ages that a unit has reached, for a law on the whole line
            log_sf = self._family.jet("log_sf", theta, age[early])[0]
            left[early] = self._family.time_at(theta, log_sf - np.log(2)) - age[early]
        left = np.where(age == np.inf, np.log(2) / self._hazard(self._fitted_parameters_, age), left)
        return pd.DataFrame({f"{self.label} - Conditional median duration remaining to event": left}, index=age)

    @quiet
    def _compute_confidence_bounds_of_transform(
        self, transform: Callable[..., Any], alpha: float, ci_labels: Any, timeline: Array
    ) -> pd.DataFrame:
        name = next((name for name in CURVES if transform == getattr(self, f"_{name}")), None)
        if name is None:
            return pd.DataFrame(super()._compute_confidence_bounds_of_transform(transform, alpha, ci_labels, timeline))
        models = Models([model := self._record()])
        subjects = Subjects(model.family, model.mle.design, np.zeros(1))
        question = Question(MEASURES[name], timeline, pd.Index(timeline, name="at"), [subjects])
        limits = predict(Request(models, "delta", "two-sided", alpha, Work()), question).to_numpy()[:, 1:]
        if ci_labels is None:
            ci_labels = [f"{self.label}_{side}_{1 - alpha:g}" for side in ("lower", "upper")]
        return pd.DataFrame(limits, index=timeline, columns=list(ci_labels))

    def _drawn(self, plot: str, options: dict[str, Any]) -> Any:
        """Call one of lifelines' plots, on a copy whose label matplotlib will not typeset."""
        fitter = self
        if "$" in f"{self.label}{self._ci_labels}":
            fitter = copy(self)
            fitter._label = as_text(self.label)
            fitter._ci_labels = self._ci_labels and list(map(as_text, self._ci_labels))
        return getattr(ParametricUnivariateFitter, plot)(fitter, **options)

    def plot(self, **kwargs: Any) -> Any:
        """Do the same as `plot_cumulative_hazard`. lifelines has deprecated it."""
        return self._drawn("plot", kwargs)

    def plot_survival_function(self, **kwargs: Any) -> Any:
        """Plot the survival function and its band with lifelines' options, and return the axes."""
        return self._drawn("plot_survival_function", kwargs)

    def plot_cumulative_density(self, **kwargs: Any) -> Any:
        """Plot the probability of failure and its band with lifelines' options, and return the axes."""
        return self._drawn("plot_cumulative_density", kwargs)

    def plot_density(self, **kwargs: Any) -> Any:
        """Plot the density and its band with lifelines' options, and return the axes."""
        return self._drawn("plot_density", kwargs)

    def plot_hazard(self, **kwargs: Any) -> Any:
        """Plot the hazard and its band with lifelines' options, and return the axes."""
        return self._drawn("plot_hazard", kwargs)

    def plot_cumulative_hazard(self, **kwargs: Any) -> Any:
        """Plot the cumulative hazard and its band with lifelines' options, and return the axes."""
        return self._drawn("plot_cumulative_hazard", kwargs)
