"""Read a job's files, and make a market of each symbol in them."""

import logging
import os
import tempfile
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from darkpool_router.errors import InputError, summed, unknown
from darkpool_router.jobs.market import Market, MarketOptions, generate_quotes
from darkpool_router.jobs.stock import Days
from darkpool_router.readers import OrderLog, Quotes, read_log
from darkpool_router.readers.market.bars import Bars, bar_reader
from darkpool_router.readers.market.history import Data, History, Reader, read_histories
from darkpool_router.readers.market.quotes import QUOTE_READER
from darkpool_router.readers.market.rows import BARS, QUOTES, TRADES
from darkpool_router.readers.market.trades import TRADE_READER
from darkpool_router.readers.orders import rows
from darkpool_router.readers.orders.blotter import BLOTTER
from darkpool_router.readers.symbols import SymbolFilter, check_listings, symbol_key
from darkpool_router.readers.tables.table import Options

_LOG = logging.getLogger("darkpool_router")
_LAYOUTS = {"quotes": QUOTES, "trades": TRADES, "bars": BARS, "blotter": BLOTTER, "log": rows.LOG}


class Inputs:
    """Reads a job's files. What it assumes goes to the log, and is kept in `notes`.

    `column` holds NAME=HEADER pairs for the `kinds` of file that are read. Rows wait in `folder`.
    """

    def __init__(
        self,
        options: Options,
        column: Iterable[str] | Mapping[str, str] | None,
        kinds: Iterable[str],
        folder: Path | None = None,
    ) -> None:
        self._options, self._folder = options, folder
        mapping = _column_mapping(column)
        self.column = [f"{name}={header}" for name, header in mapping.items()] or None
        self._columns = _share_out(mapping, {kind: _LAYOUTS[kind].headers for kind in kinds})
        self.notes: list[str] = []
        self.generated: list[str] = []  # what stands in for quotes, which a result warns of

    def options(self, kind: str) -> Options:
        """Return the options for one kind of file."""
        return replace(self._options, columns=self._columns.get(kind, {}))

    def tell(self, notes: Iterable[str], source: Any = None, kind: str = "") -> None:
        """Pass on notes, after the name of their file or else of their kind."""
        source = source[0] if isinstance(source, list | tuple) and len(source) == 1 else source
        is_file = isinstance(source, str | os.PathLike) and os.path.isfile(source)
        label = Path(source).name if is_file else kind
        for note in notes:
            self.notes.append(f"{label}: {note}" if label else note)
            _LOG.info("%s", self.notes[-1])

    def log(self, source: Any, symbol: str | None = None) -> OrderLog:
        """Read one symbol's order log."""
        log = read_log(source, **asdict(replace(self.options("log"), symbol=symbol)))
        self.tell(log.notes, source, "log")
        return log

    def histories(
        self, reader: Reader[Data], given: Any, wanted: SymbolFilter | None = None
    ) -> list[History[Data]]:
        """Read quotes, trades or bars: of one symbol, or of the `wanted` ones, or from a dict."""
        kind, found, notes = f"{reader.noun}s", list[History[Data]](), dict[str, list[str]]()
        sources = self._sources(given, wanted)
        for symbol, source in sources.items():
            options = replace(self.options(kind), symbol=symbol)
            histories, notes[symbol or ""] = read_histories(
                reader, source, options, None if symbol else wanted, self._folder, len(sources) > 1
            )
            found += histories
        self.tell(summed(notes), given, kind)
        return found

    def markets(
        self, terms: MarketOptions, wanted: SymbolFilter, days: Days, seed: int
    ) -> tuple[list[Market], dict[str, str]]:
        """Return each symbol's market, and by `symbol_key` why others have data and no market."""
        if isinstance(terms.quotes, Market):  # `pretrade` reads the data once, for all its runs
            return [terms.quotes], {}
        self.tell(terms.notes)
        bars: dict[str, Bars] = {}
        errors: dict[str, str] = {}
        if terms.bars is not None:
            for each in self.histories(bar_reader(terms.stamp), terms.bars, wanted):
                bars[symbol_key(each.about.symbol or "")] = each.whole()
        if terms.quotes is not None:
            quoted = self.histories(QUOTE_READER, terms.quotes, wanted)
        elif terms.generates_quotes:
            quoted, errors = self._generated(terms, bars, wanted, days)
        else:
            self.tell(["No --quotes: using one day of generated quotes."])
            demo = replace(generate_quotes(seed), symbol=self._options.symbol or "DEMO")
            quoted = [History.of(demo)]
        traded = [] if terms.trades is None else self.histories(TRADE_READER, terms.trades, wanted)
        check_listings(each.about.symbol or "" for each in quoted)
        by_key = {symbol_key(each.about.symbol or ""): each for each in traded}
        markets, notes = [], {}
        for history in quoted:
            key = symbol_key(history.about.symbol or "")
            own = traded[0] if len(quoted) == len(traded) == 1 else by_key.get(key)
            is_alone = len(quoted) == len(bars) == 1 and (not key or "" in bars)
            try:
                its_bars = next(iter(bars.values())) if is_alone else bars.get(key)
                market, notes[key.upper()] = terms.market(history, own, its_bars)
                markets.append(market)
            except InputError as error:
                errors[key] = str(error)
        if not markets:
            causes = [*errors.values(), "the data hold none of the symbols to trade"]
            raise InputError(causes[0])
        self.tell(summed(notes))
        return markets, errors

    def _generated(
        self, terms: MarketOptions, bars: Mapping[str, Bars], wanted: SymbolFilter, days: Days
    ) -> tuple[list[History[Quotes]], dict[str, str]]:
        """Return quotes from each symbol's bars or else its daily volume, and why any has none."""
        stocks = [terms.stock(each.symbol, each) for each in bars.values()]
        if terms.bars is None:
            symbols = self._sources(terms.daily_volume, wanted)
            stocks = [terms.stock(symbol or None, None) for symbol in symbols]
        quoted, errors, notes = [], {}, {}
        for stock in stocks:
            try:
                quotes = stock.quotes(dates := stock.dates(days))
                notes[stock.symbol or ""] = stock.in_words(quotes, dates)
                quoted.append(History.of(quotes))
            except InputError as error:
                errors[symbol_key(stock.symbol or "")] = str(error)
        self.generated = summed(notes)
        return quoted, errors

    def _sources(self, given: Any, wanted: SymbolFilter | None) -> dict[str | None, Any]:
        """Return the chosen part of a dict by symbol, or anything else under the given symbol."""
        if not isinstance(given, Mapping):
            return {self._options.symbol: given}
        chosen = (
            SymbolFilter([self._options.symbol])
            if self._options.symbol
            else wanted or SymbolFilter()
        )
        return {str(symbol): source for symbol, source in given.items() if chosen.has(str(symbol))}


