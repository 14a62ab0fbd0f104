"""A configuration, checked and with its files read, so that a mistake shows before the run."""

import math
import numbers
from collections.abc import Callable, Collection, Mapping
from dataclasses import asdict
from decimal import Decimal
from typing import Any

import pandas as pd

from darkpool_router.errors import InputError, unknown
from darkpool_router.files import path_text
from darkpool_router.limits import whole_number
from darkpool_router.nautilus.config import DEFAULT_ID, DarkPoolRouterConfig, JobConfig
from darkpool_router.nautilus.framework import IS_V2
from darkpool_router.nautilus.prices import LookaheadQuotes
from darkpool_router.outputs import check_outputs
from darkpool_router.policies import Policy
from darkpool_router.policies.registry import load_policies, make_policy
from darkpool_router.pools import PoolSet
from darkpool_router.pools.file import load_pools_by_symbol
from darkpool_router.pools.impact import Impact
from darkpool_router.pools.pool import BySymbol, by_symbol, pools_for
from darkpool_router.pools.running_volume import VolumePools, VolumeRule
from darkpool_router.readers import OrderLog
from darkpool_router.readers.orders.logs import read_every_symbol
from darkpool_router.readers.symbols import find_symbol
from darkpool_router.readers.tables.sources import Source
from darkpool_router.readers.tables.table import Options
from darkpool_router.routing.params import AlgoParams, nanoseconds
from darkpool_router.routing.rounds import Learners

_FILLS_ON = ("children", "parent")


