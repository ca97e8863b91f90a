import pickle
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from lifelines.exceptions import StatisticalWarning
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

from lifelines_iwl import ExactRegressionFitter, ExactWeibullFitter, NoMaximumError, diagnostics
from lifelines_iwl import InverseWeightedLindleyRegressionFitter as Fitter
from lifelines_iwl.core.estimation import likelihood


def make_frame(levels=(1, 2, 3), each=20, seed=0):
    rng, group = np.random.default_rng(seed), np.arange(len(levels)).repeat(each)
    x = rng.integers(-100, 100, group.size)
    t = 20 * np.exp(np.sin(2 * group) + x / 200) / rng.gamma(2, size=group.size)
    return pd.DataFrame({"T": np.minimum(t, 60), "E": t < 60, "g": np.array(levels)[group], "x": x})


NUMBERS = ["int8", "int64", "float32", "Int16", "Float64", "object", "int64[pyarrow]"]
TEXT = ["object", "string", "string[pyarrow]", "category"]
CONTAINERS = {
    "pandas": lambda frame: frame,
    "dict": lambda frame: {name: column.tolist() for name, column in frame.items()},
    "polars": lambda frame: pl.DataFrame({name: column.tolist() for name, column in frame.items()}),
}


@settings(max_examples=25)
@given(
    st.sampled_from(["C(g)", "g"]),
    st.sampled_from(NUMBERS),
    st.sampled_from([*NUMBERS, "category", "str"]),
    st.sampled_from(list(CONTAINERS)),
    st.integers(0, 100),
)
def test_a_prediction_does_not_depend_on_dtype_container_or_order(term, x_dtype, g_dtype, container, seed):
    frame, formula = make_frame(), f"{term} + I(x**2)"
    want = Fitter().fit(frame, "T", "E", formula="C(g) + I(x**2)")
    model = Fitter().fit(
        frame.astype({"g": "category", "x": x_dtype}).sample(frac=1, random_state=seed), "T", "E", formula=formula
    )
    order = np.random.default_rng(seed).permutation(60)[: 1 + seed % 60]
    new = CONTAINERS[container](frame.astype({"g": g_dtype, "x": x_dtype}).iloc[order])
    for each in (want, model):
        assert_allclose(each.predict_median(new), want.predict_median(frame)[order], rtol=1e-7)
        assert_allclose(each.score(new), want.score(frame.iloc[order]), rtol=1e-7)
        assert_allclose(each.predict_median(frame.iloc[seed % 60]), want.predict_median(frame)[seed % 60], rtol=1e-7)


@pytest.mark.parametrize("container", CONTAINERS)
@pytest.mark.parametrize("dtype", TEXT)
def test_text_in_any_form_gives_the_same_fit(dtype, container):
    frame = make_frame(("a", "b", "c"))
    got = Fitter().fit(CONTAINERS[container](frame.astype({"g": dtype})), "T", "E", formula="g + x")
    assert_frame_equal(got.summary, Fitter().fit(frame, "T", "E", formula="g + x").summary)


def test_a_polars_enum_keeps_its_order_and_an_unused_level_is_dropped():
    frame, order = make_frame(("north", "west")), ["east", "west", "north"]
    for typed in (
        frame.assign(g=pd.Categorical(frame["g"], order)),
        CONTAINERS["polars"](frame).cast({"g": pl.Enum(order)}),
    ):
        model = Fitter().fit(typed, "T", "E", formula="g")
        assert model.params_["lambda_"].index.tolist() == ["Intercept", "g[T.north]"]
        with pytest.raises(ValueError, match="never saw, 'east'"):
            model.predict_median({"g": "east"})


@pytest.mark.parametrize("formula", ["C(g)", "C(g, contr.sum)", "C(g // 1):x", "I(g.astype(str) + 'a')"])
def test_an_unseen_level_is_refused_by_name_in_any_thread(formula):
    model = Fitter().fit(make_frame(), "T", "E", formula=formula)

    def attempt(_):
        warnings.simplefilter("ignore")
        with pytest.raises(ValueError, match=r"never saw, '?7.*row 1"):
            model.predict_median(pd.DataFrame({"g": [1, 7], "x": 0}))

    with warnings.catch_warnings(), ThreadPoolExecutor(4) as pool:
        list(pool.map(attempt, range(8)))


