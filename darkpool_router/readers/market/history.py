"""Read quotes, trades or bars a file at a time, and hand them back a day at a time."""

import glob
import itertools
import os
import pickle
import uuid
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Generic, NamedTuple, TypeAlias, TypeVar

import pandas as pd

from darkpool_router import limits
from darkpool_router.errors import InputError, summed
from darkpool_router.files import path_text
from darkpool_router.readers.market.rows import VENDORS, open_tables
from darkpool_router.readers.market.vendors import Vendor
from darkpool_router.readers.market.vendors.catalog import catalog_files
from darkpool_router.readers.symbols import SymbolFilter, is_same_symbol, symbol_key
from darkpool_router.readers.tables.files import NOT_DATA
from darkpool_router.readers.tables.headers import Layout
from darkpool_router.readers.tables.sources import Source, reading
from darkpool_router.readers.tables.table import Options, Origin, Table, shown
from darkpool_router.units import NIGHT

Sources: TypeAlias = Source | Sequence[Source]
Data = TypeVar("Data", bound=Any)  # `Quotes`, `Trades` or `Bars`

# Few stocks ever move this much overnight, and the smallest common split, 3 for 2, is more.
_LARGEST_JUMP = 1.25


class Reader(NamedTuple, Generic[Data]):
    """What differs between quotes, trades and bars. `merge` joins all of several but their rows."""

    kind: type[Data]
    noun: str
    layout: Layout
    parse: Callable[[Table, Vendor, str | None, Options], Data]
    merge: Callable[[Sequence[Data]], Data]


class _Part:
    """One symbol's rows of one source. With a `folder`, they wait there and not in memory."""

    def __init__(self, name: str, data: Any, folder: Path | None = None) -> None:
        frame, times = data.frame, data.frame["time"].to_numpy()
        self.name, self.rows, self.first, self.last = name, len(frame), times[0], times[-1]
        self.about = replace(data, frame=frame[:0].copy())
        self.head = frame[: times.searchsorted(self.first, "right")].copy()
        self.tail = frame[times.searchsorted(self.last) :].copy()
        prices = frame.iloc[:, 1]  # the bid, a trade's price or a bar's open
        self.prices = prices[prices.first_valid_index()], prices[prices.last_valid_index()]
        self._kept = frame if folder is None else folder / uuid.uuid4().hex
        if folder is not None:
            try:
                frame.to_pickle(self._kept)
            except OSError as error:
                cause = f"{error.strerror}. Set TMPDIR to a folder with room for the rows"
                raise InputError(f"{name}: cannot keep it in a temporary file: {cause}") from None

    def load(self) -> pd.DataFrame:
        return pickle.loads(self._kept.read_bytes()) if isinstance(self._kept, Path) else self._kept


@dataclass(frozen=True, eq=False)
class History(Generic[Data]):
    """One symbol's quotes, trades or bars. `about` has all that is known of them, and no rows."""

    about: Data
    parts: Sequence[_Part]

    @classmethod
    def of(cls, data: "Data | History[Data]") -> "History[Data]":
        """Return the history of rows that have been read already."""
        return data if isinstance(data, History) else cls(data, [_Part("", data)])

    def whole(self) -> Data:
        """Return all rows at once."""
        if sum(part.rows for part in self.parts) > limits.MAX_ROWS:
            raise Origin("the files").past_limit("the number of rows", limits.MAX_ROWS, "rows")
        return self.joined(self.parts)

    def days(self) -> Iterator[Data]:
        """Yield the rows in pieces that a night lies between. A source is never cut."""
        return (pieces[0] for pieces in side_by_side(self))

    def joined(self, parts: Sequence[_Part]) -> Data:
        frames = [part.load() for part in parts] or [self.about.frame[:0]]
        if len(frames) > 1:
            # With the same categories in each, joining does not turn a column into text.
            for column in frames[0].select_dtypes("category"):
                every = sorted({name for each in frames for name in each[column].cat.categories})
                frames = [f.assign(**{column: f[column].cat.set_categories(every)}) for f in frames]
            frames = [pd.concat(frames, ignore_index=True)]
        return replace(self.about, frame=frames[0])


def side_by_side(*histories: History[Any]) -> Iterator[list[Any]]:
    """Yield each history's rows of the same day, or of as few days as their sources allow."""
    groups: list[list[_Part]] = []
    last = 0
    for part in sorted((p for each in histories for p in each.parts), key=lambda p: p.first):
        if not groups or part.first - last > NIGHT:
            groups.append([])
        groups[-1].append(part)
        last = max(last, part.last)
    for group in map(set, groups):
        yield [each.joined([part for part in each.parts if part in group]) for each in histories]


