"""How often the 95% intervals of `darkpool backtest` hold the true value, over independent runs.

python backtests/coverage_of_intervals.py [--tapes]

Each run has quotes and liquidity of its own, and `adaptive` starts from nothing. The true value of
a measure is its expected value over such runs, learning included. For each run it is taken to be
the mean of all the other runs.
"""

import argparse
import sys
import warnings
from pathlib import Path
from typing import NamedTuple

sys.path.insert(0, str(Path(__file__).parents[1]))

import numpy as np
import pandas as pd

import darkpool_router as dr
from backtests.studies import VENUES, markdown
from darkpool_router.jobs.market import generate_quotes
from darkpool_router.reports.text import Rows
from darkpool_router.simulation.workers import on_cores


class Case(NamedTuple):
    """Parents of `size` shares, spread over `secs` of quotes, or over days of tape that long."""

    orders: int
    size: int
    horizon: float
    secs: int
    days: int = 0
    schedule: str | None = None


CASES = {"Apart": Case(40, 4000, 10, 500), "Overlapping": Case(200, 1500, 5, 180)}
TAPES = {"Dark": Case(9, 3000, 300, 1000, 3), "With TWAP": Case(9, 3000, 300, 1000, 3, "twap")}
OWN = ("half_life_rounds", "half_life_secs", "cost_bps", "shortfall_bps")


def invented_tape(case: Case, seed: int) -> dict[str, list[pd.DataFrame]]:
    """Return days of quotes and midpoint trades. Each day has a trend and a volume of its own."""
    random, days = np.random.default_rng(seed), {"quotes": [], "trades": []}
    for day in range(case.days):
        quotes = generate_quotes(random.integers(2**32), case.secs).frame
        trend = (np.arange(case.secs) * random.normal(0, 0.03)).round() / 100
        quotes[["bid", "ask"]] = quotes[["bid", "ask"]].add(trend, axis=0).round(2)
        quotes["time"] += day * 86_400 * 10**9
        traded = quotes[random.random(case.secs) < 0.15 * random.lognormal(0, 0.4)]
        trades = {"time": traded["time"] + 1, "price": (traded["bid"] + traded["ask"]) / 2}
        trades["size"] = 100 * random.geometric(0.6, len(traded))
        trades["exchange"] = random.choice([*"DDTP"], len(traded))
        days["quotes"].append(quotes)
        days["trades"].append(pd.DataFrame(trades))
    return days


def intervals(task: tuple[Case, int]) -> pd.DataFrame:
    """Return each estimate of one run, with its standard error and interval."""
    case, seed = task
    if case.days:
        market = invented_tape(case, seed) | {"daily_volume": 10**6, "policy": "adaptive"}
    else:
        market = {"quotes": generate_quotes(seed, case.secs), "pools": VENUES / "stock-01.toml"}
        market["policy"] = ["adaptive", "uniform"]
    with warnings.catch_warnings(action="ignore", category=dr.DarkpoolWarning):
        result = dr.backtest(
            **market,
            schedule=case.schedule,
            orders=case.orders,
            size=case.size,
            horizon=case.horizon,
            seed=seed,
        )
    rows = [
        (
            *(row["policy"], name, row.get(name, row.get(f"{name}_restricted_mean"))),
            *(row[f"{name}_{key}"] for key in ("se", "low", "high")),
        )
        for row in result.summary.to_dict("records")
        for name in (("execution_bps",) if case.days else OWN)
    ]
    rows += [
        (f"{row.policy} less {row.against}", row.measure, row.difference, row.se, row.low, row.high)
        for row in result.differences.itertuples()
        if (row.measure == "execution_bps") == bool(case.days)
    ]
    return pd.DataFrame(rows, columns=["of", "measure", "value", "se", "low", "high"])


def coverage(case: Case, runs: int, workers: int = 1) -> pd.DataFrame:
    """Return the share of intervals that hold the truth, and the mean error over the true scatter.

    A run that gives no interval counts as a miss.
    """
    tasks = [(case, seed) for seed in range(runs)]
    found = dict(
        on_cores(intervals, tasks, workers) if workers > 1 else enumerate(map(intervals, tasks))
    )
    table = pd.concat([found[index] for index in range(runs)], ignore_index=True)
    keys = ["of", "measure"]
    truth = (table.groupby(keys)["value"].transform("sum") - table["value"]) / (runs - 1)
    groups = table.assign(held=truth.between(table["low"], table["high"])).groupby(keys, sort=False)
    ratio = groups["se"].mean() / groups["value"].std()
    return pd.DataFrame({"covered": groups["held"].mean(), "ratio": ratio})


def as_rows(found: dict[str, pd.DataFrame]) -> Rows:
    header = ["Of", "Measure", *(f"{n}: {what}" for n in found for what in ("held", "error"))]
    return [header] + [
        [f"`{key[0]}`".replace(" less ", "` less `"), f"`{key[1]}`"]
        + [
            cell
            for each in found.values()
            for cell in (f"{each.covered[key]:.1%}", f"{each.ratio[key]:.2f}")
        ]
        for key in next(iter(found.values())).index
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=150)
    parser.add_argument("--workers", type=int, default=1)
    parser.add_argument("--tapes", action="store_true", help="the saving, on invented tapes")
    options = parser.parse_args()
    cases = TAPES if options.tapes else CASES
    found = {name: coverage(case, options.runs, options.workers) for name, case in cases.items()}
    print(markdown(as_rows(found)))


if __name__ == "__main__":
    main()
