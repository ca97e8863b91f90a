"""Check the columns that say which rows are one unit or one cluster, and decide what a weight stands for."""

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..core.data.clusters import Clusters, in_unit_order, looks_like_episodes
from ..core.data.sample import Sample
from ..core.numerics.arrays import Array
from .arguments import check_flag
from .columns import Column, NotFiniteError, column_of
from .warn import warn

_FEW = 20


class Dependence(NamedTuple):
    """What a user says of the rows. ``sampling_weights`` is None if the weights are to speak for themselves."""

    robust: bool = False
    cluster_col: Hashable = None
    id_col: Hashable = None
    sampling_weights: bool | None = None

    @property
    def is_robust(self) -> bool:
        return bool(self.robust or self.sampling_weights or self.cluster_col is not None)

    def read(self, frame: pd.DataFrame, sample: Sample) -> tuple[Clusters | None, Array | None]:
        """Return the clusters of the counted rows, and the number of each one's unit."""
        if self.sampling_weights is not None:
            check_flag("sampling_weights", self.sampling_weights)
        counted = sample.is_counted[0]
        unit_ids = None if self.id_col is None else read_units(frame, self.id_col, sample)[counted]
        clusters: Clusters | None
        if self.cluster_col is not None:
            clusters = Clusters.single(_numbered(frame, "cluster_col", self.cluster_col, counted)[0][counted])
        else:
            if self.is_robust and unit_ids is None:
                warn_of_episodes(sample, "The robust errors take each row for an independent unit")
            clusters = self._of_units(frame, unit_ids, sample.weights[0], counted)
        if clusters and self.is_robust and (self.cluster_col is not None or unit_ids is not None):
            _check_count(clusters.copies.sum(), self.id_col if self.cluster_col is None else self.cluster_col)
        return clusters, unit_ids

    def _of_units(self, frame: pd.DataFrame, unit_ids: Array | None, weights: Array, counted: Array) -> Clusters | None:
        is_sampled = self.sampling_weights
        kept = weights[counted]
        if is_sampled is None:
            is_sampled = self.robust and _are_fractional(kept)
        if unit_ids is None:
            return Clusters.single(np.arange(kept.size)) if is_sampled else None
        if is_sampled:
            return Clusters.single(unit_ids)
        copies = np.empty(unit_ids.max() + 1)
        differs = np.zeros(counted.size, bool)
        copies[unit_ids[::-1]] = kept[::-1]
        differs[counted] = kept != copies[unit_ids]
        Column(f"A weight that counts copies of a unit (column {self.id_col!r})", weights, frame.index, "").refuse(
            differs, "must be the same in all of its rows", "If the weights are no counts, set sampling_weights=True."
        )
        return Clusters(unit_ids, copies)


def read_units(frame: pd.DataFrame, name: Hashable, sample: Sample) -> Array:
    """Number each row's unit, whose rows must follow one another in time."""
    unit_ids, labels = _numbered(frame, "id_col", name, sample.is_counted[0])
    rows, goes_on = in_unit_order(unit_ids, sample)
    before = rows[goes_on]
    after = rows[1:][goes_on[:-1]]
    overlaps = sample.entry[0, after] < sample.lower[0, before]
    follows_failure = ~sample.is_open[0, before]
    for is_bad, problem in (
        (overlaps, "has a unit whose rows overlap"),
        (follows_failure, "has a unit that goes on after its failure"),
    ):
        labels.refuse(
            np.isin(np.arange(unit_ids.size), after[is_bad]),
            problem,
            "Give each row its start as entry_col, and only a unit's last row a failure. If the rows are separate "
            "lives, as of two eyes or repeated repairs, name the column as cluster_col instead.",
        )
    return unit_ids


def warn_of_episodes(sample: Sample, consequence: str) -> None:
    if looks_like_episodes(sample):
        warn(
            f"Many rows enter just when others are censored, as the start/stop rows of one unit do. {consequence}. "
            "If they are such rows, fit a regression with id_col."
        )


def _numbered(frame: pd.DataFrame, role: str, name: Hashable, counted: Array) -> tuple[Array, Column]:
    """Number the counted rows' labels in sorted order, so that resamples do not depend on the order of the rows."""
    if not isinstance(name, Hashable):
        raise TypeError(f"{role} must name one column, but is {name!r}. Join several with df.groupby(...).ngroup().")
    column = column_of(frame, name)
    codes = np.full(counted.size, -1)
    codes[counted] = pd.factorize(column[counted], sort=True)[0]
    labels = Column(f"{role} (column {name!r})", column.to_numpy(), frame.index, "Give the row a label, or drop it.")
    labels.refuse(counted & (codes < 0), "has a missing label", error=NotFiniteError)
    return codes, labels


def _are_fractional(weights: Array) -> bool:
    fractional = weights % 1 != 0
    if fractional.any():
        warn(
            f"The weight in row {fractional.argmax()} is fractional, so robust=True reads all the weights as sampling "
            "weights, with each row one unit. Whole weights would count as repeated rows, and can give far smaller "
            "errors. Say which they are with sampling_weights=True or False."
        )
    return bool(fractional.any())


def _check_count(count: float, name: Hashable) -> None:
    if count <= 1:
        raise ValueError(
            f"Column {name!r} puts every row, from row 0 on, in one cluster, so nothing shows how clusters vary. "
            "Name a column with more labels, or leave it out."
        )
    if count < _FEW:
        warn(
            f"Column {name!r} has only {count:g} clusters. With fewer than about {_FEW}, robust errors are too small. "
            "This fit's default limits allow for that only in part, and can be too narrow. Consider the column as a "
            "factor in the formula instead."
        )
