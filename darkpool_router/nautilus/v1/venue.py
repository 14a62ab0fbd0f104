"""The pools as a module of the lit venue, so that dark fills reach its account and positions."""

from functools import cached_property
from typing import Protocol

from nautilus_trader.backtest.config import SimulationModuleConfig
from nautilus_trader.backtest.engine import OrderMatchingEngine, SimulatedExchange
from nautilus_trader.backtest.modules import SimulationModule
from nautilus_trader.common.component import Logger, MessageBus
from nautilus_trader.core.data import Data
from nautilus_trader.core.uuid import UUID4
from nautilus_trader.model import Bar, ClientOrderId, InstrumentId, Money, Price, Quantity, Venue
from nautilus_trader.model.orders import MarketOrder
from nautilus_trader.portfolio import Portfolio
from nautilus_trader.system.kernel import NautilusKernel

from darkpool_router.errors import InputError
from darkpool_router.nautilus.framework import Cache, Clock, Instrument, Order, enums
from darkpool_router.nautilus.v1.client import RoutingClient
from darkpool_router.routing.manager import OrderManager

ENDPOINT = "DarkPoolVenue."


class Listener(Protocol):
    """The run, as a venue sees it."""

    manager: OrderManager

    def catch_up(self) -> None: ...

    def on_price(self, instrument_id: InstrumentId) -> None: ...

    def on_processed(self, venue: "DarkPoolVenue", now: int) -> None: ...


class DarkPoolVenue(SimulationModule):  # type: ignore[misc]
    """Tells the run of the venue's data, and of when the venue has worked off its commands."""

    client: RoutingClient

    def __init__(self, config: SimulationModuleConfig | None = None) -> None:
        super().__init__(config or SimulationModuleConfig())
        self.run: Listener | None = None
        self.lit_fees = self
        self._is_listening = False

    @cached_property
    def has_depth(self) -> bool:
        return bool(self.exchange.book_type != enums.BookType.L1_MBP)

    def register_base(
        self, portfolio: Portfolio, msgbus: MessageBus, cache: Cache, clock: Clock
    ) -> None:
        super().register_base(portfolio, msgbus, cache, clock)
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
            kernel.exec_engine.deregister_client(self.exchange.exec_client)
            kernel.exec_engine.register_client(self.client)
            self.exchange.register_client(self.client)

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
            self._make_taker(order, price)
        return self.exchange.fee_model.get_commission(order, quantity, price, instrument)

    def sweep(self, order: Order) -> None:
        """Match what is left of an open order against the lit book, once."""
        engine = self.matching_engine(order.instrument_id)
        if not order.has_price:
            engine.fill_market_order(order)
            return
        far = engine.best_ask_price() if order.is_buy else engine.best_bid_price()
        if far is not None and (far <= order.price if order.is_buy else far >= order.price):
            if order.liquidity_side != enums.LiquiditySide.TAKER:
                self._make_taker(order, far)
            engine.fill_limit_order(order)

    def _make_taker(self, order: Order, price: Price) -> None:
        """Set an order's liquidity side, which only a fill can do: here, one of nothing."""
        nothing = Quantity.zero(order.quantity.precision)
        engine = self.matching_engine(order.instrument_id)
        engine.fill_order(order, price, nothing, enums.LiquiditySide.TAKER)

    def pre_process(self, data: Data) -> None:
        """Hear of market data before the venue and the cache do."""
        if (run := self.run) is None:
            raise InputError(
                "the venue has dark pools and the engine has no router: add DarkPoolRouter to "
                "the engine's exec_algorithms"
            )
        if data.ts_init > run.manager.timers.idle_until:
            run.catch_up()
            run.on_price((data.bar_type if type(data) is Bar else data).instrument_id)

    def process(self, ts_now: int) -> None:
        """Hear that the venue has processed the commands that are due."""
        if (run := self.run) is None:
            return
        if self.client.sent_at is not None:
            run.on_processed(self, ts_now)
        if ts_now > run.manager.timers.idle_until:
            run.catch_up()

    def log_diagnostics(self, logger: Logger) -> None:
        """Log nothing: the router's result is the report."""

    def reset(self) -> None:
        if self.run is not None:
            self.client.forget()
