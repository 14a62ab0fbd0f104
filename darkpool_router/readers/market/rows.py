"""The steps from a source to one instrument's rows in time order, for quotes, trades and bars."""

import math
import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from darkpool_router import limits
from darkpool_router.hours import find_zone, zone_name
from darkpool_router.readers.market import events
from darkpool_router.readers.market.vendors import (
    OHLC,
    Vendor,
    catalog,
    databento,
    lean,
    retail,
    us_feeds,
)
from darkpool_router.readers.symbols import SymbolFilter, choose_symbol, is_same_symbol, with_class
from darkpool_router.readers.tables.files import PackedFile
from darkpool_router.readers.tables.headers import (
    DATE_HEADERS,
    SYMBOL_HEADERS,
    TIME_HEADERS,
    Layout,
)
from darkpool_router.readers.tables.sources import Source, read_table
from darkpool_router.readers.tables.table import Array, Options, Origin, Table, tidy
from darkpool_router.readers.tables.times import time_order
from darkpool_router.units import MINUTE, NIGHT

# The first that recognises a table reads it. The last has the rules for a plain table.
VENDORS = (
    lean.LEAN,
    us_feeds.TAQ,
    us_feeds.TAQ_FROM_R,
    databento.DATABENTO,
    us_feeds.POLYGON,
    us_feeds.ALPACA,
    us_feeds.REFINITIV,
    us_feeds.IBKR,
    retail.METATRADER,
    catalog.CATALOG,
    lean.LEAN_DAYS,
    lean.LEAN_MINUTES,
    retail.STOOQ,
    retail.YAHOO,
    Vendor(lambda _: True, convert_quotes=events.mark_changes, has_changes_only=events.are_changes),
)
_TIMES = (
    f"{' '.join(vendor.best_time for vendor in VENDORS)} {TIME_HEADERS} {{}} tsevent tsinit "
    "participanttimestamp transactiontime exchangetime localtimestamp"
)
_SHARED = {
    "symbol": SYMBOL_HEADERS,
    "suffix": "suffix symbolsuffix shareclass",
    "instrument_id": "instrumentid",
    "event": "eventtype ticktype messagetype msgtype recordtype event type",
    "sequence": "sequencenumber sequence seqnum seq",
}
_EXCHANGES = "exchange ex exch venue exchangeid exchangecode mic marketcenter"
_PRICES = (
    "nationalbest{0} nbbo{0} best{0}price best{0} {0} {0}price {0}px {0}s0price {0}price1 {0}1 "
    "px{0} {0}prc"
)
_SIZES = (
    "nationalbest{0}size nbbo{0}size best{0}size best{0}qty {0}size {0}sz {0}qty {0}quantity "
    "{0}amount {0}s0amount {0}volume {0}vol {0}size1 {0}shares {0}sizeshares"
)
_ENOUGH_ROWS = 10
_MOST_DECIMALS = 16
_MOST_DIGITS = 12
_ROUNDED_DIGITS = 9
# Arithmetic leaves 158.39000000000001 where 158.39 was meant.
_NOISE = 4e-15
_SLICE = 2**15


def _for_sides(patterns: str, *words: str) -> str:
    return " ".join(pattern.format(word) for pattern in patterns.split() for word in words)


def _with_vendors(own: Iterable[Mapping[str, str]], **usual: str) -> dict[str, str]:
    every = [usual, _SHARED, *own]
    fields = dict.fromkeys(field for headers in every for field in headers)
    return {field: " ".join(headers.get(field, "") for headers in every) for field in fields}


QUOTES = Layout(
    headers=_with_vendors(
        (vendor.quote_headers for vendor in VENDORS),
        time=_TIMES.format("quotetime"),
        date=f"{DATE_HEADERS} quotedate day",
        bid=_for_sides(_PRICES, "bid"),
        ask=_for_sides(_PRICES, "ask", "offer", "ofr"),
        bid_size=_for_sides(_SIZES, "bid") + " bsize",
        ask_size=_for_sides(_SIZES, "ask", "offer", "ofr") + " asize",
        exchange=_EXCHANGES,
        bid_exchange="bidexchange bestbidexchange bidexch bidvenue",
        condition="quotecondition",
        trade_price="tradeprice tradepx price lastprice lastpx last",
    ),
    required=(("time", "date"), ("bid",), ("ask",)),
    prices=("bid", "ask"),
    counts=("bid_size", "ask_size"),
    headerless={line: names for v in VENDORS for line, names in v.headerless_quotes.items()},
)

