"""A likelihood with its maximum and covariance: all that corrections, likelihood limits and resampling need."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ..data.clusters import Clusters
from ..data.sample import Sample
from ..families.base import Family
from ..numerics.arrays import ONLY, Array, blocks, consecutive, invert, quiet
from ..numerics.newton import Objective, Surface
from .cumulants import Cumulants, Expansion, SideBySide
from .design import Design, Predictor
from .estimate import Estimate
from .likelihood import Likelihood
from .maximum.solver import solve
from .onset import Onset
from .penalty import Penalty
from .slices import Slices

MAX_TENSOR_SIZE = 20  # coefficients
_ENOUGH, _ENOUGH_IN_GROUP = 25, 10  # failures for each coefficient
_AMPLE = 400  # failures for each squared coefficient, since the bias of a shape grows with their number
_AMPLE_IN_GROUP = 200
_SLIGHT_ERROR = 0.1  # in natural steps
_PLAUSIBLE = 3**2 / 2  # the drop in log-likelihood at three standard errors
_RANK_TOLERANCE = 1e-7  # an axis this much shorter than the longest has no variance


@dataclass(frozen=True, eq=False)
class Fit(Estimate):
    """An estimate with its likelihood, whose maximum is ``value``. Lines are NaN where there is no maximum."""

    family: Family = field(init=False)
    design: Design = field(init=False)
    last_time: Array = field(init=False)
    likelihood: Likelihood
    value: Array
    penalty: Penalty | None = None
    clusters: Clusters | None = None

    def __post_init__(self) -> None:
        vars(self).update(family=self.likelihood.family, design=self.likelihood.design, last_time=self.sample.last_time)

    @property
    def sample(self) -> Sample:
        return self.likelihood.sample

    @property
    def found(self) -> Array:
        return ~np.isnan(self.value)

    @property
    def are_sparse(self) -> Array:
        """Flags the problems with few failures for each coefficient, or in some group."""
        has_few = self.sample.n_failures < _ENOUGH * self.design.size
        if has_few.all():  # which spares a pass over the rows
            return has_few
        return has_few | (self._fewest_in_group < _ENOUGH_IN_GROUP)

    def select(self, problems: Array | slice) -> "Fit":
        likelihood = self.likelihood.on(self.sample.select(problems))
        return Fit(self.beta[problems], self.covariance[problems], likelihood, self.value[problems], self.penalty)

    @property
    def first(self) -> "Fit":
        """The first problem by itself."""
        return self if len(self.beta) == 1 else self.select(ONLY)

    @cached_property
    @quiet
    def slices(self) -> Slices | None:
        """Slices across the likelihood's ridge, if that may hold rival maxima."""
        if not (self.family.slice_values and self.design[-1].has_intercept):
            return None
        if not self.family.may_hide_maximum(self.sample, self.design.theta(self.beta)).any():
            return None
        sketch = self.likelihood.without_covariates().sketch
        starts = [self.family.guess(sketch, {self.family.size - 1: value}) for value in self.family.slice_values]
        return Slices(self, self.in_standard_errors, np.stack(starts, axis=1))

    # The rest is for a single problem.

    @cached_property
    def is_near_edge(self) -> bool:
        """Whether a cured share of 0 is plausible, by the likelihood ratio."""
        if self.edge is None:
            return False
        if self.is_at_edge:
            return True
        without_cure = solve(self.likelihood.at_edge(self.edge))
        return bool(self.value - without_cure.value < _PLAUSIBLE)

    @cached_property
    def expansion(self) -> Expansion:
        """The observed third-order sums. With few coefficients they are added up once, for all questions."""
        cumulants = Cumulants.observed(self.likelihood, self.beta, self.covariance)
        return cumulants.as_tensors() if self.design.size <= MAX_TENSOR_SIZE else cumulants

    @cached_property
    def onset(self) -> Onset:
        """Where drift starts. A row with a sampling weight counts as one unit at risk."""
        weight_unit = float(self.sample.weights.mean()) if self.is_sampled else 1.0
        return Onset.of(self.likelihood, self.beta, weight_unit)

    @property
    def fingerprint(self) -> int:
        """The sample's, but without any sampling weights, whose scale has no meaning."""
        weights = self.sample.weights
        return replace(self.sample, weights=np.sign(weights) if self.is_sampled else weights).fingerprint

    @property
    def is_sampled(self) -> bool:
        """Whether the weights are sampling weights, and no counts."""
        return self.clusters is not None and self.clusters.are_sampled(self.sample.weights)

    def with_design_effect(self, robust_covariance: Array) -> "Fit":
        """Divide the weights by the mean ratio of robust to model-based variance, so that their scale does not matter.

        See Rao and Scott (1984), "On chi-squared tests for multiway contingency tables with cell proportions estimated
        from survey data".
        """
        whitening = np.linalg.pinv(self.axes / self.natural_steps.T, _RANK_TOLERANCE) / self.natural_steps
        rank = np.trace(whitening @ self.axes)
        effect = np.trace(whitening @ robust_covariance @ whitening.T) / rank
        likelihood = self.likelihood.on(self.sample.reweighted(self.sample.weights / effect))
        return Fit(self.beta, self.covariance * effect, likelihood, self.value / effect, self.penalty)

    def row_theta(self) -> Array:
        """Return every row's coordinates: (k, 1, rows)."""
        parts = (part for _, part in self.likelihood.parts())
        thetas = [np.broadcast_arrays(*part.design.theta(self.beta), part.sample.lower)[:-1] for part in parts]
        return np.concatenate(thetas, axis=-1)

    def collapsed(self) -> tuple["Fit", Array]:
        """Merge equal rows, across clusters. Also returns each row's place in the result, or -1 without weight."""
        likelihood, places = self.likelihood.collapsed()
        return replace(self, likelihood=likelihood, clusters=None), places

    @quiet
    def refit(self, batch: Sample) -> "Fit":
        """Fit other weights or times for the same rows, starting from this maximum."""
        start = self.beta
        if len(batch.lower) == 1 and self.design.is_shared and self.design.size and not self.is_at_edge:
            # The rows' jets are shared too, so the first Newton step is nearly free.
            jets = self.likelihood.on(batch.unweighted()).row_jets(self.beta)[:, 0]
            _, gradient, hessian = self.design.unpack(np.einsum("jr,nr->jn", jets, batch.weights))
            step = -np.einsum("nij,nj->ni", invert(hessian), gradient)
            is_short = np.abs(step / self.natural_steps).max(axis=1, keepdims=True) < 1
            start = start + np.where(is_short, step, 0)
        return fit_all(self.likelihood.on(batch), start, penalty=self.penalty)

    @property
    def is_sparse(self) -> bool:
        return bool(self.are_sparse[0])

    @cached_property
    def are_ample(self) -> Array:
        """Flags the problems whose failures are so many that the log-likelihood is as good as quadratic."""
        has_many = self.sample.n_failures >= _AMPLE * self.design.size**2
        if not has_many.any() or self.is_at_edge:
            return np.zeros(has_many.size, bool)
        return has_many & (self.greatest_error <= _SLIGHT_ERROR) & (self._fewest_in_group >= _AMPLE_IN_GROUP)

    @cached_property
    @quiet
    def _fewest_in_group(self) -> float:
        failures = (self.sample.weights * ~self.sample.is_open)[0]
        with_covariates = (part for part in self.design.predictors if part.has_covariates)
        return min((_fewest_deciding(part, failures) for part in with_covariates), default=np.inf)

    def in_standard_errors(self, x: Array, problems: Array) -> Surface:
        """The log-likelihood less its maximum, as an objective of positions on each problem's axes."""
        axes = self.around(problems)
        value, gradient, hessian = self.objective(axes.beta_at(x), problems)
        return value - self._height[problems], axes.slopes(gradient), axes.bends(hessian)

    @cached_property
    def _height(self) -> Array:
        """The maximum, with the very rounding of the values that it is subtracted from."""
        return self.objective(self.beta, np.arange(len(self.beta)))[0]

    @cached_property
    def objective(self) -> Objective:
        """What was maximised: the log-likelihood, less any penalty."""
        if self.penalty is None:
            return self.likelihood
        penalty = self.penalty.scaled(self.sample.total_weight[0])
        return penalty.applied(self.likelihood, penalty.signs(self.beta[0]))

    def influences(self) -> Iterator[tuple[Array, Array]]:
        """Yield, for blocks of clusters, how far one copy of each moves beta, and their numbers of copies."""
        totals = np.zeros((self.design.size, self.clusters.copies.size if self.clusters else 0))
        for rows, part in self.likelihood.parts():
            scores = part.row_scores(self.beta)[1][0]
            weights = part.sample.weights[0]
            if self.clusters is None:
                yield scores @ self.covariance[0], weights
            else:
                for total, column in zip(totals, scores.T * weights, strict=True):
                    np.add.at(total, self.clusters.codes[rows], column)
        if self.clusters:
            yield (totals / self.clusters.copies).T @ self.covariance[0], self.clusters.copies

    @quiet
    def sandwich(self) -> Array:
        """Return the robust covariance.

        See White (1982), "Maximum likelihood estimation of misspecified models".
        """
        return np.asarray(sum((moves.T * copies) @ moves for moves, copies in self.influences()))


