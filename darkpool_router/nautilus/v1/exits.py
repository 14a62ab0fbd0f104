"""Keep a position's exits at the right size after a dark fill, as the venue does after its own."""

from collections.abc import Callable
from decimal import Decimal

from nautilus_trader.model import ClientOrderId, Position, PositionId, Quantity

from darkpool_router.nautilus.framework import Order, enums
from darkpool_router.nautilus.v1 import workarounds
from darkpool_router.nautilus.v1.venue import DarkPoolVenue

_STOPS = tuple(kind for kind in enums.OrderType if "STOP" in kind.name)


class Exits:
    """Resizes, cancels and releases orders through one venue's matching engines."""

    def __init__(self, venue: DarkPoolVenue, update: Callable[[Order, Quantity], None]) -> None:
        self._venue, self._cache, self._update = venue, venue.cache, update
        self._held: dict[ClientOrderId, list[Order]] = {}
        self.silent_cancel = workarounds.SilentCancel()

    def hold(self, order: Order) -> None:
        """Keep a bracket's exit from the venue until its entry has filled something."""
        self._held.setdefault(order.parent_order_id, []).append(order)

    def holds(self, order: Order) -> bool:
        """Return whether an order is an exit that is not on the venue yet."""
        is_held = order in self._held.get(order.parent_order_id, ())
        return is_held and not order.filled_qty.as_decimal() and order.venue_order_id is None

    def is_passed(self, entry: Order, price: Decimal) -> bool:
        """Return whether the price has reached an exit of an entry that has filled nothing."""
        if entry.filled_qty.as_decimal():
            return False
        for order in self._held.get(entry.client_order_id, ()):
            level = getattr(order, "trigger_price" if order.has_trigger_price else "price", None)
            if level is not None:
                is_above = order.is_buy == (order.order_type in _STOPS)
                if price >= level.as_decimal() if is_above else price <= level.as_decimal():
                    return True
        return False

    def follow_position(
        self, position_id: PositionId | None, filled: Quantity, side: enums.OrderSide
    ) -> None:
        """Fit a position's reduce-only orders to it, after a fill.

        Those that are emulated or on their way follow it only if they were for all of it.
        """
        exchange, position = self._venue.exchange, self._cache.position(position_id)
        if position is None or not (
            exchange.support_contingent_orders and exchange.use_reduce_only
        ):
            return
        engine = self._venue.matching_engine(position.instrument_id)
        for order in engine.get_open_orders():
            is_its = str(self._cache.position_id(order.client_order_id)) == str(position_id)
            if is_its and order.is_reduce_only and order.is_open:
                leaves = _reducible(order, position)
                if (entry := self._entry(order)) is not None:
                    leaves = min(leaves, self._share(order, entry))
                self._resize(order, leaves)
        where = {"instrument_id": position.instrument_id}
        for order in (*self._cache.orders_emulated(**where), *self._cache.orders_inflight(**where)):
            is_its = str(self._cache.position_id(order.client_order_id)) == str(position_id)
            if is_its and order.is_reduce_only and order.is_passive and not self._entry(order):
                leaves, change = _reducible(order, position), filled.as_decimal()
                if order.leaves_qty.as_decimal() == leaves + (
                    change if order.side == side else -change
                ):
                    self._resize(order, leaves)

    def follow_entry(self, entry: Order) -> None:
        """Make a bracket's exits cover what its entry has filled, and put them on the venue."""
        if not entry.filled_qty.as_decimal():
            exits = map(self._cache.order, entry.linked_order_ids or ())
            # The emulator missizes its own above 1,844 shares.
            for order in [each for each in exits if not each.is_closed]:
                self._resize(order, self._share(order, entry))
            return
        position = self._cache.position(entry.position_id)
        for order_id in entry.linked_order_ids or ():
            if (order := self._cache.order(order_id)).is_closed:
                continue
            leaves = self._share(order, entry)
            if order.is_reduce_only:
                leaves = min(leaves, _reducible(order, position))
            if leaves:
                self._resize(order, leaves)
                self._release(order, entry)

    def close_entry(self, entry: Order) -> None:
        """Cancel the exits that were never needed. Those on the venue go on covering the fills."""
        engine = self._venue.matching_engine(entry.instrument_id)
        if entry.filled_qty.as_decimal():
            self.silent_cancel.drop_fill_count(engine, entry)
        for order in self._held.pop(entry.client_order_id, ()):
            if not order.is_closed and not engine.order_exists(order.client_order_id):
                engine.cancel_order(order, False)

    def _entry(self, order: Order) -> Order | None:
        return order.parent_order_id and self._cache.order(order.parent_order_id)

    def _share(self, order: Order, entry: Order) -> Decimal:
        """Return what an exit still has to cover. One for a part of its entry stays that small."""
        covered: Decimal = entry.filled_qty.as_decimal() or entry.quantity.as_decimal()
        if (own := order.init_event.quantity) < entry.init_event.quantity:
            covered = min(covered, own.as_decimal())
        legs = (order, *map(self._cache.order, order.linked_order_ids or ()))
        return max(covered - sum(leg.filled_qty.as_decimal() for leg in legs), Decimal(0))

    def _resize(self, order: Order, leaves: Decimal) -> None:
        if leaves == order.leaves_qty.as_decimal():
            return
        engine = self._venue.matching_engine(order.instrument_id)
        quantity = (
            engine.instrument.make_qty(order.filled_qty.as_decimal() + leaves) if leaves else None
        )
        if not engine.order_exists(order.client_order_id):
            if quantity is not None:
                self._update(order, quantity)
        elif quantity is None:
            engine.cancel_order(order)
        else:
            engine.update_order(order, quantity, None, None, False)

    def _release(self, order: Order, entry: Order) -> None:
        if order in self._held.get(entry.client_order_id, ()) and not order.is_pending_cancel:
            engine = self._venue.matching_engine(order.instrument_id)
            if self._cache.position_id(order.client_order_id) is None:
                ids = order.client_order_id, order.strategy_id
                self._cache.add_position_id(entry.position_id, order.instrument_id.venue, *ids)
            if not entry.has_price:
                workarounds.set_last_price(engine, entry)
            engine.process_order(order, entry.account_id)


def _reducible(order: Order, position: Position | None) -> Decimal:
    reduces = enums.PositionSide.LONG if order.is_sell else enums.PositionSide.SHORT
    if position is None or position.side != reduces:
        return Decimal(0)
    return Decimal(position.quantity.as_decimal())
