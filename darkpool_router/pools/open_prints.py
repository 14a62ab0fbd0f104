"""Which of a tape's prints are open to us, on any date.

Whether a print is open is a hash of the seed, the pool's name, the side, the date and the print's
place in its pool's day. Nothing that was sent enters. In a pool with a markout, the chance that
it is held against depends on the coming prices.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from darkpool_router.arrays import Floats, Ints
from darkpool_router.pools.adverse import Prices, adverse_prints
from darkpool_router.pools.liquidity import stream_key, uniforms
from darkpool_router.pools.models import Empirical
from darkpool_router.pools.pool import PoolSet
from darkpool_router.pools.tape import Tape

SIDES = ("buy", "sell")


class Day(NamedTuple):
    """One date's open prints in time order, and the hours that its session covers."""

    times: Ints
    pools: Ints
    sizes: Ints
    first: int
    last: int


@dataclass(slots=True)
class Print:
    """An open print, with the shares that no child has taken yet."""

    time: int
    pool: int
    left: int


class OpenPrints:
    """What one side of one instrument meets in tape pools."""

    def __init__(self, pools: PoolSet, tape: Tape, seed: int, side: str) -> None:
        self.tape, self._names = tape, pd.Index(pools.names)
        self._keys = [stream_key(seed, name, "", side) for name in pools.names]
        self._choice = stream_key(seed, "", "", "day")
        self._days: dict[int, Day] = {}
        self._met: dict[int, list[Print]] = {}
        self._pools, self._side = pools.pools, side
        self._chances: dict[tuple[int, int], Floats] = {}  # by pool and date

    def look_ahead(self, prices: Prices, start: int) -> None:
        """Give pools with a markout their adverse selection, on the dates quoted from `start`."""
        tape, quoted = self.tape, set[int]()
        for first, last in zip(*prices.spans(start), strict=True):
            quoted.update(range(tape.date_at(first), tape.date_at(last) + 1))
        dates = sorted(quoted) or [tape.date_at(start)]
        days = [self._every_print(date) for date in dates]
        for index, pool in enumerate(self._pools):
            if pool.markout:
                times = [day.times[day.pools == index] for day in days]
                sizes = np.concatenate([day.sizes[day.pools == index] for day in days])
                prints = np.concatenate(times), sizes, tape.participation
                chances = adverse_prints(pool, self._side, prices, *prints)
                parts = np.split(chances, np.cumsum([len(each) for each in times])[:-1])
                self._chances |= {(index, d): part for d, part in zip(dates, parts, strict=True)}

    def session_on(self, date: int) -> int:
        """Return the tape's session for a date: its own, or else a seeded choice."""
        if date in self.tape.dates:
            return self.tape.dates.index(date)
        return int(uniforms(self._choice, date, 1)[0] * len(self.tape.dates))

    def replayed(self, date: int) -> int:
        """Return the date of the session that is met on a date."""
        return self.tape.dates[self.session_on(date)]

    def on(self, date: int) -> Day:
        """Return the open prints of a date."""
        if date not in self._days:
            times, pools, sizes, first, last = self._every_print(date)
            is_open = np.zeros(len(times), dtype=bool)
            for pool, key in enumerate(self._keys):
                own = np.flatnonzero(pools == pool)
                chance = self._chances.get((pool, date), self.tape.participation)
                is_open[own] = uniforms(key, date << 32, len(own)) < chance
            self._days[date] = Day(times[is_open], pools[is_open], sizes[is_open], first, last)
        return self._days[date]

    def _every_print(self, date: int) -> Day:
        tape, session = self.tape, self.session_on(date)
        days = date - tape.dates[session]
        day = self._day(tape.day(session), *tape.moved(np.array(tape.sessions[session]), days))
        return day._replace(times=tape.moved(day.times, days))

    def _day(self, prints: pd.DataFrame, first: int, last: int) -> Day:
        pools = self._names.get_indexer(prints["venue"]).astype(np.int64)
        times, sizes = (prints[name].to_numpy(np.int64) for name in ("time", "size"))
        return Day(times, pools, sizes, int(first), int(last))

    def days(self, after: int, until: int) -> Iterator[tuple[int, Day, slice]]:
        """Yield each date in a span, with where its prints later than `after` lie.

        Spans come in the order of their starts, so earlier dates are forgotten.
        """
        today = self.tape.date_at(after)
        for date in [date for date in self._days if date < today]:
            del self._days[date]
            self._met.pop(date, None)
        for date in range(today, self.tape.date_at(until) + 1):
            day = self.on(date)
            yield date, day, slice(*day.times.searchsorted([after, until], side="right").tolist())

    def between(self, after: int, until: int) -> Iterator[Print]:
        """Yield the open prints later than `after`, up to `until`. All who ask share them."""
        for date, day, span in self.days(after, until):
            met = self._met.setdefault(date, [])
            if len(met) < len(day.times):
                met += map(Print, *(column[len(met) :].tolist() for column in day[:3]))
            yield from met[span]


def as_synthetic(pools: PoolSet, seed: int = 0) -> PoolSet:
    """Return synthetic pools that offer in a period what tape pools offer in a random one.

    They keep each pool's sizes and lose the order in time. Greedy on their tails is therefore the
    fixed split that fills the most over the tape's periods, for buys and sells together.
    """
    if (tape := pools.tape) is None:
        return pools
    lap, periods, totals = int(tape.first_rounds(pools.period)[-1]), 0, []
    for side in SIDES:
        prints = OpenPrints(pools, tape, seed, side)
        for day in map(prints.on, tape.dates):
            period = periods + tape.rounds_at(day.times, pools.period)
            sizes = pools.rules.pool(day.pools).round_down(day.sizes)
            totals.append(pd.DataFrame({"pool": day.pools, "period": period, "size": sizes}))
        periods += lap
    offered = pd.concat(totals).groupby(["pool", "period"])["size"].sum().reset_index()
    synthetic = []
    for index, pool in enumerate(pools.pools):
        own = offered["size"][(offered["pool"] == index) & (offered["size"] > 0)]
        sizes, counts = np.unique(own if len(own) else [1], return_counts=True)
        model = Empirical(
            zero_bin=1 - len(own) / periods,
            sizes=tuple(map(int, sizes)),
            weights=tuple(map(float, counts)),
        )
        synthetic.append(replace(pool, model=model))
    return replace(pools, pools=tuple(synthetic), tape=None)
