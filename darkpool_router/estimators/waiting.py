"""Whether a full fill foretells more, pool by pool.

A child that fills in full may have left liquidity behind, and its owner may wait. So each pool has
two estimates: one for the child that follows a full fill, and the usual one. The first applies once
it has predicted such children better. Until then the usual one learns from them too, so a pool that
forgets costs nothing.

How long liquidity waits is learned as well: the evidence is kept apart by the full fill's *age*, in
classes of 0, 1, 2 to 3, 4 to 7 periods and so on. Buys and sells share the evidence, and each side
has its own last fills.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from darkpool_router.arrays import Bools, Floats, Ints
from darkpool_router.compiled import kernel, lean_kernel
from darkpool_router.estimators.adaptive import AdaptiveEstimator
from darkpool_router.estimators.public import Figures, PublicEstimator
from darkpool_router.estimators.tails import Tails
from darkpool_router.pools import Rules

_AGES = 16  # classes; an older fill foretells nothing
_NEVER = -(2**62)
_PRIOR_ODDS = 0.05
_MOST_ODDS = 1e4  # either way, so that a pool can change
_SPELLS, _NEW_SPELL_EVERY = 3, 64  # fewer and longer than usual, as few children follow a full fill


class WaitingEstimator:
    """Both estimates, and which of them applies. `clock` holds the period and the side at hand."""

    saved = ("odds", "full_at", "clock")

    def __init__(
        self, n_trials: int, rules: Rules, max_size: int, public: Figures | None = None
    ) -> None:
        self._usual = (
            PublicEstimator(n_trials, rules, max_size, public)
            if public
            else AdaptiveEstimator(n_trials, rules, max_size)
        )
        self._after = AdaptiveEstimator(n_trials, rules, max_size, _SPELLS, _NEW_SPELL_EVERY)
        self._tails = self._usual.blank_tails()
        per_pool = self._tails.scale.shape
        self._all, self._neutral = np.ones(per_pool, dtype=np.bool_), np.zeros(per_pool)
        self._follows = np.zeros(per_pool, dtype=np.int64)
        self._learns = np.zeros((2, *per_pool), dtype=np.bool_)
        self.odds = np.full((*per_pool, _AGES), _PRIOR_ODDS)
        self.full_at = np.full((2, *per_pool), _NEVER)  # the last child's period, if it filled
        self.clock = np.zeros(2, dtype=np.int64)

    def holders(self) -> list[tuple[str, Any]]:
        """Return the objects whose `saved` arrays make up the state, by their prefix in a file."""
        after = self._after.holders("waiting.after.")
        return [*self._usual.holders("estimator."), ("waiting.", self), *after]

    def waits(self) -> Bools:
        """Return the pools in which a full fill foretells more, at some age."""
        return _waits(self.odds)

    def promising(self) -> Bools:
        """Return the pools whose last child filled in full, where that still foretells more."""
        return _promising(self.odds, self.full_at, self.clock)

    def update(self, sent: Ints, filled: Ints) -> None:
        """Learn from a round, and move on to the next period."""
        follows, learns = self._follows, self._learns
        is_any = _sort(self.odds, self.full_at, self.clock, sent, follows, learns)
        usual = self._usual.update(sent, filled, learns[0])
        if is_any:
            after = self._after.update(follows, filled, learns[1])
            _weigh(self.odds, self.full_at, self.clock, follows, after, usual)
        self._usual.end_round()
        self._after.end_round()
        self.follow(sent, filled)

    def follow(self, sent: Ints, filled: Ints) -> None:
        """Note which of a round's children filled in full, and move on to the next period."""
        _follow(self.full_at, self.clock, sent, filled)

    def recall(self, is_full: Bools) -> None:
        """Take it that these pools, and no others, filled a child in full one period ago."""
        period, side = self.clock
        self.full_at[side] = np.where(is_full, period - 1, _NEVER)

    def forget_fills(self) -> None:
        """Take it that no child has filled in full, on either side."""
        self.full_at[:] = _NEVER

    @contextmanager
    def ignoring_fills(self) -> Iterator[None]:
        """Forget the full fills for a while."""
        kept = self.full_at.copy()
        self.forget_fills()
        try:
            yield
        finally:
            self.full_at[:] = kept

    def usual_tails(self, up_to: int) -> Tails:
        """Return the tails that no full fill precedes, in arrays that the next call overwrites."""
        self._usual.write_tails(self._tails, self._all, up_to, self._neutral)
        return self._tails

    def tails(self, up_to: int, optimism: Floats | None = None) -> Tails:
        """Return the tails of the round at hand, in the same arrays."""
        optimism, promising = self._neutral if optimism is None else optimism, self.promising()
        self._usual.write_tails(self._tails, ~promising, up_to, optimism)
        if np.count_nonzero(promising):
            self._after.write_tails(self._tails, promising, up_to, optimism)
        return self._tails


