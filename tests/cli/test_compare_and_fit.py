import json
import re
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

import darkpool_router as dr

QUICK = "--volume 200 --episodes 30 --trials 60"
TAPE = "--quotes q4.csv --trades t4.csv"
MEASURES = ("completion", "completion_final", "half_life", "rounds_to_finish", "full_fill")


def write_log(*rows):
    Path("log.csv").write_text("\n".join(["pool,sent,filled", *rows]))


def write_market():
    """Write two days of 100 seconds. Of each day's 1,000 shares, 400 trade at the midpoint."""
    for day in (4, 5):
        at = f"2024-03-0{day}T15:0"
        quotes = [f"{at}{time}Z,10.00,10.01,100,100" for time in ("0:00", "0:50", "1:40")]
        trades = [f"{at}0:00Z,10.01,500,D", f"{at}0:05Z,10.005,300,D", f"{at}1:00Z,10.005,100,N"]
        trades.append(f"{at}1:40Z,10.00,100,N")
        Path(f"q{day}.csv").write_text("\n".join(["time,bid,ask,bid_size,ask_size", *quotes]))
        Path(f"t{day}.csv").write_text("\n".join(["time,price,size,exchange", *trades]))


def words(text):
    return " ".join(text.split())


def test_fit_a_tape_then_compare(darkpool):
    write_market()
    line = "fit --quotes q4.csv --quotes q5.csv --trades t4.csv --trades t5.csv --participation 0.5"
    code, out, err = darkpool(f"{line} --lot-size 100 --out a/x.toml --json")
    found = json.loads(out)
    assert (code, "x.prints.csv" in err) == (0, True)
    assert (found["participation"], found["shares_a_day"]) == (0.5, 200)
    assert [(row["pool"], row["share"]) for row in found["pools"]] == [("D", 0.75), ("N", 0.25)]
    days = [(row["date"], row["shares"], row["shares_a_second"]) for row in found["days"]]
    assert days == [("2024-03-04", 400, 4), ("2024-03-05", 400, 4)]
    assert found["volume"][0] == {"kind": "prints", "shares": 800, "share": 0.4}
    assert sum(row["shares"] for row in found["volume"]) == 2000
    for text in (words(darkpool(line)[1]), Path("a/report.html").read_text()):
        assert all(part in text for part in ("participation of 0.5", "75.0%", "2024-03-05"))
    Path("a").rename("b")
    assert dr.load_pools("b/x.toml").pools[0].lot_size == 100
    code, out, _ = darkpool(f"compare --pools b/x.toml {QUICK}")
    assert code == 0
    assert re.search(r"(?m)^every open print +[\d.]+( ± [\d.]+)? (s|min|h)$", out)
    assert all(part in words(out) for part in ("tape's 2 days", "day's end"))


def test_results_on_drawn_pools_say_what_they_offer(darkpool):
    write_log(*["A,1000,100", "A,1000,0", "A,1000,300", "A,1000,0"] * 5)  # 100 shares an order
    for line, page, said in (
        (
            "fit log.csv --model empirical",
            "fit",
            "assumes one order to each pool every period_secs",
        ),
        (f"compare --pools results/fit/pools.toml {QUICK}", "compare", ""),
    ):
        code, out, err = darkpool(line)
        assert (code, "shares a day" in err) == (0, False)
        for text in (words(out), Path("results", page, "report.html").read_text()):
            assert "2,340,000 shares a day" in text
            assert said in text
        found = json.loads(darkpool(f"{line} --json")[1])
        assert (found if said else found[0])["shares_a_day"] == pytest.approx(100 * 23_400)


def test_a_policy_without_an_objective_of_its_own_is_compared_under_fill(darkpool):
    out = darkpool(f"compare --policy uniform --policy ideal --objective half-life {QUICK} --json")
    assert [row["objective"] for row in json.loads(out[1])] == ["fill", "half-life"]


