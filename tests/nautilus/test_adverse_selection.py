"""Pools with a markout in a real engine."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from darkpool_router import InputError, fit
from darkpool_router.jobs.market import generate_quotes
from darkpool_router.nautilus import DarkPoolRouterConfig, build_node
from darkpool_router.nautilus.prices import LookaheadQuotes
from darkpool_router.pools import Pool, PoolSet
from darkpool_router.pools.adverse import Prices
from tests.helpers import atoms, venue, with_rules
from tests.nautilus import test_reruns
from tests.nautilus.harness import (
    BUY,
    SECOND,
    SELL,
    T0,
    XXX,
    Backtest,
    at,
    bars,
    only_v1,
    only_v2,
    place,
    quote,
    same_records,
)
from tests.pools.test_adverse import losses

TOXIC = venue("toxic")
PARENTS = [(secs, place(8000)) for secs in range(5, 400, 40)]
CUT = 200
REFUSED = InputError, RuntimeError


def walk(secs=600, seed=0):
    frame = generate_quotes(seed, secs).frame
    return frame.assign(time=T0 + np.arange(secs) * SECOND)


def ticks(frame):
    return [quote(secs, *row) for secs, row in enumerate(frame[["bid", "ask"]].to_numpy().tolist())]


def given(frame):
    return frame.assign(time=pd.to_datetime(frame["time"], utc=True))


def backtest(frame, actions=PARENTS, **settings):
    settings = {"pools": TOXIC, "policy": "adaptive", "quotes": given(frame)} | settings
    return Backtest(actions, data=ticks(frame), cash=10**9, **settings)


@pytest.fixture(scope="module")
def fresh():
    return backtest(walk()).run().result


def test_markouts_from_children_csv_match_the_pool_file_and_fit_recovers_them(tmp_path):
    frame, pool = walk(2500), Pool("A", atoms(0.7, 10), markout=0.4, markout_secs=5)
    actions = [(1, place(10**5, side)) for side in (BUY, SELL)]
    settings = {"policy": "uniform", "horizon_secs": 2490, "on_timeout": "cancel"}
    backtest(frame, actions, pools=PoolSet("x", (pool,)), **settings).run().result.save(tmp_path)
    children = pd.read_csv(tmp_path / "children.csv")
    for side in ("buy", "sell"):
        own = children[children["side"] == side]
        times = pd.to_datetime(own["time"][own["filled"] > 0]).dt.as_unit("ns").astype("int64")
        loss, spread = losses(frame, times, side, 5)
        assert loss.sum() / spread.sum() == pytest.approx(0.4, abs=0.05)
        assert len(times) / len(own) == pytest.approx(0.3, abs=0.025)
    log = tmp_path / "children.csv"
    (fitted,) = fit(log, "empirical", quotes=given(frame), markout_secs=5).pools.pools
    assert (fitted.markout, fitted.markout_secs) == (pytest.approx(0.4, abs=0.04), 5)


def test_a_markout_of_zero_leaves_the_draws_and_needs_no_quotes(fresh):
    plain = tuple(Pool(p.name, p.model, fee_per_share=p.fee_per_share) for p in TOXIC.pools)
    released = backtest(walk(), pools=replace(TOXIC, pools=plain), quotes=None).run().result
    same_records(backtest(walk(), pools=with_rules(TOXIC, markout=0)).run().result, released)
    assert "no adverse selection" in " ".join(released.assumptions)
    assert "no adverse selection" not in " ".join(fresh.assumptions)
    assert "A 0.4 at 30 s" in " ".join(fresh.assumptions)


def with_another_future():
    frame = walk()
    frame.loc[CUT + 1 :, ["bid", "ask"]] = walk(seed=1).loc[CUT + 1 :, ["bid", "ask"]]
    return frame


def decisions(result):
    children = result.children
    early = children[children["time"] <= pd.Timestamp(at(CUT), tz="UTC")]
    return early[["time", "parent", "pool", "sent", "filled"]]


@pytest.mark.parametrize("objective", ["fill", "cost"])
def test_later_quotes_reach_the_router_only_through_fills(objective, monkeypatch):
    one, other = (
        decisions(backtest(frame, objective=objective).run().result)
        for frame in (walk(), with_another_future())
    )
    count = min(len(one), len(other))
    first = one["time"][(one[:count]["filled"] != other[:count]["filled"]).idxmax()]
    sent = [each[each["time"] <= first].drop(columns="filled") for each in (one, other)]
    pd.testing.assert_frame_equal(*sent)
    assert not one.equals(other)

    # With the pools held to the first future, the fills stay, and so must every decision.
    monkeypatch.setattr(LookaheadQuotes, "prices", lambda *_: Prices(walk(), 60 * SECOND))
    monkeypatch.setattr(LookaheadQuotes, "check", lambda *_: None)
    held = backtest(with_another_future(), objective=objective).run().result
    pd.testing.assert_frame_equal(decisions(held), one)
    assert one["parent"].nunique() == 5


@only_v1
@pytest.mark.parametrize("fills_on", ["children", "parent"])
def test_the_engines_own_quotes_serve_and_serve_again(fresh, fills_on):
    test = backtest(walk(), quotes=None, fills_on=fills_on)
    same_records(test.run().result, fresh)
    test.engine.reset()
    if test.cache.instrument(XXX.id) is None:
        test.cache.add_instrument(XXX)
    same_records(test.run().result, fresh)


def streamed(test):
    for start in range(0, len(test.data), 300):
        test.engine.clear_data()
        test.add_data(test.data[start : start + 300])
        test.engine.run(streaming=True)
    test.engine.end()
    return test.collect().result


def test_a_streamed_run_with_the_configs_quotes_repeats_the_records(fresh):
    same_records(streamed(backtest(walk(), quotes={"XXX": given(walk())})), fresh)


@only_v1
def test_a_streamed_run_without_them_is_refused():
    with pytest.raises(InputError, match=r"streamed in chunks.*quotes=\.\.\."):
        streamed(backtest(walk(), quotes=None))


@test_reruns.needs_node
def test_a_node_serves_its_quotes_unless_it_streams(tmp_path, monkeypatch):
    monkeypatch.setattr(test_reruns, "DATA", ticks(walk()))
    config, run = DarkPoolRouterConfig(pools=TOXIC), test_reruns.run_config(tmp_path)
    (result,) = test_reruns.run_node([run], config)
    direct = backtest(walk(), test_reruns.Importable.actions).run().result
    pd.testing.assert_frame_equal(result.children, direct.children)
    with pytest.raises(InputError, match="chunk_size"):
        build_node([test_reruns.run_config(tmp_path / "other", 100)], config)


@only_v2
def test_2_needs_the_configs_quotes():
    with pytest.raises(InputError, match=r"2\.0 does not show.*quotes=\.\.\."):
        backtest(walk(), quotes=None)


@pytest.mark.parametrize("wrong", [walk(seed=1), with_another_future(), walk()[:CUT]])
def test_quotes_that_are_not_the_backtests_are_refused(wrong):
    with pytest.raises(REFUSED, match="is not in the config's quotes"):
        backtest(walk(), quotes=given(wrong)).run()


def test_bars_and_a_markout_beyond_reach_are_refused():
    closes = bars(dict.fromkeys(range(0, 600, 60), 100))
    with pytest.raises(REFUSED, match="priced by bars"):
        Backtest(PARENTS, data=closes, pools=TOXIC, quotes=given(walk())).run()
    with pytest.raises(REFUSED, match="most that is possible"):
        backtest(walk(), pools=with_rules(TOXIC, markout=9)).run()