class Settings:
    """What every run of one router starts from."""

    def __init__(self, config: DarkPoolRouterConfig) -> None:
        self.config = config
        self.has_own_engine = isinstance(config, JobConfig)
        self.job = job = config if isinstance(config, JobConfig) else JobConfig()
        self.lit_fee = Decimal(repr(job.lit_fee))
        self.router_id = str(config.exec_algorithm_id or DEFAULT_ID)
        self.seed = whole_number("seed", config.seed, 0, 2**63 - 1)
        self.max_quote_age = nanoseconds("max_quote_age_secs", config.max_quote_age_secs)
        self.params = AlgoParams(
            nanoseconds("horizon_secs", config.horizon_secs),
            nanoseconds("interval_secs", config.interval_secs),
            config.on_timeout,
            config.objective,
            dark=config.dark,
            schedule=config.schedule,
            pov_rate=config.pov_rate,
        )
        if not isinstance(config.impact, Impact | None):
            raise InputError(f"impact takes a darkpool_router.Impact(...), not {config.impact!r}")
        self.impact = config.impact if config.impact and config.impact.strength else None
        self.fills_on_parent, self.route_above = _fills_on_parent(config), _route_above(config)
        sizes = config.share_size
        sizes = sizes if isinstance(sizes, dict) else {} if sizes is None else {"": sizes}
        self._share_sizes = {symbol: _share_size(size) for symbol, size in sizes.items()}
        self.pools = load_pools_by_symbol(_as_pools(config.pools), self.params.interval)
        self.lookahead = LookaheadQuotes(config.quotes, self.pools, self.max_quote_age)
        self._first_symbol = next(iter(by_symbol(self.pools)))
        self.policy = self._fresh_policy(self.pools_of(self._first_symbol))
        self.label: str = config.policy if isinstance(config.policy, str) else self.policy.name
        check_outputs(config.out, config.save_policy)
        if config.save_policy is not None:
            self.check_savable()
        path = config.load_policy
        self._saved = {} if path is None else load_policies(path, config.policy, self.pools)
        self._saved |= {"": job.learned} if job.learned else {}
        self._log = (
            None if config.learn_from is None else WarmStartLog(config.learn_from, self.pools)
        )

    def check_savable(self) -> None:
        if self.policy.saved is None:
            raise InputError(f"policy {self.label!r} cannot be saved: list its arrays in `saved`")

    def pools_of(self, symbol: str) -> PoolSet:
        if (pools := pools_for(self.pools, symbol)) is None:
            raise InputError(
                f"pools has none for {symbol}, only for {', '.join(by_symbol(self.pools))}. "
                'Add it, or give pools for every other symbol under ""'
            )
        return pools

    def source_of_pools(self, symbol: str) -> object:
        """Return what is equal for the symbols that were given the same pools."""
        given = self.config.pools
        given = given.get(symbol, given.get("")) if isinstance(given, Mapping) else given
        return path_text(given) or id(given)

    def has_volume_for(self, symbol: str) -> bool:
        """Return whether `volume_pools` was given a daily volume under this very name."""
        pools = self.pools_of(symbol)
        given = pools.rule.daily_volume if isinstance(pools, VolumePools) else None
        return isinstance(given, Mapping) and symbol in given

    def share_size(self, symbol: str) -> Decimal | None:
        return self._share_sizes.get(symbol) or self._share_sizes.get("")

    def learners(
        self, symbols: Collection[str], pools_of: Callable[[str], PoolSet] | None = None
    ) -> Learners:
        """Return the policies for a new run over the instruments with these symbols."""
        pools_of = pools_of or self.pools_of
        rows = self._log.by_symbol(symbols) if self._log else {}
        learners = Learners(
            lambda symbol: self._fresh_policy(pools_of(symbol)),
            self._saved,
            rows,
            self._first_symbol,
        )
        pooled = set() if "" in by_symbol(self.pools) else set(by_symbol(self.pools))
        others = [("share_size", set(self._share_sizes) - {""}), ("pools", pooled)]
        for name in ("daily_volume", "volatility"):
            if isinstance(given := getattr(self.impact, name, None), Mapping) and "" not in given:
                others.append((f"the {name} of impact", set(given)))
        for each in by_symbol(self.pools).values():
            given = each.rule.daily_volume if isinstance(each, VolumePools) else None
            if isinstance(given, Mapping) and "" not in given:
                others.append(("the daily_volume of volume_pools", set(given)))
        for source, named in [*self._learned_symbols(learners), *others]:
            if named and named.isdisjoint(symbols):
                raise InputError(
                    f"{source} is for {', '.join(sorted(named))}, and the backtest has only "
                    f"{', '.join(sorted(symbols)) or 'no instrument'}"
                )
        return learners

    def _learned_symbols(self, learners: Learners) -> list[tuple[str, set[str]]]:
        """Return each source of learning that is for certain symbols only, with those symbols."""
        named = [
            (f"the saved policy {path_text(self.config.load_policy)}", learners.stored),
            (f"the order log {path_text(self.config.learn_from) or ''}".strip(), learners.logged),
        ]
        return [(source, symbols) for source, symbols in named if symbols]

    def unsuited_learning(self, learners: Learners) -> list[str]:
        """Return where the symbols of a run and those of its earlier learning do not match."""
        symbols = set(learners.policies)
        found = [
            f"Nothing in {source} is for {', '.join(sorted(others))}."
            for source, named in self._learned_symbols(learners)
            if (others := symbols - named)
        ]
        if self._log is not None and not learners.logged and len(symbols) > 1:
            found.append(
                f"The order log names no symbol, so {', '.join(sorted(symbols))} all started from "
                "the whole of it. Add a symbol column if it is one stock's."
            )
        return found + (self._log.warnings(symbols) if self._log else [])

    def as_dict(self) -> dict[str, Any]:
        """Return those that decide the result, as plain values."""
        config = self.config
        given = config.pools if isinstance(config.pools, Mapping) else {"": config.pools}
        names = {key: path_text(each) or self.pools_of(key).name for key, each in given.items()}
        chances = {s: p.tape.participation for s, p in by_symbol(self.pools).items() if p.tape}
        impact = asdict(self.impact or Impact(0))
        is_one = isinstance(self.pools, PoolSet)
        return {
            "pools": names[""] if is_one else names,
            **({"participation": chances[""] if is_one else chances} if chances else {}),
            "objective": config.objective,
            "horizon_secs": float(config.horizon_secs),
            "interval_secs": float(config.interval_secs),
            "on_timeout": config.on_timeout,
            "max_quote_age_secs": float(config.max_quote_age_secs),
            "share_size": config.share_size,
            "fills_on": config.fills_on,
            "route_above": None if self.route_above is None else float(self.route_above),
            "schedule": config.schedule,
            "pov_rate": config.pov_rate if config.schedule == "pov" else None,
            "dark": config.dark,
            "impact": impact.pop("strength"),
            **impact,
            "seed": self.seed,
            "load_policy": path_text(config.load_policy),
            "learn_from": path_text(config.learn_from),
        }

    def _fresh_policy(self, pools: PoolSet) -> Policy:
        config = self.config
        return make_policy(config.policy, seed=self.seed, objective=config.objective, pools=pools)


