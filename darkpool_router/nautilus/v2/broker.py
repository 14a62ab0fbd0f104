"""The broker on 2.0."""

from collections.abc import Collection
from decimal import Decimal

from nautilus_trader.model import ClientOrderId, InstrumentId, OrderBook

from darkpool_router.nautilus.broker import NautilusBroker
from darkpool_router.nautilus.config import Settings
from darkpool_router.nautilus.framework import Algorithm, Order, OrderEvent, TimeEvent, events
from darkpool_router.nautilus.v2 import workarounds
from darkpool_router.nautilus.v2.dispatch import Deliveries, Dispatcher, Entry, Markers, Outbox
from darkpool_router.nautilus.v2.venue import DarkPoolWatcher, Venues
from darkpool_router.routing.broker import Capacity, Claims
from darkpool_router.routing.orders import Child, EndReason, Kind, Parent, Refusal

_RESTING = (
    events.OrderAccepted,
    events.OrderCancelRejected,
    events.OrderUpdated,
    events.OrderModifyRejected,
)
_NOT_FOUND = (
    "The router cannot reach a strategy that is not written in Python, so its orders end DENIED "
    "however much of them was traded."
)
_MARKER_MARGIN = Decimal("0.1")  # the part of the free balance that a marker may lock
_MARKER_LISTS = 3  # at one instant; further markers leave with that instant's round


