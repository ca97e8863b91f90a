"""Fit published distributions, written by their cumulative hazards alone, and check each fit against two others.

    python benchmarks/sweep_own.py

The data are real and simulated, each in three units of time. A fit is wrong if lifelines' fit of the same class, or
SciPy's simplex search from many starts, has a higher likelihood. A refusal is wrong if their best point is a clear
peak. Those likelihoods take the hazard by differences, and use nothing of this package.
"""

import argparse
import warnings

import autograd.numpy as anp
import lifelines.datasets as real
import numpy as np
import pandas as pd
from autograd.scipy.stats import norm
from autograd_gamma import gammainccln
from joblib import Parallel, delayed
from lifelines.exceptions import ConvergenceError
from lifelines.fitters import ParametricUnivariateFitter
from scipy import optimize

from lifelines_iwl import ExactUnivariateFitter
from lifelines_iwl.datasets import load_aircraft

POSITIVE, ANY = (0, None), (None, None)
TOLERANCE = 1e-4  # in log-likelihood


def piecewise(p, t, cuts):
    edges = [0, *cuts, np.inf]
    return sum(anp.clip(t - edges[i], 0, edges[i + 1] - edges[i]) / p[i] for i in range(len(cuts) + 1))


# Each law's bounds, and its H. Only the piecewise one uses the cuts.
LAWS = {
    "power Lindley": ([POSITIVE] * 2, lambda p, t, _: p[1] * t ** p[0] - anp.log1p(p[1] * t ** p[0] / (p[1] + 1))),
    "exponentiated Weibull": (
        [POSITIVE] * 3,
        lambda p, t, _: -anp.log1p(-((-anp.expm1(-((t / p[0]) ** p[1]))) ** p[2])),
    ),
    "Burr XII": ([POSITIVE] * 3, lambda p, t, _: p[2] * anp.log1p((t / p[0]) ** p[1])),
    "Chen": ([POSITIVE] * 2, lambda p, t, _: p[0] * anp.expm1(t ** p[1])),
    "Gompertz": ([POSITIVE, ANY], lambda p, t, _: p[0] * anp.expm1(p[1] * t) / p[1]),
    "Gompertz-Makeham": ([POSITIVE] * 3, lambda p, t, _: p[0] * anp.expm1(p[1] * t) / p[1] + p[2] * t),
    "piecewise exponential": ([POSITIVE] * 5, piecewise),
    "Lomax": ([POSITIVE] * 2, lambda p, t, _: p[1] * anp.log1p(t / p[0])),
    "Nadarajah-Haghighi": ([POSITIVE] * 2, lambda p, t, _: anp.expm1(p[1] * anp.log1p(p[0] * t))),
    "modified Weibull": ([POSITIVE] * 3, lambda p, t, _: p[0] * t ** p[1] * anp.exp(p[2] * t)),
    "Birnbaum-Saunders": (
        [POSITIVE] * 2,
        lambda p, t, _: -norm.logcdf((anp.sqrt(p[0] / t) - anp.sqrt(t / p[0])) / p[1]),
    ),
    "gamma": ([POSITIVE] * 2, lambda p, t, _: -gammainccln(p[1], t / p[0])),
}


def fitter_class(name, base=ExactUnivariateFitter, cuts=()):
    bounds, hazard = LAWS[name]
    body = {
        "_fitted_parameter_names": [f"p{number}_" for number in range(len(bounds))],
        "_bounds": bounds,
        "_cumulative_hazard": lambda _, params, times: hazard(params, times, cuts),
    }
    return type("OwnFitter", (base,), body)


