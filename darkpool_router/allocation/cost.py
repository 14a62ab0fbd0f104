"""The objective `cost`: the allocation with the lowest expected cost of the whole parent.

A share that fills now saves what it would have cost later. That is the price of the cheapest pool
that can still supply it in the rounds to come, or else of the sweep. So each pool's tail is
weighted by that saving less the pool's own cost, and greedy does the rest.

A pool's cost includes its markout, the mean adverse move after its fills. Price noise is far
larger, so the moves after rounds without a fill are subtracted: they share the noise, and not the
adverse selection. Pools are then shrunk towards each other as far as the evidence allows.
"""

from itertools import product

import numpy as np
from scipy import special

from darkpool_router.allocation.fill import most_fill
from darkpool_router.arrays import Bools, Floats, Ints
from darkpool_router.estimators.tails import Tails
from darkpool_router.pools import Rules

MARK_SECS = (10, 30, 60)
# How a markout builds up between those times: at once, over 30 s, over 60 s, or mostly at once.
_SHAPES = np.array([[1, 0, 0], [1 / 3, 2 / 3, 0], [1 / 6, 1 / 3, 1 / 2], [0.7, 0.2, 0.1]])
_DISPERSIONS = np.array([0, 0.01, 0.05, 0.15, 0.3])  # of pools about their mean, in spreads
_CASES = np.array([*product(range(len(_SHAPES)), range(len(_DISPERSIONS)))]).T
_PRIOR_MEAN, _PRIOR_SD = 0.1, 0.25  # of the pools' mean markout, before any fill
_MEMORY = 0.9999  # per observation, so that a pool can change
_SPREAD_MEMORY = 0.998
_NO_SPREAD = 1e-4  # the unit, as a fraction of the price, where the data have no spread
_STEPS = np.linspace(0, 1, 48)
_CROWDING = 1.5
_INDIFFERENCE = 0.02  # in spreads: a pool is used if it costs at most this much more than waiting


class CostEstimator:
    """Learns what a share costs in each pool and in the sweep, in units of the mean spread."""

    saved = ("spreads", "tries", "hits", "fills", "weights", "moves", "squares", "sweeps", "turns")

    def __init__(self, n_pools: int) -> None:
        self.spreads, self.sweeps = np.zeros(2), np.zeros(2)  # each a weight and a weighted sum
        self.tries, self.hits, self.fills, self.weights = (np.zeros(n_pools) for _ in range(4))
        self.moves = np.zeros((n_pools, len(MARK_SECS)))
        self.squares = np.zeros(len(MARK_SECS) + 1)  # the last counts them
        self.turns = np.zeros(1, dtype=np.int64)

    @property
    def unit(self) -> float:
        """The mean spread as a fraction of the price."""
        return float(self.spreads[1] / self.spreads[0]) if self.spreads[1] else _NO_SPREAD

    @property
    def sweep(self) -> float:
        """The cost of a share that is left over: half the spread, and what sweeps paid beyond."""
        beyond = self.sweeps[1] / self.sweeps[0] if self.sweeps[0] else 0.0
        return float(0.5 * bool(self.spreads[1] or not self.spreads[0]) + beyond)

    def update_spread(self, spread: float) -> None:
        """Learn from a quote's spread, as a fraction of its midpoint."""
        self.spreads = _SPREAD_MEMORY * self.spreads + (1, spread)

    def update_sweep(self, shares: float, beyond: float) -> None:
        """Learn from what a sweep paid a share beyond the quote, as a fraction of the price."""
        self.sweeps = 0.98 * self.sweeps + (shares, shares * beyond / self.unit)

    def surprise(self, tried: Bools, filled: Bools) -> Floats:
        """Return each pool's residual, its fill less its fill rate, and update that rate."""
        fill_rate = (self.hits + 0.2) / (self.tries + 1)
        self.tries, self.hits = 0.995 * self.tries + tried, 0.995 * self.hits + filled
        return np.asarray(filled - tried * fill_rate)

    def update_markouts(self, filled: Bools, weight: Floats, moves: Floats) -> None:
        """Learn from the adverse moves, as fractions of the price, by each of `MARK_SECS`."""
        steps = np.diff(moves, prepend=0) / self.unit
        self.fills = _MEMORY * self.fills + filled
        self.weights = _MEMORY**2 * self.weights + weight**2
        self.moves = _MEMORY * self.moves + weight[:, None] * steps
        self.squares = _MEMORY * self.squares + np.append(steps**2, 1)

    def markouts(self) -> Floats:
        """Return each pool's posterior mean markout, over all shapes and dispersions."""
        variances = (self.squares[:-1] + 1) / (self.squares[-1] + 1)
        shapes, scatter = _SHAPES[_CASES[0]], _DISPERSIONS[_CASES[1], None] ** 2
        # A pool that always fills has no rounds to compare with, and its sums say nothing.
        gain = np.where(self.weights > 0.01 * self.fills, self.fills / (self.weights + 1e-12), 0)
        evidence = (shapes / variances) @ self.moves.T * gain
        precision = (shapes**2 / variances).sum(axis=1, keepdims=True) * self.fills * gain
        shrinkage = 1 / (1 + scatter * precision)
        joint = (precision * shrinkage).sum(axis=1, keepdims=True) + _PRIOR_SD**-2
        mean = (
            (evidence * shrinkage).sum(axis=1, keepdims=True) + _PRIOR_MEAN / _PRIOR_SD**2
        ) / joint
        fit = (np.log(shrinkage) + evidence**2 * scatter * shrinkage).sum(axis=1)
        fit += (mean**2 * joint - np.log(joint))[:, 0]
        chances = np.exp((fit - fit.max()) / 2)
        return np.asarray(chances @ ((mean + scatter * evidence) * shrinkage) / chances.sum())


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
