"""The undocumented behaviour that each `workarounds` module relies on, with no router.

A failure here means that the framework has changed.
"""

from contextlib import suppress
from decimal import Decimal
from types import SimpleNamespace

import pytest
from nautilus_trader.model import Money, Price, Quantity

from darkpool_router.nautilus.framework import IS_V2, Algorithm, BacktestEngine, enums
from tests.nautilus.harness import (
    BUY,
    CASH,
    LIT,
    ROUTER,
    SECOND,
    SELL,
    USD,
    XXX,
    Script,
    at,
    engine_config,
    latency,
    lit,
    lit_fee,
    only_v1,
    only_v2,
    place,
    quote,
    stock,
)

if IS_V2:
    from nautilus_trader.trading import ExecutionAlgorithmConfig as AlgorithmConfig

    from darkpool_router.nautilus.v2 import workarounds
else:
    from nautilus_trader.backtest.execution_client import BacktestExecClient
    from nautilus_trader.config import ExecAlgorithmConfig as AlgorithmConfig

    from darkpool_router.nautilus.v1 import workarounds

TAKER = enums.LiquiditySide.TAKER


class Recorder(Algorithm):
    """An algorithm that only keeps the orders and events that it is given."""

    def on_order(self, order):
        self.orders.append(order)

    def on_order_list(self, order_list, orders=None):
        self.orders.extend(orders or order_list.orders)

    def on_order_event(self, event):
        self.events.append(event)


class Bare:
    """An engine with one venue, a `Recorder` and a strategy. The price rises at second 5."""

    def __init__(self, account=enums.AccountType.MARGIN, cash=10**6, risk=None, **venue):
        self.engine = BacktestEngine(engine_config(risk))
        balances = [Money(cash, USD)]
        venue |= {"fee_model": lit_fee(0)} if IS_V2 else {}
        self.engine.add_venue(LIT, enums.OmsType.NETTING, account, balances, **venue)
        self.engine.add_instrument(XXX)
        self.engine.add_data([quote(0), quote(5, 11.00, 11.02), quote(6, 11.00, 11.02)])
        self.algorithm = Recorder(AlgorithmConfig(exec_algorithm_id=ROUTER))
        self.algorithm.orders, self.algorithm.events = [], []
        self.engine.add_exec_algorithm(self.algorithm)
        self.strategy, self.cache = Script(), self.engine.cache

    def run(self, *actions):
        self.engine.add_strategy(self.strategy.load(actions))
        self.engine.run()
        if self.strategy.errors:
            raise self.strategy.errors[0]
        return self

    def fills(self):
        return [event.last_px.as_double() for event in self.strategy.heard("OrderFilled")]

    def matching_engine(self):
        return self.exchange().get_matching_engine(XXX.id)

    def exchange(self):
        return self.module.exchange


def with_exchange():
    """A 1.x engine whose exchange can be reached, through a module that does nothing."""
    from nautilus_trader.backtest.config import SimulationModuleConfig
    from nautilus_trader.backtest.modules import SimulationModule

    class Idle(SimulationModule):
        pre_process = process = log_diagnostics = reset = lambda *_: None

    module = Idle(SimulationModuleConfig())
    test = Bare(modules=[module])
    test.module = module
    return test


def names(events):
    return [type(event).__name__ for event in events]


def test_the_rate_limit_is_told_from_other_denials_by_its_words():
    risk = {"max_order_submit_rate": "1/00:00:01", "max_notional_per_order": {"XXX.LIT": 100}}
    test = Bare(account=CASH, risk=risk).run((1, lit(50)), (3, lit(1)), (3, lit(1)))
    reasons = [event.reason for event in test.strategy.heard("OrderDenied")]
    assert [workarounds.is_throttled(reason) for reason in reasons] == [False, True]


# -- 1.x ----------------------------------------------------------------------------------------


