"""One route from a fitter to any quantity with its confidence limits."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.special import ndtr

from .._parallel import Work
from ..core.data.sample import Sample
from ..core.inference.answer_bias import AnswerBias
from ..core.inference.limits.doubts import Doubt
from ..core.inference.limits.linearity import turns_back
from ..core.inference.limits.methods import BootstrapMethod, DeltaMethod, Method, ProfileMethod
from ..core.inference.limits.mixture import Mixture
from ..core.inference.limits.rstar import Adjustment
from ..core.inference.quantities.base import Quantity
from ..core.inference.quantities.drift import Scale, widened
from ..core.inference.quantities.measures import AREA, MEAN, MEDIAN, QUANTILE, Measure
from ..core.numerics.arrays import Array, blocks, quiet
from ..model.causes import JointModel
from ..model.record import FittedModel, Models
from ..validation.arguments import Seed, check_choice, read_drift, tail_quantiles
from ..validation.warn import warn
from . import cautions, resamples
from .questions import Question

METHODS = ("delta", "profile", "bootstrap", "rstar", "rstar_type2")


@dataclass(eq=False)
class Request:
    """How the limits of a model, or of an average of models, are to be found."""

    models: Models
    _: KW_ONLY
    drift: bool | float = False
    method: str = "delta"
    bound: str = "two-sided"
    alpha: float | None = None
    n_resamples: int = 2000
    rng: Seed = None
    n_jobs: int | None = None
    show_progress: bool = False

    def __post_init__(self) -> None:
        self.work = Work(self.n_resamples, self.rng, self.n_jobs, self.show_progress)
        self.drift = read_drift(self.drift)
        check_choice("method", self.method, METHODS)
        self.z = tail_quantiles(self.models.records[0].alpha if self.alpha is None else self.alpha, self.bound)

    @cached_property
    def methods(self) -> list[Method]:
        return [_method(model, self.method, self.work) for model in self.models.records]

    def drifted(self, n_lines: int = 2) -> Models:
        """Return the models in lines, whose hazards drift from as far down to as far up as the limits' level goes."""
        deviate = np.abs(self.z).min()
        return self.models.drifting(self.drift * deviate * np.linspace(-1, 1, n_lines)[:, None])

    def widen(self, table: Array, drifted: Array, scale: Scale) -> None:
        """Let the closed limits in a table of answers allow for drift. ``drifted`` holds the two lines' answers."""
        for side in np.flatnonzero(np.isfinite(self.z) & (self.z != 0)):
            table[:, 1 + side] = widened(table[:, 1 + side], table[:, 0], drifted, np.sign(self.z[side]), scale)

    @quiet
    def table(
        self, quantities: Sequence[Quantity], estimates: Array | float = np.nan, *, tested: bool = False
    ) -> tuple[Array, Array]:
        """Return each question's estimate, as given, and its limits; and the limits' doubts.

        Each model has its own of the ``quantities``. If they are ``tested``, a last column holds the alpha at which a
        limit would reach 0.
        """
        size, closed = quantities[0].size, np.isfinite(self.z)
        table, every = np.empty((3 + tested, size)), np.arange(size)
        parts = [method(quantity, every) for method, quantity in zip(self.methods, quantities, strict=True)]
        tasks = ((part, self.z[closed], tested) for part in Mixture(self.models.weights, parts).in_blocks())
        results = self.work.run(_limits_and_deviates, tasks, size, "estimate", lambda result: result[0].shape[-1])
        doubts, is_found = np.zeros((2 + tested, size), np.int8), [*closed, *[True] * tested]
        table[0] = estimates
        table[1:][is_found], doubts[is_found] = map(np.hstack, zip(*results, strict=True))
        for side in np.flatnonzero(~closed).tolist():
            table[1 + side] = _end_of_range(quantities, side)
        if len(quantities) > 1:  # a model too light to move a tail area can still move the mean curve past a limit
            table[1] = np.where((self.z[0] < 0) & (table[0] < table[1]), table[0], table[1])
            table[2] = np.where((self.z[1] > 0) & (table[0] > table[2]), table[0], table[2])
        z = table[3:]
        table[3:] = {"two-sided": 2 * ndtr(-np.abs(z)), "lower": ndtr(z), "upper": ndtr(-z)}[self.bound]
        return table.T, doubts.T


