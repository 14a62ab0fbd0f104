"""The four commands. Each parses its options, calls its job and prints."""

from pathlib import Path
from typing import Annotated, Any

import typer

from darkpool_router.cli.common import AsJson, run_job, show
from darkpool_router.errors import InputError
from darkpool_router.outputs import POOL_FILE, check_results, check_target, page_path


def pretrade(
    context: typer.Context,
    quotes: list[Path] | None = None,
    trades: list[Path] | None = None,
    bars: list[Path] | None = None,
    finra: Path | None = None,
    participation: float | None = None,
    midpoint_share: float | None = None,
    price: float | None = None,
    spread_bps: float | None = None,
    pools: Path | None = None,
    daily_volume: float | None = None,
    volatility: float | None = None,
    size: list[str] | None = None,
    side: str = "both",
    start: str | None = None,
    orders: int | None = None,
    method: list[str] | None = None,
    horizon: str = "2h",
    pov_rate: float | None = None,
    policy: str = "adaptive",
    objective: str = "fill",
    interval: str | None = None,
    max_quote_age: float = 60,
    impact: float | None = None,
    leakage: float = 0,
    lit_fee: float = 0,
    dark_fee: float = 0,
    symbol: str | None = None,
    timezone: str | None = None,
    date_order: str | None = None,
    decimal: str | None = None,
    stamp: str | None = None,
    column: list[str] | None = None,
    seed: int = 0,
    workers: int = 1,
    scheduler: str | None = None,
    out: Path = Path("results/pretrade"),
    as_json: AsJson = False,
) -> None:
    """Say whether to trade a stock dark, lit or both, how long it takes, and what it saves."""
    from darkpool_router.jobs.pretrade import pretrade as job

    page = check_results(out, "pretrade")
    show(run_job(job, context.params, "Working orders"), as_json)
    typer.echo(f"Wrote the table to {out}, and the report to {page}", err=True)


def backtest(
    context: typer.Context,
    quotes: list[Path] | None = None,
    trades: list[Path] | None = None,
    bars: list[Path] | None = None,
    finra: Path | None = None,
    participation: float | None = None,
    midpoint_share: float | None = None,
    price: float | None = None,
    spread_bps: float | None = None,
    pools: Path | None = None,
    daily_volume: float | None = None,
    volatility: float | None = None,
    blotter: Path | None = None,
    orders: int | None = None,
    size: str | None = None,
    side: str | None = None,
    start: str | None = None,
    policy: list[str] | None = None,
    objective: str = "fill",
    horizon: list[str] | None = None,
    interval: str | None = None,
    on_timeout: str = "sweep",
    max_quote_age: float = 60,
    schedule: str | None = None,
    pov_rate: float | None = None,
    impact: float | None = None,
    leakage: float = 0,
    lit_fee: float = 0,
    dark_fee: float = 0,
    load_policy: Path | None = None,
    save_policy: Path | None = None,
    learn_from: Path | None = None,
    symbol: str | None = None,
    timezone: str | None = None,
    date_order: str | None = None,
    decimal: str | None = None,
    stamp: str | None = None,
    column: list[str] | None = None,
    seed: int = 0,
    workers: int = 1,
    scheduler: str | None = None,
    out: Path = Path("results"),
    as_json: AsJson = False,
) -> None:
    """Work a blotter or equal orders in dark pools, beside the same orders traded lit."""
    from darkpool_router.jobs.backtest import backtest as job

    page = check_results(out, "backtest")
    show(run_job(job, context.params, "Routing parents"), as_json)
    typer.echo(f"Wrote the records to {out}, and the report to {page}", err=True)


