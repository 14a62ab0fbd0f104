"""Follow each order through its reports to its last known state."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from enum import IntEnum
from typing import NamedTuple

import pandas as pd

from darkpool_router.readers.orders.states import AMENDMENTS, State, has_ended
from darkpool_router.readers.tables.table import Array, Origin
from darkpool_router.units import HOUR

# Order ids need only be unique within a day, so one that returns after a night is a new order.
_OVERNIGHT = 8 * HOUR
_REQUESTS = (State.SENT, State.REQUESTED)
_WORKING = (State.OPEN, State.PENDING, State.PARTIAL)
_TRADES = (State.UNSTATED, State.PARTIAL, State.FILLED)
# Orders by session and id, the latest last.
_Index = dict[tuple[str, str], list["Order"]]
_MOST_SEARCHED = 64  # the latest orders with one id, among which a report looks for its own
_FEWEST_REPEATS = 3
_MOST_DIFFERENT = 0.1
_MORE_MISSES = 2  # times the ends of an id that filled: its parent went on until it was done


class IdScope(IntEnum):
    """What a log shows its order ids to name."""

    UNKNOWN = 0
    ORDERS = 1
    PARENTS = 2


class Report(NamedTuple):
    """One message or row about an order. Quantities that it does not state are NaN."""

    position: int
    line: int
    time: int
    session: str
    client: str
    route: str
    desk: str
    pool: str
    order_id: str
    orig_order_id: str
    venue_order_id: str
    exec_id: str
    exec_ref_id: str
    event: State
    status: State
    state: State
    sent: float
    cum_qty: float
    last_qty: float
    leaves_qty: float
    immediate: bool
    resent: bool
    sequence: float
    is_summary: bool
    is_done_for_day: bool
    is_restated: bool
    is_routed: bool
    is_timed: bool
    # Whether this report or a later one with its id ends an order.
    has_end_ahead: bool
    ids: IdScope

    @property
    def is_trade(self) -> bool:
        """Whether it reports an execution, and states its size."""
        return self.event in _TRADES and self.last_qty > 0

    def differences(self, other: "Report") -> int:
        """Count what both reports state, and state differently, of the order as it was sent."""
        names = (self.desk, other.desk), (self.pool, other.pool)
        is_resized = self.sent > 0 and other.sent > 0 and self.sent != other.sent
        return is_resized + sum(one != two for one, two in names if one and two)


@dataclass
class Outcome:
    """An order's quantities and state after the reports that were applied."""

    line: int
    sent: float = math.nan
    # The size before the order was reduced to its fills, if it was.
    sent_before: float = math.nan
    filled: float = math.nan
    leaves_qty: float = math.nan
    status: State = State.UNSTATED
    immediate: bool = False
    is_consistent: bool = True
    is_done_for_day: bool = False
    is_reopened: bool = False
    # The position of the report that first ended the order, or else of its last.
    end: int = 0
    has_ended: bool = False
    _had_ended: bool = False
    _time: int = 0
    _executed: float = 0.0
    # A correction shares the list of the trade that it corrects, so either id finds it.
    _trades: dict[str, list[float]] = field(default_factory=dict)
    _routed: list[list[float]] = field(default_factory=list)
    _requested: dict[str, float] = field(default_factory=dict)

    @property
    def routed(self) -> float:
        """The part of `filled` that the pool routed out to other markets."""
        return sum(trade[0] for trade in self._routed)

    def apply(self, report: Report, is_first: bool) -> None:
        """Take in a report. Our own requests change nothing until the pool confirms them."""
        if report.event in _REQUESTS:
            self._requested[report.order_id] = report.sent
            self.status = self.status or State.OPEN
            if report.event == State.SENT and not self.sent > 0:
                self.sent, self.immediate = report.sent, report.immediate
        elif State.REJECTED not in (report.event, report.status) or self._is_rejected_by(report):
            self.line, self.leaves_qty = report.line, report.leaves_qty
            self.immediate |= report.immediate
            self._resize(report)
            if report.event in AMENDMENTS:
                self._amend(report)
                self.is_consistent &= not is_first
            else:
                self._execute(report)
            self._move(report)
        self._had_ended |= self.has_ended
        self.end, self._time = self.end if self._had_ended else report.position, report.time
        self.has_ended = has_ended(self.status, self.sent, self.filled, self.leaves_qty)

    def _is_rejected_by(self, report: Report) -> bool:
        """Tell the order's rejection from that of a request about it, or of a second copy."""
        return (
            report.status in (State.REJECTED, State.UNSTATED)
            and report.orig_order_id in ("", report.order_id)
            and self.status != State.CLOSED
            and not self.filled > 0
        )

    def _resize(self, report: Report) -> None:
        is_pending = State.PENDING in (report.event, report.status)
        if is_pending and self.sent > 0 and report.event != State.REPLACED:
            return
        before = self.sent
        if report.sent > 0 or math.isnan(self.sent):
            self.sent = report.sent
        elif report.event == State.REPLACED and self._requested.get(report.order_id, 0) > 0:
            self.sent = self._requested[report.order_id]
        if self.sent != before:
            total = self.filled if report.is_trade else max(_or_zero(self.filled), report.cum_qty)
            self.sent_before = max(before, self.sent_before) if self.sent <= total else math.nan

    def _execute(self, report: Report) -> None:
        is_trade, before = report.is_trade, _or_zero(self.filled)
        trade = [report.last_qty if is_trade else _or_zero(report.cum_qty) - before]
        if is_trade and report.exec_id:
            self._trades[report.exec_id] = trade
        if report.is_routed and trade[0] > 0:
            self._routed.append(trade)
        if math.isnan(report.cum_qty):
            if not math.isnan(report.last_qty):
                self.filled = before + report.last_qty * is_trade
            return
        # Only an amendment lowers the total. A late report may state an earlier one.
        self.filled, falls = max(before, report.cum_qty), report.cum_qty < before
        if is_trade and report.state != State.CLOSED and (report.exec_id or falls):
            self._executed += report.last_qty
        is_update = report.state == State.PARTIAL and not is_trade and report.time > self._time
        has_fallen = falls and (is_update or report.state == State.CLOSED) and not report.resent
        self.is_consistent &= not has_fallen and self._executed <= self.filled + 1e-9

    def _amend(self, report: Report) -> None:
        trade = self._trades.get(report.exec_ref_id or report.exec_id)
        now = 0.0 if report.event == State.BUSTED else report.last_qty
        if trade is not None:
            now = trade[0] if math.isnan(now) else now
            expected = self.filled + now - trade[0]
            trade[0] = now
            self._trades[report.exec_id] = trade
        elif report.event == State.BUSTED and math.isnan(report.cum_qty) and report.last_qty > 0:
            expected = self.filled - report.last_qty
        else:
            expected = math.nan
        # The stated total rules, unless it has not moved when the trade has.
        is_stale = report.cum_qty == self.filled and abs(self.filled - expected) > 1e-9
        before = self.filled
        self.filled = expected if math.isnan(report.cum_qty) else report.cum_qty
        if trade is None and report.is_routed:
            self._routed.append([self.filled - before])
        self.is_consistent &= self.filled >= self.routed >= 0 and not is_stale
        self._executed = 0.0

    def _move(self, report: Report) -> None:
        status = State(report.state)
        stays_ended = self.has_ended and (self.immediate or report.leaves_qty == 0)
        if report.event == State.CLOSED or (report.event in AMENDMENTS and stays_ended):
            status = State.CLOSED
        elif status in AMENDMENTS:
            status = self.status
        if status == State.CLOSED:
            is_first_end = report.is_done_for_day and self.status != State.CLOSED
            is_repeat = report.is_summary or report.is_done_for_day
            self.is_done_for_day = is_first_end or (self.is_done_for_day and is_repeat)
        elif self._is_reopened_by(report, status):
            self.status, self.is_reopened = status, True
            self.is_done_for_day = self.has_ended = self._had_ended = False
        if status and (self.status != State.CLOSED or report.event == State.REPLACED):
            self.status = status

    def _is_reopened_by(self, report: Report, status: State) -> bool:
        """Say whether an order that was done for the day works again. A late fill is no sign."""
        is_renewed = report.event in (State.OPEN, State.REPLACED) or report.is_restated
        return (
            self.is_done_for_day
            and status in (State.OPEN, State.PARTIAL, State.REPLACED)
            and (is_renewed or report.time - self._time > _OVERNIGHT)
        )


