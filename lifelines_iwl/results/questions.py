"""What is asked of a model: a quantity, where, and for whom."""

from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..core.inference.quantities import measures
from ..core.inference.quantities.base import Difference, Prediction, Quantity, Ratio, prediction
from ..core.inference.quantities.cohort import Subjects
from ..core.inference.quantities.discounting import discounted
from ..core.inference.quantities.drift import LOG_SCALE, PLAIN_SCALE, Scale
from ..core.inference.quantities.measures import Measure
from ..core.numerics.arrays import Array, quiet
from ..inputs.arguments import Seed, check_choice, check_flag, check_number, check_result_size, repeatable
from ..inputs.columns import Table, read_ages, read_column, read_frame
from ..inputs.data import check_pairing
from ..inputs.warn import warn
from .models import Models
from .record import FittedModel
from .tables import joined_attrs

CONTRASTS = {"difference": Difference, "ratio": Ratio}
_DRIFT_SCALES = {"difference": PLAIN_SCALE, "ratio": LOG_SCALE}
_CELLS_AN_ANSWER = 10  # of memory, for each model
_FEW_UNSEEN = 1e-3  # a share of units that fail before anyone is watched
_LEAST_DISCOUNT = 1e-100
_WITHOUT_AT = {
    "mean": "For the mean life left at an age, pass conditional_after.",
    "median": "For another failed share, ask for the 'quantile'.",
}


class Asked(NamedTuple):
    """A question in the user's own arguments. Only a regression has ``df`` and the three that follow it."""

    quantity: str
    at: Any = None
    conditional_after: Any = 0
    df: Table | None = None
    average: bool = False
    versus: Table | None = None
    contrast: str = "difference"
    cause: Hashable = None
    discount: float = 0.0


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
        return [self.subjects, self.versus] if self.versus else [self.subjects]

    @property
    def ages(self) -> Array:
        return self.subjects[0].ages

    @property
    def common_age(self) -> float | None:
        """The age that all the subjects have reached, if they share one."""
        oldest = float(self.ages.max())
        return oldest if self.ages.min() == oldest else None

    @property
    def is_life(self) -> bool:
        """Whether each answer is the time by which some share has failed."""
        return self.measure in (measures.QUANTILE, measures.MEDIAN) and not self.versus

    @property
    def drift_scale(self) -> Scale:
        return _DRIFT_SCALES[self.contrast] if self.versus else self.measure.drift_scale

    def parts(self) -> Iterator[tuple[Array, "Question"]]:
        """Split off the restricted means that have no horizon, which are another measure. Flag each part's answers."""
        is_endless = (self.at == np.inf) & (self.measure is measures.RESTRICTED_MEAN)
        if not is_endless.any():
            yield np.ones(self.index.size, bool), self
            return
        for measure, places in ((self.measure, ~is_endless), (measures.AREA, is_endless)):
            if places.any():
                rows = np.resize(places, self.index.size)
                part = self._replace(measure=measure, at=self.at[places], index=self.index[rows])
                if self.paired:
                    part = part._replace(subjects=[replace(own, ages=own.ages[places]) for own in self.subjects])
                yield rows, part

    def quantities(self, models: Models) -> list[Quantity]:
        """Return the question as each model's function of its coefficients."""
        groups = np.arange(self.at.size) if self.paired else None
        from_zero = models.has_positive_lives and not self.measure.is_parameter

        def predicted(subjects: Subjects, model: FittedModel) -> Prediction:
            plain = prediction(self.measure, subjects, self.at, model.typical_theta, groups)
            return replace(plain, counted_from_zero=from_zero)

        own = map(predicted, self.subjects, models.records)
        if not self.versus:
            return list(own)
        others = map(predicted, self.versus, models.records)
        return list(map(CONTRASTS[self.contrast], own, others))

    @quiet
    def from_curves(self, models: Models) -> Array:
        """Return the answers that the models' curves give: (lines, answers)."""
        own = self._of_side(models, self.subjects)
        if not self.versus:
            return own
        other = self._of_side(models.other_side, self.versus)
        if self.contrast == "difference":
            return own - other
        return np.where((own < 0) | (other < 0), np.nan, own / other)

    def _of_side(self, models: Models, subjects: Sequence[Subjects]) -> Array:
        at = self.at[:, None] if self.paired else self.at[None]
        if self.measure.is_parameter:
            models = models.drifting(None)
        answers = models.tabulate(self.measure.of_curve, subjects, at)
        if models.has_positive_lives and not self.measure.is_parameter:
            answers = np.maximum(answers, 0)
        return answers.reshape(models.n_lines, -1)


