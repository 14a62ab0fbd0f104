"""The table of sizes by methods."""

import json

import numpy as np
import pandas as pd
import pytest

import darkpool_router as dr
from darkpool_router.cli import main
from tests.jobs.markets import day_of, market_of

MARKET = market_of(*(day_of(f"2024-01-0{n}", price=50, secs=700, seed=n) for n in (2, 3, 4)))
TERMS = {"horizon": 300, "side": "both", "volatility": 0.02, "policy": "uniform"}


@pytest.fixture(scope="module")
def table():
    return dr.pretrade(**MARKET, **TERMS, size=["1%", 2000])


def test_each_cell_is_a_backtests_figure(table):
    rows = table.rows.set_index(["size", "method"]).loc[2000]
    for schedule, lit, dark in ((None, "market", "dark"), ("twap", "twap", "dark+twap")):
        result = dr.backtest(**MARKET, **TERMS, size=2000, schedule=schedule)
        own = result.summary.iloc[0]
        assert rows["execution_bps"][lit] == pytest.approx(result.baseline["execution_bps"])
        assert rows["execution_bps"][dark] == pytest.approx(own["execution_bps"])
        assert rows["dark_fill_rate"][dark] == own["dark_fill_rate"]
        assert rows["half_life_secs"][dark] == own["half_life_secs_median"]
    saved = rows["execution_bps"]["twap"] - rows["execution_bps"]
    np.testing.assert_allclose(rows["execution_saving_bps"], saved, atol=1e-9)


def test_a_twaps_risk_is_its_closed_form(table):
    twap = table.rows.query("method == 'twap'").iloc[-1]
    assert twap["risk_bps"] == pytest.approx(200 * (300 / 23_400 / 3) ** 0.5, rel=0.04)


def test_the_risk_in_a_market_without_nights_is_over_days_of_24_hours():
    times = pd.date_range("2024-01-02", periods=2 * 1440, freq="min", tz="UTC")
    quotes = pd.DataFrame({"time": times, "bid": 99.99, "ask": 100.01})
    trades = pd.DataFrame(
        {"time": times + pd.Timedelta("1s"), "price": 100, "size": 100, "ex": "D"}
    )
    terms = {"size": 9000, "orders": 2, "interval": 120, "policy": "uniform", "volatility": 0.02}
    risk = dr.pretrade(quotes=quotes, trades=trades, method="twap", **terms).rows["risk_bps"][0]
    assert risk == pytest.approx(200 * (2 / 24 / 3) ** 0.5, rel=0.04)


def test_a_sentence_names_the_method_and_its_money_or_that_the_data_cannot_tell(table):
    best = table.rows.query("size == 2000").sort_values("execution_bps").iloc[0]
    money = f"${best['execution_saving_bps'] * 2000 * 50 / 1e4:,.0f}"
    assert table.advice[0].startswith("For 2,000 shares")
    assert f"use {best['method']}: it saves {money} against TWAP" in table.advice[0]
    (advice,) = dr.pretrade(**MARKET, **TERMS, size=2000, orders=1).advice
    assert "cannot tell" in advice


def test_the_command_prints_and_writes_the_same_rows(tmp_path, capsys):
    for kind, frame in MARKET.items():
        frame.to_csv(tmp_path / f"{kind}.csv", index=False)
    line = f"pretrade --quotes {tmp_path}/quotes.csv --trades {tmp_path}/trades.csv --horizon 5m"
    with pytest.raises(SystemExit, match="0"):
        main(f"{line} --size 90000 --method dark+pov --method vwap --out {tmp_path} --json".split())
    found = json.loads(capsys.readouterr().out)
    assert found == json.loads((tmp_path / "pretrade.json").read_text())
    assert (found["format"], [row["method"] for row in found["rows"]]) == (1, ["dark+pov", "vwap"])
    assert [row["half_life_secs"] for row in found["rows"]] == [None, None]
    assert "Cost against risk" in (tmp_path / "report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (MARKET | {"method": "iceberg"}, "method 'iceberg'"),
        (MARKET | {"horizon": [60, 120]}, "one horizon"),
        ({}, "--quotes"),
        ({"quotes": MARKET["quotes"]}, "--daily-volume"),
        (market_of(day_of(), day_of(symbol="ABC")), "one stock"),
    ],
)
def test_what_it_cannot_answer_is_refused_with_the_cause(options, cause):
    with pytest.raises(dr.InputError, match=cause):
        dr.pretrade(**options)
