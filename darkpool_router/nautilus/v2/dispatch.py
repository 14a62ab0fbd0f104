"""Take the router's orders to the risk engine and the venue, in few of the rate limit's slots.

The router shares those with the strategies. An order list takes one slot whatever its length, so
orders wait and leave in lists. The limit cannot be read, and is taken to be the default, 100 a
second.
"""

import heapq
import math
from collections import Counter, defaultdict, deque
from collections.abc import Callable, Hashable, Iterable, Iterator
from dataclasses import dataclass
from decimal import Decimal
from enum import IntEnum
from typing import Any

from nautilus_trader.model import ClientOrderId, PositionId, Price

from darkpool_router.nautilus.broker import topic
from darkpool_router.nautilus.framework import Algorithm, Order, Strategy, enums
from darkpool_router.nautilus.submissions import position_key
from darkpool_router.nautilus.v2 import workarounds
from darkpool_router.nautilus.v2.venue import Venues
from darkpool_router.routing.orders import BBO, Child, Kind, Parent
from darkpool_router.units import SECOND

# Once a second has had this many slots, the next are spaced. No second has more than twice as many.
_BURST = 25
_SPACING = SECOND // _BURST
_IN_FLIGHT = (enums.OrderStatus.SUBMITTED, enums.OrderStatus.PENDING_UPDATE)
_TRIES = 2  # a sale's marker can be refused until the shares are there


class Markers:
    """Each parent's marker: an order that never trades, and shows its leftover as open.

    One that `can_show` no leftover at its price, or was refused, has the smallest size instead.
    """

    def __init__(
        self,
        router: Algorithm,
        bbo: Callable[[Parent], BBO | None],
        can_show: Callable[[Parent, Decimal], bool],
        misstated: set[Parent],
    ) -> None:
        self._router, self._cache, self.bbo = router, router.cache, bbo
        self._can_show, self._misstated = can_show, misstated
        self._shown: dict[Parent, int] = {}  # the size last asked for, of those that show it
        self._changes: deque[int] = deque(maxlen=2 * _BURST)
        self.orders: dict[Parent, Order] = {}
        self._unwanted: dict[Parent, None] = {}
        self._refusals: Counter[Parent] = Counter()
        self.parents: dict[ClientOrderId, Parent] = {}

    def lacks(self, parent: Parent) -> bool:
        """Return whether a parent should be given a marker."""
        return parent.working and parent not in self.orders and self._refusals[parent] < _TRIES

    def make(self, parent: Parent) -> Order:
        order = self.orders[parent] = self.spawn(parent, enums.TimeInForce.GTC)
        self.parents[order.client_order_id] = parent
        return order

    def spawn(self, parent: Parent, time_in_force: enums.TimeInForce) -> Order:
        """Return a marker's order. It is not reduce-only, or the venue would resize it."""
        submission, bbo = parent.submission, self.bbo(parent)
        units, price = _size_and_price(parent, bbo and (bbo.bid or bbo.ask), 0)
        if time_in_force == enums.TimeInForce.GTC:
            whole = _size_and_price(parent, bbo and (bbo.bid or bbo.ask), parent.leftover)
            if not self._refusals[parent] and self._can_show(parent, whole[1]):
                units, price = whole
                self._shown[parent] = parent.leftover
            if units != parent.leftover:
                self._misstated.add(parent)
        return self._router.spawn_limit(
            submission.order,
            submission.quantity(units),
            Price.from_decimal_dp(price, submission.instrument.price_precision),
            time_in_force,
            tags=["DARKPOOL_MARKER", *(submission.order.tags or ())],
            reduce_primary=False,
        )

    def forget(self, order_id: ClientOrderId, was_refused: bool) -> None:
        """Note that a marker has closed, or will not be sent."""
        parent = self.parents.pop(order_id)
        del self.orders[parent]
        self._shown.pop(parent, None)
        self._unwanted.pop(parent, None)
        if not parent.working:
            self._refusals.pop(parent, None)
        elif was_refused:
            self._refusals[parent] += 1

    def withdraw(self, parent: Parent) -> None:
        """Have a parent do without a marker from now on."""
        if parent in self.orders:
            self._unwanted[parent], self._refusals[parent] = None, _TRIES

    def is_wanted(self, parent: Parent) -> bool:
        return parent.working and parent not in self._unwanted

    def lags(self, parent: Parent) -> bool:
        """Return whether a marker has yet to follow its parent's leftover."""
        return self._shown.get(parent, parent.leftover) != parent.leftover

    def note_lag(self, new: Parent) -> None:
        """Note the parents that a strategy saw wrongly as it sent another for their symbol."""
        for parent in self.orders:
            is_its = (parent.strategy, parent.spec) == (new.strategy, new.spec)
            if is_its and parent.working and (parent.in_flight or self.lags(parent)):
                self._misstated.add(parent)

    def to_resize(self, now: int) -> Iterator[Order]:
        """Yield the resting markers that lag, as far as half of the rate limit for changes goes."""
        for parent in [p for p in self._shown if self.lags(p) and p.leftover and self.is_wanted(p)]:
            order, changes = self._cache.order(self.orders[parent].client_order_id), self._changes
            if len(changes) == changes.maxlen and now - changes[0] < SECOND:
                self._misstated.add(parent)
            elif order is not None and order.status == enums.OrderStatus.ACCEPTED:
                self._shown[parent] = parent.leftover
                changes.append(now)
                yield order

    def to_cancel(self, in_flight_too: bool) -> Iterator[Order]:
        """Yield the withdrawn markers that are resting. A cancel could overtake one in flight."""
        for parent in list(self._unwanted):
            made = self.orders.get(parent)
            order = made and self._cache.order(made.client_order_id)
            status = order and order.status
            if status == enums.OrderStatus.ACCEPTED or (in_flight_too and status in _IN_FLIGHT):
                yield order

    def locked(self, parents: Iterable[Parent]) -> dict[str, Decimal]:
        """Return, by currency, the funds that these parents' markers lock in a cash account."""
        amounts: defaultdict[str, Decimal] = defaultdict(Decimal)
        for parent in parents:
            if (order := self.orders.get(parent)) and self._cache.is_order_open(
                order.client_order_id
            ):
                amount, base = order.quantity.as_decimal(), None
                if parent.side == "buy":
                    amount *= order.price.as_decimal() * parent.spec.multiplier
                else:
                    base = getattr(parent.submission.instrument, "base_currency", None)
                amounts[base.code if base else parent.spec.currency] += amount
        return amounts


