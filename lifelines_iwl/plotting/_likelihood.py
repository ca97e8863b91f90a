"""The joint confidence region of a fit's two parameters."""

from collections.abc import Sequence
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba
from matplotlib.lines import Line2D
from scipy.special import ndtri

from ..core.data.sample import Sample
from ..core.families.parameters import LOG
from ..core.inference.limits.outline import profiled_outline
from ..core.inference.limits.region import Region
from ..core.numerics.arrays import ONLY, Array, quiet
from ..fitters.third_party import model_of
from ..inputs.arguments import check_alpha
from ..results.record import TITLES, FittedModel
from ._axes import GUIDE, as_symbol, current, legend, log_axis, styled
from ._group_views import named_fitters
from ._views import check_univariate, name_of

_MARK = "MLE"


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
        Fits of one model. Each data set's region has its own colour, and each corrected estimate is marked.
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
    given = [(check_univariate(fitter), name) for fitter, name in named_fitters(fitters)]
    listed = [model_of(fitter) for fitter, _ in given]
    first = listed[0]
    if any((model.name, model.mle.design.held) != (first.name, first.mle.design.held) for model in listed):
        raise ValueError("These are fits of different models, whose parameters do not compare. Give fits of one.")
    free = _chosen(first, parameters)
    asked = [first.alpha, 0.5] if alpha is None else alpha
    alphas = sorted({check_alpha(level) for level in np.ravel(asked)})
    ax = current(ax)
    drawn: list[Sample] = []
    for model, (fitter, name) in zip(listed, given, strict=True):
        sample = model.maximum("This plot").sample
        if not any(map(sample.has_rows_of, drawn)):
            drawn.append(sample)
            _draw_fit(ax, model, free, alphas, name_of(None, name or fitter.label))
    corrected = [(model, TITLES[model.correction.method]) for model in listed if model.correction]
    for number, ((model, label), marker) in enumerate(zip(corrected, cycle("osD^v")), start=len(_marks(ax))):
        ax.plot(*_place(model, model.values, free), marker, color=f"C{number}", markerfacecolor="none", label=label)
    mle = first.parametrisation.values(first.mle.beta[0])
    for name, (low, high), axis in zip("xy", ax.dataLim.get_points().T, free, strict=False):
        parameter = first.parameters[int(axis)]
        centre = mle[axis]
        if parameter.link is LOG and high > 30 * low:
            log_axis(ax, name)
        if parameter.link is LOG and high > 1e5 * low:  # let an open end run off the plot
            ax.set(**{f"{name}lim": (max(low / 2, centre / 1e5), min(high * 2, centre * 1e5))})
        ax.set(**{f"{name}label": as_symbol(parameter.name)})
    legend(ax)
    return ax


def _marks(ax: Axes) -> list[Line2D]:
    return [line for line in ax.lines if str(line.get_gid()).startswith(_MARK)]


def _draw_fit(ax: Axes, model: FittedModel, free: Array, alphas: list[float], name: str) -> None:
    """Each fit on the axes has its own colour. Once there are several, the legend names them, and the levels once."""
    earlier = _marks(ax)
    colour = f"C{len(earlier)}"
    before = set(ax.get_children())
    (_draw_regions if free.size == 2 else _draw_curve)(ax, model, free, alphas, colour)
    for artist in set(ax.get_children()) - before if earlier else ():
        artist.set_label("_")
    mle = model.parametrisation.values(model.mle.beta[0])
    ax.plot(*_place(model, mle, free), "+", color=colour, markersize=11, label="MLE", gid=_MARK + name)
    for mark in _marks(ax) if earlier else ():
        mark.set_label(str(mark.get_gid()).removeprefix(_MARK))


def _place(model: FittedModel, values: Array, free: Array) -> Array:
    if free.size == 2:
        return values[free]
    fit = model.maximum("This plot")
    height = fit.likelihood(model.parametrisation.beta_at(values, fit.beta), ONLY)[0] - fit.value
    return np.append(values[free], height)


def _chosen(model: FittedModel, parameters: Sequence[str] | None) -> Array:
    """Return the places of the parameters to draw."""
    varies = model.parametrisation.variances(model.mle.covariance[0]) > 0
    names = [name for name, is_kept in zip(model.names, varies, strict=True) if is_kept]
    if not names:
        raise ValueError("Every parameter is fixed, so there is no likelihood to draw. Free at least one.")
    if parameters is not None and not len(set(parameters) & set(names)) == len(parameters) == 2:
        raise ValueError(f"parameters must name two of {names}, but is {parameters!r}.")
    return model.names.get_indexer(parameters or names[:2])


def _draw_regions(ax: Axes, model: FittedModel, free: Array, alphas: list[float], colour: str) -> None:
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
            fill = to_rgba(colour, min(0.15 + 0.15 * rank, 1))
            ax.fill(*np.clip(part, -1e100, 1e100).T, facecolor=fill, edgecolor=colour, label=label)
            label = "_"


@quiet
def _draw_curve(ax: Axes, model: FittedModel, free: Array, alphas: list[float], colour: str) -> None:
    fit = model.maximum("This plot")
    parameters = model.parametrisation
    z = -ndtri(np.array(alphas) / 2)
    reach = 2 * z.max() + 1
    moves = np.linspace(-1, 1, 401)[:, None] * reach
    heights = fit.in_standard_errors(moves, np.zeros(len(moves), int))[0]
    near = heights > -(z.max() ** 2) - 1
    values = parameters.values(fit.beta + moves @ fit.axes.T)[:, free]
    ax.plot(values[near], heights[near], color=colour)
    for level, deviate, dashes in zip(alphas, z, cycle(["--", ":", "-."])):
        label = f"{100 * (1 - level):g}% interval"
        ax.axhline(-(deviate**2) / 2, **styled({"linestyle": dashes}, label=label, **GUIDE))
    ax.set_ylabel("log-likelihood, less its maximum")
