"""What a parent does without a usable quote, or while the price is beyond its limit."""

import pytest

from tests.helpers import seconds
from tests.routing.broker import place, quote, run


@pytest.mark.parametrize("bad", [(10, 10), (10.02, 10), (None, 10.02), (10, None)])
def test_a_round_is_held_back_without_a_usable_quote_and_the_policy_sees_nothing(bad):
    data = [quote(0), quote(2.5, *bad), quote(4, *bad), quote(7.25), quote(60)]
    test = run([(1, place(1000))], data=data)
    assert test.round_times() == [1, 2, 7.25, 8.25, 9.25]
    assert (test.parent.half_life_rounds, test.parent.half_life_secs) == (3, 6.25)
    assert test.policy.rounds == 5


def test_a_stale_quote_holds_rounds_back():
    test = run([(1, place(1000))], data=[quote(0), quote(9.5), quote(60)], max_quote_age_secs=2)
    assert test.round_times() == [1, 2, 9.5, 10.5, 11.5]


def test_a_sweep_that_falls_due_overnight_waits_for_the_morning():
    data = [quote(0), quote(60_000, 12, 12.02), quote(60_001)]
    test = run([(58, place(8000))], data=data)
    assert test.round_times() == [58, 59, 60]
    assert (test.parent.lit_price, seconds([test.parent.end])) == (12.02, [60_000])


@pytest.mark.parametrize(("side", "beyond"), [("buy", (10.01, 10.02)), ("sell", (10.00, 10.01))])
def test_a_limit_parent_waits_while_the_midpoint_is_beyond_its_limit(side, beyond):
    data = [quote(0), quote(2.5, *beyond), quote(7.25), quote(60)]
    test = run([(1, place(1000, side, limit=10.01))], data=data)
    assert test.round_times() == [1, 2, 7.25, 8.25, 9.25]
    assert set(test.children["price"]) == {10.01}
