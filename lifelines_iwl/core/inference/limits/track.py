"""Fixed stops along a profile, between which every limit and tail area is found.

A weak likelihood can have several ridges, and which one a walk follows depends on where it starts. The stops do not
depend on what is asked. The stretch that holds an answer is halved until it is smooth, and then walked; or until it is
short, and then bridged by a straight line. So limits nest, and tail areas agree with them.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...estimation.constraint import Point
from ...numerics.arrays import Array, put, quiet, take
from . import walk
from .profile import Profile

Stages = Sequence[Sequence[float]]
# Roots on each side of the MLE, in stages that are walked when they are needed.
FINE: Stages = (0.2, 0.6, 1.0, 1.4, 1.8, 2.2, 2.6), (3.0, 3.4, 3.9, 4.5), (5.3, 6.3, 7.4, 8.6)
COARSE: Stages = (0.5, 1.4, 2.3), (3.3, 4.5), (6.3, 8.6)
_SHORT = 0.03  # a stretch of roots that may be bridged


class Reading(NamedTuple):
    """Answers, and where a walk was lost or a change of ridge was bridged."""

    values: Array
    is_lost: Array
    is_bridged: Array


class _Stops(NamedTuple):
    """``root`` and ``link`` are signed so that both rise outwards. An unknown stop is at infinity.

    A stop is ``sound`` if it is an interior maximum. ``point`` numbers it, or else the last sound one before it.
    """

    root: Array
    link: Array
    sound: Array
    is_lost: Array
    point: Array


class Track:
    """Its stops are (questions, sides, stops), from the MLE outwards. Arguments have a column for each question."""

    def __init__(self, profile: Profile, stages: Stages) -> None:
        self.profile, self.ends, self._points = profile, np.cumsum([1, *map(len, stages)]), profile.top
        self._goals, self._stages_done = np.concatenate([[0.0], *stages]), np.zeros(profile.which.size, int)
        shape = (profile.which.size, 2, self._goals.size + 1)
        self._places, sides, order = np.indices(shape)
        self._signs = 2 * sides - 1
        self._stops = _Stops(
            np.full(shape, np.inf), np.full(shape, np.inf), order == 0, np.zeros(shape, bool), self._places.copy()
        )
        self._stops.root[..., 0], self._stops.link[..., 0] = 0, profile.top.psi[:, None] * [-1, 1]
        if profile.fit.is_at_edge:  # an answer at one end of its range has nowhere to go on that side
            answers = profile.quantity.back(profile.quantity(profile.fit.beta, profile.which).value, profile.which)
            for side, end in enumerate((-np.inf, np.inf)):
                is_there = answers == profile.quantity.back(np.full(answers.size, end), profile.which)
                self._stops.link[is_there & np.isfinite(profile.top.psi), side, 0] = np.inf

    def stops_in(self, places: Array, stage: int) -> tuple[Array, Point]:
        """Return the signed roots of these questions' stops in a stage, and the points there."""
        self._reach(places, stage)
        cells = np.s_[places, :, self.ends[stage] : self.ends[stage + 1]]
        stops = take(self._stops, cells)
        which = self.profile.which[self._places[cells].ravel()]
        points = self.profile.point_at(self._points.x[stops.point.ravel()], which)
        return stops.root * self._signs[cells], points._replace(interior=stops.sound.ravel())

    @quiet
    def _reach(self, places: Array, stage: int) -> None:
        """Walk these questions through a stage, unless they have been there."""
        if not (new := places[self._stages_done[places] == stage]).size:
            return
        (first, last), cells = self.ends[stage : stage + 2], np.zeros(self._places.shape, bool)
        self._stages_done[new] += 1
        cells[new, :, first:last] = True
        self._walk_to(np.nonzero(cells), first - 1)
        for stop in range(first + 1, last):  # a stop that falls behind the one before it is on a lower ridge
            links = self._stops.link[..., stop - 1 : stop + 1]
            behind = np.nonzero(cells[..., stop] & (links[..., 1] <= links[..., 0]))
            if behind[0].size:
                self._walk_to((*behind, np.full(behind[0].size, stop)), stop - 1)

    def _walk_to(self, cells: tuple[Array, ...], start: int) -> None:
        inner = take(self._stops, (*cells[:2], start))
        stops = self._stop_at(self._goals[cells[2]], self._places[cells], self._signs[cells], inner, slack=0.1)
        put(self._stops, cells, stops)

    def _stop_at(self, roots: Array, places: Array, signs: Array, inner: _Stops, slack: float) -> _Stops:
        """Walk from inner stops to within ``slack`` of these roots."""
        is_open = ~np.isfinite(inner.link)
        ends = walk.to_root(
            self.profile, places, signs * np.where(is_open, np.inf, roots), take(self._points, inner.point), slack
        )
        links = signs * np.where(ends.point.interior, ends.point.psi, ends.psi)
        sound, numbers = ends.point.interior & (links > inner.link), self._points.psi.size + np.arange(roots.size)
        self._points = Point(*map(np.concatenate, zip(self._points, ends.point, strict=True)))
        return _Stops(
            np.where(sound, np.abs(ends.root), roots),
            np.where(is_open, inner.link, np.maximum(links, inner.link)),
            sound,
            ends.is_lost | (is_open & inner.is_lost),
            np.where(sound, numbers, inner.point),
        )

    def links_at(self, roots: Array) -> Reading:
        """Return the links that have these roots."""
        return self._read(roots, np.where(roots < 0, -1, 1), given=0)

    def roots_at(self, links: Array) -> Reading:
        """Return the roots at these links."""
        return self._read(links, np.where(links < self.profile.top.psi, -1, 1), given=1)

    @quiet
    def _read(self, values: Array, signs: Array, given: int) -> Reading:
        """Turn roots into links, or back. ``given`` numbers the values' field in a stop."""
        shape, places = values.shape, np.tile(np.arange(values.shape[1]), len(values))
        values, signs, wanted = (values * signs).ravel(), signs.ravel(), 1 - given
        inner, outer, is_rough = self._narrowed(values, places, signs, given)

        is_nearer = outer.sound & (2 * values > inner[given] + outer[given])
        starts = take(self._points, np.where(is_nearer, outer.point, inner.point))
        goals = signs * np.where(is_rough, np.inf, values)
        ends = (walk.to_psi if given else walk.to_root)(self.profile, places, goals, starts)
        walked = signs * (ends.root if given else ends.psi)
        walked = np.where(
            np.isfinite(self.profile.top.psi[places]), np.clip(walked, inner[wanted], outer[wanted]), walked
        )

        share = (values - inner[given]) / (outer[given] - inner[given])
        bridged = np.where(
            np.isinf(outer.link),
            (outer.link, inner.root)[given],
            inner[wanted] + share * (outer[wanted] - inner[wanted]),
        )
        is_lost = np.where(is_rough, inner.is_lost | outer.is_lost, ends.is_lost)
        # A regression's link that stands still while its root rises is held back by a stop on a lower ridge.
        is_held = (inner.link == outer.link) & np.isfinite(inner.link) & (not self.profile.fit.design.is_shared)
        parts = signs * np.where(is_rough, bridged, walked), is_lost, is_rough & (inner.sound & outer.sound | is_held)
        return Reading(*(part.reshape(shape) for part in parts))

    def _narrowed(self, values: Array, places: Array, signs: Array, given: int) -> tuple[_Stops, _Stops, Array]:
        """Return the stops on both sides of each value, and whether the stretch between them is still rough."""
        sides, table = (signs > 0).astype(int), self._stops[given]
        for stage, end in enumerate(self.ends[:-1]):
            if (needed := np.unique(places[(values > table[places, sides, end - 1]) & (values < np.inf)])).size:
                self._reach(needed, stage)
        last = np.logical_and.accumulate(table[places, sides, 1:] < values[:, None], axis=1).sum(axis=1)
        inner, outer = (take(self._stops, (places, sides, last + step)) for step in (0, 1))
        while True:
            is_rough = ~self._is_smooth(inner, outer) & np.isfinite(values + self.profile.top.psi[places])
            is_rough &= (outer.root < np.inf) | (inner.link == np.inf)
            widths = outer.root - inner.root
            if not (halved := np.flatnonzero(is_rough & (widths > _SHORT) & (inner.link < outer.link))).size:
                return inner, outer, is_rough
            middle = self._stop_at(
                inner.root[halved] + widths[halved] / 2, places[halved], signs[halved], take(inner, halved), _SHORT / 5
            )
            middle = middle._replace(
                link=np.minimum(middle.link, outer.link[halved]),
                sound=middle.sound & (middle.link < outer.link[halved]),
            )
            is_past = values[halved] > middle[given]
            put(inner, halved[is_past], take(middle, is_past))
            put(outer, halved[~is_past], take(middle, ~is_past))

    def _is_smooth(self, inner: _Stops, outer: _Stops) -> Array:
        """Flag the stretches over which the root rises at a rate like its slopes at both ends."""
        points, roots = take(self._points, np.append(inner.point, outer.point)), np.append(inner.root, outer.root)
        slopes = np.where(roots > 0, np.abs(points.multiplier) / roots, 1 / points.spread).reshape(2, -1)
        rate = (outer.root - inner.root) / (outer.link - inner.link)
        rates = np.vstack([slopes, rate])
        is_between = (rate > slopes.min(axis=0) / 1.05) & (rate < 1.05 * slopes.max(axis=0))
        return inner.sound & outer.sound & (rates.max(axis=0) < np.where(is_between, 2, 1.15) * rates.min(axis=0))
