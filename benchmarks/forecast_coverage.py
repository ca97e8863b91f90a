"""Measure how often the number of failures falls outside a forecast's 95% limits.

    python benchmarks/forecast_coverage.py [--samples 2000] [--jobs 2] [--family Weibull|IWL] [--method auto]

All units start together, are seen until now, and are followed to the horizon. Samples without a fit are left out.
"""

import argparse
import warnings

import numpy as np
from joblib import Parallel, delayed
from lifelines.exceptions import ConvergenceError
from scipy import stats

from lifelines_iwl import ExactWeibullFitter, InverseWeightedLindleyFitter, iwl

FAMILIES = {
    "Weibull": (ExactWeibullFitter, stats.weibull_min(2), {"rho_": 2}),
    "IWL": (InverseWeightedLindleyFitter, iwl(2, 4), {"phi_": 2}),
}
# Units; the share failed now and at the horizon; and if the shape is known, the other units of that age to forecast.
DESIGNS = [
    (300, 0.1, 0.3, 0),
    (1000, 0.02, 0.06, 0),
    (60, 0.4, 0.7, 0),
    (500, 0.01, 0.05, 0),
]
DESIGNS += [(10, 0.05, later, 1000) for later in (0.1, 0.15)]


def trial(family, method, design, last_third, seed):
    """Return whether the count fell below and above the forecast's limits, and those that plug in the MLE."""
    warnings.simplefilter("ignore")
    (fitter, law, shape), (n, *shares, others) = FAMILIES[family], design
    rng, (now, later) = np.random.default_rng([n, seed]), law.ppf(shares)
    t = law.rvs(n, random_state=rng)
    try:
        fit = fitter(fixed=shape if others else None).fit(np.minimum(t, now), t <= now)
    except ConvergenceError:
        return [np.nan] * 4
    at_risk = others or np.sum(t > now)
    start = now + 2 / 3 * (later - now) * last_third
    table = fit.forecast(
        np.unique([start, later]) - now,
        ages=now,
        weights=at_risk,
        cumulative=False,
        method=method,
        drift=False,
        rng=rng,
    )
    expected, lower, upper = table.iloc[-1]
    count = rng.binomial(at_risk, (law.sf(start) - law.sf(later)) / law.sf(now))
    plug_in = stats.binom.ppf([0.025, 0.975], at_risk, expected / at_risk)
    return [count < lower, count > upper, count < plug_in[0], count > plug_in[1]]


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--samples", type=int, default=2000)
    parser.add_argument("--family", choices=FAMILIES, default="Weibull")
    parser.add_argument("--method", default="auto")
    parser.add_argument("--jobs", type=int, default=2)
    parser.add_argument("--first", type=int, default=0, help="the number of the first design")
    parser.add_argument("--period", action="store_true", help="count the last third of the horizon alone")
    args = parser.parse_args()
    for design in DESIGNS[args.first :]:
        n, *shares, others = design
        count = args.samples * (3 if others else 1)  # most of those samples have no failure
        tasks = (delayed(trial)(args.family, args.method, design, args.period, seed) for seed in range(count))
        misses = np.array(Parallel(args.jobs)(tasks), float)
        below, above, *plug_in = 100 * np.nanmean(misses, axis=0)
        print(
            f"{n} units, {shares[0]:.0%} to {shares[1]:.0%} failed: below {below:.1f}%, above {above:.1f}%, covered "
            f"{100 - below - above:.1f}%; plug-in {plug_in[0]:.1f}% and {plug_in[1]:.1f}%; "
            f"{np.isfinite(misses[:, 0]).sum()} fits",
            flush=True,
        )
    print(f"Monte Carlo standard error at 2.5%: {100 * np.sqrt(0.025 * 0.975 / args.samples):.1f} points")


if __name__ == "__main__":
    main()
