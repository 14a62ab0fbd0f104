"""The default policy: a learner for any pool, which also finds liquidity that waits.

A child that fills in full may have left liquidity behind, and its owner may wait. So each pool has
two estimates: the usual one, and one for the child that comes after a full fill. The second applies
once it has predicted such children better. Until then the usual one learns from them too, so
nothing is lost on a pool where nothing waits.
"""

from typing import Any

import numpy as np

from darkpool_router.arrays import Bools, Floats, Ints
from darkpool_router.compiled import kernel, lean_kernel
from darkpool_router.estimators.adaptive import AdaptiveEstimator
from darkpool_router.estimators.public import PublicEstimator
from darkpool_router.estimators.tails import Tails
from darkpool_router.policies.base import Request
from darkpool_router.policies.tail_policy import TailPolicy

_PROBE_BUDGET = 0.02  # the most of the volume that goes to probes, over time
_SEARCH_BUDGET = 0.1  # the same where liquidity waits, since there a probe is how it is found
_OPTIMISM = 0.25  # in standard deviations, where probes are cheap
_OPTIMISM_UNPROBED = 1.5  # where they are costly, optimism has to do the exploring
_AGES = 16  # classes; an older fill predicts nothing
_NEVER = -(2**62)
_PRIOR_ODDS = 0.05
_MOST_ODDS = 1e4  # either way, so that a pool can change
_REGIMES, _NEW_REGIME_EVERY = 3, 64  # fewer than usual, as few children follow a full fill


class _FullFills:
    """The last full fills, and the odds that one predicts more liquidity.

    The odds are kept apart by the fill's age, in classes of 0, 1, 2 to 3, 4 to 7 periods and so on.
    Buys and sells share the odds, and each side has its own last fills.
    """

    saved = ("odds", "full_at", "clock")

    def __init__(self, n_trials: int, n_pools: int) -> None:
        self.odds = np.full((n_trials, n_pools, _AGES), _PRIOR_ODDS)
        self.full_at = np.full((2, n_trials, n_pools), _NEVER)  # the last child's period, if full
        self.clock = np.zeros(2, dtype=np.int64)  # the current period and side

    def promising(self) -> Bools:
        """Return the pools whose last child filled in full, where that still predicts more."""
        return _promising(self.odds, self.full_at, self.clock)


