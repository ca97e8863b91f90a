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
from ...numerics.arrays import BLOCK, Array, blocks, of_problems, quiet, take, times

_MAX_EXPECTED = 100_000  # rows times coefficients
_CENSORING_STEPS = 4
_NODES = 24  # failure times for each row, or a third of that between each two censoring times
_STEP_IN_TIME = 1e-4  # of the width over which the law changes
_LEAST_LOG_SIZE = np.log(1e-8)  # of det I, below which the scores do not vary in some direction


@dataclass(frozen=True, eq=False)
class _Rows:
    """A block of each problem's rows at its MLE: weighted directions V, and the steps in time of Type II terms."""

    part: Likelihood
    directions: Array
    steps: Array | None

    @classmethod
    def at(cls, part: Likelihood, beta: Array, type2: bool) -> "_Rows":
        weights = part.sample.weights[..., None]
        if not type2:
            _, scores = part.row_scores(beta)
            return cls(part, scores * weights, None)
        t = part.sample.lower
        theta = part.design.theta(beta)
        log_sf = part.family.jet("log_sf", theta, t)
        hazard = np.exp(part.family.jet("log_hazard", theta, t)[0])
        width = -np.expm1(log_sf[0]) / hazard  # over which the logit of F changes by 1
        directions = part.design.row_gradients(log_sf / hazard)
        return cls(part, directions * weights, _STEP_IN_TIME * np.clip(width / t, 1e-7, 1))

    def sums(self, beta: Array, problems: Array) -> tuple[Array, Array]:
        """Return sum w V d and sum w V grad(d)' for each line of beta, which belongs to the listed problem."""
        sample = self.part.sample.select(problems)
        if self.steps is None:
            terms, gradients = self.part.on(sample).row_scores(beta)
        else:
            steps = of_problems(self.steps, problems)
            width = 2 * steps * sample.lower
            later_terms, later_gradients = self.part.on(sample.rescaled(1 + steps)).row_scores(beta)
            terms, gradients = self.part.on(sample.rescaled(1 - steps)).row_scores(beta)
            terms = (later_terms - terms) / width
            gradients = (later_gradients - gradients) / width[..., None]
        directions = of_problems(self.directions, problems)
        return times(terms, directions), directions.swapaxes(-1, -2) @ gradients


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

    def _sums(self, x: Array, problems: Array) -> tuple[Array, Array]:
        n, k = x.shape
        axes = self.fit.around(problems)
        beta = axes.beta_at(x)
        terms = np.zeros((n, k))
        matrices = np.zeros((n, k, k))
        for rows in self._rows:
            for block in blocks(n, 4 * BLOCK // rows.part.sample.n_rows):
                vector, matrix = rows.sums(beta[block], problems[block])
                terms[block] += vector
                matrices[block] += matrix
        return axes.slopes(terms), axes.bends(matrices)

    @cached_property
    def _at_mle(self) -> tuple[Array, Array, Array]:
        """The terms, and the sign and log of det I, in units that make the observed information the identity."""
        terms, information = self._sums(np.zeros_like(self.fit.beta), np.arange(len(self.fit.beta)))
        sign, log_size = np.linalg.slogdet(information)
        return terms, sign, np.where(log_size > _LEAST_LOG_SIZE, log_size, np.nan)

    @quiet
    def __call__(self, point: Point, root: Array, problems: Array) -> Array:
        adjustment = np.full(root.size, np.nan)
        is_sound = point.interior & np.isfinite(root + point.psi_error)
        if not is_sound.any():
            return adjustment
        point = take(point, is_sound)
        problems = problems[is_sound]
        r = -root[is_sound]
        top_terms, top_sign, top_log_size = (of_mle[problems] for of_mle in self._at_mle)
        terms, m = self._sums(point.x, problems)

        normal = point.psi_gradient / point.psi_error[:, None]
        frame, _ = np.linalg.qr(normal[:, :, None], "complete")
        plane = frame[:, :, 1:]  # K, along which psi is constant
        turn = np.sign(np.linalg.det(frame) * np.einsum("ni,ni->n", frame[:, :, 0], normal))
        q = top_terms - terms
        sign, log_size = np.linalg.slogdet(np.dstack([q, m @ plane]))
        lagrangian = point.hessian - point.multiplier[:, None, None] * point.psi_hessian
        is_peak, log_nuisance = np.linalg.slogdet(-plane.swapaxes(1, 2) @ lagrangian @ plane)
        log_u = log_size - top_log_size - log_nuisance / 2
        log_ratio = log_u - np.log(np.abs(r))
        has_sign_of_r = turn * sign * top_sign * r > 0
        exists = has_sign_of_r & (is_peak > 0)
        adjustment[is_sound] = np.where(exists, -log_ratio / r, np.nan)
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
