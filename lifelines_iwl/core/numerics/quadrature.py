"""Adaptive integrals of many single-peaked functions at once, in logs and with their jets."""

from collections.abc import Callable

import numpy as np

from .arrays import Array
from .jets import log_sum

TOLERANCE = 1e-8  # for the coarse rule; the fine one, which is kept, is then near rounding
_MAX_PANELS = 48  # open at once for one integral; more would only chase rounding error


def _clenshaw_curtis(n: int) -> tuple[Array, Array]:
    """Return the n + 1 nodes and weights on [0, 1]."""
    angles, degrees = np.pi * np.arange(n + 1) / n, np.arange(n + 1)
    moments = np.zeros(n + 1)
    moments[::2] = 1 / (1 - degrees[::2] ** 2.0)
    return (1 - np.cos(angles)) / 2, np.linalg.solve(np.cos(degrees[:, None] * angles), moments)


_NODES, _FINE = _clenshaw_curtis(32)
_COARSE = _clenshaw_curtis(16)[1]  # on every other node


def log_integrals(integrand: Callable[..., Array], edges: Array, rows: int, tolerance: float = TOLERANCE) -> Array:
    """Return the jets of log integrals, each over the panels between its line of ``edges``.

    ``integrand(x, which)`` gives jets of so many ``rows``, at a rising line of x for each integral numbered in
    ``which``. A panel is cut in three until two rules agree on it. The rules include their ends, so no peak hides
    between panels.
    """
    n = len(edges)
    owner, cell = (np.diff(edges) > 0).nonzero()
    left, width = edges[owner, cell], np.diff(edges)[owner, cell]
    total = np.zeros((rows, n))
    total[0] = -np.inf
    while owner.size:
        x = left[:, None] + width[:, None] * _NODES
        jets = integrand(x, owner)
        heights = np.where(np.isnan(jets[0]), -np.inf, jets[0]) + np.log(width)[:, None]
        top = total[0].copy()
        np.maximum.at(top, owner, heights.max(axis=1))
        scaled = np.exp(heights - top[owner, None])
        fine, coarse = (scaled * _FINE).sum(axis=1), (scaled[:, ::2] * _COARSE).sum(axis=1)
        whole = (np.bincount(owner, fine, n) + np.exp(total[0] - top))[owner]

        # A panel that is small but unresolved has no better rule to fall back on, so it must be negligible.
        allowed = np.clip(1e-3 * fine, 1e-14 * whole, tolerance * whole) + 1e-14 * np.abs(top[owner]) * whole
        split = np.abs(fine - coarse) > allowed
        split &= (width > 1e-11) & (np.bincount(owner, split, n)[owner] < _MAX_PANELS / 3)
        jets[0] = heights + np.log(_FINE)
        kept = ~split & (fine > 1e-17 * whole)
        total = _accumulate(total, log_sum(jets[:, kept]), owner[kept])
        owner, width = owner[split].repeat(3), width[split].repeat(3) / 3
        left = left[split].repeat(3) + width * (np.arange(owner.size) % 3)
    return total


def _accumulate(total: Array, panels: Array, owner: Array) -> Array:
    """Add panels, sorted by owner, to the running totals."""
    rank = np.arange(owner.size) - np.searchsorted(owner, owner)
    table = np.zeros((*total.shape, rank.max(initial=0) + 2))
    table[0] = -np.inf
    table[:, :, -1], table[:, owner, rank] = total, panels
    return log_sum(table)
