"""Markouts are recomputed here with pandas' as-of join, and none of the package's arithmetic."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from darkpool_router import DarkpoolWarning, InputError, compare, read_quotes
from darkpool_router.jobs.market import generate_quotes
from darkpool_router.pools import Liquidity, Pool, PoolSet, format_pools
from darkpool_router.pools.adverse import Prices, adverse_draws
from darkpool_router.pools.file import parse_pools
from darkpool_router.pools.open_prints import OpenPrints
from tests.helpers import SAMPLES, atoms, venue
from tests.pools.tapes import OPEN, SECOND, random_tape

AGE = 60 * SECOND
POOL = Pool("A", atoms(0.8, 100), markout=0.3)


def sample(name):
    if name.endswith("generated"):
        frame = generate_quotes(0).frame
        rise = np.arange(len(frame)) // 20 * 0.01 * (name == "rising generated")
        return frame.assign(bid=frame["bid"] + rise, ask=frame["ask"] + rise)
    if not (SAMPLES / name).exists():
        pytest.skip("the sample quotes are not present")
    return read_quotes(SAMPLES / name).frame


def losses(quotes, times, side, secs):
    """Return the loss and the spread of a fill at each time."""
    good = quotes[quotes["bid"] < quotes["ask"]]
    now, later = (
        pd.merge_asof(pd.DataFrame({"time": np.asarray(times) + round(after * SECOND)}), good)
        for after in (0, secs)
    )
    rise = (later["bid"] + later["ask"] - now["bid"] - now["ask"]).to_numpy() / 2
    return (-rise if side == "buy" else rise), (now["ask"] - now["bid"]).to_numpy()


def expected(quotes, pool, side, arrival=0.5, period=SECOND):
    """Return the markout, that over each fill's own spread, and the factors, with no sampling."""
    leaning = adverse_draws(pool, side, Prices(quotes, AGE), period, int(quotes["time"].iloc[0]))
    times, factors = leaning.slots[1:] * period + round(arrival * period), leaning.factors[1:]
    loss, spread = losses(quotes, times, side, pool.markout_secs)
    return factors @ loss / (factors @ spread), np.average(loss / spread, weights=factors), factors


@pytest.mark.parametrize("side", ["buy", "sell"])
@pytest.mark.parametrize(
    "name", ["generated", "rising generated", "taq_quotes.csv", "ibm_quotes.csv.gz"]
)
def test_the_markout_is_met_early_and_late_in_a_period_at_the_same_rate(name, side):
    quotes = sample(name)
    for arrival in (0, 0.99):
        markout, own, factors = expected(quotes, POOL, side, arrival)
        assert markout == pytest.approx(0.3, abs=0.02)
        assert own == pytest.approx(0.3, abs=0.06)
        assert factors.mean() == pytest.approx(1, abs=0.002)
        assert -1e-9 <= factors.min() <= factors.max() <= 5 + 1e-9


@pytest.mark.parametrize(("markout", "secs", "period"), [(-0.2, 10, 1), (0.2, 10, 10), (0.1, 1, 1)])
def test_negative_markouts_and_periods_as_long_as_the_markout(markout, secs, period):
    pool = replace(POOL, markout=markout, markout_secs=secs)
    for arrival in (0, 0.5, 0.99):
        found = expected(sample("generated"), pool, "buy", arrival, period * SECOND)[0]
        assert found == pytest.approx(markout, abs=0.04)


def test_draws_keep_their_sizes_and_changes_and_other_pools_keep_their_draws():
    quotes = sample("generated")
    start = int(quotes["time"].iloc[0])
    changing = Pool("A", atoms(0.8, 100, 300), ((12_000, atoms(0.5, 700)),), markout=0.3)
    pools = PoolSet("x", (changing, Pool("B", atoms(0.5, 5))))
    plain, leaning = Liquidity(pools, 1), Liquidity(pools, 1)
    leaning.select_adversely(
        "X", "buy", {0: adverse_draws(changing, "buy", Prices(quotes, AGE), SECOND, start)}
    )
    before, after = (
        np.array([[each.hidden(pool, "X", "buy", t) for pool in (0, 1)] for t in range(23_000)])
        for each in (plain, leaning)
    )
    assert (before[:, 1] == after[:, 1]).all()
    for rows, size, chance in (
        (after[:12_000], 100, 0.1),
        (after[:12_000], 300, 0.1),
        (after[12_000:], 700, 0.5),
    ):
        assert (rows[:, 0] == size).mean() == pytest.approx(chance, abs=0.015)
    loss, spread = losses(quotes, start + np.flatnonzero(after[:, 0]) * SECOND, "buy", 10)
    assert loss.sum() / spread.sum() == pytest.approx(0.3, abs=0.04)


def test_a_refusal_names_a_markout_that_can_be_had():
    quotes = sample("generated")
    with pytest.raises(InputError, match=r"pools\.A\.markout: .* cannot give buys") as refusal:
        expected(quotes, replace(POOL, markout=5), "buy")
    most = float(re.search(r"most that is possible is (\d\.\d+)", str(refusal.value))[1])
    assert expected(quotes, replace(POOL, markout=most), "buy")[0] == pytest.approx(most, abs=0.02)
    with pytest.raises(InputError):
        expected(quotes, replace(POOL, markout=most + 0.002), "buy")


@pytest.mark.parametrize(
    ("prices", "pool", "cause"),
    [
        ({"bid": 10.0, "ask": 10.01}, POOL, "moves 0 spreads.* possible is 0\\."),
        ({"bid": 10.0, "ask": 10.0}, POOL, "no usable quote has a spread"),
        ({}, replace(POOL, model=atoms(0, 100)), "100% of the time.*zero_bin"),
        ({}, replace(POOL, markout=-5), "least that is possible is -"),
    ],
)
def test_what_the_prices_cannot_give_is_refused_with_the_cause(prices, pool, cause):
    with pytest.raises(InputError, match=cause):
        expected(generate_quotes(0, 2000).frame.assign(**prices), pool, "sell")


def open_prints(participation, side):
    quotes = sample("generated")
    quotes = quotes.assign(time=quotes["time"] - quotes["time"].iloc[0] + OPEN)
    pools = random_tape(0, (20_000,), 23_000, ("A",), participation=participation, markout=0.3)
    prints = OpenPrints(pools, pools.tape, 0, side)
    prints.look_ahead(Prices(quotes, AGE), OPEN)
    return quotes, pools.tape, prints.on(pools.tape.dates[0])


@pytest.mark.parametrize("side", ["buy", "sell"])
def test_open_prints_have_the_markout_and_the_participation(side):
    quotes, tape, day = open_prints(0.25, side)
    loss, spread = losses(quotes, day.times - 1, side, 10)
    assert day.sizes @ loss / (day.sizes @ spread) == pytest.approx(0.3, abs=0.04)
    assert day.sizes.sum() / tape.prints["size"].sum() == pytest.approx(0.25, abs=0.012)


def test_a_tape_with_every_print_open_cannot_lean():
    with pytest.raises(InputError, match="lower a tape's participation"):
        open_prints(1, "buy")


def test_the_keys_are_written_back_and_compare_says_that_it_leaves_them_out():
    pools = venue("toxic")
    assert parse_pools(format_pools(pools), "toxic") == pools
    with pytest.raises(InputError, match=r"pools\.A\.markout_secs"):
        parse_pools(format_pools(pools).replace("markout_secs = 30.0", "markout_secs = 0"), "x")
    with pytest.warns(DarkpoolWarning, match="toxic: its markouts are left out"):
        compare(pools, "uniform", episodes=5, trials=2)
