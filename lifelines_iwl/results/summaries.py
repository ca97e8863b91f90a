"""Limits and tests for a fit's own parameters or coefficients, as its summary shows them."""

import numpy as np
import pandas as pd

from ..core.estimation.edge import PAST_ANY_SHARE, as_reported
from ..core.estimation.parametrisation import Parametrisation
from ..core.inference.quantities.base import Linear, Parameters
from ..core.numerics.arrays import Array, quiet
from .limits import cautions
from .limits.request import Request
from .tables import Answers


@quiet
def tested(request: Request, nulls: Array) -> Answers:
    """Test each of a single fit's parameters against its null value. One that is held gets NaN."""
    model = request.models.leader
    # A cured share of 0 has an upper limit, though its logit has none.
    is_tested = ~np.isnan(model.standard_errors) if model.regression else model.parametrisation.is_free
    lower, upper, deviates = np.full((3, nulls.size), np.nan)
    every = Answers(model.values, lower, upper, np.zeros((nulls.size, 3), int), frozenset(), deviates)
    if not is_tested.any():
        return every

    matrix = model.parametrisation.matrix[is_tested]
    quantity = Linear(matrix)
    if not model.regression:
        quantity = Parameters(matrix, model.parametrisation, np.flatnonzero(is_tested))
        nulls = _within_reach(nulls, model.parametrisation)
    found = request.answers([quantity], np.arange(quantity.size), model.values[is_tested], nulls[is_tested])
    lower[is_tested] = found.lower
    upper[is_tested] = found.upper
    deviates[is_tested] = found.deviates
    if found.doubts.any():
        name = "coefficient" if model.regression else "summary"
        cautions.report(found.doubts, model.names[is_tested], name, request.models)
    if model.regression and model.mle.edge:  # a replicate's share may have been 0
        is_logit = model.mle.edge.moved_by(model.parametrisation)
        for limits in (lower, upper):
            limits[is_logit] = as_reported(limits[is_logit])
    return every._replace(methods=found.methods)


def _within_reach(nulls: Array, parameters: Parametrisation) -> Array:
    """Move a null value at the lower end of its range to one that is as good, and that a search can reach."""
    links = parameters.links(nulls)
    nearest = parameters.from_links(np.full(nulls.size, PAST_ANY_SHARE))
    return np.where(links > PAST_ANY_SHARE, nulls, nearest)


def coefficients(request: Request) -> pd.DataFrame:
    """Answer a call of ``estimate_coefficients``."""
    model = request.models.leader
    answers = tested(request, np.zeros(model.values.size))
    table = request.table(answers, model.names, "coefficient")
    table["p"] = request.p_values(answers.deviates)
    return table
