"""Average the rows of a comparison."""

from copy import copy

import numpy as np
import pandas as pd
from scipy.special import softmax

from .fitters.average import ModelAverage, RegressionAverage
from .fitters.correction import Correctable
from .fitters.third_party import model_of
from .inputs.arguments import check_flag
from .results.models import LEAST_WEIGHT
from .selection import CRITERIA

_TRUSTED_FAILURES = 30  # however many there are, tempered weights draw on fewer than this
_ROUNDED_CRITERION = 0.2  # the most that rounding a table could change its figures
_ROUNDED_WEIGHT = 0.05


def average_models(table: pd.DataFrame, *, tempered: bool = False) -> ModelAverage | RegressionAverage:
    """Average the models in a comparison, so that limits allow for the choice among them.

    Estimates are those of the weighted mean survival curve. Limits are where the weighted mean of the models' tail
    areas reaches the level. No average covers a change that none of its models can show.

    Parameters
    ----------
    table : DataFrame
        Any rows of one table from `compare_models` or `compare_regressions`; best with ``models="all"``. Rows without
        a fit are left out, and so are those with less than a millionth of the weight.
    tempered : bool
        Raise the table's weights to the power 30 / (30 + failures), so that a large sample does not stake all on one
        model. That also moves and widens answers within the data. Past them, drift serves better.

    Returns
    -------
    ModelAverage or RegressionAverage
        It has the fitters' predictions, ``estimate``, ``forecast`` and draws, and lists its ``models``.

    References
    ----------
    Turek and Fletcher (2012), "Model-averaged Wald confidence intervals".

    Miller and Dunson (2019), "Robust Bayesian inference via coarsening".

    Examples
    --------
    >>> from lifelines_iwl import average_models, compare_models
    >>> from lifelines_iwl.datasets import load_aircraft
    >>> data = load_aircraft()
    >>> average = average_models(compare_models(data["T"], data["E"]))
    >>> print(average.estimate("median").round(1).values)
    [[6.1 4.9 7.7]]
    """
    check_flag("tempered", tempered)
    rows = _fitted_rows(table)
    models = [model_of(fitter) for fitter in rows["fitter"]]
    first = models[0]
    samples = [model.maximum("An average").sample for model in models]
    for name, model, sample in zip(rows.index[1:], models[1:], samples[1:], strict=True):
        is_other_kind = (model.regression is None) != (first.regression is None)
        if is_other_kind or not sample.has_rows_of(samples[0]):
            raise ValueError(
                f"{rows.index[0]!r} and {name!r} were fitted to different data, so they cannot be averaged. "
                "Give rows of one comparison."
            )
    _check_one_ranking(rows)
    power = _TRUSTED_FAILURES / (_TRUSTED_FAILURES + samples[0].n_failures[0]) if tempered else 1
    deltas = rows["delta"].to_numpy(float)
    weights = softmax(-power * deltas / 2)
    rows = rows[weights >= LEAST_WEIGHT]
    weights = weights[weights >= LEAST_WEIGHT]
    kind = ModelAverage if first.regression is None else RegressionAverage
    names = list(map(str, rows.index))
    fitters = list(map(copy, rows["fitter"]))
    return kind(names, weights / weights.sum(), fitters, bool(tempered))


def _fitted_rows(table: pd.DataFrame) -> pd.DataFrame:
    """Return the rows that have a fit, best first."""
    if not isinstance(table, pd.DataFrame) or not {"delta", "fitter"} <= set(table.columns):
        raise TypeError(
            "table must be rows of compare_models or compare_regressions, with the columns 'delta' and 'fitter', "
            "such as table.head(3)."
        )
    is_ranked = np.isfinite(table["delta"].astype(float))
    rows = table[table["fitter"].notna() & is_ranked]
    if rows.empty:
        raise ValueError("The table has no fitted, ranked model to average. Its notes say why each one failed.")
    for name, fitter in rows["fitter"].items():
        if not isinstance(fitter, Correctable):
            raise TypeError(
                f"Row {name!r} holds a {type(fitter).__name__}, which is not a fitter of this package and so has no "
                f"tail areas to average. Make ExactUnivariateFitter its base class, or use table.drop({name!r})."
            )
    return rows.iloc[np.lexsort((rows.index.map(str), rows["delta"]))]


def _check_one_ranking(rows: pd.DataFrame) -> None:
    """Refuse joined or edited tables, whose weights would silently be other than those shown."""
    delta = rows["delta"].to_numpy(float)
    criteria = (rows[name].to_numpy(float) for name in CRITERIA if name in rows)
    gaps = [np.ptp(values - delta) for values in criteria if np.isfinite(values).all()]
    shown = rows["weight"].to_numpy(float) if "weight" in rows else 0 * delta
    by_delta = shown.sum() * softmax(-delta / 2)
    weight_gap = np.abs(shown - by_delta).max()
    if min(gaps, default=0) > _ROUNDED_CRITERION or weight_gap > _ROUNDED_WEIGHT:
        raise ValueError(
            "The table's 'delta' does not agree with its criteria or its 'weight', as when tables are joined or "
            "edited. Compare all the models in one call, and give rows of that table."
        )
