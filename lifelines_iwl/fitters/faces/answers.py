"""What a fit without covariates, or an average of them, answers."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..._shared import passes_on, take_out
from ...core.inference.quantities.cohort import Subjects
from ...core.numerics.arrays import Array
from ...inputs.arguments import MAX_CELLS, DriftOption, Seed, check_count, check_number, check_result_size
from ...inputs.columns import read_ages
from ...inputs.data import check_pairing
from ...results import draws, estimates, forecasts
from ...results.forecasts import Service
from ...results.limits import cautions
from ...results.limits.request import Request
from ...results.questions import Question, read_at, read_measure
from ...results.record import Models
from ...storage import export


class Answering:
    def _models(self) -> Models:
        raise NotImplementedError


class Exporting(Answering):
    label: Any

    def to_json(self) -> str:
        """Return the model as strict JSON, without its rows or their labels. `lifelines_iwl.from_json` loads it.

        Raises
        ------
        ValueError
            For a model of your own, or a formula that is more than columns, numbers, arithmetic, comparisons, NumPy's
            row-wise functions and the documented transforms.
        """
        models = self._models()
        content = {"label": self.label, "names": list(models.names), "weights": models.weights}
        return export.sealed(content | {"models": [export.pack(model) for model in models.records]})


class Answers(Exporting):
    @passes_on(Request, after="models")
    def estimate(
        self, quantity: str, at: ArrayLike | None = None, *, conditional_after: ArrayLike = 0, **options: Any
    ) -> pd.DataFrame:
        """Estimate any quantity, with confidence limits.

        Parameters
        ----------
        quantity : str
            "survival_function", "cumulative_density", "density", "hazard", "cumulative_hazard",
            "quantile", "median", "restricted_mean", "mean", or a parameter without its underscore, such as "phi".
        at : float or array_like, optional
            Times for a curve (default: the timeline), horizons for "restricted_mean", or failed
            shares for "quantile": at 0.1 it is the time by which 10% have failed.
        conditional_after : float or array_like
            The age that the unit has reached. Times, given and returned, count from that age. Several ages are paired
            with ``at``, or share a single value of it, and the index then holds both.
        drift : "auto", bool or float
            The limits allow for a hazard that wanders away from the model's, from the time at which follow-up thins.
            That changes no estimate, and no answer that needs nothing past that time. False gives the textbook's
            limits, which trust the model at every age. True lets complete data drift too, from their last time. A
            number sets the size. At the usual 0.35, 95% limits allow the hazard a factor of 2, which grows to 9.
        method : {"auto", "rstar", "rstar_type2", "profile", "delta", "bootstrap"}
            The default takes the most accurate limits that hold for the fit, by the quickest route to them. The others
            are r*, the likelihood-ratio limits adjusted to second order, which need whole weights; its form for a
            test stopped at the k-th failure; the unadjusted limits; the textbook's estimate plus or minus z standard
            errors; and BCa limits from resampled cases. On a corrected fit the estimate is corrected by its own
            bias. Limits by method="delta" move with it, and the others are those of the MLE.
        bound : {"two-sided", "lower", "upper"}
            A one-sided bound puts all of ``alpha`` on its side. The other is the end of the range.
        alpha : float, optional
            One minus the confidence level. Default: the fitter's.
        n_resamples, rng
            As in `bootstrap`, for that method.
        n_jobs, show_progress
            As in `bootstrap`, for long work by any method.

        Returns
        -------
        pandas.DataFrame
            Columns ``estimate``, ``lower`` and ``upper``, indexed by ``at``. A limit that the
            data do not bound is the end of the range, such as 0, 1 or inf. ``attrs["method"]`` names the method
            that was used, and ``attrs["drift_from"]`` the time at which drift starts, or None. A line under the
            printed table says both.
        """
        request = Request(self._models(), **options)
        return estimates.predict(request, ask(request.models, quantity, at, conditional_after))

    @passes_on(Request, after="models")
    @passes_on(Service)
    def forecast(self, horizons: ArrayLike, *, cumulative: bool = True, **options: Any) -> pd.DataFrame:
        """Predict how many units in service will fail within each horizon.

        The limits allow for chance and for the uncertainty of the fit: they are quantiles of the count's
        distribution, averaged over the confidence in its mean. Failed units are not replaced.

        Parameters
        ----------
        horizons : float or array_like
            How far ahead to look, in the data's unit of time.
        ages : float or array_like, optional
            The age that each unit has reached. Default: the right-censored rows of the fit, with their weights.
        weights : float or array_like, optional
            How many units have each age: whole numbers. Default: 1.
        until_age : float or array_like, optional
            The age at which each unit's cover ends, as a warranty's does. Later failures do not count.
        delays : float or array_like, optional
            The time from now until each unit enters service. It does not age before that.
        cumulative : bool
            With False, count each period from one horizon to the next by itself, with its own limits.
        drift : "auto", bool or float
            As in `estimate`. All the units drift together.
        method : str
            Where that confidence comes from, as in `estimate`. "bootstrap" averages over fits to resampled cases, and
            its lower limit is too high if few failed.
        bound, alpha
            As in `estimate`. An open side is 0, or the number of units.
        n_resamples, rng, n_jobs, show_progress
            As in `estimate`.

        Returns
        -------
        pandas.DataFrame
            Indexed by ``horizon``: the expected count as ``estimate``, and the prediction limits
            ``lower`` and ``upper``. On a corrected fit the expected count moves, and only delta limits with it.

        References
        ----------
        Tian, Meng, Nordman and Meeker (2021), "Predicting the number of future events".
        """
        service = take_out(options, Service)
        request = Request(self._models(), **options)
        check_pairing(**vars(service))
        if service.ages is None:
            sample = request.models.records[0].maximum("A forecast for the fitted units").sample
            rows = forecasts.survivors(sample)
            counts = sample.weights[0, rows] if service.weights is None else service.weights
            service = replace(service, ages=sample.lower[0, rows], weights=counts)
        fleets = [service.fleet(model, model.mle.design) for model in request.models.records]
        return forecasts.forecast(request, fleets, horizons, cumulative)

    def draw_lifetimes(
        self, n: int, conditional_after: ArrayLike | None = None, *, drift: DriftOption = False, rng: Seed = None
    ) -> Array:
        """Draw an array of lifetimes from the fitted law, with its parameters as they were estimated.

        An average first draws a model for each. A unit that never fails gets inf.

        Parameters
        ----------
        n : int
            How many to draw.
        conditional_after : float or array_like, optional
            The age that the units have reached, or one for each. The draws are then the lives left.
        drift : "auto", bool or float
            As in `estimate`, but the default is none. Each life has its own drift.
        rng : int or numpy.random.Generator, optional
            The source of randomness.
        """
        models = self._models()
        generator = draws.own_stream(models, rng)
        chosen = draws.of_models(models, check_count("n", n, 1, MAX_CELLS), generator)
        ages = read_ages("conditional_after", conditional_after, n)
        lives, shifts = np.empty(n), draws.shifts(models, drift, (1, n), generator)
        for model, rows in zip(models.records, chosen, strict=True):
            subjects = Subjects(model.family, model.mle.design, ages[rows])
            lives[rows] = draws.lifetimes(model, subjects, 1, generator, None if shifts is None else shifts[:, rows])[0]
        return np.maximum(lives, 0) if models.has_positive_lives else lives

    def draw_estimates(
        self,
        quantity: str,
        at: ArrayLike | None = None,
        *,
        conditional_after: ArrayLike = 0,
        drift: DriftOption = "auto",
        n_draws: int = 1000,
        rng: Seed = None,
    ) -> pd.DataFrame:
        """Draw a quantity from the uncertainty of the fit, as for a probabilistic sensitivity analysis.

        Each draw has one set of parameters for all its columns, and an average first draws its model. The parameters'
        links are normal, as for delta limits. Those of a weakly known cured share are far from it, so such a model is
        refitted to resampled cases instead.

        Parameters
        ----------
        quantity, at, conditional_after, drift
            As in `estimate`. Each draw has its own drift.
        n_draws : int
            From 1 to 1,000,000.
        rng : int or numpy.random.Generator, optional
            The source of randomness. Calls to one fit with the same seed and ``n_draws`` share their parameters, draw
            for draw. Different fits are independent, even with one seed.

        Returns
        -------
        pandas.DataFrame
            A row for each draw, and a column for each row of `estimate`.
        """
        models = self._models()
        return draws.answers(models, ask(models, quantity, at, conditional_after), n_draws, drift, rng)


def ask(models: Models, quantity: str, at: ArrayLike | None, conditional_after: ArrayLike) -> Question:
    if paired := np.ndim(conditional_after) > 0:
        check_pairing(at=at, conditional_after=conditional_after)
        ages = read_ages("conditional_after", conditional_after)
    else:
        ages = np.array([check_number("conditional_after", conditional_after, 0, np.inf, "[)")])
    subjects = models.units_of(ages)
    measure = read_measure(quantity, models)
    places, index = read_at(measure, at, models, subjects[0])
    check_result_size(1, places.size, 10 * len(subjects))
    if paired:
        if not ages.size or (ages.size != places.size and 1 not in (ages.size, places.size)):
            raise ValueError(f"conditional_after has {ages.size} values, but at has {places.size}. Give one for each.")
        ages, places, labels = np.broadcast_arrays(ages, places, index.to_numpy())
        index = pd.MultiIndex.from_arrays([ages, labels], names=["conditional_after", "at"])
        subjects = [replace(group, ages=ages) for group in subjects]
    question = Question(measure, places, index, subjects, paired=paired)
    cautions.check_first_entry(question, models)
    return question
