"""What the commands share: the help of their options, and the progress bar."""

import inspect
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Annotated, Any

import typer

_TAPE = "On a tape, the default suits its prints."
_PER_POOL = "For all pools or one; may be repeated. Read from a LOG if not given."
# By the heading in --help: each option's placeholder and help. One command's own goes first.
_OPTIONS = {
    "Market data": {
        "quotes": "FILE A file, glob or folder of quotes. May be repeated.",
        "trades": "FILE Their trades, whose midpoint prints fill the pools. May be repeated.",
        "bars": "FILE Daily or intraday bars, which stand in for trades, and for quotes too.",
        "finra": "FILE FINRA's weekly volumes, which split the off-exchange pool into real ones.",
        "midpoint_share": "0.077 The share of the volume at the midpoint, in generated pools.",
        "price": "100 The stock's price, where --daily-volume is all that there is.",
        "spread_bps": "BPS The spread without quotes. By default from volatility and volume.",
        "participation": "P The share of midpoint prints that is open to us. 0.25 if not given.",
        "pools": "FILE A pool file, in place of pools from the trades or the volume.",
        "compare.pools": "FILE Pool files. May be repeated. The packaged one if not given.",
        "daily_volume": "SHARES The stock's shares a day. By default the trades' or bars'.",
        "volatility": "0.02 A day's standard deviation, as a fraction. By default the quotes'.",
    },
    "Orders": {
        "blotter": "FILE Your own orders: time, symbol, side, quantity, and any id, end and limit.",
        "orders": f"N The number of equal orders. 100 if not given. {_TAPE}",
        "size": "SHARES|2% Their size, or their share of the daily volume. 8000 if not given.",
        "pretrade.size": "SHARES|2% May be repeated. If not given: 0.1, 0.5, 2 and 5% of a day.",
        "pretrade.orders": "N The orders of each size. If not given, as many as fit the days.",
        "pretrade.side": "buy|sell|both The orders' side, or buys and sells in turn.",
        "side": "buy|sell|both Their side, or buys and sells in turn. buy if not given.",
        "start": "HH:MM One order a day, at this time on the exchange's clock.",
        "volume": "SHARES The shares in each episode.",
        "episodes": "N Rounds of learning per trial.",
        "trials": "N Independent runs of each policy.",
    },
    "Routing": {
        "policy": "NAME May be repeated. If not given: adaptive, uniform and ideal.",
        "compare.policy": "NAME May be repeated. If not given: adaptive, power-law, bandit, "
        "uniform and ideal.",
        "objective": "NAME fill, half-life, finish, full-fill or (in a backtest) cost.",
        "horizon": "SECS|30m|2h How long a parent is worked in the dark. 30 s if not given. May "
        f"be repeated, to compare cost and risk. {_TAPE}",
        "interval": f"SECS The time between rounds. 1 s if not given. {_TAPE}",
        "on_timeout": "sweep|cancel What becomes of the leftover.",
        "max_quote_age": "SECS Nothing trades on an older quote.",
        "schedule": "twap|vwap|pov Trade lit slices to keep up with this. So does the baseline.",
        "pov_rate": "0.1 The share of the reported volume that pov trades. 0.1 if not given.",
        "method": "NAME May be repeated: market, twap, vwap, pov, dark, or dark+ a schedule. If "
        "not given: market, twap, dark and dark+twap.",
        "pretrade.horizon": "SECS|30m|2h The time that each order has.",
        "pretrade.policy": "NAME The policy that splits the dark shares.",
        "load_policy": "FILE Start the first policy from this file.",
        "save_policy": "FILE Save what the first policy learned.",
        "learn_from": "LOG Show every policy this order log first.",
    },
    "Costs": {
        "impact": "0.7 The strength of price impact, or 0 for none. 0.7 if daily volume is known.",
        "leakage": "0..1 How much a dark fill moves the price, as a share of a lit one's impact.",
        "lit_fee": "MONEY The fee for each share that is filled lit, such as 0.003.",
        "dark_fee": "MONEY The fee for each share in pools that have none of their own.",
    },
    "Fitting": {
        "model": "NAME power-law, uniform, poisson, exponential, empirical, or best for each "
        "pool's winner. If not given, the power law wherever the data do not reject it.",
        "max_size": "SHARES The largest hidden size. Fitted if not given.",
        "lot_size": f"[POOL=]SHARES The lot size. {_PER_POOL}",
        "min_quantity": f"[POOL=]SHARES The smallest fill. {_PER_POOL}",
        "period_secs": "SECS The length of a period. By default the shortest usual rest.",
        "markout_secs": "SECS With a LOG and --quotes: how long after a fill its markout is taken.",
    },
    "Reading the files": {
        "symbol": "NAME The symbol to read, where there are several.",
        "timezone": "ZONE The zone of times that name none, such as America/New_York. UTC if not "
        "given.",
        "date_order": "dmy|mdy Whether 01/02/2024 is 1 February (dmy) or 2 January (mdy).",
        "decimal": "point|comma The decimal mark, where numbers such as 1,234 leave it open.",
        "stamp": "start|end Which end of an intraday bar its time is, if the file does not tell.",
        "column": "NAME=HEADER Read NAME from the column HEADER, as in bid=PX_BID, or from its "
        "place, as in bid=3. May be repeated. quotes.NAME, trades.NAME and blotter.NAME are for "
        "those files alone.",
    },
    "The run": {
        "seed": "N Fixes the liquidity, and anything that is generated.",
        "workers": "N The local cores to use.",
        "scheduler": "ADDRESS Run on this Dask cluster instead.",
        "out": "DIR The folder for the files.",
        "fit.out": "POOLS.toml The pool file to write. The report goes beside it.",
    },
}
AsJson = Annotated[
    bool, typer.Option("--json", help="Print JSON, not tables.", rich_help_panel="The run")
]


def with_help(command: Callable[..., None]) -> Callable[..., None]:
    """Give each of a command's plain parameters its placeholder and help."""
    known = {key: (panel, text) for panel, own in _OPTIONS.items() for key, text in own.items()}
    for name, kind in inspect.get_annotations(command).items():
        if found := known.get(f"{command.__name__}.{name}", known.get(name)):
            panel, (metavar, text) = found[0], found[1].split(" ", 1)
            flag = f"--{name.replace('_', '-')}"
            option = typer.Option(flag, metavar=metavar, help=text, rich_help_panel=panel)
            command.__annotations__[name] = Annotated[kind, option]
    return command


@contextmanager
def progress_bar(label: str) -> Iterator[Callable[[float], None]]:
    """Show a bar on standard error, if that is a terminal. Yield what advances it by a fraction."""
    from rich.console import Console
    from rich.progress import Progress

    console = Console(stderr=True)
    with Progress(console=console, transient=True, disable=not console.is_terminal) as bar:
        yield partial(bar.advance, bar.add_task(label, total=1))


def run_job(job: Callable[..., Any], options: dict[str, Any], doing: str) -> Any:
    """Call a job with the options that were given."""
    given = {name: value for name, value in options.items() if value not in (None, (), [])}
    del given["as_json"]
    with progress_bar(doing) as advance:
        return job(**given, progress=advance)


def show(result: Any, as_json: bool) -> None:
    """Print a result on standard output. On a terminal, its notes have just come as warnings."""
    text = result.to_json() if as_json else format(result, "brief" * sys.stdout.isatty()) + "\n"
    typer.echo(text, nl=False)
