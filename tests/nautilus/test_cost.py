"""The objective `cost`, and the markouts of a result."""

import numpy as np
import pytest

import darkpool_router as dr
from darkpool_router.analytics.measures import markout_table
from tests.helpers import with_fees
from tests.nautilus.harness import SELL, flat, place, quote, run, seconds, steady_pools
from tests.nautilus.tapes import tape_of


def test_canceled_shares_teach_the_price_of_the_sweep_as_swept_ones_do():
    orders = [(20 * n + 1, place(3000)) for n in range(3)]
    pools = with_fees(steady_pools(1000), 0.013)  # above half the spread, below a deep sweep
    options = {"policy": "ideal", "objective": "cost", "horizon_secs": 10, "pools": pools}
    swept, canceled = (
        run(orders, data=flat(size=100), on_timeout=rule, **options).result
        for rule in ("sweep", "cancel")
    )
    assert canceled.parents["dark_filled"].tolist() == [0, 3000, 3000]
    assert canceled.parents["shortfall_bps"].tolist() == pytest.approx(
        swept.parents["shortfall_bps"].tolist()
    )
    assert ("left unfilled" in str(swept), "left unfilled" in str(canceled)) == (False, True)


def selected(minutes):
    """A tape on which the price falls three cents after each print of A, and none of B."""
    prints = [(100 * n + 5, "AB"[n % 2], 100) for n in range(minutes)]
    prices = 20 - 0.03 * np.cumsum([venue == "A" for _, venue, _ in prints])
    data = [quote(100 * n + s, p, p + 0.02) for n, p in enumerate(prices.round(2)) for s in (8, 55)]
    return tape_of(*prints), [quote(0, 20, 20.02), *data]


def test_a_markout_is_learned_once_its_time_has_passed_and_is_saved(tmp_path):
    (pools, data), path = selected(40), tmp_path / "learned.json"
    options = {"pools": pools, "policy": "adaptive", "objective": "cost", "interval_secs": 10}
    orders = [(100 * n + 1, place(1000)) for n in range(40)]
    early = run(orders[:1], data=data[:3], **options).result.policies["adaptive"]["XXX"]
    assert early.costs.fills.sum() == 0
    test = run(orders, data=data, save_policy=path, **options)
    learned = dr.load_policy(path).costs.markouts()
    assert learned.tolist() == test.result.policies["adaptive"]["XXX"].costs.markouts().tolist()
    assert 1.5 > learned[0] > 0.75 > 0.3 > learned[1] > 0  # 20 fills each, shrunk from 1.5 and 0
    late = test.result.fills[test.result.fills["parent"] > 32].groupby("pool")["filled"]
    assert late.max()["A"] == 1  # nothing but probes
    assert late.min()["B"] > 10


def test_markouts_are_those_of_the_quotes():
    random = np.random.default_rng(0)
    times = np.sort(random.integers(0, 4_000_000, 3000)) / 1000
    bids = (1000 + random.integers(-1, 2, 3000).cumsum()) / 100
    asks = bids + random.integers(1, 4, 3000) / 100
    data = [quote(*row) for row in zip(times, bids, asks.round(2), strict=True)]
    orders = [(100 * n + 9.5, place(900, *[SELL] * (n % 2))) for n in range(40)]
    test = run(orders, data=data, pools=steady_pools(100, 30))
    fills = test.children[test.children["filled"] > 0]
    at = np.array(seconds(fills["time"]))
    spread = (asks - bids)[np.searchsorted(times, at, "right") - 1]
    table = markout_table(test.result.fills).set_index(["pool", "secs"])
    for (pool, secs), row in table.iterrows():
        later = ((asks + bids) / 2)[np.searchsorted(times, at + secs, "right") - 1]
        loss = np.where(fills["side"] == "buy", 1, -1) * (fills["midpoint"] - later)
        shares = fills["filled"] * (fills["pool"] == pool) * (at + secs <= times[-1])
        assert row["spreads"] == pytest.approx(loss @ shares / (spread @ shares))
        assert row["bps"] == pytest.approx(1e4 * (loss @ shares) / (fills["midpoint"] @ shares))
    assert (len(table), table["spreads_se"].notna().all()) == (6, True)


def test_a_markout_past_the_data_or_on_a_stale_quote_is_left_out():
    test = run([(50, place(100))], data=[quote(0), quote(109)], pools=steady_pools(100))
    assert markout_table(test.result.fills)["fills"].tolist() == [1, 1, 0]


def test_compare_refuses_it():
    with pytest.raises(dr.InputError, match="no prices"):
        dr.compare(objective="cost")
