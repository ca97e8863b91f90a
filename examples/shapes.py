"""Draw the shapes that the IWL density and hazard can take."""

from pathlib import Path

import numpy as np
from matplotlib import pyplot as plt

from lifelines_iwl import iwl

t = np.linspace(0, 5, 500)
figure, (density, hazard) = plt.subplots(1, 2, figsize=(10, 3.8), layout="constrained")
for phi, lam in [(0.5, 0.5), (0.5, 2), (1, 1), (2, 2), (2, 4), (5, 10)]:
    law = iwl(phi, lam)
    (line,) = density.plot(t, law.pdf(t), label=rf"$\phi$ = {phi}, $\lambda$ = {lam}")
    hazard.plot(t, law.hazard(t), color=line.get_color())
    hazard.plot(law.hazard_peak(), law.hazard(law.hazard_peak()), "o", color=line.get_color(), markersize=4)
density.set(xlabel="time", ylabel="density")
hazard.set(xlabel="time", ylabel="hazard, with its peak marked")
density.legend()
Path("output").mkdir(exist_ok=True)
figure.savefig("output/shapes.png", dpi=90)
print("Saved output/shapes.png")
