"""How far a result on fitted pools may lie from that on the true ones.

Other pools that could have given the same log are drawn from each pool's evidence: the chance of
a fill, and of passing each step of sizes, from their Beta posteriors. An even split and `ideal` run
on each, since they need no training. A learner's result is taken to move no more than theirs.
"""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from darkpool_router.arrays import Floats, Ints
from darkpool_router.estimators.fitting import Z_95
from darkpool_router.policies import make_policy
from darkpool_router.pools import Pool, PoolSet, Rules
from darkpool_router.pools.liquidity import Keys, stream_key, stream_keys
from darkpool_router.pools.models import DEFAULT_MAX_SIZE, Empirical, Model
from darkpool_router.pools.pool import Evidence
from darkpool_router.simulation.parents import run_episodes, work_parents

PREDICTED = ("half_life", "completion")
_BENCHMARKS = ("uniform", "ideal")
_POSSIBLE = 78  # sets of pools, with and without inferred rules: the extremes of 39 bound 95%
_TRIALS, _EPISODES = 300, 25
_STEP = 1.15  # the ratio of sizes


class Prediction:
    """The measures of the benchmarks on possible pools, as ratios to those on the fitted ones."""

    def __init__(self, pools: PoolSet, volume: int, period: int, seed: int) -> None:
        now = tuple(replace(pool, model=pool.model_at(period), changes=()) for pool in pools.pools)
        variants = zip(*(_possible(pool, seed) for pool in now), strict=True)
        sets = (replace(pools, pools=each) for each in (now, *variants))
        keys = stream_keys(pools, seed, [str(trial) for trial in range(_TRIALS)], "prediction")
        found = np.array([[_measures(s, name, volume, keys) for name in _BENCHMARKS] for s in sets])
        with np.errstate(divide="ignore", invalid="ignore"):
            ratios = np.sort(np.log(found[1:] / found[0]), axis=0)
        self._ends = ratios[[0, -1]]  # [end, benchmark, measure]

    def interval(self, policy: str, measure: str, value: float, se: float) -> tuple[float, float]:
        """Return the 95% interval about a value with a sampling error. NaN is no bound."""
        ends = self._ends[:, :, PREDICTED.index(measure)]
        if policy in _BENCHMARKS:
            ends = ends[:, [_BENCHMARKS.index(policy)]]
        if not value > 0 or np.isnan(ends).any():
            return math.nan, math.nan
        noise = Z_95 * np.nan_to_num(se) / value
        down, up = math.hypot(min(ends.min(), 0), noise), math.hypot(max(ends.max(), 0), noise)
        low, high = value * math.exp(-down), value * math.exp(up)
        if measure == "completion":
            return low, min(high, 1.0)
        return max(low, 1.0), high if math.isfinite(high) else math.nan


def _measures(pools: PoolSet, name: str, volume: int, keys: Keys) -> tuple[float, float]:
    policy = make_policy(name, pools=pools, n_trials=_TRIALS)
    policy.freeze()
    filled = run_episodes(policy, pools, keys, volume, _EPISODES).per_trial.sum()
    one_each = np.ones(_TRIALS, dtype=np.int64)
    parents = work_parents(policy, pools, keys, volume, one_each, 0, to_half=True)
    return float(parents.half_life.mean()), float(filled)


def _possible(pool: Pool, seed: int) -> Iterator[Pool]:
    """Yield pools that could have given the log. Every other one lacks the inferred rules."""
    if (evidence := pool.evidence) is None:
        yield from [pool] * _POSSIBLE
        return
    random = np.random.default_rng(stream_key(seed, pool.name, "", "possible"))
    smallest = int(Rules.of([pool.lot_size], [pool.min_quantity]).smallest[0])
    edges = _edges(smallest, max(pool.model.largest, DEFAULT_MAX_SIZE, 2 * smallest), evidence)
    tails = pool.model.tail(edges)
    hits = evidence.periods * tails[0]
    reached = tails / max(tails[0], 1e-300)
    at_risk = evidence.fills_at(edges[1:])
    sizes = tuple(_mean_sizes(pool.model, edges).tolist())
    heights = np.log(edges / edges[0])
    usual = int(np.clip(np.sum(reached >= 0.5), 1, len(edges) - 1))
    # The prior is up to one more fill, of up to any size. Beyond the log it is all there is. All
    # pools take the same `hope`, or else their priors would add up to a certainty.
    for number, hope in enumerate(np.linspace(0.01, 1, _POSSIBLE)):
        prior = np.maximum(1 - heights / (heights[usual] * (1 - hope) + heights[-1] * hope), 0)
        passing = at_risk * reached[1:] + prior[1:] + 1e-12
        stopping = np.maximum(at_risk * -np.diff(reached), 0) - np.diff(prior) + 1e-9
        chance = random.beta(hits + hope, evidence.periods - hits + 1.01 - hope)
        weights = -np.diff(np.cumprod(np.append(1, random.beta(passing, stopping)[:-1])), append=0)
        model = Empirical(zero_bin=1 - chance, sizes=sizes, weights=tuple(weights.tolist()))
        stay = float(np.clip(random.normal(pool.stay, evidence.stay_se), 0, max(pool.stay, 0.999)))
        lot, least = (
            1 if number % 2 and key in evidence.inferred else getattr(pool, key)
            for key in ("lot_size", "min_quantity")
        )
        yield replace(pool, model=model, stay=stay, lot_size=lot, min_quantity=least)


def _edges(smallest: int, largest: int, evidence: Evidence) -> Ints:
    steps = np.geomspace(smallest, largest + 1, math.ceil(math.log(largest / smallest, _STEP)) + 1)
    edges = np.unique(np.append(steps.round(), evidence.sizes).astype(np.int64))
    return edges[edges >= smallest]


def _mean_sizes(model: Model, edges: Ints) -> Ints:
    """Return a model's mean size between each edge and the next, or the edge where it has none."""
    knots = model.knots()
    chances: Floats = np.maximum(-np.diff(model.tail(knots), append=0), 0)
    step = edges.searchsorted(knots, side="right")
    total, weight = (np.bincount(step, w, len(edges) + 1)[1:-1] for w in (chances * knots, chances))
    means = np.divide(total, weight, out=edges[:-1].astype(float), where=weight > 0)
    return np.asarray(np.clip(means.round(), edges[:-1], edges[1:] - 1).astype(np.int64))
