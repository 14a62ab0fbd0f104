"""Bars in each vendor's layout. Every row is invented."""

import zipfile
from datetime import date
from decimal import Decimal
from types import SimpleNamespace

import databento_dbn as dbn
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import darkpool_router as dr
from darkpool_router import InputError, read_bars
from darkpool_router.readers.market.bars import bar_reader
from darkpool_router.readers.market.history import read_histories
from darkpool_router.readers.symbols import SymbolFilter
from darkpool_router.readers.tables.table import Options

NY = "America/New_York"
MINUTE = 60 * 10**9
VALUES = {"open": 20.5, "high": 21.25, "low": 20.25, "close": 21.0, "volume": 900.0}
ROW = "20.5,21.25,20.25,21,900"
LEAN_ROW = "205000,212500,202500,210000,900"
# Thanksgiving lies between the first two, and the second is a half day.
DAYS = pd.DatetimeIndex(["2024-11-27", "2024-11-29", "2024-12-02"])
CLOSES = ["2024-11-27 16:00", "2024-11-29 13:00", "2024-12-02 16:00"]


def times(first, last, step="1min", day="2024-03-04"):
    return pd.date_range(f"{day} {first}", f"{day} {last}", freq=step, tz=NY)


def table(stamps, **others):
    return pd.DataFrame({"time": stamps, **VALUES, **others})


