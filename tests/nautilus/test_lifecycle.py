"""Cancels, modifications, stops, and the kinds of order that are routed or denied."""

import pytest
from nautilus_trader.model import Quantity

from darkpool_router.nautilus.framework import IS_V2, enums
from tests.nautilus.harness import (
    BUY,
    ROUTER,
    SELL,
    XXX,
    Backtest,
    Script,
    expiry,
    flat,
    latency,
    lit,
    only_v1,
    place,
    quote,
    run,
    seconds,
    steady_pools,
    stock,
)


def cancel_all(strategy):
    strategy.cancel_all_orders(XXX.id)


ENDINGS = [Script.cancel, cancel_all, Script.stop]


@pytest.mark.parametrize("step", [1, 20])
@pytest.mark.parametrize("ending", ENDINGS)
def test_nothing_fills_after_a_parent_is_ended_between_rounds(ending, step):
    test = run([(1, place(1000)), (2.5, ending)], data=flat(step=step))
    assert (test.position(), test.parent.unfilled, test.parent.status) == (400, 600, "canceled")
    assert test.status() == "CANCELED"
    assert [outcome.filled for outcome in test.strategy.outcomes] == [400]


@pytest.mark.parametrize("ending", ENDINGS)
def test_nothing_fills_after_a_parent_is_ended_in_the_middle_of_a_round(ending):
    test = Backtest([(1, place(1000))], policy="adaptive")
    test.strategy.react = lambda s, event: type(event).__name__ == "OrderFilled" and ending(s)
    test.run()
    assert test.position() == 100
    assert list(test.children["pool"]) == ["A"]  # B never answered, so it was not observed


@pytest.mark.parametrize("ending", ENDINGS)
@pytest.mark.parametrize("when", [1, "start"])
def test_a_parent_that_is_ended_as_it_is_submitted_never_trades(ending, when):
    if when == "start" and ending is Script.stop:
        when = 0.5
    test = run([(when, place(1000)), (when, ending)])
    assert (test.position(), test.status()) == (0, "CANCELED")


@pytest.mark.parametrize("ending", ENDINGS)
def test_a_parent_that_waits_for_a_quote_can_be_ended(ending):
    test = run([(1, place(1000)), (5, ending)], data=[quote(0, 10, 10), quote(10), quote(60)])
    assert (test.position(), test.parent.status) == (0, "canceled")


def test_cancel_all_works_after_a_round_in_which_every_child_filled():
    params = {"objective": "half-life"}
    orders = [(1, place(1000, exec_algorithm_params=params)), (1.5, cancel_all)]
    assert run(orders, pools=steady_pools(900), policy="ideal").position() == 501


def test_cancel_all_leaves_another_strategys_parents_alone():
    first = [(1, place(1000)), (2.5, cancel_all)]
    test = run(first, [(1.1, place(1000, SELL))], [(1.2, place(2000, SELL)), (8.5, cancel_all)])
    assert list(test.parents["status"]) == ["canceled", "filled", "canceled"]
    assert [len(strategy.outcomes) for strategy in test.strategies] == [1, 1, 1]


def test_cancel_all_for_one_instrument_leaves_the_others_parents_alone():
    other = stock("YYY")
    orders = [(1, place(1000)), (1, place(1000, instrument=other)), (2.5, cancel_all)]
    test = run(orders, listed=[XXX, other], data=flat() + flat(instrument=other))
    assert list(test.parents["dark_filled"]) == [400, 1000]


@only_v1
def test_canceling_every_open_order_cancels_the_parent():
    def cancel_open(strategy):
        for order in strategy.cache.orders_open():
            strategy.cancel_order(order)

    assert run([(1, place(1000)), (2.5, cancel_open)]).position() == 400


def test_stopping_one_strategy_leaves_the_other_working():
    test = run([(1, place(1000)), (2.5, Script.stop)], [(1.1, place(1000, SELL))])
    assert list(test.parents["dark_filled"]) == [400, 1000]


def test_the_end_of_the_data_cancels_the_leftover():
    test = run([(1, place(1000))], data=[quote(0), quote(2.5)])
    assert (test.parent.dark_filled, test.parent.unfilled) == (400, 600)
    assert test.strategy.outcomes[0].status == "canceled"
    assert "cut short" in str(test.result)


def test_a_parent_submitted_in_on_start_is_worked():
    assert run([("start", place(1000))]).round_times() == [0, 1, 2, 3, 4]


def test_a_parent_submitted_in_on_stop_is_closed_without_trading():
    test = run([("stop", place(1000))])
    assert test.status() in ("CANCELED", "DENIED")
    assert test.position() == 0


def test_a_modification_is_refused_and_the_parent_goes_on():
    def modify(strategy):
        strategy.modify_order(strategy.handle(strategy.parents[0]), Quantity.from_int(5000))

    test = run([(1, place(1000, limit=11)), (2.5, modify)])
    assert test.position() == 1000
    assert len(test.strategy.heard("OrderModifyRejected")) == (not IS_V2)
    assert ("modify" in str(test.result)) == (not IS_V2)


@pytest.mark.parametrize("first", [place(1000), place(1000, quote_quantity=True)])
def test_an_outcome_handler_can_submit_the_next_parent(first):
    test = Backtest([(1, first)])
    test.strategy.on_outcome = lambda _: len(test.strategy.parents) < 3 and test.strategy.place(200)
    assert list(test.run().parents["status"][1:]) == ["filled", "filled"]


