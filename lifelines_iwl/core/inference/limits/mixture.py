"""Limits for an average of models, from the weighted sum of their tail areas.

Models have different links, so everything here is in the answer's own units.

See Turek and Fletcher (2012), "Model-averaged Wald confidence intervals".
"""

import operator
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import log_ndtr, logsumexp, ndtr, ndtri_exp

from ...estimation.fit import Fit
from ...numerics.arrays import Array, blocks, quiet
from ...numerics.roots import solve_between
from .doubts import Doubt, weighty
from .intervals import Confidence
from .linearity import MOST_CHECKED, tail_area_in_doubt

_MATERIAL_SHARE = 0.2  # of a tail area: a delta limit is flagged if more comes from models that fail their check
_CHECKED_CELLS = 200_000  # questions checked times the fitted rows, since a check can take several passes over them
# Correcting a limit that was found from rough tail areas. These are in deviates.
_NUDGE = 1e-3  # over which a slope is taken
_SLIGHT_MISS = 3e-4  # the correction of one this small is taken on trust
_MAX_CORRECTIONS = 6
_REMOTE = 1e12  # the factor between a limit and the estimate past which it is left uncorrected
LIGHT = 0.1  # the weight below which a model keeps its rough tail areas, where exact ones would take a long search
_SLIGHT = 0.01  # and that below which any model does


