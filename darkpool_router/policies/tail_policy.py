"""Policies that keep a tail per pool, and so serve every objective: the paper's, and `ideal`."""

import math
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from darkpool_router.allocation import COST, OBJECTIVES
from darkpool_router.allocation.cost import CostEstimator, least_cost
from darkpool_router.allocation.exact_fill import ExactFill, reach_for
from darkpool_router.allocation.fill import caps, most_fill
from darkpool_router.allocation.finish import FinishPlanner, best_full_fill
from darkpool_router.arrays import Bools, Floats, Ints
from darkpool_router.errors import InputError
from darkpool_router.estimators.fitting import RunningPowerLaw
from darkpool_router.estimators.observations import as_shares
from darkpool_router.estimators.product_limit import RunningKaplanMeier, cut_offs, optimistic_tails
from darkpool_router.estimators.tails import Tails
from darkpool_router.limits import MAX_SHARES, number_between
from darkpool_router.policies.base import Policy, Request, Setup
from darkpool_router.pools.open_prints import as_synthetic

_EXPOSURE_DECAY = 0.999  # per round, so that every pool is explored again
_CHECK_BUDGET = 0.02  # the most of the volume that goes to checking on pools that cost too much


class Market(NamedTuple):
    """What `cost` needs to know of a round. The spread and the fees are fractions of the price."""

    spread: float
    fees: Floats
    rounds_left: int


class TailPolicy(Policy):
    """Allocates on its tails, and then estimates them again (paper, Algorithm 2).

    `finish` and `full-fill` are slow to solve and tend to use one pool. Under them a learner keeps
    its plan for a while, and sets rounds aside to explore the other pools.
    """

    objectives = (*OBJECTIVES, COST)
    has_tails = True
    saved: ClassVar[tuple[str, ...]] = ("_plan", "_plan_shares", "_plan_for", "_exposure")

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self._plan = np.zeros((self.n_trials, self.n_pools), dtype=np.int64)
        self._plan_shares = np.zeros((2, self.n_trials), dtype=np.int64)  # volume and done
        self._plan_for = np.full(self.n_pools + 2, -1)  # version, objective, allowed pools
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
    def is_learning(self) -> bool:
        """Whether it explores, and learns from its fills and their markouts."""
        return not self._is_frozen

    def allocate_for_cost(
        self, volume: int, market: Market, allowed: Bools | None, period: int
    ) -> Ints:
        """Return a single trial's children for the lowest expected cost of the whole parent."""
        self.costs.update_spread(market.spread)
        mask = self._every_pool if allowed is None else allowed
        request = Request(np.array([volume]), np.zeros(1, dtype=np.int64), COST, mask, period)
        tails, probe = self._tails_to_use(request)
        cap, smallest = self._cap(request)[0], self._rules.smallest
        self.costs.turns += 1
        if probe is not None:
            checks = probe[0]
        else:
            every = np.ceil(smallest * self.n_pools / (_CHECK_BUDGET * volume))
            checks = (self.costs.turns % every == 0) & (cap > 0) & self.is_learning
            checks &= (smallest * checks).cumsum() <= volume
        costs = self._markouts() + market.fees / self.costs.unit
        return least_cost(
            tails, volume, cap, self._rules, costs, self.costs.sweep, market.rounds_left, checks
        )

    def _markouts(self) -> Floats:
        return self.costs.markouts()

    def _beliefs(self, up_to: int) -> Tails:
        """Return the best estimate of the tails, as far as `up_to` shares."""
        raise NotImplementedError

    def _tails_to_use(self, request: Request) -> tuple[Tails, Bools | None]:
        """Return the tails to allocate on, and the pools to probe regardless."""
        return self._beliefs(int(request.volume.max())), None

    def _plan_version(self, period: int) -> int:
        """Return a number that changes when plans are due for review: often at first."""
        if self._is_frozen:
            return -2
        return int(2 * math.sqrt(min(self.rounds, 625))) + self.rounds // 50

    def _allocate(self, request: Request) -> Ints:
        if request.objective == COST:  # without prices, every pool costs less than the sweep
            request = request._replace(objective="fill")
        if not self.is_learning:
            return self._planned(request)
        if request.objective in ("fill", "half-life"):
            return self._greedy(request)
        explored = self._exploration_rounds(self.rounds)
        due = self._exploration_rounds(self.rounds + 1)
        cap = self._cap(request)
        if due == explored:
            sent = self._planned(request)
        elif due % 3 == 0:
            sent = self._greedy(request)
        else:
            sent = self._all_to_highest_bound(request.volume, cap)
        self._exposure = _EXPOSURE_DECAY * self._exposure + (sent / np.maximum(cap, 1)) ** 2
        return sent

    def _cap(self, request: Request) -> Ints:
        to_half = request.objective == "half-life"
        return caps(request.volume, request.done, request.allowed, self._rules, to_half)

    def _greedy(self, request: Request) -> Ints:
        tails, probe = self._tails_to_use(request)
        return most_fill(tails, request.volume, self._cap(request), self._rules, probe)

    def _planned(self, request: Request) -> Ints:
        """Repeat each trial's last allocation while the request and the plan's version stay."""
        plan_for = [self._plan_version(request.period), OBJECTIVES.index(request.objective)]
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
            ceiling, exhaustive = MAX_SHARES * request.allowed, not self.is_learning
            self._planner = FinishPlanner(self.n_trials, ceiling, self._rules, exhaustive)
        return self._planner.allocate(tails, request.volume)

    def _exploration_rounds(self, rounds: int) -> int:
        """Return how many of the first `rounds` explore: all at first, then ever fewer."""
        return min(rounds, int(2 * math.sqrt(self.n_pools * rounds) + 0.02 * rounds))

    def _all_to_highest_bound(self, volume: Ints, cap: Ints) -> Ints:
        """Send everything to the pool with the highest upper bound on its chance to fill it."""
        chance = self._beliefs(int(volume.max())).at(cap[:, :, None])[:, :, 0]
        seen = self._exposure + 1
        bound = np.where(cap > 0, chance + 2 * np.sqrt(chance / seen) + 2 / seen, -1)
        return np.asarray(cap * (np.arange(self.n_pools) == bound.argmax(axis=1)[:, None]))

    def _holders(self) -> list[tuple[str, Any]]:
        return [("", self), ("costs.", self.costs)]


