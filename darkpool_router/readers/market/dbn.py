"""Decode Databento's binary records into columns, under the headers of its CSV files."""

import itertools
from collections.abc import Iterable, Iterator, Mapping
from datetime import date, timedelta

import numpy as np
import pyarrow as pa
from databento_dbn import DBNDecoder, DBNError, Metadata, SymbolMappingMsg

from darkpool_router import limits
from darkpool_router.readers.tables.files import PackedFile
from darkpool_router.readers.tables.origin import Array, Origin
from darkpool_router.readers.tables.stamps import DAY

UNIT = "record"

# Each field's type, and its offset in bytes.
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
_CONSOLIDATED = _BOOK | {"bid_pb_00": ("<u2", 72)}
_ORDER = _HEAD | {"price": ("<i8", 24), "size": ("<u4", 32), "action": ("S1", 38)}
# Each record type's length and fields.
_RECORDS = {
    0: (48, _LAST | _ACTION | _SEQUENCE),  # trades
    1: (80, _BOOK | _ACTION | _SEQUENCE),  # MBP-1 and TBBO
    10: (368, _BOOK | _ACTION | _SEQUENCE),  # MBP-10
    160: (56, _ORDER | {"ts_recv": ("<u8", 40), "sequence": ("<u4", 52)}),  # MBO
    **dict.fromkeys((177, 194), (80, _CONSOLIDATED | _ACTION)),  # CMBP-1 and TCBBO
    **dict.fromkeys((192, 193), (80, _CONSOLIDATED)),  # CBBO
    **dict.fromkeys((195, 196), (80, _BOOK | _SEQUENCE)),  # BBO
}
_SYMBOL_MAPPING = 22
_SHORTEST = 16


def decode(file: PackedFile) -> pa.Table | None:
    """Return a file's quotes or trades with their symbols, or None if it is not DBN."""
    head, origin = file.head(8), file.origin
    if head[:3] != b"DBN" or not b"\0" < head[3:4] < b"\t":
        return None
    origin.unit = UNIT
    chunks, opening = file.chunks(2**20), bytearray()
    start = 8 + int.from_bytes(head[4:], "little")
    while len(opening) < start and (chunk := next(chunks, b"")):
        opening += chunk
    try:
        found = DBNDecoder().write_and_decode(bytes(opening[:start]))
        if not found or not isinstance(metadata := found[0], Metadata):
            raise _damaged(origin, "its header is cut short")
        body = itertools.chain([bytes(opening[start:])], chunks)
        return _read_records(body, metadata, head[3], origin)
    except DBNError as error:
        raise _damaged(origin, str(error)) from None


def _read_records(
    body: Iterable[bytes], metadata: Metadata, version: int, origin: Origin
) -> pa.Table:
    """A live session's file names its symbols in records among the others."""
    parts, types, count = [], set(), 0
    mappings = DBNDecoder(has_metadata=False, ts_out=metadata.ts_out, input_version=version)
    for data, starts in _blocks(body, origin):
        for start in starts[data[starts + 1] == _SYMBOL_MAPPING]:
            mappings.write(data[start : start + 4 * int(data[start])].tobytes())
        starts = starts[np.isin(data[starts + 1], list(_RECORDS))]
        types |= set(np.unique(data[starts + 1]).tolist())
        if len(types) > 1:
            raise origin.error("it mixes Databento's schemas. Give one schema in a file")
        if (count := count + len(starts)) > limits.MAX_ROWS:
            raise origin.past_limit("the number of records", limits.MAX_ROWS, "records")
        if len(starts):
            parts.append(_columns(data, starts, metadata.ts_out, origin))
    if not parts:
        raise origin.error("it holds no records of quotes or trades")
    live = {
        record.instrument_id: record.stype_out_symbol
        for record in mappings.decode()
        if isinstance(record, SymbolMappingMsg)
    }
    rows = pa.concat_tables(parts)
    return rows.append_column("symbol", _symbols(rows, metadata, live))


def _blocks(chunks: Iterable[bytes], origin: Origin) -> Iterator[tuple[Array, Array]]:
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
                    raise _damaged(origin, "a record is shorter than its header")
                found.append(end)
                end += 4 * block[end]
            starts = np.array(found, dtype=int)
        rest = block[end:]
        yield data, starts
    if rest:
        raise _damaged(origin, "its last record is cut short")


def _columns(data: Array, starts: Array, has_send_time: bool, origin: Origin) -> pa.Table:
    length, fields = _RECORDS[data[starts[0] + 1]]
    if (data[starts] != length // 4 + 2 * has_send_time).any():
        raise _damaged(origin, "a record's length does not fit its type")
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
    days = rows["ts_recv"].to_numpy() // np.uint64(DAY)
    pairs = pa.array(days << np.uint64(32) | rows["instrument_id"].to_numpy()).dictionary_encode()
    names = []
    for pair in pairs.dictionary.to_pylist():
        day, id_ = date(1970, 1, 1) + timedelta(pair >> 32), pair % 2**32
        dated = (name for first, end, name in spans.get(str(id_), ()) if first <= day < end)
        names.append(next(dated, live.get(id_, "")))
    return pa.array(names, pa.string()).take(pairs.indices)


def _damaged(origin: Origin, cause: str) -> Exception:
    return origin.error(f"cannot read it as Databento's DBN: {cause}")
