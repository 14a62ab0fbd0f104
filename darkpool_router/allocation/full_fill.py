"""The allocation with the best chance of filling everything in one round.

That chance is the product of the tails at the children's sizes, which is not concave. A dynamic
programme over the pools finds the best split on a lattice of round sizes, which is every legal
size for up to 128 lots. Exact exchanges between pairs of pools then refine it.
"""

import numpy as np

from darkpool_router.allocation.fill import most_fill
from darkpool_router.allocation.legal import legal_below
from darkpool_router.arrays import Ints
from darkpool_router.compiled import kernel, lean_kernel
from darkpool_router.estimators.tails import Tails, tail_at
from darkpool_router.pools import Rules

_LATTICE = 128


def best_full_fill(tails: Tails, volume: Ints, cap: Ints, rules: Rules) -> Ints:
    """Allocate for a full fill, or greedily where no split has any chance of one."""
    sent = most_fill(tails, volume, cap, rules)
    _improve(tails, volume, cap, rules, int(np.gcd.reduce(rules.lot)), sent)
    return sent


@kernel
def _improve(tails: Tails, volume: Ints, cap: Ints, rules: Rules, lot: int, sent: Ints) -> None:
    for trial in range(len(volume)):
        total = volume[trial] // lot * lot
        if total == 0:
            continue
        best = _chance(tails, trial, total, sent[trial])
        for option in range(-1, sent.shape[1]):
            if option < 0:
                split = _on_lattice(tails, trial, total, cap, rules, lot)
            else:
                split = np.zeros(sent.shape[1], dtype=np.int64)
                split[option] = cap[trial, option]
            chance = _chance(tails, trial, total, split)
            if chance > best:
                best, sent[trial] = chance, split
        for _ in range(8):
            if best == 0 or not _exchange(tails, trial, rules, sent[trial]):
                break


@kernel
def _chance(tails: Tails, trial: int, total: int, split: Ints) -> float:
    chance = 1.0 if split.sum() == total else 0.0
    for pool in range(len(split)):
        chance *= tail_at(tails, trial, pool, split[pool])
    return chance


@kernel
def _on_lattice(tails: Tails, trial: int, total: int, cap: Ints, rules: Rules, lot: int) -> Ints:
    n_pools, unit, rung = cap.shape[1], lot, 0
    while unit * _LATTICE < total:  # 1, 2, 5, 10, 20 ... lots
        unit, rung = unit * 5 // 2 if rung % 3 == 1 else unit * 2, rung + 1
    units = -(-total // unit)
    best, taken = np.zeros(units + 1), np.zeros((n_pools, units + 1), dtype=np.int64)
    best[0] = 1
    for pool in range(n_pools):
        before = best.copy()
        for count in range(1, units + 1):
            size = min(count * unit, total)
            if size > cap[trial, pool] or legal_below(rules, pool, size) != size:
                continue
            chance = tail_at(tails, trial, pool, size)
            for covered in range(count, units + 1):
                if before[covered - count] * chance > best[covered]:
                    best[covered], taken[pool, covered] = before[covered - count] * chance, count
    split = np.zeros(n_pools, dtype=np.int64)
    for pool in range(n_pools - 1, -1, -1):
        split[pool] = min(taken[pool, units] * unit, total)
        units -= taken[pool, units]
    for pool in range(n_pools):  # the last unit may overshoot the total
        size = split[pool] - max(split.sum() - total, 0)
        if size >= 0 and legal_below(rules, pool, size) == size:
            split[pool] = size
    return split


@lean_kernel
def _exchange(tails: Tails, trial: int, rules: Rules, split: Ints) -> bool:
    """Give each pair of pools in use its best split, which has one of them at a step's end."""
    improved = False
    for one in range(len(split)):
        for other in range(len(split)):
            if one == other or split[one] == 0 or split[other] == 0:
                continue
            both = split[one] + split[other]
            best = tail_at(tails, trial, one, split[one])
            best *= tail_at(tails, trial, other, split[other])
            for edge in tails.edges[tails.edge_row[trial, one]]:
                size = legal_below(rules, one, min(edge, both))
                chance = tail_at(tails, trial, one, size)
                if chance <= best:
                    break
                chance *= tail_at(tails, trial, other, both - size)
                if chance > best and legal_below(rules, other, both - size) == both - size:
                    best, split[one], split[other], improved = chance, size, both - size, True
                if edge >= both:
                    break
    return improved
