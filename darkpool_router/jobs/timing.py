"""When a market is open, when equal parents start in it, and how long a tape needs for them."""

import math
from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np
import pandas as pd

from darkpool_router.arrays import Bools, Ints
from darkpool_router.errors import InputError
from darkpool_router.hours import NEW_YORK
from darkpool_router.jobs.market import Market
from darkpool_router.pools.open_prints import Day, OpenPrints
from darkpool_router.pools.tape import DEFAULT_ROUND_SECS
from darkpool_router.readers.market import us_tapes
from darkpool_router.readers.market.agreement import local_days
from darkpool_router.units import DAY, EPOCH_DATE, MILLISECOND, MINUTE, SECOND

DEFAULT_ORDERS, DEFAULT_HORIZON_SECS, DEFAULT_INTERVAL_SECS = 100, 30, 1
_AMPLE_MARGIN = 3
_MOST_DEFAULT_ORDERS = 1000
_FEWEST_ROUNDS = 30
_QUANTILE, _MARGIN = 0.95, 1.5  # of the bound's half-life: a router is slower than the bound
_BINS_AN_OCTAVE = 256
# A US pause lasts five minutes. A thin stock is often that long without a quote.
_SHORTEST_HALT, _GAPS_IN_A_HALT = 5 * MINUTE, 8


