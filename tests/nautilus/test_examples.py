"""Our examples, and one of the framework's, each unedited."""

import runpy
from decimal import Decimal

import pytest
from nautilus_trader.model import BarType

from tests.nautilus.harness import ROOT, VENUES, XXX, Backtest, only_v1, quote


def run_example(name, capsys):
    found = runpy.run_path(str(ROOT / "backtests" / f"{name}.py"), run_name="__main__")
    assert "Mean half-life" in capsys.readouterr().out
    parents, cache = found["router"].result().parents, found["engine"].cache
    assert all(order.is_closed for order in cache.orders())
    signs = parents["side"].map({"buy": 1, "sell": -1})
    held = (signs * (parents["dark_filled"] + parents["lit_filled"])).cumsum()
    assert held.iloc[-1] == sum(position.signed_qty for position in cache.positions())
    return parents, held


def test_the_scheduled_buyer_buys_its_schedule(capsys):
    parents, held = run_example("example_scheduled_buyer", capsys)
    assert (len(parents), held.iloc[-1]) == (30, 240_000)


def test_the_trend_follower_trades_both_ways_and_never_beyond_its_target(capsys):
    parents, held = run_example("example_trend_follower", capsys)
    assert (held.min(), held.max()) == (-2000, 2000)
    assert "its strategy canceled it" in set(parents["reason"])


@only_v1
def test_one_strategy_runs_lit_and_dark_with_the_same_orders(capsys):
    both = runpy.run_path(str(ROOT / "backtests" / "example_lit_and_dark.py"))["both"]
    assert both["lit"][:2].tolist() == both["dark"][:2].tolist()
    assert both["lit"]["Orders"] > 5
    assert "Mean half-life" in capsys.readouterr().out


@only_v1
def test_the_frameworks_ema_cross_twap_trades_through_the_router():
    from nautilus_trader.examples.strategies.ema_cross_twap import EMACrossTWAP, EMACrossTWAPConfig

    wave = [10 + abs(secs % 1200 - 600) // 10 / 100 for secs in range(0, 4800, 5)]
    data = [quote(5 * index, bid, bid + 0.01) for index, bid in enumerate(wave)]
    pools = VENUES / "stock-01.toml"
    test = Backtest([], data=data, exec_algorithm_id="TWAP", pools=pools, policy="adaptive")
    bar_type = BarType.from_str(f"{XXX.id}-30-SECOND-MID-INTERNAL")
    settings = {"instrument_id": XXX.id, "bar_type": bar_type, "trade_size": Decimal(8000)}
    test.engine.add_strategy(EMACrossTWAP(EMACrossTWAPConfig(**settings, order_id_tag="EMA")))
    parents = test.run().parents
    assert len(parents) >= 6
    assert set(parents["side"]) == {"buy", "sell"}
    assert set(parents["status"]) == {"filled"}
    assert (parents["dark_filled"] > 0).all()
    assert parents["rounds"].max() == 10  # its own horizon_secs=30 and interval_secs=3
    assert test.position() == pytest.approx(0)
