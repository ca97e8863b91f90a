"""The origin and unit of time that suit a family best, by their profile likelihood."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage, optimize

from ..data.sample import Sample
from ..families.base import Family
from ..numerics.arrays import Array, quiet
from .design import Design
from .fit import fit_all
from .likelihood import Likelihood

_GAPS = np.arange(-16.0, 9)  # logs of the first failure's distance from the origin, in the data's spread
_UNITS = np.arange(-12.0, 12.1, 1.5)  # logs of the unit, in the first failure's time


@dataclass(frozen=True, eq=False)
class Threshold:
    """Rows with ``lower < loc + scale * T <= upper``. Where ``loc`` or ``scale`` is None, it is free."""

    family: Family
    design: Design
    lower: Array
    upper: Array
    loc: float | None
    scale: float | None

    def _loc_and_scale(self, point: Array) -> tuple[float, float]:
        first = self.upper.min()
        finite = np.append(self.lower, self.upper)
        finite = finite[np.isfinite(finite)]
        spread = np.median(np.abs(finite - first)) or np.ptp(finite) or 1.0
        loc = first - spread * np.exp(point[0]) if self.loc is None else self.loc
        return loc, (first - loc + spread) * np.exp(point[-1]) if self.scale is None else self.scale

    def _height(self, point: Array) -> float:
        loc, scale = self._loc_and_scale(point)
        lower = np.maximum(self.lower - loc, 0) / scale
        upper = (self.upper - loc) / scale
        if not upper.min() > 0:
            return -np.inf
        sample = Sample(lower[None], upper[None], np.zeros((1, lower.size)), np.ones((1, lower.size)))
        value = fit_all(Likelihood(self.family, sample, self.design)).value[0]
        log_jacobian = np.count_nonzero(sample.is_event) * np.log(scale)
        return float(np.nan_to_num(value - log_jacobian, nan=-np.inf))

    @quiet
    def best(self) -> tuple[float, float, bool]:
        """Return the best loc and scale, and whether loc is at a local maximum.

        As loc nears the first failure the likelihood may grow without bound, so a peak is preferred to a higher end.
        """
        axes = [grid for grid, held in ((_GAPS, self.loc), (_UNITS, self.scale)) if held is None]
        points = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1)
        heights = np.apply_along_axis(self._height, -1, points)
        peaks = (heights == ndimage.maximum_filter(heights, 3, mode="nearest")) & (heights > -1e300)
        if self.loc is None:
            peaks[[0, -1]] = False
        candidates = np.where(peaks | ~peaks.any(), heights, -np.inf)
        start = points.reshape(-1, len(axes))[candidates.argmax()]
        inwards = np.diag(np.where(start > 0, -1, 1))
        simplex = start + 0.5 * np.vstack([np.zeros(len(axes)), inwards])
        options = {"initial_simplex": simplex, "xatol": 1e-6, "fatol": 1e-10}
        bounds = [(grid[0], grid[-1]) for grid in axes]
        end = optimize.minimize(lambda x: -self._height(x), start, method="Nelder-Mead", bounds=bounds, options=options)
        return *self._loc_and_scale(end.x), bool(peaks.any())
