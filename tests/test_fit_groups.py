"""Each group gets what a plain loop gives it."""

import pickle
import warnings
from functools import partial

import joblib
import lifelines
import numpy as np
import pandas as pd
import polars
import pytest
from helpers import TEXTBOOK
from lifelines.exceptions import StatisticalWarning
from numpy.testing import assert_allclose
from own_laws import OwnWeibull
from pandas.testing import assert_frame_equal, assert_index_equal

from lifelines_iwl import (
    ExactMixtureCureFitter,
    ExactSplineFitter,
    ExactWeibullFitter,
    LogisticFitter,
    compare_models,
    fit_groups,
)
from lifelines_iwl import InverseWeightedLindleyFitter as Fitter
from lifelines_iwl.inputs.data import check_data
from lifelines_iwl.inputs.grouping import Groups
from lifelines_iwl.selection import GROUP_MODELS

pytestmark = pytest.mark.filterwarnings("ignore::lifelines.exceptions.StatisticalWarning")
THREE = [Fitter, ExactWeibullFitter, LogisticFitter]


def segments(sizes=(40, 6, 150, 12, 25), seed=0):
    """Return shuffled groups of unlike size, unit, law and censoring."""
    rng, parts = np.random.default_rng(seed), []
    for number, n in enumerate(sizes):
        life = (rng.weibull(2, n), 1 / rng.gamma(2, size=n), np.abs(rng.logistic(3, 0.4, n)) / 3)[number % 3]
        watched, unit = rng.uniform(0.3, 3, n), 10.0 ** (1 + number % 3)
        parts.append(pd.DataFrame({"T": unit * np.minimum(life, watched), "E": life < watched, "g": f"s{number}"}))
    df = pd.concat(parts).sample(frac=1, random_state=0, ignore_index=True)
    return df.assign(w=rng.integers(0, 4, len(df)), entry=df["T"] * rng.uniform(0, 0.5, len(df)) * (df.index % 2))


