"""The largest expected fill under lots and minimums, where greedy alone can fall short.

Greedy without the rules is an upper bound, and the rounded greedy split stands wherever it is as
good as the best. Otherwise a small volume is looked up in a table, and a large one is searched for
among the children that the bound leaves possible. No answer depends on earlier questions.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from darkpool_router.allocation.fill import most_fill, top_up
from darkpool_router.arrays import Bools, Floats, Ints
from darkpool_router.compiled import kernel, lean_kernel
from darkpool_router.estimators.tails import Tails, first_at_least, tail_at
from darkpool_router.pools import Rules

Cells = NDArray[np.int32]
_TABLE_CELLS = 2**23  # in one table. Twice as many are kept in all, at 4 bytes each
_SEARCH_CELLS = 2**21  # in one step of a search
_MOST_KEPT = 4096  # tables, and answers of searches
_ROUNDING = 1e-12  # of an expected fill


class Gains(NamedTuple):
    """Each pool's expected fill by the child's size: the sum of its tail, as [pool, step]."""

    edges: Ints
    slopes: Floats
    totals: Floats  # at each edge


@lean_kernel
def gain(gains: Gains, pool: int, size: int) -> float:
    """Return a legal child's expected fill. Between legal sizes it is a straight line."""
    step = first_at_least(gains.edges, pool, size)
    if step == 0:
        return float(size * gains.slopes[pool, 0])
    beyond = size - gains.edges[pool, step - 1]
    return float(gains.totals[pool, step - 1] + beyond * gains.slopes[pool, step])


@kernel
def total_gain(gains: Gains, sent: Ints) -> Floats:
    """Return the expected fill of each row of children."""
    totals = np.zeros(len(sent))
    for row in range(len(sent)):
        for pool in range(sent.shape[1]):
            totals[row] += gain(gains, pool, sent[row, pool]) if sent[row, pool] else 0.0
    return totals


