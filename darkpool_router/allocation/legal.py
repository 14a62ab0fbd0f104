"""Legal children under the pools' rules: rounding, the cap on each, and a split by weights."""

from typing import TypeVar

import numpy as np

from darkpool_router.arrays import Bools, Floats, Ints
from darkpool_router.compiled import kernel, lean_kernel
from darkpool_router.pools import Rules
from darkpool_router.pools.liquidity import GOLDEN
from darkpool_router.pools.pool import rounded_down

_rounded_down = lean_kernel(rounded_down)
Shares = TypeVar("Shares", int, Ints)


@lean_kernel
def legal_below(rules: Rules, pool: int, shares: int) -> int:
    """Return `Rules.round_down` for one pool."""
    if rules.lot[pool] == 1:  # a constant lets the compiler drop the division
        return _rounded_down(shares, 1, rules.smallest[pool])
    return _rounded_down(shares, rules.lot[pool], rules.smallest[pool])


@lean_kernel
def legal_above(rules: Rules, pool: int, child: int) -> int:
    """Return the next legal size above a legal `child`."""
    return int(max(child + rules.lot[pool], rules.smallest[pool]))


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
    """Round each pool's share up or down, so that over successive `turn`s it gets its due."""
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
