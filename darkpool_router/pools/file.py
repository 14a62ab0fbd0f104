"""Pool files, format 1: TOML in, `PoolSet` out, and back.

A file of tape pools also has a `[tape]` table, which names a CSV of prints in the same folder.
"""

import contextlib
import csv
import datetime
import hashlib
import io
import json
import math
import os
import tomllib
from collections.abc import Iterable, Mapping, Sequence
from importlib import resources
from itertools import pairwise
from pathlib import Path
from typing import Annotated, Any, TypeVar
from zoneinfo import ZoneInfo

import msgspec
import numpy as np
import pandas as pd
import tomli_w

from darkpool_router import limits
from darkpool_router.arrays import Ints
from darkpool_router.errors import InputError, unknown
from darkpool_router.files import StrPath, guard, read_text, unguard
from darkpool_router.outputs import POOL_FILE, PRINTS, check_target
from darkpool_router.pools.models import MODELS, REPLAYED, Model, Size, model_name, spelt_model
from darkpool_router.pools.pool import (
    DEFAULT_MARKOUT_SECS,
    MARKOUT_SECS_RANGE,
    MAX_MARKOUT,
    PERIOD_SECS_RANGE,
    BySymbol,
    Evidence,
    Pool,
    PoolSet,
)
from darkpool_router.pools.tape import DEFAULT_PARTICIPATION, DEFAULT_ROUND_SECS, Tape

FORMAT = 1
_TAPE = "tape"  # the model of a pool that the tape fills
_SYNTHETIC_ONLY = ("stay", "changes", "evidence")
_PeriodSecs = Annotated[float, msgspec.Meta(ge=PERIOD_SECS_RANGE[0], le=PERIOD_SECS_RANGE[1])]
_MarkoutSecs = Annotated[float, msgspec.Meta(ge=MARKOUT_SECS_RANGE[0], le=MARKOUT_SECS_RANGE[1])]
_COLUMNS = ["time", "venue", "size"]
_MAX_PRINTS_BYTES = 2**30
_REMEDY = "Put back the file that was written with this one, or run `darkpool fit` again"
Table = dict[str, Any]
Schema = TypeVar("Schema", bound=msgspec.Struct)


class _File(msgspec.Struct):
    format: int
    pools: Table
    period_secs: _PeriodSecs = 1.0
    tape: Table | None = None
    warnings: tuple[str, ...] = ()


class _Terms(msgspec.Struct):
    """A pool's keys besides those of its model. Each is a field of `Pool`."""

    lot_size: Size = 1
    min_quantity: Size = 1
    fee_per_share: Annotated[float, msgspec.Meta(ge=-1e6, le=1e6)] = 0.0
    markout: Annotated[float, msgspec.Meta(ge=-MAX_MARKOUT, le=MAX_MARKOUT)] = 0.0
    markout_secs: _MarkoutSecs = DEFAULT_MARKOUT_SECS
    stay: Annotated[float, msgspec.Meta(ge=0, le=1)] = 0.0
    changes: Annotated[list[Table], msgspec.Meta(max_length=limits.MAX_CHANGES)] = []
    evidence: Table | None = None


class _TapeTable(msgspec.Struct, kw_only=True):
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


class _Change(msgspec.Struct):
    period: Annotated[int, msgspec.Meta(ge=0, le=2**62)]


def load_pools(path: StrPath | None = None) -> PoolSet:
    """Read a pool file, or the packaged default pools when `path` is None."""
    if path is None:
        text = (resources.files(__package__) / "default.toml").read_text(encoding="utf-8")
        return parse_pools(text, "default")
    if not isinstance(path, str | os.PathLike):
        raise InputError(
            f"pools takes a pool file, loaded pools, or a dict of these by symbol, not {path!r:.80}"
        )
    text = read_text(path, limits.MAX_POOL_FILE_BYTES)
    try:
        return parse_pools(text, Path(path).stem, _folder_of(Path(path)))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def load_pools_by_symbol(given: Any, interval: int | None = None) -> BySymbol:
    """Return the pools of a pool file, or of a dict of them, ready for rounds of `interval`."""

    def load(one: Any) -> PoolSet:
        pools = one if isinstance(one, PoolSet) else load_pools(one)
        return pools if interval is None else pools.in_rounds_of(interval)

    if not isinstance(given, Mapping):
        return load(given)
    if not given or not all(isinstance(symbol, str) for symbol in given):
        raise InputError(f'pools by symbol look like {{"IBM": "ibm.toml"}}, not {given!r:.80}')
    return {symbol: load(each) for symbol, each in given.items()}


