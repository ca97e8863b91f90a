"""Time the package beside its peers, in one run, and print ratios and peak memory.

    python benchmarks/speed.py [--quick] [--no-peers]

Each time is the median of a fixed number of turns. Memory is the peak that tracemalloc sees in a separate run.
Exits with 1 if a target is missed. ``--quick`` leaves out the data sets of 100,000 rows and more.
"""

import argparse
import multiprocessing
import resource
import sys
import time
import tracemalloc
import warnings
from functools import partial

import lifelines
import numpy as np
import pandas as pd
from lifelines import WeibullAFTFitter, WeibullFitter
from lifelines.datasets import load_gbsg2
from lifelines.utils import find_best_parametric_model
from matplotlib import pyplot
from scipy import stats
from sweep_own import fitter_class

from lifelines_iwl import (
    ExactGeneralizedGammaFitter,
    ExactMixtureCureFitter,
    ExactRegressionFitter,
    ExactSplineFitter,
    ExactUnivariateFitter,
    ExactWeibullFitter,
    GompertzFitter,
    InverseWeightedLindleyFitter,
    InverseWeightedLindleyRegressionFitter,
    average_models,
    combine_causes,
    compare_models,
    compare_regressions,
    fit_groups,
    iwl,
    plotting,
)
from lifelines_iwl.datasets import load_aircraft
from lifelines_iwl.simulation import simulate

TURNS, LONG_TURNS = 7, 3
SHORTEST_TURN = 0.1  # seconds
TEXTBOOK = {"method": "delta", "drift": False}
missed = []


def one_turn(work):
    """Return the time of one call. Brief work is repeated, so that the clock and a cold cache do not count."""
    start, calls = time.perf_counter(), 0
    while (elapsed := time.perf_counter() - start) < SHORTEST_TURN:
        work()
        calls += 1
    return elapsed / calls


def side_by_side(*works, turns=TURNS):
    """Return each one's median time. They take turns, so that a busy spell falls on all."""
    return np.median([[one_turn(work) for work in works] for _ in range(turns)], axis=0)


def seconds(work):
    return side_by_side(work, turns=LONG_TURNS)[0]


def megabytes(work):
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def report(line, name, holds):
    if not holds:
        missed.append(name)
    print(line if holds else f"{line}  MISSED")


def make_data(kind, n):
    """Return (lower, upper) for IWL(2, 4) lifetimes."""
    rng = np.random.default_rng(0)
    t = iwl(2, 4).rvs(n, random_state=rng)
    if kind == "complete":
        return t, t
    if kind == "censored":
        limit = rng.uniform(0, 8.8, n)  # censors 30%
        return np.minimum(t, limit), np.where(t <= limit, t, np.inf)
    return t * rng.uniform(0.6, 1, n), t * rng.uniform(1, 1.6, n)


def lifelines_fit(fitter, lower, upper):
    event = lower == upper
    if (event | np.isinf(upper)).all():
        return lambda: fitter().fit(lower, event)
    return lambda: fitter().fit_interval_censoring(lower, upper)


def peer_fits(lower, upper):
    import surpyval

    event, unbounded = lower == upper, np.isinf(upper)
    if (event | unbounded).all():
        surpyval_data = {"x": lower, "c": unbounded.astype(int)}
    else:
        surpyval_data = {"xl": lower, "xr": upper}
    return {
        "SurPyval Weibull": lambda: surpyval.Weibull.fit(**surpyval_data),
        "SciPy invgamma": lambda: stats.invgamma.fit(stats.CensoredData.interval_censored(lower, upper), floc=0),
    }


