import pickle

import joblib
import numpy as np
import pytest
from helpers import SCHEMES, core_fit, example_rows, fit_case, fit_rows
from lifelines import KaplanMeierFitter
from lifelines.exceptions import ConvergenceError, StatisticalWarning
from numpy.testing import assert_allclose, assert_array_equal

from lifelines_iwl import InverseWeightedLindleyFitter as Fitter
from lifelines_iwl.core.data.clusters import Clusters
from lifelines_iwl.core.data.nonparametric import censoring_law
from lifelines_iwl.core.data.sample import Sample
from lifelines_iwl.core.inference.resampling import samples
from lifelines_iwl.core.inference.resampling.samples import case_resamples


def separate_fits(fit, kind, n, seed):
    """Fit each of the bootstrap's resamples by itself, through the public interface."""
    results = []
    for batch in samples.resamples(kind, core_fit(fit).collapsed()[0], n, np.random.default_rng(seed)):
        for i in range(batch.n_problems):
            try:
                results.append(fit_rows([each[0] for each in batch.select([i]).columns()]).params_)
            except ConvergenceError:
                continue
    return np.array(results)


@pytest.mark.parametrize(("scheme", "kind"), [*((scheme, "cases") for scheme in SCHEMES), ("right", "parametric")])
def test_batched_replicates_equal_separate_fits(scheme, kind):
    fit = fit_rows(example_rows(scheme))
    copy = fit.bootstrap(25, kind=kind, rng=1)
    want = separate_fits(fit, kind, 25, 1)
    assert_allclose(copy.correction_.replicates, want, rtol=1e-9)
    assert_allclose(copy.params_, 2 * fit.params_ - want.mean(axis=0), rtol=1e-9)


@pytest.mark.parametrize("name", ["two_local_maxima_576", "two_local_maxima_1206", "late_entry_near_lambda_zero"])
def test_replicates_of_hard_data_reach_their_own_global_maxima(name):
    fit = fit_case(name)
    (batch,) = samples.case_resamples(fit._model.data.sample.collapsed()[0], None, 30, np.random.default_rng(0))
    theta = samples.refit(core_fit(fit).collapsed()[0], batch)
    assert_allclose(np.exp(theta[~np.isnan(theta[:, 0])]), separate_fits(fit, "cases", 30, 0), rtol=1e-7)


@pytest.mark.parametrize("weight", [1, 50])
def test_cases_are_drawn_in_proportion_to_their_weights(weight):
    sample = Fitter().fit([1, 2, 4], weights=weight * np.array([1, 2, 3]))._model.data.sample
    (batch,) = samples.case_resamples(sample, None, 20_000, np.random.default_rng(0))
    share = np.array([1, 2, 3]) / 6
    assert_array_equal(batch.total_weight, 6 * weight)
    assert_allclose(
        [batch.weights.mean(axis=0), batch.weights.var(axis=0)],
        6 * weight * np.array([share, share * (1 - share)]),
        rtol=0.04,
    )


def test_parametric_censoring_follows_the_reverse_kaplan_meier():
    lower, upper, _, weights = rows = example_rows("right", n=200)
    fit = fit_rows(rows)
    sample = fit._model.data.sample.collapsed()[0]
    (times,), (cumulative,) = censoring_law(sample)
    assert_allclose(
        1 - cumulative[:-1],
        KaplanMeierFitter().fit(lower, upper == np.inf, weights=weights).predict(times[:-1]),
        atol=1e-12,
    )
    batch = next(samples.resamples("parametric", core_fit(fit).collapsed()[0], 300, np.random.default_rng(0)))
    assert_allclose(batch.is_open.mean(), np.average(upper == np.inf, weights=weights), atol=0.02)


