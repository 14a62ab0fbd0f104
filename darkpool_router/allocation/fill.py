"""Legal children for the largest expected fill (paper, Algorithm 1 and Theorem 1), or by weights.

Algorithm 1 hands out shares one by one, each to the pool with the highest tail. That selects the
largest entries of sorted lists, so a search for the level at which they run out gives the same.
"""

from collections.abc import Iterable
from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike

from darkpool_router.arrays import Bools, Floats, Ints
from darkpool_router.compiled import kernel
from darkpool_router.errors import InputError
from darkpool_router.estimators.tails import Tails, first_at_least, tail_at
from darkpool_router.limits import MAX_SHARES, whole_number
from darkpool_router.pools import Rules
from darkpool_router.pools.liquidity import GOLDEN
from darkpool_router.pools.pool import legal_above, legal_below

Shares = TypeVar("Shares", int, Ints)


def greedy(volume: int, tails: Iterable[ArrayLike]) -> Ints:
    """Split `volume` shares so that the expected fill is the largest possible.

    Parameters
    ----------
    volume
        The shares to send. All of them are sent.
    tails
        `tails[i][s]` is the chance that pool i has at least s shares. It counts as 0 past the
        end of the array. Pools that tie split the shares in question evenly.

    Examples
    --------
    >>> greedy(3, [[1, 0.9, 0.2, 0.1], [1, 0.5, 0.4]]).tolist()
    [1, 2]
    """
    volume = whole_number("volume", volume, 0, MAX_SHARES)
    values = [_checked_tail(pool, tail)[1 : volume + 1] for pool, tail in enumerate(tails)]
    if not values:
        raise InputError("greedy needs the tail of at least one pool")
    steps = Tails.shared([(np.arange(1, len(tail) + 1), tail) for tail in values], 1)
    cap = np.full((1, len(values)), volume)
    return np.asarray(most_fill(steps, np.array([volume]), cap, Rules.none(len(values)))[0])


def most_fill(
    tails: Tails, volume: Ints, cap: Ints, rules: Rules, probe: Bools | None = None
) -> Ints:
    """Allocate greedily. A pool marked in `probe` gets its first step whatever its tail."""
    sent = _level(tails, volume, cap, np.zeros(cap.shape, np.bool_) if probe is None else probe)
    if max(rules.smallest.tolist()) > 1:
        _make_legal(tails, volume, cap, rules, sent)
    return sent


def _checked_tail(pool: int, tail: ArrayLike) -> Floats:
    try:
        values = np.asarray(tail, dtype=float)
    except (TypeError, ValueError):
        values = np.array(np.nan)
    rounding = 1e-9
    if values.ndim != 1 or not ((values >= -rounding) & (values <= 1 + rounding)).all():
        raise InputError(f"tails[{pool}] must be a list of probabilities from 0 to 1")
    if (rises := np.flatnonzero(np.diff(values) > rounding)).size:
        raise InputError(f"tails[{pool}] rises at {rises[0] + 1} shares; a tail never does")
    return np.minimum.accumulate(np.maximum(values, 0))


