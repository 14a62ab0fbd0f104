"""Trades in each vendor's layout, and several sources read together."""

import io
import zipfile

import databento_dbn as dbn
import pandas as pd
import pytest

from darkpool_router.errors import InputError
from darkpool_router.jobs.inputs import Inputs
from darkpool_router.readers import read_quotes, read_trades
from darkpool_router.readers.market.quotes import QUOTE_READER
from darkpool_router.readers.market.trades import TRADE_READER
from darkpool_router.readers.tables.table import Options

OPEN = 1_710_423_000 * 10**9  # 09:30 in New York on 14 March 2024
DAY = 86_400 * 10**9


def rows(trades):
    frame = trades.frame.assign(time=trades.frame["time"] - OPEN)
    return frame[["time", "price", "size", "venue", "regular"]].to_numpy().tolist()


def one_trade(**columns):
    return pd.DataFrame([{"time": OPEN, "price": 20.0, "size": 100} | columns])


@pytest.mark.parametrize("condition", ["", "@", "E", "@E", "F", "FI", "@F I", "I", "NA", None])
def test_the_conditions_that_r_keeps_are_regular(condition):
    assert read_trades(one_trade(condition=condition)).frame["regular"].all()


@pytest.mark.parametrize(
    ("condition", "reason"),
    [
        ("@O X", "auctions"),
        ("6", "auctions"),
        (4, "derivatively"),
        ("@  W", "average"),
        ("Z I", "late"),
        ("FTI", "extended"),
        ("M", "official"),
        ("C", "special"),
        ("F?", "unknown"),
        ("irregular", "unknown"),
    ],
)
def test_other_conditions_give_their_reason(condition, reason):
    trades = read_trades(one_trade(condition=condition))
    assert not trades.frame["regular"].any()
    assert reason in trades.frame["reason"][0]
    assert any(repr(condition) in note for note in trades.notes) == (reason == "unknown")


@pytest.mark.parametrize("codes", [["[14, 41]", "[4]"], [14, 4], ["14,41", "@ 17"]])
def test_a_vendors_numbers_are_not_read_as_the_tapes_digits(codes):
    trades = read_trades(pd.concat([one_trade(conditions=code) for code in codes]))
    assert set(trades.frame["reason"]) == {"under an unknown code"}


@pytest.mark.parametrize("header", ["t,x,p,s,c,u", "time,ex,price,size,conditions,update"])
def test_alpacas_void_trades_are_not_regular(save, header):
    updates = ["", "canceled", "incorrect", "corrected"]
    lines = [f"2024-03-14T13:30:00Z,D,25.01,300,['@'],{update}" for update in updates]
    expected = [[0, 25.01, 300, "D", regular] for regular in (True, False, False, True)]
    assert rows(read_trades(save("\n".join([header, *lines])))) == expected


@pytest.mark.parametrize("flag", [{"status": "Cancelled"}, {"is_canceled": True}])
def test_other_tables_mark_canceled_trades_too(flag):
    assert read_trades(one_trade(**flag)).frame["reason"][0] == "corrected or cancelled"


def test_a_time_of_day_is_read_or_missed_aloud(save):
    text = "{},size,price,date\n48600250,1,41.2,20240314\n48601000,1,41.2,20240314\n"
    trades = read_trades(save(text.format("ms_of_day")))
    assert (trades.frame["time"] - OPEN).tolist() == [250 * 10**6, 10**9]
    with pytest.raises(InputError, match="no column was found for the time of day"):
        read_trades(save(text.format("clock")), timezone="ET")


@pytest.mark.parametrize("form", ["csv", "frame"])
@pytest.mark.parametrize("twin", ["time", "price"])
def test_two_columns_of_one_name_must_be_equal(save, form, twin):
    def read(change):
        frame = pd.concat([one_trade(), one_trade()[[twin]] + change], axis=1)
        return read_trades(frame if form == "frame" else save(frame.to_csv(index=False)))

    assert rows(read(0)) == [[0, 20, 100, "", True]]
    with pytest.raises(InputError, match=f"two columns are named '{twin}', and they differ"):
        read(1)


