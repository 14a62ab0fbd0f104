"""How often the 95% intervals of `darkpool backtest` hold the true value, over independent runs.

python backtests/coverage_of_intervals.py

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

import pandas as pd

import darkpool_router as dr
from backtests.studies import VENUES, markdown
from darkpool_router.jobs.market import generate_quotes
from darkpool_router.reports.text import Rows
from darkpool_router.simulation.workers import on_cores


class Case(NamedTuple):
    """Parents of `size` shares, spread over `secs` of quotes."""

    orders: int
    size: int
    horizon: float
    secs: int


CASES = {"Apart": Case(40, 4000, 10, 500), "Overlapping": Case(200, 1500, 5, 180)}
OWN = ("half_life_rounds", "half_life_secs", "cost_bps", "shortfall_bps")


def intervals(task: tuple[Case, int]) -> pd.DataFrame:
    """Return each estimate of one run, with its standard error and interval."""
    case, seed = task
    with warnings.catch_warnings(action="ignore", category=dr.DarkpoolWarning):
        result = dr.backtest(
            quotes=generate_quotes(seed, case.secs),
            pools=VENUES / "stock-01.toml",
            policy=["adaptive", "uniform"],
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
        for name in OWN
    ]
    rows += [
        (f"{row.policy} less {row.against}", row.measure, row.difference, row.se, row.low, row.high)
        for row in result.differences.itertuples()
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
    options = parser.parse_args()
    found = {name: coverage(case, options.runs, options.workers) for name, case in CASES.items()}
    print(markdown(as_rows(found)))


if __name__ == "__main__":
    main()
