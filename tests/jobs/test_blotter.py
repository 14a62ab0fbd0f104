"""A blotter's orders, in one symbol and in many."""

import json

import numpy as np
import pandas as pd
import pytest

import darkpool_router as dr
from darkpool_router.cli import main
from tests.jobs.markets import blotter_of, check_same_records, day_of, market_of
from tests.nautilus.tapes import IBM_QUOTES, IBM_TRADES, check_replay, ibm_prints, needs_ibm

CHEAP, DEAR = day_of(), day_of(symbol="ABC", price=400, seed=1)
ORDERS = blotter_of(
    ("=a", "2024-01-02 10:05", "XYZ", "buy", 9000),
    ("007", "2024-01-02 10:01", "abc", "short", 600),
    ("c", "2024-01-02 10:09", "XYZ", "sell", 20_000),
    ("d", "2024-01-02 10:12", "ABC", "buy", 300),
)
QUICK = {"policy": "uniform", "horizon": "2m", "participation": 1}


def new_york(times):
    return times.dt.tz_convert("America/New_York").dt.strftime("%d %H:%M:%S").tolist()


@needs_ibm
def test_on_ibm_the_command_and_frames_agree_with_each_other_and_a_plain_replay(tmp_path):
    blotter = blotter_of(
        ("A-1", "2013-10-07 09:45", "IBM", "buy", 12_000, "10:45"),
        ("A-2", "2013-10-07 10:15", "IBM", "buy", 3000, None),
        ("A-3", "2013-10-08 11:00", "IBM", "sell", 40_000, None),
        ("A-4", "2013-10-09 14:30", "IBM", "sell", 500, "14:40"),
        ("A-5", "2013-10-09 14:30", "MSFT", "buy", 500, None),
        extra=["end"],
    )
    blotter.to_csv(tmp_path / "orders.csv", index=False)
    line = f"backtest --quotes {IBM_QUOTES} --trades {IBM_TRADES} --blotter {tmp_path}/orders.csv"
    with pytest.raises(SystemExit, match="0"):
        main(f"{line} --horizon 30m --participation 1 --out {tmp_path}/command".split())
    frames = {"quotes": pd.read_csv(IBM_QUOTES), "trades": pd.read_csv(IBM_TRADES)}
    options = {"blotter": blotter, "horizon": "30m", "participation": 1, "symbol": "IBM"}
    dr.backtest(**frames, **options, out=tmp_path / "python")
    for name in ("children.csv", "parents.csv", "baseline.csv"):
        assert (tmp_path / "command" / name).read_text() == (tmp_path / "python" / name).read_text()
    children, parents = (pd.read_csv(tmp_path / f"python/{n}.csv") for n in ("children", "parents"))
    assert list(parents["order_id"][parents["status"] == "denied"].unique()) == ["A-5"]
    for key, own in parents[parents["status"] != "denied"].groupby(["policy", "side"]):
        check_replay(children.groupby(["policy", "side"]).get_group(key), own, ibm_prints())


def test_each_symbol_has_the_records_that_it_has_alone():
    both = dr.backtest(**market_of(CHEAP, DEAR), blotter=ORDERS, interval=10, **QUICK)
    assert list(both.parents["order_id"]) == ["007", "=a", "c", "d"]
    assert list(both.parents["parent"]) == [1, 2, 3, 4]
    assert both.children["time"].is_monotonic_increasing
    for symbol, day in (("XYZ", CHEAP), ("abc", DEAR)):
        own = ORDERS[ORDERS["symbol"].str.upper() == symbol.upper()]
        alone = dr.backtest(**market_of(day), blotter=own, interval=10, **QUICK)
        for name in ("parents", "children"):
            rows = getattr(both, name).query("symbol == @symbol").reset_index(drop=True)
            expected = getattr(alone, name).drop(columns="parent")
            pd.testing.assert_frame_equal(rows.drop(columns="parent"), expected)
        row = both.by_symbol.set_index("symbol").loc[symbol]
        assert row["saving_money"] == pytest.approx(alone.summary["saving_money"][0])


