"""The allocation that knows the true models (paper, section 5.3)."""

import numpy as np

from darkpool_router.allocation.exact_fill import ExactFill, reach_for
from darkpool_router.arrays import Bools, Floats, Ints
from darkpool_router.errors import InputError
from darkpool_router.estimators.tails import Tails
from darkpool_router.policies.base import Request
from darkpool_router.policies.tail_policy import TailPolicy
from darkpool_router.pools.open_prints import as_synthetic


class Ideal(TailPolicy):
    """Allocates on the true tails of the period's draw.

    Where every round meets a fresh draw, no learner can expect to fill more. On a tape it is the
    best fixed split in hindsight, which a policy that follows the day can beat.

    `optimality_gap` is the most by which a split under `fill` may have fallen short of the best
    legal one, as a part of the expected fill. It is 0 unless the search for one was too large to
    finish.
    """

    saved = ()  # it learns nothing, and its plans follow from the pools that it is given

    def start(self) -> None:
        if self._setup.true_pools is None:
            raise InputError("policy 'ideal' needs the true models: pass pools=load_pools(FILE)")
        self._pools = as_synthetic(self._setup.true_pools, self.seed)
        changes = {period for pool in self._pools.pools for period, _ in pool.changes}
        self._changes = np.array(sorted(changes), dtype=np.int64)
        self._period, self._reach = 0, 0
        self._has_rules = bool(self._rules.smallest.max() > 1)
        self._exact: ExactFill | None = None
        self.optimality_gap = 0.0

    def _allocate(self, request: Request) -> Ints:
        self._follow(request.period)
        return super()._allocate(request)

    def _solve(self, request: Request) -> Ints:
        if request.objective != "fill" or not self._has_rules:
            return super()._solve(request)
        tails = self._beliefs(reach_for(int(request.volume.max())))
        if self._exact is None or self._exact.tails is not tails:
            self._exact = ExactFill(tails, self._rules)
        sent = self._exact.allocate(request.volume, self._cap(request), request.allowed)
        self.optimality_gap = max(self.optimality_gap, self._exact.optimality_gap)
        return sent

    def _tails_to_use(self, request: Request) -> tuple[Tails, Bools | None]:
        self._follow(request.period)
        return super()._tails_to_use(request)

    def _markouts(self) -> Floats:
        return np.array([pool.markout for pool in self._pools.pools])

    def _follow(self, period: int) -> None:
        if self._edition(period) != self._edition(self._period):
            self._reach = 0
        self._period = period

    def _edition(self, period: int) -> int:
        return int(self._changes.searchsorted(period, side="right"))

    def _beliefs(self, up_to: int) -> Tails:
        if max(up_to, 1) > self._reach:
            self._reach, steps = max(up_to, 2 * self._reach, 1), []
            for index, pool in enumerate(self._pools.pools):
                model, rules = pool.model_at(self._period), self._rules.pool(index)
                legal = rules.round_down(model.knots())
                edges = legal[np.diff(legal, prepend=0) > 0]
                edges = edges[: edges.searchsorted(self._reach) + 1]
                steps.append((edges, np.minimum.accumulate(model.tail(edges))))
            self._true_tails = Tails.shared(steps, self.n_trials)
        return self._true_tails
