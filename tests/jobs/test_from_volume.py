"""Backtests from bars, or from a daily volume alone."""

import json

import numpy as np
import pandas as pd
import pytest

import darkpool_router as dr
from darkpool_router.cli import main
from tests.jobs.markets import blotter_of, day_of, market_of
from tests.readers.test_finra import HEADER, line

QUICK = {"policy": "uniform", "horizon": "10m", "orders": 5, "size": 2000}


def bars_at(times, step, volume):
    close = (50 * np.exp(np.random.default_rng(0).normal(0, step, len(times)).cumsum())).round(2)
    prices = dict.fromkeys(["open", "high", "low", "close"], close)
    return pd.DataFrame({"time": times, **prices, "volume": volume})


DAILY = bars_at(pd.bdate_range("2024-02-20", "2024-03-28").strftime("%Y-%m-%d"), 0.01, 4_000_000)
TWO = pd.concat([DAILY.assign(symbol="XYZ"), DAILY.assign(symbol="ABC", volume=400_000)])
MINUTES = bars_at(
    pd.DatetimeIndex(
        [
            time
            for day in (4, 5)
            for time in pd.date_range(f"2024-03-0{day} 09:30", periods=390, freq="min")
        ]
    ).tz_localize("America/New_York"),
    0.0005,
    10_000,
)
HALF_HOURS = MINUTES[::30].assign(volume=300_000).reset_index(drop=True)


def test_a_daily_volume_and_a_price_are_enough_and_the_result_says_what_was_generated():
    result = dr.backtest(daily_volume=4e6, price=180, **QUICK)
    spread = 4 * (0.02**2 / (4e6 * 180)) ** (1 / 3)
    assert result.baseline["spread_bps"] == pytest.approx(1e4 * spread / 2, rel=1e-2)
    assert result.baseline["impact_bps"] == pytest.approx(1e4 * 0.7 * 0.02 / 1.5 / 2000**0.5)
    assert result.parents["arrival_midpoint"].between(170, 190).all()
    assert (result.parents["adverse_bps"] == 0).all()
    assert "generated walk" in result.notes[0]
    assert "generated from the daily volume" in result.assumptions[0]
    assert "within a factor of two" in str(result)


def test_there_are_as_many_days_as_the_orders_need():
    options = QUICK | {"orders": 12, "start": "09:45", "horizon": 20}
    days = dr.backtest(daily_volume=4e6, **options).parents["tape_day"]
    assert days.nunique() == 12
    assert "2024-01-15" not in set(days)  # a holiday


def test_daily_bars_give_the_latest_days_and_their_volume_and_volatility():
    result = dr.backtest(bars=DAILY, **QUICK)
    assert list(result.parents["tape_day"]) == list(DAILY["time"][-5:])
    assert result.settings["daily_volume"] == 4e6
    returns = np.diff(np.log(DAILY["close"]))
    assert result.settings["volatility"] == pytest.approx(returns.std(), rel=0.15)


def test_with_minute_bars_the_midpoint_is_the_last_close_and_pov_follows_them():
    result = dr.backtest(bars=MINUTES, **QUICK, schedule="pov", pov_rate=0.015, spread_bps=4)
    fills = result.executions
    ends = (MINUTES["time"] + pd.Timedelta("1min")).dt.as_unit("ns")
    ended = ends.searchsorted(fills["time"], side="right") - 1
    np.testing.assert_allclose(fills["midpoint"], MINUTES["close"].iloc[ended])
    assert result.baseline["spread_bps"] == pytest.approx(2, rel=0.01)
    assert set(fills.query("policy == 'lit' and parent == 1")["quantity"][:9]) == {150}


@pytest.mark.parametrize(("bars", "cut"), [(DAILY, len(DAILY) - 3), (MINUTES, 500)])
def test_no_fill_or_price_depends_on_a_bar_that_has_not_ended(bars, cut):
    other = bars.copy()
    other.loc[cut:, ["open", "high", "low", "close"]] *= 1.1
    if bars is DAILY:  # a minute's own volume is its pools' liquidity
        other.loc[cut:, "volume"] *= 3
    one, two = (dr.backtest(bars=each, **QUICK).executions for each in (bars, other))
    end = dr.read_bars(bars).frame["time"][cut]
    before = [t[t["time"].astype("int64") < end].drop(columns="impact") for t in (one, two)]
    pd.testing.assert_frame_equal(*(each.reset_index(drop=True) for each in before))
    assert 5 < len(before[0]) < len(one)
    assert not one["price"].equals(two["price"])


def test_real_quotes_come_first():
    quotes = day_of()[0]
    result = dr.backtest(quotes=quotes, daily_volume=4e7, **QUICK | {"horizon": 60})
    assert set(result.fills["midpoint"].round(2)) <= set((quotes["bid"] + 0.01).round(2))
    assert "generated from the daily volume" in result.assumptions[0]
    assert not any("no quotes" in note for note in result.notes)


