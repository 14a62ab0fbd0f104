"""How many shares the pools offer, so that they can be held against a real stock."""

from typing import NamedTuple

import numpy as np

from darkpool_router.arrays import Floats, Ints
from darkpool_router.pools.pool import PoolSet
from darkpool_router.units import DAY, NIGHT, SECOND, SESSION_SECS

_MOSTLY = 0.8
_MOST_CHANGES = 20


class Traded(NamedTuple):
    """What a stock really traded in a day, and what that was measured on."""

    a_day: float
    source: str
    days: float = 1.0

    @property
    def is_scaled(self) -> bool:
        """Whether it was scaled up from well under a day."""
        return self.days < 0.9


def days_in(times: Ints) -> float:
    """Return the days that `times` cover, or their parts of 6.5 hours, or of 24 with no night."""
    if len(times) < 2:
        return 0.0
    nights = np.flatnonzero(np.diff(times) > NIGHT)
    spans = times[np.append(nights, -1)] - times[np.append(0, nights + 1)]
    return float(
        np.maximum(np.minimum(spans / SESSION_SECS, SECOND), spans / 86_400).sum() / SECOND
    )


def secs_a_day(times: Ints) -> float:
    """Return the length of the days that `days_in` counts."""
    gaps, days = np.diff(times), days_in(times)
    return float(gaps[gaps <= NIGHT].sum() / SECOND / days) if days else SESSION_SECS


def trading_days(length: float) -> float:
    """Return the trading days in a bar that lasts a day, a week or a month."""
    return max(length / DAY * 252 / 365, 1)


def shares_a_second(pools: PoolSet) -> float:
    """Return the mean shares that the pools offer one side in a second."""
    if (tape := pools.tape) is None:
        return shares_a_day(pools) / SESSION_SECS
    return shares_a_day(pools) * len(tape.dates) / (tape.secs or 1)


def shares_a_day(pools: PoolSet, period: int = 0, *, tried: bool = False) -> float:
    """Return the mean shares that the pools offer one side in a day: a tape's, or 6.5 hours.

    Shares that wait count once, and all of them, since small draws can add up to a legal fill.
    With `tried`, a fitted pool's draws count only up to the size that its log tried.
    """
    total = 0.0
    if (tape := pools.tape) is not None:
        for index, name in enumerate(pools.names):
            sizes = tape.prints["size"][tape.prints["venue"] == name]
            total += int(pools.rules.pool(index).round_down(sizes).sum())
        return total * tape.participation / len(tape.sessions)
    for index, pool in enumerate(pools.pools):
        model = pool.model_at(period)
        sizes = model.knots()
        chances = -np.diff(model.tail(sizes), append=0)
        sizes = np.minimum(sizes, pool.evidence.tried) if tried and pool.evidence else sizes
        usable = sizes if pool.stay else pools.rules.pool(index).round_down(sizes)
        total += float(chances @ usable)
    return total * SESSION_SECS / pools.period_secs


def offer_in_words(pools: PoolSet, whose: str = "The pools") -> str:
    """Return the sentence that every result on synthetic pools carries."""
    offered = shares_a_day(pools)
    at_first = " at first" if any(pool.changes for pool in pools.pools) else ""
    up_to = "up to " if ((pools.stays > 0) & (pools.rules.smallest > 1)).any() else ""
    seen = shares_a_day(pools, tried=True) if pools.is_fitted else offered
    guess = f" Only {rounded(seen)} lie within the sizes that were tried, and the rest is a guess."
    return (
        f"{whose} offer each side {up_to}{rounded(offered)} shares a day{at_first} "
        f"({rounded(offered / SESSION_SECS)} a second, for 6.5 hours). Compare this with your "
        "stock's daily volume, of which only a part trades at the midpoint."
        + guess
        * (seen < _MOSTLY * offered)
    )


def excess_in_words(pools: PoolSet, symbol: str, traded: Traded | None) -> str | None:
    """Return the warning for synthetic pools that offer more than their stock traded, if any."""
    if pools.tape or traded is None:
        return None
    changes = {period for pool in pools.pools for period, _ in pool.changes}
    offered = max(shares_a_day(pools, period) for period in [0, *sorted(changes)[:_MOST_CHANGES]])
    if offered <= traded.a_day:
        return None
    return (
        f"The pools offer more than {symbol} traded: {rounded(offered)} shares a day, against "
        f"{rounded(traded.a_day)} on all venues in its {traded.source}. No real pool could, so "
        "these results are not this stock's. Make pools from its trades and quotes."
    )


def rounded(shares: float) -> str:
    """Return a number of shares to three significant figures."""
    return f"{float(f'{shares:.3g}'):,.15g}"


def tails_under_rules(pools: PoolSet, sizes: Ints, period: int = 0) -> Floats:
    """Return the chance that one period's draw alone fills at least each of `sizes`, per pool."""
    tails = [
        pool.model_at(period).tail(pools.rules.pool(index).round_up(sizes))
        for index, pool in enumerate(pools.pools)
    ]
    return np.where(sizes > 0, tails, 1.0)
