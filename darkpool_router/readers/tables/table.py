"""A source's cells by field, the notes made while reading them, and the readers' options."""

import dataclasses
import re
import unicodedata
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from datetime import tzinfo
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from darkpool_router.errors import InputError, Note, unknown
from darkpool_router.files import unguard
from darkpool_router.hours import find_zone

Array = NDArray[Any]

_MOST_LISTED = 20
_MOST_SHOWN = 60
_INVISIBLE = str.maketrans("\u00a0\u202f", "  ", "\0\u200b\ufeff")
DECIMAL_MARKS = {"point": ".", "comma": ","}
_DATE_ORDERS = ("dmy", "mdy")
# Cells that say "no value" in a column of numbers or times. In a column of names they are names.
NO_VALUE = ("", "-", ".", "na", "n/a", "#n/a", "nan", "nat", "null", "none", "<na>", "\\n")


@dataclass
class Origin:
    """A file or DataFrame that is being read. `unit` is its word for a row's position."""

    name: str
    unit: str = "line"
    notes: list[str] = dataclasses.field(default_factory=list)
    warnings: list[str] = dataclasses.field(default_factory=list)

    def error(self, cause: str, line: int | None = None) -> InputError:
        """Return the error that names this source, the line if there is one, and `cause`."""
        place = self.name if line is None else f"{self.name}, {self.unit} {line}"
        return InputError(f"{place}: {cause}")

    def past_limit(self, what: str, limit: int, unit: str, line: int | None = None) -> InputError:
        """Return the error for input that is larger than a limit."""
        return self.error(f"{what} is past the limit of {limit:,} {unit}", line)

    def note(self, text: str) -> None:
        """Tell the user of an assumption, once."""
        if text not in self.notes:
            self.notes.append(text)

    def warn(self, text: str) -> None:
        """Note a guess that would change the results if it were wrong."""
        self.note(text)
        if text not in self.warnings:
            self.warnings.append(text)

    def count(self, verb: str, lines: Any, noun: str, reason: str, warn: bool = False) -> None:
        """Tell the user what was done to the rows at `lines`, a list or array, if there are any."""
        if not len(lines):
            return
        count, place = len(lines), f"{self.unit} {np.min(lines)}"
        rows = f"1 {noun} ({place})" if count == 1 else f"{count:,} {noun}s (first at {place})"
        tell = self.warn if warn else self.note
        tell(Note(f"{verb} {rows}: {reason}", f"{verb} {{count}} {noun}s: {reason}", count))


def shown(value: object) -> str:
    """Return a cell as a message shows it: quoted, short and with no control characters."""
    text = str(value)
    return repr(text if len(text) <= _MOST_SHOWN else text[:_MOST_SHOWN] + "...")


def listed(values: Iterable[object]) -> str:
    """Return the first few of `values` as a message shows them."""
    every = list(values)
    more = len(every) - _MOST_LISTED
    first = ", ".join(map(shown, every[:_MOST_LISTED]))
    return f"{first} and {more:,} more" if more > 0 else first


def key(name: str) -> str:
    """Return a header or a word without its case, spaces and punctuation."""
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", name).casefold())


def tidy(cell: str) -> str:
    """Return the name in a cell, without the spaces and marks that editors add unseen."""
    return unguard(unicodedata.normalize("NFC", cell).translate(_INVISIBLE).strip())


@dataclass(frozen=True)
class Options:
    """The keyword arguments of the readers, checked."""

    symbol: str | None = None
    timezone: str | None = None
    date_order: str | None = None
    decimal: str | None = None
    columns: Mapping[str, str] = dataclasses.field(default_factory=dict)

    def __post_init__(self) -> None:
        if self.date_order not in (None, *_DATE_ORDERS):
            raise InputError(unknown("date order", self.date_order, _DATE_ORDERS))
        if self.decimal not in (None, *DECIMAL_MARKS):
            raise InputError(unknown("decimal mark", self.decimal, DECIMAL_MARKS))
        if self.timezone is not None and find_zone(str(self.timezone)) is None:
            raise InputError(
                f"unknown time zone {self.timezone!r}. "
                "Give a name such as America/New_York or UTC, or an offset such as +05:30"
            )


