"""An estimator for any pool, changing or not. It is not from the paper.

Each pool is described by a few *regimes*: hypotheses about the round in which it last changed. A
regime holds what was seen since then: the zero bin, as a Beta posterior, and a belief about sizes.

Regimes are weighted by how well they predicted each child, which is Bayesian online change-point
detection with a fixed number of hypotheses. At regular intervals the least likely regime is
replaced by a new one, which in turn starts from the prior or keeps the sizes of the most likely.

Where fills are too rare for each pool to learn alone, all feed a *common* belief about sizes, kept
on the bins of each kind of rules. A pool is shrunk towards it, and towards the joint zero bin, as
far as it has predicted both that pool's fills and its kind's better than their own beliefs have.
The pool's own evidence separates it quickly from the rest, and that of its kind reveals differences
before a rare pool has filled at all.
"""

import math
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from darkpool_router.arrays import Bools, Floats, Ints
from darkpool_router.compiled import lean_kernel
from darkpool_router.estimators import sizes
from darkpool_router.estimators.sizes import NEGLIGIBLE, Family, SizeBeliefs, Sizes, observe_size
from darkpool_router.estimators.tails import Tails, first_at_least, locate, rule_kinds
from darkpool_router.pools import Rules

_CHANGE_RATE = 1 / 30_000  # prior chance per round of a change; the evidence soon outweighs it
_PRIOR_HITS, _PRIOR_TRIES = 1.0, 3.0
_PRIOR_ALIKE, _PRIOR_ALL_ALIKE = 0.95, 0.9
_LEAST_ALIKE = 1e-4  # and as far from 1, so that a pool can join the others and leave them
_RARE, _BUSY = 0.1, 0.2  # the busiest pool's chance of a fill, over which sharing fades out
_PRIOR_MISSES = 20  # for that chance, so that one early fill does not make a pool busy
_OWN_FILLS = 80  # with so many, a pool is shrunk only half as much, so that it may yet differ
_DISPERSION, _PRIOR_WEIGHT = 0.125, 100  # a prior for the chances' variance / mean**2


class _Regimes(NamedTuple):
    """Arrays over [trial, pool, regime], and the chances that pools follow the common belief."""

    weight: Floats
    tries: Floats
    hits: Floats
    slot: Ints  # which of the pool's beliefs about sizes it holds; regimes may hold the same one
    alike: Floats  # [trial, pool]
    all_alike: Floats  # [trial, kind of rules]


class _Joint(NamedTuple):
    """How far the pools may be shrunk towards each other, and the zero bin that they lend."""

    rarity: float
    hits: float
    tries: float


class _Common(SizeBeliefs):
    """A belief per trial and kind of rules. No pool is shrunk towards it before the first round."""

    saved = (*SizeBeliefs.saved, "alike", "all_alike")

    def __init__(self, n_trials: int, n_pools: int, family: Family) -> None:
        super().__init__((n_trials, len(family.edges)), family)
        self.alike = np.full((n_trials, n_pools), _PRIOR_ALIKE)
        self.all_alike = np.zeros(self.roughness.shape)


