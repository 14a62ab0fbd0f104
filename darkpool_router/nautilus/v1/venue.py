"""The pools as a module of the lit venue, so that dark fills reach its account and positions."""

from collections.abc import Callable
from decimal import Decimal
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
from nautilus_trader.model import (
    Bar,
    ClientOrderId,
    InstrumentId,
    Money,
    PositionId,
    Price,
    Quantity,
    Venue,
)
from nautilus_trader.model.data import InstrumentClose
from nautilus_trader.model.orders import MarketOrder
from nautilus_trader.system.kernel import NautilusKernel

from darkpool_router.errors import InputError
from darkpool_router.nautilus.framework import Instrument, Order, enums
from darkpool_router.nautilus.submissions import net_position
from darkpool_router.nautilus.v1 import workarounds

ENDPOINT = "DarkPoolVenue."
_STOPS = tuple(kind for kind in enums.OrderType if "STOP" in kind.name)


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


class Exits:
    """Keeps a position's exits at the right size after a dark fill, as the venue would."""

    def __init__(self, venue: DarkPoolVenue, update: Callable[[Order, Quantity], None]) -> None:
        self._venue, self._cache, self._update = venue, venue.cache, update
        self._held: dict[ClientOrderId, list[Order]] = {}
        self.silent_cancel = workarounds.SilentCancel()

    def hold(self, order: Order) -> None:
        """Keep a bracket's exit from the venue until its entry has filled something."""
        self._held.setdefault(order.parent_order_id, []).append(order)

    def holds(self, order: Order) -> bool:
        """Return whether an order is an exit that is not on the venue yet."""
        is_held = order in self._held.get(order.parent_order_id, ())
        return is_held and not order.filled_qty.as_decimal() and order.venue_order_id is None

    def is_passed(self, entry: Order, price: Decimal) -> bool:
        """Return whether the price has reached an exit of an entry that has filled nothing."""
        if entry.filled_qty.as_decimal():
            return False
        for order in self._held.get(entry.client_order_id, ()):
            level = getattr(order, "trigger_price" if order.has_trigger_price else "price", None)
            if level is not None:
                is_above = order.is_buy == (order.order_type in _STOPS)
                if price >= level.as_decimal() if is_above else price <= level.as_decimal():
                    return True
        return False

    def follow_position(
        self, position_id: PositionId | None, filled: Quantity, side: enums.OrderSide
    ) -> None:
        """Fit a position's reduce-only orders to it, after a fill.

        Those that are emulated or on their way follow it only if they were for all of it.
        """
        exchange, position = self._venue.exchange, self._cache.position(position_id)
        if position is None or not (
            exchange.support_contingent_orders and exchange.use_reduce_only
        ):
            return
        engine = self._venue.matching_engine(position.instrument_id)
        for order in engine.get_open_orders():
            is_its = str(self._cache.position_id(order.client_order_id)) == str(position_id)
            if is_its and order.is_reduce_only and order.is_open:
                leaves = self._reducible(order, position_id)
                if (entry := self._entry(order)) is not None:
                    leaves = min(leaves, self._share(order, entry))
                self._resize(order, leaves)
        where = {"instrument_id": position.instrument_id}
        for order in (*self._cache.orders_emulated(**where), *self._cache.orders_inflight(**where)):
            is_its = str(self._cache.position_id(order.client_order_id)) == str(position_id)
            if is_its and order.is_reduce_only and order.is_passive and not self._entry(order):
                leaves, change = self._reducible(order, position_id), filled.as_decimal()
                if order.leaves_qty.as_decimal() == leaves + (
                    change if order.side == side else -change
                ):
                    self._resize(order, leaves)

    def follow_entry(self, entry: Order) -> None:
        """Make a bracket's exits cover what its entry has filled, and put them on the venue."""
        if not entry.filled_qty.as_decimal():
            exits = map(self._cache.order, entry.linked_order_ids or ())
            # The emulator missizes its own above 1,844 shares.
            for order in [each for each in exits if not each.is_closed]:
                self._resize(order, self._share(order, entry))
            return
        position_id = entry.position_id
        for order_id in entry.linked_order_ids or ():
            if (order := self._cache.order(order_id)).is_closed:
                continue
            leaves = self._share(order, entry)
            if order.is_reduce_only:
                leaves = min(leaves, self._reducible(order, position_id))
            if leaves:
                self._resize(order, leaves)
                self._release(order, entry)

    def close_entry(self, entry: Order) -> None:
        """Cancel the exits that were never needed. Those on the venue go on covering the fills."""
        engine = self._venue.matching_engine(entry.instrument_id)
        if entry.filled_qty.as_decimal():
            self.silent_cancel.drop_fill_count(engine, entry)
        for order in self._held.pop(entry.client_order_id, ()):
            if not order.is_closed and not engine.order_exists(order.client_order_id):
                engine.cancel_order(order, False)

    def _reducible(self, order: Order, position_id: PositionId | None) -> Decimal:
        held = net_position(self._cache, position_id)
        return max(held if order.is_sell else -held, Decimal(0))

    def _entry(self, order: Order) -> Order | None:
        return order.parent_order_id and self._cache.order(order.parent_order_id)

    def _share(self, order: Order, entry: Order) -> Decimal:
        """Return what an exit still has to cover. One for a part of its entry stays that small."""
        covered: Decimal = entry.filled_qty.as_decimal() or entry.quantity.as_decimal()
        if (own := order.init_event.quantity) < entry.init_event.quantity:
            covered = min(covered, own.as_decimal())
        legs = (order, *map(self._cache.order, order.linked_order_ids or ()))
        return max(covered - sum(leg.filled_qty.as_decimal() for leg in legs), Decimal(0))

    def _resize(self, order: Order, leaves: Decimal) -> None:
        if leaves == order.leaves_qty.as_decimal():
            return
        engine = self._venue.matching_engine(order.instrument_id)
        quantity = (
            engine.instrument.make_qty(order.filled_qty.as_decimal() + leaves) if leaves else None
        )
        if not engine.order_exists(order.client_order_id):
            if quantity is not None:
                self._update(order, quantity)
        elif quantity is None:
            engine.cancel_order(order)
        else:
            engine.update_order(order, quantity, None, None, False)

    def _release(self, order: Order, entry: Order) -> None:
        if order in self._held.get(entry.client_order_id, ()) and not order.is_pending_cancel:
            engine = self._venue.matching_engine(order.instrument_id)
            if self._cache.position_id(order.client_order_id) is None:
                ids = order.client_order_id, order.strategy_id
                self._cache.add_position_id(entry.position_id, order.instrument_id.venue, *ids)
            if not entry.has_price:
                workarounds.set_last_price(engine, entry)
            engine.process_order(order, entry.account_id)
