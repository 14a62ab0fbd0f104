"""The simulator studies, on one stock, print the exact values of `venues/exact.csv`."""

import importlib
import sys

import pytest

from tests.helpers import ROOT, exact
from tests.nautilus.tapes import ibm, needs_ibm

STOCK, VOLUMES, POLICIES = "stock-07", (1000, 8000), ("uniform", "ideal")


@pytest.fixture
def study(tmp_path, monkeypatch, capsys):
    """Return a function that runs a study, and returns each table that it printed as rows."""
    monkeypatch.syspath_prepend(ROOT / "backtests")
    (tmp_path / f"{STOCK}.toml").write_text((ROOT / "venues" / f"{STOCK}.toml").read_text())
    monkeypatch.setattr("studies.VENUES", tmp_path)
    monkeypatch.setattr("darkpool_router.simulation.experiment._PARENTS_PER_TRIAL", (25, 25))

    def run(name):
        options = f"--trials 20 --episodes 60 --workers 1 --out {tmp_path}"
        monkeypatch.setattr(sys, "argv", [name, *options.split()])
        importlib.import_module(name).main()
        blocks = capsys.readouterr().out.split("\n\n")
        return [rows_of(block) for block in blocks if block.startswith("|")]

    return run


def rows_of(table):
    header, _, *rows = (line[2:-2].split(" | ") for line in table.splitlines())
    return [dict(zip(header, row, strict=True)) for row in rows]


def find(rows, **cells):
    (row,) = (row for row in rows if cells.items() <= row.items())
    return row


def check(cell, expected):
    """A printed estimate is within three of its standard errors, and those are small."""
    value, se = map(float, cell.split(" ± "))
    assert value == pytest.approx(expected, abs=3 * se)
    assert se < 0.08 * expected


def test_the_papers_study_prints_the_exact_values(study):
    (rows,) = study("paper")
    for volume in VOLUMES:
        for policy in POLICIES:
            row, true = find(rows, Shares=f"{volume:,}", Policy=policy), exact(STOCK, volume)
            check(row["Completion, %"], 100 * true[f"{policy}_completion"])
            check(row["Half-life, rounds"], true[f"{policy}_half_life"])


def test_the_league_prints_the_exact_values(study):
    shares, half_lives, rivals = study("league")
    for volume in VOLUMES:
        column, true = f"12 stocks, {volume:,}", exact(STOCK, volume)
        share = true["uniform_completion"] / true["ideal_completion"]
        check(find(shares, Policy="uniform")[column], share)
        for policy in POLICIES:
            check(find(half_lives, Policy=policy)[column], true[f"{policy}_half_life"])
        row = find(rivals, Pools=STOCK, Shares=f"{volume:,}")
        assert row["adaptive"] == find(shares, Policy="adaptive")[column]
        assert row["Its share"] == find(shares, Policy=row["Best other"])[column]


def test_the_study_of_objectives_prints_the_exact_values(study):
    rows, excesses = study("objectives")
    for volume in VOLUMES:
        row = find(rows, Shares=f"{volume:,}", Objective="fill", Policy="ideal")
        check(row["Completion, %"], 100 * exact(STOCK, volume)["ideal_completion"])
        check(row["Half-life"], exact(STOCK, volume)["ideal_half_life"])
    worst = {row["Objective"]: float(row["Worst, %"]) for row in excesses}
    assert 0 <= worst["half-life"] < worst["fill"]  # nothing beats an exhaustive search


@needs_ibm
def test_pools_of_earlier_days_serve_the_last_and_their_draws_flatter():
    from backtests import tape

    table = tape.last_day(*ibm(), sizes=[8000], seeds=1)
    own, replayed, drawn = (float(row[2].replace(",", "").lstrip("≥ ")) for row in table[1:])
    assert own / 3 < replayed < own * 3
    assert drawn < replayed
