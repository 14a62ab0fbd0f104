"""Read a desk's blotter: a table with one parent order in each row."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from darkpool_router import limits
from darkpool_router.readers.orders import states
from darkpool_router.readers.orders.rows import LOG
from darkpool_router.readers.orders.states import FILL_HEADERS, SENT_HEADERS, State
from darkpool_router.readers.symbols import symbols_of_orders
from darkpool_router.readers.tables import times
from darkpool_router.readers.tables.headers import DATE_HEADERS, TIME_HEADERS, Layout
from darkpool_router.readers.tables.numbers import read_numbers
from darkpool_router.readers.tables.sources import Source, read_table, reading
from darkpool_router.readers.tables.table import (
    Array,
    Options,
    Table,
    key,
    listed,
    matches,
    shown,
    tidy,
)
from darkpool_router.units import DAY

_FILLED = f"{LOG.headers['cum_qty']} {LOG.headers['filled']} sharestraded"
_FILL_TIMES = f"{FILL_HEADERS} filledtime filledat tradetime"
BLOTTER = Layout(
    headers={
        "time": "starttime start arrivaltime placedtime timeplaced placedat entrytime "
        f"orderdatetime {SENT_HEADERS} {TIME_HEADERS} transacttime {_FILL_TIMES}",
        "date": f"startdate orderdate placeddate {DATE_HEADERS}",
        "end": "endtime end enddatetime expiretime expirytime deadline goodtill gooduntil",
        "end_date": "enddate expiredate goodtilldate",
        "symbol": LOG.headers["symbol"],
        "suffix": LOG.headers["suffix"],
        "side": f"{LOG.headers['side']} orderside direction transactiontype",
        "quantity": "orderqty orderquantity ordersize ordershares ordqty origqty ordered totalqty "
        f"totalquantity totalshares targetqty signedqty quantity qty shares size {_FILLED}",
        "filled": _FILLED,
        "limit": "limit limitprice limitpx lmt lmtprice lmtpx pricelimit",
        "id": "parentid parentorderid orderid id clordid clientorderid orderno ordernumber "
        "orderref order ticket",
        "status": "orderstatus ordstatus status orderstate state",
    },
    # The first group only tells a total from the symbol SUM, by its lack of a date.
    required=(("date", "time", "quantity"), ("time", "date"), ("quantity",)),
    counts=("quantity", "filled"),
    prices=("limit",),
    as_written=True,
)


@dataclass(frozen=True, eq=False)
class Blotter:
    """A desk's parent orders, in the source's order.

    Attributes
    ----------
    frame : pd.DataFrame
        `time` (nanoseconds since 1970, UTC; without `has_time`, midnight UTC of the date),
        `symbol`, `side`, `quantity`, `id`, `end` (0 if none) and `limit` (NaN if none).
    notes : tuple of str
        What was assumed, and which rows were left out.
    is_zone_assumed : bool
        Whether some times of day were read as UTC because nothing names their zone.
    """

    frame: pd.DataFrame
    notes: tuple[str, ...]
    is_zone_assumed: bool


def read_blotter(source: Source, options: Options) -> Blotter:
    """Read the orders of every symbol from a path or a DataFrame, or raise `InputError`."""
    with reading(source) as origin:
        table = read_table(source, BLOTTER, options, origin)
        if len(table) > limits.MAX_ORDERS:
            raise origin.past_limit("the number of orders", limits.MAX_ORDERS, "orders")
        if not len(table):
            raise origin.error("the blotter holds no orders")
        timed = [field for field in ("time", "date", "end", "end_date") if field in table]
        date_order = options.date_order or times.shared_date_order(table, timed)
        rows, table = _without_cancelled(_read_rows(table, options), table)
        table.refuse(rows["quantity"].isna().to_numpy(), "quantity", "but an order needs one")
        unnamed = (rows["symbol"] == "").to_numpy()
        table.refuse(unnamed & ~unnamed.all(), "symbol", "but other orders have a symbol")
        rows["side"] = _sides(table, rows)
        sizes = rows["quantity"].abs().round(6).to_numpy()
        cause = f"which is past the limit of {limits.MAX_SHARES:,} shares"
        table.refuse(sizes > limits.MAX_SHARES, "quantity", cause)
        origin.count("rounded down", table.lines[sizes % 1 > 0], "order", "a fraction of a share")
        rows["quantity"] = sizes.astype(np.int64)
        when, is_zone_assumed = _read_times(table, replace(options, date_order=date_order))
        order = ["time", "has_time", "symbol", "side", "quantity", "id", "end", "limit"]
        return Blotter(rows.assign(**when)[order], tuple(origin.notes), is_zone_assumed)


def _read_rows(table: Table, options: Options) -> pd.DataFrame:
    if "limit" in table and table.is_text("limit"):
        no_price = r"(?i)^[\s']*@?\s*((mkt|market)\s*$)?"
        table.cells["limit"] = pc.replace_substring_regex(table.cells["limit"], no_price, "")
    if "limit" not in table and (prices := [n for n in table.unused if key(n) == "price"]):
        table.origin.note(f"if {listed(prices)} holds limits, give --column limit={prices[0]}")
    rows = pd.DataFrame(read_numbers(table, BLOTTER, options.decimal, signed=BLOTTER.counts))
    if table.header_key("quantity") in _FILLED.split():
        rows["filled"] = rows["quantity"]
    rows = rows.reindex(columns=BLOTTER.numbers)
    table.refuse((rows["limit"] > limits.MAX_PRICE).to_numpy(), "limit", "which is too high")
    return rows.assign(
        limit=rows["limit"].where(rows["limit"] > 0),
        symbol=symbols_of_orders(table),
        id=table.mapped("id", tidy, object),
        is_signed=(rows["quantity"] < 0).any(),
    )


def _without_cancelled(rows: pd.DataFrame, table: Table) -> tuple[pd.DataFrame, Table]:
    """Keep only what cancelled orders filled, since a later row may order the rest again."""
    if "status" not in table:
        return rows, table
    status = states.read_states(table, "status")
    is_cut = (status == State.CLOSED) & ~states.is_among(table, "status", states.SUMMARIES)
    is_kept = is_cut & (rows["filled"].abs() > 0).to_numpy()
    is_out = (is_cut & ~is_kept) | np.isin(status, (State.REJECTED, State.BUSTED))
    names = rows["id"].where(rows["id"] != "", [f"{table.origin.unit} {n}" for n in table.lines])
    for marked, verb, reason in (
        (is_out, "left out", "cancelled, expired or rejected, and no fill is known"),
        (is_kept, "kept", "cancelled or expired after a fill, so only the filled shares count"),
        (status == State.REPLACED, "kept", "replaced, so another row may be the same order"),
    ):
        table.origin.count(verb, table.lines[marked], "order", f"{reason}: {listed(names[marked])}")
    if is_out.all():
        raise table.origin.error("every order in it was cancelled, expired or rejected")
    rows.loc[is_kept, "quantity"] = np.copysign(rows["filled"], rows["quantity"])
    return rows[~is_out].reset_index(drop=True), table.take(np.flatnonzero(~is_out))


def _sides(table: Table, rows: pd.DataFrame) -> Array:
    is_negative = (rows["quantity"] < 0).to_numpy()
    if "side" in table:
        sides = table.mapped("side", states.side, object)
        table.refuse(~np.isin(sides, ("buy", "sell")), "side", "which is neither buy nor sell")
        table.refuse(is_negative & (sides == "buy"), "quantity", "which is negative for a buy")
        return sides
    if not rows["is_signed"].any():
        raise table.origin.error(
            "no column holds the side, and no quantity is negative. "
            "Add a column of buy and sell, or name it with --column side=HEADER"
        )
    table.origin.note("no column holds the side, so negative quantities sell and the others buy")
    return np.where(is_negative, "sell", "buy").astype(object)


def _read_times(table: Table, options: Options) -> tuple[dict[str, Array], bool]:
    """Return `time`, `has_time` and `end`, and whether a zone was assumed."""
    timed = table.stated("time")
    field = "time" if timed.any() or "date" not in table else "date"
    if "date" not in table:
        table.refuse(~timed, "time", "but an order needs a date")
    if table.header_key(field) in _FILL_TIMES.split():
        table.origin.note(f"the orders start at {shown(table.headers[field])}, when they filled")
    start, zones, has_time = _written(
        table, options, (timed, {"time": "time", "date": "date"}), (~timed, {"date": "date"})
    )
    default = times.header_zone(table, field)
    starts = _in_utc(table, field, start, zones, has_time, options, default)
    end_field = "end" if "end" in table else "end_date"
    ends, is_end_unzoned = _ends(table, end_field, options, start, zones, default)
    table.refuse((ends > 0) & (ends <= starts), end_field, "which is not after the order's time")
    is_unzoned = is_end_unzoned or (has_time & (zones == "")).any()
    is_assumed = bool(is_unzoned and not (options.timezone or default))
    return {"time": starts, "has_time": has_time, "end": ends}, is_assumed


def _ends(
    table: Table,
    field: str,
    options: Options,
    start: Array,
    start_zones: Array,
    default: str | None,
) -> tuple[Array, bool]:
    """Return each order's end, and whether the time of day of some end has no zone."""
    timed, dated = table.stated("end"), table.stated("end_date")
    if not (stated := timed | dated).any():
        return np.zeros(len(table), np.int64), False
    table.cells["day"] = pa.chunked_array([start.view("M8[ns]").astype("M8[D]").astype(str)])
    table.headers["day"] = "the order's date"
    is_clock = timed & matches(table.cells[field], r"'?(0 days )?\d\d?:.*")
    end, zones, has_time = _written(
        table,
        options,
        (is_clock & dated, {"time": "end", "date": "end_date"}),
        (is_clock & ~dated, {"time": "end", "date": "day"}),
        (timed & ~is_clock, {"time": "end"}),
        (dated & ~timed, {"date": "end_date"}),
    )
    has_time |= is_clock
    end[stated & ~has_time] += DAY - 1
    table.refuse(stated & (end < start // DAY * DAY), field, "which is before the order's date")
    if not times.header_zone(table, field):
        borrows = stated & (zones == "") & (start_zones != "")
        # An offset such as EDT need not hold on another day.
        is_later = borrows & has_time & (end // DAY > start // DAY)
        cause = "which names no zone, as the order's time does. Give --timezone"
        table.refuse(is_later & (not options.timezone), field, cause)
        zones = np.where(borrows & ~is_later, start_zones, zones)
    is_unzoned = (has_time & (zones == "")).any() and not times.header_zone(table, field)
    return _in_utc(table, field, end, zones, stated, options, default), is_unzoned


def _written(
    table: Table, options: Options, *groups: tuple[Array, dict[str, str]]
) -> tuple[Array, Array, Array]:
    """Read groups of rows from their own columns: the clock, the zone, and which are no dates."""
    clock, zones = np.zeros(len(table), np.int64), np.full(len(table), "", object)
    for rows, fields in groups:
        if rows.any():
            part, field = table.part(rows, fields), next(iter(fields))
            stamps = times.written_times(part, field, options, times.Clock(keeps_offsets=True))
            codes, names = stamps.zones or (0, [""])
            clock[rows], zones[rows] = stamps.clock, np.array(names, object)[codes]
    has_time = clock % DAY > 0
    if has_time.any():  # a workbook or a DataFrame cannot tell a date from a midnight with no zone
        has_time |= zones != ""
        lines = table.lines[(clock > 0) & ~has_time]
        table.origin.count("read", lines, "cell", "a date or a midnight, taken as a date")
    return clock, zones, has_time


def _in_utc(
    table: Table,
    field: str,
    clock: Array,
    zones: Array,
    rows: Array,
    options: Options,
    default: str | None,
) -> Array:
    """Move the marked rows from their own clock to UTC."""
    moved = clock.copy()
    if rows.any():
        codes, names = pd.factorize(zones[rows])
        stamps = times.Stamps(clock[rows], zones=(codes, list(names)))
        part = table.part(rows, {field: field})
        moved[rows] = times.to_utc(part, field, stamps, options.timezone, default)
    return moved
