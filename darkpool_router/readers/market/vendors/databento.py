"""Databento, as CSV, Parquet or DBN. Its trades have no sale conditions."""

import itertools
from collections.abc import Iterable, Iterator, Mapping, Sequence
from datetime import date, timedelta

import numpy as np
import pyarrow as pa
from databento_dbn import DBNDecoder, DBNError, Metadata, SymbolMappingMsg

from darkpool_router import limits
from darkpool_router.readers.market import us_tapes
from darkpool_router.readers.market.events import SIDES, Columns
from darkpool_router.readers.market.us_tapes import RANKS, Reason
from darkpool_router.readers.market.vendors import OHLC, Vendor
from darkpool_router.readers.tables.files import PackedFile
from darkpool_router.readers.tables.table import Array, Origin, Table
from darkpool_router.units import DAY

_FIXED_POINT = 1e9
_NO_PRICE = 9.2e18  # the largest 64-bit integer, also after a spreadsheet has rounded it
# A publisher is a venue in one dataset. These are the US stock venues', by the tapes' letter.
_PUBLISHERS = {
    "A": (11, 78, 111),
    "B": (3, 75, 86, 88, 112),
    "C": (10, 13, 14, 40, 49, 63, 91, 113),
    "D": (17, 18, 19, 54, 55, 56, 68, 69, 70, 82, 83, 130, 131, 132, 133),
    "H": (16, 42, 51, 65, 116),
    "I": (117,),
    "J": (7, 73, 118),
    "K": (8, 74, 119),
    "L": (80, 120),
    "M": (12, 39, 48, 62, 121),
    "N": (9, 44, 45, 53, 67, 92, 122),
    "P": (43, 79, 123),
    "T": (2, 46, 47, 52, 66, 81, 124),
    "U": (15, 77, 125),
    "V": (38, 41, 50, 64, 126),
    "X": (4, 76, 87, 89, 127),
    "Y": (6, 72, 128),
    "Z": (5, 71, 129),
}
_VENUES = {str(n): us_tapes.VENUES[letter] for letter, ids in _PUBLISHERS.items() for n in ids}
_VENUES |= {"107": "Blue Ocean ATS", "114": "Texas Stock Exchange", "115": "24X National Exchange"}
_CONSOLIDATED = ("59", "60", "90", "93", "94", "95", "96", "134", "135")

_DBN_UNIT = "record"
# Each field of a DBN record under its header in a CSV file: its type, and its offset in bytes.
_HEAD = {
    "rtype": ("u1", 1),
    "publisher_id": ("<u2", 2),
    "instrument_id": ("<u4", 4),
    "ts_event": ("<u8", 8),
}
_LAST = _HEAD | {"price": ("<i8", 16), "size": ("<u4", 24), "ts_recv": ("<u8", 32)}
_ACTION, _SEQUENCE = {"action": ("S1", 28)}, {"sequence": ("<u4", 44)}
_BOOK = _LAST | {"bid_px_00": ("<i8", 48), "ask_px_00": ("<i8", 56)}
_BOOK |= {"bid_sz_00": ("<u4", 64), "ask_sz_00": ("<u4", 68)}
_CONSOLIDATED_BOOK = _BOOK | {"bid_pb_00": ("<u2", 72)}
_ORDER = _HEAD | {"price": ("<i8", 24), "size": ("<u4", 32), "action": ("S1", 38)}
# Each record type's length and fields.
_RECORDS = {
    0: (48, _LAST | _ACTION | _SEQUENCE),  # trades
    1: (80, _BOOK | _ACTION | _SEQUENCE),  # MBP-1 and TBBO
    10: (368, _BOOK | _ACTION | _SEQUENCE),  # MBP-10
    160: (56, _ORDER | {"ts_recv": ("<u8", 40), "sequence": ("<u4", 52)}),  # MBO
    **dict.fromkeys((177, 194), (80, _CONSOLIDATED_BOOK | _ACTION)),  # CMBP-1 and TCBBO
    **dict.fromkeys((192, 193), (80, _CONSOLIDATED_BOOK)),  # CBBO
    **dict.fromkeys((195, 196), (80, _BOOK | _SEQUENCE)),  # BBO
}
_OHLCV = _HEAD | {name: ("<i8", 16 + 8 * at) for at, name in enumerate((*OHLC, "volume"))}
_BARS = dict.fromkeys(range(32, 37), (56, _OHLCV))  # of a second, a minute, an hour or a day
_SYMBOL_MAPPING = 22
_SHORTEST = 16


