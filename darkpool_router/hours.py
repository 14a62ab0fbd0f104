"""The regular hours of US stocks, with holidays and half days. A date is an ordinal."""

import datetime
from functools import cache

import pandas as pd

NEW_YORK = "America/New_York"
_YEARS = range(1900, 2261)  # in which times fit nanoseconds, and the calendar is known


def session(date: int) -> tuple[int, int] | None:
    """Return a date's open and close in nanoseconds, or None if the market is shut all day."""
    return _year(datetime.date.fromordinal(date).year).get(date)


def sessions(first: int, last: int) -> dict[int, tuple[int, int]]:
    """Return the open and close of each trading day from one date through another."""
    return {date: hours for date in range(first, last + 1) if (hours := session(date))}


def next_session(date: int, time: int) -> tuple[int, int] | None:
    """Return the open and close of the first session that ends after a time on this date."""
    later = filter(None, map(session, range(date, date + 14)))
    return next((hours for hours in later if time < hours[1]), None)


@cache
def _year(year: int) -> dict[int, tuple[int, int]]:
    import exchange_calendars

    if year not in _YEARS:
        return {}
    days = exchange_calendars.get_calendar("XNYS", f"{year}-01-01", f"{year}-12-31").schedule
    opens, closes = (pd.DatetimeIndex(days[end]).as_unit("ns").asi8 for end in ("open", "close"))
    hours = zip(opens.tolist(), closes.tolist(), strict=True)
    return {day.toordinal(): each for day, each in zip(days.index, hours, strict=True)}
