"""The calls that give answers with limits, for rows of covariates."""

from __future__ import annotations

import pandas as pd
from numpy.typing import ArrayLike

from ..._parallel import Work
from ...inputs.arguments import DriftOption, Seed
from ...inputs.columns import Table
from ...results import draws, estimates, forecasts
from ...results.forecasts import Service
from ...results.limits.request import Request
from ...results.questions import Asked
from ...storage import export
from .row_predictions import RowPredictions


class RowAnswers(RowPredictions):
    def estimate(
        self,
        df: Table,
        quantity: str,
        at: ArrayLike | None = None,
        *,
        conditional_after: ArrayLike | None = None,
        discount: float = 0.0,
        average: bool = False,
        versus: Table | None = None,
        contrast: str = "difference",
        drift: DriftOption = "auto",
        method: str = "auto",
        bound: str = "two-sided",
        alpha: float | None = None,
        n_resamples: int = 2000,
        rng: Seed = None,
        n_jobs: int | None = None,
        show_progress: bool = False,
    ) -> pd.DataFrame:
        """Estimate any quantity for some rows, their average or a contrast, with confidence limits.

        Parameters
        ----------
        df : DataFrame, Series or dict
            The covariates, the ancillary ones included.
        quantity, at
            As in `InverseWeightedLindleyFitter.estimate`.
        discount : float
            As in `InverseWeightedLindleyFitter.estimate`.
        conditional_after : float or array_like, optional
            The age that each row has reached. Times, given and returned, count from that age.
        average : bool
            Ask about the rows' average survival curve. If ``df`` has the fit's weights column, it weights the average.
        versus : DataFrame, Series or dict, optional
            Rows to compare with: paired by position, one row for all, or with ``average`` their own average.
        contrast : {"difference", "ratio"}
            ``df`` minus ``versus``, or over it. Delta limits are symmetric in the difference, or in the ratio's log.
        drift : "auto", bool or float
            As in `InverseWeightedLindleyFitter.estimate`. All rows drift together, and each side of a contrast a
            little by itself too. A row whose hazard is milder than that of any row that failed starts later.
        method, bound, alpha, n_resamples, rng, n_jobs, show_progress
            As in `InverseWeightedLindleyFitter.estimate`. A robust fit has Student's t on its robust covariance by
            default, and also takes "delta" and "bootstrap". A penalised one has only delta limits.

        Returns
        -------
        pandas.DataFrame
            Columns ``estimate``, ``lower`` and ``upper``, indexed by ``row`` and ``at``. The row of
            an average is "average". The limits treat the rows of ``df`` as given, not as a sample.

        Examples
        --------
        >>> from lifelines.datasets import load_rossi
        >>> from lifelines_iwl import ExactRegressionFitter, ExactWeibullFitter
        >>> rossi = load_rossi()
        >>> model = ExactRegressionFitter(ExactWeibullFitter())
        >>> model = model.fit(rossi, "week", "arrest", formula="fin + age")
        >>> print(model.estimate(rossi[:2], "survival_function", at=26).round(2).values)
        [[0.9  0.86 0.93]
         [0.81 0.75 0.86]]
        """
        work = Work(n_resamples, rng, n_jobs, show_progress)
        request = Request(self._models(), drift, method, bound, alpha, work)
        return estimates.estimate(
            request, Asked(quantity, at, conditional_after, df, average, versus, contrast, discount=discount)
        )

    def forecast(
        self,
        df: Table | None,
        horizons: ArrayLike,
        *,
        cumulative: bool = True,
        ages: ArrayLike | None = None,
        weights: ArrayLike | None = None,
        until_age: ArrayLike | None = None,
        delays: ArrayLike | None = None,
        drift: DriftOption = "auto",
        method: str = "auto",
        bound: str = "two-sided",
        alpha: float | None = None,
        n_resamples: int = 2000,
        rng: Seed = None,
        n_jobs: int | None = None,
        show_progress: bool = False,
    ) -> pd.DataFrame:
        """Return the table of `InverseWeightedLindleyFitter.forecast`, for a fleet with covariates.

        Parameters
        ----------
        df : DataFrame, dict or None
            The fleet's covariates; None for the rows of the fit.
        horizons : float or array_like
            How far ahead to look, in the data's unit of time.
        ages : float or array_like, optional
            The age that each row has reached. Default: only the right-censored rows count, each at
            its own time, so ``df`` needs the fit's time and event columns. With ``id_col``, only a unit's last row
            counts, and it keeps that row's covariates.
        weights : float or array_like, optional
            How many units each row of ``df`` stands for. Default: the fit's weights column if ``df`` has it, or 1.
        until_age, delays, cumulative, drift, method, bound, alpha, n_resamples, rng, n_jobs, show_progress
            As in `InverseWeightedLindleyFitter.forecast`.
        """
        work = Work(n_resamples, rng, n_jobs, show_progress)
        request = Request(self._models(), drift, method, bound, alpha, work)
        return forecasts.forecast(request, Service(ages, weights, until_age, delays, df), horizons, cumulative)

    def draw_lifetimes(
        self,
        df: Table,
        n: int,
        conditional_after: ArrayLike | None = None,
        *,
        drift: DriftOption = False,
        rng: Seed = None,
    ) -> pd.DataFrame:
        """Draw lifetimes for some rows from the fitted law. An average draws one model for all the rows of a draw.

        Parameters
        ----------
        df, conditional_after
            As in `estimate`.
        n, drift, rng
            As in `InverseWeightedLindleyFitter.draw_lifetimes`. All the rows of a draw drift together.

        Returns
        -------
        pandas.DataFrame
            A row for each draw, and a column for each row of ``df``.
        """
        return draws.lifetimes(self._models(), df, n, conditional_after, drift, rng)

    def draw_estimates(
        self,
        df: Table,
        quantity: str,
        at: ArrayLike | None = None,
        *,
        conditional_after: ArrayLike | None = None,
        discount: float = 0.0,
        average: bool = False,
        versus: Table | None = None,
        contrast: str = "difference",
        drift: DriftOption = "auto",
        n_draws: int = 1000,
        rng: Seed = None,
    ) -> pd.DataFrame:
        """Draw a quantity from the uncertainty of the fit, with one set of coefficients for all the columns of a draw.

        Parameters
        ----------
        df, quantity, at, conditional_after, discount, average, versus, contrast, drift
            As in `estimate`.
        n_draws, rng
            As in `InverseWeightedLindleyFitter.draw_estimates`. A robust fit draws from its robust covariance.

        Returns
        -------
        pandas.DataFrame
            A row for each draw, and a column for each row of `estimate`.
        """
        asked = Asked(quantity, at, conditional_after, df, average, versus, contrast, discount=discount)
        return draws.draw_estimates(self._models(), asked, n_draws, drift, rng)

    def to_json(self) -> str:
        """Return the model as strict JSON, without its rows or their labels. `lifelines_iwl.from_json` loads it.

        Raises
        ------
        ValueError
            For a model of your own, or a formula that is more than columns, numbers, arithmetic, comparisons, NumPy's
            row-wise functions and the documented transforms.
        """
        return export.to_json(self._models(), self.label)
