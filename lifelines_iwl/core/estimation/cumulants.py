"""The third-order sums of a log-likelihood, from which come its bias and second-order limits.

Write U, H and T for a row's first three derivatives, and w for its weight. The sums are

    Q = sum w U U'        C = sum w H U        T = sum w T

They are *expected* if they run over each row's possible outcomes, and *observed* if they run over the rows as they are.
The observed C depends on how a law is parametrised, so it is used as C Q^-1 J, where J is the information. That form
does not, and it is C itself for expected sums, where Q = J.

See Cox and Snell (1968), "A general definition of residuals".
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..numerics.arrays import BLOCK, Array, blocks, consecutive, invert, of_problems, quiet, stretch, times
from ..numerics.jets import hessian_rows
from .design import Design
from .estimate import covariance_root
from .likelihood import Likelihood
from .outcomes import FollowUp, Rule, possible_outcomes
from .pooling import row_jets

Watch = Callable[[list[Any]], Iterable[Any]]  # passes the steps of long work through, and may show progress

# For all of a life, and for each stretch between censoring times. They give a score's moments to six digits, and four.
_WHOLE_RULE = Rule.crowded(24, power=4)
_STRETCH_RULE = Rule.crowded(12, power=5)
_UNITS_AT_ONCE = 512  # whose possible outcomes are held together
_DIRECTIONS_AT_ONCE = 64
_NUDGE = 1e-4  # of the distance over which one failure's log-likelihood bends, for a difference of Hessians
_LEAST_FAILED_SHARE = 1e-6  # of a block's weight, when that distance is worked out
_RANK_TOLERANCE = 1e-8  # scores that vary so much less than the information says do not vary at all


class _Block(NamedTuple):
    """The weighted terms of Q, C and T for some rows, in the family's free coordinates: (problems, rows, ...).

    Rows that share their parameters have been added up. The ``design`` turns coefficients into those coordinates.
    """

    design: Design
    squares: Array
    mixed: Array
    third: Array

    def jacobian(self) -> Array:
        """Return each row's free coordinates' slopes in beta: (rows, coordinates, coefficients)."""
        free = self.design.free_axes
        slopes = np.zeros((self.squares.shape[1], free.size, self.design.size))
        for line, axis in enumerate(free):
            slopes[:, line, self.design.places[axis]] = self.design[axis].matrix
        return slopes


@dataclass(frozen=True, eq=False)
class Cumulants:
    """The sums for a batch of problems. ``covariance`` is the inverse of J, and ``score_precision`` that of Q."""

    blocks: Sequence[_Block]
    covariance: Array
    score_precision: Array

    @classmethod
    @quiet
    def expected(cls, likelihood: Likelihood, beta: Array, follow_up: FollowUp, watch: Watch = iter) -> "Cumulants":
        """Sum over the possible outcomes. Problems with covariates come one at a time."""
        if likelihood.design.is_shared:
            parts = [_expected_of_problems(likelihood, beta, follow_up)]
        else:
            steps = watch(list(blocks(likelihood.sample.n_rows, _UNITS_AT_ONCE)))
            parts = [_expected_of_rows(likelihood.select_rows(rows), beta, follow_up) for rows in steps]
        covariance = invert(_sum_of_squares(parts))
        return cls(parts, covariance, covariance)

    @classmethod
    @quiet
    def observed(cls, likelihood: Likelihood, beta: Array, covariance: Array, watch: Watch = iter) -> "Cumulants":
        """Sum over the rows as they are. ``covariance`` is the inverse of the observed information."""
        steps = watch(list(blocks(likelihood.sample.n_rows, BLOCK // 2)))
        sizes = likelihood.family.steps(likelihood.design.mean_theta(beta), likelihood.sample.last_time)
        parts = [_observed(likelihood.select_rows(rows), beta, sizes) for rows in steps]
        axes = covariance_root(covariance)
        squares = axes.swapaxes(1, 2) @ _sum_of_squares(parts) @ axes
        precision = np.linalg.pinv(np.nan_to_num(squares), _RANK_TOLERANCE, hermitian=True)
        return cls(parts, covariance, axes @ precision @ axes.swapaxes(1, 2))

    @cached_property
    @quiet
    def bias(self) -> Array:
        """The bias of beta: the sum over i, j and l of V_mi V_jl (C_ijl + T_ijl / 2), where V is the covariance."""
        pull = np.zeros(self.covariance.shape[:2])
        for block in self.blocks:
            slopes = block.jacobian()
            of_mixed = np.einsum("nrabc,nrbc->nra", block.mixed, _in_coordinates(self.score_precision, slopes))
            of_third = np.einsum("nrabc,nrbc->nra", block.third, _in_coordinates(self.covariance, slopes))
            pull += np.tensordot(of_mixed + of_third / 2, slopes, 2)
        return np.einsum("nmi,ni->nm", self.covariance, pull)

    # The rest is for a single problem.

    @cached_property
    def _to_invariant(self) -> Array:
        """Q^-1 J, which acts on the last index of C."""
        return self.score_precision @ invert(self.covariance)

    @quiet
    def along(self, directions: Array, problems: Array) -> tuple[Array, Array]:
        """Return T[d, d, d] and C[d, d, d] for each line d, in one pass over the rows."""
        third, mixed = np.zeros((2, len(directions)))
        for block in self.blocks:
            slopes = block.jacobian()
            for lines in blocks(len(directions), _DIRECTIONS_AT_ONCE):
                moves = slopes @ directions[lines].T
                last_moves = slopes @ (self._to_invariant[0] @ directions[lines].T)
                third[lines] += _contracted(block.third[0], moves, moves)
                mixed[lines] += _contracted(block.mixed[0], moves, last_moves)
        return third, mixed

    @quiet
    def as_tensors(self) -> "Tensors":
        """Add up the rows, so that a direction costs no pass over them."""
        n_problems, k, _ = self.covariance.shape
        third, mixed = np.zeros((2, n_problems, k, k, k))
        for block in self.blocks:
            slopes = block.jacobian()
            third += _in_coefficients(block.third, slopes)
            mixed += _in_coefficients(block.mixed, slopes)
        return Tensors(self.bias, third, mixed @ self._to_invariant[:, None])


@dataclass(frozen=True, eq=False)
class Tensors:
    """Each problem's ``bias``, T and invariant C for the coefficients. They hold nothing of any one row."""

    bias: Array
    third: Array
    mixed: Array

    @quiet
    def along(self, directions: Array, problems: Array) -> tuple[Array, Array]:
        """Return T[d, d, d] and C[d, d, d] for each line d, which belongs to the listed problem."""
        n_problems, k = self.bias.shape
        pairs = np.einsum("qi,qj->qij", directions, directions).reshape(-1, k**2)

        def contracted(tensors: Array) -> Array:
            matrices = of_problems(tensors.reshape(n_problems, k, k**2), problems)
            return np.einsum("qi,qi->q", times(directions, matrices), pairs)

        return contracted(self.third), contracted(self.mixed)


