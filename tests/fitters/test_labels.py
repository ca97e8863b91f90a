"""A saved fit holds its labels as plain data, and gives them back."""

import datetime
import pickle
import pickletools

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_index_equal

from lifelines_iwl import ExactRegressionFitter, ExactWeibullFitter, diagnostics
from lifelines_iwl.storage.migrations import upgraded_pickle

WORDS, DAYS = list("abcdefghijkl"), pd.date_range("2020-03-25", periods=12, name="day")
INDEXES = {
    "text": pd.Index(WORDS, name="unit"),
    "string": pd.Index([*WORDS[1:], None], dtype="string"),
    "arrow": pd.Index(range(12), dtype="int64[pyarrow]"),
    "nullable": pd.Index([*range(11), None], dtype="Int8"),
    "category": pd.CategoricalIndex(WORDS, WORDS[::-1], ordered=True),
    "dates": DAYS,
    "zone": DAYS.tz_localize("Europe/Paris"),
    "offset": DAYS.tz_localize(datetime.timezone(datetime.timedelta(hours=2))),
    "spans": DAYS - DAYS[0],
    "periods": DAYS.to_period("D"),
    "old years": pd.period_range("1600", periods=12, freq="Y", name="year"),
    "quarters": pd.PeriodIndex([*pd.period_range("2020", periods=11, freq="Q-MAR"), None]),
    "bins": pd.Index(pd.cut(np.arange(12), 3)),
    "levels": pd.MultiIndex.from_arrays([WORDS, DAYS.tz_localize("UTC")], names=["unit", "day"]),
    "mixed": pd.Index([*WORDS[2:], DAYS[0], ("a", 1)], tupleize_cols=False),
}
ROWS = pd.DataFrame({"T": np.random.default_rng(0).weibull(2, 12), "x": np.cos(np.arange(12))})


def saved_plainly(fitter):
    saved = pickle.dumps(fitter)
    modules = {word.split(".")[0] for _, word, _ in pickletools.genops(saved) if isinstance(word, str)}
    assert not modules & {"pandas", "pyarrow", "pytz", "dateutil", "formulaic"}
    return pickle.loads(saved)


@pytest.mark.parametrize("kind", INDEXES)
def test_row_labels(kind):
    rows = ROWS.set_axis(INDEXES[kind])
    plain, model = ExactWeibullFitter().fit(rows["T"]), ExactRegressionFitter(ExactWeibullFitter).fit(rows, "T")
    assert_index_equal(diagnostics.influence(saved_plainly(plain)).index, rows.index)
    assert_index_equal(saved_plainly(model).durations.index, rows.index)


@pytest.mark.parametrize("kind", ["dates", "zone", "spans", "periods", "old years", "bins", "text"])
def test_levels_column_names_and_labels(kind):
    labels = INDEXES[kind].unique()[:3]
    rows = ROWS.assign(g=pd.Categorical(labels[np.arange(12) % 3]))
    named = ROWS.rename(columns={"x": labels[0]})
    for frame, formula in ((rows, "g + x"), (named, None)):
        model = ExactRegressionFitter(ExactWeibullFitter).fit(frame, "T", formula=formula)
        assert_allclose(saved_plainly(model).predict_median(frame[3:]), model.predict_median(frame)[3:])
    assert saved_plainly(ExactWeibullFitter(label=labels[0]).fit(ROWS["T"])).label == labels[0]


@pytest.mark.parametrize(("saved", "unit"), [("A-DEC", "Y"), ("Y-DEC", "Y"), ("H", "h"), ("15T", "15min"), ("s", "s")])
def test_periods_saved_under_another_pandas_open(saved, unit):
    """pandas 2.1 and 3 each write frequencies that the other does not read. Format 3 held each period's start."""
    want = pd.period_range("2020", periods=3, freq=unit)
    for kind, values in (("ordinals", want.asi8), ("periods", want.to_timestamp())):
        stored = {"labels": {"_label_kind": kind, "parts": (values, saved, None)}}
        assert_index_equal(upgraded_pickle(stored, 3)["labels"], want)


@pytest.mark.parametrize("names", [["b", "A", "a"], ["b", 10, 2], [("b", 10), ("b", 2), ("a", 5)]], ids=str)
def test_covariates_without_a_formula_come_in_the_order_of_pandas(names):
    """An array of starting values or of penalties goes by that order."""
    values = np.random.default_rng(0).exponential(size=(40, 4))
    df = pd.DataFrame(values, columns=pd.Index([*names, "T"], tupleize_cols=False))
    fit = ExactRegressionFitter(ExactWeibullFitter).fit(df, "T")
    assert fit.params_["lambda_"].index.tolist()[:3] == df.columns.difference(["T"]).tolist()
