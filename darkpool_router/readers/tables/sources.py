"""The one table reader: from a DataFrame, Parquet, Excel or text to the rows that hold data."""

import io
import itertools
import os
import re
import zipfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from datetime import date, datetime, time
from decimal import Decimal
from pathlib import Path
from typing import IO, TypeAlias

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum

from darkpool_router import limits
from darkpool_router.errors import InputError
from darkpool_router.files import StrPath
from darkpool_router.readers.tables import headers
from darkpool_router.readers.tables.delimited import read_delimited
from darkpool_router.readers.tables.files import DAMAGE, ZIP_MAGIC, PackedFile, check_text
from darkpool_router.readers.tables.headers import HEADER_ROWS, TIME_FIELDS, Layout, own_field
from darkpool_router.readers.tables.table import (
    Array,
    Options,
    Origin,
    Table,
    key,
    listed,
    matches,
    release_memory,
    shown,
)
from darkpool_router.units import DAY

Source: TypeAlias = StrPath | pd.DataFrame
Parquet: TypeAlias = Path | IO[bytes]

_INDEX = "__index_level_0__"
_ROW_AS_NAMES = (
    "the names of its columns look like a row of data, which would be lost. "
    "Give the file itself, or read it with header=None"
)
_CELL_COLUMN = re.compile(rb"""\sr=["']([A-Za-z]{1,7})\d""")
_CELL_ROW = re.compile(rb"""\sr=["'][A-Za-z]*(\d{1,10})""")
_PARQUET_MAGIC = b"PAR1"
_XLS_MAGIC = b"\xd0\xcf\x11\xe0"
_TOTAL = r"(.* )?(sub-?)?totals?:?|sum:?|summe|gesamt"
_SIZE_OR_STATUS = re.compile(
    r"siz|sz|qty|quant|vol|share|shs|amount|amt|lots|fill|exec(uted|type)|leaves|remain|^[ab]s$"
    r"|stat(us|e)|cond|cancel|reject"
)


@contextmanager
def reading(source: Source) -> Iterator[Origin]:
    """Name a source for messages, and report a lack of memory or a library's panic as its error."""
    if isinstance(source, pd.DataFrame):
        origin = Origin("DataFrame", "position")
    elif isinstance(source, str | os.PathLike):
        origin = Origin(os.fspath(source))
    else:
        raise InputError(f"expected a path or a DataFrame, not {type(source).__name__}")
    try:
        yield origin
    except MemoryError:
        raise origin.error("not enough memory to read it; split it by symbol or day") from None
    except BaseException as error:
        # The workbook and DBN libraries are in Rust, and this class of theirs cannot be imported.
        if type(error).__name__ != "PanicException":
            raise
        raise origin.error(f"cannot read it: damaged ({error})") from None


def read_table(
    source: Source,
    layout: Layout,
    options: Options,
    origin: Origin,
    read_own: Callable[[PackedFile, Options], Table | None] = lambda file, options: None,
) -> Table:
    """Read the layout's fields from `source`, without the rows that are not data.

    `read_own` reads a text format of the caller's, and returns None for any other text.
    """
    layout = layout.with_columns(options.columns)
    if isinstance(source, pd.DataFrame):
        table = _read_frame(source, layout, origin)
    elif (parquet := as_parquet(file := PackedFile(Path(source), origin))) is not None:
        table = _read_parquet(parquet, layout, origin)
    elif file.head(4) in (ZIP_MAGIC, _XLS_MAGIC):
        table = _read_workbook(_whole(file), layout, origin)
    else:
        most_lines = check_text(file)
        if (own := read_own(file, options)) is not None:
            return own
        table = read_delimited(file, most_lines, layout, options)
    _check_columns(table, layout)
    release_memory()
    _leave_out_non_data(table, layout)
    release_memory()
    return table


