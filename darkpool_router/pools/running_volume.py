"""Volume pools in a strategy, whose prints follow the volume that the engine has shown so far."""

import datetime
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import lru_cache
from itertools import pairwise

import pandas as pd

from darkpool_router import hours
from darkpool_router.pools.ats import with_ats
from darkpool_router.pools.impact import of_symbol
from darkpool_router.pools.offer import Traded
from darkpool_router.pools.open_prints import Day, OpenPrints
from darkpool_router.pools.pool import PoolSet
from darkpool_router.pools.tape import DEFAULT_PARTICIPATION, Tape
from darkpool_router.pools.volume import DEFAULT_MIDPOINT_SHARE, DayVolume, generated_pools
from darkpool_router.units import HALF_HOUR

# Where no volume is known yet, these give the pools' names and the policy's first guess.
_ANY_DAY = {datetime.date(2024, 1, 2).toordinal(): 4e6}
_NO_VOLUME = (
    "Some orders came before any volume was known, and met no dark liquidity until it was. Add "
    "bars or trades to the engine, or give volume_pools(daily_volume=...)."
)
_SCALED = (
    "Some pools were sized from less than a day of bars or trades, which can be several times "
    "off. Start the data a day earlier, or give volume_pools(daily_volume=...)."
)


@dataclass(frozen=True, repr=False)
class VolumeRule:
    """What `volume_pools` returns. `ats_of` gives a symbol's rows of FINRA's figures."""

    daily_volume: float | Mapping[str, float] | None = None
    participation: float = DEFAULT_PARTICIPATION
    midpoint_share: float = DEFAULT_MIDPOINT_SHARE
    ats_of: Callable[[str], pd.DataFrame] | None = None

    def __repr__(self) -> str:
        return "volume_pools(), which is for DarkPoolRouterConfig"

    def pools(self, symbol: str = "", days: Mapping[int, float] | None = None) -> "VolumePools":
        """Return a symbol's pools on trading days with these daily volumes, or with no prints."""
        is_empty, days = not days, days or _ANY_DAY
        volumes = {date: DayVolume(volume) for date, volume in days.items()}
        pools = generated_pools(symbol or None, volumes, self.midpoint_share, self.participation)
        if symbol and self.ats_of is not None:
            pools = with_ats(pools, self.ats_of(symbol), max(days.values()), seed=0)
        assert pools.tape is not None
        tape = replace(pools.tape, prints=pools.tape.prints[:0]) if is_empty else pools.tape
        return VolumePools(pools.name, pools.pools, pools.period_secs, tape, rule=self)


@dataclass(frozen=True)
class VolumePools(PoolSet):
    """Pools that a run generates as it goes. In a config, their `tape` has no prints yet."""

    rule: VolumeRule = VolumeRule()
    _by_symbol: dict[str, PoolSet] = field(default_factory=dict, init=False, compare=False)

    def of(self, symbol: str) -> PoolSet:
        if self.rule.ats_of is None or (self.tape and self.tape.symbol):
            return self
        if symbol not in self._by_symbol:
            self._by_symbol[symbol] = self.sized(symbol, None)
        return self._by_symbol[symbol]

    def sized(self, symbol: str, days: Mapping[int, float] | None) -> PoolSet:
        """Return a symbol's pools on some days, with rounds as long as those of these pools."""
        return replace(self.rule.pools(symbol, days), period_secs=self.period_secs)


class RunningTape:
    """One symbol's prints. Each half hour's are sized when an order first needs them."""

    def __init__(
        self, pools: VolumePools, symbol: str, read_volume: Callable[[], Traded | None]
    ) -> None:
        self._pools, self._symbol, self._read_volume = pools, symbol, read_volume
        self._spans: dict[int, list[tuple[int, float | None]]] = {}  # by date: end, daily volume
        self._warnings: dict[str, None] = {}
        self._whole_day = lru_cache(maxsize=16)(self._generate)

    def reach(self, date: int, time: int) -> int:
        """Size a date's prints up to a time at least, and return how far they are sized."""
        opening, close = hours.session(date) or (0, 0)
        spans, time = self._spans.setdefault(date, [(opening, None)]), min(time, close)
        if spans[-1][0] < time:
            volume = self._volume()
            if volume is None:
                self._warnings[_NO_VOLUME] = None
            if len(spans) > 1 and spans[-1][1] == volume:
                spans.pop()
            spans.append((time if volume is None else -(-time // HALF_HOUR) * HALF_HOUR, volume))
        return spans[-1][0]

    def prints(self, date: int) -> pd.DataFrame:
        """Return the prints of a date, as far as they are sized."""
        spans, parts = self._spans[date], []
        for (start, _), (end, volume) in pairwise(spans):
            if volume is not None:
                day = self._whole_day(date, volume)
                parts.append(day[(day["time"] > start) & (day["time"] <= end)])
        return pd.concat(parts) if parts else pd.DataFrame(columns=["time", "venue", "size"])

    def pools(self) -> PoolSet:
        """Return the pools of the days so far, each at its last volume, or else at today's."""
        days = {date: spans[-1][1] for date, spans in sorted(self._spans.items())}
        known = {date: volume for date, volume in days.items() if volume}
        if not known and (volume := self._volume()):
            known = dict.fromkeys(_ANY_DAY, volume)
        pools = self._pools.sized(self._symbol, known)
        assert pools.tape is not None
        return replace(pools, tape=replace(pools.tape, warnings=tuple(self._warnings)))

    def _volume(self) -> float | None:
        if (given := of_symbol(self._pools.rule.daily_volume, self._symbol)) is not None:
            return given
        if (traded := self._read_volume()) is None:
            return None
        if traded.is_scaled:
            self._warnings[_SCALED] = None
        return float(f"{traded.a_day:.2g}")  # so that a day is seldom generated again

    def _generate(self, date: int, volume: float) -> pd.DataFrame:
        tape = self._pools.sized(self._symbol, {date: volume}).tape
        assert tape is not None
        return tape.prints


class RunningPrints(OpenPrints):
    """What one side meets on a running tape, which has every date and replays none."""

    def __init__(
        self, pools: PoolSet, tape: Tape, seed: int, side: str, running: RunningTape
    ) -> None:
        super().__init__(pools, tape, seed, side)
        self._running, self._reached = running, dict[int, int]()

    def replayed(self, date: int) -> int:
        return date

    def days(self, after: int, until: int) -> Iterator[tuple[int, Day, slice]]:
        for date in range(self.tape.date_at(after), self.tape.date_at(until) + 1):
            if (reached := self._running.reach(date, until)) != self._reached.get(date):
                self._reached[date] = reached
                self._days.pop(date, None)
        return super().days(after, until)

    def _every_print(self, date: int) -> Day:
        return self._day(self._running.prints(date), *hours.session(date) or (0, 0))
