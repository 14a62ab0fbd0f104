"""A backtest's table of orders, from the options for equal orders or from a blotter."""

import contextlib
import datetime
import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from darkpool_router.errors import InputError, listed_options, printable, some_of, unknown
from darkpool_router.hours import NEW_YORK, local_clock
from darkpool_router.jobs.inputs import Inputs
from darkpool_router.jobs.market import Market
from darkpool_router.jobs.stock import Days, dates_of
from darkpool_router.jobs.timing import Timing, on_clock, timing_of
from darkpool_router.limits import MAX_ORDERS, MAX_SHARES, whole_number
from darkpool_router.pools.open_prints import SIDES
from darkpool_router.readers.orders.blotter import Blotter, read_blotter
from darkpool_router.readers.symbols import UNNAMED_STOCK, SymbolFilter, check_listings, symbol_key
from darkpool_router.routing.params import SHORTEST_SECS, nanoseconds
from darkpool_router.units import DAY, HOUR, MINUTE, SECOND, SESSION_SECS, duration

SHORTEST = round(SHORTEST_SECS * SECOND)
_DEFAULT_SIZE = 8000
_AT_THE_OPEN = MINUTE  # an order this long before the day's first quote starts at it
_NO_ZONE = "The exchange's time zone is not known, so days and hours are UTC's. Give --timezone."
_ONE_DAY = "Each order is worked within one day, so the horizon is cut to {:g} min."
_AS_UTC = (
    "The blotter's times name no zone, and were read as UTC. If they are in {zone}, say so with "
    "--timezone, or in the header, as in 'time ({zone})'."
)
_AS_LOCAL = (
    "The blotter's times name no zone. They were read as {zone}, in which more of them fit the "
    "hours of the quotes than in UTC."
)
_NEVER = 2**63 - 1
_MOST_NAMED = 20
_DAYS_FOR_A_DAY = 100  # about the default horizon of an order for a whole day's volume


class Plan:
    """The orders, the markets in which any is worked, and the horizons and interval in seconds.

    `orders` is in time order. It has `parent` (from 1), `order_id`, `symbol`, `side`, `quantity`,
    `limit` and `start`. `end` is an order's own deadline or 0, and `close` the time past which no
    deadline lies. `is_early` marks one that came before the open, and `reason` says why one
    cannot be worked, or is empty.
    """

    def __init__(
        self,
        orders: pd.DataFrame,
        markets: dict[str, Market],
        horizons: list[float],
        interval: float,
        notes: list[str],
    ) -> None:
        self.markets, self.horizons, self.interval = markets, horizons, interval
        self.orders = orders = orders.sort_values("start", kind="stable", ignore_index=True)
        orders["parent"] = orders.index + 1
        generated = "P-" + orders["parent"].astype(str)
        orders["order_id"] = orders["order_id"].where(orders["order_id"] != "", generated)
        is_worked = orders["reason"] == ""
        self.worked, self.unworked = orders[is_worked], orders[~is_worked]
        self.notes = notes + self._named_orders()

    def settings(self) -> dict[str, Any]:
        """Return the orders as a result's settings keep them. A size that differs is None."""
        sizes, sides = (self.orders[name].unique().tolist() for name in ("quantity", "side"))
        return {
            "orders": len(self.orders),
            "size": None if sizes[1:] else sizes[0],
            "side": "both" if sides[1:] else sides[0],
            **self._in_words(),
            "currency": "USD" if all(m.zone == NEW_YORK for m in self.markets.values()) else None,
            "has_real_quotes": all(market.has_real_quotes for market in self.markets.values()),
        }

    def _in_words(self) -> dict[str, str]:
        """Say what was ordered, and when the orders started on the first symbol's exchange."""
        orders, (symbol, *others) = self.worked, self.markets
        zone = self.markets[symbol].zone
        times = pd.to_datetime(local_clock(orders["start"].to_numpy(), zone)).round("min")
        days, clock = (sorted(set(times.strftime(form))) for form in ("%Y-%m-%d", "%H:%M"))
        sizes = [f"{size:,}" for size in np.unique(orders["quantity"])]
        horizons = f"for up to {' or '.join(map(duration, self.horizons))}"
        ends = {"until its own end" if has_end else horizons for has_end in orders["end"] > 0}
        worked = " or ".join(sorted(ends))
        stock = f"{len(others) + 1:,} symbols" if others else printable(symbol)
        started = (
            f"started {'from' if clock[1:] else 'at'} {_span(clock)} ({zone}), on "
            f"{f'{len(days):,} days from ' if days[1:] else ''}{_span(days)}."
        )
        starts = (
            f"{len(orders):,} parent{'s' * (len(orders) > 1)} to "
            f"{' or '.join(np.unique(orders['side']))} {_span(sizes)} shares of {stock} {started} "
            f"Each was worked {worked}, in rounds of {self.interval:g} s."
        )
        return {"starts": starts, "started": started, "worked": worked}

    def _named_orders(self) -> list[str]:
        """Name the orders that are not worked, or not when it was asked."""
        groups = {
            f"were not worked, and are in no measure, each because {reason}": rows
            for reason, rows in self.unworked.groupby("reason", sort=False)
        }
        orders = self.worked
        asked = deadlines(orders.assign(close=_NEVER), max(self.horizons))
        is_cut = asked - orders["close"] > _AT_THE_OPEN
        groups["had less time than was asked, since the day's quotes ended"] = orders[is_cut]
        groups["came before the day's first quote, and started at it"] = orders[orders["is_early"]]
        names = {
            what: rows["order_id"] + " (" + rows["symbol"] + ")" for what, rows in groups.items()
        }
        return [
            f"Orders that {what}: {some_of(list(map(printable, own)), _MOST_NAMED)}."
            for what, own in names.items()
            if len(own)
        ]


