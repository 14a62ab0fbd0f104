"""Reduce a log's rows to one row per order, whether it has one row per order or many."""

from itertools import repeat

import numpy as np
import pandas as pd

from darkpool_router.errors import InputError
from darkpool_router.readers.orders import states
from darkpool_router.readers.orders.lifecycle import IdScope, Report, follow, id_scope, note_ends
from darkpool_router.readers.orders.states import AMENDMENTS, State, has_ended
from darkpool_router.readers.tables import headers
from darkpool_router.readers.tables.numbers import read_numbers
from darkpool_router.readers.tables.table import Array, Options, Table, shown, tidy
from darkpool_router.readers.tables.times import UndatedError, read_times, time_order

LOG = headers.Layout(
    headers={
        "pool": "pool darkpool poolname poolid venue venuename exdestination destination dest "
        "executionvenue execvenue ats route exchange mic marketcenter market lastmkt broker "
        "emsxbroker tags",
        "sent": "sent orderqty orderquantity ordersize sentqty qtysent sentshares sharessent "
        "quantitysent sentquantity ordqty origqty ordershares ordered submitted submittedqty "
        "routedqty routeqty routequantity childqty requested totalquantity emsxamount "
        "quantity qty size shares",
        "cum_qty": "cumqty cumulativeqty cumulativequantity cumquantity cumfilled totalfilled "
        "emsxfilled",
        "filled": "filled filledqty filledquantity qtyfilled quantityfilled filledshares "
        "sharesfilled filledsize executed executedqty executedquantity executedshares "
        "sharesexecuted qtyexecuted fillqty fillquantity fillsize fillshares execqty execquantity "
        "execshares executionqty tradedqty traded fill",
        "last_qty": "lastqty lastshares lastquantity lastfillqty",
        "leaves_qty": "leavesqty leaves leavesquantity openqty emsxworking",
        "share_size": "sharesize",
        "time": f"{headers.TIME_HEADERS} transacttime transactiontime ordertime senttime "
        "sendingtime submittime createdat exectime executiontime filltime tradetime tsevent tsinit",
        "sent_time": states.SENT_HEADERS,
        "end_time": "endtime endedat donetime closetime completedtime tslast",
        "fill_time": states.FILL_HEADERS,
        "period_secs": "periodsecs",
        "round": "round",
        "date": f"{headers.DATE_HEADERS} orderdate",
        "symbol": f"{headers.SYMBOL_HEADERS} instrumentid emsxticker",
        "suffix": "symbolsfx symbolsuffix symsuffix suffix shareclass",
        "side": "side buysell bs emsxside action",
        "policy": "policy",
        "midpoint": "midpoint",
        "status": "routestatus routestate childstatus childorderstatus ordstatus orderstatus "
        "status orderstate state finalstatus orderstatusstatus emsxstatus laststatus",
        "exec_type": "exectype executiontype reporttype eventtype event",
        "exec_trans_type": "exectranstype",
        "time_in_force": "timeinforce tif emsxtif",
        "order_id": "clordid clientorderid childorderid childid permid orderid ordid orderno "
        "ordernumber orderref order emsxrouteid",
        "session": "emsxsequence",
        "orig_order_id": "origclordid origorderid originalorderid",
        "exec_id": "execid executionid fillid tradeid",
        "exec_ref_id": "execrefid refexecid origexecid",
        "resent": "possdupflag possdup",
        "poss_resend": "possresend possresendflag",
        "min_qty": "minqty minquantity minimumqty minimumquantity minfill minfillqty minfillsize "
        "minimumfill minexecqty minexecsize minsize minimumsize minshares meq maq",
        "exec_inst": "execinst execinstruction execinstructions instructions ordertype",
        "all_or_none": "allornone aon isaon fillorkill fok",
        "market": "lastmkt lastmarket executionvenue execvenue fillvenue",
        "liquidity": "lastliquidityind lastliquidity liquidityind liquidityindicator "
        "tradeliquidityindicator liquidityflag liquidity",
        "routed_out": "routedout routedaway isrouted",
    },
    own_columns=("parent", "price", "fee"),
    required=(("pool",), ("sent",), ("filled", "cum_qty", "last_qty")),
    counts=("sent", "filled", "cum_qty", "last_qty", "leaves_qty", "min_qty", "share_size"),
)

