"""Measure the corrections under right, left and interval censoring, and late entry.

    python benchmarks/censoring_bias.py [--samples 20000]

For each estimator: mean estimate / truth, relative MSE, and the share of samples on which the fitter
would raise, which the other two figures leave out. Lifetimes are IWL(2, 4) unless stated.
"""

import argparse

import numpy as np
import pandas as pd

from lifelines_iwl import iwl
from lifelines_iwl.core.data.sample import Sample
from lifelines_iwl.core.estimation.likelihood import Likelihood
from lifelines_iwl.core.families.laws.lindley import LINDLEY
from lifelines_iwl.core.inference.resampling import study
from lifelines_iwl.core.numerics.arrays import blocks
from lifelines_iwl.simulation import simulate

LAW = iwl(2, 4)


def left(t, rng, share):
    limit = LAW.ppf(share)
    return np.where(t <= limit, 0, t), np.maximum(t, limit), 0 * t


def inspected(t, rng, shares):
    edges = np.concatenate([[0], LAW.ppf(shares), [np.inf]])
    cell = np.searchsorted(edges, t)
    return edges[cell - 1], edges[cell], 0 * t


def inspected_once(t, rng, _):
    look = LAW.rvs(t.shape, random_state=rng)
    return np.where(t <= look, 0, look), np.where(t <= look, look, np.inf), 0 * t


def late(t, rng, shares):
    lost = rng.uniform(*shares, t.shape)
    t = LAW.isf((1 - lost) * (1 - rng.random(t.shape)))
    return t, t, LAW.ppf(lost)


DESIGNS = {
    "left, 30%": (left, 0.3),
    "left, 60%": (left, 0.6),
    "interval, 5 inspections": (inspected, [0.1, 0.3, 0.5, 0.7, 0.9]),
    "interval, 2 inspections": (inspected, [0.3, 0.7]),
    "each unit inspected once": (inspected_once, None),
    "entry before the median": (late, (0, 0.5)),
    "entry after the median": (late, (0.5, 0.8)),
}
ESTIMATORS = ("mle", "cmle", "cmle_ratio", "cmle_log_scale")


def measure(observe, setting, n, n_samples):
    rng, sums = np.random.default_rng(n), 0
    for block in blocks(n_samples, 2000):
        bounds = observe(LAW.rvs((block.stop - block.start, n), random_state=rng), rng, setting)
        sums += study.assess(
            Likelihood.plain(LINDLEY, Sample(*bounds, np.ones((1, n)))),
            np.array([2, 4]),
            dict.fromkeys(ESTIMATORS, rng),
            0.05,
            0,
        )
    for estimator, (count, error, square, *_) in zip(ESTIMATORS, sums, strict=True):
        mean, mse = error / count, square / count
        yield (
            estimator,
            1 + mean[0],
            np.sqrt((mse - mean**2) / count)[0],
            mse[0],
            1 + mean[1],
            mse[1],
            100 * (1 - count[0] / n_samples),
        )


@np.errstate(all="ignore")  # the log-scale correction can overflow
def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--samples", type=int, default=20_000)
    n_samples = parser.parse_args().samples
    for phi, lam, n, share, scheme in (
        (2, 4, 20, 0.3, "uniform"),
        (2, 4, 20, 0.5, "uniform"),
        (0.5, 2, 20, 0.5, "uniform"),
        (2, 4, 50, 0.8, "fixed"),
    ):
        table = simulate(
            phi,
            lam,
            n,
            n_samples=n_samples,
            censoring=share,
            censoring_scheme=scheme,
            estimators=("mle", "acmle", "cmle"),
            rng=0,
        )
        print(f"\nphi for ({phi}, {lam}), n = {n}, {share:.0%} right-censored, {scheme}")
        print(
            table.query("parameter == 'phi'")[
                ["estimator", "mre", "mre_se", "relative_mse", "coverage", "n_failed"]
            ].to_string(index=False, float_format="%.3f")
        )

    rows = [
        (name, n, *row) for name, design in DESIGNS.items() for n in (20, 50) for row in measure(*design, n, n_samples)
    ]
    columns = ["design", "n", "estimator", "phi", "se", "phi MSE", "lambda", "lambda MSE", "raises %"]
    print("\n" + pd.DataFrame(rows, columns=columns).set_index(columns[:3]).to_string(float_format="%.4g"))


if __name__ == "__main__":
    main()
