"""Whether the end point of a search is a maximum, and if not, why there is none.

It is one if Newton's method converged, if it is higher than the likelihood's limit at the boundary of the parameter
space, if its curvature is more than rounding error, and if it gives a distribution.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...data.sample import Sample
from ...numerics.arrays import Array, dot, scaled_trace
from ...numerics.newton import MAX_STEPS, Ascent, Options
from ..likelihood import Likelihood
from .boundary import BoundaryLimits, Outcome, height_without_excess

_MAX_CONDITION = 1e14  # of the information; where covariates fit the times exactly, rounding can pass for curvature
_ROUNDING = 1e-14  # the relative error of a second derivative
_CLEARLY_HIGHER = 1e-3  # in log-likelihood
_EQUALLY_FLAT = 1e-6  # a difference of curvatures, in natural steps


class Solution(NamedTuple):
    """One line for each problem, NaN unless its outcome is FOUND.

    For the others, ``height`` is the highest value reached, and ``weakest`` the flattest direction there.
    ``peak`` is the highest local maximum that was met on the way, if any.
    """

    beta: Array
    value: Array
    covariance: Array
    outcome: Array
    height: Array
    weakest: Array
    peak: Array

    @classmethod
    def empty(cls, outcome: Array, k: int) -> "Solution":
        beta, value, covariance = (np.full((outcome.size, *[k] * axes), np.nan) for axes in (1, 0, 2))
        return cls(beta, value, covariance, outcome.copy(), value.copy(), beta.copy(), beta.copy())


@dataclass(eq=False)
class Verdict:
    """The ``ends`` of the searches for some of a likelihood's ``problems``, with their natural ``steps``."""

    likelihood: Likelihood
    problems: Array
    ends: Ascent
    covariance: Array
    steps: Array
    options: Options

    def solution(self, limits: BoundaryLimits, flat: Array, start: Array) -> Solution:
        """Accept each end point, or say why it is no maximum. A curvature below ``flat`` counts as none."""
        ends = self.ends
        family = self.likelihood.family
        design = self.likelihood.design
        is_found = ends.converged & (ends.value > limits.height + flat / 4)
        is_bare = is_found & (limits.outcome == Outcome.BARE_TAIL)
        if is_bare.any():
            is_found[is_bare] = self._is_curved(is_bare)
        if not design.is_shared:
            condition = scaled_trace(self.covariance, 1 / self.steps) * scaled_trace(-ends.hessian, self.steps)
            is_found &= condition < _MAX_CONDITION
        is_invalid = is_found & (not family.is_regular)
        if is_invalid.any():
            is_invalid &= ~family.is_valid(design.theta(ends.point)).all(axis=1)
        is_found &= ~is_invalid

        solution = Solution.empty(np.full(is_found.size, Outcome.FOUND), design.size)
        solution.beta[is_found] = ends.point[is_found]
        solution.value[is_found] = ends.value[is_found]
        solution.covariance[is_found] = self.covariance[is_found]
        solution.height[:] = ends.value
        if not is_found.all():
            reasons = np.where(is_invalid, Outcome.INVALID, self._reasons(limits))
            solution.outcome[~is_found] = reasons[~is_found]
            solution.weakest[~is_found] = self._flattest_direction(~is_found, start)
        return solution

    def _reasons(self, limits: BoundaryLimits) -> Array:
        """Say why each search would have found no maximum."""
        ends = self.ends
        family = self.likelihood.family
        design = self.likelihood.design
        outcome = limits.outcome.copy()
        outcome[ends.level & ~limits.competes] = Outcome.RUNAWAY
        # Covariates, or a third parameter, can lift the search clear of a known limit, which then explains nothing.
        if not (design.is_shared and self.likelihood.is_regular):
            is_clear = np.isfinite(limits.height) & (ends.value > limits.height + _CLEARLY_HIGHER)
            outcome[is_clear] = Outcome.RUNAWAY
        is_extreme = family.is_extreme(design.theta(ends.point)).any(axis=1)
        outcome[is_extreme & (limits.height == -np.inf)] = Outcome.TOO_TIGHT
        without_excess = height_without_excess(self.likelihood.sample)[self.problems]
        outcome[ends.value < without_excess + _CLEARLY_HIGHER] = Outcome.NO_EXCESS
        if self.options.max_steps < MAX_STEPS:
            outcome[ends.exhausted] = Outcome.NOT_CONVERGED
        return outcome

    def _flattest_direction(self, chosen: Array, start: Array) -> Array:
        """Return the direction of least curvature. Where several are flat, it is the one that the search took."""
        steps = self.steps[chosen]
        if not steps.size:
            return steps
        information = np.nan_to_num(-self.ends.hessian[chosen] * steps[:, None] * steps[:, :, None])
        curvatures, axes = np.linalg.eigh(information)
        is_flattest = curvatures < np.maximum(curvatures[:, :1], 0) + _EQUALLY_FLAT
        moves = (self.ends.point - start)[chosen] / steps
        along = (moves[:, None] @ axes)[:, 0] * is_flattest
        along /= np.hypot.reduce(along, axis=1, keepdims=True)
        taken = (axes @ along[..., None])[..., 0]
        return np.where(np.isnan(taken), axes[:, :, 0], taken)

    def _is_curved(self, chosen: Array) -> Array:
        """Flag the maxima that are more than rounding error, which grows as entry moves far into a steep tail."""
        sample = self.likelihood.sample
        problems = self.problems[chosen]
        is_primary = self.likelihood.design.axis_of == self.likelihood.family.primary_axis
        entry = np.where(sample.is_open & (sample.lower == sample.entry), 0, sample.entry)
        survived_entry = Sample.right_censored(entry, np.zeros(entry.shape, bool)).reweighted(sample.weights)
        _, gradient, _ = self.likelihood.on(survived_entry)(self.ends.point[chosen], problems)
        scores = gradient[:, is_primary]
        noise = _ROUNDING * dot(scores, scores) / sample.total_weight[problems]
        variance = np.einsum("nii->ni", self.covariance[chosen])[:, is_primary].sum(axis=1)
        return np.less(noise * variance, 1)
