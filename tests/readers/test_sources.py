"""The same table, saved in every way that is supported, gives the same result."""

import bz2
import csv
import gzip
import io
import lzma
import random
import re
import zipfile
from datetime import UTC, datetime, timedelta
from decimal import Decimal

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from darkpool_router.errors import InputError
from darkpool_router.readers import read_log, read_quotes

START = datetime(2024, 3, 14, 14, 30)
QUOTES = "time,bid,ask\n2024-03-14T14:30:00Z,9.99,10.01\n"


def as_text(rows, delimiter=",", ending="\n", quoting=csv.QUOTE_MINIMAL, number=str):
    def cell(value):
        if isinstance(value, datetime):
            return value.isoformat()
        return number(value) if isinstance(value, int | Decimal) else value

    text = io.StringIO()
    writer = csv.writer(text, delimiter=delimiter, lineterminator=ending, quoting=quoting)
    writer.writerows([cell(value) for value in row] for row in rows)
    return text.getvalue()


def grouped(thousands, mark):
    return lambda value: f"{value:,}".translate({ord(","): thousands, ord("."): mark})


def as_zip(**members):
    data = io.BytesIO()
    with zipfile.ZipFile(data, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return data.getvalue()


def as_workbook(**sheets):
    book, data = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(data)
    return data.getvalue()


def as_frame(rows):
    return pd.DataFrame(rows[1:], columns=rows[0])


WAYS = {
    "plain": as_text,
    "tabs": lambda rows: as_text(rows, "\t"),
    "bars": lambda rows: as_text(rows, "|"),
    "semicolons": lambda rows: "sep=;\n" + as_text(rows, ";"),
    "german": lambda rows: as_text(rows, ";", "\r\n", number=grouped(".", ",")).encode("cp1252"),
    "french": lambda rows: as_text(rows, ";", number=grouped("\xa0", ",")).encode("cp1252"),
    "swiss": lambda rows: as_text(rows, ";", number=grouped("\u2019", ".")),
    "american": lambda rows: as_text(rows, number=grouped(",", ".")),
    "quoted commas": lambda rows: as_text(rows, number=grouped("", ",")),
    "all quoted": lambda rows: as_text(rows, quoting=csv.QUOTE_ALL),
    "spaced": lambda rows: as_text(rows, quoting=csv.QUOTE_ALL).replace('","', '" , "'),
    "byte-order mark": lambda rows: as_text(rows).encode("utf-8-sig"),
    "utf-16": lambda rows: as_text(rows, "\t", "\r\n").encode("utf-16"),
    "utf-16 unmarked": lambda rows: as_text(rows).encode("utf-16-be"),
    "carriage returns": lambda rows: as_text(rows, ending="\r"),
    "doubled endings": lambda rows: as_text(rows, ending="\r\r\n"),
    "no last ending": lambda rows: as_text(rows).rstrip(),
    "title": lambda rows: as_text([["Report; March, 2024"], [], ["", ""], *rows]),
    "empty rows": lambda rows: as_text([*rows[:2], [], [" "], [""] * len(rows[0]), *rows[2:]]),
    "joined": lambda rows: as_text([*rows[:2], rows[0], *rows[2:]]),
    "footer": lambda rows: as_text([*rows, ["# checked"], ["Exported today"]]),
    "headers": lambda rows: as_text(
        [[f" {h.upper().replace('_', ' ')} " for h in rows[0]], *rows[1:]]
    ),
    "columns": lambda rows: as_text([["two\nlines", *row[::-1], ""] for row in rows]),
    "newest first": lambda rows: as_text([rows[0], *rows[:0:-1]]),
    "shuffled": lambda rows: as_text([rows[0], *random.Random(0).sample(rows[1:], len(rows) - 1)]),
    "gzip": lambda rows: gzip.compress(as_text(rows).encode("utf-16")),
    "bzip2": lambda rows: bz2.compress(as_text(rows).encode()),
    "bzip2 -1": lambda rows: bz2.compress(as_text(rows).encode(), 1),
    "pzstd": lambda rows: (
        b"P*M\x18\x04" + bytes(7) + pa.compress(as_text(rows).encode(), "zstd", asbytes=True)
    ),
    "xz": lambda rows: lzma.compress(as_text(rows).encode(), preset=0),
    "zstandard": lambda rows: pa.compress(as_text(rows).encode(), "zstd", asbytes=True),
    "zip": lambda rows: as_zip(**{"d/a.csv": as_text(rows), "__MACOSX/._a.csv": "", "README": ""}),
    "parquet": lambda rows: as_frame(rows).to_parquet(),
    "parquet index": lambda rows: as_frame(rows).set_index("time").to_parquet(),
    "packed parquet": lambda rows: gzip.compress(as_frame(rows).to_parquet()),
    "excel": lambda rows: as_workbook(Notes=[["Read me"]], Data=[["Title"], [], *rows]),
    "frame": as_frame,
    "frame index": lambda rows: as_frame(rows).set_index("time"),
    "frame of text": lambda rows: as_frame(rows).astype(str),
}


def saved(way, rows, folder):
    content = WAYS[way](rows)
    if isinstance(content, pd.DataFrame):
        return content
    path = folder / "input"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def moments(gaps):
    return [START + timedelta(milliseconds=int(total)) for total in np.cumsum(gaps)]


def nanoseconds(moment):
    return (moment - datetime(1970, 1, 1)) // timedelta(microseconds=1) * 1000


@pytest.mark.parametrize("way", WAYS)
@settings(max_examples=5, derandomize=True, deadline=None, database=None)
@given(
    decimals=st.sampled_from([2, 4, 5]),
    drawn=st.lists(
        st.tuples(st.integers(1, 10**8), st.integers(1, 10**8), st.integers(1, 10**6)),
        min_size=2,
        max_size=8,
    ),
)
def test_quotes_written_any_way_read_back(way, decimals, drawn, tmp_path_factory):
    gaps, ticks, sizes = zip(*drawn, strict=True)
    bids, asks = ([Decimal(tick + up).scaleb(-decimals) for tick in ticks] for up in (0, 1))
    rows = [("time", "bid", "ask", "bid_size"), *zip(moments(gaps), bids, asks, sizes, strict=True)]
    quotes = read_quotes(saved(way, rows, tmp_path_factory.getbasetemp()))
    assert quotes.frame.drop(columns="ask_size").to_dict("list") == {
        "time": [nanoseconds(moment) for moment in moments(gaps)],
        "bid": [float(bid) for bid in bids],
        "ask": [float(ask) for ask in asks],
        "bid_size": list(sizes),
    }
    assert quotes.frame["ask_size"].isna().all()
    assert (quotes.price_precision, quotes.tick_size) == (decimals, 1 / 10**decimals)


@pytest.mark.parametrize("way", WAYS)
@settings(max_examples=5, derandomize=True, deadline=None, database=None)
@given(
    st.lists(
        st.tuples(
            st.integers(1, 10**8),
            st.sampled_from(["NA", "007", "1e3", "null", "Börse", "a,b;c", 'the "x"', "#1"]),
            st.integers(1, 10**7),
            st.floats(0, 1),
        ),
        min_size=1,
        max_size=8,
    )
)
def test_logs_written_any_way_read_back(way, tmp_path_factory, drawn):
    gaps, pools, sent, shares = zip((1, "A", 100, 0), *drawn, strict=True)
    filled = [round(size * share) for size, share in zip(sent, shares, strict=True)]
    rows = [
        ("pool", "sent", "filled", "time"),
        *zip(pools, sent, filled, moments(gaps), strict=True),
    ]
    frame = read_log(saved(way, rows, tmp_path_factory.getbasetemp())).frame
    assert frame.to_dict("list") == {
        "pool": list(pools),
        "sent": list(sent),
        "filled": filled,
        "time": [nanoseconds(moment) for moment in moments(gaps)],
    }
    assert (frame.dtypes[1:] == np.int64).all()


def test_every_row_that_is_left_out_is_counted(save):
    log = read_log(
        save(
            "Orders\npool,sent,filled,note\nA,100,0,\n\n,,,\n# checked, twice, by, hand\n"
            "pool,sent,filled,note\nB,200,50\nA,0,0,\nTotal,300,50,\n(3 rows)\n"
        )
    )
    assert log.frame["pool"].tolist() == ["A", "B"]
    assert set(log.notes) == {
        "left out 1 row (line 1): above the header",
        "left out 2 rows (first at line 4): empty",
        "left out 1 row (line 6): a comment",
        "left out 1 row (line 7): a header",
        "kept 1 row (line 8): fewer fields than the header, but every field that is read",
        "left out 1 order (line 9): nothing was sent",
        "left out 1 row (line 10): a total or a trailer",
        "left out 1 row (line 11): text below the table",
        "did not use 'note'",
    }


@pytest.mark.parametrize("ending", ["\n", "\r\n"])
def test_lines_are_numbered_across_blocks_and_quoted_line_breaks(save, ending):
    row = '2024-03-14T14:30:01Z,9.99,10.01,"' + "x" * 400 + '\ny"\n'
    text = "time,bid,ask,note\n" + row * 6000
    assert len(read_quotes(save(text.replace("\n", ending))).frame) == 6000
    with pytest.raises(InputError, match="line 12003: ask is 'oops'"):
        read_quotes(save((text + "\n2024-03-14T14:30:00Z,9.99,oops,\n").replace("\n", ending)))


def test_a_file_of_many_blocks_against_pandas(save):
    steps = np.arange(120_000)
    text = pd.DataFrame({"time": 1_710_426_605_000 + steps, "bid": steps / 4, "ask": 1e6}).to_csv(
        index=False
    )
    for untidy in (text, text.replace("\n17104266500", "\n\n17104266500")):
        expected = pd.read_csv(io.StringIO(untidy))
        frame = read_quotes(save(untidy)).frame
        assert np.array_equal(frame["time"], expected["time"] * 10**6)
        assert np.array_equal(frame["bid"].fillna(0), expected["bid"])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "it is empty"),
        ("time,bid,ask\n", "it holds no quotes"),
        ("time,bid,ask", "it holds no quotes"),
        ("Title\ntime,bid,last\n1,2,3\n", "line 2: no column for ask among 'time', 'bid', 'last'"),
        ("time,bid (cents),ask (cents)\n1,2,3\n", "no column for bid, ask"),
        ("2024-03-14T14:30:00Z,9.99,10.01\n", "Add a header row"),
        ("time,bid,BID,ask\n1710423000,1,2,3\n", "two columns are named 'bid'"),
        (QUOTES + "2024-03-14T14:30:01Z,9.9", "line 3: 2 fields where the header has 3"),
        (QUOTES + "2024-03-14T14:30:01Z,9,99,10,01\n", "line 3: 5 fields where the header has 3"),
        (QUOTES + "oops\n" + QUOTES[13:], "line 3: 1 field where the header has 3"),
        (QUOTES + '2024-03-14T14:30:01Z,"9.99,10\n' + QUOTES[13:], "line 3: a quotation mark"),
        (gzip.compress(QUOTES.encode())[:-9], "damaged"),
        (pa.compress(QUOTES.encode(), "zstd", asbytes=True)[:-4], "damaged"),
        (as_zip(a=QUOTES)[:-30], "damaged"),
        (as_zip(a=QUOTES, b=QUOTES), "one data file; this holds 'a', 'b'"),
        (QUOTES.encode("utf-16")[:-1], "not a text file"),
        ((QUOTES + "\u5270\u3001").encode("cp932"), "not a text file in UTF-8"),
        (bytes(200), "not a text, Parquet or Excel file"),
        (b"PAR1 and no more", "cannot read it as Parquet"),
        (b"\xd0\xcf\x11\xe0 and no more", "cannot read it as an Excel workbook"),
        (b"DBN\x03" + bytes(200), "cannot read it as Databento's DBN"),
        (as_workbook(A=[["time", "bid", "ask"]], B=[["time", "bid", "ask"]]), "several sheets"),
        (as_workbook(A=[[], ["time", "bid", "ask"], [START, "x", 2]]), "row 3: bid is 'x'"),
    ],
    ids=lambda value: value if isinstance(value, str) else "bytes",
)
def test_bad_input_names_the_file_and_the_cause(save, content, message):
    with pytest.raises(InputError, match=rf"input\.csv.*{re.escape(message)}"):
        read_quotes(save(content))


