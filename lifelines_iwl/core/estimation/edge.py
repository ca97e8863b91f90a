"""The edge of a cure model, where its cured share is exactly 0 and it is the same as its base model.

A maximum there is an ordinary result. The share's coordinate is its logit, which would be minus infinity, so the finite
number EDGE stands in for it. Only this module and the families know that number.
"""

from dataclasses import dataclass

import numpy as np

from ..families.base import Family
from ..families.parameters import EDGE
from ..numerics.arrays import Array
from .design import Design, Predictor
from .parametrisation import Parametrisation

NEXT_TO_ZERO = -40.0  # the logit of a share that rounding cannot tell from 0, but at which derivatives still exist
PAST_ANY_SHARE = NEXT_TO_ZERO - 5  # a logit below any at which a search starts


def is_zero_share(logit: Array) -> Array:
    return np.less(logit, EDGE / 2)


def as_reported(logits: Array) -> Array:
    """Return logits as users see them, with minus infinity for a share of 0."""
    return np.where(is_zero_share(logits), -np.inf, logits)


def has_no_cure(family: Family, design: Design) -> bool:
    """Say whether a model lacks a cured share, or holds it at 0."""
    return family.uncured is None or design.held.get(family.size - 1) == EDGE


@dataclass(frozen=True, eq=False)
class Edge:
    """The edge of a cure model with this ``design``, in which the share's coefficients come last."""

    base: Family
    design: Design

    @classmethod
    def of(cls, family: Family, design: Design) -> "Edge | None":
        """Return None unless the coefficients can bring a cured share to 0 in every row."""
        return cls(family.uncured, design) if family.uncured and design[-1].has_intercept else None

    @property
    def share(self) -> Predictor:
        return self.design[-1]

    @property
    def places(self) -> slice:
        """The share's coefficients."""
        return self.design.places[-1]

    @property
    def inwards(self) -> Array:
        """The move of beta that adds 1 to every row's logit."""
        return self.design.ones[-1]

    @property
    def base_design(self) -> Design:
        return Design(self.design.predictors[:-1])

    def moved_by(self, parametrisation: Parametrisation) -> Array:
        """Flag the parameters or coefficients that are the share's."""
        return np.count_nonzero(parametrisation.matrix[:, self.places], axis=1) > 0

    def logit(self, beta: Array) -> Array:
        """Return the fitted rows' mean logit, for each line of beta."""
        return self.design.mean_theta(beta)[:, -1]

    def holds(self, beta: Array) -> Array:
        """Flag the lines of beta that lie on the edge."""
        return is_zero_share(self.logit(beta))

    def from_base(self, beta: Array, logit: float = EDGE) -> Array:
        """Add the share's coefficients to the base model's. By default the share is 0."""
        return np.pad(beta, ((0, 0), (0, self.share.size))) + (logit - self.share.offset) * self.inwards