def parse_pools(text: str, name: str, folder: Path = Path()) -> PoolSet:
    """Return the pools that the text of a pool file describes. A tape's prints are in `folder`."""
    try:
        table = _whole_numbers(tomllib.loads(text))
    except (ValueError, RecursionError) as error:
        raise InputError(f"not valid TOML: {error}") from None
    if isinstance(table.get("format"), int) and table["format"] != FORMAT:
        raise InputError(f"format: this release reads format {FORMAT}, not {table['format']!r}")
    file = _strictly(table, _File, "")
    if not 1 <= len(file.pools) <= limits.MAX_POOLS:
        raise InputError(f"pools: {len(file.pools)} pools; give 1 to {limits.MAX_POOLS}")
    pools = tuple(_pool(*item) for item in file.pools.items())
    tape = _tape(file.tape, pools, folder)
    period_secs = DEFAULT_ROUND_SECS if tape and "period_secs" not in table else file.period_secs
    return PoolSet(name, pools, period_secs, tape, file.warnings)


def pool_files(pools: PoolSet, path: StrPath) -> dict[Path, str]:
    """Return what `write_files` needs for a pool file at `path`, and for a tape's prints."""
    check_target(path := Path(path), POOL_FILE)
    if pools.tape is None:
        return {path: format_pools(pools)}
    prints = prints_beside(path)
    return {prints: _format_prints(pools.tape), path: format_pools(pools, prints.name)}


def prints_beside(path: Path) -> Path:
    """Return where the prints of the pool file at `path` are written.

    Only those that the file names already are replaced, since others may be another pool file's.
    """
    folder, own = _folder_of(path), None
    with contextlib.suppress(InputError, ValueError, LookupError, TypeError):
        own = tomllib.loads(read_text(path, limits.MAX_POOL_FILE_BYTES))["tape"]["prints"]
    for name in (path.resolve().stem, path.resolve().name):
        prints = folder / f"{name}.prints.csv"
        if prints.name == own or not prints.exists():
            check_target(prints, PRINTS)
            return prints
    raise InputError(f"will not write over {prints}, which does not belong to {path}")


def format_pools(pools: PoolSet, prints: str = "pools.prints.csv") -> str:
    """Return the text of a pool file that reads back as `pools`.

    That of tape pools names the file of their `prints` and does not hold them: see `pool_files`.
    """

    def keys(model: Model) -> Table:
        if model == REPLAYED:
            return {"model": _TAPE}
        fields = msgspec.structs.asdict(model)
        given = {key: value for key, value in fields.items() if value is not None}
        return {"model": model_name(model), "zero_bin": model.zero_bin, **given}

    tables, defaults = {}, msgspec.structs.asdict(_Terms())
    for pool in pools.pools:
        changes = [{"period": period, **keys(model)} for period, model in pool.changes]
        for change, (_, model) in zip(changes, pool.changes, strict=True):
            if "max_size" in model.__struct_fields__:  # left out, an earlier one would carry over
                change["max_size"] = model.largest
        terms = {key: getattr(pool, key) for key in defaults}
        terms |= {"changes": changes, "evidence": msgspec.to_builtins(pool.evidence)}
        tables[pool.name] = keys(pool.model) | {k: v for k, v in terms.items() if v != defaults[k]}
    file: Table = {"format": FORMAT, "period_secs": pools.period_secs}
    if pools.warnings:
        file["warnings"] = pools.warnings
    if pools.tape is not None:
        file["tape"] = _format_tape(pools.tape, prints)
    return tomli_w.dumps(file | {"pools": tables})


def _folder_of(path: Path) -> Path:
    """Return a pool file's folder. For a link, that is the folder of the file that it leads to."""
    return (path.resolve() if path.is_symlink() else path).parent


def _tape(table: Table | None, pools: tuple[Pool, ...], folder: Path) -> Tape | None:
    """Return the tape that fills all of `pools`, or None if all are synthetic."""
    synthetic = [pool.name for pool in pools if pool.model != REPLAYED]
    if table is None and len(synthetic) == len(pools):
        return None
    if synthetic:
        raise InputError(
            f"pools.{synthetic[0]}.model: a synthetic pool, in a file of tape pools. A file holds "
            "one kind or the other"
        )
    if table is None:
        raise InputError("tape: missing. `darkpool fit --quotes FILE --trades FILE` writes it")
    tape = _parse_tape(table, folder)
    venues = sorted(tape.prints["venue"].unique())
    for pool in pools:
        if pool.name not in venues:
            cause = unknown("venue", pool.name, venues)
            raise InputError(f"pools.{pool.name}: a tape pool has its venue's name: {cause}")
    return tape