@dataclass(frozen=True, eq=False)
class SideBySide:
    """The sums of independent fits, whose coefficients follow one another."""

    parts: Sequence["Expansion"]

    @property
    def bias(self) -> Array:
        return np.hstack([part.bias for part in self.parts])

    def along(self, directions: Array, problems: Array) -> tuple[Array, Array]:
        """Return T[d, d, d] and C[d, d, d] for each line d."""
        places = consecutive(part.bias.size for part in self.parts)
        sums = [part.along(directions[:, own], problems) for part, own in zip(self.parts, places, strict=True)]
        third, mixed = np.sum(sums, axis=0)
        return third, mixed


Expansion = Cumulants | Tensors | SideBySide  # all that second-order limits need of a fit's rows


def _contracted(terms: Array, moves: Array, last_moves: Array) -> Array:
    """Add up each row's term along its own move of theta. The moves are (rows, coordinates, directions)."""
    n_rows, n_free, _ = moves.shape
    once = (terms.reshape(n_rows, n_free**2, n_free) @ last_moves).reshape(n_rows, n_free, n_free, -1)
    return np.einsum("rabq,raq,rbq->q", once, moves, moves)


def _in_coefficients(terms: Array, slopes: Array) -> Array:
    """Add up each problem's rows' terms as one tensor for the coefficients."""
    twice = slopes.swapaxes(1, 2)[:, None] @ terms @ slopes[:, None]
    return np.tensordot(slopes, twice, ((0, 1), (1, 2))).swapaxes(0, 1)


def _in_coordinates(covariance: Array, slopes: Array) -> Array:
    """Turn each problem's covariance of beta into that of each row's coordinates."""
    return np.tensordot(covariance, slopes, (2, 2)).transpose(0, 2, 3, 1) @ slopes.swapaxes(1, 2)


def _sum_of_squares(parts: Sequence[_Block]) -> Array:
    """Return Q for the coefficients."""
    total = 0.0
    for block in parts:
        slopes = block.jacobian()
        total += np.tensordot(block.squares @ slopes, slopes, ((1, 2), (0, 1)))
    return np.asarray(total)


def _derivatives(jets: Array, design: Design) -> tuple[Array, Array]:
    """Return the scores and the Hessians in the free coordinates, whose axes come first."""
    free = design.free_axes
    rows = hessian_rows(len(design.predictors))[np.ix_(free, free)]
    return jets[1 + free], jets[rows]