TRADES = Layout(
    headers=_with_vendors(
        (vendor.trade_headers for vendor in VENDORS),
        time=_TIMES.format("tradetime"),
        date=f"{DATE_HEADERS} day",
        price="price tradeprice tradepx px prc lastprice lastpx last",
        size="size tradesize tradevolume tradeqty quantity qty shares siz lastsize lastqty "
        "volume vol amount",
        venue=_EXCHANGES,
        condition="salecondition saleconditions tradecondition tradeconditions condition "
        "conditions cond conditioncode conditioncodes",
        correction="correctionindicator correction corr canceled cancelled iscanceled iscancelled",
        update="update tradestatus status",
        participant_time="participanttimestamp participanttime",
        suspicious="suspicious",
    ),
    required=(("time", "date"), ("price",), ("size",)),
    prices=("price",),
    counts=("size",),
    headerless={line: names for v in VENDORS for line, names in v.headerless_trades.items()},
)

BARS = Layout(
    headers={
        # NautilusTrader delivers a bar at its ts_init, which is therefore the bar's end.
        "time": f"tsinit tsevent windowstart {TIME_HEADERS} t",
        # In a header of several rows, yfinance writes Price above the dates.
        "date": f"{DATE_HEADERS} day price",
        "open": "open openprice o leanopen",
        "high": "high highprice h",
        "low": "low lowprice l",
        "close": "close closelast closeprice last c",
        "volume": "volume vol v",
        "symbol": SYMBOL_HEADERS,
        "instrument_id": "instrumentid",
        "venue": "publisherid",
    },
    required=(("time", "date"), *((field,) for field in (*OHLC, "volume"))),
    prices=OHLC,
    counts=("volume",),
    headerless={line: names for v in VENDORS for line, names in v.headerless_bars.items()},
)


def open_tables(
    source: Source,
    layout: Layout,
    noun: str,
    options: Options,
    origin: Origin,
    wanted: SymbolFilter | None,
) -> Iterator[tuple[Table, Vendor, str | None]]:
    """Yield each instrument's rows, their vendor and their symbol. `noun` is what a row is.

    Without `wanted` there is one instrument, which the options name if the source holds several.
    """
    if layout is BARS and isinstance(source, pd.DataFrame):
        source = retail.by_ticker(source)
    if (decoded := _decode(source, noun, options.symbol, origin)) is None:
        table = read_table(source, layout, options, origin)
    else:
        table = read_table(decoded.to_pandas(types_mapper=pd.ArrowDtype), layout, options, origin)
        table.lines += 1
    vendor = next(vendor for vendor in VENDORS if vendor.recognises(table))
    if len(table):
        vendor.prepare(table)
    if not len(table):
        raise origin.error(f"it holds no {noun}s")
    if (named := _symbols(table, noun, options.symbol, wanted is not None)) is None:
        yield table, vendor, options.symbol
        return
    codes, names = named
    if wanted:
        kept = np.array([bool(name) and wanted.has(name) for name in names])
    else:
        kept = names == choose_symbol(names, options.symbol, origin)
    table.leave_out(~kept[codes], "another symbol")
    if kept.sum() == 1:
        del named, codes
        yield table, vendor, names[kept][0]
    elif kept.any():
        parts = table.split(codes[kept[codes]])
        yield from ((part, vendor, name) for part, name in zip(parts, names[kept], strict=True))


def venues(table: Table, field: str, name: Callable[[str], str] = tidy) -> tuple[Array, list[str]]:
    """Return each row's position among the sorted names of the venues, and those."""
    codes, cells = table.distinct(field)
    names, merged = np.unique([name(cell) for cell in cells], return_inverse=True)
    if len(names) > limits.MAX_EXCHANGES:
        raise table.origin.past_limit("the number of exchanges", limits.MAX_EXCHANGES, "exchanges")
    return merged.astype(np.int16)[codes], names.tolist()


