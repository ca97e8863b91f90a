"""Functions of any number of coefficients, carried through arithmetic with their derivatives."""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from .arrays import Array


@dataclass(frozen=True)
class Taylor:
    """Values (m,), gradients (m, k) and Hessians (m, k, k). Derivatives that are not wanted have k = 0."""

    value: Array
    gradient: Array
    hessian: Array

    __array_ufunc__ = None  # so that NumPy leaves `array + taylor` to this class

    @classmethod
    def of(cls, value: Array) -> "Taylor":
        """Wrap plain values."""
        return cls(value, np.empty((value.size, 0)), np.empty((value.size, 0, 0)))

    def chain(self, value: Array, slope: Array | float, bend: Array | float = 0.0) -> "Taylor":
        """Apply a function, given its values and first two derivatives."""
        slope = np.asarray(slope)[..., None]
        bend = np.asarray(bend)[..., None, None]
        hessian = slope[..., None] * self.hessian + bend * self._outer(self)
        return Taylor(value, slope * self.gradient, hessian)

    def _outer(self, other: "Taylor") -> Array:
        k = self.hessian.shape[1]
        return self.gradient[:, :k, None] * other.gradient[:, None, :k]

    def with_value(self, value: Array) -> "Taylor":
        return Taylor(value, self.gradient, self.hessian)

    def __add__(self, other: "Taylor | Array | float") -> "Taylor":
        if not isinstance(other, Taylor):
            return self.with_value(self.value + other)
        return Taylor(self.value + other.value, self.gradient + other.gradient, self.hessian + other.hessian)

    def __neg__(self) -> "Taylor":
        return Taylor(-self.value, -self.gradient, -self.hessian)

    def __sub__(self, other: "Taylor | Array | float") -> "Taylor":
        return self + -other

    def __mul__(self, other: "Taylor | Array | float") -> "Taylor":
        if not isinstance(other, Taylor):
            return self.chain(self.value * other, other)
        ours = self.value[:, None]
        theirs = other.value[:, None]
        cross = self._outer(other)
        of_each = theirs[..., None] * self.hessian + ours[..., None] * other.hessian
        hessian = of_each + cross + cross.swapaxes(1, 2)
        return Taylor(self.value * other.value, theirs * self.gradient + ours * other.gradient, hessian)

    def exp(self) -> "Taylor":
        value = np.exp(self.value)
        return self.chain(value, value, value)

    def log(self) -> "Taylor":
        return self.chain(np.log(self.value), 1 / self.value, -1 / self.value**2)

    def softplus(self) -> "Taylor":
        """Return log(1 + exp(self))."""
        slope = expit(self.value)
        return self.chain(np.logaddexp(0, self.value), slope, slope * expit(-self.value))

    def where(self, keep: Array, other: "Taylor") -> "Taylor":
        """Return these where ``keep`` holds, and the others elsewhere."""
        gradient = np.where(keep[:, None], self.gradient, other.gradient)
        hessian = np.where(keep[:, None, None], self.hessian, other.hessian)
        return Taylor(np.where(keep, self.value, other.value), gradient, hessian)


def concatenate(parts: list[Taylor]) -> Taylor:
    if len(parts) == 1:
        return parts[0]
    fields = zip(*((part.value, part.gradient, part.hessian) for part in parts), strict=True)
    return Taylor(*map(np.concatenate, fields))
