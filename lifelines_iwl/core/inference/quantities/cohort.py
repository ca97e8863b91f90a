"""The units that questions are about, and their average as a function of the coefficients."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain

import numpy as np

from ...data.sample import merge_ties
from ...estimation.design import Design
from ...families.base import Family
from ...numerics.arrays import BLOCK, Array, blocks, stretch
from ...numerics.jets import relative_derivatives
from ...numerics.taylor import Taylor
from .curves import Curve, RowMean
from .lifetime import Units

VAST_HAZARD = np.exp(25)  # a cumulative hazard that nobody survives, but whose profile can still be walked
_MOST_SORTED = 100_000  # rows with covariates; more are not worth merging


@dataclass(frozen=True, eq=False)
class Subjects:
    """Rows of covariates and their ages. With ``shares`` they are one group, and otherwise a group each."""

    family: Family
    design: Design
    ages: Array
    shares: Array | None = None
    kind: Callable[..., Units] = Units

    @property
    def n_groups(self) -> int:
        return self.ages.size if self.shares is None else 1

    @property
    def group_size(self) -> int:
        return 1 if self.shares is None else self.ages.size

    @property
    def may_overflow(self) -> bool:
        """Whether their hazard can both explode and die away, as a Gompertz law's can."""
        return self.kind is Units and not all(plateau.is_share for plateau in self.family.plateaus)

    def select(self, rows: Array, shares: Array | None = None) -> "Subjects":
        return replace(self, design=self.design.select(rows), ages=self.ages[rows], shares=shares)

    def group_ages(self, groups: Array) -> Array:
        return self.ages[groups] if self.shares is None else np.full(groups.size, self.shares @ self.ages)

    def cohort(self, beta: Array, groups: Array, order: int) -> "Cohort":
        """Return each listed group at its own line of beta, or at the only one, with ``order`` derivatives."""
        design = self.design
        ages = self.ages[None]
        if self.shares is None:
            design = design.select(groups[:, None])
            ages = self.ages[groups, None]
        shares = np.ones(1) if self.shares is None else self.shares
        units = self.kind(self.family, design.theta(beta), ages, order=order, shares=self.shares)
        return Cohort(units, design, shares, groups.size, order)

    def units(self, beta: Array, rows: Array | slice = slice(None)) -> Units:
        """Return some rows at each line of beta, as (lines, rows) arrays."""
        return self.kind(self.family, self.design.select(rows).theta(beta), self.ages[None, rows])

    def is_valid(self, beta: Array) -> Array:
        """Flag the rows to which each line of beta gives a distribution."""
        flags = np.ones((len(beta), self.ages.size), bool)
        if not self.family.is_regular:
            for rows in blocks(self.ages.size, 4 * BLOCK // len(beta)):
                flags[:, rows] = self.family.is_valid(self.design.select(rows).theta(beta))
        return flags

    def rows_of(self, beta: Array, groups: Array | slice) -> Units:
        """Return the curve of each row of these groups. Each group has its own line of beta, or all have the one."""
        if self.shares is None and len(beta) == 1:
            units = self.units(beta, groups)
            return replace(units, theta=[coordinate.T for coordinate in units.theta], age=units.age.T)
        return self.cohort(beta, np.arange(self.n_groups)[groups], 0).rows()

    def grouped(self, rows: Curve) -> Curve:
        """Turn the curves of groups' rows into those of the groups."""
        return rows if self.shares is None else RowMean.of(self.shares, rows)


def distinct_rows(of_models: Sequence[Subjects], weights: Array, *keys: Array) -> tuple[Array, Array]:
    """Return one of each set of rows that are alike to every model and in any further ``keys``, and its total weight.

    Each model has its own subjects, which are the same units.
    """
    covariates = list(chain.from_iterable(subjects.design.keys() for subjects in of_models))
    rows = np.arange(weights.size)
    if covariates and rows.size > _MOST_SORTED:
        return rows, weights
    varying = [key for key in (*keys, *covariates) if (key != key[0]).any()]
    _, totals, places = merge_ties(np.array([of_models[0].ages, *varying]), weights)
    chosen = np.zeros(totals.size, int)
    chosen[places] = rows
    return chosen, totals


@dataclass(frozen=True, eq=False)
class Cohort:
    """``size`` groups of units, as (groups, rows) arrays. A single row is the average of one."""

    units: Units
    design: Design
    shares: Array
    size: int
    order: int

    @cached_property
    def shape(self) -> tuple[int, int]:
        return self.size, self.shares.size

    def rows(self) -> Units:
        """Return the curve of each row, group after group."""
        theta = [part if part.size == 1 else stretch(part, self.shape).reshape(-1, 1) for part in self.units.theta]
        ages = stretch(self.units.age, self.shape).reshape(-1, 1)
        return replace(self.units, theta=theta, age=ages, shares=None)

    def curve(self) -> Curve:
        return RowMean.of(self.shares, self.rows())

    def mean(self, jets: Array) -> Taylor:
        """Return each group's mean of the rows' jets."""
        return self._sum(stretch(jets, (len(jets), *self.shape)) * self.shares)

    def log_mean(self, jets: Array) -> Taylor:
        """Return the log of each group's mean, from the jets of the rows' logs."""
        jets = stretch(jets, (len(jets), *self.shape))
        if self.shares.size == 1:
            return self._sum(jets)
        top = np.nan_to_num(jets[0].max(axis=1))
        parts = np.exp(jets[0] - top[:, None]) * self.shares
        total = parts.sum(axis=1)
        ratios = np.zeros(jets.shape)
        if self.order:
            shares_of_mean = parts / total[:, None]
            ratios[1:] = np.where(parts > 0, relative_derivatives(jets) * shares_of_mean, 0)
        return self._sum(ratios).chain(top + np.log(total), 1.0, -1.0)

    def _sum(self, jets: Array) -> Taylor:
        plain = Taylor.of(jets[0].sum(axis=1))
        gradient = self.design.gradient(jets) if self.order > 0 else plain.gradient
        return Taylor(plain.value, gradient, self.design.hessian(jets) if self.order > 1 else plain.hessian)