def test_money_is_what_was_paid_and_rates_across_symbols_are_weighted_by_value():
    result = dr.backtest(**market_of(CHEAP, DEAR), blotter=ORDERS, lit_fee=0.003, **QUICK)

    def lost(rows):
        moved = (rows["average_price"] - rows["arrival_midpoint"]) * rows["quantity"]
        charged = 0.003 * rows["lit_filled"] + rows["impact_money"]
        return moved * np.where(rows["side"] == "buy", 1, -1) + charged

    parents, total = result.parents, result.summary.iloc[0]
    np.testing.assert_allclose(parents["shortfall_money"], lost(parents), atol=1e-6)
    saved = lost(result.baseline_parents) - lost(parents)
    np.testing.assert_allclose(parents["saving_money"], saved, atol=1e-6)
    assert total["saving_money"] == pytest.approx(saved.sum())
    assert total["shortfall_money"] == pytest.approx(result.by_symbol["shortfall_money"].sum())
    dark, whole = (
        (parents[n] * parents["arrival_midpoint"]).sum() for n in ("dark_filled", "quantity")
    )
    assert total["dark_fill_rate_by_value"] == pytest.approx(dark / whole)
    assert total["dark_fill_rate_by_value"] > total["dark_fill_rate"] + 0.2
    (line,) = (line for line in str(result).splitlines() if line.startswith("Filled dark"))
    assert f"{100 * dark / whole:.1f}" in line
    assert [row["symbol"] for row in json.loads(result.to_json())["by_symbol"]] == ["XYZ", "abc"]


def test_orders_without_market_data_are_named_and_keep_their_rows(tmp_path):
    blotter = blotter_of(
        ("fine", "2024-01-02 10:05", "XYZ", "buy", 900),
        ("no quotes", "2024-01-02 10:05", "<b>", "buy", 900),
        ("no trades", "2024-01-02 10:06", "ABC", "buy", 900),
        ("too late", "2024-01-02 17:00", "XYZ", "buy", 900),
        ("other day", "2024-01-05 10:05", "XYZ", "buy", 900),
        ("=crumb", "2024-01-06 10:05", "XYZ", "buy", 0.4),
    )
    quotes = {"XYZ": CHEAP[0], "ABC": DEAR[0]}
    result = dr.backtest(quotes=quotes, trades=CHEAP[1], blotter=blotter, out=tmp_path, **QUICK)
    for rows in (result.parents, result.baseline_parents):
        assert list(rows["order_id"]) == list(blotter["id"])
        assert list(rows["status"]) == ["filled"] + ["denied"] * 5
    assert all(f"{name} (" in " ".join(result.notes) for name in blotter["id"][1:])
    assert "no trades of ABC" in result.parents["reason"][2]
    assert list(result.summary.loc[0, ["parents", "denied", "quantity"]]) == [1, 5, 900]
    assert "'=crumb" in (tmp_path / "parents.csv").read_text()
    assert "(<b>)" not in (tmp_path / "report.html").read_text(encoding="utf-8")
    with pytest.raises(dr.InputError, match=r"no order of the blotter .* no quotes on its day"):
        dr.backtest(quotes=CHEAP[0], blotter=blotter[4:5])


def test_an_order_runs_from_its_time_or_the_open_to_its_end_or_the_close():
    blotter = blotter_of(
        ("date", "2024-01-02", "XYZ", "buy", 10**6, None),
        ("early", "2024-01-02 08:00", "XYZ", "sell", 10**6, "10:00:40"),
        ("late", "2024-01-02 10:19:30", "XYZ", "buy", 10**6, None),
        ("overnight", "2024-01-02 10:19:40", "XYZ", "sell", 10**6, "2024-01-03 10:00:20"),
        extra=["end"],
    )
    market = market_of(CHEAP, day_of("2024-01-03"))
    result = dr.backtest(**market, blotter=blotter, timezone="America/New_York", **QUICK)
    parents = result.parents
    assert new_york(parents["start"]) == ["02 10:00:01"] * 2 + ["02 10:19:30", "02 10:19:40"]
    assert new_york(parents["end"]) == ["02 10:02:01", "02 10:00:40", "02 10:19:58", "03 10:00:20"]
    assert set(parents["status"]) == {"filled"}
    assert any("quotes ended: late (XYZ)." in note for note in result.notes)
    assert any("started at it: early (XYZ)." in note for note in result.notes)
    timed = dr.backtest(**market, blotter=blotter[:1], start="10:07", **QUICK)
    assert new_york(timed.parents["start"]) == ["02 10:07:00"]


