"""Say, in the user's terms, why a fit has no answer."""

from collections.abc import Callable

import numpy as np
from lifelines.exceptions import ConvergenceError

from ..core.estimation.fit import Fit
from ..core.estimation.likelihood import Likelihood
from ..core.estimation.maximum.boundary import Outcome
from ..core.estimation.maximum.search import SAME_HEIGHT
from ..core.estimation.maximum.solver import solve
from ..core.estimation.penalty import Penalty
from ..core.families.cured import Cured
from ..core.families.defaults import MAX_SHAPE
from ..core.families.laws.generalised_gamma import MAX_LAMBDA, GeneralisedGamma
from ..core.families.laws.spline import Spline
from ..core.families.own import OwnFamily
from ..core.numerics.arrays import ONLY, Array, invert, quiet
from ..core.numerics.newton import MAX_STEPS, Options, in_steps, maximize
from ..exceptions import NoMaximumError
from .warn import warn

_NO_MAXIMUM = {
    Outcome.NO_FAILURES: (
        "no unit was seen to fail (every row is right-censored), so longer lifetimes always fit better. "
        "Check the event flags. If a test ended without failures, no_failure_bound says what it shows."
    ),
    Outcome.NO_SURVIVORS: (
        "no unit was seen to survive for any time (every row is left-censored, or fails on entry), so shorter "
        "lifetimes always fit better. Check the event flags, or add earlier inspections."
    ),
    Outcome.ONE_TIME: (
        "one failure time fits every row (all events are tied with nothing censored later, or all intervals share "
        "a point), so the spread of lifetimes cannot be estimated. "
        "Add rows with other times, or record times more finely."
    ),
    Outcome.ONE_INSPECTION: (
        "the rows only tell failures before one time from failures after it (a single inspection time, or intervals "
        "that only touch), which cannot fix two parameters. Add inspections at another time."
    ),
    Outcome.FLAT_SHARE: (
        "the share of units found failed does not rise with the inspection time, as it must under any lifetime model. "
        "Check the bounds, or add inspections over a wider range of times."
    ),
    Outcome.BARE_TAIL: (
        "every row that outlives its start enters late, and the times look like a bare tail (a Pareto law, for the "
        "IWL), which says nothing about early life. Add units watched from an earlier age, or choose another model."
    ),
    Outcome.RUNAWAY: (
        "it levels off as a free parameter runs to the end of its range. Hold another value, or choose another model."
    ),
    Outcome.NO_EXCESS: (
        "the background hazard explains every failure by itself, so no excess is left to fit. Check that its rates "
        "are in the unit of the times: for times in days, divide yearly rates by 365.25."
    ),
    Outcome.INVALID: (
        "its highest point is no distribution: its cumulative hazard falls somewhere. Use fewer or other knots."
    ),
}
_LEAST_CURVATURE = 1e-3  # in natural steps; with less, a peak cannot be told from a ridge
_MOVES = 0.1  # of the most that any coefficient moves along a direction
_RUNS_OFF = (Outcome.RUNAWAY, Outcome.NOT_CONVERGED, Outcome.TOO_TIGHT)
_RUNAWAYS: dict[type, str] = {
    Cured: (
        "the failures are too few or too alike to tell a cured share from the law of the rest. "
        "Fit the base model alone, or hold a parameter with `fixed`."
    ),
    GeneralisedGamma: (
        f"it keeps rising as lambda_ runs off (past {MAX_LAMBDA:g} in size), or is level, as small samples often do. "
        "Use the Weibull, lognormal or gamma model, or hold lambda_ with `fixed`."
    ),
    Spline: "some stretch between its knots holds too few failures to fix the curve. Use fewer or other knots.",
}


