"""The two brokers of 1.x, one for each value of `fills_on`."""

from functools import partial

from nautilus_trader.core.uuid import UUID4
from nautilus_trader.execution.messages import ModifyOrder, SubmitOrder
from nautilus_trader.model import ClientOrderId, PositionId
from nautilus_trader.system.kernel import NautilusKernel

from darkpool_router.nautilus.config import Settings
from darkpool_router.nautilus.framework import Algorithm, Order, OrderEvent, enums, events
from darkpool_router.nautilus.v1.broker import BrokerV1, Submit, Venues
from darkpool_router.routing.orders import LIT, Child, EndReason, Kind, Parent, Refusal

_NOT_MODIFIED = (
    "A strategy tried to modify a parent. That is refused: cancel it and submit anew, or set "
    'fills_on="parent".'
)


class FillsOnParent(BrokerV1):
    """The strategy's own order collects every fill.

    It passes the risk engine once and whole, and is held open beside the venue's book.
    """

    _filling: Child | None = None

    def submit(self, command: Submit) -> None:
        """Make parents of the orders that are to be routed, and send all on to the risk engine."""
        orders = [command.order] if isinstance(command, SubmitOrder) else command.order_list.orders
        buyer = None
        for order in orders:
            if self._cache.instrument(order.instrument_id) is None:
                continue
            is_named = str(order.exec_algorithm_id) == self.settings.router_id
            if order.parent_order_id is None and (is_named or self._is_large(order)):
                parent, reason = self._parent_for(order)
                if reason and not is_named:
                    self.notes[f"Some orders above route_above stayed lit: {reason}."] = None
                elif not self._enter(parent, reason).working:
                    return
                elif parent.limit is None:  # an open limit order locks the cash that it needs
                    buyer = parent
        self._show_to_risk(command, buyer)

    def _is_large(self, order: Order) -> bool:
        return (
            self.settings.route_above is not None
            and order.exec_algorithm_id is None
            and order.order_type == enums.OrderType.MARKET
            and not order.is_reduce_only
            and order.quantity.as_decimal() > self.settings.route_above
            and not self._has_stopped(order.strategy_id)
            and self.markets.has_pools(order.instrument_id)
        )

    def _take(self, orders: list[Order]) -> list[Order]:
        others, parents = [], []
        for order in orders:
            if (parent := self.parents.get(order.client_order_id)) is not None:
                parent.checked = True
                parents.append(parent)
            elif len(orders) > 1 and order.parent_order_id in self.parents:
                self._exits[order.instrument_id.venue].hold(order)
            else:
                others.append(order)
        for order in orders if parents else ():
            if order not in others and not order.is_closed:
                self._submitted(order)
        for parent in parents:
            self._open(parent.submission.order, parent, waits=True)
        return others

    def on_event(self, event: OrderEvent) -> None:
        super().on_event(event)
        parent = self.parents.get(event.client_order_id)
        if type(event) in (events.OrderRejected, events.OrderDenied):
            self._end_entry_of(event.client_order_id)  # it would go on without that exit
        elif parent is not None and type(event) is events.OrderFilled:
            if self._filling is not None and self._filling.parent is parent:
                self._filling.add_fill(self._read_fill(parent, event, self._filling))
            else:  # the venue can fill a reduce-only limit order as it resizes it
                parent.add_fill(self._read_fill(parent, event, None), LIT)
                self._follow_order(parent)
        elif parent is not None and type(event) is events.OrderUpdated and self._filling is None:
            self._follow_order(parent)

    def _on_other_fill(self, event: events.OrderFilled) -> None:
        self._end_entry_of(event.client_order_id)
        super()._on_other_fill(event)

    def _end_entry_of(self, exit_id: ClientOrderId) -> None:
        order = self._cache.order(exit_id)
        entry = order and self.parents.get(order.parent_order_id)
        if entry is not None and entry.checked:
            self.manager.end(entry, self.now(), "canceled", EndReason.FLATTENED)

    def _follow_order(self, parent: Parent) -> None:
        order = parent.submission.order
        units = int(order.quantity.as_decimal() / parent.spec.increment)
        self.manager.amend(
            parent, self.now(), units, order.price.as_decimal() if order.has_price else None
        )
        self.arm()

    def take_modify(self, command: ModifyOrder) -> bool:
        if (parent := self.parents.get(command.client_order_id)) is None:
            return False
        venue = self._venues[command.instrument_id.venue]
        self.queue(venue, "update", partial(self._modify, parent, command))
        return True

    def _modify(self, parent: Parent, command: ModifyOrder) -> None:
        order, spec = parent.submission.order, parent.spec
        quantity = order.quantity if command.quantity is None else command.quantity
        price, tick = command.price, parent.submission.instrument.price_increment.as_decimal()
        reason = ""
        if order.is_closed or not parent.working:
            return
        if quantity < order.filled_qty:
            reason = f"{order.filled_qty} has filled already"
        elif quantity.as_decimal() % spec.increment:
            reason = f"the quantity is not a multiple of the size increment, {spec.increment}"
        elif price is not None and price.as_decimal() % tick:
            reason = "the limit price is not on a tick"
        if reason:
            client = self._client(order)
            client.generate_order_modify_rejected(*self._venue_ids(order), reason, self.now())
        else:
            self._update(order, quantity, price)
            self._follow_entry(order)

    def _answer(self, child: Child, now: int) -> None:
        if child.parent.submission.order.linked_order_ids:
            self._end_if_passed(child, now)
        refusal = self._refusal(child.parent)
        can_trade = refusal is None and child.parent.working
        if can_trade and (child.kind is Kind.SWEEP or self.matcher(child).match(child, now)):
            order, self._filling = child.parent.submission.order, child
            try:
                self._submit(order, child)
            finally:
                self._filling = None
            self._follow_entry(order)
        self.manager.on_close(child, now, refusal)

    def _end_if_passed(self, child: Child, now: int) -> None:
        """End an entry whose plain bracket would have been opened and closed by now."""
        parent, order = child.parent, child.parent.submission.order
        bbo = self.markets.bbo(parent)
        price = bbo and bbo.far("sell" if parent.side == "buy" else "buy")
        if price and self._exits[order.instrument_id.venue].is_passed(order, price):
            self.manager.end(parent, now, "canceled", EndReason.FLATTENED)

    def _shrink(self, parent: Parent, units: int) -> None:
        self._update(parent.submission.order, parent.submission.quantity(units))

    def _submit(self, order: Order, child: Child) -> None:
        if child.kind is Kind.DARK:
            self._fill_dark(order, child, child.matched)
            return
        parent, venue = child.parent, self._venues[order.instrument_id.venue]
        if child.is_slice and child.units < parent.leftover:
            self._fill_slice(order, child)
            return
        quantity = parent.submission.quantity(parent.units - parent.leftover + child.units)
        if quantity != order.quantity:  # the account allows no more, and the venue would fill all
            self._update(order, quantity)
        if not order.is_closed:
            venue.sweep(order)

    def _fill_slice(self, order: Order, child: Child) -> None:
        """Fill a part of an order from the lit book, since the venue would match all of it."""
        parent, instrument = child.parent, child.parent.submission.instrument
        book, venue = self._book(instrument.id), self._venues[instrument.id.venue]
        side = () if book is None else book.asks() if order.is_buy else book.bids()
        shown = [(level.price.as_decimal(), level.size()) for level in side]
        levels = [(price, round(size / float(parent.spec.increment))) for price, size in shown]
        if shown and not venue.has_depth:
            levels = parent.without_depth(child.units, *shown[0])
        for price, size in levels:
            units = min(size, child.units - child.fills.units)
            if units and parent.is_within_limit(price) and parent.working:
                fill = parent.submission.quantity(units), instrument.make_price(price)
                fee = venue.get_commission(order, *fill, instrument)
                self._report_fill(order, *fill, fee, child)

    def _follow_entry(self, order: Order) -> None:
        if order.linked_order_ids:
            self._exits[order.instrument_id.venue].follow_entry(order)

    def _on_close(self, order_id: ClientOrderId, refusal: Refusal | None) -> None:
        """Leave the reason to the manager where the venue itself ends a sweep."""
        if self._filling is None or self._filling.parent is not self.parents.get(order_id):
            super()._on_close(order_id, refusal)

    def conclude(self, parent: Parent) -> None:
        super().conclude(parent)
        if (order := parent.submission.order).linked_order_ids and order.account_id is not None:
            self._follow_entry(order)
            self._exits[order.instrument_id.venue].close_entry(order)

    def _close(self, order: Order, parent: Parent) -> None:
        client, now = self._client(order), self.now()
        if parent.status == "denied" and not order.filled_qty.as_decimal():
            client.generate_order_rejected(*self._venue_ids(order)[:3], parent.reason, now)
        elif parent.status == "expired":
            client.generate_order_expired(*self._venue_ids(order), now)
        elif order.venue_order_id is None:
            self._canceled(order)
        else:
            self._engine(order).cancel_order(order, False)


