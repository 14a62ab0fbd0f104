"""Invented quotes and trades."""

import numpy as np
import pandas as pd

TABLES = ("children", "parents", "fills", "executions", "baseline_parents")


def day_of(date="2024-01-02", symbol="XYZ", price=10.0, secs=1200, seed=0):
    """A quote and a trade each second from 10:00 in New York. A third trade at the midpoint."""
    random = np.random.default_rng(seed)
    times = pd.date_range(f"{date} 10:00", periods=secs, freq="s", tz="America/New_York")
    cents = round(100 * price) + random.choice([-1, 0, 0, 0, 0, 0, 1], secs).cumsum()
    quotes = pd.DataFrame({"time": times, "symbol": symbol, "bid": cents / 100})
    quotes = quotes.assign(ask=(cents + 2) / 100, bid_size=300, ask_size=400)
    trades = pd.DataFrame({"time": times + pd.Timedelta("500ms"), "symbol": symbol})
    trades = trades.assign(price=(cents + random.integers(0, 3, secs)) / 100, size=100)
    return quotes, trades.assign(exchange=random.choice([*"DDT"], secs))


def market_of(*days):
    """Join days into the arguments `quotes` and `trades`."""
    quotes, trades = (pd.concat(each).sort_values("time") for each in zip(*days, strict=True))
    return {"quotes": quotes, "trades": trades}


def blotter_of(*rows, extra=()):
    """Rows of id, time in New York, symbol, side, quantity, and the `extra` columns."""
    return pd.DataFrame(rows, columns=["id", "time (ET)", "symbol", "side", "quantity", *extra])


def check_same_records(one, other):
    for name in TABLES:
        pd.testing.assert_frame_equal(getattr(one, name), getattr(other, name), check_exact=True)
