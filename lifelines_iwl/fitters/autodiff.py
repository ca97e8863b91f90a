"""A family's exact curves as autograd functions, differentiable twice in the parameters.

Each derivative rule calls the primitive again, so second derivatives are exact, and a third
raises an error where plain NumPy would silently give zero.
"""

from collections.abc import Callable
from typing import Any

import autograd.numpy as anp
import numpy as np
from autograd.extend import defvjp, primitive

from ..core.families.base import Curve, Family
from ..core.numerics.arrays import Array

_NEXT_ROW = {0: (1, 2), 1: (3, 4), 2: (4, 5)}  # the jet's rows after differentiating in a and in b


@primitive  # type: ignore[untyped-decorator]
def _jet_row(a: Array, b: Array, t: Array, family: Family, curve: Curve, row: int) -> Array:
    return np.asarray(family.jet(curve, a, b, t)[row])


def _in_parameter(axis: int) -> Callable[..., Callable[[Any], Any]]:
    def rule(value: Any, a: Any, b: Any, t: Any, family: Family, curve: Curve, row: int) -> Callable[[Any], Any]:
        if row not in _NEXT_ROW:
            raise NotImplementedError("Only two derivatives in the parameters are available.")
        slope = _jet_row(a, b, t, family, curve, _NEXT_ROW[row][axis])
        return lambda g: g * slope if anp.ndim((a, b)[axis]) else anp.sum(g * slope)

    return rule


def _in_time(value: Any, a: Any, b: Any, t: Any, family: Family, curve: Curve, row: int) -> Callable[[Any], Any]:
    if row or curve not in ("log_sf", "log_cdf"):
        raise NotImplementedError("Only the two tails can be differentiated in time, and before the parameters.")
    if curve == "log_sf":
        return lambda g: -g * anp.exp(_jet_row(a, b, t, family, "log_hazard", 0))
    return lambda g: g * anp.exp(_jet_row(a, b, t, family, "log_density", 0) - value)


defvjp(_jet_row, _in_parameter(0), _in_parameter(1), _in_time)


def log_curve(family: Family, curve: Curve, a: Any, b: Any, t: Any) -> Any:
    """Return a curve at theta = (a, b); the arguments broadcast."""
    zeros = np.zeros(np.broadcast_shapes(anp.shape(a), anp.shape(b), anp.shape(t)))
    if anp.ndim(a) or anp.ndim(b):
        a, b = a + zeros, b + zeros
    return _jet_row(a, b, t + zeros, family, curve, 0)
