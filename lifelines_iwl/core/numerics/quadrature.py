"""Integrals: of many single-peaked functions with their jets, of one under a power tail, and over a discrete law."""

from collections.abc import Callable
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from scipy.integrate import quad

from .arrays import Array, quiet
from .jets import log_sum

TOLERANCE = 1e-8  # for the coarse rule; the fine one, which is kept, is then near rounding
_HAIR = 1e-13  # more than the rounding of a log time
_MAX_PANELS = 48  # open at once for one integral; more would only chase rounding error
_BREAKDOWN = 1e-7  # of the points' spread: a Lanczos vector so short is rounding error
_LAST = 690.0  # the log of about the largest float


def _clenshaw_curtis(n: int) -> tuple[Array, Array]:
    """Return the n + 1 nodes and weights on [0, 1]."""
    angles = np.pi * np.arange(n + 1) / n
    degrees = np.arange(n + 1)
    moments = np.zeros(n + 1)
    moments[::2] = 1 / (1 - degrees[::2] ** 2.0)
    nodes = (1 - np.cos(angles)) / 2
    chebyshev = np.cos(np.outer(degrees, angles))
    return nodes, np.linalg.solve(chebyshev, moments)


_NODES, _FINE = _clenshaw_curtis(32)
_COARSE = _clenshaw_curtis(16)[1]  # on every other node


def inside_panels(left: Array, width: Array, nodes: Array) -> Array:
    """Place a rule's nodes in each panel. Those at its ends move a hair inwards, in case the integrand jumps."""
    x = left[:, None] + width[:, None] * nodes
    hair = np.minimum(_HAIR, width * nodes[1])
    x[:, 0] += hair
    x[:, -1] -= hair
    return x


def with_cuts(edges: Array, cuts: Array) -> Array:
    """Add to each line of rising edges those of its ``cuts`` that lie within them. NaN is no cut."""
    if not cuts.size:
        return edges
    within = np.fmin(np.fmax(cuts, edges[:, :1]), edges[:, -1:])
    return np.sort(np.hstack([edges, within]), axis=1)


def log_integrals(integrand: Callable[..., Array], edges: Array, rows: int, tolerance: float = TOLERANCE) -> Array:
    """Return the jets of log integrals, each over the panels between its line of ``edges``.

    ``integrand(x, which)`` gives jets of so many ``rows``, at a rising line of x for each integral numbered in
    ``which``. A panel is cut in three until two rules agree on it. The rules include their ends, so no peak hides
    between panels.
    """
    n = len(edges)
    owner, cell = (np.diff(edges) > 0).nonzero()
    left = edges[owner, cell]
    width = np.diff(edges)[owner, cell]
    total = np.zeros((rows, n))
    total[0] = -np.inf
    while owner.size:
        jets = integrand(inside_panels(left, width, _NODES), owner)
        heights = np.fmax(jets[0], -np.inf) + np.log(width)[:, None]  # NaN counts as nothing
        top = total[0].copy()
        np.maximum.at(top, owner, heights.max(axis=1))
        scaled = np.exp(heights - top[owner, None])
        fine = (scaled * _FINE).sum(axis=1)
        coarse = (scaled[:, ::2] * _COARSE).sum(axis=1)
        so_far = np.exp(total[0] - top)
        whole = (np.bincount(owner, fine, n) + so_far)[owner]

        # A panel that is small but unresolved has no better rule to fall back on, so it must be negligible.
        rounding = 1e-14 * np.abs(top[owner]) * whole
        allowed = np.clip(1e-3 * fine, 1e-14 * whole, tolerance * whole) + rounding
        split = np.abs(fine - coarse) > allowed
        n_split = np.bincount(owner, split, n)[owner]
        split &= (width > 1e-11) & (n_split < _MAX_PANELS / 3)
        jets[0] = heights + np.log(_FINE)
        kept = ~split & (fine > 1e-17 * whole)
        total = _accumulate(total, log_sum(jets[:, kept]), owner[kept])
        owner = owner[split].repeat(3)
        width = width[split].repeat(3) / 3
        left = left[split].repeat(3) + width * (np.arange(owner.size) % 3)
    return total


