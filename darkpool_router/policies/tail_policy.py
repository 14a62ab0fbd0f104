"""Policies that keep a tail per pool, and so can serve every objective (paper, Algorithm 2)."""

import math
from typing import Any, ClassVar, NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike

from darkpool_router.allocation import COST, OBJECTIVES
from darkpool_router.allocation.fill import least_cost, most_fill
from darkpool_router.allocation.finish import FinishPlanner
from darkpool_router.allocation.full_fill import best_full_fill
from darkpool_router.allocation.legal import caps
from darkpool_router.arrays import Bools, Floats, Ints
from darkpool_router.estimators.costs import CostEstimator
from darkpool_router.estimators.observations import as_shares
from darkpool_router.estimators.tails import Tails
from darkpool_router.limits import MAX_SHARES
from darkpool_router.policies.base import Policy, Request, Setup

_TRIAL_MEMORY = 0.999  # per round, so that every pool comes up for trial again
_CHECK_BUDGET = 0.02  # the most of the volume that goes to checking on pools that are too dear


class Market(NamedTuple):
    """What `cost` needs to know of a round. The spread and the fees are parts of the price."""

    spread: float
    fees: Floats
    rounds_left: int


class Estimator(Protocol):
    """What a learner learns with."""

    def update(self, sent: Ints, filled: Ints) -> None: ...


