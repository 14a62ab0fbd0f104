"""Read delimited text. Arrow parses it block by block; the csv module reads irregular blocks."""

import csv
import io
import itertools
import re
from collections import Counter, deque
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np
import pyarrow as pa
import pyarrow.csv

from darkpool_router.readers.tables import headers
from darkpool_router.readers.tables.files import PackedFile, blocks, count_lines
from darkpool_router.readers.tables.headers import HEADER_ROWS, Header, Layout, own_field
from darkpool_router.readers.tables.table import NO_VALUE, Array, Options, Origin, Table, shown
from darkpool_router.readers.tables.times import iso_type

_DELIMITERS = ",;\t|"
_MOST_THREADS = 8
_EPOCH = re.compile(r"[1-9]\d{9,18}")
_SURE_DECIMAL_POINT = re.compile(r"\d+\.(\d\d?|\d{4,})")

_EMPTY = ("left out", "empty")
_COMMENT = ("left out", "a comment")
_FOOTER = ("left out", "text below the table")
_SHORT = ("kept", "fewer fields than the header, but every field that is read")


@dataclass
class _Part:
    """One block's rows, and the lines in it that were not plain rows."""

    rows: pa.Table
    lines: Array
    irregular: dict[tuple[str, str], list[int]] = field(default_factory=dict)
    start: int = 0


class _Store:
    """One array per typed column, which each thread fills at its own block's lines.

    Joining the blocks afterwards would double the memory, and use one core for as long again.
    """

    def __init__(self, types: Mapping[str, pa.DataType], most_lines: int) -> None:
        self._types = types
        self._arrays = {name: np.empty(most_lines + 1, np.int64) for name in types}

    def take(self, part: _Part, start: int) -> _Part:
        """Move a block's typed columns here, and return the rest of it."""
        for name, array in self._arrays.items():
            cells = part.rows[name]
            if cells.null_count and cells.type != pa.float64():
                raise pa.ArrowInvalid("only text can hold a missing time")
            array[start : start + len(cells)] = cells.to_numpy().view(np.int64)
        return replace(part, rows=part.rows.drop_columns(list(self._arrays)), start=start)

    def columns(self, parts: list[_Part]) -> dict[str, pa.ChunkedArray]:
        """Return every column of `parts`, with the typed ones in as few pieces as they allow."""
        rest = pa.concat_tables(part.rows for part in parts)
        columns = dict(zip(rest.column_names, rest.columns, strict=True))
        spans: list[slice] = []
        for part in parts:
            start = spans.pop().start if spans and spans[-1].stop == part.start else part.start
            spans.append(slice(start, part.start + len(part.lines)))
        for name, kind in self._types.items():
            pieces = [pa.array(self._arrays[name][span]).view(kind) for span in spans]
            columns[name] = pa.chunked_array(pieces, kind)
        return columns


def read_delimited(file: PackedFile, most_lines: int, layout: Layout, options: Options) -> Table:
    """Read the layout's fields from a CSV or TSV file."""
    origin = file.origin
    opening = b"".join(itertools.islice(blocks(file), 2)).decode()
    if "\0" in opening[:8] or opening[:1000].count("\0") > len(opening[:1000]) / 10:
        raise origin.error("not a text, Parquet or Excel file")
    parsers = list(_parsers(opening, layout, origin))
    if layout.places:  # any row may fit, so the first goes before the delimiter
        parsers.sort(key=lambda parser: (parser.header.line, parser.delimiter == ","))
    header = headers.choose((parser.header for parser in parsers), layout, origin)
    parser = next(parser for parser in parsers if parser.header is header)
    if types := parser.plain_types(layout, options):
        with suppress(pa.ArrowInvalid):  # some cell is not plain, so read them all as text
            return parser.read(file, types, most_lines)
    return parser.read(file, {}, most_lines)