def _expected_of_problems(likelihood: Likelihood, beta: Array, follow_up: FollowUp) -> _Block:
    """All of a problem's units have the same possible outcomes."""
    per_unit = []
    for problems in blocks(len(beta), _UNITS_AT_ONCE):
        per_unit.append(_expected_of_units(likelihood, beta[problems], follow_up.select(problems)))
    counts = likelihood.sample.total_weight
    sums = (np.einsum("n...,n->n...", np.concatenate(terms), counts) for terms in zip(*per_unit, strict=True))
    return _Block(likelihood.design, *(terms[:, None] for terms in sums))


def _expected_of_rows(likelihood: Likelihood, beta: Array, follow_up: FollowUp) -> _Block:
    """Each row of a single problem has its own possible outcomes."""
    per_unit = _expected_of_units(likelihood, beta, follow_up)
    counts = likelihood.sample.weights
    return _Block(likelihood.design, *(np.einsum("r...,nr->nr...", terms, counts) for terms in per_unit))


def _expected_of_units(likelihood: Likelihood, beta: Array, follow_up: FollowUp) -> tuple[Array, Array, Array]:
    """Return one unit's Q, C and T, for each problem or each row.

    T needs no third derivatives, by Bartlett's identity: E[T_ijl + H_ij U_l + H_il U_j + H_jl U_i + U_i U_j U_l] = 0.
    """
    theta = [coordinate.reshape(-1, 1) for coordinate in likelihood.design.theta(beta)]
    rule = _WHOLE_RULE if follow_up.ends.shape[1] == 1 else _STRETCH_RULE
    outcomes = possible_outcomes(likelihood.family, theta, follow_up, rule)
    scores, hessians = _derivatives(row_jets(likelihood.family, theta, outcomes), likelihood.design)
    weighted = scores * outcomes.weights
    squares = np.einsum("auo,buo->uab", scores, weighted)
    mixed = np.einsum("abuo,cuo->uabc", hessians, weighted)
    cubes = np.einsum("abuo,cuo->uabc", scores[:, None] * scores, weighted)
    symmetric = mixed + mixed.transpose(0, 1, 3, 2) + mixed.transpose(0, 3, 1, 2)
    third = -(symmetric + cubes)
    return squares, mixed, third


def _observed(likelihood: Likelihood, beta: Array, natural_steps: Array) -> _Block:
    """T comes from differences of the exact Hessians."""
    family = likelihood.family
    sample = likelihood.sample
    design = likelihood.design
    theta = design.theta(beta)
    scores, hessians = _derivatives(row_jets(family, theta, sample), design)
    weights = stretch(sample.weights, scores.shape[1:])

    nudges, to_coordinates = _nudges(likelihood, hessians, natural_steps)
    changes = []
    for nudge in nudges:
        up = row_jets(family, [one + move for one, move in zip(theta, nudge, strict=True)], sample)
        down = row_jets(family, [one - move for one, move in zip(theta, nudge, strict=True)], sample)
        change = _derivatives(up - down, design)[1]
        changes.append(change * (weights / 2))

    kept = "n" if design.is_shared else "nr"  # rows that share their parameters are added up
    weighted = scores * weights
    squares = np.einsum(f"anr,bnr->{kept}ab", scores, weighted)
    mixed = np.einsum(f"abnr,cnr->{kept}abc", hessians, weighted)
    third = np.einsum(f"dabnr,ndc->{kept}abc", changes, to_coordinates)
    if design.is_shared:
        return _Block(design, squares[:, None], mixed[:, None], third[:, None])
    return _Block(design, squares, mixed, third)


def _nudges(likelihood: Likelihood, hessians: Array, natural_steps: Array) -> tuple[Array, Array]:
    """Return small moves of theta, (moves, coordinates, problems, 1), and the map from those to the free coordinates.

    They lie along and across any ridge in the likelihood. Moves along the coordinates would lose its slight curvature.
    """
    sample = likelihood.sample
    free = likelihood.design.free_axes
    steps = natural_steps[:, free]
    failures = np.maximum(sample.n_failures, _LEAST_FAILED_SHARE * sample.total_weight)
    total = (hessians * sample.weights).sum(axis=-1)
    information = -total.T / failures[:, None, None]
    rows = steps[:, :, None]
    columns = steps[:, None]
    curvatures, axes = np.linalg.eigh(np.nan_to_num(information * columns * rows))
    sizes = _NUDGE / np.sqrt(np.maximum(np.abs(curvatures), 1))
    nudges = np.zeros((free.size, likelihood.family.size, len(steps)))
    nudges[:, free] = (rows * axes * sizes[:, None]).T
    to_coordinates = axes.swapaxes(1, 2) / sizes[:, :, None] / columns
    return nudges[..., None], to_coordinates
