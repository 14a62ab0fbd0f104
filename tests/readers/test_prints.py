"""Prints, against a plain walk in exact decimals and against the counts of the real samples."""

from dataclasses import replace
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from darkpool_router.errors import InputError
from darkpool_router.readers import read_quotes, read_trades
from darkpool_router.readers.market.prints import find_prints

SECOND = 10**9
HOUR = 3600 * SECOND
OPEN = 1_710_423_000 * SECOND  # 09:30 in New York on 14 March 2024


def market(quotes, trades, start=OPEN, **options):
    """Return the prints of rows that start with the seconds since `start`."""
    quotes = pd.DataFrame(quotes, columns=["time", "bid", "ask"])
    trades = pd.DataFrame(trades, columns=["time", "price", "size", "condition"][: len(trades[0])])
    for frame in (quotes, trades):
        frame["time"] = start + frame["time"] * SECOND
    return find_prints(read_trades(trades, **options), read_quotes(quotes))


def moved(trades, nanoseconds):
    return replace(trades, frame=trades.frame.assign(time=trades.frame["time"] + nanoseconds))


@pytest.fixture(scope="module")
def ibm(samples):
    return read_trades(samples / "ibm_trades.csv.gz"), read_quotes(samples / "ibm_quotes.csv.gz")


seconds, steps = st.integers(0, 12), st.integers(0, 3)


@settings(deadline=None, max_examples=60)
@given(
    st.sampled_from([("0.07", "0.0001"), ("1.1", "0.01"), ("181.69", "0.01"), ("654321.1", "0.1")]),
    st.lists(st.tuples(seconds, st.none() | steps, steps), max_size=10),
    st.lists(st.tuples(seconds, st.integers(0, 6), st.sampled_from("@FI4Z")), max_size=15),
)
def test_against_a_plain_walk_in_decimals(grid, quoted, traded):
    base, tick = map(Decimal, grid)
    quoted = [(-2, 0, 1), *sorted(quoted, key=lambda row: row[0])]
    quotes = [(t, None if b is None else base + b * tick, base + a * tick) for t, b, a in quoted]
    traded = [(-1, 1, "@"), *sorted(traded, key=lambda row: row[0])]
    trades = [(t, base + p * tick / 2, n, c) for n, (t, p, c) in enumerate(traded, 1)]
    expected = []
    for time, price, size, condition in trades:
        _, bid, ask = [quote for quote in quotes if quote[0] < time][-1]
        if condition in "@FI" and bid and bid < ask and 2 * price == bid + ask:
            expected.append([OPEN + time * SECOND, "tape", size, float(price)])
    tape = market(quotes, trades)
    assert tape.prints.to_numpy().tolist() == expected
    assert next(iter(tape.volume.items())) == ("prints", sum(row[2] for row in expected))
    assert sum(tape.volume.values()) == sum(trade[2] for trade in trades)


def adjusted(ratio, decimals, kind=float):
    """A day with spreads of 1 to 3 cents. Trades on each half cent have 1 share at the midpoint."""
    quotes, trades = [], []
    for step in range(300):
        bid, spread = 5000 + step % 11, 1 + step % 3
        quotes.append((10 * step, bid / 100, (bid + spread) / 100))
        halves = range(2 * spread + 1)
        trades += [(10 * step + 1, (2 * bid + h) / 200, 1 if h == spread else 7) for h in halves]

    def scaled(price):
        return float(kind(round(price / ratio, decimals)))

    quotes = [(time, scaled(bid), scaled(ask)) for time, bid, ask in quotes]
    return market(quotes, [(time, scaled(price), size) for time, price, size in trades])


@pytest.mark.parametrize("ratio", [1, 1.5, 2, 3, 4, 7, 10, 20, 1.0137, 0.3])
@pytest.mark.parametrize(
    ("decimals", "kind"), [(4, float), (6, float), (15, float), (15, np.float32)]
)
def test_adjusted_prices_keep_their_prints_and_gain_none(ratio, decimals, kind):
    assert adjusted(ratio, decimals, kind).prints["size"].tolist() == [1] * 300


@pytest.mark.parametrize(("ratio", "decimals"), [(3, 4), (1.5, 2), (7, 3), (10, 3), (40, 4)])
def test_adjusted_prices_get_a_warning(ratio, decimals):
    assert any("adjusted" in text for text in adjusted(ratio, decimals).warnings)


