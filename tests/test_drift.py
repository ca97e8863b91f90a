"""Limits, draws and plots that allow for a hazard that wanders once follow-up thins, against quadrature."""

import pickle

import numpy as np
import pandas as pd
import pytest
from helpers import DATA
from lifelines import KaplanMeierFitter
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal
from scipy import integrate, optimize, stats

import lifelines_iwl as package
from lifelines_iwl import plotting
from lifelines_iwl.core.estimation.onset import Onset
from lifelines_iwl.core.inference.quantities import drift
from lifelines_iwl.fitters.faces.marks import DRIFT_MARK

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


def accrued(hazard, start, end, shift, onset=END):
    def plain(t):
        return integrate.quad(hazard, 0, t)[0]

    def drifted(t):
        how_far = min(10, max(t / onset, (at_onset + integrate.quad(hazard, onset, t)[0]) / at_onset))
        return hazard(t) * np.exp(shift * np.sqrt(1 + 4 * np.log(how_far)))

    at_onset = plain(onset)
    within = plain(min(end, onset)) - plain(min(start, onset))
    return within + (integrate.quad(drifted, max(start, onset), end, epsrel=1e-6)[0] if end > onset else 0)


def weibull_hazard(scale, shape):
    return lambda t: shape / scale * (t / scale) ** (shape - 1)


def combined(line, down, up):
    centre, lower, upper = line
    return [centre, centre - np.hypot(centre - lower, centre - down), centre + np.hypot(upper - centre, up - centre)]


@pytest.mark.parametrize("make", FITTERS)
@pytest.mark.parametrize("age", [1, 14])
@pytest.mark.parametrize(("n_cells", "rtol"), [(drift._EDGES.size - 1, 1e-3), (256, 1e-5)])
def test_the_drifted_curve_is_the_integral_of_the_drifted_hazard(rows, make, age, n_cells, rtol, monkeypatch):
    """The manual promises three digits. With finer cells, the sum comes as near to the integral as is wished."""
    monkeypatch.setattr(drift, "_EDGES", np.linspace(1, drift._EDGES[-1], n_cells + 1))
    fit = make().fit(rows["T"], rows["E"])
    plain = fit._models().curve(fit._models().units_of(np.array([age], float)))
    curve = drift.Drifted.of(plain, Onset(END), np.array([[0.6]]))
    spans, t = np.array([[0.5, 9.1, 30]]), np.geomspace(END, 50, 20_001)
    by_end = fit.cumulative_hazard_at_times(t).to_numpy()
    how_far = np.minimum(10, np.maximum(t / END, by_end / by_end[0]))
    hazards = fit.hazard_at_times(t) * np.exp(0.6 * np.sqrt(1 + 4 * np.log(how_far)))
    times = age + np.append(0, spans)
    totals = np.interp(times, t, integrate.cumulative_trapezoid(hazards, t, initial=0))
    totals += fit.cumulative_hazard_at_times(np.minimum(times, END)).to_numpy()
    assert_allclose(-curve.log_survival(spans)[0], totals[1:] - totals[0], rtol=rtol)
    assert_allclose(curve.time_left(curve.log_survival(spans[:, :2])), spans[:, :2], rtol=1e-8)


@pytest.mark.parametrize("method", ["auto", "delta", "profile", "rstar", "bootstrap"])
def test_the_two_errors_add_in_squares(weibull, method):
    options = {"conditional_after": 3, "method": method, "n_resamples": 200, "rng": 0}
    plain = np.log(weibull.estimate("cumulative_hazard", 20, drift=False, **options).iloc[0])
    drifted = (np.log(accrued(weibull_hazard(*weibull.params_), 3, 23, side * 0.5 * Z)) for side in (-1, 1))
    found = weibull.estimate("cumulative_hazard", 20, drift=0.5, **options).iloc[0]
    assert_allclose(np.log(found), combined(plain, *drifted), atol=1e-4)


def test_quantiles_and_areas_come_from_the_drifted_curve(weibull):
    def survival(t, side):
        return np.exp(-accrued(weibull_hazard(*weibull.params_), 0, t, side * 0.35 * Z))

    lives = [optimize.brentq(lambda t, side=side: survival(t, side) - 0.05, 1, 500) for side in (1, -1)]
    areas = [integrate.quad(survival, 0, 25, args=(side,), points=[END])[0] for side in (1, -1)]
    for name, at, ends in (("quantile", 0.95, lives), ("restricted_mean", 25, areas)):
        expected = combined(np.log(weibull.estimate(name, at, drift=False).iloc[0]), *np.log(ends))
        assert_allclose(np.log(weibull.estimate(name, at).iloc[0]), expected, atol=1e-4)


