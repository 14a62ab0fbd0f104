"""The allocation with the lowest expected cost of the whole parent.

A share that fills now saves what it would have cost later. That is the price of the cheapest pool
that can still supply it in the rounds to come, or else of the sweep. So each pool's tail is
weighed by that saving less its own cost, and greedy does the rest.
"""

import numpy as np
from scipy import special

from darkpool_router.allocation.fill import most_fill
from darkpool_router.arrays import Bools, Floats, Ints
from darkpool_router.estimators.tails import Tails
from darkpool_router.pools import Rules

_STEPS = np.linspace(0, 1, 48)
_CROWDING = 1.5
_INDIFFERENCE = 0.02  # in spreads: a pool that is this little dearer than waiting is used


def least_cost(
    tails: Tails,
    volume: int,
    cap: Ints,
    rules: Rules,
    costs: Floats,
    sweep: float,
    rounds_left: int,
    probe: Bools,
) -> Ints:
    """Return one trial's children. Costs are in spreads, and `probe` marks pools to check on."""
    grid = np.concatenate([volume**_STEPS, volume * _STEPS[1:]])
    sizes = np.unique(grid.round().clip(1)).astype(np.int64)
    legal = rules.round_up(sizes[:, None]).T
    chances = tails.at(legal[None])[0] * (legal <= cap[:, None])
    later = _cost_later(sizes, chances, costs, sweep, rounds_left - 1, volume - sizes + 1)
    saving = later - costs[:, None] + _INDIFFERENCE
    worth = chances * saving
    is_worth = (saving > 0) & (costs[:, None] < sweep + _INDIFFERENCE)
    most = np.minimum(cap, np.maximum((legal * is_worth).max(axis=1), probe * rules.smallest))
    steps, scale = [], 1 + worth.max(initial=0)
    for edges, values in zip(legal, np.maximum(worth, 0), strict=True):
        is_new = np.diff(edges, prepend=0) > 0
        steps.append((edges[is_new], np.minimum.accumulate(values[is_new]) / scale))
    sent = most_fill(Tails.shared(steps, 1), np.array([volume]), most[None], rules, probe[None])
    return np.asarray(sent[0])


def _cost_later(
    sizes: Ints, chances: Floats, costs: Floats, sweep: float, rounds: int, leftovers: Ints
) -> Floats:
    """Return what the last share of each leftover is expected to cost, if it waits."""
    order = np.argsort(costs, kind="stable")
    order = order[(costs[order] < sweep) & (chances[order, 0] > 0)]
    if not (rounds and len(order)):
        return np.full(len(leftovers), sweep)
    # What the cheapest pool, the two cheapest, and so on, supply in all is taken to be gamma.
    # Several share a leftover that shrinks, so each is sent less than an equal part of today's.
    parts = sizes[-1] / np.arange(1, len(order) + 1) ** _CROWDING
    reach = np.minimum(sizes, parts[:, None])
    together = np.tril(np.ones((len(order), len(order))))
    means = np.diff(reach, prepend=0) @ chances[order].T
    variances = np.diff(reach**2, prepend=0) @ chances[order].T - means**2
    mean = rounds * (together * means).sum(axis=1)
    variance = rounds * np.maximum(together * variances, 0).sum(axis=1) + 1e-9
    falls_short = special.gammainc(
        (mean**2 / variance)[:, None], np.outer(mean / variance, leftovers)
    )
    return np.asarray(costs[order[0]] + np.diff(costs[order], append=sweep) @ falls_short)
