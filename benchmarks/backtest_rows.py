"""The backtest for regressions: do the limits hold for the mildest, middle and harshest third of a study's rows?

    python benchmarks/backtest_rows.py [--jobs 2]

Each study of the SurvSet collection (Drysdale, 2022) with enough failures is regressed on its first complete numeric
columns. The question is as in backtest.py, for the average curve of those in each third who lasted to the cut.
"""

import argparse
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
from backtest import DESIGNS, is_missed, later
from joblib import Parallel, delayed
from SurvSet.data import SurvLoader

import lifelines_iwl as package
from lifelines_iwl.results import estimates
from lifelines_iwl.results.limits.request import Request
from lifelines_iwl.results.questions import Asked, read_question
from lifelines_iwl.results.record import Kept

LEAST_FAILURES, MOST_ROWS, MOST_COLUMNS = 150, 3000, 3
MODELS = [package.ExactWeibullFitter, package.ExactLogNormalFitter, package.ExactLogLogisticFitter]


def data_sets():
    loader = SurvLoader()
    for name in loader.df_ds.query("not is_td and 0 < n_num < 100")["ds"]:
        frame = loader.load_dataset(name)["df"].query("time > 0")
        frame = frame.sample(min(len(frame), MOST_ROWS), random_state=0, ignore_index=True)
        columns = frame.filter(regex="^num_").dropna(axis=1).iloc[:, :MOST_COLUMNS]
        if frame["event"].sum() >= LEAST_FAILURES and columns.size:
            yield name, columns.assign(T=frame["time"].astype(float), E=frame["event"].astype(bool))


def answers(model, rows, start, end):
    """Return the answer without drift, by default, and by a simpler rule in which every row starts at one time."""
    models = model._models()
    (record,) = models.records
    alike = models._replace(records=[replace(record, kept=Kept(onset=record.onset._replace(least_hazard=0.0)))])
    question = read_question(models, Asked("cumulative_hazard", end - start, start, rows, average=True))
    requests = {"drift=False": Request(models, drift=False), "default": Request(models), "one start": Request(alike)}
    return {rule: estimates.answer(request, question).iloc[0] for rule, request in requests.items()}


def trials(name, frame):
    warnings.simplefilter("ignore")
    results = []
    for design in ("long horizon", "staggered"):
        cut = DESIGNS[design][0]
        start, end = np.quantile(frame["T"][frame["E"]], [cut.known, cut.asked], method="lower")
        watched = start * (np.random.default_rng(0).uniform(0.2, 1, len(frame)) if cut.is_staggered else 1)
        known = frame.assign(T=np.minimum(frame["T"], watched), E=frame["E"] & (frame["T"] <= watched))
        model = package.compare_regressions(known, "T", "E", models=MODELS)["fitter"].iloc[0]
        lasted = frame[frame["T"] > start]
        risks = model.predict_cumulative_hazard(lasted, times=[start]).squeeze().rank(method="first")
        for third, rows in lasted.groupby(pd.qcut(risks, 3, ["mildest", "middle", "harshest"])):
            truth, noise = later(rows["T"], rows["E"], start, end)
            if np.isfinite(truth + noise):
                found = answers(model, rows, start, end)
                results += [(name, design, third, rule, *is_missed(found[rule], truth, noise)) for rule in found]
    return pd.DataFrame(results, columns=["data", "design", "third", "rule", "missed", "width"])


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--jobs", type=int, default=2)
    results = pd.concat(Parallel(parser.parse_args().jobs)(delayed(trials)(*each) for each in data_sets()))
    print(f"{results['data'].nunique()} data sets. Misses, questions, and the median of log(upper / lower).")
    for by in ("design", "third"):
        print(results.groupby([by, "rule"]).agg({"missed": ["sum", "size"], "width": "median"}).round(1))


if __name__ == "__main__":
    main()
