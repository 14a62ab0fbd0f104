"""A backtest on a tape against the engine's replay of its quotes alone, in CPU time.

python backtests/benchmarks/tape.py QUOTES TRADES
"""

import argparse
import sys
import time
import warnings
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[2]))

import pandas as pd

import darkpool_router as dr
from backtests.example_market import VENUE, make_engine
from darkpool_router.jobs.backtest import Study
from darkpool_router.jobs.orders import TapeSchedule
from darkpool_router.nautilus import DarkPoolRouterConfig
from darkpool_router.nautilus.engine import make_instrument, make_ticks
from darkpool_router.readers import Quotes, Trades

WEEK = pd.Timedelta(weeks=1).value


def cpu_secs(work: Callable[[], object]) -> float:
    start = time.process_time()
    work()
    return time.process_time() - start


def replay(quotes: Quotes) -> None:
    """Load the quotes into an engine with no router and no strategy, and run it."""
    engine, instrument = make_engine(), make_instrument(quotes)
    engine.add_venue(**VENUE | {"venue": instrument.id.venue})
    engine.add_instrument(instrument)
    engine.add_data(make_ticks(quotes, instrument))
    engine.run()
    engine.dispose()


def route(trades: Trades, quotes: Quotes, orders: int) -> None:
    """Find the prints, load the quotes, work the parents with `adaptive`, and measure them."""
    pools = dr.tape_pools(trades, quotes)
    _, horizon, interval = TapeSchedule(pools, pools.tape, quotes.frame).timing(
        8000, orders, None, None
    )
    config = DarkPoolRouterConfig(pools=pools, horizon_secs=horizon, interval_secs=interval)
    study = Study(quotes, [config], orders, 8000, "buy", baseline=False)
    assert study.run().summary["parents"][0] == orders


def repeated(data: Trades | Quotes, times: int) -> Trades | Quotes:
    """Return the same days again in earlier weeks."""
    weeks = (data.frame.assign(time=data.frame["time"] - n * WEEK) for n in reversed(range(times)))
    return replace(data, frame=pd.concat(weeks, ignore_index=True))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("quotes", type=Path)
    parser.add_argument("trades", type=Path)
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--longer", action=argparse.BooleanOptionalAction, default=True)
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    trades, quotes = dr.read_trades(options.trades), dr.read_quotes(options.quotes)
    route(trades, quotes, 1)  # compiles
    pairs = [
        (cpu_secs(lambda: replay(quotes)), cpu_secs(lambda: route(trades, quotes, 100)))
        for _ in range(options.repeats)
    ]
    alone, routed = map(min, zip(*pairs, strict=True))
    print(f"The quotes alone: {alone:.2f} s. With 100 parents: {routed / alone:.2f} times that.")
    if not options.longer:
        return
    longer = repeated(trades, 10), repeated(quotes, 10)
    ratio = cpu_secs(lambda: route(*longer, 1000)) / routed
    print(f"Ten times the days and parents: {ratio:.1f} times as long.")


if __name__ == "__main__":
    main()
