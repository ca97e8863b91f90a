"""Tables of hazard ratios and time ratios, against contrasts of rows and against the two-sample exponential."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from own_laws import OwnWeibull
from scipy import stats

import lifelines_iwl as package
from lifelines_iwl import ExactRegressionFitter, ExactSplineFitter, ExactWeibullFitter, plotting

HAS = {
    "hazard": [ExactWeibullFitter, ExactWeibullFitter(fixed={"rho_": 2}), package.GompertzFitter, ExactSplineFitter],
    "time": [
        *(
            ExactWeibullFitter,
            package.ExactLogNormalFitter,
            package.ExactLogLogisticFitter,
            package.InverseWeibullFitter,
        ),
        *(package.GammaFitter, package.InverseGammaFitter, package.ExactGeneralizedGammaFitter),
    ],
}
ASKED = {"hazard": ("hazard", [1, 6]), "time": ("quantile", [0.1, 0.8])}


def rows(n=80):
    rng = np.random.default_rng(0)
    x, arm = rng.normal(size=n), np.arange(n) % 2
    life, watched = 4 * np.exp(0.3 * x + 0.4 * arm) * rng.weibull(1.6, n), rng.uniform(3, 14, n)
    return pd.DataFrame({"T": np.minimum(life, watched), "E": life < watched, "x": x, "arm": arm})


def fit(base=ExactWeibullFitter, n=80, penalizer=0.0, formula="x + arm", **options):
    model = ExactRegressionFitter(base, penalizer=penalizer, l1_ratio=1.0)
    return model.fit(rows(n), "T", "E", formula=formula, **options)


def contrast(model, kind, **options):
    row, other = {"x": 0.7, "arm": 1}, {"x": 0.7, "arm": 0}
    return model.estimate(row, *ASKED[kind], versus=other, contrast="ratio", drift=False, **options)


@pytest.mark.parametrize(("kind", "base"), [(kind, base) for kind in HAS for base in HAS[kind]])
def test_a_ratio_is_the_contrast_of_two_rows_at_any_time(kind, base):
    model = fit(base)
    table = model.estimate_ratios(kind, method="profile")
    assert set(table.index) == {"x", "arm"}
    assert_allclose(contrast(model, kind, method="profile"), [table.loc["arm"].iloc[:3]] * 2, rtol=1e-5)


def test_the_default_is_near_the_exact_limits_of_two_exponential_samples():
    df = rows(16).assign(E=True)
    model = ExactRegressionFitter(package.ExactExponentialFitter).fit(df, "T", "E", formula="arm")
    means = df.groupby("arm")["T"].mean()
    exact = means[0] / means[1] * np.append(1, stats.f(16, 16).ppf([0.025, 0.975]))
    assert_allclose(model.estimate_ratios("hazard").iloc[0, :3], exact, rtol=2e-3)
    assert_allclose(model.estimate_ratios("time").iloc[0, :3], 1 / exact[[0, 2, 1]], rtol=2e-3)


@pytest.mark.filterwarnings("ignore::lifelines.exceptions.StatisticalWarning")
@pytest.mark.parametrize("method", ["auto", "delta", "profile", "bootstrap"])
@pytest.mark.parametrize("is_corrected", [False, True])
def test_p_is_the_level_at_which_a_limit_reaches_one(method, is_corrected):
    model = fit(n=30).cmle() if is_corrected else fit(n=30)
    options = {"method": method, "n_resamples": 300, "rng": 0}
    p = model.estimate_ratios("hazard", **options).loc["arm", "p"]
    assert_allclose(model.estimate_ratios("hazard", alpha=p, **options).loc["arm", "upper"], 1, rtol=1e-3)


def test_corrected_robust_and_penalised_fits_have_their_own_ratios():
    for model in (fit().cmle(), fit(robust=True)):
        for method in ("auto", "delta"):
            table = model.estimate_ratios("hazard", method=method)
            assert_allclose(table.loc["arm"].iloc[:3], contrast(model, "hazard", method=method).iloc[0], rtol=1e-3)
    for penalizer, n_held in ((0.24, 1), (5, 2)):
        table = fit(penalizer=penalizer).estimate_ratios("hazard")
        assert (table["estimate"] == 1).sum() == table["p"].isna().sum() == n_held


@pytest.mark.parametrize(
    ("kind", "options"),
    [
        *((kind, {"base": package.InverseWeightedLindleyFitter}) for kind in HAS),
        ("hazard", {"base": package.ExactLogNormalFitter}),
        ("hazard", {"base": ExactSplineFitter(scale="odds")}),
        ("time", {"base": package.GompertzFitter}),
        ("time", {"base": package.LogisticFitter}),
        ("time", {"base": package.ExactMixtureCureFitter(ExactWeibullFitter)}),
        ("time", {"base": OwnWeibull}),
        ("time", {"ancillary": "arm"}),
        ("hazard", {"ancillary": "offset(0.1 * x)"}),
        ("hazard", {"formula": "0 + C(arm)"}),
    ],
)
def test_where_there_is_no_constant_ratio_it_shows_the_contrast_to_ask_for(kind, options):
    with pytest.raises(ValueError, match='versus=other_row, contrast="ratio"'):
        fit(**options).estimate_ratios(kind)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({}, "lambda_ = a time ratio"),
        ({"base": package.GompertzFitter}, "rate_ = a hazard ratio"),
        ({"base": ExactSplineFitter(scale="odds")}, "phi_0_ = an odds ratio"),
        ({"base": package.InverseWeightedLindleyFitter}, "not read as a time or hazard ratio"),
        ({"ancillary": "arm"}, "not read as a time or hazard ratio"),
    ],
)
def test_a_printed_summary_says_what_its_exp_coef_is(options, words, capsys):
    fit(**options).print_summary(style="ascii")
    assert words in capsys.readouterr().out


def test_its_forest_plot_has_a_log_axis_and_no_intercept():
    ax = plotting.estimate_plot(fit().estimate_ratios("time"))
    assert (ax.get_xscale(), ax.get_xlabel()) == ("log", "time ratio")
    assert {label.get_text() for label in ax.get_yticklabels()} == {"x", "arm"}
