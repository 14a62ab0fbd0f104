"""Fuzz one of the readers' parsers with atheris, which is installed separately.

    python tests/fuzz/fuzz_readers.py TARGET -max_total_time=600 -timeout=20 -rss_limit_mb=2048

The targets are quotes, trades, bars, blotter, finra, log, fix, cells and places.
An input must be refused with `InputError` or give a frame that keeps the readers' promises.
"""

import re
import sys
import tempfile
import warnings
from contextlib import suppress
from pathlib import Path

import atheris
import databento_dbn as dbn
import numpy as np
import pandas as pd
import pyarrow.parquet  # noqa: F401 (imported first, so that only our own code is instrumented)

with atheris.instrument_imports(include=["darkpool_router"]):
    from darkpool_router.errors import InputError
    from darkpool_router.readers import read_bars, read_log, read_quotes, read_trades
    from darkpool_router.readers.finra import read_finra
    from darkpool_router.readers.market.prints import find_prints
    from darkpool_router.readers.orders.blotter import read_blotter
    from darkpool_router.readers.tables.table import Options

SEEDS = {
    "quotes": [
        "time,bid,ask,bid_size,ask_size\n2024-03-14T14:30:00.1Z,9.99,10.01,100,200\n"
        "2024-03-14T14:30:00Z,,10.02,0,300\n",
        "Title\n\nDate;Time;Bid;Ask;Symbol\r\n"
        '14.03.2024;9:30:00,5;"1.009,5";1.010;A\r\n# c\nTotal;;1;2;\n',
        "Time|Exchange|Symbol|Bid_Price|Bid_Size|Offer_Price|Offer_Size|Quote_Condition|seq\n"
        "093000115000000|N|A|9.99|1|10.01|2|R|2\n093000105000000|P|A|9.98|1|10|2|L|1\nEND|20240314\n",
        "ts_recv,publisher_id,instrument_id,bid_px_00,ask_px_00\n"
        "1710426600000000001,2,7,9990000000,9223372036854775807\n1710426600000000002,2,7,1e9,2e9\n",
        "DATE,TIME_M,EX,BID,BIDSIZ,ASK,ASKSIZ,SYM_ROOT,SYM_SUFFIX\n20240314,9:30:00.1,N,1,1,2,1,B,A\n",
        "34200000,99900,100,0,0,P,1,0\n34200000,0,0,100100,200,N,1,0\n34200001.5,0,0,0,0,N,4,1\n",
        "#RIC,Date-Time,Type,Price,Bid Price,Bid Size,Ask Price\nX.N,1710426600,Quote,,9,1,10\n"
        "X.N,1710426601,Trade,9,,,\nX.N,1710426602,Quote,,0,,\n",
        "time,ex,type,price,bid,ask\n1710426600,N,bid,,9,\n1710426600,P,ask,,,8\n1710426601,,T,9,,\n",
        "t,bx,bp,bs,ap,as,z\n2024-03-14T14:30:00Z,N,9,1,10,2,A\n",
        "ts_recv,ts_recv,publisher_id,action,bid_px_00,ask_px_00\n1710426600,1710426600,81,T,9,10\n"
        "1710426601,1710426601,82,T,9,11\n",
        "<DATE>\t<TIME>\t<BID>\t<ASK>\n2024.03.14\t14:30:00.1\t9\t10\n2024.03.14\t14:30:01\t8\t\n",
    ],
    "trades": [
        "time,price,size,venue,condition\n2024-03-14T14:30:00.1Z,10,100,D,@ F\n"
        "2024-03-14T14:30:00Z,10.005,0.5,,4\n",
        "Time|Exchange|Symbol|Sale Condition|Trade Volume|Trade Price|Trade Correction Indicator\n"
        "103000115000000|N|A|@ TI|1|10|00\n103000105000000|D|A|@|200|10|08\nEND|20240314\n",
        "ts_recv,rtype,publisher_id,action,price,size\n1710426600000000001,1,2,T,10000000000,5\n"
        "1710426600000000002,1,2,A,9223372036854775807,0\n",
        'ticker,conditions,correction,exchange,price,sip_timestamp,size\nX,"14,41",0,4,10,'
        "1710426600000000001,7\n",
        "37800000,100000,100,D,20000020,0\n37800001.5,100100,200,N,2000,1\n",
        "date,time_m,part_time,price,size\n20240314,10:30:01,103000900,10,1\n20240314,10:30:02,,10,1\n",
        "date,ms_of_day,p,s,c,u\n20240314,52200000,10,1,14,\n20240314,52200001,10,1,4,canceled\n",
    ],
    "bars": [
        "Date,Close/Last,Volume,Open,High,Low\n03/15/2024,$10,500,$9,$11,$8\n"
        "03/14/2024,$9,0,$9,$9,$9\n",
        "<TICKER>,<PER>,<DATE>,<TIME>,<OPEN>,<HIGH>,<LOW>,<CLOSE>,<VOL>\n"
        "X.US,D,20240314,000000,9,11,8,10,5.5\nX.US,D,20240315,000000,9,11,8,10,7\n",
        "Price,Close,High,Low,Open,Volume\nTicker,X,X,X,X,X\nDatetime,,,,,\n"
        "2024-03-14 09:30:00-04:00,10,11,8,9,5\n2024-03-14 09:35:00-04:00,10,11,8,9,5\n",
        "ticker,volume,open,close,high,low,window_start\nX,5,9,10,11,8,1710426600000000000\n"
        "X,5,9,10,11,8,1710426660000000000\nX,,9,10,11,8,1710426780000000000\n",
        "ts_event,rtype,publisher_id,open,high,low,close,volume\n"
        "1710426600000000000,33,2,9000000000,9000000000,9000000000,9000000000,5\n"
        "1710426660000000000,33,2,9000000000,9000000000,9000000000,9000000000,5\n",
        "20240314 00:00,90000,110000,80000,100000,5\n20240315 00:00,90000,110000,80000,100000,5\n",
        "34200000,90000,110000,80000,100000,5\n34260000,90000,110000,80000,100000,5\n",
    ],
    "blotter": [
        "time,symbol,side,quantity,id,end,limit\n2024-03-14T14:30:00Z,X,buy,100,a,15:00,@9.5\n"
        "2024-03-14 10:30 EDT,Y,Short,2.5,b,2024-03-15,MKT\n",
        "Date;Ticker;Shares;End Date\n14.03.2024;X;-1.000;15.03.2024\n15.03.2024;BRK B;20;\n",
        "Symbol,Side,Status,Filled,Total Qty,Price,Placed Time\n"
        "X,Buy,Cancelled,5,10,@9,03/14/2024 09:30:00 EDT\nX,Sell,Filled,5,5,@9,03/15/2024\n",
        "date,time,side,qty,end,end_date\n20240314,9:30,B,1,16:00,20240315\n20240314,,S,1,,\n",
    ],
    "finra": [
        "issueSymbolIdentifier|marketParticipantName|MPID|totalWeeklyShareQuantity|"
        "totalWeeklyTradeCount|lastUpdateDate\nX|AAAA Pool|AAAA|900|3|2024-03-18\n"
        "X|Night|BLUE|5|1|2024-03-18\nX|Pool|AAAA|800|3|2024-03-25\n|B|BBBB|0|0|2024-03-18\n",
        '[{"issueSymbolIdentifier":"X","MPID":"AAAA","totalWeeklyShareQuantity":900,'
        '"totalWeeklyTradeCount":3,"weekStartDate":"2024-03-04","lastUpdateDate":"2024-03-18",'
        '"summaryTypeCode":"ATS_W_SMBL_FIRM"},{"MPID":null,"summaryTypeCode":"OTC_W_SMBL"}]',
    ],
    "log": [
        "pool,sent,filled,min_qty,liquidity\nA,500,0,ALL,\nA,500,300,100,X\nA,500,200,,2\n",
        'pool,sent,filled\nA,100,0\n\'=B,"1,000",30\nTotal,1100,30\n',
        "time;Venue;OrderQty;CumQty;Status;Symbol;Side;share_size;tif;leaves\n"
        "1710426600;A;1,5;0,5;Canceled;X;B;0,5;IOC;0\n1710426500;a;2;;Rejected;X;2;1;;\n",
        "order,venue,qty,LastQty,ExecID,ExecRefID,ExecType,OrigClOrdID,symbol\n1,A,500,100,e,,F,,X\n"
        "1,,500,50,f,e,G,,\n2,A,600,,g,,5,1,X\n2,A,600,0,h,f,H,,X\n2,A,600,,i,,4,,X\n",
        "date,order,pool,sent,filled\n2024-03-14,1,A,500,300\n2024-03-14,1,A,500,500\n",
    ],
    "fix": [
        "in: 8=FIX.4.4|35=D|49=U|56=P|34=1|11=a|38=500|100=A|55=X|54=1|60=20240314-14:30:00|10=0|\n"
        "8=FIX.4.4|35=8|49=P|56=U|34=2|11=a|37=v|17=e|150=F|39=1|38=500|32=100|14=100|151=400|"
        "60=20240314-14:30:01.5|10=0|\n"
        "8=FIX.4.4|35=8|49=P|56=U|34=4|11=b|41=a|17=f|150=4|39=4|14=100|52=20240314-14:30:02|10=0|\n"
        "8=FIX.4.4|35=8|49=P|56=U|34=3|43=Y|11=a|17=g|19=e|150=G|39=1|32=50|14=50|"
        "52=20240314-14:30:03|10=0|\n",
        "8=FIX.4.2\x0135=8\x0149=P\x0111=a\x0117=e\x0120=0\x0139=2\x0138=5\x0132=5\x0130=M\x0159=3\x01\n"
        "8=FIX.4.2\x0135=G\x0156=P\x0111=b\x0141=a\x0138=9\x01\n"
        "8=FIX.4.2\x0135=8\x0149=P\x0111=a\x0117=f\x0119=e\x0120=1\x0139=4\x0130=N\x01\n",
    ],
    # Logs whose columns are named by place.
    "places": ["A,500,0\n1,3,2\n", 'Orders;;\nx;"y\nz";\nA;1.000;0\n', "0,1,2\nA,5,1\n0,1,2\n"],
    # A date, a time and a number, on a line each, once for every row.
    "cells": [
        "14/03/2024\n9:30:00.5 PM\n1,234.5\n15/03/24\n10:00 AM\n(2)",
        "\n2024-11-03 01:30:00 EST\n1 234,5\n\n14 Mar 2024 09:30:00+05:30\n1e3",
        "45365\n0.5\n1.234",
        "2024.03.14\n0D09:30:00.1\n1\n2024.03.14\n0 days 09:30:01\n2",
        "20240314\n93000123\n$5",
        "\n1710426600.123456789\n0.00000001\n\n1.710426601e+09\n158.38999938964844",
        "\n20240314143000\nNaN\n\n20240314T143000.5Z\n2",
    ],
}
OPTIONS = [
    {},
    {"timezone": "America/New_York", "date_order": "mdy"},
    {"decimal": "comma", "symbol": "X"},
]
QUOTES = read_quotes(pd.DataFrame({"time": [1710426000, 1710430000], "bid": 9.99, "ask": 10.01}))


