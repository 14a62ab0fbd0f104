"""What anyone can download: Yahoo's and Stooq's bars, and MetaTrader's ticks."""

import re

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from darkpool_router.readers.market.vendors import OHLC, Vendor
from darkpool_router.readers.tables.files import PackedFile
from darkpool_router.readers.tables.table import Table, key
from darkpool_router.readers.tables.times import Clock

SIDE_BY_SIDE = (
    "it holds several tickers side by side. Save a file for each, or yfinance's DataFrame as "
    'frame.stack("Ticker").to_csv(path)'
)


def by_ticker(source: pd.DataFrame) -> pd.DataFrame:
    """Return yfinance's frame with the tickers in its columns moved to its rows."""
    if source.columns.nlevels != 2:
        return source
    level = int("close" in {key(str(name)) for name in source.columns.get_level_values(0)})
    tickers = source.columns.get_level_values(level)
    # After reset_index, the date is a column of no ticker.
    parts = [
        source.loc[:, tickers.isin([ticker, ""])].droplevel(level, axis=1).assign(symbol=ticker)
        for ticker in tickers.unique()
        if ticker
    ]
    return pd.concat(parts) if parts else source


def _refuse_several(file: PackedFile) -> None:
    cells = re.split(rb"[,;\t\r\n]", b"".join(file.head(2**16).splitlines(True)[:2]))
    if all(cells.count(field.title().encode()) > 1 for field in OHLC):
        raise file.origin.error(SIDE_BY_SIDE)


def _labels(table: Table) -> list[str]:
    """Return the first cell of each row that continues the header."""
    field = "time" if "time" in table else "date"
    labels = [key(str(cell or "")) for cell in table.cells[field][:2].to_pylist()]
    if labels[:1] not in (["ticker"], [""], ["date"], ["datetime"]):
        return []
    return labels if labels[1:] in (["date"], ["datetime"]) else labels[:1]


def _prepare_yahoo(table: Table) -> None:
    cells = {str(table.cells[field][0].as_py() or "").strip() for field in (*OHLC, "volume")}
    if len(cells) == 1:
        table.leave_out(np.arange(len(table)) < len(_labels(table)), "a header")
        if (ticker := cells.pop()) not in ("", "nan") and "symbol" not in table:
            table.fill("symbol", ticker)


# yfinance writes the ticker in a second row of the header.
YAHOO = Vendor(
    recognises=lambda table: "close" in table and bool(_labels(table)),
    decode=_refuse_several,
    prepare=_prepare_yahoo,
)


def _prepare_stooq(table: Table) -> None:
    table.origin.note("Stooq adjusts past prices and volumes for splits and dividends")
    if "symbol" in table and table.is_text("symbol"):
        table.cells["symbol"] = pc.replace_substring_regex(table.cells["symbol"], r"\.US$", "")


STOOQ = Vendor(
    recognises=lambda table: table.headers.get("close", "").upper() == "<CLOSE>",
    prepare=_prepare_stooq,
    clock=Clock(is_hhmmss=True),
)

METATRADER = Vendor(
    recognises=lambda table: (
        table.headers.get("bid", "").upper() == "<BID>"
        or (table.header_key("trade_price") == "last" and "flags" in map(key, table.unused))
    ),
    best_time="timemsc",
    has_changes_only=lambda table, quotes: True,
)
