"""Groups whose coefficients come from one law, the *population*, which is fitted to them all.

The marginal likelihood integrates each group's likelihood over that law. Each integral is a sum over a lattice of
*nodes* that follows the group's posterior. The likelihood at the nodes does not depend on the population, so that is
fitted on them cheaply. The nodes are then moved, until they stay put.

Everything here is in natural steps from the one fit to all the rows.

See Pinheiro and Bates (1995), "Approximations to the log-likelihood function in the nonlinear mixed-effects model".
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import NamedTuple, cast

import numpy as np
from scipy import stats
from scipy.optimize import Bounds, approx_fprime, minimize

from ..data.sample import Sample
from ..numerics.arrays import LOG_ROOT_TWO_PI, Array, blocks, dot, invert, quiet
from ..numerics.newton import Options, Surface, maximize
from .estimate import Estimate, covariance_root
from .likelihood import Likelihood
from .onset import Onset

# The population is normal, but a share of the groups is of another kind, and lies so many times further out.
# Student's t would do as much, but a few tied failures could then drag a group's shape to infinity.
_UNUSUAL_SHARE = 0.1
_UNUSUAL_SPREAD = 3.0
_INFLATION = 1 + _UNUSUAL_SHARE * (_UNUSUAL_SPREAD**2 - 1)  # of the variance, over that of the usual groups
# Imaginary groups keep the population's covariance from 0.
_IMAGINARY_GROUPS = 2
_IMAGINARY_VARIANCE = 0.25 / _INFLATION
# Real groups follow no law exactly, so limits take the population to be this much wider. Chosen on public data.
_CAUTION = 1.5
# Fibonacci lattices: the number of nodes, and the stride along the second axis.
_COARSE = (55, 34)
_FINE = (233, 144)
_NODE_DEGREES = 4  # of the Student's t that spreads the nodes, so that they reach far into a skewed posterior
_ROUNDS = [_COARSE] * 8 + [_FINE] * 16  # groups that say little share one error, which can keep a coarse one moving
_REACH = 0.5  # of a population's centre in its standard deviations, and of the logs of those
_SETTLED = 0.15  # a move of the nodes, in posterior standard deviations
_BLUR = 0.2  # about the gap between nodes, in posterior standard deviations
_GROUPS_AT_ONCE = 256
_DIFFERENCE_STEP = 1e-5  # for the information, from differences of the gradient


@dataclass(frozen=True, eq=False)
class Posterior(Estimate):
    """Each problem's beta is its posterior mean. Limits come from its ``nodes`` and their ``weights``.

    It may still have its rows.
    """

    nodes: Array
    weights: Array
    sample: Sample | None = None

    def select(self, problems: Array) -> "Posterior":
        tables = {
            name: getattr(self, name)[problems] for name in ("last_time", "beta", "covariance", "nodes", "weights")
        }
        return replace(self, **tables, sample=self.sample and self.sample.select(problems))

    def draws(self, n_draws: int, rng: np.random.Generator) -> Array:
        """Draw from a single problem's nodes, and blur each draw in a way that keeps their mean and covariance."""
        (mean,), (covariance,) = _moments(self.nodes, self.weights)
        gaps = rng.choice(self.nodes[0], n_draws, p=self.weights[0]) - mean
        blur = rng.standard_normal(gaps.shape) @ covariance_root(covariance).T
        return mean + np.sqrt(1 - _BLUR**2) * gaps + _BLUR * blur

    @property
    def onset(self) -> Onset:
        return Onset.of(Likelihood(self.family, cast(Sample, self.sample), self.design), self.beta)


class Population(NamedTuple):
    """``whitening`` is lower triangular, and makes the usual groups' distances from the ``centre`` standard normal."""

    centre: Array
    whitening: Array

    @classmethod
    def of(cls, numbers: Array, k: int) -> "Population":
        """Read the centre, the logs of the matrix's diagonal, and the rest of it."""
        centre, log_diagonal, below = np.split(numbers, [k, 2 * k])
        whitening = np.diag(np.exp(log_diagonal))
        whitening[np.tril_indices(k, -1)] = below
        return cls(centre, whitening)

    @staticmethod
    def n_numbers(k: int) -> int:
        return k * (k + 3) // 2

    @property
    def covariance(self) -> Array:
        return _INFLATION * np.linalg.inv(self.whitening.T @ self.whitening)

    @property
    def reach(self) -> Array:
        """How far each of its numbers may move before nodes that were laid for it no longer serve."""
        k = self.centre.size
        _, columns = np.tril_indices(k, -1)
        spreads = np.sqrt(self.covariance.diagonal())
        return _REACH * np.concatenate([spreads, np.ones(k), np.abs(self.whitening).sum(axis=0)[columns]])

    def log_density(self, x: Array) -> tuple[Array, Array]:
        """Return it at some points, and each one's expected precision as a share of a usual group's."""
        k = self.centre.size
        distances = (x - self.centre) @ self.whitening.T
        half_squares = dot(distances, distances) / 2
        narrowing = 1 / _UNUSUAL_SPREAD**2
        unusual = _UNUSUAL_SHARE / _UNUSUAL_SPREAD**k
        usual = (1 - _UNUSUAL_SHARE) * np.exp((narrowing - 1) * half_squares)
        log_height = np.log(self.whitening.diagonal()).sum() - k * LOG_ROOT_TWO_PI
        log_density = log_height - narrowing * half_squares + np.log(usual + unusual)
        return log_density, (usual + narrowing * unusual) / (usual + unusual)