def _or_zero(quantity: float) -> float:
    return 0.0 if math.isnan(quantity) else quantity


def _identity(report: Report) -> object:
    """Return what a report shares with its duplicates and with no other report."""
    if report.event in _REQUESTS:
        return report.event, report.order_id
    quantities = tuple(map(_or_zero, (report.sent, report.cum_qty, report.last_qty)))
    if report.exec_id:
        return report.exec_id, report.exec_ref_id, report.event, report.status, quantities
    # With no ids, two executions of one size at one time may both be real.
    may_be_new = not report.resent and report.last_qty > 0 and math.isnan(report.cum_qty)
    return report.time, report.event, report.status, quantities, may_be_new and report.line


class Order:
    """The reports about one order, without their duplicates, and what they come to."""

    def __init__(self, first: Report) -> None:
        self.first, self.outcome = first, Outcome(first.line)
        self.reports: list[Report] = []
        self.venue_ids: set[str] = set()
        self._seen: set[object] = set()

    def add(self, report: Report) -> bool:
        """Apply a report in its place: last, unless it was resent. Say whether it was new."""
        if (identity := _identity(report)) in self._seen:
            return False
        self._seen.add(identity)
        self.venue_ids |= {report.venue_order_id} - {""}
        place = last = len(self.reports)
        while report.resent and place and _is_after(self.reports[place - 1], report):
            place -= 1
        self.reports.insert(place, report)
        if place < last:
            self.outcome, place = Outcome(self.first.line), 0
        for each in self.reports[place:]:
            self.outcome.apply(each, is_first=each is self.first)
        return True

    def is_succeeded_by(self, report: Report) -> bool:
        """Say whether a report that bears this order's id is about a new order."""
        is_change = report.event in (State.REQUESTED, State.REPLACED, *AMENDMENTS)
        if report.resent or is_change or report.is_restated or report.orig_order_id:
            return False
        if self.outcome.is_done_for_day and self._carries_fills(report):
            return False
        first, last, is_over = self.first, self.reports[-1], self.outcome.has_ended
        is_next_day = report.time - last.time > _OVERNIGHT
        if report.event == State.SENT:
            is_other = report.time > first.time or report.sent != first.sent
            if first.event != State.SENT:
                return is_next_day
            return is_other if is_over else is_next_day or report.differences(first) > 0
        is_same = report.venue_order_id in self.venue_ids
        is_other = bool(report.venue_order_id and self.venue_ids) and not is_same
        if first.event == State.SENT:
            return is_other and is_over and self._is_new_after_end(report, is_same)
        if is_other or (is_next_day and not is_same and (is_over or not last.status)):
            return True
        return is_over and self._is_new_after_end(report, is_same)

    def _carries_fills(self, report: Report) -> bool:
        """Say whether a report of a working order starts from this order's size and total."""
        is_working = report.is_trade or report.state in _WORKING
        total = report.cum_qty - _or_zero(report.last_qty)
        return is_working and report.sent == self.outcome.sent and total == self.outcome.filled > 0

    def _is_new_after_end(self, report: Report, is_same_at_venue: bool) -> bool:
        """Tell another order's report from a duplicate, a late fill or a summary of this one."""
        if _identity(report) in self._seen and (report.exec_id or report.is_timed):
            return False
        filled, sent = _or_zero(self.outcome.filled), self.outcome.sent
        total, is_resized = filled + report.last_qty, 0 < report.sent != sent
        adds_up = total <= sent if math.isnan(report.cum_qty) else total == report.cum_qty
        if report.last_qty > 0 and adds_up and not is_resized and (filled or is_same_at_venue):
            return False
        if report.state in (State.OPEN, State.PENDING):
            return not (is_same_at_venue or report.cum_qty > 0)
        if report.event in (State.OPEN, State.PENDING):
            return False
        if report.ids == IdScope.ORDERS and not (is_resized or report.cum_qty < filled):
            return False
        if abs(report.cum_qty - filled) > 0 or is_resized:
            return not is_same_at_venue if report.is_summary else report.has_end_ahead
        if report.is_summary:
            return not is_same_at_venue and self.reports[-1].is_summary
        # The total is the same. A new order would have a history too, and seldom a full fill again.
        has_history = self.first.state in _WORKING
        is_restatement = report.ids != IdScope.PARENTS and (has_history or filled >= sent)
        closes = report.state == State.CLOSED and self.outcome.status != State.CLOSED
        is_repeat = report.cum_qty > 0 and (closes or is_same_at_venue or report.last_qty == 0)
        return report.has_end_ahead and not (is_restatement or is_repeat)


