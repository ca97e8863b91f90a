"""From the name of a method to the method itself. This is the one place where "auto" is resolved.

Its thresholds were measured against r* on every kind of family; the manual's evidence has the error rates.
"""

from collections.abc import Callable
from typing import NamedTuple, cast

import numpy as np

from ..._parallel import Work
from ...core.data.sample import Sample
from ...core.estimation.estimate import Estimate
from ...core.estimation.fit import Fit
from ...core.estimation.population import Posterior
from ...core.inference.limits.choice import ClosedFormIfMild, DeltaIfStill, DeltaIfStraight, Tolerance
from ...core.inference.limits.credible import PosteriorMethod
from ...core.inference.limits.exact import ChiSquaredMethod, StudentMethod, has_poisson_count
from ...core.inference.limits.methods import BootstrapMethod, DeltaMethod, Method, ProfileMethod, RStarMethod, are_scant
from ...core.numerics.arrays import Array
from ...inputs.warn import warn
from ..joint import JointModel
from ..record import FittedModel
from . import resamples

METHODS = ("auto", "delta", "profile", "bootstrap", "rstar", "rstar_type2")
LINEAR_METHODS = {"delta", "student_t"}  # as tables name them

# The failures from which the closed form is as good as r*.
_FAILURES = 100
_FAILURES_A_COEFFICIENT = 20
_FAILURES_IF_RICH = 200  # for a family with a third parameter, a plateau, a user's own formula or a background
_FAILURES_A_COEFFICIENT_OF_A_CAUSE = 5  # where the alternative is only the profile
_FAILURES_IF_COSTLY = 30
_COSTLY = 50_000  # units times coefficients, from which r* would take seconds for each answer

_MILD = Tolerance(skew=0.1)
_MILD_IF_RICH = Tolerance(skew=0.1, further_bend=0.1)
_BETTER_THAN_DELTA = Tolerance(skew=0.5, further_bend=0.5)
_GREATEST_ERROR_IF_RICH = 0.3  # in natural steps; with a larger one, such a likelihood bends further out


def method_for(model: FittedModel, name: str, work: Work) -> Method:
    """Return the method that has one of the names in METHODS, or refuse if it does not hold for this model."""
    if name == "auto":
        return _best(model)
    if name == "delta":
        return _delta(model)
    if isinstance(model.mle, Posterior):
        raise ValueError(
            f"method={name!r} uses a group's own rows alone, but a pooled group borrows from the others. Leave out "
            "method, or ask the groups as they are `alone`."
        )
    if name.startswith("rstar") and isinstance(model, JointModel):
        raise ValueError("r* is not available for competing causes. Leave out method, or use method='profile'.")
    fit = model.maximum(f"method={name!r}", unpenalised=True, model_based=name != "bootstrap")
    if name == "bootstrap":
        return BootstrapMethod(fit, _trusted(model), resamples.replicate("cases", fit, "the bootstrap", work))
    if name == "profile":
        return ProfileMethod(fit, fit)
    resamples.refuse_fractional_weights(fit.sample, "are not covered by r*", "Give whole counts, or leave out method.")
    _check_stopping_rule(fit.first.sample.without_blanks(), type2=name == "rstar_type2")
    return RStarMethod(fit, fit, type2=name == "rstar_type2")


def forecast_method(model: FittedModel, name: str, work: Work) -> Method:
    """Do `method_for` for a forecast. Where r* does not hold, the next best stands in."""
    if name == "bootstrap":  # unlike BCa limits, this needs no more of a fit than that it can be repeated
        fit = model.maximum("method='bootstrap'")
        return BootstrapMethod(fit, None, resamples.replicate("cases", fit, "a forecast", work))
    if name != "rstar" or isinstance(model.mle, Posterior):
        return method_for(model, name, work)
    if model.is_robust or model.is_penalised:
        return _delta(model)
    if not model.has_rows:
        warn("This model holds no rows, so its forecast has delta limits, not r*. Leave out method for better ones.")
        return _delta(model)
    return method_for(model, "profile" if isinstance(model, JointModel) else name, work)


