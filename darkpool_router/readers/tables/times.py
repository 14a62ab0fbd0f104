"""Turn a table's dates and times, however they are written, into nanoseconds since 1970 in UTC."""

import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import UTC, date, tzinfo
from decimal import Decimal
from pathlib import PurePath

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from darkpool_router.errors import InputError, Note
from darkpool_router.hours import NEW_YORK, by_minute, find_zone, stated_zone
from darkpool_router.readers.tables.headers import MILLISECONDS_OF_DAY, bracket
from darkpool_router.readers.tables.table import (
    Array,
    Options,
    Origin,
    Table,
    as_array,
    distinct,
    matches,
    release_memory,
    shown,
)
from darkpool_router.units import DAY, SECOND

_FIRST_YEAR, _LAST_YEAR = 1970, 2200
_DATE_PATTERN = (
    r"\d{4}[-/.]\d\d?[-/.]\d\d?|\d{8}|\d\d?[-/.]\d\d?[-/.](?:\d{4}|\d\d)"
    r"|\d\d?[- ]?[a-z]{3,9}[- ,]*(?:\d{4}|\d\d)|[a-z]{3,9}\.? \d\d?,? \d{4}"
)
_MONTHS = "january february march april may june july august september october november december"
_YEAR_LAST = re.compile(r"(\d\d?)([-/.])(\d\d?)[-/.](\d+)")

_STAMP = (
    rf"(?i)^(?:[a-z]{{3}},? )??(?P<date>{_DATE_PATTERN})?[-td_:, ]*"
    r"(?:(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d)(?:[.,:](?P<part>\d+))?)?"
    r"|(?P<packed>\d{6})(?:[.,]?(?P<packed_part>\d+))?)?"
    r" ?(?P<half>[ap]m\b)? ?(?P<zone>[a-z][a-z_/]*(?:[+-][\d:]+)?|[+-][\d:]+)?(?: utc|\[.*\])?$"
)
_NUMBER = r"\d{1,19}([.,]\d*)?|\d([.,]\d{1,30})?e[+-]?\d\d?"
_GROUPED = r"\d{1,3}((,\d{3}){3,}|(\.\d{3}){3,})"
# From 1980 to 2200, no two units overlap, nor any of them and a date written as digits.
_EPOCH_SECONDS = (315_532_800, 7_258_118_400)
_UNITS = {"seconds": SECOND, "milliseconds": 10**6, "microseconds": 10**3, "nanoseconds": 1}
_DIGIT_DATE = r"(19|20|21)\d{6}(\d{6}(\d{3})?)?"
_CLOCK = r"\d\d?:\d\d:\d\d(\.\d{1,9})?"
# The days of a timespan, as kdb+, pandas and Python write them.
_DAYS = r"(?:D| days?,? )"
_PADDING = " \t\u00a0'"
_OUT_OF_RANGE = f"which is not a date from {_FIRST_YEAR} to {_LAST_YEAR}"
_SLICE = 2**16
# A spreadsheet counts days from the end of 1899. These are the first of 1970, 1980 and 2200.
_SERIAL_1970, _SERIAL_1980, _SERIAL_2200 = 25_569, 29_221, 109_575
_ALL_UTC = (np.zeros(1, dtype=int), ["UTC"])
_HEADER_ZONES = {"utc": "UTC", "gmt": "UTC", "timeet": NEW_YORK, "timeest": NEW_YORK}


class UndatedError(InputError):
    """The times do not say on which day they fall. `ranks` still orders them, if it is set."""

    ranks: Array | None = None


@dataclass(frozen=True)
class Clock:
    """How a vendor writes a time of day: in which zone, and as what kind of number.

    With `has_local_dates`, a time that holds its date is in that zone too. With `keeps_offsets`,
    a time in ISO 8601 stays on its own clock, and is not moved to UTC as it is parsed.
    """

    zone: str | None = None
    is_hhmmss: bool = False
    is_milliseconds: bool = False
    keeps_offsets: bool = False
    has_local_dates: bool = False


ANY_CLOCK = Clock()


