"""Small tapes, the IBM sample, and a plain replay of `children.csv` against prints."""

from functools import cache

import numpy as np
import pandas as pd
import pytest

import darkpool_router as dr
from darkpool_router.pools import Pool, PoolSet
from darkpool_router.pools.models import REPLAYED
from darkpool_router.pools.tape import Tape
from tests.helpers import SAMPLES, SECOND, at

IBM_QUOTES, IBM_TRADES = (SAMPLES / f"ibm_{kind}.csv.gz" for kind in ("quotes", "trades"))
needs_ibm = pytest.mark.skipif(not IBM_TRADES.exists(), reason="the IBM sample is not present")


def tape_of(*prints, participation=1, sessions=((-1800, 21_600),), symbol=None, **rules):
    """Pools that meet prints given as (second, venue, size)."""
    frame = pd.DataFrame(sorted(prints), columns=["time", "venue", "size"])
    frame["time"] = frame["time"].map(at)
    hours = tuple((at(first), at(last)) for first, last in sessions)
    tape = Tape(frame, hours, "America/New_York", participation, symbol)
    pools = tuple(Pool(name, REPLAYED, **rules) for name in sorted(set(frame["venue"])))
    return PoolSet("tape", pools, 10.0, tape)


def random_prints(seed, count, secs):
    random = np.random.default_rng(seed)
    times = random.integers(0, secs * 10, count) / 10
    sizes = random.choice([7, 100, 100, 300, 2000], count)
    return list(zip(times.tolist(), random.choice([*"AABC"], count), sizes.tolist(), strict=True))


@cache
def ibm():
    return dr.read_trades(IBM_TRADES), dr.read_quotes(IBM_QUOTES)


def ibm_prints():
    """The prints, found without the package."""
    trades, quotes = (pd.read_csv(path) for path in (IBM_TRADES, IBM_QUOTES))
    for table in (trades, quotes):
        table["time"] = nanoseconds(table["timestamp"])
    both = pd.merge_asof(trades, quotes, on="time", allow_exact_matches=False)
    is_mid = np.isclose(2 * both["price"], both["bid_price"] + both["ask_price"], 0, 1e-6)
    is_usable = (both["bid_price"] < both["ask_price"]) & both["condition"].isin(["@", "F"])
    return both[is_mid & is_usable].rename(columns={"exchange": "venue"})


def nanoseconds(times):
    return pd.to_datetime(times, utc=True, format="ISO8601").dt.as_unit("ns").astype("int64")


def replay(children, parents, prints):
    """Return each child's fill and each parent's half-life, first come first served."""
    sent_at, ended = nanoseconds(children["sent_time"]), nanoseconds(children["time"])
    rows = children.assign(sent_at=sent_at, ended=ended).sort_values(["sent_at", "parent"])
    venues = {
        name: (own["time"].to_numpy(), own["size"].tolist())
        for name, own in prints.groupby("venue")
    }
    filled, fills = {}, []
    for child in rows.itertuples():
        times, left = venues[child.pool]
        filled[child.Index] = 0
        for index in range(*times.searchsorted([child.sent_at, child.ended], side="right")):
            taken = min(left[index], child.sent - filled[child.Index])
            left[index] -= taken
            filled[child.Index] += taken
            fills.append((times[index], child.parent, taken))
    starts = dict(zip(parents["parent"], nanoseconds(parents["start"]), strict=True))
    halves = dict(zip(parents["parent"], parents["quantity"] / 2, strict=True))
    half_lives = {}
    for time, parent, taken in sorted(fills):
        halves[parent] -= taken
        if halves[parent] < 0:
            half_lives.setdefault(parent, (time - starts[parent]) / SECOND)
    return [filled[row] for row in children.index], parents["parent"].map(half_lives).to_numpy()


def check_replay(children, parents, prints):
    filled, half_lives = replay(children, parents, prints)
    assert children["filled"].tolist() == filled
    np.testing.assert_allclose(parents["half_life_secs"], half_lives, rtol=0, atol=1e-9)
    assert sum(filled)
