"""What a user asks of a regression, and the checked rows that it is fitted to."""

from collections.abc import Hashable, Mapping, Sequence
from itertools import starmap
from typing import Any, NamedTuple, TypeAlias, cast

import numpy as np
import pandas as pd

from ..core.data.clusters import Clusters
from ..core.data.rounding import Rounding
from ..core.numerics.arrays import Array
from .columns import Table, column_of, is_table, read_column, read_frame
from .covariates.encoding import Covariates
from .covariates.syntax import check_offsets, without_offsets
from .data import Data, check_data, check_indexes, time_names
from .dependence import Dependence
from .warn import warn

Ancillary: TypeAlias = bool | str | Table | Mapping[str, bool | str] | None


class Roles(NamedTuple):
    """The censoring type, and the columns that are not covariates."""

    censoring: str
    times: tuple[Hashable, ...]
    event: Hashable
    entry: Hashable
    weights: Hashable
    cluster: Hashable = None
    unit: Hashable = None
    background: Hashable = None
    rounding: Rounding | None = None

    def others(self, frame: pd.DataFrame) -> list[Hashable]:
        """Return the other columns in pandas' order. Text is sorted here, since pandas would slow a small fit."""
        roles = (*self.times, self.event, self.entry, self.weights, self.cluster, self.unit, self.background)
        taken = [name for name in roles if name is not None]
        names = set(frame.columns.tolist()).difference(taken)
        if all(isinstance(name, str) for name in names):
            return sorted(names)
        return frame.columns.difference(taken).tolist()

    def read(self, frame: pd.DataFrame) -> Data:
        """Check a frame's times, and its columns of events, entries, weights and background hazards."""
        optional = (self.event, self.entry, self.weights, self.background)
        times = tuple(column_of(frame, name) for name in self.times)
        observed, entry, weights, background = (None if name is None else column_of(frame, name) for name in optional)
        roles = (*time_names(self.censoring), "event_observed", "entry", "weights", "background_hazard")
        names = {role: f"{role} (column {name!r})" for role, name in zip(roles, (*self.times, *optional), strict=True)}
        return check_data(self.censoring, times, observed, entry, weights, names, self.rounding, background)

    def read_new(self, frame: pd.DataFrame) -> Data:
        """Read other rows, which may lack weights, background hazards, and the event flags that bounds imply."""
        event = None if self.censoring == "interval" else self.event
        weights = self.weights if self.weights in frame else None
        background = self.background if self.background in frame else None
        return self._replace(event=event, weights=weights, background=background).read(frame)


class Specification(NamedTuple):
    """The model that a user asks for. ``intercept`` is None for the fitter's own setting."""

    formula: str | None
    ancillary: Ancillary = None
    intercept: bool | None = None
    dependence: Dependence = Dependence()

    def ancillaries(self, shape: str, free: Sequence[str]) -> dict[str, Any]:
        """Return the covariates of each ancillary parameter that is mentioned, or False for none.

        The forms that name no parameter are for the ``shape``, and "all" stands for each of the ``free`` ones.
        """
        if self.ancillary is None or self.ancillary is False:
            return {}
        if not self.names_parameters(shape):
            return {shape: self.ancillary}
        named = dict(cast(Mapping[str, Any], self.ancillary))
        if "all" in named:
            return dict.fromkeys(free, named.pop("all")) | named
        return named

    def names_parameters(self, shape: str) -> bool:
        """Say whether ``ancillary`` is a dict of parameters, and not one of columns."""

        def is_for_a_parameter(name: str, terms: Any) -> bool:
            is_frame = is_table(terms) and not isinstance(terms, pd.Series)
            return isinstance(terms, str | bool) or (name == shape and is_frame)

        return isinstance(self.ancillary, Mapping) and all(starmap(is_for_a_parameter, self.ancillary.items()))


