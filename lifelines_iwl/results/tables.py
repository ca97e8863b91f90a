"""A table of answers, which says how it was made."""

import html
from collections.abc import Iterable
from typing import Any

import pandas as pd

from ..core.numerics.arrays import Array

_COLUMNS = ["estimate", "lower", "upper", "p"]
_METHOD_TITLES = {
    "rstar": "r*",
    "rstar_type2": "r* for a Type II test",
    "closed_form": "r* in closed form",
    "profile": "the profile likelihood",
    "chi_squared": "the chi-squared bound",
    "student_t": "Student's t",
    "delta": "the delta method",
    "bootstrap": "the bootstrap",
    "no_failures": "the chance of no failure",
    "draws": "random draws",
}
_SEPARATOR = ", "


class AnswerTable(pd.DataFrame):
    """A DataFrame that prints one line on how its limits were found. That line is made from its ``attrs``."""

    @property
    def _constructor(self) -> Any:
        return AnswerTable

    def _footnote(self) -> str:
        made = self.attrs
        if not made.get("method") or not self.columns.isin(["lower", "upper"]).any():
            return ""
        kind = "limits" if made["bound"] == "two-sided" else f"{made['bound']} bound"
        drift = "" if made["drift_from"] is None else f", with drift from time {made['drift_from']:.5g}"
        return f"{100 * (1 - made['alpha']):g}% {kind} by {titles_of(made['method'])}{drift}."

    def __repr__(self) -> str:
        return f"{super().__repr__()}\n{self._footnote()}".rstrip("\n")

    def _repr_html_(self) -> str | None:
        table, note = super()._repr_html_(), self._footnote()
        return f"{table}<p>{html.escape(note)}</p>" if table and note else table


def titles_of(method: str) -> str:
    return " and ".join(_METHOD_TITLES[name] for name in _methods_in(method))


def one_name(methods: Iterable[str]) -> str:
    """Name the methods of a table's rows, or of an average's models, in one text."""
    used = set(methods)
    return _SEPARATOR.join(name for name in _METHOD_TITLES if name in used)


def method_of_all(tables: Iterable[pd.DataFrame]) -> str:
    """Name the methods of several tables, for the one that joins them."""
    return one_name(name for table in tables for name in _methods_in(table.attrs["method"]))


def _methods_in(name: str) -> list[str]:
    """Undo `one_name`."""
    return name.split(_SEPARATOR) if name else []


def labelled(
    table: Array,
    index: pd.Index,
    quantity: str,
    *,
    methods: Iterable[str],
    alpha: float,
    bound: str = "two-sided",
    contrast: str | None = None,
    drift_from: float | None = None,
    age: float | None = None,
) -> pd.DataFrame:
    """Return a table of answers. Its ``attrs`` also tell a plot what it holds, and from what ``age``."""
    frame = AnswerTable(table, index=index, columns=_COLUMNS[: table.shape[1]])
    frame.attrs = {
        "quantity": quantity,
        "bound": bound,
        "contrast": contrast,
        "alpha": alpha,
        "method": one_name(methods),
        "drift_from": drift_from,
        "age": age,
    }
    return frame
