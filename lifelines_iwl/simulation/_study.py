"""Plan a simulation study, run its blocks through joblib, and tabulate them."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from lifelines.fitters import BaseFitter

from .._parallel import Work
from ..core.estimation.likelihood import Likelihood
from ..core.families.laws.lindley import LINDLEY
from ..core.families.own import OwnFamily
from ..core.inference.resampling import samples, study
from ..core.numerics.arrays import Array, blocks, quiet
from ..fitters.univariate import InverseWeightedLindleyFitter
from ..inputs.arguments import Seed, check_alpha, check_choice, check_count, check_number, check_resamples, check_rng
from ..storage import migrations
from ..storage.checkpoints import Checkpoint, as_json
from ._law import TrueLaw

_MAX_SIZES = 10_000
_FIGURES = ("mre", "relative_mse", "coverage", "bias", "mse")


@dataclass(frozen=True)
class _Settings:
    """Everything but the law and the sample size that decides a cell's result."""

    n_samples: int
    censoring: float
    censoring_scheme: str
    estimators: tuple[str, ...]
    n_resamples: int
    alpha: float
    seed: int


class _Totals(NamedTuple):
    n_samples: int
    n_censored: int
    sums: Array

    def plus(self, other: _Totals) -> _Totals:
        return _Totals(self.n_samples + other.n_samples, self.n_censored + other.n_censored, self.sums + other.sums)


