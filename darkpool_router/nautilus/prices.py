"""The lit market's prices: the framework's latest, and the coming quotes that pools may see."""

import math
import os
from bisect import bisect_left
from collections.abc import Callable, Mapping, Sequence
from decimal import Decimal
from typing import Any

import pandas as pd
from nautilus_trader.model import BarType, InstrumentId, OrderBook, Price, Quantity, QuoteTick

from darkpool_router.errors import InputError
from darkpool_router.nautilus.framework import IS_V2, BacktestEngine, Cache, enums
from darkpool_router.pools.adverse import Prices
from darkpool_router.pools.pool import BySymbol, by_symbol
from darkpool_router.readers import Quotes, read_quotes
from darkpool_router.readers.symbols import is_same_symbol
from darkpool_router.routing.orders import BBO
from darkpool_router.units import SECOND

# A bar's close or a trade outside a quote may be from before it, or be reported late.
_OVERTAKES = {"bars": SECOND, "trades": 10 * SECOND}
_NEED = "a pool with a markout needs the coming quotes"
_CURE = (
    "Give all of the backtest's quotes as DarkPoolRouterConfig(quotes=...), which takes a file, "
    "a frame or the result of read_quotes, or a dict of these by symbol"
)


def read_bbo(
    cache: Cache,
    instrument_id: InstrumentId,
    top: BBO | None,
    now: int,
    max_age: int,
    before: int | None,
) -> BBO | None:
    """Return the freshest prices: the quote's, unless a later bar or trade shows it outdated.

    The `top` of a book stands for the quote if it is newer. `before` leaves out what came at that
    time or later, as far as the cache remembers.
    """
    quoted = _last_quote(cache, instrument_id, top, before)
    if quoted is not None and now - quoted.time <= min(SECOND, max_age):
        return quoted
    last = _last_bar(cache, instrument_id, before), _last_trade(cache, instrument_id, before)
    later = [each for each in last if each and _outdates(each, quoted, now - max_age)]
    return max(later, key=lambda bbo: bbo.time, default=quoted)


def _outdates(last: BBO, quoted: BBO | None, oldest: int) -> bool:
    if quoted is None or quoted.time < min(last.time, oldest):
        return True
    is_above = last.bid is not None and quoted.ask is not None and last.bid > quoted.ask
    is_below = last.ask is not None and quoted.bid is not None and last.ask < quoted.bid
    return (is_above or is_below) and last.time - quoted.time >= _OVERTAKES[last.source]


def _last_quote(
    cache: Cache, instrument_id: InstrumentId, top: BBO | None, before: int | None
) -> BBO | None:
    """Return the newer of the last quote and the book's top."""
    quote = _last(cache.quote if IS_V2 else cache.quote_tick, instrument_id, before)
    if top is not None and (quote is None or top.time > quote.ts_event):
        return top
    return None if quote is None else quoted_bbo(quote)


def book_bbo(book: OrderBook | None) -> BBO | None:
    """Return the top of a book that has had data."""
    if book is None or not book.ts_last:
        return None
    top = book.best_bid_price(), book.best_ask_price()
    return _bbo(book.ts_last, top, (book.best_bid_size(), book.best_ask_size()))


def recent_midpoint(
    cache: Cache, instrument_id: InstrumentId, time: int, max_age: int
) -> float | None:
    """Return the midpoint at a past time, if a quote just before it settles that. This is quick."""
    quote = _last(cache.quote if IS_V2 else cache.quote_tick, instrument_id, time + 1)
    if quote is None or time - quote.ts_init > min(SECOND, max_age):
        return None
    bid, ask = quote.bid_price.as_double(), quote.ask_price.as_double()
    is_whole = bid > 0 < ask and quote.bid_size.as_double() and quote.ask_size.as_double()
    return (bid + ask) / 2 if is_whole else None


def quoted_bbo(quote: QuoteTick) -> BBO:
    """Return the prices of one of the framework's quotes."""
    return _bbo(quote.ts_init, (quote.bid_price, quote.ask_price), (quote.bid_size, quote.ask_size))


def has_quote(cache: Cache, instrument_id: InstrumentId) -> bool:
    """Return whether the instrument has been quoted yet."""
    return _last_quote(cache, instrument_id, None, None) is not None


def bar_types(cache: Cache, instrument_id: InstrumentId | None) -> list[BarType]:
    """Return the types of bars that came as data, of one instrument or of all."""
    external = enums.AggregationSource.EXTERNAL
    return sorted(
        cache.bar_types(instrument_id=instrument_id, aggregation_source=external), key=str
    )