@pytest.mark.parametrize(("side", "sign"), [("buy", 1), ("sell", -1)])
def test_nothing_fills_past_a_limit(side, sign):
    midpoints = (CHEAP[0]["bid"] + CHEAP[0]["ask"]) / 2
    limit = round(midpoints.median(), 2) + sign * 0.004
    blotter = blotter_of(("a", "2024-01-02 10:00:05", "XYZ", side, 10**6, limit), extra=["limit"])
    result = dr.backtest(**market_of(CHEAP), blotter=blotter, **QUICK | {"horizon": "15m"})
    assert (sign * (result.fills["midpoint"] - limit) < 0).all()
    assert (sign * (result.fills["midpoint"] - limit) > -0.005).any()
    assert not sign * (result.parents["lit_price"][0] - limit) > 0


def test_a_limit_between_round_prices_is_not_rounded_to_them():
    quotes = CHEAP[0].assign(bid=10.0, ask=10.1)
    blotter = blotter_of(("a", "2024-01-02 10:01", "XYZ", "buy", 100, 10.05), extra=["limit"])
    assert dr.backtest(quotes=quotes, blotter=blotter).parents["dark_price"][0] == 10.05


@pytest.mark.parametrize(("time", "zone"), [("10:05", "America/New_York"), ("15:05", "UTC")])
def test_times_without_a_zone_are_read_so_that_they_fit_the_quotes(time, zone):
    blotter = pd.DataFrame({"time": [f"2024-01-02 {time}"], "side": "buy", "quantity": 500})
    result = dr.backtest(**market_of(CHEAP), blotter=blotter, **QUICK)
    assert new_york(result.parents["start"]) == ["02 10:05:00"]
    assert any(f"read as {zone}" in note for note in result.notes)


def test_workers_and_the_form_of_the_data_change_no_record(tmp_path):
    days = [CHEAP, DEAR, day_of("2024-01-03", seed=2)]
    for number, (quotes, trades) in enumerate(days):
        for kind, rows in (("quotes", quotes), ("trades", trades)):
            rows.to_parquet(tmp_path / f"{kind}-{number}.parquet")
            (tmp_path / kind).mkdir(exist_ok=True)
            name = f"{kind}/{rows['symbol'][0].lower()}_{number}.csv"
            rows.drop(columns="symbol").to_csv(tmp_path / name, index=False)
    options = QUICK | {"blotter": ORDERS, "policy": "adaptive"}
    expected = dr.backtest(**market_of(*days), **options)
    forms = [
        {kind: f"{tmp_path}/{kind}-*.parquet" for kind in ("quotes", "trades")} | {"workers": 2},
        {kind: tmp_path / kind for kind in ("quotes", "trades")},
        {
            kind: {"XYZ": [days[2][at], days[0][at]], "ABC": DEAR[at].drop(columns="symbol")}
            for at, kind in enumerate(["quotes", "trades"])
        },
    ]
    for form in forms:
        check_same_records(dr.backtest(**form, **options), expected)


