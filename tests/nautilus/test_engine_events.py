"""What the engine does by itself beside a parent: expiries, halts and saving its events."""

import pytest
from nautilus_trader import config
from nautilus_trader.model import InstrumentClose, InstrumentStatus

from darkpool_router.nautilus.framework import IS_V2, enums
from tests.nautilus.harness import (
    BUY,
    SELL,
    XXX,
    at,
    flat,
    future,
    in_both_modes,
    lit,
    place,
    run,
    seconds,
)


def close(secs, kind="CONTRACT_EXPIRED"):
    kind = getattr(enums.InstrumentCloseType, kind)
    return InstrumentClose(XXX.id, XXX.make_price(10), kind, at(secs), at(secs))


ENDINGS = {
    "delisting": {"data": [*flat(20, size=9000), close(10.5)]},
    "future": {"data": flat(20, size=9000), "listed": [future(10.5)]},
}


@in_both_modes
@pytest.mark.parametrize("ending", ENDINGS)
@pytest.mark.parametrize(
    ("size", "side", "status"), [(400, BUY, "filled"), (9000, SELL, "expired")]
)
def test_an_expiry_closes_the_position_as_it_does_lit(ending, size, side, status, fills_on):
    assert run([(1, lit(size, side))], **ENDINGS[ending]).position() == 0
    test = run([(1, place(size, side))], fills_on=fills_on, **ENDINGS[ending])
    assert (test.position(), test.parent.status) == (0, status)
    assert test.parent.dark_filled == min(size, 2000)
    assert seconds([test.parent.end])[0] <= 10.5
    assert test.strategy.heard("OrderRejected") == []


@in_both_modes
@pytest.mark.parametrize("contract", [future(3), future(50, activation=10)])
def test_a_contract_does_not_trade_outside_its_life(contract, fills_on):
    assert run([(5, lit(400))], listed=[contract]).position() == 0
    test = run([(5, place(400))], listed=[contract], fills_on=fills_on)
    assert (test.parent.status, test.parent.dark_filled) == ("denied", 0)


@in_both_modes
def test_the_end_of_a_session_and_a_halt_leave_a_parent_working(fills_on):
    actions = {2.5: enums.MarketStatusAction.HALT, 4.5: enums.MarketStatusAction.TRADING}
    halt = [InstrumentStatus(XXX.id, action, at(s), at(s)) for s, action in actions.items()]
    data = [*flat(), *halt, close(6.5, "END_OF_SESSION")]
    assert run([(1, place(3000))], data=data, fills_on=fills_on).position() == 3000


@in_both_modes
def test_an_engine_saves_its_events_and_the_strategy_hears_the_outcome(fills_on, tmp_path):
    if IS_V2:
        from nautilus_trader.persistence import StreamingConfig

        streaming = StreamingConfig(str(tmp_path))
    else:
        streaming = config.StreamingConfig(catalog_path=str(tmp_path), fs_protocol="file")
    orders = [(1, place(1000, exec_algorithm_params={"horizon_secs": "2"})), (9, place(9, SELL))]
    test = run(orders, engine={"streaming": streaming}, fills_on=fills_on)
    assert [outcome.filled for outcome in test.strategy.outcomes] == [1000, 9]
    assert any("order_filled" in str(path) for path in tmp_path.rglob("*.feather"))
