"""Check the solver on seeded random data sets against an independent multi-start optimiser.

    python benchmarks/sweep.py [--first 0] [--count 3000] [--jobs 2]

The optimiser scans a grid and polishes its peaks by Nelder-Mead, on a likelihood written in plain
SciPy. Whenever it seems to disagree with the fitter, mpmath decides. Exits with 1 on any fault.
"""

import argparse
import sys
from collections import Counter
from pathlib import Path

import numpy as np
from joblib import Parallel, delayed
from lifelines.exceptions import ConvergenceError
from scipy import optimize

from lifelines_iwl import InverseWeightedLindleyFitter, NoMaximumError

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))
import oracle
from random_data import random_rows

LOG_PHI = (-45, np.log(1e9))


class Surface:
    """The log-likelihood in u = log phi and v = log(lambda / (phi + 1))."""

    def __init__(self, rows):
        self.rows = rows
        lower, upper, entry, weights = rows
        # In floats a very narrow interval cancels, so search with the density at its middle.
        narrow = (lower > 0) & (upper - lower < 1e-7 * lower)
        middle = np.where(narrow, (lower + upper) / 2, 0)
        self.rough = np.where(narrow, middle, lower), np.where(narrow, middle, upper), entry, weights
        times = np.concatenate([lower, upper])
        logs = np.log(times[(times > 0) & (times < np.inf)])
        self.v_range = min(logs.min(), 0) - 45, min(logs.max(), logs.min() + 200) + 8

    def __call__(self, u, v):
        return oracle.log_likelihood(self.rough, np.exp(u), np.exp(v) * (np.exp(u) + 1))

    def exact(self, u, v):
        return float(oracle.exact_log_likelihood(self.rows, np.exp(u), np.exp(v) * (np.exp(u) + 1)))

    def best_v(self, u):
        """Maximise over v for each u, on ever finer grids that start out through the data."""
        times = np.concatenate(self.rows[:2])
        grid = np.unique(np.append(np.linspace(*self.v_range, 40), np.log(times[(times > 0) & (times < np.inf)])[:30]))
        grid = np.tile(grid, (u.size, 1))
        for _ in range(9):
            top = self(u[:, None], grid).argmax(axis=1)
            low, best, high = (grid[np.arange(u.size), np.clip(top + k, 0, grid.shape[1] - 1)] for k in (-1, 0, 1))
            grid = np.hstack([np.linspace(low, best, 4).T[:, :-1], np.linspace(best, high, 4).T])
        return best

    def peaks(self):
        u = np.append(np.arange(LOG_PHI[0], -4, 1.5), np.arange(-4, LOG_PHI[1], 0.8))
        v = self.best_v(u)
        height = self(u, v)
        padded = np.pad(height, 1, constant_values=-np.inf)
        tops = np.flatnonzero((height >= padded[2:]) & (height >= padded[:-2]) & np.isfinite(height))
        return [self.polish(u[i], v[i]) for i in tops[np.argsort(-height[tops])][:4]]

    def polish(self, u, v):
        u, v = np.clip(u, *LOG_PHI), np.clip(v, *self.v_range)
        simplex = np.array([u, v]) + np.array([[0, 0], [-0.3, 0], [0, 0.3 / np.sqrt(1 + np.exp(u))]])
        options = {"initial_simplex": simplex, "xatol": 1e-6, "fatol": 1e-9, "maxfev": 500}
        with np.errstate(all="ignore"):
            return optimize.minimize(
                lambda z: -self(*z), [u, v], method="Nelder-Mead", bounds=[LOG_PHI, self.v_range], options=options
            ).x

    def is_true_peak(self, u, v):
        """Whether the likelihood falls on every side, rather than levelling off towards the boundary."""
        if not LOG_PHI[0] + 1 < u < LOG_PHI[1] - 1:
            return False
        sides = np.array([u - 12, u - 3, u + 3, LOG_PHI[1]]).clip(max=LOG_PHI[1])
        around = [*zip(sides, self.best_v(sides), strict=True), (sides[2], v)]
        for shift in (-12, 3):
            grid = u + np.linspace(-15, 3, 37)
            start = grid[self(grid, v + shift).argmax()]
            with np.errstate(all="ignore"):
                best = optimize.minimize_scalar(lambda z, w=v + shift: -self(z, w), bounds=(start - 0.5, start + 0.5))
            around += [(best.x, v + shift), (u, v + shift)]  # on a level ridge, rounding can mislead that search
        height = self.exact(u, v)
        return all(self.exact(*point) < height - 1e-6 for point in around[::-1])


def judge(seed):
    rows, description = random_rows(seed)
    lower, upper, entry, weights = rows
    surface = Surface(rows)
    peaks = surface.peaks()
    try:
        fit = InverseWeightedLindleyFitter().fit_interval_censoring(lower, upper, entry=entry, weights=weights)
    except ConvergenceError as error:
        if peaks and surface.is_true_peak(*max(peaks, key=lambda peak: surface.exact(*peak))):
            return "FAULT: false refusal", seed, description, np.nan
        if isinstance(error, NoMaximumError):
            return "refused: no maximum", seed, description, np.nan
        limit = "supported limit" in str(error) or "too extreme" in str(error)
        return "refused: past a stated limit" if limit else "FAULT: did not converge", seed, description, np.nan

    own = np.log(fit.phi_), np.log(fit.lambda_ / (fit.phi_ + 1))
    value = surface.exact(*own)
    slack = 1e-7 + 1e-10 * abs(value)
    verdict = "optimum confirmed"
    if abs(fit.log_likelihood_ - value) > slack:
        verdict = "FAULT: wrong log-likelihood"
    elif any(
        surface(*peak) > surface(*own) and surface.exact(*peak) > value + slack
        for peak in [*peaks, surface.polish(*own)]
    ):
        verdict = "FAULT: wrong optimum"
    return verdict, seed, description, fit.phi_


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--count", type=int, default=3000)
    parser.add_argument("--jobs", type=int, default=2)
    args = parser.parse_args()
    counts, shapes = Counter(), []
    seeds = range(args.first, args.first + args.count)
    for verdict, seed, description, phi in Parallel(args.jobs, return_as="generator")(map(delayed(judge), seeds)):
        counts[verdict] += 1
        shapes.append(phi)
        if verdict.startswith("FAULT"):
            print(f"seed {seed} ({description}): {verdict}", flush=True)
    print(*(f"{count:6} {verdict}" for verdict, count in counts.most_common()), sep="\n")
    print(f"fitted phi from {np.nanmin(shapes):.1e} to {np.nanmax(shapes):.1e}")
    return int(any(verdict.startswith("FAULT") for verdict in counts))


if __name__ == "__main__":
    sys.exit(main())