def test_the_sides_of_a_contrast_share_one_drift_and_each_has_a_smaller_one(regression):
    one, other = {"x": 1}, {"x": 0}
    scales = [regression.predict_percentile(row, p=np.exp(-1)).iloc[0] for row in (one, other)]
    hazards = [weibull_hazard(scale, np.exp(regression.params_["rho_"].iloc[0])) for scale in scales]

    def gap(shifts):
        return -np.diff([np.exp(-accrued(hazard, 0, 12, shift)) for hazard, shift in zip(hazards, shifts, strict=True)])

    estimate, lower, upper = regression.estimate(one, "survival_function", 12, versus=other, drift=False).iloc[0]
    sources = Z * np.array([[0.35, 0.35], [0.15, 0], [0, 0.15]])
    down, up = np.sort([[gap(side * shifts)[0] - estimate for side in (-1, 1)] for shifts in sources]).T
    wanted = estimate - np.linalg.norm([estimate - lower, *down]), estimate + np.linalg.norm([upper - estimate, *up])
    assert_allclose(regression.estimate(one, "survival_function", 12, versus=other).iloc[0, 1:], wanted, atol=1e-5)


def test_a_densitys_limit_allows_for_its_peak_between_the_ends_of_the_drift():
    t = 10 * np.random.default_rng(0).weibull(2, 5000)
    fit = package.ExactWeibullFitter().fit(np.minimum(t, 8), t < 8)
    draws = fit.draw_estimates("density", 11.5, n_draws=4000, rng=0).to_numpy()
    assert 0.002 < (draws > fit.estimate("density", 11.5)["upper"].item()).mean() < 0.04


@pytest.mark.parametrize("name", ["survival_function", "quantile", "mean"])
def test_limits_nest_and_a_one_sided_one_is_the_two_sided_one_at_twice_the_alpha(weibull, name):
    at = {"survival_function": 25, "quantile": 0.9, "mean": None}[name]
    wide, narrow = (weibull.estimate(name, at, drift=True, alpha=alpha).iloc[0] for alpha in (0.05, 0.1))
    assert wide["lower"] < narrow["lower"] < narrow["estimate"] < narrow["upper"] < wide["upper"]
    for bound in ("lower", "upper"):
        assert weibull.estimate(name, at, drift=True, bound=bound).iloc[0][bound] == pytest.approx(narrow[bound])


def test_a_parameter_and_a_size_of_zero_do_not_drift(weibull):
    assert_frame_equal(weibull.estimate("rho", drift=True), weibull.estimate("rho"))
    assert_frame_equal(weibull.estimate("hazard", 30, drift=0), weibull.estimate("hazard", 30, drift=False))


@pytest.mark.parametrize("size", [-0.1, np.nan, 35, "yes", None, [0.3]])
def test_a_bad_size_is_refused(weibull, size):
    calls = (weibull.forecast, weibull.draw_lifetimes, lambda _, **options: weibull.estimate("mean", **options))
    for call in calls:
        with pytest.raises((TypeError, ValueError), match="drift"):
            call(5, drift=size)


def test_a_forecast_widens_on_the_scale_of_the_cumulative_hazard(weibull):
    fleet, n_units = {"ages": [2, 9], "weights": [300_000, 100_000]}, 400_000

    def link(count):
        return np.log(-np.log1p(-np.asarray(count) / n_units))

    def expected(side):
        hazards = [accrued(weibull_hazard(*weibull.params_), age, age + 6, side * 0.35 * Z) for age in fleet["ages"]]
        return -np.expm1(-np.array(hazards)) @ fleet["weights"]

    wanted = combined(link(weibull.forecast(6, drift=False, **fleet).iloc[0]), link(expected(-1)), link(expected(1)))
    assert_allclose(link(weibull.forecast(6, **fleet).iloc[0]), wanted, atol=1e-4)


def test_drawn_lifetimes_follow_the_mixture_of_drifted_curves(weibull):
    plain, drifted = (np.ravel(weibull.draw_lifetimes(20_000, rng=0, drift=size)) for size in (0, 1))
    assert_array_equal(drifted[plain <= END], plain[plain <= END])
    shifts, weights = np.polynomial.hermite_e.hermegauss(15)
    lasts = [np.exp(-accrued(weibull_hazard(*weibull.params_), 0, 30, shift)) for shift in shifts]
    assert np.mean(drifted > 30) == pytest.approx(np.average(lasts, weights=weights), abs=0.006)
    assert_array_equal(np.ravel(weibull.draw_lifetimes(20_000, rng=0)), plain)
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


def marks(ax):
    return [text.xy[0] for text in ax.texts if text.get_gid() == DRIFT_MARK]