def deadlines(orders: pd.DataFrame, horizon_secs: float) -> pd.Series:
    """Return when each order's time in the dark is over."""
    asked = orders["end"].where(orders["end"] > 0, orders["start"] + round(horizon_secs * SECOND))
    return np.minimum(asked, orders["close"])


class OrderOptions:
    """The options that say what to trade and for how long, checked. None is left to the data."""

    def __init__(
        self, orders: Any, size: Any, side: Any, start: Any, horizon: Any, interval: Any, age: Any
    ) -> None:
        self._count = None if orders is None else whole_number("orders", orders, 1, MAX_ORDERS)
        self._size, self._side = _DEFAULT_SIZE if size is None else size, side or "buy"
        if self._side not in (*SIDES, "both"):
            raise InputError(unknown("side", side, (*SIDES, "both")))
        self._percent = _percent(self._size)
        self.start = None if start is None else _time_of_day(start)
        self._horizons = list(dict.fromkeys(_secs("horizon", h) for h in listed_options(horizon)))
        self._interval = None if interval is None else _secs("interval", interval)
        self.max_quote_age = round(_secs("max_quote_age", age) * SECOND)

    def timings(self, markets: Mapping[str, Market]) -> dict[str, Timing]:
        return {symbol: timing_of(market, self.max_quote_age) for symbol, market in markets.items()}

    def timing(
        self, timings: Mapping[str, Timing], sizes: Mapping[str, int]
    ) -> tuple[list[float], float]:
        """Return the horizons and the interval, which all symbols share, for parents of `sizes`."""
        count = self._count if self.start is None else None
        horizons = self._horizons or [max(timings[s].horizon(n, count) for s, n in sizes.items())]
        intervals = (timings[s].interval(n, min(horizons)) for s, n in sizes.items())
        return list(map(float, horizons)), float(self._interval or min(intervals))

    def plan(self, found: Sequence[Market], lacking: Mapping[str, str]) -> Plan:
        """Return equal orders in each of these markets. `lacking` says why others have none."""
        markets, tables = _by_symbol(found), []
        timings = self.timings(markets)
        sizes = {symbol: self.shares(market) for symbol, market in markets.items()}
        horizons, interval = self.timing(timings, sizes)
        notes = [f"Left out {key.upper()}: {cause}." for key, cause in lacking.items()]
        if self.start is not None:
            notes += _zone_notes(markets)
        for symbol, timing in timings.items():
            if self.start is None:
                if markets[symbol].keeps_to_days and (most := timing.within_a_day(max(horizons))):
                    horizons, notes = [most], [*notes, _ONE_DAY.format(most / 60)]
                count = self._count or timing.orders(max(horizons))
                lengths = round(max(horizons) * SECOND), round(interval * SECOND)
                table = pd.DataFrame({"start": timing.starts(count, *lengths), "close": _NEVER})
            else:
                table = self._one_a_day(symbol, timing, self.start)
            sides = np.resize(SIDES if self._side == "both" else [self._side], len(table))
            tables.append(table.assign(symbol=symbol, side=sides, quantity=sizes[symbol]))
        blank = {"order_id": "", "limit": math.nan, "end": 0, "is_early": False, "reason": ""}
        return Plan(pd.concat(tables).assign(**blank), markets, horizons, interval, notes)

    @property
    def days(self) -> Days:
        """The days that the orders need, where they are generated."""

        def count(daily_volume: float) -> int:
            part = self._percent / 100 if self._percent else float(self._size) / daily_volume
            secs = max(self._horizons, default=_DAYS_FOR_A_DAY * part * SESSION_SECS)
            a_day = 1 if self.start is not None else max((SESSION_SECS - 1) // secs, 1)
            return math.ceil((self._count or 0) / a_day)

        return Days(count=count)

    def shares(self, market: Market) -> int:
        """Return the shares of each equal order in a market."""
        if self._percent is None:
            return int(float(self._size))
        if market.traded is None:
            raise InputError(f"a size of {self._size} needs --trades, --bars or --daily-volume")
        name = f"size, {self._size} of {market.traded.a_day:,.0f} shares a day,"
        return whole_number(name, round(self._percent / 100 * market.traded.a_day), 1, MAX_SHARES)

    def _one_a_day(self, symbol: str, timing: Timing, start: int) -> pd.DataFrame:
        first, last = timing.hours.to_numpy().T
        asked = on_clock(timing.hours.index.to_numpy(), start, timing.zone)
        days = pd.DataFrame({"start": np.maximum(asked, first), "close": last})
        days = days[(first - asked <= _AT_THE_OPEN) & (days["start"] + SHORTEST <= last)]
        if days.empty:
            hours = pd.to_datetime(local_clock(timing.hours.to_numpy()[0], timing.zone))
            span = " to ".join(hours.strftime("%H:%M"))
            raise InputError(f"--start lies outside the hours of {symbol}, {span} ({timing.zone})")
        if (self._count or 0) > len(days):
            raise InputError(f"--start gives one order a day, so --orders is {len(days):,} at most")
        return days[: self._count]


class BlotterOrders:
    """A blotter that has been read. Its `wanted` symbols tell which market data to read next."""

    def __init__(self, source: Any, request: OrderOptions, inputs: Inputs) -> None:
        self._source, self._request, self._inputs = source, request, inputs
        self._blotter = read_blotter(source, inputs.options("blotter"))
        if request.start is not None and self._blotter.frame["has_time"].all():
            raise InputError("--start is for orders without a time, and the blotter's all have one")
        self._symbols: list[str] = list(filter(None, self._blotter.frame["symbol"].unique()))
        self.wanted = SymbolFilter(self._symbols)
        check_listings(self._symbols)

    @property
    def days(self) -> Days:
        """The dates of each symbol's orders, whichever zone their times are in."""

        def dates(symbol: str | None) -> set[int]:
            frame = self._blotter.frame
            if symbol and self._symbols:
                frame = frame[frame["symbol"].map(symbol_key) == symbol_key(symbol)]
            first, ends = frame["time"].to_numpy(), frame["end"].to_numpy()
            first = np.where(frame["has_time"], first, first + DAY // 2)  # a date is at midnight
            last = np.maximum(first, ends) + (5 * HOUR if self._blotter.is_zone_assumed else 0)
            spans = zip(dates_of(first), dates_of(last), strict=True)
            return {date for start, stop in set(spans) for date in range(start, stop + 1)}

        return Days(dates)

    def plan(self, found: Sequence[Market], lacking: Mapping[str, str]) -> Plan:
        """Return the orders in these markets. `lacking` says why other symbols have none."""
        markets, blotter = self._named(found), self._blotter
        timings, notes = self._request.timings(markets), _zone_notes(markets)
        if self.wanted.is_assumed:
            notes.append(f"The data name no symbol, and were taken to be {self._symbols[0]}'s.")
        orders = self._placed(blotter, timings, lacking)
        zones = {market.zone for market in markets.values()}
        if blotter.is_zone_assumed and len(zones) == 1 and (zone := zones.pop()) != "UTC":
            options = replace(self._inputs.options("blotter"), timezone=zone)
            local = read_blotter(self._source, options)
            other = self._placed(local, timings, lacking)
            is_local = _misfits(other) < _misfits(orders)
            blotter, orders = (local, other) if is_local else (blotter, orders)
            notes.append((_AS_LOCAL if is_local else _AS_UTC).format(zone=zone))
        self._inputs.tell(blotter.notes, self._source, "blotter")
        if (worked := orders[orders["reason"] == ""]).empty:
            first = orders.iloc[0]
            raise InputError(
                "no order of the blotter can be worked. The first is for "
                f"{printable(first['symbol'])} at {pd.Timestamp(first['time'])} UTC, and "
                f"{first['reason']}"
            )
        sizes = worked.groupby("symbol")["quantity"].max().to_dict()
        timing = self._request.timing(timings, sizes)
        return Plan(orders, {symbol: markets[symbol] for symbol in sizes}, *timing, notes)

    def _named(self, markets: Sequence[Market]) -> dict[str, Market]:
        """Return the markets under the blotter's spelling of their symbols."""
        if not self._symbols:
            if len(markets) > 1:
                raise InputError("the blotter names no symbol, and the quotes many. Give --symbol")
            return _by_symbol(markets)
        spelling = {symbol_key(symbol): symbol for symbol in reversed(self._symbols)}
        if len(spelling) > 1 and any(market.symbol is None for market in markets):
            raise InputError(
                "the blotter names several symbols, and the market data none. Give --symbol, or "
                "bars or quotes that name theirs"
            )
        by_key = {symbol_key(market.symbol or self._symbols[0]): market for market in markets}
        return {spelling[key]: market for key, market in by_key.items() if key in spelling}

    def _placed(
        self, blotter: Blotter, timings: Mapping[str, Timing], lacking: Mapping[str, str]
    ) -> pd.DataFrame:
        frame = blotter.frame.rename(columns={"id": "order_id"})
        frame = frame.assign(start=frame["time"], close=0, is_early=False)
        names, tables = {symbol_key(symbol): symbol for symbol in timings}, []
        for key, rows in frame.groupby(frame["symbol"].map(symbol_key)):
            if (symbol := names.get(key) if key else next(iter(timings))) is None:
                reason = lacking.get(key, "there are no quotes of its symbol")
                tables.append(rows.assign(reason=reason))
            else:
                rows = rows.assign(symbol=symbol)
                tables.append(_in_hours(rows, timings[symbol], self._request.start))
        return pd.concat(tables).sort_index()


def _misfits(orders: pd.DataFrame) -> int:
    return int(((orders["reason"] != "") | orders["is_early"]).sum())


def _in_hours(rows: pd.DataFrame, timing: Timing, start: int | None) -> pd.DataFrame:
    """Place one symbol's orders. One with only a date starts at `start`, or else at the open."""
    times, has_time, ends = (rows[name].to_numpy() for name in ("time", "has_time", "end"))
    days = np.where(has_time, local_clock(times, timing.zone), times) // DAY
    times = np.where(has_time, times, on_clock(days, start or 0, timing.zone))
    first, last = timing.hours.reindex(days, fill_value=0).to_numpy().T
    starts = np.maximum(times, first)
    # An order's own end may lie on a later day, and is cut to the last quotes before it.
    last_day = np.maximum(timing.hours["first"].searchsorted(ends, side="right") - 1, 0)
    close = np.where(ends > 0, timing.hours["last"].to_numpy()[last_day], last)
    deadline = np.where(ends > 0, np.minimum(ends, close), close)
    is_late = (starts + SHORTEST > deadline) | (starts > last)
    reasons = {
        "it is for less than one share": rows["quantity"] == 0,
        "there are no quotes on its day": first == 0,
        "it lies outside the hours of its day's quotes": is_late,
    }
    reason = np.select(list(reasons.values()), list(reasons), "")
    is_early = (times < first) & (has_time | (start is not None)) & (reason == "")
    starts = np.where(reason == "", starts, times)
    return rows.assign(start=starts, close=close, reason=reason, is_early=is_early)


def _by_symbol(markets: Sequence[Market]) -> dict[str, Market]:
    """Return markets under the symbols that their records bear."""
    return {market.symbol or UNNAMED_STOCK: market for market in markets}


def _zone_notes(markets: Mapping[str, Market]) -> list[str]:
    """Warn where the exchange's clock, on which days begin and end, is not known."""
    is_unknown = any(m.zone == "UTC" and not m.quotes.about.timezone for m in markets.values())
    return [_NO_ZONE] if is_unknown else []


def _secs(name: str, value: Any) -> float:
    """Return a duration that is given in seconds, as text such as "30m", or as a timedelta."""
    with contextlib.suppress(ValueError, OverflowError):
        secs = value.total_seconds() if isinstance(value, datetime.timedelta) else value
        if isinstance(value, str) and value.strip()[-1:].isalpha():
            secs = pd.Timedelta(value.lower().replace("d", "D")).total_seconds()
        return nanoseconds(name, secs) / SECOND
    raise InputError(
        f"{name}_secs must be from {SHORTEST_SECS} to 1,000,000,000 seconds, or a duration such as "
        f"30m or 2h, not {value!r}"
    )


def _time_of_day(value: Any) -> int:
    """Return the nanoseconds from midnight to a time such as "09:45"."""
    with contextlib.suppress(ValueError, TypeError):
        text = str(value).strip()
        time = datetime.time.fromisoformat(f"0{text}" if text.index(":") == 1 else text)
        return int((pd.Timestamp.combine(datetime.date(1970, 1, 1), time) - pd.Timestamp(0)).value)
    raise InputError(f"start must be a time on the exchange's clock, such as 09:45, not {value!r}")


def _percent(size: Any) -> float | None:
    """Return a size's percentage of the daily volume, or None if it is a number of shares."""
    with contextlib.suppress(ValueError):
        text = str(size).strip()
        if text.endswith("%") and 0 < float(text[:-1]) < math.inf:
            return float(text[:-1])
        whole_number("size", float(text), 1, MAX_SHARES)
        return None
    raise InputError(
        f"size must be a whole number from 1 to {MAX_SHARES:,}, or a share of the daily volume "
        f"such as 2%, not {size!r}"
    )


def _span(ordered: Sequence[str]) -> str:
    return " to ".join(dict.fromkeys([ordered[0], ordered[-1]]))
