"""What `adaptive` alone does: rare fills, liquidity that waits, and knowing nothing beforehand."""

import copy
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import darkpool_router as dr
from darkpool_router.pools import Liquidity
from darkpool_router.pools.liquidity import stream_keys
from darkpool_router.pools.models import PowerLaw
from darkpool_router.simulation.experiment import Experiment, run_experiments
from darkpool_router.simulation.parents import run_episodes, work_parents
from tests.helpers import atoms, hidden_sizes, play, pools_of, venue, with_rules

STICKY = venue("sticky")
STORED = Path(__file__).parents[1] / "stored"


def keys_for(pools, trials):
    return stream_keys(pools, 0, [str(trial) for trial in range(trials)], "buy")


def trained(pools, name="adaptive", trials=20, episodes=2000):
    """Return the policy, and the shares that it filled."""
    policy = dr.make_policy(name, pools=pools, n_trials=trials)
    return policy, run_episodes(policy, pools, keys_for(pools, trials), 8000, episodes).per_trial


def work(policy, liquidity, periods):
    """Send 8,000 shares in each period, and return what was sent."""
    history = []
    for period in periods:
        history.append(policy.allocate(8000, period=period))
        sent = history[-1].tolist()
        policy.observe(sent, [liquidity.take(i, "X", "buy", period, s) for i, s in enumerate(sent)])
    return np.array(history)


@pytest.fixture
def taught():
    """A policy that has worked the sticky pools until period 1,500."""
    policy = dr.make_policy(pools=STICKY)
    work(policy, Liquidity(STICKY, 0), range(1500))
    return policy


def after_a_full_probe(policy, period):
    """Return the child of pool D in `period`, after a probe of it filled in period 2,000."""
    policy.allocate(8000, period=2000)
    policy.observe([100, 100, 100, 1], [0, 0, 0, 1])
    return policy.allocate(8000, period=period)[3]


def test_it_is_told_nothing_of_the_true_models():
    hidden = hidden_sizes(venue("blocks"), 100)[:, 0]

    def sent(name, largest, **options):
        pools = pools_of(*[PowerLaw(zero_bin=0.5, exponent=1, max_size=largest)] * 4)
        return play(dr.make_policy(name, pools=pools, **options), pools, [8000] * 100, hidden)

    assert (sent("adaptive", 300) == sent("adaptive", 10**6)).all()
    assert (sent("adaptive", 300) != sent("adaptive", 300, max_size=300)).any()
    assert (sent("power-law", 300) == sent("power-law", 10**6, max_size=300)).all()


def test_where_fills_are_rare_it_keeps_up_with_an_even_split():
    names = "adaptive", "uniform", "ideal"
    ours, even, ideal = (trained(venue("sparse"), name, 60)[1].sum() for name in names)
    assert ours / ideal >= even / ideal - 0.01


def test_rare_pools_learn_from_each_other_whatever_their_lots():
    sparse = venue("sparse")
    pools = [replace(pool, lot_size=(100, 1, 50, 10)[i % 4]) for i, pool in enumerate(sparse.pools)]
    pools = replace(sparse, pools=tuple(pools))
    ours, even = (trained(pools, name, 60)[1].sum() for name in ("adaptive", "uniform"))
    assert ours >= 0.98 * even  # pools that learn alone reach 0.96


def test_frozen_it_keeps_looking_for_waiting_liquidity_where_probes_are_dear():
    pools = with_rules(STICKY, lot_size=100, min_quantity=500)
    rows = dr.compare(pools, ["adaptive", "uniform"], episodes=600, trials=10).summary
    assert rows["half_life"][0] < 0.9 * rows["half_life"][1]


def test_another_objective_leaves_the_full_fills_as_they_were(taught):
    policy = copy.deepcopy(taught)
    policy.freeze()
    policy.observe([0, 0, 0, 1], [0, 0, 0, 1])
    before = policy.allocate(8000).tolist()
    policy.allocate(100, objective="finish")
    assert policy.allocate(8000).tolist() == before
    assert before[3] > 7000


def test_a_rare_pool_of_blocks_is_not_taken_for_its_neighbours():
    pools = pools_of(*[atoms(0.95, 100, 200)] * 4, atoms(0.98, 5000))
    ours, ideal = (trained(pools, name)[1].sum() for name in ("adaptive", "ideal"))
    assert ours >= 0.95 * ideal


def test_where_liquidity_waits_it_fills_far_more_than_an_even_split():
    ours, even = (trained(STICKY, name)[1].sum() for name in ("adaptive", "uniform"))
    assert ours >= 1.6 * even


