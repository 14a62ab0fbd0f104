"""What a strategy's other orders mean for its parents, and the signs that routing changed it."""

from collections import Counter
from collections.abc import Collection, Iterator

from nautilus_trader.model import PositionId

from darkpool_router.nautilus.framework import Cache, Order, enums, events
from darkpool_router.nautilus.submissions import position_key
from darkpool_router.routing.orders import Parent


def flattened_by(order: Order, cache: Cache, parents: Collection[Parent]) -> list[Parent]:
    """Return the parents that a market order stops, because it is meant to close their position.

    That is one for the position as it stands, as `close_position` sends, or for all that the
    position would be with the parents filled.
    """
    position_id = cache.position_id(order.client_order_id)
    if order.order_type != enums.OrderType.MARKET or not (order.is_reduce_only or position_id):
        return []
    key = position_key(order, position_id)
    own = [p for p in entries(key, parents) if p.order_id != str(order.client_order_id)]
    position = cache.position(key)
    held = 0 if position is None else position.quantity.as_decimal()
    held = -held if held and position.side == enums.PositionSide.SHORT else held
    coming = sum(p.leftover * p.spec.increment * p.sign for p in own)
    size, sign = order.quantity.as_decimal(), 1 if order.side == enums.OrderSide.SELL else -1
    closes_all = 0 < sign * (held + coming) <= size and order.is_reduce_only
    return own if closes_all or sign * held == size else []


def entries(position_id: PositionId, parents: Collection[Parent]) -> Iterator[Parent]:
    """Yield the working parents that could open a position again once it is flat."""
    for parent in parents:
        submission = parent.submission
        if (
            parent.working
            and not submission.order.is_reduce_only
            and submission.position_key == position_id
        ):
            yield parent


class StrategyDiagnostics:
    """Counts what a strategy does when it takes an order for filled that is still being worked."""

    def __init__(self, parents: Collection[Parent]) -> None:
        self._parents = parents
        self.piled_up = 0
        self.refused: Counter[str] = Counter()
        self.cut: set[str] = set()

    def on_parent(self, order: Order) -> None:
        """Hear of an order that is about to become a parent."""
        self.piled_up += any(p.submission.order.side == order.side for p in self._beside(order))

    def on_refusal(self, event: events.OrderDenied | events.OrderRejected) -> None:
        """Hear that an order which is not the router's was denied or rejected."""
        if any(p.working and p.strategy == str(event.strategy_id) for p in self._parents):
            self.refused[event.reason] += 1

    def on_market_order(self, order: Order, cache: Cache) -> None:
        """Hear of a lit order, which the venue cuts if it is to reduce more than there is yet."""
        if (
            order.is_reduce_only
            and order.exec_algorithm_id is None
            and order.order_type == enums.OrderType.MARKET
        ):
            key = position_key(order, cache.position_id(order.client_order_id))
            position = cache.position(key)
            is_short = (
                position is not None
                and 0 < position.quantity.as_decimal() < order.quantity.as_decimal()
            )
            if is_short and any(entries(key, self._parents)):
                self.cut.add(str(order.client_order_id))

    def _beside(self, other: Order) -> Iterator[Parent]:
        for parent in self._parents:
            order = parent.submission.order
            is_same = (order.strategy_id, order.instrument_id) == (
                other.strategy_id,
                other.instrument_id,
            )
            if is_same and parent.working and order.client_order_id != other.client_order_id:
                yield parent
