"""Check trades against their quotes: one instrument, one clock, the same hours, and the prices."""

import itertools
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from darkpool_router.errors import InputError
from darkpool_router.hours import local_clock
from darkpool_router.readers.market.quotes import Quotes
from darkpool_router.readers.market.rows import fit_grid, on_tick
from darkpool_router.readers.market.trades import Trades
from darkpool_router.readers.market.us_tapes import OFF_EXCHANGE
from darkpool_router.readers.symbols import is_same_symbol
from darkpool_router.readers.tables.table import Array, Origin, shown
from darkpool_router.units import DAY, HOUR, NIGHT, ROUND_LOT, SECOND

# Every zone is a number of quarter hours from UTC, up to 14 hours. Whole hours win a tie.
_SHIFTS = sorted((n * HOUR // 4 for n in range(-56, 57) if n), key=lambda s: (s % HOUR, abs(s)))
_SAMPLE = 20_000
# Fewer trades than this can fit a quote, or miss it, by chance.
_ENOUGH = 20
# The order protection rule keeps nearly all regular trades within the best quote. These leave
# room for late reports, for one exchange's quotes and for clocks that differ a little.
_GOOD_FIT, _POOR_FIT, _BETTER_BY = 0.7, 0.5, 0.2
# Trading in most US stocks pauses before the price is this far from where it just was.
_OTHER_PRICE = 0.1
# About one US trade in ten is at the midpoint, so this many have none once in 200 times.
_ENOUGH_CHANCES = 50
# A split leaves at most half of the prices on cents. Fewer prices than this do not show their step.
_MOSTLY_CENTS, _ENOUGH_LEVELS = 0.75, 5
_SINGLE_PRECISION = 2.0**-22  # the relative error of two prices that were stored in it
# With this many trades, a venue's rate has a standard error of at most 0.035.
_ENOUGH_TRADES = 200
_LARGE_SHARE = 0.05
# Two rates this far apart differ by more than chance. Under the national best quote, the exchanges
# with the fewest hidden orders are alike, so a factor of two between them has another cause.
_APART, _FACTOR = 0.1, 2
# A trade may be reported ten seconds late, or go through the quote. Neither lasts a minute.
_GRACE = 60 * SECOND
_MOST_DATES = 5
_QUARTER_HOUR = 900 * SECOND  # every zone's day begins on one
_WHOLE_DAY = 2 / 3  # of the longest
_HOLE, _MISSING_ROWS = 900 * SECOND, 50  # a quiet quarter of an hour does not lose so many rows


@dataclass(frozen=True)
class PrevailingQuotes:
    """The last quote before each of some times. Prices are NaN unless the bid is below the ask."""

    rows: Array
    bid: Array
    ask: Array
    midpoint: Array

    @property
    def is_usable(self) -> Array:
        """Mark the times with a quote that is two-sided, unlocked and uncrossed."""
        return np.asarray(~np.isnan(self.midpoint))

    def holds(self, prices: Array) -> Array:
        """Mark the prices that are at the quote or inside it."""
        return np.asarray((self.bid <= prices) & (prices <= self.ask))


def quotes_before(times: Array, quotes: Quotes, zone: str | None = None) -> PrevailingQuotes:
    """Return the last quote strictly before each time, unless a night lies between.

    A night is a long silence, or midnight in `zone`.
    """
    quoted = quotes.frame["time"].to_numpy()
    rows = np.searchsorted(quoted, times) - 1
    bid, ask = (quotes.frame[side].to_numpy()[rows] for side in ("bid", "ask"))
    unusable = (rows < 0) | (times - quoted[rows] > NIGHT) | ~(bid < ask)
    if zone:
        unusable |= local_clock(times, zone) // DAY != local_clock(quoted[rows], zone) // DAY
    bid[unusable] = ask[unusable] = np.nan
    # One division of exact whole numbers gives the double nearest to the decimal midpoint,
    # which is the very double that a trade at that price was read as.
    scale = 10.0**quotes.price_precision
    return PrevailingQuotes(
        rows, bid, ask, (np.rint(bid * scale) + np.rint(ask * scale)) / (2 * scale)
    )


def check_symbols(traded: str | None, quoted: str | None) -> None:
    """Refuse sources that name different symbols."""
    if not is_same_symbol(traded, quoted):
        raise InputError(
            f"the trades and the quotes are of different symbols: the trades of {shown(traded)}, "
            f"and the quotes of {shown(quoted)}"
        )


def check_clocks(times: Array, prices: Array, quotes: Quotes) -> None:
    """Refuse regular trades that fit the quotes far better when they are moved by some hours."""
    step = len(times) // _SAMPLE + 1
    times, prices = times[::step], prices[::step]
    hits, fit = _fit(times, prices, quotes)
    if hits >= _ENOUGH and fit > 1 - _BETTER_BY:
        return
    fits = {shift: _fit(times + shift, prices, quotes) for shift in _SHIFTS}
    shift = max(fits, key=lambda shift: fits[shift][0] * fits[shift][1])
    moved_hits, moved_fit = fits[shift]
    if moved_hits > max(hits, _ENOUGH - 1) and moved_fit >= max(_GOOD_FIT, fit + _BETTER_BY):
        hours = abs(shift) / HOUR
        plural = "" if hours == 1 else "s"
        raise InputError(
            "the trades and the quotes seem to be in different time zones: the trades' times are "
            f"{hours:g} hour{plural} {'behind' if shift > 0 else 'ahead of'} the "
            f"quotes'. Moved by that, {moved_fit:.0%} of the trades lie within the quote; as read, "
            f"{fit:.0%} do. Give --timezone for the file whose times name no zone, as in "
            "--timezone America/New_York. If neither names one, add it to the header of each: "
            "'time (UTC)', 'time (America/New_York)'"
        )


def check_prices(times: Array, prices: Array, nbbo: PrevailingQuotes, zone: str) -> list[int]:
    """Refuse trades at another price level than their quotes, and return days that fit badly."""
    usable = nbbo.is_usable
    if not usable.any():
        return []
    if np.median(np.abs(prices[usable] / nbbo.midpoint[usable] - 1)) > _OTHER_PRICE:
        raise InputError(
            "the trades and the quotes seem to be of different symbols, or in different units: "
            f"the trades are near {np.median(prices[usable]):g}, "
            f"and the quotes near {np.median(nbbo.midpoint[usable]):g}"
        )
    days, codes, counts = np.unique(
        local_clock(times[usable], zone) // DAY, return_inverse=True, return_counts=True
    )
    fits = np.bincount(codes, nbbo.holds(prices)[usable]) / counts
    return list(days[(counts >= _ENOUGH) & (fits < _POOR_FIT)])


def _fit(times: Array, prices: Array, quotes: Quotes) -> tuple[int, float]:
    """Return how many trades lie within their quote, and their share of those amid quotes."""
    nbbo, quoted = quotes_before(times, quotes), quotes.frame["time"].to_numpy()
    following = quoted[np.minimum(nbbo.rows + 1, len(quoted) - 1)]
    amid = nbbo.is_usable & (following >= times) & (following - quoted[nbbo.rows] <= NIGHT)
    hits = int(np.count_nonzero(nbbo.holds(prices) & amid))
    return hits, hits / max(int(amid.sum()), 1)


def rounding(times: Array, prices: Array, nbbo: PrevailingQuotes, zone: str) -> Array:
    """Return how far from its midpoint rounding may have put each trade.

    That is 0, except on a day whose quotes are off the cents and still many last decimals apart,
    as adjusted prices are. There the rounding cannot take a trade on a tick for a print.
    """
    tolerance = np.zeros(len(times))
    for rows in local_days(times, zone).values():
        quoted = np.append(nbbo.bid[rows], nbbo.ask[rows])
        levels = np.unique(quoted := quoted[~np.isnan(quoted)])
        if len(levels) >= _ENOUGH_LEVELS and on_tick(quoted, 0.01).mean() < _MOSTLY_CENTS:
            _, decimals, tick = fit_grid([levels], Origin(""))
            is_exact = round(tick * 10**decimals) > 1  # as halves and quarters of a cent are
            _, trade_decimals, _ = fit_grid([prices[rows]], Origin(""))
            units = 10.0**-trade_decimals + (0 if is_exact else 10.0**-decimals)
            error = units / 2 + _SINGLE_PRECISION * levels[-1]
            if 4 * error < np.quantile(np.diff(levels), 0.1):
                tolerance[rows] = error
    return tolerance


def rounded_trades(prices: Array, midpoints: Array, quotes: Quotes) -> str | None:
    """Warn where no trade has a finer price than the quotes, though many met such a midpoint."""
    usable = midpoints[~np.isnan(midpoints)]
    for decimals in range(2, max(quotes.price_precision, 2) + 1):
        chances = np.count_nonzero(~on_tick(usable, 10.0**-decimals))
        if chances >= _ENOUGH_CHANCES and on_tick(prices, 10.0**-decimals).all():
            unit = f"{decimals} decimals" if decimals > 2 else "the cent"
            return (
                f"The trades seem rounded to {unit}: none has a finer price, though "
                f"{chances / len(usable):.0%} of them met a finer midpoint. Every print at such a "
                "midpoint is lost, which in a one-tick spread is all of them, and some trades near "
                "a midpoint pass for prints. Use trades with all their decimals, and not adjusted "
                "for splits."
            )
    return None


def one_exchange(
    regular: pd.DataFrame, nbbo: PrevailingQuotes, trades: Trades, quotes: Quotes
) -> str | None:
    """Warn where the quotes are one exchange's, and the instrument trades elsewhere too."""
    if quotes.exchange is None:
        code = _home_of_quotes(regular, nbbo, trades)
        finding = "seem to be from one exchange alone, {}, since only its trades keep to them"
    else:
        venues = {str(venue).upper() for venue in regular["venue"].unique()}
        is_whole_market = venues == {quotes.exchange} and not trades.venue_names
        code = None if is_whole_market else quotes.exchange
        finding = "are from one exchange alone, {}"
    if code is None:
        return None
    name = f"{code} ({trades.venue_names[code]})" if code in trades.venue_names else code
    return (
        f"The quotes {finding.format(name)}. Midpoint orders peg to the national best bid and "
        "offer, so prints are lost wherever the two midpoints differ, and some lit trades pass for "
        "prints. Use the national best quotes, or those of every exchange."
    )


def _home_of_quotes(regular: pd.DataFrame, nbbo: PrevailingQuotes, trades: Trades) -> str | None:
    """Return the one large exchange that trades inside the quotes far less than all the others.

    Inside the national best quote only hidden orders trade, on every exchange. Inside one
    exchange's quote the others' lit orders trade too. Odd lots and off-exchange trades are often
    inside any quote, and midpoints are hidden orders, so none of those is counted.
    """
    price, venue = regular["price"].to_numpy(), regular["venue"]
    off_exchange = [code for code, name in trades.venue_names.items() if name == OFF_EXCHANGE]
    counted = nbbo.is_usable & (price != nbbo.midpoint) & (regular["size"] >= ROUND_LOT)
    counted &= ~venue.isin(["", *off_exchange])
    inside = pd.Series((nbbo.bid < price) & (price < nbbo.ask), venue.index)
    by_venue = inside[counted].groupby(venue[counted], observed=True)
    is_large = by_venue.size() >= max(_ENOUGH_TRADES, _LARGE_SHARE * counted.sum())
    rates = by_venue.mean()[is_large].sort_values()
    if len(rates) < 3:  # one other venue may just have many hidden orders
        return None
    lowest, second = rates.iloc[:2]
    return str(rates.index[0]) if second >= max(_FACTOR * lowest, lowest + _APART) else None


class Sessions:
    """The first and last nanosecond of each day on the clock of `zone`, found a day at a time."""

    def __init__(self, zone: str) -> None:
        self._zone = zone
        self._spans: dict[int, tuple[int, int]] = {}
        self._traded, self._quoted = set[int](), set[int]()
        self._holes: dict[str, list[int]] = {"quotes": [], "regular trades": []}

    @property
    def spans(self) -> tuple[tuple[int, int], ...]:
        return tuple(self._spans.values())

    def add(self, times: Array, prices: Array, quotes: Quotes) -> Array:
        """Take the next regular trades and quotes, and mark the trades that lie in a session."""
        quoted, covered = quotes.frame["time"].to_numpy(), np.zeros(len(times), dtype=bool)
        trade_days, quote_days = local_days(times, self._zone), local_days(quoted, self._zone)
        self._traded |= trade_days.keys()
        self._quoted |= quote_days.keys()
        for day in filter(quote_days.__contains__, trade_days):
            rows, quote_rows = trade_days[day], quote_days[day]
            start = int(max(times[rows.start], quoted[quote_rows.start]))
            end = _end(times[rows], prices[rows], quotes, quote_rows.stop - 1)
            if start <= end:
                self._spans[day] = self._spans.get(day, (start,))[0], end
                covered[rows] = (start <= times[rows]) & (times[rows] <= end)
                if _has_hole(quoted, times, start, end):
                    self._holes["quotes"].append(day)
                if _has_hole(times, quoted, start, end):
                    self._holes["regular trades"].append(day)
        return covered

    def check(self) -> list[str]:
        """Refuse sources that share no session, and return the warnings on days that lack data."""
        if not (shared := self._traded & self._quoted):
            raise InputError(
                "the trades and the quotes are of different dates: the trades of "
                f"{dates(self._traded)}, and the quotes of {dates(self._quoted)}. Give both for "
                "the same days"
            )
        if not self._spans:
            raise InputError(
                f"the trades and the quotes of {dates(shared)} share no hours. If they are in "
                "different time zones, give --timezone for the file whose times name none"
            )
        left_out = {
            "there are trades but no quotes": self._traded - shared,
            "there are quotes but no regular trades": self._quoted - shared,
            "the trades and the quotes share no hours": shared - self._spans.keys(),
        }
        found = [f"Left out {dates(days)}, where {why}." for why, days in left_out.items() if days]
        lengths = {day: end - start for day, (start, end) in self._spans.items()}
        longest = max(lengths.values())
        if short := [day for day, length in lengths.items() if length < _WHOLE_DAY * longest]:
            found.append(
                f"The files cover only a part of {dates(short)}. It counts as a whole day in the "
                "shares a day, and is replayed as often as the others. Leave it out if it is cut "
                "short."
            )
        return found + [
            f"There is a long gap in the {what} of {dates(days)}, while the other file goes on. "
            "Its prints are lost, which makes the half-life too long."
            for what, days in self._holes.items()
            if days
        ]


def _has_hole(own: Array, other: Array, start: int, end: int) -> bool:
    """Say whether one source falls silent in a session for longer than chance would have it."""
    rows = own[slice(*own.searchsorted([start, end + 1]))]
    edges = np.concatenate([[start], rows, [end]])
    gaps = np.diff(edges)
    long = np.flatnonzero(gaps > max(_HOLE, _MISSING_ROWS * (end - start) / max(len(rows), 1)))
    beside = other.searchsorted(edges[long + 1]) - other.searchsorted(edges[long])
    return bool((beside > _MISSING_ROWS).any())


def dates(days: Iterable[int]) -> str:
    """Write days since 1970 as a message shows them."""
    every = [str(np.datetime64(int(day), "D")) for day in sorted(days)]
    if len(every) > _MOST_DATES:
        return f"{len(every):,} days from {every[0]} to {every[-1]}"
    return ", ".join(every)


def local_days(times: Array, zone: str) -> dict[int, slice]:
    """Return the rows of each day on a zone's clock, by the days since 1970."""
    if not len(times):
        return {}
    quarters = np.arange(times[0] // _QUARTER_HOUR, times[-1] // _QUARTER_HOUR + 1) * _QUARTER_HOUR
    days, firsts = np.unique(local_clock(quarters, zone) // DAY, return_index=True)
    edges = itertools.pairwise([*times.searchsorted(quarters[firsts]).tolist(), len(times)])
    return {day: slice(a, b) for day, (a, b) in zip(days.tolist(), edges, strict=True) if a < b}


def _end(times: Array, prices: Array, quotes: Quotes, last_row: int) -> int:
    """Return the last moment of a day that both cover.

    The day's last quote stands on. But if the trades then leave it for good, the file of quotes
    was cut there, and that quote is trusted only until the first trade outside it.
    """
    time, bid, ask = (quotes.frame[field].iloc[last_row] for field in ("time", "bid", "ask"))
    outside = (times > time) & ~((bid <= prices) & (prices <= ask) & (times <= time + NIGHT))
    if not (outside & (times > time + _GRACE)).any():
        return int(times[-1])
    return int(times[: outside.argmax()].max(initial=time))
