"""The headline and the pictures show what the records hold."""

import pytest

import darkpool_router as dr
from darkpool_router.reports.backtest import pictures
from darkpool_router.units import duration
from tests.jobs.markets import blotter_of, day_of, market_of


@pytest.fixture(scope="module")
def result():
    market = market_of(*(day_of(f"2024-01-0{n}", secs=700, seed=n) for n in (2, 3, 4)))
    return dr.backtest(**market, size=4000, side="sell", horizon=300, schedule="twap")


def traces(result, title):
    (chart,) = (each for each in pictures.main_charts(result) if each.title == title)
    return {trace["name"]: trace for trace in chart.data}


@pytest.mark.parametrize(
    ("secs", "said"),
    [
        (0.44, "0.44 s"),
        (9.96, "10 s"),
        (90, "90 s"),
        (420, "7 min"),
        (6600, "110 min"),
        (9000, "2.5 h"),
    ],
)
def test_a_duration_reads_as_people_say_it(secs, said):
    assert duration(secs) == said


def test_the_text_says_what_was_traded_and_saved_on_one_screen(result):
    own, lit = result.parents.query("policy == 'adaptive'"), result.baseline_parents
    saved = lit["execution_money"].sum() - own["execution_money"].sum()
    row, lines = result.summary.iloc[0], str(result).splitlines()
    text = " ".join(str(result).split())
    assert lines[0] == "Selling 4,000 shares of XYZ"
    assert "on 3 days from 2024-01-02 to 2024-01-04" in text
    assert f"Filled dark {own['dark_filled'].sum() / own['quantity'].sum():.1%} of the" in text
    assert f"Saving ${saved:,.0f} in all" in text
    assert f"(95%: ${row['execution_saving_money_low']:,.0f} to" in text
    assert "A participation of 0.25 is assumed" in text
    brief = format(result, "brief").splitlines()
    assert (len(brief) <= 30, max(map(len, lines)) <= 100) == (True, True)


def test_the_shares_done_end_at_the_dark_share_and_the_schedule_is_even(result):
    own = result.parents.query("policy == 'adaptive'")
    done = traces(result, "Shares done over time")
    for name in ("dark", "lit"):
        assert done[name]["y"][-1] == pytest.approx(own[f"{name}_filled"].mean() / 4000, abs=1e-6)
    due = done["TWAP schedule"]
    assert due["y"] == pytest.approx([min(minutes / 5, 1) for minutes in due["x"]], abs=0.04)


def test_the_bars_add_up_to_the_cost_and_to_all_dark_fills(result):
    parts = traces(result, "The parts of cost").values()
    costs = [*result.summary["execution_bps"], result.baseline["execution_bps"]]
    totals = [sum(each) for each in zip(*(part["x"] for part in parts), strict=True)]
    assert totals == pytest.approx(costs, abs=1e-5)
    ours = traces(result, "Where the dark fills came from")["of our dark fills"]
    shares = result.by_pool.query("policy == 'adaptive'").set_index("pool")["share_of_dark"]
    expected = {"Pool D": shares["D"], "Pool T": shares["T"]}
    assert dict(zip(ours["y"], ours["x"], strict=True)) == pytest.approx(expected, abs=0.002)


def test_a_night_takes_no_room_in_a_picture():
    order = "a", "2024-01-02 10:08", "XYZ", "buy", 90_000, "2024-01-03 10:03"
    market = market_of(day_of(secs=600), day_of("2024-01-03", secs=600))
    result = dr.backtest(**market, blotter=blotter_of(order, extra=["end"]), policy="uniform")
    (swept,) = traces(result, "One order's fills")["lit"]["x"]
    assert swept == pytest.approx(2 + 3, abs=0.05)  # minutes on each of the two days


def test_generated_quotes_certify_no_saving():
    result = dr.backtest(daily_volume=4e6, size=500, orders=5, horizon=300, policy="uniform")
    text = " ".join(str(result).split())
    leaked = (
        result.summary["saving_at_full_leakage_bps"][0] * result.summary["order_value"][0] / 1e4
    )
    assert "more than noise" not in text
    assert f"against a market order (${leaked:,.0f} at full leakage)" in text


def test_no_saving_is_claimed_for_orders_that_never_traded():
    order = "a", "2024-01-02 10:01", "XYZ", "buy", 9000, 5.0
    blotter = blotter_of(order, extra=["limit"])
    result = dr.backtest(
        **market_of(day_of(secs=400)), blotter=blotter, horizon=120, policy="uniform"
    )
    said = "Saving none as nothing filled in the dark. Costs count 9,000 shares left unfilled"
    assert said in " ".join(str(result).split())


def test_pretrade_shows_a_saving_that_it_cannot_tell_from_noise():
    table = dr.pretrade(**market_of(day_of(secs=400)), size=2000, horizon=150, policy="uniform")
    saved = table.rows.query("method != 'twap'")["execution_saving_money"].max()
    assert "the data cannot tell" in table.advice[0]
    assert f"<strong>${saved:,.0f}</strong>" in table.to_html()
    assert "but that could be noise" in table.to_html()
