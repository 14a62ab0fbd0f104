"""Take the router's orders to the risk engine and the venue."""

from collections.abc import Callable
from decimal import Decimal
from typing import Any

from nautilus_trader.model import ClientOrderId

from darkpool_router.nautilus.framework import Algorithm, Order, Strategy, enums
from darkpool_router.nautilus.v2.latency import Deliveries, Latency
from darkpool_router.nautilus.v2.lists import Heads
from darkpool_router.nautilus.v2.markers import Markers
from darkpool_router.nautilus.v2.outbox import Company, Entry, Outbox
from darkpool_router.nautilus.v2.strategies import Strategies
from darkpool_router.routing.orders import BBO, Parent


class Dispatcher:
    """Empties the outbox as fast as its slots allow, and sends cancels."""

    def __init__(
        self,
        router: Algorithm,
        strategies: Strategies,
        markers: Markers,
        deliveries: Deliveries,
        latency: Callable[[Parent], Latency],
        bbo: Callable[[Parent], BBO | None],
        is_cash: Callable[[Parent], bool],
    ) -> None:
        self._router, self._strategies, self._markers = router, strategies, markers
        self._deliveries, self._latency = deliveries, latency
        self._bbo, self._is_cash = bbo, is_cash
        self._fallback: dict[ClientOrderId, Company] = {}
        self._cash_check: ClientOrderId | None = None
        self.outbox, self.heads = Outbox(is_cash), Heads(router.cache)
        self.is_busy = False  # the router is inside a call, and cannot be called again

    def due(self, now: int) -> int | None:
        """Return when the next list can leave. None can while a check holds an account's cash."""
        return self.outbox.next_slot(now) if self.outbox and self._cash_check is None else None

    def flush(self, now: int) -> None:
        while self.due(now) == now:
            entries = self.outbox.take(now)
            first = entries[0]
            self._deliveries.expect(now, self._latency(first.parent).insert)
            if first.is_check and self._is_cash(first.parent):
                self._cash_check = first.order.client_order_id
            if len(entries) == 1:
                self.submit(first)
            elif (strategy := self._strategies.of(first.parent)) is not None:
                self._submit_list(strategy, entries)
            else:
                self.submit(first)
                for entry in entries[1:]:
                    self.outbox.restrict(entry.parent, Company.NOTHING)
                    self.outbox.add(entry)

    def submit(self, entry: Entry) -> None:
        """Send one order at once."""
        position_id = entry.child and entry.parent.submission.position_id
        self._call(self._router.submit_order, entry.order, position_id)

    def cancel(self, order: Order, parent: Parent, now: int) -> None:
        self._deliveries.expect(now, self._latency(parent).delete)
        self._call(self._router.cancel_order, order)

    def on_answer(self, order_id: ClientOrderId, parent: Parent, was_denied: bool) -> bool:
        """Note an order's answer, and return whether to send it again in a shorter list."""
        if order_id == self._cash_check:
            self._cash_check = None
        company = self._fallback.pop(order_id, None)
        if company is None or not (was_denied and parent.working):
            return False
        self.outbox.restrict(parent, company)
        return True

    def _submit_list(self, strategy: Strategy, entries: list[Entry]) -> None:
        parents = dict.fromkeys(entry.parent for entry in entries)
        company = Company.NOTHING if len(parents) == 1 else Company.EACH_OTHER
        orders = [entry.order for entry in entries]
        self._fallback |= dict.fromkeys((order.client_order_id for order in orders), company)
        lead = entries[0].parent
        if len(parents) > 1 and (self._is_cash(lead) or lead.submission.instrument.margin_init):
            lead = min(parents, key=self._price)  # the risk engine values them all at this price
        child = next((each for each in entries if each.child and each.parent is lead), None)
        if child is None:  # a marker's events have to be heard, so a passing copy goes first
            head = self._markers.spawn(lead, self._bbo(lead), enums.TimeInForce.IOC)
        else:
            head = orders.pop(entries.index(child))
        strategy.submit_order_list([self.heads.make(head), *orders], self.outbox.position_id(lead))

    def _price(self, parent: Parent) -> Decimal:
        bbo = self._bbo(parent)
        return (bbo and (bbo.ask or bbo.bid)) or Decimal("Infinity")

    def _call(self, method: Callable[..., None], *args: Any) -> None:
        self.is_busy = True
        try:
            method(*args)
        finally:
            self.is_busy = False
