"""The state machine that works every parent: check, rounds, then the timeout rule."""

import heapq
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from decimal import Decimal

from darkpool_router.pools.matching import DarkPools
from darkpool_router.routing.broker import Allowance, Broker, BuyingPower, MarketData
from darkpool_router.routing.journal import Journal, MarkoutSampler
from darkpool_router.routing.matching import Matcher, Resting, leaving_enough
from darkpool_router.routing.orders import BBO, Child, EndReason, Kind, Parent, Refusal
from darkpool_router.routing.rounds import Learners, Rounds
from darkpool_router.routing.schedules import schedule_of, shares_behind
from darkpool_router.units import SECOND

_WAIT_FOR_VOLUME = 60 * SECOND
_NEVER = 2**63


class Timers:
    """Parents by due time. Of those due together, the one served longest ago goes first."""

    def __init__(self) -> None:
        self._heap: list[tuple[int, int, int, int, Parent]] = []
        self._entries = 0
        self._reminder: int | None = None
        self.idle_until = _NEVER  # up to then, surely nothing is overdue or waits for a price
        self._held: defaultdict[str, dict[Parent, None]] = defaultdict(dict)

    def schedule(self, parent: Parent, due: int | None) -> None:
        """Replace the parent's due time. None cancels its timer."""
        if due is not None and due != parent.due:
            self._entries += 1
            heapq.heappush(self._heap, (due, parent.served, parent.number, self._entries, parent))
            self.idle_until = min(self.idle_until, due)
        parent.due = due

    def hold(self, parent: Parent, until: int | None) -> None:
        """Keep a parent back until its instrument's next price, or `until` if that is sooner."""
        self._held[parent.spec.symbol][parent] = None
        self.idle_until = -1
        self.schedule(parent, until)

    def is_holding(self, symbol: str) -> bool:
        return symbol in self._held

    def remind(self, time: int | None) -> None:
        """Set the time at which the manager has work that is no parent's."""
        self._reminder = time
        self.idle_until = min(self.idle_until, _NEVER if time is None else time)

    def release(self, symbol: str, now: int) -> None:
        """Make the parents that waited for a price of `symbol` due."""
        for parent in self._held.pop(symbol, ()):
            if parent.working:
                self.schedule(parent, now)

    def next_due(self) -> int | None:
        """Return when the manager next has work."""
        due, reminder = self._next_parent(), self._reminder
        if due is None or (reminder is not None and reminder < due):
            due = reminder
        self.idle_until = -1 if self._held else _NEVER if due is None else due
        return due

    def _next_parent(self) -> int | None:
        heap = self._heap
        while heap and heap[0][-1].due != heap[0][0]:
            heapq.heappop(heap)
        return heap[0][0] if heap else None

    def pop_due(self, now: int) -> list[Parent]:
        """Return the parents that are due by `now`, and cancel their timers."""
        parents = []
        while (due := self._next_parent()) is not None and due <= now:
            parent = heapq.heappop(self._heap)[-1]
            parent.due = None
            self._held.get(parent.spec.symbol, {}).pop(parent, None)
            parents.append(parent)
        return parents


