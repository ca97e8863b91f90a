"""A fitted model without its rows as strict JSON, and back. The keys written out here are the file format."""

import hashlib
import json
from functools import partial
from itertools import combinations_with_replacement
from typing import Any

import numpy as np

from ..core.data.sample import Rounding
from ..core.estimation.cumulants import Tensors
from ..core.estimation.design import Design, Predictor
from ..core.estimation.estimate import Estimate
from ..core.estimation.fit import MAX_TENSOR_SIZE, Fit
from ..core.estimation.onset import Onset
from ..core.estimation.parametrisation import Parametrisation
from ..core.families.base import Family
from ..core.families.cured import cured
from ..core.families.laws import gamma, location_scale
from ..core.families.laws.generalised_gamma import GENERALISED_GAMMA
from ..core.families.laws.gompertz import GOMPERTZ
from ..core.families.laws.lindley import LINDLEY
from ..core.families.laws.spline import Spline
from ..core.inference.answer_bias import Bias, Replicates
from ..core.inference.bias import CoxSnell
from ..core.numerics.arrays import Array
from ..inputs.covariates import formulas, syntax
from ..inputs.covariates.encoding import Covariates, Encoder
from ..inputs.covariates.factors import Rules
from ..inputs.covariates.forms import check_plain
from ..inputs.covariates.variables import EXACT_IN_FLOATS, Variable
from ..results.fitting import RegressionForm, Roles
from ..results.record import Correction, FittedModel, Kept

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
_AS_THEY_ARE = ("name", "alpha", "values", "robust_covariance", "is_robust", "is_penalised")
_PREDICTOR = ("centre", "basis", "to_columns", "ones", "offset")
_TIMELINE = np.linspace(0.01, 1, 100)  # of the last time; a fit's own can be its rows' times
_LONGEST_FORMULA = 50_000
FORMAT = 2  # `opened` and the loader must keep reading every earlier one
MAX_LENGTH = 100_000_000
MAX_DEPTH = 100
# What JSON has no form of.
_TAGS: dict[str, Any] = {
    "$array": partial(np.array, dtype=float),
    "$tuple": tuple,
    "$pairs": dict,
    "$float": float,
    "$int": int,
}


def sealed(content: dict[str, Any]) -> str:
    text = json.dumps({"format": FORMAT} | _plain(content), allow_nan=False)
    text = json.dumps(json.loads(text) | {"checksum": _checksum(text)}, separators=(",", ":"))
    if len(text) > MAX_LENGTH:
        raise ValueError(
            f"This model's JSON passes the limit of {MAX_LENGTH:,} characters, so it could not be loaded. Pickle it; "
            "or if it was corrected by a bootstrap, whose replicates are kept, use fewer resamples."
        )
    return text


def opened(text: str) -> dict[str, Any]:
    """Return what was sealed. Damage of any kind is a ValueError."""
    if len(text) > MAX_LENGTH:
        raise ValueError(f"it is longer than the limit of {MAX_LENGTH:,} characters")
    if _depth(text) > MAX_DEPTH:
        raise ValueError(f"it is nested deeper than the limit of {MAX_DEPTH} levels")
    content = json.loads(text)
    if content["format"] > FORMAT:
        raise ValueError(f"it has format {content['format']}, of a later release. Upgrade lifelines-iwl to open it")
    if content.pop("checksum") != _checksum(text := json.dumps(content, allow_nan=False)):
        raise ValueError("it has been edited, for it does not match its checksum")
    return json.loads(text, object_hook=_untagged)


def _depth(text: str) -> int:
    """Return how deeply brackets nest outside strings. Python's own parser would overflow its stack to find out."""
    letters = np.frombuffer(text.replace("\\\\", "").replace('\\"', "").encode(errors="replace"), np.uint8)
    letters = letters[~np.logical_xor.accumulate(letters == ord('"'))]
    moves = np.zeros(256, np.int8)
    moves[list(b"[{")], moves[list(b"]}")] = 1, -1
    return int(np.cumsum(moves[letters], dtype=np.int32).max(initial=0))


def _checksum(text: str) -> str:
    """A database may reorder the keys, and write 1.0 as 1 or -0.0 as 0. That is no edit."""
    content = json.loads(text, parse_int=float, parse_float=lambda number: float(number) + 0.0)
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()