class FillsOnChildren(BrokerV1):
    """Each child is an order. An open marker, which never trades, has the rest of the leftover."""

    def __init__(
        self, router: Algorithm, settings: Settings, venues: Venues, kernel: NautilusKernel
    ) -> None:
        super().__init__(router, settings, venues, kernel)
        self._markers: dict[Parent, Order] = {}
        self._marked: dict[ClientOrderId, Parent] = {}

    def submit(self, command: Submit) -> None:
        order = command.order if isinstance(command, SubmitOrder) else command.order_list.first
        if (parent := self.accept(order)) is None:
            return
        units = parent.units
        if parent.submission.order.is_reduce_only:  # it is checked at the size that it can trade
            units = min(units, max(self._accounts.reducible(parent), 0) or units)
        self.manager.check(parent, units, self.now())
        if parent.working:
            self._open(self._mark(parent, parent.units), parent, waits=False)

    def _mark(self, parent: Parent, units: int) -> Order:
        submission = parent.submission
        tags = ["DARKPOOL_MARKER", *(submission.order.tags or ())]
        marker = self._router.spawn_market(
            submission.order, submission.quantity(units), tags=tags, reduce_primary=False
        )
        self._markers[parent], self._marked[marker.client_order_id] = marker, parent
        self._announce(marker, None)
        if not marker.is_closed:
            self._submitted(marker)
        return marker

    def _show(self, parent: Parent, units: int) -> None:
        """Have a parent's marker show a quantity. No order can show none."""
        marker, quantity = self._markers.get(parent), parent.submission.quantity(max(units, 0))
        if units <= 0 or not parent.working:
            self._unmark(parent)
        elif marker is None:
            self._accept(self._mark(parent, units))
        elif marker.quantity != quantity:
            self._update(marker, quantity)

    def _unmark(self, parent: Parent) -> None:
        if (marker := self._markers.pop(parent, None)) is not None:
            del self._marked[marker.client_order_id]
            self._cancel_rest(marker)

    def on_event(self, event: OrderEvent) -> None:
        kind, order_id = type(event), event.client_order_id
        if kind is events.OrderModifyRejected and order_id in self.parents:
            self.notes[_NOT_MODIFIED] = None
        elif kind is events.OrderCanceled and order_id in self._marked:
            self._cancel(self._marked[order_id])
        child = self.children.get(order_id)
        super().on_event(event)
        if child is not None and child.kind is not Kind.CHECK and order_id not in self.children:
            self._show(child.parent, child.parent.leftover)

    def _shrink(self, parent: Parent, units: int) -> None:
        super()._shrink(parent, units)
        self._show(parent, parent.leftover)

    def _take(self, orders: list[Order]) -> list[Order]:
        if (order := orders[0]).client_order_id not in self.children:
            return orders
        self._submitted(order)  # a check, which has passed
        self._cancel_rest(order)
        return []

    def _owner(self, order_id: ClientOrderId) -> Parent | None:
        return super()._owner(order_id) or self._marked.get(order_id)

    def _answer(self, child: Child, now: int) -> None:
        if child.parent.working:
            self._spawn(child)
        else:
            self.manager.on_close(child, now)

    def _submit(self, order: Order, child: Child) -> None:
        parent, position_id = child.parent, child.parent.submission.position_id
        self._announce(order, position_id)
        if not parent.working:  # canceled by a handler of that announcement
            self._cancel_rest(order)
        elif child.kind is Kind.CHECK:
            ids = order.trader_id, order.strategy_id
            command = SubmitOrder(*ids, order, UUID4(), self.now(), position_id=position_id)
            self._show_to_risk(command, parent)
        elif refusal := self._refusal(parent):
            self._deny(order, refusal.reason)
        else:
            self._submitted(order)
            units = self.matcher(child).match(child, self.now())
            if units or child.kind is Kind.SWEEP:  # a fill's handler finds the child open too
                self._show(parent, parent.leftover - child.units)
            if child.kind is Kind.SWEEP and parent.working:
                self._engine(order).process_order(order, order.account_id)
            elif units:
                self._fill_dark(order, child, units)
            self._cancel_rest(order)

    def _cancel_rest(self, order: Order) -> None:
        if order.has_price and order.is_open:  # a sweep, which the venue would keep
            self._engine(order).cancel_order(order, False)
        elif not order.is_closed:
            self._canceled(order)

    def _announce(self, order: Order, position_id: PositionId | None) -> None:
        self._cache.add_order(order, position_id)
        self._msgbus.publish(f"events.order.{order.strategy_id}", order.init_event)

    def conclude(self, parent: Parent) -> None:
        self._unmark(parent)
        super().conclude(parent)

    def _close(self, order: Order, parent: Parent) -> None:
        self._canceled(order)
