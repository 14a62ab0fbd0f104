"""An engine that sees only the needed quotes writes the records of one that sees them all."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import darkpool_router as dr
from darkpool_router.jobs import engines
from darkpool_router.jobs.thinning import needed_quotes
from darkpool_router.pools import Pool, PoolSet
from darkpool_router.pools.models import REPLAYED
from darkpool_router.pools.tape import Tape
from tests.helpers import steady_pools, venue
from tests.jobs.markets import check_same_records

OPEN, DAY, TENTH = pd.Timestamp("2024-01-02T15:00Z").value, 86_400 * 10**9, 10**8


def rough_quotes(random, first):
    """Some share an instant or leave a long gap. Runs are locked, crossed or one-sided."""
    count = 2500
    gaps = random.choice([0, 1, 2, 5, 90], count, p=[0.3, 0.5, 0.15, 0.046, 0.004])
    cents = 2000 + random.integers(-1, 2, count).cumsum() // 4
    runs = random.choice(6, count, p=[0.4, 0.32, 0.1, 0.08, 0.05, 0.05])
    kind = np.repeat(runs, random.geometric(0.3, count))[:count]
    kind[[0, -1]] = 0
    bid = np.where(kind == 4, np.nan, cents / 100)
    ask = np.where(kind == 5, np.nan, (cents + np.array([1, 2, 0, -1, 1, 1])[kind]) / 100)
    sizes = dict(
        zip(["bid_size", "ask_size"], random.integers(1, 9, (2, count)) * 100, strict=True)
    )
    return pd.DataFrame({"time": first + gaps.cumsum() * TENTH, "bid": bid, "ask": ask} | sizes)


def tape_on(random, days, markout):
    """Prints on the grid of the quotes, so that many share an instant with one."""
    sessions = tuple((int(day["time"].iloc[0]), int(day["time"].iloc[-1])) for day in days)
    times = [random.integers(a // TENTH, b // TENTH, 150) * TENTH for a, b in sessions]
    prints = pd.DataFrame({"time": np.sort(np.concatenate(times)), "size": 100})
    tape = Tape(prints.assign(venue=random.choice([*"AB"], 300)), sessions, "America/New_York", 0.4)
    return PoolSet("tape", (Pool("A", REPLAYED, markout=markout), Pool("B", REPLAYED)), 10.0, tape)


def random_blotter(random, days):
    times = [random.integers(d["time"].min(), d["time"].max(), 5) // TENTH * TENTH for d in days]
    times, count = np.concatenate(times), 10
    ends = times + random.choice([3 * TENTH, 170 * TENTH, 170 * TENTH, DAY], count)
    limits = 20 + random.integers(-6, 7, count) / 100
    return pd.DataFrame(
        {
            "time": pd.to_datetime(times, utc=True),
            "side": random.choice(["buy", "sell"], count),
            "quantity": random.choice([1, 700, 5000, 90_000], count),
            "end": pd.to_datetime(ends, utc=True).where(random.random(count) < 0.4),
            "limit": np.where(random.random(count) < 0.4, limits, np.nan),
        }
    )


@pytest.mark.parametrize("seed", range(12))
def test_fewer_quotes_change_no_record(seed, monkeypatch):
    random = np.random.default_rng(seed)
    days = [rough_quotes(random, OPEN + day * DAY) for day in (0, 1)]
    pools = venue("round-lots" if seed % 4 else "sparse")
    if seed % 2:
        pools = tape_on(random, days, markout=0.01 * (seed % 6 == 1))
    elif seed % 6 == 2:
        pools = replace(pools, pools=(replace(pools.pools[0], markout=0.01), *pools.pools[1:]))
    options = {
        "quotes": days,
        "pools": pools,
        "policy": "adaptive",
        "objective": random.choice(["fill", "cost"]).item(),
        "horizon": random.choice([7, 25.3]).item(),
        "interval": random.choice([0.7, 3, 10]).item(),
        "max_quote_age": random.choice([0.4, 3, 60]).item(),
        "on_timeout": random.choice(["sweep", "cancel"]).item(),
        "seed": seed,
    }
    options |= {"blotter": random_blotter(random, days)} if seed % 3 else {"orders": 8}
    options |= {"daily_volume": 10**6, "schedule": [None, "twap", "vwap", None][seed // 3]}
    kept = []

    def counting(*arguments):
        kept.append(needed_quotes(*arguments))
        return kept[-1]

    monkeypatch.setattr(engines, "needed_quotes", counting)
    few = dr.backtest(**options)
    monkeypatch.setattr(engines, "needed_quotes", lambda quotes, *_: quotes.frame)
    every = dr.backtest(**options)
    check_same_records(few, every)
    assert few.notes == every.notes
    assert len(few.children) > 10
    assert sum(map(len, kept)) < 0.3 * len(kept) * len(days[0])


def test_hours_beyond_a_limit_count_toward_the_half_life_and_the_night_does_not():
    minutes = np.append(np.arange(361), np.arange(1440, 1445))
    bid = np.where(minutes < 1440, 21, 20)
    quotes = pd.DataFrame({"time": OPEN + minutes * 600 * TENTH, "bid": bid, "ask": bid + 0.02})
    order = {"time": [pd.Timestamp(OPEN, tz="UTC")], "side": "buy", "quantity": 100, "limit": 20.5}
    options = {"pools": steady_pools(100), "policy": "uniform"}
    order["end"] = pd.Timestamp(OPEN + DAY + 1200 * TENTH, tz="UTC")
    parents = dr.backtest(quotes=quotes, blotter=pd.DataFrame(order), **options).parents
    assert parents[["half_life_secs", "half_life_open_secs"]].values.tolist() == [[86_400, 21_600]]