_NAMES = ("pool", "symbol", "policy", "market", "counterparty")
_ORDER_IDS = ("session", "client", "route", "desk", "order_id", "orig_order_id", "venue_order_id")
_IDS = (*_ORDER_IDS, "exec_id", "exec_ref_id")
_QUANTITIES = ("sent", "cum_qty", "last_qty", "leaves_qty", "sequence")
_TOTALS = ("sent", "sent_before", "filled", "routed", "leaves_qty")
_OUTCOME = ("line", *_TOTALS, "status", "immediate", "is_consistent", "is_reopened", "end")
_EXCHANGES = "xnys xnas xngs arcx xase bats baty edga edgx xbos xpsx xchi xcis memx eprl"
# Headers for `filled` that mean one execution where an order has several rows.
_ONE_EXECUTION = ("fillq", "fillsi", "fillsh", "execq", "execsh", "executionq")


def read_orders(table: Table, whole: Table, options: Options) -> pd.DataFrame:
    """Return each order's names, first time, and the fields of `lifecycle.Outcome`.

    `table` is one symbol's part of `whole`, whose other rows may show how dates are written.
    """
    try:
        rows = _read_rows(table, options)
    except InputError as error:
        if len(table) == len(whole) or table.is_fix or table.header_key("pool") == "tags":
            raise
        try:
            rows = _read_rows(whole, options).assign(symbol=table.cells["symbol"][0].as_py())
        except InputError:
            raise error from None
        rows = rows[rows["line"].isin(table.lines)].copy()
    _mark_routed(rows, table)
    if table.is_fix:
        return _followed(rows, table)
    if "order_id" in rows and _has_histories(rows, table):
        return _followed(_as_reports(rows, table), table)
    return _one_row_each(rows, table)


def _read_rows(table: Table, options: Options) -> pd.DataFrame:
    if options.columns.get("filled") and "cum_qty" not in options.columns:
        table.cells.pop("cum_qty", None)
    decimal = "point" if table.is_fix else options.decimal
    rows = pd.DataFrame({"line": table.lines, **read_numbers(table, LOG, decimal, lax="min_qty")})
    if "min_qty" in rows:
        reason = f"its {table.headers['min_qty']} is text, which counts only if it says all or none"
        table.origin.count("found", table.lines[rows["min_qty"] == np.inf], "row", reason)
    for field in (*_NAMES, *_IDS, "side"):
        if field in table:
            names = table.mapped(field, states.side if field == "side" else tidy, object)
            rows[field] = pd.Series(names, dtype=object)
    if table.header_key("side") == "action" and not rows["side"].isin(("buy", "sell")).all():
        del rows["side"]
        _read_action_as_status(table)
    rows = rows.assign(**states.read_reports(table))
    for field in ("sequence", "midpoint", "period_secs", "round"):
        if field in table:
            rows[field] = pd.to_numeric(table.cells[field].to_pandas(), errors="coerce")
    filled = rows.filter(["cum_qty", "filled", "last_qty"]).max(axis=1)
    rows["has_fill"] = filled > 0
    rows["is_end"] = has_ended(rows["state"], rows["sent"], filled, rows.get("leaves_qty", np.nan))
    return _in_time_order(rows, table, options)


