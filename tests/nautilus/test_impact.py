"""Impact in a real engine: what the account pays, for routed orders and for others."""

import numpy as np
import pandas as pd
import pytest
from nautilus_trader.model import Money

import darkpool_router as dr
from darkpool_router.nautilus import DarkPoolRouterConfig
from darkpool_router.nautilus.framework import IS_V2, enums
from tests.helpers import impact_by_integration
from tests.nautilus import test_reruns
from tests.nautilus.harness import (
    BUY,
    CASH,
    SELL,
    USD,
    at,
    bars,
    flat,
    lit,
    lit_fee,
    place,
    quote,
    run,
    steady_pools,
    trade,
)
from tests.nautilus.test_data import level

TERMS = {"daily_volume": 1e6, "volatility": 0.01}
IMPACT, PRICES = dr.Impact(**TERMS), {"bid": 99.99, "ask": 100.01}
in_both_modes = pytest.mark.parametrize("fills_on", ["children", "parent"][: 1 if IS_V2 else 2])


@in_both_modes
@pytest.mark.parametrize("size", [100, 10**6], ids=["beyond the quote", "within it"])
def test_a_round_trip_that_is_not_routed_pays_the_spread_and_the_model(fills_on, size):
    data = [quote(secs, size=size, **PRICES) for secs in (0, 1, 4680, 4681, 4690)]
    script = [(1, lit(10_000)), (4681, lit(10_000, SELL))]
    test = run(script, data=data, impact=IMPACT, fills_on=fills_on)
    assert 10**8 - test.balance() == pytest.approx(200 + 466.67 + 130.41, abs=0.011)
    assert test.result.notes[-1].endswith("They paid $597 of impact.")


@in_both_modes
@pytest.mark.parametrize("leakage", [0, 0.3, 1])
def test_the_account_pays_what_the_records_say_and_the_model_gives(fills_on, leakage):
    by_twap = {"schedule": "twap", "horizon_secs": "10"}
    script = [(1, place(9000, exec_algorithm_params=by_twap)), (4.5, lit(3000))]
    script += [
        (20, place(5000, SELL)),
        (40, place(7000, SELL, exec_algorithm_params={"dark": "false"})),
    ]
    impact, pools = dr.Impact(leakage=leakage, **TERMS), steady_pools(100, 200, fee_per_share=0.001)
    test = run(
        script, data=flat(**PRICES), impact=impact, pools=pools, fills_on=fills_on, horizon_secs=5
    )
    routed = test.result.executions
    assert set(routed["price"]) == {99.99, 100, 100.01}
    other = {"time": pd.Timestamp(at(4.5), tz="UTC"), "side": "buy", "quantity": 3000, "pool": ""}
    fills = pd.concat([pd.DataFrame([other | {"midpoint": 100}]), routed], ignore_index=True)
    fills = fills.sort_values("time", kind="stable")
    expected = impact_by_integration(fills, 1e6, 0.01, leakage)
    np.testing.assert_allclose(routed["impact"], expected[fills.index > 0], atol=1e-3)
    spread = 0.01 * fills["quantity"][fills["pool"] == ""].sum()
    assert test.position() == 0
    lost = spread + expected.sum() + routed["fee"].sum()
    assert 10**8 - test.balance() == pytest.approx(lost, abs=0.05)  # profits are rounded to cents
    assert routed["fee"].sum() == pytest.approx(0.001 * test.parents["dark_filled"].sum())


@in_both_modes
def test_the_users_fee_stays_a_fee_and_a_resting_order_pays_no_impact(fills_on):
    data = [*flat(5, **PRICES), quote(6, 99.9, 99.95, size=1000), quote(7, **PRICES)]
    script = [(1, lit(500, limit=99.96)), (2, place(10_000))]
    options = {"venue": {"fee_model": lit_fee(2)}, "dark": False, "fills_on": fills_on}
    test = run(script, data=data, impact=IMPACT, **options)
    assert (test.parent["fees_money"], test.position()) == (2, 10_500)
    assert test.parent["impact_money"] == pytest.approx(466.67, abs=0.01)
    assert test.parent["lit_price"] == 100.01


