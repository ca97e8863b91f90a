"""The inverse weighted Lindley distribution, in SciPy's style."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats
from scipy.integrate import IntegrationWarning
from scipy.stats._distn_infrastructure import _ShapeInfo, rv_continuous_frozen

from .core.estimation.threshold import Threshold
from .core.families.base import Function
from .core.families.laws import lindley_properties as properties
from .core.families.laws.lindley import LINDLEY
from .core.inference.quantities.lifetime import Units
from .core.numerics.arrays import Array, quiet
from .core.numerics.quadrature import expectation
from .inputs.arguments import check_fixed, check_number, read_start
from .inputs.columns import NotFiniteError, read_column
from .inputs.data import check_data
from .inputs.failures import fit_or_explain
from .inputs.warn import warn
from .results.fitting import Law

_SHAPE_KEYS = dict.fromkeys(("f0", "fphi", "fix_phi"), "phi") | dict.fromkeys(("f1", "flam", "fix_lam"), "lambda")
_RELATIVE_ERROR = 1e-5  # of an expectation, past which it gets a warning
_ABSOLUTE_ERROR = 1e-12


def _log(curve: Function, t: Array, phi: Array, lam: Array) -> Array:
    return LINDLEY.jet(curve, (np.log(phi), np.log(lam)), t)[0]


@quiet
def _exp(values: Array) -> Array:
    return np.exp(values)


def _are_shapes(phi: Array, lam: Array) -> Array:
    return (phi > 0) & (lam > 0) & np.isfinite(phi) & np.isfinite(lam)


@quiet
def _where_valid(function: Callable[..., Array], *arguments: ArrayLike, power: int = 0) -> Any:
    """Return ``function(standardised t, phi, lam) * scale**power``, with NaN for invalid arguments as in SciPy."""
    t, phi, lam, loc, scale = np.broadcast_arrays(*(np.asarray(each, float) for each in arguments))
    z = (t - loc) / scale
    valid = _are_shapes(phi, lam) & (scale > 0) & ~np.isnan(z)
    result = np.full(valid.shape, np.nan)
    if valid.any():
        standard = function(z[valid], phi[valid], lam[valid])
        result[valid] = standard * scale[valid] ** power
    return result[()]


def _restricted_mean(t: Array, phi: Array, lam: Array) -> Array:
    means = np.where(t > 0, properties.raw_moment(1.0, phi, lam), t)
    inside = (t > 0) & (t < np.inf)
    if inside.any():
        theta = np.log([phi[inside], lam[inside]])
        means[inside] = Units(LINDLEY, theta, np.zeros(1)).restricted_mean(t[inside])
    return means


class _InverseWeightedLindley(stats.rv_continuous):
    """The inverse weighted Lindley distribution of Ramos, Louzada, Shimizu and Luiz.

    Its density, for t > 0 and positive shapes ``phi`` and ``lam``, is

    f(t) = lam ** (phi + 1) t ** -(phi + 1) (1 + 1 / t) exp(-lam / t) / ((phi + lam) Gamma(phi)).

    Beside the methods of `scipy.stats.rv_continuous`, it has `hazard`, `mean_residual_life`,
    `restricted_mean`, `mode`, `hazard_peak` and `central_moment`.

    Notes
    -----
    ``lam`` is not a scale parameter. Moments of order ``phi`` and above are infinite; skewness
    and kurtosis are NaN where the variance is infinite too.

    Examples
    --------
    >>> from lifelines_iwl import iwl
    >>> law = iwl(5, 2)
    >>> print(f"{law.var():.6f} {law.mean_residual_life(1):.5f}")
    0.054422 0.31925
    """

    def freeze(self, *args: Any, **kwds: Any) -> _Frozen:
        """Fix the parameters, and return a distribution whose methods no longer take them."""
        return _Frozen(self, *args, **kwds)

    def _argcheck(self, phi: Array, lam: Array) -> Array:
        return _are_shapes(phi, lam)

    def _shape_info(self) -> list[Any]:
        return [_ShapeInfo(name, False, (0, np.inf), (False, False)) for name in ("phi", "lam")]

    def _logpdf(self, t: Array, phi: Array, lam: Array) -> Array:
        return _log("log_density", t, phi, lam)

    def _logsf(self, t: Array, phi: Array, lam: Array) -> Array:
        return _log("log_sf", t, phi, lam)

    def _logcdf(self, t: Array, phi: Array, lam: Array) -> Array:
        return _log("log_cdf", t, phi, lam)

    def _pdf(self, t: Array, phi: Array, lam: Array) -> Array:
        return _exp(self._logpdf(t, phi, lam))

    def _sf(self, t: Array, phi: Array, lam: Array) -> Array:
        return _exp(self._logsf(t, phi, lam))

    def _cdf(self, t: Array, phi: Array, lam: Array) -> Array:
        return _exp(self._logcdf(t, phi, lam))

    def _ppf(self, q: Array, phi: Array, lam: Array) -> Array:
        return LINDLEY.time_at((np.log(phi), np.log(lam)), np.log1p(-q))

    def _isf(self, q: Array, phi: Array, lam: Array) -> Array:
        return LINDLEY.time_at((np.log(phi), np.log(lam)), np.log(q))

    def _rvs(self, phi: Array, lam: Array, size: Any = None, random_state: Any = None) -> Array:
        return LINDLEY.draw((np.log(phi), np.log(lam)), size, (random_state, random_state))

    def _munp(self, order: Array, phi: Array, lam: Array) -> Array:
        return properties.raw_moment(order, phi, lam)

    @quiet
    def _stats(self, phi: Array, lam: Array) -> tuple[Array, Array, Array, Array]:
        m2, m3, m4 = (properties.central_moment(order, phi, lam) for order in (2, 3, 4))
        variance = np.where(phi > 2, m2 * (lam / phi) ** 2, np.inf)
        skewness = m3 / m2**1.5
        excess_kurtosis = m4 / m2**2 - 3
        return self._munp(np.ones(()), phi, lam), variance, skewness, excess_kurtosis

    def _entropy(self, phi: Array, lam: Array) -> Array:
        return properties.entropy(phi, lam)

    def moment(self, order: ArrayLike, phi: ArrayLike, lam: ArrayLike, loc: ArrayLike = 0, scale: ArrayLike = 1) -> Any:
        """Return the raw moment E[T ** order], which is inf for ``order >= phi``.

        Parameters
        ----------
        order : array_like
            Any real order; a whole number if ``loc`` is not 0.
        phi, lam, loc, scale : array_like
            The shapes, location and scale.

        Returns
        -------
        float or ndarray
        """
        standard = _where_valid(properties.raw_moment, order, phi, lam, 0, 1)
        unshifted = standard * np.where(np.greater(scale, 0), scale, np.nan) ** np.asarray(order, float)
        if not np.any(loc):
            return unshifted + np.zeros(np.shape(loc))[()]
        with np.errstate(invalid="ignore"):
            return np.where(np.isinf(unshifted), np.inf, super().moment(order, phi, lam, loc=loc, scale=scale))[()]

    def central_moment(
        self, order: int, phi: ArrayLike, lam: ArrayLike, loc: ArrayLike = 0, scale: ArrayLike = 1
    ) -> Any:
        """Return the central moment E[(T - mean) ** order], which is inf for ``order >= phi``.

        Parameters
        ----------
        order : int
            A whole number from 0 to 100.
        phi, lam, loc, scale : array_like
            The shapes, location and scale.

        Returns
        -------
        float or ndarray
        """
        if np.ndim(order) or order not in range(101):
            raise ValueError(f"order must be one whole number from 0 to 100, but is {order!r}.")

        def moment(_: Array, phi: Array, lam: Array) -> Array:
            standard = properties.central_moment(int(order), phi, lam)
            return np.where(order < phi, standard * (lam / phi) ** order, np.inf)

        return _where_valid(moment, 0, phi, lam, loc, scale, power=order)

    def hazard(self, t: ArrayLike, phi: ArrayLike, lam: ArrayLike, loc: ArrayLike = 0, scale: ArrayLike = 1) -> Any:
        """Return the hazard, density over survival, which is 0 at both ends of time.

        Parameters
        ----------
        t : array_like
            Times.
        phi, lam, loc, scale : array_like
            The shapes, location and scale.

        Returns
        -------
        float or ndarray
        """
        return _where_valid(lambda *at: np.exp(_log("log_hazard", *at)), t, phi, lam, loc, scale, power=-1)

    def mean_residual_life(
        self, t: ArrayLike, phi: ArrayLike, lam: ArrayLike, loc: ArrayLike = 0, scale: ArrayLike = 1
    ) -> Any:
        """Return the mean life left to a unit of age ``t``, E[T - t | T > t]. It is inf for ``phi <= 1``.

        Parameters
        ----------
        t : array_like
            Times.
        phi, lam, loc, scale : array_like
            The shapes, location and scale.

        Returns
        -------
        float or ndarray
        """
        return _where_valid(properties.mean_residual_life, t, phi, lam, loc, scale, power=1)

    def restricted_mean(
        self, t: ArrayLike, phi: ArrayLike, lam: ArrayLike, loc: ArrayLike = 0, scale: ArrayLike = 1
    ) -> Any:
        """Return the mean life up to ``t``, E[min(T, t)], which is finite for every finite ``t``.

        Parameters
        ----------
        t : array_like
            Times.
        phi, lam, loc, scale : array_like
            The shapes, location and scale.

        Returns
        -------
        float or ndarray
        """
        return np.add(loc, _where_valid(_restricted_mean, t, phi, lam, loc, scale, power=1))

    def mode(self, phi: ArrayLike, lam: ArrayLike, loc: ArrayLike = 0, scale: ArrayLike = 1) -> Any:
        """Return the time at which the density is highest.

        Parameters
        ----------
        phi, lam, loc, scale : array_like
            The shapes, location and scale.

        Returns
        -------
        float or ndarray
        """
        return np.add(loc, _where_valid(lambda _, *law: properties.mode(*law), 0, phi, lam, loc, scale, power=1))

    def hazard_peak(self, phi: ArrayLike, lam: ArrayLike, loc: ArrayLike = 0, scale: ArrayLike = 1) -> Any:
        """Return the time at which the hazard is highest.

        Parameters
        ----------
        phi, lam, loc, scale : array_like
            The shapes, location and scale.

        Returns
        -------
        float or ndarray
        """
        return np.add(loc, _where_valid(lambda _, *law: properties.hazard_peak(*law), 0, phi, lam, loc, scale, power=1))

    @quiet
    def expect(
        self,
        func: Callable[[float], float] | None = None,
        args: tuple[float, ...] = (),
        loc: float = 0,
        scale: float = 1,
        lb: float | None = None,
        ub: float | None = None,
        conditional: bool = False,
        **kwds: Any,
    ) -> Any:
        """Return the expectation of ``func(T)``, by quadrature in log time.

        Parameters
        ----------
        func, args, loc, scale, lb, ub, conditional, **kwds
            As in `scipy.stats.rv_continuous.expect`.

        Returns
        -------
        float
            It is inf where ``func`` grows too fast for the tail, as the mean does for ``phi <= 1``.
        """
        # SciPy's own quadrature gives a finite number for an infinite mean, and misses a narrow peak.
        phi, lam = np.array(args, float)
        if not (_are_shapes(phi, lam) and scale > 0):
            return np.float64(np.nan)
        bounds = np.array([-np.inf if lb is None else lb, np.inf if ub is None else ub])
        start, end = np.maximum(np.sort(bounds - loc) / scale, 0)
        if start == end:
            return np.float64(np.nan if conditional else 0)
        log_mass = 0.0
        if conditional:
            unit = Units(LINDLEY, np.log([[phi], [lam]]), np.array([start]))
            span = np.array([end - start])
            log_mass = unit.failure_jet(span, unit.survival_jet(span))[0, 0] + _log("log_sf", start, phi, lam)

        def function(y: float) -> float:
            try:
                return (func or float)(loc + scale * np.exp(y))
            except OverflowError:
                return np.inf

        def log_weight(y: float) -> float:
            return float(_log("log_density", np.exp(y), phi, lam) + y - log_mass)

        centre = np.log(lam) - np.log1p(phi)
        width = (1 + phi) ** -0.5
        value, error = expectation(function, log_weight, (np.log(start), np.log(end)), centre, width, kwds)
        if error > max(_RELATIVE_ERROR * abs(value), _ABSOLUTE_ERROR):
            warn(f"This expectation may be off by {error:.2g}. Split the range with lb and ub.", IntegrationWarning)
        is_reversed = bounds[0] > bounds[1] and not conditional
        return np.float64(-value if is_reversed else value)

    def fit(self, data: Any, *args: float, **kwds: Any) -> tuple[float, ...]:
        """Estimate the shapes by maximum likelihood, holding ``loc=0`` and ``scale=1``.

        Parameters
        ----------
        data : array_like or scipy.stats.CensoredData
            The lifetimes.
        *args : float
            Guesses at ``phi`` and ``lam``. None are needed.
        **kwds
            As in `scipy.stats.rv_continuous.fit`. ``floc`` and ``fscale`` hold other values; a
            guess at ``loc`` or ``scale``, or ``floc=None`` or ``fscale=None``, frees that one.
            ``fphi`` and ``flam`` hold the shapes. Another ``method`` or ``optimizer`` is left to SciPy.

        Returns
        -------
        tuple of float
            ``(phi, lam, loc, scale)``.
        """
        for name, default in (("loc", 0.0), ("scale", 1.0)):
            if name not in kwds:
                kwds.setdefault(f"f{name}", default)
        kwds = {name: value for name, value in kwds.items() if value is not None}
        if str(kwds.get("method", "mle")).lower() == "mle":
            kwds.pop("method", None)
        held = {f"{name}_": kwds[key] for key, name in _SHAPE_KEYS.items() if key in kwds}
        others = set(kwds) - {"loc", "scale", "floc", "fscale", *_SHAPE_KEYS}
        is_held_twice = len(held) < len(_SHAPE_KEYS.keys() & kwds)
        if others or is_held_twice:
            return tuple(super().fit(data, *args, **kwds))

        law = Law("iwl", LINDLEY, LINDLEY.parameters, fixed=check_fixed(held, LINDLEY, LINDLEY.parameters))
        loc = kwds.get("floc")
        scale = kwds.get("fscale")
        lower, upper = _bounds(data)
        if scale is not None:
            check_number("fscale", scale, 0, np.inf)
        if loc is None or scale is None:
            # SciPy's optimiser can stop far from this maximum, and not say so.
            loc, scale, is_peak = Threshold(LINDLEY, law.design, lower, upper, loc, scale).best()
            if not is_peak:
                warn(
                    "The likelihood has no peak in loc, so the loc returned is only the best value searched, and the "
                    "shapes depend on it. Do not report it as an estimate. Give floc."
                )
        lower = (lower - loc) / scale
        upper = (upper - loc) / scale
        if isinstance(data, stats.CensoredData):
            lower = np.where(lower < upper, np.maximum(lower, 0), lower)
            rows = check_data("interval", (lower, upper), None, None, None)
        else:
            rows = check_data("right", (lower,), None, None, None)
        start = read_start(args if len(args) == 2 else None, law.parameters)
        guess = None if start is None else law.parametrisation.beta_of(start)
        fit = fit_or_explain(law.likelihood(rows.sample), "iwl.fit", guess)
        return *law.parametrisation.values(fit.beta[0]), loc, scale

    def _fitstart(self, data: Any, args: Any = None) -> tuple[float, ...]:
        """Start SciPy's optimiser from the plain fit: its own start needs finite moments."""
        try:
            return self.fit(data)
        except ValueError:
            bounds = np.concatenate(_bounds(data))
            lowest = bounds[np.isfinite(bounds)].min()
            return 1.0, 1.0, min(lowest - 1, 0), 1.0


