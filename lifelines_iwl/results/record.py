"""One record of a fitted model, with or without covariates. The layers above read it, and not the fitters."""

import zlib
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import astuple, dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple, cast

import numpy as np
import pandas as pd
from scipy.special import logsumexp

from ..core.data.sample import Rounding
from ..core.estimation.cumulants import Expansion
from ..core.estimation.design import Design
from ..core.estimation.estimate import Estimate
from ..core.estimation.fit import Fit
from ..core.estimation.onset import Onset
from ..core.estimation.parametrisation import Parametrisation
from ..core.families.base import Family
from ..core.families.parameters import Parameter
from ..core.inference.answer_bias import Bias
from ..core.inference.quantities.cohort import Subjects
from ..core.inference.quantities.curves import Curve, ModelMean
from ..core.inference.quantities.drift import Drifted
from ..core.inference.quantities.incidence import CauseUnits, DriftedCause
from ..core.inference.quantities.lifetime import Units
from ..core.numerics.arrays import Array
from ..inputs.arguments import Drift
from ..inputs.columns import Table, read_frame
from ..inputs.covariates.encoding import Covariates, Encoded
from ..inputs.data import Data
from .fitting import Regression, RegressionForm

WITHOUT_ROWS = (
    "A model from JSON, or a regression that the first release saved, does not hold them. It can predict, draw, give "
    "limits by default or by method='delta', and forecast a fleet whose ages you state. Refit it to its data for "
    "anything else."
)
TITLES = {
    "cmle": "CMLE",
    "cmle_ratio": "CMLE as a ratio",
    "cmle_log_scale": "CMLE on the log scale",
    "acmle": "ACMLE",
    "firth": "Firth",
    "bootstrap": "bootstrap of cases",
    "parametric_bootstrap": "parametric bootstrap",
}


@dataclass(frozen=True, eq=False)
class Correction:
    """How a corrected fit was made. Arrays are read-only, and in the order of ``params_``.

    Attributes
    ----------
    method : str
        "cmle", "cmle_ratio", "cmle_log_scale", "acmle", "firth", "bootstrap" or "parametric_bootstrap".
    mle : ndarray
        The maximum likelihood estimate.
    bias : ndarray
        The estimated bias: the MLE minus the corrected estimate.
    replicates : ndarray or None
        For a bootstrap, a line for each resample that had a maximum.
    n_failed : int
        The number of resamples that had none.
    """

    method: str
    mle: Array
    bias: Array
    replicates: Array | None = None
    n_failed: int = 0

    def __post_init__(self) -> None:
        for name in ("mle", "bias", "replicates"):
            if getattr(self, name) is not None:
                frozen = np.array(getattr(self, name), dtype=float)
                frozen.flags.writeable = False
                object.__setattr__(self, name, frozen)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), astuple(self)


def title_of(record: Correction) -> str:
    if record.replicates is None:
        return TITLES[record.method]
    return f"{TITLES[record.method]} ({len(record.replicates)} resamples, {record.n_failed} left out)"


class Kept(NamedTuple):
    """What a model that was saved without its rows still knows of them. An older file may know none of it."""

    expansion: Expansion | None = None
    n_independent: float = 0.0
    first_entry: float = 0.0
    fingerprint: int | None = None
    onset: Onset | None = None
    has_sampling_weights: bool = False
    has_intervals: bool | None = None


