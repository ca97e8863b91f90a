"""See where the IWL wins and where it loses, on the data sets that come with lifelines."""

import pandas as pd
from lifelines import datasets

from lifelines_iwl import compare_models
from lifelines_iwl.datasets import load_aircraft

CASES = {
    "aircraft": (load_aircraft, "T", "E"),
    "gbsg2": (datasets.load_gbsg2, "time", "cens"),
    "kidney transplant": (datasets.load_kidney_transplant, "time", "death"),
    "larynx": (datasets.load_larynx, "time", "death"),
    "leukemia": (datasets.load_leukemia, "t", "status"),
    "lung": (datasets.load_lung, "time", "status"),
    "lymphoma": (datasets.load_lymphoma, "Time", "Censor"),
    "rossi": (datasets.load_rossi, "week", "arrest"),
    "waltons": (datasets.load_waltons, "T", "E"),
}

rows = {}
for name, (load, time, event) in CASES.items():
    data = load()
    aic = compare_models(data[time], data[event])["AIC"]
    own = aic["InverseWeightedLindley"]
    rows[name] = {
        "best model": aic.index[0],
        "IWL minus best": own - aic.min(),
        "IWL minus usual three": own - aic[["Weibull", "LogNormal", "LogLogistic"]].min(),
    }
print("Differences in AIC; below 0, the IWL wins. The usual three are Weibull, lognormal and log-logistic.")
print(pd.DataFrame.from_dict(rows, orient="index").sort_values("IWL minus usual three").round(1).to_string())
