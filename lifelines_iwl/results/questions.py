"""What is asked of a model: a quantity, where, and for whom."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..core.inference.quantities import measures
from ..core.inference.quantities.base import Difference, Prediction, Quantity, Ratio, prediction
from ..core.inference.quantities.cohort import Subjects
from ..core.inference.quantities.curves import Curve
from ..core.inference.quantities.drift import LOG_SCALE, PLAIN_SCALE, Scale
from ..core.inference.quantities.measures import Measure
from ..core.numerics.arrays import BLOCK, Array, blocks, quiet
from ..inputs.arguments import check_choice
from ..inputs.columns import read_column
from .record import FittedModel, Models

CONTRASTS = {"difference": Difference, "ratio": Ratio}
_DRIFT_SCALES = {"difference": PLAIN_SCALE, "ratio": LOG_SCALE}


def read_measure(name: str, models: Models) -> Measure:
    if name == measures.INCIDENCE.name and models.records[0].causes:
        return measures.INCIDENCE
    parameters = [parameter.name for model in models.records for parameter in model.parameters]
    if models.names and isinstance(name, str) and name.rstrip("_") in parameters:
        raise ValueError(
            f"An average has no {name!r}, since its models share no parameter. Ask it for a curve, a quantile or a "
            "mean, or ask one of the fitters in its `models`."
        )
    check_choice("quantity", name, (*(() if models.names else parameters), *measures.MEASURES))
    return measures.measure_named(name)


def read_at(measure: Measure, at: Any, models: Models, subjects: Subjects) -> tuple[Array, pd.Index]:
    """Return where to evaluate the measure, and the labels of those places."""
    name = measure.name
    if measure.argument is None:
        if at is not None:
            hints = {
                "mean": "For the mean life left at an age, pass conditional_after.",
                "median": "For another failed share, ask for the 'quantile'.",
            }
            raise ValueError(f"{name!r} does not take `at`. {hints.get(name, 'Leave it out.')}")
        if measure.is_parameter and subjects.ages.any():
            raise ValueError(f"{name!r} does not depend on age. Leave out conditional_after.")
        if measure.is_parameter and subjects.shares is not None:
            raise ValueError(f"An average curve has no {name!r}. Leave out average, or ask for a quantile or a curve.")
        return np.array([0.5 if measure is measures.MEDIAN else 0]), pd.Index([name], name="at")
    if at is None and measure.argument != "time":
        wanted = "the failed share, such as 0.1" if measure.argument == "share" else "the length of the horizon"
        raise ValueError(f"{name!r} needs `at`: {wanted}.")
    column = read_column("at", models.records[0].timeline if at is None else at)
    values = column.values
    if not values.size:
        raise ValueError("at is empty. Give at least one value.")
    if measure.argument == "share":
        column.refuse((values < 0) | (values > 1), "must be a failed share from 0 to 1", "Give 0.1 for the 10% life.")
    if measure.argument != "time" or models.has_positive_lives or subjects.ages.any():
        column.refuse(values < 0, "must not be negative", "Times count forward, from conditional_after if it is given.")
    return values, pd.Index(values, name="at")


@quiet
def tabulate(answer: Callable[[Curve, Array], Array], models: Models, subjects: Sequence[Subjects], at: Array) -> Array:
    """Return an answer for each case of `Models.curve` and each column of ``at``, in blocks that take little memory.

    ``at`` has a line for each case or each group, or one for all.
    """
    n_cases, group_size = models.n_lines * subjects[0].n_groups, subjects[0].group_size
    table = np.empty((at.shape[1], n_cases)).T  # each time's answers lie together, as a frame of curves has them
    for cases in blocks(n_cases, BLOCK // (np.clip(at.shape[1], 1, 8) * group_size)):
        curve = models.curve(subjects, cases)
        lines = np.arange(cases.start, cases.stop) % len(at) if len(at) > 1 else slice(None)
        for columns in blocks(at.shape[1], 2 * BLOCK // (curve.size * group_size)):
            table[cases, columns] = answer(curve, at[lines, columns])
    return table


class Question(NamedTuple):
    """A measure at each of ``at``, for each model's own ``subjects``, and perhaps against those in ``versus``.

    Every group is asked at every one of ``at``, unless they are ``paired``. ``index`` labels the answers.
    The limits of a question that ``is_band`` are along one curve, and may be interpolated.
    """

    measure: Measure
    at: Array
    index: pd.Index
    subjects: Sequence[Subjects]
    versus: Sequence[Subjects] = ()
    contrast: str = "difference"
    paired: bool = False
    is_band: bool = False

    @property
    def sides(self) -> list[Sequence[Subjects]]:
        return [side for side in (self.subjects, self.versus) if side]

    @property
    def common_age(self) -> float | None:
        """The age that all the subjects have reached, if they share one."""
        ages = self.subjects[0].ages
        return float(ages[0]) if ages.size and (ages == ages[0]).all() else None

    def parts(self) -> Iterator[tuple[Array, "Question"]]:
        """Split off the restricted means that have no horizon, which are another measure. Flag each part's answers."""
        is_endless = (self.at == np.inf) & (self.measure is measures.RESTRICTED_MEAN)
        if not is_endless.any():
            yield np.ones(self.index.size, bool), self
            return
        for measure, places in ((self.measure, ~is_endless), (measures.AREA, is_endless)):
            if places.any():
                rows = np.tile(places, self.index.size // places.size)
                subjects = [replace(own, ages=own.ages[places]) if self.paired else own for own in self.subjects]
                part = self._replace(measure=measure, at=self.at[places], index=self.index[rows], subjects=subjects)
                yield rows, part

    def quantities(self, models: Models) -> list[Quantity]:
        """Return the question as each model's function of its coefficients."""
        groups = np.arange(self.at.size) if self.paired else None
        from_zero = models.has_positive_lives and not self.measure.is_parameter

        def predicted(subjects: Subjects, model: FittedModel) -> Prediction:
            plain = prediction(self.measure, subjects, self.at, model.typical_theta, groups)
            return replace(plain, counted_from_zero=from_zero)

        sides = [list(map(predicted, side, models.records)) for side in self.sides]
        return list(map(CONTRASTS[self.contrast], *sides)) if self.versus else list(sides[0])

    @property
    def drift_scale(self) -> Scale:
        return _DRIFT_SCALES[self.contrast] if self.versus else self.measure.drift_scale

    @quiet
    def from_curves(self, models: Models) -> Array:
        """Return the answers that the models' curves give: (lines, answers)."""
        at = self.at[:, None] if self.paired else self.at[None]
        if self.measure.is_parameter:
            models = models.drifting(None)
        pairs = zip((models, models.other_side), self.sides, strict=False)
        sides = np.array([tabulate(self.measure.of_curve, lines, side, at) for lines, side in pairs])
        if models.has_positive_lives and not self.measure.is_parameter:
            sides = np.maximum(sides, 0)
        one, *other = sides.reshape(len(sides), models.n_lines, -1)
        if not other:
            return np.asarray(one)
        if self.contrast == "difference":
            return np.asarray(one - other[0])
        return np.where((one < 0) | (other[0] < 0), np.nan, one / other[0])