@pytest.mark.parametrize("publisher", [82, *range(111, 136)])
def test_databentos_stocks_close_early_on_a_half_day(publisher):
    clock = ["2025-11-26 15:59", "2025-11-26 16:00", "2025-11-28 12:59", "2025-11-28 13:00"]
    times = pd.DatetimeIndex(clock, tz="America/New_York")
    frame = pd.DataFrame({"ts_recv": times, "publisher_id": publisher, "price": 20.5, "size": 1})
    trades = read_trades(frame)
    assert trades.frame["regular"].tolist() == [True, False, True, False]
    is_off_exchange = trades.venue_names.get(str(publisher)) == "FINRA off-exchange"
    assert is_off_exchange == (publisher in (82, 130, 131, 132, 133))


def test_a_file_without_conditions_says_so_and_its_letters_get_no_names():
    trades = read_trades(one_trade(venue="D"))
    assert any("no sale conditions" in note for note in trades.notes)
    assert trades.venue_names == {}


def test_rows_are_sorted_and_those_that_trade_nothing_are_counted(save):
    text = "Date;Time;Price;Qty\n14.03.2024;09:30:02;20,015;1.500\n14.03.2024;09:30:01;20,01;7\n"
    trades = read_trades(save(text + "14.03.2024;09:30:03;20,01;0\n"), timezone="ET")
    assert rows(trades) == [[10**9, 20.01, 7, "", True], [2 * 10**9, 20.015, 1500, "", True]]
    assert "left out 1 row (line 4): no price or no size" in trades.notes
    assert trades.timezone == "America/New_York"


@pytest.mark.parametrize(
    ("columns", "cause"),
    [({"size": -1}, "negative"), ({"size": 1e30}, "limit"), ({"price": 0}, "no trade has")],
)
def test_impossible_trades_are_refused(columns, cause):
    with pytest.raises(InputError, match=cause):
        read_trades(one_trade(**columns))


@pytest.mark.parametrize("trailer", ["END|20240314|3||||", "END|20240314|3"])
def test_daily_taq(save, trailer):
    trades = read_trades(
        save(
            "Time|Exchange|Symbol|Sale Condition|Trade Volume|Trade Price|"
            "Trade Correction Indicator\n"
            "093000000000001|N|XYZ| O  |900|20.01|00\n"
            "093000000000002|D|XYZ|@  I|7|20.015|00\n"
            "093000000000003|D|XYZ|@|100|20.02|08\n" + trailer
        )
    )
    assert rows(trades) == [
        [1, 20.01, 900, "N", False],
        [2, 20.015, 7, "D", True],
        [3, 20.02, 100, "D", False],
    ]
    assert trades.venue_names == {"D": "FINRA off-exchange", "N": "NYSE"}


def test_taq_from_wrds(save):
    text = (
        "DATE,TIME_M,EX,SYM_ROOT,SYM_SUFFIX,TR_SCOND,SIZE,PRICE,TR_CORR\n"
        "20240314,9:30:00.000000007,T,XYZ,,@F,3,20.05,00\n"
        "20240314,9:30:00.000000008,T,XYZ,B,@F,3,40.05,01\n"
    )
    assert rows(read_trades(save(text), symbol="XYZ")) == [[7, 20.05, 3, "T", True]]
    assert rows(read_trades(save(text), symbol="XYZ.B")) == [[8, 40.05, 3, "T", False]]


@pytest.mark.parametrize("form", ["text", "lists", "parquet"])
def test_polygon(tmp_path, form):
    conditions = [[14, 41], [], [37, 2], [99], [37]]
    frame = pd.DataFrame({"ticker": "XYZ", "conditions": conditions, "correction": [0, 0, 0, 0, 8]})
    frame = frame.assign(exchange=[12, 4, 4, 4, 21], price=20.5, sip_timestamp=OPEN, size=5)
    source = frame if form == "lists" else tmp_path / "trades"
    if form == "parquet":
        frame.to_parquet(source)
    elif form == "text":
        frame.assign(conditions=[",".join(map(str, c)) for c in conditions]).to_csv(source)
    trades = read_trades(source)
    assert trades.frame["regular"].tolist() == [True, True, False, False, False]
    assert trades.venue_names == {"12": "Nasdaq", "21": "MEMX", "4": "FINRA off-exchange"}


