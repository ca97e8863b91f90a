import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from lifelines.datasets import load_stanford_heart_transplants
from lifelines.exceptions import StatisticalWarning
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import stats

import lifelines_iwl as package
from lifelines_iwl import ExactLogNormalFitter, ExactRegressionFitter, ExactWeibullFitter

BASES = [
    ExactWeibullFitter,
    package.InverseWeightedLindleyFitter,
    package.LogisticFitter,
    package.GompertzFitter,
    package.ExactSplineFitter([1, 6, 20]),
]


def litters(seed=0, n=30):
    rng = np.random.default_rng(seed)
    litter = np.arange(n).repeat(3)
    x = rng.normal(size=n)[litter] + 0.3 * rng.normal(size=3 * n)
    life = 8 * np.exp(0.3 * x + 0.5 * rng.normal(size=n)[litter]) * rng.weibull(3, 3 * n)
    columns = {"x": x, "life": life, "T": np.minimum(life, 14), "E": life < 14, "w": rng.integers(1, 5, 3 * n)}
    return pd.DataFrame(columns).assign(litter=[f"l{code}" for code in litter], unit=range(3 * n), start=0.0)


def fit(df, base=ExactWeibullFitter, **options):
    return ExactRegressionFitter(base).fit(df, "T", "E", formula="x", **options)


def in_episodes(df, shares):
    middle = df["T"] * shares
    return pd.concat([df.assign(start=middle), df.assign(T=middle, E=False)], ignore_index=True)


@pytest.mark.parametrize(
    ("options", "groups"),
    [
        ({"cluster_col": "litter"}, "litter"),
        ({"sampling_weights": True}, "unit"),
        ({"id_col": "unit", "sampling_weights": True}, "unit"),
    ],
)
def test_complete_lognormal_data_give_the_sandwich_of_least_squares(options, groups):
    df = litters().assign(T=lambda df: df["life"], E=True)
    x, y, w = np.column_stack([np.ones(len(df)), df["x"]]), np.log(df["T"].to_numpy()), df["w"].to_numpy()
    bread = np.linalg.inv((x.T * w) @ x)
    residuals = y - x @ bread @ (x.T * w) @ y
    scores = pd.DataFrame(x * (w * residuals)[:, None]).groupby(df[groups]).sum().to_numpy()
    model = fit(df, ExactLogNormalFitter, weights_col="w", **options)
    assert model.robust
    assert_allclose(model.standard_errors_["mu_"], np.sqrt(np.diag(bread @ scores.T @ scores @ bread)), rtol=1e-6)


@settings(max_examples=15)
@given(st.integers(0, 1000), st.sampled_from(BASES), st.integers(2, 4))
def test_copying_rows_within_their_cluster_or_splitting_them_changes_no_robust_error(seed, base, copies):
    df = litters(seed)
    want, shares = (
        fit(df, base, cluster_col="litter").standard_errors_,
        np.random.default_rng(seed).uniform(0.1, 0.9, 90),
    )
    same = [
        fit(pd.concat([df] * copies).sample(frac=1, random_state=seed), base, cluster_col="litter"),
        fit(df.assign(w=copies), base, weights_col="w", cluster_col="litter"),
        fit(pd.concat([df.assign(w=shares), df.assign(w=1 - shares)]), base, weights_col="w", cluster_col="litter"),
    ]
    if base is not package.LogisticFitter:  # whose entry at 0 would leave out its negative lives
        same.append(fit(in_episodes(df, shares), base, entry_col="start", cluster_col="litter", id_col="unit"))
        got = fit(in_episodes(df, shares), base, entry_col="start", id_col="unit", weights_col="w", robust=True)
        assert_allclose(got.standard_errors_, fit(df, base, weights_col="w", robust=True).standard_errors_, rtol=1e-5)
    for model in same:
        assert_allclose(model.standard_errors_, want, rtol=1e-5)


def test_inspections_are_clustered_too():
    df = litters().assign(
        lower=lambda df: np.floor(df["T"]), upper=lambda df: np.where(df["E"], np.ceil(df["T"]), np.inf)
    )

    def errors(df, **options):
        fitter = ExactRegressionFitter(ExactWeibullFitter)
        return fitter.fit_interval_censoring(df, "lower", "upper", formula="x", **options).standard_errors_

    assert_allclose(errors(pd.concat([df, df]), cluster_col="unit"), errors(df, robust=True), rtol=1e-6)


def test_sampling_weights_say_what_a_weight_is():
    df = litters()
    with warnings.catch_warnings():
        warnings.simplefilter("error", StatisticalWarning)
        sampled, scaled = (fit(df.assign(w=df["w"] * k), weights_col="w", sampling_weights=True) for k in (1, 100.5))
        counts, halves = (
            fit(df.assign(w=df["w"] * k), weights_col="w", robust=True, sampling_weights=False) for k in (1, 0.5)
        )
    assert_allclose(scaled.standard_errors_, sampled.standard_errors_, rtol=1e-6)
    assert_allclose(halves.standard_errors_, np.sqrt(2) * counts.standard_errors_, rtol=1e-6)
    assert not fit(df, weights_col="w", sampling_weights=False).robust


