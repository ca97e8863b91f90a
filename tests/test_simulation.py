import contextlib
import json

import joblib
import numpy as np
import pandas as pd
import pytest
from lifelines.exceptions import ConvergenceError
from numpy.testing import assert_allclose
from own_laws import OwnCure, OwnLogLogistic, OwnWeibull
from pandas.testing import assert_frame_equal
from scipy import stats

from lifelines_iwl import ExactLogNormalFitter, ExactWeibullFitter, LogisticFitter
from lifelines_iwl import InverseWeightedLindleyFitter as Fitter
from lifelines_iwl.core.inference.resampling import study
from lifelines_iwl.simulation import _study, simulate, simulate_model

SMALL = {"phi": 2, "lam": 4, "sizes": [10, 25], "n_samples": 1200, "censoring": 0.3, "rng": 5}


@pytest.mark.parametrize(
    ("phi", "lam", "n", "mre", "mse"),
    [
        (0.5, 2, 20, [1.129, 0.999], [0.139, 0.091]),
        (2, 4, 20, [1.170, 1.003], [0.207, 0.129]),
        (2, 4, 130, [1.023, 1.001], [0.016, 0.015]),
    ],
)
def test_complete_data_agree_with_an_independent_study(phi, lam, n, mre, mse):
    rows = simulate(phi, lam, n, n_samples=120_000, rng=0).query("parameter == 'phi'")
    for column, want in (("mre", mre), ("relative_mse", mse)):  # from a quarter as many samples, to three decimals
        assert (np.abs(rows[column] - want) < 3 * np.sqrt(1 + 4) * rows[f"{column}_se"] + 5e-4).all()


@pytest.mark.parametrize(
    ("phi", "lam", "n", "share", "scheme", "mre"),
    [
        (2, 4, 20, 0.3, "uniform", [1.217, 1.043, 1.005]),
        (2, 4, 20, 0.5, "uniform", [1.293, 1.107, 0.997]),
        (0.5, 2, 20, 0.5, "uniform", [1.212, 1.069, 0.993]),
        (2, 4, 50, 0.8, "fixed", [1.439, 1.356, 0.988]),
    ],
)
def test_censored_data_agree_with_an_independent_study(phi, lam, n, share, scheme, mre):
    options = {"censoring": share, "censoring_scheme": scheme, "estimators": ["mle", "acmle", "cmle"]}
    rows = simulate(phi, lam, n, n_samples=6000, rng=0, **options).query("parameter == 'phi'")
    assert (np.abs(rows["mre"] - mre) < 3 * np.sqrt(2) * rows["mre_se"]).all()  # also from 6,000 samples
    assert_allclose(rows["censored_share"], share, atol=0.005)


@pytest.mark.filterwarnings("ignore:The correction")
def test_the_table_summarises_what_the_fitter_would_report(monkeypatch):
    seen, score = [], study.assess
    monkeypatch.setattr(study, "assess", lambda batch, *args: seen.append(batch.sample) or score(batch, *args))
    table = simulate(2, 4, 5, n_samples=80, censoring=0.5, alpha=0.2, rng=0)
    for estimator, rows in table.groupby("estimator"):
        summaries = []
        for times, observed in zip(seen[0].lower, seen[0].is_event, strict=True):
            fitter = Fitter(alpha=0.2, bias_correction=None if estimator == "mle" else estimator)
            with contextlib.suppress(ConvergenceError):
                fitter.fit(times, observed)
                reach = np.outer(stats.norm.ppf([0.5, 0.1, 0.9]), np.sqrt(np.diag(fitter.variance_matrix_)))
                values, correction = fitter.params_.to_numpy(), fitter.correction_
                wald = values + reach if correction is None else values * np.exp(reach / correction.mle)
                summaries.append(wald / [2, 4])
        ratio, lower, upper = np.array(summaries).transpose(1, 0, 2)
        assert rows["n_failed"].tolist() == [80 - len(ratio)] * 2 != [0, 0]
        for column, values in (
            ("mre", ratio),
            ("relative_mse", (ratio - 1) ** 2),
            ("bias", (ratio - 1) * [2, 4]),
            ("mse", ((ratio - 1) * [2, 4]) ** 2),
            ("coverage", (lower < 1) & (upper > 1)),
        ):
            assert_allclose(rows[column], values.mean(axis=0), rtol=1e-5)
            assert_allclose(rows[f"{column}_se"], values.std(axis=0, ddof=1) / np.sqrt(len(values)), rtol=1e-5)