@kernel
def _level(tails: Tails, volume: Ints, cap: Ints, probe: Bools) -> Ints:
    """Take every step above a level, and share out those that lie on it."""
    edges, values, edge_row, value_row, scale = tails
    n_trials, n_pools = cap.shape
    sent = np.zeros((n_trials, n_pools), dtype=np.int64)
    # Steps before `low` are taken and those from `high` on are not. A pivot cuts the rest into
    # steps above it (before `above`), on it (before `level`) and below it.
    low, high = np.empty(n_pools, np.int64), np.empty(n_pools, np.int64)
    above, level = np.empty(n_pools, np.int64), np.empty(n_pools, np.int64)
    room, middles = np.empty(n_pools, np.int64), np.zeros(n_pools)
    for trial in range(n_trials):
        width = 0
        for pool in range(n_pools):
            most = cap[trial, pool]
            high[pool] = first_at_least(edges, edge_row[trial, pool], most) + 1 if most else 0
            low[pool] = 1 if probe[trial, pool] and most else 0
            width += high[pool] - low[pool]
        while width:
            mean, pivot = 0.0, 1e300  # of the pools' middle steps, and the one nearest to it
            for pool in range(n_pools):
                count = high[pool] - low[pool]
                if count:
                    step = values[value_row[trial, pool], low[pool] + count // 2]
                    middles[pool] = step * scale[trial, pool]
                    mean += middles[pool] * count
            for pool in range(n_pools):
                is_nearer = abs(middles[pool] - mean / width) < abs(pivot - mean / width)
                pivot = middles[pool] if is_nearer and high[pool] > low[pool] else pivot
            shares_above, shares_level = 0, 0
            for pool in range(n_pools):
                row, factor = value_row[trial, pool], scale[trial, pool]
                first, count = low[pool], high[pool] - low[pool]
                while count > 1:
                    half = count // 2
                    first += half * (values[row, first + half - 1] * factor > pivot)
                    count -= half
                first += count and values[row, first] * factor > pivot
                last, end = first, high[pool]
                if last < end and values[row, last] * factor == pivot:
                    last += 1
                    while last < end and values[row, last] * factor == pivot:
                        middle = (last + end) // 2
                        if values[row, middle] * factor == pivot:
                            last = middle + 1
                        else:
                            end = middle
                above[pool], level[pool] = first, last
                row, most = edge_row[trial, pool], cap[trial, pool]
                shares_above += min(edges[row, first - 1], most) if first else 0
                shares_level += min(edges[row, last - 1], most) if last else 0
            found = shares_above <= volume[trial] <= shares_level
            width = 0
            for pool in range(n_pools):
                if found:
                    low[pool], high[pool] = above[pool], level[pool]
                    continue
                if shares_above > volume[trial]:
                    high[pool] = above[pool]
                else:
                    low[pool] = level[pool]
                width += high[pool] - low[pool]
        left, tied = volume[trial], 0
        for pool in range(n_pools):
            row, most = edge_row[trial, pool], cap[trial, pool]
            sent[trial, pool] = min(edges[row, low[pool] - 1], most, left) if low[pool] else 0
            room[pool] = min(edges[row, high[pool] - 1], most) if high[pool] else 0
            left -= sent[trial, pool]
            tied += room[pool] > sent[trial, pool]
        while left and tied:
            each, tied = max(left // tied, 1), 0
            for pool in range(n_pools):
                more = min(each, room[pool] - sent[trial, pool], left)
                sent[trial, pool] += more
                left -= more
                tied += room[pool] > sent[trial, pool]
    return sent


@kernel
def _make_legal(tails: Tails, volume: Ints, cap: Ints, rules: Rules, sent: Ints) -> None:
    """Round the children that ended between legal sizes: down, or the worst cut up if better."""
    for trial in range(len(volume)):
        down, cut_pool, largest_cut = sent[trial], -1, 0
        for pool in range(len(down)):
            cut = down[pool] - legal_below(rules, pool, down[pool])
            down[pool] -= cut
            if cut > largest_cut:
                cut_pool, largest_cut = pool, cut
        if cut_pool < 0:
            continue
        up = down.copy()
        gain_down = top_up(tails, trial, volume[trial], cap, rules, down)
        raised = legal_above(rules, cut_pool, up[cut_pool])
        gain_up = (raised - up[cut_pool]) * tail_at(tails, trial, cut_pool, raised)
        up[cut_pool] = raised
        gain_up -= _trim(tails, trial, volume[trial], rules, up, cut_pool)
        if gain_up + top_up(tails, trial, volume[trial], cap, rules, up) > gain_down:
            sent[trial] = up


@kernel
def top_up(tails: Tails, trial: int, volume: int, cap: Ints, rules: Rules, sent: Ints) -> float:
    """Add the best legal steps that still fit, and return the expected shares gained."""
    gain, left = 0.0, volume - sent.sum()
    while True:
        best, chance = -1, -1.0
        for pool in range(len(sent)):
            size = legal_above(rules, pool, sent[pool])
            fits = size <= min(cap[trial, pool], sent[pool] + left)
            if fits and tail_at(tails, trial, pool, size) > chance:
                best, chance = pool, tail_at(tails, trial, pool, size)
        if best < 0:
            return gain
        row = tails.edge_row[trial, best]
        step = first_at_least(tails.edges, row, legal_above(rules, best, sent[best]))
        size = min(tails.edges[row, step], cap[trial, best], sent[best] + left)
        more = legal_below(rules, best, size) - sent[best]
        sent[best] += more
        left -= more
        gain += more * chance


@kernel
def _trim(tails: Tails, trial: int, volume: int, rules: Rules, sent: Ints, keep: int) -> float:
    """Take back the worst steps until `volume` suffices, and return the expected shares lost."""
    loss, excess = 0.0, sent.sum() - volume
    while excess > 0:
        worst, chance = -1, 2.0
        for pool in range(len(sent)):
            if pool != keep and sent[pool] and tail_at(tails, trial, pool, sent[pool]) < chance:
                worst, chance = pool, tail_at(tails, trial, pool, sent[pool])
        row = tails.edge_row[trial, worst]
        step = first_at_least(tails.edges, row, sent[worst])
        size = max(tails.edges[row, step - 1] if step else 0, sent[worst] - excess)
        fewer = sent[worst] - legal_below(rules, worst, size)
        sent[worst] -= fewer
        excess -= fewer
        loss += fewer * chance
    return loss


@kernel
def shares_to_pass_half(volume: Shares, done: Shares) -> Shares:
    """Return the shares that a parent still needs for its dark fills to exceed half of it."""
    needed: Shares = (volume + done) // 2 + 1 - done
    return needed


@kernel
def caps(volume: Ints, done: Ints, allowed: Bools, rules: Rules, to_half: bool) -> Ints:
    """Return the largest legal child per trial and pool.

    With `to_half` it is no larger than what passes half: more would not pass it any sooner.
    """
    cap = np.zeros((len(volume), len(allowed)), dtype=np.int64)
    for trial in range(len(volume)):
        needed = shares_to_pass_half(volume[trial], done[trial]) if to_half else 0
        for pool in range(len(allowed)):
            most = volume[trial] if allowed[pool] else 0
            if needed > 0:
                most = min(most, legal_above(rules, pool, legal_below(rules, pool, needed - 1)))
            cap[trial, pool] = legal_below(rules, pool, most)
    return cap


@kernel
def proportional(weights: Floats, volume: Ints, allowed: Bools, rules: Rules, turn: int) -> Ints:
    """Split by `weights`, rounding up or down so that the errors cancel over successive `turn`s."""
    n_trials, n_pools = weights.shape
    offset = (0.5 + turn * GOLDEN) % 1  # the golden ratio spreads offsets most evenly
    sent = np.zeros((n_trials, n_pools), dtype=np.int64)
    due = np.empty(n_pools)
    for trial in range(n_trials):
        left, total, carry, lot = volume[trial], 0.0, 0.0, volume[trial]
        for pool in range(n_pools):
            can_take = allowed[pool] and rules.smallest[pool] <= left
            due[pool] = weights[trial, pool] + 1e-300 if can_take else 0.0
            total += due[pool]
            lot = min(lot, rules.lot[pool]) if can_take else lot
        for pool in range(n_pools):
            if due[pool]:
                carry += volume[trial] // lot * lot * (due[pool] / total)
                step = rules.lot[pool] if carry >= rules.smallest[pool] else rules.smallest[pool]
                sent[trial, pool] = legal_below(rules, pool, min(int(carry + offset * step), left))
                carry -= sent[trial, pool]
                left -= sent[trial, pool]
        while left and due.max() > 0:  # what the rules left over goes to the heaviest that takes it
            heaviest = int(due.argmax())
            left += sent[trial, heaviest]
            sent[trial, heaviest] = legal_below(rules, heaviest, left)
            left -= sent[trial, heaviest]
            due[heaviest] = 0
    return sent
