"""Tapes with a stray quote, a halt, an early close or a huge print."""

import pandas as pd
import pytest

import darkpool_router as dr
from darkpool_router.outputs import write_files
from darkpool_router.pools.file import load_pools, pool_files
from tests.jobs.markets import day_of, market_of

OPTIONS = {"policy": "uniform", "participation": 1, "impact": 0}


def new_york(clock):
    return pd.Timestamp(f"2024-01-02 {clock}", tz="America/New_York")


@pytest.mark.parametrize(
    ("clock", "bid", "ask"),
    [("17:30", 0.9512, 1.9), ("10:00:00.7", 0.0001, 1.9), ("10:19:58.7", 1.495, 1.9)],
)
def test_a_stray_quote_does_not_set_the_tick(clock, bid, ask):
    quotes, trades = day_of(price=1.5)
    stray = quotes[:1].assign(time=new_york(clock), bid=bid, ask=ask)
    clean, odd = (
        dr.backtest(**market_of(day), orders=3, horizon=30, **OPTIONS).baseline_parents
        for day in [(quotes, trades), (pd.concat([quotes, stray]), trades)]
    )
    assert (clean["lit_beyond_quote"] > 0).all()
    assert odd["lit_price"].tolist() == clean["lit_price"].tolist()


def test_an_order_that_meets_a_stray_quote_trades_on_the_tick_outside_it():
    quotes, trades = day_of(price=1.5)
    quotes.loc[60, ["bid", "ask"]] = 0.9512, 1.9001
    result = dr.backtest(quotes=quotes, trades=trades, start="10:01", size=100, **OPTIONS)
    assert result.baseline_parents["lit_price"].tolist() == [1.91]


@pytest.mark.parametrize(
    ("end", "is_crossed", "horizon"),
    [("10:25", False, 100), ("10:45", True, 100), ("10:45", False, 1500)],
)
def test_no_order_starts_in_a_halt(end, is_crossed, horizon):
    quotes, trades = day_of(secs=3600)
    halt = new_york("10:20"), new_york(end)
    shut, trades = quotes["time"].between(*halt), trades[~trades["time"].between(*halt)]
    quotes = quotes.assign(bid=quotes["bid"] + shut) if is_crossed else quotes[~shut]
    options = {"orders": 20, "size": 100, "horizon": horizon} | OPTIONS
    starts = dr.backtest(quotes=quotes, trades=trades, **options).parents["start"]
    room = pd.Timedelta(seconds=horizon if horizon < 1200 else 0)
    assert len(starts) == 20
    assert not starts.between(halt[0] - room, halt[1]).any()


def test_an_order_after_a_half_days_close_is_outside_the_hours():
    quotes, _ = day_of("2024-11-29", secs=4 * 3600)
    with pytest.raises(dr.InputError, match="10:00 to 12:59"):
        dr.backtest(quotes=quotes, start="13:30")


def test_a_tape_with_a_huge_print_opens_again(tmp_path):
    quotes, trades = day_of()
    trades.loc[600, ["price", "size"]] = round(quotes["bid"][600] + 0.01, 2), 2 * 10**9
    write_files(
        pool_files(dr.tape_pools(trades.assign(exchange="D"), quotes), tmp_path / "tape.toml")
    )
    pools = load_pools(tmp_path / "tape.toml")
    assert pools.tape.prints["size"].max() == 2 * 10**9
    options = {"start": "10:09:59", "horizon": 5, "interval": 5, "participation": 1}
    result = dr.backtest(quotes=quotes, pools=pools, policy="ideal", **options)
    assert result.parents["dark_filled"].tolist() == [8000]


def test_a_daily_volume_from_a_part_of_each_day_comes_with_a_warning():
    market = market_of(*(day_of(f"2024-01-0{day}", secs=2341) for day in (2, 3)))
    options = {"orders": 1, "horizon": 5, "policy": "uniform"}
    result = dr.backtest(**market, **options)
    assert result.settings["daily_volume"] == pytest.approx(2_341_000)
    assert "of 2,341,000 shares is estimated from only 10% of" in result.notes[0]
    stored = dr.backtest(quotes=market["quotes"], pools=dr.tape_pools(**market), **options)
    assert "from only 10% of" in stored.notes[0]
    given = dr.backtest(**market, **options, daily_volume=4e6)
    assert not any("daily volume" in note for note in given.notes)


def test_trades_before_the_open_do_not_make_a_short_file_a_whole_day():
    quotes, trades = day_of(secs=2341)
    early = trades[:1].assign(time=new_york("04:00"), condition="T")
    trades = pd.concat([early, trades.assign(condition="@")])
    result = dr.backtest(quotes=quotes, trades=trades, orders=1, horizon=5, policy="uniform")
    assert "from only 10% of" in result.notes[0]


def test_a_huge_trade_in_a_short_file_is_not_refused_as_a_given_volume():
    quotes, trades = day_of(secs=235)
    trades.loc[100, "size"] = 2 * 10**9
    result = dr.backtest(quotes=quotes, trades=trades, orders=1, horizon=5, policy="uniform")
    assert result.settings["daily_volume"] == pytest.approx(100 * (2 * 10**9 + 23_400))
