"""The univariate fitter that every family shares."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, ClassVar, NamedTuple, TypeVar, cast

import numpy as np
import pandas as pd
from lifelines.fitters import ParametricUnivariateFitter
from lifelines.utils import CensoringType, string_rjustify
from numpy.typing import ArrayLike

from ..core.data.sample import Sample
from ..core.estimation.likelihood import Likelihood
from ..core.families.laws.spline import Spline
from ..core.numerics.arrays import Array
from ..inputs.arguments import Start, check_alpha, check_choice, check_fixed, solver_options
from ..inputs.columns import read_column
from ..inputs.data import Data, check_data, read_rounding, time_names
from ..results import corrections
from ..results.ambiguity import warn_if_ambiguous
from ..results.fitting import Law, fit_plain
from . import lifelines_cure
from .curves import ExactCurves
from .reports.printing import SummaryPrinter, fit_headers
from .settings import Tunable

_LIFELINES_BOUNDS = (1e-20, 1e25)  # its stand-ins for 0 and inf
_MOST_TIMES = 500  # on a default timeline
_Self = TypeVar("_Self", bound="ExactFitter")


class Display(NamedTuple):
    """The arguments of a fit that only say how to show it."""

    timeline: ArrayLike | None = None
    label: str | None = None
    alpha: float | None = None
    ci_labels: Sequence[str] | None = None


class ExactFitter(ExactCurves, Tunable):
    """A lifelines fitter that runs on the package's own checks, likelihood and solver."""

    _KNOWN_MODEL = True
    _corrections: ClassVar[tuple[str | None, ...]] = (None, "cmle", "cmle_ratio", "cmle_log_scale")

    def __init__(
        self,
        alpha: float = 0.05,
        label: str | None = None,
        *,
        bias_correction: str | None = None,
        fixed: Mapping[str, float] | None = None,
    ) -> None:
        self._refuse_overridden_hooks()
        links = (parameter.link for parameter in self._parameters)
        self._bounds = [tuple(end if np.isfinite(end) else None for end in (link.low, link.high)) for link in links]
        self._fitted_parameter_names = [parameter.attribute for parameter in self._parameters]
        ParametricUnivariateFitter.__init__(self, check_alpha(alpha), label)  # past lifelines' other constructors
        check_choice("bias_correction", bias_correction, self._corrections)
        self.bias_correction = bias_correction
        self.fixed = check_fixed(fixed, self._family, self._parameters)
        self._class_name = self._class_name.removeprefix("Exact")  # lifelines' qq_plot and default labels go by it

    def fit(
        self: _Self,
        durations: ArrayLike,
        event_observed: ArrayLike | None = None,
        timeline: ArrayLike | None = None,
        label: str | None = None,
        alpha: float | None = None,
        ci_labels: Sequence[str] | None = None,
        show_progress: bool = False,
        entry: ArrayLike | None = None,
        weights: ArrayLike | None = None,
        initial_point: ArrayLike | None = None,
        fit_options: Mapping[str, Any] | None = None,
        *,
        rounding: float | None = None,
        rounded: str = "up",
        rounded_censoring: bool | None = None,
        background_hazard: ArrayLike | None = None,
    ) -> _Self:
        """Fit complete or right-censored data by maximum likelihood.

        Parameters
        ----------
        durations : array_like
            How long each unit was observed. Only a censored unit can have a time of 0.
        event_observed : array_like, optional
            1 where the unit failed at that time, 0 where it was censored. Default: all 1.
        timeline : array_like, optional
            Times at which to tabulate the curves. Default: lifelines' even grid over the data.
        label : str, optional
            The name of the curves, for this fit.
        alpha : float, optional
            One minus the confidence level, for this fit.
        ci_labels : pair of str, optional
            Names for the columns of the confidence bands.
        show_progress : bool
            Print the log-likelihood at each step.
        entry : array_like, optional
            The age at which each unit came under observation. Default: 0, which a negative age is read as.
        weights : array_like, optional
            How many units each row stands for. Default: 1.
        initial_point : array_like, optional
            Parameters to start from. The solver tries its own starts too, and keeps the best.
        fit_options : dict, optional
            ``maxiter``, the most Newton steps from a start, and ``tol``, the relative step at
            which to stop (default 1e-7, and never looser than 1e-3).
        rounding : float, optional
            The step to which failure times were rounded, such as 1 for whole days. Each failure is then an interval,
            also in plots, scores and tests.
        rounded : {"up", "nearest", "down"}
            With a step of 1, day t is (t - 1, t], (t - 0.5, t + 0.5] or (t, t + 1]. The last two take a day 0.
        rounded_censoring : bool, optional
            True if the censored times were rounded in the same way, and so stand in the middle of their step. False
            if they are exact. If it is not given they are taken as exact, with a warning where that is in doubt.
        background_hazard : array_like, optional
            A known hazard at each row's own end, such as the general population's at that age. The model is then the
            excess over it, and its survival is *net*. `combine_causes` adds a `KnownHazard` back.

        Returns
        -------
        self
            The fitted model. If the fit fails, any earlier fit is left whole.

        Raises
        ------
        ValueError, TypeError
            If an argument is invalid.
        lifelines.exceptions.ConvergenceError
            If no maximum was reached: a `NoMaximumError` if the data have none.

        Examples
        --------
        >>> from lifelines_iwl import ExactWeibullFitter
        >>> fit = ExactWeibullFitter().fit([12, 25, 31, 47, 60, 60], [1, 1, 1, 1, 0, 0])
        >>> print(f"{fit.lambda_:.1f} {fit.rho_:.2f}")
        53.7 1.59
        """
        step = read_rounding(rounding, rounded, rounded_censoring)
        data = check_data("right", (durations,), event_observed, entry, weights, None, step, background_hazard)
        start = Start(initial_point, solver_options(fit_options, show_progress))
        self._fit_data(data, Display(timeline, label, alpha, ci_labels), start)
        warn_if_ambiguous(self._model)
        return self

    def fit_left_censoring(
        self: _Self,
        durations: ArrayLike,
        event_observed: ArrayLike | None = None,
        timeline: ArrayLike | None = None,
        label: str | None = None,
        alpha: float | None = None,
        ci_labels: Sequence[str] | None = None,
        show_progress: bool = False,
        entry: ArrayLike | None = None,
        weights: ArrayLike | None = None,
        initial_point: ArrayLike | None = None,
        fit_options: Mapping[str, Any] | None = None,
    ) -> _Self:
        """Fit left-censored data. The other arguments, the result and the errors are as in `fit`.

        Parameters
        ----------
        durations : array_like
            The time of each failure, or the time by which it had happened.
        event_observed : array_like, optional
            1 where the time is exact, 0 where the unit failed between its entry and that time.
        """
        data = check_data("left", (durations,), event_observed, entry, weights)
        start = Start(initial_point, solver_options(fit_options, show_progress))
        return self._fit_data(data, Display(timeline, label, alpha, ci_labels), start)

    def fit_interval_censoring(
        self: _Self,
        lower_bound: ArrayLike,
        upper_bound: ArrayLike,
        event_observed: ArrayLike | None = None,
        timeline: ArrayLike | None = None,
        label: str | None = None,
        alpha: float | None = None,
        ci_labels: Sequence[str] | None = None,
        show_progress: bool = False,
        entry: ArrayLike | None = None,
        weights: ArrayLike | None = None,
        initial_point: ArrayLike | None = None,
        fit_options: Mapping[str, Any] | None = None,
    ) -> _Self:
        """Fit interval-censored data. The other arguments, the result and the errors are as in `fit`.

        Parameters
        ----------
        lower_bound, upper_bound : array_like
            Each failure lies in (lower, upper]. Equal bounds are an exact time; 0 and inf are open ends.
        event_observed : array_like, optional
            If given, it must be 1 exactly where the bounds are equal.
        """
        data = check_data("interval", (lower_bound, upper_bound), event_observed, entry, weights)
        start = Start(initial_point, solver_options(fit_options, show_progress))
        return self._fit_data(data, Display(timeline, label, alpha, ci_labels), start)

    @property
    def _name(self) -> str:
        """The model's name in tables and labels."""
        return self._class_name.replace("Fitter", "")

    def _check_law(self, likelihood: Likelihood, theta: Array | None = None) -> None:
        """Refuse a law that is no distribution, which only a user's own can be."""

    def _law(self) -> Law:
        return Law(self._name, self._family, self._parameters, self._special_case, self.fixed, self._check_law)

    def _law_for(self, sample: Sample) -> Law:
        """Return the model to be fitted to these rows. A spline takes its knots from them."""
        return replace(self._law(), fixed=check_fixed(self.fixed, self._family, self._parameters))

    def _fit_data(self: _Self, data: Data, display: Display = Display(), start: Start = Start()) -> _Self:
        timeline, label, alpha, ci_labels = display
        label = self._setting("_label") if label is None else label
        alpha = self._setting("alpha") if alpha is None else alpha
        net = "_net" * data.recording.is_net
        settings = {
            "alpha": check_alpha(alpha),
            "_label": f"{self._name}{net}_estimate" if label is None else label,
        }
        if ci_labels is not None and (isinstance(ci_labels, str) or len(ci_labels) != 2):
            raise ValueError(f"ci_labels must name the lower and the upper column, but is {ci_labels!r}.")
        results: dict[str, Any] = dict(zip(time_names(data.censoring), data.times, strict=True))
        results |= {
            "entry": data.entry,
            "weights": data.weights,
            "timeline": _timeline(timeline, data),
            "_ci_labels": None if ci_labels is None else list(ci_labels),
            "_censoring_type": CensoringType(data.censoring),
        }

        model = fit_plain(type(self).__name__, self._law_for(data.sample), data, start)
        values = model.values
        correction = None
        if self.bias_correction is not None:
            values, correction, _ = corrections.analytic(self.bias_correction, model)
        results |= {"_model": model, "log_likelihood_": model.log_likelihood, "correction_": correction}
        if isinstance(model.family, Spline):
            results["knot_locations"] = model.family.knots
        self._commit(results | self._named(values), settings)
        return self

    def _named(self, parameters: Array) -> dict[str, Any]:
        return super()._named(parameters) | dict(zip(self._fitted_parameter_names, parameters, strict=True))

    def _create_initial_point(self, Ts: Any, E: Array, entry: Array, weights: Array) -> Array:
        """Return a rough estimate, for the lifelines fitters that build on this one."""
        lifelines_cure.warn_of_faults(self, Ts, entry)
        law = replace(self._law(), fixed={})
        return law.parametrisation.values(lifelines_cure.rough_beta(law, Ts, E, entry, weights))

    # Answers.

    def cmle(self: _Self, *, log_scale: bool = False, ratio: bool = False) -> _Self:
        """Remove the first-order bias by Cox and Snell's formula, under any censoring or late entry.

        The copy's attributes and curves are those of the corrected parameters. Its `estimate` corrects each life or
        probability by that answer's own bias.

        Parameters
        ----------
        log_scale : bool
            Remove the bias of the logs of the positive parameters instead. This can explode in small samples.
        ratio : bool
            Divide by 1 + b where the relative bias b is positive, in place of multiplying by 1 - b.
            The result cannot leave the parameter space, but keeps a little more bias.

        Returns
        -------
        fitter
            A corrected copy. Like every correction, it starts from the MLE.

        Raises
        ------
        CorrectionError
            If the result is outside the parameter space, which happens in very small samples.

        Warns
        -----
        lifelines.exceptions.StatisticalWarning
            If this or any other correction finds a relative bias above 0.5, or moves the median more than twofold.

        References
        ----------
        Cox and Snell (1968), "A general definition of residuals".

        Examples
        --------
        >>> from lifelines_iwl import InverseWeightedLindleyFitter
        >>> from lifelines_iwl.datasets import load_aircraft
        >>> data = load_aircraft()
        >>> fit = InverseWeightedLindleyFitter().fit(data["T"], data["E"])
        >>> print(f"{fit.phi_:.4f} {fit.cmle().phi_:.4f}")
        0.6431 0.6356
        """
        if log_scale and ratio:
            raise ValueError("log_scale and ratio are two different forms of the correction. Choose one.")
        return self._analytic("cmle_log_scale" if log_scale else "cmle_ratio" if ratio else "cmle")

    # lifelines' reports.

    @cached_property
    def event_observed(self) -> Array:
        """1 for each row with an exact time, otherwise 0."""
        return fitted_data(self).observed.astype(int)

    @cached_property
    def variance_matrix_(self) -> pd.DataFrame:
        """The inverse of the observed information at the MLE; 0 for a held parameter."""
        names = self._fitted_parameter_names
        return pd.DataFrame(self._model.variance_matrix.copy(), index=names, columns=names)

    @property
    def params_(self) -> pd.Series:
        """The estimates."""
        return pd.Series(self._fitted_parameters_.copy(), index=self._fitted_parameter_names, name="coef")

    @property
    def AIC_(self) -> float:
        """Akaike's criterion, which counts the free parameters."""
        return 2 * self._model.mle.design.size - 2 * self.log_likelihood_

    @property
    def BIC_(self) -> float:
        """Schwarz's criterion. As in lifelines it counts rows, not weights."""
        return self._model.mle.design.size * np.log(self.weights.size) - 2 * self.log_likelihood_

    @property
    def summary(self) -> pd.DataFrame:
        """The estimates, with the limits that `estimate` gives by default, and the tests that agree with those."""
        return self._summary(np.asarray(self._compare_to_values, float))

    def print_summary(
        self, decimals: int = 2, style: str | None = None, columns: list[str] | None = None, **kwargs: Any
    ) -> None:
        """Print the estimates, their limits and the fit's statistics.

        Parameters
        ----------
        decimals : int
            Decimal places to show.
        style : {"ascii", "html", "latex"}, optional
            Default: whatever suits the terminal or notebook.
        columns : list of str, optional
            The columns of ``summary`` to show. Default: all.
        **kwargs
            Further lines for the header.
        """
        model = self._record()
        headers = fit_headers(self, model, decimals)
        nulls = zip(self._fitted_parameter_names, self._compare_to_values, strict=True)
        lines = {
            "hypothesis": [f"{name} != {value:g}" for name, value in nulls if name not in model.fixed],
            "fixed": [f"{name} = {value:g}" for name, value in model.fixed.items()],
        }
        headers += [(name, ", ".join(parts)) for name, parts in lines.items() if parts]
        footers = [("AIC", f"{self.AIC_:.{decimals}f}")]
        SummaryPrinter(self, headers, footers, string_rjustify(25), kwargs, decimals, columns).print(style=style)


def fitted_data(fitter: ParametricUnivariateFitter) -> Data:
    """Return the data that any parametric univariate lifelines fitter was fitted to."""
    if isinstance(fitter, ExactFitter):
        return cast(Data, fitter._model.data)
    censoring = CensoringType.str_censoring_type(fitter)
    names = ("event_observed", "entry", "weights", *time_names(censoring))
    observed, entry, weights, *bounds = (np.asarray(getattr(fitter, name), float).ravel() for name in names)
    return Data(censoring, tuple(bounds), observed > 0, entry, weights)


def _timeline(timeline: ArrayLike | None, data: Data) -> Array:
    if timeline is not None:
        return np.sort(read_column("timeline", timeline).values)
    times = data.times[0]
    first = times.min()
    last = times.max()
    if data.censoring == "interval":  # lifelines' own clipping, so that frames line up
        first, last = np.clip([first, last], *_LIFELINES_BOUNDS)
    return np.linspace(first, last, min(times.size, _MOST_TIMES))