@dataclass(frozen=True, eq=False)
class FittedModel:
    """``values`` are the reported parameters or coefficients, which have ``names`` and may be corrected ones.

    ``name`` is the family's, and ``parameters`` are those of it that can be asked for. ``mle`` is a `Fit`, unless the
    model was saved without its rows. A regression that was saved in format 1 has no ``robust_covariance`` either.
    A corrected fit has the ``biases`` of its coefficients, unless it was loaded from JSON of format 1.
    A model that was combined has the records of its ``causes``, and its ``units`` may count one of them alone.
    """

    name: str
    alpha: float
    timeline: Array
    row_labels: pd.Index | None
    parameters: Sequence[Parameter]
    mle: Estimate
    parametrisation: Parametrisation
    names: Sequence[Hashable]
    values: Array
    correction: Correction | None = None
    biases: Sequence[Bias] = ()
    recording: tuple[str, Rounding | None] = ("right", None)  # the censoring type, and any rounding
    regression: RegressionForm | None = None
    robust_covariance: Array | None = None
    is_robust: bool = False
    is_penalised: bool = False
    causes: Mapping[Hashable, "FittedModel"] = field(default_factory=dict)
    units: Callable[..., Units] = Units
    kept: Kept = field(default_factory=Kept)

    @property
    def family(self) -> Family:
        return self.mle.family

    @property
    def covariates(self) -> Covariates | None:
        return None if self.regression is None else self.regression.covariates

    @property
    def as_regression(self) -> Regression:
        """The ``regression``, for code that only regressions reach."""
        return cast(Regression, self.regression)

    @property
    def has_rows(self) -> bool:
        return isinstance(self.mle, Fit)

    @property
    def n_independent(self) -> float:
        """The number of clusters, or else of units, on which a robust covariance rests."""
        if not isinstance(self.mle, Fit):
            return self.kept.n_independent
        return float(self.mle.clusters.copies.sum() if self.mle.clusters else self.mle.sample.total_weight[0])

    @property
    def first_entry(self) -> float:
        """The earliest age at which any unit was watched."""
        if not isinstance(self.mle, Fit):
            return self.kept.first_entry
        return self.mle.sample.first_entry

    @property
    def has_sampling_weights(self) -> bool:
        return self.mle.is_sampled if isinstance(self.mle, Fit) else self.kept.has_sampling_weights

    @property
    def has_intervals(self) -> bool:
        """Whether some failure is known only within an interval. An export that does not say may have one."""
        if isinstance(self.mle, Fit):
            return self.mle.sample.has_intervals
        return self.recording != ("right", None) if self.kept.has_intervals is None else self.kept.has_intervals

    @property
    def onset(self) -> Onset:
        """Where drift starts. An export that does not say starts at its last time."""
        if self.kept.onset is None and isinstance(self.mle, Fit):
            return self.mle.onset
        return self.kept.onset or Onset(float(self.mle.last_time[0]))

    @property
    def fingerprint(self) -> int:
        """A number that tells this fit from any of other rows, another family or other terms."""
        if self.kept.fingerprint is not None:
            return self.kept.fingerprint
        of_rows = self.mle.fingerprint if isinstance(self.mle, Fit) else self.values.tolist()
        held = [f"{value:.6g}" for value in self.mle.design.held.values()]
        return zlib.crc32(f"{self.name} {list(map(str, self.names))} {held} {of_rows}".encode())

    def maximum(self, purpose: str, *, unpenalised: bool = False, model_based: bool = False) -> Fit:
        """Return the maximum with its rows, or refuse ``purpose`` if the fit is not of the kind that it needs."""
        if unpenalised and self.is_penalised:
            raise ValueError(
                f"{purpose} has no meaning for a penalised fit, which is biased by design and is not the likelihood's "
                "maximum. Refit with penalizer=0, or use the default limits or method='delta'."
            )
        if model_based and self.is_robust:
            raise ValueError(
                f"{purpose} trusts the likelihood, which robust=True, clusters and sampling weights say not to. "
                "Refit without them, or use the default limits, or method='delta' or 'bootstrap'."
            )
        if not isinstance(self.mle, Fit):
            raise ValueError(f"{purpose} needs the fitted rows. {WITHOUT_ROWS}")
        return self.mle

    @cached_property
    def reported(self) -> Estimate:
        """The fit at the reported values, with the reported covariance."""
        covariance = self.mle.covariance if self.robust_covariance is None else self.robust_covariance[None]
        beta = self.mle.beta if self.mle.is_at_edge else self.parametrisation.beta_at(self.values, self.mle.beta)
        return replace(self.mle, beta=beta, covariance=covariance)

    def uncorrected(self) -> "FittedModel":
        """Return the record of the maximum likelihood fit, if the `biases` are known that would correct its answers."""
        if self.correction is None or not self.biases:
            return self
        return replace(self, values=self.correction.mle, correction=None, biases=())

    @cached_property
    def effective(self) -> Fit | None:
        """The maximum, with a likelihood that is as sharp as the reported errors say; None without the rows."""
        if not isinstance(self.mle, Fit):
            return None
        return self.mle if self.robust_covariance is None else self.mle.with_design_effect(self.robust_covariance)

    def with_covariance(self) -> Estimate:
        """Return the reported fit, or refuse if the release that saved it did not keep its robust covariance."""
        if self.is_robust and self.robust_covariance is None:
            self.maximum("The robust covariance")
        return self.reported

    def subjects(self, *args: Any, **options: Any) -> tuple[Subjects, pd.Index]:
        """Return a regression's new rows as subjects, and their labels. Every answer about new rows starts here."""
        subjects, labels = self.as_regression.subjects(*args, **options)
        if (is_invalid := ~subjects.is_valid(self.reported.beta)[0]).any():
            row = int(is_invalid.argmax())
            raise ValueError(
                f"{self.name} gives no distribution for row {row} (index {labels[row]}): with its covariates the "
                "cumulative hazard falls somewhere. Such a row lies outside the fitted ones. Leave it out, or refit "
                "without covariates on the spline's slopes."
            )
        return subjects, labels

    def subjects_of(self, design: Design, ages: Array) -> Subjects:
        return Subjects(self.family, design, ages, kind=self.units)

    def outcomes_in(self, frame: pd.DataFrame) -> Data:
        """Read the times and events of a regression's new rows."""
        return self.as_regression.roles.read_new(frame)

    def row_theta(self, purpose: str) -> Array:
        """Return every fitted row's coordinates at the reported values: (k, 1, rows)."""
        return replace(self.maximum(purpose), beta=self.reported.beta).row_theta()

    @property
    def typical_theta(self) -> Array:
        return np.asarray(self.reported.design.mean_theta(self.reported.beta)[0])


