"""Read a log of the orders sent to dark pools."""

import re
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd
import pyarrow as pa

from darkpool_router import limits
from darkpool_router.errors import DarkpoolWarning, InputError
from darkpool_router.readers.orders.fix import name_pools, read_fix
from darkpool_router.readers.orders.rows import LOG, read_orders
from darkpool_router.readers.orders.states import State, has_ended
from darkpool_router.readers.symbols import keep_orders_of, symbols_of_orders
from darkpool_router.readers.tables.sources import Source, read_table, reading
from darkpool_router.readers.tables.table import Array, Options, Origin, Table, listed
from darkpool_router.units import ROUND_LOT

# Contradictory orders are left out up to this many, or one in this many of those with a fill.
_FEW = 10
_TEXT = ("pool", "symbol", "side", "policy")
_COLUMNS = ("pool", "sent", "filled", "symbol", "time", "side", "policy")
_CHILD = re.compile(r"""\[(['"])DARKPOOL=((?:\\.|[^\\])*?)\1[],]""")
_ESCAPE = re.compile(r"\\(?:x([\da-f]{2})|u(?!d[89a-f])([\da-f]{4})|U(000[\da-f]{5})|(.))")
_INSTEAD = "Fit the run's children.csv instead"


@dataclass(frozen=True, eq=False)
class OrderLog:
    """What each pool was sent and what it filled, one row per finished order.

    Attributes
    ----------
    frame : pd.DataFrame
        `pool`, `sent` and `filled`, and where the source has them `symbol`, `time` (nanoseconds
        since 1970, UTC), `side` and `policy`. In time order, or else in the source's order.
    notes : tuple of str
        What was assumed, and how many rows or orders were left out for each reason.
    fills : pd.DataFrame or None
        For the same rows, what the source tells of their fills: the `time` of the first, which is
        0 where it is not known, their `midpoint`, and `has_no_end` where an order that may have
        rested bears only the time of its sending.
    rests : pd.DataFrame or None
        For the same rows, what the source tells of how long they rested: `sent_time`, which is
        missing where it is not known, `end_time`, `line`, and a backtest's `period_secs` and
        `round`.
    warnings : tuple of str
        The notes on guesses that would change the results if they were wrong.
    """

    frame: pd.DataFrame
    notes: tuple[str, ...]
    fills: pd.DataFrame | None = None
    rests: pd.DataFrame | None = None
    warnings: tuple[str, ...] = ()

    @property
    def timed(self) -> pd.DataFrame:
        """The orders with times as in `children.csv`: from `sent_time` to `time`."""
        rests = {} if self.rests is None else self.rests.rename(columns={"end_time": "time"})
        return self.frame.assign(**rests)


def read_log(
    source: Source,
    *,
    symbol: str | None = None,
    timezone: str | None = None,
    date_order: str | None = None,
    decimal: str | None = None,
    columns: Mapping[str, str] | None = None,
) -> OrderLog:
    """Read one symbol's finished orders from a table of orders or executions, or a FIX log.

    The options are those of `read_quotes`. In a FIX log, `columns` maps a field to a tag's
    number, as in ``{"pool": "57"}``. Rejected and open orders are left out, and counted.

    Raises
    ------
    InputError
        If the source cannot be read, or can be read in more than one way.
    """
    options = Options(symbol, timezone, date_order, decimal, columns or {})
    with reading(source) as origin:
        whole = _read_table(source, options, origin)
        return _log_of(whole, symbols_of_orders(whole), options)


def read_every_symbol(source: Source, options: Options) -> list[OrderLog]:
    """Return the log of each symbol. One that fails is left out with a warning."""
    logs, errors = [], []
    with reading(source) as origin:
        whole = _read_table(source, options, origin)
        names = symbols_of_orders(whole)
        for symbol in sorted(set(names) - {""}) or [None]:
            own = replace(whole, origin=replace(origin, notes=[], warnings=[]))
            try:
                logs.append(_log_of(own, names, replace(options, symbol=symbol)))
            except InputError as error:
                errors.append((symbol, error))
    if not logs:
        raise errors[0][1]
    for symbol, cause in errors:
        warnings.warn(f"Nothing is learned for {symbol}: {cause}", DarkpoolWarning, stacklevel=2)
    return logs


def _read_table(source: Source, options: Options, origin: Origin) -> Table:
    table = read_table(source, LOG, options, origin, read_fix)
    if not len(table):
        line = 1 if origin.unit == "line" and not origin.notes else None
        raise origin.error("the log is empty: it holds no orders", line)
    return table


