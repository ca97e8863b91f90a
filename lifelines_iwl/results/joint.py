"""One record for several competing causes, made from the record of each."""

import zlib
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import fields, replace
from functools import cached_property, partial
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
from ..core.families.competing import Competing
from ..core.inference.answer_bias import Bias, embedded
from ..core.inference.quantities.cohort import Subjects
from ..core.inference.quantities.incidence import CauseUnits
from ..core.numerics.arrays import Array
from ..inputs.data import Data
from .record import FittedModel, Kept

_BEYOND_CHANCE = 4.0  # standard deviations of a count


class JointModel(FittedModel):
    """It has no parameters of its own. Its ``regression`` is the first cause's, and serves only for the roles."""

    @cached_property
    def reported(self) -> Estimate:
        parts = [cause.reported for cause in self.causes.values()]
        covariance = self.mle.covariance if self.robust_covariance is None else self.robust_covariance[None]
        return replace(self.mle, beta=np.hstack([part.beta for part in parts]), covariance=covariance)

    @cached_property
    def effective(self) -> Fit | None:
        parts = [cause.effective for cause in self.causes.values()]
        return replace(cast(JointFit, self.mle), parts=cast(list[Fit], parts)) if self.has_rows else None

    @property
    def n_independent(self) -> float:
        return self.kept.n_independent

    @property
    def first_entry(self) -> float:
        return self.kept.first_entry

    def uncorrected(self) -> FittedModel:
        return replace(self, causes={name: cause.uncorrected() for name, cause in self.causes.items()}, biases=())

    def maximum(self, purpose: str, *, unpenalised: bool = False, model_based: bool = False) -> Fit:
        fit = super().maximum(purpose, unpenalised=unpenalised, model_based=model_based)
        if not (model_based or have_same_rows(cause.mle for cause in self.causes.values())):
            raise ValueError(
                f"{purpose} needs causes that were fitted to the same rows, in the same order. These can still give "
                "delta and profile limits, and forecast a fleet whose `ages` you state."
            )
        return fit

    def subjects(self, *args: Any, **options: Any) -> tuple[Subjects, pd.Index]:
        parts, labels = zip(*(cause.subjects(*args, **options) for cause in self.causes.values()), strict=True)
        _check_same_weights([part.shares for part in parts])
        design = _side_by_side(part.design for part in parts)
        return replace(self.subjects_of(design, parts[0].ages), shares=parts[0].shares), labels[0]

    def outcomes_in(self, frame: pd.DataFrame) -> Data:
        if len({cause.as_regression.roles.event for cause in self.causes.values()}) < len(self.causes):
            raise ValueError(
                "The causes' event columns share a name, so these rows cannot say which units have failed. Fit each "
                "cause with an event column of its own name; or for a forecast, give the living rows and their `ages`."
            )
        return first_failures(cause.outcomes_in(frame) for cause in self.causes.values())


def _check_same_weights(weights: Sequence[Any]) -> None:
    if not all(np.array_equal(own, weights[0]) for own in weights):
        raise ValueError("The causes' weights columns differ for these rows. Give every cause the same weights.")


def first_failures(causes: Iterable[Data]) -> Data:
    """Return failure by any cause, from the same rows as each cause reads them. The first time of any ends a unit."""
    samples = [data.sample for data in causes]
    if any(sample.has_intervals for sample in samples):
        raise ValueError("Competing causes need exact or right-censored rows, but these have intervals.")
    _check_same_weights([sample.weights for sample in samples])
    times = np.min([sample.lower[0] for sample in samples], axis=0)
    n_claims = np.sum([sample.upper[0] == times for sample in samples], axis=0)
    if (n_claims > 1).any():
        raise ValueError(f"Two causes both claim the failure in row {n_claims.argmax()}. Give each failure one cause.")
    entry = np.minimum(np.max([sample.entry[0] for sample in samples], axis=0), times)
    return Data("right", (times,), n_claims > 0, entry, samples[0].weights[0])


def look_paired(first: Sample, second: Sample) -> bool:
    """Say whether two samples seem to be of the same units, row for row.

    The times of one unit are often equal, or always in one order. Those of neighbouring rows show what chance would do.
    """
    if first.n_rows != second.n_rows:
        return False
    times, others = first.lower[0], second.lower[0]
    neighbours = [np.roll(others, shift) for shift in (1, -1)]

    equal_by_chance = max(np.sum(times == shifted) for shifted in neighbours)
    if np.sum(times == others) - equal_by_chance > _BEYOND_CHANCE * np.sqrt(equal_by_chance) + 1:
        return True
    for is_out_of_order in (np.less, np.greater):
        by_chance = min(np.sum(is_out_of_order(times, shifted)) for shifted in neighbours)
        if not is_out_of_order(times, others).any() and by_chance > _BEYOND_CHANCE**2:
            return True
    return False