class _Intervals(stats.CensoredData):
    """SciPy shows the times of censored data only to a subclass."""

    def bounds(self) -> tuple[Array, Array]:
        lower = [self._uncensored, np.full_like(self._left, -np.inf, float), self._right, self._interval[:, 0]]
        upper = [self._uncensored, self._left, np.full_like(self._right, np.inf, float), self._interval[:, 1]]
        return np.concatenate(lower), np.concatenate(upper)


def _bounds(data: Any) -> tuple[Array, Array]:
    """Return each observation's interval."""
    if isinstance(data, stats.CensoredData):
        return _Intervals.bounds(data)
    times = read_column("data", np.ravel(data))
    times.refuse(np.isinf(times.values), "must be finite", "Give censored times as CensoredData.", NotFiniteError)
    return times.values, times.values


class _Frozen(rv_continuous_frozen):
    """`iwl` with its parameters fixed."""

    def hazard(self, t: ArrayLike) -> Any:
        """Return the hazard at ``t``."""
        return self.dist.hazard(t, *self.args, **self.kwds)

    def mean_residual_life(self, t: ArrayLike) -> Any:
        """Return E[T - t | T > t]."""
        return self.dist.mean_residual_life(t, *self.args, **self.kwds)

    def restricted_mean(self, t: ArrayLike) -> Any:
        """Return E[min(T, t)]."""
        return self.dist.restricted_mean(t, *self.args, **self.kwds)

    def central_moment(self, order: int) -> Any:
        """Return E[(T - mean) ** order]."""
        return self.dist.central_moment(order, *self.args, **self.kwds)

    def mode(self) -> Any:
        """Return the time at which the density is highest."""
        return self.dist.mode(*self.args, **self.kwds)

    def hazard_peak(self) -> Any:
        """Return the time at which the hazard is highest."""
        return self.dist.hazard_peak(*self.args, **self.kwds)


iwl = _InverseWeightedLindley(a=0.0, name="iwl", shapes="phi, lam")
