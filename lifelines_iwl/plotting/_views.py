"""A fitted model seen beside its data."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from lifelines.fitters import BaseFitter, ParametricUnivariateFitter

from .._parallel import Work
from ..core.data.nonparametric import Steps, aalen_johansen, survival_steps
from ..core.data.rounding import Rounding, as_life_table
from ..core.data.sample import Sample
from ..core.inference.quantities.cohort import Subjects
from ..core.inference.quantities.measures import MEASURES
from ..core.numerics.arrays import Array, quiet
from ..fitters.base import ExactFitter, fitted_data
from ..fitters.faces.answering import Answering
from ..fitters.faces.marks import as_text
from ..fitters.flexible import as_exact
from ..fitters.third_party import fitted_exactly, is_fitted, models_of, require_rows, wald_band
from ..inputs.arguments import DriftOption
from ..inputs.warn import warn
from ..results import estimates
from ..results.limits.request import Request
from ..results.questions import Question
from ..results.record import TITLES

_MAX_POINTS = 2000


@dataclass(frozen=True, eq=False)
class Observed:
    """Rows, and their nonparametric estimate, which is made once however many plots show it."""

    sample: Sample
    group: str = ""  # the name of a regression's group, which may have no failure
    any_cause: Sample | None = None  # the same rows, if ``sample`` counts one of several causes
    rounding: Rounding | None = None

    @classmethod
    def of(cls, fitter: Any, rows: Array | slice = slice(None), *, group: str = "") -> "Observed":
        model = models_of(fitter).leader
        model.check_observable("This plot")
        sample = model.own_rows("This plot").select_rows(rows)
        if model.cause is None:
            return cls(sample, group, None, model.recording.rounding)
        if model.has_known_cause:
            raise ValueError(
                "These rows do not tell which failures were by the KnownHazard, so no cause can be drawn over them. "
                "Use survival_plot for any cause, or give estimate_plot a table of the 'cumulative_incidence'."
            )
        own = model.causes[model.cause].maximum("This plot")
        return cls(own.sample.select_rows(rows), group, sample, model.recording.rounding)

    def is_same(self, other: "Observed") -> bool:
        """Say whether these are one data set. Two groups are not, even if their times happen to be equal."""
        are_two_groups = self.group and other.group and self.group != other.group
        return not are_two_groups and self.sample.has_rows_of(other.sample)

    @cached_property
    def steps(self) -> Steps:
        whole, _ = as_life_table(self.any_cause or self.sample, self.rounding)
        steps = survival_steps(whole)
        if self.any_cause:
            steps = aalen_johansen(self.sample, self.any_cause, steps)
        if not steps.times.size:
            if self.group:
                return steps
            raise ValueError("The data hold no failure, so there is nothing to compare the fit with.")
        if not steps.converged:
            warn(
                "Turnbull's estimate had not quite converged, so the data's points in this plot may be slightly off. "
                "The fitted curves are not affected. Rounding the bounds helps it to converge."
            )
        later = self.sample.is_counted & (self.sample.entry >= steps.times[-1])
        if later.any() and not steps.survival[-1]:
            warn(
                f"The {self.name} estimate falls to 0 at time {steps.times[-1]:.4g}, where all the few units then at "
                f"risk failed, so it hides the {np.count_nonzero(later)} rows that entered later. The fit uses them. "
                "To compare it with them, fit again without the rows that end by that time."
            )
        return steps

    @property
    def is_exact(self) -> bool:
        """Whether every failure has an exact time."""
        return not self.sample.has_intervals

    @property
    def name(self) -> str:
        return "Aalen-Johansen" if self.any_cause else "Kaplan-Meier" if self.is_exact else "Turnbull"

    @property
    def start(self) -> float:
        """The earliest entry. The data say nothing about failures before it."""
        return float(self.sample.entry[self.sample.is_counted].min())

    @property
    def given(self) -> str:
        return f", given age {self.start:.3g}" if self.start else ""

    @property
    def end(self) -> float:
        return float(max(self.sample.lower[self.sample.is_counted].max(), self.steps.times.max(initial=0)))

    @property
    def has_plateau(self) -> bool:
        """Whether survivors were seen well past the last failure."""
        times, survival, _ = self.steps
        return bool(times.size and survival[-1] and self.end > 1.25 * times[-1])

    def first(self, early: float = 0.25) -> float:
        """Return a time a little before the first failure, at which a log axis can begin."""
        first = self.steps.times.min(initial=self.end)
        return self.start or first * max(early, (first / self.end) ** 0.25 if self.end > first else 0)

    def points(self) -> tuple[Array, Array]:
        """Return failure times and the cumulative hazard there, mid-step for exact times."""
        steps = self.steps
        survival = (steps.before + steps.survival) / 2 if self.is_exact else steps.survival
        rows = np.flatnonzero(survival > 1e-9)
        if rows.size > _MAX_POINTS:  # keep both ends, where a poor fit shows
            ranks = np.geomspace(1, rows.size / 2, _MAX_POINTS // 2).astype(int)
            rows = rows[np.unique(np.concatenate([ranks - 1, rows.size - ranks]))]
        return steps.times[rows], -np.log(survival[rows])


def name_of(fitter: BaseFitter, label: Any) -> str:
    name = str(label).removesuffix("_estimate").replace("InverseWeightedLindley", "IWL")
    record = getattr(fitter, "correction_", None)
    if record:
        name += f" ({TITLES[record.method]})"
    return as_text(name).lstrip("_")  # matplotlib would hide a leading underscore


def check_univariate(fitter: BaseFitter) -> ParametricUnivariateFitter:
    if not isinstance(fitter, ParametricUnivariateFitter):
        require_rows(fitter)
        raise TypeError(
            f"This plot needs a parametric univariate fitter, but was given {type(fitter).__name__}. "
            "Regressions and averages go to survival_plot, cdf_plot, hazard_plot and probability_plot."
        )
    if not is_fitted(fitter):
        raise ValueError(f"This {type(fitter).__name__} has not been fitted. Call fit first.")
    return fitter


class Limits(NamedTuple):
    """How a band is to be found, as in ``estimate``."""

    method: str = "auto"
    drift: DriftOption = "auto"


@dataclass(frozen=True, eq=False)
class View:
    """A fitted parametric univariate fitter and its data. ``label`` stands in for the fitter's."""

    fitter: ParametricUnivariateFitter
    data: Observed
    label: Any = None
    has_data: bool = True
    is_muted: bool = False
    model: str = ""  # for a regression, the two parts of its name
    group: str = ""

    note: str = ""  # which follows its name in a legend
    n_points = 400  # on a curve

    @classmethod
    def of(cls, fitter: "BaseFitter | View") -> "View":
        if isinstance(fitter, View):
            return fitter
        check_univariate(fitter)
        is_ours = isinstance(fitter, Answering)
        return cls(fitter, Observed.of(fitter) if is_ours else Observed(fitted_data(fitter).sample))

    @property
    def name(self) -> str:
        return name_of(self.fitter, self.fitter.label if self.label is None else self.label)

    @quiet
    def curve(self, rate: str, t: Array, start: float | None = None) -> Array:
        """Return the model's "hazard", or its "cumulative_hazard" since ``start``, by default the earliest entry."""
        start = self.data.start if start is None else start
        values = getattr(self.fitter, f"{rate}_at_times")(t).to_numpy()
        if start and rate != "hazard":
            return values - self.fitter.cumulative_hazard_at_times([start]).item()
        return values

    @quiet
    def band(self, rate: str, t: Array, limits: Limits, start: float | None = None) -> Array:
        """Return the limits on `curve`."""
        start = self.data.start if start is None else start
        if self._has_own_band(limits):
            return wald_band(self.fitter, rate, t, start)
        return EstimateView(fitted_exactly(self.fitter), self.data).band(rate, t, limits, start)

    def life(self, share: float) -> float:
        """Return the time by which this share of new units has failed."""
        return float(self.fitter.percentile(1 - share))

    def drift_from(self, limits: Limits) -> float | None:
        """Return the time from which `band` allows for drift."""
        return None if self._has_own_band(limits) else Request(models_of(self.fitter), drift=limits.drift).drift_from

    def _has_own_band(self, limits: Limits) -> bool:
        """Say whether this is another package's fitter, which has only Wald's band."""
        is_ours = isinstance(self.fitter, Answering) or isinstance(as_exact(self.fitter), ExactFitter)
        return not is_ours and limits.method in ("auto", "delta") and limits.drift in ("auto", False)


