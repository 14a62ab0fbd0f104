"""Each vendor's layout, written by the vendor's or the framework's own library where one can."""

import io
from datetime import date
from types import SimpleNamespace

import databento_dbn as dbn
import nautilus_trader
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from darkpool_router.errors import DarkpoolWarning, InputError
from darkpool_router.readers import read_quotes, read_trades

IS_FRAMEWORK_1 = nautilus_trader.__version__.startswith("1.")
OPEN = 1_710_423_000 * 10**9  # 09:30 in New York on 14 March 2024
NONE = -1


def rows(quotes):
    frame = quotes.frame.assign(time=quotes.frame["time"] - OPEN)
    return frame.fillna(NONE).to_numpy().tolist()


def test_taq_as_published_equals_the_clean_file(samples):
    expected = pd.read_csv(samples / "taq_quotes.csv", nrows=300)
    expected["timestamp"] = [pd.Timestamp(cell).value for cell in expected["timestamp"]]
    published = read_quotes(samples / "taq_quotes_as_published.csv")
    assert published.frame.to_numpy(object).tolist() == expected.to_numpy(object).tolist()
    assert published.frame.equals(read_quotes(samples / "taq_quotes.csv").frame[:300])
    assert published.symbol == "XXX"


DAILY_TAQ = """\
Time|Exchange|Symbol|Bid_Price|Bid_Size|Offer_Price|Offer_Size|Quote_Condition|Sequence_Number
093000000000001|N|XYZ|20.01|3|20.05|4|R|1
093000000000002|P|XYZ|20.02|1|20.05|2|R|2
093000000000003|Z|XYZ|20.04|0|0|0|R|3
093000000000004|P|XYZ|20.02|1|20.03|2|N|4
"""


@pytest.mark.parametrize("trailer", ["END|20240314|4||||||", "END|20240314|4"])
def test_daily_taq(save, trailer):
    assert rows(read_quotes(save(DAILY_TAQ + trailer, "copied-2025-01-01.txt"))) == [
        [1, 20.01, 20.05, 300, 400],
        [2, 20.02, 20.05, 100, 600],
        [3, 20.02, 20.05, 100, 600],
        [4, 20.01, 20.05, 300, 400],
    ]


def test_daily_taq_sizes_are_shares_since_november_2025(save):
    path = save(DAILY_TAQ, "SPLITS_US_ALL_BBO_X_20251103")
    assert read_quotes(path).frame["bid_size"][0] == 3


def test_the_daily_taq_nbbo_file_is_the_best_already(save):
    text = (
        "Time|Exchange|Symbol|Bid_Price|Offer_Price|Quote_Condition|Best_Bid_Exchange|"
        "Best_Bid_Price|Best_Bid_Size|Best_Offer_Price|Best_Offer_Size\n"
        "093000000000001|N|XYZ|19|21|R|P|20.02|1|20.05|2\n"
        "093000000000002|P|XYZ|0|0|L|Z|20.01|3|20.06|4\n"
    )
    with pytest.warns(DarkpoolWarning, match="one exchange holds both sides"):
        quotes = read_quotes(save(text, "EQY_US_ALL_NBBO_20240314"))
    assert rows(quotes) == [[1, 20.02, 20.05, 100, 200], [2, 20.01, 20.06, 300, 400]]


@pytest.mark.filterwarnings("error")
def test_the_complete_nbbo_of_wrds_gets_no_warning(save):
    text = "DATE,TIME_M,BEST_BID,BEST_BIDSIZESHARES,BEST_ASK,BEST_ASKSIZESHARES\n"
    text += "20240314,9:30:00.000000007,20.01,300,20.05,400\n"
    assert rows(read_quotes(save(text))) == [[7, 20.01, 20.05, 300, 400]]


