"""The time to the first of several failures: S is the product of the causes' own, and the hazard is their sum."""

from collections.abc import Callable, Sequence
from functools import reduce
from itertools import accumulate, chain
from typing import Any, NoReturn

import numpy as np

from ..numerics.arrays import Array, quiet
from ..numerics.jets import Tails, complement, log_jet, relative_derivatives, summed
from .base import Family, Function, SearchedFamily
from .definition import Theta


class Competing(SearchedFamily):
    """Theta runs through the coordinates of each cause in turn. A negative life counts as a failure at time 0."""

    shape_axis = None

    def __init__(self, causes: Sequence[Family]) -> None:
        firsts = accumulate((cause.size for cause in causes), initial=0)
        self._causes = dict(zip(firsts, causes, strict=False))  # by their first axes
        self.has_power_tail = all(cause.has_power_tail or cause.plateaus for cause in causes)
        self.may_lose_digits = any(cause.may_lose_digits for cause in causes)
        self.has_known = any(cause.is_known for cause in causes)
        self.jumps = np.unique(np.concatenate([cause.jumps for cause in causes]))
        self.parameters = ()
        for number, (first, cause) in enumerate(self._causes.items()):
            self.parameters += tuple(each._replace(axis=first + each.axis) for each in cause.parameters)
            if all(other.plateaus for other in causes):
                self.plateaus += tuple(each._replace(axis=first + each.axis, cause=number) for each in cause.plateaus)

    def each(self, answer: Callable[[Family, Theta], Any], theta: Theta) -> list[Any]:
        """Return an answer of each cause, at its own coordinates."""
        return [answer(cause, theta[first : first + cause.size]) for first, cause in self._causes.items()]

    def part(self, theta: Theta, *, is_known: bool) -> tuple["Competing", Theta]:
        """Return the causes that are known, or those that are estimated, with their coordinates."""
        pairs = [(cause, own) for cause, own in self.each(lambda *pair: pair, theta) if cause.is_known == is_known]
        causes, thetas = zip(*pairs, strict=True)
        return Competing(causes), list(chain(*thetas))

    def product(self, curves: Sequence[Function | None], theta: Theta, t: Any) -> Array:
        """Return the jet of the log of a product, in which each cause has the named curve, or none."""
        named = ((*pair, curve) for pair, curve in zip(self._causes.items(), curves, strict=False) if curve)
        jets = {first: cause.jet(curve, theta[first : first + cause.size], t) for first, cause, curve in named}
        return summed(jets, self.size)

    def log_density_of(self, cause: int, theta: Theta, t: Array, *, derivatives: bool) -> Array:
        """Return the jet of the log-density of failing first by one cause, or only its first row."""
        curves: list[Function] = ["log_sf"] * len(self._causes)
        curves[cause] = "log_density"
        if derivatives:
            return self.product(curves, theta, t)
        pairs = self.each(lambda *pair: pair, theta)
        failing, own = pairs.pop(cause)
        others_last = sum(other.log_survival(at, t) for other, at in pairs)
        return failing.jet("log_density", own, t)[:1] + others_last

    def _log_total(self, jets: list[Array]) -> Array:
        """Return the jet of the log of a sum, from each cause's jet of the log of its term."""
        total = reduce(np.logaddexp, (jet[0] for jet in jets))
        parts = {}
        for first, jet in zip(self._causes, jets, strict=True):
            share = np.exp(jet[0] - total)
            parts[first] = np.where(share > 0, share * np.concatenate([jet[:1], relative_derivatives(jet)]), 0)
        return log_jet(total, summed(parts, self.size)[1:])

    def plain_log_sf(self, theta: Theta, t: Array) -> Array:
        return np.asarray(sum(self.each(lambda cause, own: cause.log_survival(own, t), theta)))

    def log_sf(self, theta: Theta, t: Any) -> Array:
        return self.product(["log_sf"] * len(self._causes), theta, t)

    def log_cdf(self, theta: Theta, t: Array) -> Array:
        return complement(self.log_sf(theta, t))

    def tails(self, theta: Theta, t: Array) -> Tails:
        return Tails.of(self.log_sf(theta, t), self.log_cdf(theta, t))

    def log_hazard(self, theta: Theta, t: Any) -> Array:
        return self._log_total(self.each(lambda cause, own: cause.jet("log_hazard", own, t), theta))

    def log_density(self, theta: Theta, t: Array) -> Array:
        log_sf = self.log_sf(theta, t)
        return np.where(log_sf[0] == -np.inf, log_sf, self.log_hazard(theta, t) + log_sf)

    @quiet
    def jet(self, curve: Function, theta: Theta, t: Any) -> Array:
        """The causes know their own limits at both ends of time."""
        return getattr(self, curve)(theta, np.broadcast_arrays(np.asarray(t, float), *theta)[0])

    @quiet
    def log_tail_index(self, theta: Theta) -> Array:
        """The indexes add up. A cause that spares some units adds nothing, unless they all do."""
        theta = np.broadcast_arrays(*theta)
        jets = self.each(lambda cause, own: cause.log_tail_index(own), theta)
        spares = np.array(self.each(lambda cause, own: cause.may_never_fail(own), theta))
        adds_nothing = spares & ~spares.all(axis=0)
        return self._log_total([np.where(flags, -np.inf, jet) for flags, jet in zip(adds_nothing, jets, strict=True)])

    def far_time(self, theta: Theta) -> Array:
        return reduce(np.minimum, self.each(lambda cause, own: cause.far_time(own), theta))

    def has_digits(self, theta: Theta, t: Array) -> Array:
        return reduce(np.logical_and, self.each(lambda cause, own: cause.has_digits(own, t), theta))

    def overshoot(self, theta: Theta) -> Array:
        return reduce(np.maximum, self.each(lambda cause, own: cause.overshoot(own), theta))

    def is_valid(self, theta: Theta) -> Array:
        return reduce(np.logical_and, self.each(lambda cause, own: cause.is_valid(own), theta))

    def steps(self, theta: Array, last_time: Array) -> Array:
        return np.hstack(self.each(lambda cause, own: cause.steps(np.transpose(own), last_time), theta.T))

    def guess(self, *_: Any, **__: Any) -> NoReturn:
        raise TypeError("Each cause is fitted, and has its limits, by itself.")

    hazard_limits = guess
