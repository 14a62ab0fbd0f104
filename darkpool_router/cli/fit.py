"""`darkpool fit`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from darkpool_router.cli.common import AsJson, show
from darkpool_router.errors import InputError
from darkpool_router.outputs import POOL_FILE, check_target, page_path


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
