"""The job of `darkpool pretrade`: a backtest for each size and method, all from the same starts."""

import datetime
import warnings
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import Any

from darkpool_router.errors import DarkpoolWarning, InputError, listed_options, unknown
from darkpool_router.files import StrPath, path_text
from darkpool_router.jobs.backtest import Duration, backtest
from darkpool_router.jobs.inputs import Inputs, scratch_folder
from darkpool_router.jobs.market import MarketOptions
from darkpool_router.jobs.orders import OrderOptions
from darkpool_router.outputs import check_results
from darkpool_router.policies.registry import PolicyName
from darkpool_router.pools.offer import secs_a_day
from darkpool_router.readers.symbols import SymbolFilter
from darkpool_router.readers.tables.table import Options
from darkpool_router.reports.backtest.result import BacktestResult
from darkpool_router.reports.pretrade import Pretrade
from darkpool_router.routing.params import SCHEDULES

_SIZES = ("0.1%", "0.5%", "2%", "5%")
_METHODS = ("market", "twap", "dark", "dark+twap")
# The options that every backtest gets as they are.
_SHARED = (
    *("horizon", "side", "start", "orders", "policy", "objective", "interval", "max_quote_age"),
    *("impact", "leakage", "lit_fee", "seed", "workers", "scheduler"),
)
# One backtest gives two methods: its baseline is the first, and its policy the second.
_PAIRS: dict[str | None, tuple[str, str]] = {None: ("market", "dark")}
_PAIRS |= {name: (name, f"dark+{name}") for name in SCHEDULES}


def pretrade(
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
    daily_volume: float | None = None,
    volatility: float | None = None,
    size: int | str | Iterable[int | str] | None = None,
    method: str | Iterable[str] | None = None,
    horizon: Duration = "2h",
    side: str = "both",
    start: str | datetime.time | None = None,
    orders: int | None = None,
    policy: PolicyName = "adaptive",
    objective: str = "fill",
    interval: Duration | None = None,
    max_quote_age: Duration = 60,
    pov_rate: float | None = None,
    impact: float | None = None,
    leakage: float = 0,
    lit_fee: float = 0,
    dark_fee: float = 0,
    seed: int = 0,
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
) -> Pretrade:
    """Return what an order in one stock costs, and how long it takes, by size and method.

    The arguments are the options of `darkpool pretrade`, and mean what they do in `backtest`.
    The sizes are 0.1, 0.5, 2 and 5% of the daily volume unless given. The methods are `market`,
    `twap`, `dark` and `dark+twap`, and may also be `vwap`, `pov`, `dark+vwap` and `dark+pov`.
    """
    arguments = dict(locals())
    sizes, methods = listed_options(size) or _SIZES, listed_options(method) or _METHODS
    known = [name for pair in _PAIRS.values() for name in pair]
    if unknowns := [name for name in methods if name not in known]:
        raise InputError(unknown("method", unknowns[0], known))
    if pov_rate is not None and not {*_PAIRS["pov"]} & {*methods}:
        raise InputError("--pov-rate is for the methods pov and dark+pov")
    if len(listed_options(horizon)) != 1 or len(listed_options(policy)) != 1:
        raise InputError("pretrade takes one horizon and one policy. To compare them, use backtest")
    requests = [
        OrderOptions(orders, each, side, start, horizon, interval, max_quote_age) for each in sizes
    ]
    if out is not None:
        check_results(out, "pretrade")
    terms = MarketOptions.of(arguments)
    if terms.are_packaged or not (terms.generates_quotes or quotes is not None):
        raise InputError(
            "pretrade needs the stock's --quotes and --trades, or its --bars, or its "
            "--daily-volume and --price"
        )
    schedules = [name for name, pair in _PAIRS.items() if name == "twap" or {*pair} & {*methods}]
    with scratch_folder() as folder:
        options = Options(symbol, timezone, date_order, decimal)
        inputs = Inputs(options, column, terms.kinds or ["quotes"], folder)
        (market, *others), lacking = inputs.markets(terms, SymbolFilter(), requests[0].days, seed)
        if others or lacking:
            raise InputError("pretrade is for one stock, and the data hold several. Give --symbol")
        market = replace(market, keeps_to_days=True)
        results: dict[tuple[int, str, str], BacktestResult] = {}
        in_shares = dict.fromkeys(request.shares(market) for request in requests)
        # A schedule that lacks its data comes first, so that it is refused before any work.
        runs = [(shares, schedule) for shares in in_shares for schedule in reversed(schedules)]
        for shares, schedule in runs:
            with warnings.catch_warnings(action="ignore", category=DarkpoolWarning):
                result = backtest(
                    quotes=market,
                    size=shares,
                    schedule=schedule,
                    pov_rate=pov_rate if schedule == "pov" else None,
                    **{name: arguments[name] for name in _SHARED},
                    progress=progress and (lambda part: progress(part / len(runs))),
                )
            lit, dark = _PAIRS[schedule]
            results[shares, lit, dark] = result
        day_secs = secs_a_day(market.midpoints.index.to_numpy())
    files = {"quotes": path_text(quotes), "bars": path_text(bars)}
    shown = list(dict.fromkeys(methods))
    table = Pretrade(results, shown, inputs.generated, inputs.notes, files, day_secs)
    if out is not None:
        table.save(out)
    for note in table.notes:
        warnings.warn(note, DarkpoolWarning, stacklevel=2)
    return table
