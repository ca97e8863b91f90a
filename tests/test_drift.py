"""Limits, draws and plots that allow for a hazard that wanders past the data, against quadrature."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal
from scipy import integrate, optimize, stats

import lifelines_iwl as package
from lifelines_iwl import plotting
from lifelines_iwl.answers.univariate import ask
from lifelines_iwl.core.inference.quantities.drift import Drifted

END = 10.0
Z = stats.norm.ppf(0.975)
FITTERS = [
    package.InverseWeightedLindleyFitter,
    package.ExactWeibullFitter,
    package.LogisticFitter,
    package.GompertzFitter,
    package.ExactSplineFitter,
    lambda: package.ExactMixtureCureFitter(package.ExactLogNormalFitter),
]


@pytest.fixture(scope="module")
def rows():
    rng = np.random.default_rng(1)
    x = np.arange(300) % 2
    life = np.where(rng.random(300) < 0.15, np.inf, 6 * np.exp(0.4 * x + 0.6 * rng.normal(size=300)))
    return pd.DataFrame({"x": x, "T": np.minimum(life, END), "E": life < END})


@pytest.fixture(scope="module")
def weibull(rows):
    return package.ExactWeibullFitter().fit(rows["T"], rows["E"])


@pytest.fixture(scope="module")
def regression(rows):
    return package.ExactRegressionFitter(package.ExactWeibullFitter).fit(rows, "T", "E")


def accrued(hazard, start, end, shift):
    def drifted(t):
        return hazard(t) * np.exp(shift * np.sqrt(1 + 4 * np.log(t / END)))

    within = integrate.quad(hazard, min(start, END), min(end, END))[0]
    return within + (integrate.quad(drifted, max(start, END), end)[0] if end > END else 0)


def weibull_hazard(scale, shape):
    return lambda t: shape / scale * (t / scale) ** (shape - 1)


def combined(line, down, up):
    centre, lower, upper = line
    return [centre, centre - np.hypot(centre - lower, centre - down), centre + np.hypot(upper - centre, up - centre)]


@pytest.mark.parametrize("make", FITTERS)
@pytest.mark.parametrize("age", [1, 14])
def test_the_drifted_curve_is_the_integral_of_the_drifted_hazard(rows, make, age):
    fit = make().fit(rows["T"], rows["E"])
    plain = fit._models().curve(ask(fit._models(), "hazard", 1, age).subjects)
    curve = Drifted(plain, END, np.array([[0.6]]))
    spans = np.array([[0.5, 9.1, 30]])
    expected = [accrued(lambda t: fit.hazard_at_times([t]).iloc[0], age, age + span, 0.6) for span in spans[0]]
    assert_allclose(-curve.log_survival(spans)[0], expected, rtol=1e-4)
    assert_allclose(curve.time_left(curve.log_survival(spans[:, :2])), spans[:, :2], rtol=1e-8)


@pytest.mark.parametrize("method", ["delta", "profile", "rstar", "bootstrap"])
def test_the_two_errors_add_in_squares(weibull, method):
    options = {"conditional_after": 3, "method": method, "n_resamples": 200, "rng": 0}
    plain = np.log(weibull.estimate("cumulative_hazard", 20, **options).iloc[0])
    drifted = (np.log(accrued(weibull_hazard(*weibull.params_), 3, 23, side * 0.5 * Z)) for side in (-1, 1))
    found = weibull.estimate("cumulative_hazard", 20, drift=0.5, **options).iloc[0]
    assert_allclose(np.log(found), combined(plain, *drifted), atol=1e-4)


def test_quantiles_and_areas_come_from_the_drifted_curve(weibull):
    def survival(t, side):
        return np.exp(-accrued(weibull_hazard(*weibull.params_), 0, t, side * 0.35 * Z))

    lives = [optimize.brentq(lambda t, side=side: survival(t, side) - 0.05, 1, 500) for side in (1, -1)]
    areas = [integrate.quad(survival, 0, 25, args=(side,), points=[END])[0] for side in (1, -1)]
    for name, at, ends in (("quantile", 0.95, lives), ("restricted_mean", 25, areas)):
        expected = combined(np.log(weibull.estimate(name, at).iloc[0]), *np.log(ends))
        assert_allclose(np.log(weibull.estimate(name, at, drift=True).iloc[0]), expected, atol=1e-4)


@pytest.mark.filterwarnings("ignore:Do not trust")
def test_both_sides_of_a_contrast_drift_together(regression):
    one, other = {"x": 1}, {"x": 0}
    scales = [regression.predict_percentile(row, p=np.exp(-1)).iloc[0] for row in (one, other)]
    shape = np.exp(regression.params_["rho_"].iloc[0])
    gaps = [
        -np.diff([np.exp(-accrued(weibull_hazard(scale, shape), 0, 25, side * 0.35 * Z)) for scale in scales])[0]
        for side in (1, -1)
    ]
    plain = regression.estimate(one, "survival_function", 25, versus=other).iloc[0]
    found = regression.estimate(one, "survival_function", 25, versus=other, drift=True).iloc[0]
    assert_allclose(found, combined(plain, *sorted(gaps)), atol=1e-5)
    ratios = (regression.estimate(one, "hazard", 25, versus=other, contrast="ratio", drift=on) for on in (False, True))
    assert_allclose(*ratios, rtol=1e-9)


@pytest.mark.parametrize("name", ["survival_function", "quantile", "mean"])
def test_limits_nest_and_a_one_sided_one_is_the_two_sided_one_at_twice_the_alpha(weibull, name):
    at = {"survival_function": 25, "quantile": 0.9, "mean": None}[name]
    wide, narrow = (weibull.estimate(name, at, drift=True, alpha=alpha).iloc[0] for alpha in (0.05, 0.1))
    assert wide["lower"] < narrow["lower"] < narrow["estimate"] < narrow["upper"] < wide["upper"]
    for bound in ("lower", "upper"):
        assert weibull.estimate(name, at, drift=True, bound=bound).iloc[0][bound] == pytest.approx(narrow[bound])


def test_a_parameter_and_a_size_of_zero_do_not_drift(weibull):
    assert_frame_equal(weibull.estimate("rho", drift=True), weibull.estimate("rho"))
    assert_frame_equal(weibull.estimate("hazard", 30, drift=0), weibull.estimate("hazard", 30))


@pytest.mark.parametrize("drift", [-0.1, np.nan, 35, "yes", None, [0.3]])
def test_a_bad_size_is_refused(weibull, drift):
    calls = (weibull.forecast, weibull.draw_lifetimes, lambda _, **options: weibull.estimate("mean", **options))
    for call in calls:
        with pytest.raises((TypeError, ValueError), match="drift"):
            call(5, drift=drift)


def test_a_forecast_widens_on_the_scale_of_the_cumulative_hazard(weibull):
    fleet, n_units = {"ages": [2, 9], "weights": [300_000, 100_000]}, 400_000

    def link(count):
        return np.log(-np.log1p(-np.asarray(count) / n_units))

    def expected(side):
        hazards = [accrued(weibull_hazard(*weibull.params_), age, age + 6, side * 0.35 * Z) for age in fleet["ages"]]
        return -np.expm1(-np.array(hazards)) @ fleet["weights"]

    wanted = combined(link(weibull.forecast(6, **fleet).iloc[0]), link(expected(-1)), link(expected(1)))
    assert_allclose(link(weibull.forecast(6, drift=True, **fleet).iloc[0]), wanted, atol=1e-4)


def test_drawn_lifetimes_follow_the_mixture_of_drifted_curves(weibull):
    plain, drifted = (np.ravel(weibull.draw_lifetimes(20_000, rng=0, drift=size)) for size in (0, 1))
    assert_array_equal(drifted[plain <= END], plain[plain <= END])
    shifts, weights = np.polynomial.hermite_e.hermegauss(15)
    lasts = [np.exp(-accrued(weibull_hazard(*weibull.params_), 0, 30, shift)) for shift in shifts]
    assert np.mean(drifted > 30) == pytest.approx(np.average(lasts, weights=weights), abs=0.006)
    assert np.mean(plain > 30) < np.mean(drifted > 30) / 3


def test_drawn_answers_are_whole_curves_with_the_spread_of_the_limits(regression, rows):
    arguments = rows[:4], "cumulative_hazard", [5, 20, 40]
    plain, drifted = (
        regression.draw_estimates(*arguments, average=True, n_draws=4000, rng=0, drift=on) for on in (False, True)
    )
    assert_allclose(drifted.iloc[:, 0], plain.iloc[:, 0], rtol=1e-12)
    assert (np.diff(drifted, axis=1) > 0).all()
    limits = regression.estimate(*arguments, average=True, drift=True)[["lower", "upper"]]
    assert_allclose(drifted.quantile([0.025, 0.975]).T, limits, rtol=0.12)


def band_at_end(ax):
    corners = ax.collections[0].get_paths()[0].vertices
    ends = corners[corners[:, 0] == corners[:, 0].max(), 1]
    return ends.min(), ends.max()


def test_the_plots_show_the_same_limits(rows):
    fit = package.ExactWeibullFitter().fit(rows["T"], rows["E"], timeline=np.linspace(0, 25, 26))
    limits = fit.estimate("survival_function", 25, drift=True).iloc[0, 1:]
    ax = plotting.survival_plot(fit, horizon=25, drift=True)
    assert_allclose(band_at_end(ax), limits)
    ax.clear()
    assert_allclose(band_at_end(fit.plot_survival_function(drift=True, ax=ax)), limits)
