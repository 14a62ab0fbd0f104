"""Whether the default fit predicts the half-life, and how often its 95% interval holds the truth.

python backtests/fit_predicts.py

Logs are drawn from each kind of pool file in `venues/`: orders of any size up to the parent's, or
those that `adaptive` sends as it learns. The truth is `compare` on the file itself.
"""

import argparse
import os
import sys
import warnings
from pathlib import Path
from typing import NamedTuple

sys.path.insert(0, str(Path(__file__).parents[1]))

import numpy as np
import pandas as pd

import darkpool_router as dr
from backtests.studies import VENUES, markdown
from darkpool_router.analytics.statistics import mean_and_error
from darkpool_router.pools import Liquidity, PoolSet
from darkpool_router.reports.text import Rows, estimate
from darkpool_router.simulation.experiment import Experiment, run_experiments
from darkpool_router.simulation.workers import on_cores

KINDS = (
    "stock-01",
    "stock-08",
    "round-lots",
    "blocks",
    "sparse",
    "sticky",
    "toxic",
    "ibm",
    "rotating",
)
GATHERERS = ("any size", "adaptive")
POLICIES = ("uniform", "adaptive")
VOLUME = 8000


class Case(NamedTuple):
    """One log, of `orders` periods."""

    kind: str
    gatherer: str
    orders: int
    seed: int


def gather(pools: PoolSet, gatherer: str, periods: int, seed: int) -> pd.DataFrame:
    """Return the log of one round in each period, of children that rest for it."""
    liquidity, random = Liquidity(pools, seed), np.random.default_rng(seed)
    learner = dr.make_policy("adaptive", pools=pools, seed=seed)
    rows = []
    for period in range(periods):
        if gatherer == "adaptive":
            sent = learner.allocate(VOLUME)
        else:
            sent = pools.rules.round_up(random.integers(1, VOLUME + 1, len(pools.names)))
        filled = np.zeros_like(sent)
        for pool in np.flatnonzero(sent):
            filled[pool] = liquidity.take(pool, "XYZ", "buy", period, int(sent[pool]))
            rows.append((pools.names[pool], sent[pool], filled[pool], period))
        if gatherer == "adaptive":
            learner.observe(sent, filled)
    log = pd.DataFrame(rows, columns=["pool", "sent", "filled", "period"])
    sent_at = pd.Timestamp("2024-01-02", tz="UTC") + log.pop("period") * pd.Timedelta(pools.period)
    return log.assign(sent_time=sent_at, time=sent_at + pd.Timedelta(pools.period))


def half_lives(pools: PoolSet, episodes: int, trials: int) -> list[float]:
    """Return each policy's mean half-life in rounds."""
    runs = [Experiment(pools, name, "fill", VOLUME, episodes, trials) for name in POLICIES]
    return [float(each.measures["half_life"].mean()) for each in run_experiments(runs)]


def predict(task: tuple[Case, int, bool]) -> pd.DataFrame:
    """Return what the fit to one log predicts for each policy, with or without the interval."""
    case, episodes, has_interval = task
    log = gather(dr.load_pools(VENUES / f"{case.kind}.toml"), *case[1:])
    with warnings.catch_warnings(action="ignore", category=dr.DarkpoolWarning):
        pools = dr.fit(log).pools
        if has_interval:
            rows = dr.compare(pools, POLICIES, volume=VOLUME, episodes=episodes, trials=8).summary
        else:
            rows = pd.DataFrame({"policy": POLICIES, "half_life": half_lives(pools, episodes, 20)})
    return rows.filter(regex="^policy|^half_life").assign(**case._asdict())


def study(cases: list[Case], episodes: int, has_interval: bool, workers: int) -> pd.DataFrame:
    """Return a row per log and policy, with the true half-life."""
    tasks = [(case, episodes, has_interval) for case in cases]
    ended = dict(on_cores(predict, tasks, workers)).values() if workers > 1 else map(predict, tasks)
    rows = pd.concat(ended, ignore_index=True)
    truth = {
        (kind, policy): value
        for kind in rows["kind"].unique()
        for policy, value in zip(
            POLICIES, half_lives(dr.load_pools(VENUES / f"{kind}.toml"), episodes, 100), strict=True
        )
    }
    return rows.assign(truth=[truth[key] for key in zip(rows["kind"], rows["policy"], strict=True)])


def errors(rows: pd.DataFrame) -> Rows:
    """Return the mean error of the predicted half-life, and the logs within 10%."""
    rows = rows.assign(error=100 * (rows["half_life"] / rows["truth"] - 1))
    table = [["Pools", *(f"`{name}`, error in %" for name in POLICIES), "Within 10%"]]
    for kind, own in rows.groupby("kind", sort=False):
        means = (mean_and_error(own["error"][own["policy"] == name]) for name in POLICIES)
        within = f"{(own['error'].abs() <= 10).sum()} of {len(own)}"
        table.append([kind, *(estimate(*mean, 1) for mean in means), within])
    return table


def coverage(rows: pd.DataFrame) -> Rows:
    """Return how often the interval holds the truth, and the median ratio of its ends."""
    low, high = rows["half_life_low"], rows["half_life_high"]
    rows = rows.assign(holds=(low <= rows["truth"]) & ~(high < rows["truth"]))
    rows["ratio"] = (high / low).fillna(np.inf)
    table = [
        ["Orders", "Gathered by", "Logs", *(f"`{name}`, %" for name in POLICIES), "High / low"]
    ]
    for (orders, gatherer), own in rows.groupby(["orders", "gatherer"]):
        means = (mean_and_error(100 * own["holds"][own["policy"] == name]) for name in POLICIES)
        logs, ratio = len(own) // len(POLICIES), own["ratio"].median()
        table.append(
            [f"{orders:,}", gatherer, str(logs), *(estimate(*m, 0) for m in means), f"{ratio:.2f}"]
        )
    return table


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--logs", type=int, default=8, help="of each kind, size and gatherer")
    parser.add_argument("--episodes", type=int, default=500)
    parser.add_argument("--workers", type=int, default=min(os.cpu_count() or 1, 4))
    options = parser.parse_args()

    def cases(gatherers: tuple[str, ...], sizes: tuple[int, ...]) -> list[Case]:
        each = [(k, g, n) for k in KINDS for g in gatherers for n in sizes] * options.logs
        return [Case(*case, seed) for seed, case in enumerate(each)]

    for gatherer in GATHERERS:
        rows = study(cases((gatherer,), (5000,)), options.episodes, False, options.workers)
        print(f"5,000 periods, gathered by {gatherer}\n{markdown(errors(rows))}\n")
    rows = study(cases(GATHERERS, (250, 1000)), options.episodes, True, options.workers)
    print(markdown(coverage(rows)))


if __name__ == "__main__":
    main()