def test_backtest_then_fit_then_compare(darkpool):
    assert darkpool("backtest --orders 25 --policy uniform --policy ideal")[0] == 0
    report = Path("results/report.html").read_bytes()
    code, out, err = darkpool("fit results/children.csv --out results/mine.toml --json")
    assert (code, "same liquidity" in err) == (0, True)
    assert Path("results/report.html").read_bytes() == report
    assert "Kaplan-Meier" in Path("results/mine.toml.html").read_text()
    for row, pool in zip(json.loads(out)["pools"], dr.load_pools().pools, strict=True):
        low, high = row["zero_bin_ci"]
        assert abs(row["zero_bin"] - pool.model.zero_bin) < high - low < 0.1
    code, out, _ = darkpool(f"compare --pools results/mine.toml {QUICK} --json")
    rows = json.loads(out)
    assert [row["policy"] for row in rows] == [
        "adaptive",
        "power-law",
        "bandit",
        "uniform",
        "ideal",
    ]
    assert {row["pools"] for row in rows} == {"mine"}
    assert all(row[name] > 0 and row[f"{name}_se"] > 0 for row in rows[-1:] for name in MEASURES)
    curves = pd.read_csv("results/compare/curves.csv").groupby("policy", sort=False)["completion"]
    assert curves.mean().tolist() == pytest.approx([row["completion"] for row in rows])


def test_unnamed_baselines_keep_their_own_objective(darkpool):
    rows = json.loads(darkpool(f"compare --objective half-life {QUICK} --json")[1])
    assert [row["objective"] == "fill" for row in rows] == [False, False, True, True, False]


def test_a_policy_of_your_own_is_found_in_the_current_folder(darkpool):
    Path("first_only.py").write_text(
        "import darkpool_router as dr\n"
        "class First(dr.Policy):\n"
        "    def weights(self, volume):\n"
        "        return [1, 0, 0, 0]\n"
    )
    (row,) = json.loads(darkpool(f"compare --policy first_only:First {QUICK} --json")[1])
    expected = dr.load_pools().pools[0].model.tail(200)
    assert row["full_fill"] == pytest.approx(expected, abs=4 * row["full_fill_se"])


@pytest.mark.parametrize(
    "model", ["power-law", "uniform", "poisson", "exponential", "empirical", "best"]
)
def test_fit_says_what_the_data_cannot_tell_and_writes_a_valid_file(darkpool, model):
    write_log(*["dry,100,0", "deep,100,100", "mixed,100,40", "mixed,100,0"] * 5, "once,100,7")
    code, out, err = darkpool(f"fit log.csv --model {model} --json")
    assert code == 0
    assert "'dry': no fills in 5 orders" in err
    assert "'deep': only full fills" in err
    assert {row["pool"]: row["censored"] for row in json.loads(out)["pools"]}["deep"] == 1
    tails = {p.name: p.model.tail([1, 100]) for p in dr.load_pools("results/fit/pools.toml").pools}
    assert [tails[name][0] for name in ("dry", "deep", "mixed")] == [0, 1, 0.5]
    assert tails["deep"][1] > 0.5


def test_the_order_of_a_log_does_not_matter(darkpool):
    rows = [f"{'AB'[n % 2]},{300 + n % 3},{n * n % 290 * (n % 5 < 2)}" for n in range(200)]
    write_log(*rows)
    forwards = darkpool("fit log.csv --json")[1]
    write_log(*reversed(rows))
    assert darkpool("fit log.csv --json")[1] == forwards != ""


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ("", [(100, 100), (50, 250)]),
        ("--lot-size 10", [(10, 100), (10, 250)]),
        ("--lot-size a=b=1 --lot-size 50 --min-quantity A=1", [(50, 1), (1, 250)]),
    ],
)
def test_lots_and_minimums_are_read_from_the_fills_or_set_per_pool(darkpool, options, expected):
    sizes = [(100 * (n % 7), (200 + 50 * (n % 7)) * (n % 7 > 0)) for n in range(40)]
    write_log(*(f"A,1000,{first}\na=b,1000,{second}" for first, second in sizes))
    assert darkpool(f"fit log.csv {options}")[0] == 0
    pools = dr.load_pools("results/fit/pools.toml").pools
    assert [(pool.lot_size, pool.min_quantity) for pool in pools] == expected