class Timing:
    """The timing of parents on synthetic pools, which offer the same at every hour."""

    def __init__(self, market: Market, max_quote_age: int) -> None:
        self._market, self._max_quote_age, self.zone = market, max_quote_age, market.zone

    @cached_property
    def hours(self) -> pd.DataFrame:
        """The first time at which a parent can start and the last by which it must end, by day.

        The index counts the exchange's days from 1970. A second is kept for the sweep, which
        needs the data to go on.
        """
        return self._stretches.groupby(level=0).agg({"first": "min", "last": "max"})

    @cached_property
    def _stretches(self) -> pd.DataFrame:
        """The `hours`, with a row for each part of a day between halts and breaks."""
        found = []
        for quotes in self._market.quotes.days():
            times = quotes.frame["time"].to_numpy()[quotes.frame["bid"] < quotes.frame["ask"]]
            for day, rows in local_days(times, self.zone).items():
                if len(own := self._with_liquidity(day, times[rows])):
                    usual = (own[-1] - own[0]) // max(len(own) - 1, 1)
                    halt = max(_SHORTEST_HALT, self._max_quote_age + 1, _GAPS_IN_A_HALT * usual)
                    parts = np.split(own, np.flatnonzero(np.diff(own) >= halt) + 1)
                    found += [(day, part[0], part[-1] - SECOND) for part in parts]
        table = pd.DataFrame(found, None, ["day", "first", "last"], "int64").set_index("day")
        if (table := table[table["first"] < table["last"]]).empty:
            raise InputError(
                f"no usable quote lies in the hours that the pools cover, in {self.zone}. "
                "Check --timezone"
            )
        return table

    def horizon(self, size: int, orders: int | None) -> float:
        """Return the default horizon in seconds, in which nearly all parents pass half."""
        return DEFAULT_HORIZON_SECS

    def within_a_day(self, horizon: float) -> float | None:
        """Return a day's whole minutes in seconds, if a horizon would always cross a night."""
        longest = float(self._lengths.max() / SECOND)
        return longest // 60 * 60 if len(self.hours) > 1 and horizon > longest else None

    def interval(self, size: int, horizon: float) -> float:
        """Return the default seconds between rounds."""
        return DEFAULT_INTERVAL_SECS

    def orders(self, horizon: float) -> int:
        """Return the default number of parents."""
        return DEFAULT_ORDERS

    def starts(self, orders: int, horizon: int, interval: int) -> Ints:
        """Spread parents evenly over the time in which there is a quote to match on.

        A parent's life, or the last quarter if that is less, is kept free so that the last parent
        can end before the data does.
        """
        # The quote before a night or a halt counts for a usual gap, and not until it is stale.
        usual, firsts, lengths = min(self._median_gap(), self._max_quote_age), [], []
        for times, gaps, is_usable in self._instants():
            is_fresh = gaps <= self._max_quote_age
            follows = np.append(False, (is_usable & is_fresh)[:-1])
            rows = np.flatnonzero(is_usable & ~follows)  # where each unbroken stretch begins
            firsts.append(times[rows])
            lengths.append(np.add.reduceat(np.where(is_fresh, gaps, usual) * is_usable, rows))
        if not len(spans := np.concatenate(lengths)):
            raise InputError("no quote has a bid below its ask, so nothing could match")
        begins, total = np.cumsum(spans) - spans, int(spans.sum())
        step = (total - min(horizon + interval, total // 4)) // orders
        offsets = np.arange(orders) * (step // MILLISECOND * MILLISECOND or step)
        index = np.searchsorted(begins, offsets, side="right") - 1
        return np.asarray(np.concatenate(firsts)[index] + offsets - begins[index])

    @cached_property
    def _lengths(self) -> Ints:
        return np.asarray(self.hours["last"] - self.hours["first"])

    def _with_liquidity(self, day: int, times: Ints) -> Ints:
        regular = times[us_tapes.in_session(times)]
        return np.asarray(regular if self.zone == NEW_YORK and len(regular) else times)

    def _instants(self) -> Iterator[tuple[Ints, Ints, Bools]]:
        """Yield each day's distinct times, the gaps after them, and whether they can match."""
        firsts = np.array([part.first for part in self._market.quotes.parts])
        for quotes in self._market.quotes.days():
            times = quotes.frame["time"].to_numpy()
            following = next(iter(firsts[firsts > times[-1]]), times[-1])
            gaps = np.diff(times, append=following)
            is_last = np.append(gaps[:-1] > 0, True)
            is_usable = (quotes.frame["bid"] < quotes.frame["ask"]).to_numpy()
            yield times[is_last], gaps[is_last], is_usable[is_last]

    def _median_gap(self) -> int:
        """Find the bins that hold the median and then look into them, so as to hold few gaps."""

        def bins(gaps: Ints) -> Ints:
            return (np.log2(gaps + 1) * _BINS_AN_OCTAVE).astype(np.int64)

        counts = (
            np.bincount(bins(g), minlength=64 * _BINS_AN_OCTAVE) for _, g, _ in self._instants()
        )
        below = np.cumsum(sum(counts))
        ranks = np.array([below[-1] - 1, below[-1]]) // 2
        middle = below.searchsorted(ranks, side="right")
        gaps = np.sort(
            np.concatenate([g[np.isin(bins(g), middle)] for _, g, _ in self._instants()])
        )
        return int(gaps[ranks - np.append(0, below)[middle[0]]].mean())


class DayTiming(Timing):
    """The timing of as many parents as fit into the days, so that none crosses a night.

    None starts in a halt, and none runs into one if a part of its day has room for it.
    """

    def orders(self, horizon: float) -> int:
        return min(max(self._places(horizon), 1), _MOST_DEFAULT_ORDERS)

    def starts(self, orders: int, horizon: int, interval: int) -> Ints:
        """Share the parents among the days, and spread each day's so that they end within it."""
        firsts, lengths = self._spans(horizon)
        places = np.maximum(lengths // horizon, lengths == lengths.max())
        middles = (np.arange(orders) + 0.5) * places.sum() / orders
        counts = np.bincount(places.cumsum().searchsorted(middles, "right"), minlength=len(places))
        starts = []
        for first, length, count in zip(firsts, lengths, counts, strict=True):
            room = max(int(length) - horizon, 0)
            # Each stands in the middle of an equal part of the day, unless they must overlap.
            step = length // max(count, 1) if count * horizon <= length else room // count
            margin = (room - step * (count - 1)) // 2
            starts.append(first + margin + step * np.arange(count))
        times, (opens, closes) = np.concatenate(starts), self._stretches.to_numpy().T
        rows = opens.searchsorted(times, side="right") - 1
        return np.sort(np.where(times > closes[rows], opens[rows], times))

    def _spans(self, horizon: int) -> tuple[Ints, Ints]:
        """Return the starts and lengths of the stretches, or of their day where none has room."""
        parts = self._stretches
        has_room = (parts["last"] - parts["first"] >= horizon).groupby(level=0).any()
        spans = pd.concat([parts[has_room[parts.index].to_numpy()], self.hours[~has_room]])
        firsts, lasts = spans.sort_values("first").to_numpy().T
        return firsts, lasts - firsts

    def _places(self, horizon: float) -> int:
        life = max(round(horizon * SECOND), 1)
        return int((self._spans(life)[1] // life).sum())


class TapeTiming(DayTiming):
    """The timing of parents in the hours that both the quotes and a tape cover."""

    def __init__(self, market: Market, max_quote_age: int, prints: OpenPrints) -> None:
        super().__init__(market, max_quote_age)
        self._prints = prints

    def horizon(self, size: int, orders: int | None) -> float:
        # Where time is plentiful, it is spent on the slowest parents.
        needed = self._needed(size)
        ample = max(needed, self._longest(DEFAULT_ORDERS, _AMPLE_MARGIN * needed))
        return self._longest(orders or 1, ample)

    def interval(self, size: int, horizon: float) -> float:
        return min(DEFAULT_ROUND_SECS, max(min(horizon, self._needed(size)) // _FEWEST_ROUNDS, 1))

    def _with_liquidity(self, day: int, times: Ints) -> Ints:
        session = self._prints.on(day + EPOCH_DATE)
        return times[slice(*times.searchsorted([session.first, session.last + 1]))]

    def _longest(self, orders: int, most: int) -> int:
        """Return the longest round horizon, up to `most` seconds, that has room for `orders`."""
        while most > 1 and self._places(most) < orders:
            most = _round_figure(most - 1, math.floor)
        return most

    def _needed(self, size: int) -> int:
        """Return the seconds in which a router passes half of nearly every parent."""
        waits = [_half_lives(self._prints.on(date), size) for date in self._prints.tape.dates]
        slow = float(np.quantile(np.concatenate(waits), _QUANTILE, method="higher")) / SECOND
        return _round_figure(max(DEFAULT_HORIZON_SECS, _MARGIN * slow))


def timing_of(market: Market, max_quote_age: int) -> Timing:
    """Return the timing that suits a market's pools."""
    if (tape := market.pools.tape) is None:
        return (DayTiming if market.keeps_to_days else Timing)(market, max_quote_age)
    # The horizon must not depend on the run's seed or side, so that runs can be compared.
    return TapeTiming(market, max_quote_age, OpenPrints(market.pools, tape, 0, "buy"))


def on_clock(days: Ints, time: int, zone: str) -> Ints:
    """Return the moments at which a zone's clock shows `time`, on days counted from 1970."""
    clock = pd.to_datetime(days * DAY + time)
    moments = clock.tz_localize(zone, np.ones(len(days), dtype=bool), "shift_forward")
    return np.asarray(moments.asi8)


def _half_lives(day: Day, size: int) -> Ints:
    """Return the bound from each minute of a day. The day's end joins its start again."""
    length = day.last - day.first + 1
    starts = np.arange(day.first, day.last + 1, MINUTE)
    totals = np.append(0, np.tile(day.sizes, 2).cumsum())
    times = np.concatenate([day.times, day.times + length, [day.last + 2 * length]])
    before = totals[day.times.searchsorted(starts, side="right")]
    return np.asarray(times[totals.searchsorted(before + size // 2, side="right") - 1] - starts)


def _round_figure(secs: float, rounding: Callable[[float], int] = math.ceil) -> int:
    """Return seconds to two significant figures."""
    unit: int = 10 ** max(math.floor(math.log10(secs)) - 1, 0)
    return rounding(secs / unit) * unit
