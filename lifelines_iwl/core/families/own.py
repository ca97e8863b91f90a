"""A family of which the user gives only the cumulative hazard. All the rest is found numerically."""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from ..data.sample import Sample
from ..data.sketch import Sketch
from ..numerics.arrays import Array, Fields, blocks, dot, flatten, in_line, quiet, take
from ..numerics.jets import chain, constant_jet
from ..numerics.series import jets_of
from .base import LAST, SearchedFamily
from .defaults import Plateau
from .definition import Theta
from .hazard import HazardFamily
from .own_starts import starts
from .parameters import IDENTITY, Parameter

_FURTHER = np.append(0, np.geomspace(1e-3, 2 * LAST, 40))  # log times past the 10% life, at which a tail is read
_REFINEMENTS, _FEW_LEFT = 4, 12.0  # of that grid, until H is this great
_EARLY = 1e-30  # a time before which an undefined H has underflowed; after it, it has overflowed
_NUDGE, _AGREES, _ROUNDING = 1e-5, 1e-2, 1e-13  # H has its digits if its change over a nudge agrees with its slope
_ASIDE = 2.0**-46  # a relative step in time that no rounding undoes
_CLIPPED = 30.0  # an H so great that, if it stops rising, it was clipped
_LEVEL = 1e-9  # a slope in log time that counts as none
_WITHIN_DATA = np.array([0.1, 0.3, 1])  # shares of the last time, at which a natural step is measured
_ALWAYS = -1e3  # a coordinate below any that is reached
_SHARP = 2.0  # standard deviations from the first log time to their mean; it is 1 for Pareto's law
_AMPLE_FAILURES = 30  # for each parameter; with fewer, the search is always wide