def read_question(models: Models, asked: Asked) -> Question:
    """Check what a user asks, and say it in the terms of these models."""
    question = _about_rows(models, asked) if models.leader.regression else _about_units(models, asked)
    _check_first_entry(question, models)
    return question


def _about_units(models: Models, asked: Asked) -> Question:
    """Without covariates there is one row. Several ages are paired with the values of ``at``."""
    if not np.ndim(asked.conditional_after):
        age = check_number("conditional_after", asked.conditional_after, 0, np.inf, "[)")
        return _about(models, asked, models.units_of(np.array([age])), n_groups=1)
    check_pairing(at=asked.at, conditional_after=asked.conditional_after)
    ages = read_ages("conditional_after", asked.conditional_after)
    measure, at, labels, *_ = _about(models, asked, models.units_of(ages), n_groups=1)
    if not ages.size or len({ages.size, at.size} - {1}) > 1:
        raise ValueError(f"conditional_after has {ages.size} values, but at has {at.size}. Give one for each.")
    ages, at, names = np.broadcast_arrays(ages, at, labels.to_numpy())
    index = pd.MultiIndex.from_arrays([ages, names], names=["conditional_after", "at"])
    return Question(measure, at, index, models.units_of(ages), paired=True)


def _about_rows(models: Models, asked: Asked) -> Question:
    check_choice("contrast", asked.contrast, CONTRASTS)
    check_pairing(asked.df, conditional_after=asked.conditional_after)
    average = check_flag("average", asked.average)
    frame = read_frame(asked.df)
    if asked.versus is None and asked.contrast != "difference":
        raise ValueError(f"contrast={asked.contrast!r} needs rows to compare with. Give them as `versus`.")
    versus = None if asked.versus is None else read_frame(asked.versus, "versus")
    if versus is not None and not average:
        frame, versus = _row_for_row(frame, versus)

    subjects = models.subjects(frame, asked.conditional_after, average=average)
    others = () if versus is None else models.subjects(versus, asked.conditional_after, average=average)
    rows = ["average"] if average else frame.index.to_flat_index()
    question = _about(models, asked, subjects, len(rows))
    index = pd.MultiIndex.from_product([rows, question.index], names=["row", "at"])
    return question._replace(index=index, versus=others, contrast=asked.contrast)


