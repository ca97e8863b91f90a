"""A model that is loaded from JSON answers as the original, and no text can do more than be refused."""

import json
import pickle
import re
from functools import cache

import numpy as np
import pandas as pd
import pytest
from helpers import DATA
from lifelines.exceptions import StatisticalWarning
from numpy.testing import assert_allclose
from own_laws import OwnWeibull
from pandas.testing import assert_frame_equal, assert_series_equal

import lifelines_iwl as package
from lifelines_iwl import ExactMixtureCureFitter, ExactRegressionFitter, ExactWeibullFitter, from_json
from lifelines_iwl import InverseWeightedLindleyFitter as Fitter
from lifelines_iwl.storage import strict_json

pytestmark = pytest.mark.filterwarnings("ignore::lifelines.exceptions.StatisticalWarning")


@cache
def rows():
    rng, n = np.random.default_rng(0), 300
    x, arm = rng.normal(size=n), rng.choice(["a", "b", "c"], n)
    life = np.where(rng.random(n) < 0.3, np.inf, 9 * np.exp(0.3 * x + 0.2 * (arm == "b")) * rng.weibull(2, n))
    end = rng.uniform(20, 60, n)
    columns = {"T": np.minimum(life, end), "E": life < end, "x": x, "arm": arm, "size": rng.uniform(1, 5, n)}
    extra = {"dose": rng.choice([0.1, 0.7], n), "site": np.arange(n) // 6, "w": rng.integers(1, 3, n)}
    return pd.DataFrame(columns | extra, index=[f"unit-{number}" for number in range(n)]).assign(
        band=lambda df: pd.cut(df["x"], [-9, 0, 9]),
        day=lambda df: pd.to_datetime(df["w"], unit="D").astype("category"),
        wear=lambda df: df["E"] & (df["size"] > 2.5),
        surge=lambda df: df["E"] & (df["size"] <= 2.5),
    )


def plain(fitter, **options):
    return fitter.fit(rows()["T"], rows()["E"], **options)


def regress(formula, base=ExactWeibullFitter, penalizer=0, **options):
    fitter = ExactRegressionFitter(base, penalizer=penalizer, l1_ratio=0.9)
    return fitter.fit(rows() if formula else rows()[["T", "E", "x", "size"]], "T", "E", formula=formula, **options)


MODELS = {
    "corrected": lambda: plain(Fitter(0.2, "pumps")).cmle(),
    "special case": lambda: plain(package.InverseLindleyFitter()),
    "held": lambda: plain(package.LogisticFitter(fixed={"scale_": 9})),
    "all held": lambda: plain(package.ExactExponentialFitter(fixed={"lambda_": 9})),
    "rounded": lambda: package.GammaFitter().fit(rows()["T"] // 1, rows()["E"], rounding=1, rounded="down"),
    "cure": lambda: plain(ExactMixtureCureFitter(ExactWeibullFitter)),
    "average": lambda: package.average_models(
        package.compare_models(rows()["T"], rows()["E"], models="all").assign(delta=0.0)[["delta", "fitter"]]
    ),
    "columns": lambda: regress(None, Fitter).cmle(),
    "transforms": lambda: regress(
        "bs(x, df=4) + poly(size, 2) + C(arm, contr.sum) + scale(site):C(dose)", ancillary="arm", weights_col="w"
    ),
    "arithmetic": lambda: regress(
        "cr(size, df=3, constraints='center') + I((x > -1) & ~arm.isin(['b'])) + np.where(x > 1, x**2 / 10**2, 0)"
    ),
    "unusual levels": lambda: regress("band + C(day) + C(size > 3) + `dose` - 1", package.GompertzFitter),
    "clustered": lambda: regress("offset(np.log(size) / 9)", cluster_col="site"),
    "lasso": lambda: regress("x + size + dose", penalizer=0.05),
    "spline": lambda: regress("x", package.ExactSplineFitter(interior_knots=2)),
    "average of regressions": lambda: package.average_models(
        package.compare_regressions(rows(), "T", "E", formula="x + arm", models="all"), tempered=True
    ),
}


@cache
def model(name):
    return MODELS[name]()


def answers(fit, drift="auto"):
    new = [rows()[5:8]] if "Regression" in type(fit).__name__ else []
    return {
        "survival": fit.estimate(*new, "survival_function", [5, 150], method="delta", drift=drift),
        "quantile": fit.estimate(
            *new, "quantile", 0.2, conditional_after=2, bound="lower", method="delta", drift=drift
        ),
        "forecast": fit.forecast(*new, [5, 20], ages=1, weights=100, method="delta", drift=drift),
        "lives": pd.DataFrame(fit.draw_lifetimes(*new, 3, rng=0)),
        "score": pd.DataFrame([fit.score(rows()) if new else fit.score(rows()["T"] // 1 + 1, rows()["E"])]),
    }


@pytest.mark.parametrize("name", MODELS)
def test_a_loaded_model_answers_as_the_original_and_holds_no_rows(name):
    text = model(name).to_json()
    json.loads(text, parse_constant=pytest.fail)
    assert "unit-" not in text
    assert sum(repr(value)[:10] in text for value in rows()[["T", "x", "size"]].to_numpy().ravel().tolist()) <= 12
    loaded = from_json(text)
    for got, want in zip(answers(loaded).values(), answers(model(name)).values(), strict=True):
        assert_frame_equal(got, want, rtol=1e-9)
    assert pickle.loads(pickle.dumps(loaded)).to_json() == text
    if "average" not in name:
        assert_series_equal(loaded.params_, model(name).params_, check_names=False, check_exact=True)


@pytest.mark.parametrize("name", ["corrected", "cure", "clustered"])
def test_draws_are_the_same(name):
    new = [rows()[:2]] * (name == "clustered")
    tables = (
        fit.draw_estimates(*new, "hazard", 99, drift=True, rng=1)
        for fit in (model(name), from_json(model(name).to_json()))
    )
    assert_allclose(*tables, rtol=1e-9)


def test_what_is_rougher_without_rows_says_so(aircraft):
    at_zero = ExactMixtureCureFitter(Fitter).fit(aircraft["T"], aircraft["E"])
    loaded = from_json(at_zero.to_json())
    assert loaded.cured_fraction_ == 0
    with pytest.warns(StatisticalWarning, match="cured share is weakly known"):
        loaded.draw_estimates("hazard", 5, rng=0)
    with pytest.warns(StatisticalWarning, match="much too narrow"):
        loaded.estimate("survival_function", 1e6)


def test_a_pickled_regression_can_be_exported():
    loaded = from_json(pickle.loads(pickle.dumps(model("transforms"))).to_json())
    assert_series_equal(loaded.predict_median(rows()), model("transforms").predict_median(rows()))
    with pytest.raises(ValueError, match="never saw, 'z'"):
        loaded.predict_median(rows().assign(arm="z"))


def test_a_loaded_model_draws_its_curve():
    ax = from_json(model("corrected").to_json()).plot_survival_function()
    t, survival = ax.lines[0].get_data()
    assert t[-1] == rows()["T"].max()
    assert_allclose(survival, model("corrected").predict(t))
    assert ax.get_legend_handles_labels()[1] == ["pumps"]


@pytest.mark.parametrize(
    "call",
    [
        *(lambda fit, m=m: fit.estimate("median", method=m) for m in ("profile", "rstar", "bootstrap")),
        lambda fit: fit.forecast(5),
        lambda fit: fit.cmle(),
        lambda fit: fit.plot_survival_function(at_risk_counts=True),
        package.diagnostics.influence,
        package.plotting.survival_plot,
        lambda fit: package.likelihood_ratio_test(fit, fit),
        lambda _: from_json(model("lasso").to_json()).forecast(None, 5),
    ],
)
def test_what_needs_rows_is_refused_with_what_can_be_done(call):
    with pytest.raises(ValueError, match="method='delta'"):
        call(from_json(model("corrected").to_json()))


def test_code_of_ones_own_and_forms_that_are_not_plain_are_not_exported():
    for fit, reason in [
        (plain(ExactMixtureCureFitter(OwnWeibull)), "code of your own.*Pickle"),
        (regress("I(arm.map({'a': 1, 'b': 2, 'c': 4}))"), "not of a plain form.*column of its own"),
        (regress("I(day == '1970-01-02')"), "not of a plain form"),
        (regress("I(x - x.mean())"), "depends on all the rows"),
    ]:
        with pytest.raises(ValueError, match=reason):
            fit.to_json()


def resealed(content):
    """Return text with a right checksum, as a forger would."""
    content = {key: value for key, value in content.items() if key != "checksum"}
    return json.dumps(content | {"checksum": strict_json._checksum(json.dumps(content))})


@pytest.mark.parametrize(
    "term",
    [
        "I(open('ran', 'w'))",
        "I(np.save('ran.npy', x))",
        "I(x.to_csv('ran'))",
        "I(np.log.__self__)",
        "C(x, print)",
        "I(np.log(*x))",
        "center(x, _state=x)",
        "I([y for y in x])",
        "I(x + 9**9**9)",
        "I(x + np.power(9, 9))",
        "I(x + 'a' * 99)",
        "I([x] * 99)",
        "{x.sum()}",
    ],
)
def test_a_forged_formula_is_refused_before_anything_is_run(term, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    content = json.loads(model("spline").to_json())
    assert from_json(resealed(content)).params_.size == 5
    content["models"][0]["regression"]["encoders"][0][1]["formula"] = term
    with pytest.raises(ValueError, match="not of a plain form"):
        from_json(resealed(content))
    assert not list(tmp_path.iterdir())


def test_damaged_later_long_and_deep_texts_are_refused(monkeypatch):
    text = model("corrected").to_json()
    for damaged, reason in [
        (text[:-9], "damaged"),
        (text.replace('"alpha":0.2', '"alpha":0.3'), "edited"),
        (text.replace(f'"format":{strict_json.FORMAT}', '"format":99'), "later release"),
        ("[" * 101 + "]" * 101, "100 levels"),
        ("[" * 10**6, "100 levels"),
        ("[]", "no export"),
        (None, "no export"),
    ]:
        with pytest.raises(ValueError, match=reason):
            from_json(damaged)
    monkeypatch.setattr(strict_json, "MAX_LENGTH", len(text) - 1)
    with pytest.raises(ValueError, match="longer than the limit"):
        from_json(text)


def test_a_database_may_write_the_text_out_again():
    content = json.loads(
        model("transforms").to_json(), parse_float=lambda x: float(x) if float(x) % 1 else int(float(x))
    )
    loaded = from_json(json.dumps(content, indent=2, sort_keys=True).encode())
    assert_series_equal(loaded.predict_median(rows()), model("transforms").predict_median(rows()))


def places(thing):
    for key, value in thing.items() if isinstance(thing, dict) else enumerate(thing) if isinstance(thing, list) else ():
        yield thing, key
        yield from places(value) if key != "$array" else ()


@pytest.mark.parametrize("name", ["corrected", "unusual levels"])
def test_fuzzed_text_is_refused_and_a_fuzzed_forgery_is_refused_or_loaded(name):
    rng, text, n_refused = np.random.default_rng(0), model(name).to_json(), 0
    odd = [
        None,
        True,
        -1,
        1e308,
        10**400,
        "",
        "x",
        [],
        {},
        [[1]],
        {"$array": [[1], []]},
        {"$float": "nan"},
        {"$pairs": 1},
    ]
    for _ in range(300):
        content = json.loads(text)
        spots = list(places(content))
        owner, key = spots[rng.integers(len(spots))]
        old, owner[key] = owner[key], odd[rng.integers(len(odd))]
        if old != owner[key]:
            with pytest.raises(ValueError, match="cannot be loaded"):
                from_json(json.dumps(content))
        with pytest.raises(ValueError, match="cannot be loaded"):
            from_json(text[: rng.integers(len(text))])
        try:
            from_json(resealed(content))
        except ValueError:
            n_refused += 1
    assert n_refused > 100


@pytest.mark.parametrize(
    ("name", "reported"),
    json.loads((DATA / "json_1" / "reported.json").read_text()).items(),
    ids=lambda each: each if isinstance(each, str) else "",
)
def test_format_1_answers_as_it_did(name, reported):
    got = answers(from_json((DATA / "json_1" / name).read_text()), drift=False)
    for question in reported.keys() - {"lives"}:  # a seed now gives each fit draws of its own
        columns = slice(1 if question == "survival" else None)  # whose limits were stored with an earlier rule of drift
        assert_allclose(got[question].iloc[:, columns], np.array(reported[question], float)[:, columns], rtol=1e-6)


def as_javascript_writes(text):
    def number(digits):
        return int(float(digits)) if float(digits) % 1 == 0 else float(digits)

    return json.dumps(json.loads(text, parse_float=number, parse_int=number))


@pytest.mark.parametrize("levels", [[1.0, 2.0], [10**17 + 1, 10**17 + 2], pd.period_range("2022", periods=2, freq="Q")])
def test_levels_survive_a_pass_through_javascript(levels):
    df = rows().assign(lot=pd.Index(levels)[rows()["w"] - 1])
    fit = ExactRegressionFitter(ExactWeibullFitter).fit(df, "T", "E", formula="C(lot)")
    loaded = from_json(as_javascript_writes(fit.to_json()))
    assert loaded.predict_median(df).nunique() == 2
    assert_series_equal(loaded.predict_median(df), fit.predict_median(df))


@pytest.mark.parametrize("dtype", [object, "category"])
@pytest.mark.parametrize(
    "term", ["I(id.isin(['unit-1', 'unit-2', 'unit-5']))", "C(id == 'unit-1')", "x:I(id != 'unit-1')"]
)
def test_a_column_that_only_enters_a_condition_leaves_no_other_value(term, dtype):
    df = rows().assign(id=rows().index, E=True).astype({"id": dtype})
    fit = ExactRegressionFitter(ExactWeibullFitter).fit(df, "T", "E", formula=term)
    assert set(re.findall(r"unit-\d+", fit.to_json())) == set(re.findall(r"unit-\d+", term))
    assert_series_equal(from_json(fit.to_json()).predict_median(df), fit.predict_median(df))
    with pytest.raises(ValueError, match="missing"):
        from_json(fit.to_json()).predict_median({"id": [None], "x": 0})


def test_brackets_in_a_label_are_no_nesting_and_a_loaded_regression_has_its_name():
    label = '\\"' + "[" * 200 + "\\"
    assert from_json(plain(Fitter(label=label)).to_json()).label == label
    assert "Weibull" in repr(from_json(model("lasso").to_json()))


def default_answers(fit):
    new = [rows()[5:8]] if "Regression" in type(fit).__name__ else []
    return answers(fit) | {"default": fit.estimate(*new, "survival_function", [5, 150])}


@pytest.mark.parametrize(
    ("name", "reported"),
    json.loads((DATA / "json_2" / "reported.json").read_text()).items(),
    ids=lambda each: each if isinstance(each, str) else "",
)
def test_format_2_answers_as_it_did(name, reported):
    got = default_answers(from_json((DATA / "json_2" / name).read_text()))
    for question, want in reported.items():
        assert_allclose(got[question], np.array(want, float), rtol=1e-6)
