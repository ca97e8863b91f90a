"""The fitter in the places where lifelines' users put WeibullFitter."""

import contextlib
import copy
import pickle
import warnings

import lifelines
import numpy as np
import oracle
import pandas as pd
import pytest
from helpers import estimates, example_rows, lifelines_can_count, numeric_hessian
from joblib import Parallel, delayed
from lifelines import MixtureCureFitter, WeibullFitter
from lifelines.exceptions import ConvergenceError
from lifelines.plotting import add_at_risk_counts, qq_plot, rmst_plot
from lifelines.statistics import survival_difference_at_fixed_point_in_time_test
from lifelines.utils import find_best_parametric_model, restricted_mean_survival_time
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal

import lifelines_iwl as package
from lifelines_iwl import InverseWeightedLindleyFitter as Fitter
from lifelines_iwl import NoMaximumError, iwl

CURVES = {
    "survival_function": ("sf", [1, 0]),
    "cumulative_density": ("cdf", [0, 1]),
    "density": ("pdf", [0, 0]),
    "hazard": ("hazard", [0, 0]),
    "cumulative_hazard": (None, [0, np.inf]),
}


@pytest.fixture(params=["plain", "corrected"])
def either(request, fit):
    return fit if request.param == "plain" else fit.cmle()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("curve", CURVES)
def test_curves_take_any_times_and_reach_their_limits(either, curve):
    method, limits = CURVES[curve]
    law, at_times = iwl(either.phi_, either.lambda_), getattr(either, f"{curve}_at_times")
    want = getattr(law, method)([30, 2]) if method else -law.logsf([30, 2])
    for times in ([30, 2], pd.Series([30, 2], index=[2, 30])):
        assert_allclose(at_times(times).loc[[30, 2]], want, rtol=1e-13)
    assert_allclose(at_times(30), want[:1], rtol=1e-13)
    assert_array_equal(at_times([0, np.inf]), limits)
    assert_array_equal(getattr(either, f"{curve}_")[either.label], at_times(either.timeline))


@pytest.mark.filterwarnings("error", "ignore:The search .* at 1e")  # three failures say nothing so far from them
@pytest.mark.parametrize("curve", CURVES)
def test_bands_hold_the_curve_and_stay_in_range(curve):
    fit = Fitter().fit([2, 5, 9, 30], [1, 1, 1, 0], timeline=[0, 1e-200, 0.01, 1, 5, 30, 1e9, np.inf])
    lower, upper = getattr(fit, f"confidence_interval_{curve}_").to_numpy().T
    value = getattr(fit, f"{curve}_").to_numpy().ravel()
    assert (lower >= 0).all()
    assert (lower <= value * (1 + 1e-12)).all()
    assert (value <= upper * (1 + 1e-12)).all()
    assert (lower[3:6] < upper[3:6]).all()
    assert upper.max() <= 1 or curve not in ("survival_function", "cumulative_density")


def test_percentiles_come_from_the_distribution(either):
    law = either.distribution_
    assert_allclose(either.percentile([[0.9, 1e-4]]), law.isf([[0.9, 1e-4]]))
    assert [either.percentile(p) for p in (0, 1)] == [np.inf, 0]
    left = either.conditional_time_to_event_.iloc[:, 0]
    assert_allclose(law.sf(left.index + left) / law.sf(left.index), 0.5)
    with pytest.raises(ValueError, match="from 0 to 1"):
        either.percentile(50)


def test_frames_line_up_with_weibulls(aircraft):
    for method, args in (
        ("fit", (aircraft["T"], aircraft["E"])),
        ("fit_interval_censoring", (aircraft["T"] - 1, aircraft["T"])),
    ):
        ours, theirs = (getattr(fitter(), method)(*args) for fitter in (Fitter, WeibullFitter))
        assert_array_equal(ours.timeline, theirs.timeline)
        assert list(ours.summary.columns) == list(theirs.summary.columns)
        assert {name for name in dir(theirs) if name[0] != "_" and not hasattr(ours, name)} == {"rho_"}


