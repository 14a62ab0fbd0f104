"""The plugin for NautilusTrader. The installed version picks the binding."""

from darkpool_router.nautilus.binding import DarkPoolRouter, build_node
from darkpool_router.nautilus.broker import subscribe_outcomes
from darkpool_router.nautilus.config import DarkPoolRouterConfig
from darkpool_router.reports.backtest.result import BacktestResult
from darkpool_router.routing.orders import ParentOutcome

__all__ = [
    "BacktestResult",
    "DarkPoolRouter",
    "DarkPoolRouterConfig",
    "ParentOutcome",
    "build_node",
    "subscribe_outcomes",
]
