"""How long parents are worked on a tape, and when they start."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from darkpool_router.arrays import Ints
from darkpool_router.errors import InputError
from darkpool_router.pools import PoolSet
from darkpool_router.pools.open_prints import Day, OpenPrints
from darkpool_router.pools.tape import DEFAULT_ROUND_SECS, Tape
from darkpool_router.units import SECOND

_MILLISECOND = 1_000_000
_AMPLE_ORDERS, _AMPLE_MARGIN = 100, 3
_MOST_DEFAULT_ORDERS = 1000
_FEWEST_ROUNDS = 30
_SHORTEST_SECS = 30
_QUANTILE, _MARGIN = 0.95, 1.5  # of the bound's half-life: a router is slower than the bound


def start_times(quotes: pd.DataFrame, orders: int, max_quote_age: int, life: int) -> Ints:
    """Spread `orders` evenly over the time in which there is a quote to match on.

    The last `life` nanoseconds, or the last quarter if that is less, are kept free so that the
    last parent can end before the data does.
    """
    last = quotes.drop_duplicates("time", keep="last")
    times, is_usable = last["time"].to_numpy(), (last["bid"] < last["ask"]).to_numpy()
    if not is_usable.any():
        raise InputError("no quote has a bid below its ask, so nothing could match")
    gaps = np.diff(times, append=times[-1])
    # The quote before a night or a halt counts for a usual gap, and not until it is stale.
    usual = min(int(np.median(gaps)), max_quote_age)
    spans = np.where(gaps <= max_quote_age, gaps, usual)[is_usable]
    begins, total = np.cumsum(spans) - spans, int(spans.sum())
    step = (total - min(life, total // 4)) // orders
    offsets = np.arange(orders) * (step // _MILLISECOND * _MILLISECOND or step)
    index = np.searchsorted(begins, offsets, side="right") - 1
    starts: Ints = times[is_usable][index] + offsets - begins[index]
    return starts


class Timing(NamedTuple):
    """The number of parents, and their horizon and interval in seconds."""

    orders: int
    horizon: float
    interval: float


class TapeSchedule:
    """Places parents in the hours that both the quotes and a tape cover."""

    def __init__(self, pools: PoolSet, tape: Tape, quotes: pd.DataFrame) -> None:
        # The horizon must not depend on the run's seed or side, so that runs can be compared.
        prints = OpenPrints(pools, tape, 0, "buy")
        self._days = [prints.on(date) for date in tape.dates]
        times = quotes["time"][quotes["bid"] < quotes["ask"]].to_numpy()
        hours, quarter = [], 900 * SECOND  # every zone's day begins on a quarter of an hour
        for date in sorted(
            set(map(tape.date_at, (np.unique(times // quarter) * quarter).tolist()))
        ):
            day = prints.on(date)
            start, stop = times.searchsorted([day.first, day.last + 1])
            # A second is kept for the sweep, which needs the data to go on.
            if stop > start and (length := times[stop - 1] - times[start] - SECOND) > 0:
                hours.append((times[start], length))
        if not hours:
            raise InputError(
                f"no usable quote lies in the hours that the tape covers, in {tape.timezone}. "
                "Check --timezone"
            )
        self._firsts, self._lengths = np.array(hours, dtype=np.int64).T

    def timing(
        self, size: int, orders: int | None, horizon: float | None, interval: float | None
    ) -> Timing:
        """Fill in what was not given, so that nearly all parents pass half and none overlap."""
        needed = _round_figure(max(_SHORTEST_SECS, _MARGIN * self._slow_half_life(size)))
        if horizon is None:  # where time is plentiful, it is spent on the slowest parents
            ample = max(needed, self._longest(_AMPLE_ORDERS, _AMPLE_MARGIN * needed))
            horizon = self._longest(orders or 1, ample)
        if orders is None:
            orders = min(max(int(self._places(horizon).sum()), 1), _MOST_DEFAULT_ORDERS)
        if interval is None:
            interval = min(DEFAULT_ROUND_SECS, max(min(horizon, needed) // _FEWEST_ROUNDS, 1))
        return Timing(orders, float(horizon), float(interval))

    def shared_timing(
        self, size: int, orders: int | None, horizons: Sequence[float], interval: float | None
    ) -> Timing:
        """Return one timing for all horizons: parents fit the longest, and rounds the shortest."""
        longest = self.timing(size, orders, max(horizons, default=None), interval)
        if len(horizons) < 2:
            return longest
        return longest._replace(interval=self.timing(size, 1, min(horizons), interval).interval)

    def starts(self, orders: int, horizon: int) -> Ints:
        """Share the parents among the days, and spread each day's so that they end within it."""
        places = np.maximum(self._lengths // horizon, self._lengths == self._lengths.max())
        middles = (np.arange(orders) + 0.5) * places.sum() / orders
        counts = np.bincount(places.cumsum().searchsorted(middles, "right"), minlength=len(places))
        starts = []
        for first, length, count in zip(self._firsts, self._lengths, counts, strict=True):
            room = max(int(length) - horizon, 0)
            # Each stands in the middle of an equal part of the day, unless they must overlap.
            step = length // max(count, 1) if count * horizon <= length else room // count
            margin = (room - step * (count - 1)) // 2
            starts.append(first + margin + step * np.arange(count))
        return np.concatenate(starts)

    def _longest(self, orders: int, most: int) -> int:
        """Return the longest round horizon, up to `most` seconds, that has room for `orders`."""
        while most > 1 and self._places(most).sum() < orders:
            most = _round_figure(most - 1, math.floor)
        return most

    def _places(self, horizon: float) -> Ints:
        return np.asarray(self._lengths // max(round(horizon * SECOND), 1))

    def _slow_half_life(self, size: int) -> float:
        """Return a long half-life, in seconds, for a parent that takes every open print."""
        waits = np.concatenate([_half_lives(day, size) for day in self._days])
        return float(np.quantile(waits, _QUANTILE, method="higher")) / SECOND


def _half_lives(day: Day, size: int) -> Ints:
    """Return the bound from each minute of a day. The day's end joins its start again."""
    length = day.last - day.first + 1
    starts = np.arange(day.first, day.last + 1, 60 * SECOND)
    totals = np.append(0, np.tile(day.sizes, 2).cumsum())
    times = np.concatenate([day.times, day.times + length, [day.last + 2 * length]])
    before = totals[day.times.searchsorted(starts, side="right")]
    return np.asarray(times[totals.searchsorted(before + size // 2, side="right") - 1] - starts)


def _round_figure(secs: float, rounding: Callable[[float], int] = math.ceil) -> int:
    """Return seconds to two significant figures."""
    unit: int = 10 ** max(math.floor(math.log10(secs)) - 1, 0)
    return rounding(secs / unit) * unit
