"""The default policy: a learner for any pool."""

from typing import Any

import numpy as np

from darkpool_router.arrays import Bools, Floats, Ints
from darkpool_router.compiled import kernel
from darkpool_router.estimators.tails import Tails
from darkpool_router.estimators.waiting import WaitingEstimator
from darkpool_router.policies.base import Request
from darkpool_router.policies.tail_policy import TailPolicy

_PROBE_BUDGET = 0.02  # the most of the volume that goes to probes, over time
_SEARCH_BUDGET = 0.1  # the same where liquidity waits, since there a probe is how it is found
_OPTIMISM = 0.25  # in standard deviations, where probes are cheap
_OPTIMISM_UNPROBED = 1.5  # where they are dear, hope has to do the exploring


class Adaptive(TailPolicy):
    """Allocates on slightly optimistic tails, and keeps every pool in view with probes.

    A probe is the smallest child that a pool takes. Each pool saves up for its probes out of a
    fixed share of the volume, so where they are cheap it gets one every round. Where liquidity
    waits, a probe that fills is followed by a large child. It starts from the pools' public volumes
    where all of them have one.
    """

    saved = (*TailPolicy.saved, "_savings")
    _estimator: WaitingEstimator

    def start(self) -> None:
        setup = self._setup
        self._estimator = WaitingEstimator(self.n_trials, self._rules, setup.max_size, setup.public)
        self._savings = np.tile(self._rules.smallest.astype(float), (self.n_trials, 1))
        self._has_dear_probes = bool(self._rules.smallest.max() > 1)

    @property
    def has_seen_waiting(self) -> bool:
        """Whether it has found any pool in which a full fill foretells more."""
        return bool(self._estimator.waits().any())

    def freeze(self) -> None:
        """Turn learning and exploration off. It still acts on full fills that it observes later."""
        super().freeze()
        self._estimator.forget_fills()

    def turn_to(self, side: str, period: int) -> None:
        """Say whose round is allocated or observed next. Each side has liquidity of its own."""
        clock = self._estimator.clock
        clock[0], clock[1] = period, int(side == "sell")

    def recall(self, is_full: Bools, period: int) -> Bools:
        """Say which children filled in full just before `period`, in place of what it observed.

        Returns the trials whose next round that changes.
        """
        self._see_period(period)
        self._estimator.recall(is_full)
        return np.asarray(self._estimator.promising().any(axis=1))

    def _see_period(self, period: int) -> None:
        self._estimator.clock[0] = period

    def _see_frozen(self, sent: Ints, filled: Ints) -> None:
        self._estimator.follow(sent, filled)

    def _beliefs(self, up_to: int) -> Tails:
        return self._estimator.usual_tails(up_to)

    def _tails_to_use(self, request: Request) -> tuple[Tails, Bools | None]:
        up_to = max(request.volume.tolist())
        if self._is_frozen:
            return self._estimator.tails(up_to), self._searches(request)
        smallest, waits = self._rules.smallest, self._estimator.waits()
        probe, optimism = _explore(self._savings, request.volume, request.allowed, smallest, waits)
        tails = self._estimator.tails(up_to, optimism)
        return tails, probe | self._searches(request) if self._has_dear_probes else probe

    def _searches(self, request: Request) -> Bools:
        """Return the pools that wait and get a probe. That is no exploration, so it never stops.

        The probes may take the whole volume, unless a full fill has given it a better use.
        """
        share = np.where(self._estimator.promising().any(axis=1), _SEARCH_BUDGET, 1.0)
        fits = self._rules.smallest * self.n_pools <= (share * request.volume)[:, None]
        return np.asarray(self._estimator.waits() & fits & request.allowed)

    def _allocate(self, request: Request) -> Ints:
        if request.objective in ("finish", "full-fill"):  # these take rounds to be independent
            with self._estimator.ignoring_fills():
                return super()._allocate(request)
        if self._is_frozen and self.has_seen_waiting:  # no plan holds from round to round
            return self._greedy(request)
        return super()._allocate(request)

    def _estimator_holders(self) -> list[tuple[str, Any]]:
        return self._estimator.holders()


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
