import numpy as np
import pandas as pd
import pytest
from helpers import SCHEMES, example_rows, fit_rows
from laws import LAWS
from lifelines import KaplanMeierFitter, WeibullFitter, datasets
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import stats

from lifelines_iwl import ExactWeibullFitter, iwl
from lifelines_iwl import InverseWeightedLindleyFitter as Fitter
from lifelines_iwl import InverseWeightedLindleyRegressionFitter as Regression
from lifelines_iwl.core.inference.resampling import goodness, samples
from lifelines_iwl.diagnostics import goodness_of_fit, influence, unit_sensitivity


def test_statistics_of_complete_data_are_the_classical_ones():
    t = np.sort(iwl(2, 4).rvs(40, random_state=0))
    fit = Fitter().fit(t)
    cdf = fit.distribution_.cdf
    anderson = -40 - np.mean((2 * np.arange(40) + 1) * (np.log(cdf(t)) + np.log1p(-cdf(t[::-1]))))
    want = [stats.kstest(t, cdf).statistic, stats.cramervonmises(t, cdf).statistic, anderson]
    assert_allclose(goodness_of_fit(fit, n_resamples=9, rng=0)["statistic"], want, rtol=1e-9)


def test_statistics_of_censored_data_match_quadrature():
    t, upper, *_ = example_rows("right")
    t, observed = np.minimum(t, 3), upper < 3
    fit = Fitter().fit(t, observed)
    end = fit.distribution_.cdf(3)
    u = end * (np.arange(20_000) + 0.5) / 20_000
    gap = 1 - KaplanMeierFitter().fit(t, observed).predict(fit.distribution_.ppf(u)).to_numpy() - u
    want = [np.abs(gap).max(), 30 * end * np.mean(gap**2), 30 * end * np.mean(gap**2 / (u * (1 - u)))]
    assert_allclose(goodness_of_fit(fit, n_resamples=9, rng=0)["statistic"], want, rtol=1e-3)


def test_p_values_are_uniform_and_undeclared_rounding_does_not_reject():
    rng, p = np.random.default_rng(0), {"censored": [], "declared": [], "undeclared": []}
    for t in iwl(0.8, 1.5).rvs((40, 100), random_state=rng):
        limit, rounded = rng.uniform(0, 20, 100), Fitter().fit(np.ceil(t))
        for name, fit, step in (
            ("censored", Fitter().fit(np.minimum(t, limit), t < limit), None),
            ("declared", rounded, 1),
            ("undeclared", rounded, None),
        ):
            p[name].append(goodness_of_fit(fit, n_resamples=39, rng=rng, rounding=step)["p"])
    assert_allclose(np.mean([p["censored"], p["declared"]], axis=1), 0.5, atol=3 * np.sqrt(1 / 12 / 40))
    assert np.mean(np.less(p["undeclared"], 0.05)) <= 0.05


def test_draws_end_where_censored_data_do(monkeypatch):
    seen, refit = [], goodness.refit_distances
    monkeypatch.setattr(goodness, "refit_distances", lambda *args: seen.append(args[1].max()) or refit(*args))
    for observed in ([1, 1, 0] * 4 + [1] * 4, [1] * 16):
        goodness_of_fit(Fitter().fit(np.arange(1, 17), observed), n_resamples=20, rng=0)
    assert seen == [16, np.inf]


def test_the_lung_data_are_rejected():
    lung = datasets.load_lung()
    assert (goodness_of_fit(Fitter().fit(lung["time"], lung["status"]), n_resamples=199, rng=0)["p"] < 0.01).all()


def test_the_test_depends_only_on_rng_and_the_mle(fit, monkeypatch):
    options = {"n_resamples": 60, "rng": 1, "rounding": 1, "rounded": "nearest"}
    want = goodness_of_fit(fit, **options)
    monkeypatch.setattr(samples, "BATCH_CELLS", 3000)
    assert_frame_equal(goodness_of_fit(fit.cmle(), n_jobs=2, **options), want)


def test_what_the_test_cannot_cover_is_refused(fit, aircraft):
    for scheme in ("left", "interval", "late"):
        with pytest.raises(ValueError, match="Only complete or right-censored"):
            goodness_of_fit(fit_rows(example_rows(scheme)))
    with pytest.raises(ValueError, match="not a multiple"):
        goodness_of_fit(fit, rounding=7)
    with pytest.raises(TypeError, match="KaplanMeierFitter"):
        goodness_of_fit(KaplanMeierFitter().fit(aircraft["T"]))
    with pytest.raises(ValueError, match=r"no regular grid.*rounding"):
        goodness_of_fit(Fitter().fit(np.sqrt([2, 3, 5, 7, 11]).repeat(6)))


def test_ties_on_a_grid_are_allowed_for_and_a_wrong_model_is_still_rejected(aircraft):
    table = goodness_of_fit(ExactWeibullFitter().fit(aircraft["T"], aircraft["E"]), n_resamples=99, rng=0)
    assert table.attrs["rounding"] == 1
    assert (table["p"] <= 0.05).all()


def test_unit_sensitivity_on_the_aircraft_data(fit):
    table = unit_sensitivity(fit.cmle(), {"hours": 24, "days": 1, "years": 1 / 365.25})
    assert table["phi"].round(3).tolist() == [0.666, 0.643, 0.108]
    assert table["AIC"].round(2).tolist() == [1392.64, 1392.66, 1421.10]
    assert_allclose(table.loc["days", ["median", "delta"]], [fit.median_survival_time_, 0], atol=1e-9)
    with pytest.raises(ValueError, match="factor"):
        unit_sensitivity(fit, [0])