@pytest.mark.parametrize(("start", "tick"), [(20, 0.01), (20, 0.005), (0.5, 0.0001)])
def test_on_a_true_tick_a_trade_beside_the_midpoint_is_no_print(start, tick):
    quotes = [(2 * n, start + n * tick, start + (n + 4) * tick) for n in range(20)]
    trades = [(t + 1, round(bid + 2 * tick + t % 4 / 2e4, 4), 1 + t % 4) for t, bid, _ in quotes]
    assert market(quotes, trades).prints["size"].tolist() == [1] * 10


@pytest.mark.parametrize("publishers", [95, [81, 82, 81, 82, 82]])
def test_a_tbbo_record_has_the_book_before_its_own_trade(publishers):
    books = [(30, 30.02), (30.02, 30.04), (30.03, 30.05), (30.03, 30.07), (30.03, 30.07)]
    frame = pd.DataFrame(books, columns=["bid_px_00", "ask_px_00"]).assign(action="T")
    frame["ts_recv"], frame["publisher_id"] = OPEN + np.array([1, 2, 3, 3, 4]) * SECOND, publishers
    frame["price"], frame["size"] = [30.01, 30.03, 30.05, 30.07, 30.05], [1, 2, 4, 8, 16]
    assert find_prints(read_trades(frame), read_quotes(frame)).prints["size"].tolist() == [1, 2, 16]


@pytest.mark.parametrize(
    "times",
    [
        {"sip_timestamp": [OPEN + 6 * SECOND] * 2, "participant_timestamp": [0, OPEN + SECOND]},
        {"date": 20240314, "time_m": "9:30:06", "part_time": ["", "9:30:01.000000000"]},
        {"Time": "2024-03-14 09:30:06", "Participant_Timestamp": [np.nan, 93001000000000]},
    ],
    ids=["Polygon", "WRDS", "Daily TAQ"],
)
def test_a_trade_meets_the_quote_at_its_participants_time(times):
    rows = {"price": [10.03, 10.01], "Trade_Volume": [1, 2], "Sale_Condition": ""}
    quotes = {"time": [OPEN, OPEN + 5 * SECOND], "bid": [10, 10.02], "ask": [10.02, 10.04]}
    trades = read_trades(pd.DataFrame(rows | times))
    prints = find_prints(trades, read_quotes(pd.DataFrame(quotes))).prints
    assert (prints["time"] - OPEN).tolist() == [SECOND, 6 * SECOND]
    assert prints["size"].tolist() == [2, 1]
    assert (trades.frame["time"] == OPEN + 6 * SECOND).all()


def test_a_quote_does_not_outlive_the_night():
    day = 86_400
    trades = [(1, 10.005, 1), (day - 5, 10.005, 2), (day, 10.005, 4), (day + 1, 10.005, 8)]
    tape = market([(0, 10, 10.01), (day, 10, 10.01)], trades)
    assert tape.prints["size"].tolist() == [1, 8]


def test_sessions_keep_to_regular_trades_and_to_the_days_of_both():
    quotes = [(second, 10, 10.02) for second in range(-3600, 30_000, 600)]
    trades = [(-900, 10.01, 1, "T"), (5, 10.01, 2, "@"), (23_000, 10, 4, "@")]
    tape = market(quotes, [*trades, (86_400, 10.01, 8, "@")])
    assert tape.sessions == ((OPEN + 5 * SECOND, OPEN + 23_000 * SECOND),)
    assert tape.warnings == ("Left out 2024-03-15, where there are trades but no quotes.",)
    assert list(tape.volume.values()) == [2, 8, 4, 1]


def test_quotes_that_were_cut_short_do_not_stand_all_day():
    tape = market([(0, 10, 10.02)], [(1, 10.01, 1), (900, 10.3, 2), (5000, 10.01, 4)])
    assert tape.prints["size"].tolist() == [1]


def test_fractions_of_a_share_are_counted_apart():
    tape = market([(0, 10, 10.02)], [(1, 10.01, 2.5), (2, 10.01, 0.5)])
    assert tape.volume == {"prints": 2, "in fractions of a share": 1}
    assert tape.prints["size"].tolist() == [2]


@pytest.mark.parametrize(
    ("hours", "given", "zone"),
    [
        (0, "UTC", "America/New_York"),
        (-13, "Asia/Tokyo", "Asia/Tokyo"),
        (-13, "+09:00", "Etc/GMT-9"),
        (-5.5, None, "UTC"),
    ],
)
def test_the_zone_of_the_exchange(hours, given, zone):
    times = range(0, 21_600, 1800)
    quotes, trades = [(t, 10, 10.02) for t in times], [(t + 1, 10.01, 1) for t in times]
    tape = market(quotes, trades, OPEN + int(hours * HOUR), timezone=given)
    assert tape.timezone == zone
    assert any("--timezone" in note for note in tape.warnings) == (given is None)


