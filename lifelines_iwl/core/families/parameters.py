"""The parameters that users know, and their links to a family's working coordinates."""

from collections.abc import Callable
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
        return _link_number, (_LINKS.index(self),)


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


class Parameter(NamedTuple):
    """A parameter whose link is ``sign * theta[axis]``."""

    name: str
    axis: int
    link: Link = LOG
    sign: float = 1.0

    def value_at(self, coordinate: Any) -> Any:
        return self.link.invert(self.sign * coordinate)

    def coordinate_of(self, value: Any) -> Any:
        return self.sign * self.link.apply(value)
