"""The router's side of a lit venue: the pools as its fill and fee models, and its data.

The venue drops a fill that is not on a tick, so a midpoint between two ticks is split over both.
"""

import math
from collections.abc import Mapping
from decimal import Decimal
from functools import lru_cache
from typing import Any

from nautilus_trader import model
from nautilus_trader.common import DataActor
from nautilus_trader.execution import FeeModel, FillModel
from nautilus_trader.model import BookOrder, Money, OrderBook, Price, Quantity

from darkpool_router.errors import InputError
from darkpool_router.nautilus.framework import Algorithm, Instrument, Order, enums
from darkpool_router.nautilus.prices import bar_types
from darkpool_router.nautilus.v2.workarounds import Link, read_latency
from darkpool_router.routing.orders import Child, Kind, Parent


class DarkPoolVenue:
    """One lit venue's models: the pools' for children, and the user's for all other orders."""

    def __init__(self, link: Link, options: Mapping[str, Any]) -> None:
        """`options` are the keywords of `engine.add_venue`."""
        is_queued = options.get("use_message_queue", True)  # or else latency is ignored
        self.latency = read_latency(options.get("latency_model") if is_queued else None)
        fill_model, fee_model = options.get("fill_model"), options.get("fee_model")
        if fill_model is not None and not isinstance(fill_model, FillModel):
            raise InputError(
                f"on NautilusTrader 2.0 the router cannot share a venue with the built-in "
                f"{type(fill_model).__name__}: leave fill_model out, or subclass FillModel"
            )
        if fee_model is None:
            raise InputError(
                "give the venue a fee_model, by keyword, for its lit fills. For no fee, "
                "that is fee_model=FixedFeeModel(Money(0, currency))"
            )
        self.book_type, self.lit_fees = options.get("book_type"), fee_model
        self.has_depth = self.book_type not in (None, enums.BookType.L1_MBP)
        self.fill_model, self.fee_model = _Fills(), _Fees()
        self.fill_model.link = self.fee_model.link = link
        self.fill_model.lit, self.fee_model.lit = fill_model or FillModel(), fee_model


Venues = Mapping[model.Venue, DarkPoolVenue]


class DarkPoolWatcher(DataActor):  # type: ignore[misc]
    """Keeps the lit books, and tells the router of prices that parents wait for.

    The cache's book follows either deltas or snapshots, and the data do not say beforehand which.
    """

    router: Algorithm
    link: Link
    venues: Venues

    def on_start(self) -> None:
        self._watched: set[model.InstrumentId | model.BarType] = set()
        self._books: dict[model.InstrumentId, OrderBook] = {}
        self._has_snapshots: set[model.InstrumentId] = set()
        self.router.start()  # before the strategies, or what they send in `on_start` is dropped
        for venue_id, venue in self.venues.items():
            for instrument_id in self.cache.instrument_ids(venue_id) if venue.has_depth else ():
                self._books[instrument_id] = OrderBook(instrument_id, venue.book_type)
                self.subscribe_book_deltas(instrument_id, venue.book_type, managed=True)
                self.subscribe_book_depth(instrument_id, venue.book_type, managed=False)
            for instrument_id in self.cache.instrument_ids(venue_id):
                self.subscribe_instrument_close(instrument_id)

    def book(self, instrument_id: model.InstrumentId) -> OrderBook | None:
        """Return the newer book. The cache's is ahead if a strategy gets an update first."""
        books = self.cache.order_book(instrument_id), self._books.get(instrument_id)
        return max((b for b in books if b is not None), key=lambda b: b.ts_last, default=None)

    def watch(self, instrument_id: model.InstrumentId) -> None:
        if instrument_id not in self._watched:
            self._watched.add(instrument_id)
            self.subscribe_quotes(instrument_id)
            self.subscribe_trades(instrument_id)
        for bar_type in bar_types(self.cache, instrument_id):
            if bar_type not in self._watched:
                self._watched.add(bar_type)
                self.subscribe_bars(bar_type)

    def _on_price(self, data: Any) -> None:
        broker = self.link.broker
        if broker is not None and broker.parents:
            self.link.guard(broker.on_price, getattr(data, "bar_type", data).instrument_id)

    def _on_book(self, data: Any) -> None:
        broker = self.link.broker
        if broker is not None and broker.parents:
            self.link.guard(broker.markets.remember_book, data.instrument_id)
        self._on_price(data)

    on_quote = on_trade = on_bar = _on_price

    def on_book_deltas(self, deltas: model.OrderBookDeltas) -> None:
        self._books[deltas.instrument_id].apply_deltas(deltas)
        self._on_book(deltas)

    def on_book_depth(self, depth: Any) -> None:
        book = self._books[instrument_id := depth.instrument_id]
        book.apply_depth(depth)
        if instrument_id not in self._has_snapshots:  # have the cache follow these instead
            self._has_snapshots.add(instrument_id)
            self.unsubscribe_book_deltas(instrument_id)
            self.unsubscribe_book_depth(instrument_id)
            self.subscribe_book_depth(instrument_id, book.book_type, managed=True)
            self.subscribe_book_deltas(instrument_id, book.book_type, managed=False)
        self._on_book(depth)

    def on_instrument_close(self, close: model.InstrumentClose) -> None:
        if (broker := self.link.broker) is not None:
            self.link.guard(broker.on_instrument_close, close)

    def on_stop(self) -> None:
        """Leave the subscriptions to the engine."""

    def on_reset(self) -> None:
        """Start afresh in `on_start`."""