@dataclass
class Table:
    """Cells by field, as text or in the source's own types, and the header of each field.

    `trailer` is the date in the last line of a Daily TAQ file. `zone` is the zone in which times
    that name none were read. `unused` names the source's other columns, in order.
    """

    origin: Origin
    cells: dict[str, pa.ChunkedArray]
    headers: dict[str, str]
    lines: Array
    delimiter: str | None = None
    is_fix: bool = False
    trailer: str = ""
    zone: tzinfo | None = None
    unused: tuple[str, ...] = ()

    def __len__(self) -> int:
        return len(self.lines)

    def __contains__(self, field: str) -> bool:
        return field in self.cells

    def header_key(self, field: str) -> str:
        """Return the key of a field's header, or '' if the table lacks the field."""
        return key(self.headers[field]) if field in self else ""

    def is_text(self, field: str) -> bool:
        """Say whether a field's cells are text."""
        return bool(self.cells[field].type == pa.string())

    def equals(self, field: str, text: str) -> Array:
        """Mark the rows whose cell is `text`, but for spaces around it. No cell is ''."""
        # Chunk by chunk, so that there is never a trimmed copy of the whole column.
        trimmed = (pc.utf8_trim_whitespace(c).fill_null("") for c in self.cells[field].chunks)
        return np.asarray(pa.chunked_array([pc.equal(c, text) for c in trimmed], pa.bool_()))

    def blank(self, field: str) -> Array:
        """Mark the rows that have nothing in a field."""
        cells = self.cells[field]
        if self.is_text(field):
            return self.equals(field, "")
        if pa.types.is_floating(cells.type) or cells.null_count:
            return np.asarray(cells.is_null(nan_is_null=True))
        return np.zeros(len(cells), dtype=bool)

    def distinct(self, field: str) -> tuple[Array, list[str]]:
        """Return a field's distinct cells as text, and each row's position among them."""
        return distinct(self.cells[field].cast(pa.string()))

    def first_rows(self, field: str) -> tuple[Array, "Table"]:
        """Return each row's position among a field's distinct cells, and the first row of each."""
        codes, _ = self.distinct(field)
        # Codes count up as new cells appear.
        first = np.flatnonzero(np.diff(np.maximum.accumulate(codes), prepend=-1))
        return codes, replace(self, cells={field: self.cells[field]}).take(first)

    def split(self, groups: Array) -> Iterator["Table"]:
        """Yield the rows of each group, in the order of the groups' numbers."""
        for field, cells in self.cells.items():  # taking from many chunks joins them every time
            self.cells[field] = pa.chunked_array([cells.combine_chunks()])
        order = np.argsort(groups, kind="stable")
        for rows in np.split(order, np.flatnonzero(np.diff(groups[order])) + 1):
            yield self.take(rows)

    def take(self, rows: Array) -> "Table":
        """Return the rows at these positions."""
        cells = {field: cells.take(rows) for field, cells in self.cells.items()}
        return replace(self, cells=cells, headers=dict(self.headers), lines=self.lines[rows])

    def part(self, rows: Array, fields: Mapping[str, str]) -> "Table":
        """Return the rows that `rows` marks. `fields` maps new names to fields, if present."""
        fields = {new: old for new, old in fields.items() if old in self}
        return replace(
            self,
            cells={new: self.cells[old].filter(pa.array(rows)) for new, old in fields.items()},
            headers={new: self.headers[old] for new, old in fields.items()},
            lines=self.lines[rows],
        )

    def mapped(self, field: str, convert: Callable[[str], object], dtype: type) -> Array:
        """Convert each distinct cell once, for every row. A missing field has empty cells."""
        if field not in self:
            return np.full(len(self), convert(""), dtype)
        codes, cells = self.distinct(field)
        return np.asarray(np.array([convert(cell) for cell in cells], dtype)[codes])

    def stated(self, field: str) -> Array:
        """Mark the rows whose cell is neither empty nor a word for no value."""
        return self.mapped(field, lambda cell: tidy(cell).lower() not in NO_VALUE, bool)

    def error(self, row: int, field: str, cause: str) -> InputError:
        """Return the error for one cell. `cause` continues 'HEADER is VALUE, '."""
        cell = self.cells[field].slice(row, 1).cast(pa.string())[0].as_py()
        value = shown(cell) if cell and cell.strip() else "empty"
        header = self.headers[field] or field
        return self.origin.error(f"{header} is {value}, {cause}", int(self.lines[row]))

    def refuse(self, bad: Array, field: str, cause: str) -> None:
        """Raise the error for the first row that `bad` marks, if there is one."""
        if bad.any():
            raise self.error(int(bad.argmax()), field, cause)

    def fill(self, field: str, text: str) -> None:
        """Give every row the same cell in a field that the source has no column for."""
        self.cells[field] = pa.chunked_array([pa.repeat(text, len(self))])
        self.headers[field] = field

    def forget(self, *fields: str) -> None:
        """Free the cells of fields that have been read."""
        for field in fields:
            self.cells.pop(field, None)
        release_memory()

    def leave_out(self, rows: Array, reason: str, warn: bool = False) -> None:
        """Remove the rows that `rows` marks, and count them in the notes."""
        if rows.any():
            self.origin.count("left out", self.lines[rows], "row", reason, warn)
            keep, first = pa.array(~rows), int(rows.argmax())
            is_tail = rows[first:].all()  # a trailer is cut off without a copy of the table
            for field, cells in self.cells.items():
                self.cells[field] = cells[:first] if is_tail else cells.filter(keep)
            self.lines = self.lines[~rows]


def distinct(text: pa.ChunkedArray) -> tuple[Array, list[str]]:
    """Return the distinct values of `text`, and each row's position among them."""
    encoded = pc.dictionary_encode(text.fill_null("")).combine_chunks()
    return encoded.indices.to_numpy(), encoded.dictionary.to_pylist()


def release_memory() -> None:
    """Hand back what Arrow has freed. It would keep that for itself, while NumPy asks for more."""
    pa.default_memory_pool().release_unused()


def as_array(cells: pa.ChunkedArray, dtype: type) -> Array:
    """Return a column as `np.int64` or `np.float64`, in the same memory if it is in one piece."""
    cells = cells.cast(pa.from_numpy_dtype(dtype), safe=dtype is np.int64)
    if cells.num_chunks != 1 or cells.null_count or not len(cells):
        return np.asarray(cells)
    # Arrow's own conversion would lend the memory read-only.
    return np.frombuffer(cells.chunk(0).buffers()[1], dtype, len(cells), cells.chunk(0).offset * 8)


def matches(text: pa.ChunkedArray, pattern: str) -> Array:
    """Mark the cells that are `pattern`, in any letter case and with any spaces around it."""
    found = pc.match_substring_regex(text, rf"^\s*(?:{pattern})\s*$", ignore_case=True)
    return np.asarray(found.fill_null(False))
