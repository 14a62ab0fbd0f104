"""The vendors that pass on the US tapes, each under its own headers and codes."""

import re
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from darkpool_router.hours import NEW_YORK
from darkpool_router.readers.market import us_tapes
from darkpool_router.readers.market.events import SIDES, Columns, warn, withdraw
from darkpool_router.readers.market.us_tapes import Reason, read_reasons
from darkpool_router.readers.market.vendors import Vendor
from darkpool_router.readers.tables.table import Array, Table, key
from darkpool_router.readers.tables.times import Clock


def _in_round_lots(is_stock: Callable[[Table], bool]) -> Callable[[Table, Columns], None]:
    """Return the conversion for a vendor of many markets: only US stocks have round lots."""

    def convert(table: Table, quotes: Columns) -> None:
        if is_stock(table):
            us_tapes.scale_round_lots(table, quotes)

    return convert


# TAQ, from NYSE, from WRDS or from R's highfrequency.
_TAQ_HEADERS = {"time": "timem", "suffix": "symsuffix"}
_TAQ_FIRM = ("", "A", "B", "H", "O", "R", "W", "Y")


def _is_taq(table: Table) -> bool:
    header = table.header_key
    return (
        header("bid_size") in ("bestbidsiz", "bestbidsizeshares")
        or header("time") == "timem"
        or (header("time") != "dt" and header("symbol") == "symroot")
        or (header("time") != "dt" and header("condition") in ("qucond", "trscond"))
        or (
            (header("ask") in ("offerprice", "bestofferprice") and "exchange" in table)
            and (table.delimiter == "|" or "condition" in table)
        )
        or (header("size"), header("condition")) == ("tradevolume", "salecondition")
    )


def _is_taq_from_r(table: Table) -> bool:
    header = table.header_key
    is_trades = (header("venue"), header("condition")) == ("ex", "cond")
    return is_trades or header("bid_size") == "bidsiz"


def _convert_taq(table: Table, quotes: Columns) -> None:
    """A closed, halted or non-firm quote, or a size of zero, takes the exchange off that side."""
    is_best = table.header_key("bid").startswith("best")
    if not is_best and "exchange" in table:
        table.forget("bid_exchange")  # WRDS repeats each quote's own exchange there
    # In a file of best quotes, the condition is that of the one exchange that changed them.
    is_best |= "bid_exchange" in table
    if is_best and table.header_key("bid_size") != "bestbidsizeshares":  # WRDS's complete NBBO
        warn(
            table.origin,
            "TAQ's NBBO file leaves out the quotes at which one exchange holds both sides",
            "so prints are missed and others are chance. Give the quotes of every exchange, or "
            "WRDS's complete NBBO",
        )
    if not is_best:
        withdraw(
            table, quotes, table.mapped("condition", lambda c: c.strip() not in _TAQ_FIRM, bool)
        )
    for side in SIDES:
        quotes[side] = np.where(quotes[f"{side}_size"] == 0, np.nan, quotes[side])
    us_tapes.scale_round_lots(table, quotes)


TAQ = Vendor(
    recognises=_is_taq,
    quote_headers=_TAQ_HEADERS
    | {
        "bid_size": "bestbidsizeshares bestbidsiz bidsiz",
        "ask_size": "bestasksizeshares bestasksiz bestofrsiz bestoffersiz asksiz ofrsiz offersiz",
        "bid_exchange": "bestbidex bidex",
        "condition": "qucond",
        "sequence": "quseqnum",
    },
    trade_headers=_TAQ_HEADERS
    | {
        "condition": "trscond",
        "correction": "tradecorrectionindicator trcorr",
        "participant_time": "parttime",
        "sequence": "trseqnum",
    },
    class_header=_TAQ_HEADERS["suffix"],
    clock=Clock(NEW_YORK, is_hhmmss=True, has_local_dates=True),
    convert_quotes=_convert_taq,
    has_quote_codes=True,
    venue_names=lambda table, codes: us_tapes.VENUES,
)
# R's highfrequency writes whole times in UTC.
TAQ_FROM_R = replace(TAQ, recognises=_is_taq_from_r, clock=Clock(NEW_YORK, is_hhmmss=True))

