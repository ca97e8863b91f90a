"""One route from a fitter to any quantity with its confidence limits."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from scipy.special import ndtr

from .. import _parallel
from ..core.data.sample import Sample
from ..core.inference.limits.doubts import Doubt
from ..core.inference.limits.linearity import turns_back
from ..core.inference.limits.methods import Method
from ..core.inference.limits.mixture import AverageCurve, Mixture
from ..core.inference.limits.rstar import Adjustment
from ..core.inference.quantities import links as measures
from ..core.inference.quantities.base import Quantity
from ..core.numerics.arrays import Array, blocks, quiet
from ..model.record import FittedModel, Models
from ..validation.arguments import Work, check_choice, tail_quantiles
from ..validation.warn import warn
from . import cautions, resamples
from .questions import Part, Question

_R = TypeVar("_R")
METHODS = ("delta", "profile", "bootstrap", "rstar", "rstar_type2")


@dataclass(eq=False)
class Request:
    """How the limits of a model, or of an average of models, are to be found."""

    models: Models
    method: str
    bound: str
    alpha: float | None
    work: Work

    def __post_init__(self) -> None:
        check_choice("method", self.method, METHODS)
        self.z = tail_quantiles(self.models.records[0].alpha if self.alpha is None else self.alpha, self.bound)

    @cached_property
    def methods(self) -> list[Method]:
        return [_method(model, self.method, self.work) for model in self.models.records]

    def run(self, function: Callable[..., _R], tasks: Iterable[tuple[Any, ...]], **bar: Any) -> Iterator[_R]:
        return _parallel.run(function, tasks, n_jobs=self.work.n_jobs, show_progress=self.work.show_progress, **bar)

    def links(self, quantities: Sequence[Quantity]) -> list[Array]:
        """Return the estimated links of each model's quantity."""
        pairs = zip(quantities, self.models.records, strict=True)
        return [quantity(model.reported.beta, np.arange(quantity.size)).value for quantity, model in pairs]

    @quiet
    def table(
        self, quantities: Sequence[Quantity], estimates: Array | float = np.nan, *, tested: bool = False
    ) -> tuple[Array, Array]:
        """Return each question's estimate, as given, and its limits; and the limits' doubts.

        Each model has its own of the ``quantities``. If they are ``tested``, a last column holds the alpha at which a
        limit would reach 0.
        """
        size, closed = quantities[0].size, np.isfinite(self.z)
        table, every = np.empty((3 + tested, size)), np.arange(size)
        parts = [method(quantity, every) for method, quantity in zip(self.methods, quantities, strict=True)]
        tasks = ((part, self.z[closed], tested) for part in Mixture(self.models.weights, parts).in_blocks())
        results = self.run(
            _limits_and_deviates, tasks, total=size, unit="estimate", size=lambda result: result[0].shape[-1]
        )
        doubts, is_found = np.zeros((2 + tested, size), np.int8), [*closed, *[True] * tested]
        table[0] = estimates
        table[1:][is_found], doubts[is_found] = map(np.hstack, zip(*results, strict=True))
        for side in np.flatnonzero(~closed):
            ends = [_answers(quantity, np.full(size, self.z[side])) for quantity in quantities]
            table[1 + side] = (np.min, np.max)[side](ends, axis=0)
        if len(quantities) > 1:  # a model too light to move a tail area can still move the mean curve past a limit
            table[1] = np.where((self.z[0] < 0) & (table[0] < table[1]), table[0], table[1])
            table[2] = np.where((self.z[1] > 0) & (table[0] > table[2]), table[0], table[2])
        z = table[3:]
        table[3:] = {"two-sided": 2 * ndtr(-np.abs(z)), "lower": ndtr(z), "upper": ndtr(-z)}[self.bound]
        return table.T, doubts.T


def _method(model: FittedModel, method: str, work: Work) -> Method:
    mle = None if model.is_robust or model.is_penalised else model.mle
    if method == "delta":
        return Method(model.with_covariance(), mle, model.effective)
    fit = model.maximum(f"method={method!r}", unpenalised=True, model_based=method != "bootstrap")
    if method == "bootstrap":
        return Method(fit, mle, replicates=resamples.replicate("cases", fit, "the bootstrap", work))
    if method == "profile":
        return Method(fit, mle, is_profile=True)
    resamples.refuse_fractional_weights(
        fit.sample, "are not covered by r*", "Give whole counts, or use method='profile'."
    )
    informative = fit.sample.reweighted(fit.sample.weights * ~fit.sample.is_blank)
    _check_stopping_rule(informative, type2=method == "rstar_type2")
    fit = replace(fit, likelihood=fit.likelihood.on(informative)).collapsed()[0]
    return Method(fit, mle, adjustment=Adjustment(fit, type2=method == "rstar_type2"))


def _answers(quantity: Quantity, links: Array) -> Array:
    parts = blocks(quantity.size, 2**16)
    return np.concatenate([quantity.back(links[block], np.arange(block.start, block.stop)) for block in parts])