class AdaptiveEstimator:
    """The beliefs of every trial about every pool, in `n_regimes`. One starts `every` rounds."""

    saved = ("weight", "tries", "hits", "slot", "rounds")

    def __init__(
        self, n_trials: int, rules: Rules, max_size: int, n_regimes: int = 5, every: int = 16
    ) -> None:
        kinds, self._rows = rule_kinds(rules)
        self._family, self._every = sizes.family_for(kinds, max_size), every
        per_pool = n_trials, len(self._rows)
        self.rounds = np.zeros(1, dtype=np.int64)
        self.weight, self.tries, self.hits = (np.zeros((*per_pool, n_regimes)) for _ in range(3))
        self.weight[:, :, 0] = 1
        self.slot = np.tile(np.arange(n_regimes), (*per_pool, 1))
        self._own = SizeBeliefs(self.weight.shape, self._family, spare=math.prod(per_pool))
        self._scratch = np.zeros(n_regimes)
        self._common = _Common(*per_pool, self._family)

    def holders(self, prefix: str) -> list[tuple[str, Any]]:
        """Return the objects whose `saved` arrays make up the state, by their prefix in a file."""
        return [(prefix, self), (prefix, self._own), (f"{prefix}common.", self._common)]

    def blank_tails(self) -> Tails:
        """Return tails for `write_tails` to fill in: a row per belief, and a spare per pool."""
        rows, values = np.tile(self._rows, (len(self.weight), 1)), self._own.steps
        return Tails(self._family.edges, values, rows, np.zeros_like(rows), np.ones(rows.shape))

    def update(self, sent: Ints, filled: Ints, learns: Bools) -> Floats:
        """Return the predicted chance of each child's fill, and learn from those in `learns`."""
        chances = np.empty(sent.shape)
        _update(*self._state, self._rows, sent, filled, learns, chances, self._scratch)
        return chances

    def end_round(self) -> None:
        """Count a round, and start new regimes when they are due."""
        self.rounds[0] = rounds = self.rounds.item() + 1
        if rounds == 1:  # only now, so that pools loaded from an older file stay as they were
            self._common.all_alike[:] = _PRIOR_ALL_ALIKE  # without it they must prove to be alike
        started, wait = divmod(rounds, self._every)
        if not wait:
            regimes, own, _, family = self._state
            _start_regimes(regimes, own, family, _CHANGE_RATE * self._every, started % 2 == 0)

    def write_tails(self, tails: Tails, chosen: Bools, up_to: int, optimism: Floats) -> None:
        """Write the mean tails of the chosen pools, as far as `up_to`.

        `optimism` raises each chance of a fill by that many standard deviations.
        """
        is_own = tails.values is self._own.steps
        _mix(*self._state, self._rows, chosen, up_to, optimism, tails, is_own, self._scratch)

    @cached_property
    def _state(self) -> tuple[_Regimes, Sizes, Sizes, Family]:
        """The state for kernels. It is first needed after any loading has set the arrays."""
        likeness = self._common.alike, self._common.all_alike
        regimes = _Regimes(self.weight, self.tries, self.hits, self.slot, *likeness)
        return regimes, self._own.sizes(), self._common.sizes(), self._family

    def __getstate__(self) -> dict[str, Any]:
        """Leave `_state` out of a copy, where its views would become arrays of their own."""
        return {name: value for name, value in vars(self).items() if name != "_state"}


@lean_kernel
def _update(
    regimes: _Regimes,
    own: Sizes,
    common: Sizes,
    family: Family,
    rows: Ints,
    sent: Ints,
    filled: Ints,
    learns: Bools,
    chances: Floats,
    of_size: Floats,
) -> None:
    weight, tries, hits, slot, _, _ = regimes
    n_trials, n_pools, n_regimes = weight.shape
    for trial in range(n_trials):
        for pool in range(n_pools):
            row, updates = rows[pool], learns[trial, pool]
            if sent[trial, pool] < family.edges[row, 0]:
                chances[trial, pool] = 1.0
                continue
            index, stopped = -1, False
            if filled[trial, pool]:
                index, stopped = locate(family.edges, row, sent[trial, pool], filled[trial, pool])
            has_size = index > 0 or (index == 0 and stopped)
            for place in range(n_regimes):
                of_size[place] = -1.0 if has_size else 1.0  # not worked out yet, or certain
            of_any_size, total = 0.0, 0.0
            for regime in range(n_regimes):
                at, place = (trial, pool, regime), slot[trial, pool, regime]
                if of_size[place] < 0:
                    belief = (trial * n_pools + pool) * n_regimes + place
                    of_size[place] = observe_size(own, belief, family, row, index, stopped, updates)
                chance = (hits[at] + _PRIOR_HITS) / (tries[at] + _PRIOR_TRIES)
                chance = weight[at] * (chance if index >= 0 else 1 - chance)
                of_any_size += chance
                total += chance * of_size[place]
                if updates:
                    weight[at] = chance * of_size[place]
                    tries[at] += 1
                    hits[at] += index >= 0
            for regime in range(n_regimes if updates else 0):
                weight[trial, pool, regime] /= total
            rarity = _joint(regimes, trial).rarity if has_size else 0.0
            if rarity:
                belief = trial * len(family.edges) + row
                if_alike = observe_size(common, belief, family, row, index, stopped, updates)
                ratio = if_alike * of_any_size / total
                total *= 1 + rarity * _shrinkage(regimes, trial, row, pool) * (ratio - 1)
                if updates:
                    _update_alike(regimes, trial, row, pool, ratio)
                    _share_fill(common, family, trial, row, sent[trial, pool], filled[trial, pool])
            chances[trial, pool] = total


