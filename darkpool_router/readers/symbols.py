"""Pick one symbol out of a source that may hold several."""

import re
from collections.abc import Collection, Iterable, Sequence
from pathlib import PurePath

import numpy as np
import pyarrow as pa

from darkpool_router.errors import InputError, Note
from darkpool_router.readers.tables.table import NO_VALUE, Array, Origin, Table, listed, shown, tidy

UNNAMED_STOCK = "STOCK"  # in the records of data that name no symbol
_TICKER = re.compile(r"(?!(N?BBO|TAQ|NYSE|UTC|CSV|DATA|QUOTE|TRADE|TICKS?|Q|T)$)[A-Z]{1,5}")
# The US tapes' longer suffixes: preferred shares, warrants, classes, rights and when issued.
_CLASS = re.compile(r"(?i)(PR|WS|CL|CV)[A-Z]?(CL|CV|WI|WD)?|(RT|[A-Z])(WI|WD|CL|CV)")


class MissingSymbolError(InputError):
    """A source lacks the symbol that was asked for."""


class SymbolFilter:
    """The symbols to read out of sources that may hold many. With none named, all are."""

    def __init__(self, symbols: Iterable[str] = ()) -> None:
        self._symbols = {symbol_key(symbol): symbol for symbol in symbols}
        self.is_assumed = False  # whether a source was taken for the only symbol's

    def has(self, symbol: str) -> bool:
        return not self._symbols or symbol_key(symbol) in self._symbols

    def in_path(self, path: str) -> str | None:
        """Return the one of these symbols that a file or its folder is named for, if any."""
        found = {word.casefold() for word in _words(path)} & self._symbols.keys()
        return self._symbols[found.pop()] if len(found) == 1 else None

    def of_unnamed(self, origin: Origin, paths: Sequence[str]) -> str | None:
        """Return the symbol of a source that names none, or "" if it is another stock's.

        It is the one in its path. Else it is the only symbol, unless its name holds another, as
        IBM.csv does, or others of `paths` are named for that symbol.
        """
        if not self._symbols:
            return None
        if symbol := self.in_path(origin.name):
            text = "took the symbol{} from the file's path"
            origin.note(Note(text.format(f" {shown(symbol)}"), text.format("")))
            return symbol
        has_ticker = any(map(_TICKER.fullmatch, _words(origin.name)[1:]))
        if len(self._symbols) == 1 and not has_ticker and not any(map(self.in_path, paths)):
            self.is_assumed = True
            return next(iter(self._symbols.values()))
        if len(paths) == 1:
            raise origin.error(
                "it has no symbol column, and its name is not that of one of the orders' symbols. "
                "Add the column, rename it, or give --symbol"
            )
        origin.note("left out: it has no symbol column, and is named for none of the orders'")
        return ""


def _words(path: str) -> list[str]:
    """Return the name of a file's folder, its own name, and the words in that."""
    stem = PurePath(path).stem
    words = [word for word in re.split(r"[\W_]+", stem) if word[1:] or word.isupper()]
    return [PurePath(path).parent.name, stem, *words]


def choose_symbol(present: Iterable[str], wanted: str | None, origin: Origin) -> str:
    """Return the symbol to read. `wanted` may differ in case, or lack a '.VENUE' ending."""
    symbols = sorted(set(present))
    if wanted is None:
        if len(symbols) > 1:
            raise origin.error(
                f"it holds {len(symbols):,} symbols: {listed(symbols)}. Choose one with --symbol"
            )
        return symbols[0]
    if (found := find_symbol(symbols, wanted)) is None:
        cause = f"--symbol {shown(wanted)} is not one of its symbols: {listed(symbols)}"
        raise MissingSymbolError(*origin.error(cause).args)
    return found


def find_symbol(symbols: Collection[str], wanted: str) -> str | None:
    """Return the one symbol that `wanted` means, if there is one."""
    folded = str(wanted).strip().casefold()
    for found in (
        [symbol for symbol in symbols if symbol == wanted],
        [symbol for symbol in symbols if symbol.casefold() == folded],
        [symbol for symbol in symbols if _without_venue(symbol).casefold() == folded],
    ):
        if len(found) == 1:
            return found[0]
    return None