@dataclass(frozen=True, eq=False)
class Mixture:
    """The models' confidences about the same questions. A single model is the mixture of one.

    If it ``is_rough``, the limits of several models are left as their rough tail areas give them.
    """

    weights: Array
    parts: Sequence[Confidence]
    is_rough: bool = False

    @property
    def names(self) -> frozenset[str]:
        return frozenset().union(*(part.names for part in self.parts))

    @property
    def is_quick(self) -> bool:
        return all(part.is_quick for part in self.parts)

    @cached_property
    def _rough_parts(self) -> list[Confidence]:
        return [part.rough() for part in self.parts]

    @cached_property
    def _exact_parts(self) -> Sequence[Confidence]:
        """Work is spent on a model in proportion to its weight."""
        is_spared = self.weights < [LIGHT if part.is_searched else _SLIGHT for part in self.parts]
        return [self._rough_parts[place] if is_spared[place] else part for place, part in enumerate(self.parts)]

    def in_blocks(self) -> Iterator["Mixture"]:
        """Take the questions a few at a time, to bound memory and show progress."""
        for block in blocks(self.parts[0].which.size, min(part.block_size for part in self.parts)):
            yield replace(self, parts=[replace(part, which=part.which[block]) for part in self.parts])

    @quiet
    def limits(self, z: Array) -> tuple[Array, Array]:
        """Return the answers that have each of these deviates.

        Each step of a search asks every model. So the search is made on their rough tail areas, and then corrected.
        """
        is_direct = len(self.parts) == 1 and not self.parts[0].is_searched
        rough = self.parts if is_direct else self._rough_parts
        if all(map(operator.is_, rough, self.parts)):
            return self.searched(z)
        if self.is_rough and len(rough) > 1:
            limits, doubts = Mixture(self.weights, rough).searched(z)
            return limits, doubts & ~Doubt.BRIDGED.value  # every rough tail area is interpolated
        found, doubts = Mixture(self.weights, rough).searched(np.concatenate([z, z + _NUDGE]))
        (limits, nudged) = np.split(found, 2)
        doubts = doubts[: z.size]
        slopes = (nudged - limits) / _NUDGE
        limits, doubts, has_failed = self._corrected(z, limits, slopes, doubts)
        again = has_failed.any(axis=1)
        if again.any():
            limits[again], doubts[again] = self.searched(z[again])
        return limits, doubts

    def _corrected(self, z: Array, limits: Array, slopes: Array, doubts: Array) -> tuple[Array, Array, Array]:
        """Take secant steps on the exact tail areas. Return the limits, their doubts, and where that failed."""
        is_going = (slopes > 0) | (limits == np.inf)  # the rest are at a finite end of the range, or at a jump
        is_searched = any(part.is_searched for part in self.parts)
        has_failed = ~is_going & (doubts > 0) & is_searched
        if len(self.parts) > 1:
            is_going &= ~self._is_remote(limits)
        last_limits = last_deviates = np.full(limits.shape, np.nan)
        for _ in range(_MAX_CORRECTIONS):
            deviates, exact_doubts = self.deviates(np.where(is_going, limits, -np.inf))
            doubts = np.where(is_going, exact_doubts, doubts)
            miss = z[:, None] - deviates
            is_going &= ~((limits == np.inf) & (miss > 0))
            secants = (limits - last_limits) / (deviates - last_deviates)
            slopes = np.where(secants > 0, secants, slopes)
            last_limits = limits
            last_deviates = deviates
            limits = np.where(is_going, limits + miss * slopes, limits)
            has_failed |= is_going & ~np.isfinite(limits)
            is_going = is_going & ~has_failed & (np.abs(miss) > _SLIGHT_MISS)
            if not is_going.any():
                break
        return limits, doubts, has_failed | is_going

    def _is_remote(self, limits: Array) -> Array:
        """Flag an average's limits that are as good as 0 or infinity. Their exact digits would take the longest."""
        heaviest = self.parts[0]
        links = heaviest.quantity.at_estimate(heaviest.fit, heaviest.which).value
        distance = np.abs(np.log(limits / heaviest.quantity.back(links, heaviest.which)))
        return (distance > np.log(_REMOTE)) & (distance < np.inf)

    def searched(self, z: Array) -> tuple[Array, Array]:
        """Search for the limits, which lie between the least and the greatest of the models' own."""
        links, doubts = zip(*(part.limits(z) for part in self._exact_parts), strict=True)
        pairs = zip(self.parts, links, strict=True)
        separate = np.array([_by_line(part.quantity.back, lines, part) for part, lines in pairs])
        if len(separate) == 1:
            return separate[0], doubts[0]
        # A model in which a ratio is 0 / 0 allows any value.
        endless = np.outer(z, np.full(separate.shape[2], np.inf))
        ends = [_by_line(part.quantity.back, endless, part) for part in self.parts]
        separate = np.where(np.isnan(separate), ends, separate)
        mixed_doubts = weighty(self.weights, doubts)
        if np.isin(separate, (0, np.inf)).any():  # the confidence at an end of the range can spare a long search for it
            both_ends = np.outer([-np.inf, np.inf], np.ones(separate.shape[2]))
            (lowest, highest), (_, doubts_at_top) = self.deviates(both_ends)
            least = separate.min(axis=0)
            most = separate.max(axis=0)
            wanted = z[:, None]
            separate = np.where(lowest > wanted, least, np.where(highest < wanted, most, separate))
            # If enough models allow an infinite answer, the others' searches for that limit do not matter.
            mixed_doubts = np.where((highest < wanted) & (most == np.inf), doubts_at_top, mixed_doubts)

        def excess(answers: Array, cells: Array) -> Array:
            lines, columns = np.divmod(cells, separate.shape[2])
            repeat = np.ones(cells.size, bool)
            repeat[np.unique(cells, return_index=True)[1]] = False
            n_lines = z.size * (1 + repeat.any())
            asked = np.full((n_lines, separate.shape[2]), -np.inf)  # which costs nothing
            places = (lines + z.size * repeat, columns)
            asked[places] = answers
            deviates, _ = self.deviates(asked)
            return deviates[places] - z[lines]

        guess = np.tensordot(self.weights, separate, 1)
        limits = solve_between(excess, separate.reshape(len(separate), -1), 1e-7, guess.ravel())
        return limits.reshape(separate.shape[1:]), mixed_doubts

    @quiet
    def deviates(self, answers: Array) -> tuple[Array, Array]:
        deviates, doubts = zip(*(part.deviates(_links(part, answers)) for part in self._exact_parts), strict=True)
        if len(deviates) == 1:
            return deviates[0], doubts[0]
        z = np.where(np.isnan(deviates), 0, deviates)
        weights = self.weights[:, None, None]
        below, above = (logsumexp(log_ndtr(side * z), b=weights, axis=0) for side in (1, -1))
        mixed = np.where(below < above, ndtri_exp(below), -ndtri_exp(above))
        return mixed, weighty(self.weights, doubts)

    @quiet
    def is_misleading(self, limits: Array, z: Array) -> Array:
        """Flag the delta limits at which the linear approximation fails. Of many questions, only some are tried."""
        flags = np.zeros(limits.shape, bool)
        if not any(part.is_approximate for part in self.parts):
            return flags
        columns = self._spread_out(limits)
        at_stake = np.zeros((z.size, columns.size))
        material = _MATERIAL_SHARE * ndtr(-np.abs(z))
        for weight, part in zip(self.weights, self.parts, strict=True):
            if part.is_approximate and weight > material.min():
                some = part if columns.size == part.which.size else replace(part, which=part.which[columns])
                links = _links(some, limits[:, columns])
                deviates, _ = some.deviates(links)
                at_stake += weight * tail_area_in_doubt(deviates, some.likelihood_roots(links))
        flags[:, columns] = at_stake > material[:, None]
        return flags

    def _spread_out(self, limits: Array) -> Array:
        """Choose questions evenly through the order of their limits' widths, the widest included."""
        heaviest = self.parts[0]
        n_rows = heaviest.fit.sample.n_rows if isinstance(heaviest.fit, Fit) else 1
        count = np.clip(_CHECKED_CELLS // n_rows, 1, MOST_CHECKED) * len(heaviest.fit.beta)
        if heaviest.which.size <= count:
            return np.arange(heaviest.which.size)
        links = _links(heaviest, limits)
        if len(links) == 1:  # a one-sided bound's width is from the estimate
            links = np.vstack([links, heaviest.quantity.at_estimate(heaviest.fit, heaviest.which).value])
        order = np.argsort(-np.nan_to_num(np.ptp(links, axis=0)), kind="stable")
        return order[np.arange(count) * order.size // count]


def _by_line(convert: Callable[[Array, Array], Array], lines: Array, part: Confidence) -> Array:
    return convert(np.ravel(lines), np.tile(part.which, len(lines))).reshape(lines.shape)


def _links(part: Confidence, answers: Array) -> Array:
    """Return a model's links. Another model can give an answer outside its range, such as a negative life."""
    links = _by_line(part.quantity.link_of, answers, part)
    is_outside = np.isnan(links) | (answers == -np.inf)
    end = np.where(answers > 0, np.inf, -np.inf)
    return np.where(is_outside, end, links)