def _row_for_row(frame: pd.DataFrame, versus: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Repeat a single row, so that it is paired with each row of the other side."""
    if len(versus) == 1:
        return frame, versus.take([0] * len(frame))
    if len(frame) == 1:
        return frame.take([0] * len(versus)).set_axis(versus.index), versus
    if len(versus) != len(frame):
        raise ValueError(f"versus has {len(versus)} rows, but df has {len(frame)}. Give one, or one for each.")
    return frame, versus


def _about(models: Models, asked: Asked, subjects: list[Subjects], n_groups: int) -> Question:
    """Return the question for these subjects, with an index of its places alone."""
    measure = _with_discount(_read_measure(asked.quantity, models), asked.discount)
    if measure.argument is None:
        _check_without_at(measure, asked.at, subjects[0])
        at = np.array([0.5 if measure is measures.MEDIAN else 0])
        if measure.discount:  # such a mean is a restricted one without a horizon
            at = np.array([np.inf])
        index = pd.Index([measure.name], name="at")
    else:
        at = _read_at(measure, asked.at, models, subjects[0])
        index = pd.Index(at, name="at")
    check_result_size(n_groups, at.size, _CELLS_AN_ANSWER * len(subjects))
    return Question(measure, at, index, subjects)


def _read_measure(name: str, models: Models) -> Measure:
    if name == measures.INCIDENCE.name and models.leader.causes:
        return measures.INCIDENCE
    parameters = [parameter.name for model in models.records for parameter in model.parameters]
    if models.names:
        if str(name).rstrip("_") in parameters:
            raise ValueError(
                f"An average has no {name!r}, since its models share no parameter. Ask it for a curve, a quantile or "
                "a mean, or ask one of the fitters in its `models`."
            )
        parameters = []
    check_choice("quantity", name, [*parameters, *measures.MEASURES])
    return measures.measure_named(name)


def _with_discount(measure: Measure, discount: Any) -> Measure:
    rate = check_number("discount", discount, 0, np.inf, "[)")
    if not rate:
        return measure
    if measure not in (measures.MEAN, measures.RESTRICTED_MEAN):
        raise ValueError(f"discount is for the 'mean' and the 'restricted_mean'. Leave it out for {measure.name!r}.")
    check_number("a positive discount", rate, _LEAST_DISCOUNT, 1 / _LEAST_DISCOUNT, "[]")
    return discounted(measure, rate)


def _check_without_at(measure: Measure, at: Any, subjects: Subjects) -> None:
    name = measure.name
    if at is not None:
        raise ValueError(f"{name!r} does not take `at`. {_WITHOUT_AT.get(name, 'Leave it out.')}")
    if measure.is_parameter and subjects.ages.any():
        raise ValueError(f"{name!r} does not depend on age. Leave out conditional_after.")
    if measure.is_parameter and subjects.shares is not None:
        raise ValueError(f"An average curve has no {name!r}. Leave out average, or ask for a quantile or a curve.")


def _read_at(measure: Measure, at: Any, models: Models, subjects: Subjects) -> Array:
    is_time = measure.argument == "time"
    is_share = measure.argument == "share"
    if at is None and not is_time:
        wanted = "the failed share, such as 0.1" if is_share else "the length of the horizon"
        raise ValueError(f"{measure.name!r} needs `at`: {wanted}.")
    column = read_column("at", models.leader.timeline if at is None else at)
    values = column.values
    if not values.size:
        raise ValueError("at is empty. Give at least one value.")
    if is_share:
        column.refuse((values < 0) | (values > 1), "must be a failed share from 0 to 1", "Give 0.1 for the 10% life.")
    if not is_time or models.has_positive_lives or subjects.ages.any():
        column.refuse(values < 0, "must not be negative", "Times count forward, from conditional_after if it is given.")
    return values


def _check_first_entry(question: Question, models: Models) -> None:
    first_entry = models.leader.first_entry
    if counts_the_unseen(question, models, first_entry).any():
        warn(
            f"Nobody was watched before the age {first_entry:.4g}, but the {question.measure.name} asked for "
            "counts from an earlier one. So it rests on the model alone for the failures before that age. For "
            f"units like those that were seen, pass conditional_after={first_entry:.4g}, or a later age."
        )


def counts_the_unseen(question: Question, models: Models, first_entry: Array | float) -> Array:
    """Flag the rows whose answers count from an age at which nobody was watched, unless hardly any fail before that."""
    if not np.any(first_entry) or question.measure.is_parameter or question.measure is measures.HAZARD:
        return np.zeros(question.ages.size, bool)
    flags = []
    for side in question.sides:
        unwatched = np.maximum(first_entry - side[0].ages, 0)
        rows = [replace(subjects, shares=None) for subjects in side]
        unseen = models.tabulate(measures.FAILURE.of_curve, rows, unwatched[:, None]).ravel()
        flags.append((unwatched > 0) & (unseen > _FEW_UNSEEN))
    return np.concatenate(flags)


def for_each_cause(
    models: Models, asked: Asked, rng: Seed, table_of: Callable[[Models, Seed], pd.DataFrame], axis: int
) -> pd.DataFrame:
    """Return the table of the cause that was asked about. An incidence without one joins every cause's on an axis."""
    is_incidence = asked.quantity == measures.INCIDENCE.name
    if asked.cause is not None and not is_incidence:
        raise ValueError("cause is for the 'cumulative_incidence'. For a cause's own hazard, ask its own fitter.")
    causes = models.leader.causes
    if asked.cause is not None or not (is_incidence and causes):
        return table_of(models.of_cause(asked.cause), rng)

    seed = repeatable(rng)  # every cause gets the same draws
    tables = [table_of(models.of_cause(cause), seed) for cause in causes]
    whole = pd.concat(tables, axis=axis, keys=range(len(tables)), names=["cause"])
    whole.attrs = joined_attrs(tables)
    names = pd.Index(list(causes), tupleize_cols=False)  # pandas would read a tuple as several levels
    return whole.set_axis(whole.axes[axis].set_levels([names], level=[0]), axis=axis)
