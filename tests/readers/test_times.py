import re
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from darkpool_router.errors import InputError
from darkpool_router.readers import read_log, read_quotes

# 2024-03-14T14:30:05Z, by `date -u -d 2024-03-14T14:30:05Z +%s`.
MOMENT = 1_710_426_605 * 10**9


@pytest.fixture
def times(save):
    def read(*cells, header="time", name="input.csv", **options):
        text = f"{header};bid;ask\n" + "".join(f"{cell};1.5;2\n" for cell in cells)
        return read_quotes(save(text, name), **options).frame["time"].tolist()

    return read


@pytest.mark.parametrize(
    ("cell", "nanoseconds"),
    [
        ("2024-03-14T14:30:05Z", 0),
        ("2024-03-14 14:30:05.123456789", 123_456_789),
        ("2024-03-14T20:00:05.000000001+05:30", 1),
        ("2024-03-14T10:30:05-0400", 0),
        ("2024-03-14 10:30:05 -04", 0),
        ("2024-03-14 14:30:05,25", 250_000_000),
        ("2024-03-14 14:30:05.5 UTC", 500_000_000),
        ("2024-03-14 09:30:05 EST", 0),
        ("2024-03-14 10:30:05 America/New_York", 0),
        ("2024-03-14T15:30:05+01:00[Europe/Paris]", 0),
        ("2024.03.14D14:30:05.000000007", 7),
        ("2024/3/14 14:30:05", 0),
        ("14.03.2024 15:30:05.000 GMT+0100", 0),
        ("14/03/2024 14:30:05", 0),
        ("3/14/24 2:30:05\u202fPM", 0),
        ("14-Mar-2024 14:30:05", 0),
        ("14MAR2024:14:30:05.1", 100_000_000),
        ("March 14, 2024 2:30:05 pm", 0),
        ("Thu, 14 Mar 2024 14:30:05 GMT", 0),
        ("20240314-14:30:05.123", 123_000_000),
        ("20240314T143005Z", 0),
        ("20240314 143005123", 123_000_000),
        ("20240314143005", 0),
        ("20240314143005123", 123_000_000),
        ("1710426605", 0),
        ("1710426605.123456789", 123_456_789),
        ("1710426605,5", 500_000_000),
        ("1710426605123", 123_000_000),
        ("1710426605123.5", 123_500_000),
        ("1710426605123456", 123_456_000),
        ("1710426605123456789", 123_456_789),
        ("1.710426605123456789E+18", 123_456_789),
        ("1,710,426,605,123", 123_000_000),
    ],
)
def test_each_spelling_of_a_time(times, cell, nanoseconds):
    assert times(cell) == [MOMENT + nanoseconds]


@pytest.mark.parametrize(
    "cells",
    [
        "2024-03-14;14:30:05.25",
        "20240314;14:30:05.250Z",
        "14 Mar 2024;2:30:05.25 PM",
        "2024-03-14 00:00:00;14:30:05.25",
        "20240314;143005250",
        "20240314;143005.25",
        "45365;0.604227430555556",
        "2024-03-13;2024-03-14T14:30:05.25",
    ],
)
def test_a_date_column_and_a_time_column(times, cells):
    assert times(cells, header="Date;Time") == [MOMENT + 250_000_000]


def test_time_since_midnight_is_read_only_if_it_cannot_be_a_clock(times):
    assert times("20240314;52205", "20240314;52265", header="date;time")[0] == MOMENT
    with pytest.raises(InputError, match="unit is unknown"):
        times("20240314;52205", header="date;time")


def test_day_numbers_need_a_date_column(times):
    with pytest.raises(InputError, match="give --column date='time'"):
        times("45365.6042245370")
    assert times("45365.6042245370", columns={"date": "time"}) == [MOMENT]


def test_the_date_may_be_in_the_name_of_the_file(times):
    assert times("14:30:05", name="XYZ_2024-03-14.csv") == [MOMENT]


@settings(max_examples=60, derandomize=True, deadline=None, database=None)
@given(
    seconds=st.integers(4 * 10**8, 2 * 10**9),
    nanoseconds=st.integers(0, 10**9 - 1),
    zone=st.sampled_from(["America/New_York", "Asia/Kolkata", "Australia/Sydney"]),
    order=st.sampled_from(["dmy", "mdy"]),
    clock=st.sampled_from(["%H:%M:%S.{}", "%I:%M:%S.{} %p", "%H:%M:%S.{}%z"]),
)
def test_local_times_against_datetime(seconds, nanoseconds, zone, order, clock):
    local = datetime.fromtimestamp(seconds, ZoneInfo(zone))
    if local.replace(fold=1 - local.fold).utcoffset() != local.utcoffset():
        clock = "%H:%M:%S.{}%z"
    day = {"dmy": "%d/%m/%Y ", "mdy": "%m/%d/%Y "}[order]
    cell = local.strftime(day + clock).format(f"{nanoseconds:09}")
    frame = pd.DataFrame({"time": [cell], "bid": 1, "ask": 2})
    quotes = read_quotes(frame, timezone=zone, date_order=order)
    assert quotes.frame["time"][0] == seconds * 10**9 + nanoseconds


def test_the_zone_is_the_option_then_the_header_then_utc(times):
    assert times("2024-03-14 10:30:05", timezone="america/new_york") == [MOMENT]
    assert times("2024-03-14 10:30:05", timezone="EST") == [MOMENT]
    assert times("2024-03-14 20:00:05", timezone="+05:30") == [MOMENT]
    assert times("2024-03-14 10:30:05", header="Time (ET)") == [MOMENT]
    assert times("2024-03-14 14:30:05", header="Time (ET)", timezone="UTC") == [MOMENT]
    assert times("2024-03-14T14:30:05Z", timezone="Asia/Tokyo") == [MOMENT]
    assert times("1710426605", timezone="Asia/Tokyo") == [MOMENT]


