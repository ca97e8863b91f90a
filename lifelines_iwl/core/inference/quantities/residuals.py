"""Residuals, from each row's cumulative hazard since its entry, which is a unit exponential if the model holds.

See Therneau, Grambsch and Fleming (1990), "Martingale-based residuals for survival models".
Farrington (2000), "Residuals for proportional hazards models with interval-censored survival data".
"""

import numpy as np
from scipy.special import exprel, xlogy

from ...data.sample import Sample
from ...families.base import Family
from ...families.definition import Theta
from ...numerics.arrays import Array, blocks, quiet
from .lifetime import Units

KINDS = ("martingale", "deviance", "cox_snell")


@quiet
def on_hazard_scale(family: Family, theta: Theta, sample: Sample) -> Sample:
    """Return a single problem with each time replaced by the row's cumulative hazard since entry."""
    bounds = np.empty((2, 1, sample.n_rows))
    for rows in blocks(sample.n_rows):
        block = sample.select_rows(rows)
        units = Units(family, [values if values.size == 1 else values[:, rows] for values in theta], block.entry)
        t = np.vstack([block.lower, block.upper])
        log_survival, *_ = units.survival_jet(t - block.entry)
        accrued = np.where(t > 0, 0 - log_survival, 0)
        bounds[:, 0, rows] = np.where(t == np.inf, t, accrued)
    return Sample(bounds[0], bounds[1], np.zeros_like(sample.entry), sample.weights)


@quiet
def residuals(kind: str, hazards: Sample, failed: Array) -> Array:
    """Return one of the KINDS. A failure within an interval takes its expected cumulative hazard there."""
    lower = hazards.lower[0]
    width = (hazards.upper - hazards.lower)[0]
    mean_within = 1 - 1 / exprel(np.minimum(width, 700))
    mean_within = np.where(width < 1e-8, width / 2, mean_within)
    cox_snell = lower + np.where(failed, mean_within, 0)
    if kind == "cox_snell":
        return cox_snell
    martingale = failed - cox_snell
    if kind == "martingale":
        return martingale
    deviance = -2 * (martingale + xlogy(failed, cox_snell))
    return np.sign(martingale) * np.sqrt(np.maximum(deviance, 0))