@pytest.mark.filterwarnings("ignore:.*resamples had no maximum")
@settings(max_examples=8)
@given(st.integers(0, 10**6), st.sampled_from([0, 0.05]), st.booleans())
def test_whole_weights_equal_repeats_in_every_output(seed, penalizer, robust):
    frame = make_frame(each=10, seed=seed).assign(
        w=np.random.default_rng(seed).integers(0, 4, 30) + (np.arange(30) % 3 == 0)
    )
    repeated = frame.loc[frame.index.repeat(frame["w"])].drop(columns="w")

    def outputs(rows, **options):
        model = Fitter(penalizer=penalizer).fit(rows, "T", "E", formula="C(g) + x", robust=robust, **options)
        found = [model.summary, model.AIC_, model.concordance_index_, model.median_survival_time_, model.score(rows)]
        found += [model.score(rows, "concordance_index"), model.log_likelihood_ratio_test().test_statistic]
        found += [model.estimate(rows, "restricted_mean", 30, average=True), model.compute_residuals(frame, "deviance")]
        found += [
            model.forecast(rows, 10, ages=5, n_resamples=10, rng=0),
            diagnostics.influence(model)["distance"].max(),
        ]
        if not (penalizer or robust):
            found += [
                model.cmle().params_,
                model.bootstrap(20, rng=0).params_,
                model.estimate_coefficients(method="rstar"),
            ]
        return np.concatenate([np.ravel(each) for each in found])

    assert_allclose(outputs(frame, weights_col="w"), outputs(repeated), rtol=1e-5, atol=1e-9)


@pytest.mark.parametrize(("formula", "intercept"), [("x - 1", True), ("0 + x", True), ("x", False), (None, False)])
def test_no_intercept_means_none(formula, intercept):
    model = Fitter(fit_intercept=intercept).fit(make_frame().drop(columns="g"), "T", "E", formula=formula)
    assert model.params_.index.tolist() == [("lambda_", "x"), ("phi_", "Intercept")]
    with pytest.warns(StatisticalWarning, match="not available"):
        assert np.isnan(model.log_likelihood_ratio_test().p_value)


def test_a_factor_without_an_intercept_is_the_same_model():
    one, other = (Fitter().fit(make_frame(), "T", "E", formula=each) for each in ("C(g)", "0 + C(g)"))
    assert_allclose(*(each.log_likelihood_ratio_test().p_value for each in (one, other)))


def test_an_ancillary_frame_keeps_its_own_values():
    frame = make_frame().drop(columns="g")
    with pytest.raises(ValueError, match="ancillary and df both have a column 'x'"):
        Fitter().fit(frame, "T", "E", ancillary=frame[["x"]] ** 2)
    model = Fitter().fit(frame, "T", "E", ancillary=frame[["x"]])
    renamed = Fitter().fit(frame, "T", "E", ancillary=frame[["x"]].add_suffix("2"))
    assert_allclose(
        model.predict_median(frame, ancillary=-frame[["x"]]), renamed.predict_median(frame.assign(x2=-frame["x"]))
    )


@pytest.mark.parametrize("formula", ["x", "0 + C(g) + x"])
def test_a_covariate_far_from_zero_fits_as_the_centred_one(formula):
    frame = make_frame()
    far = frame.assign(x=frame["x"] + 1.7e9)
    got, want = (Fitter().fit(each, "T", "E", formula=formula) for each in (far, frame))
    assert_allclose(got.summary.loc[("lambda_", "x")], want.summary.loc[("lambda_", "x")], rtol=1e-6)
    assert_allclose(
        got.cmle().estimate(far[:2], "quantile", 0.1, method="rstar"),
        want.cmle().estimate(frame[:2], "quantile", 0.1, method="rstar"),
        rtol=1e-6,
    )


@pytest.mark.parametrize("l1_ratio", [0, 1])
@pytest.mark.parametrize("value", [0, 3])
def test_a_constant_column_under_a_penalty_gets_zero(value, l1_ratio):
    frame = make_frame().drop(columns="g")
    got, want = (
        Fitter(penalizer=0.1, l1_ratio=l1_ratio).fit(each, "T", "E") for each in (frame.assign(z=value), frame)
    )
    assert got.params_["lambda_", "z"] == 0
    assert_allclose(got.predict_median(frame.assign(z=9)), want.predict_median(frame), rtol=1e-8)


def test_a_ridge_shares_a_coefficient_between_twin_columns():
    frame = make_frame().drop(columns="g")
    model = Fitter(penalizer=0.1).fit(frame.assign(y=frame["x"]), "T", "E")
    assert_allclose(model.params_["lambda_", "x"], model.params_["lambda_", "y"])


