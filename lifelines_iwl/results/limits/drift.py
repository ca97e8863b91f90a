"""Widen the limits of answers and forecasts that need the hazard past the time at which follow-up thins."""

from collections.abc import Sequence

import numpy as np

from ...core.inference.forecast import Fleet, panel
from ...core.inference.quantities.base import Quantity
from ...core.inference.quantities.drift import FAILURE_SCALE, OWN_SHARE, Scale, widened
from ...core.inference.quantities.measures import AREA, DENSITY, FAILURE, HAZARD, MEAN, MEDIAN, QUANTILE
from ...core.numerics.arrays import Array, quiet
from ..models import Models
from ..questions import Question
from ..tables import Answers
from .request import Request, within_range

# How many shifts of the hazard are tried. Most answers move one way with it, so its two ends are enough.
_AT_ENDS = 2
_FOR_A_PEAK = 13  # a density, or a later period's count, peaks in between: a great drift leaves few to fail
_FOR_A_BEND = 5  # a contrast, or the hazard of a mixed group, can turn gently


def _last_ages_needed(question: Question, estimates: Array) -> Array | float:
    """Return the greatest age at which each answer needs the hazard."""
    oldest = question.ages.max()
    if question.is_life:
        return oldest + estimates
    return np.inf if question.measure in (QUANTILE, MEDIAN, MEAN, AREA) else oldest + question.at.max()


@quiet
def with_drift(request: Request, question: Question, quantities: Sequence[Quantity], answers: Answers) -> Answers:
    """Return the answers with wider limits, which still lie in their range."""
    models = request.models
    onset = models.leader.onset
    start = np.repeat(onset.time, answers.estimate.size // np.size(onset.time))
    if np.all(_last_ages_needed(question, answers.estimate) <= start):
        return answers
    sources = [models.drifting(_shifts(request, _n_shifts(question)))]
    if question.versus:
        own = OWN_SHARE * _shifts(request, _AT_ENDS)
        none = np.zeros_like(own)
        sources += [models.drifting(own, none), models.drifting(none, own)]
    drifted = [_drifted_answers(question, lines, answers.estimate) for lines in sources]
    wider = _widened(request, answers.estimate, answers.limits.T, drifted, question.drift_scale)
    lower, upper = within_range(quantities, wider)
    if question.is_life:
        # Whether a life ends before the start does not depend on drift, so drift takes no limit below it.
        until_start = start - question.ages.max()
        lower = np.maximum(lower, np.minimum(answers.lower, until_start))
    return answers._replace(lower=lower, upper=upper)


def _drifted_answers(question: Question, lines: Models, estimates: Array) -> Array:
    """Return the answers under each line's drift. Along a curve, those at times before any start are the estimates."""
    if question.paired or question.measure.argument not in ("time", "horizon"):
        return question.from_curves(lines)
    is_late = question.ages.max() + question.at > np.min(lines.leader.onset.time)
    drifted = np.tile(estimates, (lines.n_lines, 1))
    drifted[:, np.resize(is_late, estimates.size)] = question._replace(at=question.at[is_late]).from_curves(lines)
    return drifted


def _n_shifts(question: Question) -> int:
    if question.measure is DENSITY:
        return _FOR_A_PEAK
    is_of_survivors = question.measure is HAZARD and question.subjects[0].shares is not None
    return _FOR_A_BEND if question.versus or is_of_survivors else _AT_ENDS


def _shifts(request: Request, count: int) -> Array:
    """Return a column of shifts, from as far down to as far up as the limits' level goes."""
    reach = request.drift_size * np.abs(request.z).min()
    return reach * np.linspace(-1, 1, count)[:, None]


def _widened(request: Request, estimate: Array, limits: Array, sources: Sequence[Array], scale: Scale) -> Array:
    """Widen the line of lower limits and that of upper ones. Each independent source of drift has lines of answers."""
    limits = limits.copy()
    for side in np.flatnonzero(request.is_closed & (request.z != 0)):
        limits[side] = widened(limits[side], estimate, sources, np.sign(request.z[side]), scale)
    return limits


@quiet
def count_with_drift(request: Request, fleets: Sequence[Fleet], period: Array, count: Answers) -> Answers:
    """Widen the limits of one expected count, as a share of the units at risk. A panel shows how far that drifts."""
    models = request.models
    fleet = fleets[0]
    starts, ends = fleet.spans(period)
    at_risk = np.flatnonzero(ends > starts)
    is_late = fleet.subjects.ages + ends > models.leader.onset.time
    if not is_late[at_risk].any():
        return count

    counts = fleet.counts[at_risk]
    total = counts.sum()
    heaviest = Models([models.leader]).curve([fleet.select(at_risk).subjects])
    rows, weights = panel(at_risk, counts, heaviest.log_survival(ends[at_risk, None]).ravel())

    def chances(lines: Models, rows: Array) -> Array:
        subjects = [own.select(rows).subjects for own in fleets]
        failed = lines.tabulate(FAILURE.of_curve, subjects, np.column_stack([starts[rows], ends[rows]]))
        by_start, by_end = failed.T.reshape(2, lines.n_lines, rows.size)
        return by_end - by_start * (starts[rows] > 0)

    def link_of_share(chances: Array) -> Array:
        return FAILURE_SCALE.apply(np.minimum(chances @ weights / total, 1))

    plain = chances(models, rows)
    shifts = _shifts(request, _FOR_A_PEAK if starts.any() else _AT_ENDS)
    shifted = plain.repeat(len(shifts), axis=0)
    shifted[:, is_late[rows]] = chances(models.drifting(shifts), rows[is_late[rows]])
    share = np.minimum(count.estimate / total, 1)
    panel_error = np.nan_to_num(FAILURE_SCALE.apply(share) - link_of_share(plain), posinf=0, neginf=0)
    drifted = FAILURE_SCALE.invert(link_of_share(shifted) + panel_error)
    limits = count.limits.T
    wider = _widened(request, share, np.minimum(limits / total, 1), [drifted[:, None]], FAILURE_SCALE)
    lower, upper = np.where(request.is_closed[:, None], np.round(wider * total), limits)
    return count._replace(lower=lower, upper=upper)
