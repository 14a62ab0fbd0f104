"""The learners' speed on one core, as ratios within one run of the best CPU times of three."""

import pickle
import sys
import time
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[2]))

import numpy as np
from scipy import optimize

from backtests import studies
from darkpool_router import make_policy
from darkpool_router.pools import PoolSet, load_pools
from darkpool_router.pools.liquidity import draw_periods, stream_keys
from darkpool_router.simulation.parents import run_episodes

POOLS = load_pools()
VOLUME, TRIALS, EPISODES = 8000, 400, 500
ADAPTIVE_TRIALS = 40


def seconds(work: Callable[[], object]) -> float:
    times = []
    for _ in range(3):
        start = time.process_time()
        work()
        times.append(time.process_time() - start)
    return min(times)


def plain_learner(episodes: int) -> None:
    """Algorithm 2 in plain NumPy and SciPy. A pool is refitted only after a fill."""
    sizes = np.arange(1.0, POOLS.max_size + 1)
    hidden = draw_periods(POOLS, stream_keys(POOLS, 0, ["plain"], "buy"), 0, episodes)[:, 0]

    def size_tail(exponent: float) -> np.ndarray:
        weights = np.cumsum((sizes**-exponent)[::-1])[::-1]
        return weights / weights[0]

    def loss(exponent: float, stops: list[int], censored: list[int]) -> float:
        tail = np.append(size_tail(exponent), 0)
        at, beyond = np.array(stops, dtype=int), np.array(censored, dtype=int)
        return -np.log(tail[at - 1] - tail[at]).sum() - np.log(tail[beyond - 1]).sum()

    histories: list[tuple[list[int], list[int]]] = [([], []) for _ in POOLS.pools]
    tails = np.array([size_tail(0.75)[:VOLUME] for _ in histories])
    hits, tries = np.full(len(tails), 2), np.full(len(tails), 4)
    for available in hidden:
        chances = (tails * (hits / tries)[:, None]).ravel()
        sent = np.bincount(
            np.argpartition(-chances, VOLUME)[:VOLUME] // VOLUME, minlength=len(tails)
        )
        filled = np.minimum(sent, available)
        hits, tries = hits + (filled > 0), tries + (sent > 0)
        for pool in np.flatnonzero(filled):
            histories[pool][int(filled[pool] == sent[pool])].append(filled[pool])
            fit = optimize.minimize_scalar(loss, bounds=(-1, 2), args=histories[pool])
            tails[pool] = size_tail(fit.x)[:VOLUME]


def simulated(
    policy: str, pools: PoolSet = POOLS, volume: int = VOLUME, episodes: int = EPISODES
) -> float:
    """Return the seconds that all the trials take, draws included."""
    trials = TRIALS if policy == "power-law" else ADAPTIVE_TRIALS
    keys = stream_keys(pools, 0, [str(trial) for trial in range(trials)], "buy")
    return seconds(
        lambda: run_episodes(
            make_policy(policy, pools=pools, n_trials=trials), pools, keys, volume, episodes
        )
    )


def adaptive_history(rounds: int) -> tuple[float, int]:
    """Return one trial's seconds per round and bytes of state, after that many rounds."""
    policy, keys = make_policy("adaptive", pools=POOLS), stream_keys(POOLS, 0, ["one"], "buy")

    def play(count: int) -> None:
        for hidden in draw_periods(POOLS, keys, policy.rounds, policy.rounds + count)[:, 0]:
            sent = policy.allocate(VOLUME)
            policy.observe(sent, np.minimum(sent, hidden))

    play(rounds)
    return seconds(lambda: play(1000)) / 1000, len(pickle.dumps(policy))


def adaptive_ratios(many: PoolSet) -> tuple[list[float], list[float]]:
    """Return its time an episode over `power-law`'s, and its time on `many` pools over the usual.

    The runs take turns, as the machine's speed drifts, and each turn gives one of each ratio.
    """
    over_power_law, over_usual = [], []
    for _ in range(5):
        theirs = simulated("power-law") / TRIALS
        ours, on_many = (simulated("adaptive", p) / ADAPTIVE_TRIALS for p in (POOLS, many))
        over_power_law.append(ours / theirs)
        over_usual.append(on_many / ours)
    return over_power_law, over_usual


def main() -> None:
    plain = seconds(lambda: plain_learner(300)) / 300
    ours = simulated("power-law") / (TRIALS * EPISODES)
    print(f"power-law: {ours * 1e6:.2f} µs an episode, against {plain * 1e3:.2f} ms in plain NumPy")
    print(f"and SciPy: {plain / ours:,.0f} times as many episodes a second.\n")
    copies = [
        replace(pool, name=f"{pool.name}{copy}") for copy in range(10) for pool in POOLS.pools
    ]
    many = replace(POOLS, pools=tuple(copies))
    labels = (
        "as long an episode as power-law (at most 4)",
        "as long at ten times the pools (at most 12)",
    )
    for label, ratios in zip(labels, adaptive_ratios(many), strict=True):
        low, middle, high = np.quantile(ratios, [0, 0.5, 1])
        print(f"adaptive takes {middle:.1f} ({low:.1f} to {high:.1f}) times {label}.")
    print()
    tenfold = {
        "pools": {"pools": many},
        "volume": {"volume": 10 * VOLUME},
        "episodes": {"episodes": 10 * EPISODES},
    }
    table = [["Time at ten times the", *tenfold]]
    for policy in ("power-law", "adaptive"):
        base = simulated(policy)
        table.append([policy, *(f"{simulated(policy, **x) / base:.1f}" for x in tenfold.values())])
    print(studies.markdown(table), end="\n\n")
    for rounds in (1000, 100_000):
        each, size = adaptive_history(rounds)
        print(f"adaptive after {rounds:,} rounds: {each * 1e6:.0f} µs a round, {size:,} bytes.")


if __name__ == "__main__":
    main()