def test_each_symbol_saves_and_loads_its_own_learning(tmp_path):
    options = market_of(CHEAP, DEAR) | QUICK | {"blotter": ORDERS, "policy": "adaptive"}
    first = dr.backtest(**options, save_policy=tmp_path / "learned.json", out=tmp_path)
    rounds = first.parents.groupby("symbol")["rounds"].sum()
    for source in ({"load_policy": "learned.json"}, {"learn_from": "children.csv"}):
        again = dr.backtest(**options, **{key: tmp_path / name for key, name in source.items()})
        more = again.parents.groupby("symbol")["rounds"].sum()
        learned = {symbol: policy.rounds for symbol, policy in again.policies["adaptive"].items()}
        assert learned == (rounds + more).to_dict()


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"size": 100}, "--size is for equal orders"),
        ({"start": "10:00"}, "--start is for orders without a time"),
        ({"quotes": None}, "--blotter needs --quotes"),
        (
            {"quotes": CHEAP[0].drop(columns="symbol")},
            "it has no symbol column",
        ),
        ({"quotes": CHEAP[0].assign(symbol="Q")}, "none of the symbols"),
        ({"blotter": ORDERS.drop(columns="symbol")}, "the blotter names no symbol"),
        ({"blotter": ORDERS.assign(symbol=["A.XMAD", "A.XPAR"] * 2)}, "differ only in their venue"),
        ({"blotter": ORDERS.assign(limit=999_999_999)}, "above the limit"),
        ({"quotes": "absent/*.csv"}, "no file matches"),
    ],
)
def test_what_cannot_be_matched_up_is_refused(options, cause):
    with pytest.raises(dr.InputError, match=cause):
        dr.backtest(**{"quotes": [CHEAP[0], DEAR[0]], "blotter": ORDERS} | options)


def test_a_file_that_is_named_for_another_stock_is_not_used(tmp_path):
    for name, (quotes, _) in {"XYZ": CHEAP, "ABC": DEAR, "ge": day_of("2024-01-03")}.items():
        quotes.drop(columns="symbol").to_csv(tmp_path / f"{name}.csv", index=False)
    later = blotter_of(("e", "2024-01-03 10:05", "XYZ", "buy", 100))
    for blotter in (pd.concat([ORDERS, later]), pd.concat([ORDERS[:1], later])):
        rows = dr.backtest(quotes=tmp_path, blotter=blotter, policy="uniform").parents
        assert list(rows["order_id"][rows["status"] == "denied"]) == ["e"]
        assert rows["arrival_midpoint"][rows["symbol"] == "XYZ"].max() < 11
    with pytest.raises(dr.InputError, match="its name is not that of one of the orders"):
        dr.backtest(quotes=tmp_path / "ABC.csv", blotter=ORDERS[:1])
    assumed = dr.backtest(quotes=tmp_path / "ge.csv", blotter=later, policy="uniform")
    assert any("taken to be XYZ's" in note for note in assumed.notes)


@pytest.mark.parametrize(("ours", "theirs"), [("BRK/B", "BRK.B"), ("BRK_B",) * 2, ("NESTLÉ",) * 2])
def test_odd_symbols_keep_their_spelling(ours, theirs):
    result = dr.backtest(
        quotes=CHEAP[0].assign(symbol=theirs), blotter=ORDERS[:1].assign(symbol=ours)
    )
    assert set(zip(result.parents["symbol"], result.parents["status"], strict=True)) == {
        (ours, "filled")
    }


def test_a_us_order_with_only_a_date_starts_at_the_regular_open():
    times = pd.date_range("2024-01-02 04:00", "2024-01-02 19:59", freq="30s", tz="America/New_York")
    quotes = pd.DataFrame({"time": times, "symbol": "XYZ", "bid": 10.0, "ask": 10.02})
    result = dr.backtest(quotes=quotes, blotter=blotter_of(("a", "2024-01-02", "XYZ", "buy", 9)))
    assert set(new_york(result.parents["start"])) == {"02 09:30:00"}


def test_tiny_orders_do_not_widen_the_error_of_a_saving_that_is_weighted_by_value():
    days = [day_of(f"2024-01-0{day}", seed=day) for day in (2, 3, 4)]
    large = [("", f"2024-01-0{d} 10:0{m}", "XYZ", "buy", 9000) for d in (2, 3, 4) for m in (1, 5)]
    tiny = [("", f"2024-01-0{d} 10:1{m}", "XYZ", "sell", 1) for d in (2, 3, 4) for m in (0, 4)]
    alone, mixed = (
        dr.backtest(**market_of(*days), blotter=blotter_of(*rows), **QUICK).summary[
            "saving_bps_se"
        ][0]
        for rows in (large, large + tiny)
    )
    assert mixed == pytest.approx(alone, rel=0.06)
