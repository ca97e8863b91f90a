"""Answers for many fits of one law at once. They take the path of a single fit's, with a problem for each fit."""

from collections import defaultdict
from collections.abc import Hashable, Sequence
from contextlib import suppress
from typing import NamedTuple, cast

import numpy as np
import pandas as pd

from .._parallel import Work
from ..core.data.sample import Sample
from ..core.estimation.fit import Fit
from ..core.estimation.onset import thinning_times
from ..core.estimation.population import Posterior
from ..core.inference.limits.doubts import Doubt
from ..core.inference.quantities.measures import CURVES
from ..core.numerics.arrays import ONLY, Array
from ..inputs.arguments import DriftOption, read_drift
from ..inputs.warn import collected_warnings
from . import estimates
from .limits import cautions
from .limits.methods import Traits
from .limits.request import Request
from .models import Models
from .questions import Asked, Question, counts_the_unseen, read_question
from .record import FittedModel


class Options(NamedTuple):
    """A `Request`, but for its models."""

    drift: DriftOption
    method: str
    bound: str
    alpha: float | None
    work: Work


class Part(NamedTuple):
    """Some fits' answers, one fit after another, and each warning with the fits that it is for.

    An empty table is a refusal.
    """

    members: Array
    table: pd.DataFrame
    remarks: Sequence[tuple[str, Array]] = ()


class _BatchModel(FittedModel):
    """The problems of its ``mle`` are fits that share the other fields."""

    @property
    def _reported_beta(self) -> Array:
        return self.mle.beta

    @property
    def typical_theta(self) -> Array:
        return self.mle.design.mean_theta(self.mle.beta).T


def can_batch(example: FittedModel, asked: Asked, method: str) -> bool:
    """Say whether every fit has the same questions, and limits whose search takes a batch."""
    is_on_timeline = asked.at is None and asked.quantity in CURVES
    return not (is_on_timeline or example.family.plateaus or method == "bootstrap")


def batch_answers(
    example: FittedModel, fit: Fit | Posterior, members: Array, asked: Asked, options: Options
) -> list[Part]:
    """Answer for a batch, whose problems are these ``members``. Any that a single fit would refuse are left out."""
    kinds: dict[Hashable, list[int]] = defaultdict(list)
    thins = np.isfinite(thinning_times(cast(Sample, fit.sample))) & (not read_drift(options.drift).is_forced)
    traits = Traits.of_each(fit) if isinstance(fit, Fit) and options.method != "delta" else [None] * members.size
    for number, kind in enumerate(zip(traits, thins, strict=True)):
        kinds[kind].append(number)
    parts = []
    for alike in map(np.array, kinds.values()):
        with suppress(ValueError):
            parts.append(_of_alike(example, fit.select(alike), members[alike], asked, options))
    return parts


def _of_alike(example: FittedModel, fit: Fit | Posterior, members: Array, asked: Asked, options: Options) -> Part:
    def own_question(problems: Array) -> tuple[Question, list[str]]:
        with collected_warnings() as messages:
            return read_question(_models(example, fit.select(problems[:1])), asked), messages

    models = _models(example, fit)
    request = Request(models, *options)
    single, _ = own_question(ONLY)
    question = _repeated(single, models, members.size)
    with collected_warnings() as messages:
        answers = estimates.answers_to(request, question)
    remarks = [(message, members) for message in messages]

    first_entries = cast(Sample, fit.sample).first_entries.repeat(single.ages.size)
    is_unseen = counts_the_unseen(question, models, first_entries).reshape(members.size, -1)
    unseen = np.flatnonzero(is_unseen.any(axis=1))
    if unseen.size:
        remarks += [(message, members[unseen]) for message in own_question(unseen)[1]]
    doubts = answers.doubts.reshape(members.size, -1, 2)
    for kind in Doubt:
        flags = kind.among(doubts)
        with collected_warnings() as messages:
            cautions.report(kind.where(flags.max(axis=0)), single.index, single.measure.name, models)
        remarks += [(message, members[flags.any(axis=(1, 2))]) for message in messages]
    return Part(members, estimates.table_of_answers(request, question, answers), remarks)


def _models(example: FittedModel, fit: Fit | Posterior) -> Models:
    return Models([example.as_a(_BatchModel, mle=fit)])


def _repeated(question: Question, models: Models, count: int) -> Question:
    """Ask a single fit's question of each problem in turn."""
    index = question.index.take(np.tile(np.arange(question.index.size), count))
    at = np.tile(question.at, count) if question.paired else question.at
    return question._replace(at=at, index=index, subjects=models.units_of(np.tile(question.ages, count)))
