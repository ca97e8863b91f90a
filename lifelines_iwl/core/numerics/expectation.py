"""The expectation of any function under a density with a power tail."""

from collections.abc import Callable
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from scipy.integrate import quad

from .arrays import quiet

_LAST = 690.0  # the log of about the largest float


class Expectation(NamedTuple):
    """``error`` estimates how far the value may be off."""

    value: float
    error: float


@quiet
def expectation(
    function: Callable[[float], float],
    log_weight: Callable[[float], float],
    span: tuple[float, float],
    centre: float,
    width: float,
    options: dict[str, Any],
) -> Expectation:
    """Integrate function(y) * exp(log_weight(y)) over ``span``, in panels that double in width away from ``centre``.

    y is a log time. Past the range of floats, the integrand is taken to go on as it ends: exponentially.
    """

    def log_size(y: float) -> float:
        return float(np.log(np.abs(function(y))) + log_weight(y))

    def integrand(y: float) -> float:
        weight = log_weight(y)
        return 0.0 if weight < -2000 else float(np.sign(value := function(y)) * np.exp(np.log(np.abs(value)) + weight))

    low, high = max(span[0], min(centre, span[1]) - 40), min(span[1], _LAST)
    centre, remainder, error = min(max(centre, low), high), 0.0, 0.0
    if span[1] > _LAST:
        while not np.isfinite(function(high)) and high - centre > width:  # the function itself overflows
            high = centre + 0.9 * (high - centre)
        step = max(high - centre, width) / 20
        last, earlier, earliest = (log_size(high - back * step) for back in range(3))
        if last > -np.inf:
            sign, decay = np.sign(function(high)), (earlier - last) / step
            if not decay > 1e-12:
                return Expectation(float(sign * np.inf), 0.0)
            remainder = sign * np.exp(last) / decay
            error = np.nan_to_num(abs(remainder * ((earliest - earlier) / step / decay - 1)))
    reaches = width * 2.0 ** np.arange(-12, 30)
    edges = np.unique(np.clip(np.concatenate([centre - reaches, centre + reaches]), low, high))
    total = remainder
    for left, right in sorted(pairwise(edges), key=lambda panel: abs(sum(panel) / 2 - centre)):
        settings = {"epsabs": 1e-13 * abs(total), "epsrel": 1e-10, "limit": 100} | options | {"full_output": 1}
        part, doubt, *_ = quad(integrand, left, right, **settings)
        total, error = total + part, error + doubt
    return Expectation(float(total), float(error))
