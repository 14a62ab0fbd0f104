"""The job of `darkpool compare`: policies side by side in the simulator."""

import warnings
from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any

from darkpool_router.errors import DarkpoolWarning, listed_options
from darkpool_router.files import StrPath
from darkpool_router.policies.registry import PolicyName, objective_for
from darkpool_router.pools import PoolSet, load_pools
from darkpool_router.reports.compare import Comparison
from darkpool_router.simulation.experiment import Experiment, Prediction, run_experiments

_DEFAULT_POLICIES = ("adaptive", "power-law", "bandit", "uniform", "ideal")


def compare(
    pools: StrPath | PoolSet | Iterable[StrPath | PoolSet] | None = None,
    policies: PolicyName | Iterable[PolicyName] | None = None,
    *,
    objective: str = "fill",
    volume: int = 8000,
    episodes: int = 2000,
    trials: int = 100,
    seed: int = 0,
    workers: int = 1,
    scheduler: str | None = None,
    progress: Callable[[float], None] | None = None,
) -> Comparison:
    """Run every policy on every pool file, on the same liquidity (paper, section 5.3).

    The arguments are the options of `darkpool compare`. `progress` is called with each fraction
    of the work as it is done. Tape pools are played in time order, a period to an episode.
    """
    names = _DEFAULT_POLICIES if policies is None else listed_options(policies)
    entries = {name: objective_for(name, objective) for name in names}
    experiments = [
        Experiment(pool_set, name, goal, volume, episodes, trials, seed)
        for pool_set in _pool_sets([None] if pools is None else listed_options(pools))
        for name, goal in entries.items()
    ]
    outcomes = run_experiments(experiments, workers, scheduler, progress)
    predictions = {
        run.pools.name: Prediction(run.pools, run.volume, run.episodes - 1, run.seed)
        for run in experiments[:: len(entries)]
        if run.pools.is_fitted
    }
    result = Comparison(outcomes, predictions)
    for note in result.notes:
        warnings.warn(note, DarkpoolWarning, stacklevel=2)
    return result


def _pool_sets(sources: Iterable[Any]) -> list[PoolSet]:
    """Load the pools. Files with the same stem are told apart by a number."""
    found, seen = [], Counter[str]()
    for source in dict.fromkeys(sources):
        pools = source if isinstance(source, PoolSet) else load_pools(source)
        seen[pools.name] += 1
        number = seen[pools.name]
        found.append(pools if number == 1 else replace(pools, name=f"{pools.name} ({number})"))
    return found