@pytest.mark.parametrize(("limit", "lit_filled"), [(10.01, 0), (10.02, 100)])
def test_a_limit_parents_sweep_stops_at_its_limit(limit, lit_filled):
    test = run([(1, place(1000, limit=limit))], horizon_secs=2)
    assert (test.parent.dark_filled, test.parent.lit_filled) == (400, lit_filled)
    assert max(fill.last_px.as_double() for fill in test.strategy.heard("OrderFilled")) <= limit
    assert test.parent.status == "canceled"


def test_a_parent_that_expires_is_not_swept():
    test = run([(1, place(1000, limit=11, **expiry(3)))])
    assert (test.parent.status, test.position(), seconds([test.parent.end])) == (
        "expired",
        400,
        [3],
    )


def test_a_reduce_only_parent_stops_at_a_flat_position():
    test = run([(1, lit(500)), (2, place(1000, SELL, reduce_only=True))])
    assert (test.position(), test.parent.unfilled) == (0, 500)


def test_reduce_only_parents_together_stop_at_a_flat_position():
    orders = [(1, lit(500)), *[(2, place(500, SELL, reduce_only=True))] * 2]
    assert run(orders, pools=steady_pools(10_000, 10_000)).position() == 0


def test_close_position_trades_lit_and_ends_a_reduce_only_parent():
    def close(strategy):
        strategy.close_position(strategy.cache.positions_open()[0])

    test = run([(1, lit(1000)), (2, place(1000, SELL, reduce_only=True)), (3.5, close)])
    assert (test.position(), test.parent.dark_filled) == (0, 400)
    assert "no position is left" in test.parent.reason


def emulated_stop(strategy):
    head = XXX.id, BUY, XXX.make_qty(1000), XXX.make_price(10.05)
    trigger = enums.TriggerType.BID_ASK
    order = strategy.order_factory.stop_market(
        *head, emulation_trigger=trigger, exec_algorithm_id=ROUTER
    )
    strategy.parents.append(order.client_order_id)
    strategy.submit_order(order)


@pytest.mark.parametrize(
    ("then", "rounds"), [([], 5), ([(6.5, Script.cancel)], 2), ([(6.5, cancel_all)], 2)]
)
def test_an_emulated_stop_is_routed_once_it_is_released(then, rounds):
    data = [quote(0), quote(2), quote(5, 10.04, 10.06), quote(60)]
    test = run([(1, emulated_stop), *then], data=data)
    assert test.round_times() == [5, 6, 7, 8, 9][:rounds]
    assert test.position() == 200 * rounds


def test_a_sweep_that_latency_keeps_from_the_venue_does_not_outlive_the_run():
    venue = {"latency_model": latency(5)}
    test = Backtest([(1, place(1000))], data=flat(9), horizon_secs=6, venue=venue)
    test.engine.run()
    parent = test.router.result().parents.iloc[0]
    assert test.position() == parent.dark_filled + parent.lit_filled
    assert parent.status != "working"


def held_stop(strategy):
    head = XXX.id, BUY, XXX.make_qty(1000), XXX.make_price(11)
    strategy.submit_order(strategy.order_factory.stop_market(*head, exec_algorithm_id=ROUTER))


def bracket(strategy, **routed):
    prices = {"sl_trigger_price": XXX.make_price(9), "tp_price": XXX.make_price(11)}
    routed = routed or {"entry_exec_algorithm_id": ROUTER}
    orders = strategy.order_factory.bracket(XXX.id, BUY, XXX.make_qty(100), **prices, **routed)
    strategy.submit_order_list(orders)


def with_params(**params):
    return place(1000, exec_algorithm_params=params)


@pytest.mark.parametrize(
    ("action", "reason"),
    [
        (bracket, "brackets"),
        (held_stop, "emulation_trigger"),
        (place(1000, quote_quantity=True), "quote currency"),
        (place(1000, limit=11, post_only=True), "post-only"),
        (place(1000, limit=11, time_in_force=enums.TimeInForce.FOK), "IOC or FOK"),
        (place(1000, time_in_force=enums.TimeInForce.AT_THE_CLOSE), "auction"),
        (place(2 * 10**9), "share_size"),
        (with_params(horizon="5"), "Did you mean 'horizon_secs'"),
        (with_params(horizon_secs="-1"), "horizon_secs must be"),
        (with_params(pools="A,Z"), "unknown pool 'Z'"),
        (with_params(objective="half-life"), "cannot serve"),
    ],
)
def test_what_cannot_be_routed_is_denied_at_once_with_the_reason(action, reason):
    test = run([(1, action)])
    assert {order.status.name for order in test.cache.orders()} == {"DENIED"}
    assert reason in test.strategy.heard("OrderDenied")[0].reason
    assert (test.parent.status, seconds([test.parent.end])) == ("denied", [1])
    assert reason in test.strategy.outcomes[0].reason
    assert reason in test.result.notes[0]
    assert test.result.summary.loc[0, ["parents", "denied"]].tolist() == [0, 1]


@pytest.mark.parametrize("emulated", [{}, {"emulation_trigger": enums.TriggerType.BID_ASK}])
def test_a_brackets_exit_that_names_the_router_still_protects_the_position(emulated):
    test = Backtest(
        [(1, lambda strategy: bracket(strategy, sl_exec_algorithm_id=ROUTER, **emulated))],
        data=[quote(0), quote(2), quote(5, 8.90, 8.92), quote(6, 8.90, 8.92)],
    ).run()
    assert len(test.strategy.heard("OrderFilled")) == 2
    assert test.position() == 0
