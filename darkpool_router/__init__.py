"""A dark pool router that learns each pool from censored fills.

Names load at first use, so that importing the package costs nothing. The NautilusTrader plugin is
`darkpool_router.nautilus`; the framework is imported only by it and by `backtest`.
"""

import importlib
from typing import TYPE_CHECKING, Any

from darkpool_router.version import __version__ as __version__

if TYPE_CHECKING:
    from darkpool_router.allocation.fill import greedy
    from darkpool_router.errors import DarkpoolWarning, InputError
    from darkpool_router.estimators.product_limit import error_bound, kaplan_meier
    from darkpool_router.jobs.backtest import backtest
    from darkpool_router.jobs.compare import compare
    from darkpool_router.jobs.fit import fit, tape_pools, volume_pools
    from darkpool_router.jobs.pretrade import pretrade
    from darkpool_router.policies import Policy, load_policy, make_policy
    from darkpool_router.pools import load_pools
    from darkpool_router.pools.impact import Impact
    from darkpool_router.readers import read_bars, read_log, read_quotes, read_trades

__all__ = [
    "DarkpoolWarning",
    "Impact",
    "InputError",
    "Policy",
    "backtest",
    "compare",
    "error_bound",
    "fit",
    "greedy",
    "kaplan_meier",
    "load_policy",
    "load_pools",
    "make_policy",
    "pretrade",
    "read_bars",
    "read_log",
    "read_quotes",
    "read_trades",
    "tape_pools",
    "volume_pools",
]
_MODULES = {
    "allocation.fill": ("greedy",),
    "errors": ("DarkpoolWarning", "InputError"),
    "estimators.product_limit": ("error_bound", "kaplan_meier"),
    "policies": ("Policy", "load_policy", "make_policy"),
    "pools": ("load_pools",),
    "readers": ("read_bars", "read_log", "read_quotes", "read_trades"),
    "jobs.backtest": ("backtest",),
    "jobs.pretrade": ("pretrade",),
    "pools.impact": ("Impact",),
    "jobs.compare": ("compare",),
    "jobs.fit": ("fit", "tape_pools", "volume_pools"),
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        for module, names in _MODULES.items():
            if name in names:
                return getattr(importlib.import_module(f"{__name__}.{module}"), name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
