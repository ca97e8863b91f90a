"""Bias-corrected and accelerated (BCa) bootstrap limits.

See Efron (1987), "Better bootstrap confidence intervals".
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtr, ndtri

from ...estimation.fit import Fit
from ...numerics.arrays import Array, blocks, quiet
from .doubts import Doubt, no_doubts
from .intervals import Confidence


@dataclass(frozen=True, eq=False)
class BCa(Confidence):
    """The acceleration comes from influences, with no refits. Past the most extreme replicates, the law is normal."""

    fit: Fit
    replicates: Array

    name = "bootstrap"
    is_quick = True

    @cached_property
    def _ingredients(self) -> tuple[Array, Array, Array]:
        """The sorted replicates of each link, its median bias as a normal quantile, and its acceleration."""
        fit = self.fit
        which = self.which
        n = len(self.replicates)
        link = self.quantity(fit.beta, which, 1)
        draws = self.quantity(self.replicates.repeat(which.size, axis=0), np.tile(which, n)).value.reshape(n, -1)
        square, cube = np.zeros((2, which.size))
        for moves, copies in fit.influences():
            for block in blocks(copies.size):
                influence = moves[block] @ link.gradient.T
                square += copies[block] @ influence**2
                cube += copies[block] @ (influence**2 * influence)
        skew = cube / square**1.5
        n_less = np.sum(draws < link.value, axis=0)
        n_at_most = np.sum(draws <= link.value, axis=0)
        n_below = (n_less + n_at_most) / 2
        shift = ndtri(np.clip(n_below, 0.5, n - 0.5) / n)
        return np.sort(draws, axis=0), shift, np.where(np.isfinite(skew), skew / 6, 0)

    @cached_property
    def _reach(self) -> tuple[float, Array]:
        """The normal deviate of the greatest replicate, and the change in each link that goes with a unit deviate."""
        draws = self._ingredients[0]
        n = len(draws)
        extreme = float(ndtri(n / (n + 1)))
        spread = draws[-1] - draws[0]
        return extreme, np.nan_to_num(spread / (2 * extreme), posinf=np.inf)

    @quiet
    def limits(self, z: Array) -> tuple[Array, Array]:
        (draws, shift, acceleration) = self._ingredients
        (extreme, unit) = self._reach
        n = len(draws)
        moved = shift + z[:, None]
        deviate = shift + moved / np.maximum(1 - acceleration * moved, 0)
        level = ndtr(deviate)
        rank = np.clip((n + 1) * level - 1, 0, n - 1)
        below, above = (np.take_along_axis(draws, step(rank).astype(int), 0) for step in (np.floor, np.ceil))
        gap = above - below
        limits = np.where(np.isfinite(gap), below + gap * (rank % 1), below)
        is_outside = (np.abs(deviate) > extreme) & (unit > 0)
        beyond = deviate - np.clip(deviate, -extreme, extreme)
        limits = np.where(is_outside, limits + beyond * unit, limits)
        return np.where(np.isnan(limits) & is_outside, deviate * np.inf, limits), Doubt.UNRESOLVED.where(is_outside)

    @quiet
    def deviates(self, psi: Array) -> tuple[Array, Array]:
        (draws, shift, acceleration) = self._ingredients
        (extreme, unit) = self._reach
        n_places = len(draws) + 1
        shares = np.arange(1, n_places) / n_places
        within = ndtri([np.interp(at, column, shares) for at, column in zip(psi.T, draws.T, strict=True)]).T
        excess = psi - np.clip(psi, draws[0], draws[-1])
        outside = np.sign(excess) * extreme + excess / unit
        moved = np.where(excess == 0, within, outside) - shift
        stretch = np.maximum(1 + acceleration * moved, 0)
        z = np.where(np.isinf(moved), moved, moved / stretch - shift)
        return z, no_doubts(z)

    @property
    def block_size(self) -> int:
        n = len(self.replicates)
        return min(super().block_size, 2**18 // n, 2**22 // (n * self.quantity.cost))
