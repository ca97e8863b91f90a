"""The outcomes that a unit could have had under a fit, with their chances.

A sum over them is an expectation, as Cox and Snell's bias and Skovgaard's r* need. The outcomes are failures at the
nodes of a quadrature rule, and censorings at a few times that stand for the reverse Kaplan-Meier estimate.

See Skovgaard (1996), "An explicit large-deviation approximation to one-parameter tests".
Golub and Welsch (1969), "Calculation of Gauss quadrature rules".
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from ..data.nonparametric import censoring_law
from ..data.sample import MAX_TIME, MIN_TIME, Sample
from ..families.base import Family
from ..families.definition import Theta
from ..numerics.arrays import Array, from_the_end, gauss_legendre, quiet
from ..numerics.quadrature import gauss_rule_for
from .likelihood import Likelihood

_NEGLIGIBLE = 1e-12  # a share of a unit's chance of being seen to fail
_QUARTILES = np.array([0.25, 0.5, 0.75])
_PAST_A_TIE = 1e-7  # keeps rounding from deciding between two steps of the censoring law


class FollowUp(NamedTuple):
    """The rising ``ends`` at which units are censored, and the share of units that has each. The last may be inf.

    Both have a line for each problem.
    """

    ends: Array
    shares: Array

    @classmethod
    def endless(cls) -> "FollowUp":
        """Return that of complete data."""
        return cls(np.array([[np.inf]]), np.ones((1, 1)))

    @classmethod
    @quiet
    def by_moments(cls, likelihood: Likelihood, beta: Array, n_ends: int) -> "FollowUp":
        """Match the first 2 * n_ends moments of the censoring law.

        They are the moments of a logistic function of time, which rises only where the fitted lives end. So no end is
        spent on telling apart times that are all too early, or all too late, to matter.
        """
        family = likelihood.family
        sample = likelihood.sample
        centre, width = _centre_and_width(likelihood, beta)
        times, cumulative = censoring_law(sample)
        y = family.time.to_y(times[:, :-1])
        positions = special.expit((y - centre) / width)
        nodes, shares = gauss_rule_for(positions, np.diff(cumulative[:, :-1], prepend=0), n_ends)
        ends = family.time.from_y(centre + width * special.logit(np.clip(nodes, 0, 1)))
        censored = cumulative[:, -2:-1]
        ends = np.hstack([np.where(censored > 0, ends, np.inf), times[:, -1:]])
        return cls(ends, np.hstack([shares, 1 - censored]))

    @classmethod
    def by_quantiles(cls, sample: Sample, n_ends: int) -> "FollowUp":
        """Take evenly spaced quantiles of a single problem's censoring law."""
        (times,), (cumulative,) = censoring_law(sample)
        censored = cumulative[-2]
        levels = censored * (np.arange(n_ends) + 0.5 - _PAST_A_TIE) / n_ends
        places, counts = np.unique(np.searchsorted(cumulative, levels), return_counts=True)
        ends = np.append(times[places], np.inf)
        shares = np.append(counts * censored / n_ends, 1 - censored)
        return cls(ends[None, shares > 0], shares[None, shares > 0])

    def select(self, problems: slice) -> "FollowUp":
        return self if len(self.ends) == 1 else FollowUp(self.ends[problems], self.shares[problems])


def _centre_and_width(likelihood: Likelihood, beta: Array) -> tuple[Array, Array]:
    """Return about the median and the interquartile range of each problem's failures, on the family's axis y."""
    family = likelihood.family
    design = likelihood.design
    theta = design.mean_theta(beta).T[..., None]
    ever_fails = -np.expm1(family.jet("log_sf", theta, np.inf)[0])
    first, centre, third = np.hsplit(family.y_at(theta, np.log1p(-ever_fails * _QUARTILES)), 3)
    if design.is_shared:
        return centre, third - first
    deviations = family.middle(design.theta(beta)) - centre
    spread_of_rows = np.sqrt(likelihood.sample.weigh(deviations**2))
    return centre, np.hypot(third - first, spread_of_rows / np.sqrt(likelihood.sample.total_weight))


class Rule(NamedTuple):
    """A quadrature rule for the share of a stretch's failures that have happened, from 0 to 1."""

    nodes: Array
    weights: Array

    @classmethod
    def crowded(cls, n_nodes: int, power: int) -> "Rule":
        """Crowd Gauss's nodes towards both ends, where scores grow like the log of a tail's probability."""
        nodes, weights = gauss_legendre(n_nodes)
        slopes = (nodes * (1 - nodes)) ** (power - 1) / special.beta(power, power)
        return cls(special.betainc(power, power, nodes), weights * slopes)


@quiet
def possible_outcomes(family: Family, theta: Theta, follow_up: FollowUp, rule: Rule) -> Sample:
    """Return a problem for each unit, whose rows are its outcomes and whose weights are their chances.

    Each coordinate of ``theta`` is a column, with a line for each unit or one for all. So is the ``follow_up``.
    """
    ends, shares = follow_up
    hazard_at_end = -family.log_survival(theta, ends)
    hazard_at_start = np.pad(hazard_at_end[:, :-1], ((0, 0), (1, 0)))
    n_units = len(hazard_at_end)

    # A stretch runs from one end to the next. Its failures are seen only in the units that are watched so long.
    watched = from_the_end(shares)
    fails = np.nan_to_num(-np.expm1(hazard_at_start - hazard_at_end))
    seen_to_fail = np.exp(-hazard_at_start) * fails * watched
    least_chance = _NEGLIGIBLE * seen_to_fail.sum(axis=1, keepdims=True)
    units, stretches = np.nonzero(seen_to_fail > least_chance)
    log_survival = np.log1p(-fails[units, stretches, None] * rule.nodes) - hazard_at_start[units, stretches, None]
    own_theta = [coordinate if len(coordinate) == 1 else coordinate[units] for coordinate in theta]
    failure_times = np.ones((*fails.shape, rule.nodes.size))
    failure_times[units, stretches] = family.time_at(own_theta, log_survival)
    failure_times = failure_times.reshape(n_units, -1)
    failure_chances = (seen_to_fail[..., None] * rule.weights).reshape(n_units, -1)

    times = np.hstack([failure_times, np.broadcast_to(ends, fails.shape)])
    times = np.clip(times, max(family.time.origin + MIN_TIME, -MAX_TIME), MAX_TIME)
    is_failure = np.arange(times.shape[1]) < failure_times.shape[1]
    chances = np.hstack([failure_chances, np.exp(-hazard_at_end) * shares])
    return Sample.right_censored(times, is_failure).reweighted(np.where(chances > least_chance, chances, 0))
