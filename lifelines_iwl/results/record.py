"""One record of a fitted model, with or without covariates. The layers above read it, and not the fitters."""

import zlib
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import astuple, dataclass, field, fields, replace
from functools import cached_property, lru_cache, partial
from typing import Any, NamedTuple, cast

import numpy as np
import pandas as pd

from ..core.data.sample import Sample
from ..core.estimation.cumulants import Expansion
from ..core.estimation.design import Design
from ..core.estimation.estimate import Estimate
from ..core.estimation.fit import Fit
from ..core.estimation.onset import Onset
from ..core.estimation.parametrisation import Parametrisation
from ..core.estimation.population import Posterior
from ..core.families.base import Family
from ..core.families.definition import Theta
from ..core.families.parameters import Parameter
from ..core.inference.answer_bias import Bias
from ..core.inference.quantities.cohort import Subjects
from ..core.inference.quantities.incidence import CauseUnits
from ..core.numerics.arrays import Array, quiet
from ..inputs.columns import Table
from ..inputs.covariates.encoding import Encoded
from ..inputs.data import Data, Recording
from .new_rows import RegressionForm

WITHOUT_ROWS = (
    "A model from JSON, a pooled group, or a regression that the first release saved, does not hold them. It can "
    "predict, draw, give limits by default or by method='delta', and forecast a fleet whose ages you state. Refit it "
    "to its data for anything else."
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
            values = getattr(self, name)
            if values is not None:
                frozen = np.array(values, dtype=float)
                frozen.flags.writeable = False
                object.__setattr__(self, name, frozen)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), astuple(self)


def title_of(record: Correction) -> str:
    if record.replicates is None:
        return TITLES[record.method]
    return f"{TITLES[record.method]} ({len(record.replicates)} resamples, {record.n_failed} left out)"


class Kept(NamedTuple):
    """What a model that was saved without its rows still knows of them."""

    expansion: Expansion | None = None
    n_independent: float = 0.0
    first_entry: float = 0.0
    fingerprint: int | None = None
    onset: Onset | None = None
    has_sampling_weights: bool = False
    has_intervals: bool = False


