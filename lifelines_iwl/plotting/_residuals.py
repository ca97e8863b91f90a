"""A fitted regression seen beside its rows."""

from functools import cached_property

import numpy as np
from lifelines.fitters import BaseFitter
from matplotlib.axes import Axes

from ..core.inference.quantities import residuals
from ..core.numerics.arrays import Array, equal_groups, quiet
from ..fitters.third_party import model_of
from ._axes import GUIDE, legend, log_axis
from ._curve_plots import draw_steps
from ._group_views import groups
from ._views import Observed, name_of

_MAX_POINTS = 3000


class RegressionView:
    """Each method draws one panel. Scatter plots take at most a few thousand rows, evenly spaced."""

    def __init__(self, fitter: BaseFitter) -> None:
        self._fitter = fitter
        model = model_of(fitter)
        model.check_observable("This plot")
        self._fit = model.maximum("This plot")
        self.name = name_of(fitter, model.name)
        sample = self._fit.sample
        self._theta = model.row_theta("This plot")
        self.residual_scale = Observed(residuals.on_hazard_scale(self._fit.family, self._theta, sample))
        self._kind = "martingale" if sample.has_intervals else "deviance"
        self._residuals = residuals.residuals(self._kind, self.residual_scale.sample, ~sample.is_open[0])
        self._shown = np.unique(np.linspace(0, sample.n_rows - 1, _MAX_POINTS).round().astype(int))

    @cached_property
    def _medians(self) -> Array:
        """The fitted medians; if some units never fail, those of the others."""
        return self._fit.family.time.from_y(self._fit.family.middle(self._theta))[0]

    def _groups(self, n: int) -> list[Array]:
        """Cut the rows into up to n groups of like weight by fitted median, keeping equal medians together."""
        levels, places = np.unique(np.float32(np.arcsinh(self._medians * 1e30)), return_inverse=True)
        weights = np.bincount(places, self._fit.sample.weights[0])
        by_weight = equal_groups(weights, n)
        group = np.arange(levels.size) if levels.size <= n else by_weight
        return [np.flatnonzero(group[places] == number) for number in np.unique(group)]

    @quiet
    def draw_thirds(self, ax: Axes) -> None:
        whole = Observed(self._fit.sample)
        thirds = self._groups(3)
        names = {
            1: ["all rows"],
            2: ["shorter lives", "longer lives"],
            3: ["shortest lives", "middle", "longest lives"],
        }
        labels = np.empty(whole.sample.n_rows, int)
        for number, rows in enumerate(thirds):
            labels[rows] = number
        for view, name in zip(groups(self._fitter, labels, None, ""), names[len(thirds)], strict=True):
            data = view.data
            t = np.geomspace(data.start or whole.first(), max(whole.end, data.start), 150)
            (line,) = ax.plot(t, np.exp(-view.curve("cumulative_hazard", t)), label=name)
            if data.sample.n_failures[0]:
                draw_steps(ax, np.asarray, data, t).set(color=line.get_color(), label="_")
        if whole.start:
            ax.set_xlim(left=whole.start)
        else:
            log_axis(ax, "x")
        ax.set(xlabel="time", ylabel="survival" + ", given the earliest entry" * bool(whole.start))
        legend(ax)

    def _draw_residuals(self, ax: Axes, x: Array, groups: list[Array]) -> None:
        """Scatter the residuals, and join the groups' mean martingale residuals, which should be near 0."""
        failed = ~self._fit.sample.is_open[0]
        weights = self._fit.sample.weights[0]
        for kept, name, marker in ((failed, "failed", "o"), (~failed, "censored", "+")):
            rows = self._shown[kept[self._shown]]
            if rows.size:
                ax.plot(x[rows], self._residuals[rows], marker, markersize=3.5, alpha=0.55, label=name)
        martingale = residuals.residuals("martingale", self.residual_scale.sample, failed)
        if len(groups) > 1:
            means = [np.average(martingale[rows], weights=weights[rows]) for rows in groups]
            ax.plot([np.median(x[rows]) for rows in groups], means, "k.-", linewidth=1, label="mean martingale")
        ax.axhline(0, **GUIDE)
        ax.set_ylabel(f"{self._kind} residual")
        ax.legend(fontsize="small")

    @property
    def _n_bins(self) -> int:
        return int(np.clip(np.sqrt(self._fit.sample.n_rows) / 2, 2, 10))

    def draw_against_fit(self, ax: Axes) -> None:
        self._draw_residuals(ax, self._medians, self._groups(self._n_bins))
        if self._medians.min() > 0:
            log_axis(ax, "x")
        ax.set_xlabel("fitted median" + ", of those that fail" * bool(self._fit.family.plateaus))

    def draw_in_order(self, ax: Axes) -> None:
        rows = np.arange(self._fit.sample.n_rows)
        self._draw_residuals(ax, rows, np.array_split(rows, min(self._n_bins, rows.size)))
        ax.set_xlabel("row")

    def draw_influence(self, ax: Axes) -> None:
        fit = self._fit
        moves = (part.row_scores(fit.beta)[1][0] @ fit.axes for _, part in fit.likelihood.parts())
        distance = np.concatenate([np.linalg.norm(move, axis=1) for move in moves])
        largest = np.argsort(-distance)[:_MAX_POINTS]
        ax.vlines(largest, 0, distance[largest], linewidth=0.8)
        ax.annotate(f"row {largest[0]}", (largest[0], distance[largest[0]]), ha="center", va="bottom", fontsize="small")
        ax.set(xlabel="row", ylabel="move without it, in standard errors", ylim=(0, 1.1 * distance.max()))