def _method(model: FittedModel, method: str, work: Work) -> Method:
    mle = None if model.is_robust or model.is_penalised else model.effective
    if method == "delta":
        return DeltaMethod(model.with_covariance(), mle, model.effective)
    if method.startswith("rstar") and isinstance(model, JointModel):
        raise ValueError("r* is not available for competing causes. Use method='profile'.")
    fit = model.maximum(f"method={method!r}", unpenalised=True, model_based=method != "bootstrap")
    if method == "bootstrap":
        return BootstrapMethod(fit, mle, resamples.replicate("cases", fit, "the bootstrap", work))
    if method == "profile":
        return ProfileMethod(fit, mle)
    remedy = "Give whole counts, or use method='profile'."
    resamples.refuse_fractional_weights(fit.sample, "are not covered by r*", remedy)
    informative = fit.sample.without_blanks()
    _check_stopping_rule(informative, type2=method == "rstar_type2")
    fit = replace(fit, likelihood=fit.likelihood.on(informative)).collapsed()[0]
    return ProfileMethod(fit, mle, Adjustment(fit, type2=method == "rstar_type2"))


def _answers(quantity: Quantity, links: Array) -> Array:
    parts = blocks(quantity.size, 2**16)
    return np.concatenate([quantity.back(links[block], np.arange(block.start, block.stop)) for block in parts])


def _end_of_range(quantities: Sequence[Quantity], side: int) -> Array:
    """Return the least answers that any of the models can give, or for side 1 the greatest."""
    ends = [_answers(quantity, np.full(quantity.size, (-np.inf, np.inf)[side])) for quantity in quantities]
    return np.asarray((np.min, np.max)[side](ends, axis=0))


def _limits_and_deviates(mixture: Mixture, z: Array, tested: bool) -> tuple[Array, Array]:
    limits, doubt = mixture.limits(z)
    doubt = doubt | Doubt.NONLINEAR.where(mixture.is_misleading(limits, z))
    if not tested:
        return limits, doubt
    deviates, other_doubt = mixture.deviates(np.zeros((1, limits.shape[1])))
    return np.vstack([limits, deviates]), np.vstack([doubt, other_doubt])


def labelled(table: Array, index: pd.Index, quantity: str, bound: str, contrast: str | None = None) -> pd.DataFrame:
    """Return a table of answers. Its ``attrs`` tell a plot what it holds."""
    frame = pd.DataFrame(table, index=index, columns=["estimate", "lower", "upper", "p"][: table.shape[1]])
    frame.attrs = {"quantity": quantity, "bound": bound, "contrast": contrast}
    return frame


def _check_stopping_rule(sample: Sample, *, type2: bool) -> None:
    """Refuse the Type II form where censoring does not follow the failures, and suggest it where it does."""
    failures, censored = (sample.lower[rows & sample.is_counted] for rows in (sample.is_event, sample.is_open))
    follows = sample.is_right_censored and bool(np.isin(censored, failures).all())
    if type2 and not follows:
        raise ValueError(
            "method='rstar_type2' is for a test stopped at the k-th failure: exact times, no late entry, and every "
            "survivor censored at the very time of a failure. These data are not like that. Use method='rstar'."
        )
    if follows and not type2 and censored.size and censored.min() == failures.max():
        at_last = sample.weigh(sample.is_event & (sample.lower == failures.max()))[0]
        if at_last == 1:  # several at once suggest rounded times and a fixed end
            warn(
                "Every survivor is censored at the last failure, as in a test stopped at the k-th failure. "
                "If it was stopped so, these r* limits can miss twice as often as promised. Use method='rstar_type2'."
            )


def predict(request: Request, question: Question) -> pd.DataFrame:
    """Return the estimate and limits for each group at each of ``at``, which runs fastest."""
    measure, models = question.measure, request.models
    if len(models.records) == 1 and models.records[0].biases and not measure.is_parameter:
        return _corrected(request, question)
    table = np.empty((question.index.size, 3))
    doubts = np.empty((question.index.size, 2), np.int8)
    for rows, part in question.parts():
        quantities = part.quantities(models)
        table[rows], doubts[rows] = request.table(quantities, _estimates(models, part, quantities))
    if question.versus and (is_undefined := np.isnan(table[:, 0])).any():
        table[is_undefined], doubts[is_undefined] = np.nan, 0
        warn(
            f"Some contrasts are NaN: {cautions.named(is_undefined, question.index, measure.name)}. Both sides are 0 "
            "or infinite there, as at time 0, or a ratio has a negative side. Leave those values out of `at`."
        )
    if request.method == "delta" and measure.direction and not (question.versus or question.paired):
        curves = table[:, 1:].reshape(-1, question.at.size, 2)
        doubts |= Doubt.NONLINEAR.where(turns_back(curves, question.at, measure.direction)).reshape(-1, 2)
    if request.drift and not measure.is_parameter:
        for rows, part in question.parts():
            table[rows] = _with_drift(request, part, table[rows])
    doubts |= Doubt.IMPRECISE.where(_lacks_digits(models, question, table))[:, None]
    cautions.report(doubts, question.index, measure.name, models)
    return labelled(table, question.index, measure.name, request.bound, question.contrast if question.versus else None)


