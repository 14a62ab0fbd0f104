"""The baselines, which keep weights and no tails."""

import math

import numpy as np

from darkpool_router.arrays import Floats, Ints
from darkpool_router.compiled import kernel
from darkpool_router.errors import InputError
from darkpool_router.limits import MAX_SHARES, number_between
from darkpool_router.policies.base import Policy
from darkpool_router.pools import Rules

# The source keeps a weight vector per share. Shares in one band, at most 25% wide, share theirs
# here, which changes nothing while the volume is constant or below 9.
_BAND_EDGES = np.append(np.arange(8), 8 * 1.25 ** np.arange(math.log(MAX_SHARES, 1.25)) // 1)


class Uniform(Policy):
    """The even split (paper, section 5.3). Shares that do not divide go to the pools in turn."""

    saved = ()

    def weights(self, volume: Ints) -> Floats:
        return np.ones(self.n_pools)


class ByVolume(Policy):
    """The split in proportion to each pool's public volume, as a desk would make it."""

    saved = ()

    def start(self) -> None:
        if not self._setup.public:
            raise InputError(
                f"policy {self.name!r} needs every pool's public volume, and these pools have "
                "none. Give --finra, or use pools that are made from --bars or --daily-volume"
            )
        self._shares = np.array([shares for shares, _ in self._setup.public])

    def weights(self, volume: Ints) -> Floats:
        return self._shares


class Bandit(Policy):
    """Multiplies a pool's weight by `factor` whenever it fills anything (paper, section 5.3)."""

    saved = ("hits",)

    def start(self, factor: float = 1.05) -> None:
        self._log_factor = np.log(number_between("factor", factor, 1, 1e6))
        self.hits = np.zeros((self.n_trials, self.n_pools), dtype=np.int64)

    def weights(self, volume: Ints) -> Floats:
        behind = self.hits - self.hits.max(axis=1, keepdims=True)
        return np.asarray(np.exp(np.maximum(behind * self._log_factor, -600)))

    def learn(self, sent: Ints, filled: Ints) -> None:
        self.hits += filled > 0


def subgradient(sent: Ints, filled: Ints, due: Floats, rules: Rules) -> Floats:
    """Return 1 where a pool filled in full and 0 where it did not, as [trial, pool].

    A pool that was `due` less than a child counts as filled, as in the sources, which draws it
    back in. One that was due more and got nothing was not observed: it gets the others' mean.
    """
    is_full = np.where(filled == sent, 1.0, 0.0)
    is_unobserved = (sent == 0) & (due >= rules.smallest)
    if not is_unobserved.any():
        return is_full
    observed = np.maximum((~is_unobserved).sum(axis=1, keepdims=True), 1)
    mean = (is_full * ~is_unobserved).sum(axis=1, keepdims=True) / observed
    return np.asarray(np.where(is_unobserved, mean, is_full))


class ExponentiatedGradient(Policy):
    """Multiplies a pool's weight by `exp(eta)` when it fills in full, for the shares in use.

    This is Algorithm 1 of Agarwal, Bartlett and Dama, "Optimal Allocation Strategies for the Dark
    Pool Problem" (2010). `eta` is that of its Theorem 1 for a run of `episodes` rounds.
    """

    saved = ("band_weights",)

    def start(self, episodes: int = 2000) -> None:
        episodes_ = number_between("episodes", episodes, 1, 1e12)
        self._reward = math.exp(math.sqrt(math.log(self.n_pools) / ((math.e - 2) * episodes_)))
        shape = self.n_trials, len(_BAND_EDGES) - 1, self.n_pools
        self.band_weights = np.full(shape, 1 / self.n_pools)

    def weights(self, volume: Ints) -> Floats:
        return _sum_over_shares(self.band_weights, _BAND_EDGES, volume)

    def learn(self, sent: Ints, filled: Ints) -> None:
        volume = sent.sum(axis=1)
        rewards = self._reward ** subgradient(sent, filled, self.weights(volume), self._rules)
        _reweigh(self.band_weights, _BAND_EDGES, volume, rewards)


@kernel
def _sum_over_shares(band_weights: Floats, edges: Floats, volume: Ints) -> Floats:
    n_trials, n_bands, n_pools = band_weights.shape
    total = np.zeros((n_trials, n_pools))
    for trial in range(n_trials):
        for band in range(n_bands):
            shares = min(edges[band + 1], volume[trial]) - edges[band]
            if shares <= 0:
                break
            for pool in range(n_pools):
                total[trial, pool] += shares * band_weights[trial, band, pool]
    return total


@kernel
def _reweigh(band_weights: Floats, edges: Floats, volume: Ints, rewards: Floats) -> None:
    n_trials, n_bands, n_pools = band_weights.shape
    for trial in range(n_trials):
        for band in range(n_bands):
            if edges[band] >= volume[trial]:
                break
            total = 0.0
            for pool in range(n_pools):
                band_weights[trial, band, pool] *= rewards[trial, pool]
                total += band_weights[trial, band, pool]
            for pool in range(n_pools):
                band_weights[trial, band, pool] /= total


class StochasticLagrangian(Policy):
    """Moves each pool's proportion by how much more often than the others it fills in full.

    This is the optimisation algorithm of Laruelle, Lehalle and Pagès, "Optimal split of orders
    across liquidity pools" (2011), with the same rebate in every pool.

    A round's step is `step` times its share of all the volume so far, which is `step / n` in
    round n while the volume is constant.
    """

    saved = ("proportions", "total_volume")

    def start(self, step: float = 4.0) -> None:
        self._step = number_between("step", step, 0, 1e6)
        self.proportions = np.full((self.n_trials, self.n_pools), 1 / self.n_pools)
        self.total_volume = np.zeros((self.n_trials, 1))

    def weights(self, volume: Ints) -> Floats:
        return self.proportions

    def learn(self, sent: Ints, filled: Ints) -> None:
        volume = sent.sum(axis=1, keepdims=True)
        self.total_volume += volume
        is_full = subgradient(sent, filled, self.proportions * volume, self._rules)
        gradient = is_full - is_full.mean(axis=1, keepdims=True)
        step = self._step * volume / np.maximum(self.total_volume, 1)
        self.proportions = _onto_simplex(self.proportions + step * gradient)


def _onto_simplex(points: Floats) -> Floats:
    """Return each row's nearest point with no negative entry and a sum of 1."""
    descending = -np.sort(-points, axis=1)
    shifts = (descending.cumsum(axis=1) - 1) / np.arange(1, points.shape[1] + 1)
    return np.asarray(np.maximum(points - shifts.max(axis=1, keepdims=True), 0))