def check_prices(table: Table, field: str, prices: Array) -> None:
    """Refuse a price that is past the limit."""
    cause = f"which is past the limit of {limits.MAX_PRICE:,} for a price"
    table.refuse(prices > limits.MAX_PRICE, field, cause)


def check_resolution(table: Table, times: Array, noun: str, exchanges: Array | None = None) -> None:
    """Refuse times that have lost their seconds, which would give a plausible wrong half-life."""
    if (times[:_ENOUGH_ROWS] % MINUTE).any() or (times % MINUTE).any():
        return
    distinct = len(np.unique(times if exchanges is None else times + exchanges))
    are_dates = "time" not in table and (np.diff(np.unique(times)) > NIGHT).all()
    if are_dates and distinct < len(times):
        cause = "and no column was found for the time of day. Give --column time=HEADER"
        raise table.error(0, "date", cause)
    if len(times) >= _ENOUGH_ROWS and 2 * distinct <= len(times):
        raise table.error(
            0,
            "time" if "time" in table else "date",
            f"and no time has seconds, so most {noun}s share a time. A spreadsheet drops the "
            "seconds when it saves: export the file again, or give --column time=HEADER",
        )


def in_time_order(table: Table, columns: dict[str, Array]) -> dict[str, Array]:
    """Sort the columns, and the table's lines with them."""
    order = time_order(columns["time"], table.origin, lambda: _sequence(table))
    if order is None:
        return columns
    table.lines = table.lines[order]
    return {field: values[order] for field, values in columns.items()}


def as_frame(columns: Mapping[str, Array]) -> pd.DataFrame:
    """Return a frame that owns its columns: Arrow lends some arrays read-only."""
    owned = {field: np.require(values, requirements="W") for field, values in columns.items()}
    return pd.DataFrame(owned, copy=False)


def zone_of(table: Table, options: Options) -> str | None:
    """Return the IANA zone that the caller, the header or the vendor gave for the times."""
    return zone_name(find_zone(str(options.timezone)) if options.timezone else table.zone)


def _decode(source: Source, noun: str, symbol: str | None, origin: Origin) -> pa.Table | None:
    """Return the columns of a source that is in a vendor's own format."""
    if isinstance(source, pd.DataFrame):
        return None
    if os.path.isdir(source):
        return catalog.read_catalog(Path(source), noun, symbol, origin)
    file = PackedFile(Path(source), origin)
    return next((rows for vendor in VENDORS if (rows := vendor.decode(file)) is not None), None)


def _symbols(
    table: Table, noun: str, symbol: str | None, is_selection: bool
) -> tuple[Array, Array] | None:
    """Return each row's position among the sorted symbols, and those, if the table names any."""
    for field in filter(table.__contains__, ("symbol", "instrument_id")):
        has_classes = field == "symbol" and "suffix" in table
        codes, cells = _with_classes(table, symbol) if has_classes else table.distinct(field)
        names, merged = np.unique(np.array(list(map(tidy, cells)), object), return_inverse=True)
        if len(names) == 1 and names[0]:
            return np.zeros(len(table), np.int8), names
        if any(names):
            codes = merged.astype(np.int32)[codes]
            unnamed = (names == "")[codes]
            if (symbol or is_selection) and unnamed.any() and "instrument_id" in table:
                # An id that no symbol claims is another instrument's.
                ids, _ = table.distinct("instrument_id")
                unnamed &= np.isin(ids, ids[~unnamed]) | table.blank("instrument_id")
            table.refuse(unnamed, field, f"so the {noun} is of no symbol")
            return codes, names
    return None