def _mark_routed(rows: pd.DataFrame, table: Table) -> None:
    """Mark fills at another market as routed out, if their pool names itself on its own fills."""
    pools = _destinations(rows)
    if "market" in rows:
        markets = rows["market"].str.casefold()
        is_named = rows["has_fill"] & (markets != "") & (pools != "") & ~rows["is_routed"]
        is_own = markets == pools.str.casefold()
        is_other = is_named & ~is_own
        rows["is_routed"] |= is_other & pools.isin(pools[is_own])
        # One other name is usually the pool's own MIC.
        unknown = markets[is_other & ~rows["is_routed"]]
        has_several = (unknown.groupby(pools).nunique() > 1).any()
        is_likely = has_several or unknown.isin(_EXCHANGES.split()).any()
        reason = (
            f"its {table.headers['market']} is not its pool, but it counts as the pool's fill. "
            "If it was routed out, mark it so with --column liquidity=HEADER"
        )
        table.origin.count("kept", rows["line"][unknown.index], "report", reason, warn=is_likely)
        rows["market"] = rows["market"].mask(rows["is_routed"], "")
    if "order_id" in rows and not table.is_fix:  # a routed fill may bear its market as its pool
        is_away = rows["is_routed"] & ~pools.isin(pools[~rows["is_routed"]])
        own = pools.mask(is_away).groupby(rows["order_id"]).transform("first")
        rows["pool"] = rows["pool"].mask(is_away & own.notna() & (rows["order_id"] != ""), own)


def _destinations(rows: pd.DataFrame) -> pd.Series:
    """Return each row's pool, or else the last that was named for its order."""
    pools = rows["pool"].where(rows["pool"] != "")
    for field in rows.filter(["order_id", "venue_order_id"]):
        orders = rows.get("session", "") + " " + rows[field]
        pools = pools.groupby(orders).ffill().where(rows[field] != "", pools)
    return pools.fillna("")


def _read_action_as_status(table: Table) -> None:
    """A column of actions that are no sides may hold statuses. Otherwise say that it is unused."""
    header = shown(table.headers["side"])
    try:
        is_status = "status" not in table and states.read_states(table, "side").all()
    except InputError:
        is_status = False
    if is_status:
        table.cells["status"], table.headers["status"] = table.cells["side"], table.headers["side"]
    table.origin.note(
        f"{header} holds no sides, and was {'read as the status' if is_status else 'not used'}"
    )


def _in_time_order(rows: pd.DataFrame, table: Table, options: Options) -> pd.DataFrame:
    """Add the rows' times, and sort by them. FIX messages stay in the order of their session."""
    if table.is_fix and table.cells["time"].null_count:
        table.origin.note("some messages have no time, so the orders are in the order of the file")
        return rows
    states.time_by_sending(table)
    for field in ("time", "date"):
        if field in table and table.blank(field).all():
            del table.cells[field]
    if "time" not in table and "date" not in table:
        return rows
    try:
        rows["time"] = ranks = read_times(table, Options() if table.is_fix else options)
    except UndatedError as error:
        if error.ranks is None:
            table.origin.note("the times name no day, so the orders are in the order of the file")
            return rows
        table.origin.note("the unit of the times is unknown, so they only put the orders in order")
        ranks = error.ranks
    else:
        rows = rows.assign(**states.stated_times(table, options, ranks))
    order = None if table.is_fix else time_order(ranks, table.origin)
    return rows if order is None else rows.iloc[order].copy()


def _one_row_each(rows: pd.DataFrame, table: Table) -> pd.DataFrame:
    total = next((field for field in ("cum_qty", "filled") if field in rows), None)
    if "order_id" not in rows:
        if _are_executions(rows, total, table):
            raise table.origin.error(
                "its rows are executions, but no column says which order each belongs to. Give "
                "--column order_id=HEADER, or if each is an order, --column filled=HEADER"
            )
        reason = "it was resent, and may repeat another. Give --column order_id=HEADER"
        table.origin.count("kept", rows["line"][rows["resent"]], "row", reason, warn=True)
    filled = rows[total] if total else rows["last_qty"].fillna(0)
    return rows.assign(
        filled=filled,
        routed=rows.get("last_qty", filled)
        .fillna(filled)
        .where(rows["is_routed"] & (filled > 0), 0),
        sent_before=np.nan,
        is_reopened=False,
        leaves_qty=rows.get("leaves_qty", np.nan),
        status=rows["state"],
        is_consistent=True,
    )


