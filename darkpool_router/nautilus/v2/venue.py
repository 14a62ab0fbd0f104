"""The pools as the lit venue's fill and fee models.

The venue drops a fill that is not on a tick, so a midpoint between two ticks is split over both.
"""

import math
from decimal import Decimal
from functools import lru_cache

from nautilus_trader.execution import FeeModel, FillModel
from nautilus_trader.model import (
    BookOrder,
    ClientOrderId,
    InstrumentId,
    Money,
    OrderBook,
    Price,
    Quantity,
)

from darkpool_router.errors import InputError
from darkpool_router.nautilus.framework import Instrument, Order, enums
from darkpool_router.nautilus.v2.latency import Latency
from darkpool_router.nautilus.v2.link import Link
from darkpool_router.routing.orders import Child, Kind


class DarkPoolVenue:
    """One lit venue's models: the pools' for children, and the user's for all other orders."""

    def __init__(
        self,
        link: Link,
        latency: Latency,
        book_type: enums.BookType | None,
        fill_model: FillModel | None,
        fee_model: FeeModel | None,
    ) -> None:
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
        self.has_depth = book_type not in (None, enums.BookType.L1_MBP)
        self.book_type, self.latency, self.lit_fees = book_type, latency, fee_model
        self.fill_model, self.fee_model = _Fills(), _Fees()
        self.fill_model.link = self.fee_model.link = link
        self.fill_model.lit, self.fee_model.lit = fill_model or FillModel(), fee_model


class _Fills(FillModel):  # type: ignore[misc]
    """Shows a child a book that holds only what its pool fills."""

    link: Link
    lit: FillModel
    _matching: ClientOrderId | None = None

    def get_orderbook_for_fill_simulation(
        self,
        instrument: Instrument,
        order: Order,
        best_bid: Price | None = None,
        best_ask: Price | None = None,
    ) -> OrderBook | None:
        return self.link.guard(self._book, instrument, order, best_bid, best_ask)

    def _book(
        self, instrument: Instrument, order: Order, best_bid: Price | None, best_ask: Price | None
    ) -> OrderBook | None:
        run = self.link.run
        self._matching = None
        if run and run.is_marker(order.client_order_id):
            return _empty_book(instrument.id)
        child = run and run.on_match(order)
        if not child or (child.kind is Kind.SWEEP and child.parent.working):
            return self.lit.get_orderbook_for_fill_simulation(instrument, order, best_bid, best_ask)
        self._matching, now = order.client_order_id, run.now()
        if now != child.sent_at:
            run.matcher(child).reprice(child, run.manager.fresh_bbo(child.parent, now))
        if not (units := run.matcher(child).match(child, now)):
            return _empty_book(instrument.id)
        book = OrderBook(instrument.id, enums.BookType.L2_MBP)
        side = enums.OrderSide.SELL if child.parent.side == "buy" else enums.OrderSide.BUY
        for price, part in _on_ticks(child, units, instrument.price_increment.as_decimal()):
            level = Price.from_decimal_dp(price, instrument.price_precision)
            book.add(BookOrder(side, level, child.parent.submission.quantity(part), 0), 0, 0, 0)
        return book

    def is_slipped(self) -> bool:
        is_dark = self._matching is not None and self._matching in self.link.run.children
        return not is_dark and bool(self.link.guard(self.lit.is_slipped))

    def is_limit_filled(self) -> bool:
        return bool(self.link.guard(self.lit.is_limit_filled))

    def fill_limit_inside_spread(self) -> bool:
        return bool(self.link.guard(self.lit.fill_limit_inside_spread))


class _Fees(FeeModel):  # type: ignore[misc]
    """Charges a child its pool's fee."""

    link: Link
    lit: FeeModel

    def get_commission(
        self, order: Order, quantity: Quantity, price: Price, instrument: Instrument
    ) -> Money:
        return self.get_commission_with_context(order, quantity, price, instrument)

    def get_commission_with_context(
        self,
        order: Order,
        quantity: Quantity,
        price: Price,
        instrument: Instrument,
        underlying: Price | None = None,
    ) -> Money:
        return self.link.guard(self._commission, order, quantity, price, instrument, underlying)

    def _commission(
        self,
        order: Order,
        quantity: Quantity,
        price: Price,
        instrument: Instrument,
        underlying: Price | None,
    ) -> Money:
        run = self.link.run
        child = run and run.children.get(order.client_order_id)
        if child and child.kind is Kind.DARK:
            run.read_heads()
            currency = instrument.quote_currency
            units = int(quantity.as_decimal() / child.parent.spec.increment)
            run.note_uncharged(order, child, price)
            fee = run.matcher(child).fee(child, units, currency.precision)
            return Money.from_decimal(fee, currency)
        if underlying is None:
            return self.lit.get_commission(order, quantity, price, instrument)
        return self.lit.get_commission_with_context(order, quantity, price, instrument, underlying)


@lru_cache(maxsize=1024)
def _empty_book(instrument_id: InstrumentId) -> OrderBook:
    return OrderBook(instrument_id, enums.BookType.L2_MBP)


def _on_ticks(child: Child, units: int, tick: Decimal) -> list[tuple[Decimal, int]]:
    """Split a fill over the ticks around its midpoint. An odd unit gets the worse price."""
    midpoint = child.midpoint or Decimal(0)
    below = midpoint // tick * tick
    if below == midpoint:
        return [(midpoint, units)]
    better, worse = (below, below + tick) if child.parent.side == "buy" else (below + tick, below)
    at_worse = math.ceil(units * abs(midpoint - better) / tick)
    return [level for level in ((better, units - at_worse), (worse, at_worse)) if level[1]]
