"""Children that rest in tape pools, in the real engine."""

import hashlib
import json
import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import darkpool_router as dr
from tests.nautilus.harness import (
    CASH,
    XXX,
    Script,
    bars,
    expiry,
    flat,
    place,
    quote,
    run,
    seconds,
    steady_pools,
    stock,
    trade,
)
from tests.nautilus.tapes import random_prints, tape_of

DAY = 86_400


def rest(*scripts, **options):
    return run(*scripts, **{"interval_secs": 10} | options)


def fills(test):
    table = test.result.fills
    return list(zip(seconds(table["time"]), table["pool"], table["filled"], strict=True))


def minute_bars(minutes, volume=1000):
    return bars({60 * minute: 10 for minute in minutes}, volume=volume)


def test_a_child_that_meets_no_print_costs_no_order():
    test = rest([(1, place(1000))], pools=tape_of((5, "A", 100), (500, "B", 1)))
    tags = [tag for order in test.cache.orders() for tag in order.tags or ()]
    assert [tag for tag in tags if tag.startswith("DARKPOOL=")] == ["DARKPOOL=A"]
    assert len(test.children) == 6


def test_a_fill_has_the_midpoint_before_its_print_whatever_comes_with_it():
    data = [quote(0), quote(3, 10.10, 10.10), quote(4, 10.20, 10.22), quote(40)]
    test = rest([(1, place(1000))], pools=tape_of((3, "A", 100), (5, "A", 300)), data=data)
    assert test.result.fills["midpoint"].tolist() == [10.01, 10.21]
    assert test.children.loc[0, ["price", "midpoint"]].tolist() == pytest.approx([10.16, 10.16])


@pytest.mark.parametrize(
    ("actions", "ended", "status"),
    [
        ([(1, place(1000)), (4, Script.cancel)], 4, "canceled"),
        ([(1, place(1000)), (4, lambda s: s.cancel_all_orders(XXX.id))], 4, "canceled"),
        ([(1, place(1000, limit=11, **expiry(5)))], 5, "expired"),
    ],
)
def test_a_parent_that_ends_takes_its_resting_children_with_it(actions, ended, status):
    test = rest(actions, pools=tape_of((2, "A", 100), (5, "A", 100), (6, "A", 100)))
    assert (fills(test), test.parent.status, test.position()) == ([(2, "A", 100)], status, 100)
    assert seconds(test.children["time"]) == [ended]


def test_cash_bounds_a_resting_child_when_the_price_rises():
    data = [quote(0), quote(2, 20.00, 20.02), quote(40, 20.00, 20.02)]
    pools = tape_of((3, "A", 5000))
    test = rest([(1, place(900))], pools=pools, data=data, account=CASH, cash=10_000)
    assert fills(test) == [(3, "A", 499)]
    assert test.balance() >= 0


def test_the_records_are_the_same_on_every_version():
    pools = tape_of(*random_prints(9, 400, 200), participation=0.5)
    orders = [(second, place(3000)) for second in range(0, 150, 20)]
    test = rest(orders, pools=pools, data=flat(210, step=3), interval_secs=4, seed=3)
    times = {name: seconds(test.children[name]) for name in ("time", "sent_time")}
    tables = test.children.assign(**times), test.parents[["half_life_secs", "dark_filled"]]
    records = "".join(table.round(9).to_csv() for table in tables)
    assert hashlib.sha256(records.encode()).hexdigest()[:12] == "528aff538de9"


def test_a_tape_serves_bars_and_says_what_they_miss():
    pools = tape_of((70, "A", 10), (200, "A", 20))
    options = {"pools": pools, "horizon_secs": 290}
    test = rest([(60, place(100))], data=minute_bars(range(1, 8)), **options)
    assert (test.parent.dark_filled, test.result.notes) == (30, ())
    test = rest([(60, place(100))], data=minute_bars([1, 6, 11]), **options)
    assert test.parent.dark_filled == 10
    assert "missed prints while the price was older" in str(test.result.notes)


def test_the_result_says_where_a_tape_does_not_suit_the_parent():
    pools = tape_of((-5, "A", 10), sessions=[(-100, 0)], symbol="IBM")
    notes = str(rest([(1, place(100))], pools=pools).result.notes)
    assert "XXX was filled from the tape of IBM" in notes
    assert "outside the tape's hours, when no print can come: 1." in notes


def test_a_horizon_that_is_too_short_for_most_parents_is_named():
    orders = [(10 * n, place(1000)) for n in range(5)]
    notes = rest(orders, pools=tape_of((2, "A", 10)), horizon_secs=5).result.notes
    assert notes[0].startswith("5 of 5 parents ended before half had filled")


