"""Midpoint prints of a US stock, generated from its volume.

The constants come from 17 days of four stocks, in 2013 and 2018. Leaving one stock out, they gave
half-lives within a factor of two of its real tape's.
"""

import math
import zlib
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.optimize import brentq
from scipy.special import gammaincinv

from darkpool_router.arrays import Floats
from darkpool_router.hours import NEW_YORK, session
from darkpool_router.pools.models import REPLAYED
from darkpool_router.pools.pool import Pool, PoolSet, PublicVolume
from darkpool_router.pools.tape import DEFAULT_ROUND_SECS, Tape
from darkpool_router.units import MINUTE

DEFAULT_MIDPOINT_SHARE = 0.077
# A US stock's usual volume in each half hour from 09:30 to 16:00, over its mean.
VOLUME_CURVE = np.array(
    [1.59, 0.98, 1.06, 0.79, 0.89, 0.66, 0.67, 0.68, 0.61, 0.72, 0.76, 1.21, 2.38]
)
SHARES = {"D": 0.62, "X1": 0.13, "X2": 0.11, "X3": 0.08, "X4": 0.06}
_NAMES = {name: "off-exchange" if name == "D" else "an exchange" for name in SHARES}
_LOTS = np.arange(1, 1001)
_BURST_MINUTES = 5


class DayVolume(NamedTuple):
    """A stock's usual daily volume as of one day, and that of each of its minutes if known."""

    usual: float
    minutes: Floats | None = None


def mean_print(daily_volume: float) -> float:
    """Return the mean shares of a midpoint print."""
    return float(max(110, 143 * (daily_volume / 4e6) ** 0.27))


def prints_on(symbol: str, date: int, volume: DayVolume, midpoint_share: float) -> pd.DataFrame:
    """Return the `time`, `venue` and `size` of a trading day's prints, the same at every call."""
    opening, close = session(date) or (0, 0)
    random = np.random.default_rng([zlib.crc32(symbol.upper().encode()), date])
    count, mean = (close - opening) // MINUTE, mean_print(volume.usual)
    if volume.minutes is None:
        shares, shape = volume.usual / 390 * VOLUME_CURVE.repeat(30)[:count], 1.0
    else:  # the first and last minutes hold the auctions
        shares, shape = 1.1 * np.pad(volume.minutes[1:-1], 1, "edge"), 1.5
    bursts = _bursts(random, shape, count)
    minutes = np.arange(count).repeat(random.poisson(midpoint_share * shares * bursts / mean))
    times = opening + minutes * MINUTE + random.integers(1, MINUTE, len(minutes))
    power = brentq(lambda a: 100 * np.average(_LOTS, weights=_LOTS**-a) - mean, 0.0, 20.0)
    sizes = 100 * random.choice(_LOTS, len(times), p=_LOTS**-power / (_LOTS**-power).sum())
    venues = random.choice(len(SHARES), len(times), p=list(SHARES.values()))
    venues = pd.Categorical.from_codes(venues, list(SHARES))
    return pd.DataFrame({"time": np.sort(times), "venue": venues, "size": sizes})


def _bursts(random: np.random.Generator, shape: float, minutes: int) -> Floats:
    """Return each minute's multiplier of its volume, which is gamma with mean 1.

    The draws are stratified over the day. A run has few days, and they are the same at every seed,
    so independent draws would leave a stock's pools too large or too small in every run.
    """
    count = math.ceil(minutes / _BURST_MINUTES)
    quantiles = (random.permutation(count) + random.random(count)) / count
    return np.asarray(gammaincinv(shape, quantiles) / shape).repeat(_BURST_MINUTES)[:minutes]


def generated_pools(
    symbol: str | None, days: Mapping[int, DayVolume], midpoint_share: float, participation: float
) -> PoolSet:
    """Return pools that replay the generated prints of some trading days, which are in order."""
    usual = float(np.mean([day.usual for day in days.values()]))
    prints = [prints_on(symbol or "", *each, midpoint_share) for each in days.items()]
    has_minutes = any(day.minutes is not None for day in days.values())
    tape = Tape(
        pd.concat(prints, ignore_index=True),
        tuple(filter(None, map(session, days))),
        NEW_YORK,
        participation,
        symbol,
        _NAMES,
        generated_from="the volume of each bar" if has_minutes else "the daily volume",
    )
    open_to_us, size = participation * midpoint_share * usual, mean_print(usual)
    pools = (
        Pool(name, REPLAYED, public=PublicVolume(share * open_to_us, size))
        for name, share in SHARES.items()
    )
    return PoolSet("volume", tuple(pools), DEFAULT_ROUND_SECS, tape)
