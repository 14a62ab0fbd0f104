"""The framework's examples that enter with market orders, unedited under `route_above`."""

import importlib
import pkgutil
from decimal import Decimal
from pathlib import Path

import pytest
from nautilus_trader.model import BarType

from tests.nautilus.harness import HEDGING, VENUES, XXX, Backtest, only_v1, quote

pytestmark = only_v1
EXAMPLES = "nautilus_trader.examples.strategies"
TRAILING = {"atr_period": 5, "trailing_atr_multiple": 3.0}
STRATEGIES = {
    "bb_mean_reversion": ("BBMeanReversion", {"bb_period": 10, "bb_std": 1.0, "rsi_period": 5}),
    "ema_cross": ("EMACross", {}),
    "ema_cross_hedge_mode": ("EMACross", {}),
    "ema_cross_long_only": ("EMACrossLongOnly", {}),
    "ema_cross_trailing_stop": (
        "EMACrossTrailingStop",
        TRAILING | {"trailing_offset_type": "PRICE", "trigger_type": "BID_ASK"},
    ),
    "ema_cross_twap": ("EMACrossTWAP", {}),
}


def backtest(name, **settings):
    module = pytest.importorskip(f"{EXAMPLES}.{name}", reason="this release lacks the example")
    kind, options = STRATEGIES[name]
    wave = [10 + abs(secs % 3600 - 1800) // 20 / 100 for secs in range(0, 14_400, 5)]
    data = [quote(5 * n, bid, bid + 0.01, size=10**5) for n, bid in enumerate(wave)]
    settings |= {"oms": HEDGING} if "hedge" in name else {}
    test = Backtest([], data=data, fills_on="parent", pools=VENUES / "stock-01.toml", **settings)
    bars = BarType.from_str(f"{XXX.id}-1-MINUTE-MID-INTERNAL")
    options = options | {"instrument_id": XXX.id, "bar_type": bars, "trade_size": Decimal(8000)}
    config = getattr(module, f"{kind}Config")(**options, order_id_tag="E")
    test.engine.add_strategy(getattr(module, kind)(config))
    return test.run()


def trades(test):
    orders = sorted(test.cache.orders(), key=lambda order: (order.ts_init, order.is_reduce_only))
    return [(order.ts_init, order.side, order.filled_qty) for order in orders]


def test_the_list_is_complete():
    folder = Path(importlib.import_module(EXAMPLES).__file__).parent
    sources = {
        m.name: (folder / f"{m.name}.py").read_text() for m in pkgutil.iter_modules([folder])
    }
    assert {name for name, text in sources.items() if "order_factory.market(" in text} <= {
        *STRATEGIES
    }


@pytest.mark.parametrize(
    "name", ["bb_mean_reversion", "ema_cross", "ema_cross_hedge_mode", "ema_cross_long_only"]
)
def test_a_strategy_trades_the_same_as_lit(name):
    routed = backtest(name, route_above=100)
    assert trades(routed) == trades(backtest(name))
    assert len(routed.parents) >= 3
    assert (routed.parents["dark_filled"] > 0).all()


def test_the_twap_example_is_routed_under_its_own_algorithms_name():
    test = backtest("ema_cross_twap", route_above=100, exec_algorithm_id="TWAP")
    assert set(test.parents["status"]) == {"filled"}
    assert (len(test.parents) >= 6, test.position()) == (True, 0)


def test_the_trailing_stop_example_loses_its_stop_and_the_result_says_so():
    test = backtest("ema_cross_trailing_stop", route_above=100)
    assert "An exit that is sized for the whole order" in str(test.result.notes)
    assert test.parent.dark_filled > 0
