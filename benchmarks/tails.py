"""Measure how often each 95% limit is on the wrong side of the truth, for each tail separately.

    python benchmarks/tails.py [--samples 6000] [--jobs 2] [--part plain|regression] [--only TEXT]

A limit misses exactly when its statistic at the true value is beyond 1.96, and that takes a tenth
of the time to find. On the first samples of each design the limits themselves are computed too,
and any disagreement is counted. For every regression, limits at four levels are checked to nest,
and to agree with the statistic.
"""

import argparse
import warnings

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from lifelines.exceptions import ConvergenceError
from scipy import integrate, optimize, stats

import lifelines_iwl as package
from lifelines_iwl._parallel import Work
from lifelines_iwl.core.inference.limits import intervals
from lifelines_iwl.core.inference.limits.bca import BCa
from lifelines_iwl.core.inference.limits.rstar import Adjustment
from lifelines_iwl.core.inference.quantities.base import Linear, Quantity, prediction
from lifelines_iwl.core.inference.quantities.cohort import Subjects
from lifelines_iwl.core.inference.quantities.measures import measure_named
from lifelines_iwl.core.numerics.taylor import Taylor
from lifelines_iwl.results.limits import resamples

Z, CHECKED = stats.norm.ppf(0.975), 40
LEVELS = stats.norm.ppf([0.005, 0.025, 0.05, 0.1, 0.9, 0.95, 0.975, 0.995])
REGRESSIONS = ["n = 30, right-censored", "n = 30, late entry", "n = 30, five inspections"]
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


class Excess(Quantity):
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


def methods(fit, linear, walked, type2=False):
    """Return each method's confidence. ``walked`` holds the same hypotheses as ``linear``, in a cheaper form."""
    which = np.arange(walked.size)
    forms = {"rstar": False} | ({"rstar_type2": True} if type2 else {})
    return {
        "delta": intervals.Delta(fit, linear, which),
        "profile": intervals.LikelihoodRatio(fit, walked, which),
    } | {name: intervals.RStar(fit, walked, which, Adjustment(fit, form)) for name, form in forms.items()}


def at_truth(confidence):
    return confidence.deviates(np.zeros((1, confidence.which.size)))[0][0]


def nests(confidence, score):
    """Say whether the limits widen with the level, and pass the truth just where its score says."""
    limits = confidence.limits(LEVELS)[0]
    is_rising = (limits[1:] > limits[:-1]) | (np.isinf(limits[1:]) & (limits[1:] == limits[:-1]))
    return is_rising.all() and ((limits > 0) == (LEVELS[:, None] > score)).all()


def disagreements(found, limits, truths):
    """Count the limits that tell another story than their statistic."""
    return sum(
        ((table["lower"] > truths) != (found[method] < -Z)).sum()
        + ((table["upper"] < truths) != (found[method] > Z)).sum()
        for method in found
        if method != "bootstrap" and (table := limits(method)) is not None
    )


def inspected(law, t):
    edges = np.array([0, *law.ppf([0.1, 0.3, 0.5, 0.7, 0.9]), np.inf])
    return edges[np.searchsorted(edges, t) - 1], edges[np.searchsorted(edges, t)]


def observe(design, law, horizon, rng):
    t = law.rvs(DESIGNS[design], random_state=rng)
    if "inspections" in design:
        return inspected(law, t)
    limit = np.inf if "complete" in design else law.ppf(0.2) if "80%" in design else np.sort(t)[9]
    limit = horizon * (1 - rng.random(t.size)) if "uniform" in design else limit
    return np.minimum(t, limit), np.where(t <= limit, t, np.inf)


def plain_trial(family, design, horizon, seed):
    fitter, law, theta, shape = FAMILIES[family]
    rng = np.random.default_rng([list(FAMILIES).index(family), list(DESIGNS).index(design), seed])
    model = fitter().fit_interval_censoring(*observe(design, law, horizon, rng))
    fit, shares = model._record().mle.collapsed()[0], np.array([0.1, 0.5, 0.3])
    lives, subjects = law.ppf(shares), Subjects(fit.family, fit.design, np.zeros(1))

    def excess(*asked):
        parts = [prediction(measure_named(name), subjects, np.atleast_1d(at), theta, None) for name, at in asked]
        return Excess(parts, [part(theta[None], np.arange(part.size)).value for part in parts])

    # A life is above the truth exactly when the survival at the true life is.
    asked = [(shape, 0.0), ("quantile", shares[:2]), ("survival_function", lives[2])]
    cheaper = excess((shape, 0.0), ("survival_function", lives))
    found = {name: at_truth(way) for name, way in methods(fit, excess(*asked), cheaper, "Type II" in design).items()}
    truths = np.array([fit.family.parameter_on(0).value_at(theta[0]), *lives[:2], 1 - shares[2]])

    def limits(method):
        return pd.concat(
            model.estimate(name, None if name == shape else at, method=method, drift=False, n_resamples=1000, rng=0)
            for name, at in asked
        )

    if family == "IWL" and DESIGNS[design] == 20 and design.endswith(("complete", "uniform")):
        replicates = resamples.replicate("cases", fit, "the bootstrap", Work(1000, rng))
        found["bootstrap"] = at_truth(BCa(fit, excess(*asked), np.arange(4), replicates))
    return found, disagreements(found, limits, truths) if seed < CHECKED else 0


