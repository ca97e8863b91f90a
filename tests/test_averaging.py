import pickle

import numpy as np
import pandas as pd
import pytest
from laws import LAWS
from lifelines import PiecewiseExponentialFitter
from lifelines.exceptions import StatisticalWarning
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import integrate, optimize, stats

import lifelines_iwl as package
from lifelines_iwl import average_models, compare_models, compare_regressions, plotting
from lifelines_iwl.core.inference.limits.doubts import Doubt, weighty

PLAIN = [
    package.InverseWeightedLindleyFitter,
    package.ExactWeibullFitter,
    package.ExactLogLogisticFitter,
    package.LogisticFitter,
]
CURE = package.ExactMixtureCureFitter(package.ExactWeibullFitter)


@pytest.fixture(scope="module")
def rows():
    rng = np.random.default_rng(4)
    x = np.arange(50) % 2
    t = 10 * np.exp(0.3 * x) * rng.gamma(4, 0.25, 50)
    return pd.DataFrame({"x": x, "T": np.minimum(t, 11), "E": t < 11})


@pytest.fixture(scope="module")
def table(rows):
    return compare_models(rows["T"], rows["E"], models=PLAIN)


@pytest.fixture(scope="module")
def rich(rows):
    return average_models(
        compare_models(rows["T"], rows["E"], models=[*PLAIN, CURE, package.GompertzFitter]), tempered=True
    )


def mean_of(average, answer):
    return sum(weight * answer(LAWS[type(fit)](*fit.params_)) for weight, fit in average.models.to_numpy())


def test_weights_are_the_tables_or_tempered(table, rows):
    assert_allclose(average_models(table).models["weight"], table["weight"])
    tempered = table["weight"].iloc[1:] ** (30 / (30 + rows["E"].sum()))
    assert_allclose(average_models(table.iloc[:0:-1], tempered=True).models["weight"], tempered / tempered.sum())
    assert all(name in repr(average_models(table)) for name in table.index)


@pytest.mark.parametrize("age", [0, 6])
def test_every_estimate_is_that_of_the_mean_curve(table, age):
    average, t = average_models(table), np.array([1e-3, 2, 15, 80])

    def survival(t):
        return mean_of(average, lambda law: law.sf(age + t) / (law.sf(age) if age else 1))

    density = mean_of(average, lambda law: law.pdf(age + t) / (law.sf(age) if age else 1))
    wanted = {
        "survival_function": (t, survival(t)),
        "cumulative_density": (t, 1 - survival(t)),
        "cumulative_hazard": (t, -np.log(survival(t))),
        "density": (t, density),
        "hazard": (t, density / survival(t)),
        "quantile": (1 - survival(t), t),
        "restricted_mean": (t, [integrate.quad(survival, 0, end)[0] for end in t]),
        "mean": (None, integrate.quad(survival, 0, np.inf)[0] if age else mean_of(average, lambda law: law.mean())),
    }
    for name, (at, want) in wanted.items():
        assert_allclose(average.estimate(name, at, conditional_after=age)["estimate"], want, rtol=1e-7, err_msg=name)


@pytest.mark.filterwarnings("ignore::lifelines.exceptions.StatisticalWarning")
@pytest.mark.parametrize(
    ("name", "at", "method"),
    [
        ("survival_function", 25, "delta"),
        ("survival_function", 14, "rstar"),
        ("hazard", 20, "delta"),
        ("quantile", 0.3, "delta"),
        ("quantile", 0.1, "profile"),
        ("restricted_mean", 30, "delta"),
    ],
)
def test_a_limit_is_where_the_weighted_tail_areas_reach_the_level(table, name, at, method):
    """Each model's tail area is found from its public limits alone."""
    average = average_models(table.head(3), tempered=True)
    options = {"method": method, "drift": False}
    upper = average.estimate(name, at, **options)["upper"].iloc[0]

    def tail(fit):
        def excess(z):
            return fit.estimate(name, at, **options, bound="upper", alpha=stats.norm.sf(z))["upper"].iloc[0] - upper

        return 0 if excess(6) < 0 else stats.norm.sf(optimize.brentq(excess, -3, 6, xtol=1e-4))

    assert sum(weight * tail(fit) for weight, fit in average.models.to_numpy()) == pytest.approx(0.025, rel=1e-3)


