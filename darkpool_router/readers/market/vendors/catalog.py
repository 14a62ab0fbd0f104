"""A NautilusTrader data catalog, as any version writes it from Python or from Rust.

The files are read as Parquet and not through the framework, because each of its major versions
reads only the catalogs that it wrote.
"""

from collections.abc import Sequence
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

from darkpool_router.readers.market.vendors.record import Vendor
from darkpool_router.readers.symbols import choose_symbol
from darkpool_router.readers.tables.files import PackedFile
from darkpool_router.readers.tables.origin import Origin
from darkpool_router.readers.tables.sources import as_parquet
from darkpool_router.readers.tables.typed import Parquet, check_size

_FOLDERS = {"quote": ("quote_tick", "quotes"), "trade": ("trade_tick", "trades")}
_NUMBERS = ("bid_price", "ask_price", "bid_size", "ask_size", "price", "size")
_TIMES = ("ts_event", "ts_init")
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
    if len({path.name for path in files[chosen]}) < len(files[chosen]):
        raise origin.error(f"two of its folders hold the same {noun}s of {chosen}. Give one")
    return _read(files[chosen], chosen, origin)


def _instrument(path: Parquet) -> str:
    """Return the instrument that a file is for, or '' if it names none or is damaged."""
    try:
        metadata = pq.read_schema(path).metadata or {}
    except _DAMAGE:
        return ""
    return str(metadata.get(b"instrument_id", b"").decode(errors="replace"))


def _decode(file: PackedFile) -> pa.Table | None:
    parquet = as_parquet(file)
    if parquet is None or not (instrument := _instrument(parquet)):
        return None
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