@contextmanager
def scratch_folder() -> Iterator[Path]:
    """Yield a folder in which rows wait, and report a lack of memory in a sentence."""
    try:
        with tempfile.TemporaryDirectory(prefix="darkpool-") as folder:
            yield Path(folder)
    except MemoryError:
        raise InputError(
            "there is not enough memory for this run. Give the data as a file a day, or use "
            "fewer symbols, orders, policies or workers"
        ) from None


def _column_mapping(pairs: Iterable[str] | Mapping[str, str] | None) -> dict[str, str]:
    if isinstance(pairs, Mapping):
        return dict(pairs)
    mapping = {}
    for pair in [pairs] if isinstance(pairs, str) else pairs or ():
        name, equals, header = str(pair).partition("=")
        if not equals:
            raise InputError(f"--column takes NAME=HEADER, as in bid=PX_BID, not {pair!r}")
        mapping[name.strip()] = header
    return mapping


def _share_out(
    mapping: Mapping[str, str], fields: Mapping[str, Collection[str]]
) -> dict[str, dict[str, str]]:
    """Give each kind of file the fields that it knows. One named for a kind alone wins.

    A field that several kinds have goes to a log before market data, and to those before a blotter.
    """
    shares: dict[str, dict[str, str]] = {kind: {} for kind in fields}
    for name in sorted(mapping, key=lambda name: "." in name):
        scope, _, field = name.rpartition(".")
        kinds = [kind for kind in fields if scope in ("", kind)]
        if not kinds:
            raise InputError(f"--column: {unknown('kind of file', scope, fields)}")
        if not (takers := [kind for kind in kinds if field in fields[kind]]):
            known = dict.fromkeys(known for kind in kinds for known in fields[kind])
            raise InputError(f"--column: {unknown('field', field, known)}")
        if "log" in takers:
            takers = ["log"]
        for kind in [kind for kind in takers if kind != "blotter"] or takers:
            shares[kind][field] = mapping[name]
    return shares
