"""The bias of an answer itself, such as a life or a probability.

Putting corrected parameters into a formula does not remove that bias, and under heavy censoring it adds to it. So each
answer is corrected on a scale of its own: log H for a probability, the log for another positive answer or a ratio, and
the answer itself for a difference or a life that can be negative.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..estimation.estimate import Estimate
from ..numerics.arrays import BLOCK, Array, blocks, log1mexp, quiet
from ..numerics.taylor import Taylor
from .bias import CoxSnell
from .quantities import links
from .quantities.base import Prediction, Quantity, Ratio, ScaledRatios
from .quantities.drift import FAILURE_SCALE, LOG_SCALE, PLAIN_SCALE, SURVIVAL_SCALE, Scale
from .quantities.lifetime import Units

# A curve's corrections are checked at fixed stops, from the median of its failures outwards. These are their distances
# from it, in the log of those failures' cumulative hazard.
_STOPS = 2 * np.sinh(np.arange(31) / 8)
_MOST_UNDONE = 0.5  # the share of a curve's rise between two stops that its correction may undo
_RISING = links.Failure, links.Quantile, links.RestrictedMean


@dataclass(frozen=True, eq=False)
class Replicates:
    """How far each resample of a bootstrap moved beta."""

    moves: Array


Bias = CoxSnell | Replicates


def embedded(bias: Bias, before: int, after: int) -> Bias:
    """Return the same bias for a longer beta, with so many other coefficients on each side."""
    others = (before, after)
    if isinstance(bias, Replicates):
        return Replicates(np.pad(bias.moves, ((0, 0), others)))
    return CoxSnell(np.pad(bias.bias, ((0, 0), others)), np.pad(bias.covariance, ((0, 0), others, others)))


@dataclass(eq=False)
class _Rescaled(Quantity):
    """A quantity whose link is the scale on which it is corrected. For any probability, that is log H."""

    quantity: Quantity

    def __post_init__(self) -> None:
        self.size = self.quantity.size
        self.cost = self.quantity.cost

    def link(self, beta: Array, which: Array, order: int) -> Taylor:
        quantity = self.quantity
        if not isinstance(quantity, Prediction) or quantity.function.is_signed:
            return quantity.link(beta, which, order)
        if isinstance(quantity.function, links.Failure):
            quantity = replace(quantity, function=links.CumulativeHazard(quantity.function.probability_scale))
        return quantity.log_of(quantity.link(beta, which, order), which) + np.log(quantity.scale(which))

    def back(self, link: Array, which: Array) -> Array:
        return link


def _scale_of(quantity: Quantity) -> tuple[Scale, int]:
    """Return the scale of an answer's correction, and -1 if that falls as the link of `_Rescaled` rises, or else 1."""
    if not isinstance(quantity, Prediction):
        return (LOG_SCALE if isinstance(quantity, Ratio | ScaledRatios) else PLAIN_SCALE), 1
    if type(quantity.function) is links.Survival:
        return SURVIVAL_SCALE, -1
    if type(quantity.function) is links.Failure:
        return FAILURE_SCALE, 1
    return (PLAIN_SCALE if quantity.function.is_signed else LOG_SCALE), 1


class _Reading(NamedTuple):
    """Answers on their scale, and their ``bias``. It is NaN where it is too large for a first-order formula."""

    value: Array
    bias: Array