class Traits(NamedTuple):
    """All that decides how a plain fit's limits are found. The problems of a batch must share them."""

    has_whole_weights: bool
    is_type2: bool
    is_poisson: bool
    is_ample: bool
    suits_closed_form: bool
    of_the_search: tuple[bool, ...]

    @classmethod
    def of_each(cls, fit: Fit) -> list["Traits"]:
        """Return each problem's. A test that takes one problem at a time is made only where it could hold."""
        sample = fit.sample
        n = len(fit.beta)

        def tested(test: Callable[[Fit], bool], could_hold: Array) -> Array:
            flags = np.zeros(n, bool)
            for number in np.flatnonzero(could_hold):
                flags[number] = test(fit if n == 1 else fit.select(np.array([number])))
            return flags

        has_whole_weights = np.broadcast_to(~(sample.weights % 1).any(axis=1), n)
        is_censored = sample.weigh(~(sample.is_event | sample.is_blank)) > 0
        has_intervals = sample.weigh(~(sample.is_event | sample.is_open)) > 0
        has_late_entry = sample.weigh(sample.entry > 0) > 0
        is_type2 = tested(lambda one: _is_plainly_type2(one.sample.without_blanks()), _may_be_type2(sample))
        is_poisson = tested(has_poisson_count, (is_censored | has_late_entry) & (fit.design.size == 1))
        is_ample = fit.are_ample
        suits_closed_form = (is_ample | ~is_type2) & _suit_closed_form(fit)
        is_sparse = fit.are_sparse if n > 1 else np.zeros(1, bool)
        of_the_search = zip(is_censored, has_intervals, has_late_entry, are_scant(fit), is_sparse, strict=True)
        return list(map(cls, has_whole_weights, is_type2, is_poisson, is_ample, suits_closed_form, of_the_search))


def _best(model: FittedModel) -> Method:
    """Return the most accurate method that holds for a model, with a quicker one wherever that is as good."""
    fit = model.mle
    if model.is_robust and model.n_independent > 1:
        return StudentMethod(fit, None, _delta(model), model.n_independent - 1)
    if model.is_robust or model.is_penalised or not fit.design.size:
        return _delta(model)
    if isinstance(fit, Posterior):
        return PosteriorMethod(fit, None)
    if not isinstance(fit, Fit):
        return _without_rows(model)
    if isinstance(model, JointModel):
        of_causes = _of_causes(model, fit)
        return DeltaIfStill(fit, fit, of_causes) if model.has_known_cause else of_causes

    (traits,) = Traits.of_each(fit.first)
    method: Method = ProfileMethod(fit, fit)
    if traits.has_whole_weights:
        if traits.is_poisson:
            return ChiSquaredMethod(fit, fit, stops_at_failure=traits.is_type2)
        method = RStarMethod(fit, fit, traits.is_type2, falls_back=True)
        if traits.suits_closed_form:
            method = ClosedFormIfMild(fit, fit, method, _MILD if fit.likelihood.is_regular else _MILD_IF_RICH)
    return DeltaIfStraight(fit, fit, method) if traits.is_ample else method


def _suit_closed_form(fit: Fit) -> Array:
    failures = fit.sample.n_failures
    is_costly = fit.sample.total_weight * fit.design.size >= _COSTLY
    usually_needed = max(_FAILURES, _FAILURES_A_COEFFICIENT * fit.design.size)
    suits = failures >= np.where(is_costly, _FAILURES_IF_COSTLY, usually_needed)
    if fit.likelihood.is_regular:
        return suits
    return suits & (failures >= _FAILURES_IF_RICH) & ~_may_bend_further(fit)