def simulate_model(
    model: BaseFitter | type,
    parameters: Mapping[str, float],
    sizes: int | Iterable[int],
    *,
    n_samples: int,
    censoring: float = 0.0,
    censoring_scheme: str = "uniform",
    estimators: Iterable[str] = ("mle", "cmle"),
    n_resamples: int = 1000,
    alpha: float = 0.05,
    rng: Seed = None,
    n_jobs: int | None = None,
    show_progress: bool = False,
    checkpoint: str | os.PathLike[str] | None = None,
) -> pd.DataFrame:
    """Draw many samples from any model, and score each estimator on them.

    Parameters
    ----------
    model : univariate fitter, or its class
        One of the package's, or an `ExactUnivariateFitter`. Its ``fixed`` parameters are known.
    parameters : dict
        The true value of each free parameter, such as ``{"lambda_": 7, "rho_": 2}``.
    sizes : int or iterable of int
        Up to 10,000 sample sizes, from 2 to 1,000,000.
    n_samples : int
        The number of samples of each size, from 2 to 100,000,000.
    censoring : float
        The expected share of right-censored units, below 1.
    censoring_scheme : {"uniform", "fixed", "type2"}
        Censor each unit at a time uniform on (0, c), or all at the time c that gives that share; or stop each test at
        the failure that leaves that share of its units, to the nearest unit.
    estimators : iterable of str
        Any of "mle", "cmle", "cmle_ratio", "cmle_log_scale", "bootstrap" and "parametric_bootstrap",
        and for the IWL "acmle" and "firth" (without censoring). All see the same samples.
    n_resamples : int
        Resamples in each bootstrap.
    alpha : float
        One minus the level of the intervals.
    rng : int or numpy.random.Generator, optional
        The source of randomness. A row does not depend on ``n_jobs``, or on the other sizes and estimators.
    n_jobs, show_progress
        The number of joblib workers, and whether to show a progress bar from the start.
    checkpoint : path, optional
        A folder in which to save each finished size. The same call then resumes where it stopped.
        With ``rng=None``, the folder keeps the seed too.

    Returns
    -------
    pandas.DataFrame
        A row for each ``n``, ``estimator`` and ``parameter``. ``bias`` is the mean of estimate - truth, and ``mse``
        that of its square. ``mre`` is the mean of estimate / truth, and ``relative_mse`` that of
        (estimate / truth - 1) ** 2; they are NaN for a truth of 0. ``coverage`` is that of the paper's Wald interval.
        Each has a Monte Carlo standard error, ``*_se``. All leave out the ``n_failed`` of the ``n_samples`` samples
        on which the fitter would raise. ``censored_share`` is the share of all units that were censored.
    """
    law = TrueLaw.of(model, parameters)
    listed = islice(sizes, _MAX_SIZES + 1) if isinstance(sizes, Iterable) else [sizes]
    ns = [check_count("Each size", n, 2, 10**6) for n in listed]
    if len(ns) > _MAX_SIZES:
        raise ValueError(f"sizes holds more than {_MAX_SIZES:,} values, the limit for one study. Take a coarser grid.")
    names = tuple(dict.fromkeys([estimators] if isinstance(estimators, str) else estimators))
    if not ns or not names:
        raise ValueError("sizes and estimators must each hold at least one value.")
    for name in names:
        check_choice("estimator", name, law.estimators)
    check_choice("censoring_scheme", censoring_scheme, ("uniform", "fixed", "type2"))
    censoring = check_number("censoring", censoring, 0, 1, "[)")
    if censoring and "firth" in names:
        raise ValueError("Firth's correction needs complete data. Set censoring=0, or use 'cmle'.")
    n_samples = check_count("n_samples", n_samples, 2, 10**8)
    n_resamples = check_resamples(n_resamples)
    alpha = check_alpha(alpha)
    horizon = law.horizon(censoring, censoring_scheme)

    store = None if checkpoint is None else Checkpoint(checkpoint)
    seed = int(check_rng(rng).integers(2**53))
    if store and rng is None:
        seed = store.load("seed", {}) or seed
        store.save("seed", {}, seed)
    settings = _Settings(n_samples, censoring, censoring_scheme, names, n_resamples, alpha, seed)
    key = law.key | asdict(settings)

    cells = {n: store.load("cell", key | {"n": n}) if store else None for n in ns}
    has_same_cmle = law.family is LINDLEY and not censoring
    cells = migrations.upgraded_cells(cells, law.truth, has_same_cmle)
    plan = [n for n, rows in cells.items() if rows is None]
    tasks = (
        (law, settings, horizon, n, number, block.stop - block.start)
        for n in plan
        for number, block in enumerate(blocks(n_samples, min(1000, 2**17 // n)))
    )
    work = Work(n_jobs=n_jobs, show_progress=show_progress)
    results = work.run(_run_block, tasks, len(plan) * n_samples, "sample", lambda totals: totals.n_samples)
    waiting = iter(plan)
    totals = None
    for block in results:
        totals = block if totals is None else totals.plus(block)
        if totals.n_samples == n_samples:
            n = next(waiting)
            cells[n] = _tabulate(n, names, law.truth, totals)
            totals = None
            if store:
                store.save("cell", key | {"n": n}, cells[n])
    table = pd.DataFrame([row for rows in cells.values() for row in rows or ()])
    return table.astype({column: float for column in table if column.startswith(_FIGURES)})


def simulate(
    phi: float,
    lam: float,
    sizes: int | Iterable[int],
    *,
    n_samples: int,
    censoring: float = 0.0,
    censoring_scheme: str = "uniform",
    estimators: Iterable[str] = ("mle", "cmle"),
    n_resamples: int = 1000,
    alpha: float = 0.05,
    rng: Seed = None,
    n_jobs: int | None = None,
    show_progress: bool = False,
    checkpoint: str | os.PathLike[str] | None = None,
) -> pd.DataFrame:
    """Do `simulate_model` for the IWL with the true parameters ``phi`` and ``lam``, as in the paper's study.

    Examples
    --------
    >>> from lifelines_iwl.simulation import simulate
    >>> table = simulate(phi=0.5, lam=2.0, sizes=[20, 40], n_samples=200, rng=0)
    >>> len(table)  # a row for each size, estimator and parameter
    8
    """
    truth = {"phi_": check_number("phi", phi, 1e-9, 1e8, "[]"), "lambda_": check_number("lam", lam, 1e-90, 1e100, "[]")}
    return simulate_model(
        InverseWeightedLindleyFitter,
        truth,
        sizes,
        n_samples=n_samples,
        censoring=censoring,
        censoring_scheme=censoring_scheme,
        estimators=estimators,
        n_resamples=n_resamples,
        alpha=alpha,
        rng=rng,
        n_jobs=n_jobs,
        show_progress=show_progress,
        checkpoint=checkpoint,
    )


def _run_block(law: TrueLaw, settings: _Settings, horizon: float, n: int, number: int, size: int) -> _Totals:
    """Draw and score one block of samples. Its streams depend only on the seed, n and its number."""
    rngs = [np.random.default_rng([settings.seed, n, number, stream]) for stream in range(3 + len(study.ESTIMATORS))]
    lifetimes = law.family.draw(law.theta, (size, n), rngs[:2])
    limits: Array | float = horizon
    if settings.censoring_scheme == "type2":
        n_failures = max(n - round(n * settings.censoring), 1)
        limits = np.sort(lifetimes, axis=1)[:, n_failures - 1, None]
    elif settings.censoring and settings.censoring_scheme == "uniform":
        limits = horizon * (1 - rngs[2].random((size, n)))
    sample = samples.observe(lifetimes, limits)
    n_censored = int(sample.is_open.sum())
    is_refused = (lifetimes < 0).any(axis=1)
    if is_refused.any():  # as a fitter would, for a law on the whole line
        sample = sample.select(np.flatnonzero(~is_refused))
    estimators = {name: rngs[3 + study.ESTIMATORS.index(name)] for name in settings.estimators}
    truth = np.array(list(law.truth.values()))
    if is_refused.all():
        return _Totals(size, n_censored, np.zeros((len(estimators), 5, truth.size)))
    likelihood = Likelihood(law.family, sample, law.design)
    # The starts of a user's own law are costly to find, and the truth is a better one.
    start = law.design.nearest(law.theta[None]) if isinstance(law.family, OwnFamily) else None
    sums = study.assess(likelihood, truth, estimators, settings.alpha, settings.n_resamples, start)
    return _Totals(size, n_censored, sums)


@quiet
def _tabulate(n: int, estimators: tuple[str, ...], truth: dict[str, float], totals: _Totals) -> list[dict[str, Any]]:
    rows = []
    for estimator, sums in zip(estimators, totals.sums, strict=True):
        for (parameter, true_value), (count, *parts) in zip(truth.items(), sums.T, strict=True):
            error, square, fourth, covered = np.array(parts) / count
            variances = np.array([square - error**2, fourth - square**2, covered * (1 - covered)])
            error_se, square_se, covered_se = np.sqrt(variances / (count - 1))
            unit = study.error_units(np.array(true_value))
            relative = unit / true_value  # 1, unless the truth is 0
            figures = {
                "mre": 1 + error * relative,
                "mre_se": error_se * relative,
                "relative_mse": square * relative,
                "relative_mse_se": square_se * relative,
                "coverage": covered,
                "coverage_se": covered_se,
                "censored_share": totals.n_censored / (n * totals.n_samples),
            }
            absolute = {
                "bias": error * unit,
                "bias_se": error_se * abs(unit),
                "mse": square * unit**2,
                "mse_se": square_se * unit**2,
            }
            counts = {"n_samples": totals.n_samples, "n_failed": totals.n_samples - int(count)}
            labels = {"n": n, "estimator": estimator, "parameter": parameter}
            rows.append(labels | as_json(figures) | counts | as_json(absolute))
    return rows
