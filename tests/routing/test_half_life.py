"""When a parent's half-life is reached, and what counts towards it."""

import pytest

from tests.helpers import exact, venue
from tests.routing.broker import flat, place, quote, run


def test_exactly_half_is_not_past_half():
    assert run([(1, place(800))]).parent.half_life_rounds == 3


def test_waiting_for_a_limit_counts_in_the_half_life_in_seconds():
    data = [quote(0), *(quote(secs, 11, 11.02) for secs in range(2, 60))]
    test = run([(1, place(9000, limit=10.5)), (3, place(9000, limit=10.5))], data=data)
    assert test.parents["rounds"].tolist() == [1, 0]
    assert test.parents["worked_secs"].tolist() == [30, 30]
    assert test.summary()["half_life_secs_restricted_mean"] == pytest.approx(30)
    assert "within its limit price" in test.parent.reason


@pytest.mark.parametrize("policy", ["uniform", "ideal"])
def test_the_mean_half_life_of_600_parents_is_the_exact_one(policy):
    def cancel_past_half(broker, parent):  # the later rounds would only take time
        if parent.dark.units > 4000:
            broker.cancel(parent)

    orders = [(100 * number, place(8000)) for number in range(600)]
    options = {"pools": venue("stock-01"), "policy": policy, "horizon_secs": 99}
    test = run(orders, data=flat(600 * 100, step=50), on_fill=cancel_past_half, **options)
    mean, se = map(test.summary().get, ("half_life_rounds_mean", "half_life_rounds_se"))
    assert se < 0.35
    assert mean == pytest.approx(exact("stock-01", 8000)[f"{policy}_half_life"], abs=3 * se)