# Polygon, now Massive, gives the tapes' codes numbers of its own.
_POLYGON_VENUES = {
    # The tapes' letter for each exchange id from 1. Id 5 is no venue.
    str(number): us_tapes.VENUES[letter]
    for number, letter in enumerate("ABCD-IJKMNPTSLVWXYZHU", 1)
    if letter in us_tapes.VENUES
}
_POLYGON_NUMBERS = {
    # 41 is exempt from the trade-through rule, as sweeps are. 60 says that short sales are curbed.
    Reason.REGULAR: (0, 3, 14, 36, 37, 41, 60),
    Reason.SPECIAL: (1, 6, 7, 11, 20, 21, 23, 24, 27, 29, 34, 35, 52, 53),
    Reason.LATE: (5, 22, 30, 31, 32, 33),
    Reason.DERIVED: (10,),
    Reason.AVERAGE: (2, 4),
    Reason.EXTENDED: (12, 13),
    Reason.AUCTION: (8, 9, 17, 18, 19, 25, 28, 55),
    Reason.OFFICIAL: (15, 16, 38),
}
_POLYGON_MEANINGS = {
    str(number): reason for reason, numbers in _POLYGON_NUMBERS.items() for number in numbers
}


def _is_polygon_stock(table: Table) -> bool:
    """Say whether the ticker is a stock's: others have a prefix such as O: or C:."""
    return "symbol" not in table or ":" not in str(table.cells["symbol"][0])


def _polygon_reasons(table: Table) -> Array:
    meanings = _POLYGON_MEANINGS if _is_polygon_stock(table) else {}

    def meaning(cell: str) -> list[Reason]:
        codes = re.findall(r"[^\s,;\[\]{}]+", cell)
        return [meanings.get(code.removesuffix(".0"), Reason.UNKNOWN) for code in codes]

    return read_reasons(table, "condition", meaning)


POLYGON = Vendor(
    recognises=lambda table: (
        table.header_key("time") == "siptimestamp"
        or (table.header_key("time"), table.header_key("condition"))
        == ("participanttimestamp", "conditions")
    ),
    best_time="siptimestamp",
    convert_quotes=_in_round_lots(_is_polygon_stock),
    reasons=_polygon_reasons,
    venue_names=lambda table, codes: _POLYGON_VENUES if _is_polygon_stock(table) else {},
)

# A US stock on all exchanges, or on NYSE, NYSE American, NYSE Arca or Nasdaq.
_US_RIC = re.compile(r"[A-Z]{1,5}[a-z]?(\.(K|O|N|A|P|OQ))?")
_REFINITIV_TYPES = {"quote", "trade", "auction", "correction"}


def _is_refinitiv(table: Table) -> bool:
    """Other tables have a RIC and a type too, and so do Tick History's own summaries."""
    if table.header_key("symbol") != "ric" or table.header_key("event") != "type":
        return False
    others = set(map(key, table.unused))
    types = set(map(key, table.distinct("event")[1]))
    has_layout = "#" in table.headers["symbol"] or "gmtoffset" in others
    return has_layout and bool(types & _REFINITIV_TYPES) and not types & {"bid", "ask", "q", "t"}


def _keep_own_type(table: Table) -> None:
    """An auction's indications and a correction have prices too."""
    noun = "quote" if "bid" in table else "trade"
    table.leave_out(table.mapped("event", lambda cell: key(cell) != noun, bool), f"not a {noun}")


def _is_us_ric(table: Table) -> bool:
    return bool(_US_RIC.fullmatch(str(table.cells["symbol"][0]).strip()))


# Refinitiv's (LSEG's) Tick History, whose time and sales hold every kind of event.
REFINITIV = Vendor(
    recognises=_is_refinitiv,
    trade_headers={"venue": "excntrbid"},
    prepare=_keep_own_type,
    convert_quotes=_in_round_lots(_is_us_ric),
    has_changes_only=lambda table, quotes: True,
)


def _has_tape(table: Table) -> bool:
    return bool({"A", "B", "C"} & {cell.strip() for cell in table.distinct("tape")[1]})


# Alpaca, under its library's headers or its API's. Its trades read as a plain table.
ALPACA = Vendor(
    recognises=lambda table: "tape" in table and "bid_exchange" in table,
    quote_headers={
        "time": "t",
        "bid": "bp",
        "ask": "ap",
        "bid_size": "bs",
        "ask_size": "as",
        "bid_exchange": "bx",
        "tape": "tape z",
    },
    trade_headers={
        "time": "t",
        "price": "p",
        "size": "s",
        "venue": "x",
        "condition": "c",
        "update": "u",
    },
    convert_quotes=_in_round_lots(_has_tape),
)

# Interactive Brokers' historical ticks, under the names of its API.
IBKR = Vendor(
    recognises=lambda table: table.header_key("condition") == "specialconditions",
    quote_headers={
        "bid": "pricebid",
        "ask": "priceask",
        "bid_size": "sizebid",
        "ask_size": "sizeask",
    },
    trade_headers={"condition": "specialconditions"},
    venue_names=lambda table, codes: {"FINRA": us_tapes.OFF_EXCHANGE},
)
