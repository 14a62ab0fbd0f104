"""Each objective's allocation against exhaustive search."""

import itertools
from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import darkpool_router as dr
from backtests import exact
from darkpool_router.allocation import OBJECTIVES
from darkpool_router.pools.models import PowerLaw
from tests.helpers import atoms, pools_of, random_pools, venue, with_rules

LEVELS = st.sampled_from([0, 0.25, 0.5, 1]) | st.floats(0, 1)
TAILS = st.lists(LEVELS, max_size=9).map(lambda values: [1, *sorted(values, reverse=True)])


@settings(derandomize=True, deadline=None, max_examples=300)
@given(st.integers(0, 9), st.lists(TAILS, min_size=1, max_size=4))
def test_greedy_against_brute_force(volume, tails):
    padded = [np.pad(np.array(tail, dtype=float), (0, volume)) for tail in tails]
    best = max(exact.expected_fill(padded, s) for s in exact.every_split(volume, len(tails)))
    sent = dr.greedy(volume, tails)
    assert (sent.sum(), sent.min() >= 0) == (volume, True)
    assert exact.expected_fill(padded, sent) == pytest.approx(best, abs=1e-12)


@pytest.mark.parametrize("seed", range(5))
def test_greedy_against_algorithm_1_share_by_share(seed):
    tails = -np.sort(-(np.random.default_rng(seed).random((7, 900)) ** (seed + 1)))
    sent = np.zeros(7, dtype=int)
    for _ in range(800):
        sent[tails[np.arange(7), sent + 1].argmax()] += 1
    assert dr.greedy(800, tails).tolist() == sent.tolist()


@pytest.mark.parametrize(
    ("volume", "tails"),
    [(-1, [[1]]), (1.5, [[1]]), (1, []), (1, [[1, 0.2, 0.3]]), (1, [[1, np.nan]]), (1, [1, 0.5])],
)
def test_greedy_refuses_bad_input(volume, tails):
    with pytest.raises(dr.InputError):
        dr.greedy(volume, tails)


def small_case(seed):
    random = np.random.default_rng(seed)
    n_pools, quantity = int(random.integers(2, 5)), int(random.integers(2, 11))
    pools = random_pools(random, n_pools, 7)
    return pools, quantity, exact.true_tails(pools, quantity)


@pytest.mark.parametrize("seed", range(30))
def test_finish_against_exhaustive_search(seed):
    pools, quantity, tails = small_case(seed)
    rounds = partial(exact.expected_rounds, tails, quantity, quantity)
    policy = dr.make_policy("ideal", pools=pools, objective="finish")
    best = rounds(partial(exact.every_split, n_pools=len(tails)))
    assert rounds(exact.splits_of(policy, quantity)) == pytest.approx(best)


@pytest.mark.parametrize("seed", range(30))
@pytest.mark.parametrize("is_large", [False, True])
def test_full_fill_against_exhaustive_search(seed, is_large):
    pools, quantity, tails = small_case(seed)
    if is_large:  # beyond the lattice, where exchanges have to find the best split
        pools, quantity = random_pools(np.random.default_rng(seed), 2, 700), 611
        tails = exact.true_tails(pools, quantity)
    sent = dr.make_policy("ideal", pools=pools, objective="full-fill").allocate(quantity)
    best = max(exact.full_fill_chance(tails, s) for s in exact.every_split(quantity, len(tails)))
    assert sent.sum() == quantity
    assert exact.full_fill_chance(tails, sent) == pytest.approx(best)


@pytest.mark.parametrize("seed", range(4))
def test_finish_is_near_the_optimum_beyond_its_exact_range(seed):
    random = np.random.default_rng(seed)
    pools = pools_of(
        *(
            PowerLaw(zero_bin=random.uniform(0, 0.8), exponent=random.random(), max_size=size)
            for size in (25, 60)
        )
    )
    rounds = partial(exact.expected_rounds, exact.true_tails(pools, 90), 90, 90)
    policy = dr.make_policy("ideal", pools=pools, objective="finish")
    best = rounds(partial(exact.every_split, n_pools=2))
    assert rounds(exact.splits_of(policy, 90)) <= 1.02 * best


def test_half_life_caps_children_until_half_has_filled():
    policy = dr.make_policy("ideal", pools=pools_of(atoms(0, 999), atoms(0.5, 999)))
    allocate = partial(policy.allocate, objective="half-life")
    assert allocate(100).tolist() == [51, 49]
    assert allocate(60, done=40).tolist() == [11, 11]
    assert allocate(49, done=51).tolist() == [49, 0]


def test_greedy_under_rules_is_near_the_best_legal_split():
    shares = []
    for seed in range(60):
        random = np.random.default_rng(seed)
        pools = random_pools(random, 3, 20)
        ruled = (
            replace(p, lot_size=int(random.integers(1, 4)), min_quantity=int(random.integers(1, 8)))
            for p in pools.pools
        )
        pools = replace(pools, pools=tuple(ruled))
        tails = exact.true_tails(pools, 16)
        # Past half, `half-life` is the greedy split that learners use under `fill`.
        sent = dr.make_policy("ideal", pools=pools, objective="half-life").allocate(16, done=100)
        legal = [np.unique(pools.rules.pool(i).round_down(np.arange(17))) for i in range(3)]
        splits = (split for split in itertools.product(*legal) if sum(split) <= 16)
        best = max(exact.expected_fill(tails, split) for split in splits)
        shares.append(exact.expected_fill(tails, sent) / best)
    assert min(shares) > 0.85
    assert np.mean(shares) > 0.99


@pytest.mark.parametrize("objective", OBJECTIVES)
def test_lots_of_100_are_single_shares_at_another_scale(objective):
    small = pools_of(atoms(0.5, 3, 9), atoms(0.3, 1, 4), atoms(0.8, 20))
    large = pools_of(atoms(0.5, 350, 999), atoms(0.3, 100, 410), atoms(0.8, 2000), lot_size=100)
    one, other = (dr.make_policy("ideal", pools=p, objective=objective) for p in (small, large))
    assert (100 * one.allocate(13)).tolist() == other.allocate(1300).tolist()


def test_uniform_gives_every_pool_its_turn_at_what_does_not_divide():
    policy = dr.make_policy("uniform", pools=with_rules(venue("blocks"), lot_size=100))
    policy.freeze()
    sent = np.array([policy.allocate(550) for _ in range(400)])
    assert set(sent.ravel()) == {100, 200}
    assert sent.mean(axis=0) == pytest.approx(125, abs=2)
