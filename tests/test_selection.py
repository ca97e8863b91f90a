import numpy as np
import pandas as pd
import pytest
from helpers import AIRCRAFT, example_rows
from lifelines import GeneralizedGammaFitter, KaplanMeierFitter, LogNormalFitter, WeibullAFTFitter, WeibullFitter
from lifelines.datasets import load_rossi
from lifelines.exceptions import StatisticalWarning
from numpy.testing import assert_allclose
from scipy import stats

from lifelines_iwl import (
    ExactWeibullFitter,
    InverseLindleyFitter,
    InverseWeightedLindleyRegressionFitter,
    compare_models,
    compare_regressions,
)
from lifelines_iwl import InverseWeightedLindleyFitter as Fitter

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


def test_lifelines_fitters_come_back_exact_with_their_settings(aircraft):
    table = compare_models(
        aircraft["T"], aircraft["E"], models=[WeibullFitter(alpha=0.2, label="mine"), LogNormalFitter]
    )
    weibull = table.loc["Weibull", "fitter"]
    assert (type(weibull), weibull.alpha, weibull.label) == (ExactWeibullFitter, 0.2, "mine")
    assert table["fitter"].iloc[0].estimate("quantile", 0.1, method="rstar").notna().all(axis=None)


def test_every_row_has_its_fitter_at_any_scale():
    assert compare_models(example_rows("complete", scale=1e-30)[0])["fitter"].notna().all()


def test_a_fixed_parameter_is_not_counted(aircraft):
    table = compare_models(aircraft["T"], models=[Fitter(fixed={"phi_": 1}), InverseLindleyFitter])
    assert table["n_parameters"].tolist() == [1, 1]
    assert_allclose(table["delta"], 0, atol=1e-9)


def test_models_that_are_the_same_in_effect_are_noted_as_a_tie():
    notes = compare_models(example_rows("complete", scale=1e3)[0])["note"]
    assert notes[IWL].startswith("A tie with InverseGamma")
    assert notes["InverseGamma"].startswith(f"A tie with {IWL}")
    assert (notes.drop([IWL, "InverseGamma"]) == "").all()


def test_a_warning_becomes_a_note():
    table = compare_models([1, 1.3, 1.2], models=[Fitter(bias_correction="cmle_ratio")])
    assert "do not trust" in table["note"].item()


def test_regressions_are_ranked_on_all_their_coefficients():
    rossi = load_rossi()
    table = compare_regressions(rossi, "week", "arrest", formula="fin + age", ancillary="fin", criterion="BIC")
    theirs = WeibullAFTFitter().fit(rossi, "week", "arrest", formula="fin + age", ancillary="fin")
    assert_allclose(table.loc["Weibull", "BIC"], 5 * np.log(432) - 2 * theirs.log_likelihood_, rtol=1e-7)
    assert table["BIC"].is_monotonic_increasing
    assert table.loc["Exponential", "n_parameters"] == 3
    assert "no ancillary parameter" in table.loc["Exponential", "note"]
    assert type(table.loc[IWL, "fitter"]) is InverseWeightedLindleyRegressionFitter


def test_regressions_without_covariates_rank_as_plain_fits():
    lower, upper, entry, weights = example_rows("interval")
    frame = pd.DataFrame({"L": lower, "U": upper, "w": weights})
    got = compare_regressions(frame, ("L", "U"), weights_col="w", censoring_type="interval")
    want = compare_models((lower, upper), entry=entry, weights=weights, censoring_type="interval")
    pd.testing.assert_frame_equal(got.drop(columns="fitter"), want.drop(columns="fitter"))


def test_lifelines_aft_fitters_stand_for_their_families():
    table = compare_regressions(load_rossi(), "week", "arrest", formula="fin", models=[WeibullAFTFitter(alpha=0.2)])
    assert (table.index.item(), table["fitter"].item().alpha) == ("Weibull", 0.2)


def test_what_cannot_be_ranked_among_regressions():
    rossi = load_rossi()
    with pytest.raises(ValueError, match="penalised"):
        compare_regressions(rossi, "week", "arrest", models=[InverseWeightedLindleyRegressionFitter(penalizer=0.1)])
    with pytest.raises(ValueError, match="'wealth'"):
        compare_regressions(rossi, "week", "arrest", formula="wealth")
    with pytest.warns(StatisticalWarning, match=r"No model could be fitted.*fin = 1"):
        compare_regressions(rossi.assign(arrest=rossi["arrest"] * (1 - rossi["fin"])), "week", "arrest", formula="fin")


def test_a_printed_table_shows_its_notes_whole_and_as_text(aircraft):
    table = compare_models(aircraft["T"], aircraft["E"])
    assert " ".join(table.loc["InverseGamma", "note"].split()) in " ".join(str(table).split())
    table.loc["Gamma", "note"] = "<b>" + 60 * "x"
    assert f"&lt;b&gt;{60 * 'x'}" in table._repr_html_()
    assert "<b>" not in table._repr_html_()