def text(header, row, stamps):
    lines = (row.format(t=t, ns=t.value, ms=t.value // 10**6) for t in stamps)
    return "\n".join([*filter(None, [header]), *lines]) + "\n"


def check(bars, ends, length=None, symbol=None):
    ends = pd.DatetimeIndex(ends)
    ends = ends if ends.tz else ends.tz_localize(NY)
    pd.testing.assert_frame_equal(bars.frame, table(ends.as_unit("ns").asi8))
    assert (bars.length, bars.symbol) == (length, symbol)


def zipped(path, name, content):
    path.parent.mkdir(parents=True, exist_ok=True)
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr(name, content)
    return path


STOOQ = "<TICKER>,<PER>,<DATE>,<TIME>,<OPEN>,<HIGH>,<LOW>,<CLOSE>,<VOL>,<OPENINT>"
POLYGON = (
    "ticker,volume,open,close,high,low,window_start,transactions",
    "XYZ,900,20.5,21,21.25,20.25,{ns},7",
)
ALPACA = (
    "symbol,timestamp,open,high,low,close,volume,trade_count,vwap",
    "XYZ,{t}," + ROW + ",7,21",
)
DATABENTO = (
    "ts_event,rtype,publisher_id,instrument_id,open,high,low,close,volume,symbol",
    "{ns},33,2,38,20500000000,21250000000,20250000000,21000000000,900,XYZ",
)
NAMES, TICKERS, DATED = "Open,High,Low,Close,Volume", ",XYZ" * 5, "{t:%Y-%m-%d}," + ROW


@pytest.mark.parametrize("zone", [NY, "UTC"])
@pytest.mark.parametrize(
    ("header", "row", "symbol"),
    [
        (
            "Date,Open,High,Low,Close,Adj Close,Volume",
            "{t:%Y-%m-%d},20.5,21.25,20.25,21,19,900",
            None,
        ),
        (f"Date,{NAMES},Dividends,Stock Splits", "{t}," + ROW + ",0.0,0.0", None),
        (f"Date,{NAMES}\n{TICKERS}", DATED, "XYZ"),
        (f"Price,{NAMES}\nTicker{TICKERS}", DATED, "XYZ"),
        (f"Price,{NAMES}\nTicker{TICKERS}\nDate,,,,,", DATED, "XYZ"),
        (f"Ticker{TICKERS}\nPrice,{NAMES}\nDate,,,,,", DATED, None),
        (STOOQ, "XYZ.US,D,{t:%Y%m%d},000000," + ROW + ",0", "XYZ"),
        (STOOQ.lower(), "XYZ.US, D, {t:%Y%m%d}, 000000, " + ROW + ", 0", "XYZ"),
        (f"Date,Time,{NAMES}", "{t:%Y-%m-%d},0," + ROW, None),
        (
            "Date, Close/Last, Volume, Open, High, Low",
            "{t:%m/%d/%Y}, $21, 900, $20.5, $21.25, $20.25",
            None,
        ),
        ("v,vw,o,c,h,l,t,n", "900,21,20.5,21,21.25,20.25,{ms},7", None),
        (*POLYGON, "XYZ"),
        (*ALPACA, "XYZ"),
        (*DATABENTO, "XYZ"),
    ],
)
def test_a_daily_bar_ends_at_the_close(save, header, row, symbol, zone):
    path = save(text(header, row, DAYS.tz_localize(zone)[::-1]))
    check(read_bars(path), CLOSES, symbol=symbol)


def test_daily_bars_stamped_at_their_end():
    check(read_bars(table(pd.DatetimeIndex(CLOSES, tz=NY))), CLOSES)
    check(read_bars(table(DAYS.tz_localize("UTC") + pd.Timedelta("24h"))), CLOSES)


@pytest.mark.parametrize(("header", "row"), [POLYGON, ALPACA, DATABENTO])
def test_a_vendor_stamps_the_start_and_extended_hours_are_left_out(save, header, row):
    bars = read_bars(save(text(header, row, times("09:00", "16:30"))))
    check(bars, times("09:31", "16:00"), MINUTE, "XYZ")
    assert "left out 61 rows (first at line 2): outside regular hours" in bars.notes


@pytest.mark.parametrize("zone", [NY, None])
@pytest.mark.parametrize(
    "span", [("09:30", "15:55"), ("09:35", "16:00"), ("04:00", "19:55"), ("04:05", "20:00")]
)
def test_the_edges_of_the_day_show_the_stamp(span, zone):
    stamps = times(*span, "5min").tz_localize(None).tz_localize(zone)
    check(read_bars(table(stamps)), times("09:35", "16:00", "5min"), 5 * MINUTE)


def test_the_stamp_is_asked_for():
    shifted = table(times("09:31", "16:00"), trade_count=7)
    for frame in (table(times("09:30", "16:00")), table(times("10:00", "16:00", "1h")), shifted):
        with pytest.raises(InputError, match="--stamp start or --stamp end"):
            read_bars(frame)
    frame = table(times("10:00", "10:09").delete(4))
    check(read_bars(frame, stamp="end"), frame["time"], MINUTE)
    check(read_bars(frame, stamp="start"), frame["time"] + pd.Timedelta("1min"), MINUTE)
    with pytest.raises(InputError, match="unknown stamp"):
        read_bars(frame, stamp="open")


def test_the_zone_is_asked_for(save):
    stamps = times("09:30", "15:55", "5min").tz_convert("Europe/Warsaw")
    path = save(text(STOOQ, "XYZ.US,5,{t:%Y%m%d,%H%M%S}," + ROW + ",0", stamps))
    with pytest.raises(InputError, match="Give --timezone"):
        read_bars(path)
    bars = read_bars(path, timezone="Europe/Warsaw")
    check(bars, times("09:35", "16:00", "5min"), 5 * MINUTE, "XYZ")


def test_the_close_of_a_half_day_cuts_a_bar_short(save):
    stamps = times("09:30", "12:30", "1h", "2024-11-29").tz_convert("UTC")
    path = save(text(f"Price,{NAMES}\nTicker{TICKERS}\nDatetime,,,,,", "{t}," + ROW, stamps))
    ends = [f"2024-11-29 {end}" for end in ("10:30", "11:30", "12:30", "13:00")]
    check(read_bars(path), ends, 60 * MINUTE, "XYZ")


def test_lean(tmp_path):
    row = "{t:%Y%m%d %H:%M}," + LEAN_ROW
    daily = zipped(tmp_path / "daily/xyz.zip", "xyz.csv", text("", row, DAYS))
    check(read_bars(daily), CLOSES, symbol="XYZ")
    hourly = text("", row, times("09:00", "15:00", "1h"))
    bars = read_bars(zipped(tmp_path / "hour/xyz.zip", "xyz.csv", hourly))
    check(bars, times("10:00", "16:00", "1h"), 60 * MINUTE, "XYZ")
    minutes = "".join(f"{minute * 60_000},{LEAN_ROW}\n" for minute in (569, 570, 571))
    for day in ("20240304", "20240305"):
        zipped(tmp_path / f"minute/xyz/{day}_trade.zip", f"{day}_xyz_minute_trade.csv", minutes)
        zipped(tmp_path / f"minute/xyz/{day}_quote.zip", f"{day}_xyz_minute_quote.csv", "other")
    ends = times("09:31", "09:32").append(times("09:31", "09:32", day="2024-03-05"))
    check(read_bars(tmp_path / "minute/xyz"), ends, MINUTE, "XYZ")


def test_dbn(save):
    stamps = times("09:29", "09:31")
    span = SimpleNamespace(start_date=date(2024, 3, 4), end_date=date(2024, 3, 5), symbol="38")
    metadata = dbn.Metadata(
        dataset="XNAS.ITCH",
        start=stamps[0].value,
        stype_in=dbn.SType.RAW_SYMBOL,
        stype_out=dbn.SType.INSTRUMENT_ID,
        schema=dbn.Schema.OHLCV_1M,
        mappings=[SimpleNamespace(raw_symbol="XYZ", intervals=[span])],
    )
    prices = [int(price * 10**9) for price in list(VALUES.values())[:4]]
    records = [bytes(dbn.OHLCVMsg(33, 2, 38, t.value, *prices, 900)) for t in stamps]
    bars = read_bars(save(metadata.encode() + b"".join(records), "bars.dbn"))
    check(bars, times("09:31", "09:32"), MINUTE, "XYZ")


def catalog(root, kind, is_coded=False):
    stamps = pa.array(times("10:01", "10:03").as_unit("ns").asi8, pa.uint64())
    columns = {
        name: pa.array([Decimal(value)] * 3, pa.decimal128(38, 16))
        for name, value in VALUES.items()
    }
    if is_coded:
        columns = {name: cells.view(pa.binary(16)) for name, cells in columns.items()}
    folder = root / "data" / ("bar" if is_coded else "bars") / f"XYZ.XNAS-{kind}-EXTERNAL"
    folder.mkdir(parents=True)
    metadata = {"bar_type": folder.name, "instrument_id": "XYZ.XNAS"}
    rows = pa.table(columns | {"ts_event": stamps, "ts_init": stamps}, metadata=metadata)
    pq.write_table(rows, folder / "part.parquet")
    return folder


@pytest.mark.parametrize("is_coded", [True, False])
def test_catalog(tmp_path, is_coded):
    folder = catalog(tmp_path, "1-MINUTE-LAST", is_coded)
    check(read_bars(tmp_path), times("10:01", "10:03"), MINUTE, "XYZ.XNAS")
    with pytest.raises(InputError, match="bars of trades"):
        read_bars(catalog(tmp_path, "1-MINUTE-BID", is_coded))
    with pytest.raises(InputError, match="Give the folder of one"):
        read_bars(tmp_path)
    check(read_bars(folder), times("10:01", "10:03"), MINUTE, "XYZ.XNAS")


def test_several_symbols():
    one = table(DAYS).set_index("time").rename_axis("Date")
    wide = pd.concat({"ABC": one * 2, "XYZ": one, "QRS": one}, axis=1)
    for frame in (wide, wide.swaplevel(axis=1), wide.swaplevel(axis=1).reset_index()):
        check(read_bars(frame, symbol="XYZ"), CLOSES, symbol="XYZ")
        histories, _ = read_histories(
            bar_reader(None), frame, Options(), SymbolFilter(["XYZ", "ABC"])
        )
        abc, xyz = (each.whole() for each in histories)
        assert (abc.symbol, abc.frame["close"][0]) == ("ABC", 42)
        check(xyz, CLOSES, symbol="XYZ")
    with pytest.raises(InputError, match="3 symbols"):
        read_bars(wide)


def test_a_file_of_tickers_side_by_side_is_refused_with_advice_that_works(save):
    one = table(DAYS).set_index("time").rename_axis("Date").rename(columns=str.title)
    wide = pd.concat({"ABC": one * 2, "XYZ": one}, axis=1, names=["Ticker", "Price"])
    renamed = pd.read_csv(save(wide.swaplevel(axis=1).to_csv()), skiprows=[1, 2])
    for frame in (wide, wide.swaplevel(axis=1), renamed):
        with pytest.raises(InputError, match="several tickers side by side"):
            read_bars(save(frame.to_csv()), symbol="XYZ")
    stacked = wide.stack("Ticker", future_stack=True)
    check(read_bars(save(stacked.to_csv()), symbol="XYZ"), CLOSES, symbol="XYZ")


def test_a_row_without_numbers_is_left_out(save):
    content = text(f"Date,{NAMES}", DATED, DAYS) + "2024-12-03" + ",null" * 5
    check(read_bars(save(content)), CLOSES)


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        (table(pd.date_range("2024-03-04", periods=6, freq="7D")), "weekly or monthly"),
        (table(pd.date_range("2024-01-01", periods=2, freq="MS")), "weekly or monthly"),
        (table(pd.date_range("2024-03-04", periods=14)), "exchanges are shut"),
        (table(DAYS.tz_localize("Asia/Tokyo")), "exchanges are shut"),
        (table(DAYS.repeat(2)), "each bar once"),
        (table(times("09:30", "15:59").repeat(2)), "each bar once"),
        (table(times("10:00", "10:00")), "one bar"),
        (table(times("09:30", "09:30").append(times("10:00", "15:00", "1h"))), "out of step"),
        (table(times("09:30", "12:00").append(times("12:05", "15:55", "5min"))), "out of step"),
        (table(times("04:30", "19:30", "1h"), trade_count=7), "mixes regular hours"),
        (table(times("04:00", "05:00")), "no bar lies in regular hours"),
        (table(times("09:30", "15:59").tz_localize(None).tz_localize("UTC"), vw=1), "in UTC, but"),
        (table(times("04:00", "19:59").tz_localize(None).tz_localize("UTC"), vw=1), "in UTC, but"),
        (table(times("00:00", "12:00", "12h")), "4 hours at most"),
        (
            table(pd.bdate_range("2024-03-04", periods=5, tz=NY).append(times("03:00", "03:00"))),
            "one kind",
        ),
        (table(DAYS, high=20.0), "below the bar's low"),
        (table(DAYS).drop(columns="volume"), "no column for volume"),
        ([table(DAYS), table(times("09:30", "15:59"))], "bars of one length"),
        ([table(DAYS), table(DAYS)], "overlap"),
    ],
)
def test_refusals(source, cause):
    with pytest.raises(InputError, match=cause):
        read_bars(source)


def test_a_trade_every_few_seconds_is_not_a_longer_bar():
    stamps = times("10:00", "10:05", "1s").append(times("10:06", "10:08", "5s"))
    assert read_bars(table(stamps), stamp="end").length == 10**9


def test_a_thin_stocks_minute_bars_are_known_by_the_steps_common_divisor():
    minutes = pd.to_timedelta([0, 7, 14, 21, 25, 36, 90, 200, 389], "min")
    times = pd.Timestamp("2024-03-04 09:30", tz="America/New_York") + minutes
    prices = dict.fromkeys(["open", "high", "low", "close"], 10.0)
    assert dr.read_bars(pd.DataFrame({"time": times, **prices, "volume": 100})).length == 60 * 10**9
