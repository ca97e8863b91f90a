"""Fitters for data that no model of two plain parameters suits: a cured share, splines and two richer laws."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import Any

import lifelines
import numpy as np
from lifelines.fitters import BaseFitter
from numpy.typing import ArrayLike

from ..core.data.sample import MAX_TIME, MIN_TIME, Sample
from ..core.estimation.likelihood import Likelihood
from ..core.families.base import Family
from ..core.families.cured import cured
from ..core.families.laws.generalised_gamma import GENERALISED_GAMMA
from ..core.families.laws.gompertz import GOMPERTZ
from ..core.families.laws.spline import SCALES, Spline, failure_times, quantile_knots
from ..core.numerics.arrays import Array
from ..exceptions import NoMaximumError
from ..inputs.arguments import check_choice, check_count
from ..inputs.columns import read_column
from ..results.fitting import Law
from .base import ExactFitter
from .own import ExactUnivariateFitter
from .rivals import PLAIN_FOUR

MAX_KNOTS = 12
_SAME_KNOT = 1e-9  # in log time


class GompertzFitter(ExactFitter):
    """The Gompertz model, whose hazard is rate * exp(shape * t).

    Parameters
    ----------
    alpha, label, bias_correction, fixed
        As in `InverseWeightedLindleyFitter`, without the corrections "acmle" and "firth".

    Attributes
    ----------
    shape_, rate_ : float
        The estimates, both in units of 1 / time. Shape 0 is the exponential model. A negative shape leaves the share
        exp(rate / shape), which never fails.
    """

    _family = GOMPERTZ


class ExactGeneralizedGammaFitter(ExactFitter, lifelines.GeneralizedGammaFitter):
    """The generalised gamma model, in Prentice's form.

    It is ``lifelines.GeneralizedGammaFitter`` on this package's solver, with its corrections, limits and forecasts.
    Small samples often have no maximum, because lambda runs off.

    Parameters
    ----------
    alpha, label, bias_correction, fixed
        As in `InverseWeightedLindleyFitter`, without the corrections "acmle" and "firth".

    Attributes
    ----------
    mu_, ln_sigma_, lambda_ : float
        The estimates. lambda is 1 for the Weibull, 0 for the lognormal and -1 for the inverse Weibull. It is sigma for
        the gamma, and -sigma for the inverse gamma.
    """

    _family = GENERALISED_GAMMA


class ExactSplineFitter(ExactFitter, lifelines.SplineFitter):
    """Royston and Parmar's model, whose log cumulative hazard is a natural cubic spline in log time.

    It is ``lifelines.SplineFitter`` on this package's solver, with its corrections, limits and forecasts. Past its last
    knot it goes on as a Weibull law does.

    Parameters
    ----------
    knot_locations : array_like, optional
        From 2 to 12 rising times, both end knots included. Default: equally spaced quantiles of the log failure times,
        from the first to the last. Weights count, and an interval stands at its midpoint.
    alpha, label, bias_correction, fixed
        As in `InverseWeightedLindleyFitter`, without the corrections "acmle" and "firth".
    interior_knots : int
        How many default knots lie between the two ends. With 0 it is the Weibull model.
    scale : {"hazard", "odds", "normal"}
        What the spline is: the log cumulative hazard, the log odds of having failed, or the normal quantile of that
        chance. On the last two scales it generalises the log-logistic and the lognormal, and goes on as they do.

    Attributes
    ----------
    phi_0_, phi_1_ : float
        The intercept and the slope in log time, in lifelines' basis. ``phi_2_`` and so on are for the interior knots.
    knot_locations : ndarray
        The knots of the fit. Its resamples keep them.
    """

    knot_locations: Array | None = None

    def __init__(
        self,
        knot_locations: ArrayLike | None = None,
        alpha: float = 0.05,
        label: str | None = None,
        *,
        interior_knots: int = 1,
        scale: str = "hazard",
        bias_correction: str | None = None,
        fixed: Mapping[str, float] | None = None,
    ) -> None:
        check_choice("scale", scale, SCALES)
        self.scale = scale
        self.knot_locations = self._given_knots = None if knot_locations is None else _read_knots(knot_locations)
        self.n_knots = 2 + check_count("interior_knots", interior_knots, 0, MAX_KNOTS - 2)
        if self._given_knots is not None:
            if interior_knots not in (1, self._given_knots.size - 2):
                raise ValueError("knot_locations and interior_knots disagree. Give only one of them.")
            self.n_knots = self._given_knots.size
        self._compare_to_values = np.zeros(self.n_knots)
        super().__init__(alpha, label, bias_correction=bias_correction, fixed=fixed)

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """Return the settings with which this fitter was made, and not the knots that a fit has placed."""
        knots = {"knot_locations": self._given_knots, "interior_knots": self.n_knots - 2}
        return super().get_params(deep) | knots

    @cached_property
    def _family(self) -> Family:  # type: ignore[override]
        if self.knot_locations is None:
            return Spline(np.arange(1.0, 1 + self.n_knots), self.scale)  # until a fit, any knots will do
        return Spline(self.knot_locations, self.scale)

    @property
    def _name(self) -> str:
        kind = "" if self.scale == "hazard" else self.scale.title()
        return f"{kind}Spline({self.n_knots - 2})"

    def _unfitted(self) -> ExactSplineFitter:
        twin = super()._unfitted()
        twin.knot_locations = self._given_knots
        return twin

    def _theta_of(self, params: Any) -> list[Any]:
        if self.knot_locations is None:  # as when lifelines' MixtureCureFitter, which never fits its base, calls a hook
            raise ValueError(
                "This spline has no knots yet, because it takes its default ones from the data that it is fitted to. "
                "Fit it first, or give knot_locations, as you must for the base of lifelines' MixtureCureFitter."
            )
        return super()._theta_of(params)

    def _law_for(self, sample: Sample) -> Law:
        law = super()._law_for(sample)
        times, weights = failure_times(sample)
        if not times.size:  # which the solver explains
            return law
        if times.size < self.n_knots:
            raise NoMaximumError(
                f"{self._name} has {self.n_knots} knots, but the data have only {times.size} distinct failure times. "
                "Use fewer knots, or another model."
            )
        knots = quantile_knots(times, weights, self.n_knots) if self._given_knots is None else self._given_knots
        if _are_tied(knots).any():
            raise NoMaximumError(
                f"{self._name}: so many failure times are tied that its knots tie too, at {knots}. "
                "Use fewer knots, or give other knot_locations."
            )
        return replace(law, family=Spline(knots, self.scale))


def _are_tied(knots: Array) -> Array:
    """Flag the knots that do not lie past the one before."""
    return np.diff(np.log(knots), prepend=-np.inf) < _SAME_KNOT


def _read_knots(knot_locations: ArrayLike) -> Array:
    knots = read_column("knot_locations", knot_locations, "Give fewer or other knots, as rising positive times.")
    if not 2 <= knots.values.size <= MAX_KNOTS:
        raise ValueError(f"knot_locations must hold from 2 to {MAX_KNOTS} knots, both ends included. {knots.remedy}")
    knots.refuse((knots.values < MIN_TIME) | (knots.values > MAX_TIME), "must be positive and finite")
    knots.refuse(_are_tied(knots.values), "must rise, without ties")
    return knots.values


class ExactMixtureCureFitter(ExactFitter, lifelines.MixtureCureFitter):
    """A share that never fails, beside any simple model for the rest: S = cured + (1 - cured) S0.

    It is ``lifelines.MixtureCureFitter`` on this package's solver, with its corrections, limits and forecasts.

    Parameters
    ----------
    base_fitter : univariate fitter, or its class
        One of the package's with one or two parameters, or one of lifelines' four plain ones. It is not changed. An
        instance's settings carry over.
    alpha, label, bias_correction, fixed
        As in `InverseWeightedLindleyFitter`, without the corrections "acmle" and "firth".

    Attributes
    ----------
    cured_fraction_ : float
        The share that never fails. The base's parameters follow, under their own names.

    Notes
    -----
    A share of exactly 0 is an ordinary result. The fit is then the base's, with one more parameter counted. The share
    has no standard error, but `estimate` gives it an upper limit. Profile limits stand in for r*, and corrections are
    refused.
    """

    cured_fraction_: float

    def __init__(
        self,
        base_fitter: BaseFitter | type,
        alpha: float | None = None,
        label: str | None = None,
        *,
        bias_correction: str | None = None,
        fixed: Mapping[str, float] | None = None,
    ) -> None:
        base = as_exact(base_fitter)
        is_simple = isinstance(base, ExactFitter) and base._family.size <= 2 and not isinstance(base, ExactSplineFitter)
        if not (is_simple or isinstance(base, ExactUnivariateFitter)):
            raise TypeError(
                "base_fitter must be a fitter of this package with one or two parameters, such as ExactWeibullFitter, "
                f"and no spline, or an ExactUnivariateFitter, but is {base_fitter!r}. "
                "A richer law could not be told apart from a cured share."
            )
        self._base_fitter = base._unfitted()
        self._compare_to_values = np.append(0.0, base._compare_to_values)
        alpha = base._setting("alpha") if alpha is None else alpha
        bias_correction = base.bias_correction if bias_correction is None else bias_correction
        super().__init__(
            alpha,
            label,
            bias_correction=bias_correction,
            fixed={**base.fixed, **fixed} if isinstance(fixed, Mapping) else fixed or base.fixed,
        )

    @property
    def _family(self) -> Family:  # type: ignore[override]
        return cured(self._base_fitter._family)

    @property
    def _special_case(self) -> dict[int, float]:  # type: ignore[override]
        return self._base_fitter._special_case

    def _check_law(self, likelihood: Likelihood, theta: Array | None = None) -> None:
        base = Likelihood.plain(self._base_fitter._family, likelihood.sample)
        self._base_fitter._check_law(base, None if theta is None else theta[:-1])

    @property
    def _name(self) -> str:
        return f"Cure({self._base_fitter._name})"


def as_exact(model: Any) -> Any:
    """Return a fitter, given it or its class. One of lifelines' that we have comes back as our unfitted subclass."""
    fitter = model() if isinstance(model, type) else model
    kind = type(fitter)
    if kind is lifelines.GeneralizedGammaFitter:
        return ExactGeneralizedGammaFitter(fitter.alpha, fitter.label)
    with suppress(ValueError, TypeError):  # a base or knots that only lifelines takes
        if kind is lifelines.SplineFitter:
            return ExactSplineFitter(fitter.knot_locations, fitter.alpha, fitter.label)
        if kind is lifelines.MixtureCureFitter:
            return ExactMixtureCureFitter(fitter._base_fitter, fitter.alpha, fitter.label)
    return PLAIN_FOUR[kind](fitter.alpha, fitter.label) if kind in PLAIN_FOUR else fitter
