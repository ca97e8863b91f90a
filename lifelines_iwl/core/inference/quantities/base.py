"""Functions of the coefficients on an unbounded scale. Every interval method takes any of them."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ...estimation.estimate import Estimate
from ...estimation.parametrisation import Parametrisation
from ...families.parameters import SHAPE
from ...numerics.arrays import BLOCK, Array, blocks, lengths, quiet
from ...numerics.taylor import Taylor, concatenate
from . import links
from .cohort import VAST_HAZARD, Subjects
from .links import LinkFunction
from .measures import Measure


class Quantity(ABC):
    """``size`` numbered questions. Each has a *link*, a function of beta that rises with the answer."""

    size: int
    cost = 1  # roughly, curve evaluations for one question
    is_curved = False  # whether the link is too curved to linearise

    @quiet
    def __call__(self, beta: Array, which: Array, order: int = 0) -> Taylor:
        """Return the link of each listed question at its own line of beta, or at the only one."""
        cells = self.cost + beta.shape[1] ** order // 16
        parts = blocks(which.size, 4 * BLOCK // cells)
        return concatenate([self.link(beta if len(beta) == 1 else beta[part], which[part], order) for part in parts])

    def problems(self, fit: Estimate, which: Array) -> Array:
        """Return the problem that each question is about. Those of a batch run through one problem after another."""
        return which * len(fit.beta) // self.size

    def at_estimate(self, fit: Estimate, which: Array, order: int = 0) -> Taylor:
        """Return each question's link at the estimate of its own problem."""
        beta = fit.beta if len(fit.beta) == 1 else fit.beta[self.problems(fit, which)]
        return self(beta, which, order)

    @quiet
    def with_errors(self, fit: Estimate, which: Array, order: int = 1) -> tuple[Taylor, Array]:
        """Return that, and its standard error. It is 0 for an answer that cannot move, and NaN if it is unknown."""
        link = self.at_estimate(fit, which, order)
        error = lengths(fit.around(self.problems(fit, which)).slopes(link.gradient))
        is_lost = ~np.isfinite(error)
        if is_lost.any():
            error[is_lost] = np.where(self.is_at_end(link.value[is_lost], which[is_lost]), 0, np.nan)
        return link, error

    @abstractmethod
    def link(self, beta: Array, which: Array, order: int) -> Taylor: ...

    @abstractmethod
    def back(self, link: Array, which: Array) -> Array:
        """Return the answers with these links. Infinite links give the ends of the range."""

    def link_of(self, answer: Array, which: Array) -> Array:
        """Undo `back`."""
        return answer

    def is_at_end(self, link: Array, which: Array) -> Array:
        """Flag the answers that are at an end of their range, to rounding. Only there may derivatives overflow."""
        links = np.append(link, np.repeat([-np.inf, np.inf], link.size))
        answer, low, high = self.back(links, np.tile(which, 3)).reshape(3, -1)
        return (link == 0) | np.isinf(link) | (answer == low) | (answer == high)


@dataclass(eq=False)
class Linear(Quantity):
    """``matrix @ beta``, such as a regression's coefficients."""

    matrix: Array

    def __post_init__(self) -> None:
        self.size = len(self.matrix)

    def link(self, beta: Array, which: Array, order: int) -> Taylor:
        rows = self.matrix[which]
        k = beta.shape[1] * (order > 1)
        gradient = rows if order else rows[:, :0]
        return Taylor(np.sum(rows * beta, axis=1), gradient, np.zeros((which.size, k, k)))

    def back(self, link: Array, which: Array) -> Array:
        return link


@dataclass(eq=False)
class ScaledRatios(Linear):
    """Ratios whose logs are ``matrix @ beta`` times a factor. That factor's log is ``offset + slopes @ beta``."""

    slopes: Array
    offset: float

    def link(self, beta: Array, which: Array, order: int) -> Taylor:
        log_factor = Linear(self.slopes[None]).link(beta, np.zeros_like(which), order) + self.offset
        return super().link(beta, which, order) * log_factor.exp()

    def back(self, link: Array, which: Array) -> Array:
        return np.exp(link)

    def link_of(self, answer: Array, which: Array) -> Array:
        return np.log(answer)


@dataclass(eq=False)
class Parameters(Linear):
    """Those of a plain fit's parameters that are in these ``places``. The matrix gives their links."""

    parametrisation: Parametrisation
    places: Array

    def back(self, link: Array, which: Array) -> Array:
        return self._own(self.parametrisation.from_links, link, which)

    def link_of(self, answer: Array, which: Array) -> Array:
        return self._own(self.parametrisation.links, answer, which)

    def _own(self, convert: Callable[[Array], Array], numbers: Array, which: Array) -> Array:
        """Convert each number as its own parameter's."""
        as_each = np.tile(numbers[:, None], len(self.parametrisation.matrix))
        return convert(as_each)[np.arange(which.size), self.places[which]]


