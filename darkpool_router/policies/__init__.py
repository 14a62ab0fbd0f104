"""Policies: allocate a volume across the pools, then observe the fills."""

from darkpool_router.policies.base import Policy
from darkpool_router.policies.registry import POLICIES, load_policy, make_policy

__all__ = ["POLICIES", "Policy", "load_policy", "make_policy"]
