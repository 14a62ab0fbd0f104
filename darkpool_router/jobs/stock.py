"""What bars, or only a daily volume and a price, tell of a US stock, and quotes made from that.

No quote depends on a bar that has not ended.
"""

import datetime
import zlib
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from darkpool_router import hours
from darkpool_router.arrays import Floats, Ints
from darkpool_router.errors import InputError, Note
from darkpool_router.hours import NEW_YORK, local_clock
from darkpool_router.limits import MAX_TRADE_SIZE
from darkpool_router.pools.impact import DEFAULT_VOLATILITY, SPLIT
from darkpool_router.pools.offer import Traded
from darkpool_router.pools.volume import VOLUME_CURVE, DayVolume
from darkpool_router.readers import Bars, Quotes
from darkpool_router.routing.broker import SHORT_BAR, Volume
from darkpool_router.units import (
    BASIS_POINTS,
    DAY,
    EPOCH_DATE,
    HALF_HOUR,
    MINUTE,
    SECOND,
    SESSION_SECS,
)

DEFAULT_PRICE = 100.0
_CHANGED = (
    "The volume or the volatility changes by more than half over these days, and impact takes one "
    "mean for them all. Run shorter periods apart."
)
_FIRST_DATE = datetime.date(2024, 1, 2).toordinal()  # where no file gives the days
_FEWEST_DAYS, _DAYS_OF_BARS, _MOST_DAYS = 5, 20, 500
_VOLUME_DAYS, _VOLATILITY_DAYS, _FEWEST_RETURNS = 20, 60, 5
_FURTHEST_DAYS = 30  # between quotes and the bars that give their volume
_STEP = 10 * SECOND  # of a generated walk
_DECIMALS = 6  # so that the midpoint is the close, and the spread need not be whole cents


class Days(NamedTuple):
    """The days that orders need: a blotter's dates, or else how many, given the daily volume."""

    dates: Callable[[str | None], Collection[int]] | None = None
    count: Callable[[float], int] = lambda _: 0


