"""Join the fitters of causes of failure that compete, so that they answer as one fitter does."""

from collections.abc import Hashable, Mapping, Sequence
from copy import copy
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._parallel import Work
from ..core.estimation.fit import Fit
from ..core.estimation.onset import Onset
from ..core.numerics.arrays import Array
from ..inputs.arguments import DriftOption, Seed
from ..inputs.columns import Table
from ..inputs.warn import warn
from ..results import draws, estimates, forecasts
from ..results.forecasts import Service
from ..results.joint import every_combination, have_same_rows, look_paired, sandwich_of
from ..results.limits.request import Request
from ..results.models import Models
from ..results.questions import Asked
from ..results.record import FittedModel
from ..storage import export
from .faces.answering import Answering
from .faces.answers import PlainAnswers
from .faces.drawn import Incidences, RowIncidences, drawn
from .faces.row_answers import RowAnswers
from .known import KnownHazard
from .rivals import ExactExponentialFitter
from .third_party import fitted_exactly, models_of

MAX_CAUSES = 20


class Causes(Answering):
    """It holds only labels, arrays and fitters, so a pickle of it opens wherever theirs do."""

    label: Any = "any cause"
    _onset: tuple[Any, ...] = ()  # of drift, if they were loaded together

    def __init__(self, fitters: Mapping[Hashable, Any], sandwich: Array | None, onset: Sequence[Any] = ()) -> None:
        self._fitters = dict(fitters)
        self._sandwich = sandwich
        self._onset = tuple(onset)

    def _models(self) -> Models:
        onset = Onset(*self._onset) if self._onset else None
        return every_combination(_models_of_each(self._fitters), self._sandwich, onset)

    def to_json(self) -> str:
        """Return every cause as strict JSON, as a fitter's ``to_json`` does."""
        return export.causes_to_json(_models_of_each(self._fitters), self._sandwich, self._models().onset)

    @property
    def models(self) -> pd.DataFrame:
        """A copy of each cause's ``fitter``."""
        index = pd.Index(list(self._fitters), name="cause", tupleize_cols=False)
        return pd.DataFrame({"fitter": [copy(fitter) for fitter in self._fitters.values()]}, index)

    def __repr__(self) -> str:
        causes = _models_of_each(self._fitters)
        return "Competing causes: " + ", ".join(f"{name} ({_title(models)})" for name, models in causes.items())


def _models_of_each(fitters: Mapping[Hashable, Any]) -> dict[Hashable, Models]:
    return {name: one._models() if isinstance(one, KnownHazard) else models_of(one) for name, one in fitters.items()}


def _title(models: Models) -> str:
    kind = f"average of {len(models.names)}" if models.names else models.leader.name
    return f"{kind}, net" if models.leader.is_net else kind


class ModelCauses(Causes, Incidences, PlainAnswers):
    """Competing causes without covariates, from `combine_causes`."""

    def estimate(
        self,
        quantity: str,
        at: ArrayLike | None = None,
        *,
        cause: Hashable = None,
        conditional_after: ArrayLike = 0,
        discount: float = 0.0,
        drift: DriftOption = "auto",
        method: str = "auto",
        bound: str = "two-sided",
        alpha: float | None = None,
        n_resamples: int = 2000,
        rng: Seed = None,
        n_jobs: int | None = None,
        show_progress: bool = False,
    ) -> pd.DataFrame:
        """Do a fitter's ``estimate``, for failure by any cause, or for the quantity "cumulative_incidence".

        That is the chance of failing by one ``cause``, before any other. Without a cause, each gets its rows.
        """
        work = Work(n_resamples, rng, n_jobs, show_progress)
        request = Request(self._models(), drift, method, bound, alpha, work)
        return estimates.estimate(request, Asked(quantity, at, conditional_after, cause=cause, discount=discount))

    def forecast(
        self,
        horizons: ArrayLike,
        *,
        cause: Hashable = None,
        cumulative: bool = True,
        ages: ArrayLike | None = None,
        weights: ArrayLike | None = None,
        until_age: ArrayLike | None = None,
        delays: ArrayLike | None = None,
        drift: DriftOption = "auto",
        method: str = "auto",
        bound: str = "two-sided",
        alpha: float | None = None,
        n_resamples: int = 2000,
        rng: Seed = None,
        n_jobs: int | None = None,
        show_progress: bool = False,
    ) -> pd.DataFrame:
        """Do a fitter's ``forecast`` for one ``cause``, or all. The default fleet is the units that none has ended."""
        work = Work(n_resamples, rng, n_jobs, show_progress)
        request = Request(self._models().of_cause(cause), drift, method, bound, alpha, work)
        return forecasts.forecast(request, Service(ages, weights, until_age, delays), horizons, cumulative)

    def draw_estimates(
        self,
        quantity: str,
        at: ArrayLike | None = None,
        *,
        cause: Hashable = None,
        conditional_after: ArrayLike = 0,
        discount: float = 0.0,
        drift: DriftOption = "auto",
        n_draws: int = 1000,
        rng: Seed = None,
    ) -> pd.DataFrame:
        """Do a fitter's ``draw_estimates``, for the quantities of `estimate`."""
        asked = Asked(quantity, at, conditional_after, cause=cause, discount=discount)
        return draws.draw_estimates(self._models(), asked, n_draws, drift, rng)

    @property
    def _leader(self) -> Any:
        """Has the rows that lifelines' plots count: those of a fit to failure by any cause."""
        sample = self._models().leader.maximum("This option").sample
        _, _, (entry,), (weights,) = sample.columns()
        return ExactExponentialFitter().fit(sample.exits[0], ~sample.is_open[0], entry=entry, weights=weights)


