"""The base class for a user's own distribution."""

from functools import cached_property
from typing import Any, NoReturn

import numpy as np

from .._shared import passes_on
from ..core.data.sample import Sample
from ..core.estimation.likelihood import Likelihood
from ..core.families.own import OwnFamily
from ..core.families.parameters import Parameter, link_between
from ..core.numerics.arrays import Array, quiet
from ..validation.arguments import Start, check_choice
from .autodiff import Hooks
from .base import ExactFitter

MAX_PARAMETERS = 12
_FEW_PARAMETERS = 3  # a law with more, such as a mixture, often has several maxima
_ROUNDING = 1e-9
_LEVEL = 0.99  # an H that keeps this share of itself between two tiny times does not fall to 0
_NOISY = 15.0  # an H past which a formula such as -log(1 - F) can fall by rounding
_BEYOND = 100.0  # H is checked from this many times before the data to as many after


class ExactUnivariateFitter(ExactFitter):
    """The base class of your own model, in place of lifelines' ``ParametricUnivariateFitter``.

    A subclass has the corrections, limits, forecasts, regression and cure models of the package's own fitters. It gives
    ``_fitted_parameter_names``, and ``_cumulative_hazard(self, params, times)`` written with autograd's functions. It
    may give ``_bounds`` (by default all parameters are positive), ``_create_initial_point``, and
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

    @passes_on(ExactFitter.__init__, after="self")
    def __init__(self, *args: Any, **settings: Any) -> None:
        name, names = type(self).__name__, list(getattr(self, "_fitted_parameter_names", ()))
        if type(self)._cumulative_hazard is Hooks._cumulative_hazard or not 0 < len(set(names)) <= MAX_PARAMETERS:
            raise TypeError(
                f"{name} must define _cumulative_hazard(self, params, times), and _fitted_parameter_names with from 1 "
                f"to {MAX_PARAMETERS} different names."
            )
        bounds = getattr(self, "_bounds", [(0, None)] * len(names))
        self._declared = {
            name: (-np.inf if low is None else float(low), np.inf if high is None else float(high))
            for name, (low, high) in zip(names, bounds, strict=False)
        }
        if not len(names) == len(bounds) == sum(low < high for low, high in self._declared.values()):
            raise ValueError(f"{name}._bounds must hold a (lower, upper) for each of {names}. None is no bound.")
        super().__init__(*args, **settings)
        if not hasattr(self, "_compare_to_values"):
            self._compare_to_values = np.array([each.value_at(0.0) for each in self._parameters])

    @cached_property
    def _family(self) -> OwnFamily:  # type: ignore[override]
        names = list(self._declared)
        primary = getattr(self, "_primary_parameter_name", names[0])
        check_choice("_primary_parameter_name", primary, names)
        links = {name.removesuffix("_"): link_between(*bounds) for name, bounds in self._declared.items()}
        parameters = [Parameter(name, axis, link) for axis, (name, link) in enumerate(links.items())]
        return OwnFamily(self._cumulative_hazard, parameters, names.index(primary))

    def _named(self, parameters: Array) -> dict[str, Any]:
        return super()._named(parameters) | dict(zip(self._declared, parameters, strict=True))

    def _estimate(self, sample: Sample, start: Start) -> dict[str, Any]:
        if start.point is None and type(self)._create_initial_point is not ExactFitter._create_initial_point:
            lower, upper, entry, weights = (column[0] for column in sample.columns())
            times = (lower, None) if sample.is_right_censored else (lower, np.minimum(upper, sample.last_time))
            start = start._replace(point=self._create_initial_point(times, lower == upper, entry, weights))
        elif start.point is None and self._family.size > _FEW_PARAMETERS:  # a given start makes the search a wide one
            self._check_law(plain := Likelihood.plain(self._family, sample))
            start = start._replace(point=self._layout({})[1].values(plain.guess()[0]))
        return super()._estimate(sample, start)

    @quiet
    def _check_law(self, likelihood: Likelihood, theta: Array | None = None) -> None:
        """Refuse a function that is no cumulative hazard: near the estimate ``theta``, or else at the start."""
        family, times = self._family, likelihood.sample.typical_times()
        times = times[times > 0] if (times > 0).any() else np.ones(1)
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
            theta, t = likelihood.guess()[0], np.geomspace(times.min(), times.max(), 21)
        at, accrued = theta, family.values(theta, t)
        early, earliest, at_zero = family.values(theta, np.array([1e-150, 1e-300, 0]))
        falls = (np.diff(accrued, prepend=0) < -_ROUNDING * (1 + accrued)) & (accrued < _NOISY)
        for fault, flags in {"is negative": accrued < -_ROUNDING, "falls": falls}.items():
            if flags.any():
                refuse(fault, t[flags.argmax()])
        stays_positive = earliest > max(_ROUNDING, _LEVEL * early)  # which decides where H(0) is undefined
        if abs(at_zero) > _ROUNDING or (np.isnan(at_zero) and stays_positive):
            refuse("is not 0", 0)
