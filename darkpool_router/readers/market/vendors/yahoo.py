"""Yahoo's bars as yfinance gives them, with the ticker in a second row of the header."""

import re
from typing import Any

import numpy as np
import pandas as pd

from darkpool_router.readers.market.vendors.record import OHLC, Vendor
from darkpool_router.readers.tables.files import PackedFile
from darkpool_router.readers.tables.table import Table, key

SIDE_BY_SIDE = (
    "it holds several tickers side by side. Save a file for each, or yfinance's DataFrame as "
    'frame.stack("Ticker").to_csv(path)'
)


def by_ticker(source: Any) -> Any:
    """Return the sources, with the tickers in a DataFrame's columns moved to its rows."""
    if isinstance(source, list | tuple):
        return [by_ticker(each) for each in source]
    if not isinstance(source, pd.DataFrame) or source.columns.nlevels != 2:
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


def _prepare(table: Table) -> None:
    cells = {str(table.cells[field][0].as_py() or "").strip() for field in (*OHLC, "volume")}
    if len(cells) == 1:
        table.leave_out(np.arange(len(table)) < len(_labels(table)), "a header")
        if (ticker := cells.pop()) not in ("", "nan") and "symbol" not in table:
            table.fill("symbol", ticker)


YAHOO = Vendor(
    recognises=lambda table: "close" in table and bool(_labels(table)),
    decode=_refuse_several,
    prepare=_prepare,
)
