"""What a log's rows say of an order: its state in words or FIX codes, and when it rested."""

import re
from collections.abc import Iterable
from enum import IntEnum
from typing import Any

import numpy as np
import pandas as pd

from darkpool_router.errors import InputError
from darkpool_router.readers.tables.table import Array, Options, Table, key
from darkpool_router.readers.tables.times import read_times
from darkpool_router.units import SECOND


class State(IntEnum):
    """What a report says has happened. FIX's OrdStatus and ExecType share most of their codes."""

    UNSTATED = 0
    SENT = 1
    REQUESTED = 2
    OPEN = 3
    PENDING = 4
    REPLACED = 5
    PARTIAL = 6
    FILLED = 7
    CLOSED = 8
    REJECTED = 9
    BUSTED = 10
    CORRECTED = 11


AMENDMENTS = (State.BUSTED, State.CORRECTED)
# Ends that may only sum up an order which had ended before.
_DONE_FOR_DAY = "3 done doneforday dfd"
SUMMARIES = f"{_DONE_FOR_DAY} b closed complete completed calculated allocated asent oasent"
_STATE_WORDS = {
    State.SENT: "newordersingle",
    State.REQUESTED: "ordercancelrequest ordercancelreplacerequest cancelrequest replacerequest "
    "cancelreject cancelrejected ordercancelreject replacerejected",
    State.OPEN: "0 7 9 d i j k l m n new open working live active accepted ack acked acknowledged "
    "sent submitted presubmitted routed pending stopped suspended restated orderstatus held hold "
    "resting initialized triggered emulated released queued apiupdate validationerror cxlrej "
    "cxlrprj locked acceptedforbidding tradeinaclearinghold tradehasbeenreleasedtoclearing "
    "triggeredoractivatedbysystem",
    State.PENDING: "6 a e pendingnew pendingsubmit pendingcancel pendingreplace pendingupdate "
    "cancelpending replacepending apipending cxlreq cxlpen cxlrprq reppen omspend "
    "pendingcancelreplace",
    State.REPLACED: "5 replaced replace amended modified cancelreplace cxlrep",
    State.PARTIAL: "1 f partial partiallyfilled partialfill partialfilled partfilled partfill "
    "partlyfilled partiallyexecuted trade execution",
    State.FILLED: "2 filled fill fullfill fullyfilled executed",
    State.CLOSED: f"{SUMMARIES} 4 c canceled cancelled cancel cxl cxld expired killed out "
    "unfilled nofill notfilled partiallycanceled partiallycancelled partiallyfilledcanceled "
    "partiallyfilledcancelled ioccanceled ioccancelled apicancelled apicanceled",
    State.REJECTED: "8 rejected reject rej denied refused failed error inactive routeerr",
    State.BUSTED: "h bust busted tradecancel tradebust tradecanceled tradecancelled broken",
    State.CORRECTED: "g correct corrected correction tradecorrect tradecorrection",
}
_SIDE_WORDS = {
    "buy": "1 3 b buy bot bought cover buycover buytocover covershort bc btc bto buytoopen "
    "buytoclose",
    "sell": "2 4 5 6 s ss sell sld sold sellshort short shortsell shortsale sshort selllong "
    "sellshortexempt stc sto selltoopen selltoclose",
}
_STATES = {word: state for state, words in _STATE_WORDS.items() for word in words.split()}
_STATES[""] = State.UNSTATED
_SIDES = {word: side for side, words in _SIDE_WORDS.items() for word in words.split()}
_YES = "y yes true 1"
_ALL_OR_NONE = "fok fillorkill aon allornone"
# ExecInst is a list of codes, in which G and g differ. An order's type may be "Limit FOK".
_ALL_OR_NONE_WORD = re.compile(r"\bG\b|(?i:(?<![a-z])(fok|aon|fill.?or.?kill|all.?or.?none))")
_SHARES = re.compile(r"\s*\d{3}")
# The words that set each flag of a row, by field.
_FLAGS = {
    "immediate": {"time_in_force": "3 4 ioc fok immediateorcancel fillorkill"},
    "resent": {"resent": _YES, "poss_resend": _YES},
    "is_done_for_day": {"status": _DONE_FOR_DAY, "exec_type": _DONE_FOR_DAY},
    "is_restated": {"status": "restated", "exec_type": "d restated"},
    "is_all_or_none": {
        "time_in_force": f"4 {_ALL_OR_NONE}",
        "all_or_none": f"{_YES} {_ALL_OR_NONE}",
        "min_qty": f"all full {_ALL_OR_NONE}",
    },
    "is_routed": {
        "liquidity": "3 x routed routedout routedaway liquidityroutedout away",
        "routed_out": _YES,
    },
}
# What FIX 4.2's ExecTransType makes of a report that is not a new execution.
_TRANSACTIONS = {State.BUSTED: "1 cancel", State.CORRECTED: "2 correct", State.OPEN: "3 status"}
SENT_HEADERS = "senttime sentat submittime ordertime starttime createdat"
FILL_HEADERS = "firstfilltime filltime exectime executiontime lastfilltime"
_SLACK = 600 * SECOND  # clocks and records lag by less, and time zones differ by more


