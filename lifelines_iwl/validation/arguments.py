"""Checks for the arguments that are not data."""

import warnings
from collections.abc import Collection, Mapping
from numbers import Integral, Real
from typing import Any

import numpy as np

from ..core.numerics.arrays import Array
from ..core.numerics.newton import Options

MAX_RESAMPLES = 1_000_000
_LOOSEST_TOL = 1e-3  # any looser, and a slow drift could pass for a maximum


def check_choice(name: str, value: Any, choices: Collection[Any]) -> None:
    if not (value is None or isinstance(value, str)) or value not in choices:
        raise ValueError(f"Unknown {name} {value!r}. Choose from: {', '.join(map(repr, choices))}.")


def check_number(name: str, value: Any, low: float, high: float, ends: str = "()") -> float:
    """Return a real number that lies in an interval; ``ends`` holds its two brackets."""
    wanted = f"{name} must be one number in {ends[0]}{low:g}, {high:g}{ends[1]}, but is {value!r}."
    if isinstance(value, bool | np.timedelta64) or not isinstance(value, Real):
        raise TypeError(wanted)
    number = float(value)
    if not (low < number < high or (number == low and ends[0] == "[") or (number == high and ends[1] == "]")):
        raise ValueError(wanted)
    return number


def check_alpha(alpha: Any) -> float:
    try:
        return check_number("alpha", alpha, 0, 1, "(]")
    except ValueError as error:
        raise ValueError(f"{error} Use 0.05 for 95% limits.") from None


def check_count(name: str, value: Any, low: int, high: int) -> int:
    wanted = f"{name} must be a whole number from {low} to {high:,}, but is {value!r}."
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise TypeError(wanted)
    if not low <= int(value) <= high:
        raise ValueError(wanted)
    return int(value)


def check_resamples(n_resamples: Any) -> int:
    return check_count("n_resamples", n_resamples, 2, MAX_RESAMPLES)


def check_rng(rng: Any) -> np.random.Generator:
    try:
        return np.random.default_rng(rng)
    except (TypeError, ValueError) as error:
        raise type(error)(
            f"rng must be a non-negative whole seed, a numpy.random.Generator or None, but is {rng!r}."
        ) from None


def solver_options(fit_options: Mapping[str, Any] | None, show_progress: bool) -> Options:
    """Read lifelines' ``fit_options`` and ``show_progress``."""
    if not isinstance(fit_options, Mapping | None):
        raise TypeError(f"fit_options must be a dict, such as {{'maxiter': 100}}, but is {fit_options!r}.")
    rest, options = dict(fit_options or {}), Options()
    if "tol" in rest:
        options = options._replace(
            tol=min(check_number("fit_options['tol']", rest.pop("tol"), 0, np.inf), _LOOSEST_TOL)
        )
    if "maxiter" in rest:
        options = options._replace(max_steps=check_count("fit_options['maxiter']", rest.pop("maxiter"), 0, 10**9))
    if rest.pop("disp", False) or show_progress:
        options = options._replace(report=_report)
    if rest:
        warnings.warn(
            f"fit_options {list(rest)} do not apply to this solver. It takes 'tol', 'maxiter' and 'disp'.", stacklevel=4
        )
    return options


def _report(step: int, values: Array) -> None:
    several = f" (best of {values.size} starts)" if values.size > 1 else ""
    print(f"Step {step}: log-likelihood = {values.max():.8f}{several}")
