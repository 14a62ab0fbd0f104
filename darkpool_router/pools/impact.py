"""The lit market's price impact: the model of Alfonsi, Fruth and Schied, with a square root.

An instrument's *pressure* J is our signed shares, fading as exp(-t / decay). It shifts the price
by strength * volatility * sqrt(|J| / daily volume), and a fill pays the integral of that shift.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from darkpool_router.arrays import Floats, Ints
from darkpool_router.limits import MAX_TRADE_SIZE, number_between
from darkpool_router.pools.offer import days_in, trading_days
from darkpool_router.units import NIGHT, SECOND

DEFAULT_VOLATILITY = 0.02
SAMPLE = 300 * SECOND  # between the prices from which volatility is estimated
SPLIT = 0.35  # a larger log return from close to close is taken for one
_FEWEST_RETURNS = 5
_RANGES = {
    "strength": ("the strength of impact", 0, 100),
    "leakage": ("leakage", 0, 1),
    "decay_secs": ("decay_secs", 0.001, 1e9),
    "daily_volume": ("daily_volume", 1e-6, MAX_TRADE_SIZE),
    "volatility": ("volatility, a day's as a fraction such as 0.02,", 0, 1),
}


@dataclass(frozen=True)
class Impact:
    """What trading costs beyond the quote, because it moves the price.

    Parameters
    ----------
    strength : float, default 0.7
        The price shift, in daily standard deviations, of trading a whole day's volume at once.
        Published values run from 0.5 to 1. At 0 there is no impact.
    leakage : float, default 0
        How much a dark fill moves the price, from 0 to 1 times as much as a lit one.
    decay_secs : float, default 4680
        The time in which the pressure fades by a factor of e: a fifth of a trading day.
    daily_volume, volatility : float or dict[str, float], optional
        The quantity traded in a day, and a day's standard deviation as a fraction, for every
        instrument or by symbol. By default they come from the data seen so far.
    """

    strength: float = 0.7
    leakage: float = 0
    decay_secs: float = 4680
    daily_volume: float | Mapping[str, float] | None = None
    volatility: float | Mapping[str, float] | None = None

    def __post_init__(self) -> None:
        for field, (name, low, high) in _RANGES.items():
            given, is_optional = getattr(self, field), field in ("daily_volume", "volatility")
            if is_optional and isinstance(given, Mapping):
                given = {str(s): number_between(name, each, low, high) for s, each in given.items()}
            elif not (is_optional and given is None):
                given = number_between(name, given, low, high)
            object.__setattr__(self, field, given)


def of_symbol(given: Any, symbol: str) -> float | None:
    """Return a symbol's own of a number that may be given by symbol, with "" for all others."""
    found: float | None = given.get(symbol, given.get("")) if isinstance(given, Mapping) else given
    return found


class ImpactCost(NamedTuple):
    """A fill's impact in money, and what it would be if dark fills leaked in full."""

    charged: float = 0.0
    at_full_leakage: float = 0.0


class Pressure:
    """One instrument's pressure, under the given leakage and under a leakage of 1."""

    def __init__(self, impact: Impact) -> None:
        self._impact, self._leakages = impact, (impact.leakage, 1.0)
        self._time, self._shares = 0, [0.0, 0.0]

    def cost(self, time: int, shares: float, is_dark: bool, scale: float) -> ImpactCost:
        """Return what a fill of signed `shares` pays.

        `scale` is the value of a share times the volatility, over the root of the daily volume.
        """
        pairs = zip(self._faded(time), self._leakages, strict=True)
        costs = (_dark(j, shares, leak) if is_dark else _lit(j, shares) for j, leak in pairs)
        return ImpactCost(*(self._impact.strength * scale * cost for cost in costs))

    def add(self, time: int, shares: float, is_dark: bool) -> None:
        """Take a fill into the pressure."""
        pairs = zip(self._faded(time), self._leakages, strict=True)
        self._shares = [j + shares * (leakage if is_dark else 1) for j, leakage in pairs]
        self._time = time

    def _faded(self, time: int) -> list[float]:
        left = math.exp(min(self._time - time, 0) / SECOND / self._impact.decay_secs)
        return [left * shares for shares in self._shares]


def _lit(pressure: float, shares: float) -> float:
    return float(2 / 3 * (abs(pressure + shares) ** 1.5 - abs(pressure) ** 1.5))


def _dark(pressure: float, shares: float, leakage: float) -> float:
    """A dark fill never gains from our own shift, or buying lit and selling dark would pay."""
    along = pressure if shares > 0 else -pressure
    before, after = max(along, 0), max(along + leakage * abs(shares), 0)
    if not after - before > 1e-9 * before:  # the limit of what follows, as leakage goes to 0
        return abs(shares) * math.sqrt(before)
    return _lit(before, after - before) / leakage


def sampled(times: Ints, prices: Floats | Ints) -> pd.Series:
    """Return the last price of each five minutes, by its time."""
    is_last = np.diff(times // SAMPLE, append=-1) != 0
    return pd.Series(prices[is_last], times[is_last])


def volatility_of(samples: pd.Series) -> float | None:
    """Return a day's standard deviation from `sampled` prices, unless they are too few or flat.

    Nights are left out, except between the closes of days, weeks or months. Splits always are.
    """
    times = samples.index.to_numpy(np.int64)
    returns, gaps = np.diff(np.log(samples.to_numpy(float))), np.diff(times)
    are_closes = bool((gaps > NIGHT).all())
    returns = returns[np.abs(returns) < SPLIT if are_closes else gaps <= NIGHT]
    if len(returns) < _FEWEST_RETURNS or not returns.any():
        return None
    days = len(returns) * trading_days(float(np.median(gaps))) if are_closes else days_in(times)
    return math.sqrt((returns**2).sum() / days)
