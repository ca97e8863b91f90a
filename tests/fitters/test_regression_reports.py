"""A regression's overall test, summary, plot and warnings."""

import numpy as np
import pandas as pd
import pytest
from lifelines.datasets import load_gbsg2
from lifelines.exceptions import StatisticalWarning
from matplotlib import pyplot
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy import stats

from lifelines_iwl import ExactRegressionFitter, ExactWeibullFitter, GammaFitter, NoMaximumError
from lifelines_iwl import InverseWeightedLindleyRegressionFitter as Fitter
from lifelines_iwl.fitters.third_party import models_of

TRIAL = load_gbsg2().iloc[::3]


def fit(fitter, formula="horTh + pnodes", **options):
    return fitter.fit(TRIAL, "time", "cens", formula=formula, **options)


def test_a_robust_fit_gets_walds_test_from_its_sandwich(capsys):
    model = fit(Fitter(), ancillary="age", robust=True)
    slopes = model.params_.index.get_level_values(1) != "Intercept"
    record = models_of(model).leader
    to_slopes = record.parametrisation.matrix[slopes]
    covariance = to_slopes @ record.robust_covariance @ to_slopes.T
    want = model.params_[slopes] @ np.linalg.solve(covariance, model.params_[slopes])
    result = model.log_likelihood_ratio_test()
    assert "Wald" in result.test_name
    assert_allclose([result.test_statistic, result.p_value], [want, stats.chi2.sf(want, 3)])
    model.print_summary(style="ascii")
    assert f"robust Wald test = {want:.2f} on 3 df" in capsys.readouterr().out


def test_a_penalised_fit_has_no_overall_test(capsys):
    model = fit(Fitter(penalizer=0.5))
    with pytest.warns(StatisticalWarning, match="penalised"):
        assert np.isnan(model.log_likelihood_ratio_test().p_value)
    model.print_summary(style="ascii")
    assert "ratio test = not available" in capsys.readouterr().out


@pytest.mark.filterwarnings("error")
def test_a_penalty_spares_every_intercept_and_the_bic_counts_every_coefficient():
    assert_allclose(fit(Fitter(penalizer=10), "1").params_, fit(Fitter(), "1").params_, rtol=1e-7)
    assert_allclose(*(fit(Fitter(penalizer=np.array(each))).params_ for each in ([0.1, 0.2], [0.1, 0.2, 9])))
    model = fit(Fitter())
    assert pytest.approx(4 * np.log(len(model.durations)) - 2 * model.log_likelihood_) == model.BIC_


@pytest.mark.parametrize("alpha", [0.025, 0.07, 0.001])
@pytest.mark.parametrize("dropped", [[], ["cmp to"], ["coef", "z", "p"]])
def test_the_text_summary_has_every_column_asked_for(alpha, dropped, capsys):
    for model in (fit(Fitter(alpha)), GammaFitter(alpha).fit(TRIAL["time"], TRIAL["cens"])):
        columns = model.summary.columns.drop(dropped).tolist()
        model.print_summary(style="ascii", columns=columns)
        text = capsys.readouterr().out.split("---")[1]
        assert all(f" {name}" in text for name in columns)
        assert ("cmp to" in text) == ("cmp to" in columns)


def test_the_coefficient_plot_keeps_to_its_axes():
    model, other = fit(Fitter()), pyplot.subplots()[1]
    ax = model.plot(columns=["pnodes"], ax=Figure().subplots(), c="red")
    assert [label.get_text() for label in ax.get_yticklabels()] == ["pnodes: lambda_"]
    limits = ax.collections[0].get_segments()[0][:, 0]
    assert_allclose(limits, model.confidence_intervals_.loc[("lambda_", "pnodes")])
    assert (other.get_xlabel(), pyplot.gca()) == ("", other)


@pytest.mark.parametrize("base", [ExactWeibullFitter, GammaFitter, Fitter()._base])
@pytest.mark.parametrize("inspections", [[1, 2, 2, 2], [1, 1, 1, 1]])
def test_separation_in_inspection_data_names_the_covariate(base, inspections):
    load = np.r_[np.linspace(-2, -1, 20), np.linspace(1, 2, 20)]
    t = np.r_[np.tile(inspections, 5), np.tile([1, 1, 1, inspections[-1]], 5)]
    rows = pd.DataFrame({"load": load, "L": np.where(load < 0, 0, t), "U": np.where(load < 0, t, np.inf)})
    with pytest.raises(NoMaximumError, match=r"load.*separate"):
        ExactRegressionFitter(base).fit_interval_censoring(rows, "L", "U")
