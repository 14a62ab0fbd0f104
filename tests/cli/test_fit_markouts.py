"""`darkpool fit LOG --quotes`, on prices whose markouts can be worked out by hand."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import darkpool_router as dr
from darkpool_router.fitting.markouts import measure_markouts
from darkpool_router.jobs.market import generate_quotes
from darkpool_router.readers import OrderLog

OPEN = pd.Timestamp("2024-03-04T14:30:00Z")


def at(secs):
    return OPEN + pd.to_timedelta(secs, unit="s")


def falling():
    """A cent down every 10 seconds, with a spread of 4 cents."""
    bids = (100 - np.arange(200) / 100).round(2)
    return pd.DataFrame(
        {"time": at(np.arange(200) * 10), "bid": bids, "ask": (bids + 0.04).round(2)}
    )


def orders():
    columns = {"pool": ["A", "B", "C"] * 60, "side": ["buy", "sell", "buy"] * 60, "sent": 100}
    return pd.DataFrame({"time": at(np.arange(180) * 10 + 1), **columns, "filled": [40, 9, 0] * 60})


def rows_of(log, quotes, **options):
    return json.loads(dr.fit(log, "empirical", quotes=quotes, **options).to_json())["pools"]


def test_the_command_shows_and_writes_each_pools_markout(darkpool):
    orders().to_csv("log.csv", index=False)
    falling().rename(columns={"bid": "mine"}).to_csv("q.csv", index=False)
    line = "fit log.csv --quotes q.csv --markout-secs 20 --column bid=mine --out p.toml"
    code, text, errors = darkpool(line)
    assert code == 0, errors
    assert "-0.500 ±" not in text  # nine blocks of 200 seconds give no error
    assert "-0.500" in text
    assert "-0.500" in Path("report.html").read_text()
    pools = dr.load_pools("p.toml").pools
    assert [(p.markout, p.markout_secs) for p in pools] == [(0.5, 20), (-0.5, 20), (0, 10)]
    a, _, c = json.loads(darkpool(f"{line} --json")[1])["pools"]
    assert a["markout_bps"] == pytest.approx(0.02 / 99.135 * 1e4, rel=1e-3)
    assert c["markout"] is None
    assert "needs a LOG and --quotes" in darkpool("fit log.csv --markout-secs 5")[2]
    assert "will not write over" in darkpool("fit log.csv --quotes q.csv --out q.csv")[2]


@pytest.mark.parametrize(
    ("log", "message"),
    [
        (orders().drop(columns="side"), "has no side"),
        (orders().drop(columns=["time", "side"]), "has no time and no side"),
        (orders().assign(side="x"), "buy or sell, not 'x'"),
        (orders().assign(time=at(86_400)), "fills run from 2024-03-05.*--timezone"),
        (orders().assign(symbol="AIG"), "log is of 'AIG'"),
    ],
)
def test_what_is_missing_is_named(log, message):
    with pytest.raises(dr.InputError, match=message):
        dr.fit(log, quotes=falling().assign(symbol="IBM"))


def test_a_child_that_rested_is_marked_from_its_fill():
    log = orders()[::3]
    midpoints = 100.02 - np.arange(0, 180, 3) / 100
    assert rows_of(log.assign(midpoint=midpoints + 0.01), falling())[0]["markout"] == pytest.approx(
        0.5
    )
    assert rows_of(log.assign(midpoint="Y"), falling())[0]["markout"] == pytest.approx(0.25)
    reports = pd.DataFrame(
        {"time": at([1, 12, 30]), "cum_qty": [0, 40, 40], "status": ["new", "partial", "canceled"]}
    ).assign(order_id="1", pool="A", side="buy", sent=100)
    assert rows_of(reports, falling(), markout_secs=8.5)[0]["markout"] == pytest.approx(0.25)


def one_drop():
    """Two cents down at 100 seconds, with a spread of 4 cents."""
    return falling().assign(bid=[100.0] * 10 + [99.98] * 190, ask=[100.04] * 10 + [100.02] * 190)


@pytest.mark.parametrize(
    ("times", "filled", "markout", "is_warned"),
    [
        ({"sent_time": 5, "end_time": 95}, 100, 0.5, False),
        ({"time": 5, "done_time": 95}, 100, 0.5, False),
        ({"sent_time": 5, "time": 95}, 100, 0.5, False),
        ({"sent_time": 5, "fill_time": 95}, 40, 0.5, False),
        ({"sent_time": 5, "exec_time": 95, "end_time": 300}, 40, 0.5, False),
        ({"sent_time": 95, "fill_time": 200, "end_time": 300}, 40, 0, False),
        ({"sent_time": 5, "end_time": 300}, 40, 0, True),
        ({"sent_time": 94.5, "end_time": 95}, 40, 0.5, False),
        ({"order_time": 5, "trade_time": 95}, 40, 0, True),
        ({"order_time": 5, "last_fill_time": 95}, 40, 0.5, False),
        ({"sent_time": 5}, 100, 0, True),
        ({"order_time": 5}, 40, 0, True),
        ({"created_at": 97, "exec_time": 95}, 40, 0.5, False),
        ({"time": 900, "done_time": 900, "fill_time": 95}, 40, 0.5, False),
        ({"sent_time": 995, "fill_time": 95, "end_time": 1300}, 40, 0, True),
        ({"sent_time": 5, "fill_time": 995, "end_time": 50}, 40, 0, True),
    ],
)
def test_a_markout_never_counts_from_when_the_order_was_sent(times, filled, markout, is_warned):
    row = {name: at([secs]) for name, secs in times.items()}
    log = dr.read_log(pd.DataFrame(row).assign(pool="A", side="buy", sent=100, filled=filled))
    found = measure_markouts(log, dr.read_quotes(one_drop()), 10)
    assert found.table["markout"].tolist() == pytest.approx([markout])
    assert any("fill_time=HEADER" in note for note in found.notes) == is_warned


def marked(log):
    """Return the markout around `one_drop`, and whether the fills' times are asked for."""
    log = dr.read_log(pd.DataFrame(log).assign(pool="A", side="buy", sent=100))
    found = measure_markouts(log, dr.read_quotes(one_drop()), 10)
    return round(found.table["markout"][0], 6), "fill_time=HEADER" in str(found.notes)


