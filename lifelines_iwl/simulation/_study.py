"""Plan a simulation study, run its blocks through joblib, and tabulate them."""

from __future__ import annotations

import os
from collections.abc import Iterable
from dataclasses import asdict, dataclass
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .. import _parallel
from ..core.data.sample import MAX_TIME
from ..core.estimation.likelihood import Likelihood
from ..core.families.lindley import LINDLEY
from ..core.inference.resampling import samples, study
from ..core.numerics.arrays import Array, blocks, quiet
from ..validation.arguments import (
    Seed,
    check_alpha,
    check_choice,
    check_count,
    check_number,
    check_resamples,
    check_rng,
)
from ._checkpoint import Checkpoint

_MAX_SIZES = 10_000


@dataclass(frozen=True)
class _Settings:
    """Everything but the sample size that decides a cell's result."""

    phi: float
    lam: float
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
    """Draw many samples from an IWL distribution, and score each estimator on them.

    Parameters
    ----------
    phi, lam : float
        The true parameters.
    sizes : int or iterable of int
        Up to 10,000 sample sizes, from 2 to 1,000,000.
    n_samples : int
        The number of samples of each size, from 2 to 100,000,000.
    censoring : float
        The expected share of right-censored units, below 1.
    censoring_scheme : {"uniform", "fixed"}
        Censor each unit at a time uniform on (0, c), or all at the time c that gives that share.
    estimators : iterable of str
        Any of "mle", "cmle", "cmle_ratio", "cmle_log_scale", "acmle", "firth" (without censoring),
        "bootstrap" and "parametric_bootstrap". All see the same samples.
    n_resamples : int
        Resamples in each bootstrap.
    alpha : float
        One minus the level of the intervals.
    rng : int or numpy.random.Generator, optional
        The source of randomness. A row does not depend on ``n_jobs``, or on the other sizes and estimators.
    n_jobs : int, optional
        The number of joblib workers.
    show_progress : bool
        Show a progress bar.
    checkpoint : path, optional
        A folder in which to save each finished size. The same call then resumes where it stopped.
        With ``rng=None``, the folder keeps the seed too.

    Returns
    -------
    pandas.DataFrame
        A row for each ``n``, ``estimator`` and ``parameter``. ``mre`` is the mean of estimate /
        truth, ``relative_mse`` the mean of (estimate / truth - 1) ** 2, and ``coverage`` that of
        the interval in the fitter's summary; each has a Monte Carlo standard error, ``*_se``.
        They leave out the ``n_failed`` of the ``n_samples`` samples on which the fitter would
        raise. ``censored_share`` is the share of all units that were censored.

    Examples
    --------
    >>> table = simulate(2, 4, [20], n_samples=20_000, rng=0)
    >>> table.query("parameter == 'phi'")["mre"].round(1).tolist()
    [1.2, 1.0]
    """
    listed = islice(sizes, _MAX_SIZES + 1) if isinstance(sizes, Iterable) else [sizes]
    if len(ns := [check_count("Each size", n, 2, 10**6) for n in listed]) > _MAX_SIZES:
        raise ValueError(f"sizes holds more than {_MAX_SIZES:,} values, the limit for one study. Take a coarser grid.")
    names = tuple(dict.fromkeys([estimators] if isinstance(estimators, str) else estimators))
    if not ns or not names:
        raise ValueError("sizes and estimators must each hold at least one value.")
    for name in names:
        check_choice("estimator", name, study.ESTIMATORS)
    check_choice("censoring_scheme", censoring_scheme, ("uniform", "fixed"))
    censoring = check_number("censoring", censoring, 0, 1, "[)")
    if censoring and "firth" in names:
        raise ValueError("Firth's correction needs complete data. Set censoring=0, or use 'cmle'.")
    phi, lam = check_number("phi", phi, 1e-9, 1e8, "[]"), check_number("lam", lam, 1e-90, 1e100, "[]")
    n_samples, n_resamples = check_count("n_samples", n_samples, 2, 10**8), check_resamples(n_resamples)
    alpha, horizon = check_alpha(alpha), _horizon(phi, lam, censoring, censoring_scheme)

    store = None if checkpoint is None else Checkpoint(checkpoint)
    seed = int(check_rng(rng).integers(2**53))
    if store and rng is None:
        seed = store.load("seed", {}) or seed
        store.save("seed", {}, seed)
    settings = _Settings(phi, lam, n_samples, censoring, censoring_scheme, names, n_resamples, alpha, seed)

    cells = {n: store.load("cell", asdict(settings) | {"n": n}) if store else None for n in ns}
    plan = [n for n, rows in cells.items() if rows is None]
    tasks = (
        (settings, horizon, n, number, block.stop - block.start)
        for n in plan
        for number, block in enumerate(blocks(n_samples, min(1000, 2**17 // n)))
    )
    results = _parallel.run(
        _run_block,
        tasks,
        total=len(plan) * n_samples,
        unit="sample",
        n_jobs=n_jobs,
        show_progress=show_progress,
        size=lambda totals: totals.n_samples,
    )
    waiting, totals = iter(plan), None
    for block in results:
        totals = block if totals is None else totals.plus(block)
        if totals.n_samples == n_samples:
            n = next(waiting)
            cells[n], totals = _tabulate(n, names, totals), None
            if store:
                store.save("cell", asdict(settings) | {"n": n}, cells[n])
    table = pd.DataFrame([row for rows in cells.values() for row in rows or ()])
    return table.astype({column: float for column in table if column.startswith(("mre", "relative_mse", "coverage"))})


def _horizon(phi: float, lam: float, censoring: float, scheme: str) -> float:
    horizon = study.censoring_time(LINDLEY, np.log([phi, lam]), censoring, scheme == "uniform") if censoring else np.inf
    if censoring and horizon > MAX_TIME:
        raise ValueError(
            f"With phi = {phi:g}, more than {censoring:g} of units outlive {MAX_TIME:g}, "
            "the longest supported time. Raise censoring."
        )
    return horizon


def _run_block(settings: _Settings, horizon: float, n: int, number: int, size: int) -> _Totals:
    """Draw and score one block of samples. Its streams depend only on the seed, n and its number."""
    rngs = [np.random.default_rng([settings.seed, n, number, stream]) for stream in range(3 + len(study.ESTIMATORS))]
    truth = np.array([settings.phi, settings.lam])
    lifetimes = LINDLEY.draw(np.log(truth), (size, n), rngs[:2])
    uniform = settings.censoring and settings.censoring_scheme == "uniform"
    sample = samples.censor(lifetimes, horizon * (1 - rngs[2].random((size, n))) if uniform else horizon)
    estimators = {name: rngs[3 + study.ESTIMATORS.index(name)] for name in settings.estimators}
    return _Totals(
        size,
        int(sample.is_open.sum()),
        study.assess(Likelihood.plain(LINDLEY, sample), truth, estimators, settings.alpha, settings.n_resamples),
    )


@quiet
def _tabulate(n: int, estimators: tuple[str, ...], totals: _Totals) -> list[dict[str, Any]]:
    rows = []
    for estimator, sums in zip(estimators, totals.sums, strict=True):
        for parameter, (count, *parts) in zip(("phi", "lambda"), sums.T, strict=True):
            error, square, fourth, covered = np.array(parts) / count
            row: dict[str, Any] = {"n": n, "estimator": estimator, "parameter": parameter}
            for name, mean, variance in (
                ("mre", 1 + error, square - error**2),
                ("relative_mse", square, fourth - square**2),
                ("coverage", covered, covered * (1 - covered)),
            ):
                for column, value in ((name, mean), (f"{name}_se", np.sqrt(variance / (count - 1)))):
                    row[column] = None if np.isnan(value) else float(value)
            share = totals.n_censored / (n * totals.n_samples)
            rows.append(
                row
                | {"censored_share": share, "n_samples": totals.n_samples, "n_failed": totals.n_samples - int(count)}
            )
    return rows
