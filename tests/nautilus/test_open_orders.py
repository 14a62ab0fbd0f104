"""A strategy's open orders add up to what its parents have left."""

import gc
import warnings

import pytest

from darkpool_router.errors import DarkpoolWarning
from darkpool_router.nautilus.framework import IS_V2
from tests.nautilus.harness import (
    BUY,
    CASH,
    ROUTER,
    SECOND,
    SELL,
    Backtest,
    Script,
    at,
    flat,
    future,
    in_both_modes,
    latency,
    only_v1,
    only_v2,
    place,
    quote,
    run,
    steady_pools,
)
from tests.nautilus.tapes import tape_of

MISSTATED = "did not show their leftover"


def expected(strategy):
    """The position, once every open order has filled."""
    cache = strategy.cache
    working = cache.orders_open() + cache.orders_inflight()
    held = sum(position.signed_qty for position in cache.positions())
    return held + sum(int(o.leaves_qty) * (1 if o.side == BUY else -1) for o in working)


def top_up(target, **options):
    def step(strategy, *_):
        if gap := target - expected(strategy):
            strategy.place(abs(gap), BUY if gap > 0 else SELL, **options)

    return step


def netting(step, **options):
    test = Backtest([("start", Script.follow)], horizon_secs=5, **options)
    test.strategy.step = step
    return test.run()


CASES = {
    "buy": (3000, {}, {}),
    "sell": (-3000, {}, {}),
    "limit": (3000, {"limit": 10.05}, {}),
    "sell limit": (-3000, {"limit": 9.95}, {}),
    "one pool": (3000, {}, {"pools": steady_pools(100)}),
    "all dark": (500, {}, {}),
    "twap": (3000, {}, {"schedule": "twap"}),
    "tape": (3000, {}, {"pools": tape_of((1.5, "A", 300), (3, "B", 200))}),
    "latency": (3000, {}, {"venue": {"latency_model": latency(0.001)}}),
    "margin": (-3000, {"instrument": future(1000)}, {"listed": [future(1000)]}),
}


@in_both_modes
@pytest.mark.parametrize("case", CASES)
def test_a_strategy_that_nets_its_open_orders_orders_once_as_it_does_lit(case, fills_on):
    target, order, options = CASES[case]
    options = options | {"data": flat(20, size=10_000), "fills_on": fills_on}
    for algorithm in (None, ROUTER):
        test = netting(top_up(target, exec_algorithm_id=algorithm, **order), **options)
        assert test.position() == target
    assert len(test.parents) == 1
    assert MISSTATED not in str(test.result.notes)


@in_both_modes
def test_a_timer_at_the_instant_of_a_round_sees_the_leftover(fills_on):
    def start(strategy):  # timers of one instant fire in the order of their names
        strategy.clock.set_timer_ns("z", SECOND, at(0), at(12), lambda _: top_up(3000)(strategy))

    test = run([("start", start)], fills_on=fills_on)
    assert (len(test.parents), test.position()) == (1, 3000)


@only_v1
@pytest.mark.parametrize("pools", [steady_pools(100), steady_pools(100, 0, 5000)])
def test_a_fills_handler_sees_the_leftover(pools):
    test, seen = Backtest([(1, place(3000))], pools=pools, horizon_secs=3), set()
    test.strategy.on_order_filled = lambda _: seen.add(expected(test.strategy))
    test.run()
    assert seen == {3000}


@pytest.mark.parametrize("options", [{"account": CASH}, {"listed": [future(1000)], "cash": 10**4}])
def test_a_marker_that_would_lock_funds_stays_small_with_a_warning(options):
    seen = []
    side = BUY if "account" in options else SELL
    orders = [(1, place(3000, side, options.get("listed", [future(1000)])[0]))]
    with warnings.catch_warnings(record=True, category=DarkpoolWarning, action="always") as said:
        run([*orders, (2.5, lambda s: seen.append(abs(expected(s))))], **options)
    assert seen == [401 if IS_V2 else 3000]
    assert any(MISSTATED in str(each.message) for each in said) == IS_V2


def test_a_limit_on_the_value_of_an_order_lets_a_parent_just_below_it_trade():
    risk = {"max_notional_per_order": {"XXX.LIT": 30_100}}
    assert run([(1, place(3000, SELL))], risk=risk).position() == -3000


@only_v2
def test_a_frozen_collector_does_not_hide_the_strategy():
    test = Backtest([(1, place(1000)), (2.5, Script.cancel)], [(1, place(400))])
    gc.freeze()
    try:
        test.run()
        assert gc.get_freeze_count()
    finally:
        gc.unfreeze()
    assert [each.heard("OrderDenied") for each in test.strategies] == [[], []]
    assert test.cache.order(test.strategies[1].parents[0]).status.name == "CANCELED"


@only_v2
def test_a_marker_that_is_being_resized_when_the_data_ends_is_canceled():
    data, venue = [*flat(4), quote(4.2)], {"latency_model": latency(0.5)}
    test = run([(1, place(3000))], data=data, venue=venue, interval_secs=1.5)
    assert test.strategy.heard("OrderPendingUpdate")
    assert test.cache.orders_open() == []