def symbols_of_orders(table: Table) -> Array:
    """Return the symbol of each row in an order log, or '' where it has none."""
    names = _cells(table, "symbol")
    if "suffix" in table:
        pairs = zip(names, _cells(table, "suffix"), strict=True)
        names = np.array([with_class(*pair) for pair in pairs], dtype=object)
    if len(set(names) - {""}) > 1 and "order_id" in table:
        _name_by_order(names, table)
    return names


def keep_orders_of(wanted: str | None, table: Table, names: Array) -> None:
    """Leave one symbol's rows in an order log, before anything else in them is read."""
    if not (symbols := set(names) - {""}):
        if wanted is not None:
            table.origin.note(f"the log names no symbols, so all of it counts for {shown(wanted)}")
        return
    symbol = choose_symbol(symbols, wanted, table.origin)
    if len(symbols) > 1:
        table.leave_out(names == "", "no symbol", warn=True)
        if others := sorted(s for s in symbols - {symbol} if is_same_symbol(s, symbol)):
            table.origin.warn(f"the rows of {listed(others)} do not count for {shown(symbol)}")
        table.leave_out(names[names != ""] != symbol, "another symbol")
    table.cells["symbol"] = pa.chunked_array([pa.repeat(symbol, len(table))])


def with_class(symbol: str, suffix: str) -> str:
    """Return a symbol with its class of shares, unless there is none or it already ends with it."""
    suffix = suffix.strip()
    if not symbol or suffix.casefold() in NO_VALUE or re.search(rf"\W{re.escape(suffix)}$", symbol):
        return symbol
    return f"{symbol}.{suffix}"


def _name_by_order(names: Array, table: Table) -> None:
    """Give a row its order's symbol if it has none, or is a FIX reply that spells it otherwise."""
    scopes = _cells(table, "session") + " " + _cells(table, "client")
    is_sent = _cells(table, "exec_type") == "NewOrderSingle"
    ours = set(names[is_sent])
    ids = list(zip(_cells(table, "orig_order_id"), _cells(table, "order_id"), strict=True))
    known: dict[tuple[str, str], str] = {}
    for row, name in enumerate(names):
        keys = [(scopes[row], each) for each in ids[row] if each]
        earlier = next((known[key] for key in keys if key in known), "")
        is_respelled = earlier.startswith(f"{name}.") or (earlier in ours and name not in ours)
        if not is_sent[row] and (not name or (table.is_fix and earlier and is_respelled)):
            names[row] = earlier
        known.update(dict.fromkeys(keys, names[row]))
    for row in np.flatnonzero(names == "").tolist():
        names[row] = known.get((scopes[row], ids[row][1]), "")


def _cells(table: Table, field: str) -> Array:
    return table.mapped(field, tidy, object) if field in table else np.full(len(table), "", object)


def is_same_symbol(one: str | None, other: str | None) -> bool:
    """Say whether two sources may be of one instrument: they agree, or one names none."""
    if one is None or other is None:
        return True
    return symbol_key(one) == symbol_key(other)


def symbol_key(symbol: str) -> str:
    """Return what all spellings of a symbol have in common."""
    return _without_venue(symbol).strip().casefold().replace("/", ".")


def _without_venue(symbol: str) -> str:
    """Remove a venue as in AAPL.XNAS, but not a class of shares as in BRK.B or BAC.PRL."""
    symbol = re.sub(r"(?i) \w\w Equity$", "", symbol)  # Bloomberg's AAPL US Equity
    stem, _, ending = symbol.rpartition(".")
    return stem if stem and len(ending) > 2 and not _CLASS.fullmatch(ending) else symbol


def traded_symbol(symbol: str | None) -> str:
    """Return a symbol in the characters that the framework allows."""
    return re.sub(r"[^ -~]|[*?_]", "-", symbol or "STOCK")


def check_listings(symbols: Iterable[str]) -> None:
    """Refuse two listings of one symbol, as in SAN.XMAD and SAN.XPAR, which would be mixed up."""
    listings: dict[str, str] = {}
    for symbol in (each for each in symbols if _without_venue(each) != each):
        if (
            other := listings.setdefault(symbol_key(symbol), symbol)
        ).casefold() != symbol.casefold():
            raise InputError(f"{other} and {symbol} differ only in their venue. Run each alone")