def test_the_bootstrap_resamples_whole_clusters():
    df = litters(n=100)
    model, options = fit(df, cluster_col="litter"), {"method": "bootstrap", "n_resamples": 300, "rng": 1}
    got = model.estimate_coefficients(**options)
    tripled = fit(pd.concat([df] * 3).iloc[::-1].assign(w=0.7), weights_col="w", cluster_col="litter")
    assert_allclose(tripled.estimate_coefficients(**options), got, rtol=1e-5)
    spread = (got["upper"] - got["lower"]) / (2 * stats.norm.isf(0.025))
    assert_allclose(spread["lambda_"], model.standard_errors_["lambda_"], rtol=0.2)
    assert (spread["lambda_"] > 1.25 * fit(df, robust=True).standard_errors_["lambda_"]).all()
    assert_frame_equal(pickle.loads(pickle.dumps(model)).estimate_coefficients(**options), got)


def test_labels_are_no_covariates_and_are_printed(capsys):
    model = ExactRegressionFitter(ExactWeibullFitter).fit(
        litters()[["T", "E", "x", "litter", "unit"]], "T", "E", cluster_col="litter", id_col="unit"
    )
    assert model.params_["lambda_"].index.tolist() == ["x", "Intercept"]
    model.print_summary()
    assert "cluster col = 'litter'" in capsys.readouterr().out


def test_a_forecast_counts_each_unit_once_with_its_last_covariates():
    heart, columns = (
        load_stanford_heart_transplants().sample(frac=1, random_state=0),
        {"formula": "age + transplant", "entry_col": "start"},
    )
    model = ExactRegressionFitter(ExactWeibullFitter).fit(heart, "stop", "event", id_col="id", **columns)
    alive = heart.sort_values("stop").groupby("id").tail(1).query("event == 0")
    lasts = model.predict_survival_function(alive, times=[365], conditional_after=alive["stop"]).to_numpy()
    for fitted, df in ((model, None), (model, heart), (pickle.loads(pickle.dumps(model)), None)):
        assert fitted.forecast(df, 365, method="delta")["estimate"].iloc[0] == pytest.approx((1 - lasts).sum())
    with pytest.raises(ValueError, match="several rows"):
        model.forecast(heart, 365, ages=0)
    table = package.compare_regressions(heart, "stop", "event", id_col="id", models=[ExactWeibullFitter], **columns)
    assert_allclose(package.average_models(table).forecast(None, 365, method="delta")["estimate"], (1 - lasts).sum())
    with pytest.warns(StatisticalWarning, match="id_col"):
        ExactRegressionFitter(ExactWeibullFitter).fit(heart, "stop", "event", robust=True, **columns)
    with pytest.warns(StatisticalWarning, match="id_col"):
        ExactWeibullFitter().fit(heart["stop"], heart["event"], entry=heart["start"]).forecast(365, method="delta")


@pytest.mark.filterwarnings("error::lifelines.exceptions.StatisticalWarning")
@pytest.mark.parametrize("decimals", [0, 5])
def test_plain_late_entry_does_not_look_like_episodes(decimals):
    rng = np.random.default_rng(0)
    entry = rng.uniform(60, 85, 500).round(decimals)
    ages = entry + 1 + rng.uniform(0, 10, 500).round(decimals)
    assert (
        len(ExactWeibullFitter().fit(ages, rng.random(500) < ages / 250, entry=entry).forecast(1, method="delta")) == 1
    )


@pytest.mark.parametrize(
    ("change", "options", "says"),
    [
        (
            {"litter": lambda df: df["litter"].mask(df.index == 7)},
            {"cluster_col": "litter"},
            r"'litter'\) has a missing label: row 7",
        ),
        (
            {"unit": lambda df: df["unit"].mask(df.index == 2)},
            {"id_col": "unit"},
            r"'unit'\) has a missing label: row 2",
        ),
        ({"litter": "all"}, {"cluster_col": "litter"}, "'litter' puts every row"),
        ({}, {"cluster_col": ["litter", "unit"]}, "must name one column"),
        ({}, {"cluster_col": "site"}, "no column 'site'"),
        ({}, {"id_col": "litter"}, r"'litter'\) has a unit whose rows overlap: row \d"),
        ({}, {"sampling_weights": "w"}, "True or False"),
    ],
)
def test_refusals_leave_the_earlier_fit(change, options, says):
    model = fit(litters())
    before = model.summary
    with pytest.raises((ValueError, TypeError), match=says):
        model.fit(litters().assign(**change), "T", "E", formula="x", **options)
    assert_frame_equal(model.summary, before)


def test_a_unit_ends_at_its_failure_and_has_one_count():
    df = in_episodes(litters(), 0.5)
    with pytest.raises(ValueError, match="goes on after its failure: row 4 is 4"):
        fit(df.assign(E=df["E"] | (df.index == 94)), entry_col="start", id_col="unit")
    with pytest.raises(ValueError, match=r"same in all of its rows: row 93.*sampling_weights=True"):
        fit(df.assign(w=1 + (df.index == 93)), entry_col="start", id_col="unit", weights_col="w")


def test_few_clusters_get_a_warning():
    with pytest.warns(StatisticalWarning, match="only 12 clusters"):
        fit(litters(n=12), cluster_col="litter")