def test_a_refit_equals_a_fresh_fit(aircraft, fit):
    used = Fitter().fit_interval_censoring([1, 2, 8], [2, 5, 30], label="old", alpha=0.5, initial_point=[3, 3])
    assert used.event_table is None
    assert used.hazard_.shape == (3, 1)
    used.fit(aircraft["T"], aircraft["E"])
    assert not hasattr(used, "lower_bound")
    for name in ("summary", "event_table", "hazard_", "confidence_interval_", "variance_matrix_"):
        assert_frame_equal(getattr(used, name), getattr(fit, name))


def test_a_setting_made_by_hand_outlives_a_refit(fit):
    fit.alpha = 0.2
    assert fit.fit([1, 2, 5]).alpha == 0.2


@pytest.mark.parametrize("method", ["fit", "fit_right_censoring", "fit_left_censoring"])
def test_a_failed_refit_leaves_the_earlier_fit_whole(method):
    fit = Fitter().fit_interval_censoring([1, 2, 8], [2, 5, 30])
    before = pickle.dumps(fit)
    with pytest.raises(NoMaximumError):
        getattr(fit, method)([5, 5, 5], label="new", alpha=0.3)
    assert pickle.dumps(fit) == before


def test_an_unfitted_fitter_says_so():
    assert not hasattr(Fitter(), "survival_function_")
    with pytest.raises(ValueError, match="Call fit first"):
        Fitter().cmle()


@pytest.mark.parametrize(("censoring", "correction"), [("right", None), ("left", "cmle"), ("interval", None)])
def test_find_best_parametric_model(censoring, correction, monkeypatch):
    monkeypatch.setattr(lifelines, "SplineFitter", package.ExactSplineFitter)  # the same rivals, ten seconds sooner
    t = iwl(1.2, 30).rvs(200, random_state=0)
    times, observed = {
        "right": (np.minimum(t, 400), t < 400),
        "left": (np.maximum(t, 10), t > 10),
        "interval": ((np.floor(t), np.ceil(t)), None),
    }[censoring]
    ours = Fitter(bias_correction=correction)
    best, score = find_best_parametric_model(times, observed, "BIC", additional_models=[ours], censoring_type=censoring)
    assert best is ours
    assert score == ours.BIC_


def test_mixture_cure_fitter_gets_the_right_optimum_and_errors():
    rng = np.random.default_rng(0)
    t = np.where(rng.random(300) < 0.3, np.inf, iwl(3, 8).rvs(300, random_state=rng))
    events, n_censored = t[t < 40], np.count_nonzero(t >= 40)
    cure = MixtureCureFitter(base_fitter=Fitter()).fit(np.minimum(t, 40), t < 40)

    def log_likelihood(point):
        cured, phi, lam = point
        failed = oracle.log_likelihood((events, events, 0 * events, np.ones_like(events)), phi, lam)
        return (
            failed
            + events.size * np.log1p(-cured)
            + n_censored * np.log(cured + (1 - cured) * float(oracle.sf(40, phi, lam)))
        )

    point = cure.params_.to_numpy()
    assert_allclose(cure.log_likelihood_, log_likelihood(point), rtol=1e-10)
    assert_allclose(
        cure.variance_matrix_,
        np.linalg.inv(-numeric_hessian(log_likelihood, point, 1e-4 * point)),
        rtol=1e-3,
        atol=1e-8,
    )
    assert (np.abs(point - [0.3, 3, 8]) < 3 * cure.summary["se(coef)"]).all()
    assert_allclose(cure.predict(cure.median_survival_time_), 0.5)
    assert (np.diff(cure.confidence_interval_hazard_) > 0).all()