@lean_kernel
def _share_fill(
    common: Sizes, family: Family, trial: int, own: int, sent: int, filled: int
) -> None:
    """Show a fill to the common beliefs of other rules, where it could have happened too."""
    for row in range(len(family.edges)):
        if row != own and filled >= family.edges[row, 0]:
            index, stopped = locate(family.edges, row, sent, filled)
            observe_size(common, trial * len(family.edges) + row, family, row, index, stopped, True)


@lean_kernel
def _start_regimes(
    regimes: _Regimes, own: Sizes, family: Family, change: float, keep_sizes: bool
) -> None:
    n_trials, n_pools, n_regimes = regimes.weight.shape
    for trial in range(n_trials):
        for pool in range(n_pools):
            weight, slot = regimes.weight[trial, pool], regimes.slot[trial, pool]
            new = old = 0
            for regime in range(1, n_regimes):
                new = regime if weight[regime] < weight[new] else new
                old = regime if weight[regime] > weight[old] else old
            kept = (1 - change) / (1 - weight[new])
            for regime in range(n_regimes):
                weight[regime] *= kept
            weight[new], slot[new] = change, slot[old]
            regimes.tries[trial, pool, new], regimes.hits[trial, pool, new] = 0, 0
            if not keep_sizes:
                slot[new] = _free_slot(slot)
                sizes.forget(own, (trial * n_pools + pool) * n_regimes + slot[new], family)


@lean_kernel
def _free_slot(slots: Ints) -> int:
    taken, free = 0, 0
    for slot in slots:
        taken |= 1 << slot
    while taken >> free & 1:
        free += 1
    return free


@lean_kernel
def _mix(
    regimes: _Regimes,
    own: Sizes,
    common: Sizes,
    family: Family,
    rows: Ints,
    chosen: Bools,
    up_to: int,
    optimism: Floats,
    tails: Tails,
    may_point: bool,
    parts: Floats,
) -> None:
    n_trials, n_pools, n_regimes = regimes.weight.shape
    for trial in range(n_trials):
        joint = _joint(regimes, trial)
        for row in range(len(family.edges)):
            count = first_at_least(family.edges, row, up_to) + 1
            for pool in range(n_pools):
                if rows[pool] != row or not chosen[trial, pool]:
                    continue
                sharing = joint.rarity * _shrinkage(regimes, trial, row, pool)
                shared = _parts(regimes, trial, pool, sharing, joint, optimism[trial, pool], parts)
                place, used, last = trial * n_pools + pool, 0, 0
                for slot in range(n_regimes):
                    if parts[slot]:
                        used, last = used + 1, slot
                        if own.valid[place * n_regimes + slot] < count:
                            sizes.derive(own, place * n_regimes + slot, family, row, count)
                if may_point and used == 1 and not shared:  # the usual case needs no sum
                    tails.value_row[trial, pool] = place * n_regimes + last
                    tails.scale[trial, pool] = parts[last]
                    continue
                spare = len(tails.values) - 1 - place
                tails.value_row[trial, pool], tails.scale[trial, pool] = spare, 1.0
                values = tails.values[spare]
                for index in range(count):
                    values[index] = 0.0
                for slot in range(n_regimes):
                    _add(values, parts[slot], own.steps[place * n_regimes + slot], count)
                belief = trial * len(family.edges) + row
                if shared and common.valid[belief] < count:
                    sizes.derive(common, belief, family, row, count)
                _add(values, shared, common.steps[belief], count)