def _size_and_price(parent: Parent, market: Decimal | None, wanted: int) -> tuple[int, Decimal]:
    """Return the nearest size that the instrument takes, and a price away from the market."""
    spec, instrument = parent.spec, parent.submission.instrument
    tick = instrument.price_increment.as_decimal()
    price = tick
    if market and parent.side == "sell":
        price = market * Decimal("1.1")  # any further, and its value would fail checks sooner
    elif market and spec.min_notional:
        price = market / 2
    if instrument.min_price is not None:
        price = max(price, instrument.min_price.as_decimal())
    units = min(max(wanted, spec.min_units) if wanted else spec.least(price), spec.max_units)
    value = units * spec.unit_value(Decimal(1))
    ticks = max(price // tick, math.ceil(spec.min_notional / value / tick), 1)
    if spec.max_notional is not None:
        ticks = min(ticks, spec.max_notional / value // tick)
    if instrument.max_price is not None:
        ticks = min(ticks, instrument.max_price.as_decimal() // tick)
    return units, max(ticks, 1) * tick


class Batching(IntEnum):
    """What a parent's orders share a list with. One denial denies a whole list."""

    WITH_OTHERS = 0
    BY_PARENT = 1
    ALONE = 2


@dataclass(eq=False, slots=True)
class Entry:
    """An order that is to be sent: a child's, or else a marker."""

    order: Order
    parent: Parent
    child: Child | None = None

    @property
    def is_check(self) -> bool:
        return self.child is not None and self.child.kind is Kind.CHECK


class Outbox:
    """Orders in the order in which they were made, and the slots taken in the last second."""

    def __init__(self, is_cash: Callable[[Parent], bool], has_rate_limit: bool) -> None:
        self.is_cash, self.has_rate_limit = is_cash, has_rate_limit
        self._waiting: list[tuple[Hashable, Entry]] = []
        self._slots: deque[int] = deque(maxlen=_BURST)
        self._batching: dict[Parent, Batching] = {}
        self.positions: dict[Parent, PositionId | None] = {}  # for the lists of their orders

    def __bool__(self) -> bool:
        return bool(self._waiting)

    def admit(self, parent: Parent) -> None:
        """Note the position that a new parent names, unless it is the netted one."""
        submission = parent.submission
        if submission.position_key != position_key(submission.order, None):
            self.positions[parent] = submission.position_id

    def dismiss(self, parent: Parent) -> None:
        self._batching.pop(parent, None)
        self.positions.pop(parent, None)

    def restrict(self, parent: Parent, batching: Batching) -> None:
        self._batching[parent] = max(batching, self._batching.get(parent, batching))

    def add(self, entry: Entry) -> None:
        self._waiting.append((self._key(entry), entry))

    def drop_ended(self) -> list[Entry]:
        """Take out the orders of the parents that have ended."""
        ended = [entry for _, entry in self._waiting if not entry.parent.working]
        if ended:
            self._waiting = [pair for pair in self._waiting if pair[1].parent.working]
        return ended

    def next_slot(self, now: int) -> int:
        """Return the earliest time at which anything may be sent."""
        if len(self._slots) < _BURST or not self.has_rate_limit:
            return now
        return max(now, min(self._slots[0] + SECOND, self._slots[-1] + _SPACING))

    def slots_at(self, now: int) -> int:
        return self._slots.count(now)

    def take(self, now: int) -> list[Entry]:
        """Take a slot, and out the first order with those that can share its list.

        Checks go first, before children spend the cash that they were sized for. No order passes
        another for the same liquidity.
        """
        self._slots.append(now)
        first = next((key for key, each in self._waiting if each.is_check), self._waiting[0][0])
        taken, kept, passed = [], [], set()
        for key, entry in self._waiting:
            liquidity = entry.parent.spec.symbol, entry.parent.side
            if key == first and (entry.is_check or liquidity not in passed):
                taken.append(entry)
            else:
                kept.append((key, entry))
                if entry.child is not None:
                    passed.add(liquidity)
        self._waiting = kept
        return taken

    def _key(self, entry: Entry) -> Hashable:
        """Return what the orders of one list must have in common.

        The risk engine holds a whole list to its first instrument's limits and price. An order
        that breaks a limit of its own goes alone, since the rest would never be answered.
        """
        parent, spec, child = entry.parent, entry.parent.spec, entry.child
        instrument = parent.submission.instrument
        batching = self._batching.get(parent, Batching.WITH_OTHERS)
        breaks_limit = child is not None and not spec.min_units <= child.units <= spec.max_units
        is_unpriced = parent.limit is not None and parent.limit <= 0
        if batching is Batching.ALONE or entry.is_check or breaks_limit or is_unpriced:
            return entry
        if batching is Batching.BY_PARENT or parent in self.positions:
            return parent
        has_base = getattr(instrument, "base_currency", None) is not None
        if spec.min_notional or spec.max_notional or (has_base and self.is_cash(parent)):
            return parent.strategy, spec.symbol
        sizes = spec.increment, spec.multiplier, spec.min_units, spec.max_units
        kind = type(instrument).__name__
        return parent.strategy, instrument.id.venue, kind, spec.currency, sizes


class Deliveries:
    """Gets the router's orders and cancels to their venues on time, and leaves others in flight."""

    def __init__(
        self, router: Algorithm, venues: Venues, is_own: Callable[[ClientOrderId], bool]
    ) -> None:
        self._cache, self._clock = router.cache, router.clock
        self._venues, self._is_own = venues, is_own
        self._times: list[int] = []
        self.last: int | None = None

    def latency(self, parent: Parent) -> workarounds.Latency:
        return self._venues[parent.submission.instrument.id.venue].latency

    def expect(self, now: int, delay: int) -> None:
        if delay:
            heapq.heappush(self._times, now + delay)

    def due_after(self, now: int) -> int | None:
        return min((time for time in self._times if time > now), default=None)

    def is_ready(self, now: int) -> bool:
        """Return whether a delivery is due, and would take no strategy's order along."""
        if not self._times or self._times[0] > now:
            return False
        in_flight = self._cache.client_order_ids_inflight()
        others = (self._cache.order(each) for each in in_flight if not self._is_own(each))
        return not any(self._is_due(order, now) for order in others)

    def deliver(self, now: int) -> None:
        """Have the venues take what is due, if it is ready."""
        if self.is_ready(now):
            while self._times and self._times[0] <= now:
                heapq.heappop(self._times)
            if self._cache.orders_inflight_count():
                self.last = now
                workarounds.deliver_orders(self._clock, now)

    def _is_due(self, order: Order, now: int) -> bool:
        if order.status == enums.OrderStatus.SUBMITTED and order.parent_order_id is not None:
            return False  # a bracket's exit, which the venue holds until its entry fills
        if (venue := self._venues.get(order.instrument_id.venue)) is None:
            return True  # a venue without pools, whose latency is not known
        delays = {
            enums.OrderStatus.PENDING_UPDATE: venue.latency.update,
            enums.OrderStatus.PENDING_CANCEL: venue.latency.delete,
        }
        return bool(order.ts_last + delays.get(order.status, venue.latency.insert) <= now)


class Dispatcher:
    """Empties the outbox as fast as its slots allow, and closes what ended parents leave open."""

    def __init__(
        self, router: Algorithm, markers: Markers, outbox: Outbox, deliveries: Deliveries
    ) -> None:
        self._router, self._cache, self._clock = router, router.cache, router.clock
        self._markers, self._outbox, self._deliveries = markers, outbox, deliveries
        self.strategies = workarounds.Strategies()
        self.first_orders = workarounds.FirstOrders(self._cache)
        self._fallback: dict[ClientOrderId, Batching] = {}
        self._cash_check: ClientOrderId | None = None
        self.to_close: deque[Parent] = deque()  # both wait until no strategy is inside a call
        self.to_announce: deque[Parent] = deque()
        self.is_busy = False  # the router is inside a call, and cannot be called again

    def due(self, now: int) -> int | None:
        """Return when the next list can leave. None can while a check holds an account's cash."""
        return self._outbox.next_slot(now) if self._outbox and self._cash_check is None else None

    def flush(self, now: int) -> None:
        while self.due(now) == now:
            entries = self._outbox.take(now)
            first = entries[0]
            self._deliveries.expect(now, self._deliveries.latency(first.parent).insert)
            if first.is_check and self._outbox.is_cash(first.parent):
                self._cash_check = first.order.client_order_id
            if len(entries) == 1:
                self.submit(first)
            elif (strategy := self.strategies.of(first.parent)) is not None:
                self._submit_list(strategy, entries)
            else:
                self.submit(first)
                for entry in entries[1:]:
                    self._outbox.restrict(entry.parent, Batching.ALONE)
                    self._outbox.add(entry)

    def submit(self, entry: Entry) -> None:
        """Send one order at once."""
        position_id = entry.child and entry.parent.submission.position_id
        self._call(self._router.submit_order, entry.order, position_id)

    def cancel(self, order: Order, parent: Parent, now: int) -> None:
        self._deliveries.expect(now, self._deliveries.latency(parent).delete)
        self._call(self._router.cancel_order, order)

    def resize_markers(self, now: int) -> None:
        for order in self._markers.to_resize(now):
            parent = self._markers.parents[order.client_order_id]
            self._deliveries.expect(now, self._deliveries.latency(parent).update)
            self._call(
                self._router.modify_order, order, parent.submission.quantity(parent.leftover)
            )

    def on_answer(self, order_id: ClientOrderId, parent: Parent, was_denied: bool) -> bool:
        """Note an order's answer, and return whether to send it again in a shorter list."""
        if order_id == self._cash_check:
            self._cash_check = None
        batching = self._fallback.pop(order_id, None)
        if batching is None or not (was_denied and parent.working):
            return False
        self._outbox.restrict(parent, batching)
        return True

    def finish(self, is_last: bool) -> None:
        """Close the orders of the parents that have ended, and then tell their strategies."""
        for marker in self._markers.to_cancel(in_flight_too=is_last):
            parent = self._markers.parents[marker.client_order_id]
            self.cancel(marker, parent, self._clock.timestamp_ns())
        while self.to_close:
            self._close_now(self.to_close.popleft())
        while self.to_announce and (is_last or not self._is_about_to_close(self.to_announce[0])):
            parent = self.to_announce.popleft()
            self._router.publish_message(topic(parent.strategy), parent.outcome())

    def _close_now(self, parent: Parent) -> None:
        order = self._cache.order(parent.submission.order.client_order_id)
        if order.is_closed:
            return
        if (strategy := self.strategies.of(parent)) is not None:
            strategy.cancel_order(order.client_order_id)
        else:
            self._router.deny_order(order, f"the router has finished with it: {parent.status}")

    def _is_about_to_close(self, parent: Parent) -> bool:
        return parent in self._markers.orders and not any(self._deliveries.latency(parent))

    def _submit_list(self, strategy: Strategy, entries: list[Entry]) -> None:
        parents = dict.fromkeys(entry.parent for entry in entries)
        batching = Batching.ALONE if len(parents) == 1 else Batching.BY_PARENT
        orders = [entry.order for entry in entries]
        self._fallback |= dict.fromkeys((order.client_order_id for order in orders), batching)
        lead = entries[0].parent
        if len(parents) > 1 and (
            self._outbox.is_cash(lead) or lead.submission.instrument.margin_init
        ):
            lead = min(parents, key=self._price)  # the risk engine values them all at this price
        child = next((each for each in entries if each.child and each.parent is lead), None)
        if child is None:  # the router needs a marker's events, so a passing copy goes first
            first = self._markers.spawn(lead, enums.TimeInForce.IOC)
        else:
            first = orders.pop(entries.index(child))
        position_id = self._outbox.positions.get(lead)
        strategy.submit_order_list([self.first_orders.make(first), *orders], position_id)

    def _price(self, parent: Parent) -> Decimal:
        bbo = self._markers.bbo(parent)
        return (bbo and (bbo.ask or bbo.bid)) or Decimal("Infinity")

    def _call(self, method: Callable[..., None], *args: Any) -> None:
        self.is_busy = True
        try:
            method(*args)
        finally:
            self.is_busy = False
