"""The calls that give answers with limits, for a model without covariates."""

from __future__ import annotations

import pandas as pd
from numpy.typing import ArrayLike

from ..._parallel import Work
from ...core.numerics.arrays import Array
from ...inputs.arguments import DriftOption, Seed
from ...results import draws, estimates, forecasts
from ...results.forecasts import Service
from ...results.limits.request import Request
from ...results.questions import Asked
from ...storage import export
from .predictions import Predictions


class PlainAnswers(Predictions):
    def estimate(
        self,
        quantity: str,
        at: ArrayLike | None = None,
        *,
        conditional_after: ArrayLike = 0,
        discount: float = 0.0,
        drift: DriftOption = "auto",
        method: str = "auto",
        bound: str = "two-sided",
        alpha: float | None = None,
        n_resamples: int = 2000,
        rng: Seed = None,
        n_jobs: int | None = None,
        show_progress: bool = False,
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
        discount : float
            For the "mean" or the "restricted_mean", a continuous rate for each unit of time, from the unit's present
            age. For 3.5% a year with times in months, give ``np.log(1.035) / 12``. A discounted mean is always finite.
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

        Examples
        --------
        >>> from lifelines_iwl import InverseWeightedLindleyFitter
        >>> from lifelines_iwl.datasets import load_aircraft
        >>> data = load_aircraft()
        >>> fit = InverseWeightedLindleyFitter().fit(data["T"], data["E"])
        >>> print(fit.estimate("survival_function", at=[10, 100]).round(2).values)
        [[0.37 0.32 0.43]
         [0.09 0.06 0.13]]
        """
        work = Work(n_resamples, rng, n_jobs, show_progress)
        request = Request(self._models(), drift, method, bound, alpha, work)
        return estimates.estimate(request, Asked(quantity, at, conditional_after, discount=discount))

    def forecast(
        self,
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

        Examples
        --------
        >>> from lifelines_iwl import InverseWeightedLindleyFitter
        >>> from lifelines_iwl.datasets import load_aircraft
        >>> data = load_aircraft()
        >>> fit = InverseWeightedLindleyFitter().fit(data["T"], data["E"])
        >>> print(fit.forecast([30], ages=[0] * 100).round(1).values)
        [[80.6 71.  89. ]]
        """
        work = Work(n_resamples, rng, n_jobs, show_progress)
        request = Request(self._models(), drift, method, bound, alpha, work)
        return forecasts.forecast(request, Service(ages, weights, until_age, delays), horizons, cumulative)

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
        lives = draws.lifetimes(self._models(), None, n, conditional_after, drift, rng)
        return lives.to_numpy(copy=True).ravel()

    def draw_estimates(
        self,
        quantity: str,
        at: ArrayLike | None = None,
        *,
        conditional_after: ArrayLike = 0,
        discount: float = 0.0,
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
        quantity, at, conditional_after, discount, drift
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

        Examples
        --------
        >>> from lifelines_iwl import InverseWeightedLindleyFitter
        >>> from lifelines_iwl.datasets import load_aircraft
        >>> data = load_aircraft()
        >>> fit = InverseWeightedLindleyFitter().fit(data["T"], data["E"])
        >>> print(fit.draw_estimates("restricted_mean", at=[50, 100], n_draws=500, rng=0).shape)
        (500, 2)
        """
        return draws.draw_estimates(
            self._models(), Asked(quantity, at, conditional_after, discount=discount), n_draws, drift, rng
        )

    def to_json(self) -> str:
        """Return the model as strict JSON, without its rows or their labels. `lifelines_iwl.from_json` loads it.

        Raises
        ------
        ValueError
            For a model of your own, or a formula that is more than columns, numbers, arithmetic, comparisons, NumPy's
            row-wise functions and the documented transforms.
        """
        return export.to_json(self._models(), self.label)