def test_errors_are_over_days_and_one_day_has_none():
    sessions = [(day * DAY, day * DAY + 1000) for day in range(3)]
    waits = {0: 2, 1: 5, 2: 11}
    starts = [(day, day * DAY + 100 * n) for day in waits for n in range(6)]
    pools = tape_of(*((start + waits[day], "A", 100) for day, start in starts), sessions=sessions)
    data = [quote(start + secs) for _, start in starts for secs in (0, 50)]
    orders = [(start, place(100)) for _, start in starts]
    summary = rest(orders, pools=pools, data=data).result.summary.iloc[0]
    assert summary.half_life_secs_mean == pytest.approx(6)
    assert summary.half_life_secs_se == pytest.approx(pd.Series(waits).sem())
    one_day = rest(orders[:6], pools=pools, data=data).result
    assert np.isnan(one_day.summary["half_life_secs_se"][0])
    assert "this is one day" in str(one_day)


def test_pools_differ_by_symbol(tmp_path):
    other, saved = stock("YYY"), tmp_path / "learned.json"
    pools = {"XXX": tape_of((2, "D", 70)), "YYY": steady_pools(10, 20, fee_per_share=0.01)}
    options = {"listed": (XXX, other), "data": flat() + flat(instrument=other)}
    orders = [(1, place(1000)), (1, place(1000, instrument=other))]
    result = rest(orders, pools=pools, save_policy=saved, out=tmp_path, **options).result
    assert result.by_pool[["symbol", "pool", "filled", "fees"]].to_numpy().tolist() == [
        ["XXX", "D", 70, 0],
        ["YYY", "A", 30, 0.3],
        ["YYY", "B", 60, 0.6],
    ]
    assert "YYY's pools offer each side 702,000 shares a day" in str(result.assumptions)
    assert [text[:3] for text in result.assumptions if "charge no fee" in text] == ["XXX"]
    assert "YYY Pool B" in result.to_html()
    assert np.isnan(result.summary["bound_half_life_secs_restricted_mean"][0])  # YYY has none
    assert result.summary["days"][0] == 1
    assert list(json.loads((tmp_path / "summary.json").read_text())["pool_file"]) == ["XXX", "YYY"]
    again = rest(orders, pools=pools, load_policy=saved, **options).result
    assert again.policies["uniform"]["YYY"].rounds == 6
    with pytest.raises((dr.InputError, RuntimeError), match="pools has none for YYY"):
        rest(orders, pools={"XXX": pools["XXX"]}, **options)


def test_pools_of_one_name_keep_their_own_markouts_where_they_differ_by_symbol(tmp_path):
    other = stock("YYY")
    falling = [quote(s, 10 - s / 100, 10.1 - s / 100, instrument=other) for s in range(100)]
    data = [quote(s, 10, 10.1) for s in range(100)] + falling
    orders = [(1, place(10)), (1, place(10, instrument=other))]
    pools = {"XXX": steady_pools(10), "": steady_pools(10)}
    result = run(orders, pools=pools, listed=(XXX, other), data=data, out=tmp_path).result
    table = result.markouts[result.markouts["secs"] == 10]
    assert dict(zip(table["symbol"], table["spreads"], strict=True)) == pytest.approx(
        {"XXX": 0, "": 1}
    )
    rows = re.sub(r"(<[^>]*>)+", " ", (tmp_path / "report.html").read_text()[:100_000])
    assert " XXX Pool A uniform 1 0.00 0.00 0.00 " in rows
    assert " Pool A uniform 1 0.10 1.00 6.00 " in rows


def trades(size):
    return [trade(second, 10, size) for second in range(101)]


@pytest.mark.parametrize(
    ("data", "traded"), [(minute_bars(range(30), 600), "234,000"), (trades(100), "2,360,000")]
)
def test_drawn_pools_are_held_against_the_stocks_volume(data, traded):
    with pytest.warns(dr.DarkpoolWarning, match=f"4,680,000 shares a day, against {traded} on"):
        result = run([(1, place(1000))], data=data).result
    assert "offer more than XXX traded" in result.notes[0]
    assert run([(1, place(1000))], data=data, pools=steady_pools(9)).result.notes == ()


def test_the_pools_that_lack_a_fee_are_named():
    pools = steady_pools(10, 20, fee_per_share=0.01)
    pools = replace(pools, pools=(pools.pools[0], replace(pools.pools[1], fee_per_share=0)))
    assert "charge no fee in B." in str(rest([(1, place(100))], pools=pools).result.assumptions)