def databento(schema):
    kinds = (dbn.SType.RAW_SYMBOL, dbn.SType.INSTRUMENT_ID)
    data = dbn.Metadata("XNAS.ITCH", OPEN, *kinds, schema).encode()
    for step, action in [(-1, dbn.Action.TRADE), (1, dbn.Action.TRADE), (2, dbn.Action.ADD)]:
        fields = {"publisher_id": 2, "instrument_id": 7, "ts_recv": OPEN + step, "ts_event": OPEN}
        fields |= {"price": 432_150_000, "size": 30, "side": dbn.Side.NONE}
        if schema == dbn.Schema.BBO_1S:
            data += bytes(dbn.BBOMsg(rtype=195, **fields))
        elif schema == dbn.Schema.MBP_1:
            data += bytes(dbn.MBP1Msg(action=action, depth=0, **fields))
        elif action == dbn.Action.TRADE:
            data += bytes(dbn.TradeMsg(action=action, depth=0, **fields))
    return data


@pytest.mark.parametrize("schema", [dbn.Schema.TRADES, dbn.Schema.MBP_1], ids=str)
@pytest.mark.parametrize("is_binary", [True, False])
def test_databento(save, schema, is_binary):
    data = databento(schema)
    if not is_binary:
        text = io.BytesIO()
        writer = dbn.Transcoder(text, dbn.Encoding.CSV, dbn.Compression.NONE, True, True)
        writer.write(data)
        writer.flush()
        data = text.getvalue()
    trades = read_trades(save(data))
    assert rows(trades) == [[-1, 0.43215, 30, "2", False], [1, 0.43215, 30, "2", True]]
    assert trades.venue_names == {"2": "Nasdaq"}


def test_databento_samples_of_the_last_trade_are_refused(save):
    with pytest.raises(InputError, match="samples the last trade"):
        read_trades(save(databento(dbn.Schema.BBO_1S)))


def test_tardis(save):
    text = "exchange,symbol,timestamp,local_timestamp,id,side,price,amount\n"
    text += f"deribit,BTC-PERPETUAL,{OPEN // 1000 + 1},{OPEN // 1000 + 9},5,buy,67000.5,0.125\n"
    assert rows(read_trades(save(text))) == [[1000, 67000.5, 0.125, "deribit", True]]


def lean(folder, kind, text, day="20240314"):
    path = folder / f"{day}_{kind}.zip"
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr(f"{day}_xyz_{kind.title()}_Tick.csv", text)
    return path


def test_lean_trades(tmp_path):
    text = "34200000.5,200150,7,D,80000001,0\n34200001,200100,100,N,20000020,0\n"
    text += "34200002,200100,100,N,40,0\n34200003,200100,1,N,1,1\n34200004,200100,1,N,40000000,0"
    trades = read_trades(lean(tmp_path, "trade", text))
    assert rows(trades)[:2] == [[500_000, 20.015, 7, "D", True], [10**6, 20.01, 100, "N", True]]
    assert not trades.frame["regular"][2:].any()
    assert trades.symbol == "XYZ"
    lean(tmp_path, "trade", text, "20240313")
    assert len(read_trades(tmp_path).frame) == 10


def test_lean_quotes_have_one_side_a_row(tmp_path):
    text = (
        "34200000,200100,100,0,0,P,1,0\n34200000,0,0,200200,200,N,1,0\n"
        "34200001,200300,300,0,0,Q,1,0\n34200001,0,0,200400,400,Z,1,0\n"
        "34200002,0,0,200500,500,N,1,0\n34200003,0,0,900000,100,N,1,1\n"
        "34200004,200200,600,0,0,N,1,0\n"
    )
    frame = read_quotes(lean(tmp_path, "quote", text)).frame
    assert frame.assign(time=(frame["time"] - OPEN) // 10**6).to_numpy().tolist() == [
        [0, 20.01, 20.02, 100, 200],
        [1, 20.03, 20.04, 300, 400],
        [2, 20.03, 20.05, 300, 500],
        [4, 20.02, 20.05, 600, 500],
    ]