def _plain(thing: Any) -> Any:
    """Anything else, such as a level that is a date or an interval, is kept as its text, which matches it."""
    if isinstance(thing, np.ndarray | np.generic):
        return {"$array": _numbers(thing.tolist())} if thing.ndim else _plain(thing.item())
    if isinstance(thing, dict):
        is_plain = all(isinstance(key, str) and key not in _TAGS for key in thing)
        return {key: _plain(thing[key]) for key in thing} if is_plain else {"$pairs": _plain(list(thing.items()))}
    if isinstance(thing, list | tuple):
        return list(map(_plain, thing)) if isinstance(thing, list) else {"$tuple": list(map(_plain, thing))}
    # Other programs write 1.0 as 1, and round long integers. A level or a label must come back as it was.
    if isinstance(thing, float) and (thing.is_integer() or not np.isfinite(thing)):
        return {"$float": str(thing)}
    if isinstance(thing, int) and abs(thing) >= EXACT_IN_FLOATS:
        return {"$int": str(thing)}
    return thing if isinstance(thing, str | int | float | None) else str(thing)


def _numbers(values: Any) -> Any:
    """An array's members come back as floats in any case."""
    if isinstance(values, list):
        return list(map(_numbers, values))
    return values if isinstance(values, float) and np.isfinite(values) else _plain(values)


def _untagged(members: dict[str, Any]) -> Any:
    return next((build(members[tag]) for tag, build in _TAGS.items() if tag in members), members)


def pack(model: FittedModel) -> dict[str, Any]:
    if model.causes:
        return {
            "causes": [[name, pack(each)] for name, each in model.causes.items()],
            "sandwich": model.robust_covariance,
            "onset": list(model.onset),
        }
    model.with_covariance()
    fit, (censoring, rounding), record = model.mle.without_rows(), model.recording, model.correction
    base = fit.family.uncured or fit.family
    name = next((name for name, family in _FAMILIES.items() if family is base), None)
    if name is None and not isinstance(base, Spline):
        raise ValueError(f"{model.name} is code of your own, which JSON cannot hold. Pickle it, beside its class.")
    design = fit.design if model.regression is None else model.regression.layout
    return {field: getattr(model, field) for field in _AS_THEY_ARE} | {
        "family": name or "spline",
        "knots": getattr(base, "knots", None),
        "is_cured": base is not fit.family,
        "parameters": [parameter.name for parameter in model.parameters],
        "last_time": fit.last_time[0],
        "censoring": censoring,
        "rounding": rounding and list(rounding),
        "correction": record and [record.method, record.mle, record.bias],
        "biases": [_pack_bias(bias) for bias in model.biases],
        "expansion": _pack_expansion(model),
        "n_independent": model.n_independent if model.is_robust else 0.0,
        "first_entry": model.first_entry,
        "fingerprint": model.fingerprint,
        "has_sampling_weights": model.has_sampling_weights,
        "has_intervals": model.has_intervals,
        "onset": list(model.onset),
        "beta": fit.beta[0],
        "covariance": fit.covariance[0],
        "predictors": [
            {field: getattr(part, field) for field in _PREDICTOR} | {"constant": part.columns.ravel()}
            for part in design.predictors
        ],
        "regression": model.regression and _pack_form(model.regression),
    }


def unpack(packed: dict[str, Any]) -> FittedModel:
    family = Spline(packed["knots"]) if packed["family"] == "spline" else _FAMILIES[packed["family"]]
    family = cured(family) if packed["is_cured"] else family
    parameters = [parameter for parameter in family.parameters if parameter.name in packed["parameters"]]
    design = Design(tuple(_predictor(packed["predictors"][axis]) for axis in range(family.size)))
    k, values = design.size, packed["values"]
    last_time = np.array([packed["last_time"]], float)
    fit = Estimate(family, design, last_time, packed["beta"].reshape(1, k), packed["covariance"].reshape(1, k, k))
    rounding = packed["rounding"] and Rounding(*packed["rounding"])
    if form := packed["regression"]:
        roles = Roles(packed["censoring"], rounding=rounding, **form["columns"])
        encoders = {name: _encoder(each) for name, each in form["encoders"]}
        form = RegressionForm(family, roles, Covariates(encoders, None, np.zeros(0), []), design)
    names = form.covariates.index if form else [f"{parameter.name}_" for parameter in parameters]
    model = FittedModel(
        **{field: packed[field] for field in _AS_THEY_ARE},
        timeline=last_time * _TIMELINE,
        row_labels=None,
        parameters=parameters,
        mle=fit,
        parametrisation=form.parametrisation if form else Parametrisation.named(parameters, design, values),
        names=names,
        correction=packed["correction"] and Correction(*packed["correction"]),
        biases=[_bias(each, k) for each in packed.get("biases", ())],  # format 1 has none
        recording=(packed["censoring"], rounding),
        regression=form,
        kept=_kept(packed, k) if "expansion" in packed else Kept(),
    )
    if values.shape != (len(names),) or not np.isfinite(model.reported.beta @ model.reported.axes).all():
        raise ValueError("its estimates are not those of a fit")
    return model


