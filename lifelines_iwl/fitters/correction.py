"""What univariate and regression fitters share: each is a face over a Fit, and can return a corrected copy."""

from __future__ import annotations

from copy import copy
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, TypeVar

import pandas as pd

from .. import _progress
from .._parallel import Work
from ..core.inference.answer_bias import Bias
from ..core.numerics.arrays import Array
from ..inputs.arguments import Seed
from ..results import corrections, summaries
from ..results.limits.request import Request
from ..results.models import Models
from ..results.record import Correction, FittedModel, title_of
from ..results.tables import Answers
from .reports.printing import summary_table
from .state import FitState

Correction.__module__ = __name__  # which is where the manual and pickles name it
_Self = TypeVar("_Self", bound="Correctable")


class Correctable(FitState):
    """A fitter with a maximum likelihood fit, and reported parameters that may be corrected ones."""

    correction_: Correction | None
    timeline: Array
    _class_name: str
    _fitted_parameters_: Array
    alpha: float

    def _current_parameters(self) -> Array:
        raise NotImplementedError

    def _record(self) -> FittedModel:
        """Return the record of the fit, with what a user can set on the fitter and any correction."""
        self._require_fit()
        return replace(
            self._model,
            alpha=self.alpha,
            timeline=self.timeline,
            values=self._current_parameters(),
            correction=self.correction_,
            biases=self._biases,
        )

    @cached_property
    def _biases(self) -> list[Bias]:
        """What corrects this fit's answers; nothing, unless it is a corrected copy."""
        if self.correction_ is None:
            return []
        return [corrections.bias_behind(self.correction_, self._model)]

    def _models(self) -> Models:
        return Models([self._record()])

    @cached_property
    def _tested_at(self) -> dict[float, Answers]:
        """The summary's limits and tests, at each alpha for which they have been read."""
        return {}

    def _summary(self, nulls: Array) -> pd.DataFrame:
        model = self._record()
        if model.alpha not in self._tested_at:
            request = Request(Models([model.for_coefficients()]))
            self._tested_at[model.alpha] = summaries.tested(request, nulls)
        return summary_table(model, self._model.standard_errors, nulls, self._tested_at[model.alpha])

    def __repr__(self) -> str:
        text = super().__repr__()
        name = type(self).__name__
        if name == f"Exact{self._class_name}":  # which would pass for lifelines' own
            text = text.replace(f"lifelines.{self._class_name}", f"lifelines_iwl.{name}", 1)
        if "_model" in vars(self) and self._model.is_net:
            text = f"{text[:-1]}, net of a background hazard>"
        record = vars(self).get("correction_")
        return f"{text[:-1]}, corrected: {title_of(record)}>" if record else text

    def _named(self, parameters: Array) -> dict[str, Any]:
        """Return the attributes that hold the reported parameters."""
        return {"_fitted_parameters_": parameters.copy()}

    def _corrected(self: _Self, corrected: corrections.Corrected) -> _Self:
        estimate, record, bias = corrected
        twin = copy(self)  # which leaves the cached frames behind
        vars(twin).update(self._named(estimate), correction_=record, _biases=[bias], timeline=self.timeline.copy())
        return twin

    def _analytic(self: _Self, method: str, *, show_progress: bool = False) -> _Self:
        self._require_fit()
        watch = partial(_progress.watch, unit="block", show_progress=show_progress)
        return self._corrected(corrections.analytic(method, self._model, watch))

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
            Show a progress bar from the start.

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
        self._require_fit()
        work = Work(n_resamples, rng, n_jobs, show_progress)
        return self._corrected(corrections.bootstrap(kind, self._model, work))
