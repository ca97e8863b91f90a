import datetime

import numpy as np
import pandas as pd
import pytest
from helpers import estimates
from numpy.testing import assert_allclose, assert_array_equal

from lifelines_iwl import GammaFitter, InverseWeightedLindleyRegressionFitter, compare_models
from lifelines_iwl import InverseWeightedLindleyFitter as Fitter

CLEAN = {
    "durations": [3, 5, 8, 20, 120, 127],
    "event_observed": [1, 1, 0, 1, 1, 0],
    "entry": [0, 1, 0, 4, 100, 0],
    "weights": [1, 2, 100, 1, 3, 127],
}


def read_only(values):
    array = np.array(values, float)
    array.flags.writeable = False
    return array


FORMS = {
    "tuple": tuple,
    "series": lambda values: pd.Series(values, index=list("fedcba")),
    "frame": lambda values: pd.DataFrame({"x": values}),
    "column": lambda values: np.array(values)[:, None],
    "read-only": read_only,
    "unmasked": np.ma.array,
    "strings": lambda values: [str(value) for value in values],
    **{dtype: lambda values, dtype=dtype: np.array(values, dtype) for dtype in ("int8", "uint8", "float16", "float32")},
    **{
        dtype: lambda values, dtype=dtype: pd.Series(values, dtype=dtype)
        for dtype in ("object", "Int16", "Float32", "category")
    },
}


@pytest.mark.filterwarnings("ignore:.*dtype object")
@pytest.mark.parametrize("form", FORMS)
def test_every_ordinary_form_gives_the_same_fit(form):
    got = Fitter().fit(**{name: FORMS[form](values) for name, values in CLEAN.items()})
    assert_array_equal(estimates(got), estimates(Fitter().fit(**CLEAN)))


@pytest.mark.parametrize("dtype", [bool, "boolean"])
def test_flags_may_be_bool(dtype):
    flags = pd.Series(CLEAN["event_observed"]).astype(dtype)
    assert_array_equal(estimates(Fitter().fit(**CLEAN | {"event_observed": flags})), estimates(Fitter().fit(**CLEAN)))


def with_bad(name, value):
    return CLEAN | {name: [*CLEAN[name][:2], value, *CLEAN[name][3:]]}


BAD_VALUES = [
    ("event_observed", 2, "0 or 1"),
    ("event_observed", 0.9, "0 or 1"),
    ("event_observed", None, "missing"),
    ("weights", -1, "negative"),
    ("weights", np.nan, "missing"),
    ("weights", np.inf, "at most"),
    ("entry", -np.inf, "finite"),
    ("entry", np.nan, "missing"),
    ("entry", 9, "after the row's end"),
    ("durations", -3, "negative"),
    ("durations", np.inf, "finite"),
    ("durations", pd.NA, "missing"),
    ("durations", "soon", "real numbers"),
    ("durations", 1e-120, "supported range"),
    ("durations", 1e300, "supported range"),
    ("durations", datetime.timedelta(3), "Divide"),
]
ROUTES = {
    "fit": lambda data: Fitter().fit(**data),
    "left": lambda data: Fitter().fit_left_censoring(**data),
    "rival": lambda data: GammaFitter().fit(**data),
    "selection": lambda data: compare_models(**data),
    "regression": lambda data: InverseWeightedLindleyRegressionFitter().fit(
        pd.DataFrame(data), "durations", "event_observed", entry_col="entry", weights_col="weights"
    ),
}


@pytest.mark.parametrize("route", ROUTES)
@pytest.mark.parametrize(("name", "value", "says"), BAD_VALUES)
def test_a_bad_value_is_refused_by_argument_and_row(route, name, value, says):
    with pytest.raises((ValueError, TypeError), match=says) as refusal:
        ROUTES[route](with_bad(name, value))
    assert str(refusal.value).startswith(name)
    assert "row 2 " in str(refusal.value)


@pytest.mark.parametrize(
    ("change", "says"),
    [
        ({"durations": pd.to_timedelta(CLEAN["durations"], unit="D")}, "Divide time spans by a unit"),
        ({"durations": pd.Series(pd.to_timedelta(CLEAN["durations"], unit="D")).astype("category")}, "Divide"),
        ({"entry": pd.Series(pd.date_range("2020", periods=6, tz="UTC"))}, "entry holds dates"),
        ({"durations": np.ma.array(CLEAN["durations"], mask=[0, 1, 0, 0, 0, 0])}, "masked.*row 1"),
        ({"durations": pd.Series([1, 2, None, 4, 5, 6], index=list("abcdef"), dtype="Int8")}, r"row 2 \(index c\)"),
        ({"durations": np.ones(6, complex)}, "real numbers"),
        ({"durations": np.ones((6, 2))}, "one column"),
        ({"durations": [[1], [2, 3]]}, "different lengths"),
        ({"durations": []}, "empty"),
        ({"weights": [1, 2]}, "weights has 2 rows"),
        ({"weights": [0] * 6}, "all zero"),
        ({"alpha": 95}, "alpha"),
        ({"alpha": 0}, "alpha"),
        ({"initial_point": [1, 0]}, "initial_point must be positive"),
        ({"initial_point": [1]}, "initial_point has 1"),
        ({"timeline": [1, np.nan]}, "timeline"),
        ({"ci_labels": ["one"]}, "ci_labels"),
        ({"fit_options": {"tol": -1}}, "tol"),
    ],
)
def test_a_bad_argument_is_refused(change, says):
    with pytest.raises((ValueError, TypeError), match=says):
        Fitter().fit(**CLEAN | change)


