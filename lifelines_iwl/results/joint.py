"""One record for several competing causes, made from the record of each."""

import zlib
from collections.abc import Collection, Hashable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import chain
from typing import Any, cast

import numpy as np
import pandas as pd
from scipy.linalg import block_diag

from ..core.data.sample import Sample
from ..core.estimation.cumulants import SideBySide
from ..core.estimation.design import Design
from ..core.estimation.estimate import Estimate
from ..core.estimation.fit import Fit, JointFit
from ..core.estimation.likelihood import Likelihood
from ..core.estimation.onset import Onset
from ..core.estimation.parametrisation import Parametrisation
from ..core.families.competing import Competing
from ..core.families.laws.table import LifeTable
from ..core.inference.answer_bias import Bias, embedded
from ..core.numerics.arrays import Array, consecutive
from ..inputs.columns import Table
from ..inputs.covariates.encoding import Encoded
from ..inputs.data import Data
from .models import LEAST_WEIGHT, Models
from .record import FittedModel, Kept

_MOST_COMBINATIONS = 400  # of the causes' models
_SAME_TIME = 1e-13  # relative
_BEYOND_CHANCE = 4.0  # standard deviations of a count


class KnownModel(FittedModel):
    """The record of a life table, which is the same for all rows."""

    @classmethod
    def of(cls, table: LifeTable) -> "KnownModel":
        design = Design.plain(1, {0: 0.0})
        fit = Estimate(table, design, np.array([np.inf]), np.zeros((1, 0)), np.zeros((1, 0, 0)))
        return cls("known", (), fit, Parametrisation.named((), design, []), np.zeros(0))

    def design_of(self, frame: pd.DataFrame, ancillary: Table | None = None, known: Encoded | None = None) -> Design:
        return self.mle.design


class JointModel(FittedModel):
    """It has no parameters of its own. Its ``regression`` is the first cause's, and serves only for the roles."""

    @property
    def _reported_beta(self) -> Array:
        return np.hstack([cause.reported.beta for cause in self.fitted_causes])

    @cached_property
    def effective(self) -> Fit | None:
        if not isinstance(self.mle, JointFit):
            return None
        parts = [cause.effective for cause in self.fitted_causes]
        return replace(self.mle, parts=cast(list[Fit], parts))

    @property
    def n_independent(self) -> float:
        return self.kept.n_independent

    @property
    def first_entry(self) -> float:
        return self.kept.first_entry

    @property
    def is_net(self) -> bool:
        return self._has_net_cause and not self.has_known_cause

    @property
    def _has_net_cause(self) -> bool:
        return any(cause.is_net for cause in self.fitted_causes)

    def check_observable(self, purpose: str) -> None:
        """A known cause is among the fitted rows' failures only if some fit took it for a background hazard."""
        super().check_observable(purpose)
        if self.has_known_cause and not self._has_net_cause:
            raise ValueError(
                f"{purpose} needs rows whose failures include those by the KnownHazard, and the fitted ones do not "
                "say so. If they do, fit them with a background_hazard. Otherwise state a fleet's `ages`, and draw "
                "curves with estimate_plot."
            )

    def uncorrected(self) -> FittedModel:
        causes = {name: cause.uncorrected() for name, cause in self.causes.items()}
        return replace(self, causes=causes, biases=())

    def maximum(self, purpose: str, *, unpenalised: bool = False, model_based: bool = False) -> Fit:
        fit = super().maximum(purpose, unpenalised=unpenalised, model_based=model_based)
        if not (model_based or have_same_rows(self.fitted_causes)):
            raise ValueError(
                f"{purpose} needs causes that were fitted to the same rows, in the same order. These can still give "
                "delta and profile limits, and forecast a fleet whose `ages` you state."
            )
        return fit

    def design_of(self, frame: pd.DataFrame, ancillary: Table | None = None, known: Encoded | None = None) -> Design:
        return _side_by_side(cause.design_of(frame, ancillary, known) for cause in self.causes.values())

    def shares_in(self, frame: pd.DataFrame) -> Array:
        return common_weights(cause.shares_in(frame) for cause in self.fitted_causes)

    def outcomes_in(self, frame: pd.DataFrame) -> Data:
        event_columns = {cause.as_regression.roles.event for cause in self.fitted_causes}
        if len(event_columns) < len(self.fitted_causes):
            raise ValueError(
                "The causes' event columns share a name, so these rows cannot say which units have failed. Fit each "
                "cause with an event column of its own name; or for a forecast, give the living rows and their `ages`."
            )
        return first_failures(cause.outcomes_in(frame) for cause in self.fitted_causes)


