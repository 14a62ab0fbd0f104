"""The learners of Ganchev et al. (2009), and the ideal that it measures them against."""

import numpy as np

from darkpool_router.allocation.exact_fill import ExactFill, reach_for
from darkpool_router.arrays import Bools, Floats, Ints
from darkpool_router.errors import InputError
from darkpool_router.estimators.power_law import RunningPowerLaw
from darkpool_router.estimators.product_limit import RunningKaplanMeier, cut_offs, optimistic_tails
from darkpool_router.estimators.tails import Tails
from darkpool_router.limits import MAX_SHARES, number_between
from darkpool_router.policies.base import Request
from darkpool_router.policies.tail_policy import TailPolicy
from darkpool_router.pools.open_prints import as_synthetic


class PowerLawLearner(TailPolicy):
    """Algorithm 2 on each pool's maximum-likelihood zero bin + power law (section 5.2)."""

    _estimator: RunningPowerLaw

    def start(self) -> None:
        self._estimator = RunningPowerLaw(self.n_trials, self._rules, self._setup.max_size)

    def _beliefs(self, up_to: int) -> Tails:
        return self._estimator.tails()


class KaplanMeier(TailPolicy):
    """Algorithm 2 with the plain Kaplan-Meier estimate (section 4.1).

    It trusts the estimate as it stands, so a pool that starts badly may never be tried again.
    """

    _estimator: RunningKaplanMeier

    def start(self) -> None:
        self._estimator = RunningKaplanMeier(self.n_trials, self.n_pools)

    def _beliefs(self, up_to: int) -> Tails:
        return self._estimator.tails()

    def learn(self, sent: Ints, filled: Ints) -> None:
        # A log from elsewhere may hold sizes that these pools would not take.
        super().learn(self._rules.round_down(sent), self._rules.round_down(filled))


class OptimisticKM(KaplanMeier):
    """Kaplan-Meier, with the share just past each pool's cut-off assumed as good as the last.

    This is the provably efficient learner (Algorithms 2 and 3, Theorem 3).

    A size s is within the cut-off once `constant * (s V / epsilon)**2 * ln(2 V / delta)` children
    were at risk just below it, where V is the largest volume so far. With the paper's constant
    that takes billions of rounds at thousands of shares, so the cut-off stays at 0. `bold` is
    footnote 3: all of the tail past the cut-off is held level.
    """

    saved = (*KaplanMeier.saved, "_largest_volume")

    def start(
        self, constant: float = 128, epsilon: float = 1, delta: float = 0.05, bold: bool = False
    ) -> None:
        super().start()
        if not isinstance(bold, bool):
            raise InputError(f"bold must be true or false, not {bold!r}")
        self._constant = number_between("constant", constant, 1e-30, 1e30)
        self._epsilon = number_between("epsilon", epsilon, 1e-9, MAX_SHARES)
        self._delta, self._bold = number_between("delta", delta, 1e-30, 1), bold
        self._largest_volume = np.ones(self.n_trials, dtype=np.int64)

    def _tails_to_use(self, request: Request) -> tuple[Tails, Bools | None]:
        if self._is_frozen:
            return super()._tails_to_use(request)
        volume = self._largest_volume = np.maximum(self._largest_volume, request.volume)
        needed = self._constant * (volume / self._epsilon) ** 2 * np.log(2 * volume / self._delta)
        cut_off = cut_offs(self._estimator, needed)
        return optimistic_tails(self._estimator.tails(), cut_off, self._rules, self._bold), None


class Ideal(TailPolicy):
    """Allocates on the true tails of the period's draw (section 5.3).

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
