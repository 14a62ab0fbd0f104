"""Cost in parts, schedules and impact through `backtest`, and verdicts without the drift."""

import math

import numpy as np
import pandas as pd
import pytest

import darkpool_router as dr
from tests.helpers import impact_by_integration
from tests.jobs.markets import blotter_of, day_of, market_of

PARTS = ["spread_bps", "fees_bps", "impact_bps", "adverse_bps", "timing_bps"]
MARKET = market_of(day_of(price=50))
TERMS = {"daily_volume": 10**6, "volatility": 0.02, "policy": "uniform"}


def with_trend(day, cents_a_second):
    """Add to a day's prices a rise that is the same in each second."""
    rise = (np.arange(len(day[0])) * cents_a_second).round() / 100
    quotes = day[0].assign(bid=(day[0]["bid"] + rise).round(2), ask=(day[0]["ask"] + rise).round(2))
    return quotes, day[1].assign(price=(day[1]["price"] + rise).round(2))


@pytest.mark.parametrize("schedule", [None, "twap", "vwap", "pov"])
def test_the_files_parts_add_up_and_follow_from_the_executions(schedule, tmp_path):
    options = {"size": 6000, "orders": 6, "side": "both", "horizon": 200, "leakage": 0.4}
    fees = {"lit_fee": 0.003, "dark_fee": 0.001}
    dr.backtest(**MARKET, **TERMS, **options, **fees, schedule=schedule, out=tmp_path)
    fills = pd.read_csv(tmp_path / "executions.csv").groupby(["policy", "parent"])
    rows = pd.concat(pd.read_csv(tmp_path / f"{name}.csv") for name in ("parents", "baseline"))
    np.testing.assert_allclose(rows[PARTS].sum(axis=1), rows["shortfall_bps"], atol=1e-9)
    np.testing.assert_allclose(rows[PARTS[:4]].sum(axis=1), rows["execution_bps"], atol=1e-9)
    assert len(fills) == len(rows) == 12
    for row in rows.to_dict("records"):
        own, sign = fills.get_group((row["policy"], row["parent"])), (row["side"] == "buy") * 2 - 1
        impact = impact_by_integration(own, 10**6, 0.02, 0.4)
        np.testing.assert_allclose(own["impact"], impact, atol=1e-3)
        fee = np.where(own["pool"].isna(), 0.003, 0.001) @ own["quantity"]
        spread = sign * (own["price"] - own["midpoint"]) @ own["quantity"]
        moved = sign * (own["price"] - row["arrival_midpoint"]) @ own["quantity"]
        money = np.array([spread, fee, impact.sum(), moved + fee + impact.sum()])
        found = [row[name] for name in (*PARTS[:3], "shortfall_bps")]
        assert found == pytest.approx(1e4 * money / 6000 / row["arrival_midpoint"], abs=1e-3)
        assert spread == pytest.approx(0.01 * row["lit_filled"])  # the touch, however large


def test_a_blotters_orders_share_their_pressure_and_unfilled_shares_pay_a_sweep():
    orders = blotter_of(*((str(n), f"2024-01-02 10:0{n}", "XYZ", "buy", 8000) for n in (1, 5)))
    result = dr.backtest(**MARKET, **TERMS, blotter=orders, horizon=60)
    for _, own in result.executions.groupby("policy"):
        np.testing.assert_allclose(own["impact"], impact_by_integration(own, 1e6, 0.02), atol=1e-3)
    left = dr.backtest(**MARKET, **TERMS, blotter=orders, horizon=60, on_timeout="cancel")
    assert left.parents["unfilled"][0] > 0
    assert list(left.summary.loc[0, PARTS]) == pytest.approx(list(result.summary.loc[0, PARTS]))


