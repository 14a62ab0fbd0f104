"""The objectives that fill a whole parent: `finish` and `full-fill` (paper, section 4.4).

`finish` takes the fewest expected rounds. A dynamic programme works them out for ever larger
leftovers, each from the smaller ones. Up to 32 lots every leftover is a state, and every split is
tried where there are at most 1,000. Beyond that the states are spaced geometrically, fills are
spread over a lattice, and a local search starts from the best of greedy and each single pool.

`full-fill` has the best chance of filling everything in one round. That is the product of the
tails, which is not concave. A dynamic programme over the pools finds the best split on a lattice
of sizes, which is every legal size for up to 128 lots. Exchanges between pairs of pools refine it.
"""

import math
from typing import NamedTuple

import numpy as np

from darkpool_router.allocation.fill import most_fill
from darkpool_router.arrays import Floats, Ints
from darkpool_router.compiled import kernel, lean_kernel
from darkpool_router.estimators.tails import Tails, first_at_least, tail_at
from darkpool_router.limits import MAX_SHARES
from darkpool_router.pools import Rules
from darkpool_router.pools.pool import legal_below

_EXACT_LOTS = 32
_MOST_SPLITS = 1000
_FINISH_LATTICE = 12
_MOVERS = 4  # pools that the local search moves shares between
_NEVER = 1e12  # rounds, where no split can fill
_FULL_FILL_LATTICE = 128


class FinishPlanner:
    """Keeps the states that it has solved, so it is valid only while the tails stay the same."""

    def __init__(self, n_trials: int, ceiling: Ints, rules: Rules, exhaustive: bool) -> None:
        self._ceiling, self._rules, self._exhaustive = ceiling, rules, exhaustive
        self._lot = int(np.gcd.reduce(rules.lot))
        geometric = np.unique((1.5 ** np.arange(math.log(MAX_SHARES, 1.5) + 1)).astype(np.int64))
        self._small = _Table.empty(self._lot * np.arange(_EXACT_LOTS + 1), n_trials, len(ceiling))
        self._large = _Table.empty(self._lot * np.append(0, geometric), n_trials, len(ceiling))

    def allocate(self, tails: Tails, volume: Ints) -> Ints:
        """Return the best split of each trial's volume."""
        lots = volume // self._lot
        small = np.where(lots <= _EXACT_LOTS, lots, 0)
        large = (lots - small) * self._lot
        self._extend(tails, self._small, small * self._lot + 1)
        sent: Ints = self._small.splits[np.arange(len(volume)), small]
        if large.any():
            self._extend(tails, self._large, large)
            sent += self._solve(tails, self._large, large)[0]
        return sent

    def _extend(self, tails: Tails, table: "_Table", volume: Ints) -> None:
        """Solve every state below each trial's volume."""
        needed = np.searchsorted(table.states, volume)
        while (trials := np.flatnonzero(table.known < needed)).size:
            states, leftover = table.known[trials], np.zeros_like(volume)
            leftover[trials] = table.states[states]
            splits, rounds = self._solve(tails, table, leftover)
            table.splits[trials, states] = splits[trials]
            table.rounds[trials, states] = rounds[trials]
            table.known[trials] += 1

    def _solve(self, tails: Tails, table: "_Table", volume: Ints) -> tuple[Ints, Floats]:
        cap = self._rules.round_down(np.minimum(volume[:, None], self._ceiling))
        sent = most_fill(tails, volume, cap, self._rules)
        budget = _MOST_SPLITS if self._exhaustive and table is self._small else 0
        return sent, _search(tails, volume, cap, self._rules, self._lot, table, budget, sent)


class _Table(NamedTuple):
    states: Ints
    known: Ints  # per trial, how many states are solved
    rounds: Floats
    splits: Ints

    @classmethod
    def empty(cls, states: Ints, n_trials: int, n_pools: int) -> "_Table":
        splits = np.zeros((n_trials, len(states), n_pools), dtype=np.int64)
        return cls(states, np.ones(n_trials, dtype=np.int64), np.zeros(splits.shape[:2]), splits)


class _State(NamedTuple):
    """One trial's leftover on a lattice. A fill of k steps leads to `after[k] + own[k] * E`
    more rounds, where E is the unknown figure for this leftover itself."""

    trial: int
    volume: int
    step: float
    after: Floats
    own: Floats
    summed: Floats  # per pool, the expected fill of a child that ends at each edge
    on_lattice: Floats  # per pool, the expected fill of a child of k steps
    work: Floats


