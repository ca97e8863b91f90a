"""Join the fitters of causes of failure that compete, so that they answer as one fitter does."""

import inspect
from collections.abc import Hashable, Mapping, Sequence
from copy import copy
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from ..core.estimation.onset import Onset
from ..core.inference.quantities.measures import INCIDENCE
from ..core.numerics.arrays import Array
from ..inputs.arguments import check_rng
from ..inputs.warn import warn
from ..results.joint import combined, have_same_rows, look_paired, of_cause
from ..results.record import FittedModel, Models
from ..results.tables import method_of_all
from .average import models_of
from .faces.answers import Answers, Exporting
from .faces.drawn import Incidences
from .faces.predictions import Predictions
from .faces.row_answers import RegressionAnswers
from .faces.row_predictions import RowPredictions
from .rivals import ExactExponentialFitter
from .third_party import fitted_exactly

MAX_CAUSES = 20


class Causes(Incidences):
    """It holds only labels, arrays and fitters, so a pickle of it opens wherever theirs do."""

    label: Any = "any cause"
    _only: tuple[Hashable, ...] = ()  # the one cause that a private copy counts
    _onset: tuple[Any, ...] = ()  # of drift, if they were loaded together

    def __init__(self, fitters: Mapping[Hashable, Any], sandwich: Array | None, onset: Sequence[Any] = ()) -> None:
        self._fitters, self._sandwich, self._onset = dict(fitters), sandwich, tuple(onset)

    def _models(self) -> Models:
        causes = {name: models_of(each).records[0] for name, each in self._fitters.items()}
        model = combined(causes, self._sandwich, Onset(*self._onset) if self._onset else None)
        return Models([of_cause(model, *self._only) if self._only else model])

    def _alone(self, cause: Hashable) -> Any:
        twin = copy(self)
        twin._only, twin.label = (cause,), cause
        return twin

    @property
    def models(self) -> pd.DataFrame:
        """A copy of each cause's ``fitter``."""
        index = pd.Index(list(self._fitters), name="cause", tupleize_cols=False)
        return pd.DataFrame({"fitter": [copy(fitter) for fitter in self._fitters.values()]}, index)

    def __repr__(self) -> str:
        records = self._models().records[0].causes
        return "Competing causes: " + ", ".join(f"{name} ({model.name})" for name, model in records.items())

    def estimate(self, *args: Any, cause: Hashable = None, **options: Any) -> pd.DataFrame:
        """Do a fitter's ``estimate``, for failure by any cause, or for the quantity "cumulative_incidence".

        That is the chance of failing by one ``cause``, before any other. Without a cause, each gets its rows.
        """
        return self._asked("estimate", args, cause, options)

    def draw_estimates(self, *args: Any, cause: Hashable = None, **options: Any) -> pd.DataFrame:
        """Do a fitter's ``draw_estimates``, for the quantities of `estimate`."""
        return self._asked("draw_estimates", args, cause, options)

    def forecast(self, *args: Any, cause: Hashable = None, **options: Any) -> pd.DataFrame:
        """Do a fitter's ``forecast`` for one ``cause``, or all. The default fleet is the units that none has ended."""
        return getattr(super(Causes, self if cause is None else self._alone(cause)), "forecast")(*args, **options)  # noqa: B009

    def _asked(self, call: str, args: tuple[Any, ...], cause: Hashable, options: dict[str, Any]) -> pd.DataFrame:
        asked = inspect.signature(getattr(super(), call)).bind(*args, **options).arguments
        if asked["quantity"] != INCIDENCE.name:
            if cause is not None:
                raise ValueError(f"cause is for the {INCIDENCE.name!r}. For a cause's own hazard, ask its own fitter.")
            return getattr(super(), call)(**asked)
        if cause is not None:
            return getattr(super(Causes, self._alone(cause)), call)(**asked)
        if not isinstance(asked.get("rng"), int | np.integer):  # every cause gets the same draws
            asked["rng"] = int(check_rng(asked.get("rng")).integers(2**63))
        tables = {name: self._asked(call, (), name, asked) for name in self._fitters}
        axis = int(call == "draw_estimates")
        whole = pd.concat(tables.values(), axis=axis, keys=range(len(tables)), names=["cause"])
        whole.attrs = next(iter(tables.values())).attrs
        if "method" in whole.attrs:
            whole.attrs["method"] = method_of_all(tables.values())
        names = pd.Index(list(tables), tupleize_cols=False)  # pandas would read a tuple as several levels
        return whole.set_axis(whole.axes[axis].set_levels([names], level=[0]), axis=axis)


class ModelCauses(Causes, Predictions, Answers):
    """Competing causes without covariates, from `combine_causes`."""

    @property
    def _leader(self) -> Any:
        """Has the rows that lifelines' plots count: those of a fit to failure by any cause."""
        sample = self._models().records[0].maximum("This option").sample
        columns = sample.lower[0], sample.is_event[0]
        return ExactExponentialFitter().fit(*columns, entry=sample.entry[0], weights=sample.weights[0])


class RegressionCauses(Causes, RowPredictions, RegressionAnswers):
    """Competing causes with covariates, from `combine_causes`."""


def each_cause(fitters: Any) -> Any:
    """Put a model of each cause's incidence in place of competing causes, for a plot."""
    return [fitters._alone(name) for name in fitters._fitters] if isinstance(fitters, Causes) else fitters


def causes_of(
    fitters: Mapping[Hashable, Any], sandwich: Array | None, onset: Sequence[Any] = ()
) -> ModelCauses | RegressionCauses:
    is_plain = isinstance(next(iter(fitters.values())), Answers)
    return (ModelCauses if is_plain else RegressionCauses)(fitters, sandwich, onset)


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
        It also gives each ``cause``'s "cumulative_incidence" and forecast. Its limits are r* in closed form, or the
        profile's.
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
    if model.has_intervals:
        raise ValueError(
            f"The cause {name!r} has failures that are rounded or censored in intervals, and then causes cannot be "
            "fitted one by one. Give exact times; for whole days, the middle of each day will do."
        )
    if model.mle.is_at_edge:
        warn(f"The cause {name!r} has a cured share of 0, which limits take as known. Prefer its base model.")
    return model


def _check_pair(names: str, one: FittedModel, other: FittedModel) -> bool:
    """Refuse two causes that cannot compete, and say whether their estimates may be correlated."""
    if (one.regression is None) != (other.regression is None):
        raise TypeError(f"{names} are a regression and a plain fit. Make both regressions, one with formula='1'.")
    if not (one.has_rows and other.has_rows):
        if one.fingerprint == other.fingerprint:
            raise ValueError(f"{names} are one fit, so both claim each failure. Give each failure one cause.")
        return one.is_robust and other.is_robust
    first, second = one.maximum(names), other.maximum(names)
    is_shared = have_same_rows([first, second])
    if is_shared or look_paired(first.sample, second.sample):
        both = first.sample.is_event & second.sample.is_event & first.sample.is_counted
        if both.any():
            raise ValueError(
                f"{names} both claim the failure in row {both.argmax()}. Only a unit's first failure counts: give "
                "every cause the time of that one, and flag it for one cause alone."
            )
    if not is_shared:
        return one.is_robust and other.is_robust
    clusters: Any = (first.clusters or [(), ()], second.clusters or [(), ()])
    if one.is_robust != other.is_robust or not all(map(np.array_equal, *clusters)):
        raise ValueError(f"{names} differ in robust, cluster_col or id_col. Give every cause the same.")
    return one.is_robust
