"""What users saved in each storage format still opens, whole."""

import json
import pickle
import shutil
from collections.abc import Mapping
from functools import cache

import numpy as np
import pandas as pd
import pytest
from helpers import DATA, TEXTBOOK
from lifelines.exceptions import StatisticalWarning
from numpy.testing import assert_allclose
from own_laws import OwnCure, OwnLogNormal
from pandas.testing import assert_frame_equal

import lifelines_iwl as package
from lifelines_iwl import InverseWeightedLindleyFitter as Fitter
from lifelines_iwl.fitters.faces.answers import PlainAnswers
from lifelines_iwl.simulation import _study, simulate

FORMAT_1, FORMAT_2, FORMAT_3 = FOLDERS = [DATA / f"format_{number}" for number in (1, 2, 3)]
FORMAT_4 = DATA / "format_4"
REPORTED, ANSWERED, FORECAST = (json.loads((folder / "reported.json").read_text()) for folder in FOLDERS)
PATIENTS = pd.DataFrame({"horTh": ["no", "yes"], "pnodes": 3})


def load(name, folder=FORMAT_1):
    return pickle.loads((folder / f"{name}.pickle").read_bytes())


def report(fitter):
    """Return figures that need the estimates, their variance and the settings. NaN marks one that has been mended."""
    summary = fitter.summary.iloc[:, :4].copy()
    summary[summary.filter(regex="lower|upper").columns] = np.nan  # Wald's limits, which follow from the rest
    if isinstance(fitter.params_.index, pd.MultiIndex):
        curve = fitter.predict_survival_function(PATIENTS, times=[500])
    elif fitter.correction_:  # its band was around the curve of its corrected parameters
        curve = [np.nan] * 2
    else:
        curve = fitter.estimate("survival_function", fitter.timeline[-1], **TEXTBOOK)[["lower", "upper"]]
    return [fitter.AIC_, *np.ravel(summary), *np.ravel(curve)]


def answers(fitter):
    """Return those figures, and some that need the rows."""
    if not isinstance(fitter.params_.index, pd.MultiIndex):
        limits = fitter.estimate("quantile", 0.1, method="profile", drift=False)
        return [*report(fitter), *limits.assign(estimate=fitter.percentile(0.9)).iloc[0]]
    method = "delta" if fitter.robust or fitter.penalizer else "profile"
    limits = fitter.estimate(PATIENTS, "quantile", 0.1, method=method, drift=False)
    limits = limits.assign(estimate=fitter.predict_percentile(PATIENTS, p=0.9).to_numpy())
    return [*report(fitter), *np.ravel(limits), fitter.median_survival_time_]


def assert_as_saved(got, saved):
    is_given = ~np.isnan(got)
    assert is_given.sum() >= is_given.size / 3
    assert_allclose(np.array(got)[is_given], np.array(saved, float)[is_given], rtol=1e-7)


@pytest.mark.parametrize("name", REPORTED)
def test_saved_fitters_report_what_they_did(name):
    assert_as_saved(report(load(name)), REPORTED[name])
    assert_as_saved(report(pickle.loads(pickle.dumps(load(name)))), REPORTED[name])


@pytest.mark.parametrize("name", ANSWERED)
def test_fitters_saved_with_their_rows_answer_as_they_did(name):
    assert_as_saved(answers(load(name, FORMAT_2)), ANSWERED[name])


def outlook(model):
    """Return figures that an average has too, and that need any knots, offsets, clusters and units."""
    rows = () if isinstance(model, PlainAnswers) else (PATIENTS,)
    curve = model.estimate(*rows, "survival_function", [5, 40], **TEXTBOOK)
    return [*np.ravel(curve), *model.forecast(*[None] * len(rows), 10, **TEXTBOOK).iloc[0]]


@pytest.mark.parametrize("name", FORECAST)
def test_format_3_answers_as_it_did(name):
    assert_allclose(outlook(load(name, FORMAT_3)), FORECAST[name], rtol=1e-6)


