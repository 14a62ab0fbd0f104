"""`darkpool compare`."""

from pathlib import Path

import typer

from darkpool_router.cli.common import AsJson, run_job, show
from darkpool_router.outputs import check_results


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