@pytest.mark.filterwarnings("ignore::lifelines.exceptions.StatisticalWarning")
@pytest.mark.parametrize(
    ("name", "at", "method"),
    [
        ("survival_function", [0, 5, 40, np.inf], "delta"),
        ("survival_function", [0, 12], "profile"),
        ("hazard", [0, 5, 40], "delta"),
        ("quantile", [0, 0.001, 0.5, 0.95, 1], "delta"),
        ("mean", None, "delta"),
    ],
)
def test_limits_nest_and_one_sided_bounds_agree(rich, name, at, method):
    wide, narrow = (rich.estimate(name, at, method=method, alpha=alpha) for alpha in (0.02, 0.2))
    assert wide.notna().all(axis=None)
    assert (
        (wide["lower"] <= narrow["lower"]) & (narrow["lower"] <= narrow["upper"]) & (narrow["upper"] <= wide["upper"])
    ).all()
    assert_allclose(
        rich.estimate(name, at, method=method, alpha=0.1, bound="lower")["lower"], narrow["lower"], rtol=1e-5
    )


def test_the_ends_of_the_range_are_exact(rich):
    assert rich.estimate("quantile", [0, 1]).to_numpy().tolist() == [[0] * 3, [np.inf] * 3]


def test_an_average_of_one_is_that_fitter(table):
    average, fit = average_models(table.head(1)), table["fitter"].iloc[0]
    assert_frame_equal(average.estimate("quantile", [0.1, 0.9]), fit.estimate("quantile", [0.1, 0.9]))
    assert_frame_equal(average.forecast([1, 9]), fit.forecast([1, 9]))


def test_an_infinite_mean_is_put_down_to_its_models():
    t = np.r_[np.arange(1.0, 9), np.full(6, 30.0)]
    average = average_models(compare_models(t, t < 30, models=[CURE, package.ExactWeibullFitter]), tempered=True)
    with pytest.warns(StatisticalWarning, match=r"infinite under Cure\(Weibull\), which"):
        assert average.estimate("mean", method="profile")["estimate"].iloc[0] == np.inf


def test_a_forecast_mixes_the_models_counts():
    known = [package.ExactExponentialFitter(fixed={"lambda_": mean}) for mean in (2, 9)]
    average = average_models(compare_models([1, 2, 5, 12], models=known))
    weights, chances = average.models["weight"], [1 - fit.predict(3) for fit in average.models["fitter"]]
    cdf = stats.binom.cdf(np.arange(201)[:, None], 200, chances) @ weights
    want = [[200 * weights @ chances, *np.searchsorted(cdf, [0.025, 0.975])]]
    assert_allclose(average.forecast(3, ages=0, weights=200), want)


def test_contrasts_compare_two_mean_curves(rows):
    average = average_models(compare_regressions(rows, "T", "E", models=PLAIN), tempered=True)
    treated, untreated = rows.assign(x=1), rows
    one, other = (average.estimate(side, "quantile", 0.4, average=True)["estimate"] for side in (treated, untreated))
    curves = [fit.predict_survival_function(untreated, other).mean(axis=1).iloc[0] for fit in average.models["fitter"]]
    assert average.models["weight"] @ curves == pytest.approx(0.6)
    for contrast, want in (("ratio", one / other), ("difference", one - other)):
        got, *own = (
            model.estimate(treated, "quantile", 0.4, average=True, versus=untreated, contrast=contrast).iloc[0]
            for model in (average, *average.models["fitter"])
        )
        assert got["estimate"] == pytest.approx(want.iloc[0])
        assert ((pd.DataFrame(own).min() < got) & (got < pd.DataFrame(own).max()))[["lower", "upper"]].all()
    counts = [fit.forecast(None, 5, method="delta")["estimate"].iloc[0] for fit in average.models["fitter"]]
    assert average.forecast(None, 5, method="delta")["estimate"].iloc[0] == pytest.approx(
        average.models["weight"] @ counts
    )


def test_it_is_pickled_without_pandas_and_outlives_a_refit(rows):
    table = compare_models(rows["T"], rows["E"], models=PLAIN)
    average = average_models(table)
    before = average.estimate("hazard", 20)
    table["fitter"].iloc[0].fit([1, 2, 9])
    average.models["fitter"].iloc[1].fit([1, 2, 9])
    saved = pickle.dumps(average)
    assert b"pandas" not in saved
    assert_frame_equal(pickle.loads(saved).estimate("hazard", 20), before)