def _check_columns(table: Table, layout: Layout) -> None:
    """Drop duplicate columns. Name those that were read, and every size and status that was not."""
    for field in [field for field in table.cells if field != own_field(field)]:
        del table.headers[field]
        if not table.cells.pop(field).equals(table.cells[own_field(field)]):
            name = shown(table.headers[own_field(field)])
            raise table.origin.error(f"two columns are named {name}, and they differ; rename one")
    if renamed := [f"{f} from {shown(n)}" for f, n in table.headers.items() if key(n) != key(f)]:
        table.origin.note(f"read {', '.join(renamed)}")
    is_own = set(layout.own_columns) <= set(table.unused)
    names = [name for name in table.unused if not (is_own and name in layout.own_columns)]
    sizes = ", ".join(shown(name) for name in names if _SIZE_OR_STATUS.search(key(name)))
    others = listed(name for name in names if not _SIZE_OR_STATUS.search(key(name)))
    if sizes:
        advice = "(to read a size or a status, give --column FIELD=HEADER)"
        table.origin.note(f"did not use {sizes} {advice}{others and ', nor '}{others}")
    elif others:
        table.origin.note(f"did not use {others}")


def as_parquet(file: PackedFile) -> Parquet | None:
    """Return what Arrow can open of a Parquet file, packed or not, or None for any other file."""
    if file.head(4) != _PARQUET_MAGIC:
        return None
    with file.path.open("rb") as raw:
        return file.path if raw.read(4) == _PARQUET_MAGIC else io.BytesIO(_whole(file))


def _whole(file: PackedFile) -> bytes:
    """Return the unpacked bytes of a format that cannot be read as a stream."""
    size = 0
    for chunk in file.chunks(2**20):
        size += len(chunk)
        if size > limits.MAX_WORKBOOK_BYTES:
            raise file.origin.past_limit("the unpacked size", limits.MAX_WORKBOOK_BYTES, "bytes")
    return file.head(size)


def _leave_out_non_data(table: Table, layout: Layout) -> None:
    """Leave out empty rows, totals, and the headers of files that were joined end to end."""
    lead = next(field for field in layout.required[0] if field in table)
    if table.blank(lead).any():
        table.leave_out(np.all([table.blank(field) for field in table.cells], axis=0), "empty")
    number = next(field for field in layout.numbers if field in table)
    if table.is_text(number):
        # A header such as 3 is also a number, so there one cell does not tell.
        fields = table.cells if key(table.headers[number]).isdigit() else [number]
        same = [table.equals(f, table.headers[f]) for f in fields if table.is_text(f)]
        table.leave_out(np.all(same, axis=0), "a header")
    totals = _totals(table, lead)
    for field in ("exchange", "venue"):
        if totals[-1:].any() and field in table:
            table.trailer = str(table.cells[field][-1])
    table.leave_out(totals, "a total or a trailer")


def _totals(table: Table, lead: str) -> Array:
    """Mark the rows that are labelled as a total and lack what a row of data has."""
    # A pool or a symbol may be named Total, but then its rows have a time or a policy.
    data = next((field for field in (*TIME_FIELDS, "policy") if field in table), None)
    totals = np.zeros(len(table), dtype=bool)
    unnamed = table.blank(lead)
    for field in filter(table.is_text, table.cells):
        if field in TIME_FIELDS:
            totals |= matches(table.cells[field], f"{_TOTAL}|END")
        elif field == lead:
            totals |= matches(table.cells[field], _TOTAL) & (not data or table.blank(data))
        elif unnamed.any():
            totals |= matches(table.cells[field], _TOTAL) & unnamed
    return totals


def _read_frame(frame: pd.DataFrame, layout: Layout, origin: Origin) -> Table:
    """Read the layout's fields from a DataFrame's columns and index."""
    levels = [
        (name or "index", frame.index.get_level_values(level))
        for level, name in enumerate(frame.index.names)
        if (name or "index") not in frame and (name or isinstance(frame.index, pd.DatetimeIndex))
    ]
    named = [*levels, *frame.items()]
    header = headers.match([str(name) for name, _ in named], layout, levels=len(levels))
    header = headers.choose([header], layout, origin)
    if header.is_data and not pd.api.types.is_integer_dtype(frame.columns):
        raise origin.error(_ROW_AS_NAMES)
    cells = {}
    for field, position in header.positions.items():
        name, series = named[position]
        are_numbers = own_field(field) in layout.numbers
        if series.dtype == object or isinstance(series.dtype, pd.CategoricalDtype):
            values = series.to_numpy(dtype=object, na_value=None).tolist()
            cells[field] = _from_objects(values, are_numbers)
        else:
            cells[field] = _plain(series.copy(), field, layout, name, origin)
    return Table(origin, cells, header.used, np.arange(len(frame)), unused=header.unused)


