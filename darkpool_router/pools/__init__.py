"""Simulated dark pools: liquidity models, rules, pool files, seeded draws and matching."""

from darkpool_router.pools.file import format_pools, load_pools, pool_files
from darkpool_router.pools.liquidity import Liquidity
from darkpool_router.pools.pool import Pool, PoolSet, Rules

__all__ = ["Liquidity", "Pool", "PoolSet", "Rules", "format_pools", "load_pools", "pool_files"]
