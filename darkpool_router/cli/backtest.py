"""`darkpool backtest`."""

from __future__ import annotations

import warnings
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from darkpool_router.cli import common, reading
from darkpool_router.cli.common import option
from darkpool_router.errors import DarkpoolWarning, InputError

if TYPE_CHECKING:
    from darkpool_router.pools import PoolSet
    from darkpool_router.readers import OrderLog, Quotes, Trades

_DEFAULT_HORIZON = 30
_LEARNING = "Saved learning"
_ON_A_TAPE = "On a tape, the default suits its prints."


def backtest(
    quotes: Annotated[
        list[Path] | None,
        option("--quotes", "FILE", "The lit quotes. May be repeated. Generated if not given."),
    ] = None,
    trades: Annotated[
        list[Path] | None,
        option("--trades", "FILE", "Fill from these trades' midpoint prints. May be repeated."),
    ] = None,
    participation: Annotated[
        float | None,
        option("--participation", "P", "The chance that a print is open to us. Usually 0.25."),
    ] = None,
    pools: Annotated[
        Path | None, option("--pools", "FILE", "The pool file. The packaged one if not given.")
    ] = None,
    policy: Annotated[
        list[str] | None,
        option("--policy", "NAME", "May be repeated. If not given: adaptive, uniform and ideal."),
    ] = None,
    objective: common.ObjectiveOption = "fill",
    orders: Annotated[int, option("--orders", "N", f"The number of parents. {_ON_A_TAPE}")] = 100,
    size: Annotated[int, option("--size", "SHARES", "The size of each parent.")] = 8000,
    side: Annotated[str, option("--side", "buy|sell", "The side of every parent.")] = "buy",
    horizon: Annotated[
        list[float] | None,
        option(
            "--horizon",
            "SECS",
            f"How long a parent is worked in the dark. Usually {_DEFAULT_HORIZON}. "
            f"to compare cost and risk. {_ON_A_TAPE}",
        ),
    ] = None,
    interval: Annotated[
        float, option("--interval", "SECS", f"The time between rounds. {_ON_A_TAPE}")
    ] = 1,
    on_timeout: Annotated[
        str, option("--on-timeout", "sweep|cancel", "What becomes of the leftover.")
    ] = "sweep",
    max_quote_age: Annotated[
        float, option("--max-quote-age", "SECS", "Nothing trades on an older quote.")
    ] = 60,
    seed: Annotated[int, option("--seed", "N", "Fixes liquidity and generated quotes.")] = 0,
    out: common.FolderOption = Path("results"),
    as_json: Annotated[
        bool, typer.Option("--json", help="Print summary.json in place of the table.")
    ] = False,
    load_policy: Annotated[
        Path | None,
        option("--load-policy", "FILE", "Start the first policy from this file.", _LEARNING),
    ] = None,
    save_policy: Annotated[
        Path | None,
        option("--save-policy", "FILE", "Save what the first policy learned.", _LEARNING),
    ] = None,
    learn_from: Annotated[
        Path | None,
        option("--learn-from", "LOG", "Show every policy this order log first.", _LEARNING),
    ] = None,
    symbol: reading.SymbolOption = None,
    timezone: reading.TimezoneOption = None,
    date_order: reading.DateOrderOption = None,
    decimal: reading.DecimalOption = None,
    column: reading.ColumnOption = None,
    workers: common.WorkersOption = 1,
    scheduler: common.SchedulerOption = None,
    context: typer.Context = common.NO_CONTEXT,
) -> None:
    """Route parent orders through dark pools in a NautilusTrader backtest."""
    from darkpool_router.jobs.backtest import Study, policy_configs
    from darkpool_router.jobs.fit import volume_of
    from darkpool_router.jobs.market import generate_quotes
    from darkpool_router.jobs.orders import TapeSchedule
    from darkpool_router.limits import MAX_ORDERS, MAX_SHARES, whole_number
    from darkpool_router.policies import save_policies
    from darkpool_router.pools.offer import excess_in_words
    from darkpool_router.pools.tape import checked_participation
    from darkpool_router.routing.params import nanoseconds

    _check_targets(out, save_policy)
    horizons = [horizon] if isinstance(horizon, int | float) else horizon or [_DEFAULT_HORIZON]
    for secs in horizons:
        nanoseconds("horizon_secs", secs)
    if participation is not None:
        checked_participation(participation)
    how: dict[str, Any] = {"timezone": timezone, "date_order": date_order, "decimal": decimal}
    if quotes:
        quotes = [quotes] if isinstance(quotes, Path) else quotes
        market, traded = reading.load_market(
            quotes, trades or [], symbol=symbol, columns=column, **how
        )
    elif trades:
        raise InputError("--trades needs --quotes of the same days, to find the midpoint prints")
    else:
        market, traded = generate_quotes(whole_number("seed", seed, 0, 2**63 - 1)), None
        market = replace(market, symbol=symbol or market.symbol)
        typer.echo("No --quotes: using one day of generated quotes.", err=True)
    market = replace(market, symbol=market.symbol or (traded.symbol if traded else None))
    pool_set = _pools(pools, market, traded, participation)
    if pool_set.tape:
        market = replace(market, symbol=market.symbol or pool_set.tape.symbol)
        whole_number("orders", orders, 1, MAX_ORDERS)
        given = horizons if common.is_given(context, "horizon") else []
        schedule = TapeSchedule(pool_set, pool_set.tape, market.frame)
        orders, longest, interval = schedule.shared_timing(
            whole_number("size", size, 1, MAX_SHARES),
            orders if common.is_given(context, "orders") else None,
            given,
            interval if common.is_given(context, "interval") else None,
        )
        horizons = given or [longest]
        worked = " or ".join(f"{secs:,g}" for secs in horizons)
        typer.echo(
            f"Parents: {orders:,}, each worked for {worked} s in rounds of {interval:g} s.",
            err=True,
        )
    shared = {
        "interval_secs": interval,
        "on_timeout": on_timeout,
        "max_quote_age_secs": max_quote_age,
        "seed": seed,
        "learn_from": learn_from and _earlier_orders(learn_from, market, how),
    }
    configs = policy_configs(policy, objective, pool_set, load_policy, shared)
    study = Study(market, configs, orders, size, side, _named(quotes) or "generated", horizons)
    if save_policy is not None:
        study.check_savable()
    with common.progress_bar("Routing parents", study.parents) as advance:
        result = study.run(advance, workers, scheduler)
    files = {"quotes": _named(quotes), "trades": _named(trades), "pools": pools and str(pools)}
    settings: dict[str, Any] = files | {"learn_from": learn_from and str(learn_from)}
    settings |= {"symbol": symbol, **how, "columns": column}
    excess = excess_in_words(pool_set, study.symbol, volume_of(traded) if traded else None)
    notes = (excess, *result.notes) if excess else result.notes
    result = replace(result, settings={**result.settings, **settings}, notes=notes)
    result.save(out)
    if save_policy is not None:
        save_policies(study.learned(result), save_policy)
    for note in result.notes:
        warnings.warn(note, DarkpoolWarning, stacklevel=1)
    typer.echo(result.to_json() if as_json else f"{result}\n", nl=False)
    typer.echo(f"Wrote the records and the report to {out}", err=True)


