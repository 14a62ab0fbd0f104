"""Find the prints: the regular trades at exactly the midpoint of the quote before them."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from darkpool_router.errors import InputError
from darkpool_router.hours import NEW_YORK
from darkpool_router.notes import Note
from darkpool_router.readers.market import agreement
from darkpool_router.readers.market.history import History, side_by_side
from darkpool_router.readers.market.quotes import Quotes
from darkpool_router.readers.market.sessions import Sessions, dates, fits_new_york
from darkpool_router.readers.market.trades import Trades

_NO_VENUE = "tape"
_NO_ZONE = (
    "The hours fit no US session, so days and times of day are UTC's. If the files' times are "
    "local, give --timezone, or the tape will be replayed at the wrong hours."
)
_USUAL_CAUSES = (
    "Check that the trades keep fractions of a cent and the quotes every change, and that neither "
    "is adjusted for a split."
)
_ADJUSTED = (
    "The prices seem adjusted for a split or a dividend, so a trade within their rounding of the "
    "midpoint is a print. Some trades near a midpoint pass for prints. Prefer unadjusted prices."
)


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


def find_prints(trades: Trades | History[Trades], quotes: Quotes | History[Quotes]) -> Prints:
    """Find the regular trades at the midpoint of the last quote before their time.

    That quote must be of the same day, two-sided, unlocked and uncrossed.

    Raises
    ------
    InputError
        If the two are of different symbols, dates or time zones, or no trade is a print.
    """
    traded, quoted = History.of(trades), History.of(quotes)
    trades, quotes = traded.about, quoted.about
    agreement.check_symbols(trades.symbol, quotes.symbol)
    regular = (day.frame["time"][day.frame["regular"]].to_numpy() for day in traded.days())
    zone = NEW_YORK if fits_new_york(regular) else trades.timezone or quotes.timezone
    search = _Search(zone or "UTC")
    for pair in side_by_side(traded, quoted):
        search.add(*pair)
        del pair  # or two days would be in memory at once
    volume = _ranked(search.volume.pop("prints", 0), search.volume)
    if not search.has_regular:
        raise _no_prints(volume, [])
    warnings = [*[_NO_ZONE] * (not zone), *search.sessions.check(), *search.losses.values()]
    if search.poor_days:
        warnings.append(
            f"Most regular trades of {dates(search.poor_days)} lie outside the quote, so prints "
            "are missed and others are chance. The quotes may be sampled, on another clock, "
            "adjusted otherwise than the trades, or of another symbol."
        )
    if not volume["prints"]:
        raise _no_prints(volume, warnings or [_USUAL_CAUSES])
    frame = pd.concat(search.prints, ignore_index=True)
    note = (
        f"{len(frame):,} prints hold {volume['prints']:,} of the {sum(volume.values()):,} shares "
        f"reported ({_share(volume['prints'], volume)})"
        + (f"; the rest: {_rest(volume)}" if len(volume) > 1 else "")
    )
    notes = (Note(note, "midpoint prints found: {count}", len(frame)),)
    present = set(frame["venue"].unique())
    names = {code: name for code, name in trades.venue_names.items() if code in present}
    symbol, spans = quotes.symbol or trades.symbol, search.sessions.spans
    return Prints(frame, symbol, search.zone, spans, names, volume, notes, tuple(warnings))


class _Search:
    """What has been found in the days so far."""

    def __init__(self, zone: str) -> None:
        self.zone, self.sessions, self.has_regular = zone, Sessions(zone), False
        self.volume: Counter[str] = Counter()
        self.prints: list[pd.DataFrame] = []
        self.poor_days: list[int] = []
        self.losses: dict[str, str] = {}

    def add(self, trades: Trades, quotes: Quotes) -> None:
        regular = self._regular(trades.frame)
        times, prices = regular["time"].to_numpy(), regular["price"].to_numpy()
        if len(times) and len(quotes.frame):
            agreement.check_clocks(times, prices, quotes)
        covered = self.sessions.add(times, prices, quotes)
        self.volume["outside the hours that the quotes cover"] += regular["size"][~covered].sum()
        if not covered.any():
            return
        regular, times, prices = regular[covered], times[covered], prices[covered]
        standing = agreement.quotes_before(times, quotes, self.zone)
        self.poor_days += agreement.check_prices(times, prices, standing, self.zone)
        slack = agreement.rounding(times, prices, standing, self.zone)
        is_print, is_exact = np.abs(prices - standing.midpoint) <= slack, slack == 0
        losses = {
            "adjusted": [_ADJUSTED] * bool((is_print & (prices != standing.midpoint)).any()),
            "rounded": agreement.rounded_trades(
                prices[is_exact], standing.midpoint[is_exact], quotes
            ),
            "one exchange": agreement.one_exchange(regular, standing, trades, quotes),
        }
        self.losses = {kind: found[0] for kind, found in losses.items() if found} | self.losses
        sizes = regular["size"].to_numpy()
        self.volume["prints"] += sizes[is_print].sum()
        self.volume["away from the midpoint"] += sizes[standing.is_usable & ~is_print].sum()
        self.volume["at a locked, crossed or missing quote"] += sizes[~standing.is_usable].sum()
        if len(prints := regular[is_print & (sizes > 0)]):
            venues = prints["venue"].astype(str).replace("", _NO_VENUE)
            self.prints.append(prints.assign(venue=venues)[["time", "venue", "size", "price"]])

    def _regular(self, frame: pd.DataFrame) -> pd.DataFrame:
        """Return the regular trades in whole shares, as they took place, and count the others."""
        whole, others = frame["size"].astype(np.int64), ~frame["regular"]
        by_reason = whole[others].groupby(frame["reason"][others], observed=True).sum()
        self.volume.update(by_reason.to_dict())
        self.volume["in fractions of a share"] += round((frame["size"] - whole).sum())
        self.has_regular |= not others.all()
        regular = frame[["time", "venue", "price"]][~others].assign(size=whole[~others])
        if "delay" not in frame:
            return regular
        regular["time"] -= frame["delay"][~others].fillna(0).astype(np.int64)
        return regular.sort_values("time", kind="stable")


def _ranked(prints: int, others: Mapping[str, int]) -> dict[str, int]:
    ranked = sorted(others.items(), key=lambda item: -item[1])
    return {"prints": int(prints)} | {reason: int(shares) for reason, shares in ranked if shares}


def _share(shares: int, volume: Mapping[str, int]) -> str:
    share = shares / sum(volume.values())
    return f"{share:.1%}" if share >= 0.001 else "under 0.1%"


def _rest(volume: Mapping[str, int]) -> str:
    return ", ".join(f"{_share(n, volume)} {why}" for why, n in volume.items() if why != "prints")


def _no_prints(volume: Mapping[str, int], warnings: list[str]) -> InputError:
    cause = "there are no prints: no regular trade of a whole share is at the quote's midpoint."
    rest = [f"The volume: {_rest(volume)}."] if len(volume) > 1 else []
    return InputError(" ".join([cause, *rest, *warnings]))
