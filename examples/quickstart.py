"""Fit the aircraft data, correct the bias, and plot the fit beside a Weibull over the Kaplan-Meier estimate."""

from pathlib import Path

import pandas as pd
from lifelines import WeibullFitter
from matplotlib import pyplot as plt

from lifelines_iwl import InverseWeightedLindleyFitter, plotting
from lifelines_iwl.datasets import load_aircraft

data = load_aircraft()
fit = InverseWeightedLindleyFitter().fit(data["T"], data["E"])

estimates = {
    "MLE": fit.params_,
    "SE": fit.summary["se(coef)"],
    "CMLE": fit.cmle().params_,
    "ACMLE": fit.acmle().params_,
}
print(pd.DataFrame(estimates).round(6))
print(f"AIC {fit.AIC_:.4f}")

figure, ax = plt.subplots(figsize=(6, 3.6), layout="constrained")
weibull = WeibullFitter().fit(data["T"], data["E"])
plotting.survival_plot([fit, weibull], ax=ax).set(xlabel="days", title="194 aircraft devices")
Path("output").mkdir(exist_ok=True)
figure.savefig("output/aircraft_fit.png", dpi=110)
print("Saved output/aircraft_fit.png")
