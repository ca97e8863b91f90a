"""Confidence limits for any quantity. Each function returns (2, len(at)) limits on its unbounded scale."""

from collections.abc import Callable

import numpy as np
from scipy.special import ndtr, ndtri

from ..data.sample import Sample
from ..estimation.likelihood import row_jets
from ..families.base import blocks
from ..families.lindley import LINDLEY
from ..numerics.arrays import Array, quiet
from .quantities import Quantity
from .region import Region

Outline = Callable[[Array], Array]  # a closed curve: theta at each angle


def _axes(covariance: Array) -> Array:
    """Return lines d with sum(outer(d, d)) equal to the covariance, leaving out fixed coordinates."""
    free = np.diag(covariance) > 0
    root = np.zeros((2, np.count_nonzero(free)))
    root[free] = np.linalg.cholesky(covariance[np.ix_(free, free)])
    return root.T


def _slopes(quantity: Quantity, at: Array, theta: Array, axes: Array, units: Array | float = 1.0) -> Array:
    """Return the quantity's slope along each axis, by central differences."""
    steps = np.minimum(1e-3, 1e-4 / np.abs(axes / units).max(axis=1))[:, None]
    up, down = quantity(at, (theta + np.array([1, -1])[:, None, None] * steps * axes)[:, :, None])
    return np.asarray((up - down) / (2 * steps))


@quiet
def delta(
    quantity: Quantity, at: Array, theta: Array, covariance: Array, alpha: float, units: Array | None = None
) -> Array:
    """Return the estimate, plus and minus z standard errors."""
    value = quantity(at, theta)
    slopes = _slopes(quantity, at, theta, _axes(covariance), 1.0 if units is None else units)
    reach = -ndtri(alpha / 2) * np.hypot.reduce(slopes, axis=0, initial=0)
    # A neighbour at infinity means the quantity is at the end of its range, to rounding.
    return np.asarray(value + np.array([[-1], [1]]) * np.where(np.isfinite(reach), reach, 0))


@quiet
def wald(quantity: Quantity, at: Array, theta: Array, covariance: Array, alpha: float) -> Array:
    """Return the extremes over the delta method's ellipse, for a quantity too curved to linearise."""
    axes = -ndtri(alpha / 2) * _axes(covariance)
    return _extremes(quantity, at, lambda angle: theta + np.stack([np.cos(angle), np.sin(angle)], axis=-1) @ axes)


@quiet
def profile(quantity: Quantity, at: Array, sample: Sample, theta: Array, covariance: Array, alpha: float) -> Array:
    """Return the extremes over the region that a likelihood-ratio test does not reject."""

    def within(region: Region) -> Array:
        ends = np.array([_extremes(quantity, at, outline) for outline in region.outlines])
        return np.array([ends[:, 0].min(axis=0), ends[:, 1].max(axis=0)])

    drop = ndtri(alpha / 2) ** 2 / 2
    limits = within(region := Region(sample, theta, covariance, drop))
    if region.is_open:  # a limit that moves with the edge of the search has no finite value
        moved = np.abs(limits - within(Region(sample, theta, covariance, drop, reach=0.5))) > 0.05
        limits = np.where(moved, [[-np.inf], [np.inf]], limits)
    return limits


def _extremes(quantity: Quantity, at: Array, outline: Outline) -> Array:
    """Return the least and greatest value on a closed curve, by zooming in from a grid."""
    sign = np.array([-1, 1])[:, None, None]
    gap = 2 * np.pi / 64
    angles = np.broadcast_to(gap * np.arange(64), (2, at.size, 64))
    for zoom in range(6):
        distinct, places = np.unique(angles, return_inverse=True)
        values = sign * quantity(at[:, None], outline(distinct)[places.reshape(angles.shape)])
        best = values.argmax(axis=-1)[..., None]
        top = np.take_along_axis(values, best, -1)
        beside = np.take_along_axis(values, np.clip(best + np.array([-1, 1]), 0, values.shape[-1] - 1), -1)
        if zoom and not (top - beside > 3e-7 * np.maximum(1, np.abs(top))).any():
            break
        gap /= 16
        angles = np.take_along_axis(angles, best, -1) + gap * np.arange(-16, 17)
    return np.asarray((sign * top)[..., 0])


@quiet
def bca(
    quantity: Quantity, at: Array, sample: Sample, theta: Array, covariance: Array, alpha: float, replicates: Array
) -> tuple[Array, bool]:
    """Return Efron's BCa limits, and whether any lies beyond what the replicates can resolve.

    The acceleration comes from the rows' empirical influence, which needs no refits.
    """
    axes = _axes(covariance)
    scores = axes @ row_jets(LINDLEY, theta[None, None], sample)[1:3, 0]
    slopes = _slopes(quantity, at, theta, axes)
    second = np.einsum("ir,jr,r->ij", scores, scores, sample.weights[0])
    third = np.einsum("ir,jr,kr,r->ijk", scores, scores, scores, sample.weights[0])
    variance = np.einsum("ij,in,jn->n", second, slopes, slopes)
    skew = np.einsum("ijk,in,jn,kn->n", third, slopes, slopes, slopes) / variance**1.5
    acceleration = np.where(np.isfinite(skew), skew / 6, 0)

    n = len(replicates)
    limits, unresolved = np.empty((2, at.size)), False
    for own in blocks(at.size, max(1, 200_000 // n)):
        value, draws = quantity(at[own], theta), np.sort(quantity(at[own], replicates[:, None]), axis=0)
        n_below = ((draws < value).sum(axis=0) + (draws <= value).sum(axis=0)) / 2
        shift = ndtri(np.clip(n_below, 0.5, n - 0.5) / n)
        z = shift + ndtri(alpha / 2) * np.array([[1], [-1]])
        rank = (n + 1) * ndtr(shift + z / np.maximum(1 - acceleration[own] * z, 0)) - 1
        unresolved |= bool((((rank < 0) | (rank > n - 1)) & (draws[0] < draws[-1])).any())
        rank = np.clip(rank, 0, n - 1)
        below, above = (np.take_along_axis(draws, step(rank).astype(int), 0) for step in (np.floor, np.ceil))
        limits[:, own] = np.where(np.isfinite(above - below), below + (above - below) * (rank % 1), below)
    return limits, unresolved
