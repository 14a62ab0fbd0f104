"""What the router relies on in NautilusTrader 1.x, and the framework does not document.

`tests/nautilus/test_workarounds.py` checks each of these against the bare framework.
"""

from collections.abc import Callable, Container, Iterable
from decimal import Decimal
from typing import Any

from nautilus_trader.backtest.engine import OrderMatchingEngine, SimulatedExchange
from nautilus_trader.backtest.execution_client import BacktestExecClient
from nautilus_trader.common.component import MessageBus
from nautilus_trader.model import AccountBalance, ClientOrderId, Currency, Money, Price, Quantity
from nautilus_trader.model.identifiers import AccountId
from nautilus_trader.model.orders import MarketOrder
from nautilus_trader.system.kernel import NautilusKernel

from darkpool_router.nautilus.framework import RELEASE, CashAccount, Clock, Order, enums, ids_of

EVENTS, COMMANDS = "ExecEngine.process", "RiskEngine.execute"
STAND_IN = ClientOrderId("DARKPOOL-ACCOUNT")


def intercept(kernel: NautilusKernel, endpoint: str, handler: Callable[[Any], None]) -> None:
    """Put `handler` in an engine's place, which works since it is reached only by its endpoint.

    All order events go to `EVENTS`, and orders that name no algorithm go to `COMMANDS`.
    """
    own = kernel.exec_engine.process if endpoint == EVENTS else kernel.risk_engine.execute
    kernel.msgbus.deregister(endpoint, own)
    kernel.msgbus.register(endpoint, handler)


def replace_client(
    kernel: NautilusKernel, exchange: SimulatedExchange, client: BacktestExecClient
) -> None:
    """Swap a venue's execution client. `add_venue` makes its own, which only these two keep."""
    kernel.exec_engine.deregister_client(exchange.exec_client)
    kernel.exec_engine.register_client(client)
    exchange.register_client(client)


def tell_subscribers(msgbus: MessageBus, topic: str, message: object) -> None:
    """Call the handlers of just this topic.

    Publishing would also reach the catalog's writer, which raises on a type that it does not know.
    """
    for subscription in msgbus.subscriptions(topic):
        subscription.handler(message)


def introduce_account(engine: OrderMatchingEngine, order: Order, account_id: AccountId) -> None:
    """Tell a matching engine the account, without which it cannot close a position at expiry.

    It learns that only from an order that it is sent. So it is sent `STAND_IN`, whose size has too
    many decimals, and the router discards the rejection.
    """
    size = Quantity(1, engine.instrument.size_precision + 1)
    ids = order.trader_id, order.strategy_id, order.instrument_id, STAND_IN
    engine.process_order(MarketOrder(*ids, order.side, size, order.init_id, 0), account_id)


def is_throttled(reason: str) -> bool:
    """Return whether a denial is the rate limit's. The event says so only in its text."""
    return "MAX_ORDER_SUBMIT_RATE" in reason


def has_unannounced_cancel(orders: Iterable[Order], announced: Container[ClientOrderId]) -> bool:
    """Return whether the strategy of these open orders is inside `cancel_all_orders`.

    That first marks the orders that it is meant for, with no event. It then cancels every
    order of the strategy that names an algorithm, whatever its instrument or side.
    """
    return any(each.is_pending_cancel and each.client_order_id not in announced for each in orders)


def alerts_can_be_late() -> bool:
    """Return whether an alert that is set in a timer's callback fires only after the next data."""
    return RELEASE < (1, 231)


def set_clocks(clocks: Iterable[Clock], time: int) -> None:
    """Move a backtest's clocks. They can be set back, and setting them fires no timer."""
    for clock in clocks:
        clock.set_time(time)


def make_taker(engine: OrderMatchingEngine, order: Order, price: Price) -> None:
    """Set an order's liquidity side. Only a fill can, and one of nothing sends no event."""
    nothing = Quantity.zero(order.quantity.precision)
    engine.fill_order(order, price, nothing, enums.LiquiditySide.TAKER)


def set_last_price(engine: OrderMatchingEngine, order: Order) -> None:
    """Set the last price as a market order's fill would, since a trailing stop may need it.

    The engine does that, if at all, as it prices an order that has filled nothing.
    """
    unfilled = type(order)(*ids_of(order), order.side, order.quantity, order.init_id, order.ts_init)
    engine.determine_market_price_and_volume(unfilled)


class SilentCancel:
    """Drops a matching engine's count of an order's fills, which lacks the dark ones.

    Some releases go on sizing a bracket's exits by that count, and only a cancel drops it. The
    engine reports the cancel before it returns, so the router discards the event while `is_active`.
    """

    is_active = False

    def drop_fill_count(self, engine: OrderMatchingEngine, order: Order) -> None:
        self.is_active = True
        engine.cancel_order(order, False)
        self.is_active = False


class Credit:
    """Shows one risk check the cash that a plain sale would have brought by now.

    The check reads the account's balance, which can be set with no event. Nothing trades on it.
    """

    _before: tuple[CashAccount, AccountBalance] | None = None

    def grant(self, account: CashAccount, currency: Currency, amount: Decimal) -> None:
        if amount > 0 and (balance := account.balances().get(currency)) is not None:
            self._before = account, balance
            extra = Money(amount, currency).as_decimal()
            total, free = (
                Money(m.as_decimal() + extra, currency) for m in (balance.total, balance.free)
            )
            account.update_balances([AccountBalance(total, balance.locked, free)])

    def revoke(self) -> None:
        """Restore the balance. This comes before any event that could show or keep it."""
        if self._before is not None:
            (account, balance), self._before = self._before, None
            account.update_balances([balance])
