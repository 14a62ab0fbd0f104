"""The codes, lots and hours of the US consolidated tapes, which several vendors pass on."""

import re
from collections.abc import Mapping, Sequence

import numpy as np

from darkpool_router.readers.market.conditions import Reason, read_reasons
from darkpool_router.readers.tables.origin import Array
from darkpool_router.readers.tables.stamps import DAY, SECOND
from darkpool_router.readers.tables.table import Table
from darkpool_router.readers.tables.zones import NEW_YORK, local_clock

ROUND_LOT = 100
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
# Hours of the day in New York.
REGULAR_HOURS = (9.5, 16)
EXTENDED_HOURS = (4, 20)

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


def reasons(table: Table) -> Array:
    """Rank each trade's sale condition, which has up to four letters."""
    return read_reasons(table, "condition", _meaning)


def likely_venues(table: Table, codes: Sequence[str]) -> Mapping[str, str]:
    """A letter may stand for anything, unless sale conditions and every other letter fit too."""
    return VENUES if "condition" in table and set(codes) - {""} <= VENUES.keys() else {}


def within(times: Array, hours: tuple[float, float]) -> Array:
    """Mark the times that fall in `hours` on New York's clock."""
    clock = local_clock(times, NEW_YORK) % DAY
    return np.asarray((clock >= hours[0] * 3600 * SECOND) & (clock < hours[1] * 3600 * SECOND))


def scale_round_lots(table: Table, quotes: dict[str, Array]) -> None:
    """Turn the sizes of quotes from round lots into shares, unless their header says shares."""
    in_lots = quotes["time"] < _SIZES_IN_SHARES
    sizes = [size for size in ("bid_size", "ask_size") if "shares" not in table.header_key(size)]
    # Sizes that are all hundreds have been converted already, by the vendor or the user.
    if any((quotes[size][in_lots] % ROUND_LOT > 0).any() for size in sizes):
        table.origin.note(f"read sizes as round lots of {ROUND_LOT} shares")
        for size in sizes:
            quotes[size] = np.where(in_lots, quotes[size] * ROUND_LOT, quotes[size])


def _meaning(cell: str) -> list[Reason]:
    if cell.lower() == "regular":
        return []
    letters = re.sub(r"""[\s,;'"\[\]]""", "", cell)
    if len(letters) > _MOST_LETTERS:
        return [Reason.UNKNOWN]
    return [_MEANINGS.get(letter, Reason.UNKNOWN) for letter in letters]


def are_best(table: Table, exchanges: Sequence[str]) -> bool:
    """Say whether rows are national best quotes, with the letter of the exchange that changed them.

    Elsewhere a best bid may be the top of one exchange's book.
    """
    header = table.header_key("bid")
    are_letters = all(re.fullmatch("[A-Z]?", name) for name in exchanges)
    return header.startswith(("national", "nbbo")) or (are_letters and "best" in header)