def _pool(name: str, table: object) -> Pool:
    where = f"pools.{name}."
    if not name.strip():
        raise InputError("pools: a pool's name is empty")
    if not isinstance(table, dict):
        raise InputError(f"pools.{name}: expected a table such as [pools.A], got {table!r}")
    if str(table.get("model")).strip().lower() == _TAPE:
        if "stay" in table:
            raise InputError(
                f"{where}stay: a tape pool's prints do not wait. Remove the key, which is for "
                "synthetic pools"
            )
        keys = [key for key in _Terms.__struct_fields__ if key not in _SYNTHETIC_ONLY]
        _check_keys(table, ["model", *keys], where)
        first: Model = REPLAYED
    else:
        first = _model(table, None, _Terms.__struct_fields__, where)
    terms = _convert(table, _Terms, where)
    steps = [(f"{where}changes[{index}].", step) for index, step in enumerate(terms.changes)]
    periods = [_convert(step, _Change, place).period for place, step in steps]
    if len(set(periods)) < len(periods):
        raise InputError(f"{where}changes: two changes have the same period")
    model, changes = first, []
    for period, (place, step) in sorted(zip(periods, steps, strict=True)):
        model = _model(step, model, _Change.__struct_fields__, place)
        changes.append((period, model))
    given = terms.evidence
    evidence = None if given is None else _strictly(given, Evidence, f"{where}evidence.")
    parsed: Table = {"changes": tuple(changes), "evidence": evidence}
    return Pool(name, first, **(msgspec.structs.asdict(terms) | parsed))


def _model(table: Table, before: Model | None, other_keys: Iterable[str], where: str) -> Model:
    """Return the model in `table`. Keys that it leaves out carry over from `before`."""
    if "model" in table:
        if (name := spelt_model(table["model"])) is None:
            choices = [*MODELS] if before else [*MODELS, _TAPE]
            raise InputError(f"{where}model: {unknown('model', table['model'], choices)}")
        kind = MODELS[name]
    elif before is not None:
        kind = type(before)
    else:
        any_model = {key: None for kind in MODELS.values() for key in kind.__struct_fields__}
        _check_keys(table, ["model", *any_model, *other_keys], where)
        raise InputError(f"{where}model: missing. Choose from: {', '.join(MODELS)}")
    _check_keys(table, ["model", *kind.__struct_fields__, *other_keys], where)
    return _convert((msgspec.structs.asdict(before) if before else {}) | table, kind, where)


def _whole_numbers(value: Any) -> Any:
    """Turn `5e4` into 50000 throughout: TOML reads it as a float, and people mean a size."""
    if isinstance(value, dict):
        return {key: _whole_numbers(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_whole_numbers(item) for item in value]
    is_whole = isinstance(value, float) and math.isfinite(value) and value.is_integer()
    return int(value) if is_whole and abs(value) < 2**53 else value


def _format_tape(tape: Tape, prints: str) -> Table:
    """Return the table for a tape whose prints are in the file named `prints`."""
    table = _TapeTable(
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


def _format_prints(tape: Tape) -> str:
    """Return the text of the file of prints."""
    times, venues, sizes = (tape.prints[name].tolist() for name in _COLUMNS)
    cells = {venue: _cell(venue) for venue in set(venues)}
    rows = zip(_as_text(times), map(cells.get, venues), sizes, strict=True)
    return "".join(f"{time},{venue},{size}\n" for time, venue, size in [_COLUMNS, *rows])


def _parse_tape(table: Table, folder: Path) -> Tape:
    """Return the tape that a table describes, with its prints from `folder`."""
    given = _strictly(table, _TapeTable, "tape.")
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


def _read_prints(given: _TapeTable, folder: Path) -> pd.DataFrame:
    if not given.prints.isprintable() or set(given.prints) & set("/\\"):
        raise InputError(
            f"tape.prints: expected the name of a file in the same folder, got {given.prints!r}"
        )
    path = folder / given.prints
    if not path.is_file():
        raise InputError(f"tape.prints: there is no file {path}. {_REMEDY}")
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
        raise InputError(f"tape.prints: {path}: {error}. {_REMEDY}") from None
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


def _strictly(table: Table, schema: type[Schema], where: str) -> Schema:
    """Return a table as `schema`, which must know all of its keys."""
    _check_keys(table, schema.__struct_fields__, where)
    return _convert(table, schema, where)


def _check_keys(table: Table, known: Iterable[str], where: str) -> None:
    """Refuse a key that is not known. `where` is the table's place, as in "pools.A."."""
    known = list(known)
    for key in table:
        if key not in known:
            raise InputError(f"{where}{key}: {unknown('key', key, known)}")


def _convert(table: Table, schema: type[Schema], where: str) -> Schema:
    """Return a table as `schema`, or name the key that does not fit and the cause."""
    try:
        return msgspec.convert(table, schema)
    except msgspec.ValidationError as error:
        cause, _, path = str(error).replace("`", "").partition(" - at $.")
        if cause.startswith("Object missing"):
            raise InputError(f"{where}{cause.split()[-1]}: missing") from None
        cause = cause.replace("int", "a whole number").replace("float", "a number")
        if path in table:
            cause = f"{cause.partition(', got')[0]}, got {table[path]!r:.60}"
        place = f"{where}{path}".rstrip(".")
        raise InputError(f"{place}: {cause[0].lower()}{cause[1:]}") from None
