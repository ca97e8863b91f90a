"""Measure how often each 95% limit is on the wrong side of the truth, for each tail separately.

    python benchmarks/tails.py [--samples 6000] [--jobs 2] [--part plain|regression] [--only TEXT]

A limit misses exactly when its statistic at the true value is beyond 1.96, and that takes a tenth
of the time to find. On the first samples of each design the limits themselves are computed too,
and any disagreement is counted.
"""

import argparse
import warnings

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from lifelines.exceptions import ConvergenceError
from scipy import integrate, optimize, stats

import lifelines_iwl as package
from lifelines_iwl.core.inference import intervals, quantities
from lifelines_iwl.core.inference.cohort import Subjects
from lifelines_iwl.core.inference.profile import Profile
from lifelines_iwl.core.inference.rstar import Adjustment
from lifelines_iwl.core.numerics.taylor import Taylor
from lifelines_iwl.fitters import resamples

Z, CHECKED = stats.norm.ppf(0.975), 40
# The fitter, its true law and theta, and the name of its shape.
FAMILIES = {
    "IWL": (package.InverseWeightedLindleyFitter, package.iwl(2, 4), np.log([2, 4]), "phi"),
    "Weibull": (package.ExactWeibullFitter, stats.weibull_min(1.5, scale=3), np.log([1.5, 3]), "rho"),
    "lognormal": (package.ExactLogNormalFitter, stats.lognorm(0.8, scale=np.e), np.array([-np.log(0.8), 1]), "sigma"),
}
DESIGNS = {
    "n = 10, complete": 10,
    "n = 20, complete": 20,
    "n = 20, 50% uniform": 20,
    "n = 50, 80% at one time": 50,
    "n = 20, five inspections": 20,
    "Type II, 10 of 20": 20,
}


class Excess(quantities.Quantity):
    """Several quantities as one, each less its true link."""

    def __init__(self, parts, truths):
        self.parts, self.truths = parts, np.concatenate(truths)
        self.starts = np.cumsum([0, *(part.size for part in parts)])
        self.size = self.starts[-1]

    def link(self, beta, which, order):
        k, beta = beta.shape[1], np.broadcast_to(beta, (which.size, beta.shape[1]))
        value, gradient, hessian = (
            np.empty(which.size),
            np.zeros((which.size, k * (order > 0))),
            np.zeros((which.size, *[k * (order > 1)] * 2)),
        )
        for part, first in zip(self.parts, self.starts, strict=False):
            if (own := (first <= which) & (which < first + part.size)).any():
                link = part.link(beta[own], which[own] - first, order)
                value[own], gradient[own], hessian[own] = link.value, link.gradient, link.hessian
        return Taylor(value - self.truths[which], gradient, hessian)

    def back(self, link, which):
        return link


def statistics(fit, linear, walked, type2=False):
    """Return each method's z at the truth. ``walked`` holds the same hypotheses as ``linear``, in a cheaper form."""
    which = np.arange(walked.size)
    found = {"delta": intervals.Delta(fit).z_of_zero(linear, which)[0]}
    for name, form in ({"rstar": False} | ({"rstar_type2": True} if type2 else {})).items():
        ends = Profile(fit, walked, adjustment=Adjustment(fit, walked, type2=form)).walk(which, psi=0.0 * which)
        found |= {"profile": ends.root, name: ends.root + np.nan_to_num(ends.adjustment)}
    return found


def disagreements(found, limits, truths):
    """Count the limits that tell another story than their statistic."""
    return sum(
        ((table["lower"] > truths) != (found[method] < -Z)).sum()
        + ((table["upper"] < truths) != (found[method] > Z)).sum()
        for method in found
        if method != "bootstrap" and (table := limits(method)) is not None
    )


def observe(design, law, horizon, rng):
    t = law.rvs(DESIGNS[design], random_state=rng)
    if "inspections" in design:
        edges = np.array([0, *law.ppf([0.1, 0.3, 0.5, 0.7, 0.9]), np.inf])
        return edges[np.searchsorted(edges, t) - 1], edges[np.searchsorted(edges, t)]
    limit = np.inf if "complete" in design else law.ppf(0.2) if "80%" in design else np.sort(t)[9]
    limit = horizon * (1 - rng.random(t.size)) if "uniform" in design else limit
    return np.minimum(t, limit), np.where(t <= limit, t, np.inf)


