"""The objective `cost` against `fill` and the best fixed choice of pools, in the engine.

python backtests/cost.py [--pools venues/toxic.toml] [--quotes FILE]

A parent's cost is counted without the price's drift, which is the same for all policies and would
drown the difference: each dark share at its pool's true markout and fee, and the sweep against the
midpoint of its moment.
"""

import argparse
import sys
from dataclasses import replace
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1]))

import numpy as np
import pandas as pd

import darkpool_router as dr
from backtests.studies import VENUES, markdown
from darkpool_router.analytics.statistics import mean_and_error
from darkpool_router.jobs.market import generate_quotes
from darkpool_router.pools import PoolSet
from darkpool_router.readers import Quotes
from darkpool_router.reports.text import estimate


def costs(
    pools: PoolSet, quotes: Quotes, objective: str, horizon: float, orders: int, seed: int
) -> pd.Series:
    """Return each buying parent's cost, in mean spreads a share."""
    options = {"objective": objective, "horizon": horizon, "orders": orders, "seed": seed}
    result = dr.backtest(quotes=quotes, pools=pools, policy="adaptive", **options)
    frame, parents = quotes.frame, result.parents.set_index("parent")
    spread = result.fills["spread"].mean()
    markouts = result.children["pool"].map({pool.name: pool.markout for pool in pools.pools})
    dark = (result.children["filled"] * markouts * spread).groupby(result.children["parent"]).sum()
    last = frame.iloc[np.searchsorted(frame["time"], parents["end"].astype("int64"), "right") - 1]
    lit = (parents["lit_price"] - (last["bid"] + last["ask"]).to_numpy() / 2) * parents[
        "lit_filled"
    ]
    return (dark.add(lit.fillna(0), fill_value=0) + parents["dark_fees"]) / spread / 8000


def cheapest(pools: PoolSet) -> list[PoolSet]:
    """Return the cheapest pool, the two cheapest, and so on, short of all."""
    ranked = sorted(pools.pools, key=lambda pool: (pool.markout, pool.fee_per_share))
    return [replace(pools, pools=tuple(ranked[:count])) for count in range(1, len(ranked))]


def in_blocks(values: pd.Series, decimals: int = 3) -> str:
    """Return the mean, with its standard error over ten blocks of parents."""
    return estimate(
        *mean_and_error([each.mean() for each in np.array_split(values.to_numpy(), 10)]), decimals
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--pools", type=Path, default=VENUES / "toxic.toml")
    parser.add_argument("--quotes", type=Path)
    parser.add_argument("--horizons", type=float, nargs="+", default=[30, 60, 120])
    parser.add_argument("--orders", type=int, default=300)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    pools = dr.load_pools(options.pools)
    quotes = (
        dr.read_quotes(options.quotes) if options.quotes else generate_quotes(options.seed, 46_800)
    )
    mean = float(np.mean([pool.markout for pool in pools.pools]))
    alike = replace(pools, pools=tuple(replace(pool, markout=mean) for pool in pools.pools))
    table = [
        [
            "Horizon",
            "`fill`",
            "Best fixed choice",
            "`cost`",
            "Gap closed",
            "`cost` less `fill`, pools alike",
        ]
    ]
    for horizon in options.horizons:
        run = horizon, options.orders, options.seed
        fill, cost = (costs(pools, quotes, objective, *run) for objective in ("fill", "cost"))
        fixed = {
            ", ".join(sorted(some.names)): costs(some, quotes, "fill", *run)
            for some in cheapest(pools)
        }
        name, best = min((fixed | {"all": fill}).items(), key=lambda item: item[1].mean())
        closed = in_blocks((fill - cost) / (fill - best).mean(), 2)
        extra = costs(alike, quotes, "cost", *run) - costs(alike, quotes, "fill", *run)
        cells = (
            in_blocks(fill),
            f"{in_blocks(best)} ({name})",
            in_blocks(cost),
            closed,
            in_blocks(extra, 4),
        )
        table.append([f"{horizon:g} s", *cells])
    print(markdown(table))


if __name__ == "__main__":
    main()
