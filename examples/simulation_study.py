"""Run the simulation study of Ramos, Louzada, Shimizu and Luiz, and draw its figures.

By default the bootstrap, which costs 1,000 fits a sample, runs on fewer samples and sizes. It is then
compared with the other estimators on those same samples. Finished cells are kept in the output
folder, so a run that is stopped goes on from there.
"""

import argparse
from pathlib import Path

import pandas as pd
from matplotlib import pyplot as plt

from lifelines_iwl.plotting import simulation_plot
from lifelines_iwl.simulation import simulate

# name: phi, lambda, censored share, sizes, samples, samples for the bootstrap by default
DESIGNS = {
    "complete_a": (0.5, 2, 0.0, range(20, 131, 5), 30_000, 2000),
    "complete_b": (2, 4, 0.0, range(20, 131, 5), 30_000, 2000),
    "censored_30": (2, 4, 0.3, range(10, 131, 5), 2000, 400),
    "censored_50": (2, 4, 0.5, range(10, 131, 5), 2000, 400),
}

parser = argparse.ArgumentParser(description=__doc__)
scope = parser.add_mutually_exclusive_group()
scope.add_argument("--full", action="store_true", help="bootstrap every sample, which takes hours")
scope.add_argument("--quick", action="store_true", help="a trial run of a few seconds")
parser.add_argument("--jobs", type=int, default=-1, help="worker processes (default: one for each core)")
parser.add_argument("--output", type=Path, default=Path("output"))
args = parser.parse_args()
args.output.mkdir(parents=True, exist_ok=True)

for name, (phi, lam, censoring, sizes, n_samples, n_bootstrapped) in DESIGNS.items():
    title = f"phi = {phi}, lambda = {lam}, {censoring:.0%} censored"
    print(f"\n{title}")
    analytic = ("mle", "cmle", "acmle") if censoring else ("mle", "cmle")
    common = {
        "censoring": censoring,
        "rng": 2018,
        "n_jobs": args.jobs,
        "show_progress": True,
        "checkpoint": args.output / "cells",
    }
    if args.quick:
        sizes, n_samples, n_bootstrapped, common["n_resamples"] = [20, 50], 100, 5, 20

    if args.full:
        table = paired = simulate(phi, lam, sizes, n_samples=n_samples, estimators=(*analytic, "bootstrap"), **common)
    else:
        table = simulate(phi, lam, sizes, n_samples=n_samples, estimators=analytic, **common)
        few = [n for n in sizes if n in (20, 30, 50, 80, 130)]
        paired = simulate(phi, lam, few, n_samples=n_bootstrapped, estimators=(*analytic, "bootstrap"), **common)
        table = pd.concat([table, paired[paired["estimator"] == "bootstrap"]])

    table.to_csv(args.output / f"study_{name}.csv", index=False)
    shown = paired.query("parameter == 'phi' and n in (20, 50)")
    print(
        shown[["n", "estimator", "mre", "mre_se", "relative_mse", "coverage", "n_samples", "n_failed"]].to_string(
            index=False, float_format="%.3f"
        )
    )
    figure = simulation_plot(table)[0, 0].figure
    figure.suptitle(title)
    figure.savefig(args.output / f"study_{name}.png", dpi=75)
    plt.close(figure)
print(f"\nSaved the tables and figures in {args.output}")
