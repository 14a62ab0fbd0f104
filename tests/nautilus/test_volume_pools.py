"""Pools that a strategy's run generates from the volume that it has seen."""

import datetime

import numpy as np
import pandas as pd
import pytest

import darkpool_router as dr
from darkpool_router import hours
from darkpool_router.pools.volume import DayVolume, prints_on
from tests.nautilus.harness import (
    BUY,
    SECOND,
    SELL,
    T0,
    XXX,
    Backtest,
    bars,
    flat,
    only_v1,
    place,
    run,
    stock,
    trade,
)

FIRST = datetime.date(2024, 1, 2).toordinal()
DAYS = {
    date: tuple((time - T0) // SECOND for time in session)
    for date, session in hours.sessions(FIRST, FIRST + 15).items()
}
OPENS, CLOSES = map(list, zip(*DAYS.values(), strict=True))
MODES = ["children", pytest.param("parent", marks=only_v1)]


def daily(volumes, instrument=XXX, closes=None):
    return [
        bars({time: 50 if closes is None else closes[day]}, "DAY", instrument, volume)[0]
        for day, (time, volume) in enumerate(zip(CLOSES, volumes, strict=False))
    ]


def minutes(days=2, volume=10_000, step=60):
    ends = [time for day in range(days) for time in range(OPENS[day] + step, CLOSES[day] + 1, step)]
    return bars(dict.fromkeys(ends, 50), volume=volume)


def dark_fills(backtest):
    fills = backtest.result.executions.query("pool != ''")
    return list(zip(fills["time"].astype("int64"), fills["pool"], fills["quantity"], strict=True))


@pytest.mark.parametrize("fills_on", MODES)
def test_an_order_on_a_daily_bar_takes_the_next_days_prints_from_the_open(fills_on):
    settings = {"horizon_secs": 1800, "interval_secs": 10, "fills_on": fills_on}
    pools = dr.volume_pools(participation=1)
    friday = [(CLOSES[3] + 1, place(5_000_000))]
    done = run(friday, data=daily([4e6] * 4 + [9e9] * 2), pools=pools, cash=10**9, **settings)

    monday = list(DAYS)[4]
    prints = prints_on("XXX", monday, DayVolume(4e6), 0.077)
    prints = prints[prints["time"] <= hours.session(monday)[0] + 1800 * SECOND]
    assert dark_fills(done) == list(prints.itertuples(index=False, name=None))
    assert done.parent["worked_open_secs"] == 1800
    assert done.parent["worked_secs"] == OPENS[4] + 1800 - CLOSES[3] - 1
    assert done.position() == 5_000_000
    assert any("horizon began at the open: 1" in note for note in done.result.notes)
    assert "factor of two" in str(done.result)
    assert "leave out the overnight move: 1." in str(done.result.notes)


def test_on_minute_bars_an_order_from_the_close_meets_the_next_days_prices():
    script = [(CLOSES[0], place(20_000))]
    done = run(script, data=minutes(), pools=dr.volume_pools(), horizon_secs=600, interval_secs=60)
    notes = str(done.result.notes)
    assert ("began at the open: 1" in notes, "overnight move" in notes) == (True, False)


def test_the_night_is_no_part_of_the_leading_half_life():
    settings = {"horizon_secs": 20_000, "interval_secs": 10, "policy": "adaptive"}
    done = run(
        [(CLOSES[0] + 1, place(2000))], data=daily([4e6] * 3), pools=dr.volume_pools(), **settings
    )
    night = OPENS[1] - CLOSES[0] - 1
    assert 0 < done.parent["half_life_open_secs"] < 20_000
    assert done.parent["half_life_secs"] == pytest.approx(
        night + done.parent["half_life_open_secs"]
    )
    assert done.children["time"].min().value >= T0 + OPENS[1] * SECOND


def test_a_horizon_of_days_sends_no_child_at_night():
    settings = {"horizon_secs": 2 * 86_400, "interval_secs": 600}
    done = run(
        [(CLOSES[0] + 1, place(10**6))], data=daily([4e6] * 4), pools=dr.volume_pools(), **settings
    )
    assert done.parent["rounds"] == 2 * 39
    assert done.parent["worked_open_secs"] == 2 * 23_400


@pytest.mark.parametrize("step", [60, 300])
def test_intraday_bars_need_no_quote_age_and_size_the_pools(step):
    data, pools = minutes(step=step, volume=step * 200), dr.volume_pools(participation=1)
    settings = {"horizon_secs": 1500, "interval_secs": 10, "cash": 10**9}
    done = run([(OPENS[1] + 3601, place(5_000_000))], data=data, pools=pools, **settings)
    prints = prints_on("XXX", FIRST + 1, DayVolume(4.7e6), 0.077)  # 200 a second, to two figures
    start = T0 + (OPENS[1] + 3601) * SECOND
    prints = prints[(prints["time"] > start) & (prints["time"] <= start + 1500 * SECOND)]
    assert dark_fills(done) == list(prints.itertuples(index=False, name=None))
    assert not [note for note in done.result.notes if "max_quote_age" in note or "sized" in note]


def test_later_bars_change_no_earlier_fill():
    def fills(later_volume):
        data = minutes(1)
        data[60:] = minutes(1, later_volume)[60:]
        orders = [(OPENS[0] + 601, place(10**6))]
        done = run(orders, data=data, pools=dr.volume_pools(), horizon_secs=9000, interval_secs=30)
        assert any("less than a day" in note for note in done.result.notes)
        assert done.parent["bound_filled"] == done.parent["dark_filled"]
        return dark_fills(done)

    usual, busy, change = fills(10_000), fills(300_000), T0 + (OPENS[0] + 3660) * SECOND
    assert [each for each in usual if each[0] < change] == [
        each for each in busy if each[0] < change
    ]
    assert len(busy) > 2 * len(usual) > 0


def test_an_order_before_any_volume_trades_lit_at_its_horizon():
    done = run([(1, place(500))], data=flat(), pools=dr.volume_pools(), policy="adaptive")
    assert (done.parent["dark_filled"], done.parent["lit_filled"]) == (0, 500)
    assert "before any volume was known" in done.result.notes[0]
    assert "Filled dark" in done.result.to_html()


@pytest.mark.parametrize(
    ("given", "trades"), [(4e8, False), ({"XXX": 4e8}, False), (None, True)], ids=str
)
def test_a_volume_may_be_given_or_come_from_trades(given, trades):
    data = flat(120) + [trade(secs, 10.01, 17_000) for secs in range(120) if trades]
    done = run([(60, place(500))], data=data, pools=dr.volume_pools(given), policy="by-volume")
    assert done.parent["dark_filled"] > 250
    shares = done.result.pools["XXX"].tape.prints["size"].sum()
    assert shares == pytest.approx(0.077 * 4e8, rel=0.35)


def test_finra_names_each_stocks_own_pools(tmp_path):
    rows = [("XXX", "AAAA", 7e5), ("XXX", "BBBB", 3e5), ("YYY", "CCCC", 1e5)]
    columns = ["issueSymbolIdentifier", "MPID", "totalWeeklyShareQuantity"]
    finra = pd.DataFrame(rows, columns=columns).assign(totalWeeklyTradeCount=1000)
    other, saved = stock("YYY"), tmp_path / "learned.json"
    orders = [(1, place(50_000)), (1, place(50_000, instrument=other))]
    options = {"data": flat() + flat(instrument=other), "listed": (XXX, other)}
    options |= {"pools": dr.volume_pools(4e8, finra=finra), "policy": "adaptive"}
    done = run(orders, save_policy=saved, **options)
    named = done.children[~done.children["pool"].str.startswith("X")].groupby("symbol")["pool"]
    assert named.agg(set).to_dict() == {"XXX": {"AAAA", "BBBB"}, "YYY": {"CCCC"}}
    assert len(run(orders, load_policy=saved, **options).children)


def test_mistakes_are_refused():
    with pytest.raises(dr.InputError, match="daily_volume"):
        dr.volume_pools(-1)
    with pytest.raises((dr.InputError, RuntimeError), match="volume_pools is for IBM"):
        run([(1, place(500))], pools=dr.volume_pools({"IBM": 4e6}))
    for job, options in ((dr.compare, {}), (dr.backtest, {"daily_volume": 4e6})):
        with pytest.raises(dr.InputError, match="is for DarkPoolRouterConfig"):
            job(pools=dr.volume_pools(), **options)


def test_the_packaged_pools_come_with_a_warning_first():
    assert "volume_pools()" in run([(1, place(500))], pools=None).result.notes[0]


@pytest.mark.parametrize("fills_on", MODES)
def test_a_rebalancer_on_twenty_stocks_ends_with_its_lit_positions(fills_on):
    random, stocks = np.random.default_rng(5), [stock(f"S{number}") for number in range(20)]
    closes = 50 * np.exp(random.normal(0, 0.02, (20, 6)).cumsum(axis=1))
    weights = random.dirichlet(np.ones(20), 6)
    volumes = (10 ** random.uniform(5, 7.3, 20)).round()
    data = [
        bar for s, v, c in zip(stocks, volumes, closes, strict=True) for bar in daily([v] * 6, s, c)
    ]

    def positions(is_dark):
        def rebalance(strategy, secs):
            if (day := CLOSES.index(secs)) == 5:
                return
            for each, weight, close in zip(stocks, weights[day], closes[:, day], strict=True):
                change = int(2e6 * weight / close) - int(strategy.portfolio.net_position(each.id))
                named = {} if is_dark else {"exec_algorithm_id": None}
                if change:
                    strategy.place(abs(change), BUY if change > 0 else SELL, each, **named)

        backtest = Backtest(
            [("start", lambda strategy: strategy.follow(data[-1].bar_type))],
            data=data,
            listed=stocks,
            pools=dr.volume_pools(),
            policy="adaptive",
            impact=dr.Impact(),
            horizon_secs=86_000,
            interval_secs=300,
            fills_on=fills_on,
        )
        backtest.strategy.step = rebalance
        backtest.run()
        return backtest, [backtest.position(each) for each in stocks]

    (lit, lit_positions), (dark, dark_positions) = positions(False), positions(True)
    assert (
        dark_positions
        == lit_positions
        == [int(2e6 * w / c) for w, c in zip(weights[4], closes[:, 4], strict=True)]
    )
    assert 0 < dark.parents["lit_filled"].sum() < dark.parents["dark_filled"].sum()
    assert dark.balance() != lit.balance()
    assert "The pools of 20 symbols are" in dark.result.assumptions[0]