def test_a_blotter_is_worked_on_its_own_days_of_each_symbols_bars():
    orders = blotter_of(
        ("a", "2024-03-01 10:00", "XYZ", "buy", 9000),
        ("b", "2024-03-12", "ABC", "sell", 9000),
        ("c", "2024-03-09", "ABC", "sell", 9000),
    )
    result = dr.backtest(bars=TWO, blotter=orders, horizon="30m", policy="uniform")
    rows = result.parents.set_index("order_id")
    assert list(rows["tape_day"][["a", "b"]]) == ["2024-03-01", "2024-03-12"]
    assert rows["status"]["c"] == "denied"
    assert rows["arrival_midpoint"]["b"] == DAILY.set_index("time")["close"]["2024-03-11"]
    assert result.settings["daily_volume"] == {"XYZ": 4e6, "ABC": 4e5}


def test_pretrade_needs_nothing_but_bars(tmp_path, capsys):
    DAILY.to_csv(tmp_path / "XYZ.csv", index=False)
    command = f"pretrade --bars {tmp_path}/XYZ.csv --size 1000 --horizon 30m --orders 5"
    with pytest.raises(SystemExit, match="0"):
        main(f"{command} --out {tmp_path}".split())
    rows = json.loads((tmp_path / "pretrade.json").read_text())["rows"]
    minutes = rows[2]["half_life_secs"] / 60
    assert f"{minutes:.0f} min ({minutes / 2:.2g} to {2 * minutes:.2g})" in capsys.readouterr().out


def test_with_nothing_known_the_first_warning_names_the_options():
    assert "--bars, --daily-volume" in dr.backtest(orders=1, policy="uniform").notes[0]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"price": 50}, "--price needs --daily-volume"),
        ({"bars": DAILY, "price": 50}, "without --quotes or --bars"),
        ({"bars": TWO, "symbol": "QQQ"}, "not one of its symbols"),
        ({"bars": DAILY, "quotes": day_of()[0]}, "no bar lies within 30 days"),
        ({"bars": DAILY[:1]}, "one day of such bars"),
        ({"bars": DAILY.assign(volume=0)}, "no volume"),
        ({"bars": DAILY.assign(volume=2e11)}, "the bars hold 200,000,000,000 shares a day"),
        ({"bars": DAILY, "schedule": "pov"}, "intraday --bars"),
        ({"bars": HALF_HOURS, "stamp": "start", "schedule": "pov"}, "up to 5 minutes"),
        ({"daily_volume": 1e6, "midpoint_share": 7.7}, "midpoint_share"),
        ({"daily_volume": 1e6, "quotes": day_of("2024-01-06")[0]}, "trading days"),
    ],
)
def test_what_cannot_be_generated_is_refused_with_the_cause(options, cause):
    with pytest.raises(dr.InputError, match=cause):
        dr.backtest(**options)


def test_the_night_is_no_part_of_the_half_life_that_a_result_leads_with():
    orders = blotter_of(
        ("a", "2024-03-08 15:50", "XYZ", "buy", 20_000, "2024-03-11 15:00"), extra=["end"]
    )
    result = dr.backtest(bars=DAILY, blotter=orders, policy="uniform", interval=60)
    row = result.parents.iloc[0]
    assert row["half_life_secs"] - row["half_life_open_secs"] == pytest.approx(
        64.5 * 3600
    )  # summer time began
    text = " ".join(str(result).split())
    assert f"Mean half-life {row['half_life_open_secs'] / 60:.0f} min until" in text
    assert f"or {row['half_life_secs'] / 3600:.0f} h counting the hours when the market" in text


@pytest.mark.parametrize("market", [{"daily_volume": 4e7, "symbol": "XYZ"}, market_of(day_of())])
def test_finra_names_the_off_exchange_pools_real_or_generated(market, tmp_path):
    (tmp_path / "week.txt").write_text("\n".join([HEADER, line("AAAA", 9000), line("BBBB", 3000)]))
    options = QUICK | {"policy": ["by-volume", "adaptive"], "horizon": 200}
    result = dr.backtest(**market, **options, finra=tmp_path / "week.txt", out=tmp_path)
    sent = result.children.query("policy == 'by-volume'").groupby("pool")["sent"].sum()
    assert "D" not in sent
    assert sent["AAAA"] / sent["BBBB"] == pytest.approx(3, rel=0.02)
    assert "POOL AAAA (AAAA)" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_neither_prices_nor_volume_are_carried_across_a_split():
    bars, split = DAILY.copy(), len(DAILY) - 4
    bars.loc[split:, ["open", "high", "low", "close"]] /= 5
    bars.loc[split:, "volume"] *= 5
    result = dr.backtest(bars=bars, **QUICK)
    assert result.parents["arrival_midpoint"].between(8, 12).all()
    assert result.settings["daily_volume"] == 2e7
    assert f"{bars['time'][split]}, which is taken for a split" in result.notes[1]


