"""When a schedule trades a lit slice, and how much."""

import numpy as np
import pytest

from tests.helpers import seconds, steady_pools
from tests.routing.broker import flat, place, quote, run, trade

DAY = 86_400


def lit_shares(test):
    """Return the lit shares by second."""
    fills = test.executions.query("pool == ''")
    return fills["quantity"].groupby(seconds(fills["time"])).sum().to_dict()


def test_a_slice_waits_for_100_shares_or_half_a_percent():
    options = {"schedule": "twap", "dark": False}
    test = run([(0.5, place(300))], horizon_secs=30, **options)
    assert lit_shares(test) == {10.5: 100, 20.5: 100, 30.5: 100}
    test = run([(0.5, place(100_000))], data=flat(500), horizon_secs=400, **options)
    assert set(lit_shares(test).values()) == {500}


def test_pools_that_keep_ahead_of_the_schedule_leave_nothing_to_trade_lit():
    options = {"schedule": "twap", "pools": steady_pools(300, 300)}
    test = run([(1, place(5000))], horizon_secs=10, **options)
    assert (test.parent["dark_filled"], test.parent["half_life_rounds"]) == (5000, 5)


def test_pov_without_trades_or_bars_is_denied_with_the_reason():
    test = run([(1, place(5000))], schedule="pov", horizon_secs=10)
    assert (test.parent["status"], test.position) == ("denied", 0)
    assert "trades or bars" in test.parent["reason"]


@pytest.mark.parametrize(("yesterday", "share"), [((), 0.98 / (0.98 + 1.06)), ((900, 100), 0.9)])
def test_vwap_follows_earlier_days_or_the_usual_curve_and_never_the_day(yesterday, share):
    data = [trade(900 + 1800 * n, size) for n, size in enumerate(yesterday)]
    data += [trade(DAY - 1, 50_000), trade(DAY + 2000, 10**6)]
    data += [quote(DAY + secs) for secs in range(-30, 3700, 30)]
    options = {"schedule": "vwap", "dark": False, "interval_secs": 300}
    test = run([(DAY, place(10_000))], data=data, horizon_secs=3600, **options)  # from 10:00
    done = np.cumsum(list(lit_shares(test).values()))
    assert (done[5], done[-1]) == (pytest.approx(10_000 * share, abs=1), 10_000)
