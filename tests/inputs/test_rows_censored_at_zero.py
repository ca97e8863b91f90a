"""A unit that is censored at time 0 says nothing about its life."""

import numpy as np
import pandas as pd
import pytest
from lifelines import PiecewiseExponentialFitter
from numpy.testing import assert_allclose

import lifelines_iwl as package
from lifelines_iwl import InverseWeightedLindleyFitter as Fitter
from lifelines_iwl import compare_models, compare_regressions, diagnostics, plotting

RNG = np.random.default_rng(0)
LIVES = np.where(RNG.random(60) < 0.2, np.inf, 5 * RNG.weibull(2, 60))
ROWS = pd.DataFrame({"T": np.minimum(LIVES, 12), "E": LIVES < 12, "x": RNG.normal(size=60)})


def with_new_units(rows):
    return pd.concat([rows[:3].assign(T=0.0, E=False), rows], ignore_index=True)


def test_no_models_fit_moves():
    for compare in (
        lambda rows: compare_models(rows["T"], rows["E"], models=["all", PiecewiseExponentialFitter([4])]),
        lambda rows: compare_regressions(rows, "T", "E", formula="x", models="all"),
    ):
        got, want = (compare(rows)["AIC"].sort_index() for rows in (with_new_units(ROWS), ROWS))
        assert want.notna().all()
        assert_allclose(got, want, rtol=1e-8)


@pytest.mark.parametrize("method", ["delta", "profile", "rstar", "rstar_type2"])
def test_no_correction_or_limit_moves(method):
    complete = ROWS[ROWS["E"]]
    got, want = (Fitter().fit(rows["T"], rows["E"]) for rows in (with_new_units(complete), complete))
    assert_allclose(*(fit.estimate("quantile", 0.1, method=method) for fit in (got, want)), rtol=1e-6)
    for name in ("cmle", "acmle", "firth"):
        assert_allclose(getattr(got, name)().params_, getattr(want, name)().params_, rtol=1e-6)


def test_such_a_unit_is_new_in_a_forecast():
    more = with_new_units(ROWS)
    fit, without = Fitter().fit(more["T"], more["E"]), Fitter().fit(ROWS["T"], ROWS["E"])
    assert_allclose(fit.forecast(4)["estimate"], without.forecast(4)["estimate"] + 3 * (1 - without.predict(4)))


@pytest.mark.filterwarnings("error::RuntimeWarning", "error::UserWarning")
def test_what_reads_the_rows_takes_them():
    more = with_new_units(ROWS)
    fit, model = (
        Fitter().fit(more["T"], more["E"]),
        package.InverseWeightedLindleyRegressionFitter().fit(more, "T", "E"),
    )
    assert np.isfinite(diagnostics.goodness_of_fit(fit, n_resamples=19, rng=0)).all(axis=None)
    assert np.isfinite(fit.bootstrap(20, kind="parametric", rng=0).params_).all()
    assert np.isfinite(model.estimate_coefficients(method="rstar")).all(axis=None)
    assert_allclose(diagnostics.influence(fit)["distance"][:3], 0, atol=1e-6)
    assert_allclose(model.compute_residuals(more, "deviance")[:3], 0)
    assert model.concordance_index_ == pytest.approx(model.score(ROWS, "concordance_index"))
    for each in (fit, model):
        panels = np.ravel(plotting.diagnostic_plot(each))
        assert all(np.isfinite(ax.axis()).all() for ax in panels)


def test_a_failure_by_time_zero_is_still_refused():
    for call in (Fitter().fit, Fitter().fit_left_censoring):
        with pytest.raises(ValueError, match="must not be zero for a failure: row 1"):
            call([2, 0, 5], [1, call.__name__ == "fit", 1])
