"""What the commands write replaces nothing of another kind, and is refused before the run."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

import darkpool_router as dr
from darkpool_router import outputs
from tests.helpers import ROOT

BACKTEST = "backtest --orders 1 --horizon 2 --policy adaptive"
COMPARE = "compare --policy uniform --episodes 2 --trials 2"
PRETRADE = "pretrade --daily-volume 4000000 --size 100 --horizon 60 --orders 2 --method twap"
TAPE = "--quotes q.csv --trades t.csv"


def write_market(size=100):
    times = pd.date_range("2024-03-04 15:00", periods=50, freq="5s", tz="UTC")
    pd.DataFrame({"time": times, "bid": 50, "ask": 50.02}).to_csv("q.csv", index=False)
    trades = {"time": times + pd.Timedelta("1s"), "price": 50.01, "size": size, "venue": "D"}
    pd.DataFrame(trades).to_csv("t.csv", index=False)
    Path("log.csv").write_text("pool,sent,filled\nA,100,40\nA,100,0\n")


def contents():
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


@pytest.fixture
def no_work(monkeypatch):
    for name in ("backtest.Inputs", "pretrade.Inputs", "fit.Inputs", "compare.run_experiments"):
        monkeypatch.setattr(f"darkpool_router.jobs.{name}", None)


@pytest.mark.parametrize(
    ("line", "victim", "copied"),
    [
        (f"{BACKTEST} --save-policy x", "x", "q.csv"),
        (f"{BACKTEST} --save-policy x", "x", ROOT / "venues/toxic.toml"),
        (f"{BACKTEST} --save-policy x", "x", ROOT / "tests/released/stored/backtest/summary.json"),
        (f"{BACKTEST} --out .", "parents.csv", "t.csv"),
        (f"{BACKTEST} --out .", "summary.json", ROOT / "tests/stored/expected.json"),
        (f"{COMPARE} --out .", "curves.csv", "q.csv"),
        (f"{PRETRADE} --out .", "pretrade.json", "log.csv"),
        ("fit log.csv --out x", "x", ROOT / "pyproject.toml"),
        ("fit log.csv --out x", "x", ROOT / "tests/stored/policy-1-uniform.json"),
        (f"fit {TAPE} --out x", "x", ROOT / "tests/stored/tape-1.prints.csv"),
    ],
)
def test_a_file_of_another_kind_is_kept_and_named(darkpool, no_work, line, victim, copied):
    write_market()
    shutil.copy(copied, victim)
    before = contents()
    code, _, err = darkpool(line)
    assert (code, f"will not write over {victim}" in err, contents()) == (2, True, before)


def test_python_keeps_a_file_of_another_kind_too(tmp_path):
    (path := tmp_path / "notes.txt").write_text("mine")
    fitted = dr.fit(pd.DataFrame({"pool": "A", "sent": 9, "filled": [0, 3, 5] * 40}))
    for save in (dr.make_policy("uniform", 2).save, fitted.save):
        with pytest.raises(dr.InputError, match="will not write over"):
            save(path)
    assert path.read_text() == "mine"


def test_every_released_file_may_be_replaced_by_its_own_kind(tmp_path):
    stored = [*ROOT.glob("tests/released/stored*/**/*.*"), *ROOT.glob("tests/stored/policy*")]
    kinds = {".toml": outputs.POOL_FILE, ".json": outputs.LEARNING, ".csv": outputs.PRINTS}
    for path in [*stored, *ROOT.glob("venues/*.toml")]:
        kind = path.name if path.name in outputs._BEGINNINGS else kinds[path.suffix]
        for encoding in () if path.name == "found.json" else ("utf-8", "utf-8-sig", "utf-16"):
            (tmp_path / "x").write_text(path.read_text("utf-8"), encoding, newline="\r\n")
            assert outputs._may_replace(tmp_path / "x", outputs._BEGINNINGS[kind]), path


@pytest.mark.parametrize(("first", "second"), [("x.day1", "x.day2"), ("x", "x.toml")])
def test_a_fit_keeps_the_prints_of_another_pool_file(darkpool, first, second):
    for name, size in ((first, 100), (second, 200), (second, 300), (first, 400)):
        write_market(size)
        assert darkpool(f"fit {TAPE} --out {name}")[0] == 0
    sizes = [set(dr.load_pools(name).tape.prints["size"]) for name in (first, second)]
    assert (sizes, len(list(Path().glob("*.prints.csv")))) == ([{400}, {300}], 2)


def test_a_fit_keeps_trades_that_are_named_like_its_prints(darkpool):
    write_market()
    before = Path("t.csv").rename("x.prints.csv").read_bytes()
    assert darkpool("fit --quotes q.csv --trades x.prints.csv --out x.toml")[0] == 0
    assert Path("x.prints.csv").read_bytes() == before
    assert len(dr.load_pools("x.toml").tape.prints) > 40


def test_each_job_keeps_the_pages_of_the_others(darkpool):
    Path("report.html").write_text("<p>Mine</p>")
    for line in (BACKTEST, COMPARE, PRETRADE) * 2:
        job = line.split()[0]
        assert f"the report to {job}.html" in darkpool(f"{line} --out .")[2]
        assert outputs.page_marker(job) in Path(f"{job}.html").read_text("utf-8")
    assert Path("report.html").read_text() == "<p>Mine</p>"


@pytest.mark.parametrize("place", ["new/summary.json", "new/../new/report.html", "new"])
def test_a_policy_in_the_place_of_a_result_is_refused_before_the_run(darkpool, no_work, place):
    code, _, err = darkpool(f"{BACKTEST} --out new --save-policy {place}")
    assert (code, "the results go there" in err) == (2, True)


@pytest.mark.skipif(not os.path.isdir("/proc/self"), reason="needs a folder that root cannot write")
@pytest.mark.parametrize(
    "line",
    [f"{each} --out" for each in (BACKTEST, COMPARE, PRETRADE, "fit log.csv")]
    + [f"{BACKTEST} --save-policy"],
)
def test_a_folder_that_cannot_be_written_is_found_before_the_run(darkpool, no_work, line):
    code, _, err = darkpool(f"{line} /proc/self/results/x")
    assert (code, "cannot write there" in err) == (2, True)


def test_an_upgrade_of_one_module_recompiles_the_kernels_that_use_it(tmp_path):
    (package := tmp_path / "darkpool_router").mkdir()
    shutil.copy(ROOT / "darkpool_router/compiled.py", package)
    head = "from darkpool_router.compiled import kernel\nfrom darkpool_router."
    (package / "outer.py").write_text(f"{head}inner import g\n@kernel\ndef f(): return g()\n")
    (package / "__init__.py").touch()
    script = "from darkpool_router.outer import f; print(f(), len(f.stats.cache_hits))"
    seen = []
    for times, constant in ((1, 1), (1, 1), (2, 1), (2, 10)):
        inner = f"{head}units import N\n@kernel\ndef g(): return {times} * N\n"
        for name, text in (("inner.py", inner), ("units.py", f"N = {constant}\n")):
            if not (package / name).exists() or (package / name).read_text() != text:
                (package / name).write_text(text)
        command = [sys.executable, "-B", "-c", script]
        seen.append(subprocess.check_output(command, cwd=tmp_path, text=True).split())
    assert seen == [["1", "0"], ["1", "1"], ["2", "0"], ["20", "0"]]
