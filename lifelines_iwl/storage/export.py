"""A fitted model without its rows as strict JSON, and back. The keys written out here are the file format."""

from collections.abc import Hashable, Mapping, Sequence
from itertools import combinations_with_replacement
from typing import Any

import numpy as np

from ..core.data.rounding import Rounding
from ..core.estimation.cumulants import Tensors
from ..core.estimation.design import Design, Predictor
from ..core.estimation.estimate import Estimate
from ..core.estimation.fit import MAX_TENSOR_SIZE, Fit
from ..core.estimation.onset import Onset
from ..core.estimation.parametrisation import Parametrisation
from ..core.estimation.population import Posterior
from ..core.families import location_scale
from ..core.families.base import Family
from ..core.families.cured import cured
from ..core.families.laws import gamma
from ..core.families.laws.generalised_gamma import GENERALISED_GAMMA
from ..core.families.laws.gompertz import GOMPERTZ
from ..core.families.laws.lindley import LINDLEY
from ..core.families.laws.spline import Spline
from ..core.families.laws.table import LifeTable
from ..core.inference.answer_bias import Bias, Replicates
from ..core.inference.bias import CoxSnell
from ..core.numerics.arrays import Array
from ..inputs.covariates import formulas, syntax
from ..inputs.covariates.encoding import Covariates, Encoder
from ..inputs.covariates.forms import check_plain
from ..inputs.covariates.variables import Variable
from ..inputs.data import Recording
from ..inputs.frames import Roles
from ..results.models import Models
from ..results.new_rows import RegressionForm
from ..results.record import Correction, FittedModel, Kept
from . import migrations
from .strict_json import opened, sealed

_FAMILIES: dict[str, Family] = {
    "inverse weighted Lindley": LINDLEY,
    "gamma": gamma.GAMMA,
    "inverse gamma": gamma.INVERSE_GAMMA,
    "Weibull": location_scale.WEIBULL,
    "inverse Weibull": location_scale.INVERSE_WEIBULL,
    "lognormal": location_scale.LOG_NORMAL,
    "log-logistic": location_scale.LOG_LOGISTIC,
    "logistic": location_scale.LOGISTIC,
    "generalised gamma": GENERALISED_GAMMA,
    "Gompertz": GOMPERTZ,
}
_NAMES = {id(family): name for name, family in _FAMILIES.items()}
_SPLINE_SCALES = {"spline": "hazard", "odds spline": "odds", "normal spline": "normal"}
_SPLINE_NAMES = {scale: name for name, scale in _SPLINE_SCALES.items()}
_AS_THEY_ARE = ("name", "alpha", "values", "robust_covariance", "is_robust", "is_penalised")
_ROLES = ("times", "event", "entry", "weights", "cluster", "unit", "background")
_PREDICTOR = ("centre", "basis", "to_columns", "ones", "offset")
_TIMELINE = np.linspace(0.01, 1, 100)  # of the last time; a fit's own can be its rows' times
_LONGEST_FORMULA = 50_000


def to_json(models: Models, label: Any) -> str:
    return sealed({"label": label, **_pack_models(models)})


def causes_to_json(causes: Mapping[Hashable, Models], sandwich: Array | None, onset: Onset) -> str:
    packed = [[name, _pack_models(models)] for name, models in causes.items()]
    return sealed({"causes": packed, "sandwich": sandwich, "onset": list(onset)})


def from_text(text: str) -> dict[str, Any]:
    """Return the content of an export, in today's format."""
    return migrations.upgraded_export(opened(text))


def _pack_models(models: Models) -> dict[str, Any]:
    family = models.leader.family
    if isinstance(family, LifeTable):
        return {"starts": family.starts, "rates": family.rates}
    return {"names": list(models.names), "weights": models.weights, "models": [_pack(each) for each in models.records]}


def unpack_models(packed: dict[str, Any]) -> Models:
    records = [_unpack(each) for each in packed["models"]]
    weights = packed["weights"].reshape(len(records))
    if weights.min() <= 0 or not np.isclose(weights.sum(), 1):
        raise ValueError("its weights do not add up to 1")
    return Models(records, weights, list(packed["names"]))