class Models(NamedTuple):
    """The models that answer together, heaviest first. A single fit is the average of one, and needs no name.

    They can stand for several *lines* at once, such as random draws. Each line has its own row of ``betas``, which
    replace the reported coefficients of the one model that has weight; or of the ``shifts`` by which the hazard drifts.
    Those have a column for each group of subjects, or one for all. A contrast's other side has ``other_shifts``.
    """

    records: Sequence[FittedModel]
    weights: Array = np.ones(1)
    names: Sequence[str] = ()
    betas: Array | None = None
    shifts: Array | None = None
    other_shifts: Array | None = None

    @property
    def n_lines(self) -> int:
        return next((len(lines) for lines in (self.betas, self.shifts) if lines is not None), 1)

    def member(self, number: int, betas: Array | None = None) -> "Models":
        """Give all the weight to one model."""
        return self._replace(weights=np.eye(self.weights.size)[number], betas=betas)

    def lines(self, which: slice | Array) -> "Models":
        tables = {name: getattr(self, name) for name in ("betas", "shifts", "other_shifts")}
        return self._replace(**{name: table[which] for name, table in tables.items() if table is not None})

    def drifting(self, shifts: Array | None, other_shifts: Array | None = None) -> "Models":
        return self._replace(shifts=shifts, other_shifts=other_shifts)

    @property
    def other_side(self) -> "Models":
        return self if self.other_shifts is None else self.drifting(self.other_shifts)

    @property
    def onset(self) -> Onset:
        """Where drift starts. The models have the same rows, and a mean curve drifts as one."""
        first = self.records[0].onset
        if not first.least_hazard:
            return first
        hazards = np.array([model.onset.least_hazard for model in self.records])
        return first._replace(least_hazard=float(-logsumexp(-hazards, b=self.weights)))

    def drift_size(self, drift: Drift) -> float:
        """Return the size of the drift that these models have, which is 0 for none."""
        return drift.size if drift.size and (drift.is_forced or self.records[0].onset.thins) else 0.0

    @property
    def has_positive_lives(self) -> bool:
        """Whether some model has no negative lives. A logistic's then count as failures at time 0."""
        return not all(model.family.time.is_signed for model in self.records)

    def subjects(
        self, df: Table, ages: Any = None, ancillary: Table | None = None, *, average: bool = False
    ) -> tuple[list[Subjects], pd.Index]:
        """Return new rows as each regression's subjects, and their labels. Models with the same terms share them."""
        frame = read_frame(df)
        known: Encoded = {}
        found = [model.subjects(frame, ages, ancillary, average=average, known=known) for model in self.records]
        return [subjects for subjects, _ in found], frame.index

    def units_of(self, ages: Array) -> list[Subjects]:
        """Return units of these ages as the subjects of each model, which has no covariates."""
        return [model.subjects_of(model.mle.design, ages) for model in self.records]

    def curve(self, subjects: Sequence[Subjects], cases: slice = slice(None)) -> Curve:
        """Return the mean curve of some cases, which run through the groups for one line after another.

        Each model has its own ``subjects``, which are the same units.
        """
        first, shape = subjects[0], (self.n_lines, subjects[0].n_groups)
        lines: Array | slice = slice(None)
        groups: Array | slice = cases
        if self.n_lines > 1 or self.shifts is not None:
            lines, groups = np.divmod(np.arange(*cases.indices(shape[0] * shape[1])), shape[1])
        counted = np.flatnonzero(self.weights).tolist()
        betas = {one: self.records[one].reported.beta if self.betas is None else self.betas[lines] for one in counted}
        rows = [subjects[one].rows_of(beta, groups) for one, beta in betas.items()]
        if self.betas is not None:
            rows = [replace(units, is_rough=True) for units in rows]
        curve: Curve = ModelMean(self.weights[counted], rows) if len(rows) > 1 else rows[0]
        if self.shifts is not None:
            shifts = np.broadcast_to(self.shifts, shape)[lines, groups].repeat(first.group_size)
            drifted = DriftedCause if isinstance(curve, CauseUnits) else Drifted
            curve = drifted.of(curve, self.onset, shifts[:, None])
        return first.grouped(curve)

    def named(self, flags: Sequence[bool] | Array) -> str:
        return ", ".join(name for name, flag in zip(self.names, flags, strict=False) if flag)
