"""A delta limit whose linear approximation fails gets a warning, with a remedy that works. Others get none."""

import re
import warnings

import numpy as np
import pytest
from helpers import TEXTBOOK
from lifelines import datasets
from lifelines.exceptions import StatisticalWarning
from numpy.testing import assert_allclose

import lifelines_iwl as package
from lifelines_iwl import ExactMixtureCureFitter, ExactRegressionFitter, ExactWeibullFitter
from lifelines_iwl.core.inference.limits.linearity import turns_back

CURE = ExactMixtureCureFitter(ExactWeibullFitter)
LARYNX = datasets.load_larynx().assign(site=range(90), w=np.linspace(0.5, 2, 90))


def larynx(**options):
    settings = {"penalizer": options.pop("penalizer", 0.0)}
    return ExactRegressionFitter(CURE, **settings).fit(LARYNX, "time", "death", formula="age", **options)


@pytest.fixture(scope="module")
def rossi_average():
    data = datasets.load_rossi()
    return package.average_models(package.compare_models(data["week"], data["arrest"], models="all"), tempered=True)


@pytest.mark.parametrize("time", [260, 520])
def test_a_limit_that_has_turned_back_is_flagged_even_when_asked_alone(rossi_average, time):
    with pytest.warns(StatisticalWarning, match=f"Do not trust the .*survival function at {time}.*'profile'"):
        rossi_average.estimate("survival_function", time, **TEXTBOOK)


@pytest.mark.filterwarnings("error")
def test_ample_data_get_no_warning(rossi_average):
    trial = datasets.load_gbsg2()
    tables = [rossi_average.estimate("survival_function", 30)]
    for fitter in (package.InverseWeightedLindleyFitter, ExactWeibullFitter, package.GammaFitter):
        fit = fitter().fit(trial["time"], trial["cens"])
        tables += [fit.summary.drop(columns="-log2(p)"), fit.confidence_interval_, fit.estimate("quantile", [0.1, 0.5])]
        tables += [fit.forecast([100, 1000], method="delta")]
    assert all(np.isfinite(table).all(axis=None) for table in tables)


def test_a_robust_forecast_is_checked_and_its_remedy_works():
    fleet = {"df": LARYNX[:1], "horizons": 50, "ages": 0, "weights": 1000, "drift": False}
    robust = larynx(cluster_col="site")
    with pytest.warns(StatisticalWarning, match="lower limit.* failures by 50.*forecast.*method='bootstrap'"):
        assert robust.forecast(**fleet)["lower"].item() > 950
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        assert robust.forecast(**fleet, method="bootstrap", n_resamples=100, rng=0)["lower"].item() < 850


@pytest.mark.parametrize(
    ("options", "remedy"),
    [
        ({}, "estimate(..., method='profile')"),
        ({"robust": True}, "estimate(..., method='bootstrap')"),
        ({"weights_col": "w", "sampling_weights": True}, "estimate(..., method='bootstrap')"),
        ({"penalizer": 0.001}, "refit with penalizer=0"),
    ],
)
def test_the_remedy_suits_the_fit(options, remedy):
    with pytest.warns(StatisticalWarning, match=f"Do not trust.*{re.escape(remedy)}"):
        larynx(**options).estimate(LARYNX[:1], "survival_function", 50, method="auto" if options else "delta")


def test_bands_pass_through_the_same_check():
    fit = package.InverseWeightedLindleyFitter().fit([2, 5, 9, 30], [1, 1, 1, 0])
    with pytest.warns(StatisticalWarning, match="Do not trust"):
        package.plotting.hazard_plot(fit, method="delta", logx=False)


def test_turning_back_is_judged_in_the_order_of_time():
    limits = np.array([[[0.2, 0.82], [0.7, 0.78], [0.3, 0.6]]])
    assert turns_back(limits, np.array([260, 52, 156]), -1)[0].tolist() == [[0, 1], [0, 0], [0, 0]]


@pytest.mark.filterwarnings("ignore")
def test_the_scale_of_sampling_weights_changes_no_draw():
    data = datasets.load_leukemia()
    options = {"formula": "sex", "weights_col": "w", "sampling_weights": True}
    fits = [ExactRegressionFitter(CURE).fit(data.assign(w=scale), "t", "status", **options) for scale in (1, 1000)]
    assert_allclose(*(fit.draw_estimates(data[:1], "survival_function", 175, n_draws=40, rng=0) for fit in fits), 1e-3)
