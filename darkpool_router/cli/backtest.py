"""`darkpool backtest`."""

from pathlib import Path
from typing import Annotated

import typer

from darkpool_router.cli import common
from darkpool_router.cli.common import option

_DATA, _ORDERS, _LEARNING = "Market data", "Orders", "Saved learning"
_ON_A_TAPE = "On a tape, the default suits its prints."


def backtest(
    context: typer.Context,
    quotes: Annotated[
        list[Path] | None,
        option(
            "--quotes",
            "FILE",
            "The lit quotes: a file, a glob or a folder. May be repeated. Generated if not given.",
            _DATA,
        ),
    ] = None,
    trades: Annotated[
        list[Path] | None,
        option(
            "--trades", "FILE", "Fill from these trades' midpoint prints. May be repeated.", _DATA
        ),
    ] = None,
    participation: Annotated[
        float | None,
        option("--participation", "P", "The share of prints open to us. 0.25 if not given.", _DATA),
    ] = None,
    pools: Annotated[
        Path | None,
        option("--pools", "FILE", "The pool file. The packaged one if not given.", _DATA),
    ] = None,
    daily_volume: Annotated[
        float | None, option("--daily-volume", "SHARES", "By default that of the trades.", _DATA)
    ] = None,
    blotter: Annotated[
        Path | None,
        option("--blotter", "FILE", "Your own orders, in place of equal ones.", _ORDERS),
    ] = None,
    orders: Annotated[
        int | None, option("--orders", "N", f"100 if not given. {_ON_A_TAPE}", _ORDERS)
    ] = None,
    size: Annotated[
        str | None,
        option(
            "--size", "SHARES|2%", "Shares, or a part of daily volume. 8000 if not given.", _ORDERS
        ),
    ] = None,
    side: Annotated[
        str | None,
        option("--side", "buy|sell|both", "buy if not given. both takes turns.", _ORDERS),
    ] = None,
    start: Annotated[
        str | None, option("--start", "HH:MM", "One order a day, on the exchange's clock.", _ORDERS)
    ] = None,
    policy: Annotated[
        list[str] | None,
        option("--policy", "NAME", "May be repeated. If not given: adaptive, uniform and ideal."),
    ] = None,
    objective: common.ObjectiveOption = "fill",
    horizon: Annotated[
        list[str] | None,
        option(
            "--horizon",
            "SECS|30m|2h",
            "How long a parent is worked in the dark. 30 s if not given. May be repeated, to "
            f"compare cost and risk. {_ON_A_TAPE}",
        ),
    ] = None,
    interval: Annotated[
        str | None,
        option("--interval", "SECS", f"The time between rounds. 1 s if not given. {_ON_A_TAPE}"),
    ] = None,
    on_timeout: Annotated[
        str, option("--on-timeout", "sweep|cancel", "What becomes of the leftover.")
    ] = "sweep",
    max_quote_age: Annotated[
        float, option("--max-quote-age", "SECS", "Nothing trades on an older quote.")
    ] = 60,
    lit_fee: Annotated[float, option("--lit-fee", "MONEY", "The fee a share on lit fills.")] = 0,
    dark_fee: Annotated[
        float,
        option("--dark-fee", "MONEY", "The fee a share in pools that have none of their own."),
    ] = 0,
    seed: Annotated[int, option("--seed", "N", "Fixes liquidity and generated quotes.")] = 0,
    out: common.FolderOption = Path("results"),
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON, not a table.")] = False,
    load_policy: Annotated[
        Path | None, option("--load-policy", "FILE", "Start the first policy from this.", _LEARNING)
    ] = None,
    save_policy: Annotated[
        Path | None,
        option("--save-policy", "FILE", "Save what the first policy learned.", _LEARNING),
    ] = None,
    learn_from: Annotated[
        Path | None, option("--learn-from", "LOG", "Show every policy this log first.", _LEARNING)
    ] = None,
    symbol: common.SymbolOption = None,
    timezone: common.TimezoneOption = None,
    date_order: common.DateOrderOption = None,
    decimal: common.DecimalOption = None,
    column: common.ColumnOption = None,
    workers: common.WorkersOption = 1,
    scheduler: common.SchedulerOption = None,
) -> None:
    """Route parent orders through dark pools in a NautilusTrader backtest."""
    from darkpool_router.jobs.backtest import backtest as run

    options = {name: value for name, value in context.params.items() if value not in (None, (), [])}
    options.pop("as_json")
    with common.progress_bar("Routing parents", total=1) as advance:
        result = run(**options, progress=advance)
    typer.echo(result.to_json() if as_json else f"{result}\n", nl=False)
    typer.echo(f"Wrote the records and the report to {out}", err=True)
