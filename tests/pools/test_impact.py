"""The impact model, against figures worked out by hand and by integration."""

import math

import numpy as np
import pandas as pd
import pytest

import darkpool_router as dr
from darkpool_router.pools.impact import Pressure, sampled, volatility_of

SECOND, DECAY, Q = 10**9, 4680, 10_000
SCALE = 100 * 0.01 / math.sqrt(1e6)  # a price of 100, 1% a day, and a million shares


def paid(*fills, leakage=0):
    """Return what each fill pays. A fill is its second, its signed shares, and "lit" or "dark"."""
    pressure, costs = Pressure(dr.Impact(leakage=leakage)), []
    for secs, shares, where in fills:
        fill = round(secs * SECOND), shares, where == "dark"
        costs.append(pressure.cost(*fill, SCALE))
        pressure.add(*fill)
    return pd.DataFrame(costs)


@pytest.mark.parametrize(
    ("then", "dollars"),
    [
        ((DECAY, Q, "lit"), 642.46),
        ((DECAY, -Q, "lit"), 130.41),
        ((0, -Q, "lit"), -466.67),
        ((0, Q, "dark"), 700),
        ((0, -Q, "dark"), 0),
    ],
)
def test_a_fill_after_a_lit_buy(then, dollars):
    assert list(paid((0, Q, "lit"), then)["charged"].round(2)) == [466.67, dollars]


def test_halves_pay_what_the_whole_pays():
    assert list(paid(*[(0, Q / 2, "lit")] * 2)["charged"].round(2)) == [164.99, 301.68]


@pytest.mark.parametrize(("leakage", "dollars"), [(0, 0), (0.25, 233.33), (1, 466.67)])
def test_a_dark_fill_pays_by_its_leakage(leakage, dollars):
    assert list(paid((0, -Q, "dark"), leakage=leakage).iloc[0].round(2)) == [dollars, 466.67]


@pytest.mark.parametrize(("secs", "dollars"), [(1800, 441.22), (7200, 379.75)])
def test_a_twap_in_small_slices_pays_the_closed_form(secs, dollars):
    slices = [(time, Q / 4000, "lit") for time in np.linspace(0, secs, 4000)]
    assert paid(*slices)["charged"].sum() == pytest.approx(dollars, abs=0.05)


@pytest.mark.parametrize("seed", range(20))
def test_no_round_trip_makes_money_at_constant_prices(seed):
    random = np.random.default_rng(seed)
    for _ in range(40):
        count = random.integers(2, 9)
        shares = random.normal(size=count) * 10.0 ** random.uniform(1, 5, count)
        shares[-1] -= shares.sum()
        times = (random.choice([0, 0, 1, 300, 5000, 1e5], count) * random.random(count)).cumsum()
        fills = zip(times, shares, random.choice(["lit", "dark"], count), strict=True)
        costs = paid(*fills, leakage=random.choice([0, 1, random.random()]))
        assert (costs.sum() > -1e-6).all()


@pytest.mark.parametrize(
    "terms",
    [
        {"leakage": 1.1},
        {"leakage": -0.1},
        {"strength": math.nan},
        {"decay_secs": 0},
        {"volatility": 2},
        {"daily_volume": {"A": 0}},
    ],
)
def test_terms_out_of_range_are_refused_by_name(terms):
    with pytest.raises(dr.InputError, match=next(iter(terms))):
        dr.Impact(**terms)


def test_volatility_is_that_of_a_random_walk_and_leaves_out_nights():
    random, secs = np.random.default_rng(0), np.arange(0, 23_400, 10)
    times = (86_400 * np.arange(40)[:, None] + secs).ravel() * SECOND
    steps = random.normal(0, 0.015 / math.sqrt(len(secs)), (40, len(secs)))
    steps[:, 0] = 0.1
    assert volatility_of(sampled(times, np.exp(steps.cumsum()))) == pytest.approx(0.015, rel=0.04)
    closes = np.exp(random.normal(0, 0.015, 2000).cumsum())
    daily = sampled(np.arange(2000) * 86_400 * SECOND, closes)
    assert volatility_of(daily) == pytest.approx(0.015, rel=0.04)
    assert volatility_of(sampled(times, np.ones(len(times)))) is None
