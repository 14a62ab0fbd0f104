"""A round as the policy sees it: split the leftover into children, then learn from them."""

import copy
import math
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from decimal import Decimal
from typing import Any

import numpy as np

from darkpool_router.allocation import COST
from darkpool_router.allocation.cost import MARK_SECS
from darkpool_router.arrays import Floats
from darkpool_router.policies import Policy
from darkpool_router.policies.adaptive import Adaptive
from darkpool_router.policies.tail_policy import Market, TailPolicy
from darkpool_router.pools import PoolSet
from darkpool_router.routing.journal import Journal, MarkoutSampler
from darkpool_router.routing.matching import Matcher, within_limits
from darkpool_router.routing.orders import Child, Fills, Kind, Parent, last_far_touch, unfilled_cost
from darkpool_router.units import SECOND


class Learners:
    """Hands out each symbol's policy for one run. What it was given stays as it was.

    A policy starts as the one in `saved` for its symbol, or for "", or else `fresh`. It then
    replays the rows in `logs` for its symbol, or for "". A run without parents saves the policy
    of the symbol `default`.
    """

    def __init__(
        self,
        fresh: Callable[[str], Policy],
        saved: Mapping[str, Policy],
        logs: Mapping[str, Any],
        default: str,
    ) -> None:
        self._fresh, self._saved, self._logs, self._default = fresh, saved, logs, default
        self.policies: dict[str, Policy] = {}

    def policy(self, symbol: str) -> Policy:
        if (policy := self.policies.get(symbol)) is None:
            first = self._saved.get(symbol) or self._saved.get("")
            policy = self.policies[symbol] = copy.deepcopy(first) if first else self._fresh(symbol)
            if (rows := self._logs.get(symbol, self._logs.get(""))) is not None:
                policy.replay(rows)
        return policy

    @property
    def stored(self) -> set[str]:
        """The symbols that the saved policies are for. Empty if any symbol will do."""
        return set() if "" in self._saved else set(self._saved)

    @property
    def logged(self) -> set[str]:
        """The symbols in the log. Empty if any symbol will do."""
        return set(self._logs) - {""}

    def to_save(self) -> dict[str, Policy]:
        """Return this run's policies, and the saved ones that it had no use for."""
        return {**self._saved, **self.policies} or {self._default: self.policy(self._default)}


