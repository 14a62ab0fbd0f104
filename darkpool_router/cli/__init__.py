"""The `darkpool` command. Each subcommand loads what it needs only once it runs."""

import logging
import signal
import sys
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Annotated, Any

import typer

from darkpool_router import __version__
from darkpool_router.cli.commands import backtest, compare, fit, pretrade
from darkpool_router.cli.common import with_help
from darkpool_router.errors import DarkpoolWarning, InputError

_EXAMPLES = {
    "pretrade": "--bars AAPL.csv --size 20000",
    "backtest": "--quotes quotes.csv --trades trades.csv --size 2% --horizon 2h",
    "compare": "--pools pools.toml --volume 1000 --objective half-life",
    "fit": "fills.csv --out pools.toml",
}
app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)
for _command in (pretrade, backtest, compare, fit):
    _example = f"For example: darkpool {_command.__name__} {_EXAMPLES[_command.__name__]}"
    app.command(epilog=_example)(with_help(_command))


def _print_version(is_asked: bool) -> None:
    if is_asked:
        typer.echo(f"darkpool {__version__}")
        raise typer.Exit


@app.callback()
def _darkpool(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    """Find out whether to trade a stock in dark pools, how long it takes, and what it saves.

    For example: darkpool pretrade --daily-volume 4000000 --price 180
    """


def main(arguments: list[str] | None = None) -> None:
    """Run the command. Bad input exits 2 with its message, and warnings are plain lines."""
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # a console that lacks a character must not stop a run
            stream.reconfigure(errors="backslashreplace")
    log, lines = logging.getLogger("darkpool_router"), logging.StreamHandler(sys.stderr)
    log.setLevel(logging.INFO)
    log.addHandler(lines)
    with warnings.catch_warnings(), _exiting_on_sigterm():
        warnings.simplefilter("always", DarkpoolWarning)
        warnings.showwarning = _show_warning
        try:
            app(arguments, prog_name="darkpool")
        except InputError as error:
            typer.echo(f"error: {error}", err=True)
            sys.exit(2)
        except MemoryError:
            typer.echo("error: there is not enough memory for this run", err=True)
            sys.exit(2)
        finally:
            log.removeHandler(lines)


@contextmanager
def _exiting_on_sigterm() -> Iterator[None]:
    """Unwind on SIGTERM as on Ctrl-C, so that no worker and no temporary file is left behind."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    handler = signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, handler)


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    typer.echo(f"warning: {message}", err=True)
