"""A fitted regression as plain arrays and text, and back; and the migration from format 1.

The keys written out here are the file format. They stay as they are when a class or field is renamed.
"""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from ..core.data.clusters import Clusters
from ..core.data.sample import Rounding
from ..core.estimation.design import Design, Predictor
from ..core.estimation.penalty import Penalty
from ..core.families.base import Family
from ..core.families.laws.spline import Spline
from ..fitters.state import unpack_index
from ..inputs.covariates import formulas
from ..inputs.covariates.encoding import INTERCEPT, Covariates, Encoder
from ..inputs.covariates.factors import Rules
from ..inputs.covariates.variables import Variable
from ..inputs.data import Data, time_names
from ..results.fitting import Regression, Roles

# For each class, the key under which each of its fields is stored. A field that a file lacks takes its default.
_SCHEMA: dict[type, dict[str, str]] = {
    Regression: {name: name for name in ("roles", "data", "covariates", "layout", "beta", "value", "covariance")}
    | {"robust_covariance": "robust_covariance", "penalty": "penalty", "clusters": "clusters", "unit_ids": "units"},
    Data: {name: name for name in ("censoring", "times", "observed", "entry", "weights", "index")},
    Covariates: {name: name for name in ("encoders", "values", "weights", "spare", "saved_centre")},
    Encoder: {name: name for name in ("variables", "terms", "formula", "transform_state", "spec")},
    Predictor: {name: name for name in ("columns", "centre", "basis", "to_columns", "ones", "offset")},
    Clusters: {name: name for name in ("codes", "copies")},
    Penalty: {name: name for name in ("standardise", "ridge", "lasso")},
}


def _stored(thing: Any, **replaced: Any) -> dict[str, Any]:
    return {key: getattr(thing, field) for field, key in _SCHEMA[type(thing)].items()} | replaced


def _built(kind: type, stored: dict[str, Any], **replaced: Any) -> Any:
    return kind(**{field: stored[key] for field, key in _SCHEMA[kind].items() if key in stored} | replaced)


def pack(model: Regression) -> dict[str, Any]:
    covariates, roles, encoders = model.covariates, model.roles, {}
    for name, encoder in covariates.encoders.items():
        variables = [(column.name, column.dtype, column.levels, column.marks) for column in encoder.variables]
        # Without rows a formula cannot be learnt again, so formulaic's own record must be kept.
        spec = None if model.has_rows else encoder.spec
        stored = _stored(encoder, variables=variables, spec=spec, rules=encoder.rules.value)
        encoders[name] = stored if (owner := covariates.owner(name)) == name else owner
    return _stored(
        model,
        roles=(roles.censoring, roles.times, roles.event, roles.entry, roles.weights, roles.cluster, roles.unit),
        rounding=roles.rounding and tuple(roles.rounding),
        data=_stored(model.data),
        covariates=_stored(covariates, encoders=encoders),
        layout=list(map(_stored, model.layout.predictors)),
        penalty=model.penalty and _stored(model.penalty),
        clusters=model.clusters and _stored(model.clusters),
        knots=model.family.knots if isinstance(model.family, Spline) else None,
    )


def unpack(packed: dict[str, Any], family: Family) -> Regression:
    rounding = Rounding(*packed["rounding"]) if packed.get("rounding") else None
    encoders: dict[str, Encoder] = {}
    for name, stored in packed["covariates"]["encoders"].items():
        if isinstance(stored, str):
            encoders[name] = encoders[stored]
        else:
            variables = [Variable(*fields) for fields in stored["variables"]]
            rules = stored.get("rules", Rules.FORMULAIC if stored.get("is_legacy", True) else Rules.NUMPY)
            encoders[name] = _built(Encoder, stored, variables=variables, rules=Rules(rules))
    return _built(
        Regression,
        packed,
        family=family,
        roles=Roles(*packed["roles"])._replace(rounding=rounding),
        data=_built(Data, packed["data"], index=unpack_index(packed["data"]["index"]), rounding=rounding),
        covariates=_built(Covariates, packed["covariates"], encoders=encoders),
        layout=Design(tuple(_built(Predictor, stored) for stored in packed["layout"])),
        penalty=packed["penalty"] and _built(Penalty, packed["penalty"]),
        clusters=packed.get("clusters") and _built(Clusters, packed["clusters"]),
    )


def from_format_1(state: dict[str, Any], family: Family) -> dict[str, Any]:
    """Bring up to date an IWL regression that lifelines built. It held the times, but not the covariates."""
    if "_result_names" not in state:
        return state
    censoring, centre, params = state["_censoring_type"].value, state["_central_values"], state["params_"]
    time_cols = ("lower_bound_col", "upper_bound_col") if censoring == "interval" else ("duration_col",)
    others = (state[f"{name}_col"] for name in ("event", "entry", "weights"))
    roles = Roles(censoring, tuple(state[name] for name in time_cols), *others)
    times = tuple(state[name].to_numpy(float) for name in time_names(censoring))
    observed, entry, weights = (state[name].to_numpy(float) for name in ("event_observed", "entry", "weights"))
    data = Data(censoring, times, observed > 0, entry, weights, state["weights"].index)

    encoders = {
        name: _encoder(mapping, params[name].index.tolist(), centre)
        for name, mapping in state["regressors"].mappings.items()
    }
    sizes = [len(encoders[name].terms) for name in ("phi_", "lambda_")]
    order = np.roll(np.arange(params.size), sizes[0])  # beta has phi's coefficients first
    layout = Design(tuple(Predictor(np.zeros((0, k)), np.zeros(k), np.eye(k), np.eye(k), np.zeros(k)) for k in sizes))
    covariates = Covariates(encoders, None, weights, centre.columns.tolist(), centre)
    beta, covariance = params.to_numpy()[None, order], state["variance_matrix_"].to_numpy()[np.ix_(order, order)]
    model = Regression(family, roles, covariates, layout, data, beta, state["log_likelihood_"], covariance)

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
        coded = (known for expr, known in levels.items() if expr.startswith((f"C({name})", f"C({name},")))
        known = levels.get(str(name)) or next(coded, None)
        if centre[name].dtype.kind in "biuf":
            variables.append(Variable(name, "bool" if centre[name].dtype.kind == "b" else "int" if whole else "float"))
        else:
            variables.append(Variable(name, "category", tuple(known)) if known else Variable(name, "text"))
    return Encoder(variables, terms, str(mapping.formula), mapping.transform_state, mapping, Rules.FORMULAIC)
