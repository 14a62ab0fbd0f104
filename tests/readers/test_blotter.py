"""Blotters as desks and brokers write them. Every row is invented."""

from datetime import date, time

import numpy as np
import pandas as pd
import pytest

from darkpool_router import limits
from darkpool_router.errors import InputError
from darkpool_router.readers.orders.blotter import read_blotter
from darkpool_router.readers.tables.table import Options

NEW_YORK = "America/New_York"
BROKER = """\
Name,Symbol,Side,Status,Filled,Total Qty,Price,Avg Price,Placed Time,Filled Time
Acme,ACM,Short,Filled,50,50,@12.10,12.11,11/04/2025 10:00:00 EST,11/04/2025 10:05:00 EST
Bolt,BLT,Buy,Cancelled,0,70,@8.25,,10/24/2025 11:00:00 EDT,
Bolt,BLT,Buy,Cancelled,30,80,8.30,8.30,10/23/2025 09:45:00 EDT,10/23/2025 09:50:00 EDT
Acme,ACM,Sell,Working,5,90,MKT,12.00,10/22/2025 15:00:00 EDT,
"""


def ns(*stamps):
    return [pd.Timestamp(stamp).value if stamp else 0 for stamp in stamps]


@pytest.fixture
def read(save):
    return lambda text, **options: read_blotter(save(text), Options(**options))


def test_a_brokers_export(read):
    blotter = read(BROKER)
    frame, notes = blotter.frame, "\n".join(blotter.notes)
    assert list(frame.time) == ns("2025-11-04 15:00", "2025-10-23 13:45", "2025-10-22 19:00")
    assert list(frame.side) == ["sell", "buy", "sell"]
    assert list(frame.quantity) == [50, 30, 90]
    assert frame.limit.isna().all()
    assert frame.has_time.all()
    assert not blotter.is_zone_assumed
    assert "left out 1 order (line 3)" in notes
    assert "kept 1 order (line 4)" in notes
    assert "--column limit=Price" in notes
    chosen = read(BROKER, columns={"limit": "Price"}).frame.limit
    np.testing.assert_array_equal(chosen, [12.1, 8.3, np.nan])


@pytest.mark.parametrize("clock", ["", " 00:00:00", "T00:00:00Z", "T00:00:00+09:00"])
def test_dates_are_not_shifted(read, clock):
    text = f"Date,Direction,Ticker,Shares Traded\n2025-05-19{clock},Buy,NA,1200\n"
    blotter = read(text, timezone=NEW_YORK, symbol="OTHER")
    row = blotter.frame.drop(columns="limit").iloc[0]
    assert list(row) == [*ns("2025-05-19"), False, "NA", "buy", 1200, "", 0]
    assert not blotter.is_zone_assumed


def test_every_kind_of_source_gives_one_frame(tmp_path):
    source = pd.DataFrame(
        {
            "Order ID": ["007", 12, None],
            "Date": [date(2024, 3, 14)] * 3,
            "Time": [time(9, 45), None, time(10)],
            "Ticker": ["XYZ", "SUM", " XYZ "],
            "Qty": [-1500, 200.75, 0.5],
            "End Time": [time(15, 30), None, None],
            "Limit": [33.125, "Market", 0],
        }
    )
    expected = pd.DataFrame(
        {
            "time": ns("2024-03-14 13:45", "2024-03-14", "2024-03-14 14:00"),
            "has_time": [True, False, True],
            "symbol": ["XYZ", "SUM", "XYZ"],
            "side": ["sell", "buy", "buy"],
            "quantity": [1500, 200, 0],
            "id": ["007", "12", ""],
            "end": ns("2024-03-14 19:30", None, None),
            "limit": [33.125, np.nan, np.nan],
        }
    )
    source.to_csv(tmp_path / "a.csv", index=False)
    source.to_excel(tmp_path / "a.xlsx", index=False)
    for each in (source, tmp_path / "a.csv", tmp_path / "a.xlsx"):
        blotter = read_blotter(each, Options(timezone=NEW_YORK))
        pd.testing.assert_frame_equal(blotter.frame, expected)
        assert any(note.startswith("rounded down 2 orders") for note in blotter.notes)


def test_typed_columns_keep_their_clock_and_digits(tmp_path):
    source = pd.DataFrame(
        {"id": [12345678901234.0, np.nan], "qty": [-5, 5], "end": ["15:30", None]},
        pd.DatetimeIndex(["2024-03-14 09:30", "2024-03-15 09:30"], tz=NEW_YORK),
    )
    source.to_parquet(tmp_path / "a.parquet")
    for each in (source, tmp_path / "a.parquet"):
        frame = read_blotter(each, Options()).frame
        assert list(frame.time) == ns("2024-03-14 13:30", "2024-03-15 13:30")
        assert list(frame.end) == ns("2024-03-14 19:30", None)
        assert list(frame.id) == ["12345678901234", ""]
    days = read_blotter(source.set_axis(source.index.normalize()), Options()).frame
    assert list(days.time) == ns("2024-03-14", "2024-03-15")
    assert not days.has_time.any()