def _with_classes(table: Table, wanted: str | None) -> tuple[Array, list[str]]:
    """Return each row's position among the symbols, which end with their class where needed."""
    root_codes, roots = table.distinct("symbol")
    suffix_codes, suffixes = table.distinct("suffix")
    codes, found = pd.factorize(root_codes.astype(np.int64) * len(suffixes) + suffix_codes)
    stems = [tidy(roots[pair // len(suffixes)]) for pair in found]
    endings = [tidy(suffixes[pair % len(suffixes)]) for pair in found]
    names = [with_class(*pair) for pair in zip(stems, endings, strict=True)]
    if table.header_key("suffix") in {vendor.class_header for vendor in VENDORS} - {""}:
        return codes, names
    if wanted is None:
        is_whole = table.header_key("suffix") == "shareclass" and len(set(names)) == 1
        return codes, stems if is_whole else names
    asked = {name for stem, name in zip(stems, names, strict=True) if is_same_symbol(stem, wanted)}
    if len(asked) == 1 and str(wanted).strip().casefold() not in map(str.casefold, names):
        names = [stem if name in asked else name for stem, name in zip(stems, names, strict=True)]
    return codes, names


def _sequence(table: Table) -> Array | None:
    try:
        cells = table.cells["sequence"].cast(pa.int64())
    except (KeyError, pa.ArrowException):
        return None
    return None if cells.null_count else np.asarray(cells)


def fit_grid(columns: Sequence[Array], origin: Origin) -> tuple[Sequence[Array], int, float]:
    """Return the prices exactly on the coarsest grid that holds them, its decimals and its tick."""
    highest = max(np.fmax.reduce(side, initial=0) for side in columns)
    whole_digits = math.floor(math.log10(highest)) + 1
    most = min(_MOST_DECIMALS, _MOST_DIGITS - whole_digits)
    precision, is_exact = _decimals(columns, most)
    if precision > most and all(_is_single(side) for side in columns):
        origin.note("the prices were stored in single precision; read their shortest decimals")
        columns = [_shortest(side) for side in columns]
        precision, is_exact = _decimals(columns, most)
    if precision > most:
        precision = min(_MOST_DECIMALS, max(0, _ROUNDED_DIGITS - whole_digits))
        origin.note(f"the prices lie on no tick, so they were rounded to {precision} decimals")
    if not is_exact:
        columns = [_rounded(side, precision) for side in columns]
        if any((side == 0).any() for side in columns):
            raise origin.error(f"some prices are zero at {precision} decimals, the most that fit")
    return columns, precision, _step(columns, precision) / 10**precision


def on_tick(prices: Array, tick: float) -> Array:
    """Mark the prices that are whole multiples of a tick which divides 1."""
    steps = float(round(1 / tick))
    return np.asarray(np.rint(prices * steps) / steps == prices)


def _slices(columns: Sequence[Array]) -> list[Array]:
    """Cut the prices into pieces that fit the processor's cache."""
    return [side[at : at + _SLICE] for side in columns for at in range(0, len(side), _SLICE)]


def _decimals(columns: Sequence[Array], most: int) -> tuple[int, bool]:
    """Return the fewest decimals that fit, or one above `most`, and whether they fit exactly."""
    precision, is_exact = 0, True
    for prices in _slices(columns):
        while (errors := np.abs(_rounded(prices, precision) - prices)).any():
            if not (errors > prices * _NOISE).any():
                is_exact = is_exact and not (errors > 0).any()
                break
            precision += 1
            if precision > most:
                return precision, False
    return precision, is_exact


def _step(columns: Sequence[Array], precision: int) -> int:
    """Return the tick in units of the last decimal: 1, or 5 for a nickel, 25 for a quarter."""
    step: int = 5**precision
    for prices in _slices(columns):
        if step == 1:
            break
        units = np.rint(np.nan_to_num(prices) * 10.0**precision).astype(np.int64)
        step = math.gcd(step, int(np.gcd.reduce(units)))
    return step


def _rounded(prices: Array, precision: int) -> Array:
    return np.asarray(np.rint(prices * 10.0**precision) / 10.0**precision)


def _is_single(prices: Array) -> bool:
    return np.array_equal(prices.astype(np.float32), prices, equal_nan=True)


def _shortest(prices: Array) -> Array:
    return np.asarray(pa.array(prices.astype(np.float32)).cast(pa.string()).cast(pa.float64()))
