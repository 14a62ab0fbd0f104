"""The router for the installed line of the framework, and its way into a `BacktestNode`."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from msgspec.structs import replace

from darkpool_router.errors import InputError
from darkpool_router.nautilus.config import DarkPoolRouterConfig
from darkpool_router.nautilus.framework import IS_V2
from darkpool_router.nautilus.settings import Settings

if TYPE_CHECKING or not IS_V2:
    from darkpool_router.nautilus.v1.router import DarkPoolRouter
else:
    from darkpool_router.nautilus.v2.router import DarkPoolRouter

__all__ = ["DarkPoolRouter", "build_node"]


def build_node(
    runs: Sequence[Any], config: DarkPoolRouterConfig | Sequence[DarkPoolRouterConfig]
) -> tuple[Any, list[DarkPoolRouter]]:
    """Return a built `BacktestNode` with pools beside every venue, and each run's router.

    An exception in a run is raised, and not just logged. This needs NautilusTrader 1.x.

    Parameters
    ----------
    runs : Sequence[BacktestRunConfig]
        The runs, with nothing of the router in them. One may be repeated.
    config : DarkPoolRouterConfig or a sequence of them
        The configuration for all runs, or one for each.
    """
    if IS_V2:
        raise InputError(
            "on NautilusTrader 2.0 a BacktestNode takes no Python fill model, so it cannot hold "
            "the pools: use a BacktestEngine and router.add_venue(engine, ...)"
        )
    from nautilus_trader.backtest.node import BacktestNode

    configs = [config] * len(runs) if isinstance(config, DarkPoolRouterConfig) else list(config)
    if len(configs) != len(runs):
        raise InputError(f"give one router config or {len(runs)}, not {len(configs)}")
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
    from nautilus_trader.backtest.config import ImportableFeeModelConfig
    from nautilus_trader.config import BacktestEngineConfig, ImportableActorConfig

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
