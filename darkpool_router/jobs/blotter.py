"""Place a blotter's orders in the hours of their symbols' quotes."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from darkpool_router.errors import InputError, printable
from darkpool_router.jobs.inputs import Inputs
from darkpool_router.jobs.market import Market
from darkpool_router.jobs.orders import SHORTEST, Plan, Request, named_markets, zone_notes
from darkpool_router.jobs.stock import Days, dates_of
from darkpool_router.jobs.timing import Timing, on_clock
from darkpool_router.readers.orders.blotter import Blotter, read_blotter
from darkpool_router.readers.symbols import Wanted, check_listings, symbol_key
from darkpool_router.readers.tables.zones import local_clock
from darkpool_router.units import DAY, HOUR

_AS_UTC = (
    "The blotter's times name no zone, and were read as UTC. If they are in {zone}, say so with "
    "--timezone, or in the header, as in 'time ({zone})'."
)
_AS_LOCAL = (
    "The blotter's times name no zone. They were read as {zone}, in which more of them fit the "
    "hours of the quotes than in UTC."
)


class BlotterOrders:
    """A blotter that has been read. Its `wanted` symbols tell which market data to read next."""

    def __init__(self, source: Any, request: Request, inputs: Inputs) -> None:
        self._source, self._request, self._inputs = source, request, inputs
        self._blotter = read_blotter(source, inputs.options("blotter"))
        if request.start is not None and self._blotter.frame["has_time"].all():
            raise InputError("--start is for orders without a time, and the blotter's all have one")
        self._symbols: list[str] = list(filter(None, self._blotter.frame["symbol"].unique()))
        self.wanted = Wanted(self._symbols)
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
            last = np.maximum(first, ends) + 5 * HOUR * self._blotter.is_zone_assumed
            spans = zip(dates_of(first), dates_of(last), strict=True)
            return {date for start, stop in set(spans) for date in range(start, stop + 1)}

        return Days(dates)

    def plan(self, found: Sequence[Market], lacking: Mapping[str, str]) -> Plan:
        """Return the orders in these markets. `lacking` says why other symbols have none."""
        markets, blotter = self._named(found), self._blotter
        timings, notes = self._request.timings(markets), zone_notes(markets)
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
            return named_markets(markets)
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
    reasons = {
        "it is for less than one share": rows["quantity"] == 0,
        "there are no quotes on its day": first == 0,
        "it lies outside the hours of its day's quotes": (
            starts + SHORTEST > np.where(ends > 0, np.minimum(ends, close), close)
        )
        | (starts > last),
    }
    reason = np.select(list(reasons.values()), list(reasons), "")
    is_early = (times < first) & (has_time | (start is not None)) & (reason == "")
    starts = np.where(reason == "", starts, times)
    return rows.assign(start=starts, close=close, reason=reason, is_early=is_early)
