"""Scores and calibration on new rows, and the scikit-learn estimator."""

import subprocess
import sys

import numpy as np
import pytest
from lifelines import KaplanMeierFitter
from lifelines.datasets import load_gbsg2
from lifelines.utils import concordance_index
from matplotlib import pyplot
from numpy.testing import assert_allclose
from own_laws import OwnPiecewise
from scipy.integrate import trapezoid
from sklearn.base import clone
from sklearn.model_selection import KFold, cross_val_score
from sklearn.utils import estimator_checks
from sksurv import metrics
from sksurv.util import Surv

import lifelines_iwl as package
from lifelines_iwl import ExactRegressionFitter, ExactWeibullFitter, diagnostics, plotting
from lifelines_iwl.sklearn import SurvivalRegressor

TRIAL = load_gbsg2()
TRIAL["time"] = TRIAL["time"] + np.linspace(0.01, 0.9, len(TRIAL))  # scikit-survival is biased where times tie
SEEN, NEW = TRIAL[::2], TRIAL[1::2]
TIMES = [300, 730, 1800]


def target(rows):
    return Surv.from_arrays(rows["cens"], rows["time"])


def weibull(rows, **options):
    return ExactRegressionFitter(ExactWeibullFitter).fit(rows, "time", "cens", formula="age + pnodes", **options)


def test_an_averages_score_is_the_log_of_its_own_density_and_survival():
    average = package.average_models(package.compare_models(SEEN["time"], SEEN["cens"]), tempered=True)
    terms = np.where(NEW["cens"], average.density_at_times(NEW["time"]), average.predict(NEW["time"]))
    assert average.score(NEW["time"], NEW["cens"], weights=NEW["age"]) == pytest.approx(
        np.average(np.log(terms), weights=NEW["age"])
    )
    average = package.average_models(package.compare_regressions(SEEN, "time", "cens", formula="pnodes"), tempered=True)
    hazard, survival = (
        np.diag(call(NEW, times=NEW["time"])) for call in (average.predict_hazard, average.predict_survival_function)
    )
    assert average.score(NEW) == pytest.approx(np.log(survival * hazard ** NEW["cens"]).mean())
    assert average.score(NEW, "concordance_index") == pytest.approx(
        concordance_index(NEW["time"], average.predict_median(NEW).round(6), NEW["cens"])
    )


def test_the_brier_score_is_scikit_survivals():
    model, plain = weibull(SEEN), ExactWeibullFitter().fit(SEEN["time"], SEEN["cens"])
    table = diagnostics.brier_score(model, NEW, TIMES)
    for found, curves in (
        (table["brier"], model.predict_survival_function(NEW, TIMES).T),
        (table["null"], KaplanMeierFitter().fit(NEW["time"], NEW["cens"]).predict(TIMES)),
        (diagnostics.brier_score(plain, (NEW["time"], NEW["cens"]), TIMES)["brier"], plain.predict(TIMES)),
    ):
        assert_allclose(
            found, metrics.brier_score(target(NEW), target(NEW), np.broadcast_to(curves, (len(NEW), 3)), TIMES)[1]
        )


def points(model, rows, time):
    return plotting.calibration_plot(model, rows, time, ax=pyplot.figure().gca()).lines[0].get_xydata()


def test_weights_equal_repeats_in_any_order_and_unit():
    model, weighted = weibull(SEEN.assign(w=1), weights_col="w"), NEW.assign(w=NEW["age"] % 3)
    repeated = NEW.loc[NEW.index.repeat(weighted["w"])].sample(frac=1, random_state=0)
    assert_allclose(*(diagnostics.brier_score(model, rows, TIMES) for rows in (weighted, repeated)))
    in_years = (rows.assign(time=rows["time"] / 365) for rows in (SEEN, repeated))
    assert_allclose(
        points(model, weighted, 1000), points(weibull(next(in_years)), next(in_years), 1000 / 365), rtol=1e-6
    )


