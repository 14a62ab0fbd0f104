"""`darkpool backtest --trades`."""

import json

import pandas as pd
import pytest

from tests.helpers import ROOT
from tests.nautilus.tapes import (
    IBM_QUOTES,
    IBM_TRADES,
    check_replay,
    ibm_prints,
    nanoseconds,
    needs_ibm,
)

IBM = f"backtest --quotes {IBM_QUOTES} --trades {IBM_TRADES}"


@pytest.fixture
def files(tmp_path):
    """Two days of twenty minutes, a file each: a quote each second, and a print each fifth."""
    for day in (2, 3):
        times = pd.date_range(f"2024-01-0{day}T15:00Z", periods=1200, freq="s")
        quotes = pd.DataFrame({"time": times, "symbol": "XYZ", "bid": 10.0, "ask": 10.01})
        quotes.to_csv(tmp_path / f"q{day}.csv", index=False)
        trades = quotes[["time", "symbol"]].assign(size=100, exchange=[*"DDT"] * 400)
        trades["price"] = [10.0, 10.01, 10.0, 10.01, 10.005] * 240
        trades.to_csv(tmp_path / f"t{day}.csv", index=False)
    return "--quotes q2.csv --quotes q3.csv --trades t3.csv --trades t2.csv"


def records(folder="results"):
    return [pd.read_csv(f"{folder}/{name}.csv") for name in ("children", "parents")]


def check_no_overlap(parents):
    for _, own in parents.groupby("policy"):
        start, end = nanoseconds(own["start"]), nanoseconds(own["end"])
        assert (start.to_numpy()[1:] >= end.to_numpy()[:-1]).all()
        assert (own["start"].str[:10] == own["end"].str[:10]).all()
    assert (parents["status"] == "filled").all()


@needs_ibm
def test_on_ibm_a_plain_replay_gives_every_fill_and_adaptive_is_near_the_bound(darkpool):
    options = "--size 1000 --participation 1 --objective half-life --json"
    code, out, _ = darkpool(f"{IBM} {options}")
    assert code == 0
    (children, parents), prints = records(), ibm_prints()
    assert (len(prints), prints["size"].sum()) == (8392, 1_182_383)
    for policy in ("adaptive", "uniform", "ideal"):
        check_replay(*(t[t["policy"] == policy] for t in (children, parents)), prints)
    check_no_overlap(parents)
    adaptive, uniform, _ = json.loads(out)["results"]
    half_life = adaptive["half_life_secs_mean"]
    assert 1 < half_life / adaptive["bound_half_life_secs_mean"] <= 1.25
    assert half_life <= 0.9 * uniform["half_life_secs_restricted_mean"]


@needs_ibm
def test_on_ibm_the_defaults_give_a_useful_run(darkpool):
    code, out, errors = darkpool(f"{IBM} --policy adaptive")
    assert (code, "warning" in errors) == (0, False)
    parents = records()[1]
    assert f"Mean half-life   {parents['half_life_secs'].mean() / 60:.0f} min" in out
    check_no_overlap(parents)
    assert len(parents) >= 10
    assert not parents["censored"].any()


def test_a_pool_file_gives_the_records_of_its_trades(darkpool, files):
    assert darkpool(f"fit {files} --participation 0.5 --out tape.toml")[0] == 0
    code, out, _ = darkpool(f"backtest {files} --participation 0.5 --size 600 --out one")
    assert code == 0
    assert "A participation of 0.5 is assumed" in " ".join(out.split())
    darkpool("backtest --quotes q2.csv --quotes q3.csv --pools tape.toml --size 600 --out two")
    for one, two in zip(records("one"), records("two"), strict=True):
        pd.testing.assert_frame_equal(one, two)
    check_no_overlap(records("one")[1])


@pytest.mark.parametrize(
    ("given", "expected"),
    [("--orders 100", {"orders": 100}), ("--horizon 30 --interval 1", {"horizon_secs": 30})],
)
def test_an_option_holds_even_at_its_usual_value(darkpool, files, given, expected):
    settings = json.loads(darkpool(f"backtest {files} --policy uniform --json {given}")[1])
    assert expected.items() <= settings["settings"].items()
    check_no_overlap(records()[1])


def test_drawn_pools_beside_trades_are_held_against_their_volume(darkpool, files):
    pools = ROOT / "venues" / "stock-01.toml"
    code, _, errors = darkpool(f"backtest {files} --pools {pools} --orders 2")
    assert code == 0
    assert "warning: The pools offer more than XYZ traded" in errors
    assert "against 2,340,000 on all venues" in errors


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--quotes q2.csv --trades t2.csv --participation 0", "participation must be above 0"),
        ("--quotes q2.csv --trades t2.csv --participation 1.5", "at most 1, not 1.5"),
        ("--quotes q2.csv --trades t2.csv --participation nan", "participation"),
        ("--quotes q2.csv --participation 0.5", "--participation is for a tape"),
        ("--trades t2.csv", "--trades needs --quotes"),
        ("--quotes q2.csv --trades t3.csv", "2024-01-03"),
        ("--quotes q2.csv --trades t2.csv --horizon 0", "horizon_secs must be"),
    ],
)
def test_bad_input_exits_2_with_its_cause(darkpool, files, options, cause):
    code, _, errors = darkpool(f"backtest {options}")
    assert (code, cause in errors) == (2, True), errors


def test_trades_of_another_symbol_are_refused_beside_a_pool_file_too(darkpool, files):
    pd.read_csv("t2.csv").assign(symbol="ABC").to_csv("t2.csv", index=False)
    pools = ROOT / "venues" / "stock-01.toml"
    code, _, errors = darkpool(f"backtest --quotes q2.csv --trades t2.csv --pools {pools}")
    assert (code, "different symbols" in errors) == (2, True)


@pytest.mark.parametrize(
    ("cut", "warning"),
    [
        ({"q2": (100, 1050)}, "long gap in the quotes of 2024-01-02"),
        ({"t3": (100, 1050)}, "long gap in the regular trades of 2024-01-03"),
        ({"q3": (300, 1200), "t3": (300, 1200)}, "only a part of 2024-01-03"),
    ],
)
def test_what_a_file_lacks_is_kept_as_a_warning(darkpool, files, cut, warning):
    for name, rows in cut.items():
        pd.read_csv(f"{name}.csv").drop(range(*rows)).to_csv(f"{name}.csv", index=False)
    assert warning in darkpool(f"fit {files} --out tape.toml")[2]
    assert warning in darkpool("backtest --quotes q3.csv --pools tape.toml --policy uniform")[2]