def _limits_and_deviates(mixture: Mixture, z: Array, tested: bool) -> tuple[Array, Array]:
    limits, doubt = mixture.limits(z)
    doubt = doubt | Doubt.NONLINEAR.where(mixture.is_misleading(limits, z))
    if not tested:
        return limits, doubt
    deviates, other_doubt = mixture.deviates(np.zeros((1, limits.shape[1])))
    return np.vstack([limits, deviates]), np.vstack([doubt, other_doubt])


def labelled(table: Array, index: pd.Index, quantity: str, bound: str, contrast: str | None = None) -> pd.DataFrame:
    """Return a table of answers. Its ``attrs`` tell a plot what it holds."""
    frame = pd.DataFrame(table, index=index, columns=["estimate", "lower", "upper", "p"][: table.shape[1]])
    frame.attrs = {"quantity": quantity, "bound": bound, "contrast": contrast}
    return frame


def _check_stopping_rule(sample: Sample, *, type2: bool) -> None:
    """Refuse the Type II form where censoring does not follow the failures, and suggest it where it does."""
    failures, censored = (sample.lower[rows & sample.is_counted] for rows in (sample.is_event, sample.is_open))
    follows = sample.is_right_censored and bool(np.isin(censored, failures).all())
    if type2 and not follows:
        raise ValueError(
            "method='rstar_type2' is for a test stopped at the k-th failure: exact times, no late entry, and every "
            "survivor censored at the very time of a failure. These data are not like that. Use method='rstar'."
        )
    if follows and not type2 and censored.size and censored.min() == failures.max():
        at_last = sample.weigh(sample.is_event & (sample.lower == failures.max()))[0]
        if at_last == 1:  # several at once suggest rounded times and a fixed end
            warn(
                "Every survivor is censored at the last failure, as in a test stopped at the k-th failure. "
                "If it was stopped so, use method='rstar_type2': the plain r* is less accurate there."
            )


def predict(request: Request, question: Question) -> pd.DataFrame:
    """Return the estimate and limits for each group at each of ``at``, which runs fastest."""
    name, models = question.name, request.models
    table, doubts = np.empty((question.index.size, 3)), np.empty((question.index.size, 2), np.int8)
    for part in question.parts(models):
        table[part.rows], doubts[part.rows] = request.table(part.asked, _estimates(request, part, question.contrast))
    if question.versus and (is_undefined := np.isnan(table[:, 0])).any():
        table[is_undefined], doubts[is_undefined] = np.nan, 0
        warn(
            "Some contrasts are NaN: both sides are 0 or infinite there, as at time 0, or a ratio has a negative side. "
            "Leave those values out of `at`."
        )
    if request.method == "delta" and name in measures.DIRECTIONS and not (question.versus or question.paired):
        curves = table[:, 1:].reshape(-1, question.at.size, 2)
        doubts |= Doubt.NONLINEAR.where(turns_back(curves, question.at, measures.DIRECTIONS[name])).reshape(-1, 2)
    cautions.report(doubts, question.index, name, models)
    return labelled(table, question.index, name, request.bound, question.contrast if question.versus else None)


@quiet
def _estimates(request: Request, part: Part, contrast: str) -> Array:
    """Return the estimates from the average curve of each side."""
    models, (name, _, asked, sides) = request.models, part
    links = request.links(asked)
    if len(sides) == 2:
        _check_contrast(name, np.array(links), models)
    separate = np.array(list(map(_answers, asked, links)))
    if len(separate) == 1:
        return separate[0]
    if name in ("mean", "area") and (is_endless := np.isinf(separate).any(axis=1)).any():
        warn(
            f"The mean is infinite under {models.named(is_endless)}, which hold {models.weights @ is_endless:.2g} of "
            "the weight, and so it is for the average. Ask for the 'restricted_mean' up to a finite horizon."
        )
    curves = [AverageCurve(models.weights, side, [model.reported.beta for model in models.records]) for side in sides]
    if len(sides) == 1:
        return curves[0].answers(separate)
    one, other = (
        curve.answers(np.array(list(map(_answers, side, request.links(side)))))
        for curve, side in zip(curves, sides, strict=True)
    )
    return one - other if contrast == "difference" else one / other


def _check_contrast(name: str, estimates: Array, models: Models) -> None:
    is_open = np.asarray(~np.isfinite(estimates).all(axis=1))
    if name == "quantile":
        is_open &= [bool(model.family.plateaus) for model in models.records]
    where = f"under {models.named(is_open)}" if models.names else "here"
    if name in ("mean", "area") and is_open.any():
        raise ValueError(
            f"A mean is infinite or negative {where}, so this contrast does not exist. "
            "Compare the 'restricted_mean' up to a finite horizon, or a 'quantile'."
        )
    if name == "quantile" and is_open.any():
        raise ValueError(
            f"A quantile is 0 or infinite {where}, as when too few ever fail, so this contrast does not exist. "
            "Compare the 'survival_function' or the 'restricted_mean' up to a finite horizon."
        )