def fit_or_explain(
    likelihood: Likelihood,
    name: str,
    guess: Array | None = None,
    options: Options = Options(),
    penalty: Penalty | None = None,
    blame: Callable[[Outcome, Array], str | None] | None = None,
    weight_unit: float = 1.0,
    *,
    stays_local: bool = False,
) -> Fit:
    """Fit one problem, or raise the reason why it has no maximum. ``blame`` may find one in the covariates.

    A ``guess`` is tried beside the solver's own starts. If the fit ``stays_local``, any peak that it leads to wins.
    """
    solution = solve(likelihood, guess, options, penalty, wide=guess is not None, weight_unit=weight_unit)
    outcome = Outcome(solution.outcome[0])
    local = _peak_near(likelihood, guess, options) if stays_local and guess is not None and penalty is None else None
    if local and not (outcome == Outcome.FOUND and solution.value[0] < local.value[0] + SAME_HEIGHT):
        warn(
            f"{name}: this fit is the local peak that initial_point leads to. The likelihood is higher elsewhere, as "
            "a mixture's is where one part shrinks to a point. Its limits hold for this peak alone. To search for the "
            "highest, leave out initial_point."
        )
        return local
    if outcome == Outcome.FOUND:
        return Fit(solution.beta, solution.covariance, likelihood, solution.value, penalty)
    weakest = solution.weakest[0]
    peak = solution.peak[0]
    culprit = blame and blame(outcome, weakest)
    reason = culprit or _NO_MAXIMUM.get(outcome)
    if outcome in _RUNS_OFF and options.max_steps >= MAX_STEPS and not culprit:
        reason = _RUNAWAYS.get(type(likelihood.family), reason)
        if isinstance(likelihood.family, OwnFamily):
            reason = _about_direction(likelihood, weakest)
    has_peak = not np.isnan(peak).any()
    if reason and outcome in _RUNS_OFF and has_peak:
        reason += _about_local_peak(likelihood, peak)
    if reason:
        raise NoMaximumError(f"{name}: the likelihood has no maximum, because {reason}")
    if outcome == Outcome.TOO_TIGHT:
        raise ConvergenceError(
            f"{name}: the times are so nearly equal that the shape parameter passes the supported limit of "
            f"{MAX_SHAPE:g}. Count time from a later origin, or choose another model."
        )
    remedy = "choose another" if likelihood.design.is_shared else "use fewer covariates, or set a penalizer"
    raise ConvergenceError(
        f"{name} did not converge. Raise or remove fit_options['maxiter'] if you set it; otherwise this model "
        f"may have no maximum within floating-point range for these data, so {remedy}."
    )


@quiet
def _peak_near(likelihood: Likelihood, guess: Array, options: Options) -> Fit | None:
    """Climb from one point, and return the peak there if it is a regular one: curved in every direction."""
    steps = likelihood.natural_steps(likelihood.design.mean_theta(guess))
    end = maximize(in_steps(likelihood, steps), guess / steps, ONLY, options)
    if not end.converged[0]:
        return None
    information = -end.hessian
    if np.linalg.eigvalsh(information).min(initial=np.inf) < _LEAST_CURVATURE:
        return None
    covariance = invert(information) * np.outer(steps, steps)
    return Fit(end.point * steps, covariance, likelihood, end.value)


def _about_direction(likelihood: Likelihood, weakest: Array) -> str:
    """Name the parameters that move along the likelihood's flattest direction."""
    sizes = np.abs(weakest)
    axes = np.unique(likelihood.design.axis_of[sizes > _MOVES * sizes.max()])
    names = " and ".join(f"{likelihood.family.parameter_on(axis).name}_" for axis in axes) or "a parameter"
    are_many = axes.size > 1
    fault = f"the data cannot tell {names} apart, or they run" if are_many else f"it is level in {names}, or that runs"
    return f"{fault} off to a bound, where a simpler model lies. Fit that model, or hold a parameter with `fixed`."


def _about_local_peak(likelihood: Likelihood, beta: Array) -> str:
    """Describe a lower maximum, at which a local search would have stopped."""
    theta = likelihood.design.mean_theta(beta[None])[0]
    height = likelihood(beta[None], ONLY)[0][0]
    values = ", ".join(f"{each.name}_ = {each.value_at(theta[each.axis]):.4g}" for each in likelihood.family.parameters)
    rows = "" if likelihood.design.is_shared else " for the average row"
    return (
        f" There is a local peak, at {values}{rows}, with a log-likelihood of {height:.2f}. Other software may report "
        "that peak as the fit, but the likelihood is higher elsewhere."
    )