@pytest.mark.parametrize("kind", ["cases", "parametric"])
@pytest.mark.parametrize("weight", [1, 3])
def test_the_result_depends_only_on_rng(aircraft, kind, weight, monkeypatch):
    fit = Fitter().fit(aircraft["T"], aircraft["E"], weights=np.full(194, weight))

    def replicates(**options):
        return fit.bootstrap(120, kind=kind, **{"rng": 5} | options).correction_.replicates

    whole = replicates()
    monkeypatch.setattr(samples, "BATCH_CELLS", 700)
    assert_allclose(replicates(), whole, rtol=1e-12)
    assert_array_equal(replicates(n_jobs=2, rng=np.random.default_rng(5)), replicates())
    assert not np.allclose(replicates(rng=6), whole)


def test_weights_and_order_do_not_change_the_resamples(aircraft, fit):
    grouped = aircraft.value_counts().reset_index()
    other = Fitter().fit(grouped["T"], grouped["E"], weights=grouped["count"])
    assert_allclose(other.bootstrap(50, rng=0).params_, fit.bootstrap(50, rng=0).params_, rtol=1e-10)


@pytest.mark.filterwarnings("ignore:The correction")
def test_resamples_with_no_maximum_are_counted():
    fit = Fitter().fit([2, 5] + [9] * 6, [1, 1] + [0] * 6)
    with pytest.warns(StatisticalWarning, match="of 1000 resamples had no maximum"):
        record = fit.bootstrap(1000, rng=0).correction_
    assert record.n_failed + len(record.replicates) == 1000
    assert abs(record.n_failed - 1000 * 0.75**8) < 30  # the chance of drawing no failure


@pytest.mark.parametrize(
    ("scheme", "options", "says"),
    [
        ("left", {"kind": "parametric"}, "right-censored"),
        ("late", {"kind": "parametric"}, "late entry"),
        ("right", {"kind": "smooth"}, "'cases', 'parametric'"),
        ("right", {"n_resamples": 10**9}, "1,000,000"),
        ("right", {"n_resamples": 10.5}, "whole number"),
        ("right", {"rng": "seed"}, "rng"),
    ],
)
def test_refusals(scheme, options, says):
    with pytest.raises((ValueError, TypeError), match=says):
        fit_rows(example_rows(scheme)).bootstrap(**options)


def test_weights_that_cannot_be_resampled_are_refused():
    with pytest.raises(ValueError, match=r"Fractional weights.*row 1"):
        Fitter().fit([1, 2, 5], weights=[1, 0.5, 2]).bootstrap()
    with pytest.raises(ValueError, match="10,000,000 units"):
        Fitter().fit([1, 2, 5], weights=[1e7] * 3).bootstrap(kind="parametric")


def test_progress_is_shown_only_on_request(fit, capsys):
    fit.bootstrap(30)
    assert capsys.readouterr().err == ""
    fit.bootstrap(30, show_progress=True)
    assert "30/30" in capsys.readouterr().err


def test_an_interrupt_leaves_the_fitter_as_it_was(fit, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    before = pickle.dumps(fit)
    monkeypatch.setattr(samples, "refit", interrupt)
    with pytest.raises(KeyboardInterrupt):
        fit.bootstrap()
    assert pickle.dumps(fit) == before


@pytest.mark.parametrize("backend", ["multiprocessing", "threading"])
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_any_joblib_backend_gives_the_same_replicates(fit, backend, monkeypatch):
    monkeypatch.setattr(samples, "BATCH_CELLS", 200)
    want = fit.bootstrap(60, rng=0).correction_.replicates
    with joblib.parallel_config(backend=backend):
        assert_array_equal(fit.bootstrap(60, rng=0, n_jobs=2).correction_.replicates, want)


def test_a_resample_of_repeated_clusters_is_as_large_as_the_sample():
    weights = np.array([1.0, 4, 9])
    sample = Sample.right_censored(np.array([[1.0, 2, 3]]), np.ones((1, 3), bool)).reweighted(weights[None])
    (drawn,) = case_resamples(sample, Clusters(np.arange(3), weights), 4000, np.random.default_rng(0))
    assert_allclose(drawn.weights.sum(axis=1), 14)
    assert_allclose(drawn.weights.mean(axis=0), weights, rtol=0.05)
