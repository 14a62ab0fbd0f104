"""Read the tape's trades."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
import pyarrow as pa

from darkpool_router import limits
from darkpool_router.errors import InputError, Note
from darkpool_router.readers.market import rows
from darkpool_router.readers.market.events import Columns, flagged_by_word, keep_trades
from darkpool_router.readers.market.history import Reader, Sources, read_whole
from darkpool_router.readers.market.rows import TRADES, fit_grid
from darkpool_router.readers.market.us_tapes import RANKS, Reason, flagged, read_reasons
from darkpool_router.readers.market.vendors import Vendor
from darkpool_router.readers.tables.numbers import read_numbers
from darkpool_router.readers.tables.table import Array, Options, Table, matches
from darkpool_router.readers.tables.times import read_times
from darkpool_router.units import HALF_HOUR

_VOID = re.compile(r"(trade)?(cancel|cxl|incorrect|bust|break|broken|void|delet|revers|reject).*")
# Alpaca's "corrected" is the trade that replaces an "incorrect" one.
_VALID = re.compile(r"|corrected|ok|new|regular|normal|valid|active|filled|executed|done")


@dataclass(frozen=True, eq=False)
class Trades:
    """One instrument's trades over time.

    Attributes
    ----------
    frame : pd.DataFrame
        In time order: `time` (nanoseconds since 1970, UTC), `price`, `size`, `venue` (as the
        source names it, or empty), `regular`, and the `reason` why a trade is not regular. A
        source with the participant's time adds `delay`, the nanoseconds from that to `time`.
    symbol, notes, timezone
        As in `Quotes`.
    venue_names : mapping of str to str
        The full name of each venue whose code is known.
    """

    frame: pd.DataFrame
    symbol: str | None
    notes: tuple[str, ...]
    timezone: str | None = None
    venue_names: Mapping[str, str] = field(default_factory=dict)


def read_trades(
    source: Sources,
    *,
    symbol: str | None = None,
    timezone: str | None = None,
    date_order: str | None = None,
    decimal: str | None = None,
    columns: Mapping[str, str] | None = None,
) -> Trades:
    """Read one instrument's trades. `docs/input-files.md` lists the formats and columns.

    The source and the options are those of `read_quotes`, as in ``columns={"venue": "Mkt"}``.

    Raises
    ------
    InputError
        If the source cannot be read, or can be read in more than one way.
    """
    options = Options(symbol, timezone, date_order, decimal, columns or {})
    return read_whole(TRADE_READER, source, options)


def _parse(table: Table, vendor: Vendor, symbol: str | None, options: Options) -> Trades:
    keep_trades(table)
    venue, venues = (
        rows.venues(table, "venue") if "venue" in table else (np.zeros(len(table), "i1"), [""])
    )
    known = vendor.venue_names(table, venues)
    trades = {"venue": venue, "reason": _reasons(table, vendor)}
    # Reading times takes the most memory, so the text that is done with goes first.
    table.forget("symbol", "suffix", "condition", "correction", "suspicious", "update", "action")
    trades = _with_numbers(trades, table, vendor, options)
    rows.check_resolution(table, trades["time"], "trade")
    trades = rows.in_time_order(table, trades)
    (trades["price"],), _, _ = fit_grid([trades["price"]], table.origin)
    venue, reason = trades.pop("venue"), trades.pop("reason")
    frame = rows.as_frame(trades)
    frame["venue"] = pd.Categorical.from_codes(venue, pd.Index(venues))
    frame["regular"] = reason == 0
    frame["reason"] = pd.Categorical.from_codes(reason, pd.Index([r.value for r in Reason]))
    text = f"trades read: {len(frame):,}, of which {frame['regular'].sum():,} are regular"
    table.origin.notes.append(Note(text, "trades read: {count}", len(frame)))
    names = {venue: known[venue] for venue in venues if venue in known}
    return Trades(frame, symbol, (), rows.zone_of(table, options), names)


def _merge(parts: Sequence[Trades]) -> Trades:
    names = {code: name for part in parts for code, name in part.venue_names.items()}
    return replace(parts[0], venue_names=names)


TRADE_READER = Reader(Trades, "trade", TRADES, _parse, _merge)


def _with_numbers(trades: Columns, table: Table, vendor: Vendor, options: Options) -> Columns:
    """Add the time, price and size, and keep the rows that have all three."""
    trades["time"] = read_times(table, options, vendor.clock)
    trades |= read_numbers(table, TRADES, options.decimal)
    if "participant_time" in table:
        trades["delay"] = _delays(table, trades["time"], vendor, options)
    vendor.convert_trades(table, trades)
    rows.check_prices(table, "price", trades["price"])
    cause = f"which is past the limit of {limits.MAX_TRADE_SIZE:,} for a trade"
    table.refuse(trades["size"] > limits.MAX_TRADE_SIZE, "size", cause)
    traded = (trades["price"] > 0) & (trades["size"] > 0)
    if traded.all():
        return trades
    if not traded.any():
        raise table.origin.error("no trade has both a price and a size")
    table.leave_out(~traded, "no price or no size")
    return {name: values[traded] for name, values in trades.items()}


def _delays(table: Table, reported: Array, vendor: Vendor, options: Options) -> Array:
    """Return how long before its report each trade took place, or 0 where that is not known."""
    cells = table.cells["participant_time"].cast(pa.string()).fill_null("")
    stated, delays = matches(cells, ".*[1-9].*"), np.zeros(len(table), np.int64)
    if stated.any():
        fields = {"time": "participant_time", "date": "date" if "date" in table else "time"}
        try:
            times = read_times(table.part(stated, fields), options, vendor.clock)
        except InputError as error:
            raise InputError(f"{error}. To ignore it, give --column participant_time=") from None
        delays[stated] = reported[stated] - times
        unused = (delays < 0) | (delays >= HALF_HOUR)
        cause = "its participant's time is after its report, or half an hour before"
        table.origin.count("kept the reported time of", table.lines[unused], "trade", cause)
        delays[unused] = 0
    return delays


def _reasons(table: Table, vendor: Vendor) -> Array:
    if "condition" not in table:
        table.origin.note(
            "it has no sale conditions, so auctions and late reports count as regular trades"
        )
    ranks = vendor.reasons(table)
    for name, reason in (("correction", Reason.CORRECTED), ("suspicious", Reason.SUSPICIOUS)):
        ranks = np.maximum(ranks, read_reasons(table, name, flagged(reason)))
    is_void = flagged_by_word(table, "update", _VOID, _VALID, "statuses", "trades count")
    return np.where(is_void, np.int8(RANKS[Reason.CORRECTED]), ranks)