def common_weights(of_causes: Iterable[Any], remedy: str = "Give every cause the same weights.") -> Any:
    """Return the weights that every cause reads for some rows, or refuse if they differ."""
    first, *others = of_causes
    if not all(np.array_equal(first, other) for other in others):
        raise ValueError(f"The causes' weights columns differ for these rows. {remedy}")
    return first


def first_failures(causes: Iterable[Data]) -> Data:
    """Return failure by any cause, from the same rows as each cause reads them. The first time of any ends a unit."""
    each = list(causes)
    rounding = each[0].rounding
    if any(data.sample.has_intervals and not data.rounding for data in each):
        raise ValueError("Competing causes need exact, rounded or right-censored rows, but these have intervals.")
    exits = np.concatenate([data.sample.exits for data in each])
    is_first = exits <= exits.min(axis=0) * (1 + _SAME_TIME)
    claims = is_first & ~np.concatenate([data.sample.is_open for data in each])
    n_claims = claims.sum(axis=0)
    if n_claims.max() > 1:
        raise ValueError(f"Two causes both claim the failure in row {n_claims.argmax()}. Give each failure one cause.")
    ender = np.where(n_claims > 0, claims.argmax(axis=0), is_first.argmax(axis=0))
    times = np.choose(ender, [data.times[0] for data in each])
    last_entry = np.minimum(np.max([data.entry for data in each], axis=0), times)
    return Data(
        "right", (times,), n_claims > 0, last_entry, common_weights(data.weights for data in each), None, rounding
    )


def look_paired(first: Sample, second: Sample) -> bool:
    """Say whether two samples seem to be of the same units, row for row.

    The times of one unit are often equal, or always in one order. Those of neighbouring rows show what chance would do.
    """
    if first.n_rows != second.n_rows:
        return False
    ours = first.exits
    theirs = second.exits
    neighbours = [np.roll(theirs, shift) for shift in (1, -1)]
    n_equal = np.sum(ours == theirs)
    by_chance = max(np.sum(ours == shifted) for shifted in neighbours)
    scatter = _BEYOND_CHANCE * np.sqrt(by_chance)
    if n_equal > by_chance + scatter + 1:
        return True
    for is_out_of_order in (np.less, np.greater):
        by_chance = min(is_out_of_order(ours, shifted).sum() for shifted in neighbours)
        if by_chance > _BEYOND_CHANCE**2 and not is_out_of_order(ours, theirs).any():
            return True
    return False


def have_same_rows(models: Collection[FittedModel]) -> bool:
    """Say whether fits have the same times, entries and weights, row for row."""
    samples = [model.mle.sample for model in models if isinstance(model.mle, Fit)]
    if len(samples) < len(models):
        return False
    first, *others = ((sample.exits, sample.entry, sample.weights) for sample in samples)
    return all(all(map(_are_same, first, other)) for other in others)


def _are_same(first: Array, second: Array) -> bool:
    """The middle of a step may have been worked out in two ways."""
    return first.shape == second.shape and np.allclose(first, second, _SAME_TIME, 0)


def _side_by_side(designs: Iterable[Design]) -> Design:
    return Design(tuple(chain.from_iterable(design.predictors for design in designs)))


def every_combination(causes: Mapping[Hashable, Models], sandwich: Array | None, onset: Onset | None) -> Models:
    """Give each cause one of its models in every way, weighted by the product of their weights.

    Any ``sandwich`` is that of all the models' coefficients, one cause's after another's.
    """
    records = [model for models in causes.values() for model in models.records]
    names = [name for models in causes.values() for name in models.names or [""]]
    places = consecutive(model.mle.design.size for model in records)
    choices, weights = _choices([models.weights for models in causes.values()])
    joined = []
    for chosen in choices:
        own = np.r_[tuple(places[number] for number in chosen)]
        own_sandwich = None if sandwich is None else sandwich[np.ix_(own, own)]
        of_causes = {name: records[number] for name, number in zip(causes, chosen, strict=True)}
        joined.append(_combined(of_causes, own_sandwich, onset))
    titles = [" with ".join(filter(None, (names[number] for number in chosen))) for chosen in choices]
    return Models(joined, weights, titles if any(names) else ())