def regression_trial(family, design, horizon, seed):
    fitter, law, theta, _ = FAMILIES[family]
    rng, slopes = np.random.default_rng([list(FAMILIES).index(family), len(DESIGNS), seed]), np.array([0.5, -0.4, 0.3])
    rows = pd.DataFrame({"arm": np.arange(30) % 2, "x": rng.normal(size=30), "z": rng.normal(size=30)})
    new = pd.DataFrame({"arm": [1], "x": 0.5, "z": 0.0})
    locations = theta[1] + rows.to_numpy() @ slopes
    t, entry = fitter._family.draw((theta[0], locations), (30,), [rng, rng]), np.zeros(30)
    limit = 2.2 * horizon * (1 - rng.random(30))
    if "late" in design:  # each unit enters before its own median life
        before = np.log(rng.uniform(0.5, 1, 30))
        entry, t = fitter._family.time_at(
            (theta[0], locations), np.array([before, before - rng.standard_exponential(30)])
        )
        limit += entry
    lower, upper = np.minimum(t, limit), np.where(t <= limit, t, np.inf)
    if "inspections" in design:
        lower, upper = inspected(law, t)
    model = package.ExactRegressionFitter(fitter).fit_interval_censoring(
        rows.assign(L=lower, U=upper, entry=entry), "L", "U", entry_col="entry"
    )
    fit, matrix = model._record().mle.collapsed()[0], model._record().parametrisation.matrix
    coefficients = np.array([*slopes, theta[1], fit.family.parameter_on(0).sign * theta[0]])
    beta = np.linalg.solve(matrix, coefficients)[None]
    parts = [
        Linear(matrix[[1, 4]]),
        prediction(measure_named("quantile"), model._models().subjects(new)[0], np.array([0.1]), theta, None),
    ]
    excess = Excess(parts, [part(beta, np.arange(part.size)).value for part in parts])
    ways = methods(fit, excess, excess)
    found = {name: at_truth(way) for name, way in ways.items()}
    unnested = not all(nests(way, found[name]) for name, way in ways.items())

    def limits(method):
        return pd.concat(
            [
                model.estimate_coefficients(method=method).iloc[[1, 4]],
                model.estimate(new, "quantile", 0.1, method=method, drift=False),
            ],
            ignore_index=True,
        )

    truths = np.append(excess.truths[:2], np.exp(excess.truths[2]))
    differing = disagreements(found, limits, truths) if seed < CHECKED else 0
    return found | {"censored": np.mean(upper == np.inf), "unnested": unnested}, differing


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
    parser.add_argument("--only", default="", help="part of a heading, such as 'IWL, n = 20'")
    args = parser.parse_args()
    trial, designs, names = {
        "plain": (plain_trial, DESIGNS, "shape, 10% life, median, survival at the 30% life"),
        "regression": (regression_trial, REGRESSIONS, "slope, log shape, 10% life"),
    }[args.part]
    print(f"Per cent of lower limits too high / upper limits too low, for: {names}")
    for family, (_, law, *_) in FAMILIES.items():
        horizon = optimize.brentq(lambda c, law=law: integrate.quad(law.sf, 0, c)[0] / c - 0.5, 0.1, 100)
        for design in (each for each in designs if args.only in f"{family}, {each}"):
            tasks = (delayed(attempt)(trial, family, design, horizon, seed) for seed in range(args.samples))
            results = [each for each in Parallel(args.jobs)(tasks) if each is not None]
            table = {method: np.array([found[method] for found, _ in results]) for method in results[0][0]}
            differing = sum(count for _, count in results)
            censored = f", {table.pop('censored').mean():.0%} censored" if "censored" in table else ""
            unnested = f", {table.pop('unnested').sum()} fits whose limits do not nest" if "unnested" in table else ""
            print(f"\n{family}, {design}{censored}: {len(results)} fits, {differing} disagreements{unnested}")
            for method, z in table.items():
                rates = 100 * np.array([(z < -Z).mean(axis=0), (z > Z).mean(axis=0)])
                cells = "   ".join(f"{high:4.1f} / {low:4.1f}" for high, low in rates.T)
                print(f"  {method:12}{cells}   range {rates.min():.1f}-{rates.max():.1f}", flush=True)
    print(f"\nMonte Carlo standard error at 2.5%: {100 * np.sqrt(0.025 * 0.975 / args.samples):.2f} points")


if __name__ == "__main__":
    main()
