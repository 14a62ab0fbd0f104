"""The options of equal orders, fees, policies, and data that come a file a day."""

import datetime

import numpy as np
import pandas as pd
import pytest

import darkpool_router as dr
from darkpool_router.jobs import engines
from tests.helpers import venue, with_rules
from tests.jobs.markets import check_same_records, day_of, market_of

DAYS = [day_of("2024-03-08"), day_of("2024-03-11", seed=1), day_of("2024-03-12", seed=2)]
SMALL = {"quotes": DAYS[0][0], "orders": 4, "horizon": 3, "policy": "uniform"}


class Even(dr.Policy):
    def weights(self, volume):
        return np.ones(self.n_pools)


class FirstForHalfLife(Even):
    objectives = ("fill", "half-life")

    def weights(self, volume):
        return (
            np.arange(self.n_pools) == 0
            if self.objective == "half-life"
            else super().weights(volume)
        )


def test_one_order_a_day_starts_on_the_exchanges_clock_across_daylight_saving():
    options = {"start": "10:05", "side": "both", "size": "0.1%", "horizon": "5m"}
    result = dr.backtest(**market_of(*DAYS), **options, policy="uniform")
    parents = result.parents
    assert list(parents["start"].dt.strftime("%d %H:%M")) == ["08 15:05", "11 14:05", "12 14:05"]
    assert list(parents["side"]) == ["buy", "sell", "buy"]
    assert set(parents["quantity"]) == {round(0.001 * 120_000 * 23_400 / 1199)}
    said = "started at 10:05 (America/New_York), on 3 days"
    assert said in " ".join(str(result).split())
    assert said in result.to_html()
    assert said in result.to_json()


def test_a_share_of_volume_may_rest_on_a_given_volume_or_a_tapes(tmp_path):
    assert set(dr.backtest(**SMALL, size="2%", daily_volume=1e5).parents["quantity"]) == {2000}
    from_tape = dr.backtest(**SMALL, size="0.1%", pools=dr.tape_pools(*DAYS[0][::-1]))
    assert from_tape.parents["quantity"][0] == pytest.approx(2342, abs=3)


def test_equal_orders_run_in_every_symbol():
    quotes = pd.concat([DAYS[0][0], day_of("2024-03-08", "ABC")[0]])
    both = dr.backtest(**SMALL | {"quotes": quotes})
    alone = dr.backtest(**SMALL | {"quotes": quotes}, symbol="XYZ")
    assert both.parents["symbol"].value_counts().to_dict() == {"ABC": 4, "XYZ": 4}
    assert list(both.children.query("symbol == 'XYZ'")["filled"]) == list(alone.children["filled"])


@pytest.mark.parametrize("given", ["90", "90s", "1.5m", "1m30s", datetime.timedelta(seconds=90)])
def test_a_horizon_may_have_a_unit(given):
    assert dr.backtest(**SMALL | {"horizon": given, "size": 9}).settings["horizon_secs"] == 90


@pytest.mark.parametrize("rule", ["sweep", "cancel"])
def test_each_share_pays_one_fee(rule):
    pools = with_rules(venue("stock-01"), fee_per_share=0.0)
    options = SMALL | {"pools": pools, "on_timeout": rule, "side": "both"}
    free, paid = dr.backtest(**options), dr.backtest(**options, lit_fee=0.003, dark_fee=0.01)
    rows = paid.parents
    np.testing.assert_allclose(rows["dark_fees"], 0.01 * rows["dark_filled"])
    np.testing.assert_allclose(rows["lit_fees"], 0.003 * rows["lit_filled"])
    extra = 0.01 * rows["dark_filled"] + 0.003 * (8000 - rows["dark_filled"])
    np.testing.assert_allclose(rows["shortfall_money"] - free.parents["shortfall_money"], extra)
    np.testing.assert_allclose(paid.baseline_parents["lit_fees"], 24)
    assert 0 < rows["dark_filled"].sum() < 32_000


