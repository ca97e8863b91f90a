"""All that only the files of earlier releases need. Each is brought up to today's format as it is opened."""

import sys
from collections.abc import Hashable, Mapping
from copy import deepcopy
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd
from formulaic import Formula, ModelSpec, SimpleFormula
from formulaic.parser.types import Factor
from formulaic.transforms import TRANSFORMS
from formulaic.utils.stateful_transforms import stateful_eval

from ..core.estimation.likelihood import Likelihood
from ..core.estimation.onset import Onset
from ..core.families.definition import Theta
from ..core.numerics.arrays import Array, quiet
from ..inputs.covariates import formulas
from ..inputs.covariates.encoding import INTERCEPT, Encoder
from ..inputs.covariates.factors import Evaluator
from ..inputs.covariates.variables import Variable
from ..inputs.data import Data, time_columns, time_names
from ..inputs.warn import warn
from ..results import tables
from ..results.record import FittedModel, Kept
from .checkpoints import as_json
from .labels import from_plain, period_type

# Pickles of tables name their class by the module that it once had.
sys.modules["lifelines_iwl.answers"] = sys.modules["lifelines_iwl.answers.tables"] = tables

_FORMULAIC_RULES = 2
_NUMPY_RULES = 3


# Pickled fitters.


def upgraded_pickle(state: dict[str, Any], version: int) -> dict[str, Any]:
    """Return a fitter's stored attributes with pandas' labels again, and with whatever its format lacked."""
    state = from_plain(state, {"periods": _periods_from_starts})
    is_regression = "penalizer" in state
    if not is_regression:
        state = {"bias_correction": None, "fixed": {}} | state
    if "_given_knots" in state:  # a spline's scale came with format 5
        state = {"scale": "hazard"} | state
    if "_result_names" not in state:
        return state
    if not is_regression:
        return _upgraded_plain_fit(state)
    if version == 1:
        state = _from_lifelines_regression(state)
    return _upgraded_regression(state)


def _upgraded_plain_fit(state: dict[str, Any]) -> dict[str, Any]:
    """Format 1 had no held parameters, and corrections for the IWL alone. Later ones added the rest."""
    state = {"correction_": None, "_held": {}, "_rounding": None, "_background": None} | state
    return state | {"_row_index": _row_labels(state["_row_index"])}


def _upgraded_regression(state: dict[str, Any]) -> dict[str, Any]:
    model = dict.fromkeys(("rounding", "clusters", "units", "knots")) | state["_model"]
    model["data"]["index"] = _row_labels(model["data"]["index"])
    for encoder in model["covariates"]["encoders"].values():
        if isinstance(encoder, dict):
            encoder.setdefault("rules", _FORMULAIC_RULES if encoder.get("is_legacy", True) else _NUMPY_RULES)
    if "_saved" in state:
        state["_saved"].setdefault("centre", model["covariates"].get("saved_centre"))
    return state | {"_model": model}


def _row_labels(stored: Any) -> pd.Index | None:
    """Format 2 held a range or an array, with its name."""
    if not isinstance(stored, tuple):
        return stored
    labels, name = stored
    return pd.Index(labels, getattr(labels, "dtype", None), name=name, tupleize_cols=False)


def _periods_from_starts(starts: pd.Index, unit: str, name: Hashable) -> pd.Index:
    """Format 3 held periods by their starts."""
    return starts.to_period(period_type(unit).freq).rename(name)


# Formulas. A saved fit keeps the rules that it was fitted by, as its coefficients need.


class _NumpyEvaluator(Evaluator):
    """Has NumPy's sums of conditions, and its overflows."""

    call = staticmethod(lambda function, /, *args, **options: function(*args, **options))
    call_method = staticmethod(lambda name, owner, /, *args, **options: getattr(owner, name)(*args, **options))
    as_floats = staticmethod(lambda thing: thing)
    refuse_lost_digits = staticmethod(lambda values: None)


class _FormulaicEvaluator(_NumpyEvaluator):
    def compute(self, factor: Factor, frame: pd.DataFrame) -> Any:
        names = {**TRANSFORMS, "Q": frame.__getitem__, **dict(frame.items())}
        return stateful_eval(factor.expr, names, {}, deepcopy(self.state), ModelSpec([]))


