"""Pool files, format 1: TOML in, `PoolSet` out, and back."""

import contextlib
import math
import os
import tomllib
from collections.abc import Iterable, Mapping
from importlib import resources
from pathlib import Path
from typing import Annotated, Any

import msgspec
import tomli_w

from darkpool_router import limits
from darkpool_router.errors import InputError, unknown
from darkpool_router.files import StrPath, read_text
from darkpool_router.outputs import POOL_FILE, PRINTS, check_target
from darkpool_router.pools.keys import Table, check_keys, convert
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
from darkpool_router.pools.tape import DEFAULT_ROUND_SECS, Tape
from darkpool_router.pools.tape_file import format_prints, format_tape, parse_tape

FORMAT = 1
_TAPE = "tape"  # the model of a pool that the tape fills
_SYNTHETIC_ONLY = ("stay", "changes", "evidence")
_PeriodSecs = Annotated[float, msgspec.Meta(ge=PERIOD_SECS_RANGE[0], le=PERIOD_SECS_RANGE[1])]
_MarkoutSecs = Annotated[float, msgspec.Meta(ge=MARKOUT_SECS_RANGE[0], le=MARKOUT_SECS_RANGE[1])]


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
    check_keys(table, _File.__struct_fields__, "")
    file = convert(table, _File, "")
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
    return {prints: format_prints(pools.tape), path: format_pools(pools, prints.name)}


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
        file["tape"] = format_tape(pools.tape, prints)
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
    tape = parse_tape(table, folder)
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
        check_keys(table, ["model", *keys], where)
        first: Model = REPLAYED
    else:
        first = _model(table, None, _Terms.__struct_fields__, where)
    terms = convert(table, _Terms, where)
    steps = [(f"{where}changes[{index}].", step) for index, step in enumerate(terms.changes)]
    periods = [convert(step, _Change, place).period for place, step in steps]
    if len(set(periods)) < len(periods):
        raise InputError(f"{where}changes: two changes have the same period")
    model, changes = first, []
    for period, (place, step) in sorted(zip(periods, steps, strict=True)):
        model = _model(step, model, _Change.__struct_fields__, place)
        changes.append((period, model))
    evidence = None
    if terms.evidence is not None:
        check_keys(terms.evidence, Evidence.__struct_fields__, f"{where}evidence.")
        evidence = convert(terms.evidence, Evidence, f"{where}evidence.")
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
        check_keys(table, ["model", *any_model, *other_keys], where)
        raise InputError(f"{where}model: missing. Choose from: {', '.join(MODELS)}")
    check_keys(table, ["model", *kind.__struct_fields__, *other_keys], where)
    return convert((msgspec.structs.asdict(before) if before else {}) | table, kind, where)


def _whole_numbers(value: Any) -> Any:
    """Turn `5e4` into 50000 throughout: TOML reads it as a float, and people mean a size."""
    if isinstance(value, dict):
        return {key: _whole_numbers(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_whole_numbers(item) for item in value]
    is_whole = isinstance(value, float) and math.isfinite(value) and value.is_integer()
    return int(value) if is_whole and abs(value) < 2**53 else value