def test_what_is_not_a_file_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"absent\.csv: cannot read it: No such file"):
        read_quotes(tmp_path / "absent.csv")
    with pytest.raises(InputError, match="not a NautilusTrader catalog"):
        read_quotes(tmp_path)
    with pytest.raises(InputError, match="not a regular file"):
        read_log(tmp_path)
    with pytest.raises(InputError, match="a path or a DataFrame, not list"):
        read_log([])


def test_columns_can_be_named(save):
    path = save("t,p,P,bid\n2024-03-14T14:30:00Z,9.99,10.01,1\n")
    frame = read_quotes(path, columns={"time": "T", "bid": "p", "ask": "P"}).frame
    assert frame[["bid", "ask"]].to_numpy().tolist() == [[9.99, 10.01]]
    with pytest.raises(InputError, match="no column 'when' among 't', 'p'"):
        read_quotes(path, columns={"time": "when", "ask": "P"})
    with pytest.raises(InputError, match="Did you mean 'ask'"):
        read_quotes(path, columns={"aks": "P"})


def test_a_workbook_may_mix_numbers_with_text_that_has_a_decimal_comma(save):
    rows = [["time", "bid", "ask"], [START, 1.234, "1,236"], [START, "1,23", 1.25]]
    frame = read_quotes(save(as_workbook(Quotes=rows))).frame
    assert frame[["bid", "ask"]].to_numpy().tolist() == [[1.234, 1.236], [1.23, 1.25]]


def test_a_frame_is_neither_changed_nor_shared():
    times = pd.date_range(START, periods=2, freq="s", tz=UTC).tz_convert("Asia/Tokyo")
    given = pd.DataFrame({"bid": [1.5, 1.25], "ask": [2.0, 2.0]}, index=times)
    frame = read_quotes(given).frame
    assert frame["time"][0] == nanoseconds(START)
    assert read_quotes(frame).frame.equals(frame)
    frame.loc[0, "bid"] = 9
    assert given["bid"].tolist() == [1.5, 1.25]
