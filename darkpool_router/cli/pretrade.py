"""`darkpool pretrade`."""

from pathlib import Path

import typer

from darkpool_router.cli.common import AsJson, run_job, show
from darkpool_router.outputs import check_results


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
