"""`darkpool backtest`."""

from pathlib import Path

import typer

from darkpool_router.cli.common import AsJson, run_job, show
from darkpool_router.outputs import check_results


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