def test_refusals(table, rows):
    theirs = compare_models(rows["T"], rows["E"], models=[PiecewiseExponentialFitter([5]), *PLAIN])
    with pytest.raises(TypeError, match="Row 'PiecewiseExponential'"):
        average_models(theirs)
    with pytest.raises(ValueError, match="different data"):
        average_models(pd.concat([table, compare_models(2 * rows["T"], rows["E"], models=PLAIN)]))
    with pytest.raises(ValueError, match="joined or edited"):
        average_models(pd.concat([compare_models(rows["T"], rows["E"], models=[model]) for model in PLAIN]))
    with pytest.raises(ValueError, match="joined or edited"):
        average_models(table.assign(weight=[0, 0, 0, 1]))
    with pytest.raises(ValueError, match="no fitted"):
        average_models(table.assign(fitter=None))
    with pytest.raises(TypeError, match="rows of compare_models"):
        average_models(table.iloc[0])
    with pytest.raises(ValueError, match="share no parameter"):
        average_models(table).estimate("phi")


def test_rows_without_a_fit_are_left_out():
    table = compare_models([3, 9, 9], [1, 0, 0], models=[package.ExactSplineFitter(interior_knots=3), *PLAIN])
    assert list(average_models(table).models.index) == list(table.dropna(subset="fitter").index) != list(table.index)


@pytest.mark.parametrize(
    "plot", [plotting.survival_plot, plotting.cdf_plot, plotting.hazard_plot, plotting.probability_plot]
)
def test_curve_plots_draw_it_with_its_band(rich, plot):
    ax = plot(rich, horizon=30)
    assert "tempered average of 6 models" in ax.get_legend_handles_labels()[1]
    assert len(ax.collections) == 1


def test_the_leading_models_are_drawn_inside_the_band(rich):
    ax = plotting.average_plot(rich, n_models=3)
    _, whole, *leading = ax.lines
    assert_allclose(whole.get_ydata(), rich.estimate("survival_function", whole.get_xdata())["estimate"])
    assert_allclose([line.get_ydata()[-1] for line in leading], [fit.predict(33) for fit in rich.models["fitter"][:3]])
    assert len(ax.collections) == 1
    assert leading[0].get_label() == "IWL, 0.32"


@pytest.mark.parametrize("method", ["delta", "profile"])
def test_each_time_can_have_its_own_age(table, method):
    for model in (table["fitter"].iloc[0], average_models(table.head(2))):
        got = model.estimate("cumulative_density", [1, 2, 1], conditional_after=[0, 4, 9], method=method)
        want = [model.estimate("cumulative_density", t, conditional_after=age, method=method) for age, t in got.index]
        assert_allclose(got, pd.concat(want), rtol=1e-5)
        assert_frame_equal(model.estimate("cumulative_density", 1, conditional_after=[0, 9], method=method), got[::2])
        assert model.estimate("mean", conditional_after=[3, 5]).index.tolist() == [(3, "mean"), (5, "mean")]
        with pytest.raises(ValueError, match="conditional_after has 2 values, but at has 3"):
            model.estimate("hazard", [1, 2, 3], conditional_after=[1, 2])


def test_what_an_average_lacks_is_refused_with_the_way_to_ask(table):
    average = average_models(table)
    with pytest.raises(AttributeError, match=r"no 'summary'\. It has a fitter's predictions"):
        average.summary  # noqa: B018


@pytest.mark.filterwarnings("ignore:Do not trust")
def test_a_logistic_in_an_average_gives_no_negative_life():
    lives = np.random.default_rng(1).weibull(2.5, 40)
    table = compare_models(lives, models=[package.ExactWeibullFitter, package.LogisticFitter])
    average = average_models(table, tempered=True)
    assert average.models.loc["Logistic", "weight"] > 0.01
    assert average.draw_lifetimes(100_000, rng=0).min() == 0
    for name, at in (("survival_function", 0), ("quantile", 1e-5)):
        estimate, lower, upper = average.estimate(name, at).iloc[0]
        assert 0 <= lower <= estimate <= upper


def test_a_doubt_counts_if_its_models_could_move_a_tail_area():
    doubts = [np.array([0, 0]), np.array([Doubt.LOST, 0]), np.array([0, Doubt.LOST])]
    assert weighty(np.array([0.949, 0.05, 0.001]), doubts).tolist() == [Doubt.LOST, 0]
