"""What an instrument's dark pools do with an order. The router knows them only through this.

A new kind of pool is a subclass of `DarkPools`, and a line in `open_pools`.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np

from darkpool_router.hours import NEW_YORK, next_session, session
from darkpool_router.pools.adverse import Prices, adverse_draws
from darkpool_router.pools.liquidity import Liquidity
from darkpool_router.pools.offer import Traded
from darkpool_router.pools.open_prints import SIDES, OpenPrints, Print
from darkpool_router.pools.pool import PoolSet
from darkpool_router.pools.running_volume import RunningPrints, RunningTape, VolumePools
from darkpool_router.pools.tape import Tape


class Hindsight(NamedTuple):
    """What a tape held for a parent that took every open print. Durations are in nanoseconds."""

    date: int  # of the tape's session, as an ordinal
    half_life: int | None
    shares: int
    worked: int
    hours: list[tuple[int, int]]  # in which the tape's market was open, from the parent's start

    def while_open(self, duration: int) -> int:
        """Return how much of a duration from the parent's start the market was open."""
        return sum(max(min(duration, last) - max(first, 0), 0) for first, last in self.hours)

    @property
    def off_hours(self) -> int:
        """The time for which the parent was worked while no print could come."""
        return self.worked - self.while_open(self.worked)


class DarkPools(ABC):
    """One instrument's pools in a run that began at `start`. Sizes are in the pools' shares."""

    # Whether orders keep to New York's calendar, in which the last price stands however old.
    keeps_hours = False

    def __init__(self, pools: PoolSet, symbol: str, start: int) -> None:
        self._pools, self._symbol, self._start = pools, symbol, start
        self._length = pools.period

    def period(self, time: int) -> int:
        """Return the period at a time, counted from 0 at the run's start."""
        return time // self._length - self._start // self._length

    def so_far(self) -> PoolSet:
        """Return the pools as a policy is first told of them, or as a result describes them."""
        return self._pools

    def next_hours(self, time: int) -> tuple[int, int] | None:
        """Return the next open and close, if orders are to wait for them at this time."""
        return None

    def last_open(self, time: int) -> int:
        """Return this time, or the close before it if orders are to end there."""
        return time

    @abstractmethod
    def look_ahead(self, side: str, prices: Prices) -> None:
        """Give pools with a markout their adverse selection, before a side's first child."""

    def offer(self, pool: int, side: str, time: int, sent: int) -> int:
        """Return what a child would fill on arrival."""
        return 0

    def take(self, pool: int, side: str, time: int, sent: int) -> int:
        """Fill a child on arrival."""
        return 0

    def prints(self, side: str, after: int, until: int) -> Iterator[Print] | None:
        """Return what children meet as they rest, or None if they are answered on arrival."""
        return None

    def time_between_chances(self, interval: int) -> int:
        """Return how often a parent whose rounds are `interval` apart meets new liquidity."""
        return interval

    def hindsight(
        self, side: str, start: int, until: int, half: int, fills: Iterable[int]
    ) -> Hindsight | None:
        """Return the best that a parent could have done, if the pools can tell.

        `fills` are the times at which it filled.
        """
        return None


class SyntheticPools(DarkPools):
    """Pools that draw a hidden size in each period, and answer a child at once."""

    def __init__(self, pools: PoolSet, symbol: str, start: int, seed: int) -> None:
        super().__init__(pools, symbol, start)
        self._liquidity = Liquidity(pools, seed)

    def look_ahead(self, side: str, prices: Prices) -> None:
        selections = {
            index: adverse_draws(pool, side, prices, self._length, self._start)
            for index, pool in enumerate(self._pools.pools)
            if pool.markout
        }
        self._liquidity.select_adversely(self._symbol, side, selections)

    def offer(self, pool: int, side: str, time: int, sent: int) -> int:
        return self._liquidity.offer(pool, self._symbol, side, self.period(time), sent)

    def take(self, pool: int, side: str, time: int, sent: int) -> int:
        return self._liquidity.take(pool, self._symbol, side, self.period(time), sent)

    def time_between_chances(self, interval: int) -> int:
        return max(interval, self._length)  # rounds within one period share its draw


class TapePools(DarkPools):
    """Pools in which a child rests, and takes the open prints of its venue."""

    def __init__(self, pools: PoolSet, symbol: str, start: int, seed: int, tape: Tape) -> None:
        super().__init__(pools, symbol, start)
        self._tape, self._prints = tape, {s: OpenPrints(pools, tape, seed, s) for s in SIDES}

    def look_ahead(self, side: str, prices: Prices) -> None:
        self._prints[side].look_ahead(prices, self._start)

    def prints(self, side: str, after: int, until: int) -> Iterator[Print]:
        return self._prints[side].between(after, until)

    def hindsight(
        self, side: str, start: int, until: int, half: int, fills: Iterable[int]
    ) -> Hindsight:
        prints, shares, half_life, hours = self._prints[side], 0, None, []
        # A US tape's weekends and holidays are shut, unless the backtest traded on them.
        traded = {*self._tape.dates, *map(self._tape.date_at, (start, *fills))}
        for date, day, span in prints.days(start, until):
            if date not in traded and self._tape.timezone == NEW_YORK and not session(date):
                continue
            totals = shares + np.cumsum(day.sizes[span])
            passing = int(totals.searchsorted(half, side="right"))
            if half_life is None and passing < len(totals):
                half_life = int(day.times[span][passing]) - start
            shares = int(totals[-1]) if len(totals) else shares
            hours.append((day.first - start, day.last - start))
        date = prints.replayed(self._tape.date_at(start))
        return Hindsight(date, half_life, shares, until - start, hours)


class RunningPools(TapePools):
    """Tape pools whose prints are generated from the volume so far, in New York's hours."""

    keeps_hours = True

    def __init__(
        self, pools: PoolSet, symbol: str, start: int, seed: int, tape: Tape, running: RunningTape
    ) -> None:
        super().__init__(pools, symbol, start, seed, tape)
        self._running = running
        self._prints = {side: RunningPrints(pools, tape, seed, side, running) for side in SIDES}

    def so_far(self) -> PoolSet:
        return self._running.pools()

    def next_hours(self, time: int) -> tuple[int, int] | None:
        hours = next_session(self._tape.date_at(time), time)
        return hours if hours and time < hours[0] else None

    def last_open(self, time: int) -> int:
        date = self._tape.date_at(time)
        earlier = filter(None, map(session, range(date, date - 14, -1)))
        return next((min(time, close) for opening, close in earlier if opening < time), time)


def open_pools(
    pools: PoolSet,
    symbol: str,
    start: int,
    seed: int,
    read_volume: Callable[[], Traded | None] = lambda: None,
) -> DarkPools:
    """Return the pools of one instrument, ready for a run."""
    if pools.tape is None:
        return SyntheticPools(pools, symbol, start, seed)
    if isinstance(pools, VolumePools):
        running = RunningTape(pools, symbol, read_volume)
        return RunningPools(pools, symbol, start, seed, pools.tape, running)
    return TapePools(pools, symbol, start, seed, pools.tape)