def test_the_repeated_hour_is_told_apart_by_the_order_of_the_rows(times):
    start = datetime(2024, 11, 3, 5, 10, tzinfo=UTC)
    moments = [start + timedelta(minutes=30 * step) for step in range(4)]
    cells = [f"{moment.astimezone(ZoneInfo('America/New_York')):%F %T}" for moment in moments]
    expected = [int(moment.timestamp()) * 10**9 for moment in moments]
    assert times(*cells, timezone="America/New_York") == expected


def test_one_date_past_the_twelfth_settles_the_order(times):
    assert times("02/03/2024 14:30:05", "14/03/2024 14:30:05")[0] == MOMENT - 12 * 86_400 * 10**9
    assert times("03/02/2024 14:30:05", "03/14/2024 14:30:05")[0] == MOMENT - 12 * 86_400 * 10**9


def test_epochs_in_doubles_keep_their_decimals():
    frame = pd.DataFrame({"time": [1710426605.115, 1710426605.123456], "bid": 1, "ask": 2})
    assert (read_quotes(frame).frame["time"] - MOMENT).tolist() == [115_000_000, 123_456_000]


@pytest.mark.parametrize(
    ("cells", "options", "message"),
    [
        (["01/02/2024 14:30:05"], {}, "line 2: time is '01/02/2024 14:30:05', which leaves the"),
        (["24-03-14 14:30:05"], {}, "--date-order"),
        (["14/03/2024 14:30:05", "03/15/2024 14:30:05"], {}, "line 3: time is '03/15/2024"),
        (["14/03/2024 14:30:05"], {"date_order": "mdy"}, "not a date"),
        (["14 \u017fep\u017f 2024 14:30:05"], {}, "not a date"),
        (["2024-02-30 14:30:05"], {}, "not a date"),
        (["2024-03-14 14:30:05", ""], {}, "line 3: time is empty"),
        (["2024-03-14 14:30:05", "soon"], {}, "line 3: time is 'soon'"),
        (["2024-03-14 25:30:05"], {}, "not a time of day"),
        (["2024-03-14 14:30:05Z", "2024-03-14 14:30:06"], {}, "Give --timezone"),
        (["2024-03-14 14:30:05 CST"], {}, "zone is unknown"),
        (["2024-03-10 02:30:00"], {"timezone": "ET"}, "skipped or showed twice"),
        (["2024-11-03 01:30:00"], {"timezone": "ET"}, "skipped or showed twice"),
        (["2024-03-14 14:30:05"], {"timezone": "Mars"}, "unknown time zone 'Mars'"),
        (["2024-03-14 14:30:05"], {"date_order": "ymd"}, "unknown date order"),
        (["14:30:05"], {}, "has no date"),
        (["30:05.1"], {}, "not a date or a time"),
        (["1710426605", "1710426605123"], {}, "line 3: time is '1710426605123', which is not in"),
        (["1710426605123456789", "18446744073709551615"], {}, "line 3"),
        (["34200.5"], {}, "unit is unknown"),
        (["1.71043E+18"], {}, "lost its last digits"),
        (["3/14/2024 14:30"] * 6 + ["3/14/2024 14:31"] * 6, {}, "no time has seconds"),
    ],
)
def test_a_time_in_doubt_is_refused(times, cells, options, message):
    with pytest.raises(InputError, match=re.escape(message)):
        times(*cells, **options)


@pytest.mark.parametrize(
    "time",
    [
        "0D09:30:00.100000001",
        "0 days 09:30:00.100000001",
        "2024.03.14D09:30:00.100000001",
        "2024-03-14D09:30:00.100000001",
        pd.Timedelta("09:30:00.100000001"),
    ],
)
@pytest.mark.parametrize("dtype", [None, object])
def test_timespans_and_the_timestamps_of_kdb(time, dtype):
    frame = pd.DataFrame({"date": ["2024.03.14"], "time": [time], "bid": 1.0, "ask": 2.0})
    times = read_quotes(frame.astype({"time": dtype}) if dtype else frame).frame["time"]
    assert times.tolist() == [pd.Timestamp("2024-03-14 09:30:00.100000001").value]


def test_a_table_saved_by_kdb(save):
    path = save(
        "date,time,sym,bid,ask,bsize,asize\n"
        "2024-03-14,0D09:30:00.100000000,XYZ,20.01,20.04,3000,5200\n"
    )
    time = pd.Timestamp("2024-03-14 09:30:00.1").value
    quotes = read_quotes(path)
    assert list(quotes.frame.itertuples(index=False)) == [(time, 20.01, 20.04, 3000, 5200)]


@pytest.mark.parametrize(
    "times",
    [
        ["0D09:30:00", "1D09:30:00"],
        ["-0D09:30:00"],
        ["0 days 09:30:00", "-1 days +23:00:00"],
        pd.to_timedelta(["9h", "24h"]),
        pd.to_timedelta(["-1s"]),
    ],
)
def test_a_timespan_outside_one_day_is_refused(times):
    frame = pd.DataFrame({"date": "2024-03-14", "time": times, "bid": 1.0, "ask": 2.0})
    with pytest.raises(InputError, match="timespan that does not lie within one day"):
        read_quotes(frame)


def test_a_time_column_of_zeros_is_midnight_in_every_row(save):
    log = read_log(save("date,time,pool,sent,filled\n2024-03-14,0,A,9,0\n2024-03-15,0,A,9,1\n"))
    midnights = pd.to_datetime(["2024-03-14", "2024-03-15"], utc=True)
    assert list(pd.to_datetime(log.frame["time"], utc=True)) == list(midnights)