def test_a_pools_own_fee_stands():
    pools = with_rules(venue("stock-01"), fee_per_share=0.02)
    rows = dr.backtest(**SMALL, pools=pools, dark_fee=0.01).parents
    np.testing.assert_allclose(rows["dark_fees"], 0.02 * rows["dark_filled"])


def test_policies_of_ones_own_run_beside_ours_under_what_they_can_serve():
    policies = ["adaptive", "uniform", Even, FirstForHalfLife]
    result = dr.backtest(**SMALL | {"policy": policies}, objective="half-life")
    assert list(result.objectives.values()) == ["half-life", "fill", "fill", "half-life"]
    _, uniform, even, first = (rows for _, rows in result.children.groupby("policy", sort=False))
    assert list(even["sent"]) == list(uniform["sent"])
    assert first["pool"].nunique() == 1
    with pytest.raises(dr.InputError, match="FirstForHalfLife' cannot serve the objective 'cost'"):
        dr.backtest(**SMALL | {"policy": policies}, objective="cost")


@pytest.mark.parametrize("kinds", [["quotes"], ["quotes", "trades"]])
def test_a_file_a_day_gives_the_records_of_one_file_and_its_notes_once(tmp_path, kinds):
    whole = {kind: market_of(*DAYS)[kind] for kind in kinds}
    whole["quotes"] = quotes = whole["quotes"].reset_index(drop=True)
    quotes.loc[::50, "ask"] = quotes["bid"]
    for kind, rows in whole.items():
        for day, own in rows.groupby(rows["time"].dt.day):
            own.to_csv(tmp_path / f"{day}-{kind}.csv", index=False)
    options = {"policy": "uniform", "orders": 7, "size": 500}
    by_day = dr.backtest(**dict.fromkeys(kinds, tmp_path), **options)
    check_same_records(by_day, dr.backtest(**whole, **options))
    told = [text for text in by_day.assumptions if "locked, so" in text or "quotes read" in text]
    assert told == [
        "quotes: kept 72 quotes: locked, so nothing matches",
        "quotes: quotes read: 3,600",
    ]


def test_nothing_is_written_or_printed_unless_asked(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    done = []
    dr.backtest(**SMALL, progress=done.append)
    assert (list(tmp_path.iterdir()), capsys.readouterr().out, sum(done)) == ([], "", 1)


def test_a_lack_of_memory_is_a_sentence(monkeypatch):
    monkeypatch.setattr(engines, "needed_quotes", lambda *_: np.empty(2**50))
    with pytest.raises(dr.InputError, match="not enough memory for this run"):
        dr.backtest(**SMALL)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"size": "0%"}, "size must be"),
        ({"size": 0.02}, "such as 2%"),
        ({"horizon": "2 fortnights"}, "such as 30m or 2h"),
        ({"start": "25:00"}, "such as 09:45"),
        ({"start": "9.45"}, "such as 09:45"),
        ({"lit_fee": float("nan")}, "lit_fee"),
        ({"dark_fee": "free"}, "dark_fee"),
        ({"daily_volume": 0}, "daily_volume"),
        ({"policy": "best"}, "unknown policy"),
        ({"objective": "speed"}, "unknown objective"),
        ({"column": ["bid"]}, "NAME=HEADER"),
        ({"timezone": "Mars"}, "unknown time zone"),
    ],
)
def test_a_bad_option_is_refused_before_any_file_is_read(options, cause):
    with pytest.raises(dr.InputError, match=cause):
        dr.backtest(quotes="absent.csv", **options)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"size": "2%"}, "needs --trades, --bars or --daily-volume"),
        ({"start": "15:00", "orders": None}, "outside the hours of XYZ, 10:00 to 10:19"),
        ({"start": "10:05"}, "--orders is 1 at most"),
    ],
)
def test_an_option_that_the_data_cannot_serve_is_refused(options, cause):
    with pytest.raises(dr.InputError, match=cause):
        dr.backtest(**SMALL | options)
