"""Cut real data short, and count how often 95% limits miss what happened afterwards.

    python benchmarks/backtest.py [--averages]

The data are those with 80 or more exact failure times that the SurvSet collection (Drysdale, 2022), lifelines, SurPyval
and this package ship. The question is the hazard that accumulates from the end of the known data to a later failure,
and the full data's Kaplan-Meier curve answers it. That answer is noisy too, so each side of the limits is combined in
quadrature with 1.96 of its standard errors, in logs.
"""

import argparse
import warnings
from typing import NamedTuple

import lifelines.datasets as clinical
import numpy as np
import pandas as pd
import surpyval.datasets as other
from joblib import Parallel, delayed
from lifelines.utils import survival_table_from_events
from SurvSet.data import SurvLoader

from lifelines_iwl import average_models, compare_models
from lifelines_iwl.datasets import load_aircraft

LEAST_FAILURES = 80


class Cut(NamedTuple):
    """Follow-up stops by the time of one share of the failures, and the question runs on to that of another."""

    known: float
    asked: float
    is_staggered: bool = False  # each unit is then followed for a random part of that time, from a fifth to all


DESIGNS = {
    "long horizon": [Cut(0.5, 0.95), Cut(0.75, 0.95)],
    "short horizon": [Cut(0.5, 0.6), Cut(0.75, 0.85)],
    "early cut": [Cut(0.25, 0.95)],
    "staggered": [Cut(0.75, 0.95, is_staggered=True)],
}


def data_sets():
    """Yield one outcome from each study. Those that SurvSet holds too are taken from there."""
    loader = SurvLoader()
    frames = {
        "aircraft": (load_aircraft(), "T", "E"),
        "Canadian senators": (clinical.load_canadian_senators(), "diff_days", "observed"),
        "heads of government": (clinical.load_dd(), "duration", "observed"),
        "kidney transplants": (clinical.load_kidney_transplant(), "time", "death"),
        "recur, first episodes": (clinical.load_recur().query("EVENT == 1"), "TIME1", "CENSOR"),
        "waltons": (clinical.load_waltons(), "T", "E"),
        "mgus2": (other.load_mgus2(), "futime", "death"),
    }
    for name in loader.df_ds.query("not is_td")["ds"]:
        frames[name] = loader.load_dataset(name)["df"][["time", "event"]], "time", "event"
    for name, (frame, time_column, event_column) in frames.items():
        rows = frame[frame[time_column] > 0]
        if rows[event_column].sum() >= LEAST_FAILURES:
            yield name, rows[time_column].to_numpy(float), rows[event_column].to_numpy(bool)


def later(times, failed, start, end):
    """Return the log of the Kaplan-Meier hazard in (start, end], and Greenwood's standard error of that log."""
    table = survival_table_from_events(times, failed).query("@start < event_at <= @end")
    lasted = 1 - table["observed"] / table["at_risk"]
    hazard = -np.log(lasted).sum()
    return np.log(hazard), np.sqrt(((1 / lasted - 1) / table["at_risk"]).sum()) / hazard


def is_missed(answer, truth, noise):
    """Say whether the limits missed the later estimate, once they allow for its noise. Also return their width."""
    estimate, *limits = np.log(answer)
    estimate = np.clip(estimate, *limits)
    below, above = np.hypot(np.subtract(limits, estimate), 1.96 * noise)
    return not -below <= truth - estimate <= above, below + above


def answerers(times, failed, with_averages):
    models = {"best of ten": compare_models(times, failed)["fitter"].iloc[0]}
    if with_averages:
        models["average"] = average_models(compare_models(times, failed, models="all"))
    return models


def trials(name, times, failed, with_averages):
    warnings.simplefilter("ignore")
    results = []
    for design, cut in ((design, cut) for design, cuts in DESIGNS.items() for cut in cuts):
        start, end = np.quantile(times[failed], [cut.known, cut.asked], method="lower")
        truth, noise = later(times, failed, start, end)
        if not np.isfinite(truth + noise):  # tied times leave no failure in between, or no survivor
            continue
        watched = start * (np.random.default_rng(0).uniform(0.2, 1, times.size) if cut.is_staggered else 1)
        for kind, model in answerers(np.minimum(times, watched), failed & (times <= watched), with_averages).items():
            for drift in ["auto"] if kind == "average" else ["auto", False]:
                answer = model.estimate("cumulative_hazard", end - start, conditional_after=start, drift=drift)
                results.append((name, design, kind, drift, *is_missed(answer.iloc[0], truth, noise)))
    return pd.DataFrame(results, columns=["data", "design", "answer", "drift", "missed", "width"])


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--jobs", type=int, default=2)
    parser.add_argument("--averages", action="store_true", help="ask the average of all models too, which is slow")
    args = parser.parse_args()
    results = pd.concat(Parallel(args.jobs)(delayed(trials)(*each, args.averages) for each in data_sets()))
    print(f"{results['data'].nunique()} data sets. Misses; median of log(upper / lower). Columns: {list(DESIGNS)}")
    for (drift, kind), own in results.groupby(["drift", "answer"], sort=False):
        parts = (own[own["design"] == design] for design in DESIGNS)
        cells = (f"{part['missed'].sum()} of {len(part)}; {part['width'].median():.1f}" for part in parts)
        print(f"| {kind}{'' if drift else ', with drift=False'} | {' | '.join(cells)} |")


if __name__ == "__main__":
    main()
