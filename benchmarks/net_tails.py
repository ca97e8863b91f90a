"""How often does each side of the default limits miss a net survival, where a background hazard takes many lives?

    python benchmarks/net_tails.py [--samples 2000] [--jobs 2]

The background follows Gompertz's law, from a rate that differs from row to row. Follow-up lasts 2 to 15 years.
"""

import argparse
import warnings

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy import stats

import lifelines_iwl as package

AT = 5.0
AGEING = 0.09  # the yearly growth of the background's log
IWL = package.InverseWeightedLindleyFitter
# Each design's fitter, true law of the excess, and rows.
DESIGNS = {
    "Weibull, large excess": (package.ExactWeibullFitter, stats.weibull_min(1.2, scale=8), 40),
    "Weibull, small excess": (package.ExactWeibullFitter, stats.weibull_min(1.2, scale=30), 300),
    "IWL, large excess": (IWL, package.iwl(0.8, 4), 40),
    "IWL, small excess": (IWL, package.iwl(0.1, 2), 300),
}


def one_sample(name, seed):
    fitter, law, n = DESIGNS[name]
    rng = np.random.default_rng(seed)
    first_rate = 0.02 * np.exp(0.8 * rng.normal(size=n))
    other = np.log1p(AGEING * rng.exponential(size=n) / first_rate) / AGEING
    ends = np.array([rng.uniform(2, 15, n), other, law.rvs(n, random_state=rng)])
    t = ends.min(axis=0)
    cause = ends.argmin(axis=0)
    row = {"design": name, "rows": n, "deaths": np.sum(cause > 0), "by the excess": np.sum(cause == 2)}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            fit = fitter().fit(t, cause > 0, background_hazard=first_rate * np.exp(AGEING * t))
        except package.NoMaximumError:
            return row | {"no maximum, %": 100}
        _, lower, upper = fit.estimate("survival_function", AT, drift=False).iloc[0]
    misses = {"lower, %": 100 * (law.sf(AT) < lower), "upper, %": 100 * (law.sf(AT) > upper)}
    return row | {"no maximum, %": 0, "warned, %": 100 * bool(caught), **misses}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=2000)
    parser.add_argument("--jobs", type=int, default=2)
    options = parser.parse_args()
    tasks = (delayed(one_sample)(name, seed) for name in DESIGNS for seed in range(options.samples))
    results = pd.DataFrame(Parallel(options.jobs)(tasks))
    print(results.groupby("design", sort=False).mean().round(1).to_string())


if __name__ == "__main__":
    main()