def test_the_lean_sample_against_the_clean_quotes(samples):
    found = read_quotes(samples / "lean" / "ibm" / "20131007_quote.zip")
    last = found.frame.drop_duplicates("time", keep="last").set_index("time")
    clean = read_quotes(samples / "ibm_quotes.csv.gz").frame.set_index("time")
    day = clean[clean.index <= last.index[-1]]
    assert len(day) > 30_000
    assert last.loc[day.index].equals(day)
    assert found.symbol == "IBM"


def day_of(number, **more):
    times = [OPEN + number * DAY + step for step in range(3)]
    return pd.DataFrame({"time": times, "price": 20.0, "size": 1, "bid": 20.0, "ask": 21.0} | more)


@pytest.mark.parametrize("read", [read_quotes, read_trades])
def test_days_in_any_order_equal_one_table(read):
    days = [day_of(2, symbol="XYZ"), day_of(0, symbol="xyz", ask=20.01), day_of(1)]
    joined, whole = read(days), read(pd.concat(days).drop(columns="symbol"))
    assert joined.frame.astype(object).equals(whole.frame.astype(object))
    assert getattr(joined, "tick_size", 0.01) == 0.01
    assert joined.symbol == "xyz"


@pytest.mark.parametrize("read", [read_quotes, read_trades])
@pytest.mark.parametrize(
    ("sources", "cause"),
    [
        ([day_of(0), day_of(1), day_of(0)], "overlap"),
        ([day_of(0)[:2], day_of(0)[1:]], "overlap"),
        ([day_of(0)[:1], day_of(0)[:1]], "overlap"),
        ([day_of(0, symbol="A"), day_of(1), day_of(2, symbol="B")], "different symbols"),
        ([], "empty"),
    ],
)
def test_sources_that_would_mix_or_count_twice_are_refused(read, sources, cause):
    with pytest.raises(InputError, match=cause):
        read(sources)


def test_unnamed_files_at_different_prices_get_a_note():
    assert any("jumps" in note for note in read_trades([day_of(0), day_of(1, price=90.0)]).notes)


def test_each_reader_gets_the_columns_that_it_knows(save):
    quotes = save(f"when,b,ask,ex\n{OPEN},1,2,N\n{OPEN + 1},1,3,P\n", "q.csv")
    trades = save(f"at,p,size,ex\n{OPEN},1.5,7,D\n", "t.csv")
    columns = ["trades.time=at", "time=when", "bid=b", "price=p", "exchange="]
    inputs = Inputs(Options(), columns, ["quotes", "trades"])
    assert inputs.histories(QUOTE_READER, [quotes])[0].whole().frame["ask"].tolist() == [2, 3]
    assert rows(inputs.histories(TRADE_READER, [trades])[0].whole()) == [[0, 1.5, 7, "D", True]]
    assert inputs.notes[-1].startswith("t.csv: trades read: 1")
    for wrong in ("prise=p", "quotes.price=p", "bars.time=at"):
        with pytest.raises(InputError, match="--column: unknown"):
            Inputs(Options(), [wrong], ["quotes", "trades"])


def test_a_status_voids_a_trade_or_is_named_if_it_is_unknown():
    words = ["", "OK", "corrected", "Voided", "CXL", "Trade Bust", "deleted", "held"]
    frame = pd.DataFrame({"time": range(OPEN, OPEN + 8), "price": 2.5, "size": 1, "status": words})
    trades = read_trades(frame)
    assert trades.frame["regular"].tolist() == [True] * 3 + [False] * 4 + [True]
    assert "these statuses were not used, so their trades count: 'held'" in trades.notes


def test_the_delays_of_two_files_are_not_taken_for_a_jump_in_price():
    days = [
        pd.DataFrame({"time": [time], "price": 2.5, "size": 1, "participant_time": time - delay})
        for time, delay in ((OPEN, 5000), (OPEN + DAY, 90_000))
    ]
    trades = read_trades(days)
    assert trades.frame["delay"].tolist() == [5000, 90_000]
    assert not any("jumps" in note for note in trades.notes)
