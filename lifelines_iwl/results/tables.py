"""A table of answers, which says how it was made."""

import html
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..core.inference.limits.doubts import Doubt
from ..core.numerics.arrays import Array
from .record import index_of

NET_NOTE = "Survival is net of a background hazard."
_COLUMNS = ["estimate", "lower", "upper"]
_METHOD_TITLES = {
    "rstar": "r*",
    "rstar_type2": "r* for a Type II test",
    "closed_form": "r* in closed form",
    "profile": "the profile likelihood",
    "chi_squared": "the chi-squared bound",
    "student_t": "Student's t",
    "delta": "the delta method",
    "bootstrap": "the bootstrap",
    "posterior": "the pooled posterior",
    "no_failures": "the chance of no failure",
    "draws": "random draws",
}
_SEPARATOR = ", "


class Answers(NamedTuple):
    """Each question's estimate and limits, and the ``methods`` that were used for any of them.

    ``doubts`` has a row for each question, with a column for each limit. Questions that were tested have the
    ``deviates`` of their null values, and a third column of doubts.
    """

    estimate: Array
    lower: Array
    upper: Array
    doubts: Array
    methods: frozenset[str]
    deviates: Array = np.empty(0)

    @classmethod
    def joined(cls, parts: Sequence["Answers"]) -> "Answers":
        """Put one part's questions after another's."""
        *columns, methods, deviates = zip(*parts, strict=True)
        estimate, lower, upper, doubts = map(np.concatenate, columns)
        return cls(estimate, lower, upper, doubts, frozenset().union(*methods), np.concatenate(deviates))

    def select(self, which: Array) -> "Answers":
        return Answers(self.estimate[which], self.lower[which], self.upper[which], self.doubts[which], self.methods)

    @property
    def limits(self) -> Array:
        """A row for each question, with its lower and its upper limit."""
        return np.column_stack([self.lower, self.upper])

    def doubted(self, doubt: Doubt, flags: Array) -> "Answers":
        """Add a doubt where the ``flags`` say, which have a column for each limit or one for both."""
        return self._replace(doubts=self.doubts | doubt.where(flags))


class AnswerTable(pd.DataFrame):
    """A DataFrame that prints one line on how its limits were found. That line is made from its ``attrs``."""

    @property
    def _constructor(self) -> Any:
        return AnswerTable

    def _footnote(self) -> str:
        made = self.attrs
        if not made.get("method") or not self.columns.isin(["lower", "upper"]).any():
            return NET_NOTE if made.get("is_net") else ""
        kind = "limits" if made["bound"] == "two-sided" else f"{made['bound']} bound"
        start = made["drift_from"]
        drift = "" if start is None else f", with drift from time {start:.5g}"
        level = 100 * (1 - made["alpha"])
        discount = f"Discounted at the rate {made['discount']:g}. " if "discount" in made else ""
        net = NET_NOTE + " " if made.get("is_net") else ""
        return f"{net}{discount}{level:g}% {kind} by {titles_of(made['method'])}{drift}."

    def __repr__(self) -> str:
        return f"{super().__repr__()}\n{self._footnote()}".rstrip("\n")

    def _repr_html_(self) -> str | None:
        table = super()._repr_html_()
        note = self._footnote()
        return f"{table}<p>{html.escape(note)}</p>" if table and note else table


def titles_of(method: str) -> str:
    return " and ".join(_METHOD_TITLES[name] for name in _methods_in(method))


def one_name(methods: Iterable[str]) -> str:
    """Name the methods of a table's rows, or of an average's models, in one text."""
    used = set(methods)
    return _SEPARATOR.join(name for name in _METHOD_TITLES if name in used)


def joined_attrs(tables: Sequence[pd.DataFrame]) -> dict[Any, Any]:
    """Return the attrs of a table that joins several: all their methods, and the earliest start of drift."""
    made = [table.attrs for table in tables]
    if "method" not in made[0]:
        return made[0]
    methods = [name for attrs in made for name in _methods_in(attrs["method"])]
    starts = [attrs["drift_from"] for attrs in made if attrs["drift_from"] is not None]
    return made[0] | {"method": one_name(methods), "drift_from": min(starts, default=None)}


def _methods_in(name: str) -> list[str]:
    """Undo `one_name`."""
    return name.split(_SEPARATOR) if name else []


def labelled(
    columns: Sequence[Array],
    index: pd.Index,
    quantity: str,
    *,
    methods: Iterable[str],
    alpha: float,
    bound: str = "two-sided",
    contrast: str | None = None,
    drift_from: float | None = None,
    age: float | None = None,
    is_net: bool = False,
) -> pd.DataFrame:
    """Return a table of the estimates and both limits. Its ``attrs`` tell a plot what it holds, from what ``age``."""
    frame = AnswerTable(np.column_stack(columns), index, index_of(*_COLUMNS))
    frame.attrs = {
        "quantity": quantity,
        "bound": bound,
        "contrast": contrast,
        "alpha": alpha,
        "method": one_name(methods),
        "drift_from": drift_from,
        "age": age,
    }
    return marked_net(frame, is_net)


def marked_net(table: pd.DataFrame, is_net: bool) -> pd.DataFrame:
    """Make a table say, if so, that its figures leave out a background hazard."""
    if not is_net:
        return table
    marked = AnswerTable(table)
    marked.attrs = table.attrs | {"is_net": True}
    return marked
