"""Measure how often each 95% limit of a cumulative incidence misses the truth.

    python benchmarks/incidence_tails.py [--samples 2000] [--jobs 2] [--methods auto delta]

Two Weibull causes compete, and follow-up is uniform. Samples in which a cause has no fit are left out.
"""

import argparse
import warnings

import numpy as np
from joblib import Parallel, delayed
from lifelines.exceptions import ConvergenceError
from scipy import stats
from scipy.integrate import quad

from lifelines_iwl import ExactWeibullFitter, combine_causes

LAWS = {"wear": stats.weibull_min(3, scale=60), "surge": stats.weibull_min(0.7, scale=400)}
TIMES = [15, 50, 120]  # early, late, and past the data, which end by 80


def truth(own, other):
    return [quad(lambda t: own.pdf(t) * other.sf(t), 0, end)[0] for end in TIMES]


def trial(n, method, seed):
    """Return the lower and upper limits for each cause and time."""
    warnings.simplefilter("ignore")
    rng = np.random.default_rng([n, seed])
    lives = np.array([*(law.rvs(n, random_state=rng) for law in LAWS.values()), rng.uniform(20, 80, n)])
    try:
        fits = {name: ExactWeibullFitter().fit(lives.min(0), lives.argmin(0) == k) for k, name in enumerate(LAWS)}
        options = {"method": method, "drift": False, "n_resamples": 500, "rng": rng}
        table = combine_causes(fits).estimate("cumulative_incidence", TIMES, **options)
    except ConvergenceError:
        return np.full((2 * len(TIMES), 2), np.nan)
    return table[["lower", "upper"]].to_numpy()


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--samples", type=int, default=2000)
    parser.add_argument("--jobs", type=int, default=2)
    parser.add_argument("--methods", nargs="+", default=["auto", "delta"], help="a bootstrap has 500 resamples")
    args = parser.parse_args()
    wear, surge = LAWS.values()
    true = np.array(truth(wear, surge) + truth(surge, wear))
    print(f"Per cent of misses below / above, for wear and then surge at {TIMES}. The truth is {true.round(3)}.")
    for n in (50, 200):
        for method in args.methods:
            limits = np.array(Parallel(args.jobs)(delayed(trial)(n, method, seed) for seed in range(args.samples)))
            lower, upper = limits[~np.isnan(limits).any(axis=(1, 2))].T
            rates = zip((true[:, None] < lower).mean(axis=1), (true[:, None] > upper).mean(axis=1), strict=True)
            cells = " | ".join(f"{100 * below:.1f} / {100 * above:.1f}" for below, above in rates)
            print(f"| {n} | {method} | {cells} | {lower.shape[1]} fits", flush=True)
    print(f"Monte Carlo standard error at 2.5%: {100 * np.sqrt(0.025 * 0.975 / args.samples):.1f} points")


if __name__ == "__main__":
    main()
