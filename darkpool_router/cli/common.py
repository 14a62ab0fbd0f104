"""What the commands share: options, and the progress bar."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any

import typer


def option(flag: str, metavar: str, text: str, panel: str | None = None) -> Any:
    """Return an option that takes a value."""
    return typer.Option(flag, metavar=metavar, help=text, rich_help_panel=panel)


ObjectiveOption = Annotated[
    str,
    option("--objective", "NAME", "fill, half-life, finish, full-fill or (in a backtest) cost."),
]
WorkersOption = Annotated[int, option("--workers", "N", "The local cores to use.")]
SchedulerOption = Annotated[
    str | None, option("--scheduler", "ADDRESS", "Run on this Dask cluster instead.")
]
FolderOption = Annotated[Path, option("--out", "DIR", "The folder for the files.")]


_READING = "Reading the files"
SymbolOption = Annotated[
    str | None, option("--symbol", "NAME", "The symbol to read, where there are several.", _READING)
]
TimezoneOption = Annotated[
    str | None,
    option(
        "--timezone",
        "ZONE",
        "The zone of times that name none, such as America/New_York. UTC if not given.",
        _READING,
    ),
]
DateOrderOption = Annotated[
    str | None,
    option("--date-order", "dmy|mdy", "Whether 01/02/2024 is 1 February or 2 January.", _READING),
]
DecimalOption = Annotated[
    str | None,
    option("--decimal", "point|comma", "The decimal mark, where 1,234 leaves it open.", _READING),
]
ColumnOption = Annotated[
    list[str] | None,
    option(
        "--column",
        "NAME=HEADER",
        "Read NAME from the file's column HEADER, as in bid=PX_BID, or from its place, as in "
        "bid=3. May be repeated. quotes.NAME, trades.NAME and blotter.NAME are for those alone.",
        _READING,
    ),
]


@contextmanager
def progress_bar(label: str, total: float) -> Iterator[Callable[..., None]]:
    """Show a bar on standard error, if that is a terminal, and yield what advances it."""
    from rich.console import Console
    from rich.progress import Progress

    console = Console(stderr=True)
    with Progress(console=console, transient=True, disable=not console.is_terminal) as progress:
        task = progress.add_task(label, total=total)
        yield lambda amount=1: progress.advance(task, amount)
