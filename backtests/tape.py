"""Policies by parent size on a real tape, and how well earlier days predict the last.

python backtests/tape.py QUOTES TRADES
"""

import argparse
import sys
import warnings
from dataclasses import replace
from functools import partial
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1]))

import numpy as np
import pandas as pd

import darkpool_router as dr
from backtests.studies import markdown
from darkpool_router.analytics.statistics import mean_and_error
from darkpool_router.nautilus import BacktestResult
from darkpool_router.pools.open_prints import as_synthetic
from darkpool_router.readers import Quotes, Trades
from darkpool_router.reports.text import Rows, estimate, mean_of

POLICIES = {"ideal": "half-life", "adaptive": "half-life", "uniform": "fill", "power-law": "fill"}


def by_size(trades: Trades, quotes: Quotes, sizes: list[int]) -> Rows:
    table = [["Participation", "Shares", "Parents", "Every open print", *POLICIES]]
    for participation in (1, 0.25):
        pools = dr.tape_pools(trades, quotes, participation)
        for size in sizes:
            run = partial(dr.backtest, quotes=quotes, pools=pools, size=size)
            results = (run(policy=name, objective=goal) for name, goal in POLICIES.items())
            rows = [result.summary.iloc[0] for result in results]
            cells = [mean_of(row, "half_life_secs", 0) for row in rows]
            bound = mean_of(rows[0], "bound_half_life_secs", 0)
            table.append(
                [f"{participation:g}", f"{size:,}", str(rows[0]["parents"]), bound, *cells]
            )
    return table


def last_day(trades: Trades, quotes: Quotes, sizes: list[int], seeds: int) -> Rows:
    """Work the last day's quotes on its own tape, on the earlier days', and on their draws."""
    whole = dr.tape_pools(trades, quotes, 1)
    cut = (whole.tape.sessions[-2][1] + whole.tape.sessions[-1][0]) // 2

    def part(data: Trades | Quotes, is_late: bool) -> Trades | Quotes:
        return replace(data, frame=data.frame[(data.frame["time"] > cut) == is_late])

    earlier, own = (dr.tape_pools(part(trades, late), part(quotes, late), 1) for late in (0, 1))
    sources = {
        "Its own tape": (own, 1),
        "The earlier days' tape": (earlier, seeds),
        "Independent draws from the earlier days": (as_synthetic(earlier), seeds),
    }
    table = [["Pools for the last day", "Shares", "Mean", "Lowest and highest seed", "90% within"]]
    for size in sizes:
        options = {"size": size, "policy": "adaptive", "objective": "half-life"}
        run = partial(dr.backtest, quotes=part(quotes, True), **options)
        usual = run(pools=own).settings
        timing = {"orders": usual["orders"], "horizon": usual["horizon_secs"]}
        timing["interval"] = usual["interval_secs"]
        for label, (pools, count) in sources.items():
            results = [run(pools=pools, seed=seed, **timing) for seed in range(count)]
            runs = list(map(half_lives, results))
            is_bound = any(result.parents["censored"].any() for result in results)
            means = [each.mean() for each in runs]
            cells = ["≥ " * is_bound + estimate(*mean_and_error(means), 0)]
            cells.append(f"{min(means):,.0f} to {max(means):,.0f}" if count > 1 else "")
            table.append([label, f"{size:,}", *cells, f"{np.quantile(pd.concat(runs), 0.9):,.0f}"])
    return table


def half_lives(result: BacktestResult) -> pd.Series:
    """Return seconds to half, or the horizon for a parent that was censored.

    A synthetic pool answers when a round is sent, for the whole of it, so half a round is added.
    """
    half_round = 0 if result.pools.tape else result.settings["interval_secs"] / 2
    return (result.parents["half_life_secs"] + half_round).fillna(result.parents["worked_secs"])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("quotes", type=Path)
    parser.add_argument("trades", type=Path)
    parser.add_argument("--sizes", type=int, nargs="+", default=[300, 1000, 8000])
    parser.add_argument("--seeds", type=int, default=8)
    options = parser.parse_args()
    warnings.simplefilter("ignore", dr.DarkpoolWarning)
    trades, quotes = dr.read_trades(options.trades), dr.read_quotes(options.quotes)
    print(markdown(by_size(trades, quotes, options.sizes)), end="\n\n", flush=True)
    print(markdown(last_day(trades, quotes, options.sizes[-2:], options.seeds)))


if __name__ == "__main__":
    main()