def compare_fit(name, data, target, with_peers, lean=False):
    ours = lifelines_fit(InverseWeightedLindleyFitter, *data)
    weibull = lifelines_fit(WeibullFitter, *data)
    (own_time, weibull_time), own_memory = side_by_side(ours, weibull), megabytes(ours)
    print(f"\n{name}\n  {'IWL':18}{own_time * 1e3:10.2f} ms {own_memory:8.1f} MB")
    rivals = {"WeibullFitter": weibull} | (peer_fits(*data) if with_peers else {})
    for rival, work in rivals.items():
        elapsed, memory = weibull_time if work is weibull else seconds(work), megabytes(work)
        needed = target if rival == "WeibullFitter" else 1
        holds = elapsed / own_time >= needed and not (lean and rival == "WeibullFitter" and own_memory > memory)
        figures = f"{elapsed * 1e3:10.2f} ms {memory:8.1f} MB {elapsed / own_time:8.1f} x ours (target {needed})"
        report(f"  {rival:18}{figures}", f"{name}: {rival}", holds)


def compare_cost(name, work, reference, target, per=1, turns=TURNS):
    ours, theirs = side_by_side(work, reference, turns=turns) / [per, 1]
    ratio = f"{ours / theirs:.2f} of its time" if target > 0.4 else f"{theirs / ours:.0f} times faster"
    wanted = f"{target:g}" if target > 0.4 else f"{1 / target:g}"
    figures = f"{ours * 1e3:9.3f} ms against {theirs * 1e3:6.1f} ms: {ratio} (target {wanted})"
    report(f"  {name:44}{figures}", name, ours / theirs <= target)


def small_work(aircraft):
    print("\nAgainst one fit of lifelines' Weibull model to the same data")
    fit, weibull = lifelines_fit(InverseWeightedLindleyFitter, *aircraft)(), lifelines_fit(WeibullFitter, *aircraft)

    def fit_and_read():
        own = lifelines_fit(InverseWeightedLindleyFitter, *aircraft)()
        return (
            own.survival_function_,
            own.cumulative_density_,
            own.density_,
            own.hazard_,
            own.cumulative_hazard_,
            own.variance_matrix_,
        )

    compare_cost("aircraft fit, then reading all five curves", fit_and_read, weibull, 1 / 15)
    plain = lifelines_fit(InverseWeightedLindleyFitter, *aircraft)
    compare_cost("aircraft fit, then reading its summary", lambda: plain().summary, weibull, 1 / 3)
    compare_cost("aircraft fit, then reading one band", lambda: plain().confidence_interval_, weibull, 1 / 3)
    compare_cost("aircraft ExactWeibullFitter", lifelines_fit(ExactWeibullFitter, *aircraft), weibull, 1 / 15)
    compare_cost("aircraft compare_models", lambda: compare_models(aircraft[0], aircraft[1] < np.inf), weibull, 0.5)
    compare_cost("aircraft r* limits, 10% life", lambda: fit.estimate("quantile", 0.1, method="rstar"), weibull, 0.5)
    compare_cost("aircraft bootstrap(1000)", lambda: fit.bootstrap(1000, rng=0), weibull, 0.75)
    compare_cost(
        "aircraft profile limits, 10% life", lambda: fit.estimate("quantile", 0.1, method="profile"), weibull, 1
    )
    for kind, share, target in (("complete", 0, 1e-3), ("censored", 0.3, 1e-2)):
        compare_cost(
            f"simulated MLE + CMLE, n = 50, {kind}",
            lambda share=share: simulate(2, 4, 50, n_samples=10_000, censoring=share, rng=0),
            lifelines_fit(WeibullFitter, *make_data(kind, 50)),
            target,
            per=10_000,
        )
    gbsg2 = pd.get_dummies(load_gbsg2(), drop_first=True, dtype=float)
    compare_cost(
        "gbsg2 regression",
        lambda: InverseWeightedLindleyRegressionFitter().fit(gbsg2, "time", "cens"),
        lambda: WeibullAFTFitter().fit(gbsg2, "time", "cens"),
        1 / 20,
    )
    trial, formula, times = load_gbsg2(), "horTh + age + tsize + pnodes + progrec", np.linspace(25, 2500, 100)
    model = InverseWeightedLindleyRegressionFitter().fit(trial, "time", "cens", formula=formula)
    for name, work in {
        "gbsg2 adjusted curve, 100 times": lambda: model.estimate(trial, "survival_function", times, average=True),
        "gbsg2 r* limits, one row's 10% life": lambda: model.estimate(trial[:1], "quantile", 0.1, method="rstar"),
    }.items():
        compare_cost(name, work, lambda: WeibullAFTFitter().fit(trial, "time", "cens", formula=formula), 1)