def _read_parquet(file: Parquet, layout: Layout, origin: Origin) -> Table:
    """Read the layout's fields from a Parquet file."""
    origin.unit = "row"
    try:
        with pq.ParquetFile(file) as parquet:
            check_size([parquet.metadata], origin)
            names = sorted(parquet.schema_arrow.names, key=lambda name: name != _INDEX)
            header = headers.match(names, layout, levels=_INDEX in names)
            header = headers.choose([header], layout, origin)
            if header.is_data:
                raise origin.error(_ROW_AS_NAMES)
            wanted = {field: names[position] for field, position in header.positions.items()}
            rows = parquet.read(list(set(wanted.values())), use_threads=False)
        rows.validate(full=True)
        cells = {f: _plain(rows[n], f, layout, n, origin) for f, n in wanted.items()}
    except (pa.ArrowException, OSError, KeyError, UnicodeDecodeError) as error:
        raise origin.error(f"cannot read it as Parquet: {error}") from None
    return Table(origin, cells, header.used, np.arange(1, len(rows) + 1), unused=header.unused)


def _from_objects(values: Sequence[object], are_numbers: bool) -> pa.ChunkedArray:
    """Return Python values of mixed types as one column, of numbers if it can be, else text."""
    if are_numbers and all(isinstance(value, float) or value in (None, "") for value in values):
        return pa.chunked_array([[None if v == "" else v for v in values]], pa.float64())
    if set(map(type, values)) == {str}:  # such as a column of symbols, which needs no conversion
        with suppress(UnicodeError):
            return pa.chunked_array([values], pa.string())
    return pa.chunked_array([[_as_text(value, are_numbers) for value in values]], pa.string())


def _as_text(value: object, without_mark: bool = False) -> str:
    """Write a value as a CSV would hold it. `without_mark` writes 1.5 as 15e-1."""
    if isinstance(value, float | np.floating | Decimal):
        number = Decimal(str(value))
        if not number.is_finite():
            return "" if number.is_nan() else str(value)
        if number == number.to_integral_value():
            return str(int(number))
        sign, digits, exponent = number.as_tuple()
        bare = f"{'-' * sign}{''.join(map(str, digits))}e{exponent}"
        return bare if without_mark else f"{number:f}"
    if isinstance(value, datetime | date | time):
        return value.isoformat()
    if isinstance(value, bytes):
        return value.decode(errors="replace")
    return "" if value is None else str(value).encode(errors="replace").decode()


def check_size(files: Sequence[pq.FileMetaData], origin: Origin) -> None:
    """Refuse Parquet files that together are past a limit."""
    if sum(file.num_rows for file in files) > limits.MAX_ROWS:
        raise origin.past_limit("the number of rows", limits.MAX_ROWS, "rows")
    groups = [file.row_group(group) for file in files for group in range(file.num_row_groups)]
    if sum(group.total_byte_size for group in groups) > limits.MAX_UNPACKED_BYTES:
        raise origin.past_limit("the unpacked size", limits.MAX_UNPACKED_BYTES, "bytes")


