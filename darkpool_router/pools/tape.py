"""A stock's midpoint prints, day by day."""

import datetime
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from darkpool_router.arrays import Ints
from darkpool_router.limits import checked_participation
from darkpool_router.units import SECOND

DEFAULT_PARTICIPATION = 0.25
DEFAULT_ROUND_SECS = 10.0
_QUARTER_HOUR = 900 * SECOND  # every time zone changes its date on one


@dataclass(frozen=True, eq=False)
class Tape:
    """The prints that fill tape pools. Times are in nanoseconds, and a date is an ordinal.

    Attributes
    ----------
    prints : pd.DataFrame
        `time`, `venue` and `size`, in time order. A pool meets those of the venue with its name.
    sessions : tuple of (int, int)
        The first and last time that each day covers, in order.
    timezone : str
        The exchange's zone, which sets dates and the time of day.
    participation : float
        The chance that a print is open to our side.
    venue_names : Mapping[str, str]
        What the venues' codes stand for, where that is known.
    volume : Mapping[str, int]
        The shares that traded: first those that are prints, then by why they are not.
    warnings : tuple of str
        What the files that it was made from lack. Every result repeats them.
    generated_from : str
        What the prints were generated from, if they are not real.
    """

    prints: pd.DataFrame
    sessions: tuple[tuple[int, int], ...]
    timezone: str
    participation: float = DEFAULT_PARTICIPATION
    symbol: str | None = None
    venue_names: Mapping[str, str] = field(default_factory=dict)
    volume: Mapping[str, int] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    generated_from: str = ""

    def __post_init__(self) -> None:
        object.__setattr__(self, "participation", checked_participation(self.participation))

    @cached_property
    def dates(self) -> tuple[int, ...]:
        """The date of each session."""
        return tuple(self.date_at(first) for first, _ in self.sessions)

    @property
    def secs(self) -> float:
        """The time that the sessions cover."""
        return sum(last - first for first, last in self.sessions) / SECOND

    def date_at(self, time: int) -> int:
        """Return the exchange's date at a time."""
        return _date_in(self.timezone, time // _QUARTER_HOUR)

    def day(self, index: int) -> pd.DataFrame:
        """Return the prints of one session."""
        first, last = self.sessions[index]
        start, stop = self.prints["time"].searchsorted([first, last + 1])
        return self.prints.iloc[start:stop]

    def first_rounds(self, length: int) -> Ints:
        """Number rounds of `length` through the days. Return each day's first, and then the end."""
        firsts, lasts = np.array(self.sessions).T
        return np.append(0, np.cumsum(np.maximum(-((firsts - lasts) // length), 1)))

    def rounds_at(self, times: Ints, length: int) -> Ints:
        """Return the round of each time. One at a round's start belongs to the round before."""
        firsts = np.array(self.sessions)[:, 0]
        days = firsts.searchsorted(times, side="right") - 1
        rounds: Ints = (
            self.first_rounds(length)[days] + np.maximum(times - firsts[days] - 1, 0) // length
        )
        return rounds

    def moved(self, times: Ints, days: int) -> Ints:
        """Return the same times of day, `days` later, whatever daylight saving does between."""
        if not days:
            return times
        clock = pd.to_datetime(times, utc=True).tz_convert(self.timezone).tz_localize(None)
        later = (clock + pd.Timedelta(days=days)).tz_localize(
            self.timezone, ambiguous=np.ones(len(times), dtype=bool), nonexistent="shift_forward"
        )
        return np.maximum.accumulate(np.asarray(later.as_unit("ns").asi8, dtype=np.int64))


@lru_cache(maxsize=16)  # asked in every round
def _date_in(timezone: str, quarter_hours: int) -> int:
    secs = quarter_hours * _QUARTER_HOUR // SECOND
    return datetime.datetime.fromtimestamp(secs, ZoneInfo(timezone)).toordinal()
