"""Measure what cmle() does for each family, with 20 units.

    python benchmarks/family_bias.py [--samples 40000]

Half-censored samples are censored at times uniform on (0, c). A positive parameter's error is
relative, and a location's is in units of the true spread.
A second table is for the IWL's log median: from the MLE, from corrected parameters, and corrected by its own bias.
"""

import argparse
import contextlib
import warnings

import numpy as np
import pandas as pd
from lifelines.exceptions import ConvergenceError

import lifelines_iwl as package
from lifelines_iwl.core.estimation.fit import fit_all
from lifelines_iwl.core.estimation.likelihood import Likelihood
from lifelines_iwl.core.inference import bias
from lifelines_iwl.core.inference.resampling import samples, study

TRUTHS = {
    package.InverseWeightedLindleyFitter: [2, 4],
    package.InverseGammaFitter: [2, 4],
    package.GammaFitter: [2, 4],
    package.InverseWeibullFitter: [1.5, 3],
    package.ExactWeibullFitter: [3, 1.5],
    package.ExactLogLogisticFitter: [3, 2],
    package.ExactLogNormalFitter: [1, 0.8],
    package.LogisticFitter: [20, 1.5],
    package.InverseLindleyFitter: [4],
    package.ExactExponentialFitter: [3],
}


def measure(fitter, truth, share, n_samples):
    law, theta = fitter._law(), np.array(fitter._theta_of(truth))
    family, design, parameters = law.family, law.design, law.parametrisation
    rng = np.random.default_rng(0)
    horizon = study.censoring_time(family, theta, share, uniform=True) if share else np.inf
    lifetimes = family.draw(theta, (n_samples, 20), [rng, rng])
    fit = fit_all(Likelihood(family, samples.observe(lifetimes, horizon * (1 - rng.random(lifetimes.shape))), design))
    fit = fit.select(fit.found)
    estimates = {"MLE": parameters.values(fit.beta)}
    estimates |= {
        name: bias.corrected(method, fit, parameters, bias.CoxSnell.of(fit))[0]
        for name, method in (("CMLE", "cmle"), ("ratio", "cmle_ratio"))
    }
    for name, values in estimates.items():
        kept = values[parameters.contains(values)]
        errors = (kept - truth) / np.where(parameters.is_log, truth, truth[-1])
        for parameter, own in zip(fitter._fitted_parameter_names, errors.T, strict=True):
            figures = [100 * own.mean(), 100 * own.std() / np.sqrt(own.size), np.sqrt(np.mean(own**2))]
            yield parameter, name, *figures, 100 * (1 - len(kept) / n_samples)


def median_errors(n, share, is_uniform, n_samples):
    """Yield each sample's three errors in the log median. One that cannot be corrected is left out."""
    law, rng = package.iwl(2, 4), np.random.default_rng(0)
    family = package.InverseWeightedLindleyFitter._family
    horizon = study.censoring_time(family, np.log([2.0, 4.0]), share, is_uniform) if share else np.inf
    for _ in range(n_samples):
        life, end = law.rvs(n, random_state=rng), horizon * (1 - is_uniform * rng.random(n))
        with contextlib.suppress(ConvergenceError):
            fit = package.InverseWeightedLindleyFitter().fit(np.minimum(life, end), life <= end)
            copy = fit.cmle()
            own = copy.estimate("median", method="delta", drift=False)["estimate"].item()
            yield np.log(np.array([fit.median_survival_time_, copy.median_survival_time_, own]) / law.median())


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--samples", type=int, default=40_000)
    n_samples = parser.parse_args().samples
    rows = [
        (fitter()._class_name.removesuffix("Fitter"), f"{share:.0%}", *row)
        for fitter, truth in TRUTHS.items()
        for share in (0, 0.5)
        for row in measure(fitter(), np.array(truth, float), share, n_samples)
    ]
    columns = ["family", "censored", "parameter", "estimator", "bias %", "se", "RMSE", "raises %"]
    table = pd.DataFrame(rows, columns=columns).pivot_table(columns[4:], columns[:3], "estimator", sort=False)
    print(table.to_string(float_format="%.2f"))

    warnings.simplefilter("ignore")
    print("\nThe log median's bias, and its root mean squared error: MLE, corrected parameters, its own bias")
    for design in ((10, 0, False), (20, 0.5, True), (50, 0.8, False)):
        errors = np.array(list(median_errors(*design, max(n_samples // 20, 2))))
        print(design, len(errors), errors.mean(axis=0).round(3), np.sqrt((errors**2).mean(axis=0)).round(3))


if __name__ == "__main__":
    main()
