"""The path of a forecast: from a fleet to the failures that it has to come."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import closing
from functools import partial
from typing import Any, NamedTuple, cast

import numpy as np
import pandas as pd
from scipy.special import ndtr

from .._parallel import Tasks
from ..core.data.clusters import in_unit_order
from ..core.data.sample import Sample
from ..core.estimation.design import Design
from ..core.inference.forecast import FailedShare, Fleet, merged
from ..core.inference.limits.doubts import Doubt, weighty
from ..core.inference.limits.linearity import turns_back
from ..core.inference.limits.mixture import LIGHT
from ..core.numerics.arrays import Array, blocks
from ..core.numerics.counts import BinomialSums
from ..inputs.arguments import check_flag
from ..inputs.columns import Table, read_ages, read_column, read_frame, read_times
from ..inputs.data import check_pairing
from ..inputs.dependence import read_units, warn_of_episodes
from .joint import common_weights
from .limits import cautions, drift, resamples
from .limits.methods import LINEAR_METHODS, forecast_method
from .limits.request import Request
from .record import FittedModel
from .tables import Answers

MAX_HORIZONS = 1000
_PERIODS_AT_ONCE = 32  # whose distributions are held in memory


class Service(NamedTuple):
    """What a user says of a fleet: one value for all its rows, or one for each. Only a regression has ``df``."""

    ages: Any = None
    weights: Any = None
    until_age: Any = None
    delays: Any = None
    df: Table | None = None


def forecast(request: Request, service: Service, horizons: Any, cumulative: bool) -> pd.DataFrame:
    """Answer a call of ``forecast``."""
    models = request.models
    if models.leader.is_net or service.ages is None:
        models.leader.check_observable("A forecast")
    check_pairing(**service._asdict())
    frame = None if service.df is None else read_frame(service.df)
    fleets = merged([_fleet(model, frame, service) for model in models.records])
    periods = _read_periods(horizons, cumulative)
    ends = periods[:, 1]

    counts = list(_counts(request, fleets, periods))
    answers = Answers.joined(counts)
    if cumulative and answers.methods <= LINEAR_METHODS:
        answers = answers.doubted(Doubt.NONLINEAR, turns_back(answers.limits[None], ends, 1)[0])
    if request.drift_size:
        drifted = map(partial(drift.count_with_drift, request, fleets), periods, counts)
        answers = Answers.joined(list(drifted))._replace(doubts=answers.doubts)

    index = pd.Index(ends, name="horizon")
    cautions.report(answers.doubts, index, "failures", models)
    return request.table(answers, index, "failures" if cumulative else "failures_in_period")


def _read_periods(horizons: Any, cumulative: bool) -> Array:
    """Return a row for each period, with its start and its end."""
    ends = read_times("horizons", horizons, "A horizon is the time ahead, counted from now.")
    if not 0 < ends.size <= MAX_HORIZONS:
        raise ValueError(f"horizons has {ends.size:,} values. Give from 1 to {MAX_HORIZONS:,}.")
    starts = np.zeros(ends.size)
    if not check_flag("cumulative", cumulative):
        starts[1:] = ends[:-1]
        if (ends <= starts)[1:].any():
            raise ValueError(
                "With cumulative=False the horizons are the ends of periods, so they must rise. Sort them."
            )
    return np.column_stack([starts, ends])


def _counts(request: Request, fleets: Sequence[Fleet], periods: Array) -> Iterator[Answers]:
    """Yield each period's count. Each model has its own of the ``fleets``, which are the same units."""
    models = request.models
    methods = [forecast_method(model, request.method, request.work) for model in models.records]
    z = request.z[request.is_closed]
    are_rough = (models.weights < LIGHT) & (request.method == "auto")
    chunks = list(blocks(len(periods), _PERIODS_AT_ONCE))

    def tasks() -> Tasks:
        for chunk in chunks:
            for model, fleet, method, is_rough in zip(models.records, fleets, methods, are_rough, strict=True):
                for share in fleet.failed_shares(periods[chunk], model.reported, is_rough):
                    yield share, method, z, is_rough

    places = [place for chunk in chunks for _ in fleets for place in range(chunk.start, chunk.stop)]
    results = request.work.run(FailedShare.forecast, tasks(), len(places), "horizon", lambda _: 1)
    of_models = defaultdict(list)
    with closing(results):
        for place, result in zip(places, results, strict=True):
            of_models[place].append(result)
            if len(of_models[place]) == len(fleets):
                yield _mixed(request, of_models.pop(place), fleets[0].counts.sum())


