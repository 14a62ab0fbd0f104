"""Markouts learned from fills, against the ones that made the fills."""

import numpy as np
import pytest

from darkpool_router.allocation.cost import MARK_SECS, CostEstimator


def learned(markouts, secs, seed, rounds=12_000, drift=0.0):
    random, estimator = np.random.default_rng(seed), CostEstimator(len(markouts))
    path = np.cumsum(random.normal(drift, 0.2, rounds + 61))
    adverse = path[:rounds] - path[secs : rounds + secs] + drift * secs
    tilt = np.sign(adverse)[:, None] * np.array(markouts) / np.abs(adverse).mean()
    estimator.update_spread(0.001)
    for time, filled in enumerate(random.random(tilt.shape) < 0.25 * (1 + tilt)):
        weight = estimator.surprise(np.ones(len(markouts), dtype=bool), filled)
        estimator.update_markouts(
            filled, weight, 0.001 * (path[time] - path[time + np.array(MARK_SECS)])
        )
    return estimator.markouts()


@pytest.mark.parametrize("secs", [10, 30, 60])
def test_it_finds_each_pools_markout_however_fast_it_comes(secs):
    assert learned([0.4, 0.2, -0.1], secs, seed=secs) == pytest.approx([0.4, 0.2, -0.1], abs=0.09)


def test_a_trend_is_no_markout_and_pools_that_are_alike_are_pooled():
    found = learned([0, 0, 0], 30, seed=1, drift=-0.02)
    assert found == pytest.approx([0, 0, 0], abs=0.06)
    assert np.ptp(found) < 0.03
