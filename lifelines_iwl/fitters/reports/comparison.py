"""The table of a comparison, on a screen and in a paper."""

import html
import textwrap
from typing import Any

import numpy as np
import pandas as pd
from lifelines.fitters import BaseFitter

from ...results.tables import NET_NOTE
from ..state import FitState

_FOR_A_PAPER = {"escape": True, "float_format": "{:.2f}".format, "na_rep": "-"}


class Comparison(pd.DataFrame):
    """The result of `compare_models` or `compare_regressions`. It prints its notes in full, below it."""

    @property
    def _constructor(self) -> Any:
        return Comparison

    @property
    def _is_net(self) -> bool:
        ours = (fitter for fitter in self.get("fitter", ()) if isinstance(fitter, FitState))
        return any(fitter._model.is_net for fitter in ours)

    def _notes(self) -> list[str]:
        notes = [f"{name}: {note}" for name, note in self.get("note", {}).items() if isinstance(note, str) and note]
        return [NET_NOTE, *notes] if self._is_net else notes

    def __repr__(self) -> str:
        notes = (textwrap.fill(note, 100, subsequent_indent="  ") for note in self._notes())
        return "\n".join([super().__repr__(), *notes])

    def _repr_html_(self) -> str | None:
        table = super()._repr_html_()
        notes = (f"<p>{html.escape(note)}</p>" for note in self._notes())
        return table and table + "".join(notes)

    def _for_a_paper(self, estimates: bool, columns: Any) -> pd.DataFrame:
        table = pd.DataFrame(self)
        table = table.drop(columns=["fitter", "note"], errors="ignore") if columns is None else table[list(columns)]
        if estimates and "fitter" not in self:
            raise ValueError("estimates=True needs the column 'fitter'. Keep it, and choose the others by `columns`.")
        if estimates:
            table = table.assign(**{"estimates (standard errors)": self["fitter"].map(_estimates_of)})
        return table.rename_axis("model of net survival") if self._is_net else table

    def to_latex(self, buf: Any = None, *, estimates: bool = False, columns: Any = None, **options: Any) -> str | None:
        """Write the table in LaTeX, with its labels escaped, and without its fitters and notes.

        Parameters
        ----------
        estimates : bool
            Add a column with each model's estimates and their standard errors.
        buf, columns, **options
            As in pandas. Numbers have two decimals, unless ``float_format`` says otherwise.
        """
        return self._for_a_paper(estimates, columns).to_latex(buf, **_FOR_A_PAPER | options)

    def to_html(self, buf: Any = None, *, estimates: bool = False, columns: Any = None, **options: Any) -> str | None:
        """Do what `to_latex` does, in HTML."""
        return self._for_a_paper(estimates, columns).to_html(buf, **_FOR_A_PAPER | options)


def _estimates_of(fitter: BaseFitter | None) -> str:
    if not isinstance(fitter, BaseFitter):
        return ""
    errors = fitter._model.standard_errors if isinstance(fitter, FitState) else fitter.summary["se(coef)"]
    parts = []
    for (name, value), error in zip(fitter.params_.items(), errors, strict=True):
        title = f"{name[0].rstrip('_')}: {name[1]}" if isinstance(name, tuple) else name.rstrip("_")
        parts.append(f"{title} = {_with_error(value, error)}")
    return "; ".join(parts)


def _with_error(value: float, error: float) -> str:
    """Show two digits of the error, and the value to as many decimals. A held value has no error."""
    if not 0 < error < np.inf:
        return f"{value:.4g}"
    decimals = max(1 - int(np.floor(np.log10(error))), 0)
    return f"{value:.{decimals}f} ({error:.{decimals}f})"