def richer_models():
    print("\nOn gbsg2 in years, against the same model in lifelines")
    trial = load_gbsg2()
    data = trial["time"].to_numpy() / 365.25, trial["cens"].to_numpy()
    knots = np.quantile(data[0][data[1] == 1], np.linspace(0, 1, 4))
    for name, ours, theirs, target in (
        ("cure Weibull", ExactMixtureCureFitter(ExactWeibullFitter), lifelines.MixtureCureFitter(WeibullFitter()), 30),
        ("generalised gamma", ExactGeneralizedGammaFitter(), lifelines.GeneralizedGammaFitter(), 40),
        ("spline, four knots", ExactSplineFitter(knots), lifelines.SplineFitter(knots), 100),
    ):
        compare_cost(name, partial(ours.fit, *data), partial(theirs.fit, *data), 1 / target)
    compare_all = partial(compare_models, *data, models="all")
    compare_cost(
        "all models, against find_best_parametric_model",
        compare_all,
        partial(find_best_parametric_model, *data),
        1 / 40,
    )
    at_zero, inside = (ExactMixtureCureFitter(InverseWeightedLindleyFitter) for _ in range(2))
    plateau = np.r_[data[0], np.full(300, 30.0)], np.r_[data[1], np.zeros(300)]
    assert at_zero.fit(*data).cured_fraction_ == 0 < inside.fit(*plateau).cured_fraction_
    compare_cost(
        "cure IWL that ends at 0, against one inside", partial(at_zero.fit, *data), partial(inside.fit, *plateau), 1
    )
    table, times = compare_all(), np.linspace(0.1, 20, 100)
    compare_cost(
        "tempered average's delta curve, against a Weibull",
        lambda: average_models(table, tempered=True).estimate("survival_function", times, **TEXTBOOK),
        partial(WeibullFitter().fit, *data),
        3,
    )


def own_models():
    print("\nA user's class of 300 rows, against the same class in lifelines")
    rng = np.random.default_rng(0)
    for name, law in (("power Lindley", stats.weibull_min(1.5, scale=3)), ("Burr XII", stats.burr12(2, 1.5, scale=3))):
        life, watched = law.rvs(300, random_state=rng), rng.uniform(0, 10, 300)
        bases = ExactUnivariateFitter, lifelines.fitters.ParametricUnivariateFitter
        fits = [partial(fit_new, fitter_class(name, base), np.minimum(life, watched), life < watched) for base in bases]
        compare_cost(name, *fits, 1 / 4)


def fit_new(fitter, *data):
    return fitter().fit(*data)


def field_data():
    """Return 874 units of staggered ages, of which 14 have failed."""
    rng = np.random.default_rng(0)
    life, age = rng.weibull(1.5, 874), rng.uniform(0.1, 1, 874)
    age *= np.sort(life / age)[13:15].mean()
    return np.minimum(life, age), life < age


def averages():
    print("\nAn average of all models, against one fit of lifelines' Weibull model")
    trial, rossi = load_gbsg2(), lifelines.datasets.load_rossi()
    for name, data in {
        "gbsg2": (trial["time"], trial["cens"]),
        "rossi": (rossi["week"], rossi["arrest"]),
        "field data": field_data(),
    }.items():
        average, end = average_models(compare_models(*data, models="all")), data[0].max()
        for question, work in {
            "limits on survival": partial(average.estimate, "survival_function", 1.5 * end),
            "a forecast": partial(average.forecast, end / 2),
        }.items():
            compare_cost(f"{name}, {question}", work, partial(WeibullFitter().fit, *data), 12)


