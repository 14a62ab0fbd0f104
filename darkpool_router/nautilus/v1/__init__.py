"""The router on 1.x, and its way into a `BacktestNode`."""

from collections.abc import Sequence
from functools import partial
from typing import Any, cast

from msgspec.structs import replace
from nautilus_trader.backtest.config import ImportableFeeModelConfig
from nautilus_trader.common.enums import ComponentState
from nautilus_trader.config import BacktestEngineConfig, ExecAlgorithmConfig, ImportableActorConfig
from nautilus_trader.core.message import Event
from nautilus_trader.execution.messages import CancelOrder, SubmitOrder, TradingCommand
from nautilus_trader.system.kernel import NautilusKernel

from darkpool_router.errors import InputError
from darkpool_router.nautilus.config import DarkPoolRouterConfig, Settings
from darkpool_router.nautilus.framework import BacktestEngine, OrderEvent, events
from darkpool_router.nautilus.router import RouterBase
from darkpool_router.nautilus.v1 import workarounds
from darkpool_router.nautilus.v1.broker import HALTED, BrokerV1, Submit
from darkpool_router.nautilus.v1.fills import FillsOnChildren, FillsOnParent
from darkpool_router.nautilus.v1.venue import ENDPOINT, DarkPoolVenue, ImpactFees

_BEFORE_STRATEGIES = 5  # handlers of higher priority go first; the portfolio's have 10
_WORKING = (ComponentState.READY, ComponentState.STARTING, ComponentState.RUNNING)


class DarkPoolRouter(RouterBase):
    __doc__ = RouterBase.__doc__
    _run: BrokerV1 | None

    def __init__(self, config: DarkPoolRouterConfig | None = None) -> None:
        self._configure(config)
        config = self._settings.config
        logging = {"log_events": config.log_events, "log_commands": config.log_commands}
        super().__init__(ExecAlgorithmConfig(exec_algorithm_id=self._settings.router_id, **logging))
        self._kernel: NautilusKernel = None  # until it joins an engine
        self._has_begun = False

    def add_venue(self, engine: BacktestEngine, /, *args: Any, **kwargs: Any) -> None:
        """Call `engine.add_venue(*args, **kwargs)` with the pools beside it, and join `engine`."""
        self._join(engine)
        modules = [*(kwargs.pop("modules", None) or ()), DarkPoolVenue()]
        if self._settings.impact:
            kwargs["fee_model"] = ImpactFees(kwargs.get("fee_model"))
        engine.add_venue(*args, modules=modules, **kwargs)
        self.attach(engine)

    def attach(self, engine: BacktestEngine) -> None:
        """Join an engine and its venues that have pools, for `add_venue` and `build_node`."""
        kernel, msgbus = engine.kernel, engine.kernel.msgbus
        if self._kernel is None:
            if any(isinstance(each, DarkPoolRouter) for each in engine.trader.exec_algorithms()):
                raise InputError("an engine takes one router. Several strategies may share it")
            self._kernel = kernel
            self._settings.lookahead.join(engine)
            engine.add_exec_algorithm(self)
            workarounds.intercept(kernel, workarounds.EVENTS, self._before_execution)
            if self._settings.fills_on_parent:  # so that it sees the orders that do not name it
                workarounds.intercept(kernel, workarounds.COMMANDS, self._before_risk)
        for endpoint in msgbus.endpoints():
            if endpoint.startswith(ENDPOINT):
                msgbus.send(endpoint, self._venues)
        for venue in self._venues.values():
            venue.replace_client(kernel)

    def register(self, *args: Any, **kwargs: Any) -> None:
        super().register(*args, **kwargs)
        # The base class would subscribe too late for a first denial, and again after each reset.
        self.msgbus.subscribe("events.order.*", self._on_order_event, _BEFORE_STRATEGIES)
        self.msgbus.subscribe("events.system.*", self._on_state_change)

    def on_start(self) -> None:
        self._begin_run()

    def _begin_run(self) -> BrokerV1:
        """Begin at the router's start, or before it at an order from a strategy's `on_start`."""
        if not self._has_begun:
            self._has_begun = True
            kind = FillsOnParent if self._settings.fills_on_parent else FillsOnChildren
            self._start_run(partial(kind, kernel=self._kernel))
        return cast(BrokerV1, self._run)

    def on_stop(self) -> None:
        self._end_run()

    def on_reset(self) -> None:
        """Keep the result until the next run starts afresh."""
        self._has_begun = False
        for venue in self._venues.values():
            venue.client.broker = None

    def execute(self, command: TradingCommand) -> None:
        broker = self._begin_run()
        if isinstance(command, CancelOrder):
            broker.take_cancel(command, is_alone=True)
        elif self.state in _WORKING:
            broker.submit(command)
        else:
            order = command.order if isinstance(command, SubmitOrder) else command.order_list.first
            broker.deny(order, "the router is not running")

    def _before_risk(self, command: TradingCommand) -> None:
        if isinstance(command, Submit) and self.state in _WORKING:
            self._begin_run().submit(command)
        else:
            self._kernel.risk_engine.execute(command)

    def _before_execution(self, event: OrderEvent) -> None:
        if type(event) is events.OrderRejected and event.client_order_id == workarounds.STAND_IN:
            return
        broker = self._run if type(event) is events.OrderCanceled and self._has_begun else None
        if broker is None or not broker.ignores_cancel(event.client_order_id):
            self._kernel.exec_engine.process(event)

    def _on_order_event(self, event: OrderEvent) -> None:
        if self._has_begun and self._run is not None:
            self._run.on_event(event)

    def _on_state_change(self, event: Event) -> None:
        name, broker = str(getattr(event, "component_id", "")), self._run
        if broker is not None and broker.parents and getattr(event, "state", None) in HALTED:
            broker.catch_up()
            broker.manager.stop(broker.now(), name)


def routed_node(
    runs: Sequence[Any], configs: list[DarkPoolRouterConfig]
) -> tuple[Any, list[DarkPoolRouter]]:
    """Return what `build_node` does."""
    from nautilus_trader.backtest.node import BacktestNode  # which is slow to import

    routers = [DarkPoolRouter(each) for each in configs]
    for run, each in zip(runs, configs, strict=True):
        if run.chunk_size is not None and each.quotes is None:
            Settings(each).lookahead.require("a run with a chunk_size does not hold them yet")
    routed = [_with_pools(run, n, configs[n].impact is not None) for n, run in enumerate(runs)]
    node = BacktestNode(routed)
    node.build()
    for run, router in zip(routed, routers, strict=True):
        router.attach(node.get_engine(run.id))
    return node, routers


def _with_pools(run: Any, number: int, has_impact: bool) -> Any:
    # A run's ID is the hash of its config, so the number keeps repeats of one run apart.
    module = ImportableActorConfig(
        actor_path="darkpool_router.nautilus.v1.venue:DarkPoolVenue",
        config_path="nautilus_trader.backtest.config:SimulationModuleConfig",
        config={"component_id": f"DarkPoolVenue-{number}"},
    )
    venues = [replace(venue, modules=[*(venue.modules or ()), module]) for venue in run.venues]
    fees = "darkpool_router.nautilus.v1.venue:ImpactFees"
    for index, venue in enumerate(venues if has_impact else ()):
        wrapped = ImportableFeeModelConfig(fees, f"{fees}Config", {"lit": venue.fee_model})
        venues[index] = replace(venue, fee_model=wrapped)
    engine = run.engine or BacktestEngineConfig()
    return replace(run, venues=venues, engine=engine, raise_exception=True)