def warn_of_shared_parameters(model: str, shape: str, shared: Sequence[str]) -> None:
    """Warn a user who named no ancillary parameter, and so may think that all of them have covariates."""
    warn(
        f"In {model}, ancillary gives covariates to {shape} alone, and all rows still share {' and '.join(shared)}. "
        "So groups are not fitted as if apart, and their contrasts can be far from those of separate fits. Write "
        f"ancillary={{'all': True}} or {{'all': formula}} to free them all, or name {shape} in a dict to keep this fit."
    )


class Rows(NamedTuple):
    """The checked rows that have weight. ``unit_ids`` numbers each one's unit."""

    roles: Roles
    data: Data
    covariates: Covariates
    clusters: Clusters | None
    unit_ids: Array | None

    @classmethod
    def read(
        cls, df: Table, roles: Roles, wanted: Mapping[str, Any], dependence: Dependence, *, intercept: bool
    ) -> "Rows":
        """``wanted`` has the main formula under the first parameter's name, and then each ancillary's covariates."""
        frame = read_frame(df)
        (first, formula), *ancillaries = wanted.items()
        if not isinstance(formula, str | None):
            raise TypeError(f"formula must be text, such as 'age + arm', but is {formula!r}.")
        roles = roles._replace(cluster=dependence.cluster_col, unit=dependence.id_col)
        if roles.unit is not None and roles.rounding and roles.rounding.censored:
            raise ValueError(
                "rounded_censoring=True would move the end of every start/stop row. With id_col, put each unit's last "
                "censored time in the middle of its step yourself, and pass rounded_censoring=False."
            )
        data = roles.read(frame)
        for text in wanted.values():
            if isinstance(text, str):
                check_offsets(text)

        main = formula or roles.others(frame)
        shared = without_offsets(formula) if formula else main  # an offset is in its own parameter's units
        terms = {first: main}
        for name, ancillary in ancillaries:
            if is_table(ancillary):
                frame, terms[name] = _joined(frame, paired(frame, ancillary), roles)
            elif isinstance(ancillary, str):
                terms[name] = ancillary
            elif isinstance(ancillary, bool | np.bool_):
                terms[name] = shared if ancillary else "1"
            else:
                raise TypeError(f"ancillary must be True, a formula, a frame or a dict of formulas, not {ancillary!r}.")

        clusters, unit_ids = dependence.read(frame, data.sample)
        has_weight = data.weights > 0
        if not has_weight.all():
            data = data.select(has_weight)
            frame = frame[has_weight]
        covariates = Covariates.learn(terms, frame, data.weights, intercept=intercept)
        for variable, _ in covariates.variables():
            if variable.name in (*roles.times, roles.event):
                raise ValueError(f"The formula uses {variable.name!r}, which is the outcome. Take it out.")
        return cls(roles, data, covariates, clusters, unit_ids)


def _joined(frame: pd.DataFrame, extra: pd.DataFrame, roles: Roles) -> tuple[pd.DataFrame, list[Hashable]]:
    """Return the frame with an ancillary frame's columns, and their names."""
    names = roles.others(extra)
    for name in frame.columns.intersection(names):
        ours, theirs = (read_column(f"Covariate {name}", table[name]).values for table in (frame, extra))
        if not np.array_equal(ours, theirs):
            raise ValueError(
                f"ancillary and df both have a column {name!r}, with different values, so a prediction could not "
                "tell them apart. Give the ancillary one another name."
            )
    new_columns = extra.columns.difference(frame.columns)
    return pd.concat([frame, extra[new_columns]], axis=1), names


def paired(frame: pd.DataFrame, ancillary: Table) -> pd.DataFrame:
    """Return the ancillary covariates of a frame's rows, under that frame's labels."""
    extra = read_frame(ancillary, "ancillary")
    if len(extra) != len(frame):
        raise ValueError(f"ancillary has {len(extra)} rows, but df has {len(frame)}. Give one row for each subject.")
    has_new_columns = not extra.columns.isin(frame.columns).all()
    if has_new_columns and isinstance(ancillary, pd.DataFrame):
        check_indexes([("df", frame.index), ("ancillary", extra.index)])
    return extra.set_axis(frame.index)
