"""The reasons for which a limit may be less exact than its method promises. Each limit has its own."""

from collections.abc import Sequence
from enum import IntEnum

import numpy as np

from ...numerics.arrays import Array

_MATERIAL_WEIGHT = 0.005  # models that hold this much can move an average's tail area by half a percentage point


class Doubt(IntEnum):
    """One bit of an array of doubts."""

    LOST = 1  # the search for the limit did not finish
    UNADJUSTED = 2  # r* could not be computed, and r or the nearest adjustment stands in
    UNRESOLVED = 4  # the limit lies beyond the bootstrap replicates
    NOISY = 8  # r* rests on too few rows
    BRIDGED = 16  # the profile likelihood has several local maxima there
    NONLINEAR = 32  # the delta method's linear approximation does not hold that far
    IMPRECISE = 64  # a user's function has lost its digits there
    SKEWED = 128  # the closed form had to stand in for r*

    def where(self, flags: Array | bool) -> Array:
        """Return doubts of this kind in the flagged places."""
        return np.where(flags, self.value, 0).astype(np.int16)

    def among(self, doubts: Array) -> Array:
        """Flag the places that have this doubt."""
        return np.not_equal(doubts & self.value, 0)


def no_doubts(like: Array) -> Array:
    return np.zeros(like.shape, int)


def weighty(weights: Array, doubts: Sequence[Array]) -> Array:
    """Return an average's doubts: those that enough of its models' weight shares."""
    each = np.array(doubts)
    shares = (np.tensordot(weights, kind.among(each), 1) for kind in Doubt)
    return np.asarray(sum(kind.where(share > _MATERIAL_WEIGHT) for kind, share in zip(Doubt, shares, strict=True)))
