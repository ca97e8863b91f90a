"""Groups that borrow strength, against sums over a dense grid of SciPy's laws."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from own_laws import OwnLogNormal
from scipy import stats
from scipy.optimize import minimize

import lifelines_iwl as package
from lifelines_iwl import ExactWeibullFitter, NoMaximumError, fit_groups, plotting


def segments(n_groups=60, spread=0.5, most=25, seed=0, law=lambda rng, n: rng.weibull(1.5, n)):
    rng = np.random.default_rng(seed)
    scales = 10 * np.exp(spread * rng.normal(size=n_groups))
    group = np.arange(n_groups).repeat(rng.integers(1, most, n_groups))
    life = scales[group] * law(rng, group.size)
    watched = rng.uniform(1, 12, group.size)
    return pd.DataFrame({"T": np.minimum(life, watched), "E": life < watched, "group": group, "scale": scales[group]})


def pool(df, models=("Weibull",), **options):
    return fit_groups(df["T"], df["E"], by=df["group"], models=models, pooled=True, **options)


@pytest.fixture(scope="module")
def fits():
    return pool(segments())


def test_the_population_and_the_limits_are_those_of_a_dense_grid():
    df = segments(150, seed=1)
    fits = pool(df)
    log_scale, log_shape = (each.ravel() for each in np.meshgrid(np.arange(-1, 7, 0.06), np.arange(-1.6, 2.6, 0.04)))
    points = np.column_stack([log_scale, log_shape])
    laws = stats.weibull_min(np.exp(log_shape), scale=np.exp(log_scale))
    of_rows = np.where(df[["E"]], laws.logpdf(df[["T"]]), laws.logsf(df[["T"]]))
    masses = 0.06 * 0.04 * np.exp(pd.DataFrame(of_rows).groupby(df["group"]).sum().to_numpy())

    def covariance_of(numbers):
        root = np.array([[np.exp(numbers[2]), 0], [numbers[4], np.exp(numbers[3])]])
        return root @ root.T

    def density(numbers):
        usual, unusual = (stats.multivariate_normal(numbers[:2], size * covariance_of(numbers)) for size in (1, 9))
        return 0.9 * usual.pdf(points) + 0.1 * unusual.pdf(points)

    def loss(numbers):
        covariance = covariance_of(numbers)
        of_imaginary_groups = np.log(np.linalg.det(covariance)) + 0.25 / 1.8 * np.trace(np.linalg.inv(covariance))
        return of_imaginary_groups - np.log(masses @ density(numbers)).sum()

    best = minimize(loss, [2.3, 0.4, -1, -1.5, 0], tol=1e-3).x
    assert_allclose(fits.table["log_likelihood"], np.log(masses @ density(best)).sum(), atol=1.5)
    assert_allclose(np.log(fits.spread["typical"]), best[:2], atol=0.02)
    reach = 1.96 * np.sqrt(1.8 * covariance_of(best).diagonal())
    assert_allclose(np.log(fits.spread["upper"] / fits.spread["typical"]), reach, rtol=0.06)

    weights = masses * density(best)
    weights /= weights.sum(axis=1, keepdims=True)
    means = weights @ log_scale
    deviations = np.sqrt(weights @ log_scale**2 - means**2)
    # This grid takes the population as known, and the package does not.
    assert (np.abs(np.log(fits.estimate("lambda")["estimate"]) - means) < deviations / 5).all()
    weights = masses * density(
        best + np.array([0, 0, np.log(1.5), np.log(1.5), best[4] / 2])
    )  # as wide as limits take it
    weights /= weights.sum(axis=1, keepdims=True)
    table = fits.estimate("survival_function", 4, drift=False)
    for side, level in (("lower", 0.025), ("upper", 0.975)):
        tail_areas = np.sum(weights * (laws.sf(4) < table[[side]].to_numpy()), axis=1)
        assert tail_areas.std() < 0.005  # the lattice's own error, as the manual states it
        assert_allclose(tail_areas.mean(), level, atol=0.003)


def test_every_group_gets_an_answer_that_is_nearer_the_truth_and_holds_it():
    df = segments(400)
    fits = pool(df)
    truth = np.exp(-((4 / df.groupby("group")["scale"].first().to_numpy()) ** 1.5))
    estimate, lower, upper = fits.estimate("survival_function", 4).to_numpy().T
    assert 0.02 < np.mean(~((lower <= truth) & (truth <= upper))) < 0.08
    with pytest.warns(Warning, match="Do not trust"):
        alone = fits.alone.estimate("survival_function", 4, method="delta")["estimate"].to_numpy()
    has_own = ~np.isnan(alone)
    assert not has_own.all()
    assert np.mean((estimate - truth)[has_own] ** 2) < 0.6 * np.mean((alone - truth)[has_own] ** 2)
    borrowed = fits.summary.groupby(fits.summary["failures"].clip(upper=11) // 4)["borrowed"].mean()
    assert borrowed.is_monotonic_decreasing


def test_groups_that_are_all_alike_get_nearly_the_common_fit():
    df = segments(200, spread=0, most=40)
    common = ExactWeibullFitter().fit(df["T"], df["E"])
    gaps = pool(df).estimate("survival_function", 5)["estimate"] - common.predict(5)
    error_alone = np.sqrt(common.predict(5) * (1 - common.predict(5)) / 20)
    assert np.sqrt(np.mean(gaps**2)) < error_alone / 5


@pytest.mark.parametrize("scale", [0.01, 10, 3000])
def test_a_large_group_keeps_its_own_fit_however_far_it_is_from_the_rest(scale):
    lives = scale * np.random.default_rng(0).weibull(4, 3000)
    fits = pool(pd.concat([segments(80, spread=0.1), pd.DataFrame({"T": lives, "E": True, "group": -1})]))
    own = ExactWeibullFitter().fit(lives).estimate("quantile", [0.1, 0.5])
    width = (own["upper"] - own["lower"]).to_numpy()[:, None]
    assert (np.abs(fits[-1].estimate("quantile", [0.1, 0.5]) - own) < 0.1 * width).all(axis=None)
    assert fits.summary.loc[-1, "borrowed"] < 0.02


def test_a_few_tied_failures_do_not_make_a_group_certain():
    fits = pool(pd.concat([segments(), pd.DataFrame({"T": [3.0] * 3, "E": True, "group": -1})]))
    _, lower, upper = fits[-1].estimate("median").iloc[0]
    assert upper > 1.5 * lower


def test_the_family_is_chosen_by_the_marginal_likelihood():
    lognormal = segments(80, law=lambda rng, n: rng.lognormal(-0.7, 1.2, n))
    for df, name in ((segments(80, most=40), "Weibull"), (lognormal, "LogNormal")):
        fits = pool(df, ["Weibull", "LogNormal", "InverseWeibull", "Exponential"])
        assert fits.table.index[0] == fits.summary["model"].iloc[0] == name
        assert fits.table.loc[["Weibull", "Exponential"], "n_parameters"].tolist() == [5, 2]


@pytest.mark.parametrize("name", ["InverseWeightedLindley", "Gamma", "LogLogistic", "Logistic", "InverseLindley"])
def test_a_groups_model_answers_as_the_table_does_and_as_its_export_does(name):
    fits = pool(segments(20), [name])
    idle = fits.summary["failures"].idxmin()
    for label in (idle, 5):
        model = fits[label]
        for each in (model, package.from_json(model.to_json()), pickle.loads(pickle.dumps(fits))[label]):
            for asked in (("survival_function", [2, 30]), ("quantile", 0.3)):
                assert_allclose(each.estimate(*asked), fits.estimate(*asked).loc[label], rtol=1e-6)
    assert_allclose(fits[5].predict(2), fits.estimate("survival_function", 2).loc[5, "estimate"])
    assert repr(fits[5]) == "<5, pooled with other groups>"


def test_limits_agree_between_quantities_and_with_draws(fits):
    life = fits[3].estimate("quantile", 0.2, drift=False).iloc[0]
    shares = fits[3].estimate("cumulative_density", life[["lower", "upper"]], drift=False)
    assert_allclose([shares["upper"].iloc[0], shares["lower"].iloc[1]], 0.2, rtol=0.03)
    draws = fits[3].draw_estimates("quantile", 0.2, drift=False, n_draws=20_000, rng=0)
    assert_allclose([np.mean(draws < life["lower"]), np.mean(draws > life["upper"])], 0.025, atol=0.005)


def test_each_group_forecasts_its_own_survivors(fits):
    df = segments()
    table = fits.forecast(3)
    idle = fits.summary["failures"].idxmin()
    ages = df.loc[df["group"] == idle, "T"]
    expected = np.sum(1 - np.ravel(fits[idle].predict(ages + 3)) / np.ravel(fits[idle].predict(ages)))
    assert_allclose(table.loc[idle, "estimate"], expected)
    assert fits.forecast(3, ages=0, weights=50).notna().all(axis=None)


def test_weights_order_labels_and_the_unit_of_time_change_nothing():
    df = segments(30).assign(w=lambda rows: rows.index % 3)
    want = pool(df, weights=df["w"]).estimate("median")
    repeated = df.loc[df.index.repeat(df["w"])].sample(frac=1, random_state=0)
    got = pool(repeated.assign(T=24 * repeated["T"], group=-repeated["group"])).estimate("median")
    assert want.notna().all(axis=None)
    assert_allclose(got[::-1] / 24, want.loc[np.unique(repeated["group"])], rtol=0.01)


def test_late_entry_rounding_and_a_background_are_allowed_for():
    df = segments(100, most=80)
    want = pool(df).spread["typical"]
    rng = np.random.default_rng(1)
    entry = rng.uniform(0, 4, len(df))
    late = pool(df[df["T"] > entry], entry=entry[df["T"] > entry])
    rounded = pool(df.assign(T=np.ceil(df["T"])), rounding=1, rounded_censoring=True)
    other = rng.exponential(40, len(df))
    dying = df.assign(T=np.minimum(df["T"], other), E=df["E"] | (other < df["T"]))
    net = pool(dying, background_hazard=np.full(len(df), 1 / 40))
    for fits in (late, rounded, net):
        assert_allclose(fits.spread["typical"], want, rtol=0.06)
    assert "net" in repr(net.estimate("median"))


def test_the_summary_and_the_plots_show_the_pooling(fits):
    assert "borrowed" in repr(fits)
    assert "typical" in repr(fits)
    alone, pooled, without_own = plotting.pooling_plot(fits, "survival_function", 4).lines
    assert np.nanstd(alone.get_ydata()) > 1.2 * np.std(pooled.get_ydata())
    assert len(without_own.get_ydata()) == fits.alone.summary["model"].isna().sum()
    ax = alone.figure.add_subplot()
    idle = fits.summary["failures"].idxmin()
    plotting.survival_plot([fits[5], fits[idle]], ax=ax)
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["5", str(idle)]


def test_what_cannot_be_pooled_is_refused_with_the_alternative(fits):
    df = segments(12)
    with pytest.raises(ValueError, match=r"by gives 9\. Leave out pooled"):
        pool(df[df["group"] < 9])
    for model in ("all", "Gompertz", "Spline(1)", OwnLogNormal, ExactWeibullFitter(bias_correction="cmle")):
        with pytest.raises(ValueError, match=r"cannot pool.*leave out pooled"):
            pool(df, [model])
    with pytest.raises(ValueError, match="share one family"):
        pool(df, shared_model=False)
    with pytest.raises(NoMaximumError, match="no unit was seen to fail"):
        pool(df.assign(E=False))
    with pytest.raises(ValueError, match="alone"):
        fits.estimate("median", method="rstar")
    with pytest.raises(TypeError, match="pooled=True"):
        plotting.pooling_plot(fits.alone, "median")
