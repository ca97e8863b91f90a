"""Random lifetimes from a fitted model, and random answers from its uncertainty."""

import numpy as np
import pandas as pd

from ..core.inference.quantities.cohort import Subjects
from ..core.inference.quantities.curves import Curve
from ..core.inference.resampling import samples
from ..core.numerics.arrays import Array, blocks
from ..model.record import FittedModel, Models
from ..validation.arguments import MAX_RESAMPLES, Seed, Work, check_cells, check_count, check_rng
from ..validation.warn import warn
from . import resamples
from .questions import Question, tabulate


def check_size(n_draws: int, n_columns: int) -> None:
    check_cells(n_draws * n_columns, f"{n_draws:,} draws of {n_columns:,} values pass", "Draw fewer at a time.")


def of_models(models: Models, n_draws: int, rng: np.random.Generator) -> list[Array]:
    """Return the numbers of the draws that fall to each model."""
    chosen = rng.choice(models.weights.size, n_draws, p=models.weights)
    return [np.flatnonzero(chosen == number) for number in range(models.weights.size)]


def lifetimes(model: FittedModel, subjects: Subjects, n_draws: int, rng: np.random.Generator) -> Array:
    """Return the life left to each subject: (draws, subjects)."""

    def draw(curve: Curve, columns: Array) -> Array:
        return curve.time_left(-rng.standard_exponential((columns.size, curve.size)).T)

    return tabulate(draw, Models([model]).curve, [subjects], np.zeros((1, n_draws))).T


def answers(models: Models, question: Question, n_draws: int, rng: Seed) -> pd.DataFrame:
    generator = check_rng(rng)
    check_size(check_count("n_draws", n_draws, 1, MAX_RESAMPLES), question.index.size)
    table = np.empty((n_draws, question.index.size))
    parts = [(rows, part.quantities(models)) for rows, part in question.parts()]
    n_invalid = 0
    for number, chosen in enumerate(of_models(models, n_draws, generator)):
        if not chosen.size:
            continue
        betas = _coefficients(models.records[number], chosen.size, generator)
        sides = (side[number].is_valid(betas).all(axis=1) for side in question.sides)
        n_invalid += int(np.sum(~np.all(list(sides), axis=0)))
        for rows, quantities in parts:
            quantity = quantities[number]
            for block in blocks(chosen.size, 2**16 // quantity.size):
                which = np.tile(np.arange(quantity.size), len(betas[block]))
                links = quantity(betas[block].repeat(quantity.size, axis=0), which).value
                table[np.ix_(chosen[block], rows)] = quantity.back(links, which).reshape(-1, quantity.size)
    if n_invalid:
        warn(
            f"In {n_invalid} of the {n_draws} draws, the spline is no distribution for some row, since its cumulative "
            "hazard falls somewhere. Do not trust the extreme draws. Ask about rows more like the fitted ones, or "
            "refit without covariates on the spline's slopes."
        )
    elif np.isnan(table).any():
        warn(
            "Some drawn contrasts are NaN, because both sides are 0 or infinite, or a ratio has a negative side. "
            "Compare the 'survival_function' or the 'restricted_mean' at positive, finite times."
        )
    return pd.DataFrame(table, pd.RangeIndex(n_draws, name="draw"), question.index, copy=False)


def _coefficients(model: FittedModel, n_draws: int, rng: np.random.Generator) -> Array:
    fit = model.with_covariance()
    if fit.edge is None:
        return samples.normal_draws(fit, n_draws, rng)
    logit_variance = np.trace(fit.covariance[0, fit.edge.places, fit.edge.places])
    if logit_variance <= 1 and not (model.effective and model.effective.is_near_edge):
        return samples.normal_draws(fit, n_draws, rng)
    purpose = "drawing from a weakly known cured share"
    replicates = resamples.replicate("cases", model.maximum("A draw"), purpose, Work(max(n_draws, 20), rng))
    return replicates[np.arange(n_draws) % len(replicates)]