@pytest.mark.parametrize("name", [path.stem for path in sorted(FORMAT_4.glob("*.pickle"))])
def test_format_4_answers_as_it_did_and_is_still_what_is_written(name):
    """A renamed attribute would show as a key that the sample lacks."""
    saved = load(name, FORMAT_4)
    assert_allclose(outlook(saved), json.loads((FORMAT_4 / "reported.json").read_text())[name], rtol=1e-6)
    assert b"pandas" not in (FORMAT_4 / f"{name}.pickle").read_bytes()
    assert set(vars(pickle.loads(pickle.dumps(sample_models()[name])))) == set(vars(load(name, FORMAT_4)))


@cache
def sample_models():
    rng, size = np.random.default_rng(0), np.tile([1, 2, 3], 30)
    life = np.where(rng.random(90) < 0.3, np.inf, 4 * size * rng.weibull(2, 90))
    df = pd.DataFrame({"horTh": ["no", "yes"] * 45, "pnodes": size, "T": np.minimum(life, 30), "E": life < 30})
    df = df.assign(unit=range(90), site=[f"s{row // 3}" for row in range(90)], start=0.0).rename(lambda row: f"u{row}")
    episodes = pd.concat([df.assign(start=df["T"] / 2), df.assign(T=df["T"] / 2, E=False)])
    cure, plain = package.ExactMixtureCureFitter(package.ExactWeibullFitter), [Fitter, package.GompertzFitter]
    regress, data = package.ExactRegressionFitter, (df["T"], df["E"])
    days, whole = df.assign(T=np.floor(df["T"])), {"rounding": 1, "rounded": "down"}
    return {
        "own": OwnCure().fit(*data),
        "rounded": Fitter().fit(days["T"], days["E"], **whole),
        "regression_own": regress(OwnLogNormal).fit(days, "T", "E", formula="I(pnodes > 1) + horTh", **whole),
        "iwl": Fitter().fit(*data),
        "cure": package.ExactMixtureCureFitter(Fitter).fit(*data),
        "generalised_gamma": package.ExactGeneralizedGammaFitter(fixed={"lambda_": -1}).fit(*data),
        "spline": package.ExactSplineFitter().fit(*data),
        "average": package.average_models(package.compare_models(*data, models=[*plain, cure]), tempered=True),
        "regression_cure": regress(cure).fit(df, "T", "E", formula="pnodes", ancillary={"cured_fraction_": "horTh"}),
        "regression_spline": regress(package.ExactSplineFitter).fit(df, "T", "E", formula="pnodes", cluster_col="site"),
        "regression_episodes": regress(Fitter).fit(
            episodes, "T", "E", formula="horTh + offset(np.log(pnodes))", entry_col="start", id_col="unit", robust=True
        ),
        "regression_average": package.average_models(
            package.compare_regressions(df, "T", "E", formula="pnodes", models=plain)
        ),
    }


