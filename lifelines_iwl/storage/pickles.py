"""A fitter's state as plain arrays and text, and back.

The keys written out here are the file format. They stay as they are when a class or field is renamed.
"""

from dataclasses import replace
from itertools import starmap
from typing import Any, cast

import numpy as np
from lifelines.utils import CensoringType

from ..core.data.clusters import Clusters
from ..core.data.rounding import Rounding
from ..core.estimation.design import Design, Predictor
from ..core.estimation.fit import Fit
from ..core.estimation.likelihood import Likelihood
from ..core.estimation.penalty import Penalty
from ..core.families.laws.spline import Spline
from ..inputs.covariates.encoding import Covariates, Encoder
from ..inputs.covariates.variables import Variable
from ..inputs.data import Data, time_names
from ..inputs.frames import Roles
from ..results.fitting import Law, regression_record
from ..results.new_rows import RegressionForm
from ..results.record import FittedModel
from . import migrations
from .labels import to_plain

FORMAT = 5  # `migrations` must bring every earlier one up to it

# The fields of each class that are stored, under their own names.
_FIELDS: dict[type, tuple[str, ...]] = {
    Data: ("censoring", "times", "observed", "entry", "weights", "index", "background"),
    Covariates: ("values", "weights", "spare"),
    Encoder: ("terms", "formula", "transform_state"),
    Predictor: ("columns", "centre", "basis", "to_columns", "ones", "offset"),
    Clusters: ("codes", "copies"),
    Penalty: ("standardise", "ridge", "lasso"),
}
_OF_A_PLAIN_FIT = (
    "_observed",
    "_row_index",
    "_rounding",
    "_background",
    "_held",
    "_mle",
    "_variance",
    "_theta_covariance",
)


def pack(attributes: dict[str, Any]) -> dict[str, Any]:
    """Return what is pickled of a fitter that has these attributes."""
    state = dict(attributes)
    model = state.pop("_model", None)
    if model and model.regression:
        state["_model"] = _pack_regression(model, state["log_likelihood_"])
    elif model:
        state |= _pack_plain(model)
        state["_result_names"] = (*(name for name in state["_result_names"] if name != "_model"), *_OF_A_PLAIN_FIT)
    censoring = state["_censoring_type"]
    return to_plain(state) | {"_censoring_type": censoring and censoring.value, "_format": FORMAT}


def opened(packed: dict[str, Any]) -> dict[str, Any]:
    """Return a pickled fitter's attributes, with any fit still as arrays and text."""
    state = dict(packed)
    version = state.pop("_format")
    if version > FORMAT:
        raise ValueError("This fitter was saved by a later release of lifelines-iwl. Upgrade to open it.")
    censoring = state["_censoring_type"]
    state["_censoring_type"] = censoring and CensoringType(censoring)
    return migrations.upgraded_pickle(state, version)


def with_record(state: dict[str, Any], law: Law) -> dict[str, Any]:
    """Put the record of a fit in place of its arrays and text."""
    if "_model" in state:
        model = replace(_regression(state["_model"], law), is_robust=state["robust"])
        return state | {"_model": migrations.with_saved_results(model, state.get("_saved"))}
    kept = {name: value for name, value in state.items() if name not in _OF_A_PLAIN_FIT}
    names = [name for name in state["_result_names"] if name in kept]
    return kept | {"_model": _plain(state, law), "_result_names": (*names, "_model")}


def _stored(kind: type, thing: Any) -> Any:
    return thing and {name: getattr(thing, name) for name in _FIELDS[kind]}


def _fields(kind: type, stored: dict[str, Any]) -> dict[str, Any]:
    return {name: stored[name] for name in _FIELDS[kind]}


def _pack_plain(model: FittedModel) -> dict[str, Any]:
    """The times, entries and weights are attributes of the fitter already."""
    data = cast(Data, model.data)
    to_theta = model.mle.design.ones
    return {
        "_observed": data.observed,
        "_row_index": data.index,
        "_rounding": data.rounding and tuple(data.rounding),
        "_background": data.background,
        "_held": model.fixed,
        "_mle": model.values,
        "_variance": model.variance_matrix,
        "_theta_covariance": to_theta @ model.mle.covariance[0] @ to_theta.T,
    }


