"""What a job knows of each symbol: its quotes, its pools and its daily volume."""

import logging
import os
import tempfile
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from darkpool_router import limits
from darkpool_router.errors import InputError, unknown
from darkpool_router.notes import summed
from darkpool_router.pools import Pool, PoolSet
from darkpool_router.pools.file import load_pools_by_symbol
from darkpool_router.pools.impact import Impact, of_symbol, sampled, volatility_of
from darkpool_router.pools.models import REPLAYED
from darkpool_router.pools.offer import SESSION_SECS, Traded, days_in
from darkpool_router.pools.pool import pools_for
from darkpool_router.pools.tape import DEFAULT_PARTICIPATION, DEFAULT_ROUND_SECS, Tape
from darkpool_router.readers import OrderLog, Prints, Quotes, Trades, find_prints, read_log
from darkpool_router.readers.market import us_tapes
from darkpool_router.readers.market.agreement import check_symbols
from darkpool_router.readers.market.history import Data, History, Reader, read_histories
from darkpool_router.readers.market.quotes import QUOTE_READER
from darkpool_router.readers.market.rows import QUOTES, TRADES
from darkpool_router.readers.market.sessions import fits_new_york
from darkpool_router.readers.market.trades import TRADE_READER
from darkpool_router.readers.market.us_tapes import NOT_TRADED
from darkpool_router.readers.orders import rows
from darkpool_router.readers.orders.blotter import BLOTTER
from darkpool_router.readers.symbols import Wanted, check_listings, is_same_symbol, symbol_key
from darkpool_router.readers.tables.table import Options
from darkpool_router.readers.tables.zones import NEW_YORK
from darkpool_router.routing.broker import Volume
from darkpool_router.routing.schedules import HALF_HOUR
from darkpool_router.units import SECOND

_LOG = logging.getLogger("darkpool_router")

_LAYOUTS = {"quotes": QUOTES, "trades": TRADES, "blotter": BLOTTER, "log": rows.LOG}
_PACKAGED = "No --pools or --trades: using the packaged synthetic pools."
_VOLUME_ONLY = "--pools gives the pools, so --trades gives only the stock's volume."
_UNNAMED = "the quotes name no symbol, and the trades several. Give --symbol"
_UNTRADED = [reason.value for reason in NOT_TRADED]
_OPEN = pd.Timestamp("2024-01-02T14:30:00Z").value
_START_CENTS = 10_000
_CENTS_PER_STEP = 0.65  # about 1% a day


