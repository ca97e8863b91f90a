"""Each row's own term of the log-likelihood."""

from collections.abc import Callable

import numpy as np

from ..data.sample import Kind, Sample
from ..families.base import Family
from ..families.definition import Theta
from ..numerics.arrays import Array, blocks, flatten, quiet, take
from ..numerics.jets import n_rows


def term_jet(family: Family, kind: Kind) -> Callable[..., Array]:
    """Return the function of constants and times that gives the jet of this kind of term."""
    if kind is Kind.ENTRY:
        return lambda constants, t: -family.log_sf(constants, t)
    jets: dict[Kind, Callable[..., Array]] = {
        Kind.EVENT: family.log_density,
        Kind.RIGHT: family.log_sf,
        Kind.LEFT: family.log_cdf,
        Kind.INTERVAL: family.log_between,
    }
    return jets[kind]


def cells_of(values: Array, cells: Array, shape: tuple[int, ...]) -> Array:
    """Return the values at flat places in a (problems, rows) table, whose lines may be shared."""
    if len(values) > 1:
        return values.ravel()[cells]
    return values[0][cells if shape[0] == 1 else cells % shape[1]]


@quiet
def row_jets(family: Family, theta: Theta, sample: Sample) -> Array:
    """Return the unweighted jet of every counted row: (jet, problems, rows). theta broadcasts against the sample."""
    shape = (max(sample.n_problems, *map(len, theta)), sample.n_rows)
    constants = flatten(family.constants(theta), shape)
    jets = np.zeros((n_rows(family.size), shape[0] * shape[1]))
    for kind, has, times in sample.terms:
        jet, all_cells = term_jet(family, kind), np.flatnonzero(np.broadcast_to(has, shape))
        for block in blocks(all_cells.size):
            cells = all_cells[block]
            terms = jet(take(constants, cells), *(cells_of(column, cells, shape) for column in times))
            for line, values in zip(jets, terms, strict=True):  # far quicker than indexing two axes
                line[cells] = line[cells] + values if kind is Kind.ENTRY else values
    return jets.reshape(len(jets), *shape)
