"""Measure how often the 5% goodness-of-fit tests reject samples that are truly IWL.

python benchmarks/fit_test_size.py [--samples 2000] [--jobs 2]
"""

import argparse
import warnings

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from lifelines.exceptions import StatisticalWarning

from lifelines_iwl import InverseWeightedLindleyFitter, iwl
from lifelines_iwl.diagnostics import goodness_of_fit

# phi, lambda, n, censoring limit, whether it is uniform on (0, limit), how times are rounded, whether the test is told
DESIGNS = {
    "(2, 4), n = 50, complete": (2, 4, 50, np.inf, False, None, False),
    "(2, 4), n = 50, 10% uniform": (2, 4, 50, 31, True, None, False),
    "(2, 4), n = 50, 30% uniform": (2, 4, 50, 8.8, True, None, False),
    "(0.5, 2), n = 20, 50% uniform": (0.5, 2, 20, 16.5, True, None, False),
    "(2, 4), n = 50, 50% at one time": (2, 4, 50, 1.99, False, None, False),
    "(0.64, 2.8), n = 100, rounded up, not declared": (0.64, 2.8, 100, np.inf, False, "up", False),
    "(0.64, 2.8), n = 100, rounded up": (0.64, 2.8, 100, np.inf, False, "up", True),
    "(0.64, 2.8), n = 100, rounded up, 30% uniform": (0.64, 2.8, 100, 45, True, "up", True),
    "(0.64, 2.8), n = 100, rounded to nearest": (0.64, 2.8, 100, np.inf, False, "nearest", True),
}


def trial(design, seed):
    phi, lam, n, limit, uniform, rounded, declared = design
    rng = np.random.default_rng(seed)
    t = iwl.rvs(phi, lam, size=n, random_state=rng)
    limits = limit * (1 - rng.random(n)) if uniform else limit
    times = np.minimum(t, limits)
    if rounded:
        times = np.ceil(times) if rounded == "up" else np.maximum(np.round(times), 1)
    fit = InverseWeightedLindleyFitter().fit(times, t <= limits)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", StatisticalWarning)
        options = {"rounding": 1, "rounded": rounded} if declared else {}
        p = goodness_of_fit(fit, n_resamples=199, rng=rng, **options)["p"]
    return {"censored": np.mean(t > limits)} | (p <= 0.05).to_dict()


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--samples", type=int, default=2000)
    parser.add_argument("--jobs", type=int, default=2)
    parser.add_argument("--only", default="", help="part of a design's name")
    args = parser.parse_args()
    rates = {
        name: pd.DataFrame(
            Parallel(args.jobs)(delayed(trial)(design, [number, seed]) for seed in range(args.samples))
        ).mean()
        for number, (name, design) in enumerate(DESIGNS.items())
        if args.only in name
    }
    print((100 * pd.DataFrame(rates).T).round(1).to_string())
    print(f"Monte Carlo standard error at 5%: {100 * np.sqrt(0.95 * 0.05 / args.samples):.1f} points")


if __name__ == "__main__":
    main()