@dataclass(frozen=True, eq=False)
class AnswerBias:
    """The ``biases`` of the coefficients of the maximum likelihood ``fit``. Competing causes have one each."""

    fit: Estimate
    biases: Sequence[Bias]

    @quiet
    def corrected(self, quantity: Quantity, table: Array) -> tuple[Array, Array]:
        """Move each question's row of the ``table`` by its bias. Also flag the rows that could not be corrected."""
        value, bias = self._read(quantity, np.arange(quantity.size))
        if isinstance(quantity, Prediction) and isinstance(quantity.function, _RISING):
            bias = self._kept_rising(quantity, _Reading(value, bias))
        scale, sign = _scale_of(quantity)
        is_moved = np.isfinite(value + bias)[:, None]
        moved = scale.invert(scale.apply(table) - sign * bias[:, None])
        is_too_biased = np.isfinite(value) & np.isnan(bias)
        return np.where(is_moved & ~np.isnan(moved), moved, table), is_too_biased

    def _read(self, quantity: Quantity, which: Array) -> _Reading:
        rescaled = _Rescaled(quantity)
        value, bias, error = np.zeros((3, which.size))
        for block in blocks(which.size, 64 * BLOCK // (1 + self.fit.design.size**2)):
            link = rescaled(self.fit.beta, which[block], 2)
            value[block] = link.value
            error[block] = np.hypot.reduce(link.gradient @ self.fit.axes, axis=1, initial=0)
            for part in self.biases:
                bias[block] += self._bias_of(link, rescaled, which[block], part)
        # Where a mean is nearly infinite, say, the formula gives more than both the answer and its standard error.
        own_size = np.abs(value) if _scale_of(quantity)[0] is PLAIN_SCALE else 1.0
        return _Reading(value, np.where(np.abs(bias) <= np.maximum(error, own_size), bias, np.nan))

    def _bias_of(self, link: Taylor, quantity: Quantity, which: Array, bias: Bias) -> Array:
        if isinstance(bias, CoxSnell):
            return link.gradient @ bias.bias[0] + np.tensordot(link.hessian, bias.covariance[0], 2) / 2
        total = np.zeros(which.size)
        for block in blocks(len(bias.moves), 4 * BLOCK // which.size):
            betas = self.fit.beta + bias.moves[block]
            values = quantity(betas.repeat(which.size, axis=0), np.tile(which, len(betas))).value
            total += (values.reshape(len(betas), -1) - link.value).sum(axis=0)
        return total / len(bias.moves)

    def _kept_rising(self, quantity: Prediction, own: _Reading) -> Array:
        """Hold a curve's correction from the stop past which it would flatten the curve, or turn it back.

        The stops do not depend on what is asked, so neither does any answer.
        """
        asked = np.flatnonzero(np.isfinite(own.value))
        if not asked.size:
            return own.bias
        bias = own.bias.copy()
        groups = quantity.group_of(asked)
        last = self._at_stop(quantity, groups, np.zeros(asked.size))
        sides = np.where(own.value[asked] < last.value, -1, 1)
        for distance in _STOPS[1:]:
            following = self._at_stop(quantity, groups, sides * distance)
            rise = following.value - last.value
            undone = (following.bias - last.bias) / rise
            is_sound = np.isfinite(rise) & (undone < _MOST_UNDONE)
            past_stop = sides * (own.value[asked] - following.value)
            is_held = ~is_sound | (np.isnan(bias[asked]) & (past_stop <= 0))
            bias[asked[is_held]] = last.bias[is_held]
            goes_on = is_sound & (past_stop > 0)
            asked = asked[goes_on]
            groups = groups[goes_on]
            sides = sides[goes_on]
            last = _Reading(following.value[goes_on], following.bias[goes_on])
            if not asked.size:
                break
        bias[asked] = last.bias
        return bias

    def _at_stop(self, quantity: Prediction, groups: Array, distances: Array) -> _Reading:
        """Read each listed group's curve at one stop. Many questions share a stop, which is read once."""
        (groups, distances), places = np.unique([groups, distances], axis=1, return_inverse=True)
        groups = groups.astype(int)
        subjects = replace(quantity.subjects, kind=Units)
        curve = subjects.grouped(subjects.rows_of(self.fit.beta, groups))
        log_never = curve.log_survival(np.array([[np.inf]]))
        hazard = np.log(2) * np.exp(distances)[:, None]
        failed = np.expm1(log_never) * np.expm1(-hazard)
        at = failed
        if not isinstance(quantity.function, links.Quantile):
            late = np.logaddexp(log_never, log1mexp(log_never) - hazard)
            at = curve.time_left(np.where(failed < 0.5, np.log1p(-failed), late))
        value, bias = self._read(replace(quantity, at=at[:, 0], groups=groups), np.arange(groups.size))
        return _Reading(value[places.ravel()], bias[places.ravel()])
