"""The one path of an answer: from its question to its quantity, its limits, drift, any correction, and a table."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..core.inference.answer_bias import AnswerBias, Bias
from ..core.inference.limits.doubts import Doubt
from ..core.inference.limits.linearity import turns_back
from ..core.inference.quantities.base import Quantity
from ..core.inference.quantities.measures import AREA, MEAN, MEDIAN, QUANTILE, Measure
from ..core.numerics.arrays import Array, quiet
from ..inputs.arguments import Seed
from ..inputs.warn import warn
from .limits import cautions, drift
from .limits.bands import band_answers
from .limits.methods import LINEAR_METHODS
from .limits.request import Request, answers_at, within_range
from .models import Models
from .questions import Asked, Question, for_each_cause, read_question
from .tables import Answers


def estimate(request: Request, asked: Asked) -> pd.DataFrame:
    """Answer a call of ``estimate``."""

    def table_of(models: Models, rng: Seed) -> pd.DataFrame:
        own = replace(request, models=models, work=request.work._replace(rng=rng))
        return answer(own, read_question(models, asked))

    return for_each_cause(request.models, asked, request.work.rng, table_of, axis=0)


def answer(request: Request, question: Question) -> pd.DataFrame:
    """Return the table of a question, and warn of any doubts about it."""
    answers = answers_to(request, question)
    cautions.report(answers.doubts, question.index, question.measure.name, request.models)
    return table_of_answers(request, question, answers)


def table_of_answers(request: Request, question: Question, answers: Answers) -> pd.DataFrame:
    if question.measure.is_parameter:
        request = replace(request, drift=False)
    contrast = question.contrast if question.versus else None
    table = request.table(answers, question.index, question.measure.name, contrast, question.common_age)
    if question.measure.discount:
        table.attrs["discount"] = question.measure.discount
    return table


def answers_to(request: Request, question: Question) -> Answers:
    """Return the estimate and limits for each group at each of ``at``, which runs fastest."""
    models = request.models
    biases: Sequence[Bias] = ()
    if question.measure.is_parameter:
        request = replace(request, drift=False)
    elif len(models.records) == 1 and models.leader.biases:
        biases = models.leader.biases
        request = replace(request, models=models._replace(records=[models.leader.uncorrected()]))

    flags, parts = zip(*question.parts(), strict=True)
    answers = [_answers(request, part, biases) for part in parts]
    if len(parts) == 1:
        return answers[0]
    _, rows = np.nonzero(flags)
    return Answers.joined(answers).select(rows.argsort())


def _answers(request: Request, question: Question, biases: Sequence[Bias]) -> Answers:
    """Take one part of a question through every step."""
    models = request.models
    if question.measure is MEAN and _lacks_digits(models, question, 0).any():  # its integral would only chase noise
        raise ValueError(
            "The model's _cumulative_hazard has lost its digits by that age, so the mean life left cannot be found. "
            "Write it with log1p, expm1 or logaddexp, or give an earlier conditional_after."
        )
    quantities = question.quantities(models)
    estimates = point_estimates(models, question, quantities)
    if question.is_band and request.method == "auto":
        answers = band_answers(request, quantities, question.at, estimates)
    else:
        answers = request.answers(quantities, np.arange(estimates.size), estimates)
    if len(quantities) > 1:
        answers = _around_the_estimate(answers, request.z)
    if question.versus:
        answers = _without_the_undefined(answers, question)
    answers = _with_doubts(answers, question, models)
    if request.drift_size:
        answers = drift.with_drift(request, question, quantities, answers)
    if biases:
        answers = _corrected(request, question, quantities, answers, biases)
    return answers


@quiet
def point_estimates(models: Models, question: Question, quantities: Sequence[Quantity]) -> Array:
    """Return a single model's estimates from the same links as its limits, and an average's from its curve."""
    is_average = len(quantities) > 1
    is_mean = question.measure in (MEAN, AREA)
    if question.versus or is_mean or not is_average:
        every = np.arange(question.index.size)
        pairs = zip(quantities, models.records, strict=True)
        links = np.array([quantity.at_estimate(model.reported, every).value for quantity, model in pairs])
        if question.versus:
            _check_contrast(question.measure, links, models)
        separate = list(map(answers_at, quantities, links))
        if not is_average:
            return separate[0]
        is_endless: Any = np.isinf(separate).any(axis=1)
        if is_mean and is_endless.any():
            warn(
                f"The mean is infinite under {models.named(is_endless)}, which hold {models.weights @ is_endless:.2g} "
                "of the weight, and so it is for the average. Ask for the 'restricted_mean' up to a finite horizon."
            )
    return question.from_curves(models)[0]


def _check_contrast(measure: Measure, links: Array, models: Models) -> None:
    is_open: Any = ~np.isfinite(links).all(axis=1)
    is_quantile = measure in (QUANTILE, MEDIAN)
    if is_quantile:
        is_open &= [bool(model.family.plateaus) for model in models.records]
    if not is_open.any():
        return
    where = f"under {models.named(is_open)}" if models.names else "here"
    if measure in (MEAN, AREA):
        raise ValueError(
            f"A mean is infinite or negative {where}, so this contrast does not exist. "
            "Compare the 'restricted_mean' up to a finite horizon, or a 'quantile'."
        )
    if is_quantile:
        raise ValueError(
            f"A quantile is 0 or infinite {where}, as when too few ever fail, so this contrast does not exist. "
            "Compare the 'survival_function' or the 'restricted_mean' up to a finite horizon."
        )


def _around_the_estimate(answers: Answers, z: Array) -> Answers:
    """A model that is too light to move a tail area can still move the mean curve past a limit."""
    estimate, lower, upper, *_ = answers
    lower_z, upper_z = z
    if lower_z < 0:
        lower = np.where(estimate < lower, estimate, lower)
    if upper_z > 0:
        upper = np.where(estimate > upper, estimate, upper)
    return answers._replace(lower=lower, upper=upper)


def _without_the_undefined(answers: Answers, question: Question) -> Answers:
    """Give no limits to a contrast that has no value."""
    is_undefined = np.isnan(answers.estimate)
    if is_undefined.any():
        which = cautions.named(is_undefined, question.index, question.measure.name)
        warn(
            f"Some contrasts are NaN: {which}. Both sides are 0 or infinite there, as at time 0, or a ratio has a "
            "negative side. Leave those values out of `at`."
        )
        answers.lower[is_undefined] = answers.upper[is_undefined] = np.nan
        answers.doubts[is_undefined] = 0
    return answers


def _with_doubts(answers: Answers, question: Question, models: Models) -> Answers:
    """Doubt the delta limits that turn back along a curve, and the answers at which a user's function is rough."""
    direction = question.measure.direction
    if direction and answers.methods <= LINEAR_METHODS and not (question.versus or question.paired):
        curves = answers.limits.reshape(-1, question.at.size, 2)
        answers = answers.doubted(Doubt.NONLINEAR, turns_back(curves, question.at, direction).reshape(-1, 2))

    spans: Array | float = 0.0  # from each subject's age to the time that the answer is about
    if question.is_life:
        spans = answers.estimate
    elif question.measure.argument == "time":
        spans = np.resize(question.at, question.index.size)
    return answers.doubted(Doubt.IMPRECISE, _lacks_digits(models, question, spans)[:, None])