class TailPolicy(Policy):
    """Allocates on tails. `finish` and `full-fill` are slow to solve and tend to use one pool, so
    under them a learner keeps its plan for a while, and sets rounds aside to try the other pools.
    """

    objectives = (*OBJECTIVES, COST)
    has_tails = True
    saved: ClassVar[tuple[str, ...]] = ("_plan", "_plan_shares", "_plan_for", "_exposure")
    _estimator: Estimator | None = None

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self._plan = np.zeros((self.n_trials, self.n_pools), dtype=np.int64)
        self._plan_shares = np.zeros((2, self.n_trials), dtype=np.int64)  # volume and done
        self._plan_for = np.full(self.n_pools + 2, -1)  # edition, objective, allowed pools
        self._exposure = np.zeros(self._plan.shape)  # recent rounds with the whole volume, per pool
        self._planner: FinishPlanner | None = None
        self.costs = CostEstimator(self.n_pools)

    def tails(self, sizes: ArrayLike) -> Floats:
        sizes = as_shares("sizes", sizes).ravel()
        beliefs = self._beliefs(int(self._rules.round_up(sizes.max(initial=1)).max()))
        legal = np.where(sizes > 0, self._rules.round_up(sizes[:, None]).T, 0)
        chances = beliefs.at(np.tile(legal, (self.n_trials, 1, 1)))
        return chances if self._setup.n_trials else chances[0]

    @property
    def learns_costs(self) -> bool:
        """Whether it wants to be told what its fills lost afterwards."""
        return self._is_learning

    def allocate_for_cost(
        self, volume: int, market: Market, allowed: Bools | None, period: int
    ) -> Ints:
        """Return a single trial's children for the lowest expected cost of the whole parent."""
        self.costs.see_spread(market.spread)
        mask = self._every_pool if allowed is None else allowed
        request = Request(np.array([volume]), np.zeros(1, dtype=np.int64), COST, mask, period)
        tails, probe = self._tails_to_use(request)
        cap, smallest = self._cap(request)[0], self._rules.smallest
        self.costs.turns += 1
        if probe is not None:
            checks = probe[0]
        else:
            every = np.ceil(smallest * self.n_pools / (_CHECK_BUDGET * volume))
            checks = (self.costs.turns % every == 0) & (cap > 0) & self._is_learning
            checks &= (smallest * checks).cumsum() <= volume
        costs = self._markouts() + market.fees / self.costs.unit
        return least_cost(
            tails, volume, cap, self._rules, costs, self.costs.sweep, market.rounds_left, checks
        )

    def _markouts(self) -> Floats:
        return self.costs.markouts()

    @property
    def _is_learning(self) -> bool:
        return self._estimator is not None and not self._is_frozen

    def _beliefs(self, up_to: int) -> Tails:
        """Return the best estimate of the tails, as far as `up_to` shares."""
        raise NotImplementedError

    def _tails_to_use(self, request: Request) -> tuple[Tails, Bools | None]:
        """Return the tails to allocate on, and the pools to probe regardless."""
        return self._beliefs(int(request.volume.max())), None

    def _edition(self, period: int) -> int:
        """Return a number that changes when plans are due for review: often at first."""
        if self._is_frozen:
            return -2
        return int(2 * math.sqrt(min(self.rounds, 625))) + self.rounds // 50

    def learn(self, sent: Ints, filled: Ints) -> None:
        if self._estimator is not None:
            self._estimator.update(sent, filled)
            self._planner = None

    def _allocate(self, request: Request) -> Ints:
        if request.objective == COST:  # without prices, every pool costs less than the sweep
            request = request._replace(objective="fill")
        if not self._is_learning:
            return self._planned(request)
        if request.objective in ("fill", "half-life"):
            return self._greedy(request)
        explored, due = self._trial_rounds(self.rounds), self._trial_rounds(self.rounds + 1)
        cap = self._cap(request)
        if due == explored:
            sent = self._planned(request)
        elif due % 3 == 0:
            sent = self._greedy(request)
        else:
            sent = self._all_to_the_most_hopeful(request.volume, cap)
        self._exposure = _TRIAL_MEMORY * self._exposure + (sent / np.maximum(cap, 1)) ** 2
        return sent

    def _cap(self, request: Request) -> Ints:
        to_half = request.objective == "half-life"
        return caps(request.volume, request.done, request.allowed, self._rules, to_half)

    def _greedy(self, request: Request) -> Ints:
        tails, probe = self._tails_to_use(request)
        return most_fill(tails, request.volume, self._cap(request), self._rules, probe)

    def _planned(self, request: Request) -> Ints:
        """Repeat each trial's last allocation where the question and the edition are the same."""
        plan_for = [self._edition(request.period), OBJECTIVES.index(request.objective)]
        plan_for += request.allowed.tolist()
        if plan_for != self._plan_for.tolist():
            self._plan_for[:], self._plan_shares[:], self._planner = plan_for, -1, None
        stale = (request.volume != self._plan_shares[0]) | (request.done != self._plan_shares[1])
        if stale.any():
            sent = self._solve(request._replace(volume=request.volume * stale))
            self._plan[stale] = sent[stale]
            self._plan_shares[:] = request.volume, request.done
        return self._plan.copy()

    def _solve(self, request: Request) -> Ints:
        if request.objective in ("fill", "half-life"):
            return self._greedy(request)
        tails = self._beliefs(int(request.volume.max()))
        if request.objective == "full-fill":
            return best_full_fill(tails, request.volume, self._cap(request), self._rules)
        if self._planner is None:
            ceiling, exhaustive = MAX_SHARES * request.allowed, not self._is_learning
            self._planner = FinishPlanner(self.n_trials, ceiling, self._rules, exhaustive)
        return self._planner.allocate(tails, request.volume)

    def _trial_rounds(self, rounds: int) -> int:
        """Return how many of the first `rounds` are spent on trying pools: all, then ever fewer."""
        return min(rounds, int(2 * math.sqrt(self.n_pools * rounds) + 0.02 * rounds))

    def _all_to_the_most_hopeful(self, volume: Ints, cap: Ints) -> Ints:
        """Send everything to the pool with the highest upper bound on its chance to fill it."""
        chance = self._beliefs(int(volume.max())).at(cap[:, :, None])[:, :, 0]
        seen = self._exposure + 1
        hope = np.where(cap > 0, chance + 2 * np.sqrt(chance / seen) + 2 / seen, -1)
        return np.asarray(cap * (np.arange(self.n_pools) == hope.argmax(axis=1)[:, None]))

    def _holders(self) -> list[tuple[str, Any]]:
        return [("", self), ("costs.", self.costs), *self._estimator_holders()]

    def _estimator_holders(self) -> list[tuple[str, Any]]:
        return [("estimator.", self._estimator)] if self._estimator else []
