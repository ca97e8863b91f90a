"""How likely rows are under a model or an average, and how well it ranks them."""

import numpy as np
from scipy.special import logsumexp

from ..core.data.concordance import concordance
from ..core.estimation.pooling import row_jets
from ..core.inference.quantities.measures import SURVIVAL, time_left
from ..core.numerics.arrays import Array, quiet
from ..inputs.data import Data
from .held_out import HeldOut


def mean_log_likelihood(rows: HeldOut) -> float:
    """Each model is conditioned on a row's entry before they are averaged. Causes' likelihoods multiply."""
    if rows.causes:
        return sum(map(mean_log_likelihood, rows.causes.values()))
    models = rows.models
    if not rows.data.sample.is_net:
        models.leader.check_observable("A score of rows that lack their background hazards")
    pairs = zip(models.records, rows.thetas, strict=True)
    of_models = [row_jets(model.family, theta, rows.data.sample)[0, 0] for model, theta in pairs]
    of_average = logsumexp(of_models, axis=0, b=models.weights[:, None])
    return float(np.average(of_average, weights=rows.data.weights))


@quiet
def held_out_concordance(rows: HeldOut) -> float:
    """Rank rows by their medians; or if some are infinite, by their survival to the median follow-up."""
    models = rows.models
    data = rows.data
    models.leader.check_observable("The concordance index")
    if data.censoring != "right":
        raise ValueError("The concordance index needs right-censored data. Use scoring_method='log_likelihood'.")
    if len(models.records) == 1:
        return concordance_of(data, models.leader.prospects(data, rows.thetas[0]))
    medians = models.tabulate(time_left, rows.subjects, np.log([[0.5]])).ravel()
    if np.isinf(medians).any():
        survival = models.tabulate(SURVIVAL.of_curve, rows.subjects, np.array([[data.median_time]]))
        return concordance_of(data, survival.ravel())
    return concordance_of(data, np.log(np.maximum(medians, 0)))


def concordance_of(data: Data, prospects: Array) -> float:
    scores = np.broadcast_to(prospects, data.weights.shape)
    return concordance(data.times[0], data.observed, data.weights, scores, data.entry)
