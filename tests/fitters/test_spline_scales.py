"""Splines on the odds and normal scales. The conformance tests hold their curves to SciPy's."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
from helpers import DATA, TEXTBOOK
from numpy.testing import assert_allclose
from scipy import integrate

import lifelines_iwl as package
from lifelines_iwl import ExactRegressionFitter, ExactSplineFitter

STRAIGHT = {"odds": package.ExactLogLogisticFitter, "normal": package.ExactLogNormalFitter}


def rows(n=150, spread=0.6):
    rng = np.random.default_rng(0)
    x = np.arange(n) % 2
    life, watched = np.exp(1 + 0.4 * x + spread * rng.logistic(size=n)), rng.uniform(2, 20, n)
    return pd.DataFrame({"T": np.minimum(life, watched), "E": life < watched, "x": x})


@pytest.mark.filterwarnings("ignore::lifelines.exceptions.StatisticalWarning")
@pytest.mark.parametrize(("n", "spread"), [(150, 0.6), (25, 0.8), (60, 1.5)])
@pytest.mark.parametrize("scale", STRAIGHT)
def test_without_interior_knots_it_is_the_law_that_it_generalises(scale, n, spread):
    df = rows(n, spread)
    spline, plain = (
        each.fit(df["T"], df["E"]) for each in (ExactSplineFitter(interior_knots=0, scale=scale), STRAIGHT[scale]())
    )
    assert_allclose(spline.log_likelihood_, plain.log_likelihood_, rtol=1e-10)
    for asked in [("survival_function", [0, 3, 50, np.inf]), ("hazard", [2, 80]), ("quantile", 0.9), ("mean",)]:
        assert_allclose(spline.estimate(*asked, method="profile"), plain.estimate(*asked, method="profile"), rtol=1e-4)
    assert_allclose(spline.hazard_at_times([0, np.inf]), plain.hazard_at_times([0, np.inf]))


@pytest.mark.parametrize("scale", STRAIGHT)
def test_its_mean_is_the_area_and_only_its_own_law_is_nested_in_it(scale):
    df = rows(spread=0.3)
    spline = ExactSplineFitter(scale=scale).fit(df["T"], df["E"])
    area, _ = integrate.quad(spline.predict, 0, np.inf)
    estimate, lower, upper = spline.estimate("mean").iloc[0]
    assert_allclose(estimate, area, rtol=1e-7)
    assert lower < estimate < upper
    assert package.likelihood_ratio_test(STRAIGHT[scale]().fit(df["T"], df["E"]), spline).degrees_freedom == 1
    for other in (package.ExactWeibullFitter(), ExactSplineFitter(interior_knots=0)):
        with pytest.raises(ValueError, match="nested"):
            package.likelihood_ratio_test(other.fit(df["T"], df["E"]), spline)


def test_the_scales_are_told_apart_in_a_comparison_and_keep_through_a_copy():
    df = rows()
    models = [ExactSplineFitter(scale=scale) for scale in ("hazard", *STRAIGHT)]
    for table in (
        package.compare_models(df["T"], df["E"], models=models),
        package.compare_regressions(df, "T", "E", models=models),
    ):
        assert set(table.index) == {"Spline(1)", "OddsSpline(1)", "NormalSpline(1)"}
        assert table["log_likelihood"].nunique() == 3
    fit = models[1].fit(df["T"], df["E"])
    assert fit.cmle().scale == fit.get_params()["scale"] == "odds"
    with pytest.raises(ValueError, match="'hazard', 'odds', 'normal'"):
        ExactSplineFitter(scale="logit")


def sample_models():
    df = rows()
    plain = ExactSplineFitter(scale="odds").fit(df["T"], df["E"])
    return {"odds": plain, "normal": ExactRegressionFitter(ExactSplineFitter(scale="normal")).fit(df, "T", "E")}


def curve(model):
    row = [{"x": 1}] * ("Regression" in type(model).__name__)
    return model.estimate(*row, "survival_function", [2, 40], **TEXTBOOK).to_numpy().tolist()


@pytest.mark.parametrize("scale", STRAIGHT)
def test_what_was_saved_answers_as_it_did(scale):
    folder = DATA / "format_5"
    reported = json.loads((folder / "reported.json").read_text())[scale]
    today = sample_models()[scale]
    saved = pickle.loads((folder / f"{scale}.pickle").read_bytes())
    assert set(vars(saved)) == set(vars(pickle.loads(pickle.dumps(today))))
    exported = package.from_json((folder / f"{scale}.json").read_text())
    for model in (saved, exported, today, package.from_json(today.to_json()), pickle.loads(pickle.dumps(today))):
        assert_allclose(curve(model), reported, rtol=1e-6)