def have_same_rows(fits: Iterable[Estimate]) -> bool:
    """Say whether fits have the same times, entries and weights, row for row."""
    samples = [fit.sample if isinstance(fit, Fit) else None for fit in fits]
    rows = [each and [each.lower, each.entry, each.weights] for each in samples]
    return all(own and all(map(np.array_equal, own, rows[0] or ())) for own in rows)


def _side_by_side(designs: Iterable[Design]) -> Design:
    return Design(tuple(chain.from_iterable(design.predictors for design in designs)))


def combined(causes: Mapping[Hashable, FittedModel], sandwich: Array | None, onset: Onset | None = None) -> FittedModel:
    """Return the record of failure by any cause. Without a joint ``sandwich``, the estimates are independent.

    The ``onset`` of drift is given only for causes that were loaded together, without their rows.
    """
    models = list(causes.values())
    if len(models) == 1:
        return replace(models[0], causes=causes)
    fits = [model.mle for model in models]
    is_shared = have_same_rows(fits)
    family = Competing([fit.family for fit in fits])
    design = _side_by_side((fit if is_shared else fit.without_rows()).design for fit in fits)
    beta, covariance = np.hstack([fit.beta for fit in fits]), block_diag(*(fit.covariance[0] for fit in fits))[None]
    joint = Estimate(family, design, np.min([fit.last_time for fit in fits], axis=0), beta, covariance)
    if all(model.has_rows for model in models):
        parts = cast(list[Fit], fits)
        sample = min((part.sample for part in parts), key=lambda sample: sample.last_time[0])
        if is_shared:
            sample = replace(sample, upper=np.min([part.sample.upper for part in parts], axis=0))
        value = np.sum([part.value for part in parts], axis=0)
        joint = JointFit(beta, covariance, Likelihood(family, sample, design), value, None, parts[0].clusters, parts)
    is_robust = any(model.is_robust for model in models)
    if is_robust and sandwich is None:
        sandwich = block_diag(*(model.with_covariance().covariance[0] for model in models))
    is_penalised = any(model.is_penalised for model in models)
    whole = JointModel(**{field.name: getattr(models[0], field.name) for field in fields(FittedModel)})
    whole = replace(whole, name="any cause", mle=joint, causes=causes, parameters=(), robust_covariance=sandwich)
    whole = replace(whole, is_robust=is_robust, is_penalised=is_penalised)
    if onset is None and not is_shared:  # drift starts when follow-up first thins for any part
        onset = min((model.onset for model in models), key=lambda own: (not own.thins, own.time))
    return replace(whole, biases=_joint_biases(models), kept=_kept(models)._replace(onset=onset))


def _kept(models: Sequence[FittedModel]) -> Kept:
    """Return what is known of all the causes' rows, which the joint fit may not hold."""
    expansions = [model.kept.expansion for model in models if model.kept.expansion]
    return Kept(
        expansion=SideBySide(expansions) if len(expansions) == len(models) else None,
        n_independent=min(model.n_independent for model in models),
        first_entry=max(model.first_entry for model in models),
        has_sampling_weights=any(model.has_sampling_weights for model in models),
        fingerprint=zlib.crc32(str([model.fingerprint for model in models]).encode()),
    )


def _joint_biases(models: Sequence[FittedModel]) -> list[Bias]:
    """Return the corrected causes' biases, as those of all the causes' coefficients."""
    biases = []
    before, after = 0, sum(model.mle.design.size for model in models)
    for model in models:
        after -= model.mle.design.size
        biases += [embedded(bias, before, after) for bias in model.biases]
        before += model.mle.design.size
    return biases


def of_cause(model: FittedModel, cause: Hashable) -> FittedModel:
    """Return the record whose curve is one minus a cause's cumulative incidence."""
    if cause not in model.causes:
        raise ValueError(f"Unknown cause {cause!r}. Choose from: {', '.join(map(repr, model.causes))}.")
    units = partial(CauseUnits, cause=list(model.causes).index(cause))
    return replace(model, units=units) if isinstance(model, JointModel) else model