class EstimateView(View):
    """A model that is seen through the questions that it answers, as an average must be."""

    def subjects(self, age: float) -> list[Subjects]:
        """Return each model's units of this age."""
        return models_of(self.fitter).units_of(np.array([age], float))

    def _question(self, quantity: str, at: Array, age: float) -> Question:
        return Question(MEASURES[quantity], at, pd.Index(at, name="at"), self.subjects(age), is_band=True)

    def values(self, quantity: str, at: Array, age: float) -> Array:
        models = models_of(self.fitter)
        question = self._question(quantity, at, age)
        return estimates.point_estimates(models, question, question.quantities(models))

    def life(self, share: float) -> float:
        return float(self.values("quantile", np.array([share]), 0)[0])

    def curve(self, rate: str, t: Array, start: float | None = None) -> Array:
        start = self.data.start if start is None else start
        return self.values(rate, np.maximum(t - start, 0), start)

    def band(self, rate: str, t: Array, limits: Limits, start: float | None = None) -> Array:
        start = self.data.start if start is None else start
        request = Request(models_of(self.fitter), limits.drift, limits.method, work=Work(rng=0))  # a figure must repeat
        table = estimates.answer(request, self._question(rate, np.maximum(t - start, 0), start))
        return table[["lower", "upper"]].to_numpy().T
