"""The lit venue's execution client, which keeps back the commands that are about parents."""

from typing import Protocol

from nautilus_trader.backtest.engine import SimulatedExchange
from nautilus_trader.backtest.execution_client import BacktestExecClient
from nautilus_trader.core.uuid import UUID4
from nautilus_trader.execution.messages import (
    BatchCancelOrders,
    CancelAllOrders,
    CancelOrder,
    ModifyOrder,
    SubmitOrder,
    SubmitOrderList,
)
from nautilus_trader.system.kernel import NautilusKernel

from darkpool_router.nautilus.framework import Order


class Handler(Protocol):
    """Takes the commands that are the router's. Each method returns what is not."""

    def take_orders(self, orders: list[Order]) -> list[Order]: ...

    def take_modify(self, command: ModifyOrder) -> bool: ...

    def take_cancel(self, command: CancelOrder, is_alone: bool) -> bool: ...

    def on_cancel_all(self, command: CancelAllOrders) -> None: ...

    def on_in_flight(self) -> None: ...


class RoutingClient(BacktestExecClient):  # type: ignore[misc]
    """Passes all other commands on unchanged, and knows until when they are on their way."""

    def __init__(self, exchange: SimulatedExchange, kernel: NautilusKernel) -> None:
        parts = kernel.msgbus, kernel.cache, kernel.clock
        super().__init__(exchange, *parts, frozen_account=exchange.is_frozen_account)
        self._venue, self._now = exchange, kernel.clock.timestamp_ns
        self.handler: Handler | None = None
        self.forget()

    def forget(self) -> None:
        """Count every command as processed."""
        self.sent_at: int | None = None  # of the latest command that the venue has not processed
        self.due = 0
        self.cancels_all = False

    def delay(self, kind: str) -> int:
        """Return the latency of an "insert", an "update" or a "cancel"."""
        model = self._venue.latency_model
        is_delayed = model is not None and self._venue.use_message_queue
        return int(getattr(model, f"{kind}_latency_nanos")) if is_delayed else 0

    def expect(self, kind: str) -> int:
        """Note that a command is on its way to the venue, and return when it can arrive."""
        self.sent_at = now = int(self._now())
        self.due = max(self.due, due := now + self.delay(kind))
        if due > now and self.handler:
            self.handler.on_in_flight()
        return due

    def submit_order(self, command: SubmitOrder) -> None:
        if self.handler is None or self.handler.take_orders([command.order]):
            self.expect("insert")
            super().submit_order(command)

    def submit_order_list(self, command: SubmitOrderList) -> None:
        orders = command.order_list.orders
        others = self.handler.take_orders(orders) if self.handler else orders
        if others:
            self.expect("insert")
        if len(others) == len(orders):
            super().submit_order_list(command)
            return
        for order in others:
            ids = order.trader_id, order.strategy_id
            super().submit_order(SubmitOrder(*ids, order, UUID4(), command.ts_init))

    def modify_order(self, command: ModifyOrder) -> None:
        if not (self.handler and self.handler.take_modify(command)):
            self.expect("update")
            super().modify_order(command)

    def cancel_order(self, command: CancelOrder) -> None:
        if not (self.handler and self.handler.take_cancel(command, is_alone=True)):
            self.expect("cancel")
            super().cancel_order(command)

    def batch_cancel_orders(self, command: BatchCancelOrders) -> None:
        if (handler := self.handler) is not None:
            kept = [each for each in command.cancels if not handler.take_cancel(each, False)]
            command.cancels[:] = kept
        if command.cancels:
            self.expect("cancel")
            super().batch_cancel_orders(command)

    def cancel_all_orders(self, command: CancelAllOrders) -> None:
        if self.handler is not None:
            self.handler.on_cancel_all(command)
        self.expect("cancel")
        self.cancels_all = True
        super().cancel_all_orders(command)