def joined_models():
    """Return causes and groups, which each hold several fits."""
    rng, size = np.random.default_rng(0), np.tile([1, 2, 3], 40)
    lives = np.array([4 * size * rng.weibull(2, 120), rng.exponential(20, 120), np.full(120, 12)])
    df = pd.DataFrame(
        {"horTh": ["no", "yes"] * 60, "pnodes": size, "T": lives.min(axis=0), "site": np.arange(120) // 4}
    )
    df = df.assign(wear=lives.argmin(axis=0) == 0, surge=lives.argmin(axis=0) == 1).rename(lambda row: f"u{row}")
    kinds = {"wear": Fitter, "surge": package.ExactExponentialFitter}
    regress = package.ExactRegressionFitter
    by = [df["horTh"], pd.to_datetime(df["pnodes"], unit="D")]
    return {
        "causes": package.combine_causes({name: kind().fit(df["T"], df[name]) for name, kind in kinds.items()}),
        "regression_causes": package.combine_causes(
            {
                name: regress(kind).fit(df, "T", name, formula="pnodes", cluster_col="site")
                for name, kind in kinds.items()
            }
        ),
        "groups": package.fit_groups(
            df["T"] // 1, df["wear"], by=by, models=kinds.values(), rounding=1, rounded="down", shared_model=False
        ),
    }


def joined_outlook(model):
    if isinstance(model, Mapping):
        medians = [fitter.median_survival_time_ for fitter in model.values()]
        return [*np.ravel(model.estimate("survival_function", 5, **TEXTBOOK)), *model.table["AIC"], *medians]
    rows = () if isinstance(model, PlainAnswers) else (PATIENTS,)
    return [*outlook(model), *np.ravel(model.estimate(*rows, "cumulative_incidence", 5, **TEXTBOOK))]


def test_causes_and_groups_answer_as_they_did_and_hold_nothing_of_pandas():
    folder = DATA / "format_4_joined"
    reported = json.loads((folder / "reported.json").read_text())
    for name, model in joined_models().items():
        for saved in (load(name, folder), pickle.loads(pickle.dumps(model))):
            assert_allclose(joined_outlook(saved), reported[name], rtol=1e-6)
            assert repr(saved) == repr(model)
        assert b"pandas" not in pickle.dumps(model)


def test_format_2_keeps_settings_labels_and_replicates():
    unfitted, saved = load("unfitted", FORMAT_2), load("regression_bootstrap", FORMAT_2)
    assert unfitted.alpha == 0.1
    assert unfitted.fit({"T": [1, 2, 6]}, "T").params_["scale_", "Intercept"] == pytest.approx(np.log(3 / 2))
    assert_allclose(2 * saved.correction_.mle - saved.correction_.replicates.mean(axis=0), saved.params_)
    assert saved.durations.index[:2].tolist() == ["u0", "u1"]


def test_a_regression_saved_without_its_rows_says_to_refit_where_it_needs_them():
    saved = load("regression")
    assert_allclose(saved.estimate(PATIENTS, "quantile", 0.5)["estimate"], saved.predict_median(PATIENTS))
    for work in (saved.cmle, lambda: saved.estimate_coefficients(method="profile")):
        with pytest.raises(ValueError, match="Refit"):
            work()


def test_groups_that_shared_a_model_still_do():
    saved = load("groups", DATA / "format_4_shared")
    assert saved.summary["model"].tolist() == ["Weibull"] * 8
    assert saved.table.groupby(level=0).head(1).index.get_level_values("model").nunique() > 1


def test_a_robust_regression_saved_without_its_covariance_has_the_summary_of_its_errors():
    saved = load("regression")
    saved.robust = True
    table = saved.summary
    assert_allclose(table["z"], table["coef"] / table["se(coef)"])


def test_a_saved_fitter_keeps_its_data_and_replicates(fit):
    saved = load("bootstrap")
    assert_allclose(2 * fit.params_ - saved.correction_.replicates.mean(axis=0), saved.params_)
    assert_frame_equal(saved.cmle().summary, fit.cmle().summary)
    assert_frame_equal(saved.event_table, fit.event_table)
    assert_allclose(load("distribution").hazard(3), fit.hazard_at_times(3))
    assert load("unfitted").fit(np.arange(1, 30)).correction_.method == "firth"


def test_a_saved_study_resumes_without_drawing(tmp_path, monkeypatch):
    monkeypatch.setattr(_study, "_run_block", None)
    folder = shutil.copytree(FORMAT_1 / "checkpoint", tmp_path / "checkpoint")
    with pytest.warns(StatisticalWarning, match="sizes .10, 20. were saved by an earlier release, whose CMLE"):
        table = simulate(2, 4, [10, 20], n_samples=100, censoring=0.3, checkpoint=folder)
    saved = pd.read_csv(FORMAT_1 / "study.csv")
    assert_frame_equal(table[saved.columns], saved)
    truth = table["parameter"].map({"phi": 2, "lambda": 4})
    assert_allclose(table[["bias", "mse"]].T, [(saved["mre"] - 1) * truth, saved["relative_mse"] * truth**2])


def test_a_fitter_from_a_later_release_is_refused(fit):
    with pytest.raises(ValueError, match="Upgrade"):
        Fitter().__setstate__(fit.__getstate__() | {"_format": 99})


def test_a_formula_that_was_misread_keeps_the_meaning_that_it_was_fitted_with():
    saved = load("misread_formula", FORMAT_2)
    for fitter in (saved, pickle.loads(pickle.dumps(saved))):
        assert_allclose(fitter.predict_median({"a+": 520, "a-": 3, "g": "mid"}), 1.0764777064109166, rtol=1e-9)


def test_a_saved_table_of_answers_finds_its_class_under_the_name_that_it_had(fit):
    assert pickle.loads(b"clifelines_iwl.answers.tables\nAnswerTable\n.") is type(fit.estimate("median"))
