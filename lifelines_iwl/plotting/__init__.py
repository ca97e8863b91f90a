"""Plots for checking a fit, comparing models and reading a simulation study.

Each takes ``ax`` and returns it. Time axes are logarithmic by default, because tails are heavy.
"""

from ._checks import calibration_plot, cox_snell_plot, diagnostic_plot, qq_plot, ttt_plot
from ._curve_plots import average_plot, cdf_plot, hazard_plot, survival_plot
from ._life_stress import life_stress_plot
from ._likelihood import likelihood_plot
from ._pooling import pooling_plot
from ._probability import probability_plot
from ._table_plots import estimate_plot, simulation_plot

__all__ = [
    "average_plot",
    "calibration_plot",
    "cdf_plot",
    "cox_snell_plot",
    "diagnostic_plot",
    "estimate_plot",
    "hazard_plot",
    "life_stress_plot",
    "likelihood_plot",
    "pooling_plot",
    "probability_plot",
    "qq_plot",
    "simulation_plot",
    "survival_plot",
    "ttt_plot",
]
