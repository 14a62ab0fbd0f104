"""The learners of Ganchev et al. (2009)."""

import numpy as np

from darkpool_router.arrays import Bools, Ints
from darkpool_router.errors import InputError
from darkpool_router.estimators.power_law import RunningPowerLaw
from darkpool_router.estimators.product_limit import RunningKaplanMeier, cut_offs, optimistic_tails
from darkpool_router.estimators.tails import Tails
from darkpool_router.limits import MAX_SHARES, number_between
from darkpool_router.policies.base import Request
from darkpool_router.policies.tail_policy import TailPolicy

# The paper's learner (Algorithm 2 with the estimate of section 5.2).


class PowerLawLearner(TailPolicy):
    """Allocates on the maximum-likelihood zero bin + power law of each pool."""

    _estimator: RunningPowerLaw

    def start(self) -> None:
        self._estimator = RunningPowerLaw(self.n_trials, self._rules, self._setup.max_size)

    def _beliefs(self, up_to: int) -> Tails:
        return self._estimator.tails()


# Algorithm 2 with the plain Kaplan-Meier estimate (paper, section 4.1).


class KaplanMeier(TailPolicy):
    """Trusts the estimate as it stands, so a pool that starts badly may never be tried again."""

    _estimator: RunningKaplanMeier

    def start(self) -> None:
        self._estimator = RunningKaplanMeier(self.n_trials, self.n_pools)

    def _beliefs(self, up_to: int) -> Tails:
        return self._estimator.tails()

    def _observe(self, sent: Ints, filled: Ints) -> None:
        # A log from elsewhere may hold sizes that these pools would not take.
        super()._observe(self._rules.round_down(sent), self._rules.round_down(filled))


# The paper's provably efficient learner (Algorithms 2 and 3, Theorem 3).


class OptimisticKM(KaplanMeier):
    """Kaplan-Meier, with the share just past each pool's cut-off assumed as good as the last.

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

    def _outlook(self, request: Request) -> tuple[Tails, Bools | None]:
        volume = self._largest_volume = np.maximum(self._largest_volume, request.volume)
        needed = self._constant * (volume / self._epsilon) ** 2 * np.log(2 * volume / self._delta)
        cut_off = cut_offs(self._estimator, needed)
        return optimistic_tails(self._estimator.tails(), cut_off, self._rules, self._bold), None
