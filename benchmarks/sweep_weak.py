"""Ask all 18 models, and their average, for likelihood limits on weak data. Report the slowest calls and lost limits.

    python benchmarks/sweep_weak.py

Each data set has 3 to 30 failures among 3 to 60 times as many units. Half are followed to one end, and half are
staggered. A limit is lost if its search did not finish, which the call says in a warning.
"""

import argparse
import sys
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

from lifelines_iwl import average_models, compare_models

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))
from random_data import weak_data

LOST = "did not finish"
QUESTIONS = {
    "survival": lambda model, end: model.estimate("survival_function", 2 * end, method="rstar"),
    "10% life": lambda model, end: model.estimate("quantile", 0.1, method="rstar"),
    "forecast": lambda model, end: model.forecast(end),
}


def trial(seed):
    warnings.simplefilter("ignore")
    times, failed = weak_data(seed)
    table = compare_models(times, failed, models="all")
    calls = []
    for name, model in {**table["fitter"].dropna(), "average": average_models(table)}.items():
        for question, ask in QUESTIONS.items():
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always")
                start = time.perf_counter()
                _, lower, upper = ask(model, times.max()).iloc[0]
            is_lost = any(LOST in str(warning.message) for warning in caught)
            calls.append((seed, name, question, time.perf_counter() - start, is_lost, lower, upper))
    return pd.DataFrame(calls, columns=["seed", "model", "question", "seconds", "lost", "lower", "upper"])


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--count", type=int, default=40)
    parser.add_argument("--jobs", type=int, default=2)
    parser.add_argument("--save", help="a CSV file for every call's time and limits")
    args = parser.parse_args()
    calls = pd.concat(Parallel(args.jobs)(map(delayed(trial), range(args.count))), ignore_index=True)
    if args.save:
        calls.to_csv(args.save, index=False)
    groups = calls.groupby([np.where(calls["model"] == "average", "average", "one model"), "question"])
    print(
        groups.agg(
            calls=("lost", "size"), median=("seconds", "median"), slowest=("seconds", "max"), lost=("lost", "mean")
        )
    )
    print(calls.nlargest(5, "seconds").to_string(index=False))


if __name__ == "__main__":
    main()
