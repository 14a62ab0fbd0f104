"""Set-up, configuration and failure."""

import json

import numpy as np
import pytest
from nautilus_trader.model import Money, Venue

from darkpool_router.errors import DarkpoolWarning, InputError
from darkpool_router.nautilus import DarkPoolRouter, DarkPoolRouterConfig
from darkpool_router.nautilus.framework import IS_V2, BacktestEngine, enums, release
from darkpool_router.policies import Policy
from tests.nautilus.harness import (
    LIT,
    SELL,
    USD,
    XXX,
    Backtest,
    Script,
    engine_config,
    flat,
    lit,
    lit_fee,
    only_v1,
    only_v2,
    place,
    quote,
    run,
    stock,
)

ACCOUNT = enums.OmsType.NETTING, enums.AccountType.MARGIN, [Money(10**8, USD)]
SET_UP_ERRORS = (InputError, RuntimeError)  # 2.0 wraps whatever a callback raises


def plain_engine(actions, data=None, **venue):
    engine = BacktestEngine(engine_config())
    engine.add_venue(LIT, *ACCOUNT, fee_model=lit_fee(1), **venue)
    engine.add_instrument(XXX)
    engine.add_data(data or flat())
    engine.add_strategy(Script().load(actions))
    return engine


def test_a_router_without_pools_fails_at_the_start_and_says_what_to_add():
    engine = plain_engine([(1, place(1000))])
    engine.add_exec_algorithm(DarkPoolRouter())
    with pytest.raises(SET_UP_ERRORS, match=r"router\.add_venue\(engine"):
        engine.run()
    assert engine.cache.orders() == []


@only_v1
def test_an_engine_takes_one_router():
    with pytest.raises(InputError, match="takes one router"):
        DarkPoolRouter().add_venue(Backtest([]).engine, Venue("OTHER"), *ACCOUNT)


def test_a_parent_on_a_venue_without_pools_fails_the_run():
    other = stock("YYY", venue=Venue("OTHER"))
    test = Backtest([(1, place(1000, instrument=other))])
    test.engine.add_venue(other.id.venue, *ACCOUNT, fee_model=lit_fee(1))
    test.engine.add_instrument(other)
    with pytest.raises(SET_UP_ERRORS, match="OTHER has no dark pools"):
        test.run()


def test_a_router_serves_one_engine():
    router = Backtest([]).router
    with pytest.raises(InputError, match="another engine"):
        router.add_venue(BacktestEngine(engine_config()), LIT, *ACCOUNT)


def test_a_result_needs_a_run_and_says_if_no_order_came():
    test = Backtest([(1, lit(100))], exec_algorithm_id="OTHER")
    with pytest.raises(InputError, match="has not run"):
        test.router.result()
    assert 'ExecAlgorithmId("OTHER")' in str(test.run().result)
    assert json.loads(test.result.to_json())["results"][0]["half_life_rounds_mean"] is None


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"policy": "adaptiv"}, "Did you mean 'adaptive'"),
        ({"policy": "uniform", "objective": "finish"}, "cannot serve"),
        ({"on_timeout": "wait"}, "unknown on_timeout"),
        ({"horizon_secs": 0}, "horizon_secs must be"),
        ({"interval_secs": float("nan")}, "interval_secs must be"),
        ({"max_quote_age_secs": None}, "max_quote_age_secs must be"),
        ({"share_size": -1}, "share_size must be"),
        ({"seed": 1.5}, "seed must be"),
        ({"pools": "absent.toml"}, "absent.toml"),
        ({"load_policy": "absent.json"}, "absent.json"),
        ({"learn_from": "absent.csv"}, "absent.csv"),
    ],
)
def test_a_bad_setting_is_refused_when_the_router_is_made(settings, message):
    with pytest.raises(InputError, match=message):
        DarkPoolRouter(DarkPoolRouterConfig(**settings))


def test_the_config_is_frozen_and_kept():
    config = DarkPoolRouterConfig(seed=3)
    assert DarkPoolRouter(config).config is config
    with pytest.raises(AttributeError):
        config.seed = 4


class FailsToAllocate(Policy):
    def weights(self, volume):
        raise ZeroDivisionError("a bug in the policy")


class FailsToLearn(Policy):
    def weights(self, volume):
        return np.ones(self.n_pools)

    def learn(self, sent, filled):
        raise ZeroDivisionError("a bug in the policy")


@pytest.mark.parametrize("policy", [FailsToAllocate, FailsToLearn])
def test_an_exception_in_a_callback_fails_the_run(policy):
    with pytest.raises((ZeroDivisionError, RuntimeError), match="a bug in the policy"):
        Backtest([(1, place(1000))], policy=policy).engine.run()


def test_a_result_that_cannot_be_written_fails_the_run(tmp_path):
    test = Backtest([(1, place(1000))], out=tmp_path)
    (tmp_path / "children.csv").mkdir()
    with pytest.raises(SET_UP_ERRORS, match="this is a folder"):
        test.engine.run()
    with pytest.raises(SET_UP_ERRORS, match="this is a folder"):  # known before the run
        Backtest([], out=tmp_path)


def test_the_router_changes_nothing_for_orders_that_do_not_name_it():
    day = 86_400
    data = [quote(n * day, 10 + n % 3, 10.02 + n % 3) for n in range(9)]
    orders = [(n * day + 1, lit(700, *[SELL] * (n % 2))) for n in range(8)]

    def measures(engine):
        engine.run()
        result = engine.get_result()
        prices = sorted(float(order.avg_px) for order in engine.cache.orders())
        return prices, result.stats_pnls, result.stats_returns

    without = measures(plain_engine(orders, data))
    routed = measures(Backtest(orders, data=data, venue={"fee_model": lit_fee(1)}).engine)
    np.testing.assert_equal(routed, without)


@only_v2
def test_a_built_in_fill_model_is_refused():
    from nautilus_trader.execution import OneTickSlippageFillModel

    with pytest.raises(InputError, match="built-in OneTickSlippageFillModel"):
        Backtest([], venue={"fill_model": OneTickSlippageFillModel(1.0, 0.0)})


def test_a_users_fill_model_acts_on_the_sweep_only():
    if IS_V2:
        from nautilus_trader.execution import FillModel
    else:
        from nautilus_trader.backtest.models import FillModel

    class Slipping(FillModel):
        def is_slipped(self):
            return True

    test = run([(1, place(500))], horizon_secs=2, venue={"fill_model": Slipping()})
    assert (test.parent.dark_price, test.parent.lit_price) == (10.01, 10.03)


def test_an_untested_version_warns():
    with pytest.warns(DarkpoolWarning, match="not on 1.225.0"):
        assert release("1.225.0") == (1, 225)
    with pytest.warns(DarkpoolWarning, match="not on 2.0.0rc10"):
        assert release("2.0.0rc10") == (2, 0)


@pytest.mark.parametrize("version", ["1.220.0", "2.0.0rc5", "2.0.0.dev1", "3.0.0", "unknown"])
def test_an_unusable_version_is_an_error(version):
    with pytest.raises(ImportError, match="Install one of"):
        release(version)
