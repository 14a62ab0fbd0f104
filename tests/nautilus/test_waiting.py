"""Liquidity that waits, in the engine, and where a backtest says that `ideal` can be beaten."""

from dataclasses import replace

import numpy as np
import pytest

import darkpool_router as dr
from backtests.exact import trace_parents
from darkpool_router.pools import PoolSet
from tests.helpers import atoms, venue, with_rules
from tests.nautilus.harness import flat, place, run, steady_pools
from tests.nautilus.test_adverse_selection import given, ticks, walk


def changing_sticky():
    first, second, *others = venue("sticky").pools
    first = replace(first, changes=((50, atoms(0.5, 40, 900)),), stay=0.99)
    return PoolSet("x", (first, replace(second, lot_size=100, min_quantity=300), *others))


@pytest.mark.parametrize("policy", ["adaptive", "uniform", "ideal"])
def test_the_engine_against_traced_parents(policy):
    pools, starts = changing_sticky(), [1, 14, 30, 330, 345, 360, 600, 615, 900]
    script = [(start, place(8000)) for start in starts]
    test = run(script, data=flat(920), pools=pools, policy=policy, horizon_secs=12, seed=4)
    learner = dr.make_policy(policy, pools=pools, seed=4)
    traced = trace_parents(pools, learner, 8000, starts, 12, 4, "XXX", "buy")
    traced["parent"] += 1
    assert test.children[traced.columns].to_numpy().tolist() == traced.to_numpy().tolist()
    assert (traced["filled"] > 0).sum() > 10


def test_draws_that_lean_wait_as_well():
    bids = 10 + np.arange(420) * 7 % 23 / 100
    frame = walk(420).assign(bid=bids.round(2), ask=(bids + 0.02).round(2))
    leaning = replace(venue("toxic").pools[0], model=atoms(0.7, 10), markout=0.5)

    def filled(pool, start):
        options = {"pools": PoolSet("x", (pool,)), "horizon_secs": 400.5 - start}
        test = run([(start, place(10**5))], data=ticks(frame), quotes=given(frame), **options)
        is_said = any("below the configured one" in text for text in test.result.assumptions)
        assert is_said == bool(pool.stay)
        return test.children["filled"].tolist()

    each_period = filled(leaning, 0)
    assert each_period != filled(replace(leaning, markout=0), 0)
    assert filled(replace(leaning, stay=1), 400) == [sum(each_period)]


@pytest.mark.parametrize(
    ("starts", "stay", "interval", "reason"),
    [
        ([1, 20], 0, 1, None),
        ([1], 0.5, 1, "liquidity waits"),
        ([1], 0, 0.25, "faster than the pools' periods"),
        ([1, 2], 0, 1, "shared a period's draw"),
    ],
)
def test_a_backtest_says_where_ideal_is_no_bound(starts, stay, interval, reason):
    def said(policy):
        pools = with_rules(steady_pools(100, 100), stay=stay)
        script = [(start, place(1000)) for start in starts]
        result = run(script, pools=pools, policy=policy, interval_secs=interval).result
        return [note for note in result.notes if "no upper bound" in note]

    assert [reason in note for note in said("ideal")] == ([True] if reason else [])
    assert said("uniform") == []
