"""A run on 1.x in which each child is a framework order."""

from nautilus_trader.core.uuid import UUID4
from nautilus_trader.execution.messages import ModifyOrder, SubmitOrder, SubmitOrderList
from nautilus_trader.model import ClientOrderId, PositionId, Venue
from nautilus_trader.system.kernel import NautilusKernel

from darkpool_router.nautilus.framework import Algorithm, Order, OrderEvent, events
from darkpool_router.nautilus.settings import Settings
from darkpool_router.nautilus.v1.run import RunV1
from darkpool_router.nautilus.v1.venue import DarkPoolVenue
from darkpool_router.routing.orders import Child, Kind, Parent

_NOT_MODIFIED = (
    "A strategy tried to modify a parent. That is refused: cancel it and submit anew, or set "
    'fills_on="parent".'
)


class FillsOnChildren(RunV1):
    """While a parent is worked it has one open order, its marker, which never trades."""

    def __init__(
        self,
        router: Algorithm,
        settings: Settings,
        venues: dict[Venue, DarkPoolVenue],
        kernel: NautilusKernel,
    ) -> None:
        super().__init__(router, settings, venues, kernel)
        self._markers: dict[Parent, Order] = {}
        self._marked: dict[ClientOrderId, Parent] = {}

    def submit(self, command: SubmitOrder | SubmitOrderList) -> None:
        self.accept(command.order if isinstance(command, SubmitOrder) else command.order_list.first)

    def _begin(self, parent: Parent) -> None:
        units = parent.units
        if parent.submission.order.is_reduce_only:  # it is checked at the size that it can trade
            units = min(units, max(self._accounts.reducible(parent), 0) or units)
        self.manager.check(parent, units, self.now())
        if parent.working:
            self._mark(parent)

    def _mark(self, parent: Parent) -> None:
        submission, bbo = parent.submission, self.markets.bbo(parent)
        price = bbo and (bbo.bid or bbo.ask)
        size = min(parent.spec.least(price) if price else parent.spec.min_units, parent.units)
        tags = ["DARKPOOL_MARKER", *(submission.order.tags or ())]
        marker = self._router.spawn_market(
            submission.order, submission.quantity(size), tags=tags, reduce_primary=False
        )
        self._markers[parent], self._marked[marker.client_order_id] = marker, parent
        self._announce(marker, None)
        if not marker.is_closed:
            self._submitted(marker)
        self._open(marker, parent, waits=False)

    def on_event(self, event: OrderEvent) -> None:
        kind, order_id = type(event), event.client_order_id
        if kind is events.OrderModifyRejected and order_id in self.parents:
            self.notes[_NOT_MODIFIED] = None
        elif kind is events.OrderCanceled and order_id in self._marked:
            self._cancel([self._marked[order_id]])
        super().on_event(event)

    def take_modify(self, command: ModifyOrder) -> bool:
        return False  # the venue does not know the order, and says so

    def _take(self, orders: list[Order]) -> list[Order]:
        if (order := orders[0]).client_order_id not in self.children:
            return orders
        self._submitted(order)  # a check, which has passed
        self._cancel_rest(order)
        return []

    def _owner(self, order_id: ClientOrderId) -> Parent | None:
        child = self.children.get(order_id)
        return child.parent if child else self.parents.get(order_id) or self._marked.get(order_id)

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
            if child.kind is Kind.SWEEP and parent.working:
                self._engine(order).process_order(order, order.account_id)
            elif units := self.matcher(child).match(child, self.now()):
                self._fill_dark(order, child, units)
            self._cancel_rest(order)

    def _cancel_rest(self, order: Order) -> None:
        if not order.is_closed:
            self._canceled(order)

    def _announce(self, order: Order, position_id: PositionId | None) -> None:
        self._cache.add_order(order, position_id)
        self._msgbus.publish(f"events.order.{order.strategy_id}", order.init_event)

    def conclude(self, parent: Parent) -> None:
        if (marker := self._markers.pop(parent, None)) is not None:
            del self._marked[marker.client_order_id]
            self._cancel_rest(marker)
        super().conclude(parent)

    def _close(self, order: Order, parent: Parent) -> None:
        self._canceled(order)