def _lacks_digits(models: Models, question: Question, spans: Array | float) -> Array:
    """Flag the answers for which some model's own function cannot be trusted: at their ages, or after their spans."""
    flags = np.zeros(question.index.size, bool)
    for model, subjects in zip(models.records, question.subjects, strict=True):
        if model.family.may_lose_digits and not question.measure.is_parameter:
            groups = np.arange(flags.size) // (1 if question.paired else question.at.size)
            units = subjects.cohort(model.reported.beta, groups, 0).units
            for t in (units.age, units.age + np.reshape(spans, (-1, 1))):
                is_inside = (t > 0) & (t < np.inf)
                flags |= (is_inside & ~model.family.has_digits(units.theta, t)).any(axis=1)
    return flags


def _corrected(
    request: Request, question: Question, quantities: Sequence[Quantity], answers: Answers, biases: Sequence[Bias]
) -> Answers:
    """Move the maximum likelihood answers by their own bias, and delta limits with them. Other limits allow for it."""
    bias = AnswerBias(request.models.leader.reported, biases)
    moved, is_uncorrected = bias.corrected(quantities[0], np.column_stack([answers.estimate, answers.limits]))
    estimate, *limits = within_range(quantities, moved.T)
    moves_too = request.is_closed & (request.method == "delta")
    lower, upper = np.where(moves_too, np.transpose(limits), answers.limits).T
    if is_uncorrected.any():
        warn(
            f"The bias of {cautions.named(is_uncorrected, question.index, question.measure.name)} is too large to "
            "estimate, so the result shown is the uncorrected MLE. The data say little about this answer: report its "
            "limits."
        )
    return answers._replace(estimate=estimate, lower=lower, upper=upper)
