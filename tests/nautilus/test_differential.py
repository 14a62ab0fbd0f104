"""Random strategies, run plain and routed. With time to finish, both end in the same place.

A strategy acts once a minute, from a timer, a quote or a bar. The price moves at the half minute.
"""

import random
from functools import cache

import pytest
from nautilus_trader.model import BarType, Money

from darkpool_router.nautilus.framework import IS_V2, BacktestEngine, enums
from tests.nautilus.harness import (
    BUY,
    HEDGING,
    LIT,
    ROUTER,
    SELL,
    USD,
    VENUES,
    XXX,
    Backtest,
    Script,
    at,
    engine_config,
    latency,
    lit_fee,
    quote,
)

MINUTES = 14
BARS = BarType.from_str(f"{XXX.id}-1-MINUTE-MID-INTERNAL")
NETTING = enums.OmsType.NETTING
SIZES = [100, 700, 2500, 9000]


class Trader(Script):
    """Follows a seeded program. `naming` is what its routable orders pass as their algorithm."""

    has_stop_entry = False

    def plan(self, seed, prices, naming, routes_brackets):
        self.naming, self.routes_brackets, self.prices = naming, routes_brackets, prices
        self.random, self.history = random.Random(seed), []
        self.sources = [self.random.choice(["timer", "quote", "bar"]) for _ in prices]
        timers = [(60 * n, lambda s: s.act("timer")) for n in range(1, MINUTES)]
        return self.load([("start", Trader.follow), *timers])

    def follow(self):
        (self.subscribe_quotes if IS_V2 else self.subscribe_quote_ticks)(XXX.id)
        self.subscribe_bars(BARS)

    def on_quote(self, _):
        self.do([lambda s: s.act("quote")])

    def on_quote_tick(self, tick):
        self.on_quote(tick)

    def on_bar(self, _):
        self.do([lambda s: s.act("bar")])

    def act(self, source):
        minute, rest = divmod(self.clock.timestamp_ns() - at(0), 60 * 10**9)
        if source == "quote" and rest == 50 * 10**9:
            self.history.append(self.standing())
        if rest or not 0 < minute < MINUTES or self.sources[minute] != source:
            return
        self.price, self.closing = self.prices[minute - 1], False
        if self.has_stop_entry:  # it has had its minute
            self.has_stop_entry = False
            self.cancel_every()
        self.is_busy = bool(self.resting())
        lit = [self.rest_limit, self.rest_stop, self.protect, self.cancel_one, self.cancel_every]
        for action in self.random.sample([*lit, self.close, self.close], self.random.randrange(3)):
            action()
            self.is_busy |= action in lit[:3]
        entries = [self.market, self.market, self.cross, self.reduce, self.bracket, self.stop_entry]
        self.random.choice(entries)()

    def standing(self):
        orders = sorted(
            (str(o.order_type), str(o.side), int(o.leaves_qty), o.is_reduce_only)
            for o in self.resting()
        )
        return sorted(p.signed_qty for p in self.cache.positions_open()), orders

    def resting(self):
        orders = [*self.cache.orders_open(), *self.cache.orders_emulated()]
        return sorted(orders, key=lambda o: (o.ts_init, str(o.order_type), str(o.side), o.quantity))

    def positions(self):
        return sorted(self.cache.positions_open(), key=lambda p: p.signed_qty)

    def head(self):
        side = self.random.choice([BUY, SELL])
        self.sign = 1 if side == BUY else -1
        return XXX.id, side, XXX.make_qty(self.random.choice(SIZES))

    def beyond(self, distance):
        return XXX.make_price(self.price + self.sign * distance)

    def market(self):
        self.submit_order(self.order_factory.market(*self.head(), exec_algorithm_id=self.naming))

    def cross(self):
        head = self.head()
        self.submit_order(
            self.order_factory.limit(*head, self.beyond(0.1), exec_algorithm_id=self.naming)
        )

    def reduce(self):
        for position in [] if self.closing else self.positions()[:1]:
            size = XXX.make_qty(max(int(position.quantity) // self.random.choice([1, 2]), 1))
            side = SELL if position.is_long else BUY
            options = {"reduce_only": True, "exec_algorithm_id": self.naming}
            self.submit_order(self.order_factory.market(XXX.id, side, size, **options), position.id)

    def bracket(self):
        if self.positions() and not self.closing:
            return
        head = self.head()
        options = {"sl_trigger_price": self.beyond(-0.45), "tp_price": self.beyond(0.45)}
        if self.routes_brackets:
            options["entry_exec_algorithm_id"] = self.naming
        if not IS_V2 and self.random.random() < 0.4:
            options["emulation_trigger"] = enums.TriggerType.BID_ASK
        self.submit_order_list(self.order_factory.bracket(*head, **options))

    def stop_entry(self):
        if not self.is_busy:  # or they could trigger together, with no time between
            options = {
                "emulation_trigger": enums.TriggerType.BID_ASK,
                "exec_algorithm_id": self.naming,
            }
            head = self.head()
            self.submit_order(self.order_factory.stop_market(*head, self.beyond(0.25), **options))
            self.has_stop_entry = True

    def rest_limit(self):
        head = self.head()
        self.submit_order(self.order_factory.limit(*head, self.beyond(-0.55)))

    def rest_stop(self):
        head = self.head()
        self.submit_order(self.order_factory.stop_market(*head, self.beyond(0.65)))

    def protect(self):
        for position in [] if self.closing else self.positions()[:1]:
            side, self.sign = (SELL, -1) if position.is_long else (BUY, 1)
            head = XXX.id, side, position.quantity, self.beyond(0.35)
            self.submit_order(self.order_factory.stop_market(*head, reduce_only=True), position.id)

    def cancel_one(self):
        for order in self.resting()[:1]:
            self.cancel_order(self.handle(order.client_order_id))

    def cancel_every(self):
        self.cancel_all_orders(XXX.id)

    def close(self):
        if not self.closing:
            self.closing = True
            self.close_all_positions(XXX.id)


def market(seed):
    """Return each minute's closing price, and quotes whose price moves at the half minute."""
    walk, prices = random.Random(-seed), [50.0]
    for _ in range(MINUTES):
        prices.append(round(prices[-1] + walk.choice([-0.4, -0.2, 0, 0.2, 0.4]), 2))
    times = [
        (60 * n + secs, n + (secs >= 30))
        for n in range(MINUTES)
        for secs in (0, 1, 2, 9, 30, 31, 50)
    ]
    return prices[1:], [quote(t, prices[n], prices[n] + 0.01, size=10**6) for t, n in times]


def terms(seed):
    """Return the venue's position accounting and its models."""
    delay = {"latency_model": latency(0.1)} if seed % 5 == 4 else {}
    return HEDGING if seed % 4 == 3 else NETTING, {"fee_model": lit_fee(1)} | delay


@cache
def plain_history(seed):
    (prices, data), (oms, venue) = market(seed), terms(seed)
    trader = Trader().plan(seed, prices, None, routes_brackets=False)
    engine = BacktestEngine(engine_config())
    engine.add_venue(LIT, oms, enums.AccountType.MARGIN, [Money(10**8, USD)], **venue)
    engine.add_instrument(XXX)
    engine.add_data(data)
    engine.add_strategy(trader)
    engine.run()
    engine.dispose()
    assert not trader.errors
    return trader.history


MODES = {"children": {}}
if not IS_V2:
    MODES |= {"parent": {"fills_on": "parent"}, "above": {"fills_on": "parent", "route_above": 500}}


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("seeds", [range(n, n + 15) for n in range(0, 45, 15)])
def test_routed_and_plain_end_with_the_same_positions_and_open_orders(mode, seeds):
    dark = 0
    for seed in seeds:
        (prices, data), (oms, venue) = market(seed), terms(seed)
        naming = None if mode == "above" else ROUTER
        trader = Trader().plan(seed, prices, naming, routes_brackets=mode == "parent")
        options = {
            "pools": VENUES / "stock-03.toml",
            "horizon_secs": 6,
            "seed": seed,
            **MODES[mode],
        }
        test = Backtest([], data=data, oms=oms, venue=venue, **options)
        test.engine.add_strategy(trader)
        test.engine.run()
        assert not trader.errors
        assert (seed, trader.history) == (seed, plain_history(seed))
        dark += test.router.result().parents["dark_filled"].sum()
        test.engine.dispose()
    assert dark > 10_000
