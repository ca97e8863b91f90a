"""The second-order adjustment that makes the signed root r of a profile likelihood nearly normal.

r* = r + log(u / r) / r. Every form of u pairs a direction V with a term d for each row:

    q = sum w V (d^ - d~)        M = sum w V grad(d~)'        I = sum w V grad(d^)'

where ^ marks the MLE and ~ the constrained maximum. Severini's form needs no model of the censoring: d is the row's
log-likelihood, and V its score. Those sums are noisy when a coefficient rests on few failures, so Skovgaard's form
takes their expectation. For a test stopped at the k-th failure, d is the slope of the row's log-likelihood in time,
and V the way the time moves with the parameters.

See Severini (1999), "An empirical adjustment to the likelihood ratio statistic".
Skovgaard (1996), "An explicit large-deviation approximation to one-parameter tests".
Fraser, Reid and Wu (1999), "A simple general formula for tail probabilities for frequentist and Bayesian inference".
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...data.sample import Sample
from ...estimation.constraint import Point
from ...estimation.fit import Fit
from ...estimation.likelihood import Likelihood
from ...estimation.outcomes import FollowUp, Rule, possible_outcomes
from ...numerics.arrays import BLOCK, Array, blocks, quiet, take

_MAX_EXPECTED = 100_000  # rows times coefficients
_CENSORING_STEPS = 4
_NODES = 24  # failure times for each row, or a third of that between each two censoring times


@dataclass(frozen=True, eq=False)
class _Rows:
    """A block of rows at the MLE: weighted directions V, terms d, and the steps in time that Type II terms need."""

    part: Likelihood
    directions: Array
    steps: Array | None

    @classmethod
    def at(cls, part: Likelihood, beta: Array, type2: bool) -> "_Rows":
        if not type2:
            return cls(part, part.row_scores(beta)[1][0] * part.sample.weights.T, None)
        t = part.sample.lower
        log_sf, log_hazard = (part.family.jet(curve, part.design.theta(beta), t) for curve in ("log_sf", "log_hazard"))
        width = -np.expm1(log_sf[0]) / np.exp(log_hazard[0])  # over which the logit of F changes by 1
        directions = part.design.row_gradients(log_sf / np.exp(log_hazard[0]))[0]
        return cls(part, directions * part.sample.weights.T, 1e-4 * np.clip(width / t, 1e-7, 1))

    def sums(self, beta: Array) -> tuple[Array, Array]:
        """Return sum w V d and sum w V grad(d)' for each line of beta."""
        if self.steps is None:
            terms, gradients = self.part.row_scores(beta)
        else:
            sample, width = self.part.sample, 2 * self.steps * self.part.sample.lower
            up, down = (self.part.on(sample.rescaled(1 + step)).row_scores(beta) for step in (self.steps, -self.steps))
            terms, gradients = (up[0] - down[0]) / width, (up[1] - down[1]) / width[..., None]
        return terms @ self.directions, self.directions.T @ gradients


@dataclass(frozen=True, eq=False)
class Adjustment:
    """r* - r at a collapsed fit's constrained maxima, signed for a root that rises with psi; NaN where it has none."""

    fit: Fit
    type2: bool = False

    @property
    def _needs_expectation(self) -> bool:
        return not (self.type2 or self.fit.design.is_shared) and self.fit.is_sparse

    @property
    def _has_expectation(self) -> bool:
        return self.fit.sample.is_right_censored and self.fit.sample.n_rows * self.fit.design.size <= _MAX_EXPECTED

    @property
    def is_noisy(self) -> bool:
        return self._needs_expectation and not self._has_expectation

    @cached_property
    def _rows(self) -> list[_Rows]:
        rows = expected_rows(self.fit) if self._needs_expectation and self._has_expectation else self.fit.likelihood
        return [_Rows.at(part, self.fit.beta, self.type2) for _, part in rows.parts()]

    def _sums(self, moves: Array) -> tuple[Array, Array]:
        (n, k), axes = moves.shape, self.fit.axes
        terms, matrices = np.zeros((n, k)), np.zeros((n, k, k))
        for rows in self._rows:
            for block in blocks(n, 2 * BLOCK // rows.part.sample.n_rows):
                vector, matrix = rows.sums(self.fit.beta + moves[block] @ axes.T)
                terms[block] += vector
                matrices[block] += matrix
        return terms @ axes, axes.T @ matrices @ axes

    @cached_property
    def _at_mle(self) -> tuple[Array, float, float]:
        """The terms, and the sign and log of det I, in units that make the observed information the identity."""
        terms, information = self._sums(np.zeros_like(self.fit.beta))
        sign, log_size = np.linalg.slogdet(information[0])
        return terms, sign, log_size if log_size > np.log(1e-8) else np.nan

    @quiet
    def __call__(self, point: Point, root: Array) -> Array:
        adjustment, sound = np.full(root.size, np.nan), point.interior & np.isfinite(root + point.psi_error)
        if not sound.any():
            return adjustment
        point, r = take(point, sound), -root[sound]
        (top_terms, top_sign, top_log_size), (terms, m) = self._at_mle, self._sums(point.x)
        frame = np.linalg.qr((point.psi_gradient / point.psi_error[:, None])[:, :, None], "complete")[0]
        plane = frame[:, :, 1:]  # K, along which psi is constant
        turn = np.sign(np.linalg.det(frame) * (frame[:, :, 0] * point.psi_gradient).sum(axis=1))
        sign, log_size = np.linalg.slogdet(np.concatenate([(top_terms - terms)[:, :, None], m @ plane], axis=2))
        lagrangian = point.hessian - point.multiplier[:, None, None] * point.psi_hessian
        is_peak, log_nuisance = np.linalg.slogdet(-plane.swapaxes(1, 2) @ lagrangian @ plane)
        log_ratio = log_size - top_log_size - log_nuisance / 2 - np.log(np.abs(r))
        adjustment[sound] = np.where((turn * sign * top_sign * r > 0) & (is_peak > 0), -log_ratio / r, np.nan)
        return np.where(np.isfinite(adjustment), adjustment, np.nan)


def expected_rows(fit: Fit) -> Likelihood:
    """Replace each row of a single fit by the outcomes that it could have had, weighted by their chances."""
    follow_up = FollowUp.by_quantiles(fit.sample, _CENSORING_STEPS)
    rule = Rule.crowded(_NODES if follow_up.ends.size == 1 else _NODES // 3, power=2)
    outcomes = possible_outcomes(fit.family, fit.row_theta().swapaxes(1, 2), follow_up, rule)
    rows, kinds = np.nonzero(outcomes.is_counted)
    sample = Sample.right_censored(outcomes.lower[None, rows, kinds], outcomes.is_event[rows, kinds])
    weights = fit.sample.weights[:, rows] * outcomes.weights[rows, kinds]
    return Likelihood(fit.family, sample.reweighted(weights), fit.design.select(rows))
