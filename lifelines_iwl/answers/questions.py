"""What is asked of a model: a quantity, where, and for whom."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..core.inference.quantities import base as quantities
from ..core.inference.quantities import links as measures
from ..core.inference.quantities.base import Prediction, Quantity
from ..core.inference.quantities.cohort import Subjects
from ..core.numerics.arrays import Array
from ..model.record import Models
from ..validation.arguments import check_choice
from ..validation.columns import read_column

CONTRASTS = {"difference": quantities.Difference, "ratio": quantities.Ratio}


def read_at(name: str, at: Any, models: Models, subjects: Subjects) -> tuple[Array, pd.Index]:
    """Return where to evaluate the quantity, and the labels of those places."""
    parameters = [parameter.name for model in models.records for parameter in model.parameters]
    if models.names and isinstance(name, str) and name.rstrip("_") in parameters:
        raise ValueError(
            f"An average has no {name!r}, since its models share no parameter. Ask it for a curve, a quantile or a "
            "mean, or ask one of the fitters in its `models`."
        )
    check_choice("quantity", name, (*(() if models.names else parameters), *measures.NAMES, "median"))
    if name == "median":
        if at is not None:
            raise ValueError("'median' does not take `at`. For another failed share, ask for the 'quantile'.")
        return np.array([0.5]), pd.Index([name], name="at")
    if name == "mean" or name not in measures.NAMES:
        if at is not None:
            hint = "For the mean life left at an age, pass conditional_after." if name == "mean" else "Leave it out."
            raise ValueError(f"{name!r} does not take `at`. {hint}")
        if name != "mean" and subjects.ages.any():
            raise ValueError(f"{name!r} does not depend on age. Leave out conditional_after.")
        if name != "mean" and subjects.shares is not None:
            raise ValueError(f"An average curve has no {name!r}. Leave out average, or ask for a quantile or a curve.")
        return np.zeros(1), pd.Index([name], name="at")
    if at is None and name not in measures.CURVES:
        wanted = "the failed share, such as 0.1" if name == "quantile" else "the length of the horizon"
        raise ValueError(f"{name!r} needs `at`: {wanted}.")
    column = read_column("at", models.records[0].timeline if at is None else at)
    values = column.values
    if not values.size:
        raise ValueError("at is empty. Give at least one value.")
    if name == "quantile":
        column.refuse((values < 0) | (values > 1), "must be a failed share from 0 to 1", "Give 0.1 for the 10% life.")
    if name not in measures.CURVES or models.has_positive_lives or subjects.ages.any():
        column.refuse(values < 0, "must not be negative", "Times count forward, from conditional_after if it is given.")
    return values, pd.Index(values, name="at")


class Question(NamedTuple):
    """A quantity at each of ``at``, for each model's own ``subjects``, and perhaps against those in ``versus``.

    Every group is asked at every one of ``at``, unless they are ``paired``. ``index`` labels the answers.
    """

    name: str
    at: Array
    index: pd.Index
    subjects: Sequence[Subjects]
    versus: Sequence[Subjects] = ()
    contrast: str = "difference"
    paired: bool = False

    def parts(self, models: Models) -> Iterator["Part"]:
        """Split off the restricted means that have no horizon, which are another measure."""
        endless = (self.at == np.inf) & (self.name == "restricted_mean")
        name = "quantile" if self.name == "median" else self.name
        for measure, places in ((name, ~endless), ("area", endless)):
            if places.any():
                groups = np.flatnonzero(places) if self.paired else None
                sides = [
                    [
                        replace(
                            quantities.prediction(measure, group, self.at[places], model.typical_theta, groups),
                            counted_from_zero=models.has_positive_lives and measure in measures.NAMES,
                        )
                        for group, model in zip(side, models.records, strict=True)
                    ]
                    for side in (self.subjects, self.versus)
                    if side
                ]
                asked = list(map(CONTRASTS[self.contrast], *sides)) if self.versus else sides[0]
                yield Part(measure, np.tile(places, self.index.size // places.size), asked, sides)


class Part(NamedTuple):
    """Each model's quantity for the flagged ``rows`` of the answers, and the one or two ``sides`` that make it."""

    name: str
    rows: Array
    asked: Sequence[Quantity]
    sides: list[list[Prediction]]
