"""A NautilusTrader data catalog, as any version writes it from Python or from Rust.

The files are read as Parquet and not through the framework, because each of its major versions
reads only the catalogs that it wrote.
"""

import re
from collections.abc import Sequence
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

from darkpool_router.readers.market.vendors import OHLC, Vendor
from darkpool_router.readers.symbols import choose_symbol
from darkpool_router.readers.tables.files import PackedFile
from darkpool_router.readers.tables.sources import Parquet, as_parquet, check_size
from darkpool_router.readers.tables.table import Origin, listed

_FOLDERS = {
    "quote": ("quote_tick", "quotes"),
    "trade": ("trade_tick", "trades"),
    "bar": ("bar", "bars"),
}
_NUMBERS = ("bid_price", "ask_price", "bid_size", "ask_size", "price", "size", *OHLC, "volume")
_TIMES = ("ts_event", "ts_init")
_TRADED_BARS = re.compile(r".*-(\d+-(SECOND|MINUTE|HOUR)|1-DAY)-LAST-\w+(@.*)?")
# Version 1 stores numbers as integers, plain or as bytes. These are their types, by their width.
_FIXED_POINT = {8: pa.decimal64(18, 9), 16: pa.decimal128(38, 16)}
_DAMAGE = (pa.ArrowException, OSError, UnicodeDecodeError)


def catalog_files(folder: Path, noun: str) -> dict[str, list[Path]]:
    """Return each instrument's files, given a catalog or any folder down to an instrument's."""
    folders: dict[Path, list[Path]] = {}
    for pattern in ("data/*/*/*.parquet", "*/*/*.parquet", "*/*.parquet", "*.parquet"):
        for path in sorted(folder.resolve().glob(pattern)):
            if path.parent.parent.name in _FOLDERS[noun]:
                folders.setdefault(path.parent, []).append(path)
    files: dict[str, list[Path]] = {}
    for parent, paths in folders.items():
        names = [_instrument(path) for path in paths]
        for name, path in zip(names, paths, strict=True):
            files.setdefault(name or max(names) or parent.name, []).append(path)
    return files


def read_catalog(folder: Path, noun: str, symbol: str | None, origin: Origin) -> pa.Table:
    """Return one instrument's rows."""
    files = catalog_files(folder, noun)
    chosen = choose_symbol(files, symbol, origin)
    if len(files) > 1:
        origin.note(f"read {chosen} out of the catalog's {len(files):,} instruments")
    _check_bar_types(files[chosen], origin)
    if len({path.name for path in files[chosen]}) < len(files[chosen]):
        raise origin.error(f"two of its folders hold the same {noun}s of {chosen}. Give one")
    return _read(files[chosen], chosen, origin)


def _check_bar_types(files: Sequence[Parquet], origin: Origin) -> None:
    kinds = sorted({_stated(file, b"bar_type") for file in files} - {""})
    if len(kinds) > 1:
        raise origin.error(f"it holds the bars {listed(kinds)}. Give the folder of one")
    if kinds and not _TRADED_BARS.fullmatch(kinds[0]):
        cause = "Give daily or intraday bars of trades, such as 1-MINUTE-LAST"
        raise origin.error(f"it holds the bars {listed(kinds)}. {cause}")


def _instrument(path: Parquet) -> str:
    return _stated(path, b"instrument_id")


def _stated(path: Parquet, name: bytes) -> str:
    """Return an entry of a file's metadata, or '' if it has none or is damaged."""
    try:
        metadata = pq.read_schema(path).metadata or {}
    except _DAMAGE:
        return ""
    return str(metadata.get(name, b"").decode(errors="replace"))


def _decode(file: PackedFile) -> pa.Table | None:
    parquet = as_parquet(file)
    if parquet is None or not (instrument := _instrument(parquet)):
        return None
    _check_bar_types([parquet], file.origin)
    return _read([parquet], instrument, file.origin)


def _read(files: Sequence[Parquet], instrument: str, origin: Origin) -> pa.Table:
    origin.unit = "row"
    parts, sizes = [], []
    try:
        for each in files:
            sizes.append(pq.read_metadata(each))
        check_size(sizes, origin)
        for each in files:
            with pq.ParquetFile(each) as file:
                rows = file.read(use_threads=False)
            rows.validate(full=True)
            parts.append(pa.table({name: _plain(name, rows[name]) for name in rows.column_names}))
        rows = pa.concat_tables(parts, promote_options="default")
    except (*_DAMAGE, KeyError) as error:
        name = each.name if isinstance(each, Path) else "it"
        raise origin.error(f"cannot read {name} as Parquet: {error}") from None
    if "symbol" in rows.column_names:
        return rows
    return rows.append_column("symbol", pa.repeat(instrument, len(rows)))


def _plain(name: str, cells: pa.ChunkedArray) -> pa.ChunkedArray:
    """Give a column one type, whichever version wrote it."""
    is_coded = pa.types.is_fixed_size_binary(cells.type) or pa.types.is_integer(cells.type)
    if name in _NUMBERS:
        if is_coded and (kind := _FIXED_POINT.get(cells.type.byte_width)):
            cells = pa.chunked_array([chunk.view(kind) for chunk in cells.chunks], kind)
        # By way of text, a decimal becomes the nearest double.
        return cells.cast(pa.string()).cast(pa.float64())
    if name in _TIMES:
        return (cells.cast(pa.int64()) if is_coded else cells).cast(pa.timestamp("ns", "UTC"))
    return cells.cast(pa.string()) if name == "aggressor_side" else cells


CATALOG = Vendor(recognises=lambda table: False, decode=_decode)