class RegressionCauses(Causes, RowIncidences, RowAnswers):
    """Competing causes with covariates, from `combine_causes`."""

    def estimate(
        self,
        df: Table,
        quantity: str,
        at: ArrayLike | None = None,
        *,
        cause: Hashable = None,
        conditional_after: ArrayLike | None = None,
        discount: float = 0.0,
        average: bool = False,
        versus: Table | None = None,
        contrast: str = "difference",
        drift: DriftOption = "auto",
        method: str = "auto",
        bound: str = "two-sided",
        alpha: float | None = None,
        n_resamples: int = 2000,
        rng: Seed = None,
        n_jobs: int | None = None,
        show_progress: bool = False,
    ) -> pd.DataFrame:
        """Do a fitter's ``estimate``, for failure by any cause, or for the quantity "cumulative_incidence".

        That is the chance of failing by one ``cause``, before any other. Without a cause, each gets its rows.
        """
        work = Work(n_resamples, rng, n_jobs, show_progress)
        request = Request(self._models(), drift, method, bound, alpha, work)
        asked = Asked(quantity, at, conditional_after, df, average, versus, contrast, cause, discount=discount)
        return estimates.estimate(request, asked)

    def forecast(
        self,
        df: Table | None,
        horizons: ArrayLike,
        *,
        cause: Hashable = None,
        cumulative: bool = True,
        ages: ArrayLike | None = None,
        weights: ArrayLike | None = None,
        until_age: ArrayLike | None = None,
        delays: ArrayLike | None = None,
        drift: DriftOption = "auto",
        method: str = "auto",
        bound: str = "two-sided",
        alpha: float | None = None,
        n_resamples: int = 2000,
        rng: Seed = None,
        n_jobs: int | None = None,
        show_progress: bool = False,
    ) -> pd.DataFrame:
        """Do a fitter's ``forecast`` for one ``cause``, or all. The default fleet is the units that none has ended."""
        work = Work(n_resamples, rng, n_jobs, show_progress)
        request = Request(self._models().of_cause(cause), drift, method, bound, alpha, work)
        return forecasts.forecast(request, Service(ages, weights, until_age, delays, df), horizons, cumulative)

    def draw_estimates(
        self,
        df: Table,
        quantity: str,
        at: ArrayLike | None = None,
        *,
        cause: Hashable = None,
        conditional_after: ArrayLike | None = None,
        discount: float = 0.0,
        average: bool = False,
        versus: Table | None = None,
        contrast: str = "difference",
        drift: DriftOption = "auto",
        n_draws: int = 1000,
        rng: Seed = None,
    ) -> pd.DataFrame:
        """Do a fitter's ``draw_estimates``, for the quantities of `estimate`."""
        asked = Asked(quantity, at, conditional_after, df, average, versus, contrast, cause, discount=discount)
        return draws.draw_estimates(self._models(), asked, n_draws, drift, rng)


def each_cause(fitters: Any) -> Any:
    """Put a model of each cause's incidence in place of competing causes, for a plot."""
    if not isinstance(fitters, Causes):
        return fitters
    models = fitters._models()
    return [drawn(models.of_cause(name), name) for name in models.leader.causes]


def causes_of(
    fitters: Mapping[Hashable, Any], sandwich: Array | None, onset: Sequence[Any] = ()
) -> ModelCauses | RegressionCauses:
    has_regression = any(isinstance(fitter, RowAnswers) for fitter in fitters.values())
    kind = RegressionCauses if has_regression else ModelCauses
    causes = kind(fitters, sandwich, onset)
    causes._models()  # which refuses too many combinations of averages' models
    return causes


