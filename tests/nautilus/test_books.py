"""Limit sweeps against the lit book, and prints against a book that moves with them."""

import pytest
from nautilus_trader import model

from darkpool_router.nautilus.framework import IS_V2, enums
from tests.nautilus.harness import (
    BUY,
    CASH,
    HEDGING,
    SELL,
    XXX,
    Backtest,
    at,
    bars,
    flat,
    in_both_modes,
    latency,
    lit,
    only_v2,
    place,
    quote,
    run,
    trade,
)
from tests.nautilus.tapes import tape_of


@in_both_modes
@pytest.mark.parametrize("schedule", [None, "twap"])
@pytest.mark.parametrize(("side", "limit"), [(BUY, 10.03), (BUY, 10.5), (SELL, 9.99)])
def test_a_limit_through_the_quote_fills_as_a_market_order_does(side, limit, schedule, fills_on):
    options = {"horizon_secs": 5, "schedule": schedule, "fills_on": fills_on}
    plain = run([(1, lit(3000, side, limit=limit))])
    market, routed = (run([(1, place(3000, side, limit=p))], **options) for p in (None, limit))
    assert routed.position() == plain.position() == (3000 if side == BUY else -3000)
    assert routed.parent.lit_price == market.parent.lit_price


@in_both_modes
def test_a_limit_through_a_thin_bar_fills(fills_on):
    data = bars(dict.fromkeys(range(20), 10), "SECOND", volume=800)
    test = run([(1, place(3000, limit=10.05))], data=data, horizon_secs=5, fills_on=fills_on)
    assert test.position() == 3000


@in_both_modes
@pytest.mark.parametrize(("limit", "swept"), [(10.02, 100), (10.01, 0)])
def test_a_sweep_never_passes_its_limit_nor_rests(limit, swept, fills_on):
    data = [*flat(9), quote(10, 9, 9.02)]
    test = run([(1, place(3000, limit=limit))], data=data, horizon_secs=5, fills_on=fills_on)
    assert (test.parent.lit_filled, test.position()) == (swept, 1000 + swept)


@pytest.mark.parametrize("size", [2000, 3000, 4000])
@pytest.mark.parametrize("options", [{}, {"account": CASH}, {"account": CASH, "oms": HEDGING}])
def test_a_reduce_only_limit_sweeps_its_own_size(size, options):
    def sell(strategy):
        position_id = strategy.cache.positions()[0].id
        strategy.place(size, SELL, limit=9.9, reduce_only=True, position_id=position_id)

    test = run([(1, lit(3000)), (2, sell)], horizon_secs=2, **options)
    assert test.position() == max(3000 - size, 0)


@only_v2
def test_a_sweep_that_the_price_leaves_on_its_way_fills_nothing():
    data = [quote(0), quote(1.5), quote(3.7, 11, 11.02), quote(9), quote(10)]
    venue = {"latency_model": latency(0.5)}
    test = run([(1, place(3000, limit=10.05))], data=data, horizon_secs=2, venue=venue)
    assert (test.parent.lit_filled, test.parent.status) == (0, "canceled")


def orders_of(bid, depth=1):
    def order(side, price, number):
        return model.BookOrder(side, XXX.make_price(price), XXX.make_qty(900), number)

    bids = [order(BUY, bid - n / 100, 1 + n) for n in range(depth)]
    return bids, [order(SELL, bid + (2 + n) / 100, 11 + n) for n in range(depth)]


def deltas(secs, bid):
    times, add = (at(secs), at(secs)), enums.BookAction.ADD
    (buy,), (sell,) = orders_of(bid)
    added = [model.OrderBookDelta(XXX.id, add, o, f, 0, *times) for o, f in ((buy, 0), (sell, 128))]
    return model.OrderBookDeltas(XXX.id, [model.OrderBookDelta.clear(XXX.id, 0, *times), *added])


def snapshot(secs, bid):
    kind = model.OrderBookDepth if IS_V2 else model.OrderBookDepth10
    return kind(XXX.id, *orders_of(bid, 10), [1] * 10, [1] * 10, 0, 0, at(secs), at(secs))


@in_both_modes
@pytest.mark.parametrize("old_quote", [False, True])
@pytest.mark.parametrize(
    ("update", "book"),
    [(deltas, "L2_MBP"), (deltas, "L3_MBO"), (snapshot, "L2_MBP"), (None, "L1_MBP")],
)
def test_a_fill_takes_the_midpoint_before_its_print(update, book, old_quote, fills_on):
    update = update or (lambda secs, bid: quote(secs, bid, bid + 0.02))
    bids = [(0.5, 9.9), (2, 10), (4, 10.1), (4, 10.2), (4, 10.3), (6, 10.4), (19, 10.4)]
    data = [*[quote(0, 9, 9.02)] * old_quote, trade(1, 9.9), *(update(*each) for each in bids)]
    pools, venue = (
        tape_of((4, "A", 300), (6, "A", 100)),
        {"book_type": getattr(enums.BookType, book)},
    )
    test = run([(2.5, place(400))], data=data, pools=pools, venue=venue, fills_on=fills_on)
    assert test.result.executions["price"].tolist() == pytest.approx([10.01, 10.31])


@only_v2
@pytest.mark.parametrize(("update", "name"), [(deltas, "book_deltas"), (snapshot, "book_depth")])
@pytest.mark.parametrize("managed", [False, True])
def test_a_parent_from_a_books_handler_arrives_at_that_books_price(update, name, managed):
    book = enums.BookType.L2_MBP

    def subscribe(strategy):
        getattr(strategy, f"subscribe_{name}")(XXX.id, book, managed=managed)

    def on_update(data):
        if data.ts_event == at(3):
            test.strategy.place(400)

    data = [trade(0, 10), update(1, 10), update(3, 10.1), update(9, 10.2)]
    test = Backtest([("start", subscribe)], data=data, venue={"book_type": book})
    setattr(test.strategy, f"on_{name}", on_update)
    assert test.run().parent.arrival_midpoint == pytest.approx(10.11)
