import numpy as np
import pytest
from scipy import stats

from darkpool_router.analytics.statistics import survival


def test_the_curve_against_scipy():
    rng = np.random.default_rng(0)
    durations, censored = rng.integers(1, 20, 200), rng.random(200) < 0.3
    expected = stats.ecdf(stats.CensoredData.right_censored(durations, censored)).sf
    curve = survival(durations, censored)
    np.testing.assert_allclose(curve.share, expected.evaluate(curve.times))


def test_without_censoring_it_is_the_sample_mean_and_its_standard_error():
    durations = np.random.default_rng(1).geometric(0.2, 51)
    curve = survival(durations, np.zeros(51))
    assert curve.mean == pytest.approx(durations.mean())
    assert curve.se == pytest.approx(stats.sem(durations))
    assert curve.median == np.median(durations)


def test_a_censored_longest_duration_gives_only_a_lower_bound():
    curve = survival([1, 2, 2, 4], [False, True, False, True])
    assert np.isnan(curve.mean)
    assert curve.restricted_mean == pytest.approx(1 + 0.75 + 2 * 0.5)


def test_under_censoring_the_interval_covers_the_true_restricted_mean():
    rng, covered = np.random.default_rng(2), 0
    truth = sum(0.85**rounds for rounds in range(12))
    for _ in range(4000):
        lives, ends = rng.geometric(0.15, 150), np.minimum(rng.integers(1, 30, 150), 12)
        curve = survival(np.minimum(lives, ends), lives > ends)
        covered += abs(curve.restricted_mean - truth) < 1.96 * curve.se
    assert 0.935 < covered / 4000 < 0.965


def test_no_durations_give_no_numbers():
    curve = survival([], [])
    assert np.isnan([curve.mean, curve.restricted_mean, curve.se, curve.median]).all()