def _is_after(earlier: Report, resent: Report) -> bool:
    """Say whether a resent report fills a gap before one that came earlier."""
    if earlier.event in _REQUESTS:
        return earlier.event == State.REQUESTED
    return resent.event not in _REQUESTS and earlier.sequence > resent.sequence


def follow(reports: Iterable[Report], origin: Origin) -> list[Order]:
    """Return the order of each report, along the chain of ids that cancels and replaces make."""
    found, repeats = [], []
    by_id: _Index = {}
    by_venue_id: _Index = {}
    for report in reports:
        ids = [name for name in (report.orig_order_id, report.order_id) if name]
        order = next(filter(None, (_find(by_id, name, report) for name in ids)), None)
        at_venue = _find(by_venue_id, report.venue_order_id, report)
        if at_venue and order and order.venue_ids and at_venue.first.order_id in ids:
            order = at_venue
        elif at_venue and not order:
            is_reused = ids and at_venue.outcome.has_ended and report.event not in AMENDMENTS
            order = None if is_reused else at_venue
        if order is None or order.is_succeeded_by(report):
            order = Order(report)
        if not order.add(report):
            repeats.append(report.line)
        found.append(order)
        for index, name in [*((by_id, name) for name in ids), (by_venue_id, report.venue_order_id)]:
            known = index.get((report.session, name), [])
            if name and known[-1:] != [order]:
                others = (each for each in known[-_MOST_SEARCHED:] if each is not order)
                index[report.session, name] = [*others, order]
    origin.count("left out", repeats, "report", "a duplicate")
    return found


