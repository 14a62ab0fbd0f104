"""A plain broker and clock for the order manager, with one stock and no framework.

The account has no bound and every order is answered at once. A sweep fills whole at the quote.
"""

import math
from bisect import bisect_right
from collections import deque
from decimal import Decimal
from operator import attrgetter, itemgetter
from typing import NamedTuple

import numpy as np

from darkpool_router import make_policy
from darkpool_router.analytics.measures import summarize
from darkpool_router.analytics.shortfall import with_parts
from darkpool_router.pools.matching import open_pools
from darkpool_router.reports.backtest import records
from darkpool_router.routing.broker import Broker, MarketData, Volume
from darkpool_router.routing.manager import OrderManager
from darkpool_router.routing.matching import Matcher
from darkpool_router.routing.orders import BBO, EndReason, Fill, InstrumentSpec, Kind, Parent
from darkpool_router.routing.params import AlgoParams
from darkpool_router.routing.rounds import Learners
from tests.helpers import SECOND, at, seconds, steady_pools

XXX = InstrumentSpec("XXX", "USD", Decimal(1), 1, Decimal(1), tick=Decimal("0.01"))
DEFAULTS = AlgoParams(30 * SECOND, SECOND, "sweep", "fill")


class Trade(NamedTuple):
    time: int
    size: int


def price(dollars):
    return None if dollars is None else Decimal(str(dollars))


def quote(secs, bid=10.00, ask=10.02):
    return BBO(at(secs), price(bid), price(ask))


def flat(until=60, step=1):
    return [quote(secs) for secs in range(0, until + 1, step)]


def trade(secs, size):
    return Trade(at(secs), size)


def place(*args, **options):
    return lambda broker: broker.place(*args, **options)


class PlainBroker(Broker, MarketData):
    """Works parents in `pools`. `settings` are those that an order can change for itself."""

    def __init__(
        self,
        data=None,
        pools=None,
        policy="uniform",
        learned=None,
        seed=0,
        max_quote_age_secs=60,
        on_fill=lambda broker, parent: None,
        **settings,
    ):
        data = sorted(data or flat(), key=attrgetter("time"))
        self.quotes = [each for each in data if isinstance(each, BBO)]
        self.trades = [each for each in data if isinstance(each, Trade)]
        self.now, self.end = data[0].time, data[-1].time
        self.pools, self.on_fill = pools or steady_pools(100, 100), on_fill
        self.params = DEFAULTS.amended(settings, self.pools.names)
        self.max_age = max_quote_age_secs * SECOND
        terms = {"pools": self.pools, "seed": seed, "objective": self.params.objective}
        self.policy = learned or make_policy(policy, **terms)
        self.matcher = Matcher(self.pools, open_pools(self.pools, "XXX", self.now, seed))
        learners = Learners(lambda symbol: self.policy, {}, {}, "XXX")
        self.manager = OrderManager(self, self, learners, {"XXX": self.matcher}, self.max_age)
        self.position, self.fees, self.outcomes, self.is_watching = 0, 0, [], False

    # -- The clock ------------------------------------------------------------------------------

    def run(self, actions):
        """Do each action at its time in seconds, and stop where the data end."""
        actions = deque(sorted(((at(secs), act) for secs, act in actions), key=itemgetter(0)))
        timers = self.manager.timers
        while True:
            next_action = actions[0][0] if actions else math.inf
            next_quote = self._next_quote() if self.is_watching else math.inf
            due = min(next_action, next_quote, timers.next_due() or math.inf)
            if due > self.end:
                break
            self.now = max(self.now, due)
            if due == next_quote:
                self.is_watching = False
                timers.release("XXX", self.now)
            while actions and actions[0][0] <= self.now:
                actions.popleft()[1](self)
            self.manager.advance(self.now)
        self.manager.stop(self.end)
        return self._collect()

    def _next_quote(self):
        index = bisect_right(self.quotes, self.now, key=attrgetter("time"))
        return self.quotes[index].time if index < len(self.quotes) else math.inf

    # -- What a strategy does -------------------------------------------------------------------

    def place(self, size, side="buy", limit=None, **settings):
        params = self.params.amended(settings, self.pools.names).in_effect()
        name = f"O-{len(self.manager.journal.parents)}"
        parent = Parent(name, "S", XXX, side, size, self.now, params, price(limit))
        self.manager.accept(parent)
        self.manager.fresh_bbo(parent, self.now)
        self.manager.begin(parent, self.now)

    def cancel(self, parent):
        self.manager.end(parent, self.now, "canceled", EndReason.CANCELED)

    # -- MarketData -----------------------------------------------------------------------------

    def bbo(self, parent, before=None):
        until = self.now if before is None else min(before - 1, self.now)
        index = bisect_right(self.quotes, until, key=attrgetter("time"))
        return self.quotes[index - 1] if index else None

    def midpoint_at(self, parent, time):
        bbo = self.bbo(parent, time + 1)
        is_usable = bbo and bbo.middle and time - bbo.time <= self.max_age
        return float(bbo.middle) if is_usable else math.nan

    def volume(self, parent, after):
        so_far = np.array([each for each in self.trades if each.time <= self.now])
        if not len(so_far):
            return None
        times, sizes = so_far[so_far[:, 0] > after].T
        return Volume(times, sizes.astype(float))

    def has_depth(self, parent):
        return False

    # -- Broker ---------------------------------------------------------------------------------

    def watch(self, parent):
        self.is_watching = True

    def capacity(self, parent, price, kind, claims, coming=()):
        return None

    def note_unfilled(self, parent):
        pass

    def is_abandoned(self, parent):
        return False

    def send(self, child):
        parent = child.parent
        if child.kind is Kind.DARK and (units := self.matcher.match(child, self.now)):
            fee = self.matcher.fee(child, units, 2)
            self._fill(child, Fill(self.now, units, child.midpoint, child.midpoint, fee))
        elif child.kind is Kind.SWEEP:
            bbo = self.bbo(parent)
            if parent.is_within_limit(far := bbo.far(parent.side)):
                self._fill(child, Fill(self.now, child.units, far, bbo.middle or far, Decimal(0)))
        self.manager.on_close(child, self.now)

    def conclude(self, parent):
        self.outcomes.append(parent.outcome())

    def _fill(self, child, fill):
        self.position += child.parent.sign * fill.units
        self.fees += float(fill.fee)
        child.add_fill(fill)
        self.on_fill(self, child.parent)

    # -- The records ----------------------------------------------------------------------------

    def _collect(self):
        """Make the tables, and check that every parent ended once and that its shares add up."""
        journal = self.manager.journal
        self.children = records.children_table("", journal, self.pools)
        self.fills = records.fills_table("", journal, self.pools)
        self.executions = records.executions_table("", journal.parents, self.pools)
        self.parents = parents = records.parents_table("", journal.parents, self.pools)
        self.parent = parents.iloc[0]
        assert sorted(each.order_id for each in self.outcomes) == sorted(parents["order_id"])
        dark = parents["parent"].map(self.children.groupby("parent")["filled"].sum()).fillna(0)
        assert parents["dark_filled"].tolist() == dark.tolist()
        assert (parents["unfilled"] >= 0).all()
        signs = np.where(parents["side"] == "buy", 1, -1)
        assert signs @ (parents["quantity"] - parents["unfilled"]) == self.position
        return self

    def summary(self):
        return summarize(with_parts(self.parents, self.fills[:0], None), self.children)

    def round_times(self):
        return seconds(self.children[self.children["parent"] == 1]["time"].unique())


def run(actions, **options):
    return PlainBroker(**options).run(actions)