@pytest.mark.parametrize(
    ("lower", "upper", "options", "says"),
    [
        ([-np.inf, 1], [2, 3], {}, "open lower end with 0"),
        ([-1, 1], [2, 3], {}, "open lower end with 0"),
        ([1, 2], [2, np.nan], {}, "open upper end with inf"),
        ([1, 4], [2, 3], {}, "swapped"),
        ([0, 1], [0, 3], {}, "resolution"),
        ([1, 2], [2, 3], {"event_observed": [1, 0]}, "lower_bound == upper_bound"),
        ([1, 2], [2, 3], {"entry": [2, 0]}, "entry must be before"),
    ],
)
def test_bad_bounds_are_refused(lower, upper, options, says):
    with pytest.raises(ValueError, match=says):
        Fitter().fit_interval_censoring(lower, upper, **options)


@pytest.mark.parametrize("route", ROUTES)
def test_a_failure_at_time_zero_is_refused(route):
    with pytest.raises(ValueError, match=r"durations.*row 0 .*\(0, resolution\]"):
        ROUTES[route](CLEAN | {"durations": [0, *CLEAN["durations"][1:]]})


def test_a_container_without_order_is_refused():
    with pytest.raises(TypeError, match="durations is a set"):
        Fitter().fit({1, 2, 5})


def test_series_with_different_indexes_are_paired_by_position():
    flags = pd.Series(CLEAN["event_observed"], index=range(5, -1, -1))
    with pytest.warns(UserWarning, match="by position"):
        got = Fitter().fit(**CLEAN | {"durations": pd.Series(CLEAN["durations"]), "event_observed": flags})
    assert_array_equal(estimates(got), estimates(Fitter().fit(**CLEAN)))


def test_a_zero_weight_is_a_missing_row():
    extra = {"durations": 1e-90, "event_observed": 1, "entry": 0, "weights": 0}
    got = Fitter().fit(**{name: [*values, extra[name]] for name, values in CLEAN.items()})
    assert_allclose(estimates(got), estimates(Fitter().fit(**CLEAN)), rtol=1e-10)


@pytest.mark.parametrize("factor", [1e-60, 1e60])
def test_scaling_the_weights_scales_only_the_variance(factor):
    plain, scaled = Fitter().fit(**CLEAN), Fitter().fit(**CLEAN | {"weights": factor * np.array(CLEAN["weights"])})
    assert_allclose(scaled.params_, plain.params_, rtol=1e-9)
    assert_allclose(scaled.variance_matrix_ * factor, plain.variance_matrix_, rtol=1e-6)


def test_later_changes_to_the_callers_arrays_have_no_effect():
    arrays = {name: np.array(values, bool if name == "event_observed" else float) for name, values in CLEAN.items()}
    fit = Fitter().fit(**arrays)
    for array in arrays.values():
        array[:] = 1
    fresh = Fitter().fit(**CLEAN)
    assert fit.cmle(log_scale=True).phi_ == fresh.cmle(log_scale=True).phi_
    pd.testing.assert_frame_equal(fit.event_table, fresh.event_table)


@pytest.mark.parametrize("route", ROUTES)
def test_a_negative_entry_is_read_as_zero_with_a_warning(route):
    with pytest.warns(UserWarning, match="negative in 1 of the rows, first in row 2") as caught:
        got = ROUTES[route](CLEAN | {"entry": with_bad("entry", -3)["entry"]})
    assert caught[0].filename == __file__
    name = "log_likelihood" if route == "selection" else "log_likelihood_"
    assert_array_equal(getattr(got, name), getattr(ROUTES[route](CLEAN), name))


@pytest.mark.parametrize(
    ("text", "says"),
    [("2,5", "decimal=','"), ("1,500", "thousands=','"), ("43+", "censored"), ("True", "map"), ("5 h", "units")],
)
def test_text_is_quoted_and_no_row_is_lost_to_the_advice(text, says):
    with pytest.raises(TypeError, match=says) as refusal:
        Fitter().fit(["3", text, "9"])
    assert f"row 1 is {text!r}" in str(refusal.value)
    assert "drop" not in str(refusal.value).lower()
