"""Run every policy, and the lit baseline, on the same orders, quotes and liquidity."""

import gc
import itertools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from msgspec import structs

from darkpool_router.allocation import COST
from darkpool_router.errors import InputError, Note, summed
from darkpool_router.hours import NEW_YORK
from darkpool_router.jobs.market import Market
from darkpool_router.jobs.orders import SHORTEST, Plan, deadlines
from darkpool_router.jobs.thinning import needed_quotes
from darkpool_router.limits import MAX_CHILDREN, MAX_TRADE_SIZE
from darkpool_router.nautilus.config import JobConfig, Settings
from darkpool_router.nautilus.engine import ASSUMED_SIZE, FILLS_ON, Task, run_task
from darkpool_router.policies import Policy
from darkpool_router.pools.adverse import Prices
from darkpool_router.pools.impact import DEFAULT_VOLATILITY, Impact
from darkpool_router.pools.matching import open_pools
from darkpool_router.pools.offer import excess_in_words, shares_a_second
from darkpool_router.readers import Quotes
from darkpool_router.readers.symbols import traded_symbol
from darkpool_router.reports.backtest import result as results
from darkpool_router.reports.backtest.result import BacktestResult
from darkpool_router.reports.notes import NO_IMPACT, impact_in_words
from darkpool_router.simulation.workers import on_cluster, on_cores
from darkpool_router.units import SECOND

_MAX_VALUE = 1e13  # the framework's money ends not far above
_SLOWNESS = 5  # a router takes only a part of what is offered
_LAST_PERIODS = 10  # for a parent's last shares
_OF_BASELINE = (
    "fills_on",
    "max_quote_age_secs",
    "interval_secs",
    "lit_fee",
    "schedule",
    "pov_rate",
    "has_own_pressure",
)
_NO_VOLUME = f"{NO_IMPACT} It needs the daily volume: give --trades, --bars or --daily-volume."
_NO_VOLATILITY = (
    f"No data tell the volatility, so it is taken as {DEFAULT_VOLATILITY:.0%} a day. "
    "Give --volatility."
)
_NO_SIZE = f"Where a quote has no size, it shows {ASSUMED_SIZE} shares."


