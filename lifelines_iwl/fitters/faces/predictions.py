"""lifelines' predictions and curve plots without covariates, for a fitter or an average."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from lifelines.fitters import ParametricUnivariateFitter
from numpy.typing import ArrayLike

from ...core.inference.quantities import measures
from ...core.inference.quantities.measures import Measure
from ...core.numerics.arrays import Array, quiet
from ...inputs.arguments import DriftOption
from ...inputs.columns import read_column
from ...results import estimates
from ...results.held_out import HeldOut
from ...results.limits.request import Request
from ...results.questions import Question
from ...results.scores import mean_log_likelihood
from .answering import Answering
from .marks import as_text, mark_drift


class Predictions(Answering):
    """Values come from the models' curve, with no work on limits."""

    @property
    def _leader(self) -> Any:
        """The fitter whose table of events the plots use."""
        return self

    def _question(self, measure: Measure, at: Array) -> Question:
        return Question(measure, at, pd.Index(at, name="at"), self._models().units_of(np.zeros(1)))

    def _values(self, measure: Measure, t: Array) -> Array:
        models = self._models()
        if models.has_positive_lives:
            t = np.where(t < 0, -np.inf, t)
        return self._question(measure, t).from_curves(models)[0]

    def _times_at(self, log_survival: Array) -> Array:
        question = self._question(measures.QUANTILE._replace(of_curve=measures.time_left), log_survival)
        return question.from_curves(self._models())[0]

    def _series(self, measure: Measure, times: ArrayLike, label: str | None) -> pd.Series:
        t = read_column("times", times).values
        return pd.Series(self._values(measure, t), index=t, name=self.label if label is None else label)

    def survival_function_at_times(self, times: ArrayLike, label: str | None = None) -> pd.Series:
        """Return the survival function, indexed by ``times`` and named ``label``."""
        return self._series(measures.SURVIVAL, times, label)

    def cumulative_density_at_times(self, times: ArrayLike, label: str | None = None) -> pd.Series:
        """Return the probability of failure by each time, indexed by ``times`` and named ``label``."""
        return self._series(measures.FAILURE, times, label)

    def density_at_times(self, times: ArrayLike, label: str | None = None) -> pd.Series:
        """Return the density, indexed by ``times`` and named ``label``."""
        return self._series(measures.DENSITY, times, label)

    def hazard_at_times(self, times: ArrayLike, label: str | None = None) -> pd.Series:
        """Return the hazard, indexed by ``times`` and named ``label``."""
        return self._series(measures.HAZARD, times, label)

    def cumulative_hazard_at_times(self, times: ArrayLike, label: str | None = None) -> pd.Series:
        """Return the cumulative hazard, indexed by ``times`` and named ``label``."""
        return self._series(measures.CUMULATIVE_HAZARD, times, label)

    def predict(self, times: ArrayLike, interpolate: bool = False) -> Any:
        """Return the survival function: a float for one time, else a Series. ``interpolate`` is not needed."""
        survival = self.survival_function_at_times(times)
        return survival.iloc[0] if survival.size == 1 else survival

    @quiet
    def percentile(self, p: ArrayLike) -> Any:
        """Return the time at which a share ``p`` of units still survive.

        Parameters
        ----------
        p : float or array_like
            Survival probabilities, from 0 to 1.

        Returns
        -------
        float or ndarray
            Times from the quantile function, whatever the timeline; inf past the largest float.
        """
        shares = read_column("p", np.ravel(p))
        shares.refuse((shares.values < 0) | (shares.values > 1), "must be from 0 to 1", "Give 0.5 for the median.")
        times = self._times_at(np.log(shares.values)).reshape(np.shape(p))
        return times if times.ndim else float(times)

    @property
    def median_survival_time_(self) -> float:
        """The time by which half of the units have failed."""
        return float(self.percentile(0.5))

    def score(
        self,
        durations: ArrayLike | tuple[ArrayLike, ArrayLike],
        event_observed: ArrayLike | None = None,
        *,
        entry: ArrayLike | None = None,
        weights: ArrayLike | None = None,
        background_hazard: ArrayLike | None = None,
    ) -> float:
        """Return the mean log-likelihood of new rows, which are censored and rounded as the fitted ones were.

        Parameters
        ----------
        durations, event_observed, entry, weights, background_hazard
            As in `fit`. After an interval-censored fit, give the pair ``(lower_bound, upper_bound)`` first. For
            competing causes, give the events as a dict of each one's flags; plain flags score failure by any cause.
        """
        rows = HeldOut.of_columns(self._models(), durations, event_observed, entry, weights, background_hazard)
        return mean_log_likelihood(rows)

    # Plots.

    def _band(self, measure: Measure, t: Array, alpha: float, labels: Any, drift: DriftOption = "auto") -> pd.DataFrame:
        request = Request(self._models(), alpha=alpha, drift=drift)
        question = self._question(measure, t)._replace(is_band=True)
        limits = estimates.answer(request, question)[["lower", "upper"]].to_numpy()
        if labels is None:
            labels = [f"{self.label}_{side}_{1 - alpha:g}" for side in ("lower", "upper")]
        return pd.DataFrame(limits, index=t, columns=list(labels))

    def _drawn(self, plot: str, curve: str, drift: DriftOption, options: dict[str, Any]) -> Any:
        """Call one of lifelines' plots, with labels that matplotlib will not typeset."""
        first = self._models().leader
        at_times = getattr(self, f"{curve}_at_times")
        band = None
        request = Request(self._models(), drift=drift)
        if options.get("ci_show", True):
            labels = vars(self).get("_ci_labels")
            band = self._band(measures.MEASURES[curve], first.timeline, first.alpha, labels, drift)
            band = band.rename(columns=as_text)
        own = {
            "timeline": first.timeline,
            "label": as_text(self.label),
            "_label": as_text(self.label),
            f"{curve}_": at_times(first.timeline).to_frame(),
            f"confidence_interval_{curve}_": band,
            f"{curve}_at_times": at_times,
            "survival_function_at_times": self.survival_function_at_times,
        }
        ax = getattr(ParametricUnivariateFitter, plot)(_StandIn(own, self), **options)
        if band is not None:
            mark_drift(ax, request.drift_from, first.timeline)
        return ax

    def plot_survival_function(self, *, drift: DriftOption = "auto", **kwargs: Any) -> Any:
        """Plot the survival function and its band on the timeline, and return the axes.

        Parameters
        ----------
        drift : "auto", bool or float
            As in `estimate`. A dotted line marks where the band starts to allow for it.
        **kwargs
            lifelines' options, such as ``ax``, ``ci_show`` and ``at_risk_counts``.
        """
        return self._drawn("plot_survival_function", "survival_function", drift, kwargs)

    def plot_cumulative_density(self, *, drift: DriftOption = "auto", **kwargs: Any) -> Any:
        """Plot the probability of failure and its band, as `plot_survival_function` does."""
        return self._drawn("plot_cumulative_density", "cumulative_density", drift, kwargs)

    def plot_density(self, *, drift: DriftOption = "auto", **kwargs: Any) -> Any:
        """Plot the density and its band, as `plot_survival_function` does."""
        return self._drawn("plot_density", "density", drift, kwargs)

    def plot_hazard(self, *, drift: DriftOption = "auto", **kwargs: Any) -> Any:
        """Plot the hazard and its band, as `plot_survival_function` does."""
        return self._drawn("plot_hazard", "hazard", drift, kwargs)

    def plot_cumulative_hazard(self, *, drift: DriftOption = "auto", **kwargs: Any) -> Any:
        """Plot the cumulative hazard and its band, as `plot_survival_function` does."""
        return self._drawn("plot_cumulative_hazard", "cumulative_hazard", drift, kwargs)


@dataclass(eq=False)
class _StandIn:
    """What lifelines' plots take for a fitter: attributes of its ``own``, and the rest from a ``fitter``'s leader."""

    own: dict[str, Any]
    fitter: Any

    def __getattr__(self, name: str) -> Any:
        return self.own[name] if name in self.own else getattr(self.fitter._leader, name)
