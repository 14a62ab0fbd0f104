"""What the plugin takes from the data so far and from the calendar: volume, volatility, hours."""

import datetime

import numpy as np
import pandas as pd
import pytest

import darkpool_router as dr
from darkpool_router import hours
from darkpool_router.nautilus import history
from tests.nautilus.harness import SECOND, T0, bars, coin, place, quote, run, seconds, trade

FIRST = datetime.date(2024, 1, 2).toordinal()
DAYS = (np.array(list(hours.sessions(FIRST, FIRST + 90).values())) - T0) // SECOND
OPENS, CLOSES = DAYS.T.tolist()
STEP = np.log(50.5 / 50)


def minutes(first, last, volume=10_000):
    return bars(dict.fromkeys(range(first + 60, last + 1, 60), 50), volume=volume)


def zigzag(times, factor=1):
    return {time: factor * (50, 50.5)[index % 2] for index, time in enumerate(times)}


def check_impact(data, secs, volume, sigma, rel=0.002, **given):
    """A market order pays the model's impact at this daily volume and volatility."""
    test = run([(secs, place(40_000))], data=data, impact=dr.Impact(**given), dark=False)
    expected = 1e4 * 2 / 3 * 0.7 * sigma * (40_000 / volume) ** 0.5
    assert test.parent["impact_bps"] == pytest.approx(expected, rel=rel)


@pytest.mark.parametrize("factor", [4, 0.1])
def test_a_split_is_no_volatility_and_earlier_volume_does_not_count(factor):
    data = bars(zigzag(CLOSES[:20], factor), "DAY", volume=4e6 / factor)
    data += bars(zigzag(CLOSES[20:26]), "DAY", volume=4e6)
    check_impact(data, CLOSES[24] + 1, 4e6, STEP)


def test_weekly_bars_hold_a_weeks_volume_and_variance():
    fridays, days = [CLOSES[3] + week * 7 * 86_400 for week in range(9)], 7 * 252 / 365
    data = bars(zigzag(fridays), "WEEK", volume=2e7)
    check_impact(data, fridays[7] + 1, 2e7 / days, STEP / days**0.5)


def test_extended_hours_do_not_count_as_days():
    data = []
    for opening, close in DAYS[:2].tolist():
        data += minutes(opening - 19_800, opening, 100) + minutes(opening, close)
        data += minutes(close, close + 14_400, 100)
    check_impact(data, OPENS[1] + 61, 3.9e6, 0.01, rel=0.005, volatility=0.01)


def test_trades_count_after_the_cache_has_forgotten_them():
    times = [range(opening + 1, close, 20) for opening, close in DAYS[:2].tolist()]
    data = [trade(secs, 50, 5000) for secs in times[0]]
    data += [trade(secs + n / 10, 50, 100) for secs in times[1] for n in range(10)]
    check_impact(data, CLOSES[1] - 30, 1170 * 3000, 0.01, rel=0.005, volatility=0.01)


@pytest.mark.parametrize("offsets", [(-0.3, -0.2, -0.1, 0), (0, 0.1, 0.2, 0.3), (0,)])
def test_trades_that_were_made_from_daily_bars_count_as_those_bars(offsets):
    data = [
        trade(close + offset, price if offset == offsets[-1] else 49, 4e6 / len(offsets))
        for close, price in zigzag(CLOSES[:9]).items()
        for offset in offsets
    ]
    check_impact(data, CLOSES[7] + 1, 4e6, STEP)


def test_a_runs_first_trades_are_scaled_to_a_day_as_a_minute_at_least():
    data = [trade(OPENS[0], 50, 9900), trade(OPENS[0] + 0.001, 50), trade(OPENS[0] + 2, 50)]
    check_impact(data, OPENS[0] + 1, 10_000 * 390, 0.01, volatility=0.01)


def lit_shares(test):
    fills = test.result.executions
    return fills["quantity"].groupby(seconds(fills["time"])).sum()


@pytest.mark.parametrize("day", [0, 8], ids=["a night", "a weekend and a holiday"])
def test_twap_is_even_in_the_time_with_the_market_open(day):
    start, end = CLOSES[day] - 1800, OPENS[day + 1] + 1800
    times = [*range(start, start + 1801, 60), *range(end - 1800, end + 61, 60)]
    options = {"schedule": "twap", "dark": False, "interval_secs": 300}
    data = [quote(secs, size=9000) for secs in times]
    test = run([(start, place(12_000))], data=data, horizon_secs=end - start, **options)
    assert list(lit_shares(test)) == [1000] * 12


