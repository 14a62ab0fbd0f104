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
from darkpool_router.policies.paper import Ideal
from darkpool_router.policies.registry import PolicyName, resolve_policy
from darkpool_router.pools import PoolSet
from darkpool_router.pools.liquidity import Keys, stream_keys
from darkpool_router.simulation import parents, tape
from darkpool_router.simulation.parents import FINAL_EPISODES, Episodes, Parents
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
    trials = [f"trial {number}" for number in numbers]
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
