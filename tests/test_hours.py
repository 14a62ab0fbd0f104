"""Trading hours, against the exchange's published calendar."""

import datetime

import pandas as pd
import pytest

from darkpool_router import hours


@pytest.mark.parametrize(
    ("date", "utc"),
    [
        ("2024-03-08", ["14:30", "21:00"]),
        ("2024-03-11", ["13:30", "20:00"]),
        ("2024-11-29", ["14:30", "18:00"]),
        ("2024-03-29", []),
        ("2012-10-29", []),
        ("2024-01-06", []),
    ],
)
def test_daylight_saving_half_days_and_closures(date, utc):
    found = hours.session(datetime.date.fromisoformat(date).toordinal()) or ()
    assert list(found) == [pd.Timestamp(f"{date}T{time}Z").value for time in utc]


def test_2023_had_250_trading_days():
    year = (datetime.date(2023, *day).toordinal() for day in ((1, 1), (12, 31)))
    assert len(hours.sessions(*year)) == 250
