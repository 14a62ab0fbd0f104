"""Pick the quotes that a round, a fill or a measure reads, so that an engine can skip the rest.

The records are the same as with every quote. This module must therefore follow the order
manager: a parent has a round at its start and then at each interval, and one that finds no
price to trade at waits for the next quote. A property test holds the two together.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from darkpool_router.allocation.cost import MARK_SECS
from darkpool_router.arrays import Bools, Floats, Ints
from darkpool_router.compiled import lean_kernel
from darkpool_router.pools.matching import DarkPools
from darkpool_router.readers import Quotes
from darkpool_router.routing.journal import MARKOUT_SECS
from darkpool_router.units import HOUR, NIGHT, SECOND

_WAITS = np.array(sorted({0, *MARKOUT_SECS, *MARK_SECS})) * SECOND  # from a fill to its measures


def needed_quotes(
    quotes: Quotes, orders: pd.DataFrame, pools: DarkPools | None, interval: int, max_age: int
) -> pd.DataFrame:
    """Return the rows of one day's quotes that are needed for `orders` in `pools`, or in none.

    `orders` is sorted by `start`, and has `deadline`, `side` and `limit`.
    """
    if interval + max_age + _WAITS[-1] > NIGHT:  # one day's quotes could serve the next day
        return quotes.frame
    times, bid, ask = (quotes.frame[name].to_numpy() for name in ("time", "bid", "ask"))
    keep, scale = np.zeros(len(times), dtype=bool), 2 * 10.0**quotes.price_precision
    # The first, the last and those around each hour, so that only a real night looks like one.
    hourly = times.searchsorted(np.arange(times[0], times[-1] + 1, HOUR))
    keep[hourly] = keep[hourly - 1] = True
    market = times, bid, ask, scale, max_age
    # A sweep may have waited through the night.
    _follow(keep, market, times[0], times[0], 0, np.nan, interval, _WAITS)
    orders = orders[(orders["start"] <= times[-1] + max_age) & (orders["deadline"] >= times[0])]
    covered = dict.fromkeys(orders["side"], int(times[0]) - 1)
    for start, deadline, side, limit in orders[["start", "deadline", "side", "limit"]].to_numpy():
        until = min(deadline, int(times[-1]) + max_age)
        prints = pools and pools.prints(side, max(start, covered[side]), until)
        covered[side] = max(covered[side], until)
        if met := [each.time for each in prints or ()]:
            # A print is priced by the quote before it.
            _keep_at(keep, times, np.add.outer(met, [-1, *_WAITS]).ravel())
        waits = _WAITS if pools and prints is None else _WAITS[:1]
        sign = 1 if side == "buy" else -1
        _follow(keep, market, max(start, times[0]), deadline, sign, limit, interval, waits)
    return quotes.frame[keep]


def _keep_at(keep: Bools, times: Ints, moments: Sequence[int] | Ints) -> None:
    keep[np.maximum(times.searchsorted(moments, side="right") - 1, 0)] = True


@lean_kernel
def _follow(
    keep: Bools,
    market: tuple[Ints, Floats, Floats, float, int],
    now: int,
    deadline: int,
    sign: int,
    limit: float,
    interval: int,
    waits: Ints,
) -> None:
    """Mark the quotes at one parent's steps, from `now` until it is swept or the day ends."""
    times, bid, ask, scale, max_age = market

    def is_past_limit(row: int) -> bool:  # in half ticks, which are whole numbers
        return bool(
            sign * (np.rint((bid[row] + ask[row]) / 2 * scale) - np.rint(limit * scale)) > 0
        )

    while True:
        row = int(np.searchsorted(times, now, side="right")) - 1
        keep[row] = True
        is_usable = bid[row] < ask[row] and now - times[row] <= max_age
        if is_usable and now >= deadline:
            return
        if is_usable and not is_past_limit(row):
            change = min(deadline, times[row] + max_age)
            for wait in waits:
                later = np.searchsorted(times, now + wait, side="right")
                keep[later - 1] = True
                change = min(change, times[later] - wait) if later < len(times) else change
            # Rounds before any of these quotes changes would only mark them again.
            now = min(now + max((change - now) // interval, 1) * interval, deadline)
            continue
        row += 1
        while is_usable and row < len(times) and bid[row] < ask[row] and is_past_limit(row):
            row += 1
        if row == len(times) and now >= deadline:
            return
        following = times[row] if row < len(times) else deadline
        now = following if now >= deadline else min(following, deadline)
