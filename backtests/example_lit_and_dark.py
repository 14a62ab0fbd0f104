"""Run one strategy lit and dark, with no line of it changed, and compare what it pays.

Every run charges price impact to the account, or the lit ones would look far too cheap. The
strategy is the framework's own EMACross. This needs NautilusTrader 1.x.
"""

import sys
from decimal import Decimal
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1]))

import pandas as pd
from nautilus_trader.examples.strategies.ema_cross import EMACross, EMACrossConfig
from nautilus_trader.model import BarType

import darkpool_router as dr
from backtests.example_market import STOCK, USD, VENUE, make_engine, make_quotes
from darkpool_router.nautilus import DarkPoolRouter, DarkPoolRouterConfig


def backtest(router: DarkPoolRouter) -> dict[str, float]:
    engine = make_engine()
    router.add_venue(engine, **VENUE)
    engine.add_instrument(STOCK)
    engine.add_data(make_quotes(secs=23_400))
    bars = BarType.from_str(f"{STOCK.id}-1-MINUTE-MID-INTERNAL")
    config = EMACrossConfig(instrument_id=STOCK.id, bar_type=bars, trade_size=Decimal(8000))
    engine.add_strategy(EMACross(config))
    engine.run()
    orders, account = engine.cache.orders(), engine.cache.account_for_venue(STOCK.id.venue)
    return {
        "Orders": len(orders),
        "Shares traded": sum(order.filled_qty.as_double() for order in orders),
        "Profit, USD": float(account.balance_total(USD) - VENUE["starting_balances"][0]),
    }


impact = dr.Impact(daily_volume=40_000_000, volatility=0.015)
routed = {"impact": impact, "fills_on": "parent", "route_above": 1000}
routers = {
    "lit": DarkPoolRouter(DarkPoolRouterConfig(impact=impact)),  # it routes nothing
    "lit twap": DarkPoolRouter(DarkPoolRouterConfig(**routed, schedule="twap", dark=False)),
    "dark": DarkPoolRouter(DarkPoolRouterConfig(**routed)),
}
both = pd.DataFrame({name: backtest(router) for name, router in routers.items()})
print(both.to_string(float_format="{:,.0f}".format))
print("\nEqual orders and shares mean that routing changed only what was paid.\n")
print(routers["dark"].result())
