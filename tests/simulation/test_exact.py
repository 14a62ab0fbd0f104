"""The exact values against a table computed elsewhere, and the simulator against them."""

from functools import partial

import numpy as np
import pandas as pd
import pytest

import darkpool_router as dr
from backtests import exact
from tests.helpers import ROOT, atoms, pools_of, venue

TABLE = pd.read_csv(ROOT / "venues" / "exact.csv").set_index(["pools", "volume"])


@pytest.mark.parametrize(("name", "volume"), TABLE.index)
@pytest.mark.parametrize("policy", ["uniform", "ideal"])
def test_completion_against_the_table(name, volume, policy):
    sent = dr.make_policy(policy, pools=venue(name)).allocate(volume)
    completion = exact.expected_fill(exact.true_tails(venue(name), volume), sent) / volume
    assert completion == pytest.approx(TABLE.loc[(name, volume), f"{policy}_completion"], abs=1e-6)


@pytest.mark.parametrize("name", ["stock-01", "stock-07"])
@pytest.mark.parametrize("column", ["uniform", "ideal", "capped"])
def test_half_life_against_the_table(name, column):
    def even(leftover):  # the table gives what does not divide to the first pools
        return [leftover // 4 + (np.arange(4) < leftover % 4)]

    objective = "half-life" if column == "capped" else "fill"
    ideal = exact.splits_of(dr.make_policy("ideal", pools=venue(name), objective=objective), 1000)
    splits = even if column == "uniform" else ideal
    half_life = exact.expected_rounds(exact.true_tails(venue(name), 1000), 1000, 501, splits)
    assert half_life == pytest.approx(TABLE.loc[(name, 1000), f"{column}_half_life"], abs=1e-4)


@pytest.mark.parametrize("objective", ["fill", "half-life", "finish", "full-fill"])
def test_the_simulator_against_exact_values(objective):
    pools, volume = venue("round-lots"), 120
    row = dr.compare(pools, "ideal", objective=objective, volume=volume, episodes=300).summary.loc[
        0
    ]
    policy = dr.make_policy("ideal", pools=pools, objective=objective)
    tails, first = exact.true_tails(pools, volume), policy.allocate(volume)
    rounds = partial(exact.expected_rounds, tails, volume, splits=exact.splits_of(policy, volume))
    expected = {
        "completion": exact.expected_fill(tails, first) / volume,
        "completion_final": exact.expected_fill(tails, first) / volume,
        "half_life": rounds(volume // 2 + 1),
        "rounds_to_finish": rounds(volume),
        "full_fill": exact.full_fill_chance(tails, first),
    }
    for name, value in expected.items():
        assert abs(row[name] - value) <= 4 * row[f"{name}_se"] < 0.2 * value, name


def test_half_must_be_exceeded():
    row = dr.compare(pools_of(atoms(0, 25)), "uniform", volume=100, episodes=2, trials=2).summary
    assert row.loc[0, ["completion", "half_life", "rounds_to_finish"]].tolist() == [0.25, 3, 4]


def test_standard_errors_match_the_spread_over_seeds():
    pools = pools_of(atoms(0.5, 2, 9), atoms(0.3, 4))
    runs = [
        dr.compare(pools, "uniform", volume=10, episodes=20, trials=400, seed=s) for s in range(30)
    ]
    rows = pd.concat(run.summary for run in runs)
    for name in ("completion", "half_life", "rounds_to_finish", "full_fill"):
        assert np.std(rows[name], ddof=1) == pytest.approx(rows[f"{name}_se"].mean(), rel=0.4)