def _last(history: Callable[[Any, int], Any], key: Any, before: int | None) -> Any:
    """Return the newest item, or the newest before a time, by a galloping search."""

    def is_too_new(index: int) -> bool:
        return (data := history(key, index)) is not None and data.ts_init >= (before or 0)

    newest = history(key, 0)
    if newest is None or before is None or newest.ts_init < before:
        return newest
    high = 1
    while is_too_new(high):
        high *= 2
    return history(key, bisect_left(range(high), True, high // 2, key=lambda i: not is_too_new(i)))


def _bbo(time: int, prices: Sequence[Price | None], sizes: Sequence[Quantity | None]) -> BBO:
    bid_size, ask_size = [0.0 if size is None else size.as_double() for size in sizes]
    bid, ask = _positive(prices[0], bid_size), _positive(prices[1], ask_size)
    return BBO(time, bid, ask, bid_size, ask_size)


def _positive(price: Price | None, size: float = 1.0) -> Decimal | None:
    value: Decimal | None = price.as_decimal() if price is not None and size else None
    return value if value is not None and value > 0 else None


def _last_bar(cache: Cache, instrument_id: InstrumentId, before: int | None) -> BBO | None:
    latest = (_last(cache.bar, kind, before) for kind in bar_types(cache, instrument_id))
    bars = [bar for bar in latest if bar is not None]
    if not bars:
        return None
    time = max(bar.ts_init for bar in bars)
    closes = {bar.bar_type.spec.price_type: bar.close for bar in bars if bar.ts_init == time}
    bid, ask = closes.get(enums.PriceType.BID), closes.get(enums.PriceType.ASK)
    if bid is None or ask is None:
        bid = ask = next(iter(closes.values()))
    return BBO(time, _positive(bid), _positive(ask), source="bars")


def _last_trade(cache: Cache, instrument_id: InstrumentId, before: int | None) -> BBO | None:
    trade = _last(cache.trade if IS_V2 else cache.trade_tick, instrument_id, before)
    if trade is None:
        return None
    price = _positive(trade.price)
    return BBO(trade.ts_init, price, price, source="trades")


class LookaheadQuotes:
    """Where one router's pools find each instrument's whole history of quotes."""

    def __init__(self, given: Any, pools: BySymbol, max_age: int) -> None:
        self._are_needed = any(each.has_markouts for each in by_symbol(pools).values())
        self._given = _read(given) if self._are_needed and given is not None else {}
        self._max_age = max_age
        self._engine: BacktestEngine | None = None
        if IS_V2:
            self.require("NautilusTrader 2.0 does not show an engine's data")

    def join(self, engine: BacktestEngine) -> None:
        """Take from this engine's data whatever the config does not give."""
        self._engine = engine if self._are_needed else None

    def require(self, cause: str) -> None:
        """Refuse pools that would need the engine's data, which `cause` keeps from them."""
        if self._are_needed and not self._given:
            raise InputError(f"{_NEED}, and {cause}. {_CURE}")

    def prices(self, instrument_id: InstrumentId, symbol: str) -> Prices:
        """Return an instrument's quotes, past and coming."""
        if (quotes := self._given_for(symbol)) is not None:
            return Prices(quotes.frame, self._max_age)
        if self._engine is None:
            raise InputError(f"{_NEED}, and quotes has none for {symbol}. {_CURE}")
        touches = (
            quoted_bbo(each)
            for each in self._engine.data
            if isinstance(each, QuoteTick) and each.instrument_id == instrument_id
        )
        rows = [(t.time, float(t.bid or math.nan), float(t.ask or math.nan)) for t in touches]
        if not rows:
            raise InputError(
                f"{_NEED}, and the engine holds none of {symbol}. Bars and trades have no spread, "
                f"so with only those, set markout = 0. Are the data streamed, or books? {_CURE}"
            )
        frame = pd.DataFrame(rows, columns=["time", "bid", "ask"])
        return Prices(frame.sort_values("time", kind="stable"), self._max_age)

    def check(self, prices: Prices, symbol: str, bbo: BBO, has_quote: bool) -> None:
        """Refuse to go on if the backtest shows a price that the pools did not see coming."""
        if bbo.source != "quotes":
            if not has_quote and bbo.time > prices.times[0]:
                raise InputError(
                    f"a pool with a markout needs quotes in the backtest, and {symbol} is priced "
                    f"by {bbo.source}. Add its quotes to the engine, or set markout = 0"
                )
        elif (midpoint := bbo.midpoint()) and not prices.shows(bbo.time, float(midpoint)):
            source = (
                "the config's quotes. Check their symbol, dates and time zone"
                if self._given_for(symbol)
                else "the quotes that the engine held at its first parent, as when data are "
                "streamed in chunks or a book sets the price"
            )
            time = pd.Timestamp(bbo.time, tz="UTC").isoformat()
            raise InputError(
                f"{_NEED}, and {symbol}'s midpoint of {midpoint} at {time} is not in {source}. "
                f"{_CURE}"
            )

    def _given_for(self, symbol: str) -> Quotes | None:
        if symbol in self._given:
            return self._given[symbol]
        quotes = self._given.get("")
        is_others = quotes is not None and not is_same_symbol(quotes.symbol, symbol)
        return None if is_others and self._engine is not None else quotes


def _read(given: Any) -> dict[str, Quotes]:
    sources = given if isinstance(given, Mapping) else {"": given}
    kinds = Quotes | pd.DataFrame | str | os.PathLike | list | tuple
    for symbol, source in sources.items():
        if not isinstance(symbol, str) or not isinstance(source, kinds):
            raise InputError(f"quotes cannot be {given!r:.80}. {_CURE}")
    return {
        symbol: source if isinstance(source, Quotes) else read_quotes(source, symbol=symbol or None)
        for symbol, source in sources.items()
    }
