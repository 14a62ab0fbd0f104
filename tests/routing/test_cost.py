"""The objective `cost`, which weighs each pool's fee against the sweep."""

import pytest

from tests.helpers import seconds, steady_pools, with_fees
from tests.routing.broker import flat, place, run


def cheaply(size, pools):
    return run([(1, place(size))], pools=pools, policy="ideal", objective="cost", horizon_secs=10)


@pytest.mark.parametrize(
    ("size", "fee", "filled", "swept"),
    [
        (600, 0.005, [600, 0], 0),  # the cheap pool has time to fill it all
        (3000, 0.005, [1000, 2000], 0),  # the sweep would cost a cent
        (3000, 0.015, [1000, 0], 2000),
    ],
)
def test_a_dear_pool_is_used_only_for_what_would_be_swept_at_a_higher_cost(
    size, fee, filled, swept
):
    test = cheaply(size, with_fees(steady_pools(100, 5000), 0, fee))
    slack = 100 + size / 47  # it does not count on this round's fills, and plans in 47 steps
    by_pool = [test.children["filled"] @ (test.children["pool"] == name) for name in "AB"]
    assert by_pool == pytest.approx(filled, abs=slack)
    assert test.parent.lit_filled == swept


def test_pools_that_all_cost_more_than_the_sweep_are_not_waited_for():
    test = cheaply(1000, with_fees(steady_pools(100), 0.02))
    assert (test.parent.lit_filled, seconds([test.parent.end])) == (1000, [1])


@pytest.mark.parametrize("policy", ["adaptive", "power-law"])
def test_a_learner_keeps_checking_a_dear_pool(policy):
    orders = [(20 * n + 1, place(900)) for n in range(8)]
    options = {"policy": policy, "objective": "cost", "horizon_secs": 15, "data": flat(170, 10)}
    children = run(orders, pools=with_fees(steady_pools(100, 5000), 0, 0.03), **options).children
    dear = children[(children["pool"] == "B") & (children["parent"] == 8)]
    assert 0 < dear["filled"].sum() <= 0.02 * 900