def has_ended(status: Any, sent: Any, filled: Any, leaves_qty: Any) -> Any:
    """Say whether an order can fill no further. Takes one order's values, or columns of them.

    "Filled" alone is no end, since many logs say it of each execution. Nor is a `leaves_qty` of
    zero beside "new" or "pending", where it means that nothing works yet.
    """
    has_traded = (status == State.UNSTATED) | (status == State.PARTIAL) | (status == State.FILLED)
    is_closed = (status == State.CLOSED) | (status == State.REJECTED)
    return is_closed | (has_traded & (leaves_qty == 0)) | ((filled > 0) & (filled >= sent))


def read_states(table: Table, field: str) -> Array:
    """Return the `State` of each row in a status or report-type column."""
    states = table.mapped(field, lambda cell: _STATES.get(_word(cell), -1), int)
    table.refuse(
        states < 0,
        field,
        "which is not a known state such as filled, canceled, rejected or new. "
        f"To ignore the column, give --column {field}=",
    )
    return states


def read_reports(table: Table) -> dict[str, Array]:
    """Return each row's order `status`, its kind of report as `event`, and its flags.

    `state` is the status, or the event where no status is stated.
    """
    status, event = read_states(table, "status"), read_states(table, "exec_type")
    event = np.where(np.isin(status, AMENDMENTS), status, event)
    for state, words in _TRANSACTIONS.items():
        event[is_among(table, "exec_trans_type", words)] = state
    flags = {
        flag: np.any([is_among(table, field, words) for field, words in fields.items()], axis=0)
        for flag, fields in _FLAGS.items()
    }
    flags["is_all_or_none"] |= table.mapped("exec_inst", _ALL_OR_NONE_WORD.search, bool)
    if table.mapped("liquidity", _SHARES.match, bool).any():  # a column of sizes, and not of flags
        flags["is_routed"] = is_among(table, "routed_out", _YES)
    flags["is_summary"] = is_among(table, "status" if "status" in table else "exec_type", SUMMARIES)
    return {"status": status, "event": event, "state": np.where(status, status, event), **flags}


def is_among(table: Table, field: str, words: str) -> Array:
    """Mark the rows whose cell is one of `words`, such as `SUMMARIES`."""
    return table.mapped(field, lambda cell: _word(cell) in words.split(), bool)


def side(cell: str) -> str:
    """Return 'buy' or 'sell', or the cell in lower case if it is neither."""
    if _word(cell) == "1" and ("-" in cell or "\u2212" in cell):
        return "sell"
    return _SIDES.get(_word(cell), cell.strip().lower())


def _word(cell: str) -> str:
    return key(cell.strip().removesuffix(".0"))


def time_by_sending(table: Table) -> None:
    """Take `time` from `sent_time` where its column is that of the fills, which a miss lacks."""
    is_of_fills = table.header_key("time") in FILL_HEADERS.split()
    if is_of_fills and "sent_time" in table and table.blank("time").any():
        for part in (table.cells, table.headers):
            part.setdefault("fill_time", part["time"])
            part["time"] = part["sent_time"]


