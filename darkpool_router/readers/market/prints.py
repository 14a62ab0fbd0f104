"""Find the prints: the regular trades at exactly the midpoint of the quote before them."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from darkpool_router.errors import InputError
from darkpool_router.readers.market import agreement
from darkpool_router.readers.market.agreement import one_exchange, quotes_before, rounded_trades
from darkpool_router.readers.market.quotes import Quotes
from darkpool_router.readers.market.sessions import find_sessions, fits_new_york
from darkpool_router.readers.market.trades import Trades
from darkpool_router.readers.tables.zones import NEW_YORK

_NO_VENUE = "tape"
_NO_ZONE = (
    "The hours fit no US session, so days and times of day are UTC's. If the files' times are "
    "local, give --timezone, or the tape will be replayed at the wrong hours."
)
_USUAL_CAUSES = "Check that the trades keep fractions of a cent, and the quotes every change."


@dataclass(frozen=True, eq=False)
class Prints:
    """One instrument's midpoint prints, and what became of the rest of its volume.

    Attributes
    ----------
    frame : pd.DataFrame
        In time order: `time` (nanoseconds since 1970, UTC), `venue`, `size` (whole shares) and
        `price`. A trade that names no venue has the venue ``"tape"``.
    symbol : str or None
        The instrument's symbol, if a source names one.
    timezone : str
        The exchange's IANA zone.
    sessions : tuple of (int, int)
        For each local day, the first and last nanosecond that the quotes and the regular trades
        both cover. Every print lies within one.
    venue_names : mapping of str to str
        The full name of each venue whose code is known.
    volume : mapping of str to int
        The shares of all the trades: ``"prints"``, and then each reason why not, largest first.
    notes : tuple of str
        How much of the volume counted.
    warnings : tuple of str
        What the sources lose.
    """

    frame: pd.DataFrame
    symbol: str | None
    timezone: str
    sessions: tuple[tuple[int, int], ...]
    venue_names: Mapping[str, str]
    volume: Mapping[str, int]
    notes: tuple[str, ...]
    warnings: tuple[str, ...]


def find_prints(trades: Trades, quotes: Quotes) -> Prints:
    """Find the regular trades at the midpoint of the last quote before their time.

    That quote must be of the same day, two-sided, unlocked and uncrossed.

    Raises
    ------
    InputError
        If the two are of different symbols, dates or time zones, or no trade is a print.
    """
    agreement.check_symbols(trades.symbol, quotes.symbol)
    regular, volume = _regular(trades)
    times, prices = regular["time"].to_numpy(), regular["price"].to_numpy()
    agreement.check_clocks(times, prices, quotes)
    zone = NEW_YORK if fits_new_york(times) else trades.timezone or quotes.timezone
    unplaced = [] if zone else [_NO_ZONE]
    zone = zone or "UTC"
    sessions = find_sessions(times, prices, quotes, zone)

    covered = sessions.cover(times)
    volume["outside the hours that the quotes cover"] = int(regular["size"][~covered].sum())
    regular, times, prices = regular[covered], times[covered], prices[covered]
    standing = quotes_before(times, quotes, zone)
    warnings = [
        *unplaced,
        *sessions.warnings,
        *agreement.check_prices(times, prices, standing, zone),
        *rounded_trades(regular, standing),
        *one_exchange(regular, standing, trades, quotes),
    ]

    sizes, is_print = regular["size"].to_numpy(), prices == standing.midpoint
    volume["away from the midpoint"] = int(sizes[standing.is_usable & ~is_print].sum())
    volume["at a locked, crossed or missing quote"] = int(sizes[~standing.is_usable].sum())
    volume = _ranked(int(sizes[is_print].sum()), volume)
    if not volume["prints"]:
        raise _no_prints(volume, warnings or [_USUAL_CAUSES])
    frame = _frame(regular[is_print & (sizes > 0)])
    note = (
        f"{len(frame):,} prints hold {volume['prints']:,} of the {sum(volume.values()):,} shares "
        f"reported ({_share(volume['prints'], volume)})"
        + (f"; the rest: {_rest(volume)}" if len(volume) > 1 else "")
    )
    present = set(frame["venue"].unique())
    names = {code: name for code, name in trades.venue_names.items() if code in present}
    symbol = quotes.symbol or trades.symbol
    return Prints(frame, symbol, zone, sessions.spans, names, volume, (note,), tuple(warnings))


def _regular(trades: Trades) -> tuple[pd.DataFrame, dict[str, int]]:
    """Return the regular trades in whole shares, and the other shares by reason."""
    frame = trades.frame
    whole, others = frame["size"].astype(np.int64), ~frame["regular"]
    by_reason = whole[others].groupby(frame["reason"][others], observed=True).sum()
    volume = {str(reason): int(shares) for reason, shares in by_reason.items()}
    volume["in fractions of a share"] = round((frame["size"] - whole).sum())
    if others.all():
        raise _no_prints(_ranked(0, volume), [])
    return frame[["time", "venue", "price"]].assign(size=whole)[~others], volume


def _frame(prints: pd.DataFrame) -> pd.DataFrame:
    venues = prints["venue"].astype(str).replace("", _NO_VENUE)
    return prints.assign(venue=venues)[["time", "venue", "size", "price"]].reset_index(drop=True)


def _ranked(prints: int, others: Mapping[str, int]) -> dict[str, int]:
    ranked = sorted(others.items(), key=lambda item: -item[1])
    return {"prints": prints} | {reason: shares for reason, shares in ranked if shares}


def _share(shares: int, volume: Mapping[str, int]) -> str:
    share = shares / sum(volume.values())
    return f"{share:.1%}" if share >= 0.001 else "under 0.1%"


def _rest(volume: Mapping[str, int]) -> str:
    return ", ".join(f"{_share(n, volume)} {why}" for why, n in volume.items() if why != "prints")


def _no_prints(volume: Mapping[str, int], warnings: list[str]) -> InputError:
    cause = "there are no prints: no regular trade of a whole share is at the quote's midpoint."
    rest = [f"The volume: {_rest(volume)}."] if len(volume) > 1 else []
    return InputError(" ".join([cause, *rest, *warnings]))
