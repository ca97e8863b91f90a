"""What univariate and regression fitters share: each is a face over a Fit, and can return a corrected copy."""

from __future__ import annotations

from collections.abc import Callable
from copy import copy
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from .. import _parallel
from .._parallel import Work
from ..core.estimation.fit import Fit
from ..core.estimation.parametrisation import Parametrisation
from ..core.inference.answer_bias import Bias
from ..core.numerics.arrays import Array
from ..inputs.arguments import Seed, check_choice
from ..results import corrections, summaries
from ..results.limits import resamples
from ..results.limits.request import Request
from ..results.record import Correction, FittedModel, Models, title_of
from .printing import summary_table
from .state import FitState

_Self = TypeVar("_Self", bound="Correctable")


class Correctable(FitState):
    """A fitter with a maximum likelihood fit, and reported parameters that may be corrected ones."""

    correction_: Correction | None
    fit: Callable[..., Any]
    timeline: Array
    _class_name: str
    _fitted_parameters_: Array
    _maximum: Fit
    _parametrisation: Parametrisation

    def _record(self) -> FittedModel:
        """Return all that is known of the fit, or refuse if there is none."""
        raise NotImplementedError

    @cached_property
    def _biases(self) -> list[Bias]:
        """What corrects this fit's answers; nothing, unless it is a corrected copy."""
        if self.correction_ is None:
            return []
        return [corrections.bias_behind(self.correction_, self._maximum, self._parametrisation)]

    def _models(self) -> Models:
        return Models([self._record()])

    @cached_property
    def _tested_at(self) -> dict[float, summaries.Tested]:
        """The summary's limits and tests, at each alpha for which they have been read."""
        return {}

    def _summary(self, errors: Array, is_estimated: Array, nulls: Array) -> pd.DataFrame:
        model = self._record()
        if model.is_robust and model.robust_covariance is None:  # format 1 kept only the errors, which suffice here
            spreads = np.linalg.solve(model.parametrisation.matrix, np.diag(errors))
            model = replace(model, robust_covariance=spreads @ spreads.T)
        if model.alpha not in self._tested_at:
            self._tested_at[model.alpha] = summaries.tested(Request(Models([model])), is_estimated, nulls)
        return summary_table(model, errors, nulls, self._tested_at[model.alpha])

    def __repr__(self) -> str:
        text, name = super().__repr__(), type(self).__name__
        if name == f"Exact{self._class_name}":  # which would pass for lifelines' own
            text = text.replace(f"lifelines.{self._class_name}", f"lifelines_iwl.{name}", 1)
        record = vars(self).get("correction_")
        return f"{text[:-1]}, corrected: {title_of(record)}>" if record else text

    def fit_right_censoring(self: _Self, *args: Any, **kwargs: Any) -> _Self:
        """Do the same as `fit`."""
        return self.fit(*args, **kwargs)

    def _named(self, parameters: Array) -> dict[str, Any]:
        """Return the attributes that hold the reported parameters."""
        return {"_fitted_parameters_": parameters.copy()}

    def _corrected(self: _Self, corrected: corrections.Corrected) -> _Self:
        estimate, record, bias = corrected
        twin = copy(self)  # which leaves the cached frames behind
        vars(twin).update(self._named(estimate), correction_=record, _biases=[bias], timeline=self.timeline.copy())
        return twin

    def _analytic(self: _Self, method: str, *, show_progress: bool = False) -> _Self:
        model = self._record()
        fit = model.maximum("A bias correction", unpenalised=True, model_based=True)
        watch = partial(_parallel.watch, unit="block", show_progress=show_progress)
        return self._corrected(corrections.analytic(method, fit, model.parametrisation, watch))

    def bootstrap(
        self: _Self,
        n_resamples: int = 1000,
        *,
        kind: str = "cases",
        rng: Seed = None,
        n_jobs: int | None = None,
        show_progress: bool = False,
    ) -> _Self:
        """Correct the bias by resampling: twice the MLE, minus the mean of the replicates.

        Parameters
        ----------
        n_resamples : int
            From 2 to 1,000,000.
        kind : {"cases", "parametric"}
            Resample the units, for any data; or draw from the fitted model, with censoring like
            the observed, for complete and right-censored data. Weights must be whole numbers.
        rng : int or numpy.random.Generator, optional
            The source of randomness. The result does not depend on ``n_jobs``.
        n_jobs : int, optional
            The number of joblib workers.
        show_progress : bool
            Show a progress bar.

        Returns
        -------
        fitter
            A corrected copy, with the replicates in ``correction_``.

        Raises
        ------
        CorrectionError
            If the result is outside the parameter space.
        ValueError
            For a penalised or robust regression.

        Warns
        -----
        lifelines.exceptions.StatisticalWarning
            If more than 1% of the resamples have no maximum, or the correction is too large to trust.
        """
        model = self._record()
        fit = model.maximum("A bias correction", unpenalised=True, model_based=True)
        check_choice("kind", kind, corrections.BOOTSTRAP_METHODS)
        purpose = "the parametric bootstrap" if kind == "parametric" else "the bootstrap"
        replicates = resamples.replicate(kind, fit, purpose, Work(n_resamples, rng, n_jobs, show_progress))
        return self._corrected(corrections.bootstrap(kind, fit, model.parametrisation, replicates, n_resamples))
