"""What the plots share: axes, names, and a fitter seen beside its data."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from lifelines.fitters import ParametricUnivariateFitter
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.cbook import normalize_kwargs
from matplotlib.lines import Line2D

from ..core.data.nonparametric import Steps, survival_steps
from ..core.data.sample import Sample
from ..core.numerics.arrays import Array, quiet
from ..fitters.base import fitted_data
from ..fitters.correction import TITLES


def current(ax: Axes | None) -> Axes:
    from matplotlib import pyplot  # choosing a backend is not a job for import time

    return pyplot.gca() if ax is None else ax


def panel(ax: Any, rows: int, columns: int) -> Array:
    """Return a grid of axes: the caller's, or those of a new figure."""
    from matplotlib import pyplot

    if ax is None:
        return np.asarray(pyplot.subplots(rows, columns, figsize=(4.3 * columns, 3.6 * rows), layout="constrained")[1])
    if np.size(ax) != rows * columns:
        raise ValueError(
            f"ax must hold {rows * columns} axes, as from plt.subplots({rows}, {columns}), but holds {np.size(ax)}."
        )
    return np.asarray(ax)


def styled(style: dict[str, Any], **defaults: Any) -> dict[str, Any]:
    """Put a user's line style over the defaults, whichever of matplotlib's aliases it uses."""
    return defaults | normalize_kwargs(style, Line2D)


def log_axis(ax: Axes, name: str) -> None:
    """Make axis "x" or "y" logarithmic, with plain numbers on its ticks."""
    ax.set(**{f"{name}scale": "log"})
    axis, sparse = getattr(ax, f"{name}axis"), ticker.LogFormatter(minor_thresholds=(1.5, 0.4))

    class Plain(ticker.Formatter):
        def set_locs(self, locs: Any) -> None:
            sparse.set_locs(locs)

        def __call__(self, x: float, pos: int | None = None) -> str:
            return f"{x:g}" if sparse(x, pos) else ""

    sparse.set_axis(axis)
    axis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
    axis.set_minor_formatter(Plain())


@dataclass(frozen=True)
class View:
    """A fitted parametric fitter, and the nonparametric estimate from its data."""

    fitter: Any

    def __post_init__(self) -> None:
        if not isinstance(self.fitter, ParametricUnivariateFitter):
            raise TypeError(
                f"This plot needs a parametric univariate fitter, but was given {type(self.fitter).__name__}."
            )
        if not hasattr(self.fitter, "_fitted_parameters_"):
            raise ValueError(f"This {type(self.fitter).__name__} has not been fitted. Call fit first.")

    @property
    def name(self) -> str:
        name = str(self.fitter.label).removesuffix("_estimate").replace("InverseWeightedLindley", "IWL")
        if record := getattr(self.fitter, "correction_", None):
            name += f" ({TITLES[record.method]})"
        return name.replace("$", r"\$").lstrip("_")  # matplotlib would typeset or hide these

    @cached_property
    def sample(self) -> Sample:
        return fitted_data(self.fitter).sample().collapsed()[0]

    @cached_property
    def steps(self) -> Steps:
        steps = survival_steps(self.sample)
        if not steps.times.size:
            raise ValueError("The data hold no failure, so there is nothing to compare the fit with.")
        return steps

    @property
    def is_exact(self) -> bool:
        """Whether every failure has an exact time."""
        return not self.sample.has_intervals

    @property
    def steps_name(self) -> str:
        return "Kaplan-Meier" if self.is_exact else "Turnbull"

    @property
    def start(self) -> float:
        """The earliest entry. The data say nothing about failures before it."""
        return float(self.sample.entry.min())

    @property
    def given(self) -> str:
        return f", given age {self.start:.3g}" if self.start else ""

    def grid(self, early: float = 0.25) -> Array:
        """Return times from before the first failure to the last observation, even on a log scale."""
        last = max(self.sample.lower.max(), self.steps.times[-1])
        first = self.steps.times[0]
        return np.geomspace(self.start or first * max(early, (first / last) ** 0.25 if last > first else 0), last, 400)

    @quiet
    def cumulative_hazard(self, t: Array) -> Array:
        """Return the model's cumulative hazard since the earliest entry."""
        values = self.fitter.cumulative_hazard_at_times(np.append(t, self.start) if self.start else t).to_numpy()
        return np.asarray(values[:-1] - values[-1] if self.start else values)


def views(fitters: Any) -> list[View]:
    """Accept one fitter, several, or a table from compare_models."""
    if isinstance(fitters, pd.DataFrame):
        fitters = fitters["fitter"]
    if isinstance(fitters, pd.Series):
        fitters = fitters.dropna()
    listed = [View(each) for each in (fitters if isinstance(fitters, Iterable) else [fitters])]
    if not listed:
        raise ValueError("There is no fitted model to plot. Give at least one.")
    for view in listed[1:]:
        pairs = zip(view.sample.columns(), listed[0].sample.columns(), strict=True)
        if not all(a.shape == b.shape and np.allclose(a, b, atol=0) for a, b in pairs):
            raise ValueError(
                f"{listed[0].name} and {view.name} were fitted to different data. "
                "Call this once for each, with the same ax."
            )
    return listed
