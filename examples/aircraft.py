"""Reproduce the application in Ramos, Louzada, Shimizu and Luiz: Tables 2 and 3, and the figure."""

from pathlib import Path

import numpy as np
from matplotlib import pyplot as plt

from lifelines_iwl import compare_models, plotting
from lifelines_iwl.datasets import load_aircraft

IN_THE_PAPER = [
    "InverseWeightedLindley",
    "Weibull",
    "Gamma",
    "LogNormal",
    "Logistic",
    "InverseWeibull",
    "InverseLindley",
]

data = load_aircraft()
table = compare_models(data["T"], data["E"])
fit = table.loc["InverseWeightedLindley", "fitter"]

print("Table 2, with the paper's Wald limits. It prints 0.296 for the second standard error.")
wald = fit.summary[["coef", "se(coef)"]]
reach = 1.96 * wald["se(coef)"]
print(wald.assign(lower=wald["coef"] - reach, upper=wald["coef"] + reach).round(3))

print("\nThe package's own limits allow for the skewness of the estimates:")
print(fit.summary.iloc[:, 2:4].round(3))

print("\nTable 3. The paper's AIC and CAIC count two parameters for the inverse Lindley, which has one.")
print(table.loc[IN_THE_PAPER, ["AIC", "AICc", "HQIC", "CAIC"]].round(2).to_string())

print("\nWith the inverse gamma, which the paper leaves out, three models tie:")
print(table.loc[table["delta"] < 2, ["AIC", "delta", "weight"]].round(2))

print("\nIf day T is read as the interval (T - 1, T], the ranking changes:")
bounds = data["T"] - data["E"], np.where(data["E"], data["T"], np.inf)
print(compare_models(bounds, censoring_type="interval")[["AIC", "delta"]].head(6).round(1))

figure, (ttt, survival, hazard) = plt.subplots(1, 3, figsize=(14, 4.2), layout="constrained")
plotting.ttt_plot(fit, ax=ttt)
plotting.survival_plot(table.loc[IN_THE_PAPER], ax=survival).set_xlabel("days")
plotting.hazard_plot(fit, ax=hazard).set_xlabel("days")
Path("output").mkdir(exist_ok=True)
figure.savefig("output/aircraft.png", dpi=80)
print("\nSaved output/aircraft.png")
