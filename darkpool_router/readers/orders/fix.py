"""Turn a FIX log into a table with one row per order message.

Only tags and values are read. Lengths and checksums are not verified, because masking an
account or changing the separator breaks them in logs that are otherwise sound.
"""

import itertools
import re
from collections.abc import Iterator

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from darkpool_router.errors import InputError
from darkpool_router.readers.tables.files import PackedFile, blocks
from darkpool_router.readers.tables.table import Options, Table, listed

_BEGIN = re.compile(r"8=FIXT?\.\d\.\d(\x01|\^A|<SOH>|\\x01|\\u0001|\\001|\u2401| ?\| ?|;)")
_REPORT = "8"
_REQUESTS = {"D": "NewOrderSingle", "F": "OrderCancelRequest", "G": "OrderCancelReplaceRequest"}
# Each field's name in FIX, and its tags, of which the first that a message has is read.
_TAGS = {
    "pool": ("ExDestination", "100"),
    "market": ("LastMkt", "30"),
    "sent": ("OrderQty", "38"),
    "cum_qty": ("CumQty", "14"),
    "last_qty": ("LastQty", "32"),
    "leaves_qty": ("LeavesQty", "151"),
    "status": ("OrdStatus", "39"),
    "exec_type": ("ExecType", "150"),
    "exec_trans_type": ("ExecTransType", "20"),
    "time_in_force": ("TimeInForce", "59"),
    "order_id": ("ClOrdID", "11"),
    "orig_order_id": ("OrigClOrdID", "41"),
    "venue_order_id": ("OrderID", "37"),
    "exec_id": ("ExecID", "17"),
    "exec_ref_id": ("ExecRefID", "19"),
    "resent": ("PossDupFlag", "43"),
    "poss_resend": ("PossResend", "97"),
    "min_qty": ("MinQty", "110"),
    "exec_inst": ("ExecInst", "18"),
    "liquidity": ("LastLiquidityInd", "851", "9730", "9882"),  # then Cboe's tag, and Nasdaq's
    "sequence": ("MsgSeqNum", "34"),
    "symbol": ("Symbol", "55", "48"),
    "suffix": ("SymbolSfx", "65"),
    "side": ("Side", "54"),
    "time": ("TransactTime", "60", "122", "52"),
}
_BATCH = 50_000

Message = dict[str, str]


def read_fix(file: PackedFile, options: Options) -> Table | None:
    """Read orders, requests and execution reports, or return None if the text is not FIX."""
    if not _BEGIN.search(next(blocks(file), b"").decode()):
        return None
    for field, tag in options.columns.items():
        if tag != "" and not str(tag).isdigit():
            raise InputError(f"in a FIX log, --column takes a tag's number, as in {field}=57")
    tags = _TAGS | {field: (field, str(tag)) for field, tag in options.columns.items()}
    headers = {field: f"{name} ({first})" for field, (name, first, *_) in tags.items()}
    headers |= dict.fromkeys(("session", "counterparty", "client", "route", "desk"), "CompID")
    chunks: dict[str, list[pa.Array]] = {field: [] for field in headers}
    lines: list[int] = []
    messages = _order_messages(file, options.symbol)
    while batch := list(itertools.islice(messages, _BATCH)):
        lines.extend(line for line, _ in batch)
        for field in headers:
            wanted = tags[field][1:] if field in tags else (field,)
            values = ([message.get(tag) or None for _, message in batch] for tag in wanted)
            chunks[field].append(pc.coalesce(*(pa.array(cells, pa.string()) for cells in values)))
    found = {field: pa.chunked_array(parts, pa.string()) for field, parts in chunks.items()}
    return Table(file.origin, found, headers, np.array(lines, dtype=int), "\x01", is_fix=True)


def _with_parties(message: Message) -> Message:
    """Add the session and the parties behind its ends, which read the same in both directions."""
    is_report = message["35"] == _REPORT
    tags = ("56", "49", "128", "115", "57") if is_report else ("49", "56", "115", "128", "50")
    ours, theirs, *behind = (message.get(tag, "") for tag in tags)
    message["client"], message["route"], message["desk"] = behind
    message["session"] = " ".join(sorted((ours, theirs)))
    message["counterparty"] = message["route"] or theirs
    if not is_report:
        message["150"] = _REQUESTS[message["35"]]
    # An order that the pool has not yet accepted has a stand-in for an id.
    if message.get("37", "").upper() in ("0", "NONE") or message.get("39") == "A":
        message["37"] = ""
    return message


def _order_messages(file: PackedFile, symbol: str | None) -> Iterator[tuple[int, Message]]:
    """Yield the messages about orders, and count the rest."""
    others, cut, cut_of_symbol = [], [], []
    has_checksums, line, wanted = False, 0, str(symbol or "").strip().casefold()
    for line, message in _messages(file):
        has_checksums |= "10" in message
        if "10" not in message:
            cut.append(line)
            named = message.get("55", "").casefold()
            if wanted.startswith(named) or named.startswith(wanted):
                cut_of_symbol.append(line)
            if has_checksums:
                continue
        if message.get("35") == _REPORT or message.get("35") in _REQUESTS:
            yield line, _with_parties(message)
        else:
            others.append(line)
    # A log may stop in the middle of its last message. A cut elsewhere hides part of an order.
    if has_checksums and cut_of_symbol and cut_of_symbol[0] != line:
        raise file.origin.error(
            "the FIX message is cut short: it has no CheckSum (10)", cut_of_symbol[0]
        )
    file.origin.count("left out", cut if has_checksums else [], "message", "cut short")
    file.origin.count("left out", others, "message", "not an order or an execution report")


def _messages(file: PackedFile) -> Iterator[tuple[int, Message]]:
    others = []
    lines = (line for block in blocks(file) for line in block.decode().split("\n")[:-1])
    for number, line in enumerate(lines, 1):
        _, *found = _BEGIN.split(line)
        for separator, body in zip(found[::2], found[1::2], strict=True):
            pairs = (field.partition("=") for field in reversed(body.split(separator)))
            yield number, {tag.strip(): value.strip() for tag, equals, value in pairs if equals}
        if not found:
            others.append(number)
    file.origin.count("left out", others, "line", "no FIX message")


def name_pools(orders: pd.DataFrame, table: Table) -> pd.DataFrame:
    """Name the pool of each order that has no destination of its own."""
    for _, session in orders.groupby("session"):
        named = session["pool"] != ""
        for field, rows in (("pool", named), (_pool_field(session, table), ~named)):
            if field and rows.any():
                orders.loc[session.index[rows], "pool"] = session[field][rows]
                header = table.headers[field]
                table.origin.note(f"read the pool from {header}; --column pool=TAG changes that")
    nameless = (orders["pool"] == "") & (orders["pool"] != "").any()
    table.origin.count("left out", orders["line"][nameless], "order", "no pool is named")
    return orders[~nameless]


def _pool_field(session: pd.DataFrame, table: Table) -> str | None:
    """Return the one field that names the pool of all a session's orders with no destination.

    Often only fills carry a market. Naming them by it would part a pool's fills from its misses.
    """
    rest = session[session["pool"] == ""]
    markets = sorted(set(rest["market"]) - {""})
    if (rest["markets"] == 1).all():
        return "market"
    if len(rest) < len(session):
        return None
    if len(markets) <= 1:
        return "counterparty"
    raise table.origin.error(
        f"the order names no one pool, and its session has fills from {listed(markets)}. "
        "Give the tag that names each order's pool, as in --column pool=57",
        rest["line"][rest["markets"] != 1].iloc[0],
    )
