"""Children that rest in tape pools."""

import numpy as np
import pytest

import darkpool_router as dr
from darkpool_router.reports.notes import tape_notes
from tests.helpers import seconds
from tests.nautilus.tapes import check_replay, random_prints, tape_of
from tests.routing.broker import flat, place, quote, run

DAY = 86_400


def rest(actions, **options):
    return run(actions, **{"interval_secs": 10} | options)


def fills(test):
    table = test.fills
    return list(zip(seconds(table["time"]), table["pool"], table["filled"], strict=True))


def test_a_child_takes_the_prints_after_it_was_sent_up_to_its_rounds_end():
    pools = tape_of((1, "A", 50), (3.5, "A", 100), (11, "A", 70), (12, "B", 900), (13, "B", 5))
    test = rest([(1, place(1000))], pools=pools, horizon_secs=20)
    assert fills(test) == [(3.5, "A", 100), (11, "A", 70), (12, "B", 415)]
    children = test.children
    assert children[["round", "pool", "sent", "filled"]].to_numpy().tolist() == [
        [1, "A", 500, 170],
        [1, "B", 500, 0],
        [2, "A", 415, 0],
        [2, "B", 415, 415],
    ]
    assert seconds(children["sent_time"]) == [1, 1, 11, 11]
    assert seconds(children["time"]) == [11, 11, 21, 12]
    assert (test.parent.half_life_secs, test.parent.half_life_rounds) == (11, 2)
    assert (test.parent.bound_half_life_secs, test.parent.bound_filled) == (11, 1000)
    assert (test.parent.lit_filled, test.position) == (415, 1000)


def test_the_policy_sees_each_childs_total_when_the_round_ends():
    seen = []

    class Spy(dr.Policy):
        def weights(self, volume):
            return np.ones(self.n_pools)

        def learn(self, sent, filled):
            seen.append(filled[0].tolist())

    pools = tape_of((2, "A", 10), (3, "A", 20), (14, "B", 5))
    looks = [(second, lambda _: seen.append("look")) for second in (10.5, 11.5)]
    rest([(1, place(1000)), *looks], pools=pools, policy=Spy, horizon_secs=20)
    assert seen == ["look", [30, 0], "look", [0, 5]]


def test_a_limit_holds_at_each_print():
    data = [quote(0), quote(3, 10.10, 10.12), quote(6), quote(40)]
    pools = tape_of((2, "A", 10), (4, "A", 20), (7, "A", 30))
    test = rest([(1, place(1000, limit=10.05))], pools=pools, data=data)
    assert fills(test) == [(2, "A", 10), (7, "A", 30)]


def test_lots_minimums_and_fees_hold_at_each_print():
    prints = (2, "A", 150), (3, "A", 150), (4, "A", 290), (5, "A", 5000)
    pools = tape_of(*prints, lot_size=100, min_quantity=200, fee_per_share=0.000026)
    test = rest([(1, place(550))], pools=pools)
    assert fills(test) == [(4, "A", 200), (5, "A", 300)]
    assert test.children["fee"].tolist() == [0.01]


def test_one_side_takes_a_share_once_and_the_other_side_has_its_own():
    orders = [(1, place(300)), (2, place(300)), (2.5, place(1000, "sell"))]
    test = rest(orders, pools=tape_of((3, "A", 400)))
    assert test.parents["dark_filled"].tolist() == [300, 100, 400]


@pytest.mark.parametrize("seed", range(4))
def test_a_plain_replay_gives_every_fill_of_parents_that_overlap(seed):
    pools = tape_of(*random_prints(seed, 150, 200))
    orders = [(second + 0.5, place(1500 + 40 * second)) for second in range(0, 150, 13)]
    options = {"policy": "adaptive", "objective": "half-life", "interval_secs": 4}
    test = rest(orders, pools=pools, data=flat(210, step=7), **options)
    check_replay(test.children, test.parents, pools.tape.prints)
    sent = test.children.groupby(["parent", "round"])[["sent", "filled"]].sum().reset_index()
    before = sent.groupby("parent")["filled"].cumsum() - sent["filled"]
    quantity = sent["parent"].map(test.parents.set_index("parent")["quantity"])
    assert (sent["sent"] <= quantity - before).all()
    done = test.parents.dropna(subset="half_life_secs")
    assert (done["bound_half_life_secs"] <= done["half_life_secs"]).all()


def test_the_participation_is_the_share_of_prints_met_whatever_is_sent():
    pools = tape_of(*((1 + n / 20, "A", 1) for n in range(1, 501)), participation=0.25)
    met = [
        fills(rest([(1, place(size))], pools=pools, seed=seed))
        for size, seed in ((500, 0), (9000, 0), (500, 1))
    ]
    assert met[0] == met[1] != met[2]
    assert abs(len(met[0]) - 125) < 3 * (500 * 0.25 * 0.75) ** 0.5


def test_other_dates_replay_a_day_by_the_exchanges_clock():
    # 10:00:02 in New York, on two days in January. In July that is an hour earlier in UTC.
    sessions = (-1800, 21_600), (DAY - 1800, DAY + 21_600)
    pools = tape_of((2, "A", 11), (DAY + 2, "A", 22), sessions=sessions)
    starts = [DAY, *((180 + day) * DAY - 3600 for day in range(12))]
    data = [quote(start + secs) for start in starts for secs in (0, 40)]
    test = rest([(start + 1, place(100)) for start in starts], pools=pools, data=data)
    assert [time for time, _, _ in fills(test)] == [start + 2 for start in starts]
    sizes = test.parents.groupby("tape_day")["dark_filled"].unique().map(list).to_dict()
    assert sizes == {"2024-01-02": [11], "2024-01-03": [22]}
    assert (test.parent.dark_filled, test.summary()["days"]) == (22, 2)
    assert "met one of its days again: 12." in str(tape_notes(test.manager.journal.parents, pools))