@pytest.mark.parametrize("base", [ExactWeibullFitter, Fitter()._base])
@pytest.mark.parametrize("culprits", [["cool"], ["warm"], ["cool", "hot"]])
def test_a_group_without_failures_is_named_and_no_other(culprits, base):
    frame = make_frame(("cool", "hot", "warm"))
    frame.loc[frame["g"].isin(culprits), ["T", "E"]] = 60.0, False
    with pytest.raises(NoMaximumError, match="had no failures") as refusal:
        ExactRegressionFitter(base).fit(frame, "T", "E", formula="g + x")
    assert [name for name in ("cool", "hot", "warm") if name in str(refusal.value)] == culprits


def test_a_cell_or_a_left_censored_group_is_named():
    frame = make_frame(("cool", "hot")).assign(arm=["old", "new"] * 20)
    cell = (frame["g"] == "cool") & (frame["arm"] == "new")
    with pytest.raises(NoMaximumError, match=r"= '(cool|new)' with (arm|g) = '(new|cool)' had no failures"):
        Fitter().fit(frame.assign(E=frame["E"] & ~cell), "T", "E", formula="g * arm")
    with pytest.raises(NoMaximumError, match="g = 'hot' had only left-censored rows"):
        Fitter().fit_left_censoring(frame.assign(E=frame["g"] == "cool"), "T", "E", formula="g")


def test_covariates_that_fit_the_times_exactly_are_blamed():
    frame = pd.DataFrame({"x": np.arange(6.0), "T": np.exp(np.arange(6) / 3)})
    with pytest.raises(NoMaximumError, match="exactly"):
        ExactRegressionFitter(ExactWeibullFitter).fit(frame, "T")


def test_data_may_have_a_maximum_only_with_their_covariates(capsys):
    design = zip((1, 1, 1, 0, 0, 0), (10, 20, 40, 100, 200, 400), (25, 38, 46, 5, 18, 33), strict=True)
    rows = [row for hot, t, k in design for row in ((hot, 0, t, k), (hot, t, np.inf, 50 - k))]
    model = Fitter().fit_interval_censoring(
        pd.DataFrame(rows, columns=["hot", "L", "U", "w"]), "L", "U", weights_col="w"
    )
    assert_allclose(model.log_likelihood_, -157.23, atol=0.01)
    model.print_summary(style="ascii")
    assert "ratio test = not available" in capsys.readouterr().out
    with pytest.warns(StatisticalWarning, match=r"not available.*no maximum"):
        assert np.isnan(model.log_likelihood_ratio_test().test_statistic)


def test_the_baseline_of_equal_arms_is_one_of_them():
    model = Fitter().fit(make_frame((0, 1)), "T", "E", formula="C(g) + x")
    assert model.median_survival_time_ == model.predict_median({"g": 0, "x": make_frame((0, 1))["x"].median()}).item()


@pytest.mark.parametrize("rare", [False, True])
def test_a_subsample_changes_only_the_start(rare, monkeypatch):
    frame = make_frame(each=2000).assign(rare=lambda rows: (rows.index % 2999 == 1) * 1.0)
    formula = "C(g) + x" + " + rare" * rare
    direct = Fitter().fit(frame, "T", "E", formula=formula)
    monkeypatch.setattr(likelihood, "_SUBSAMPLE_FROM", 2000)
    monkeypatch.setattr(likelihood, "_CELLS", 2500)
    assert_allclose(
        Fitter().fit(frame, "T", "E", formula=formula).summary.iloc[:, :3], direct.summary.iloc[:, :3], rtol=1e-5
    )


def test_fractional_weights_under_robust_errors_warn():
    with pytest.warns(StatisticalWarning, match=r"row 3 is fractional.*sampling"):
        Fitter().fit(
            make_frame().assign(w=lambda rows: 1 + (rows.index == 3) / 2), "T", "E", weights_col="w", robust=True
        )


@pytest.mark.parametrize("formula", ["bs(x, df=4) + C(g)", "poly(x, 2) + center(g)", "Q('x') + `g`:np.sign(x)"])
def test_a_formula_keeps_its_knots_and_means(formula):
    frame = make_frame()
    model = Fitter().fit(frame, "T", "E", formula=formula)
    for each in (model, pickle.loads(pickle.dumps(model))):
        assert_allclose(each.predict_median(frame[5:8]), model.predict_median(frame)[5:8])


