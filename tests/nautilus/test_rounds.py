"""Rounds, the horizon and what is recorded, on pools whose every draw is known."""

import numpy as np
import pytest
from nautilus_trader.model import Venue

from darkpool_router.nautilus import ParentOutcome
from darkpool_router.nautilus.framework import IS_V2, enums
from darkpool_router.policies import Policy
from tests.nautilus.harness import (
    BUY,
    SELL,
    VENUES,
    Backtest,
    flat,
    latency,
    lit,
    lit_fee,
    only_v2,
    place,
    quote,
    run,
    seconds,
    steady_pools,
    stock,
)


def test_a_parent_is_worked_round_by_round_until_it_is_filled():
    test = run([(1, place(1000))])
    assert test.round_times() == [1, 2, 3, 4, 5]
    assert list(test.children["sent"]) == [500, 500, 400, 400, 300, 300, 200, 200, 100, 100]
    assert set(test.children["filled"]) == {100}
    assert set(test.children["price"]) == {10.01}
    assert (test.parent.half_life_rounds, test.parent.half_life_secs) == (3, 2)
    assert test.position() == 1000
    assert len(test.cache.positions()) == 1
    assert test.status() == "CANCELED"  # the children hold its fills
    name = str(test.strategy.parents[0])
    assert test.strategy.outcomes == [ParentOutcome(name, "filled", "", 1000, 1000, 1000, 10.01)]


@pytest.mark.parametrize(("side", "touch", "sign"), [(BUY, 10.02, 1), (SELL, 10.00, -1)])
def test_the_sweep_and_its_cost_have_the_right_sign(side, touch, sign):
    test = run([(1, place(1000, side))], horizon_secs=2, venue={"fee_model": lit_fee(1.5)})
    parent = test.parent
    assert (parent.dark_filled, parent.lit_filled, parent.lit_beyond_quote) == (400, 600, 500)
    assert seconds([parent.end]) == [3]
    assert parent.lit_price == pytest.approx(touch + sign * 0.01 * 500 / 600)
    lost = 100 * 0.01 + 500 * 0.02 + 1.5
    assert parent.cost_bps == pytest.approx(lost / 10_010 * 1e4)
    assert parent.cost_vs_crossing_bps == pytest.approx((lost - 1000 * 0.01) / 10_010 * 1e4)
    assert parent.censored
    assert test.position() == sign * 1000
    assert any("one tick worse" in text for text in test.result.assumptions)


@pytest.mark.parametrize("time_in_force", [enums.TimeInForce.FOK, enums.TimeInForce.IOC])
def test_a_market_parents_time_in_force_stops_neither_rounds_nor_sweep(time_in_force):
    test = run([(1, place(1000, time_in_force=time_in_force))], horizon_secs=2)
    assert (test.parent.dark_filled, test.parent.lit_filled) == (400, 600)


def test_each_stock_has_its_own_liquidity_and_each_listing_its_own_policy():
    listed = [stock("XXX"), stock("YYY"), stock("YYY", venue=Venue("OTHER"))]
    data = [tick for each in listed for tick in flat(instrument=each)]
    orders = [(1, place(1000, instrument=each)) for each in listed]
    test = run(orders, data=data, listed=listed, policy="adaptive")
    assert list(test.parents["symbol"]) == ["XXX", "YYY.LIT", "YYY.OTHER"]
    assert list(test.parents["rounds"]) == [5, 5, 10]  # the listings of YYY share their pools
    rounds = [policy.rounds for policy in test.result.policies["adaptive"].values()]
    assert rounds == list(test.parents["rounds"])
    assert [test.position(each) for each in listed] == [1000] * 3


def test_an_order_can_have_its_own_objective():
    orders = [(1, place(8000)), (40, place(8000, exec_algorithm_params={"objective": "half-life"}))]
    test = run(orders, pools=steady_pools(6000), policy="ideal")
    assert list(test.children[test.children["round"] == 1]["sent"]) == [8000, 4001]
    assert test.result.objectives == {"ideal": "fill, half-life"}


