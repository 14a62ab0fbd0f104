"""What a share costs in each pool and in the sweep, learned from the router's own fills.

A pool's markout is the mean adverse move after its fills. Prices wander far more than that, so
the moves after rounds in which the pool did not fill are subtracted: they share the wandering, and
not the selection. Pools are then shrunk towards each other as far as the evidence allows.
"""

from itertools import product

import numpy as np

from darkpool_router.arrays import Bools, Floats

MARK_SECS = (10, 30, 60)
# How a markout builds up between those times: at once, over 30 s, over 60 s, or mostly at once.
_SHAPES = np.array([[1, 0, 0], [1 / 3, 2 / 3, 0], [1 / 6, 1 / 3, 1 / 2], [0.7, 0.2, 0.1]])
_SCATTERS = np.array([0, 0.01, 0.05, 0.15, 0.3])  # of pools about their mean, in spreads
_CASES = np.array([*product(range(len(_SHAPES)), range(len(_SCATTERS)))]).T
_PRIOR_MEAN, _PRIOR_SD = 0.1, 0.25  # of the pools' mean markout, before any fill
_MEMORY = 0.9999  # per observation, so that a pool can change
_SPREAD_MEMORY = 0.998
_NO_SPREAD = 1e-4  # the unit, as a part of the price, where the data have no spread


class CostEstimator:
    """Costs are in spreads: the instrument's usual one, as a part of its price."""

    saved = ("spreads", "tries", "hits", "fills", "weights", "moves", "squares", "sweeps", "turns")

    def __init__(self, n_pools: int) -> None:
        self.spreads, self.sweeps = np.zeros(2), np.zeros(2)  # each a weight and a weighted sum
        self.tries, self.hits, self.fills, self.weights = (np.zeros(n_pools) for _ in range(4))
        self.moves = np.zeros((n_pools, len(MARK_SECS)))
        self.squares = np.zeros(len(MARK_SECS) + 1)  # the last counts them
        self.turns = np.zeros(1, dtype=np.int64)

    @property
    def unit(self) -> float:
        """The usual spread as a part of the price."""
        return float(self.spreads[1] / self.spreads[0]) if self.spreads[1] else _NO_SPREAD

    @property
    def sweep(self) -> float:
        """The cost of a share that is left over: half the spread, and what sweeps paid beyond."""
        beyond = self.sweeps[1] / self.sweeps[0] if self.sweeps[0] else 0.0
        return float(0.5 * bool(self.spreads[1] or not self.spreads[0]) + beyond)

    def see_spread(self, spread: float) -> None:
        """Learn from a quote's spread, as a part of its midpoint."""
        self.spreads = _SPREAD_MEMORY * self.spreads + (1, spread)

    def see_sweep(self, shares: float, beyond: float) -> None:
        """Learn from what a sweep paid a share beyond the quote, as a part of the price."""
        self.sweeps = 0.98 * self.sweeps + (shares, shares * beyond / self.unit)

    def surprise(self, tried: Bools, filled: Bools) -> Floats:
        """Return how far each pool's answer was from its usual one, and count it."""
        usual = (self.hits + 0.2) / (self.tries + 1)
        self.tries, self.hits = 0.995 * self.tries + tried, 0.995 * self.hits + filled
        return np.asarray(filled - tried * usual)

    def update_markouts(self, filled: Bools, weight: Floats, moves: Floats) -> None:
        """Learn from the adverse moves, as parts of the price, by each of `MARK_SECS`."""
        steps = np.diff(moves, prepend=0) / self.unit
        self.fills = _MEMORY * self.fills + filled
        self.weights = _MEMORY**2 * self.weights + weight**2
        self.moves = _MEMORY * self.moves + weight[:, None] * steps
        self.squares = _MEMORY * self.squares + np.append(steps**2, 1)

    def markouts(self) -> Floats:
        """Return each pool's posterior mean markout, over all shapes and scatters."""
        variances = (self.squares[:-1] + 1) / (self.squares[-1] + 1)
        shapes, scatter = _SHAPES[_CASES[0]], _SCATTERS[_CASES[1], None] ** 2
        # A pool that always fills has no rounds to compare with, and its sums say nothing.
        gain = np.where(self.weights > 0.01 * self.fills, self.fills / (self.weights + 1e-12), 0)
        evidence = (shapes / variances) @ self.moves.T * gain
        precision = (shapes**2 / variances).sum(axis=1, keepdims=True) * self.fills * gain
        trust = 1 / (1 + scatter * precision)
        joint = (precision * trust).sum(axis=1, keepdims=True) + _PRIOR_SD**-2
        mean = ((evidence * trust).sum(axis=1, keepdims=True) + _PRIOR_MEAN / _PRIOR_SD**2) / joint
        fit = (np.log(trust) + evidence**2 * scatter * trust).sum(axis=1)
        fit += (mean**2 * joint - np.log(joint))[:, 0]
        chances = np.exp((fit - fit.max()) / 2)
        return np.asarray(chances @ ((mean + scatter * evidence) * trust) / chances.sum())
