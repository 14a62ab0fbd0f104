"""Read the lit market's quotes."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from darkpool_router.errors import Note
from darkpool_router.readers.market import rows, us_tapes
from darkpool_router.readers.market.events import SIDES, Columns, only_quotes, warn, withdraw_unfirm
from darkpool_router.readers.market.history import Reader, Sources, read_whole
from darkpool_router.readers.market.rows import QUOTES, fit_grid
from darkpool_router.readers.market.vendors import Vendor
from darkpool_router.readers.tables.numbers import read_numbers
from darkpool_router.readers.tables.table import Array, Options, Origin, Table, listed, tidy
from darkpool_router.readers.tables.times import read_times
from darkpool_router.units import NIGHT

# Exchanges may not lock or cross each other, so a true best quote does so only for moments.
_MUCH_OF_THE_TIME = 0.1


@dataclass(frozen=True, eq=False)
class Quotes:
    """One instrument's best bid and offer over time.

    Attributes
    ----------
    frame : pd.DataFrame
        In time order: `time` (nanoseconds since 1970, UTC), `bid`, `ask`, `bid_size` and
        `ask_size`, with NaN for what is missing. One-sided, locked and crossed quotes are kept.
    symbol : str or None
        The instrument's symbol, if the source or the caller names one.
    price_precision : int
        The decimals of the tick.
    tick_size : float
        The step between prices, inferred from them.
    notes : tuple of str
        What was assumed, and how many rows were left out for each reason.
    timezone : str or None
        The IANA zone that the caller, the header or the vendor gave for the times.
    exchange : str or None
        The exchange, where the source says that every quote is of one.
    """

    frame: pd.DataFrame
    symbol: str | None
    price_precision: int
    tick_size: float
    notes: tuple[str, ...]
    timezone: str | None = None
    exchange: str | None = None


def read_quotes(
    source: Sources,
    *,
    symbol: str | None = None,
    timezone: str | None = None,
    date_order: str | None = None,
    decimal: str | None = None,
    columns: Mapping[str, str] | None = None,
) -> Quotes:
    """Read one instrument's quotes. `docs/input-files.md` lists the formats and columns.

    Parameters
    ----------
    source : path or pd.DataFrame, or a list of them
        A CSV, TSV, Parquet or Excel file, packed or not, a glob, a folder of such files, or a
        NautilusTrader catalog. Several must be of one symbol, and must not overlap in time.
    symbol : str, optional
        The symbol to read, where the source holds several.
    timezone : str, optional
        The zone of times that name none, such as ``"America/New_York"``. UTC by default.
    date_order : {"dmy", "mdy"}, optional
        The order of day and month, where the dates leave it open.
    decimal : {"point", "comma"}, optional
        The decimal mark, where the numbers leave it open.
    columns : mapping of str to str, optional
        The header to read for a field, as in ``{"bid": "PX_BID"}``, or ``""`` for none.

    Raises
    ------
    InputError
        If the source cannot be read, or can be read in more than one way.
    """
    options = Options(symbol, timezone, date_order, decimal, columns or {})
    return read_whole(QUOTE_READER, source, options)


def _parse(table: Table, vendor: Vendor, symbol: str | None, options: Options) -> Quotes:
    origin, quotes = table.origin, _read_columns(table, vendor, options)
    names, exchanges = _exchanges(table, options)
    rows.check_resolution(table, quotes["time"], "quote", exchanges)
    if exchanges is not None:
        quotes["exchange"] = exchanges
    has_changes_only = vendor.has_changes_only(table, quotes)
    quotes = rows.in_time_order(table, quotes)
    if has_changes_only:
        origin.note("rows give only what changed, so a price or size stands until the next")
        quotes = _apply_changes(table, quotes)
    _clear_unpriced(quotes)
    if exchanges is not None:
        quotes = _best_quotes(quotes, quotes.pop("exchange"), origin)
    for side in QUOTES.prices:
        if np.isnan(quotes[side]).all():
            raise origin.error(
                f"no quote{f' of {symbol}' if symbol else ''} has a price in the {side} column"
            )
    (bid, ask), precision, tick = fit_grid([quotes["bid"], quotes["ask"]], origin)
    quotes.update(bid=bid, ask=ask)
    _count_unusable(table, bid, ask)
    text = f"quotes read: {len(table):,}, with a tick of {tick:.{precision}f}"
    origin.notes.append(Note(text, "quotes read: {count}", len(table)))
    exchange = names[0] if len(names) == 1 and names[0] not in vendor.consolidated else None
    frame, zone = rows.as_frame(quotes), rows.zone_of(table, options)
    return Quotes(frame, symbol, precision, tick, (), zone, exchange or None)


def _merge(parts: Sequence[Quotes]) -> Quotes:
    precision = max(part.price_precision for part in parts)
    steps = (round(part.tick_size * 10**precision) for part in parts)
    tick = math.gcd(5**precision, *steps) / 10**precision  # the coarsest that holds them all
    exchange = next((part.exchange for part in parts if part.exchange), None)
    return replace(parts[0], price_precision=precision, tick_size=tick, exchange=exchange)


QUOTE_READER = Reader(Quotes, "quote", QUOTES, _parse, _merge)


def _read_columns(table: Table, vendor: Vendor, options: Options) -> Columns:
    """Return the frame's columns, in the order of the table's rows."""
    quotes = {"time": read_times(table, options, vendor.clock)}
    numbers = read_numbers(table, QUOTES, options.decimal)
    for field in QUOTES.numbers:
        quotes[field] = numbers[field] if field in numbers else np.full(len(table), np.nan)
    quotes = only_quotes(table, quotes)
    vendor.convert_quotes(table, quotes)
    if not vendor.has_quote_codes:
        withdraw_unfirm(table, quotes)
    for side in QUOTES.prices:
        rows.check_prices(table, side, quotes[side])
    return quotes


def _clear_unpriced(quotes: Columns) -> None:
    for side in QUOTES.prices:
        priced = quotes[side] > 0
        if not priced.all():
            for field in (side, f"{side}_size"):
                quotes[field] = np.where(priced, quotes[field], np.nan)


def _exchanges(table: Table, options: Options) -> tuple[list[str], Array | None]:
    """Return the exchanges, and each row's position among them if there are several to merge."""
    if "exchange" not in table or "bid_exchange" in table:
        return [], None
    codes, names = rows.venues(table, "exchange", lambda cell: tidy(cell).upper())
    if "exchange" not in options.columns and us_tapes.are_best(table, names):
        table.origin.note(
            "read each row as the best quote of all exchanges; if it is its own exchange's, "
            f"give --column exchange={table.headers['exchange']}"
        )
        return [], None
    if len(names) == 1:
        return names, None
    table.refuse((np.array(names) == "")[codes], "exchange", "so the quote is of no exchange")
    table.origin.note(
        f"took the best bid and offer of the exchanges {listed(names)}; "
        "if each row is the best already, give --column exchange="
    )
    return names, codes


