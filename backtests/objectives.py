"""What each objective gains and costs on the twelve stocks, and how near optimal `half-life` is."""

from functools import partial

import exact
import numpy as np
import pandas as pd
import studies

from darkpool_router import make_policy
from darkpool_router.allocation import OBJECTIVES
from darkpool_router.pools import Pool, PoolSet
from darkpool_router.pools.models import PowerLaw
from darkpool_router.simulation.experiment import Experiment

CASES = [(8000, "fill"), (8000, "half-life"), *((1000, objective) for objective in OBJECTIVES)]
COLUMNS = {  # measure, decimals, scale
    "Completion, %": ("completion", 2, 100),
    "Half-life": ("half_life", 2, 1),
    "Rounds to finish": ("rounds_to_finish", 2, 1),
    "Full fill, %": ("full_fill", 2, 100),
}


def main() -> None:
    options = studies.options(__doc__, "objectives", trials=100)
    experiments = [
        Experiment(pools, policy, objective, volume, options.episodes, options.trials, options.seed)
        for volume, objective in CASES
        for pools in studies.stocks()
        for policy in ("ideal", "adaptive")
    ]
    summary = pd.concat(result.summary for result in studies.run(experiments, options.workers))
    table = [["Shares", "Objective", "Policy", *COLUMNS]]
    for (volume, *names), rows in summary.groupby(["volume", "objective", "policy"], sort=False):
        table.append(
            [f"{volume:,}", *names, *(studies.average(rows, *c) for c in COLUMNS.values())]
        )
    print(studies.markdown(table), end="\n\n")
    print("Excess over the shortest possible half-life, on small random cases", end="\n\n")
    print(studies.markdown(distance_from_optimum(options.trials, options.seed)))


def distance_from_optimum(cases: int, seed: int) -> list[list[str]]:
    """Compare exact half-lives with exhaustive search, for three pools and 6 to 16 shares."""
    random, excess = np.random.default_rng(seed), {"half-life": [], "fill": []}
    for _ in range(cases):
        quantity = int(random.integers(6, 17))
        parameters = zip(random.uniform(0.6, 0.96, 3), random.uniform(-0.3, 1.3, 3), strict=True)
        models = [PowerLaw(zero_bin=z, exponent=e, max_size=5 * quantity) for z, e in parameters]
        pools = PoolSet("small", tuple(Pool(str(i), model) for i, model in enumerate(models)))
        rounds = partial(
            exact.expected_rounds, exact.true_tails(pools, quantity), quantity, quantity // 2 + 1
        )
        shortest = rounds(partial(exact.every_split, n_pools=3))
        for objective, found in excess.items():
            policy = make_policy("ideal", pools=pools, objective=objective)
            found.append(100 * (rounds(exact.splits_of(policy, quantity)) / shortest - 1))
    return [["Objective", "Mean, %", "Worst, %"]] + [
        [name, f"{np.mean(found):.2f} ± {np.std(found) / cases**0.5:.2f}", f"{max(found):.2f}"]
        for name, found in excess.items()
    ]


if __name__ == "__main__":
    main()
