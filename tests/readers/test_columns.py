"""Which columns are read: the note on those that are not, and columns named by their place."""

import openpyxl
import pandas as pd
import pytest

from darkpool_router import InputError, read_log, read_quotes, read_trades
from darkpool_router.readers.market.rows import QUOTES
from darkpool_router.readers.tables.sources import read_table, reading
from darkpool_router.readers.tables.table import Options
from darkpool_router.reports.backtest.records import CHILDREN

TIME = "2024-03-14T14:30:00Z"
NANOSECONDS = 1_710_426_600 * 10**9
ORDERS = [["A", 500, 0], ["B", 1, 1], ["A", 2, 2], ["B", 300, 120]]
PLACES = {"pool": "1", "sent": 2, "filled": "3"}


@pytest.fixture
def written(tmp_path):
    """Return a function that puts rows into a source of some kind."""

    def write(rows, kind):
        path = tmp_path / f"input.{kind}"
        if kind == "csv":
            path.write_text("".join(",".join(map(str, row)) + "\n" for row in rows))
        elif kind == "xlsx":
            book = openpyxl.Workbook()
            for row in rows:
                book.active.append(row)
            book.save(path)
        elif kind == "parquet":
            write(rows, "frame").to_parquet(path, index=True)
        return pd.DataFrame(rows[1:], columns=rows[0]) if kind == "frame" else path

    return write


def unused_notes(result):
    return [note for note in result.notes if note.startswith("did not use")]


@pytest.mark.parametrize("kind", ["csv", "xlsx", "parquet", "frame"])
def test_unused_columns_are_kept_in_order_and_sizes_are_named_first(written, kind):
    source = written([["desk", "time", "bid", "ask", "Depth Qty"], ["x", TIME, 1.5, 2.5, 3]], kind)
    with reading(source) as origin:
        assert read_table(source, QUOTES, Options(), origin).unused == ("desk", "Depth Qty")
    assert unused_notes(read_quotes(source)) == [
        "did not use 'Depth Qty' (to read a size or a status, give --column FIELD=HEADER), "
        "nor 'desk'"
    ]


def test_a_long_list_is_cut_but_never_a_size_or_a_status(written):
    telling = [f"Leg {n} Size" for n in range(25)] + ["Gateway State"]
    names = ["time", "bid", "ask", *(f"x{n}" for n in range(30)), *telling]
    (note,) = unused_notes(read_quotes(written([names, [TIME] + [1] * 58], "csv")))
    assert all(repr(name) in note for name in telling)
    assert note.endswith("'x19' and 10 more")


def test_a_clean_file_and_our_own_children_get_no_note(written):
    clean = written([["", "time", "bid", "ask"], [0, TIME, 1, 2]], "csv")
    assert unused_notes(read_quotes(clean)) == []
    child = dict.fromkeys(CHILDREN, 1) | {"time": TIME, "sent_time": TIME, "side": "BUY"}
    assert unused_notes(read_log(pd.DataFrame([child]))) == []
    other = pd.DataFrame([{"pool": "A", "sent": 1, "filled": 1, "price": 2}])
    assert unused_notes(read_log(other)) == ["did not use 'price'"]


def orders(source, columns=PLACES):
    return read_log(source, columns=columns).frame[["pool", "sent", "filled"]].to_numpy().tolist()


def test_kibot_ticks_are_read_as_quotes_and_as_trades(save):
    path = save("03/14/2024,09:30:00,20.02,20.01,20.04,100\n", "kibot.txt")
    times = {"date": "1", "time": "2"}
    quotes = read_quotes(path, columns=times | {"bid": "4", "ask": "5"}, timezone="-05:00")
    assert quotes.frame[["bid", "ask"]].to_numpy().tolist() == [[20.01, 20.04]]
    assert quotes.frame["time"].tolist() == [NANOSECONDS]
    assert unused_notes(quotes) == ["did not use 'column 3', 'column 6'"]
    trades = read_trades(path, columns=times | {"price": 3, "size": 6})
    assert trades.frame[["price", "size"]].to_numpy().tolist() == [[20.02, 100]]


@pytest.mark.parametrize("kind", ["csv", "xlsx"])
@pytest.mark.parametrize(
    "above",
    [
        [],
        [["Orders", "", ""], ["", "", ""]],
        [["Where", "Asked", "Got"]],
        [["Orders"], ["Where", "Qty", "Qty"]],
        [["", "Lot 1", "Lot 2"]],
        [[0, 1, 2]],
    ],
)
def test_places_give_every_row_and_never_the_header(written, kind, above):
    assert orders(written(above + ORDERS, kind)) == ORDERS


@pytest.mark.parametrize("kind", ["parquet", "frame"])
def test_places_count_a_frames_columns_and_not_its_index(written, kind):
    assert orders(written([["x", "y", "z"], *ORDERS], kind)) == ORDERS
    frame = pd.DataFrame(ORDERS, index=pd.date_range(TIME, periods=4, freq="s"))
    assert orders(frame) == ORDERS


@pytest.mark.parametrize("kind", ["parquet", "frame"])
def test_a_frame_whose_first_row_became_its_names_is_refused(written, kind):
    with pytest.raises(InputError, match="look like a row of data"):
        orders(written([["A", "500", "0"], *ORDERS], kind))


@pytest.mark.parametrize("kind", ["csv", "xlsx", "frame"])
def test_numbers_that_are_all_headers_are_no_places(written, kind):
    source = written([[1, 3, 2], ["A", 0, 500], ["B", 1, 2], ["A", 3, 3]], kind)
    assert orders(source) == [["A", 500, 0], ["B", 2, 1], ["A", 3, 3]]
    note = "found '1', '2', '3' among the headers, so they are not places"
    assert note in read_log(source, columns=PLACES).notes


@pytest.mark.parametrize("kind", ["csv", "xlsx"])
def test_a_wide_title_does_not_turn_a_header_of_numbers_into_a_row(written, kind):
    assert orders(written([["Desk", "Cash", "US"], [1, 3, 2], ["A", 0, 5]], kind)) == [["A", 5, 0]]


def test_a_later_row_that_spells_the_places_is_no_header(save):
    assert orders(save("7,500,0\n1,3,2\n")) == [["7", 500, 0], ["1", 3, 2]]


def test_a_place_may_go_with_usual_headers(save):
    path = save("Orders,,\nvenue,qty,Got\nA,500,20\n")
    assert orders(path, {"filled": 3}) == [["A", 500, 20]]


def test_decimal_commas_do_not_pass_for_the_delimiter(save):
    path = save("14.03.2024;14:30:00,25;20,01;20,04\n")
    frame = read_quotes(path, columns={"date": 1, "time": 2, "bid": 3, "ask": 4}).frame
    assert frame[["bid", "ask"]].to_numpy().tolist() == [[20.01, 20.04]]
    assert frame["time"].tolist() == [NANOSECONDS + 250_000_000]


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        (PLACES | {"filled": 4}, "no column '4' among 'column 1', 'column 2', 'column 3'"),
        (PLACES | {"pool": 0}, "no column '0' .* counted from 1"),
        ({"sent": 2, "filled": 3}, "no column for pool"),
        (PLACES, "line 3: column 3 is 'x', which is not a number"),
    ],
)
def test_a_bad_place_or_cell_is_named(save, columns, message):
    with pytest.raises(InputError, match=message):
        orders(save("A,500,0\nATS,500,0\nB,1,x\n"), columns)