def _as_pools(given: Any) -> Any:
    """Put pools in the place of each `volume_pools()`, which only a run can size."""
    if isinstance(given, Mapping):
        return {symbol: _as_pools(each) for symbol, each in given.items()}
    return given.pools() if isinstance(given, VolumeRule) else given


def _fills_on_parent(config: DarkPoolRouterConfig) -> bool:
    if config.fills_on not in _FILLS_ON:
        raise InputError(unknown("fills_on", config.fills_on, _FILLS_ON))
    if config.fills_on == "parent" and IS_V2:
        raise InputError(
            'fills_on="parent" needs NautilusTrader 1.x. On 2.0 the venue matches a market order '
            "only once, so it cannot collect fills over time, and only an order of another type "
            'could stand in for it. Use fills_on="children"'
        )
    return config.fills_on == "parent"


def _route_above(config: DarkPoolRouterConfig) -> Decimal | None:
    if (size := config.route_above) is None:
        return None
    if (
        isinstance(size, bool)
        or not isinstance(size, numbers.Real | Decimal)
        or not 0 <= float(size) < math.inf
    ):
        raise InputError(f"route_above must be a quantity of 0 or more, not {size!r}")
    if config.fills_on != "parent":
        raise InputError('route_above needs fills_on="parent", which needs NautilusTrader 1.x')
    return Decimal(str(size))


def _share_size(size: Any) -> Decimal:
    if isinstance(size, bool) or not isinstance(size, int | float) or not 0 < size < math.inf:
        raise InputError(f"share_size must be a positive number, not {size!r}")
    return Decimal(str(size))


class WarmStartLog:
    """A log's orders by symbol, under "" if it names none."""

    def __init__(self, source: Source | OrderLog | list[OrderLog], pools: BySymbol) -> None:
        self._name, self._pools = path_text(source) or "the order log", pools
        self._rows: dict[str, pd.DataFrame] = {}
        self._warnings: dict[str, tuple[str, ...]] = {}
        logs = [source] if isinstance(source, OrderLog) else source
        for log in logs if isinstance(logs, list) else read_every_symbol(logs, Options()):
            rows = log.timed
            parts = rows.groupby("symbol", observed=True) if "symbol" in rows else [("", rows)]
            for symbol, own in parts:
                self._rows[symbol], self._warnings[symbol] = own, log.warnings
                for each in [symbol] if symbol else by_symbol(pools):
                    self._check_pools(symbol, each)

    def by_symbol(self, symbols: Collection[str]) -> dict[str, pd.DataFrame]:
        """Return the rows, also under each of a run's `symbols` that the log spells otherwise."""
        rows = dict(self._rows)
        for own in symbols:
            if own not in rows and (logged := find_symbol(self._rows, own)) is not None:
                self._check_pools(logged, own)
                rows[own] = self._rows[logged]
        return rows

    def warnings(self, symbols: Collection[str]) -> list[str]:
        """Return what was guessed of the rows from which these symbols learn."""
        used = {find_symbol(self._rows, symbol) or "" for symbol in symbols}
        return [
            f"The order log{f' for {symbol}' if symbol else ''}: {warning}."
            for symbol, warnings in self._warnings.items()
            for warning in warnings
            if symbol in used
        ]

    def _check_pools(self, logged: str, symbol: str) -> None:
        pools, names = pools_for(self._pools, symbol), self._rows[logged]["pool"].unique()
        if pools and (strangers := sorted(set(names) - set(pools.names))):
            whose = f", which the rows of {logged} name" if logged else ""
            raise InputError(
                f"{self._name}: the pool file {pools.name} has no pool {strangers[0]!r}{whose}. "
                f"Its pools are {', '.join(pools.names)}"
            )
