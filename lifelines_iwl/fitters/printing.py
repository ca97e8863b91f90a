"""Results in lifelines' own forms, with every name kept as text."""

from typing import Any

import numpy as np
from lifelines.statistics import StatisticalResult
from lifelines.utils.printer import Printer
from scipy.special import chdtrc


class SummaryPrinter(Printer):
    """Escapes the LaTeX table, and adds to it the header line that names a bias correction."""

    def to_latex(self) -> str:
        table = self.model.summary
        if self.columns is not None:
            table = table[table.columns.intersection(self.columns)]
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


def chi_squared_result(statistic: float, degrees: int) -> StatisticalResult:
    p = chdtrc(degrees, np.maximum(statistic, 0)) if degrees > 0 else np.nan
    return StatisticalResult(
        p, statistic, test_name="log-likelihood ratio test", degrees_freedom=degrees, null_distribution="chi squared"
    )
