"""Hold `adaptive` against `by-volume` on named pools, where public volumes hold or mislead.

Each stock is invented afresh: its ATSs, its day of prints and the errors of its public volumes.
"""

import argparse
from dataclasses import replace

import numpy as np
import pandas as pd
import studies
from scipy import optimize

from darkpool_router.pools import Pool, PoolSet
from darkpool_router.pools.ats import with_ats
from darkpool_router.pools.models import REPLAYED
from darkpool_router.pools.tape import Tape
from darkpool_router.reports.text import estimate
from darkpool_router.simulation.experiment import Experiment
from darkpool_router.simulation.tape import run_episodes
from darkpool_router.units import SECOND

CASES = ((12, 4e6), (25, 4e6), (25, 40e6))  # pools, and the stock's shares a day
POLICIES = ("adaptive", "by-volume")
SIZES = (1000, 8000, 40_000)
VENUES = {"D": 0.62, "N": 0.13, "P": 0.11, "Q": 0.08, "Z": 0.06}
CURVE = np.repeat([1.59, 0.98, 1.06, 0.79, 0.89, 0.66, 0.67, 0.68, 0.61, 0.72, 0.76, 1.21, 2.38], 6)
OPEN, DAY_SECS, BURST_SECS = pd.Timestamp("2024-03-04T14:30Z").value, 23_400, 300


def invented(n_pools: int, volume: float, error: float, random: np.random.Generator) -> PoolSet:
    """Return a day of a stock. Each ATS's true volume is its public one times exp(error * z)."""
    n_ats, lots = n_pools - len(VENUES) + 1, np.arange(1, 1001.0)
    mean = max(110, 143 * (volume / 4e6) ** 0.27)
    power = optimize.brentq(lambda a: 100 * np.average(lots, weights=lots**-a) - mean, 1, 9)
    counts = random.poisson(0.077 * volume / mean * CURVE / len(CURVE) * random.gamma(1, 1, 78))
    secs = (np.repeat(np.arange(len(CURVE)), counts) + random.random(counts.sum())) * BURST_SECS
    chances = lots**-power / (lots**-power).sum()
    prints = pd.DataFrame(
        {
            "time": OPEN + (np.sort(secs) * SECOND).astype(np.int64),
            "venue": random.choice(list(VENUES), len(secs), p=list(VENUES.values())),
            "size": 100 * random.choice(lots, len(secs), p=chances).astype(np.int64),
        }
    )
    tape = Tape(prints, ((OPEN, OPEN + DAY_SECS * SECOND),), "America/New_York")
    pools = PoolSet("invented", tuple(Pool(name, REPLAYED) for name in VENUES), 10.0, tape)
    names, shares = [f"A{n:03}" for n in range(n_ats)], 1e6 * random.lognormal(0, 0.9, n_ats)
    trades = shares / random.lognormal(np.log(100), 0.4, n_ats)
    told = pd.DataFrame({"mpid": names, "name": names, "shares": shares, "trades": trades})
    wrong = random.lognormal(0, error, n_ats)
    true = told.assign(shares=shares * wrong, trades=trades * wrong)
    seed = int(random.integers(2**31))
    public = with_ats(pools, told, volume, seed)
    return replace(public, tape=with_ats(pools, true, volume, seed).tape)


def filled(pools: PoolSet, policy: str, size: int, options: argparse.Namespace) -> float:
    """Return the shares that a fresh policy fills in `compare`'s episodes."""
    run = Experiment(pools, policy, "fill", size, options.episodes, options.trials, options.seed)
    played = run_episodes(run.new_policy(run.trials), pools, range(run.trials), size, run.episodes)
    return float(played.per_episode.sum())


def ratio(ours: list[float], theirs: list[float]) -> str:
    """Return the ratio of two sums over the same stocks, and its standard error."""
    value = sum(ours) / sum(theirs)
    residuals = (np.array(ours) - value * np.array(theirs)) / np.mean(theirs)
    return estimate(value, residuals.std(ddof=1) / np.sqrt(len(ours)), 3)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--stocks", type=int, default=8)
    parser.add_argument("--trials", type=int, default=2)
    parser.add_argument("--episodes", type=int, default=2340)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    table = [["Public volumes", "Pools", "Shares a day", *(f"{size:,} shares" for size in SIZES)]]
    for label, error in (("Hold", 0), ("Mislead", 1)):
        for n_pools, volume in CASES:
            random = np.random.default_rng([options.seed, error, n_pools, int(volume)])
            stocks = [invented(n_pools, volume, error, random) for _ in range(options.stocks)]
            table.append([label, str(n_pools), f"{volume:,.0f}"])
            for size in SIZES:
                ours, theirs = ([filled(s, p, size, options) for s in stocks] for p in POLICIES)
                table[-1].append(ratio(ours, theirs))
    print(studies.markdown(table))


if __name__ == "__main__":
    main()