def test_both_bootstraps_reduce_the_bias():
    estimators = ["mle", "bootstrap", "parametric_bootstrap"]
    mle, *corrected = simulate(2, 4, 20, n_samples=200, estimators=estimators, n_resamples=100, rng=0)["mre"][::2]
    assert_allclose(np.array(corrected) / mle, 1 / 1.2, atol=0.03)


def test_a_row_depends_on_neither_the_workers_nor_the_other_rows():
    want = simulate(**SMALL)
    assert_frame_equal(simulate(**SMALL, n_jobs=2), want, check_exact=True)
    alone = simulate(**SMALL | {"sizes": 25}, estimators="cmle")
    assert_frame_equal(alone, want.tail(2).reset_index(drop=True), check_exact=True)


def test_a_dask_cluster_gives_the_same_table():
    from dask.distributed import Client, LocalCluster, get_task_stream

    cluster = LocalCluster(n_workers=1, threads_per_worker=2, host="127.0.0.1", dashboard_address=None)
    with cluster, Client(cluster), joblib.parallel_config(backend="dask"), get_task_stream() as stream:
        table = simulate(**SMALL, n_jobs=-1)
    assert stream.data
    assert_frame_equal(table, simulate(**SMALL), check_exact=True)


@pytest.mark.parametrize("rng", [5, None])
def test_a_stopped_study_resumes(tmp_path, monkeypatch, rng):
    run_block, asked, options = _study._run_block, [], SMALL | {"rng": rng, "checkpoint": tmp_path}

    def stop_once(law, settings, horizon, n, *rest):
        asked.append(n)
        if asked == [10, 10, 25]:
            raise KeyboardInterrupt
        return run_block(law, settings, horizon, n, *rest)

    monkeypatch.setattr(_study, "_run_block", stop_once)
    with pytest.raises(KeyboardInterrupt):
        simulate(**options)
    resumed = simulate(**options)
    assert asked[3:] == [25, 25]
    assert_frame_equal(simulate(**options), resumed, check_exact=True)
    assert len(asked) == 5

    for path in tmp_path.glob("cell-*.json"):
        path.write_text(path.read_text()[:50])
    assert_frame_equal(simulate(**options), resumed, check_exact=True)


@pytest.mark.parametrize(
    "change",
    [{"lam": 5}, {"rng": 6}, {"n_samples": 21}, {"alpha": 0.5}, {"censoring_scheme": "fixed"}, {"estimators": "acmle"}],
)
def test_cells_of_other_settings_are_never_mixed_in(tmp_path, change):
    base = SMALL | {"n_samples": 20}
    simulate(**base, checkpoint=tmp_path)
    assert_frame_equal(simulate(**base | change, checkpoint=tmp_path), simulate(**base | change))


def test_a_cell_from_a_later_release_is_refused_and_kept(tmp_path):
    options = SMALL | {"n_samples": 20, "sizes": 10, "checkpoint": tmp_path}
    simulate(**options)
    (path,) = tmp_path.iterdir()
    path.write_text(json.dumps({"format": 99}))
    with pytest.raises(ValueError, match="later release"):
        simulate(**options)
    assert json.loads(path.read_text()) == {"format": 99}


@pytest.mark.parametrize(
    ("change", "says"),
    [
        ({"phi": 0}, "phi"),
        ({"sizes": [1]}, "size"),
        ({"censoring": 30}, "censoring"),
        ({"estimators": ["map"]}, "'mle', 'cmle'"),
        ({"estimators": ["firth"]}, "complete data"),
        ({"n_samples": 10**12}, "100,000,000"),
        ({"phi": 1e-4}, "Raise censoring"),
    ],
)
def test_refusals(change, says):
    with pytest.raises(ValueError, match=says):
        simulate(**SMALL | change)


