"""Find the header row, and which of its columns holds each field."""

import dataclasses
import re
import unicodedata
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass

from darkpool_router import limits
from darkpool_router.errors import InputError, unknown
from darkpool_router.files import unguard
from darkpool_router.readers.tables.table import Origin, key, listed, shown

_PLACE = re.compile(r"\s*[0-9]{1,9}\s*")
# A number in any notation, a date in digits, or anything with a time of day in it.
_VALUE = re.compile(r"^[\W\d]*\d(e[+-]?\d+)?\W*$|\d:\d\d", re.IGNORECASE)
# How far down the header may be, below titles and empty rows.
HEADER_ROWS = 100
TIME_FIELDS = ("time", "date")
_ZONED_FIELDS = (*TIME_FIELDS, "end", "end_date")
MILLISECONDS_OF_DAY = "msofday millisofday millisecondsofday mssincemidnight"
TIME_HEADERS = (
    "datetime timestamp time ts dt timeutc timestamputc datetimeutc utctime utc gmttime "
    "timestampns timestampus timestampms timens timeus timems tsns tsus tsms epoch epochns "
    "epochus epochms epochs unixtime unixtimestamp eventtime timeofday localtime timeet timeest "
    + MILLISECONDS_OF_DAY
)
DATE_HEADERS = "date tradedate tradingday tradingdate"
SYMBOL_HEADERS = "symbol ticker sym symroot tickersymbol instrument security stock ric pair"

_BRACKET = re.compile(r"(.+?)[(\[]([^()\[\]]*)[)\]]\s*")
# Only a bracket that cannot change the scale of a number is passed over: not (lots) or (cents).
_PLAIN_UNIT = re.compile(
    r"(?i:shares?|shs|(tag )?[1-9]\d{0,2}(?<!100))|[$€£¥#]|USD|EUR|GBP|JPY|CHF"
)
_INDEX_HEADERS = ("", "index", "unnamed0", "indexlevel0")


def own_field(field: str) -> str:
    """Return a field, or the one whose header a column repeats: `bid` for `bid#3`."""
    return field.partition("#")[0]


def _is_data(row: Sequence[str], positions: Iterable[int]) -> bool:
    """Say whether a row has a value at any of the positions that should hold numbers or times.

    A row that counts up from 0 or 1 is the header that pandas gives to columns without names.
    """
    cells = [cell.strip() for cell in row if cell.strip()]
    if any(cells == [str(n + start) for n in range(len(cells))] for start in (0, 1)):
        return False
    return any(_VALUE.search(row[position][:100]) for position in positions)


@dataclass(frozen=True)
class Layout:
    """The fields of one kind of table.

    `headers` lists each field's headers as `key` writes them, the preferred one first. The
    table needs one field of each group in `required`. Fields outside `prices`, `counts` and
    `TIME_FIELDS` hold names. `headerless` maps a pattern of a file's first line to the headers
    that such a file leaves out. `own_columns` are those that our own file has beside the fields.
    With `as_written`, times and names stay text, which is slow but keeps a time's own zone.
    `columns` has the user's own header or place for some fields, or '' for one not to be read.
    """

    headers: Mapping[str, str]
    required: tuple[tuple[str, ...], ...]
    counts: tuple[str, ...]
    prices: tuple[str, ...] = ()
    headerless: Mapping[str, Sequence[str]] = dataclasses.field(default_factory=dict)
    own_columns: tuple[str, ...] = ()
    as_written: bool = False
    columns: Mapping[str, str] = dataclasses.field(default_factory=dict)

    @property
    def numbers(self) -> tuple[str, ...]:
        """The fields that hold numbers."""
        return self.prices + self.counts

    @property
    def places(self) -> dict[str, int]:
        """The position, from 0, of each field that `columns` maps to a number."""
        return {f: int(at) - 1 for f, at in self.columns.items() if _PLACE.fullmatch(str(at))}

    def with_columns(self, columns: Mapping[str, str]) -> "Layout":
        """Add the user's columns, or refuse a field which this table does not have."""
        for field in columns:
            if field not in self.headers:
                raise InputError(f"--column: {unknown('field', field, self.headers)}")
        return dataclasses.replace(self, columns=columns)


@dataclass(frozen=True)
class Header:
    """A row of names, the position of each field in it, and the fields that it lacks.

    `placed` are the fields that were found by their place. If `is_data`, the source has no header:
    the row at `line` is its first row of data, and the names stand in.
    """

    names: Sequence[str]
    positions: Mapping[str, int]
    missing: Sequence[str]
    line: int | None
    placed: Collection[str] = ()
    is_data: bool = False

    @property
    def ends_search(self) -> bool:
        """Whether no later row can be the header. Words at the places may be only a title."""
        return not self.missing and (self.is_data or not self.placed)

    @property
    def used(self) -> dict[str, str]:
        """The name of each field's column."""
        names = {field: self.names[position].strip() for field, position in self.positions.items()}
        return names | {f: f"column {self.positions[f] + 1}" for f in self.placed if not names[f]}

    @property
    def unused(self) -> tuple[str, ...]:
        """The names of the other columns, in order. An index that pandas wrote is no column."""
        others = (name for at, name in enumerate(self.names) if at not in self.positions.values())
        return tuple(name.strip() for name in others if key(name) not in _INDEX_HEADERS)