def test_restricted_mean_and_plots(either):
    want = either.distribution_.restricted_mean(100)
    assert_allclose(restricted_mean_survival_time(either, t=100), want, rtol=1e-9)
    ax = rmst_plot(either, t=100)
    assert ax.texts[0].get_text() == f"RMST={want:.3f}"


def test_lifelines_counts_those_at_risk(either):
    if not lifelines_can_count():
        pytest.skip("lifelines 0.30.0 cannot do it for any fitter on the newest NumPy")
    add_at_risk_counts(either, ax=(ax := either.plot_hazard()), xticks=[0, 100])
    assert "194" in ax.figure.axes[-1].get_xticklabels()[0].get_text()


@pytest.mark.parametrize("curve", CURVES)
def test_lifelines_plots_draw_the_curve(either, curve):
    ax = getattr(either, f"plot_{curve}")(show_censors=True)
    assert_allclose(ax.lines[-1].get_ydata(), getattr(either, f"{curve}_").to_numpy().ravel())


@pytest.mark.parametrize("style", ["ascii", "html", "latex"])
def test_summaries_name_the_correction(fit, style, capsys):
    fit.print_summary(style=style)
    assert "correction" not in capsys.readouterr().out
    fit.acmle().print_summary(decimals=4, style=style, note="<b>")
    printed = capsys.readouterr().out
    assert "ACMLE" in printed
    assert "0.6354" in printed
    assert {"ascii": "<b>", "html": "&lt;b&gt;", "latex": r"phi\_"}[style] in printed


def test_copies_and_workers_keep_the_fit(either, aircraft):
    workers = Parallel(2, max_nbytes=None)  # the package's own settings, so that joblib keeps its processes
    twins = [pickle.loads(pickle.dumps(either)), copy.deepcopy(either), *workers([delayed(copy.copy)(either)])]
    for twin in twins:
        assert_frame_equal(twin.summary, either.summary)
        assert_frame_equal(twin.confidence_interval_, either.confidence_interval_)
        assert twin.acmle().phi_ == either.acmle().phi_


def test_one_fitter_serves_a_groupby_loop():
    frame, shared = pd.DataFrame({"T": example_rows("complete", n=60)[0], "group": [0, 1, 2] * 20}), Fitter()
    for name, group in frame.groupby("group"):
        shared.fit(group["T"], label=name)
        assert list(shared.survival_function_.columns) == [name]
        assert_array_equal(estimates(shared), estimates(Fitter().fit(group["T"].tolist())))


def test_a_correction_that_does_not_apply_raises_what_a_model_search_survives(aircraft):
    with pytest.raises(ConvergenceError, match="complete data"):
        Fitter(bias_correction="firth").fit(aircraft["T"], aircraft["E"])


@pytest.mark.parametrize(
    ("base", "method", "arguments", "says"),
    [
        (Fitter(), "fit_interval_censoring", ([0, 4, 8, 20.0], [4, 8, 20, np.inf]), "interval that ends at inf"),
        (Fitter(bias_correction="cmle"), "fit", ([1, 2, 4, 9, 9], [1, 1, 1, 0, 0]), "ignores its base fitter's bias"),
    ],
)
def test_what_mixture_cure_fitter_gets_wrong_is_said(base, method, arguments, says):
    with warnings.catch_warnings(record=True) as caught, contextlib.suppress(ConvergenceError):
        warnings.simplefilter("always")
        getattr(MixtureCureFitter(base_fitter=base), method)(*map(np.array, arguments))
    assert [each.filename for each in caught if says in str(each.message)] == [__file__]


@pytest.mark.parametrize("curve", CURVES)
def test_a_dollar_in_a_label_stays_text(aircraft, curve):
    fit = Fitter().fit(aircraft["T"], aircraft["E"], label=r"$\bad{ $")
    ax = getattr(fit, f"plot_{curve}")(ci_legend=True, ci_only_lines=True)
    ax.figure.canvas.draw()
    assert ax.get_legend().get_texts()[0].get_text() == r"\$\bad{ \$"
    assert fit.label == r"$\bad{ $"