class _NumpyEncoder(Encoder):
    """That of format 3."""

    rules = _NUMPY_RULES
    evaluator = _NumpyEvaluator


class _FormulaicEncoder(Encoder):
    """That of formats 1 and 2."""

    rules = _FORMULAIC_RULES
    evaluator = _FormulaicEvaluator

    @cached_property
    def _parsed(self) -> SimpleFormula:
        return Formula(self.formula) if self.spec is None else self.spec.formula


ENCODERS: dict[int, type[Encoder]] = {_FORMULAIC_RULES: _FormulaicEncoder, _NUMPY_RULES: _NumpyEncoder}


# A regression of format 1, which lifelines built for the IWL. It held the times, but not the covariates.


@dataclass(frozen=True, eq=False)
class _FirstRegression(FittedModel):
    """What cannot be worked out again without the covariates was ``saved``."""

    saved: Mapping[str, Any] = field(default_factory=dict)

    @cached_property
    def standard_errors(self) -> Array:
        return self.saved["errors"]

    def for_coefficients(self) -> FittedModel:
        """Robust errors were saved without their correlations, which a single coefficient does not need."""
        if not self.is_robust:
            return self
        spreads = np.linalg.solve(self.parametrisation.matrix, np.diag(self.standard_errors))
        return replace(self, robust_covariance=spreads @ spreads.T)

    def centre(self) -> pd.DataFrame:
        return self.saved["centre"]

    def prospects(self, data: Data, theta: Theta | None = None) -> Array:
        return np.log(self.saved["medians"]) if theta is None else super().prospects(data, theta)


def with_saved_results(model: FittedModel, saved: Mapping[str, Any] | None) -> FittedModel:
    if saved is None:
        return model
    fit = model.maximum("A migration")
    onset = Onset.of(Likelihood.plain(fit.family, fit.sample), fit.beta)
    kept = Kept(onset=onset, has_intervals=fit.sample.has_intervals)
    return model.as_a(
        _FirstRegression, mle=fit.without_rows(), kept=kept, is_penalised=saved["is_penalised"], saved=saved
    )


def _from_lifelines_regression(state: dict[str, Any]) -> dict[str, Any]:
    censoring = state["_censoring_type"].value
    kept = (*time_columns(censoring), "event_col", "entry_col", "weights_col")
    *time_cols, event_col, entry_col, weights_col = (state[name] for name in kept)
    names = ("event_observed", "entry", "weights", *time_names(censoring))
    observed, entry, weights, *times = (state[name].to_numpy(float) for name in names)
    data = {"censoring": censoring, "times": tuple(times), "observed": observed > 0, "entry": entry, "weights": weights}

    params = state["params_"]
    centre = state["_central_values"]
    mappings = state["regressors"].mappings
    encoders = {name: _first_encoder(mappings[name], params[name].index.tolist(), centre) for name in mappings}
    sizes = [params[name].size for name in ("phi_", "lambda_")]
    order = np.roll(np.arange(params.size), sizes[0])  # beta has phi's coefficients first
    model = {
        "roles": (censoring, tuple(time_cols), event_col, entry_col, weights_col),
        "data": data | {"index": state["weights"].index},
        "covariates": {"encoders": encoders, "values": None, "weights": weights, "spare": centre.columns.tolist()},
        "layout": [_plain_columns(size) for size in sizes],
        "beta": params.to_numpy()[None, order],
        "value": state["log_likelihood_"],
        "covariance": state["variance_matrix_"].to_numpy()[np.ix_(order, order)],
        "robust_covariance": None,
        "penalty": None,
    }
    saved = {
        "errors": state["standard_errors_"].to_numpy(),
        "medians": state["_predicted_median"].to_numpy(),
        "is_penalised": bool(np.any(state["penalizer"])),
        "centre": centre,
    }
    kept += ("robust", "timeline", "log_likelihood_", "_censoring_type", "_time_fit_was_called")
    results = {name: state[name] for name in kept}
    results |= {"_model": model, "_fitted_parameters_": params.to_numpy(), "correction_": None, "_saved": saved}
    settings = {name: value for name, value in state.items() if name not in state["_result_names"]}
    return {**settings, **results, "_result_names": tuple(results)}


