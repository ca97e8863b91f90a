"""The parameters that users know, and their links to a family's working coordinates."""

from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from scipy import special

SHAPE, SCALE = 0, 1  # the places in theta of the first ancillary parameter, and of the one on which covariates act
EDGE = -800.0  # the logit that stands for a share of exactly 0


class Link(NamedTuple):
    """``apply`` takes values between ``low`` and ``high`` to the whole line, and ``invert`` takes them back.

    As functions of the value, ``slope`` is the inverse's derivative, and ``bend`` its second over its first.
    """

    apply: Callable[[Any], Any]
    invert: Callable[[Any], Any]
    slope: Callable[[Any], Any]
    bend: Callable[[Any], Any]
    low: float = -np.inf
    high: float = np.inf

    def __reduce__(self) -> tuple[Any, ...]:
        return (_link_number, (_LINKS.index(self),)) if self in _LINKS else (link_between, (self.low, self.high))


def _link_number(number: int) -> Link:
    return _LINKS[number]


_LINKS = IDENTITY, LOG, LOGIT = (
    Link(np.positive, np.positive, np.ones_like, np.zeros_like),
    Link(np.log, np.exp, np.positive, np.ones_like, 0.0),
    Link(
        lambda p: np.maximum(special.logit(p), EDGE),
        special.expit,
        lambda p: p * (1 - p),
        lambda p: 1 - 2 * p,
        0.0,
        1.0,
    ),
)


@cache
def link_between(low: float, high: float) -> Link:
    """Return log(value - low) - log(high - value), without the term of any bound that is infinite."""
    if high == np.inf and low in (0, -np.inf):
        return LOG if low == 0 else IDENTITY
    if high == np.inf or low == -np.inf:
        end, side = (low, 1) if high == np.inf else (high, -1)
        return Link(
            lambda value: side * np.log(side * (value - end)),
            lambda x: end + side * np.exp(side * x),
            lambda value: side * (value - end),
            lambda value: side * np.ones_like(value),
            low,
            high,
        )
    return Link(
        lambda value: np.log(value - low) - np.log(high - value),
        lambda x: low + (high - low) * special.expit(x),
        lambda value: (value - low) * (high - value) / (high - low),
        lambda value: (high + low - 2 * value) / (high - low),
        low,
        high,
    )


class Parameter(NamedTuple):
    """A parameter whose link is ``sign * theta[axis]``."""

    name: str
    axis: int
    link: Link = LOG
    sign: float = 1.0

    @property
    def attribute(self) -> str:
        """Its name in a fitter, which ends in an underscore."""
        return f"{self.name}_"

    def value_at(self, coordinate: Any) -> Any:
        return self.link.invert(self.sign * coordinate)

    def coordinate_of(self, value: Any) -> Any:
        return self.sign * self.link.apply(value)
