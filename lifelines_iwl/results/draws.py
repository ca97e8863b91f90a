"""Random lifetimes from a fitted model, and random answers from its uncertainty."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, cast

import numpy as np
import pandas as pd
from numpy.random import Generator

from .._parallel import Work
from .._progress import progress
from ..core.estimation.population import Posterior
from ..core.inference.quantities.cohort import Subjects
from ..core.inference.quantities.drift import OWN_SHARE
from ..core.inference.quantities.measures import time_left
from ..core.inference.resampling import samples
from ..core.numerics.arrays import Array, blocks
from ..inputs.arguments import (
    MAX_CELLS,
    MAX_RESAMPLES,
    DriftOption,
    Seed,
    check_cells,
    check_count,
    check_rng,
    read_drift,
)
from ..inputs.columns import Table, read_ages, read_frame
from ..inputs.data import check_pairing
from ..inputs.warn import warn
from .limits import resamples
from .models import Models
from .questions import Asked, Question, for_each_cause, read_question
from .record import FittedModel
from .tables import marked_net

_CELLS_AT_ONCE = 2**20
_FEWEST_REFITS = 20


def check_size(n_draws: int, n_columns: int) -> None:
    check_cells(n_draws * n_columns, f"{n_draws:,} draws of {n_columns:,} values pass", "Draw fewer at a time.")


def own_stream(models: Models, rng: Seed) -> Generator:
    """Return a generator that depends on the fit as well as the seed, so that different fits' draws are independent."""
    seed = int(check_rng(rng).integers(2**63))
    return np.random.default_rng([seed, *(model.fingerprint for model in models.records)])


def _of_models(models: Models, n_draws: int, rng: Generator) -> list[Array]:
    """Return the numbers of the draws that fall to each model."""
    chosen = rng.choice(models.weights.size, n_draws, p=models.weights)
    return [np.flatnonzero(chosen == number) for number in range(models.weights.size)]


def _shifts(models: Models, drift: DriftOption, shape: tuple[int, ...], rng: Generator) -> Array | None:
    """Draw shifts of the hazard from a stream of their own, so that drift changes no draw before its start."""
    size = models.drift_size(read_drift(drift))
    if not size:
        return None
    (stream,) = rng.spawn(1)
    return size * stream.standard_normal(shape)


def lifetimes(
    models: Models, df: Table | None, n: int, conditional_after: Any, drift: DriftOption, rng: Seed
) -> pd.DataFrame:
    """Answer a call of ``draw_lifetimes``, with a column for each row of covariates, or just one without any."""
    generator = own_stream(models, rng)
    check_count("n", n, 1, MAX_CELLS)
    if models.leader.regression:
        check_pairing(df, conditional_after=conditional_after)
        frame = read_frame(df)
        check_size(n, len(frame))
        labels = frame.index
        subjects = models.subjects(frame, conditional_after)
    else:
        labels = pd.RangeIndex(1)
        subjects = models.units_of(read_ages("conditional_after", conditional_after, n))

    lives = np.empty((n, labels.size))
    shifts = _shifts(models, drift, (n, 1), generator)
    for model, own, chosen in zip(models.records, subjects, _of_models(models, n, generator), strict=True):
        drifted = Models([model]).drifting(shifts).lines(chosen)
        if model.regression:
            lives[chosen] = _lives(drifted, own, chosen.size, generator)
        else:  # each draw is a unit of its own age, so all are drawn as one line
            units = replace(own, ages=own.ages[chosen])
            one_line = drifted.drifting(None if drifted.shifts is None else drifted.shifts.T)
            lives[chosen] = _lives(one_line, units, 1, generator).T
    if models.has_positive_lives:
        np.maximum(lives, 0, out=lives)
    drawn = pd.DataFrame(lives, pd.RangeIndex(n, name="draw"), labels, copy=False)
    return marked_net(drawn, models.leader.is_net)