def _plain_columns(size: int) -> dict[str, Any]:
    """Return a predictor whose coefficients are its columns' own."""
    zeros = np.zeros(size)
    same = np.eye(size)
    return {"columns": same[:0], "centre": zeros, "basis": same, "to_columns": same, "ones": zeros, "offset": 0.0}


def _first_encoder(mapping: Any, terms: list[Hashable], centre: pd.DataFrame) -> dict[str, Any]:
    """Read lifelines' list of columns, or formulaic's record."""
    if isinstance(mapping, list):
        columns = [(name,) for name in mapping if name != INTERCEPT or name in centre]
        return {"variables": columns, "terms": terms, "formula": None, "transform_state": {}, "spec": None}
    levels = formulas.levels_of(mapping)
    variables = []
    for name, is_coded in formulas.columns_in(mapping.formula, centre.columns).items():
        coded = (known for expr, known in levels.items() if expr.startswith((f"C({name})", f"C({name},")))
        known = levels.get(str(name)) or next(coded, None)
        kind = centre[name].dtype.kind
        if kind == "b":
            variables.append(Variable(name, "bool"))
        elif kind in "iuf":
            variables.append(Variable(name, "int" if is_coded else "float"))
        else:
            variables.append(Variable(name, "category", tuple(known)) if known else Variable(name, "text"))
    formula = {"formula": str(mapping.formula), "transform_state": mapping.transform_state, "spec": mapping}
    return {"variables": variables, "terms": terms} | formula


# JSON.


def upgraded_export(content: dict[str, Any]) -> dict[str, Any]:
    """Up to format 2, competing causes were one model that held the others, each of which was a single fit."""
    version = content["format"]
    if version > 2:
        return content
    first = content["models"][0]
    if "causes" not in first:
        return content | {"models": [_upgraded_model(packed, version) for packed in content["models"]]}
    alone = {"names": [], "weights": np.ones(1)}
    causes = [(name, alone | {"models": [_upgraded_model(packed, version)]}) for name, packed in first["causes"]]
    return {"onset": (), **first, "causes": causes}


def _upgraded_model(packed: dict[str, Any], version: int) -> dict[str, Any]:
    """Format 1 knew nothing of its rows but the last time, where drift then starts. So it may have had intervals."""
    packed = packed | {"is_net": False, "posterior": None}
    if version > 1:
        return packed
    return packed | {
        "biases": [],
        "expansion": None,
        "n_independent": 0,
        "first_entry": 0,
        "fingerprint": None,
        "has_sampling_weights": False,
        "has_intervals": packed["censoring"] != "right" or packed["rounding"],
        "onset": (packed["last_time"], True, 0),
    }


# Simulation checkpoints.


@quiet
def upgraded_cells(cells: dict[int, Any], truth: dict[str, float], has_same_cmle: bool) -> dict[int, Any]:
    """Give the sizes that format 1 saved their bias and mse, and warn if their CMLE is not today's."""
    earlier = {n: rows for n, rows in cells.items() if rows and "bias" not in rows[0]}
    rows = list(chain(*earlier.values()))
    for row in rows:
        unit = truth[row["parameter"]]
        names = ("mre", "mre_se", "relative_mse", "relative_mse_se")
        ratio, ratio_se, square, square_se = np.array([row[name] for name in names], float)
        row |= as_json({"bias": (ratio - 1) * unit, "bias_se": ratio_se * abs(unit)})
        row |= as_json({"mse": square * unit**2, "mse_se": square_se * unit**2})
    if not has_same_cmle and any(row["estimator"].startswith("cmle") for row in rows):
        warn(
            f"The checkpoint's rows for the sizes {list(earlier)} were saved by an earlier release, whose CMLE was not "
            "the published one. They are shown as they were saved. To measure today's CMLE, use another folder."
        )
    return cells
