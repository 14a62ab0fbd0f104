"""Prices from quotes, books, trades and bars, and what happens without a usable one."""

import pytest
from nautilus_trader.model import Bar, BarType, BookOrder, OrderBookDelta

from darkpool_router.errors import InputError
from darkpool_router.nautilus.framework import IS_V2, enums
from tests.nautilus.harness import (
    BUY,
    SELL,
    XXX,
    Backtest,
    at,
    coin,
    flat,
    place,
    quote,
    run,
    stock,
    trade,
)


def bar(secs, close, kind="LAST"):
    bar_type = BarType.from_str(f"{XXX.id}-1-MINUTE-{kind}-EXTERNAL")
    prices = map(XXX.make_price, (close - 0.05, close + 0.10, close - 0.10, close))
    return Bar(bar_type, *prices, XXX.make_qty(40_000), at(secs), at(secs))


def level(secs, side, price, size):
    order = BookOrder(side, XXX.make_price(price), XXX.make_qty(size), 0)
    return OrderBookDelta(XXX.id, enums.BookAction.ADD, order, 0, 0, at(secs), at(secs))


def test_sparse_quotes_are_never_seen_early_by_a_round_or_the_sweep():
    data = [quote(0), quote(11, 20, 20.02), quote(22, 30, 30.02, size=5000), quote(33, 40, 40.02)]
    test = run([(5, place(8000))], data=data, horizon_secs=20)
    assert test.round_times() == list(range(5, 25))
    assert list(test.children["price"][::2]) == [10.01] * 6 + [20.01] * 11 + [30.01] * 3
    assert (test.parent.lit_price, test.parent.arrival_midpoint) == (30.02, 10.01)
    fills = test.strategy.heard("OrderFilled")
    assert [fill.ts_event for fill in fills] == [*sorted(map(at, [*range(5, 25)] * 2)), at(25)]


def test_a_strategys_timer_sees_the_fills_before_it_on_sparse_quotes():
    seen = []

    def look(strategy):
        seen.append(len(strategy.heard("OrderFilled")))

    run([(1, place(8000)), (24.5, look), (29.5, look)], data=flat(step=20))
    assert seen == [48, 58]


def test_a_round_uses_the_last_of_the_quotes_that_share_its_time():
    test = Backtest([], data=[quote(1), quote(1, 11, 11.02), quote(9)])

    def on_first_quote(tick):
        if not test.strategy.parents:
            test.strategy.place(200)

    subscribe = "subscribe_quotes" if IS_V2 else "subscribe_quote_ticks"
    test.strategy.actions = [("start", lambda strategy: getattr(strategy, subscribe)(XXX.id))]
    test.strategy.on_quote = test.strategy.on_quote_tick = on_first_quote
    assert set(test.run().children["price"]) == {11.01}
    assert test.parent.arrival_midpoint == 10.01  # what the strategy saw


def test_a_parent_waits_for_its_instruments_first_price():
    late = stock("YYY")
    data = flat() + [quote(secs, instrument=late) for secs in (10.5, 60)]
    test = run([(1, place(400, instrument=late))], data=data, listed=[XXX, late])
    assert test.round_times() == [10.5, 11.5]
    assert test.parent.arrival_midpoint == 10.01


def test_trades_among_quotes_do_not_move_the_midpoint():
    test = run([(1, place(1000))], data=flat(step=20) + [trade(s + 0.5, 10.50) for s in range(9)])
    assert set(test.children["price"]) == {10.01}
    assert test.position() == 1000


def test_bars_alone_price_by_the_last_close_and_say_so():
    data = [bar(0, 10), bar(60, 11), bar(600, 12), bar(660, 13)]
    test = run([(58, place(800)), (599, place(200))], data=data, horizon_secs=3)
    assert list(test.children["price"][::2]) == [10, 10, 11, 12]
    assert test.round_times(2) == [600]
    assert (test.parent.lit_price, test.parent.lit_beyond_quote) == (11, 0)
    assert test.parents["cost_vs_crossing_bps"].isna().all()
    assert any("bar's close" in text for text in test.result.assumptions)


def test_bid_and_ask_bars_give_a_midpoint():
    test = Backtest([(1, place(200))], data=[bar(0, 10, "BID"), bar(60, 10, "BID")])
    test.add_data([bar(0, 10.04, "ASK"), bar(60, 10.04, "ASK")])
    assert set(test.run().children["price"]) == {10.02}


def test_trades_alone_price_by_the_last_trade_and_say_so():
    test = run([(1, place(400))], data=[trade(0, 10), trade(1.5, 11), trade(9, 12)])
    assert list(test.children["price"][::2]) == [10, 11]
    assert any("last trade's price" in text for text in test.result.assumptions)


def test_a_book_gives_the_midpoint_and_the_sweep_walks_it():
    asks = [level(2.5, SELL, 10.02, 100), level(2.5, SELL, 10.10, 200)]
    data = [level(0, BUY, 10, 100), trade(0.5, 10), *asks, trade(3, 10.02), level(60, BUY, 9, 100)]
    test = run(
        [(1, place(1000))], data=data, horizon_secs=3, venue={"book_type": enums.BookType.L2_MBP}
    )
    assert test.round_times() == [2.5, 3.5]
    assert set(test.children["price"]) == {10.01}
    assert (test.parent.lit_filled, test.parent.unfilled) == (300, 300)
    assert test.parent.lit_price == pytest.approx((1002 + 2020) / 300)


def test_a_book_alone_will_do_on_1x_and_is_denied_by_the_risk_engine_on_2():
    data = [level(0, BUY, 10, 100), level(0, SELL, 10.02, 100), level(60, BUY, 9, 100)]
    test = run([(1, place(400))], data=data, venue={"book_type": enums.BookType.L2_MBP})
    assert test.position() == (0 if IS_V2 else 400)
    assert ("MARKET_PRICE_UNAVAILABLE" in test.parent.reason) == IS_V2


def test_a_price_below_a_dollar_keeps_its_half_tick():
    penny = stock(precision=4)
    data = flat(bid=0.0123, ask=0.0124, instrument=penny)
    test = run([(1, place(200, instrument=penny))], data=data, listed=[penny])
    assert set(test.children["price"]) == {0.01235}


@pytest.mark.parametrize(
    ("share_size", "dark", "said"),
    [(None, 0.06, "0.0001 of BTCUSD"), (0.001, 0.345, "0.001 of BTCUSD")],
)
def test_a_pools_share_of_a_fractional_instrument(share_size, dark, said):
    pair = coin()
    orders = [(1, place(0.3456, instrument=pair))]
    data = flat(instrument=pair)
    test = run(orders, data=data, listed=[pair], horizon_secs=3, share_size=share_size)
    assert test.parent.dark_filled == dark
    assert test.position(pair) == pytest.approx(0.3456)
    assert set(test.children["share_size"]) == {share_size or 0.0001}
    assert any(said in text for text in test.result.assumptions)


def test_whole_shares_need_no_share_size_column():
    assert "share_size" not in run([(1, place(200))]).children


def test_a_share_size_must_be_whole_increments():
    with pytest.raises((InputError, RuntimeError), match="not a multiple of XXX's size increment"):
        run([(1, place(200))], share_size={"XXX": 0.5})
