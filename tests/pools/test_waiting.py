"""Liquidity that waits, against plain replays of its rule."""

from dataclasses import replace

import numpy as np
import pytest

from darkpool_router.errors import InputError
from darkpool_router.pools import Liquidity, Pool, PoolSet, format_pools
from darkpool_router.pools.adverse import AdverseSelection
from darkpool_router.pools.file import parse_pools
from darkpool_router.pools.offer import offer_in_words
from tests.helpers import ROOT, Replayed, atoms, pools_of, venue

MIXED = PoolSet(
    "mixed",
    (
        Pool("A", atoms(0.7, 30, 500), stay=0.8),
        Pool("B", atoms(0.5, 70, 130), lot_size=100, min_quantity=300, stay=0.999),
        Pool("C", atoms(0.9, 9), ((300, atoms(0.2, 4)), (1700, atoms(1, 4))), stay=1),
        Pool("D", atoms(0.5, 100)),
    ),
)


@pytest.mark.parametrize("leans", [False, True])
def test_children_meet_what_a_replay_of_every_period_holds(leans, monkeypatch):
    monkeypatch.setattr("darkpool_router.pools.liquidity._IDLE_BLOCK", 100)
    random, liquidity, replayed = np.random.default_rng(0), Liquidity(MIXED, 3), Replayed(MIXED, 3)
    if leans:
        leaning = AdverseSelection(np.arange(500), random.uniform(0, 2, 500), 7, 0)
        for each in (liquidity, replayed.draws):
            each.select_adversely("X", "buy", {0: leaning, 1: leaning})
    totals = np.zeros(4)
    for period in np.cumsum(random.choice([0, 1, 1, 2, 9, 700], 120)).tolist():
        for pool in np.flatnonzero(random.random(4) < 0.7).tolist():
            sent = int(random.choice([1, 50, 400, 10**6]))
            filled = liquidity.take(pool, "X", "buy", period, sent)
            assert filled == replayed.take(pool, period, sent)
            totals[pool] += filled
    assert totals.all()


@pytest.mark.parametrize("stay", [0.3, 0.8])
def test_shares_remain_all_together_with_the_chance_stay_whatever_was_sent(stay):
    def remained(sent):
        liquidity = Liquidity(pools_of(atoms(0, 10), stay=stay), 0)
        left, found = 0, []
        for period in range(5000):
            held = liquidity.offer(0, "X", "buy", period, 10**9)
            assert held in (10, left + 10)
            found.append(held > 10)
            left = held - liquidity.take(0, "X", "buy", period, sent)
        return found

    assert remained(1) == remained(9)
    assert np.mean(remained(1)) == pytest.approx(stay, abs=4 * (stay * (1 - stay) / 5000) ** 0.5)


def test_the_chance_is_independent_of_the_draw():
    liquidity = Liquidity(pools_of(atoms(0, 1, 2), stay=0.5), 0)
    held = np.array([liquidity.offer(0, "X", "buy", t, 10**9) for t in range(5000)])
    drawn = np.array([liquidity.hidden(0, "X", "buy", t) for t in range(5000)])
    assert abs(np.corrcoef(held > drawn, drawn)[0, 1]) < 4 / 5000**0.5


def test_a_gap_that_could_never_be_walked():
    liquidity = Liquidity(pools_of(atoms(0, 1), stay=0.9), 0)
    held = [liquidity.take(0, "X", "buy", k * 10**15, 10**9) for k in range(1, 1001)]
    assert np.mean(held) == pytest.approx(10, abs=4 * 9.5 / 1000**0.5)  # geometric


def test_the_sides_do_not_share_what_waits():
    liquidity = Liquidity(pools_of(atoms(0, 1), stay=1), 0)
    asked = ("buy", 9), ("sell", 9), ("buy", 10)
    assert [liquidity.take(0, "X", side, period, 99) for side, period in asked] == [10, 10, 1]


def test_stay_is_written_and_read_back():
    assert parse_pools(format_pools(MIXED), "mixed") == MIXED
    assert "stay" not in format_pools(venue("stock-01"))


@pytest.mark.parametrize("value", ["-0.1", "1.01", "nan", "true", '"0.5"'])
def test_stay_is_a_chance(value):
    text = format_pools(pools_of(atoms(0, 1))) + f"stay = {value}\n"
    with pytest.raises(InputError, match=r"pools\.P0\.stay"):
        parse_pools(text, "x")


def test_tape_pools_refuse_stay():
    stored = ROOT / "tests" / "stored"
    text = (stored / "tape-1.toml").read_text().replace('"tape"', '"tape"\nstay = 0.5', 1)
    with pytest.raises(InputError, match="stay: a tape pool's prints do not wait"):
        parse_pools(text, "x", stored)


def test_the_offer_counts_small_draws_that_can_add_up():
    pools = pools_of(atoms(0, 10), lot_size=100)
    assert "each side 0 shares" in offer_in_words(pools)
    waiting = replace(pools, pools=(replace(pools.pools[0], stay=0.9),))
    assert "each side up to 234,000 shares" in offer_in_words(waiting)
