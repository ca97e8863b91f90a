"""Join the fits of causes of failure that compete."""

from collections.abc import Hashable, Mapping
from copy import copy
from itertools import combinations
from typing import Any

import numpy as np

from .answers.univariate import Exporting
from .fitters.average import models_of
from .fitters.causes import ModelCauses, RegressionCauses, causes_of
from .fitters.third_party import fitted_exactly
from .model.causes import combined, have_same_rows
from .model.record import FittedModel
from .validation.warn import warn

MAX_CAUSES = 20


def combine_causes(fits: Mapping[Hashable, Any]) -> ModelCauses | RegressionCauses:
    """Join one fit for each cause of failure, where the first failure ends a unit's life.

    Parameters
    ----------
    fits : dict
        Up to 20 causes' names, each with a fit in which the other causes count as censored. They are all plain fits or
        all regressions, of any families, to exact or right-censored times. Parts in series can have their own rows.

    Returns
    -------
    ModelCauses or RegressionCauses
        It has a fitter's predictions, ``estimate``, ``forecast``, draws and ``to_json``, all for failure by any cause.
        It also gives each ``cause``'s "cumulative_incidence" and forecast. Profile limits stand in for r*.
    """
    if not isinstance(fits, Mapping) or not 0 < len(fits) <= MAX_CAUSES or None in fits:
        raise ValueError(f"fits must be a dict of from 1 to {MAX_CAUSES} names and fits, such as {{'wear': fit}}.")
    fitters = {name: copy(fit if isinstance(fit, Exporting) else fitted_exactly(fit)) for name, fit in fits.items()}
    causes = {name: _record(name, fitter) for name, fitter in fitters.items()}
    is_dependent = False
    for (name, one), (other_name, other) in combinations(causes.items(), 2):
        is_dependent |= _check_pair(f"The causes {name!r} and {other_name!r}", one, other)
    if is_dependent and have_same_rows(model.mle for model in causes.values()):
        return causes_of(fitters, combined(causes, None).maximum("A sandwich").sandwich())
    if is_dependent:
        warn(
            "These robust fits do not all have the same rows, in the same order, so their limits take them for "
            "independent. If they share units or clusters, fit every cause to the same rows."
        )
    return causes_of(fitters, None)


def _record(name: Hashable, fitter: Any) -> FittedModel:
    models = models_of(fitter)
    model = models.records[0]
    if models.names or model.causes:
        raise TypeError(f"The cause {name!r} is itself made of several fits. Give one, such as the best in its table.")
    if model.has_rows and model.maximum("A cause").sample.has_intervals:
        raise ValueError(
            f"The cause {name!r} has failures that are rounded or censored in intervals, and then causes cannot be "
            "fitted one by one. Give exact times; for whole days, the middle of each day will do."
        )
    if model.mle.is_at_edge:
        warn(f"The cause {name!r} has a cured share of 0, which limits take as known. Past the data, use drift=True.")
    return model


def _check_pair(names: str, one: FittedModel, other: FittedModel) -> bool:
    """Refuse two causes that cannot compete, and say whether their estimates may be correlated."""
    if (one.regression is None) != (other.regression is None):
        raise TypeError(f"{names} are a regression and a plain fit. Make both regressions, one with formula='1'.")
    if not have_same_rows([one.mle, other.mle]):
        return one.is_robust and other.is_robust
    first, second = one.maximum(names), other.maximum(names)
    if (both := first.sample.is_event & second.sample.is_event & first.sample.is_counted).any():
        raise ValueError(f"{names} both claim the failure in row {both.argmax()}. Give each failure one cause.")
    clusters: Any = (first.clusters or [(), ()], second.clusters or [(), ()])
    if one.is_robust != other.is_robust or not all(map(np.array_equal, *clusters)):
        raise ValueError(f"{names} differ in robust, cluster_col or id_col. Give every cause the same.")
    return one.is_robust