def check_quotes(source, options):
    quotes = read_quotes(source, **options)
    prices = quotes.frame[["bid", "ask"]].stack().dropna().to_numpy()
    assert quotes.frame["time"].dtype == np.int64
    assert quotes.frame["time"].is_monotonic_increasing
    assert (prices > 0).all()
    assert np.allclose(prices / quotes.tick_size, np.rint(prices / quotes.tick_size), rtol=1e-12)
    assert not (quotes.frame[["bid_size", "ask_size"]] < 0).any(axis=None)


def check_trades(source, options):
    trades = read_trades(source, **options)
    frame = trades.frame
    assert frame["time"].dtype == np.int64
    assert frame["time"].is_monotonic_increasing
    assert (frame[["price", "size"]] > 0).all(axis=None)
    assert frame["regular"].equals(frame["reason"] == "")
    with suppress(InputError):
        tape = find_prints(trades, QUOTES)
        assert (tape.prints["price"] == 10).all()
        assert abs(sum(tape.volume.values()) - frame["size"].sum()) <= 1


def check_bars(source, options):
    frame = read_bars(source, **options).frame
    assert frame["time"].dtype == np.int64
    assert frame["time"].is_monotonic_increasing
    assert frame["time"].is_unique
    assert np.isfinite(frame).all(axis=None)
    assert ((frame["high"] >= frame["low"]) & (frame["low"] > 0) & (frame["volume"] >= 0)).all()


