"""Measure how often the number of failures falls outside a forecast's 95% limits.

    python benchmarks/forecast_coverage.py [--samples 3000] [--jobs 2]

Lifetimes are IWL(2, 4). All units start together, are seen until now, and are followed to the horizon.
"""

import argparse
import warnings

import numpy as np
from joblib import Parallel, delayed
from lifelines.exceptions import ConvergenceError
from scipy import stats

from lifelines_iwl import InverseWeightedLindleyFitter, iwl

LAW = iwl(2, 4)
DESIGNS = [(300, 0.1, 0.3), (1000, 0.02, 0.06), (60, 0.4, 0.7)]  # units, and the share failed now and at the horizon


def trial(n, now, later, seed):
    """Return whether the count fell below and above the forecast's limits, and those that plug in the MLE."""
    warnings.simplefilter("ignore")
    rng = np.random.default_rng([n, seed])
    t = LAW.rvs(n, random_state=rng)
    try:
        table = InverseWeightedLindleyFitter().fit(np.minimum(t, now), t <= now).forecast(later - now, rng=rng)
    except ConvergenceError:
        return [np.nan] * 4
    (expected, lower, upper), at_risk, count = table.iloc[0], np.sum(t > now), np.sum((now < t) & (t <= later))
    plug_in = stats.binom.ppf([0.025, 0.975], at_risk, expected / at_risk)
    return [count < lower, count > upper, count < plug_in[0], count > plug_in[1]]


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--samples", type=int, default=3000)
    parser.add_argument("--jobs", type=int, default=2)
    args = parser.parse_args()
    for n, *shares in DESIGNS:
        tasks = (delayed(trial)(n, *LAW.ppf(shares), seed) for seed in range(args.samples))
        misses = np.array(Parallel(args.jobs)(tasks), float)
        below, above, *plug_in = 100 * np.nanmean(misses, axis=0)
        print(
            f"{n} units, {shares[0]:.0%} to {shares[1]:.0%} failed: below {below:.1f}%, above {above:.1f}%, covered "
            f"{100 - below - above:.1f}%; plug-in {plug_in[0]:.1f}% and {plug_in[1]:.1f}%; "
            f"no fit {np.isnan(misses[:, 0]).sum()}",
            flush=True,
        )
    print(f"Monte Carlo standard error at 2.5%: {100 * np.sqrt(0.025 * 0.975 / args.samples):.1f} points")


if __name__ == "__main__":
    main()
