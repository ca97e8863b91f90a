"""Check regressions on seeded random designs against an independent multi-start optimiser.

    python benchmarks/sweep_regression.py [--first 0] [--count 1000] [--jobs 2]

Half the designs are fitted with the IWL, and the rest with each other family in turn. The optimiser
is SciPy's BFGS, on SciPy's distributions and formulaic's own matrices. Exits with 1 on any fault.
"""

import argparse
import sys
import warnings
from collections import Counter
from pathlib import Path

import numpy as np
from formulaic import model_matrix
from joblib import Parallel, delayed
from lifelines.exceptions import ConvergenceError
from scipy import linalg, optimize

from lifelines_iwl import ExactRegressionFitter, LogisticFitter, NoMaximumError

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))
from laws import LAWS, law_at, log_likelihood
from random_data import random_regression

FITTERS = list(LAWS)


class Surface:
    """The log-likelihood in the coefficients of orthonormal columns, for many points at once."""

    def __init__(self, base, names, frame, formulas):
        self.base, self.names = base, names
        self.rows = [frame[name].to_numpy(float) for name in ("L", "U", "entry", "w")]
        self.raw = [np.asarray(model_matrix(formula, frame), float) for formula in formulas[: len(names)]]
        lower, upper = self.rows[:2]
        typical = np.where(lower > 0, np.where(upper < np.inf, (lower + upper) / 2, lower), upper)
        self.y = typical if base is LogisticFitter else np.log(typical)
        self.unit = np.std(self.y) if base is LogisticFitter else 1
        self.columns = [linalg.orth(x / np.abs(x).max(axis=0)) * np.sqrt(len(x)) for x in self.raw]
        self.columns[0] *= self.unit
        self.k, self.arm = self.columns[0].shape[1], frame["arm"].to_numpy()

    def __call__(self, points):
        parts = np.split(np.atleast_2d(points), [self.k], axis=1)
        links = {name: z @ x.T for name, z, x in zip(self.names, parts, self.columns, strict=False)}
        value = log_likelihood(law_at(self.base, links), self.rows)
        # SciPy's tails lose their digits where a shape is extreme.
        shape = links[self.names[-1]] - np.log(self.unit)
        sound = len(self.names) == 1 or ((shape > (-30 if "phi_" in links else -14)) & (shape < 14)).all(axis=1)
        return np.where(np.isfinite(value) & sound, value, -np.inf)

    def point_of(self, links):
        return np.concatenate(
            [np.linalg.lstsq(x, link, rcond=None)[0] for x, link in zip(self.columns, links, strict=False)]
        )

    def climb(self, start):
        moves = 1e-6 * np.vstack([np.zeros(start.size), np.eye(start.size), -np.eye(start.size)])

        def loss(point):
            values = -self(point + moves)
            slope = (values[1 : start.size + 1] - values[start.size + 1 :]) / 2e-6
            return (values[0], slope) if np.isfinite(values).all() else (1e300, 0 * point)

        return optimize.minimize(loss, start, jac=True, method="BFGS", options={"gtol": 1e-6, "maxiter": 300}).x

    def peaks(self):
        ones = np.ones(self.y.size)
        shapes = np.log(self.unit) + np.array([-2.0, 0, 2])
        starts = [[link, shape * ones] for link in (self.y, np.median(self.y) * ones) for shape in shapes]
        return [self.climb(self.point_of(start)) for start in starts]

    def is_beaten(self, peak):
        """Whether a search from much farther off finds a higher point, as on the way to the boundary."""
        starts = peak + np.random.default_rng(0).normal(size=(150, peak.size)) * np.geomspace(1, 12, 150)[:, None]
        # An ancillary group with few failures can be fitted exactly, and made ever sharper.
        for group in (self.arm == 0, self.arm == 1):
            failed = group & (self.rows[1] < np.inf)
            shift = np.linalg.lstsq(
                self.columns[0][failed], (self.y - self.columns[0] @ peak[: self.k])[failed], rcond=None
            )[0]
            link = self.columns[0] @ (peak[: self.k] + shift)
            starts = [*(self.point_of([link, np.log(self.unit) + tilt * group]) for tilt in (-12, -6, 6, 12)), *starts]
        return any(self(self.climb(start))[0] > self(peak)[0] + 1e-6 for start in starts)

    def is_true_peak(self, point):
        """Whether the likelihood curves down in every direction, and keeps falling along each of its axes."""
        if len(self.names) > 1 and (self.columns[1] @ point[self.k :] - np.log(self.unit)).max() > 13:
            return False  # it only presses against the end of SciPy's range
        moves = 1e-3 * np.eye(point.size)
        corners = [
            self((point + a * moves[:, None] + b * moves).reshape(-1, point.size)) * a * b
            for a in (1, -1)
            for b in (1, -1)
        ]
        if not np.isfinite(hessian := sum(corners).reshape(point.size, -1) / 4e-6).all():
            return False
        curvature, axes = np.linalg.eigh(-hessian)
        around = self(point + np.concatenate([size * axes.T for size in (-10, -1, -0.01, 0.01, 1, 10)]))
        return curvature[0] > 1e-3 and around.max() < self(point)[0]


def judge(seed):
    warnings.simplefilter("ignore")
    frame, formula, ancillary, description = random_regression(seed)
    base = FITTERS[0 if seed % 2 else 1 + seed // 2 % (len(FITTERS) - 1)]
    model = ExactRegressionFitter(base)
    names, description = model._fitted_parameter_names, f"{base.__name__}, {description}"
    surface = Surface(base, names, frame, [formula, ancillary])
    best = max(surface.peaks(), key=surface)
    options = {"formula": formula, "ancillary": ancillary if len(names) > 1 else None}
    try:
        model.fit_interval_censoring(frame, "L", "U", entry_col="entry", weights_col="w", **options)
    except ConvergenceError as error:
        if surface.is_true_peak(best) and not surface.is_beaten(best):
            return "FAULT: false refusal", seed, f"{description}: {error}"
        return (
            "refused: no maximum" if isinstance(error, NoMaximumError) else "refused: did not converge",
            seed,
            description,
        )
    own = surface.point_of([x @ model.params_[name].to_numpy() for name, x in zip(names, surface.raw, strict=True)])
    value, slack = surface(own)[0], 1e-6 + 1e-9 * abs(model.log_likelihood_)
    if value == -np.inf:
        return "fitted, beyond the range of SciPy's distributions", seed, description
    if abs(model.log_likelihood_ - value) > slack:
        return "FAULT: wrong log-likelihood", seed, f"{description}: {model.log_likelihood_} against {value}"
    if (gain := surface(np.array([best, surface.climb(own)])).max() - value) > slack:
        return "FAULT: wrong optimum", seed, f"{description}: {gain:.3g} too low; a peak: {surface.is_true_peak(best)}"
    return "optimum confirmed", seed, description


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--count", type=int, default=1000)
    parser.add_argument("--jobs", type=int, default=2)
    args = parser.parse_args()
    counts, seeds = Counter(), range(args.first, args.first + args.count)
    for verdict, seed, description in Parallel(args.jobs, return_as="generator")(map(delayed(judge), seeds)):
        counts[verdict] += 1
        if verdict.startswith(("FAULT", "fitted")):
            print(f"seed {seed}, {verdict} ({description})", flush=True)
    print(*(f"{count:6} {verdict}" for verdict, count in counts.most_common()), sep="\n")
    return int(any(verdict.startswith("FAULT") for verdict in counts))


if __name__ == "__main__":
    sys.exit(main())
