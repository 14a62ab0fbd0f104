"""The job of `darkpool backtest`: a table of orders, worked in dark pools and traded lit."""

import datetime
import warnings
from collections.abc import Callable, Iterable, Mapping
from dataclasses import asdict, replace
from itertools import zip_longest
from typing import Any

from darkpool_router import limits
from darkpool_router.errors import DarkpoolWarning, InputError, listed_options
from darkpool_router.files import StrPath, path_text
from darkpool_router.jobs.inputs import Inputs, scratch_folder
from darkpool_router.jobs.market import Market, MarketOptions
from darkpool_router.jobs.orders import BlotterOrders, OrderOptions
from darkpool_router.outputs import check_outputs
from darkpool_router.policies.base import save_policies
from darkpool_router.policies.registry import (
    PolicyName,
    load_policies,
    objective_for,
    resolve_policy,
)
from darkpool_router.pools.impact import Impact
from darkpool_router.readers import OrderLog
from darkpool_router.readers.orders.logs import read_every_symbol
from darkpool_router.readers.symbols import MissingSymbolError, SymbolFilter
from darkpool_router.readers.tables.sources import Source
from darkpool_router.readers.tables.table import Options
from darkpool_router.reports.backtest.result import BacktestResult
from darkpool_router.routing.params import DEFAULT_POV_RATE, AlgoParams
from darkpool_router.units import SECOND

Duration = float | str | datetime.timedelta
_DEFAULTS = ("adaptive", "uniform", "ideal")
_FILES = ("quotes", "trades", "bars", "blotter", "pools", "finra", "load_policy", "learn_from")
_PACKAGED = (
    "These are the packaged synthetic pools, which offer far more than most stocks trade. For a "
    "real stock, give --trades, --bars, --daily-volume or --pools."
)