def _lives(model: Models, subjects: Subjects, n_lines: int, rng: Generator) -> Array:
    """Return the life left to each subject: (lines, subjects). Any drift has its shifts for each line."""
    lives = np.empty((n_lines, subjects.n_groups))
    for block in blocks(n_lines, _CELLS_AT_ONCE // max(subjects.n_groups, 1)):
        log_survival = -rng.standard_exponential(lives[block].shape)
        if model.shifts is None:
            lives[block] = model.tabulate(time_left, [subjects], log_survival.T).T
        else:
            one_by_one = model.lines(block).tabulate(time_left, [subjects], log_survival.reshape(-1, 1))
            lives[block] = one_by_one.reshape(log_survival.shape)
    return lives


def members(
    models: Models, n_draws: int, drift: DriftOption, rng: Generator, *, is_contrast: bool = False
) -> Iterator[tuple[Array, Models]]:
    """Draw models with their coefficients and drift. Yield the numbers of a model's draws, and those as lines."""
    shifts = _shifts(models, drift, (3, n_draws, 1), rng)
    if shifts is not None:
        shared, own, others = shifts
        models = models.drifting(shared)
        if is_contrast:
            models = models.drifting(shared + OWN_SHARE * own, shared + OWN_SHARE * others)
    for number, chosen in enumerate(_of_models(models, n_draws, rng)):
        if chosen.size:
            betas = _coefficients(models.records[number], chosen.size, rng)
            yield chosen, models.lines(chosen).member(number, betas)


def draw_estimates(models: Models, asked: Asked, n_draws: int, drift: DriftOption, rng: Seed) -> pd.DataFrame:
    """Answer a call of ``draw_estimates``."""

    def table_of(models: Models, rng: Seed) -> pd.DataFrame:
        return _answers(models, read_question(models, asked), n_draws, drift, rng)

    return for_each_cause(models, asked, rng, table_of, axis=1)


def _answers(models: Models, question: Question, n_draws: int, drift: DriftOption, rng: Seed) -> pd.DataFrame:
    generator = own_stream(models, rng)
    check_count("n_draws", n_draws, 1, MAX_RESAMPLES)
    check_size(n_draws, question.index.size)
    table = np.empty((n_draws, question.index.size))
    is_valid = np.ones(n_draws, bool)
    with progress(n_draws, "draw") as advance:
        for chosen, member in members(models, n_draws, drift, generator, is_contrast=bool(question.versus)):
            number = int(member.weights.argmax())
            for side in question.sides:
                is_valid[chosen] &= side[number].is_valid(cast(Array, member.betas)).all(axis=1)
            for rows, part in question.parts():
                for block in blocks(chosen.size, _CELLS_AT_ONCE // part.index.size):
                    table[np.ix_(chosen[block], rows)] = part.from_curves(member.lines(block))
            advance(chosen.size)
    if not is_valid.all():
        warn(
            f"In {np.sum(~is_valid)} of the {n_draws} draws, the spline is no distribution for some row, since its "
            "cumulative hazard falls somewhere. Do not trust the extreme draws. Ask about rows more like the fitted "
            "ones, or refit without covariates on the spline's slopes."
        )
    elif np.isnan(table).any():
        warn(
            "Some drawn contrasts are NaN, because both sides are 0 or infinite, or a ratio has a negative side. "
            "Compare the 'survival_function' or the 'restricted_mean' at positive, finite times."
        )
    drawn = pd.DataFrame(table, pd.RangeIndex(n_draws, name="draw"), question.index, copy=False)
    return marked_net(drawn, models.leader.is_net)


def _coefficients(model: FittedModel, n_draws: int, rng: Generator) -> Array:
    """Draw from the normal law of the estimate; or for a weakly known cured share, refit resampled cases."""
    if model.causes and not model.is_robust:
        return np.hstack([_coefficients(cause, n_draws, rng) for cause in model.fitted_causes])
    fit = model.with_covariance()
    if isinstance(fit, Posterior):
        return fit.draws(n_draws, rng)
    if not _has_weak_share(model):
        return samples.normal_draws(fit.without_rows() if model.causes else fit, n_draws, rng)
    if not model.has_rows:
        warn(f"The draws from {model.name} are rough: its cured share is weakly known. Draw from a fit with its rows.")
        return samples.normal_draws(fit, n_draws, rng)
    work = Work(max(n_draws, _FEWEST_REFITS), rng)
    replicates = resamples.replicate("cases", model.maximum("A draw"), "drawing from a weakly known cured share", work)
    return np.resize(replicates, (n_draws, fit.design.size))


def _has_weak_share(model: FittedModel) -> bool:
    fit = model.reported
    if fit.edge is None:
        return False
    logit_variance = np.trace(fit.covariance[0, fit.edge.places, fit.edge.places])
    return bool(logit_variance > 1 or fit.is_at_edge or (model.effective and model.effective.is_near_edge))