def test_twap_keeps_to_the_clock_for_what_is_no_us_stock():
    pair, start = coin(decimals=0), CLOSES[0] - 600
    data = [quote(secs, size=9000, instrument=pair) for secs in range(start, start + 1300, 60)]
    options = {"schedule": "twap", "dark": False, "interval_secs": 300, "horizon_secs": 1200}
    test = run([(start, place(4000, instrument=pair))], data=data, listed=[pair], **options)
    assert list(lit_shares(test)) == [1000] * 4


@pytest.mark.parametrize("schedule", [None, "twap"])
def test_with_volume_pools_a_horizon_ends_at_the_close(schedule):
    data = minutes(CLOSES[0] - 3600, CLOSES[0]) + minutes(OPENS[1], OPENS[1] + 120)
    options = {"pools": dr.volume_pools(), "horizon_secs": 7200, "interval_secs": 300}
    test = run([(CLOSES[0] - 1800, place(60_000))], data=data, schedule=schedule, **options)
    assert (test.position(), lit_shares(test).index[-1]) == (60_000, CLOSES[0])
    assert "ended at the close: 1" in str(test.result.notes)


def test_pov_on_daily_bars_is_denied_with_the_reason():
    data = bars(zigzag(CLOSES[:3]), "DAY", volume=4e6)
    test = run([(CLOSES[1], place(40_000))], data=data, schedule="pov", dark=False)
    assert (test.parent["status"], test.position()) == ("denied", 0)
    assert "bars of up to 5 minutes" in test.parent["reason"]


@pytest.mark.parametrize(("wait", "open_secs"), [(OPENS[1] - CLOSES[0], 4), (600, 504)])
def test_on_synthetic_pools_a_night_is_no_part_of_the_half_life_and_a_pause_is(wait, open_secs):
    data = [quote(CLOSES[0] + secs) for secs in (0, *range(wait, wait + 20))]
    test = run([(CLOSES[0] + 100, place(1900))], data=data, horizon_secs=10**5)
    assert test.parent["half_life_secs"] == wait - 100 + 4
    assert test.result.summary["half_life_open_secs_mean"].item() == open_secs


@pytest.mark.parametrize("last", [(10.02, 10.02), (None, 10.02), (11, 11.02)])
def test_a_night_after_a_quote_that_cannot_be_traded_on_is_no_part_of_the_half_life(last):
    data = [quote(CLOSES[0], *last), *(quote(OPENS[1] + secs) for secs in range(20))]
    test = run([(CLOSES[0], place(1900, limit=10.5))], data=data, horizon_secs=10**5)
    assert test.parent["half_life_open_secs"] == 4


@pytest.mark.parametrize("zone", ["UTC", hours.NEW_YORK])
@pytest.mark.parametrize("month", [1, 7])
def test_volume_pools_warn_of_new_yorks_clock_read_as_utc(zone, month):
    opens = [pd.Timestamp(f"2024-{month}-{day} 09:30", tz=zone).value for day in (9, 10)]
    first, second = ((each - T0) // SECOND for each in opens)
    data = minutes(first, first + 23_400) + minutes(second, second + 23_400)
    test = run([(second + 600, place(400))], data=data, pools=dr.volume_pools())
    assert ("do not keep New York's hours" in str(test.result.notes)) == (zone == "UTC")


@pytest.mark.parametrize(("hour", "is_warned"), [("08:00Z", True), ("09:00Z", False)])
def test_volume_pools_warn_of_data_outside_new_yorks_hours(hour, is_warned):
    first = (pd.Timestamp(f"2024-01-02T{hour}").value - T0) // SECOND
    data = minutes(first, first + 30_600)
    test = run([(first + 600, place(400))], data=data, pools=dr.volume_pools())
    assert ("do not keep New York's hours" in str(test.result.notes)) == is_warned


def test_a_long_run_keeps_only_its_latest_rows(monkeypatch):
    monkeypatch.setattr(history, "_MOST_ROWS", 3)
    series = history._Series()
    for minute in range(1, 21):
        series.add(minute * 60 * SECOND, 50, minute)
    assert (list(series.rows().sizes), len(series._times)) == ([18, 19, 20], 5)