class Adaptive(TailPolicy):
    """Allocates on slightly optimistic tails, and keeps every pool in view with probes.

    A probe is the smallest child that a pool takes. Each pool saves up for its probes out of a
    fixed share of the volume, so where they are cheap it gets one every round. Where liquidity
    waits, a probe that fills is followed by a large child. It starts from the pools' public volumes
    where all of them have one.
    """

    saved = (*TailPolicy.saved, "_savings")

    def start(self) -> None:
        sizes, public = (self.n_trials, self._rules, self._setup.max_size), self._setup.public
        self._usual = PublicEstimator(*sizes, public) if public else AdaptiveEstimator(*sizes)
        self._after = AdaptiveEstimator(*sizes, _REGIMES, _NEW_REGIME_EVERY)
        per_pool = self.n_trials, self.n_pools
        self._fills = _FullFills(*per_pool)
        self._savings = np.tile(self._rules.smallest.astype(float), (self.n_trials, 1))
        self._has_costly_probes = bool(self._rules.smallest.max() > 1)
        self._tails = self._usual.blank_tails()  # this and the rest are reused in every round
        self._all, self._no_optimism = np.ones(per_pool, dtype=np.bool_), np.zeros(per_pool)
        self._follows = np.zeros(per_pool, dtype=np.int64)
        self._learns = np.zeros((2, *per_pool), dtype=np.bool_)

    def learn(self, sent: Ints, filled: Ints) -> None:
        state = self._fills.odds, self._fills.full_at, self._fills.clock
        any_follows = _classify(*state, sent, self._follows, self._learns)
        usual = self._usual.update(sent, filled, self._learns[0])
        if any_follows:
            after = self._after.update(self._follows, filled, self._learns[1])
            _update_odds(*state, self._follows, after, usual)
        self._usual.end_round()
        self._after.end_round()
        self._track_fills(sent, filled)
        self._planner = None

    @property
    def has_seen_waiting(self) -> bool:
        """Whether it has found any pool in which a full fill predicts more."""
        return bool(_waits(self._fills.odds).any())

    def freeze(self) -> None:
        """Turn learning and exploration off. It still acts on full fills that it observes later."""
        super().freeze()
        self._fills.full_at[:] = _NEVER

    def turn_to(self, side: str, period: int) -> None:
        """Set the side and period of the next round. Each side has liquidity of its own."""
        self._fills.clock[0], self._fills.clock[1] = period, int(side == "sell")

    def recall(self, is_full: Bools, period: int) -> Bools:
        """Set which children filled in full just before `period`, in place of what it observed.

        Returns a mask of the trials whose next allocation depends on those fills.
        """
        self._set_period(period)
        self._fills.full_at[self._fills.clock[1]] = np.where(is_full, period - 1, _NEVER)
        return np.asarray(self._fills.promising().any(axis=1))

    def _set_period(self, period: int) -> None:
        self._fills.clock[0] = period

    def _track_fills(self, sent: Ints, filled: Ints) -> None:
        _follow(self._fills.full_at, self._fills.clock, sent, filled)

    def _beliefs(self, up_to: int) -> Tails:
        self._usual.write_tails(self._tails, self._all, up_to, self._no_optimism)
        return self._tails

    def _tails_to_use(self, request: Request) -> tuple[Tails, Bools | None]:
        up_to, smallest = max(request.volume.tolist()), self._rules.smallest
        waits, promising = _waits(self._fills.odds), self._fills.promising()
        if self._is_frozen:
            probe, optimism = np.zeros_like(waits), self._no_optimism
        else:
            probe, optimism = _explore(
                self._savings, request.volume, request.allowed, smallest, waits
            )
        if self._is_frozen or self._has_costly_probes:
            # Waiting liquidity is always searched for, but sparingly once some has been found.
            share = np.where(promising.any(axis=1), _SEARCH_BUDGET, 1.0)
            fits = smallest * self.n_pools <= (share * request.volume)[:, None]
            probe |= waits & fits & request.allowed
        self._usual.write_tails(self._tails, ~promising, up_to, optimism)
        if np.count_nonzero(promising):
            self._after.write_tails(self._tails, promising, up_to, optimism)
        return self._tails, probe

    def _allocate(self, request: Request) -> Ints:
        if request.objective in ("finish", "full-fill"):  # these take rounds to be independent
            full_at = self._fills.full_at
            self._fills.full_at = np.full_like(full_at, _NEVER)
            try:
                return super()._allocate(request)
            finally:
                self._fills.full_at = full_at
        if self._is_frozen and self.has_seen_waiting:  # no plan holds from round to round
            return self._greedy(request)
        return super()._allocate(request)

    def _holders(self) -> list[tuple[str, Any]]:
        waiting = [("waiting.", self._fills), *self._after.holders("waiting.after.")]
        return [*super()._holders(), *self._usual.holders("estimator."), *waiting]


@kernel
def _explore(
    savings: Floats, volume: Ints, allowed: Bools, smallest: Ints, waits: Bools
) -> tuple[Bools, Floats]:
    """Return which probes are due, and how optimistic to be about each pool."""
    probe, optimism = np.zeros(savings.shape, dtype=np.bool_), np.empty(savings.shape)
    for trial in range(len(volume)):
        left = volume[trial]
        for pool in range(len(allowed)):
            budget = _SEARCH_BUDGET if waits[trial, pool] else _PROBE_BUDGET
            allowance = budget * volume[trial] / len(allowed)
            optimism[trial, pool] = _OPTIMISM if allowance >= smallest[pool] else _OPTIMISM_UNPROBED
            savings[trial, pool] += allowance
            if allowed[pool] and smallest[pool] <= min(savings[trial, pool], left):
                probe[trial, pool], savings[trial, pool] = True, 0.0
                left -= smallest[pool]
    return probe, optimism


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
def _waits_at_all(odds: Floats, trial: int, pool: int) -> bool:
    waits = False
    for age in range(_AGES):
        waits |= odds[trial, pool, age] > 1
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
        age = _age(full_at, clock, trial, pool)
        promising[trial, pool] = age >= 0 and odds[trial, pool, age] > 1
    return promising


@lean_kernel
def _classify(
    odds: Floats, full_at: Ints, clock: Ints, sent: Ints, follows: Ints, learns: Bools
) -> bool:
    """Copy the children that follow a full fill, and return whether there are any.

    Mark in `learns` those that the usual estimate learns from, and those that the other does.
    """
    is_any = False
    for trial, pool in np.ndindex(sent.shape):
        age = _age(full_at, clock, trial, pool)
        is_promising = age >= 0 and odds[trial, pool, age] > 1
        learns[0, trial, pool] = not is_promising
        follows[trial, pool], learns[1, trial, pool] = 0, False
        if age >= 0 and sent[trial, pool]:
            follows[trial, pool], is_any = sent[trial, pool], True
            learns[1, trial, pool] = is_promising or not _waits_at_all(odds, trial, pool)
    return is_any


@lean_kernel
def _update_odds(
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
