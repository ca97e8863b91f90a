import contextlib
import json

import joblib
import numpy as np
import pytest
from lifelines.exceptions import ConvergenceError
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

from lifelines_iwl import InverseWeightedLindleyFitter as Fitter
from lifelines_iwl.core.inference.resampling import study
from lifelines_iwl.simulation import _study, simulate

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
                summaries.append(fitter.fit(times, observed).summary.iloc[:, [0, 2, 3]].T / [2, 4])
        ratio, lower, upper = np.array(summaries).transpose(1, 0, 2)
        assert rows["n_failed"].tolist() == [80 - len(ratio)] * 2 != [0, 0]
        for column, values in (
            ("mre", ratio),
            ("relative_mse", (ratio - 1) ** 2),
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

    def stop_once(settings, horizon, n, *rest):
        asked.append(n)
        if asked == [10, 10, 25]:
            raise KeyboardInterrupt
        return run_block(settings, horizon, n, *rest)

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