class Rounds:
    """Joins each symbol's policy to its pools and to the journal."""

    def __init__(
        self,
        learners: Learners,
        matchers: Mapping[str, Matcher],
        journal: Journal,
        markouts: MarkoutSampler,
    ) -> None:
        self._learners, self._matchers, self._journal = learners, matchers, journal
        self._markouts = markouts
        self._owed: defaultdict[str, defaultdict[int, int]] = defaultdict(lambda: defaultdict(int))

    def split(self, parent: Parent, units: int, now: int, midpoint: Decimal) -> list[Child]:
        """Return the children for up to `units` of a parent, or none if no pool can take it."""
        spec, params = parent.spec, parent.params
        if not (params.dark and (shares := units // spec.share)):
            return []
        matcher = self._matchers[spec.symbol]
        policy, period = self._policy_at(parent, now), matcher.dark.period(now)
        allowed = None if params.allowed is None else np.array(params.allowed)
        if (by_cost := self._cost_policy(parent)) is not None:
            fees = _fees_in_price(parent, matcher.pools, midpoint)
            time_left = (parent.next_limit or parent.deadline) - now
            chances = math.ceil(time_left / matcher.dark.time_between_chances(params.interval))
            market = Market(
                parent.spread / float(midpoint),
                fees,
                max(chances, 1),
            )
            split = by_cost.allocate_for_cost(shares, market, allowed, period)
        else:
            # The half-life counts dark fills alone, so lit ones put half of the parent further off.
            done = max(parent.dark.units - parent.lit.units, 0) // spec.share
            split = policy.allocate(
                shares, done=done, objective=params.objective, allowed=allowed, period=period
            )
        sent: list[int] = split.tolist()
        if sum(sent) > shares or min(sent) < 0:
            raise RuntimeError(f"the policy split {shares} shares into {sent}")
        if spec.has_limits:
            limits = (
                -(-spec.least(midpoint) // spec.share),
                spec.most(midpoint) // spec.share,
            )
            sent = within_limits(
                sent, shares, *limits, matcher.pools.rules, self._owed[spec.symbol]
            )
        return [
            Child(parent, Kind.DARK, sent[pool] * spec.share, now, pool, midpoint)
            for pool in (*range(parent.first_pool, len(sent)), *range(parent.first_pool))
            if sent[pool]
        ]

    def on_fills(self, parent: Parent, orders: list[Child]) -> None:
        """Take the pools' answers to orders that were sent together."""
        self._journal.add_orders(parent, orders)
        for order in reversed(orders):
            if order.refusal:
                (order.resting or order).is_held_back = True
                parent.first_pool = order.pool  # or a rate limit would always starve the last pools
        if (policy := self._cost_policy(parent)) is not None and policy.is_learning:
            _learn_markouts(policy, self._markouts, parent, orders)
        if orders[0].resting is None:
            self.learn(parent, [order for order in orders if not order.refusal], rested=False)

    def on_sweep(self, sweep: Child) -> None:
        """Take what a sweep paid."""
        if sweep.is_slice and sweep.refusal:
            self._journal.refusals[sweep.refusal.reason] += 1
        policy, quoted = self._cost_policy(sweep.parent), sweep.parent.swept_at
        if policy is not None and quoted is not None:
            _learn_sweep_cost(policy, sweep.parent, sweep.fills, quoted)

    def on_end(self, parent: Parent) -> None:
        """Take what the shares that the timeout rule canceled are charged, as if swept."""
        if not (parent.timed_out and parent.params.on_timeout == "cancel"):
            return
        if (policy := self._cost_policy(parent)) is not None and (fills := unfilled_cost(parent)):
            _learn_sweep_cost(policy, parent, fills, last_far_touch(parent))

    def _policy_at(self, parent: Parent, sent_at: int) -> Policy:
        """Return the parent's policy, turned to its side and to the period of a round."""
        symbol = parent.spec.symbol
        if isinstance(policy := self._learners.policy(symbol), Adaptive):
            policy.turn_to(parent.side, self._matchers[symbol].dark.period(sent_at))
        return policy

    def _cost_policy(self, parent: Parent) -> TailPolicy | None:
        """Return the parent's policy if its objective is `cost`."""
        if parent.params.objective != COST:
            return None
        policy = self._learners.policy(parent.spec.symbol)
        return policy if isinstance(policy, TailPolicy) else None

    def learn(self, parent: Parent, children: Sequence[Child], rested: bool) -> None:
        """Record a round and show it to the policy. Only a pool's own answer is an observation."""
        answered = self._journal.add_round(parent, children, rested)
        policy, share = self._learners.policy(parent.spec.symbol), parent.spec.share
        sent, filled = [0] * policy.n_pools, [0] * policy.n_pools
        for child in answered:
            if not child.is_held_back:
                sent[child.pool] = child.units // share
                filled[child.pool] = child.fills.units // share
        if any(sent):
            self._policy_at(parent, children[0].sent_at).observe(sent, filled)


def _fees_in_price(parent: Parent, pools: PoolSet, midpoint: Decimal) -> Floats:
    """Return each pool's fee as a part of the price of its share."""
    value = float(parent.spec.share * parent.spec.unit_value(midpoint))
    return np.array([pool.fee_per_share / value for pool in pools.pools])


def _learn_markouts(
    policy: TailPolicy, markouts: MarkoutSampler, parent: Parent, orders: Sequence[Child]
) -> None:
    """Have a policy learn from the moves after some orders' answers, once they have happened.

    The market's drift is no markout. Pools that answer at once cancel it against the rounds in
    which they miss. An order that firms up at a print has no such misses, so there the move between
    the last two readings stands for the drift.
    """
    answered = [order for order in orders if order.answered is not None and order.midpoint]
    if not answered:
        return
    tried, filled = np.zeros((2, policy.n_pools), dtype=bool)
    for order in answered:
        tried[order.pool], filled[order.pool] = True, order.fills.units > 0
    has_misses, time = answered[0].resting is None, answered[0].answered or 0
    weight = policy.costs.surprise(tried, filled) if has_misses else filled * 1.0
    price, later = float(answered[0].midpoint or 0), list[float]()

    def read(midpoint: float) -> None:
        later.append(midpoint)
        if len(later) == len(MARK_SECS) and not np.isnan(later).any():
            drift = 0 if has_misses else np.diff(later)[-1] / np.diff(MARK_SECS)[-1]
            steady = np.array(later) - drift * np.array(MARK_SECS)
            policy.costs.update_markouts(filled, weight, parent.sign * (1 - steady / price))

    for secs in MARK_SECS:
        markouts.ask(parent, time + secs * SECOND, read)


def _learn_sweep_cost(policy: TailPolicy, parent: Parent, fills: Fills, quoted: Decimal) -> None:
    """Have a policy learn what a sweep paid beyond the quote that it was sent at."""
    if fills.units:
        beyond = parent.sign * (fills.value / fills.units / quoted - 1)
        # Where the parent collects the fills, dark ones pay the venue's commission too.
        fee = parent.spec.lit_fee if parent.collects_fills else fills.fees / fills.units
        beyond += (fee + Decimal(fills.impact) / fills.units) / parent.spec.unit_value(quoted)
        policy.costs.update_sweep(fills.units / parent.spec.share, float(beyond))