def _parsers(opening: str, layout: Layout, origin: Origin) -> Iterator["_Parser"]:
    """Yield a parser for each delimiter, and each of the first rows as the header."""
    lines = [line + "\n" for line in opening.split("\n", HEADER_ROWS + 1)[: HEADER_ROWS + 1]]
    for pattern, names in layout.headerless.items():
        if re.fullmatch(pattern, lines[0].strip()) and not layout.places:
            header = replace(headers.match(names, layout, 1), is_data=True)
            yield _Parser(header, ",", lines[0].split(","), origin)
            return
    for delimiter in _DELIMITERS:
        reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
        rows: list[tuple[int, list[str]]] = []
        with suppress(csv.Error):
            rows.extend((reader.line_num - _breaks(row), row) for row in reader)
        below = [*(row for _, row in rows[1:]), []]
        for header, sample in zip(headers.candidates(rows, layout), below, strict=False):
            yield _Parser(header, delimiter, sample, origin)


def _breaks(row: Iterable[str]) -> int:
    """Return the number of line breaks inside a row's cells."""
    return sum(cell.count("\n") for cell in row)


@dataclass
class _Parser:
    """Parses the rows below one header. `sample` is the first of them."""

    header: Header
    delimiter: str
    sample: list[str]
    origin: Origin

    def plain_types(self, layout: Layout, options: Options) -> dict[str, pa.DataType]:
        """Return the types that Arrow may convert to as it parses, where no cell can be misread."""
        if not layout.prices or layout.as_written or options.decimal == "comma":
            return {}
        sample = dict(enumerate(self.sample))
        cells = {field: sample.get(at, "") for field, at in self.header.positions.items()}
        if self.delimiter != "," and not _SURE_DECIMAL_POINT.fullmatch(cells[layout.prices[0]]):
            return {}
        types = {field: pa.float64() for field in layout.numbers if field in cells}
        time = cells.get("time", "")
        if kind := pa.int64() if _EPOCH.fullmatch(time) else iso_type(time):
            types["time"] = kind
        return types

    def read(self, file: PackedFile, types: Mapping[str, pa.DataType], most_lines: int) -> Table:
        """Read every block. Fields that `types` does not name stay text."""
        convert = self._conversion(types)
        typed = {name: kind for name, kind in convert.column_types.items() if kind != pa.string()}
        store = _Store(typed, most_lines)

        def work(block: bytes, lines: range) -> _Part:
            return store.take(self._parse(block, lines, convert), lines.start)

        parts = list(_in_threads(work, self._body(file))) or [work(b"", range(0))]
        lines = np.concatenate([part.lines for part in parts])
        self._count_irregular(parts, lines)
        columns = store.columns(parts)
        cells = {field: columns[str(at)] for field, at in self.header.positions.items()}
        names, unused = self.header.used, self.header.unused
        return Table(self.origin, cells, names, lines, self.delimiter, unused=unused)

    def _body(self, file: PackedFile) -> Iterator[tuple[bytes, range]]:
        """Yield each block below the header, with the numbers of its lines."""
        header, line = self.header, 1
        header_line = (header.line or 1) + (-1 if header.is_data else _breaks(header.names))
        for block in blocks(file):
            end = line + count_lines(block)
            if line <= header_line:
                block = block.split(b"\n", header_line - line + 1)[-1]
            if block:
                yield block, range(max(line, header_line + 1), end)
            line = end

    def _conversion(self, types: Mapping[str, pa.DataType]) -> pyarrow.csv.ConvertOptions:
        positions = self.header.positions
        shared = Counter(positions.values())
        kinds = {
            str(at): types.get(own_field(field), pa.string()) if shared[at] == 1 else pa.string()
            for field, at in positions.items()
        }
        return pyarrow.csv.ConvertOptions(
            column_types=kinds, include_columns=list(kinds), null_values=NO_VALUE, check_utf8=False
        )

    def _parse(self, block: bytes, lines: range, convert: pyarrow.csv.ConvertOptions) -> _Part:
        if self._may_be_regular(block):
            with suppress(pa.ArrowInvalid):
                rows = self._arrow(block, convert)
                if len(rows) == len(lines):
                    return _Part(rows, np.arange(lines.start, lines.stop, dtype=np.int32))
        rewritten, kept = io.StringIO(), []
        writer = csv.writer(rewritten, delimiter=self.delimiter, quoting=csv.QUOTE_ALL)
        irregular: dict[tuple[str, str], list[int]] = {}
        width = len(self.header.names)
        for line, row in self._rows(block, lines.start):
            kind = self._irregularity(row, line)
            if kind:
                irregular.setdefault(kind, []).append(line)
            if kind in (None, _SHORT):
                writer.writerow((row + [""] * width)[:width])
                kept.append(line)
        rows = self._arrow(rewritten.getvalue().encode() or b"\n", convert)
        return _Part(rows, np.array(kept, dtype=np.int32), irregular)

    def _may_be_regular(self, block: bytes) -> bool:
        """Say whether Arrow would read the block as the csv module does, if it reads it at all."""
        if b"#" in block and (block.startswith(b"# ") or b"\n# " in block):
            return False
        return b'"' not in block or (b' "' not in block and block.count(b'"') % 2 == 0)

    def _arrow(self, block: bytes, convert: pyarrow.csv.ConvertOptions) -> pa.Table:
        names = [str(position) for position in range(len(self.header.names))]
        return pyarrow.csv.read_csv(
            pa.BufferReader(block),
            pyarrow.csv.ReadOptions(
                column_names=names, use_threads=False, block_size=len(block) + 1
            ),
            pyarrow.csv.ParseOptions(delimiter=self.delimiter),
            convert,
        )

    def _rows(self, block: bytes, first: int) -> Iterator[tuple[int, list[str]]]:
        text = re.sub(f'" +(?=[{self.delimiter}\n])', '"', block.decode())
        reader = csv.reader(
            io.StringIO(text), delimiter=self.delimiter, skipinitialspace=True, strict=True
        )
        line = first
        try:
            for row in reader:
                yield line, row
                line = first + reader.line_num
        except csv.Error as error:
            cause = f"a quotation mark is not closed, or a field is too long ({error})"
            raise self.origin.error(cause, line) from None

    def _irregularity(self, row: list[str], line: int) -> tuple[str, str] | None:
        """Say why a row is not a plain one, or refuse it if its fields cannot be told apart."""
        width = len(self.header.names)
        if not "".join(row).strip(" \t\0\x1a\u00a0"):
            return _EMPTY
        if row[0].startswith("# ") or (row[0].startswith("#") and len(row) != width):
            return _COMMENT
        if len(row) == 1:
            return _FOOTER
        if row[0] == "END" and len(row) < width:  # a trailer record, which may hold the date
            return None
        if len(row) <= max(self.header.positions.values()) or "".join(row[width:]).strip():
            found = shown(self.delimiter.join(row))
            raise self.origin.error(
                f"{len(row)} fields where the header has {width}: {found}", line
            )
        return _SHORT if "".join(self.header.names[len(row) :]).strip() else None

    def _count_irregular(self, parts: list[_Part], lines: Array) -> None:
        for kind in (_EMPTY, _COMMENT, _FOOTER, _SHORT):
            found = [line for part in parts for line in part.irregular.get(kind, ())]
            if kind == _FOOTER and found and len(lines) and found[0] < lines[-1]:
                cause = f"1 field where the header has {len(self.header.names)}"
                raise self.origin.error(cause, found[0])
            self.origin.count(kind[0], found, "row", kind[1])


def _in_threads(
    work: Callable[[bytes, range], _Part], found: Iterable[tuple[bytes, range]]
) -> Iterator[_Part]:
    """Work on each block and its lines, on several threads, with only a few in memory at a time."""
    threads = min(pa.cpu_count(), _MOST_THREADS)
    with ThreadPoolExecutor(threads) as pool:
        waiting: deque[Future[_Part]] = deque()
        for block, lines in found:
            waiting.append(pool.submit(work, block, lines))
            if len(waiting) > 2 * threads:
                yield waiting.popleft().result()
        yield from (future.result() for future in waiting)
