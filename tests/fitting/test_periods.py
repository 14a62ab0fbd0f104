"""The period of a fit, and a backtest's log with each draw once."""

import json
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import darkpool_router as dr
from darkpool_router.estimators.observations import once_per_draw
from darkpool_router.jobs.market import generate_quotes
from darkpool_router.pools import Liquidity, Pool
from tests.fitting.logs import START, fit, log_of
from tests.helpers import atoms

POOL = Pool("A", atoms(0.7, 100, 300, 1000))
SECOND = pd.Timedelta(seconds=1)


def period_of(log):
    found = json.loads(fit(log).to_json())
    return found["period_secs"], found["period_from"]


def backtest(policies, period_secs=1.0, interval=1.0, orders=25):
    pools = replace(dr.load_pools(), period_secs=period_secs)
    options = {"pools": pools, "interval": interval, "horizon": 20, "orders": orders}
    with warnings.catch_warnings(action="ignore", category=dr.DarkpoolWarning):
        return dr.backtest(quotes=generate_quotes(0, 600), policy=policies, **options)


def test_the_period_is_the_shortest_usual_rest():
    logs = [log_of(replace(POOL, name=str(rest)), [500] * 50, rest) for rest in (5, 30)]
    log = pd.concat([*logs, log_of(replace(POOL, name="once"), [500])], ignore_index=True)
    log.loc[:3, "time"] = log["sent_time"] + SECOND  # canceled early
    log["time"] += pd.to_timedelta(np.random.default_rng(0).integers(0, 4, len(log)), "ms")
    assert period_of(log) == (5, "rests")


def test_full_fills_that_end_early_do_not_shorten_the_period():
    log = log_of(Pool("A", atoms(0.5, 1000)), [100] * 300, 3, ends_early=True)
    assert period_of(log) == (3, "rests")
    assert fit(log).pools.pools[0].model.zero_bin == (log["filled"] == 0).mean()


@pytest.mark.parametrize("latency", [0, 2, 40])
def test_orders_that_do_not_rest_count_for_the_time_between_them(latency):
    log = log_of(POOL, [500] * 100, gap=9)
    log["time"] = log["sent_time"] + pd.Timedelta(milliseconds=latency)
    assert period_of(log) == (10, "spacing")


@pytest.mark.parametrize("dropped", [["sent_time"], ["time"], ["sent_time", "time"]])
def test_without_resting_times_seconds_are_unknown(dropped):
    log = log_of(POOL, [500] * 100, 10).drop(columns=dropped)
    assert period_of(log) == (1, "unknown")
    assert any("seconds are unknown" in note for note in fit(log).pools.warnings)
    assert fit(log, period_secs=10).notes == ()
    assert fit(log, period_secs=10).pools.pools == fit(log).pools.pools


def rate(result):
    """Return the arrivals a second."""
    return -np.log1p(-result.pools.pools[0].model.tail(100)) / result.pools.period_secs


def arrivals(rests, every=40.0, name="A", seed=0):
    """Return orders that meet 0.05 arrivals a second, of 100 shares each."""
    random, rests = np.random.default_rng(seed), np.asarray(rests, dtype=float)
    sent = START + pd.to_timedelta(every * np.arange(len(rests)) + random.random(len(rests)), "s")
    log = pd.DataFrame({"pool": name, "sent": 5000, "filled": 100 * random.poisson(0.05 * rests)})
    return log.assign(sent_time=sent, time=sent + pd.to_timedelta(rests, "s"))


@pytest.mark.parametrize("immediate", [2, 3])
def test_orders_that_did_not_rest_are_left_out_beside_those_that_did(immediate):
    result = fit(arrivals(([0.002] * immediate + [30] * (5 - immediate)) * 500))
    assert rate(result) == pytest.approx(0.05, rel=0.1)
    assert any(f"{500 * immediate:,} of its orders did not rest" in note for note in result.notes)


def test_an_order_that_was_closed_a_day_late_is_left_out():
    log = arrivals([10] * 2000)
    log.loc[7, "time"] += pd.Timedelta(days=1)
    result = fit(log)
    assert rate(result) == pytest.approx(0.05, rel=0.1)
    assert any("1 of its orders lasted far longer" in note for note in result.notes)


@pytest.mark.parametrize("rest", [0.3, 1.5])
def test_stamps_in_whole_seconds_give_the_mean_rest(rest):
    log = arrivals([rest] * 20_000, every=5)
    log = log.assign(**{key: log[key].dt.floor("s") for key in ("sent_time", "time")})
    assert rate(fit(log)) == pytest.approx(0.05, rel=0.15)


