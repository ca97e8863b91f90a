"""How likely rows are under a model or an average, and how well it ranks them."""

import numpy as np
from scipy.special import logsumexp

from ..core.data.concordance import concordance
from ..core.estimation.pooling import row_jets
from ..core.families.base import Family
from ..core.families.definition import Theta
from ..core.numerics.arrays import Array, quiet
from ..inputs.data import Data
from .held_out import HeldOut


def mean_log_likelihood(rows: HeldOut) -> float:
    """Each model is conditioned on a row's entry before they are averaged. Causes' likelihoods multiply."""
    if rows.causes:
        return sum(map(mean_log_likelihood, rows.causes.values()))
    models, data = rows.models, rows.data
    pairs = zip(models.records, thetas_of(rows), strict=True)
    terms = np.array([row_jets(model.family, theta, data.sample)[0, 0] for model, theta in pairs])
    return float(np.average(logsumexp(terms, axis=0, b=models.weights[:, None]), weights=data.weights))


def thetas_of(rows: HeldOut) -> list[Theta]:
    pairs = zip(rows.subjects, rows.models.records, strict=True)
    return [subjects.units(model.reported.beta).theta for subjects, model in pairs]


@quiet
def prospects(family: Family, theta: Theta, data: Data) -> Array:
    """Order the rows by their medians; or if some are infinite, by their survival to the median follow-up."""
    medians = family.y_at(theta, np.log(0.5))[0]
    if not (family.plateaus and np.isinf(medians).any()):
        return medians
    return family.jet("log_sf", theta, median_time(data))[0, 0]


def median_time(data: Data) -> float:
    order = np.argsort(data.times[0])
    mass = np.cumsum(data.weights[order])
    return float(data.times[0][order[np.searchsorted(mass, mass[-1] / 2)]])


def concordance_of(data: Data, medians: Array) -> float:
    scores = np.broadcast_to(medians, data.weights.shape)
    return concordance(data.times[0], data.observed, data.weights, scores, data.entry)
