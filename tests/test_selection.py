import numpy as np
import pandas as pd
import pytest
from helpers import AIRCRAFT, example_rows
from lifelines import GeneralizedGammaFitter, KaplanMeierFitter, WeibullFitter
from lifelines.exceptions import StatisticalWarning
from numpy.testing import assert_allclose
from scipy import stats

from lifelines_iwl import InverseWeightedLindleyFitter as Fitter
from lifelines_iwl import compare_models

CRITERIA = ["AIC", "AICc", "BIC", "HQIC", "CAIC"]
IWL = "InverseWeightedLindley"


def test_the_aircraft_table(aircraft):
    table = compare_models(aircraft["T"], aircraft["E"])
    assert len(table) == 10
    assert table["AIC"].is_monotonic_increasing
    assert list(table.index[table["delta"] < 2]) == ["InverseGamma", IWL, "InverseWeibull"]
    assert_allclose(table["weight"], np.exp(-table["delta"] / 2) / np.exp(-table["delta"] / 2).sum())
    rows = table.rename(index=str.lower).rename(index={IWL.lower(): "iwl"})
    for name, want in AIRCRAFT["models"].items():
        got = rows.loc[name.replace("_", ""), CRITERIA].to_numpy(float)
        assert_allclose(got, [want[each.upper()] for each in CRITERIA], rtol=1e-10, err_msg=name)


def test_weights_count_as_units_for_every_model(aircraft):
    counts = aircraft.value_counts().reset_index()
    weighted = compare_models(counts["T"], counts["E"], weights=counts["count"], criterion="BIC")
    repeated = compare_models(aircraft["T"], aircraft["E"], criterion="BIC")
    pd.testing.assert_frame_equal(weighted[[*CRITERIA, "delta"]], repeated[[*CRITERIA, "delta"]], rtol=1e-9)
    assert_allclose(weighted["delta"], weighted["BIC"] - weighted["BIC"].min())


@pytest.mark.parametrize("scale", [1e-9, 1e12])
def test_rivals_from_lifelines_reach_their_optimum_at_any_scale(scale):
    lower, upper, *_ = example_rows("right")
    plain, scaled = (compare_models(lower * each, upper < np.inf)["log_likelihood"] for each in (1, scale))
    names = plain.index.difference([IWL, "InverseLindley"])
    assert_allclose(scaled[names] + (upper < np.inf).sum() * np.log(scale), plain[names], rtol=1e-10)


def test_left_censoring_with_entry_is_an_interval_for_every_model():
    t, observed, entry = np.array([2, 3, 5, 8, 13, 4.0]), np.array([0, 1, 0, 1, 1, 1]), np.array([1, 0, 2, 0, 3, 0.0])
    row = compare_models(t, observed, entry=entry, censoring_type="left", models=[WeibullFitter]).iloc[0]
    law = stats.weibull_min(row["fitter"].rho_, scale=row["fitter"].lambda_)
    mass = np.where(observed, law.pdf(t), law.cdf(t) - law.cdf(entry))
    assert_allclose(row["log_likelihood"], np.log(mass / law.sf(entry)).sum(), rtol=1e-8)


def test_any_parametric_fitter_is_taken_and_left_untouched(fit):
    t, mine, before = example_rows("complete")[0], GeneralizedGammaFitter(), fit.phi_
    table = compare_models((0.8 * t, t), censoring_type="interval", models=[mine, fit, Fitter(bias_correction="cmle")])
    assert not hasattr(mine, "mu_")
    assert fit.phi_ == before
    assert table.loc["GeneralizedGamma", "n_parameters"] == 3
    assert table.loc[IWL, "AIC"] == table.loc[f"{IWL} (2)", "AIC"] == Fitter().fit_interval_censoring(0.8 * t, t).AIC_


def test_a_model_that_fails_keeps_its_row_and_reason():
    table = compare_models([5, 5, 5])
    assert set(table.index[:2]) == {"Exponential", "InverseLindley"}
    assert_allclose(table["weight"].sum(), 1)
    failed = table.iloc[2:]
    assert failed[["AIC", "weight", "fitter"]].isna().all(axis=None)
    assert failed["note"].str.contains("one failure time fits every row").all()
    with pytest.warns(StatisticalWarning, match="No model could be fitted"):
        compare_models([1, 2], [0, 0])


@pytest.mark.parametrize(
    ("options", "says"),
    [
        ({"criterion": "DIC"}, "'AIC', 'AICc'"),
        ({"censoring_type": "interval"}, "the pair"),
        ({"models": []}, "at least one"),
        ({"models": [KaplanMeierFitter()]}, "parametric"),
        ({"weights": [1, -1, 1]}, "row 1"),
    ],
)
def test_refusals(options, says):
    with pytest.raises((ValueError, TypeError), match=says):
        compare_models([1, 2, 5], **options)