def test_the_time_of_the_last_fill_is_not_the_end_of_the_rest():
    log = arrivals([20] * 3000)
    early = pd.to_timedelta(20 * np.random.default_rng(1).random(3000), "s")
    log["time"] = log["time"].where(log["filled"] == 0, log["time"] - early)
    result = fit(log)
    assert rate(result) == pytest.approx(0.05, rel=0.1)
    assert any("If they were cancelled after a fill" in note for note in result.pools.warnings)
    log["time"] = log["time"].where(log["filled"] > 0, log["sent_time"])
    assert period_of(log) == (1, "unknown")


@pytest.mark.parametrize(
    ("other", "said"),
    [
        (arrivals([30] * 200, name="B").drop(columns="sent_time"), "resting times are unknown"),
        (arrivals([0.002] * 200, name="B"), "did not rest, so each counts for 40"),
        (arrivals([30] * 200, every=10, name="B"), "sent while another rested there"),
        (
            arrivals([5, 30] * 300, name="B").assign(side=["buy", "sell"] * 300),
            "its sides differ",
        ),
    ],
)
def test_what_a_pools_times_cannot_tell_is_named(other, said):
    first = arrivals([5] * 200).assign(side="buy")
    notes = fit(pd.concat([first, other])).notes
    assert [note[:9] for note in notes if said in note] == ["pool 'B':"]


@pytest.mark.parametrize("period_secs", [None, 0.5, 2])
def test_waiting_is_found_through_noisy_times_and_at_any_period(period_secs):
    log = log_of(Pool("A", atoms(0.9, 1000, 9000), stay=0.8), [2000] * 6000)
    log["time"] -= pd.to_timedelta(np.random.default_rng(0).random(6000) * 0.1, "s")
    result = fit(log, period_secs=period_secs)
    assert rate(result) == pytest.approx(-np.log(0.9), rel=0.15)
    assert result.pools.pools[0].stay == pytest.approx(0.8**result.pools.period_secs, abs=0.07)


def test_rests_come_from_an_orders_first_and_last_reports():
    orders = log_of(POOL, [500] * 200, 20).assign(order_id=range(200))
    sent = orders.assign(time=orders["sent_time"], filled=0, status="new")
    ended = orders.assign(status=np.where(orders["filled"] == 500, "filled", "canceled"))
    reports = pd.concat([ended, sent]).drop(columns="sent_time").sort_values("time", kind="stable")
    reports = reports.rename(columns={"filled": "cum_qty"})
    assert period_of(reports) == (20, "rests")
    assert fit(reports).pools == fit(orders).pools
    fills = reports[reports["status"] != "new"]
    first = fills[fills["cum_qty"] > 0].assign(cum_qty=100, status="partially filled")
    late = pd.concat([first.assign(time=first["time"] - 7 * SECOND), fills])
    assert period_of(late) == (1, "unknown")  # no report says when an order was sent


def test_a_fit_warns_of_what_was_guessed_in_reading():
    log = log_of(POOL, [500] * 200)
    said = fit(log[log["filled"] > 0]).pools.warnings
    assert said[0].startswith("The order log: every order has a fill")


def test_times_of_sending_that_make_no_sense_are_named_and_not_used():
    log = log_of(POOL, [500] * 20, 10)
    log.loc[3, "sent_time"] += 60 * SECOND
    log.loc[4, "sent_time"] = pd.NaT
    read = dr.read_log(log)
    assert any("ends before it was sent" in note for note in read.notes)
    assert read.rests["sent_time"].isna().tolist() == [n in (3, 4) for n in range(20)]
    assert period_of(read) == (10, "rests")
    read = dr.read_log(log.assign(sent_time="soon"))
    assert any("how long the orders rested is unknown" in note for note in read.notes)


@pytest.mark.parametrize(("period_secs", "interval"), [(2, 2), (0.5, 2), (3, 1)])
def test_a_backtests_log_fits_back_to_its_own_period(period_secs, interval, tmp_path):
    backtest(["uniform"], period_secs, interval).save(tmp_path)
    pools = fit(tmp_path / "children.csv").pools
    assert pools.period_secs == period_secs
    for fitted, true in zip(pools.pools, dr.load_pools().pools, strict=True):
        assert fitted.stay == 0
        assert fitted.model.zero_bin == pytest.approx(true.model.zero_bin, abs=0.1)