def test_an_immediate_order_fills_when_it_is_sent():
    assert marked({"sent_time": at([95]), "filled": 40, "tif": "IOC"}) == (0.5, False)


def test_a_blank_midpoint_does_not_time_a_fill():
    log = {"sent_time": at([5]), "end_time": at([300]), "filled": 40, "midpoint": ""}
    assert marked(log) == (0, True)


@pytest.mark.parametrize("header", ["start_time", "sent_at"])
def test_a_miss_needs_no_fill_time(header):
    log = {header: at([5, 400]), "fill_time": [at([95])[0], None], "end_time": at([300, 700])}
    assert marked(log | {"filled": [40, 0]}) == (0.5, False)


def test_a_cancel_that_sums_up_does_not_time_a_fill():
    log = {"time": at([5, 300]), "order_id": "1", "status": ["new", "canceled"], "cum_qty": [0, 40]}
    assert marked(log) == (0, True)
    assert marked(log | {"time": at([5, 95]), "last_qty": [0, 40]}) == (0.5, False)


def test_a_poll_after_the_end_does_not_time_a_fill():
    log = {"time": at([200, 260]), "sent_time": at([5, 5]), "end_time": at([95, 95])}
    assert marked(log | {"order_id": "1", "status": "filled", "cum_qty": 100}) == (0.5, False)


@pytest.mark.parametrize("header", ["end_time", "fill_time"])
def test_reports_that_repeat_their_orders_time_are_not_marked_from_it(header):
    reports = pd.DataFrame(
        {"order_time": at([5, 5]), header: at([95, 96]), "status": ["partial", "filled"]}
    ).assign(cum_qty=[40, 100], order_id="1", pool="A", side="buy", sent=100)
    found = measure_markouts(dr.read_log(reports), dr.read_quotes(one_drop()), 10)
    assert found.table["markout"].tolist() == pytest.approx([0.5])


def test_the_error_matches_the_scatter_with_overlap_and_several_policies():
    found = []
    for seed in range(30):
        quotes = generate_quotes(seed, 3000)
        log = quotes.frame[["time"]][::2].assign(pool="A", side="buy", filled=1, policy="one")
        twice = OrderLog(pd.concat([log, log.assign(policy="two")], ignore_index=True), ())
        found.append(measure_markouts(twice, quotes, 10).table)
    table = pd.concat(found)
    assert table["markout_se"].mean() == pytest.approx(table["markout"].std(), rel=0.3)
