"""Fixed checkpoints along a profile likelihood, between which every limit and tail area is found.

A weak likelihood can have several local maxima under one constraint, and which of them a walk finds depends on where it
starts. So every walk starts from a checkpoint, and the checkpoints do not depend on what is asked. The stretch that
holds an answer is halved until it is smooth, and then walked; or until it is short, and then interpolated. That makes
limits nest, and makes p-values agree with them. The method is this package's own.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...estimation.constraint import Point
from ...numerics.arrays import Array, put, quiet, take
from . import walk
from .profile import Profile

Stages = Sequence[Sequence[float]]
# The checkpoints' roots on each side of the MLE, in stages that are walked when they are needed.
FINE: Stages = (0.2, 0.6, 1.0, 1.4, 1.8, 2.2, 2.6), (3.0, 3.4, 3.9, 4.5), (5.3, 6.3, 7.4, 8.6)
COARSE: Stages = (0.5, 1.4, 2.3), (3.3, 4.5), (6.3, 8.6)
ROUGH_MARGIN = 1.3  # how far past the last checkpoint a rough limit is extrapolated; a rough tail area always is
_SLACK = 0.1  # a checkpoint's root need only be this near to the one planned
_SHORT = 0.03  # a stretch of roots that is interpolated, however uneven
_MAX_HALVINGS = 8  # which take the longest stretch down to a short one
# A stretch is smooth if the root's slopes at its ends and its mean slope differ by at most these factors. The larger
# applies if the mean lies between the others, as on a curve that bends one way, to within the last factor.
_SLOPES_ALIKE = 1.15
_SLOPES_IN_ORDER = 2.0
_ORDER_TOLERANCE = 1.05
_ROOT, _PSI = 0, 1  # the places of those fields in a checkpoint


class Reading(NamedTuple):
    """Answers; and flags where a walk was lost, or a change between two local maxima was interpolated."""

    values: Array
    is_lost: Array
    is_bridged: Array


class _Checkpoints(NamedTuple):
    """``root`` and ``psi`` are signed so that both rise outwards. One that has not been reached is at infinity.

    A checkpoint ``is_found`` if a walk arrived at a maximum there, and ``is_proper`` if that is an interior one.
    ``point`` numbers it, or else the last one that was found before it.
    """

    root: Array
    psi: Array
    is_found: Array
    is_proper: Array
    is_lost: Array
    point: Array


class Track:
    """The checkpoints are (questions, sides, checkpoints), from the MLE out. Arguments have a column a question."""

    def __init__(self, profile: Profile, stages: Stages) -> None:
        self.profile = profile
        self.n_stages = len(stages)
        self._stage_ends = np.cumsum([1, *map(len, stages)])
        self._planned_roots = np.concatenate([[0.0], *stages])
        self._stages_done = np.zeros(profile.which.size, int)
        self._points = profile.top
        shape = (profile.which.size, 2, self._planned_roots.size + 1)
        self._places, sides, order = np.indices(shape)
        self._signs = 2 * sides - 1
        unreached = np.full((2, *shape), np.inf)
        is_lost = np.zeros(shape, bool)
        self._table = _Checkpoints(unreached[0], unreached[1], order == 0, order == 0, is_lost, self._places.copy())
        self._table.root[..., 0] = 0
        self._table.psi[..., 0] = profile.top.psi[:, None] * [-1, 1]
        if profile.estimate.is_at_edge:
            self._close_sides_at_end()

    def _close_sides_at_end(self) -> None:
        """An answer that is at one end of its range has nowhere to go on that side."""
        quantity = self.profile.quantity
        which = self.profile.which
        answers = quantity.back(quantity(self.profile.estimate.beta, which).value, which)
        for side, end in enumerate((-np.inf, np.inf)):
            is_there = answers == quantity.back(np.full(answers.size, end), which)
            self._table.psi[is_there & np.isfinite(self.profile.top.psi), side, 0] = np.inf

    def checkpoints_in(self, places: Array, stage: int) -> tuple[Array, Point]:
        """Return the signed roots of these questions' checkpoints in a stage, and the points there."""
        self._reach(places, stage)
        cells = np.s_[places, :, self._stage_ends[stage] : self._stage_ends[stage + 1]]
        found = take(self._table, cells)
        which = self.profile.which[self._places[cells].ravel()]
        points = self.profile.refreshed(take(self._points, found.point.ravel()), which)
        return found.root * self._signs[cells], points._replace(interior=found.is_proper.ravel())

    @quiet
    def _reach(self, places: Array, stage: int) -> None:
        """Walk these questions through a stage, unless they have been there."""
        new = places[self._stages_done[places] == stage]
        if not new.size:
            return
        self._stages_done[new] += 1
        first, last = self._stage_ends[stage : stage + 2]
        is_new = np.zeros(self._places.shape, bool)
        is_new[new, :, first:last] = True
        self._fill(np.nonzero(is_new), first - 1)
        # A checkpoint that is no further out than the one before is only a local maximum. Walk to it from that one.
        for number in range(first + 1, last):
            psi = self._table.psi
            is_behind = is_new[..., number] & (psi[..., number] <= psi[..., number - 1])
            if is_behind.any():
                self._fill((*np.nonzero(is_behind), np.full(is_behind.sum(), number)), number - 1)

    def _fill(self, cells: tuple[Array, ...], start: int) -> None:
        """Find the checkpoints in these cells of the table, from those numbered ``start``."""
        inner = take(self._table, (*cells[:2], start))
        roots = self._planned_roots[cells[2]]
        put(self._table, cells, self._walk_to(roots, self._places[cells], self._signs[cells], inner, _SLACK))

    def _walk_to(self, roots: Array, places: Array, signs: Array, inner: _Checkpoints, slack: float) -> _Checkpoints:
        """Walk from inner checkpoints to within ``slack`` of these roots."""
        is_unbounded = ~np.isfinite(inner.psi)
        goals = signs * np.where(is_unbounded, np.inf, roots)
        ends = walk.to_root(self.profile, places, goals, take(self._points, inner.point), slack)
        psi = signs * np.where(ends.has_arrived, ends.point.psi, ends.psi)
        is_found = ends.has_arrived & (psi > inner.psi)
        numbers = self._points.psi.size + np.arange(roots.size)
        self._points = Point(*map(np.concatenate, zip(self._points, ends.point, strict=True)))
        reached = np.where(is_found, np.abs(ends.root), roots)
        furthest = np.where(is_unbounded, inner.psi, np.maximum(psi, inner.psi))
        is_lost = ends.is_lost | (is_unbounded & inner.is_lost)
        return _Checkpoints(
            root=reached,
            psi=furthest,
            is_found=is_found,
            is_proper=is_found & ends.point.interior,
            is_lost=is_lost,
            point=np.where(is_found, numbers, inner.point),
        )

    def links_at(self, roots: Array, *, is_rough: bool = False) -> Reading:
        """Return the psi that have these roots. A rough answer is interpolated, and takes no walk of its own."""
        return self._read(roots, np.where(roots < 0, -1, 1), _ROOT, is_rough)

    def roots_at(self, links: Array, *, is_rough: bool = False) -> Reading:
        """Return the roots at these psi."""
        return self._read(links, np.where(links < self.profile.top.psi, -1, 1), _PSI, is_rough)

    @quiet
    def _read(self, values: Array, signs: Array, given: int, is_rough: bool) -> Reading:
        """Turn roots into psi, or back. ``given`` says which the values are."""
        shape = values.shape
        places = np.tile(np.arange(shape[1]), shape[0])
        values = (values * signs).ravel()
        signs = signs.ravel()
        inner, outer, is_uneven = self._bracket(values, places, signs, given, is_rough)
        found = self._interpolated(values, inner, outer, given, is_uneven)
        is_lost = is_uneven & (inner.is_lost | outer.is_lost)

        is_good_enough = is_rough & np.isfinite(found + values)
        is_walked = ~is_uneven & ~is_good_enough
        if is_walked.any():
            stretch = take(inner, is_walked), take(outer, is_walked)
            asked = values[is_walked], places[is_walked], signs[is_walked]
            found[is_walked], is_lost[is_walked] = self._walked(*asked, *stretch, given)

        # If two checkpoints of a regression have the same psi but different roots, one is only a local maximum.
        stands_still = (inner.psi == outer.psi) & np.isfinite(inner.psi) & (not self.profile.estimate.design.is_shared)
        is_bridged = is_uneven & (inner.is_proper & outer.is_proper | stands_still)
        return Reading(*(part.reshape(shape) for part in (signs * found, is_lost, is_bridged)))

    def _interpolated(
        self, values: Array, inner: _Checkpoints, outer: _Checkpoints, given: int, is_uneven: Array
    ) -> Array:
        """Follow Hermite's cubic over a smooth stretch, and a straight line over an uneven one."""
        wanted = 1 - given
        run = outer[given] - inner[given]
        rise = outer[wanted] - inner[wanted]
        share = (values - inner[given]) / run
        power = 1 if given == _PSI else -1
        first, last = (self._slopes(end) ** power for end in (inner, outer))
        rest = 1 - share
        first_gap = first * run - rise
        last_gap = last * run - rise
        bow = share * rest * (rest * first_gap - share * last_gap)
        between = inner[wanted] + share * rise + np.where(is_uneven, 0, bow)
        if_unbounded = inner.root if given == _PSI else outer.psi
        past_the_last = inner[wanted] + first * (values - inner[given])
        return np.where(np.isinf(outer.psi), np.where(is_uneven, if_unbounded, past_the_last), between)

    def _walked(
        self, values: Array, places: Array, signs: Array, inner: _Checkpoints, outer: _Checkpoints, given: int
    ) -> tuple[Array, Array]:
        """Walk from the nearer checkpoint. Return the answers, and flag the walks that were lost."""
        is_past_middle = 2 * values > inner[given] + outer[given]
        is_outer_nearer = outer.is_proper & is_past_middle
        starts = take(self._points, np.where(is_outer_nearer, outer.point, inner.point))
        ends = (walk.to_psi if given == _PSI else walk.to_root)(self.profile, places, signs * values, starts)
        walked = signs * (ends.root if given == _PSI else ends.psi)
        is_finite = np.isfinite(self.profile.top.psi[places])
        wanted = 1 - given
        return np.where(is_finite, np.clip(walked, inner[wanted], outer[wanted]), walked), ends.is_lost

    def _bracket(
        self, values: Array, places: Array, signs: Array, given: int, is_rough: bool
    ) -> tuple[_Checkpoints, _Checkpoints, Array]:
        """Return the checkpoints on both sides of each value, and whether the stretch between them is still uneven."""
        sides = (signs > 0).astype(int)
        column = self._table[given]
        margin = (ROUGH_MARGIN if given == _ROOT else np.inf) if is_rough else 0
        for stage, end in enumerate(self._stage_ends[:-1]):
            last_reached = column[places, sides, end - 1]
            is_beyond = (values > last_reached + margin) & (values < np.inf)
            needed = np.unique(places[is_beyond])
            if needed.size:
                self._reach(needed, stage)
        n_passed = np.logical_and.accumulate(column[places, sides, 1:] < values[:, None], axis=1).sum(axis=1)
        inner = take(self._table, (places, sides, n_passed))
        outer = take(self._table, (places, sides, n_passed + 1))
        for count in range(_MAX_HALVINGS + 1):
            is_finite = np.isfinite(values + self.profile.top.psi[places])
            is_uneven = ~self._is_smooth(inner, outer) & is_finite
            is_uneven &= (outer.root < np.inf) | (inner.psi == np.inf)
            is_long = outer.root - inner.root > _SHORT
            halved = np.flatnonzero(is_uneven & is_long & (inner.psi < outer.psi))
            if not halved.size or count == _MAX_HALVINGS or is_rough:
                break
            roots = (inner.root[halved] + outer.root[halved]) / 2
            middle = self._walk_to(roots, places[halved], signs[halved], take(inner, halved), _SHORT / 5)
            is_inside = middle.psi < outer.psi[halved]
            middle = middle._replace(
                psi=np.minimum(middle.psi, outer.psi[halved]),
                is_found=middle.is_found & is_inside,
                is_proper=middle.is_proper & is_inside,
            )
            is_past = values[halved] > middle[given]
            put(inner, halved[is_past], take(middle, is_past))
            put(outer, halved[~is_past], take(middle, ~is_past))
        return inner, outer, is_uneven

    def _slopes(self, checkpoints: _Checkpoints) -> Array:
        """Return the root's slope in psi."""
        points = take(self._points, checkpoints.point)
        return np.where(checkpoints.root > 0, np.abs(points.multiplier) / checkpoints.root, 1 / points.psi_error)

    def _is_smooth(self, inner: _Checkpoints, outer: _Checkpoints) -> Array:
        """Flag the stretches over which the root rises at a rate like its slopes at both ends."""
        least, most = np.sort([self._slopes(inner), self._slopes(outer)], axis=0)
        mean = (outer.root - inner.root) / (outer.psi - inner.psi)
        is_in_order = (mean > least / _ORDER_TOLERANCE) & (mean < most * _ORDER_TOLERANCE)
        allowed = np.where(is_in_order, _SLOPES_IN_ORDER, _SLOPES_ALIKE)
        are_alike = np.maximum(most, mean) < allowed * np.minimum(least, mean)
        return inner.is_found & outer.is_found & are_alike
