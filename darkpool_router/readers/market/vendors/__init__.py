"""One record for each vendor, which holds its rules for quotes, trades and bars.

Tardis's files need no rules of their own.
"""

from darkpool_router.readers.market import events
from darkpool_router.readers.market.vendors.catalog import CATALOG
from darkpool_router.readers.market.vendors.databento import DATABENTO
from darkpool_router.readers.market.vendors.lean import LEAN, LEAN_DAYS, LEAN_MINUTES
from darkpool_router.readers.market.vendors.record import Vendor
from darkpool_router.readers.market.vendors.stooq import STOOQ
from darkpool_router.readers.market.vendors.us_feeds import (
    ALPACA,
    IBKR,
    POLYGON,
    REFINITIV,
    TAQ,
    TAQ_FROM_R,
)
from darkpool_router.readers.market.vendors.yahoo import YAHOO
from darkpool_router.readers.tables.table import Table, key

__all__ = ["VENDORS", "Vendor", "find_vendor"]

_METATRADER = Vendor(
    recognises=lambda table: (
        table.headers.get("bid", "").upper() == "<BID>"
        or (table.header_key("trade_price") == "last" and "flags" in map(key, table.unused))
    ),
    best_time="timemsc",
    has_changes_only=lambda table, quotes: True,
)
VENDORS = (
    LEAN,
    TAQ,
    TAQ_FROM_R,
    DATABENTO,
    POLYGON,
    ALPACA,
    REFINITIV,
    IBKR,
    _METATRADER,
    CATALOG,
    LEAN_DAYS,
    LEAN_MINUTES,
    STOOQ,
    YAHOO,
)
_PLAIN = Vendor(
    recognises=lambda table: True,
    convert_quotes=events.mark_changes,
    has_changes_only=events.are_changes,
)


def find_vendor(table: Table) -> Vendor:
    """Return the vendor whose headers the table has, or the rules for a plain table."""
    return next(vendor for vendor in (*VENDORS, _PLAIN) if vendor.recognises(table))