class _PaperLearner(TailPolicy):
    """Algorithm 2 on one estimator, which a subclass sets in `start`."""

    _estimator: RunningPowerLaw | RunningKaplanMeier

    def learn(self, sent: Ints, filled: Ints) -> None:
        self._estimator.update(sent, filled)
        self._planner = None

    def _beliefs(self, up_to: int) -> Tails:
        return self._estimator.tails()

    def _holders(self) -> list[tuple[str, Any]]:
        return [*super()._holders(), ("estimator.", self._estimator)]


class PowerLawLearner(_PaperLearner):
    """Algorithm 2 on each pool's maximum-likelihood zero bin + power law (section 5.2)."""

    def start(self) -> None:
        self._estimator = RunningPowerLaw(self.n_trials, self._rules, self._setup.max_size)


class KaplanMeier(_PaperLearner):
    """Algorithm 2 with the plain Kaplan-Meier estimate (section 4.1).

    It trusts the estimate as it stands, so a pool that starts badly may never be tried again.
    """

    _estimator: RunningKaplanMeier

    def start(self) -> None:
        self._estimator = RunningKaplanMeier(self.n_trials, self.n_pools)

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

    @property
    def is_learning(self) -> bool:
        return False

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
        if self._plan_version(period) != self._plan_version(self._period):
            self._reach = 0
        self._period = period

    def _plan_version(self, period: int) -> int:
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
