"""The options that say how to read a file of quotes, trades or orders, shared by the commands."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, TypeVar

import typer

from darkpool_router.errors import InputError, unknown

if TYPE_CHECKING:
    from darkpool_router.readers import OrderLog, Quotes, Trades

_File = TypeVar("_File", "OrderLog", "Quotes", "Trades")
_PANEL = "Reading the file"

SymbolOption = Annotated[
    str | None,
    typer.Option(
        "--symbol",
        metavar="NAME",
        help="The symbol to read, where the file holds several.",
        rich_help_panel=_PANEL,
    ),
]
TimezoneOption = Annotated[
    str | None,
    typer.Option(
        "--timezone",
        metavar="ZONE",
        help="The zone of times that name none, such as America/New_York. UTC if not given.",
        rich_help_panel=_PANEL,
    ),
]
DateOrderOption = Annotated[
    str | None,
    typer.Option(
        "--date-order",
        metavar="dmy|mdy",
        help="Whether 01/02/2024 is 1 February (dmy) or 2 January (mdy).",
        rich_help_panel=_PANEL,
    ),
]
DecimalOption = Annotated[
    str | None,
    typer.Option(
        "--decimal",
        metavar="point|comma",
        help="The decimal mark, where numbers such as 1,234 leave it open.",
        rich_help_panel=_PANEL,
    ),
]
ColumnOption = Annotated[
    list[str] | None,
    typer.Option(
        "--column",
        metavar="NAME=HEADER",
        help="Read NAME from the file's column HEADER, as in bid=PX_BID, or from its place, "
        "as in bid=3. May be repeated. quotes.NAME and trades.NAME are for those files alone.",
        rich_help_panel=_PANEL,
    ),
]


def load_market(
    quote_paths: Sequence[Path],
    trade_paths: Sequence[Path],
    columns: Iterable[str] | None = None,
    **options: Any,
) -> tuple[Quotes, Trades | None]:
    """Read the quotes and any trades, and print what was assumed to standard error."""
    from darkpool_router.readers import read_quotes, read_trades
    from darkpool_router.readers.market.rows import QUOTES, TRADES

    fields = {"quotes": QUOTES.headers} | ({"trades": TRADES.headers} if trade_paths else {})
    shares = _share_out(_mapping(columns), fields)
    quotes = _load(read_quotes, quote_paths, "quotes", columns=shares["quotes"], **options)
    if not trade_paths:
        return quotes, None
    return quotes, _load(read_trades, trade_paths, "trades", columns=shares["trades"], **options)


def load_log(path: Path, columns: Iterable[str] | None = None, **options: Any) -> OrderLog:
    """Read an order log, and print what was assumed to standard error."""
    from darkpool_router.readers import read_log

    return _load(read_log, [path], "log", columns=_mapping(columns), **options)


def load_log_and_quotes(
    path: Path, quote_paths: Sequence[Path], columns: Iterable[str] | None = None, **options: Any
) -> tuple[OrderLog, Quotes | None]:
    """Read an order log and any quotes. A column is the log's, unless only quotes can have it."""
    from darkpool_router.readers.market.rows import QUOTES
    from darkpool_router.readers.orders.rows import LOG

    if not quote_paths:
        return load_log(path, columns, **options), None
    only_quotes = ("quotes.", *(f"{name}=" for name in QUOTES.headers if name not in LOG.headers))
    theirs = [pair for pair in columns or () if pair.startswith(only_quotes)]
    log = load_log(path, [pair for pair in columns or () if pair not in theirs], **options)
    return log, load_market(quote_paths, [], theirs, **options)[0]


def _load(read: Callable[..., _File], paths: Sequence[Path], kind: str, **options: Any) -> _File:
    source, label = (paths[0], paths[0].name) if len(paths) == 1 else (list(paths), kind)
    found = read(source, **options)
    for note in found.notes:
        typer.echo(f"{label}: {note}", err=True)
    return found


def _share_out(
    mapping: Mapping[str, str], fields: Mapping[str, Collection[str]]
) -> dict[str, dict[str, str]]:
    """Give each kind of file the fields that it knows. One named for a kind alone wins."""
    shares: dict[str, dict[str, str]] = {kind: {} for kind in fields}
    for name in sorted(mapping, key=lambda name: "." in name):
        scope, _, field = name.rpartition(".")
        kinds = [kind for kind in fields if scope in ("", kind)]
        if not kinds:
            raise InputError(f"--column: {unknown('kind of file', scope, fields)}")
        if not any(field in fields[kind] for kind in kinds):
            known = dict.fromkeys(known for kind in kinds for known in fields[kind])
            raise InputError(f"--column: {unknown('field', field, known)}")
        for kind in kinds:
            if field in fields[kind]:
                shares[kind][field] = mapping[name]
    return shares


def _mapping(pairs: Iterable[str] | None) -> dict[str, str]:
    mapping = {}
    for pair in pairs or ():
        name, equals, header = pair.partition("=")
        if not equals:
            raise InputError(f"--column takes NAME=HEADER, as in bid=PX_BID, not {pair!r}")
        mapping[name.strip()] = header
    return mapping
