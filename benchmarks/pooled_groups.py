"""Do pooled groups' limits hold on real tables of groups, and how much nearer the truth are their estimates?

    python benchmarks/pooled_groups.py [--tables 4] [--jobs 2]

Each study of the SurvSet collection (Drysdale, 2022) is cut into large groups, whose Kaplan-Meier survival stands for
the truth. A table has 150 segments, each of which is 3 to 60 rows drawn from one of those groups.
"""

import argparse
import warnings

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from lifelines import KaplanMeierFitter
from SurvSet.data import SurvLoader

import lifelines_iwl as package

# The columns that make each study's groups. A number is cut into thirds.
STUDIES = {
    "hdfail": ["fac_type"],
    "Dialysis": ["fac_center"],
    "support2": ["fac_dzgroup", "fac_ca"],
    "rhc": ["fac_cat1", "num_age"],
    "prostateSurvival": ["fac_grade", "fac_stage", "fac_ageGroup"],
    "nwtco": ["fac_stage", "fac_histol"],
    "flchain": ["num_age", "num_flc_grp", "fac_sex"],
    "UnempDur": ["fac_ui", "num_age", "num_tenure"],
}
N_SEGMENTS = 150
LEAST_ROWS = 80
LEAST_AT_RISK = 20


def large_groups(name):
    """Return the time asked about, by which half of the failures have happened, and each group with its truth."""
    frame = SurvLoader().load_dataset(name)["df"].query("time > 0")
    at = frame.loc[frame["event"] == 1, "time"].median()
    keys = [
        pd.qcut(frame[key], 3, duplicates="drop") if key.startswith("num_") else frame[key] for key in STUDIES[name]
    ]
    groups = [rows for _, rows in frame.groupby(keys, observed=True)]
    groups = [rows for rows in groups if len(rows) >= LEAST_ROWS and (rows["time"] > at).sum() >= LEAST_AT_RISK]
    truths = [KaplanMeierFitter().fit(rows["time"], rows["event"]).predict(at) for rows in groups]
    return at, groups, np.array(truths)


def one_table(name, seed):
    warnings.simplefilter("ignore")
    at, groups, truths = large_groups(name)
    rng = np.random.default_rng(seed)
    sources = rng.integers(len(groups), size=N_SEGMENTS)
    sizes = np.exp(rng.uniform(np.log(3), np.log(60), N_SEGMENTS)).astype(int)
    segments = [
        groups[source].sample(size, replace=True, random_state=rng) for source, size in zip(sources, sizes, strict=True)
    ]
    rows = pd.concat(segments, ignore_index=True)
    fits = package.fit_groups(rows["time"], rows["event"], by=np.arange(N_SEGMENTS).repeat(sizes), pooled=True)
    truth = truths[sources]
    figures = {"study": name, "groups": len(groups)}
    is_answered = fits.alone.summary["model"].notna().to_numpy()
    for kind, each in {"alone": fits.alone, "pooled": fits}.items():
        estimate, lower, upper = each.estimate("survival_function", at).to_numpy().T
        is_missed = (truth < lower) | (truth > upper)
        figures[f"{kind}: answered"] = np.mean(~np.isnan(estimate))
        figures[f"{kind}: missed"] = is_missed[~np.isnan(estimate)].mean()
        figures[f"{kind}: error"] = np.sqrt(np.mean((estimate - truth)[is_answered] ** 2))
    return figures


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tables", type=int, default=4)
    parser.add_argument("--jobs", type=int, default=2)
    options = parser.parse_args()
    tasks = (delayed(one_table)(name, seed) for name in STUDIES for seed in range(options.tables))
    results = pd.DataFrame(Parallel(options.jobs)(tasks))
    print(results.groupby("study", sort=False).mean().round(3).to_string())


if __name__ == "__main__":
    main()
