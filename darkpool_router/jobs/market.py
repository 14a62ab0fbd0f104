"""What a job knows of each symbol: its quotes, its pools and its daily volume."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from darkpool_router import limits
from darkpool_router.errors import InputError
from darkpool_router.hours import NEW_YORK, session
from darkpool_router.jobs.stock import Stock, dates_of
from darkpool_router.pools import Pool, PoolSet
from darkpool_router.pools.ats import with_ats
from darkpool_router.pools.file import load_pools_by_symbol
from darkpool_router.pools.impact import Impact, of_symbol, sampled, volatility_of
from darkpool_router.pools.models import REPLAYED
from darkpool_router.pools.offer import Traded, days_in
from darkpool_router.pools.pool import pools_for
from darkpool_router.pools.tape import DEFAULT_PARTICIPATION, DEFAULT_ROUND_SECS, Tape
from darkpool_router.pools.volume import DEFAULT_MIDPOINT_SHARE, generated_pools
from darkpool_router.readers import Quotes, Trades
from darkpool_router.readers.finra import read_finra
from darkpool_router.readers.market import us_tapes
from darkpool_router.readers.market.agreement import check_symbols
from darkpool_router.readers.market.bars import Bars
from darkpool_router.readers.market.history import History
from darkpool_router.readers.market.prints import find_prints, prints_note
from darkpool_router.readers.market.rows import on_tick
from darkpool_router.readers.market.us_tapes import NOT_TRADED, fits_new_york
from darkpool_router.readers.symbols import is_same_symbol, symbol_key
from darkpool_router.routing.broker import Volume
from darkpool_router.units import HALF_HOUR, MILLISECOND, MINUTE, NIGHT, SECOND, SESSION_SECS

_RANGES = {"price": (0.001, 1e6), "spread_bps": (0, 2000), "midpoint_share": (1e-6, 1)}
_VOLUME_ONLY = "--pools gives the pools, so --trades gives only the stock's volume."
_UNNAMED = "the quotes name no symbol, and the trades several. Give --symbol"
_STRAYS = "The tick is {:g}. A few quotes have finer prices, and are widened to it for trading."
_TICK_DECIMALS = {0.01: 2, 0.005: 3, 0.001: 3, 0.0001: 4}
_NEARLY_ALL = 0.95
_UNTRADED = [reason.value for reason in NOT_TRADED]
_OPEN = pd.Timestamp("2024-01-02T14:30:00Z").value
_START_CENTS = 10_000
_CENTS_PER_STEP = 0.65  # about 1% a day


@dataclass(frozen=True, eq=False)
class Market:
    """One symbol's data. `symbol` is None if no source names one."""

    symbol: str | None
    quotes: History[Quotes]
    pools: PoolSet
    traded: Traded | None
    trades: History[Trades] | None = None
    given_volatility: float | None = None
    bars: Volume | None = None
    has_short_bars: bool = False  # whose closes stand for the midpoint, and which pov can follow
    has_real_quotes: bool = True
    keeps_to_days: bool = False  # no equal order is worked across a night, whatever the pools

    @cached_property
    def midpoints(self) -> pd.Series:
        """The midpoint every five minutes, by time. A US stock's keep to the regular hours."""
        days = []
        for day in self.quotes.days():
            rows = day.frame["bid"].to_numpy() < day.frame["ask"].to_numpy()
            last = sampled(day.frame["time"].to_numpy()[rows], np.flatnonzero(rows))
            own = day.frame.iloc[last]
            days.append(((own["bid"] + own["ask"]) / 2).set_axis(last.index))
        samples = pd.concat(days)
        is_regular = us_tapes.in_session(samples.index.to_numpy())
        return samples[is_regular] if self.zone == NEW_YORK and is_regular.any() else samples

    @cached_property
    def volatility(self) -> float | None:
        """A day's standard deviation as a fraction, if it is given or the quotes tell it."""
        is_walk = not (self.has_real_quotes or self.has_short_bars)
        if self.given_volatility is not None or is_walk:
            return self.given_volatility
        return volatility_of(self.midpoints)

    def volume(self, orders: pd.DataFrame | None) -> Volume:
        """Return the volume as it was reported while `orders` were worked, or else by half hour."""
        if self.bars is not None and self.trades is None:
            return self.bars
        parts = []
        for rows in _traded_by_day(self.trades):
            if orders is None:
                rows = rows.assign(time=rows["time"] // HALF_HOUR * HALF_HOUR)
            else:
                ends = np.append(0, orders["deadline"].cummax())
                rows = rows[rows["time"] <= ends[orders["start"].searchsorted(rows["time"])]]
            parts.append(rows.groupby("time")["size"].sum())
        sizes = pd.concat(parts) if parts else pd.Series([], dtype=float)
        return Volume(sizes.index.to_numpy(np.int64), sizes.to_numpy(float))

    @cached_property
    def zone(self) -> str:
        """The exchange's time zone, as far as the data tell."""
        if self.pools.tape:
            return self.pools.tape.timezone
        return NEW_YORK if _is_us(self.quotes) else self.quotes.about.timezone or "UTC"


@dataclass
class MarketOptions:
    """The options that make a market of a symbol's data.

    The pools are those of `pools`, or else the trades', or else generated from the volume, or else
    the packaged ones.
    """

    quotes: Any
    trades: Any
    bars: Any
    pools: Any
    finra: Any
    participation: Any
    midpoint_share: Any
    daily_volume: Any
    volatility: Any
    price: Any
    spread_bps: Any
    stamp: str | None
    dark_fee: Any

    def __post_init__(self) -> None:
        has_volume = self.bars is not None or self.daily_volume is not None
        self.generates_pools = has_volume and self.pools is None and self.trades is None
        self.generates_quotes = self.quotes is None and (
            self.generates_pools or self.bars is not None or self.price is not None
        )
        self.are_packaged = not has_volume and self.pools is None and self.trades is None
        self.are_packaged &= not isinstance(self.quotes, Market)
        has_tape = self.pools is None and not self.are_packaged
        has_prices = self.quotes is not None or self.bars is not None
        for name, is_of_use, need in (
            ("trades", self.quotes is not None, "--quotes of the same days"),
            ("price", has_volume, "--daily-volume"),
            ("price", not has_prices, "a run without --quotes or --bars"),
            ("spread_bps", self.generates_quotes, "--bars or --daily-volume, and no --quotes"),
            ("midpoint_share", self.generates_pools, "pools from --bars or --daily-volume alone"),
            ("stamp", self.bars is not None, "--bars"),
            ("finra", not self.are_packaged, "--trades, --bars or --daily-volume"),
        ):
            if getattr(self, name) is not None and not is_of_use:
                raise InputError(f"--{name.replace('_', '-')} needs {need}")
        for name, (low, high) in _RANGES.items():
            if (given := getattr(self, name)) is not None:
                setattr(self, name, limits.number_between(name, given, low, high))
        if self.participation is not None:
            self.participation = limits.checked_participation(self.participation)
        self.dark_fee = limits.checked_fee("dark_fee", self.dark_fee)
        impact = Impact(daily_volume=self.daily_volume, volatility=self.volatility)
        self._given = [
            {symbol_key(s): n for s, n in each.items()} if isinstance(each, Mapping) else each
            for each in (impact.daily_volume, impact.volatility)
        ]
        self._pools = None if has_tape else load_pools_by_symbol(self.pools)
        self._finra = None if self.finra is None else read_finra(self.finra)
        self.notes = [] if self.pools is None or self.trades is None else [_VOLUME_ONLY]
        self.notes += self._finra.notes if self._finra else ()

    @classmethod
    def of(cls, arguments: Mapping[str, Any]) -> "MarketOptions":
        """Return these options out of all of a job's arguments."""
        return cls(**{field.name: arguments[field.name] for field in fields(cls)})

    @property
    def kinds(self) -> list[str]:
        """The kinds of market data that are read."""
        return [kind for kind in ("quotes", "trades", "bars") if getattr(self, kind) is not None]

    def stock(self, symbol: str | None, bars: Bars | None) -> Stock:
        volume, volatility = (of_symbol(each, symbol_key(symbol or "")) for each in self._given)
        return Stock(symbol, bars, volume, volatility, self.price, self.spread_bps)

    def market(
        self, quotes: History[Quotes], trades: History[Trades] | None, bars: Bars | None
    ) -> tuple[Market, list[str]]:
        """Return one symbol's market, and the notes on its prints and its tick."""
        if trades:
            check_symbols(trades.about.symbol, quotes.about.symbol)
        symbol = quotes.about.symbol or (trades.about.symbol if trades else None)
        stock = self.stock(symbol or (bars.symbol if bars else None), bars)
        dates = _trading_days(quotes) if bars or self.generates_pools else []
        pools, notes = self._pools_of(stock, quotes, trades, dates)
        if not stock.symbol and pools.tape:
            stock = self.stock(pools.tape.symbol, bars)
        traded = _daily_volume(stock, trades, pools.tape, dates)
        if self._finra is not None:
            if traded is None:
                raise InputError("--finra needs the stock's daily volume: give --daily-volume")
            pools = with_ats(pools, self._finra.of(stock.symbol), traded.a_day, 0)
        volatility = stock.given_volatility
        if self.generates_quotes and stock.is_walk:
            volatility = stock.volatility(dates or _trading_days(quotes))
        if not self.generates_quotes and (tick := _usual_tick(quotes)):
            about = replace(quotes.about, tick_size=tick, price_precision=_TICK_DECIMALS[tick])
            quotes = _OnTick(about, quotes.parts)
            notes.append(_STRAYS.format(tick))
        market = Market(
            stock.symbol,
            quotes,
            pools.with_fee(self.dark_fee),
            traded,
            trades,
            given_volatility=volatility,
            bars=stock.reported(),
            has_short_bars=not stock.is_walk,
            has_real_quotes=not self.generates_quotes,
        )
        return market, notes

    def _pools_of(
        self,
        stock: Stock,
        quotes: History[Quotes],
        trades: History[Trades] | None,
        dates: list[int],
    ) -> tuple[PoolSet, list[str]]:
        symbol, notes = stock.symbol, list[str]()
        if self._pools is not None:
            if (pools := pools_for(self._pools, symbol or "")) is None:
                raise InputError(f'pools has none for {symbol}. Add it, or pools for all under ""')
        elif trades is not None:
            tape = find_prints(trades, quotes)
            pools, notes = pools_of_tape(tape), [prints_note(tape)]
        elif not self.generates_pools:
            raise InputError(f"there are no trades of {symbol}" if symbol else _UNNAMED)
        elif stock.bars or stock.daily_volume:
            days = {date: stock.volume_on(date) for date in dates}
            share = self.midpoint_share or DEFAULT_MIDPOINT_SHARE
            pools = generated_pools(
                symbol, days, share, self.participation or DEFAULT_PARTICIPATION
            )
        else:
            raise InputError(f"there are no bars or daily volume of {symbol}")
        if pools.tape is None and (self.participation or self._finra):
            name = "--participation" if self.participation else "--finra"
            raise InputError(f"{name} is for a tape: give --trades, or a tape's pool file")
        if pools.tape is not None and self.participation:
            pools = replace(pools, tape=replace(pools.tape, participation=self.participation))
        return pools, notes


def pools_of_tape(tape: Tape) -> PoolSet:
    """Return a pool for each venue with prints, in the order of their names."""
    venues = sorted(set(tape.prints["venue"]))
    limits.whole_number("the number of venues", len(venues), 1, limits.MAX_POOLS)
    pools = tuple(Pool(venue, REPLAYED) for venue in venues)
    tape = replace(tape, prints=tape.prints.drop(columns="price"))
    return PoolSet(f"{tape.symbol or 'the'} tape", pools, DEFAULT_ROUND_SECS, tape)


def generate_quotes(seed: int, secs: int = SESSION_SECS) -> Quotes:
    """Return a random walk from $100, with a quote in each second and a spread of 1 to 4 cents."""
    rng = np.random.default_rng(seed)
    milliseconds = np.arange(secs) * 1000 + rng.integers(0, 1000, secs)
    walk = np.cumsum(rng.normal(0, _CENTS_PER_STEP / _START_CENTS, secs))
    spread = rng.integers(1, 5, secs)
    bid = np.rint(_START_CENTS * np.exp(walk) - spread / 2)
    bid_size, ask_size = rng.geometric(0.25, (2, secs)) * 100.0
    frame = pd.DataFrame({"time": _OPEN + milliseconds * MILLISECOND, "bid": bid / 100})
    frame = frame.assign(ask=(bid + spread) / 100, bid_size=bid_size, ask_size=ask_size)
    return Quotes(frame, "DEMO", 2, 0.01, ())


def _traded_by_day(trades: History[Trades] | None) -> Iterator[pd.DataFrame]:
    """Yield the `time`, `size` and `regular` of the rows that count as volume."""
    for day in trades.days() if trades else ():
        yield day.frame[["time", "size", "regular"]][~day.frame["reason"].isin(_UNTRADED)]


def _daily_volume(
    stock: Stock, trades: History[Trades] | None, tape: Tape | None, dates: list[int]
) -> Traded | None:
    """Return the given volume, or else the trades', the bars' or that on the stock's tape."""
    if stock.daily_volume:
        return Traded(stock.daily_volume, "given daily volume")
    if trades:
        return _volume_of_trades(trades)
    if stock.bars:
        return stock.volume(dates)
    if tape is None or not is_same_symbol(tape.symbol, stock.symbol):
        return None
    shares = sum(n for reason, n in tape.volume.items() if reason not in _UNTRADED)
    days = sum(min((last - first) / SECOND / SESSION_SECS, 1) for first, last in tape.sessions)
    return Traded(shares / days, "tape", days / len(tape.sessions)) if shares and days else None


def _volume_of_trades(trades: History[Trades]) -> Traded | None:
    """Return the shares a day, and how much of a day the regular trades cover on average."""
    shares, days, count, covered, sessions = 0.0, 0.0, 0, 0.0, 0
    for frame in _traded_by_day(trades):
        times = frame["time"].to_numpy()
        shares += frame["size"].sum()
        count += len(frame)
        days += days_in(times)
        if len(regular := times[frame["regular"]]):
            covered += days_in(regular)
            sessions += 1 + int((np.diff(regular) > NIGHT).sum())
    if not (shares and days):
        return None
    return Traded(shares / days, f"{count:,} trades", covered / max(sessions, 1))


def _usual_tick(quotes: History[Quotes]) -> float | None:
    """Return a coarser tick than the quotes' own, if it holds nearly all of the regular hours'."""
    ticks = [tick for tick in _TICK_DECIMALS if tick > quotes.about.tick_size]
    held, count = np.zeros(len(ticks)), 0
    for day in quotes.days() if ticks else ():
        rows = day.frame[day.frame["bid"] < day.frame["ask"]]
        is_regular = us_tapes.in_session(rows["time"].to_numpy())
        prices = rows[["bid", "ask"]].to_numpy()[is_regular | (not is_regular.any())]
        held += [on_tick(prices, tick).all(axis=1).sum() for tick in ticks]
        count += len(prices)
    return next((t for t, n in zip(ticks, held, strict=True) if n > _NEARLY_ALL * count), None)


class _OnTick(History[Quotes]):
    """Quotes whose few finer prices are rounded to the tick, since a venue trades on no others."""

    def joined(self, parts: Sequence[Any]) -> Quotes:
        quotes = super().joined(parts)
        frame, steps = quotes.frame, round(1 / quotes.tick_size)
        bid, ask = ((frame[side] * steps).round(6) for side in ("bid", "ask"))
        ask = np.ceil(ask).where(~(bid >= ask), np.floor(ask))  # a locked quote stays locked
        bid, ask = (side.clip(lower=1) / steps for side in (np.floor(bid), ask))
        return replace(quotes, frame=frame.assign(bid=bid, ask=ask))


def _is_us(quotes: History[Quotes]) -> bool:
    return fits_new_york((day.frame["time"].to_numpy() for day in quotes.days()), 1 / 3)


def _trading_days(quotes: History[Quotes]) -> list[int]:
    """Return the dates on which there are quotes in New York's regular hours."""
    found = set[int]()
    for day in quotes.days():
        times = np.unique(day.frame["time"].to_numpy() // MINUTE) * MINUTE
        found |= set(dates_of(times[us_tapes.within(times, us_tapes.REGULAR_HOURS)]).tolist())
    if not (_is_us(quotes) and (dates := sorted(filter(session, found)))):
        raise InputError(
            "bars and volume pools are for US stocks, and these quotes do not keep to New York's "
            "trading days and hours. Check --timezone, or give --trades or --pools"
        )
    return dates
