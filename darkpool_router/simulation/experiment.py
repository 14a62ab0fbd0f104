"""Train a policy on a set of pools over many trials, then measure it on fresh parents."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import msgspec
import numpy as np

from darkpool_router import limits
from darkpool_router.allocation import COST
from darkpool_router.arrays import Floats, Ints
from darkpool_router.errors import InputError
from darkpool_router.policies import Policy, make_policy
from darkpool_router.policies.baselines import ExponentiatedGradient
from darkpool_router.policies.ideal import Ideal
from darkpool_router.policies.registry import PolicyName, resolve_policy
from darkpool_router.pools import PoolSet
from darkpool_router.pools.liquidity import Keys, stream_keys
from darkpool_router.simulation.parents import (
    FINAL_EPISODES,
    Episodes,
    Parents,
    run_episodes,
    work_parents,
)
from darkpool_router.simulation.tape import Replay, TapeTrials, run_tape_trials, sums_by_day
from darkpool_router.simulation.workers import on_cluster, on_cores

_PARENTS, _PARENTS_PER_TRIAL = 10_000, (25, 200)  # in all, within these bounds
_TAPE_PARENTS, _TAPE_PARENTS_PER_TRIAL = 2000, (5, 50)  # more would only meet the same prints
_POOLS_PER_BLOCK = 1600  # trials times pools advanced together, which bounds a worker's memory
_CLUSTER_BLOCK = 50  # trials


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
            object.__setattr__(
                self, name, limits.whole_number(name, getattr(self, name), low, high)
            )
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


class _Block(NamedTuple):
    experiment: Experiment
    first_trial: int
    n_trials: int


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
        firsts = range(0, experiment.trials, size)
        groups.append([_Block(experiment, n, min(size, experiment.trials - n)) for n in firsts])
    blocks = [block for group in groups for block in group]
    results: dict[int, Any] = {}
    if scheduler or workers > 1:
        ended = (
            on_cluster(_run_block, blocks, scheduler)
            if scheduler
            else on_cores(_run_block, blocks, workers)
        )
        for index, result in ended:
            results[index] = result
            advance(1 / len(blocks))
    else:
        for index, block in enumerate(blocks):
            results[index] = _run_block(block, lambda part: advance(part / len(blocks)))
    in_order = (results[index] for index in range(len(blocks)))
    outcomes = []
    for run, group in zip(experiments, groups, strict=True):
        played, optimality_gaps = zip(*(next(in_order) for _ in group), strict=True)
        outcome = (_tape_outcome if run.pools.tape else _outcome)(run, list(played))
        outcomes.append(
            outcome._replace(
                optimality_gap=None if None in optimality_gaps else max(optimality_gaps)
            )
        )
    return outcomes


def _run_block(
    block: _Block, advance: Callable[[float], None] = lambda fraction: None
) -> tuple[tuple[Episodes, Parents] | TapeTrials, float | None]:
    policy = block.experiment.new_policy(block.n_trials)
    return _play(policy, block, advance), policy.optimality_gap if isinstance(
        policy, Ideal
    ) else None


def _play(
    policy: Policy, block: _Block, advance: Callable[[float], None]
) -> tuple[Episodes, Parents] | TapeTrials:
    run = block.experiment
    numbers = range(block.first_trial, block.first_trial + block.n_trials)
    if run.pools.tape is not None:
        replay = Replay.of(run.pools, run.pools.tape)
        each = int(np.clip(_TAPE_PARENTS // run.trials, *_TAPE_PARENTS_PER_TRIAL))
        sizes = run.volume, run.episodes, each
        return run_tape_trials(policy, run.pools, replay, numbers, *sizes, advance)
    trials = [f"trial {number}" for number in numbers]
    keys = _streams(run, trials, "episodes")
    episodes = run_episodes(
        policy, run.pools, keys, run.volume, run.episodes, lambda n: advance(n / run.episodes)
    )
    policy.freeze()
    # Pools that hardly fill take thousands of rounds per parent, so they get fewer parents.
    affordable = 4000 * episodes.per_trial / (run.volume * run.episodes)
    counts = np.clip(affordable, 1, np.clip(_PARENTS // run.trials, *_PARENTS_PER_TRIAL)).astype(
        np.int64
    )
    keys = _streams(run, trials, "parents")
    return episodes, work_parents(policy, run.pools, keys, run.volume, counts, run.episodes - 1)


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


def _outcome(run: Experiment, blocks: list[tuple[Episodes, Parents]]) -> Outcome:
    episodes, parents = zip(*blocks, strict=True)
    final_volume = run.volume * min(run.episodes, FINAL_EPISODES)
    measures = {
        "completion": np.concatenate([e.per_trial for e in episodes]) / (run.volume * run.episodes),
        "completion_final": np.concatenate([e.per_trial_final for e in episodes]) / final_volume,
        **dict(zip(Parents._fields, np.concatenate(parents, axis=1), strict=True)),
    }
    filled = np.sum([e.per_episode for e in episodes], axis=0)
    counts = dict.fromkeys(measures, np.ones(run.trials, dtype=np.int64))
    return Outcome(run, measures, counts, filled / (run.volume * run.trials))


def _tape_outcome(run: Experiment, blocks: list[TapeTrials]) -> Outcome:
    filled = np.sum([block.episodes.per_episode for block in blocks], axis=0)
    return Outcome(run, *sums_by_day(blocks, run.volume), filled / (run.volume * run.trials))
