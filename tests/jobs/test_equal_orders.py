"""Backtests of equal orders, checked against the quotes, the exact values and the simulator."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import darkpool_router as dr
from backtests.exact import trace_parents
from darkpool_router.errors import InputError
from darkpool_router.jobs.market import Market, generate_quotes
from darkpool_router.jobs.timing import Timing
from darkpool_router.nautilus.framework import IS_V2
from darkpool_router.policies import make_policy
from darkpool_router.pools import load_pools
from darkpool_router.readers import Quotes, read_quotes
from darkpool_router.readers.market.history import History
from tests.nautilus.harness import SECOND, TAQ, VENUES, needs_taq

STOCK = VENUES / "stock-01.toml"


def study(quotes, orders, size=8000, side="buy", policies=("adaptive",), **options):
    options = {"pools": STOCK, "orders": orders, "size": size, "side": side} | options
    return dr.backtest(quotes=quotes, policy=policies, **options)


def quote_at(times, quotes):
    index = np.searchsorted(quotes.frame["time"], times.astype("int64"), side="right") - 1
    return quotes.frame.iloc[index].reset_index(drop=True)


def check_prices(result, quotes, side):
    """Every fill is priced by the last quote at or before it. On 2.0, but for the odd share."""
    fills = result.children[result.children["filled"] > 0].reset_index(drop=True)
    last, sign = quote_at(fills["time"], quotes), 1 if side == "buy" else -1
    half_ticks = np.rint((last["bid"] + last["ask"]) * 100)
    odd_share = IS_V2 * sign * 0.005 * (half_ticks % 2) * (fills["filled"] % 2) / fills["filled"]
    np.testing.assert_allclose(fills["price"], half_ticks / 200 + odd_share, rtol=0, atol=1e-10)
    assert 0.2 < (half_ticks % 2).mean() < 0.8
    swept = result.parents[result.parents["lit_filled"] > 0].reset_index(drop=True)
    touch = quote_at(swept["end"], quotes)["ask" if side == "buy" else "bid"]
    beyond = sign * 0.01 * swept["lit_beyond_quote"] / swept["lit_filled"]
    np.testing.assert_allclose(swept["lit_price"], touch + beyond, rtol=0, atol=1e-10)
    assert len(swept) > 5
    assert (result.parents["unfilled"] == 0).all()


def check_against_simulator(result, quotes, policy, objective, side, seed, max_rounds):
    pools = result.pools
    periods = result.parents["start"].astype("int64") // SECOND - quotes.frame["time"][0] // SECOND
    fresh = make_policy(policy, pools=pools, objective=objective)
    symbol, size = result.parents["symbol"][0], int(result.parents["quantity"][0])
    expected = trace_parents(pools, fresh, size, periods, max_rounds, seed, symbol, side)
    expected["parent"] += 1
    assert result.children[expected.columns].to_numpy().tolist() == expected.to_numpy().tolist()


@pytest.fixture(scope="module")
def taq():
    return read_quotes(TAQ)


@needs_taq
def test_on_real_quotes_fills_are_at_the_midpoint_and_the_shares_are_the_simulators(taq):
    result = study(taq, 150, seed=3)
    check_prices(result, taq, "buy")
    check_against_simulator(result, taq, "adaptive", "fill", "buy", 3, 30)
    assert [note[:27] for note in result.notes] == ["Price impact is not counted"]
    assert list(result.parents["start"].dt.day.value_counts()) in ([75, 75], [76, 74])


@needs_taq
def test_on_quotes_thinned_to_one_in_11_seconds_there_is_no_look_ahead(taq):
    slots = taq.frame["time"] // (11 * SECOND)
    thin = replace(taq, frame=taq.frame[~slots.duplicated()].reset_index(drop=True))
    check_prices(study(thin, 150, side="sell", policies=["ideal"], horizon=14), thin, "sell")


@pytest.mark.parametrize(
    ("policy", "objective", "pools"),
    [
        ("adaptive", "half-life", "stock-01"),
        ("power-law", "finish", "round-lots"),
        ("ideal", "fill", "rotating"),
        ("bandit", "fill", "blocks"),
    ],
)
def test_the_engine_and_the_simulator_agree_round_for_round(policy, objective, pools):
    quotes, pool_set = generate_quotes(1, secs=4500), load_pools(VENUES / f"{pools}.toml")
    first = replace(pool_set.pools[0], lot_size=100, min_quantity=300)
    pool_set = replace(pool_set, pools=(first, *pool_set.pools[1:]))
    settings = {"pools": pool_set, "objective": objective, "seed": 7, "horizon": 12}
    result = study(quotes, 15, 3000, "sell", [policy], **settings)
    check_against_simulator(result, quotes, policy, objective, "sell", 7, 12)


def test_two_policies_meet_the_same_liquidity():
    result = study(generate_quotes(0, secs=600), 10, policies=["uniform", "adaptive"])
    one, other = (rows for _, rows in result.children.groupby("policy"))
    both = one.merge(other, on=["time", "pool"])
    most = np.minimum(both["sent_x"], both["sent_y"])
    assert (np.minimum(both["filled_x"], most) == np.minimum(both["filled_y"], most)).all()
    assert (both["filled_x"] > 0).sum() > 100


def frame(times, bid=10.0):
    return pd.DataFrame({"time": np.array(times) * SECOND, "bid": bid, "ask": 10.02})


def start_times(quotes, orders, max_quote_age, life):
    market = Market(None, History.of(Quotes(quotes, None, 2, 0.01, ())), load_pools(), None)
    return Timing(market, max_quote_age).starts(orders, life, 0)


def test_parents_are_spread_over_the_time_with_quotes_and_not_over_the_night():
    quotes = frame([*range(100), *range(50_000, 50_101)])
    starts = start_times(quotes, 4, 60 * SECOND, life=40 * SECOND) // SECOND
    assert list(starts) == [0, 40, 80, 50_020]


def test_no_parent_starts_on_a_quote_that_cannot_match():
    quotes = frame(range(101), bid=[10.02] * 30 + [np.nan] * 20 + [10.0] * 51)
    assert list(start_times(quotes, 2, 60 * SECOND, life=10 * SECOND) // SECOND) == [50, 70]
    with pytest.raises(InputError, match="nothing could match"):
        start_times(frame(range(5), bid=10.02), 2, SECOND, SECOND)


def test_many_parents_between_two_quotes_start_on_time():
    quotes = generate_quotes(0, secs=400)
    sparse = replace(quotes, frame=quotes.frame[::50].reset_index(drop=True))
    result = study(sparse, 60, 500, policies=["uniform"], horizon=3)
    assert result.parents["start"].diff().nunique() == 1
    arrival = quote_at(result.parents["start"], sparse)
    np.testing.assert_allclose(result.parents["arrival_touch"], arrival["ask"])
    check_prices(result, sparse, "buy")


def test_one_sided_quotes_hold_rounds_and_missing_sizes_are_stated():
    quotes = generate_quotes(0, secs=300)
    gappy = quotes.frame.assign(bid_size=np.nan, ask_size=np.nan)
    gappy.loc[::3, "ask"] = np.nan
    quotes = replace(quotes, frame=gappy)
    result = study(quotes, 5)
    assert quote_at(result.children["time"], quotes)["ask"].notna().all()
    assert (result.parents["unfilled"] == 0).all()
    assert any("no size" in text for text in result.assumptions)