@only_v1
def test_order_events_reach_the_execution_engine_only_by_its_endpoint():
    test, seen = Bare(), []
    workarounds.intercept(test.engine.kernel, workarounds.EVENTS, seen.append)
    test.run((1, lit(10, limit=9)))
    assert names(seen) == ["OrderSubmitted", "OrderAccepted"]
    assert test.cache.orders()[0].status == enums.OrderStatus.INITIALIZED


@only_v1
def test_plain_orders_reach_the_risk_engine_only_by_its_endpoint():
    test, seen = Bare(), []
    workarounds.intercept(test.engine.kernel, workarounds.COMMANDS, seen.append)
    test.run((1, lit(10)))
    assert (names(seen), test.fills()) == (["SubmitOrder"], [])


@only_v1
def test_a_replaced_client_gets_the_commands_and_reports_the_fills():
    test, seen = with_exchange(), []

    class Client(BacktestExecClient):
        def submit_order(self, command):
            seen.append(command)
            super().submit_order(command)

    kernel, exchange = test.engine.kernel, test.exchange()
    client = Client(exchange, kernel.msgbus, kernel.cache, kernel.clock)
    workarounds.replace_client(kernel, exchange, client)
    test.run((1, lit(10)))
    assert (names(seen), test.fills(), exchange.exec_client) == (["SubmitOrder"], [10.02], client)


@only_v1
def test_cancel_all_marks_its_orders_unannounced_and_then_cancels_any_algorithms_order():
    test, seen, other = Bare(), [], stock("YYY")
    test.engine.add_instrument(other)

    def on_cancel(command):
        announced = {event.client_order_id for event in test.strategy.heard("OrderPendingCancel")}
        is_inside = workarounds.has_unannounced_cancel(test.cache.orders_open(), announced)
        seen.append((command.instrument_id, is_inside))

    def cancel(strategy):
        strategy.msgbus.deregister(f"{ROUTER}.execute", test.algorithm.execute)
        strategy.msgbus.register(f"{ROUTER}.execute", on_cancel)
        strategy.cancel()
        strategy.cancel_all_orders(XXX.id)

    test.run((1, lit(10, limit=9)), (1, place(10, instrument=other)), (2, cancel))
    assert seen == [(other.id, False), (other.id, True)]


@only_v1
@pytest.mark.parametrize("repeats", [False, True])
def test_an_alert_set_in_a_callback_is_late_before_1_231_and_a_running_timer_never(repeats):
    test, seen = Bare(), []

    def on_time(event):
        if event.ts_event == at(3):
            seen.append(test.cache.quote_tick(XXX.id).ts_event)

    def start_timer(strategy):
        strategy.clock.set_timer_ns("beat", SECOND, at(0), 0, on_time)

    def set_alert(strategy):
        strategy.clock.set_time_alert_ns("inner", at(3), on_time)

    test.run(("start", start_timer) if repeats else (1, set_alert))
    assert seen == [at(5) if workarounds.alerts_can_be_late() and not repeats else at(0)]


@only_v1
def test_clocks_can_be_moved_both_ways_and_fire_nothing():
    seen = []

    def move(strategy):
        for time in (at(0.5), at(3), at(1)):
            workarounds.set_clocks([strategy.clock], time)
            seen.append(strategy.clock.timestamp_ns())

    Bare().run((1, move), (2, lambda _: seen.append("alert")))
    assert seen == [at(0.5), at(3), at(1), "alert"]


@only_v1
def test_a_fill_of_nothing_sets_the_liquidity_side_and_sends_no_event():
    test, seen = with_exchange(), []

    def fill_nothing(strategy):
        (order,) = test.cache.orders()
        before = order.liquidity_side, order.event_count
        workarounds.make_taker(test.matching_engine(), order, Price(9, 2))
        seen.extend([before[0] == TAKER, order.liquidity_side == TAKER])
        assert order.event_count == before[1]

    test.run((1, lit(10, limit=9)), (2, fill_nothing))
    assert seen == [False, True]


