"""The broker of one run: the order manager, joined to what 1.x and 2.0 do alike."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Mapping
from decimal import Decimal

from nautilus_trader.model import (
    ClientOrderId,
    InstrumentClose,
    InstrumentId,
    OrderBook,
    PositionId,
    Price,
    Venue,
)

from darkpool_router.errors import InputError
from darkpool_router.nautilus import framework, submissions
from darkpool_router.nautilus.accounts import Accounts
from darkpool_router.nautilus.config import Settings
from darkpool_router.nautilus.framework import IS_V2, Order, Strategy, enums, events
from darkpool_router.nautilus.impact import ImpactCharges
from darkpool_router.nautilus.markets import Markets
from darkpool_router.routing.broker import Broker, Capacity, Claims
from darkpool_router.routing.manager import OrderManager
from darkpool_router.routing.matching import Matcher
from darkpool_router.routing.orders import (
    Child,
    EndReason,
    Fill,
    Kind,
    Parent,
    ParentOutcome,
    Refusal,
    midpoint_behind,
)

_ENDS = frozenset({events.OrderCanceled, events.OrderExpired})
_REFUSALS = frozenset({events.OrderDenied, events.OrderRejected})
_NO_COMMISSION = (
    "The venue's commission was not charged on dark fills, which paid only their pools' "
    "fee_per_share, so they look cheaper than lit ones. Add it to that fee, or on "
    'NautilusTrader 1.x set fills_on="parent".'
)
NEW = (enums.OrderStatus.INITIALIZED, enums.OrderStatus.RELEASED)


def topic(strategy_id: object) -> str:
    return f"darkpool.outcomes.{strategy_id}"


def subscribe_outcomes(strategy: Strategy, handler: Callable[[ParentOutcome], None]) -> None:
    """Have `handler` called once for each of the strategy's parents, when it ends.

    Call this in `on_start`. Only these handlers get outcomes: a `StreamingConfig` saves none.
    """
    if IS_V2:
        strategy.subscribe_topic(topic(strategy.strategy_id), handler)
    elif not strategy.msgbus.is_subscribed(topic(strategy.id), handler):  # it outlives a reset
        strategy.msgbus.subscribe(topic(strategy.id), handler)


class NautilusBroker(Broker, ABC):
    """The manager's `Broker`. A binding adds how orders reach the pools, and how parents close."""

    _ALERT = "darkpool"
    _is_throttled: Callable[[str], bool]  # from a refusal's reason

    def __init__(
        self,
        router: framework.Algorithm,
        settings: Settings,
        venues: Mapping[Venue, framework.LitVenue],
    ) -> None:
        self.settings, self._router, self._venues = settings, router, venues
        self._cache, self._clock = router.cache, router.clock
        self.markets = Markets(self._cache, self._clock, settings, venues, self._book)
        self._alerts: set[int] = set()
        self._alerts_set = 0
        self._priced: set[str] = set()
        self.parents: dict[ClientOrderId, Parent] = {}
        self.children: dict[ClientOrderId, Child] = {}
        self.notes: dict[str, None] = {}
        self.diagnostics = submissions.StrategyDiagnostics(self.parents.values())
        self.impact = settings.impact and ImpactCharges(
            settings.impact, settings, self._clock, self.markets, self._owner
        )
        costs = self._commission_bound, self.impact.most if self.impact else None
        self._accounts = Accounts(
            self._cache, settings.pools, self.parents.values(), self.markets, *costs
        )
        self.learners = settings.learners(self.markets.symbols.values(), self.markets.pools_of)
        self.matchers = self.markets.matchers
        self.manager = OrderManager(
            self, self.markets, self.learners, self.matchers, settings.max_quote_age
        )

    def now(self) -> int:
        return int(self._clock.timestamp_ns())

    def _owner(self, order_id: ClientOrderId) -> Parent | None:
        """Return the parent that an order is, or belongs to."""
        child = self.children.get(order_id)
        return child.parent if child else self.parents.get(order_id)

    def matcher(self, child: Child) -> Matcher:
        """Return the pools that a child is for."""
        return self.matchers[child.parent.spec.symbol]

    # -- From the framework ---------------------------------------------------------------------

    def accept(self, order: Order) -> Parent | None:
        """Take a strategy's order as a parent, or deny it. Return the parent if it is to begin."""
        if order.parent_order_id is not None:  # a bracket's exit: denying it would drop a stop
            self._router.submit_order(order)
        elif self._cache.instrument(order.instrument_id) is None:
            self.deny(order, f"the backtest has no instrument {order.instrument_id}")
        elif (parent := self._enter(*self._parent_for(order))).working:
            return parent
        return None

    def _parent_for(self, order: Order) -> tuple[Parent, str]:
        """Return the parent for an order, and the reason not to route it, if there is one."""
        instrument = self._cache.instrument(order.instrument_id)
        if instrument.id.venue not in self._venues:
            raise InputError(
                f"the venue {instrument.id.venue} has no dark pools: add it with "
                "router.add_venue(engine, ...) in place of engine.add_venue(...)"
            )
        position_id = self._cache.position_id(order.client_order_id)
        submission = submissions.Submission(order, instrument, position_id)
        spec = self.markets.spec(instrument)
        self.learners.policy(spec.symbol)
        parent, reason = submissions.make_parent(submission, spec, self.settings, self.now())
        submission.only_reduces = self._accounts.only_reduces(parent)
        self.markets.look_ahead(parent)
        return parent, reason

    def _enter(self, parent: Parent, reason: str) -> Parent:
        order = parent.submission.order
        if not reason:
            self.on_market_order(order)
            self.diagnostics.on_parent(order)
        self.parents[order.client_order_id] = parent
        self.manager.accept(parent)
        if reason:
            self.manager.end(parent, parent.start, "denied", reason)
        else:
            self.manager.fresh_bbo(parent, parent.start)
        return parent

    def on_event(self, event: framework.OrderEvent) -> None:
        """Pass an order event to the manager, if it is about one of its orders."""
        kind = type(event)
        if kind is events.OrderFilled:
            self._on_fill(event)
        elif kind in _ENDS:
            self._on_close(event.client_order_id, None)
        elif kind in _REFUSALS:
            refusal = Refusal(event.reason, self._is_throttled(event.reason))
            self._on_close(event.client_order_id, refusal)

    def on_market_order(self, order: Order) -> None:
        """Check a strategy's order before it trades, since one that flattens stops parents."""
        if self.parents:
            for parent in submissions.flattened_by(order, self._cache, self._before(order)):
                self.manager.end(parent, self.now(), "canceled", EndReason.FLATTENED)
            self.diagnostics.on_market_order(order, self._cache)

    def on_position_closed(self, position_id: PositionId, order: Order | None) -> None:
        """Stop the parents of a position that a resting exit, such as a stop-loss, has closed."""
        if (
            order is not None
            and order.is_reduce_only
            and order.order_type != enums.OrderType.MARKET
        ):
            for parent in list(submissions.entries(position_id, self._before(order))):
                if parent.submission.order.side != order.side:
                    self.manager.end(parent, self.now(), "canceled", EndReason.FLATTENED)
                    continue
                # The exit has done a part of what this parent was to do.
                done = int(order.filled_qty.as_decimal() / parent.spec.increment)
                if (cut := min(done, parent.leftover - parent.in_flight)) < parent.units:
                    self._shrink(parent, parent.units - cut)
                else:
                    self.manager.end(parent, self.now(), "canceled", EndReason.FLATTENED)

    def _shrink(self, parent: Parent, units: int) -> None:
        self.manager.amend(parent, self.now(), units, parent.limit)
        self.arm()

    def _before(self, order: Order) -> Collection[Parent]:
        """Return the parents that came before an order which is about to trade, or has just."""
        return self.parents.values()

    def on_price(self, instrument_id: InstrumentId) -> None:
        """Wake the parents that wait for a price, once all data of this instant is in."""
        spec = self.markets.specs.get(instrument_id)
        if spec is not None and self.manager.timers.is_holding(spec.symbol):
            self.manager.timers.release(spec.symbol, self.now())
            self.arm()

    def on_instrument_close(self, close: InstrumentClose) -> None:
        """End the parents of an instrument that is delisted or has expired."""
        if close.close_type == enums.InstrumentCloseType.CONTRACT_EXPIRED:
            for parent in list(self.parents.values()):
                if parent.submission.instrument.id == close.instrument_id:
                    self.manager.end(parent, self.now(), "expired", EndReason.DELISTED)

    def on_instant(self, now: int) -> None:
        """Keep what the data tell, unless a job has said all that."""
        if not self.settings.has_own_engine:
            self.markets.history.update(now)

    def stop(self) -> None:
        """End every parent."""
        self.manager.stop(self.now())

    def _wake_by(self, due: int) -> None:
        """Set an alert, unless an earlier one is set."""
        if not (self._alerts and min(self._alerts) <= due):
            time = max(due, self.now())
            self._alerts.add(time)
            self._alerts_set += 1
            self._clock.set_time_alert_ns(f"{self._ALERT}-{self._alerts_set}", time, self._on_alert)

    def _on_alert(self, event: framework.TimeEvent) -> None:
        self._work()  # while this alert still counts as set, so that no event sets another
        self._alerts = {time for time in self._alerts if time > event.ts_event}
        self.arm()

    def _on_fill(self, event: events.OrderFilled) -> None:
        if (child := self.children.get(event.client_order_id)) is None:
            return
        child.add_fill(self._read_fill(child.parent, event, child))
        # The venue may cut a reduce-only order, which is then complete with less than was sent.
        submission = child.parent.submission
        was_cut = submission.only_reduces and self._cache.is_order_closed(event.client_order_id)
        if child.fills.units >= child.units or was_cut:
            self._on_close(event.client_order_id, None)

    def _read_fill(self, parent: Parent, event: events.OrderFilled, child: Child | None) -> Fill:
        """Return a fill with its impact apart from its fee, and note its position."""
        commission, fee = event.commission, Decimal(0)
        if commission is not None and commission.currency.code == parent.spec.currency:
            fee = commission.as_decimal()
        elif commission:
            self.notes[f"Fees in {commission.currency.code} are not in the costs."] = None
        if parent.submission.position_id is None:
            parent.submission.position_id = event.position_id
        units = int(event.last_qty.as_decimal() / parent.spec.increment)
        price, instrument_id = event.last_px.as_decimal(), parent.submission.instrument.id
        midpoint = child.midpoint if child and child.kind is Kind.DARK else None
        midpoint = (
            midpoint or self.markets.midpoint(instrument_id) or midpoint_behind(parent, price)
        )
        fill = Fill(event.ts_event, units, price, midpoint, fee)
        if charge := self.impact and self.impact.take(event.client_order_id):
            return fill._replace(price=charge.price, fee=fee - charge.money, impact=charge.impact)
        return fill

    def _on_close(self, order_id: ClientOrderId, refusal: Refusal | None) -> None:
        if (child := self.children.pop(order_id, None)) is not None:
            self.manager.on_close(child, self.now(), refusal)
            if not child.parent.batch and child.parent.end is None:
                self.arm()
        elif (parent := self.parents.get(order_id)) is not None:
            ending = ("denied", refusal.reason) if refusal else ("canceled", EndReason.CANCELED)
            self.manager.end(parent, self.now(), *ending)

    def note_uncharged(self, order: Order, child: Child, price: Price) -> None:
        """Say so if a dark fill of a child's order goes without a commission of the venue's."""
        if (symbol := child.parent.spec.symbol) not in self._priced:
            self._priced.add(symbol)
            submission = child.parent.submission
            fees = self._venues[submission.instrument.id.venue].lit_fees
            if fees.get_commission(
                order, submission.order.quantity, price, submission.instrument
            ).as_decimal():
                self.notes[_NO_COMMISSION] = None

    # -- For the manager ------------------------------------------------------------------------

    def capacity(
        self, parent: Parent, price: Decimal, kind: Kind, claims: Claims, coming: Claims = ()
    ) -> Capacity | None:
        return self._accounts.capacity(parent, price, kind, claims, coming)

    def send(self, child: Child) -> None:
        self._spawn(child)

    def _spawn(self, child: Child) -> None:
        """Make a child a framework order, and submit it."""
        parent, submission = child.parent, child.parent.submission
        quantity = submission.quantity(child.units)
        primary, lasts = submission.order, enums.TimeInForce.IOC
        options = {
            "reduce_only": submission.only_reduces,
            "tags": self.tags(child),
            "reduce_primary": False,
        }
        if child.kind is Kind.SWEEP and self._passes_quote(parent):
            lasts = enums.TimeInForce.GTC  # an IOC order would stop at the size shown
        if child.kind is Kind.SWEEP and parent.limit is not None:
            # 1.x would resize it to the position as it fills. It trades at once there, as sized.
            options["reduce_only"] = submission.only_reduces and IS_V2
            order = self._router.spawn_limit(primary, quantity, primary.price, lasts, **options)
        else:
            order = self._router.spawn_market(primary, quantity, lasts, **options)
        self.children[order.client_order_id] = child
        self._submit(order, child)

    def _passes_quote(self, parent: Parent) -> bool:
        """Return whether the venue fills, a tick worse, what a sweep leaves at the quote."""
        beyond = (parent.swept_at or 0) + parent.sign * parent.spec.tick
        is_allowed = parent.limit is None or (parent.is_within_limit(beyond) and not IS_V2)
        return is_allowed and not self.markets.has_depth(parent)

    def tags(self, child: Child) -> list[str]:
        """Return the tag that says what a child's order is for, and then its parent's."""
        tag = f"DARKPOOL_{child.kind.name}"
        if child.kind is Kind.DARK:
            tag = f"DARKPOOL={ascii(self.matcher(child).pools.pools[child.pool].name)[1:-1]}"
        return [tag, *(child.parent.submission.order.tags or ())]

    def conclude(self, parent: Parent) -> None:
        order_id = parent.submission.order.client_order_id
        del self.parents[order_id]
        order = self._cache.order(order_id)
        if order.status in NEW and parent.status == "denied":
            self.deny(order, parent.reason)
        elif not order.is_closed:
            self._close(order, parent)
        self._publish(parent)

    def deny(self, order: Order, reason: str) -> None:
        """Deny an order, and the orders that wait on it in a list."""
        order_list = order.order_list_id and self._cache.order_list(order.order_list_id)
        self._deny(order, reason)
        for order_id in framework.listed_ids(order_list) if order_list else ():
            if (other := self._cache.order(order_id)).status in NEW:
                self._deny(other, reason)

    def unrouted_orders(self) -> list[Order]:
        """Return the strategies' orders that were no parents."""
        routed = {parent.order_id for parent in self.manager.journal.parents}
        own = (order for order in self._cache.orders() if order.exec_spawn_id is None)
        return [order for order in own if str(order.client_order_id) not in routed]

    def note_unfilled(self, parent: Parent) -> None:
        if self.impact:
            self.impact.assume_sweep(parent)

    def _commission_bound(self, parent: Parent, units: int, price: Decimal, kind: Kind) -> Decimal:
        """Return the venue's commission that cash must be kept for, in the quote currency."""
        instrument = parent.submission.instrument
        taker_fee = max(0, getattr(instrument, "taker_fee", 0)) if kind is Kind.SWEEP else 0
        return units * parent.spec.unit_value(price) * taker_fee

    # -- What differs between the lines ---------------------------------------------------------

    @abstractmethod
    def arm(self) -> None:
        """See that an alert is set for the next step."""

    @abstractmethod
    def _work(self) -> None:
        """Take the steps that are due."""

    @abstractmethod
    def _book(self, instrument_id: InstrumentId) -> OrderBook | None:
        """Return the lit venue's order book, if there is one yet."""

    @abstractmethod
    def _submit(self, order: Order, child: Child) -> None:
        """Send a child's order on its way."""

    @abstractmethod
    def _deny(self, order: Order, reason: str) -> None:
        """Close an order as denied."""

    @abstractmethod
    def _close(self, order: Order, parent: Parent) -> None:
        """Close a parent's order, which is not filled."""

    @abstractmethod
    def _publish(self, parent: Parent) -> None:
        """Tell the strategy how its parent ended."""
