"""Find the exchange's zone, and the hours of each day that both trades and quotes cover."""

import itertools
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from darkpool_router.errors import InputError
from darkpool_router.readers.market import us_tapes
from darkpool_router.readers.market.quotes import Quotes
from darkpool_router.readers.tables.origin import Array
from darkpool_router.readers.tables.stamps import DAY, SECOND
from darkpool_router.readers.tables.zones import local_clock
from darkpool_router.units import NIGHT

# A trade may be reported ten seconds late, or go through the quote. Neither lasts a minute.
_GRACE = 60 * SECOND
_MOST_DATES = 5
_WHOLE_DAY = 2 / 3  # of the longest
_HOLE, _MISSING_ROWS = 900 * SECOND, 50  # a quiet quarter of an hour does not lose so many rows


@dataclass(frozen=True)
class Sessions:
    """The first and last nanosecond of each day, and the warnings about days left out."""

    spans: tuple[tuple[int, int], ...]
    warnings: tuple[str, ...]

    def cover(self, times: Array) -> Array:
        """Mark the times that lie within a session."""
        starts, ends = np.array(self.spans).T
        latest = np.searchsorted(starts, times, "right") - 1
        return np.asarray((latest >= 0) & (times <= ends[latest]))


def fits_new_york(times: Array) -> bool:
    """Say whether regular trades keep a US stock's hours.

    Without sale conditions some lie in the extended hours, but never most. A European day also
    overlaps those hours, and has only its last quarter in the regular ones.
    """
    return bool(
        us_tapes.within(times, us_tapes.EXTENDED_HOURS).mean() >= 0.99
        and us_tapes.within(times, us_tapes.REGULAR_HOURS).mean() > 0.5
    )


def find_sessions(times: Array, prices: Array, quotes: Quotes, zone: str) -> Sessions:
    """Return the sessions of the regular trades at `times`, or refuse sources that share none."""
    quoted = quotes.frame["time"].to_numpy()
    trade_days, quote_days = _days(times, zone), _days(quoted, zone)
    shared = [day for day in trade_days if day in quote_days]
    if not shared:
        raise InputError(
            f"the trades and the quotes are of different dates: the trades of {dates(trade_days)}, "
            f"and the quotes of {dates(quote_days)}. Give both for the same days"
        )
    spans = {}
    for day in shared:
        rows, quote_rows = trade_days[day], quote_days[day]
        start = max(times[rows.start], quoted[quote_rows.start])
        end = _end(times[rows], prices[rows], quotes, quote_rows.stop - 1)
        if start <= end:
            spans[day] = (int(start), int(end))
    if not spans:
        raise InputError(
            f"the trades and the quotes of {dates(shared)} share no hours. If they are in "
            "different time zones, give --timezone for the file whose times name none"
        )
    left_out = {
        "there are trades but no quotes": trade_days.keys() - quote_days.keys(),
        "there are quotes but no regular trades": quote_days.keys() - trade_days.keys(),
        "the trades and the quotes share no hours": set(shared) - spans.keys(),
    }
    warnings = [f"Left out {dates(days)}, where {why}." for why, days in left_out.items() if days]
    longest = max(end - start for start, end in spans.values())
    if short := [day for day, (start, end) in spans.items() if end - start < _WHOLE_DAY * longest]:
        warnings.append(
            f"The files cover only a part of {dates(short)}. It counts as a whole day in the "
            "shares a day, and is replayed as often as the others. Leave it out if it is cut short."
        )
    for what, own, other in (("quotes", quoted, times), ("regular trades", times, quoted)):
        if holes := [day for day, span in spans.items() if _has_hole(own, other, *span)]:
            warnings.append(
                f"There is a long gap in the {what} of {dates(holes)}, while the other file goes "
                "on. Its prints are lost, which makes the half-life too long."
            )
    return Sessions(tuple(spans.values()), tuple(warnings))


def _has_hole(own: Array, other: Array, start: int, end: int) -> bool:
    """Say whether one source falls silent in a session for longer than chance would have it."""
    rows = own[slice(*own.searchsorted([start, end + 1]))]
    edges = np.concatenate([[start], rows, [end]])
    gaps, beside = np.diff(edges), np.diff(other.searchsorted(edges))
    is_long = (gaps > _HOLE) & (gaps / max(end - start, 1) * len(rows) > _MISSING_ROWS)
    return bool((is_long & (beside > _MISSING_ROWS)).any())


def dates(days: Iterable[int]) -> str:
    """Write days since 1970 as a message shows them."""
    every = [str(np.datetime64(int(day), "D")) for day in sorted(days)]
    if len(every) > _MOST_DATES:
        return f"{len(every):,} days from {every[0]} to {every[-1]}"
    return ", ".join(every)


def _days(times: Array, zone: str) -> dict[int, slice]:
    """Return the rows of each local day."""
    days = np.maximum.accumulate(local_clock(times, zone) // DAY)
    edges = [0, *(np.flatnonzero(np.diff(days)) + 1).tolist(), len(days)]
    return {int(days[a]): slice(a, b) for a, b in itertools.pairwise(edges)}


def _end(times: Array, prices: Array, quotes: Quotes, last_row: int) -> int:
    """Return the last moment of a day that both cover.

    The day's last quote stands on. But if the trades then leave it for good, the file of quotes
    was cut there, and that quote is trusted only until the first trade outside it.
    """
    time, bid, ask = (quotes.frame[field].iloc[last_row] for field in ("time", "bid", "ask"))
    outside = (times > time) & ~((bid <= prices) & (prices <= ask) & (times <= time + NIGHT))
    if not (outside & (times > time + _GRACE)).any():
        return int(times[-1])
    return int(times[: outside.argmax()].max(initial=time))
