import math

import numpy as np
import pytest
from scipy import optimize

import darkpool_router as dr
from backtests import exact
from darkpool_router.pools.models import PowerLaw
from darkpool_router.simulation.experiment import Experiment, run_experiments
from tests.helpers import atoms, hidden_sizes, play, pools_of, venue, with_rules


def against_ideal(pools, policy, measure="completion", trials=12, **options):
    both = [Experiment(pools, name, trials=trials, **options) for name in (policy, "ideal")]
    ours, ideal = (outcome.measures[measure].mean() for outcome in run_experiments(both))
    return ours / ideal


@pytest.mark.parametrize(
    ("pools", "episodes", "least"),
    [
        (venue("stock-07"), 2000, 0.98),
        (venue("blocks"), 2000, 0.98),
        (venue("rotating"), 8000, 0.96),
        (with_rules(venue("stock-11"), lot_size=100, min_quantity=300), 2000, 0.97),
    ],
)
def test_adaptive_is_near_ideal(pools, episodes, least):
    assert against_ideal(pools, "adaptive", episodes=episodes) >= least


def test_the_papers_learner_ends_near_ideal():
    assert against_ideal(venue("stock-07"), "power-law", "completion_final", trials=40) >= 0.98


@pytest.mark.parametrize("policy", ["adaptive", "power-law", "kaplan-meier", "optimistic-km"])
@pytest.mark.parametrize("objective", ["finish", "full-fill"])
def test_learners_find_the_one_pool_that_fills_everything(policy, objective):
    small = PowerLaw(zero_bin=0.3, exponent=1.5, max_size=50_000)
    large = PowerLaw(zero_bin=0.8, exponent=0, max_size=50_000)
    pools = pools_of(small, small, small, large)
    learner = dr.make_policy(policy, pools=pools, objective=objective)
    play(learner, pools, [1000] * 600)
    learner.freeze()
    assert learner.allocate(1000)[3] > 800


def test_adaptive_notices_a_pool_that_wakes_up():
    policy, pools = dr.make_policy("adaptive", 2), pools_of(atoms(0.8, 900), atoms(0.4, 900))
    hidden = hidden_sizes(pools, 5200)[:, 0]
    hidden[:5000, 1] = 0
    sent = play(policy, pools, [900] * 5200, hidden)[:, 1]
    assert sent[100:5000].min() == 1
    assert sent[100:5000].mean() < 5
    assert sent[-100:].mean() > 800


@pytest.mark.parametrize("name", ["adaptive", "power-law", "kaplan-meier"])
@pytest.mark.parametrize("rules", [{}, {"lot_size": 100, "min_quantity": 300}])
def test_beliefs_are_unbiased_under_censoring_and_rules(name, rules):
    pools = pools_of(PowerLaw(zero_bin=0.5, exponent=0.8, max_size=20_000), **rules)
    policy = dr.make_policy(name, pools=pools, n_trials=40)
    volumes = np.random.default_rng(0).integers(300, 4000, (1000, 40))
    play(policy, pools, volumes, hidden_sizes(pools, 1000, trials=40))
    sizes = np.array([0, 1, 150, 300, 1000, 3000])
    truth = exact.tails_under_rules(pools, sizes)
    assert policy.tails(sizes).mean(axis=0) == pytest.approx(truth, abs=0.01)


def test_optimism_frees_what_kaplan_meier_is_stuck_on():
    """Theorem 3: the better pool's first child misses, so its estimate starts at 0."""
    pools, epsilon = pools_of(atoms(0.5, 3), atoms(0.1, 3)), 0.3
    tails, hidden = exact.true_tails(pools, 3), hidden_sizes(pools, 2000)[:, 0]
    hidden[0] = [3, 0]
    gaps = {}
    for name in ("kaplan-meier", f"optimistic-km,epsilon={epsilon},constant=0.05"):
        last = play(dr.make_policy(name, 2), pools, [3] * 2000, hidden)[-100:]
        gaps[name[0]] = [2.7 - exact.expected_fill(tails, sent) for sent in last]
    assert min(gaps["k"]) > epsilon
    assert max(gaps["o"]) <= epsilon


def test_with_the_papers_constant_the_cut_off_moves_only_at_tiny_volumes():
    pools = pools_of(atoms(0.9, 9000), atoms(0.1, 9000))
    assert play(dr.make_policy("optimistic-km", 2), pools, [1] * 1500)[-1].tolist() == [0, 1]
    assert play(dr.make_policy("optimistic-km", 2), pools, [8000] * 1500)[-1].tolist() == [1, 7999]


def test_the_bandit_multiplies_weights_by_its_factor():
    policy = dr.make_policy("bandit", 2)
    for _ in range(10):
        policy.observe([5, 5], [1, 0])
    assert policy.allocate(10**6)[0] == pytest.approx(1e6 * 1.05**10 / (1.05**10 + 1), abs=1)


def test_exponentiated_gradient_against_algorithm_1_of_its_source():
    random, policy = (
        np.random.default_rng(0),
        dr.make_policy("exponentiated-gradient,episodes=50", 3),
    )
    per_share, eta = np.full((7, 3), 1 / 3), math.sqrt(math.log(3) / ((math.e - 2) * 50))
    for volume in random.integers(1, 8, 50):
        assert policy.weights(np.array([volume]))[0] == pytest.approx(
            per_share[:volume].sum(axis=0)
        )
        sent = policy.allocate(volume)
        filled = np.minimum(sent, random.integers(0, 3, 3))
        policy.observe(sent, filled)
        per_share[:volume] *= np.exp(eta * (filled == sent))
        per_share /= per_share.sum(axis=1, keepdims=True)


def test_stochastic_lagrangian_against_a_projection_by_scipy():
    random, policy = np.random.default_rng(0), dr.make_policy("stochastic-lagrangian,step=2", 3)
    expected = np.full(3, 1 / 3)
    for count in range(1, 20):
        is_full = random.random(3) < [0.2, 0.5, 0.7]
        policy.observe([10, 10, 10], 10 * is_full)
        moved = expected + 2 / count * (is_full - is_full.mean())
        shift = optimize.brentq(lambda s, x=moved: np.maximum(x - s, 0).sum() - 1, -9, 9)
        expected = np.maximum(moved - shift, 0)
        assert policy.weights(np.array([30]))[0] == pytest.approx(expected, abs=1e-9)
