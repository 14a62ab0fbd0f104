"""The router on 2.0."""

from functools import partial
from typing import Any

from nautilus_trader.trading import ExecutionAlgorithmConfig

from darkpool_router.nautilus.broker import NEW
from darkpool_router.nautilus.config import DarkPoolRouterConfig
from darkpool_router.nautilus.framework import BacktestEngine, Order, OrderEvent, OrderList, events
from darkpool_router.nautilus.router import RouterBase
from darkpool_router.nautilus.v2.broker import BrokerV2
from darkpool_router.nautilus.v2.venue import DarkPoolVenue, DarkPoolWatcher
from darkpool_router.nautilus.v2.workarounds import Link, add_error_check
from darkpool_router.reports.backtest.result import BacktestResult


class DarkPoolRouter(RouterBase):
    __doc__ = RouterBase.__doc__
    _run: BrokerV2 | None

    def __new__(cls, config: DarkPoolRouterConfig | None = None) -> Any:
        return super().__new__(cls)

    def __init__(self, config: DarkPoolRouterConfig | None = None) -> None:
        self._configure(config)
        config = self._settings.config
        logging = config.log_events, config.log_commands
        super().__init__(ExecutionAlgorithmConfig(self._settings.router_id, *logging))
        self._link, self._watcher = Link(), DarkPoolWatcher()
        self._watcher.router, self._watcher.link = self, self._link
        self._watcher.venues = self._venues

    def add_venue(self, engine: BacktestEngine, /, *args: Any, **kwargs: Any) -> None:
        """Call `engine.add_venue(*args, **kwargs)` with the pools beside it, and join `engine`."""
        is_first = self._join(engine)
        venue = DarkPoolVenue(self._link, kwargs)
        models = {"fill_model": venue.fill_model, "fee_model": venue.fee_model}
        engine.add_venue(*args, **kwargs | models)
        self._venues[args[0] if args else kwargs["venue"]] = venue
        if is_first:
            balances = args[3] if len(args) > 3 else kwargs["starting_balances"]
            add_error_check(engine, self._link, self._after_run, balances[0].currency)
            engine.add_actor(self._watcher)
            engine.add_exec_algorithm(self)

    def result(self) -> BacktestResult:
        """Return the records and measures of the latest run, so far."""
        self._link.raise_failure()
        return super().result()

    def on_start(self) -> None:
        self._link.failure = None
        self._start_run(partial(BrokerV2, watcher=self._watcher))
        self._link.broker = self._run

    def on_stop(self) -> None:
        self._link.guard(self._end_run)

    def on_reset(self) -> None:
        """Keep the result until the next run starts afresh."""

    def on_order(self, order: Order) -> None:
        if self._run is not None:
            self._link.guard(self._run.submit, order)

    def on_order_list(self, order_list: OrderList, orders: list[Order]) -> None:
        self.on_order(orders[0])

    def _on_event(self, event: OrderEvent) -> None:
        if self._run is not None:
            self._link.guard(self._run.on_event, event)

    on_order_filled = on_order_canceled = on_order_expired = _on_event
    on_order_denied = on_order_rejected = _on_event
    on_order_accepted = on_order_pending_cancel = on_order_cancel_rejected = _on_event
    on_order_updated = on_order_modify_rejected = _on_event

    def on_position_closed(self, event: events.PositionClosed) -> None:
        if self._run is not None:
            self._link.guard(self._run.on_position_event, event)

    def _after_run(self) -> None:
        """Deny what was submitted once the router had stopped."""
        self._link.raise_failure()
        is_all_closed = self.cache.orders_closed_count() == self.cache.orders_total_count()
        if self._run is not None and not self.is_running() and not is_all_closed:
            for order in self.cache.orders_for_exec_algorithm(self.exec_algorithm_id):
                if order.status in NEW:
                    self._run.deny(order, "the router is not running")
