"""What the broker on 1.x does wherever fills land: its steps, cancels and dark fills.

The engine lets a venue process its commands after every timer. So while latency keeps one in
flight, an alert of the router's would have it filled early, at a price that it could never have
had. Before 1.231, an alert that is set inside a timer's callback also fires only after the next
data. In both cases the steps are taken afterwards, each at its own time and price.
"""

import heapq
import itertools
from abc import abstractmethod
from collections import defaultdict, deque
from collections.abc import Callable, Mapping
from decimal import Decimal
from typing import Any, TypeAlias

from nautilus_trader import model
from nautilus_trader.backtest.engine import OrderMatchingEngine
from nautilus_trader.common.enums import ComponentState
from nautilus_trader.core.uuid import UUID4
from nautilus_trader.execution import messages
from nautilus_trader.model import ClientOrderId, Money, Price, Quantity
from nautilus_trader.system.kernel import NautilusKernel

from darkpool_router.nautilus.broker import NautilusBroker, topic
from darkpool_router.nautilus.config import Settings
from darkpool_router.nautilus.framework import (
    Algorithm,
    Order,
    OrderEvent,
    Strategy,
    TimeEvent,
    enums,
    events,
    ids_of,
)
from darkpool_router.nautilus.v1 import workarounds
from darkpool_router.nautilus.v1.venue import DarkPoolVenue, Exits, RoutingClient
from darkpool_router.routing.orders import Child, EndReason, Kind, Parent, Refusal

_ACTIVE = enums.TradingState.ACTIVE
_HEARTBEAT = "darkpool-heartbeat"
Venues = Mapping[model.Venue, DarkPoolVenue]
Submit: TypeAlias = messages.SubmitOrder | messages.SubmitOrderList
HALTED = (ComponentState.STOPPING, ComponentState.STOPPED, ComponentState.FAULTED)


