"""The plugin for NautilusTrader. The installed version picks the binding."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from darkpool_router.errors import InputError
from darkpool_router.nautilus.broker import subscribe_outcomes
from darkpool_router.nautilus.config import DarkPoolRouterConfig
from darkpool_router.nautilus.framework import IS_V2
from darkpool_router.reports.backtest.result import BacktestResult
from darkpool_router.routing.orders import ParentOutcome

if TYPE_CHECKING or not IS_V2:
    from darkpool_router.nautilus.v1 import DarkPoolRouter, routed_node
else:
    from darkpool_router.nautilus.v2 import DarkPoolRouter

__all__ = [
    "BacktestResult",
    "DarkPoolRouter",
    "DarkPoolRouterConfig",
    "ParentOutcome",
    "build_node",
    "subscribe_outcomes",
]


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
    configs = [config] * len(runs) if isinstance(config, DarkPoolRouterConfig) else list(config)
    if len(configs) != len(runs):
        raise InputError(f"give one router config or {len(runs)}, not {len(configs)}")
    return routed_node(runs, configs)
