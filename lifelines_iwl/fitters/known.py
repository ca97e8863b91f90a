"""A hazard that is known, and can compete with fitted ones."""

import numpy as np
from numpy.typing import ArrayLike

from ..core.data.sample import MAX_TIME, MIN_TIME
from ..core.families.laws.table import LifeTable
from ..inputs.columns import read_column
from ..results.joint import KnownModel
from ..results.models import Models

MAX_PIECES = 1500  # a lifetime by the month


class KnownHazard:
    """A life table, to be one of the causes in `combine_causes`. It has no uncertainty, and does not drift.

    Parameters
    ----------
    starts : array_like
        Up to 1,500 rising times, of which the first is 0. They count from the origin of the fitted times, such as
        diagnosis, and not from birth.
    rates : array_like
        The hazard from each start, for each unit of time. The last holds for ever. For a chance q of dying within a
        year, the yearly rate is ``-np.log1p(-q)``.

    Examples
    --------
    >>> from lifelines_iwl import ExactExponentialFitter, KnownHazard, combine_causes
    >>> disease = ExactExponentialFitter(fixed={"lambda_": 10}).fit([4, 9, 17])
    >>> both = combine_causes({"disease": disease, "other": KnownHazard([0, 20], [0.025, 0.1])})
    >>> print(both.estimate("mean")["estimate"].round(2).values)
    [7.75]
    """

    def __init__(self, starts: ArrayLike, rates: ArrayLike) -> None:
        times = read_column("starts", starts, "Count them from the origin of the fitted times, as in `ages - ages[0]`.")
        hazards = read_column(
            "rates", rates, "Give the hazard for each unit of time, and close a table with a high one."
        )
        if not 0 < times.values.size == hazards.values.size <= MAX_PIECES:
            raise ValueError(
                f"starts has {times.values.size:,} values, and rates {hazards.values.size:,}. "
                f"Give one rate for each start, and from 1 to {MAX_PIECES:,} of them."
            )
        times.refuse(times.values[:1] != 0, "must begin at 0")
        times.refuse(times.values > MAX_TIME, "must be finite")
        times.refuse(np.diff(times.values, prepend=-1) <= 0, "must rise", "Sort the table, and give each time once.")
        hazards.refuse((hazards.values < 0) | (hazards.values > 1 / MIN_TIME), "must be finite and not negative")
        self.starts = times.values
        self.rates = hazards.values

    def _models(self) -> Models:
        return Models([KnownModel.of(LifeTable(self.starts, self.rates))])

    def __repr__(self) -> str:
        return f"KnownHazard(starts={self.starts}, rates={self.rates})"
