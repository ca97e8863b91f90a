"""The derivatives that steer a walk along a profile, against finite differences."""

import numpy as np
import pandas as pd
import pytest
from helpers import example_rows, numeric_hessian
from numpy.testing import assert_allclose

from lifelines_iwl import ExactRegressionFitter, InverseWeightedLindleyFitter, LogisticFitter
from lifelines_iwl.core.inference.quantities.base import prediction
from lifelines_iwl.core.inference.quantities.cohort import Subjects
from lifelines_iwl.core.inference.quantities.measures import measure_named

ONLY = np.zeros(1, int)


@pytest.mark.parametrize("base", [InverseWeightedLindleyFitter, LogisticFitter])
@pytest.mark.parametrize("ages", [[0.0], [1.5], [0.0, 2.0, 1.0]])
@pytest.mark.parametrize("share", [0.1, 0.8])
def test_a_quantiles_curvature(base, ages, share):
    rows = pd.DataFrame({"T": example_rows("complete")[0], "x": np.linspace(-1, 1, 30)})
    model = ExactRegressionFitter(base).fit(rows, "T", ancillary=True)._record()
    fit, n = model.mle, len(ages)
    subjects = Subjects(fit.family, fit.design.select(9 * np.arange(n)), np.array(ages), np.full(n, 1 / n))
    quantile = prediction(measure_named("quantile"), subjects, np.array([share]), model.typical_theta, None)
    expected = numeric_hessian(lambda beta: quantile(beta[None], ONLY).value[0], fit.beta[0], np.full(4, 1e-4))
    assert_allclose(quantile(fit.beta, ONLY, 2).hessian[0], expected, atol=1e-5)
