"""The record that a bias correction leaves."""

from dataclasses import astuple, dataclass
from typing import Any

import numpy as np

from ..core.numerics.arrays import Array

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
