"""`darkpool compare`."""

from pathlib import Path
from typing import Annotated

import typer

from darkpool_router.cli import common
from darkpool_router.cli.common import option
from darkpool_router.files import check_folder


def compare(
    pools: Annotated[
        list[Path] | None,
        option("--pools", "FILE", "May be repeated. The packaged pools if not given."),
    ] = None,
    policy: Annotated[
        list[str] | None,
        option(
            "--policy",
            "NAME",
            "May be repeated. If not given: adaptive, power-law, bandit, uniform and ideal.",
        ),
    ] = None,
    objective: common.ObjectiveOption = "fill",
    volume: Annotated[int, option("--volume", "SHARES", "The shares in each episode.")] = 8000,
    episodes: Annotated[int, option("--episodes", "N", "Rounds of learning per trial.")] = 2000,
    trials: Annotated[int, option("--trials", "N", "Independent runs of each policy.")] = 100,
    seed: Annotated[int, option("--seed", "N", "Fixes the liquidity.")] = 0,
    workers: common.WorkersOption = 1,
    scheduler: common.SchedulerOption = None,
    out: common.FolderOption = Path("results/compare"),
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON, not a table.")] = False,
) -> None:
    """Compare policies in the paper's simulator, without the framework."""
    from darkpool_router.jobs.compare import compare as run

    check_folder(out)
    if not pools:
        typer.echo("No --pools: using the packaged synthetic pools.", err=True)
    with common.progress_bar("Running trials", total=1) as advance:
        result = run(
            pools,
            policy,
            objective=objective,
            volume=volume,
            episodes=episodes,
            trials=trials,
            seed=seed,
            workers=workers,
            scheduler=scheduler,
            progress=advance,
        )
    result.save(out)
    typer.echo(result.to_json() if as_json else f"{result}\n", nl=False)
    typer.echo(f"Wrote the results, the learning curves and the report to {out}", err=True)