def _corrected(request: Request, question: Question) -> pd.DataFrame:
    """Move the maximum likelihood answers by their own bias, and delta limits with them. Other limits allow for it."""
    (model,) = request.models.records
    models = request.models._replace(records=[model.uncorrected()])
    frame = predict(replace(request, models=models), question)
    table = frame.to_numpy(copy=True)
    moves = np.append(True, np.isfinite(request.z) & (request.method == "delta"))
    is_uncorrected = np.zeros(len(table), bool)
    bias = AnswerBias(models.records[0].reported, model.biases)
    for rows, part in question.parts():
        quantities = part.quantities(models)
        moved, is_uncorrected[rows] = bias.corrected(quantities[0], table[rows])
        table[rows] = np.where(moves, _within_range(moved, quantities), table[rows])
    if is_uncorrected.any():
        warn(
            f"The bias of {cautions.named(is_uncorrected, question.index, question.measure.name)} is too large to "
            "estimate, so the result shown is the uncorrected MLE. The data say little about this answer: report its "
            "limits."
        )
    frame[:] = table
    return frame


def _within_range(table: Array, quantities: Sequence[Quantity]) -> Array:
    least, most = (_end_of_range(quantities, side)[:, None] for side in (0, 1))
    return np.where(table < least, least, np.where(table > most, most, table))  # an end can be undefined


def _lacks_digits(models: Models, question: Question, table: Array) -> Array:
    """Flag the answers that lie at times where some model's own function cannot be trusted."""
    flags, argument = np.zeros(len(table), bool), question.measure.argument
    for model, subjects in zip(models.records, question.subjects, strict=True):
        if model.family.may_lose_digits and (argument == "time" or (argument == "share" and not question.versus)):
            spans = table[:, 0] if argument == "share" else np.resize(question.at, len(table))
            groups = np.arange(len(table)) // (1 if question.paired else question.at.size)
            units = subjects.cohort(model.reported.beta, groups, 0).units
            t = units.age + spans[:, None]
            flags |= (~model.family.has_digits(units.theta, t) & (t > 0) & (t < np.inf)).any(axis=1)
    return flags


@quiet
def _with_drift(request: Request, question: Question, table: Array) -> Array:
    """Return a table with wider limits, which still lie in the answers' range."""
    quantities = question.quantities(request.models)
    request.widen(table, question.from_curves(request.drifted()), question.drift_scale)
    table[:, 1:] = _within_range(table[:, 1:], quantities)
    return table


def _estimates(models: Models, question: Question, quantities: Sequence[Quantity]) -> Array:
    """Return a single model's estimates from the same links as its limits, and an average's from its curve."""
    if len(quantities) > 1 and not question.versus and question.measure not in (MEAN, AREA):
        return np.asarray(question.from_curves(models)[0])
    pairs = zip(quantities, models.records, strict=True)
    links = np.array([quantity(model.reported.beta, np.arange(quantity.size)).value for quantity, model in pairs])
    if question.versus:
        _check_contrast(question.measure, links, models)
    separate = list(map(_answers, quantities, links))
    if len(separate) == 1:
        return separate[0]
    if question.measure in (MEAN, AREA) and (is_endless := np.asarray(np.isinf(separate).any(axis=1))).any():
        warn(
            f"The mean is infinite under {models.named(is_endless)}, which hold {models.weights @ is_endless:.2g} of "
            "the weight, and so it is for the average. Ask for the 'restricted_mean' up to a finite horizon."
        )
    return np.asarray(question.from_curves(models)[0])


def _check_contrast(measure: Measure, links: Array, models: Models) -> None:
    is_open = np.asarray(~np.isfinite(links).all(axis=1))
    if is_quantile := measure in (QUANTILE, MEDIAN):
        is_open &= [bool(model.family.plateaus) for model in models.records]
    where = f"under {models.named(is_open)}" if models.names else "here"
    if measure in (MEAN, AREA) and is_open.any():
        raise ValueError(
            f"A mean is infinite or negative {where}, so this contrast does not exist. "
            "Compare the 'restricted_mean' up to a finite horizon, or a 'quantile'."
        )
    if is_quantile and is_open.any():
        raise ValueError(
            f"A quantile is 0 or infinite {where}, as when too few ever fail, so this contrast does not exist. "
            "Compare the 'survival_function' or the 'restricted_mean' up to a finite horizon."
        )
