"""TWAP, VWAP and POV in a real engine."""

import pytest
from nautilus_trader.model import Money

from darkpool_router.nautilus.framework import IS_V2
from tests.nautilus.harness import CASH, SELL, USD, bars, flat, place, quote, run, seconds, trade

pytestmark = pytest.mark.parametrize("fills_on", ["children", "parent"][: 1 if IS_V2 else 2])
DAY = 86_400


def lit_shares(test):
    """Return the lit shares by second."""
    fills = test.result.executions.query("pool == ''")
    return fills["quantity"].groupby(seconds(fills["time"])).sum().to_dict()


def test_twap_alone_trades_evenly(fills_on):
    options = {"schedule": "twap", "dark": False, "horizon_secs": 10, "fills_on": fills_on}
    test = run([(1, place(5000, SELL))], **options)
    assert lit_shares(test) == dict.fromkeys(range(2, 12), 500)
    assert (test.parent["status"], test.position(), len(test.children)) == ("filled", -5000, 0)
    assert test.parent["lit_price"] == pytest.approx((100 * 10 + 400 * 9.99) / 500)


def test_the_whole_leftover_rests_in_the_dark_and_lit_slices_make_up_the_rest(fills_on):
    test = run([(1, place(5000))], schedule="twap", horizon_secs=10, fills_on=fills_on)
    assert lit_shares(test) == dict.fromkeys(range(2, 12), 300)
    assert list(test.children.groupby("round")["sent"].sum()) == list(range(5000, 0, -500))
    assert test.parent["censored"]  # 2,000 of 5,000 filled in the dark


def test_slices_keep_to_the_limit_and_catch_up_when_the_price_returns(fills_on):
    data = [quote(s, *((10.04, 10.06) if 3 <= s < 7 else ()), size=9999) for s in range(20)]
    options = {"schedule": "twap", "dark": False, "horizon_secs": 10, "fills_on": fills_on}
    test = run([(0.5, place(1000, limit=10.05))], data=data, **options)
    assert lit_shares(test) == {1.5: 100, 2.5: 100, 7.5: 500, 8.5: 100, 9.5: 100, 10.5: 100}
    assert test.result.executions["price"].max() == 10.02


def test_a_cancel_stops_the_slices(fills_on):
    script = [(1, place(5000)), (4.5, lambda strategy: strategy.cancel())]
    test = run(script, schedule="twap", dark=False, horizon_secs=10, fills_on=fills_on)
    assert (test.parent["status"], test.position()) == ("canceled", 1500)


def test_the_risk_checks_and_the_cash_see_the_whole_parent(fills_on):
    options = {"schedule": "twap", "dark": False, "horizon_secs": 10, "fills_on": fills_on}
    risk = {"max_notional_per_order": {"XXX.LIT": 20_000}}
    for terms in ({"risk": risk}, {"cash": [Money(20_000, USD)]}):
        test = run([(1, place(5000))], account=CASH, **terms, **options)
        assert (test.parent["status"], test.position()) == ("denied", 0)


def test_an_order_chooses_its_own_schedule_and_a_wrong_one_is_denied(fills_on):
    own = [{"dark": "False"}, {"schedule": "none"}, {"schedule": "is"}, {"pov_rate": "2"}]
    script = [(1 + 12 * n, place(5000, exec_algorithm_params=each)) for n, each in enumerate(own)]
    parents = run(script, schedule="twap", horizon_secs=10, fills_on=fills_on).parents
    assert list(parents["dark_filled"][:2]) == [0, 2000]
    assert list(parents["status"]) == ["filled", "filled", "denied", "denied"]
    assert "schedule 'is'" in parents["reason"][2]
    assert "pov_rate" in parents["reason"][3]


def test_pov_follows_the_trades_so_far_and_sweeps_the_rest(fills_on):
    trades = [trade(*each) for each in ((0.2, 10.01, 9000), (2.5, 10.01, 1500), (5.5, 10.01, 4000))]
    options = {"schedule": "pov", "pov_rate": 0.2, "dark": False, "fills_on": fills_on}
    test = run([(1, place(5000))], data=[*flat(), *trades], horizon_secs=10, **options)
    assert lit_shares(test) == {3: 300, 6: 800, 11: 3900}


def test_pov_follows_bars(fills_on):
    data = bars(dict.fromkeys(range(0, 400, 60), 10), volume=8000)
    options = {"schedule": "pov", "dark": False, "interval_secs": 10, "fills_on": fills_on}
    test = run([(5, place(5000))], data=data, horizon_secs=200, **options)
    assert lit_shares(test) == {65: 800, 125: 800, 185: 800, 205: 2600}


def test_vwap_learns_from_trades_that_the_cache_has_forgotten(fills_on):
    data = [trade(n / 4, 10.01) for n in range(1, 14_400)]
    data += [quote(DAY + secs) for secs in range(-30, 3700, 30)]
    options = {"schedule": "vwap", "dark": False, "interval_secs": 1800, "fills_on": fills_on}
    test = run([(DAY, place(10_000))], data=data, horizon_secs=3600, **options)
    assert lit_shares(test)[DAY + 1800] == pytest.approx(5000, abs=1)
