from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import darkpool_router as dr
from darkpool_router.pools.ats import assign, with_ats
from darkpool_router.pools.pool import PublicVolume
from tests.pools.tapes import random_tape

ATS = pd.DataFrame(
    {
        "mpid": ["AAAA", "BBBB", "CCCC"],
        "name": ["Small", "Usual", "Blocks"],
        "shares": [6000, 3000, 1000],
        "trades": [75, 24, 1],
    }
)


def tape(seed=0, venues=("D", "N", "P"), **settings):
    return random_tape(seed, venues=venues, participation=0.25, **settings)


def test_each_ats_gets_its_part_and_larger_trades_get_larger_prints():
    random = np.random.default_rng(0)
    sizes = 100 * np.minimum(random.zipf(2.7, 50_000), 100)
    drawn = pd.Series(sizes).groupby(assign(sizes, ATS, random))
    assert (drawn.sum() / sizes.sum()).tolist() == pytest.approx([0.6, 0.3, 0.1], abs=0.005)
    assert (np.diff(drawn.mean()) > 0).all()
    assert np.bincount(assign([100] * 1000, ATS, random)) == pytest.approx([600, 300, 100], abs=4)
    assert not len(assign([], ATS, random))


def test_only_the_off_exchange_prints_change_and_only_their_venue():
    pools = tape(lot_size=100, fee_per_share=0.001)
    named = with_ats(pools, ATS, 4e6, 0)
    before, after = pools.tape.prints, named.tape.prints
    assert named.names == ("AAAA", "BBBB", "CCCC", "N", "P")
    assert after[["time", "size"]].equals(before[["time", "size"]])
    assert after["venue"].replace(list(ATS["mpid"]), "D").tolist() == before["venue"].tolist()
    assert {(pool.lot_size, pool.fee_per_share) for pool in named.pools} == {(100, 0.001)}
    assert named.tape.venue_names["CCCC"] == "Blocks"
    assert after.equals(with_ats(pools, ATS, 4e6, 0).tape.prints)
    assert not after.equals(with_ats(pools, ATS, 4e6, 1).tape.prints)


def test_public_volumes_owe_nothing_to_the_prints():
    one, other = (with_ats(tape(n, counts=(50 + 200 * n,)), ATS, 4e6, n).pools for n in (0, 1))
    assert one == other
    shares, sizes = np.array([pool.public for pool in one]).T
    assert shares == pytest.approx(77_000 * np.array([0.372, 0.186, 0.062, 0.19, 0.19]))
    assert sizes == pytest.approx([114.4, 178.75, 1430, 143, 143])


def test_a_public_volume_that_is_there_is_divided():
    pools = tape(venues=("FINRA", "N"))
    known = tuple(replace(pool, public=PublicVolume(1000, 200)) for pool in pools.pools)
    named = with_ats(replace(pools, pools=known), ATS, 4e6, 0)
    assert [pool.public.shares_a_day for pool in named.pools] == pytest.approx(
        [600, 300, 100, 1000]
    )


@pytest.mark.parametrize(
    ("pools", "ats", "volume", "message"),
    [
        (dr.load_pools(None), ATS, 4e6, "no prints"),
        (tape(venues=("N",)), ATS, 4e6, "none of N"),
        (tape(venues=("D", "AAAA")), ATS, 4e6, "two pools would be named 'AAAA'"),
        (tape(), ATS[:0], 4e6, "at least one ATS"),
        (tape(), ATS, float("nan"), "daily_volume"),
    ],
)
def test_what_cannot_be_split_is_refused(pools, ats, volume, message):
    with pytest.raises(dr.InputError, match=message):
        with_ats(pools, ats, volume, 0)
