import numpy as np
import oracle
import pytest
from helpers import SCHEMES, example_rows, fit_rows, rows_of
from lifelines import KaplanMeierFitter, LogNormalFitter, WeibullFitter
from matplotlib import pyplot as plt
from numpy.testing import assert_allclose
from scipy import stats

from lifelines_iwl import InverseWeightedLindleyFitter as Fitter
from lifelines_iwl import LogisticFitter, compare_models, iwl, plotting
from lifelines_iwl.simulation import simulate

SINGLE = ["survival_plot", "cdf_plot", "hazard_plot", "qq_plot", "cox_snell_plot", "ttt_plot"]


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("fitter", [Fitter, LogisticFitter, WeibullFitter])
@pytest.mark.parametrize("scheme", SCHEMES)
def test_every_plot_draws_on_the_given_axes(scheme, fitter):
    with np.errstate(all="ignore"):
        fit = fit_rows(example_rows(scheme), fitter)
    for name, ax in zip(SINGLE, plt.figure().subplots(6), strict=True):
        assert getattr(plotting, name)(fit, ax=ax, ls=":", c="red") is ax
        (line,) = (line for line in ax.lines if line.get_color() == "red")
        assert np.isfinite(line.get_xydata()).all(axis=1).sum() >= 4


def test_curves_are_the_models_and_show_the_hazards_peak(aircraft):
    table = compare_models(aircraft["T"], aircraft["E"], models=[Fitter, LogNormalFitter])
    law = table["fitter"].iloc[0].distribution_
    for plot, curve in (
        (plotting.survival_plot, law.sf),
        (plotting.cdf_plot, law.cdf),
        (plotting.hazard_plot, law.hazard),
    ):
        ax = plot(table, ax=plt.figure().gca())
        t, value = ax.lines[-2].get_data()
        assert_allclose(value, curve(t), atol=1e-12)
        assert legend(ax)[1:] == ["IWL", "LogNormal"]
    assert 40 < value.argmax() < 360
    assert_allclose(t[value.argmax()], law.hazard_peak(), rtol=0.02)


def test_a_true_model_follows_the_diagonals_under_censoring():
    fit = fit_rows(example_rows("right", n=6000))
    for plot in (plotting.qq_plot, plotting.cox_snell_plot):
        x, y = plot(fit, ax=plt.figure().gca()).lines[0].get_data()
        middle = slice(len(x) // 3, -len(x) // 3)
        assert_allclose(x[middle], y[middle], rtol=0.25)
        assert np.median(np.abs(np.log(x / y))) < 0.05


def test_qq_quantiles_go_past_the_timeline():
    t = iwl(0.5, 2).rvs(25, random_state=0)
    fit = WeibullFitter().fit(t, timeline=[1, 2])
    want = stats.weibull_min(fit.rho_, scale=fit.lambda_).ppf((np.arange(25) + 0.5) / 25)
    assert_allclose(plotting.qq_plot(fit).lines[0].get_data(), [want, np.sort(t)], rtol=1e-6)


def test_ttt_is_the_classical_curve_and_allows_for_censoring():
    t = np.sort(iwl(2, 4).rvs(20, random_state=0))
    want = (np.cumsum(t) + t * np.arange(19, -1, -1)) / t.sum()
    assert_allclose(plotting.ttt_plot(Fitter().fit(t)).lines[0].get_xydata()[1:].T, [np.arange(1, 21) / 20, want])

    t, limit = np.random.default_rng(0).exponential(size=(2, 5000))
    limit = np.minimum(limit, 2)
    ax = plotting.ttt_plot(Fitter().fit(np.minimum(t, limit), t < limit), ax=plt.figure().gca())
    assert_allclose(*ax.lines[0].get_data(), atol=0.03)


def test_the_likelihood_region_is_a_contour_with_the_estimates_marked(fit):
    ax = plotting.likelihood_plot([fit.cmle(), fit.acmle()], alpha=0.1)
    heights = oracle.log_likelihood(rows_of(fit), *ax.patches[0].get_xy().T)
    assert_allclose(2 * (fit.log_likelihood_ - heights), stats.chi2.ppf(0.9, 2), rtol=1e-5)
    assert legend(ax) == ["90% region", "MLE", "CMLE", "ACMLE"]
    assert_allclose([line.get_xydata()[0] for line in ax.lines[:2]], [fit.params_, fit.cmle().params_])


def test_an_open_region_says_so():
    fit = Fitter().fit([62, 66, 71, 75, 83], [1, 1, 0, 1, 1], entry=[55, 60, 61, 70, 72])
    assert legend(plotting.likelihood_plot(fit))[0] == "95% region, open-ended"


def test_the_panel_renders_with_an_awkward_label(aircraft):
    axes = plotting.diagnostic_plot(Fitter().fit(aircraft["T"], aircraft["E"], label=r"_cost $\bad{ in $"))
    axes[0, 0].figure.canvas.draw()
    assert axes.shape == (2, 3)
    assert legend(axes[0, 0]) == ["Kaplan-Meier", r"cost \$\bad{ in \$"]


def test_the_study_panels_draw_the_table():
    table = simulate(2, 4, [40, 20], n_samples=50, rng=0)
    axes = plotting.simulation_plot(table)
    want = table.query("parameter == 'lambda' and estimator == 'cmle'").sort_values("n")
    assert_allclose(axes[1, 1].lines[1].get_xydata(), want[["n", "relative_mse"]])


def test_refusals(fit):
    with pytest.raises(ValueError, match="Call fit first"):
        plotting.qq_plot(Fitter())
    with pytest.raises(TypeError, match="parametric"):
        plotting.diagnostic_plot(KaplanMeierFitter())
    with pytest.raises(ValueError, match="different models"):
        plotting.likelihood_plot([fit, Fitter(fixed={"phi_": 1}).fit([1, 2, 5])])
    with pytest.raises(ValueError, match="6 axes"):
        plotting.diagnostic_plot(fit, ax=plt.gca())