def _choices(of_causes: Sequence[Array]) -> tuple[Array, Array]:
    """Return the combinations that have weight, heaviest first, as lines of numbers that run through all the models."""
    choices = np.zeros((1, 0), int)
    weights = np.ones(1)
    for own, place in zip(of_causes, consecutive(map(len, of_causes)), strict=True):
        products = np.outer(weights, own)
        earlier, added = np.nonzero(products >= LEAST_WEIGHT)
        choices = np.column_stack([choices[earlier], place.start + added])
        weights = products[earlier, added]
        if weights.size > _MOST_COMBINATIONS:
            raise ValueError(
                f"These averages give over {_MOST_COMBINATIONS} combinations of models, which is the limit. Average "
                "fewer for each cause, as with average_models(table.head(4))."
            )
    order = np.argsort(-weights, kind="stable")
    return choices[order], weights[order] / weights.sum()


def sandwich_of(causes: Iterable[Models]) -> Array:
    """Return the robust covariance of all the models' coefficients. They must have the same rows."""
    fits = [model.mle for models in causes for model in models.records]
    return cast(Fit, _joint_fit(fits, is_shared=True)).sandwich()


def _combined(causes: Mapping[Hashable, FittedModel], sandwich: Array | None, onset: Onset | None) -> FittedModel:
    """Return the record of failure by any cause. Without a joint ``sandwich``, the estimates are independent.

    The ``onset`` of drift is given only for causes that were loaded together, without their rows.
    """
    fitted = {name: cause for name, cause in causes.items() if not cause.family.is_known}
    models = list(fitted.values())
    first = models[0]
    if len(causes) == 1:
        return replace(first, causes=causes)
    if onset is None and len(fitted) < len(causes):  # a known hazard has no part in drift
        onset = _combined(fitted, sandwich, None).onset
    is_shared = have_same_rows(models)
    is_robust = any(model.is_robust for model in models)
    if is_robust and sandwich is None:
        sandwich = block_diag(*(model.with_covariance().covariance[0] for model in models))
    if onset is None and not is_shared:  # drift starts when follow-up first thins for any part
        onset = min((model.onset for model in models), key=lambda own: (not own.thins, own.time))
    return JointModel(
        "any cause",
        (),
        _joint_fit([cause.mle for cause in causes.values()], is_shared=is_shared),
        first.parametrisation,
        first.values,
        first.recording,
        first.data,
        first.alpha,
        first.timeline,
        biases=_joint_biases(models),
        regression=first.regression,
        unit_ids=first.unit_ids,
        robust_covariance=sandwich,
        is_robust=is_robust,
        is_penalised=any(model.is_penalised for model in models),
        causes=causes,
        kept=_kept(models, onset),
    )


def _joint_fit(fits: Sequence[Estimate], *, is_shared: bool) -> Estimate:
    """Lay the causes' coefficients side by side. Fits whose rows are not shared keep the shortest follow-up."""
    family = Competing([fit.family for fit in fits])
    design = _side_by_side((fit if is_shared else fit.without_rows()).design for fit in fits)
    beta = np.hstack([fit.beta for fit in fits])
    covariance = block_diag(*(fit.covariance[0] for fit in fits))[None]
    shortest = min(fits, key=lambda fit: fit.last_time[0])
    parts = [fit for fit in fits if isinstance(fit, Fit)]
    if len(parts) < sum(not fit.family.is_known for fit in fits):
        return Estimate(family, design, shortest.last_time, beta, covariance)
    sample = cast(Fit, shortest).sample
    if is_shared:
        lower, upper = np.min([(part.sample.lower, part.sample.upper) for part in parts], axis=0)
        sample = replace(sample, lower=lower, upper=upper)
    value = np.sum([part.value for part in parts], axis=0)
    return JointFit(beta, covariance, Likelihood(family, sample, design), value, None, parts[0].clusters, parts)


def _kept(models: Sequence[FittedModel], onset: Onset | None) -> Kept:
    """Return what is known of all the causes' rows, which the joint fit may not hold."""
    expansions = [model.kept.expansion for model in models if model.kept.expansion]
    fingerprints = [model.fingerprint for model in models]
    return Kept(
        expansion=SideBySide(expansions) if len(expansions) == len(models) else None,
        n_independent=min(model.n_independent for model in models),
        first_entry=max(model.first_entry for model in models),
        fingerprint=zlib.crc32(str(fingerprints).encode()),
        onset=onset,
        has_sampling_weights=any(model.has_sampling_weights for model in models),
    )


def _joint_biases(models: Sequence[FittedModel]) -> list[Bias]:
    """Return the corrected causes' biases, as those of all the causes' coefficients."""
    places = consecutive(model.mle.design.size for model in models)
    size = places[-1].stop
    biases = []
    for model, place in zip(models, places, strict=True):
        biases += [embedded(bias, place.start, size - place.stop) for bias in model.biases]
    return biases
