"""Read a US stock's daily or intraday bars, and time each by its end."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from darkpool_router import hours
from darkpool_router.errors import InputError, counted, unknown
from darkpool_router.hours import NEW_YORK, local_clock
from darkpool_router.readers.market import rows
from darkpool_router.readers.market.events import Columns
from darkpool_router.readers.market.history import Reader, Sources, read_whole
from darkpool_router.readers.market.rows import BARS
from darkpool_router.readers.market.us_tapes import EXTENDED_HOURS, REGULAR_HOURS
from darkpool_router.readers.market.vendors import OHLC, Vendor
from darkpool_router.readers.market.vendors.retail import SIDE_BY_SIDE
from darkpool_router.readers.tables.numbers import read_numbers
from darkpool_router.readers.tables.table import Array, Options, Table, key
from darkpool_router.readers.tables.times import (
    Stamps,
    header_zone,
    time_order,
    to_utc,
    written_times,
)
from darkpool_router.units import DAY, EPOCH_DATE, HALF_HOUR, HOUR, SECOND

_STAMPS = ("start", "end")
_SHORTEST_DAY = 20 * HOUR  # from one close to a half day's is 21 hours
_LONGEST = 4 * HOUR
_RUN = 20  # so many equal steps in a row are not chance gaps
# Dates that are wrong by a day put a fifth of the bars on a weekend.
_MOST_SHUT = 0.05
# Headers of Polygon's, LEAN's and Databento's own files, whose times are the bars' starts.
_SURE_START = {"windowstart", "leanopen", "rtype"}
# Polygon, Alpaca and Yahoo stamp the start too, but these headers outlast a user's shift of it.
_LIKELY_START = {"transactions", "vw", "tradecount", "adjclose", "stocksplits"}


@dataclass(frozen=True, eq=False)
class Bars:
    """One stock's bars in regular hours.

    Attributes
    ----------
    frame : pd.DataFrame
        Oldest first: `time` (the bar's end, in nanoseconds since 1970, UTC), `open`, `high`,
        `low`, `close` and `volume`.
    symbol, notes
        As in `Quotes`.
    length : int or None
        A bar's nanoseconds, or None for daily bars. The open or the close may cut a bar short.
    """

    frame: pd.DataFrame
    symbol: str | None
    length: int | None
    notes: tuple[str, ...]


def read_bars(
    source: Sources,
    *,
    symbol: str | None = None,
    timezone: str | None = None,
    date_order: str | None = None,
    decimal: str | None = None,
    columns: Mapping[str, str] | None = None,
    stamp: str | None = None,
) -> Bars:
    """Read one stock's daily or intraday bars. `docs/input-files.md` lists the formats.

    The source and the options are those of `read_quotes`. `stamp` says whether the time of an
    intraday bar is its "start" or its "end", where the source does not show that.

    Raises
    ------
    InputError
        If the source cannot be read, or can be read in more than one way.
    """
    options = Options(symbol, timezone, date_order, decimal, columns or {})
    return read_whole(bar_reader(stamp), source, options)


def bar_reader(stamp: str | None) -> Reader[Bars]:
    """Return the reader of bars whose times are their "start" or "end", or else show which."""
    if stamp not in (None, *_STAMPS):
        raise InputError(unknown("stamp", stamp, _STAMPS))
    return Reader(Bars, "bar", BARS, partial(_parse, stamp=stamp), _merge)


def _merge(parts: Sequence[Bars]) -> Bars:
    if len(kinds := sorted({_kind(part.length) for part in parts})) > 1:
        raise InputError(f"the files hold {' and '.join(kinds)}. Give bars of one length")
    return parts[0]


def _kind(length: int | None) -> str:
    return "daily bars" if length is None else f"bars of {length / SECOND:,g} s"


def _parse(
    table: Table, vendor: Vendor, symbol: str | None, options: Options, stamp: str | None
) -> Bars:
    bars = _numbers(table, vendor, options)
    is_timed = (
        "date" not in table or table.mapped("time", lambda t: t.strip(" 0.") != "", bool).any()
    )
    field = "time" if "time" in table and is_timed else "date"
    written = written_times(table, field, options, vendor.clock)
    gaps = np.diff(np.unique(written.clock))
    if (gaps >= _SHORTEST_DAY).all():
        length = None
        ends, kept = _daily(table, field, written, options)
    else:
        is_zoned = written.zones or options.timezone or header_zone(table, field)
        if not (is_zoned or vendor.clock.zone or _spans_the_day(written.clock)):
            cause = "which names no zone, so regular hours cannot be told from extended"
            raise table.error(0, field, f"{cause}. Give --timezone")
        times = to_utc(table, field, written, options.timezone, vendor.clock.zone or NEW_YORK)
        length = _length(table, field, times)
        ends, kept = _intraday(table, field, times, length, stamp)
    bars = {name: values[kept] for name, values in ({"time": ends} | bars).items()}
    if (order := time_order(bars["time"], table.origin)) is not None:
        bars = {name: values[order] for name, values in bars.items()}
    table.origin.notes.append(counted(f"{_kind(length)} read: {{count}}", int(kept.sum())))
    return Bars(rows.as_frame(bars), symbol, length, ())


def _numbers(table: Table, vendor: Vendor, options: Options) -> Columns:
    """Return the prices and the volume, of the rows that have them all."""
    if f"{table.headers['close']}.1" in table.unused:  # as pandas renames a repeated header
        raise table.origin.error(SIDE_BY_SIDE)
    bars = read_numbers(table, BARS, options.decimal)
    vendor.convert_bars(table, bars)
    for field in OHLC:
        rows.check_prices(table, field, bars[field])
    whole = np.all([bars[field] > 0 for field in OHLC], axis=0) & (bars["volume"] >= 0)
    if not whole.any():
        raise table.origin.error("no bar has all four prices and a volume")
    table.refuse(whole & (bars["high"] < bars["low"]), "high", "which is below the bar's low")
    table.leave_out(~whole, "a price or the volume is missing")
    return {field: values[whole] for field, values in bars.items()}


def _hours(days: Array) -> tuple[Array, Array]:
    """Return the open and the close of days since 1970. Both are 0 if the market is shut."""
    distinct, codes = np.unique(days, return_inverse=True)
    found = np.array([hours.session(EPOCH_DATE + int(day)) or (0, 0) for day in distinct])
    return found[codes, 0], found[codes, 1]


def _refuse_repeats(table: Table, field: str, times: Array) -> None:
    cause = "as in an earlier row. Give each bar once, and name the symbols if there are several"
    table.refuse(pd.Index(times).duplicated(), field, cause)


def _daily(table: Table, field: str, written: Stamps, options: Options) -> tuple[Array, Array]:
    """Return the close of each bar's day, and mark the bars of trading days."""
    clock = written.clock
    if written.zones and (clock % DAY).any():
        clock = local_clock(to_utc(table, field, written, options.timezone, None), NEW_YORK)
    days, at_midnight = clock // DAY, not (clock % DAY).any()
    if len(days) == 1 and not at_midnight:
        raise table.error(0, field, "and one bar does not show how long it is. Give more bars")
    _refuse_repeats(table, field, days)
    dates = np.sort(days).astype("M8[D]")
    weekdays = np.busday_count(dates[:-1], dates[1:])
    if len(weekdays) and np.median(weekdays) >= (2 if weekdays[2:].size else 3):
        raise table.origin.error(
            "its bars are several days apart, as weekly or monthly bars are. "
            "Give daily or intraday bars"
        )
    _, closes = _hours(days)
    is_next_midnight = at_midnight and written.zones and len(days) > 1 and not closes.all()
    if is_next_midnight and (before := _hours(days - 1)[1]).all():
        table.origin.note("each daily bar is stamped at the midnight after its trading day")
        closes = before
    _leave_out_shut(table, field, closes == 0)
    table.origin.note("took each daily bar to end at its day's close in New York")
    return closes, closes > 0


def _leave_out_shut(table: Table, field: str, shut: Array) -> None:
    if shut.mean() > _MOST_SHUT:
        cause = "a day on which US exchanges are shut. Only a US stock's bars can be read"
        table.refuse(shut, field, cause)
    table.origin.count("left out", table.lines[shut], "row", "the market was shut that day")


def _spans_the_day(clock: Array) -> bool:
    """Say whether the times of day run as New York's do in its regular or extended hours."""
    first, last = (clock % DAY).min(), (clock % DAY).max()
    return any(
        0 <= first - start <= HALF_HOUR and 0 <= end - last <= HALF_HOUR
        for start, end in (REGULAR_HOURS, EXTENDED_HOURS)
    )


def _length(table: Table, field: str, times: Array) -> int:
    """Return the usual step between bars. A longer step is a bar that is missing."""
    _refuse_repeats(table, field, times)
    order = np.argsort(times)
    steps = np.diff(times[order])
    same_day = np.diff(local_clock(times[order], NEW_YORK) // DAY) == 0
    if same_day.mean() < 1 / 3:
        cause = "less than a day after the bar before, but most days have one bar. Give one kind"
        raise table.error(order[steps.argmin() + 1], field, cause)
    sizes, counts = np.unique(steps[same_day], return_counts=True)
    is_thin = counts.max() < counts.sum() / 2  # most bars are missing, so no step is the usual one
    length = int(np.gcd.reduce(sizes) if is_thin else sizes[counts.argmax()])
    if length > _LONGEST:
        raise table.origin.error(f"it holds {_kind(length)}. Give daily bars, or 4 hours at most")
    uneven = np.zeros(len(times), bool)
    uneven[order[1:]] = same_day & (steps % length != 0)
    if len(steps) >= _RUN:  # longer bars would pass for gaps, and their prices come too early
        runs = np.lib.stride_tricks.sliding_window_view(steps, _RUN)
        is_longer = runs[:, 0] > max(length, 30 * SECOND)  # one algorithm may trade that evenly
        uneven[order[1 : len(runs) + 1]] |= is_longer & (np.ptp(runs, axis=1) == 0)
    cause = f"which is out of step with {_kind(length)}. Give bars of one length"
    table.refuse(uneven, field, cause)
    return length


def _intraday(
    table: Table, field: str, times: Array, length: int, stamp: str | None
) -> tuple[Array, Array]:
    """Return each bar's end, and mark the bars that reach into regular hours."""
    if _spans_the_day(times):
        cause = "in UTC, but the bars span New York's hours. If that is their clock, write them"
        raise table.error(0, field, f"{cause} without a zone and give --timezone {NEW_YORK}")
    clock = local_clock(times, NEW_YORK)
    opens, closes = _hours(clock // DAY)
    _leave_out_shut(table, field, closes == 0)
    stamp = stamp or _stamp(table, field, clock % DAY, length)
    ends = times + length if stamp == "start" else times
    kept = (ends > opens) & (ends - length < closes)
    if not kept.any():
        raise table.origin.error("no bar lies in regular hours. Check --timezone")
    extended = ~kept & (closes > 0)
    table.origin.count("left out", table.lines[extended], "row", "outside regular hours")
    early = table.lines[kept & (ends - length < opens)]
    table.origin.count("kept", early, "row", "the bar starts before the open")
    late = kept & (ends > closes)
    if (extended & (ends > closes)).any():
        cause = "whose bar mixes regular hours with those after the close. Give shorter bars"
        table.refuse(late, field, cause)
    table.origin.count("cut short", table.lines[late], "bar", "the market closed")
    return np.minimum(ends, closes), kept


def _stamp(table: Table, field: str, clock: Array, length: int) -> str:
    """Say which end of its bar a time is, if the vendor and the day's edges agree. Else ask."""
    headers = {key(name) for name in (*table.headers.values(), *table.unused)}
    reasons = {}
    if not headers & _SURE_START:
        first, last = clock.min(), clock.max()
        for start, end in (REGULAR_HOURS, EXTENDED_HOURS):
            if first == start and last < end:
                reasons["start"] = "bars are stamped when trading begins and none when it ends"
            if first == start + length and last == end:
                reasons["end"] = "bars are stamped when trading ends and none when it begins"
    if table.header_key(field) == "tsinit":
        reasons["end"] = "that is NautilusTrader's rule"
    elif headers & (_SURE_START | _LIKELY_START):
        reasons["start"] = "that is the rule of the vendor whose columns these are"
    if len(reasons) != 1:
        cause = "which may be the bar's start or its end. Give --stamp start or --stamp end"
        raise table.error(0, field, cause)
    stamp, reason = reasons.popitem()
    table.origin.note(f"took each time for its bar's {stamp}, since {reason}")
    return stamp
