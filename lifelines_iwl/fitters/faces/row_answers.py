"""What a regression, or an average of them, answers about rows of covariates."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..._shared import passes_on, take_out
from ...core.inference.forecast import Fleet
from ...inputs.arguments import MAX_CELLS, DriftOption, Seed, check_choice, check_count, check_flag, check_result_size
from ...inputs.columns import Table, read_frame
from ...inputs.data import check_pairing
from ...inputs.dependence import read_units
from ...results import draws, estimates, forecasts
from ...results.forecasts import Service
from ...results.limits import cautions
from ...results.limits.request import Request
from ...results.questions import CONTRASTS, Question, read_at, read_measure
from ...results.record import FittedModel, Models
from .answers import Exporting


@dataclass
class _Rows:
    """The rows that a user asks about."""

    df: Table
    _: KW_ONLY
    conditional_after: ArrayLike | None = None
    average: bool = False
    versus: Table | None = None
    contrast: str = "difference"

    def ask(self, models: Models, quantity: str, at: ArrayLike | None) -> Question:
        check_choice("contrast", self.contrast, CONTRASTS)
        check_pairing(self.df, conditional_after=self.conditional_after)
        frames, average = [read_frame(self.df)], check_flag("average", self.average)
        rows = frames[0].index
        if self.versus is not None:
            versus = read_frame(self.versus, "versus")
            if not average and rows.size == 1:
                rows = versus.index if len(versus) > 1 else rows
                frames = [frames[0].iloc[np.zeros(rows.size, int)]]
            if not average and len(versus) not in (1, rows.size):
                raise ValueError(f"versus has {len(versus)} rows, but df has {rows.size}. Give one, or one for each.")
            frames.append(versus if average or len(versus) > 1 else versus.iloc[np.zeros(rows.size, int)])
        elif self.contrast != "difference":
            raise ValueError(f"contrast={self.contrast!r} needs rows to compare with. Give them as `versus`.")
        subjects, *others = (models.subjects(frame, self.conditional_after, average=average)[0] for frame in frames)
        measure = read_measure(quantity, models)
        places, labels = read_at(measure, at, models, subjects[0])
        check_result_size(subjects[0].n_groups, places.size, 10 * len(subjects))
        groups = ["average"] if average else rows.to_flat_index()
        index = pd.MultiIndex.from_product([groups, labels], names=["row", "at"])
        question = Question(measure, places, index, subjects, others[0] if others else (), self.contrast)
        cautions.check_first_entry(question, models)
        return question


class RegressionAnswers(Exporting):
    @passes_on(Request, after="models")
    @passes_on(_Rows, after="df")
    def estimate(self, df: Table, quantity: str, at: ArrayLike | None = None, **options: Any) -> pd.DataFrame:
        """Estimate any quantity for some rows, their average or a contrast, with confidence limits.

        Parameters
        ----------
        df : DataFrame, Series or dict
            The covariates, the ancillary ones included.
        quantity, at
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
        """
        rows = take_out(options, _Rows, df)
        request = Request(self._models(), **options)
        return estimates.predict(request, rows.ask(request.models, quantity, at))

    @passes_on(Request, after="models")
    @passes_on(Service)
    def forecast(
        self, df: Table | None, horizons: ArrayLike, *, cumulative: bool = True, **options: Any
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
        service = take_out(options, Service)
        request = Request(self._models(), **options)
        check_pairing(df, **vars(service))
        frame = None if df is None else read_frame(df)
        fleets = [_fleet(model, frame, service) for model in request.models.records]
        return forecasts.forecast(request, fleets, horizons, cumulative)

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
        models, frame = self._models(), read_frame(df)
        generator = draws.own_stream(models, rng)
        check_pairing(df, conditional_after=conditional_after)
        draws.check_size(check_count("n", n, 1, MAX_CELLS), len(frame))
        lives, shifts = np.empty((n, len(frame))), draws.shifts(models, drift, (n, 1), generator)
        for model, chosen in zip(models.records, draws.of_models(models, n, generator), strict=True):
            subjects = model.subjects(frame, conditional_after)[0]
            own_shifts = None if shifts is None else shifts[chosen]
            lives[chosen] = draws.lifetimes(model, subjects, chosen.size, generator, own_shifts)
        if models.has_positive_lives:
            np.maximum(lives, 0, out=lives)
        return pd.DataFrame(lives, pd.RangeIndex(n, name="draw"), frame.index, copy=False)

    @passes_on(_Rows, after="df")
    def draw_estimates(
        self,
        df: Table,
        quantity: str,
        at: ArrayLike | None = None,
        *,
        drift: DriftOption = "auto",
        n_draws: int = 1000,
        rng: Seed = None,
        **options: Any,
    ) -> pd.DataFrame:
        """Draw a quantity from the uncertainty of the fit, with one set of coefficients for all the columns of a draw.

        Parameters
        ----------
        df, quantity, at, conditional_after, average, versus, contrast, drift
            As in `estimate`.
        n_draws, rng
            As in `InverseWeightedLindleyFitter.draw_estimates`. A robust fit draws from its robust covariance.

        Returns
        -------
        pandas.DataFrame
            A row for each draw, and a column for each row of `estimate`.
        """
        models, rows = self._models(), _Rows(df, **options)
        return draws.answers(models, rows.ask(models, quantity, at), n_draws, drift, rng)


def _fleet(model: FittedModel, frame: pd.DataFrame | None, service: Service) -> Fleet:
    """Return the rows of a frame, or of the fit. Without ages, only those that are still at risk count."""
    roles, has_ages = model.as_regression.roles, service.ages is not None
    if frame is None:
        fit = model.maximum("A forecast for the fitted units")
        design, sample, size, counts = fit.design, fit.sample, fit.sample.n_rows, fit.sample.weights[0]
        ids = model.as_regression.unit_ids
    else:
        design, size = model.subjects(frame)[0].design, len(frame)
        counts, ids = None if service.weights is not None else _counts(model, frame), frame.get(roles.unit)
        if not has_ages and not set(roles.times) <= set(frame.columns):
            raise ValueError(f"df lacks {list(roles.times)}, so the ages are unknown. Give `ages`; 0 is a new unit.")
        if not has_ages:
            sample = model.outcomes_in(frame).sample
            ids = None if ids is None else read_units(frame, roles.unit, sample.reweighted(np.ones((1, size))))
    if has_ages and ids is not None and not pd.Index(ids).is_unique:
        raise ValueError("Some unit has several rows, and would count twice. Leave out ages, or give one row each.")
    ages = service.ages if has_ages else sample.lower[0]
    weights = counts if service.weights is None else service.weights
    fleet = replace(service, ages=ages, weights=weights).fleet(model, design, size)
    return fleet if has_ages else fleet.select(forecasts.survivors(sample.reweighted(fleet.counts[None]), ids))


def _counts(model: FittedModel, frame: pd.DataFrame) -> pd.Series | None:
    """Return the frame's weights, if it has the column. Competing causes must agree on it."""
    first, *others = (frame.get(each.as_regression.roles.weights) for each in model.causes.values() or [model])
    if not all(np.array_equal(first, other) for other in others):
        raise ValueError("The causes' weights columns differ for these rows. Give the units' counts as `weights`.")
    return first
