"""The codes, lots and hours of the US consolidated tapes, which several vendors pass on.

Every vendor's sale conditions are read as the tapes' reasons why a trade is not regular.
"""

import datetime
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from enum import Enum

import numpy as np

from darkpool_router.hours import NEW_YORK, local_clock, session
from darkpool_router.readers.tables.table import NO_VALUE, Array, Table, listed, tidy
from darkpool_router.units import DAY, EPOCH_DATE, HALF_HOUR, HOUR, ROUND_LOT

OFF_EXCHANGE = "FINRA off-exchange"
VENUES = {
    "A": "NYSE American",
    "B": "Nasdaq BX",
    "C": "NYSE National",
    "D": OFF_EXCHANGE,
    "H": "MIAX Pearl",
    "I": "International Securities Exchange",
    "J": "Cboe EDGA",
    "K": "Cboe EDGX",
    "L": "Long-Term Stock Exchange",
    "M": "NYSE Texas (Chicago)",
    "N": "NYSE",
    "P": "NYSE Arca",
    "Q": "Nasdaq",
    "S": "Consolidated Tape System",
    "T": "Nasdaq",
    "U": "MEMX",
    "V": "IEX",
    "W": "CBOE Stock Exchange",
    "X": "Nasdaq PSX",
    "Y": "Cboe BYX",
    "Z": "Cboe BZX",
}
# Times of day in New York.
REGULAR_HOURS = (9 * HOUR + HALF_HOUR, 16 * HOUR)
EXTENDED_HOURS = (4 * HOUR, 20 * HOUR)
_SAMPLE = 100_000  # times, which are enough to tell the hours
_MONTHS_WITH_HALF_DAYS = (7, 11, 12)  # the calendar is slow to load


class Reason(Enum):
    """What a trade's codes say of it. Of several reasons, the last here is the one given."""

    REGULAR = ""
    SPECIAL = "on special terms"
    LATE = "reported late"
    DERIVED = "derivatively priced"
    AVERAGE = "at an average price"
    EXTENDED = "in extended hours"
    AUCTION = "in auctions and crosses"
    OFFICIAL = "repeated as an official open or close"
    UNKNOWN = "under an unknown code"
    SUSPICIOUS = "marked suspicious"
    CORRECTED = "corrected or cancelled"


NOT_TRADED = (Reason.OFFICIAL, Reason.CORRECTED)
RANKS = {reason: rank for rank, reason in enumerate(Reason)}
_LETTERS = {
    Reason.REGULAR: "@EFIY",
    Reason.SPECIAL: "ACDHKNRSV17",
    Reason.LATE: "GLPZ",
    Reason.DERIVED: "4",
    Reason.AVERAGE: "BW",
    Reason.EXTENDED: "TU",
    Reason.AUCTION: "OX56",
    Reason.OFFICIAL: "MQ9",
}
_MEANINGS = {letter: reason for reason, letters in _LETTERS.items() for letter in letters}
_MOST_LETTERS = 4
# The consolidated tapes have published sizes in shares since 3 November 2025.
_SIZES_IN_SHARES = int(np.datetime64("2025-11-03T05", "ns").astype(np.int64))


def read_reasons(table: Table, field: str, meaning: Callable[[str], Iterable[Reason]]) -> Array:
    """Return the rank of each row's reason. `meaning` reads the codes in a cell that has any."""
    if field not in table:
        return np.zeros(len(table), np.int8)
    codes, cells = table.distinct(field)
    cells = [tidy(cell) for cell in cells]
    meanings = [[] if cell.lower() in NO_VALUE else list(meaning(cell)) for cell in cells]
    unknown = np.array([Reason.UNKNOWN in found for found in meanings])
    if unknown.any():
        names = listed(cell for cell, found in zip(cells, unknown, strict=True) if found)
        reason = f"not regular, since the {field} is unknown: {names}"
        table.origin.count("kept", table.lines[unknown[codes]], "trade", reason)
    ranks = [max((RANKS[reason] for reason in found), default=0) for found in meanings]
    return np.asarray(np.array(ranks, np.int8)[codes])


