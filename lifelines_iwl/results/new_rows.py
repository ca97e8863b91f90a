"""How a regression turns rows of covariates into a design."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from ..core.estimation.design import Design
from ..core.estimation.parametrisation import Parametrisation
from ..core.families.base import Family
from ..core.families.parameters import Parameter
from ..core.numerics.arrays import Array
from ..inputs.columns import Table, is_table, read_column
from ..inputs.covariates.encoding import Covariates, Encoded
from ..inputs.frames import Roles, paired


def modelled_parameters(family: Family, held: Mapping[int, float]) -> list[Parameter]:
    """Return the parameters that have coefficients: the scale or location, then the ancillary ones."""
    axes = sorted(range(family.size), key=lambda axis: axis != family.primary_axis)
    return [family.parameter_on(axis) for axis in axes if axis not in held]


@dataclass(frozen=True, eq=False)
class RegressionForm:
    """What a regression needs to read rows. ``layout`` is its design without any."""

    family: Family
    roles: Roles
    covariates: Covariates
    layout: Design

    @cached_property
    def parameters(self) -> list[Parameter]:
        return modelled_parameters(self.family, self.layout.held)

    @cached_property
    def parametrisation(self) -> Parametrisation:
        return Parametrisation.coefficients(self.parameters, self.layout)

    def design(self, matrices: Mapping[str, Array]) -> Design:
        """Return the design of the rows that have these matrices, one for each parameter."""
        predictors = list(self.layout.predictors)
        for parameter in self.parameters:
            encoder = self.covariates.encoders[parameter.attribute]
            columns, offsets = encoder.split(matrices[parameter.attribute])
            if offsets is not None:
                offsets = parameter.sign * offsets
            predictors[parameter.axis] = self.layout[parameter.axis].at(columns, offsets)
        return Design(tuple(predictors))

    def design_of(self, frame: pd.DataFrame, ancillary: Table | None, known: Encoded | None) -> Design:
        """Return the design of new rows. For the ancillary parameters, the ``ancillary`` values take precedence."""
        main, *others = self.covariates.encoders
        frames = dict.fromkeys(self.covariates.encoders, frame)
        if others and is_table(ancillary):
            both = pd.concat([frame, paired(frame, ancillary)], axis=1)
            frames[main] = both.loc[:, ~both.columns.duplicated("first")]
            frames |= dict.fromkeys(others, both.loc[:, ~both.columns.duplicated("last")])
        return self.design(self.covariates.encode(frames, known))

    def shares(self, frame: pd.DataFrame) -> Array:
        """Return each row's share of an average, which follows any weights column."""
        column = self.roles.weights
        if column not in frame:
            return np.full(len(frame), 1 / len(frame))
        weights = read_column(f"weights (column {column!r})", frame[column], "Give counts.")
        is_bad = (weights.values < 0) | np.isinf(weights.values) | ~weights.values.any()
        weights.refuse(is_bad, "must be finite, and not negative or all zero")
        return weights.values / weights.values.sum()
