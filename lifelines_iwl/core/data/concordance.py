"""Harrell's concordance, with weights that count units.

See Harrell, Califf, Pryor, Lee and Rosati (1982), "Evaluating the yield of medical tests".
"""

import numpy as np

from ..numerics.arrays import Array, quiet


@quiet
def concordance(times: Array, failed: Array, weights: Array, scores: Array, entry: Array | None = None) -> float:
    """Return the share of comparable pairs in which the first to fail has the lower score; ties count half.

    As in lifelines, a failure compares with any later time, and with a censored one that ties with it; but only
    if that unit had entered by then.
    """
    if entry is not None and (late := entry > 0).any():
        # A censored copy at the entry time, with negative weight, takes back the pairs from before it.
        entered = np.where(failed & (entry == times), np.nextafter(entry, 0), entry)[late]
        times, failed = np.append(times, entered), np.append(failed, np.zeros(entered.size, bool))
        weights, scores = np.append(weights, -weights[late]), np.append(scores, scores[late])
    order = np.argsort(scores)
    ordered, ranks = scores[order], np.empty(scores.size, int)
    # Equal covariates can give scores that differ in the last digit.
    ranks[order] = np.cumsum(np.diff(ordered, prepend=ordered[0]) > 1e-13 * np.abs(ordered).max())
    order = np.lexsort((~failed, times))
    times, failed, weights, ranks = times[order], failed[order], weights[order], ranks[order]
    stage = np.cumsum(np.append(False, (np.diff(times) > 0) | (failed[1:] != failed[:-1])))
    dead = weights * failed

    earlier = np.append(0, np.cumsum(np.bincount(stage, dead)))[stage]
    if (pairs := weights @ earlier) <= 1e-13 * (np.abs(weights) @ earlier):
        return 0.5
    agree, disagree = (_ordered_pairs(stage, order, dead, weights) for order in (ranks, ranks.max() - ranks))
    return float(0.5 + (agree - disagree) / (2 * pairs))


def _ordered_pairs(stage: Array, ranks: Array, first: Array, second: Array) -> float:
    """Sum first[i] * second[j] over the pairs in which i has both the earlier stage and the lower rank."""
    order = np.lexsort((-ranks, stage))
    ranks, first, second, total = ranks[order], first[order], second[order], 0.0
    # Two ranks first differ at one bit. Keep those that agree above it together, in stage order.
    for bit in reversed(range(int(ranks.max()).bit_length())):
        is_high = (ranks >> bit & 1).astype(bool)
        before = np.cumsum(first * ~is_high) - first * ~is_high
        opens = np.append(True, np.diff(ranks >> bit + 1) != 0)
        total += (second * is_high) @ (before - np.maximum.accumulate(before * opens))
        order = np.concatenate([np.flatnonzero(~is_high), np.flatnonzero(is_high)])
        ranks, first, second = ranks[order], first[order], second[order]
    return total
