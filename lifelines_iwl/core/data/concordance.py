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
    if entry is not None and entry.any():
        # A censored copy at the entry time, with negative weight, takes back the pairs from before it.
        late = entry > 0
        fails_on_entry = failed & (entry == times)
        entered = np.where(fails_on_entry, np.nextafter(entry, 0), entry)[late]
        times = np.append(times, entered)
        failed = np.append(failed, np.zeros(entered.size, bool))
        weights = np.append(weights, -weights[late])
        scores = np.append(scores, scores[late])
    order = np.argsort(scores)
    ordered = scores[order]
    ranks = np.empty(scores.size, int)
    # Equal covariates can give scores that differ in the last digit.
    is_higher = np.diff(ordered, prepend=ordered[0]) > 1e-13 * np.abs(ordered).max()
    ranks[order] = np.cumsum(is_higher)
    order = np.lexsort((~failed, times))
    times = times[order]
    failed = failed[order]
    weights = weights[order]
    ranks = ranks[order]
    is_new_stage = (np.diff(times) > 0) | (failed[1:] != failed[:-1])
    stage = np.cumsum(np.append(False, is_new_stage))
    dead = weights * failed

    earlier = np.append(0, np.cumsum(np.bincount(stage, dead)))[stage]
    pairs = weights @ earlier
    if pairs <= 1e-13 * (np.abs(weights) @ earlier):
        return 0.5
    agree, disagree = (_ordered_pairs(stage, order, dead, weights) for order in (ranks, ranks.max() - ranks))
    return float(0.5 + (agree - disagree) / (2 * pairs))


def _ordered_pairs(stage: Array, ranks: Array, first: Array, second: Array) -> float:
    """Sum first[i] * second[j] over the pairs in which i has both the earlier stage and the lower rank."""
    order = np.lexsort((-ranks, stage))
    ranks = ranks[order]
    first = first[order]
    second = second[order]
    total = 0.0
    # Two ranks first differ at one bit. Keep those that agree above it together, in stage order.
    for bit in reversed(range(int(ranks.max()).bit_length())):
        is_high = (ranks >> bit & 1).astype(bool)
        of_low = first * ~is_high
        before = np.cumsum(of_low) - of_low
        opens = np.append(True, np.diff(ranks >> bit + 1) != 0)
        before_in_run = before - np.maximum.accumulate(before * opens)
        total += (second * is_high) @ before_in_run
        order = np.concatenate([np.flatnonzero(~is_high), np.flatnonzero(is_high)])
        ranks = ranks[order]
        first = first[order]
        second = second[order]
    return total