@kernel
def _search(
    tails: Tails,
    volume: Ints,
    cap: Ints,
    rules: Rules,
    lot: int,
    table: _Table,
    budget: int,
    sent: Ints,
) -> Floats:
    """Improve `sent` in place, and return the expected rounds to finish."""
    rounds = np.zeros(len(volume))
    for trial in range(len(volume)):
        if cap[trial].max() == 0:  # nothing legal is left to send, so the parent is done
            continue
        state = _state(tails, trial, volume[trial], lot, table)
        splits = 1.0
        for pool in range(1, cap.shape[1]):
            splits *= (volume[trial] // lot + pool) / pool
        if splits <= budget:
            rounds[trial] = _try_all(tails, state, cap[trial], rules, lot, sent[trial])
        else:
            rounds[trial] = _try_nearby(tails, state, cap[trial], rules, sent[trial])
    return rounds


@kernel
def _state(tails: Tails, trial: int, volume: int, lot: int, table: _Table) -> _State:
    n_pools = tails.scale.shape[1]
    is_exact = volume <= _EXACT_LOTS * lot
    steps = volume // lot if is_exact else _FINISH_LATTICE
    step = volume / steps
    below = 0
    while table.states[below + 1] < volume:
        below += 1
    after, own, index = np.zeros(steps + 1), np.zeros(steps + 1), below
    for k in range(steps + 1):
        left = (steps - k) * step if k < steps or is_exact else step / 2
        while table.states[index] > left:
            index -= 1
        right = volume if index == below else table.states[index + 1]
        part = (left - table.states[index]) / (right - table.states[index])
        after[k] = (1 - part) * table.rounds[trial, index]
        if index == below:
            own[k] = part
        else:
            after[k] += part * table.rounds[trial, index + 1]
    width = 0
    for pool in range(n_pools):
        width = max(width, first_at_least(tails.edges, tails.edge_row[trial, pool], volume) + 1)
    summed, on_lattice = np.zeros((n_pools, width)), np.zeros((n_pools, steps + 1))
    state = _State(trial, volume, step, after, own, summed, on_lattice, np.zeros((3, steps + 2)))
    for pool in range(n_pools):
        edges, values = tails.edges[tails.edge_row[trial, pool]], tails.value_row[trial, pool]
        total, start = 0.0, 0
        for edge in range(width):
            total += (edges[edge] - start) * tails.values[values, edge] * tails.scale[trial, pool]
            summed[pool, edge], start = total, edges[edge]
        for k in range(1, steps + 1):
            on_lattice[pool, k] = _expected_fill(tails, state, pool, min(k * step, volume))
    return state


@lean_kernel
def _expected_fill(tails: Tails, state: _State, pool: int, size: float) -> float:
    row = tails.edge_row[state.trial, pool]
    edge = first_at_least(tails.edges, row, math.ceil(size))
    start = tails.edges[row, edge - 1] if edge else 0
    chance = tails.values[tails.value_row[state.trial, pool], edge] * tails.scale[state.trial, pool]
    return float((state.summed[pool, edge - 1] if edge else 0.0) + (size - start) * chance)


@lean_kernel
def _expected_rounds(tails: Tails, state: _State, split: Ints) -> float:
    steps, work = len(state.after) - 1, state.work
    total, reach, merged = work[0], work[1], work[2]  # P(k steps in all), P(a pool reaches k)
    total[0], top, full = 1.0, 0, 1.0 if split.sum() == state.volume else 0.0
    for pool in range(len(split)):
        if split[pool] == 0:
            continue
        full *= tail_at(tails, state.trial, pool, split[pool])
        most = _expected_fill(tails, state, pool, float(split[pool]))
        count = min(math.ceil(split[pool] / state.step), steps)
        reach[0], reach[count + 1] = 1.0, 0.0
        for k in range(1, count + 1):  # this spreading keeps the mean fill
            upper = most if k == count else state.on_lattice[pool, k]
            reach[k] = (upper - state.on_lattice[pool, k - 1]) / state.step
        for k in range(steps + 1):
            merged[k] = 0.0
        for k in range(count + 1):
            for before in range(top + 1):
                merged[min(before + k, steps)] += total[before] * (reach[k] - reach[k + 1])
        top = min(top + count, steps)
        for k in range(top + 1):
            total[k] = merged[k]
    onward, moves = -min(full, total[steps] if top == steps else 0.0) * state.after[steps], 0.0
    for k in range(1, top + 1):
        onward += total[k] * state.after[k]
        moves += total[k] * (1 - state.own[k])
    return min((1 + onward) / moves, _NEVER) if moves > 0 else _NEVER


@lean_kernel
def _keep_if_better(tails: Tails, state: _State, split: Ints, best: float, sent: Ints) -> float:
    rounds = _expected_rounds(tails, state, split)
    if rounds >= best * (1 - 1e-9):
        return best
    for pool in range(len(sent)):
        sent[pool] = split[pool]
    return rounds


@kernel
def _try_all(tails: Tails, state: _State, cap: Ints, rules: Rules, lot: int, sent: Ints) -> float:
    best, last = _expected_rounds(tails, state, sent), len(sent) - 1
    split = np.zeros_like(sent)
    while True:
        split[last] = 0
        split[last] = legal_below(rules, last, min(state.volume - split.sum(), cap[last]))
        is_legal = True
        for pool in range(last):
            is_legal &= split[pool] == legal_below(rules, pool, min(split[pool], cap[pool]))
        if is_legal:
            best = _keep_if_better(tails, state, split, best, sent)
        split[last], pool = 0, 0
        while pool < last and split.sum() + lot > state.volume:  # count up like an odometer
            split[pool], pool = 0, pool + 1
        if pool == last:
            return best
        split[pool] += lot


@kernel
def _try_nearby(tails: Tails, state: _State, cap: Ints, rules: Rules, sent: Ints) -> float:
    best, split = _expected_rounds(tails, state, sent), np.zeros_like(sent)
    merit = np.zeros(len(sent))
    for pool in range(len(sent)):
        split[pool] = cap[pool]
        merit[pool] = 1 / _expected_rounds(tails, state, split)
        best = _keep_if_better(tails, state, split, best, sent)
        split[pool] = 0
    movers = np.zeros(min(_MOVERS, len(sent)), dtype=np.int64)
    merit += sent
    for rank in range(len(movers)):
        movers[rank] = merit.argmax()
        merit[movers[rank]] = -1
    shares = -(-state.volume // 4)
    while shares * 40 > state.volume:
        before = best
        for giver in movers:
            for taker in movers:
                if giver == taker or sent[giver] == 0:
                    continue
                for pool in range(len(sent)):
                    split[pool] = sent[pool]
                split[giver] = legal_below(rules, int(giver), max(sent[giver] - shares, 0))
                size = min(sent[taker] + state.volume - split.sum(), cap[taker])
                split[taker] = legal_below(rules, int(taker), size)
                if split.sum() >= sent.sum():
                    best = _keep_if_better(tails, state, split, best, sent)
        if best > before * (1 - 1e-4):
            shares = -(-shares // 3) if shares > 1 else 0
    return best


def best_full_fill(tails: Tails, volume: Ints, cap: Ints, rules: Rules) -> Ints:
    """Allocate for a full fill, or greedily where no split has any chance of one."""
    sent = most_fill(tails, volume, cap, rules)
    _improve_full_fill(tails, volume, cap, rules, int(np.gcd.reduce(rules.lot)), sent)
    return sent


@kernel
def _improve_full_fill(
    tails: Tails, volume: Ints, cap: Ints, rules: Rules, lot: int, sent: Ints
) -> None:
    for trial in range(len(volume)):
        total = volume[trial] // lot * lot
        if total == 0:
            continue
        best = _full_fill_chance(tails, trial, total, sent[trial])
        for option in range(-1, sent.shape[1]):
            if option < 0:
                split = _on_lattice(tails, trial, total, cap, rules, lot)
            else:
                split = np.zeros(sent.shape[1], dtype=np.int64)
                split[option] = cap[trial, option]
            chance = _full_fill_chance(tails, trial, total, split)
            if chance > best:
                best, sent[trial] = chance, split
        for _ in range(8):
            if best == 0 or not _exchange(tails, trial, rules, sent[trial]):
                break


@kernel
def _full_fill_chance(tails: Tails, trial: int, total: int, split: Ints) -> float:
    chance = 1.0 if split.sum() == total else 0.0
    for pool in range(len(split)):
        chance *= tail_at(tails, trial, pool, split[pool])
    return chance


@kernel
def _on_lattice(tails: Tails, trial: int, total: int, cap: Ints, rules: Rules, lot: int) -> Ints:
    n_pools, unit, rung = cap.shape[1], lot, 0
    while unit * _FULL_FILL_LATTICE < total:  # 1, 2, 5, 10, 20 ... lots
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