def _mixed(request: Request, of_models: Sequence[Any], n_units: float) -> Answers:
    """Mix the models' distributions of one period's count."""
    model_weights = request.models.weights
    expected, sums, own_weights, found_doubts, names = zip(*of_models, strict=True)
    weights = np.concatenate(list(map(np.multiply, model_weights, own_weights)))
    limits = BinomialSums.joined(sums).mixture_quantiles(weights, ndtr(request.z), n_units)
    lower, upper = np.array(limits, float)[:, None]
    doubts = np.zeros((1, 2), int)
    doubts[:, request.is_closed] = weighty(model_weights, found_doubts)
    return Answers(np.array([model_weights @ expected]), lower, upper, doubts, frozenset().union(*names))


# Fleets.


def _fleet(model: FittedModel, frame: pd.DataFrame | None, service: Service) -> Fleet:
    """Return the units that a user describes. Without ages, they are the rows that are still at risk."""
    if model.regression:
        return _fleet_of_rows(model, frame, service)
    if service.ages is None:
        sample = model.own_rows("A forecast for the fitted units")
        service = _with_defaults(service, sample.select_rows(_survivors(sample)))
    size = max(np.size(values) for values in cast(Any, service)) if np.size(service.ages) else 0
    return _read_fleet(model, model.mle.design, size, service)


def _fleet_of_rows(model: FittedModel, frame: pd.DataFrame | None, service: Service) -> Fleet:
    """Return the rows of a frame, or else of the fit."""
    roles = model.as_regression.roles
    has_ages = service.ages is not None
    if frame is None:
        fit = model.maximum("A forecast for the fitted units")
        design = fit.design
        sample = fit.sample
        size = sample.n_rows
        unit_ids = model.unit_ids
        service = _with_defaults(service, sample)
    else:
        design = model.design_of(frame)
        size = len(frame)
        unit_ids = frame.get(roles.unit)
        if service.weights is None:
            service = service._replace(weights=_weights_in(frame, model))
        if not has_ages:
            if not set(roles.times).issubset(frame.columns):
                columns = list(roles.times)
                raise ValueError(f"df lacks {columns}, so the ages are unknown. Give `ages`; 0 is a new unit.")
            sample = model.outcomes_in(frame).sample
            service = service._replace(ages=sample.lower[0])
            if unit_ids is not None:
                unit_ids = read_units(frame, roles.unit, sample.unweighted())

    if has_ages and unit_ids is not None and not pd.Index(unit_ids).is_unique:
        raise ValueError("Some unit has several rows, and would count twice. Leave out ages, or give one row each.")
    fleet = _read_fleet(model, design, size, service)
    if has_ages:
        return fleet
    return fleet.select(_survivors(sample.reweighted(fleet.counts[None]), unit_ids))


def _with_defaults(service: Service, rows: Sample) -> Service:
    """Take the ages and weights that were not given from some fitted rows."""
    ages = rows.lower[0] if service.ages is None else service.ages
    weights = rows.weights[0] if service.weights is None else service.weights
    return service._replace(ages=ages, weights=weights)


def _weights_in(frame: pd.DataFrame, model: FittedModel) -> pd.Series | None:
    """Return the frame's weights, if it has the column. Competing causes must agree on it."""
    columns = (frame.get(each.as_regression.roles.weights) for each in model.fitted_causes)
    return common_weights(columns, "Give the units' counts as `weights`.")


def _survivors(sample: Sample, unit_ids: Array | None = None) -> Array:
    """Return the rows that are still at risk. Of the rows that ``unit_ids`` gives one number, only the last can be."""
    (is_live,) = sample.is_open & sample.is_counted
    if unit_ids is None:
        warn_of_episodes(sample, "This forecast counts every censored row as a unit in service")
    else:
        rows, goes_on = in_unit_order(unit_ids, sample.unweighted())
        is_live[rows[goes_on]] = False
    if not is_live.any():
        raise ValueError("No units are at risk, because no row is right-censored. Give the ages of a fleet as `ages`.")
    return np.flatnonzero(is_live)


def _read_fleet(model: FittedModel, design: Design, size: int, service: Service) -> Fleet:
    """Check what is said of ``size`` rows."""
    weights = 1 if service.weights is None else service.weights
    column = read_column("weights", weights, "A weight counts the units of one age.")
    counts = column.values
    ages = read_ages("ages", service.ages, size)
    if counts.size not in (1, size):
        raise ValueError(f"weights has {counts.size} values. Give one, or one for each of the {size} rows.")
    most = resamples.MAX_UNITS["cases"]
    column.refuse(counts != np.clip(np.floor(counts), 0, most), f"must be whole numbers from 0 to {most:g}")
    if not (size and counts.any()):
        raise ValueError("No units are at risk. Give at least one age, with a positive weight.")
    delays = 0 if service.delays is None else service.delays
    delays = read_times("delays", delays, "Use 0 for a unit in service.", size)
    until_age = np.inf if service.until_age is None else service.until_age
    until_age = read_times("until_age", until_age, "Use inf for a unit whose cover never ends.", size)
    return Fleet(model.subjects_of(design, ages), np.broadcast_to(counts, size), delays, until_age)
