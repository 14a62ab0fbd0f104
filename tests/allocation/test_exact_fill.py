"""`ideal` under `fill` against every legal split, under lots and minimums."""

import itertools
from dataclasses import replace

import numpy as np
import pytest

import darkpool_router as dr
from backtests import exact
from darkpool_router.allocation import exact_fill
from darkpool_router.allocation.fill import greedy
from darkpool_router.errors import DarkpoolWarning
from darkpool_router.pools import Pool, PoolSet
from darkpool_router.pools.models import PowerLaw
from tests.helpers import atoms, venue


def random_case(random, n_pools, largest, lots, minimums):
    """Return pools with smooth tails, cliffs, and twins whose tails tie."""
    models = []
    for _ in range(n_pools):
        zero_bin, kind = random.choice([0, 0.3, 0.5, 0.55, 0.9]), random.integers(3)
        if kind == 0:
            models.append(PowerLaw(random.uniform(-1, 1.5), largest, zero_bin=zero_bin))
        elif kind == 1 or not models:
            models.append(atoms(zero_bin, *random.integers(1, largest + 1, 3).tolist()))
        else:
            models.append(models[-1])
    rules = zip(random.choice(lots, n_pools), random.choice(minimums, n_pools), strict=True)
    pools = [Pool(f"P{i}", models[i], (), int(lot), int(m)) for i, (lot, m) in enumerate(rules)]
    return PoolSet("random", tuple(pools))


def expected_fills(pool, volume):
    """Return the expected fill of each legal child, from the chance of each hidden size."""
    hidden = np.arange(pool.model.largest + 1)
    chances = -np.diff(pool.model.tail(hidden), append=0)
    whole = hidden // pool.lot_size * pool.lot_size
    whole[whole < pool.min_quantity] = 0
    sizes = [s for s in range(0, volume + 1, pool.lot_size) if s == 0 or s >= pool.min_quantity]
    return {size: chances @ np.minimum(whole, size) for size in sizes}


def worth(options, sent):
    return sum(each[size] for each, size in zip(options, sent, strict=True))  # an illegal one fails


@pytest.fixture(params=["table", "search"])
def method(request, monkeypatch):
    if request.param == "search":  # as for volumes that are too large for a table
        monkeypatch.setattr(exact_fill, "_TABLE_CELLS", -1)


@pytest.mark.usefixtures("method")
def test_against_every_legal_split():
    random = np.random.default_rng(0)
    for _ in range(150):
        pools = random_case(random, random.integers(1, 5), 20, [1, 1, 2, 3, 5], [1, 1, 4, 7, 12])
        policy = dr.make_policy("ideal", pools=pools)
        for volume in random.integers(0, 28, 4).tolist():
            allowed = random.random(len(pools.pools)) < 0.85
            most = volume * allowed
            options = list(map(expected_fills, pools.pools, most))
            splits = (split for split in itertools.product(*options) if sum(split) <= volume)
            best = max(worth(options, split) for split in splits)
            sent = policy.allocate(volume, allowed=allowed)
            assert sent.sum() <= volume
            assert worth(options, sent) == pytest.approx(best, abs=1e-9)
        assert policy.optimality_gap == 0


@pytest.mark.usefixtures("method")
@pytest.mark.parametrize(
    ("lots", "minimums"), [([1, 7, 10, 25, 100], [1, 1, 60, 200, 450]), ([1, 2, 3, 4], [1, 5])]
)
def test_every_volume_against_a_plain_recursion(lots, minimums):
    random, most = np.random.default_rng(1), 1500
    for _ in range(25):
        pools = random_case(random, random.integers(2, 8), 700, lots, minimums)
        options = [expected_fills(pool, most) for pool in pools.pools]
        best = np.zeros(most + 1)
        for each in options:
            before = best.copy()
            for size, fill in each.items():
                best[size:] = np.maximum(best[size:], before[: most + 1 - size] + fill)
        volumes = np.arange(0, most + 1, 7)
        policy = dr.make_policy("ideal", pools=pools, n_trials=len(volumes))
        sent = policy.allocate(volumes)
        assert (sent.sum(axis=1) <= volumes).all()
        assert [worth(options, row) for row in sent] == pytest.approx(best[volumes], abs=1e-8)
        assert policy.optimality_gap == 0


def blocks(scale=1):
    """Greedy takes the likeliest block, which leaves no room for either of the others."""
    chances_and_sizes = {"A": (0.5, 6000 * scale), "B": (0.49, 5000 * scale)}
    chances_and_sizes["C"] = chances_and_sizes["B"]
    pools = (Pool(n, atoms(1 - p, s), min_quantity=s) for n, (p, s) in chances_and_sizes.items())
    return PoolSet("blocks", tuple(pools))


def test_two_blocks_beat_the_likeliest_one():
    assert dr.make_policy("ideal", pools=blocks()).allocate(10_000).tolist() == [0, 5000, 5000]


def test_a_change_of_model_changes_the_split():
    first, *others = blocks().pools
    pools = PoolSet("x", (replace(first, changes=((5, atoms(0, 6000)),)), *others))
    policy = dr.make_policy("ideal", pools=pools)
    assert [policy.allocate(10_000, period=t)[0] > 0 for t in (4, 5, 4)] == [False, True, False]


def test_an_answer_does_not_depend_on_earlier_questions():
    random = np.random.default_rng(2)
    for _ in range(10):
        pools = random_case(random, 5, 900, [1, 10, 25], [1, 100, 300])
        used = dr.make_policy("ideal", pools=pools)
        for volume in random.integers(1, 3000, 15).tolist():
            fresh = dr.make_policy("ideal", pools=pools)
            assert used.allocate(volume).tolist() == fresh.allocate(volume).tolist()


def test_without_rules_it_is_greedy():
    pools = venue("round-lots")
    tails = exact.true_tails(pools, 8000)
    assert (dr.make_policy("ideal", pools=pools).allocate(8000) == greedy(8000, tails)).all()


def test_a_huge_volume_on_pools_that_tie():
    pools = [
        Pool(str(lot), atoms(0.5, 10**9), lot_size=lot, min_quantity=500) for lot in (60, 100, 150)
    ]
    policy = dr.make_policy("ideal", pools=PoolSet("x", (*pools, Pool("odd", atoms(0.9, 10**9)))))
    sent = policy.allocate(987_654_329)
    assert (sent[:3].sum(), sent[3], policy.optimality_gap) == (987_654_320, 9, 0)


def test_a_search_that_is_too_large_says_how_short_it_may_be():
    policy = dr.make_policy("ideal", pools=blocks(10_000))
    sent = policy.allocate(10**8)
    filled = np.minimum(sent, [6e7, 5e7, 5e7]) @ [0.5, 0.49, 0.49]
    assert policy.optimality_gap > 0
    assert filled >= (1 - policy.optimality_gap) * 0.49e8
    with pytest.warns(DarkpoolWarning) as caught:
        dr.compare(blocks(10_000), "ideal", volume=10**8, episodes=2, trials=2)
    assert "no upper bound" in str(caught[0].message)
    assert "too large to finish" in str(caught[0].message)
