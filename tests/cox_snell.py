"""Cox and Snell's bias by brute force: SciPy's laws, finite differences, and a fine grid for the expectations."""

import numpy as np
from lifelines import KaplanMeierFitter
from scipy import special

LOGITS = np.linspace(-18, 18, 1441)


def bias_from(scores, hessians, thirds, weights):
    """Return the bias and the covariance. The form is the invariant one, which expected sums leave as it is."""
    information = -np.einsum("r,rij->ij", weights, hessians)
    squares = np.einsum("r,ri,rj->ij", weights, scores, scores)
    mixed = np.einsum("r,rij,rl->ijl", weights, hessians, scores) @ np.linalg.solve(squares, information)
    covariance = np.linalg.inv(information)
    pull = np.einsum("jl,ijl->i", covariance, mixed + np.tensordot(weights, thirds, 1) / 2)
    return covariance @ pull, covariance


def slope_of(function, steps):
    def slope(at):
        return np.stack([(function(at + h) - function(at - h)) / (2 * h.sum()) for h in np.diag(steps)], -1)

    return slope


def numeric_cox_snell(terms, weights, point, steps):
    """``terms`` gives each row's log-likelihood at some parameters."""
    first = slope_of(terms, steps)
    second = slope_of(first, steps)
    return bias_from(first(point), second(point), slope_of(second, steps)(point), weights)


def expected_cox_snell(law_of, point, times, failed, steps):
    """``law_of`` gives a frozen law at some parameters. For a regression, its parameters are columns."""
    ends = np.unique(times[~failed])
    watched = np.append(1, KaplanMeierFitter().fit(times, ~failed).predict(ends))
    law = law_of(point)
    # Each cell of the grid stands at its middle, and is seen to the extent that it lies before each end.
    cells = np.atleast_2d(law.isf(special.expit(-(LOGITS[1:] + LOGITS[:-1]) / 2)))
    edges = special.expit(LOGITS)
    failed_by_end = np.atleast_2d(law.cdf(ends))
    within = np.diff(np.minimum(edges[:, None], failed_by_end[:, None]), axis=1)
    chances = np.hstack(
        [within @ -np.diff(watched) + watched[-1] * np.diff(edges), (1 - failed_by_end) * -np.diff(watched)]
    )

    def terms(at):
        return np.hstack([law_of(at).logpdf(cells), np.atleast_2d(law_of(at).logsf(ends))]).ravel()

    return numeric_cox_snell(terms, chances.ravel() * times.size / len(cells), point, steps)


def bias_of(function, point, bias, covariance, steps):
    """Carry the parameters' bias to a function of them."""
    slope = slope_of(function, steps)
    return slope(point) @ bias + (slope_of(slope, steps)(point) * covariance).sum(axis=(-2, -1)) / 2