@dataclass(frozen=True, eq=False)
class Stock:
    """One symbol's bars if it has any, and the options that stand in for them or overrule them."""

    symbol: str | None
    bars: Bars | None
    daily_volume: float | None
    given_volatility: float | None
    price: float | None
    spread_bps: float | None

    @property
    def is_walk(self) -> bool:
        """Whether its prices are a generated walk, and not the closes of short bars."""
        return self.bars is None or (self.bars.length or DAY) > SHORT_BAR

    def dates(self, days: Days) -> list[int]:
        """Return the trading days to quote: a blotter's, or else the latest, as many as needed."""
        splits = self._days["splits"]  # a walk starts from the day before, in the same shares
        known = list(splits.index[(splits.diff() == 0) | (not self.is_walk)])
        if self.bars is not None and not known:
            raise InputError("one day of such bars is too few: prices start from the close before")
        if days.dates is not None:
            dates = sorted(date for date in days.dates(self.symbol) if hours.session(date))
            dates = dates if self.bars is None else sorted({*dates} & {*known})
            return dates or known[-1:] or [_FIRST_DATE]  # the blotter's check names the cause
        known = [date for date in known if splits[date] == splits[known[-1]]]
        needed = min(days.count(self._adv(known[-1] if known else _FIRST_DATE)), _MOST_DAYS)
        dates = known[::-1] or list(hours.sessions(_FIRST_DATE, _FIRST_DATE + 2 * needed + 10))
        whole = np.cumsum(_lengths(dates) == SESSION_SECS * SECOND)
        fewest = _FEWEST_DAYS if self.is_walk else _DAYS_OF_BARS
        return sorted(dates[: max(int(whole.searchsorted(needed)) + 1, fewest)])

    def volume(self, dates: Sequence[int]) -> Traded:
        """Return the bars' average daily volume on some days."""
        a_day = float(np.mean([self._adv(date) for date in dates]))
        return Traded(a_day, "bars", min(self._days["part"].sum(), 1))

    def volume_on(self, date: int) -> DayVolume:
        """Return what a day's pools are made from. A longer bar's volume is spread evenly.

        Minutes before the first bar of all, or after the last, have their usual volume.
        """
        if self.bars is None or self.bars.length is None or date not in self._days.index:
            return DayVolume(self._adv(date))
        own, edges = self.bars.frame[self._dates == date], _grid(date, MINUTE)
        ends = own["time"].to_numpy()
        starts = np.maximum(ends - self.bars.length, np.append(edges[0], ends[:-1]))
        totals = np.append(0, own["volume"].cumsum()).repeat(2)[1:-1]
        knots = np.column_stack([starts, ends]).ravel() - edges[0]
        minutes = np.diff(np.interp(edges - edges[0], knots, totals))
        usual, (first, last) = self._adv(date), self.bars.frame["time"].iloc[[0, -1]]
        is_known = (edges[1:] > first - self.bars.length) & (edges[:-1] < last)
        curve = VOLUME_CURVE.repeat(30)[: len(minutes)] * 60 / SESSION_SECS
        return DayVolume(usual, usual * np.where(is_known, minutes / self._of_bars(date), curve))

    def reported(self) -> Volume | None:
        """Return the bars' volume for the schedules, if it tells that of each half hour."""
        if self.bars is None or (self.bars.length or DAY) > HALF_HOUR:
            return None
        frame = self.bars.frame
        return Volume(frame["time"].to_numpy(), frame["volume"].to_numpy(float), are_bars=True)

    def volatility(self, dates: Sequence[int]) -> float | None:
        """Return the volatility of the walk on some days, unless it is not known."""
        known = [each for date in dates if (each := self._volatility_before(date)) is not None]
        return float(np.sqrt(np.mean(np.square(known)))) if known else None

    def quotes(self, dates: Sequence[int]) -> Quotes:
        """Return quotes around the last close of short bars, or else around a generated walk."""
        make = self._walk if self.is_walk else self._around_closes
        times, midpoints, spreads = map(np.concatenate, zip(*map(make, dates), strict=True))
        if self.spread_bps is not None:
            spreads = np.full(len(times), self.spread_bps / BASIS_POINTS) * midpoints
        else:
            spreads = np.maximum(spreads * midpoints, np.where(midpoints < 1, 0.0001, 0.01))
        half, midpoints = np.maximum(spreads / 2, 10.0**-_DECIMALS), midpoints.round(_DECIMALS)
        bid, ask = (midpoints + sign * half.round(_DECIMALS) for sign in (-1, 1))
        if not (bid > 0).all():
            raise InputError("the price is too low for its spread. Check --price and --spread-bps")
        frame = pd.DataFrame({"time": times, "bid": bid, "ask": ask}).round(_DECIMALS)
        frame = frame.assign(bid_size=np.nan, ask_size=np.nan)
        return Quotes(frame, self.symbol, _DECIMALS, 10.0**-_DECIMALS, (), timezone=NEW_YORK)

    def in_words(self, quotes: Quotes, dates: Sequence[int]) -> list[str]:
        """Say what was generated of some days' quotes, and whether the stock changed much."""
        bid, ask = quotes.frame["bid"], quotes.frame["ask"]
        spread = BASIS_POINTS * (2 * (ask - bid) / (ask + bid)).mean()
        start = "the last close" if self.bars else f"{self.price or DEFAULT_PRICE:,g}"
        walk = f"a generated walk that starts each day at {start}"
        source = (
            "estimated from the volatility and the volume" if self.spread_bps is None else "given"
        )
        text = f"There are no quotes, so the midpoint is {walk if self.is_walk else start}. "
        text += f"The spread is {source}"
        found: list[str] = [Note(f"{text}, and {spread:.1f} bps on average.", f"{text}.")]
        splits = self._days["splits"].loc[dates[0] - 2 * _VOLUME_DAYS : dates[-1] + 1]
        found += [
            f"The price jumps on {datetime.date.fromordinal(date)}, which is taken for a split. "
            "Earlier volume does not count after it, and that day has no generated prices."
            for date in splits.index[splits.diff() > 0]
        ]
        terms = [(self._adv(date), self._volatility_before(date) or np.nan) for date in dates]
        scales = pd.DataFrame(terms)
        return [*found, _CHANGED] if (scales.max() > 1.5 * scales.min()).any() else found

    @cached_property
    def _dates(self) -> Ints:
        times = self.bars.frame["time"].to_numpy() if self.bars else np.zeros(0, np.int64)
        return dates_of(times)

    @cached_property
    def _days(self) -> pd.DataFrame:
        """Each trading day's `close`, `volume`, the `part` of it in bars, and `splits` so far."""
        frame = self.bars.frame if self.bars else pd.DataFrame({"close": [], "volume": []})
        days = frame.groupby(self._dates).agg({"close": "last", "volume": "sum"})
        days["part"], days["splits"] = 1.0, (np.log(days["close"]).diff().abs() > SPLIT).cumsum()
        if self.bars is not None and self.bars.length is not None:
            # A thin stock's day lacks bars, and only the first and last days can be cut short.
            spans = frame["time"].groupby(self._dates).agg(np.ptp) + self.bars.length
            spans.iloc[1:-1] = np.minimum(_lengths(spans.index), spans.max())[1:-1]
            days["part"] = (spans / SECOND / SESSION_SECS).clip(upper=1)
        return days

    def _adv(self, date: int) -> float:
        """Return the average daily volume as of a date, which counts only with intraday bars."""
        if self.daily_volume:
            return self.daily_volume
        if self.bars is None or np.abs(self._days.index - date).min() > _FURTHEST_DAYS:
            raise InputError(
                f"no bar lies within {_FURTHEST_DAYS} days of the quotes of "
                f"{datetime.date.fromordinal(date)}. Give bars of that time, or --daily-volume"
            )
        return self._of_bars(date if self.bars.length else date - 1)

    def _of_bars(self, last: int) -> float:
        """Return the mean volume of the days with bars that end with a date."""
        days = self._days.loc[:last]
        days = (days if len(days) else self._days[:1]).tail(_VOLUME_DAYS)
        days = days[days["splits"] == days["splits"].iloc[-1]]
        if not days["volume"].sum():
            raise InputError("the bars have no volume. Give --daily-volume and --price instead")
        if (volume := float(days["volume"].sum() / days["part"].sum())) > MAX_TRADE_SIZE:
            raise InputError(
                f"the bars hold {volume:,.0f} shares a day, which is past the limit of "
                f"{MAX_TRADE_SIZE:,}. Check that their volume is in shares, and not in money"
            )
        return volume

    def _volatility_before(self, date: int) -> float | None:
        if self.given_volatility is not None:
            return self.given_volatility
        returns = np.log(self._days["close"].loc[: date - 1].tail(_VOLATILITY_DAYS + 1)).diff()
        returns = returns[returns.abs() < SPLIT]
        return float(np.sqrt((returns**2).mean())) if len(returns) >= _FEWEST_RETURNS else None

    def _walk(self, date: int) -> tuple[Ints, Floats, Floats]:
        before, times = self._days["close"].loc[: date - 1], _grid(date, _STEP)
        price = float(before.iloc[-1]) if len(before) else self.price or DEFAULT_PRICE
        volatility = self._volatility_before(date)
        volatility = DEFAULT_VOLATILITY if volatility is None else volatility
        random = np.random.default_rng([zlib.crc32((self.symbol or "").upper().encode()), date, 1])
        steps = random.normal(
            0, volatility * np.sqrt(_STEP / SECOND / SESSION_SECS), len(times) - 1
        )
        spread = _spread(volatility**2, price * (self.daily_volume or self._of_bars(date - 1)))
        return times, price * np.exp(np.append(0, steps.cumsum())), np.full(len(times), spread)

    def _around_closes(self, date: int) -> tuple[Ints, Floats, Floats]:
        """A quote at each bar's end, and at each minute between them, so that none goes stale."""
        own = self._closes[self._dates == date]
        times = np.union1d(own["time"], _grid(date, MINUTE))
        times = times[(times >= own["time"].iloc[0]) & (times <= own["time"].iloc[-1])]
        last = own.iloc[own["time"].searchsorted(times, side="right") - 1]
        return times, last["close"].to_numpy(), last["spread"].to_numpy()

    @cached_property
    def _closes(self) -> pd.DataFrame:
        """Intraday bars, with the spread that follows from those of the last five days."""
        assert self.bars is not None
        assert self.bars.length is not None
        frame, is_same_day = self.bars.frame, np.diff(self._dates, prepend=0) == 0
        secs = (frame["time"].diff().where(is_same_day, self.bars.length) / SECOND).clip(lower=1)
        squares = (np.log(frame["close"]).diff() ** 2).where(is_same_day)
        parts = {"secs": secs, "squares": squares, "money": frame["close"] * frame["volume"]}
        window = round(_FEWEST_DAYS * SESSION_SECS * SECOND / self.bars.length)
        sums = pd.DataFrame(parts).rolling(window, min_periods=1).sum()
        days = sums["secs"] / SESSION_SECS
        variance = (sums["squares"] / days).where(squares.notna().cumsum() >= _FEWEST_RETURNS)
        variance = variance.fillna(DEFAULT_VOLATILITY**2)
        variance = variance if self.given_volatility is None else self.given_volatility**2
        money = frame["close"] * self.daily_volume if self.daily_volume else sums["money"] / days
        return frame.assign(spread=_spread(variance, money.where(money > 0, np.inf)))


def dates_of(times: Ints) -> Ints:
    """Return the date of each time in New York, as an ordinal."""
    return np.asarray(local_clock(times, NEW_YORK) // DAY + EPOCH_DATE)


def _grid(date: int, step: int) -> Ints:
    opening, close = hours.session(date) or (0, 0)
    return np.arange(opening, close + 1, step)


def _lengths(dates: Iterable[int]) -> Ints:
    return np.asarray(np.ptp([hours.session(date) or (0, 0) for date in dates], axis=1))


def _spread(variance: Floats | float, dollar_volume: Floats | float) -> Floats:
    """Return the usual spread as a part of the price. The 4 was chosen on three stocks."""
    return np.asarray(4 * (variance / dollar_volume) ** (1 / 3))