class BrokerV1(NautilusBroker):
    """Children pass neither the rate limit nor the latency: their parent has done so for them."""

    _venues: Venues
    _is_throttled = staticmethod(workarounds.is_throttled)

    def __init__(
        self, router: Algorithm, settings: Settings, venues: Venues, kernel: NautilusKernel
    ) -> None:
        super().__init__(router, settings, venues)
        self._clocks = [self._clock, kernel.clock, *(venue.clock for venue in venues.values())]
        self._queued: defaultdict[DarkPoolVenue, list[tuple[int, int, Callable[[], None]]]]
        self._queued, self._places = defaultdict(list), itertools.count()
        self._sent: deque[Child] = deque()
        self._is_working = False
        self._beat: int | None = None  # when the repeating timer started
        self._msgbus, self._portfolio = router.msgbus, router.portfolio
        self._risk = kernel.risk_engine
        self._credit, self._trade_numbers = workarounds.Credit(), itertools.count(1)
        self._exits = {id_: Exits(each, self._update) for id_, each in venues.items()}
        self._asked_to_cancel: set[ClientOrderId] = set()
        self._submitted_too_late: set[Parent] = set()
        self._introduced: set[model.InstrumentId] = set()
        self._trader, self._strategies = kernel.trader, dict[model.StrategyId, Strategy | None]()
        for venue in venues.values():
            venue.broker = venue.client.broker = self
            if self.impact:
                venue.exchange.fee_model.charges = self.impact

    # -- From the framework ---------------------------------------------------------------------

    def on_event(self, event: OrderEvent) -> None:
        self._credit.revoke()
        kind, order_id = type(event), event.client_order_id
        if kind is events.OrderPendingCancel and self.parents:
            self._asked_to_cancel.add(order_id)
        elif kind is events.OrderFilled and self.parents and self._owner(order_id) is None:
            self._on_other_fill(event)
        super().on_event(event)

    def _on_other_fill(self, event: events.OrderFilled) -> None:
        position = self._cache.position(event.position_id) if event.position_id else None
        if position is not None and position.is_closed:
            self.on_position_closed(position.id, self._cache.order(event.client_order_id))

    def take_orders(self, orders: list[Order]) -> list[Order]:
        self._credit.revoke()
        others = self._take(orders)
        for order in others:
            self.on_market_order(order)
        return others

    def take_modify(self, command: messages.ModifyOrder) -> bool:
        """Return whether a change to an order is seen to here. The venue refuses unknown ones."""
        return False

    def take_cancel(self, command: messages.CancelOrder, is_alone: bool) -> bool:
        """End the parent that a cancel is about, if any, at once."""
        if (parent := self._owner(command.client_order_id)) is None:
            return False
        if is_alone and self._is_canceling_all(command.strategy_id):
            order = self._cache.order(command.client_order_id)
            self._reject_cancel(order, "cancel_all_orders was for another instrument or side")
        else:
            self._cancel(parent)
        return True

    def on_cancel_all(self, command: messages.CancelAllOrders) -> None:
        """End the strategy's parents of that instrument and side."""
        side, instrument_id = command.order_side, command.instrument_id
        own = [
            parent
            for parent in self.parents.values()
            if parent.strategy == str(command.strategy_id)
            and parent.submission.instrument.id == instrument_id
            and side in (enums.OrderSide.NO_ORDER_SIDE, parent.submission.order.side)
        ]
        for parent in own:
            order = parent.submission.order
            # A strategy that does not know of the router takes such an order to have filled.
            if order.exec_algorithm_id is None and parent.begun in (None, self.now()):
                self._reject_cancel(
                    order, "a plain market order would have filled before this cancel"
                )
            else:
                self._cancel(parent)
        self._asked_to_cancel.clear()
        for venue in self._venues if self.parents else ():
            self._asked_to_cancel.update(
                order.client_order_id
                for order in self._cache.orders_open(venue=venue)
                if order.is_pending_cancel
            )

    def ignores_cancel(self, order_id: ClientOrderId) -> bool:
        """Return whether the venue's cancel of an order is to be dropped.

        Its cancel-all takes every open order: other strategies' parents too, and those that were
        sent after it. Neither would be there as a plain market order.
        """
        if (order := self._cache.order(order_id)) is None:
            return False
        venue_id = order.instrument_id.venue
        if venue_id not in self._venues:
            return False
        if order.is_closed:
            return self._exits[venue_id].silent_cancel.is_active
        parent = self._owner(
            order.parent_order_id if self._exits[venue_id].holds(order) else order_id
        )
        is_kept = parent is not None and parent.working and order_id not in self.children
        return is_kept and self._venues[venue_id].client.cancels_all

    def _cancel(self, parent: Parent) -> None:
        self.catch_up()
        self.manager.end(parent, self.now(), "canceled", EndReason.CANCELED)

    def _is_canceling_all(self, strategy_id: model.StrategyId) -> bool:
        orders = (self._cache.orders_open(venue=v, strategy_id=strategy_id) for v in self._venues)
        return workarounds.has_unannounced_cancel(itertools.chain(*orders), self._asked_to_cancel)

    def _reject_cancel(self, order: Order, reason: str) -> None:
        self._asked_to_cancel.discard(order.client_order_id)
        if order.is_pending_cancel:
            self._client(order).generate_order_cancel_rejected(
                *self._venue_ids(order), reason, self.now()
            )

    # -- When steps are taken ----------------------------------------------------------------------

    def queue(self, venue: DarkPoolVenue, kind: str, action: Callable[[], None]) -> None:
        """Do something when the venue would have processed a command of this kind, sent now."""
        heapq.heappush(self._queued[venue], (venue.client.expect(kind), next(self._places), action))

    def on_processed(self, venue: DarkPoolVenue, now: int) -> None:
        """Take up what was queued behind the commands that the venue has just processed."""
        if now >= venue.client.due:
            venue.client.forget()
        queued = self._queued[venue]
        if queued and queued[0][0] <= now:
            self.catch_up()
        while queued and queued[0][0] <= now:
            heapq.heappop(queued)[-1]()
        if not self._is_working:
            self.arm()

    def on_in_flight(self) -> None:
        """Call off the alerts. Those for this instant can release nothing."""
        now = self.now()
        for name in self._clock.timer_names:
            if name == _HEARTBEAT or self._clock.next_time_ns(name) > now:
                self._clock.cancel_timer(name)
        self._alerts = {time for time in self._alerts if time <= now}
        self._beat = None

    def catch_up(self) -> None:
        """Take each overdue step at its own time, before a later price can be seen."""
        timers, now = self.manager.timers, self.now()
        if self._is_working or (due := timers.next_due()) is None or due >= now:
            return
        while due is not None and due < now:
            workarounds.set_clocks(self._clocks, due)
            self._step(due)
            due = timers.next_due()
        workarounds.set_clocks(self._clocks, now)
        self._alerts = {time for time in self._alerts if time >= now}
        self.arm()

    def arm(self) -> None:
        if self._is_working or (due := self.manager.timers.next_due()) is None:
            return
        now = self.now()
        is_in_flight = any(venue.client.is_in_flight() for venue in self._venues.values())
        interval = self.settings.params.interval
        is_on_beat = (
            self._beat is not None and due > self._beat and not (due - self._beat) % interval
        )
        if due <= now or not (is_in_flight or is_on_beat):
            self._wake_by(due)
        needs_beat = workarounds.alerts_can_be_late() and not is_in_flight
        if needs_beat and self._beat is None and self._due_soon():
            # A repeating timer is never late, so strategies' timers see the fills before them.
            self._beat = max(due, now)
            self._clock.set_timer_ns(_HEARTBEAT, interval, self._beat, 0, self._on_heartbeat)

    def _on_heartbeat(self, event: TimeEvent) -> None:
        if self._beat is None:  # canceled in a gap in the data, whose beats were all lined up
            return
        self._on_alert(event)
        if self._beat is not None and not self._due_soon():
            self._beat = None
            self._clock.cancel_timer(_HEARTBEAT)

    def _due_soon(self) -> bool:
        due = self.manager.timers.next_due()
        return due is not None and due <= self.now() + self.settings.params.interval

    def _work(self) -> None:
        self.catch_up()
        self._step(self.now())

    def _step(self, now: int) -> None:
        timers, self._is_working = self.manager.timers, True
        try:
            while (due := timers.next_due()) is not None and due <= now:
                self._let_lit_orders_pass(now)
                self.manager.advance(now)
                # Only now, so that no policy learns between rounds of one instant.
                while self._sent:
                    self._answer(self._sent.popleft(), now)
                self._let_lit_orders_pass(now)
        finally:
            self._is_working = False

    def _let_lit_orders_pass(self, now: int) -> None:
        """Have the venues process what was sent before, which the engine may put off."""
        for venue in self._venues.values():
            client = venue.client
            if client.sent_at is not None and client.due == client.sent_at <= now:
                venue.exchange.process(now)

    # -- For the manager ------------------------------------------------------------------------

    def send(self, child: Child) -> None:
        if child.kind is Kind.CHECK:
            self._spawn(child)
        else:
            self._sent.append(child)

    def watch(self, parent: Parent) -> None:
        """Do nothing: the venue's module sees all data."""

    def is_abandoned(self, parent: Parent) -> bool:
        """Those from before the stop were ended by it, once their overdue steps were taken."""
        return parent in self._submitted_too_late

    def _enter(self, parent: Parent, reason: str) -> Parent:
        if self._has_stopped(parent.submission.order.strategy_id):
            self._submitted_too_late.add(parent)
        return super()._enter(parent, reason)

    def _has_stopped(self, strategy_id: model.StrategyId) -> bool:
        if strategy_id not in self._strategies:
            self._strategies = {each.id: each for each in self._trader.strategies()}
        strategy = self._strategies.setdefault(strategy_id, None)
        return strategy is not None and strategy.state in HALTED

    def _show_to_risk(self, command: Submit, parent: Parent | None) -> None:
        """Pass a command to the risk engine, counting the cash that earlier sales will bring."""
        if parent is not None and parent.side == "buy":
            instrument = parent.submission.instrument
            if (account := self._accounts.cash_account(instrument.id.venue)) is not None:
                coming = ((each, each.leftover) for each in self.parents.values() if each.working)
                amount = self._accounts.proceeds(instrument, coming)
                self._credit.grant(account, instrument.quote_currency, amount)
        try:
            self._risk.execute(command)
        finally:
            self._credit.revoke()

    def _open(self, order: Order, parent: Parent, waits: bool) -> None:
        """Accept a submitted order, and begin on its parent when that would reach the venue."""
        venue = self._venues[order.instrument_id.venue]
        is_delayed = venue.client.delay("insert") > 0
        if order.instrument_id not in self._introduced:
            self._introduced.add(order.instrument_id)
            workarounds.introduce_account(self._engine(order), order, venue.client.account_id)

        def arrive() -> None:
            self._accept(order)
            self.manager.begin(parent, self.now())

        if not (waits and is_delayed):
            self._accept(order)
        if is_delayed:
            self.queue(venue, "insert", arrive)
        else:
            self.manager.begin(parent, self.now())
        self.arm()

    def _refusal(self, parent: Parent) -> Refusal | None:
        """Return why the risk engine's state lets nothing of a parent trade, if it does not."""
        if (state := self._risk.trading_state) == _ACTIVE or self._risk.is_bypassed:
            return None
        instrument_id = parent.submission.instrument.id
        held = self._portfolio.net_position(instrument_id) * parent.sign
        if state == enums.TradingState.REDUCING and held <= 0:
            return None
        return Refusal(f"TradingState.{enums.trading_state_to_str(state)}")

    def _fill_dark(self, order: Order, child: Child, units: int) -> None:
        """Report a dark fill of an order, with its fees."""
        parent, submission = child.parent, child.parent.submission
        instrument, currency = submission.instrument, submission.instrument.quote_currency
        quantity, venue = submission.quantity(units), self._venues[instrument.id.venue]
        price = Price.from_str(f"{child.midpoint:.{instrument.price_precision + 1}f}")
        commission = Money(self.matcher(child).fee(child, units, currency.precision), currency)
        if not parent.collects_fills:
            self.note_uncharged(order, child, price)
        elif (lit := venue.get_commission(order, quantity, price, instrument)).as_decimal():
            if lit.currency.code == currency.code:
                commission = Money(commission.as_decimal() + lit.as_decimal(), currency)
            else:
                if commission.as_decimal():
                    self.notes[
                        f"Pools' fees were not charged beside a commission in {lit.currency}."
                    ] = None
                commission = lit
        self._report_fill(order, quantity, price, commission, child)

    def _report_fill(
        self, order: Order, quantity: Quantity, price: Price, commission: Money, child: Child
    ) -> None:
        """Report a fill that the matching engine did not make, and fit the position's exits."""
        instrument = child.parent.submission.instrument
        venue, currency = self._venues[instrument.id.venue], instrument.quote_currency
        if self.impact:
            fill = order, quantity, price, instrument
            commission = self.impact.add_to(commission, *fill, child.midpoint)
        trade_id = model.TradeId(f"D-{next(self._trade_numbers)}")
        details = order.side, order.order_type, quantity, price, currency, commission
        venue.client.generate_order_filled(
            *self._venue_ids(order), None, trade_id, *details, enums.LiquiditySide.TAKER, self.now()
        )
        self._exits[instrument.id.venue].follow_position(order.position_id, quantity, order.side)

    def _commission_bound(self, parent: Parent, units: int, price: Decimal, kind: Kind) -> Decimal:
        if kind is Kind.DARK and not parent.collects_fills:
            return Decimal(0)
        submission, instrument = parent.submission, parent.submission.instrument
        worst = instrument.make_price(price + instrument.price_increment.as_decimal())
        fills = len(self.matchers[parent.spec.symbol].pools.pools) if kind is Kind.DARK else 2
        venue, total = self._venues[instrument.id.venue], Decimal(0)
        for size, times in ((units, 1), (1, fills - 1)):  # a fee may be for each fill
            fee = venue.get_commission(
                submission.order, submission.quantity(size), worst, instrument
            )
            total += times * fee.as_decimal() * (fee.currency.code == parent.spec.currency)
        return max(total, Decimal(0))

    def _book(self, instrument_id: model.InstrumentId) -> model.OrderBook | None:
        return self._venues[instrument_id.venue].exchange.get_book(instrument_id)

    def _publish(self, parent: Parent) -> None:
        workarounds.tell_subscribers(self._msgbus, topic(parent.strategy), parent.outcome())

    # -- Order events ---------------------------------------------------------------------------

    def _client(self, order: Order) -> RoutingClient:
        return self._venues[order.instrument_id.venue].client

    def _engine(self, order: Order) -> OrderMatchingEngine:
        return self._venues[order.instrument_id.venue].matching_engine(order.instrument_id)

    def _venue_ids(self, order: Order) -> tuple[Any, ...]:
        known = order.venue_order_id or self._cache.venue_order_id(order.client_order_id)
        return *ids_of(order)[1:], known or model.VenueOrderId(f"D-{order.client_order_id}")

    def _submitted(self, order: Order) -> None:
        self._client(order).generate_order_submitted(*ids_of(order)[1:], self.now())

    def _accept(self, order: Order) -> None:
        if not order.is_closed and order.venue_order_id is None:
            self._client(order).generate_order_accepted(*self._venue_ids(order), self.now())

    def _deny(self, order: Order, reason: str) -> None:
        self._report(events.OrderDenied(*ids_of(order), reason, UUID4(), self.now()))

    def _canceled(self, order: Order) -> None:
        ids, now = (*ids_of(order), order.venue_order_id, order.account_id), self.now()
        self._report(events.OrderCanceled(*ids, UUID4(), now, now))

    def _update(self, order: Order, quantity: Quantity, price: Price | None = None) -> None:
        ids, now = (*ids_of(order), order.venue_order_id, order.account_id), self.now()
        self._report(events.OrderUpdated(*ids, quantity, price, None, UUID4(), now, now))

    def _report(self, event: OrderEvent) -> None:
        self._msgbus.send(workarounds.EVENTS, event)

    # -- What depends on where fills land -------------------------------------------------------

    @abstractmethod
    def submit(self, command: Submit) -> None:
        """Take a strategy's order or order list."""

    @abstractmethod
    def _take(self, orders: list[Order]) -> list[Order]:
        """Keep the router's own of the orders that passed the risk checks, and return the rest."""

    @abstractmethod
    def _answer(self, child: Child, now: int) -> None:
        """Match a child or a sweep, and tell the manager that it has closed."""
