"""One stock on two venues has one set of pools, and one pressure."""

import pytest
from nautilus_trader.model import Venue

import darkpool_router as dr
from tests.nautilus.harness import (
    SELL,
    VENUES,
    XXX,
    flat,
    in_both_modes,
    place,
    run,
    steady_pools,
    stock,
)
from tests.nautilus.tapes import tape_of

TWIN = stock(venue=Venue("OTHER"))
TAPE, FILE = tape_of((2.5, "A", 400), (4, "B", 100)), str(VENUES / "stock-01.toml")
POOLS = {
    "steady": (steady_pools(100),) * 2,
    "file": (FILE, {"XXX.LIT": FILE, "XXX.OTHER": FILE}),
    "tape": (TAPE, {"XXX.LIT": TAPE, "XXX.OTHER": TAPE}),
    "volume": (dr.volume_pools(daily_volume=5e7, participation=1),) * 2,
}


def two_parents(second, side=None, size=10**6, **options):
    listed = list({XXX.id: XXX, second.id: second}.values())
    data = [tick for each in listed for tick in flat(20, instrument=each)]
    other = place(size, instrument=second) if side is None else place(size, side, second)
    return run([(1, place(size)), (1, other)], listed=listed, data=data, horizon_secs=10, **options)


@in_both_modes
@pytest.mark.parametrize("kind", POOLS)
def test_two_listings_meet_the_liquidity_of_one(kind, fills_on):
    one, two = (
        two_parents(second, pools=pools, fills_on=fills_on).parents["dark_filled"].sum()
        for second, pools in zip((XXX, TWIN), POOLS[kind], strict=True)
    )
    assert one == two > 0


def test_the_other_side_and_a_listings_own_pools_are_apart():
    assert list(two_parents(TWIN, SELL, pools=TAPE).parents["dark_filled"]) == [500, 500]
    pools = {"XXX.LIT": steady_pools(100), "XXX.OTHER": steady_pools(30)}
    assert list(two_parents(TWIN, pools=pools).parents["dark_filled"]) == [1000, 300]


def test_a_fill_on_one_listing_raises_the_impact_on_the_other():
    impact = dr.Impact(daily_volume=1e6, volatility=0.02)
    one, two = (
        two_parents(second, size=5000, impact=impact, dark=False).parents["impact_bps"].tolist()
        for second in (XXX, TWIN)
    )
    assert sorted(two) == pytest.approx(sorted(one))
    assert one[1] > one[0]


@pytest.mark.parametrize("others", [{}, {"": steady_pools(7)}])
def test_what_is_given_for_a_stock_holds_for_its_listings(others):
    pools = {"XXX": steady_pools(10)} | others
    volume = {"XXX": 1e6} | dict.fromkeys(others, 1e9)
    options = {"pools": pools, "share_size": {"XXX": 10}, "size": 5000}
    options["impact"] = dr.Impact(daily_volume=volume, volatility=0.02)
    one, two = (two_parents(second, **options).parents for second in (XXX, TWIN))
    assert two["dark_filled"].sum() == one["dark_filled"].sum() == 1000
    assert two["impact_money"].sum() == pytest.approx(one["impact_money"].sum())
