"""Find the exchange's zone, and the hours of each day that both trades and quotes cover."""

import itertools
from collections.abc import Iterable

import numpy as np

from darkpool_router.errors import InputError
from darkpool_router.readers.market import us_tapes
from darkpool_router.readers.market.quotes import Quotes
from darkpool_router.readers.tables.table import Array
from darkpool_router.readers.tables.zones import local_clock
from darkpool_router.units import DAY, NIGHT, SECOND

# A trade may be reported ten seconds late, or go through the quote. Neither lasts a minute.
_GRACE = 60 * SECOND
_MOST_DATES = 5
_SAMPLE = 100_000
_QUARTER_HOUR = 900 * SECOND  # every zone's day begins on one
_WHOLE_DAY = 2 / 3  # of the longest
_HOLE, _MISSING_ROWS = 900 * SECOND, 50  # a quiet quarter of an hour does not lose so many rows


class Sessions:
    """The first and last nanosecond of each day on the clock of `zone`, found a day at a time."""

    def __init__(self, zone: str) -> None:
        self._zone = zone
        self._spans: dict[int, tuple[int, int]] = {}
        self._traded, self._quoted = set[int](), set[int]()
        self._holes: dict[str, list[int]] = {"quotes": [], "regular trades": []}

    @property
    def spans(self) -> tuple[tuple[int, int], ...]:
        return tuple(self._spans.values())

    def add(self, times: Array, prices: Array, quotes: Quotes) -> Array:
        """Take the next regular trades and quotes, and mark the trades that lie in a session."""
        quoted, covered = quotes.frame["time"].to_numpy(), np.zeros(len(times), dtype=bool)
        trade_days, quote_days = local_days(times, self._zone), local_days(quoted, self._zone)
        self._traded |= trade_days.keys()
        self._quoted |= quote_days.keys()
        for day in filter(quote_days.__contains__, trade_days):
            rows, quote_rows = trade_days[day], quote_days[day]
            start = int(max(times[rows.start], quoted[quote_rows.start]))
            end = _end(times[rows], prices[rows], quotes, quote_rows.stop - 1)
            if start <= end:
                self._spans[day] = self._spans.get(day, (start,))[0], end
                covered[rows] = (start <= times[rows]) & (times[rows] <= end)
                self._holes["quotes"] += [day] * _has_hole(quoted, times, start, end)
                self._holes["regular trades"] += [day] * _has_hole(times, quoted, start, end)
        return covered

    def check(self) -> list[str]:
        """Refuse sources that share no session, and return the warnings on days that lack data."""
        if not (shared := self._traded & self._quoted):
            raise InputError(
                "the trades and the quotes are of different dates: the trades of "
                f"{dates(self._traded)}, and the quotes of {dates(self._quoted)}. Give both for "
                "the same days"
            )
        if not self._spans:
            raise InputError(
                f"the trades and the quotes of {dates(shared)} share no hours. If they are in "
                "different time zones, give --timezone for the file whose times name none"
            )
        left_out = {
            "there are trades but no quotes": self._traded - shared,
            "there are quotes but no regular trades": self._quoted - shared,
            "the trades and the quotes share no hours": shared - self._spans.keys(),
        }
        found = [f"Left out {dates(days)}, where {why}." for why, days in left_out.items() if days]
        lengths = {day: end - start for day, (start, end) in self._spans.items()}
        longest = max(lengths.values())
        if short := [day for day, length in lengths.items() if length < _WHOLE_DAY * longest]:
            found.append(
                f"The files cover only a part of {dates(short)}. It counts as a whole day in the "
                "shares a day, and is replayed as often as the others. Leave it out if it is cut "
                "short."
            )
        return found + [
            f"There is a long gap in the {what} of {dates(days)}, while the other file goes on. "
            "Its prints are lost, which makes the half-life too long."
            for what, days in self._holes.items()
            if days
        ]


def fits_new_york(pieces: Iterable[Array], least_regular: float = 0.5) -> bool:
    """Say whether the times of regular trades, or of quotes, keep a US stock's hours.

    Without sale conditions some lie in the extended hours, but never most. A European day also
    overlaps those hours, and has only its last quarter in the regular ones.
    """
    count = extended = regular = 0
    for times in pieces:
        sample = times[:: (step := len(times) // _SAMPLE + 1)]
        count += step * len(sample)
        extended += step * us_tapes.within(sample, us_tapes.EXTENDED_HOURS).sum()
        regular += step * us_tapes.within(sample, us_tapes.REGULAR_HOURS).sum()
    return bool(extended >= 0.99 * count and regular > least_regular * count)


def _has_hole(own: Array, other: Array, start: int, end: int) -> bool:
    """Say whether one source falls silent in a session for longer than chance would have it."""
    rows = own[slice(*own.searchsorted([start, end + 1]))]
    edges = np.concatenate([[start], rows, [end]])
    gaps = np.diff(edges)
    long = np.flatnonzero(gaps > max(_HOLE, _MISSING_ROWS * (end - start) / max(len(rows), 1)))
    beside = other.searchsorted(edges[long + 1]) - other.searchsorted(edges[long])
    return bool((beside > _MISSING_ROWS).any())


def dates(days: Iterable[int]) -> str:
    """Write days since 1970 as a message shows them."""
    every = [str(np.datetime64(int(day), "D")) for day in sorted(days)]
    if len(every) > _MOST_DATES:
        return f"{len(every):,} days from {every[0]} to {every[-1]}"
    return ", ".join(every)


def local_days(times: Array, zone: str) -> dict[int, slice]:
    """Return the rows of each day on a zone's clock, by the days since 1970."""
    if not len(times):
        return {}
    quarters = np.arange(times[0] // _QUARTER_HOUR, times[-1] // _QUARTER_HOUR + 1) * _QUARTER_HOUR
    days, firsts = np.unique(local_clock(quarters, zone) // DAY, return_index=True)
    edges = itertools.pairwise([*times.searchsorted(quarters[firsts]).tolist(), len(times)])
    return {day: slice(a, b) for day, (a, b) in zip(days.tolist(), edges, strict=True) if a < b}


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