def _earlier_orders(path: Path, quotes: Quotes, how: dict[str, Any]) -> OrderLog:
    """Return a log's orders for the symbol that is traded on these quotes."""
    from darkpool_router.jobs.backtest import traded_symbol

    try:
        return reading.load_log(path, symbol=traded_symbol(quotes), **how)
    except InputError as error:
        if quotes.symbol is None and "--symbol" in str(error):
            raise InputError(f"{error}. The quotes name no symbol, so give --symbol") from None
        raise


def _pools(
    path: Path | None, quotes: Quotes, trades: Trades | None, participation: float | None
) -> PoolSet:
    """Return the pools of a pool file, or else of the trades, or else the packaged ones."""
    from darkpool_router.jobs.fit import pools_of_prints
    from darkpool_router.pools import load_pools
    from darkpool_router.pools.tape import DEFAULT_PARTICIPATION
    from darkpool_router.readers import find_prints
    from darkpool_router.readers.market.agreement import check_symbols

    if trades is not None and path is None:
        prints = find_prints(trades, quotes)
        typer.echo("\n".join(prints.notes), err=True)
        return pools_of_prints(prints, participation or DEFAULT_PARTICIPATION)
    pools = load_pools(path)
    check_symbols(trades.symbol if trades else None, quotes.symbol)
    if path is None:
        typer.echo("No --pools or --trades: using the packaged synthetic pools.", err=True)
    elif trades is not None:
        typer.echo("--pools gives the pools, so --trades gives only the stock's volume.", err=True)
    if participation is None:
        return pools
    if pools.tape is None:
        raise InputError("--participation is for a tape: give --trades, or a tape's pool file")
    return replace(pools, tape=replace(pools.tape, participation=participation))


def _named(paths: list[Path] | None) -> str | None:
    return ", ".join(map(str, paths)) if paths else None


def _check_targets(out: Path, save_policy: Path | None) -> None:
    """Refuse before the run what would fail to be written after it."""
    if save_policy is not None and save_policy.is_dir():
        raise InputError(f"{save_policy}: --save-policy takes a file, and this is a folder")
    for folder in (out, *([save_policy.parent] if save_policy else [])):
        common.check_folder(folder)