@dataclass(eq=False)
class Prediction(Quantity):
    """A measure for each group of subjects at each of ``at``, which runs fastest; or at the one paired with ``groups``.

    If lives are ``counted_from_zero``, a negative one counts as 0.
    """

    function: LinkFunction
    subjects: Subjects
    at: Array
    typical_time: Array  # one for each problem
    groups: Array | None = None
    ignores_plateau: bool = False
    counted_from_zero: bool = False

    def __post_init__(self) -> None:
        self.size = self.at.size * (self.subjects.n_groups if self.groups is None else 1)
        self.cost = self.subjects.group_size * self.function.cost
        self.is_curved = isinstance(self.function, links.PowerTailArea)

    def group_of(self, which: Array) -> Array:
        return which // self.at.size if self.groups is None else self.groups[which]

    def _where(self, which: Array) -> tuple[Array, Array]:
        """Return each question's ``at``, and the time that makes its answer a pure number."""
        at = self.at[which % self.at.size]
        typical_time = self.typical_time[which * self.typical_time.size // self.size]
        if not isinstance(self.function, links.Density):
            return at, typical_time
        ages = self.subjects.group_ages(self.group_of(which))
        return at, self.subjects.family.time.typical(at + ages, typical_time)

    def link(self, beta: Array, which: Array, order: int) -> Taylor:
        cohort = self.subjects.cohort(beta, self.group_of(which), order)
        link = self.function.link(cohort, *self._where(which))
        if self.function.is_mean and not self.ignores_plateau:
            return link.with_value(np.where(cohort.units.may_never_fail.any(axis=1), np.inf, link.value))
        return link

    @quiet
    def short_of_overflow(self, fit: Estimate, which: Array) -> "Prediction":
        """Return it with any time at which the cumulative hazard is vast brought back; or itself, if it has none."""
        if not (isinstance(self.function, links.Failure) and self.subjects.may_overflow):
            return self
        curve = self.subjects.grouped(self.subjects.rows_of(fit.beta, self.group_of(which)))
        times, _ = self._where(which)
        is_vast = np.broadcast_to(curve.log_survival(times[:, None])[:, 0] < -VAST_HAZARD, times.shape)
        if not is_vast.any():
            return self
        every = np.arange(self.size)
        at, _ = self._where(every)
        at[which] = np.minimum(times, curve.time_left(np.array([[-VAST_HAZARD]]))[:, 0])
        return replace(self, at=at, groups=self.group_of(every))

    def failed_by(self, times: Array, which: Array) -> tuple["Prediction", Array]:
        """Return the share of each question's group that has failed by a time; and the question's own ``at``."""
        failure = links.Failure(self.subjects.family.probability_scale)
        failed = Prediction(failure, self.subjects, times, self.typical_time, self.group_of(which))
        return failed, self._where(which)[0]

    @quiet
    def link_of(self, answer: Array, which: Array) -> Array:
        return self.function.link_of(answer, *self._where(which))

    def log_of(self, link: Taylor, which: Array) -> Taylor:
        return self.function.log_back(self._floored(link), *self._where(which))

    def _floored(self, link: Taylor) -> Taylor:
        if not (self.function.is_signed and self.counted_from_zero):
            return link
        return link.chain(np.maximum(link.value, 0), 1.0 * (link.value > 0))

    def scale(self, which: Array) -> Array | float:
        return self.function.scale(self._where(which)[0])

    def answer_of(self, link: Taylor, which: Array) -> Taylor:
        if self.function.is_signed:
            return self.function.signed_back(self._floored(link))
        return self.log_of(link, which).exp() * self.scale(which)

    @quiet
    def back(self, link: Array, which: Array) -> Array:
        answer = self.answer_of(Taylor.of(link), which).value
        if self.function.is_signed and self.subjects.ages.any():  # only a new unit can have a negative life
            return np.where(self.subjects.group_ages(self.group_of(which)) > 0, np.maximum(answer, 0), answer)
        return answer


@quiet
def prediction(measure: Measure, subjects: Subjects, at: Array, theta: Array, groups: Array | None) -> Prediction:
    """Return a measure as a function of beta. ``theta`` is a typical one, which only sets the scale of some links."""
    family = subjects.family
    function = measure.link_function(family)
    typical_time = np.exp(-theta[SHAPE]) if family.time.is_signed else 1.0  # the width of a law on the whole line
    if isinstance(function, links.PowerTailArea):
        middle = np.exp(family.middle(theta))
        typical_time = np.clip(middle, 1e-200, 1e200) + subjects.ages.mean()
    return Prediction(function, subjects, at, np.ravel(typical_time), groups)


@dataclass(eq=False)
class Difference(Quantity):
    first: Prediction
    second: Prediction

    def __post_init__(self) -> None:
        self.size = self.first.size
        self.cost = self.first.cost + self.second.cost

    def link(self, beta: Array, which: Array, order: int) -> Taylor:
        first = self.first.link(beta, which, order)
        second = self.second.link(beta, which, order)
        subtracted = self.second.answer_of(second, which)
        difference = self.first.answer_of(first, which) - subtracted
        if self.first.function.is_signed:
            return difference
        # Two chances near 1 differ by less than their own rounding.
        log_first = self.first.log_of(Taylor.of(first.value), which)
        log_second = self.second.log_of(Taylor.of(second.value), which)
        log_ratio = log_first.value - log_second.value
        from_ratio = subtracted.value * np.expm1(log_ratio)
        return difference.with_value(np.where(np.abs(log_ratio) < 1, from_ratio, difference.value))

    @quiet
    def back(self, link: Array, which: Array) -> Array:
        end_of_range = self.first.back(link, which) - self.second.back(-link, which)
        return np.where(np.isinf(link), end_of_range, link)


class Ratio(Difference):
    def link(self, beta: Array, which: Array, order: int) -> Taylor:
        one, other = (side.log_of(side.link(beta, which, order), which) for side in (self.first, self.second))
        return one - other

    @quiet
    def back(self, link: Array, which: Array) -> Array:
        return np.exp(link)

    @quiet
    def link_of(self, answer: Array, which: Array) -> Array:
        return np.log(answer)