def _fewest_deciding(predictor: Predictor, failures: Array) -> float:
    """Return the fewest failures that decide any column's coefficient. Blocks of rows bound the memory."""
    mean_columns = failures @ predictor.columns / failures.sum()
    mean = (mean_columns - predictor.centre) @ predictor.basis
    sums, squares, widest = np.zeros((3, predictor.size))
    for rows in blocks(failures.size):
        gaps = np.abs(predictor.select(rows).matrix - mean)
        sums += failures[rows] @ gaps
        squares += failures[rows] @ gaps**2
        widest = np.maximum(widest, gaps.max(axis=0))
    in_group = (sums / 2) ** 2 / squares  # for a 0/1 column, the smaller group's
    return float(in_group[widest > 1e-6].min(initial=np.inf))


def fit_all(likelihood: Likelihood, start: Array | None = None, *, penalty: Penalty | None = None) -> Fit:
    """Fit a batch."""
    solution = solve(likelihood, start, penalty=penalty)
    return Fit(solution.beta, solution.covariance, likelihood, solution.value, penalty)


@dataclass(frozen=True, eq=False)
class JointFit(Fit):
    """Beta runs through the coefficients of the ``parts``. The sample counts a failure by any cause.

    Influences and resamples need parts that were fitted to the same rows.
    """

    parts: Sequence[Fit] = ()

    @property
    def are_sparse(self) -> Array:
        return np.max([part.are_sparse for part in self.parts], axis=0)

    @cached_property
    def expansion(self) -> Expansion:
        return SideBySide([part.expansion for part in self.parts])

    def objective(self, beta: Array, problems: Array) -> Surface:
        n, k = beta.shape
        value = np.zeros(n)
        gradient = np.zeros((n, k))
        hessian = np.zeros((n, k, k))
        for part, own in zip(self.parts, self.places, strict=True):
            height, gradient[:, own], hessian[:, own, own] = part.objective(beta[:, own], problems)
            value += height
        return value, gradient, hessian

    @cached_property
    def places(self) -> list[slice]:
        return consecutive(part.design.size for part in self.parts)

    def influences(self) -> Iterator[tuple[Array, Array]]:
        for shares in zip(*(part.influences() for part in self.parts), strict=True):
            yield np.hstack([moves for moves, _ in shares]), shares[0][1]

    def collapsed(self) -> tuple[Fit, Array]:
        sample, places = self.sample.collapsed(*self.design.keys(), *(part.sample.upper[0] for part in self.parts))
        rows = np.unique(places, return_index=True)[1][-sample.n_rows :]

        def merged(fit: Fit) -> Fit:
            some = fit.likelihood.select_rows(rows)
            return replace(fit, likelihood=some.on(some.sample.reweighted(sample.weights)), clusters=None)

        return merged(replace(self, parts=list(map(merged, self.parts)))), places

    @quiet
    def refit(self, batch: Sample) -> Fit:
        refits = [part.refit(part.sample.reweighted(batch.weights)) for part in self.parts]
        return replace(self, beta=np.hstack([refit.beta for refit in refits]))
