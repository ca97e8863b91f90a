"""Seeded random data sets, across time scales, shapes and every censoring type."""

import numpy as np
import pandas as pd

KINDS = ("complete", "right", "heavy", "left", "interval", "narrow", "inspection", "mixed")


def random_rows(seed, kind=None):
    """Return (lower, upper, entry, weights) and a description."""
    rng = np.random.default_rng(seed)
    kind = kind or KINDS[seed % len(KINDS)]
    n = int(rng.choice([3, 5, 8, 15, 30, 60]))
    scale = 10 ** rng.uniform(-9, 12) if rng.random() < 0.7 else 10 ** rng.uniform(-4, 1)
    phi = 10 ** (rng.uniform(-1.5, 1.3) if rng.random() < 0.8 else rng.uniform(1.3, 6.7))
    if kind in ("right", "heavy") and rng.random() < 0.3:
        phi = min(scale, 1) * 10 ** rng.uniform(-2, 1)  # where a second maximum appears
    lam = scale * (phi + 1)

    def draw(size):
        with np.errstate(all="ignore"):
            if foreign:
                return scale * rng.weibull(1 + np.sqrt(phi), size)
            return np.minimum(lam / rng.gamma(phi + (rng.random(size) < phi / (phi + lam))), 1e200)

    foreign = rng.random() < 0.2  # users also fit data that are not IWL
    t, entry = draw(n), np.zeros(n)
    late = rng.choice([0, 0.5, 1], p=[0.6, 0.15, 0.25])
    if late:
        t, other = np.sort([t, draw(n)], axis=0)[::-1]
        entry = np.where((rng.random(n) < late) & (other < t), other, 0)
    weights = [np.ones(n), rng.integers(1, 50, n).astype(float), rng.uniform(0.1, 3, n)][
        rng.choice(3, p=[0.6, 0.25, 0.15])
    ]

    lower, upper = t.copy(), t.copy()
    look, second = np.sort([draw(n), draw(n)], axis=0)
    how = rng.choice(["complete", "right", "left", "interval"], n) if kind == "mixed" else np.full(n, kind)
    if kind == "heavy":
        look = np.full(n, min(np.quantile(t, rng.uniform(0.1, 0.6)), 1e3 * scale))
    if kind == "right" and rng.random() < 0.5:
        look = np.full(n, min(np.quantile(t, rng.uniform(0.2, 0.9)), 10 * scale))
    look, second = np.maximum(look, entry), np.maximum(second, entry)
    rows = np.isin(how, ["right", "heavy", "inspection"]) & (t > look)
    lower[rows], upper[rows] = look[rows], np.inf
    if kind == "heavy":
        weights[rows] *= 10 ** rng.integers(1, 4)
    rows = np.isin(how, ["left", "inspection"]) & (t <= look)
    lower[rows], upper[rows] = 0, look[rows]
    rows = how == "interval"
    lower[rows] = np.where(t > second, second, np.where(t > look, look, 0))[rows]
    upper[rows] = np.where(t > second, np.inf, np.where(t > look, second, look))[rows]
    if kind == "narrow":
        upper = t * (1 + 10 ** rng.uniform(-13, -2, n) / np.sqrt(1 + phi))
    return (lower, upper, entry, weights), f"{kind}, n={n}, phi={phi:.2g}, scale={scale:.2g}, late={late}"


def random_regression(seed):
    """Return a frame with bounds L and U, entry and weights w; a formula; an ancillary formula; and a description."""
    rng = np.random.default_rng([seed, 1])
    n, kind = (
        int(rng.choice([15, 30, 60, 150])),
        rng.choice(["complete", "right", "heavy", "left", "interval", "inspection"]),
    )
    frame = pd.DataFrame(
        {
            "x": rng.normal(size=n),
            "z": rng.exponential(size=n),
            "arm": rng.permutation(np.arange(n) % 2),
            "site": rng.permutation(np.array(list("abc"))[np.arange(n) % 3]),
        }
    )
    formula = rng.choice(["x", "arm", "site", "x + arm", "x + z + site", "x * arm", "0 + site + z", "1"])
    ancillary = rng.choice(["1", "arm"], p=[0.75, 0.25])
    effects = {"x": frame["x"], "z": frame["z"], "arm": frame["arm"], "site": frame["site"] == "b"}
    strength = rng.choice([0.3, 1, 3])  # an accelerated test has strong effects
    shift = sum(strength * rng.normal() * values.to_numpy(float) for name, values in effects.items() if name in formula)
    scale, shape = 10 ** rng.uniform(-4, 6), 10 ** rng.uniform(-0.4, 1.3)
    is_weibull = rng.random() < 0.4

    def draw():
        return scale * np.exp(shift) * (rng.weibull(shape, n) if is_weibull else shape / rng.gamma(shape, size=n))

    t, entry = draw(), np.zeros(n)
    if late := rng.random() < 0.25:
        other, t = np.sort([t, draw()], axis=0)
        entry = np.where(rng.random(n) < rng.choice([0.6, 1]), other, 0)
    look, second = np.maximum(np.sort([draw(), draw()], axis=0), entry)
    if kind == "heavy":
        look = np.maximum(np.quantile(t, rng.uniform(0.25, 0.6)), entry)
    lower, upper = {
        "complete": (t, t),
        "left": (np.where(t <= look, 0, t), np.maximum(t, look)),
        "interval": (
            np.select([t > second, t > look], [second, look], 0),
            np.select([t > second, t > look], [np.inf, second], look),
        ),
        "inspection": (np.where(t <= look, 0, look), np.where(t <= look, look, np.inf)),
    }.get(kind, (np.minimum(t, look), np.where(t <= look, t, np.inf)))
    weights = rng.integers(1, 6, n) if rng.random() < 0.3 else 1
    frame = frame.assign(
        L=lower, U=upper, entry=entry, w=weights, x=frame["x"] * 10 ** rng.uniform(-2, 3) + rng.choice([0, 1000])
    )
    return (
        frame,
        str(formula),
        str(ancillary),
        f"{kind}, n={n}, {formula} | {ancillary}, scale={scale:.2g}, late={late}",
    )


def weak_data(seed):
    """Return 3 to 30 failures among many units, whose follow-up is staggered if the seed is odd."""
    rng = np.random.default_rng(seed)
    n_failures = round(3 * 10 ** rng.random())
    n_units = round(n_failures * 3 * 20 ** rng.random())
    life = rng.weibull(rng.uniform(0.6, 3), n_units) if seed % 4 < 2 else rng.lognormal(0, rng.uniform(0.4, 2), n_units)
    share_watched = rng.uniform(0.1, 1, n_units) if seed % 2 else np.ones(n_units)
    end = np.sort(life / share_watched)[n_failures - 1 : n_failures + 1].mean()
    return np.minimum(life, end * share_watched), life < end * share_watched
