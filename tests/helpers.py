"""Reference tables, and small data sets of every censoring type."""

import csv
import json
from functools import cache
from pathlib import Path

import numpy as np
from lifelines import KaplanMeierFitter
from matplotlib import pyplot

from lifelines_iwl import InverseWeightedLindleyFitter, iwl
from lifelines_iwl.fitters.third_party import models_of

DATA = Path(__file__).parent / "data"
AIRCRAFT = json.loads((DATA / "aircraft.json").read_text())
HARD_FITS = {case["name"]: case for case in json.loads((DATA / "hard_fits.json").read_text())}
TEXTBOOK = {"method": "delta", "drift": False}
SCHEMES = ("complete", "right", "left", "interval", "late")


def table(name):
    with (DATA / name).open() as file:
        rows = list(csv.DictReader(file))
    return {column: np.array([float(row[column]) for row in rows]) for column in rows[0]}


def fit_case(name):
    case = HARD_FITS[name]
    columns = {key: np.array([float(value) for value in values]) for key, values in case["kwargs"].items()}
    return getattr(InverseWeightedLindleyFitter(), case["method"])(**columns)


def example_rows(scheme, n=30, seed=0, scale=1.0):
    """Return (lower, upper, entry, weights) for IWL(2, 4) lifetimes."""
    rng = np.random.default_rng(seed)
    t, look = iwl(2, 4).rvs((2, n), random_state=rng)
    lower, upper, entry = t.copy(), t.copy(), np.zeros(n)
    if scheme in ("right", "late"):
        lower, upper = np.minimum(t, 2 * look), np.where(t <= 2 * look, t, np.inf)
    if scheme == "left":
        lower, upper = np.where(t < look / 2, 0, t), np.maximum(t, look / 2)
    if scheme == "interval":
        lower, upper = np.minimum(np.floor(t), 6), np.where(t < 6, np.ceil(t), np.inf)
    if scheme == "late":
        entry = lower * rng.uniform(0, 0.8, n) * (rng.random(n) < 0.6)
    return lower * scale, upper * scale, entry * scale, rng.integers(1, 4, n).astype(float)


def fit_rows(rows, fitter=InverseWeightedLindleyFitter, **options):
    lower, upper, entry, weights = rows
    return fitter().fit_interval_censoring(lower, upper, entry=entry, weights=weights, **options)


def rows_of(fit):
    sample = models_of(fit).leader.data.sample
    return sample.lower[0], sample.upper[0], sample.entry[0], sample.weights[0]


def core_fit(fitter):
    return models_of(fitter).leader.maximum("A test")


def estimates(fit):
    """Return everything that defines a fit, as one array."""
    return np.concatenate([fit._fitted_parameters_, [fit.log_likelihood_], np.ravel(fit.variance_matrix_)])


def numeric_hessian(function, point, steps):
    moves = np.diag(steps)
    return np.array(
        [
            [
                (function(point + u + v) - function(point + u - v) - function(point - u + v) + function(point - u - v))
                / (4 * u.sum() * v.sum())
                for v in moves
            ]
            for u in moves
        ]
    )


@cache
def lifelines_can_count():
    """lifelines 0.30.0 cannot print those at risk, for any fitter, on the newest NumPy."""
    peer = KaplanMeierFitter().fit([1, 2, 3])
    try:
        peer.plot_survival_function(at_risk_counts=True)
    except TypeError:
        return False
    finally:
        pyplot.close()
    return True


def assert_interpolates(band, limits):
    """The manual allows a default band to be off by 1% of its width."""
    limits = np.asarray(limits)
    assert (np.abs(band - limits) <= 0.01 * np.ptp(limits, axis=1, keepdims=True) + 1e-12).all()