@pytest.mark.parametrize(
    ("headers", "cells", "end", "is_assumed"),
    [
        ("time,end", "2024-03-14 09:30,15:30", "2024-03-14 15:30", True),
        ("date,end", "2024-03-14,3:30 PM", "2024-03-14 15:30", True),
        ("date,end", "2024-03-14,2024-03-14", "2024-03-14 23:59:59.999999999", False),
        ("time,end", "2024-03-14T21:00:00-04:00,22:00", "2024-03-15 02:00", False),
        ("time,end", "2024-03-14 09:30 EDT,2024-03-15", "2024-03-16 03:59:59.999999999", False),
        ("Time (ET),End", "2024-03-14 09:30,15:30", "2024-03-14 19:30", False),
        ("time,End Time (ET)", "2024-03-14T13:30:00Z,15:30", "2024-03-14 19:30", False),
        ("time,End Date,End Time", "2024-03-14 09:30,2024-03-18,11:00", "2024-03-18 11:00", True),
        ("time,end", "03/28/2024 09:30,04/01/2024 10:00", "2024-04-01 10:00", True),
        ("time,end", "2024-03-14 09:30Z,N/A", None, False),
    ],
)
def test_ends(read, headers, cells, end, is_assumed):
    blotter = read(f"{headers},qty\n{cells},-5\n")
    assert list(blotter.frame.end) == ns(end)
    assert blotter.is_zone_assumed is is_assumed


def test_dates_beside_times(read):
    frame = read("time,qty\n2024-03-14 09:30 EDT,-5\n2024-03-15,5\n").frame
    assert list(frame.time) == ns("2024-03-14 13:30", "2024-03-15")
    assert list(frame.has_time) == [True, False]


@pytest.mark.parametrize(
    ("side", "words"),
    [("buy", "Buy,B,BOT,Cover,Buy to Cover,1,+1"), ("sell", "SLD,Short,Sell Short,SS,2,-1")],
)
def test_sides(read, side, words):
    rows = "".join(f"2024-03-14,{word},5\n" for word in words.split(","))
    assert set(read(f"date,side,qty\n{rows}").frame.side) == {side}


def test_statuses(read):
    rows = ["a,Done,-9,-4", "b,Rejected,9,0", "c,Canceled,-9,-4", "d,Expired,9,", "e,Replaced,9,0"]
    blotter = read("id,status,qty,filled,date\n" + "".join(f"{r},2024-03-14\n" for r in rows))
    found = blotter.frame[["id", "side", "quantity"]].to_numpy().tolist()
    assert found == [["a", "sell", 9], ["c", "sell", 4], ["e", "buy", 9]]
    assert {"'b', 'd'", "'c'", "'e'"} <= {note.split(": ")[-1] for note in blotter.notes}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("date,side,qty\n", "holds no orders"),
        ("date,qty\n2024-03-14,5\n", "no column holds the side"),
        ("date,side,qty\n2024-03-14,Buy,-5\n", "line 2: qty is '-5', which is negative"),
        ("date,side,qty\n2024-03-14,Long,5\n", "line 2: side is 'Long'"),
        ("date,side,qty\n2024-03-14,Buy,\n", "line 2: qty is empty"),
        ("date,side,qty\n2024-03-14,Buy,1.500\n", "line 2: .* --decimal"),
        ("date,qty\n2024-03-14,-1000000001\n", "line 2: .* past the limit"),
        ("date,qty\n2024-03-14,-5\n,5\n", "line 3: date is empty"),
        ("time,qty\n2024-03-14 09:30,-5\n,5\n", "line 3: time is empty"),
        ("date,qty\n01/02/2024,-5\n", "line 2: .* --date-order"),
        ("date,qty,ticker\n2024-03-14,-5,A\n2024-03-14,5,\n", "line 3: ticker is empty"),
        ("date,qty,limit\n2024-03-14,-5,-3\n", "line 2: limit is '-3'"),
        ("date,qty,status\n2024-03-14,-5,Cancelled\n", "every order"),
        ("time,qty,end\n2024-03-14 09:30,-5,09:30\n", "line 2: end is '09:30', which is not after"),
        ("time,qty,end\n2024-03-14 09:30,-5,00:00\n", "line 2: end is '00:00'"),
        ("date,qty,end\n2024-03-14,-5,2024-03-13\n", "line 2: .* before the order's date"),
        ("time,qty,end\n2025-10-31 09:30 EDT,-5,2025-11-03 15:00\n", "line 2: .* --timezone"),
    ],
)
def test_refusals(read, text, message):
    with pytest.raises(InputError, match=f"input.csv.*{message}"):
        read(text)


def test_too_many_orders(read, monkeypatch):
    monkeypatch.setattr(limits, "MAX_ORDERS", 1)
    with pytest.raises(InputError, match="the number of orders is past the limit"):
        read("date,qty\n2024-03-14,-5\n2024-03-14,5\n")
