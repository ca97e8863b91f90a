"""Results in lifelines' own forms, with every name kept as text."""

from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd
from lifelines import utils
from lifelines.fitters import BaseFitter
from lifelines.statistics import StatisticalResult
from lifelines.utils.printer import Printer
from scipy.special import chdtrc, ndtr

from ..core.families.laws.spline import Spline
from ..core.numerics.arrays import Array, quiet
from ..results.record import FittedModel, title_of
from ..results.summaries import Tested
from ..results.tables import one_name, titles_of

DRIFT_MARK = "drift starts"
MARK_GREY = "0.45"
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
        tables = (table.loc[:, shown] for shown in (~is_below, is_below) if shown.any())
        parts = [each.to_string(float_format=utils.format_floats(self.decimals), formatters=formats) for each in tables]
        headers = [f"{self.justify(name)} = {value}" for name, value in self.headers]
        footers = [f"{name} = {value}" for name, value in self.footers]
        return "\n".join([repr(self.model), *headers, "", "---", "\n\n".join(parts), "---", *footers, ""])

    def to_latex(self) -> str:
        table = self._table
        style = table.style.format(precision=self.decimals)
        latex = str(style.format_index(escape="latex", axis=0).format_index(escape="latex", axis=1).to_latex())
        if method := getattr(self.model, "correction_", None):
            note = f"\\multicolumn{{{table.shape[1] + 1}}}{{l}}{{bias correction: {title_of(method)}}} \\\\\n"
            latex = latex.replace("\\end{tabular}", note + "\\end{tabular}")
        return latex


@quiet
def summary_table(model: FittedModel, error: Array, null: Array, found: Tested) -> pd.DataFrame:
    """Return lifelines' summary. A regression's has the exponentials too."""
    estimate, level = model.values, f"{100 * (1 - model.alpha):g}%"
    lower, upper = found.limits.T
    p = 2 * ndtr(-np.abs(found.z))
    columns = {
        "coef": estimate,
        "exp(coef)": np.exp(estimate),
        "se(coef)": error,
        f"coef lower {level}": lower,
        f"coef upper {level}": upper,
        f"exp(coef) lower {level}": np.exp(lower),
        f"exp(coef) upper {level}": np.exp(upper),
        **dict(zip(_TESTS, (null, found.z, p, -np.log2(p)), strict=True)),
    }
    if model.covariates is None:
        columns = {name: values for name, values in columns.items() if "exp" not in name}
    rows = model.names if isinstance(model.names, pd.Index) else _as_index(*model.names).copy(deep=True)
    table = pd.DataFrame(np.array(list(columns.values())).T, rows, _as_index(*columns).copy(deep=True))
    table.attrs = {"method": one_name(found.methods)}
    return table


@lru_cache
def _as_index(*names: str) -> pd.Index:
    return pd.Index(names)  # pandas takes longer over this than we take over the figures


def fit_headers(fitter: BaseFitter, model: FittedModel, decimals: int) -> list[tuple[str, str]]:
    """Return the header lines that every summary has."""
    method = fitter.summary.attrs["method"]
    return [
        ("number of observations", f"{fitter.weights.sum():g}"),
        ("number of events observed", f"{fitter.weights[fitter.event_observed > 0].sum():g}"),
        ("log-likelihood", f"{fitter.log_likelihood_:.{decimals}f}"),
        *([("bias correction", title_of(model.correction))] if model.correction else []),
        *([("limits and tests by", titles_of(method))] if method else []),
        *([("cured share", "0, on its boundary, so it has no standard error")] if model.mle.is_at_edge else []),
        *([("knots", ", ".join(f"{t:.4g}" for t in model.family.knots))] if isinstance(model.family, Spline) else []),
    ]


def as_text(label: Any) -> str:
    """Return a label that matplotlib will show as it is, and not typeset."""
    return str(label).replace("$", r"\$")


def mark_drift(ax: Any, start: float | None, times: Array, colour: Any = MARK_GREY) -> None:
    """Mark where a band over these times starts to allow for drift, if it does so among them."""
    marked = [text.xy[0] for text in ax.texts if text.get_gid() == DRIFT_MARK]
    if start is None or start in marked or not times.min() <= start < times[np.isfinite(times)].max():
        return
    # An annotation, and not a line, so that the axes' lines are still the curves alone.
    line = {"arrowstyle": "-", "color": colour, "linestyle": ":", "relpos": (1, 1), "patchA": None, "shrinkA": 0}
    place = {"xy": (start, 0), "xytext": (start, 1), "xycoords": ("data", "axes fraction")}
    style = {"rotation": 90, "ha": "right", "va": "top", "fontsize": "x-small", "color": MARK_GREY}
    ax.annotate("" if marked else "drift starts  ", arrowprops=line, gid=DRIFT_MARK, zorder=1, **place, **style)


def chi_squared_result(statistic: float, degrees: int, name: str = "log-likelihood ratio test") -> StatisticalResult:
    p = chdtrc(degrees, np.maximum(statistic, 0)) if degrees > 0 else np.nan
    return StatisticalResult(p, statistic, test_name=name, degrees_freedom=degrees, null_distribution="chi squared")
