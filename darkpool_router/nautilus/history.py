"""What the data so far tell of each instrument: its daily volume, its volatility and its hours.

The cache forgets all but the latest data, so a row for each minute is kept here.
"""

import itertools
from array import array
from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np
from nautilus_trader.model import BarType, InstrumentId

from darkpool_router.arrays import Floats, Ints
from darkpool_router.nautilus.framework import IS_V2, Cache, Clock, enums
from darkpool_router.nautilus.prices import bar_types, quoted_bbo
from darkpool_router.pools.impact import SPLIT, sampled, volatility_of
from darkpool_router.pools.offer import Traded, days_in, trading_days
from darkpool_router.readers.market.us_tapes import EXTENDED_HOURS, REGULAR_HOURS, within
from darkpool_router.routing.broker import SHORT_BAR, Volume
from darkpool_router.units import DAY, HOUR, MINUTE, NIGHT, SECOND

_LENGTHS = {"SECOND": SECOND, "MINUTE": MINUTE, "HOUR": HOUR}
_LENGTHS |= {"DAY": DAY, "WEEK": 7 * DAY, "MONTH": 365 * DAY // 12}
_READ_EVERY = 10 * SECOND
_MOST_ROWS = 25_000  # three months of minutes
_VOLUME_SPAN = 28 * DAY
_LEAST_DAYS = 1 / 390  # a minute, or an auction and the next trade would scale up to trillions
_AFTERNOON = (13 * HOUR, 16 * HOUR)
_LATE = 6 * MINUTE  # by which a closing auction's report may follow the close
_REGULAR_HOURS = (REGULAR_HOURS[0], REGULAR_HOURS[1] + _LATE)
_EXTENDED_HOURS = (EXTENDED_HOURS[0], EXTENDED_HOURS[1] + _LATE)
_NEARLY_ALL = 0.95


class Rows(NamedTuple):
    """The last time and price of each minute or bar, and its volume. Only bars have a `length`."""

    times: Ints
    prices: Floats
    sizes: Floats
    length: int

    def where(self, rows: Any) -> "Rows":
        return Rows(self.times[rows], self.prices[rows], self.sizes[rows], self.length)

    def daily_volume(self) -> Traded | None:
        """Return that of the last four weeks, or of the time since a split."""
        is_split = (np.abs(np.diff(np.log(self.prices))) > SPLIT) & (np.diff(self.times) > NIGHT)
        first = max(self.times[1:][is_split].max(initial=0), self.times[-1] - _VOLUME_SPAN)
        times, _, sizes, length = self.where(self.times >= first)
        if length > NIGHT:
            days = len(times) * trading_days(length)
        else:
            days = max(days_in(np.union1d(times - length, times)), _LEAST_DAYS) * (len(times) > 1)
        source = "bars" if length else "trades"
        return Traded(float(sizes.sum()) / days, source, days) if days and sizes.any() else None


class _Series:
    """One instrument's quotes, its trades, or its bars of one type."""

    def __init__(self) -> None:
        self._times, self._prices, self._sizes = array("q"), array("d"), array("d")

    @property
    def last(self) -> int:
        return self._times[-1] if self._times else -1

    def add(self, time: int, price: float, size: float) -> None:
        # The first row stays apart, since it tells when the data began.
        is_same_minute = len(self._times) > 1 and (time - 1) // MINUTE == (self.last - 1) // MINUTE
        if is_same_minute or time == self.last:
            self._times[-1], self._prices[-1] = time, price
            self._sizes[-1] += size
        else:
            self._times.append(time)
            self._prices.append(price)
            self._sizes.append(size)
        if len(self._times) > 2 * _MOST_ROWS:
            del self._times[:_MOST_ROWS], self._prices[:_MOST_ROWS], self._sizes[:_MOST_ROWS]

    def rows(self, kind: BarType | None = None) -> Rows:
        """Return the latest rows. A bar of minutes or hours is as long as the least gap."""
        columns = self._times, self._prices, self._sizes
        times, prices, sizes = (np.array(column[-_MOST_ROWS:]) for column in columns)
        length = _length(kind) if kind else 0
        if MINUTE <= length < DAY and len(times) > 1:
            length = max(length, int(np.diff(times).min()))
        gaps = np.diff(times, append=times[-1:] + DAY)
        if not kind and (ends := gaps > NIGHT).sum() > 1 and (gaps[~ends] < SECOND).all():
            # The framework makes a few ticks, within a second, of each daily bar.
            times, prices, length = times[ends], prices[ends], DAY
            sizes = np.diff(sizes.cumsum()[ends], prepend=0)
        return Rows(times, prices, sizes, length).where(prices > 0)


class MarketHistory:
    """Copies the cache's trades, bars and latest quotes before it forgets them."""

    def __init__(self, cache: Cache, clock: Clock) -> None:
        self._cache, self._now = cache, clock.timestamp_ns
        self._trade = cache.trade if IS_V2 else cache.trade_tick
        self._quote = cache.quote if IS_V2 else cache.quote_tick
        self._quotes: defaultdict[InstrumentId, _Series] = defaultdict(_Series)
        self._traded: defaultdict[InstrumentId | BarType, _Series] = defaultdict(_Series)
        self._due = 0

    def update(self, now: int) -> None:
        """Read what is new, every few seconds. The venue calls this at each instant."""
        if now >= self._due:
            self._due = now + _READ_EVERY
            self._read(self._cache.instrument_ids(), bar_types(self._cache, None))

    def daily_volume(self, instrument_id: InstrumentId) -> Traded | None:
        """Return the largest measure of an instrument's volume, if there is any."""
        found = (rows.daily_volume() for rows in self._regular(instrument_id))
        return max(filter(None, found), default=None)

    def volatility(self, instrument_id: InstrumentId) -> float | None:
        """Return a day's standard deviation, from the kind of prices that has the most samples."""
        found = [sampled(rows.times, rows.prices) for rows in self._regular(instrument_id)]
        return volatility_of(max(found, key=len)) if found else None

    def keeps_us_hours(self, instrument_id: InstrumentId) -> bool:
        """Return whether nothing so far speaks against a US stock's hours."""
        return _keep_us_hours(self._rows(instrument_id))

    def reported(self, instrument_id: InstrumentId, after: int) -> Volume | None:
        """Return the trades since a time, or else the most frequent bars. At 0, it is all rows."""
        key, kinds = instrument_id, bar_types(self._cache, instrument_id)
        if are_bars := self._trade(key, 0) is None:
            short = [k for k in kinds if _has_volume(k) and (not after or _length(k) <= SHORT_BAR)]
            if (key := max(short, key=self._cache.bar_count, default=None)) is None:
                return None
        if not after:
            self._read([instrument_id], kinds)
            times, _, sizes, _ = self._traded[key].rows()
            return Volume(times, sizes, are_bars=True)  # a row bears the time of its end
        new = self._since(key, after)
        amounts = np.array([(each.volume if are_bars else each.size).as_double() for each in new])
        return Volume(np.array([each.ts_init for each in new], np.int64), amounts, are_bars)

    def _regular(self, instrument_id: InstrumentId) -> list[Rows]:
        """Return the rows without a US stock's extended hours, in which little trades."""
        found = self._rows(instrument_id)
        for index, rows in enumerate(found) if _keep_us_hours(found) else ():
            if rows.length <= NIGHT and (regular := within(rows.times, _REGULAR_HOURS)).any():
                found[index] = rows.where(regular)
        return found

    def _rows(self, instrument_id: InstrumentId) -> list[Rows]:
        self._read([instrument_id], kinds := bar_types(self._cache, instrument_id))
        found = [self._quotes[instrument_id].rows(), self._traded[instrument_id].rows()]
        found += [self._traded[kind].rows(kind) for kind in kinds]
        return [rows for rows in found if len(rows.times)]

    def _read(self, instrument_ids: list[InstrumentId], kinds: list[BarType]) -> None:
        now = self._now()
        for key in instrument_ids:
            if (quote := self._quote(key, 0)) and (midpoint := quoted_bbo(quote).midpoint()):
                self._quotes[key].add(quote.ts_init, float(midpoint), 0)
            for trade in self._since(key, (series := self._traded[key]).last):
                if trade.ts_init < now:  # more may come at this instant
                    series.add(trade.ts_init, trade.price.as_double(), trade.size.as_double())
        for kind in kinds:
            series, has_volume = self._traded[kind], _has_volume(kind)
            for bar in self._since(kind, series.last):
                series.add(bar.ts_init, bar.close.as_double(), bar.volume.as_double() * has_volume)

    def _since(self, key: InstrumentId | BarType, after: int) -> list[Any]:
        """Return the cache's trades or bars that are later than a time, oldest first."""
        read = self._cache.bar if isinstance(key, BarType) else self._trade
        newest = (read(key, index) for index in itertools.count())
        return [*itertools.takewhile(lambda each: each and each.ts_init > after, newest)][::-1]


def _keep_us_hours(kinds: list[Rows]) -> bool:
    """Return whether nearly all volume within days, or else all prices, lie in a US stock's day."""
    if not (intraday := [rows for rows in kinds if rows.length <= NIGHT]):
        return True
    times, _, sizes, _ = max(intraday, key=lambda rows: rows.sizes.sum())
    is_early = within(times, (0, REGULAR_HOURS[0])).any() and not within(times, _AFTERNOON).any()
    if is_early and times[-1] - times[0] > DAY:  # as when New York's clock is read as UTC
        return False
    weights = sizes if sizes.any() else None
    return bool(np.average(within(times, _EXTENDED_HOURS), weights=weights) > _NEARLY_ALL)


def _has_volume(kind: BarType) -> bool:
    return bool(kind.spec.price_type == enums.PriceType.LAST)


def _length(kind: BarType) -> int:
    """Return how long a bar lasts, or 1 for one that counts trades or volume."""
    step, unit, _ = str(kind.spec).split("-")
    return int(step) * _LENGTHS.get(unit, 0) or 1
