import math
import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from darkpool_router.errors import InputError
from darkpool_router.readers import read_quotes

START = 1_710_426_600


def quotes_at(bids, asks, seconds=None, **more):
    seconds = np.arange(len(bids)) if seconds is None else np.array(seconds)
    return pd.DataFrame({"time": START + seconds, "bid": bids, "ask": asks, **more})


@pytest.mark.parametrize(
    ("prices", "precision", "tick"),
    [
        ([158.39, 158.5], 2, 0.01),
        ([0.4321, 0.4323], 4, 0.0001),
        ([1.08765, 1.0877, 1.08771], 5, 0.00001),
        ([0.00001234, 0.00001237], 8, 0.00000001),
        ([1.231e-9, 1.232e-9], 12, 1e-12),
        ([67000.1, 67000.3], 1, 0.1),
        ([5200.25, 5200.5], 2, 0.25),
        ([110.015625, 110.03125], 6, 0.015625),
        ([71200, 71300], 0, 1),
    ],
)
def test_the_tick_is_inferred_and_prices_are_kept(prices, precision, tick):
    quotes = read_quotes(quotes_at(prices, prices))
    assert (quotes.price_precision, quotes.tick_size) == (precision, tick)
    assert quotes.frame["bid"].tolist() == prices


def test_one_fine_price_late_in_the_file_sets_the_tick():
    assert read_quotes(quotes_at([1.5] * 70_000 + [1.0001], 2.0)).tick_size == 0.0001


@pytest.mark.parametrize(
    "overdispersion",
    [
        lambda prices: np.nextafter(prices, np.inf),
        lambda prices: prices.astype(np.float32),
        lambda prices: prices.astype(np.float32).astype(float),
    ],
)
def test_floating_point_noise_is_removed(overdispersion):
    prices = np.array([158.39, 158.41, 158.5])
    quotes = read_quotes(quotes_at(overdispersion(prices), overdispersion(prices)))
    assert quotes.frame["bid"].tolist() == prices.tolist()
    assert quotes.tick_size == 0.01


def test_prices_on_no_tick_are_rounded_with_a_note():
    quotes = read_quotes(quotes_at([100 * math.pi], [101 * math.pi]))
    assert quotes.frame["bid"][0] == 314.159265
    assert "the prices lie on no tick, so they were rounded to 6 decimals" in quotes.notes


def test_quotes_that_stop_the_matching_are_kept_and_counted(save):
    rows = ["9,10", ",10", "9,0", "N/A,NaN", "10,10", "11,10"]
    text = "time,bid,ask\n" + "".join(f"{START + at},{row}\n" for at, row in enumerate(rows))
    quotes = read_quotes(save(text))
    assert quotes.frame["bid"].fillna(-1).tolist() == [9, -1, 9, -1, 10, 11]
    assert quotes.frame["ask"].fillna(-1).tolist() == [10, 10, -1, -1, 10, 10]
    assert [note for note in quotes.notes if note.startswith("kept")] == [
        "kept 3 quotes (first at line 3): no bid or no ask, so nothing matches",
        "kept 1 quote (line 6): locked, so nothing matches",
        "kept 1 quote (line 7): crossed, so nothing matches",
    ]


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("-9.5,10", "line 2: bid is '-9.5', which is negative"),
        ("9.5,inf", "line 2: ask is 'inf', which is not a number"),
        ("9.5,#DIV/0!", "line 2: ask is '#DIV/0!', which is not a number"),
        ("158390000000,158500000000", "past the limit of 1,000,000,000 for a price"),
        (",10", "no quote has a price in the bid column"),
    ],
)
def test_a_bad_price_is_refused(save, row, message):
    with pytest.raises(InputError, match=re.escape(message)):
        read_quotes(save(f"time,bid,ask\n{START},{row}\n"))


@pytest.mark.parametrize(
    ("seconds", "more", "expected"),
    [
        ([5, 1, 1, 9, 5], {}, [2, 3, 1, 5, 4]),
        ([9, 5, 5, 1, 1], {}, [5, 4, 3, 2, 1]),
        ([5, 1, 1, 9, 5], {"sequence_number": [4, 2, 1, 5, 3]}, [3, 2, 5, 1, 4]),
    ],
)
def test_the_order_of_quotes_with_one_time(seconds, more, expected):
    frame = read_quotes(quotes_at([1, 2, 3, 4, 5], 9, seconds, **more)).frame
    assert frame["bid"].tolist() == expected


def test_one_symbol_is_chosen():
    frame = quotes_at([1, 2, 3, 4], 9, ticker=["NA", "BRK.B", "NA ", "IBM.XNYS"])
    with pytest.raises(InputError, match=r"'BRK\.B', 'IBM\.XNYS', 'NA'. Choose one with --symbol"):
        read_quotes(frame)
    with pytest.raises(InputError, match="--symbol 'BRK' is not one of its symbols"):
        read_quotes(frame, symbol="BRK")
    quotes = read_quotes(frame, symbol="na")
    assert (quotes.symbol, quotes.frame["bid"].tolist()) == ("NA", [1, 3])
    assert "left out 2 rows (first at position 1): another symbol" in quotes.notes
    assert read_quotes(frame, symbol="IBM").symbol == "IBM.XNYS"


@settings(max_examples=40, derandomize=True, deadline=None, database=None)
@given(
    st.lists(
        st.tuples(st.sampled_from("NPZ"), st.integers(0, 4), st.integers(0, 4), st.integers(1, 9)),
        max_size=20,
    )
)
def test_the_best_of_several_exchanges_against_a_plain_book(drawn):
    rows = [("N", 1, 4, 1), ("P", 2, 3, 1), *drawn]
    book, expected = {}, []
    for exchange, bid, ask, size in rows:
        book[exchange] = (bid, ask, size)
        best = []
        for side, better in enumerate((max, min)):
            top = better((quote[side] for quote in book.values() if quote[side]), default=0)
            best += [top, top and sum(quote[2] for quote in book.values() if quote[side] == top)]
        expected.append(best)
    exchanges, bids, asks, sizes = zip(*rows, strict=True)
    frame = read_quotes(
        quotes_at(bids, asks, exchange=exchanges, bid_size=sizes, ask_size=sizes)
    ).frame
    assert frame[["bid", "bid_size", "ask", "ask_size"]].fillna(0).to_numpy().tolist() == expected


def test_no_quote_stands_overnight():
    frame = quotes_at([20, 19, 10], [21, 22, 11], [0, 1, 60_000], exchange=list("NPP"))
    assert read_quotes(frame).frame["bid"].tolist() == [20, 20, 10]
    assert read_quotes(frame, columns={"exchange": ""}).frame["bid"].tolist() == [20, 19, 10]