def _pack(model: FittedModel) -> dict[str, Any]:
    model.with_covariance()
    fit = model.mle.without_rows()
    censoring, rounding, is_net = model.recording
    correction = model.correction
    base = fit.family.uncured or fit.family
    name = _SPLINE_NAMES[base.scale] if isinstance(base, Spline) else _NAMES.get(id(base))
    if name is None:
        raise ValueError(f"{model.name} is code of your own, which JSON cannot hold. Pickle it, beside its class.")
    design = model.regression.layout if model.regression else fit.design
    as_they_are = {field: getattr(model, field) for field in _AS_THEY_ARE}
    of_the_law = {
        "family": name,
        "knots": getattr(base, "knots", None),
        "is_cured": base is not fit.family,
        "parameters": [parameter.name for parameter in model.parameters],
    }
    of_the_rows = {
        "last_time": fit.last_time[0],
        "censoring": censoring,
        "rounding": rounding and list(rounding),
        "is_net": is_net,
        "expansion": _pack_expansion(model),
        "n_independent": model.n_independent if model.is_robust else 0.0,
        "first_entry": model.first_entry,
        "fingerprint": model.fingerprint,
        "has_sampling_weights": model.has_sampling_weights,
        "has_intervals": model.has_intervals,
        "onset": list(model.onset),
    }
    of_the_fit = {
        "correction": correction and [correction.method, correction.mle, correction.bias],
        "biases": [_pack_bias(bias) for bias in model.biases],
        "beta": fit.beta[0],
        "covariance": fit.covariance[0],
        "posterior": [model.mle.nodes[0], model.mle.weights[0]] if isinstance(model.mle, Posterior) else None,
        "predictors": [_pack_predictor(predictor) for predictor in design.predictors],
        "regression": model.regression and _pack_form(model.regression),
    }
    return {**as_they_are, **of_the_law, **of_the_rows, **of_the_fit}


def _unpack(packed: dict[str, Any]) -> FittedModel:
    name = packed["family"]
    family = Spline(packed["knots"], _SPLINE_SCALES[name]) if name in _SPLINE_SCALES else _FAMILIES[name]
    if packed["is_cured"]:
        family = cured(family)
    parameters = [parameter for parameter in family.parameters if parameter.name in packed["parameters"]]
    design = Design(tuple(_predictor(packed["predictors"][axis]) for axis in range(family.size)))
    k = design.size
    last_time = np.array([packed["last_time"]], float)
    fit = Estimate(family, design, last_time, packed["beta"].reshape(1, k), packed["covariance"].reshape(1, k, k))
    if packed["posterior"]:
        nodes, weights = packed["posterior"]
        fit = Posterior(**vars(fit), nodes=nodes.reshape(1, weights.size, k), weights=weights[None] / weights.sum())
    rounding = packed["rounding"]
    recording = Recording(packed["censoring"], rounding and Rounding(*rounding), bool(packed["is_net"]))
    form = packed["regression"] and _form(packed["regression"], fit, recording)
    parametrisation = form.parametrisation if form else Parametrisation.named(parameters, design, packed["values"])
    correction = packed["correction"] and Correction(*packed["correction"])
    biases = [_bias(each, k) for each in packed["biases"]]
    model = FittedModel(
        **{field: packed[field] for field in _AS_THEY_ARE},
        timeline=last_time * _TIMELINE,
        parameters=parameters,
        mle=fit,
        parametrisation=parametrisation,
        correction=correction,
        biases=biases,
        recording=recording,
        regression=form,
        kept=_kept(packed, k),
    )
    is_finite = np.isfinite(model.reported.beta @ model.reported.axes).all()
    if model.values.shape != model.names.shape or not is_finite:
        raise ValueError("its estimates are not those of a fit")
    return model


def _form(packed: dict[str, Any], fit: Estimate, recording: Recording) -> RegressionForm:
    roles = Roles(recording.censoring, rounding=recording.rounding, **packed["columns"])
    encoders = {name: _encoder(each) for name, each in packed["encoders"]}
    return RegressionForm(fit.family, roles, Covariates(encoders, None, np.zeros(0), []), fit.design)


def _pack_expansion(model: FittedModel) -> dict[str, Any] | None:
    """Return the sums of the closed form, wherever it holds and is better than delta limits."""
    fit = model.mle
    expansion = model.kept.expansion
    if isinstance(fit, Fit) and 0 < fit.design.size <= MAX_TENSOR_SIZE:
        is_needed = not (model.is_robust or model.is_penalised or fit.is_at_edge or fit.are_ample[0])
        expansion = fit.expansion if is_needed else None
    if not isinstance(expansion, Tensors):
        return None
    return {"bias": expansion.bias[0], "third": _as_cubic(expansion.third[0]), "mixed": _as_cubic(expansion.mixed[0])}


def _triples(k: int) -> tuple[Array, ...]:
    """Return each i <= j <= l below k, in order."""
    return tuple(np.array(list(combinations_with_replacement(range(k), 3))).T)


