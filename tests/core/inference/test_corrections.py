import dataclasses
import warnings

import mpmath as mp
import numpy as np
import oracle
import pandas as pd
import pytest
from cox_snell import bias_from, numeric_cox_snell
from helpers import AIRCRAFT, example_rows, fit_rows
from laws import LAWS, LOCATIONS, law_at, row_terms
from lifelines.exceptions import StatisticalWarning
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal
from scipy import optimize, special

from lifelines_iwl import CorrectionError, ExactRegressionFitter, GammaFitter, iwl
from lifelines_iwl import InverseWeightedLindleyFitter as Fitter
from lifelines_iwl.core.families.laws import lindley
from lifelines_iwl.core.families.laws.lindley import Lindley
from lifelines_iwl.simulation import simulate


def test_the_aircraft_acmle(fit):
    assert_allclose(fit.acmle().params_, list(AIRCRAFT["acmle"].values()), rtol=1e-8)


def cox_snell(rows, point):
    """The invariant form from observed sums, with every derivative from mpmath."""

    @mp.workdps(20)  # to which diff adds the digits that it needs
    def tensor(row, rank):
        def function(phi, lam):
            return oracle.row_log_likelihood(*row, phi, lam)

        values = [float(mp.diff(function, point, (rank - k, k))) for k in range(rank + 1)]
        return np.array(values)[np.indices((2,) * rank).sum(axis=0)]

    derivatives = (np.array([tensor(row, rank) for row in zip(*rows[:3], strict=True)]) for rank in (1, 2, 3))
    return bias_from(*derivatives, rows[3])


@pytest.mark.parametrize("scheme", ["complete", "left", "interval", "late"])
def test_cmle_matches_the_formula_in_mpmath(scheme):
    rows = example_rows(scheme, n=10, seed=2)
    fit = fit_rows(rows)
    mle = fit.params_.to_numpy()
    want, variance = cox_snell(rows, mle)
    assert_allclose(fit.cmle().correction_.bias, want, rtol=1e-5)
    assert_allclose(
        fit.cmle(log_scale=True).params_, mle * np.exp(-want / mle + np.diag(variance) / (2 * mle**2)), rtol=1e-6
    )


@pytest.mark.parametrize(("phi", "lam"), [(0.05, 1e-9), (2, 4), (1e6, 1e12)])
@pytest.mark.filterwarnings("ignore:The correction")
def test_observed_sums_give_the_papers_formula_on_complete_data(phi, lam):
    times = iwl(phi, lam).rvs(40, random_state=0)
    fits = Fitter().fit(times), Fitter().fit(times, entry=np.full(40, times.min() / 1e6))
    assert_allclose(*(fit.cmle(ratio=True).correction_.bias for fit in fits), rtol=1e-4)


@pytest.mark.parametrize(("phi", "lam"), [(0.1, 1), (2, 4), (3, 1e-3), (1e6, 1e12)])
@pytest.mark.filterwarnings("ignore:The correction")
def test_expected_sums_give_the_papers_formula_on_complete_data(phi, lam, monkeypatch):
    fit = Fitter().fit(iwl(phi, lam).rvs(400, random_state=0))
    closed_form = fit.cmle().correction_.bias
    monkeypatch.setattr(Lindley, "complete_bias", lambda *_: None)
    assert_allclose(fit.cmle().correction_.bias, closed_form, rtol=1e-4)


def test_corrections_remove_the_bias_and_the_papers_sign_would_not(monkeypatch):
    def mean_phi():
        table = simulate(2, 4, 20, n_samples=10_000, estimators=["mle", "cmle", "firth"], rng=0)
        return table.query("parameter == 'phi'").set_index("estimator")["mre"]

    right = mean_phi()
    assert right["mle"] > 1.15
    assert_allclose(right[["cmle", "firth"]], 1, atol=0.015)

    cumulants = lindley.cumulants

    def as_printed(theta):
        information, third = cumulants(theta)
        third[:, 1, 1, 1] -= 4 * (np.exp(theta[:, 0]) + 1)
        return information, third

    monkeypatch.setattr(lindley, "cumulants", as_printed)
    assert simulate(2, 4, 20, n_samples=2000, estimators="cmle", rng=0)["mre"][0] > 2


def test_firth_maximises_the_penalised_likelihood():
    rows = example_rows("complete", n=8)

    def loss(theta):
        phi, lam = np.exp(theta)
        shared = 1 / (phi + lam) ** 2
        determinant = (special.polygamma(1, phi) - shared) * ((phi + 1) / lam**2 - shared) - (1 / lam + shared) ** 2
        return -oracle.log_likelihood(rows, phi, lam) - np.log(determinant) / 2

    want = optimize.minimize(loss, [0, 0], method="Nelder-Mead", options={"xatol": 1e-9, "fatol": 1e-14}).x
    assert_allclose(fit_rows(rows).firth().params_, np.exp(want), rtol=1e-6)


def test_a_corrected_copy_is_a_whole_fitter_and_leaves_the_original(fit):
    before, curve = fit.summary, fit.survival_function_.copy()
    copy = fit.cmle()
    assert fit.correction_ is None
    assert_frame_equal(fit.summary, before)
    assert_frame_equal(fit.survival_function_, curve)
    assert (copy.log_likelihood_, copy.AIC_, copy.BIC_) == (fit.log_likelihood_, fit.AIC_, fit.BIC_)
    assert_frame_equal(copy.variance_matrix_, fit.variance_matrix_)
    assert_allclose(copy.survival_function_.squeeze(), iwl.sf(fit.timeline, copy.phi_, copy.lambda_))
    assert_frame_equal(copy.summary.iloc[:, 2:], before.iloc[:, 2:])  # the default's limits allow for the bias already
    assert_array_equal(copy.acmle().params_, fit.acmle().params_)
    assert copy.fit([1, 2, 5]).correction_ is None