def _may_bend_further(fit: Estimate) -> Array:
    """Flag the problems whose likelihood may bend more on the way to a limit than its shape at the estimate shows."""
    is_regular = fit.likelihood.is_regular if isinstance(fit, Fit) else fit.family.is_regular
    if is_regular:
        return np.zeros(len(fit.beta), bool)
    return (fit.greatest_error > _GREATEST_ERROR_IF_RICH) | fit.is_at_edge


def _of_causes(model: JointModel, fit: Fit) -> Method:
    """r* is not available, so the closed form has only the profile to beat."""
    method = ProfileMethod(fit, fit)
    for cause in model.fitted_causes:
        own = cast(Fit, cause.mle)
        is_scant = own.sample.n_failures[0] < _FAILURES_A_COEFFICIENT_OF_A_CAUSE * own.design.size
        if is_scant or _may_bend_further(own).any():
            return method
    return ClosedFormIfMild(fit, fit, method, _MILD)


def _without_rows(model: FittedModel) -> Method:
    """An export carries the closed form's sums, unless they are too many or delta limits are as good."""
    if model.mle.is_at_edge:
        warn(
            "This loaded model has a cured share of 0. Without its rows, its limits on any answer but that share take "
            "the 0 as known, and past the data they can be much too narrow. Refit it to its data."
        )
    if model.kept.expansion is None:
        return _delta(model)
    is_weak = any(_may_bend_further(each.mle).any() for each in model.fitted_causes)
    return ClosedFormIfMild(model.mle, None, _delta(model), _BETTER_THAN_DELTA, model.kept.expansion, is_weak)


def _trusted(model: FittedModel) -> Fit | None:
    """Return the maximum, if its likelihood can be taken at its word."""
    return None if model.is_robust or model.is_penalised else model.effective


def _delta(model: FittedModel) -> Method:
    return DeltaMethod(model.with_covariance(), _trusted(model), model.effective)


def _follows_failures(sample: Sample) -> bool:
    """Say whether every survivor was censored at the very time of a failure."""
    if not sample.is_right_censored:
        return False
    failures = sample.lower[sample.is_event & sample.is_counted]
    censored = sample.lower[sample.is_open & sample.is_counted]
    return bool(np.isin(censored, failures).all())


def _may_be_type2(sample: Sample) -> Array:
    """Flag the problems whose last survivor was censored at the very time of a failure."""
    times, is_survivor = np.broadcast_arrays(sample.lower, sample.is_open & sample.is_counted)
    last_stop = times.max(axis=1, where=is_survivor, initial=0, keepdims=True)
    return sample.weigh(sample.is_event & (sample.lower == last_stop)) > 0


def _is_plainly_type2(sample: Sample) -> bool:
    """Say whether a test was stopped, or had units withdrawn, at failures. Rounded times could look so by chance."""
    if sample.is_complete or not _follows_failures(sample):
        return False
    stops = np.unique(sample.lower[sample.is_open & sample.is_counted])
    times, places = np.unique(sample.lower[sample.is_event], return_inverse=True)
    is_tied = np.bincount(places, sample.weights[sample.is_event]) > 1
    if np.array_equal(stops, sample.last_time):  # only a tie at the one stop would matter
        is_tied = is_tied[times == stops]
    return not is_tied.any()


def _check_stopping_rule(sample: Sample, *, type2: bool) -> None:
    """Refuse the Type II form where censoring does not follow the failures, and suggest it where it plainly does."""
    if type2 and not _follows_failures(sample):
        raise ValueError(
            "method='rstar_type2' is for a test stopped at the k-th failure: exact times, no late entry, and every "
            "survivor censored at the very time of a failure. These data are not like that. Use method='rstar'."
        )
    if not type2 and _may_be_type2(sample).any() and _is_plainly_type2(sample):
        warn(
            "Every survivor is censored at a failure, as in a test stopped at the k-th failure. If it was stopped so, "
            "these r* limits can miss twice as often as promised. Use method='rstar_type2', or leave out method."
        )