def backtest(
    *,
    quotes: Any = None,
    trades: Any = None,
    bars: Any = None,
    pools: Any = None,
    finra: Any = None,
    participation: float | None = None,
    midpoint_share: float | None = None,
    price: float | None = None,
    spread_bps: float | None = None,
    daily_volume: float | Mapping[str, float] | None = None,
    volatility: float | Mapping[str, float] | None = None,
    blotter: Source | None = None,
    orders: int | None = None,
    size: int | str | None = None,
    side: str | None = None,
    start: str | datetime.time | None = None,
    policy: PolicyName | Iterable[PolicyName] | None = None,
    objective: str = "fill",
    horizon: Duration | Iterable[Duration] | None = None,
    interval: Duration | None = None,
    on_timeout: str = "sweep",
    max_quote_age: Duration = 60,
    schedule: str | None = None,
    pov_rate: float | None = None,
    impact: float | None = None,
    leakage: float = 0,
    lit_fee: float = 0,
    dark_fee: float = 0,
    seed: int = 0,
    load_policy: StrPath | None = None,
    save_policy: StrPath | None = None,
    learn_from: Source | OrderLog | None = None,
    symbol: str | None = None,
    timezone: str | None = None,
    date_order: str | None = None,
    decimal: str | None = None,
    stamp: str | None = None,
    column: Iterable[str] | Mapping[str, str] | None = None,
    workers: int = 1,
    scheduler: str | None = None,
    out: StrPath | None = None,
    progress: Callable[[float], None] | None = None,
) -> BacktestResult:
    """Work orders in dark pools with each policy, and trade the same orders lit.

    The arguments are the options of `darkpool backtest`, and a repeated option is a list. `quotes`,
    `trades` and `bars` take a path, a glob, a folder, a DataFrame, a list of these, or a dict of
    these by symbol. `pools`, `daily_volume` and `volatility` may be dicts by symbol too. Nothing is
    written without `out` or `save_policy`. `progress` is told of each fraction of the work done.

    Raises
    ------
    InputError
        If an argument or a file cannot be used, which shows before any order is worked.
    """
    arguments = dict(locals())
    for name in ("orders", "size", "side"):
        if blotter is not None and arguments[name] is not None:
            raise InputError(f"--{name} is for equal orders, and does not go with --blotter")
    request = OrderOptions(orders, size, side, start, horizon, interval, max_quote_age)
    workers = limits.whole_number("workers", workers, 1, limits.MAX_WORKERS)
    if pov_rate is not None and schedule != "pov":
        raise InputError("--pov-rate is for --schedule pov")
    routing: dict[str, Any] = {"on_timeout": on_timeout, "schedule": schedule}
    routing["pov_rate"] = DEFAULT_POV_RATE if pov_rate is None else pov_rate
    AlgoParams(0, 0, objective=objective, **routing)  # checks them
    model = Impact(Impact.strength if impact is None else impact, leakage)
    shared: dict[str, Any] = routing | {
        "max_quote_age_secs": request.max_quote_age / SECOND,
        "seed": limits.whole_number("seed", seed, 0, 2**63 - 1),
        "lit_fee": limits.checked_fee("lit_fee", lit_fee),
    }
    terms = MarketOptions.of(arguments)
    if blotter is not None and quotes is None and not terms.generates_quotes:
        raise InputError("--blotter needs --quotes or --bars of the same days")
    goals = {name: objective_for(name, objective) for name in listed_options(policy) or _DEFAULTS}
    if (workers > 1 or scheduler) and any("<locals>" in resolve_policy(n)[0] for n in goals):
        raise InputError("workers can import a policy only if it is not defined in a function")
    check_outputs(out, save_policy)
    options = Options(symbol, timezone, date_order, decimal)
    with scratch_folder() as folder:
        kinds = terms.kinds if blotter is None else [*terms.kinds, "blotter"]
        inputs = Inputs(options, column, kinds or ["quotes"], folder)
        book = None if blotter is None else BlotterOrders(blotter, request, inputs)
        wanted = book.wanted if book else SymbolFilter()
        asked = book or request
        plan = asked.plan(*inputs.markets(terms, wanted, asked.days, shared["seed"]))
        if load_policy is not None and not listed_options(policy):
            goals = _with_saved_policy(load_policy, plan.markets, objective)
        shared["learn_from"] = _earlier_orders(learn_from, plan.markets, inputs)
        lineup = [
            shared | {"policy": name, "objective": goal, "load_policy": saved}
            for (name, goal), saved in zip_longest(goals.items(), [load_policy])
        ]
        from darkpool_router.jobs.engines import Engines  # it loads the framework

        asks_impact = impact is not None or leakage or volatility is not None
        engines = Engines(plan, lineup, model, bool(asks_impact), has_own_pressure=book is None)
        if save_policy is not None:
            engines.lineup[0].check_savable()
        result = engines.run(workers, scheduler, progress)
    settings = plan.settings() | dict(result.settings) | engines.settings() | asdict(options)
    settings |= {name: path_text(arguments[name]) for name in _FILES}
    settings["has_real_quotes"] &= quotes is not None
    settings |= {"start": start and str(start), "columns": inputs.column}
    settings |= {"lit_fee": shared["lit_fee"], "dark_fee": terms.dark_fee}
    settings |= {name: getattr(terms, name) for name in ("midpoint_share", "price", "spread_bps")}
    notes = (*([_PACKAGED] if terms.are_packaged else []), *inputs.generated, *result.notes)
    assumptions = (*result.assumptions, *inputs.notes)
    result = replace(result, settings=settings, notes=notes, assumptions=assumptions)
    if out is not None:
        result.save(out)
    if save_policy is not None:
        save_policies(engines.learned(result), save_policy)
    for note in result.notes:
        warnings.warn(note, DarkpoolWarning, stacklevel=2)
    return result


def _with_saved_policy(
    path: StrPath, markets: Mapping[str, Market], objective: str
) -> dict[PolicyName, str]:
    """Return the default policies and their objectives, with a file's in the first one's place."""
    stored = load_policies(path, pools={symbol: each.pools for symbol, each in markets.items()})
    names = next((policy.name for policy in stored.values()), _DEFAULTS[0]), *_DEFAULTS[1:]
    return {name: objective_for(name, objective) for name in names}


def _earlier_orders(source: Any, markets: Mapping[str, Market], inputs: Inputs) -> Any:
    """Return the log that every policy learns from first, for the symbols that are traded."""
    if source is None or isinstance(source, OrderLog):
        return source
    (symbol, market), *others = markets.items()
    if others:
        return read_every_symbol(source, inputs.options("log"))
    try:
        return inputs.log(source, symbol)
    except MissingSymbolError as error:
        hint = ". The quotes name no symbol, so give --symbol" if market.symbol is None else ""
        raise InputError(f"{error}{hint}") from None
