"""The coming quotes, which only pools with a markout see: from the config, or else the engine."""

import math
import os
from collections.abc import Mapping
from typing import Any

import pandas as pd
from nautilus_trader.model import InstrumentId, QuoteTick

from darkpool_router.errors import InputError
from darkpool_router.nautilus.framework import IS_V2, BacktestEngine
from darkpool_router.nautilus.prices import quoted_bbo
from darkpool_router.pools.adverse import Prices
from darkpool_router.pools.pool import BySymbol, by_symbol
from darkpool_router.readers import Quotes, read_quotes
from darkpool_router.readers.symbols import is_same_symbol
from darkpool_router.routing.orders import BBO

_NEED = "a pool with a markout needs the coming quotes"
_CURE = (
    "Give all of the backtest's quotes as DarkPoolRouterConfig(quotes=...), which takes a file, "
    "a frame or the result of read_quotes, or a dict of these by symbol"
)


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