def averages_of_regressions(quick):
    print("\nAverages of regressions of gbsg2")
    trial = load_gbsg2()
    compare = partial(compare_regressions, trial, "time", "cens", formula="horTh + age + tsize + pnodes + progrec")
    table = compare(models="all")
    average = average_models(table)
    for name, model in {"the plain ten": average_models(compare()), "all, led by a cure model": average}.items():
        elapsed = seconds(partial(model.draw_estimates, trial, "restricted_mean", 1825, average=True, rng=0))
        report(
            f"  1,000 draws of an averaged restricted mean, {name}: {elapsed:.1f} s (target 4.5)", name, elapsed < 4.5
        )
    if not quick:
        rows = trial.sample(10**6, replace=True, random_state=0, ignore_index=True)
        for times in ([1825], 365 * np.arange(1, 6)):
            works = (
                partial(model.predict_survival_function, rows, times) for model in (average, table["fitter"]["Weibull"])
            )
            compare_cost(f"1,000,000 rows at {len(times)} times, against a Weibull", *works, 20, turns=LONG_TURNS)


def make_groups(n_groups):
    """Return IWL lifetimes in groups of 10 to 200 rows, each group with its own scale, and a quarter censored."""
    rng = np.random.default_rng(0)
    group = np.arange(n_groups).repeat(rng.integers(10, 201, n_groups))
    scale = np.exp(rng.normal(0, 0.5, n_groups))[group]
    life, limit = iwl.rvs(2, 4 * scale, random_state=rng), scale * rng.uniform(0, 11, group.size)
    return np.minimum(life, limit), life <= limit, group


def group_medians(data, models):
    times, failed, group = data
    return lambda: fit_groups(times, failed, by=group, models=models).estimate("median", **TEXTBOOK)


def groups(quick):
    print("\n1,000 groups with delta limits for each median, against a loop of WeibullFitter")
    times, failed, group = data = make_groups(1000)
    each = [(times[group == number], failed[group == number]) for number in range(0, 1000, 20)]
    alone = [InverseWeightedLindleyFitter]
    works = group_medians(data, alone), group_medians(data, None)
    # The loop fits every twentieth group, and gives a median without limits.
    *ours, loop = side_by_side(*works, lambda: [WeibullFitter().fit(*rows).median_survival_time_ for rows in each])
    for name, elapsed, target in zip(("the IWL", "the seven models"), ours, (300, 30), strict=True):
        lead = 20 * loop / elapsed
        figures = f"{elapsed * 1e3:6.0f} ms against {20 * loop:.0f} s: {lead:.0f} times faster (target {target})"
        report(f"  {name:20}{figures}", f"groups, {name}", lead >= target)
    elapsed = seconds(lambda: fit_groups(times, failed, by=group, models=alone).estimate("median"))
    lead = 20 * loop / elapsed
    figures = f"{elapsed:.1f} s: {lead:.0f} times faster (target 30)"
    report(f"  the IWL, with default limits {figures}", "groups, default limits", lead >= 30)
    if not quick:
        data = make_groups(10_000)
        for name, models in {"10,000 groups, the IWL": alone, "10,000 groups, seven models": None}.items():

            def work_on(chosen, models=models):
                rows = np.isin(data[2], np.arange(10_000)[chosen])
                return group_medians([column[rows] for column in data], models)

            compare_growth(name, work_on, 10_000)


def causes():
    print("\nCompeting causes in 500 rows: incidence at 100 times with limits, against a Weibull fit")
    rng, times = np.random.default_rng(0), np.linspace(0.5, 50, 100)

    def fitted(n_causes, fitter):
        shapes = np.linspace(0.8, 2.5, n_causes)[:, None]
        lives = np.vstack([40 * (n_causes * rng.exponential(size=(n_causes, 500))) ** (1 / shapes), np.full(500, 60)])
        data = [(lives.min(axis=0), lives.argmin(axis=0) == cause) for cause in range(n_causes)]
        model = combine_causes({cause: fitter().fit(*rows) for cause, rows in enumerate(data)})
        return partial(model.estimate, "cumulative_incidence", times), partial(WeibullFitter().fit, *data[0])

    for name, fitter in {"IWL": InverseWeightedLindleyFitter, "Weibull": ExactWeibullFitter}.items():
        two, weibull = fitted(2, fitter)
        compare_cost(f"one curve of two {name} causes", partial(two, cause=0), weibull, 1)
        compare_cost(f"both curves of two {name} causes", two, weibull, 1)
    ten = fitted(10, ExactWeibullFitter)[0]
    compare_cost("one curve of ten causes, against one of two", partial(ten, cause=0), partial(two, cause=0), 10)
    compare_cost("all ten curves, against both of two", ten, two, 10)


