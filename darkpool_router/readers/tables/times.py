"""Turn a table's date and time columns into nanoseconds since 1970 in UTC, and sort by them."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, tzinfo
from pathlib import PurePath

import numpy as np
import pandas as pd
import pyarrow as pa

from darkpool_router.errors import InputError
from darkpool_router.hours import NEW_YORK
from darkpool_router.notes import Note
from darkpool_router.readers.tables import stamps
from darkpool_router.readers.tables.headers import MILLISECONDS_OF_DAY, bracket
from darkpool_router.readers.tables.origin import Array, Origin, shown
from darkpool_router.readers.tables.stamps import Count, Stamps
from darkpool_router.readers.tables.table import Options, Table, release_memory
from darkpool_router.readers.tables.zones import by_minute, find_zone, stated_zone
from darkpool_router.units import DAY, SECOND

_HEADER_ZONES = {"utc": "UTC", "gmt": "UTC", "timeet": NEW_YORK, "timeest": NEW_YORK}


class UndatedError(InputError):
    """The times do not say on which day they fall. `ranks` still orders them, if it is set."""

    ranks: Array | None = None


@dataclass(frozen=True)
class Clock:
    """How a vendor writes a time of day: in which zone, and as what kind of number.

    With `has_local_dates`, a time that holds its date is in that zone too.
    """

    zone: str | None = None
    is_hhmmss: bool = False
    is_milliseconds: bool = False
    keeps_offsets: bool = False
    has_local_dates: bool = False


ANY_CLOCK = Clock()


def read_times(table: Table, options: Options, clock: Clock = ANY_CLOCK) -> Array:
    """Return each row's time."""
    field = "time" if "time" in table else "date"
    written = written_times(table, field, options, clock)
    usual = clock.zone if clock.has_local_dates or not written.has_date else None
    return to_utc(table, field, written, options.timezone, usual)


def written_times(table: Table, field: str, options: Options, clock: Clock) -> Stamps:
    """Return each row's date and time of day. `has_date` says whether `field` held both."""
    if clock.is_milliseconds or table.header_key(field) in MILLISECONDS_OF_DAY.split():
        written: Stamps | Count = _since_midnight(table, field)
    else:
        written = stamps.read_stamps(table, field, options.date_order, clock.keeps_offsets)
    if isinstance(written, Count):
        written = _time_of_day(table, field, written, clock.is_hhmmss)
    release_memory()
    if not written.has_date:
        written.clock += _days(table, field, options)
        release_memory()
    return written


def time_order(
    times: Array, origin: Origin, sequence: Callable[[], Array | None] = lambda: None
) -> Array | None:
    """Return the order that sorts rows by time, or None if they are sorted.

    Rows with one time keep their order, unless `sequence` numbers them or the whole file
    runs backwards.
    """
    earlier = np.count_nonzero(times[1:] < times[:-1])
    if not earlier:
        return None
    if (numbers := sequence()) is not None:
        origin.note("sorted the rows by time and sequence number")
        return np.lexsort((numbers, times))
    if earlier > 1 and not (times[1:] > times[:-1]).any():
        origin.note("the newest row comes first, so the rows were read from the last to the first")
        return np.arange(len(times))[::-1]
    origin.note("sorted the rows by time; rows with one time keep their order")
    return np.argsort(times, kind="stable")


