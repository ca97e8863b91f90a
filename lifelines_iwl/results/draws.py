"""Random lifetimes from a fitted model, and random answers from its uncertainty."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from numpy.random import Generator

from .._parallel import Work
from ..core.inference.quantities.cohort import Subjects
from ..core.inference.quantities.curves import Curve
from ..core.inference.quantities.drift import OWN_SHARE
from ..core.inference.resampling import samples
from ..core.numerics.arrays import Array, blocks
from ..inputs.arguments import MAX_RESAMPLES, DriftOption, Seed, check_cells, check_count, check_rng, read_drift
from ..inputs.warn import warn
from .limits import resamples
from .questions import Question, tabulate
from .record import FittedModel, Models

_CELLS_AT_ONCE = 2**20


def check_size(n_draws: int, n_columns: int) -> None:
    check_cells(n_draws * n_columns, f"{n_draws:,} draws of {n_columns:,} values pass", "Draw fewer at a time.")


def own_stream(models: Models, rng: Seed) -> Generator:
    """Return a generator that depends on the fit as well as the seed, so that different fits' draws are independent."""
    seed = int(check_rng(rng).integers(2**63))
    return np.random.default_rng([seed, *(model.fingerprint for model in models.records)])


def of_models(models: Models, n_draws: int, rng: Generator) -> list[Array]:
    """Return the numbers of the draws that fall to each model."""
    chosen = rng.choice(models.weights.size, n_draws, p=models.weights)
    return [np.flatnonzero(chosen == number) for number in range(models.weights.size)]


def shifts(models: Models, drift: DriftOption, shape: tuple[int, ...], rng: Generator) -> Array | None:
    """Draw shifts of the hazard from a stream of their own, so that drift changes no draw before its start."""
    size = models.drift_size(read_drift(drift))
    return size * rng.spawn(1)[0].standard_normal(shape) if size else None


def lifetimes(model: FittedModel, subjects: Subjects, n_draws: int, rng: Generator, shifts: Array | None) -> Array:
    """Return the life left to each subject: (draws, subjects). ``shifts`` are as in `Models`, a line for each draw."""
    lives = np.empty((n_draws, subjects.n_groups))
    for block in blocks(n_draws, _CELLS_AT_ONCE // max(subjects.n_groups, 1)):
        log_survival = -rng.standard_exponential(lives[block].shape)
        if shifts is None:
            lives[block] = tabulate(_time_left, Models([model]), [subjects], log_survival.T).T
        else:
            drifted = Models([model]).drifting(shifts[block])
            one_by_one = tabulate(_time_left, drifted, [subjects], log_survival.reshape(-1, 1))
            lives[block] = one_by_one.reshape(log_survival.shape)
    return lives


def _time_left(curve: Curve, log_survival: Array) -> Array:
    return curve.time_left(log_survival)


def members(
    models: Models, n_draws: int, drift: DriftOption, rng: Generator, *, is_contrast: bool = False
) -> Iterator[tuple[Array, Models]]:
    """Draw models with their coefficients and drift. Yield the numbers of a model's draws, and those as lines."""
    drawn = shifts(models, drift, (3, n_draws, 1), rng)
    if drawn is not None:
        shared, own, others = drawn
        sides = (shared + OWN_SHARE * own, shared + OWN_SHARE * others) if is_contrast else (shared,)
        models = models.drifting(*sides)
    for number, chosen in enumerate(of_models(models, n_draws, rng)):
        if chosen.size:
            yield chosen, models.lines(chosen).member(number, _coefficients(models.records[number], chosen.size, rng))


def answers(models: Models, question: Question, n_draws: int, drift: DriftOption, rng: Seed) -> pd.DataFrame:
    generator = own_stream(models, rng)
    check_size(check_count("n_draws", n_draws, 1, MAX_RESAMPLES), question.index.size)
    table = np.empty((n_draws, question.index.size))
    n_invalid = 0
    for chosen, member in members(models, n_draws, drift, generator, is_contrast=bool(question.versus)):
        number, betas = int(member.weights.argmax()), np.asarray(member.betas)
        sides = (side[number].is_valid(betas).all(axis=1) for side in question.sides)
        n_invalid += int(np.sum(~np.all(list(sides), axis=0)))
        for rows, part in question.parts():
            for block in blocks(chosen.size, _CELLS_AT_ONCE // part.index.size):
                table[np.ix_(chosen[block], rows)] = part.from_curves(member.lines(block))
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


def _coefficients(model: FittedModel, n_draws: int, rng: Generator) -> Array:
    if model.causes and not model.is_robust:
        return np.hstack([_coefficients(cause, n_draws, rng) for cause in model.causes.values()])
    fit = model.with_covariance()
    if fit.edge is None:
        return samples.normal_draws(fit.without_rows() if model.causes else fit, n_draws, rng)
    logit_variance = np.trace(fit.covariance[0, fit.edge.places, fit.edge.places])
    is_weak = logit_variance > 1 or fit.is_at_edge or (model.effective and model.effective.is_near_edge)
    if is_weak and not model.has_rows:
        warn(f"The draws from {model.name} are rough: its cured share is weakly known. Draw from a fit with its rows.")
    if not (is_weak and model.has_rows):
        return samples.normal_draws(fit, n_draws, rng)
    purpose = "drawing from a weakly known cured share"
    replicates = resamples.replicate("cases", model.maximum("A draw"), purpose, Work(max(n_draws, 20), rng))
    return replicates[np.arange(n_draws) % len(replicates)]
