"""Measure how often each method's 95% limits cover the truth.

    python benchmarks/interval_coverage.py [--samples 3000] [--jobs 2]

Lifetimes are IWL(2, 4), with uniform random censoring. The survival probability is taken at the true median.
"""

import argparse
import warnings

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from lifelines.exceptions import ConvergenceError, StatisticalWarning
from scipy.optimize import brentq

from lifelines_iwl import InverseWeightedLindleyFitter, iwl

LAW = iwl(2, 4)
TARGETS = {"phi": (None, 2), "quantile": (0.1, LAW.ppf(0.1)), "survival_function": (LAW.median(), 0.5)}


def trial(n, share, horizon, seed):
    rng = np.random.default_rng([n, int(100 * share), seed])
    t, limit = LAW.rvs(n, random_state=rng), horizon * (1 - rng.random(n))
    try:
        fit = InverseWeightedLindleyFitter().fit(np.minimum(t, limit), t <= limit)
    except ConvergenceError:
        return []
    rows = []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", StatisticalWarning)
        for quantity, (at, truth) in TARGETS.items():
            for method in ("delta", "profile", "bootstrap"):
                _, lower, upper = fit.estimate(quantity, at, method=method, n_resamples=1000, rng=rng).iloc[0]
                rows.append((quantity, method, n, share, lower <= truth <= upper))
    return rows


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--samples", type=int, default=3000)
    parser.add_argument("--jobs", type=int, default=2)
    args = parser.parse_args()
    horizons = {0: np.inf, 0.5: brentq(lambda c: LAW.restricted_mean(c) / c - 0.5, 0.1, 100)}
    trials = Parallel(args.jobs)(
        delayed(trial)(n, share, horizon, seed)
        for n in (20, 50)
        for share, horizon in horizons.items()
        for seed in range(args.samples)
    )
    table = pd.DataFrame(
        [row for rows in trials for row in rows], columns=["quantity", "method", "n", "censored", "covers"]
    )
    print((100 * table.pivot_table("covers", ["quantity", "method"], ["n", "censored"], sort=False)).round(1))
    print(f"{sum(not rows for rows in trials)} samples had no maximum.")
    print(f"Monte Carlo standard error at 95%: {100 * np.sqrt(0.95 * 0.05 / args.samples):.1f} points")


if __name__ == "__main__":
    main()
