"""What the likelihood approaches at the boundary of the parameter space.

A maximum exists only if some interior point beats every boundary limit. The families share these
limits: all lifetimes at one time, all at 0 or infinity, and, when every row enters late, a bare tail.
"""

from enum import IntEnum
from typing import NamedTuple

import numpy as np
from scipy.special import xlogy

from ...data.sample import Sample
from ...numerics.arrays import Array
from ..likelihood import Likelihood


class Outcome(IntEnum):
    """How the search for one problem's maximum ended."""

    FOUND = 0
    NO_FAILURES = 1
    NO_SURVIVORS = 2
    ONE_TIME = 3
    ONE_INSPECTION = 4
    FLAT_SHARE = 5
    BARE_TAIL = 6
    TOO_TIGHT = 7
    NOT_CONVERGED = 8
    RUNAWAY = 9  # the likelihood levels off as some coefficient grows
    INVALID = 10  # the highest point is no distribution
    NO_EXCESS = 11  # a background hazard explains the failures by itself


class BoundaryLimits(NamedTuple):
    """For each problem: the log-likelihood to beat, and what to report if nothing does.

    ``height`` is inf where nothing can, and -inf where it is unknown or no limit competes.
    """

    height: Array
    outcome: Array

    @property
    def competes(self) -> Array:
        return np.not_equal(self.outcome, int(Outcome.NOT_CONVERGED))  # NumPy is slow to read an enum


def boundary_limits(likelihood: Likelihood) -> BoundaryLimits:
    """Return the limits that the design can reach. With covariates, a finite height is only a lower bound."""
    family = likelihood.family
    sample = likelihood.sample
    design = likelihood.design
    counted = sample.is_counted
    lower = sample.lower
    upper = sample.upper
    survived = lower > sample.entry
    last_alive = _masked(lower, counted & survived, 0).max(axis=1)
    first_dead = _masked(upper, counted, np.inf).min(axis=1)
    n = sample.n_problems
    primary = design[family.primary_axis]
    moves = primary.has_intercept
    sharpens = moves and family.shape_axis is not None and design[family.shape_axis].has_intercept
    limits = BoundaryLimits(np.full(n, -np.inf), np.full(n, Outcome.NOT_CONVERGED))

    def mark(where: Array, outcome: Outcome, height: Array | float = np.inf) -> None:
        if where.any():
            limits.height[where] = np.broadcast_to(height, n)[where]
            limits.outcome[where] = outcome

    if sample.has_late_entry:
        seen_from_start = sample.weigh((sample.entry == 0) & (lower > 0))
        mark(seen_from_start == 0, Outcome.BARE_TAIL, -np.inf)
    if sample.background is not None:  # which is no rival to a clear excess, so it has a height but no outcome
        limits.height[:] = height_without_excess(sample)
    if sharpens:
        if not (sample.is_event & counted).any(axis=1).all():
            inspected = sample.weigh(~sample.is_open & (lower != 0)) == 0
            mark(inspected, Outcome.FLAT_SHARE, _binomial(sample, ~sample.is_open, survived & (sample.entry == 0)))
        shared = last_alive <= first_dead
        if shared.any() and not primary.shifts.any():
            mark(shared, Outcome.ONE_TIME)
            dead = upper == first_dead[:, None]
            alive = survived & (lower == last_alive[:, None])
            touch = (last_alive == first_dead) & (sample.weigh(dead & sample.is_event) == 0)
            # Only covariates, or a survivor who entered late, can lift an interior point above this ridge.
            has_late_survivor = sample.weigh(alive & (sample.entry > 0)) > 0
            beatable = has_late_survivor | (not design.is_shared)
            mark(touch, Outcome.ONE_INSPECTION, np.where(beatable, _binomial(sample, dead, alive), np.inf))
    certain = np.inf if moves or not design.is_shared else -np.inf  # a held scale can pin the shape without them
    unseen = last_alive == 0
    if unseen.any():
        mark(unseen & (sharpens | (not sample.has_late_entry)), Outcome.NO_SURVIVORS, certain)
    mark(first_dead == np.inf, Outcome.NO_FAILURES, certain)
    return limits


def height_without_excess(sample: Sample) -> Array:
    """Return the log-likelihood that is approached as the fitted hazard falls to 0, and only a background is left."""
    if sample.background is None:
        return np.full(sample.n_problems, -np.inf)
    return xlogy(sample.weights * sample.is_event, sample.background).sum(axis=1)


def _masked(values: Array, keep: Array, other: float) -> Array:
    """Return np.where(keep, values, other), without a copy where all are kept."""
    return values if values.shape == keep.shape and keep.all() else np.where(keep, values, other)


def _binomial(sample: Sample, dead: Array, alive: Array) -> Array:
    """Return the best log-likelihood of one failure probability for two groups of rows."""
    counts = np.array([sample.weigh(dead), sample.weigh(alive)])
    return xlogy(counts, counts / counts.sum(axis=0)).sum(axis=0)
