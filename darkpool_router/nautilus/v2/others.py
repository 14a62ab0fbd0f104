"""The strategies' own orders, of which 2.0 tells an algorithm nothing."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable

from nautilus_trader.model import ClientOrderId

from darkpool_router.nautilus.framework import Cache, Order, enums
from darkpool_router.routing.orders import Parent

_PENDING = (enums.OrderStatus.INITIALIZED, enums.OrderStatus.SUBMITTED)
_REFUSED = (enums.OrderStatus.DENIED, enums.OrderStatus.REJECTED)


class Others:
    """Finds them in the cache."""

    def __init__(self, cache: Cache, is_own: Callable[[ClientOrderId], bool]) -> None:
        self._cache, self._is_own = cache, is_own
        self._count, self._counted_at = 0, 0
        self._known: set[ClientOrderId] = set()

    def in_flight(self) -> list[Order]:
        """Return the market orders that are on their way to a venue."""
        self._count, self._counted_at = self._cache.orders_total_count(), 0
        ids = self._cache.client_order_ids_inflight()
        return self._pending(each for each in ids if not self._is_own(each))

    def since_last_child(self, parent: Parent, now: int) -> list[Order]:
        """Return the market orders that may have been sent since a child was last matched.

        One that a fill's handler sent is not in flight until the venue has matched the whole list.
        """
        if self._cache.orders_total_count() == self._count:
            self._counted_at = now
            return []
        was_matching, found = self._counted_at == now, self.in_flight()
        if was_matching:
            order = parent.submission.order
            ids = set(self._cache.client_order_ids(strategy_id=order.strategy_id)) - self._known
            self._known |= ids
            found += self._pending(ids)
        self._counted_at = now
        return found

    def refusals(self, parents: Iterable[Parent]) -> Counter[str]:
        """Count, by reason, those that were refused beside a working parent of their strategy."""
        beside = defaultdict(list)
        for parent in parents:
            beside[parent.strategy].append(parent)
        routed = {parent.order_id for each in beside.values() for parent in each}
        reasons: Counter[str] = Counter()
        for order in self._cache.orders_closed():
            is_lit = order.exec_spawn_id is None and str(order.client_order_id) not in routed
            if is_lit and order.status in _REFUSED:
                others = beside[str(order.strategy_id)]
                if any(_was_working(parent, order.ts_last) for parent in others):
                    reasons[order.last_event.reason] += 1
        return reasons

    def _pending(self, order_ids: Iterable[ClientOrderId]) -> list[Order]:
        return [
            order
            for order in map(self._cache.order, sorted(order_ids, key=str))
            if order.status in _PENDING
            and order.order_type == enums.OrderType.MARKET
            and order.exec_spawn_id is None
            and order.parent_order_id is None
        ]


def _was_working(parent: Parent, time: int) -> bool:
    if parent.end is None:
        return parent.start <= time
    return parent.status != "denied" and parent.start <= time <= parent.end