@pytest.mark.parametrize("name", ["Weibull", "LogNormal", "LogLogistic", "Exponential"])
def test_the_exact_fitters_stand_in_for_lifelines_own(aircraft, name):
    theirs, ours = (
        getattr(*each)().fit(aircraft["T"], aircraft["E"])
        for each in ((lifelines, f"{name}Fitter"), (package, f"Exact{name}Fitter"))
    )
    assert isinstance(ours, type(theirs))
    assert ours.label == theirs.label
    assert ours.summary.columns.equals(theirs.summary.columns)
    columns = ["coef", "se(coef)", "cmp to"]
    assert_frame_equal(ours.summary[columns], theirs.summary[columns], rtol=1e-3)
    assert_frame_equal(ours.survival_function_, theirs.survival_function_, atol=1e-4)
    assert qq_plot(ours).get_xlabel().startswith(f"fitted {name.lower()}")


@pytest.mark.parametrize(
    "hook", ["_cumulative_hazard", "_log_hazard", "_survival_function", "_negative_log_likelihood_right_censoring"]
)
@pytest.mark.parametrize(
    "parent", [Fitter, package.ExactWeibullFitter, package.InverseWeightedLindleyRegressionFitter], ids=str
)
def test_a_subclass_that_overrides_a_hook_is_refused(parent, hook):
    mixin = type("Mine", (), {hook: lambda self, params, t: t})
    for subclass in (type("Mine", (parent,), {hook: lambda self, params, t: t}), type("Mixed", (mixin, parent), {})):
        with pytest.raises(TypeError, match=f"Mine overrides {hook}"):
            subclass()


def test_a_subclass_that_leaves_the_hooks_alone_is_its_parent(fit):
    class Mine(Fitter):
        def b10(self):
            return self.percentile(0.9)

    assert Mine().fit(fit.durations, fit.event_observed).b10() == fit.percentile(0.9)


@pytest.mark.parametrize("start", [None, np.array([0.2, -1, 0.5, 0])])
def test_lifelines_cure_model_needs_a_splines_knots(aircraft, start):
    with pytest.raises(ValueError, match="no knots yet"):
        MixtureCureFitter(package.ExactSplineFitter()).fit(aircraft["T"], aircraft["E"], initial_point=start)


def test_the_fixed_time_test_takes_a_cured_share_of_zero_as_the_base_model():
    rng = np.random.default_rng(0)
    t, other = rng.weibull(2, 40), package.ExactWeibullFitter().fit(1.3 * rng.weibull(2, 40))
    cure, base = package.ExactMixtureCureFitter(WeibullFitter).fit(t), package.ExactWeibullFitter().fit(t)
    got, want = (survival_difference_at_fixed_point_in_time_test(1.0, one, other).p_value for one in (cure, base))
    assert cure.cured_fraction_ == 0
    assert got == pytest.approx(want)


def test_a_fit_prints_as_this_packages_and_says_how_it_was_corrected(aircraft, capsys):
    from lifelines_iwl import ExactWeibullFitter

    fit = ExactWeibullFitter().fit(aircraft["T"], aircraft["E"])
    assert repr(fit).startswith('<lifelines_iwl.ExactWeibullFitter:"Weibull_estimate", fitted with 194')
    assert "corrected" not in repr(fit)
    assert repr(fit.cmle()).endswith("corrected: CMLE>")
    fit.cmle().print_summary()
    assert "bias correction = CMLE" in capsys.readouterr().out


def test_a_failed_right_censored_refit_leaves_the_censoring_type(fit):
    fit.fit_left_censoring([1, 2, 5, 9], [0, 1, 1, 1])
    before = repr(fit)
    with pytest.raises(ValueError, match="negative"):
        fit.fit_right_censoring([-1, 2])
    assert repr(fit) == before
