"""A tape on disk: the `[tape]` table of a pool file, and the CSV of prints that it names."""

import csv
import datetime
import hashlib
import io
import json
from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path
from typing import Annotated
from zoneinfo import ZoneInfo

import msgspec
import numpy as np
import pandas as pd

from darkpool_router import limits
from darkpool_router.arrays import Ints
from darkpool_router.errors import InputError
from darkpool_router.files import guard, read_text, unguard
from darkpool_router.pools.keys import Table, check_keys, convert
from darkpool_router.pools.tape import DEFAULT_PARTICIPATION, Tape

_COLUMNS = ["time", "venue", "size"]
_MAX_PRINTS_BYTES = 2**30
_CURE = "Put back the file that was written with this one, or run `darkpool fit` again"


class _Table(msgspec.Struct, kw_only=True):
    symbol: str | None = None
    participation: float = DEFAULT_PARTICIPATION
    prints: str
    rows: Annotated[int, msgspec.Meta(ge=1)]
    checksum: str
    timezone: str
    sessions: Annotated[list[tuple[str, str]], msgspec.Meta(min_length=1)]
    warnings: tuple[str, ...] = ()
    venue_names: dict[str, str] = {}
    volume: dict[str, Annotated[int, msgspec.Meta(ge=0)]] = {}


def format_tape(tape: Tape, prints: str) -> Table:
    """Return the table for a tape whose prints are in the file named `prints`."""
    table = _Table(
        symbol=tape.symbol,
        participation=tape.participation,
        prints=prints,
        rows=len(tape.prints),
        checksum=_checksum(tape.prints),
        timezone=tape.timezone,
        sessions=[(first, last) for first, last in map(_as_text, tape.sessions)],
        warnings=tape.warnings,
        venue_names=dict(tape.venue_names),
        volume={reason: int(shares) for reason, shares in tape.volume.items()},
    )
    return {key: value for key, value in msgspec.structs.asdict(table).items() if value is not None}


def format_prints(tape: Tape) -> str:
    """Return the text of the file of prints."""
    times, venues, sizes = (tape.prints[name].tolist() for name in _COLUMNS)
    cells = {venue: _cell(venue) for venue in set(venues)}
    rows = zip(_as_text(times), map(cells.get, venues), sizes, strict=True)
    return "".join(f"{time},{venue},{size}\n" for time, venue, size in [_COLUMNS, *rows])


def parse_tape(table: Table, folder: Path) -> Tape:
    """Return the tape that a table describes, with its prints from `folder`."""
    check_keys(table, _Table.__struct_fields__, "tape.")
    given = convert(table, _Table, "tape.")
    try:
        ZoneInfo(given.timezone)
    except (KeyError, ValueError, OSError):
        raise InputError(
            f"tape.timezone: expected a zone such as America/New_York, got {given.timezone!r}"
        ) from None
    tape = Tape(
        _read_prints(given, folder),
        _sessions(given.sessions),
        given.timezone,
        given.participation,
        given.symbol,
        given.venue_names,
        given.volume,
        given.warnings,
    )
    for date, later in pairwise(tape.dates):
        if date == later:
            raise InputError(f"tape.sessions: two start on {datetime.date.fromordinal(date)}")
    if outside := given.rows - sum(len(tape.day(index)) for index in range(len(tape.sessions))):
        raise InputError(
            f"tape.sessions: {outside:,} prints lie outside them. For other days or hours, run "
            "`darkpool fit` on those"
        )
    return tape


def _sessions(texts: Sequence[tuple[str, str]]) -> tuple[tuple[int, int], ...]:
    try:
        times = _as_times([text for session in texts for text in session])
    except InputError as error:
        raise InputError(f"tape.sessions: {error}") from None
    if (times[1:] < times[:-1]).any() or (times[2::2] == times[1:-1:2]).any():
        raise InputError("tape.sessions: give each day's first and last time, in time order")
    return tuple((first, last) for first, last in times.reshape(-1, 2).tolist())


def _read_prints(given: _Table, folder: Path) -> pd.DataFrame:
    if not given.prints.isprintable() or set(given.prints) & set("/\\"):
        raise InputError(
            f"tape.prints: expected the name of a file in the same folder, got {given.prints!r}"
        )
    path = folder / given.prints
    if not path.is_file():
        raise InputError(f"tape.prints: there is no file {path}. {_CURE}")
    text = read_text(path, _MAX_PRINTS_BYTES)
    try:
        prints = _parse_prints(text)
        if len(prints) != given.rows:
            cause = "it is cut short" if len(prints) < given.rows else "it has been added to"
            raise InputError(
                f"it has {len(prints):,} prints, not {given.rows:,}: {cause}, or is another tape's"
            )
        if _checksum(prints) != given.checksum:
            raise InputError("its checksum differs: it has been edited, or is another tape's")
    except InputError as error:
        raise InputError(f"tape.prints: {path}: {error}. {_CURE}") from None
    return prints


def _parse_prints(text: str) -> pd.DataFrame:
    times, venues, sizes = [], [], []
    rows = csv.reader(io.StringIO(text))
    try:
        if next(rows, None) != _COLUMNS:
            raise InputError(f"its first line is not {','.join(_COLUMNS)}")
        for row in (row for row in rows if "".join(row).strip()):
            if len(row) != len(_COLUMNS) or not _is_size(row[2]):
                raise InputError(
                    f"line {rows.line_num} is cut short or is not a time, a venue and a size: "
                    f"{','.join(row)!r:.80}"
                )
            times.append(row[0])
            venues.append(row[1])
            sizes.append(int(row[2]))
    except csv.Error as error:
        raise InputError(f"line {rows.line_num}: {error}") from None
    names = {cell: unguard(cell) for cell in set(venues)}
    return pd.DataFrame(
        {"time": _as_times(times), "venue": [names[cell] for cell in venues], "size": sizes}
    )


def _is_size(cell: str) -> bool:
    return cell.isdecimal() and len(cell) < 19 and 1 <= int(cell) <= limits.MAX_TRADE_SIZE


def _cell(name: str) -> str:
    line = io.StringIO()
    csv.writer(line).writerow([guard(name)])
    return line.getvalue().removesuffix("\r\n")


def _as_text(times: Sequence[int]) -> list[str]:
    """Return times in UTC to the nanosecond, which neither TOML's times nor a spreadsheet keep."""
    stamps = np.array(times, dtype=np.int64).view("datetime64[ns]")
    return list(np.datetime_as_string(stamps, timezone="UTC").tolist())


def _as_times(texts: Sequence[str]) -> Ints:
    cells = pd.Series(texts, dtype=object)
    times = pd.to_datetime(cells, format="ISO8601", utc=True, errors="coerce")
    is_good = cells.str.endswith("Z") & times.dt.year.between(1970, 2200)
    if not is_good.all():
        raise InputError(
            f"expected a time such as 2024-01-02T14:30:00.5Z, got {cells[~is_good].iloc[0]!r:.60}"
        )
    return np.asarray(pd.DatetimeIndex(times).as_unit("ns").asi8, dtype=np.int64)


def _checksum(prints: pd.DataFrame) -> str:
    """Return a hash of the values, so that a change of line ending or encoding does no harm."""
    codes, venues = pd.factorize(prints["venue"])
    digest = hashlib.sha256(json.dumps(list(venues)).encode())
    for column in (prints["time"], codes, prints["size"]):
        digest.update(np.asarray(column, dtype="<i8").tobytes())
    return digest.hexdigest()
