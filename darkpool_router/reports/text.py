"""Numbers and tables as plain text, JSON and CSV."""

import json
import math
import textwrap
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import PurePath
from typing import Any

import pandas as pd

from darkpool_router.errors import printable
from darkpool_router.files import guard
from darkpool_router.pools import PoolSet
from darkpool_router.readers.symbols import UNNAMED_STOCK
from darkpool_router.units import duration, time_unit

_WIDTH = 100
Rows = Sequence[Sequence[str]]  # the first is the header


def estimate(value: float, se: float, decimals: int) -> str:
    """Return a value with its standard error, as far as they are known.

    An error gets up to two more decimals where it would round to nothing. A smaller one is left
    out, as that of an exact value is.
    """
    if math.isnan(value):
        return "n/a"
    if not se >= 0.1 ** (decimals + 2):
        return f"{value:z,.{decimals}f}"
    places = decimals if round(se, decimals) else -math.floor(math.log10(se))
    return f"{value:z,.{decimals}f} ± {se:,.{places}f}"


def number(value: float, decimals: int) -> str:
    """Return a value that has no standard error."""
    return estimate(value, math.nan, decimals)


def money(value: float, currency: str) -> str:
    """Return an amount such as "-$1,250", in whole units unless it is small."""
    if math.isnan(value):
        return "n/a"
    amount = f"{value:z,.{2 if 0 < abs(value) < 10 else 0}f}"
    if currency == "USD":
        return f"-${amount[1:]}" if amount.startswith("-") else f"${amount}"
    return f"{amount} {currency}".strip()


def stock_name(symbol: str, settings: Mapping[str, Any]) -> str:
    """Return a symbol, or else words for a stock whose files name none."""
    if symbol != UNNAMED_STOCK:
        return printable(symbol)
    file = (settings.get("quotes") or settings.get("bars") or "").split(", ")[0]
    return printable(f"the stock in {PurePath(file).name}") if file else "the stock"


def plural(count: int, noun: str) -> str:
    """Return "1 order" or "2 orders"."""
    return f"{count:,} {noun}{'s' * (count != 1)}"


def measure(row: Mapping[str, Any], name: str, decimals: int, scale: float = 1) -> str:
    """Return one of a row's measures with its standard error."""
    return estimate(row[name] * scale, row[f"{name}_se"] * scale, decimals)


def interval(row: Mapping[str, Any], name: str, form: Callable[[float], str]) -> str:
    """Return the 95% interval of one of a row's measures, or nothing if it has none."""
    low, high = row[f"{name}_low"], row[f"{name}_high"]
    return "" if math.isnan(low) else f"{form(low)} to {form(high)}"


def time_or(secs: float, unknown: str = "n/a", se: float = math.nan) -> str:
    """Return a duration such as "7.2 ± 0.4 min", or else the words for one that is not known."""
    if math.isnan(secs) or not se > 0:
        return unknown if math.isnan(secs) else duration(secs)
    length, unit = time_unit(secs)
    return f"{estimate(secs / length, se / length, int(secs < 10 * length))} {unit}"


def mean_time(row: Mapping[str, Any], name: str) -> str:
    """Return a duration's mean with its standard error, marked where it is only a lower bound."""
    mean = time_or(row[f"{name}_restricted_mean"], se=row[f"{name}_se"])
    return "≥ " * is_lower_bound(row, name) + mean


def mean_of(row: Mapping[str, Any], name: str, decimals: int) -> str:
    """Return the same as a plain number, such as one of rounds."""
    mean = estimate(row[f"{name}_restricted_mean"], row[f"{name}_se"], decimals)
    return "≥ " * is_lower_bound(row, name) + mean


def is_lower_bound(row: Mapping[str, Any], name: str) -> bool:
    """Return whether a duration's mean is unknown because the slowest parent was censored."""
    return math.isnan(row[f"{name}_mean"]) and not math.isnan(row[f"{name}_restricted_mean"])


def venue_label(pools: PoolSet, code: str) -> str:
    """Return a pool's name for people, such as "Nasdaq (Q)" or "Pool A"."""
    if pools.tape is not None and pools.tape.venue_names.get(code, code) != code:
        return printable(f"{pools.tape.venue_names[code]} ({code})")
    return printable(f"Pool {code}" if len(code) < 3 else code)


def aligned(table: Rows) -> str:
    """Return a table with its first column flush left and the others flush right."""
    first, *widths = (max(map(len, column)) for column in zip(*table, strict=True))
    return "\n".join(
        "  ".join([label.ljust(first), *map(str.rjust, cells, widths)]).rstrip()
        for label, *cells in table
    )


def wrapped(paragraph: str, label: str = "") -> str:
    """Return a paragraph broken into lines, to the right of a label."""
    lines = textwrap.wrap(printable(paragraph), _WIDTH - len(label), break_on_hyphens=False)
    return label + f"\n{' ' * len(label)}".join(lines)


def listed(title: str, sentences: Iterable[str]) -> str:
    """Return a list under its title, or nothing for an empty one."""
    lines = [wrapped(sentence, "- ") for sentence in sentences]
    return "\n".join([title, *lines]) if lines else ""


def to_json(content: object) -> str:
    """Return the text of a JSON file."""
    return json.dumps(content, indent=2, allow_nan=False) + "\n"


def json_rows(table: pd.DataFrame) -> list[dict[str, Any]]:
    """Return a table's rows with None for what is not known."""
    return [
        {k: None if isinstance(v, float) and math.isnan(v) else v for k, v in row.items()}
        for row in table.to_dict("records")
    ]


def to_csv(frame: pd.DataFrame) -> str:
    """Return `frame` as CSV text, with no index and a line feed after each row.

    Text that a spreadsheet would take for a formula gets a leading apostrophe, which the
    package's readers remove again. Numbers are written as they are.
    """
    safe = frame.rename(columns=_guarded)
    for position, dtype in enumerate(safe.dtypes):
        if dtype.kind in "OSU":
            column = safe.iloc[:, position].astype(object)
            safe.isetitem(position, pd.Series(map(_guarded, column), column.index, dtype=object))
    # Fields are quoted for the characters of the line ending only, so write with both.
    parts = safe.to_csv(index=False, lineterminator="\r\n").split('"')
    parts[::2] = [unquoted.replace("\r\n", "\n") for unquoted in parts[::2]]
    return '"'.join(parts)


def _guarded(cell: object) -> object:
    return guard(cell) if isinstance(cell, str) else cell
