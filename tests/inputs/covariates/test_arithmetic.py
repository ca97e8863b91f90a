"""A term means what plain arithmetic on the user's own values means, row by row, or is refused."""

import math
import operator
import pickle
import random

import numpy as np
import pandas as pd
import pytest
from helpers import DATA
from numpy.testing import assert_allclose

from lifelines_iwl import ExactRegressionFitter, ExactWeibullFitter
from lifelines_iwl.inputs.covariates.encoding import Covariates

RNG = np.random.default_rng(0)
FIRST_LOT = 890126012345678900
ROWS = pd.DataFrame(
    {
        "T": RNG.weibull(2, 24),
        "x": RNG.normal(size=24).astype("float32"),
        "km": RNG.integers(1000, 200_000, 24).astype("int32"),
        "k": RNG.integers(1, 120, 24).astype("uint8"),
        "flag": RNG.random(24) < 0.5,
        "lot": FIRST_LOT + np.arange(24) % 3,
        "g": ["a", "b", "c"] * 8,
        "grade": pd.Categorical(["low", "high"] * 12, ["none", "low", "high"]),
    },
    index=np.arange(24)[::-1] * 2,
)


def fit(formula, rows=ROWS, **options):
    return ExactRegressionFitter(ExactWeibullFitter).fit(rows, "T", formula=formula, **options)


# A generated term is its text, and a function of one row in Python's own numbers, which never overflow.


CONDITIONS = {
    "flag": lambda row: row["flag"],
    "(x > 0)": lambda row: row["x"] > 0,
    "km.between(1, 90000)": lambda row: row["km"] <= 90000,
    "g.isin(['a', 'c'])": lambda row: row["g"] != "b",
    "(g.replace('a', 'z') == 'z')": lambda row: row["g"] == "a",
    f"(lot == {FIRST_LOT + 1})": lambda row: row["lot"] == FIRST_LOT + 1,
}
COLUMNS = {name: operator.itemgetter(name) for name in ("x", "km", "k")} | {
    f"(lot - {FIRST_LOT})": lambda row: row["lot"] - FIRST_LOT
}
LOGIC = {"(~{})": operator.not_, "({} & {})": operator.and_, "({} | {})": operator.or_}
UNARY = {
    "(-{})": operator.neg,
    "({} ** 2)": lambda a: a**2,
    "({} ** 5)": lambda a: a**5,
    "np.power({}, 4)": lambda a: a**4,
    "np.square({})": lambda a: a**2,
    "{}.pow(4)": lambda a: a**4,
    "abs({})": abs,
    "np.arctan({})": math.atan,
    "sqrt(abs({}))": lambda a: math.sqrt(abs(a)),
    "({} * 3000000000000000)": lambda a: a * 3000000000000000,
    "({} / 3)": lambda a: a / 3,
}
BINARY = {
    "({} + {})": operator.add,
    "({} - {})": operator.sub,
    "({} * {})": operator.mul,
    "np.add({}, {})": operator.add,
    "{}.add({})": operator.add,
    "np.multiply({}, {})": operator.mul,
    "np.maximum({}, {})": max,
}


def combined(rng, forms, part):
    form = rng.choice(list(forms))
    texts, functions = zip(*(part() for _ in range(form.count("{}"))), strict=True)
    return form.format(*texts), lambda row: forms[form](*(function(row) for function in functions))


def condition(rng):
    return combined(rng, LOGIC, lambda: condition(rng)) if rng.random() < 0.2 else rng.choice(list(CONDITIONS.items()))


def number(rng, depth):
    if depth:
        return combined(rng, rng.choice([UNARY, BINARY]), lambda: number(rng, rng.randrange(depth)))
    return condition(rng) if rng.random() < 0.5 else rng.choice(list(COLUMNS.items()))


@pytest.mark.parametrize("seed", range(4))
def test_generated_terms_are_plain_arithmetic_for_old_and_new_rows(seed):
    rng, records = random.Random(seed), ROWS.astype(object).to_dict("records")
    for _ in range(25):
        (text, function), (other_text, other_function) = number(rng, 2), number(rng, 1)
        formula = f"0 + I({text}):I({other_text} * 1)"
        want = np.array([float(function(row) * other_function(row)) for row in records])
        covariates = Covariates.learn({"scale_": formula}, ROWS, np.ones(24), intercept=True)
        got = [*covariates.matrices["scale_"][:, 0], *covariates.encoders["scale_"].encode(ROWS[7:9])[:, 0]]
        assert_allclose(got, [*want, *want[7:9]], rtol=1e-12, atol=1e-15 * np.abs(want).max(), err_msg=formula)


KM, K, CODE = ROWS["km"].astype(float), ROWS["k"].astype(float), np.arange(24) % 3