def data_sets():
    rng = np.random.default_rng(0)
    aircraft, gbsg2, waltons = load_aircraft(), real.load_gbsg2(), real.load_waltons()
    yield "aircraft", aircraft["T"], aircraft["E"]
    yield "gbsg2", gbsg2["time"] / 30, gbsg2["cens"]
    yield "waltons", waltons["T"], waltons["E"]
    lives = {
        "bathtub": np.minimum(rng.exponential(8, 300), 5 * rng.weibull(5, 300)),
        "heavy tail": (rng.random(200) ** -0.8 - 1) ** 0.5,
        "small": rng.gamma(2, 1, 40),
    }
    for name, life in lives.items():
        watched = rng.uniform(0, 4 * np.quantile(life, 0.7), life.size)
        yield name, np.minimum(life, watched), life < watched


def independent_best(name, t, failed, cuts, starts):
    """Return the highest log-likelihood that is found, and whether that point is a clear peak."""
    bounds, hazard = LAWS[name]
    is_positive, rng = np.array([bound == POSITIVE for bound in bounds]), np.random.default_rng(1)

    def loss(x):
        p = np.where(is_positive, np.exp(x), x / np.median(t))
        rate = (hazard(p, t[failed] * (1 + 1e-5), cuts) - hazard(p, t[failed] * (1 - 1e-5), cuts)) / (2e-5 * t[failed])
        value = hazard(p, t, cuts).sum() - np.log(rate).sum()
        return value if np.isfinite(value) and hazard(p, t, cuts).max() < 500 else 1e12

    scatter = rng.normal(0, 1, (200, len(bounds))) + np.log(np.median(t)) * rng.integers(-1, 2, (200, len(bounds)))
    given = [np.where(is_positive, np.log(p), p * np.median(t)) for p in starts]
    if len(bounds) == 3:  # towards a law that starts sharply at the first failure
        given.append(np.array([np.log(0.98 * t[failed].min()), 4.5, -5.3]))
    ends = [
        optimize.minimize(loss, x, method="Nelder-Mead", options={"xatol": 1e-4, "fatol": 1e-7, "adaptive": True})
        for x in [*given, *sorted(scatter, key=loss)[:5]]
    ]
    best = min(ends, key=lambda end: end.fun)
    moves = 1e-3 * np.eye(len(bounds))
    bends = [
        [sum(i * j * loss(best.x + i * a + j * b) for i in (-1, 1) for j in (-1, 1)) for a in moves] for b in moves
    ]
    is_inside = np.abs(bends).max() < 1e9  # and not where the formula overflows
    return -best.fun, bool(best.success and is_inside and np.linalg.eigvalsh(bends).min() / 4e-6 > 1e-2)


def trial(name, data, times, failed, unit):
    warnings.simplefilter("ignore")
    t, failed = unit * np.asarray(times, float), np.asarray(failed, bool)
    cuts = np.quantile(t[failed], [0.2, 0.4, 0.6, 0.8]) * 1.001
    try:
        starts = [fitter_class(name, ParametricUnivariateFitter, cuts)().fit(t, failed).params_.to_numpy()]
    except Exception:
        starts = []
    best, is_peak = independent_best(name, t, failed, cuts, starts)
    try:
        ours = fitter_class(name, cuts=cuts)().fit(t, failed).log_likelihood_
    except ConvergenceError:
        return name, data, unit, "wrong refusal" if is_peak else "no maximum", np.nan
    return name, data, unit, "too low" if ours < best - TOLERANCE else "fitted", ours - best


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--jobs", type=int, default=2)
    tasks = (delayed(trial)(name, *data, unit) for name in LAWS for data in data_sets() for unit in (1e-3, 1, 1e4))
    results = pd.DataFrame(
        Parallel(parser.parse_args().jobs, "multiprocessing")(tasks), columns=["law", "data", "unit", "outcome", "gain"]
    )
    print(pd.crosstab(results["law"], results["outcome"], margins=True))
    wrong = results[results["outcome"].isin(["too low", "wrong refusal"])]
    print(wrong.to_string(index=False) if len(wrong) else "No fit was too low, and no refusal wrong.")
    return int(len(wrong) > 0)


if __name__ == "__main__":
    raise SystemExit(main())
