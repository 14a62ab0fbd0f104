"""The router tells `adaptive` the side and period of each round, for its full fills."""

from dataclasses import replace

import pytest

import darkpool_router as dr
from backtests.exact import trace_parents
from tests.helpers import atoms, pools_of, venue
from tests.nautilus.harness import BUY, SELL, flat, place, run


@pytest.mark.parametrize(
    ("side", "start", "is_raised"), [(BUY, 2, True), (SELL, 2, False), (BUY, 50, False)]
)
def test_a_full_fill_raises_the_next_child_of_its_own_side(tmp_path, side, start, is_raised):
    sticky = venue("sticky")
    policy = dr.make_policy(pools=sticky)
    trace_parents(sticky, policy, 8000, range(0, 3000, 20), 20, 0, "XXX", "buy")
    policy.save(tmp_path / "policy.json")
    only_the_last = pools_of(*[atoms(1, 1)] * 3, atoms(0, 50_000))
    named = zip(only_the_last.pools, sticky.names, strict=True)
    pools = replace(only_the_last, pools=tuple(replace(pool, name=name) for pool, name in named))
    script = [(1, place(8000)), (start, place(8000, side))]
    options = {"pools": pools, "load_policy": str(tmp_path / "policy.json"), "horizon_secs": 0.5}
    children = run(script, data=flat(60), policy="adaptive", **options).children
    first, second = children[children["pool"] == "D"]["sent"]
    assert first < 2000
    assert (second > 6000) == is_raised