@only_v1
def test_pricing_an_order_sets_the_last_price_as_its_fill_would():
    def trigger_after(prepare):
        test = with_exchange()

        def trail(strategy):
            order = strategy.order_factory.trailing_stop_market(
                XXX.id,
                SELL,
                XXX.make_qty(10),
                Decimal(1),
                trigger_type=enums.TriggerType.LAST_PRICE,
            )
            strategy.submit_order(order)

        try:
            test.run((1, lambda strategy: prepare(test, strategy)), (2, trail))
        except RuntimeError:  # it has no last price
            return None
        return test.cache.orders(side=SELL)[0].trigger_price

    def price(test, strategy):
        order = strategy.order_factory.market(XXX.id, BUY, XXX.make_qty(10))
        workarounds.set_last_price(test.matching_engine(), order)

    assert str(trigger_after(price)) == str(trigger_after(lambda _, strategy: lit(10)(strategy)))


@only_v1
@pytest.mark.parametrize("is_introduced", [False, True])
def test_a_matching_engine_learns_the_account_only_from_an_order(is_introduced):
    test, seen = with_exchange(), []

    def fill(strategy):
        order = strategy.order_factory.market(XXX.id, BUY, XXX.make_qty(1))
        workarounds.intercept(test.engine.kernel, workarounds.EVENTS, seen.append)
        if is_introduced:
            workarounds.introduce_account(test.matching_engine(), order, test.cache.account_id(LIT))
        with suppress(KeyError):
            test.matching_engine().fill_market_order(order)

    test.run((1, fill))
    assert names(seen) == ["OrderRejected", "OrderFilled"] * is_introduced


@only_v1
def test_the_subscribers_of_a_topic_leave_out_those_of_all_topics():
    msgbus, own, every = Bare().engine.kernel.msgbus, [], []
    msgbus.subscribe("a.b", own.append)
    msgbus.subscribe("*", every.append)
    workarounds.tell_subscribers(msgbus, "a.b", 1)
    assert (own, every) == ([1], [])


@only_v1
@pytest.mark.parametrize(("drops", "second_fill"), [(False, 200), (True, 300)])
def test_a_cancel_drops_the_fill_count_and_is_reported_at_once(drops, second_fill):
    test, silent, seen = with_exchange(), workarounds.SilentCancel(), []

    def discard(event):
        seen.append((getattr(event, "last_qty", None), silent.is_active))

    def fill_twice(strategy):
        (order,), engine = test.cache.orders(), test.matching_engine()
        workarounds.intercept(test.engine.kernel, workarounds.EVENTS, discard)
        engine.fill_order(order, order.price, Quantity.from_int(100), TAKER)
        if drops:
            silent.drop_fill_count(engine, order)
        engine.fill_order(order, order.price, Quantity.from_int(300), TAKER)

    test.run((1, lit(300, limit=9)), (2, fill_twice))
    assert seen == [(100, False), *[(None, True)] * drops, (second_fill, False)]


@only_v1
def test_the_risk_check_reads_a_balance_that_was_set_with_no_event():
    test, credit = Bare(account=CASH, cash=100), workarounds.Credit()
    passed = []

    def buy(strategy, amount):
        account = test.cache.account_for_venue(LIT)
        before = account.event_count, account.balance_free(USD)
        credit.grant(account, USD, Decimal(amount))
        lit(50)(strategy)
        credit.revoke()
        assert (account.event_count, account.balance_free(USD)) == before

    test.engine.kernel.msgbus.deregister(
        "ExecEngine.execute", test.engine.kernel.exec_engine.execute
    )
    test.engine.kernel.msgbus.register("ExecEngine.execute", passed.append)
    test.run((1, lambda s: buy(s, 0)), (2, lambda s: buy(s, 1000)))
    assert [event.ts_event for event in test.strategy.heard("OrderDenied")] == [at(1)]
    assert [command.ts_init for command in passed] == [at(2)]


# -- 2.0 ----------------------------------------------------------------------------------------