def _keep_trades(table: Table) -> None:
    """Books by order and by price hold every trade, among their other events."""
    if "action" in table:
        others = table.mapped("action", lambda cell: cell.strip() != "T", bool)
        table.leave_out(others, "not a trade")
    elif "record_type" in table:
        raise table.origin.error(
            "it has no action column, as in Databento's BBO, which only samples the last trade. "
            "Give the trades, TBBO or MBP-1 schema"
        )


def _has_publishers(table: Table) -> bool:
    return table.header_key("venue") == "publisherid"


def _scale(table: Table, columns: Columns, fields: Sequence[str]) -> None:
    for field in fields:
        columns[field] = np.where(columns[field] >= _NO_PRICE, np.nan, columns[field])
    prices = np.nan_to_num(np.concatenate([columns[field] for field in fields]), copy=False)
    # Databento also writes decimal prices. Whole ones never look like billionths of a tick.
    is_large = prices.max() >= 1e6 or (prices.max() >= 1e5 and not (prices % 1e4).any())
    # Under other headers than Databento's own, only a price of billions is fixed point.
    is_own = table.header_key("bid") == "bidpx00" or _has_publishers(table)
    is_fixed = is_large and (is_own or prices.max() >= _FIXED_POINT)
    if table.origin.unit == _DBN_UNIT or (is_fixed and (prices == np.rint(prices)).all()):
        table.origin.note("read prices as Databento's fixed point, in units of 1e-9")
        for field in fields:
            columns[field] = columns[field] / _FIXED_POINT


def _convert_quotes(table: Table, quotes: Columns) -> None:
    """Scale the prices. Where every record is a trade, as in TBBO, it has the book before it."""
    _scale(table, quotes, SIDES)
    if table.mapped("book_action", lambda cell: cell.strip() == "T", bool).all():
        table.origin.note(
            "read it as TBBO: each quote stands from a nanosecond before its trade, and the "
            "quotes between trades are not known"
        )
        # Later trades of one time see a book that the first has changed.
        quotes["time"] = quotes["time"] - (np.diff(quotes["time"], prepend=0) != 0)
        if "exchange" in table and len(table.distinct("exchange")[1]) > 1:
            table.forget("exchange")  # the other venues' books are as old as their last trades


def _convert_trades(table: Table, trades: Columns) -> None:
    """Scale the prices, and mark a US stock's trades in extended hours as the tapes would."""
    _scale(table, trades, ["price"])
    if _has_publishers(table):
        is_stock = table.mapped("venue", lambda cell: cell in (*_VENUES, *_CONSOLIDATED), bool)
        is_extended = is_stock & ~us_tapes.in_session(trades["time"])
        trades["reason"][is_extended] = RANKS[Reason.EXTENDED]


def _convert_bars(table: Table, bars: Columns) -> None:
    _scale(table, bars, OHLC)
    if _has_publishers(table):
        table.origin.note(
            "Databento's bars hold only the volume of their dataset's venues, "
            "and its daily bars may include extended hours"
        )


def _decode(file: PackedFile) -> pa.Table | None:
    """Return a file's quotes, trades or bars with their symbols, or None if it is not DBN."""
    head, origin = file.head(8), file.origin
    if head[:3] != b"DBN" or not b"\0" < head[3:4] < b"\t":
        return None
    origin.unit = _DBN_UNIT
    chunks, opening = file.chunks(2**20), bytearray()
    start = 8 + int.from_bytes(head[4:], "little")
    while len(opening) < start and (chunk := next(chunks, b"")):
        opening += chunk
    try:
        found = DBNDecoder().write_and_decode(bytes(opening[:start]))
        if not found or not isinstance(metadata := found[0], Metadata):
            raise DBNError("its header is cut short")
        body = itertools.chain([bytes(opening[start:])], chunks)
        return _read_records(body, metadata, head[3], origin)
    except DBNError as error:
        raise origin.error(f"cannot read it as Databento's DBN: {error}") from None