def _accumulate(total: Array, panels: Array, owner: Array) -> Array:
    """Add panels, sorted by owner, to the running totals."""
    rank = np.arange(owner.size) - np.searchsorted(owner, owner)
    table = np.zeros((*total.shape, rank.max(initial=0) + 2))
    table[0] = -np.inf
    table[:, :, -1] = total
    table[:, owner, rank] = panels
    return log_sum(table)


@quiet
def gauss_rule_for(points: Array, masses: Array, n_nodes: int) -> tuple[Array, Array]:
    """Return the rising nodes, and their weights, that have the same first 2 * n_nodes moments as each line of points.

    This is Lanczos's method. A line with fewer points than nodes gets those points, and its other nodes no weight.
    """
    points = np.where(masses > 0, points, 0)
    total = masses.sum(axis=1, keepdims=True)
    shares = np.nan_to_num(masses / total)
    mean = (shares * points).sum(axis=1, keepdims=True)
    gaps = points - mean
    least_length = _BREAKDOWN * np.sqrt((shares * gaps**2).sum(axis=1, keepdims=True))

    jacobi = np.zeros((len(points), n_nodes, n_nodes + 1))
    vector = np.sqrt(shares)
    before = np.zeros_like(vector)
    for degree in range(n_nodes):
        centre = (gaps * vector**2).sum(axis=1, keepdims=True)
        following = (gaps - centre) * vector - before
        length = np.linalg.norm(following, axis=1, keepdims=True)
        length = np.where(length > least_length, length, 0)
        jacobi[:, degree, degree : degree + 2] = np.hstack([centre, length])
        before = length * vector
        vector = np.where(length > 0, following / length, 0)
    nodes, axes = np.linalg.eigh(jacobi[..., :-1], UPLO="U")
    return mean + nodes, total * axes[:, 0] ** 2


class Expectation(NamedTuple):
    """``error`` estimates how far the value may be off."""

    value: float
    error: float


@quiet
def expectation(
    function: Callable[[float], float],
    log_weight: Callable[[float], float],
    span: tuple[float, float],
    centre: float,
    width: float,
    options: dict[str, Any],
) -> Expectation:
    """Integrate function(y) * exp(log_weight(y)) over ``span``, in panels that double in width away from ``centre``.

    y is a log time. Past the range of floats, the integrand is taken to go on as it ends: exponentially.
    """

    def log_size(y: float) -> float:
        return float(np.log(np.abs(function(y))) + log_weight(y))

    def integrand(y: float) -> float:
        weight = log_weight(y)
        if weight < -2000:
            return 0.0
        value = function(y)
        size = np.exp(np.log(np.abs(value)) + weight)
        return float(np.sign(value) * size)

    low = max(span[0], min(centre, span[1]) - 40)
    high = min(span[1], _LAST)
    centre = min(max(centre, low), high)
    remainder = 0.0
    error = 0.0
    if span[1] > _LAST:
        while not np.isfinite(function(high)) and high - centre > width:  # the function itself overflows
            high = centre + 0.9 * (high - centre)
        step = max(high - centre, width) / 20
        last, earlier, earliest = (log_size(high - back * step) for back in range(3))
        if last > -np.inf:
            sign = np.sign(function(high))
            decay = (earlier - last) / step
            if not decay > 1e-12:
                return Expectation(float(sign * np.inf), 0.0)
            remainder = sign * np.exp(last) / decay
            earlier_decay = (earliest - earlier) / step
            error = np.nan_to_num(abs(remainder * (earlier_decay / decay - 1)))
    reaches = width * 2.0 ** np.arange(-12, 30)
    edges = np.unique(np.clip(np.concatenate([centre - reaches, centre + reaches]), low, high))
    total = remainder
    from_the_centre = sorted(pairwise(edges), key=lambda panel: abs(sum(panel) / 2 - centre))
    for left, right in from_the_centre:
        settings = {"epsabs": 1e-13 * abs(total), "epsrel": 1e-10, "limit": 100} | options | {"full_output": 1}
        part, doubt, *_ = quad(integrand, left, right, **settings)
        total = total + part
        error = error + doubt
    return Expectation(float(total), float(error))