def flagged(reason: Reason) -> Callable[[str], list[Reason]]:
    """Return the meaning of a column in which anything but zero or a no stands for `reason`."""
    return lambda cell: [] if cell.lower().strip("0.") in ("", "false", "no", "n") else [reason]


def reasons(table: Table) -> Array:
    """Rank each trade's sale condition, which has up to four letters.

    A vendor's own numbers are unknown, even those of one digit, which the tapes use too.
    """
    cells = table.distinct("condition")[1] if "condition" in table else []
    are_numbers = any(re.search(r"\d\d", cell) for cell in cells) and not any(
        re.search("[@A-Z]", cell) for cell in cells if tidy(cell).lower() not in NO_VALUE
    )
    return read_reasons(table, "condition", lambda cell: _meaning(cell, are_numbers))


def likely_venues(table: Table, codes: Sequence[str]) -> Mapping[str, str]:
    """A letter may stand for anything, unless sale conditions and every other letter fit too."""
    return VENUES if "condition" in table and set(codes) - {""} <= VENUES.keys() else {}


def within(times: Array, hours: tuple[int, int]) -> Array:
    """Mark the times that fall in `hours`, which are nanoseconds from midnight in New York."""
    clock = local_clock(times, NEW_YORK) % DAY
    return np.asarray((clock >= hours[0]) & (clock < hours[1]))


def in_session(times: Array) -> Array:
    """Mark the times in the regular hours, which end early on a half day."""
    marked = within(times, REGULAR_HOURS)
    days = times // DAY + EPOCH_DATE  # the regular hours lie within one day of UTC
    for date in np.unique(days[marked]).tolist():
        month = datetime.date.fromordinal(date).month
        if month in _MONTHS_WITH_HALF_DAYS and (hours := session(date)):
            marked &= (days != date) | (times < hours[1])
    return marked


def fits_new_york(pieces: Iterable[Array], least_regular: float = 0.5) -> bool:
    """Say whether the times of regular trades, or of quotes, keep a US stock's hours.

    Without sale conditions some lie in the extended hours, but never most. A European day also
    overlaps those hours, and has only its last quarter in the regular ones.
    """
    count = extended = regular = 0
    for times in pieces:
        sample = times[:: (step := len(times) // _SAMPLE + 1)]
        count += step * len(sample)
        extended += step * within(sample, EXTENDED_HOURS).sum()
        regular += step * within(sample, REGULAR_HOURS).sum()
    return bool(extended >= 0.99 * count and regular > least_regular * count)


def scale_round_lots(table: Table, quotes: dict[str, Array]) -> None:
    """Turn the sizes of quotes from round lots into shares, unless their header says shares."""
    in_lots = quotes["time"] < _SIZES_IN_SHARES
    sizes = [size for size in ("bid_size", "ask_size") if "shares" not in table.header_key(size)]
    # Sizes that are all hundreds have been converted already, by the vendor or the user.
    if any((quotes[size][in_lots] % ROUND_LOT > 0).any() for size in sizes):
        table.origin.note(f"read sizes as round lots of {ROUND_LOT} shares")
        for size in sizes:
            quotes[size] = np.where(in_lots, quotes[size] * ROUND_LOT, quotes[size])


def _meaning(cell: str, are_numbers: bool) -> list[Reason]:
    if cell.lower() == "regular":
        return []
    letters = re.sub(r"""[\s,;'"\[\]]""", "", cell)
    if len(letters) > _MOST_LETTERS or re.search(r"\d" if are_numbers else r"\d\d", cell):
        return [Reason.UNKNOWN]
    return [_MEANINGS.get(letter, Reason.UNKNOWN) for letter in letters]


def are_best(table: Table, exchanges: Sequence[str]) -> bool:
    """Say whether rows are national best quotes, with the letter of the exchange that changed them.

    Elsewhere a best bid may be the top of one exchange's book.
    """
    header = table.header_key("bid")
    are_letters = all(re.fullmatch("[A-Z]?", name) for name in exchanges)
    return header.startswith(("national", "nbbo")) or (are_letters and "best" in header)