class _Lattice(NamedTuple):
    """Each group's ``nodes``, and the log of its likelihood there times the volume that each stands for."""

    nodes: Array
    log_masses: Array

    def weighted(self, population: Population) -> tuple[Array, Array, Array]:
        """Return each group's marginal log-likelihood, and its nodes' posterior weights and expected precisions."""
        log_density, precisions = population.log_density(self.nodes)
        logs = self.log_masses + log_density
        top = logs.max(axis=1, keepdims=True)
        masses = np.exp(logs - top)
        totals = masses.sum(axis=1, keepdims=True)
        return (top + np.log(totals)).ravel(), masses / totals, precisions

    def loss(self, numbers: Array) -> tuple[float, Array]:
        """Return minus the marginal log-likelihood of a population, with the imaginary groups, and its gradient."""
        n_groups, _, k = self.nodes.shape
        population = Population.of(numbers, k)
        centre, whitening = population
        scatter = _IMAGINARY_GROUPS * _IMAGINARY_VARIANCE * np.eye(k)
        value = _IMAGINARY_GROUPS * np.log(whitening.diagonal()).sum() - np.sum(whitening @ scatter * whitening) / 2
        pull = np.zeros(k)
        for block in blocks(n_groups, _GROUPS_AT_ONCE):
            marginal, weights, precisions = _Lattice(self.nodes[block], self.log_masses[block]).weighted(population)
            gaps = (self.nodes[block] - centre).reshape(-1, k)
            weighted_gaps = gaps.T * (weights * precisions).ravel()
            value += marginal.sum()
            pull += weighted_gaps.sum(axis=1)
            scatter += weighted_gaps @ gaps
        slopes = -whitening @ scatter
        of_diagonal = n_groups + _IMAGINARY_GROUPS + slopes.diagonal() * whitening.diagonal()
        gradient = np.concatenate([whitening.T @ whitening @ pull, of_diagonal, slopes[np.tril_indices(k, -1)]])
        return -value / n_groups, -gradient / n_groups


@cache
def _unit_lattice(size: int, stride: int, k: int) -> tuple[Array, Array]:
    """Return nodes that lie evenly about 0, and the log of the volume that each stands for."""
    numbers = np.arange(size) - size // 2
    shares = (np.outer(numbers, [1, stride][:k]) / size + 0.5) % 1
    nodes = stats.t.ppf(shares, _NODE_DEGREES)
    return nodes, -stats.t.logpdf(nodes, _NODE_DEGREES).sum(axis=1) - np.log(size)


class Batch(NamedTuple):
    """The ``likelihood`` whose problems are the groups with these numbers."""

    members: Array
    likelihood: Likelihood


class Pool(NamedTuple):
    """A population's ``numbers`` at the maximum, its marginal ``log_likelihood``, and the posteriors' moments."""

    numbers: Array
    log_likelihood: float
    means: Array
    covariances: Array