def check_blotter(source, options):
    frame = read_blotter(source, Options(**options)).frame
    assert frame["side"].isin(("buy", "sell")).all()
    assert (frame["quantity"] >= 0).all()
    assert ((frame["end"] == 0) | (frame["end"] > frame["time"])).all()
    assert not (frame["limit"] <= 0).any()


def check_finra(source, options):
    finra = read_finra(source)
    with suppress(InputError):
        pools = finra.of(options.get("symbol"))
        assert pools["mpid"].is_unique
        assert (pools[["shares", "trades"]] > 0).all(axis=None)
        assert np.isfinite(pools[["shares", "trades"]]).all(axis=None)


def check_log(source, options):
    frame = read_log(source, **options).frame
    assert len(frame)
    assert (frame["pool"] != "").all()
    assert (frame["sent"] > 0).all()
    assert frame["filled"].between(0, frame["sent"]).all()
    assert "time" not in frame or frame["time"].is_monotonic_increasing


def check_places(source, options):
    check_log(source, options | {"columns": {"pool": 1, "sent": 2, "filled": 3}})


CHECKS = {
    "quotes": check_quotes,
    "cells": check_quotes,
    "trades": check_trades,
    "bars": check_bars,
    "blotter": check_blotter,
    "finra": check_finra,
    "log": check_log,
    "fix": check_log,
    "places": check_places,
}


