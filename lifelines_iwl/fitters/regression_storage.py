"""A fitted regression as plain arrays and text, and back; and the migration from format 1."""

from collections.abc import Hashable
from dataclasses import fields
from typing import Any

import numpy as np
import pandas as pd

from ..core.estimation.design import Design, Predictor
from ..core.estimation.penalty import Penalty
from ..core.families.base import Family
from ..covariates import formulas
from ..covariates.encoding import INTERCEPT, Covariates, Encoder
from ..covariates.variables import Variable
from ..validation.data import Data, time_names
from .regression_model import Regression, Roles
from .state import unpack_index


def _fields(thing: Any) -> dict[str, Any]:
    return {each.name: getattr(thing, each.name) for each in fields(thing)}


def pack(model: Regression) -> dict[str, Any]:
    covariates, encoders = model.covariates, {}
    for name, each in covariates.encoders.items():
        # Without rows a formula cannot be learnt again, so formulaic's own record must be kept.
        own = {"variables": list(map(tuple, each.variables)), "spec": None if model.has_rows else each.spec}
        encoders[name] = _fields(each) | own if (owner := covariates.owner(name)) == name else owner
    packed = _fields(model) | {
        "roles": tuple(model.roles),
        "data": _fields(model.data) | {"index": model.data.index},
        "covariates": _fields(covariates) | {"encoders": encoders},
        "layout": [_fields(each) for each in model.layout.predictors],
        "penalty": model.penalty and _fields(model.penalty),
    }
    del packed["family"]
    return packed


def unpack(packed: dict[str, Any], family: Family) -> Regression:
    encoders: dict[str, Encoder] = {}
    for name, each in packed["covariates"]["encoders"].items():
        is_twin = isinstance(each, str)
        encoders[name] = (
            encoders[each]
            if is_twin
            else Encoder(**{"is_legacy": True} | each | {"variables": [Variable(*own) for own in each["variables"]]})
        )
    objects: dict[str, Any] = {
        "roles": Roles(*packed["roles"]),
        "data": Data(**packed["data"] | {"index": unpack_index(packed["data"]["index"])}),
        "covariates": Covariates(**packed["covariates"] | {"encoders": encoders}),
        "layout": Design(*(Predictor(**each) for each in packed["layout"])),
        "penalty": packed["penalty"] and Penalty(**packed["penalty"]),
    }
    return Regression(family, **packed | objects)


def from_format_1(state: dict[str, Any], family: Family) -> dict[str, Any]:
    """Bring up to date an IWL regression that lifelines built. It held the times, but not the covariates."""
    if "_result_names" not in state:
        return state
    censoring, centre, params = state["_censoring_type"].value, state["_central_values"], state["params_"]
    time_cols = ("lower_bound_col", "upper_bound_col") if censoring == "interval" else ("duration_col",)
    roles = Roles(
        censoring,
        tuple(state[name] for name in time_cols),
        *(state[f"{name}_col"] for name in ("event", "entry", "weights")),
    )
    times = tuple(state[name].to_numpy(float) for name in time_names(censoring))
    observed, entry, weights = (state[name].to_numpy(float) for name in ("event_observed", "entry", "weights"))
    data = Data(censoring, times, observed > 0, entry, weights, state["weights"].index)

    encoders = {
        name: _encoder(each, params[name].index.tolist(), centre) for name, each in state["regressors"].mappings.items()
    }
    sizes = [len(encoders[name].terms) for name in ("phi_", "lambda_")]
    order = np.roll(np.arange(params.size), sizes[0])  # beta has phi's coefficients first
    layout = Design(*(Predictor(np.zeros((0, k)), np.zeros(k), np.eye(k), np.eye(k), np.zeros(k)) for k in sizes))
    covariates = Covariates(encoders, None, weights, centre.columns.tolist(), centre)
    beta, covariance = params.to_numpy()[None, order], state["variance_matrix_"].to_numpy()[np.ix_(order, order)]
    model = Regression(family, roles, data, covariates, layout, beta, state["log_likelihood_"], covariance, None, None)

    kept = (*time_cols, "event_col", "entry_col", "weights_col", "robust", "timeline", "log_likelihood_")
    results = {name: state[name] for name in (*kept, "_censoring_type", "_time_fit_was_called")} | {
        "_model": model,
        "_fitted_parameters_": params.to_numpy(),
        "correction_": None,
        "_saved": {  # what cannot be worked out again without the rows
            "errors": state["standard_errors_"].to_numpy(),
            "medians": state["_predicted_median"].to_numpy(),
            "is_penalised": bool(np.any(state["penalizer"])),
        },
    }
    settings = {name: value for name, value in state.items() if name not in state["_result_names"]}
    return settings | results | {"_result_names": tuple(results)}


def _encoder(mapping: Any, terms: list[Hashable], centre: pd.DataFrame) -> Encoder:
    if isinstance(mapping, list):
        return Encoder([Variable(name) for name in mapping if name != INTERCEPT or name in centre], terms)
    levels = formulas.levels_of(mapping)
    variables = []
    for name, whole in formulas.columns_in(mapping.formula, centre.columns).items():
        known = levels.get(str(name)) or next(
            (own for expr, own in levels.items() if expr.startswith((f"C({name})", f"C({name},"))), None
        )
        if centre[name].dtype.kind in "biuf":
            variables.append(Variable(name, "bool" if centre[name].dtype.kind == "b" else "int" if whole else "float"))
        else:
            variables.append(Variable(name, "category", tuple(known)) if known else Variable(name, "text"))
    return Encoder(variables, terms, str(mapping.formula), mapping.transform_state, mapping, is_legacy=True)