def test_a_twap_pays_its_closed_form():
    quotes = day_of(secs=7400)[0].assign(bid=99.99, ask=100.01)
    options = {"size": 40_000, "orders": 1, "horizon": "2h", "interval": 12, "schedule": "twap"}
    result = dr.backtest(quotes=quotes, **TERMS, **options)
    x = 7200 / 4680
    s = math.sqrt(1 - math.exp(-x))
    expected = 1e4 * 0.7 * 0.02 * math.sqrt(0.04) * 2 * (math.atanh(s) - s) / x**1.5
    assert result.baseline["impact_bps"] == pytest.approx(expected, rel=2e-3)
    assert result.baseline["spread_bps"] == pytest.approx(1)


def test_the_saving_at_full_leakage_is_that_of_a_second_run():
    none, full = (
        dr.backtest(**MARKET, **TERMS, size=6000, horizon=200, leakage=leakage).summary.iloc[0]
        for leakage in (0, 1)
    )
    assert none["saving_at_full_leakage_bps"] == pytest.approx(full["execution_saving_bps"])
    assert full["execution_saving_bps"] < none["execution_saving_bps"] - 1
    vanished = none["break_even_markout_bps"] * none["dark_fill_rate"]
    assert vanished == pytest.approx(none["execution_saving_bps"], rel=1e-2)


@pytest.mark.parametrize("schedule", [None, "twap"])
def test_a_trend_changes_neither_the_verdict_nor_the_saving(schedule):
    days = [day_of(f"2024-01-0{n}", price=200, seed=n) for n in (2, 3, 4)]
    market = market_of(*(with_trend(day, 0.5) for day in days))  # 3% in 20 minutes
    buy, sell = (
        dr.backtest(**market, **TERMS, size=2000, horizon=180, schedule=schedule, side=side)
        for side in ("buy", "sell")
    )
    one, other = buy.summary.iloc[0], sell.summary.iloc[0]
    assert one["timing_bps"] > 10 > -10 > other["timing_bps"]
    assert one["execution_saving_bps"] == pytest.approx(other["execution_saving_bps"], abs=0.2)
    for result in (buy, sell):
        (verdict,) = result.differences["verdict"][
            result.differences["verdict"].str.contains("95%")
        ]
        assert "cheaper than lit" in verdict
        assert verdict.endswith("more than noise.")


@pytest.mark.parametrize("side", ["buy", "sell"])
def test_the_cost_objective_does_not_take_a_trend_for_a_markout(side):
    market = market_of(with_trend(day_of(price=200, secs=3000), 0.5))  # 5 cents in 10 s
    options = {"size": 1500, "horizon": 200, "side": side, "policy": "adaptive"}
    fill, cost = (dr.backtest(**market, **options, objective=each) for each in ("fill", "cost"))
    assert cost.summary["dark_fill_rate"][0] > 0.9 * fill.summary["dark_fill_rate"][0] > 0.5


def test_without_a_daily_volume_it_says_so_and_refuses_what_needs_one():
    options = {"quotes": MARKET["quotes"], "orders": 2, "policy": "uniform"}
    result = dr.backtest(**options)
    assert "Price impact is not counted" in result.notes[1]
    assert result.baseline["impact_bps"] == 0
    for needy in ({"impact": 0.7}, {"leakage": 0.5}, {"schedule": "pov"}):
        with pytest.raises(dr.InputError, match="--trades"):
            dr.backtest(**options, **needy)


def test_a_market_without_nights_has_days_of_24_hours_and_no_vwap():
    times = pd.date_range("2024-01-02", periods=5 * 1440, freq="min", tz="UTC")
    steps = np.random.default_rng(0).normal(0, 0.02 / 1440**0.5, len(times))
    bid = (100 * np.exp(steps.cumsum())).round(2)
    quotes = pd.DataFrame({"time": times, "bid": bid, "ask": (bid + 0.02).round(2)})
    options = {"quotes": quotes, "daily_volume": 1e6, "orders": 1, "policy": "uniform"}
    options["pools"] = dr.load_pools()
    assert dr.backtest(**options).settings["volatility"] == pytest.approx(0.02, rel=0.06)
    with pytest.raises(dr.InputError, match="New York"):
        dr.backtest(**options, schedule="vwap")
