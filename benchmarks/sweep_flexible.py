"""Check the richer families on seeded random data against an independent multi-start optimiser.

    python benchmarks/sweep_flexible.py [--first 0] [--count 240] [--jobs 2] [--only cure]

The data have a plateau, none, or rare failures, under every kind of censoring. The optimiser is SciPy's BFGS, on laws
written with SciPy's distributions. Exits with 1 on any fault.
"""

import argparse
import sys
import warnings
from collections import Counter
from pathlib import Path

import numpy as np
from joblib import Parallel, delayed
from lifelines.exceptions import ConvergenceError
from scipy import optimize, special, stats

import lifelines_iwl as package

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))
import laws

BASES = [
    package.InverseWeightedLindleyFitter,
    package.ExactWeibullFitter,
    package.ExactLogNormalFitter,
    package.ExactLogLogisticFitter,
]
FAMILIES = ("cure", "generalised gamma", "Gompertz", "spline")


def random_rows(seed):
    """Return (lower, upper, entry, weights) and a description."""
    rng = np.random.default_rng([seed, 2])
    kind, scheme = (
        ("plateau", "no plateau", "rare")[seed % 3],
        rng.choice(["fixed", "uniform", "inspected", "left", "late"]),
    )
    n, scale, shape = rng.choice([20, 50, 150]), 10 ** rng.uniform(-3, 6), 10 ** rng.uniform(-0.3, 0.7)
    laws_of_t = rng.weibull(shape, n), rng.lognormal(0, 1 / shape, n), shape**2 / rng.gamma(shape**2 + 0.5, size=n)
    t, weights, entry = laws_of_t[rng.integers(3)], np.ones(n), np.zeros(n)
    end = np.full(n, np.quantile(t, rng.uniform(0.6, 1)) * rng.choice([1, 3]))
    end *= rng.uniform(0.3, 1.5, n) if scheme in ("uniform", "late") else 1
    t[rng.random(n) < (0 if kind == "no plateau" else rng.uniform(0.1, 0.7))] = np.inf
    lower, upper = np.minimum(t, end), np.where(t < end, t, np.inf)
    if scheme == "inspected":
        lower, upper = np.floor(8 * lower / end) * end / 8, np.ceil(8 * upper / end) * end / 8
    if scheme == "left":
        first = np.quantile(lower, 0.2)
        lower, upper = np.where(upper < first, 0, lower), np.maximum(upper, first)
    if scheme == "late":
        entry = lower * rng.uniform(0, 0.9, n) * (rng.random(n) < 0.6)
    if kind == "rare":
        weights[upper == np.inf] = 10 ** rng.integers(1, 4)
    return (scale * lower, scale * upper, scale * entry, weights), f"{kind}, {scheme}, n={n}, scale={scale:.2g}"


