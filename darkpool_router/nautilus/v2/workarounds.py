"""What the router relies on in NautilusTrader 2.0, and the framework does not document.

`tests/nautilus/test_workarounds.py` checks each of these against the bare framework.
"""

import gc
import re
import traceback
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

from nautilus_trader.backtest import BacktestEngine, SimulationModule
from nautilus_trader.common import ComponentState
from nautilus_trader.execution import FixedFeeModel
from nautilus_trader.model import ClientOrderId, Currency, LimitOrder, MarketOrder, Money, Venue

from darkpool_router.errors import InputError
from darkpool_router.nautilus.framework import (
    Cache,
    Clock,
    Order,
    OrderEvent,
    Strategy,
    enums,
    ids_of,
)
from darkpool_router.routing.orders import Parent

QUIET_ALERT = "portfolio_snapshot.darkpool"  # see `deliver_orders`
_HALTED = (ComponentState.STOPPED, ComponentState.FAULTED)
_PENDING = (enums.OrderStatus.INITIALIZED, enums.OrderStatus.SUBMITTED)


def is_throttled(reason: str) -> bool:
    """Return whether a denial is the rate limit's. The event says so only in its text."""
    return "RATE_LIMIT" in reason


class Latency(NamedTuple):
    """The nanoseconds that a venue takes to receive a new order, a change and a cancel."""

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


def deliver_orders(clock: Clock, now: int) -> None:
    """Have the venues take the orders in flight that are due, by an alert that does nothing.

    Such an order reaches its venue at its instrument's next data or at any timer, where it meets
    the old price. Only the portfolio's snapshot timers deliver nothing, so the router's other
    alerts are named like those: `QUIET_ALERT`.
    """
    clock.set_time_alert_ns(f"darkpool-delivery-{now}", now, lambda event: None)


class Link:
    """The current broker, and its first exception, which the engine would only log."""

    broker: Any = None  # a BrokerV2, whose module imports this one
    failure: BaseException | None = None

    def guard(self, call: Callable[..., Any], *args: Any) -> Any:
        """Run a callback and keep its exception."""
        try:
            return call(*args)
        except BaseException as error:
            self.failure = self.failure or error
            raise

    def raise_failure(self) -> None:
        if self.failure is not None:
            trace = "".join(traceback.format_exception(self.failure))
            raise RuntimeError(f"the dark pool router failed:\n{trace}") from self.failure


def add_error_check(
    engine: BacktestEngine, link: Link, after_run: Callable[[], None], currency: Currency
) -> None:
    """Add the module that checks for errors, on an empty venue of its own.

    A module is handed a copy of its venue's positions at every quote, which on the lit venue
    would slow the run severalfold.
    """
    module, nothing = _ErrorCheck(), Money(0, currency)
    module.link, module.after_run = link, after_run
    account = enums.OmsType.NETTING, enums.AccountType.MARGIN, [nothing]
    engine.add_venue(
        Venue("DARKPOOLS"), *account, fee_model=FixedFeeModel(nothing), modules=[module]
    )


class _ErrorCheck(SimulationModule):  # type: ignore[misc]
    """Raises the router's first exception again, from where the engine does not just log it.

    It is called once an instant, after the venues have dealt with what has reached them.
    """

    link: Link
    after_run: Callable[[], None]

    def process(self, ts_now: int, context: Any) -> None:
        self.link.raise_failure()
        if (broker := self.link.broker) is not None:
            self.link.guard(broker.on_settled, ts_now)

    def log_diagnostics(self) -> None:
        self.after_run()


class Strategies:
    """Finds the strategies behind parents, which 2.0 gives an algorithm no way to reach.

    Only a strategy can cancel a parent, send an order list, or say that it has stopped.
    None of this may be asked while the strategy is inside a call such as `submit_order`.
    """

    def __init__(self) -> None:
        self.known: dict[str, Strategy | None] = {}

    def of(self, parent: Parent) -> Strategy | None:
        """Return the parent's strategy, or None for one that is not written in Python."""
        if parent.strategy not in self.known:
            self.known |= {parent.strategy: None} | find_strategies(parent.submission.order)
        return self.known[parent.strategy]

    def has_stopped(self, parent: Parent) -> bool:
        strategy = self.of(parent)
        return strategy is not None and strategy.state() in _HALTED

    def is_exiting(self, parent: Parent) -> bool:
        """Return whether the parent's strategy is in a `market_exit`."""
        strategy = self.of(parent)
        return strategy is not None and bool(strategy.is_exiting())


def find_strategies(order: Order) -> dict[str, Strategy]:
    """Return, by ID, the Python strategies of an order's engine.

    The collector tracks them, but does not show what `gc.freeze()` has set aside.
    """
    found = _tracked_strategies(order)
    if str(order.strategy_id) not in found and gc.get_freeze_count():
        gc.unfreeze()
        hidden = _tracked_strategies(order)
        if len(hidden) > len(found):  # or else it may be Python's own objects that were frozen
            gc.freeze()
        return hidden
    return found


def _tracked_strategies(order: Order) -> dict[str, Strategy]:
    kinds = [Strategy]
    for kind in kinds:
        kinds.extend(kind.__subclasses__())
    found = {}
    for candidate in gc.get_referrers(*kinds):
        if type(candidate) in kinds and candidate.trader_id == order.trader_id:
            known = candidate.cache.order(order.client_order_id)
            if known is not None and known.init_id == order.init_id:
                found[str(candidate.strategy_id)] = candidate
    return found


class FirstOrders:
    """The first orders of lists, each with the number of its events that have been read.

    A list whose first order names an algorithm would come back to the router. So that order names
    none, and since the router then gets none of its events, they are read from the cache.
    """

    def __init__(self, cache: Cache) -> None:
        self._cache = cache
        self.read: dict[ClientOrderId, int] = {}

    def make(self, order: Order) -> Order:
        """Return a copy of an order that can be the first of a list."""
        self.read[order.client_order_id] = 1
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
            return MarketOrder(*ids_of(order), **fields)
        return LimitOrder(*ids_of(order), price=order.price, post_only=False, **fields)

    def unread(self) -> Iterator[tuple[Order, list[OrderEvent]]]:
        """Yield each order that has unread events, with those."""
        for order_id in list(self.read):
            order, read = self._cache.order(order_id), self.read.get(order_id)
            if order is not None and read is not None and order.event_count > read:
                self.read[order_id] = order.event_count
                if order.is_closed:
                    del self.read[order_id]
                yield order, order.events()[read:]


class StrategyOrders:
    """Finds the strategies' own orders in the cache, since 2.0 tells an algorithm of none."""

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

    def _pending(self, order_ids: Iterable[ClientOrderId]) -> list[Order]:
        return [
            order
            for order in map(self._cache.order, sorted(order_ids, key=str))
            if order.status in _PENDING
            and order.order_type == enums.OrderType.MARKET
            and order.exec_spawn_id is None
            and order.parent_order_id is None
        ]
