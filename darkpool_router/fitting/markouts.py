"""Each pool's markout, measured from an order log's fills and the quotes around them."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from darkpool_router.analytics.measures import loss_per_share
from darkpool_router.analytics.statistics import FEWEST_MARKOUT_BLOCKS, ratio_over_blocks
from darkpool_router.arrays import Ints
from darkpool_router.errors import InputError
from darkpool_router.pools.adverse import Prices
from darkpool_router.pools.open_prints import SIDES
from darkpool_router.readers import OrderLog, Quotes
from darkpool_router.readers.symbols import is_same_symbol
from darkpool_router.units import BASIS_POINTS, SECOND

_MAX_QUOTE_AGE = 300 * SECOND
_WINDOWS_A_BLOCK = 10
_SHORTEST_BLOCK_SECS = 60
_BRIEF = 0.1  # of markout_secs: within a rest this short, it hardly matters when the fill came
_NEAR = 0.02  # a logged midpoint further than this from the quote's is not a price of this stock
_NAME_TIMES = "Name the fills' times with --column fill_time=HEADER"


class Markouts(NamedTuple):
    """What fills lost `secs` later, in a row per pool, and what the log could not tell."""

    table: pd.DataFrame
    secs: float
    block_secs: float
    notes: list[str]


def measure_markouts(log: OrderLog, quotes: Quotes, secs: float) -> Markouts:
    """Return the markout of every pool in a log."""
    _check(log, quotes)
    fills, notes = _priced_fills(log, Prices(quotes.frame, _MAX_QUOTE_AGE), round(secs * SECOND))
    block_secs, rows = max(_WINDOWS_A_BLOCK * secs, _SHORTEST_BLOCK_SECS), []
    for pool in sorted(log.frame["pool"].unique()):
        own = fills[fills["pool"] == pool]
        blocks = own["time"] // round(block_secs * SECOND)
        # Policies that met one draw count once between them.
        once = 1 / own.groupby(["time", "side"])["loss"].transform("size") if "policy" in own else 1
        row = {"pool": pool, "markout_secs": secs, "markout_fills": len(own)}
        for name, weight, unit in (
            ("markout", once, own["spread"]),
            ("markout_bps", once, own["midpoint"] / BASIS_POINTS),
            ("markout_by_shares", own["filled"], own["spread"]),
        ):
            row[name], row[f"{name}_se"] = ratio_over_blocks(
                weight * own["loss"], weight * unit, blocks
            )
        rows.append(row)
        if own.empty:
            notes.append(f"pool {pool!r}: no fill to measure a markout on. The pool file has none.")
        elif blocks.nunique() < FEWEST_MARKOUT_BLOCKS:
            notes.append(
                f"pool {pool!r}: its markout has no standard error, and may be noise. Its fills "
                f"lie in {blocks.nunique()} blocks of {block_secs:g} s, and that needs "
                f"{FEWEST_MARKOUT_BLOCKS}."
            )
    return Markouts(pd.DataFrame(rows), secs, block_secs, notes)


def _check(log: OrderLog, quotes: Quotes) -> None:
    if missing := [field for field in ("time", "side") if field not in log.frame]:
        raise InputError(
            f"a markout needs each fill's time (with its date) and side, and the log has no "
            f"{' and no '.join(missing)}. Name the column with --column {missing[0]}=HEADER, or "
            "leave out the quotes"
        )
    symbol = log.frame["symbol"].iloc[0] if "symbol" in log.frame else None
    if not is_same_symbol(symbol, quotes.symbol):
        raise InputError(f"the log is of {symbol!r}, and the quotes are of {quotes.symbol!r}")


def _priced_fills(log: OrderLog, prices: Prices, horizon: int) -> tuple[pd.DataFrame, list[str]]:
    """Return the fills that can be measured, with `midpoint`, `spread` and `loss`, and notes."""
    fills = _timed_fills(log, horizon)
    times = fills["time"].to_numpy(np.int64)
    has_side = fills["side"].isin(SIDES).to_numpy()
    is_quoted = prices.is_usable(times) & prices.covers(times + horizon)
    if len(fills) and not has_side.any():
        raise InputError(f"a markout needs a side of buy or sell, not {fills['side'].iloc[0]!r}")
    if len(fills) and not is_quoted.any():
        raise InputError(
            f"no fill has quotes at its time and {horizon / SECOND:g} s later. The fills run from "
            f"{_span(np.sort(times))}, and the quotes from {_span(prices.times)}. Check the dates "
            "and --timezone"
        )
    quoted = prices.midpoint(times)
    logged = fills["midpoint"].to_numpy(float) if "midpoint" in fills else quoted
    gap = np.abs(logged / quoted - 1)
    midpoint = np.where(gap <= _NEAR, logged, quoted)
    loss = loss_per_share(fills["side"], midpoint, prices.midpoint(times + horizon))
    counts = {
        "are left out of the markouts: their side is neither buy nor sell": ~has_side,
        "are left out of the markouts: no usable quote, then or later": has_side & ~is_quoted,
        "have a midpoint that is not the quote's at their time, as when a child rested. They are "
        "marked from that midpoint to markout_secs after the child ended, which is later than "
        "markout_secs after the fill": is_quoted & (gap > 1e-9) & (gap <= _NEAR),
        "are parts of orders that rested, and the log does not say when they came. They are "
        f"marked from the order's end, and so miss what the price did before it. {_NAME_TIMES}": (
            is_quoted & fills["is_from_end"].to_numpy()
        ),
        "bear only the time at which their order was sent, and are marked from that. If the "
        f"orders rested, it misses what the price did after the fill. {_NAME_TIMES}": (
            is_quoted & fills["is_from_sending"].to_numpy()
        ),
        "have a midpoint far from the quotes, which was not used. Check that the quotes are this "
        "stock's": is_quoted & (gap > _NEAR),
    }
    notes = [
        f"{r.sum():,} of {len(fills):,} fills {what}." for what, r in counts.items() if r.any()
    ]
    fills = fills.assign(midpoint=midpoint, spread=prices.spread(times), loss=loss)
    return fills[has_side & is_quoted], notes


def _timed_fills(log: OrderLog, horizon: int) -> pd.DataFrame:
    """Return the orders with a fill, at its `time` if that is known and otherwise at their end."""
    orders = log.timed
    stated = pd.DataFrame(index=orders.index) if log.fills is None else log.fills
    ends = orders["time"].astype(np.int64)
    firsts = stated.get("time", ends * 0)
    rests = (ends - orders.get("sent_time", ends)).fillna(0).astype(np.int64)
    has_midpoint = stated.get("midpoint", rests * 0) > 0
    is_from_end = (firsts == 0) & (rests > _BRIEF * horizon) & ~has_midpoint
    # A full fill ends its order.
    is_from_end &= orders["filled"] < orders.get("sent", 0)
    return orders.assign(**stated).assign(
        time=firsts.where(firsts > 0, ends),
        is_from_end=is_from_end,
        is_from_sending=(firsts == 0) & stated.get("has_no_end", False),
    )[orders["filled"] > 0]


def _span(times: Ints) -> str:
    first, last = (pd.Timestamp(int(time)).floor("s") for time in times[[0, -1]])
    return f"{first} to {last} UTC"