def background_hazards(quick):
    print("\nA fit with a background hazard, against the same fit without")
    for n in (1000,) if quick else (1000, 100_000):
        frame = make_frame(n, 3)
        rates = np.random.default_rng(0).uniform(0.002, 0.02, n)
        for name, fitter in {"IWL": InverseWeightedLindleyFitter, "Weibull": ExactWeibullFitter}.items():
            plain = partial(fitter().fit, frame["T"], frame["E"])
            compare_cost(f"{name}, {n:,} rows", partial(plain, background_hazard=rates), plain, 3)
            fit = ExactRegressionFitter(fitter).fit
            net = partial(fit, frame.assign(b=rates), "T", "E", background_hazard_col="b")
            compare_cost(f"{name} regression, {n:,} rows", net, partial(fit, frame, "T", "E"), 3)


def rust_peer(aircraft, quick):
    import survival

    print("\nAgainst survreg, the Weibull fit of the survival package, which is in Rust")
    survreg = partial(survival.survreg, "Surv(T, E) ~ 1", aircraft)
    for fitter in (InverseWeightedLindleyFitter, ExactWeibullFitter):
        compare_cost(f"aircraft, {fitter.__name__}", partial(fit_new, fitter, aircraft["T"], aircraft["E"]), survreg, 2)
    weibull = partial(ExactRegressionFitter, ExactWeibullFitter)
    for n in [1000] if quick else [1000, 100_000]:
        frame = make_frame(n, 10)
        survreg = partial(survival.survreg, "Surv(T, E) ~ " + " + ".join(frame.columns[:10]), frame)
        for name, fitter in {"IWL": InverseWeightedLindleyRegressionFitter, "Weibull": weibull}.items():
            compare_cost(f"{n:,} rows x 10, {name}", partial(fit_new, fitter, frame, "T", "E"), survreg, 1)


def drift(quick):
    print("\nAn answer with drift, against the same answer without")
    trial = load_gbsg2()
    fit, small = (InverseWeightedLindleyFitter().fit(rows["time"], rows["cens"]) for rows in (trial, trial[::20]))
    works = {
        "gbsg2, survival before the start": partial(fit.estimate, "survival_function", 1000),
        "gbsg2, survival past it": partial(fit.estimate, "survival_function", 4000),
        "gbsg2, the 70% life": partial(fit.estimate, "quantile", 0.7),
        "gbsg2, a restricted mean": partial(fit.estimate, "restricted_mean", 4000),
        "gbsg2, a forecast": partial(fit.forecast, 730),
        "35 of its rows, survival past it": partial(small.estimate, "survival_function", 4000),
    }
    rows = make_frame(10**4 if quick else 10**6, 10)
    weibull = partial(ExactRegressionFitter, ExactWeibullFitter)
    for name, fitter in {"IWL": InverseWeightedLindleyRegressionFitter, "Weibull": weibull}.items():
        model = fitter().fit(rows[:2000], "T", "E")
        works[f"{len(rows):,} rows, {name}, survival past it"] = partial(model.estimate, rows, "survival_function", 30)
    for name, work in works.items():
        compare_cost(name, work, partial(work, drift=False), 1.5, turns=1 if "000 rows" in name else TURNS)