def _days(table: Table, field: str, options: Options) -> Array | int:
    """Return the start of each row's day, for a time column that has no dates."""
    if field == "time" and "date" in table:
        codes, days = table.first_rows("date")
        dates = stamps.read_stamps(days, "date", options.date_order)
        if isinstance(dates, Count) or not dates.has_date:
            raise days.error(0, "date", "which is not a date")
        if dates.zones:
            days.refuse(dates.clock % DAY != 0, "date", "which is a moment and not a date")
        return np.asarray((dates.clock // DAY * DAY)[codes])
    name = PurePath(table.origin.name).name
    place, day = "trailer", stamps.date_in_name(table.trailer)
    if day is None:
        place, day = "name", stamps.date_in_name(name)
    if day is None:
        cause = "which has no date. Add a date column, or put YYYY-MM-DD in the file's name"
        raise UndatedError(*table.error(0, field, cause).args)
    text = f"took the date {np.datetime64(day // DAY, 'D')} from the file's {place}"
    table.origin.note(Note(text, f"took each file's date from its {place}"))
    return day


def _since_midnight(table: Table, field: str) -> Stamps:
    count = stamps.read_count(table, field, table.cells[field].cast(pa.string()).fill_null(""))
    table.refuse(count.whole >= DAY // 10**6, field, "which is more milliseconds than a day has")
    return Stamps(count.whole * 10**6 + count.fraction // 1000, has_date=False)


def _time_of_day(table: Table, field: str, count: Count, is_hhmmss: bool) -> Stamps:
    """Read numbers as HHMMSS or as time since midnight, where only one of the two fits."""
    whole = count.whole
    digits = len(str(whole.max()))
    if field == "time" and (is_hhmmss or "date" in table):
        if not whole.any():
            table.origin.note("read times as fractions of a day")
            return Stamps(stamps.day_fraction(count), has_date=False)
        if 5 <= digits <= 15 and digits % 3 != 1:
            per_second = 1000 ** ((digits - 4) // 3)
            seconds, rest = np.divmod(whole, per_second)
            seconds = seconds.astype(np.int32)
            rest *= SECOND // per_second
            rest += count.fraction // per_second
            hour, minute, second = seconds // 10_000, seconds // 100 % 100, seconds % 100
            is_clock = bool(((hour < 24) & (minute < 60) & (second < 60)).all())
            is_count = bool(seconds.max() < DAY // SECOND) and not is_hhmmss
            if is_clock != is_count:
                table.origin.note(
                    f"read times as {'HHMMSS' if is_clock else 'time since midnight'}"
                )
                seconds = (hour * 60 + minute) * 60 + second if is_clock else seconds
                rest += np.multiply(seconds, SECOND, dtype=np.int64)
                return Stamps(rest, has_date=False)
    cause = (
        "which is no epoch from 1980 to 2200, so its unit is unknown. Write times as ISO 8601; "
        f"for a spreadsheet's day numbers give --column date={shown(table.headers[field])}"
    )
    error = UndatedError(*table.error(0, field, cause).args)
    if not ("date" in table and "time" in table):
        error.ranks = count.whole + count.fraction / SECOND
    raise error


def to_utc(
    table: Table, field: str, written: Stamps, chosen: str | None, usual: str | None
) -> Array:
    """Place each time in its own zone, or else the `chosen`, the header's or the `usual` one."""
    codes, names = written.zones or (np.zeros(1, dtype=int), [""])
    if chosen and "" not in names:
        table.origin.note("the times state their own zone, so --timezone was not used")
    elif not chosen and "" in names and len(names) > 1:
        cause = "which names no zone, as other times do. Give --timezone"
        table.refuse(codes == names.index(""), field, cause)
    zones = [
        stated_zone(name) if name else _own_zone(table, field, chosen, usual) for name in names
    ]
    if zones == [UTC]:
        return written.clock
    if len(zones) == 1 and zones[0] is not None:
        return _localized(table, field, range(len(table)), written.clock, zones[0])
    times = written.clock.copy()
    for code, zone in enumerate(zones):
        rows = np.flatnonzero(np.broadcast_to(codes == code, times.shape))
        if zone is None:
            cause = "whose zone is unknown or has several meanings. Write an offset such as -05:00"
            raise table.error(rows[0], field, cause)
        times[rows] = _localized(table, field, rows, times[rows], zone)
    return times


def header_zone(table: Table, field: str) -> str | None:
    """Return the name of the zone that a field's header states, if it states one."""
    in_key = (name for word, name in _HEADER_ZONES.items() if word in table.header_key(field))
    in_brackets = bracket(table.headers[field])[1]
    return in_brackets if find_zone(in_brackets) else next(in_key, None)


def _own_zone(table: Table, field: str, chosen: str | None, usual: str | None) -> tzinfo | None:
    """Return the zone of times that name none: the user's, the header's, the vendor's or UTC."""
    if chosen:
        return find_zone(str(chosen))
    zone = find_zone(header_zone(table, field) or usual or "UTC")
    table.zone = zone
    if not table.is_fix:
        table.origin.note(
            f"the times name no zone and were read as {zone}; --timezone changes that"
        )
    return zone


def _localized(table: Table, field: str, rows: Array | range, clock: Array, zone: tzinfo) -> Array:
    if (offset := zone.utcoffset(None)) is not None:
        return clock - int(offset.total_seconds()) * SECOND
    minutes, counts = by_minute(clock)
    placed = minutes.tz_localize(zone, ambiguous="NaT", nonexistent="NaT")
    if not placed.hasnans:
        return np.asarray(clock + np.repeat(placed.asi8 - minutes.asi8, counts))
    local = pd.DatetimeIndex(clock.view("M8[ns]"))
    times = local.tz_localize(zone, ambiguous="NaT", nonexistent="NaT")
    with suppress(Exception):  # pandas 2 raises pytz's errors, and pandas 3 ValueError
        times = local.tz_localize(zone, ambiguous="infer", nonexistent="NaT")
    if times.hasnans:
        cause = f"which the clocks of {zone} skipped or showed twice. Write times with an offset"
        raise table.error(rows[times.isna().argmax()], field, cause)
    return np.asarray(times.asi8)