@pytest.mark.parametrize(
    ("header", "hours"),
    [
        ("Time,Exchange,Bid_Price,Offer_Price,Quote_Condition", 0),
        ("datetime,EX,BID,ASK,QU_COND", 0),
        ("DT,BIDSIZ,BID,OFR,QU_COND", -4),
    ],
)
def test_taq_with_whole_times_is_in_new_york_unless_r_wrote_it(save, header, hours):
    quotes = read_quotes(save(f"{header}\n2024-03-14 09:30:00,1,20.01,20.05,R\n"))
    assert quotes.frame["time"].tolist() == [OPEN + hours * 3600 * 10**9]


@pytest.mark.parametrize("form", ["<{}>", "{}"])
def test_in_metatrader_an_empty_side_is_unchanged(save, form):
    lines = ["\t".join(map(form.format, ["DATE", "TIME", "BID", "ASK", "LAST", "VOLUME", "FLAGS"]))]
    ticks = [
        "1.10\t1.14\t\t\t6",
        "1.11\t\t\t\t2",
        "\t\t1.12\t5\t24",
        "1.12\t1.15\t\t\t6",
        "\t1.13\t\t\t4",
    ]
    lines += [f"2024.03.14\t13:30:0{second}.108\t{tick}" for second, tick in enumerate(ticks)]
    prices = read_quotes(save("\n".join(lines))).frame[["bid", "ask"]].to_numpy().tolist()
    assert prices == [[1.1, 1.14], [1.11, 1.14], [1.12, 1.15], [1.12, 1.13]]


def test_taq_from_wrds(save):
    text = (
        "DATE,TIME_M,EX,BID,BIDSIZ,ASK,ASKSIZ,QU_COND,SYM_ROOT,SYM_SUFFIX\n"
        "20240314,9:30:00.000000007,N,20.01,3,20.05,4,R,XYZ,\n"
        "20240314,9:30:00.000000008,N,40.01,3,40.05,4,R,XYZ,B\n"
    )
    assert rows(read_quotes(save(text), symbol="XYZ")) == [[7, 20.01, 20.05, 300, 400]]
    assert rows(read_quotes(save(text), symbol="XYZ.B")) == [[8, 40.01, 40.05, 300, 400]]


def databento(schema, scale=1):
    day = SimpleNamespace(start_date=date(2024, 3, 14), end_date=date(2024, 3, 15), symbol="7")
    mappings = [SimpleNamespace(raw_symbol="XYZ", intervals=[day])]
    kinds = (dbn.SType.RAW_SYMBOL, dbn.SType.INSTRUMENT_ID)
    data = dbn.Metadata("XNAS.ITCH", OPEN, *kinds, schema, ["XYZ"], mappings=mappings).encode()
    books = [
        dbn.BidAskPair(432_100_000 * scale, 432_300_000 * scale, 150, 20),
        dbn.BidAskPair(432_200_000 * scale, dbn.UNDEF_PRICE, 5, 0),
    ]
    for step, book in enumerate(books, 1):
        fields = {"publisher_id": 2, "instrument_id": 7, "ts_recv": OPEN + step, "levels": book}
        fields |= {"price": dbn.UNDEF_PRICE, "size": 0, "side": dbn.Side.NONE}
        if schema == dbn.Schema.MBP_1:
            data += bytes(dbn.MBP1Msg(ts_event=OPEN, action=dbn.Action.ADD, depth=0, **fields))
        else:
            data += bytes(dbn.BBOMsg(rtype=195, ts_event=dbn.UNDEF_TIMESTAMP, **fields))
    return data


@pytest.mark.parametrize("schema", [dbn.Schema.MBP_1, dbn.Schema.BBO_1S], ids=str)
@pytest.mark.parametrize("form", ["binary", "fixed point", "decimals", "frame"])
@pytest.mark.parametrize(
    ("scale", "prices"), [(1, (0.4321, 0.4323, 0.4322)), (10**5, (43210, 43230, 43220))]
)
def test_databento(save, schema, form, scale, prices):
    data = databento(schema, scale)
    if form != "binary":
        text, pretty = io.BytesIO(), form == "decimals"
        writer = dbn.Transcoder(text, dbn.Encoding.CSV, dbn.Compression.NONE, pretty, pretty)
        writer.write(data)
        writer.flush()
        data = text.getvalue()
    packed = save(pa.compress(data, "zstd", asbytes=True))
    quotes = read_quotes(pd.read_csv(io.BytesIO(data)) if form == "frame" else packed)
    assert rows(quotes) == [[1, *prices[:2], 150, 20], [2, prices[2], NONE, 5, NONE]]
    assert quotes.symbol == "XYZ"


