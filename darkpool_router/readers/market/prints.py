"""Find the prints: the regular trades at exactly the midpoint of the quote before them."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from darkpool_router.errors import InputError, Note
from darkpool_router.hours import NEW_YORK
from darkpool_router.pools.tape import Tape
from darkpool_router.readers.market import agreement
from darkpool_router.readers.market.history import History, side_by_side
from darkpool_router.readers.market.quotes import Quotes
from darkpool_router.readers.market.trades import Trades
from darkpool_router.readers.market.us_tapes import fits_new_york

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


def find_prints(trades: Trades | History[Trades], quotes: Quotes | History[Quotes]) -> Tape:
    """Find the regular trades at the midpoint of the last quote before their time.

    That quote must be of the same day, two-sided, unlocked and uncrossed. The tape's prints are in
    whole shares and have their `price` too. One that names no venue has the venue "tape".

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
    search = _PrintSearch(zone or "UTC")
    for pair in side_by_side(traded, quoted):
        search.add(*pair)
        del pair  # or two days would be in memory at once
    volume = _ranked(search.volume.pop("prints", 0), search.volume)
    if not search.has_regular:
        raise _no_prints(volume, [])
    warnings = [] if zone else [_NO_ZONE]
    warnings += [*search.sessions.check(), *search.losses.values()]
    if search.poor_days:
        warnings.append(
            f"Most regular trades of {agreement.dates(search.poor_days)} lie outside the quote, so "
            "prints are missed and others are chance. The quotes may be sampled, on another clock, "
            "adjusted otherwise than the trades, or of another symbol."
        )
    if not volume["prints"]:
        raise _no_prints(volume, warnings or [_USUAL_CAUSES])
    frame = pd.concat(search.prints, ignore_index=True)
    present = set(frame["venue"].unique())
    names = {code: name for code, name in trades.venue_names.items() if code in present}
    tape = Tape(frame, search.sessions.spans, search.zone, symbol=quotes.symbol or trades.symbol)
    return replace(tape, venue_names=names, volume=volume, warnings=tuple(warnings))


def prints_note(tape: Tape) -> Note:
    """Say how much of the volume counted as prints, and why the rest did not."""
    count, volume = len(tape.prints), tape.volume
    text = (
        f"{count:,} prints hold {volume['prints']:,} of the {sum(volume.values()):,} shares "
        f"reported ({_share(volume['prints'], volume)})"
    )
    rest = f"; the rest: {_rest(volume)}" if len(volume) > 1 else ""
    return Note(text + rest, "midpoint prints found: {count}", count)


class _PrintSearch:
    """What has been found in the days so far."""

    def __init__(self, zone: str) -> None:
        self.zone, self.sessions, self.has_regular = zone, agreement.Sessions(zone), False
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
        nbbo = agreement.quotes_before(times, quotes, self.zone)
        self.poor_days += agreement.check_prices(times, prices, nbbo, self.zone)
        tolerance = agreement.rounding(times, prices, nbbo, self.zone)
        is_print, is_exact = np.abs(prices - nbbo.midpoint) <= tolerance, tolerance == 0
        if (is_print & (prices != nbbo.midpoint)).any():
            self.losses["adjusted"] = _ADJUSTED
        if found := agreement.rounded_trades(prices[is_exact], nbbo.midpoint[is_exact], quotes):
            self.losses.setdefault("rounded", found)
        if found := agreement.one_exchange(regular, nbbo, trades, quotes):
            self.losses.setdefault("one exchange", found)
        sizes = regular["size"].to_numpy()
        self.volume["prints"] += sizes[is_print].sum()
        self.volume["away from the midpoint"] += sizes[nbbo.is_usable & ~is_print].sum()
        self.volume["at a locked, crossed or missing quote"] += sizes[~nbbo.is_usable].sum()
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