FORMS = {
    "right": lambda df: {"durations": df["T"], "event_observed": df["E"]},
    "late, weighted": lambda df: FORMS["right"](df) | {"entry": df["entry"], "weights": df["w"], "criterion": "BIC"},
    "left": lambda df: FORMS["right"](df) | {"censoring_type": "left"},
    "interval": lambda df: {"durations": (df["entry"], df["T"].where(df["E"], np.inf)), "censoring_type": "interval"},
    "days": lambda df: {"durations": df["T"] // 5 * 5, "event_observed": df["E"], "rounding": 5, "rounded": "down"},
}
UNUSUAL = [
    Fitter(bias_correction="cmle"),
    ExactWeibullFitter(alpha=0.2, fixed={"rho_": 2}),
    lifelines.LogNormalFitter,
    ExactMixtureCureFitter(ExactWeibullFitter),
    ExactSplineFitter(),
    OwnWeibull(fixed={"rho_": 1}),
]


@pytest.mark.parametrize(
    ("form", "models"), [*((form, None) for form in FORMS), ("right", "all"), ("late, weighted", UNUSUAL)]
)
def test_tables_fitters_and_limits_are_those_of_a_loop(form, models):
    df = segments()
    fits = fit_groups(**FORMS[form](df), by=df["g"], models=models, shared_model=False)
    limits = fits.estimate("quantile", [0.1, 0.5])
    for label, rows in df.groupby("g"):
        table = compare_models(**FORMS[form](rows), models=models or GROUP_MODELS)
        got = fits.table.loc[label]
        assert_allclose(got.loc[table.index].iloc[:, :9], table.iloc[:, :9], rtol=1e-7, atol=1e-6)
        assert all(
            whole.startswith(own) or "spline" in whole
            for own, whole in zip(got["note"][table.index], table["note"], strict=True)
        )
        if table["fitter"].isna().all():
            assert fits[label] is None
            continue
        assert fits.summary.loc[label, "model"] == got.index[0] == table.index[0]
        assert_allclose(fits[label].params_, table["fitter"].iloc[0].params_, rtol=1e-12)
        assert_allclose(limits.loc[label], table["fitter"].iloc[0].estimate("quantile", [0.1, 0.5]), rtol=1e-6)


@pytest.mark.parametrize(
    ("call", "arguments", "options"),
    [
        ("estimate", ("median",), {"alpha": 0.2, "bound": "lower"}),
        ("estimate", ("survival_function", [0, 5, 90, np.inf]), {}),
        ("estimate", ("survival_function", [0, 5, 90]), {"bound": "upper"}),
        ("estimate", ("hazard", np.arange(1, 30)), {"conditional_after": 3}),
        ("estimate", ("cumulative_density", [4, 9]), {"conditional_after": [0, 7]}),
        ("estimate", ("restricted_mean", 50), {"method": "delta", "drift": False}),
        ("estimate", ("cumulative_hazard", 500), {"drift": True}),
        ("estimate", ("survival_function", [1, 20]), {"method": "delta"}),
        ("estimate", ("quantile", 0.3), {"method": "delta", "drift": True}),
        ("estimate", ("density",), {}),
        ("estimate", ("mean",), {}),
        ("estimate", ("quantile", 0.1), {"method": "bootstrap", "n_resamples": 50, "rng": 1}),
        ("forecast", ([5, 50],), {"ages": 2, "weights": 100}),
    ],
)
def test_every_question_is_answered_as_each_fit_would(call, arguments, options):
    df = segments()
    fits = fit_groups(df["T"], df["E"], by=df["g"], models=THREE, shared_model=False)
    assert fits.summary["model"].nunique() == 3
    got = getattr(fits, call)(*arguments, **options)
    tables = {label: getattr(fit, call)(*arguments, **options) for label, fit in fits.items()}
    assert_frame_equal(got, pd.concat(tables, names=["g"]), rtol=1e-6, atol=1e-200)
    starts = [table.attrs["drift_from"] for table in tables.values() if table.attrs["drift_from"]]
    methods = {name for table in tables.values() for name in table.attrs["method"].split(", ")}
    assert set(got.attrs["method"].split(", ")) == methods
    assert got.attrs == tables["s0"].attrs | {"drift_from": min(starts, default=None), "method": got.attrs["method"]}


def test_the_groups_with_untrustworthy_delta_limits_are_those_of_a_loop():
    df = segments([8] * 30, seed=3)
    fits, doubted = fit_groups(df["T"], df["E"], by=df["g"], models=[Fitter]), []
    for label in fits.summary["model"].dropna().index:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            fits[label].estimate("quantile", 0.8, **TEXTBOOK)
        doubted += [label] * bool(caught)
    assert 3 < len(doubted) < 25
    with pytest.warns(StatisticalWarning, match=rf"For {len(doubted)} of the 30 groups \('{doubted[0]}'.*Do not trust"):
        fits.estimate("quantile", 0.8, **TEXTBOOK)


def test_groups_without_a_fit_get_nan_a_note_and_one_warning():
    bad = pd.DataFrame({"T": [3, 4, 5, 7, 7, 2], "E": [0, 0, 1, 1, 1, 1], "g": [*"aabccd"], "w": [1] * 5 + [0]})
    good = segments((30, 20)).assign(w=1)
    df = pd.concat([bad, good], ignore_index=True)
    with pytest.warns(StatisticalWarning, match=r"For 4 of the 6 groups \('a', 'b', 'c' and others\)") as caught:
        fits = fit_groups(df["T"], df["E"], weights=df["w"], by=df["g"], models=THREE)
    assert len(caught) == 1
    assert fits["a"] is None
    assert fits.summary["failures"].tolist()[:4] == [0, 1, 2, 0]
    for label, reason in {"a": "no unit was seen to fail", "b": "one failure time", "d": "weight of 0"}.items():
        assert reason in fits.summary.loc[label, "note"]
    alone = fit_groups(good["T"], good["E"], by=good["g"], models=THREE)
    for table, want in [(fits.estimate("median"), alone.estimate("median")), (fits.forecast(5), alone.forecast(5))]:
        assert table[:4].isna().all(axis=None)
        assert_allclose(table[4:], want, rtol=1e-9)


def test_a_question_that_one_group_cannot_answer_costs_the_others_nothing():
    df = segments((30, 20))
    fits = fit_groups(df["T"], df["E"] | (df["g"] == "s1"), by=df["g"], models=[Fitter])
    with pytest.warns(StatisticalWarning, match=r"\('s1'\): There is no answer. No units are at risk"):
        assert fits.forecast(5)["estimate"].isna().tolist() == [False, True]
    with pytest.raises(ValueError, match="Unknown quantity 'rho'"):
        fits.estimate("rho")
    with pytest.raises(TypeError, match="metod"):
        fits.estimate("median", metod="rstar")


@pytest.mark.parametrize(
    "key",
    [
        lambda df: df["g"].str[1].astype(int) * -1.5,
        lambda df: pd.to_datetime("2020-01-0" + (df["g"].str[1].astype(int) + 1).astype(str)),
        lambda df: df["g"].astype(pd.CategoricalDtype(["s2", "unused", "s0", "s1"])),
        lambda df: [df["g"], df["w"] > 1],
    ],
)
def test_groups_are_those_of_pandas(key):
    df = segments((40, 30, 50))
    fits = fit_groups(df["T"], df["E"], by=key(df), models=[ExactWeibullFitter])
    grouped = df.groupby(key(df), observed=True)
    assert_index_equal(fits.summary.index, grouped.size().index)
    assert fits.summary["rows"].tolist() == grouped.size().tolist()
    for label, rows in grouped:
        assert fits[label].rho_ == ExactWeibullFitter().fit(rows["T"], rows["E"]).rho_
        assert_allclose(fits.estimate("median").loc[label], fits[label].estimate("median"))


def test_labels_can_come_in_any_container():
    df = segments((40, 30)).assign(late=lambda rows: rows["w"] > 1)
    for forms in (
        [df["g"], df["g"].tolist(), df["g"].to_numpy(), df[["g"]], polars.Series(df["g"].tolist())],
        [df[["g", "late"]], {"g": df["g"], "late": df["late"]}, list(zip(df["g"], df["late"], strict=True))],
    ):
        first, *others = (fit_groups(df["T"], df["E"], by=by, models=[Fitter]).estimate("median") for by in forms)
        for other in others:
            assert_allclose(other, first)


def test_bad_input_is_refused_by_its_row():
    df = segments()
    with pytest.raises(ValueError, match="by has a missing label: row 7"):
        fit_groups(df["T"], df["E"], by=df["g"].mask(df.index == 7))
    with pytest.raises(ValueError, match="must not be negative: row 9"):
        fit_groups(df["T"].mask(df.index == 9, -1), df["E"], by=df["g"])
    with pytest.raises(ValueError, match="a label for each of the 233 rows"):
        fit_groups(df["T"], df["E"], by="g")
    with pytest.warns(UserWarning, match="indexes of durations and by differ"):
        fit_groups(df["T"], df["E"], by=df["g"].set_axis(df.index[::-1]), models=[Fitter])


def test_one_huge_group_does_not_pad_the_small_ones():
    labels = np.append(np.zeros(200_000), np.arange(1, 2001).repeat(5))
    groups = Groups.read(check_data("right", (np.ones(labels.size),), None, None, None), labels)[0]
    assert [batch.padded().lower.shape for _, batch in groups.batches(np.arange(2001), 4096)] == [
        (1, 200_000),
        (2000, 5),
    ]


def test_workers_a_cluster_and_a_pickle_give_the_same_tables(capsys):
    from dask.distributed import Client, LocalCluster, get_task_stream

    df = segments()
    asked = {"durations": df["T"], "event_observed": df["E"], "by": df["g"], "models": THREE}
    want = fit_groups(**asked)
    cluster = LocalCluster(n_workers=1, threads_per_worker=2, host="127.0.0.1", dashboard_address=None)
    with cluster, Client(cluster), joblib.parallel_config(backend="dask"), get_task_stream() as stream:
        fits = fit_groups(**asked, n_jobs=-1, show_progress=True)
        counts = fits.forecast(9, n_jobs=-1)
    assert stream.data
    assert "15/15" in capsys.readouterr().err
    assert_frame_equal(pickle.loads(pickle.dumps(fits)).table, want.table, check_exact=True)
    assert_frame_equal(counts, want.forecast(9), check_exact=True)


@pytest.mark.parametrize("names", [[1, 2], [1, 0], ["model", "at"], ["AIC", "lower"]])
def test_any_names_of_the_columns_give_the_right_labels_and_tables_that_can_be_flattened(names):
    by = pd.DataFrame(dict(zip(names, (["a", "b"] * 40, ["x", "x", "y", "y"] * 20), strict=True)))
    fits = fit_groups(np.random.default_rng(0).weibull(2, 80), by=by, models=["Weibull"])
    for table in (fits.summary, fits.table, fits.estimate("median")):
        assert table.reset_index().iloc[:, :2].to_numpy().tolist() == [["a", "x"], ["a", "y"], ["b", "x"], ["b", "y"]]


def test_a_result_past_the_limit_is_refused_by_any_method():
    fits = fit_groups(np.random.default_rng(0).weibull(2, 5000), by=np.arange(5000) // 5, models=[ExactWeibullFitter])
    for call in (partial(fits.estimate, "hazard"), partial(fits.estimate, "hazard", **TEXTBOOK), fits.forecast):
        with pytest.raises(ValueError, match="passes the limit"):
            call(np.linspace(0.1, 10, 100_000))


def test_workers_change_no_bootstrap_from_a_generator_and_threads_leave_warnings_alone():
    t, by = np.random.default_rng(0).weibull(2, 60), np.arange(60) % 3
    fits, options = fit_groups(t, by=by, models=[ExactWeibullFitter]), {"method": "bootstrap", "n_resamples": 200}
    assert_frame_equal(*(fits.estimate("median", rng=np.random.default_rng(0), n_jobs=n, **options) for n in (1, 2)))
    before = list(warnings.filters), warnings.showwarning, warnings._showwarnmsg_impl
    with joblib.parallel_config(backend="threading"):
        fit_groups(
            np.tile(t, 5), by=np.arange(300) % 32, models=[lifelines.PiecewiseExponentialFitter([0.7])], n_jobs=2
        )
    assert (warnings.filters, warnings.showwarning, warnings._showwarnmsg_impl) == before


@pytest.mark.parametrize("method", ["auto", "rstar", "profile"])
@pytest.mark.parametrize("model", [Fitter, ExactWeibullFitter(fixed={"rho_": 2})])
def test_a_batch_of_every_kind_of_group_has_the_limits_of_a_loop(model, method):
    df = segments([12] * 9 + [150] * 3, seed=5)
    df.loc[df["g"] == "s0", "E"] = True
    stopped = df["g"] == "s1"
    stop = np.sort(df["T"][stopped])[5]
    df.loc[stopped, "E"] = df["T"][stopped] <= stop
    df.loc[stopped, "T"] = df["T"][stopped].clip(upper=stop)
    entry = df["entry"] * (df["g"] == "s3")
    fits = fit_groups(df["T"], df["E"], by=df["g"], entry=entry, models=[model])
    for question in [("quantile", 0.9), ("lambda",)]:
        got = fits.estimate(*question, method=method)
        tables = {label: fit.estimate(*question, method=method) for label, fit in fits.items()}
        assert_allclose(got, pd.concat(tables), rtol=1e-5)
