"""The things that can be asked of a model, by name. Each is a value of any curve, and has a link for its limits."""

from collections.abc import Callable
from typing import Literal, NamedTuple, cast

import numpy as np

from ...families.base import Family
from ...families.parameters import Parameter
from ...numerics.arrays import Array
from . import links
from .curves import Curve
from .drift import FAILURE_SCALE, LOG_SCALE, SURVIVAL_SCALE, Scale
from .lifetime import Units


class Measure(NamedTuple):
    """``of_curve`` gives its value at each of ``at``, which holds its ``argument``.

    ``direction`` is 1 if it can only rise with its argument, and -1 if it can only fall.
    """

    name: str
    link_function: Callable[[Family], links.LinkFunction]
    of_curve: Callable[[Curve, Array], Array]
    argument: Literal["time", "share", "horizon"] | None = None
    direction: int = 0
    drift_scale: Scale = LOG_SCALE
    is_parameter: bool = False
    discount: float = 0.0


def time_left(curve: Curve, log_survival: Array) -> Array:
    """Return the time in which a curve falls to a log survival. That keeps digits which a failed share would lose."""
    return curve.time_left(log_survival)


def _area_link(family: Family) -> links.LinkFunction:
    return links.PowerTailArea() if family.has_power_tail else links.Area()


SURVIVAL = Measure(
    "survival_function",
    lambda family: links.Survival(family.probability_scale),
    lambda curve, at: np.exp(curve.log_survival(at)),
    "time",
    direction=-1,
    drift_scale=SURVIVAL_SCALE,
)
FAILURE = Measure(
    "cumulative_density",
    lambda family: links.Failure(family.probability_scale),
    lambda curve, at: 0 - np.expm1(curve.log_survival(at)),
    "time",
    direction=1,
    drift_scale=FAILURE_SCALE,
)
INCIDENCE = FAILURE._replace(name="cumulative_incidence")  # which is asked of one cause's curve
DENSITY = Measure("density", lambda _: links.Density(), lambda curve, at: np.exp(curve.log_density(at)), "time")
HAZARD = Measure("hazard", lambda _: links.Hazard(), lambda curve, at: np.exp(curve.log_hazard(at)), "time")
CUMULATIVE_HAZARD = Measure(
    "cumulative_hazard",
    lambda family: links.CumulativeHazard(family.probability_scale),
    lambda curve, at: 0 - curve.log_survival(at),
    "time",
    direction=1,
)
QUANTILE = Measure(
    "quantile",
    lambda family: links.Quantile(family.time),
    lambda curve, at: curve.time_left(np.log1p(-at)),
    "share",
    direction=1,
)
MEDIAN = QUANTILE._replace(name="median", argument=None, direction=0)  # whose `at` is a half
RESTRICTED_MEAN = Measure(
    "restricted_mean", lambda _: links.RestrictedMean(), lambda curve, at: curve.restricted_mean(at), "horizon", 1
)
AREA = Measure("area", _area_link, lambda curve, _: curve.area())  # a restricted mean without a horizon
MEAN = Measure(
    "mean",
    lambda family: links.SignedMean() if family.time.is_signed else _area_link(family),
    lambda curve, _: curve.mean(),
)

_PUBLIC = SURVIVAL, FAILURE, DENSITY, HAZARD, CUMULATIVE_HAZARD, QUANTILE, RESTRICTED_MEAN, MEAN, MEDIAN
MEASURES = {measure.name: measure for measure in _PUBLIC}
CURVES = tuple(measure.name for measure in _PUBLIC if measure.argument == "time")


def measure_named(name: str) -> Measure:
    """Return one of the MEASURES, or else the parameter with this name."""

    def in_family(family: Family) -> Parameter:
        return next(parameter for parameter in family.parameters if parameter.name == name)

    def value(curve: Curve, _: Array) -> Array:
        units = cast(Units, curve)  # since only one model's own units have parameters
        parameter = in_family(units.family)
        return parameter.value_at(units.theta[parameter.axis])

    as_parameter = Measure(name, lambda family: links.ParameterValue(in_family(family)), value, is_parameter=True)
    return MEASURES.get(name, as_parameter)