def test_a_part_of_a_day_counts_as_that_part():
    assert dr.backtest(bars=MINUTES[360:], stamp="start", **QUICK).settings["daily_volume"] == 3.9e6


def test_the_close_of_a_long_bar_does_not_stand_for_the_midpoint():
    result = dr.backtest(bars=HALF_HOURS, stamp="start", **QUICK)
    assert result.settings["volatility"] == 0.02  # and not what the walk happened to have
    assert any("No data tell the volatility" in note for note in result.notes)
    assert "generated walk" in result.notes[0]
    assert (result.parents["timing_bps"] != 0).all()
    assert result.settings["daily_volume"] == 3.9e6


def test_a_penny_stock_has_the_given_spread_and_a_censored_half_life_no_upper_end():
    result = dr.backtest(daily_volume=1e4, price=0.05, spread_bps=20, **QUICK)
    assert result.baseline["spread_bps"] == pytest.approx(10, rel=0.02)
    assert "within a factor of two: at least 5 min" in " ".join(str(result).split())


@pytest.mark.parametrize("options", [{"bars": TWO, "symbol": "abc"}, {"bars": {"ABC": TWO}}])
def test_a_symbol_is_chosen_from_the_bars_of_several(options):
    result = dr.backtest(**options, **QUICK)
    assert set(result.parents["symbol"]) == {"ABC"}
    assert result.settings["daily_volume"] == 4e5


def test_vwap_does_not_give_an_hours_volume_to_its_last_half():
    hourly = MINUTES[MINUTES["time"].dt.minute == 30].assign(volume=600_000)
    options = QUICK | {"orders": 1, "start": "15:00", "horizon": "59m", "schedule": "vwap"}
    lit = dr.backtest(bars=hourly, stamp="start", **options).executions.query("policy == 'lit'")
    early = lit["quantity"][lit["time"].dt.minute < 30].sum()
    assert early == pytest.approx(2000 * 1.21 / (1.21 + 2.38 * 29 / 30), abs=110)


def test_the_spread_of_a_walk_does_not_depend_on_its_own_days_volume():
    busy = HALF_HOURS.assign(volume=[300_000] * 25 + [30_000_000])
    one, two = (dr.backtest(bars=each, stamp="start", **QUICK) for each in (HALF_HOURS, busy))
    assert one.baseline["spread_bps"] == two.baseline["spread_bps"]


def test_pools_are_not_empty_after_a_file_that_ends_in_mid_session():
    options = QUICK | {"orders": 1, "start": "12:00", "horizon": "3h", "size": 100_000}
    whole, cut = (
        dr.backtest(bars=bars, stamp="start", **options, interval=300).parents["bound_filled"][0]
        for bars in (HALF_HOURS, HALF_HOURS[:-9])
    )
    assert whole / 2 < cut < 2 * whole


def test_a_half_day_is_not_one_of_the_days_that_afternoon_orders_need():
    bars = bars_at(pd.bdate_range("2024-11-01", "2024-12-03").strftime("%Y-%m-%d"), 0.01, 10**6)
    days = dr.backtest(bars=bars, **QUICK, start="14:00").parents["tape_day"]
    assert list(days.str[5:]) == ["11-25", "11-26", "11-27", "12-02", "12-03"]


def test_a_symbol_whose_bars_are_of_no_use_is_named_and_left_out():
    bars = pd.concat([TWO, DAILY[-1:].assign(symbol="NEW"), DAILY.assign(symbol="SPX", volume=0)])
    result = dr.backtest(bars=bars, **QUICK)
    assert set(result.parents["symbol"]) == {"ABC", "XYZ"}
    notes = " ".join(result.notes)
    assert "Left out NEW: one day" in notes
    assert "Left out SPX: the bars have no volume" in notes
    assert notes.count("There are no quotes") == 1


def test_a_thin_stocks_day_counts_in_full_though_it_lacks_bars():
    times = [f"2024-03-04 {time}" for time in ("09:30", "09:31", "15:59")]
    times += [f"2024-03-0{day} 12:0{minute}" for day in (5, 6) for minute in range(3)]
    times += [f"2024-03-07 {time}" for time in ("09:30", "09:31", "15:59")]
    bars = bars_at(pd.DatetimeIndex(times).tz_localize("America/New_York"), 0.001, 1000)
    assert dr.backtest(bars=bars, stamp="start", **QUICK).settings["daily_volume"] == 3000


@pytest.mark.parametrize("horizon", ["6.5h", "8h"])
def test_pretrade_works_an_order_within_one_day(horizon):
    options = {"size": 5000, "method": "twap", "horizon": horizon, "interval": 300}
    table = dr.pretrade(daily_volume=4e6, volatility=0.02, **options)
    assert table.rows["parents"][0] == 5
    assert table.rows["risk_bps"][0] == pytest.approx(200 / 3**0.5, rel=0.03)
    assert any("cut to 389 min" in note for note in table.notes)
