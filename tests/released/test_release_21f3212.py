"""A program of the release 21f3212 gives the results that it gave then, and its files open."""

import json
from pathlib import Path

import pandas as pd
import pytest

import darkpool_router as dr
from darkpool_router.nautilus.framework import IS_V2
from tests.helpers import run_program

STORED = Path(__file__).with_name("stored_21f3212")
RUNS = ["tape", "horizons", "toxic"]


@pytest.fixture(scope="module")
def today(tmp_path_factory):
    program = Path(__file__).with_name("program_21f3212.py")
    return run_program(program, tmp_path_factory.mktemp("today"))


@pytest.fixture(scope="module")
def without_impact(tmp_path_factory):
    """Impact is on where the daily volume is known, and `--impact 0` gives the released costs."""
    folder, program = tmp_path_factory.mktemp("off"), Path(__file__).with_name("program_21f3212.py")
    text = program.read_text().replace('f"backtest ', 'f"backtest --impact 0 ')
    (folder / "program.py").write_text(text)
    return run_program(folder / "program.py", folder)


def check_kept(old, new, place=""):
    """Every key and number of `old` is in `new`. Prose and versions may change."""
    if isinstance(old, dict):
        for key in old.keys() - {"notes", "assumptions", "versions", "verdict", "errors"}:
            # The files were stored on 1.x. On 2.0 that release too put fills on children.
            then = "children" if key == "fills_on" and IS_V2 else old[key]
            check_kept(then, new[key], f"{place}.{key}")
    elif isinstance(old, list):
        if place.endswith("differences"):
            new = [
                row for row in new if row["measure"] not in ("execution_bps", "half_life_open_secs")
            ]
        for one, other in zip(old, new, strict=True):
            check_kept(one, other, place)
    else:
        assert new == (pytest.approx(old, abs=1e-9) if isinstance(old, float) else old), place


@pytest.mark.parametrize("name", ["found.json", *(f"{run}/summary.json" for run in RUNS)])
def test_its_calls_and_summaries_give_the_same(without_impact, name):
    check_kept(*(json.loads((folder / name).read_text()) for folder in (STORED, without_impact)))


@pytest.mark.parametrize("run", RUNS)
def test_impact_changes_no_routing(today, without_impact, run):
    on, off = ((folder / run / "children.csv").read_text() for folder in (today, without_impact))
    assert on == off


@pytest.mark.parametrize("run", RUNS)
@pytest.mark.parametrize("table", ["children", "parents", "baseline"])
def test_routing_and_costs_are_the_same_and_columns_keep_their_places(without_impact, run, table):
    then, now = (pd.read_csv(each / run / f"{table}.csv") for each in (STORED, without_impact))
    now = now.iloc[:, : len(then.columns)]
    # The framework's versions number a strategy differently.
    then, now = (each.drop(columns="strategy", errors="ignore") for each in (then, now))
    pd.testing.assert_frame_equal(now, then, rtol=1e-12)


def test_its_tape_and_its_learning_open(today):
    for name in ("fit/tape.toml", "fit/tape.prints.csv"):
        assert (today / name).read_text() == (STORED / name).read_text()
    pools = dr.load_pools(STORED / "fit" / "tape.toml")
    assert len(pools.tape.prints) == len(pd.read_csv(STORED / "fit" / "tape.prints.csv"))
    then, now = (dr.load_policy(folder / "learned.json", pools=pools) for folder in (STORED, today))
    assert then.rounds == now.rounds > 0
    assert then.tails([1, 100, 5000]) == pytest.approx(now.tails([1, 100, 5000]))
