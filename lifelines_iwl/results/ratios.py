"""Hazard ratios and time ratios, for the regressions that have them."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ..core.families.laws.gamma import GammaPower
from ..core.families.laws.generalised_gamma import GENERALISED_GAMMA
from ..core.families.laws.gompertz import GOMPERTZ
from ..core.families.laws.spline import Spline
from ..core.families.location_scale import WEIBULL, LocationScale
from ..core.families.parameters import SHAPE
from ..core.inference.answer_bias import AnswerBias
from ..core.inference.quantities.base import ScaledRatios
from ..core.numerics.arrays import Array, quiet
from ..inputs.arguments import check_choice
from ..inputs.covariates.encoding import INTERCEPT
from .limits import cautions
from .limits.request import Request
from .models import Models
from .record import FittedModel
from .tables import Answers

_CONTRASTS = {"hazard": '"hazard", times', "time": '"median"'}


def meaning_of_coefficients(model: FittedModel) -> str | None:
    """Say which ratio exp(coef) of the first parameter is, by the family alone: "time", "hazard", "odds" or None."""
    family = model.family
    if isinstance(family, Spline):
        return None if family.scale == "normal" else family.scale
    if family is GOMPERTZ:
        return "hazard"
    stretches_time = isinstance(family, LocationScale | GammaPower) or family is GENERALISED_GAMMA
    return "time" if stretches_time and not family.time.is_signed else None


def described(model: FittedModel) -> str:
    """Say, for a printed summary, what exp(coef) of the first parameter is."""
    meaning = None if _obstacle(model) else meaning_of_coefficients(model)
    words = {"time": "a time ratio", "hazard": "a hazard ratio", "odds": "an odds ratio of having failed"}
    return words[meaning] if meaning else "not read as a time or hazard ratio"


def _obstacle(model: FittedModel) -> str | None:
    """Return what in the design keeps any ratio from being the same for all rows and times."""
    first, _ = model.names[0]
    if (first, INTERCEPT) not in model.names:
        return "it has no intercept, so a coefficient need not compare two rows"
    others = (
        part for axis, part in enumerate(model.as_regression.layout.predictors) if axis != model.family.primary_axis
    )
    has_other_terms = any(name != first and term != INTERCEPT for name, term in model.names)
    if has_other_terms or any(part.has_shifts for part in others):
        return "its other parameters differ from row to row too"
    return None


@quiet
def ratios(request: Request, kind: str) -> pd.DataFrame:
    """Answer a call of ``estimate_ratios``."""
    check_choice("kind", kind, _CONTRASTS)
    model = request.models.leader
    meaning = meaning_of_coefficients(model)
    is_converted = kind == "hazard" and model.family is WEIBULL
    reason = _obstacle(model)
    if kind != meaning and not is_converted:
        reason = f"its covariates are not known to multiply the {kind} by a constant"
    if reason:
        raise ValueError(
            f"This {model.name} regression has no table of {kind} ratios, because {reason}. Compare two rows instead: "
            f'estimate(row, {_CONTRASTS[kind]}, versus=other_row, contrast="ratio").'
        )
    terms = model.names.get_level_values(1)
    is_slope = terms != INTERCEPT
    if not is_slope.any():
        raise ValueError("This regression has no covariates, and so no ratios. Fit it with a formula.")

    terms = terms[is_slope]
    is_tested = ~np.isnan(model.standard_errors[is_slope])
    columns = np.full((4, terms.size), np.nan)
    columns[0] = 1  # where a penalty holds a coefficient at 0
    methods: frozenset[str] = frozenset()
    if is_tested.any():
        matrix = model.parametrisation.matrix[is_slope][is_tested]
        found = _tested(request, _ratios_of(model, matrix, is_converted))
        cautions.report(found.doubts, terms[is_tested], f"{kind} ratio", request.models)
        columns[:, is_tested] = found.estimate, found.lower, found.upper, found.deviates
        methods = found.methods
    estimates, lower, upper, deviates = columns
    table = request.table(Answers(estimates, lower, upper, np.empty(0), methods), terms, kind, "ratio")
    table["p"] = request.p_values(deviates)
    return table


def _tested(request: Request, quantity: ScaledRatios) -> Answers:
    """A corrected fit's log ratios lose their own bias, as its other answers do. Delta limits move with them."""
    model = request.models.leader
    if model.biases:
        request = replace(request, models=Models([model.uncorrected()]))
    mle = request.models.leader.reported
    every = np.arange(quantity.size)
    estimates = np.exp(quantity.at_estimate(mle, every).value)
    factor = np.ones(quantity.size)
    if model.biases:
        corrected, _ = AnswerBias(mle, model.biases).corrected(quantity, estimates[:, None])
        factor = corrected[:, 0] / estimates
    move = factor if request.method == "delta" else np.ones(quantity.size)
    found = request.answers([quantity], every, estimates, 1 / move)
    return found._replace(estimate=estimates * factor, lower=found.lower * move, upper=found.upper * move)


def _ratios_of(model: FittedModel, matrix: Array, is_converted: bool) -> ScaledRatios:
    """A Weibull's log hazard ratio is its log time ratio times minus the shape."""
    design = model.mle.design
    if not is_converted:
        return ScaledRatios(matrix, np.zeros(design.size), 0.0)
    return ScaledRatios(-matrix, design.ones[SHAPE], design.offsets[SHAPE])
