"""One route from a fitter to any quantity with its confidence limits."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr

from .. import _parallel
from ..core.data.sample import Sample
from ..core.estimation.fit import Fit
from ..core.inference import measures, quantities
from ..core.inference.cohort import Subjects
from ..core.inference.intervals import Confidence, Doubt
from ..core.inference.methods import Method
from ..core.inference.quantities import Quantity
from ..core.inference.rstar import Adjustment
from ..core.numerics.arrays import Array, blocks, quiet
from ..validation.arguments import Work, check_choice, check_result_size, tail_quantiles
from ..validation.columns import read_column
from ..validation.warn import warn
from . import resamples
from .model import FittedModel

METHODS = ("delta", "profile", "bootstrap", "rstar", "rstar_type2")
CONTRASTS = {"difference": quantities.Difference, "ratio": quantities.Ratio}
_DOUBTS = {
    Doubt.LOST: (
        "Some limit could not be followed to its end in floating point, so it errs on the wide side. "
        "The data say little about this quantity."
    ),
    Doubt.UNADJUSTED: (
        "r* does not exist as far out as some result, because the rows say too little or the constrained maximum is "
        "not interior. Its last sound adjustment stands in, or the plain likelihood-ratio result if it has none."
    ),
    Doubt.NOISY: (
        "Some coefficient rests on few failures, and with intervals, late entry or very many rows, r* must take its "
        "adjustment from those few. It is right on average, but a single result is rough. Compare method='profile'."
    ),
    Doubt.BRIDGED: (
        "The likelihood has more than one ridge near some result, which is interpolated between them and so is rough. "
        "The data say little about this model; a simpler one may serve better."
    ),
    Doubt.UNRESOLVED: (
        "A BCa limit lies beyond the most extreme replicate, so it is only extrapolated. "
        "Raise n_resamples, or use method='rstar'."
    ),
}


@dataclass(eq=False)
class Request:
    """How a model's limits are to be found."""

    model: FittedModel
    method: str
    bound: str
    alpha: float | None
    work: Work

    def __post_init__(self) -> None:
        self.reported = self.model.reported
        check_choice("method", self.method, METHODS)
        self._z = tail_quantiles(self.model.alpha if self.alpha is None else self.alpha, self.bound)

    @cached_property
    def confidence(self) -> Method:
        model, purpose = self.model, f"method={self.method!r}"
        mle = None if model.is_robust or model.is_penalised else model.mle
        if self.method == "delta":
            if model.is_robust:
                model.maximum("The robust covariance")
            return Method(self.reported, mle)
        fit = model.maximum(purpose, unpenalised=True, model_based=self.method != "bootstrap")
        if self.method == "bootstrap":
            return Method(fit, mle, replicates=resamples.replicate("cases", fit, "the bootstrap", self.work))
        if self.method == "profile":
            return Method(fit, mle, is_profile=True)
        resamples.refuse_fractional_weights(
            fit.sample, "are not covered by r*", "Give whole counts, or use method='profile'."
        )
        _check_stopping_rule(fit.sample, type2=self.method == "rstar_type2")
        fit = fit.collapsed()[0]
        return Method(fit, mle, adjustment=Adjustment(fit, type2=self.method == "rstar_type2"))

    def estimates(self, quantity: Quantity) -> Array:
        return quantity(self.reported.beta, np.arange(quantity.size)).value

    @quiet
    def table(self, quantity: Quantity, estimates: Array | None = None, *, tested: bool = False) -> Array:
        """Return each question's estimate and limits. ``estimates`` are the links, if they are known.

        If they are ``tested``, a last column holds the alpha at which a limit would reach a link of 0.
        """
        table, closed = np.empty((3 + tested, quantity.size)), np.isfinite(self._z)
        table[0], table[1:3] = self.estimates(quantity) if estimates is None else estimates, self._z[:, None]
        tasks = (
            (part, self._z[closed], tested) for part in self.confidence(quantity, np.arange(quantity.size)).in_blocks()
        )
        results = _parallel.run(
            _limits_and_scores,
            tasks,
            total=quantity.size,
            unit="estimate",
            n_jobs=self.work.n_jobs,
            show_progress=self.work.show_progress,
            size=lambda result: result[0].shape[-1],
        )
        values, doubts = zip(*results, strict=True)
        for doubt, message in _DOUBTS.items():
            if any(doubt in found for found in doubts):
                warn(message)
        table[[False, *closed, *[True] * tested]] = np.hstack(values)
        for block in blocks(quantity.size, 2**16):
            table[:3, block] = [quantity.back(links, np.arange(block.start, block.stop)) for links in table[:3, block]]
        z = table[3:]
        table[3:] = {"two-sided": 2 * ndtr(-np.abs(z)), "lower": ndtr(z), "upper": ndtr(-z)}[self.bound]
        return table.T


