"""Read FINRA's weekly shares and trades of each dark pool (ATS) in each stock."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from darkpool_router import limits
from darkpool_router.errors import InputError, Note, printable, some_of, summed
from darkpool_router.readers.symbols import find_symbol, symbol_key
from darkpool_router.readers.tables.files import PackedFile
from darkpool_router.readers.tables.headers import Layout
from darkpool_router.readers.tables.numbers import read_numbers
from darkpool_router.readers.tables.sources import Source, read_table, reading
from darkpool_router.readers.tables.table import (
    Array,
    Options,
    Origin,
    Table,
    listed,
    matches,
    shown,
    tidy,
)

_NEEDED = ("mpid", "symbol", "shares", "trades")
_LAYOUT = Layout(
    headers={
        "mpid": "mpid",
        "symbol": "issuesymbolidentifier",
        "name": "marketparticipantname",
        "shares": "totalweeklysharequantity",
        "trades": "totalweeklytradecount",
        "updated": "lastupdatedate",
        "week": "weekstartdate summarystartdate",
        "kind": "summarytypecode",
    },
    required=(_NEEDED, ("shares", "trades")),
    counts=("shares", "trades"),
    as_written=True,
)
_ONE_POOL = "ATS_W_SMBL_FIRM"
_OVERNIGHT = ("BLUE", "BOSS", "IEOS", "MOON")
_LEAST_PART = 0.005
_KEY = ["symbol", "week", "mpid"]
_ASSUMED = (
    "FINRA does not say at what price an ATS traded. Each is taken to have the same part of the "
    "off-exchange midpoint prints as of the ATSs' shares, and wholesalers none",
    f"overnight venues ({', '.join(_OVERNIGHT)}) are left out, and then those with under "
    f"{_LEAST_PART:.1%} of a stock's ATS shares",
)


@dataclass(frozen=True, eq=False)
class Finra:
    """The latest `rows` for each symbol, week and ATS, and `notes` on what was assumed."""

    rows: pd.DataFrame
    notes: tuple[str, ...]

    def of(self, symbol: str | None) -> pd.DataFrame:
        """Return a stock's ATSs, largest first: `mpid`, `name`, and a week's `shares` and `trades`.

        Those are means over the weeks that have the stock. None stands for the only symbol.
        """
        symbols = sorted(self.rows["symbol"].unique())
        known = some_of([printable(each) for each in symbols])
        if symbol is None and len(symbols) > 1:
            raise InputError(f"FINRA's figures are for {known}: name the stock with --symbol")
        symbol = symbols[0] if symbol is None else symbol
        rows = self.rows[self.rows["symbol"] == find_symbol(symbols, symbol_key(symbol))]
        if rows.empty:
            raise InputError(
                f"FINRA's figures have no {shown(symbol)}, only {known}. Each tier of stocks has "
                "its own file, and the symbol must be spelt as it is there"
            )
        if (twice := rows.duplicated(_KEY)).any():
            raise InputError(
                f"FINRA's figures for {shown(rows['mpid'][twice].iloc[0])} in {shown(symbol)} "
                "differ, and no date tells them apart. Give a file for each week, as FINRA wrote it"
            )
        by_day = rows[~rows["mpid"].isin(_OVERNIGHT) & (rows["shares"] > 0)].groupby("mpid")
        ats = by_day[["shares", "trades"]].sum() / rows["week"].nunique()
        ats.insert(0, "name", by_day["name"].last())
        ats = ats[ats["shares"] >= _LEAST_PART * ats["shares"].sum()]
        if ats.empty:
            raise InputError(f"FINRA's figures have no ATS that traded {shown(symbol)} by day")
        return ats.sort_values("shares", ascending=False, kind="stable").reset_index()


def read_finra(source: Source | Sequence[Source]) -> Finra:
    """Read FINRA's weekly ATS file, or the rows of its API's `weeklySummary` as CSV or JSON.

    `source` is a path, a DataFrame, or a list of them.
    """
    frames, notes = [], {}
    for each in source if isinstance(source, list | tuple) else [source]:
        with reading(each) as origin:
            frames.append(_rows(_table(each, origin)))
            notes[origin.name] = origin.notes
    if not frames:
        raise InputError("give at least one of FINRA's files")
    rows = pd.concat(frames, ignore_index=True).sort_values("updated", kind="stable")
    latest = rows[rows["updated"] == rows.groupby(_KEY)["updated"].transform("max")]
    found = summed(notes)
    if revised := len(rows) - len(latest):
        found.append(f"rows with a later lastUpdateDate were taken to replace {revised:,} others")
    if (weeks := rows["week"].nunique()) > 1:
        found.append(f"took the mean over those of the {weeks:,} weeks that have the stock")
    return Finra(latest.drop_duplicates([*_KEY, "shares", "trades"]), (*found, *_ASSUMED))


def _table(source: Source, origin: Origin) -> Table:
    """Read a source, and keep only the notes that count rows: `--column` does not apply to it."""
    table = read_table(_unless_json(source, origin), _LAYOUT, Options(), origin)
    if lacking := [_LAYOUT.headers[field] for field in _NEEDED if field not in table]:
        advice = "Give the ATS data by firm and stock, with FINRA's own headers"
        raise origin.error(f"no column {listed(lacking)}. {advice}")
    origin.notes[:] = [note for note in origin.notes if isinstance(note, Note)]
    return table


def _unless_json(source: Source, origin: Origin) -> Source:
    """Return the rows of a JSON file as a frame, and any other source as it is."""
    if isinstance(source, pd.DataFrame):
        return source
    file = PackedFile(Path(source), origin)
    if file.head(256).lstrip(b"\xef\xbb\xbf \t\r\n")[:1] not in (b"[", b"{"):
        return source
    text = file.head(limits.MAX_WORKBOOK_BYTES + 1)
    if len(text) > limits.MAX_WORKBOOK_BYTES:
        raise origin.past_limit("the unpacked size", limits.MAX_WORKBOOK_BYTES, "bytes")
    try:
        rows = json.loads(text, parse_int=str, parse_float=str)
    except (ValueError, RecursionError) as error:
        raise origin.error(f"truncated, or not JSON: {error}") from None
    if not (isinstance(rows, list) and rows and all(isinstance(row, dict) for row in rows)):
        raise origin.error("expected a JSON list of rows, as FINRA's weeklySummary returns")
    origin.unit = "position"
    return pd.DataFrame(rows, dtype=object).fillna("").astype(str)


def _rows(table: Table) -> pd.DataFrame:
    """Return the rows that are one ATS's volume in one stock."""
    if "kind" in table and len(table):
        is_other = _codes(table, "kind") != _ONE_POOL
        if is_other.all():
            raise table.origin.error(
                f"it has no {_ONE_POOL} rows, only {listed(table.distinct('kind')[1])}. Those are "
                "totals, or wholesalers' volume (OTC), and not one dark pool's in one stock"
            )
        table.leave_out(is_other, f"not one ATS's volume in one stock ({_ONE_POOL})")
    table.leave_out(_codes(table, "symbol") == "", "no symbol")
    if not len(table):
        raise table.origin.error("it has no row with a symbol")
    advice = "as in FINRA's totals and non-ATS (wholesaler) data. Give its ATS data by firm"
    if "name" in table:
        is_minor = matches(table.cells["name"].cast("string"), ".*de ?minimis.*")
        table.refuse(is_minor, "name", advice)
    mpids = _codes(table, "mpid")
    table.refuse(mpids == "", "mpid", advice)
    numbers = read_numbers(table, _LAYOUT, "point")
    for field, values in numbers.items():
        table.refuse(np.isnan(values), field, "which is not a number")
        if table.delimiter in (";", "\t"):  # not FINRA's own, so a spreadsheet saved the file
            is_grouped = matches(table.cells[field].cast("string"), r"[1-9]\d{0,2}\.\d{3}")
            table.refuse(is_grouped, field, "whose point may set off thousands. Use plain digits")
    table.refuse((numbers["trades"] == 0) & (numbers["shares"] > 0), "trades", "but it has shares")
    updated = _dates(table, "updated")
    week: Array | str
    if "week" in table:
        week = _dates(table, "week")
    else:  # the day of publication, which a revised copy of the same week shares
        week = updated.min() or table.origin.name
        table.origin.note("took the file for one week, since it has no weekStartDate")
    names = zip(mpids, table.mapped("name", tidy, object), strict=True)
    return pd.DataFrame(
        {
            "symbol": _codes(table, "symbol"),
            "week": week,
            "mpid": mpids,
            "name": [name.removeprefix(f"{mpid} ") or mpid for mpid, name in names],
            "updated": pd.to_datetime(pd.Series(updated).replace("", "1970-01-01")),
            **numbers,
        }
    )


def _codes(table: Table, field: str) -> Array:
    return table.mapped(field, lambda cell: tidy(cell).upper(), object)


def _dates(table: Table, field: str) -> Array:
    """Return a column of dates as text that sorts. A table without it has empty cells."""

    def read(cell: str) -> str:
        date = pd.to_datetime(tidy(cell)[:10], format="%Y-%m-%d", errors="coerce")
        return "" if pd.isna(date) else str(date.date())

    dates = table.mapped(field, read, object)
    table.refuse((dates == "") & (field in table), field, "which is not a date such as 2025-12-15")
    return dates
