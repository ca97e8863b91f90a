"""Fixed stops along a profile, between which every limit and tail area is found.

A weak likelihood can have several ridges, and which one a walk follows depends on where it starts. The stops do not
depend on what is asked, and bound every answer, so limits nest and tail areas agree with them.
"""

from collections.abc import Sequence

import numpy as np

from ..estimation.constraint import Point
from ..numerics.arrays import Array, put, quiet, take
from .profile import Profile

Stages = Sequence[Sequence[float]]
# Roots on each side of the MLE, in stages that are walked when they are needed.
FINE: Stages = (0.2, 0.6, 1.0, 1.4, 1.8, 2.2, 2.6), (3.0, 3.4, 3.9, 4.5), (5.3, 6.3, 7.4, 8.6)
COARSE: Stages = (0.5, 1.4, 2.3), (3.3, 4.5), (6.3, 8.6)
_SIGNS = np.array([-1, 1])


class Track:
    """``roots`` and ``links`` are (questions, sides, stops), from the MLE outwards, and signed so that both rise.

    A stop that is not yet known is at infinity. Arguments and results have a column for each question.
    """

    def __init__(self, profile: Profile, stages: Stages) -> None:
        self.profile, self.ends = profile, np.cumsum([1, *map(len, stages)])
        self._goals, n = np.concatenate([[0.0], *stages]), profile.which.size
        self.roots, self.links = np.full((2, n, 2, self._goals.size + 1), np.inf)
        self.roots[..., 0], self.links[..., 0] = 0, profile.top.psi[:, None] * _SIGNS
        self._cells = np.arange(self.roots.size).reshape(self.roots.shape)
        self._points = take(profile.top, np.arange(n).repeat(self.roots[0].size))
        self._points.interior[self._cells[..., 1:]] = False
        self._stages_done, self._is_lost = np.zeros(n, int), np.zeros(self.roots.shape, bool)

    def points(self, places: Array, stops: slice) -> Point:
        return take(self._points, self._cells[places, :, stops].ravel())

    @quiet
    def reach(self, places: Array, stage: int) -> slice:
        """Walk these questions to the stops of a stage, unless they have been there. Returns those stops."""
        stops = slice(self.ends[stage], self.ends[stage + 1])
        if not (places := places[self._stages_done[places] == stage]).size:
            return stops
        self._stages_done[places] += 1
        cells, inner = self._cells[places, :, stops], self.links[places, :, stops.start - 1, None]
        goals = np.where(np.isfinite(inner), self._goals[stops], np.inf) * _SIGNS[:, None]
        starts = self._last_sound(self._cells[places, :, stops.start - 1]).repeat(cells.shape[2])
        ends = self.profile.to_root(places.repeat(cells[0].size), goals.ravel(), take(self._points, starts), slack=0.1)
        put(self._points, cells.ravel(), ends.point)
        is_sound = ends.point.interior.reshape(cells.shape)
        links = np.where(ends.point.interior, ends.point.psi, ends.psi).reshape(cells.shape) * _SIGNS[:, None]
        self.links[places, :, stops] = np.maximum.accumulate(np.maximum(links, inner), axis=2)
        self.roots[places, :, stops] = np.where(is_sound, np.abs(ends.root).reshape(cells.shape), self._goals[stops])
        self._is_lost[places, :, stops] = ends.is_lost.reshape(cells.shape) | (
            np.isinf(inner) & self._is_lost[places, :, stops.start - 1, None]
        )
        return stops

    def _last_sound(self, cells: Array) -> Array:
        """Return the nearest cell, at or inside each of these, from which a walk can start."""
        return np.maximum.accumulate(np.where(self._points.interior, self._cells.ravel(), 0))[cells.ravel()]

    @quiet
    def links_at(self, roots: Array) -> tuple[Array, Array]:
        """Return the links that have these roots, and where a walk was lost."""
        signs = np.where(roots < 0, -1, 1)
        inner, places, starts = self._between(self.roots, roots * signs, signs)
        low, high = self.links.ravel()[[inner, inner + 1]]
        ends = self.profile.to_root(
            places, np.resize(np.where(low < np.inf, roots, signs * np.inf), places.size), starts
        )
        found, is_lost = (part.reshape(-1, *roots.shape) for part in (ends.psi, ends.is_lost))
        farthest = np.where(is_lost & ~is_lost.all(axis=0), -np.inf, found * signs).max(axis=0)  # on the highest ridge
        is_lost = is_lost.all(axis=0) | ((low == np.inf) & self._is_lost.ravel()[inner])
        return signs * np.where(np.isfinite(self.profile.top.psi), np.clip(farthest, low, high), farthest), is_lost

    @quiet
    def roots_at(self, links: Array) -> tuple[Array, Array]:
        """Return the roots at these links, and where a walk was lost."""
        signs = np.where(links < self.profile.top.psi, -1, 1)
        inner, places, starts = self._between(self.links, links * signs, signs)
        ends = self.profile.to_psi(places, np.resize(links, places.size), starts)
        found, is_lost = (part.reshape(-1, *links.shape) for part in (ends.root, ends.is_lost))
        least = np.where(is_lost & ~is_lost.all(axis=0), np.inf, found * signs).min(axis=0)
        return signs * np.clip(least, *self.roots.ravel()[[inner, inner + 1]]), np.asarray(is_lost.all(axis=0))

    def _between(self, table: Array, values: Array, signs: Array) -> tuple[Array, Array, Point]:
        """Return the cell of the last stop inside each value, and the questions and starts of the walks to it.

        In a sparse fit, walks start from the stops on both sides; otherwise from the nearer.
        """
        places, sides = np.broadcast_to(np.arange(values.shape[1]), values.shape), (signs > 0).astype(int)
        for stage, end in enumerate(self.ends[:-1]):
            self.reach(np.unique(places[(values > table[places, sides, end - 1]) & (values < np.inf)]), stage)
        inner = self._cells[places, sides, (table[places, sides, 1:] < values[..., None]).sum(axis=-1)]
        inside = self._last_sound(inner)
        outside = np.where(self._points.interior[inner.ravel() + 1], inner.ravel() + 1, inside)
        if self.profile.fit.is_sparse and self.ends.size > 1:
            return inner, np.tile(places.ravel(), 2), take(self._points, np.append(inside, outside))
        is_nearer = 2 * values.ravel() > table.ravel()[inside] + table.ravel()[outside]
        return inner, places.ravel(), take(self._points, np.where(is_nearer, outside, inside))