@pytest.mark.parametrize("scheme", SCHEMES)
def test_unit_sensitivity_equals_a_fit_in_that_unit(scheme):
    row = unit_sensitivity(fit_rows(example_rows(scheme)), [0.01]).iloc[0]
    want = fit_rows(example_rows(scheme, scale=0.01))
    assert_allclose(row[["phi", "lambda", "median"]], [*want.params_, 100 * want.median_survival_time_], rtol=1e-9)


@pytest.mark.parametrize("scheme", SCHEMES)
def test_influence_equals_refits_with_one_unit_fewer(scheme):
    *times, weights = example_rows(scheme, n=12)
    weights[:2] = 0, 0.4
    fit = fit_rows((*times, weights))
    want = np.array([fit_rows((*times, np.maximum(weights - one, 0))).params_ for one in np.eye(12)])
    table = influence(fit)
    assert_allclose(table[["phi", "lambda"]], want, rtol=1e-8)
    assert_allclose(table[["phi_change", "lambda_change"]], want - fit.params_.to_numpy(), atol=1e-7)


def test_influence_finds_one_early_failure_by_its_label():
    data = pd.concat([datasets.load_gbsg2(), pd.DataFrame({"time": 1, "cens": 1}, index=["early"])])
    distance = influence(Fitter().fit(data["time"], data["cens"]))["distance"]
    assert distance["early"] > 10 * distance.drop("early").max()


def test_influence_marks_a_row_that_the_fit_cannot_do_without():
    assert influence(Fitter().fit([5, 5, 9]))["distance"][2] == np.inf
    with pytest.raises(ValueError, match="20,000"):
        influence(Fitter().fit(np.arange(1, 20_002)))


@pytest.mark.parametrize("fitter", LAWS)
def test_every_family_can_be_tested_and_probed(fitter):
    t = np.sort(example_rows("complete")[0])
    fit = fitter().fit(t)
    want = stats.cramervonmises(t, LAWS[fitter](*fit.params_).cdf).statistic
    assert_allclose(goodness_of_fit(fit, n_resamples=19, rng=0)["statistic"].iloc[1], want, rtol=1e-8)
    names = [name.removesuffix("_") for name in fit.params_.index]
    assert_allclose(influence(fit)[names].iloc[0], fitter().fit(t[1:]).params_, rtol=1e-7)
    row = unit_sensitivity(fit, [24]).iloc[0]
    assert_allclose(row[names], fitter().fit(24 * t).params_, rtol=1e-7)
    assert (abs(row["delta"]) < 1e-8) == ("Lindley" not in fitter.__name__)


def test_lifelines_plain_fitters_are_refitted_exactly(aircraft):
    theirs, ours = (each().fit(aircraft["T"], aircraft["E"]) for each in (WeibullFitter, ExactWeibullFitter))
    assert_frame_equal(influence(theirs), influence(ours))
    assert_frame_equal(*(goodness_of_fit(each, n_resamples=9, rng=0, rounding=1) for each in (theirs, ours)))


def test_a_fixed_scale_follows_the_unit():
    row = unit_sensitivity(ExactWeibullFitter(fixed={"lambda_": 3}).fit([1, 2, 5, 9]), [24]).iloc[0]
    assert_allclose(row[["lambda", "delta"]], [72, 0], atol=1e-9)


def test_a_regressions_influence_and_units_equal_refits():
    frame = datasets.load_rossi().iloc[:80][["week", "arrest", "age", "prio"]].rename(index=lambda row: f"r{row}")
    model = Regression().fit(frame, "week", "arrest")
    names = ["lambda_: age", "lambda_: prio", "lambda_: Intercept", "phi_: Intercept"]
    assert_allclose(
        influence(model).loc["r6", names], Regression().fit(frame.drop("r6"), "week", "arrest").params_, rtol=1e-6
    )
    want = Regression().fit(frame.assign(week=frame["week"] / 52), "week", "arrest")
    assert_allclose(unit_sensitivity(model, [1 / 52])[names].iloc[0], want.params_, rtol=1e-6)
    with pytest.raises(TypeError, match="diagnostic_plot"):
        goodness_of_fit(model)


@pytest.mark.parametrize(("rounded", "end"), [("up", 0), ("nearest", 0.5)])
def test_rounding_says_which_cell_a_time_stands_for(rounded, end):
    t = np.array([1.0, 3, 4, 7, 8, 12, 20])
    lower = np.where(t > 1, t + end - 1, 0)
    shape, _, scale = stats.weibull_min.fit(stats.CensoredData.interval_censored(lower, t + end), floc=0)
    middles = stats.weibull_min.cdf([lower, t + end], shape, scale=scale).mean(axis=0)
    got = goodness_of_fit(ExactWeibullFitter().fit(t), n_resamples=9, rng=0, rounding=1, rounded=rounded)
    assert_allclose(got["statistic"].iloc[1], stats.cramervonmises(middles, "uniform").statistic, rtol=1e-3)


def test_the_influence_distance_is_mahalanobiss(fit):
    table = influence(fit)
    moves = np.log(table[["phi", "lambda"]].to_numpy() / fit.params_.to_numpy()) * fit.params_.to_numpy()
    assert_allclose(table["distance"] ** 2, (moves @ np.linalg.inv(fit.variance_matrix_) * moves).sum(axis=1))
