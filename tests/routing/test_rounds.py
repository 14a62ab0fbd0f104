"""Rounds, the horizon and lots, on pools whose every draw is known."""

from dataclasses import replace

import numpy as np
import pytest

import darkpool_router as dr
from backtests.exact import trace_parents
from tests.helpers import atoms, pools_of, seconds, steady_pools, venue
from tests.routing.broker import place, run


def test_the_leftover_can_be_canceled():
    test = run([(1, place(1000))], horizon_secs=2, on_timeout="cancel")
    assert (test.parent.dark_filled, test.parent.unfilled) == (400, 600)
    assert (test.outcomes[0].status, test.outcomes[0].filled) == ("canceled", 400)


def test_parents_in_one_period_share_its_draw_and_the_other_side_has_its_own():
    orders = [(1, place(1000)), (1.5, place(1000)), (1.5, place(1000, "sell"))]
    test = run(orders, horizon_secs=3, on_timeout="cancel")
    assert list(test.parents["dark_filled"]) == [600, 0, 600]


def test_resubmitting_faster_creates_no_liquidity():
    test = run([(1, place(1000))], horizon_secs=2, interval_secs=0.1, on_timeout="cancel")
    assert (test.parent.rounds, test.parent.dark_filled) == (20, 400)


def test_an_order_can_have_its_own_settings():
    params = {"horizon_secs": "6", "interval_secs": "2", "pools": "B", "on_timeout": "cancel"}
    test = run([(1, place(1000, **params))])
    assert test.round_times() == [1, 3, 5]
    assert set(test.children["pool"]) == {"B"}
    assert test.parent.unfilled == 700


def test_children_and_fills_obey_lots_and_minimums_and_pay_the_fee():
    pools = steady_pools(450, 250, 1000, lot_size=100, min_quantity=300, fee_per_share=0.0008)
    test = run([(1, place(3050))], pools=pools, policy="adaptive")
    children = test.children
    sizes = np.concatenate([children["sent"], children["filled"]])
    assert (sizes % 100 == 0).all()
    assert ((sizes == 0) | (sizes >= 300)).all()
    assert children[children["pool"] == "B"]["filled"].sum() == 0
    assert list(children["fee"]) == pytest.approx(list(children["filled"] * 0.0008))
    assert test.fees == pytest.approx(test.parent.dark_filled * 0.0008, abs=1e-6)
    assert 0 < test.parent.lit_filled < 300  # too small for any pool, so swept without waiting
    assert seconds([test.parent.end]) == [1 + test.parent.rounds]
    assert test.parent.finished_dark


def test_shares_pile_up_from_the_runs_start_and_fills_deplete_them():
    test = run([(9, place(5000))], pools=steady_pools(100, stay=1), horizon_secs=3)
    assert test.children["filled"].tolist() == [1000, 100, 100]


@pytest.mark.parametrize(
    ("side", "start", "is_raised"), [("buy", 2, True), ("sell", 2, False), ("buy", 50, False)]
)
def test_a_full_fill_raises_the_next_child_of_its_own_side(side, start, is_raised):
    sticky = venue("sticky")
    policy = dr.make_policy(pools=sticky)
    trace_parents(sticky, policy, 8000, range(0, 3000, 20), 20, 0, "XXX", "buy")
    only_the_last = pools_of(*[atoms(1, 1)] * 3, atoms(0, 50_000))
    named = zip(only_the_last.pools, sticky.names, strict=True)
    pools = replace(only_the_last, pools=tuple(replace(pool, name=name) for pool, name in named))
    script = [(1, place(8000)), (start, place(8000, side))]
    children = run(script, pools=pools, learned=policy, horizon_secs=0.5).children
    first, second = children[children["pool"] == "D"]["sent"]
    assert first < 2000
    assert (second > 6000) == is_raised
