"""Measure how often each side of the default 95% limits misses the truth, from ten failures to thousands.

    python benchmarks/default_tails.py [--samples 3000] [--jobs 2] [--only PATTERN]

The sizes lie just past each threshold at which the default changes to a quicker method, where that method is at its
worst. The model is true, so there is no drift. A limit misses exactly when its score at the truth is beyond 1.96.
"""

import argparse
import re
import warnings
from collections import Counter
from typing import NamedTuple

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from lifelines.exceptions import ConvergenceError
from tails import Excess, Z, at_truth

import lifelines_iwl as package
from lifelines_iwl.core.inference.quantities.base import Linear, prediction
from lifelines_iwl.core.inference.quantities.measures import measure_named
from lifelines_iwl.results.limits.request import Request

# The fitter, and its true working coordinates: the log of a shape, and of a scale.
FAMILIES = {
    "IWL": (package.InverseWeightedLindleyFitter, np.log([2, 4])),
    "Weibull": (package.ExactWeibullFitter, np.log([1.5, 3])),
    "lognormal": (package.ExactLogNormalFitter, np.log([1.25, 3])),
    "gamma": (package.GammaFitter, np.log([2, 1])),
}
SLOPE = 0.3  # of each covariate, with alternating signs


class Design(NamedTuple):
    """Follow-up ends when a share has ``failed``: at the true quantile, at that failure, or at random before it."""

    n: int
    failed: float = 1.0
    ends: str = "at one time"
    covariates: int = 0


DESIGNS = {
    "10 units, complete": Design(10),
    "50 units, stopped when 20% should have failed": Design(50, 0.2),
    "Type II, 10 of 20": Design(20, 0.5, "at a failure"),
    "100 units, complete": Design(100),
    "600 units, stopped when 20% should have failed": Design(600, 0.2),
    "1,600 units, complete": Design(1600),
    "30 rows, 3 covariates, staggered": Design(30, 0.99, "at random", 3),
    "200 rows, 10 covariates, staggered": Design(200, 0.99, "at random", 10),
    "400 rows, 10 covariates, staggered": Design(400, 0.99, "at random", 10),
}


def draw(family, theta, design, slopes, rng):
    x = rng.normal(size=(design.n, design.covariates))
    life = family.draw((theta[0], theta[1] + x @ slopes), (design.n,), [rng, rng])
    end = np.inf if design.failed == 1 else family.time_at(theta, np.log1p(-np.array([design.failed])))
    if design.ends == "at a failure":
        end = np.sort(life)[round(design.failed * design.n) - 1]
    if design.ends == "at random":
        end = end * (1 - rng.random(design.n))
    return pd.DataFrame(x).add_prefix("x").assign(T=np.minimum(life, end), E=life <= end)


def trial(name, title, seed):
    """Return the scores at the truth by default and by the delta method, and the default's methods."""
    warnings.simplefilter("ignore")
    (fitter, theta), design = FAMILIES[name], DESIGNS[title]
    slopes = SLOPE * (-1) ** np.arange(design.covariates)
    rng = np.random.default_rng([list(FAMILIES).index(name), list(DESIGNS).index(title), seed])
    rows = draw(fitter._family, theta, design, slopes, rng)
    try:
        fit = (
            package.ExactRegressionFitter(fitter).fit(rows, "T", "E")
            if slopes.size
            else fitter().fit(rows["T"], rows["E"])
        )
    except ConvergenceError:
        return None

    models, record = fit._models(), fit._record()
    if slopes.size:
        matrix = record.parametrisation.matrix
        shape, scale = (record.family.parameter_on(axis).sign for axis in (0, 1))
        beta = np.linalg.solve(matrix, [*(scale * slopes), scale * theta[1], shape * theta[0]])
        subjects = models.subjects(rows[:1] * 0 + 0.5)[0]
        coefficients = Linear(matrix[[-1, 0]])
    else:
        beta = theta
        (subjects,) = models.units_of(np.zeros(1))
        coefficients = Linear(np.eye(2)[:1])
    parts = [prediction(measure_named("quantile"), subjects, np.array([0.1, 0.5]), theta, None), coefficients]
    excess = Excess(parts, [part(beta[None], np.arange(part.size)).value for part in parts])
    ways = [Request(models, method=method).methods[0](excess, np.arange(excess.size)) for method in ("auto", "delta")]
    return [at_truth(way) for way in ways], " and ".join(sorted(ways[0].names))


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--samples", type=int, default=3000, help="of which a regression takes a half")
    parser.add_argument("--jobs", type=int, default=2)
    parser.add_argument("--only", default="")
    args = parser.parse_args()
    print("Per cent of lower limits too high / upper limits too low for the 10% life, and then the range over both")
    print("sides of that life, the median, the shape and any slope. The default comes first, and then delta limits.")
    for title, name in ((title, name) for title in DESIGNS for name in FAMILIES):
        if not re.search(args.only, f"{name}, {title}"):
            continue
        count = args.samples // 2 if DESIGNS[title].covariates else args.samples
        found = Parallel(args.jobs)(delayed(trial)(name, title, seed) for seed in range(count))
        scores, methods = zip(*filter(None, found), strict=True)
        rates = 100 * np.array([np.less(scores, -Z), np.greater(scores, Z)]).mean(axis=1).swapaxes(0, 1)
        cells = [f"{own[0, 0]:.1f} / {own[1, 0]:.1f} | {own.min():.1f}-{own.max():.1f}" for own in rates]
        print(f"| {title} | {name} | {' | '.join(cells)} | {dict(Counter(methods))}", flush=True)


if __name__ == "__main__":
    main()