def test_the_plots_show_the_same_limits_and_mark_the_start(rows):
    fit = package.ExactWeibullFitter().fit(rows["T"], rows["E"], timeline=np.linspace(0, 25, 26))
    limits = fit.estimate("survival_function", 25).iloc[0, 1:]
    assert_allclose(np.sort(fit.confidence_interval_survival_function_.iloc[-1]), limits)
    ax = plotting.survival_plot(fit, horizon=25)
    for _ in range(2):
        assert_allclose(band_at_end(ax), limits)
        assert marks(ax) == [END]
        ax.clear()
        fit.plot_survival_function(ax=ax)
    ax.clear()
    assert marks(fit.plot_survival_function(drift=False, ax=ax)) == []


def staggered(n, seed=0):
    rng = np.random.default_rng(seed)
    life, watched = 10 * rng.weibull(1.5, n), rng.uniform(0, 12, n)
    return pd.DataFrame({"T": np.minimum(life, watched), "E": life < watched})


def start_of(model):
    return model.estimate("hazard", 50, method="delta").attrs["drift_from"]


@pytest.mark.filterwarnings("ignore:Do not trust")
def test_drift_starts_where_a_fifth_would_still_be_watched_for_every_kind_of_model():
    df = staggered(400)
    watched = KaplanMeierFitter().fit(df["T"], ~df["E"]).survival_function_.squeeze()
    start = watched.index[watched <= 0.2][0]
    fit = package.ExactWeibullFitter().fit(df["T"], df["E"])
    causes = {k: package.ExactWeibullFitter().fit(df["T"], df["E"] & (df.index % 2 == k)) for k in (0, 1)}
    models = [fit, package.combine_causes(causes), package.average_models(package.compare_models(df["T"], df["E"]))]
    models += [package.from_json(model.to_json()) for model in models]
    models += [pickle.loads(pickle.dumps(fit)), package.fit_groups(df["T"], df["E"], by=[0] * 400)]
    assert [start_of(model) for model in models] == [start] * 8
    assert str(fit.estimate("hazard", 50)).endswith(f", with drift from time {start:.5g}.")
    assert_frame_equal(fit.estimate("hazard", start), fit.estimate("hazard", start, drift=False), check_exact=True)


def test_it_waits_until_only_a_thousand_are_at_risk():
    df = staggered(100_000)
    assert (df["T"] > start_of(package.ExactWeibullFitter().fit(df["T"], df["E"]))).sum() == 1000


def test_a_unit_that_goes_on_in_its_next_row_was_not_lost():
    df = staggered(200)
    middle = df["T"] / 2
    whole = package.ExactWeibullFitter().fit(df["T"], df["E"])
    split = package.ExactWeibullFitter().fit([*middle, *df["T"]], [0] * 200 + [*df["E"]], entry=[0] * 200 + [*middle])
    assert start_of(split) == start_of(whole)


def test_complete_data_drift_only_on_request_and_their_mean_stays_finite():
    t = np.exp(np.random.default_rng(0).normal(size=40))
    fit = package.ExactLogNormalFitter().fit(t)
    assert_frame_equal(fit.estimate("mean"), fit.estimate("mean", drift=False))
    assert fit.estimate("mean").attrs["drift_from"] is None
    asked = fit.estimate("mean", drift=True)
    assert asked.attrs["drift_from"] == t.max()
    assert fit.estimate("mean")["upper"].item() < asked["upper"].item() < np.inf


@pytest.mark.filterwarnings("ignore:Do not trust")
def test_an_export_of_format_1_starts_at_its_last_time():
    loaded = package.from_json((DATA / "json_1" / "corrected.model.json").read_text())
    assert start_of(loaded) == loaded.plot_survival_function().lines[0].get_xdata().max()


def test_a_mild_stress_starts_when_it_has_come_as_far_as_the_rows_that_failed():
    stress = np.repeat([0.0, 1, 2], 40)
    t = 900 * np.exp(-1.2 * stress) * np.random.default_rng(0).weibull(2, 120)
    df = pd.DataFrame({"T": np.minimum(t, 500), "E": t < 500, "x": stress})
    model = package.ExactRegressionFitter(package.ExactWeibullFitter).fit(df, "T", "E")
    reached = 1 - model.predict_survival_function({"x": 0}, [500]).squeeze()

    def widening(share, **options):
        tables = (model.estimate({"x": -2}, "quantile", share, drift=on, **options) for on in (False, "auto"))
        return np.diff([np.ptp(np.log(table.to_numpy())) for table in tables]).item()

    assert widening(0.99 * reached) == 0
    assert widening(2 * reached) > 0.01
