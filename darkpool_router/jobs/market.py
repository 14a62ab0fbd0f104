"""Seeded quotes, for a backtest that needs no file."""

import numpy as np
import pandas as pd

from darkpool_router.pools.offer import SESSION_SECS
from darkpool_router.readers import Quotes
from darkpool_router.units import SECOND

_OPEN = pd.Timestamp("2024-01-02T14:30:00Z").value
_START_CENTS = 10_000
_CENTS_PER_STEP = 0.65  # about 1% a day


def generate_quotes(seed: int, secs: int = SESSION_SECS) -> Quotes:
    """Return a random walk from $100, with a quote in each second and a spread of 1 to 4 cents."""
    rng = np.random.default_rng(seed)
    milliseconds = np.arange(secs) * 1000 + rng.integers(0, 1000, secs)
    walk = np.cumsum(rng.normal(0, _CENTS_PER_STEP / _START_CENTS, secs))
    spread = rng.integers(1, 5, secs)
    bid = np.rint(_START_CENTS * np.exp(walk) - spread / 2)
    bid_size, ask_size = rng.geometric(0.25, (2, secs)) * 100.0
    frame = pd.DataFrame(
        {
            "time": _OPEN + milliseconds * (SECOND // 1000),
            "bid": bid / 100,
            "ask": (bid + spread) / 100,
            "bid_size": bid_size,
            "ask_size": ask_size,
        }
    )
    return Quotes(frame, "DEMO", 2, 0.01, ())