def test_the_advice_in_warnings_works(darkpool):
    write_log(*(f"A,5000,{5000 * (n % 3 == 0)}\nB,900,{(3, 700, 0)[n % 3]}" for n in range(90)))
    err = darkpool("fit log.csv --model power-law")[2]
    advice = ("--min-quantity A=1", "--period-secs", "Leave out --model")
    assert all(part in err for part in advice)
    code, _, err = darkpool("fit log.csv --min-quantity A=1 --period-secs 5")
    assert (code, [part for part in advice if part in err]) == (0, [])
    pools = dr.load_pools("results/fit/pools.toml")
    assert (pools.period_secs, pools.pools[0].min_quantity) == (5, 1)
    assert pools.pools[0].model.tail(5000) == pytest.approx(1 / 3)


def test_compare_and_a_backtest_repeat_the_warnings_of_a_fit(darkpool):
    write_log(*(f"A,100,{100 * (n % 3 == 0)}\nB,900,{n * n % 890 * (n % 2)}" for n in range(90)))
    said = [line[len("warning: ") :] for line in darkpool("fit log.csv")[2].splitlines()[:-1]]
    assert any("seconds are unknown" in line for line in said)
    assert any("'A'" in line and "unknown beyond 100 shares" in line for line in said)
    pools = "--pools results/fit/pools.toml --policy uniform"
    for line in (f"compare {pools} --trials 5 --episodes 5", f"backtest {pools} --orders 2"):
        code, out, err = darkpool(line)
        assert code == 0
        assert all(each in words(out + err) for each in [*said, "guesses: A beyond 100"])


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("compare --pools none.toml", "none.toml: cannot read"),
        ("compare --policy unifrom", "Did you mean 'uniform'"),
        ("compare --objective speed", "unknown objective"),
        ("compare --volume 0", "volume must be"),
        ("compare --episodes 999999999999", "episodes must be"),
        ("compare --trials -1", "trials must be"),
        ("compare --workers 0", "workers must be"),
        ("compare --out log.csv", "not a folder"),
        ("fit none.csv", "none.csv"),
        ("fit log.csv --model gamma", "unknown model"),
        ("fit log.csv --max-size 3", "max_size"),
        ("fit log.csv --lot-size 100", "filled 40"),
        ("fit log.csv --lot-size Z=10", "unknown pool 'Z'"),
        ("fit log.csv --lot-size A=ten", "SHARES or POOL=SHARES"),
        ("fit log.csv --min-quantity A=0", "min_quantity must be"),
        ("fit log.csv --min-quantity 50", "filled 40"),
        ("fit log.csv --period-secs 0", "period_secs must be"),
        (f"fit {TAPE} --period-secs 5", "--period-secs is for a LOG"),
        ("fit log.csv --out log.csv", "will not write over log.csv"),
        ("fit", "nothing to fit"),
        ("fit --quotes q4.csv", "--quotes needs --trades"),
        ("fit --trades t4.csv", "--trades needs --quotes"),
        ("fit log.csv --trades t4.csv", "--trades does not go with a LOG"),
        ("fit log.csv --participation 0.25", "--participation does not go with a LOG"),
        (f"fit {TAPE} --model power-law", "--model is for a LOG"),
        (f"fit {TAPE} --max-size 5", "--max-size is for a LOG"),
        (f"fit {TAPE} --participation 0", "above 0 and at most 1"),
        (f"fit {TAPE} --lot-size 0", "lot_size must be"),
        (f"fit {TAPE} --out t4.csv", "will not write over t4.csv"),
        ("fit --quotes q4.csv --trades t5.csv", "2024-03-05"),
    ],
)
def test_bad_input_exits_2_with_the_cause(darkpool, line, message):
    write_log("A,100,40")
    write_market()
    code, out, err = darkpool(line)
    assert (code, out) == (2, "")
    assert message in err
    assert not Path("results").exists()


@pytest.mark.parametrize("flag", ["--help", "--version", "backtest --help"])
def test_help_loads_nothing_heavy(flag):
    command = [sys.executable, "-X", "importtime", "-m", "darkpool_router", *flag.split()]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    loaded = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert "darkpool" in done.stdout
    assert "typer" in loaded
    assert not loaded & {"numpy", "numba", "pandas", "nautilus_trader"}


def test_the_core_does_not_load_the_framework():
    script = "import sys; from darkpool_router import *; print('nautilus_trader' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "False\n"
