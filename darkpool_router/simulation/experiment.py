"""Train a policy over many trials, measure it on fresh parents, and bound the error of a fit."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import msgspec
import numpy as np

from darkpool_router import limits
from darkpool_router.allocation import COST
from darkpool_router.arrays import Floats, Ints
from darkpool_router.errors import InputError
from darkpool_router.estimators.fitting import Z_95
from darkpool_router.policies import Policy, make_policy
from darkpool_router.policies.baselines import ExponentiatedGradient
from darkpool_router.policies.registry import PolicyName, resolve_policy
from darkpool_router.policies.tail_policy import Ideal
from darkpool_router.pools import Pool, PoolSet, Rules
from darkpool_router.pools.liquidity import Keys, stream_key, stream_keys
from darkpool_router.pools.models import DEFAULT_MAX_SIZE, Empirical, Model
from darkpool_router.pools.pool import Evidence
from darkpool_router.simulation import parents, tape
from darkpool_router.simulation.parents import FINAL_EPISODES, Episodes, Parents
from darkpool_router.simulation.workers import on_cluster, on_cores

_PARENTS, _PARENTS_PER_TRIAL = 10_000, (25, 200)  # in all, within these bounds
_TAPE_PARENTS, _TAPE_PARENTS_PER_TRIAL = 2000, (5, 50)  # more would only meet the same prints
_POOLS_PER_BLOCK = 1600  # trials times pools advanced together, which bounds a worker's memory
_CLUSTER_BLOCK = 50  # trials
PREDICTED = ("half_life", "completion")
_BENCHMARKS = ("uniform", "ideal")
_POSTERIOR_DRAWS = 78  # half with the inferred rules and half without: the range of 39 is 95%
_DRAW_TRIALS, _DRAW_EPISODES = 300, 25
_STEP = 1.15  # the ratio of sizes


@dataclass(frozen=True)
class Experiment:
    """One policy on one set of pools. Experiments with one seed meet the same liquidity."""

    pools: PoolSet
    policy: PolicyName
    objective: str = "fill"
    volume: int = 8000
    episodes: int = 2000
    trials: int = 100
    seed: int = 0

    def __post_init__(self) -> None:
        for name, low, high in (
            ("volume", 1, limits.MAX_SHARES),
            ("episodes", 1, limits.MAX_EPISODES),
            ("trials", 1, limits.MAX_TRIALS),
            ("seed", -(2**63), 2**64),
        ):
            number = limits.whole_number(name, getattr(self, name), low, high)
            object.__setattr__(self, name, number)
        if self.objective == COST:
            raise InputError(
                "compare has no prices, so it cannot serve the objective 'cost': use a backtest"
            )
        self.new_policy(1)  # bad names, settings and objectives fail here, before any work

    def new_policy(self, n_trials: int) -> Policy:
        """Return the untrained policy."""
        _, kind, settings = resolve_policy(self.policy)
        if kind is ExponentiatedGradient:  # its learning rate is set for the length of the run
            settings = {"episodes": self.episodes} | settings
        return make_policy(
            self.policy,
            seed=self.seed,
            objective=self.objective,
            pools=self.pools,
            n_trials=n_trials,
            **settings,
        )


class Outcome(NamedTuple):
    """Each measure in independent parts, and the mean completion of each episode.

    A part is a sum of `counts` values. On synthetic pools it is one trial's mean. Trials on a tape
    share its days, so there it is a day's sum over all trials. `optimality_gap` is that of `Ideal`,
    and None for any other policy.
    """

    experiment: Experiment
    measures: dict[str, Floats]
    counts: dict[str, Ints]
    curve: Floats
    optimality_gap: float | None = None


_Block = tuple[Experiment, range]  # the numbers of the trials that are run together


def run_experiments(
    experiments: Sequence[Experiment],
    workers: int = 1,
    scheduler: str | None = None,
    progress: Callable[[float], None] | None = None,
) -> list[Outcome]:
    """Run every experiment. A trial's result depends on its number, and not on where it ran."""
    workers = limits.whole_number("workers", workers, 1, limits.MAX_WORKERS)
    if not experiments:
        raise InputError("nothing to compare: give at least one pool file and one policy")
    advance, groups = progress or (lambda fraction: None), []
    for experiment in experiments:
        pieces = math.ceil(2 * workers / len(experiments)) if workers > 1 else 1
        size = _CLUSTER_BLOCK if scheduler else math.ceil(experiment.trials / pieces)
        size = min(size, _POOLS_PER_BLOCK // len(experiment.pools.pools))
        trials = range(experiment.trials)
        groups.append([(experiment, trials[first : first + size]) for first in trials[::size]])
    blocks = [block for group in groups for block in group]
    if scheduler:
        ended = on_cluster(_run_block, blocks, scheduler)
    elif workers > 1:
        ended = on_cores(_run_block, blocks, workers)
    else:  # only here can a block report its progress
        ended = enumerate(_run_block(b, lambda part: advance(part / len(blocks))) for b in blocks)
    results = {}
    for index, result in ended:
        results[index] = result
        if scheduler or workers > 1:
            advance(1 / len(blocks))
    in_order = (results[index] for index in range(len(blocks)))
    runs = zip(experiments, groups, strict=True)
    return [_outcome(run, [next(in_order) for _ in group]) for run, group in runs]


def _run_block(
    block: _Block, advance: Callable[[float], None] = lambda fraction: None
) -> tuple[tuple[Episodes, Parents] | tape.TapeTrials, float | None]:
    """Return what was played, and the policy's `optimality_gap`."""
    run, numbers = block
    policy = run.new_policy(len(numbers))
    played: tuple[Episodes, Parents] | tape.TapeTrials
    if run.pools.tape is None:
        played = _run_trials(policy, run, numbers, advance)
    else:
        each = int(np.clip(_TAPE_PARENTS // run.trials, *_TAPE_PARENTS_PER_TRIAL))
        sizes = run.volume, run.episodes, each
        played = tape.run_trials(policy, run.pools, numbers, *sizes, advance)
    return played, policy.optimality_gap if isinstance(policy, Ideal) else None


def _run_trials(
    policy: Policy, run: Experiment, numbers: range, advance: Callable[[float], None]
) -> tuple[Episodes, Parents]:
    trials = parents.trial_names(numbers)
    keys = _streams(run, trials, "episodes")
    episodes = parents.run_episodes(policy, run.pools, keys, run.volume, run.episodes, advance)
    policy.freeze()
    # Pools that hardly fill take thousands of rounds per parent, so they get fewer parents.
    affordable = 4000 * episodes.per_trial / (run.volume * run.episodes)
    most = np.clip(_PARENTS // run.trials, *_PARENTS_PER_TRIAL)
    counts, last = np.clip(affordable, 1, most).astype(np.int64), run.episodes - 1
    keys = _streams(run, trials, "parents")
    return episodes, parents.work_parents(policy, run.pools, keys, run.volume, counts, last)


def _streams(run: Experiment, trials: Sequence[str], purpose: str) -> Keys:
    """Return the keys of the trials' draws.

    A pool's first model stands for the instrument. Files that describe different stocks then get
    independent draws, so that errors shrink in a mean over files, and renaming changes nothing.
    """
    keys = []
    for pool in run.pools.pools:
        side = f"{purpose} {msgspec.json.encode(pool.model).decode()}"
        keys.append(stream_keys(replace(run.pools, pools=(pool,)), run.seed, trials, side))
    return np.concatenate(keys)


def _outcome(run: Experiment, results: Sequence[tuple[Any, float | None]]) -> Outcome:
    blocks, gaps = zip(*results, strict=True)
    filled = np.sum([episodes.per_episode for episodes, *_ in blocks], axis=0)
    parts = tape.sums_by_day(blocks, run.volume) if run.pools.tape else _by_trial(run, blocks)
    gap = None if None in gaps else max(gaps)
    return Outcome(run, *parts, filled / (run.volume * run.trials), gap)


def _by_trial(
    run: Experiment, blocks: Sequence[tuple[Episodes, Parents]]
) -> tuple[dict[str, Floats], dict[str, Ints]]:
    episodes, worked = zip(*blocks, strict=True)
    final_volume = run.volume * min(run.episodes, FINAL_EPISODES)
    measures = {
        "completion": np.concatenate([e.per_trial for e in episodes]) / (run.volume * run.episodes),
        "completion_final": np.concatenate([e.per_trial_final for e in episodes]) / final_volume,
        **dict(zip(Parents._fields, np.concatenate(worked, axis=1), strict=True)),
    }
    return measures, dict.fromkeys(measures, np.ones(run.trials, dtype=np.int64))


class Prediction:
    """How far a result on fitted pools may lie from that on the true ones.

    Other pools that could have given the same log are drawn from each pool's evidence: the chance
    of a fill, and of passing each step of sizes, from their Beta posteriors. An even split and
    `ideal` run on each, since they need no training. Their measures are kept as ratios to those on
    the fitted pools, and a learner's are taken to move no more than theirs.
    """

    def __init__(self, pools: PoolSet, volume: int, period: int, seed: int) -> None:
        now = tuple(replace(pool, model=pool.model_at(period), changes=()) for pool in pools.pools)
        variants = zip(*(_posterior_pools(pool, seed) for pool in now), strict=True)
        sets = (replace(pools, pools=each) for each in (now, *variants))
        keys = stream_keys(pools, seed, [str(trial) for trial in range(_DRAW_TRIALS)], "prediction")
        found = np.array(
            [[_benchmark(s, name, volume, keys) for name in _BENCHMARKS] for s in sets]
        )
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


def _benchmark(pools: PoolSet, name: str, volume: int, keys: Keys) -> tuple[float, float]:
    policy = make_policy(name, pools=pools, n_trials=_DRAW_TRIALS)
    policy.freeze()
    filled = parents.run_episodes(policy, pools, keys, volume, _DRAW_EPISODES).per_trial.sum()
    one_each = np.ones(_DRAW_TRIALS, dtype=np.int64)
    worked = parents.work_parents(policy, pools, keys, volume, one_each, 0, to_half=True)
    return float(worked.half_life.mean()), float(filled)


def _posterior_pools(pool: Pool, seed: int) -> Iterator[Pool]:
    """Yield pools that could have given the log. Every other one lacks the inferred rules."""
    if (evidence := pool.evidence) is None:
        yield from [pool] * _POSTERIOR_DRAWS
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
    # pools take the same `optimism`, or else their priors would add up to a certainty.
    for number, optimism in enumerate(np.linspace(0.01, 1, _POSTERIOR_DRAWS)):
        prior = np.maximum(
            1 - heights / (heights[usual] * (1 - optimism) + heights[-1] * optimism), 0
        )
        passing = at_risk * reached[1:] + prior[1:] + 1e-12
        stopping = np.maximum(at_risk * -np.diff(reached), 0) - np.diff(prior) + 1e-9
        chance = random.beta(hits + optimism, evidence.periods - hits + 1.01 - optimism)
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