@dataclass(frozen=True, eq=False)
class FittedModel:
    """All that is known of one fit. Without a ``regression`` to read rows, it has one row and no covariates.

    ``name`` is the family's, and ``parameters`` are those of it that can be asked for. ``values`` are the reported
    parameters or coefficients. If they are corrected ones, ``biases`` corrects the answers too.

    ``mle`` is a `Fit`, unless the model was saved without its rows. What it then knows of them is ``kept``.

    A model that was combined has the records of its ``causes``, and may count the failures by one ``cause`` alone.
    """

    name: str
    parameters: Sequence[Parameter]
    mle: Estimate
    parametrisation: Parametrisation
    values: Array
    recording: Recording = Recording()
    data: Data | None = None
    alpha: float = 0.05
    timeline: Array = field(default_factory=lambda: np.zeros(0))
    correction: Correction | None = None
    biases: Sequence[Bias] = ()
    regression: RegressionForm | None = None
    unit_ids: Array | None = None
    robust_covariance: Array | None = None
    is_robust: bool = False
    is_penalised: bool = False
    causes: Mapping[Hashable, "FittedModel"] = field(default_factory=dict)
    cause: Hashable = None
    kept: Kept = Kept()

    def as_a(self, kind: type["FittedModel"], **changes: Any) -> "FittedModel":
        """Do what ``replace`` does, but return a subclass."""
        values: dict[str, Any] = {each.name: getattr(self, each.name) for each in fields(self)}
        return kind(**values | changes)

    @property
    def family(self) -> Family:
        return self.mle.family

    @property
    def as_regression(self) -> RegressionForm:
        """The ``regression``, for code that only regressions reach."""
        return cast(RegressionForm, self.regression)

    @property
    def fitted_causes(self) -> list["FittedModel"]:
        """Those of its causes that are not known; or if it has no causes, itself."""
        return [cause for cause in self.causes.values() if not cause.family.is_known] or [self]

    @property
    def has_known_cause(self) -> bool:
        return any(cause.family.is_known for cause in self.causes.values())

    # The parameters or coefficients.

    @property
    def names(self) -> pd.Index:
        if self.regression:
            return self.regression.covariates.index
        return index_of(*(parameter.attribute for parameter in self.parameters))

    @property
    def fixed(self) -> dict[str, float]:
        """The parameters that a user held in a plain fit, with their values."""
        pairs = zip(self.parameters, self.values.tolist(), strict=False)
        return {parameter.attribute: value for parameter, value in pairs if parameter.axis in self.mle.design.held}

    @property
    def log_likelihood(self) -> float:
        return float(self.maximum("The log-likelihood").value[0])

    @cached_property
    def is_estimated(self) -> Array:
        """Flags those that are not fixed, and that neither a penalty nor a cured share of 0 holds."""
        fit = self.mle
        is_estimated = self.parametrisation.is_free.copy()
        if isinstance(fit, Fit) and fit.penalty:
            is_not_zero = fit.penalty.signs(fit.beta[0]) != 0
            is_estimated[is_estimated] = (fit.penalty.lasso == 0) | is_not_zero
        if fit.edge and fit.is_at_edge:
            is_estimated &= ~fit.edge.moved_by(self.parametrisation)
        return is_estimated

    def _covariance_of_values(self, covariance: Array) -> Array:
        slopes = self.parametrisation.slopes(self.values) * self.is_estimated
        jacobian = self.parametrisation.matrix * slopes[:, None]
        return jacobian @ covariance @ jacobian.T

    @cached_property
    def variance_matrix(self) -> Array:
        """The inverse of the observed information, whether or not the fit is robust."""
        return self._covariance_of_values(self.mle.covariance[0])

    @cached_property
    def standard_errors(self) -> Array:
        """They are robust if the fit is, and NaN for what was not estimated."""
        covariance = self.variance_matrix
        if self.robust_covariance is not None:
            covariance = self._covariance_of_values(self.robust_covariance)
        return np.where(self.is_estimated, np.sqrt(covariance.diagonal()), np.nan)

    def for_coefficients(self) -> "FittedModel":
        """Return the record from which to test the coefficients one at a time."""
        return self

    # What is known of the rows.

    def centre(self) -> pd.DataFrame:
        """Return one row of a regression's covariates, each at its median or commonest level."""
        return self.as_regression.covariates.centre()

    @property
    def has_rows(self) -> bool:
        return isinstance(self.mle, Fit)

    @property
    def _sample(self) -> Sample | None:
        """Its rows, which a pooled group has too, though it is not their maximum."""
        return self.mle.sample if isinstance(self.mle, Fit | Posterior) else None

    def own_rows(self, purpose: str) -> Sample:
        """Return the fitted rows, even of a pooled group. A model that does not hold them refuses ``purpose``."""
        is_pooled = isinstance(self.mle, Posterior)
        return self._sample if is_pooled and self._sample else self.maximum(purpose).sample

    @property
    def row_labels(self) -> pd.Index | None:
        return None if self.data is None else self.data.index

    @property
    def n_independent(self) -> float:
        """The number of clusters, or else of units, on which a robust covariance rests."""
        if not isinstance(self.mle, Fit):
            return self.kept.n_independent
        if self.mle.clusters:
            return float(self.mle.clusters.copies.sum())
        return float(self.mle.sample.total_weight[0])

    @property
    def first_entry(self) -> float:
        """The earliest age at which any unit was watched."""
        return self._sample.first_entries.item() if self._sample else self.kept.first_entry

    @property
    def has_sampling_weights(self) -> bool:
        return self.mle.is_sampled if isinstance(self.mle, Fit) else self.kept.has_sampling_weights

    @property
    def has_intervals(self) -> bool:
        """Whether some failure is known only within an interval."""
        return self._sample.has_intervals if self._sample else self.kept.has_intervals

    @property
    def is_net(self) -> bool:
        """Whether its survival is that without a background hazard."""
        return self.recording.is_net

    def check_observable(self, purpose: str) -> None:
        """Refuse ``purpose``, which sets the model beside observed failures, unless it is a model of those."""
        if self.is_net:
            raise ValueError(
                f"{purpose} is about observed failures, but this model's survival is net of a background hazard. "
                "For failure by any cause, add that hazard back: combine_causes({'excess': fit, 'other': "
                "KnownHazard(starts, rates)}). Net survival itself comes from estimate, and is drawn by estimate_plot."
            )

    @property
    def onset(self) -> Onset:
        """Where drift starts."""
        return self.kept.onset or cast(Fit, self.mle).onset

    @property
    def fingerprint(self) -> int:
        """A number that tells this fit from any of other rows, another family or other terms."""
        if self.kept.fingerprint is not None:
            return self.kept.fingerprint
        of_rows = self.mle.fingerprint if isinstance(self.mle, Fit) else self.values.tolist()
        held = [f"{value:.6g}" for value in self.mle.design.held.values()]
        names = [str(name) for name in self.names]
        net = " net" * self.is_net
        return zlib.crc32(f"{self.name} {names} {held} {of_rows}{net}".encode())

    # The fit, in the form that each use needs.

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

    @property
    def _reported_beta(self) -> Array:
        if self.mle.is_at_edge:
            return self.mle.beta
        return self.parametrisation.beta_at(self.values, self.mle.beta)

    @cached_property
    def reported(self) -> Estimate:
        """The fit at the reported values, with the reported covariance."""
        covariance = self.mle.covariance if self.robust_covariance is None else self.robust_covariance[None]
        return replace(self.mle, beta=self._reported_beta, covariance=covariance)

    def with_covariance(self) -> Estimate:
        """Return the reported fit, or refuse if it is robust and does not hold its robust covariance."""
        if self.is_robust and self.robust_covariance is None:
            self.maximum("The robust covariance")
        return self.reported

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
        if self.robust_covariance is None:
            return self.mle
        return self.mle.with_design_effect(self.robust_covariance)

    def row_theta(self, purpose: str) -> Array:
        """Return every fitted row's coordinates at the reported values: (k, 1, rows)."""
        return replace(self.maximum(purpose), beta=self.reported.beta).row_theta()

    @property
    def typical_theta(self) -> Array:
        return self.mle.design.mean_theta(self.reported.beta)[0]

    @quiet
    def prospects(self, data: Data, theta: Theta | None = None) -> Array:
        """Order rows by their medians; or if some are infinite, by their survival to the median follow-up.

        Without their ``theta``, they are the fitted rows.
        """
        theta = self.row_theta("The concordance") if theta is None else theta
        medians = self.family.y_at(theta, np.log(0.5))[0]
        if self.family.plateaus and np.isinf(medians).any():
            return self.family.jet("log_sf", theta, data.median_time)[0, 0]
        return medians

    # The units that questions are about.

    def subjects_of(self, design: Design, ages: Array, shares: Array | None = None) -> Subjects:
        if self.cause is None:
            return Subjects(self.family, design, ages, shares)
        place = list(self.causes).index(self.cause)
        return Subjects(self.family, design, ages, shares, partial(CauseUnits, cause=place))

    def design_of(self, frame: pd.DataFrame, ancillary: Table | None = None, known: Encoded | None = None) -> Design:
        """Return the design of a regression's new rows. ``known`` keeps their matrices for other models."""
        design = self.as_regression.design_of(frame, ancillary, known)
        (is_valid,) = Subjects(self.family, design, np.zeros(len(frame))).is_valid(self.reported.beta)
        if not is_valid.all():
            row = is_valid.argmin()
            raise ValueError(
                f"{self.name} gives no distribution for row {row} (index {frame.index[row]}): with its covariates the "
                "cumulative hazard falls somewhere. Such a row lies outside the fitted ones. Leave it out, or refit "
                "without covariates on the spline's slopes."
            )
        return design

    def shares_in(self, frame: pd.DataFrame) -> Array:
        """Return each new row's share of their average."""
        return self.as_regression.shares(frame)

    def outcomes_in(self, frame: pd.DataFrame) -> Data:
        """Read the times and events of a regression's new rows."""
        return self.as_regression.roles.read_new(frame)


def index_of(*names: str) -> pd.Index:
    """Return a new index of these names. pandas takes longer to make one afresh than we take over the figures."""
    return _cached_index(names).copy(deep=True)


@lru_cache
def _cached_index(names: tuple[str, ...]) -> pd.Index:
    return pd.Index(names)