@pytest.mark.parametrize("model", [ExactWeibullFitter(fixed={"rho_": 1}), OwnWeibull(fixed={"rho_": 1})])
def test_a_test_stopped_at_the_kth_failure_has_the_exponentials_exact_law(model):
    options = {"censoring": 0.5, "censoring_scheme": "type2", "estimators": "mle", "n_samples": 4000, "rng": 0}
    (row,) = simulate_model(model, {"lambda_": 7}, 12, **options).itertuples()
    ends = 1 / (1 + stats.norm.ppf([0.975, 0.025]) / np.sqrt(6))
    assert (row.parameter, row.censored_share, row.n_failed) == ("lambda", 0.5, 0)
    assert row.relative_mse == pytest.approx(1 / 6, abs=3 * row.relative_mse_se)
    assert row.coverage == pytest.approx(np.diff(stats.gamma(6, scale=1 / 6).cdf(ends))[0], abs=3 * row.coverage_se)


def test_a_study_of_ones_own_model_is_that_of_ours_with_workers_too():
    arguments, options = ({"lambda_": 3, "rho_": 2}, [15]), {"n_samples": 200, "censoring": 0.3, "rng": 1}
    own = simulate_model(OwnWeibull, *arguments, n_jobs=2, **options)
    pd.testing.assert_frame_equal(own, simulate_model(ExactWeibullFitter, *arguments, **options), rtol=1e-4)


def test_a_checkpoint_does_not_serve_another_law_with_the_same_names(tmp_path):
    models = OwnWeibull, type("OwnWeibull", (OwnWeibull,), {"_cumulative_hazard": OwnLogLogistic._cumulative_hazard})
    options = {"n_samples": 20, "rng": 0, "checkpoint": tmp_path}
    tables = [simulate_model(model, {"lambda_": 3, "rho_": 2}, 15, **options) for model in (*models, OwnWeibull)]
    assert [table.equals(tables[0]) for table in tables] == [True, False, True]
    assert len(list(tmp_path.glob("cell-*"))) == 2


def test_samples_with_negative_lives_fail_as_the_fitter_would():
    (row, _) = simulate_model(
        LogisticFitter, {"loc_": 3, "scale_": 1}, 10, n_samples=2000, estimators="mle", rng=0
    ).itertuples()
    assert row.n_failed / 2000 == pytest.approx(1 - stats.logistic(3).sf(0) ** 10, abs=0.035)


@pytest.mark.parametrize(
    ("model", "truth", "options", "says"),
    [
        (ExactWeibullFitter, {"lambda_": 1}, {}, "free parameters"),
        (ExactWeibullFitter, {"lambda_": 1, "rho_": -1}, {}, "rho_"),
        (ExactWeibullFitter, {"lambda_": 1, "rho_": 1}, {"estimators": "firth"}, "estimator"),
        (OwnCure, {"cured_fraction_": 0.4, "lambda_": 1, "rho_": 1}, {"censoring": 0.3}, "never fail"),
    ],
)
def test_a_study_that_cannot_be_run_is_refused(model, truth, options, says):
    with pytest.raises(ValueError, match=says):
        simulate_model(model, truth, 10, n_samples=10, **options)


def test_a_truth_of_zero_has_a_bias_and_an_mse_but_no_ratio():
    (mu, _) = simulate_model(
        ExactLogNormalFitter, {"mu_": 0, "sigma_": 2}, 16, n_samples=4000, estimators="mle", rng=0
    ).itertuples()
    assert np.isnan([mu.mre, mu.relative_mse]).all()
    assert mu.bias == pytest.approx(0, abs=3 * mu.bias_se)
    assert mu.mse == pytest.approx(2**2 / 16, abs=3 * mu.mse_se)
