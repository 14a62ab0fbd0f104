"""The simulator on pools whose shares wait."""

from dataclasses import replace

import numpy as np
import pytest

import darkpool_router as dr
from backtests import exact
from backtests.exact import trace_parents
from darkpool_router.errors import DarkpoolWarning, InputError
from darkpool_router.pools import Pool, PoolSet
from darkpool_router.pools.liquidity import stream_keys
from darkpool_router.simulation.parents import run_episodes
from tests.helpers import Replayed, atoms, pools_of, venue, with_rules

POOLS = PoolSet(
    "small",
    (
        Pool("A", atoms(0.7, 10, 60), stay=0.8),
        Pool("B", atoms(0.4, 7, 13), lot_size=10, min_quantity=20, stay=0.9),
        Pool("C", atoms(0.2, 40)),
    ),
)


def test_episodes_against_a_replay():
    first, *others = POOLS.pools
    pools = replace(POOLS, pools=(replace(first, changes=((260, atoms(0.1, 45)),)), *others))
    policy, trials = dr.make_policy("ideal", pools=pools, n_trials=3), ["a", "b", "c"]
    found = run_episodes(policy, pools, stream_keys(pools, 1, trials, "buy"), 150, 600)
    single, filled = dr.make_policy("ideal", pools=pools), np.zeros((3, 600), dtype=int)
    for trial, name in enumerate(trials):
        replayed = Replayed(pools, 1, name)
        for period in range(600):
            for pool, sent in enumerate(single.allocate(150, period=period)):
                filled[trial, period] += replayed.take(pool, period, sent)
    assert found.per_trial.tolist() == filled.sum(axis=1).tolist()
    assert found.per_episode.tolist() == filled.sum(axis=0).tolist()


def test_traced_parents_against_a_replay():
    starts, replayed = [0, 12, 400, 1500], Replayed(POOLS, 2)
    policy = dr.make_policy("uniform", pools=POOLS)
    children = trace_parents(POOLS, policy, 900, starts, 12, 2, "X", "buy")
    assert (children.groupby("pool")["filled"].sum() > 0).all()
    for child in children.itertuples():
        period = starts[child.parent] + child.round - 1
        assert child.filled == replayed.take(POOLS.names.index(child.pool), period, child.sent)
    with pytest.raises(InputError, match="parent 1 starts in period 0"):
        trace_parents(POOLS, policy, 900, [50, 0], 12, 2, "X", "buy")


def plain_parents(policy, quantity, count):
    """Work parents on pools that were left alone for 200 periods, with NumPy's random numbers."""
    random, held = np.random.default_rng(0), np.zeros((count, 3), dtype=int)

    def new_period():
        for index, pool in enumerate(POOLS.pools):
            drawn = random.choice(pool.model.sizes, count)
            held[:, index] *= random.random(count) < pool.stay
            held[:, index] += drawn * (random.random(count) >= pool.model.zero_bin)

    for _ in range(200):
        new_period()
    left, history = np.full(count, quantity), []
    while left.any():
        new_period()
        filled = np.minimum(policy.allocate(left, done=quantity - left), held)
        filled[:, 1] = filled[:, 1] // 10 * 10 * (filled[:, 1] >= 20)
        held -= filled
        left = left - filled.sum(axis=1)
        history.append(left)
    history = np.array(history)
    return {
        "half_life": 1 + (2 * history >= quantity).sum(axis=0),
        "rounds_to_finish": 1 + (history > 0).sum(axis=0),
        "full_fill": history[0] == 0,
    }


@pytest.mark.parametrize("name", ["uniform", "ideal"])
@pytest.mark.parametrize("quantity", [90, 400])
def test_fresh_parents_against_a_plain_simulation(name, quantity):
    row = dr.compare(POOLS, name, volume=quantity, episodes=20).summary.loc[0]
    policy = dr.make_policy(name, pools=POOLS, n_trials=20_000)
    policy.freeze()
    for measure, values in plain_parents(policy, quantity, 20_000).items():
        error = np.hypot(row[f"{measure}_se"], values.std() / len(values) ** 0.5)
        assert abs(row[measure] - values.mean()) <= 4 * error, measure


def test_pools_that_keep_everything_fill_a_fresh_parent_at_once_unless_they_never_draw():
    def row(model):
        pools = pools_of(model, min_quantity=50, stay=1)
        return dr.compare(pools, "uniform", volume=10**6, episodes=5, trials=2).summary.loc[0]

    assert row(atoms(0.5, 1))[["half_life", "full_fill"]].tolist() == [1, 1]
    with pytest.warns(DarkpoolWarning, match="never pass half"):
        assert row(atoms(1, 1))["full_fill"] == 0


def test_exact_values_refuse_pools_whose_shares_wait():
    with pytest.raises(InputError, match="without stay"):
        exact.true_tails(venue("sticky"), 100)


def test_compare_says_that_ideal_is_no_bound_where_it_is_beaten():
    # The first pool's draws are the rarer, but they pile up.
    pools = PoolSet("x", (Pool("A", atoms(0.6, 1000), stay=0.95), Pool("B", atoms(0.5, 100))))
    options = {"volume": 100, "episodes": 200, "trials": 5}
    with pytest.warns(DarkpoolWarning, match="x: Here ideal is no upper bound.*liquidity waits"):
        result = dr.compare(pools, ["uniform", "ideal"], **options)
    assert result.summary.loc[0, "share_of_ideal"] > 1.2
    assert "afresh" not in result.to_html()
    assert "has piled up" in result.to_html()
    assert dr.compare(pools, "uniform", **options).notes == ()
    fresh = dr.compare(with_rules(pools, stay=0), ["uniform", "ideal"], **options)
    assert fresh.notes == ()
    assert "afresh" in fresh.to_html()