def test_the_same_orders_cost_the_same_routed_lit_as_not_routed():
    def balance(order):
        script = [(1, order(8000)), (30, order(8000, SELL))]
        return run(script, data=flat(**PRICES), impact=IMPACT, dark=False).balance()

    assert balance(place) == pytest.approx(balance(lit), abs=0.011)


@in_both_modes
@pytest.mark.parametrize(("orders", "dark"), [(1, True), (2, False), (10, True)])
def test_a_cash_account_keeps_money_for_impact(fills_on, orders, dark):
    options = {"account": CASH, "cash": [Money(1_000_400, USD)], "fills_on": fills_on, "dark": dark}
    impact, script = dr.Impact(leakage=1, **TERMS), [(1, place(10_000 // orders))] * orders
    test = run(script, data=flat(**PRICES), impact=impact, horizon_secs=3, **options)
    assert test.balance() >= 0
    assert 9990 < test.position() < 10_000


def test_the_volume_and_the_volatility_come_from_the_bars_seen_so_far():
    closes = {300 * n: 100 * 1.001 ** (n % 2) for n in range(21)}
    later = {300 * n: 100 * 1.05 ** (n % 2) for n in range(21, 30)}
    data = bars(closes | later, volume=10_000)
    with pytest.warns(dr.DarkpoolWarning, match="from less than a day"):
        test = run([(6001, place(10_000))], data=data, impact=dr.Impact(), dark=False)
    volume, volatility = 78 * 10_000, np.log(1.001) * 78**0.5
    expected = 0.7 * 2 / 3 * volatility * 100 * 10_000**1.5 / volume**0.5
    assert test.parent["impact_money"] == pytest.approx(expected, rel=0.03)


def test_fills_that_pay_no_impact_or_a_guessed_one_are_warned_of():
    with pytest.warns(dr.DarkpoolWarning, match="paid no impact.*daily_volume"):
        test = run([(1, place(300))], impact=dr.Impact(), dark=False)
    assert test.parent["impact_money"] == 0
    with pytest.warns(dr.DarkpoolWarning, match="assumed a daily volatility of 2%"):
        run([(30, place(300))], impact=dr.Impact(daily_volume=1e6), dark=False)


def test_terms_for_other_symbols_only_are_refused():
    with pytest.raises((dr.InputError, RuntimeError), match="daily_volume"):
        run([(1, place(300))], impact=dr.Impact(daily_volume={"IBM": 1e6}))


@test_reruns.needs_node
def test_a_node_charges_impact_as_an_engine_does(tmp_path):
    config = DarkPoolRouterConfig(impact=IMPACT, dark=False)
    (result,) = test_reruns.run_node([test_reruns.run_config(tmp_path)], config)
    expected = impact_by_integration(result.executions, 1e6, 0.01)
    np.testing.assert_allclose(result.executions["impact"], expected, atol=1e-3)
    assert expected.sum() > 1


@in_both_modes
@pytest.mark.parametrize("schedule", [None, "twap"])
def test_the_model_stands_in_for_the_depth_of_a_book(fills_on, schedule):
    sides = (BUY, 99.99, 10**5), (SELL, 100.01, 100), (SELL, 100.5, 10**5)
    data = [*(level(0, *side) for side in sides), trade(0.5, 100), level(60, BUY, 9, 100)]
    options = {"venue": {"book_type": enums.BookType.L2_MBP}, "fills_on": fills_on, "dark": False}
    options |= {"schedule": schedule, "horizon_secs": 2}
    test = run([(1, place(10_000))], data=data, impact=IMPACT, **options)
    fills = test.strategy.heard("OrderFilled")
    paid = sum(float(e.last_px) * float(e.last_qty) + e.commission.as_double() for e in fills)
    assert paid - 10**6 == pytest.approx(test.parent["shortfall_money"], abs=0.011)
    assert test.parent["impact_money"] == pytest.approx(466.67, abs=0.1)
