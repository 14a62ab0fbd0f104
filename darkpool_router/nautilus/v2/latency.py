"""Get the router's orders to a venue that has latency, and leave all others in flight.

An order in flight reaches its venue, once it is due, at its instrument's next data or at any
timer, where it meets the old price. Only the portfolio's snapshot timers deliver nothing. So the
router works from alerts that are named like those, and sets an ordinary one just to deliver.
"""

import heapq
import re
from collections.abc import Callable
from typing import Any, NamedTuple

from nautilus_trader.model import ClientOrderId, Venue

from darkpool_router.errors import InputError
from darkpool_router.nautilus.framework import Cache, Clock, Order, TimeEvent, enums

QUIET_ALERT = "portfolio_snapshot.darkpool"


class Latency(NamedTuple):
    """The nanoseconds that a venue takes to hear of a new order, a change and a cancel."""

    insert: int = 0
    update: int = 0
    delete: int = 0


def read_latency(model: Any) -> Latency:
    """Return a latency model's delays, which it shows only in its text."""
    if model is None:
        return Latency()
    found = dict(re.findall(r"(\w+)_latency_nanos: \D*(\d+)", repr(model)))
    if not found.keys() >= set(Latency._fields):
        raise InputError(f"the router cannot read the delays of {model!r}: use StaticLatencyModel")
    return Latency(*(int(found[name]) for name in Latency._fields))


class Deliveries:
    """The times at which the router's orders and cancels are due at their venues."""

    def __init__(
        self,
        cache: Cache,
        clock: Clock,
        latencies: dict[Venue, Latency],
        is_own: Callable[[ClientOrderId], bool],
    ) -> None:
        self._cache, self._clock, self._latencies, self._is_own = cache, clock, latencies, is_own
        self._times: list[int] = []
        self.last: int | None = None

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
                self._clock.set_time_alert_ns(f"darkpool-delivery-{now}", now, _do_nothing)

    def _is_due(self, order: Order, now: int) -> bool:
        latency = self._latencies.get(order.instrument_id.venue)
        if order.status == enums.OrderStatus.SUBMITTED and order.parent_order_id is not None:
            return False  # a bracket's exit, which the venue holds until its entry fills
        if latency is None:  # a venue without pools, whose latency is not known
            return True
        delays = {
            enums.OrderStatus.PENDING_UPDATE: latency.update,
            enums.OrderStatus.PENDING_CANCEL: latency.delete,
        }
        return bool(order.ts_last + delays.get(order.status, latency.insert) <= now)


def _do_nothing(event: TimeEvent) -> None:
    """The alert's firing is all that is needed."""
