"""The one table reader: from any supported source to the rows that hold data."""

import io
import os
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TypeAlias

import numpy as np
import pandas as pd

from darkpool_router import limits
from darkpool_router.errors import InputError
from darkpool_router.files import StrPath
from darkpool_router.readers.tables.delimited import read_delimited
from darkpool_router.readers.tables.files import ZIP_MAGIC, PackedFile, check_text
from darkpool_router.readers.tables.headers import TIME_FIELDS, Layout, key, own_field
from darkpool_router.readers.tables.origin import Array, Origin, listed, shown
from darkpool_router.readers.tables.table import Options, Table, matches, release_memory
from darkpool_router.readers.tables.typed import Parquet, read_frame, read_parquet, read_workbook

Source: TypeAlias = StrPath | pd.DataFrame
TextReader: TypeAlias = Callable[[PackedFile, int, Layout, Options], Table]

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
    read_text: TextReader = read_delimited,
) -> Table:
    """Read the layout's fields from `source`, without the rows that are not data."""
    layout = layout.with_columns(options.columns)
    if isinstance(source, pd.DataFrame):
        table = read_frame(source, layout, origin)
    else:
        table = _read_file(PackedFile(Path(source), origin), layout, options, read_text)
    for twin in [field for field in table.cells if field != own_field(field)]:
        del table.headers[twin]
        if not table.cells.pop(twin).equals(table.cells[own_field(twin)]):
            name = shown(table.headers[own_field(twin)])
            raise origin.error(f"two columns are named {name}, and they differ; rename one")
    renamed = [
        f"{f} from {shown(name)}" for f, name in table.headers.items() if key(name) != key(f)
    ]
    if renamed and not table.is_fix:
        origin.note(f"read {', '.join(renamed)}")
    _note_unused(table, layout)
    release_memory()
    _leave_out_furniture(table, layout)
    release_memory()
    return table


def _note_unused(table: Table, layout: Layout) -> None:
    """Name the columns that were not read: a few of most kinds, but every size and status."""
    is_own = set(layout.own_columns) <= set(table.unused)
    names = [name for name in table.unused if not (is_own and name in layout.own_columns)]
    telling = ", ".join(shown(name) for name in names if _SIZE_OR_STATUS.search(key(name)))
    others = listed(name for name in names if not _SIZE_OR_STATUS.search(key(name)))
    if telling:
        advice = "(to read a size or a status, give --column FIELD=HEADER)"
        table.origin.note(f"did not use {telling} {advice}{others and ', nor '}{others}")
    elif others:
        table.origin.note(f"did not use {others}")


def _read_file(file: PackedFile, layout: Layout, options: Options, read_text: TextReader) -> Table:
    if (parquet := as_parquet(file)) is not None:
        return read_parquet(parquet, layout, file.origin)
    if file.head(4) in (ZIP_MAGIC, _XLS_MAGIC):
        return read_workbook(_whole(file), layout, file.origin)
    return read_text(file, check_text(file), layout, options)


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


def _leave_out_furniture(table: Table, layout: Layout) -> None:
    """Leave out empty rows, totals, and the headers of files that were joined end to end."""
    lead = next((field for field in layout.required[0] if field in table), None)
    if lead is None or table.is_fix:
        return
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
    timed = next((field for field in TIME_FIELDS if field in table), None)
    totals = np.zeros(len(table), dtype=bool)
    unnamed = table.blank(lead)
    for field in filter(table.is_text, table.cells):
        if field in TIME_FIELDS:
            totals |= matches(table.cells[field], f"{_TOTAL}|END")
        elif field == lead:
            witness = timed or ("policy" if "policy" in table else None)
            totals |= matches(table.cells[field], _TOTAL) & (not witness or table.blank(witness))
        elif unnamed.any():
            totals |= matches(table.cells[field], _TOTAL) & unnamed
    return totals