def combine_causes(fits: Mapping[Hashable, Any]) -> ModelCauses | RegressionCauses:
    """Join one fit for each cause of failure, where the first failure ends a unit's life.

    Parameters
    ----------
    fits : dict
        Up to 20 causes' names, each with a fit in which the other causes count as censored. They are all plain fits or
        all regressions, of any families, to exact or right-censored times, or to times that were all rounded alike,
        with ``rounded_censoring=True``. Parts in series can have their own rows. A cause can also be an average of
        models, or a `KnownHazard`.

    Returns
    -------
    ModelCauses or RegressionCauses
        It has a fitter's predictions, ``estimate``, ``forecast``, draws and ``to_json``, all for failure by any cause.
        It also gives each ``cause``'s "cumulative_incidence" and forecast. Its limits are r* in closed form, or the
        profile's.

    Examples
    --------
    >>> import numpy as np
    >>> from lifelines_iwl import ExactWeibullFitter, combine_causes
    >>> times = np.arange(1.0, 61)
    >>> wear = ExactWeibullFitter().fit(times, times % 3 == 0)
    >>> surge = ExactWeibullFitter().fit(times, times % 3 == 1)
    >>> causes = combine_causes({"wear": wear, "surge": surge})
    >>> print(causes.estimate("cumulative_incidence", at=30, cause="wear").round(2).values)
    [[0.2  0.12 0.3 ]]
    """
    if not isinstance(fits, Mapping) or not 0 < len(fits) <= MAX_CAUSES or None in fits:
        raise ValueError(f"fits must be a dict of from 1 to {MAX_CAUSES} names and fits, such as {{'wear': fit}}.")
    fitters = {name: copy(_as_ours(fit)) for name, fit in fits.items()}
    of_each = _models_of_each(fitters)
    causes = {name: _leader(name, models) for name, models in of_each.items() if not models.leader.family.is_known}
    if not causes:
        raise ValueError("Every cause is a KnownHazard, so nothing is uncertain. Give at least one fit.")
    is_dependent = False
    for (name, one), (other_name, other) in combinations(causes.items(), 2):
        is_dependent |= _check_pair(f"The causes {name!r} and {other_name!r}", one, other)
    if is_dependent and have_same_rows(causes.values()):
        return causes_of(fitters, sandwich_of(of_each.values()))
    if is_dependent:
        warn(
            "These robust fits do not all have the same rows, in the same order, so their limits take them for "
            "independent. If they share units or clusters, fit every cause to the same rows."
        )
    return causes_of(fitters, None)


def _as_ours(fit: Any) -> Any:
    return fit if isinstance(fit, Answering | KnownHazard) else fitted_exactly(fit)


def _leader(name: Hashable, models: Models) -> FittedModel:
    """Check a cause, and return its heaviest model."""
    model = models.leader
    if model.causes:
        raise TypeError(f"The cause {name!r} is itself made of several causes. Give each of those its own name here.")
    if model.has_intervals and not model.recording.rounding:
        raise ValueError(
            f"The cause {name!r} has failures that are censored in intervals, and then causes cannot be fitted one by "
            "one. Give exact times; or for whole days or months, give `rounding` and rounded_censoring=True."
        )
    if model.mle.is_at_edge:
        warn(f"The cause {name!r} has a cured share of 0, which limits take as known. Prefer its base model.")
    return model


def _check_rounding(names: str, one: FittedModel, other: FittedModel, *, is_shared: bool) -> None:
    """A rounded cause can be fitted by itself only if the others' failures stand in the middle of their step."""
    rounding = one.recording.rounding
    if rounding != other.recording.rounding:
        raise ValueError(f"{names} differ in rounding, rounded or rounded_censoring. Give every cause the same.")
    if rounding and not (is_shared or rounding.censored or rounding.rounded == "nearest"):
        raise ValueError(
            f"{names} have rounded failures, but each takes the other's for exact censored times, which biases both. "
            "Fit them with rounded_censoring=True. Or if survivors' times are exact, move only the other causes' "
            "failures to the middle of their step."
        )


def _check_pair(names: str, one: FittedModel, other: FittedModel) -> bool:
    """Refuse two causes that cannot compete, and say whether their estimates may be correlated."""
    if (one.regression is None) != (other.regression is None):
        raise TypeError(f"{names} are a regression and a plain fit. Make both regressions, one with formula='1'.")
    is_shared = have_same_rows([one, other])
    _check_rounding(names, one, other, is_shared=is_shared)
    are_both_robust = one.is_robust and other.is_robust
    first = one.mle
    second = other.mle
    if not (isinstance(first, Fit) and isinstance(second, Fit)):
        if one.fingerprint == other.fingerprint:
            raise ValueError(f"{names} are one fit, so both claim each failure. Give each failure one cause.")
        return are_both_robust
    if is_shared or look_paired(first.sample, second.sample):
        both = ~(first.sample.is_open | second.sample.is_open) & first.sample.is_counted
        if both.any():
            raise ValueError(
                f"{names} both claim the failure in row {both.argmax()}. Only a unit's first failure counts: give "
                "every cause the time of that one, and flag it for one cause alone."
            )
    if not is_shared:
        return one.is_robust and other.is_robust
    clusters: Any = (first.clusters or [(), ()], second.clusters or [(), ()])
    have_same_clusters = all(map(np.array_equal, *clusters))
    if one.is_robust != other.is_robust or not have_same_clusters:
        raise ValueError(f"{names} differ in robust, cluster_col or id_col. Give every cause the same.")
    return one.is_robust
