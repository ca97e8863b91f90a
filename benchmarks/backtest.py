"""Cut real data short, and count how often 95% limits miss what happened afterwards.

    python benchmarks/backtest.py

The data are those that lifelines, SurPyval and this package ship with 80 or more exact failure times, one outcome from
each study. Each is cut at its median failure and at its upper quartile. The question is the hazard that accumulates
from the cut to the 95th percentile of the failures, and the full data's Kaplan-Meier curve answers it. That answer is
noisy too, so each side of the limits is combined in quadrature with 1.96 of its standard errors, in logs.
"""

import warnings

import lifelines.datasets as clinical
import numpy as np
import pandas as pd
import surpyval.datasets as other
from lifelines.utils import survival_table_from_events

from lifelines_iwl import average_models, compare_models
from lifelines_iwl.datasets import load_aircraft

DATA = {
    "aircraft": (load_aircraft(), "T", "E"),
    "Canadian senators": (clinical.load_canadian_senators(), "diff_days", "observed"),
    "heads of government": (clinical.load_dd(), "duration", "observed"),
    "gbsg2": (clinical.load_gbsg2(), "time", "cens"),
    "kidney transplants": (clinical.load_kidney_transplant(), "time", "death"),
    "lung": (clinical.load_lung(), "time", "status"),
    "recur, first episodes": (clinical.load_recur().query("EVENT == 1"), "TIME1", "CENSOR"),
    "rossi": (clinical.load_rossi(), "week", "arrest"),
    "waltons": (clinical.load_waltons(), "T", "E"),
    "Framingham": (other.load_framingham().query("PERIOD == 1"), "TIMEDTH", "DEATH"),
    "mgus2": (other.load_mgus2(), "futime", "death"),
    "pbc2": (other.load_pbc2().drop_duplicates("id"), "years", "status2"),
    "support2": (other.load_support2(), "d.time", "death"),
}


def later(times, failed, cut, end):
    """Return the log of the Kaplan-Meier hazard in (cut, end], and Greenwood's standard error of that log."""
    table = survival_table_from_events(times, failed).query("@cut < event_at <= @end")
    lasted = 1 - table["observed"] / table["at_risk"]
    hazard = -np.log(lasted).sum()
    return np.log(hazard), np.sqrt(((1 / lasted - 1) / table["at_risk"]).sum()) / hazard


def answerers(times, failed):
    table = compare_models(times, failed, models="all")
    return {
        "best of ten": compare_models(times, failed)["fitter"].iloc[0],
        "best of all": table["fitter"].iloc[0],
        "average": average_models(table),
        "tempered average": average_models(table, tempered=True),
    }


def trials():
    for name, (frame, time_column, event_column) in DATA.items():
        frame = frame[frame[time_column] > 0]
        times, failed = frame[time_column].to_numpy(float), frame[event_column].to_numpy(bool)
        end = np.percentile(times[failed], 95, method="lower")
        for cut in np.percentile(times[failed], [50, 75], method="lower"):
            truth, noise = later(times, failed, cut, end)
            for kind, model in answerers(np.minimum(times, cut), failed & (times <= cut)).items():
                estimate, *limits = np.log(
                    model.estimate("cumulative_hazard", end - cut, conditional_after=cut).iloc[0]
                )
                estimate = np.clip(estimate, *limits)
                below, above = np.hypot(np.subtract(limits, estimate), 1.96 * noise)
                yield kind, f"{name} at {cut:g}", not -below <= truth - estimate <= above, below + above


def main():
    warnings.simplefilter("ignore")
    results = pd.DataFrame(trials(), columns=["answer", "case", "missed", "width"])
    for kind, own in results.groupby("answer", sort=False):
        print(
            f"{kind:17} missed {own['missed'].sum():2} of {len(own)}; median width {own['width'].median():.1f} in logs"
        )
    print("The tempered average missed:", ", ".join(own.loc[own["missed"], "case"]) or "none")


if __name__ == "__main__":
    main()