@lean_kernel
def _parts(
    regimes: _Regimes,
    trial: int,
    pool: int,
    sharing: float,
    joint: _Joint,
    optimism: float,
    parts: Floats,
) -> float:
    """Split a pool's chance of a fill into `parts` by slot, and return the common belief's."""
    shared = 0.0
    for slot in range(len(parts)):
        parts[slot] = 0.0
    for regime in range(len(parts)):
        at = trial, pool, regime
        weight, hits, tries = regimes.weight[at], regimes.hits[at], regimes.tries[at]
        if weight < NEGLIGIBLE:
            continue
        if sharing and tries:  # a pool that was never tried keeps its optimistic prior
            need = 1 / (1 + (hits / _OWN_FILLS) ** 2)  # of the others, with so many fills
            lent = weight * sharing * need
            shared += lent * _upper_chance(hits + joint.hits, tries + joint.tries, optimism)
            weight -= lent
        alone = _upper_chance(hits + _PRIOR_HITS, tries + _PRIOR_TRIES, optimism)
        parts[regimes.slot[at]] += weight * alone
    return shared


@lean_kernel
def _shrinkage(regimes: _Regimes, trial: int, row: int, pool: int) -> float:
    """Return how far a pool follows the common belief."""
    chance = float(regimes.alike[trial, pool] * regimes.all_alike[trial, row])
    return chance if chance > NEGLIGIBLE else 0.0


@lean_kernel
def _update_alike(regimes: _Regimes, trial: int, row: int, pool: int, ratio: float) -> None:
    """Learn from a fill that the common belief found `ratio` times as likely as the pool's own."""
    for chances, at in ((regimes.alike, pool), (regimes.all_alike, row)):
        if_alike = chances[trial, at] * ratio
        chance = if_alike / (if_alike + 1 - chances[trial, at])
        chances[trial, at] = min(max(chance, _LEAST_ALIKE), 1 - _LEAST_ALIKE)


@lean_kernel
def _joint(regimes: _Regimes, trial: int) -> _Joint:
    """Summarise one trial's pools.

    Beside a busy pool nothing is shared. Its fills would drown those of a rare pool, which may well
    hold blocks, and which would then get children too small to show them.
    """
    weight, hits, tries = regimes.weight[trial], regimes.hits[trial], regimes.tries[trial]
    busiest, sum_h, sum_t, sum_hh, sum_ht, sum_tt = 0.0, 0.0, 0.0, 0.0, 0.0, 0.0
    for pool in range(len(weight)):
        h, t = 0.0, 0.0
        for regime in range(weight.shape[1]):
            h += weight[pool, regime] * hits[pool, regime]
            t += weight[pool, regime] * tries[pool, regime]
        busiest = max(busiest, h / (t + _PRIOR_MISSES))
        if busiest >= _BUSY:
            return _Joint(0.0, 1.0, 1.0)
        sum_h, sum_t = sum_h + h, sum_t + t
        sum_hh, sum_ht, sum_tt = sum_hh + h * h, sum_ht + h * t, sum_tt + t * t
    # The less the hits scatter beyond chance, the more fills the joint chance counts for.
    chance = (sum_h + 1) / (sum_t + 3)
    excess = sum_hh - 2 * chance * sum_ht + chance**2 * sum_tt - sum_h
    dispersion = (excess + _PRIOR_WEIGHT * _DISPERSION) / (chance**2 * sum_tt + _PRIOR_WEIGHT)
    worth = 1 / min(max(dispersion, _DISPERSION / 2), 1.0)
    return _Joint(min((_BUSY - busiest) / (_BUSY - _RARE), 1.0), worth, worth / chance)


@lean_kernel
def _upper_chance(hits: float, tries: float, optimism: float) -> float:
    """Return the chance of a fill, raised by `optimism` standard deviations."""
    chance = hits / tries
    return min(chance + optimism * math.sqrt(chance * (1 - chance) / tries), 1.0)


@lean_kernel
def _add(values: Floats, weight: float, steps: Floats, count: int) -> None:
    for index in range(count if weight else 0):
        values[index] += weight * steps[index]
