"""Results in lifelines' own forms, with every name kept as text."""

from typing import Any

import numpy as np
import pandas as pd
from lifelines import utils
from lifelines.statistics import StatisticalResult
from lifelines.utils.printer import Printer
from scipy.special import chdtrc

_TESTS = ["cmp to", "z", "p", "-log2(p)"]


class SummaryPrinter(Printer):
    """lifelines' layouts, for any alpha and columns. The LaTeX table is escaped, and names any bias correction."""

    @property
    def _table(self) -> pd.DataFrame:
        table = self.model.summary
        return table if self.columns is None else table[table.columns.intersection(self.columns)]

    def to_ascii(self) -> str:
        table = self._table.rename(columns=utils.leading_space)
        formats = {name: utils.format_exp_floats(self.decimals) for name in table if "exp(" in name}
        formats[utils.leading_space("p")] = utils.format_p_value(self.decimals)
        is_below = table.columns.isin(utils.map_leading_space(_TESTS)) & (table.shape[1] > 7)
        parts = [
            table.loc[:, shown].to_string(float_format=utils.format_floats(self.decimals), formatters=formats)
            for shown in (~is_below, is_below)
            if shown.any()
        ]
        headers = [f"{self.justify(name)} = {value}" for name, value in self.headers]
        footers = [f"{name} = {value}" for name, value in self.footers]
        return "\n".join([repr(self.model), *headers, "", "---", "\n\n".join(parts), "---", *footers, ""])

    def to_latex(self) -> str:
        table = self._table
        style = table.style.format(precision=self.decimals)
        latex = str(style.format_index(escape="latex", axis=0).format_index(escape="latex", axis=1).to_latex())
        if method := getattr(self.model, "correction_", None):
            note = f"\\multicolumn{{{table.shape[1] + 1}}}{{l}}{{bias correction: {method._title()}}} \\\\\n"
            latex = latex.replace("\\end{tabular}", note + "\\end{tabular}")
        return latex


def fit_headers(fitter: Any, decimals: int) -> list[tuple[str, str]]:
    """Return the header lines that every summary has."""
    return [
        ("number of observations", f"{fitter.weights.sum():g}"),
        ("number of events observed", f"{fitter.weights[fitter.event_observed > 0].sum():g}"),
        ("log-likelihood", f"{fitter.log_likelihood_:.{decimals}f}"),
        *([("bias correction", fitter.correction_._title())] if fitter.correction_ else []),
    ]


def as_text(label: Any) -> str:
    """Return a label that matplotlib will show as it is, and not typeset."""
    return str(label).replace("$", r"\$")


def chi_squared_result(statistic: float, degrees: int, name: str = "log-likelihood ratio test") -> StatisticalResult:
    p = chdtrc(degrees, np.maximum(statistic, 0)) if degrees > 0 else np.nan
    return StatisticalResult(p, statistic, test_name=name, degrees_freedom=degrees, null_distribution="chi squared")
