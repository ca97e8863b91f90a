"""The true law of a study, and the model that is fitted to its samples."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ..core.data.sample import MAX_TIME
from ..core.estimation.design import Design
from ..core.families.base import Family
from ..core.families.laws.lindley import LINDLEY
from ..core.inference.resampling import samples, study
from ..core.numerics.arrays import Array
from ..fitters import candidates
from ..fitters.base import ExactFitter
from ..fitters.flexible import as_exact
from ..inputs.arguments import check_fixed

_PROBES = np.geomspace(1e-6, 1e6, 25)  # times at which a saved study's law must be the same


class TrueLaw(NamedTuple):
    """``truth`` holds the free parameters by name, and ``theta`` every coordinate."""

    family: Family
    design: Design
    theta: Array
    truth: dict[str, float]
    estimators: list[str]

    @classmethod
    def of(cls, model: Any, parameters: Mapping[str, float]) -> "TrueLaw":
        fitter = as_exact(model)
        if not isinstance(fitter, ExactFitter) or fitter.bias_correction is not None:
            raise TypeError(
                "model must be a univariate fitter of this package, or an ExactUnivariateFitter, without a "
                f"bias_correction, but is {model!r}. Name the corrections in `estimators`."
            )
        law = candidates.law_of(fitter)
        given = dict(parameters)
        fixed = dict(law.fixed)
        names = [parameter.attribute for parameter in law.parameters]
        free = [name for name in names if name not in fixed]
        contradicts = fixed | given != given | fixed
        if not free or contradicts or given.keys() - fixed != set(free):
            raise ValueError(f"parameters must give the true values of the free parameters, {free}, but is {given}.")
        values = fixed | check_fixed(given, law.family, law.parameters)
        beta = law.parametrisation.beta_of(np.array([values[name] for name in names]))
        (theta,) = law.design.mean_theta(beta)
        if not law.family.is_valid(theta):
            raise ValueError(f"With {given} the cumulative hazard falls somewhere. Give those of a distribution.")
        allowed = ("mle", *samples.BOOTSTRAPS, *candidates.corrections_of(fitter))
        estimators = [name for name in study.ESTIMATORS if name in allowed]
        truth = {name.removesuffix("_"): values[name] for name in free}
        return cls(law.family, law.design, theta, truth, estimators)

    @property
    def key(self) -> dict[str, Any]:
        """What names its saved results. A user can edit a class and keep its name, so some of its values are used."""
        if self.family is LINDLEY and not self.design.held:
            return {"phi": self.truth["phi"], "lam": self.truth["lambda"]}
        curves = (self.family.log_survival(self.theta + move, _PROBES) for move in (0, 0.1))
        return {"truth": self.truth, "law": [f"{value:.8g}" for curve in curves for value in curve]}

    def horizon(self, censoring: float, scheme: str) -> float:
        """Return the end of follow-up that censors this share."""
        if censoring <= np.exp(self.family.jet("log_sf", self.theta, np.inf)[0]) > 0:
            raise ValueError(f"With {self.truth}, more than {censoring:g} of units never fail. Raise censoring.")
        if not censoring or scheme == "type2":
            return np.inf
        horizon = study.censoring_time(self.family, self.theta, censoring, scheme == "uniform")
        if not horizon <= MAX_TIME:
            raise ValueError(
                f"With {self.truth}, more than {censoring:g} of units outlive {MAX_TIME:g}, "
                "the longest supported time. Raise censoring."
            )
        return horizon