def _are_executions(rows: pd.DataFrame, total: str | None, table: Table) -> bool:
    """Say whether rows that name no order show that several of them belong to one."""
    if total is None or rows["event"].isin(AMENDMENTS).any():
        return True
    if total == "filled" and table.header_key(total).startswith(_ONE_EXECUTION):
        table.origin.note("no column names the order, so each row was read as one order")
    return any((rows[part] < rows[total]).any() for part in ("last_qty", "filled") if part in rows)


def _has_histories(rows: pd.DataFrame, table: Table) -> bool:
    """Say whether some order has several rows, after giving each row its order's pool."""
    if (rows["order_id"] == "").all():
        del rows["order_id"]
        return False
    pools = rows["pool"].where(rows["pool"] != "").groupby(rows["order_id"])
    spread = (pools.transform("nunique") > 1) & (rows["order_id"] != "")
    if spread.any() and table.header_key("pool") == "lastmkt":
        cause = "the order was filled at several markets, so what each was sent is unknown"
        raise table.origin.error(cause, rows["line"][spread].iloc[0])
    unnamed = (rows["pool"] == "") & (rows["order_id"] != "") & ~spread
    rows.loc[unnamed, "pool"] = pools.transform("first")[unnamed].fillna("")
    return bool(
        rows[rows["order_id"] != ""].duplicated(["pool", "order_id"]).any()
        or rows["event"].isin(AMENDMENTS).any()
        or ("orig_order_id" in rows and (rows["orig_order_id"] != "").any())
    )


def _as_reports(rows: pd.DataFrame, table: Table) -> pd.DataFrame:
    """Say within what an order id is unique, and what the `filled` column counts."""
    rows["session"] = rows.groupby(list(rows.filter(["session", "pool", "policy"]))).ngroup()
    rounded = rows["order_id"].str.fullmatch(r"\d[.,]\d+E\+\d+") & rows.duplicated("order_id")
    _refuse_ids(rows[rounded], table)
    if "filled" in rows and "cum_qty" not in rows:
        is_total = "last_qty" in rows or _is_running_total(rows, table)
        rows["cum_qty" if is_total else "last_qty"] = rows["filled"]
    if "cum_qty" not in rows:
        rows["last_qty"] = rows["last_qty"].fillna(0)
    return rows


def _check_sizes(rows: pd.DataFrame, numbers: Array, table: Table) -> None:
    """Refuse an order whose rows change or repeat for no reason: its id may be a parent's."""
    changes = (State.PENDING, State.REPLACED, *AMENDMENTS)
    is_change = rows["status"].isin(changes) | rows["event"].isin(changes)
    is_change |= rows["is_restated"] | (rows.get("orig_order_id", "") != "")
    differs = rows["sent"].where(rows["sent"] > 0).groupby(numbers).diff().abs() > 0
    if "cum_qty" in rows:
        differs |= (rows["cum_qty"].groupby(numbers).diff() < 0) & (rows["status"] == 0)
    # With no status, nothing tells one order's second row without a fill from a second miss.
    is_new = ~rows.drop(columns="line").duplicated() if "time" in rows else True
    is_blank_miss = rows.filter(["status", "event", "cum_qty", "filled"]).eq(0).all(axis=1) & is_new
    differs |= is_blank_miss.groupby(numbers).cumsum() > 1
    _refuse_ids(rows[differs & ~is_change.groupby(numbers).transform("any")], table)


def _refuse_ids(apart: pd.DataFrame, table: Table) -> None:
    if len(apart):
        raise table.origin.error(
            f"rows with one {shown(table.headers['order_id'])} do not look like one order. "
            "Give --column order_id=HEADER, or --column order_id= if each row is an order",
            apart["line"].iloc[0],
        )


