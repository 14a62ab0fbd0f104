"""The pools as a module of the lit venue, so that dark fills reach its account and positions."""

from functools import cached_property
from typing import Any

from nautilus_trader.backtest.config import (
    FeeModelFactory,
    ImportableFeeModelConfig,
    SimulationModuleConfig,
)
from nautilus_trader.backtest.engine import OrderMatchingEngine, SimulatedExchange
from nautilus_trader.backtest.execution_client import BacktestExecClient
from nautilus_trader.backtest.models import FeeModel, MakerTakerFeeModel
from nautilus_trader.backtest.modules import SimulationModule
from nautilus_trader.common.component import Logger
from nautilus_trader.config import NautilusConfig
from nautilus_trader.core.data import Data
from nautilus_trader.core.uuid import UUID4
from nautilus_trader.execution import messages
from nautilus_trader.model import Bar, ClientOrderId, InstrumentId, Money, Price, Quantity, Venue
from nautilus_trader.model.data import InstrumentClose
from nautilus_trader.model.orders import MarketOrder
from nautilus_trader.system.kernel import NautilusKernel

from darkpool_router.errors import InputError
from darkpool_router.nautilus.framework import Instrument, Order, enums
from darkpool_router.nautilus.v1 import workarounds

ENDPOINT = "DarkPoolVenue."


class RoutingClient(BacktestExecClient):  # type: ignore[misc]
    """Keeps back the commands that are about parents, and knows when the others will arrive."""

    def __init__(self, exchange: SimulatedExchange, kernel: NautilusKernel) -> None:
        parts = kernel.msgbus, kernel.cache, kernel.clock
        super().__init__(exchange, *parts, frozen_account=exchange.is_frozen_account)
        self._venue, self._now = exchange, kernel.clock.timestamp_ns
        self.broker: Any = None  # a BrokerV1, whose module imports this one
        self.forget()

    def forget(self) -> None:
        """Count every command as processed."""
        self.sent_at: int | None = None  # of the latest command that the venue has not processed
        self.due = 0
        self.cancels_all = False

    def is_in_flight(self) -> bool:
        return self.sent_at is not None and self.due > self.sent_at

    def delay(self, kind: str) -> int:
        """Return the latency of an "insert", an "update" or a "cancel"."""
        model = self._venue.latency_model
        is_delayed = model is not None and self._venue.use_message_queue
        return int(getattr(model, f"{kind}_latency_nanos")) if is_delayed else 0

    def expect(self, kind: str) -> int:
        """Note that a command is on its way to the venue, and return when it can arrive."""
        self.sent_at = now = int(self._now())
        self.due = max(self.due, due := now + self.delay(kind))
        if due > now and self.broker:
            self.broker.on_in_flight()
        return due

    def submit_order(self, command: messages.SubmitOrder) -> None:
        if self.broker is None or self.broker.take_orders([command.order]):
            self.expect("insert")
            super().submit_order(command)

    def submit_order_list(self, command: messages.SubmitOrderList) -> None:
        orders = command.order_list.orders
        others = self.broker.take_orders(orders) if self.broker else orders
        if others:
            self.expect("insert")
        if len(others) == len(orders):
            super().submit_order_list(command)
            return
        for order in others:
            ids = order.trader_id, order.strategy_id
            super().submit_order(messages.SubmitOrder(*ids, order, UUID4(), command.ts_init))

    def modify_order(self, command: messages.ModifyOrder) -> None:
        if not (self.broker and self.broker.take_modify(command)):
            self.expect("update")
            super().modify_order(command)

    def cancel_order(self, command: messages.CancelOrder) -> None:
        if not (self.broker and self.broker.take_cancel(command, is_alone=True)):
            self.expect("cancel")
            super().cancel_order(command)

    def batch_cancel_orders(self, command: messages.BatchCancelOrders) -> None:
        if self.broker is not None:
            kept = [each for each in command.cancels if not self.broker.take_cancel(each, False)]
            command.cancels[:] = kept
        if command.cancels:
            self.expect("cancel")
            super().batch_cancel_orders(command)

    def cancel_all_orders(self, command: messages.CancelAllOrders) -> None:
        if self.broker is not None:
            self.broker.on_cancel_all(command)
        self.expect("cancel")
        self.cancels_all = True
        super().cancel_all_orders(command)


class ImpactFeesConfig(NautilusConfig, frozen=True):  # type: ignore[misc, call-arg]
    """How a `BacktestNode` is told of `ImpactFees`."""

    lit: ImportableFeeModelConfig | None = None


