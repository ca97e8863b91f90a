"""The joint confidence region of a fit's two parameters."""

from collections.abc import Sequence
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba
from scipy.special import ndtri

from ..core.families.parameters import LOG
from ..core.inference.limits.outline import profiled_outline
from ..core.inference.limits.region import Region
from ..core.numerics.arrays import ONLY, Array, quiet
from ..fitters.third_party import model_of
from ..inputs.arguments import check_alpha
from ..results.record import TITLES, FittedModel
from ._axes import GUIDE, current, log_axis, styled
from ._group_views import named_fitters
from ._views import check_univariate

_GREEK = ("phi", "lambda", "rho", "mu", "sigma", "alpha", "beta")


def likelihood_plot(
    fitters: Any,
    *,
    alpha: float | Sequence[float] | None = None,
    parameters: Sequence[str] | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw the joint likelihood-ratio region of the parameters, and mark the estimates.

    With one free parameter it draws the log-likelihood, and the levels that bound each interval. With more than
    two, the others are profiled out.

    Parameters
    ----------
    fitters : univariate fitter, or an iterable of them
        A fit, or several corrected copies of one. The MLE and each corrected estimate are marked.
    alpha : float or sequence of float, optional
        One minus each confidence level to draw. Default: the fitter's, and 0.5.
    parameters : pair of str, optional
        Which two to draw, such as ``("mu_", "lambda_")``. Default: the first two that have standard errors.
    ax : matplotlib.axes.Axes, optional
        Default: the current axes.

    Returns
    -------
    matplotlib.axes.Axes
    """
    listed = [model_of(check_univariate(fitter)) for fitter, _ in named_fitters(fitters)]
    first = listed[0]
    is_one_model = all((model.name, model.mle.design.held) == (first.name, first.mle.design.held) for model in listed)
    samples = [model.maximum("This plot").sample for model in listed]
    if not (is_one_model and all(map(samples[0].has_rows_of, samples))):
        raise ValueError("These are fits of different models, or to different data. Give corrected copies of one fit.")
    free = _chosen(first, parameters)
    asked = [first.alpha, 0.5] if alpha is None else alpha
    alphas = sorted({check_alpha(level) for level in np.ravel(asked)})
    ax = current(ax)
    (_draw_regions if free.size == 2 else _draw_curve)(ax, first, free, alphas)

    def place(values: Array) -> Array:
        if free.size == 2:
            return values[free]
        fit = first.maximum("This plot")
        height = fit.likelihood(first.parametrisation.beta_at(values, fit.beta), ONLY)[0] - fit.value
        return np.append(values[free], height)

    mle = first.parametrisation.values(first.mle.beta[0])
    ax.plot(*place(mle), "k+", markersize=11, label="MLE")
    corrected = [(model.values, TITLES[model.correction.method]) for model in listed if model.correction]
    for number, ((values, label), marker) in enumerate(zip(corrected, cycle("osD^v"))):
        ax.plot(*place(values), marker, color=f"C{number + 1}", markerfacecolor="none", label=label)
    for name, (low, high), axis in zip("xy", ax.dataLim.get_points().T, free, strict=False):
        parameter = first.parameters[int(axis)]
        centre = mle[axis]
        if parameter.link is LOG and high > 30 * low:
            log_axis(ax, name)
        if parameter.link is LOG and high > 1e5 * low:  # let an open end run off the plot
            ax.set(**{f"{name}lim": (max(low / 2, centre / 1e5), min(high * 2, centre * 1e5))})
        ax.set(**{f"{name}label": f"$\\{parameter.name}$" if parameter.name in _GREEK else parameter.name})
    ax.legend(fontsize="small")
    return ax


def _chosen(model: FittedModel, parameters: Sequence[str] | None) -> Array:
    """Return the places of the parameters to draw."""
    varies = model.parametrisation.variances(model.mle.covariance[0]) > 0
    names = [name for name, is_kept in zip(model.names, varies, strict=True) if is_kept]
    if not names:
        raise ValueError("Every parameter is fixed, so there is no likelihood to draw. Free at least one.")
    if parameters is not None and not len(set(parameters) & set(names)) == len(parameters) == 2:
        raise ValueError(f"parameters must name two of {names}, but is {parameters!r}.")
    return model.names.get_indexer(parameters or names[:2])


def _draw_regions(ax: Axes, model: FittedModel, free: Array, alphas: list[float]) -> None:
    fit = model.maximum("This plot")
    angles = np.linspace(0, 2 * np.pi, 401)
    for rank, level in enumerate(alphas):
        if fit.likelihood.is_regular:
            region = Region(fit, -np.log(level))
            outlines = [outline(angles) for outline in region.outlines]
            is_open = region.is_open
        else:
            outline, is_open = profiled_outline(fit, model.parametrisation.matrix[free], -np.log(level))
            outlines = [outline]
        parts = [model.parametrisation.values(outline)[:, free] for outline in outlines]
        label = f"{100 * (1 - level):g}% region" + (", open-ended" if is_open else "")
        for part in parts:
            colour = to_rgba("C0", min(0.15 + 0.15 * rank, 1))
            ax.fill(*np.clip(part, -1e100, 1e100).T, facecolor=colour, edgecolor="C0", label=label)
            label = "_"


@quiet
def _draw_curve(ax: Axes, model: FittedModel, free: Array, alphas: list[float]) -> None:
    fit = model.maximum("This plot")
    parameters = model.parametrisation
    z = -ndtri(np.array(alphas) / 2)
    reach = 2 * z.max() + 1
    moves = np.linspace(-1, 1, 401)[:, None] * reach
    heights = fit.in_standard_errors(moves, np.zeros(len(moves), int))[0]
    near = heights > -(z.max() ** 2) - 1
    values = parameters.values(fit.beta + moves @ fit.axes.T)[:, free]
    ax.plot(values[near], heights[near])
    for level, deviate, dashes in zip(alphas, z, cycle(["--", ":", "-."])):
        label = f"{100 * (1 - level):g}% interval"
        ax.axhline(-(deviate**2) / 2, **styled({"linestyle": dashes}, label=label, **GUIDE))
    ax.set_ylabel("log-likelihood, less its maximum")
