"""Stooq's bars, under headers such as <DATE>."""

import pyarrow.compute as pc

from darkpool_router.readers.market.vendors.record import Vendor
from darkpool_router.readers.tables.table import Table
from darkpool_router.readers.tables.times import Clock


def _prepare(table: Table) -> None:
    table.origin.note("Stooq adjusts past prices and volumes for splits and dividends")
    if "symbol" in table and table.is_text("symbol"):
        table.cells["symbol"] = pc.replace_substring_regex(table.cells["symbol"], r"\.US$", "")


STOOQ = Vendor(
    recognises=lambda table: table.headers.get("close", "").upper() == "<CLOSE>",
    prepare=_prepare,
    clock=Clock(is_hhmmss=True),
)