def plain_trial(family, design, horizon, seed):
    fitter, law, theta, shape = FAMILIES[family]
    rng = np.random.default_rng([list(FAMILIES).index(family), list(DESIGNS).index(design), seed])
    model = fitter().fit_interval_censoring(*observe(design, law, horizon, rng))
    fit, shares = model._maximum("The benchmark").collapsed()[0], np.array([0.1, 0.5, 0.3])
    lives, subjects = law.ppf(shares), Subjects(fit.family, fit.design, np.zeros(1))

    def excess(*asked):
        parts = [quantities.prediction(name, subjects, np.atleast_1d(at), theta) for name, at in asked]
        return Excess(parts, [part(theta[None], np.arange(part.size)).value for part in parts])

    # A life is above the truth exactly when the survival at the true life is.
    asked = [(shape, 0.0), ("quantile", shares[:2]), ("survival_function", lives[2])]
    found = statistics(fit, excess(*asked), excess((shape, 0.0), ("survival_function", lives)), "Type II" in design)
    truths = np.array([fit.family.parameter_on(0).value_at(theta[0]), *lives[:2], 1 - shares[2]])

    def limits(method):
        return pd.concat(
            model.estimate(name, None if name == shape else at, method=method, n_resamples=1000, rng=0)
            for name, at in asked
        )

    if family == "IWL" and DESIGNS[design] == 20 and design.endswith(("complete", "uniform")):
        replicates = resamples.replicate("cases", fit, "the bootstrap", 1000, rng, 1, False)
        found["bootstrap"] = intervals.BCa(fit, replicates).z_of_zero(excess(*asked), np.arange(4))[0]
    return found, disagreements(found, limits, truths) if seed < CHECKED else 0


def regression_trial(family, design, horizon, seed):
    fitter, _, theta, _ = FAMILIES[family]
    rng, slopes = np.random.default_rng([list(FAMILIES).index(family), len(DESIGNS), seed]), np.array([0.5, -0.4, 0.3])
    rows = pd.DataFrame({"arm": np.arange(30) % 2, "x": rng.normal(size=30), "z": rng.normal(size=30)})
    new = pd.DataFrame({"arm": [1], "x": 0.5, "z": 0.0})
    t = fitter._family.draw(theta[0], theta[1] + rows.to_numpy() @ slopes, (30,), [rng, rng])
    limit = 2.2 * horizon * (1 - rng.random(30))
    model = package.ExactRegressionFitter(fitter).fit(rows.assign(T=np.minimum(t, limit), E=t <= limit), "T", "E")
    fit, matrix = model._maximum("The benchmark"), model._parametrisation.matrix
    coefficients = np.array([*slopes, theta[1], fit.family.parameter_on(0).sign * theta[0]])
    beta = np.linalg.solve(matrix, coefficients)[None]
    parts = [
        quantities.Linear(matrix[[1, 4]]),
        quantities.prediction("quantile", model._subjects(new)[0], np.array([0.1]), theta),
    ]
    excess = Excess(parts, [part(beta, np.arange(part.size)).value for part in parts])
    found = statistics(fit, excess, excess)

    def limits(method):
        return pd.concat(
            [
                model.estimate_coefficients(method=method).iloc[[1, 4]],
                model.estimate(new, "quantile", 0.1, method=method),
            ],
            ignore_index=True,
        )

    truths = np.append(excess.truths[:2], np.exp(excess.truths[2]))
    return found | {"censored": np.full(3, np.mean(t > limit))}, disagreements(
        found, limits, truths
    ) if seed < CHECKED else 0


def attempt(trial, *arguments):
    warnings.simplefilter("ignore")
    try:
        return trial(*arguments)
    except ConvergenceError:
        return None


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--samples", type=int, default=6000)
    parser.add_argument("--jobs", type=int, default=2)
    parser.add_argument("--part", choices=["plain", "regression"], default="plain")
    parser.add_argument("--only", default="", help="the start of a heading, such as 'IWL, n = 20'")
    args = parser.parse_args()
    trial, designs, names = {
        "plain": (plain_trial, DESIGNS, "shape, 10% life, median, survival at the 30% life"),
        "regression": (regression_trial, ["n = 30, three covariates"], "slope, log shape, 10% life"),
    }[args.part]
    print(f"Per cent of lower limits too high / upper limits too low, for: {names}")
    for family, (_, law, *_) in FAMILIES.items():
        horizon = optimize.brentq(lambda c, law=law: integrate.quad(law.sf, 0, c)[0] / c - 0.5, 0.1, 100)
        for design in (each for each in designs if f"{family}, {each}".startswith(args.only)):
            tasks = (delayed(attempt)(trial, family, design, horizon, seed) for seed in range(args.samples))
            results = [each for each in Parallel(args.jobs)(tasks) if each is not None]
            table = {method: np.array([found[method] for found, _ in results]) for method in results[0][0]}
            differing = sum(count for _, count in results)
            censored = f", {table.pop('censored').mean():.0%} censored" if "censored" in table else ""
            print(f"\n{family}, {design}{censored}: {len(results)} fits, {differing} disagreements")
            for method, z in table.items():
                rates = 100 * np.array([(z < -Z).mean(axis=0), (z > Z).mean(axis=0)])
                cells = "   ".join(f"{high:4.1f} / {low:4.1f}" for high, low in rates.T)
                print(f"  {method:12}{cells}   range {rates.min():.1f}-{rates.max():.1f}", flush=True)
    print(f"\nMonte Carlo standard error at 2.5%: {100 * np.sqrt(0.025 * 0.975 / args.samples):.2f} points")


if __name__ == "__main__":
    main()
