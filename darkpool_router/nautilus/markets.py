"""The instruments of a run: their specs, their pools, their lit prices and their volume."""

import math
from collections import defaultdict
from collections.abc import Callable, Mapping
from decimal import Decimal
from functools import partial

from nautilus_trader.model import InstrumentId, OrderBook, Venue

from darkpool_router.nautilus.config import Settings
from darkpool_router.nautilus.framework import Cache, Clock, Instrument, LitVenue, instruments
from darkpool_router.nautilus.history import MarketHistory
from darkpool_router.nautilus.prices import book_bbo, has_quote, read_bbo, recent_midpoint
from darkpool_router.nautilus.submissions import make_spec, stocks, symbols
from darkpool_router.pools.adverse import Prices
from darkpool_router.pools.matching import open_pools
from darkpool_router.pools.offer import Traded
from darkpool_router.pools.pool import BySymbol, PoolSet, pools_for
from darkpool_router.routing.broker import Volume
from darkpool_router.routing.matching import Matcher
from darkpool_router.routing.orders import BBO, InstrumentSpec, Parent


class Markets:
    """The order manager's `MarketData`. `book` returns a lit order book, if there is one yet."""

    def __init__(
        self,
        cache: Cache,
        clock: Clock,
        settings: Settings,
        venues: Mapping[Venue, LitVenue],
        book: Callable[[InstrumentId], OrderBook | None],
    ) -> None:
        self._cache, self._clock, self._settings = cache, clock, settings
        self._venues, self._book = venues, book
        self._started: int = clock.timestamp_ns()
        self._lookahead: dict[str, Prices] = {}  # for the pools alone
        self.history = MarketHistory(cache, clock)
        self.symbols = symbols(cache.instrument_ids())
        settings.tickers = {name: str(id_.symbol) for id_, name in self.symbols.items()}
        self._stocks = stocks([cache.instrument(each) for each in self.symbols])
        self._shared: dict[object, Matcher] = {}  # the listings of a stock meet the same liquidity
        self._tops: defaultdict[InstrumentId, dict[int, BBO]] = defaultdict(dict)
        self.specs: dict[InstrumentId, InstrumentSpec] = {}
        self.matchers: dict[str, Matcher] = {}

    def spec(self, instrument: Instrument) -> InstrumentSpec:
        """Return an instrument's spec. The first call sets up its pools."""
        if instrument.id not in self.specs:
            symbol = self.symbols.get(instrument.id, str(instrument.id))
            pools = self._settings.pools_of(symbol)
            if pools.has_markouts:
                self._lookahead[symbol] = self._settings.lookahead.prices(instrument.id, symbol)
            spec = self.specs[instrument.id] = make_spec(
                instrument, symbol, self._settings, self._is_us_stock(instrument)
            )
            stock = self.stock(instrument.id)
            key = stock, spec.amount(spec.share), self._settings.source_of_pools(symbol)
            if key not in self._shared:
                name = symbol if self._settings.has_volume_for(symbol) else stock
                volume = partial(self.daily_volume, instrument.id)
                dark = open_pools(pools, name, self._started, self._settings.seed, volume)
                self._shared[key] = Matcher(pools, dark)
            self.matchers[symbol] = self._shared[key]
        return self.specs[instrument.id]

    def _is_us_stock(self, instrument: Instrument) -> bool:
        """Return whether an instrument is a stock in dollars whose data keep New York's hours."""
        if self._settings.has_own_engine:
            return self._settings.job.is_us_stock
        is_stock = isinstance(instrument, instruments.Equity)
        is_in_dollars = instrument.quote_currency.code == "USD"
        return is_stock and is_in_dollars and self.history.keeps_us_hours(instrument.id)

    def stock(self, instrument_id: InstrumentId) -> str:
        """Return the name that an instrument shares with its listings on other venues."""
        return self._stocks.get(instrument_id, str(instrument_id))

    def daily_volume(self, instrument_id: InstrumentId) -> Traded | None:
        """Return the largest volume of a stock's listings. Each may hold the consolidated tape."""
        stock = self.stock(instrument_id)
        listings = {instrument_id, *(id_ for id_, name in self._stocks.items() if name == stock)}
        return max(filter(None, map(self.history.daily_volume, listings)), default=None)

    def pools_of(self, symbol: str) -> PoolSet:
        """Return a symbol's pools, with what the run has shown of them."""
        matcher = self.matchers.get(symbol)
        return matcher.dark.so_far() if matcher else self._settings.pools_of(symbol)

    def pools(self) -> BySymbol:
        """Return the config's pools, or those of each routed symbol if the run generated any."""
        met = {symbol: self.pools_of(symbol) for symbol in self.matchers}
        is_as_given = all(own is pools_for(self._settings.pools, s) for s, own in met.items())
        return self._settings.pools if is_as_given else met

    def look_ahead(self, parent: Parent) -> None:
        """Show the coming quotes to the pools that have a markout."""
        if (prices := self._lookahead.get(symbol := parent.spec.symbol)) is not None:
            self.bbo(parent)  # the wrong quotes are refused as such, before the pools use them
            self.matchers[symbol].look_ahead(parent.side, prices)

    def bbo(self, parent: Parent, before: int | None = None) -> BBO | None:
        instrument_id = parent.submission.instrument.id
        top = self._top(instrument_id, before)
        times = before or self._clock.timestamp_ns(), self._settings.max_quote_age, before
        bbo = read_bbo(self._cache, instrument_id, top, *times)
        if bbo is not None and (prices := self._lookahead.get(parent.spec.symbol)) is not None:
            is_quoted = top is not None or has_quote(self._cache, instrument_id)
            self._settings.lookahead.check(prices, parent.spec.symbol, bbo, is_quoted)
        return bbo

    def remember_book(self, instrument_id: InstrumentId) -> None:
        """Keep the book's top at its last two timestamps, since a book has no history."""
        if (top := self._top(instrument_id)) is not None:
            tops = self._tops[instrument_id]
            tops[top.time] = top
            if len(tops) > 2:
                del tops[next(iter(tops))]

    def _top(self, instrument_id: InstrumentId, before: int | None = None) -> BBO | None:
        """Return the top of the book on a venue with depth, or the last one kept before a time."""
        has_depth = self._venues[instrument_id.venue].has_depth
        top = book_bbo(self._book(instrument_id)) if has_depth else None
        if top is None or before is None or top.time < before:
            return top
        kept = reversed(self._tops[instrument_id].values())
        return next((each for each in kept if each.time < before), None)

    def midpoint_at(self, parent: Parent, time: int) -> float:
        max_age, instrument_id = self._settings.max_quote_age, parent.submission.instrument.id
        if not self.has_depth(parent) and (
            mid := recent_midpoint(self._cache, instrument_id, time, max_age)
        ):
            return mid
        bbo = self.bbo(parent, time + 1)
        if bbo and bbo.bid and bbo.ask and 0 <= time - bbo.time <= max_age:
            return float(bbo.bid + bbo.ask) / 2
        return math.nan

    def midpoint(self, instrument_id: InstrumentId) -> Decimal | None:
        """Return an instrument's latest midpoint however old, if it has one."""
        now, max_age = self._clock.timestamp_ns(), self._settings.max_quote_age
        bbo = read_bbo(self._cache, instrument_id, self._top(instrument_id), now, max_age, None)
        return bbo and bbo.middle

    def volume(self, parent: Parent, after: int) -> Volume | None:
        if (given := self._settings.job.volume) is not None:
            rows = slice(*given.times.searchsorted([after, self._clock.timestamp_ns()], "right"))
            return Volume(given.times[rows], given.sizes[rows], given.are_bars)
        return self.history.reported(parent.submission.instrument.id, after)

    def volumes(self) -> dict[str, Traded]:
        """Return, in pool shares, what the routed symbols traded, where the data tell."""
        return {
            spec.symbol: traded._replace(a_day=traded.a_day / spec.amount(spec.share))
            for instrument_id, spec in self.specs.items()
            if (traded := self.daily_volume(instrument_id))
        }

    def outside_us_hours(self) -> list[str]:
        """Return the routed symbols whose pools keep New York's hours, and whose data do not."""
        return [
            spec.symbol
            for instrument_id, spec in self.specs.items()
            if self.matchers[spec.symbol].dark.keeps_hours
            and not (spec.currency == "USD" and self.history.keeps_us_hours(instrument_id))
        ]

    def has_pools(self, instrument_id: InstrumentId) -> bool:
        """Return whether an instrument's venue and symbol both have pools."""
        symbol = self.symbols.get(instrument_id, str(instrument_id))
        pools = self._settings.of(self._settings.pools, symbol)
        return instrument_id.venue in self._venues and pools is not None

    def has_depth(self, parent: Parent) -> bool:
        return bool(self._venues[parent.submission.instrument.id.venue].has_depth)
