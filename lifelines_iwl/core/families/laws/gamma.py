"""The gamma family and its inverse."""

from collections.abc import Sequence

import numpy as np
from scipy import special

from ...data.sample import Sample
from ...data.sketch import Sketch
from ...numerics.arrays import Array, quiet
from ...numerics.jets import Tails, complement, coordinate_jets, linear_jet
from ..base import Random
from ..definition import Theta
from ..parameters import SCALE, SHAPE, Parameter
from ..shape_scale import ShapeScale
from . import gamma_mixture
from .gamma_mixture import GammaMixture


class GammaPower(ShapeScale):
    """Laws in which x = e^b t^power is Gamma(e^a): the gamma (power 1) and its inverse (-1)."""

    def __init__(self, power: int) -> None:
        self.power = power
        self.has_power_tail = power < 0
        self.parameters = Parameter("shape", SHAPE), Parameter("scale", SCALE, sign=-power)

    def constants(self, theta: Theta) -> GammaMixture:
        return gamma_mixture.mixture(theta, pure=True)

    def _x(self, law: GammaMixture, t: Array) -> tuple[Array, Array]:
        x = law.lam * t if self.power > 0 else law.lam / t
        return x, law.log_lam + self.power * np.log(t)

    def log_density(self, law: GammaMixture, t: Array) -> Array:
        shape = law.phi
        (x, log_x) = self._x(law, t)
        log_g, g_a, g_aa = gamma_mixture.kernel(law, x, log_x)
        value = log_g + np.log(shape) - np.log(t)
        return np.array([value, g_a + 1, shape - x, g_aa, shape + 0 * t, -x])

    def tails(self, law: GammaMixture, t: Array) -> Tails:
        tails = gamma_mixture.tails(law, *self._x(law, t))
        return tails.swapped() if self.power > 0 else tails

    @quiet
    def plain_log_sf(self, theta: Theta, t: Array) -> Array:
        law = self.constants(list(map(np.asarray, theta)))
        x, _ = self._x(law, t)
        return gamma_mixture.plain_log_tail(law, x, upper=self.power > 0)

    def log_hazard(self, law: GammaMixture, t: Array) -> Array:
        tails = self.tails(law, t)
        jet = self.log_density(law, t) - tails.sf_jet()
        _, in_b, *_ = tails.slopes  # b stretches time, so this is t f(t), and no large logs cancel
        jet[0] = np.log(np.abs(in_b)) + (tails.log_unit - tails.log_sf) - np.log(t)
        return jet

    def too_early(self, law: GammaMixture, t: Array) -> Array:
        overflows = (self.power < 0) & (law.lam / t == np.inf)
        return (t <= 0) | overflows

    def hazard_limits(self, law: GammaMixture) -> tuple[Array, Array]:
        if self.power < 0:
            return super().hazard_limits(law)
        at_origin = law.log_lam + special.xlogy(law.phi - 1, 0)
        return linear_jet(at_origin, [0, 1]), linear_jet(law.log_lam, [0, 1])

    @quiet
    def y_at(self, theta: Theta, log_sf: Array) -> Array:
        law = self.constants(list(map(np.asarray, theta)))
        return self.power * (gamma_mixture.log_x_at(law, log_sf, upper=self.power > 0) - law.log_lam)

    @quiet
    def draw(self, theta: Theta, size: tuple[int, ...], rngs: Sequence[Random]) -> Array:
        a, b = theta
        x = rngs[0].standard_gamma(np.exp(a), size)
        return (x / np.exp(b)) ** self.power

    def log_mean(self, theta: Theta) -> Array:
        a, b = coordinate_jets(theta)
        return a - b if self.power > 0 else b - a - complement(-a)

    def _log_mean_x(self, sketch: Sketch) -> Array:
        return np.log(sketch.average(sketch.times) if self.power > 0 else sketch.mean_reciprocal)

    def start_a(self, sketch: Sketch) -> Array:
        spread = self._log_mean_x(sketch) - self.power * sketch.mean_log
        return np.log(gamma_mixture.shape_for_spread(spread))

    def start_b(self, sketch: Sketch, a: Array) -> Array:
        return a - self._log_mean_x(sketch)

    def lowest_a(self, sample: Sample, theta: Array, reach: float) -> float:
        # Without exact times the likelihood can level off, and b then runs off like exp(-a).
        has_exact_times = (sample.is_event & sample.is_counted).any()
        depth = 18 if has_exact_times else 7
        return float(min(theta[0], 0) - depth * reach)


GAMMA = GammaPower(1)
INVERSE_GAMMA = GammaPower(-1)
