"""Say, in the user's terms, why a fit has no answer."""

from lifelines.exceptions import ConvergenceError

from ..core.estimation.boundary import Outcome
from ..core.families.lindley import MAX_SHAPE
from ..exceptions import NoMaximumError

_NO_MAXIMUM = {
    Outcome.NO_FAILURES: (
        "no unit was seen to fail (every row is right-censored), so longer lifetimes always fit better. "
        "Check the event flags, or wait for failures."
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
}


def failure(outcome: int, fitter_name: str) -> ConvergenceError:
    """Return the error for a search that did not end at a maximum."""
    if reason := _NO_MAXIMUM.get(Outcome(outcome)):
        return NoMaximumError(f"{fitter_name}: the likelihood has no maximum, because {reason}")
    if outcome == Outcome.TOO_TIGHT:
        return ConvergenceError(
            f"{fitter_name}: the times are so nearly equal that the shape parameter passes the supported limit of "
            f"{MAX_SHAPE:g}. Count time from a later origin, or choose another model."
        )
    return ConvergenceError(
        f"{fitter_name} did not converge. Raise or remove fit_options['maxiter'] if you set it; otherwise this model "
        "may have no maximum within floating-point range for these data, so choose another."
    )