def test_it_tells_the_pools_that_wait_from_those_that_do_not():
    pools = [replace(pool, stay=0.8 * (i % 2)) for i, pool in enumerate(STICKY.pools)]
    policy, _ = trained(replace(STICKY, pools=tuple(pools)))
    policy.freeze()
    usual, raised = policy.allocate(8000, period=5000), []
    for pool in np.eye(4, dtype=int):
        policy.observe(np.ones((20, 4), dtype=int), np.tile(pool, (20, 1)))
        raised.append(((policy.allocate(8000) != usual).any(axis=1)).mean())
    assert raised == pytest.approx([0, 1, 0, 1], abs=0.1)


def test_a_full_fill_counts_while_it_is_fresh(taught):
    assert after_a_full_probe(taught, 2001) > 7000
    assert after_a_full_probe(taught, 2300) < 2000
    assert after_a_full_probe(taught, 5) < 2000  # another run


def test_a_pool_that_is_left_out_does_not_keep_its_promise_for_ever(taught):
    assert after_a_full_probe(taught, 2001) > 7000
    for _ in range(100):
        taught.observe([100, 100, 100, 0], [0, 0, 0, 0])
    assert taught.allocate(8000)[3] < 2000


def test_it_learns_how_long_liquidity_waits():
    pools = with_rules(STICKY, stay=0.97)
    policy = dr.make_policy(pools=pools)
    work(policy, Liquidity(pools, 0), range(0, 2000, 10))
    assert after_a_full_probe(policy, 2010) > 5000


def test_a_buys_fill_says_nothing_to_a_sell(taught):
    assert after_a_full_probe(taught, 2001) > 7000
    taught.turn_to("sell", 2001)
    assert taught.allocate(8000)[3] < 2000
    taught.observe([100] * 4, [0] * 4)
    taught.turn_to("buy", 2001)
    assert taught.allocate(8000)[3] > 7000


def test_a_log_teaches_that_liquidity_waits():
    liquidity = Liquidity(STICKY, 0)
    rows = [
        (name, 500, liquidity.take(pool, "X", "buy", period, 500))
        for period in range(1000)
        for pool, name in enumerate(STICKY.names)
    ]
    policy = dr.make_policy(pools=STICKY)
    policy.replay(pd.DataFrame(rows, columns=["pool", "sent", "filled"]))
    assert after_a_full_probe(policy, 2001) > 5000


def test_frozen_it_still_follows_full_fills_and_learns_nothing(taught):
    taught.freeze()
    before = taught.tails([1, 500]), taught.allocate(8000)
    assert before[1].min() > 0
    assert after_a_full_probe(taught, 2001) > 7000
    taught.observe([100] * 4, [0] * 4)
    assert (taught.allocate(8000) == before[1]).all()
    assert (taught.tails([1, 500]) == before[0]).all()


def test_whole_parents_gain_from_being_shown_their_full_fills(monkeypatch):
    policy, _ = trained(STICKY, trials=8)
    policy.freeze()
    blind = copy.deepcopy(policy)
    monkeypatch.setattr(blind, "recall", lambda is_full, period: np.zeros(8, dtype=bool))
    ours, theirs = (
        work_parents(each, STICKY, keys_for(STICKY, 8), 8000, np.full(8, 100), 0).half_life.mean()
        for each in (policy, blind)
    )
    assert ours < 0.8 * theirs


def test_trials_on_pools_that_wait_do_not_depend_on_their_batch():
    few, many = (
        run_experiments([Experiment(STICKY, "adaptive", episodes=60, trials=n)])[0] for n in (1, 6)
    )
    for name, values in few.measures.items():
        assert values[0] == many.measures[name][0]


@pytest.mark.parametrize("pools", [STICKY, venue("sparse")], ids=lambda pools: pools.name)
def test_a_saved_or_copied_policy_continues_exactly(tmp_path, pools):
    policy, liquidity = dr.make_policy(pools=pools), Liquidity(pools, 0)
    work(policy, liquidity, range(700))
    policy.observe([100] * policy.n_pools, [100] * policy.n_pools)
    copied = copy.deepcopy(policy)
    work(copied, copy.deepcopy(liquidity), range(701, 900))
    copied.save(tmp_path / "policy.json")
    work(policy, liquidity, range(701, 900))
    loaded = dr.load_policy(tmp_path / "policy.json")
    ours, *others = (
        work(each, copy.deepcopy(liquidity), range(900, 1300)) for each in (policy, copied, loaded)
    )
    assert (ours == others).all()


def test_what_the_release_saved_goes_on_to_learn_that_liquidity_waits():
    policy = dr.load_policy(STORED / "policy-1-adaptive.json")
    assert not policy.has_seen_waiting
    work(policy, Liquidity(pools_of(*[atoms(0.95, 50_000)] * 5, stay=0.9), 0), range(400))
    assert policy.has_seen_waiting