def _is_running_total(rows: pd.DataFrame, table: Table) -> bool:
    """Say whether `filled` is each order's total so far, or ask the user if it may be either."""
    header = table.headers["filled"]
    named = rows[rows["order_id"] != ""].drop(columns="line")
    if "time" in rows or "exec_id" in rows:
        named = named.drop_duplicates()
    ids, is_single = ["session", "order_id"], table.header_key("filled").startswith(_ONE_EXECUTION)
    # An id that ends twice is a parent's, unless each execution repeats its order's last status.
    ends = named[named["is_end"] & ~named["is_summary"]].groupby(ids)
    may_repeat = (ends["filled"].min() > 0) & (ends["filled"].sum() <= ends["sent"].max())
    is_shared = bool(((ends.size() > 1) & ~(may_repeat & is_single)).any())
    ended_before = named.groupby(ids)["is_end"].cumsum() - named["is_end"]
    orders = named.groupby([*ids, ended_before * is_shared])
    filled, sent = orders["filled"], orders["sent"]
    may_be_total = not (filled.diff() < 0).any()
    may_be_single = bool((filled.sum() <= sent.max()).all()) and (is_single or not is_shared)
    is_either = may_be_total and (filled.sum() == filled.max().fillna(0)).all()
    if may_be_single and is_single and not (is_either and is_shared):
        may_be_total = False
    elif is_either:
        may_be_single = False
    if rows["event"].isin(AMENDMENTS).any():
        may_be_total, may_be_single = False, is_single
    if may_be_total == may_be_single:
        _check_sizes(rows, rows.groupby(ids).ngroup().to_numpy(), table)
        repeated = rows["line"][rows.duplicated(ids)]
        raise table.origin.error(
            f"an order has several rows. Give --column last_qty={shown(header)} if each is one "
            f"execution, --column cum_qty={shown(header)} if each is the total so far, or "
            "--column order_id= if each is an order of its own",
            repeated.iloc[0] if len(repeated) else None,
        )
    meaning = "each order's total so far" if may_be_total else "the shares of one execution"
    table.origin.note(f"read {shown(header)} as {meaning}")
    return may_be_total


def _followed(rows: pd.DataFrame, table: Table) -> pd.DataFrame:
    is_end = rows["is_end"] & ~rows["is_summary"] & ~rows["resent"]
    is_partial_ioc = rows["immediate"] & (rows["status"] == State.PARTIAL) & (not table.is_fix)
    ends = (is_end | is_partial_ioc)[::-1]
    reports = rows.assign(
        position=range(len(rows)),
        is_timed="time" in rows and "time" in table,
        has_end_ahead=ends.groupby([rows["session"], rows["order_id"]]).cummax(),
        ids=IdScope.UNKNOWN if table.is_fix else id_scope(rows, is_end),
    )
    absent = dict.fromkeys((*_IDS, "pool"), "") | dict.fromkeys(_QUANTITIES, np.nan) | {"time": 0}
    fields = [reports[f].tolist() if f in reports else repeat(absent[f]) for f in Report._fields]
    numbers, found = pd.factorize(np.array(follow(map(Report, *fields), table.origin)))
    if "last_qty" not in table and "exec_id" not in table:
        _check_sizes(rows, numbers, table)
    table.origin.note(f"followed {len(found):,} orders through {len(rows):,} reports")
    if not table.is_fix:
        note_ends(rows, is_end, numbers, table.origin)
    outcomes = [[getattr(order.outcome, name) for name in _OUTCOME] for order in found]
    orders = pd.DataFrame(outcomes, columns=_OUTCOME)
    for field in rows.filter([*_NAMES, "side", "session"]):
        names = rows[field].where(rows[field] != "").groupby(numbers)
        orders[field] = names.first().fillna("")
        if field == "market":
            orders["markets"] = names.nunique()
    orders = orders.join(rows.filter(["time", "share_size"]).groupby(numbers).first())
    orders = orders.join(rows.filter(["min_qty", "is_all_or_none"]).groupby(numbers).max())
    if "time" not in rows:
        return orders
    orders = orders.assign(**states.reported_rests(rows, numbers, orders["end"].to_numpy()))
    return orders.sort_values("time", kind="stable")