def _plain(state: dict[str, Any], law: Law) -> FittedModel:
    censoring = state["_censoring_type"].value
    times = tuple(state[name] for name in time_names(censoring))
    rounding = state["_rounding"] and Rounding(*state["_rounding"])
    columns = state["_observed"], state["entry"], state["weights"]
    data = Data(censoring, times, *columns, state["_row_index"], rounding, state["_background"])
    law = replace(law, fixed=state["_held"])
    axes = law.design.axis_of
    covariance = state["_theta_covariance"][np.ix_(axes, axes)]
    return law.record(data, state["_mle"], covariance, state["log_likelihood_"])


def _pack_regression(model: FittedModel, log_likelihood: float) -> dict[str, Any]:
    form = model.as_regression
    *roles, rounding = form.roles
    encoders = {}
    for name, encoder in form.covariates.encoders.items():
        owner = form.covariates.owner(name)
        encoders[name] = owner if owner != name else _pack_encoder(encoder, has_rows=model.has_rows)
    covariates = _stored(Covariates, form.covariates) | {"encoders": encoders}
    layout = [_stored(Predictor, predictor) for predictor in form.layout.predictors]
    penalty = getattr(model.mle, "penalty", None)
    clusters = getattr(model.mle, "clusters", None)
    return {
        "roles": tuple(roles),
        "rounding": rounding and tuple(rounding),
        "data": _stored(Data, model.data),
        "covariates": covariates,
        "layout": layout,
        "beta": model.mle.beta,
        "value": log_likelihood,
        "covariance": model.mle.covariance[0],
        "robust_covariance": model.robust_covariance,
        "penalty": _stored(Penalty, penalty),
        "clusters": _stored(Clusters, clusters),
        "units": model.unit_ids,
        "knots": getattr(model.family, "knots", None),
    }


def _pack_encoder(encoder: Encoder, *, has_rows: bool) -> dict[str, Any]:
    """Without rows a formula cannot be learnt again, so formulaic's own record must be kept."""
    variables = [tuple(variable) for variable in encoder.variables]
    spec = None if has_rows else encoder.spec
    return _stored(Encoder, encoder) | {"variables": variables, "spec": spec, "rules": encoder.rules}


def _regression(packed: dict[str, Any], law: Law) -> FittedModel:
    if isinstance(law.family, Spline):
        law = replace(law, family=Spline(packed["knots"], law.family.scale))
    rounding = packed["rounding"] and Rounding(*packed["rounding"])
    roles = Roles(*packed["roles"])._replace(rounding=rounding)
    data = Data(**packed["data"], rounding=rounding)
    covariates = _covariates(packed["covariates"])
    layout = Design(tuple(Predictor(**stored) for stored in packed["layout"]))
    form = RegressionForm(law.family, roles, covariates, layout)

    design = layout if covariates.values is None else form.design(covariates.matrices)
    penalty = packed["penalty"] and Penalty(**packed["penalty"])
    clusters = packed["clusters"] and Clusters(**packed["clusters"])
    likelihood = Likelihood(law.family, data.sample, design)
    covariance = packed["covariance"][None]
    value = np.array([packed["value"]])
    fit = Fit(packed["beta"], covariance, likelihood, value, penalty, clusters)
    model = regression_record(law, form, fit, data, packed["units"])
    return replace(model, robust_covariance=packed["robust_covariance"])


def _covariates(packed: dict[str, Any]) -> Covariates:
    """An encoder that is stored as a name is that parameter's."""
    encoders: dict[str, Encoder] = {}
    for name, stored in packed["encoders"].items():
        if isinstance(stored, str):
            encoders[name] = encoders[stored]
        else:
            kind = migrations.ENCODERS.get(stored["rules"], Encoder)
            variables = list(starmap(Variable, stored["variables"]))
            encoders[name] = kind(variables, spec=stored["spec"], **_fields(Encoder, stored))
    return Covariates(encoders, **_fields(Covariates, packed))