@pytest.mark.parametrize(
    ("change", "formula", "says"),
    [
        ({"x": lambda rows: rows["x"].where(rows.index != 4)}, "C(g) + x", "Covariate x has a missing value: row 4"),
        (
            {"g": lambda rows: rows["g"].astype(str).where(rows.index != 4)},
            "g + x",
            "Covariate g has a missing value: row 4",
        ),
        ({"x": pd.date_range("2020", periods=60)}, "g + x", "Covariate x holds dates.*row 0"),
        ({"x": ["1,5", *range(59)]}, "x", "Covariate x must hold real numbers: row 0 is '1,5'.*comma"),
        ({}, "np.log(x)", r"np.log\(x\) is missing or infinite: row \d"),
        ({}, "x + dose", "names 'dose'"),
        ({}, "T ~ x", "more than one part"),
        ({}, "x +* g", "cannot be read"),
        ({}, "0", "needs a column"),
    ],
)
def test_refusals_name_the_column(change, formula, says):
    with pytest.raises((ValueError, TypeError), match=says):
        Fitter().fit(make_frame().assign(**change), "T", "E", formula=formula)


def test_limits_are_refused_at_once():
    frame = make_frame(each=400).assign(name=lambda rows: "n" + rows.index.astype(str), number=np.arange(1200))
    for formula in ("name", "C(number)"):
        with pytest.raises(ValueError, match="1,200 levels"):
            Fitter().fit(frame, "T", "E", formula=formula)
    with pytest.raises(ValueError, match="500,000,000"):
        Fitter().fit(frame, "T", "E", formula="x").predict_survival_function(frame, times=np.arange(500_000))


def test_numbers_read_as_categories_warn():
    with pytest.warns(UserWarning, match="decimal comma"):
        Fitter().fit(make_frame(("1,5", "2,5")), "T", "E", formula="g")


def test_dates_may_be_categories_and_float32_levels_match():
    frame = make_frame((0.1, 0.2, 0.7))
    want = Fitter().fit(frame, "T", "E", formula="C(g)")
    dated = frame.assign(g=pd.Categorical(pd.to_datetime(frame["g"] * 10, unit="D")))
    assert_allclose(Fitter().fit(dated, "T", "E", formula="g").predict_median(dated), want.predict_median(frame))
    assert_allclose(want.predict_median(frame.astype({"g": "float32"})), want.predict_median(frame))


def test_the_outcome_is_no_covariate():
    with pytest.raises(ValueError, match="'T', which is the outcome"):
        Fitter().fit(make_frame(), "T", "E", formula="x + np.log(T)")


@pytest.mark.parametrize(
    "term",
    ["I(x - x.mean())", "C(x > x.median())", "I(x / np.max(x))", "x.rank()", "bs(x / x.sum(), df=3)", "I(x / x.std())"],
)
def test_a_term_that_reads_other_rows_serves_only_the_fitted_ones(term):
    frame = make_frame()
    model = pickle.loads(pickle.dumps(Fitter().fit(frame, "T", "E", formula=f"g + {term}")))
    assert model.score(frame) == pytest.approx(model.log_likelihood_ / len(frame))
    assert np.isfinite(model.predict_median(frame.assign(g=1))).all()
    with pytest.raises(ValueError, match="depends on all the rows"):
        model.predict_median(frame[:5])


@pytest.mark.parametrize(
    "term",
    [
        *("center(x)", "scale(x)", "bs(x, df=4)", "poly(x, 3)", "np.exp(x / 50)", "I(x // 30)", "C(x > 0)"),
        *("C(g, contr.sum)", "C(x.clip(0, 1))", "I(g * x)", "Q('x')", "C(g.astype(str))"),
    ],
)
def test_any_other_term_means_the_same_for_a_row_alone(term):
    frame = make_frame()
    model = Fitter().fit(frame, "T", "E", formula=term)
    assert_allclose(model.predict_median(frame[7:8]), model.predict_median(frame)[7])


def test_ages_in_another_order_than_their_rows_get_a_warning():
    frame = make_frame()
    model, rows = Fitter().fit(frame, "T", "E", formula="x"), frame[:3]
    ages, plain = rows["T"][::-1], ExactWeibullFitter().fit(frame["T"], frame["E"])
    for ask in (
        lambda ages: model.predict_median(rows, conditional_after=ages),
        lambda ages: model.estimate(rows, "quantile", 0.5, conditional_after=ages, versus=frame[5:8]),
        lambda ages: model.forecast(rows, 5, ages=ages, n_resamples=50, rng=0),
        lambda ages: plain.forecast(5, ages=ages, weights=rows["g"], n_resamples=50, rng=0),
    ):
        with pytest.warns(UserWarning, match="paired by position"):
            by_position = ask(ages)
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            assert_allclose(ask(ages.set_axis(rows.index)), by_position)
