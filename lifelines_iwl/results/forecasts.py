"""One route from a fitter and a fleet to its failures to come."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr

from ..core.data.clusters import in_unit_order
from ..core.data.sample import Sample
from ..core.estimation.design import Design
from ..core.inference.forecast import FailedShare, Fleet, merged
from ..core.inference.limits.doubts import Doubt, weighty
from ..core.inference.limits.linearity import turns_back
from ..core.inference.limits.methods import BootstrapMethod, Method
from ..core.numerics.arrays import Array, blocks
from ..core.numerics.counts import BinomialSums
from ..inputs.arguments import check_flag
from ..inputs.columns import read_ages, read_column, read_times
from ..inputs.dependence import warn_of_episodes
from ..inputs.warn import warn
from .joint import JointModel
from .limits import cautions, drift, resamples
from .limits.request import Request
from .record import FittedModel

MAX_HORIZONS = 1000


def survivors(sample: Sample, unit_ids: Array | None = None) -> Array:
    """Return the rows that are still at risk. Of the rows that ``unit_ids`` gives one number, only the last can be."""
    is_live = (sample.is_open & sample.is_counted)[0]
    if unit_ids is None:
        warn_of_episodes(sample, "This forecast counts every censored row as a unit in service")
    else:
        rows, goes_on = in_unit_order(unit_ids, sample.reweighted(np.ones_like(sample.lower)))
        is_live[rows[goes_on]] = False
    if not (rows := np.flatnonzero(is_live)).size:
        raise ValueError("No units are at risk, because no row is right-censored. Give the ages of a fleet as `ages`.")
    return rows


@dataclass(kw_only=True)
class Service:
    """What a user says of a fleet's rows: one value for all, or one for each."""

    ages: Any = None
    weights: Any = None
    until_age: Any = None
    delays: Any = None

    def fleet(self, model: FittedModel, design: Design, size: int | None = None) -> Fleet:
        """Return ``size`` rows, or as many as there are values."""
        weights = 1 if self.weights is None else self.weights
        counts = read_column("weights", weights, "A weight counts the units of one age.")
        size = size or max(map(np.size, vars(self).values())) * bool(np.size(self.ages))
        ages = read_ages("ages", self.ages, size)
        if counts.values.size not in (1, size):
            raise ValueError(f"weights has {counts.values.size} values. Give one, or one for each of the {size} rows.")
        most = resamples.MAX_UNITS["cases"]
        whole = (counts.values >= 0) & (counts.values <= most) & (np.floor(counts.values) == counts.values)
        counts.refuse(~whole, f"must be whole numbers from 0 to {most:g}")
        if not (size and counts.values.any()):
            raise ValueError("No units are at risk. Give at least one age, with a positive weight.")
        delays = read_times("delays", 0 if self.delays is None else self.delays, "Use 0 for a unit in service.", size)
        until_age = np.inf if self.until_age is None else self.until_age
        ends = read_times("until_age", until_age, "Use inf for a unit whose cover never ends.", size)
        return Fleet(model.subjects_of(design, ages), np.broadcast_to(counts.values, size), delays, ends)


def forecast(request: Request, fleets: Sequence[Fleet], horizons: Any, cumulative: bool) -> pd.DataFrame:
    """Mix the models' distributions of the count. Each has its own of the ``fleets``, which are the same units."""
    spans = read_times("horizons", horizons, "A horizon is the time ahead, counted from now.")
    if not 0 < spans.size <= MAX_HORIZONS:
        raise ValueError(f"horizons has {spans.size:,} values. Give from 1 to {MAX_HORIZONS:,}.")
    if not check_flag("cumulative", cumulative) and not (spans[1:] > spans[:-1]).all():
        raise ValueError("With cumulative=False the horizons are the ends of periods, so they must rise. Sort them.")
    periods = np.column_stack([np.zeros(spans.size) if cumulative else np.append(0, spans[:-1]), spans])
    models, work, fleets = request.models, request.work, merged(fleets)
    methods: Sequence[Method]
    if request.method == "bootstrap":  # unlike BCa limits, this needs no more of a fit than that it can be repeated
        fits = [model.maximum("method='bootstrap'") for model in models.records]
        methods = [BootstrapMethod(fit, None, resamples.replicate("cases", fit, "a forecast", work)) for fit in fits]
    elif request.method == "rstar" and any(model.is_robust or model.is_penalised for model in models.records):
        methods = replace(request, method="delta").methods
    elif request.method == "rstar" and not all(model.has_rows for model in models.records):
        warn("This model holds no rows, so its forecast has delta limits, not r*. Leave out method for better ones.")
        methods = replace(request, method="delta").methods
    elif request.method == "rstar" and isinstance(models.records[0], JointModel):
        methods = replace(request, method="profile").methods
    else:
        methods = request.methods

    chunks, z = list(blocks(spans.size, 32)), request.z[np.isfinite(request.z)]  # a chunk's results are held at once
    tasks = (
        (share, method, z)
        for chunk in chunks
        for model, fleet, method in zip(models.records, fleets, methods, strict=True)
        for share in fleet.failed_shares(periods[chunk], model.reported.beta)
    )
    places = (place for chunk in chunks for _ in fleets for place in range(chunk.start, chunk.stop))
    results = work.run(FailedShare.forecast, tasks, spans.size * len(fleets), "horizon", lambda _: 1)
    table, doubts, pending = np.empty((spans.size, 3)), np.zeros((spans.size, 2), int), defaultdict(list)
    used: set[str] = set()
    for place, result in zip(places, results, strict=True):
        pending[place].append(result)
        if len(pending[place]) == len(fleets):
            expected, sums, weights, found, names = zip(*pending.pop(place), strict=True)
            weights = np.concatenate(list(map(np.multiply, models.weights, weights)))
            limits = BinomialSums.joined(sums).mixture_quantiles(weights, ndtr(request.z), fleets[0].counts.sum())
            used.update(*names)
            table[place] = models.weights @ expected, *limits
            doubts[place, np.isfinite(request.z)] = weighty(models.weights, found)
    index = pd.Index(spans, name="horizon")
    if cumulative and used <= {"delta", "student_t"}:
        doubts |= Doubt.NONLINEAR.where(turns_back(table[None, :, 1:], spans, 1)[0])
    if request.drift_size:
        table = np.array([drift.count_with_drift(request, fleets, *pair) for pair in zip(periods, table, strict=True)])
    cautions.report(doubts, index, "failures", models)
    return request.labelled(table, index, "failures" if cumulative else "failures_in_period", used)