@lean_kernel
def _age(full_at: Ints, clock: Ints, trial: int, pool: int) -> int:
    """Return the class of the last full fill's age, or -1 if there is none to go by."""
    periods, age = clock[0] - full_at[clock[1], trial, pool], 0
    if not 0 <= periods < 2 ** (_AGES - 1):
        return -1
    while periods >> age:
        age += 1
    return age


@lean_kernel
def _is_promising(odds: Floats, trial: int, pool: int, age: int) -> bool:
    return bool(age >= 0 and odds[trial, pool, age] > 1)


@lean_kernel
def _waits_at_all(odds: Floats, trial: int, pool: int) -> bool:
    waits = False
    for age in range(_AGES):
        waits |= _is_promising(odds, trial, pool, age)
    return waits


@kernel
def _waits(odds: Floats) -> Bools:
    waits = np.empty(odds.shape[:2], dtype=np.bool_)
    for trial, pool in np.ndindex(waits.shape):
        waits[trial, pool] = _waits_at_all(odds, trial, pool)
    return waits


@kernel
def _promising(odds: Floats, full_at: Ints, clock: Ints) -> Bools:
    promising = np.empty(odds.shape[:2], dtype=np.bool_)
    for trial, pool in np.ndindex(promising.shape):
        promising[trial, pool] = _is_promising(odds, trial, pool, _age(full_at, clock, trial, pool))
    return promising


@lean_kernel
def _sort(
    odds: Floats, full_at: Ints, clock: Ints, sent: Ints, follows: Ints, learns: Bools
) -> bool:
    """Copy the children that follow a full fill, and return whether there are any.

    Mark in `learns` those that the usual estimate learns from, and those that the other does.
    """
    is_any = False
    for trial, pool in np.ndindex(sent.shape):
        age = _age(full_at, clock, trial, pool)
        is_promising = _is_promising(odds, trial, pool, age)
        learns[0, trial, pool] = not is_promising
        follows[trial, pool], learns[1, trial, pool] = 0, False
        if age >= 0 and sent[trial, pool]:
            follows[trial, pool], is_any = sent[trial, pool], True
            learns[1, trial, pool] = is_promising or not _waits_at_all(odds, trial, pool)
    return is_any


@lean_kernel
def _weigh(
    odds: Floats, full_at: Ints, clock: Ints, follows: Ints, after: Floats, usual: Floats
) -> None:
    for trial, pool in np.ndindex(follows.shape):
        if follows[trial, pool]:
            at = trial, pool, _age(full_at, clock, trial, pool)
            weighed = odds[at] * after[trial, pool] / usual[trial, pool]
            odds[at] = min(max(weighed, 1 / _MOST_ODDS), _MOST_ODDS)


@lean_kernel
def _follow(full_at: Ints, clock: Ints, sent: Ints, filled: Ints) -> None:
    for trial, pool in np.ndindex(sent.shape):
        if sent[trial, pool]:
            is_full = filled[trial, pool] == sent[trial, pool]
            full_at[clock[1], trial, pool] = clock[0] if is_full else _NEVER
    clock[0] += 1