class BrokerV2(NautilusBroker):
    """Children are IOC orders on the lit venue, whose fill model stands in for the pools.

    One order, the parent's probe, leaves from inside the strategy's `submit_order`. It takes the
    plain order's place in the queue and its slot, and the parent begins when the venue answers it.
    All else that calls the framework waits for an alert, where no strategy is inside a call.
    """

    _ALERT = workarounds.QUIET_ALERT
    _is_throttled = staticmethod(workarounds.is_throttled)

    def __init__(
        self, router: Algorithm, settings: Settings, venues: Venues, watcher: DarkPoolWatcher
    ) -> None:
        super().__init__(router, settings, venues)
        self._watcher = watcher
        self._lit_orders = workarounds.StrategyOrders(self._cache, self._is_own)
        self._markers = Markers(
            router, self.markets.bbo, self._can_show, self.diagnostics.misstated
        )
        self._outbox = Outbox(self._is_cash, has_rate_limit=not settings.has_own_engine)
        self._deliveries = Deliveries(router, venues, self._is_own)
        self._dispatcher = Dispatcher(router, self._markers, self._outbox, self._deliveries)
        self._strategies = self._dispatcher.strategies
        self._first_orders = self._dispatcher.first_orders
        self._probes: dict[ClientOrderId, Parent] = {}
        self._probing: Parent | None = None
        self._new: list[Parent] = []
        self._in_transit: dict[Parent, int] = {}
        self._swept: list[ClientOrderId] = []
        self._settled: int | None = None
        self._has_work = self._awaits_venues = False

    # -- From the framework ---------------------------------------------------------------------

    def on_event(self, event: OrderEvent) -> None:
        self.read_first_orders()
        order_id, kind = event.client_order_id, type(event)
        if kind is events.OrderPendingCancel:
            self._on_cancel(order_id)
        elif order_id in self._markers.parents and kind in _RESTING:
            if kind is events.OrderModifyRejected:
                self.diagnostics.misstated.add(self._markers.parents[order_id])
            self._on_marker_resting(order_id)
        else:
            super().on_event(event)

    def on_position_event(self, event: events.PositionClosed) -> None:
        """Stop the parents of a position that a lit exit has closed."""
        order = self._cache.order(event.closing_order_id) if self.parents else None
        if order is not None and order.exec_spawn_id in (None, order.client_order_id):
            self.on_position_closed(event.position_id, order)

    def read_first_orders(self) -> None:
        """Catch up on the first orders of lists."""
        for order, unread in self._first_orders.unread() if self._first_orders.read else ():
            order_id = order.client_order_id
            child = self.children.get(order_id)
            for event in unread if child else ():
                if child and type(event) is events.OrderFilled:
                    child.add_fill(self._read_fill(child.parent, event, child))
                elif type(event) is events.OrderPendingCancel:
                    self._on_cancel(order_id)
            if child and order.is_closed and type(unread[-1]) is events.OrderFilled:
                self._on_close(order_id, None)
            elif child and order.is_closed:
                super().on_event(unread[-1])

    def on_match(self, order: Order) -> Child | None:
        """Prepare for the venue's match of an order, and return it as a child if it is one."""
        self.read_first_orders()
        if (child := self.children.get(order.client_order_id)) is None:
            if order.exec_spawn_id is None:
                self.on_market_order(order)
            return None
        if self.is_abandoned(child.parent):
            self.manager.stop(self.now(), child.parent.strategy)
        if child.kind is not Kind.CHECK:
            for other in self._lit_orders.since_last_child(child.parent, self.now()):
                self.on_market_order(other)
        if child.kind is Kind.SWEEP:
            self._swept.append(order.client_order_id)
            self._work_soon()
        return child

    def is_marker(self, order_id: ClientOrderId) -> bool:
        return order_id in self._markers.parents or (
            order_id in self._first_orders.read and order_id not in self.children
        )

    def on_price(self, instrument_id: InstrumentId) -> None:
        for parent, earliest in list(self._in_transit.items()):
            if earliest <= self.now() and parent.submission.instrument.id == instrument_id:
                self._arrive(parent)
        super().on_price(instrument_id)

    def on_settled(self, now: int) -> None:
        """Go on, now that the venues have dealt with all that has reached them at this instant."""
        self._settled = now
        self.on_instant(now)
        self.read_first_orders()
        if self._awaits_venues or self._deliveries.is_ready(now):
            self._awaits_venues = False
            self._work_soon()

    def stop(self) -> None:
        self.read_first_orders()
        super().stop()
        self._dispatcher.finish(is_last=True)
        if None in self._strategies.known.values():
            self.notes[_NOT_FOUND] = None

    # -- A parent's way to its venue ------------------------------------------------------------

    def submit(self, order: Order) -> None:
        """Send the probe: the check, or the marker if the check has to wait for funds or prices."""
        if (parent := self.accept(order)) is None:
            return
        self._markers.note_lag(parent)
        self.markets.remember_book(order.instrument_id)
        self._outbox.admit(parent)
        self._new.append(parent)
        self._work_soon()
        if self._dispatcher.is_busy:
            self._await_arrival(parent)
        elif self._can_check(parent):
            self._probing = parent
            self.manager.check(parent, parent.units, self.now())
        else:
            self._send_probe(Entry(self._markers.make(parent), parent))

    def _can_check(self, parent: Parent) -> bool:
        bbo = self.manager.fresh_bbo(parent, self.now())
        if bbo is None or (price := bbo.far(parent.side)) is None:
            return False
        others = (each for each in self.parents.values() if each.working and each is not parent)
        capacity = self._accounts.capacity(
            parent, price, Kind.CHECK, ((p, p.leftover) for p in others)
        )
        return capacity is None or capacity.units >= parent.units

    def _send_probe(self, entry: Entry) -> None:
        self._probing, self._probes[entry.order.client_order_id] = None, entry.parent
        self._dispatcher.submit(entry)

    def _on_probe_answered(self, order_id: ClientOrderId, reached_venue: bool) -> None:
        if (parent := self._probes.pop(order_id, None)) is None:
            return
        if reached_venue and self._deliveries.last != self.now():
            self._arrive(parent)
        else:
            self._await_arrival(parent)

    def _await_arrival(self, parent: Parent) -> None:
        """Begin at the next data, for a probe that was denied or that the router delivered."""
        delay = self._deliveries.latency(parent).insert
        if delay and parent.working and self.markets.bbo(parent) is not None:
            self._in_transit[parent] = parent.start + delay
            self.watch(parent)
        else:
            self._arrive(parent)

    def _arrive(self, parent: Parent) -> None:
        self._in_transit.pop(parent, None)
        self.manager.begin(parent, self.now())
        self._work_soon()

    def _before(self, order: Order) -> Collection[Parent]:
        if order.exec_algorithm_id is not None and order.client_order_id not in self.parents:
            return self.parents.values()
        return [p for p in self.parents.values() if p.begun is not None or p.start < order.ts_init]

    # -- Markers --------------------------------------------------------------------------------

    def _mark(self, parent: Parent) -> None:
        if self._markers.lacks(parent):
            self._outbox.add(Entry(self._markers.make(parent), parent))

    def _can_show(self, parent: Parent, price: Decimal) -> bool:
        """Return whether a marker for the whole leftover would lock next to nothing."""
        instrument = parent.submission.instrument
        if self.settings.has_own_engine or self._is_cash(parent):
            return False
        if not (margin := parent.leftover * parent.spec.unit_value(price) * instrument.margin_init):
            return True
        account = self._cache.account_for_venue(instrument.id.venue)
        free = account.balance_free(instrument.quote_currency)
        return free is not None and margin <= _MARKER_MARGIN * free.as_decimal()

    def _shrink(self, parent: Parent, units: int) -> None:
        super()._shrink(parent, units)
        self._work_soon()

    def _on_marker_resting(self, order_id: ClientOrderId) -> None:
        parent = self._markers.parents[order_id]
        self._dispatcher.on_answer(order_id, parent, was_denied=False)
        self._on_probe_answered(order_id, reached_venue=True)
        if not self._markers.is_wanted(parent) or self._markers.lags(parent):
            self._work_soon()

    def _on_marker_closed(
        self, order_id: ClientOrderId, refusal: Refusal | None, is_resent: bool
    ) -> None:
        parent = self._markers.parents[order_id]
        was_withdrawn = not self._markers.is_wanted(parent)
        was_refused = refusal is not None and not (refusal.throttled or is_resent)
        self._markers.forget(order_id, was_refused)
        if refusal is None or is_resent:
            self._mark(parent)
        if was_withdrawn and parent.working and parent.timed_out:  # its sweep waited for the funds
            self.manager.timers.schedule(parent, self.now())

    def _on_cancel(self, order_id: ClientOrderId) -> None:
        """End the parent of a marker or a child that its strategy cancels."""
        child = self.children.get(order_id)
        parent = child.parent if child else self._markers.parents.get(order_id)
        if parent is not None and (child or self._markers.is_wanted(parent)):
            self.manager.end(parent, self.now(), "canceled", EndReason.CANCELED)

    def _on_close(self, order_id: ClientOrderId, refusal: Refusal | None) -> None:
        child = self.children.get(order_id)
        if (parent := child.parent if child else self._markers.parents.get(order_id)) is None:
            super()._on_close(order_id, refusal)
            return
        was_probe = order_id in self._probes
        order = self._cache.order(order_id) if was_probe or refusal is not None else None
        reached_venue = order is not None and order.ts_submitted is not None
        was_denied = refusal is not None and not (refusal.throttled or reached_venue)
        is_resent = self._dispatcher.on_answer(order_id, parent, was_denied)
        self._on_probe_answered(order_id, reached_venue)
        if child is None:
            self._on_marker_closed(order_id, refusal, is_resent)
        elif is_resent:
            self.send(self.children.pop(order_id))
        else:
            super()._on_close(order_id, refusal)
        if was_probe and reached_venue and child is not None and refusal is None:
            self._stay_open(parent)
        if self._outbox or was_probe or child is None or self._markers.lags(parent):
            self._work_soon()

    def _stay_open(self, parent: Parent) -> None:
        """Put the marker in the check's place before the strategy can look again."""
        self._mark(parent)
        now = self.now()
        is_last = all(other.start < now for other in self._probes.values())
        if parent.working and is_last and self._outbox.slots_at(now) < _MARKER_LISTS:
            self._flush(now)

    # -- For the manager ------------------------------------------------------------------------

    def watch(self, parent: Parent) -> None:
        self._watcher.watch(parent.submission.instrument.id)

    def is_abandoned(self, parent: Parent) -> bool:
        return self._strategies.has_stopped(parent)

    def capacity(
        self, parent: Parent, price: Decimal, kind: Kind, claims: Claims, coming: Claims = ()
    ) -> Capacity | None:
        """Count what markers lock as coming, and withdraw one that is in its parent's way."""
        if not self._is_cash(parent):
            return super().capacity(parent, price, kind, claims, coming)
        locked = self._markers.locked(self.parents.values() if kind is Kind.CHECK else [parent])
        if coming != ():
            return self._accounts.capacity(parent, price, kind, claims, coming, locked)
        capacity = super().capacity(parent, price, kind, claims)
        needed = parent.leftover if kind is Kind.SWEEP else parent.spec.least(price)
        if capacity is not None and claims == () and capacity.units < needed:
            freed = self._accounts.capacity(parent, price, kind, (), (), locked) or capacity
            if freed.units > capacity.units:
                self._markers.withdraw(parent)
        return capacity

    def conclude(self, parent: Parent) -> None:
        self._markers.withdraw(parent)
        self._outbox.dismiss(parent)
        self._in_transit.pop(parent, None)
        super().conclude(parent)

    def _submit(self, order: Order, child: Child) -> None:
        entry = Entry(order, child.parent, child)
        if child.parent is self._probing:
            self._send_probe(entry)
        else:
            self._outbox.add(entry)
            if child.kind is Kind.DARK:
                self._mark(child.parent)

    def _deny(self, order: Order, reason: str) -> None:
        self._router.deny_order(order, reason)

    def _close(self, order: Order, parent: Parent) -> None:
        self._dispatcher.to_close.append(parent)

    def _publish(self, parent: Parent) -> None:
        self._dispatcher.to_announce.append(parent)
        self._work_soon()

    def _book(self, instrument_id: InstrumentId) -> OrderBook | None:
        return self._watcher.book(instrument_id)

    # -- Alerts ---------------------------------------------------------------------------------

    def arm(self) -> None:
        now = self.now()
        times = [
            now if self._has_work else None,
            self._next_step(now),
            self._dispatcher.due(now),
            self._deliveries.due_after(now),
        ]
        if (due := min((time for time in times if time is not None), default=None)) is not None:
            self._wake_by(due)

    def _next_step(self, now: int) -> int | None:
        """Return the next step's time, unless a policy must first get this instant's answers."""
        due = self.manager.timers.next_due()
        if due is None or due > now or not self.children:
            return due
        sent = {child.parent for child in self.children.values() if child.sent_at == now}
        symbols = {
            parent.spec.symbol for parent in sent if not self._deliveries.latency(parent).insert
        }
        waiting = (p for p in self.parents.values() if p.due is not None and p.due <= now)
        return None if any(parent.spec.symbol in symbols for parent in waiting) else due

    def _work_soon(self) -> None:
        self._has_work = True
        self._wake_by(self.now())

    def _wake_by(self, due: int) -> None:
        if not self._awaits_venues:
            super()._wake_by(due)

    def _on_alert(self, event: TimeEvent) -> None:
        self._watcher.link.guard(super()._on_alert, event)

    def _work(self) -> None:
        now = self.now()
        # Strategies' timers go first, and what they send trades after all alerts.
        may_have_timers = not self.settings.has_own_engine
        if self._settled != now and (may_have_timers or self._cache.orders_inflight_count()):
            self._awaits_venues = True
            return
        self.read_first_orders()
        self._end_overtaken(now)
        self._end_open_sweeps(now)
        while (due := self._next_step(now)) is not None and due <= now:
            self.manager.advance(now)
        self._flush(now)
        self._has_work = False
        self._dispatcher.finish(is_last=False)
        self._dispatcher.resize_markers(now)
        self._deliveries.deliver(now)

    def _end_overtaken(self, now: int) -> None:
        """End the parents that a `market_exit`, or a close on its way to the venue, has missed."""
        while self._new:
            parent = self._new.pop()
            if self._strategies.is_exiting(parent) and not parent.submission.order.is_reduce_only:
                self.manager.end(parent, now, "canceled", EndReason.CANCELED)
        for order in self._lit_orders.in_flight():
            self.on_market_order(order)

    def _end_open_sweeps(self, now: int) -> None:
        """Cancel the sweeps that the venue has matched and left open, never to match them again."""
        while self._swept:
            if (child := self.children.get(order_id := self._swept.pop())) is not None:
                self._on_close(order_id, None)
                self._dispatcher.cancel(self._cache.order(order_id), child.parent, now)

    def _flush(self, now: int) -> None:
        for entry in self._outbox.drop_ended():
            self._on_close(entry.order.client_order_id, None)
        self._dispatcher.flush(now)

    def _is_own(self, order_id: ClientOrderId) -> bool:
        return order_id in self.children or self.is_marker(order_id)

    def _is_cash(self, parent: Parent) -> bool:
        return self._accounts.cash_account(parent.submission.instrument.id.venue) is not None
