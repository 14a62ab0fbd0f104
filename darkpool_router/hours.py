"""Time zones, and the regular hours of US stocks with their holidays. A date is an ordinal."""

import datetime
import re
import zoneinfo
from datetime import timedelta, timezone, tzinfo
from functools import cache

import numpy as np
import pandas as pd

from darkpool_router.arrays import Ints
from darkpool_router.units import MINUTE

NEW_YORK = "America/New_York"
_YEARS = range(1900, 2261)  # in which times fit nanoseconds, and the calendar is known
_OFFSET = re.compile(r"(?:utc|gmt)? ?([+-])([01]?[0-9])(?::?([0-5][0-9]))?")
# Abbreviations with one meaning. CST, IST and BST each have several.
_HOURS = {"z": 0, "utc": 0, "gmt": 0, "est": -5, "edt": -4, "cet": 1, "cest": 2, "jst": 9, "hkt": 8}
_REGIONS = {"et": NEW_YORK, "eastern": NEW_YORK, "ny": NEW_YORK, "ct": "America/Chicago"}
# As the zone of a whole column, these names mean the region's clock in summer too.
_CLOCKS = {"est": NEW_YORK, "edt": NEW_YORK, "cet": "Europe/Paris", "cest": "Europe/Paris"}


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


def find_zone(name: str) -> tzinfo | None:
    """Return the zone that `name` stands for as an option or in a header, or None."""
    return stated_zone(_CLOCKS.get(name.strip().lower(), name))


def stated_zone(name: str) -> tzinfo | None:
    """Return the zone that `name` stands for when it follows a time, or None."""
    word = name.strip().lower()
    if word in _HOURS:
        return timezone(timedelta(hours=_HOURS[word]))
    if offset := _OFFSET.fullmatch(word):
        sign, hours, minutes = offset.groups("0")
        return timezone(timedelta(hours=int(sign + hours), minutes=int(sign + minutes)))
    key = _REGIONS.get(word) or _zone_keys().get(word.replace(" ", "_"))
    return zoneinfo.ZoneInfo(key) if key else None


def local_clock(times: Ints, zone: str) -> Ints:
    """Return times in UTC as nanoseconds since 1970 on the clocks of an IANA zone."""
    minutes, counts = by_minute(times)
    local = minutes.tz_localize("UTC").tz_convert(zone).tz_localize(None)
    return np.asarray(times + np.repeat(local.asi8 - minutes.asi8, counts))


def by_minute(times: Ints) -> tuple[pd.DatetimeIndex, Ints]:
    """Return the first time of each run within one minute, and the run's length.

    Clocks change only on the minute, and pandas asks a `ZoneInfo` about every single time.
    """
    minutes = times // MINUTE
    starts = np.flatnonzero(np.append(len(times) > 0, minutes[1:] != minutes[:-1]))
    return pd.DatetimeIndex(times[starts].view("M8[ns]")), np.diff(starts, append=len(times))


def zone_name(zone: tzinfo | None) -> str | None:
    """Return a zone's IANA name, or None for UTC and for an offset that has no name."""
    if isinstance(zone, zoneinfo.ZoneInfo):
        return zone.key
    offset = zone.utcoffset(None) if zone else None
    # The signs of these names are the reverse of ISO 8601's.
    return _zone_keys().get(f"etc/gmt{-offset / timedelta(hours=1):+g}") if offset else None


@cache
def _zone_keys() -> dict[str, str]:
    return {key.lower(): key for key in zoneinfo.available_timezones() if key != "localtime"}
