"""The models that answer a question together: one fit, an average, or random draws of either."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace
from itertools import compress
from math import prod
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import logsumexp

from ..core.estimation.onset import Onset
from ..core.inference.quantities.cohort import Subjects, distinct_rows
from ..core.inference.quantities.curves import Curve, ModelMean
from ..core.inference.quantities.drift import Drifted
from ..core.inference.quantities.incidence import CauseUnits, DriftedCause, DriftedCauses
from ..core.numerics.arrays import BLOCK, Array, blocks, quiet
from ..inputs.arguments import Drift
from ..inputs.columns import Table, read_ages
from ..inputs.covariates.encoding import Encoded
from .read_ahead import ReadAhead
from .record import FittedModel

LEAST_WEIGHT = 1e-6  # below which a model is left out of an average
_COLUMNS_AT_ONCE = 8  # the most for which a block of cases leaves room


class Models(NamedTuple):
    """The models that answer together, heaviest first. A single fit is the average of one, and needs no name.

    They can stand for several *lines* at once, such as random draws. Each line has its own row of ``betas``, which
    replace the reported coefficients of the one model that has weight; or of the ``shifts`` by which the hazard drifts.
    Those have a column for each group of subjects, or one for all. A contrast's other side has ``other_shifts``.
    """

    records: Sequence[FittedModel]
    weights: Array = np.ones(1)
    names: Sequence[str] = ()
    betas: Array | None = None
    shifts: Array | None = None
    other_shifts: Array | None = None
    turn: "Turn | None" = None

    @property
    def leader(self) -> FittedModel:
        """The heaviest model. All have the same rows, so it speaks for them on those."""
        return self.records[0]

    @property
    def has_positive_lives(self) -> bool:
        """Whether some model has no negative lives. A logistic's then count as failures at time 0."""
        return not all(model.family.time.is_signed for model in self.records)

    def named(self, flags: Sequence[bool] | Array) -> str:
        return ", ".join(compress(self.names, flags))

    def of_cause(self, cause: Hashable) -> "Models":
        """Return those whose curve is one minus a cause's cumulative incidence. None stands for any cause."""
        if cause is None:
            return self
        causes = self.leader.causes
        if cause not in causes:
            raise ValueError(f"Unknown cause {cause!r}. Choose from: {', '.join(map(repr, causes))}.")
        if len(causes) == 1:
            return self
        return self._replace(records=[replace(model, cause=cause) for model in self.records])

    def own_fits(self, cause: Hashable) -> "Models":
        """Return the models of one cause's own hazard, in which the other causes count as censored."""
        return Models([model.causes[cause] for model in self.records], self.weights)

    # Lines.

    @property
    def n_lines(self) -> int:
        lines = self.shifts if self.betas is None else self.betas
        return 1 if lines is None else len(lines)

    def member(self, number: int, betas: Array | None = None) -> "Models":
        """Give all the weight to one model."""
        weights = np.eye(self.weights.size)[number]
        return self._replace(weights=weights, betas=betas)

    def lines(self, which: slice | Array) -> "Models":
        tables = (self.betas, self.shifts, self.other_shifts)
        betas, shifts, other_shifts = (None if table is None else table[which] for table in tables)
        return Models(self.records, self.weights, self.names, betas, shifts, other_shifts)

    # Drift.

    def drifting(self, shifts: Array | None, other_shifts: Array | None = None) -> "Models":
        return self._replace(shifts=shifts, other_shifts=other_shifts)

    @property
    def other_side(self) -> "Models":
        return self if self.other_shifts is None else self.drifting(self.other_shifts)

    @property
    def onset(self) -> Onset:
        """Where drift starts. The models have the same rows, and a mean curve drifts as one."""
        onset = self.leader.onset
        if not onset.least_hazard:
            return onset
        hazards = np.array([model.onset.least_hazard for model in self.records])
        of_mean_curve = -logsumexp(-hazards, b=self.weights)
        return onset._replace(least_hazard=float(of_mean_curve))

    def drift_size(self, drift: Drift) -> float:
        """Return the size of the drift that these models have, which is 0 for none."""
        has_drift = drift.size and (drift.is_forced or self.leader.onset.thins)
        return drift.size if has_drift else 0.0

    # Subjects, and their curves.

    def subjects(
        self, frame: pd.DataFrame, ages: Any = None, ancillary: Table | None = None, *, average: bool = False
    ) -> list[Subjects]:
        """Return new rows as each regression's subjects. Models with the same terms share their matrices."""
        ages = read_ages("conditional_after", ages, len(frame))
        known: Encoded = {}
        each = [model.subjects_of(model.design_of(frame, ancillary, known), ages) for model in self.records]
        if not average:
            return each
        rows, shares = distinct_rows(each, self.leader.shares_in(frame))
        return [subjects.select(rows, shares) for subjects in each]

    def units_of(self, ages: Array) -> list[Subjects]:
        """Return units of these ages as the subjects of each model, which has no covariates."""
        return [model.subjects_of(model.mle.design, ages) for model in self.records]

    def curve(self, subjects: Sequence[Subjects], cases: slice = slice(None)) -> Curve:
        """Return the mean curve of some cases, which run through the groups for one line after another.

        Each model has its own ``subjects``, which are the same units.
        """
        first = subjects[0]
        shape = (self.n_lines, first.n_groups)
        lines: Array | slice = slice(None)
        groups: Array | slice = cases
        if self.n_lines > 1 or self.shifts is not None:
            numbers = np.arange(*cases.indices(prod(shape)))
            lines, groups = np.divmod(numbers, first.n_groups)

        curves = []
        for model, own in compress(zip(self.records, subjects, strict=True), self.weights):
            if self.betas is None:
                curves.append(own.rows_of(_of_groups(model.reported.beta, first.n_groups, groups), groups))
            else:
                curves.append(replace(own.rows_of(self.betas[lines], groups), is_rough=True))
        if self.shifts is None:
            return first.grouped(self._mean_of(curves))
        shifts = np.broadcast_to(self.shifts, shape)[lines, groups].repeat(first.group_size)[:, None]
        onset = self.onset
        if np.ndim(onset.time):
            onset = onset._replace(time=_of_groups(onset.time, first.n_groups, groups))
        if len(self.leader.causes) < 2:
            return first.grouped(Drifted.of(self._mean_of(curves), onset, shifts))
        # A mean of incidences does not tell the hazard of all the causes, so here each model drifts by itself.
        drifted = DriftedCause if isinstance(curves[0], CauseUnits) else DriftedCauses
        return first.grouped(self._mean_of([drifted.of(curve, onset, shifts) for curve in curves]))

    def _mean_of(self, curves: Sequence[Curve]) -> Curve:
        return curves[0] if len(curves) == 1 else ModelMean(self.weights[self.weights > 0], curves)

    @quiet
    def tabulate(self, answer: Callable[[Curve, Array], Array], subjects: Sequence[Subjects], at: Array) -> Array:
        """Return an answer for each case of `curve` and each column of ``at``, in blocks that take little memory.

        ``at`` has a line for each case or each group, or one for all.
        """
        if self.turn:
            return self._in_turn(self.turn, answer, subjects, at)
        n_lines, n_columns = at.shape
        n_cases = self.n_lines * subjects[0].n_groups
        group_size = subjects[0].group_size
        table = np.empty((n_columns, n_cases)).T  # each time's answers lie together, as a frame of curves has them
        cases_at_once = BLOCK // (np.clip(n_columns, 1, _COLUMNS_AT_ONCE) * group_size)
        for cases in blocks(n_cases, cases_at_once):
            curve = self.curve(subjects, cases)
            lines = slice(None) if n_lines == 1 else np.arange(cases.start, cases.stop) % n_lines
            for columns in blocks(n_columns, 2 * BLOCK // (curve.size * group_size)):
                table[cases, columns] = answer(curve, at[lines, columns])
        return table

    def _in_turn(
        self, turn: "Turn", answer: Callable[[Curve, Array], Array], subjects: Sequence[Subjects], at: Array
    ) -> Array:
        """Do `tabulate` for one draw, whose neighbours are likely to be asked the same."""
        own = subjects[int(self.weights.argmax())]
        arrays = [at, own.ages, np.asarray(own.shares, float)]
        for predictor in own.design.predictors:
            arrays += [predictor.columns, predictor.shifts]
        has_drift = self.shifts is not None
        question = (answer, self.leader.cause, has_drift, at.shape, *(array.tobytes() for array in arrays))

        def work_out(lines: slice) -> Array:
            some = turn.draws.lines(lines)._replace(records=self.records)
            some = some if has_drift else some.drifting(None)
            return some.tabulate(answer, subjects, at).reshape(some.n_lines, own.n_groups, at.shape[1])

        return turn.memory.answer(question, turn.line, work_out)


class Turn(NamedTuple):
    """The place of one ``line`` among ``draws`` that a user's function sees one after another."""

    draws: Models
    line: int
    memory: ReadAhead


def _of_groups(of_problems: Array, n_groups: int, groups: Array | slice) -> Array:
    """Give some groups of subjects the lines of their problems. A single problem's line serves them all."""
    if len(of_problems) == 1:
        return of_problems
    return of_problems.repeat(n_groups // len(of_problems), axis=0)[groups]