@dataclass(frozen=True, eq=False)
class Market:
    """One symbol's data. `symbol` is None if no source names one."""

    symbol: str | None
    quotes: History[Quotes]
    pools: PoolSet
    traded: Traded | None
    trades: History[Trades] | None = None
    given_volatility: float | None = None
    keeps_to_days: bool = False  # no equal order is worked across a night, whatever the pools

    @cached_property
    def midpoints(self) -> pd.Series:
        """The midpoint every five minutes, by time. A US stock's keep to the regular hours."""
        days = []
        for day in self.quotes.days():
            rows = day.frame["bid"].to_numpy() < day.frame["ask"].to_numpy()
            last = sampled(day.frame["time"].to_numpy()[rows], np.flatnonzero(rows))
            own = day.frame.iloc[last]
            days.append(((own["bid"] + own["ask"]) / 2).set_axis(last.index))
        samples = pd.concat(days)
        is_regular = us_tapes.within(samples.index.to_numpy(), us_tapes.REGULAR_HOURS)
        return samples[is_regular] if self.zone == NEW_YORK and is_regular.any() else samples

    @cached_property
    def volatility(self) -> float | None:
        """A day's standard deviation as a fraction, if it is given or the quotes tell it."""
        return (
            volatility_of(self.midpoints)
            if self.given_volatility is None
            else self.given_volatility
        )

    def volume(self, orders: pd.DataFrame | None) -> Volume:
        """Return the volume as it was reported while `orders` were worked, or else by half hour."""
        parts = []
        for day in self.trades.days() if self.trades else ():
            rows = day.frame[["time", "size"]][~day.frame["reason"].isin(_UNTRADED)]
            if orders is None:
                rows = rows.assign(time=rows["time"] // HALF_HOUR * HALF_HOUR)
            else:
                ends = np.append(0, orders["deadline"].cummax())
                rows = rows[rows["time"] <= ends[orders["start"].searchsorted(rows["time"])]]
            parts.append(rows.groupby("time")["size"].sum())
        sizes = pd.concat(parts) if parts else pd.Series([], dtype=float)
        return Volume(sizes.index.to_numpy(np.int64), sizes.to_numpy(float))

    @cached_property
    def zone(self) -> str:
        """The exchange's time zone, as far as the data tell."""
        if self.pools.tape:
            return self.pools.tape.timezone
        is_us = fits_new_york((day.frame["time"].to_numpy() for day in self.quotes.days()), 1 / 3)
        return NEW_YORK if is_us else self.quotes.about.timezone or "UTC"


class Terms:
    """The options that make a market of a symbol's data. Without `pools`, its trades give them."""

    def __init__(
        self,
        pools: Any,
        trades: Any,
        participation: Any,
        dark_fee: Any,
        volume: Any,
        volatility: Any,
    ) -> None:
        self._pools = None if pools is None and trades is not None else load_pools_by_symbol(pools)
        self.notes = [_PACKAGED if pools is None else _VOLUME_ONLY] * (
            (pools is None) == (trades is None)
        )
        self._participation = participation is not None and limits.checked_participation(
            participation
        )
        self.dark_fee = limits.checked_fee("dark_fee", dark_fee)
        given = Impact(daily_volume=volume, volatility=volatility)
        self._volume, self._volatility = (
            {symbol_key(s): n for s, n in each.items()} if isinstance(each, Mapping) else each
            for each in (given.daily_volume, given.volatility)
        )

    def market(
        self, quotes: History[Quotes], trades: History[Trades] | None
    ) -> tuple[Market, Sequence[str]]:
        """Return one symbol's market, and the notes on its prints."""
        symbol = quotes.about.symbol or (trades.about.symbol if trades else None)
        notes: Sequence[str] = ()
        check_symbols(trades.about.symbol if trades else None, symbol)
        if self._pools is not None:
            pools = pools_for(self._pools, symbol or "")
        elif trades is not None:
            prints = find_prints(trades, quotes)
            pools, notes = pools_of_prints(prints, DEFAULT_PARTICIPATION), prints.notes
        else:
            raise InputError(f"there are no trades of {symbol}" if symbol else _UNNAMED)
        if pools is None:
            raise InputError(f'pools has none for {symbol}. Add it, or pools for all under ""')
        if self._participation:
            if pools.tape is None:
                raise InputError(
                    "--participation is for a tape: give --trades, or a tape's pool file"
                )
            pools = replace(pools, tape=replace(pools.tape, participation=self._participation))
        symbol = symbol or (pools.tape.symbol if pools.tape else None)
        volume, volatility = (
            of_symbol(each, symbol_key(symbol or "")) for each in (self._volume, self._volatility)
        )
        tape = pools.tape if pools.tape and is_same_symbol(pools.tape.symbol, symbol) else None
        traded = Traded(volume, "given daily volume") if volume else _volume(trades, tape)
        return Market(
            symbol, quotes, pools.with_fee(self.dark_fee), traded, trades, volatility
        ), notes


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
        self, reader: Reader[Data], given: Any, wanted: Wanted | None = None
    ) -> list[History[Data]]:
        """Read quotes or trades: of one symbol, or of the `wanted` ones, or from a dict."""
        kind, found, notes = f"{reader.noun}s", list[History[Data]](), dict[str, list[str]]()
        options = self.options(kind)
        sources = {options.symbol: given}
        if isinstance(given, Mapping):
            chosen = Wanted([options.symbol]) if options.symbol else wanted or Wanted()
            sources = {str(s): source for s, source in given.items() if chosen.has(str(s))}
        for symbol, source in sources.items():
            how = (
                replace(options, symbol=symbol),
                None if symbol else wanted,
                self._folder,
                len(sources) > 1,
            )
            histories, notes[symbol or ""] = read_histories(reader, source, *how)
            found += histories
        self.tell(summed(notes), given, kind)
        return found

    def markets(
        self, quotes: Any, trades: Any, terms: Terms, wanted: Wanted
    ) -> tuple[list[Market], dict[str, str]]:
        """Return each symbol's market, and by `symbol_key` why others have quotes and no pools."""
        if isinstance(quotes, Market):  # `pretrade` reads the data once, for all its backtests
            return [quotes], {}
        self.tell(terms.notes)
        quoted = self.histories(QUOTE_READER, quotes, wanted)
        traded = [] if trades is None else self.histories(TRADE_READER, trades, wanted)
        check_listings(each.about.symbol or "" for each in quoted)
        by_key = {symbol_key(each.about.symbol or ""): each for each in traded}
        markets, errors, notes = [], dict[str, str](), {}
        for history in quoted:
            key = symbol_key(history.about.symbol or "")
            own = traded[0] if len(quoted) == len(traded) == 1 else by_key.get(key)
            try:
                market, notes[key.upper()] = terms.market(history, own)
                markets.append(market)
            except InputError as error:
                errors[key] = str(error)
        if not markets:
            raise InputError(
                next(iter(errors.values()), "the quotes hold none of the symbols to trade")
            )
        self.tell(summed(notes))
        return markets, errors