@only_v2
def test_a_latency_model_shows_its_delays_in_its_text_with_the_base_added():
    from nautilus_trader.execution import StaticLatencyModel

    assert workarounds.read_latency(StaticLatencyModel(100, 1, 2, 3)) == (101, 102, 103)


@only_v2
@pytest.mark.parametrize(("delivers", "price"), [(False, 11.02), (True, 10.02)])
def test_a_quiet_alert_delivers_no_order_and_any_other_does(delivers, price):
    test, seen = Bare(latency_model=latency(1)), []

    def on_alert(event):
        seen.append(event.ts_event)
        if delivers:
            workarounds.deliver_orders(test.strategy.clock, at(3))

    def set_alert(strategy):
        strategy.clock.set_time_alert_ns(f"{workarounds.QUIET_ALERT}-1", at(3), on_alert)

    test.run(("start", set_alert), (1, lit(10)))
    assert (seen, test.fills()) == ([at(3)], [price])


@only_v2
@pytest.mark.parametrize("has_error_check", [False, True])
def test_a_callbacks_exception_fails_the_run_only_through_a_module(has_error_check):
    test, link = Bare(), workarounds.Link()

    def set_alert(strategy):
        strategy.clock.set_time_alert_ns("fails", at(1), lambda _: link.guard(divmod, 1, 0))

    if has_error_check:
        workarounds.add_error_check(test.engine, link, lambda: None, USD)
        with pytest.raises(RuntimeError, match="ZeroDivisionError"):
            test.run(("start", set_alert))
    else:
        test.run(("start", set_alert))
    assert isinstance(link.failure, ZeroDivisionError)


@only_v2
def test_an_empty_venues_module_is_called_once_an_instant_after_the_fills_and_at_the_end():
    test, link, seen = Bare(), workarounds.Link(), []
    link.broker = SimpleNamespace(on_settled=lambda now: seen.append((now, len(test.fills()))))
    workarounds.add_error_check(test.engine, link, lambda: seen.append("end"), USD)
    test.run((1, lit(10)))
    assert seen == [(at(0), 0), (at(1), 1), (at(5), 1), (at(6), 1), "end"]


@only_v2
def test_the_collector_finds_the_strategy_of_an_orders_own_engine():
    tests = [Bare().run((1, lit(10))) for _ in range(2)]
    for test in tests:
        (found,) = workarounds.find_strategies(test.cache.orders()[0]).values()
        assert found is test.strategy


@only_v2
@pytest.mark.parametrize("has_head", [False, True])
def test_a_list_goes_to_the_venue_only_if_its_first_order_names_no_algorithm(has_head):
    test = Bare()
    first_orders = workarounds.FirstOrders(test.cache)

    def submit(strategy):
        (parent,), size = test.algorithm.orders, XXX.make_qty(10)
        first, second = (
            test.algorithm.spawn_market(parent, size, reduce_primary=False) for _ in range(2)
        )
        test.first, test.second = first.client_order_id, second.client_order_id
        strategy.submit_order_list([first_orders.make(first) if has_head else first, second])

    test.run((1, place(100)), (2, submit))
    told = {event.client_order_id for event in test.algorithm.events}
    if has_head:
        ((order, news),) = first_orders.unread()
        assert (order.client_order_id, names(news)) == (
            test.first,
            ["OrderSubmitted", "OrderFilled"],
        )
        assert (len(test.fills()), test.first in told, test.second in told) == (2, False, True)
    else:
        assert (len(test.algorithm.orders), test.fills()) == (3, [])


@only_v2
def test_an_algorithm_is_not_told_of_plain_orders_which_the_cache_shows_in_flight():
    test, seen = Bare(latency_model=latency(2)), []
    others = workarounds.StrategyOrders(test.cache, lambda order_id: False)
    test.run((1, lit(10)), (2, lambda _: seen.extend(others.in_flight())))
    assert (len(seen), len(test.fills()), test.algorithm.events) == (1, 1, [])
