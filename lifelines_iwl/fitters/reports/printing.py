"""Results in lifelines' own forms, with every name kept as text."""

import numpy as np
import pandas as pd
from lifelines import utils
from lifelines.fitters import BaseFitter
from lifelines.statistics import StatisticalResult
from lifelines.utils.printer import Printer
from scipy.special import chdtrc, ndtr

from ...core.families.laws.spline import Spline
from ...core.numerics.arrays import Array, quiet
from ...results.record import FittedModel, index_of, title_of
from ...results.tables import Answers, marked_net, one_name, titles_of

_KEPT_IN_LATEX = ("survival", "bias correction")  # of the headers, since they change what the figures mean
_TESTS = ["cmp to", "z", "p", "-log2(p)"]


class SummaryPrinter(Printer):
    """lifelines' layouts, for any alpha and columns. The LaTeX table is escaped, and keeps vital headers."""

    @property
    def _table(self) -> pd.DataFrame:
        table = self.model.summary
        return table if self.columns is None else table[table.columns.intersection(self.columns)]

    def to_ascii(self) -> str:
        table = self._table.rename(columns=utils.leading_space)
        formats = {name: utils.format_exp_floats(self.decimals) for name in table if "exp(" in name}
        formats[utils.leading_space("p")] = utils.format_p_value(self.decimals)
        is_below = table.columns.isin(utils.map_leading_space(_TESTS)) & (table.shape[1] > 7)
        tables = (table.loc[:, shown] for shown in (~is_below, is_below) if shown.any())
        parts = [each.to_string(float_format=utils.format_floats(self.decimals), formatters=formats) for each in tables]
        headers = [f"{self.justify(name)} = {value}" for name, value in self.headers]
        footers = [f"{name} = {value}" for name, value in self.footers]
        return "\n".join([repr(self.model), *headers, "", "---", "\n\n".join(parts), "---", *footers, ""])

    def to_latex(self) -> str:
        table = self._table
        style = table.style.format(precision=self.decimals)
        latex = str(style.format_index(escape="latex", axis=0).format_index(escape="latex", axis=1).to_latex())
        notes = (f"{name}: {value}" for name, value in self.headers if name in _KEPT_IN_LATEX)
        lines = "".join(f"\\multicolumn{{{table.shape[1] + 1}}}{{l}}{{{note}}} \\\\\n" for note in notes)
        return latex.replace("\\end{tabular}", lines + "\\end{tabular}")


@quiet
def summary_table(model: FittedModel, errors: Array, nulls: Array, found: Answers) -> pd.DataFrame:
    """Return lifelines' summary. A regression's has the exponentials too."""
    level = f"{100 * (1 - model.alpha):g}%"
    p = 2 * ndtr(-np.abs(found.deviates))
    columns = {
        "coef": model.values,
        "exp(coef)": np.exp(model.values),
        "se(coef)": errors,
        f"coef lower {level}": found.lower,
        f"coef upper {level}": found.upper,
        f"exp(coef) lower {level}": np.exp(found.lower),
        f"exp(coef) upper {level}": np.exp(found.upper),
        "cmp to": nulls,
        "z": -found.deviates,
        "p": p,
        "-log2(p)": -np.log2(p),
    }
    if not model.regression:
        columns = {name: values for name, values in columns.items() if "exp" not in name}
    table = pd.DataFrame(np.transpose([*columns.values()]), model.names, index_of(*columns))
    table.attrs = {"method": one_name(found.methods)}
    return marked_net(table, model.is_net)


def fit_headers(fitter: BaseFitter, model: FittedModel, decimals: int) -> list[tuple[str, str]]:
    """Return the header lines that every summary has."""
    headers = [
        ("number of observations", f"{fitter.weights.sum():g}"),
        ("number of events observed", f"{fitter.weights[fitter.event_observed > 0].sum():g}"),
        ("log-likelihood", f"{fitter.log_likelihood_:.{decimals}f}"),
    ]
    rounding = model.recording.rounding
    if rounding:
        which = "all times" if rounding.censored else "failures"
        headers.append(("rounding", f"{which} rounded {rounding.rounded}, in steps of {rounding.step:g}"))
    if model.is_net:
        headers.append(("survival", "net of a background hazard"))
    if model.correction:
        headers.append(("bias correction", title_of(model.correction)))
    method = fitter.summary.attrs["method"]
    if method:
        headers.append(("limits and tests by", titles_of(method)))
    if model.mle.is_at_edge:
        headers.append(("cured share", "0, on its boundary, so it has no standard error"))
    if isinstance(model.family, Spline):
        headers.append(("knots", ", ".join(f"{t:.4g}" for t in model.family.knots)))
    return headers


def chi_squared_result(statistic: float, degrees: int, name: str = "log-likelihood ratio test") -> StatisticalResult:
    p = chdtrc(degrees, np.maximum(statistic, 0)) if degrees > 0 else np.nan
    return StatisticalResult(p, statistic, test_name=name, degrees_freedom=degrees, null_distribution="chi squared")