class _Fills(FillModel):  # type: ignore[misc]
    """Shows a child a book that holds only what its pool fills."""

    link: Link
    lit: FillModel
    _matching: model.ClientOrderId | None = None

    def get_orderbook_for_fill_simulation(self, *args: Any) -> OrderBook | None:
        return self.link.guard(self._book, *args)

    def _book(self, instrument: Instrument, order: Order, *touch: Price | None) -> OrderBook | None:
        broker = self.link.broker
        self._matching = None
        if broker and broker.is_marker(order.client_order_id):
            return _empty_book(instrument.id)
        child = broker and broker.on_match(order)
        if not child or (child.kind is Kind.SWEEP and child.parent.working):
            book = self.lit.get_orderbook_for_fill_simulation(instrument, order, *touch)
            return self._beyond_quote(child) if child and book is None else book
        self._matching, now = order.client_order_id, broker.now()
        if now != child.sent_at:
            broker.matcher(child).reprice(child, broker.manager.fresh_bbo(child.parent, now))
        if not (units := broker.matcher(child).match(child, now)):
            return _empty_book(instrument.id)
        return _book_for(child.parent, _on_ticks(child, units, child.parent.spec.tick))

    def _beyond_quote(self, sweep: Child) -> OrderBook | None:
        """Give a limit sweep the terms of a market order, where the venue has no depth.

        The venue would fill only the size shown, and leave the rest to later quotes.
        """
        parent, markets = sweep.parent, self.link.broker.markets
        if parent.limit is None or markets.has_depth(parent):
            return None
        if (bbo := markets.bbo(parent)) is None or (price := bbo.far(parent.side)) is None:
            return None
        return _book_for(
            parent, parent.without_depth(sweep.units, price, bbo.far_size(parent.side))
        )

    def is_slipped(self) -> bool:
        is_dark = self._matching is not None and self._matching in self.link.broker.children
        return not is_dark and bool(self.link.guard(self.lit.is_slipped))

    def is_limit_filled(self) -> bool:
        return bool(self.link.guard(self.lit.is_limit_filled))

    def fill_limit_inside_spread(self) -> bool:
        return bool(self.link.guard(self.lit.fill_limit_inside_spread))


class _Fees(FeeModel):  # type: ignore[misc]
    """Charges a child its pool's fee, and every fill any impact."""

    link: Link
    lit: FeeModel

    def get_commission(self, *args: Any) -> Money:
        return self.link.guard(self._commission, *args)

    get_commission_with_context = get_commission

    def _commission(
        self,
        order: Order,
        quantity: Quantity,
        price: Price,
        instrument: Instrument,
        underlying: Price | None = None,
    ) -> Money:
        broker = self.link.broker
        child = broker and broker.children.get(order.client_order_id)
        midpoint = None
        if child and child.kind is Kind.DARK:
            broker.read_first_orders()
            currency = instrument.quote_currency
            units = int(quantity.as_decimal() / child.parent.spec.increment)
            broker.note_uncharged(order, child, price)
            fee = broker.matcher(child).fee(child, units, currency.precision)
            fee, midpoint = Money.from_decimal(fee, currency), child.midpoint
        elif underlying is None:
            fee = self.lit.get_commission(order, quantity, price, instrument)
        else:
            fee = self.lit.get_commission_with_context(
                order, quantity, price, instrument, underlying
            )
        if broker and broker.impact and order.liquidity_side == enums.LiquiditySide.TAKER:
            return broker.impact.add_to(fee, order, quantity, price, instrument, midpoint)
        return fee


@lru_cache(maxsize=1024)
def _empty_book(instrument_id: model.InstrumentId) -> OrderBook:
    return OrderBook(instrument_id, enums.BookType.L2_MBP)


def _book_for(parent: Parent, levels: list[tuple[Decimal, int]]) -> OrderBook:
    """Return a book that offers a parent these increments at these prices."""
    instrument = parent.submission.instrument
    book = OrderBook(instrument.id, enums.BookType.L2_MBP)
    side = enums.OrderSide.SELL if parent.side == "buy" else enums.OrderSide.BUY
    for price, units in levels:
        if units:
            level = Price.from_decimal_dp(price, instrument.price_precision)
            book.add(BookOrder(side, level, parent.submission.quantity(units), 0), 0, 0, 0)
    return book


def _on_ticks(child: Child, units: int, tick: Decimal) -> list[tuple[Decimal, int]]:
    """Split a fill over the ticks around its midpoint. An odd unit gets the worse price."""
    midpoint = child.midpoint or Decimal(0)
    below = midpoint // tick * tick
    if below == midpoint:
        return [(midpoint, units)]
    better, worse = (below, below + tick) if child.parent.side == "buy" else (below + tick, below)
    at_worse = math.ceil(units * abs(midpoint - better) / tick)
    return [(better, units - at_worse), (worse, at_worse)]
