"""Send orders as one list, and follow the first of them.

A list whose first order names an algorithm would come back to the router. So that order names
none, and since the router then hears none of its events, they are read from the cache.
"""

from collections.abc import Iterator

from nautilus_trader.model import ClientOrderId, LimitOrder, MarketOrder

from darkpool_router.nautilus.framework import Cache, Order, OrderEvent, enums


class Heads:
    """The first orders of lists, each with the number of its events that have been read."""

    def __init__(self, cache: Cache) -> None:
        self._cache = cache
        self._read: dict[ClientOrderId, int] = {}

    def __bool__(self) -> bool:
        return bool(self._read)

    def __contains__(self, order_id: ClientOrderId) -> bool:
        return order_id in self._read

    def make(self, order: Order) -> Order:
        """Return a copy of an order that can be the first of a list."""
        self._read[order.client_order_id] = 1
        ids = order.trader_id, order.strategy_id, order.instrument_id, order.client_order_id
        fields = {
            "order_side": order.side,
            "quantity": order.quantity,
            "time_in_force": order.time_in_force,
            "reduce_only": order.is_reduce_only,
            "quote_quantity": False,
            "init_id": order.init_id,
            "ts_init": order.ts_init,
            "exec_spawn_id": order.exec_spawn_id,
            "tags": order.tags,
        }
        if order.order_type == enums.OrderType.MARKET:
            return MarketOrder(*ids, **fields)
        return LimitOrder(*ids, price=order.price, post_only=False, **fields)

    def news(self) -> Iterator[tuple[Order, list[OrderEvent]]]:
        """Yield each order that has unread events, with those."""
        for order_id in list(self._read):
            order, read = self._cache.order(order_id), self._read.get(order_id)
            if order is not None and read is not None and order.event_count > read:
                self._read[order_id] = order.event_count
                if order.is_closed:
                    del self._read[order_id]
                yield order, order.events()[read:]