def _find(index: _Index, name: str, report: Report) -> Order | None:
    """Return the latest order with this id and the report's parties, which a reply need not repeat.

    Of several that are open, it is the one that the report is most like.
    """
    latest = index.get((report.session, name), [])[::-1]
    own = report.client, report.route
    orders = [order for order in latest if (order.first.client, order.first.route) == own]
    if not orders and report.event != State.SENT:
        orders = [order for order in latest if _may_be(order.first, report)]
    working = [order for order in orders if not order.outcome.has_ended]
    if len(working) > 1 or (
        working
        and working[0].first.event == State.SENT
        and not report.differences(working[0].first)
    ):
        return min(working, key=lambda order: report.differences(order.first))
    return orders[0] if orders else None


def _may_be(first: Report, reply: Report) -> bool:
    parties = (first.client, reply.client), (first.route, reply.route)
    return all(one == other or not (one and other) for one, other in parties)


def id_scope(rows: pd.DataFrame, is_end: pd.Series) -> IdScope:
    """Return what the ids that end more than once show of all the ids."""
    if "cum_qty" in rows and _repeat_their_fills(rows, is_end):
        return IdScope.ORDERS
    return IdScope.PARENTS if _ends_differ(rows[is_end], is_end.all()) else IdScope.UNKNOWN


