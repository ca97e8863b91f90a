"""Limits and tests for a fit's own parameters or coefficients, as its summary shows them."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from ..core.estimation.edge import NEXT_TO_ZERO, as_reported
from ..core.inference.quantities.base import Linear, Parameters
from ..core.numerics.arrays import Array, quiet
from .limits import cautions
from .limits.request import Request

_AS_GOOD_AS_ENDLESS = NEXT_TO_ZERO - 5  # on a link, in place of a null value that is the end of the range


class Tested(NamedTuple):
    """A row of ``limits`` for each parameter, and the normal score ``z`` of its estimate against its null value.

    They are NaN for one that was not estimated.
    """

    limits: Array
    z: Array
    methods: frozenset[str]


@quiet
def tested(request: Request, is_estimated: Array, nulls: Array) -> Tested:
    """Test each of a single fit's parameters, which must not be held, against its null value."""
    (model,) = request.models.records
    limits = np.full((nulls.size, 2), np.nan)
    z = np.full(nulls.size, np.nan)
    if not is_estimated.any():
        return Tested(limits, z, frozenset())

    matrix = model.parametrisation.matrix[is_estimated]
    quantity = Linear(matrix)
    if model.regression is None:
        quantity = Parameters(matrix, model.parametrisation, np.flatnonzero(is_estimated))
        null_links = model.parametrisation.links(nulls)
        is_end = ~(null_links > _AS_GOOD_AS_ENDLESS)
        nulls = np.where(is_end, model.parametrisation.from_links(np.full(nulls.size, _AS_GOOD_AS_ENDLESS)), nulls)
    found = request.limits([quantity], np.arange(quantity.size), nulls[is_estimated])
    limits[is_estimated] = found.values
    z[is_estimated] = -found.deviates

    labels = model.names if isinstance(model.names, pd.Index) else pd.Index(model.names, name="parameter")
    cautions.report(
        found.doubts, labels[is_estimated], "coefficient" if model.regression else "summary", request.models
    )
    if model.regression:
        is_logit = labels.get_level_values(0) == "cured_fraction_"
        limits[is_logit] = as_reported(limits[is_logit])  # a replicate's share was 0
    return Tested(limits, z, found.methods)