class Surface:
    """A family's log-likelihood in coordinates that suit these data, for many points at once."""

    def __init__(self, family, seed, rows):
        self.family, self.rows, self.base = family, rows, BASES[seed // 3 % 4]
        failures = ((rows[0] + rows[1]) / 2)[rows[1] < np.inf]
        self.centre, self.spread, self.last = np.log(failures).mean(), np.log(failures).std() + 0.05, rows[0].max()
        self.share = rows[3] @ (rows[1] < np.inf) / rows[3].sum()
        self.knots = np.exp(np.quantile(np.log(failures), np.linspace(0, 1, 3 + seed // 3 % 2)))
        self.size = {"Gompertz": 2, "spline": self.knots.size}.get(family, 3)

    def fitter(self):
        return {
            "cure": lambda: package.ExactMixtureCureFitter(self.base),
            "generalised gamma": package.ExactGeneralizedGammaFitter,
            "Gompertz": package.GompertzFitter,
            "spline": lambda: package.ExactSplineFitter(interior_knots=self.knots.size - 2),
        }[self.family]()

    def parameters(self, z):
        sigma, mu = self.spread * np.exp(z[0]), self.centre + self.spread * z[1]
        if self.family == "cure":
            bases = (sigma**-2, np.exp(mu) / sigma**2), (np.exp(mu), 1 / sigma), (mu, sigma), (np.exp(mu), 1 / sigma)
            return special.expit(z[2] + np.log(1.05 / self.share - 1)), *bases[BASES.index(self.base)]
        if self.family == "generalised gamma":
            return mu, np.log(sigma), z[2]
        if self.family == "Gompertz":
            return z[0] / self.last, self.share * np.exp(z[1] - self.centre)
        return np.log(self.share) + z[1] - self.centre / sigma, 1 / sigma, *(z[2:] / (20 * self.spread**3))

    def law(self, *parameters):
        if self.family == "spline":
            return laws.spline(self.knots, *parameters)
        return {"cure": laws.cured(self.base), "Gompertz": laws.gompertz}.get(self.family, laws.generalised_gamma)(
            *parameters
        )

    def __call__(self, points):
        z = np.atleast_2d(points).T[..., None]
        values = laws.log_likelihood(self.law(*self.parameters(z)), self.rows)
        # SciPy's tails lose their digits out here.
        sound = (np.abs(z[0]) < (1e3 if self.family == "Gompertz" else 7)) & (np.abs(z[1]) < 1e3)
        if self.family == "generalised gamma":
            skew_z = (
                z[2] * (np.log(self.rows[0][self.rows[0] > 0]) - self.parameters(z)[0]) / self.spread / np.exp(z[0])
            )
            sound &= (np.abs(z[2]) > 1e-3) & (np.abs(z[2]) < 30) & (skew_z.min(axis=1, keepdims=True) > -700)
        return np.where(np.isfinite(values) & sound[:, 0], values, -np.inf)

    def climb(self, start):
        moves = 1e-5 * np.vstack([np.zeros(self.size), np.eye(self.size), -np.eye(self.size)])

        def loss(point):
            values = -self(point + moves)
            slope = (values[1 : self.size + 1] - values[self.size + 1 :]) / 2e-5
            return (values[0], slope) if np.isfinite(values).all() else (1e300, 0 * point)

        return optimize.minimize(loss, start, jac=True, method="BFGS", options={"gtol": 1e-5, "maxiter": 150}).x

    def highest(self, count, reach):
        starts = (
            np.random.default_rng(count).normal(size=(20 * count, self.size))
            * np.geomspace(0.3, reach, 20 * count)[:, None]
        )
        starts = np.vstack([starts, np.zeros(self.size)])
        return max(map(self.climb, starts[self(starts) > -np.inf][::5][:count]), key=self, default=starts[-1])

    def edge(self):
        """The height as a generalised gamma's lambda runs off, where it is a Pareto or a power law with a sharp end."""
        if self.family != "generalised gamma":
            return -np.inf
        times = np.append(*self.rows[:2])
        times, power = np.unique(times[(times > 0) & (times < np.inf)]), np.geomspace(1e-4, 100, 600)[:, None]
        ends = np.concatenate([times * (1 - 1e-9), times * (1 + 1e-9), times[-1] * np.geomspace(1, 100, 200)])
        heights = [
            laws.log_likelihood(law(power, scale=end), self.rows)
            for law in (stats.pareto, stats.powerlaw)
            for end in ends
        ]
        return np.nanmax(np.where(np.isfinite(heights), heights, -np.inf))

    def is_true_peak(self, point):
        """Whether it is a distribution at which the likelihood falls in every direction, near and far."""
        curve = self.law(*self.parameters(point)).logsf(np.geomspace(self.knots[0] / 2, 2 * self.knots[-1], 2000))
        steps = 1e-3 * np.eye(self.size)
        hessian = sum(
            self((point + a * steps[:, None] + b * steps).reshape(-1, self.size)) * a * b
            for a in (1, -1)
            for b in (1, -1)
        ).reshape(self.size, -1)
        if not np.isfinite(hessian).all() or (np.diff(curve) > 0).any():
            return False
        curvature, axes = np.linalg.eigh(-hessian / 4e-6)
        around = self(point + np.concatenate([size * axes.T for size in (-3, -0.3, -0.01, 0.01, 0.3, 3)]))
        return curvature[0] > 1e-3 and around.max() < self(point)[0]


def judge(family, seed):
    warnings.simplefilter("ignore")
    rows, description = random_rows(seed)
    surface = Surface(family, seed, rows)
    best, description = surface.highest(6, 3), f"{surface.fitter()._name}, {description}"
    try:
        fit = surface.fitter().fit_interval_censoring(*rows[:2], entry=rows[2], weights=rows[3])
    except ConvergenceError as error:
        is_knots = "knots tie" in str(error) or "distinct failure" in str(error)
        if (
            not is_knots
            and surface.is_true_peak(best)
            and surface.edge() < surface(best)[0]
            and surface(surface.highest(30, 12))[0] < surface(best)[0] + 1e-5
        ):
            return (
                "FAULT: false refusal",
                seed,
                f"{description}: {surface(best)[0]} at {surface.parameters(best)}; {error}",
            )
        return "refused: no maximum", seed, description
    value = laws.log_likelihood(surface.law(*fit.params_), rows)
    if np.isfinite(value) and abs(value - fit.log_likelihood_) > 1e-6 + 1e-8 * abs(value):
        return "FAULT: wrong log-likelihood", seed, f"{description}: {fit.log_likelihood_} against {value}"
    if (gain := surface(best)[0] - fit.log_likelihood_) > 1e-5:
        return (
            "FAULT: wrong optimum",
            seed,
            f"{description}: {gain:.3g} below {surface.parameters(best)}, at {fit.params_.values}",
        )
    return (
        "optimum confirmed" + ", with a share of 0" * bool(getattr(fit, "cured_fraction_", 1) == 0),
        seed,
        description,
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--count", type=int, default=240, help="data sets for each family")
    parser.add_argument("--jobs", type=int, default=2)
    parser.add_argument("--only", choices=FAMILIES)
    args, faults = parser.parse_args(), 0
    for family in [args.only] if args.only else FAMILIES:
        counts, tasks = Counter(), (delayed(judge)(family, seed) for seed in range(args.first, args.first + args.count))
        for verdict, seed, description in Parallel(args.jobs, return_as="generator")(tasks):
            counts[verdict] += 1
            if verdict.startswith("FAULT"):
                faults += 1
                print(f"seed {seed}, {verdict} ({description})", flush=True)
        print(family, *(f"{count:6} {verdict}" for verdict, count in counts.most_common()), sep="\n", flush=True)
    return int(faults > 0)


if __name__ == "__main__":
    sys.exit(main())
