"""The log-likelihood of a batch of problems, with its exact gradient and Hessian in the coefficients."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..data.sample import Sample
from ..data.sketch import Sketch
from ..families.base import Family
from ..numerics.arrays import BLOCK, Array, blocks, quiet
from ..numerics.jets import n_rows
from ..numerics.newton import Surface
from .design import Design
from .edge import Edge
from .pooling import Terms, row_jets, sketch_of

_SUBSAMPLE_FROM = 20_000
_CELLS = 2 * BLOCK  # problems times rows evaluated at once
_GOLDEN_RATIO = (np.sqrt(5) - 1) / 2


@dataclass(frozen=True, eq=False)
class Likelihood:
    """A family, a sample and a design. Rows that share their parameters are pooled; others are summed one by one."""

    family: Family
    sample: Sample
    design: Design

    @classmethod
    def plain(cls, family: Family, sample: Sample) -> "Likelihood":
        return cls(family, sample, Design.plain(family.size))

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.family, self.sample, self.design)

    @property
    def is_regular(self) -> bool:
        """Whether the family is, and no background hazard lets the likelihood level off as the family's own fades."""
        return self.family.is_regular and not self.sample.is_net

    @cached_property
    def edge(self) -> Edge | None:
        return Edge.of(self.family, self.design)

    def at_edge(self, edge: Edge) -> "Likelihood":
        """Return the likelihood of the base model."""
        return Likelihood(edge.base, self.sample, edge.base_design)

    @quiet
    def __call__(self, beta: Array, problems: Array) -> Surface:
        """Return value, gradient and Hessian for each listed problem, at its own line of beta."""
        return self._pooled(beta, problems) if self.design.is_shared else self._row_by_row(beta, problems)

    def _pooled(self, beta: Array, problems: Array) -> Surface:
        theta = self.design.mean_theta(beta).T
        totals = np.zeros((n_rows(self.family.size), len(beta)))
        is_single = len(beta) == 1  # NumPy scalars are several times quicker than arrays of one
        constants = self.family.constants(theta[:, 0] if is_single else theta)
        for terms in self.terms:
            if is_single:
                terms.add_one(totals[:, 0], constants, problems[0])
            else:
                terms.add_many(totals, constants, problems)
        is_unsupported = self.family.overshoot(theta) > 0
        totals[0, ~np.isfinite(totals.sum(axis=0)) | is_unsupported] = -np.inf
        return self.design.unpack(totals)

    def _row_by_row(self, beta: Array, problems: Array) -> Surface:
        n, k = beta.shape
        value = np.zeros(n)
        gradient = np.zeros((n, k))
        hessian = np.zeros((n, k, k))
        for _, part in self.parts():
            for block in blocks(n, _CELLS // part.sample.n_rows):
                sample = part.sample.select(problems[block])
                theta = part.design.theta(beta[block])
                jets = row_jets(self.family, theta, sample)
                jets *= sample.weights
                is_unsupported = (self.family.overshoot(theta) > 0).any(axis=1)
                value[block] += np.where(is_unsupported, -np.inf, jets[0].sum(axis=1))
                gradient[block] += part.design.gradient(jets)
                hessian[block] += part.design.hessian(jets)
        return np.where(np.isfinite(value + hessian.sum(axis=(1, 2))), value, -np.inf), gradient, hessian

    @cached_property
    @quiet
    def terms(self) -> list[Terms]:
        return [Terms.gather(self.family, self.sample, term) for term in self.sample.terms]

    @cached_property
    def sketch(self) -> Sketch:
        return sketch_of(self.sample, self.terms)

    def parts(self) -> Iterator[tuple[slice, "Likelihood"]]:
        """Yield blocks of rows, each with its own likelihood."""
        for rows in blocks(self.sample.n_rows, _CELLS):
            yield rows, self if self.sample.n_rows <= _CELLS else self.select_rows(rows)

    def select_rows(self, rows: Array | slice) -> "Likelihood":
        return Likelihood(self.family, self.sample.select_rows(rows), self.design.select(rows))

    def on(self, sample: Sample) -> "Likelihood":
        """Return the likelihood of other times or weights for the same rows."""
        return replace(self, sample=sample)

    def row_jets(self, beta: Array) -> Array:
        """Return the unweighted jet of every counted row: (jet, problems, rows)."""
        return row_jets(self.family, self.design.theta(beta), self.sample)

    def row_scores(self, beta: Array) -> tuple[Array, Array]:
        """Return each row's unweighted log-likelihood and its gradient in beta."""
        jets = self.row_jets(beta)
        return jets[0], self.design.row_gradients(jets)

    def guess(self) -> Array:
        """Return the family's guess at theta for each problem, as if there were no covariates."""
        return self._guess.copy()

    @cached_property
    @quiet
    def _guess(self) -> Array:
        return self.family.guess(self.sketch, self.design.held)

    def natural_steps(self, theta: Array) -> Array:
        """Return the size of a natural step in each coefficient, near each problem's line of theta."""
        return self.family.steps(theta, self.sample.last_time)[:, self.design.axis_of]

    def without_covariates(self) -> "Likelihood":
        return Likelihood(self.family, self.sample, self.design.without_covariates())

    def collapsed(self) -> tuple["Likelihood", Array]:
        """Merge a single problem's equal rows, as `Sample.collapsed` does."""
        sample, places = self.sample.collapsed(*self.design.keys())
        chosen = np.zeros(sample.n_rows, int)
        chosen[places[places >= 0]] = np.flatnonzero(places >= 0)
        return Likelihood(self.family, sample, self.design.select(chosen)), places

    @quiet
    def approximation(self) -> "Likelihood | None":
        """Return a cheap stand-in for one very large problem, to find its maximum roughly."""
        if self.sample.n_problems > 1:
            return None
        if not self.design.is_shared:
            return self._subsample() if self.sample.n_rows >= _SUBSAMPLE_FROM else None
        if not any(terms.is_long for terms in self.terms):
            return None
        return self._with_terms([terms.binned() if terms.is_long else terms for terms in self.terms])

    @quiet
    def condensed(self) -> "Likelihood":
        """Return a stand-in for a batch without covariates, whose cost hardly grows with its rows."""
        return self._with_terms([terms.condensed(self.family.time) for terms in self.terms])

    def _with_terms(self, terms: list[Terms]) -> "Likelihood":
        stand_in = self.on(self.sample)
        vars(stand_in)["terms"] = terms
        return stand_in

    def _subsample(self) -> "Likelihood":
        """Keep evenly scattered failures and survivors, and weight them up. The golden ratio follows no row pattern."""
        size = min(max(2000, 100 * self.design.size), _SUBSAMPLE_FROM // 4)
        rows = []
        weights = []
        for group in map(np.flatnonzero, (self.sample.is_open[0], ~self.sample.is_open[0])):
            kept = group
            if group.size > size:
                places = np.arange(size) * _GOLDEN_RATIO % 1 * group.size
                kept = group[np.unique(places.astype(int))]
            kept_weights = self.sample.weights[0, kept]
            rows.append(kept)
            whole_weight = self.sample.weights[0, group].sum()
            weights.append(kept_weights * whole_weight / kept_weights.sum())
        part = self.select_rows(np.concatenate(rows))
        return part.on(part.sample.reweighted(np.concatenate(weights)[None]))