def _pack_expansion(model: FittedModel) -> dict[str, Any] | None:
    """Return the sums of the closed form, wherever it holds and is better than delta limits."""
    fit, expansion = model.mle, model.kept.expansion
    if isinstance(fit, Fit) and 0 < fit.design.size <= MAX_TENSOR_SIZE:
        is_needed = not (model.is_robust or model.is_penalised or fit.is_at_edge or fit.is_ample)
        expansion = fit.expansion if is_needed else None
    if not isinstance(expansion, Tensors):
        return None
    return {"bias": expansion.bias[0], "third": _as_cubic(expansion.third), "mixed": _as_cubic(expansion.mixed)}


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
    if sums := packed["expansion"]:
        third, mixed = np.zeros((2, *[min(k, MAX_TENSOR_SIZE)] * 3))
        third[_triples(len(third))] = sums["third"]
        mixed[_triples(len(mixed))] = sums["mixed"]
        expansion = Tensors(sums["bias"].reshape(1, len(third)), third, mixed)
    n_independent, first_entry = float(packed["n_independent"]), float(packed["first_entry"])
    flags = bool(packed["has_sampling_weights"]), bool(packed["has_intervals"])
    return Kept(expansion, n_independent, first_entry, int(packed["fingerprint"]), onset_in(packed), *flags)


def onset_in(packed: dict[str, Any]) -> Onset | None:
    """Return where drift starts, which format 1 does not say."""
    if "onset" not in packed:
        return None
    time, thins, least_hazard = packed["onset"]
    return Onset(float(time), bool(thins), float(least_hazard))


def _pack_bias(bias: Bias) -> dict[str, Any]:
    if isinstance(bias, Replicates):
        return {"moves": bias.moves}
    return {"bias": bias.bias[0], "covariance": bias.covariance[0]}


def _bias(packed: dict[str, Any], k: int) -> Bias:
    if "moves" in packed:
        return Replicates(packed["moves"].reshape(len(packed["moves"]), k))
    return CoxSnell(packed["bias"].reshape(1, k), packed["covariance"].reshape(1, k, k))


def _predictor(packed: dict[str, Any]) -> Predictor:
    centre, basis, to_columns, ones, offset = (packed[field] for field in _PREDICTOR)
    shape = (centre.size, ones.size)
    columns = packed["constant"].reshape(int(packed["constant"].size == centre.size), centre.size)
    return Predictor(columns, centre, basis.reshape(shape), to_columns.reshape(shape), ones, float(offset))


def _pack_form(form: RegressionForm) -> dict[str, Any]:
    for _, term, _ in form.covariates.row_bound_terms:
        raise ValueError(f"The term {term} depends on all the rows, so JSON cannot hold it. Make it a column.")
    encoders = form.covariates.encoders
    roles = {role: getattr(form.roles, role) for role in ("times", "event", "entry", "weights", "cluster", "unit")}
    return {"columns": roles, "encoders": [[name, _pack_encoder(encoders[name])] for name in form.covariates.matrices]}


def _pack_encoder(encoder: Encoder) -> dict[str, Any]:
    if encoder.formula is not None and encoder.rules is not Rules.PLAIN:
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
    variables, text = [Variable(*fields) for fields in packed["variables"]], packed["formula"]
    if text is None:
        return Encoder(variables, packed["terms"])
    if len(text) > _LONGEST_FORMULA:
        raise ValueError(f"The formula is longer than {_LONGEST_FORMULA:,} characters, the limit for JSON.")
    formula = syntax.parse(text)
    check_plain(formula, variables)
    return Encoder(variables, packed["terms"], text, packed["transforms"], formulas.spec_of(formula, packed["levels"]))
