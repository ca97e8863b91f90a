"""Which ancillary parameters get covariates."""

import numpy as np
import pandas as pd
import pytest
from lifelines.exceptions import StatisticalWarning

import lifelines_iwl as package
from lifelines_iwl import ExactRegressionFitter, compare_regressions

RNG = np.random.default_rng(3)
ARM = np.arange(300) % 2
LIVES = np.where(RNG.random(300) < 0.15 + 0.2 * ARM, np.inf, np.exp(ARM) * RNG.gamma(2 + ARM, size=300))
ROWS = pd.DataFrame({"arm": ARM, "T": np.minimum(LIVES, 9 + 11 * ARM), "E": LIVES < 9 + 11 * ARM})
CURE, SPLINE = package.ExactMixtureCureFitter(package.GammaFitter), package.ExactSplineFitter([0.2, 3, 8])
RICH = [CURE, SPLINE, package.ExactGeneralizedGammaFitter()]


def fit(base, ancillary, **options):
    return ExactRegressionFitter(base, **options).fit(ROWS, "T", "E", formula="arm", ancillary=ancillary)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("terms", [True, "arm"])
@pytest.mark.parametrize("base", [*RICH, package.GammaFitter(), package.ExactExponentialFitter()], ids=repr)
def test_all_fits_the_groups_as_if_apart(base, terms):
    apart = sum(base._unfitted().fit(rows["T"], rows["E"]).log_likelihood_ for _, rows in ROWS.groupby("arm"))
    table = compare_regressions(ROWS, "T", "E", formula="arm", ancillary={"all": terms}, models=[base])
    assert [fit(base, {"all": terms}).log_likelihood_, *table["log_likelihood"]] == pytest.approx([apart] * 2, abs=1e-6)


def test_a_named_parameter_overrides_all():
    ancillary = {"cured_fraction_": False, "all": "arm"}
    compared = compare_regressions(ROWS, "T", "E", formula="arm", ancillary=ancillary, models=[CURE])["fitter"].iloc[0]
    for model in (fit(CURE, ancillary), compared):
        assert model.params_.groupby("param").size().to_dict() == {"scale_": 2, "shape_": 2, "cured_fraction_": 1}


@pytest.mark.parametrize(("ancillary", "setting"), [(True, False), ("arm", False), (None, True)])
@pytest.mark.parametrize("base", RICH, ids=repr)
def test_freeing_the_shape_alone_warns_unless_it_is_named(base, ancillary, setting, recwarn):
    shape = ExactRegressionFitter(base)._ancillary_parameter_name
    want = fit(base, {shape: True}).log_likelihood_
    assert not recwarn.list
    with pytest.warns(StatisticalWarning, match=f"to {shape} alone.*'all'"):
        assert fit(base, ancillary, model_ancillary=setting).log_likelihood_ == want


def test_a_comparison_warns_of_it_and_notes_it(recwarn):
    compare_regressions(ROWS, "T", "E", formula="arm", ancillary=True)
    compare_regressions(ROWS, "T", "E", formula="arm", ancillary=True, models=[CURE])  # whose share gets the formula
    assert not recwarn.list
    with pytest.warns(StatisticalWarning, match="Spline.*phi_1_ alone"):
        table = compare_regressions(ROWS, "T", "E", formula="arm", ancillary=True, models=[SPLINE])
    assert "only phi_1_" in table["note"].iloc[0]