@pytest.mark.parametrize(("fee", "charged"), [(0.0013, 0.05), (-0.002, -0.07)])
def test_a_childs_fee_or_rebate_is_rounded_once(fee, charged):
    pools = steady_pools(37, fee_per_share=fee)
    test = run([(1, place(37))], pools=pools, data=flat(ask=10.01), venue={"fee_model": lit_fee(9)})
    assert list(test.children["fee"]) == [charged]
    assert test.balance() == pytest.approx(10**8 - charged, abs=1e-6)


@pytest.mark.parametrize(("side", "worse"), [(BUY, 1), (SELL, -1)])
def test_a_half_tick_is_exact_on_1x_and_split_against_the_trader_on_2(side, worse):
    test = run([(1, place(201, side))], pools=steady_pools(100, 101), data=flat(ask=10.01))
    for child in test.children[test.children["filled"] > 0].itertuples():
        odd_share = IS_V2 * worse * 0.005 * (child.filled % 2) / child.filled
        assert child.price == pytest.approx(10.005 + odd_share, abs=1e-12)
        assert child.midpoint == 10.005


def test_latency_delays_the_sweep_and_loses_no_shares():
    data = [quote(secs / 4) for secs in range(80)]
    test = run(
        [(1, place(1000))], data=data, horizon_secs=2, venue={"latency_model": latency(0.25)}
    )
    assert (test.parent.dark_filled, test.parent.lit_filled) == (400, 600)
    assert seconds([test.parent.end]) == [3.5 if IS_V2 else 3.25]


@only_v2
def test_a_delayed_child_meets_the_quote_that_it_finds():
    data = [quote(0), quote(1.25), quote(1.5, 10.10, 10.12), quote(2.5, 10.10, 10.10), quote(9)]
    test = run([(1, place(400))], data=data, venue={"latency_model": latency(0.25)})
    assert list(test.children["price"][:2]) == [10.11, 10.11]
    assert 2.5 not in test.round_times()  # a locked quote: no answer, and no observation
    assert test.result.policies["uniform"]["XXX"].rounds == test.parent.rounds


class LastWinner(Policy):
    """Sends everything to the pool that filled most in the last round."""

    def start(self):
        self.claims = np.ones((self.n_trials, self.n_pools))

    def weights(self, volume):
        return self.claims

    def learn(self, sent, filled):
        self.claims = (filled == filled.max(axis=1, keepdims=True)).astype(float)


@pytest.mark.parametrize("policy", [LastWinner, f"{__name__}:LastWinner"])
def test_a_users_own_policy_runs_in_the_router(policy):
    test = run([(1, place(1000))], pools=steady_pools(10, 200), policy=policy)
    assert set(test.children[test.children["round"] > 1]["pool"]) == {"B"}
    assert test.parent.dark_filled == 1000


def test_ideal_follows_a_change_counted_from_the_runs_start(tmp_path):
    pool = 'model = "empirical"\nsizes = [100]\nweights = [1]\nzero_bin = {}\n'
    change = "changes = [{{ period = 4, zero_bin = {} }}]\n"
    path = tmp_path / "pools.toml"
    tables = [
        f"[pools.{n}]\n{pool.format(z)}{change.format(1 - z)}" for n, z in (("A", 0), ("B", 1))
    ]
    path.write_text("format = 1\n" + "".join(tables))
    test = run([(1, place(600))], pools=path, policy="ideal")
    assert "".join(test.children[test.children["filled"] > 0]["pool"]) == "AAABBB"


def test_any_pool_name_will_do(tmp_path):
    path = tmp_path / "pools.toml"
    text = (VENUES / "stock-01.toml").read_text()
    path.write_text(text.replace("pools.A", 'pools."<script> é,*"'), encoding="utf-8")
    test = Backtest([(1, place(1000))], pools=path).run()
    assert "<script> é,*" in set(test.children["pool"])


def test_notes_count_overlapping_parents_and_orders_that_were_not_routed():
    orders = [(1, place(900)), (2, place(900)), (2, place(900, SELL)), (40, place(9)), (50, lit(7))]
    overlap, piled_up, unrouted = run(orders).result.notes
    assert "piled up" in piled_up
    assert ("overlapped" in overlap, overlap[-4:]) == (True, ": 1.")
    assert ("without the router" in unrouted, unrouted[-4:]) == (True, ": 1.")
