"""A univariate fitter's curves, quantiles and confidence bands, from its family."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from lifelines.fitters import ParametricUnivariateFitter

from ..core.families.base import Family
from ..core.families.parameters import Parameter
from ..core.inference.quantities.lifetime import Units
from ..core.inference.quantities.measures import CURVES, MEASURES, Measure
from ..core.numerics.arrays import Array, quiet
from ..inputs.arguments import DriftOption
from .autodiff import Hooks, link_of
from .correction import Correctable
from .faces.answers import PlainAnswers


def _on_timeline(curve: str) -> Any:
    def frame(fitter: ExactCurves) -> pd.DataFrame:
        """The curve on the timeline."""
        return getattr(fitter, f"{curve}_at_times")(fitter.timeline).to_frame()

    return cached_property(frame)


class ExactCurves(Hooks, Correctable, PlainAnswers, ParametricUnivariateFitter):
    """lifelines' curve hooks in closed form. The frames are built when they are first read.

    A subclass names its ``_family``, and for a special case the coordinates that it holds.
    """

    _family: Family
    _special_case: dict[int, float] = {}

    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        family = getattr(cls, "_family", None)
        if isinstance(family, Family):
            shown = [parameter for parameter in family.parameters if parameter.axis not in cls._special_case]
            cls._fitted_parameter_names = [parameter.attribute for parameter in shown]
            cls._compare_to_values = getattr(cls, "_compare_to_values", np.array([each.value_at(0) for each in shown]))

    @property
    def _parameters(self) -> list[Parameter]:
        return [parameter for parameter in self._family.parameters if parameter.axis not in self._special_case]

    def _theta_of(self, params: Any) -> list[Any]:
        """Return the family's coordinates, differentiably."""
        theta: dict[int, Any] = dict(self._special_case)
        for place, parameter in enumerate(self._parameters):
            theta[parameter.axis] = parameter.sign * link_of(parameter.link, params[place])
        return [theta[axis] for axis in range(len(theta))]

    def _current_parameters(self) -> Array:
        # By name, since MixtureCureFitter sets only these attributes on its base fitter.
        return np.array([getattr(self, name) for name in self._fitted_parameter_names])

    @property
    @quiet
    def _theta(self) -> Array:
        return np.array(self._theta_of(self._current_parameters()))

    @quiet
    def _values(self, measure: Measure, t: Array) -> Array:
        return getattr(Hooks, f"_{measure.name}")(self, self._fitted_parameters_, t)

    def _times_at(self, log_survival: Array) -> Array:
        return self._family.time_at(self._theta, log_survival)

    survival_function_, cumulative_density_, density_, hazard_, cumulative_hazard_ = map(_on_timeline, CURVES)

    @property
    @quiet
    def conditional_time_to_event_(self) -> pd.DataFrame:
        """The median life left to a unit that has reached each time on the timeline."""
        theta = self._theta[:, None]
        age = self.timeline
        left = Units(self._family, theta, np.maximum(age, 0)).time_left(np.full(age.size, np.log(0.5)))
        early = age <= 0
        if early.any():  # even these are ages that a unit has reached, for a law on the whole line
            log_sf = self._family.jet("log_sf", theta, age[early])[0]
            halved = log_sf - np.log(2)
            left[early] = self._family.time_at(theta, halved) - age[early]
        left = np.where(age == np.inf, np.log(2) / self._hazard(self._fitted_parameters_, age), left)
        return pd.DataFrame({f"{self.label} - Conditional median duration remaining to event": left}, index=age)

    @quiet
    def _compute_confidence_bounds_of_transform(
        self, transform: Callable[..., Any], alpha: float, ci_labels: Any, timeline: Array
    ) -> pd.DataFrame:
        name = next((name for name in CURVES if transform == getattr(self, f"_{name}")), None)
        if name is None:
            return pd.DataFrame(super()._compute_confidence_bounds_of_transform(transform, alpha, ci_labels, timeline))
        return self._band(MEASURES[name], timeline, alpha, ci_labels)

    def plot(self, *, drift: DriftOption = "auto", **kwargs: Any) -> Any:
        """Do the same as `plot_cumulative_hazard`. lifelines has deprecated it."""
        return self._drawn("plot", "cumulative_hazard", drift, kwargs)