def weak_resampling():
    heart = lifelines.datasets.load_stanford_heart_transplants()
    model = InverseWeightedLindleyRegressionFitter().fit(
        heart, "stop", "event", entry_col="start", formula="age", ancillary=True
    )
    elapsed = seconds(lambda: model.forecast(heart[:9], 365, ages=0, method="bootstrap", rng=0))
    report(
        f"\n2,000 resamples of a weak regression, 172 rows with late entry: {elapsed:.1f} s (target 4)",
        "weak resampling",
        elapsed < 4,
    )


def compare_growth(name, work_on, n):
    """Time n rows against their ten tenths, in turns. Both take as long, miss the cache alike, and keep as much."""
    whole, tenths = work_on(slice(None)), [work_on(slice(first, first + n // 10)) for first in range(0, n, n // 10)]
    times = np.array([[one_turn(whole), one_turn(lambda: [fit() for fit in tenths])] for _ in range(TURNS)])
    slower, memory = 10 * np.median(times[:, 0] / times[:, 1]), megabytes(whole)
    larger = memory / megabytes(tenths[0])
    figures = (
        f"{np.median(times[:, 0]):5.2f} s, {memory:4.0f} MB: time x {slower:.1f}, memory x {larger:.1f} (target 12)"
    )
    report(f"  {name:38}{figures}", f"growth, {name}", max(slower, larger) < 12)


def make_frame(n, k):
    """Return IWL lifetimes with k normal covariates, a quarter of them censored."""
    rng = np.random.default_rng(0)
    x = rng.normal(size=(n, k))
    t, limit = iwl.rvs(2, 4 * np.exp(x @ np.linspace(-0.3, 0.3, k)), random_state=rng), rng.uniform(0, 13, n)
    frame = pd.DataFrame(x, columns=[f"x{i}" for i in range(k)], copy=False)
    frame["T"], frame["E"] = np.minimum(t, limit), t <= limit
    return frame


def regress(fitter, frame):
    return lambda: fitter().fit(frame, "T", "E").summary


def compare_regression(n, target, lean=False):
    frame = make_frame(n, 10)
    works = [regress(fitter, frame) for fitter in (InverseWeightedLindleyRegressionFitter, WeibullAFTFitter)]
    (own_time, elapsed), (own_memory, memory) = side_by_side(*works), map(megabytes, works)
    print(f"\nRegression, {n:,} rows x 10\n  {'IWL':18}{own_time * 1e3:10.2f} ms {own_memory:8.1f} MB")
    figures = f"{elapsed * 1e3:10.2f} ms {memory:8.1f} MB {elapsed / own_time:8.1f} x ours (target {target})"
    report(
        f"  WeibullAFTFitter  {figures}",
        f"regression, {n:,} rows",
        elapsed / own_time >= target and not (lean and own_memory > memory),
    )


def clusters_and_offsets():
    frame, formula = make_frame(100_000, 10), " + ".join(f"x{i}" for i in range(10))
    frame["site"], frame["size"] = np.arange(len(frame)) % 5000, np.linspace(0.9, 1.1, len(frame))
    fit = partial(InverseWeightedLindleyRegressionFitter().fit, frame, "T", "E", robust=True)
    print("\nAgainst a robust fit of 100,000 rows x 10")
    both = partial(fit, formula=f"{formula} + offset(np.log(size))", cluster_col="site")
    compare_cost("with clusters and an offset", both, partial(fit, formula=formula), 4 / 3)


def resident_megabytes():
    """Fit 1,000,000 rows x 20, and return this process's peak, data and libraries included."""
    regress(InverseWeightedLindleyRegressionFitter, make_frame(10**6, 20))()
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e6 / 1024)


def large_work(aircraft, resident):
    report(
        f"\nRegression, 1,000,000 rows x 20: {resident:.0f} MB resident (target 1000)",
        "large regression",
        resident < 1000,
    )

    fit, ages = (
        lifelines_fit(InverseWeightedLindleyFitter, *aircraft)(),
        np.random.default_rng(0).uniform(0, 300, 10**6),
    )
    fleet = make_frame(10**6, 10)
    model = InverseWeightedLindleyRegressionFitter().fit(fleet[:300], "T", "E")
    for name, work in {
        "plain": lambda: fit.forecast(30 * np.arange(1, 13), ages=ages),
        "10 covariates": lambda: model.forecast(fleet, np.arange(1, 13), ages=fleet["T"]),
    }.items():
        elapsed, memory = seconds(work), megabytes(work)
        figures = f"{elapsed:.1f} s (target 10), {memory:.0f} MB (target 500)"
        report(
            f"Forecast, 1,000,000 units at 12 horizons, {name}: {figures}",
            f"forecast, {name}",
            elapsed < 10 and memory < 500,
        )

    inspected = lifelines_fit(InverseWeightedLindleyFitter, *make_data("interval", 10**5))()
    elapsed = seconds(lambda: pyplot.close(plotting.diagnostic_plot(inspected)[0, 0].figure))
    report(f"diagnostic_plot of 100,000 intervals: {elapsed:.1f} s (target 10)", "diagnostic_plot", elapsed < 10)


def growth():
    print("\nAgainst a tenth of the rows")
    cure = partial(ExactMixtureCureFitter, InverseWeightedLindleyFitter)
    for name, fitter, kind, n in (
        ("IWL", InverseWeightedLindleyFitter, "complete", 10**7),
        ("IWL", InverseWeightedLindleyFitter, "censored", 10**7),
        ("cure IWL", cure, "censored", 10**6),
        ("generalised gamma", ExactGeneralizedGammaFitter, "censored", 10**6),
        ("spline", ExactSplineFitter, "censored", 10**6),
        ("Gompertz", GompertzFitter, "censored", 10**6),
    ):
        data = np.array(make_data(kind, n))
        compare_growth(
            f"{name}, {n:,} {kind}", lambda rows, fitter=fitter, data=data: lifelines_fit(fitter, *data[:, rows]), n
        )
    frame = make_frame(10**6, 20)
    compare_growth(
        "regression, 1,000,000 x 20", lambda rows: regress(InverseWeightedLindleyRegressionFitter, frame[rows]), 10**6
    )
    fit = lifelines_fit(InverseWeightedLindleyFitter, *make_data("censored", 10**5))()
    memory = megabytes(lambda: fit.bootstrap(1000, rng=0))
    report(f"\nbootstrap(1000) of 100,000 rows, 30% censored: {memory:.0f} MB (target 500)", "memory", memory < 500)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--quick", action="store_true")
    parser.add_argument("--no-peers", action="store_true", help="leave out survival, SurPyval and SciPy")
    args = parser.parse_args()
    warnings.simplefilter("ignore")
    table, peers = load_aircraft(), not args.no_peers
    aircraft = table["T"].to_numpy(float), np.where(table["E"], table["T"], np.inf)
    # In a fresh process, and first, because a child inherits its parent's peak of resident memory.
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        resident = None if args.quick else pool.apply(resident_megabytes)
    compare_fit("aircraft", aircraft, 15, peers)
    small_work(aircraft)
    if peers:
        rust_peer(table, args.quick)
    groups(args.quick)
    causes()
    background_hazards(args.quick)
    richer_models()
    own_models()
    averages()
    averages_of_regressions(args.quick)
    drift(args.quick)
    compare_regression(1000, 6)
    weak_resampling()
    if not args.quick:
        compare_regression(100_000, 1.5, lean=True)
        clusters_and_offsets()
        large_work(aircraft, resident)
        compare_fit("1,000,000 rows, complete", make_data("complete", 10**6), 30, peers)
        compare_fit("1,000,000 rows, 30% censored", make_data("censored", 10**6), 10, peers, lean=True)
        compare_fit("100,000 intervals", make_data("interval", 10**5), 7, peers)
        growth()
    print("\nMissed: " + "; ".join(missed) if missed else "\nEvery target was met.")
    return int(bool(missed))


if __name__ == "__main__":
    sys.exit(main())
