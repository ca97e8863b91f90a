"""Time the ordinary calls that could keep a user waiting, in fits of lifelines' Weibull model to the aircraft data.

    python benchmarks/waiting.py

Most are also run on a tenth of its groups, rows, samples or draws. Exits with 1 if a target is missed.
"""

import sys
import warnings
from contextlib import suppress
from functools import partial

import numpy as np
import pandas as pd
from lifelines import WeibullFitter
from lifelines.datasets import load_gbsg2
from matplotlib import pyplot
from speed import LONG_TURNS, field_data, make_frame, make_groups, megabytes, missed, report, side_by_side
from sweep_own import fitter_class

import lifelines_iwl as package
from lifelines_iwl import ExactRegressionFitter, ExactWeibullFitter, InverseWeightedLindleyFitter, plotting
from lifelines_iwl.sklearn import SurvivalRegressor

MOST_GROWTH = 12  # in time, for ten times the size


def default_limits_of_groups(n_groups):
    times, failed, group = make_groups(n_groups)
    return lambda: package.fit_groups(times, failed, by=group, models=[InverseWeightedLindleyFitter]).estimate("median")


def means_of_groups(n_groups):
    times, failed, group = make_groups(n_groups)
    return lambda: package.fit_groups(times, failed, by=group).estimate("mean")


def pooled_groups(n_groups):
    times, failed, group = make_groups(n_groups)
    pool = partial(package.fit_groups, times, failed, by=group, models=[ExactWeibullFitter], pooled=True)
    return lambda: pool().estimate("median")


def life_years_beside_a_table(_):
    trial = load_gbsg2().eval("years = time / 365.25")
    average = package.average_models(package.compare_regressions(trial, "years", "cens", formula="horTh"))
    years = np.arange(50.0)
    both = package.combine_causes({"disease": average, "other": package.KnownHazard(years, 0.004 * 1.1**years)})
    return partial(both.estimate, {"horTh": "yes"}, "mean", versus={"horTh": "no"}, discount=0.035)


def limits_for_rows(n_rows):
    rows = make_frame(n_rows, 2)
    model = ExactRegressionFitter(ExactWeibullFitter).fit(rows[:500], "T", "E")
    return partial(model.estimate, rows, "survival_function", 3)


def two_causes(n_rows):
    """Return rows that wear out, are struck by a surge, or are still running."""
    rng = np.random.default_rng(0)
    stress = rng.normal(size=n_rows)
    wear = 50 * np.exp(-0.3 * stress) * rng.weibull(2.5, n_rows)
    surge = package.iwl(1.2, 40).rvs(n_rows, random_state=rng)
    ends = np.array([wear, surge, rng.uniform(5, 90, n_rows)])
    first = ends.argmin(axis=0)
    return pd.DataFrame({"T": ends.min(axis=0), "wear": first == 0, "surge": first == 1, "stress": stress})


def plot_of_causes(n_rows):
    rows = two_causes(n_rows)
    laws = {"wear": ExactWeibullFitter, "surge": InverseWeightedLindleyFitter}
    fits = {cause: ExactRegressionFitter(law).fit(rows, "T", cause, formula="stress") for cause, law in laws.items()}
    return lambda: pyplot.close(plotting.cdf_plot(package.combine_causes(fits)).figure)


def monthly_claims(n_rows):
    rows = two_causes(n_rows)
    fits = {cause: ExactWeibullFitter().fit(rows["T"], rows[cause]) for cause in ("wear", "surge")}
    return partial(package.combine_causes(fits).forecast, np.arange(1, 13), cause="wear", cumulative=False)


def life_of_an_average(_):
    average = package.average_models(package.compare_models(*field_data(), models="all"))
    return partial(average.estimate, "quantile", 0.1)


def draws_of_an_average(n_draws):
    trial = load_gbsg2()
    table = package.compare_regressions(trial, "time", "cens", formula="horTh + pnodes", models="all")
    draw = package.average_models(table).draw_estimates
    return partial(draw, trial, "restricted_mean", 1825, average=True, n_draws=n_draws, rng=0)


def idle_levels(_):
    times, failed, level = make_groups(260)
    rows = {"T": times, "E": failed & (level % 4 > 0), "level": level}

    def refuse():
        with suppress(package.NoMaximumError):
            ExactRegressionFitter(ExactWeibullFitter).fit(rows, "T", "E", formula="C(level)")

    return refuse


def study_of_an_own_law(n_samples):
    law = fitter_class("power Lindley", package.ExactUnivariateFitter)
    truth = law().fit(make_frame(200, 1)["T"]).params_.to_dict()
    study = package.simulation.simulate_model
    return partial(study, law, truth, [20, 50], n_samples=n_samples, censoring=0.3, rng=0)


def function_of_two_fits(n_draws):
    rows = make_frame(400, 1)
    arms = [InverseWeightedLindleyFitter().fit(arm["T"], arm["E"]) for _, arm in rows.groupby(rows["x0"] > 0)]
    months = np.arange(480) / 12

    def months_gained(one, other):
        return (other.predict(months) - one.predict(months)).sum()

    return partial(package.estimate_function, months_gained, *arms, n_draws=n_draws, rng=0)


def survival_functions(n_rows):
    rows = make_frame(n_rows, 5)
    x = rows.drop(columns=["T", "E"])
    estimator = SurvivalRegressor().fit(x, rows[["T", "E"]])
    times = np.linspace(1, 10, 50)
    return lambda: [function(times) for function in estimator.predict_survival_function(x)]


# Each call's size, or None if it has none to vary, and its target in fits.
CALLS = {
    "default limits of 1,000 groups": (default_limits_of_groups, 1000, 20),
    "means of 250 groups, seven models": (means_of_groups, 250, 20),
    "1,000 pooled groups, with their limits": (pooled_groups, 1000, 30),
    "life years gained, beside a life table": (life_years_beside_a_table, None, 20),
    "limits for 200,000 rows": (limits_for_rows, 200_000, 15),
    "a plot of two causes, 600 rows": (plot_of_causes, 600, 20),
    "a cause's claims by month, 4,000 rows": (monthly_claims, 4000, 20),
    "an average's 10% life, 14 failures": (life_of_an_average, None, 25),
    "1,000 draws of an average of regressions": (draws_of_an_average, 1000, 50),
    "naming the idle ones of 260 levels": (idle_levels, None, 20),
    "a study of an own law, 2,000 samples": (study_of_an_own_law, 1000, 20),
    "a function of two fits, 1,000 draws": (function_of_two_fits, 1000, 10),
    "the estimator's 5,000 survival functions": (survival_functions, 5000, 10),
}


def main():
    warnings.simplefilter("ignore")
    aircraft = package.datasets.load_aircraft()
    for name, (prepare, size, target) in CALLS.items():
        calls = [prepare(size), prepare(size // 10)] if size else [prepare(size)]
        unit, elapsed, *of_tenth = side_by_side(
            lambda: WeibullFitter().fit(aircraft["T"], aircraft["E"]), *calls, turns=LONG_TURNS
        )
        figures = f"{elapsed:5.2f} s, {elapsed / unit:5.1f} fits (target {target}), {megabytes(calls[0]):4.0f} MB"
        holds = elapsed / unit <= target
        for tenth in of_tenth:
            figures += f", {elapsed / tenth:4.1f} times a tenth (target {MOST_GROWTH})"
            holds &= elapsed / tenth <= MOST_GROWTH
        report(f"{name:44}{figures}", name, holds)
    return int(bool(missed))


if __name__ == "__main__":
    sys.exit(main())