def read_histories(
    reader: Reader[Data],
    given: Any,
    options: Options,
    wanted: SymbolFilter | None = None,
    folder: Path | None = None,
    has_others: bool = False,
) -> tuple[list[History[Data]], list[str]]:
    """Return each symbol's history, and the notes of all sources summed up.

    Without `wanted`, the sources must be of one symbol. Their rows wait in `folder` if there are
    several, or if the caller `has_others` to read.
    """
    sources = _each_source(given, reader.noun, wanted)
    folder = folder if sources[1:] or has_others else None
    by_symbol: defaultdict[str, list[_Part]] = defaultdict(list)
    notes: dict[str, Sequence[str]] = {}
    paths = [path_text(each) or f"{type(each).__name__} {n}" for n, each in enumerate(sources, 1)]
    names = [Path(path).name for path in paths]
    if len(set(names)) < len(set(paths)):
        names = paths
    for name, source in zip(names, sources, strict=True):
        if isinstance(source, reader.kind):
            found: Any = source
            if not is_same_symbol(found.symbol, options.symbol):
                raise InputError(f"{name} is of {shown(found.symbol)}, not {shown(options.symbol)}")
            found = replace(found, symbol=found.symbol or options.symbol)
            by_symbol[symbol_key(found.symbol or "")].append(_Part(name, found))
            continue
        with reading(source) as origin:
            tables = open_tables(source, reader.layout, reader.noun, options, origin, wanted)
            for table, vendor, symbol in tables:
                symbol = symbol or (wanted.of_unnamed(origin, paths) if wanted else None)
                if symbol != "":
                    part = _Part(name, reader.parse(table, vendor, symbol, options), folder)
                    by_symbol[symbol_key(symbol or "")].append(part)
                del table  # or its cells would stay in memory while the next source is read
        notes[name] = origin.notes
    if "" in by_symbol and len(by_symbol) > 1:
        if len(by_symbol) > 2 and wanted:
            cause = f"it names no symbol, and the other {reader.noun}s are of several"
            raise InputError(f"{by_symbol[''][0].name}: {cause}. Add a symbol column")
        unnamed = by_symbol.pop("")
        next(iter(by_symbol.values())).extend(unnamed)
    if len(by_symbol) > 1 and not wanted:
        one, other, *_ = (parts[0] for parts in by_symbol.values())
        raise InputError(
            f"{one.name} is of {shown(one.about.symbol)} and {other.name} of "
            f"{shown(other.about.symbol)}: different symbols cannot be read together"
        )
    summary = summed(notes)
    return [_history(reader, parts, summary) for parts in by_symbol.values()], summary


def read_whole(reader: Reader[Data], given: Sources, options: Options) -> Data:
    """Return one symbol's rows from all sources, with their notes."""
    (history,), notes = read_histories(reader, given, options)
    return replace(history.whole(), notes=tuple(notes))


def _history(reader: Reader[Data], parts: list[_Part], notes: list[str]) -> History[Data]:
    """Put the parts end to end in time, and add to `notes` where their prices jump."""
    parts.sort(key=lambda part: (part.first, part.last))
    for part, later in itertools.pairwise(parts):
        # A file may be cut between two rows of one time, as long as no row is in both pieces.
        if later.first < part.last or (
            later.first == part.last
            and not part.tail.astype(object).merge(later.head.astype(object)).empty
        ):
            raise InputError(
                f"{part.name} and {later.name} overlap in time from {pd.Timestamp(later.first)} "
                f"UTC, so {reader.noun}s would count twice. Give each day once; if they are of "
                "different symbols, add a symbol column; if of different venues, join the files"
            )
        last, first = part.prices[1], later.prices[0]
        if max(last / first, first / last) > _LARGEST_JUMP:
            notes.append(
                f"the price jumps from {last:g} in {part.name} to {first:g} in {later.name}: "
                "check that they are of one symbol"
            )
    each = [part.about for part in parts]
    stated = {
        field: next(filter(None, (getattr(about, field) for about in each)), None)
        for field in ("symbol", "timezone")
        if hasattr(each[0], field)
    }
    return History(replace(reader.merge(each), **stated), parts)


def _each_source(given: Any, noun: str, wanted: SymbolFilter | None) -> list[Any]:
    """Return the sources one by one, with a glob or a folder replaced by its files."""
    sources = []
    for source in given if isinstance(given, list | tuple) else [given]:
        if not isinstance(source, str | os.PathLike) or os.path.isfile(source):
            sources.append(source)
        elif os.path.isdir(source):
            sources += _in_folder(Path(source), noun, wanted)
        elif (pattern := os.fspath(source)) == glob.escape(pattern):
            sources.append(source)
        elif found := sorted(glob.glob(os.path.expanduser(pattern), recursive=True)):
            files = [path for path in found if os.path.isfile(path)]
            sources += files or _each_source(found, noun, wanted)
        else:
            raise InputError(f"{pattern}: no file matches this pattern")
    if not sources:
        raise InputError(f"the list of {noun}s is empty: give at least one path or DataFrame")
    return sources


def _in_folder(folder: Path, noun: str, wanted: SymbolFilter | None) -> list[Path]:
    """Return a catalog's instruments, a vendor's files of days, or else every file of data."""
    if catalog := catalog_files(folder, noun):
        chosen = [paths for name, paths in catalog.items() if wanted and wanted.has(name)]
        return sorted({path.parent for paths in chosen for path in paths}) or [folder]
    kind = "trade" if noun == "bar" else noun  # a vendor names its bars for what they sum up
    patterns = [vendor.daily_files.format(kind) for vendor in VENDORS if vendor.daily_files]
    if files := sorted(path for pattern in patterns for path in folder.rglob(pattern)):
        return files
    other = "trade" if noun == "quote" else "quote"
    for path in sorted(folder.rglob("*")):
        inside = path.relative_to(folder).as_posix().lower()
        is_hidden = any(name.startswith(NOT_DATA) for name in inside.split("/"))
        is_other = noun != "bar" and other in inside and noun not in inside
        if path.is_file() and not is_hidden and not is_other:
            files.append(path)
    if not files:
        raise InputError(
            f"{folder}: it holds no such files, and is not a NautilusTrader catalog with {noun}s"
        )
    return files