def _count_unusable(table: Table, bid: Array, ask: Array) -> None:
    one_sided = np.isnan(bid) | np.isnan(ask)
    kinds = {"no bid or no ask": one_sided, "locked": bid == ask, "crossed": bid > ask}
    for kind, marked in kinds.items():
        table.origin.count("kept", table.lines[marked], "quote", f"{kind}, so nothing matches")


def _apply_changes(table: Table, rows: Columns) -> Columns:
    """Let each price and size stand until a row of its exchange gives another."""
    times, exchanges = rows["time"], rows.get("exchange", np.zeros(len(table), np.int8))
    has_bid, has_ask = (~np.isnan(rows[side]) for side in SIDES)
    # A bid and the ask right after it are one quote. Between them the market may look crossed.
    is_half = (has_bid & ~has_ask)[:-1] & (has_ask & ~has_bid)[1:] & (times[:-1] == times[1:])
    keep = np.append(~(is_half & (exchanges[:-1] == exchanges[1:])), True)
    for field in (*SIDES, "bid_size", "ask_size"):
        given, values = rows[field], np.empty(len(times))
        for exchange in np.unique(exchanges):
            own = exchanges == exchange
            values[own] = _at(given, _latest(times, own & ~np.isnan(given)))[own]
        rows[field] = values
    table.lines = table.lines[keep]
    return {field: values[keep] for field, values in rows.items()}


def _best_quotes(quotes: Columns, exchanges: Array, origin: Origin) -> Columns:
    """Return the best of every exchange's standing quote after each row, which are in time order.

    The size is the sum over the exchanges that stand at the best price.
    """
    times = quotes["time"]
    best = {field: np.full(len(times), np.nan) for field in quotes} | {"time": times}
    for exchange in np.unique(exchanges):
        latest = _latest(times, exchanges == exchange)
        for side, better in (("bid", np.fmax), ("ask", np.fmin)):
            price = _at(quotes[side], latest)
            top = better(best[side], price)
            size = f"{side}_size"
            others = np.where(best[side] == top, best[size], 0)
            total = others + np.where(price == top, quotes[size][latest], 0)
            best[side], best[size] = top, np.where(np.isnan(top), np.nan, total)
    _warn_of_crossing(best, origin)
    return best


def _latest(times: Array, updates: Array) -> Array:
    """Return for each row the last one that `updates` marks since the night, or -1."""
    rows = np.arange(len(times))
    opens = np.maximum.accumulate(np.where(np.diff(times, prepend=times[0]) > NIGHT, rows, 0))
    latest = np.maximum.accumulate(np.where(updates, rows, -1))
    return np.where(latest >= opens, latest, -1)


def _at(values: Array, rows: Array) -> Array:
    return np.where(rows >= 0, values[rows], np.nan)


def _warn_of_crossing(best: Columns, origin: Origin) -> None:
    lasted = np.diff(best["time"])
    lasted[lasted > NIGHT] = 0
    share = lasted[(best["bid"] >= best["ask"])[:-1]].sum() / max(lasted.sum(), 1)
    if share >= _MUCH_OF_THE_TIME:
        warn(
            origin,
            f"the merged quotes are locked or crossed for {share:.0%} of the time",
            "and nothing matches then. An exchange's old quote may never have been withdrawn; if "
            "each row is the best already, give --column exchange=",
        )