def _log_of(whole: Table, names: Array, options: Options) -> OrderLog:
    """Return the log of the options' symbol. `names` has the symbol of each row."""
    table = replace(whole, cells=dict(whole.cells), headers=dict(whole.headers))
    origin = table.origin
    keep_orders_of(options.symbol, table, names)
    if is_report := table.header_key("pool") == "tags" and "pool" not in options.columns:
        table = _children(table)
    orders = _as_seen_by_pool(_finished(read_orders(table, whole, options), table), origin)
    orders = _in_shares(name_pools(orders, table) if table.is_fix else orders, origin)
    _check_pools(orders, origin, is_exact=is_report or any(orders.get("policy", ())))
    has_misses = not (orders["filled"] + orders["routed"]).all()
    orders = _without_minimums(orders, origin)
    if orders.empty:
        raise origin.error(f"it holds no finished order: {'; '.join(origin.notes)}")
    if not has_misses:
        origin.warn("every order has a fill; if the log omits unfilled orders, pools look too good")
    empty = [name for name in _TEXT[1:] if name in orders and (orders[name] == "").all()]
    orders = orders.drop(columns=empty).reset_index(drop=True)
    frame = orders.filter(_COLUMNS)
    fills = orders.filter(["fill_time", "midpoint"]).rename(columns={"fill_time": "time"})
    if "has_no_end" in orders:
        fills["has_no_end"] = orders["has_no_end"] & ~orders["immediate"]
    rests = orders.filter(["sent_time", "end_time", "period_secs", "round", "line"])
    frame = frame.astype({name: str for name in _TEXT if name in frame})
    return OrderLog(frame, tuple(origin.notes), fills, rests, tuple(origin.warnings))


def _leave_out(
    orders: pd.DataFrame, rows: pd.Series, reason: str, origin: Origin, warn: bool = False
) -> pd.DataFrame:
    origin.count("left out", orders["line"][rows], "order", reason, warn)
    return orders[~rows]


def _note_kept(orders: pd.DataFrame, reason: str, origin: Origin, warn: bool = False) -> None:
    origin.count("kept", orders["line"], "order", reason, warn)


def _refuse(orders: pd.DataFrame, rows: pd.Series, cause: str, origin: Origin) -> None:
    """Raise the error for the first order that `rows` marks. `cause` may name its fields."""
    if rows.any():
        first = orders[rows].sort_values("line").iloc[0]
        raise origin.error(cause.format(**first), first["line"])


def _finished(orders: pd.DataFrame, table: Table) -> pd.DataFrame:
    """Keep the orders that are observations: those that the pool accepted and that have ended."""
    origin = table.origin
    orders = _leave_out(orders, orders["status"] == State.REJECTED, "rejected", origin)
    is_short = orders["filled"] < orders["sent"] if table.is_fix else orders["filled"] == 0
    is_inconsistent = ~orders["is_consistent"] | (orders["status"] == State.FILLED) & is_short
    reason = "its total does not fit its executions, busts, corrections or status"
    if (count := is_inconsistent.sum()) > max(_FEW, (orders["filled"] > 0).sum() / _FEW):
        cause = f"{reason}. Without {count:,} such orders, the pools would look too poor"
        _refuse(orders, is_inconsistent, cause, origin)
    orders = _leave_out(orders, is_inconsistent, reason, origin)
    status, sent, filled, leaves = (orders[f] for f in ("status", "sent", "filled", "leaves_qty"))
    ended = has_ended(status, sent, filled, leaves) | (status == State.FILLED)
    # A log that says nothing more of an order holds its outcome, unless it shows how others end.
    is_working = (leaves > 0) & (ended & (filled < sent)).any()
    has_no_status = (status == State.UNSTATED) & ~is_working & ~ended
    reason = "shares are left, but with no status it was taken as ended. Leave out open orders"
    _note_kept(orders[has_no_status & (leaves > 0)], reason, origin, warn=True)
    ended |= has_no_status
    is_partial = (status == State.PARTIAL) & ~ended & ~orders["is_reopened"]
    is_working_word = table.is_fix or table.header_key("status") == "emsxstatus"
    if not table.is_fix and (is_partial & orders["immediate"]).any():
        ended |= is_partial & orders["immediate"]
    elif not (is_working_word or (ended & (filled > 0) & (filled < sent)).any()):
        reason = "partly filled, and taken as ended because no other order ends that way"
        _note_kept(orders[is_partial], reason, origin, warn=True)
        ended |= is_partial
    orders = _leave_out(orders, ~ended, "still open", origin)
    nothing = orders["filled"].isna() & (orders["status"] == State.CLOSED)
    _note_kept(orders[nothing], "cancelled with no fill stated", origin)
    return orders.assign(filled=orders["filled"].mask(nothing, 0))


def _as_seen_by_pool(orders: pd.DataFrame, origin: Origin) -> pd.DataFrame:
    """Undo what is not the pool's doing: a replace down to the fills, and fills routed out."""
    is_reduced = orders["sent_before"] > orders["filled"]
    reason = "it was reduced to its fills, so its earlier size counts as sent"
    _note_kept(orders[is_reduced], reason, origin)
    reason = "some shares were routed out to another market, and do not count as filled"
    _note_kept(orders[orders["routed"] > 0], reason, origin, warn=True)
    return orders.assign(
        sent=orders["sent"].mask(is_reduced, orders["sent_before"]),
        filled=orders["filled"] - orders["routed"].clip(upper=orders["filled"]),
    )


