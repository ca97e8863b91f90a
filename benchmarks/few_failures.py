"""Measure each tail's error rate when only two to six failures are expected, and follow-up is staggered.

    python benchmarks/few_failures.py [--samples 2000] [--jobs 2]

Thirty units are each watched for a uniform time. The limits are the 95% ones of `estimate`, for the survival at the
middle of the longest follow-up and at twice that follow-up. A sample without a maximum is left out.
"""

import argparse
import warnings

import numpy as np
from joblib import Parallel, delayed
from lifelines.exceptions import ConvergenceError
from scipy import integrate, optimize, stats

import lifelines_iwl as package

UNITS, METHODS = 30, ("profile", "rstar")
LAWS = {
    "IWL (2, 4)": (package.InverseWeightedLindleyFitter, package.iwl(2, 4)),
    "IWL (0.5, 2)": (package.InverseWeightedLindleyFitter, package.iwl(0.5, 2)),
    "Weibull, shape 0.7": (package.ExactWeibullFitter, stats.weibull_min(0.7)),
    "Weibull, shape 2": (package.ExactWeibullFitter, stats.weibull_min(2)),
}


def trial(name, longest, seed):
    """Return whether each method's lower limits are too high, and its upper limits too low."""
    warnings.simplefilter("ignore")
    (fitter, law), rng = LAWS[name], np.random.default_rng([list(LAWS).index(name), seed])
    life, watched = law.rvs(UNITS, random_state=rng), longest * (1 - rng.random(UNITS))
    try:
        fit = fitter().fit(np.minimum(life, watched), life < watched)
    except ConvergenceError:
        return None
    times = longest * np.array([0.5, 2])
    tables = [fit.estimate("survival_function", times, method=method, drift=False) for method in METHODS]
    return [[table["lower"] > law.sf(times), table["upper"] < law.sf(times)] for table in tables]


def follow_up(law, expected):
    return optimize.brentq(lambda end: UNITS * integrate.quad(law.cdf, 0, end)[0] / end - expected, 1e-6, 1e3)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--samples", type=int, default=2000)
    parser.add_argument("--jobs", type=int, default=2)
    args = parser.parse_args()
    print("Per cent of lower limits too high / upper limits too low: profile within, past; r* within, past")
    for name, (_, law) in LAWS.items():
        for expected in (2, 3.5, 6):
            longest = follow_up(law, expected)
            tasks = (delayed(trial)(name, longest, seed) for seed in range(args.samples))
            misses = np.array([each for each in Parallel(args.jobs)(tasks) if each is not None])
            rates = 100 * misses.mean(axis=0).transpose(0, 2, 1).reshape(-1, 2)
            cells = " | ".join(f"{high:.1f} / {low:.1f}" for high, low in rates)
            print(f"| {name} | {expected:g} | {len(misses):,} | {cells} |", flush=True)


if __name__ == "__main__":
    main()