@pytest.mark.parametrize(
    ("trades", "cause"),
    [
        ([(86_400, 10.005, 1)], "different dates.*2024-03-15.*2024-03-14"),
        ([(-600, 10.005, 1)], "share no hours"),
        ([(1, 55.0, 1)], "different symbols"),
        ([(1, 10.0, 1)], "no prints.*100.0% away from the midpoint"),
        ([(1, 10.005, 1, "4")], "no prints.*derivatively priced"),
        ([(second, 10.01, 1) for second in range(1, 99)], "no prints.*rounded to the cent"),
    ],
)
def test_sources_that_give_no_prints_are_refused_with_the_cause(trades, cause):
    with pytest.raises(InputError, match=cause):
        market([(0, 10, 10.01)], trades)


@pytest.mark.parametrize("is_national", [True, False])
def test_one_exchanges_quotes_are_told_from_the_best_of_a_simulated_market(is_national):
    random = np.random.default_rng(0)
    count, venues = 4000, np.array(list("NPTZ"))
    times = OPEN + np.arange(count) * SECOND
    depths = random.integers(1, 5, (count, 4))
    half = (depths.min(axis=1) if is_national else depths[:, 1]) / 100
    quotes = pd.DataFrame({"time": times, "bid": 50 - half, "ask": 50.01 + half})
    best = (depths + random.random(depths.shape)).argmin(axis=1)
    hidden = random.random(count) < 0.1
    price = np.where(hidden, 50.005, 50 - depths.min(axis=1) / 100)
    trades = pd.DataFrame({"time": times + 1, "price": price, "size": 100, "venue": venues[best]})
    warnings = find_prints(read_trades(trades), read_quotes(quotes)).warnings
    assert ["one exchange alone, P" in text for text in warnings] == ([] if is_national else [True])


def test_the_ibm_sample(ibm, samples):
    tape = find_prints(*ibm)
    assert (len(tape.prints), tape.prints["size"].sum()) == (8_392, 1_182_383)
    assert sum(tape.volume.values()) == pd.read_csv(samples / "ibm_trades.csv.gz")["size"].sum()
    assert (tape.timezone, len(tape.sessions), tape.warnings) == ("America/New_York", 3, ())
    assert sum(tape.prints["time"].between(*span).sum() for span in tape.sessions) == 8_392
    assert tape.venue_names["D"] == "FINRA off-exchange"


def test_no_hour_of_the_ibm_sample_gets_a_warning(ibm):
    trades, quotes = ibm
    for _, hour in trades.frame.groupby(trades.frame["time"] // HOUR):
        warnings = find_prints(replace(trades, frame=hour), quotes).warnings
        assert [text for text in warnings if not text.startswith("Left out")] == []


@pytest.mark.parametrize(
    ("hours", "words"),
    [(-4, "4 hours behind"), (1, "1 hour ahead"), (5.5, "5.5 hours ahead"), (-9, "9 hours behind")],
)
def test_a_shift_of_the_clock_is_named(ibm, hours, words):
    with pytest.raises(InputError, match=f"different time zones.*{words}.*--timezone"):
        find_prints(moved(ibm[0], int(hours * HOUR)), ibm[1])


def test_another_days_trades_get_a_warning(ibm):
    warnings = find_prints(moved(ibm[0], 24 * HOUR), ibm[1]).warnings
    assert any("outside the quote" in text for text in warnings)


def test_different_symbols_are_refused(ibm):
    trades, quotes = ibm
    assert find_prints(replace(trades, symbol="ibm"), replace(quotes, symbol="IBM.XNYS"))
    with pytest.raises(InputError, match=r"different symbols.*'AIG'.*'IBM'"):
        find_prints(replace(trades, symbol="AIG"), replace(quotes, symbol="IBM"))


@pytest.mark.parametrize(
    ("trades", "quotes", "loss"),
    [
        ("lean/ibm/20131007_trade.zip", "lean/ibm/20131007_quote.zip", "rounded to the cent"),
        ("taq_trades.csv.gz", "taq_quotes_as_published.csv", "are from one exchange alone, N"),
        ("taq_trades.csv.gz", "taq_quotes.csv", "seem to be from one exchange alone, N"),
    ],
)
def test_samples_that_lose_prints_get_one_warning(samples, trades, quotes, loss):
    warnings = find_prints(read_trades(samples / trades), read_quotes(samples / quotes)).warnings
    assert [loss in text for text in warnings if not text.startswith("Left out")] == [True]
