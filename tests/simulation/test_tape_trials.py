"""`compare` on a tape, against a replay that walks the prints one by one by their real times."""

import itertools
import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import darkpool_router as dr
from darkpool_router.outputs import write_files
from darkpool_router.pools import pool_files
from darkpool_router.simulation.tape import Replay
from tests.pools.tapes import SECOND, random_tape, tape_of

SMALL = {"volume": 600, "episodes": 70, "trials": 3}


def plain_rounds(pools):
    """Return each round's day, length and prints, as (seconds into it, pool, size)."""
    rounds, prints = [], list(pools.tape.prints.itertuples(index=False))
    for day, (first, last) in enumerate(pools.tape.sessions):
        for start in range(first, last, 10 * SECOND):
            end = min(start + 10 * SECOND, last)
            inside = [
                ((time - start) / SECOND, pools.names.index(venue), size)
                for time, venue, size in prints
                if start < time <= end and venue in pools.names
            ]
            rounds.append((day, (end - start) / SECOND, inside))
    return rounds


def plain_fills(pools, sent, prints):
    left = list(sent)
    for secs, pool, size in prints:
        lot, least = pools.pools[pool].lot_size, pools.pools[pool].min_quantity
        if (shares := min(left[pool], size) // lot * lot) >= least:
            left[pool] -= shares
            yield secs, pool, shares


def plain_parent(pools, rounds, start, quantity, allocate):
    """Return the seconds and rounds to pass half, and the rounds to finish."""
    done, clock, half = 0, 0, None
    for age in itertools.count(1):
        _, length, prints = rounds[(start + age - 1) % len(rounds)]
        for secs, _, shares in plain_fills(pools, allocate(quantity - done, done=done), prints):
            done += shares
            half = half or (done > quantity / 2 and (clock + secs, age))
        clock += length
        if quantity - done < pools.pools[0].min_quantity:
            return *half, age
    return None


@pytest.mark.parametrize(
    ("name", "objective", "rules"),
    [
        ("uniform", "fill", {}),
        ("bandit", "fill", {}),
        ("adaptive", "half-life", {}),
        ("ideal", "fill", {"lot_size": 50, "min_quantity": 100}),
    ],
)
def test_every_measure_against_a_plain_replay(name, objective, rules):
    pools = random_tape(venues=("A", "B", "C", "D"), **rules)
    pools = replace(pools, pools=pools.pools[1:])  # A's prints are there, and are not to be used
    result = dr.compare(pools, name, objective=objective, seed=5, **SMALL)
    rounds, places = plain_rounds(pools), Replay.of(pools).places
    episodes, parents = [], []
    for trial, first in enumerate(places(5, "episodes", np.arange(3))):
        policy = dr.make_policy(name, pools=pools, objective=objective, seed=5)
        for episode in range(70):
            day, _, prints = rounds[(first + episode) % len(rounds)]
            sent, filled = policy.allocate(600), [0, 0, 0]
            for _, pool, shares in plain_fills(pools, sent, prints):
                filled[pool] += shares
            policy.observe(sent, filled)
            episodes.append((episode, sum(filled) / 600))
        policy.freeze()
        for start in places(5, "parents", 50 * trial + np.arange(50)):
            day, times = rounds[start][0], plain_parent(pools, rounds, start, 600, policy.allocate)
            bound = plain_parent(pools, rounds, start, 600, lambda left, done: [10**6] * 3)[0]
            is_overnight = rounds[(start + times[1] - 1) % len(rounds)][0] != day
            parents.append((day, *times, bound, is_overnight))
    curve = pd.DataFrame(episodes).groupby(0)[1].mean()
    names = ["half_life_secs", "half_life", "rounds_to_finish", "bound_secs", "overnight"]
    parents, row = pd.DataFrame(parents, columns=["day", *names]), result.summary.iloc[0]
    assert result.curves["completion"].tolist() == pytest.approx(curve.tolist())
    assert row["completion"] == pytest.approx(curve.mean())
    assert row["completion_final"] == pytest.approx(curve[-50:].mean())
    assert row[names].tolist() == pytest.approx(parents[names].mean().tolist())
    assert row["overnight"] > 0
    secs = parents["half_life_secs"]
    assert (secs >= parents["bound_secs"]).all()
    by_day = json.loads(result.to_json())[0]["half_life_secs_by_day"]
    assert list(by_day) == ["2024-03-04", "2024-03-05", "2024-03-06"]
    assert list(by_day.values()) == pytest.approx(secs.groupby(parents["day"]).mean().tolist())
    residuals = (secs - secs.mean()).groupby(parents["day"]).sum()
    clustered = np.sqrt(3 / 2 * (residuals**2).sum()) / len(secs)
    assert row["half_life_secs_se"] == pytest.approx(clustered)


def test_clustered_prints_are_waited_for():
    # All of a day's shares come at its close, so a parent waits half a day, on average.
    pools = tape_of([[(1000, "A", 100)] * 10], 1000)
    row = dr.compare(pools, "uniform", volume=500, episodes=1).summary.iloc[0]
    assert row["half_life_secs"] == pytest.approx(505, rel=0.005)


def test_each_trial_and_lap_has_its_own_open_prints():
    pools = tape_of([[(5, "A", 100)]], 10, participation=0.25)
    with pytest.warns(dr.DarkpoolWarning, match="reach a day's end"):
        result = dr.compare(pools, "uniform", volume=100, episodes=100, trials=400)
    row, curve = result.summary.iloc[0], result.curves["completion"]
    assert curve.mean() == pytest.approx(0.25, abs=0.01)
    assert curve.std() == pytest.approx(np.sqrt(0.25 * 0.75 / 400), rel=0.3)
    assert row["half_life_secs"] == pytest.approx(5 + 10 * 3, rel=0.1)  # three misses, on average
    assert row["shares_a_day"] == 25


def test_more_trials_do_not_shrink_the_error():
    few, many = (
        dr.compare(random_tape(), "uniform", volume=600, episodes=5, trials=n).summary.iloc[0]
        for n in (5, 400)
    )
    assert many["half_life_secs_se"] == pytest.approx(few["half_life_secs_se"], rel=0.25)


def test_one_day_gives_no_error_and_says_why():
    result = dr.compare(random_tape(counts=[200]), ["uniform", "ideal"], **SMALL)
    assert result.summary.filter(regex="_se$").isna().all(axis=None)
    for text in (str(result), result.to_json(), result.to_html()):
        assert "cannot tell how much days differ" in " ".join(text.split())


def test_pools_that_no_print_can_fill_end_with_a_clear_result():
    with pytest.warns(dr.DarkpoolWarning, match="never pass half"):
        result = dr.compare(random_tape(min_quantity=500), ["adaptive", "uniform"], **SMALL)
    assert result.summary[["half_life_secs", "bound_secs", "overnight"]].isna().all(axis=None)
    assert "n/a" in str(result)


def test_a_file_workers_and_a_cluster_change_nothing(tmp_path):
    distributed = pytest.importorskip("distributed")
    pools, policies = random_tape(participation=0.6), ["adaptive", "bandit", "ideal"]
    write_files(pool_files(pools, tmp_path / "x.toml"))
    sizes = SMALL | {"trials": 60}
    alone = dr.compare(pools, policies, **sizes)
    where = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "scheduler_port": 0}
    with distributed.LocalCluster(n_workers=1, threads_per_worker=1, **where) as cluster:
        for how in ({"workers": 2}, {"scheduler": cluster.scheduler_address}):
            spread = dr.compare(tmp_path / "x.toml", policies, **sizes, **how)
            assert spread.to_json() == alone.to_json()
            assert spread.curves.equals(alone.curves)


def test_tape_and_drawn_pools_in_one_run_keep_their_own_measures_and_words():
    pools = random_tape()
    pools = replace(pools, tape=replace(pools.tape, warnings=("Rounded to the cent.",)))
    with pytest.warns(dr.DarkpoolWarning, match="x: Rounded to the cent"):
        result = dr.compare([pools, dr.load_pools()], "uniform", **SMALL)
    tape, drawn = json.loads(result.to_json())
    assert (tape["warnings"], tape["participation"]) == (["Rounded to the cent."], 1)
    assert "half_life_secs" not in drawn
    assert all(words in result.to_html() for words in ("afresh", "in time order"))
    assert "afresh" not in dr.compare(random_tape(), "uniform", **SMALL).to_html()
