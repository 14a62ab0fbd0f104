"""Generated prints have the stated volume, curve and sizes."""

import datetime

import numpy as np
import pandas as pd
import pytest

from darkpool_router import hours
from darkpool_router.pools.volume import DayVolume, generated_pools, prints_on

CURVE = [1.59, 0.98, 1.06, 0.79, 0.89, 0.66, 0.67, 0.68, 0.61, 0.72, 0.76, 1.21, 2.38]
FIRST, MINUTE = datetime.date(2023, 1, 3).toordinal(), 60 * 10**9
DATES = list(hours.sessions(FIRST, FIRST + 170))


def prints_of(volume):
    """Return every day's prints, with their minute of the day."""
    tape = generated_pools("XYZ", dict.fromkeys(DATES, volume), 0.077, 0.25).tape
    days = [tape.day(n) for n in range(len(DATES))]
    return pd.concat(
        day.assign(day=n, minute=(day["time"] - tape.sessions[n][0]) // MINUTE)
        for n, day in enumerate(days)
    )


@pytest.mark.parametrize(("volume", "mean"), [(5e5, 110), (4e6, 143), (2e7, 220.8)])
def test_volume_sizes_pools_and_curve(volume, mean):
    prints = prints_of(DayVolume(volume))
    shares = prints["size"]
    assert shares.sum() / len(DATES) == pytest.approx(0.077 * volume, rel=0.04)
    assert shares.mean() == pytest.approx(mean, rel=0.02)
    assert (shares % 100 == 0).all()
    ones, twos, fours = shares.value_counts()[[100, 200, 400]]
    assert ones / twos == pytest.approx(twos / fours, rel=0.2)  # a power law
    by_pool = prints["venue"].value_counts(normalize=True)
    np.testing.assert_allclose(by_pool, [0.62, 0.13, 0.11, 0.08, 0.06], atol=0.01)
    by_half_hour = (prints["minute"] // 30).value_counts(normalize=True).sort_index()
    np.testing.assert_allclose(13 * by_half_hour, CURVE, rtol=0.16)


def test_minute_volumes_leave_out_the_auctions_and_come_in_bursts():
    minutes = np.full(390, 50_000.0)
    minutes[[0, -1]], minutes[100:200] = 10**7, 0
    prints = prints_of(DayVolume(4e6, minutes))
    assert not prints["minute"].between(100, 199).any()
    assert prints["size"].sum() / len(DATES) == pytest.approx(1.1 * 0.077 * 290 * 50_000, rel=0.03)
    counts = prints.groupby(["day", prints["minute"] // 5]).size()
    assert counts.var() / counts.mean() ** 2 == pytest.approx(1 / 1.5, rel=0.1)


def test_a_day_depends_on_the_symbol_and_the_date_and_a_half_day_ends_early():
    date = datetime.date(2024, 11, 29).toordinal()
    one, same, other = (prints_on(s, date, DayVolume(4e6), 0.077) for s in ("A", "a", "B"))
    assert one.equals(same)
    assert not one.equals(other)
    assert pd.Timestamp(one["time"].max()).strftime("%H:%M") in ("17:58", "17:59")


def test_the_five_days_of_a_default_run_hold_the_stated_volume_whatever_the_symbol():
    first = datetime.date(2024, 1, 2).toordinal()
    dates = list(hours.sessions(first, first + 6))
    ratios = [
        np.mean([prints_on(symbol, date, DayVolume(4e6), 0.077)["size"].sum() for date in dates])
        / (0.077 * 4e6)
        for symbol in ["", *(f"S{n}" for n in range(39))]
    ]
    assert np.mean(ratios) == pytest.approx(1, abs=0.02)
    assert np.std(ratios) < 0.042  # independent bursts would give 0.06