def compare(
    context: typer.Context,
    pools: list[Path] | None = None,
    policy: list[str] | None = None,
    objective: str = "fill",
    volume: int = 8000,
    episodes: int = 2000,
    trials: int = 100,
    seed: int = 0,
    workers: int = 1,
    scheduler: str | None = None,
    out: Path = Path("results/compare"),
    as_json: AsJson = False,
) -> None:
    """Compare routing policies over many trials, in a fast simulator that has no prices."""
    from darkpool_router.jobs.compare import compare as job

    page = check_results(out, "compare")
    if not pools:
        typer.echo("No --pools: using the packaged synthetic pools.", err=True)
    options = context.params | {"policies": policy, "policy": None, "out": None}
    result = run_job(job, options, "Running trials")
    result.save(out)
    show(result, as_json)
    typer.echo(f"Wrote the results to {out}, and the report to {page}", err=True)


def fit(
    context: typer.Context,
    log: Annotated[
        Path | None,
        typer.Argument(metavar="[LOG]", help="A table with pool, sent and filled, or a FIX log."),
    ] = None,
    quotes: list[Path] | None = None,
    trades: list[Path] | None = None,
    participation: float | None = None,
    model: str | None = None,
    max_size: int | None = None,
    lot_size: list[str] | None = None,
    min_quantity: list[str] | None = None,
    period_secs: float | None = None,
    markout_secs: float = 10.0,
    symbol: str | None = None,
    timezone: str | None = None,
    date_order: str | None = None,
    decimal: str | None = None,
    column: list[str] | None = None,
    out: Path = Path("results/fit/pools.toml"),
    as_json: AsJson = False,
) -> None:
    """Write a pool file: models fitted to an order log, or the prints of trades and quotes."""
    from darkpool_router.jobs.fit import fit_files
    from darkpool_router.pools.file import prints_beside
    from darkpool_router.readers.tables.table import Options

    _check_combination(context)
    check_target(out, POOL_FILE)
    page_path(out, "fit")
    written = f"the pools to {out}"
    if log is None:
        written += f", their prints to {prints_beside(out)}"
    rules: dict[str, Any] = {"lot_size": _sizes("--lot-size", lot_size), "model": model}
    rules |= {"min_quantity": _sizes("--min-quantity", min_quantity), "max_size": max_size}
    rules |= {"period_secs": period_secs, "markout_secs": markout_secs}
    options = Options(symbol, timezone, date_order, decimal)
    result = fit_files(log, quotes, trades, participation, options, column, **rules)
    report = result.save(out)
    show(result, as_json)
    typer.echo(f"Wrote {written} and the plots to {report}", err=True)


def _sizes(flag: str, values: list[str] | None) -> dict[str, int]:
    """Return the sizes by pool, with that for all others under ""."""
    sizes = {}
    for value in values or ():
        pool, _, size = value.rpartition("=")
        try:
            sizes[pool] = int(size)
        except ValueError:
            raise InputError(f"{flag} takes SHARES or POOL=SHARES, not {value!r}") from None
    return sizes


def _check_combination(context: typer.Context) -> None:
    """Refuse anything but a log with a log's options, or quotes and trades with theirs."""

    def given(*names: str) -> list[str]:
        sources = {name: context.get_parameter_source(name) for name in names}
        return [f"--{n.replace('_', '-')}" for n, s in sources.items() if s and s.name != "DEFAULT"]

    if given("markout_secs") and not (given("log") and given("quotes")):
        raise InputError(
            "--markout-secs needs a LOG and --quotes. A tape has no side, so it shows no markout"
        )
    if given("log"):
        if extra := given("trades", "participation"):
            raise InputError(
                f"{extra[0]} does not go with a LOG. Give a LOG to fit models to your own orders, "
                "or --quotes and --trades for tape pools"
            )
    elif not given("quotes", "trades"):
        raise InputError("nothing to fit: give a LOG of orders, or --quotes FILE and --trades FILE")
    elif not given("quotes"):
        raise InputError("--trades needs --quotes, which tell what traded at the midpoint")
    elif not given("trades"):
        raise InputError("--quotes needs --trades, whose midpoint prints fill the pools, or a LOG")
    elif extra := given("model", "max_size", "period_secs"):
        raise InputError(f"{extra[0]} is for a LOG. Tape pools replay prints, and have no model")
