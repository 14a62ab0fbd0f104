"""`darkpool backtest`."""

import json
import os
import re
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

from darkpool_router import backtest
from darkpool_router.errors import DarkpoolWarning, InputError
from darkpool_router.policies import load_policy

SMALL = "backtest --quotes quotes.csv --orders 4 --horizon 6"
CHILDREN = "policy,time,parent,symbol,side,round,pool,sent,filled,price,fee"
PARENTS = (
    "policy,parent,symbol,side,quantity,dark_filled,lit_filled,unfilled,rounds,"
    "half_life_rounds,half_life_secs"
)


@pytest.fixture(autouse=True)
def _in_a_folder_with_quotes(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    times = pd.date_range("2024-03-01T15:00:00Z", periods=200, freq="2s")
    rows = [f"{time.isoformat()},20.0{n % 4},20.05,300,400" for n, time in enumerate(times)]
    header = "timestamp,bid_price,ask_price,bid_size,ask_size"
    Path("quotes.csv").write_text("\n".join([header, *rows]))


def run(**options):
    backtest(
        **{"quotes": Path("quotes.csv"), "orders": 4, "horizon": 6, "out": "results"} | options
    )
    return json.loads(Path(options.get("out", "results"), "summary.json").read_text())


def test_with_no_files_it_says_what_it_uses_and_compares_with_the_baselines(darkpool):
    _, out, err = darkpool("backtest --orders 4 --horizon 6")
    summary = json.loads(Path("results/summary.json").read_text())
    assert "generated quotes" in err
    assert "packaged synthetic pools" in err
    assert re.findall(r"(?m)^(adaptive|uniform|ideal)  ", out) == ["adaptive", "uniform", "ideal"]
    assert Path("results/children.csv").read_text().startswith(CHILDREN)
    assert Path("results/parents.csv").read_text().startswith(PARENTS)
    assert summary["settings"]["seed"] == 0
    assert "nautilus_trader" in summary["settings"]["versions"]


def test_json_is_all_of_standard_output_and_agrees_with_the_files(darkpool):
    options = "--policy ideal --side sell --on-timeout cancel --size 20000 --json"
    summary = json.loads(darkpool(f"{SMALL} {options}")[1])
    assert summary == json.loads(Path("results/summary.json").read_text())
    parents, children = (pd.read_csv(f"results/{name}.csv") for name in ("parents", "children"))
    (result,) = summary["results"]
    assert result["dark_filled"] == parents["dark_filled"].sum() == children["filled"].sum()
    assert result["censored"] == parents["half_life_rounds"].isna().sum() > 0
    assert result["half_life_rounds_mean"] is None
    assert children["time"][0] == "2024-03-01T15:00:00.000000000Z"


@pytest.mark.parametrize("named", ["", "--policy adaptive --policy uniform --policy ideal"])
def test_a_policy_without_an_objective_of_its_own_runs_under_fill(darkpool, named):
    out = darkpool(f"{SMALL} --objective half-life {named}")[1]
    assert re.findall(r"(?m)^\w+ \((.*)\)  ", out) == ["half-life", "fill", "half-life"]


def test_one_seed_gives_the_same_bytes_in_two_processes():
    run(seed=4, out=Path("here"))
    options = "--quotes quotes.csv --orders 4 --horizon 6 --seed 4 --out there"
    command = [sys.executable, "-c", "from darkpool_router.cli import main; main()", "backtest"]
    subprocess.run(
        [*command, *options.split()], check=True, env=os.environ | {"PYTHONHASHSEED": "1"}
    )
    for name in ("children.csv", "parents.csv", "summary.json"):
        assert Path("here", name).read_bytes() == Path("there", name).read_bytes()


def test_learning_is_saved_loaded_and_taken_from_a_log():
    run(policy=["power-law"], save_policy=Path("first.json"), out=Path("first"))
    rounds = pd.read_csv("first/parents.csv")["rounds"].sum()
    assert load_policy("first.json").rounds == rounds
    summary = run(load_policy=Path("first.json"), save_policy=Path("second.json"))
    assert summary["settings"]["policies"] == ["power-law", "uniform", "ideal"]
    assert load_policy("second.json").rounds > rounds
    loaded = pd.read_csv("results/children.csv").query("policy == 'power-law'")
    run(policy=["power-law"], learn_from=Path("first/children.csv"))
    assert list(pd.read_csv("results/children.csv")["sent"]) == list(loaded["sent"])
    own = pd.read_csv("first/children.csv")
    pd.concat([own.assign(symbol="OTHER", filled=0), own]).to_csv("both.csv", index=False)
    run(policy=["power-law"], learn_from=Path("both.csv"))
    assert list(pd.read_csv("results/children.csv")["sent"]) == list(loaded["sent"])
    own.assign(symbol="IBM").to_csv("other.csv", index=False)
    with pytest.raises(InputError, match="The quotes name no symbol, so give --symbol"):
        run(learn_from=Path("other.csv"))
    with pytest.raises(InputError, match="holds the policy 'power-law', not 'adaptive'"):
        run(policy=["adaptive"], load_policy=Path("first.json"))
    with pytest.raises(InputError, match="is for STOCK, and the backtest has only OTHER"):
        run(symbol="OTHER", load_policy=Path("first.json"))


def test_parents_that_the_data_cuts_short_give_a_warning():
    with pytest.warns(DarkpoolWarning, match="cut short"):
        summary = run(policy=["uniform"], orders=1, horizon=1000, interval=50, size=10**6)
    assert summary["results"][0]["unfilled"] > 0


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"quotes": Path("absent.csv")}, "absent.csv"),
        ({"pools": Path("quotes.csv")}, "quotes.csv"),
        ({"policy": ["adaptive", "best"]}, "unknown policy 'best'"),
        ({"objective": "speed"}, "unknown objective 'speed'"),
        ({"size": 0}, "size must be"),
        ({"size": 10**9, "orders": 1000}, "above the limit"),
        ({"orders": 0}, "orders must be"),
        ({"side": "short"}, "unknown side"),
        ({"horizon": float("inf")}, "horizon_secs must be"),
        ({"interval": 0}, "interval_secs must be"),
        ({"on_timeout": "wait"}, "unknown on_timeout"),
        ({"seed": -1}, "seed must be"),
        ({"out": Path("quotes.csv/results")}, "is not a folder"),
        ({"save_policy": Path("results")}, "this is a folder"),
    ],
)
def test_bad_input_is_refused_and_leaves_earlier_results_whole(options, message):
    earlier = Path("results/summary.json")
    earlier.parent.mkdir()
    earlier.write_text(text := '{"format": 1, "results": []}')
    with pytest.raises(InputError, match=message):
        run(**options)
    assert [path.read_text() for path in earlier.parent.iterdir()] == [text]
