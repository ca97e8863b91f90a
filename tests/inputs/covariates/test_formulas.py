"""A formula means what it says, or is refused with the way to write it."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from lifelines_iwl import ExactRegressionFitter, ExactWeibullFitter, NoMaximumError

RNG = np.random.default_rng(0)
ROWS = pd.DataFrame(
    {
        "T": RNG.weibull(2, 60),
        "x": RNG.normal(size=60),
        "z": RNG.uniform(1, 2, 60),
        "age": RNG.integers(20, 80, 60),
        "g": ["low", "mid", "high"] * 20,
        "flag": RNG.random(60) < 0.5,
    }
).assign(**{"a+": lambda rows: 500 + 100 * rows["x"], "a-": lambda rows: rows["z"], "C": lambda rows: rows["x"]})
X, Z, SCORE = ROWS["x"], ROWS["z"], ROWS["g"].map({"low": 1, "mid": 2, "high": 4})
MAP = "g.map({'low': 1, 'mid': 2, 'high': 4})"


def fit(formula, rows=ROWS, **options):
    return ExactRegressionFitter(ExactWeibullFitter).fit(rows, "T", formula=formula, **options)


@pytest.mark.parametrize("g_dtype", ["object", "category"])
@pytest.mark.parametrize(
    ("formula", "columns"),
    [
        ("scale(`a+`) + scale(`a-`)", [(X - X.mean()) / X.std(), (Z - Z.mean()) / Z.std()]),
        ("I(`a+` * `a-`)", [ROWS["a+"] * Z]),
        ("I(center(x) * center(x))", [(X - X.mean()) ** 2]),
        (f"I({MAP})", [SCORE]),
        (f"np.log({MAP}):x", [np.log(SCORE) * X]),
        ("C(np.where(x > 0, 'up', 'down'))", [X > 0]),
        ("I(np.where(x > 0, 'up', 'down'))", [X > 0]),
        ("I(flag ^ (x > 0))", [ROWS["flag"] != (X > 0)]),
        ("(x + z)^2", [X, Z, X * Z]),
        ("x/z", [X, X * Z]),
        ("C + C(flag) + sqrt(z)", [X, ROWS["flag"], np.sqrt(Z)]),
    ],
)
def test_a_formula_gives_its_columns_to_old_and_new_rows(formula, columns, g_dtype):
    model = pickle.loads(pickle.dumps(fit(formula, ROWS.astype({"g": g_dtype}))))
    want = np.column_stack([np.ones(60), *columns]).astype(float)
    for rows in (slice(None), slice(7, 8)):
        assert_allclose(model.regressors.transform_df(ROWS[rows])["lambda_"], want[rows], atol=1e-12)


@pytest.mark.parametrize(
    ("formula", "says"),
    [
        ("age + I(age^2)", r"exclusive-or.*\*\*"),
        ("np.log(z^2)", r"exclusive-or"),
        ("x + z^2", r"I\(z\*\*2\)"),
        ("x + `a-`**2", r"I\(`a-`\*\*2\)"),
        ("np.log(z)^2", r"I\(np.log\(z\)\*\*2\)"),
        ("(x - 1)^2", r"I\(\(x-1\)\*\*2\)"),
        ("(x:z)^2", "not arithmetic"),
        ("x + 1/z", r"I\(1/z\)"),
        ("11605/(z + 273)", r"I\(11605/\(z\+273\)\)"),
        ("x/2", r"I\(x/2\)"),
        ("exp10(z)", r"I\(10\*\*x\)"),
        ("factor(g)", r"Use C\("),
        ("as.factor(g)", r"Use C\("),
        ("ns(age, 3)", r"Use cr\("),
        ("x + strata(g)", "ancillary"),
        ("x + cluster(g)", r"no cluster\(\)"),
        ("log1p(z)", r"np.log1p"),
    ],
)
def test_what_would_be_misread_is_refused_with_its_remedy(formula, says):
    with pytest.raises(ValueError, match=says):
        fit(formula)


def test_a_natural_spline_is_told_to_centre():
    with pytest.raises(NoMaximumError, match="constraints='center'"):
        fit("cr(age, df=3)")
    assert fit("cr(age, df=3, constraints='center')").params_["lambda_"].size == 4


@pytest.mark.parametrize("formula", ["1 + x", "x + 1", "~ 1 + x"])
def test_fit_intercept_overrides_a_written_one(formula):
    assert fit(formula, fit_intercept=False).params_["lambda_"].index.tolist() == ["x"]


@pytest.mark.parametrize(
    "term",
    [
        "I(age.replace(age.median() + 0.25, age.mean()))",  # which changes no fitted row
        "I(np.where(np.abs(x) < 0.2, x.mean(), x))",
        "x.clip(*x.quantile([0, 1]))",
        "I(x.mask(np.abs(x - 0.5) < 0.2).ffill().fillna(0))",
    ],
)
def test_imputing_from_other_rows_serves_only_the_fitted_ones(term):
    with pytest.raises(ValueError, match="depends on all the rows"):
        fit(term).predict_median(ROWS[:5])


@pytest.mark.parametrize(
    "formula", ["C(a) * C(b)", "C(a):bs(c, df=30)", "bs(c, df=2000)", "(C(a // 2) + C(b // 2) + C(d))**2"]
)
def test_too_many_terms_are_refused_before_they_are_made(formula, monkeypatch):
    rows = pd.DataFrame(RNG.integers(1, 51, (3000, 4)), columns=["T", "a", "b", "c"]).assign(d=np.arange(3000) % 20)
    monkeypatch.setattr("formulaic.ModelSpec.get_model_matrix", None)
    with pytest.raises(ValueError, match="past the limit of 1,000"):
        fit(formula, rows)


WIDE = pd.DataFrame(RNG.normal(size=(30, 600))).add_prefix("v").assign(T=ROWS["T"][:30])


@pytest.mark.parametrize(
    ("formula", "ancillary"),
    [
        (None, True),
        (" + ".join(WIDE.columns[:550]), " + ".join(WIDE.columns[50:600])),
        ("*".join(WIDE.columns[:16]), None),
        ("(" + " + ".join(WIDE.columns[:40]) + ")**6", None),
        (f"cr(v0, knots={np.linspace(-1, 1, 5000).round(5).tolist()})", None),
        ("bs(v0, knots=np.linspace(-1, 1, 5000))", None),
    ],
    ids=["columns twice", "two formulas", "product", "power", "listed knots", "spaced knots"],
)
def test_the_limit_counts_every_parameters_terms_and_comes_before_the_work(formula, ancillary, monkeypatch):
    if not ancillary:
        monkeypatch.setattr("formulaic.ModelSpec.get_model_matrix", None)
    with pytest.raises(ValueError, match="past the limit of 1,000"):
        fit(formula, WIDE, ancillary=ancillary)
