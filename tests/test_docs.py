"""The manual's examples run, its options and settings exist, and its links lead somewhere."""

import doctest
import importlib
import re
import shlex
from importlib.metadata import version
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import typer

import darkpool_router as dr
from darkpool_router import nautilus
from darkpool_router.cli import app, main
from darkpool_router.pools.file import parse_pools
from tests.helpers import ROOT
from tests.jobs.markets import day_of, market_of

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
COMMANDS = typer.main.get_command(app).commands
SHORTER = dict.fromkeys(("pretrade", "backtest"), "--interval 600")
SHORTER["compare"] = "--trials 2 --episodes 20"


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)


def pages_with(language):
    found = [page for page in PAGES if blocks(page, language)]
    return pytest.mark.parametrize("page", found, ids=lambda page: page.name)


@pytest.fixture
def files(tmp_path, monkeypatch):
    """Work in a folder with invented files of the names that the manual uses."""
    monkeypatch.chdir(tmp_path)
    days = (day_of(f"2024-03-0{n}", "AAPL", 180, secs=2000, seed=n) for n in (4, 5))
    for kind, frame in market_of(*days).items():
        frame.to_csv(f"{kind}.csv", index=False)
    random, dates = np.random.default_rng(0), pd.bdate_range("2024-01-16", "2024-03-08")
    closes = (180 + 6 * np.sin(np.arange(len(dates)) / 3)).round(2)
    prices = {"Open": closes, "High": closes + 1, "Low": closes - 1, "Close": closes}
    bars = pd.DataFrame({"Date": dates, **prices, "Volume": 4_000_000})
    bars[dates != "2024-02-19"].to_csv("AAPL.csv", index=False)
    Path("orders.csv").write_text(blocks(ROOT / "docs/how-to/blotter.md", "text")[0])
    sent = pd.date_range("2024-03-04 15:00Z", periods=300, freq="5s")
    hidden = random.integers(1, 3000, 300) * (random.random(300) > 0.6)
    fills = {"pool": ["A", "B"] * 150, "side": "buy", "sent": 1000, "filled": hidden.clip(0, 1000)}
    times = {"sent_time": sent, "time": sent + pd.Timedelta("5s")}
    pd.DataFrame(fills | times).to_csv("fills.csv", index=False)
    Path("finra.txt").write_text(
        "tierDescription|issueSymbolIdentifier|issueName|marketParticipantName|MPID|"
        "totalWeeklyShareQuantity|totalWeeklyTradeCount|lastUpdateDate\n"
        "NMS Tier 1|AAPL|Invented|AAAA EXAMPLE ATS|AAAA|250000|2100|2025-03-17\n"
    )


def commands(page):
    lines = [line for text in blocks(page, "sh") for line in text.splitlines()]
    return [shlex.split(line, comments=True)[1:] for line in lines if line.startswith("darkpool ")]


@pages_with("python")
def test_python_blocks_run(page, files, capsys):
    code = "\n".join(blocks(page, "python"))
    if "nautilus_trader.examples" in code and not version("nautilus_trader").startswith("1."):
        pytest.skip("this example is for NautilusTrader 1.x")
    exec(code, {"__name__": "__main__"})
    out = capsys.readouterr().out
    assert out
    if "EMACross" in code:
        assert float(re.search(r"Filled dark +([\d.]+)%", out)[1]) > 10
    if page.name == "strategy.md":  # the dark run ends with more money
        lit, dark = (float(line.split()[0].replace("_", "")) for line in out.splitlines()[:2])
        assert dark > lit


@pages_with("sh")
def test_commands_run(page, files):
    """The tutorial's need LEAN's data, so they are only parsed here. `.ci/install` runs them."""
    for name, *arguments in commands(page):
        assert COMMANDS[name].make_context(name, list(arguments)).params
        if page.name != "tutorial.md":
            with pytest.raises(SystemExit, match=r"^0$"):
                main([name, *arguments, *SHORTER.get(name, "").split()])


def test_the_reference_names_every_option_function_and_setting():
    options, api = ((ROOT / "docs" / name).read_text() for name in ("options.md", "api.md"))
    flags = {p.opts[0] for command in COMMANDS.values() for p in command.params} - {"log"}
    assert set(re.findall(r"--[a-z-]+\b", options)) - {"--help"} == flags
    names = [*dr.__all__, *nautilus.__all__, *nautilus.DarkPoolRouterConfig.__struct_fields__]
    inherited = {"log_events", "log_commands"}
    assert [name for name in {*names} - inherited if not re.search(rf"`{name}\b", api)] == []


@pages_with("toml")
def test_pool_files_open(page):
    assert all(parse_pools(text, "page").pools for text in blocks(page, "toml"))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_and_named_tests_exist(page):
    text = page.read_text()
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]
    tests = "".join(path.read_text() for path in (ROOT / "tests").rglob("test_*.py"))
    assert all(f"def {name}(" in tests for name in re.findall(r"`(test_\w+)`", text))


@pytest.mark.parametrize(
    "module", ["allocation.fill", "estimators.product_limit", "policies.registry"]
)
def test_docstring_examples(module):
    failed, attempted = doctest.testmod(importlib.import_module(f"darkpool_router.{module}"))
    assert attempted > failed == 0
