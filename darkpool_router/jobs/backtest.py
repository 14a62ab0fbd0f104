"""Estimate a study's children, and refuse one that would need too many."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import msgspec

from darkpool_router.allocation import COST
from darkpool_router.arrays import Ints
from darkpool_router.errors import InputError, unknown
from darkpool_router.jobs.orders import TapeSchedule, start_times
from darkpool_router.limits import MAX_CHILDREN, MAX_ORDERS, MAX_SHARES, MAX_WORKERS, whole_number
from darkpool_router.nautilus import DarkPoolRouterConfig
from darkpool_router.nautilus.config import JobConfig
from darkpool_router.nautilus.engine import (
    ASSUMED_SIZE,
    FILLS_ON,
    Job,
    make_instrument,
    run_here,
    run_in_worker,
)
from darkpool_router.nautilus.settings import Settings
from darkpool_router.policies import POLICIES, Policy, load_policies
from darkpool_router.pools import PoolSet
from darkpool_router.pools.offer import SESSION_SECS, shares_a_day
from darkpool_router.pools.open_prints import SIDES
from darkpool_router.readers import Quotes
from darkpool_router.reports.backtest.result import (
    BacktestResult,
    across_horizons,
    combine,
    with_baseline,
)
from darkpool_router.reports.notes import open_shares_a_day
from darkpool_router.routing.params import SHORTEST_SECS, AlgoParams
from darkpool_router.simulation.workers import on_cluster, on_cores
from darkpool_router.units import SECOND

_SLOWNESS = 5
_LAST_PERIODS = 10
_MAX_VALUE = 1e13  # the framework's money ends not far above
_BENCHMARKS = ("uniform", "ideal")


def traded_symbol(quotes: Quotes) -> str:
    """Return the symbol under which a study trades on these quotes, and keeps its records."""
    return str(make_instrument(quotes).id.symbol)


class Study:
    """Equal parents, spread evenly over the quotes, for each of `configs` at each of `horizons`.

    Without `horizons`, the configs' own holds. With `baseline`, the same parents are also traded
    lit at once. Building it checks every setting, so that nothing is refused after a run has begun.
    """

    def __init__(
        self,
        quotes: Quotes,
        configs: Sequence[DarkPoolRouterConfig],
        orders: int,
        size: int,
        side: str,
        source: str = "the quotes",
        horizons: Sequence[float] = (),
        baseline: bool = True,
    ) -> None:
        self._orders = whole_number("orders", orders, 1, MAX_ORDERS)
        self._size = whole_number("size", size, 1, MAX_SHARES)
        if side not in SIDES:
            raise InputError(unknown("side", side, SIDES))
        if orders * size * quotes.frame["ask"].max() > _MAX_VALUE:
            raise InputError(
                f"orders times size times price is above the limit of {_MAX_VALUE:,.0f}"
            )
        self._quotes, self._side = quotes, side
        self._policies, self._has_baseline = len(configs), baseline
        self.symbol = traded_symbol(quotes)
        shared = {"fills_on": FILLS_ON, "quotes": replace(quotes, symbol=self.symbol)}
        changes = [{"horizon_secs": secs} for secs in dict.fromkeys(horizons)] or [{}]
        lineup = [
            Settings(msgspec.structs.replace(config, **shared, **change))
            for change in changes
            for config in configs
        ]
        self._learners, *_ = (each.learners([self.symbol]) for each in lineup)
        try:
            starts = self._schedule(max(lineup[:: len(configs)], key=lambda p: p.params.horizon))
        except InputError as error:
            raise InputError(f"{source}: {error}") from None
        check_workload([self._children(each) for each in lineup])
        routers = [each.config for each in lineup] + [lit_config(lineup[0].config)] * baseline
        self._jobs = [Job(quotes, config, starts, self._size, side) for config in routers]
        self.check_savable = lineup[0].check_savable

    @property
    def parents(self) -> int:
        """The number of parents in all engines together."""
        return self._orders * len(self._jobs)

    def learned(self, result: BacktestResult) -> dict[str, Policy]:
        """Return what the first policy knows after its run at the first horizon, by symbol."""
        self._learners.policies.update(next(iter(result.policies.values())))
        return self._learners.to_save()

    def run(
        self,
        advance: Callable[[int], None] = lambda parents: None,
        workers: int = 1,
        scheduler: str | None = None,
    ) -> BacktestResult:
        """Return all results as one. `advance` is told of parents as they are routed."""
        results = self._run_engines(advance, workers, scheduler)
        lit, count = results.pop() if self._has_baseline else None, self._policies
        each = [combine(results[first : first + count]) for first in range(0, len(results), count)]
        result = across_horizons([with_baseline(one, lit) if lit else one for one in each])
        assumed = ["Lit fills pay no fee, and there is no order rate limit."]
        frame = self._quotes.frame
        if any((frame[s].notna() & ~(frame[f"{s}_size"] > 0)).any() for s in ("bid", "ask")):
            assumed.append(f"Where a quote has no size, it shows {ASSUMED_SIZE} shares.")
        schedule = {"orders": self._orders, "size": self._size, "side": self._side}
        return replace(
            result,
            settings={**schedule, **result.settings},
            assumptions=(*result.assumptions, *assumed),
        )

    def _run_engines(
        self, advance: Callable[[int], None], workers: int, scheduler: str | None
    ) -> list[BacktestResult]:
        if whole_number("workers", workers, 1, MAX_WORKERS) == 1 and not scheduler:
            return run_here(self._jobs, lambda: advance(1))
        results = {}
        for index, result in (
            on_cluster(run_in_worker, self._jobs, scheduler)
            if scheduler
            else on_cores(run_in_worker, self._jobs, workers)
        ):
            results[index] = result
            advance(self._orders)
        return [results[index] for index in range(len(self._jobs))]

    def _schedule(self, settings: Settings) -> Ints:
        frame, params, pools = self._quotes.frame, settings.params, settings.pools_of(self.symbol)
        if pools.tape:
            return TapeSchedule(pools, pools.tape, frame).starts(self._orders, params.horizon)
        return start_times(
            frame, self._orders, settings.max_quote_age, params.horizon + params.interval
        )

    def _children(self, settings: Settings) -> int:
        gaps = self._quotes.frame["time"].diff().clip(upper=settings.max_quote_age)
        pools, secs = settings.pools_of(self.symbol), float(gaps.sum()) / SECOND
        return estimate_children(pools, settings.params, self._orders, self._size, secs)


def policy_configs(
    named: list[str] | None,
    objective: str,
    pools: PoolSet,
    saved: Path | None,
    shared: dict[str, Any],
) -> list[DarkPoolRouterConfig]:
    """Return a config per policy. A benchmark that was not named falls back to `fill`."""
    objectives = dict.fromkeys(named or (), objective)
    if not objectives:
        stored = load_policies(saved, pools=pools).values() if saved else ()
        objectives[next((policy.name for policy in stored), "adaptive")] = objective
        for name in _BENCHMARKS:
            objectives.setdefault(
                name, objective if objective in POLICIES[name].objectives else "fill"
            )
    return [
        JobConfig(
            pools=pools, policy=name, objective=goal, load_policy=None if index else saved, **shared
        )
        for index, (name, goal) in enumerate(objectives.items())
    ]


def lit_config(like: DarkPoolRouterConfig) -> DarkPoolRouterConfig:
    """Return a router whose one pool takes no order, so that each parent is swept on arrival.

    The baseline's market orders thus meet the same quotes, checks and venue as any policy's sweep.
    """
    return JobConfig(
        dark=False,
        policy="uniform",
        horizon_secs=SHORTEST_SECS,
        max_quote_age_secs=like.max_quote_age_secs,
        fills_on=like.fills_on,
    )


def estimate_children(
    pools: PoolSet, params: AlgoParams, orders: int, size: int, secs: float
) -> int:
    """Return roughly how many children one engine sends, over `secs` of quotes.

    A parent sends a child to each pool in each round, until its horizon, the end of the data, or
    the time by which the pools should have filled it and those ahead of it. Under `cost` it may
    pass over what they offer.
    """
    if pools.tape:
        rate = open_shares_a_day(pools, pools.tape) * len(pools.tape.dates) / (pools.tape.secs or 1)
    else:
        rate = shares_a_day(pools) / SESSION_SECS
    alone = size / rate if rate and params.objective != COST else math.inf
    queue = max(orders * alone - secs, 0)
    needed = _SLOWNESS * alone + queue + _LAST_PERIODS * pools.period_secs
    rounds = math.ceil(min(params.horizon, min(secs, needed) * SECOND) / params.interval)
    return orders * max(rounds, 1) * min(len(pools.pools), size)


def check_workload(children: Sequence[int]) -> None:
    """Refuse engines that together would send more children than the limit."""
    if (total := sum(children)) > MAX_CHILDREN:
        raise InputError(
            f"this run would need about {total:,} children, and the limit is {MAX_CHILDREN:,}. "
            "Use fewer --orders, a shorter --horizon, a longer --interval, or fewer policies and "
            "horizons"
        )