def test_a_true_model_is_calibrated():
    model, rows = weibull(SEEN), TRIAL.sample(20_000, replace=True, random_state=0, ignore_index=True)
    life = [*model.draw_lifetimes(rows, 1, rng=0).iloc[0]]
    watched = np.random.default_rng(0).uniform(0, 4000, len(rows))
    predicted, observed = points(model, rows.assign(time=np.minimum(life, watched), cens=life < watched), 1500).T
    assert_allclose(predicted, observed, atol=0.025)
    assert np.ptp(predicted) > 0.2


def test_rows_that_cannot_be_scored_are_refused():
    with pytest.raises(ValueError, match="none of these rows is at risk"):
        diagnostics.brier_score(weibull(SEEN), NEW, 9999)
    with pytest.raises(ValueError, match="without late entry"):
        diagnostics.brier_score(weibull(SEEN.assign(start=1), entry_col="start"), NEW.assign(start=1), 300)
    with pytest.raises(TypeError, match="durations, event_observed"):
        diagnostics.brier_score(ExactWeibullFitter().fit(SEEN["time"]), NEW, 300)


@pytest.mark.parametrize(
    "fitter",
    [
        package.InverseWeightedLindleyFitter(0.1, bias_correction="cmle"),
        package.ExactMixtureCureFitter(ExactWeibullFitter, fixed={"rho_": 2}),
        package.ExactSplineFitter(interior_knots=2),
        OwnPiecewise([500.5]),
        ExactRegressionFitter(package.GammaFitter, penalizer=0.1),
    ],
)
def test_a_clone_has_the_settings_and_not_the_fit(fitter):
    def fit(model, rows):
        is_regression = isinstance(model, ExactRegressionFitter)
        return (
            model.fit(rows, "time", "cens", formula="age") if is_regression else model.fit(rows["time"], rows["cens"])
        )

    want = fit(fitter, NEW).summary
    twin = clone(fit(fitter, SEEN))
    assert not hasattr(twin, "log_likelihood_")
    assert_allclose(fit(twin, NEW).summary, want)


def test_cross_validation_weights_and_scikit_survivals_scorers():
    estimator, x = SurvivalRegressor(ExactWeibullFitter, predicts="risk"), TRIAL[["age", "pnodes"]]
    want = [weibull(TRIAL.iloc[kept]).score(TRIAL.iloc[left]) for kept, left in KFold(3).split(x)]
    assert_allclose(cross_val_score(estimator, x.to_numpy(), TRIAL[["time", "cens"]], cv=3), want)
    weighted = weibull(TRIAL, weights_col="tsize")
    estimator.fit(x, target(TRIAL), TRIAL["tsize"])
    assert estimator.score(x, target(TRIAL), TRIAL["tsize"]) == pytest.approx(weighted.score(TRIAL))

    ranks = metrics.as_concordance_index_ipcw_scorer(estimator, tau=2000).fit(x, target(TRIAL))
    risk = -weibull(TRIAL).predict_median(TRIAL)
    assert ranks.score(x, target(TRIAL)) == pytest.approx(
        metrics.concordance_index_ipcw(*[target(TRIAL)] * 2, risk, 2000)[0]
    )
    brier = metrics.as_integrated_brier_score_scorer(estimator, TIMES).fit(x, target(TRIAL))
    area = trapezoid(diagnostics.brier_score(weibull(TRIAL), TRIAL, TIMES)["brier"], TIMES)
    assert brier.score(x, target(TRIAL)) == pytest.approx(-area / np.ptp(TIMES))


class OfNumbers(SurvivalRegressor):
    """scikit-learn's checks give one number as the target, which this reads as the log of a failure time."""

    def _rows(self, x, y, sample_weight):
        if y is not None:
            y = np.asarray(y, float).ravel()
            y = np.column_stack([np.exp(y / 10), np.ones(y.size)])
        return super()._rows(x, y, sample_weight)


@estimator_checks.parametrize_with_checks([OfNumbers(package.ExactExponentialFitter, penalizer=0.1)])
def test_scikit_learns_checks(estimator, check):
    check(estimator)


def test_the_package_does_not_import_scikit_learn():
    subprocess.run([sys.executable, "-c", "import sys, lifelines_iwl; assert 'sklearn' not in sys.modules"], check=True)
