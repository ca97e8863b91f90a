"""Every kind of answering object keeps the same promises, by every method, on ample and on weak data.

A new kind of object joins by a line in KINDS.
"""

import pickle
import warnings
from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from own_laws import OwnLogNormal
from pandas.testing import assert_frame_equal

import lifelines_iwl as package
from lifelines_iwl import ExactLogNormalFitter, ExactRegressionFitter, ExactWeibullFitter
from lifelines_iwl import InverseWeightedLindleyFitter as Fitter

MODELS = [Fitter, ExactWeibullFitter, package.LogisticFitter]
KINDS = {
    "plain": lambda df: Fitter().fit(df["T"], df["E"], weights=df["w"]),
    "cure": lambda df: package.ExactMixtureCureFitter(ExactLogNormalFitter).fit(df["T"], df["E"], weights=df["w"]),
    "average": lambda df: package.average_models(
        package.compare_models(df["T"], df["E"], weights=df["w"], models=MODELS), tempered=True
    ),
    "own": lambda df: OwnLogNormal().fit(df["T"], df["E"], weights=df["w"]),
    "regression": lambda df: regression(df),
    "robust": lambda df: regression(df, robust=True),
    "average of regressions": lambda df: package.average_models(
        package.compare_regressions(df, "T", "E", formula="x", weights_col="w", models=MODELS[:2])
    ),
    "causes": lambda df: package.combine_causes(
        {
            "even": Fitter().fit(df["T"], df["E"] & (df["x"] // 0.1 % 2 == 0), weights=df["w"]),
            "odd": ExactWeibullFitter().fit(df["T"], df["E"] & (df["x"] // 0.1 % 2 == 1), weights=df["w"]),
        }
    ),
    "loaded": lambda df: package.from_json(regression(df).to_json()),
    "rounded causes": lambda df: package.combine_causes(
        {
            name: ExactWeibullFitter().fit(
                np.ceil(4 * df["T"]) / 4,
                df["E"] & (df["x"] // 0.1 % 2 == remainder),
                weights=df["w"],
                rounding=0.25,
                rounded_censoring=True,
            )
            for remainder, name in enumerate(["even", "odd"])
        }
    ),
    "pooled group": lambda df: package.fit_groups(
        df["T"], df["E"], by=df["x"] // 0.01 % 12, weights=df["w"], models=[Fitter], pooled=True
    )[3],
    "odds spline": lambda df: package.ExactSplineFitter(scale="odds").fit(df["T"], df["E"], weights=df["w"]),
    "net": lambda df: Fitter().fit(df["T"], df["E"], weights=df["w"], background_hazard=background(df)),
    "net average beside a life table": lambda df: package.combine_causes(
        {
            "disease": package.average_models(
                package.compare_models(
                    df["T"], df["E"], weights=df["w"], background_hazard=background(df), models=MODELS[:2]
                )
            ),
            "other": package.KnownHazard([0, 5], [0.01, 0.02]),
        }
    ),
}
ONLY = {
    "robust": ("auto", "delta", "bootstrap"),
    "causes": ("auto", "delta", "profile", "bootstrap"),
    "net average beside a life table": ("auto", "delta", "bootstrap"),
    "rounded causes": ("auto", "delta", "profile", "bootstrap"),
    "pooled group": ("auto", "delta"),
    "loaded": ("auto", "delta"),
}
METHODS = ("auto", "delta", "profile", "rstar", "bootstrap")
CASES = [(kind, size, method) for kind in KINDS for size in ("ample", "weak") for method in ONLY.get(kind, METHODS)]
# Each quantity's arguments, its greatest value, and the way that it moves with them. The data end at 10 or sooner.
QUESTIONS = {
    "survival_function": ([0, 2, 8, 40], 1, -1),
    "hazard": ([3, 20], np.inf, 0),
    "quantile": ([0.05, 0.5], np.inf, 1),
    "restricted_mean": ([4, 30], 30, 1),
}
WOBBLE = 0.01  # the share of its interval's width by which a delta limit may turn back, as the manual says


def regression(df, **options):
    return ExactRegressionFitter(ExactWeibullFitter).fit(df, "T", "E", formula="x", weights_col="w", **options)


def background(df):
    return np.where(df["T"] < 5, 0.01, 0.02)


@cache
def data(size):
    """Return 200 rows of which most failed, or 25 of which 5 did."""
    rng, (n, end) = np.random.default_rng(3), {"ample": (200, 10), "weak": (25, 3)}[size]
    x, watched = rng.normal(size=n), end * rng.uniform(0.5, 1, n)
    life = np.where(rng.random(n) < 0.2, np.inf, 4 * np.exp(0.3 * x + 0.6 * rng.normal(size=n)))
    return pd.DataFrame({"T": np.minimum(life, watched), "E": life < watched, "x": x, "w": 1})


@cache
def fitted(kind, size):
    return quietly(KINDS[kind], data(size))[0]


def quietly(call, *arguments, **options):
    """Return a call's result, and whether it warned."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = call(*arguments, **options)
    assert not [each for each in caught if "encountered in" in str(each.message)]
    return result, bool(caught)


def ask(model, call, *arguments, **options):
    rows = [{"x": 0.5}] if "Regression" in type(model).__name__ else []
    return quietly(getattr(model, call), *rows, *arguments, **options)


def assert_sound(table, has_warned, greatest, direction, method):
    """After a warning a limit may turn back in time, and a bootstrap's may pass the estimate. The rest always holds."""
    estimate, lower, upper = table.to_numpy().T
    assert ((table >= 0) & (table <= greatest)).all(axis=None)
    assert (lower <= upper).all()
    assert (direction * estimate[1:] >= direction * estimate[:-1]).all()
    if not (has_warned and method == "bootstrap"):
        assert (lower <= estimate * (1 + 1e-9)).all()
        assert (estimate <= upper * (1 + 1e-9)).all()
    if direction and not has_warned:
        slack = np.nan_to_num(upper - lower, posinf=0)[1:, None] * (WOBBLE if method == "delta" else 1e-6)
        assert not (direction * table.to_numpy()[1:] + slack < direction * table.to_numpy()[:-1]).any()


@pytest.mark.parametrize(("kind", "size", "method"), CASES)
def test_limits_hold_the_estimate_stay_in_range_and_move_with_time(kind, size, method):
    model, options = fitted(kind, size), {"method": method, "drift": False, "n_resamples": 100, "rng": 0}
    before = pickle.dumps(model)
    for name, (at, greatest, direction) in QUESTIONS.items():
        table, has_warned = ask(model, "estimate", name, at, **options)
        assert_sound(table, has_warned, greatest, direction, method)
    table, has_warned = ask(model, "estimate", "restricted_mean", [4, np.inf], discount=0.1, **options)
    assert_sound(table, has_warned, 10, 1, method)
    if kind != "net":  # which refuses to forecast
        table, has_warned = ask(model, "forecast", [3, 30], ages=1, weights=200, **options)
        assert_sound(table, has_warned, 200, 1, method)
    assert pickle.dumps(model) == before


@pytest.mark.parametrize("kind", KINDS)
def test_ample_data_get_an_answer_without_a_warning_and_the_same_one_again(kind):
    first, has_warned = ask(fitted(kind, "ample"), "estimate", "survival_function", [3, 6])
    assert not has_warned
    ask(fitted(kind, "ample"), "draw_estimates", "hazard", 4, n_draws=20, rng=0)
    assert_frame_equal(ask(fitted(kind, "ample"), "estimate", "survival_function", [3, 6])[0], first)


@pytest.mark.parametrize("kind", KINDS)
def test_weights_equal_repeats_in_any_order(kind):
    weighted = data("weak").assign(w=np.arange(25) % 3 + 1)
    repeated = weighted.loc[weighted.index.repeat(weighted["w"])].assign(w=1).sample(frac=1, random_state=0)
    models = [quietly(KINDS[kind], df)[0] for df in (weighted, repeated)]
    for method in ("auto", "delta"):
        tables = (ask(model, "estimate", "survival_function", 2.5, method=method)[0] for model in models)
        assert_allclose(*tables, rtol=1e-4)


@pytest.mark.parametrize(("kind", "size", "method"), [case for case in CASES if case[2] in ("auto", "delta")])
def test_drift_widens_only_the_limits_that_lie_past_its_start(kind, size, method):
    model = fitted(kind, size)
    end = ask(model, "estimate", "hazard", 1, drift=True)[0].attrs["drift_from"]
    questions = [
        ("estimate", (name, [end, 3 * end]), {}) for name in ("survival_function", "hazard", "restricted_mean")
    ]
    if kind != "net":
        questions.append(("forecast", ([end, 3 * end],), {"ages": 0, "weights": 10**6}))
    for call, arguments, options in questions:
        plain, drifted = (ask(model, call, *arguments, method=method, drift=on, **options)[0] for on in (False, True))
        assert_frame_equal(drifted.head(1), plain.head(1), check_exact=True)
        (estimate, lower, upper), (same, wider_lower, wider_upper) = plain.iloc[1], drifted.iloc[1]
        assert same == estimate
        assert 0 <= wider_lower <= lower
        assert wider_upper >= upper
        assert wider_upper - wider_lower > upper - lower or size == "weak"


@pytest.mark.parametrize("kind", KINDS)
def test_drift_takes_no_limit_of_a_life_below_its_start(kind):
    tables = (ask(fitted(kind, "weak"), "estimate", "quantile", [0.3, 0.6, 0.99], drift=on)[0] for on in (False, True))
    plain, drifted = tables
    assert (drifted["lower"] >= np.minimum(plain["lower"], drifted.attrs["drift_from"])).all()
    assert (drifted["lower"] <= plain["lower"]).all()
