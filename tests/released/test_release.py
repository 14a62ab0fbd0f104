"""A program of the release cd36d2c gives the results that it gave then, and its files open."""

import json
from pathlib import Path

import pandas as pd
import pytest

import darkpool_router as dr
from tests.helpers import run_program

STORED = Path(__file__).with_name("stored")


@pytest.fixture(scope="module")
def today(tmp_path_factory):
    return run_program(Path(__file__).with_name("program.py"), tmp_path_factory.mktemp("today"))


def both(today, name, read):
    return read(STORED / name), read(today / name)


def read_json(path):
    return json.loads(path.read_text())


def test_its_calls_give_the_same(today):
    then, now = both(today, "found.json", read_json)
    assert now == then


@pytest.mark.parametrize("name", ["backtest/children.csv", "engine/children.csv"])
def test_a_seed_gives_the_same_children(today, name):
    then, now = both(today, name, pd.read_csv)
    exact = then.columns.drop("price")
    pd.testing.assert_frame_equal(now[exact], then[exact])
    # NautilusTrader 2.0 splits a half-tick midpoint over its two ticks.
    assert now["price"].tolist() == pytest.approx(then["price"].tolist(), abs=0.0051, nan_ok=True)


@pytest.mark.parametrize("name", ["backtest/parents.csv", "engine/parents.csv"])
def test_a_seed_gives_the_same_parents(today, name):
    then, now = both(today, name, pd.read_csv)
    assert list(now)[: len(then.columns)] == list(then)
    exact = then.loc[:, :"status"].columns
    pd.testing.assert_frame_equal(now[exact], then[exact])
    assert now["cost_bps"].tolist() == pytest.approx(then["cost_bps"].tolist(), abs=0.02)


def test_a_seed_gives_the_same_comparison(today):
    then, now = both(today, "compare/compare.json", read_json)
    for old, new in zip(then, now, strict=True):
        del old["version"]
        assert {key: new[key] for key in old} == pytest.approx(old)
    pd.testing.assert_frame_equal(*both(today, "compare/curves.csv", pd.read_csv))


def test_a_summary_keeps_its_keys(today):
    then, now = both(today, "backtest/summary.json", read_json)
    assert set(then) <= set(now)
    assert set(then["settings"]) <= set(now["settings"])
    for old, new in zip(then["results"], now["results"], strict=True):
        assert set(old) <= set(new)
        assert new["half_life_rounds_restricted_mean"] == old["half_life_rounds_restricted_mean"]


@pytest.mark.parametrize(("name", "symbol"), [("alone.json", None), ("learned.json", "XYZ")])
def test_its_saved_learning_is_todays(today, name, symbol):
    then, now = both(today, name, lambda path: dr.load_policy(path, symbol=symbol))
    assert then.rounds == now.rounds > 0
    assert then.tails([1, 100, 5000]) == pytest.approx(now.tails([1, 100, 5000]))


def test_its_fitted_pools_and_its_log_open():
    pools = dr.load_pools(STORED / "fit" / "pools.toml")
    children = pd.read_csv(STORED / "backtest" / "children.csv")
    log = dr.read_log(STORED / "backtest" / "children.csv").frame
    assert (len(log), log["filled"].sum()) == (len(children), children["filled"].sum())
    rates = (children["filled"] > 0).groupby(children["pool"]).mean()
    assert [1 - pool.model.zero_bin for pool in pools.pools] == pytest.approx(rates.tolist())