def _in_shares(orders: pd.DataFrame, origin: Origin) -> pd.DataFrame:
    """Check the quantities, and return them as whole shares."""
    for field in ("sent", "filled"):
        _refuse(orders, orders[field].isna(), f"the order has no {field} quantity", origin)
    excess = orders["filled"] > orders["sent"] * (1 + 1e-12)
    _refuse(orders, excess, "filled ({filled:.15g}) is above sent ({sent:.15g})", origin)
    if "share_size" in orders:
        _refuse(orders, ~(orders["share_size"] > 0), "share_size must be above zero", origin)
    for field in ("sent", "filled"):
        shares = orders[field] / orders.get("share_size", 1)
        value = f"{field} ({{{field}:.15g}})"
        cause = f"{value} is past the limit of {limits.MAX_SHARES:,} shares"
        _refuse(orders, shares > limits.MAX_SHARES, cause, origin)
        cause = f"{value} is not a whole number of shares; a share_size column gives the unit"
        _refuse(orders, (shares - shares.round()).abs() > 1e-6, cause, origin)
        orders = orders.assign(**{field: shares.round().astype(np.int64)})
    return _leave_out(orders, orders["sent"] == 0, "nothing was sent", origin)


def _check_pools(orders: pd.DataFrame, origin: Origin, is_exact: bool) -> None:
    _refuse(orders, orders["pool"] == "", "the order names no pool", origin)
    spellings: dict[str, list[str]] = {}
    counts = orders["pool"].value_counts(sort=False)
    for name in counts.sort_values(ascending=False, kind="stable").index:
        spellings.setdefault(name.casefold(), []).append(name)
    # The names in our own logs are exactly those of a pool file.
    for commonest, *others in () if is_exact else spellings.values():
        if others:
            origin.note(f"read {listed(others)} as the pool {listed([commonest])}")
            orders.loc[orders["pool"].isin(others), "pool"] = commonest
    if len(spellings) > limits.MAX_POOLS:
        raise origin.past_limit("the number of pools", limits.MAX_POOLS, "pools")


def _without_minimums(orders: pd.DataFrame, origin: Origin) -> pd.DataFrame:
    """Leave out the orders whose own minimum quantity may have caused a miss.

    Those that filled go too, or the pool would look better than it is. A minimum is harmless
    where the fit will take it for the pool's: if no order there had a lower one, or if it is a
    round lot and nothing smaller filled.
    """
    stated = pd.Series(orders.get("min_qty", 0) / orders.get("share_size", 1), orders.index)
    stated = stated.where(stated <= limits.MAX_SHARES, 0)  # some APIs write 2**31 - 1 for none
    minimum = stated.mask(orders["is_all_or_none"], orders["sent"]).clip(1, orders["sent"]).round()
    lowest = minimum.groupby(orders["pool"]).transform("min")
    fills = orders["filled"].where((minimum == lowest) & (orders["filled"] > 0))
    smallest = fills.groupby(orders["pool"]).transform("min").fillna(1)
    is_out = minimum > np.minimum(smallest, lowest.clip(lower=ROUND_LOT))
    cause = "it has a minimum quantity, or is fill-or-kill or all-or-none, so a miss"
    reason = f"{cause} may hide smaller sizes. Its pool filled none of those"
    _note_kept(orders[~is_out & (minimum > 1)], reason, origin, warn=True)
    return _leave_out(orders, is_out, f"{cause} does not show an empty pool", origin, warn=True)


def _children(table: Table) -> Table:
    """Return the children in the framework's report of orders, with their pools, as sent."""
    is_check = table.mapped("pool", lambda tags: "DARKPOOL_CHECK" in tags, bool)
    starts = set(table.mapped("time", str, object)[is_check]) if "time" in table else set()
    table.cells["pool"] = pa.chunked_array([table.mapped("pool", _pool, object)], pa.string())
    table.leave_out(
        table.blank("pool"), "no child, but a parent, check, marker, sweep or lit order"
    )
    if not len(table):
        raise table.origin.error(
            "no order has the tag DARKPOOL=<pool>. The router sent no child, or it ran with "
            f'fills_on="parent", where the framework holds none. {_INSTEAD}; '
            "for another kind of log, give --column pool=HEADER"
        )
    if "status" in table and table.equals("status", "FILLED").mean() > 0.9:
        cause = "with tape pools the framework holds only the fills, and none of the misses"
        # A print comes after its parent's start. Synthetic pools get their first children at once.
        if not (starts and starts & set(table.distinct("time")[1])):
            raise table.origin.error(f"nearly every child filled whole: {cause}. {_INSTEAD}")
    # The report has E10 before E2.
    ids = table.mapped("order_id", partial(re.sub, r"\d+", lambda n: n[0].zfill(12)), object)
    return table.take(np.argsort(ids, kind="stable"))


def _pool(tags: str) -> str:
    """Return a child's pool, which the router has escaped once and the list's text again."""
    name = found[2] if (found := _CHILD.match(tags.strip())) else ""
    for _ in range(2):
        name = _ESCAPE.sub(lambda code: code[4] or chr(int(code[code.lastindex or 1], 16)), name)
    return name
