"""lifelines' curve hooks, from a family's exact curves. autograd can differentiate them twice in the parameters.

Each derivative rule calls the primitive again, so second derivatives are exact, and a third
raises an error where plain NumPy would silently give zero.
"""

import re
from collections.abc import Callable
from typing import Any

import autograd.numpy as anp
import numpy as np
from autograd.extend import defvjp_argnum, primitive
from autograd.scipy.special import logit

from ..core.families.base import Family, Function
from ..core.families.parameters import IDENTITY, LOGIT, Link
from ..core.numerics.arrays import Array
from ..core.numerics.jets import hessian_rows
from ..inputs.warn import LIBRARIES


def _logit_of_share(share: Any) -> Any:
    """Return the logit. At a share of 0 its infinite slope would turn every gradient into NaN, so there it has none."""
    is_inside = share > 0
    return anp.where(is_inside, logit(anp.where(is_inside, share, 0.5)), LOGIT.apply(0.0))


def link_of(link: Link, value: Any) -> Any:
    """Do what ``link.apply`` does, differentiably."""
    if link is LOGIT:
        return _logit_of_share(value)
    above = anp.log(value - link.low) if link.low > -np.inf else 0
    below = anp.log(link.high - value) if link.high < np.inf else 0
    return value if link is IDENTITY else above - below


_CURVE_HOOK = re.compile(r"_(cumulative_|log_)?hazard|_(cumulative_)?density|_survival_function|_log_1m_sf")
_LIKELIHOOD_HOOK = re.compile(r".*_likelihood_.*ing")


@primitive  # type: ignore[untyped-decorator]
def _jet_row(family: Family, curve: Function, row: int, t: Array, *theta: Array) -> Array:
    return family.jet(curve, theta, t)[row]


def _rule(argument: int, value: Any, arguments: tuple[Any, ...], _: Any) -> Callable[[Any], Any]:
    (family, curve, row, t, *theta) = arguments
    axis = argument - 4
    if axis >= 0:
        if row > family.size:
            raise NotImplementedError("Only two derivatives in the parameters are available.")
        next_row = hessian_rows(family.size)[row - 1, axis] if row else 1 + axis
        slope = _jet_row(family, curve, next_row, t, *theta)
        return lambda g: g * slope if anp.ndim(theta[axis]) else anp.sum(g * slope)
    if row or curve not in ("log_sf", "log_cdf"):
        raise NotImplementedError("Only the two tails can be differentiated in time, and before the parameters.")
    if curve == "log_sf":
        return lambda g: -g * anp.exp(_jet_row(family, "log_hazard", 0, t, *theta))
    return lambda g: g * anp.exp(_jet_row(family, "log_density", 0, t, *theta) - value)


defvjp_argnum(_jet_row, _rule)


class Hooks:
    """The hooks of a univariate fitter, or with a last argument for the covariates, of a regression."""

    _family: Family
    _theta_of: Callable[..., list[Any]]
    _defines_curves = False

    def _refuse_overridden_hooks(self) -> None:
        """The solver reads the family and not the hooks, so a subclass that changes one would get its parent's fit."""
        for ancestor in type(self).__mro__:
            if ancestor is Hooks:
                return
            is_users = ancestor.__module__.partition(".")[0] not in LIBRARIES
            hooks = [_LIKELIHOOD_HOOK] if self._defines_curves else [_CURVE_HOOK, _LIKELIHOOD_HOOK]
            names = [name for hook in hooks for name in vars(ancestor) if hook.fullmatch(name)]
            if is_users and names:
                raise TypeError(
                    f"{ancestor.__name__} overrides {names[0]}, which this package's fitters do not use to fit, so it "
                    "would report its parent's model under its own name. To define a model by its cumulative hazard, "
                    "subclass lifelines_iwl.ExactUnivariateFitter."
                )

    def _log(self, curve: Function, params: Any, times: Any, *Xs: Any) -> Any:
        theta = self._theta_of(params, *Xs)
        zeros = np.zeros(np.broadcast_shapes(*map(anp.shape, theta), anp.shape(times)))
        coordinates = [x + zeros if anp.ndim(x) else x for x in theta]
        return _jet_row(self._family, curve, 0, times + zeros, *coordinates)

    def _cumulative_hazard(self, *arguments: Any) -> Any:
        return 0.0 - self._log("log_sf", *arguments)

    def _survival_function(self, *arguments: Any) -> Any:
        return anp.exp(self._log("log_sf", *arguments))

    def _log_1m_sf(self, *arguments: Any) -> Any:
        return self._log("log_cdf", *arguments)

    def _cumulative_density(self, *arguments: Any) -> Any:
        return anp.exp(self._log("log_cdf", *arguments))

    def _log_hazard(self, *arguments: Any) -> Any:
        return self._log("log_hazard", *arguments)

    def _hazard(self, *arguments: Any) -> Any:
        return anp.exp(self._log("log_hazard", *arguments))

    def _density(self, *arguments: Any) -> Any:
        return anp.exp(self._log("log_density", *arguments))