def _limits_and_scores(confidence: Confidence, z: Array, tested: bool) -> tuple[Array, Doubt]:
    limits, doubt = confidence.limits(z)
    if not tested:
        return limits, doubt
    scores, other_doubt = confidence.scores(np.zeros((1, confidence.which.size)))
    return np.vstack([limits, scores]), doubt | other_doubt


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


def _read_at(name: str, at: Any, subjects: Subjects, timeline: Array) -> tuple[Array, pd.Index]:
    """Return where to evaluate the quantity, and the labels of those places."""
    if name == "mean" or name not in measures.NAMES:
        if at is not None:
            hint = "For the mean life left at an age, pass conditional_after." if name == "mean" else "Leave it out."
            raise ValueError(f"{name!r} does not take `at`. {hint}")
        if name != "mean" and subjects.ages.any():
            raise ValueError(f"{name!r} does not depend on age. Leave out conditional_after.")
        if name != "mean" and subjects.shares is not None:
            raise ValueError(f"An average curve has no {name!r}. Leave out average, or ask for a quantile or a curve.")
        return np.zeros(1), pd.Index([name], name="at")
    if at is None and name not in measures.CURVES:
        wanted = "the failed share, such as 0.1" if name == "quantile" else "the length of the horizon"
        raise ValueError(f"{name!r} needs `at`: {wanted}.")
    column = read_column("at", timeline if at is None else at)
    values = column.values
    if not values.size:
        raise ValueError("at is empty. Give at least one value.")
    if name == "quantile":
        column.refuse((values < 0) | (values > 1), "must be a failed share from 0 to 1", "Give 0.1 for the 10% life.")
    if not (name in measures.CURVES and subjects.family.time.is_signed and not subjects.ages.any()):
        column.refuse(values < 0, "must not be negative", "Times count forward, from conditional_after if it is given.")
    return values, pd.Index(values, name="at")


def predict(
    request: Request,
    name: str,
    at: Any,
    subjects: Subjects,
    versus: Subjects | None = None,
    contrast: str = "difference",
) -> tuple[Array, pd.Index]:
    """Return the estimate and limits for each group at each of ``at``, which runs fastest; and its labels."""
    check_choice("quantity", name, (*(parameter.name for parameter in request.model.parameters), *measures.NAMES))
    at, labels = _read_at(name, at, subjects, request.model.timeline)
    check_result_size(subjects.n_groups, at.size, 10)
    theta = request.model.typical_theta
    if request.method == "delta" and name in measures.NAMES and request.model.family.at_edge:
        _check_delta_near_edge(request.model.mle, name, at.max() + subjects.ages.max())
    table = np.empty((subjects.n_groups, at.size, 3))
    endless = (at == np.inf) & (name == "restricted_mean")
    for measure, places in ((name, ~endless), ("area", endless)):
        if places.any():
            sides = [
                quantities.prediction(measure, group, at[places], theta)
                for group in (subjects, versus)
                if group is not None
            ]
            quantity: Quantity = sides[0] if versus is None else CONTRASTS[contrast](sides[0], sides[1])
            estimates = request.estimates(quantity)
            if versus is not None:
                _check_contrast(measure, estimates, bool(subjects.family.plateaus))
            table[:, places] = request.table(quantity, estimates).reshape(subjects.n_groups, -1, 3)
    return table.reshape(-1, 3), labels


def _check_delta_near_edge(fit: Fit, name: str, latest: float) -> None:
    if (name in ("quantile", "mean") or latest > fit.sample.last_time[0]) and fit.is_near_edge:
        warn(
            "The data hardly tell this model from one with no cured share, so its likelihood is far from normal. Delta "
            "limits can then be much too narrow past the data. Use method='profile'."
        )


def _check_contrast(name: str, estimates: Array, has_plateau: bool) -> None:
    if name in ("mean", "area") and not np.isfinite(estimates).all():
        raise ValueError(
            "A mean is infinite or negative here, so this contrast does not exist. "
            "Compare the 'restricted_mean' up to a finite horizon, or a 'quantile'."
        )
    if name == "quantile" and has_plateau and not np.isfinite(estimates).all():
        raise ValueError(
            "A quantile is 0 or infinite here, as when too few ever fail, so this contrast does not exist. "
            "Compare the 'survival_function' or the 'restricted_mean' up to a finite horizon."
        )
    if np.isnan(estimates).any():
        warn(
            "Some contrasts are NaN: both sides are 0 or infinite there, as at time 0, or a ratio has a negative side. "
            "Leave those values out of `at`."
        )
