"""The router's configuration, and the settings that it gives once it has been checked."""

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
from darkpool_router.nautilus.framework import IS_V2, AlgorithmConfig
from darkpool_router.nautilus.prices import LookaheadQuotes
from darkpool_router.outputs import check_outputs
from darkpool_router.policies import Policy
from darkpool_router.policies.registry import load_policies, make_policy
from darkpool_router.pools import PoolSet
from darkpool_router.pools.file import load_pools_by_symbol
from darkpool_router.pools.impact import Impact, of_symbol
from darkpool_router.pools.pool import BySymbol, by_symbol, pools_for
from darkpool_router.pools.running_volume import VolumePools, VolumeRule
from darkpool_router.readers import OrderLog
from darkpool_router.readers.orders.logs import read_every_symbol
from darkpool_router.readers.symbols import find_symbol
from darkpool_router.readers.tables.sources import Source
from darkpool_router.readers.tables.table import Options
from darkpool_router.routing.params import DEFAULT_POV_RATE, AlgoParams, nanoseconds
from darkpool_router.routing.rounds import Learners

DEFAULT_ID = "DARKPOOL"
_FILLS_ON = ("children", "parent")


class DarkPoolRouterConfig(AlgorithmConfig, frozen=True, kw_only=True):  # type: ignore[misc, call-arg]
    """Configuration for `DarkPoolRouter` instances.

    Parameters
    ----------
    exec_algorithm_id : ExecAlgorithmId or str, default "DARKPOOL"
        The ID that parents name.
    pools : path, pools, or a dict of these by symbol, optional
        A pool file, or the result of `volume_pools`, `load_pools` or `tape_pools`. In a dict, ""
        stands for every other symbol. The default is the packaged synthetic pools.
    policy : str or Policy subclass, default "adaptive"
        As for `make_policy`. Each instrument gets a policy of its own.
    objective : str, default "fill"
        "fill", "half-life", "finish", "full-fill" or "cost".
    horizon_secs : float, default 30
        How long a parent is worked in the dark.
    interval_secs : float, default 1
        The time from one round to the next.
    on_timeout : str, default "sweep"
        "sweep" sends the leftover to the lit venue, and "cancel" drops it.
    max_quote_age_secs : float, default 60
        Nothing trades on an older price.
    share_size : float or dict[str, float], optional
        The quantity that a pool counts as one share, for every instrument or by symbol. The
        default is the instrument's size increment.
    seed : int, default 0
        Fixes the pools' liquidity.
    load_policy : str or path, optional
        A file of saved learning to start from.
    learn_from : str or path, optional
        An order log to learn from before the first parent.
    save_policy : str or path, optional
        Where to save the learning when the run ends.
    out : str or path, optional
        A folder for the result's files, written when the run ends.
    fills_on : str, default "children"
        With "parent", the strategy's own order collects every fill, and the framework holds no
        other. That needs NautilusTrader 1.x. With "children", each child is a framework order.
    route_above : float, optional
        With `fills_on="parent"`, market orders above this quantity are routed though they name no
        algorithm. Reduce-only orders and a bracket's exits stay lit.
    quotes : path, frame, quotes, or a dict of these by symbol, optional
        All of the backtest's quotes, for pools with a `markout`. The policy never sees them. They
        are needed on NautilusTrader 2.0 and in a streamed run. Otherwise the engine's are used.
    schedule : str, optional
        "twap", "vwap" or "pov". A parent that falls behind it trades a lit slice to catch up.
    pov_rate : float, default 0.1
        The share of the reported volume that is due under "pov".
    dark : bool, default True
        False uses no pools: the schedule alone, or with none a market order at once.
    impact : Impact, optional
        Charges the account the price impact of every fill that takes liquidity, routed or not.
    """

    pools: Any = None
    policy: Any = "adaptive"
    objective: str = "fill"
    horizon_secs: float = 30.0
    interval_secs: float = 1.0
    on_timeout: str = "sweep"
    max_quote_age_secs: float = 60.0
    share_size: float | dict[str, float] | None = None
    seed: int = 0
    load_policy: Any = None
    learn_from: Any = None
    save_policy: Any = None
    out: Any = None
    fills_on: str = "children"
    route_above: float | None = None
    quotes: Any = None
    schedule: str | None = None
    pov_rate: float = DEFAULT_POV_RATE
    dark: bool = True
    impact: Any = None


class JobConfig(DarkPoolRouterConfig, frozen=True, kw_only=True):  # type: ignore[call-arg]
    """The router of `backtest`, in an engine of our own that has no rate limit.

    `lit_fee` is money a share. `learned` is a policy to start from, in place of a fresh one.
    With `has_own_pressure`, no parent pays for another's impact. `volume` stands for the trades,
    which the engine does not see, and `midpoints` are samples that tell each day's drift. Unless
    the pools `can_select` adversely, a move after a fill is noise, and counts as timing.
    """

    lit_fee: float = 0.0
    learned: Any = None
    has_own_pressure: bool = False
    volume: Any = None
    midpoints: Any = None
    can_select: bool = True
    is_us_stock: bool = False


class Settings:
    """A configuration, checked and with its files read, so that a mistake shows before the run."""

    def __init__(self, config: DarkPoolRouterConfig) -> None:
        self.config = config
        self.tickers: dict[str, str] = {}  # of a run's listings, as AAA is of AAA.XNAS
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
        self.share_sizes = {symbol: _share_size(size) for symbol, size in sizes.items()}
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

    def of(self, given: Any, symbol: str) -> Any:
        """Return what a setting holds for a symbol: under its listing, or else its ticker."""
        is_named = isinstance(given, Mapping) and symbol in given
        return of_symbol(given, symbol if is_named else self.tickers.get(symbol, symbol))

    def pools_of(self, symbol: str) -> PoolSet:
        pools: PoolSet | None = self.of(self.pools, symbol)
        if pools is None:
            raise InputError(
                f"pools has none for {symbol}, only for {', '.join(by_symbol(self.pools))}. "
                'Add it, or give pools for every other symbol under ""'
            )
        return pools.of(symbol)

    def source_of_pools(self, symbol: str) -> object:
        """Return what is equal for the symbols that were given the same pools."""
        return path_text(given := self.of(self.config.pools, symbol)) or id(given)

    def has_volume_for(self, symbol: str) -> bool:
        """Return whether `volume_pools` was given a daily volume under this very name."""
        pools = self.pools_of(symbol)
        given = pools.rule.daily_volume if isinstance(pools, VolumePools) else None
        return isinstance(given, Mapping) and symbol in given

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
        others = [("share_size", set(self.share_sizes) - {""}), ("pools", pooled)]
        for name in ("daily_volume", "volatility"):
            if isinstance(given := getattr(self.impact, name, None), Mapping) and "" not in given:
                others.append((f"the {name} of impact", set(given)))
        for each in by_symbol(self.pools).values():
            given = each.rule.daily_volume if isinstance(each, VolumePools) else None
            if isinstance(given, Mapping) and "" not in given:
                others.append(("the daily_volume of volume_pools", set(given)))
        others = [
            (source, named) for source, named in others if named.isdisjoint(self.tickers.values())
        ]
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