def every_schema():
    fields = {"publisher_id": 2, "instrument_id": 7, "ts_event": OPEN, "ts_recv": OPEN + 5}
    fields |= {"price": 20_020_000_000, "size": 30, "side": dbn.Side.BID}
    trade = fields | {"action": dbn.Action.TRADE}
    book = (20_010_000_000, 20_030_000_000, 150, 20)
    own, all_venues = dbn.BidAskPair(*book), dbn.ConsolidatedBidAskPair(*book)
    return {
        "mbo": dbn.MBOMsg(order_id=9, **trade),
        "trades": dbn.TradeMsg(depth=0, **trade),
        "mbp-10": dbn.MBP10Msg(depth=0, levels=[own] + [dbn.BidAskPair()] * 9, **trade),
        "cmbp-1": dbn.CMBP1Msg(rtype=177, levels=all_venues, **trade),
        "tcbbo": dbn.CMBP1Msg(rtype=194, levels=all_venues, **trade),
        "cbbo-1m": dbn.CBBOMsg(rtype=193, levels=all_venues, **fields),
    }


@pytest.mark.parametrize("schema", every_schema())
def test_each_of_databentos_schemas_from_a_live_session(save, schema):
    """Such a file has other records among the data. This one is longer than a block."""
    kinds = (dbn.SType.RAW_SYMBOL, dbn.SType.INSTRUMENT_ID)
    raw = dbn.SType.RAW_SYMBOL
    mapping = dbn.SymbolMappingMsg(0, 7, OPEN, raw, "XYZ", raw, "XYZ", OPEN, OPEN + 9)
    records = bytes(every_schema()[schema]) * 12_000
    data = dbn.Metadata("XNAS.ITCH", OPEN, *kinds, dbn.Schema(schema)).encode() + bytes(mapping)
    path = save(data + records + bytes(dbn.SystemMsg(OPEN, "Heartbeat")) + records)
    if schema not in ("mbo", "trades"):
        quotes = read_quotes(path)
        times = [5 if schema == "cbbo-1m" else 4] + [5] * 23_999  # a trade's book is before it
        assert (rows(quotes), quotes.symbol) == ([[t, 20.01, 20.03, 150, 20] for t in times], "XYZ")
    if schema != "cbbo-1m":
        trades = read_trades(path).frame.to_numpy().tolist()
        assert trades == [[OPEN + 5, 20.02, 30, "2", True, ""]] * 24_000


def test_mixed_databento_schemas_are_refused(save):
    with pytest.raises(InputError, match="mixes Databento's schemas"):
        read_trades(save(databento(dbn.Schema.MBP_1) + bytes(every_schema()["trades"])))


def test_a_databento_file_that_was_asked_for_by_id_has_its_symbols(save):
    day = SimpleNamespace(start_date=date(2024, 3, 14), end_date=date(2024, 3, 15), symbol="XYZ")
    mappings = [SimpleNamespace(raw_symbol="7", intervals=[day])]
    kinds = (dbn.SType.INSTRUMENT_ID, dbn.SType.RAW_SYMBOL)
    header = dbn.Metadata("XNAS.ITCH", OPEN, *kinds, dbn.Schema.TRADES, mappings=mappings)
    assert read_trades(save(header.encode() + bytes(every_schema()["trades"]))).symbol == "XYZ"


def test_a_cut_databento_file_is_refused(save):
    with pytest.raises(InputError, match="cut short"):
        read_quotes(save(databento(dbn.Schema.MBP_1)[:-10]))


