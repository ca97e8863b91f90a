"""The base class for a user's own distribution."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any, NoReturn, TypeVar

import numpy as np
from autograd import numpy as anp
from lifelines.utils import CensoringType

from ..core.estimation.likelihood import Likelihood
from ..core.families.own import OwnFamily
from ..core.families.parameters import Parameter, link_between
from ..core.numerics.arrays import Array, quiet
from ..inputs.arguments import Start, check_choice
from ..inputs.data import Data
from .base import Display, ExactFitter

MAX_PARAMETERS = 12
_FEW_PARAMETERS = 3  # a law with more, such as a mixture, often has several maxima
_ROUNDING = 1e-9
_LIFELINES_MARGIN = 1.5e-9  # lifelines moves each bound in by 1e-9
_LEVEL = 0.99  # an H that keeps this share of itself between two tiny times does not fall to 0
_NOISY = 15.0  # an H past which a formula such as -log(1 - F) can fall by rounding
_BEYOND = 100.0  # H is checked from this many times before the data to as many after
_Self = TypeVar("_Self", bound="ExactUnivariateFitter")


class ExactUnivariateFitter(ExactFitter):
    """The base class of your own model, in place of lifelines' ``ParametricUnivariateFitter``.

    A subclass has the corrections, limits, forecasts, regression and cure models of the package's own fitters. It gives
    ``_fitted_parameter_names``, and ``_cumulative_hazard(self, params, times)`` or ``_survival_function``, written with
    autograd's functions. An ``initial_point`` leads to its own peak of the likelihood, as a mixture needs. It may give
    ``_bounds`` (by default all parameters are positive), ``_create_initial_point``, and
    ``_primary_parameter_name``, on which covariates act (by default the first). The hazard is always H's derivative.

    Parameters
    ----------
    alpha, label, bias_correction, fixed
        As in `InverseWeightedLindleyFitter`, without the corrections "acmle" and "firth".

    Examples
    --------
    >>> from autograd import numpy as np
    >>> from lifelines_iwl.datasets import load_aircraft
    >>> class PowerLindleyFitter(ExactUnivariateFitter):
    ...     _fitted_parameter_names = ["shape_", "rate_"]
    ...
    ...     def _cumulative_hazard(self, params, times):
    ...         shape, rate = params
    ...         return rate * times**shape - np.log1p(rate * times**shape / (rate + 1))
    >>> data = load_aircraft()
    >>> PowerLindleyFitter().fit(data["T"], data["E"]).cmle().params_.round(2).tolist()
    [0.52, 0.41]
    """

    _defines_curves = True

    def __init__(
        self,
        alpha: float = 0.05,
        label: str | None = None,
        *,
        bias_correction: str | None = None,
        fixed: Mapping[str, float] | None = None,
    ) -> None:
        names = set(getattr(self, "_fitted_parameter_names", ()))
        hooks = ("_cumulative_hazard", "_survival_function")
        is_defined = any(getattr(type(self), hook) is not getattr(ExactUnivariateFitter, hook) for hook in hooks)
        if not (is_defined and 0 < len(names) <= MAX_PARAMETERS):
            raise TypeError(
                f"{type(self).__name__} must define _cumulative_hazard(self, params, times) or _survival_function, and "
                f"_fitted_parameter_names with from 1 to {MAX_PARAMETERS} different names."
            )
        super().__init__(alpha, label, bias_correction=bias_correction, fixed=fixed)
        if not hasattr(self, "_compare_to_values"):
            self._compare_to_values = np.array([each.value_at(0.0) for each in self._parameters])
        self.__dict__ = self._uncached()  # a subclass may yet set other bounds

    def _cumulative_hazard(self, *arguments: Any) -> Any:
        return -anp.log(self._survival_function(*arguments))

    def _read_bounds(self) -> dict[str, tuple[float, float]]:
        """Return the bounds now in force. One that only lifelines has moved keeps its declared value."""
        declared = vars(self).get("_declared", {})
        names = list(declared or self._fitted_parameter_names)  # as the user wrote them
        bounds = getattr(self, "_bounds", [(0, None)] * len(names))
        ends = np.array([(-np.inf if low is None else low, np.inf if high is None else high) for low, high in bounds])
        n_ordered = np.less(*ends.T).sum()
        n_distinct = len(set(names))
        if not n_distinct == len(names) == len(bounds) == n_ordered:
            raise ValueError(
                f"{type(self).__name__}._bounds must hold a (lower, upper) for each of {names}. None is no bound."
            )
        before = np.array(list(declared.values()) or ends)
        ends = np.where(np.isclose(ends, before, rtol=0, atol=_LIFELINES_MARGIN), before, ends)
        return {name: (float(low), float(high)) for name, (low, high) in zip(names, ends, strict=True)}

    @cached_property
    def _family(self) -> OwnFamily:  # type: ignore[override]
        if "_result_names" not in vars(self):  # a fit keeps the bounds that it was made with
            self._declared = self._read_bounds()
        names = list(self._declared)
        primary = getattr(self, "_primary_parameter_name", names[0])
        check_choice("_primary_parameter_name", primary, names)
        links = {name.removesuffix("_"): link_between(*bounds) for name, bounds in self._declared.items()}
        parameters = [Parameter(name, axis, link) for axis, (name, link) in enumerate(links.items())]
        frozen = self._unfitted()  # so that no later change to this fitter reaches an earlier fit
        return OwnFamily(frozen._cumulative_hazard, parameters, names.index(primary))

    def _named(self, parameters: Array) -> dict[str, Any]:
        return super()._named(parameters) | dict(zip(self._declared, parameters, strict=True))

    def _fit_data(self: _Self, data: Data, display: Display = Display(), start: Start = Start()) -> _Self:
        """A fresh copy is fitted, since the bounds may have changed, and ``_create_initial_point`` may change them."""
        twin = self._unfitted()
        if start.point is None:
            start = start._replace(point=twin._first_point(data))
        else:
            start = start._replace(stays_local=True)
        self.__dict__ = super(ExactUnivariateFitter, twin)._fit_data(data, display, start).__dict__
        return self

    def _first_point(self, data: Data) -> Array | None:
        """Return the class's own start, which is given its data as in lifelines. Any start makes the search wide."""
        sample = data.sample
        if type(self)._create_initial_point is not ExactFitter._create_initial_point:
            lower, upper, entry, weights = (column[0] for column in sample.columns())
            censoring = "interval" if data.rounding else data.censoring
            times = {"right": (lower, None), "left": (None, upper)}.get(censoring)
            self._censoring_type = CensoringType(censoring)
            point = self._create_initial_point(
                times or (lower, np.minimum(upper, sample.last_time)), lower == upper, entry, weights
            )
            self.__dict__ = self._uncached()
            return point
        if self._family.size <= _FEW_PARAMETERS:
            return None
        law = replace(self._law(), fixed={})
        likelihood = law.likelihood(sample)
        self._check_law(likelihood)
        return law.parametrisation.values(likelihood.guess()[0])

    @quiet
    def _check_law(self, likelihood: Likelihood, theta: Array | None = None) -> None:
        """Refuse a function that is no cumulative hazard: near the estimate ``theta``, or else at the start."""
        family = self._family
        times = likelihood.sample.typical_times()
        times = times[times > 0]
        if not times.size:
            times = np.ones(1)
        t = np.geomspace(times.min() / _BEYOND, times.max() * _BEYOND, 101)
        at = np.zeros(family.size)  # the coordinates that a refusal names

        def refuse(fault: str, time: float) -> NoReturn:
            values = ", ".join(f"{each.name}_ = {each.value_at(at[each.axis]):.4g}" for each in family.parameters)
            raise ValueError(
                f"{type(self).__name__}._cumulative_hazard {fault}, at time {time:.4g} with {values}. It must rise "
                "from 0, with a value for each time, and use autograd's functions. Correct it, or narrow its _bounds."
            )

        if theta is None:
            try:
                shape = np.shape(family.function(np.array([each.value_at(0.0) for each in family.parameters]), t))
                if shape == t.shape:
                    family.log_density(family.constants(at), t[:1])
            except Exception as error:  # a user's function can fail in any way
                refuse(f"cannot be evaluated and differentiated ({type(error).__name__}: {error})", t[0])
            if shape != t.shape:
                refuse(f"gives the shape {shape} for {t.size} times", t[0])
            # What is wrong only outside the data may come right at the estimate.
            theta = likelihood.guess()[0]
            t = np.geomspace(times.min(), times.max(), 21)
        at = theta
        accrued = family.values(theta, t)
        early, earliest, at_zero = family.values(theta, np.array([1e-150, 1e-300, 0]))
        rises = np.diff(accrued, prepend=0)
        falls = (rises < -_ROUNDING * (1 + accrued)) & (accrued < _NOISY)
        for fault, flags in {"is negative": accrued < -_ROUNDING, "falls": falls}.items():
            if flags.any():
                refuse(fault, t[flags.argmax()])
        stays_positive = earliest > max(_ROUNDING, _LEVEL * early)  # which decides where H(0) is undefined
        is_undefined = np.isnan(at_zero)
        if abs(at_zero) > _ROUNDING or (is_undefined and stays_positive):
            refuse("is not 0", 0)
