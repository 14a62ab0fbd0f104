"""How a backtest's time and memory grow with the quotes, the days and the symbols.

python backtests/benchmarks/scale.py

Each case runs in a new process, on invented days of one stock's quotes and trades in CSV files.
Time is CPU time, from reading the files to the summary. Memory is the rise of the process's peak
during that, which needs Linux.
"""

import argparse
import multiprocessing
import re
import sys
import tempfile
import time
import warnings
from pathlib import Path
from typing import NamedTuple

sys.path.insert(0, str(Path(__file__).parents[2]))

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv

import darkpool_router as dr

SESSION = 23_400 * 10**9
PRICE_CHANGES, TRADES = 20_000, 28_000  # a day, as IBM had in 2013


class Case(NamedTuple):
    """The size of the data. `quotes` and `orders` are for one symbol and day."""

    quotes: int
    days: int = 1
    symbols: int = 1
    orders: int = 4


def write_day(folder: Path, case: Case, day: int) -> None:
    """Write a day's files. More quotes change only sizes, so the prints stay the same."""
    opening = (pd.Timestamp("2024-01-02T14:30Z") + pd.offsets.BDay(day)).value
    tables: dict[str, list[pd.DataFrame]] = {"quotes": [], "trades": []}
    for number in range(case.symbols):
        random, symbol = np.random.default_rng([day, number]), f"S{number}"
        changes = opening + np.sort(np.append(0, random.integers(0, SESSION, PRICE_CHANGES)))
        cents = 18_000 + random.integers(-1, 2, len(changes)).cumsum()
        traded = opening + np.sort(random.integers(0, SESSION, TRADES))
        price = cents[changes.searchsorted(traded) - 1]
        price += random.choice([0, 1, 2], TRADES, p=[0.45, 0.1, 0.45])
        trades = {"time": traded, "symbol": symbol, "price": price / 100, "size": 100}
        tables["trades"].append(
            pd.DataFrame(trades | {"exchange": random.choice([*"DDTPZ"], TRADES)})
        )
        more = opening + random.integers(0, SESSION, case.quotes - len(changes))
        quoted = np.sort(np.append(changes, more))
        bid = cents[changes.searchsorted(quoted, side="right") - 1]
        quotes = {"time": quoted, "symbol": symbol, "bid": bid / 100, "ask": (bid + 2) / 100}
        sizes = 100 * random.integers(1, 9, (2, case.quotes))
        tables["quotes"].append(pd.DataFrame(quotes | {"bid_size": sizes[0], "ask_size": sizes[1]}))
    for kind, parts in tables.items():
        rows = pa.Table.from_pandas(pd.concat(parts).sort_values("time"), preserve_index=False)
        pyarrow.csv.write_csv(rows, folder / f"{kind}-{day}.csv")


def status(name: str) -> int:
    return 1024 * int(re.search(rf"{name}:\s*(\d+)", Path("/proc/self/status").read_text())[1])


def measure(folder: Path, orders: int, small: Path) -> tuple[float, int]:
    """Return a backtest's seconds and bytes, after a small one has loaded and compiled all."""
    warnings.simplefilter("ignore")
    options = {"size": 8000, "horizon": "1h", "interval": 10}
    dr.backtest(quotes=small, trades=small, orders=1, **options)
    Path("/proc/self/clear_refs").write_text("5")  # resets the peak
    memory, start = status("VmRSS"), time.process_time()
    summary = dr.backtest(quotes=folder, trades=folder, orders=orders, **options).summary
    assert (summary["dark_filled"] > 0).all()
    return time.process_time() - start, status("VmHWM") - memory


def run(case: Case, repeats: int) -> tuple[float, int]:
    """Return the least time and memory of several runs."""
    with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryDirectory() as small:
        write_day(Path(small), Case(PRICE_CHANGES + 1), 0)
        for day in range(case.days):
            write_day(Path(folder), case, day)
        task = Path(folder), case.orders * case.days, Path(small)
        with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
            secs, memory = zip(*pool.starmap(measure, [task] * repeats, chunksize=1), strict=True)
    print(
        f"  {case}: {min(secs):.2f} to {max(secs):.2f} s, {min(memory) / 1e6:,.0f} MB", flush=True
    )
    return min(secs), min(memory)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=3)
    repeats = parser.parse_args().repeats

    few, many = Case(50_000, days=3), Case(500_000, days=3)
    (secs, memory), (more_secs, more_memory) = run(few, repeats), run(many, repeats)
    print(f"Ten times the quotes: {more_secs / secs:.2f} times as long.")
    few, many = Case(300_000), Case(3_000_000)
    (secs, memory), (more_secs, more_memory) = run(few, repeats), run(many, repeats)
    each = (more_memory - memory) / (many.quotes - few.quotes)
    print(f"In one file: {more_secs / secs:.2f} times as long, and {each:.0f} bytes a quote.")

    (_, memory), (_, more_memory) = (run(Case(10**6, days), repeats) for days in (2, 20))
    print(f"Ten times the days and orders: {more_memory / memory:.2f} times the memory.")

    (secs, _), (more_secs, _) = (run(Case(50_000, symbols=count), repeats) for count in (2, 20))
    print(f"Ten times the symbols, in one file: {more_secs / secs:.1f} times as long.")


if __name__ == "__main__":
    main()