@dataclass
class Stamps:
    """Nanoseconds on the clock as written, from 1970 or, with no date, from midnight.

    `zones` is None if no row names one. Otherwise it holds each row's position among the
    distinct zones, and those, with '' for none.
    """

    clock: Array
    has_date: bool = True
    zones: tuple[Array, list[str]] | None = None


@dataclass
class _Count:
    """Times that are written as numbers: their whole part, and their fraction in billionths."""

    whole: Array
    fraction: Array

    @property
    def of_day(self) -> Array:
        """The fraction of a day in nanoseconds, to the millisecond that a spreadsheet keeps."""
        return np.asarray((self.fraction * 86_400 + 500_000) // 10**6 * 10**6)


def read_times(table: Table, options: Options, clock: Clock = ANY_CLOCK) -> Array:
    """Return each row's time."""
    field = "time" if "time" in table else "date"
    written = written_times(table, field, options, clock)
    usual = clock.zone if clock.has_local_dates or not written.has_date else None
    return to_utc(table, field, written, options.timezone, usual)


def written_times(table: Table, field: str, options: Options, clock: Clock) -> Stamps:
    """Return each row's date and time of day. `has_date` says whether `field` held both."""
    if clock.is_milliseconds or table.header_key(field) in MILLISECONDS_OF_DAY.split():
        written = _from_milliseconds(table, field)
    else:
        written = _read_stamps(table, field, options.date_order, clock)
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
        dates = None
        with suppress(UndatedError):
            dates = _read_stamps(days, "date", options.date_order, ANY_CLOCK)
        if not (dates and dates.has_date):
            raise days.error(0, "date", "which is not a date")
        if dates.zones:
            days.refuse(dates.clock % DAY != 0, "date", "which is a moment and not a date")
        return np.asarray((dates.clock // DAY * DAY)[codes])
    for place, text in ("trailer", table.trailer), ("name", PurePath(table.origin.name).name):
        cells = re.findall(r"(?<!\d)\d{4}-?\d\d-?\d\d(?!\d)", text)
        if len(found := {_day(cell.replace("-", ""), "") for cell in cells} - {-1}) == 1:
            day = found.pop()
            note = f"took the date {np.datetime64(day, 'D')} from the file's {place}"
            table.origin.note(Note(note, f"took each file's date from its {place}"))
            return day * DAY
    cause = "which has no date. Add a date column, or put YYYY-MM-DD in the file's name"
    raise UndatedError(*table.error(0, field, cause).args)


def _from_milliseconds(table: Table, field: str) -> Stamps:
    count = _read_count(table, field, table.cells[field].cast(pa.string()).fill_null(""))
    table.refuse(count.whole >= DAY // 10**6, field, "which is more milliseconds than a day has")
    return Stamps(count.whole * 10**6 + count.fraction // 1000, has_date=False)


def _from_count(table: Table, field: str, count: _Count, clock: Clock) -> Stamps:
    """Read numbers as a spreadsheet's days, HHMMSS or time since midnight, where only one fits."""
    whole, digits = count.whole, len(str(count.whole.max()))
    is_time_of_day = field == "time" and (clock.is_hhmmss or "date" in table)
    if field == "date" and _SERIAL_1980 <= whole.min() <= whole.max() < _SERIAL_2200:
        table.origin.note("read dates as a spreadsheet's day numbers")
        return Stamps((whole - _SERIAL_1970) * DAY + count.of_day)
    if is_time_of_day and not whole.any():
        table.origin.note("read times as fractions of a day")
        return Stamps(whole + count.of_day, has_date=False)  # a row for each zero
    if is_time_of_day and 5 <= digits <= 15 and digits % 3 != 1:
        per_second = 1000 ** ((digits - 4) // 3)
        seconds, rest = np.divmod(whole, per_second)
        seconds = seconds.astype(np.int32)
        rest *= SECOND // per_second
        rest += count.fraction // per_second
        hour, minute, second = seconds // 10_000, seconds // 100 % 100, seconds % 100
        is_clock = bool(((hour < 24) & (minute < 60) & (second < 60)).all())
        is_count = bool(seconds.max() < DAY // SECOND) and not clock.is_hhmmss
        if is_clock != is_count:
            table.origin.note(f"read times as {'HHMMSS' if is_clock else 'time since midnight'}")
            seconds = (hour * 60 + minute) * 60 + second if is_clock else seconds
            rest += np.multiply(seconds, SECOND, dtype=np.int64)
            return Stamps(rest, has_date=False)
    cause = (
        "which is no epoch from 1980 to 2200, so its unit is unknown. Write times as ISO 8601; "
        f"for a spreadsheet's day numbers give --column date={shown(table.headers[field])}"
    )
    error = UndatedError(*table.error(0, field, cause).args)
    if not ("date" in table and "time" in table):
        error.ranks = whole + count.fraction / SECOND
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
    default = find_zone(str(chosen or header_zone(table, field) or usual or "UTC"))
    if not chosen and "" in names:
        table.zone = default
        if not table.is_fix:
            text = f"the times name no zone and were read as {default}; --timezone changes that"
            table.origin.note(text)
    zones = [stated_zone(name) if name else default for name in names]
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


def shared_date_order(table: Table, fields: Sequence[str]) -> str | None:
    """Return the order of day and month that several columns of text prove together."""
    text = pa.chunked_array([chunk for f in fields for chunk in table.cells[f].chunks], pa.string())
    found = pc.extract_regex(text, r"^\D*(?P<date>\d\d?[-/.]\d\d?[-/.](?:\d{4}|\d\d))")
    dates, lines = pc.struct_field(found, "date"), np.tile(table.lines, len(fields))
    pooled = replace(table, cells={"date": dates}, headers={"date": "the date"}, lines=lines)
    return _date_order(pooled, "date", *distinct(dates)) or None


def _date_order(table: Table, field: str, codes: Array, cells: list[str]) -> str:
    """Return the order of day and month that the dates prove, or ask the user."""
    found = {
        code: parts for code, cell in enumerate(cells) if (parts := _YEAR_LAST.fullmatch(cell))
    }
    if not found:
        return ""
    fits = [
        order for order in ("dmy", "mdy") if all(_day(cells[code], order) >= 0 for code in found)
    ]
    if len(fits) == 2 and all(parts[2] == "." for parts in found.values()):
        fits = ["dmy"]
    for code, parts in found.items():
        year_may_lead = len(parts[4]) == 2 and parts[2] == "-"
        if year_may_lead or (len(fits) == 2 and int(parts[1]) != int(parts[3])):
            cause = "which leaves the order of day and month open. Give --date-order dmy or mdy"
            table.refuse(codes == code, field, cause)
    order = fits[0] if fits else "mdy" if int(next(iter(found.values()))[3]) > 12 else "dmy"
    table.origin.note(f"read dates with the {'day' if order == 'dmy' else 'month'} first")
    return order


def _day(cell: str, order: str) -> int:
    """Return the days from 1970 to a date, or -1 if it is not one."""
    parts = re.findall(r"\d+|[a-z]+", cell)
    if not cell.isascii():
        return -1
    if len(parts) == 1:
        year, month, day = cell[:4], cell[4:6], cell[6:]
    elif parts[0].isdigit() and len(parts[0]) == 4:
        year, month, day = parts
    elif parts[0].isalpha() or (order == "mdy" and parts[1].isdigit()):
        month, day, year = parts
    else:
        day, month, year = parts
    names = (number for number, name in enumerate(_MONTHS.split(), 1) if name.startswith(month))
    century = 0 if len(year) == 4 else 2000 if int(year) < _FIRST_YEAR % 100 else 1900
    try:
        found = date(
            century + int(year), int(month) if month.isdigit() else next(names, 0), int(day)
        )
    except ValueError:
        return -1
    return (found - date(1970, 1, 1)).days if _FIRST_YEAR <= found.year <= _LAST_YEAR else -1


def _read_stamps(table: Table, field: str, date_order: str | None, clock: Clock) -> Stamps:
    """Read a column of dates, times or both, by the fastest way that fits its first cell."""
    cells = table.cells[field]
    if cells.null_count:
        table.refuse(np.asarray(cells.is_null()), field, "which is not a time")
    if pa.types.is_timestamp(cells.type):
        return _from_timestamps(table, field, cells)
    if pa.types.is_integer(cells.type):
        with suppress(pa.ArrowInvalid):
            whole = as_array(cells, np.int64)
            if epochs := _from_epochs(table, field, _Count(whole, np.zeros(1, np.int64))):
                return epochs
    text = cells.cast(pa.string())
    if pc.any(pc.match_substring_regex(text, f"^[{_PADDING}]|[{_PADDING}]$")).as_py():
        text = pc.utf8_trim(text, _PADDING)
    if matches(text[:1], rf"-?\d{{1,3}}{_DAYS}.*").all():
        text = pc.replace_substring_regex(text, rf"^0{_DAYS}(\d\d?:)", r"\1")
        cause = "which is a timespan that does not lie within one day. Write dates and times"
        table.refuse(matches(text, rf"-?\d+{_DAYS}.*"), field, cause)
    if matches(text[:1], _GROUPED).all():
        text = pc.if_else(
            matches(text, _GROUPED), pc.replace_substring_regex(text, r"\D", ""), text
        )
    are_dates = matches(text[:1], _DIGIT_DATE).all() and matches(text, _DIGIT_DATE).all()
    if matches(text[:1], _NUMBER).all() and not are_dates:
        count = _read_count(table, field, text)
        return _from_epochs(table, field, count) or _from_count(table, field, count, clock)
    if not clock.keeps_offsets and (kind := iso_type(text[0].as_py())):
        with suppress(pa.ArrowInvalid):
            return _from_timestamps(table, field, text.cast(kind))
    if matches(text[:1], _CLOCK).all() and matches(text, _CLOCK).all():
        with suppress(pa.ArrowInvalid):
            return Stamps(_clocks(text), has_date=False)
    return _from_text(table, field, text, date_order)


def iso_type(cell: str) -> pa.DataType | None:
    """Return the type to which Arrow parses a date and time in ISO 8601, or None if it cannot."""
    for kind in (pa.timestamp("ns", "UTC"), pa.timestamp("ns")) if ":" in cell else ():
        with suppress(pa.ArrowInvalid):
            return pa.scalar(cell).cast(kind).type
    return None


def _clocks(text: pa.ChunkedArray) -> Array:
    """Read plain times of day with Arrow's parser, which is far faster than a pattern."""
    clock = np.empty(len(text), np.int64)
    for start in range(0, len(text), _SLICE):
        cells = text[start : start + _SLICE]
        day = pc.if_else(pc.equal(pc.find_substring(cells, ":"), 1), "1970-01-01T0", "1970-01-01T")
        stamps = pc.binary_join_element_wise(day, cells, "").cast(pa.timestamp("ns"))
        clock[start : start + _SLICE] = as_array(stamps, np.int64)
    return clock


def _from_timestamps(table: Table, field: str, cells: pa.ChunkedArray) -> Stamps:
    clock = as_array(cells, np.int64)
    end = np.datetime64(str(_LAST_YEAR + 1), "ns").astype(np.int64)
    if clock.min() < 0 or clock.max() >= end:
        table.refuse((clock < 0) | (clock >= end), field, _OUT_OF_RANGE)
    return Stamps(clock, zones=_ALL_UTC if cells.type.tz else None)


def _read_count(table: Table, field: str, text: pa.ChunkedArray) -> _Count:
    """Read decimal numbers digit by digit, since a double cannot hold an epoch's nanoseconds."""
    if pc.all(pc.ascii_is_decimal(text)).as_py() and pc.max(pc.binary_length(text)).as_py() < 19:
        return _Count(as_array(text, np.int64), np.zeros(1, np.int64))
    table.refuse(~matches(text, _NUMBER), field, "which is not a number like the first time")
    text = pc.replace_substring(pc.utf8_trim_whitespace(text), ",", ".")
    if matches(text, ".*e.*").any():
        numbers = [Decimal(cell) for cell in text.to_pylist()]
        # With fewer digits, an epoch does not tell one minute from the next.
        are_cut = (n >= _EPOCH_SECONDS[0] and len(n.as_tuple().digits) < 8 for n in numbers)
        if table.is_text(field) and all(are_cut):
            cause = "which has lost its last digits, as happens in a spreadsheet. Export it again"
            raise table.error(0, field, cause)
        text = pa.chunked_array([[f"{number:f}" for number in numbers]])
    table.refuse(~matches(text, r"[0-8]?\d{1,18}(\.\d*)?"), field, "which is too large for a time")
    parts = pc.extract_regex(text, r"(?P<whole>\d+)\.?(?P<part>\d*)")
    return _Count(_integers(parts, "whole"), _billionths(parts, "part"))


def _from_epochs(table: Table, field: str, count: _Count) -> Stamps | None:
    for unit, size in _UNITS.items():
        low, high = (seconds * (SECOND // size) for seconds in _EPOCH_SECONDS)
        if low <= count.whole[0] < high:
            if count.whole.min() < low or count.whole.max() >= high:
                cause = f"which is not in {unit} since 1970, as the first time is"
                table.refuse((count.whole < low) | (count.whole >= high), field, cause)
            table.origin.note(f"read times as {unit} since 1970, in UTC")
            return Stamps(count.whole * size + count.fraction // (SECOND // size), zones=_ALL_UTC)
    return None


def _from_text(table: Table, field: str, text: pa.ChunkedArray, date_order: str | None) -> Stamps:
    text = pc.replace_substring_regex(text, r"[\s\x{a0}\x{202f}]+", " ")
    parts = pc.extract_regex(text, _STAMP)
    table.refuse(np.asarray(parts.is_null()), field, "which is not a date or a time")
    dated, packed = _present(parts, "date"), _present(parts, "packed")
    timed = _present(parts, "hour") | packed
    table.refuse(~dated & (packed | ~timed), field, "which is not a date or a time")
    table.refuse(dated != dated[0], field, "but only some of the times have a date")
    clock = _time_of_day(table, field, parts)
    if dated[0]:
        codes, cells = distinct(pc.struct_field(parts, "date"))
        order = date_order or _date_order(table, field, codes, cells)
        days = np.array([_day(cell.lower(), order) for cell in cells], dtype=np.int64)[codes]
        table.refuse(days < 0, field, _OUT_OF_RANGE)
        clock += days * DAY
    named = _present(parts, "zone")
    table.refuse(named & ~timed, field, "which is not a date or a time")
    zones = distinct(pc.struct_field(parts, "zone")) if named.any() else None
    return Stamps(clock, bool(dated[0]), zones)


def _time_of_day(table: Table, field: str, parts: pa.ChunkedArray) -> Array:
    packed = _integers(parts, "packed")
    hour = _integers(parts, "hour") + packed // 10_000
    minute = _integers(parts, "minute") + packed // 100 % 100
    second = _integers(parts, "second") + packed % 100
    halved = _present(parts, "half")
    wrong = (hour > np.where(halved, 12, 23)) | (minute > 59) | (second > 59)
    table.refuse(wrong, field, "which is not a time of day")
    hour = np.where(halved, hour % 12 + 12 * matches(pc.struct_field(parts, "half"), "pm"), hour)
    fraction = _billionths(parts, "part") + _billionths(parts, "packed_part")
    return np.asarray(((hour * 60 + minute) * 60 + second) * SECOND + fraction)


def _present(parts: pa.ChunkedArray, name: str) -> Array:
    return np.asarray(pc.not_equal(pc.struct_field(parts, name), ""))


def _integers(parts: pa.ChunkedArray, name: str) -> Array:
    return np.asarray(pc.ascii_lpad(pc.struct_field(parts, name), 1, "0").cast(pa.int64()))


def _billionths(parts: pa.ChunkedArray, name: str) -> Array:
    digits = pc.utf8_slice_codeunits(pc.struct_field(parts, name), 0, 9)
    return np.asarray(pc.ascii_rpad(digits, 9, "0").cast(pa.int64()))