def test_a_databento_file_whose_header_belies_its_records_is_refused(save):
    kinds = (dbn.SType.RAW_SYMBOL, dbn.SType.INSTRUMENT_ID)
    header = dbn.Metadata("XNAS.ITCH", OPEN, *kinds, dbn.Schema.MBP_1, ts_out=True).encode()
    with pytest.raises(InputError, match="cannot read it"):
        read_quotes(save(header + databento(dbn.Schema.MBP_1)[-80:]))


def test_databento_without_symbols_tells_instruments_apart(save):
    text = "ts_recv,instrument_id,bid_px_00,ask_px_00,symbol\n"
    text += f"{OPEN},7,1000000000,2000000000,\n{OPEN},8,3000000000,4000000000,\n"
    with pytest.raises(InputError, match="'7', '8'"):
        read_quotes(save(text))
    assert rows(read_quotes(save(text), symbol="8")) == [[0, 3, 4, NONE, NONE]]


@pytest.mark.parametrize(
    ("ticker", "size", "shares"), [("XYZ", 3, 300), ("XYZ", 300, 300), ("O:XYZ", 3, 3)]
)
def test_polygon(save, ticker, size, shares):
    text = (
        "ticker,ask_exchange,ask_price,ask_size,bid_exchange,bid_price,bid_size,conditions,"
        "indicators,participant_timestamp,sequence_number,sip_timestamp,tape,trf_timestamp\n"
        f'{ticker},11,20.05,{size},12,20.02,{size},"1,81",,{OPEN},1,{OPEN + 1},1,0\n'
        f"{ticker},0,0.0,0,8,20.01,{size},1,,{OPEN},2,{OPEN + 2},1,0\n"
    )
    quotes = read_quotes(save(text))
    assert rows(quotes) == [[1, 20.02, 20.05, shares, shares], [2, 20.01, NONE, shares, NONE]]


def test_tardis_against_the_framework(save):
    path = save(
        "exchange,symbol,timestamp,local_timestamp,ask_amount,ask_price,bid_price,bid_amount\n"
        f"deribit,BTC-PERPETUAL,{OPEN // 1000 + 1},{OPEN // 1000 + 9},0.125,67000.5,66999.5,1.5\n"
        f"deribit,BTC-PERPETUAL,{OPEN // 1000 + 2},{OPEN // 1000 + 9},2.125,67001.5,67000.5,0.5\n"
    )
    from nautilus_trader.adapters import tardis

    if IS_FRAMEWORK_1:
        from nautilus_trader.adapters.tardis.loaders import TardisCSVDataLoader

        ticks = TardisCSVDataLoader(1, 3).load_quotes(path)
    else:
        ticks = tardis.load_tardis_quotes(path, 1, 3)
    assert len(ticks) == 2
    assert rows(read_quotes(path)) == [
        [t.ts_event - OPEN, *map(float, (t.bid_price, t.ask_price, t.bid_size, t.ask_size))]
        for t in ticks
    ]


def catalog_writers(language, folder):
    """Return the framework's model, its side of no aggressor, and its quote and trade writers."""
    from nautilus_trader import model

    if not IS_FRAMEWORK_1:
        from nautilus_trader.persistence import ParquetDataCatalog

        kind = ParquetDataCatalog
    elif language == "python":
        from nautilus_trader.model.enums import AggressorSide
        from nautilus_trader.persistence.catalog import ParquetDataCatalog

        write = ParquetDataCatalog(str(folder)).write_data
        return model, AggressorSide.NO_AGGRESSOR, write, write
    else:
        from nautilus_trader.core import nautilus_pyo3 as model

        kind = getattr(model, "ParquetDataCatalogV2", None) or model.ParquetDataCatalog
    catalog = kind(str(folder))
    side = model.AggressorSide.NO_AGGRESSOR
    return model, side, catalog.write_quote_ticks, catalog.write_trade_ticks