class Knapsack:
    """The best splits of up to `volume` shares, with each child from `low` to `high`, both legal.

    Pools join the table one by one. From its minimum on, a pool's expected fill is concave in its
    lots, so the shares best left to the earlier pools never fall as the volume rises by a lot.
    Divide and conquer then takes V log V steps a pool, where trying every size takes V squared.

    `cells` tells the cost in time and memory, which is paid at the first call of `splits`.
    """

    def __init__(self, gains: Gains, rules: Rules, low: Ints, high: Ints, volume: int) -> None:
        self._gains, self._rules, self._low, self._high = gains, rules, low, high
        self._free = np.flatnonzero(high > low)
        self._unit = max(int(np.gcd.reduce(rules.lot[self._free])), 1)
        self._room = int(min(volume, high.sum()) - low.sum()) // self._unit
        self._choices: Cells | None = None
        self.cells = len(self._free) * (self._room + 1)

    def splits(self, volumes: Ints) -> Ints:
        """Return the best split of each volume, as [volume, pool]."""
        if self._choices is None:
            bounds = self._low, self._high, self._free, self._unit, self._room
            self._choices = _tabulate(self._gains, self._rules, *bounds)
        rooms = np.minimum((volumes - self._low.sum()) // self._unit, self._room)
        units = np.zeros((len(rooms), len(self._low)), dtype=np.int64)
        for pool, choices in zip(self._free[::-1], self._choices[::-1], strict=True):
            units[:, pool] = taken = choices[rooms]
            rooms -= taken
        return self._low + units * self._unit


@kernel
def _tabulate(
    gains: Gains, rules: Rules, low: Ints, high: Ints, free: Ints, unit: int, room: int
) -> Cells:
    """Return each free pool's best units above `low`, by the units for it and earlier pools."""
    choices, best = np.zeros((len(free), room + 1), dtype=np.int32), np.zeros(room + 1)
    kept = np.empty(room + 1, dtype=np.int64)
    for row, pool in enumerate(free):
        first, lot = max(low[pool], rules.smallest[pool]), rules.lot[pool]
        offset, step = (first - low[pool]) // unit, lot // unit
        if offset > room:
            continue
        own = np.empty(min((high[pool] - first) // lot, (room - offset) // step) + 1)
        base = gain(gains, pool, low[pool])
        for lots in range(len(own)):
            own[lots] = gain(gains, pool, first + lots * lot) - base
        before = best.copy()
        for odd in range(min(step, room - offset + 1)):
            others = before[odd : room - offset + 1 : step].copy()
            _best_to_keep(others, own, kept)
            for lots in range(len(others)):
                taken, cell = lots - kept[lots], odd + offset + lots * step
                if others[kept[lots]] + own[taken] > best[cell]:
                    best[cell] = others[kept[lots]] + own[taken]
                    choices[row, cell] = offset + taken * step
    return choices


@lean_kernel
def _best_to_keep(others: Floats, own: Floats, kept: Ints) -> None:
    """For each n, find the k with the largest `others[k] + own[n - k]`. `own` is concave."""
    count, stride = len(others), 1
    while 2 * stride <= count:
        stride *= 2
    while stride:
        for lots in range(stride - 1, count, 2 * stride):
            first = max(kept[lots - stride] if lots >= stride else 0, lots - len(own) + 1)
            last = min(kept[lots + stride], lots) if lots + stride < count else lots
            most, choice = -np.inf, first
            for keep in range(first, last + 1):
                if others[keep] + own[lots - keep] > most:
                    most, choice = others[keep] + own[lots - keep], keep
            kept[lots] = choice
        stride //= 2


def reach_for(volume: int) -> int:
    """Return how far the tails must go for a volume: to the end of its table."""
    return 1 << max(volume - 1, 0).bit_length()


class ExactFill:
    """Splits on tails that all trials share, from `Tails.shared`.

    `optimality_gap` is the most by which any split so far may have fallen short of the best, as a
    part of the expected fill. It is 0 unless a search was too large to finish.
    """

    def __init__(self, tails: Tails, rules: Rules) -> None:
        self.tails, self.optimality_gap = tails, 0.0
        self._rules, self._no_rules = rules, Rules.none(len(rules.lot))
        totals = np.cumsum(np.diff(tails.edges, prepend=0) * tails.values, axis=1)
        self._gains = Gains(tails.edges, tails.values, totals)
        self._useful = np.max(tails.edges, axis=1, where=tails.values > 0, initial=0)
        self._tables: dict[tuple[bytes, int], Knapsack | None] = {}
        self._searched: dict[tuple[bytes, int], Ints] = {}

    def allocate(self, volume: Ints, cap: Ints, allowed: Bools) -> Ints:
        """Return the best legal children. `cap` holds back no allowed pool from the volume."""
        sent = most_fill(self.tails, volume, cap, self._rules)
        unit = max(int(np.gcd.reduce(self._rules.lot[allowed])), 1)
        loose = most_fill(self.tails, volume - volume % unit, cap, self._no_rules)
        to_beat = total_gain(self._gains, sent) * (1 + _ROUNDING)
        suboptimal = np.flatnonzero(total_gain(self._gains, loose) > to_beat)
        if not len(suboptimal):
            return sent
        best, reaches = sent.copy(), np.array([reach_for(v) for v in volume[suboptimal].tolist()])
        for reach in set(reaches.tolist()):
            trials = suboptimal[reaches == reach]
            if table := self._table(allowed, reach):
                best[trials] = table.splits(volume[trials])
                continue
            for trial in trials:
                key = allowed.tobytes(), int(volume[trial])
                if key not in self._searched:
                    if len(self._searched) >= _MOST_KEPT:
                        self._searched.clear()
                    self._searched[key] = self._search(
                        key[1], cap[trial], loose[trial], sent[trial].copy()
                    )
                best[trial] = self._searched[key]
        is_better = total_gain(self._gains, best) > to_beat
        _adopt(self.tails, volume, cap, self._rules, best, is_better, sent)
        return sent

    def _table(self, allowed: Bools, reach: int) -> Knapsack | None:
        """Return the table of the volumes up to `reach`, unless it would be too large."""
        key = allowed.tobytes(), reach
        if key not in self._tables:
            high = self._rules.round_down(np.minimum(self._useful, reach) * allowed)
            table = Knapsack(self._gains, self._rules, np.zeros_like(high), high, reach)
            cells = sum(each.cells for each in self._tables.values() if each)
            fits = table.cells <= _TABLE_CELLS
            if cells + fits * table.cells > 2 * _TABLE_CELLS or len(self._tables) >= _MOST_KEPT:
                self._tables.clear()
            self._tables[key] = table if fits else None
        return self._tables[key]

    def _search(self, volume: int, cap: Ints, loose: Ints, best: Ints) -> Ints:
        """Search ever wider ranges around `best`, until no better split can lie outside them."""
        rules, radius = self._rules, int(self._rules.lot[cap > 0].max())
        bound = total_gain(self._gains, loose[None])[0]
        low = high = best
        while (gap := bound - total_gain(self._gains, best[None])[0]) > _ROUNDING * bound:
            least, most = self._possible(cap, loose, gap + _ROUNDING * bound)
            if (low <= least).all() and (most <= high).all():
                break
            low = np.clip(least, rules.round_down(best - radius), best)
            high = np.clip(most, best, rules.round_down(best + radius))
            near = Knapsack(self._gains, rules, low, high, volume)
            if near.cells > _SEARCH_CELLS:
                self.optimality_gap = max(self.optimality_gap, gap / bound)
                break
            best, radius = near.splits(np.array([volume]))[0], 4 * radius
        return best

    def _possible(self, cap: Ints, loose: Ints, gap: float) -> tuple[Ints, Ints]:
        """Return legal bounds on the children of a best split, which is within `gap` of `loose`.

        Where tails tie, the gap bounds little. But of two pools that are both `far` from `loose`,
        one above and one below, the first can hand whole lots of both to the second at no loss.
        """
        lots, rules = np.unique(self._rules.lot[cap > 0]), self._rules
        far = 2 * int(rules.smallest[cap > 0].max()) + int(np.lcm.outer(lots, lots).max())
        radius = min(int(np.count_nonzero(cap)) * far, int(cap.max()))
        least, most = _within(self.tails, self._gains, cap, loose, gap, radius)
        return np.where(least > 0, rules.round_up(least), 0), rules.round_down(most)


@kernel
def _within(
    tails: Tails, gains: Gains, cap: Ints, loose: Ints, gap: float, radius: int
) -> tuple[Ints, Ints]:
    """Return how far each child can move from `loose` before that alone loses more than `gap`."""
    price = 0.0  # what one more share would gain
    for pool in range(len(cap)):
        if loose[pool] < cap[pool]:
            price = max(price, tail_at(tails, 0, pool, loose[pool] + 1))
    least, most = loose.copy(), loose.copy()
    for pool, size in enumerate(loose):
        least[pool] -= _furthest(gains, pool, size, -1, min(radius, size), price, gap)
        most[pool] += _furthest(gains, pool, size, 1, min(radius, cap[pool] - size), price, gap)
    return least, most


@lean_kernel
def _furthest(
    gains: Gains, pool: int, size: int, sign: int, limit: int, price: float, gap: float
) -> int:
    near, start = 0, gain(gains, pool, size)
    while near < limit:
        middle = (near + limit + 1) // 2
        if start - gain(gains, pool, size + sign * middle) + sign * middle * price <= gap:
            near = middle
        else:
            limit = middle - 1
    return near


@kernel
def _adopt(
    tails: Tails, volume: Ints, cap: Ints, rules: Rules, best: Ints, is_better: Bools, sent: Ints
) -> None:
    """Take the better splits. As in greedy, shares that cannot fill are sent all the same."""
    for trial in range(len(sent)):
        if is_better[trial]:
            sent[trial] = best[trial]
            top_up(tails, trial, volume[trial], cap, rules, sent[trial])