def _repeat_their_fills(rows: pd.DataFrame, is_end: pd.Series) -> bool:
    """Say whether an end with a fill is nearly always followed by the same, as no sibling's is."""
    ids = [rows["session"], rows["order_id"]]
    before = rows.filter(["sent", "cum_qty", "time"]).assign(end=1.0 * is_end).groupby(ids).shift()
    is_again = is_end & (before["end"] == 1) & (rows["order_id"] != "")
    if "time" in rows:
        is_again &= rows["time"] - before["time"] <= _OVERNIGHT
    rise = rows["cum_qty"] - before["cum_qty"]
    is_repeat = is_again & (rise == 0) & (rows["cum_qty"] > 0)
    # Siblings may all fill in full, but they seldom stop at one size short of it.
    is_partial_repeat = is_repeat & (rows["cum_qty"] < rows["sent"])
    is_polled = is_partial_repeat.groupby(ids).transform("any")
    is_late = (rise > 0) & (before["cum_qty"] == 0) & ~is_polled
    is_different = is_again & (((rows["sent"] - before["sent"]).abs() > 0) | (rise < 0) | is_late)
    different = is_different[is_different | is_repeat].groupby(ids).any()
    is_common = max(is_partial_repeat.sum(), (~different).sum()) >= _FEWEST_REPEATS
    return bool(
        is_common and different.mean() <= _MOST_DIFFERENT and not _misses_are_retried(rows[is_end])
    )


def _misses_are_retried(ends: pd.DataFrame) -> bool:
    """Say whether ids that miss end far more often than those of their age that fill."""
    ids = ends.groupby(["session", "order_id"], sort=False)["cum_qty"]
    counts, has_fill = ids.size(), ids.max() > 0
    misses = counts.mask(has_fill)
    neighbours = pd.concat([misses.ffill(), misses.bfill()], axis=1).min(axis=1)
    return bool(not has_fill.all() and (neighbours / counts)[has_fill].median() >= _MORE_MISSES)


def _ends_differ(ends: pd.DataFrame, has_only_ends: bool) -> bool:
    """Say whether some id ends at several pools, or with several totals and no late fill.

    In a table with nothing but ends, an id that misses twice shows it too.
    """
    misses = ends[ends.filter(["cum_qty", "last_qty"]).max(axis=1) == 0].drop(columns="line")
    if has_only_ends and misses.drop_duplicates().duplicated(["session", "order_id"]).any():
        return True
    ends = ends[(ends["order_id"] != "") & ~(ends.get("last_qty", 0 * ends["sent"]) > 0)]
    totals = ends.filter(["sent", "cum_qty"]).groupby([ends["session"], ends["order_id"]])
    is_spread = "policy" not in ends and (ends.groupby("order_id")["pool"].nunique() > 1).any()
    return bool(is_spread or (totals.nunique() > 1).any(axis=None))


def note_ends(rows: pd.DataFrame, is_end: pd.Series, numbers: Array, origin: Origin) -> None:
    """Say how an id's further ends were read, since they may be repeats or other orders."""
    ends = rows.assign(order=numbers)[is_end & (rows["order_id"] != "")]
    is_further, is_same = ends.duplicated(["session", "order_id"]), ends.duplicated("order")
    reason = "an earlier row with its id also ends an order, so it was read as"
    for verb, lines, advice in (
        ("kept", is_further & ~is_same, "another. If it is a repeat, keep only each id's last row"),
        ("joined", is_same, "a repeat. If each row is an order, give --column order_id="),
    ):
        origin.count(verb, ends["line"][lines], "row", f"{reason} {advice}", warn=True)