def _read_records(
    body: Iterable[bytes], metadata: Metadata, version: int, origin: Origin
) -> pa.Table:
    """A live session's file names its symbols in records among the others."""
    parts, types, count = [], set(), 0
    known = _BARS if str(metadata.schema).startswith("ohlcv") else _RECORDS
    mappings = DBNDecoder(has_metadata=False, ts_out=metadata.ts_out, input_version=version)
    for data, starts in _blocks(body):
        for start in starts[data[starts + 1] == _SYMBOL_MAPPING]:
            mappings.write(data[start : start + 4 * int(data[start])].tobytes())
        starts = starts[np.isin(data[starts + 1], list(known))]
        types |= set(np.unique(data[starts + 1]).tolist())
        if len(types) > 1:
            raise origin.error("it mixes Databento's schemas. Give one schema in a file")
        if (count := count + len(starts)) > limits.MAX_ROWS:
            raise origin.past_limit("the number of records", limits.MAX_ROWS, "records")
        if len(starts):
            parts.append(_columns(data, starts, metadata.ts_out))
    if not parts:
        raise origin.error("it holds no records of quotes or trades")
    live = {
        record.instrument_id: record.stype_out_symbol
        for record in mappings.decode()
        if isinstance(record, SymbolMappingMsg)
    }
    rows = pa.concat_tables(parts)
    return rows.append_column("symbol", _symbols(rows, metadata, live))


def _blocks(chunks: Iterable[bytes]) -> Iterator[tuple[Array, Array]]:
    """Yield bytes, and where each whole record in them starts. Its first byte is its length / 4."""
    rest = b""
    for chunk in filter(None, chunks):
        block = rest + chunk
        data, length = np.frombuffer(block, np.uint8), max(4 * block[0], _SHORTEST)
        end = len(block) // length * length
        starts = np.arange(0, end, length)
        if (data[::length] != length // 4).any():
            found, end = [], 0
            while end < len(block) and end + 4 * block[end] <= len(block):
                if 4 * block[end] < _SHORTEST:
                    raise DBNError("a record is shorter than its header")
                found.append(end)
                end += 4 * block[end]
            starts = np.array(found, dtype=int)
        rest = block[end:]
        yield data, starts
    if rest:
        raise DBNError("its last record is cut short")


def _columns(data: Array, starts: Array, has_send_time: bool) -> pa.Table:
    length, fields = (_RECORDS | _BARS)[data[starts[0] + 1]]
    if (data[starts] != length // 4 + 2 * has_send_time).any():
        raise DBNError("a record's length does not fit its type")
    kinds, offsets = zip(*fields.values(), strict=True)
    kind = np.dtype({"names": [*fields], "formats": kinds, "offsets": offsets, "itemsize": length})
    records = np.lib.stride_tricks.sliding_window_view(data, length)[starts].view(kind)[:, 0]
    return pa.table({name: np.ascontiguousarray(records[name]) for name in fields})


def _symbols(rows: pa.Table, metadata: Metadata, live: Mapping[int, str]) -> pa.Array:
    """Return each record's symbol. An instrument's id holds for a span of days in UTC."""
    spans: dict[str, list[tuple[date, date, str]]] = {}
    for asked, intervals in metadata.mappings.items():
        for span in intervals:
            is_inverse = str(metadata.stype_in) == "instrument_id"
            number, name = (asked, span["symbol"]) if is_inverse else (span["symbol"], asked)
            spans.setdefault(number, []).append((span["start_date"], span["end_date"], name))
    times = rows["ts_recv" if "ts_recv" in rows.column_names else "ts_event"]
    days = times.to_numpy() // np.uint64(DAY)
    pairs = pa.array(days << np.uint64(32) | rows["instrument_id"].to_numpy()).dictionary_encode()
    names = []
    for pair in pairs.dictionary.to_pylist():
        day, id_ = date(1970, 1, 1) + timedelta(pair >> 32), pair % 2**32
        dated = (name for first, end, name in spans.get(str(id_), ()) if first <= day < end)
        names.append(next(dated, live.get(id_, "")))
    return pa.array(names, pa.string()).take(pairs.indices)


DATABENTO = Vendor(
    recognises=lambda table: (
        table.header_key("bid") == "bidpx00" or table.header_key("time") in ("tsrecv", "tsevent")
    ),
    quote_headers={
        "bid": "bidpx00",
        "ask": "askpx00",
        "bid_size": "bidsz00",
        "ask_size": "asksz00",
        "exchange": "publisherid",
        "bid_exchange": "bidpb00",
        "book_action": "action",
    },
    trade_headers={"venue": "publisherid", "action": "action", "record_type": "rtype"},
    best_time="tsrecv",  # in its BBO, ts_event is the last trade's time
    decode=_decode,
    prepare=_keep_trades,
    convert_quotes=_convert_quotes,
    convert_trades=_convert_trades,
    convert_bars=_convert_bars,
    consolidated=_CONSOLIDATED,
    venue_names=lambda table, codes: _VENUES if _has_publishers(table) else {},
)