def from_cells(data):
    cells = data.decode(errors="replace").split("\n")
    rows = list(zip(cells[::3], cells[1::3], cells[2::3], strict=False))
    frame = pd.DataFrame(rows, columns=["date", "time", "bid"], dtype=object)
    return frame.assign(ask=frame["bid"])


def dbn_seed():
    raw, time = dbn.SType.RAW_SYMBOL, 1710426600 * 10**9
    header = dbn.Metadata("XNAS.ITCH", time, raw, dbn.SType.INSTRUMENT_ID, dbn.Schema.MBP_1)
    mapping = dbn.SymbolMappingMsg(0, 7, time, raw, "X", raw, "X", time, time)
    book = dbn.BidAskPair(9_990_000_000, 10_010_000_000, 1, 2)
    trade = (10**10, 5, dbn.Action.TRADE, dbn.Side.BID)
    return (
        header.encode()
        + bytes(mapping)
        + bytes(dbn.MBP1Msg(2, 7, time, *trade, 0, time, levels=book))
    )


def dictionary(target):
    """Return the seeds' own words, which the regular expressions hide from the fuzzer."""
    return sorted(set(re.findall(r"[\w.:=+-]{2,30}", " ".join(SEEDS[target]), re.ASCII)))


def main():
    target = sys.argv[1]
    warnings.simplefilter("error")
    warnings.filterwarnings("ignore", "(?s).*(locked or crossed for|NBBO file leaves out)")
    with tempfile.TemporaryDirectory() as name:
        path, corpus = Path(name, "2024-03-14.csv"), Path(name, "corpus")
        corpus.mkdir()
        for number, seed in enumerate(SEEDS[target]):
            for choice in range(len(OPTIONS)):
                (corpus / f"{number}-{choice}").write_bytes(bytes([choice]) + seed.encode())
        if target in ("quotes", "trades"):
            (corpus / "dbn").write_bytes(b"\0" + dbn_seed())

        words = Path(name, "words")
        words.write_text("".join(f'"{word}"\n' for word in dictionary(target)))

        def run(data):
            path.write_bytes(data[1:])
            source = from_cells(data[1:]) if target == "cells" else path
            try:
                CHECKS[target](source, OPTIONS[sum(data[:1]) % len(OPTIONS)])
            except InputError as error:
                if not str(error).startswith((str(path), "DataFrame")):
                    raise

        atheris.Setup([sys.argv[0], f"-dict={words}", *sys.argv[2:], str(corpus)], run)
        atheris.Fuzz()


if __name__ == "__main__":
    main()
