"""The joint confidence region of the IWL's parameters."""

from collections.abc import Sequence
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba

from ..core.inference.region import Region
from ..fitters.correction import TITLES
from ..fitters.univariate import fitted_mle
from ..validation.arguments import check_alpha
from ._common import current, log_axis, views


def likelihood_plot(fitters: Any, *, alpha: float | Sequence[float] | None = None, ax: Axes | None = None) -> Axes:
    """Draw the joint likelihood-ratio region for (phi, lambda), and mark the estimates.

    Parameters
    ----------
    fitters : InverseWeightedLindleyFitter, or an iterable of them
        A fit, or several corrected copies of one. The MLE and each corrected estimate are marked.
    alpha : float or sequence of float, optional
        One minus each confidence level to draw. Default: the fitter's, and 0.5.
    ax : matplotlib.axes.Axes, optional
        Default: the current axes.

    Returns
    -------
    matplotlib.axes.Axes
    """
    listed = [view.fitter for view in views(fitters)]
    (sample, theta, covariance), *_ = [fitted_mle(fitter) for fitter in listed]
    alphas = sorted({check_alpha(each) for each in np.ravel([listed[0].alpha, 0.5] if alpha is None else alpha)})
    ax, angles = current(ax), np.linspace(0, 2 * np.pi, 401)
    for rank, level in enumerate(alphas):
        region = Region(sample, theta, covariance, -np.log(level))
        parts = [np.exp(outline(angles)) for outline in region.outlines]
        label = f"{100 * (1 - level):g}% region" + (", open-ended" if region.is_open else "")
        for part in parts:
            ax.fill(*part.T, facecolor=to_rgba("C0", min(0.15 + 0.15 * rank, 1)), edgecolor="C0", label=label)
            label = "_"
    ax.plot(*np.exp(theta), "k+", markersize=11, label="MLE")
    corrected = [fitter for fitter in listed if fitter.correction_]
    for number, (fitter, marker) in enumerate(zip(corrected, cycle("osD^v"))):
        label = TITLES[fitter.correction_.method]
        ax.plot(fitter.phi_, fitter.lambda_, marker, color=f"C{number + 1}", markerfacecolor="none", label=label)
    for name, (low, high), centre in zip("xy", ax.dataLim.get_points().T, np.exp(theta), strict=True):
        if high > 30 * low:
            log_axis(ax, name)
        if high > 1e5 * low:  # let an open end run off the plot
            ax.set(**{f"{name}lim": (max(low / 2, centre / 1e5), min(high * 2, centre * 1e5))})
    ax.set(xlabel=r"$\phi$", ylabel=r"$\lambda$")
    ax.legend(fontsize="small")
    return ax