class OrderManager:
    """Works parents. The binding calls `advance` whenever a timer is due.

    Orders that trade are sent only from `advance`, never from an event, so a strategy's handler
    may submit or cancel at any point without finding the manager halfway through a decision.
    """

    def __init__(
        self,
        broker: Broker,
        market: MarketData,
        learners: Learners,
        matchers: Mapping[str, Matcher],
        max_quote_age: int,
    ) -> None:
        self._broker, self._market = broker, market
        self._matchers, self._max_quote_age = matchers, max_quote_age
        self._open: dict[Parent, None] = {}
        self._resting: dict[Parent, Resting] = {}
        self.timers = Timers()
        self._markouts = MarkoutSampler(market, self.timers.remind)
        self.journal = Journal(self._markouts)
        self._buying_power = BuyingPower(broker, self._open)
        self._rounds = Rounds(learners, matchers, self.journal, self._markouts)

    def accept(self, parent: Parent) -> None:
        """Record a parent that a strategy has submitted."""
        self.journal.parents.append(parent)
        parent.number = len(self.journal.parents)
        self._open[parent] = None

    def check(self, parent: Parent, units: int, now: int) -> None:
        """Show a parent to the risk checks at once, in the place that a plain order would have."""
        self._send(parent, now, [Child(parent, Kind.CHECK, units, now)])
        if not parent.working and not parent.batch and parent.end is None:
            self._conclude(parent, now)

    def begin(self, parent: Parent, now: int) -> None:
        """Start on a parent that has reached its venue. Its horizon counts from here.

        If its pools are shut, the horizon counts from the open instead. That never carries the
        parent beyond the close, when a strategy on daily bars looks at its position again. And a
        horizon that would end while they are shut ends at the close before.
        """
        parent.begun, params, pools = now, parent.params, self._pools(parent)
        if params.dark or params.schedule:
            opening, close = pools.next_hours(now) or (now, now)
            end = max(now + params.horizon, min(opening + params.horizon, close - SECOND))
            last = pools.last_open(end)
            parent.wait, parent.ends_at_close = opening - now, last < end
            parent.params = replace(params, horizon=last - opening)
        if parent.working and not parent.batch:
            self.timers.schedule(parent, now)

    def amend(self, parent: Parent, now: int, units: int, limit: Decimal | None) -> None:
        """Change a parent's size and limit. Its resting children start afresh."""
        parent.units, parent.limit = units, limit
        self.journal.note_half_life(parent, now, parent.rounds + (parent in self._resting))
        if parent in self._resting and not parent.batch:
            self._stop_resting(parent, now)
            self.timers.schedule(parent, now)
        self.timers.release(parent.spec.symbol, now)
        if parent.leftover <= 0:
            self.end(parent, now, "filled")

    def end(self, parent: Parent, now: int, status: str, reason: str = "") -> None:
        """Send nothing more for a parent. It is concluded once its children have closed."""
        if status == "canceled" and parent.expiry is not None and now >= parent.expiry:
            status, reason = "expired", EndReason.EXPIRED  # the venue's settlement came first
        if parent.working:
            parent.status, parent.end_reason = status, reason
            self.timers.schedule(parent, None)
            if not parent.batch:
                self._conclude(parent, now)

    def stop(self, now: int, strategy: str | None = None) -> None:
        """End one strategy's parents, or conclude them all without waiting for any child."""
        for parent in list(self._open):
            if strategy in (None, parent.strategy):
                self.end(parent, now, "canceled", EndReason.STOPPED)
            if strategy is None and parent.end is None:
                self._conclude(parent, now)
        if strategy is None:
            self._markouts.read(now)

    def advance(self, now: int) -> None:
        """Take the next step for every parent that is due."""
        self._markouts.read(now)
        for parent in self.timers.pop_due(now):
            if parent.end is None and not parent.batch:
                self._step(parent, now)

    def on_close(self, child: Child, now: int, refusal: Refusal | None = None) -> None:
        """Note that a child is filled, canceled or refused."""
        child.refusal = refusal
        self._count_down(child.parent, now)

    def fresh_bbo(self, parent: Parent, now: int, before: int | None = None) -> BBO | None:
        """Return the lit prices unless they are stale. The first midpoint is the arrival price."""
        if (bbo := self._market.bbo(parent, before)) is None:
            return None
        if now - bbo.time > self._max_quote_age and (
            bbo.source == "quotes" or not self._pools(parent).keeps_hours
        ):
            parent.met_stale_price |= not parent.timed_out
            return None
        parent.end_silence(now)
        if bbo.bid and bbo.ask and bbo.bid <= bbo.ask:
            parent.arrival, parent.spread = parent.arrival or bbo, float(bbo.ask - bbo.bid)
        return bbo

    def _pools(self, parent: Parent) -> DarkPools:
        return self._matchers[parent.spec.symbol].dark

    # -- Deciding -------------------------------------------------------------------------------

    def _step(self, parent: Parent, now: int) -> None:
        if not parent.working:
            self._conclude(parent, now)
        elif self._broker.is_abandoned(parent):
            self.end(parent, now, "canceled", EndReason.STOPPED)
        elif parent.begun is None:
            return
        elif parent not in self._resting or not self._rest(parent, now):
            self._decide(parent, now)

    def _decide(self, parent: Parent, now: int) -> None:
        parent.timed_out |= now >= parent.deadline
        if parent.expiry is not None and now >= parent.expiry:
            self.end(parent, now, "expired", EndReason.EXPIRED)
        elif parent.params.schedule and parent.schedule is None:
            self._find_schedule(parent, now)
        elif parent.timed_out and parent.params.on_timeout == "cancel":
            self.end(parent, now, "canceled", EndReason.TIMED_OUT)
        elif not (parent.checked and parent.funded):
            self._fund(parent, now)
        elif parent.timed_out:
            self._sweep(parent, now)
        elif hours := self._pools(parent).next_hours(now):
            self.timers.schedule(parent, min(hours[0], parent.next_limit or parent.deadline))
        else:
            self._round(parent, now)

    def _find_schedule(self, parent: Parent, now: int) -> None:
        """Give a parent its schedule, or deny it. A run's first trade may be a moment away."""
        parent.schedule = schedule_of(parent, self._market)
        if parent.schedule is not None:
            self._decide(parent, now)
        elif parent.params.schedule == "vwap":
            self.end(parent, now, "denied", EndReason.NO_VOLUME_CURVE)
        elif parent.timed_out or now - parent.start >= _WAIT_FOR_VOLUME:
            self.end(parent, now, "denied", EndReason.NO_VOLUME)
        else:
            self._pause(parent, now, since=now)

    def _fund(self, parent: Parent, now: int) -> None:
        """Hold a parent against the account, and show it to the risk checks unless they saw it."""
        bbo = self.fresh_bbo(parent, now)
        if bbo is None or (price := bbo.far(parent.side)) is None:
            self._hold(parent, now)
            return
        allowance = self._buying_power.at_first(parent, price)
        parent.funded = not allowance.reason
        if parent.funded and parent.checked:
            self.timers.schedule(parent, now)
        elif self._allows(parent, now, allowance):
            self._send(parent, now, [Child(parent, Kind.CHECK, allowance.units, now)])

    def _round(self, parent: Parent, now: int) -> None:
        bbo = self.fresh_bbo(parent, now)
        if bbo is None or (midpoint := parent.dark_price(bbo)) is None:
            self._hold(parent, now)
            return
        if parent.schedule is not None and self._catch_up(parent, now, bbo):
            return
        allowance = self._buying_power.now(parent, midpoint, Kind.DARK)
        if not self._allows(parent, now, allowance):
            return
        children = self._rounds.split(parent, allowance.units, now, midpoint)
        matcher = self._matchers[parent.spec.symbol]
        if children and (resting := matcher.submit(parent, children, now)):
            self._resting[parent], parent.resting_since = resting, now
            self.timers.schedule(parent, resting.due)
        elif children:
            self._send(parent, now, children)
        elif allowance.units == parent.leftover and parent.schedule is None:  # no pool can take it
            parent.timed_out = True
            self.timers.schedule(parent, now)
        else:
            self._pause(parent, now, since=now)

    def _catch_up(self, parent: Parent, now: int, bbo: BBO) -> bool:
        """Before a round, send a lit slice if the parent is behind, and return whether one went."""
        if parent.has_caught_up:
            parent.has_caught_up = False
            return False
        units, price = shares_behind(parent, parent.schedule, now), bbo.far(parent.side)
        if not units or price is None or not parent.is_within_limit(price):
            return False
        allowed = self._buying_power.now(parent, price, Kind.SWEEP).units
        units = leaving_enough(parent, min(units, allowed, parent.spec.most(price)), price)
        if units < parent.spec.least(price):
            return False
        parent.has_caught_up = True
        self._cross(Child(parent, Kind.SWEEP, units, now, is_slice=True), bbo, price)
        return True

    def _rest(self, parent: Parent, now: int) -> bool:
        """Firm up at the prints that have come, and return whether the round goes on."""
        resting, orders = self._resting[parent], []
        if prints := resting.passed(now):
            # The print's own midpoint: a quote with its timestamp may be a result of it.
            midpoint = parent.dark_price(self.fresh_bbo(parent, now, before=now))
            if midpoint is not None:
                most = self._buying_power.now(parent, midpoint, Kind.DARK).units
                orders = resting.firm_up(prints, most, now, midpoint)
        if orders:
            self._send(parent, now, orders)
        elif now < resting.end:
            self.timers.schedule(parent, resting.due)
        else:
            self._stop_resting(parent, now)
        return parent in self._resting

    def _stop_resting(self, parent: Parent, now: int) -> None:
        if (resting := self._resting.pop(parent, None)) is not None:
            resting.close(now)
            parent.resting_since = None
            self._rounds.learn(parent, resting.children, rested=True)

    def _sweep(self, parent: Parent, now: int) -> None:
        bbo = self.fresh_bbo(parent, now)
        if bbo is None or (price := bbo.far(parent.side)) is None:
            self._hold(parent, now)
        elif self._allows(
            parent, now, allowance := self._buying_power.now(parent, price, Kind.SWEEP)
        ):
            units, most = allowance.units, parent.spec.most(price)
            if is_part := units > most and not parent.collects_fills:
                units = leaving_enough(parent, most, price) or most
            self._cross(Child(parent, Kind.SWEEP, units, now, is_part=is_part), bbo, price)

    def _cross(self, child: Child, bbo: BBO, price: Decimal) -> None:
        parent = child.parent
        parent.shown_at_sweep += min(bbo.far_size(parent.side), parent.spec.amount(child.units))
        parent.swept_at = price
        self._send(parent, child.sent_at, [child])

    def _allows(self, parent: Parent, now: int, allowance: Allowance) -> bool:
        """Return whether anything may be sent. If not, the parent waits or ends."""
        if allowance.reason:
            self.end(parent, now, "canceled" if parent.rounds else "denied", allowance.reason)
        elif not allowance.units:
            self._pause(parent, now, since=now)
        return allowance.units > 0

    def _hold(self, parent: Parent, now: int) -> None:
        until, bbo = parent.next_limit, self._market.bbo(parent)
        parent.silence = parent.silence or (bbo.time if bbo else now, now)
        if bbo is None:  # no telling yet which kind of data to watch
            retry = now + max(parent.params.interval, now - parent.start)
            until = retry if until is None else min(until, retry)
        self.timers.hold(parent, until)
        self._broker.watch(parent)

    def _pause(self, parent: Parent, now: int, since: int) -> None:
        self.timers.schedule(parent, max(now, parent.round_end(since)))

    def _conclude(self, parent: Parent, now: int) -> None:
        self._stop_resting(parent, now)
        if not parent.leftover:
            parent.status, parent.end_reason, parent.end_detail = "filled", "", ""
        parent.end_silence(now)
        parent.end, parent.last_bbo = now, self._market.bbo(parent)
        if parent.leftover > 0 and parent.arrival is not None:
            self._broker.note_unfilled(parent)
        parent.hindsight = self._matchers[parent.spec.symbol].hindsight(parent, now)
        self._rounds.on_end(parent)
        del self._open[parent]
        self._broker.conclude(parent)

    # -- Sending, and the answers ---------------------------------------------------------------

    def _send(self, parent: Parent, now: int, children: list[Child]) -> None:
        parent.unanswered = 1  # keeps the batch open while denials arrive
        for child in children:
            if parent.working:
                parent.batch.append(child)
                parent.unanswered += 1
                self._broker.send(child)
        self._count_down(parent, now)

    def _count_down(self, parent: Parent, now: int) -> None:
        parent.unanswered -= 1
        if parent.unanswered:
            return
        batch, parent.batch = parent.batch, []
        first = batch[0]
        if first.kind is Kind.DARK:
            self._rounds.on_fills(parent, batch)
        elif first.kind is Kind.SWEEP:
            self._rounds.on_sweep(first)
        retry = first.kind is Kind.DARK or (first.refusal is not None and first.refusal.throttled)
        if parent.working and not parent.leftover:
            parent.status = "filled"
        elif parent.working and not retry:
            _settle(parent, first)
        if parent.working and parent in self._resting:
            self.timers.schedule(parent, max(now, self._resting[parent].due))
        elif parent.working and retry:
            self._pause(parent, now, since=first.sent_at)
        else:
            self.timers.schedule(parent, now)


def _settle(parent: Parent, child: Child) -> None:
    """Draw the consequence of a check, or of a sweep that left something."""
    if child.kind is Kind.CHECK and child.refusal:
        parent.status, parent.end_reason = "denied", child.refusal.reason
    elif child.kind is Kind.CHECK:
        parent.checked = True
    elif not (child.is_slice or (child.is_part and child.fills.units == child.units)):
        cause = f": {child.refusal.reason}" if child.refusal else ""
        parent.end_detail = cause or " within its limit price" * (parent.limit is not None)
        parent.status, parent.end_reason = "canceled", EndReason.SWEEP_INCOMPLETE