def bracket(name: str) -> tuple[str, str]:
    """Split a header such as 'Time (ET)' into its name and what its brackets hold."""
    found = _BRACKET.fullmatch(unicodedata.normalize("NFKC", name)) if len(name) < 100 else None
    return (found[1], found[2].strip()) if found else (name, "")


def match(names: Sequence[str], layout: Layout, line: int | None = None, levels: int = 0) -> Header:
    """Find each field among `names`, of which the first `levels` are an index's and have no place.

    Numbers in the layout's `columns` are places, unless every one of them is among the names.
    """
    names = names[: limits.MAX_COLUMNS + 1]
    positions, places = _chosen(names, layout.columns), layout.places
    if places.keys() <= positions.keys():
        return _by_name(names, positions, layout, line)
    row = names[levels:]
    placed = {field: at for field, at in places.items() if 0 <= at < len(row)}
    measures = [at for field, at in placed.items() if field in layout.numbers + TIME_FIELDS]
    if has_no_header := _is_data(row, measures):
        names = [*names[:levels], *(f"column {at + 1}" for at in range(len(row)))]
    positions = _chosen(names, {f: name for f, name in layout.columns.items() if f not in places})
    positions |= {field: levels + at for field, at in placed.items()}
    header = _by_name(names, positions, layout, line)
    numbers = [names[at].strip() for f, at in header.positions.items() if f in layout.numbers]
    if not header.missing and not any(numbers):  # a title, or an empty row
        return _by_name(names, {}, layout, line)
    return dataclasses.replace(header, placed=tuple(placed), is_data=has_no_header)


def candidates(rows: Iterable[tuple[int, Sequence[str]]], layout: Layout) -> Iterator[Header]:
    """Yield each row as a header, until no later one can be it. Rows come with their lines."""
    for line, row in rows:
        yield (header := match(row, layout, line))
        if header.ends_search:
            return


def _by_name(
    names: Sequence[str], positions: dict[str, int], layout: Layout, line: int | None
) -> Header:
    """Add the fields that have a usual header to the `positions` that the user chose."""
    columns, keys = layout.columns, _keys(names)
    missing = [field for field, name in columns.items() if name != "" and field not in positions]
    for field, headers in layout.headers.items():
        if field not in columns:
            found = (
                position
                for header in headers.split()
                for position, plain in keys.get(header, ())
                if (plain or field in _ZONED_FIELDS) and position not in positions.values()
            )
            if (position := next(found, None)) is not None:
                positions[field] = position
    lacking = [group[0] for group in layout.required if not positions.keys() & set(group)]
    if lacking == ["time"] and "time" not in columns and key(names[0]) in _INDEX_HEADERS:
        positions["time"], lacking = 0, []
    for field, at in list(positions.items()):
        if field not in layout.places:
            positions |= {f"{field}#{other}": other for other in _duplicates(names, at)}
    return Header(names, positions, list(dict.fromkeys(missing + lacking)), line)


def _duplicates(names: Sequence[str], at: int) -> list[int]:
    """Return the positions of the other columns that have the name of the one at `at`."""
    # One letter in two cases is two names: Polygon writes the bid as p and the ask as P.
    spelling = str.casefold if len(name := names[at].strip()) > 1 else str
    same = (n for n, other in enumerate(names) if spelling(other.strip()) == spelling(name))
    return [n for n in same if name and n != at]


def choose(found: Iterable[Header], layout: Layout, origin: Origin) -> Header:
    """Return the first candidate that has every field, or say what the nearest one lacks."""
    if not (rows := [header for header in found if any(header.names)]):
        raise origin.error("it is empty")
    if complete := [header for header in rows if not header.missing]:
        last = next((header for header in complete if header.ends_search), complete[0])
        header = complete[0] if last.placed else last
    else:
        header = max(rows, key=lambda row: (len(row.positions), len(row.names) > 1))
    if len(header.names) > limits.MAX_COLUMNS:
        raise origin.past_limit("the table's width", limits.MAX_COLUMNS, "columns", header.line)
    if header.missing:
        field = header.missing[0]
        given = layout.columns.get(field, "")
        wanted = shown(given) if given != "" else f"for {', '.join(header.missing)}"
        raise origin.error(
            f"no column {wanted} among {listed(header.names)}. "
            f"Add a header row, or name the column with --column {field}=HEADER, "
            "or by its place, counted from 1",
            header.line,
        )
    if not header.placed and (numbers := [layout.columns[field] for field in layout.places]):
        origin.note(f"found {listed(numbers)} among the headers, so they are not places")
    origin.count("left out", range(1, header.line or 1), "row", "above the header")
    return header


def _chosen(names: Sequence[str], columns: Mapping[str, str]) -> dict[str, int]:
    """Return the positions of the columns that the user named, by exact spelling if possible."""
    positions = {}
    for field, wanted in columns.items():
        for spelling in (str.strip, key):
            target = spelling(str(wanted))
            found = [at for at, name in enumerate(names) if target and spelling(name) == target]
            if found:
                positions[field] = found[0]
                break
    return positions


def _keys(names: Sequence[str]) -> dict[str, list[tuple[int, bool]]]:
    """Map each header's key to its positions, and whether it is free of a unit there."""
    keys: dict[str, list[tuple[int, bool]]] = {}
    for position, name in enumerate(names):
        stem, unit = bracket(unguard(name))
        keys.setdefault(key(name), []).append((position, True))
        if unit:
            keys.setdefault(key(stem), []).append((position, bool(_PLAIN_UNIT.fullmatch(unit))))
    return keys
