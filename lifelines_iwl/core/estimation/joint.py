"""The fits of competing causes as one fit. Its likelihood is the product of theirs."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..data.sample import Sample
from ..numerics.arrays import Array, quiet
from ..numerics.newton import Surface
from .fit import Fit


@dataclass(frozen=True, eq=False)
class JointFit(Fit):
    """Beta runs through the coefficients of the ``parts``. The sample counts a failure by any cause.

    Influences and resamples need parts that were fitted to the same rows.
    """

    parts: Sequence[Fit] = ()

    @cached_property
    def is_sparse(self) -> bool:
        return any(part.is_sparse for part in self.parts)

    def _objective(self, beta: Array, problems: Array) -> Surface:
        value, gradient, hessian = np.zeros(len(beta)), np.zeros(beta.shape), np.zeros((*beta.shape, beta.shape[1]))
        first = 0
        for part in self.parts:
            own = slice(first, first := first + part.design.size)
            height, gradient[:, own], hessian[:, own, own] = part._objective(beta[:, own], problems)  # noqa: SLF001
            value += height
        return value, gradient, hessian

    def influences(self) -> Iterator[tuple[Array, Array]]:
        for blocks in zip(*(part.influences() for part in self.parts), strict=True):
            yield np.hstack([moves for moves, _ in blocks]), blocks[0][1]

    def collapsed(self) -> tuple[Fit, Array]:
        sample, places = self.sample.collapsed(*self.design.keys(), *(part.sample.upper[0] for part in self.parts))
        rows = np.unique(places, return_index=True)[1][-sample.n_rows :]

        def merged(fit: Fit) -> Fit:
            some = fit.likelihood.select_rows(rows)
            return replace(fit, likelihood=some.on(some.sample.reweighted(sample.weights)), clusters=None)

        return merged(replace(self, parts=list(map(merged, self.parts)))), places

    @quiet
    def refit(self, batch: Sample) -> Fit:
        return replace(
            self, beta=np.hstack([each.refit(each.sample.reweighted(batch.weights)).beta for each in self.parts])
        )