def test_the_record_is_frozen(fit):
    record = fit.cmle().correction_
    assert (record.method, record.replicates, record.n_failed) == ("cmle", None, 0)
    with pytest.raises(dataclasses.FrozenInstanceError):
        record.method = "other"
    with pytest.raises(ValueError, match="read-only"):
        record.mle[0] = 1


@pytest.mark.parametrize("method", ["cmle", "acmle", "firth"])
def test_the_constructor_applies_a_correction(method, aircraft):
    want = getattr(Fitter().fit(aircraft["T"]), method)()
    assert_frame_equal(Fitter(bias_correction=method).fit(aircraft["T"]).summary, want.summary)


@pytest.mark.parametrize(
    ("method", "scheme"), [("acmle", "left"), ("acmle", "interval"), ("acmle", "late"), ("firth", "right")]
)
def test_uncovered_data_are_pointed_to_cmle(method, scheme):
    with pytest.raises(ValueError, match=r"Use cmle\(\)"):
        getattr(fit_rows(example_rows(scheme)), method)()


@pytest.mark.filterwarnings("ignore:The correction")
def test_a_correction_outside_the_space_raises_and_names_one_inside():
    times = [1, 1.3, 1.2]
    with pytest.raises(CorrectionError, match="ratio=True"):
        Fitter().fit(times[:2]).cmle()
    assert Fitter().fit(times[:2]).cmle(log_scale=True).phi_ > 0
    assert Fitter().fit(times[:2]).cmle(ratio=True).phi_ > 0
    fitter = Fitter(bias_correction="cmle").fit(np.arange(1, 20))
    with pytest.raises(CorrectionError):
        fitter.fit(times[:2])
    assert fitter.durations.size == 19


def test_an_implausibly_large_correction_warns():
    fit = Fitter().fit_interval_censoring([0, 1, 0, 5], [1, np.inf, 5, np.inf], weights=[2, 3, 3, 2])
    with pytest.warns(StatisticalWarning, match="do not trust"):
        fit.cmle(log_scale=True)


@pytest.mark.parametrize("scheme", ["left", "late", "interval"])
@pytest.mark.parametrize("fitter", LAWS)
@pytest.mark.filterwarnings("ignore:The correction")
def test_every_familys_cmle_matches_the_formula(fitter, scheme):
    rows = example_rows(scheme)
    fit = fit_rows(rows, fitter)
    mle = fit.params_.to_numpy()
    want = numeric_cox_snell(lambda at: row_terms(LAWS[fitter](*at), rows), rows[3], mle, 4e-4 * np.abs(mle))[0]
    assert_allclose(fit.cmle().correction_.bias, want, rtol=2e-3, atol=1e-6)
    relative, positive = want / mle, ~np.isin(fit.params_.index, LOCATIONS)
    assert_allclose(
        fit.cmle(ratio=True).params_, np.where(positive & (relative > 0), mle / (1 + relative), mle - want), rtol=1e-4
    )
    assert_frame_equal(
        fit_rows(rows, lambda: fitter(bias_correction="cmle_ratio")).summary, fit.cmle(ratio=True).summary
    )


def test_a_regressions_cmle_matches_the_formula():
    lower, upper, entry, weights = rows = example_rows("late")
    x, z = np.cos(np.arange(30)), np.arange(30) % 2
    frame = pd.DataFrame({"L": lower, "U": upper, "entry": entry, "w": weights, "x": x, "z": z})
    model = ExactRegressionFitter(GammaFitter).fit_interval_censoring(
        frame, "L", "U", formula="x", ancillary="z", entry_col="entry", weights_col="w"
    )

    def terms(at):
        return row_terms(law_at(GammaFitter, {"scale_": at[0] + at[1] * x, "shape_": at[2] + at[3] * z}), rows)

    want = numeric_cox_snell(terms, weights, model.params_.to_numpy(), np.full(4, 1e-3))[0]
    assert_allclose(model.params_ - model.cmle().params_, want, rtol=1e-3, atol=1e-5)


@pytest.mark.parametrize("method", ["cmle", "acmle", "firth"])
def test_corrections_respect_a_fixed_parameter(method):
    rows = example_rows("complete")
    fit = fit_rows(rows, lambda: Fitter(fixed={"phi_": 1.7}))
    want = numeric_cox_snell(
        lambda at: row_terms(LAWS[Fitter](1.7, at[0]), rows), rows[3], np.array([fit.lambda_]), [1e-3]
    )[0]
    copy = getattr(fit, method)()
    assert copy.phi_ == 1.7
    assert_allclose(fit.lambda_ - copy.lambda_, want, rtol=0.03 if method == "firth" else 1e-3)


def test_a_correction_that_moves_the_median_warns_and_a_mild_one_does_not(fit):
    heavy = Fitter().fit([0.9, 1.0, 1.1, 1.15, 1.2], [1, 1, 1, 1, 0], weights=[1, 1, 1, 1, 46])
    with pytest.warns(StatisticalWarning, match=r"relative bias of 0.[5-9].*median life") as caught:
        heavy.cmle()
    assert caught[0].filename == __file__
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        fit.cmle()
    with pytest.raises(ValueError, match="Choose one"):
        fit.cmle(ratio=True, log_scale=True)
    with pytest.raises(ValueError, match="'cmle_ratio'"):
        GammaFitter(bias_correction="firth")
