"""Widen the limits of answers and forecasts that need the hazard past the time at which follow-up thins."""

from collections.abc import Sequence

import numpy as np

from ...core.inference.forecast import Fleet, panel
from ...core.inference.quantities.drift import FAILURE_SCALE, OWN_SHARE, Scale, widened
from ...core.inference.quantities.measures import AREA, DENSITY, FAILURE, HAZARD, MEAN, MEDIAN, QUANTILE
from ...core.numerics.arrays import Array, quiet
from ..questions import Question, tabulate
from ..record import Models
from .request import Request, within_range

# How many shifts of the hazard are tried. Most answers move one way with it, so its two ends are enough.
_AT_ENDS = 2
_FOR_A_PEAK = 13  # a density, or a later period's count, peaks in between: a great drift leaves few to fail
_FOR_A_BEND = 5  # a contrast, or the hazard of a mixed group, can turn gently


def last_age_needed(question: Question, estimates: Array) -> Array:
    """Return the greatest age at which any answer needs the hazard, for each line of estimates."""
    oldest = question.subjects[0].ages.max()
    if question.measure in (QUANTILE, MEDIAN) and not question.versus:
        return np.asarray(oldest + estimates.max(axis=-1))
    needs_all = question.measure in (QUANTILE, MEDIAN, MEAN, AREA)
    return np.full(estimates.shape[:-1], np.inf if needs_all else oldest + question.at.max())


@quiet
def with_drift(request: Request, question: Question, table: Array) -> Array:
    """Return a table of answers with wider limits, which still lie in the answers' range."""
    models = request.models
    if last_age_needed(question, table[:, 0]) <= models.records[0].onset.time:
        return table
    sources = [models.drifting(_shifts(request, _n_shifts(question)))]
    if question.versus:
        own = OWN_SHARE * _shifts(request, _AT_ENDS)
        sources += [models.drifting(own, 0 * own), models.drifting(0 * own, own)]
    wider = _widened(request, table, [question.from_curves(lines) for lines in sources], question.drift_scale)
    wider[:, 1:] = within_range(wider[:, 1:], question.quantities(models))
    if question.measure in (QUANTILE, MEDIAN) and not question.versus:
        # Whether a life ends before the start does not depend on drift, so drift takes no limit below it.
        until_start = models.records[0].onset.time - question.subjects[0].ages.max()
        wider[:, 1] = np.maximum(wider[:, 1], np.minimum(table[:, 1], until_start))
    return wider


def _n_shifts(question: Question) -> int:
    if question.measure is DENSITY:
        return _FOR_A_PEAK
    is_of_survivors = question.measure is HAZARD and question.subjects[0].shares is not None
    return _FOR_A_BEND if question.versus or is_of_survivors else _AT_ENDS


def _shifts(request: Request, count: int) -> Array:
    """Return a column of shifts, from as far down to as far up as the limits' level goes."""
    return np.asarray(request.drift_size * np.abs(request.z).min() * np.linspace(-1, 1, count)[:, None])


def _widened(request: Request, table: Array, sources: Sequence[Array], scale: Scale) -> Array:
    """Widen the closed limits. Each independent source of drift has its lines of answers."""
    table = table.copy()
    for side in np.flatnonzero(np.isfinite(request.z) & (request.z != 0)):
        table[:, 1 + side] = widened(table[:, 1 + side], table[:, 0], sources, np.sign(request.z[side]), scale)
    return table


@quiet
def count_with_drift(request: Request, fleets: Sequence[Fleet], period: Array, counts: Array) -> Array:
    """Widen the limits of one expected count, as a share of the units at risk. A panel shows how far that drifts."""
    models = request.models
    starts, spans = fleets[0].spans(period)
    rows = np.flatnonzero(spans > starts)
    if not (fleets[0].subjects.ages + spans > models.records[0].onset.time)[rows].any():
        return counts
    total = fleets[0].counts[rows].sum()
    heaviest = Models(models.records[:1]).curve([fleets[0].select(rows).subjects])
    rows, weights = panel(rows, fleets[0].counts[rows], heaviest.log_survival(spans[rows, None])[:, 0])
    subjects = [fleet.select(rows).subjects for fleet in fleets]

    def link_of_share(lines: Models) -> Array:
        ends = np.column_stack([starts, spans])[rows]
        failed = tabulate(FAILURE.of_curve, lines, subjects, ends).reshape(-1, rows.size, 2)
        chances = failed[..., 1] - failed[..., 0] * (starts[rows] > 0)
        return FAILURE_SCALE.apply(np.minimum(chances @ weights / total, 1))

    shares = np.minimum(counts[None] / total, 1)
    panel_error = np.nan_to_num(FAILURE_SCALE.apply(shares[0, 0]) - link_of_share(models), posinf=0, neginf=0)
    drifted = link_of_share(models.drifting(_shifts(request, _FOR_A_PEAK if starts.any() else _AT_ENDS)))
    shares = _widened(request, shares, [FAILURE_SCALE.invert(drifted[:, None] + panel_error)], FAILURE_SCALE)
    return np.array([counts[0], *np.where(np.isfinite(request.z), np.round(shares[0, 1:] * total), counts[1:])])