class OwnFamily(SearchedFamily, HazardFamily):
    """``function(parameters, times)`` is H. The coordinates are the links of the parameters, in their order."""

    shape_axis = None
    has_power_tail = True
    may_lose_digits = True
    patience = 12

    def __init__(self, function: Callable[[Any, Any], Any], parameters: Sequence[Parameter], primary: int) -> None:
        self.function = function
        self.parameters = tuple(parameters)
        self.primary_axis = primary
        self.is_unbounded = np.array([parameter.link is IDENTITY for parameter in parameters])

    # Calling the user's function.

    def _parameters_at(self, theta: Theta) -> Array:
        """Return the values and their two derivatives: (3, k, ...)."""
        lines = []
        for parameter, coordinate in zip(self.parameters, np.broadcast_arrays(*theta), strict=True):
            value = parameter.value_at(coordinate)
            slope = parameter.link.slope(value)
            lines.append((value, slope, slope * parameter.link.bend(value)))
        return np.array(lines).swapaxes(0, 1)

    @cached_property
    @quiet
    def _takes_arrays(self) -> bool:
        """Whether the function gives each time its own parameters, if those are arrays."""
        size = self.size + 2
        arbitrary_theta = np.sin(np.arange(self.size * size)).reshape(-1, size)
        values = self._parameters_at(arbitrary_theta)[0]
        t = np.geomspace(0.1, 100, size)
        try:
            separate = [self.function(values[:, place], t)[place] for place in range(size)]
            together = self.function(values, t)
            return together.shape == t.shape and bool(np.allclose(together, separate, 1e-12, 0, equal_nan=True))
        except Exception:  # a user's function can fail in any way, and is then called with one set at a time
            return False

    def _called(self, call: Callable[[Array, Array], Array], theta: Theta, t: Array) -> Array:
        """Make a call at flat times, once for each distinct theta if need be."""
        parameters = self._parameters_at(theta)
        if parameters.ndim == 2 or self._takes_arrays:
            return call(parameters, t)
        _, first, groups = np.unique(parameters[0].T, axis=0, return_index=True, return_inverse=True)
        order = np.argsort(groups.ravel(), kind="stable")
        ends = np.cumsum(np.bincount(groups.ravel()))
        parts = np.split(t[order], ends[:-1])
        results = [call(parameters[..., place], part) for place, part in zip(first, parts, strict=True)]
        return np.concatenate(results, axis=-1)[..., np.argsort(order)]

    def _flat(self, call: Callable[[Array, Array], Array], theta: Theta, t: Array) -> Array:
        """Make a call for broadcast arguments."""
        shape = np.broadcast(*theta, t).shape
        flat = flatten(self.constants(theta), shape)
        t = in_line(t, shape)
        parts = [self._called(call, take(flat, cells), t[cells]) for cells in blocks(t.size)] or [t]
        return np.concatenate(parts, axis=-1).reshape((*parts[0].shape[:-1], *shape))

    @quiet
    def values(self, theta: Theta, t: Array) -> Array:
        """Return H just as the function gives it."""
        return self._flat(lambda parameters, t: np.asarray(self.function(parameters[0], t), float), theta, t)

    def _jets(self, theta: Theta, t: Array, *, with_time: bool) -> Array:
        jets = self._flat(lambda values, t: jets_of(self.function, values, t, with_time=with_time), theta, t)
        if jets[:, 0].all():
            return jets
        return np.where(jets[:, :1] == 0, np.nan_to_num(jets), jets)

    def _beside_kinks(self, theta: Theta, t: Array) -> Array:
        """Return the jets of H and of its slope just before each time; or just after, where H has yet to rise.

        At a kink itself, autograd would give the mean of the two slopes, or none.
        """
        jets = self._jets(theta, t * (1 - _ASIDE), with_time=True)
        is_level = jets[1, 0] == 0
        if is_level.any():
            return np.where(is_level, self._jets(theta, t * (1 + _ASIDE), with_time=True), jets)
        return jets

    # The curves.

    def plain_log_sf(self, theta: Theta, t: Array) -> Array:
        return _log_sf(self.values(theta, t), t)

    def log_sf(self, theta: Fields, t: Array) -> Array:
        jet = -self._jets(theta, t, with_time=False)[0]
        jet[0] = _log_sf(-jet[0], t)
        return jet

    def log_cumulative_hazard(self, theta: Fields, t: Array) -> Array:
        return _log(self._jets(theta, t, with_time=False)[0])

    def log_hazard(self, theta: Fields, t: Array) -> Array:
        jet = _log(self._beside_kinks(theta, t)[1])
        jet[0] -= np.log(t)
        return jet

    def log_density(self, theta: Fields, t: Array) -> Array:
        accrued, slope = self._beside_kinks(theta, t)
        jet = _log(slope) - accrued
        log_density = jet[0]
        is_proper = (accrued[0] >= -_ROUNDING) & (log_density < np.inf)
        jet[0] = np.where(is_proper, log_density - np.log(t), -np.inf)
        return jet

    # The tails.

    @quiet
    def has_digits(self, theta: Theta, t: Array) -> Array:
        """A kink in H spoils the comparison only on one side."""
        accrued, slope = self._jets(theta, t, with_time=True)[:, 0]
        before = self.values(theta, t * np.exp(-_NUDGE))
        after = self.values(theta, t * np.exp(_NUDGE))
        changes = np.array([accrued - before, after - accrued])
        error = np.fmin(*np.abs(changes - slope * _NUDGE))
        is_clipped = (slope < _LEVEL * accrued) & (accrued > _CLIPPED)
        tolerance = _AGREES * slope * _NUDGE + _ROUNDING * accrued
        return (error <= tolerance) & (slope >= 0) & ~is_clipped

    @quiet
    def far_time(self, theta: Theta) -> Array:
        """Return the furthest time on a grid at which H still has its digits.

        If many units are alive there, as near a law's last time, the grid is refined to come closer to that end.
        """
        start = self.y_at(theta, np.array(-0.1), tolerance=0.1)
        y = np.minimum(np.where(np.isfinite(start), start, 0)[..., None] + _FURTHER, LAST)
        each = [np.asarray(coordinate)[..., None] for coordinate in theta]
        for _ in range(_REFINEMENTS):
            has_digits = self.has_digits(each, np.exp(y))
            last = np.where(has_digits, y, y[..., :1]).max(axis=-1, keepdims=True)
            beyond = np.where(y > last, y, LAST).min(axis=-1, keepdims=True)
            is_early = (self.values(each, np.exp(last)) < _FEW_LEFT) & (last < LAST)
            if not is_early.any():
                break
            y = last + is_early * (beyond - last) * np.linspace(0, 1, _FURTHER.size)
        return np.exp(last[..., 0])

    @quiet
    def log_tail_index(self, theta: Theta) -> Array:
        """Far out, the slope of H in log time is the index. A known plateau is dealt with apart."""
        _, slope = self._jets(theta, self.far_time(theta), with_time=True)
        jet = np.nan_to_num(_log(slope), neginf=-LAST)
        for axis, value, side, *_ in self.plateaus:
            levels_off = side * (theta[axis] - value) > 0
            jet = np.where(levels_off, super().log_tail_index(theta), jet)
        return jet

    @quiet
    def log_never(self, theta: Fields) -> Array:
        accrued, slope = self._jets(theta, np.atleast_1d(self.far_time(theta)), with_time=True)
        nothing = constant_jet(np.full(slope[0].shape, -np.inf), self.size)
        return np.where(slope[0] < _LEVEL * accrued[0], -accrued, nothing)

    def hazard_limits(self, theta: Fields) -> tuple[Array, Array]:
        far = np.atleast_1d(self.far_time(theta))
        return self._limit(theta, _EARLY**2 + 0 * far, np.e), self._limit(theta, far, 1 / np.e)

    def _limit(self, theta: Fields, t: Array, inwards: float) -> Array:
        """Return the log-hazard at an extreme time, or an infinity if it is still moving there."""
        jet = self.log_hazard(theta, t)
        further_in = self.log_hazard(theta, t * inwards)
        move = np.nan_to_num(jet[0] - further_in[0], nan=-1)
        return np.where(np.abs(move) < _LEVEL, jet, constant_jet(move * np.inf, self.size))

    @cached_property
    def plateaus(self) -> tuple[Plateau, ...]:  # type: ignore[override]
        """Find whether some units never fail: always, or on one side of 0 in an unbounded parameter."""

        def levels_off(theta: Array) -> bool:
            return bool(self.log_never(self.constants(theta))[0, 0] > -_CLIPPED)

        signs = np.eye(self.size)[self.is_unbounded]
        centre = 0.5 * signs.sum(axis=0)
        at_centre = levels_off(centre)
        side = 1 if at_centre else -1
        found = tuple(
            Plateau(int(sign.argmax()), 0.0, side) for sign in signs if levels_off(centre - sign) != at_centre
        )
        if at_centre and not found:
            return (Plateau(0, _ALWAYS, 1),)
        return found

    # The search.

    def guess(self, sketch: Sketch, held: Mapping[int, float]) -> Array:
        return starts(self, sketch, held)[:, 0]

    def other_starts(self, sketch: Sketch) -> Array:
        return starts(self, sketch, {}, wide=True)

    @quiet
    def steps(self, theta: Array, last_time: Array) -> Array:
        """An unbounded parameter can have any unit, so its step is what would change log H by 1."""
        if not self.is_unbounded.any():
            return np.ones(theta.shape)
        t = np.reshape(last_time, (-1, 1)) * _WITHIN_DATA
        slopes = np.abs(self.log_cumulative_hazard(self.constants(theta.T[..., None]), t)[1 : 1 + self.size])
        steps = 1 / np.fmax.reduce(slopes, axis=-1).T
        return np.where(self.is_unbounded & (steps > 0) & (steps < np.inf), steps, 1)

    def overshoot(self, theta: Theta) -> Array:
        sizes = [np.abs(coordinate) * ~free for coordinate, free in zip(theta, self.is_unbounded, strict=True)]
        return np.max(np.broadcast_arrays(*sizes), axis=0) - LAST

    @quiet
    def may_hide_maximum(self, sample: Sample, theta: Theta) -> Array:
        is_few = sample.n_failures.max() < _AMPLE_FAILURES * self.size
        may_hide = sample.has_truncated_intervals or (is_few and self.size > 1)
        return np.full(np.broadcast(*theta).shape, may_hide or (self.size > 2 and _starts_sharply(sample)))

    def rescaled(self, theta: Array, factor: float) -> tuple["OwnFamily", Array]:
        """Nothing is known of the parameters' units, so those that are held keep their values."""
        return self, theta


def _starts_sharply(sample: Sample) -> bool:
    """Say whether the failures begin abruptly, as under Pareto's law, which many richer laws have as a limit."""
    y = np.log(sample.typical_times())
    failed = sample.weights * ~sample.is_open
    has_failed = failed > 0
    first = np.where(has_failed, y, np.inf).min(axis=1, keepdims=True)
    past = np.where(has_failed, y - first, 0)
    shares = failed / failed.sum(axis=1, keepdims=True)
    mean = dot(shares, past)
    square = dot(shares, past**2)
    variance = square - mean**2
    return bool((mean**2 < _SHARP**2 * variance).any())


def _log_sf(accrued: Array, t: Array) -> Array:
    if_undefined = np.where(t < _EARLY, 0, -np.inf)
    return np.where(np.isnan(accrued), if_undefined, -np.maximum(accrued, 0))


def _log(jet: Array) -> Array:
    """Return the jet of a log. The derivatives are made relative first, since their squares could overflow."""
    value = jet[0]
    relative = jet / np.where(value == 0, np.inf, value)
    return chain(relative, np.log(value), 1, -1)
