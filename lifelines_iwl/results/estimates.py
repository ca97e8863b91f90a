"""One route from a question to a table: its estimates, their limits, drift, any correction, and the warnings."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from ..core.inference.answer_bias import AnswerBias
from ..core.inference.limits.doubts import Doubt
from ..core.inference.limits.linearity import turns_back
from ..core.inference.quantities.base import Quantity
from ..core.inference.quantities.measures import AREA, MEAN, MEDIAN, QUANTILE, Measure
from ..core.numerics.arrays import Array, quiet
from ..inputs.warn import warn
from .limits import cautions, drift
from .limits.bands import band_limits
from .limits.request import Request, answers_at, within_range
from .questions import Question
from .record import Models


def predict(request: Request, question: Question) -> pd.DataFrame:
    """Return the estimate and limits for each group at each of ``at``, which runs fastest."""
    measure, models = question.measure, request.models
    if measure.is_parameter:
        request = replace(request, drift=False)
    elif len(models.records) == 1 and models.records[0].biases:
        return _corrected(request, question)
    table = np.empty((question.index.size, 3))
    doubts = np.empty((question.index.size, 2), int)
    if measure is MEAN and _lacks_digits(models, question, table).any():  # its integral would only chase noise
        raise ValueError(
            "The model's _cumulative_hazard has lost its digits by that age, so the mean life left cannot be found. "
            "Write it with log1p, expm1 or logaddexp, or give an earlier conditional_after."
        )
    methods: set[str] = set()
    for rows, part in question.parts():
        quantities = part.quantities(models)
        estimates = _estimates(models, part, quantities)
        if question.is_band and request.method == "auto":
            limits = band_limits(request, quantities, part.at, estimates)
        else:
            limits = request.limits(quantities, np.arange(estimates.size))
        table[rows] = np.column_stack([estimates, limits.values])
        doubts[rows] = limits.doubts
        methods |= limits.methods
    if len(models.records) > 1:  # a model too light to move a tail area can still move the mean curve past a limit
        table[:, 1] = np.where((request.z[0] < 0) & (table[:, 0] < table[:, 1]), table[:, 0], table[:, 1])
        table[:, 2] = np.where((request.z[1] > 0) & (table[:, 0] > table[:, 2]), table[:, 0], table[:, 2])

    if question.versus and (is_undefined := np.isnan(table[:, 0])).any():
        table[is_undefined], doubts[is_undefined] = np.nan, 0
        warn(
            f"Some contrasts are NaN: {cautions.named(is_undefined, question.index, measure.name)}. Both sides are 0 "
            "or infinite there, as at time 0, or a ratio has a negative side. Leave those values out of `at`."
        )
    if methods <= {"delta", "student_t"} and measure.direction and not (question.versus or question.paired):
        curves = table[:, 1:].reshape(-1, question.at.size, 2)
        doubts |= Doubt.NONLINEAR.where(turns_back(curves, question.at, measure.direction)).reshape(-1, 2)
    if request.drift_size:
        for rows, part in question.parts():
            table[rows] = drift.with_drift(request, part, table[rows])
    doubts |= Doubt.IMPRECISE.where(_lacks_digits(models, question, table))[:, None]
    cautions.report(doubts, question.index, measure.name, models)
    contrast = question.contrast if question.versus else None
    return request.labelled(table, question.index, measure.name, methods, contrast=contrast, age=question.common_age)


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
        table[rows] = np.where(moves, within_range(moved, quantities), table[rows])
    if is_uncorrected.any():
        warn(
            f"The bias of {cautions.named(is_uncorrected, question.index, question.measure.name)} is too large to "
            "estimate, so the result shown is the uncorrected MLE. The data say little about this answer: report its "
            "limits."
        )
    frame[:] = table
    return frame


def _lacks_digits(models: Models, question: Question, table: Array) -> Array:
    """Flag the answers that lie at times where some model's own function cannot be trusted."""
    flags, argument = np.zeros(len(table), bool), question.measure.argument
    spans = np.zeros((len(table), 2))  # from each subject's age to itself, and to the time that the answer is about
    if question.measure in (QUANTILE, MEDIAN) and not question.versus:
        spans[:, 1] = table[:, 0]
    elif argument == "time":
        spans[:, 1] = np.resize(question.at, len(table))
    groups = np.arange(len(table)) // (1 if question.paired else question.at.size)
    for model, subjects in zip(models.records, question.subjects, strict=True):
        if model.family.may_lose_digits and not question.measure.is_parameter:
            units = subjects.cohort(model.reported.beta, groups, 0).units
            for t in units.age + spans.T[..., None]:
                flags |= (~model.family.has_digits(units.theta, t) & (t > 0) & (t < np.inf)).any(axis=1)
    return flags


@quiet
def _estimates(models: Models, question: Question, quantities: Sequence[Quantity]) -> Array:
    """Return a single model's estimates from the same links as its limits, and an average's from its curve."""
    if len(quantities) > 1 and not question.versus and question.measure not in (MEAN, AREA):
        return np.asarray(question.from_curves(models)[0])
    pairs = zip(quantities, models.records, strict=True)
    links = np.array([quantity(model.reported.beta, np.arange(quantity.size)).value for quantity, model in pairs])
    if question.versus:
        _check_contrast(question.measure, links, models)
    separate = list(map(answers_at, quantities, links))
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