def _plain(
    column: pa.ChunkedArray | pd.Series, field: str, layout: Layout, name: str, origin: Origin
) -> pa.ChunkedArray:
    """Return a column as text, integers, doubles or timestamps."""
    are_numbers = own_field(field) in layout.numbers
    try:
        is_arrow = isinstance(column, pa.ChunkedArray)
        cells = column if is_arrow else pa.table({"cells": pa.array(column)})["cells"]
        if layout.as_written and not are_numbers:
            return _from_objects(cells.to_pylist(), are_numbers)
        kind = cells.type
        if pa.types.is_dictionary(kind):
            return _plain(cells.cast(kind.value_type), field, layout, name, origin)
        if pa.types.is_integer(kind) or pa.types.is_float64(kind):
            return cells
        if pa.types.is_timestamp(kind):
            return cells.cast(pa.timestamp("ns", kind.tz and "UTC"))
        if pa.types.is_duration(kind):
            spans = cells.cast(pa.duration("ns"))
            counts = spans.cast(pa.int64())
            if pc.any(pc.or_(pc.less(counts, 0), pc.greater_equal(counts, DAY))).as_py():
                return _from_objects(spans.to_pylist(), False)  # no times of day: an error follows
            cells = counts.cast(pa.time64("ns"))
        if not are_numbers and (pa.types.is_list(kind) or pa.types.is_large_list(kind)):
            return pc.binary_join(cells.cast(pa.list_(pa.string())), ",")
        text = cells.cast(pa.string())
        # By way of its shortest text, a single-precision 158.39 stays 158.39.
        is_number = pa.types.is_floating(kind) or (are_numbers and pa.types.is_decimal(kind))
        return text.cast(pa.float64()) if is_number else text
    except pa.ArrowException as error:
        raise origin.error(f"cannot read the column {shown(name)}: {error}") from None


def _read_workbook(data: bytes, layout: Layout, origin: Origin) -> Table:
    """Read the layout's fields from the one sheet that has them."""
    origin.unit = "row"
    try:
        if data.startswith(ZIP_MAGIC):
            _check_workbook(zipfile.ZipFile(io.BytesIO(data)), origin)
        with CalamineWorkbook.from_filelike(io.BytesIO(data)) as book:
            names = [s.name for s in book.sheets_metadata if s.typ == SheetTypeEnum.WorkSheet]
            sheets = {name: book.get_sheet_by_name(name).to_python(False) for name in names}
    except (*DAMAGE, CalamineError, UnicodeDecodeError) as error:
        raise origin.error(f"cannot read it as an Excel workbook: {error}") from None
    candidates = {}
    for name, rows in sheets.items():
        texts = ([_as_text(cell) for cell in row] for row in rows[:HEADER_ROWS])
        candidates[name] = list(headers.candidates(enumerate(texts, 1), layout))
    header = headers.choose(itertools.chain(*candidates.values()), layout, origin)
    complete = [name for name, found in candidates.items() if not all(h.missing for h in found)]
    if len(complete) > 1:
        raise origin.error(f"several sheets hold a table: {listed(complete)}. Save one on its own")
    if len(sheets) > 1:
        origin.note(f"read the sheet {shown(complete[0])}")
    assert header.line is not None
    start = header.line - header.is_data
    body = sheets[complete[0]][start:]
    cells = {
        field: _from_objects([row[position] for row in body], own_field(field) in layout.numbers)
        for field, position in header.positions.items()
    }
    lines = np.arange(len(body)) + start + 1
    return Table(origin, cells, header.used, lines, unused=header.unused)


def _check_workbook(archive: zipfile.ZipFile, origin: Origin) -> None:
    """Refuse a workbook that is too large. Each sheet is held whole, empty cells included."""
    if "xl/workbook.xml" not in archive.namelist():
        raise origin.error("a workbook must be .xlsx or .xls; save it as one of those, or as CSV")
    if sum(member.file_size for member in archive.infolist()) > limits.MAX_WORKBOOK_BYTES:
        raise origin.past_limit("the workbook's unpacked size", limits.MAX_WORKBOOK_BYTES, "bytes")
    cells = 0
    for name in archive.namelist():
        if name.startswith("xl/worksheets/"):
            with archive.open(name) as sheet:
                cells += _extent(sheet)
    if cells > limits.MAX_SHEET_CELLS:
        raise origin.past_limit("the area up to the last cell", limits.MAX_SHEET_CELLS, "cells")


def _extent(sheet: IO[bytes]) -> int:
    """Return the number of cells from A1 to the last row and column that a sheet names."""
    height = width = 0
    text = b""
    while chunk := sheet.read(2**20):
        text = text[-32:] + chunk
        height = max([height, *map(int, set(_CELL_ROW.findall(text)))])
        for letters in set(_CELL_COLUMN.findall(text)):  # A or a is 1, and AA is 27
            width = max(width, sum(code % 32 * 26**at for at, code in enumerate(letters[::-1])))
    return height * width
