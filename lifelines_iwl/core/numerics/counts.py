"""The distributions of many sums of binomials, from their characteristic functions.

Over a window of twelve standard deviations, 24 frequencies carry all but about 1e-6 of such a
distribution, whether it counts three units or a billion.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from .arrays import Array, dot, quiet

_HARMONICS = np.arange(1, 25)
_CLASSES = 64  # of chances, even in arcsin(sqrt(p)); pooling within one overstates a variance by about 0.02%


class BinomialSums(NamedTuple):
    """For each sum, a window of ``width`` counts from ``first``, and the Fourier coefficients of its cdf there."""

    first: Array
    width: Array
    coefficients: Array

    @classmethod
    def of(cls, trials: Array, chances: Array, mean: Array) -> "BinomialSums":
        """Sum binomials with these ``trials`` for each line of ``chances``, which are scaled to give that ``mean``."""
        n, p = _in_classes(trials, chances, mean)
        deviation = np.sqrt(dot(n * p, 1 - p))
        reach = np.maximum(np.ceil(6 * deviation + 10), _HARMONICS.size)
        first = np.round(mean) - reach
        width = 2 * reach + 1
        angles = 2 * np.pi * _HARMONICS / width[:, None]
        line = n.nonzero()[0]
        is_used = n > 0
        n = n[is_used, None]
        p = p[is_used, None]
        half = np.sin(angles / 2)[line] ** 2
        log_size = n * np.log1p(-4 * p * (1 - p) * half) / 2
        phase = n * np.arctan2(p * np.sin(angles)[line], 1 - 2 * p * half)
        firsts = np.searchsorted(line, np.arange(mean.size))
        log_cf = np.add.reduceat(log_size + 1j * phase, firsts)
        in_window = np.exp(log_cf - 1j * angles * first[:, None])
        return cls(first, width, in_window / -np.expm1(-1j * angles))

    @classmethod
    def joined(cls, parts: Iterable["BinomialSums"]) -> "BinomialSums":
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    def cdf(self, count: float) -> Array:
        within = np.clip(count - self.first + 1, 0, self.width) / self.width
        open_ = (within > 0) & (within < 1)
        waves = 1 - np.exp(-2j * np.pi * within[open_, None] * _HARMONICS)
        swings = (self.coefficients[open_] * waves).real.sum(axis=1)
        within[open_] += 2 * swings / self.width[open_]
        return within

    def mixture_quantiles(self, weights: Array, shares: Array, most: float) -> list[float]:
        """Return the least counts at which the sums' weighted mean cdf reaches each share."""
        quantiles = []
        for share in shares:
            # The quantile is above low, and at most high.
            low = most - 1 if share == 1 else -1.0
            high = most * (share > 0)
            while high - low > 1:
                middle = (low + high) // 2
                low, high = (low, middle) if weights @ self.cdf(middle) >= share else (middle, high)
            quantiles.append(high)
        return quantiles


@quiet
def _in_classes(trials: Array, chances: Array, mean: Array) -> tuple[Array, Array]:
    """Pool near-equal chances into whole numbers of trials, keeping each line's mean."""
    lines = len(chances)
    chances = np.clip(np.nan_to_num(chances, nan=1), 0, 1)  # NaN: no such unit could be alive
    angles = np.arcsin(np.sqrt(chances))
    classes = np.minimum(angles * (2 * _CLASSES / np.pi), _CLASSES - 1).astype(int)
    cells = (classes + _CLASSES * np.arange(lines)[:, None]).ravel()
    n = np.bincount(cells, np.tile(trials, lines), lines * _CLASSES).reshape(lines, -1)
    successes = np.bincount(cells, (trials * chances).ravel(), lines * _CLASSES).reshape(lines, -1)
    p = np.minimum(successes / np.where(n > 0, n, 1), 1)
    n = np.diff(np.round(n.cumsum(axis=1)), prepend=0)
    total = n.sum(axis=1, keepdims=True)
    now = (n * p).sum(axis=1, keepdims=True)
    mean = mean[:, None]
    lowered = p * mean / now
    raised = 1 - (1 - p) * (total - mean) / (total - now)
    scaled = np.where(mean < now, lowered, raised)
    return n, np.clip(np.where(np.isnan(scaled), p, scaled), 0, 1)