def stated_times(table: Table, options: Options, times: Array) -> dict[str, pd.Series | bool]:
    """Return what further columns tell of each row's `sent_time`, `end_time` and `fill_time`.

    `times` stands for a missing column. `has_no_end` says that the only time is that of sending.
    """
    own = pd.Series(times, dtype="Int64")
    unknown = pd.Series(pd.NA, own.index, dtype="Int64")
    is_sending = table.header_key("time") in SENT_HEADERS.split()
    found = {}
    if rests := _times(table, ("sent_time", "end_time"), options, "how long the orders rested"):
        sent, end = rests.get("sent_time", own), rests.get("end_time", own)
        is_backwards = (end < sent).fillna(False).to_numpy(bool)
        reason = "it ends before it was sent, so how long it rested is unknown"
        table.origin.count("kept", table.lines[is_backwards], "row", reason)
        found = {"sent_time": sent.mask(is_backwards | end.isna()), "end_time": end.fillna(own)}
    if fills := _times(table, ("fill_time",), options, "when the orders filled"):
        sent, end = (found[f] if f in rests else unknown for f in ("sent_time", "end_time"))
        sent, filled = sent.fillna(own) if is_sending else sent, fills["fill_time"]
        end = end.where((end > sent).fillna(True))  # the time of sending stands for a blank end
        is_out = ((filled < sent - _SLACK) | (filled > end + _SLACK)).fillna(False).to_numpy(bool)
        reason = "its fill time is long before it was sent or after it ended, and was not used"
        table.origin.count("kept", table.lines[is_out], "row", reason, warn=True)
        found["fill_time"] = filled.mask(is_out).fillna(0).astype(np.int64)
    return found | {"has_no_end": is_sending and "end_time" not in rests}


def reported_rests(rows: pd.DataFrame, numbers: Array, ends: Array) -> dict[str, pd.Series]:
    """Return what `stated_times` does, for the orders that `numbers` gives for each report.

    `ends` are the positions of the reports that ended them. A first report that already holds
    a fill or an end does not say when the order was sent. A time that all of an order's reports
    share is the order's, and does not say when it filled. Nor does a cancel that only sums up,
    or a report from after the order's end.
    """
    times = rows["time"].astype("Int64")
    end = rows.get("end_time", times).iloc[ends].reset_index(drop=True)
    has_fill = rows["has_fill"].to_numpy()
    is_start = ~pd.Series(numbers).duplicated().to_numpy() & ~has_fill & ~rows["is_end"]
    sent = rows.get("sent_time", times.where(is_start)).groupby(numbers).min()
    is_closed = (rows["status"] == State.CLOSED) | (rows["event"] == State.CLOSED)
    is_later = (times > end.to_numpy(na_value=0)[numbers]).to_numpy(bool) & ("end_time" in rows)
    may_time_fill = (rows.get("last_qty", 0) > 0) | ~(is_closed | is_later)
    has_own_time = times.groupby(numbers).transform("nunique") > 1
    filled_at = times.where(has_own_time & may_time_fill, 0)
    if "fill_time" in rows:
        filled_at = filled_at.mask(rows["fill_time"] > 0, rows["fill_time"])
    filled_at = filled_at.where(has_fill & ~rows["is_routed"])
    return {
        "sent_time": sent.where(sent <= end),
        "end_time": end,
        "fill_time": filled_at.groupby(numbers).first().fillna(0).astype(np.int64),
        "has_no_end": (rows["has_no_end"] & ~has_own_time).groupby(numbers).all(),
    }


def _times(table: Table, fields: Iterable[str], options: Options, use: str) -> dict[str, pd.Series]:
    """Read further columns of times as the first was read, all or none. A blank cell is missing."""
    found = {}
    try:
        for field in filter(table.__contains__, fields):
            times, stated = np.zeros(len(table), dtype=np.int64), ~table.blank(field)
            if stated.any():
                part = table.part(stated, {"time": field, "date": "date"})
                times[stated] = read_times(part, options)
            found[field] = pd.Series(times, dtype="Int64").where(stated)
    except InputError as error:
        table.origin.note(f"{use} is unknown: {error}")
        return {}
    return found