LANGUAGES = ["python", "rust"] if IS_FRAMEWORK_1 else ["rust"]


@pytest.mark.parametrize("language", LANGUAGES)
def test_trades_in_a_catalog_that_the_framework_wrote(tmp_path, language):
    model, side, _, write = catalog_writers(language, tmp_path)
    name = model.InstrumentId.from_str("XYZ.XNAS")
    numbers = model.Price.from_str("20.015"), model.Quantity.from_str("7")
    write([model.TradeTick(name, *numbers, side, model.TradeId("1"), OPEN + 1, OPEN + 9)])
    trades = read_trades(tmp_path)
    assert trades.frame.to_numpy().tolist() == [[OPEN + 1, 20.015, 7, "", True, ""]]
    assert trades.symbol == "XYZ.XNAS"
    with pytest.raises(InputError, match="catalog with quotes"):
        read_quotes(tmp_path)


@pytest.mark.parametrize("language", LANGUAGES)
def test_quotes_in_a_catalog_that_the_framework_wrote(tmp_path, language):
    model, _, write, _ = catalog_writers(language, tmp_path)
    for name, step, prices in [
        ("EUR/USD.SIM", 1, ("1.08765", "1.08771")),
        ("EUR/USD.SIM", 2, ("1.08766", "1.08772")),
        ("BTCUSDT.BINANCE", 3, ("67000.01", "67000.02")),
    ]:
        sizes = map(model.Quantity.from_str, ("0.5", "7.0"))
        tick = (model.InstrumentId.from_str(name), *map(model.Price.from_str, prices), *sizes)
        write([model.QuoteTick(*tick, OPEN + step, OPEN + step + 10)])
    with pytest.raises(InputError, match=r"'BTCUSDT\.BINANCE', 'EUR/USD\.SIM'.*--symbol"):
        read_quotes(tmp_path)
    quotes = read_quotes(tmp_path, symbol="EUR/USD")
    assert rows(quotes) == [[1, 1.08765, 1.08771, 0.5, 7], [2, 1.08766, 1.08772, 0.5, 7]]
    assert quotes.symbol == "EUR/USD.SIM"
    file = next(tmp_path.glob("data/*/BTC*/*.parquet"))
    for source in (file, file.parent):
        assert rows(read_quotes(source)) == [[3, 67000.01, 67000.02, 0.5, 7]]


@pytest.mark.parametrize(
    "encode", [int, lambda units: units.to_bytes(8, "little")], ids=["integers", "bytes"]
)
def test_a_catalog_file_of_standard_precision(tmp_path, encode):
    units = {"bid_price": 432_100_000, "ask_price": 432_300_000, "bid_size": 5 * 10**9}
    kind = pa.int64() if encode is int else pa.binary(8)
    columns = {name: pa.array([encode(value)], kind) for name, value in units.items()}
    table = pa.table({**columns, "ts_event": [OPEN]}, metadata={"instrument_id": "XYZ.XNAS"})
    pq.write_table(table, tmp_path / "quotes.parquet")
    assert rows(read_quotes(tmp_path / "quotes.parquet")) == [[0, 0.4321, 0.4323, 5, NONE]]


@pytest.mark.filterwarnings("error")
def test_wrds_quotes_of_every_exchange_are_merged_though_they_have_bidex(save):
    text = (
        "DATE,TIME_M,EX,SYM_ROOT,BID,BIDSIZ,ASK,ASKSIZ,QU_COND,BIDEX,ASKEX\n"
        "20240314,9:30:00.000000001,N,XYZ,20.01,3,20.05,2,R,N,N\n"
        "20240314,9:30:00.000000002,P,XYZ,19.90,1,20.03,4,R,P,P\n"
        "20240314,9:30:00.000000003,Z,XYZ,20.02,1,20.50,1,C,Z,Z\n"
    )
    best = [20.01, 20.03, 300, 400]
    assert rows(read_quotes(save(text))) == [[1, 20.01, 20.05, 300, 200], [2, *best], [3, *best]]
