"""Competing causes, against quadrature, finite differences, special cases and direct resampling."""

import pickle
from copy import copy
from functools import cache

import lifelines
import numpy as np
import pandas as pd
import pytest
from helpers import TEXTBOOK, lifelines_can_count
from laws import LAWS
from lifelines.exceptions import StatisticalWarning
from numpy.testing import assert_allclose
from own_laws import OwnWeibull
from pandas.testing import assert_frame_equal
from scipy import stats
from scipy.integrate import quad
from scipy.optimize import approx_fprime, brentq, minimize_scalar

import lifelines_iwl as package
from lifelines_iwl import (
    ExactExponentialFitter,
    ExactMixtureCureFitter,
    ExactRegressionFitter,
    ExactWeibullFitter,
    combine_causes,
    from_json,
    plotting,
)
from lifelines_iwl import InverseWeightedLindleyFitter as Fitter

pytestmark = pytest.mark.filterwarnings("ignore::lifelines.exceptions.StatisticalWarning")
Z, NAMES, INCIDENCE = stats.norm.ppf(0.975), ("wear", "surge"), "cumulative_incidence"


@cache
def rows(n=150):
    rng = np.random.default_rng(0)
    x, frailty = rng.normal(size=n), np.exp(0.4 * rng.normal(size=n // 5)).repeat(5)
    lives = [
        rng.uniform(20, 90, n),
        50 * frailty * np.exp(0.3 * x) * rng.weibull(3, n),
        150 * frailty * rng.weibull(0.7, n),
    ]
    first = np.argmin(lives, axis=0)
    return pd.DataFrame(
        {"T": np.min(lives, axis=0), "wear": first == 1, "surge": first == 2, "x": x, "site": np.arange(n) // 5}
    )


def plain(*fitters, df=None, **options):
    df = rows() if df is None else df
    return {name: fitter().fit(df["T"], df[name], **options) for name, fitter in zip(NAMES, fitters, strict=True)}


def regressions(formulas=("x", "1"), base=ExactWeibullFitter, df=None, **options):
    df = rows() if df is None else df
    pairs = zip(NAMES, formulas, strict=True)
    return {name: ExactRegressionFitter(base).fit(df, "T", name, formula=text, **options) for name, text in pairs}


def incidence(own, other, age, end):
    return quad(lambda t: own.pdf(t) * other.sf(t), age, end, epsrel=1e-11, epsabs=0)[0] / own.sf(age) / other.sf(age)


@pytest.mark.parametrize("fitter", LAWS)
def test_incidence_and_its_error_are_those_of_quadrature(fitter):
    fits = plain(fitter, ExactWeibullFitter)
    k, point = fits["wear"].params_.size, np.concatenate([fit.params_ for fit in fits.values()])

    def value(p):
        return incidence(LAWS[fitter](*p[:k]), LAWS[ExactWeibullFitter](*p[k:]), 10, 50)

    slopes = np.split(approx_fprime(point, value, 1e-6 * point), [k])
    error = np.sqrt(sum(g @ fit.variance_matrix_ @ g for g, fit in zip(slopes, fits.values(), strict=True)))
    options = {"cause": "wear", "conditional_after": 10, "alpha": 0.999}
    table = combine_causes(fits).estimate(INCIDENCE, [70, 40, 3], **options, **TEXTBOOK)
    estimate, lower, upper = table.loc[40]
    assert_allclose(estimate, value(point), rtol=1e-9)
    assert_allclose((upper - lower) / 2 / stats.norm.isf(0.4995), error, rtol=1e-4)


ODD = [
    (package.LogisticFitter, package.LogisticFitter),
    (Fitter, package.InverseWeibullFitter),
    (package.GompertzFitter, lambda: ExactMixtureCureFitter(ExactWeibullFitter)),
    (package.ExactGeneralizedGammaFitter, package.ExactSplineFitter),
    (OwnWeibull, package.GompertzFitter),
    (lambda: ExactWeibullFitter(fixed={"rho_": 400}), lambda: ExactWeibullFitter(fixed={"rho_": 0.02})),
]


@pytest.mark.parametrize("fitters", ODD)
def test_survival_is_the_product_and_the_incidences_are_the_rest(fitters):
    fits, t = plain(*fitters), np.array([0, 1e-3, 30, 80, 1e4, np.inf])
    both = combine_causes(fits)
    assert_allclose(both.predict(t), fits["wear"].predict(t) * fits["surge"].predict(t), rtol=1e-12)
    assert_allclose(both.hazard_at_times(t[:5]), sum(fit.hazard_at_times(t[:5]) for fit in fits.values()), rtol=1e-12)
    assert_allclose(both.predict(both.percentile([0.8, 0.3])), [0.8, 0.3], rtol=1e-9)
    for age in (0, 25):
        table = both.estimate(INCIDENCE, t, conditional_after=age, **TEXTBOOK)
        assert ((table["lower"] <= table["estimate"]) & (table["estimate"] <= table["upper"])).all()
        whole = both.estimate("cumulative_density", t, conditional_after=age, **TEXTBOOK)["estimate"]
        assert_allclose(table.loc["wear", "estimate"] + table.loc["surge", "estimate"], whole, rtol=1e-8, atol=1e-12)
    area = quad(both.predict, 0, 60)[0]
    assert_allclose(both.estimate("restricted_mean", 60)["estimate"], area, rtol=1e-6)


@pytest.mark.parametrize("method", ["delta", "profile"])
def test_a_mean_is_infinite_only_if_the_causes_together_leave_a_heavy_tail(method):
    def with_shapes(*shapes):
        return plain(*(lambda b=b: package.ExactLogLogisticFitter(fixed={"beta_": b}) for b in shapes))

    both = combine_causes(with_shapes(0.9, 0.8))
    estimate, lower, upper = both.estimate("mean", method=method).iloc[0]
    assert_allclose(estimate, quad(lambda y: np.exp(y) * both.predict(np.exp(y)), -30, 60, limit=200)[0], rtol=1e-6)
    assert lower < estimate < upper < np.inf
    assert combine_causes(with_shapes(0.4, 0.5)).estimate("mean", method=method).iloc[0, 0] == np.inf

    plateau = rows().assign(T=rows()["T"].where(rows()["wear"] | rows()["surge"], 900))
    cure = lambda: ExactMixtureCureFitter(ExactWeibullFitter)  # noqa: E731
    spared = combine_causes(plain(cure, cure, df=plateau))
    assert (spared.estimate("mean", method=method).iloc[0, [0, 2]] == np.inf).all()
    assert spared.estimate("quantile", 0.95, method=method).iloc[0, 0] == np.inf
    assert np.isfinite(combine_causes(plain(cure, ExactWeibullFitter, df=plateau)).estimate("mean", method=method)).all(
        axis=None
    )


def test_exponential_causes_have_the_profile_limits_of_a_binomial_and_of_one_exponential():
    both = combine_causes(plain(ExactExponentialFitter, ExactExponentialFitter))
    whole = ExactExponentialFitter().fit(rows()["T"], rows()["wear"] | rows()["surge"])
    for asked in [("median",), ("mean",), ("survival_function", 50), ("hazard", 5)]:
        assert_allclose(both.estimate(*asked, method="profile"), whole.estimate(*asked, method="profile"), rtol=1e-6)
    assert_allclose(both.forecast([5, 40]), whole.forecast([5, 40], method="profile"))
    assert_allclose(both.score(rows()["T"], rows()["wear"] | rows()["surge"]) * 150, whole.log_likelihood_)

    k, n = rows()["wear"].sum(), rows()[list(NAMES)].to_numpy().sum()

    def excess(p):
        return stats.binom.logpmf(k, n, p) - stats.binom.logpmf(k, n, k / n) + Z**2 / 2

    want = k / n, brentq(excess, 0.01, k / n), brentq(excess, k / n, 0.99)
    assert_allclose(both.estimate(INCIDENCE, np.inf, cause="wear", method="profile").iloc[0], want, rtol=1e-6)


def test_a_profile_limit_at_a_finite_time_is_that_of_a_direct_search():
    both, exposure = combine_causes(plain(ExactExponentialFitter, ExactExponentialFitter)), rows()["T"].sum()
    counts = rows()[list(NAMES)].sum().to_numpy()

    def minus(total, value):
        rates = total * np.array([share := value / -np.expm1(-40 * total), 1 - share])
        return exposure * total - counts @ np.log(rates)

    for limit in both.estimate(INCIDENCE, 40, cause="wear", method="profile").iloc[0, 1:]:
        best = minimize_scalar(minus, bounds=(0.012, 0.03), args=(limit,), options={"xatol": 1e-10}).fun
        assert_allclose(best - counts.sum() + counts @ np.log(counts / exposure), Z**2 / 2, rtol=1e-5)


def test_resamples_are_joint_and_do_not_depend_on_the_order_of_the_rows():
    """With complete data, only a joint resample keeps the total rate as well known as one exponential's."""
    df = rows().assign(T=np.linspace(9, 11, 150), surge=~rows()["wear"])
    models = [combine_causes(plain(*[ExactExponentialFitter] * 2, df=each)) for each in (df, df[::-1])]
    first, second = (model.estimate("hazard", 1, method="bootstrap", n_resamples=400, rng=0) for model in models)
    assert_allclose(first, second, rtol=1e-6)
    assert_allclose(first.iloc[0, 2] - first.iloc[0, 1], 2 * Z * df["T"].std() / 100 / 150**0.5, rtol=0.15)


def test_clustered_causes_share_one_sandwich():
    options = {"formulas": ("1", "1"), "base": ExactExponentialFitter, "cluster_col": "site"}
    both, df = combine_causes(regressions(**options)), rows().assign(any=rows()["wear"] | rows()["surge"])
    whole = ExactRegressionFitter(ExactExponentialFitter).fit(df, "T", "any", formula="1", cluster_col="site")
    for model in (both, from_json(both.to_json()), pickle.loads(pickle.dumps(both))):
        assert_allclose(model.estimate(df[:1], "median"), whole.estimate(df[:1], "median"), rtol=1e-7)
    bootstrap = {"method": "bootstrap", "n_resamples": 50, "rng": 0}
    assert_allclose(*(model.estimate(df[:1], "median", **bootstrap) for model in (both, whole)), rtol=1e-6)
    draws = both.draw_estimates(df[:1], "median", n_draws=4000, rng=0)
    assert_allclose(draws.quantile([0.025, 0.975]).T, whole.estimate(df[:1], "median").iloc[:, 1:], rtol=0.02)
    with pytest.raises(ValueError, match="method='delta' or 'bootstrap'"):
        both.estimate(df[:1], "median", method="profile")


def test_regressions_average_contrast_and_forecast():
    fits, new = regressions(), pd.DataFrame({"x": [-1.0, 0.5]})
    both = combine_causes(fits)

    def law(name, x):
        return stats.weibull_min(
            np.exp(fits[name].params_["rho_"].iloc[0]),
            scale=np.exp(fits[name].params_["lambda_"].to_numpy() @ [1, x][: 1 + (name == "wear")]),
        )

    def chance(x, age, span):
        return incidence(law("wear", x), law("surge", x), age, age + span)

    want = np.mean([chance(-1, 5, 30), chance(0.5, 9, 30)]) / np.mean([chance(0, 5, 30), chance(0, 9, 30)])
    asked = {"cause": "wear", "conditional_after": [5, 9], "average": True, "versus": new * 0, "contrast": "ratio"}
    for method in ("delta", "profile"):
        estimate, lower, upper = both.estimate(new, INCIDENCE, 30, **asked, method=method).iloc[0]
        assert_allclose(estimate, want, rtol=1e-8)
        assert lower < estimate < upper
    assert_allclose(both.predict_cumulative_incidence(new, [30], cause="wear"), [[chance(x, 0, 30) for x in new["x"]]])

    living = rows()[~rows()["wear"] & ~rows()["surge"]]
    table = both.forecast(None, [5, 15], cause="wear", cumulative=False, method="delta")
    assert_allclose(table["estimate"].sum(), sum(map(chance, living["x"], living["T"], [15] * 150)), rtol=1e-8)
    assert_frame_equal(both.forecast(rows(), [5, 15], cause="wear", cumulative=False, method="delta"), table)
    assert both.forecast(None, np.inf, method="delta").iloc[0].tolist() == [len(living)] * 3


def test_a_mean_incidence_keeps_its_digits_where_most_rows_add_nothing_to_it():
    fits, new = regressions(("x", "x"), Fitter), pd.DataFrame({"x": np.linspace(-6, 6, 9)})
    times = [0.5, 1, 2, 4, 30]

    def law(name, x):
        coefficients = fits[name].params_
        return package.iwl(np.exp(coefficients["phi_"].iloc[0]), np.exp(coefficients["lambda_"].to_numpy() @ [1, x]))

    each = np.array([[incidence(law("wear", x), law("surge", x), 0, t) for t in times] for x in new["x"]])
    table = combine_causes(fits).estimate(new, INCIDENCE, times, cause="wear", average=True, **TEXTBOOK)
    assert each[:, 0].min() < 1e-100 * each[:, 0].max()
    assert_allclose(table["estimate"], each.mean(axis=0), rtol=1e-8)


def test_drift_moves_all_the_hazards_together():
    fits, end = plain(Fitter, ExactWeibullFitter), rows()["T"].max()
    both = combine_causes(fits)
    asked = {"conditional_after": 50, "n_draws": 30, "rng": 1, "drift": True}
    draws = both.draw_estimates(INCIDENCE, [10, 200], **asked)
    assert_allclose(
        draws["wear"] + draws["surge"], both.draw_estimates("cumulative_density", [10, 200], **asked), rtol=1e-4
    )
    narrow, wide = (
        both.estimate(INCIDENCE, [5, 30], cause="surge", conditional_after=end - 5, drift=on) for on in (False, True)
    )
    assert_allclose(wide.iloc[0], narrow.iloc[0])
    assert wide.iloc[1, 1] < 0.9 * narrow.iloc[1, 1] < narrow.iloc[1, 2] < 0.9 * wide.iloc[1, 2]


def test_draws_of_every_cause_belong_together_and_reach_functions():
    both = combine_causes(plain(Fitter, ExactWeibullFitter))
    assert_allclose(both.draw_estimates(INCIDENCE, np.inf, n_draws=20).sum(axis=1), 1)
    assert stats.kstest(both.draw_lifetimes(2000, rng=0), lambda t: 1 - both.predict(t).to_numpy()).pvalue > 0.01
    got = package.estimate_function(
        lambda law: law.predict_cumulative_incidence(40, cause="wear"), both, n_draws=300, rng=0
    )
    assert_allclose(got, both.estimate(INCIDENCE, 40, cause="wear"), rtol=0.08)


@pytest.mark.parametrize("make", [lambda: plain(Fitter, lifelines.WeibullFitter), regressions])
def test_pickles_and_json_answer_as_the_original(make):
    fits = make()
    both, new = combine_causes(fits), [{"x": 1}] * (make is regressions)
    want = both.estimate(*new, INCIDENCE, [20, 200], drift=True)
    fits["wear"].fit(*([rows()[:99], "T", "wear"] if new else [[1, 2, 4]]), **({"formula": "1"} if new else {}))
    for model in (both, pickle.loads(pickle.dumps(both)), from_json(both.to_json())):
        assert_frame_equal(model.estimate(*new, INCIDENCE, [20, 200], drift=True), want, rtol=1e-9)
        assert model.models.index.tolist() == list(NAMES)


def test_one_cause_is_that_fit():
    fit = Fitter().fit(rows()["T"], rows()["wear"])
    one = combine_causes({"wear": fit})
    assert_allclose(one.estimate(INCIDENCE, 40, method="rstar"), fit.estimate("cumulative_density", 40, method="rstar"))
    assert_frame_equal(one.forecast(9, cause="wear"), fit.forecast(9))
    assert_frame_equal(from_json(one.to_json()).draw_estimates("phi", rng=0), fit.draw_estimates("phi", rng=0))


def test_parts_in_series_give_all_but_a_default_fleet_and_the_bootstrap():
    fits = regressions() | {"surge": regressions(("x", "x"), df=rows(80))["surge"]}
    both, new = combine_causes(fits), rows()[:2]
    want = fits["wear"].predict_survival_function(new, [30]) * fits["surge"].predict_survival_function(new, [30])
    assert_allclose(both.estimate(new, "survival_function", 30, method="profile")["estimate"], want.iloc[0])
    assert both.forecast(new, 30, ages=0, weights=50, cause="wear")["upper"].iloc[0] < 100
    assert both.draw_estimates(new, INCIDENCE, 30, n_draws=5, rng=0).notna().all(axis=None)
    for call in (lambda: both.forecast(None, 30), lambda: both.estimate(new, "median", method="bootstrap")):
        with pytest.raises(ValueError, match="fitted to the same rows"):
            call()
    robust = regressions(robust=True) | {"surge": regressions(df=rows(80), robust=True)["surge"]}
    with pytest.warns(StatisticalWarning, match="take them for independent"):
        assert combine_causes(robust).estimate(new, INCIDENCE, 30).notna().all(axis=None)


def test_what_cannot_compete_or_be_asked_is_refused():
    fits, df = plain(Fitter, Fitter), rows()
    both = combine_causes(fits)
    alike = {name: ExactRegressionFitter(Fitter).fit(df.assign(E=df[name]), "T", "E", formula="x") for name in NAMES}
    for call, reason in [
        (
            lambda: combine_causes(fits | {"all": Fitter().fit(df["T"])}),
            "'wear' and 'all' both claim the failure in row",
        ),
        (
            lambda: combine_causes(plain(Fitter, Fitter, df=df.assign(T=df["T"] // 1 + 1), rounding=1)),
            "rounded_censoring",
        ),
        (lambda: combine_causes(fits | {"surge": regressions()["surge"]}), "formula='1'"),
        (lambda: combine_causes(regressions() | {"surge": regressions(cluster_col="site")["surge"]}), "cluster_col"),
        (lambda: combine_causes({"both": both}), "several causes"),
        (lambda: combine_causes(list(fits.values())), "must be a dict"),
        (lambda: combine_causes({"wear": Fitter()}), "not been fitted"),
        (lambda: combine_causes(alike).forecast(df.assign(E=df["wear"]), 5), "share a name"),
        (lambda: both.estimate(INCIDENCE, 5, cause="rust"), "Unknown cause 'rust'"),
        (lambda: both.estimate("hazard", 5, cause="wear"), "ask its own fitter"),
        (lambda: both.estimate("phi"), "Unknown quantity"),
        (lambda: both.estimate("median", method="rstar"), "method='profile'"),
        (lambda: Fitter().fit(df["T"], df["wear"] + 2 * df["surge"]), "combine_causes"),
    ]:
        with pytest.raises((TypeError, ValueError), match=reason):
            call()


@pytest.mark.parametrize("by", [None, "late"])
def test_the_plot_shows_each_incidence_over_its_aalen_johansen_estimate(by):
    df = rows().assign(late=rows()["x"] > 0, entry=rows()["T"] * (rows().index % 2) / 2)
    fits = regressions(("late", "1"), df=df, entry_col="entry") if by else plain(Fitter, Fitter, entry=df["entry"])
    ax, shown = plotting.cdf_plot(both := combine_causes(fits), by=by), df[df["late"]] if by else df
    steps, curve = ax.lines[-2:]
    assert curve.get_label() == ("surge: late = True" if by else "surge")
    want = lifelines.AalenJohansenFitter(calculate_variance=False)
    want.fit(shown["T"], shown["wear"] + 2 * shown["surge"], 2, entry=shown["entry"])
    assert_allclose(steps.get_ydata()[1:], want.predict(steps.get_xdata()[1:]), rtol=1e-9)
    t, height = curve.get_data()
    incidences = np.ravel(both.predict_cumulative_incidence(*[shown[:1]] * bool(by), t, cause="surge"))
    if by:  # rows that enter late get a sum over the plot's own cells, which must be right to well within a pixel
        assert_allclose(height, incidences, atol=2e-4)
    else:
        assert_allclose(height, incidences, rtol=1e-6)
    assert len(plotting.survival_plot(both, by=by, ax=ax.figure.subplots()).lines) == (4 if by else 2)


def test_a_cured_share_of_zero_is_held_with_a_warning():
    fits = plain(lambda: ExactMixtureCureFitter(Fitter), ExactWeibullFitter)
    with pytest.warns(StatisticalWarning, match="'wear' has a cured share of 0"):
        both = combine_causes(fits)
    base = combine_causes(plain(Fitter, ExactWeibullFitter))
    assert_allclose(*(model.estimate(INCIDENCE, 50, method="profile") for model in (both, base)), rtol=1e-5)


@pytest.mark.parametrize("time", [1, 10, 50])
def test_an_incidences_closed_form_is_near_its_profile_even_far_in_the_tail(time):
    both = combine_causes(plain(Fitter, Fitter))
    quick, profile = (both.estimate(INCIDENCE, time, cause="wear", method=method) for method in ("auto", "profile"))
    assert quick.attrs["method"] == "closed_form"
    assert_allclose(np.log(quick), np.log(profile), atol=0.03 * np.ptp(np.log(profile.to_numpy())))


@pytest.mark.parametrize("end", [8, np.inf])
@pytest.mark.parametrize("other_deaths", [80, 1e9])
def test_relapse_and_death_on_their_own_times_are_refused(end, other_deaths):
    relapse, other, after = np.random.default_rng(0).exponential([[6], [other_deaths], [1]], (3, 150))
    death = np.where(relapse < other, relapse + after, other)
    fits = {
        "relapse": ExactWeibullFitter().fit(np.minimum(relapse, other).clip(max=end), relapse < np.minimum(other, end)),
        "death": ExactWeibullFitter().fit(death.clip(max=end), death < end),
    }
    with pytest.raises(ValueError, match="both claim"):
        combine_causes(fits)


@pytest.mark.parametrize("arrange", [np.array, np.sort, np.ceil, lambda t: np.sort(np.ceil(t))])
@pytest.mark.parametrize("seed", range(5))
def test_parts_that_were_tested_apart_in_equal_numbers_are_not(arrange, seed):
    lives = np.random.default_rng(seed).exponential([[5], [9]], (2, 120))
    fits = [ExactWeibullFitter().fit(arrange(t).clip(max=10), arrange(t) < 10) for t in lives]
    assert combine_causes(dict(enumerate(fits))).predict(3) == pytest.approx(fits[0].predict(3) * fits[1].predict(3))


def test_loaded_fits_are_checked_as_causes_too():
    df = rows()
    rounded = {name: ExactWeibullFitter().fit(np.ceil(df["T"]), df[name], rounding=1) for name in NAMES}
    twice = dict.fromkeys(NAMES, plain(Fitter, Fitter)["wear"])
    for fits, reason in ((rounded, "rounded"), (twice, "both claim")):
        with pytest.raises(ValueError, match=reason):
            combine_causes({name: package.from_json(fit.to_json()) for name, fit in fits.items()})


def test_a_cause_may_have_any_name_and_a_plot_counts_the_failures_of_all():
    both = combine_causes(dict(zip([("pump", 1), ("pump", 2)], plain(Fitter, Fitter).values(), strict=True)))
    assert both.estimate(INCIDENCE, 30).index.tolist() == [(("pump", 1), 30), (("pump", 2), 30)]
    censored = both.plot_survival_function(show_censors=True, at_risk_counts=lifelines_can_count()).lines[0]
    assert set(censored.get_xdata()) == set(rows().query("not (wear or surge)")["T"])


def test_new_rows_are_read_by_each_causes_own_columns():
    df = rows()
    df = df.assign(**{f"by_{name}": df["T"].where(df[name], np.inf) for name in NAMES}, count=2)
    fitter = ExactRegressionFitter(ExactWeibullFitter)
    fits = {name: copy(fitter).fit_interval_censoring(df, "T", f"by_{name}", name, formula="x") for name in NAMES}
    both = combine_causes(fits)
    assert_allclose(both.forecast(df, 30, **TEXTBOOK), both.forecast(None, 30, **TEXTBOOK))
    assert both.score(df) == pytest.approx(sum(fit.log_likelihood_ for fit in fits.values()) / len(df))
    fits["surge"] = fitter.fit(df, "T", "surge", formula="x", weights_col="count")
    with pytest.raises(ValueError, match="weights columns differ"):
        combine_causes(fits).forecast(df, 30, ages=0)


def test_a_cause_by_lifelines_formula_has_the_default_limits_of_the_built_in_law():
    theirs, ours = (combine_causes(plain(Fitter, law)) for law in (lifelines.WeibullFitter, ExactWeibullFitter))
    assert_allclose(theirs.estimate(INCIDENCE, [20, 200]), ours.estimate(INCIDENCE, [20, 200]), rtol=1e-5)
