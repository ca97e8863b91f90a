"""Measure both tails of the richer families' 95% limits, and what cmle() does to their estimates.

    python benchmarks/flexible_tails.py [--samples 1000] [--jobs 2] [--only PATTERN]

Censoring is uniform, and ends at twice the time by which 80% of those that can fail have. The questions are the
survival at a quarter of that end, and at twice it; and the parameter that the simpler families lack. A limit misses
exactly when its score at the true value is beyond 1.96.
"""

import argparse
import re
import sys
import warnings
from functools import partial
from pathlib import Path

import numpy as np
from joblib import Parallel, delayed
from lifelines.exceptions import ConvergenceError

import lifelines_iwl as package
from lifelines_iwl.core.inference.quantities.base import prediction
from lifelines_iwl.core.inference.quantities.cohort import Subjects
from lifelines_iwl.core.inference.quantities.measures import measure_named
from lifelines_iwl.results.limits.request import Request

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))
import laws

KNOTS, METHODS = [0.1, 1.0, 4.0], ("auto", "delta")
CURE = partial(package.ExactMixtureCureFitter, package.InverseWeightedLindleyFitter)
# The fitter, its law, the true parameters, and the place of the new one.
CASES = {
    "cure IWL, share 0.3": (CURE, laws.cured(package.InverseWeightedLindleyFitter), (0.3, 3.0, 4.0), 0),
    "cure IWL, share 0": (CURE, laws.cured(package.InverseWeightedLindleyFitter), (0.0, 3.0, 4.0), 0),
    "generalised gamma": (package.ExactGeneralizedGammaFitter, laws.generalised_gamma, (0.0, -0.3, -0.5), 2),
    "Gompertz": (package.GompertzFitter, laws.gompertz, (0.5, 0.3), 0),
    "spline": (partial(package.ExactSplineFitter, KNOTS), partial(laws.spline, KNOTS), (0.3, 1.8, 0.08), 2),
}


def trial(case, n, seed):
    """Return the scores by each method, and the MLE and CMLE. Those are NaN where they do not exist."""
    warnings.simplefilter("ignore")
    fitter, law, truth, place = CASES[case]
    rng, grid = np.random.default_rng([list(CASES).index(case), n, seed]), np.geomspace(1e-4, 1e3, 5000)
    with np.errstate(all="ignore"):
        failed = -np.expm1(law(*truth).logsf(grid))
    end = 2 * np.interp(0.8 * failed[-1], failed, grid)
    t, limit = np.interp(rng.random(n), failed, grid, right=np.inf), end * (1 - rng.random(n))
    scores, estimates = np.full((len(METHODS), 3), np.nan), np.full((2, len(truth)), np.nan)
    try:
        fit = fitter().fit(np.minimum(t, limit), t <= limit)
    except ConvergenceError:
        return scores, estimates
    model, times = fit._record(), end * np.array([0.25, 2])
    subjects = Subjects(model.family, model.mle.design, np.zeros(1))
    with np.errstate(all="ignore"):
        asked = [
            ("cumulative_hazard", times, -law(*truth).logsf(times), -1),
            (
                model.names[place][:-1],
                np.zeros(1),
                np.array([max(truth[place], 1e-9) if "cure" in case else truth[place]]),
                1,
            ),
        ]
        for line, method in zip(scores, METHODS, strict=True):
            found = []
            for name, at, answers, side in asked:
                quantity = prediction(measure_named(name), subjects, at, model.typical_theta, None)
                which = np.arange(at.size)
                confidence = Request(fit._models(), method=method).methods[0](quantity, which)
                found.append(side * confidence.deviates(quantity.link_of(answers, which)[None])[0][0])
            line[:] = np.concatenate(found)
    estimates[0] = fit.params_
    try:
        estimates[1] = fit.cmle().params_
    except (ValueError, package.CorrectionError):
        estimates[1] = np.nan
    return scores, estimates - truth


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--samples", type=int, default=1000)
    parser.add_argument("--jobs", type=int, default=2)
    parser.add_argument("--only", default="")
    args = parser.parse_args()
    print(
        "Per cent of lower limits too high / upper limits too low, for: survival within the data, past them, parameter"
    )
    for case in (case for case in CASES if re.search(args.only, case)):
        for n in (50, 200, 1000):
            results = Parallel(args.jobs)(delayed(trial)(case, n, seed) for seed in range(args.samples))
            scores, errors = map(np.array, zip(*results, strict=True))
            fitted, corrected = ~np.isnan(errors[:, :, 0].T)
            print(f"\n{case}, n = {n}: {fitted.sum()} fits, {corrected.sum()} corrected")
            for method, z in zip(METHODS, scores[fitted].swapaxes(0, 1), strict=True):
                rates = 100 * np.array([(z < -1.96).mean(axis=0), (z > 1.96).mean(axis=0)])
                print(
                    f"  {method:9}" + "   ".join(f"{high:4.1f} / {low:4.1f}" for high, low in rates.T),
                    np.isnan(z).sum(),
                )
            for name, own in zip(("MLE", "CMLE"), errors[corrected].swapaxes(0, 1), strict=True):
                print(
                    f"  {name:9}bias {own.mean(axis=0).round(3)}, RMSE {np.sqrt((own**2).mean(axis=0)).round(3)}",
                    flush=True,
                )


if __name__ == "__main__":
    main()
