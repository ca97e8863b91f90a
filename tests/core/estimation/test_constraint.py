"""Constrained maxima, on a surface whose profile is known."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from lifelines_iwl.core.estimation.constraint import Target, constrained_maximum, point_at
from lifelines_iwl.core.numerics.taylor import Taylor


def total(x, _):
    return Taylor(x.sum(axis=1), np.ones(x.shape), np.zeros((len(x), 2, 2)))


@pytest.mark.parametrize("skew", [0.1, 1, 5])
def test_the_last_step_needs_no_evaluation_to_be_exact(skew):
    """Two independent log-gamma terms share a given total equally."""

    def surface(x, _):
        grown = np.expm1(skew * x)
        return (skew * x - grown).sum(axis=1) / skew**2, -grown / skew, -(grown + 1)[..., None] * np.eye(2)

    targets, which = np.linspace(-1, 1, 200), np.arange(200)
    start = point_at(surface, total, np.tile([0.1, -0.1], (200, 1)), which)
    end = constrained_maximum(surface, total, start, which, Target(targets, 0 * targets, start.psi_error))
    assert end.interior.all()
    assert_allclose(end.psi, targets, atol=0.2)
    height, slopes, _ = surface(np.column_stack([end.psi, end.psi]) / 2, which)
    assert_allclose(end.height, height, atol=2e-9, rtol=0)
    assert_allclose(end.multiplier, slopes[:, 0], atol=1e-5, rtol=0)