@pytest.mark.parametrize(
    ("formula", "columns"),
    [
        ("C(lot)", [CODE == 1, CODE == 2]),
        ("I(lot % 10)", [CODE]),
        ("I(k ** -1)", [1 / K]),
        ("I(k.apply(np.square) * km.map(np.square) * km**3)", [K**2 * KM**5]),
        ("I(np.prod([km, km, km, km], axis=0))", [KM**4]),
        ("poly(km, 4, raw=True)", [KM, KM**2, KM**3, KM**4]),
        ("I(flag.map({True: 5, False: 2}))", [2 + 3 * ROWS["flag"]]),
        ("I(k.map(str) == '" + str(ROWS["k"].iloc[7]) + "')", [K.iloc[7] == K]),
        ("C(g.replace('a', 'c'))", [CODE != 1]),
        ("C(grade.replace({'low': 'z'}))", [ROWS["grade"] == "high"]),
        ("g.replace({'a': 1, 'b': 2, 'c': 4})", [2**CODE]),
        ("C(g, levels=['c', 'a', 'b'])", [CODE == 0, CODE == 1]),
    ],
)
def test_forms_that_are_not_generated(formula, columns):
    model = pickle.loads(pickle.dumps(fit(formula)))
    want = np.column_stack([np.ones(24), *columns])
    for rows in (slice(None), slice(7, 8)):
        assert_allclose(model.regressors.transform_df(ROWS[rows])["lambda_"], want[rows], rtol=1e-12)


def test_whole_numbers_stay_whole_in_the_names_of_levels():
    assert fit("C(k // 60 + flag * 0)").params_["lambda_"].index[1].endswith("[T.1]")


@pytest.mark.parametrize(
    ("formula", "says"),
    [
        ("I(km.pipe(lambda x: x**2))", "names of its own"),
        ("I(np.array([x**2 for x in km]))", "names of its own"),
        ("I(grade.cat.codes)", r"cannot read \.codes"),
        ("I(grade.values.codes)", r"cannot read \.codes"),
        ("I(x * x.index)", r"cannot read \.index"),
        ("I(x - x[0])", "by their labels"),
        ("I(x * ('a' in g))", "isin"),
        ("I(flag and x > 0)", "row by row"),
        ("I(x * ~k)", "negates a condition"),
        ("I(km.astype('int8'))", "do not fit in int8"),
        ("I(km**5 % 7)", "too large for its remainder"),
        ("center(lot)", "last digits"),
        ("arrhenius(x)", r"no arrhenius\(\)\. Work it out as a column"),
        ("mean(x)", "as a column"),
        ("x + shape(g)", "Use the argument ancillary"),
        ("ifelse(flag, 1, x)", r"np\.where"),
    ],
)
def test_an_exotic_form_is_refused(formula, says):
    with pytest.raises(ValueError, match=says):
        fit(formula)


@pytest.mark.parametrize("dtype", ["int64", "category", "str"])
def test_a_long_number_is_never_taken_for_its_neighbour(dtype):
    model = fit("C(lot)", ROWS.astype({"lot": dtype}))
    assert_allclose(model.predict_median({"lot": str(FIRST_LOT + 2)}), model.predict_median(ROWS).iloc[2])
    # The first three rows hold the three lots. Predict one at a time, since many at once can differ in the last bit.
    medians = [model.predict_median(ROWS.iloc[[row]]).item() for row in range(3)]
    assert model.median_survival_time_ in medians
    for other in (FIRST_LOT + 3, float(FIRST_LOT + 1)):
        with pytest.raises(ValueError, match=r"never saw|lost its last digits"):
            model.predict_median({"lot": other})


@pytest.mark.parametrize("formula", ["C(g, levels=sorted(g.unique()))", "C(g, contr.treatment(g.iloc[-1:].item()))"])
def test_levels_that_are_read_from_the_rows_serve_only_the_fitted_ones(formula):
    model = fit(formula)
    want = model.predict_median(ROWS)
    with pytest.raises(ValueError, match="depends on all the rows"):
        model.predict_median(ROWS[-2:-1])
    assert_allclose(model.predict_median(ROWS), want, rtol=0)


def test_a_fit_saved_in_format_3_keeps_the_meaning_that_it_was_fitted_with():
    saved = pickle.loads((DATA / "format_3" / "misread_formula.pickle").read_bytes())
    for model in (saved, pickle.loads(pickle.dumps(saved))):
        terms = model.regressors.transform_df({"x": 1.0, "z": 2.0, "g": "a"})["lambda_"]
        assert terms.iloc[0].tolist() == [1, 1, 1, 1]  # "or", the lambda's x as the column, and a replaced level