@contextmanager
def scratch_folder() -> Iterator[Path]:
    """Yield a folder in which rows wait, and report a lack of memory in a sentence."""
    try:
        with tempfile.TemporaryDirectory(prefix="darkpool-") as folder:
            yield Path(folder)
    except MemoryError:
        raise InputError(
            "there is not enough memory for this backtest. Give the data as a file a day, or use "
            "fewer symbols, orders, policies or workers"
        ) from None


def pools_of_prints(prints: Prints, participation: float) -> PoolSet:
    """Return the pools of prints that have been found, in the order of their names."""
    venues = sorted(set(prints.frame["venue"]))
    limits.whole_number("the number of venues", len(venues), 1, limits.MAX_POOLS)
    tape = Tape(
        prints.frame[["time", "venue", "size"]],
        prints.sessions,
        prints.timezone,
        participation,
        prints.symbol,
        {code: name for code, name in prints.venue_names.items() if code in venues},
        prints.volume,
        prints.warnings,
    )
    pools = tuple(Pool(venue, REPLAYED) for venue in venues)
    return PoolSet(f"{prints.symbol or 'the'} tape", pools, DEFAULT_ROUND_SECS, tape)


def generate_quotes(seed: int, secs: int = SESSION_SECS) -> Quotes:
    """Return a random walk from $100, with a quote in each second and a spread of 1 to 4 cents."""
    rng = np.random.default_rng(seed)
    milliseconds = np.arange(secs) * 1000 + rng.integers(0, 1000, secs)
    walk = np.cumsum(rng.normal(0, _CENTS_PER_STEP / _START_CENTS, secs))
    spread = rng.integers(1, 5, secs)
    bid = np.rint(_START_CENTS * np.exp(walk) - spread / 2)
    bid_size, ask_size = rng.geometric(0.25, (2, secs)) * 100.0
    frame = pd.DataFrame(
        {
            "time": _OPEN + milliseconds * (SECOND // 1000),
            "bid": bid / 100,
            "ask": (bid + spread) / 100,
            "bid_size": bid_size,
            "ask_size": ask_size,
        }
    )
    return Quotes(frame, "DEMO", 2, 0.01, ())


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


def _volume(trades: History[Trades] | None, tape: Tape | None) -> Traded | None:
    """Return what a stock traded in a day: by its trades, or else by its tape's record of them."""
    shares, days, count = 0.0, 0.0, 0
    for day in trades.days() if trades else ():
        frame = day.frame[["time", "size"]][~day.frame["reason"].isin(_UNTRADED)]
        shares, count = shares + frame["size"].sum(), count + len(frame)
        days += days_in(frame["time"].to_numpy())
    if trades is None and tape is not None:
        shares = sum(n for reason, n in tape.volume.items() if reason not in _UNTRADED)
        days = sum(min((last - first) / SECOND / SESSION_SECS, 1) for first, last in tape.sessions)
    return (
        Traded(shares / days, f"{count:,} trades" if count else "tape") if shares and days else None
    )
