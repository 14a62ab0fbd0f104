"""Schedules: how much of a parent is due by each time. None looks past the present."""

from typing import Protocol

import numpy as np
import pandas as pd

from darkpool_router.arrays import Floats
from darkpool_router.hours import NEW_YORK, session
from darkpool_router.pools.volume import VOLUME_CURVE
from darkpool_router.routing.broker import MarketData, Volume
from darkpool_router.routing.orders import Parent
from darkpool_router.units import EPOCH_DATE, HALF_HOUR

_OPEN = 19  # half hours after midnight in New York
_LEAST_SHARES, _LEAST_PART = 100, 0.005  # by which a parent is behind before it catches up


class Schedule(Protocol):
    """One parent's schedule."""

    def due(self, now: int) -> float:
        """Return the increments that should have filled by `now`."""


class _Curve:
    """A share of the parent by each of some times, and evenly between them."""

    def __init__(self, parent: Parent, times: Floats, shares: Floats) -> None:
        self._parent, self._times, self._shares = parent, times, shares

    def due(self, now: int) -> float:
        elapsed = now - (self._parent.deadline - self._parent.params.horizon)
        return self._parent.units * float(np.interp(elapsed, self._times, self._shares))


class _PercentOfVolume:
    """A share of the volume that has been reported since the parent began."""

    def __init__(self, parent: Parent, market: MarketData, start: int) -> None:
        self._parent, self._market, self._seen, self._traded = parent, market, start, 0.0

    def due(self, now: int) -> float:
        if (volume := self._market.volume(self._parent, self._seen)) and len(volume.times):
            self._seen, self._traded = int(volume.times[-1]), self._traded + volume.sizes.sum()
        return self._parent.params.pov_rate * self._traded / float(self._parent.spec.increment)


def schedule_of(parent: Parent, market: MarketData) -> Schedule | None:
    """Return the schedule that a parent names, or None if it lacks its data."""
    horizon, name = parent.params.horizon, parent.params.schedule
    start = parent.deadline - horizon
    if name == "pov":
        return market.volume(parent, start) and _PercentOfVolume(parent, market, start)
    even = _Curve(parent, np.array([0.0, horizon]), np.array([0.0, 1.0]))
    if name == "twap" and not parent.spec.is_us_stock:
        return even
    edges = np.arange(start // HALF_HOUR + 1, (start + horizon - 1) // HALF_HOUR + 1) * HALF_HOUR
    times = np.concatenate([[start], edges, [start + horizon]])
    days, slots = _half_hours(times[:-1])
    is_open = _in_session(times[:-1], days)
    if not is_open.any():  # then the data trade on a day or at an hour that the calendar lacks
        is_open = (slots >= 0) & (slots < len(VOLUME_CURVE))
    if not is_open.any():
        return even if name == "twap" else None
    weights = np.diff(times) * is_open
    if name == "vwap":
        curve = _usual_volume(market.volume(parent, 0), days[0], np.unique(slots[is_open]))
        weights = weights * curve[slots * is_open]
    totals = np.cumsum([0, *weights])
    return _Curve(parent, (times - start).astype(float), totals / totals[-1])


def shares_behind(parent: Parent, schedule: Schedule, now: int) -> int:
    """Return the increments by which a parent is behind, or 0 if that is too little to trade."""
    behind = min(int(schedule.due(now) + 1e-6), parent.units) - parent.units + parent.leftover
    least = max(_LEAST_SHARES * parent.spec.share, _LEAST_PART * parent.units)
    return behind if behind >= least else 0


def _usual_volume(history: Volume | None, today: int, needed: np.ndarray) -> Floats:
    """Return the volume by half hour of the earlier days that traded in all the `needed` ones."""
    if history is None:
        return VOLUME_CURVE
    days, slots = _half_hours(history.times - history.are_bars)  # a bar bears the time of its end
    rows = pd.DataFrame({"day": days, "slot": slots, "size": history.sizes})[days < today]
    table = rows.groupby(["day", "slot"])["size"].sum().unstack()
    table = table.reindex(columns=range(len(VOLUME_CURVE)))
    table = table[(table[needed] > 0).all(axis=1)]
    return table.sum().to_numpy(float) if len(table) else VOLUME_CURVE


def _in_session(times: np.ndarray, days: np.ndarray) -> np.ndarray:
    opens, closes = np.array([session(day + EPOCH_DATE) or (0, 0) for day in days.tolist()]).T
    return np.asarray((opens <= times) & (times < closes))


def _half_hours(times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each time's day in New York, and its half hour counted from the open."""
    clock = pd.to_datetime(times, utc=True).tz_convert(NEW_YORK).tz_localize(None)
    days, slots = np.divmod(clock.as_unit("ns").asi8 // HALF_HOUR, 48)
    return days, slots - _OPEN
