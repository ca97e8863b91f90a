"""Split checked rows into groups, and gather groups of like size into batches."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..core.data.rounding import Rounding
from ..core.data.sample import Sample
from ..core.numerics.arrays import Array, ranges
from .columns import Column, NotFiniteError, read_frame
from .data import Data, check_indexes

_BATCH_CELLS = 2**17  # groups times the rows of the largest of them


@dataclass(frozen=True, eq=False)
class Groups:
    """Each group has ``sizes`` rows of the ``data``, from its place in ``starts``."""

    data: Data
    starts: Array
    sizes: Array

    @classmethod
    def read(cls, data: Data, by: Any) -> tuple["Groups", pd.Index]:
        """Return pandas' groups, in its order, and their labels."""
        is_several = isinstance(by, list | tuple) and len(by) and hasattr(by[0], "shape") and np.ndim(by[0])
        is_table = isinstance(by, dict) or hasattr(by, "columns")
        keys = [column for _, column in read_frame(by, "by").items()] if is_table else by if is_several else [by]
        check_indexes([("durations", data.index), *(("by", key.index) for key in keys if isinstance(key, pd.Series))])
        columns = [pd.Series(key, name=getattr(key, "name", None)) for key in keys]
        for column in columns:
            if len(column) != data.weights.size:
                raise ValueError(f"by must hold a label for each of the {data.weights.size:,} rows, as df[name] does.")
            labels = Column("by", column.array, column.index, "Give the row a label, or drop it.")
            labels.refuse(column.isna().to_numpy(), "has a missing label", error=NotFiniteError)
        grouped = pd.Series(data.weights).groupby([column.reset_index(drop=True) for column in columns], observed=True)
        sizes = grouped.size()
        rows = np.argsort(grouped.ngroup().to_numpy(np.min_scalar_type(sizes.size)), kind="stable")  # by radix
        index = sizes.index if any(sizes.index.names) or len(columns) > 1 else sizes.index.rename("group")
        counts = sizes.to_numpy()
        return cls(data.select(rows), counts.cumsum() - counts, counts), index

    def stored(self) -> tuple[Any, ...]:
        """Return the rows as a pickle holds them."""
        data = self.data
        rows = data.censoring, data.times, data.observed, data.entry, data.weights, data.index, data.background
        return rows, data.rounding and tuple(data.rounding), self.sizes

    @classmethod
    def restored(cls, rows: tuple[Any, ...], rounding: tuple[Any, ...] | None, sizes: Array) -> "Groups":
        """Undo `stored`. Earlier formats' rows end before the background."""
        columns: Any = (*rows[:6], rounding and Rounding(*rounding), *rows[6:])
        return cls(Data(*columns), sizes.cumsum() - sizes, sizes)

    def __getitem__(self, group: int | np.integer) -> Data:
        return self.data.select(self.starts[group] + np.arange(self.sizes[group]))

    def totals(self, values: Array | float) -> Array:
        return np.add.reduceat(self.data.weights * values, self.starts)

    def batches(self, chosen: Array, most: int) -> Iterator[tuple[Array, "Groups"]]:
        """Yield the numbers of at ``most`` so many groups, largest first, and those groups with their own rows."""
        waiting = chosen[np.argsort(-self.sizes[chosen], kind="stable")]
        while waiting.size:
            members, waiting = np.split(waiting, [np.clip(_BATCH_CELLS // self.sizes[waiting[0]], 1, most)])
            sizes = self.sizes[members]
            starts = sizes.cumsum() - sizes
            rows = ranges(self.starts[members], sizes)
            yield members, Groups(self.data.select(rows), starts, sizes)

    def padded(self) -> Sample:
        """Return a problem for each group. A short one repeats its last row, without weight."""
        places = np.arange(self.sizes.max())
        rows = self.starts[:, None] + np.minimum(places, self.sizes[:, None] - 1)
        sample = self.data.sample.mapped(lambda column: column[0][rows])
        return sample.reweighted(sample.weights * (places < self.sizes[:, None]))