@dataclass(frozen=True, eq=False)
class Pooling:
    """Groups of one family with one or two free coefficients, and the ``common`` fit to all of their rows."""

    batches: Sequence[Batch]
    common: Estimate

    @property
    def _n_groups(self) -> int:
        return sum(batch.members.size for batch in self.batches)

    def beta_at(self, x: Array) -> Array:
        return self.common.beta[0] + x * self.common.natural_steps[0]

    @quiet
    def fit(self) -> Pool | None:
        """Fit the population. Return None if the nodes do not settle."""
        k = self.common.design.size
        means, covariances = self._first_moments()
        numbers = np.zeros(Population.n_numbers(k))
        for rule in _ROUNDS:
            lattice = self._lattice(means, covariances, rule)
            reach = Population.of(numbers, k).reach
            last_numbers = numbers
            numbers = minimize(lattice.loss, numbers, jac=True, bounds=Bounds(numbers - reach, numbers + reach)).x
            marginal, weights, _ = lattice.weighted(Population.of(numbers, k))
            new_means, new_covariances = _moments(lattice.nodes, weights)
            # A posterior that is narrower than the gaps between the nodes must not be taken for a point.
            resolution = dot(weights, weights)[:, None, None] ** 2
            new_covariances += resolution * covariances
            move = _divergence(new_means - means, new_covariances, covariances)
            means = new_means
            covariances = new_covariances
            is_within_reach = (np.abs(numbers - last_numbers) < reach / 2).all()
            if is_within_reach and move.mean() < _SETTLED**2 and move.max() < 1:
                return Pool(numbers, float(marginal.sum()), means, covariances)
        return None

    def population(self, pool: Pool) -> Estimate:
        """Return the mean and the covariance of the groups' coefficients."""
        steps = self.common.natural_steps[0]
        law = Population.of(pool.numbers, steps.size)
        covariance = law.covariance * np.outer(steps, steps)
        return replace(self.common, beta=self.beta_at(law.centre)[None], covariance=covariance[None])

    @quiet
    def posteriors(self, pool: Pool) -> Posterior:
        """Return the posteriors on a fine lattice, averaged over the populations that the groups leave plausible."""
        k = self.common.design.size
        lattice = self._lattice(pool.means, pool.covariances, _FINE)
        curvature = approx_fprime(pool.numbers, lambda numbers: lattice.loss(numbers)[1], _DIFFERENCE_STEP)
        information = self._n_groups * curvature
        axes = covariance_root(np.linalg.pinv(information + information.T) * 2)
        moves = np.sqrt(len(axes)) * np.vstack([axes.T, -axes.T])  # which have the estimate's mean and covariance
        weights, cautious_weights = np.zeros((2, *lattice.log_masses.shape))
        for move in moves:
            population = Population.of(pool.numbers + move, k)
            wider = population._replace(whitening=population.whitening / _CAUTION)
            weights += lattice.weighted(population)[1] / len(moves)
            cautious_weights += lattice.weighted(wider)[1] / len(moves)
        nodes = self.beta_at(lattice.nodes)
        last_time = self.common.last_time.repeat(self._n_groups)
        means, covariances = _moments(nodes, weights)
        return Posterior(self.common.family, self.common.design, last_time, means, covariances, nodes, cautious_weights)

    def _first_moments(self) -> tuple[Array, Array]:
        """Return each group's posterior mode and the covariance there, if the population were standard normal."""
        k = self.common.design.size
        steps = self.common.natural_steps[0]
        means = np.zeros((self._n_groups, k))
        covariances = np.tile(np.eye(k), (self._n_groups, 1, 1))
        for members, likelihood in self.batches:

            def log_posterior(x: Array, problems: Array, likelihood: Likelihood = likelihood) -> Surface:
                value, gradient, hessian = likelihood(self.beta_at(x), problems)
                return value - dot(x, x) / 2, gradient * steps - x, hessian * np.outer(steps, steps) - np.eye(k)

            ends = maximize(log_posterior, means[members], np.arange(members.size), Options(tol=1e-2))
            means[members] = ends.point
            covariances[members[ends.converged]] = invert(-ends.hessian[ends.converged])
        return means, covariances

    def _lattice(self, means: Array, covariances: Array, rule: tuple[int, int]) -> _Lattice:
        units, log_volumes = _unit_lattice(*rule, means.shape[1])
        roots = np.linalg.cholesky(covariances)
        nodes = means[:, None] + units @ roots.swapaxes(1, 2)
        log_masses = log_volumes + np.linalg.slogdet(roots)[1][:, None]
        for members, likelihood in self.batches:
            problems = np.arange(members.size).repeat(len(units))
            betas = self.beta_at(nodes[members]).reshape(problems.size, -1)
            values, _, _ = likelihood(betas, problems)
            log_masses[members] += values.reshape(members.size, -1)
        return _Lattice(nodes, log_masses)


def _moments(nodes: Array, weights: Array) -> tuple[Array, Array]:
    """Return each group's mean and covariance."""
    means = np.einsum("gn,gnk->gk", weights, nodes)
    gaps = nodes - means[:, None]
    return means, (gaps * weights[..., None]).swapaxes(1, 2) @ gaps


def _divergence(moves: Array, new: Array, old: Array) -> Array:
    """Return twice the Kullback-Leibler divergence of each new normal law from the old, whose mean it ``moves``."""
    precision = invert(old)
    ratio = precision @ new
    of_spread = np.trace(ratio, axis1=1, axis2=2) - np.linalg.slogdet(ratio)[1] - moves.shape[1]
    return of_spread + np.einsum("gi,gij,gj->g", moves, precision, moves)
