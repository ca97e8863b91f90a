"""The fit that every univariate fitter in the package shares."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from lifelines.exceptions import ConvergenceError
from lifelines.utils import CensoringType, string_rjustify
from numpy.typing import ArrayLike

from ..core.data.sample import Sample
from ..core.estimation.boundary import Outcome
from ..core.estimation.likelihood import Likelihood
from ..core.estimation.solver import solve
from ..core.families.base import Family
from ..core.numerics.arrays import Array, quiet
from ..core.numerics.newton import Options
from ..validation.arguments import check_alpha, solver_options
from ..validation.data import Data, check_data, read_column, time_names
from ..validation.failures import failure
from .curves import ExactCurves
from .printing import SummaryPrinter, fit_headers
from .state import FitState

_Self = TypeVar("_Self", bound="ExactFitter")


@quiet
def maximum(
    model: Family, sample: Sample, name: str, start: Array | None = None, options: Options = Options()
) -> tuple[Array, float, Array]:
    """Return one sample's theta, log-likelihood and covariance of theta, or raise the reason for none."""
    solution = solve(model, sample, start, options, wide=start is not None)
    if solution.outcome[0] != Outcome.FOUND:
        raise failure(solution.outcome[0], name)
    basis = model.basis
    covariance = basis @ np.linalg.inv(-basis.T @ solution.hessian[0] @ basis) @ basis.T
    return solution.theta[0], float(solution.value[0]), (covariance + covariance.T) / 2