def _as_cubic(tensor: Array) -> Array:
    """Return the coefficients of the polynomial tensor[d, d, d], which is all that limits need of it."""
    k = len(tensor)
    cubic = np.zeros(tensor.shape)
    np.add.at(cubic, tuple(np.sort(np.indices(tensor.shape), axis=0)), tensor)
    return cubic[_triples(k)]


def _kept(packed: dict[str, Any], k: int) -> Kept:
    expansion = None
    sums = packed["expansion"]
    if sums:
        k = min(k, MAX_TENSOR_SIZE)
        third, mixed = np.zeros((2, k, k, k))
        third[_triples(k)] = sums["third"]
        mixed[_triples(k)] = sums["mixed"]
        expansion = Tensors(sums["bias"].reshape(1, k), third[None], mixed[None])
    fingerprint = packed["fingerprint"]
    return Kept(
        expansion,
        float(packed["n_independent"]),
        float(packed["first_entry"]),
        fingerprint and int(fingerprint),
        onset_of(packed["onset"]),
        bool(packed["has_sampling_weights"]),
        bool(packed["has_intervals"]),
    )


def onset_of(packed: Sequence[Any]) -> Onset:
    time, thins, least_hazard = packed
    return Onset(float(time), bool(thins), float(least_hazard))


def _pack_bias(bias: Bias) -> dict[str, Any]:
    if isinstance(bias, Replicates):
        return {"moves": bias.moves}
    return {"bias": bias.bias[0], "covariance": bias.covariance[0]}


def _bias(packed: dict[str, Any], k: int) -> Bias:
    if "moves" in packed:
        return Replicates(packed["moves"].reshape(len(packed["moves"]), k))
    return CoxSnell(packed["bias"].reshape(1, k), packed["covariance"].reshape(1, k, k))


def _pack_predictor(predictor: Predictor) -> dict[str, Any]:
    return {field: getattr(predictor, field) for field in _PREDICTOR} | {"constant": predictor.columns.ravel()}


def _predictor(packed: dict[str, Any]) -> Predictor:
    centre, basis, to_columns, ones, offset = (packed[field] for field in _PREDICTOR)
    shape = (centre.size, ones.size)
    columns = packed["constant"].reshape(int(packed["constant"].size == centre.size), centre.size)
    return Predictor(columns, centre, basis.reshape(shape), to_columns.reshape(shape), ones, float(offset))


def _pack_form(form: RegressionForm) -> dict[str, Any]:
    for _, term, _ in form.covariates.row_bound_terms:
        raise ValueError(f"The term {term} depends on all the rows, so JSON cannot hold it. Make it a column.")
    encoders = form.covariates.encoders
    roles = {role: getattr(form.roles, role) for role in _ROLES}
    return {"columns": roles, "encoders": [[name, _pack_encoder(encoders[name])] for name in form.covariates.matrices]}


def _pack_encoder(encoder: Encoder) -> dict[str, Any]:
    if encoder.formula is not None and encoder.rules != Encoder.rules:
        raise ValueError("An earlier release fitted this formula, by rules that JSON does not hold. Refit it first.")
    levels = {} if encoder.spec is None else formulas.levels_of(encoder.spec)
    known = [level for each in levels.values() for level in each]
    packed = {
        "formula": encoder.formula,
        "terms": encoder.terms,
        "variables": [list(_without_values(each, known)) for each in encoder.variables],
        "levels": levels,
        "transforms": encoder.transform_state,
    }
    _encoder(packed | {"variables": encoder.variables})  # which refuses what could not be loaded
    return packed


def _without_values(variable: Variable, levels: list[Any]) -> Variable:
    """Drop the values that a variable has seen, unless they are a factor's ``levels``. They could identify its rows."""
    if variable.dtype == "category" and not set(variable.levels or ()) <= set(levels):
        return Variable(variable.name, "text")
    return variable._replace(marks=tuple(mark for mark in variable.marks if mark in levels))


def _encoder(packed: dict[str, Any]) -> Encoder:
    variables = [Variable(*fields) for fields in packed["variables"]]
    text = packed["formula"]
    if text is None:
        return Encoder(variables, packed["terms"])
    if len(text) > _LONGEST_FORMULA:
        raise ValueError(f"The formula is longer than {_LONGEST_FORMULA:,} characters, the limit for JSON.")
    formula = syntax.parse(text)
    check_plain(formula, variables)
    return Encoder(variables, packed["terms"], text, packed["transforms"], formulas.spec_of(formula, packed["levels"]))
