"""When each order of a log began to rest, first filled, and ended."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa

from darkpool_router.errors import InputError
from darkpool_router.readers.orders.states import State
from darkpool_router.readers.tables.origin import Array
from darkpool_router.readers.tables.table import Options, Table
from darkpool_router.readers.tables.times import read_times
from darkpool_router.units import SECOND

SENT_HEADERS = "senttime sentat submittime ordertime starttime createdat"
FILL_HEADERS = "firstfilltime filltime exectime executiontime lastfilltime"
_SLACK = 600 * SECOND  # clocks and records lag by less, and time zones differ by more


def time_by_sending(table: Table) -> None:
    """Take `time` from `sent_time` where its column is that of the fills, which a miss lacks."""
    is_of_fills = table.header_key("time") in FILL_HEADERS.split()
    if is_of_fills and "sent_time" in table and table.blank("time").any():
        for part in (table.cells, table.headers):
            part.setdefault("fill_time", part["time"])
            part["time"] = part["sent_time"]


def stated_times(table: Table, options: Options, times: Array) -> dict[str, pd.Series | bool]:
    """Return what further columns tell of each row's `sent_time`, `end_time` and `fill_time`.

    `has_no_end` says that the log's only time is that of sending.
    """
    rests = _rests(table, options, times)
    is_sending = table.header_key("time") in SENT_HEADERS.split()
    unknown = pd.Series(pd.NA, range(len(table)), dtype="Int64")
    sent, end = (
        rests.get(f, unknown) if f in table else unknown for f in ("sent_time", "end_time")
    )
    sent = sent.fillna(pd.Series(times)) if is_sending else sent
    has_no_end = is_sending and not ("end_time" in table and rests)
    return {**rests, **_fills(table, options, sent, end), "has_no_end": has_no_end}


def _rests(table: Table, options: Options, times: Array) -> dict[str, pd.Series]:
    """Return `sent_time` and `end_time` from their columns. `times` stands for a missing one."""
    if "sent_time" not in table and "end_time" not in table:
        return {}
    own = pd.Series(times, dtype="Int64")
    try:
        sent, end = (
            _times(table, field, options) if field in table else own
            for field in ("sent_time", "end_time")
        )
    except InputError as error:
        table.origin.note(f"how long the orders rested is unknown: {error}")
        return {}
    is_backwards = (end < sent).fillna(False).to_numpy(bool)
    reason = "it ends before it was sent, so how long it rested is unknown"
    table.origin.count("kept", table.lines[is_backwards], "row", reason)
    return {"sent_time": sent.mask(is_backwards | end.isna()), "end_time": end.fillna(own)}


def _fills(table: Table, options: Options, sent: pd.Series, end: pd.Series) -> dict[str, pd.Series]:
    """Return `fill_time` from its column, with 0 where it is blank or outside the order's life."""
    if "fill_time" not in table:
        return {}
    try:
        times = _times(table, "fill_time", options)
    except InputError as error:
        table.origin.note(f"when the orders filled is unknown: {error}")
        return {}
    end = end.where((end > sent).fillna(True))  # the time of sending stands for a blank end
    is_outside = ((times < sent - _SLACK) | (times > end + _SLACK)).fillna(False).to_numpy(bool)
    reason = "its fill time is long before it was sent or after it ended, and was not used"
    table.origin.count("kept", table.lines[is_outside], "row", reason, warn=True)
    return {"fill_time": times.mask(is_outside).fillna(0).astype(np.int64)}


def reported_rests(rows: pd.DataFrame, numbers: Array, ends: Array) -> dict[str, pd.Series]:
    """Return what `stated_times` does, for the orders that `numbers` gives for each report.

    `ends` are the positions of the reports that ended them. A first report that already holds
    a fill or an end does not say when the order was sent. A time that all of an order's reports
    share is the order's, and does not say when it filled. Nor does a cancel that only sums up,
    or a report from after the order's end.
    """
    times = rows["time"].astype("Int64")
    end = rows.get("end_time", times).iloc[ends].reset_index(drop=True)
    has_fill = (rows.filter(["last_qty", "cum_qty"]) > 0).any(axis=1).to_numpy()
    is_start = ~pd.Series(numbers).duplicated().to_numpy() & ~has_fill & ~rows["is_end"]
    sent = rows.get("sent_time", times.where(is_start)).groupby(numbers).min()
    is_closed = (rows["status"] == State.CLOSED) | (rows["event"] == State.CLOSED)
    is_later = (times > end.to_numpy(na_value=0)[numbers]).to_numpy(bool) & ("end_time" in rows)
    is_news = (rows.get("last_qty", 0) > 0) | ~(is_closed | is_later)
    has_own_time = times.groupby(numbers).transform("nunique") > 1
    filled_at = times.where(has_own_time & is_news, 0)
    if "fill_time" in rows:
        filled_at = filled_at.mask(rows["fill_time"] > 0, rows["fill_time"])
    return {
        "sent_time": sent.where(sent <= end),
        "end_time": end,
        "fill_time": filled_at.where(has_fill).groupby(numbers).first().fillna(0).astype(np.int64),
        "has_no_end": (rows["has_no_end"] & ~has_own_time).groupby(numbers).all(),
    }


def _times(table: Table, field: str, options: Options) -> pd.Series:
    """Read a second column of times as the first was read. A blank cell is missing."""
    stated = ~table.blank(field)
    names = {"time": field} | ({"date": "date"} if "date" in table else {})
    part = replace(
        table,
        cells={new: table.cells[old].filter(pa.array(stated)) for new, old in names.items()},
        headers={new: table.headers[old] for new, old in names.items()},
        lines=table.lines[stated],
    )
    found = np.zeros(len(table), dtype=np.int64)
    if stated.any():
        found[stated] = read_times(part, options)
    return pd.Series(found, dtype="Int64").where(stated)
