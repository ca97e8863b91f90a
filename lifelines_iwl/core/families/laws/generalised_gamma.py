"""The generalised gamma family, in theta = (-log sigma, mu, lambda). It is smooth through the lognormal, at lambda = 0.

With z = (log t - mu) / sigma and k = 1 / lambda^2, x = k exp(lambda z) is Gamma(k). The log-density of z is
N(lambda) - z^2 phi(lambda z), where phi(w) = (e^w - 1 - w) / w^2. Jets are first taken in z and lambda.

See Prentice (1974), "A log gamma model and its maximum likelihood estimation".
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.polynomial import polynomial
from scipy import special

from ...data.sample import Sample
from ...data.sketch import Sketch
from ...numerics.arrays import LOG_ROOT_TWO_PI, Array, flatten, gauss_legendre, in_line, log1mexp, quiet, take
from ...numerics.jets import Tails, linear_jet, substitute
from ...numerics.roots import find_root
from ..base import Family
from ..definition import Theta
from ..location_scale import LOG_NORMAL
from ..parameters import IDENTITY, SCALE, SHAPE, Parameter
from . import gamma_mixture
from .gamma_mixture import GammaMixture

MAX_LAMBDA = 30.0
_NEAR = 0.1  # a lambda below which derivatives through the incomplete gamma function would cancel
_STIRLING_FROM = 14.0  # the k past which the series below is exact to rounding
_PHI = 1 / special.factorial(np.arange(2, 18))
_STIRLING = np.zeros(23)  # log Gamma(k) less Stirling's formula, as a series in lambda
_STIRLING[2::4] = 1 / 12, -1 / 360, 1 / 1260, -1 / 1680, 1 / 1188, -691 / 360360


def _with_derivatives(series: Array) -> Array:
    return np.column_stack([np.pad(polynomial.polyder(series, order), (0, order)) for order in range(3)])


_PHI_SERIES = _with_derivatives(_PHI)
_STIRLING_SERIES = _with_derivatives(_STIRLING)


def _phi(w: Array) -> Array:
    """Return phi and its two derivatives."""
    grown = np.expm1(w)
    value = (grown - w) / (w * w)
    slope = (grown / w - 2 * value) / w
    bend = (grown + 1 - 2 * value - 4 * w * slope) / (w * w)
    phi = np.array([value, slope, bend])
    is_small = np.abs(w) < 0.5
    if is_small.any():
        phi[:, is_small] = polynomial.polyval(w[is_small], _PHI_SERIES)
    return phi


class _Law(NamedTuple):
    """z = steepness * (y - centre). ``norm`` is N, with its two derivatives. The last three are those of Gamma(k)."""

    steepness: Array
    centre: Array
    skew: Array  # lambda
    norm: Array
    norm_slope: Array
    norm_bend: Array
    log_peak: Array
    psi_gap: Array
    psi_slope: Array

    @property
    def gamma(self) -> GammaMixture:
        """The law of x."""
        zero = np.zeros(())
        one = np.ones(())
        return GammaMixture(1 / np.square(self.skew), one, zero, one, zero, self.log_peak, self.psi_gap, self.psi_slope)


def _density_of_z(law: _Law, z: Array) -> Array:
    w = law.skew * z
    (phi, slope, bend) = _phi(w)
    grown = np.exp(w)
    rate = special.exprel(w)
    square = z * z
    is_small = np.abs(w) < 0.5
    cross = np.where(is_small, phi + w * slope, (grown - rate) / w)
    in_skew = law.norm_slope - square * z * slope
    twice_in_skew = law.norm_bend - square * square * bend
    value = law.norm - square * phi
    return np.array([value, -z * rate, in_skew, -grown, -square * cross, twice_in_skew])


def _gamma_tails(law: _Law, z: Array) -> Tails:
    skew = law.skew
    zero = 0 * z
    log_k = -2 * np.log(np.abs(skew))
    log_x = log_k + skew * z
    tails = gamma_mixture.tails(law.gamma, np.exp(log_x), log_x)
    in_shape = np.array([zero, zero, zero - 2 / skew, zero, zero, zero + 2 / skew**2])
    in_x = in_shape + np.array([zero, zero + skew, z, zero, zero + 1, zero])
    in_gamma = np.vstack([zero[None], tails.slopes])
    in_z_and_skew = substitute(in_gamma, [in_shape, in_x])
    slopes = in_z_and_skew[1:] * -np.sign(skew)
    log_sf, log_cdf = np.where(skew < 0, tails[:2], tails[1::-1])
    return Tails(log_sf, log_cdf, tails.log_unit, slopes)


def _integrated_tails(law: _Law, z: Array) -> Tails:
    """Integrate the density from z outwards, until it has fallen by exp(-40)."""
    density = _density_of_z(law, z)
    side = np.where(z < 0, -1.0, 1.0)
    slope = np.abs(density[1])
    bend = -density[3]
    turn = side * law.skew
    root = np.sqrt(slope * slope + 80 * bend)
    reach = 80 / (slope + root)
    curvature, *_ = _phi(turn * reach)
    drop = reach * (slope + bend * reach * curvature)
    slope_there = slope + bend * reach * special.exprel(turn * reach)
    reach += (40 - drop) / slope_there  # a Newton step

    nodes, weights = gauss_legendre(28)
    v = np.outer(nodes * (1 + nodes) / 2, reach)
    curvature, *_ = _phi(turn * v)
    drops = v * (slope + bend * v * curvature)
    widths = weights * (nodes + 0.5)
    masses = widths[:, None] * np.exp(-drops)
    u = z + side * v
    total = masses.sum(axis=0)
    _, phi_slope, phi_bend = _phi(law.skew * u)
    score = law.norm_slope - u * u * u * phi_slope
    first = (masses * score).sum(axis=0) / total
    relative_bend = score * score + law.norm_bend - (u * u) ** 2 * phi_bend
    second = (masses * relative_bend).sum(axis=0) / total
    log_tail = density[0] + np.log(total * reach)
    rate = 1 / (total * reach)
    in_z, in_skew = -rate * density[1:3]
    slopes = np.array([-rate, side * first, in_z, in_skew, side * second])
    log_sf, log_cdf = np.where(side > 0, [log_tail, log1mexp(log_tail)], [log1mexp(log_tail), log_tail])
    return Tails(log_sf, log_cdf, log_tail, slopes)


def _tails_of_z(law: _Law, z: Array) -> Tails:
    is_near = np.broadcast_to(np.abs(law.skew) < _NEAR, z.shape)
    if is_near.all() or not is_near.any():
        return (_integrated_tails if is_near.any() else _gamma_tails)(law, z)
    rows = np.empty((8, z.size))
    for cells, tails in ((is_near, _integrated_tails), (~is_near, _gamma_tails)):
        rows[:, cells] = np.vstack(tails(take(law, cells), z[cells]))
    log_sf, log_cdf, log_unit = rows[:3]
    return Tails(log_sf, log_cdf, log_unit, rows[3:])


class GeneralisedGamma(Family):
    """lambda = 1 is the Weibull, -1 the inverse Weibull, and +-sigma the gamma and inverse gamma."""

    parameters = (
        Parameter("mu", SCALE, IDENTITY),
        Parameter("ln_sigma", SHAPE, IDENTITY, sign=-1),
        Parameter("lambda", 2, IDENTITY),
    )
    has_power_tail = True
    slice_values = -25, -8, -2, 2, 8, 25

    def constants(self, theta: Theta) -> _Law:
        a, centre, skew = theta
        k = 1 / np.square(skew)
        log_k = np.log(k)
        in_k = special.digamma(k) - log_k + 0.5 / k
        twice_in_k = special.zeta(2, k) - 1 / k - 0.5 / k**2
        # How far Stirling's formula is from log Gamma(k), and its two derivatives in lambda.
        value = special.gammaln(k) - (k - 0.5) * log_k + k - LOG_ROOT_TWO_PI
        slope = -2 * k / skew * in_k
        bend = k * k * (4 * k * twice_in_k + 6 * in_k)
        error = np.array([value, slope, bend])
        cancels = k > _STIRLING_FROM
        if cancels.any():
            error = np.where(cancels, polynomial.polyval(skew, _STIRLING_SERIES), error)
        norm, norm_slope, norm_bend = -error
        gamma = gamma_mixture.mixture((log_k, np.zeros(())), pure=True)
        of_gamma = gamma.log_peak, gamma.psi_gap, gamma.psi_slope
        return _Law(np.exp(a), centre, skew, norm - LOG_ROOT_TWO_PI, norm_slope, norm_bend, *of_gamma)

    def _z(self, law: _Law, t: Array) -> Array:
        z = law.steepness * (np.log(t) - law.centre)
        return np.where(law.skew * z > 600, 600 / law.skew, z)  # any further, and x would overflow

    def _in_theta(self, law: _Law, z: Array, derivatives: Array) -> list[Array]:
        """Turn derivatives in z and lambda into those in theta."""
        (in_z, in_skew, zz, cross, skew_bend) = derivatives
        k = law.steepness
        turn = in_z + z * zz
        gradient = [z * in_z, -k * in_z, in_skew]
        with_shape = [z * turn, -k * turn, z * cross]
        with_centre = [k * k * zz, -k * cross]
        return [*gradient, *with_shape, *with_centre, skew_bend]

    def log_density(self, law: _Law, t: Array) -> Array:
        density = _density_of_z(law, z := self._z(law, t))
        value = density[0] + np.log(law.steepness) - np.log(t)
        jet = np.array([value, *self._in_theta(law, z, density[1:])])
        jet[1 + SHAPE] += 1
        return jet

    def tails(self, law: _Law, t: Array) -> Tails:
        tails = _tails_of_z(law, z := self._z(law, t))
        return tails._replace(slopes=np.where(tails.log_unit < -1e50, 0, self._in_theta(law, z, tails.slopes)))

    def log_hazard(self, law: _Law, t: Array) -> Array:
        tails = _tails_of_z(law, self._z(law, t))
        jet = super().log_hazard(law, t)
        # The same value, without subtracting two large logs.
        log_relative = np.log(-tails.slopes[0] * law.steepness)
        jet[0] = log_relative + (tails.log_unit - tails.log_sf) - np.log(t)
        return jet

    def hazard_limits(self, law: _Law) -> tuple[Array, Array]:
        """For a positive lambda, F starts like t ** (1 / (sigma lambda)), and H ends like t ** (lambda / sigma)."""
        k = 1 / law.skew**2
        powers = (law.steepness / law.skew, law.steepness * law.skew)
        levels = law.norm + k + np.log(law.steepness), np.log(k)
        jets = []
        for level, power, t in zip(levels, powers, (0, np.inf), strict=True):
            limit = level - law.centre + special.xlogy(power - 1, t)
            limit = np.where(law.skew > 0, limit, -np.inf)
            jets.append(linear_jet(limit, [0, -1, 0]))
        first, last = jets
        return first, last

    @quiet
    def log_tail_index(self, theta: Theta) -> Array:
        a, _, skew = np.broadcast_arrays(*theta)
        jet = linear_jet(a - np.log(-skew), [1, 0, -1 / skew])
        jet[-1] = 1 / skew**2
        return np.where(skew < 0, jet, super().log_tail_index(theta))

    @quiet
    def y_at(self, theta: Theta, log_sf: Array) -> Array:
        shape = np.broadcast(*theta, log_sf).shape
        law = flatten(self.constants(list(map(np.asarray, theta))), shape)
        log_sf = in_line(log_sf, shape)
        skew = np.broadcast_to(law.skew, log_sf.shape)
        z = -special.ndtri_exp(log_sf)
        for cells, is_upper in ((skew >= _NEAR, True), (skew <= -_NEAR, False)):
            if cells.any():
                gamma = take(law, cells).gamma
                log_x = gamma_mixture.log_x_at(gamma, log_sf[cells], upper=is_upper)
                z[cells] = (log_x - np.log(gamma.phi)) / skew[cells]

        def excess(z: Array, which: Array) -> tuple[Array, Array]:
            tails = _integrated_tails(take(law, which), z)
            scale = np.exp(tails.log_unit - tails.log_sf - tails.log_cdf)
            slope = -tails.slopes[0] * scale
            goal = log_sf[which]
            return (tails.log_cdf - log1mexp(goal)) - (tails.log_sf - goal), slope

        is_near = (np.abs(skew) < _NEAR) & np.isfinite(z)
        room = 1 + np.abs(skew) * z * z
        start = np.where(is_near, z, np.nan)
        root = find_root(excess, z - room, z + room, start, 1e-13)
        z = np.where(is_near, root, z)
        return (law.centre + z / law.steepness).reshape(shape)

    def _matched(self, sketch: Sketch, skew: float) -> Array:
        """Return the theta with this lambda that has the mean and spread of y, and no time far up its steep side."""
        k = skew**-2
        side = np.sign(skew)
        y = np.log(sketch.times)
        spread = np.exp(-LOG_NORMAL.start_a(sketch))
        sigma = spread * abs(skew) / np.sqrt(special.zeta(2, k))
        centre = sketch.mean_log - sigma * (special.digamma(k) - np.log(k)) / skew
        reach = abs(skew) * 3 + skew**2 * np.log1p(sketch.weight)
        steepest = np.log1p(reach) / abs(skew)
        least = sketch.greatest(side * y) - sigma * steepest
        centre = side * np.maximum(side * centre, least)
        return np.array([-np.log(sigma), centre, np.full(sigma.size, skew)]).T

    def guess(self, sketch: Sketch, held: Mapping[int, float]) -> Array:
        theta = self._matched(sketch, held.get(2, 0.3) or 0.01)
        theta[:, 2] = held.get(2, 0.3)
        return theta

    def other_starts(self, sketch: Sketch) -> Array:
        return np.stack([self._matched(sketch, skew) for skew in (-10, -3, -1, 1, 3, 10)], axis=1)

    def steps(self, theta: Array, last_time: Array) -> Array:
        return np.exp(theta[:, :1] * [0, -1, 0])

    def overshoot(self, theta: Theta) -> Array:
        of_skew = 10 * np.log((np.abs(theta[2]) + 1e-9) / MAX_LAMBDA)
        return np.maximum(super().overshoot(theta), of_skew)

    def range_of(self, parameter: Parameter) -> tuple[float, float]:
        return {SHAPE: (-20.0, np.inf), 2: (-MAX_LAMBDA, MAX_LAMBDA)}.get(parameter.axis, (-np.inf, np.inf))

    def may_hide_maximum(self, sample: Sample, theta: Theta) -> Array:
        """With few failures, a law with a sharp end can beat the nearest peak."""
        is_skewed = np.abs(theta[2]) > 2
        has_few_failures = sample.n_failures[:, None] < 100
        return is_skewed | has_few_failures | sample.has_truncated_intervals


GENERALISED_GAMMA = GeneralisedGamma()