class Engines:
    """An engine for each symbol, policy and horizon, and one for each symbol's baseline.

    `lineup` has each policy's fields of `JobConfig`. Building them checks every setting, so that
    nothing is refused after a run has begun.
    """

    def __init__(
        self,
        plan: Plan,
        lineup: Sequence[Mapping[str, Any]],
        impact: Impact,
        needs_impact: bool,
        has_own_pressure: bool,
    ) -> None:
        self._plan, self._horizons, self._markets = plan, plan.horizons, plan.markets
        markets, self._impact, self._schedule = plan.markets, impact, lineup[0]["schedule"]
        self._notes = summed({s: _volume_notes(market) for s, market in markets.items()})
        if impact.strength:
            self._notes += _impact_notes(markets, needs_impact)
        has_volume = all(market.trades or market.has_short_bars for market in markets.values())
        if self._schedule == "pov" and not has_volume:
            raise InputError(
                "the schedule pov needs the volume as it is reported: give --trades, or intraday "
                "--bars of up to 5 minutes"
            )
        if self._schedule == "vwap" and any(m.zone != NEW_YORK for m in markets.values()):
            raise InputError("the schedule vwap needs data that keep New York's hours. Use twap")
        # Pools with a markout look ahead in all of their symbol's quotes.
        self._lookahead = {s: m.quotes.whole() for s, m in markets.items() if m.pools.has_markouts}
        pools: Any = {symbol: market.pools for symbol, market in markets.items()}
        pools = pools if len(pools) > 1 else pools.popitem()[1]
        shared = {"pools": pools, "quotes": self._lookahead, "fills_on": FILLS_ON}
        shared |= {"interval_secs": plan.interval, "has_own_pressure": has_own_pressure}
        self.lineup = [Settings(JobConfig(**config, **shared)) for config in lineup]
        self._learners = [settings.learners(markets) for settings in self.lineup]
        fee = f"{self.lineup[0].lit_fee} a share" if self.lineup[0].lit_fee else "no fee"
        self._assumed = {f"Lit fills pay {fee}, and there is no order rate limit.": None}
        self._children, worked = 0, plan.worked.groupby("symbol")
        self._tasks = {symbol: self._tasks_of(symbol, own) for symbol, own in worked}

    def run(
        self, workers: int, scheduler: str | None, progress: Callable[[float], None] | None
    ) -> BacktestResult:
        """Return all results as one. `progress` is told of each part of the work that is done."""
        tasks, done = [task for own in self._tasks.values() for task in own], {}
        for index, result in _run_tasks(tasks, workers, scheduler):
            done[tasks[index]] = result
            if progress:
                progress(1 / len(tasks))
        unworked = self._plan.unworked
        merged = [
            results.across_symbols({s: done[own[at]] for s, own in self._tasks.items()}, unworked)
            for at in range(len(tasks) // len(self._tasks))
        ]
        count, baselines = len(self.lineup), len(self._horizons) if self._schedule else 1
        each = [
            results.combine(merged[at : at + count]) for at in range(baselines, len(merged), count)
        ]
        pairs = zip(each, itertools.cycle(merged[:baselines]))
        result = results.across_horizons([results.with_baseline(*pair) for pair in pairs])
        notes = [excess_in_words(m.pools, s, m.traded) for s, m in self._markets.items()]
        notes = [*self._notes, *notes, *self._plan.notes, *result.notes]
        for settings, learners in zip(self.lineup, self._learners, strict=True):
            notes += settings.unsuited_learning(learners)
        return replace(
            result,
            notes=tuple(dict.fromkeys(filter(None, notes))),
            assumptions=(*result.assumptions, impact_in_words(self.settings()), *self._assumed),
        )

    def settings(self) -> dict[str, Any]:
        """Return the terms of impact as a result keeps them, by symbol if there are several."""
        volumes = {s: m.traded and float(m.traded.a_day) for s, m in self._markets.items()}
        risks = {s: _volatility(market) for s, market in self._markets.items()}
        terms: dict[str, dict[str, Any]] = {"daily_volume": volumes, "volatility": risks}
        return {
            "impact": self._impact.strength if any(volumes.values()) else 0.0,
            "leakage": self._impact.leakage,
            **{name: own if len(own) > 1 else own.popitem()[1] for name, own in terms.items()},
        }

    def learned(self, result: BacktestResult) -> dict[str, Policy]:
        """Return what the first policy knows after its run at the first horizon, by symbol."""
        self._learners[0].policies.update(next(iter(result.policies.values())))
        return self._learners[0].to_save()

    def _tasks_of(self, symbol: str, orders: pd.DataFrame) -> list[Task]:
        """Return the baseline's tasks, and then each policy's at each horizon."""
        market, first = self._markets[symbol], self.lineup[0]
        quotes, orders = _on_ticks(replace(market.quotes.about, symbol=symbol), orders)
        plans = [orders.assign(deadline=deadlines(orders, h)) for h in self._horizons]
        # Without a schedule, the baseline is a sweep on arrival at every horizon.
        lit = plans if self._schedule else [orders.assign(deadline=orders["start"] + SHORTEST)]
        frames = iter(self._thinned(symbol, quotes, lit, plans))
        shared: dict[str, Any] = {"midpoints": market.midpoints}
        shared["is_us_stock"] = market.zone == NEW_YORK
        shared["can_select"] = market.has_real_quotes or market.pools.has_markouts
        if market.traded is not None:
            # One huge trade in a short file can scale up past what a user may give.
            volume, risk = min(market.traded.a_day, MAX_TRADE_SIZE), _volatility(market)
            shared["impact"] = replace(self._impact, daily_volume=volume, volatility=risk)
        if self._schedule in ("vwap", "pov"):
            longest = plans[int(np.argmax(self._horizons))]
            shared["volume"] = market.volume(longest if self._schedule == "pov" else None)
        baseline = shared | {name: getattr(first.config, name) for name in _OF_BASELINE}
        config = JobConfig(dark=False, policy="uniform", **baseline)
        tasks = [Task(replace(quotes, frame=next(frames)), plan, config) for plan in lit]
        shared |= {"pools": market.pools, "load_policy": None, "learn_from": None}
        shared["quotes"] = {traded_symbol(s): q for s, q in self._lookahead.items() if s == symbol}
        for horizon, plan, frame in zip(self._horizons, plans, frames, strict=True):
            for settings, learners in zip(self.lineup, self._learners, strict=True):
                given = settings.config
                is_fresh = given.load_policy is None and given.learn_from is None
                learned = None if is_fresh else learners.policy(symbol)
                config = structs.replace(
                    settings.job, **shared, horizon_secs=horizon, learned=learned
                )
                tasks.append(Task(replace(quotes, frame=frame), plan, config))
        return tasks

    def _thinned(
        self, symbol: str, about: Quotes, lit: list[pd.DataFrame], dark: list[pd.DataFrame]
    ) -> list[pd.DataFrame]:
        """Go through a symbol's quotes once: check the run against them, and keep each plan's."""
        market, settings, orders = self._markets[symbol], self.lineup[0], lit[0]
        start, max_age = int(market.quotes.parts[0].first), settings.max_quote_age
        pools = open_pools(market.pools, traded_symbol(symbol), start, settings.seed)
        for side in orders["side"].unique() if symbol in self._lookahead else ():
            pools.look_ahead(side, Prices(self._lookahead[symbol].frame, max_age))
        plans = [*((plan, None) for plan in lit), *((plan, pools) for plan in dark)]
        kept, quoted = [list[pd.DataFrame]() for _ in plans], 0
        for day in market.quotes.days():
            frame, day = day.frame, replace(about, frame=day.frame)
            if orders["quantity"] @ np.fmax(orders["limit"], frame["ask"].max()) > _MAX_VALUE:
                raise InputError(f"the value of the orders is above the limit of {_MAX_VALUE:,.0f}")
            if any((frame[s].notna() & ~(frame[f"{s}_size"] > 0)).any() for s in ("bid", "ask")):
                self._assumed[_NO_SIZE] = None
            quoted += int(np.minimum(np.diff(frame["time"]), max_age).sum())
            for own, plan in zip(kept, plans, strict=True):
                own.append(needed_quotes(day, *plan, settings.params.interval, max_age))
        self._check_workload(market, dark, quoted / SECOND)
        return [pd.concat(own, ignore_index=True) for own in kept]

    def _check_workload(self, market: Market, plans: Sequence[pd.DataFrame], secs: float) -> None:
        """Refuse engines that together would send more children than the limit.

        A parent sends a child to each pool in each round, until its deadline, the end of the
        `secs` of quotes, or the time by which the pools should have filled it and those ahead of
        it. Under `cost` it may pass over what they offer.
        """
        pools, sizes = market.pools, plans[0]["quantity"]
        rate = shares_a_second(pools)
        alone = sizes / rate if rate else sizes * math.inf
        needed = _SLOWNESS * alone + max(alone.sum() - secs, 0) + _LAST_PERIODS * pools.period_secs
        for params in (settings.params for settings in self.lineup):
            longest = secs if params.objective == COST else np.minimum(needed, secs)
            for plan in plans:
                life = np.minimum(plan["deadline"] - plan["start"], longest * SECOND)
                rounds = np.maximum(np.ceil(life / params.interval), 1)
                self._children += int((rounds * np.minimum(sizes, len(pools.pools))).sum())
        if self._children > MAX_CHILDREN:
            raise InputError(
                f"this run would need about {self._children:,} children or more, and the limit is "
                f"{MAX_CHILDREN:,}. Use fewer orders, a shorter --horizon, a longer --interval, or "
                "fewer policies and horizons"
            )


def _volatility(market: Market) -> float:
    return DEFAULT_VOLATILITY if market.volatility is None else market.volatility


def _volume_notes(market: Market) -> list[str]:
    """Warn where the daily volume rests on a part of the day."""
    if (traded := market.traded) is None or not traded.is_scaled:
        return []
    text = (
        "The daily volume{} is estimated from {} of the trading day, and can be several times off. "
        "So can impact, and a size in percent. Give whole days, or --daily-volume."
    )
    own = text.format(f" of {traded.a_day:,.0f} shares", f"only {100 * traded.days:.2g}%")
    return [Note(own, text.format("", "a part"))]


def _impact_notes(markets: Mapping[str, Market], is_needed: bool) -> list[str]:
    """Return where impact lacks its terms, or refuse to go without it if it was asked for."""
    notes = {}
    for symbol, market in markets.items():
        if market.traded is None and is_needed:
            raise InputError(
                f"impact needs {symbol}'s daily volume: give --trades, --bars or --daily-volume"
            )
        guesses = [_NO_VOLATILITY] if market.volatility is None else []
        notes[symbol] = guesses if market.traded else [_NO_VOLUME]
    return summed(notes)


def _on_ticks(quotes: Quotes, orders: pd.DataFrame) -> tuple[Quotes, pd.DataFrame]:
    """Put limits on the instrument's ticks, by rounding them away from the market.

    A tick above a cent was only inferred from a few round prices, if a limit lies between two.
    """
    if quotes.tick_size > 0.01 and ((orders["limit"] / quotes.tick_size).round(6) % 1 > 0).any():
        quotes = replace(quotes, price_precision=max(quotes.price_precision, 2), tick_size=0.01)
    ticks = (orders["limit"] / quotes.tick_size).round(6)
    ticks = np.where(orders["side"] == "buy", np.maximum(np.floor(ticks), 1), np.ceil(ticks))
    return quotes, orders.assign(limit=(ticks * quotes.tick_size).round(quotes.price_precision))


def _run_tasks(
    tasks: Sequence[Task], workers: int, scheduler: str | None
) -> Iterator[tuple[int, BacktestResult]]:
    if scheduler:
        yield from on_cluster(run_task, tasks, scheduler)
    elif workers > 1:
        yield from on_cores(run_task, tasks, workers)
    else:
        gc.freeze()  # or every collection would go through all that has been loaded
        try:
            yield from enumerate(map(run_task, tasks))
        finally:
            gc.unfreeze()
