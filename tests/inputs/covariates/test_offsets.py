import pickle

import numpy as np
import pandas as pd
import pytest
from laws import LAWS
from numpy.testing import assert_allclose
from scipy import optimize, stats

import lifelines_iwl as package
from lifelines_iwl import ExactRegressionFitter, ExactWeibullFitter, likelihood_ratio_test

OFFSET = "offset(np.log(size))"


@pytest.fixture(scope="module")
def rows():
    rng = np.random.default_rng(2)
    x, size = rng.normal(size=80), rng.choice([1, 2, 5, 40], 80)
    life = 5 * size * np.exp(0.4 * x) * rng.weibull(2.5, 80)
    return pd.DataFrame({"x": x, "size": size, "T": np.minimum(life, 7 * size), "E": life < 7 * size})


def fit(df, formula=f"x + {OFFSET}", base=ExactWeibullFitter, **options):
    return ExactRegressionFitter(base).fit(df, "T", "E", formula=formula, **options)


@pytest.mark.parametrize("method", ["delta", "profile", "rstar", "bootstrap"])
@pytest.mark.parametrize("formula", ["x", "1"])
def test_a_log_offset_is_a_change_of_each_rows_clock(rows, formula, method):
    scaled = rows.assign(T=rows["T"] / rows["size"])
    model, plain = fit(rows, f"{formula} + {OFFSET}"), fit(scaled, formula)
    assert_allclose(model.summary.iloc[:, :3], plain.summary.iloc[:, :3], rtol=1e-5)
    new, options = rows[:3], {"method": method, "n_resamples": 600, "rng": 0}
    got, want = (
        fitted.estimate(new, "quantile", 0.3, **options) for fitted in (pickle.loads(pickle.dumps(model)), plain)
    )
    # r* and resampling depend a little on the censoring times and the order of the rows, which the clock changes.
    assert_allclose(got, want * new[["size"]].to_numpy(), rtol=1e-5 if method in ("delta", "profile") else 0.04)


def test_it_reaches_forecasts_corrections_and_the_overall_test(rows):
    model, plain = fit(rows), fit(rows.assign(T=rows["T"] / rows["size"]), "x")
    failed = rows[rows["E"]]  # a correction depends on the censoring times, which the clock changes
    rescaled = fit(failed.assign(T=failed["T"] / failed["size"]), "x")
    assert_allclose(fit(failed).cmle().params_, rescaled.cmle().params_, rtol=1e-5)
    assert model.log_likelihood_ratio_test().test_statistic == pytest.approx(
        plain.log_likelihood_ratio_test().test_statistic
    )
    fleet, options = rows[:5].assign(size=3), {"weights": 100, "method": "profile"}
    assert_allclose(model.forecast(fleet, 6, ages=3, **options), plain.forecast(fleet, 2, ages=1, **options), rtol=1e-5)
    assert model.regressors.transform_df(rows).columns.equals(model.params_.index)


@pytest.mark.parametrize("base", [base for base in LAWS if len(base()._fitted_parameter_names) == 2])
def test_every_family_agrees_with_a_direct_maximisation(rows, base):
    rows = rows.assign(T=rows["T"] / rows["size"], size=rows["size"] ** 0.2)
    model, names = fit(rows, base=base), base()._fitted_parameter_names
    links = {f"{parameter.name}_": parameter.link for parameter in base()._parameters}
    main, other = model._fitted_parameter_names

    def deviance(beta):
        values = {
            main: links[main].invert(beta[0] + beta[1] * rows["x"] + np.log(rows["size"])),
            other: links[other].invert(beta[2]),
        }
        law = LAWS[base](*(np.asarray(values[name]) for name in names))
        return -np.where(rows["E"], law.logpdf(rows["T"]), law.logsf(rows["T"])).sum()

    assert -deviance(model.params_.to_numpy()) == pytest.approx(model.log_likelihood_)
    assert_allclose(optimize.approx_fprime(model.params_.to_numpy(), deviance), 0, atol=1e-3)


def test_ancillary_true_leaves_it_out_and_an_ancillary_formula_can_have_its_own(rows):
    got, want = fit(rows, ancillary=True), fit(rows.assign(T=rows["T"] / rows["size"]), "x", ancillary=True)
    assert_allclose(got.params_, want.params_, rtol=1e-5)
    moved = fit(rows, ancillary="x + offset(0.5 * x)").params_
    assert_allclose(moved, got.params_ - [0, 0, 0, 0.5], rtol=1e-5)
    cure = fit(rows, base=package.ExactMixtureCureFitter(ExactWeibullFitter))
    assert cure.log_likelihood_ >= fit(rows).log_likelihood_ - 1e-6


def test_offsets_can_tell_tied_times_apart():
    df = pd.DataFrame({"T": 10.0, "E": True, "size": [1, 2, 3, 5, 8]})
    shape, _, scale = stats.weibull_min.fit(df["T"] / df["size"], floc=0)
    assert_allclose(np.exp(fit(df, OFFSET).params_), [scale, shape], rtol=1e-4)


def test_an_offset_is_nested_in_a_free_slope_and_not_in_no_offset(rows):
    assert likelihood_ratio_test(fit(rows), fit(rows, "x + np.log(size)")).degrees_freedom == 1
    assert likelihood_ratio_test(fit(rows[::-1], OFFSET), fit(rows)).degrees_freedom == 1
    for smaller in ("1", "offset(0.9 * np.log(size))"):
        with pytest.raises(ValueError, match="not nested"):
            likelihood_ratio_test(fit(rows, smaller), fit(rows))


@pytest.mark.parametrize(
    ("formula", "says"),
    [
        (f"x - {OFFSET}", "term of its own"),
        (f"x * {OFFSET}", "term of its own"),
        (f"x + 2:{OFFSET}", "term of its own"),
        (f"x + I(2 * {OFFSET})", "term of its own"),
        ("x + offset(np.log(size - 1))", r"offset\(np.log\(size - 1\)\) is missing or infinite: row \d"),
        ("x + offset(size.astype(str))", "one number for each row"),
    ],
)
def test_refusals(rows, formula, says):
    with pytest.raises((ValueError, TypeError), match=says):
        fit(rows, formula)


def test_new_rows_need_its_column(rows):
    with pytest.raises(ValueError, match="no column 'size'"):
        fit(rows).predict_median(rows[["x"]])


@pytest.mark.parametrize("base", [package.GammaFitter, package.InverseGammaFitter, ExactWeibullFitter])
def test_offsets_add_up_and_stretch_time_in_every_scale_family(rows, base):
    rows = rows.assign(pace=np.tile([1, 3], 40))
    model = fit(rows, f"x + {OFFSET} + offset(np.log(pace))", base)
    clock = rows["size"] * rows["pace"]
    plain = fit(rows.assign(T=rows["T"] / clock), "x", base)
    assert_allclose(model.params_, plain.params_, rtol=1e-5)
    assert_allclose(model.predict_median(rows), plain.predict_median(rows) * clock, rtol=1e-5)
