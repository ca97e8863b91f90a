import numpy as np
import pytest
from lifelines import GeneralizedGammaFitter, KaplanMeierFitter, WeibullFitter
from lifelines.datasets import load_gbsg2
from lifelines.exceptions import StatisticalWarning
from numpy.testing import assert_allclose
from scipy import stats

from lifelines_iwl import (
    ExactExponentialFitter,
    ExactMixtureCureFitter,
    ExactRegressionFitter,
    ExactWeibullFitter,
    GammaFitter,
    InverseGammaFitter,
    InverseLindleyFitter,
    InverseWeibullFitter,
    likelihood_ratio_test,
)
from lifelines_iwl import InverseWeightedLindleyFitter as Fitter
from lifelines_iwl import InverseWeightedLindleyRegressionFitter as Regression

TRIAL = load_gbsg2().iloc[::3]


def plain(fitter, rows=TRIAL):
    return fitter.fit(rows["time"], rows["cens"])


def regression(formula, fitter=None, rows=TRIAL, **options):
    return (fitter or Regression()).fit(rows, "time", "cens", formula=formula, **options)


@pytest.mark.parametrize(
    ("pair", "degrees"),
    [
        (lambda: (plain(Fitter(fixed={"phi_": 1})), plain(Fitter())), 1),
        (lambda: (plain(InverseLindleyFitter()), plain(Fitter(), TRIAL[::-1]).cmle()), 1),
        (lambda: (plain(ExactExponentialFitter(fixed={"lambda_": 2000})), plain(GammaFitter())), 2),
        (lambda: (plain(ExactExponentialFitter()), plain(WeibullFitter())), 1),
        (lambda: (plain(ExactWeibullFitter()), plain(GeneralizedGammaFitter())), 1),
        (lambda: (plain(Fitter()), regression("tgrade")), 2),
        (lambda: (regression("age"), regression("I(2 * age + 1) + tgrade", rows=TRIAL[::-1], ancillary="horTh")), 3),
        (lambda: (regression("age", ExactRegressionFitter(Fitter(fixed={"phi_": 1}))), regression("age")), 1),
    ],
)
def test_nested_pairs(pair, degrees):
    smaller, larger = pair()
    result, want = likelihood_ratio_test(smaller, larger), 2 * (larger.log_likelihood_ - smaller.log_likelihood_)
    assert result.degrees_freedom == degrees
    assert_allclose([result.test_statistic, result.p_value], [want, stats.chi2.sf(want, degrees)], rtol=1e-5)


@pytest.mark.parametrize(
    ("pair", "says"),
    [
        (lambda: (plain(InverseLindleyFitter()), plain(Fitter(), TRIAL[1:])), "different data"),
        (lambda: (plain(Fitter()), plain(InverseLindleyFitter())), "fewer free parameters"),
        (lambda: (plain(ExactExponentialFitter()), plain(Fitter())), "different families"),
        (lambda: (plain(ExactWeibullFitter(fixed={"rho_": 3})), plain(GammaFitter())), "different families"),
        (lambda: (regression("age"), regression("pnodes + tgrade")), "cannot give lambda_"),
        (
            lambda: (
                plain(Fitter(fixed={"phi_": 9})),
                regression("tgrade", ExactRegressionFitter(InverseLindleyFitter)),
            ),
            "cannot give phi_",
        ),
        (lambda: (regression("age"), regression("age + pnodes", Regression(penalizer=0.1))), "penalised"),
        (lambda: (regression("age"), regression("age + pnodes", robust=True)), "robust"),
        (lambda: (Fitter(), plain(Fitter())), "Call fit first"),
        (lambda: (plain(KaplanMeierFitter()), plain(Fitter())), "KaplanMeierFitter"),
    ],
)
def test_refusals(pair, says):
    with pytest.raises((ValueError, TypeError), match=says):
        likelihood_ratio_test(*pair())


def test_the_inverse_exponential_is_in_two_families():
    for held, larger in ((InverseGammaFitter, InverseWeibullFitter), (InverseWeibullFitter, InverseGammaFitter)):
        got = likelihood_ratio_test(plain(held(fixed={"shape_": 1})), plain(larger()))
        want = likelihood_ratio_test(plain(larger(fixed={"shape_": 1})), plain(larger()))
        assert_allclose(got.test_statistic, want.test_statistic, rtol=1e-7)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("step", [100, 1500])
@pytest.mark.parametrize("seed", range(3))
def test_the_order_of_tied_rows_decides_nothing(seed, step):
    rows = TRIAL.assign(time=step * np.ceil(TRIAL["time"] / step), years=TRIAL["age"] + 1)
    shuffled = rows.sample(frac=1, random_state=seed)
    small = regression("age", rows=rows)
    for formula in ("age + pnodes", "poly(age, 2)", *["years + pnodes"] * (step == 100)):
        got, want = (likelihood_ratio_test(small, regression(formula, rows=frame)) for frame in (shuffled, rows))
        assert_allclose(got.p_value, want.p_value, rtol=1e-6)
    for formula in ("np.log(age) + pnodes", "pnodes + tsize"):
        with pytest.raises(ValueError, match="cannot give lambda_"):
            likelihood_ratio_test(small, regression(formula, rows=shuffled))


def test_rows_too_tied_to_match_get_a_warning():
    rows = TRIAL.assign(time=1500 * np.ceil(TRIAL["time"] / 1500), years=TRIAL["age"] + 1)
    with pytest.warns(StatisticalWarning, match="too tied"):
        likelihood_ratio_test(regression("age", rows=rows), regression("years + pnodes + tsize + tgrade", rows=rows))


def test_a_cured_share_of_zero_has_half_the_chi_squared_p_value():
    test = likelihood_ratio_test(plain(ExactWeibullFitter()), plain(ExactMixtureCureFitter(ExactWeibullFitter)))
    assert test.test_statistic > 1
    assert_allclose(test.p_value, stats.norm.sf(np.sqrt(test.test_statistic)))


def test_a_cured_share_and_a_shape_together_have_an_even_mixture():
    test = likelihood_ratio_test(plain(ExactExponentialFitter()), plain(ExactMixtureCureFitter(ExactWeibullFitter)))
    assert_allclose(test.p_value, stats.chi2.sf(test.test_statistic, [1, 2]).mean())
