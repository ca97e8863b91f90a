"""Checks for the arguments that are not data."""

from collections.abc import Collection, Mapping, Sequence
from numbers import Integral, Real
from typing import Any, Literal, NamedTuple

import numpy as np
from scipy.special import ndtri

from ..core.families.base import Family
from ..core.families.parameters import LOGIT, Parameter
from ..core.inference.quantities.drift import USUAL_SIZE
from ..core.numerics.arrays import Array
from ..core.numerics.newton import Options
from .columns import read_column
from .warn import warn

Seed = int | Sequence[int] | np.random.Generator | None
DriftOption = Literal["auto"] | bool | float
MAX_RESAMPLES = 1_000_000
MAX_CELLS = 500_000_000  # numbers in one result: 4 GB
_MOST_DRIFT = 5.0  # which lets the hazard jump 18,000-fold
_LOOSEST_TOL = 1e-3  # any looser, and a slow drift could pass for a maximum


class Start(NamedTuple):
    """A user's guess at the parameters, and options for the solver."""

    point: Any = None
    options: Options = Options()
    stays_local: bool = False  # whether the peak that the point leads to is wanted, and not the highest


def check_choice(name: str, value: Any, choices: Collection[Any]) -> None:
    is_a_word = value is None or isinstance(value, str)
    if not is_a_word or value not in choices:
        raise ValueError(f"Unknown {name} {value!r}. Choose from: {', '.join(map(repr, choices))}.")


def check_number(name: str, value: Any, low: float, high: float, ends: str = "()") -> float:
    """Return a real number that lies in an interval; ``ends`` holds its two brackets."""
    wanted = f"{name} must be one number in {ends[0]}{low:g}, {high:g}{ends[1]}, but is {value!r}."
    if isinstance(value, bool | np.timedelta64) or not isinstance(value, Real):
        raise TypeError(wanted)
    number = float(value)
    is_above = number >= low if "[" in ends else number > low
    is_below = number <= high if "]" in ends else number < high
    if not (is_above and is_below):
        raise ValueError(wanted)
    return number


def check_alpha(alpha: Any) -> float:
    try:
        return check_number("alpha", alpha, 0, 1, "(]")
    except ValueError as error:
        raise ValueError(f"{error} Use 0.05 for 95% limits.") from None


def check_flag(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False, but is {value!r}.")
    return bool(value)


class Drift(NamedTuple):
    """The ``size`` of the drift, which is 0 for none. Unless it ``is_forced``, it needs follow-up that thins."""

    size: float
    is_forced: bool


def read_drift(drift: Any) -> Drift:
    if isinstance(drift, str) and drift == "auto":
        return Drift(USUAL_SIZE, is_forced=False)
    if isinstance(drift, bool | np.bool_):
        return Drift(USUAL_SIZE * bool(drift), is_forced=True)
    try:
        return Drift(check_number("drift", drift, 0, _MOST_DRIFT, "[]"), is_forced=True)
    except (TypeError, ValueError) as error:
        raise type(error)(f"{error} Use 'auto', True for the usual size of {USUAL_SIZE}, or False for none.") from None


def check_result_size(n_rows: int, n_times: int, cells_each: int = 1) -> None:
    asked = f"The result for {n_rows:,} rows at {n_times:,} times passes"
    check_cells(n_rows * n_times * cells_each, asked, "Ask for fewer times, or for the rows in parts.")


def check_cells(count: int, asked: str, remedy: str) -> None:
    if count > MAX_CELLS:
        raise ValueError(f"{asked} the limit of {MAX_CELLS:,} numbers (4 GB). {remedy}")


def tail_quantiles(alpha: Any, bound: str) -> Array:
    """Return the normal quantiles of the lower and the upper limit; an open side's is infinite."""
    check_choice("bound", bound, ("two-sided", "lower", "upper"))
    if bound == "two-sided":
        return ndtri(check_alpha(alpha) / 2) * np.array([1, -1])
    z = ndtri(check_number("For a one-sided bound, alpha", check_alpha(alpha), 0, 1))
    return np.array([z, np.inf] if bound == "lower" else [-np.inf, -z])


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
        raise type(error)(f"rng must be a non-negative whole seed, a NumPy Generator or None, not {rng!r}.") from None


def repeatable(rng: Seed) -> int:
    """Return a seed that gives the same draws each time that it is used, as a generator or None would not."""
    if isinstance(rng, int | np.integer):
        return int(rng)
    return int(check_rng(rng).integers(2**63))


def check_fixed(fixed: Mapping[str, float] | None, family: Family, parameters: Sequence[Parameter]) -> dict[str, float]:
    """Return the parameters to hold, with their values."""
    known = {f"{parameter.name}_": parameter for parameter in parameters}
    if not isinstance(fixed, Mapping | None):
        raise TypeError(f"fixed must be a dict, such as {{{next(iter(known))!r}: 1}}, but is {fixed!r}.")
    held = {}
    for name, value in (fixed or {}).items():
        check_choice("parameter in fixed:", name, known)
        ends = "[)" if known[name].link is LOGIT else "()"
        held[name] = check_number(f"fixed[{name!r}]", value, *family.range_of(known[name]), ends)
    return held


def read_start(initial_point: Any, parameters: Sequence[Parameter]) -> Array | None:
    if initial_point is None:
        return None
    names = [f"{parameter.name}_" for parameter in parameters]
    point = read_column("initial_point", initial_point, f"Give a value for each of {names}, or leave it out.")
    if point.values.size != len(names):
        raise ValueError(f"initial_point has {point.values.size} values. {point.remedy}")
    low, high = np.array([(parameter.link.low, parameter.link.high) for parameter in parameters]).T
    is_usual = np.isin(low, (0, -np.inf)).all() and np.isin(high, (1, np.inf)).all()
    inside = f"must lie inside the bounds, from {low} to {high}"
    point.refuse(np.isinf(point.values) | (point.values <= low), "must be positive and finite" if is_usual else inside)
    point.refuse(point.values >= high, "must be a share below 1" if is_usual else inside)
    return point.values


def solver_options(fit_options: Mapping[str, Any] | None, show_progress: bool) -> Options:
    """Read lifelines' ``fit_options`` and ``show_progress``."""
    if not isinstance(fit_options, Mapping | None):
        raise TypeError(f"fit_options must be a dict, such as {{'maxiter': 100}}, but is {fit_options!r}.")
    rest = dict(fit_options or {})
    options = Options()
    if "tol" in rest:
        tolerance = check_number("fit_options['tol']", rest.pop("tol"), 0, np.inf)
        options = options._replace(tol=min(tolerance, _LOOSEST_TOL))
    if "maxiter" in rest:
        options = options._replace(max_steps=check_count("fit_options['maxiter']", rest.pop("maxiter"), 0, 10**9))
    if rest.pop("disp", False) or show_progress:
        options = options._replace(report=_report)
    if rest:
        warn(f"fit_options {list(rest)} do not apply to this solver, which takes tol, maxiter and disp.", UserWarning)
    return options


def _report(step: int, values: Array) -> None:
    several = f" (best of {values.size} starts)" if values.size > 1 else ""
    print(f"Step {step}: log-likelihood = {values.max():.8f}{several}")