class ExactFitter(FitState, ExactCurves):
    """A lifelines fitter that runs on the package's own checks, likelihood and solver."""

    _KNOWN_MODEL = True

    def __init__(self, alpha: float = 0.05, label: str | None = None) -> None:
        self._bounds = [(0.0 if positive else None, None) for positive in self._family.positive]
        super().__init__(alpha=check_alpha(alpha), label=label)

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
    ) -> _Self:
        """Fit complete or right-censored data by maximum likelihood.

        Parameters
        ----------
        durations : array_like
            How long each unit was observed: positive numbers.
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
            The age at which each unit came under observation. Default: 0.
        weights : array_like, optional
            How many units each row stands for. Default: 1.
        initial_point : array_like, optional
            Parameters to start from. The solver tries its own starts too, and keeps the best.
        fit_options : dict, optional
            ``maxiter``, the most Newton steps from a start, and ``tol``, the relative step at
            which to stop (default 1e-7, and never looser than 1e-3).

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
        """
        data = check_data("right", (durations,), event_observed, entry, weights)
        return self._fit_data(data, timeline, label, alpha, ci_labels, show_progress, initial_point, fit_options)

    def fit_right_censoring(self: _Self, *args: Any, **kwargs: Any) -> _Self:
        """Do the same as `fit`."""
        return self.fit(*args, **kwargs)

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
        return self._fit_data(data, timeline, label, alpha, ci_labels, show_progress, initial_point, fit_options)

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
        return self._fit_data(data, timeline, label, alpha, ci_labels, show_progress, initial_point, fit_options)

    def _fit_data(
        self: _Self,
        data: Data,
        timeline: ArrayLike | None,
        label: str | None,
        alpha: float | None,
        ci_labels: Sequence[str] | None,
        show_progress: bool,
        initial_point: ArrayLike | None,
        fit_options: Mapping[str, Any] | None,
    ) -> _Self:
        label = self._setting("_label") if label is None else label
        settings = {
            "alpha": check_alpha(self._setting("alpha") if alpha is None else alpha),
            "_label": self._class_name.replace("Fitter", "") + "_estimate" if label is None else label,
        }
        if ci_labels is not None and (isinstance(ci_labels, str) or len(ci_labels) != 2):
            raise ValueError(f"ci_labels must name the lower and the upper column, but is {ci_labels!r}.")
        results: dict[str, Any] = dict(zip(time_names(data.censoring), data.times, strict=True)) | {
            "_observed": data.observed,
            "entry": data.entry,
            "weights": data.weights,
            "timeline": _timeline(timeline, data),
            "_row_index": data.index,
            "_ci_labels": None if ci_labels is None else list(ci_labels),
            "_censoring_type": CensoringType(data.censoring),
        }
        start, options = self._read_start(initial_point), solver_options(fit_options, show_progress)
        self._commit(results | self._estimate(data.sample(), start, options), settings)
        return self

    @quiet
    def _estimate(self, sample: Sample, start: Array | None, options: Options) -> dict[str, Any]:
        """Return the attributes that hold the estimate."""
        theta, log_likelihood, covariance = maximum(self._family, sample, self._class_name, start, options)
        mle = self._family.to_parameters(theta)
        jacobian = self._family.basis * np.where(self._family.positive, mle, 1)
        variance = jacobian.T @ covariance @ jacobian
        if not (np.isfinite(variance).all() and variance.diagonal().min() > 1e-300):
            raise ConvergenceError(
                f"{self._class_name}: the estimate, {mle}, is too extreme for its variance to be held in a float. "
                "Use a time unit closer to the data, or another model."
            )
        fitted = {
            "log_likelihood_": log_likelihood,
            "_mle": mle,
            "_variance": variance,
            "_theta_covariance": covariance,
        }
        return fitted | self._named(mle)

    def _named(self, parameters: Array) -> dict[str, Any]:
        return {"_fitted_parameters_": parameters.copy()} | dict(
            zip(self._fitted_parameter_names, parameters, strict=True)
        )

    def _read_start(self, initial_point: ArrayLike | None) -> Array | None:
        if initial_point is None:
            return None
        names = self._fitted_parameter_names
        point = read_column("initial_point", initial_point, f"Give a value for each of {names}, or leave it out.")
        if point.values.size != len(names):
            raise ValueError(f"initial_point has {point.values.size} values. {point.remedy}")
        point.refuse(
            np.isinf(point.values) | ((point.values <= 0) & self._family.positive), "must be positive and finite"
        )
        return self._family.to_theta(point.values)

    @quiet
    def _create_initial_point(self, Ts: Any, E: Array, entry: Array, weights: Array) -> Array:
        """Return a rough estimate, for the lifelines fitters that build on this one."""
        lower, upper = Ts
        censoring = "right" if upper is None else "left" if lower is None else "interval"
        times = tuple(np.asarray(each, float) for each in Ts if each is not None)
        sample = Data(
            censoring, times, np.asarray(E, bool), np.asarray(entry, float), np.asarray(weights, float)
        ).sample()
        # A cure model explains the survivors itself, so only the failures set the start.
        failed = sample.upper < 1e25  # lifelines' stand-in for inf
        sample = sample.reweighted(sample.weights * failed) if failed.any() else sample
        return self._family.to_parameters(self._family.start(Likelihood(self._family, sample))[0])

    @cached_property
    def event_observed(self) -> Array:
        """1 for each row with an exact time, otherwise 0."""
        return self._observed.astype(int)

    @cached_property
    def _sample(self) -> Sample:
        return fitted_data(self).sample()

    @cached_property
    def variance_matrix_(self) -> pd.DataFrame:
        """The inverse of the observed information at the MLE."""
        return pd.DataFrame(
            self._variance.copy(), index=self._fitted_parameter_names, columns=self._fitted_parameter_names
        )

    def _headers(self, decimals: int) -> list[tuple[str, str]]:
        nulls = zip(self._fitted_parameter_names, self._compare_to_values, strict=True)
        return [
            *fit_headers(self, decimals),
            ("hypothesis", ", ".join(f"{name} != {value:g}" for name, value in nulls)),
        ]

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
        self._require_fit()
        footers = [("AIC", f"{self.AIC_:.{decimals}f}")]
        SummaryPrinter(self, self._headers(decimals), footers, string_rjustify(25), kwargs, decimals, columns).print(
            style=style
        )


def fitted_data(fitter: Any) -> Data:
    """Return the data that any parametric univariate lifelines fitter was fitted to."""
    censoring = CensoringType.str_censoring_type(fitter)
    times = [getattr(fitter, name) for name in time_names(censoring)]
    observed, entry, weights, *bounds = (
        np.asarray(each, float).ravel() for each in (fitter.event_observed, fitter.entry, fitter.weights, *times)
    )
    return Data(censoring, tuple(bounds), observed > 0, entry, weights)


def _timeline(timeline: ArrayLike | None, data: Data) -> Array:
    if timeline is not None:
        return np.sort(read_column("timeline", timeline).values)
    times = data.times[0]
    ends = [times.min(), times.max()]
    if data.censoring == "interval":  # lifelines' own clipping, so that frames line up
        ends = [min(max(end, 1e-20), 1e25) for end in ends]
    return np.linspace(ends[0], ends[1], min(times.size, 500))