class ImpactFees(FeeModel):  # type: ignore[misc]
    """The venue's own fee model, with each fill's impact added."""

    def __init__(self, lit: FeeModel | None = None, config: ImpactFeesConfig | None = None) -> None:
        super().__init__()
        named = config and config.lit and FeeModelFactory.create(config.lit)
        self.lit = lit or named or MakerTakerFeeModel()
        self.charges: Any = None  # the broker's, once there is one

    def get_commission(self, *fill: Any) -> Money:
        fee = self.lit.get_commission(*fill)
        takes = fill[0].liquidity_side == enums.LiquiditySide.TAKER
        return self.charges.add_to(fee, *fill) if self.charges and takes else fee


class DarkPoolVenue(SimulationModule):  # type: ignore[misc]
    """Tells the broker of the venue's data, and of when the venue has worked off its commands."""

    client: RoutingClient

    def __init__(self, config: SimulationModuleConfig | None = None) -> None:
        super().__init__(config or SimulationModuleConfig())
        self.broker: Any = None  # unlike the client's, it outlives a reset
        self.lit_fees = self
        self._is_listening = False

    @cached_property
    def has_depth(self) -> bool:
        return bool(self.exchange.book_type != enums.BookType.L1_MBP)

    def register_base(self, *args: Any, **kwargs: Any) -> None:
        super().register_base(*args, **kwargs)
        self._listen()

    def register_venue(self, exchange: SimulatedExchange) -> None:
        super().register_venue(exchange)
        self._listen()

    def _listen(self) -> None:
        """Let a router find this module. Releases differ in which registration comes last."""
        if self.exchange is not None and self.msgbus is not None and not self._is_listening:
            self._is_listening = True
            self.msgbus.register(f"{ENDPOINT}{self.exchange.id}", self._introduce)

    def _introduce(self, venues: dict[Venue, "DarkPoolVenue"]) -> None:
        venues[self.exchange.id] = self

    def replace_client(self, kernel: NautilusKernel) -> None:
        """Put a client that knows of the router in the place of the venue's own."""
        if not isinstance(self.exchange.exec_client, RoutingClient):
            self.client = RoutingClient(self.exchange, kernel)
            workarounds.replace_client(kernel, self.exchange, self.client)

    def matching_engine(self, instrument_id: InstrumentId) -> OrderMatchingEngine:
        if self.exchange.get_matching_engine(instrument_id) is None:  # it has had no data yet
            self.exchange.add_instrument(self.cache.instrument(instrument_id))
        return self.exchange.get_matching_engine(instrument_id)

    def get_commission(
        self, order: Order, quantity: Quantity, price: Price, instrument: Instrument
    ) -> Money:
        """Return what the venue's fee model charges an order for taking liquidity."""
        if order.liquidity_side != enums.LiquiditySide.TAKER:
            # A stand-in, since the matching engine would count the fills of the order itself.
            ids = order.trader_id, order.strategy_id, instrument.id, ClientOrderId("DARKPOOL-FEE")
            order = MarketOrder(*ids, order.side, order.quantity, UUID4(), 0, tags=order.tags)
            workarounds.make_taker(self.matching_engine(instrument.id), order, price)
        fees = self.exchange.fee_model
        fees = fees.lit if isinstance(fees, ImpactFees) else fees
        return fees.get_commission(order, quantity, price, instrument)

    def sweep(self, order: Order) -> None:
        """Match what is left of an open order against the lit book, once."""
        engine = self.matching_engine(order.instrument_id)
        if not order.has_price:
            engine.fill_market_order(order)
            return
        far = engine.best_ask_price() if order.is_buy else engine.best_bid_price()
        if far is not None and (far <= order.price if order.is_buy else far >= order.price):
            if order.liquidity_side != enums.LiquiditySide.TAKER:
                workarounds.make_taker(engine, order, far)
            engine.fill_limit_order(order)

    def pre_process(self, data: Data) -> None:
        """Take the overdue steps before the venue and the cache see this data."""
        if (broker := self.broker) is None:
            raise InputError(
                "the venue has dark pools and the engine has no router: add DarkPoolRouter to "
                "the engine's exec_algorithms"
            )
        if data.ts_init > broker.manager.timers.idle_until:
            broker.catch_up()
            broker.on_price((data.bar_type if type(data) is Bar else data).instrument_id)
        if type(data) is InstrumentClose:
            broker.on_instrument_close(data)
        elif self.has_depth and broker.parents and type(data) is not Bar:
            broker.markets.remember_book(data.instrument_id)

    def process(self, ts_now: int) -> None:
        """Tell the broker that the venue has processed the commands that are due."""
        if (broker := self.broker) is None:
            return
        broker.on_instant(ts_now)
        if self.client.sent_at is not None:
            broker.on_processed(self, ts_now)
        if ts_now > broker.manager.timers.idle_until:
            broker.catch_up()

    def log_diagnostics(self, logger: Logger) -> None:
        """Log nothing: the router's result is the report."""

    def reset(self) -> None:
        if self.broker is not None:
            self.client.forget()
