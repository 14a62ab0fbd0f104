"""Why a trade is not regular, in the same words for every vendor."""

from collections.abc import Callable, Iterable
from enum import Enum

import numpy as np

from darkpool_router.readers.tables.origin import Array, listed, tidy
from darkpool_router.readers.tables.table import NO_VALUE, Table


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