def test_a_released_backtests_log_fits_back_to_its_interval():
    children = backtest(["uniform"], 2, 2, orders=5).children
    assert period_of(children.drop(columns=["sent_time", "period_secs"])) == (2, "spacing")


@pytest.fixture(scope="module")
def three_policies():
    return backtest(["adaptive", "uniform", "ideal"], 2, 1, orders=60)


def test_each_draw_is_kept_once_as_the_pool_held_it(three_policies):
    children = three_policies.children
    draws = once_per_draw(dr.read_log(children).timed)
    periods = draws["time"] // (2 * 10**9) - generate_quotes(0, 600).frame["time"][0] // (2 * 10**9)
    met = children.groupby(["pool", children["time"].dt.floor("2s")])
    assert len(draws) == met.ngroups < len(children) / 4
    pools = dr.load_pools()
    liquidity, symbol = Liquidity(pools, 0), children["symbol"][0]
    places = zip(draws["pool"].map(pools.names.index), periods, strict=True)
    hidden = [liquidity.hidden(pool, symbol, "buy", period) for pool, period in places]
    assert draws["filled"].tolist() == np.minimum(draws["sent"], hidden).tolist()


@pytest.fixture(scope="module")
def default_log(tmp_path_factory):
    folder = tmp_path_factory.mktemp("backtest")
    backtest(["adaptive", "uniform", "ideal"]).save(folder)
    return folder / "children.csv"


@pytest.mark.parametrize("read", [dr.read_log, pd.read_csv, lambda path: dr.read_log(path).frame])
def test_replay_of_several_policies_learns_the_true_chance_of_a_fill(default_log, read):
    policy = dr.make_policy("adaptive", pools=dr.load_pools())
    policy.replay(read(default_log))
    assert policy.tails([1])[:, 0] == pytest.approx([0.32, 0.10, 0.32, 0.07], abs=0.07)
    assert policy.rounds == pd.read_csv(default_log)["time"].nunique()


def test_runs_of_one_policy_in_one_file_are_not_added_up(three_policies):
    one = three_policies.children.query("policy == 'uniform'")
    alone, joined = (fit(pd.concat(parts)).pools.pools for parts in ([one], [one, one]))
    assert joined == alone
    assert once_per_draw(pd.concat([one, one]))["filled"].sum() == one["filled"].sum()


def test_children_that_rest_count_once_where_policies_overlap():
    rows = [("a", 500, 0, 10), ("a", 500, 10, 20), ("b", 100, 5, 15), ("b", 100, 20, 30)]
    log = pd.DataFrame(rows, columns=["policy", "sent", "sent_time", "time"])
    times = {key: START + log[key] * SECOND for key in ("sent_time", "time")}
    assert once_per_draw(log.assign(pool="A", filled=0, round=1, **times)).index.tolist() == [
        0,
        1,
        3,
    ]


@pytest.mark.parametrize(
    "times",
    [
        ["09:30:00"] * 100,
        ["2024-01-02"] * 100,
        np.arange(100) / 25,
        START + np.arange(100) * SECOND,
    ],
)
@pytest.mark.parametrize("policies", [["vwap"] * 100, ["vwap", "twap"] * 50])
def test_a_desks_own_policy_column_merges_nothing(times, policies):
    log = pd.DataFrame({"pool": "A", "sent": 100, "filled": [0, 100] * 50, "policy": policies})
    policy = dr.make_policy("kaplan-meier", pools=dr.load_pools())
    policy.replay(log.assign(time=times))
    assert (policy.rounds, policy.tails([1])[0, 0]) == (100, 0.5)


def test_replay_says_when_pools_rested_for_different_times():
    log = pd.concat([arrivals([1] * 20), arrivals([30] * 20, name="B")])
    with pytest.warns(dr.DarkpoolWarning, match="rested 30 s in B and 1 s in A"):
        dr.make_policy("adaptive", pools=dr.load_pools()).replay(dr.read_log(log))


def test_replay_says_when_it_mixes_symbols():
    log = pd.DataFrame({"symbol": ["X", "Y"], "pool": "A", "sent": 100, "filled": 0})
    policy = dr.make_policy("adaptive", pools=dr.load_pools())
    with pytest.warns(dr.DarkpoolWarning, match="mixes 2 symbols \\(X, Y\\)"):
        policy.replay(log)
    with warnings.catch_warnings(action="error"):
        policy.replay(log[:1])
